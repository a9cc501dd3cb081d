"""Bounding nodes and searching below them, depth first, with no return to Python in between."""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inner, kernel
from lagrangian.engine.common.kernels.sites import CLOSED, OPEN
from lagrangian.engine.concave.kernels.branching import choose_split
from lagrangian.engine.concave.kernels.cost_lists import choose_columns, lay_out
from lagrangian.engine.concave.kernels.fixing import fix, limit_multipliers
from lagrangian.engine.concave.kernels.groups import mark_group
from lagrangian.engine.concave.kernels.model import FIRST, GROUPS, LAST, STATUS, Model, Node
from lagrangian.engine.concave.kernels.point import (
    BOUND,
    BY_GROUP,
    BY_STATUS,
    EPOCHS,
    ESTIMATE,
    FOUND,
    GROUP_COUNT,
    GROUP_MULTIPLIERS,
    MIDDLE,
    MOST_GROUPS,
    MOVED,
    NODES,
    PARENT,
    PRUNED,
    SIDE,
    SITE,
    UNUSED,
    Cuts,
    Effort,
    Work,
)
from lagrangian.engine.concave.kernels.proximal import proximal_ascent
from lagrangian.engine.concave.kernels.valuation import value_node
from lagrangian.engine.settings.compiled import BRANCHING, PROXIMAL
from ssd_models.problem.values import Floats, Ints


class Stack(NamedTuple):
    """Nodes, each with its point as a row."""

    nodes: Ints
    points: Floats


class Task(NamedTuple):
    """What one call of `explore` is to do. `worth` is that of splitting each site."""

    stack: Stack
    log: Stack
    worth: Floats
    cutoff: float
    horizon: float
    budget: int
    name: int


@kernel
def bound_node(
    model: Model, node: Node, cuts: Cuts, work: Work, effort: Effort, cutoff: float
) -> float:
    """Ascend, and fix. Returns the bound that the point's multipliers prove as they are left."""
    stiffness, stride, margin, tolerance, stall, rounds, epochs, record, groups, headroom = effort
    bound, head = work.point.head[BOUND], work.point.head
    if head[SITE] >= 0 and head[MIDDLE] >= 0:
        stall *= PROXIMAL.line_stall
    own = Effort(
        stiffness, stride, margin, tolerance, stall, rounds, epochs, record, groups, headroom
    )
    for _ in range(rounds):
        lay_out(model, node, cuts, work, effort)
        before, done = bound, work.totals[EPOCHS]
        estimate = proximal_ascent(model, node, cuts, work, own, cutoff)
        work.totals[ESTIMATE] = estimate
        gap = cutoff - max(estimate, work.point.head[BOUND])
        bound = value_node(
            model, node, cuts, work, max(margin, min(gap, PROXIMAL.valued_margins * margin))
        )
        if bound >= cutoff:
            return bound
        choose_columns(
            node, cuts, work, margin, min(tolerance, PROXIMAL.tolerance * (cutoff - bound))
        )
        enough = stall * (cutoff - bound)
        if estimate - bound < PROXIMAL.lag * enough and (
            work.totals[EPOCHS] < done + epochs or bound - before < enough
        ):
            break
    work.totals[PRUNED] = min(work.totals[PRUNED], fix(model, node, work, bound, cutoff))
    return bound


@kernel
def explore(model: Model, cuts: Cuts, work: Work, effort: Effort, task: Task) -> int:
    """Search below the stack's first node, and return how many nodes are left waiting on it.

    It stops after `budget` nodes, or at one whose openings are whole, which it marks as FOUND.
    Nodes whose bound is past the `horizon` are left waiting.
    If the `log` has room, each node goes into it as it was left. They are named from `name` up.
    """
    stack, log, worth, cutoff, horizon, budget, name = task
    point, head, depth, parked = work.point, work.point.head, index(1), index(0)
    for done in range(budget):
        if depth == parked or depth + 2 > len(stack.nodes) or work.totals[FOUND]:
            break
        depth -= 1
        node = stack.nodes[depth]
        _copy(stack.points[depth], point.flat)
        leaf = choose_split(model, node, point, worth)[0] < 0
        if leaf:
            bound = _cost_leaf(model, node, cuts, work)
        else:
            bound = bound_node(model, node, cuts, work, effort, cutoff)
        if head[MIDDLE] == BY_STATUS and head[SITE] >= 0 and cutoff < np.inf:
            side, site = index(head[SIDE]), index(head[SITE])
            gain = max(min(bound, cutoff) - head[BOUND], 0.0)
            work.gains[0, side, site] += gain / max(head[MOVED], BRANCHING.least_move)
            work.gains[1, side, site] += 1
        head[BOUND] = bound = max(bound, head[BOUND])
        work.totals[NODES] += 1
        if done < len(log.nodes):
            _save(node, point.flat, log, done)
        work.totals[FOUND] = bound < cutoff and _whole(point.opening, node.shape[1])
        if leaf or bound >= cutoff:
            work.totals[PRUNED] = min(work.totals[PRUNED], bound)
            continue
        site, middle, opened = choose_split(model, node, point, worth)
        group = index(head[GROUP_COUNT])
        if site >= 0 and middle < 0 and group < effort.groups and mark_group(model, node, work):
            middle, head[GROUP_COUNT] = BY_GROUP, group + 1
        head[PARENT], head[SITE], head[MIDDLE] = name + done, site, middle
        for side in range(2 if site >= 0 else 1):
            head[SIDE], head[MOVED] = side, abs(side - opened)
            if middle == BY_GROUP:
                head[GROUP_MULTIPLIERS + group] = 0.0 if side else UNUSED
            _save(node, point.flat, stack, depth + side)
        if middle >= 0:
            node[LAST, site], stack.nodes[depth + 1, FIRST, site] = middle, middle + 1
        elif middle == BY_GROUP:
            for i in range(node.shape[1]):
                node[STATUS, i] = CLOSED if node[GROUPS, i] >> group & 1 else node[STATUS, i]
        elif site >= 0:
            node[STATUS, site], stack.nodes[depth + 1, STATUS, site] = CLOSED, OPEN
        depth += 2 if site >= 0 else 1
        for child in range(depth - 2, depth if site >= 0 and bound > horizon else 0):
            spare = len(stack.nodes) - 1  # swap the child with the oldest node that is not parked
            for source, target in ((child, spare), (parked, child), (spare, parked)):
                _save(stack.nodes[source], stack.points[source], stack, target)
            parked += 1
    return depth


@inner
def _cost_leaf(model: Model, node: Node, cuts: Cuts, work: Work) -> float:
    """Every site and line is fixed. This is one design, and these multipliers prove its cost."""
    point, copies = work.point, len(work.point.line) // node.shape[1]
    limit_multipliers(model, node, point.u, work.cost_lists.top)
    for c in range(len(point.mu)):
        point.mu[c] = 0.0
    for c in range(GROUP_MULTIPLIERS, GROUP_MULTIPLIERS + MOST_GROUPS):
        point.head[c] = min(point.head[c], 0.0)
    for c in range(len(point.line)):
        used = c % copies == 0 and node[STATUS, c // copies] == OPEN
        point.opening[c], point.line[c] = 1.0 if used else UNUSED, node[FIRST, c // copies]
    return value_node(model, node, cuts, work, np.inf)


@inner
def _whole(opening: Floats, sites: int) -> bool:
    copies = len(opening) // sites
    for i in range(sites):
        opened = 0.0
        for c in range(i * copies, (i + 1) * copies):
            opened += max(opening[c], 0.0)
        if BRANCHING.whole < opened < 1 - BRANCHING.whole:
            return False
    return True


@inner
def _copy(source: Floats, target: Floats) -> None:
    for n in range(len(source)):
        target[n] = source[n]


@inner
def _save(node: Node, flat: Floats, stack: Stack, at: int) -> None:
    _copy(flat, stack.points[at])
    for row in range(len(node)):
        for i in range(node.shape[1]):
            stack.nodes[at, row, i] = node[row, i]
