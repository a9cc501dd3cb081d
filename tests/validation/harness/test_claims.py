"""A report states only what its run computed or checked."""

import dataclasses
import json
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import lagrangian
import validation
from ssd_models import (
    InputError,
    InputWarning,
    Instance,
    Result,
    evaluate,
    formulations,
    read_instance,
    write_result,
)
from tests.validation.clinics import rostered
from validation import plots, testing
from validation.report.decision import lead
from validation.report.labels import Units
from validation.report.plan import Plan
from validation.report.tables import service_table

OPTIMUM, POOR = 46_211.26, 62_469.40


@pytest.fixture
def claims(inputs):
    return inputs / "claims"


def page(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("others", [[], ["no-bound.json"], ["false-bound.json"]])
def test_a_bound_in_a_file_is_its_own_claim(cli, claims, tmp_path, others):
    files = [claims / name for name in ("instance.json", "false-bound.json", *others)]
    ended = cli("report", *files)
    assert "No design is more than" not in page(tmp_path)
    assert "is its own claim" in page(tmp_path)
    assert "62,469.40 (claimed)" in ended.out
    assert "62,469.40 (claimed)" in page(tmp_path)
    assert "UNDECIDED" in ended.out


def test_a_report_states_the_bound_that_it_computed(claims, tmp_path):
    instance = read_instance(claims / "instance.json")
    best = lagrangian.solve(instance, 1e-7)
    assert best.objective == pytest.approx(OPTIMUM, abs=0.01)
    bare = dataclasses.replace(best, multipliers={}, lower_bound=best.objective)
    modest = dataclasses.replace(bare, lower_bound=1000.0)
    report = validation.compare(instance, ["lagrangian"], 0.2, designs={"a": bare, "b": modest})
    assert report.results["lagrangian"].lower_bound <= report.lower_bound < 0.99 * OPTIMUM
    assert report.claimed == ("a",)
    report.write_html(tmp_path / "report.html")
    assert f"more than {math.ceil(1e4 * report.gap) / 100:.2f}% cheaper" in page(tmp_path)


def test_the_gap_of_a_design_with_no_bound(cli, claims):
    instance, design = claims / "instance.json", claims / "no-bound.json"
    assert "Only feasibility and cost were checked" in cli("verify", instance, design).out
    alone = json.loads(cli("verify", instance, design, "--json").out)
    assert (alone["certified_bound"], alone["certified_gap"]) == (None, None)

    cli("solve", instance, "--certificate", "p.npz", "--out", "r.json")
    proof = "--certificate", "p.npz"
    assert "the certified gap is 26.0" in cli("verify", instance, design, *proof).out
    found = json.loads(cli("verify", instance, design, *proof, "--json").out)
    assert found["passed"]
    assert OPTIMUM * (1 - 1e-4) <= found["certified_bound"] <= OPTIMUM + 0.01
    assert found["certified_gap"] == pytest.approx(1 - OPTIMUM / POOR, abs=1e-4)
    assert cli("verify", instance, claims / "false-bound.json", *proof).status == 1


def test_multipliers_measure_a_design_with_no_bound(small):
    best, poor = lagrangian.solve(small), Result.of(evaluate(small, [0] * 8))
    poor = dataclasses.replace(poor, multipliers=best.multipliers)
    report = validation.verify(small, poor)
    assert report.certified_bound == pytest.approx(best.multiplier_bound, rel=1e-4)
    assert report.certified_gap == pytest.approx(1 - report.certified_bound / poor.objective)
    cheat = validation.verify(small, dataclasses.replace(poor, objective=best.objective))
    assert (cheat.verdict, cheat.certified_gap) == ("failed", None)


def rivals(model):
    model.rivals = pyo.Constraint(expr=model.x["North"] + model.x["East"] <= 1)
    model.room = pyo.Constraint(model.sites, rule=lambda m, i: m.load_of[i] <= 130)


def ceiling(model):
    model.ceiling = pyo.Constraint(model.sites, rule=lambda m, i: m.capacity[i] <= 180)


@pytest.mark.parametrize(
    ("name", "change", "recorded"),
    [
        ("oa", rivals, "rivals, room"),
        ("milp", rivals, "rivals, room"),
        ("oa", ceiling, "ceiling"),
        ("conic", lambda model: model.x["South"].fix(1), "x"),
    ],
)
def test_a_result_under_own_constraints(small, cli, name, change, recorded):
    options = {} if name == "milp" else {"epsilon": 0.001 if change is ceiling else 0.01}
    change(model := getattr(formulations, f"build_{name}")(small, **options))
    result = formulations.solve_model(model)
    assert result.options["own_constraints"] == recorded
    write_result(result, "r.json")
    for command in (["verify"], ["validate", "--methods", "lagrangian"]):
        found = json.loads(cli(*command, "example:small", "r.json", "--json").out)
        unsettled = {c["name"]: c["status"] for c in found["checks"] if c["status"] != "passed"}
        assert unsettled.items() <= {("own_constraints", "undecided"), ("gap", "undecided")}
        assert "own_constraints" in unsettled
        assert len(found["claimed"]) == 1
    for wrong in ({"objective": 0.99 * result.objective}, {"lower_bound": 2 * result.objective}):
        assert validation.verify(small, dataclasses.replace(result, **wrong)).failures


@pytest.mark.parametrize("name", ["oa", "conic", "milp"])
def test_solving_or_copying_a_model_adds_no_constraint_of_the_users(small, name):
    model = getattr(formulations, f"build_{name}")(small)
    for same in (model, model, model.clone()):
        assert "own_constraints" not in formulations.solve_model(same).options


def simulated_waits(random, site, count):
    """First come, first served, with each arrival taking the server that is free first."""
    free, waits = [0.0] * (site.servers or 1), []
    arrivals = random.exponential(1 / site.load, count).cumsum().tolist()
    services = random.exponential(len(free) / site.capacity, count).tolist()
    for arrival, service in zip(arrivals, services, strict=True):
        start = max(arrival, first := min(free))
        free[free.index(first)] = start + service
        waits.append(start - arrival)
    return waits


def test_the_percentile_of_waiting_agrees_with_simulation():
    instance = Instance.from_arrays(
        fixed_cost=0, capacity_cost=1, service_cost=0, waiting_cost=1, curve="linear",
        demand=[2, 6, 12], access_cost=np.zeros((3, 3)), servers=[1, 1, 3],
    )  # fmt: skip
    design = evaluate(instance, [0, 1, 2], capacities={"S1": 3.5, "S2": 10, "S3": 18})
    random = np.random.RandomState(0)
    waits = np.concatenate([simulated_waits(random, s, int(4e4 * s.load)) for s in design.sites])
    wait = design.service["wait"]
    assert wait["mean"] == pytest.approx(waits.mean(), rel=0.02)
    assert wait["arrivals_p90"] == pytest.approx(np.quantile(waits, 0.9), rel=0.02)
    assert wait["p90"] < 0.5 * wait["arrivals_p90"]  # that of the sites' means is another thing
    table = service_table(instance, {"d": Result.of(design)}, Units.of(instance))
    rows = {row[0]: row[1] for row in table.rows}
    assert float(rows["Wait that 90% stay within"]) == pytest.approx(wait["arrivals_p90"], rel=1e-3)
    assert float(rows["Mean wait at the slowest site"]) == pytest.approx(wait["worst"], rel=1e-3)
    varied = evaluate(instance.replace(service_cv=[2, 1, 1]), [0, 1, 2])
    assert varied.service["wait"]["arrivals_p90"] is None


def test_service_in_a_file_is_worked_out_afresh(small):
    result = pickle.loads(pickle.dumps(lagrangian.solve(small)))
    rosy = dataclasses.replace(result, service={"wait": {"mean": 0, "p90": 0, "worst": 0}})
    shown = validation.verify(small, rosy).results["lagrangian"]
    assert shown.service["wait"] == pytest.approx(result.service["wait"])


def test_sites_that_only_make_up_the_count(cli, tmp_path):
    instance = read_instance("example:small", min_sites=4)
    result = lagrangian.solve(instance)
    idle = sorted(set(instance.site_ids) - set(result.assignment.values()))
    assert sorted(result.idle_sites) == idle != []
    assert f"4 open ({len(idle)} idle)" in repr(result)
    assert "serves nobody" in plots.plot_map(instance, result).get_legend_handles_labels()[1]
    write_result(result, "r.json")
    for command in ("solve", "validate", "verify", "report"):
        files = ["r.json"] * (command != "solve")
        assert (
            f"4 ({len(idle)} idle)" in cli(command, "example:small", *files, "--min-sites", 4).out
        )
    assert f"{len(idle)} would serve nobody" in page(tmp_path)


def test_a_cost_with_carry_over_is_not_called_the_optimum():
    instance = rostered()
    best = validation.solve(instance, "enumerate")
    assert best.costs["carry_over"] == pytest.approx(8)
    with pytest.raises(AssertionError, match="nothing is decided"):
        testing.assert_heuristic(instance, lambda _: best.assignment, 0, "enumerate")
    testing.assert_heuristic(instance, lambda _: best.assignment, 0.06, "enumerate")
    with pytest.raises(AssertionError, match="another costs"):
        testing.assert_heuristic(instance, lambda _: [0] * 4, 0, "enumerate")
    optimum = validation.formulation_strength(instance).loc["optimum"]
    assert (optimum["value"], optimum["note"]) == (pytest.approx(150 + 1 / 3), "before carry_over")


@pytest.mark.parametrize(
    "given", [{"tries": 0}, {"variant": validation.Variant(allows=lambda _: 0)}]
)
def test_a_heuristic_that_was_never_tried_is_not_cleared(given):
    with pytest.raises(InputError, match="never tried"):
        testing.find_counterexample(lambda _: 1 / 0, sites=1, customers=1, **given)


def test_asking_for_a_proof_that_no_method_gives_is_told(small):
    with pytest.warns(InputWarning, match="none of these methods takes certificate"):
        validation.compare(small, ["enumerate"], certify=True)


def test_next_best_designs_refuse_a_rule_that_they_would_not_keep(small):
    with pytest.raises(InputError, match="allows cannot go with"):
        validation.alternatives(small, 1, method="enumerate", allows=lambda d: len(d.opened) > 2)


@pytest.mark.parametrize(
    ("rules", "fails_in", "broken"),
    [({}, [], []), ({"max_capacity": 250}, ["high"], []), ({"min_sites": 2}, [], ["min_sites"])],
)
def test_today_s_sites_are_judged_under_scenarios_too(small, rules, fails_in, broken):
    instance = small.replace(scenarios="low:1,high:1.5", server_rate=50, **rules)
    report = validation.compare(instance, ["lagrangian"], today=[0] * 8, certify=True)
    assert report.passed == (not rules)
    assert report.as_plan().passed
    kept = json.loads(json.dumps(report.to_dict(), allow_nan=False))["today_kept"]
    assert (kept["fails_in"], kept["broken"]) == (fails_in, broken)
    assert ("breaks the rule on min sites" in str([*lead(Plan.of(report))])) == bool(broken)


def test_a_verdict_says_if_no_method_solved_the_variant(small):
    variant = validation.Variant(extra_cost=lambda design: 5 * design.loads.max())
    report = validation.compare(small, ["lagrangian"], variant=variant, certify=True)
    assert report.gap > 0.1
    assert "None of our methods solved the variant itself, and the gap is" in report.headline
