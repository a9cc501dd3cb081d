"""The search with split demand, against models and brute force that share nothing with it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import lagrangian
import validation
from lagrangian.engine.common.kernels.sites import OPEN
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.split.dual import Dual, with_prices
from lagrangian.engine.split.relaxation import SplitRelaxation
from ssd_models import InfeasibleError, InputError, Instance, generate, read_instance
from ssd_models.io.formats import certificate_format as form
from ssd_models.problem.least_limit import without_least_value
from tests import split_truth, truth
from validation.bench.suites import TOWN_RULES

STAFF = {"server_rate": 4, "wait_target": 1 / 3, "wait_share": 0.8, "max_capacity": 16}


def classical(seed, sites=5, customers=7, **fields):
    random = np.random.RandomState(seed)
    demand = random.randint(1, 30, customers)
    arguments = {
        "fixed_cost": random.uniform(20, 90, sites),
        "max_capacity": random.uniform(0.25, 0.6, sites) * demand.sum(),
        "access_cost": random.randint(1, 9, (sites, customers)),
        "demand": demand,
    }
    free = {"capacity_cost": 0, "service_cost": 0, "waiting_cost": 0}
    return Instance.from_arrays(**free | arguments | fields, sourcing="split")


def dual_of(instance):
    relaxation = SplitRelaxation(instance, EngineRun(instance, 1e-6), None, 1)
    return Dual(relaxation.model), relaxation.root()


@pytest.mark.parametrize("seed", [3, 5, 18, 38, 42, 59])
def test_split_demand_against_an_independent_model(seed, tmp_path):
    split_truth.cross_check(split_truth.split_instance(seed), tmp_path / "proof.npz", others=())


@pytest.mark.parametrize("seed", range(6))
def test_the_classical_problem_against_the_textbook_model(seed):
    more = [{}, {"min_load": 20}, {"max_sites": 3}, {"unserved_cost": 6}, {"min_sites": 5}, {}]
    instance = classical(seed, **more[seed])
    result = lagrangian.solve(instance, gap=1e-7, threads=1)
    truth.assert_brackets(result, split_truth.least_cost(instance), 1e-7)


def test_the_continuous_knapsack_against_a_scan_of_loads():
    instance = generate("towns", 3, 9, 1, levels="3:30,6:45", waiting_cost=2, sourcing="split")
    dual, root = dual_of(instance)
    demand = instance.demand
    u = demand * np.random.RandomState(0).uniform(20, 90, len(demand))
    dual.bound_at(root, with_prices(u))
    loads = np.linspace(0, min(5.9, demand.sum()), 40)
    for i in range(3):
        reduced = demand * (instance.access_matrix()[i] + instance.service_cost[i]) - u
        order = np.argsort(reduced / demand)
        filling = np.interp(loads, *(np.append(0, a[order].cumsum()) for a in (demand, reduced)))
        least = 250 + (filling + [truth.phi(instance, i, load) for load in loads]).min()
        assert least - 2 <= dual.work.value[i] <= least


@pytest.mark.parametrize("seed", range(4))
def test_the_duals_of_a_leaf_prove_its_transportation_problem(seed):
    instance = classical(seed, min_load=5 * (seed % 2))
    dual, root = dual_of(instance)
    leaf = root._replace(status=np.full(5, OPEN, dtype=np.int8))
    flows = dual.transport(leaf, with_prices(np.zeros(7)), 1e4)
    by_site = np.kron(np.eye(5), np.ones(7))
    best = linprog(
        instance.access_matrix().ravel(),
        np.vstack([by_site, -by_site]),
        np.append(instance.max_capacity, -instance.min_load),
        np.tile(np.eye(7), 5),
        instance.demand,
    )
    expected = pytest.approx(best.fun + instance.fixed_cost.sum(), rel=1e-7)
    assert flows.cost == expected
    assert dual.bound_at(leaf, dual.u.copy()) == expected


def test_sites_that_are_exactly_full():
    instance = classical(0, 3, 3, demand=[0.1, 0.2, 0.6], max_capacity=0.3)
    result = lagrangian.solve(instance, threads=1)
    assert [site.load for site in result.sites] == pytest.approx([0.3] * 3, rel=1e-12)


def test_queues_that_are_nearly_full_share_the_load():
    instance = classical(0, 2, 1, demand=[19.999], max_capacity=10, waiting_cost=1)
    result = lagrangian.solve(instance, threads=1)
    assert result.status == "solved"
    assert result.costs["waiting"] == pytest.approx(2 * 9.9995 / 0.0005, rel=1e-4)


def test_servers_that_just_equal_the_demand_are_proved_too_few(tmp_path):
    staff = {"server_rate": 5, "max_servers": 4, "max_capacity": None, "waiting_cost": 1}
    instance = classical(0, 2, 1, demand=[20], **staff)
    with pytest.raises(InfeasibleError, match="the least that would do is 5"):
        lagrangian.solve(instance, threads=1, certificate=tmp_path / "proof.npz")
    assert validation.verify(instance, None, tmp_path / "proof.npz").passed


def test_too_few_servers_for_the_demand_need_no_tree(tmp_path):
    instance = generate("towns", 20, 200, sourcing="split", max_servers=30, **STAFF)
    with pytest.raises(InfeasibleError), without_least_value():
        lagrangian.solve(instance, threads=1, certificate=tmp_path / "proof.npz")
    assert len(form.read_certificate(tmp_path / "proof.npz", instance).nodes) == 1
    assert validation.verify(instance, None, tmp_path / "proof.npz").passed


def test_whole_customers_give_a_design_where_a_budget_defeats_the_dive():
    instance = generate("towns", 20, 200, sourcing="split", budget=4704, **TOWN_RULES["levels"])
    result = lagrangian.solve(instance, 0.1, threads=1)
    assert result.status == "solved"
    assert result.nodes <= 1


def test_a_gap_that_rosters_leave_is_reported_as_stalled():
    staff = {"server_rate": 5, "max_servers": 4, "staffing": "by_period", "periods": "1:1,1:0.97"}
    instance = classical(0, 1, 1, demand=[19.6], max_capacity=None, waiting_cost=1, **staff)
    result = lagrangian.solve(instance, threads=1)
    assert (result.status, result.gap > 0.01) == ("stalled", True)


@pytest.mark.parametrize("least", [1e-9, 1e-5, 1e-3])
def test_a_tiny_min_load_is_met(least):
    fields = {"fixed_cost": [1, 1, 100], "max_capacity": [6, 6, 20], "access_cost": [[1]] * 3}
    instance = classical(0, 3, 1, demand=[10], min_sites=3, min_load=least, **fields)
    truth.assert_brackets(lagrangian.solve(instance, threads=1), 112, 1e-4)


def test_a_proof_that_the_sites_within_reach_are_too_small(tmp_path):
    access = [[1, 1, 1], [1, 1, 1], [None, None, 1]]
    instance = classical(0, 3, 3, demand=[6, 5, 1], max_capacity=[5, 5, 50], access_cost=access)
    with pytest.raises(InfeasibleError, match="no way of splitting the demand"):
        lagrangian.solve(instance, threads=1, certificate=tmp_path / "proof.npz")
    assert validation.verify(instance, None, tmp_path / "proof.npz").passed


def test_with_no_limits_nobody_is_split():
    whole = generate("plane", 6, 20)
    result = lagrangian.solve(whole.replace(sourcing="split"))
    assert result.objective == lagrangian.solve(whole).objective
    assert [flow.share for flow in result.flows] == [1] * 20


def test_threads_and_short_lists_change_no_answer(tmp_path):
    instance = generate("towns", 14, 50, 2, fixed_cost=60, sourcing="split", **STAFF)
    one, two = (lagrangian.solve(instance, 1e-3, threads=n) for n in (1, 2))
    assert one.nodes > 1
    assert (one.flows, one.lower_bound, one.nodes) == (two.flows, two.lower_bound, two.nodes)
    short = lagrangian.solve(instance, 1e-3, candidates=1, certificate=tmp_path / "proof.npz")
    assert short.objective == pytest.approx(one.objective, rel=1e-3)
    assert validation.verify(instance, short, tmp_path / "proof.npz").passed
    warm = lagrangian.solve(instance, 0.5, warm_start=one)
    assert warm.objective <= one.objective * (1 + 1e-12)


def test_a_proof_for_whole_customers_does_not_hold_for_split_ones(tmp_path):
    split = classical(1, 3, 3, demand=10, max_capacity=16, fixed_cost=100)
    path = tmp_path / "proof.npz"
    whole = lagrangian.solve(split.replace(sourcing="single"), certificate=path)
    assert whole.lower_bound > lagrangian.solve(split).objective + 50
    whole = replace(whole, instance={}, multipliers={})
    proof = form.read_certificate(path, split.replace(sourcing="single"))
    proof = proof._replace(instance=split.digest)
    form.write_certificate(proof, path)
    with pytest.raises(InputError, match="whole customers"):
        validation.verify(split, whole, path)
    by_pair = np.array([[-1, 0, form.BY_PAIR, 0, 0]], dtype=np.int32)
    bare = proof._replace(load_unit=0.0, cost_unit=0.0, nodes=by_pair, fixings=proof.fixings[:0])
    bare = bare._replace(
        split_load=np.zeros(1), multipliers=proof.multipliers[:1], fixing_load=np.zeros(0)
    )
    form.write_certificate(bare, path)
    with pytest.raises(InputError, match="whole customers"):
        validation.verify(split, whole, path)
    form.write_certificate(bare._replace(nodes=by_pair * [1, 1, 0, 1, 1]), path)
    checks = validation.verify(split, whole, path).checks
    assert [c.status for c in checks if c.name == "certificate"] == ["failed"]


def test_a_published_optimum_with_split_demand(data):
    options = {"classical": True, "max_capacity": 14_000, "sourcing": "split"}
    result = lagrangian.solve(read_instance(data / "orlib" / "capa.txt", **options))
    truth.assert_brackets(result, 17_160_439.012, 1e-4)
