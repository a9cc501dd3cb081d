"""The engine where sites have limits."""

import dataclasses
import itertools
import math

import numpy as np
import pytest

import lagrangian
import validation
from lagrangian.engine.limited.bound.dual import LimitedDual, Start
from lagrangian.engine.limited.bound.relaxation import LimitedRelaxation
from ssd_models import InfeasibleError, Instance, SolverError, generate, read_instance
from ssd_models.enumeration import solve_enumerate
from ssd_models.problem.run import Run
from tests import truth
from validation.testing import FEATURES, random_instance


def packing(demand, capacity, **changes):
    """Sites of these capacities, and nothing to pay but a fixed cost."""
    free = dict.fromkeys(("capacity_cost", "service_cost", "waiting_cost"), 0)
    return Instance.from_arrays(
        **free | changes,
        fixed_cost=1,
        demand=demand,
        max_capacity=capacity,
        access_cost=np.zeros((len(capacity), len(demand))),
    )


@pytest.mark.parametrize("block", range(4))
def test_three_methods_equal_brute_force_under_any_mix(block):
    assert 0 < truth.cross_check_limits(range(40 * block, 40 * block + 40)) < 20


@pytest.mark.parametrize("block", range(6))
def test_equal_to_enumeration_with_short_lists_and_other_money(block):
    for seed in range(1000 + 50 * block, 1050 + 50 * block):
        instance = truth.mixed_instance(seed, 5, 7, FEATURES)
        options = {"gap": 1e-7, "candidates": [None, 1, 2][seed % 3]}
        if not any(instance.levels):
            instance = truth.in_other_money(instance, 10.0 ** (seed % 5 * 3 - 6))
        try:
            best = solve_enumerate(instance).objective
        except InfeasibleError:
            with pytest.raises(InfeasibleError):
                lagrangian.solve(instance, **options)
            continue
        result = lagrangian.solve(instance, **options)
        truth.assert_brackets(result, best, 1e-7, tolerance=1e-9)
        assert not validation.verify(instance, result).failures


@pytest.mark.parametrize("seed", range(30))
def test_the_knapsacks_against_every_subset(seed):
    instance = random_instance(seed, 2, 7, "sqrt", truth.LIMITS).replace(status="open")
    relaxation = LimitedRelaxation(instance, 1e-3, None, 1, lambda: None)
    relaxation.envelope.polish(1e-5, 5000)
    relaxation._build()
    dual, u = LimitedDual(relaxation.model), np.random.RandomState(seed).uniform(0, 25, 7)
    if not dual.enter(relaxation.root(), Start(u * instance.demand), 1.0):
        assert truth.optimum(instance) == math.inf
        return
    dual.evaluate(0.0)
    reduced = (instance.access_cost + instance.service_cost[:, None]) * instance.demand
    reduced = np.where(dual.work.settled < -1, reduced - dual.work.priced, 0.0)
    subsets = np.array(list(itertools.product((0, 1), repeat=7)))
    for i in range(2):
        own = subsets[(subsets == (dual.work.settled == i))[:, dual.work.settled >= 0].all(axis=1)]
        costs = [truth.phi(instance, i, load) for load in own @ instance.demand] + own @ reduced[i]
        best = instance.fixed_cost[i] + costs.min()
        # Polishing leaves a narrow cell whole, with the error that it states.
        cell = relaxation.envelope.find(np.array([i]), own[[costs.argmin()]] @ instance.demand)
        stated = 1.01 * relaxation.envelope.cells.error[cell[0]]
        assert best - max(0.5, stated) <= dual.work.value[i] <= best + 1e-9


@pytest.mark.parametrize("method", ["lagrangian", "milp", "enumerate"])
@pytest.mark.parametrize(
    ("instance", "cause"),
    [
        (packing([6, 6, 6], [8, 8]), "total demand that must be served is 18, .* at most 16"),
        (packing([9, 1], [8, 8]), "customer 'C1' is too large for every site"),
        (packing([5, 5, 5], [8, 8, 8], max_sites=1), r"\(max_sites is 1\)"),
        (packing([2, 2], [8, 8], min_load=3, min_sites=2), "min_load of 6 in all"),
        (packing([5, 5, 5], [8, 8]), "no way of giving each customer one site .* max_capacity"),
    ],
)
def test_infeasibility_has_its_cause(method, instance, cause):
    with pytest.raises(InfeasibleError, match=cause):
        validation.solve(instance, method)


def test_running_out_of_time_is_not_infeasibility():
    pieces = np.random.RandomState(0).randint(2500, 3700, (12, 2))
    demand = np.column_stack([pieces, 10_000 - pieces.sum(axis=1)]).ravel()
    with pytest.raises(SolverError, match="reached its limit before it found a feasible design"):
        lagrangian.solve(packing(demand, [10_000] * 12), time_limit=0)


@pytest.mark.parametrize("size", [(12, 60), (30, 400)], ids=str)
def test_threads_have_no_say(size):
    instance = generate("identical", *size, max_capacity=7 * size[1])
    one, two = (lagrangian.solve(instance, 2e-3, threads=threads) for threads in (1, 2))
    assert (one.assignment, one.lower_bound, one.nodes) == (
        two.assignment,
        two.lower_bound,
        two.nodes,
    )


def test_published_optima(data):
    for row in truth.reference("more_optima.csv"):
        if row["problem"] in ("levels", "capacitated") and row["file"] != "delmaire/p18":
            options = {} if row["problem"] == "levels" else {"classical": True, "capacitated": True}
            result = lagrangian.solve(read_instance(data / row["file"], **options), 1e-6)
            assert result.status == "solved"
            assert result.objective == pytest.approx(float(row["optimum"]), rel=1e-5)


@pytest.mark.parametrize("ceiling", [None, [6, 100, 100]])
def test_capacity_that_is_owned_does_not_close_a_short_list(ceiling):
    instance = Instance.from_arrays(
        fixed_cost=0, capacity_cost=[10, 1, 1], service_cost=0, waiting_cost=0, curve="linear",
        existing_capacity=[1, 1, 0], min_load=[0, 0, 50], max_capacity=ceiling,
        demand=[5, 5], access_cost=[[1, 1], [2, 2], [9, 9]],
    )  # fmt: skip
    truth.assert_brackets(lagrangian.solve(instance, candidates=1), 29, 1e-4)


@pytest.mark.parametrize("value", [-np.inf, -1e308, 1e30, 1e308])
def test_wild_multipliers_in_a_warm_start(value):
    instance = packing([1, 2, 3, 4.5], [9, 9]).replace(min_load=5, fixed_cost=[10, 20])
    wild = dict.fromkeys(instance.customer_ids, value)
    start = dataclasses.replace(lagrangian.solve(instance), multipliers=wild, assignment={})
    truth.assert_brackets(
        lagrangian.solve(instance, warm_start=start), truth.optimum(instance), 1e-4
    )


def test_a_bound_above_a_design_is_never_returned(small, monkeypatch):
    monkeypatch.setattr(Run, "prove", lambda run, bound: setattr(run, "bound", 1e9))
    with pytest.raises(SolverError, match="fault of the engine"):
        lagrangian.solve(small)
