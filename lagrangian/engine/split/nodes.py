"""The work on one node: ascents and fixings, and a transportation problem at a leaf.

`kernels/model.py` defines piece, step, room, outside and core.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.common.kernels.volume import STEP
from lagrangian.engine.common.pseudocosts import Pseudocosts
from lagrangian.engine.split import branching
from lagrangian.engine.split.branching import Split
from lagrangian.engine.split.dual import Dual, Pace, Solution, Used
from lagrangian.engine.split.kernels.model import (
    LIMITS,
    MIXED_STEP,
    OPENING,
    Node,
    cost_scale,
    has_shared_limits,
)
from ssd_models.problem.values import Floats, Ints

NODE_PACE = Pace(iterations=40, reach=0.15, step=0.5, memory=0.1, patience=6)
CUSTOMERS_PER_TRIAL = 60  # a node's ascent gets one more iteration for every this many customers
MOST_TRIALS = 150  # the most iterations of one ascent
# With more open sites than this, a split gains ever less of the gap, and steps shrink with it.
FEW_SITES = 4
MOST_ASCENTS = 4  # the most ascents at one node
HOPE = 2.0  # a node gets another ascent if this multiple of the last one's gain would close it
# Below a split on a region, whose multiplier is slow to settle, a node also gets another ascent
# while the last one has made this share of all its gain.
STILL_RISING = 0.4
OVERSHOOT = 1.5  # steps aim this many times as far as the cutoff
LONGEST_AIM = 0.05  # but no further than this share of the bound
PENALTY = 1e3  # demand that finds no room first pays this multiple of the mean cost of demand
# While the flows do not fit and the bound falls short, the penalty is multiplied by PENALTY again,
# for at most this many tries.
PENALTY_RAISES = 8
# A fixing goes against the averaged solution if it moves a site's opening by more than this.
AGAINST_AVERAGE = 0.2
# Lines are tightened at the sites whose averaged opening is above this.
LIKELY = 0.02


class Aim(NamedTuple):
    """A node whose bound reaches the `cutoff` is closed. A site may err by the `tolerance`.

    About so many `open_sites` share the gap.
    """

    cutoff: float
    tolerance: float
    open_sites: float


class Stage(NamedTuple):
    """One step of a node's proof: multipliers, and the sites that their bound closes and opens."""

    u: Floats
    closed: Ints = np.zeros(0, dtype=np.int64)
    opened: Ints = np.zeros(0, dtype=np.int64)


@dataclass
class Visit:
    """What was found at a node. `node` is what its `stages` have left of it.

    Attributes:
        pruned: The least bound of what the stages have ruled out.
        flows: If all sites are fixed, the best flows on their convex hulls, found with `penalty`.
        used: The loads at which the sites' lines were used, and so may need tightening.
    """

    node: Node
    u: Floats
    bound: float
    pruned: float = np.inf
    stages: list[Stage] = field(default_factory=list)
    split: Split | None = None
    flows: Solution | None = None
    penalty: float = 0.0
    used: list[Used] = field(default_factory=list)


def visit_node(
    dual: Dual, node: Node, u: Floats, known: float, aim: Aim, pseudocosts: Pseudocosts
) -> Visit:
    """Bound a node, of which no design costs less than `known`, and choose its split."""
    visit = Visit(node, u, known)
    pace = NODE_PACE._replace(
        iterations=min(
            NODE_PACE.iterations + len(dual.model.demand) // CUSTOMERS_PER_TRIAL, MOST_TRIALS
        ),
        step=NODE_PACE.step / max(aim.open_sites / FEW_SITES, 1.0),
    )
    for _ in range(MOST_ASCENTS):
        before = visit.bound
        longest = LONGEST_AIM * cost_scale(dual.model, before)
        target = before + min(OVERSHOOT * (aim.cutoff - before), longest)
        bound = dual.ascend(visit.node, visit.u, pace, target, aim.cutoff)
        is_stale = _take_ascent(dual, visit, bound, aim.cutoff)
        if visit.bound >= aim.cutoff:
            return visit
        # Ascend again only if a fixing has outdated the average, or the bound is gaining fast.
        is_rising = len(node.quota) > 0 and bound - before > STILL_RISING * (bound - known)
        if not (is_stale or is_rising or HOPE * (bound - before) >= aim.cutoff - bound):
            break
        pace = pace._replace(step=min(pace.step, 2 * dual.work.multipliers.state[STEP]))
    visit.used.append(lines_of_ascent(dual, visit.node))
    if (visit.node.status == FREE).any():
        visit.split = branching.after_ascent(dual, visit.node, pseudocosts)
    else:
        _settle(dual, visit, aim)
    return visit


def lines_of_ascent(dual: Dual, node: Node) -> Used:
    likely = (dual.work.mean[OPENING] > LIKELY) & (dual.work.value < np.inf)
    return dual.lines_used(node, np.flatnonzero(likely))


def _take_ascent(dual: Dual, visit: Visit, bound: float, cutoff: float) -> bool:
    """Take in an ascent's bound, and fix each site whose other case would reach the cutoff.

    Returns whether that went against the averaged solution.
    """
    visit.bound = max(visit.bound, bound)
    if bound >= cutoff:
        visit.stages.append(Stage(dual.u.copy()))
        return False
    margin, status = dual.margins(), visit.node.status
    fixed = np.flatnonzero((status == FREE) & (np.abs(margin) >= cutoff - bound))
    closing = margin[fixed] > 0
    visit.stages.append(Stage(dual.u.copy(), fixed[closing], fixed[~closing]))
    visit.u = dual.with_capacity_price()
    if not len(fixed):
        return False
    visit.pruned = min(visit.pruned, max(bound + float(np.abs(margin[fixed]).min()), cutoff))
    status = status.copy()
    status[fixed] = np.where(closing, CLOSED, OPEN)
    visit.node = visit.node._replace(status=status)
    return bool((np.abs(dual.work.mean[OPENING, fixed] - ~closing) > AGAINST_AVERAGE).any())


def first_penalty(dual: Dual, u: Floats) -> float:
    """The first penalty to try on a unit of demand that finds no room."""
    model = dual.model
    paid = np.abs(u[: len(model.demand)]).sum() + model.weight.sum()
    return PENALTY * float(paid / max(model.demand.sum(), 1e-50))


def _settle(dual: Dual, visit: Visit, aim: Aim) -> None:
    """Solve a leaf's transportation problem, and put its bound, flows and split into `visit`.

    With all sites fixed, the duals of that problem are the best multipliers.
    """
    node = visit.node
    mixed = dual.mixing()[MIXED_STEP]
    overspends = False
    for u in _prices_to_try(dual, visit, aim.cutoff):
        penalty = first_penalty(dual, u)
        for _ in range(PENALTY_RAISES):
            flows = dual.transport(node, u, penalty)
            split = branching.after_transport(dual, node, aim.tolerance)
            used = dual.lines_used(node, flows.opened)
            bound = dual.bound_at(node, dual.u.copy())
            if bound > visit.bound:
                visit.bound = bound
                visit.stages.append(Stage(dual.u.copy()))
            if visit.bound >= aim.cutoff:
                return
            if dual.is_carried(flows):
                break
            penalty *= PENALTY
        visit.used.append(used)
        if visit.flows is None or flows.cost < visit.flows.cost:
            visit.flows = flows
            visit.penalty = penalty
            visit.split = split
        overspends = overspends or flows.cost == np.inf
    if visit.split is None and overspends:
        visit.split = branching.by_size(dual, node, mixed)


def _prices_to_try(dual: Dual, visit: Visit, cutoff: float) -> list[Floats]:
    """Multipliers to try at a leaf: with no prices on the shared limits, and with the ascent's.

    In the first, a limit that even the sites' least use breaks gets a price that closes the leaf.
    """
    model, work = dual.model, dual.work
    if not has_shared_limits(model):
        return [visit.u]
    place = slice(len(model.demand), len(model.demand) + LIMITS)
    least = np.zeros(LIMITS)
    for i in np.flatnonzero(visit.node.status == OPEN).tolist():
        least += model.use[work.step[work.piece_start[i] : work.piece_start[i + 1]]].min(axis=0)
    other = visit.u.copy()
    other[place] = 0.0
    over = least > model.limit
    other[place][over] = 2 * cutoff / (least - model.limit)[over]
    return [other, visit.u] if visit.u[place].any() else [other]
