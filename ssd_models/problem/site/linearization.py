"""The paper's Algorithm 1: tangents whose minimum ĝ has g ≤ ĝ ≤ (1 + ε)·g.

Symbols: `low` and `high` are the paper's range, `breakpoints` its b_k and `points` its μ_k.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssd_models.problem.site.curve_specs import CurveLike, as_curve
from ssd_models.problem.site.curves import Curve
from ssd_models.problem.values import SMALLEST, Floats, number

DEFAULT_EPSILON = 0.01


@dataclass(frozen=True, eq=False)
class Tangents(Curve):
    """ĝ(μ) = min over k of intercepts[k] + slopes[k]·μ. It is itself a curve.

    Line k touches g at `points[k]`, and is the least from `breakpoints[k]` to the next.
    `error` is ε, or 0 if the lines are the curve's own.
    """

    kind = "tangents"
    intercepts: Floats
    slopes: Floats
    points: Floats
    breakpoints: Floats
    error: float

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    def value(self, capacity: Floats) -> Floats:
        return (self.intercepts + self.slopes * capacity[..., None]).min(axis=-1)

    def lines(self) -> tuple[Floats, Floats]:
        return self.intercepts, self.slopes

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "lines": np.column_stack(self.lines()).tolist()}

    def __str__(self) -> str:
        return f"{len(self.slopes)}-line"

    def up_to(self, high: float) -> "Tangents":
        """The lines that matter for capacities up to `high`."""
        count = max(1, int((self.breakpoints[:-1] < high).sum()))
        return Tangents(
            self.intercepts[:count],
            self.slopes[:count],
            self.points[:count],
            self.breakpoints[: count + 1],
            self.error,
        )


def check_epsilon(epsilon: float) -> float:
    return number("epsilon", epsilon, 1e-8, 10.0)


def linearize(
    curve: CurveLike, low: float, high: float, epsilon: float = DEFAULT_EPSILON
) -> Tangents:
    """Run Algorithm 1 on capacities from `low` to `high`.

    Examples:
        >>> tangents = linearize("sqrt", 1, 100, epsilon=0.01)
        >>> len(tangents.slopes), round(float(tangents(1.0)), 6)
        (9, 1.01)
    """
    g = as_curve(curve)
    epsilon = check_epsilon(epsilon)
    low = number("low", low, SMALLEST, np.inf)
    return tangents_of(g, low, number("high", high, low, np.inf), epsilon)


def tangents_of(g: Curve, low: float, high: float, epsilon: float, owned: bool = False) -> Tangents:
    """Run Algorithm 1 on checked arguments. A curve that is made of lines gives its own lines.

    With `owned`, the capacity `low` is free, and ε applies to what is paid beyond it.
    """
    exact = g.lines()
    if exact is not None:
        return _exact_lines(*exact, high)

    # What is free, taken a little low for rounding.
    credit = float(g(low)) * (1 - 1e-14 / epsilon) if owned else 0.0

    def within(point: float, capacity: float) -> bool:
        tangent = g(point) + g.slope(np.asarray(point)) * (capacity - point)
        return bool(tangent <= (1 + epsilon) * g(capacity) - epsilon * credit)

    # A line that is within ε at both ends of a piece is within ε on it, because g is concave.
    points: list[float] = []
    breakpoints = [low]  # Step 1
    if owned:
        points = [low]
        breakpoints = [low, _last(lambda b: within(low, b), low, high)]
    while not points or breakpoints[-1] < high:  # Step 4
        # Step 2: the furthest point whose tangent is still within ε at the last breakpoint.
        points.append(_last(lambda mu: within(mu, breakpoints[-1]), breakpoints[-1], high))
        breakpoints.append(_last(lambda b: within(points[-1], b), points[-1], high))  # Step 3
    touch = np.array(points)
    slopes = g.slope(touch)
    return Tangents(g(touch) - slopes * touch, slopes, touch, np.array(breakpoints), epsilon)


def _last(holds: Callable[[float], bool], low: float, high: float) -> float:
    """The largest value that passes, by bisection. It stays on the safe side of a kink."""
    if holds(high):
        return high
    while high > low * (1 + 1e-11):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _exact_lines(intercepts: Floats, slopes: Floats, high: float) -> Tangents:
    """A curve's own lines as `Tangents` with no error, with repeated slopes dropped."""
    bends = np.concatenate([[True], np.diff(slopes) < -1e-12 * slopes[1:]])
    intercepts, slopes = intercepts[bends], slopes[bends]
    starts = np.concatenate([[0.0], -np.diff(intercepts) / np.diff(slopes)])
    return Tangents(intercepts, slopes, starts, np.append(starts, np.inf), 0.0).up_to(high)
