"""One scenario is a plain instance, which a method may solve as such."""

from collections.abc import Callable
from dataclasses import replace

from ssd_models.problem.futures import futures_of, in_scenario
from ssd_models.problem.instance import Instance
from ssd_models.problem.outcome import Outcome
from ssd_models.problem.result import Result, describe


def solved_as_plain(instance: Instance, solve: Callable[[Instance], Result]) -> Result:
    """The multipliers are left out, since they are those of another instance."""
    ((name, weight, plain),) = futures_of(instance)
    with in_scenario(name):
        found = solve(plain)
    parts = found.objective, found.costs, found.sites, found.assignment, found.service
    return replace(
        found,
        scenarios=(Outcome(name, weight, *parts),),
        instance=describe(instance),
        multipliers={},
        multiplier_bound=None,
    )
