"""Splitting a node on how many sites are open: in all, or above some capacity.

A *tally* is the number of open sites above one capacity (statement 59 of docs/bounds-shared.md).
"""

import numpy as np

from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.branching.split import Bounded, Split
from lagrangian.engine.limited.kernels.dual.model import LOWER, UPPER, Node
from lagrangian.engine.limited.log import Disjunction
from ssd_models.io.formats.certificate_format import BY_COUNT, BY_TALLY
from ssd_models.problem.values import Floats, Ints

# A count that is this far from whole is worth a split.
_FRACTIONAL_COUNT = 0.05
# The average of a tally of servers is less steady.
_FRACTIONAL_TALLY = 0.15
# An average that takes this share more than a shared limit allows has broken it.
_EXCESS = 1e-3


def by_count(bounded: Bounded) -> Split | None:
    """Split on the number of open sites, if it is fractional and no region promises more."""
    count = float(bounded.dual.opened.sum())
    if _is_fractional(count, bounded.node.site_count) and (
        bounded.region is None or bounded.region.sites.all()
    ):
        return _at_count(bounded.node, int(count))
    return None


def by_count_with_narrow_loads(bounded: Bounded) -> Split | None:
    """Where sites' ranges of load are narrow, split on their number even if it looks whole.

    There, a hundredth of a site can take all the demand that does not fit.
    """
    dual = bounded.dual
    if not (dual.has_narrow_loads and dual.fewest_sites < dual.most_sites):
        return None
    return _at_count(
        bounded.node, int(np.clip(dual.opened.sum(), dual.fewest_sites, dual.most_sites - 1))
    )


def by_tally_of_servers(bounded: Bounded) -> Split | None:
    """Where few sites open and servers are counted, split on the tally furthest from whole.

    Servers are used best at large sites. So the bound gains much by mixing large sites with tiny.
    """
    dual, uses = bounded.dual, bounded.node.uses
    relaxation = bounded.relaxation
    if not len(relaxation.thresholds) or relaxation.tallies_levels or bounded.exact:
        return None
    if dual.opened.sum() > relaxation.settings.shared_limits.few_sites:
        return None
    mean = dual.work.mean_use
    within = (uses[LOWER] < mean) & (mean < uses[UPPER])
    from_whole = np.where(within, np.abs(mean - np.rint(mean)), 0.0)
    from_whole[: dual.model.first_tally] = 0.0
    if from_whole.max() <= _FRACTIONAL_TALLY:
        return None
    r = int(from_whole.argmax())
    return _at_tally(bounded, r, int(mean[r]))


def by_tally_of_levels(bounded: Bounded) -> Split | None:
    """Where sites have levels, split on a fractional tally, the largest capacity first.

    Whole numbers are split too if the average breaks a limit, since its price is slow to rise.
    """
    if not bounded.relaxation.tallies_levels:
        return None
    mean, uses = bounded.dual.work.mean_use, bounded.node.uses
    first = bounded.dual.model.first_tally
    tallies = range(len(mean) - 1, first - 1, -1)
    if (mean[:first] > uses[UPPER, :first] * (1 + _EXCESS)).any():
        for r in tallies:
            whole = min(np.rint(mean[r]), uses[UPPER, r])
            if whole > uses[LOWER, r]:
                return _at_tally(bounded, r, int(whole) - 1)
    for r in tallies:
        if _is_fractional(mean[r], uses[:, r]):
            return _at_tally(bounded, r, int(mean[r]))
    return None


def tally_prices_lag(dual: LimitedDual) -> bool:
    """Whether some tally's average is out of its range, or off the limit that its price is for."""
    first = dual.model.first_tally
    mean, price = dual.work.mean_use[first:], dual.prices[first:]
    least, most = dual.node.uses[:, first:]
    aim = np.where(price > 0, most, np.where(price < 0, least, mean.clip(least, most)))
    return bool((np.abs(mean - aim) > _FRACTIONAL_COUNT).any())


def _is_fractional(count: float, limits: Floats | Ints) -> bool:
    within = limits[LOWER] < count < limits[UPPER]
    return within and _FRACTIONAL_COUNT < count % 1 < 1 - _FRACTIONAL_COUNT


def _at_count(node: Node, count: int) -> Split:
    fewer = node._replace(site_count=np.array([node.site_count[LOWER], count]))
    more = node._replace(site_count=np.array([count + 1, node.site_count[UPPER]]))
    return Split(Disjunction(BY_COUNT, value=count), fewer, more)


def _at_tally(bounded: Bounded, r: int, count: int) -> Split:
    fewer, more = bounded.node.uses.copy(), bounded.node.uses.copy()
    fewer[UPPER, r] = count
    more[LOWER, r] = count + 1
    disjunction = Disjunction(BY_TALLY, site=r - bounded.dual.model.first_tally, value=count)
    return Split(disjunction, bounded.node._replace(uses=fewer), bounded.node._replace(uses=more))
