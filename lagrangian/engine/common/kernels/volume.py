"""The volume algorithm (Barahona and Anbil): subgradient ascent along a running average.

A *trial* is the multipliers at which the caller next computes a bound and a subgradient.
Steps are weighted by demand, which makes it an ascent on π = u/λ. The same averaging, applied
to the subproblems' solutions, estimates the solution of the linear relaxation.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import inner
from ssd_models.problem.values import Floats

# The entries of `Multipliers.state`. BOUND is the best so far. A step goes the share STEP of the
# way to the TARGET, along a direction whose squared length is NORM. A trial adds at most the share
# MEMORY to the averages. FAILURES counts the trials with no better bound, up to the PATIENCE.
BOUND, STEP, MEMORY, FAILURES, NORM, TARGET, PATIENCE = range(7)

# The step grows after a gain that is still uphill, up to the most that can converge.
STEP_GROWTH = 1.2
MOST_STEP = 2.0
# It shrinks once the patience has run out.
STEP_SHRINKAGE = 0.66
# A trial's share in the average may fall this many times below the memory, but not to zero.
MEMORY_RANGE = 10.0


class Multipliers(NamedTuple):
    """The algorithm's state. `u` has the best bound so far, and stays within [low, high]."""

    state: Floats
    u: Floats
    low: Floats
    high: Floats
    weight: Floats
    trial: Floats
    direction: Floats
    subgradient: Floats


def multipliers_for(scale: Floats, more: int = 0) -> Multipliers:
    """Make a multiplier for each customer, whose steps go by its `scale`, and `more` spare ones."""
    mean = float(scale.sum()) / len(scale) or 1.0
    u, low, high, weight, trial, direction, subgradient = np.zeros((7, len(scale) + more))
    weight[: len(scale)] = scale / mean
    weight[weight == 0] = 1.0
    return Multipliers(np.zeros(7), u, low, high, weight, trial, direction, subgradient)


@inner
def step(multipliers: Multipliers) -> None:
    """Set the trial multipliers: `u` itself at the start, and then a step from it."""
    state, u, low, high, weight, trial, direction, _ = multipliers
    length = 0.0
    if state[BOUND] > -np.inf and state[NORM] > 0:
        length = state[STEP] * (state[TARGET] - state[BOUND]) / state[NORM]
    for j in range(len(u)):
        trial[j] = min(max(u[j] + length * weight[j] * direction[j], low[j]), high[j])


@inner
def steer(multipliers: Multipliers, bound: float) -> float:
    """Take in the trial's bound and subgradient. Returns its share in the running average."""
    state, u, low, high, weight, trial, direction, subgradient = multipliers
    first = state[BOUND] == -np.inf
    along = fresh = old = 0.0
    for j in range(len(u)):
        # At a limit, the outside option or a tie supplies what would push past it.
        g = subgradient[j]
        g = 0.0 if (g > 0 and trial[j] >= high[j]) or (g < 0 and trial[j] <= low[j]) else g
        subgradient[j] = g
        along += weight[j] * g * direction[j]
        fresh += weight[j] * g * g
        old += weight[j] * direction[j] * direction[j]
    share = 1.0
    if not first:  # the mix with the least norm, within limits
        spread = fresh - 2 * along + old
        share = (old - along) / spread if spread > 0 else 1.0
        share = min(max(share, state[MEMORY] / MEMORY_RANGE), state[MEMORY])

    better = bound > state[BOUND]
    norm = 0.0
    for j in range(len(u)):
        u[j] = trial[j] if better else u[j]
        direction[j] = (1 - share) * direction[j] + share * subgradient[j]
        norm += weight[j] * direction[j] * direction[j]
    state[NORM] = norm
    if better:
        state[BOUND] = bound
        state[FAILURES] = 0
        if along >= 0 and not first:
            state[STEP] = min(MOST_STEP, state[STEP] * STEP_GROWTH)
    else:
        state[FAILURES] += 1
        if state[FAILURES] >= state[PATIENCE]:
            state[STEP] *= STEP_SHRINKAGE
            state[FAILURES] = 0
    return share
