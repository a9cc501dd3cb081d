"""The ways to split a node in two, and the choice among them.

`kernels/model.py` defines piece, step and room, and `regions.py` a region. The *average* is the
mean of an ascent's solutions. It *mixes* at a site if those differ in opening, step or load.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.common.pseudocosts import Origin, Pseudocosts
from lagrangian.engine.split.dual import Dual
from lagrangian.engine.split.kernels.model import (
    ERROR,
    LOAD,
    MIXED_LOAD,
    MIXED_OPENING,
    MIXED_STEP,
    MOST_REGIONS,
    OPENING,
    RIGHT,
    STEP_TAKEN,
    Node,
    has_shared_limits,
)
from lagrangian.engine.split.regions import stiffest_region
from ssd_models.io.formats.certificate_format import (
    BY_COUNT,
    BY_LOAD,
    BY_REGION,
    BY_SITE,
    BY_SIZE,
)
from ssd_models.problem.values import Flags, Floats

COUNT_DOUBT = 0.1  # split on a number of open sites only if it is this far from a whole number
FEW_OPEN = 30  # split on the total only below this; among more, a fraction costs next to nothing
# Regions are split on from this many open sites.
REGIONAL_SITES = 15
# Each open site must also have about this many customers. With fewer, no neighbour can quite stand
# in for a site, and single sites are better to split on.
REGIONAL_CUSTOMERS = 15


class Split(NamedTuple):
    """A split of a `kind` that certificates know, `at` a load, a size or a count.

    Attributes:
        upper_share: The part of the averaged solution that is on side 1.
    """

    kind: int
    site: int
    at: float
    upper_share: float = 0.5
    region: Flags | None = None

    def children(self, node: Node) -> tuple[Node, Node]:
        i, at = self.site, self.at
        if self.kind == BY_SITE:
            return _with(node, "status", i, CLOSED), _with(node, "status", i, OPEN)
        if self.kind == BY_LOAD:
            return _with(node, "high", i, at), _with(node, "low", i, at)
        if self.kind == BY_SIZE:
            return _with(node, "steps", (1, i), at), _with(node, "steps", (0, i), at + 1)
        if self.kind == BY_COUNT:
            return _with(node, "site_count", 1, at), _with(node, "site_count", 0, at + 1)
        assert self.region is not None
        row = self.region.astype(np.int8)
        return _with_region(node, -row, -at), _with_region(node, row, at + 1)

    def origin(self, side: int, sites: int) -> Origin | None:
        """What pseudocosts learn from a side. Each site has one for opening and one for load."""
        if self.kind in (BY_COUNT, BY_REGION):
            return None
        place = self.site if self.kind == BY_SITE else sites + self.site
        return Origin(side, place, 1 - self.upper_share if side else self.upper_share)


def _with(node: Node, name: str, place: int | tuple[int, int], value: float) -> Node:
    changed = getattr(node, name).copy()
    changed[place] = value
    return node._replace(**{name: changed})


def _with_region(node: Node, row: np.ndarray, quota: float) -> Node:
    return node._replace(regions=np.vstack([node.regions, row]), quota=np.append(node.quota, quota))


def after_ascent(dual: Dual, node: Node, pseudocosts: Pseudocosts) -> Split:
    """The split that promises most, at a node that has free sites."""
    count = float(dual.work.mean[OPENING].sum())
    if _in_doubt(count) and node.site_count[0] < count < min(node.site_count[1], FEW_OPEN):
        return Split(BY_COUNT, 0, count // 1, count % 1)
    has_towns = REGIONAL_SITES <= count <= len(dual.model.demand) / REGIONAL_CUSTOMERS
    if has_towns and len(node.quota) < MOST_REGIONS:
        region, inside = stiffest_region(dual)
        if _in_doubt(inside) and (node.status[region] == FREE).sum() > 1:
            return Split(BY_REGION, 0, inside // 1, inside % 1, region)
    return _of_one_site(dual, node, pseudocosts)


def _in_doubt(count: float) -> bool:
    return COUNT_DOUBT < count % 1 < 1 - COUNT_DOUBT


def _of_one_site(dual: Dual, node: Node, pseudocosts: Pseudocosts) -> Split:
    """Split on the opening, step or load of the site whose mixing is worth most by pseudocosts."""
    mean, sites, free = dual.work.mean, len(node.status), node.status == FREE
    mixing = dual.mixing()
    mixing[MIXED_OPENING, ~free] = 0.0
    mixing[:, node.status == CLOSED] = 0.0
    of_opening, of_load = pseudocosts.worth.reshape(2, sites)
    score = mixing * [of_opening, of_load, of_load]
    kind, i = divmod(int(score.argmax()), sites)
    if mixing[kind, i] <= 0:  # nothing is mixed, so take the site that is nearest to changing
        return Split(BY_SITE, int(np.where(free, np.abs(dual.margins()), np.inf).argmin()), 0.0)
    if kind == MIXED_STEP:
        step = mean[STEP_TAKEN, i] / mean[OPENING, i]
        return by_step(dual, i, int(step))._replace(upper_share=float(step % 1))
    load = float(mean[LOAD, i] / mean[OPENING, i])
    beyond_error = mixing[MIXED_LOAD, i] > 2 * _error(dual, i)
    if kind == MIXED_LOAD and beyond_error and _is_inside(dual, node, i, load):
        return Split(BY_LOAD, i, load)
    i = int(np.where(free, score[MIXED_OPENING], -1.0).argmax())
    return Split(BY_SITE, i, 0.0, float(mean[OPENING, i]))


def after_transport(dual: Dual, node: Node, tolerance: float) -> Split | None:
    """Split the site whose cost is furthest above its convex hull, beyond its lines' error."""
    work, excess = dual.work, dual.network.excess
    for i in np.argsort(-excess, kind="stable")[: (excess > tolerance).sum()].tolist():
        if has_steps(dual, i):
            return by_step(dual, i, int(work.step[work.piece[i]]) - 1)
        load = float(work.load[i])
        if excess[i] > 2 * _error(dual, i) and _is_inside(dual, node, i, load):
            return Split(BY_LOAD, i, load)
    return None


def by_size(dual: Dual, node: Node, mixed: Floats) -> Split | None:
    """Split the sizes of an open site under shared limits, trying the most `mixed` site first.

    Prices alone may leave a gap there, until every open site has one size.
    """
    if has_shared_limits(dual.model):
        for i in np.argsort(-mixed, kind="stable").tolist():
            if node.status[i] == OPEN and has_steps(dual, i):
                return by_step(dual, i, int(dual.work.step[dual.work.piece[i]]))
    return None


def has_steps(dual: Dual, i: int) -> bool:
    steps = dual.work.step[_pieces(dual, i)]
    return len(steps) > 0 and steps.min() < steps.max()


def by_step(dual: Dual, i: int, last: int) -> Split:
    """Split site i into its steps up to `last` and its later ones. Each side keeps some."""
    rows = _pieces(dual, i)
    steps = dual.work.step[rows]
    last = int(min(max(last, steps.min()), steps.max() - 1))
    if has_shared_limits(dual.model):
        return Split(BY_SIZE, i, last)
    return Split(BY_LOAD, i, float(dual.work.pieces[rows, RIGHT][steps <= last].max()))


def _pieces(dual: Dual, i: int) -> slice:
    return slice(dual.work.piece_start[i], dual.work.piece_start[i + 1])


def _error(dual: Dual, i: int) -> float:
    return float(dual.work.pieces[dual.work.piece[i], ERROR])


def _is_inside(dual: Dual, node: Node, i: int, load: float) -> bool:
    least = max(node.low[i], dual.model.least_load[i])
    return bool(least * (1 + 1e-9) < load < dual.work.room[i] * (1 - 1e-9))
