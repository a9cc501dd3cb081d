"""What a proposal saves on the network of today."""

from dataclasses import dataclass

from ssd_models import InputError, Instance, Result, evaluate
from validation.planning.today import before_the_rules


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


def saving_between(
    instance: Instance, labels: tuple[str, str], today: Result, proposal: Result
) -> Saving:
    costs = today.objective, proposal.objective
    try:
        free = before_the_rules(instance)
        resized = evaluate(free, today.assignments, today.open_sites, {}).objective
    except InputError:
        return Saving(*labels, *costs, costs[0] - costs[1], None, None)
    return Saving(*labels, *costs, costs[0] - costs[1], costs[0] - resized, resized - costs[1])
