"""Designs from a relaxation: by rounding one node, and by a short search of many."""

import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.common.pseudocosts import Pseudocosts
from lagrangian.engine.split.dual import Dual, Pace, Solution
from lagrangian.engine.split.kernels.model import LEFT, OPENING, RIGHT, Node
from lagrangian.engine.split.nodes import Aim, first_penalty, visit_node
from ssd_models.problem.values import Floats

# A node is rounded if its averaged openings are this far from whole numbers in all, or less.
NEARLY_WHOLE = 0.7
# Each round of a dive opens the sites that are surer than this, and this share of what is left.
SURE = 0.9
DIVING_SHARE = 0.25
DIVING_PACE = Pace(iterations=40, reach=0.1, step=0.1, memory=0.1, patience=5)


def is_nearly_whole(dual: Dual) -> bool:
    opening = dual.work.mean[OPENING]
    return bool(np.minimum(opening, 1 - opening).sum() <= NEARLY_WHOLE)


def rounded(dual: Dual, node: Node) -> Node:
    """Open the sites that the last ascent opened most, enough of them to carry the demand."""
    work = dual.work
    opening = np.where(node.status == FREE, work.mean[OPENING], 2.0 * (node.status == OPEN))
    usable = np.flatnonzero((node.status != CLOSED) & (work.room >= 0))
    order = usable[np.lexsort((work.value[usable], -opening[usable]))]
    carried = np.append(0.0, work.room[order].cumsum())
    count = max(int((opening > 0.5).sum()), int(carried.searchsorted(dual.model.required)))
    status = np.full(len(opening), CLOSED, dtype=np.int8)
    status[order[: min(max(count, node.count[0]), node.count[1])]] = OPEN
    return node._replace(status=status)


def dive(dual: Dual, node: Node, u: Floats, step: float, stopping: Callable[[], bool]) -> Node:
    """Open the likeliest sites, ascend from a step of this length, and repeat. Then round."""
    bound = dual.bound_at(node, u)
    while bound < np.inf and not stopping():
        bound = dual.ascend(node, u, DIVING_PACE, bound + step / DIVING_PACE.step, np.inf)
        u = dual.lifted()
        opening = np.where(node.status == FREE, dual.work.mean[OPENING], 0.0)
        room = node.count[1] - (node.status == OPEN).sum()
        if is_nearly_whole(dual) or not opening.any() or room <= 0:
            break
        sure = opening > SURE
        count = sure.sum() + math.ceil(DIVING_SHARE * opening[~sure].sum())
        status = node.status.copy()
        status[np.argsort(-opening, kind="stable")[: min(count, room)]] = OPEN
        node = node._replace(status=status)
    return rounded(dual, node)


def flows_to(dual: Dual, node: Node, u: Floats) -> Solution:
    """Good flows to the open sites: the best on their hulls, and then within the steps taken."""
    penalty = first_penalty(dual, u)
    flows = dual.transport(node, u, penalty)
    if not dual.is_carried(flows) or not dual.network.excess.max() > 0:
        return flows
    within = dual.transport(within_steps(dual, node, flows), u, penalty)
    return within if within.cost < flows.cost else flows


def within_steps(dual: Dual, node: Node, flows: Solution) -> Node:
    """The node in which each open site keeps its step."""
    model = dual.model
    if len(model.use):
        steps = node.steps.copy()
        steps[:, flows.opened] = flows.steps
        return node._replace(steps=steps)
    low, high = node.low.copy(), node.high.copy()
    numbers = model.steps[:, 0]
    first = np.maximum(numbers.searchsorted(flows.steps), model.piece_start[flows.opened])
    end = numbers.searchsorted(flows.steps, "right")
    end = np.minimum(end, model.piece_start[flows.opened + 1])
    low[flows.opened] = np.maximum(low[flows.opened], model.pieces[first, LEFT])
    high[flows.opened] = np.minimum(high[flows.opened], model.pieces[end - 1, RIGHT])
    return node._replace(low=low, high=high)


def short_search(
    dual: Dual, root: Node, u: Floats, aim: Aim, nodes: int, stopping: Callable[[], bool]
) -> Solution | None:
    """The best flows below the cutoff that so many nodes find.

    It dives on the likelier side of each split, and then starts again from the least bound.
    """
    pseudocosts = Pseudocosts(2 * len(root.status))
    tickets = itertools.count()
    waiting = [(0.0, next(tickets), root, u)]
    best = diving = None
    tried = set()
    for _ in range(nodes):
        if stopping() or (diving is None and (not waiting or waiting[0][0] >= aim.cutoff)):
            break
        known, _, node, u = diving or heapq.heappop(waiting)
        diving = None
        visit = visit_node(dual, node, u, known, aim, pseudocosts)
        if visit.bound >= aim.cutoff:
            continue
        flows = visit.flows
        if flows is None and is_nearly_whole(dual):
            whole = rounded(dual, visit.node)
            if (pattern := whole.status.tobytes()) not in tried:
                tried.add(pattern)
                flows = flows_to(dual, whole, visit.u)
        if flows is not None and flows.cost < aim.cutoff:
            best = flows
            aim = aim._replace(cutoff=flows.cost - aim.tolerance)
        if visit.split is not None:
            children = visit.split.children(visit.node)
            likelier = int(visit.split.upper_share > 0.5)
            diving = (visit.bound, 0, children[likelier], visit.u)
            heapq.heappush(waiting, (visit.bound, next(tickets), children[1 - likelier], visit.u))
    return best
