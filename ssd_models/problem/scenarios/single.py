"""One scenario is a plain instance, which a method may solve as such."""

from collections.abc import Callable
from dataclasses import replace

from ssd_models.problem.instance import Instance
from ssd_models.problem.result import Result, describe
from ssd_models.problem.scenarios.futures import futures_of, in_scenario
from ssd_models.problem.scenarios.outcome import Outcome


def only_scenario(instance: Instance) -> Instance | None:
    """Its plain instance, if it has exactly one scenario."""
    return futures_of(instance)[0].instance if len(instance.scenarios or ()) == 1 else None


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
