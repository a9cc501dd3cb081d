"""Each site's true cost φ, and lines below it on cells of load.

A *cell* is a range of loads. Four facts about φ are used (docs/bounds.md, statements 2, 3, 4, 6):
1. It never falls as the load grows.
2. It is concave at a site with no limits.
3. Where capacity is continuous, it is at least the cost that the site would have with no limits,
   less what its existing capacity is worth.
4. It is convex between two loads that have the same best capacity, at a site that keeps one
   capacity all day and turns nobody away.
"""

from typing import NamedTuple

import numpy as np

from ssd_models import Instance
from ssd_models.problem.feasibility import features, splits_demand
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.size_table import SizeTable
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import Floats, Ints

_FEWEST_PLACES = 2**8  # the fewest places in the table for each kind of site
_MOST_PLACES = 2**17  # the most; the number is always a power of two
_ALL_PLACES = 2**22  # about how many places all kinds have together
# Facts 3 and 4 have been shown for these fields. Any other makes the lines at limited sites
# flat, which is slower but needs only the first fact.
_SHOWN_FOR = {
    *("status", "min_sites", "max_sites", "unserved_cost", "max_distance", "max_access_cost"),
    *("routing", "max_utilization", "service_cv", "servers", "server_rate", "levels", "min_load"),
    *("max_capacity", "min_capacity", "existing_capacity", "max_mean_wait", "wait_target"),
    *("wait_share", "periods", "staffing", "waiting_room", "lost_cost", "max_lost_share"),
    *("patience", "budget", "max_servers", "sourcing"),
}


def rounding(terms: "int | Ints", size: "float | Floats") -> Floats:
    """More than a sum of this many terms can be off by, if their sizes add up to `size`."""
    return (np.asarray(terms) + 500) * 2.3e-16 * size


def _off_multiples(demand: Floats, unit: float, sum_error: float) -> float:
    """The share by which a sum of demands, as it is computed, may miss its multiple of the unit."""
    if not unit or not demand.any():
        return 0.0
    if (demand % 1 == 0).all() and unit % 1 == 0 and demand.sum() < 1e12:
        return 0.0  # whole numbers add up exactly
    demand = demand[demand > 0]
    return float(np.abs(np.rint(demand / unit) * unit / demand - 1).max()) + sum_error


class Lines(NamedTuple):
    """On each cell φ is above a line, by about `error` at most."""

    intercept: Floats
    slope: Floats
    error: Floats


class CostTable:
    """φ for all sites, kept as it is asked for. Sites that are built alike share their entries.

    With `sizes`, the sites' rows are followed by one for each distinct size, as if a site had only
    that. A *place* t from 0 to 1 stands for the load least + (most − least)·t². With `free`, any
    load that a site may have costs nothing.

    Attributes:
        least: Each site's least load, with the model's own tolerance, and `most` its largest.
        sum_error: The share by which a sum of demands may be off.
        rounding_share: A larger share than `sum_error`, by which comparisons of loads may be off.
        split: Whether a site may take part of a customer.
    """

    def __init__(
        self,
        instance: Instance,
        free: bool = False,
        unit: float = 0.0,
        sizes: SizeTable | None = None,
    ) -> None:
        costs = self._costs = instance.site_costs
        self._free = free
        self._sizes = sizes
        self.unit = unit
        self.split = splits_demand(instance)
        self.sum_error = (instance.n_customers + 2) * 2.3e-16
        self._off_multiples = _off_multiples(instance.demand, unit, self.sum_error)
        self.rounding_share = float(rounding(instance.n_customers, 1.0)) + (2e-12 if unit else 0.0)
        self.fixed_cost = np.zeros(instance.n_sites) if free else instance.fixed_cost

        # Each row has a site, and a kind. One example of each kind is costed for all.
        site = np.arange(instance.n_sites)
        most = costs.most_load
        shaping = [v for k, v in costs.columns.items() if k not in ("fixed_cost", "service_cost")]
        names = [repr(row) for row in zip(costs.kinds[1], *shaping, strict=True)]
        _, self._example, self._kind = np.unique(names, return_index=True, return_inverse=True)
        if sizes is not None:
            added = np.arange(len(sizes.example))
            self._kind = np.append(self._kind, len(self._example) + added)
            self._example = np.append(self._example, len(site) + added)
            site = np.append(site, sizes.site[sizes.example])
            most = np.append(most, sizes.most_load[sizes.example])
        self._site = site
        self.concave = ~costs.limited[site]
        self.least = instance.min_load[site] * (1 - TIGHT)
        self.most = np.minimum(most, instance.demand.sum() * (1 + 2 * self.rounding_share))
        self._top = np.maximum(self.most, self.least)
        self._span = self._top - self.least

        # The rows for which the third fact is used, and those for which the fourth is.
        is_shown = _SHOWN_FOR.issuperset(features(instance)) and not free
        shaped = costs.limited if is_shown else np.zeros(instance.n_sites, dtype=bool)
        self._chorded = (shaped & ~costs.stepped & (instance.capacity_cost > 0))[site]
        # A loss queue's cost is not convex, and staffing by period has more than one capacity.
        self._shaped = (shaped & ~costs.lossy & ~costs.by_period)[site]

        places = 1 << max((_ALL_PLACES // len(self._example)).bit_length() - 1, 0)
        self._places = min(max(places, _FEWEST_PLACES), _MOST_PLACES)
        self._known = np.zeros(len(self._example) * (self._places + 1), dtype=bool)
        self._entries = np.zeros((len(self._known), 3))

    def true(self, site: Ints, load: Floats) -> Floats:
        """φ. A load outside the site's limits counts as on them."""
        if self._free or not len(site):
            return np.zeros(len(site))
        return self._size(site, np.clip(load, self.least[site], self._top[site])).cost

    def rows_of(self, sizes: Ints) -> Ints:
        assert self._sizes is not None
        return len(self.fixed_cost) + self._sizes.row[sizes]

    def _size(self, rows: Ints, load: Floats) -> Sizing:
        if self._sizes is None:
            return self._costs.size(rows, load)
        whole = rows < len(self.fixed_cost)
        parts = np.empty((3, len(rows)))
        parts[:, whole] = self._costs.size(rows[whole], load[whole])
        # A site with no load may have had its cheapest size, no servers, left out of the list.
        parts[1, whole] = np.maximum(parts[1, whole], self._sizes.least_price[rows[whole]])
        size = self._sizes.example[rows[~whole] - len(self.fixed_cost)]
        parts[:, ~whole] = self._sizes.size(size, load[~whole])
        return Sizing(*parts)

    def of_set(self, site: Ints, load: Floats, volume: Floats) -> Floats:
        """A lower bound on φ for a set whose `load` was summed from terms of total size `volume`.

        Near a full queue the last digits of a load decide φ, so no more is taken off the load than
        the sum can be off by.
        """
        least = load - self.sum_error * volume
        if self.unit:
            multiple = np.rint(load / self.unit) * self.unit * (1 - self._off_multiples)
            identified = self.rounding_share * volume < self.unit / 4
            least = np.where(identified, multiple, load - self.rounding_share * volume)
        return self.true(site, least)

    def dearest(self, site: Ints) -> Floats:
        """No load that these sites may have costs more, with their fixed cost."""
        return self.fixed_cost[site] + self.true(site, self._top[site])

    def load_at(self, site: Ints, place: Floats) -> Floats:
        return self.least[site] + self._span[site] * place**2

    def around(self, site: Ints, load: Floats, cells: int) -> tuple[Floats, Floats]:
        """Bracket φ at each load by its values at a place on each side, on a grid of `cells`."""
        span = np.where(self._span[site] == 0, 1.0, self._span[site])
        cells = min(cells, self._places)
        place = cells * np.sqrt(np.clip((load - self.least[site]) / span, 0, 1))
        ends = np.floor(place * (1 - 1e-9 - self.rounding_share)), np.ceil(place)
        costs = self._look_up(np.tile(site, 2), np.append(*ends) / cells)[:, 0]
        return costs[: len(site)], costs[len(site) :]

    def lines(self, site: Ints, start: Floats, end: Floats) -> Lines:
        """For the cells between these places, the highest line that the facts give."""
        places = np.array([start, (start + end) / 2, end])
        left, middle, right = self.load_at(site, places)
        found = self._look_up(np.tile(site, 3), places.ravel()).reshape(3, -1, 3)
        cost, smooth, capacity = found.transpose(2, 0, 1)  # each by (start, middle, end) and cell
        # φ never falls, so a cell that starts at a load which the site cannot take holds none.
        empty = cost[0] == np.inf
        cost = np.where(empty, 0.0, cost)
        width = np.where(right > left, right - left, np.inf)
        share = (middle - left) / width
        # A convex or concave function leaves a chord by at most this times its distance there.
        multiple = 1 / np.minimum(share, 1 - share)
        sag = cost[0] + share * (cost[2] - cost[0]) - cost[1]

        # Each fact gives a line, by its values at the cell's two ends. The highest is taken.
        line = cost[[0, 0]]  # flat, as φ never falls
        concave = smooth[[0, 2]]
        one_capacity = capacity[0] == capacity[2]
        convex = np.where(one_capacity, cost[[0, 2]] - np.abs(sag) * multiple, -np.inf)
        for other in (concave, convex):
            line = np.where(other[0] + other[1] > line[0] + line[1], other, line)
        slope = np.maximum(line[1] - line[0], 0.0) / width
        first = line.min(axis=0)

        # φ is furthest above the line at an end, or, over a concave cost's chord, in between.
        ends = np.maximum(cost[0] - first, cost[2] - line[1])
        bulge = (cost[1] - first - slope * (middle - left)) * multiple
        error = np.where((slope > 0) & (line[0] == smooth[0]), bulge, 0.0)
        # The table's loads are a little low, and the line is moved as far again.
        shift = 4 * self.rounding_share * right * slope
        intercept = np.where(empty, np.inf, first - slope * left - shift)
        return Lines(intercept, slope, np.maximum(error, ends) + 2 * shift)

    def _look_up(self, site: Ints, place: Floats) -> Floats:
        """Three columns: φ, a concave cost below it, and the best capacity if that is of use.

        Places between those of the table are not kept.
        """
        index = (place * self._places).astype(np.int64)
        key = self._kind[site] * (self._places + 1) + index
        between = index != place * self._places
        if len(new := np.unique(key[~(self._known[key] | between)])):
            kind, at = np.divmod(new, self._places + 1)
            self._entries[new] = self._sized(self._example[kind], at / self._places)
            self._known[new] = True
        found = self._entries.take(key, axis=0)
        if between.any():
            found[between] = self._sized(site[between], place[between])
        return found

    def _sized(self, site: Ints, place: Floats) -> Floats:
        """Compute the three columns of `_look_up` at these places."""
        if self._free:
            return np.zeros((len(site), 3))
        # A little less load, so that no rounding of a load puts it on the wrong side of a step.
        load = np.maximum(
            self.load_at(site, place) * (1 - 4 * self.rounding_share), self.least[site]
        )
        best = self._size(site, load)
        smooth = np.where(self.concave[site], best.cost, -np.inf)
        if len(n := np.flatnonzero(self._chorded[site])):
            # At a ceiling, a load may pass the cap on ρ by the model's tolerance.
            real = self._site[site[n]]
            cost = self._costs.unlimited(real, load[n]).cost * (1 - 2 * TIGHT)
            credit = self._costs.terms.credit[real]
            smooth[n] = np.where(cost < np.inf, cost - credit, -np.inf)
        capacity = np.where(self._shaped[site] & (best.capacity < np.inf), best.capacity, np.nan)
        return np.column_stack([best.cost, smooth, capacity])
