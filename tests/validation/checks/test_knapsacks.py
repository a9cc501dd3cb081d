"""The checker's parts against brute force: its lines, its knapsacks and its choice of sites."""

import itertools

import numpy as np
import pytest

from ssd_models import Instance
from tests import truth
from validation.checks.multipliers import site_values
from validation.checks.proof.bound import NOBODY, Bound, Cases, Charges
from validation.checks.proof.choice import choose
from validation.checks.proof.costs import CostTable
from validation.checks.proof.knapsack import EFFORTS, Knapsacks
from validation.checks.proof.problem import UNDECIDED, Problem
from validation.checks.proof.propagation import propagate
from validation.testing import FEATURES, random_instance


@pytest.fixture(autouse=True)
def as_in_a_check():
    with np.errstate(all="ignore"):
        yield


def mixed(seed, sites, customers):
    random = np.random.RandomState(seed)
    apart = (*truth.QUEUES, *truth.SHARED)
    features = [name for name in FEATURES if name not in apart and random.rand() < 0.3]
    curve = truth.ALL_CURVES[seed % len(truth.ALL_CURVES)]
    instance = random_instance(seed, sites, customers, curve, features)
    whole = seed % 3 == 0
    demand = np.ceil(instance.demand) * (1 if whole else random.uniform(0.5, 1, customers))
    return instance.replace(demand=demand), float(whole), random


def subsets(count):
    return np.array(list(itertools.product([False, True], repeat=count)))


def test_lines_are_below_the_true_cost_and_close_to_it():
    sloped = 0
    for seed in range(80):
        instance, _, random = mixed(seed, 3, 6)
        instance = instance if seed < 60 else truth.queue_instance(seed)
        table = CostTable(instance)
        site = np.flatnonzero(table.least < table.most).repeat(60)
        cells = 2.0 ** random.randint(0, 20, len(site))
        start = np.floor(random.rand(len(site)) * cells) / cells
        lines = table.lines(site, start, start + 1 / cells)
        load = table.load_at(site, start + np.linspace(0, 1, 21)[:, None] / cells)
        cost = instance.size(site, np.minimum(load, table.most[site])).cost
        assert (lines.intercept + lines.slope * load <= cost * (1 + 1e-12) + 1e-12).all(), seed
        above = cost - lines.intercept - lines.slope * load
        sloped += ((lines.slope > 0) & (above.max(axis=0) < np.ptp(cost, axis=0) / 20)).sum()
    assert sloped > 5000


def answered(asking, solver):
    try:
        question = next(asking)
        while True:
            question = asking.send(solver.solve(*question))
    except StopIteration as end:
        return end.value


@pytest.mark.parametrize("block", range(3))
def test_the_value_of_a_site_in_any_case(block):
    sets, compared = subsets(9), 0
    for seed in range(40 * block, 40 * block + 40):
        instance, unit, random = mixed(seed, 3, 9)
        problem, demand = Problem(instance, load_unit=unit), instance.demand
        if (node := propagate(problem.everything())) is None:
            continue
        part, nothing = node.part, np.zeros(3)
        u = demand * (25 + random.choice([0, 0.1, 10]) * random.normal(size=9)) + random.rand(9)
        charges = Charges(nothing, nothing, nothing, np.zeros((0, 2), int), np.zeros(0), 0, 0)
        site, j = np.nonzero(part.allowed(np.arange(3)) & part.may_open[:, None])
        j = np.where(random.rand(len(j)) < 0.3, NOBODY, j)
        low, high = np.sort(random.uniform(-0.6, 1.3, (2, len(j))) * demand.sum(), axis=0)
        cases = Cases(site, np.maximum(low, part.low[site]), np.minimum(high, part.high[site]), j)
        true = []
        for i, least, most, own in zip(*cases, strict=True):
            free = node.settled == UNDECIDED
            held = (node.settled == i) | (free & (np.arange(9) == own))
            possible = held | (free & part.allowed(np.array([i]))[0])
            chosen = sets[((sets >= held) & (sets <= possible)).all(axis=1)]
            load, reduced = chosen @ demand, problem.costs(np.array([i]))[0] - u * free
            value = instance.size(i, load).cost + np.where(chosen, reduced, 0.0).sum(axis=1)
            inside = (load >= least * (1 - 1e-14)) & (load <= most * (1 + 1e-14))
            true.append(instance.fixed_cost[i] + value[inside].min(initial=np.inf))
        true, upper = np.array(true), np.full(len(j), np.inf)
        bound, solver = Bound(node, u, charges), Knapsacks(problem.table, 0.0)
        answered(bound.refine(0, np.inf), solver)
        assert (bound.first_values(cases) <= true).all(), seed
        bound.others[:] = 0.0
        for effort in range(3):
            lower, upper = answered(bound.values(cases, upper, effort, np.inf), solver)
            assert (lower <= true).all(), seed
        if problem.limited:  # else a site may take part of a customer
            assert lower == pytest.approx(true, rel=1e-8, abs=1e-7), seed
            compared += np.isfinite(true).sum()
    assert compared > 100


@pytest.mark.parametrize("noise", [0, 1e-5, 1e-2])
@pytest.mark.parametrize(
    "more",
    [
        {"capacity_cost": 0, "max_capacity": 70.3},
        {"capacity_cost": 0, "max_capacity": 70.3, "min_load": 70},
        {"capacity_cost": 12, "curve": "linear", "min_load": 70.3},
        {"capacity_cost": 1, "waiting_cost": 9, "server_rate": 20, "max_capacity": 80},
    ],
    ids=str,
)
def test_customers_who_are_priced_alike(noise, more):
    random = np.random.RandomState(0)
    demand = random.uniform(1, 20, 15)
    instance = Instance.from_arrays(
        **{"waiting_cost": 0} | more,
        fixed_cost=0, service_cost=0, demand=demand, access_cost=np.zeros((1, 15)),
    )  # fmt: skip
    u, sets = demand * (10 + noise * random.rand(15)), subsets(15)
    true = (instance.size(0, sets @ demand).cost - sets @ u).min()
    problem, first, upper = Problem(instance), np.zeros(1, int), np.full(1, np.inf)
    for effort in range(len(EFFORTS) - 1):
        lower, upper = site_values(problem, first, u, effort, np.full(1, np.inf), upper)
        assert lower[0] <= true
    assert lower[0] == pytest.approx(true, abs=1e-6)


def test_the_choice_of_sites_that_can_carry_the_demand():
    sets = subsets(7)
    for seed in range(150):
        random = np.random.RandomState(seed)
        room, value = random.uniform(3, 12, 7), random.normal(5, 8, 7)
        instance = Instance.from_arrays(
            fixed_cost=0, capacity_cost=0, service_cost=0, waiting_cost=0, max_capacity=room,
            demand=np.ones(20), access_cost=np.zeros((7, 20)),
        )  # fmt: skip
        node = propagate(Problem(instance).everything())
        totals = np.where(sets @ room >= 20, sets @ value, np.inf)
        flipped = (np.where(own, totals[:, None], np.inf).min(axis=0) for own in (sets, ~sets))
        true = np.hstack([totals.min(), *flipped])
        for enough in (None, totals.min() + 3, 1e3):
            found = np.hstack(choose(node, value, enough))
            assert (found <= true + 1e-12).all(), seed
            assert enough is None or (found >= np.minimum(true, enough) - 1e-9).all(), seed
