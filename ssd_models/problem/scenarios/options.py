"""What can be chosen once for each site, with lines below what it then costs in a scenario.

An *option* of a site is one of its levels, a narrow range of continuous capacities, or, where the
site is staffed for each scenario, simply to be open. docs/bounds-scenarios.md has the proofs.

Certificates name options by their positions, so a change here needs a new version of their format.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssd_models.problem.cells import PAST
from ssd_models.problem.envelope import Envelope
from ssd_models.problem.futures import (
    as_built,
    built_once,
    busiest,
    futures_of,
    with_demand,
)
from ssd_models.problem.futures import separable as separable
from ssd_models.problem.instance import Instance, unchecked_copy
from ssd_models.problem.site.standing import shift_costs
from ssd_models.problem.values import Check, Flags, Floats, Ints, no_check

# The lines of a staffed site err by about this share of its cost, if so many for each will do.
_STAFFED_ERROR, _STAFFED_CELLS = 2e-5, 600
# A built site's lines end at these shares of its largest load. They narrow where waiting soars.
_ENDS = np.append(1 - np.geomspace(1, 1e-5, 1200), 1.0)
# A range of capacities ends at this multiple of its start, if there may be enough of them.
_RATIO = 1.004
# All sites and scenarios together have about so many ranges, and a site a number within the others.
_ALL_RANGES, _FEWEST_RANGES, _MOST_RANGES = 400_000, 300, 1500
# The first range ends at no less than this share of the largest capacity.
_FIRST_RANGE = 1e-3
# Costs are computed to about 1e-13, and prices stay this far below them.
_BELOW = 1 - 1e-11


class Options(NamedTuple):
    """Options sorted by site and size, and tables of cells that they share.

    Attributes:
        start: Where each site's options start.
        staffed: Whether the table is φ. Otherwise it is a convex running cost, with no gaps.
        low: The least capacity, and `high` the most. Both are 1 for a staffed site.
        low_price: The fixed cost and the price of `low`, and `high_price` those of `high`.
        least: The least load, and `most` the largest, as multiples of the capacity.
        first: Its first cell, and `last` the one after its last.
        left: Where a cell starts, and `right` where it ends, as multiples of the capacity.
        value: The cell's line at `left`, and `slope` its slope.
    """

    start: Ints
    site: Ints
    staffed: Flags
    low: Floats
    high: Floats
    low_price: Floats
    high_price: Floats
    least: Floats
    most: Floats
    first: Ints
    last: Ints
    left: Floats
    right: Floats
    value: Floats
    slope: Floats


def options_of(instance: Instance, check: Check = no_check) -> Options:
    """They are made once for each instance."""
    if "_scenario_options" not in vars(instance):
        vars(instance)["_scenario_options"] = _Builder(instance, check).options()
    options: Options = vars(instance)["_scenario_options"]
    return options


def built_instances(instance: Instance, chosen: Ints) -> list[Instance]:
    """Each scenario alone, where the open sites are those of these options, at their levels."""
    options = options_of(instance)
    listed = instance.site_costs.uses["levels"]
    pairs = zip(options.site[chosen].tolist(), options.high[chosen].tolist(), strict=True)
    sizes = {i: capacity if listed[i] else None for i, capacity in pairs}
    return [as_built(future.instance, sizes) for future in futures_of(instance)]


class _Builder:
    """A block of options has a row for each of the fields from `staffed` to `last`."""

    def __init__(self, instance: Instance, check: Check) -> None:
        self._instance = instance
        self._costs = instance.site_costs
        self._check = check
        self._demands = np.array([future.instance.demand for future in futures_of(instance)])
        self._total = float(self._demands[busiest(instance)].sum()) * PAST
        self._smallest = float(self._demands.min(where=self._demands > 0, initial=self._total))
        self._tables = [np.zeros((4, 0))]
        self._cells = 0

    def options(self) -> Options:
        instance, costs = self._instance, self._costs
        twins = np.unique(costs.twins[instance.usable])
        built = built_once(instance)[twins]
        blocks = self._staffed(twins[~built])
        for i in twins[built].tolist():
            self._check()
            blocks[i] = self._levels(i) if costs.uses["levels"][i] else self._ranges(i)
        none = np.zeros((9, 0))
        by_site = [
            blocks[twin] if usable else none
            for twin, usable in zip(costs.twins.tolist(), instance.usable, strict=True)
        ]
        site = np.arange(instance.n_sites).repeat([block.shape[1] for block in by_site])
        staffed, low, high, low_price, high_price, least, most, first, last = np.hstack(
            by_site
        ).copy(order="C")
        return Options(
            site.searchsorted(np.arange(instance.n_sites + 1)),
            site,
            staffed > 0,
            low,
            high,
            instance.fixed_cost[site] + low_price * _BELOW,
            instance.fixed_cost[site] + high_price * _BELOW,
            least,
            most,
            first.astype(np.int64),
            last.astype(np.int64),
            *np.hstack(self._tables).copy(order="C"),
        )

    def _add_table(self, cells: Floats) -> tuple[int, int]:
        self._tables.append(cells)
        self._cells += cells.shape[1]
        return self._cells - cells.shape[1], self._cells

    def _staffed(self, sites: Ints) -> dict[int, Floats]:
        """From the envelope of an instance whose loads may be any up to the largest total."""
        if not len(sites):
            return {}
        status = tuple(None if i in sites else "closed" for i in range(self._instance.n_sites))
        plain = with_demand(
            self._instance, np.array([self._smallest, self._total - self._smallest])
        )
        plain = unchecked_copy(plain, status=status, sourcing="split")
        envelope = Envelope(plain, _STAFFED_ERROR, _STAFFED_CELLS * len(sites), self._check)
        blocks = {}
        for i in sites.tolist():
            cells = np.array(envelope.cells[1:5])[:, envelope.start[i] : envelope.start[i + 1]]
            blocks[i] = np.zeros((9, 0))
            if cells.size:
                row = [1, 1, 1, 0, 0, cells[0, 0], cells[1, -1], *self._add_table(cells)]
                blocks[i] = np.array(row, dtype=float)[:, None]
        return blocks

    def _levels(self, i: int) -> Floats:
        levels = sorted(self._costs.options(i))
        capacity, price = np.array(levels).T
        most = self._most(i, capacity)
        tables = [self._convex(i, *pair) for pair in zip(capacity, most, strict=True)]
        return self._block(i, (capacity, capacity), (price, price), most, np.array(tables).T)

    def _ranges(self, i: int) -> Floats:
        """No loads call for more capacity than the largest would in every scenario."""
        costs = self._costs
        site = np.array([i])
        floor = float(costs.terms.low[i])
        top = float(costs.size_within_reach(site, np.array([self._total])).capacity[0])
        top = max(min(top * _RATIO, float(costs.terms.high[i])), floor, 1e-100)
        start = min(max(floor, self._smallest, _FIRST_RANGE * top), top)
        if costs.terms.c[i] == 0:  # the largest capacity is then as cheap as any
            floor = start = top
        allowed = _ALL_RANGES // (self._instance.n_sites * len(self._demands))
        allowed = min(max(allowed, _FEWEST_RANGES), _MOST_RANGES)
        count = min(math.ceil(math.log(top / start, _RATIO)), allowed)
        high = np.append(np.geomspace(start, top, count + 1)[:-1], top)
        low = np.append(floor, high[:-1])
        prices = [shift_costs(costs, site.repeat(len(end)), 0 * end, end)[0] for end in (low, high)]
        most = self._most(i, high)
        # The running cost depends on the utilization alone, so one table serves for all.
        table = np.array(self._convex(i, 1.0, float(most.max())))
        return self._block(i, (low, high), prices, most, table[:, None].repeat(len(high), axis=1))

    def _most(self, i: int, capacity: Floats) -> Floats:
        """A loss queue may take any load, and only there does the total set the limit."""
        limit = self._costs.load_limit(np.full(len(capacity), i), capacity)
        if self._costs.lossy[i]:
            limit = np.minimum(limit, self._total or 1.0)
        return np.maximum(limit * PAST / capacity, 1e-100)

    def _block(
        self, i: int, ends: Sequence[Floats], prices: Sequence[Floats], most: Floats, tables: Ints
    ) -> Floats:
        least = self._instance.min_load[i] / PAST / ends[1]
        block = np.vstack([0 * most, *ends, *prices, least, most, tables])
        return block[:, least <= most]

    def _convex(self, i: int, capacity: float, most: float) -> tuple[int, int]:
        """A table of the highest convex function below the lines of one capacity."""
        ends = most * _ENDS
        loads = ends * capacity * self._costs.day.peak
        size = np.full(len(ends) - 1, capacity)
        at_left, at_right = self._costs.alone(i).line(loads[:-1], loads[1:], size, size)
        values = np.minimum(np.append(at_left, np.inf), np.append(np.inf, at_right))
        slope = np.diff(values) / np.diff(ends)
        while (above := np.flatnonzero(np.diff(slope) <= 0) + 1).size:
            ends, values = np.delete(ends, above), np.delete(values, above)
            slope = np.diff(values) / np.diff(ends)
        return self._add_table(np.array([ends[:-1], ends[1:], values[:-1], slope]))
