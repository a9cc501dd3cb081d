"""Knapsacks: the order of their items, and flat sites with loads in multiples of one unit."""

import itertools

import numpy as np
import pytest

from lagrangian.engine.limited.bound.dual import LimitedDual, Start
from lagrangian.engine.limited.bound.relaxation import LimitedRelaxation
from lagrangian.engine.limited.kernels.dual.knapsack import knapsack_for, sort_items
from lagrangian.engine.settings import DEFAULT
from ssd_models import Instance
from tests.lagrangian.engine.test_limited_search import VOLUME, holds

# With the largest demand grow the tables: all items, then a core of them, and last none at all.
LARGEST = [8, 60, 200, 3000]


def flat(random, sites, customers, largest, **fields):
    demand = random.randint(1, largest + 1, customers) / 10
    return Instance.from_arrays(
        **dict.fromkeys(("capacity_cost", "service_cost", "waiting_cost"), 0) | fields,
        fixed_cost=random.uniform(0.5, 1, sites) * demand.sum(),
        demand=demand,
        max_capacity=random.uniform(1.1, 2, sites) * demand.sum() / sites + demand.max() / 2,
        access_cost=random.uniform(1, 2, (sites, customers)),
    )


@pytest.mark.parametrize("count", [0, 1, 8, 9, 40, 300])
def test_items_are_sorted_however_their_rates_are_spread(count):
    normal = np.random.default_rng(count).normal(size=count)
    far = [np.where(normal > 1, rate, normal) for rate in (-1e100, 1e300, -np.inf)]
    for rates in (normal, normal.round(), np.ones(count), -np.exp(30 * normal), *far):
        knapsack = knapsack_for(count, 1, np.zeros((0, 0)))
        knapsack.rate[:count] = rates
        knapsack.name[:count] = np.arange(count)
        sort_items(knapsack, count)
        assert (knapsack.rate[:count] == np.sort(rates)).all()
        assert (rates[knapsack.name[:count]] == knapsack.rate[:count]).all()
        assert len(set(knapsack.name[:count])) == count


@pytest.mark.parametrize("largest", LARGEST)
def test_a_flat_site_has_the_value_of_its_best_subset(largest):
    subsets = np.array(list(itertools.product((0.0, 1.0), repeat=14)))
    for seed in range(30):
        random = np.random.RandomState(seed)
        instance = flat(random, 3, 14, largest, status="open", unserved_cost=1e3)
        relaxation = LimitedRelaxation(instance, 1e-3, None, 1, lambda: None)
        u = random.uniform(1.9, 2.1, 14) * [1, 10][seed % 2] * instance.demand
        values = (instance.access_cost * instance.demand - u) @ subsets.T
        fits = subsets @ instance.demand <= instance.max_capacity[:, None]
        true = instance.fixed_cost + values.min(axis=1, where=fits, initial=np.inf)
        for tolerance in (0.0, 0.002 * largest):
            dual = LimitedDual(relaxation.model)
            assert dual.enter(relaxation.root(), Start(u), 1.0)
            dual.aim_within(0.0)
            dual.evaluate(tolerance)
            assert (dual.work.value <= true + 1e-9 * largest).all(), seed
            assert (dual.work.value >= true - tolerance - 1e-7 * largest).all(), seed
            assert (dual.work.load <= instance.max_capacity).all(), seed


@pytest.mark.parametrize("largest", LARGEST)
def test_flat_sites_against_enumeration(largest, tmp_path):
    """With a least load, a site is flat only once a customer is forced on it."""
    feasible = 0
    for seed in range(8):
        instance = flat(np.random.RandomState(seed), 3, 8, largest)
        if seed % 2:
            instance = instance.replace(min_load=float(np.median(instance.demand)))
        feasible += holds(DEFAULT.but(**VOLUME if seed % 4 > 1 else {}), instance, tmp_path / "p")
    assert feasible > 5
