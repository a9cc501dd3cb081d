import dataclasses
import itertools

import numpy as np
import pytest

import lagrangian
import validation
from ssd_models import Instance, Result
from tests import truth
from validation.checks.multipliers import site_values
from validation.checks.proof.problem import Problem
from validation.checks.simulation import simulate
from validation.testing import FEATURES


def one_site(**fields):
    plain = {"fixed_cost": 0, "capacity_cost": 1, "service_cost": 0, "waiting_cost": 0.01}
    return Instance.from_arrays(**plain | fields, demand=[9], access_cost=[[0]], curve="linear")


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("max_capacity", {"max_capacity": 9.1}),
        ("min_capacity", {"min_capacity": 20}),
        ("existing_capacity", {"existing_capacity": 20}),
        ("levels", {"levels": "12,20"}),
        ("server_rate", {"server_rate": 4}),
        ("min_load", {"min_load": 10}),
        ("max_mean_wait", {"max_mean_wait": 0.1}),
        ("wait_share", {"wait_target": 0.1, "wait_share": 0.8}),
    ],
)
def test_a_design_that_ignores_a_limit_fails(name, fields):
    careless = dataclasses.replace(lagrangian.solve(one_site()), instance={}, lower_bound=None)
    failures = validation.verify(one_site(**fields), careless).failures
    assert [check.name for check in failures] == ["limits"]
    assert name in failures[0].detail


@pytest.mark.parametrize("wrong", [{"servers": 4}, {"mean_wait": 0.001}, {"level": 1}], ids=str)
def test_a_misstated_figure_fails(wrong):
    result = lagrangian.solve(instance := one_site(server_rate=4))
    assert not validation.verify(instance, Result.from_dict(result.to_dict())).failures
    changed = dataclasses.replace(result, sites=(dataclasses.replace(result.sites[0], **wrong),))
    assert [check.name for check in validation.verify(instance, changed).failures] == ["cost"]


@pytest.mark.parametrize(
    "promise",
    [{"max_mean_wait": 0.05}, {"wait_target": 0.1, "wait_share": 0.8}],
    ids=["max_mean_wait", "wait_share"],
)
@pytest.mark.parametrize("servers", [1, 3])
def test_simulation_confirms_a_promise_where_it_binds(promise, servers):
    result = lagrangian.solve(instance := one_site(**promise, servers=servers))
    assert result.sites[0].binding == (list(promise)[-1],)
    _, kept = simulate(instance, result, "it")
    assert (kept.name, kept.status) == ("simulated_wait", "passed")
    assert kept.value == pytest.approx(kept.limit, rel=0.1)
    site = dataclasses.replace(result.sites[0], capacity=0.8 * result.sites[0].capacity)
    assert (
        list(simulate(instance, dataclasses.replace(result, sites=(site,)), "it"))[1].status
        == "failed"
    )


@pytest.mark.parametrize("seed", range(60))
def test_a_site_value_against_every_subset(seed):
    instance = truth.mixed_instance(seed, 2, 7, [name for name in FEATURES if name != "status"])
    demand = instance.demand
    reduced = np.random.RandomState(seed).uniform(-12, 4, len(demand)) * (demand + 1)
    subsets = np.array(list(itertools.product((0, 1), repeat=len(demand))))
    costs = [truth.phi(instance, 0, load) for load in subsets @ demand] + subsets @ reduced
    best = instance.fixed_cost[0] + costs.min()
    free = np.zeros((instance.n_sites, len(demand)))
    problem = Problem(
        instance.replace(access_cost=free, service_cost=0, max_distance=None, max_access_cost=None)
    )
    unknown = np.full(1, np.inf)
    found = site_values(problem, np.array([0]), -reduced, 2, unknown, unknown)
    assert np.ravel(found) == pytest.approx([best, best], abs=1e-6)
