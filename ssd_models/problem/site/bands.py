"""The sizes of a site that is staffed by period, under a budget alone.

Such a site has too many rosters to list. So a size is a *band*: all rosters whose mean price lies
between two neighbouring edges. A band takes its lower edge of the budget, and costs at least
φ_π − π·(its upper edge) for any π ≥ 0, where φ_π is the site's cost if capacity is 1 + π times as
dear. Both are bounds from below. `docs/bounds-queues.md` has the proof.
"""

import numpy as np

from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.lines import lines_under
from ssd_models.problem.values import Check, Floats, Ints, distinct_rows

# Each edge of the opening cost is this many times the one before. The bound loses about that
# share of the opening cost, times the budget's multiplier.
RATIO = 1.003
# But no band is narrower than this share of the price of one server in the shortest period.
_OF_A_SERVER = 0.25
# The values of π. Between them, the bound loses under a thousandth of a usual site's cost.
_MARKUPS = np.array([0, 0.1, 0.25, 0.5, 0.85, 1.3, 2, 3, 5, 9, 30, 300, 10_000])
# A range of loads that is wider than the first share takes only every so many of those.
_THINNING = ((0.02, 2), (0.1, 3))


def bands_of(
    costs: SiteCosts, i: int, counts: Floats, check: Check
) -> tuple[Floats, Floats, Floats]:
    """Site i's bands, if it may have these numbers of servers: both edges, and the largest peak.

    The cheapest roster for a load has the fewest servers that suit each period. Its price rises by
    a step wherever one period's load passes what its servers may take.
    """
    day = costs.day
    site = np.full(len(counts), i)
    capacity = counts * costs.terms.rate[i]
    price = costs.curve_price(site, capacity)
    edges = _edges(price, float(costs.columns["fixed_cost"][i]), float(day.share.min()))
    limit = costs.peak_limit(site, capacity, check)
    busy = day.factor > 0
    steps = np.outer(limit[:-1], day.peak / day.factor[busy]).ravel()
    order = steps.argsort()
    least_price = price[0] + np.outer(np.diff(price), day.share[busy]).ravel()[order].cumsum()
    outgrown = least_price.searchsorted(edges[1:] * (1 + 1e-9), "right")
    most_peak = np.minimum(np.append(steps[order] * (1 + 1e-15), np.inf)[outgrown], limit[-1])
    return edges[:-1], edges[1:], most_peak


def _edges(price: Floats, fixed_cost: float, shortest: float) -> Floats:
    """From the price of the fewest servers to just past that of the most."""
    lowest = float(price[0])
    highest = float(price[-1])
    narrowest = _OF_A_SERVER * shortest * (highest - lowest) / len(price)
    edges = [lowest]
    while edges[-1] <= highest * (1 + 1e-9):
        edges.append(edges[-1] + (max((fixed_cost + edges[-1]) * (RATIO - 1), narrowest) or 1.0))
    return np.array(edges)


def band_costs(costs: SiteCosts, sites: Ints, upper: Floats, load: Floats) -> Floats:
    """The least that the bands with these upper edges cost at these loads."""
    first, place = distinct_rows(costs.twins[sites], load)
    least = np.zeros(len(sites))
    for markup in _MARKUPS.tolist():
        phi = costs.with_dearer_capacity(1 + markup).cost_within_reach(sites[first], load[first])
        least = np.maximum(least, phi[place] * (1 - 1e-13) - markup * upper)
    return least


def band_lines(costs: SiteCosts, sites: Ints, upper: Floats, ends: Floats, check: Check) -> Floats:
    """A line below that on each range of loads, as in `lines_under`.

    It is the one that is highest at the least load. A steeper one would be far too low there.
    """
    first, place = distinct_rows(costs.twins[sites], *ends)
    sites = sites[first]
    ends = ends[:, first]
    every = np.ones(len(first), dtype=np.int64)
    for share, stride in _THINNING:
        every[ends[1] > ends[0] * (1 + share)] = stride
    best = np.full((2, len(place)), -np.inf)
    rising = np.ones(len(first), dtype=bool)
    for n, markup in enumerate(_MARKUPS.tolist()):
        dearer = costs.with_dearer_capacity(1 + markup)
        rows = np.flatnonzero(rising & (n % every == 0))
        values = np.full(ends.shape, -np.inf)
        values[:, rows] = lines_under(dearer, sites[rows], ends[:, rows], check).values
        line = values[:, place] - markup * upper
        better = line[0] > best[0]
        best = np.where(better, line, best)
        # A band's bound is concave in π. So once none of a range's bands gains, none will.
        rising[rows] = np.bincount(place, better)[rows] > 0
    return best
