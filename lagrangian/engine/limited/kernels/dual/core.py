"""The core: the few pairs and sites that matter near the present multipliers.

Steps are taken on the core alone, so its bounds are only estimates. Every bound that is kept is
computed by `prove`, on all pairs (statement 32 of docs/bounds-engine.md). `model.py` explains the
rows of `Work.core`.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inner, merged
from lagrangian.engine.common.kernels.sites import FREE
from lagrangian.engine.common.kernels.volume import BOUND
from lagrangian.engine.limited.kernels.dual.knapsack import BUDGET, CUT_SHORT, EFFORT, sort_items
from lagrangian.engine.limited.kernels.dual.model import (
    DEPTH,
    DRIFT,
    EDGE,
    LAST_VALUE,
    MOST,
    ON_CORE,
    OPENED,
    PROVEN,
    RATE,
    REDUCED,
    SHORTFALL,
    SKIPPED,
    STATES,
    Model,
    Node,
    Work,
)
from lagrangian.engine.limited.kernels.dual.pricing import bound_at
from lagrangian.engine.limited.kernels.dual.sizes import price_in_range

# In a step, a knapsack first looks at this many states.
FIRST_STATES = 100.0
PROOF_STATES = 10.0  # the factor on that budget in `prove`
# Where a longer search may pay, the budget grows by this factor.
STATE_GROWTH = 4.0
MOST_STATES = 25_000.0
# A site keeps this many times the customers that it needs.
_SURPLUS = 1.3
_SPARE = 8  # and this many more
# A multiplier may rise only a little past the point at which it brings in a pair that was left out,
# or the core's optimum could be far off. That margin is the sum of two shares.
_TRUST_BY_SITE = 0.2  # of what the pair's site lacks of being chosen
_TRUST_BY_WEIGHT = 0.005  # of the multiplier's usual size
# A site is skipped if it is this many usual changes of a value from being chosen.
_DRIFTS = 2.5
# That margin falls no faster than by this factor a round, since a round may find nothing.
_DRIFT_MEMORY = 0.4
# The site must also be open less than this on average.
_LEAST_OPENING = 1e-3


@merged
def prove(model: Model, node: Node, work: Work, tolerance: float, worthwhile: float) -> float:
    """Leave the core, and return the multipliers' true bound. Keep them if that is the best yet.

    Knapsacks that were cut short are searched further, while that might add what is `worthwhile`.
    """
    u, counters = work.multipliers.u, work.knapsack.counters
    bound = work.multipliers.state[BOUND]
    counters[BUDGET] = PROOF_STATES * work.totals[STATES]
    while work.totals[ON_CORE] or counters[CUT_SHORT]:
        work.totals[ON_CORE] = counters[CUT_SHORT] = False
        for i in range(len(work.stop)):
            work.stop[i] = work.start[i + 1]
            work.core[SKIPPED, i] = False
        for n in range(len(u)):
            work.priced[n] = u[n]
            work.multipliers.high[n] = work.outside[n]
        bound = bound_at(model, node, work, u, tolerance)
        shortfall = 0.0
        for i in range(len(work.stop)):
            shortfall += work.core[SHORTFALL, i] if work.chosen[i] else 0.0
        if not (counters[CUT_SHORT] and counters[BUDGET] < MOST_STATES and shortfall > worthwhile):
            break
        counters[BUDGET] *= STATE_GROWTH
    if bound > work.totals[PROVEN]:
        work.totals[PROVEN] = bound
        for j in range(len(model.demand)):
            work.best[j] = u[j]
        for n in range(len(model.demand), len(u)):
            work.best[n] = price_in_range(work, u, n)
    return bound


@inner
def note_reduced(node: Node, work: Work) -> None:
    """Estimate how far each site is from being chosen, and how much values move between cores."""
    core, value = work.core, work.value
    count = 0
    worst = -np.inf  # the value of the worst free site that was chosen
    worst_rate = 0.0  # and the same per unit of room
    for i in range(len(value)):
        count += index(work.chosen[i])
        if work.chosen[i] and node.status[i] == FREE:
            worst = max(worst, value[i])
            worst_rate = max(worst_rate, value[i] / (work.room[i] + 1e-100))
    if count < work.totals[MOST]:  # any site of negative value would be chosen too
        worst = max(worst, 0.0)

    moved = 0.0
    weight = 1e-100
    for i in range(len(value)):
        to_beat = max(worst, worst_rate * work.room[i]) if worst > 0 else worst
        core[REDUCED, i] = value[i] - to_beat
        if value[i] < np.inf and core[LAST_VALUE, i] < np.inf:
            share = work.average[OPENED, i] + (1.0 if work.chosen[i] else 0.0)
            moved += share * abs(value[i] - core[LAST_VALUE, i])
            weight += share
        core[LAST_VALUE, i] = value[i]
    if weight > 1e-100:
        drift = _DRIFTS * moved / weight
        if work.totals[DRIFT] < np.inf:
            drift = max(drift, _DRIFT_MEMORY * work.totals[DRIFT])
        work.totals[DRIFT] = drift


@inner
def draw_core(model: Model, node: Node, work: Work) -> None:
    """Choose a new core, just after all sites were priced. Each keeps its most promising pairs.

    A multiplier may then rise only a little past the point at which it would tempt another site.
    """
    core, key, pair = work.core, work.knapsack.rate, work.knapsack.name
    u, high, weight = work.multipliers.u, work.multipliers.high, work.multipliers.weight
    for i in range(len(work.stop)):
        idle = node.status[i] == FREE and work.average[OPENED, i] < _LEAST_OPENING
        core[SKIPPED, i] = idle and not work.chosen[i] and core[REDUCED, i] > work.totals[DRIFT]
        start = work.start[i]
        count = work.start[i + 1] - start
        kept = index(_SURPLUS * core[DEPTH, i]) + _SPARE
        if kept >= count:
            continue
        # Sort the site's pairs by how far their multipliers must rise for it to take them.
        for k in range(count):
            j = work.customer[start + k]
            key[k] = (work.cost[start + k] - u[j] - core[RATE, i] * model.demand[j]) / weight[j]
            pair[k] = work.pair[start + k]
        sort_items(work.knapsack, count)
        for k in range(count):
            work.pair[start + k] = pair[k]
            work.customer[start + k] = model.pair_customer[pair[k]]
            work.cost[start + k] = model.pair_cost[pair[k]]
        # Note the best rate among the pairs left out, and cap their customers' multipliers.
        core[EDGE, i] = np.inf
        for k in range(kept, count):
            j = work.customer[start + k]
            reduced = work.cost[start + k] - u[j]
            if reduced < core[EDGE, i] * model.demand[j]:
                core[EDGE, i] = reduced / (model.demand[j] + 1e-100)
            rise = _TRUST_BY_SITE * max(core[REDUCED, i], 0.0) + max(key[k], 0.0) * weight[j]
            high[j] = min(high[j], u[j] + rise + _TRUST_BY_WEIGHT * model.weight[j])
        work.stop[i] = start + kept
        work.knapsack.counters[EFFORT] += 6 * count
    work.totals[ON_CORE] = True
