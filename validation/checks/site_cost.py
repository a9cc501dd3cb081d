"""A site's cost of capacity and waiting, found by plain search from its definition."""

from collections import defaultdict

import numpy as np

from ssd_models import Instance
from ssd_models.problem.values import Floats, Ints
from validation.checks.limits import costs_within, least_within

_SLACKS = np.geomspace(1e-12, 1e12, 41)
_ZOOMS, _POINTS = 9, 9


def costs_at(
    instance: Instance, sites: Ints, load: Floats, capacity: Floats
) -> tuple[Floats, Floats]:
    """c·g(μ) and w·L, for one row of capacities to each site and load."""
    bought, waiting = np.zeros(capacity.shape), np.zeros(capacity.shape)
    alike = defaultdict(list)
    limited = instance.site_costs.limited[sites]
    for n in np.flatnonzero(limited).tolist():
        bought[n], waiting[n] = costs_within(instance, sites[n], load[n], capacity[n])
    for i in np.unique(sites[~limited]).tolist():
        alike[id(instance.curves[i]), instance.queues[i]].append(i)
    for (_, queue), group in alike.items():
        rows = np.flatnonzero(np.isin(sites, group))
        price = instance.capacity_cost[sites[rows], None]
        bought[rows] = price * instance.curves[group[0]](capacity[rows])
        rows = rows[(load[rows] > 0) & (instance.waiting_cost[sites[rows]] > 0)]
        served, offered = load[rows, None], capacity[rows]
        with np.errstate(all="ignore"):
            crowd = np.where(offered > served, queue.mean_number(served, offered), np.inf)
        waiting[rows] = instance.waiting_cost[sites[rows], None] * crowd
    return bought, waiting


def least_costs(instance: Instance, sites: Ints, load: Floats) -> Floats:
    """The least cost found over capacity, for each site and load."""
    least, limited = np.empty(len(sites)), instance.site_costs.limited[sites]
    for n in np.flatnonzero(limited).tolist():
        least[n] = least_within(instance, sites[n], load[n])
    plain = np.flatnonzero(~limited)
    for start in range(0, len(plain), 20_000):
        part = plain[start : start + 20_000]
        least[part] = _search(instance, sites[part], load[part])
    return least


def _search(instance: Instance, sites: Ints, load: Floats) -> Floats:
    least = (load / instance.max_utilization[sites])[:, None]
    # The capacity that the methods would choose is one more trial. It can only lower the result.
    theirs = instance.size(sites, load).capacity[:, None]
    trials = np.hstack([least, np.where(np.isfinite(theirs), np.maximum(theirs, least), least)])
    best = np.add(*costs_at(instance, sites, load, trials)).min(axis=1)
    slack, spacing = np.tile(_SLACKS, (len(sites), 1)), _SLACKS[1] / _SLACKS[0]
    for _ in range(_ZOOMS):
        cost = np.add(*costs_at(instance, sites, load, least * (1 + slack)))
        best = np.minimum(best, cost.min(axis=1))
        centre = np.take_along_axis(slack, cost.argmin(axis=1)[:, None], axis=1)
        slack = centre * spacing ** np.linspace(-1, 1, _POINTS)
        spacing **= 2 / (_POINTS - 1)
    return best
