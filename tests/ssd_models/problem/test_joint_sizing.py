"""Sizing sites together: the knapsack, `evaluate`, and the lines under each size."""

import itertools
import math

import numpy as np
import pytest

from ssd_models import InputError, evaluate
from ssd_models.problem.envelope import Envelope
from ssd_models.problem.multiple_choice import cheapest_choice
from tests import shared_truth


def test_the_cheapest_choice_against_every_choice():
    outcomes = set()
    for seed in range(200):
        random = np.random.RandomState(seed)
        counts = random.randint(1, 5, random.randint(1, 6))
        owner = np.arange(len(counts)).repeat(counts)
        use = random.randint(0, 6, (len(owner), 1 + seed % 3)).astype(float)
        use[:, 0] += random.rand(len(owner)) * (seed % 2)
        cost = (random.randint(0, 9, len(owner)) - use.sum(axis=1)) * 10.0 ** (seed % 7 * 3 - 9)
        limit = random.randint(0, 1 + 5 * len(counts), use.shape[1]).astype(float)
        choices = np.array(
            list(itertools.product(*np.split(np.arange(len(owner)), counts.cumsum()[:-1])))
        )
        fitting = choices[(use[choices].sum(axis=1) <= limit).all(axis=1)]
        chosen = cheapest_choice(owner, cost, use, limit)
        outcomes.add(chosen is None)
        if chosen is None:
            assert not len(fitting), seed
        else:
            assert chosen.tolist() in fitting.tolist(), seed
            assert (
                cost[chosen].sum() <= cost[fitting].sum(axis=1).min() + 1e-12 * np.abs(cost).max()
            )
    assert outcomes == {True, False}


def test_evaluate_against_every_mix_of_sizes():
    refused = sized = 0
    for seed in range(20, 32):
        instance, least = shared_truth.shared_instance(seed, 3, 2), {}
        for assignment, mixes in shared_truth.designs(instance):
            costs = mixes[shared_truth.within(instance, mixes).all(axis=1), 0]
            least[assignment] = costs.min(initial=least.get(assignment, math.inf))
        for assignment, cost in least.items():
            if cost < math.inf:
                assert evaluate(instance, assignment).objective == pytest.approx(cost, rel=1e-7)
                sized += 1
            else:
                with pytest.raises(
                    InputError, match=r"the design breaks a limit: .*(budget|max_servers)"
                ):
                    evaluate(instance, assignment)
                refused += 1
    assert min(refused, sized) > 5


def test_each_size_is_above_a_line_of_its_cell():
    tried = 0
    for seed in range(8):
        instance = shared_truth.shared_instance(seed)
        lines, random = Envelope(instance, 0.1, 60), np.random.RandomState(seed)
        sizes, costs = lines.sizes, instance.site_costs
        for i in np.flatnonzero(np.diff(lines.start) * costs.stepped).tolist() * 3:
            load = float(instance.demand @ (random.rand(instance.n_customers) < 0.5))
            own = np.arange(sizes.start[i], sizes.start[i + 1])
            rows = shared_truth.sizes(instance, i, load) if load >= instance.min_load[i] else []
            for cost, *use in rows:
                for k in own[np.isclose(sizes.use[own], use * (sizes.limit < np.inf)).all(axis=1)]:
                    if sizes.size(np.array([k]), np.array([load])).cost + instance.fixed_cost[
                        i
                    ] == pytest.approx(cost):
                        paid = lines.paid(np.array([k]), np.array([load]))
                        assert paid + instance.fixed_cost[i] <= cost * (1 + 1e-12)
                        lines.refine_sizes(np.array([k]), np.array([load]), 1e-3)
                        tried += 1
    assert tried > 30
