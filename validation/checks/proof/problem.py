"""The instance as the checker sees it, and the part of its designs that a node stands for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssd_models import Instance
from ssd_models.problem.feasibility import has_limits
from ssd_models.problem.shared_limits import shared_limits, size_table_of
from ssd_models.problem.site.size_table import useful_counts
from ssd_models.problem.site.standing import shift_costs
from ssd_models.problem.values import Flags, Floats, Ints
from validation.checks.proof.costs import CostTable

UNSERVED = -1
UNDECIDED = -2
_MOST_KEPT = 30_000_000  # the costs of up to this many pairs are kept in memory
_BATCH = 2_000_000  # pairs are worked on in batches of about this many


class Problem:
    """An instance's costs, all 0 with `free`. Row −1 of the costs is for being left out.

    `leeway` is the factor that a comparison of loads is given, since sums of demands are rounded.
    Under shared limits there are `sizes`, and knapsacks are solved for each on `size_costs`.
    """

    def __init__(self, instance: Instance, free: bool = False, load_unit: float = 0.0) -> None:
        self.instance = instance
        self.free = free
        self.demand = instance.demand
        self.limited = has_limits(instance)
        self.table = CostTable(instance, free, load_unit)
        self.leeway = 1 + self.table.rounding_share
        self.required = np.isinf(instance.unserved_cost)
        self.sizes = size_table_of(instance) if shared_limits(instance) else None
        self.size_costs = self.table
        if self.sizes is not None:
            self.size_costs = CostTable(instance, free, load_unit, self.sizes)
        self.rows = np.append(np.arange(instance.n_sites), UNSERVED)
        self._kept = None
        if instance.n_sites * instance.n_customers <= _MOST_KEPT:
            self._kept = np.concatenate([self.costs(rows) for rows in self.batches(self.rows)])

    def batches(self, rows: Ints) -> list[Ints]:
        size = max(1, _BATCH // len(self.demand))
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def costs(self, sites: Ints) -> Floats:
        """What each customer pays at each of these sites, or infinity where that is not allowed."""
        if self._kept is not None:
            return self._kept[sites]
        return self.pair_costs(sites[:, None], np.arange(len(self.demand)))

    def pair_costs(self, site: Ints, customer: Ints) -> Floats:
        if self._kept is not None:
            return self._kept[site, customer]
        instance = self.instance
        real = np.maximum(site, 0)
        price = instance.access(real, customer) + instance.service_cost[real]
        price = np.where(site == UNSERVED, instance.unserved_cost[customer], price)
        allowed = price < np.inf
        cost = 0.0 if self.free else np.where(allowed, price, 0.0) * self.demand[customer]
        return np.where(allowed, cost, np.inf)

    def allowed(self) -> Flags:
        return np.concatenate([self.costs(rows) < np.inf for rows in self.batches(self.rows)])

    @cached_property
    def access(self) -> Floats:
        return self.instance.access_matrix()

    @property
    def _usable_rows(self) -> list[Ints]:
        return self.batches(self.rows[np.append(self.instance.usable, True)])

    def ceiling(self) -> float:
        """A cost that no design exceeds."""
        dearest = np.zeros(len(self.demand))
        for rows in self._usable_rows:
            dearest = np.maximum(dearest, np.nan_to_num(self.costs(rows), posinf=0.0).max(axis=0))
        sites = np.flatnonzero(self.instance.usable & (self.table.least <= self.table.most))
        built = self.table.dearest(sites)
        if (sizes := self.sizes) is not None:  # a site may have any of its sizes, however dear
            built = np.zeros(self.instance.n_sites)
            rows = self.size_costs.rows_of(np.arange(len(sizes.site)))
            full = self.size_costs.true(rows, np.full(len(rows), np.inf))
            np.maximum.at(built, sizes.site, self.table.fixed_cost[sizes.site] + full)
            for i in np.flatnonzero(sizes.counted & self.instance.site_costs.by_period).tolist():
                built[i] = 0.0 if self.free else self._dearest_roster(i)
        return float(built.sum() + dearest.sum()) * (1 + 1e-6)

    def _dearest_roster(self, i: int) -> float:
        """The most that site i can cost with any roster. Its sizes bound that only from below."""
        costs = self.instance.site_costs
        total = float(self.demand.sum())
        fewest, most = useful_counts(costs, np.array([i]), total)
        capacity = np.arange(fewest[0], most[0] + 1) * self.instance.server_rate[i]
        site = np.full(len(capacity), i)
        peak = np.minimum(costs.peak_limit(site, capacity), total * costs.day.peak * self.leeway)
        dearest = shift_costs(costs, site, peak, capacity).sum(axis=0).max(initial=0.0)
        return float(self.instance.fixed_cost[i] + dearest)

    def costs_divide_by(self, unit: float) -> bool:
        """Whether every design costs a whole multiple of `unit`."""
        instance = self.instance
        usable = np.flatnonzero(self.instance.usable).tolist()
        for i in usable:
            prices = [price for _, price in instance.site_costs.options(i)]
            if 0 < instance.lost_cost[i] < np.inf:
                return False
            if instance.waiting_cost[i] or (instance.capacity_cost[i] and not prices):
                return False
            if not divides(unit, np.array([instance.fixed_cost[i], *prices])):
                return False
        return all(divides(unit, self.costs(rows)) for rows in self._usable_rows)

    def everything(self) -> "Part":
        """The root's part, which holds an optimal design if there is any design."""
        instance = self.instance
        low = self.table.least
        high = self.table.most
        unit = self.table.unit
        if unit:  # no load lies between two multiples
            low = np.ceil(low / self.leeway / unit) * unit
            high = np.floor(high * self.leeway / unit) * unit
        # Closing a site that serves nobody never costs more. With limits this gains nothing.
        # The rule is for the root alone: closing a site can take a design out of any other part,
        # such as one that asks for so many open sites. Splits only divide what the root keeps.
        if not (instance.min_sites or self.limited):
            low = np.where(instance.forced_open, low, np.maximum(low, self.demand.min()))
        pairs = self.allowed() if self._kept is not None or self.limited else None
        most = instance.n_sites if instance.max_sites is None else instance.max_sites
        counts = instance.min_sites, most
        part = Part(self, instance.forced_open, instance.usable, low, high, pairs, *counts)
        return part if self.sizes is None else part.with_sizes(np.ones(len(self.sizes.site), bool))


def divides(unit: float, values: Floats) -> bool:
    counts = values[values < np.inf] / unit
    return bool(
        (np.abs(counts - np.rint(counts)) <= 1e-12 * counts).all() and (counts < 1e15).all()
    )


class Count(NamedTuple):
    """The number of open ones among these sites, times the `sign`, is at least `least`."""

    sites: Ints
    sign: int
    least: int


@dataclass(frozen=True)
class Part:
    """The designs that open all of `is_open`, only `may_open`, with loads from `low` to `high`.

    `pairs` marks where each customer may go. None stands for all that the instance allows.
    From `fewest` to `most` sites are open.
    `groups` has an entry for each split of a group or a region so far, or None if it closed them.
    Under shared limits, an open site has one of the `sizes` that are marked. A *tally* counts the
    open sites above some capacity. `tallies` holds (position in the certificate, least, most).
    """

    problem: Problem
    is_open: Flags
    may_open: Flags
    low: Floats
    high: Floats
    pairs: Flags | None
    fewest: int
    most: int
    groups: tuple[Count | None, ...] = ()
    sizes: Flags | None = None
    tallies: tuple[tuple[int, int, int], ...] = ()

    def with_sizes(self, sizes: Flags) -> "Part":
        """The part with only these sizes. A site's load is then at most what one of them takes."""
        table = self.problem.sizes
        unit = self.problem.table.unit
        assert table is not None
        most = np.full(len(self.high), -1.0)
        np.maximum.at(most, table.site[sizes], table.most_load[sizes])
        may_open = self.may_open & (most >= 0)
        most = np.floor(most * self.problem.leeway / unit) * unit if unit else most
        return replace(self, sizes=sizes, may_open=may_open, high=np.clip(most, 0.0, self.high))

    def allowed(self, sites: Ints) -> Flags:
        return self.problem.costs(sites) < np.inf if self.pairs is None else self.pairs[sites]

    def with_values(self, name: str, sites: Ints | int, values: Floats | float) -> "Part":
        column = getattr(self, name).copy()
        column[sites] = values
        return replace(self, **{name: column})

    def without(self, sites: Ints, customers: Ints) -> "Part":
        if not len(sites):
            return self
        pairs = self.problem.allowed() if self.pairs is None else self.pairs.copy()
        pairs[sites, customers] = False
        return replace(self, pairs=pairs)

    def barring(self, sites: Ints, barred: Flags) -> "Part":
        """The part without the pairs that are marked in `barred`, which has a row for each site."""
        row, customer = np.divmod(np.flatnonzero(barred), barred.shape[1])
        return self.without(sites[row], customer)
