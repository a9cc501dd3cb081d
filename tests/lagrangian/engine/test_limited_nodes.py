"""Single nodes of the search with limits, against every design that they hold."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.limited.bound.dual import LimitedDual, Start
from lagrangian.engine.limited.bound.relaxation import LimitedRelaxation
from lagrangian.engine.limited.kernels.dual.model import FEWEST, MOST, UNDECIDED
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.settings.limited import Rounds
from ssd_models import Instance, generate
from tests import truth
from validation.testing import FEATURES, random_instance


def relax(instance, length=None):
    return LimitedRelaxation(instance, 1e-3, length, 1, lambda: None)


def pairs_of(model, assignment):
    """A customer who is left out, or whose site is not listed, takes the outside option."""
    sites = np.arange(len(model.pair_start) - 1).repeat(np.diff(model.pair_start))
    place = {
        key: p
        for p, key in enumerate(zip(sites.tolist(), model.pair_customer.tolist(), strict=True))
    }
    outside = len(model.pair_start) - 2
    return {place.get((i, j), place.get((outside, j))) for j, i in enumerate(assignment)}


def within(node, designs):
    live = set(node.live.tolist())
    return [
        (cost, loads, pairs)
        for cost, loads, pairs in designs
        if pairs <= live
        and node.site_count[0] <= len(loads) <= node.site_count[1]
        and all(state != (CLOSED if i in loads else OPEN) for i, state in enumerate(node.status))
        and all(node.low[i] <= load <= node.high[i] for i, load in loads.items())
    ]


def restricted(root, random, total):
    """The root after some splits of every kind."""

    def some(values, share=0.2):
        return random.rand(len(values)) < share

    status, ends = root.status.copy(), np.sort(random.uniform(0, total, (2, len(root.low))), axis=0)
    status[(status == FREE) & some(status)] = random.choice([OPEN, CLOSED])
    count = random.randint(0, 3), random.randint(2, 5)
    return root._replace(
        status=status,
        low=np.maximum(root.low, ends[0] * some(status)),
        high=np.where(some(status), np.minimum(root.high, ends[1]), root.high),
        live=root.live[~some(root.live, 0.1)],
        site_count=np.array([max(root.site_count[0], count[0]), min(root.site_count[1], count[1])]),
    )


@functools.cache
def nodes():
    """Nodes that hold a design, each with its relaxation and all its designs."""
    found = []
    for seed in range(90):
        random = np.random.RandomState(seed)
        features = [n for n in FEATURES if n not in truth.SHARED and random.rand() < 0.25]
        features += ["max_capacity"]
        instance = random_instance(seed, 4, 4, truth.ALL_CURVES[seed % 4], features)
        if not (designs := list(truth.designs(instance))):
            continue
        relaxation = relax(instance, [None, 1, 2][seed % 3])
        designs = [(*own[:2], pairs_of(relaxation.model, own[2])) for own in designs]
        root = relaxation.root()
        assert within(root, designs) == designs, seed
        for node in (root, *(restricted(root, random, instance.demand.sum()) for _ in range(5))):
            found += [(relaxation, node, held)] if (held := within(node, designs)) else []
    return found


def entered(relaxation, node, target):
    dual = LimitedDual(relaxation.model)
    assert dual.enter(node, Start(relaxation.first_multipliers), target)
    return dual


def test_no_ascent_starts_with_a_multiplier_below_its_customers_least_cost():
    relaxation = relax(generate("plane", 4, 9, max_capacity=200))
    dual = LimitedDual(relaxation.model)
    assert dual.uses_r_algorithm
    assert dual.enter(relaxation.root(), Start(np.full(9, -1e4)), 1.0)
    dual.evaluate(0.0)
    assert dual.bound >= relaxation.customer_bound.sum()


def test_the_metric_stays_symmetric_and_positive_down_a_long_path():
    relaxation = relax(generate("plane", 6, 20, max_capacity=200))
    rounding = np.triu(np.full((20, 20), 1e-4), 1)
    dual = LimitedDual(relaxation.model)
    start = Start(relaxation.first_multipliers, np.eye(20) + rounding - rounding.T)
    for _ in range(40):
        assert dual.enter(relaxation.root(), start, 2 * relaxation.scale)
        dual.climb(np.inf, 0.0, Rounds(1, 40, 0.0))
        start = dual.here()[1]
        assert np.abs(start.metric - start.metric.T).max() <= 1e-6 * start.metric.max()
        assert np.linalg.eigvalsh(start.metric.astype(float))[0] > -1e-6 * start.metric.max()


def test_the_ascent_follows_the_ridge_of_full_sites():
    """The knapsacks' bound is at least the transportation problem's, whose prices are far away."""
    random = np.random.RandomState(0)
    demand, cost = random.randint(10, 35, 150), random.uniform(0, 10, (6, 150))
    cost += 30 * np.arange(6)[:, None]
    room = np.full(6, demand.sum() // 6 + 2)
    instance = Instance.from_arrays(
        fixed_cost=0, capacity_cost=0, service_cost=0, waiting_cost=0, demand=demand,
        access_cost=cost, max_capacity=room, status="open",
    )  # fmt: skip
    once, loads = np.tile(np.eye(150), 6), np.kron(np.eye(6), demand)
    flows = linprog((cost * demand).ravel(), loads, room, once, np.ones(150))
    u = flows.eqlin.marginals + 40 * demand
    relaxation = relax(instance)
    dual = LimitedDual(relaxation.model)
    assert dual.enter(relaxation.root(), Start(u), flows.fun + 100)
    dual.evaluate(0.0)
    before = dual.bound
    dual.climb(np.inf, 0.0, Rounds(1, 200, 0.0))
    assert flows.fun - dual.bound < 0.25 * (flows.fun - before)


def test_counting_loses_no_design():
    narrower = 0
    for relaxation, node, designs in nodes():
        dual = entered(relaxation, node, 1.0)
        after = dual.here()[0]._replace(site_count=dual.work.totals[[FEWEST, MOST]])
        assert within(after, designs) == designs, relaxation.instance.name
        narrower += not all(map(np.array_equal, node, after))
    assert narrower > 100


def test_fixing_keeps_a_bound_on_all_that_it_drops():
    fixed = 0
    for n, (relaxation, node, designs) in enumerate(nodes()):
        best, name = min(cost for cost, _, _ in designs), relaxation.instance.name
        cutoff, tolerance = best * [0.99, 1.001, 1.05, 1.3][n % 4], best * [0, 1e-4, 0.1][n % 3]
        dual = entered(relaxation, node, 1.1 * cutoff)
        dual.climb(cutoff, tolerance)
        assert dual.bound <= best * (1 + 1e-9), name
        left = within(dual.here()[0], designs) if dual.tighten(cutoff, tolerance) else []
        kept = {id(loads) for _, loads, _ in left}
        dropped = [cost for cost, loads, _ in designs if id(loads) not in kept]
        assert cutoff <= dual.pruned <= min(dropped, default=math.inf) * (1 + 1e-9), name
        fixed += bool(left and dropped)
    assert fixed > 50


def test_no_tolerance_lifts_a_value_above_the_truth():
    subsets, lowered = np.array(list(itertools.product((0, 1), repeat=10))), 0
    for seed in range(40):
        random = np.random.RandomState(seed)
        instance = random_instance(seed, 3, 10, "sqrt", truth.LIMITS).replace(unserved_cost=1e3)
        instance = instance.replace(
            demand=instance.demand * random.uniform(0.5, 1, 10), status="open"
        )
        relaxation, values = relax(instance), []
        u = random.uniform(0, 25, 10) * instance.demand
        for tolerance in (1e3, 1.0, 0.0):
            dual = LimitedDual(relaxation.model)
            if not dual.enter(relaxation.root(), Start(u), 1.0):
                break
            dual.climb(math.inf, tolerance, Rounds(1, 1, 0.0))
            reduced = (instance.access_cost + instance.service_cost[:, None]) * instance.demand
            reduced = np.where(dual.work.settled == UNDECIDED, reduced - dual.work.priced, 1e9)
            costs = instance.size(np.arange(3)[:, None], subsets @ instance.demand).cost
            true = instance.fixed_cost + (costs + reduced @ subsets.T).min(axis=1)
            assert (dual.work.value <= true + 1e-9).all(), seed
            values.append(dual.work.value.sum())
            relaxation.refine(np.arange(3), dual.work.load, tolerance / 1e3)
        lowered += len(values) == 3 and values[0] < values[2] - 0.01
    assert lowered >= 10


@pytest.mark.parametrize(
    ("family", "size", "seed", "share"),
    [("towns", (30, 20), 358, 0.8), ("holmberg", (20, 30), 516, 0.5)],
)
def test_no_estimate_outlives_its_core(family, size, seed, share):
    """An ascent converges on a core, and fixing then leaves too few pairs for another core."""
    instance = generate(family, *size, seed)
    instance = instance.replace(max_capacity=float(instance.demand.sum()) * share)
    relaxation = LimitedRelaxation(instance, 1e-4, None, 1, lambda: None)
    ascent = DEFAULT.limited_ascent._replace(core_pairs=math.prod(size) - 1)
    dual, tolerance = LimitedDual(relaxation.model, ascent), 0.01 * relaxation.scale
    dual.enter(relaxation.root(), Start(relaxation.first_multipliers), 1.5 * relaxation.scale)
    dual.climb(math.inf, tolerance, Rounds(40, 12, -1.0))
    cutoff = 1.02 * dual.bound
    assert dual.tighten(cutoff, tolerance)
    dual.climb(cutoff, tolerance)
    exact = LimitedDual(relaxation.model, ascent._replace(core_pairs=10**9))
    exact.enter(*dual.here(), 0.0)
    exact.aim_within(0.0)
    exact.evaluate(0.0)
    assert dual.bound <= exact.bound * (1 + 1e-9)
