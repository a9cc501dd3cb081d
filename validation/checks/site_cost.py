"""A site's cost of capacity and waiting, found by plain search from its definition.

A *shift* is a time in which a site keeps one capacity: all day, or one period if it is staffed by
period. `theirs` is the capacity that the methods chose, which the search takes as one more trial.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ssd_models import Instance
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.periods import Day
from ssd_models.problem.values import Floats, FrozenDict, Ints
from validation.checks.limits import MODEL_TOLERANCE, allowed, costs_within, day_at, price_of

# A search first tries these shares above the least capacity that could do.
_SLACKS = np.geomspace(1e-12, 1e12, 97)
_ZOOMS = 10  # rounds, each on a finer grid around the best capacity so far
_POINTS = 17  # capacities in each finer grid
# The same three for sites with no limits, whose costs are smooth.
_SMOOTH_SLACKS = np.geomspace(1e-12, 1e12, 41)
_SMOOTH_ZOOMS = 9
_SMOOTH_POINTS = 9
_BATCH = 20_000  # shifts of such sites that are searched together
# A loss queue's cost can dip at several counts of servers, so all below this are tried.
_EVERY_COUNT = 256
_MOST_SERVERS = 2e7  # no larger count is tried


class Shifts:
    """The shifts of some `sites` with these `loads`. Arrays below have an entry for each shift.

    Attributes:
        days: By site, the methods' costs under a day of its own, if the customers give it one.
        owner: The place of each shift's `site` among the `sites`.
        is_period: Whether the shift is one `period`. If not, it lasts all day and `period` is 0.
        share: Its share of the time.
        load: Its mean load, and `peak` the largest.
    """

    def __init__(
        self,
        instance: Instance,
        sites: Ints,
        loads: Floats,
        days: Mapping[int, SiteCosts] = FrozenDict(),
    ) -> None:
        self.instance = instance
        self.sites = sites
        self.loads = loads
        self.days = days
        day = instance.site_costs.day
        factor = [days[i].day.factor for i in sites.tolist()] if days else day.factor
        self._factor = np.broadcast_to(factor, (len(sites), len(day.share)))
        by_period = instance.site_costs.by_period[sites]
        self.owner, self.period = np.nonzero(by_period[:, None] | (np.arange(len(day.share)) == 0))
        self.site = sites[self.owner]
        self.is_period = by_period[self.owner]
        self.share = np.where(self.is_period, day.share[self.period], 1.0)
        in_period = self._factor[self.owner, self.period]
        self.load = loads[self.owner] * np.where(self.is_period, in_period, 1.0)
        self.peak = self.load * np.where(self.is_period, 1.0, self._factor.max(axis=1)[self.owner])

    def site_costs(self, i: int) -> SiteCosts:
        return self.days.get(i, self.instance.site_costs)

    def day(self, n: int) -> Day:
        """The periods within a shift."""
        return day_at(self.instance, self.site[n], self.site_costs(self.site[n]).day)

    def arrivals(self, rows: Ints, t: int) -> Floats:
        """The rate in the t-th period of each of these shifts."""
        factor = np.where(self.is_period[rows], 1.0, self._factor[self.owner[rows], t])
        return factor * self.load[rows]

    def mean(self, values: Floats) -> Floats:
        """Average a value for each shift over the day, giving one for each site."""
        return np.bincount(self.owner, self.share * values).astype(float)

    def chosen_by_methods(self) -> Floats:
        """The capacity of each shift, shared limits aside. The checks take it only as a trial."""
        if not self.days:
            return self.instance.site_costs.shift_capacities(self.sites, self.loads)
        pairs = zip(self.sites[:, None], self.loads[:, None], strict=True)
        return np.concatenate([self.days[i[0]].shift_capacities(i, load) for i, load in pairs])


def costs_at(shifts: Shifts, rows: Ints, capacity: Floats) -> Floats:
    """The price, waiting cost and cost of lost arrivals, with shape (3, shifts, trials).

    `rows` picks the shifts, and `capacity` has a row of trials for each.
    """
    instance, sites, load = shifts.instance, shifts.site[rows], shifts.load[rows]
    bought, waiting, _ = parts = np.zeros((3, *capacity.shape))
    limited = instance.site_costs.limited[sites]
    for n in np.flatnonzero(limited).tolist():
        parts[:, n] = costs_within(instance, sites[n], load[n], capacity[n], shifts.day(rows[n]))
    # Sites with no limits are costed together if they have the same curve, queue and day.
    alike = defaultdict(list)
    for i in np.unique(sites[~limited]).tolist():
        alike[id(instance.curves[i]), instance.queues[i], day_at(instance, i)].append(i)
    for (_, queue, day), group in alike.items():
        some = np.flatnonzero(np.isin(sites, group))
        price = instance.capacity_cost[sites[some], None]
        bought[some] = price * instance.curves[group[0]](capacity[some])
        some = some[(load[some] > 0) & (instance.waiting_cost[sites[some]] > 0)]
        w = instance.waiting_cost[sites[some], None]
        for t, share in enumerate(day.share):
            arrivals = shifts.arrivals(rows[some], t)[:, None]
            with np.errstate(all="ignore"):
                crowd = queue.mean_number(arrivals, capacity[some])
            waiting[some] += share * w * np.where(capacity[some] > arrivals, crowd, np.inf)
    return parts


def least_costs(shifts: Shifts) -> Floats:
    """For each site, the least cost found over capacity."""
    instance = shifts.instance
    limited = instance.site_costs.limited[shifts.site]
    theirs = shifts.chosen_by_methods()
    least = np.empty(len(shifts.site))
    for n in np.flatnonzero(limited).tolist():
        least[n] = _least_within(shifts, n, theirs[n])
    plain = np.flatnonzero(~limited)
    for start in range(0, len(plain), _BATCH):
        rows = plain[start : start + _BATCH]
        least[rows] = _least_unlimited(shifts, rows, theirs[rows, None])
    too_little = shifts.loads < instance.min_load[shifts.sites] * (1 - MODEL_TOLERANCE)
    return np.where(too_little, np.inf, shifts.mean(least))


def _least_unlimited(shifts: Shifts, rows: Ints, theirs: Floats) -> Floats:
    """The least cost found for each of these shifts, whose sites have no limits."""
    least = (shifts.peak[rows] / shifts.instance.max_utilization[shifts.site[rows]])[:, None]
    trials = np.hstack([least, np.where(np.isfinite(theirs), np.maximum(theirs, least), least)])
    best = costs_at(shifts, rows, trials).sum(axis=0).min(axis=1)
    slack = np.tile(_SMOOTH_SLACKS, (len(rows), 1))
    spacing = _SMOOTH_SLACKS[1] / _SMOOTH_SLACKS[0]
    for _ in range(_SMOOTH_ZOOMS):
        cost = costs_at(shifts, rows, least * (1 + slack)).sum(axis=0)
        best = np.minimum(best, cost.min(axis=1))
        centre = np.take_along_axis(slack, cost.argmin(axis=1)[:, None], axis=1)
        slack = centre * spacing ** np.linspace(-1, 1, _SMOOTH_POINTS)
        spacing **= 2 / (_SMOOTH_POINTS - 1)
    return best


def _least_within(shifts: Shifts, n: int, theirs: float) -> float:
    """The least cost found for shift n over capacities that keep every limit, or else infinity."""
    instance, i, load, day = shifts.instance, shifts.site[n], shifts.load[n], shifts.day(n)

    def cost(capacity: Floats, to_beat: float = np.inf) -> Floats:
        costs = np.full(len(capacity), np.inf)
        rows = np.flatnonzero(price_of(instance, i, capacity) <= to_beat)
        rows = rows[allowed(instance, i, load, capacity[rows], day)]
        costs[rows] = np.sum(costs_within(instance, i, load, capacity[rows], day), axis=0)
        return costs

    if levels := instance.levels[i]:
        return float(cost(np.array([level["capacity"] for level in levels])).min())
    rate = instance.server_rate[i]
    best = float(cost(np.array([theirs]))[0]) if theirs < np.inf else np.inf
    trials = _first_trials(instance, i, shifts.peak[n], theirs)
    for _ in range(_ZOOMS):
        if rate < np.inf:
            counts = np.append(np.floor(trials / rate), np.ceil(trials / rate))
            trials = rate * np.minimum(counts, _MOST_SERVERS)
        else:  # near a full queue, even the tolerance past the ceiling would save a visible amount
            trials = np.minimum(trials, instance.max_capacity[i])
        trials = np.unique(trials)
        costs = cost(trials, best)
        place = int(costs.argmin())
        best = min(best, float(costs[place]))
        below = trials[max(place - 1, 0)]
        above = trials[min(place + 1, len(trials) - 1)]
        if above - below < 2.5 * rate < np.inf:  # no number of servers is left between them
            break
        trials = np.append(np.linspace(below, above, _POINTS), trials[place])
    return best


def _first_trials(instance: Instance, i: int, peak: float, theirs: float) -> Floats:
    capped = peak / instance.max_utilization[i]
    low = max(capped, instance.min_capacity[i], instance.existing_capacity[i])
    trials = np.array([low, instance.max_capacity[i], theirs])
    trials = np.append(trials[trials < np.inf], low * (1 + _SLACKS))
    if instance.site_costs.lossy[i]:  # the load may pass the capacity
        counts = np.arange(_EVERY_COUNT)
        trials = np.append(trials, [instance.server_rate[i] * counts, low * counts / len(counts)])
    return trials
