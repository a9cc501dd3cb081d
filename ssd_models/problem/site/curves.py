"""Capacity cost curves: the concave, non-decreasing g in the opening cost f + c·g(μ)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ssd_models.problem.errors import InputError
from ssd_models.problem.values import Floats, number


@dataclass(frozen=True)
class Curve(ABC):
    """A concave, non-decreasing function of capacity, with g(0) ≥ 0.

    For a curve of your own, pass a plain function. A subclass from outside this package is
    treated as one: only its values are used, and their shape is checked.
    """

    kind: ClassVar[str] = "custom"

    def __call__(self, capacity: ArrayLike) -> Floats:
        return self.value(np.asarray(capacity, dtype=float))

    @abstractmethod
    def value(self, capacity: Floats) -> Floats:
        """g(μ)."""

    def slope(self, capacity: Floats) -> Floats:
        """g′(μ), for μ > 0."""
        step = 1e-6 * capacity
        return np.maximum(self(capacity + step) - self(capacity - step), 0.0) / (2 * step)

    def lines(self) -> tuple[Floats, Floats] | None:
        """Intercepts and slopes, if g is exactly the minimum of a few lines."""
        return None

    def slack(self, load: Floats, ratio: Floats) -> Floats | None:
        """The σ with σ²·g′(Λ + σ) = ratio, or None to leave sizing to a global search.

        Give it only if μ²·g′(μ) increases without limit. A site's cost is then convex in 1/μ,
        so its one stationary point is the global minimum.
        """
        return None

    def to_dict(self) -> dict[str, Any]:
        """The curve as it stands in an instance file."""
        return {"kind": self.kind} | {f.name: getattr(self, f.name) for f in fields(self)}

    def __str__(self) -> str:
        settings = ", ".join(f"{k}={v}" for k, v in self.to_dict().items() if k != "kind")
        return f"{self.kind} ({settings})" if settings else self.kind


@dataclass(frozen=True)
class Linear(Curve):
    """g(μ) = μ: no economies of scale."""

    kind = "linear"

    def value(self, capacity: Floats) -> Floats:
        return capacity

    def slope(self, capacity: Floats) -> Floats:
        return np.ones_like(capacity)

    def lines(self) -> tuple[Floats, Floats]:
        return np.zeros(1), np.ones(1)

    def slack(self, load: Floats, ratio: Floats) -> Floats:
        return np.sqrt(ratio)


@dataclass(frozen=True)
class Sqrt(Curve):
    """g(μ) = √μ.

    >>> float(Sqrt()(49))
    7.0
    """

    kind = "sqrt"

    def value(self, capacity: Floats) -> Floats:
        return np.sqrt(capacity)

    def slope(self, capacity: Floats) -> Floats:
        return 0.5 / np.sqrt(capacity)

    def slack(self, load: Floats, ratio: Floats) -> Floats:
        return _power_slack(0.5, load, ratio)


@dataclass(frozen=True)
class Power(Curve):
    """g(μ) = μ^exponent, with 0 < exponent ≤ 1."""

    kind = "power"
    exponent: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "exponent", number("exponent", self.exponent, 1e-6, 1.0))

    def value(self, capacity: Floats) -> Floats:
        return capacity**self.exponent

    def slope(self, capacity: Floats) -> Floats:
        return self.exponent * capacity ** (self.exponent - 1)

    def slack(self, load: Floats, ratio: Floats) -> Floats:
        return _power_slack(self.exponent, load, ratio)


def _power_slack(exponent: float, load: Floats, ratio: Floats) -> Floats:
    # Newton's method on ln σ. The equation's slope stays between 1 and 2, and the start is
    # within 0.5 of the root, so three steps leave an error below 1e-12.
    """`Curve.slack` for g(μ) = μ^exponent."""
    target = np.log(ratio / exponent)
    bend = 1 - exponent
    z = np.maximum(0.5 * (target + bend * np.log(load)), target / (2 - bend))
    for _ in range(3):
        slack = np.exp(z)
        capacity = load + slack
        z = z - (2 * z - bend * np.log(capacity) - target) / (2 - bend * slack / capacity)
    return np.exp(z)


@dataclass(frozen=True)
class Log(Curve):
    """g(μ) = ln(1 + μ)."""

    kind = "log"

    def value(self, capacity: Floats) -> Floats:
        return np.log1p(capacity)

    def slope(self, capacity: Floats) -> Floats:
        return 1 / (1 + capacity)

    def slack(self, load: Floats, ratio: Floats) -> Floats:
        return 0.5 * (ratio + np.sqrt(ratio * (ratio + 4 * (1 + load))))


@dataclass(frozen=True)
class Fractional(Curve):
    """g(μ) = μ / (1 + μ), continued by its tangent past `linear_beyond`.

    Without the tangent g is bounded, and a busy site would have no best capacity.
    """

    kind = "fractional"
    linear_beyond: float = 100.0

    def __post_init__(self) -> None:
        checked = number("linear_beyond", self.linear_beyond, 1e-12, 1e12)
        object.__setattr__(self, "linear_beyond", checked)

    def value(self, capacity: Floats) -> Floats:
        curved = np.minimum(capacity, self.linear_beyond)
        return curved / (1 + curved) + (capacity - curved) / (1 + self.linear_beyond) ** 2

    def slope(self, capacity: Floats) -> Floats:
        return 1 / (1 + np.minimum(capacity, self.linear_beyond)) ** 2

    def slack(self, load: Floats, ratio: Floats) -> Floats:
        # σ = √ratio · (1 + min(Λ + σ, linear_beyond)): the smaller root of the two branches.
        root = np.sqrt(ratio)
        curved = (1 + load) / np.maximum(1 - root, 1e-100)
        return root * np.minimum(curved, 1 + self.linear_beyond)


@dataclass(frozen=True)
class Piecewise(Curve):
    """Straight pieces through `points` (μ, g). The last slope continues.

    The curve starts at the origin, unless a point gives its value at μ = 0.

    >>> Piecewise([(10, 20), (20, 30)])([5, 40]).tolist()
    [10.0, 50.0]
    """

    kind = "piecewise"
    points: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        try:
            pairs = [(capacity, cost) for capacity, cost in self.points]
        except (TypeError, ValueError):
            raise InputError("points must be a list of [capacity, cost] pairs") from None
        points = tuple(
            (number(f"capacity of point {k}", mu), number(f"cost of point {k}", cost))
            for k, (mu, cost) in enumerate(pairs, 1)
        )
        object.__setattr__(self, "points", points)
        capacity, cost = self._knots
        if len(capacity) < 2 or np.any(np.diff(capacity) <= 0):
            raise InputError("points need rising capacities, at least one of them above 0")
        check_shape(capacity, cost, 1e-12 * cost)

    @cached_property
    def _knots(self) -> Floats:
        origin = [] if self.points and self.points[0][0] == 0 else [(0.0, 0.0)]
        return np.array([*origin, *self.points]).T

    def lines(self) -> tuple[Floats, Floats]:
        capacity, cost = self._knots
        slopes = np.maximum(np.diff(cost) / np.diff(capacity), 0.0)
        return cost[:-1] - slopes * capacity[:-1], slopes

    def _piece(self, capacity: Floats) -> Any:
        return np.searchsorted(self._knots[0][1:-1], capacity, side="right")

    def value(self, capacity: Floats) -> Floats:
        intercepts, slopes = self.lines()
        piece = self._piece(capacity)
        return intercepts[piece] + slopes[piece] * capacity

    def slope(self, capacity: Floats) -> Floats:
        return self.lines()[1][self._piece(capacity)]

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "points": [list(point) for point in self.points]}


@dataclass(frozen=True)
class Custom(Curve):
    """Any Python function of capacity. Its shape is checked on a few thousand samples."""

    function: Callable[[Any], Any]

    def __post_init__(self) -> None:
        self.check(SAMPLES)

    def check(self, capacity: Floats) -> None:
        """Refuse the function unless it is concave and non-decreasing at these capacities."""
        cost = self.value(capacity)
        bad = ~np.isfinite(cost) | (cost < 0)
        if bad.any():
            at = int(bad.argmax())
            raise InputError(
                f"a curve must be finite and not negative, but g({capacity[at]:g}) = {cost[at]:g}"
            )
        # Forms such as log(1 + μ) lose digits near zero, hence the absolute part.
        check_shape(capacity, cost, 1e-12 * cost + 1e-9 * self(1.0))

    @cached_property
    def _takes_arrays(self) -> bool:
        probe = np.array([0.0, 0.5, 3.0, 70.0, 5000.0])
        try:
            together = np.asarray(self.function(probe.copy()), dtype=float)
        except Exception:
            return False
        apart = [self._one(mu) for mu in probe.tolist()]
        return together.shape == probe.shape and np.allclose(together, apart, rtol=1e-12, atol=0)

    def _one(self, capacity: float) -> float:
        try:
            return float(self.function(capacity))
        except Exception as error:
            raise InputError(f"the curve fails at capacity {capacity:g}: {error!r}") from error

    def value(self, capacity: Floats) -> Floats:
        flat = capacity.flatten()
        with np.errstate(all="ignore"):
            together = self._takes_arrays
            costs = self.function(flat) if together else [self._one(mu) for mu in flat.tolist()]
        return np.asarray(costs, dtype=float).reshape(capacity.shape)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "name": getattr(self.function, "__name__", "function")}


SAMPLES = np.concatenate([[0.0], np.geomspace(1e-9, 1e12, 3000)])
CURVES: dict[str, type[Curve]] = {
    curve.kind: curve for curve in (Linear, Sqrt, Log, Power, Fractional, Piecewise)
}


def check_shape(capacity: Floats, cost: Floats, noise: Floats) -> None:
    """Refuse points that fall, or that lie under the chord of their neighbours."""
    falls = np.diff(cost) < -noise[1:]
    if falls.any():
        at = capacity[falls.argmax()]
        raise InputError(f"a curve must be non-decreasing, but this one falls after μ = {at:g}")
    share = (capacity[1:-1] - capacity[:-2]) / (capacity[2:] - capacity[:-2])
    sags = cost[1:-1] < cost[:-2] + share * (cost[2:] - cost[:-2]) - noise[1:-1]
    if sags.any():
        at = capacity[sags.argmax() + 1]
        raise InputError(f"a curve must be concave, but the slope of this one rises at μ = {at:g}")
