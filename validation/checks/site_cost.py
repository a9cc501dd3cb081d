"""A site's cost of capacity and waiting, found by plain search from its definition."""

from collections import defaultdict

import numpy as np

from ssd_models import Instance
from ssd_models.problem.values import Floats, Ints
from validation.checks.limits import MODEL_TOLERANCE, allowed, costs_within, day_at, price_of

# A search starts from these shares above the least capacity that could do, and then zooms in so
# many times on so many points. Sites with no limits have smooth costs, and go a batch at a time.
_SLACKS = np.geomspace(1e-12, 1e12, 97)
_ZOOMS = 10
_POINTS = 17
_SMOOTH_SLACKS = np.geomspace(1e-12, 1e12, 41)
_SMOOTH_ZOOMS = 9
_SMOOTH_POINTS = 9
_BATCH = 20_000
# A loss queue's cost can dip at several counts of servers, so all up to the first are tried.
_EVERY_COUNT = 256
_MOST_SERVERS = 2e7


class Shifts:
    """Some sites and their loads, with a row for each time in which a site keeps one capacity.

    Attributes:
        owner: The place of each shift's site among those given.
        period: The shift's period, or 0 where it lasts all day.
        split: Whether it is one period, and `share` its share of the time.
        load: Its mean load, and `peak` the largest.
    """

    def __init__(self, instance: Instance, sites: Ints, load: Floats) -> None:
        day = instance.site_costs.day
        by_period = instance.site_costs.by_period[sites]
        self.owner, self.period = np.nonzero(by_period[:, None] | (np.arange(len(day.share)) == 0))
        self.site = sites[self.owner]
        self.split = by_period[self.owner]
        self.load = load[self.owner] * np.where(self.split, day.factor[self.period], 1.0)
        self.peak = self.load * np.where(self.split, 1.0, day.peak)
        self.share = np.where(self.split, day.share[self.period], 1.0)

    def mean(self, values: Floats) -> Floats:
        """For each site, over its day."""
        return np.bincount(self.owner, self.share * values).astype(float)


def costs_at(instance: Instance, sites: Ints, load: Floats, capacity: Floats) -> Floats:
    """What capacity, waiting and lost arrivals cost, for one row of capacities to each shift."""
    bought, waiting, _ = parts = np.zeros((3, *capacity.shape))
    alike = defaultdict(list)
    limited = instance.site_costs.limited[sites]
    for n in np.flatnonzero(limited).tolist():
        parts[:, n] = costs_within(instance, sites[n], load[n], capacity[n])
    for i in np.unique(sites[~limited]).tolist():
        alike[id(instance.curves[i]), instance.queues[i], day_at(instance, i)].append(i)
    for (_, queue, day), group in alike.items():
        rows = np.flatnonzero(np.isin(sites, group))
        price = instance.capacity_cost[sites[rows], None]
        bought[rows] = price * instance.curves[group[0]](capacity[rows])
        rows = rows[(load[rows] > 0) & (instance.waiting_cost[sites[rows]] > 0)]
        w = instance.waiting_cost[sites[rows], None]
        for share, factor in zip(day.share, day.factor, strict=True):
            arrivals = factor * load[rows, None]
            with np.errstate(all="ignore"):
                crowd = queue.mean_number(arrivals, capacity[rows])
            waiting[rows] += share * w * np.where(capacity[rows] > arrivals, crowd, np.inf)
    return parts


def least_costs(instance: Instance, sites: Ints, load: Floats) -> Floats:
    """The least cost found over capacity, for each site and load."""
    shifts = Shifts(instance, sites, load)
    limited = instance.site_costs.limited[shifts.site]
    # The capacity that the methods would choose is one more trial. It can only lower the result.
    theirs = instance.site_costs.shift_capacities(sites, load)
    least = np.empty(len(shifts.site))
    for n in np.flatnonzero(limited).tolist():
        least[n] = _least_within(instance, shifts.site[n], shifts.load[n], theirs[n])
    plain = np.flatnonzero(~limited)
    for start in range(0, len(plain), _BATCH):
        rows = plain[start : start + _BATCH]
        least[rows] = _least_unlimited(instance, shifts, rows, theirs[rows, None])
    too_little = load < instance.min_load[sites] * (1 - MODEL_TOLERANCE)
    return np.where(too_little, np.inf, shifts.mean(least))


def _least_unlimited(instance: Instance, shifts: Shifts, rows: Ints, theirs: Floats) -> Floats:
    sites, load = shifts.site[rows], shifts.load[rows]
    least = (shifts.peak[rows] / instance.max_utilization[sites])[:, None]
    trials = np.hstack([least, np.where(np.isfinite(theirs), np.maximum(theirs, least), least)])
    best = costs_at(instance, sites, load, trials).sum(axis=0).min(axis=1)
    slack = np.tile(_SMOOTH_SLACKS, (len(sites), 1))
    spacing = _SMOOTH_SLACKS[1] / _SMOOTH_SLACKS[0]
    for _ in range(_SMOOTH_ZOOMS):
        cost = costs_at(instance, sites, load, least * (1 + slack)).sum(axis=0)
        best = np.minimum(best, cost.min(axis=1))
        centre = np.take_along_axis(slack, cost.argmin(axis=1)[:, None], axis=1)
        slack = centre * spacing ** np.linspace(-1, 1, _SMOOTH_POINTS)
        spacing **= 2 / (_SMOOTH_POINTS - 1)
    return best


def _least_within(instance: Instance, i: int, load: float, theirs: float) -> float:
    """The least cost found over the capacities that keep every limit; infinity if none does."""

    def cost(capacity: Floats, to_beat: float = np.inf) -> Floats:
        costs = np.full(len(capacity), np.inf)
        rows = np.flatnonzero(price_of(instance, i, capacity) <= to_beat)
        rows = rows[allowed(instance, i, load, capacity[rows])]
        costs[rows] = np.sum(costs_within(instance, i, load, capacity[rows]), axis=0)
        return costs

    if levels := instance.levels[i]:
        return float(cost(np.array([level["capacity"] for level in levels])).min())
    rate = instance.server_rate[i]
    best = float(cost(np.array([theirs]))[0]) if theirs < np.inf else np.inf
    trials = _first_trials(instance, i, load, theirs)
    for _ in range(_ZOOMS):
        if rate < np.inf:
            counts = np.append(np.floor(trials / rate), np.ceil(trials / rate))
            trials = rate * np.minimum(counts, _MOST_SERVERS)
        else:  # near a full queue, even the tolerance past the ceiling would save a visible amount
            trials = np.minimum(trials, instance.max_capacity[i])
        trials = np.unique(trials)
        costs = cost(trials, best)
        n = int(costs.argmin())
        best = min(best, float(costs[n]))
        below = trials[max(n - 1, 0)]
        above = trials[min(n + 1, len(trials) - 1)]
        if above - below < 2.5 * rate < np.inf:  # no number of servers is left between them
            break
        trials = np.append(np.linspace(below, above, _POINTS), trials[n])
    return best


def _first_trials(instance: Instance, i: int, load: float, theirs: float) -> Floats:
    capped = load * day_at(instance, i).peak / instance.max_utilization[i]
    low = max(capped, instance.min_capacity[i], instance.existing_capacity[i])
    trials = np.array([low, instance.max_capacity[i], theirs])
    trials = np.append(trials[trials < np.inf], low * (1 + _SLACKS))
    if instance.site_costs.lossy[i]:  # the load may pass the capacity
        counts = np.arange(_EVERY_COUNT)
        trials = np.append(trials, [instance.server_rate[i] * counts, low * counts / len(counts)])
    return trials
