"""Every size that each site may be built with, and what it takes of the limits that sites share.

A size is a level or a number of servers. A site with free, continuous capacity has just one. At a
site that is staffed by period, a size is a class of rosters, whose cost and use are bounded from
below. Under `max_servers`, a class has one number of servers in the busiest period. Under a budget
alone it is a *band*, a range of mean prices (`bands.py`). A size's *use* is what it takes of each
limit. See statement 55 in `docs/bounds-shared.md`, and `docs/bounds-queues.md` on rosters.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ssd_models.problem.errors import InputError
from ssd_models.problem.site import bands
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.lines import lines_under, safe_line
from ssd_models.problem.site.periods import Day
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.sizes import servers
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import (
    Check,
    Flags,
    Floats,
    Ints,
    common_unit,
    distinct_rows,
    keyed,
    no_check,
    spans,
)

# The shared limits, in the order of every array that has an entry for each.
SHARED = ("budget", "max_servers")
BUDGET, SERVERS = range(2)
MOST_SIZES = 2_000_000


class _Listed(NamedTuple):
    """Sizes before they are filtered. `least_price` is for the day, and `price` for one shift."""

    site: Ints
    capacity: Floats
    price: Floats
    least_price: Floats
    most_peak: Floats


class SizeTable:
    """All sizes, sorted by site and capacity. A band has its upper edge in place of a capacity.

    Left out are sizes that alone break a shared limit, and more servers than can pay at the site's
    largest load. So is having no servers, unless the site `may_idle`: closing it would do as well.

    Attributes:
        limit: The shared limits, with the model's tolerance. One that is not set is infinite.
        counted: The sites whose sizes follow from all the numbers of servers in a range.
        banded: The counted sites whose sizes are bands.
        complete: The sites of which no size is left out for breaking a limit.
        start: Where each site's sizes start, and `site` the site of each size.
        use: Two columns: a size's opening cost, and its servers. Under no such limit they are 0.
        most_load: The largest load that each size may take.
        row: Which distinct size each one is, as twins have the same. `example` has one of each.
    """

    def __init__(
        self,
        costs: SiteCosts,
        usable: Flags,
        demand: float,
        may_idle: Flags,
        limit: Floats,
        check: Check = no_check,
    ) -> None:
        self._costs = costs
        self.limit = limit
        self.counted: Flags = costs.uses["server_rate"] & ~costs.uses["levels"]
        rostered = self.counted & costs.by_period
        self.banded: Flags = rostered & (limit[SERVERS] == np.inf)
        self._by_peak = rostered & ~self.banded  # sized by the busiest period's servers
        # Periods that are equally busy can have the same servers, unless a budget ties them.
        self._busiest = costs.day.factor == costs.day.peak
        if limit[BUDGET] < np.inf:
            self._busiest = np.arange(len(self._busiest)) == costs.day.busiest
        # The share of the day for which a size fixes the site's capacity.
        self._weight = np.where(self._by_peak, costs.day.share[self._busiest].sum(), 1.0)

        # List every size with its use, and keep those that some design may need.
        parts = zip(*self._list(usable, demand, check), strict=True)
        site, capacity, price, least_price, most_peak = map(np.concatenate, parts)
        rate = np.where(self.banded, np.inf, costs.terms.rate)[site]
        count = np.rint(np.where(rate < np.inf, capacity, 0.0) / rate)
        use = np.column_stack([costs.columns["fixed_cost"][site] + least_price, count])
        within = (use <= limit).all(axis=1)
        self.complete = np.bincount(site[~within], minlength=len(usable)) == 0
        carries = most_peak / costs.day.peak >= costs.columns["min_load"][site] * (1 - TIGHT)
        kept = np.flatnonzero(within & carries & (may_idle[site] | (capacity > 0)))
        kept = kept[np.lexsort((capacity[kept], site[kept]))]
        self.site = site[kept]
        self.capacity = capacity[kept]
        self._price = price[kept]
        self._least_price = least_price[kept]
        self.use = np.where(limit < np.inf, use[kept], 0.0)
        self._most_peak = most_peak[kept]
        self.most_load = self._most_peak / costs.day.peak
        self.start = self.site.searchsorted(np.arange(len(usable) + 1))
        self.example, self.row = distinct_rows(costs.twins[self.site], self.capacity)

    def _list(self, usable: Flags, demand: float, check: Check) -> Iterator[_Listed]:
        """Yield the sizes of sites with continuous capacity, then with levels, then counted."""
        costs = self._costs
        site = np.flatnonzero(usable & ~costs.stepped)
        free = np.zeros(len(site))
        yield _Listed(site, costs.most_capacity[site], free, free, costs.most_peak[site])
        listed = usable & costs.uses["levels"]
        if listed.any():
            site, level = np.nonzero(listed[:, None] & (costs.menu.price < np.inf))
            capacity, price, most_peak = (column[site, level] for column in costs.menu)
            yield _Listed(site, capacity, price, price, most_peak)
        yield from self._list_counted(usable, demand, check)

    def _list_counted(self, usable: Flags, demand: float, check: Check) -> Iterator[_Listed]:
        """Yield a size for each useful number of servers, and then the bands of banded sites."""
        costs = self._costs
        sites = np.flatnonzero(usable & self.counted)
        fewest, most = useful_counts(costs, sites, demand)
        # Listing one server more than the limit lets `complete` show that sizes are left out.
        most = np.minimum(most, self.limit[SERVERS] + 1)
        banded = self.banded[sites]
        listed_in_all = np.maximum(most + 1 - fewest, 0).sum()
        if listed_in_all > MOST_SIZES:
            raise InputError(
                f"under a budget or max_servers the sites may have {MOST_SIZES:,} sizes in all, "
                f"and these have {listed_in_all:,.0f}; set a max_capacity"
            )
        owner, count = spans(fewest[~banded].astype(np.int64), most[~banded].astype(np.int64) + 1)
        site = sites[~banded][owner]
        capacity = count * costs.terms.rate[site]
        price = costs.curve_price(site, capacity)
        idle_price = costs.curve_price(sites, fewest * costs.terms.rate[sites])[~banded][owner]
        least_price = self._weight[site] * price + (1 - self._weight[site]) * idle_price
        yield _Listed(site, capacity, price, least_price, costs.peak_limit(site, capacity, check))

        known: dict[tuple[int, float], tuple[Floats, Floats, Floats]] = {}
        for i, low, high in zip(sites[banded].tolist(), fewest[banded], most[banded], strict=True):
            key = int(costs.twins[i]), float(costs.columns["fixed_cost"][i])
            if key not in known:
                known[key] = bands.bands_of(costs, i, np.arange(low, high + 1), check)
            lower, upper, most_peak = known[key]
            yield _Listed(np.full(len(lower), i), upper, lower, lower, most_peak)

    @cached_property
    def most_use(self) -> Floats:
        """What sizes within the limits can take in all, or 0 of a limit that is not set.

        If one unit divides all opening costs, the budget is rounded down to a multiple of it.
        """
        most = np.where(self.limit < np.inf, self.limit, 0.0)
        unit = common_unit(self.use[:, BUDGET])
        if unit:
            multiple = most[BUDGET] * (1 + 1e-12) // unit * unit
            most[BUDGET] = min(most[BUDGET], multiple * (1 + TIGHT))
        return most

    @cached_property
    def site_loads(self) -> Floats:
        """Each site's largest load, or −1 if it has no size."""
        most = np.full(len(self.start) - 1, -1.0)
        np.maximum.at(most, self.site, self.most_load)
        return most

    @cached_property
    def least_price(self) -> Floats:
        """The price of each site's cheapest size, or 0 if it has none."""
        least = np.full(len(self.start) - 1, np.inf)
        np.minimum.at(least, self.site, self._least_price)
        return np.where(least < np.inf, least, 0.0)

    @cached_property
    def _off_peak(self) -> SiteCosts:
        """The sites' costs in all but the busiest periods."""
        day = self._costs.day
        return self._costs.with_day(Day(np.where(self._busiest, 0.0, day.share), day.factor))

    @cached_property
    def _bands(self) -> bands.BandCosts:
        return bands.BandCosts(self._costs)

    @cached_property
    def _by_capacity(self) -> np.ndarray:
        return keyed(self.site, self.capacity)

    def of(self, sites: Ints) -> tuple[Ints, Ints]:
        """All the sizes of these sites, as two arrays: the position in `sites`, and the size."""
        return spans(self.start[sites], self.start[sites + 1])

    def find(self, sites: Ints, capacity: Floats) -> Ints:
        """Each site's least size with at least this capacity, or else its largest."""
        found = self._by_capacity.searchsorted(keyed(sites, capacity * (1 - 1e-9)))
        return np.minimum(found, self.start[sites + 1] - 1)

    def of_design(self, design: Any) -> Ints:
        """The size of each of a design's open sites."""
        sites = design.opened
        sizing = design.sizing
        capacity = np.where(self.banded[sites], sizing.capacity_cost, sizing.capacity)
        for n in np.flatnonzero(self._by_peak[sites]).tolist():
            capacity[n] = design.held[n][self._costs.day.busiest]
        return self.find(sites, capacity)

    def best_alone(self, sites: Ints, loads: Floats, check: Check = no_check) -> Ints:
        """Where servers are counted, the size that is best for each load. Elsewhere the largest."""
        costs = self._costs
        best = self.start[sites + 1] - 1
        rows = np.flatnonzero((self.counted & ~self.banded)[sites])
        capacity = costs.size_shifts(sites[rows], loads[rows] * costs.day.peak, check)[0]
        best[rows] = self.find(sites[rows], capacity)
        rows = np.flatnonzero(self.banded[sites])
        if len(rows):
            price = costs.size_within_reach(sites[rows], loads[rows], check).capacity_cost
            best[rows] = self.find(sites[rows], price)
        return best

    def least_use(self, i: int, loads: Floats) -> Floats:
        """For each load, the least of each limit that a size of site i takes, or infinity."""
        sizes = slice(self.start[i], self.start[i + 1])
        if self.counted[i]:  # its sizes take ever more of each limit, and carry ever more
            use = np.vstack([self.use[sizes], [np.inf, np.inf]])
            return use[
                np.maximum.accumulate(self.most_load[sizes] * (1 + 1e-12)).searchsorted(loads)
            ]
        suits = loads[:, None] <= self.most_load[sizes] * (1 + 1e-12)
        return np.where(suits[..., None], self.use[sizes], np.inf).min(axis=1, initial=np.inf)

    def size(self, sizes: Ints, loads: Floats) -> Sizing:
        """What these sizes cost at these loads. It is infinite where one does not suit."""
        costs = self._costs
        site = self.site[sizes]
        loads = np.broadcast_to(loads, site.shape)
        least = costs.columns["min_load"][site] * (1 - TIGHT)
        suited = (least <= loads) & (loads <= self.most_load[sizes])
        parts = np.full((3, len(site)), np.inf)
        at = np.flatnonzero(suited & ~costs.stepped[site])  # continuous capacity
        if len(at):
            parts[:, at] = costs.size(site[at], loads[at])
        at = np.flatnonzero(suited & self.banded[site])
        if len(at):
            upper, lower = self.capacity[sizes[at]], self._price[sizes[at]]
            cost = self._bands.at(site[at], upper, loads[at])
            parts[:, at] = upper, np.minimum(lower, cost), np.maximum(cost - lower, 0.0)
        # Levels and numbers of servers are costed at their own capacity.
        built = np.flatnonzero(suited & (costs.stepped & ~self.banded)[site])
        for rows, batch in costs.batches(site[built]):
            at = built[rows]
            size = sizes[at]
            running = batch.running_cost(self._peaks(size, loads[at]), self.capacity[size])
            parts[:, at] = self.capacity[size], self._price[size], running
        # A roster's size fixes only its busiest periods. The others add their least cost.
        at = np.flatnonzero(suited & self._by_peak[site])
        if len(at):
            rest = self._off_peak.size_within_reach(site[at], loads[at])
            parts[1:, at] = self._weight[site[at]] * parts[1:, at] + rest[1:]
        return Sizing(*parts)

    def _peaks(self, sizes: Ints, loads: Floats) -> Floats:
        return np.minimum(loads * self._costs.day.peak, self._most_peak[sizes])

    def lines(
        self, first: Ints, last: Ints, ends: Floats, within: Floats, check: Check = no_check
    ) -> Floats:
        """A line below the costs of all the sizes from `first` to `last`, as in `lines_under`.

        `first` and `last` differ only where servers are counted. `ends` has two rows of loads.
        `within` has a wider range for each, on which bands share their lines.
        """
        costs = self._costs
        site = self.site[first]
        values = np.tile(self._price[first], (2, 1))
        at = np.flatnonzero(~costs.stepped[site])
        if len(at):
            values[:, at] = lines_under(costs, site[at], ends[:, at], check).values
        at = np.flatnonzero(self.banded[site])
        if len(at):
            upper = self.capacity[last[at]]
            values[:, at] = self._bands.lines(site[at], upper, ends[:, at], within[:, at], check)
        at = np.flatnonzero((costs.stepped & ~self.banded)[site] & (self.capacity[last] > 0))
        values[:, at] = self._lines_of_capacities(first[at], last[at], ends[:, at], check)
        at = np.flatnonzero(self._by_peak[site])
        if len(at):
            example, place = distinct_rows(costs.twins[site[at]], *ends[:, at])
            rest = lines_under(self._off_peak, site[at[example]], ends[:, at[example]], check)
            values[:, at] = self._weight[site[at]] * values[:, at] + rest.values[:, place]
        return values

    def _lines_of_capacities(self, first: Ints, last: Ints, ends: Floats, check: Check) -> Floats:
        """`lines` for levels and numbers of servers: the first size's price plus a running cost."""
        values = np.empty(ends.shape)
        for rows, batch in self._costs.batches(self.site[first], check):
            left, right = self._peaks(last[rows], ends[:, rows])
            most = self.capacity[last[rows]]
            least = self.capacity[first[rows]]
            least = np.where(least > 0, least, batch.terms.rate)  # a load needs a server
            rising, falling = batch.cost_parts(left, most)
            if rising.any():
                rising, _ = batch.cost_parts(left, least)
            at_left = np.where(left > 0, rising + falling, 0.0)
            price = self._price[first[rows]]
            line = price + batch.line(left, right, least, most)
            values[:, rows] = safe_line(line, price + at_left, batch.terms.credit)
        return values


def useful_counts(costs: SiteCosts, sites: Ints, demand: float) -> tuple[Floats, Floats]:
    """The fewest servers that each of these sites may have, and the most that can pay."""
    peak = np.minimum(costs.most_peak[sites], demand * (1 + 1e-9) * costs.day.peak)
    fewest, _ = servers.server_range(costs.terms.at(sites))
    most = np.empty(len(sites))
    for rows, batch in costs.batches(sites):
        most[rows] = servers.enough(batch, peak[rows])
    return fewest, most
