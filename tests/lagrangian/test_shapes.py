"""Customers with days of their own shape: the field, the methods, the checks and the proofs."""

import math
from dataclasses import replace
from pathlib import Path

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
    read_instance,
)
from ssd_models.problem.least_limit import without_least_value
from ssd_models.problem.rostering.plan import in_steady_states
from tests import day_truth
from validation.bench.offices import offices

HOURS = [{"name": f"{hour:02}:00", "hours": 1} for hour in range(8, 12)]
OFFICE = {"server_rate": 5, "curve": "linear", "capacity_cost": 11, "service_cost": 0}
PROMISE = {"waiting_cost": 20, "wait_target": 0.5, "wait_share": 0.9}


def two_towns(rows=((80, 80, 20, 20), (20, 20, 80, 84)), **fields):
    given = {"fixed_cost": 10, "access_cost": [[0, 50], [50, 0]], "periods": HOURS}
    return Instance.from_arrays(**OFFICE | PROMISE | given | fields, demand_by_period=rows)


def test_demand_and_the_factors_follow_from_the_rows():
    instance = two_towns()
    assert instance.demand.tolist() == [50, 51]
    assert [p["factor"] for p in instance.periods] == pytest.approx(
        np.array([100] * 3 + [104]) / 101
    )
    assert Instance.from_dict(instance.to_dict()) == instance
    assert instance.replace(periods=None).demand_by_period is None
    assert instance.replace(periods=None).demand.tolist() == [50, 51]
    assert instance.replace(demand=[100, 51]).demand_by_period[0].tolist() == [160, 160, 40, 40]
    assert instance.replace(demand_by_period=[[1, 2, 3, 4], [4, 4, 4, 0]]).demand.tolist() == [
        2.5,
        3,
    ]
    assert instance.replace(fixed_cost=11).replace(fixed_cost=10) == instance
    assert two_towns(((20, 20, 80, 84), (80, 80, 20, 20))) != instance


def test_rows_of_one_shape_are_an_instance_with_periods():
    periods = [hour | {"factor": x} for hour, x in zip(HOURS, (1, 2, 3, 2), strict=True)]
    shaped = two_towns([[1, 2, 3, 2], [2, 4, 6, 4]], periods=periods)
    assert shaped.demand_by_period is None
    assert shaped == two_towns(None, periods=periods, demand=[2, 4])


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"rows": [[1, 2, 3], [1, 2, 3]]}, "a number for each of the 4 periods"),
        ({"rows": [[1, 2, 3, -1], [1, 2, 3, 4]]}, "'C1'.* is -1 in the period '11:00'"),
        ({"rows": [[1, 2, 3, 0], [3, 2, 1, 0]]}, "nobody comes in the period '11:00'"),
        ({"periods": None}, "needs periods"),
        ({"periods": "a:1:1,b:1:1,c:1:1,d:1:9"}, "factors of the periods are not those"),
        ({"demand": [50, 60]}, "the mean of its demand_by_period is 51"),
        ({"sourcing": "split"}, "cannot go with a demand_by_period"),
        ({"rows": None}, "demand is missing"),
    ],
)
def test_bad_rows_are_refused(fields, fault):
    with pytest.raises(InputError, match=fault):
        two_towns(**fields)


@pytest.mark.parametrize("last", [84, 80])  # with 80, the shapes cancel exactly
def test_each_site_is_staffed_for_its_own_peak(last):
    instance = two_towns(((80, 80, 20, 20), (20, 20, 80, last)))
    result = lagrangian.solve(instance)
    assert [site.busiest.load for site in result.sites] == pytest.approx([80, last])
    assert min(site.capacity for site in result.sites) > 80
    assert result.objective == pytest.approx(day_truth.shaped_optimum(instance))
    pooled = evaluate(instance.replace(demand_by_period=None), result.assignment)
    with pytest.warns(UserWarning, match="another instance"):
        failures = validation.verify(instance, Result.of(pooled)).failures
    assert any(check.name == "stability" for check in failures)


def test_a_table_by_the_hour_keeps_each_town_s_day():
    folder = Path(__file__).parents[1] / "inputs" / "day" / "own-shapes"
    tables = {name: folder / f"{name}.csv" for name in ("sites", "customers")}
    instance = read_instance(**tables, **OFFICE, **PROMISE)
    report = validation.compare(instance, ["lagrangian", "enumerate"])
    assert report.passed
    peaks = [(site.busiest.load, site.servers) for site in report.results["lagrangian"].sites]
    assert peaks == [(pytest.approx(80), 18), (pytest.approx(84), 18)]


@pytest.mark.parametrize("method", ["paper", "oa", "conic", "minlp"])
def test_other_methods_refuse_it_by_name(method):
    instance = two_towns(server_rate=None, wait_target=None, wait_share=None)
    with pytest.raises(UnsupportedError, match="demand_by_period"):
        validation.solve(instance, method)


def test_a_peak_that_no_site_can_carry_is_named_and_proved(tmp_path):
    instance = two_towns(max_capacity=85)
    with pytest.raises(InfeasibleError, match=r"'C2' is too large .* '11:00' is 84"):
        lagrangian.solve(instance, certificate=tmp_path / "proof.npz")
    assert validation.verify(instance, None, tmp_path / "proof.npz").passed


@pytest.mark.parametrize("seed", range(12))
def test_methods_and_proofs_agree_with_brute_force(seed, tmp_path):
    instance, proof = day_truth.shaped_instance(seed), tmp_path / "proof.npz"
    best = day_truth.shaped_optimum(instance)
    for method, options in (
        ("enumerate", {}),
        ("milp", {}),
        ("lagrangian", {"certificate": proof}),
    ):
        result = None
        try:
            with in_steady_states():
                result = validation.solve(instance, method, 1e-6, **options)
        except InfeasibleError:
            assert best == math.inf
        else:
            assert result.lower_bound <= best * (1 + 1e-7)
            assert result.objective == pytest.approx(best, rel=2e-6)
    checks = validation.verify(instance, result, proof).checks
    assert [check for check in checks if check.status != "passed" and check.name != "day"] == []


@pytest.mark.parametrize("routing", ["free", "nearest"])
def test_offices_are_proven_where_annealing_and_listing_do_the_work(routing, tmp_path):
    instance, path = offices(5, 12, 1, routing=routing, fixed_cost=20), tmp_path / "proof.npz"
    result = lagrangian.solve(instance, 1e-3, certificate=path)
    assert validation.verify(instance, result, path).passed
    if routing == "nearest":
        assert result.objective == pytest.approx(day_truth.shaped_optimum(instance), rel=1e-3)


def test_too_few_servers_are_refused_with_the_least_that_would_do():
    with pytest.raises(InfeasibleError, match="the least that would do is 22"):
        lagrangian.solve(two_towns(max_servers=5))


def test_a_proof_that_is_cut_or_changed_proves_less(tmp_path):
    rng = np.random.RandomState(1)
    rows, access = rng.uniform(0, 9, (7, 4)), rng.uniform(0, 9, (3, 7))
    instance, path = two_towns(rows, access_cost=access), tmp_path / "proof.npz"
    result = lagrangian.solve(instance, certificate=path)
    assert validation.verify(instance, result, path).passed
    boast = replace(result, lower_bound=result.objective * 1.001)
    assert "certificate" in [
        check.name for check in validation.verify(instance, boast, path).failures
    ]
    arrays = dict(np.load(path))
    no_splits = [1, 1, 0, 0, 0, 0, 1, 1]
    for change in ({"prices": arrays["prices"] * 0}, {"steps": arrays["steps"] * no_splits}):
        np.savez(path, **arrays | change)
        assert not validation.verify(instance, result, path).passed
    np.savez(path, **arrays | {"priced": arrays["priced"] + 999})
    with pytest.raises(InputError, match="do not fit the options"):
        validation.verify(instance, result, path)


def test_a_tiny_instance_with_no_design_is_refuted():
    path = Path(__file__).parents[1] / "inputs" / "day" / "few-customers.json"
    instance = read_instance(path, min_sites=3, min_load=3)
    with pytest.raises(InfeasibleError), without_least_value():
        lagrangian.solve(instance)
