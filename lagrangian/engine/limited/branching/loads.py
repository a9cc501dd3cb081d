"""Splitting a node on an open site's load or size, where the bound mixes small and large ones.

The relaxation may run a site as a convex combination of several loads or sizes. Where the site's
cost is not convex, such *mixing* costs less than running it at their mean. A split there ends that.
"""

import numpy as np

from lagrangian.engine.limited.branching.split import FRACTIONAL, Bounded, Split
from lagrangian.engine.limited.kernels.dual.model import LOWER, MEAN_SIZE, MEAN_SQUARE, UPPER
from lagrangian.engine.limited.log import Disjunction
from ssd_models.io.formats.certificate_format import BY_LOAD, BY_SIZE
from ssd_models.problem.values import Floats, Ints

# A site's load is worth a split if mixing loads there accounts for this share of the gap.
_MIXED_LOADS = 0.05
# Under shared limits, a site's size is worth a split if mixing sizes accounts for this share.
_MIXED_SIZES = 0.01
# A split leaves this share of a mean demand on each side, so ranges cannot shrink for ever.
_LOAD_MARGIN = 0.1


def by_load(bounded: Bounded) -> Split | None:
    """Split at the mean load of the site that saves most by mixing."""
    dual, node = bounded.dual, bounded.node
    saved = dual.savings_by_mixing()
    site = int(saved.argmax())
    if not saved[site] > _MIXED_LOADS * bounded.gap:
        return None
    load = dual.mean_load(site)
    margin = _LOAD_MARGIN * float(dual.model.demand.mean())
    if not max(node.low[site], dual.work.base[site]) + margin < load < node.high[site] - margin:
        return None
    low, high = node.low.copy(), node.high.copy()
    # The children overlap a little, so that rounding loses no design.
    low[site] = load * (1 - 1e-10)
    high[site] = load * (1 + 1e-10)
    disjunction = Disjunction(BY_LOAD, site, value=load)
    return Split(disjunction, node._replace(high=high), node._replace(low=low))


def by_size(bounded: Bounded) -> Split | None:
    """Split at the mean size of the site whose mix of sizes is worth most at the limits' prices."""
    dual, node, envelope = bounded.dual, bounded.node, bounded.relaxation.envelope
    if envelope.sizes is None:
        return None
    sites = np.flatnonzero((dual.opened > 0.5) & (node.sizes[LOWER] < node.sizes[UPPER]))
    if not len(sites):
        return None
    below, worth = _mixed_sizes(bounded, sites)
    best = int(worth.argmax())
    if worth[best] <= _MIXED_SIZES * bounded.gap:
        return None

    site, size = int(sites[best]), below[best]
    smaller, larger, high = node.sizes.copy(), node.sizes.copy(), node.high.copy()
    smaller[UPPER, site] = size
    larger[LOWER, site] = size + 1
    # The smaller sizes also cap the load.
    high[site] = min(high[site], envelope.size_end[smaller[LOWER, site] : size + 1].max())
    disjunction = Disjunction(BY_SIZE, site, value=envelope.sizes.capacity[size])
    return Split(disjunction, node._replace(sizes=smaller, high=high), node._replace(sizes=larger))


def _mixed_sizes(bounded: Bounded, sites: Ints) -> tuple[Ints, Floats]:
    """For each of these sites, the size just below its mean, and what it saves by mixing sizes."""
    dual, (least, most) = bounded.dual, bounded.node.sizes[:, sites]
    mean = dual.work.sized[MEAN_SIZE, sites] / dual.opened[sites]
    variance = dual.work.sized[MEAN_SQUARE, sites] / dual.opened[sites] - mean**2
    below = np.clip(mean.astype(np.int64), least, most - 1)
    step_price = np.abs((dual.model.use[below + 1] - dual.model.use[below]) @ dual.prices)
    # Mixing saves the price of a step for each unit of variance, beside what mixing loads saves.
    saved = variance * step_price + dual.savings_by_mixing()[sites]
    return below, np.where(variance < FRACTIONAL, -np.inf, saved)
