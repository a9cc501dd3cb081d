"""The methods `milp`, `oa`, `conic` and `minlp`, for an instance or for a model that is built."""

from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ssd_models.formulations import skeleton
from ssd_models.formulations.building import admit, build, frame
from ssd_models.formulations.solving.copies import solve_copies
from ssd_models.formulations.solving.held import search_of
from ssd_models.formulations.solving.in_place import solve_in_place
from ssd_models.formulations.solving.refinement import Search, building
from ssd_models.formulations.solving.scenarios import solve_extensive_form
from ssd_models.formulations.solving.solvers import CONIC, LINEAR, NONLINEAR, Solver
from ssd_models.problem.errors import InputError
from ssd_models.problem.feasibility import has_limits
from ssd_models.problem.futures import refuse_scenarios
from ssd_models.problem.instance import Instance
from ssd_models.problem.least_limit import naming_least_value
from ssd_models.problem.result import Result
from ssd_models.problem.run import DEFAULT_GAP, Callback, Run
from ssd_models.problem.site.linearization import DEFAULT_EPSILON, check_epsilon

Extend = Callable[[Any], object]
_KIND = {"oa": LINEAR, "milp": LINEAR, "conic": CONIC, "minlp": NONLINEAR}
# `solve_milp` adds cells where they matter, so it starts with cells as coarse as this many chords.
_FIRST_CHORDS = 2


def solve_milp(
    instance: Instance,
    gap: float | None = DEFAULT_GAP,
    time_limit: float | None = None,
    *,
    solver: str = "highs",
    extend: Extend | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
) -> Result:
    """Solve the true problem, for any curve, queue and limits, with a MILP solver.

    Here and in the other methods, `extend` is called with the model before it is solved, and may
    change it as `solve_model` allows.
    """
    run = Run(instance, "milp", gap, time_limit, callback)
    if extend is None:
        run.solve_again = lambda other, seconds: solve_milp(
            other, gap, seconds, solver=solver, threads=threads
        )
    return _solve(run, solver, threads, extend)


def solve_oa(
    instance: Instance,
    gap: float | None = DEFAULT_GAP,
    time_limit: float | None = None,
    *,
    epsilon: float = DEFAULT_EPSILON,
    solver: str = "highs",
    extend: Extend | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
) -> Result:
    """Solve the linearized problem by outer approximation. `gap` applies to that problem."""
    run = Run(instance, "oa", gap, time_limit, callback, epsilon=check_epsilon(epsilon))
    return _solve(run, solver, threads, extend)


def solve_conic(
    instance: Instance,
    gap: float | None = DEFAULT_GAP,
    time_limit: float | None = None,
    *,
    epsilon: float = DEFAULT_EPSILON,
    as_printed: bool = False,
    solver: str = "scip",
    extend: Extend | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
) -> Result:
    """Solve the linearized problem with its cone. `gap` applies to that problem.

    Polymatroid inequalities are added first, unless the model is to be solved `as_printed`.
    """
    run = Run(instance, "conic", gap, time_limit, callback, epsilon=check_epsilon(epsilon))
    return _solve(_printed(run, as_printed), solver, threads, extend)


def solve_minlp(
    instance: Instance,
    gap: float | None = DEFAULT_GAP,
    time_limit: float | None = None,
    *,
    as_printed: bool = False,
    solver: str = "scip",
    extend: Extend | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
) -> Result:
    """Solve the true problem as a non-convex MINLP.

    Polymatroid inequalities are added first, unless the model is to be solved `as_printed`.
    """
    run = Run(instance, "minlp", gap, time_limit, callback)
    return _solve(_printed(run, as_printed), solver, threads, extend)


def solve_model(
    model: Any,
    gap: float | None = DEFAULT_GAP,
    time_limit: float | None = None,
    *,
    solver: str | None = None,
    as_printed: bool = False,
    tee: bool = False,
    solver_options: Mapping[str, Any] | None = None,
) -> Result:
    """Solve a model from any `build_*`, with your own variables, constraints and objective.

    The design keeps your constraints at its true queues and costs, and the bound holds for your
    problem. What your objective adds to our cost is `costs["extra"]`, and
    `options["own_constraints"]` names the components that you added or changed.

    Args:
        model: The model. Its variables hold the design afterwards.
        gap: The relative gap to stop at.
        time_limit: Seconds.
        solver: Default: HiGHS for `milp` and `oa`, and SCIP for the others.
        as_printed: Add no polymatroid inequalities to `conic` or `minlp`.
        tee: Print the solver's log.
        solver_options: Options for the solver, by its names for them.
    """
    run = _run_for(model, gap, time_limit, as_printed)
    backend = _solver_for(run.method, solver, tee, solver_options)
    if _dual_suffix(model) is not None:
        run.notice("a model with whole numbers has no duals; relaxation_bound fills model.dual")
    search = search_of(model, run, backend)
    with run, PauseGC():
        search.solve()
    return search.result()


def relaxation_bound(
    model: Any,
    time_limit: float | None = 60.0,
    *,
    solver: str | None = None,
    as_printed: bool = False,
    tee: bool = False,
    solver_options: Mapping[str, Any] | None = None,
) -> float:
    """The bound that a model's continuous relaxation gives on the true problem.

    The relaxation has the chords that `milp` was built with, or the cuts that the other methods
    find before they branch. The model's variables then hold its solution. If the model has a Suffix
    named `dual`, that gets the duals, for which the model must be linear and the solver HiGHS.

    The arguments are those of `solve_model`. At the time limit the bound is weaker, but valid.
    """
    run = _run_for(model, DEFAULT_GAP, time_limit, as_printed)
    backend = _solver_for(run.method, solver, tee, solver_options)
    dual = _dual_suffix(model)
    if dual is not None and backend.name != "highs":
        raise InputError("duals need a linear model, which is milp or oa, and the solver highs")
    search = search_of(model, run, backend, integer=False)
    with run, PauseGC():
        search.solve()
    if run.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if run.stop_reason:
        run.notice(
            f"the relaxation of {run.method} ended with {run.stop_reason}, and may be higher"
        )
    if caveat := search.caveat():
        run.notice(caveat)
    if dual is not None:
        dual.clear()
        if not run.stop_reason:
            for row in model.component_data_objects(pyo.Constraint, active=True):
                dual[row] = search.outcome.duals.get(id(row), 0.0)
    return run.bound


def _printed(run: Run, as_printed: bool) -> Run:
    """Note `as_printed` in the run's options, which the search reads and the result records."""
    if as_printed:
        run.options["as_printed"] = True
    return run


def _run_for(model: Any, gap: float | None, time_limit: float | None, as_printed: bool) -> Run:
    origin = getattr(model, "origin", None)
    if not isinstance(origin, skeleton.Origin):
        raise InputError("the model must come from one of the build functions")
    return _printed(Run(origin.instance, origin.method, gap, time_limit), as_printed)


def _solver_for(
    method: str, name: str | None, tee: bool, options: Mapping[str, Any] | None
) -> Solver:
    kind = _KIND[method]
    return Solver(name or ("highs" if kind == LINEAR else "scip"), kind, None, tee, options)


def _dual_suffix(model: Any) -> Any:
    dual = model.component("dual")
    return dual if isinstance(dual, pyo.Suffix) else None


def _solve(run: Run, solver: str, threads: int | None, extend: Extend | None) -> Result:
    instance, method = run.instance, run.method
    has_scenarios = method == "milp" and instance.scenarios is not None
    if has_scenarios and extend is not None:
        refuse_scenarios(instance, "a variant")
    epsilon = run.options.get("epsilon", DEFAULT_EPSILON)
    lines = None if has_scenarios else admit(instance, method, epsilon)
    search = Search(run, Solver(solver, _KIND[method], threads), lines)
    # PauseGC is there since collecting a model's small objects doubles the time to build it.
    if extend is not None:
        with run, PauseGC():
            model = build(instance, method, lines)
            extend(model)
            search = held = search_of(model, run, search.solver)
            held.solve()
        return search.result()

    def any_design(other: Instance, seconds: float) -> Result:
        return solve_milp(other, 1.0, seconds, threads=threads)

    with naming_least_value(run, any_design), run, PauseGC():
        if has_scenarios:
            solve_extensive_form(search)
        elif method == "milp" and not has_limits(instance):
            search.start()
            search.attempt(lambda: solve_copies(search))
        else:
            search.start()
            model = frame(instance, method, lines, _FIRST_CHORDS, building(run))
            search.attempt(lambda: solve_in_place(search, model))
    return search.result()
