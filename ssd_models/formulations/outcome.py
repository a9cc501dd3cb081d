"""How a solver call ended, in the same few terms for every solver."""

from dataclasses import dataclass
from typing import Literal

from ssd_models.problem.errors import SolverError
from ssd_models.problem.feasibility import too_few_sites
from ssd_models.problem.run import Run

Ending = Literal["optimal", "infeasible", "time_limit", "iteration_limit", "interrupted"]


@dataclass(frozen=True)
class Outcome:
    """`bound` is the solver's own, in money. `loaded` says if the variables hold a solution."""

    ending: Ending
    bound: float
    loaded: bool
    duals: list[float] | None = None


def failure(solver: str, how: str) -> SolverError:
    return SolverError(f"solver {solver} failed, ending with: {how}")


def infeasible(run: Run) -> Exception:
    """The error for a model of the run's own instance that a solver calls infeasible."""
    if run.design is None:
        return too_few_sites(run.instance)
    return failure(run.options["solver"], "infeasible, though a design is known")
