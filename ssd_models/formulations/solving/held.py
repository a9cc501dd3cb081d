"""Solving a model that a user holds, and may have changed.

A user's rules may call for more capacity than our own problem ever needs. A site's *reach* is the
capacity that the model is made to allow for, and the site is *short* if the rules may call for more
still. Statement 45 of docs/bounds-models.md proves the bound.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.formulations.building import formulation_of
from ssd_models.formulations.changes import Changes, changes_of, note_new_sizing
from ssd_models.formulations.polymatroid import CostCuts
from ssd_models.formulations.solving.greedy import greedy_design, scale_for
from ssd_models.formulations.solving.in_place import solve_in_place
from ssd_models.formulations.solving.outcome import Failure, Outcome
from ssd_models.formulations.solving.refinement import Search
from ssd_models.formulations.solving.rules import Rules
from ssd_models.formulations.solving.solvers import Solver
from ssd_models.formulations.solving.true_designs import Solution, TrueDesigns, true_sizes
from ssd_models.problem.design import Design
from ssd_models.problem.errors import InfeasibleError, InputError, NoDesignError, UnsupportedError
from ssd_models.problem.flows import flows_of
from ssd_models.problem.instance import unchecked_copy
from ssd_models.problem.linearized import Linearized, fullest, linearize_instance
from ssd_models.problem.result import Result
from ssd_models.problem.run import Run
from ssd_models.problem.values import Floats, Ints

# Where a user's rules set no end to the capacity that may pay, these multiples of the usual range
# are tried in turn. A wider one would be lost in a solver's tolerances.
_WIDENINGS = (8, 64, 512, 4096)
_CARRY_OVER = (
    "your changes use the model's costs, which leave out the capacity that this roster needs for "
    "queues that carry over; limit the cost with the field budget, or set staffing to fixed"
)
_NOT_EXACT = (
    "the model's solutions break your constraints at their true queues and costs. The model holds "
    "in_system and the costs only from below, so a constraint cannot force those up"
)


def search_of(model: Any, run: Run, solver: Solver, integer: bool = True) -> "HeldSearch":
    changes = changes_of(model)
    if not changes.names:
        return HeldSearch(model, run, solver, integer)
    if run.instance.sourcing == "split":
        raise UnsupportedError("a model with your own changes does not support sourcing split")
    return ExtendedSearch(model, run, solver, integer, changes)


class HeldSearch(Search):
    """The search of a user's model. However it ends, the model is whole and has the best design."""

    def __init__(self, model: Any, run: Run, solver: Solver, integer: bool) -> None:
        super().__init__(run, solver, model.origin.linearized, integer)
        self.model = model
        self.scope = skeleton.UNCHANGED

    def solve(self) -> None:
        try:
            self._solve()
        finally:
            if not self.scope.frozen:
                if not self.model.sizing.is_usable:
                    formulation_of(self.model).update()
                note_new_sizing(self.model)
            if self.run.design is not None:
                self._load(self.run.design)

    def caveat(self) -> str:
        """Why the bound is missing or weak, if the user's changes have made it so."""
        return ""

    def _solve(self) -> None:
        self._relinearize(None)
        self.start()
        self.attempt(lambda: solve_in_place(self, self.model))

    def _relinearize(self, reach: Floats | None) -> None:
        """Give a linearized model the tangents that reach these capacities."""
        if self.lines is not None:
            self.lines = linearize_instance(self.run.instance, self.lines.epsilon, reach)
            self._use_lines(self.lines)

    def _use_lines(self, lines: Linearized | None) -> None:
        self.model.origin = replace(self.model.origin, linearized=lines)

    def _load(self, design: Design) -> None:
        """Put a design in the model's variables, unless the solver's last solution is that one."""
        model, instance = self.model, self.run.instance
        site_of, opened = skeleton.read_assignment(model)
        whole = all(min(y.value or 0, 1 - (y.value or 0)) < 1e-6 for y in model.y.values())
        if whole and opened == design.opened.tolist() and np.array_equal(site_of, design.site_of):
            return
        values = true_sizes(model, design)
        values["x"] = dict.fromkeys(design.open_sites, 1.0)
        flows = flows_of(instance, design.shares)
        values["y"] = {(i, j): share for j, i, share in flows}
        values["unserved"] = {j: share for j, i, share in flows if i is None}
        for component in model.component_objects(pyo.Var, descend_into=False):
            if component.name in values and component.name in model.outline:
                for index, variable in component.items():
                    if not variable.fixed:
                        value = float(values[component.name].get(index, 0.0))
                        variable.set_value(value, skip_validation=True)


class ExtendedSearch(HeldSearch):
    """The search of a model with a user's constraints or objective.

    Its capacities have a range. The designs beyond that get a bound of their own, and the range is
    widened until that bound is the higher.
    """

    def __init__(
        self, model: Any, run: Run, solver: Solver, integer: bool, changes: Changes
    ) -> None:
        super().__init__(model, run, solver, integer)
        run.options["own_constraints"] = ", ".join(changes.names)
        self._rules = Rules(model, changes)
        self._designs = designs = TrueDesigns(model, self._rules)
        self.linear_solver_name = designs.solver_name
        self._unprovable = _why_unprovable(changes, self._rules)
        self._best: Solution | None = None
        self._linearized = math.inf  # the least cost of a design in the linearized problem
        self._beyond = math.inf  # a true bound on the designs beyond the range
        self._too_narrow = ""  # why that bound matters, if it does
        scale = scale_for(run.instance, greedy_design(run.instance))
        money_unit = 1 / scale if designs.uses_costs else None
        self.scope = skeleton.Scope(True, bool(self._unprovable), designs.sized, None, money_unit)
        self.scale = self._scale_of_objective(scale)
        if self._rules.extra is not None or self._unprovable:
            self.lower = run.bound = -math.inf

    def _scale_of_objective(self, scale: float) -> float:
        """The solver's factor on the user's objective, given the factor `scale` on our cost."""
        rules = self._rules
        terms = [] if rules.extra is None else rules.extra.terms
        weights = [abs(1 + a) for a, variable in terms if rules.kinds[variable] == "sizing_cost"]
        if not weights or len(weights) < len(self.model.sites):
            return scale
        # An objective without our cost has a unit of its own, which the user has chosen.
        return scale / max(weights) if max(weights) else 1.0

    def _solve(self) -> None:
        """Search ever wider ranges of capacity, until the designs beyond one cannot be better."""
        if self._unprovable:
            self._search_range()
            return
        instance, known, proven = self.run.instance, self.lower, -math.inf
        ranges = self._ranges()
        for reach, short in ranges:
            # The best capacity of at least `reach` grows with the load, so these are the largest.
            least = np.maximum(instance.min_capacity, reach)
            most = fullest(unchecked_copy(instance, min_capacity=least)).capacity
            self.scope = replace(self.scope, most=most)
            beyond = self._bound_beyond(reach, short) if short else math.inf
            # Skip a range that already leaves too weak a bound beyond it, unless it is the last.
            if beyond < proven and reach is not ranges[-1][0]:
                continue
            self._start_range(known, beyond, reach, short)
            try:
                self._search_range()
            except InfeasibleError:
                if beyond == math.inf:
                    raise
                continue
            proven = self._bound_within
            if beyond >= proven:
                self._too_narrow = ""
                return

    def _search_range(self) -> None:
        self.attempt(lambda: solve_in_place(self, self.model, self.scope))

    def _ranges(self) -> list[tuple[Floats, list[int]]]:
        """The ranges to try, ever wider: each is a reach by site, and the sites that are short.

        A site is short if the user's rules may call for more, and its limits allow that.
        """
        instance, rules = self.run.instance, self._rules
        needed = np.where(instance.site_costs.stepped, 0.0, rules.capacities_needed())
        allowed = np.minimum(instance.site_costs.terms.high, rules.capacities_allowed())
        wanted = np.minimum(needed, allowed)
        if np.isfinite(needed).all():
            return [(wanted, [])]
        usual = np.maximum(fullest(instance).capacity, self.model.origin.rate_unit)
        trials = [np.where(needed < np.inf, np.inf, factor * usual) for factor in _WIDENINGS]
        return [(np.minimum(wanted, t), np.flatnonzero(t < wanted).tolist()) for t in trials]

    def _bound_beyond(self, reach: Floats, short: list[int]) -> float:
        """A bound on the designs in which one of the `short` sites is larger than its reach."""
        program = CostCuts(self.model, self.scope)
        self._use_lines(None)  # the true curves bound these designs, which no tangent reaches
        try:
            program.update()
            program.ask_for_one_beyond(reach, short)
        finally:
            self._use_lines(self.lines)
        outcome = self.linear_solver().solve(self.model, self.run, self.scale, not self.integer)
        return math.inf if outcome.ending == "infeasible" else outcome.bound

    def _start_range(self, lower: float, beyond: float, reach: Floats, short: list[int]) -> None:
        """Reset the search for a new range, and forget what holds only for a narrower one."""
        self.lower = lower
        self.upper = self._linearized = math.inf
        self.exclusions = 0
        self._beyond = beyond
        self._relinearize(self.scope.most)
        self._too_narrow = ""
        if short:
            self._too_narrow = (
                f"your changes may call for a capacity above {reach[short[0]]:,.6g} at site "
                f"{self.run.instance.site_ids[short[0]]}, which the model cannot hold; give the "
                "sites a max_capacity, or a constraint to that effect"
            )

    @property
    def _bound_within(self) -> float:
        """What `lower` proves of the designs within the range. The tangents may be lowered."""
        return self.lower if self._designs.uses_costs else super().true_bound

    @property
    def true_bound(self) -> float:
        return min(self._bound_within, self._beyond)

    def offer_solution(self, site_of: Ints, opened: list[int]) -> bool:
        solutions = self._designs.solutions(site_of, opened)
        for solution in solutions:
            self.run.offer(solution.design)
            if self.run.design is solution.design:
                self._best = solution
            linearized = cost = solution.design.objective
            if self.lines is not None:
                linearized, cost = self._designs.on_tangents(solution, self.lines)
            self.upper = min(self.upper, cost)
            self._linearized = min(self._linearized, linearized)
        return bool(solutions)

    def prove(self, bound: float) -> None:
        if not self._unprovable:
            super().prove(bound)

    def no_optimum(self, outcome: Outcome) -> Exception:
        if self.upper < math.inf and outcome.ending == "infeasible":
            return Failure(self.solver.name, "infeasible, though a design is known")
        if outcome.ending == "infeasible" or self._rules.extra is None:
            return InfeasibleError("no design meets the model's constraints")
        if outcome.ending == "unbounded":
            return InputError("the model is unbounded: its objective can fall without limit")
        return InputError("the model is unbounded, or no design meets its constraints")

    def _load(self, design: Design) -> None:
        super()._load(design)
        assert self._best is not None
        for variable in self._rules.of_kind("user"):
            variable.set_value(self._best.values[id(variable)], skip_validation=True)

    def caveat(self) -> str:
        if self._unprovable:
            return f"no bound is claimed, since {self._unprovable}"
        if self._too_narrow and self._beyond < self._bound_within:
            state = "the bound is weak" if self._beyond > -math.inf else "no bound is claimed"
            return f"{state}, since {self._too_narrow}"
        return ""

    def result(self) -> Result:
        run = self.run
        if run.design is None and not run.stop_reason:
            why = self._too_narrow or _NOT_EXACT
            raise NoDesignError(f"no design was found, and none is ruled out: {why}")
        if caveat := self.caveat():
            run.notice(caveat)
        solved = not run.stop_reason if self._unprovable else self.closed and not caveat
        result = self._result(solved, self._linearized, min(self.lower, self._beyond))
        if self._rules.of_kind("sizing_cost") and result.costs.get("carry_over"):
            raise UnsupportedError(_CARRY_OVER)
        if run.bound == -math.inf:
            return replace(result, lower_bound=None, linearized=None)
        return result


def _why_unprovable(changes: Changes, rules: Rules) -> str:
    """Why the user's changes allow no bound on the true problem, or "" if they allow one."""
    if changes.loosened:
        return (
            f"you loosened or switched off {', '.join(changes.loosened)}, and the rest of the "
            "model relies on that; change the instance instead"
        )
    if variables := rules.of_kind("lines"):
        return (
            f"your changes use {variables[0].name}, which belongs to the model's approximation of "
            "the cost, and has no meaning in the true problem"
        )
    return ""
