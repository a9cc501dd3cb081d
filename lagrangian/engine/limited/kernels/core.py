"""The core: the few pairs and sites that matter near the present multipliers.

Steps are taken on the core alone, so its bounds are only estimates. Every bound that is kept is
computed here, on all pairs.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, merged
from lagrangian.engine.common.kernels.sites import FREE
from lagrangian.engine.common.kernels.volume import BOUND
from lagrangian.engine.limited.kernels.knapsack import BUDGET, CUT_SHORT, EFFORT
from lagrangian.engine.limited.kernels.model import (
    ASLEEP,
    DEPTH,
    DRIFT,
    EDGE,
    LAST,
    MOST,
    OPENED,
    PARTIAL,
    PROVEN,
    RATE,
    REDUCED,
    SHORTFALL,
    STATES,
    Model,
    Node,
    Work,
)
from lagrangian.engine.limited.kernels.pricing import bound_at
from lagrangian.engine.limited.kernels.sizes import price_of
from lagrangian.engine.settings.compiled import CORE


@merged
def prove(model: Model, node: Node, work: Work, tolerance: float, worthwhile: float) -> float:
    """The true bound of the ascent's multipliers, which are kept if it is the best.

    Knapsacks that were cut short are searched further, while that might add what is `worthwhile`.
    """
    u, bound, found = work.multipliers.u, work.multipliers.state[BOUND], work.sack.found
    found[BUDGET] = CORE.proof_states * work.totals[STATES]
    again = work.totals[PARTIAL] != 0 or found[CUT_SHORT] != 0
    while again:
        for i in range(len(work.stop)):
            work.stop[i], work.core[ASLEEP, i] = work.start[i + 1], False
        work.totals[PARTIAL] = False
        for j in range(len(u)):
            work.priced[j], work.multipliers.high[j] = u[j], work.outside[j]
        found[CUT_SHORT], shortfall = False, 0.0
        bound = bound_at(model, node, work, u, tolerance)
        for i in range(len(work.stop)):
            shortfall += work.core[SHORTFALL, i] if work.chosen[i] else 0.0
        again = found[CUT_SHORT] != 0 and found[BUDGET] < CORE.most_states
        if again := again and shortfall > worthwhile:
            found[BUDGET] *= CORE.state_growth
    if bound > work.totals[PROVEN]:
        work.totals[PROVEN] = bound
        for j in range(len(u)):
            work.best[j] = u[j] if j < len(model.demand) else price_of(work, u, j)
    return bound


@inner
def note_reduced(model: Model, node: Node, work: Work) -> None:
    """Estimate how far each site is from being chosen, and how much values move between cores."""
    core, value = work.core, work.value
    count, level, rate, moved, weight = 0, -np.inf, 0.0, 0.0, 1e-100
    for i in range(len(value)):
        count += work.chosen[i]
        if work.chosen[i] and node.status[i] == FREE:
            level, rate = max(level, value[i]), max(rate, value[i] / (work.room[i] + 1e-100))
    level = level if count >= work.totals[MOST] else max(level, 0.0)
    for i in range(len(value)):
        core[REDUCED, i] = value[i] - (max(level, rate * work.room[i]) if level > 0 else level)
        if value[i] < np.inf and core[LAST, i] < np.inf:
            share = work.average[OPENED, i] + work.chosen[i]
            moved, weight = moved + share * abs(value[i] - core[LAST, i]), weight + share
        core[LAST, i] = value[i]
    if weight > 1e-100:
        drift = work.totals[DRIFT]
        work.totals[DRIFT] = max(CORE.drifts * moved / weight, CORE.memory * drift * (drift < 1e99))


@inner
def draw_core(model: Model, node: Node, work: Work) -> None:
    """All sites have just been priced. Each keeps the pairs that are nearest to being taken.

    A multiplier may then rise only a little past the point at which it would tempt another site.
    """
    core, u, key = work.core, work.multipliers.u, work.sack.rate
    for i in range(len(work.stop)):
        start, count = work.start[i], work.start[i + 1] - work.start[i]
        idle = node.status[i] == FREE and work.average[OPENED, i] < CORE.least_opening
        core[ASLEEP, i] = idle and not work.chosen[i] and core[REDUCED, i] > work.totals[DRIFT]
        kept = index(CORE.surplus * core[DEPTH, i]) + CORE.spare
        if kept < count:
            for p in range(count):
                j = work.customer[start + p]
                reduced = work.cost[start + p] - u[j] - core[RATE, i] * model.demand[j]
                key[p] = reduced / work.multipliers.weight[j]
            _move_least_first(work, start, count, kept)
            distance, high = max(core[REDUCED, i], 0.0), work.multipliers.high
            core[EDGE, i] = np.inf
            for p in range(kept, count):
                j = work.customer[start + p]
                if work.cost[start + p] - u[j] < core[EDGE, i] * model.demand[j]:
                    core[EDGE, i] = (work.cost[start + p] - u[j]) / (model.demand[j] + 1e-100)
                reach = CORE.distance * distance + max(key[p], 0.0) * work.multipliers.weight[j]
                high[j] = min(
                    high[j], u[j] + CORE.trust * reach + CORE.least_trust * model.weight[j]
                )
            work.stop[i], work.ranks[i] = start + kept, 0
            work.sack.found[EFFORT] += 6 * count
    work.totals[PARTIAL] = True


@inlined
def _move_least_first(work: Work, start: int, count: int, kept: int) -> None:
    """Hoare's selection of the `kept` least keys, which moves the pairs along."""
    key, low, high = work.sack.rate, index(0), count - 1
    pair, customer, cost = work.pair[start:], work.customer[start:], work.cost[start:]
    while low < high:
        pivot, a, b = key[kept], low, high
        while a <= b:
            while key[a] < pivot:
                a += 1
            while pivot < key[b]:
                b -= 1
            if a <= b:
                key[a], key[b], pair[a], pair[b] = key[b], key[a], pair[b], pair[a]
                customer[a], customer[b] = customer[b], customer[a]
                cost[a], cost[b], a, b = cost[b], cost[a], a + 1, b - 1
        low, high = a if b < kept else low, b if kept < a else high
