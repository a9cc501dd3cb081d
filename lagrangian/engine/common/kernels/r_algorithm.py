"""Shor's r-algorithm: subgradient ascent in a metric that shrinks across the ridges it meets.

It needs a matrix of customers by customers, and so suits only small problems. There it reaches
the best bound where the volume algorithm stalls. The *metric* H is that matrix, and a step goes
along H·g for the subgradient g. `volume.py` defines `Multipliers`, and the *trial* that is bounded.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import inlined, inner
from lagrangian.engine.common.kernels.vectors import dot, fill, subtract_multiple
from lagrangian.engine.common.kernels.volume import (
    BOUND,
    FAILURES,
    MEMORY,
    NORM,
    PATIENCE,
    STEP,
    TARGET,
    Multipliers,
)
from ssd_models.problem.values import Floats

# Three entries of `Multipliers.state` have another meaning here: the length of a step, the steps
# taken along the present line, and the factor by which the metric shrinks across a ridge.
_STEP_LENGTH, _STEPS_UPHILL, _DILATION = NORM, FAILURES, PATIENCE

# A node keeps its parent's metric, but this share is reset, as some ridges are gone.
FRESH_SHARE = 0.1
# The step grows once this many steps along one line have gone uphill.
STEPS_BEFORE_GROWTH = 2
STEP_GROWTH = 1.3
STEP_SHRINKAGE = 0.95  # applies if the first step along a line has passed the top


@inner
def r_step(multipliers: Multipliers, bound: float, metric: Floats) -> float:
    """Take in the trial's bound and subgradient, and set the next trial.

    `metric` has three more rows than columns, for working space. Returns the trial's share in the
    running average.
    """
    state, u, low, high, _, trial, direction, subgradient = multipliers
    first = state[BOUND] == -np.inf
    steepness = 0.0
    for j in range(len(u)):
        if low[j] == high[j]:
            subgradient[j] = 0.0
        elif trial[j] > high[j]:  # the outside option serves this customer
            subgradient[j] -= 1.0
        steepness += abs(subgradient[j])
    if bound > state[BOUND]:
        state[BOUND] = bound
        for j in range(len(u)):
            u[j] = min(trial[j], high[j])
    if steepness == 0:
        state[_STEP_LENGTH] = 0.0
        return 1.0

    if not first and dot(subgradient, direction) > 0:  # still uphill: go on, ever faster
        state[_STEPS_UPHILL] += 1
        if state[_STEPS_UPHILL] >= STEPS_BEFORE_GROWTH:
            state[_STEP_LENGTH] *= STEP_GROWTH
    else:  # a ridge was crossed: shrink the metric across it, and start a new line
        _dilate(metric, subgradient, state[_DILATION], first)
        image = metric[len(u)]
        squared_length = dot(image, subgradient)
        if not squared_length > 1e-13 * steepness:  # the metric has shrunk to rounding
            state[_STEP_LENGTH] = 0.0
            return state[MEMORY]
        length = np.sqrt(squared_length)
        if first:
            state[_STEP_LENGTH] = state[STEP] * max(state[TARGET] - bound, 0.0) / length
        elif state[_STEPS_UPHILL] == 0:
            state[_STEP_LENGTH] *= STEP_SHRINKAGE
        state[_STEPS_UPHILL] = 0
        for j in range(len(u)):
            direction[j] = image[j] / length
    for j in range(len(u)):
        trial[j] = high[j] if low[j] == high[j] else trial[j] + state[_STEP_LENGTH] * direction[j]
    return 1.0 if first else state[MEMORY]


@inlined
def _dilate(metric: Floats, subgradient: Floats, dilation: float, first: bool) -> None:
    """Shrink the metric along the change in the subgradient.

    With d that change, H becomes H − (1 − 1 / dilation²)·(Hd)(Hd)ᵀ / (dᵀHd).
    The subgradient's image, which is its product with the new metric, goes in the first spare row.
    """
    size = len(subgradient)
    image, last, last_image = metric[size], metric[size + 1], metric[size + 2]
    fill(image, size, 0.0)
    for j in range(size):
        if subgradient[j]:  # most are zero, and the metric is symmetric
            subtract_multiple(image, -subgradient[j], metric[j])
    if not first:
        # The last subgradient and its image make way for the changes since then.
        change, change_image = last, last_image
        for j in range(size):
            change[j] = subgradient[j] - last[j]
            change_image[j] = image[j] - last_image[j]
        squared_change = dot(change_image, change)
        if squared_change > 0:
            shrink = (1 - 1 / (dilation * dilation)) / squared_change
            for j in range(size):
                if change_image[j]:  # it is zero for a settled customer
                    subtract_multiple(metric[j], shrink * change_image[j], change_image)
            subtract_multiple(image, shrink * dot(change_image, subgradient), change_image)
    for j in range(size):
        last[j] = subgradient[j]
        last_image[j] = image[j]


@inner
def begin_r_algorithm(multipliers: Multipliers, metric: Floats, demand: Floats) -> None:
    """Start at `u`, in a blend of the metric as it stands and that of the weights.

    The metric is made symmetric again. Steps shrink only its symmetric part, and each start scales
    all of it up, so the least asymmetry from rounding would take over within ten generations.

    It is also stretched along `demand`, to be as long that way as in all others together. Where
    sites are full, the bound is a long ridge that way, which takes hundreds of steps to learn.
    Elsewhere one step shrinks it back.
    """
    _, u, low, high, weight, trial, _, _ = multipliers
    size = len(u)
    ridge = metric[size]
    trace = total_weight = 0.0
    for j in range(size):
        # Steps know no lower limit, and are slow to come back once they have passed one.
        trial[j] = min(max(u[j], low[j]), high[j])
        ridge[j] = 0.0
        if low[j] < high[j]:
            ridge[j] = demand[j] if j < len(demand) else 0.0
            trace += metric[j, j]
            total_weight += weight[j]
    # The new metric is scale·(H + stretch·rrᵀ / rᵀr) + fresh·diag(weight), for the ridge r.
    squared_ridge = dot(ridge, ridge) + 1e-300
    stretch, scale, fresh = total_weight, 1.0, 1.0
    if trace > 0:
        along = 0.0
        for j in range(size):
            along += ridge[j] * dot(metric[j], ridge)
        along /= squared_ridge
        stretch = max(trace - 2 * along, 0.0)
        scale = (1 - FRESH_SHARE) * total_weight / (trace + stretch)
        fresh = FRESH_SHARE
    for j in range(size):
        free = low[j] < high[j]
        row_stretch = stretch * (ridge[j] / squared_ridge)
        for k in range(j + 1):
            entry = metric[j, k] if free and low[k] < high[k] else 0.0
            metric[j, k] = metric[k, j] = scale * (entry + row_stretch * ridge[k])
        if free:
            metric[j, j] += fresh * weight[j]
