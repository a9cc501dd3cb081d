"""Designs from a relaxation: by rounding a node, and by a dive.

`kernels/model.py` defines piece, step, room, outside and core.
"""

import math

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.split.dual import Dual, Pace, Solution
from lagrangian.engine.split.kernels.model import (
    LEFT,
    OPENING,
    RIGHT,
    STEP_TAKEN,
    Node,
    cost_scale,
    has_shared_limits,
)
from lagrangian.engine.split.nodes import first_penalty
from ssd_models.problem.values import Floats, Ints

# A node is rounded if its averaged openings are this far from whole numbers in all, or less.
NEARLY_WHOLE = 0.7
SURE = 0.03  # each round of a dive fixes the sites whose doubt is below this
DIVING_SHARE = 0.25  # it also fixes this share of the other sites, the least doubtful first
# A dive's steps aim at this share of the cost of one site and its customers.
DIVING_AIM = 0.2
DIVING_PACE = Pace(iterations=60, reach=0.15, step=0.1, memory=0.1, patience=5)


def is_nearly_whole(dual: Dual) -> bool:
    opening = dual.work.mean[OPENING]
    return bool(np.minimum(opening, 1 - opening).sum() <= NEARLY_WHOLE)


def rounded(dual: Dual, node: Node) -> Node:
    """Open the sites that the last ascent opened most, enough of them to carry the demand."""
    work = dual.work
    opening = np.where(node.status == FREE, work.mean[OPENING], 0.0)
    opening[node.status == OPEN] = np.inf  # these come before any free site
    can_open = work.room >= 0
    usable = np.flatnonzero((node.status != CLOSED) & can_open)
    order = usable[np.lexsort((work.value[usable], -opening[usable]))]
    carried = np.append(0.0, work.room[order].cumsum())
    count = max(int((opening > 0.5).sum()), int(carried.searchsorted(dual.model.required)))
    status = np.full(len(opening), CLOSED, dtype=np.int8)
    status[order[: min(max(count, node.site_count[0]), node.site_count[1])]] = OPEN
    return node._replace(status=status)


def dive(dual: Dual, node: Node, u: Floats, run: EngineRun) -> Node:
    """Ascend, and fix the sites and steps that are least in doubt, until none is left. Then round.

    A round that leaves no design is taken back.
    """
    mean = dual.work.mean  # each ascent writes its averages into this array
    undecided = node.status != CLOSED
    last = node
    bound = dual.bound_at(node, u)
    while True:
        aim = DIVING_AIM * cost_scale(dual.model, bound) / max(mean[OPENING].sum(), 1.0)
        bound = dual.ascend(node, u, DIVING_PACE, bound + aim, np.inf)
        if bound == np.inf:
            # Ascend on the node before again, only to get its averages back for the rounding.
            dual.ascend(last, u, DIVING_PACE, dual.bound_at(last, u) + aim, np.inf)
            return rounded(dual, last)
        last = node
        u = dual.with_capacity_price()
        sites = np.flatnonzero(undecided)
        if not len(sites) or run.stopping:
            return rounded(dual, node)
        opening = mean[OPENING, sites]
        steps = mean[STEP_TAKEN, sites] / np.maximum(opening, 1e-100)
        # A site's doubt is how far its average is from closed, or from open with one step.
        opens = opening > 0.5
        doubt = np.where(opens, 1 - opening + np.abs(steps - np.rint(steps)), opening)
        count = (doubt < SURE).sum() + math.ceil(DIVING_SHARE * (doubt >= SURE).sum())
        taken = np.zeros(len(sites), dtype=bool)
        taken[np.argsort(doubt, kind="stable")[:count]] = True
        undecided[sites[taken]] = False
        chosen = taken & opens
        node = within_steps(dual, node, sites[chosen], np.rint(steps[chosen]).astype(np.int64))
        node.status[sites[taken & ~opens]] = CLOSED


def flows_to(dual: Dual, node: Node, u: Floats, least_penalty: float = 0.0) -> Solution:
    """Good flows to the open sites: the best on their hulls, and then within the steps taken.

    Near a full queue, more load can cost more than the usual penalty on demand that finds no room.
    """
    penalty = max(first_penalty(dual, u), least_penalty)
    flows = dual.transport(node, u, penalty)
    some_site_is_above_its_hull = dual.network.excess.max() > 0
    if not (dual.is_carried(flows) and some_site_is_above_its_hull):
        return flows
    within = dual.transport(within_steps(dual, node, flows.opened, flows.steps), u, penalty)
    return within if within.cost < flows.cost else flows


def within_steps(dual: Dual, node: Node, sites: Ints, steps: Ints) -> Node:
    """The part of a node in which these sites are open, and take these steps."""
    model = dual.model
    status = node.status.copy()
    status[sites] = OPEN
    node = node._replace(status=status)
    if has_shared_limits(model):
        sizes = node.steps.copy()
        sizes[:, sites] = steps
        return node._replace(steps=sizes)
    # With no shared limits, a step is a range of loads.
    low, high = node.low.copy(), node.high.copy()
    numbers = model.steps[:, 0]
    first = np.maximum(numbers.searchsorted(steps), model.piece_start[sites])
    end = numbers.searchsorted(steps, "right")
    end = np.minimum(end, model.piece_start[sites + 1])
    low[sites] = np.maximum(low[sites], model.pieces[first, LEFT])
    high[sites] = np.minimum(high[sites], model.pieces[end - 1, RIGHT])
    return node._replace(low=low, high=high)
