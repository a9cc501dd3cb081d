"""The model that the kernels solve where sites have limits, and its tightening."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lagrangian.engine.common.candidates import Candidates, times
from lagrangian.engine.common.kernels.lists import list_by_site
from lagrangian.engine.common.kernels.sites import CLOSED, OPEN
from lagrangian.engine.limited.kernels.model import CHARGED, SIZE, UNSHARED, Model, Node
from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance
from ssd_models.problem.cells import CellTable
from ssd_models.problem.instance import shared_limits
from ssd_models.problem.size_lines import SizeLines
from ssd_models.problem.values import Flags, Floats, Ints


class LimitedRelaxation:
    """Cells in place of φ, and short lists in place of all pairs.

    Attributes:
        customer_bound: The least that each customer adds to any design. As multipliers, they prove
            their sum.
        first_multipliers: What each customer would pay if every site ran at its best load,
            and as few were open as `max_sites` allows.
        scale: A rough size of the optimum.
        lines: Those of each size in each cell, if there are shared limits.
        thresholds: The capacities above which the model's tallies count sites.
    """

    def __init__(
        self,
        instance: Instance,
        gap: float,
        length: int | None,
        threads: int,
        check: Callable[[], None],
        settings: Settings = DEFAULT,
    ) -> None:
        self.instance, self._shared, own = instance, settings.shared_limits, settings.limited_model
        self.lines: SizeLines | None = None
        self.thresholds = np.zeros(0)
        if shared_limits(instance):
            self.lines = SizeLines(instance, self._shared.first_gap, self._shared.first_cells)
            self.table, capacities = self.lines.table, np.unique(self.lines.sizes.capacity)
            levels = instance.site_costs.uses["levels"][instance.usable].all()
            if levels and len(capacities) <= self._shared.tallied_levels:
                self.thresholds = capacities[:-1]
        else:
            self.table = CellTable(instance)
            self.table.polish(max(own.first_gaps * gap, own.first_gap), own.first_cells)
        self.unserved = times(instance.demand, instance.unserved_cost)
        self._lists = Candidates(
            instance, np.zeros(instance.n_sites), threads, check, settings.lists
        )
        # Under `max_sites`, a customer looks past about this many sites for each open one.
        sparse = instance.n_sites // (instance.max_sites or instance.n_sites)
        all_pairs = own.all_pairs * (own.needy if instance.min_load.any() else 1)
        small = instance.n_sites * instance.n_customers <= all_pairs
        first = instance.n_sites if small else max(own.length, 2 * sparse)
        self._lists.widen(np.ones(instance.n_customers, dtype=bool), length or first)
        cells, rate = self._cells(), np.full(instance.n_sites, np.inf)
        left, right, value, slope = cells.T
        busy = right > 0
        cost = np.maximum(value + slope * (right - left), 0.0)  # a line may dip below zero
        np.minimum.at(rate, self.table.cells.site[busy], cost[busy] / right[busy])
        nearest = self._cheapest(np.zeros(instance.n_sites))
        self.customer_bound = np.minimum(nearest, self._lists.unlisted_bound)
        finite = rate[rate < 1e50]
        usual = float(np.median(finite)) if len(finite) else 0.0
        u = self._cheapest(np.where(rate < 1e50, rate, usual)) + self._detour(nearest, sparse)
        self.first_multipliers = np.where(
            u < np.inf, np.minimum(u, self.unserved), self.customer_bound
        )
        rise = np.nan_to_num(self.first_multipliers - self.customer_bound)
        self._weight = (
            np.maximum(rise, own.least_weight * rise.mean())
            if rise.any()
            else instance.demand.copy()
        )
        while (
            length is None and (short := self._lists.unlisted_bound < self.first_multipliers).any()
        ):
            if not self._lists.lengthen(short):
                break
        self.scale = float(np.abs(self.first_multipliers).sum()) or 1.0
        self._phantom = usual if instance.min_load.any() else 0.0
        self._build()

    def _cheapest(self, rate: Floats) -> Floats:
        return np.minimum(self._lists.cheapest(0 * rate, rate), self.unserved)

    def _detour(self, nearest: Floats, rank: int) -> Floats:
        """What each customer would pay more at its site of this rank, in equally long lists."""
        listed = self._lists.cost.reshape(len(nearest), -1)
        if (rank := min(rank, listed.shape[1]) - 1) < 1:
            return np.zeros(len(nearest))
        further = np.partition(listed, rank, axis=1)[:, rank]
        return np.subtract(further, nearest, out=np.zeros(len(nearest)), where=further < np.inf)

    def _cells(self) -> Floats:
        cells = self.table.cells
        value = cells.value + self.instance.fixed_cost[cells.site]
        return np.column_stack([cells.left, cells.right, value, cells.slope])

    def _sizes(self) -> dict[str, Any]:
        """The fields of the model that are for shared limits."""
        if self.lines is None:
            return UNSHARED
        instance, sizes, options = self.instance, self.lines.sizes, self.lines.options
        # A little more than the checker allows, whose bounds are then the higher.
        limit, total = sizes.most_use * [1 + 1e-10, 1], instance.demand.sum() or 1.0
        above = sizes.capacity[:, None] > self.thresholds
        # A tally grows by one for each step between two levels that the demand grows by.
        steps = np.diff(self.thresholds, append=sizes.capacity.max(initial=0.0).clip(0, 1e300))
        usual = np.append(limit, total / steps)
        value = options.value + instance.fixed_cost[sizes.site[options.first]]
        weight = self._shared.weight * instance.n_customers / (usual + (usual == 0)) ** 2
        return {
            "limit": np.append(limit, np.full(len(self.thresholds), instance.n_sites)),
            "held_price": 0 * usual,
            "per_demand": usual / total,
            "price_weight": weight,
            "use": np.hstack([sizes.use, above]),
            "option_start": self.lines.start,
            "options": np.column_stack([options.first, options.last, value, options.slope]),
        }

    def with_prices(self, u: Floats) -> Floats:
        """The customers' multipliers, and a price of zero for each shared limit."""
        return np.append(u, np.zeros(len(self.model.limit)))

    def _build(self) -> None:
        instance, lists = self.instance, self._lists
        start = np.zeros(instance.n_sites + 1, dtype=np.int64)
        customer, cost = np.empty_like(lists.site), np.empty_like(lists.cost)
        list_by_site(lists.start, lists.site, lists.cost, start, customer, cost)
        # An unlisted customer may be what brings a site to its least load. Part of what it costs
        # there is charged to the site, as phantom load, so that such load is not free. That part
        # must not be negative, since a site that needs no load never pays it back.
        self.cut_short: Flags = lists.unlisted_bound < np.inf
        unlisted = lists.unlisted_bound - self._phantom * instance.demand
        self.outside = np.minimum(self.unserved, unlisted)
        leaving = np.flatnonzero(self.outside < np.inf)
        required = float(instance.demand[self.unserved == np.inf].sum())
        access = np.zeros(0)
        if instance.routing == "nearest":
            site = np.arange(instance.n_sites).repeat(np.diff(start))
            access = np.append(instance.access(site, customer[: start[-1]]), np.zeros(len(leaving)))
        self.model = Model(
            demand=instance.demand.copy(),
            unserved=self.unserved,
            pair_start=np.append(start, start[-1] + len(leaving)),
            pair_customer=np.append(customer[: start[-1]], leaving.astype(np.uint32)),
            pair_cost=np.append(cost[: start[-1]], self.outside[leaving]),
            customer_start=lists.start,
            customer_site=lists.site,
            cell_start=self.table.start,
            cells=self._cells(),
            min_sites=instance.min_sites,
            max_sites=instance.n_sites if instance.max_sites is None else instance.max_sites,
            required=required * (1 - 1e-12),
            total=float(instance.demand.sum()) * (1 + 1e-12),
            phantom=self._phantom if self.cut_short.any() else np.inf,
            unit=self.table.unit,
            pair_access=access,
            weight=self._weight,
            **self._sizes(),
        )

    def root(self) -> Node:
        instance, table = self.instance, self.table
        status = np.where(instance.forced_open, OPEN, CLOSED * (np.diff(table.start) == 0))
        live = np.arange(len(self.model.pair_cost), dtype=np.uint32)
        count = np.array([self.model.min_sites, self.model.max_sites])
        node = Node(status.astype(np.int32), table.least.copy(), table.most.copy(), live, count)
        if self.lines is None:
            return node
        start = self.lines.sizes.start
        uses = np.array([0.0, np.inf])[:, None].repeat(len(self.model.limit), axis=1)
        uses[1, :2] = np.where(self.model.limit[:2] > 0, self.model.limit[:2], np.inf)
        return node._replace(sizes=np.array([start[:-1], start[1:] - 1]), uses=uses)

    def widen(self, customers: Flags) -> bool:
        """Lengthen these customers' lists. Returns whether any grew, which renumbers the pairs."""
        short = customers & self.cut_short
        if grown := bool(short.any()) and self._lists.lengthen(short):
            self._build()
        return grown

    def refine(
        self, sites: Ints, loads: Floats, tolerance: float, sized: Floats | None = None
    ) -> bool:
        """Split the cells of these loads, if they err by over `tolerance`. Returns if any did.

        Under shared limits, `sized` has each site's size and what it was charged beside prices.
        """
        if self.lines is not None and sized is not None:
            paid = sized[CHARGED] - self.instance.fixed_cost[sites]
            changed = self.lines.refine(sized[SIZE].astype(np.int64), loads, paid, tolerance)
        elif not len(sites) or self.table.cells.error.max() <= tolerance:
            return False
        else:
            used = np.zeros(len(self.table.cells.site), dtype=bool)
            used[self.table.find(sites, loads)] = True
            changed = self.table.split(used, tolerance)
        return self._with_new_cells(changed)

    def refine_sizes(self, sizes: Ints, loads: Floats, tolerance: float) -> bool:
        """The same for the lines of these sizes."""
        assert self.lines is not None
        paid = self.lines.paid(sizes, loads)
        return self._with_new_cells(self.lines.refine(sizes, loads, paid, tolerance))

    def _with_new_cells(self, changed: bool) -> bool:
        if changed:
            fields = {"cell_start": self.table.start, "cells": self._cells(), **self._sizes()}
            self.model = self.model._replace(**fields)
        return changed
