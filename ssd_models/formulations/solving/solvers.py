"""Choosing a solver, and calling any of them in one way."""

import logging
import math
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus

from ssd_models.formulations.changes import active_objective
from ssd_models.formulations.solving.highs import Highs, refuse_faulty_version
from ssd_models.formulations.solving.outcome import NO_OPTIMUM, Ending, Failure, Outcome, Request
from ssd_models.formulations.solving.scip import Scip
from ssd_models.problem.cores import cores
from ssd_models.problem.errors import InputError, SolverError, SsdError, unknown
from ssd_models.problem.run import Run, Stopped
from ssd_models.problem.values import whole

LINEAR, CONIC, NONLINEAR = range(3)
_KINDS = ("mixed-integer linear", "mixed-integer conic", "non-convex mixed-integer nonlinear")
# The hardest kind of model that each solver solves to a proven global bound.
_ABILITY = {
    "highs": LINEAR,
    "cbc": LINEAR,
    "glpk": LINEAR,
    "scip": NONLINEAR,
    "gurobi": CONIC,
    "gurobi_direct_minlp": NONLINEAR,
    "xpress": LINEAR,
}
_INTERFACES = {"gurobi": "gurobi_persistent", "xpress": "xpress_persistent"}
# These have only Pyomo's older interface, with their own names for a time limit.
_TIME_OPTION = {"cbc": "seconds", "glpk": "tmlim"}
# A longer time limit overflows in some solvers, so they are given none. It is over 23 days.
_FOREVER = 2e6
_NODE_COUNTS = ("NNodes", "NodeCount", "node_count")  # of SCIP, Gurobi and Xpress
_LIBRARIES = {"highs": "highspy", "scip": "pyscipopt"}
_ENDINGS: dict[str, Ending] = {
    "convergenceCriteriaSatisfied": "optimal",
    "optimal": "optimal",
    "provenInfeasible": "infeasible",
    "infeasible": "infeasible",
    "infeasibleOrUnbounded": "infeasible or unbounded",
    "unbounded": "unbounded",
    "maxTimeLimit": "time_limit",
    "feasible": "time_limit",  # GLPK and CBC, stopped with a design
    "intermediateNonInteger": "time_limit",
    "iterationLimit": "iteration_limit",
    "interrupted": "interrupted",
    "userInterrupt": "interrupted",
}
_LOG_LOCK = threading.Lock()
_log_levels: list[int] = []


class Solver:
    """An installed solver that suits a kind of model.

    Attributes:
        presolve: Whether it may presolve. That is where solvers most often go wrong.
        nodes: The nodes of all its searches so far.
    """

    def __init__(
        self,
        name: str,
        kind: int,
        threads: int | None = None,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.name = name = str(name).lower()
        suited = [known for known, ability in _ABILITY.items() if ability >= kind]
        if name not in suited:
            if name not in _ABILITY and name not in pyo.SolverFactory:
                raise unknown("solver", name, suited)
            raise InputError(
                f"solver {name} is unknown to us, or unsuited to this model, which is "
                f"{_KINDS[kind]} and needs a proven bound; choose from {', '.join(suited)}"
            )
        with _pyomo_quiet():
            legacy = name in _TIME_OPTION
            factory = pyo.SolverFactory if legacy else SolverFactory
            self._solver = Scip() if name == "scip" else factory(_INTERFACES.get(name, name))
            found = self._solver.available(False) if legacy else self._solver.available()
        if name == "highs":
            refuse_faulty_version()
        if not found:
            raise InputError(f"solver {name} is not installed, or has no licence")
        self._threads = None if threads is None else whole("threads", threads, 1, 1024)
        self._highs = Highs(self._threads)
        self._tee = tee
        self._options = dict(options or {})
        self.presolve = True
        self.nodes = 0
        if threads is None and cores() < (os.cpu_count() or 1):  # solvers count the machine's
            self._threads = cores()
        self.libraries = ("pyomo", _LIBRARIES[name]) if name in _LIBRARIES else ("pyomo",)

    def solve(self, model: Any, run: Run, scale: float, relax: bool = False) -> Outcome:
        """Solve a model, or its relaxation, in what is left of the run's time."""
        run.check()
        run.iterations += 1
        gap = 0.9 * run.gap  # the rest is left for the model's error
        request = Request(gap, scale, relax, self.presolve, self._tee, self._options)
        try:
            outcome = self._solve(model, run, request)
        except InfeasibleConstraintException:  # a row whose variables are all fixed
            return Outcome("infeasible")
        except (SsdError, Stopped, MemoryError):
            raise
        except Exception as error:  # each solver has errors of its own, a licence's among them
            raise SolverError(f"solver {self.name} failed: {error}") from None
        self.nodes += outcome.nodes
        return outcome

    def _solve(self, model: Any, run: Run, request: Request) -> Outcome:
        if self.name == "highs":
            return self._highs.solve(model, run, request)
        with _scaled(model, request.scale), _relaxed(model) if request.relax else nullcontext():
            if self.name in _TIME_OPTION:
                return self._solve_legacy(model, run, request)
            settings = {
                "time_limit": None if run.remaining > _FOREVER else max(run.remaining, 0.01),
                "rel_gap": request.gap,
                "abs_gap": 0.0,
                "load_solutions": False,
                "raise_exception_on_nonoptimal_result": False,
            }
            if self.name == "scip":
                results = self._solver.solve_within(model, run, request, **settings)
            else:
                settings |= {"threads": self._threads, "tee": request.tee}
                results = self._solver.solve(model, solver_options=request.options, **settings)
            loaded = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
            if loaded:
                results.solution_loader.load_vars()
        bound = results.objective_bound
        bound = bound / request.scale if bound is not None and math.isfinite(bound) else -math.inf
        counts = results.extra_info.value()
        nodes = sum(int(counts.get(name) or 0) for name in _NODE_COUNTS)
        return Outcome(self._ending(results.termination_condition, run), bound, loaded, nodes)

    def _solve_legacy(self, model: Any, run: Run, request: Request) -> Outcome:
        """Solve with CBC or GLPK, through Pyomo's older interface."""
        options: dict[str, Any] = {"timeMode": "elapsed"} if self.name == "cbc" else {}
        if run.remaining <= _FOREVER:
            options[_TIME_OPTION[self.name]] = max(1, int(run.remaining))
        options |= request.options
        with _pyomo_quiet():
            results = self._solver.solve(
                model, options=options, tee=request.tee, load_solutions=False
            )
            condition = results.solver.termination_condition
            ending = self._ending(condition, run)
            loaded = len(results.solution) > 0 and ending not in NO_OPTIMUM
            if loaded:
                model.solutions.load_from(results)
        if loaded and ending != "optimal":  # what CBC has at its limit may be no design
            levels = (
                v.value or 0.0 for v in model.component_data_objects(pyo.Var) if v.is_binary()
            )
            loaded = condition.name != "intermediateNonInteger" and all(
                abs(x - round(x)) < 1e-6 for x in levels
            )
        # Their bound is reliable only once they have closed the gap, which an option may widen.
        if ending != "optimal" or request.options:
            return Outcome(ending, loaded=loaded)
        bound = results.problem.lower_bound
        if self.name == "cbc":
            bound = min(results.problem.upper_bound, pyo.value(active_objective(model)))
        return Outcome(ending, bound / request.scale if math.isfinite(bound) else -math.inf, loaded)

    def _ending(self, condition: Any, run: Run) -> Ending:
        if condition.name in _ENDINGS:
            return _ENDINGS[condition.name]
        if run.stop_reason == "interrupted":
            return "interrupted"
        if run.remaining < 1:
            return "time_limit"
        raise Failure(self.name, condition.name)


@contextmanager
def _scaled(model: Any, scale: float) -> Iterator[None]:
    """Within this, the model's objective is multiplied by `scale`."""
    objective = active_objective(model)
    name = unique_component_name(model, "scaled_cost")
    objective.deactivate()
    model.add_component(name, pyo.Objective(expr=scale * objective.expr))
    try:
        yield
    finally:
        model.del_component(name)
        objective.activate()


@contextmanager
def _relaxed(model: Any) -> Iterator[None]:
    """Let the whole-numbered variables take fractions."""
    variables = model.component_data_objects(pyo.Var)
    kinds = [(var, var.domain) for var in variables if var.is_integer()]
    for var, domain in kinds:
        var.domain = pyo.UnitInterval if domain is pyo.Binary else pyo.RangeSet(*domain.bounds(), 0)
    try:
        yield
    finally:
        for var, domain in kinds:
            var.domain = domain


@contextmanager
def _pyomo_quiet() -> Iterator[None]:
    """Keep Pyomo's remarks from the user. The last thread to leave puts the log's level back."""
    log = logging.getLogger("pyomo")
    with _LOG_LOCK:
        _log_levels.append(log.level)
        log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        with _LOG_LOCK:
            log.setLevel(_log_levels.pop())
