"""Other solvers, and solvers at their limits."""

import contextlib
import re
import shutil
import subprocess
import sys

import highspy
import numpy as np
import pytest

import validation
from ssd_models import (
    InputError,
    InputWarning,
    Instance,
    SolverError,
    UnsupportedError,
    formulations,
    generate,
    read_instance,
)
from ssd_models.formulations.solving import refinement, solvers
from ssd_models.problem.run import Run, Stopped
from tests import truth
from tests.clock import AMPLE
from tests.lagrangian.engine.test_solve import hard
from validation.testing import random_instance


def needs(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


def test_the_case_that_highs_1_14_gets_wrong(inputs, monkeypatch):
    instance = read_instance(inputs / "highs-1.14.json")
    assert truth.optimum(instance) == pytest.approx(193.24, abs=0.005)
    truth.assert_brackets(
        formulations.solve_model(formulations.build_oa(instance)), truth.optimum(instance), 0.0101
    )
    monkeypatch.setattr(highspy.Highs, "version", lambda _: "1.14.0")
    with pytest.raises(InputError, match="wrong bounds"):
        validation.solve(instance, "oa")


@pytest.mark.parametrize(
    ("method", "solver"),
    [*((m, s) for m in ("milp", "oa") for s in ("gurobi", "xpress")), ("conic", "gurobi")],
)
def test_commercial_solvers(method, solver):
    pytest.importorskip({"gurobi": "gurobipy"}.get(solver, solver))
    for seed, features in enumerate(([], ["max_utilization"], ["max_capacity", "levels"])):
        instance = random_instance(seed + 1, 4, 6, features=features)
        result = validation.solve(instance, method, solver=solver, time_limit=AMPLE)
        truth.assert_brackets(result, truth.optimum(instance), 0.0101, 1e-6)


def test_a_solver_s_exception_is_explained(small, monkeypatch):
    def refuse(*_):
        raise RuntimeError("Model too large for size-limited license")

    monkeypatch.setattr(solvers.Highs, "solve", refuse)
    with pytest.raises(SolverError, match="solver highs failed: Model too large"):
        validation.solve(small, "milp")


@pytest.mark.parametrize(("solver", "limit"), [("scip", 1e30), ("glpk", 3e9), ("cbc", 1e30)])
def test_a_huge_time_limit(small, solver, limit):
    needs({"glpk": "glpsol", "cbc": "cbc"}.get(solver, "sh"))
    assert validation.solve(small, "milp", solver=solver, time_limit=limit).status == "solved"


def test_cbc_keeps_its_design_at_a_time_limit():
    needs("cbc")
    # A covering problem: a design is found at once, and a proof is far out of reach.
    random, access = np.random.RandomState(0), np.full((200, 200), np.inf)
    for j in range(200):
        access[random.choice(200, 10, replace=False), j] = random.randint(0, 5, 10)
    instance = hard(200).replace(access_cost=access, capacity_cost=0, waiting_cost=0)
    model = formulations.build_milp(instance.replace(fixed_cost=3000))
    for limit in (2, 8, 32, 128, 512):  # CBC has its own clock, so find a limit that suits it
        with contextlib.suppress(SolverError):
            result = formulations.solve_model(model.clone(), 0, time_limit=limit, solver="cbc")
            break
    else:
        pytest.fail("no design came back")
    assert result.status == "time_limit"
    assert not validation.verify(model.origin.instance, result).failures


def test_glpk_reads_our_mps(tmp_path, small):
    needs("glpsol")
    formulations.export_model(formulations.build_milp(small, 40), tmp_path / "m.mps")
    subprocess.run(["glpsol", "--freemps", "m.mps", "-o", "out"], cwd=tmp_path, check=True)
    found = re.search(r"Objective: .* = ([\d.]+)", (tmp_path / "out").read_text())
    assert float(found[1]) == pytest.approx(3441.99, rel=1e-3)


def test_scip_in_two_threads_leaves_the_output_in_place():
    program = """
from concurrent.futures import ThreadPoolExecutor
import validation.testing
from ssd_models.formulations import solve_conic
with ThreadPoolExecutor(2) as pool:
    results = list(pool.map(solve_conic, map(validation.testing.random_instance, range(6))))
print({result.status for result in results})
"""
    assert (
        subprocess.check_output([sys.executable, "-c", program], timeout=AMPLE) == b"{'solved'}\n"
    )


@pytest.mark.parametrize("method", ["oa", "conic", "minlp"])
def test_what_cannot_be_built_is_refused_at_once(method):
    with pytest.raises(UnsupportedError, match="900,000 pairs, and the limit is 200,000"):
        validation.solve(generate("plane", 300, 3000), method, time_limit=45)


def test_giving_up_on_a_build_says_why(small, monkeypatch):
    tick = refinement.building(Run(small, "oa", 0, 45))
    monkeypatch.setattr(Run, "seconds", 20.0)
    with (
        pytest.warns(InputWarning, match="after 20 s.* could not be built"),
        pytest.raises(Stopped),
    ):
        tick()


def test_a_solver_is_given_its_threads(small, monkeypatch):
    seen, run = [], highspy.Highs.run
    monkeypatch.setattr(
        highspy.Highs, "run", lambda h: (seen.append(h.getOptions().threads), run(h))
    )
    for threads in (2, 1):
        assert validation.solve(small, "milp", threads=threads).status == "solved"
        assert seen[-1] == threads


def badly_scaled(seed):
    """Each column is in a unit of its own, and its values span several orders."""
    random = np.random.RandomState(seed)
    instance = random_instance(seed, 3, 4, truth.CURVES[seed % 6], ["max_utilization"] * (seed % 2))
    changes = {}
    for name in (*truth.MONEY, "demand"):
        values = getattr(instance, name)
        changes[name] = values * 10 ** (random.uniform(-3, 3) + random.uniform(-2, 2, values.shape))
    return instance.replace(**changes)


@pytest.mark.parametrize("seed", [560, 644, 668, *range(2, 60, 6)])
def test_oa_where_the_best_capacity_dwarfs_the_load(seed):
    instance = badly_scaled(seed)
    truth.assert_brackets(
        validation.solve(instance, "oa"),
        validation.solve(instance, "enumerate").objective,
        0.0101,
        1e-6,
    )


def named_instance(seed):
    """The features are listed, since a new one would change the instance that a seed draws."""
    among = (
        *("forbidden", "zeros", "service_cv", "servers", "max_utilization", "unserved_cost"),
        *("status", "min_sites", "max_sites", "max_distance", "max_capacity", "min_capacity"),
        *("existing_capacity", "levels", "server_rate", "min_load", "max_mean_wait"),
        *("wait_target", "wait_share", "max_access_cost", "routing", "access_per"),
    )
    return truth.mixed_instance(seed, among=among)


@pytest.mark.parametrize("seed", [915, 1535, 2183, 2425])
def test_milp_where_a_load_is_on_the_edge_of_a_cell(seed):
    assert truth.cross_check_limits([seed], named_instance) == 0


def test_milp_where_presolve_would_cut_off_the_optimum():
    assert truth.cross_check_limits([4758], named_instance) == 0


def test_conic_where_scip_would_simplify_every_design_away():
    instance = Instance.from_arrays(
        fixed_cost=50,
        capacity_cost=9,
        service_cost=0,
        waiting_cost=30,
        demand=[8, 4, 17, 17],
        access_cost=[[1, 2, 11, 8], [1, 0, 6, 4], [7, 6, 6, 12]],
        curve="linear",
        min_sites=3,
        min_load=8.037,
        unserved_cost=[13, None, 14, 6],
    )
    result = formulations.solve_conic(instance, as_printed=True)
    truth.assert_brackets(result, truth.optimum(instance), 1e-4, 1e-6)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_solver_stops_when_a_signal_asks_it_to(monkeypatch, solver):
    owner, name = {
        "highs": (highspy.Highs, "passModel"),
        "scip": (solvers.Scip, "_create_solver_model"),
    }[solver]
    model = formulations.build_milp(hard(90).replace(max_capacity=1e3), 1)
    run, hand_over = Run(model.origin.instance, "milp", 0, AMPLE), getattr(owner, name)

    def then_signal(*arguments):
        handed = hand_over(*arguments)
        monkeypatch.setattr(Run, "check", lambda _: None)
        run.stop_reason = "interrupted"
        return handed

    monkeypatch.setattr(owner, name, then_signal)
    assert solvers.Solver(solver, solvers.LINEAR).solve(model, run, 1.0).ending == "interrupted"


def test_milp_where_a_site_is_in_no_row():
    assert truth.cross_check_limits([11517], named_instance) == 0
