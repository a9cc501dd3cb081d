"""Every size that each site may be built with, and what it takes of the limits that sites share."""

from functools import cached_property
from typing import Any

import numpy as np

from ssd_models.problem.errors import InputError
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.lines import lines_under, safe_line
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


class SizeTable:
    """Sizes are sorted by site and capacity. A site with free, continuous capacity has just one.

    Left out are those that alone break a shared limit, and more servers than can pay at the site's
    largest load. So is having no servers, unless the site `may_idle`: closing it would do as well.

    Attributes:
        limit: The shared limits, with the model's tolerance. One that is not set is infinite.
        start: Where each site's sizes start, and `site` the site of each size.
        complete: The sites of which no size is left out for breaking a limit.
        price: What each size's capacity costs.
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
        site, capacity, price = _candidates(costs, usable, demand, limit[SERVERS])
        rate = costs.terms.rate[site]
        count = np.rint(np.where(rate < np.inf, capacity, 0.0) / rate)
        use = np.column_stack([costs.columns["fixed_cost"][site] + price, count])
        within = (use <= limit).all(axis=1)
        self.complete = np.bincount(site[~within], minlength=len(usable)) == 0
        kept = np.flatnonzero(within & (may_idle[site] | (capacity > 0)))
        kept = kept[np.lexsort((capacity[kept], site[kept]))]
        most_peak = costs.peak_limit(site[kept], capacity[kept], check)
        least_load = costs.columns["min_load"][site[kept]] * (1 - TIGHT)
        carries = most_peak / costs.day.peak >= least_load
        kept = kept[carries]
        self.site = site[kept]
        self.capacity = capacity[kept]
        self.price = price[kept]
        self.use = use[kept] * (limit < np.inf)
        self._most_peak = most_peak[carries]
        self.most_load = self._most_peak / costs.day.peak
        self.start = self.site.searchsorted(np.arange(len(usable) + 1))
        self.example, self.row = distinct_rows(costs.twins[self.site], self.capacity)

    @cached_property
    def most_use(self) -> Floats:
        """What sizes within the limits can take in all, or 0 of a limit that is not set.

        If one unit divides all opening costs, that is a multiple of it.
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
        np.minimum.at(least, self.site, self.price)
        return np.where(least < np.inf, least, 0.0)

    @cached_property
    def counted(self) -> Flags:
        """The sites whose sizes are all the numbers of servers in a range."""
        return self._costs.uses["server_rate"] & ~self._costs.uses["levels"]

    def of(self, sites: Ints) -> tuple[Ints, Ints]:
        """All the sizes of these sites: the place of each one's site among them, and the size."""
        return spans(self.start[sites], self.start[sites + 1])

    @cached_property
    def _by_capacity(self) -> np.ndarray:
        return keyed(self.site, self.capacity)

    def find(self, sites: Ints, capacity: Floats) -> Ints:
        """Each site's least size that has this capacity, or else its largest."""
        found = self._by_capacity.searchsorted(keyed(sites, capacity * (1 - 1e-9)))
        return np.minimum(found, self.start[sites + 1] - 1)

    def of_design(self, design: Any) -> Ints:
        """The size of each of a design's open sites."""
        return self.find(design.opened, design.sizing.capacity)

    def size(self, sizes: Ints, loads: Floats) -> Sizing:
        """What these sizes cost at these loads. It is infinite where one does not suit."""
        costs = self._costs
        site = self.site[sizes]
        loads = np.broadcast_to(loads, site.shape)
        parts = np.full((3, len(site)), np.inf)
        continuous = ~costs.stepped[site]
        if continuous.any():
            parts[:, continuous] = costs.size(site[continuous], loads[continuous])
        least = costs.columns["min_load"][site] * (1 - TIGHT)
        suited = np.flatnonzero(~continuous & (least <= loads) & (loads <= self.most_load[sizes]))
        for rows, batch in costs.batches(site[suited]):
            at = suited[rows]
            size = sizes[at]
            running = batch.running_cost(self._peaks(size, loads[at]), self.capacity[size])
            parts[:, at] = self.capacity[size], self.price[size], running
        return Sizing(*parts)

    def _peaks(self, sizes: Ints, loads: Floats) -> Floats:
        return np.minimum(loads * self._costs.day.peak, self._most_peak[sizes])

    def lines(self, first: Ints, last: Ints, ends: Floats, check: Check = no_check) -> Floats:
        """A line below the costs of all the sizes from `first` to `last`, as in `lines_under`.

        Two that differ are of a site whose servers are counted.
        """
        costs = self._costs
        site = self.site[first]
        values = np.tile(self.price[first], (2, 1))
        continuous = ~costs.stepped[site]
        if continuous.any():
            found = lines_under(costs, site[continuous], ends[:, continuous], check)
            values[:, continuous] = found.values
        built = np.flatnonzero(~continuous & (self.capacity[last] > 0))
        for rows, batch in costs.batches(site[built], check):
            at = built[rows]
            left, right = self._peaks(last[at], ends[:, at])
            most = self.capacity[last[at]]
            least = self.capacity[first[at]]
            least = np.where(least > 0, least, batch.terms.rate)  # a load needs a server
            level = batch.cost_parts(left, most)[1]
            if batch.loses:
                level = np.where(left > 0, level + batch.cost_parts(left, least)[0], 0.0)
            price = self.price[first[at]]
            line = price + batch.line(left, right, least, most)
            values[:, at] = safe_line(line, price + level, batch.terms.credit)
        return values

    def least_use(self, i: int, loads: Floats) -> Floats:
        """For each load, the least of each limit that a size of site i takes, or infinity."""
        sizes = slice(self.start[i], self.start[i + 1])
        suits = loads[:, None] <= self.most_load[sizes] * (1 + 1e-12)
        return np.where(suits[..., None], self.use[sizes], np.inf).min(axis=1, initial=np.inf)

    def best_alone(self, sites: Ints, loads: Floats, check: Check = no_check) -> Ints:
        """Where servers are counted, the size that is best for each load. Elsewhere the largest."""
        costs = self._costs
        best = self.start[sites + 1] - 1
        rows = np.flatnonzero(self.counted[sites])
        if len(rows):
            capacity = costs.size_shifts(sites[rows], loads[rows] * costs.day.peak, check)[0]
            best[rows] = self.find(sites[rows], capacity)
        return best


def _candidates(
    costs: SiteCosts, usable: Flags, demand: float, most_servers: float
) -> tuple[Ints, Floats, Floats]:
    """The site, capacity and price of each size."""
    continuous = np.flatnonzero(usable & ~costs.stepped)
    parts = [(continuous, costs.most_capacity[continuous], np.zeros(len(continuous)))]
    listed = usable & costs.uses["levels"]
    if listed.any():
        site, level = np.nonzero(listed[:, None] & (costs.menu.price < np.inf))
        parts.append((site, costs.menu.capacity[site, level], costs.menu.price[site, level]))
    counted = np.flatnonzero(usable & costs.stepped & ~listed)
    if len(counted):
        site, count = _counts(costs, counted, demand, most_servers)
        capacity = count * costs.terms.rate[site]
        parts.append((site, capacity, costs.curve_price(site, capacity)))
    site, capacity, price = map(np.concatenate, zip(*parts, strict=True))
    return site, capacity, price


def _counts(costs: SiteCosts, sites: Ints, demand: float, most_servers: float) -> tuple[Ints, Ints]:
    """The numbers of servers that can pay at these sites, each with its site."""
    peak = np.minimum(costs.most_peak[sites], demand * (1 + 1e-9) * costs.day.peak)
    fewest, _ = servers.server_range(costs.terms.at(sites))
    most = np.empty(len(sites))
    for rows, batch in costs.batches(sites):
        most[rows] = np.minimum(servers.enough(batch, peak[rows]), most_servers + 1)
    total = np.maximum(most + 1 - fewest, 0).sum()
    if total > MOST_SIZES:
        raise InputError(
            f"under a budget or max_servers the sites may have {MOST_SIZES:,} sizes in all, "
            f"and these have {total:,.0f}; set a max_capacity"
        )
    owner, count = spans(fewest.astype(np.int64), most.astype(np.int64) + 1)
    return sites[owner], count
