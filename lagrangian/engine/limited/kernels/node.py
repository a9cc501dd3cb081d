"""The steps of one node. Each is long, so that a thread seldom needs Python."""

import numpy as np

from lagrangian.engine.common.kernels.compiled import kernel
from lagrangian.engine.common.kernels.volume import BOUND, FAILURES, NORM, TARGET
from lagrangian.engine.limited.kernels.ascent import ascend, shift_prices
from lagrangian.engine.limited.kernels.core import draw_core, note_reduced, prove
from lagrangian.engine.limited.kernels.fixing import fix
from lagrangian.engine.limited.kernels.knapsack import BUDGET, CUT_SHORT
from lagrangian.engine.limited.kernels.model import (
    DRIFT,
    FAULTS,
    ITERATIONS,
    LAST,
    MISLED,
    PROVEN,
    PRUNED,
    SHIFT,
    STATES,
    Model,
    Node,
    Work,
)
from lagrangian.engine.limited.kernels.propagation import propagate
from lagrangian.engine.limited.kernels.sizes import enter_sizes
from lagrangian.engine.settings.compiled import CORE
from lagrangian.engine.settings.limited import NodeEffort
from ssd_models.problem.values import Floats


@kernel
def enter(model: Model, node: Node, work: Work, u: Floats) -> int:
    """Take up a node afresh. Returns its count of pairs, negative if it has no design."""
    work.totals[PRUNED], work.totals[ITERATIONS], work.totals[FAULTS] = np.inf, 0, np.inf
    work.totals[PROVEN], work.totals[DRIFT], work.totals[MISLED] = -np.inf, np.inf, False
    state = work.multipliers.state
    state[BOUND], state[FAILURES], state[NORM] = -np.inf, 0, 1
    for j in range(len(u)):
        work.multipliers.u[j], work.best[j], work.multipliers.direction[j] = u[j], u[j], 0.0
    size = demand = 1e-100
    for j in range(len(model.demand)):
        size, demand = size + model.weight[j], demand + model.demand[j]
    work.totals[SHIFT] = CORE.first_shift * size / demand
    for i in range(len(node.status)):
        work.chosen[i], work.order[i], work.reach[i] = False, i, 0.0
        work.core[LAST, i] = np.inf
        work.average[0, i] = work.average[1, i] = work.average[2, i] = 0.0
    enter_sizes(model, node, work)
    for p in node.live:
        work.share[p] = 0.0
    return propagate(model, node, len(node.live), work)


@kernel
def climb(
    model: Model, node: Node, work: Work, stop: tuple[float, float], effort: NodeEffort
) -> bool:
    """Ascend in rounds until one gains less than `stall` of the way to the cutoff.

    The bound is then PROVEN, for the `best` multipliers. Returns False if the rounds ran out first.
    """
    (cutoff, tolerance), state, totals = stop, work.multipliers.state, work.totals
    coring, volume = work.start[len(node.status)] > effort.core_pairs, len(work.metric) == 0
    for _ in range(effort.rounds):
        before, fresh = min(state[BOUND], totals[PROVEN]), totals[PROVEN] == -np.inf
        work.sack.found[BUDGET], work.sack.found[CUT_SHORT] = totals[STATES], False
        if coring and not (fresh or totals[MISLED]):
            draw_core(model, node, work)
        if volume and effort.trials > 1 and -np.inf < state[BOUND] < cutoff:
            shift_prices(model, node, work, tolerance)
        # One trial is enough to draw a core, but the r-algorithm's first steps are too long for it.
        trials = 1 if coring and fresh and volume else effort.trials
        ascend(model, node, work, trials, cutoff, tolerance)
        hope = state[BOUND]
        worthwhile = CORE.worthwhile * (min(cutoff, state[TARGET]) - hope)
        bound = prove(model, node, work, tolerance, worthwhile if effort.deepens else np.inf)
        # No estimate may outlive its core, and later steps must beat a bound priced like theirs.
        state[BOUND] = min(hope, bound)
        note_reduced(model, node, work)
        if totals[PROVEN] >= cutoff or (state[NORM] == 0 and hope <= bound + tolerance):
            return True
        if bound - hope > worthwhile:
            states = CORE.state_growth / CORE.proof_states * work.sack.found[BUDGET]
            totals[STATES] = min(states, CORE.most_states)
        # A core that promised much and gave little is no guide, so the next round has all pairs.
        totals[MISLED] = hope - bound > CORE.misleading * (hope - before) + CORE.noise * tolerance
        lost = totals[MISLED] and bound < before
        for j in range(len(work.best) * lost):
            work.multipliers.u[j] = work.best[j]
        if lost or state[NORM] == 0:
            state[BOUND], state[NORM] = -np.inf, 1
        if hope - before < effort.stall * (cutoff - before):
            return True
    return False


@kernel
def tighten(
    model: Model, node: Node, count: int, work: Work, cutoff: float, tolerance: float
) -> int:
    """Fix what the best multipliers rule out.

    Returns the count of pairs that are left, negative if no design below `cutoff` is.
    """
    multipliers = work.multipliers
    for j in range(len(work.priced)):  # propagation will zero those of customers that it settles
        work.priced[j] = multipliers.u[j] = work.best[j]
    if work.totals[PROVEN] >= cutoff:
        work.totals[PRUNED] = min(work.totals[PRUNED], work.totals[PROVEN])
        return -1
    if cutoff < np.inf and fix(model, node, work, cutoff, tolerance):
        count = propagate(model, node, count, work)
        for j in range(len(multipliers.u)):
            multipliers.direction[j] *= multipliers.low[j] < multipliers.high[j]
    return count
