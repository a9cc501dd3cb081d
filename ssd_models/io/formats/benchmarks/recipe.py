"""What a benchmark file holds, and the recipe that adds the costs it lacks."""

from typing import Any, Literal, NamedTuple

import numpy as np

from ssd_models.problem.instance import Instance
from ssd_models.problem.site.curve_specs import CurveLike, as_curve
from ssd_models.problem.values import Floats, whole

_CAPACITY_COST = {"linear": 1.0, "fractional": 100.0}


class Location(NamedTuple):
    """A location problem. `cost` has a row for each site, or is a metric.

    `covers` says what one cost pays for: a customer's `whole` demand, so that it is divided by
    that; one unit of `demand`; or the `customer`, whatever its demand.
    """

    fixed_cost: Floats
    demand: Floats
    cost: Any
    capacity: Floats | None = None
    settings: dict[str, Any] | None = None
    covers: Literal["whole", "demand", "customer"] = "whole"


def paper_recipe(
    fixed_cost: Floats,
    demand: Floats,
    access_cost: Any,
    /,
    *,
    curve: CurveLike = "sqrt",
    seed: int = 0,
    classical: bool = False,
    **settings: Any,
) -> Instance:
    """Complete a location problem with the paper's c, and its random s and w."""
    g = as_curve(curve)
    random = np.random.RandomState(whole("seed", seed))
    costs = {
        "service_cost": random.uniform(1, 5, len(fixed_cost)),
        "waiting_cost": random.uniform(50, 300, len(fixed_cost)),
        "capacity_cost": _CAPACITY_COST.get(g.kind, 10.0),
    }
    arguments: dict[str, Any] = dict.fromkeys(costs, 0.0) if classical else costs
    arguments |= {
        "fixed_cost": fixed_cost,
        "demand": demand,
        "access_cost": access_cost,
        "curve": g,
    }
    return Instance.from_arrays(**arguments | settings)
