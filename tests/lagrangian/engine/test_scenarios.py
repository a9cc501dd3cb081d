"""Scenarios: every method against brute force, the checks, and what is shown or refused."""

import math
from dataclasses import replace

import numpy as np
import pytest

import lagrangian
import validation
from ssd_models import (
    InfeasibleError,
    InputError,
    Instance,
    Result,
    UnsupportedError,
    evaluate,
    generate,
)
from ssd_models.formulations import build_milp
from ssd_models.problem.least_limit import without_least_value
from tests.scenario_truth import optimum, tiny_instance
from validation.bench.futures import regional


def steady_cost(result):
    return result.objective - result.costs.get("carry_over", 0.0)


def failures(instance, result, certificate=None):
    return {check.name for check in validation.verify(instance, result, certificate).failures}


@pytest.fixture(scope="module")
def pair():
    """One site carries 12, which is enough for the mean but not for `high`."""
    return Instance.from_arrays(
        fixed_cost=[10, 11],
        capacity_cost=0,
        service_cost=0,
        waiting_cost=0,
        levels="12:0",
        demand=[4, 4],
        access_cost=[[0, 1], [1, 0]],
        scenarios="low:3:1,high:1:2",
    )


@pytest.mark.parametrize("seed", range(1, 13))
def test_the_engine_and_enumeration_agree_with_brute_force(seed, tmp_path):
    instance, path = tiny_instance(seed, shared=seed > 6), tmp_path / "proof.npz"
    best = optimum(instance)
    if best == math.inf:
        with pytest.raises(InfeasibleError), without_least_value():
            lagrangian.solve(instance, threads=1, certificate=path)
        assert validation.verify(instance, None, path).verdict == "passed"
        return
    result = lagrangian.solve(instance, 1e-6, threads=1, certificate=path)
    assert result.status == "solved"
    assert result.lower_bound <= best * (1 + 1e-7)
    assert steady_cost(result) == pytest.approx(best, rel=2e-6)
    assert steady_cost(validation.solve(instance, "enumerate")) == pytest.approx(best, rel=1e-6)
    assert validation.verify(instance, Result.from_dict(result.to_dict()), path).verdict == "passed"


@pytest.mark.parametrize(
    "sizes", [{}, {"levels": "40:90,80:150"}, {"server_rate": 20, "max_capacity": 80}], ids=str
)
def test_the_extensive_form_agrees_with_brute_force(sizes):
    instance = generate("plane", 2, 3, scenarios="0.6,1.2", fixed_cost=30, **sizes)
    result = validation.solve(instance, "milp", 1e-2)
    assert result.status == "solved"
    assert result.lower_bound <= optimum(instance) * (1 + 1e-6) <= result.objective * (1 + 2e-6)


def level_and_staff(**limits):
    """The first site builds a level, and the second is staffed. Waiting is dear at both."""
    return Instance.from_arrays(
        **{"fixed_cost": 1, "capacity_cost": 1, "curve": "linear", "service_cost": 0},
        **{"waiting_cost": 60, "server_rate": 5, "levels": ["10,15,20", None]},
        **{"demand": [6, 6], "access_cost": [[0, 99], [99, 0]], "scenarios": "low:0.5,high:1.5"},
        **limits,
    )


@pytest.mark.parametrize("limit", [{"max_servers": 6}, {"budget": 32}], ids=str)
@pytest.mark.parametrize("method", ["lagrangian", "milp", "enumerate"])
def test_a_level_leaves_room_for_the_staff_of_every_scenario(method, limit):
    instance = level_and_staff(**limit)
    assert evaluate(level_and_staff(), [0, 1]).scenarios[1].servers > 6
    result = validation.solve(instance, method, 1e-4)
    assert result.objective == pytest.approx(optimum(instance), rel=1e-4)
    assert [site.servers for site in result.scenarios[1].sites] == [3, 3]
    assert not failures(instance, result)


def test_the_checks_hold_a_shared_limit_in_every_scenario():
    result = Result.of(evaluate(level_and_staff(), [0, 1]))
    limited = level_and_staff(max_servers=result.scenarios[0].servers)
    with pytest.warns(UserWarning, match="another instance"):
        assert "limits" in failures(limited, result)


@pytest.mark.parametrize("method", ["lagrangian", "enumerate"])
def test_too_few_servers_are_refused_with_the_least_for_all_scenarios(method):
    with pytest.raises(InfeasibleError, match="the least that would do is 4"):
        validation.solve(level_and_staff(max_servers=3), method)


def test_a_level_rises_to_what_the_day_of_any_scenario_calls_for():
    """The formula for service that never varies is too hopeful here, by about a sixth."""
    instance = Instance.from_arrays(
        **{"fixed_cost": 0, "capacity_cost": 1, "service_cost": 0, "waiting_cost": 0},
        **{"server_rate": 10, "levels": "80,90", "service_cv": 0, "max_mean_wait": 0.0033},
        **{"demand": [48], "access_cost": [[0]], "periods": "a:8:1,b:1:0.5"},
        scenarios="low:0.5,high:1",
    )
    result = lagrangian.solve(instance)
    assert [outcome.sites[0].capacity for outcome in result.scenarios] == [90, 90]
    assert result.costs["carry_over"] == pytest.approx(90**0.5 - 80**0.5)
    assert not failures(instance, result)
    low, high = result.scenarios
    shifted = replace(low, costs={**low.costs, "opening": low.objective - 1, "carry_over": 1})
    assert "cost" in failures(instance, replace(result, scenarios=(shifted, high)))


def test_other_sites_are_found_where_a_budget_leaves_no_room_for_the_day():
    instance = Instance.from_arrays(
        **{"fixed_cost": [0.5, 5.1, 1], "capacity_cost": 1, "curve": "linear", "service_cost": 0},
        **{"waiting_cost": 0, "waiting_room": 2, "lost_cost": 0, "max_lost_share": 0.05},
        **{"server_rate": 2, "periods": "a:1:1.5,b:1:0.5", "scenarios": "a,b", "budget": 46.85},
        levels=[[10, 24, 26], [12, 22, 26, 34], None],
        staffing=["fixed", "fixed", "by_period"],
        access_cost=[[4.2, 5.9, 1.3, 0.5], [2.8, 0.4, 2.7, 5.4], [3.1, 2.7, 3.4, 3.1]],
        demand_by_scenario=[[6.9, 7], [5.2, 6.9], [6, 4.3], [6.2, 6.8]],
    )
    result = lagrangian.solve(instance, threads=1)
    assert result.objective <= evaluate(instance, [2, 2, 2, 2]).objective + 1e-9
    assert not failures(instance, result)


def test_a_dive_on_a_sample_of_many_scenarios_gives_a_design_for_all():
    instance = regional("staff", 12, 45, count=11)
    result = lagrangian.solve(instance, 5e-3, threads=1)
    assert result.status == "solved"
    assert not failures(instance, result)


def test_a_town_is_solved_and_its_proof_cannot_be_stretched(tmp_path):
    instance, path = regional("staff", 8, 70, count=2), tmp_path / "proof.npz"
    result = lagrangian.solve(instance, 5e-3, threads=1, certificate=path)
    assert validation.verify(instance, result, path).verdict == "passed"
    assert len({outcome.servers for outcome in result.scenarios}) > 1
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"multipliers": 0.9 * arrays["multipliers"]})
    assert failures(instance, result, path) == {"certificate"}


def test_a_proof_that_too_few_sites_can_reach_their_min_load(tmp_path):
    access = [[0, 1, 1], [1, 0, None], [None, None, 0]]
    fields = {"fixed_cost": 1, "capacity_cost": 1, "service_cost": 0, "waiting_cost": 1}
    instance = Instance.from_arrays(
        **fields, access_cost=access, demand=[4, 4, 1], min_load=2, min_sites=3, scenarios="1,1.5"
    )
    with pytest.raises(InfeasibleError):
        lagrangian.solve(instance, threads=1, certificate=tmp_path / "proof.npz")
    assert validation.verify(instance, None, tmp_path / "proof.npz").passed


def test_a_budget_too_small_for_the_busiest_scenario_is_refused(monkeypatch):
    """The tree alone would stall first."""
    monkeypatch.setattr("lagrangian.engine.common.run.patience_for", lambda instance: 5e9)
    instance = regional("levels", 30, 300, count=5).replace(budget=6479)
    with pytest.raises(InfeasibleError, match="in the scenario '2'"), without_least_value():
        lagrangian.solve(instance, threads=1)


def test_a_default_run_ends_by_stalling(monkeypatch):
    monkeypatch.setattr("lagrangian.engine.common.run.patience_for", lambda instance: 2e8)
    result = lagrangian.solve(regional("levels", 20, 200, count=3), threads=1)
    assert result.status == "stalled"
    assert 0 < result.lower_bound < result.objective


def test_one_scenario_is_the_plain_instance(small, tmp_path):
    one, path = small.replace(scenarios="later:1.5"), tmp_path / "proof.npz"
    result = lagrangian.solve(one, certificate=path)
    plain = lagrangian.solve(small.replace(demand=1.5 * small.demand))
    assert (result.objective, result.iterations) == (plain.objective, plain.iterations)
    assert result.scenarios[0].assignment == plain.assignment
    assert validation.verify(one, result, path).verdict == "passed"


def test_a_continuous_capacity_is_built_once():
    """μ + w·mean(Λ / (μ − Λ)) for the loads 0 and 9 is least at μ = 9 + √(9w/2)."""
    costs = {"fixed_cost": 0, "capacity_cost": 1, "service_cost": 0, "waiting_cost": 8}
    one = Instance.from_arrays(
        **costs, curve="linear", access_cost=[[0]], scenarios="a,b", demand_by_scenario=[[0, 9]]
    )
    design = evaluate(one, [0])
    assert [s.sites[0].capacity for s in design.scenarios] == pytest.approx([15, 15])
    assert [s.objective for s in design.scenarios] == pytest.approx([15, 27])
    assert design.objective == pytest.approx(21)
    with pytest.raises(InputError, match="built once"):
        evaluate(one, [0], capacities={"a": {"S1": 12}, "b": {"S1": 15}})


def test_the_checks_refute_a_size_or_a_weight_that_is_not_shared(small):
    instance = small.replace(scenarios="low:1,high:1.5")
    result = lagrangian.solve(instance, 1e-2)
    low, high = result.scenarios
    alone = evaluate(small, low.assignment, result.open_sites)
    cheaper = replace(low, objective=alone.objective, costs=alone.costs, sites=alone.sites)
    assert "scenarios" in failures(instance, replace(result, scenarios=(cheaper, high)))
    assert failures(instance, replace(result, objective=low.objective)) >= {"cost"}
    assert "cost" in failures(instance, replace(result, scenarios=(replace(low, weight=1), high)))
    assert failures(instance, replace(result, scenarios=(high,)))


def test_foresight_gives_the_two_usual_figures(pair):
    result = lagrangian.solve(pair)
    assert result.objective == pytest.approx(21)
    found = validation.foresight(pair, result)
    assert found.mean.costs == found.today.costs == {"low": 14, "high": math.inf}
    assert found.cost_of_the_mean == math.inf
    assert found.value_of_knowing == pytest.approx(21 - (0.75 * 14 + 0.25 * 21))


def test_a_report_shows_each_scenario_and_how_today_would_fare(pair, tmp_path):
    report = validation.compare(pair, ["lagrangian"], today={"C1": "S1", "C2": "S1"})
    assert report.today_kept.fails_in == ("high",)
    report.write_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "no staffing keeps the rules in high" in page
    assert "those of the busiest, high" in page


def test_an_infeasible_scenario_is_named(pair):
    with pytest.raises(InfeasibleError, match="in the scenario 'boom'"):
        lagrangian.solve(pair.replace(scenarios="calm:1,boom:4"))


@pytest.mark.parametrize(
    "call",
    [
        build_milp,
        lambda instance: validation.solve(instance, "oa"),
        lambda instance: validation.solve(instance, "paper"),
        lambda instance: validation.compare(instance, variant=validation.Variant(allows=bool)),
    ],
)
def test_what_cannot_take_scenarios_says_so(pair, call):
    with pytest.raises(UnsupportedError, match="scenarios"):
        call(pair)
