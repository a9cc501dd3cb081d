"""`evaluate` where there are scenarios."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ssd_models.problem.columns import is_sequence
from ssd_models.problem.errors import InputError, some
from ssd_models.problem.flows import Shares
from ssd_models.problem.instance import Instance
from ssd_models.problem.scenarios.design import ScenarioDesign, cost_scenarios
from ssd_models.problem.scenarios.futures import futures_of, in_scenario
from ssd_models.problem.stated import stated_capacities


def evaluate_scenarios(
    instance: Instance,
    assignment: Any,
    kept: Iterable[int],
    capacities: Mapping[str, Any] | None,
    shares_of: Callable[[Instance, Any], Shares],
) -> ScenarioDesign:
    """The assignment and the capacities are each given by scenario, or once for all."""
    futures = futures_of(instance)
    rows, stated = [], []
    given = _by_scenario(instance, assignment), _by_scenario(instance, capacities)
    for (name, _, plain), one, sizes in zip(futures, *given, strict=True):
        with in_scenario(name):
            shares = shares_of(plain, one)
            if len(shares.site) > plain.n_customers:
                raise InputError("a customer is split, but sourcing is single")
            rows.append(shares.largest)
            stated.append(stated_capacities(plain, one, sizes))
    kept = {*kept, *(i for sizes in stated for i in sizes if sizes[i])}
    design = cost_scenarios(instance, np.array(rows), kept, stated)
    return design.through_the_day({i for sizes in stated for i in sizes})


def _by_scenario(instance: Instance, given: Any) -> list[Any]:
    names = [future.name for future in futures_of(instance)]
    if "scenario" in getattr(given, "columns", ()):
        given = dict(iter(given.groupby("scenario")))
    values = given.values() if isinstance(given, Mapping) else ()
    if not values or not all(isinstance(v, Mapping) or is_sequence(v) for v in values):
        return [given] * len(names)
    by_name = {str(name): value for name, value in given.items()}
    if by_name.keys() != set(names):
        raise InputError(
            f"the design is for the scenarios {some(by_name)}, and the instance has {some(names)}"
        )
    return [by_name[name] for name in names]
