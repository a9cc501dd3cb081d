"""Sites at given capacities, whether or not those are the best. `costs.py` defines *shift*."""

import numpy as np

from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.values import Flags, Floats, Ints

# A capacity this close to a level, or to a best capacity, is taken for it.
_SAME = 1e-7


def held_capacities(costs: SiteCosts, sites: Ints, load: Floats, capacity: Floats) -> Floats:
    """The capacity of each of the sites' shifts, where `capacity` is each site's largest.

    A site that is staffed by period has its best capacity in each, up to `capacity`. If no period
    then reaches `capacity`, the busiest is raised to it.
    """
    shifts = costs.shifts(sites)
    held = capacity[shifts.row].astype(float)
    split = costs.by_period[sites]
    if split.any():
        periods = split[shifts.row]
        best = costs.shift_capacities(sites[split], load[split])
        held[periods] = np.minimum(held[periods], best)
        short = shifts.reduce(np.maximum, held) < capacity * (1 - _SAME)
        held[shifts.first[short] + costs.day.busiest] = capacity[short]
    return held


def overloaded(costs: SiteCosts, sites: Ints, load: Floats, capacity: Floats) -> Flags:
    """Where the busiest period has no steady state, or has a load and no server."""
    terms = costs.terms.at(sites)
    peak = load * costs.day.peak
    unstable = (peak > capacity * (1 + TIGHT)) | ((peak >= capacity) & (terms.w > 0))
    return (load > 0) & np.where(costs.lossy[sites], capacity < terms.rate / 2, unstable)


def costs_as_held(costs: SiteCosts, sites: Ints, load: Floats, held: Floats) -> Floats:
    """Three rows: what capacity, waiting and lost arrivals cost, limits aside.

    `held` has the capacity of each of the sites' shifts.
    """
    shifts = costs.shifts(sites)
    return shifts.mean(shift_costs(costs, shifts.site, load[shifts.row] * shifts.factor, held))


def shift_costs(costs: SiteCosts, sites: Ints, peak: Floats, capacity: Floats) -> Floats:
    """Three rows: what capacity, waiting and lost arrivals cost in single shifts at these peaks."""
    parts = np.empty((3, len(sites)))
    for rows, batch in costs.batches(sites):
        parts[0, rows] = batch.price(capacity[rows])
        parts[1:, rows] = batch.running_costs(peak[rows], capacity[rows])
    if costs.uses["levels"][sites].any():
        distance = np.abs(costs.level_table[0, sites] - capacity[:, None])
        rows = np.flatnonzero((distance <= _SAME * capacity[:, None]).any(axis=1))
        parts[0, rows] = costs.level_prices[sites[rows], np.nanargmin(distance[rows], axis=1)]
    return parts
