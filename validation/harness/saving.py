"""What a proposal saves on the network of today."""

from dataclasses import dataclass, replace
from typing import Any

from ssd_models import InputError, Instance, Result, evaluate
from ssd_models.problem.result import describe
from validation.harness.external import as_result


@dataclass(frozen=True)
class Saving:
    """The costs of today's design and of the proposal, and the saving in two parts.

    Attributes:
        resizing: From giving today's sites their best capacities, with nobody moved.
        moving: From then moving sites and customers. Both are None if today's sites cannot keep
            their limits at any capacity.
    """

    baseline: str
    proposal: str
    cost_today: float
    cost_proposed: float
    total: float
    resizing: float | None
    moving: float | None


def before_the_rules(instance: Instance) -> Instance:
    """Without the rules on which sites and pairs may be used, which today's network may break."""
    return instance.replace(
        status=["open" if forced else None for forced in instance.forced_open],
        routing="free",
        **dict.fromkeys(("max_sites", "max_distance", "max_access_cost")),
    )


def as_today(instance: Instance, answer: Any, label: str, seconds: float) -> Result:
    """Today's network has a cost even if it breaks such a rule. The checks then say which."""
    try:
        return as_result(instance, answer, label, seconds)
    except InputError:
        result = as_result(before_the_rules(instance), answer, label, seconds)
        return replace(result, instance=describe(instance))


def saving_between(
    instance: Instance, labels: tuple[str, str], today: Result, proposal: Result
) -> Saving:
    costs = today.objective, proposal.objective
    try:
        free = before_the_rules(instance)
        resized = evaluate(free, today.assignment, today.open_sites, {}).objective
    except InputError:
        return Saving(*labels, *costs, costs[0] - costs[1], None, None)
    return Saving(*labels, *costs, costs[0] - costs[1], costs[0] - resized, resized - costs[1])
