"""Each check must fail when its fault is planted."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import validation
from ssd_models import evaluate, write_instance
from tests import truth
from tests.lagrangian.engine.test_solve import ring
from validation.checks.multipliers import lagrangian_bound
from validation.checks.simulation import simulate
from validation.testing import CURVES, FEATURES, random_instance

pytestmark = pytest.mark.filterwarnings("ignore::ssd_models.InputWarning")


def scale(record, key, factor):
    record[key] *= factor


def honest_but_oversized(saved):
    site = saved["sites"][0]
    load, old, new = site["load"], site["capacity"], 2 * site["capacity"]
    site.update(capacity=new, utilization=load / new, mean_time_in_system=1 / (new - load))
    site.update(mean_wait=load / new / (new - load))
    saved["costs"]["opening"] += 30 * (new**0.5 - old**0.5)
    saved["costs"]["waiting"] += 60 * load * (1 / (new - load) - 1 / (old - load))
    saved.update(objective=sum(saved["costs"].values()), options={})


FAULTS = {
    "inflated bound": ("bounds", lambda r: r.update(lower_bound=r["objective"] * 1.00001)),
    "bound raised to the cost": ("multipliers", lambda r: r.update(lower_bound=r["objective"])),
    "dropped customer": ("assignment", lambda r: r["assignment"].pop("C")),
    "unserved customer": ("assignment", lambda r: r["assignment"].update(C=None)),
    "closed site": ("assignment", lambda r: r["assignment"].update(C="South")),
    "unknown site": ("assignment", lambda r: r["assignment"].update(C="West")),
    "extra customer": ("assignment", lambda r: r["assignment"].update(Z="East")),
    "capacity below load": ("stability", lambda r: r["sites"][0].update(capacity=50)),
    "understated cost": ("cost", lambda r: scale(r, "objective", 0.99999)),
    "understated component": ("cost", lambda r: scale(r["costs"], "access", 0.999)),
    "wrong time": ("cost", lambda r: scale(r["sites"][0], "mean_time_in_system", 0.5)),
    "poor capacity": ("capacities", honest_but_oversized),
    "altered multipliers": ("multipliers", lambda r: scale(r["multipliers"], "A", 0.5)),
    "huge multipliers": ("multipliers", lambda r: r["multipliers"].update(A=1e308, B=1e308)),
    "gap not closed": ("gap", lambda r: r.update(lower_bound=1.0, multiplier_bound=1.0)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_fails_its_check(cli, small, fault):
    name, plant = FAULTS[fault]
    saved = validation.solve(small, gap=0.01).to_dict()
    Path("r.json").write_text(json.dumps(saved))
    assert cli("verify", "example:small", "r.json").status == 0
    plant(saved)
    Path("r.json").write_text(json.dumps(saved))
    for command in (["verify"], ["validate", "--methods", "enumerate"]):
        ended = cli(*command, "example:small", "r.json", "--json")
        failed = {c["name"] for c in json.loads(ended.out)["checks"] if c["status"] == "failed"}
        assert ended.status == 1
        assert name in failed
        assert name != "capacities" or failed == {name}


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"max_sites": 1}, "assignment"),
        ({"min_sites": 3}, "assignment"),
        ({"status": ["closed", None, None, None]}, "assignment"),
        ({"status": [None, None, "open", None]}, "assignment"),
        ({"max_distance": 9}, "assignment"),
        ({"max_utilization": 0.5}, "stability"),
        ({"servers": 3}, "cost"),
    ],
)
def test_a_result_that_ignored_a_feature_fails(small, changes, name):
    report = validation.verify(small.replace(**changes), validation.solve(small))
    assert name in {check.name for check in report.failures}


@pytest.mark.parametrize(
    ("name", "factor"),
    [("linearization", 1.02), ("linearization", 0.98), ("oa_equals_conic", 1.002)],
)
def test_a_wrong_linearized_optimum_fails(cli, small, name, factor):
    saved = validation.solve(small, "oa").to_dict()
    for key in ("objective", "lower_bound"):
        scale(saved["linearized"], key, factor)
    Path("r.json").write_text(json.dumps(saved))
    ended = cli("validate", "example:small", "r.json", "--methods", "milp,conic", "--json")
    assert ended.status == 1
    assert (name, "failed") in {(c["name"], c["status"]) for c in json.loads(ended.out)["checks"]}


def test_a_bound_is_held_against_the_true_cost_not_the_stated_one(small):
    exact = validation.solve(small, "enumerate")
    inflated = replace(exact, objective=2 * exact.objective, lower_bound=1.5 * exact.objective)
    assert {c.name for c in validation.verify(small, inflated).failures} >= {"bounds", "cost"}


def test_verify_says_which_part_it_certified(cli):
    write_instance(ring(5), "ring.json")
    result = json.loads(cli("solve", "ring.json", "--json", "--out", "r.json").out)
    ended = cli("verify", "ring.json", "r.json", "--json")
    report = json.loads(ended.out)
    assert (ended.status, report["verdict"]) == (0, "undecided")
    assert result["multiplier_bound"] <= report["certified"]["lagrangian"] < result["lower_bound"]


def test_a_time_limit_is_undecided_and_never_passed(small):
    report = validation.compare(small, ["lagrangian", "oa", "conic"], time_limit=0)
    status = {check.name: check.status for check in report.checks}
    assert (report.verdict, report.passed) == ("undecided", False)
    assert {status[name] for name in ("gap", "linearization", "oa_equals_conic")} == {"undecided"}


@pytest.mark.parametrize("seed", range(12))
def test_the_certificate_against_every_subset(seed):
    instance = random_instance(seed, 2, 4, CURVES[seed % 6], FEATURES[:6])
    u = np.random.RandomState(seed).uniform(-2, 30, 4) * (instance.demand + 1)
    access = instance.access_matrix() + instance.service_cost[:, None]
    expected = sum(
        min(paid, price * demand) if price < np.inf else paid
        for paid, price, demand in zip(u, instance.unserved_cost, instance.demand, strict=True)
    )
    for i in range(2):
        expected += min(
            0,
            *(
                instance.fixed_cost[i]
                + truth.phi(instance, i, instance.demand[y].sum())
                + access[i, y] @ instance.demand[y]
                - u[y].sum()
                for y in map(np.array, itertools.product((False, True), repeat=4))
                if np.isfinite(access[i, y]).all()
            ),
        )
    assert lagrangian_bound(instance, u)[0] == pytest.approx(expected, rel=1e-8, abs=1e-7)


@pytest.mark.parametrize(
    "queue", [{}, {"service_cv": 0}, {"service_cv": 1.6}, {"servers": 4}], ids=str
)
def test_simulation_confirms_the_formula_and_catches_a_wrong_one(small, queue):
    pytest.importorskip("ciw")
    instance = small.replace(max_sites=1, **queue)
    report = validation.compare(instance, ["lagrangian"], simulate=True)
    (check,) = [check for check in report.checks if check.name == "simulation"]
    assert check.status == "passed"
    assert check.value == pytest.approx(check.limit, rel=0.1)
    if queue:  # the figures of an M/M/1 design do not hold for this queue
        wrong = validation.solve(small.replace(max_sites=1))
        assert [check.status for check in simulate(instance, wrong, "wrong")] == ["failed"]


def test_a_design_that_serves_nobody_has_no_queue_to_simulate(small):
    instance = small.replace(unserved_cost=0)
    checks = simulate(instance, validation.solve(instance), "empty")
    assert [check.detail for check in checks] == ["no site has a queue"]


def test_a_queue_too_slow_to_simulate_is_undecided(small):
    instance = small.replace(waiting_cost=1e-4)
    result = validation.compare(instance, [lambda i: evaluate(i, [0] * 8)]).results["<lambda>"]
    assert [check.status for check in simulate(instance, result, "slow")] == ["undecided"]
