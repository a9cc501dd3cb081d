"""Turns what someone else's heuristic returns into a `Result`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ssd_models import Design, Instance, Result, evaluate
from ssd_models.problem.columns import is_sequence
from ssd_models.problem.values import real


def as_result(instance: Instance, answer: Any, name: str, seconds: float = 0.0) -> Result:
    """Accepts a result, a design, an assignment, `(assignment, bound)`, or those as a dict.

    Raises:
        InputError: If the assignment is not a feasible one.
    """
    if isinstance(answer, Result):
        return answer
    bound = objective = None
    if isinstance(answer, Mapping) and _is_assignment(answer.get("assignment")):
        if "format" in answer:
            return Result.from_dict(answer)
        bound, objective = answer.get("lower_bound"), answer.get("objective")
        answer = answer["assignment"]
    elif isinstance(answer, tuple) and len(answer) == 2 and _is_assignment(answer[0]):
        answer, bound = answer
    if isinstance(answer, Design):
        design = evaluate(instance, answer.assignment, [site.id for site in answer.sites])
    else:
        design = evaluate(instance, answer)
    result = Result(
        method=name,
        status="solved",
        objective=design.objective,
        lower_bound=None if bound in (None, -math.inf) else real("the bound", bound),
        costs=design.costs,
        sites=design.sites,
        assignment=design.assignment,
        seconds=seconds,
    )
    return result if objective is None else replace(result, objective=real("objective", objective))


def label_of(entry: Any) -> str:
    """The name under which a method, a heuristic or a result is shown."""
    if isinstance(entry, Result):
        return entry.method
    return entry if isinstance(entry, str) else getattr(entry, "__name__", "heuristic")


def _is_assignment(value: object) -> bool:
    return isinstance(value, Mapping | Design) or is_sequence(value)
