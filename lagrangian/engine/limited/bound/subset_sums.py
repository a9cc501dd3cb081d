"""Deciding who is served, where the loads have less slack than an optional customer's demand.

That is a subset-sum problem, of which the bound sees nothing: it mixes sums that are too small with
sums that are too large. Left for last, it would also recur under every choice of sites. See
statement 66 of docs/bounds-regions.md.
"""

import numpy as np

from lagrangian.engine.common.kernels.sites import FREE, OPEN, OUTSIDE
from lagrangian.engine.limited.bound.dual import LimitedDual
from ssd_models.io.formats.certificate_format import MOST_OPTIONAL
from ssd_models.problem.values import Ints

# Sums of demands are rounded, so the totals that the sites can carry are widened by this share.
_ROUNDING = 1e-9
# The step of the search on the common price grows or shrinks by this factor.
_PRICE_GROWTH = 3.0


def critical_options(dual: LimitedDual) -> Ints:
    """The outside options left, by falling demand. Empty unless few, and one exceeds the slack."""
    pairs = dual.work.pair[dual.work.start[-2] : dual.work.start[-1]]
    if 0 < len(pairs) <= MOST_OPTIONAL:
        demand = dual.model.demand[dual.model.pair_customer[pairs]]
        if demand.max() > dual.load_slack:
            return pairs[np.argsort(-demand, kind="stable")]
    return pairs[:0]


def some_total_fits(dual: LimitedDual) -> bool:
    """False only if no number of open sites can carry exactly the demand of those served."""
    pairs = critical_options(dual)
    if not len(pairs):
        return True
    work, node, demand = dual.work, dual.node, dual.model.demand
    optional = dual.model.pair_customer[pairs]
    served = work.settled != OUTSIDE
    served[optional] = False
    totals = np.array([demand[served].sum()])
    for amount in demand[optional]:
        totals = np.append(totals, totals + amount)

    # The least and the most that each possible number of open sites can carry.
    forced, free = node.status == OPEN, node.status == FREE
    counts = slice(dual.fewest_sites - forced.sum(), dual.most_sites - forced.sum() + 1)
    least = np.append(node.low[forced].sum(), np.sort(node.low[free])).cumsum()[counts]
    most = np.append(work.room[forced].sum(), -np.sort(-work.room[free])).cumsum()[counts]
    # Both rise with the count, so the fewest sites that have the room are the best hope.
    needed = np.append(least, np.inf)[most.searchsorted(totals * (1 - _ROUNDING))]
    return bool((needed <= totals * (1 + _ROUNDING)).any())


def seek_common_price(dual: LimitedDual, cutoff: float, tolerance: float, probes: int) -> None:
    """A line search on a price per unit of demand that is added to all customers' multipliers.

    With narrow loads, that price may be a hundred times more than at the parent.
    """
    demand = np.where(dual.undecided, dual.model.demand, 0.0)
    u, outside = dual.work.best.copy(), dual.work.outside.copy()
    best = dual.bound_at(u, dual.region_prices, tolerance)
    step = dual.model.weight.sum() / dual.model.total
    for probe in range(probes):
        if best >= cutoff:
            break
        trial = np.minimum(u + step * demand, outside)
        bound = dual.bound_at(trial, dual.region_prices, tolerance)
        if bound > best:
            u, best = trial, bound
            step *= _PRICE_GROWTH
        else:  # turn round, and after the first probe also shorten the step
            step *= -1 / _PRICE_GROWTH if probe else -1
    dual.bound_at(u, dual.region_prices, tolerance)
    dual.restart()
