"""Limited-memory BFGS for a concave function, with a diagonal scaling and some signs fixed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssd_models.problem.values import Check, Floats

_MEMORY = 8  # how many past steps are remembered
_SHORTER = 0.25  # a step that gains too little is shortened by this factor
_SHORTENINGS = 8  # the most lengths that are tried for one step
_LEAST_GAIN = 1e-4  # a step must gain this share of what its slope promises
# With no steps to learn from, a step goes this share of the way that the curvature suggests.
_FIRST_STEP = 0.2


class Problem(NamedTuple):
    """`evaluate` gives the value and the gradient. A point's first `signed` entries must be ≥ 0.

    `curvature` gives about the Hessian's diagonal, negated, at the point that was last evaluated.
    """

    evaluate: Callable[[Floats], tuple[float, Floats]]
    curvature: Callable[[], Floats]
    signed: int


class _Step(NamedTuple):
    moved: Floats  # the change in the point
    change: Floats  # the fall in the gradient
    product: float  # moved · change


def maximize(problem: Problem, point: Floats, steps: int, goal: float, check: Check) -> Floats:
    """Climb until `steps` or `goal` is reached. The point returned was the last to be evaluated."""
    value, gradient = problem.evaluate(point)
    curvature = problem.curvature()
    signed = slice(problem.signed)
    history: list[_Step] = []
    for _ in range(steps):
        check()
        # An entry that is held at 0 by its sign does not move.
        free = np.ones(len(point))
        free[signed] = (point[signed] > 0) | (gradient[signed] > 0)
        direction = free * _direction(free * gradient, curvature, history)
        for _ in range(_SHORTENINGS):
            trial = point + direction
            trial[signed] = np.maximum(trial[signed], 0.0)
            moved = trial - point
            new_value, new_gradient = problem.evaluate(trial)
            if new_value > value + _LEAST_GAIN * max(float(gradient @ moved), 0.0):
                break
            direction *= _SHORTER
        else:
            problem.evaluate(point)
            break
        change = free * (gradient - new_gradient)
        if (product := float(moved @ change)) > 1e-10 * abs(gradient @ moved):
            history = [*history[1 - _MEMORY :], _Step(moved, change, product)]
        point, value, gradient = trial, new_value, new_gradient
        if value >= goal:
            break
    return point


def _direction(gradient: Floats, curvature: Floats, history: list[_Step]) -> Floats:
    """The two-loop recursion."""
    if not history:
        return _FIRST_STEP * gradient / curvature
    direction = gradient.copy()
    shares = []
    for step in reversed(history):
        shares.append(step.moved @ direction / step.product)
        direction -= shares[-1] * step.change
    last = history[-1]
    direction *= last.product / (last.change @ (last.change / curvature)) / curvature
    for step, share in zip(history, reversed(shares), strict=True):
        direction += step.moved * (share - step.change @ direction / step.product)
    return direction
