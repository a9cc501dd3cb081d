"""What a solver is asked, and how it ended, in the same few terms for every solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ssd_models.problem.errors import SolverError

Ending = Literal[
    "optimal",
    "infeasible",
    "unbounded",
    "infeasible or unbounded",
    "time_limit",
    "iteration_limit",
    "interrupted",
]
NO_OPTIMUM = ("infeasible", "unbounded", "infeasible or unbounded")
# A solver's feasibility tolerance lets its figures be off by this much, relative to the cost.
SOLVER_NOISE = 1e-6


@dataclass(frozen=True)
class Request:
    """The settings of one solve. `scale` multiplies money. `tee` and `options` are the user's."""

    gap: float
    scale: float
    relax: bool
    presolve: bool
    tee: bool
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Outcome:
    """How a solver ended.

    Attributes:
        bound: The solver's lower bound, in money, or minus infinity.
        loaded: Whether the variables hold a solution.
        nodes: The nodes of its branch and bound, where it says.
        duals: From a linear program that HiGHS solved: each constraint's dual and each
            variable's reduced cost, by its `id`.
    """

    ending: Ending
    bound: float = float("-inf")
    loaded: bool = False
    nodes: int = 0
    duals: Mapping[int, float] = field(default_factory=dict)


class Failure(SolverError):
    """A solver broke down, or claimed what a known design refutes."""

    def __init__(self, solver: str, how: str) -> None:
        super().__init__(f"solver {solver} failed, ending with: {how}")
