"""`milp` with scenarios: the extensive form, with closer lines until the gap closes."""

from contextlib import suppress

from pyomo.common.gc_manager import PauseGC

from ssd_models.formulations import scenario_model, skeleton
from ssd_models.formulations.solving.outcome import NO_OPTIMUM, SOLVER_NOISE, Failure
from ssd_models.formulations.solving.solvers import Solver
from ssd_models.problem.errors import InputError
from ssd_models.problem.feasibility import check_feasible, no_design, refuse_size
from ssd_models.problem.futures import futures_of, trip_costs
from ssd_models.problem.result import Result
from ssd_models.problem.run import Run
from ssd_models.problem.scenario_design import cost_scenarios, loads_of
from ssd_models.problem.values import Ints

# Money is scaled so that a design costs about this much, which suits a solver's tolerances.
_USUAL_COST = 1e4
# The lines may err by this share of the gap. The solver has the rest.
_LINES_SHARE = 0.05


def solve_extensive_form(run: Run, solver: Solver) -> Result:
    instance = run.instance
    pairs = len(futures_of(instance)) * instance.n_sites * instance.n_customers
    refuse_size("milp", pairs, skeleton.MOST_PAIRS_IN_FULL, "pairs in all scenarios")
    check_feasible(instance)
    guess = trip_costs(instance)[0].min(axis=0).sum() + instance.fixed_cost.mean()
    # Assignments that have been costed truly, and that closer lines would not keep out.
    excluded: list[Ints] = []
    with run, PauseGC():
        lines = scenario_model.Lines(instance, run.check)
        while not run.solved:
            model = scenario_model.extensive_form(lines, run.check)
            for site_of in excluded:
                scenario_model.exclude(model, site_of)
            cost = guess if run.design is None else run.objective
            outcome = solver.solve(model, run, _USUAL_COST / cost if cost else 1.0)
            if outcome.ending in NO_OPTIMUM:
                if run.design is None:
                    raise no_design(instance)
                if not excluded:
                    raise Failure(solver.name, outcome.ending)
                run.prove(run.objective)
                break
            if outcome.loaded:
                site_of = scenario_model.read_assignments(model)
                with suppress(InputError):
                    run.offer(cost_scenarios(instance, site_of))
            if outcome.bound > run.objective * (1 + SOLVER_NOISE) + SOLVER_NOISE and not excluded:
                raise Failure(solver.name, "a bound above the cost of a design")
            run.prove(min(outcome.bound, run.objective))
            run.record()
            if outcome.ending != "optimal":
                raise run.stop(outcome.ending)
            tolerance = _LINES_SHARE * run.gap * max(outcome.bound, 0.0) / instance.n_sites
            if not lines.refine(model, loads_of(instance, site_of), tolerance):
                excluded.append(site_of)
    run.record()
    return run.result(run.solved, solver.libraries, nodes=solver.nodes)
