"""The sizes of a site that is staffed by period, under a budget alone.

Such a site has too many rosters to list. So a size is a *band*: all rosters whose mean price lies
between two neighbouring edges. Of the budget, a band uses at least the fixed cost plus its lower
edge. It costs at least φ_π − π·(its upper edge) for any *markup* π ≥ 0, where φ_π is the site's
cost if capacity is 1 + π times as dear. `docs/bounds-queues.md` has the proof.

*Twins* are sites with the same φ, and share their work. Factors such as 1 + 1e-9 allow for
rounding, always on the side that weakens the bound.
"""

import numpy as np

from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.lines import lines_under
from ssd_models.problem.values import Check, Floats, Ints, distinct_rows

# The fixed cost plus an edge grows by this factor from band to band. The bound loses about that
# share of the opening cost, times the budget's multiplier.
RATIO = 1.003
# No band is narrower than about this share of the price of one server in the shortest period.
_OF_A_SERVER = 0.25
# The values of π. Between them, the bound loses under a thousandth of a usual site's cost.
_MARKUPS = np.array([0, 0.1, 0.25, 0.5, 0.85, 1.3, 2, 3, 5, 9, 30, 300, 10_000])
# Lines take the markups in this many stages. Most bands need only the first.
_STAGES = 2


def bands_of(
    costs: SiteCosts, i: int, counts: Floats, check: Check
) -> tuple[Floats, Floats, Floats]:
    """Site i's bands, as three arrays: lower edges, upper edges, and largest peak loads.

    `counts` are the numbers of servers that it may have. The cheapest roster for a load has the
    fewest servers that suit each period. Its price rises by a step wherever one period's load
    passes what its servers may take.
    """
    day = costs.day
    site = np.full(len(counts), i)
    capacity = counts * costs.terms.rate[i]
    price = costs.curve_price(site, capacity)
    edges = _edges(price, float(costs.columns["fixed_cost"][i]), float(day.share.min()))
    limit = costs.peak_limit(site, capacity, check)  # the most load for each number of servers
    busy = day.factor > 0
    # By number of servers and period, the peak load at which that period needs one server more.
    steps = np.outer(limit[:-1], day.peak / day.factor[busy]).ravel()
    order = steps.argsort()
    # The cheapest roster's price after each such step, in order of load.
    least_price = price[0] + np.outer(np.diff(price), day.share[busy]).ravel()[order].cumsum()
    # A band carries loads up to the first step that takes this price past its upper edge.
    outgrown = least_price.searchsorted(edges[1:] * (1 + 1e-9), "right")
    most_peak = np.minimum(np.append(steps[order] * (1 + 1e-15), np.inf)[outgrown], limit[-1])
    return edges[:-1], edges[1:], most_peak


def _edges(price: Floats, fixed_cost: float, shortest: float) -> Floats:
    """The edges of the bands, from the price of the fewest servers to just past the dearest."""
    lowest = float(price[0])
    highest = float(price[-1])
    narrowest = _OF_A_SERVER * shortest * (highest - lowest) / len(price)
    edges = [lowest]
    while edges[-1] <= highest * (1 + 1e-9):  # where all is free, one band of any width will do
        edges.append(edges[-1] + (max((fixed_cost + edges[-1]) * (RATIO - 1), narrowest) or 1.0))
    return np.array(edges)


class BandCosts:
    """Lower bounds on the costs of bands. A band is given by its site and its upper edge."""

    def __init__(self, costs: SiteCosts) -> None:
        self._twins = costs.twins
        # A copy of every site for each markup, so that one call sizes a site under all of them.
        self._copies = costs.with_dearer_capacity(1 + _MARKUPS)

    def _copies_of(self, sites: Ints, markups: Ints) -> Ints:
        return (len(self._twins) * markups[:, None] + sites).ravel()

    def at(self, sites: Ints, upper: Floats, load: Floats) -> Floats:
        """The bound at each load: the largest φ_π(load) − π·upper over the markups π."""
        first, place = distinct_rows(self._twins[sites], load)
        copies = self._copies_of(sites[first], np.arange(len(_MARKUPS)))
        phi = self._copies.cost_within_reach(copies, np.tile(load[first], len(_MARKUPS)))
        phi = phi.reshape(len(_MARKUPS), -1)[:, place]
        return (phi * (1 - 1e-13) - np.outer(_MARKUPS, upper)).max(axis=0)

    def lines(
        self, sites: Ints, upper: Floats, ends: Floats, within: Floats, check: Check
    ) -> Floats:
        """A line below each band's cost on its range of loads, as in `lines_under`.

        The line is drawn on the wider range `within`, which many bands share, and read at `ends`.
        It takes the markup whose line is highest at the least load, since a steeper line would be
        far too low there. `ends`, `within` and the result have two rows, for left and right.
        """
        width = within[1] - within[0]
        share = np.divide(ends - within[0], width, out=np.zeros(ends.shape), where=width > 0)
        best = np.full(ends.shape, -np.inf)
        rows = np.arange(len(sites))
        for markups in np.array_split(np.arange(len(_MARKUPS)), _STAGES):
            first, place = distinct_rows(self._twins[sites[rows]], *within[:, rows])
            copies = self._copies_of(sites[rows[first]], markups)
            ranges = np.tile(within[:, rows[first]], len(markups))
            values = lines_under(self._copies, copies, ranges, check).values
            values = values.reshape(2, len(markups), -1)
            for n, markup in enumerate(_MARKUPS[markups].tolist()):
                at_left, at_right = values[:, n, place]
                line = at_left + share[:, rows] * (at_right - at_left) - markup * upper[rows]
                better = line[0] > best[0, rows]
                best[:, rows[better]] = line[:, better]
            # A band's bound is concave in π. So if the last markup gained nothing, no later will.
            rows = rows[better]
            if not len(rows):
                break
        return best
