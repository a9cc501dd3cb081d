"""The cost φ of every site of an instance, whatever its curve, queue, limits and periods.

Loads come in as means over the day. They are sized as *shifts*, each with one capacity and its own
peak load. A site has one shift, or one for each period if its `staffing` is `by_period`.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ssd_models.problem.errors import InputError
from ssd_models.problem.site import building, underestimators
from ssd_models.problem.site.building import Menu
from ssd_models.problem.site.catalog import SiteCatalog
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.sizing import Sizing, size
from ssd_models.problem.site.styles import WITH_LEVELS, Sites
from ssd_models.problem.values import Floats, Ints

# Sizing finds φ from above, to about 1e-13. An underestimator stays this far below it.
_MARGIN = 1e-11
# Periods and loss queues multiply the arrays of a call, so it takes this many loads and periods.
_BLOCK = 20_000
# With fewer loads than this, looking for equal ones takes longer than it saves.
_SHARED = 100


class Shifts(NamedTuple):
    """The shifts of some rows of sites, sorted by row.

    Attributes:
        first: Where each row's shifts start, and `row` the row of each shift.
        factor: A shift's peak load over its site's mean load.
        share: Its share of the time.
    """

    first: Ints
    row: Ints
    site: Ints
    factor: Floats
    share: Floats

    def mean(self, values: Floats) -> Floats:
        """For each row, the mean over its day of values whose last axis is the shift."""
        return self.reduce(np.add, values * self.share)

    def reduce(self, how: np.ufunc, values: Floats) -> Floats:
        return values if len(self.first) == len(self.row) else how.reduceat(values, self.first, -1)


class SiteCosts(SiteCatalog):
    """Sizes sites in groups that are built alike."""

    def shifts(self, sites: Ints) -> Shifts:
        day, split = self.day, self.by_period[sites]
        if not split.any():
            row, ones = np.arange(len(sites)), np.ones(len(sites))
            return Shifts(row, row, sites, day.peak * ones, ones)
        count = np.where(split, len(day.share), 1)
        first, row = count.cumsum() - count, np.arange(len(sites)).repeat(count)
        period, split = np.arange(len(row)) - first[row], split[row]
        factor = np.where(split, day.factor[period], day.peak)
        return Shifts(first, row, sites[row], factor, np.where(split, day.share[period], 1.0))

    def alone(self, i: int) -> Sites:
        """Site i, for arithmetic on one of its shifts."""
        return Sites(next(self.groups(np.array([i])))[1], self.terms.at(i))

    def batches(self, sites: Ints, menus: bool = True) -> Iterator[tuple[Ints, Sites]]:
        for rows, group in self.groups(sites):
            heavy = group.day.varies or self.lossy[sites[rows[0]]]
            step = _BLOCK // len(group.day.share) if heavy else len(rows)
            for start in range(0, len(rows), step):
                at = sites[part := rows[start : start + step]]
                menu = self.menu.at(at) if menus and group.style in WITH_LEVELS else None
                yield part, Sites(group, self.terms.at(at), menu)

    @cached_property
    def menu(self) -> Menu:
        capacity, terms = self.level_table[0], self.terms
        allowed = (capacity >= terms.low[:, None]) & (capacity <= terms.high[:, None])
        limit = np.full(capacity.shape, -1.0)
        limit[allowed] = self._peak_limit(np.nonzero(allowed)[0], capacity[allowed])
        price = np.where(allowed, self.level_prices, np.inf)
        filler = np.where(self.uses["server_rate"], terms.rate, 1.0)[:, None]
        return Menu(np.where(allowed, capacity, filler), price, limit)

    def options(self, i: int) -> list[tuple[float, float]]:
        """The capacity and price of each level that site i may take."""
        if not self.uses["levels"][i]:
            return []
        pairs = zip(self.menu.capacity[i].tolist(), self.menu.price[i].tolist(), strict=True)
        return [(capacity, price) for capacity, price in pairs if price < np.inf]

    @cached_property
    def most_capacity(self) -> Floats:
        terms, most = self.terms, self.terms.high.copy()
        own = terms.at(rows := self.uses["server_rate"])
        most[rows] = building.server_range(own.low, own.high, own.rate)[1] * own.rate
        if (rows := self.uses["levels"]).any():
            most[rows] = (self.menu.capacity * (self.menu.price < np.inf))[rows].max(axis=1)
        return most

    @cached_property
    def _most_peak(self) -> Floats:
        levels = self.uses["levels"]
        most = self._peak_limit(np.arange(len(levels)), np.where(levels, 0.0, self.most_capacity))
        return np.where(levels, self.menu.limit.max(axis=1), most) if levels.any() else most

    @cached_property
    def most_load(self) -> Floats:
        return self._most_peak / self.day.peak

    def load_limit(self, sites: Ints, capacity: Floats) -> Floats:
        """The largest load that each site may take with this capacity in its busiest period."""
        return self._peak_limit(sites, capacity) / self.day.peak

    def _peak_limit(self, sites: Ints, capacity: Floats) -> Floats:
        def limits(sites: Ints, capacity: Floats) -> Floats:
            limit, sized = capacity.copy(), np.flatnonzero((capacity > 0) & (capacity < np.inf))
            for rows, own in self.batches(sites[sized], menus=False):
                limit[sized[rows]] = own.load_limit(capacity[sized[rows]])
            return limit

        return self._once_for_twins(limits, sites, capacity)

    def next_step(self, sites: Ints, load: Floats) -> Floats:
        """The largest load that the sizes which are best at this load may take. Else 0."""
        shifts = self.shifts(sites)
        capacity = self.shift_capacities(sites, load)
        limit = self._peak_limit(shifts.site, np.where(capacity < np.inf, capacity, 0.0))
        return shifts.reduce(np.minimum, limit / shifts.factor)

    def size(self, sites: ArrayLike, loads: ArrayLike) -> Sizing:
        """The best way to build these sites for these loads. It is infinite where there is none."""
        # Adding zeros broadcasts at a fraction of the cost of `np.broadcast_arrays`.
        zeros = np.zeros(shape := np.broadcast(sites, loads).shape, dtype=np.int64)
        at = (zeros + np.asarray(sites)).ravel()
        load = (zeros + np.asarray(loads, dtype=float)).ravel()
        if at.dtype.kind != "i" or not load.min(initial=0.0) >= 0:
            raise InputError("size needs the positions of sites, and loads of at least 0")
        if not self._any_limits:
            return Sizing(*self._all_day(self._build_freely, at, load).reshape(3, *shape))
        fits = (load >= self.columns["min_load"][at] * (1 - TIGHT)) & (load <= self.most_load[at])
        parts = np.full((3, len(at)), np.inf)
        parts[:, fits] = self._all_day(self._build, at[fits], load[fits])
        return Sizing(*parts.reshape(3, *shape))

    @cached_property
    def _any_limits(self) -> bool:
        return bool(self.limited.any())

    def unlimited(self, sites: Ints, load: Floats) -> Sizing:
        """The same for flat arrays, as if the sites had no limits."""
        return Sizing(*self._all_day(self._build_freely, sites, load))

    def shift_capacities(self, sites: Ints, load: Floats) -> Floats:
        """The best capacity of each of the `shifts`, or infinity. `min_load` is ignored."""
        shifts = self.shifts(sites)
        served = load[shifts.row]
        fits = served <= self._most_peak[shifts.site] / shifts.factor
        capacity = np.full(len(served), np.inf)
        capacity[fits] = self._build(shifts.site[fits], (served * shifts.factor)[fits])[0]
        return capacity

    def _all_day(
        self, build: Callable[[Ints, Floats], Floats], sites: Ints, load: Floats
    ) -> Floats:
        """The rows of a `Sizing`: the largest capacity of the shifts, and their mean costs."""

        def by_shift(sites: Ints, load: Floats) -> Floats:
            shifts = self.shifts(sites)
            parts = np.asarray(build(shifts.site, load[shifts.row] * shifts.factor))
            return np.vstack([shifts.reduce(np.maximum, parts[0]), shifts.mean(parts[1:])])

        return self._once_for_twins(by_shift if self.day.varies else build, sites, load)

    @cached_property
    def _worth_sharing(self) -> bool:
        costly = self.day.varies or self.lossy.any()
        return bool(costly and (self.twins != np.arange(len(self.twins))).any())

    def _once_for_twins(
        self, work: Callable[[Ints, Floats], Floats], sites: Ints, values: Floats
    ) -> Floats:
        """Where sizing is costly, sites that are built alike share the work on equal values."""
        if len(sites) < _SHARED or not self._worth_sharing:
            return work(sites, values)
        distinct, place = np.unique(
            self.twins[sites] + 1j * np.minimum(values, 1e300), return_inverse=True
        )
        example = np.empty(len(distinct), dtype=np.int64)
        example[place] = np.arange(len(place))
        return np.asarray(work(sites[example], values[example]))[..., place]

    def _build_freely(self, sites: Ints, peak: Floats) -> Floats:
        c, w = self.columns["capacity_cost"], self.columns["waiting_cost"]
        columns = peak, c[sites], w[sites], self.columns["max_utilization"][sites]
        if len(kinds := self.kinds[0]) == 1 and not self.day.varies:
            return np.array(size(*kinds[0], *columns))
        parts = np.empty((3, len(sites)))
        for rows, own in self.batches(sites, menus=False):
            parts[:, rows] = size(own.group.curve, own.group.queue, *(c[rows] for c in columns))
        return parts

    def _build(self, sites: Ints, peak: Floats) -> Floats:
        """For loads that fit. Rounding can put the peak of one just past its limit."""
        parts, peak = np.empty((3, len(sites))), np.minimum(peak, self._most_peak[sites])
        for rows, own in self.batches(sites):
            parts[:, rows] = own.best(peak[rows])
        return parts

    def underestimator(self, sites: Ints, ends: Floats) -> tuple[Floats, Floats]:
        """A line below φ between the two rows of `ends`, and φ itself, by their values there.

        `min_load` is ignored. No line falls, so one cut off at the largest load may be stretched.
        """
        shifts = self.shifts(sites)
        ends = np.minimum(ends, self.most_load[sites])[:, shifts.row] * shifts.factor
        sites, ends = shifts.site, np.minimum(ends, self._most_peak[shifts.site])
        parts = self._build(np.tile(sites, 2), ends.ravel()).reshape(3, *ends.shape)
        true, line = parts[1] + parts[2], np.empty(ends.shape)
        for rows, own in self.batches(sites):
            line[:, rows] = own.line(ends[:, rows], Sizing(*parts[..., rows]))
        line -= 1e-15 * np.abs(line).max(axis=0)
        line = underestimators.highest(true[[0, 0]], np.minimum(line, true))
        line -= _MARGIN * (np.abs(line) + self.terms.credit[sites])
        return shifts.mean(line), shifts.mean(true)
