"""Where a node is split, if sites have limits."""

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN, OUTSIDE
from lagrangian.engine.common.pseudocosts import Origin, Pseudocosts
from lagrangian.engine.limited.dual import LimitedDual
from lagrangian.engine.limited.kernels.branching import (
    most_doubtful_outside,
    most_doubtful_pair,
    savings_by_mixing,
)
from lagrangian.engine.limited.kernels.model import (
    FEWEST,
    MEAN_SIZE,
    MEAN_SQUARE,
    MOST,
    SERVED,
    Node,
)
from lagrangian.engine.limited.linear_bound import Bounded
from lagrangian.engine.limited.log import Split
from lagrangian.engine.limited.regions import by_region
from lagrangian.engine.limited.relaxation import LimitedRelaxation
from lagrangian.engine.limited.routed_splits import routed_scores
from lagrangian.engine.limited.subset_sums import largest_optional
from lagrangian.engine.settings.limited import LimitedTree
from ssd_models.io.formats.certificate_format import (
    BY_COUNT,
    BY_LOAD,
    BY_PAIR,
    BY_REGION,
    BY_SITE,
    BY_SIZE,
    BY_TALLY,
)
from ssd_models.problem.size_lines import SizeLines
from ssd_models.problem.values import Floats, Ints


def split_node(
    dual: LimitedDual,
    node: Node,
    pseudocosts: Pseudocosts,
    gap: float,
    own: LimitedTree,
    relaxation: LimitedRelaxation,
    linear: Bounded | None = None,
) -> tuple[Split, list[tuple[Node, Origin | None]]]:
    """Two nodes that cover this one.

    It is split on the first of these that is in doubt: the count of open sites, in the region that
    a `linear` program has found or else in all; a site; whether a customer is served at all; a
    site's size under shared limits; a site's load; and a pair. Every site in use is declared open
    before those last four. Where loads have little play, the count and who is served come first.
    """
    opened, region, exact = dual.opened, linear and linear.region, linear is not None
    count = float(opened.sum())
    if _in_doubt(count, node.limits, own) and (region is None or region.sites.all()):
        return _by_count(node, int(count))
    # With little play, a hundredth of one more site takes up all that does not fit.
    fewest, most = dual.work.totals[[FEWEST, MOST]]
    if fewest < most and dual.little_play:
        return _by_count(node, int(min(max(count, fewest), most - 1)))
    if (pair := largest_optional(dual)) >= 0:
        return _by_pair(dual, node, pair)
    if region is not None:
        cases = by_region(node, region)
        return (BY_REGION, 0, 0, float(region.most)), [(case, None) for case in cases]
    if found := _by_tally(dual, node, own):
        return found
    unsure = (node.status == FREE) & (opened > own.doubt)
    if len(dual.model.pair_access):  # a site draws its customers only once it is declared open
        opened = np.minimum(opened, own.routed_opening)
    if (unsure := unsure & (opened < 1 - own.doubt)).any():
        site = pseudocosts.choose(opened, unsure)
        if len(dual.model.pair_access):
            score = routed_scores(dual, node, own, exact) * (node.status == FREE)
            site = int(score.argmax()) if score.any() else site
        return _by_site(node, site, opened[site])
    # A site that is left free would come into doubt again below each of the splits that follow.
    if (sure := (node.status == FREE) & (opened > 0.5)).any():
        return _by_site(node, int(np.where(sure, dual.work.value, -np.inf).argmax()), None)
    # The outside option of a short list also stands for other sites, which a proof cannot name.
    unserved = np.where(relaxation.cut_short, np.inf, dual.model.unserved)
    if (pair := most_doubtful_outside(dual.work, unserved, own.outside_doubt)) >= 0:
        return _by_pair(dual, node, pair)
    saved = np.empty(len(opened))
    savings_by_mixing(node, dual.work, saved)
    if relaxation.lines is not None and (
        found := _by_size(dual, node, relaxation.lines, saved, own, gap)
    ):
        return found
    if saved[site := int(saved.argmax())] > own.mixed * gap:
        load = dual.work.average[SERVED, site] / dual.opened[site]
        margin = own.load_margin * float(dual.model.demand.mean())
        if max(node.low[site], dual.work.base[site]) + margin < load < node.high[site] - margin:
            low, high = node.low.copy(), node.high.copy()
            low[site], high[site] = load * (1 - 1e-10), load * (1 + 1e-10)
            return (BY_LOAD, site, 0, load), [
                (node._replace(high=high), None),
                (node._replace(low=low), None),
            ]
    return _by_pair(dual, node, most_doubtful_pair(node, dual.work))


def _by_count(node: Node, count: int) -> tuple[Split, list[tuple[Node, Origin | None]]]:
    fewer, more = [node.limits[0], count], [count + 1, node.limits[1]]
    return (BY_COUNT, 0, 0, float(count)), [
        (node._replace(limits=np.array(limits)), None) for limits in (fewer, more)
    ]


def _by_site(
    node: Node, site: int, opened: float | None
) -> tuple[Split, list[tuple[Node, Origin | None]]]:
    """Only a site that is `opened` in part can teach the pseudocosts anything."""
    closed, opening = node.status.copy(), node.status.copy()
    closed[site], opening[site] = CLOSED, OPEN
    origins = [None if opened is None else Origin(n, site, abs(n - opened)) for n in (0, 1)]
    return (BY_SITE, site, 0, 0.0), [
        (node._replace(status=closed), origins[0]),
        (node._replace(status=opening), origins[1]),
    ]


def _by_tally(
    dual: LimitedDual, node: Node, own: LimitedTree
) -> tuple[Split, list[tuple[Node, Origin | None]]] | None:
    """On the number of open sites above some capacity, the largest capacity first.

    Whole numbers are split too, if the average passes a limit, since its price rises but slowly.
    """
    mean, (least, most) = dual.work.mean_use, node.uses
    tallies = range(len(mean) - 1, 1, -1)
    splits = [(r, int(mean[r])) for r in tallies if _in_doubt(mean[r], node.uses[:, r], own)]
    if (mean[:2] > most[:2] * (1 + own.excess)).any():
        whole = np.minimum(np.rint(mean), most)
        splits = [(r, int(whole[r]) - 1) for r in tallies if whole[r] > least[r]] or splits
    for r, count in splits[:1]:
        fewer, more = node.uses.copy(), node.uses.copy()
        fewer[1, r], more[0, r] = count, count + 1
        return (BY_TALLY, r - 2, 0, float(count)), [
            (node._replace(uses=uses), None) for uses in (fewer, more)
        ]
    return None


def prices_lag(dual: LimitedDual, own: LimitedTree) -> bool:
    """Whether some tally's average is away from where its price says that it should be."""
    if len(dual.model.limit) <= 2:
        return False
    mean, (least, most), price = dual.work.mean_use[2:], dual.node.uses[:, 2:], dual.prices[2:]
    aim = np.where(price > 0, most, np.where(price < 0, least, mean.clip(least, most)))
    return bool((np.abs(mean - aim) > own.count_doubt).any())


def _in_doubt(count: float, limits: Floats | Ints, own: LimitedTree) -> bool:
    return own.count_doubt < count % 1 < 1 - own.count_doubt and limits[0] < count < limits[1]


def _by_size(
    dual: LimitedDual, node: Node, lines: SizeLines, saved: Floats, own: LimitedTree, gap: float
) -> tuple[Split, list[tuple[Node, Origin | None]]] | None:
    """At the site whose mix of sizes is worth most at the prices, if that is enough."""
    sites = np.flatnonzero((dual.opened > 0.5) & (node.sizes[0] < node.sizes[1]))
    mean, square = dual.work.sized[[MEAN_SIZE, MEAN_SQUARE]][:, sites] / dual.opened[sites]
    size = np.clip(mean.astype(np.int64), node.sizes[0, sites], node.sizes[1, sites] - 1)
    variance, use = square - mean**2, dual.model.use
    worth = variance * (np.abs((use[size + 1] - use[size]) @ dual.prices)) + saved[sites]
    worth[variance < own.doubt] = -np.inf
    if not len(sites) or worth[n := int(worth.argmax())] <= own.mixed_sizes * gap:
        return None
    site, k, smaller, larger = int(sites[n]), size[n], node.sizes.copy(), node.sizes.copy()
    smaller[1, site], larger[0, site], high = k, k + 1, node.high.copy()
    high[site] = min(high[site], lines.end[smaller[0, site] : k + 1].max())
    return (BY_SIZE, site, 0, float(lines.sizes.capacity[k])), [
        (node._replace(sizes=smaller, high=high), None),
        (node._replace(sizes=larger), None),
    ]


def _by_pair(
    dual: LimitedDual, node: Node, pair: int
) -> tuple[Split, list[tuple[Node, Origin | None]]]:
    customers = dual.model.pair_customer
    others = node.live != pair
    rivals = others & (customers[node.live] == customers[pair])
    site = int(dual.model.pair_start.searchsorted(pair, "right")) - 1
    return (BY_PAIR, site if site < len(node.status) else OUTSIDE, int(customers[pair]), 0.0), [
        (node._replace(live=node.live[kept]), None) for kept in (others, ~rivals)
    ]
