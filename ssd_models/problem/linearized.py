"""An instance with each curve replaced by its tangents."""

from dataclasses import dataclass

import numpy as np

from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.instance import Instance, unchecked_copy
from ssd_models.problem.site.curves import Curve
from ssd_models.problem.site.levels import Levels
from ssd_models.problem.site.linearization import (
    DEFAULT_EPSILON,
    Tangents,
    check_epsilon,
    tangents_of,
)
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import Floats

# A part of a customer can be as small as one likes. The tangents reach down to this share of the
# least demand, and below that the line of an idle site keeps the bound valid.
_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class Linearized:
    """An instance with each curve g replaced by ĝ, the least of some of its tangents.

    They cover every capacity that can be best. So its optimum lies between the true optimum
    and (1 + `error`) times it.
    """

    instance: Instance
    tangents: tuple[Tangents, ...]
    epsilon: float
    error: float


def fullest(instance: Instance) -> Sizing:
    """Each site at the most capacity that it can need, which is the best for the total demand.

    The costs that are returned hold only for sites that have no limits.
    """
    costs = instance.site_costs
    sites = np.arange(instance.n_sites)
    sizing = instance.size(sites, np.maximum(instance.demand.sum(), instance.min_load))
    most = np.where(costs.uses["levels"], costs.most_capacity, sizing.capacity)
    return sizing._replace(capacity=np.minimum(most, costs.most_capacity))


def capacity_range(instance: Instance) -> tuple[float, Floats]:
    """The least positive capacity that any site can have, and the most that each can need.

    The least holds where nobody is lost and there are no periods, as the linearized methods ask.
    """
    sizes = np.concatenate([instance.demand, instance.min_capacity])
    low = float(sizes[sizes > 0].min()) if sizes.any() else 1.0
    if splits_demand(instance):
        low *= _LEAST_SHARE
    return low, np.where(instance.usable, np.maximum(fullest(instance).capacity, low), low)


def linearize_instance(
    instance: Instance, epsilon: float = DEFAULT_EPSILON, reach: Floats | None = None
) -> Linearized:
    """Replace each curve by tangents that err by at most ε. Levels keep their true prices.

    `reach` is for a model with a user's rules. The tangents then cover each site from no capacity
    up to at least that one.
    """
    epsilon = check_epsilon(epsilon)
    low, high = capacity_range(instance)
    may_idle = instance.min_sites > 0 or instance.forced_open.any() or not instance.demand.all()
    may_idle = may_idle or splits_demand(instance)
    if reach is not None:
        high = np.where(instance.usable, np.maximum(high, reach), high)
        may_idle = True
    # Sites with the same curve and existing capacity share tangents, up to the widest need.
    keys = list(zip(map(id, instance.curves), instance.existing_capacity.tolist(), strict=True))
    curves = dict(zip(keys, instance.curves, strict=True))
    widest = {key: key[1] for key in keys}
    for key, top in zip(keys, high.tolist(), strict=True):
        widest[key] = max(top, widest[key])
    shared = {}
    for key, top in widest.items():
        _, existing = key
        shared[key] = tangents_of(curves[key], existing or low, top, epsilon, existing > 0)
    # Each site keeps those that it needs. One that may stand idle also needs a line at μ = 0.
    tangents = []
    for key, top in zip(keys, high.tolist(), strict=True):
        _, existing = key
        lines = shared[key].up_to(top)
        if may_idle and lines.error and not existing:
            lines = _with_idle_line(lines, curves[key], low)
        tangents.append(lines)
    error = max(lines.error for lines in tangents)
    changed = unchecked_copy(instance, curves=tuple(tangents), levels=_priced_levels(instance))
    return Linearized(changed, tuple(tangents), epsilon, error)


def _priced_levels(instance: Instance) -> tuple[Levels | None, ...]:
    """Each site's levels within its limits, with their costs stated."""
    return tuple(
        tuple({"capacity": mu, "cost": price} for mu, price in instance.site_costs.options(i))
        or None
        for i in range(instance.n_sites)
    )


def _with_idle_line(lines: Tangents, curve: Curve, low: float) -> Tangents:
    """Add a line that is exact at μ = 0, where no tangent is within ε, and unused above `low`."""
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
