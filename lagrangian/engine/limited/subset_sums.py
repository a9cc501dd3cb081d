"""Who is served, where the sites' loads have less play than one optional customer's demand.

That is a subset-sum problem, of which the bound sees nothing: it mixes sums that are too small with
sums that are too large. Left for last, it would also recur under every choice of sites.
"""

import numpy as np

from lagrangian.engine.common.kernels.sites import FREE, OPEN, OUTSIDE
from lagrangian.engine.common.kernels.volume import BOUND
from lagrangian.engine.limited.dual import LimitedDual
from lagrangian.engine.limited.kernels.model import FEWEST, MOST, UNDECIDED
from lagrangian.engine.settings.limited import LimitedAscent
from ssd_models.io.formats.certificate_format import MOST_OPTIONAL
from ssd_models.problem.values import Ints

# Sums of demands are rounded, so the totals that the sites can carry are widened by this share.
_PLAY = 1e-9


def _options(dual: LimitedDual) -> Ints:
    """The outside options that are left, the largest demand first, if that is beyond the play."""
    pairs = dual.work.pair[dual.work.start[-2] : dual.work.start[-1]]
    if not 0 < len(pairs) <= MOST_OPTIONAL:
        return pairs[:0]
    demand = dual.model.demand[dual.model.pair_customer[pairs]]
    return pairs[np.argsort(-demand, kind="stable")][: len(pairs) * (demand.max() > dual.play)]


def seek_common_price(
    dual: LimitedDual, cutoff: float, tolerance: float, own: LimitedAscent
) -> None:
    """With little play, a unit of demand may be worth a hundred times more than at the parent."""
    demand = dual.model.demand * (dual.work.settled == UNDECIDED)
    u, prices, outside = dual.work.best.copy(), dual.region_prices, dual.work.outside.copy()
    best, step = (
        dual.bound_at(u, prices, tolerance),
        own.price_step * dual.model.weight.sum() / dual.model.total,
    )
    for probe in range(own.price_probes):
        if best >= cutoff:
            break
        trial = np.minimum(u + step * demand, outside)
        if (bound := dual.bound_at(trial, prices, tolerance)) > best:
            u, best, step = trial, bound, step * own.price_growth
        else:
            step *= -1 / own.price_growth if probe else -1
    dual.bound_at(u, prices, tolerance)
    dual.state[BOUND] = -np.inf


def largest_optional(dual: LimitedDual) -> int:
    """The outside option to split on first, or −1 if the loads have play enough."""
    return int(pairs[0]) if len(pairs := _options(dual)) else -1


def some_total_fits(dual: LimitedDual) -> bool:
    """False only if no number of open sites can carry exactly the demand of those served."""
    if not len(pairs := _options(dual)):
        return True
    work, node, demand = dual.work, dual.node, dual.model.demand
    served = work.settled != OUTSIDE
    served[optional := dual.model.pair_customer[pairs]] = False
    totals = np.array([demand[served].sum()])
    for amount in demand[optional]:
        totals = np.append(totals, totals + amount)
    forced, free = node.status == OPEN, node.status == FREE
    least = np.append(node.low[forced].sum(), np.sort(node.low[free])).cumsum()
    most = np.append(work.room[forced].sum(), -np.sort(-work.room[free])).cumsum()
    counts = slice(
        int(work.totals[FEWEST] - forced.sum()), int(work.totals[MOST] - forced.sum()) + 1
    )
    # Both ends rise with the count, so the fewest sites that have the room are the best hope.
    least = np.append(least[counts], np.inf)[most[counts].searchsorted(totals * (1 - _PLAY))]
    return bool((least <= totals * (1 + _PLAY)).any())
