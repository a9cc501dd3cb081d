"""The cost φ of every site of an instance, whatever its curve, queue, sizes and day.

φ(load) is the least that capacity and waiting cost at a site. Loads come in as means over the day.
They are sized as *shifts*, each with one capacity and its own peak load. A site has one shift, or
one for each period if its `staffing` is `by_period`.
"""

import copy
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ssd_models.problem.errors import InputError
from ssd_models.problem.site.catalog import SiteCatalog
from ssd_models.problem.site.periods import Day
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.sites import Menu, Sites
from ssd_models.problem.site.sizes import LEVELS, Sizes, continuous, servers
from ssd_models.problem.site.sizing import Sizing, size
from ssd_models.problem.values import Check, Floats, Ints, distinct_rows, no_check

# Sites with whole servers or periods take much memory and time for each load. So a batch has about
# this many loads times periods, and takes a fraction of a second.
_BATCH = 10_000
# With fewer loads than this, looking for equal loads takes longer than it saves.
_FEW = 100


class Shifts(NamedTuple):
    """The shifts of a list of sites. A *row* is a position in that list, and shifts go by row.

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
        """Combine the values of each row's shifts by `how`, along the last axis."""
        return values if len(self.first) == len(self.row) else how.reduceat(values, self.first, -1)

    def mean_load(self, peak: Floats) -> Floats:
        """The mean load at which each shift has this peak. It is infinite where nobody comes."""
        return np.divide(peak, self.factor, out=np.full(len(peak), np.inf), where=self.factor > 0)


class SiteCosts(SiteCatalog):
    """Sizes sites in groups that are built alike."""

    def with_day(self, day: Day) -> "SiteCosts":
        """The same sites under another day. All that does not depend on the day is shared."""
        _ = self.most_peak, self.twins
        other = copy.copy(self)
        other.day = day
        vars(other).pop("most_load", None)
        return other

    def with_dearer_capacity(self, factors: Floats) -> "SiteCosts":
        """A copy of all the sites for each factor, with `capacity_cost` multiplied by it."""
        copies = len(factors)
        columns = {
            name: np.tile(column, copies) if isinstance(column, np.ndarray) else column * copies
            for name, column in self.columns.items()
        }
        columns["capacity_cost"] = np.outer(factors, self.columns["capacity_cost"]).ravel()
        return SiteCosts(list(self._curves) * copies, columns).with_day(self.day)

    def shifts(self, sites: Ints) -> Shifts:
        day = self.day
        split = self.by_period[sites]
        if not split.any():
            row = np.arange(len(sites))
            ones = np.ones(len(sites))
            return Shifts(row, row, sites, day.peak * ones, ones)
        count = np.where(split, len(day.share), 1)
        first = count.cumsum() - count
        row = np.arange(len(sites)).repeat(count)
        period = np.arange(len(row)) - first[row]
        factor = np.where(split[row], day.factor[period], day.peak)
        return Shifts(first, row, sites[row], factor, np.where(split[row], day.share[period], 1.0))

    def batches(self, sites: Ints, check: Check = no_check) -> Iterator[tuple[Ints, Sites]]:
        """Yield batches of sites that are built alike, as (positions in `sites`, `Sites`)."""
        for rows in self.groups(sites):
            first = sites[rows[0]]
            periods = 1 if self.uses["staffing"][first] else len(self.day.share)
            heavy = periods > 1 or self.uses["server_rate"][first]
            step = max(_BATCH // periods, 1) if heavy else len(rows)
            for start in range(0, len(rows), step):
                check()
                part = rows[start : start + step]
                yield part, self.alike(sites[part])

    def choosing(self, sites: Ints, check: Check = no_check) -> Iterator[tuple[Ints, Sites, Sizes]]:
        """Yield the `batches`, each with its menu of levels and the `Sizes` it chooses from."""
        for rows, batch in self.batches(sites, check):
            sizes = self.sizes_of(sites[rows[0]])
            menu = self.menu.at(sites[rows]) if sizes is LEVELS else None
            yield rows, batch._replace(menu=menu), sizes

    @cached_property
    def menu(self) -> Menu:
        terms = self.terms
        capacity = self.level_table[0]
        allowed = (capacity >= terms.low[:, None]) & (capacity <= terms.high[:, None])
        limit = np.full(capacity.shape, -1.0)
        limit[allowed] = self.peak_limit(np.nonzero(allowed)[0], capacity[allowed])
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
        most = self.terms.high.copy()
        staffed = self.uses["server_rate"]
        terms = self.terms.at(staffed)
        most[staffed] = servers.server_range(terms)[1] * terms.rate
        listed = self.uses["levels"]
        if listed.any():
            allowed = np.where(self.menu.price < np.inf, self.menu.capacity, 0.0)
            most[listed] = allowed[listed].max(axis=1)
        return most

    @cached_property
    def most_peak(self) -> Floats:
        """The largest load that each site may have in any period."""
        listed = self.uses["levels"]
        most = self.peak_limit(np.arange(len(listed)), np.where(listed, 0.0, self.most_capacity))
        return np.where(listed, self.menu.limit.max(axis=1), most) if listed.any() else most

    @cached_property
    def most_load(self) -> Floats:
        return self.most_peak / self.day.peak

    def load_limit(self, sites: Ints, capacity: Floats) -> Floats:
        """The largest load that each site may take with this capacity in its busiest period."""
        return self.peak_limit(sites, capacity) / self.day.peak

    def peak_limit(self, sites: Ints, capacity: Floats, check: Check = no_check) -> Floats:
        """The largest load that each site may have in a period in which it has this capacity."""
        limit = capacity.astype(float)
        sized = np.flatnonzero((capacity > 0) & (capacity < np.inf))
        first: Ints = np.arange(len(sized))
        place = first
        if len(sized) >= _FEW:
            first, place = distinct_rows(self.same_rules[sites[sized]], capacity[sized])
        found = np.empty(len(first))
        for rows, batch in self.batches(sites[sized[first]], check):
            found[rows] = batch.load_limit(limit[sized[first[rows]]])
        limit[sized] = found[place]
        return limit

    def next_step(
        self,
        sites: Ints,
        load: Floats,
        check: Check = no_check,
        known: dict[tuple[int, float], float] | None = None,
    ) -> Floats:
        """The largest load that the sizes which are best at `load` may take, or 0 if none suit.

        `known` is a cache that this fills: peak limits by (`same_rules` site, capacity).
        """
        known = {} if known is None else known
        shifts = self.shifts(sites)
        capacity = self.shift_capacities(sites, load, check)
        capacity[capacity == np.inf] = 0.0
        rules = self.same_rules[shifts.site]
        first, place = distinct_rows(rules, capacity)
        keys = list(zip(rules[first].tolist(), capacity[first].tolist(), strict=True))
        new = [n for n, key in enumerate(keys) if key not in known]
        limits = self.peak_limit(rules[first[new]], capacity[first[new]], check)
        known.update(zip([keys[n] for n in new], limits.tolist(), strict=True))
        limit = np.array([known[key] for key in keys])[place]
        return shifts.reduce(np.minimum, shifts.mean_load(limit))

    def size(self, sites: ArrayLike, loads: ArrayLike) -> Sizing:
        """The best way to build these sites for these loads. It is infinite where there is none."""
        shape = np.broadcast(sites, loads).shape
        # Adding zeros broadcasts at a fraction of the cost of `np.broadcast_arrays`.
        zeros = np.zeros(shape, dtype=np.int64)
        site = (zeros + np.asarray(sites)).ravel()
        load = (zeros + np.asarray(loads, dtype=float)).ravel()
        if site.dtype.kind != "i" or not load.min(initial=0.0) >= 0:
            raise InputError("size needs the positions of sites, and loads of at least 0")
        return Sizing(*[part.reshape(shape)[()] for part in self.size_flat(site, load)])

    def size_flat(self, sites: Ints, load: Floats) -> Sizing:
        """`size` for two flat arrays, which it does not check."""
        if not np.count_nonzero(self.limited):
            return self.unlimited(sites, load)
        least = self.columns["min_load"][sites] * (1 - TIGHT)
        fits = (load >= least) & (load <= self.most_load[sites])
        parts = np.full((3, len(sites)), np.inf)
        parts[:, fits] = self._all_day(self.size_shifts, sites[fits], load[fits])
        return Sizing(*parts)

    @cached_property
    def used(self) -> set[str]:
        """The optional fields that any site sets."""
        return self.used_by(slice(None))

    def unlimited(self, sites: Ints, load: Floats) -> Sizing:
        """`size_flat` as if the sites had no limits."""
        kinds, _ = self.kinds
        if len(kinds) == 1 and not self.day.varies:  # the concave search's usual case, kept short
            names = "capacity_cost", "waiting_cost", "max_utilization"
            return size(*kinds[0], load, *[self.columns[name][sites] for name in names])
        return Sizing(*self._all_day(self._size_unlimited, sites, load))

    def shift_capacities(self, sites: Ints, load: Floats, check: Check = no_check) -> Floats:
        """The best capacity of each of the `shifts`, or infinity. `min_load` is ignored."""
        shifts = self.shifts(sites)
        load = load[shifts.row]
        fits = load <= shifts.mean_load(self.most_peak[shifts.site])
        capacity = np.full(len(load), np.inf)
        peak = load * shifts.factor
        capacity[fits] = self.size_shifts(shifts.site[fits], peak[fits], check)[0]
        return capacity

    def size_shifts(self, sites: Ints, peak: Floats, check: Check = no_check) -> Floats:
        """Size shifts for peak loads that they can take. Rows: capacity, price, running cost."""
        peak = np.minimum(peak, self.most_peak[sites])  # rounding can put one just past its limit
        first, place = self.distinct_work(sites, peak)
        sites, peak = sites[first], peak[first]
        parts = np.empty((3, len(sites)))
        for rows, batch, sizes in self.choosing(sites, check):
            parts[:, rows] = sizes.best(batch, peak[rows])
        return parts[:, place]

    def distinct_work(self, sites: Ints, *loads: Floats) -> tuple[Ints | slice, Ints | slice]:
        """The rows to work on, and each row's place in them. Twins share costly sizing."""
        if len(sites) < _FEW or not (self.day.varies or self.lossy.any()):
            return slice(None), slice(None)
        return distinct_rows(self.twins[sites], *loads)

    def _all_day(
        self, size_shifts: Callable[[Ints, Floats], Floats], sites: Ints, load: Floats
    ) -> Floats:
        """The rows of a `Sizing`: the largest capacity of the shifts, and their mean costs."""
        if not self.day.varies:
            return size_shifts(sites, load)
        first, place = self.distinct_work(sites, load)
        shifts = self.shifts(sites[first])
        parts = size_shifts(shifts.site, load[first][shifts.row] * shifts.factor)
        return np.vstack([shifts.reduce(np.maximum, parts[0]), shifts.mean(parts[1:])])[:, place]

    def _size_unlimited(self, sites: Ints, peak: Floats) -> Floats:
        parts = np.empty((3, len(sites)))
        for rows, batch in self.batches(sites):
            parts[:, rows] = continuous.best_unlimited(batch, peak[rows])
        return parts

    def size_within_reach(self, sites: Ints, load: Floats, check: Check = no_check) -> Sizing:
        """`size` with `min_load` ignored, where a load above a site's largest counts as that."""
        load = np.minimum(load, self.most_load[sites])
        return Sizing(*self._all_day(partial(self.size_shifts, check=check), sites, load))

    def cost_within_reach(self, sites: Ints, load: Floats) -> Floats:
        return self.size_within_reach(sites, load).cost
