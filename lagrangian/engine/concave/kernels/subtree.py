"""Bounding nodes and searching below them, depth first, with no return to Python in between.

A node's *point* (`point.py`) is the state of its ascent. The *stall* is the share of the gap that a
few epochs must gain for the ascent to go on, and the *cutoff* is the bound that ends a node.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inner, kernel
from lagrangian.engine.common.kernels.sites import CLOSED, OPEN
from lagrangian.engine.concave.kernels.branching import all_whole, choose_split, mark_group
from lagrangian.engine.concave.kernels.cost_lists import choose_columns, lay_out
from lagrangian.engine.concave.kernels.fixing import fix
from lagrangian.engine.concave.kernels.groups import is_member
from lagrangian.engine.concave.kernels.model import FIRST, GROUPS, LAST, STATUS, Model, Node
from lagrangian.engine.concave.kernels.point import (
    BOUND,
    BY_GROUP,
    BY_STATUS,
    EFFORT,
    ENTRIES,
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
    Tuning,
    Work,
)
from lagrangian.engine.concave.kernels.pricing import value_node
from lagrangian.engine.concave.kernels.proximal import proximal_ascent
from ssd_models.problem.values import Floats, Ints

# A split on lines often gains next to nothing, so its children ascend further: their stall is this
# share of the usual one.
LINE_STALL_SHARE = 0.1
# Sites are valued exactly within the gap, but only up to this many margins from opening.
VALUED_MARGINS = 20.0
# A line that gains less than this share of a node's gap gets no column.
LINE_TOLERANCE = 0.02
# Columns are chosen again while the bound lags the estimate by this many stalls.
MOST_LAG = 3.0
# Efforts, in about nanoseconds.
ENTRY_EFFORT = 3.0  # for each entry of the cost lists, in an epoch
CUSTOMER_EFFORT = 20.0  # for each customer, in an epoch
PAIR_EFFORT = 5.0  # for each pair, in a round


class Stack(NamedTuple):
    """Nodes, each with its point as a row."""

    nodes: Ints
    points: Floats


class Task(NamedTuple):
    """What one call of `explore` is to do.

    Attributes:
        log: If it has room, each node goes into it as it was left.
        pseudocost: What a split of each site promises.
        least_move: A split counts as moving its site at least this far.
        horizon: The children of a node whose bound is past this are left waiting.
        budget: The most nodes to explore.
        first_number: The nodes are numbered from this one up.
    """

    stack: Stack
    log: Stack
    pseudocost: Floats
    least_move: float
    cutoff: float
    horizon: float
    budget: int
    first_number: int


@kernel
def bound_node(
    model: Model, node: Node, cuts: Cuts, work: Work, tuning: Tuning, cutoff: float
) -> float:
    """Ascend, and fix `node` in place. Returns the bound that the last multipliers prove."""
    header, totals, margin = work.point.header, work.totals, tuning.margin
    bound, stall = header[BOUND], tuning.stall
    if header[SITE] >= 0 and header[MIDDLE] >= 0:  # its parent was split on a site's lines
        stall *= LINE_STALL_SHARE
    for _ in range(tuning.rounds):
        bound_before, epochs_before = bound, totals[EPOCHS]
        lay_out(model, node, cuts, work, tuning)
        estimate = proximal_ascent(model, node, cuts, work, tuning, stall, cutoff)
        totals[ESTIMATE] = estimate
        epochs = totals[EPOCHS] - epochs_before
        customers = len(model.demand) + 2 * len(cuts.customer)  # each cut moves its members too
        entries = totals[ENTRIES] * customers / len(model.demand)
        totals[EFFORT] += (epochs + 2) * (ENTRY_EFFORT * entries + CUSTOMER_EFFORT * customers)
        totals[EFFORT] += PAIR_EFFORT * len(model.customer_site)

        # The estimate covers only the columns in use. Valuing every site gives a true bound.
        gap = cutoff - max(estimate, header[BOUND])
        bound = value_node(model, node, cuts, work, max(margin, min(gap, VALUED_MARGINS * margin)))
        if bound >= cutoff:
            return bound
        gap = cutoff - bound
        choose_columns(node, cuts, work, margin, min(tuning.tolerance, LINE_TOLERANCE * gap))
        stalled = epochs < tuning.epochs or bound - bound_before < stall * gap
        if stalled and estimate - bound < MOST_LAG * (stall * gap):
            break
    totals[PRUNED] = min(totals[PRUNED], fix(model, node, work, bound, cutoff))
    return bound


@kernel
def explore(model: Model, cuts: Cuts, work: Work, tuning: Tuning, task: Task) -> int:
    """Search below the stack's first node, and return how many nodes are left waiting on it.

    It stops at its budget, or at a node whose openings are whole, which it marks as FOUND.
    """
    stack, cutoff = task.stack, task.cutoff
    point, header, totals = work.point, work.point.header, work.totals
    height = index(1)
    parked = index(0)  # the number of nodes, at the bottom of the stack, that are past the horizon
    for done in range(task.budget):
        if height == parked or height + 2 > len(stack.nodes) or totals[FOUND]:
            break
        height -= 1
        node = stack.nodes[height]
        _copy(stack.points[height], point.flat)
        leaf = choose_split(model, node, point, task.pseudocost)[0] < 0
        if leaf:
            bound = _cost_leaf(model, node, cuts, work)
        else:
            bound = bound_node(model, node, cuts, work, tuning, cutoff)
        # Record what the parent's split on a site has gained, for the pseudocosts.
        if header[MIDDLE] == BY_STATUS and header[SITE] >= 0 and cutoff < np.inf:
            side, site = index(header[SIDE]), index(header[SITE])
            gain = max(min(bound, cutoff) - header[BOUND], 0.0)
            work.gains[0, side, site] += gain / max(header[MOVED], task.least_move)
            work.gains[1, side, site] += 1
        header[BOUND] = bound = max(bound, header[BOUND])
        totals[NODES] += 1
        if done < len(task.log.nodes):
            _save(node, point.flat, task.log, done)
        totals[FOUND] = bound < cutoff and all_whole(point.opening, node.shape[1])
        if leaf or bound >= cutoff:
            totals[PRUNED] = min(totals[PRUNED], bound)
            continue

        # Split the node. Children past the horizon are parked, and left to a later call.
        header[PARENT] = task.first_number + done
        children = _split(model, work, task, height, tuning.groups)
        if children == 2 and bound > task.horizon:
            for child in range(height, height + 2):
                _swap(stack, child, parked)
                parked += 1
        height += children
    return height


@inner
def _split(model: Model, work: Work, task: Task, at: int, most_groups: int) -> int:
    """Replace the node at this place of the stack by its children, and return their number.

    If fixing has left nothing to split, the only child is the node itself, as a leaf.
    """
    stack, point, header = task.stack, work.point, work.point.header
    node = stack.nodes[at]
    site, middle, opened = choose_split(model, node, point, task.pseudocost)
    group = index(header[GROUP_COUNT])
    if site >= 0 and middle == BY_STATUS and group < most_groups and mark_group(model, node, work):
        middle = BY_GROUP
        header[GROUP_COUNT] = group + 1
    header[SITE] = site
    header[MIDDLE] = middle
    children = 2 if site >= 0 else 1
    for side in range(children):
        header[SIDE] = side
        header[MOVED] = abs(side - opened)
        if middle == BY_GROUP:
            header[GROUP_MULTIPLIERS + group] = 0.0 if side else UNUSED
        _save(node, point.flat, stack, at + side)

    lower, upper = stack.nodes[at], stack.nodes[at + 1]
    if middle >= 0:
        lower[LAST, site] = middle
        upper[FIRST, site] = middle + 1
    elif middle == BY_GROUP:
        for i in range(lower.shape[1]):
            if is_member(lower[GROUPS, i], group):
                lower[STATUS, i] = CLOSED
    elif site >= 0:
        lower[STATUS, site] = CLOSED
        upper[STATUS, site] = OPEN
    return children


@inner
def _cost_leaf(model: Model, node: Node, cuts: Cuts, work: Work) -> float:
    """Bound a node with every site and line fixed, exactly: u is what each customer pays there."""
    point = work.point
    per_site = len(point.line) // node.shape[1]
    _copy(model.outside, point.u)
    for cut in range(len(point.mu)):
        point.mu[cut] = 0.0
    for place in range(GROUP_MULTIPLIERS, GROUP_MULTIPLIERS + MOST_GROUPS):
        point.header[place] = min(point.header[place], 0.0)
    for i in range(node.shape[1]):
        for c in range(i * per_site, (i + 1) * per_site):
            point.opening[c] = UNUSED
            point.line[c] = node[FIRST, i]
        if node[STATUS, i] == OPEN:
            point.opening[i * per_site] = 1.0
            for p in range(model.site_start[i], model.site_start[i + 1]):
                j = model.site_customer[p]
                offer = model.site_cost[p] + model.slope[i, node[FIRST, i]] * model.demand[j]
                point.u[j] = min(point.u[j], offer)
    return value_node(model, node, cuts, work, np.inf)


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


@inner
def _swap(stack: Stack, first: int, second: int) -> None:
    """Swap two nodes by way of the stack's last place, which `explore` keeps free."""
    spare = len(stack.nodes) - 1
    for source, target in ((first, spare), (second, first), (spare, second)):
        _save(stack.nodes[source], stack.points[source], stack, target)
