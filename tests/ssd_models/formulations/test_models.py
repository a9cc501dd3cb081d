import io
import shutil

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest

import validation
from ssd_models import (
    InfeasibleError,
    InputError,
    SsdError,
    UnsupportedError,
    formulations,
    generate,
    read_instance,
)
from ssd_models.enumeration import solve_enumerate
from ssd_models.problem.linearized import linearize_instance
from tests import truth
from tests.clock import AMPLE
from validation.testing import FEATURES, random_instance

PROMISES = ["max_mean_wait", "wait_target", "wait_share"]
LINEAR = [
    n
    for n in FEATURES
    if n not in ("service_cv", "servers", "server_rate", *PROMISES, *truth.QUEUES)
    and n not in (*truth.SHARED, *truth.LATER)
]
TAKES = {
    "milp": FEATURES,
    "oa": LINEAR,
    "conic": LINEAR,
    "minlp": [*LINEAR, "service_cv", *PROMISES],
}


@pytest.mark.parametrize("curve", truth.ALL_CURVES)
def test_oa_against_brute_force(curve):
    for seed in range(2):
        instance = random_instance(seed, 3, 4, curve)
        truth.assert_brackets(formulations.solve_oa(instance), truth.optimum(instance), 0.0101)


@pytest.mark.parametrize(
    ("method", "seed"),
    [(method, seed) for method in TAKES for seed in range(120 if method == "milp" else 24)],
)
def test_models_equal_enumeration_under_mixed_features(method, seed):
    instance = truth.mixed_instance(seed, 5, 6, TAKES[method])
    instance = truth.in_other_money(instance, 10.0 ** (6 * (seed % 3 - 1)))
    if method == "minlp" and instance.curves[0].kind == "custom":
        instance = instance.replace(curve="sqrt")
    try:
        best = solve_enumerate(instance).objective
    except InfeasibleError:
        with pytest.raises(InfeasibleError):
            validation.solve(instance, method)
        return
    options = {"as_printed": seed % 2 == 1} if method in ("conic", "minlp") else {}
    result = validation.solve(instance, method, gap=1e-6, **options)
    truth.assert_brackets(result, best, 0.01001 if result.linearized else 3e-6)
    if result.linearized:
        lines = solve_enumerate(linearize_instance(instance).instance).objective
        assert result.linearized["objective"] == pytest.approx(lines, rel=3e-6)
        assert result.linearized["lower_bound"] <= lines * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_milp_takes_people_who_give_up(seed):
    instance = random_instance(seed, 3, 5, features=["server_rate", "patience", "lost_cost"])
    assert instance.patience.min() < float("inf")
    best = solve_enumerate(instance).objective
    truth.assert_brackets(formulations.solve_milp(instance, 1e-6), best, 1e-6)


@pytest.mark.parametrize("cv", [0, 0.5, 2])
def test_minlp_confirms_pollaczek_khinchine(cv):
    instance = random_instance(2, 2, 4).replace(service_cv=cv)
    result = formulations.solve_minlp(instance, 1e-6, as_printed=True)  # cuts would use our formula
    truth.assert_brackets(result, truth.optimum(instance), 3e-6)


@pytest.mark.parametrize("method", ["oa", "conic", "minlp", "milp", "paper"])
@pytest.mark.parametrize(
    "row", truth.reference("holmberg_optima.csv")[:3], ids=lambda r: r["curve"]
)
def test_p1_brackets_the_reference(data, method, row):
    instance = read_instance(data / "holmberg/p1", curve=row["curve"], fixed_cost_scale=10)
    truth.assert_brackets(validation.solve(instance, method), float(row["optimum"]), 0.02)


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        *((method, {"servers": 2}) for method in ("oa", "conic", "minlp", "paper")),
        *((method, {"service_cv": 2}) for method in ("oa", "conic", "paper")),
        *(("paper", {name: 1}) for name in ("unserved_cost", "min_sites", "max_sites")),
        *((method, {"server_rate": 9}) for method in ("oa", "conic", "minlp", "paper")),
        *((method, {"max_mean_wait": 2}) for method in ("oa", "conic", "paper")),
        *(("paper", {name: 500}) for name in ("max_capacity", "min_capacity", "existing_capacity")),
        ("paper", {"levels": "500:9"}),
        ("paper", {"status": "open"}),
        ("paper", {"max_utilization": 0.5}),
    ],
)
def test_a_feature_is_refused_by_name(small, method, changes):
    with pytest.raises(UnsupportedError, match=f"{method} does not support {next(iter(changes))}"):
        validation.solve(small.replace(**changes), method)


@pytest.mark.parametrize("method", ["oa", "conic", "minlp", "milp", "paper"])
def test_a_huge_instance_is_refused(method):
    with pytest.raises(UnsupportedError, match="too large"):
        validation.solve(generate("plane", 2000, 100_000), method)


@pytest.mark.parametrize("method", ["oa", "conic", "minlp", "milp", "paper"])
@pytest.mark.parametrize("limit", [0, 0.5])
def test_a_time_limit_returns_a_design_and_a_valid_bound(method, limit):
    instance = generate("holmberg", 20, 80)
    result = validation.solve(instance, method, gap=0, time_limit=limit)
    truth.assert_brackets(result, validation.solve(instance, gap=0).objective)
    assert limit or result.status == "time_limit"


@pytest.mark.parametrize("method", ["oa", "conic", "minlp"])
@pytest.mark.parametrize("rule", ["routing", "budget"])
def test_nearest_routing_and_a_budget_on_levels_bind(small, method, rule):
    if rule == "routing":
        free = small.replace(service_cost=[0, 9, 2, 30], min_sites=3)
        bound = free.replace(routing="nearest")
    else:
        free = small.replace(levels="100:200, 240:500, 400:560", waiting_cost=200)
        bound = free.replace(budget=0.97 * validation.solve(free).costs["opening"])
    best = solve_enumerate(bound).objective
    assert best > 1.011 * solve_enumerate(free).objective
    truth.assert_brackets(validation.solve(bound, method), best, 0.0101, 1e-6)


@pytest.mark.parametrize("method", ["conic", "minlp"])
def test_polymatroid_cuts_raise_the_relaxation_to_that_of_the_chords(small, method):
    build = getattr(formulations, f"build_{method}")
    printed = formulations.relaxation_bound(build(small), AMPLE, as_printed=True)
    with_cuts = formulations.relaxation_bound(build(small), AMPLE)
    chords = formulations.relaxation_bound(formulations.build_milp(small, 40))
    assert printed < chords / (1.01 if method == "conic" else 1) <= with_cuts
    assert with_cuts <= solve_enumerate(small).objective * (1 + 1e-6)


@pytest.mark.parametrize("method", ["milp", "oa"])
def test_a_dual_is_the_slope_of_the_relaxation(small, method):
    def relaxed(most):
        model = getattr(formulations, f"build_{method}")(small.replace(curve="linear"))
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        model.room = pyo.Constraint(
            expr=(1, sum(model.load_of.values()) - model.load_of["South"], most)
        )
        return model, formulations.relaxation_bound(model)

    (model, bound), (_, wider) = relaxed(50), relaxed(51)
    assert model.dual[model.room] == pytest.approx(wider - bound, rel=0.02)
    assert wider < bound
    assert all(model.dual[row] > 0 for row in model.assigned.values())
    with pytest.raises(InputError, match="duals need"):
        formulations.relaxation_bound(model, solver="scip")


@pytest.mark.parametrize(
    ("solver", "words", "limit"),
    [("highs", "HiGHS", {"mip_max_nodes": 0}), ("scip", "SCIP Status", {"limits/nodes": 0})],
)
def test_a_solver_shows_its_log_takes_options_and_counts_nodes(capfd, solver, words, limit):
    instance = random_instance(1, 4, 6, features=["max_capacity"])
    result = formulations.solve_model(formulations.build_milp(instance), solver=solver, tee=True)
    assert words in capfd.readouterr().out
    assert result.nodes >= 1
    with pytest.raises(SsdError, match=r"option|parameter"):
        formulations.solve_model(
            formulations.build_milp(instance), solver=solver, solver_options={"no_such": 1}
        )
    model = formulations.build_milp(instance)
    model.mine = pyo.Constraint(expr=sum(model.x.values()) >= 1)
    with pytest.raises(SsdError, match="reached its limit"):
        formulations.solve_model(model, solver=solver, solver_options=limit)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("method", TAKES)
@pytest.mark.parametrize("curve", ["fractional", "piecewise:[[0,5],[10,25],[30,30]]"])
def test_a_model_explains_itself(small, method, curve):
    changes = {"curve": curve, "min_sites": 1, "max_sites": 3}
    if curve == "fractional":
        changes |= {"routing": "nearest", "levels": [None, None, None, "300:500"]}
    if method == "minlp":
        changes |= {"service_cv": [1, 2, 1, 1], "max_mean_wait": 1}
    model = getattr(formulations, f"build_{method}")(small.replace(**changes))
    assert [part.name for part in model.component_objects() if not part.doc] == []
    model.pprint(ostream := io.StringIO())
    assert max(map(len, ostream.getvalue().splitlines())) <= 100
    assert "linear_cost + sizing_cost[North] + sizing_cost[East]" in ostream.getvalue()


@pytest.mark.parametrize(
    ("solver", "program"), [("scip", "sh"), ("glpk", "glpsol"), ("cbc", "cbc")]
)
@pytest.mark.parametrize("method", ["milp", "oa"])
def test_other_solvers(method, solver, program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    for seed in (1, 2):
        instance = random_instance(seed, 4, 6)
        result = validation.solve(instance, method, solver=solver, time_limit=AMPLE)
        truth.assert_brackets(result, solve_enumerate(instance).objective, 0.0101)


@pytest.mark.parametrize(
    ("method", "solver", "message"),
    [("conic", "highs", "unsuited"), ("milp", "ipopt", "unsuited"), ("oa", "higs", "'highs'")],
)
def test_a_wrong_solver_is_explained(small, method, solver, message):
    with pytest.raises(InputError, match=message):
        validation.solve(small, method, solver=solver)


def test_a_missing_solver_is_explained(small, monkeypatch):
    monkeypatch.setattr("pyomo.solvers.plugins.solvers.GLPK.GLPKSHELL.available", lambda *_: False)
    with pytest.raises(InputError, match="glpk is not installed"):
        validation.solve(small, "milp", solver="glpk")


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_an_exported_milp_solves_elsewhere(tmp_path, small, ending):
    instance = small.replace(site_ids=["a b", "a_b", "=1", "é"])
    formulations.export_model(formulations.build_milp(instance, 40), tmp_path / f"m.{ending}")
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / f"m.{ending}"))
    highs.run()
    best = solve_enumerate(small).objective
    assert best * 0.999 < highs.getInfo().objective_function_value <= best


@pytest.mark.parametrize(("name", "ending"), [("conic", "lp"), ("conic", "mps"), ("minlp", "nl")])
def test_an_exported_nonlinear_model_solves_elsewhere(tmp_path, name, ending):
    small = random_instance(2, 3, 4, "sqrt")
    model = getattr(formulations, f"build_{name}")(small)
    formulations.export_model(model, tmp_path / f"m.{ending}")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / f"m.{ending}"))
    scip.setParam("limits/gap", 1e-4)
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(solve_enumerate(small).objective, rel=0.01)
