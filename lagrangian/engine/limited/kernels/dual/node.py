"""The kernels that Python calls to bound a node: `enter`, then `climb`, then `tighten`.

Each runs long, so that a thread seldom needs Python. `model.py` and `core.py` define the terms.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import kernel
from lagrangian.engine.common.kernels.volume import BOUND, FAILURES, NORM, TARGET
from lagrangian.engine.limited.kernels.dual.ascent import ascend, shift_common_price
from lagrangian.engine.limited.kernels.dual.core import (
    MOST_STATES,
    PROOF_STATES,
    STATE_GROWTH,
    draw_core,
    note_reduced,
    prove,
)
from lagrangian.engine.limited.kernels.dual.fixing import fix
from lagrangian.engine.limited.kernels.dual.knapsack import BUDGET, CUT_SHORT
from lagrangian.engine.limited.kernels.dual.model import (
    DRIFT,
    FAULTS,
    ITERATIONS,
    LAST_VALUE,
    MISLED,
    OPENED,
    PAID,
    PROVEN,
    PRUNED,
    SERVED,
    SHIFT,
    STATES,
    Model,
    Node,
    Work,
)
from lagrangian.engine.limited.kernels.dual.propagation import propagate
from lagrangian.engine.limited.kernels.dual.sizes import enter_sizes
from lagrangian.engine.settings.limited import Rounds
from ssd_models.problem.values import Floats

# The first probe of the common price moves it by this share of its usual size.
_FIRST_SHIFT = 0.005
# Knapsacks are searched further while that might add this share of the gap.
_WORTHWHILE = 0.08
# A core has misled if this share of the gain that it promised is not there on all pairs.
_MISLEADING = 0.7
# A difference of this many times a knapsack's tolerance is no sign of a misleading core.
_NOISE = 10.0


@kernel
def enter(model: Model, node: Node, work: Work, u: Floats) -> int:
    """Reset `work` for a node, at `u`. Returns its count of pairs, negative if it has no design."""
    totals, multipliers = work.totals, work.multipliers
    totals[PRUNED] = totals[FAULTS] = totals[DRIFT] = np.inf
    totals[PROVEN] = multipliers.state[BOUND] = -np.inf
    totals[ITERATIONS] = totals[MISLED] = multipliers.state[FAILURES] = 0.0
    multipliers.state[NORM] = 1.0
    for n in range(len(u)):
        multipliers.u[n] = work.best[n] = u[n]
        multipliers.direction[n] = 0.0
    weight = demand = 1e-100
    for j in range(len(model.demand)):
        weight += model.weight[j]
        demand += model.demand[j]
    totals[SHIFT] = _FIRST_SHIFT * weight / demand
    for i in range(len(node.status)):
        work.chosen[i] = False
        work.order[i] = i
        work.fill_rate[i] = 0.0
        work.core[LAST_VALUE, i] = np.inf
        work.average[OPENED, i] = work.average[SERVED, i] = work.average[PAID, i] = 0.0
    enter_sizes(model, node, work)
    for p in node.live:
        work.share[p] = 0.0
    return propagate(model, node, len(node.live), work)


@kernel
def climb(
    model: Model,
    node: Node,
    work: Work,
    rounds: Rounds,
    cutoff: float,
    tolerance: float,
    on_core: bool,
    may_deepen: bool,
) -> bool:
    """Ascend in rounds until one stalls. Returns False if the rounds ran out first.

    The bound is then PROVEN, for the `best` multipliers. Steps may be taken `on_core`, and a proof
    `may_deepen` the search of the knapsacks that were cut short.
    """
    state, totals, counters = work.multipliers.state, work.totals, work.knapsack.counters
    by_volume = len(work.metric) == 0
    for _ in range(rounds.most):
        before = min(state[BOUND], totals[PROVEN])
        fresh = totals[PROVEN] == -np.inf
        counters[BUDGET] = totals[STATES]
        counters[CUT_SHORT] = False
        if on_core and not (fresh or totals[MISLED]):
            draw_core(model, node, work)
        if by_volume and rounds.trials > 1 and -np.inf < state[BOUND] < cutoff:
            shift_common_price(model, node, work, tolerance)
        # One trial is enough to draw a core, but the r-algorithm's first steps are too long for it.
        trials = 1 if on_core and fresh and by_volume else rounds.trials
        ascend(model, node, work, trials, cutoff, tolerance)

        # Turn the round's estimate into a bound on all pairs.
        estimate = state[BOUND]
        worthwhile = _WORTHWHILE * (min(cutoff, state[TARGET]) - estimate)
        bound = prove(model, node, work, tolerance, worthwhile if may_deepen else np.inf)
        # No estimate may outlive its core, and later steps must beat a bound priced like theirs.
        state[BOUND] = min(estimate, bound)
        note_reduced(node, work)
        converged = state[NORM] == 0
        if totals[PROVEN] >= cutoff or (converged and estimate <= bound + tolerance):
            return True
        if bound - estimate > worthwhile:  # the proof's longer search paid, so steps get it too
            totals[STATES] = min(STATE_GROWTH / PROOF_STATES * counters[BUDGET], MOST_STATES)

        # A core that promised much and gave little is no guide, so the next round has all pairs.
        misled = estimate - bound > _MISLEADING * (estimate - before) + _NOISE * tolerance
        totals[MISLED] = misled
        fell = misled and bound < before
        if fell:
            for n in range(len(work.best)):
                work.multipliers.u[n] = work.best[n]
        if fell or converged:  # start afresh
            state[BOUND] = -np.inf
            state[NORM] = 1.0
        if estimate - before < rounds.stall * (cutoff - before):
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
    for n in range(len(work.priced)):  # propagation will zero those of customers that it settles
        work.priced[n] = multipliers.u[n] = work.best[n]
    if work.totals[PROVEN] >= cutoff:
        work.totals[PRUNED] = min(work.totals[PRUNED], work.totals[PROVEN])
        return -1
    if cutoff < np.inf and fix(model, node, work, cutoff, tolerance):
        count = propagate(model, node, count, work)
        for n in range(len(multipliers.u)):
            if not multipliers.low[n] < multipliers.high[n]:
                multipliers.direction[n] = 0.0
    return count
