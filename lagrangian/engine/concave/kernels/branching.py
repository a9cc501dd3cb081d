"""Where a node is split: on a site's status, on its range of lines, or on a group of sites.

`point.py` defines columns and openings, `model.py` lines, and `groups.py` groups.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.concave.kernels.model import FIRST, GROUPS, LAST, STATUS, Model, Node
from lagrangian.engine.concave.kernels.point import BY_STATUS, GROUP_COUNT, Point, Work
from ssd_models.problem.values import Floats

# A site whose opening is this close to 0 or 1 counts as decided.
NEARLY_WHOLE = 0.03
# Each side of a split keeps at least one in this many lines, which bounds the tree's depth.
LINE_PARTS = 16
# Groups are sought around about this many customers.
GROUP_SAMPLE = 2000
# Both sides of a split gain most if the openings of its group sum to this.
IDEAL_GROUP_OPENING = 0.3
# They gain little if that sum is outside these two limits.
LEAST_GROUP_OPENING = 0.1
MOST_GROUP_OPENING = 0.8

# What a split of a site would settle, by rising priority. An open site that is partly idle comes
# first, since opening it has settled nothing.
_NOTHING, _MIXED_LINES, _PARTLY_OPEN, _PARTLY_IDLE = range(4)


@inner
def choose_split(
    model: Model, node: Node, point: Point, pseudocost: Floats
) -> tuple[int, int, float]:
    """Choose the site to split on. Returns the site, where to split it, and its opening.

    A free site is split BY_STATUS, and any other after the last line of its lower half. The site is
    −1 if nothing is left to decide.
    """
    per_site = len(point.line) // node.shape[1]
    site, best_priority, best_score = -1, -1, 0.0
    site_opened = site_paid = 0.0
    for i in range(node.shape[1]):
        free = node[STATUS, i] == FREE
        if node[STATUS, i] == CLOSED or (not free and node[FIRST, i] == node[LAST, i]):
            continue
        # How far it is open, how far with a load, what it pays, and how much its lines differ.
        opened = busy = paid = spread = 0.0
        for c in range(i * per_site, (i + 1) * per_site):
            weight = max(point.opening[c], 0.0)
            opened += weight
            if point.line[c] > 0 or per_site == 1:  # the first of several lines is for no load
                busy += weight
            paid += weight * model.intercept[i, index(point.line[c])]
        if opened > 0:
            for c in range(i * per_site, (i + 1) * per_site):
                intercept = model.intercept[i, index(point.line[c])]
                spread += max(point.opening[c], 0.0) * abs(intercept - paid / opened)

        partly_busy = NEARLY_WHOLE < busy < 1 - NEARLY_WHOLE
        if free and partly_busy:
            priority, score = _PARTLY_OPEN, pseudocost[i] * np.sqrt(busy * (1 - busy))
        elif spread > 1e-9 * paid:
            priority, score = _PARTLY_IDLE if partly_busy else _MIXED_LINES, spread
        else:
            priority, score = _NOTHING, opened + 1 if free else opened
        if priority > best_priority or (priority == best_priority and score > best_score):
            site, best_priority, best_score = i, priority, score
            site_opened, site_paid = opened, paid
    if site < 0 or node[STATUS, site] == FREE:
        return site, BY_STATUS, site_opened
    return site, _middle_line(model, node, site, site_paid / max(site_opened, 1e-9)), site_opened


@inlined
def _middle_line(model: Model, node: Node, i: int, mean_intercept: float) -> int:
    """The last line whose intercept is at most the mean, but not near either end of the range."""
    first, last = index(node[FIRST, i]), index(node[LAST, i])
    margin = (last - first) // LINE_PARTS
    middle = first + margin
    while middle < last - 1 - margin and model.intercept[i, middle + 1] <= mean_intercept:
        middle += 1
    return middle


@inlined
def site_opening(opening: Floats, i: int, per_site: int) -> float:
    """How far site i is open, on all its columns together."""
    total = 0.0
    for c in range(i * per_site, (i + 1) * per_site):
        total += max(opening[c], 0.0)
    return total


@inner
def all_whole(opening: Floats, sites: int) -> bool:
    """Whether no site is partly open."""
    for i in range(sites):
        if NEARLY_WHOLE < site_opening(opening, i, len(opening) // sites) < 1 - NEARLY_WHOLE:
            return False
    return True


@inner
def mark_group(model: Model, node: Node, work: Work) -> bool:
    """Mark some customer's nearest free sites as the node's next group, in its row `GROUPS`.

    The best group is wide, has a likely site at its centre, and is partly open in all. Returns
    False if no group will do.
    """
    point, listed = work.point, model.customer_site
    sites, customers = node.shape[1], len(point.u)
    opened = work.credit  # as working space
    for i in range(sites):
        opened[i] = site_opening(point.opening, i, len(point.opening) // sites)

    # Score each prefix of the sampled customers' lists. The best is `listed[first:stop]`.
    best_score, first, stop = 0.0, 0, 0
    for j in range(0, customers, 1 + customers // GROUP_SAMPLE):
        start = model.customer_start[j]
        total = 0.0
        for p in range(start, model.customer_start[j + 1] - 1):
            total += opened[listed[p]]
            if total > MOST_GROUP_OPENING or node[STATUS, listed[p]] == OPEN:
                break
            width = model.customer_cost[p + 1] / max(model.demand[j], 1e-300)
            excess = total - IDEAL_GROUP_OPENING
            balance = 1 - 4 * (excess * excess)
            squared = balance * balance
            score = width * opened[listed[start]] * (squared * squared)
            if total > LEAST_GROUP_OPENING and score > best_score:
                best_score, first, stop = score, start, p + 1

    members = 0
    for i in listed[first:stop]:
        if node[STATUS, i] == FREE:
            members += 1
    if members < 2:
        return False
    for i in listed[first:stop]:
        if node[STATUS, i] == FREE:
            node[GROUPS, i] |= 1 << index(point.header[GROUP_COUNT])
    return True
