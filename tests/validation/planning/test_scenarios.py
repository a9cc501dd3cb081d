"""The what-if questions with scenarios, against solving for every set of open sites."""

import contextlib
import itertools
import json

import pytest

import validation
from ssd_models import InfeasibleError, evaluate, read_result, write_instance
from validation.testing import random_instance

GAP = 1e-7


def growing(seed, *features):
    return random_instance(seed, 3, 2, features=features).replace(scenarios="0.5,1.3")


def best_by_open_sites(instance):
    best = {}
    for status in itertools.product(["open", "closed"], repeat=instance.n_sites):
        if all(given in (None, new) for given, new in zip(instance.status, status, strict=True)):
            with contextlib.suppress(InfeasibleError):
                found = validation.solve(instance.replace(status=list(status)), "enumerate")
                best[found.open_sites] = found.objective
    return best


def least(costs):
    cost = min(costs, default=None)
    return cost and pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("features", [("server_rate", "max_capacity"), ("routing", "levels")])
def test_every_question_agrees_with_brute_force(features):
    instance = growing(2, *features)
    best = best_by_open_sites(instance)
    for row in validation.sweep(instance, "sites", [1, 2, 3, 4], GAP).rows:
        assert row["objective"] == least(best[s] for s in best if len(s) == row["value"])

    ranked = validation.alternatives(instance, 9, GAP)
    assert ranked.order_proven
    costs = [ranked.objective, *(row["objective"] for row in ranked.alternatives)]
    assert costs == pytest.approx(sorted(best.values()), rel=1e-6)
    for row in ranked.alternatives:
        again = evaluate(instance, row["assignment"], row["open_sites"])
        assert again.objective == pytest.approx(row["objective"])

    for row in validation.explain(instance, ranked, GAP).sites:
        assert row["cost"] == least(best[s] for s in best if (row["id"] in s) != row["open"])


def test_a_sweep_scales_the_demand_of_every_scenario():
    small = random_instance(0, 2, 2)
    rates = [[rate, 3 * rate] for rate in small.demand]
    instance = small.replace(scenarios="low,high", demand_by_scenario=rates)
    rows = validation.sweep(instance, "demand_scale", [1, 2], GAP, method="enumerate").rows
    for row, factors in zip(rows, ("1,3", "2,6"), strict=True):
        best = validation.solve(small.replace(scenarios=factors), "enumerate")
        assert row["objective"] == pytest.approx(best.objective)


def test_the_busiest_scenario_is_simulated():
    pytest.importorskip("ciw")
    instance = random_instance(0, 1, 1).replace(scenarios="low:0.5,high:1", waiting_cost=900)
    report = validation.compare(instance, ["enumerate"], simulate=True)
    [site] = report.results["enumerate"].scenarios[1].sites
    simulated = [check for check in report.checks if check.name == "simulation"]
    assert not report.failures
    assert pytest.approx(site.mean_time_in_system) in [check.limit for check in simulated]


def test_the_commands_take_scenarios(cli):
    write_instance(
        instance := random_instance(0, 2, 2, features="levels").replace(scenarios="1,1.1"), "i.json"
    )
    assert cli("solve", "i.json", "--alternatives", 2, "--out", "r.json").status == 0
    assert len(read_result("r.json").alternatives) == 2
    assert cli("verify", "i.json", "r.json").status == 0
    assert cli("explain", "i.json", "r.json").status == 0
    (row,) = json.loads(cli("sweep", "i.json", "--over", "fixed_cost=7", "--json").out)["rows"]
    best = validation.solve(instance.replace(fixed_cost=7), "enumerate")
    assert row["objective"] == pytest.approx(best.objective, rel=1e-4)
