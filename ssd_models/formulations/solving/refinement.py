"""The loop of the Pyomo methods: solve a relaxation, and tighten it where it is wrong."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ssd_models.formulations import skeleton
from ssd_models.formulations.solving.greedy import greedy_design, scale_for
from ssd_models.formulations.solving.outcome import NO_OPTIMUM, SOLVER_NOISE, Failure, Outcome
from ssd_models.formulations.solving.solvers import LINEAR, Solver
from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import SolverError
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.linearized import Linearized
from ssd_models.problem.result import Result, relative_gap
from ssd_models.problem.run import Run
from ssd_models.problem.values import Ints

# All sites' lines together may err by this share of the gap. The solver has the rest.
_LINES_SHARE = 0.05


class Relaxation(ABC):
    """A model that bounds the problem, and can be tightened. `fractional` drops integrality."""

    fractional = False

    @abstractmethod
    def next_model(self) -> Any: ...

    @abstractmethod
    def offer_designs(self) -> None:
        """Give the search the designs that the model's solution leads to."""

    @abstractmethod
    def tighten(self, outcome: Outcome) -> bool:
        """Learn from the model's solution. Returns whether the next model will differ."""


class Search:
    """One run of a method. It keeps the bounds of the model's problem beside the run's true ones.

    Attributes:
        lines: The tangents, if the model's problem is the linearized one.
        integer: Whether designs are wanted, and not only the bound of the continuous relaxation.
        scale: The factor on money, for the solver.
        lower: A bound on the model's problem, and `upper` the cost of the best design in it.
        exclusions: How many assignments have been costed, and then taken out of the model.
        outcome: How the last solve ended.
    """

    linear_solver_name = "highs"

    def __init__(
        self, run: Run, solver: Solver, lines: Linearized | None = None, integer: bool = True
    ) -> None:
        self.run = run
        self.solver = solver
        self.lines = lines
        self.integer = integer
        self.scale = 1.0
        self.lower = 0.0
        self.upper = math.inf
        self.exclusions = 0
        self.outcome = Outcome("time_limit")
        run.options["solver"] = solver.name

    def start(self) -> None:
        """Take a first design, and the scale from it."""
        design = greedy_design(self.run.instance)
        self.scale = scale_for(self.run.instance, design)
        if design is not None and self.integer:
            self.offer(design)

    def refine(self, relaxation: Relaxation, solver: Solver | None = None) -> None:
        """Solve and tighten, until the bounds meet or nothing is left to tighten."""
        run, solver = self.run, solver or self.solver
        while True:
            model = relaxation.next_model()
            self.outcome = outcome = solver.solve(model, run, self.scale, relaxation.fractional)
            if outcome.ending in NO_OPTIMUM:
                if not self.exclusions or self.upper == math.inf:
                    raise self.no_optimum(outcome)
                self.prove(self.upper)  # no other design is left
                return
            if outcome.loaded and self.integer:
                relaxation.offer_designs()
            self.prove(outcome.bound)
            if run.bound > -math.inf:
                run.record()
            if outcome.ending != "optimal":
                raise run.stop(outcome.ending)
            if self.solved or not outcome.loaded or not relaxation.tighten(outcome):
                return

    def attempt(self, solve: Callable[[], None]) -> None:
        """If the solver fails, forget its bounds, and try once more without presolve."""
        run = self.run
        known = self.lower, run.bound, list(run.history)
        try:
            return solve()
        except Failure:
            self.lower, run.bound, run.history = known
            self.exclusions = 0
            self.solver.presolve = False
        try:
            return solve()
        except Failure as error:
            advice = "the instance's numbers may be too far apart for it; use lagrangian"
            raise SolverError(f"{error}; {advice}") from None

    def linear_solver(self) -> Solver:
        """A solver for the linear models that serve a step of the search."""
        solver = Solver(self.linear_solver_name, LINEAR, threads=1)
        solver.presolve = self.solver.presolve
        return solver

    @property
    def gap(self) -> float:
        return relative_gap(self.upper, self.lower) if self.upper < math.inf else math.inf

    @property
    def solved(self) -> bool:
        return self.gap <= self.run.gap

    @property
    def true_bound(self) -> float:
        """What `lower` proves of the true problem."""
        return self.lower if self.lines is None else self.lower / (1 + self.lines.error)

    def enough(self, sites: int) -> float:
        """An error in a site's cost that is too small to matter, with so many sites open."""
        cost = abs(self.upper) if self.upper < math.inf else max(self.lower, 0.0)
        return _LINES_SHARE * self.run.gap * cost / (sites or 1)

    def offer(self, design: Design) -> None:
        """Take a design. `HeldSearch` replaces this for a model that the user has changed."""
        self.run.offer(design)
        self.scale = scale_for(self.run.instance, self.run.design)
        if self.lines is not None:
            design = cost_design(self.lines.instance, design.shares, design.opened.tolist())
        self.upper = min(self.upper, design.objective)

    def offer_solution(self, site_of: Ints, opened: list[int]) -> bool:
        """Take the model's solution. Returns whether it is a design, as here it always is."""
        self.offer(cost_design(self.run.instance, site_of))
        return True

    def prove(self, bound: float) -> None:
        """Take a solver's bound, unless a known design refutes it."""
        run = self.run
        self.lower = max(self.lower, min(bound, self.upper) if self.exclusions else bound)
        if run.design is not None:
            # A user's costs may cancel ours, and rounding goes by the size of the parts.
            noise = SOLVER_NOISE * max(sum(map(abs, run.design.costs.values())), abs(self.upper))
            if self.lower > self.upper + noise + 1e-12:
                raise Failure(self.solver.name, "a bound above the cost of a known design")
            self.lower = min(self.lower, self.upper)
        run.prove(self.true_bound)

    def no_optimum(self, outcome: Outcome) -> Exception:
        """The error for a model that a solver calls infeasible or unbounded."""
        if self.run.design is None:
            return no_design(self.run.instance)
        return Failure(self.solver.name, f"{outcome.ending}, though a design is known")

    def result(self) -> Result:
        return self._result(self.closed, self.upper, self.lower)

    @property
    def closed(self) -> bool:
        """Whether the gap is met up to the solver's tolerance, which only `milp` refines away."""
        return self.gap <= self.run.gap + (0.0 if self.run.method == "milp" else SOLVER_NOISE)

    def _result(self, solved: bool, upper: float, lower: float) -> Result:
        """`upper` and `lower` are the bounds of the linearized problem, if there are `lines`."""
        result = self.run.result(solved, self.solver.libraries, nodes=self.solver.nodes)
        if self.lines is None or upper == math.inf:
            return result
        figures = {"objective": upper, "lower_bound": max(self.run.bound, lower)}
        return replace(result, linearized={"epsilon": self.lines.epsilon, **figures})


def building(run: Run) -> skeleton.Tick:
    """A check for a build to call. It stops the run once the model cannot be ready in time."""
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
