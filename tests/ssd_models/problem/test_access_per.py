"""Access costs that are paid once for a customer, whatever its demand."""

import json
import math

import numpy as np
import pytest

import lagrangian
import validation
from ssd_models import InfeasibleError, InputError, Instance, evaluate, generate, read_instance
from tests import truth
from validation.report.assumptions import assumptions_table
from validation.report.labels import Units
from validation.testing import random_instance


def pair(**changes):
    columns = {"fixed_cost": [1, 2], "capacity_cost": 0, "service_cost": 1, "waiting_cost": 0}
    columns |= {"demand": [10, 0.5], "access_cost": [[3, 8], [6, 4]], "access_per": "customer"}
    return Instance.from_arrays(**columns | changes)


def test_costs_limits_and_travel_are_as_stated():
    design = evaluate(pair(), [0, 0])
    assert (design.costs["access"], design.costs["serving"]) == (pytest.approx(11), 10.5)
    assert [own["travel"] for own in design.service["customers"].values()] == [3, 8]
    for limit in ("max_access_cost", "max_distance"):
        assert np.isfinite(pair(**{limit: 5}).access_matrix()).tolist() == [[1, 0], [0, 1]]
    assert "whatever the demand" in dict(assumptions_table(pair(), Units()).rows)["Cost of travel"]
    assert pair() != pair(access_per="demand") == pair(access_per=None)


def test_what_is_refused():
    with pytest.raises(InputError, match=r"customer 'C2'.*demand must be positive"):
        pair(demand=[1, 0])
    with pytest.raises(InputError, match="did you mean 'customer'"):
        pair(access_per="customers")


@pytest.mark.parametrize("method", validation.METHODS)
def test_every_method_against_brute_force(method):
    for seed in range(3):
        instance = random_instance(seed, 3, 4, features=["access_per", "max_access_cost"][:seed])
        instance = instance.replace(access_per="customer", fixed_cost=instance.fixed_cost / 10)
        if (best := truth.optimum(instance)) < math.inf:
            result = validation.solve(instance, method)
            truth.assert_brackets(result, best, None if method == "paper" else 0.0101, 1e-6)
            assert not validation.verify(instance, result).failures


@pytest.mark.parametrize(
    "rules",
    [{}, {"max_distance": 4}, {"max_capacity": 3}, {"routing": "nearest", "max_capacity": 4}],
)
def test_coordinates_with_certificates(rules, tmp_path):
    solved = 0
    for seed in range(6):
        instance = generate("towns", 3, 6, seed, access_per="customer", fixed_cost=2, **rules)
        instance = instance.replace(capacity_cost=3, waiting_cost=1)
        try:
            result = lagrangian.solve(instance, 1e-6, certificate=tmp_path / "proof.npz")
            truth.assert_brackets(result, truth.optimum(instance), 1e-6, 1e-6)
            solved += 1
        except InfeasibleError:
            result = None
            assert truth.optimum(instance) == math.inf
        assert validation.verify(instance, result, tmp_path / "proof.npz").passed
    assert solved


def test_a_bound_is_rounded_by_the_costs_of_whole_trips(tmp_path):
    for seed in range(20):
        instance = random_instance(seed, 4, 5, features=["access_per"])
        instance = instance.replace(capacity_cost=0, waiting_cost=0, service_cost=0)
        instance = instance.replace(demand=10 * instance.demand, fixed_cost=10)
        result = lagrangian.solve(instance, certificate=tmp_path / "proof.npz")
        truth.assert_brackets(result, truth.optimum(instance), 1e-4)
        assert validation.verify(instance, result, tmp_path / "proof.npz").passed


def test_a_large_plane_costs_what_it_does_with_demands_of_one():
    """It is large enough for the k-d tree, the engine's own order and demand aggregation."""
    plain = {"capacity_cost": 0, "waiting_cost": 0, "service_cost": 0, "max_sites": 5}
    each = generate("towns", 100, 20_000, access_per="customer", **plain)
    ones = lagrangian.solve(each.replace(access_per="demand", demand=np.ones(20_000)), 1e-3)
    result = lagrangian.solve(each, 1e-3)
    assert max(result.lower_bound, ones.lower_bound) <= min(result.objective, ones.objective) + 1e-6
    assert result.objective == pytest.approx(ones.objective, rel=1e-3)


@pytest.mark.parametrize("form", ["a.json", "a.xlsx", "tables"])
def test_the_option_and_the_files(cli, small, form):
    assert cli("convert", "example:small", form, "--access-per", "Customer").status == 0
    assert read_instance(form) == small.replace(access_per="customer")
    found = json.loads(cli("solve", form, "--method", "enumerate", "--json").out)
    assert found["objective"] < validation.solve(small, "enumerate").objective
