"""How strong each formulation is: the bound of its relaxation, beside the optimum."""

import time
from typing import Any

from ssd_models import Instance, SolverError, UnsupportedError, formulations
from ssd_models.problem.result import relative_gap
from ssd_models.problem.site.linearization import DEFAULT_EPSILON
from validation.checks.check import TOLERANCE
from validation.harness.comparison import SOLVER_SECONDS
from validation.methods.by_name import solve

# Each row's model, and whether it goes without the polymatroid inequalities.
_RELAXATIONS = {
    "minlp as printed": ("minlp", True),
    "minlp": ("minlp", False),
    "conic as printed": ("conic", True),
    "conic": ("conic", False),
    "oa": ("oa", False),
    "milp": ("milp", False),
}


def formulation_strength(
    instance: Instance, time_limit: float = SOLVER_SECONDS, *, epsilon: float = DEFAULT_EPSILON
) -> Any:
    """A table of each model's continuous relaxation, the Lagrangian bound and the optimum.

    Args:
        instance: The problem.
        time_limit: Seconds for each row. A bound that it cuts short is valid, but may be too low.
        epsilon: That of `conic` and `oa`, whose bounds are divided by 1 + ε to be valid.

    Returns:
        A DataFrame by formulation, with its `value`, its `gap` to the last row, its `seconds`,
        and a `note` if it has no value or ran out of time. `lagrangian` is the bound at the
        engine's multipliers, with no cut or branch. An unproven last row is `best design`.
    """
    import pandas as pd

    best = solve(instance, "lagrangian", TOLERANCE, time_limit)
    rows = {
        name: _relaxation(instance, method, as_printed, time_limit, epsilon)
        for name, (method, as_printed) in _RELAXATIONS.items()
    }
    unstated = "this search gives no multipliers" if best.multiplier_bound is None else ""
    rows["lagrangian"] = best.multiplier_bound, None, unstated
    # No formulation counts what the real day adds.
    cost = best.objective - best.costs.get("carry_over", 0.0)
    note = "before carry_over" if cost < best.objective else ""
    rows["optimum" if best.status == "solved" else "best design"] = cost, best.seconds, note
    table = pd.DataFrame.from_dict(rows, "index", columns=["value", "seconds", "note"])
    table = table.astype({"value": float, "seconds": float}).rename_axis("formulation")
    table.insert(1, "gap", [max(relative_gap(cost, v), 0.0) for v in table["value"]])
    return table


def _relaxation(
    instance: Instance, method: str, as_printed: bool, time_limit: float, epsilon: float
) -> tuple[float | None, float | None, str]:
    """One model's row: the bound of its continuous relaxation, the seconds taken, and a note."""
    options = {"epsilon": epsilon} if method in ("conic", "oa") else {}
    try:
        model = getattr(formulations, f"build_{method}")(instance, **options)
        started = time.perf_counter()
        bound = formulations.relaxation_bound(model, time_limit, as_printed=as_printed)
    except (UnsupportedError, SolverError) as error:
        return None, None, str(error)
    seconds = time.perf_counter() - started
    return bound, seconds, "it reached the time limit" if seconds >= time_limit else ""
