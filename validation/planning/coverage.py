"""Coverage: the share of demand that is served within a given travel."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ssd_models import Design, InputError, Instance, Result
from ssd_models.problem.evaluation import shares_of
from ssd_models.problem.futures import as_shown
from ssd_models.problem.geometry import TIE
from ssd_models.problem.service import travel_of
from ssd_models.problem.units import in_units, with_distance
from ssd_models.problem.values import number


def coverage(instance: Instance, design: Result | Design, within: float | str) -> float:
    """The share of all demand whose travel to its site is at most `within`.

    Travel is the distance where access costs come from coordinates, and else the access cost.
    Demand that is left out is not covered, and nor are arrivals who are lost at their site. With
    scenarios, it is that of the busiest.

    Args:
        instance: The problem.
        design: A result or a design of it.
        within: A number, or text such as "10 km" if the instance has units.

    Examples:
        >>> two = Instance.from_arrays(fixed_cost=1, capacity_cost=1, service_cost=0,
        ...     waiting_cost=1, demand=[3, 1], access_cost=[[2, 9]])
        >>> import ssd_models
        >>> coverage(two, ssd_models.evaluate(two, [0, 0]), 5)
        0.75
    """
    instance = as_shown(instance)
    reach = reach_of(instance, within)
    served = shares_of(instance, design.flows or design.assignment).served
    near = served.at(travel_of(instance, served.site, served.customer) <= reach * TIE)
    lost = {site.id: site.lost_share or 0.0 for site in design.sites}
    kept = np.array([1 - lost.get(name, 0.0) for name in instance.site_ids])
    covered = (instance.demand[near.customer] * near.share * kept[near.site]).sum()
    total = instance.demand.sum()
    return float(covered / total) if total else 1.0


def reach_of(instance: Instance, within: float | str) -> float:
    """`within` as a checked number, in the unit of the instance's travel."""
    like = "max_distance" if isinstance(instance.access_cost, Mapping) else "max_access_cost"
    try:
        return number("within", in_own_units(instance, like, within))
    except InputError as error:
        raise InputError(str(error).replace(like, "within", 1)) from None


def in_own_units(instance: Instance, field: str, value: Any) -> Any:
    """A field's value, which may be text such as "3 min", in the instance's units."""
    metric = instance.geometry.metric if instance.geometry else None
    matrix = not isinstance(instance.access_cost, Mapping)
    return in_units(field, value, with_distance(instance.units, metric, matrix))


def with_coverage(instance: Instance, result: Result, within: float | str | None) -> Result:
    """The result, with `coverage` in its `service` if `within` is given."""
    if within is None:
        return result
    covered = {"within": reach_of(instance, within), "share": coverage(instance, result, within)}
    return replace(result, service={**result.service, "coverage": covered})
