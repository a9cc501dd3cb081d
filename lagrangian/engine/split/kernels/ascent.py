"""The volume algorithm on one node, within a box around the multipliers that it starts from.

`kernels/model.py` defines piece, step, room, outside and core.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, kernel, unsigned
from lagrangian.engine.common.kernels.volume import BOUND, NORM, steer, step
from lagrangian.engine.split.kernels.model import (
    EFFORT,
    ITERATIONS,
    LEFT,
    LIMITS,
    LOAD,
    MIXED_LOAD,
    MIXED_OPENING,
    MIXED_STEP,
    OPENING,
    PAID,
    SLOPE,
    STEP_PAID,
    STEP_TAKEN,
    VALUE,
    Model,
    Node,
    Work,
)
from lagrangian.engine.split.kernels.pieces import cheapest_piece, cut_pieces, line_at
from lagrangian.engine.split.kernels.pricing import bound_at
from ssd_models.problem.values import Floats


@kernel
def ascend(
    model: Model, node: Node, work: Work, reach: float, iterations: int, cutoff: float
) -> float:
    """Raise the bound, and return it. The sites' values are then those of the best multipliers.

    A customer's multiplier may rise by `reach` times its weight.
    """
    multipliers = work.multipliers
    state = multipliers.state
    cut_pieces(model, node, work)
    if not _fill_core(model, node, work, reach):
        return np.inf
    state[BOUND] = -np.inf
    bound = -np.inf
    for trial in range(iterations + 1):
        is_last = trial == iterations or (trial > 0 and state[NORM] == 0)
        if is_last:
            state[BOUND] = -np.inf  # which makes the trial `u` itself
        step(multipliers)
        bound = bound_at(model, node, work, multipliers.trial)
        work.totals[ITERATIONS] += 1
        if is_last or bound == np.inf:
            break
        _note_subgradient(model, node, work)
        _average(work, steer(multipliers, bound))
        if bound >= cutoff:
            break
    return bound


@inlined
def _fill_core(model: Model, node: Node, work: Work, reach: float) -> bool:
    """Set the box and list the pairs that can gain in it. False if a customer has nowhere to go."""
    u = work.multipliers.u
    low = work.multipliers.low
    high = work.multipliers.high
    customers = len(model.demand)
    for j in range(customers):
        u[j] = min(u[j], model.outside[j])
        low[j] = -np.inf
        high[j] = min(u[j] + reach * model.weight[j], model.outside[j])
        work.unit_price[j] = high[j] / model.demand[j]
        work.covered[j] = model.outside[j] < np.inf
    for r in range(customers, len(u)):
        high[r] = np.inf
    count = 0
    for i in range(len(node.status)):
        work.start[i] = count
        work.threshold[i] = 0.0
        work.order[i] = i
        if work.room[i] < 0:
            continue
        takes_all = model.least_load[i] > 0
        for p in range(model.pair_start[i], model.pair_start[i + 1]):
            j = model.pair_customer[unsigned(p)]
            price = model.pair_price[unsigned(p)]
            work.covered[j] = True
            if price < work.unit_price[j] or takes_all:
                work.customer[unsigned(count)] = j
                work.price[unsigned(count)] = price
                count += 1
        work.totals[EFFORT] += model.pair_start[i + 1] - model.pair_start[i]
    work.start[len(node.status)] = count
    for j in range(customers):  # noqa: SIM110 (Numba has no generators here)
        if not work.covered[j]:
            return False
    return True


@inlined
def _note_subgradient(model: Model, node: Node, work: Work) -> None:
    """Write by how much the last solution breaks each constraint that has a multiplier."""
    slope = work.multipliers.subgradient
    customers = len(model.demand)
    for j in range(customers):
        slope[j] = 1.0
    for r in range(LIMITS):
        slope[customers + r] = -model.limit[r]
    for r in range(customers + LIMITS, len(slope)):
        slope[r] = 0.0
    for r in range(len(node.quota)):
        slope[customers + LIMITS + r] = node.quota[r]
    for i in range(len(node.status)):
        opening = work.opening[i]
        if opening == 0:
            continue
        # The site serves its sorted customers until it has its load, the last one in part.
        rest = work.load[i]
        for p in range(work.start[i], work.start[i + 1]):
            j = work.customer[unsigned(p)]
            if model.demand[j] >= rest:
                slope[j] -= opening * rest / model.demand[j]
                break
            slope[j] -= opening
            rest -= model.demand[j]
        if len(model.use) > 0:
            for r in range(LIMITS):
                slope[customers + r] += opening * model.use[work.step[work.piece[i]], r]
        for r in range(len(node.quota)):
            slope[customers + LIMITS + r] -= opening * index(node.regions[r, i])


@inlined
def _average(work: Work, share: float) -> None:
    """Blend the last solution into `work.mean`, with the weight `share`."""
    mean = work.mean
    for row in range(len(mean)):
        for i in range(len(work.opening)):
            mean[row, i] *= 1 - share
    for i in range(len(work.opening)):
        if work.opening[i] > 0:
            k = work.piece[i]
            weight = share * work.opening[i]
            paid = work.pieces[k, VALUE] + work.pieces[k, SLOPE] * (
                work.load[i] - work.pieces[k, LEFT]
            )
            mean[OPENING, i] += weight
            mean[LOAD, i] += weight * work.load[i]
            mean[PAID, i] += weight * paid
            mean[STEP_TAKEN, i] += weight * work.step[k]
            mean[STEP_PAID, i] += weight * work.step[k] * paid


@kernel
def note_mixing(model: Model, work: Work, mixing: Floats) -> None:
    """Write into `mixing` the cost that each site's average saves by blending unlike solutions.

    The rows are for mixing open with closed, one step with another, and loads within one step.
    """
    mean = work.mean
    for i in range(len(work.room)):
        for row in range(len(mixing)):
            mixing[row, i] = 0.0
        opening = mean[OPENING, i]
        if opening <= 0 or work.room[i] < 0:
            continue
        mixing[MIXED_OPENING, i] = (1 - opening) * mean[PAID, i]
        if work.step[work.piece_start[i]] != work.step[work.piece_start[i + 1] - 1]:
            # The covariance of the step and the cost paid, times the opening.
            if_unrelated = mean[STEP_TAKEN, i] * mean[PAID, i] / opening
            mixing[MIXED_STEP, i] = mean[STEP_PAID, i] - if_unrelated
        elif len(model.use) == 0:
            load = mean[LOAD, i] / opening
            k = cheapest_piece(model, work, work.multipliers.u, i, load)
            line = line_at(model, work, work.multipliers.u, k, load)
            mixing[MIXED_LOAD, i] = opening * line - mean[PAID, i]
