"""An instance with each curve replaced by its tangents."""

from dataclasses import dataclass, replace

import numpy as np

from ssd_models.problem.instance import Instance
from ssd_models.problem.site.curves import Curve
from ssd_models.problem.site.linearization import DEFAULT_EPSILON, Tangents, linearize
from ssd_models.problem.values import Floats


@dataclass(frozen=True)
class Linearized:
    """An instance with each g replaced by ĝ, over a range that holds every best capacity.

    So its optimum lies between the true optimum and (1 + `error`) times it.
    """

    instance: Instance
    tangents: tuple[Tangents, ...]
    epsilon: float
    error: float


def capacity_range(instance: Instance) -> tuple[float, Floats]:
    """The least positive demand, and each site's best capacity for the total demand."""
    positive = instance.demand[instance.demand > 0]
    low = float(positive.min()) if len(positive) else 1.0
    high = instance.size(np.arange(instance.n_sites), instance.demand.sum()).capacity
    return low, np.where(instance.usable, np.maximum(high, low), low)


def linearize_instance(instance: Instance, epsilon: float = DEFAULT_EPSILON) -> Linearized:
    low, high = capacity_range(instance)
    may_idle = instance.min_sites > 0 or instance.forced_open.any() or not instance.demand.all()
    widest: dict[int, float] = {}
    for curve, top in zip(instance.curves, high.tolist(), strict=True):
        widest[id(curve)] = max(top, widest.get(id(curve), 0.0))
    curves = {id(curve): curve for curve in instance.curves}
    shared = {key: linearize(curves[key], low, top, epsilon) for key, top in widest.items()}
    tangents = []
    for curve, top in zip(instance.curves, high.tolist(), strict=True):
        lines = shared[id(curve)].up_to(top)
        tangents.append(_with_idle_line(lines, curve, low) if may_idle and lines.error else lines)
    error = max(lines.error for lines in tangents)
    return Linearized(replace(instance, curves=tuple(tangents)), tuple(tangents), epsilon, error)


def _with_idle_line(lines: Tangents, curve: Curve, low: float) -> Tangents:
    """Add a line that is exact at μ = 0, where no tangent is within ε, and idle above `low`."""
    origin = float(curve(0.0))
    # Rounding can put a far tangent just below g at `low`, and a slope would magnify that.
    slope = (max(float(lines(low)), float(curve(low))) - origin) / low
    return Tangents(
        np.append(origin, lines.intercepts),
        np.append(max(slope, lines.slopes[0]), lines.slopes),
        np.append(0.0, lines.points),
        np.append(0.0, lines.breakpoints),
        lines.error,
    )
