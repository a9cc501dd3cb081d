"""One run of a method on a model, from the first design to the result."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import capacity, skeleton
from ssd_models.formulations.changes import changes_of, our_edits
from ssd_models.formulations.chord_model import state_first_lines
from ssd_models.formulations.linearized import state_cones, state_first_cuts
from ssd_models.formulations.nonlinear import state_curves
from ssd_models.formulations.solving.approximations import approximation_of
from ssd_models.formulations.solving.copies import PrunedCopies
from ssd_models.formulations.solving.extension import Extension, true_sizes
from ssd_models.formulations.solving.greedy import greedy_design, scale_for
from ssd_models.formulations.solving.outcome import SOLVER_NOISE, Outcome
from ssd_models.formulations.solving.refinement import Search, refine
from ssd_models.formulations.solving.solvers import LINEAR, Solver
from ssd_models.formulations.solving.split import split_approximation
from ssd_models.problem.design import Design
from ssd_models.problem.errors import InfeasibleError, NoDesignError, UnsupportedError
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.flows import flows_of
from ssd_models.problem.instance import unchecked_copy
from ssd_models.problem.linearized import Linearized, fullest, linearize_instance
from ssd_models.problem.result import Result
from ssd_models.problem.run import Run
from ssd_models.problem.values import Floats

# Where a user's rules set no end to the capacity that may pay, these multiples of the usual range
# are tried in turn. A wider one would be lost in a solver's tolerances.
_WIDENINGS = (8, 64, 512, 4096)
_AS_BUILT = {
    "milp": state_first_lines,
    "oa": state_first_cuts,
    "conic": state_cones,
    "minlp": state_curves,
}
_CARRY_OVER = (
    "your changes use the model's costs, which leave out the capacity that this roster needs for "
    "queues that carry over; limit the cost with the field budget, or set staffing to fixed"
)
_NOT_EXACT = (
    "the model's solutions break your constraints at their true queues and costs. The model holds "
    "in_system and the costs only from below, so a constraint cannot force those up"
)


class Driver:
    """With `integer` false, it only bounds the continuous relaxation.

    Attributes:
        outcome: How the last solve ended.
    """

    def __init__(
        self, run: Run, solver: Solver, as_printed: bool = False, integer: bool = True
    ) -> None:
        self._run = run
        self._as_printed = as_printed
        self._start = greedy_design(run.instance)
        scale = scale_for(run.instance, self._start)
        self._search = Search(run, solver, scale, integer=integer, lower=0.0)
        self._range_too_narrow = ""
        self._left_usable = True
        self.outcome: Outcome | None = None
        run.options["solver"] = solver.name
        if as_printed:
            run.options["as_printed"] = True

    def start(self, lines: Linearized | None) -> None:
        """Take a first design. It is only for a model that the user has not changed."""
        self._search.lines = lines
        if self._start is not None and self._search.integer:
            self._search.offer(self._start)

    def solve_copies(self) -> None:
        refine(PrunedCopies(self._search))

    def solve(self, model: Any, scope: skeleton.Scope = skeleton.UNCHANGED) -> None:
        if splits_demand(self._run.instance):
            approximation = split_approximation(self._search, model, scope)
        else:
            approximation = approximation_of(self._search, model, scope, self._as_printed)
        try:
            with approximation.exclusions:
                self.outcome = refine(approximation)
        finally:
            self._left_usable = approximation.usable

    def solve_held(self, model: Any) -> None:
        """Solve a model that the user holds, and may have changed."""
        changes = changes_of(model)
        if changes.names and self._run.instance.sourcing == "split":
            raise UnsupportedError("a model with your own changes does not support sourcing split")
        extension = Extension(model, changes) if changes.names else None
        with our_edits(model):
            try:
                if extension is None:
                    self.start(_relinearize(model, None))
                    self.solve(model)
                else:
                    self._run.options["own_constraints"] = ", ".join(changes.names)
                    self._solve_extended(model, extension)
            finally:
                if not self._left_usable:  # the search ended on a stand-in, or halfway in a build
                    _AS_BUILT[self._run.method](model, skeleton.UNCHANGED, skeleton.no_limit)
                if self._run.design is not None:
                    _load(model, self._run.design)
                if extension is not None:
                    extension.load_best()

    def _solve_extended(self, model: Any, extension: Extension) -> None:
        run, search = self._run, self._search
        search.extension = extension
        if extension.rules.extra is not None or extension.unprovable:
            search.lower = run.bound = -math.inf
        money_unit = 1 / search.scale if extension.uses_costs else None
        scope = skeleton.Scope(True, extension.sized, None, money_unit)
        search.scale = extension.scale_of_objective(search.scale)
        if extension.unprovable:
            search.lines = model.origin.linearized
            self.solve(model, scope)
            return
        blank, proven = replace(search), -math.inf
        ranges = _ranges(model, extension)
        for reach, short in ranges:
            scope = replace(scope, most=_largest_capacities(model, reach))
            beyond = self._bound_beyond(model, scope, reach, short) if short else math.inf
            if beyond < proven and reach is not ranges[-1][0]:
                continue
            self._search = replace(blank, beyond=beyond, lines=_relinearize(model, scope.most))
            self._range_too_narrow = _too_narrow(model, reach, short) if short else ""
            try:
                self.solve(model, scope)
            except InfeasibleError:
                if beyond == math.inf:
                    raise
                continue
            proven = self._search.true_bound
            if beyond >= proven:
                self._range_too_narrow = ""
                return

    def _bound_beyond(
        self, model: Any, scope: skeleton.Scope, reach: Floats, short: list[int]
    ) -> float:
        """A bound on the designs in which one of the `short` sites is larger than its reach."""
        search = self._search
        assert search.extension is not None
        # The true curves bound these designs, and the tangents do not reach them.
        self._left_usable = False
        origin = model.origin
        model.origin = replace(origin, linearized=None)
        try:
            capacity.state_oversize(model, scope, {n: float(reach[n]) for n in short})
        finally:
            model.origin = origin
        solver = Solver(search.extension.solver, LINEAR, threads=1)
        outcome = solver.solve(model, self._run, search.scale, relax=not search.integer)
        return math.inf if outcome.ending == "infeasible" else outcome.bound

    def caveat(self) -> str:
        """Why the bound is missing or weak, if the user's changes have made it so."""
        search = self._search
        if search.extension is not None and search.extension.unprovable:
            return f"no bound is claimed, since {search.extension.unprovable}"
        if self._range_too_narrow and search.beyond < search.true_bound:
            state = "the bound is weak" if search.beyond > -math.inf else "no bound is claimed"
            return f"{state}, since {self._range_too_narrow}"
        return ""

    def result(self) -> Result:
        run, search = self._run, self._search
        if run.design is None and search.extension is not None and not run.stop_reason:
            raise NoDesignError(
                "no design was found, and none is ruled out: "
                + (self._range_too_narrow or _NOT_EXACT)
            )
        if caveat := self.caveat():
            run.notice(caveat)
        if search.extension is not None and search.extension.unprovable:
            solved = not run.stop_reason
        else:
            # The solver's gap and ours differ by its tolerance, which only `milp` can refine away.
            noise = 0.0 if run.method == "milp" else SOLVER_NOISE
            solved = search.gap <= run.gap + noise and not caveat
        result = run.result(solved, search.solver.libraries, nodes=search.solver.nodes)
        limits_cost = search.extension is not None and "sizing_cost" in search.extension.rules.kinds
        if limits_cost and result.costs.get("carry_over"):
            raise UnsupportedError(_CARRY_OVER)
        if run.bound == -math.inf:
            return replace(result, lower_bound=None)
        if search.lines is None or search.linearized == math.inf:
            return result
        figures = {
            "epsilon": search.lines.epsilon,
            "objective": search.linearized,
            "lower_bound": max(run.bound, min(search.lower, search.beyond)),
        }
        return replace(result, linearized=figures)


def _ranges(model: Any, extension: Extension) -> list[tuple[Floats, list[int]]]:
    """Ever larger capacities for the sites, each with the sites at which it falls short.

    It falls short if the user's rules may call for more, and the site's limits allow that.
    """
    instance = model.origin.instance
    needed = np.where(instance.site_costs.stepped, 0.0, extension.rules.capacities_needed())
    allowed = np.minimum(instance.site_costs.terms.high, extension.rules.capacities_allowed())
    wanted = np.minimum(needed, allowed)
    if np.isfinite(needed).all():
        return [(wanted, [])]
    usual = np.maximum(fullest(instance).capacity, model.origin.rate_unit)
    ranges = []
    for factor in _WIDENINGS:
        reach = np.where(needed < np.inf, wanted, np.minimum(wanted, factor * usual))
        ranges.append((reach, np.flatnonzero(reach < wanted).tolist()))
    return ranges


def _largest_capacities(model: Any, reach: Floats) -> Floats:
    """The best capacity of at least `reach` grows with the load, so these are the largest."""
    instance = model.origin.instance
    least = np.maximum(instance.min_capacity, reach)
    return fullest(unchecked_copy(instance, min_capacity=least)).capacity


def _too_narrow(model: Any, reach: Floats, short: list[int]) -> str:
    site = model.origin.instance.site_ids[short[0]]
    return (
        f"your changes may call for a capacity above {reach[short[0]]:,.6g} at site {site}, which "
        "the model cannot hold; give the sites a max_capacity, or a constraint to that effect"
    )


def _relinearize(model: Any, reach: Floats | None) -> Linearized | None:
    """Give a linearized model the tangents that reach these capacities."""
    origin = model.origin
    if origin.linearized is None:
        return None
    lines = linearize_instance(origin.instance, origin.linearized.epsilon, reach)
    model.origin = replace(origin, linearized=lines)
    return lines


def _load(model: Any, design: Design) -> None:
    """Put a design in the model's variables, unless the solver's last solution is that design."""
    instance = model.origin.instance
    site_of, opened = skeleton.read_assignment(model)
    whole = all(min(y.value or 0, 1 - (y.value or 0)) < 1e-6 for y in model.y.values())
    if whole and opened == design.opened.tolist() and np.array_equal(site_of, design.site_of):
        return
    values = true_sizes(model, design)
    values["x"] = {instance.site_ids[n]: 1.0 for n in design.opened}
    flows = flows_of(instance, design.shares)
    values["y"] = {(i, j): share for j, i, share in flows}
    values["unserved"] = {j: share for j, i, share in flows if i is None}
    for component in model.component_objects(pyo.Var, descend_into=False):
        if component.name in values and component.name in model.outline:
            for index, variable in component.items():
                if not variable.fixed:
                    value = float(values[component.name].get(index, 0.0))
                    variable.set_value(value, skip_validation=True)
