"""The loop of every method: solve a relaxation, and tighten it where its solution is wrong."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ssd_models.formulations import skeleton
from ssd_models.formulations.solving.extension import Extension
from ssd_models.formulations.solving.greedy import scale_for
from ssd_models.formulations.solving.outcome import NO_OPTIMUM, SOLVER_NOISE, Failure, Outcome
from ssd_models.formulations.solving.solvers import Solver
from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import InfeasibleError, InputError, SolverError
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.linearized import Linearized
from ssd_models.problem.result import relative_gap
from ssd_models.problem.run import Run
from ssd_models.problem.values import Ints


@dataclass
class Search:
    """One search of a model. It keeps the bounds of the model's problem beside the run's true ones.

    Attributes:
        scale: The factor on money, for the solver.
        extension: The user's changes, if there are any.
        lines: The tangents, if the model's problem is the linearized one.
        integer: Whether designs are wanted, and not only the bound of the continuous relaxation.
        beyond: A true bound on the designs whose capacities lie beyond the model's range.
        lower: A bound on the model's problem, and `upper` the cost of the best design in it.
        linearized: The least cost of a design in the linearized problem.
        exclusions: How many assignments have been costed, and then taken out of the model.
    """

    run: Run
    solver: Solver
    scale: float
    extension: Extension | None = None
    lines: Linearized | None = None
    integer: bool = True
    beyond: float = math.inf
    lower: float = -math.inf
    upper: float = math.inf
    linearized: float = math.inf
    exclusions: int = 0

    @property
    def gap(self) -> float:
        return relative_gap(self.upper, self.lower) if self.upper < math.inf else math.inf

    @property
    def solved(self) -> bool:
        return self.gap <= self.run.gap

    @property
    def true_bound(self) -> float:
        """What `lower` proves of the true cost of the designs that the model holds."""
        lowered = self.extension is not None and self.extension.uses_costs
        return self.lower if self.lines is None or lowered else self.lower / (1 + self.lines.error)

    def enough(self, sites: int) -> float:
        """An error in a site's cost that is too small to matter, with so many sites open."""
        cost = abs(self.upper) if self.upper < math.inf else max(self.lower, 0.0)
        return 0.05 * self.run.gap * cost / (sites or 1)

    def offer(self, design: Design) -> None:
        """Take a design for a model that the user has not changed."""
        self.run.offer(design)
        self.scale = scale_for(self.run.instance, self.run.design)
        if self.lines is not None:
            design = cost_design(self.lines.instance, design.shares, design.opened.tolist())
        self.upper = min(self.upper, design.objective)
        self.linearized = self.upper

    def offer_solution(self, site_of: Ints, opened: list[int]) -> bool:
        """Take the model's present solution. Returns False if it breaks a user's rule in truth."""
        if self.extension is None:
            self.offer(cost_design(self.run.instance, site_of))
            return True
        solutions = list(self.extension.solutions(site_of, opened))
        for solution in reversed(solutions):  # in a tie, the one with the best capacities wins
            self.run.offer(solution.design)
            linearized = cost = solution.design.objective
            if self.lines is not None:
                linearized, cost = self.extension.on_tangents(solution, self.lines)
            self.upper = min(self.upper, cost)
            self.linearized = min(self.linearized, linearized)
        return bool(solutions)

    def prove(self, bound: float) -> None:
        """Take a solver's bound, unless a known design refutes it."""
        run = self.run
        if self.extension is not None and self.extension.unprovable:
            return
        self.lower = max(self.lower, min(bound, self.upper) if self.exclusions else bound)
        if run.design is not None:
            # A user's costs may cancel ours, and rounding goes by the size of the parts.
            noise = SOLVER_NOISE * max(sum(map(abs, run.design.costs.values())), abs(self.upper))
            if self.lower > self.upper + noise + 1e-12:
                raise Failure(self.solver.name, "a bound above the cost of a known design")
            self.lower = min(self.lower, self.upper)
        run.prove(min(self.true_bound, self.beyond))

    def no_optimum(self, outcome: Outcome) -> Exception:
        """The error for a model that a solver calls infeasible or unbounded."""
        if self.upper < math.inf and outcome.ending == "infeasible":
            return Failure(self.solver.name, "infeasible, though a design is known")
        if self.extension is None:
            if self.run.design is None:
                return no_design(self.run.instance)
            return Failure(self.solver.name, f"{outcome.ending}, though a design is known")
        if outcome.ending == "infeasible" or self.extension.rules.extra is None:
            return InfeasibleError("no design meets the model's constraints")
        if outcome.ending == "unbounded":
            return InputError("the model is unbounded: its objective can fall without limit")
        return InputError("the model is unbounded, or no design meets its constraints")


class Approximation(ABC):
    """A relaxation of the problem that can be tightened.

    Attributes:
        solver: The one for the next model.
        relaxing: Whether the next model is one of the linear programs that come first.
        may_stop: Whether the search may end before the next model, if the gap is closed.
    """

    def __init__(self, search: Search) -> None:
        self.search = search
        self.solver = search.solver
        self.relaxing = False
        self.may_stop = True

    @abstractmethod
    def next_model(self) -> Any: ...

    @abstractmethod
    def learn(self, outcome: Outcome) -> bool:
        """Offer the designs in the solution, and tighten. Returns whether to solve again."""


def refine(approximation: Approximation) -> Outcome | None:
    """Search until the bounds meet, and return the last outcome.

    If the solver fails, its bounds are forgotten, and it tries once more without presolve.
    """
    search, run = approximation.search, approximation.search.run
    known = search.lower, run.bound, list(run.history)
    try:
        return _until_bounds_meet(approximation)
    except Failure:
        search.lower, run.bound, run.history = known
        search.solver.presolve = approximation.solver.presolve = False
    try:
        return _until_bounds_meet(approximation)
    except Failure as error:
        advice = "the instance's numbers may be too far apart for it; use lagrangian"
        raise SolverError(f"{error}; {advice}") from None


def _until_bounds_meet(approximation: Approximation) -> Outcome | None:
    search, run = approximation.search, approximation.search.run
    outcome, again = None, True
    while again and not (search.solved and approximation.may_stop):
        model, first_stage = approximation.next_model(), approximation.relaxing
        relax = first_stage or not search.integer
        outcome = approximation.solver.solve(model, run, search.scale, relax)
        if outcome.ending in NO_OPTIMUM:
            if search.exclusions and search.upper < math.inf:  # no other design is left
                search.prove(search.upper)
                break
            raise search.no_optimum(outcome)
        again = outcome.loaded and (first_stage or search.integer) and approximation.learn(outcome)
        search.prove(outcome.bound)
        if run.bound > -math.inf:
            run.record()
        if outcome.ending != "optimal":
            raise run.stop(outcome.ending)
    return outcome


def building(run: Run) -> skeleton.Tick:
    """A tick that stops a build once it, and handing it to a solver, cannot finish in time."""
    started = run.seconds

    def tick() -> None:
        run.check()
        # The handover to most solvers cannot be interrupted, and takes about as long as the build.
        if run.remaining < 1.5 * (run.seconds - started):
            if run.remaining > 1:
                run.notice(
                    f"method {run.method} stopped after {run.seconds:.0f} s, since its model "
                    "could not be built and handed to the solver within the time limit"
                )
            raise run.stop("time_limit")

    return tick
