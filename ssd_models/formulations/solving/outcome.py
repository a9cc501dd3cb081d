"""What a solver is asked, and how it ended, in the same few terms for every solver."""

from dataclasses import dataclass
from typing import Any, Literal

from ssd_models.problem.errors import SolverError
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.run import Run

Ending = Literal["optimal", "infeasible", "time_limit", "iteration_limit", "interrupted"]
# A solver's feasibility tolerance lets its figures be off by this much, relative to the cost.
SOLVER_NOISE = 1e-6


@dataclass(frozen=True)
class Request:
    """Money is multiplied by `scale`. `duals` is an indexed constraint, for HiGHS only."""

    gap: float
    scale: float
    relax: bool
    presolve: bool
    duals: Any = None


@dataclass(frozen=True)
class Outcome:
    """`bound` is the solver's own, in money. `loaded` says if the variables hold a solution."""

    ending: Ending
    bound: float
    loaded: bool
    duals: list[float] | None = None


class Failure(SolverError):
    """A solver broke down, or claimed what a known design refutes."""


def failure(solver: str, how: str) -> Failure:
    return Failure(f"solver {solver} failed, ending with: {how}")


def infeasible(run: Run) -> Exception:
    """The error for a model of the run's own instance that a solver calls infeasible."""
    if run.design is None:
        return no_design(run.instance)
    return failure(run.options["solver"], "infeasible, though a design is known")


def refute(run: Run, bound: float, objective: float) -> None:
    """Raise if a solver's bound is above the cost of a design."""
    if bound > objective * (1 + SOLVER_NOISE) + 1e-12:
        raise failure(run.options["solver"], "a bound above the cost of a known design")
