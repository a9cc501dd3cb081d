"""Each kernel against brute force or a plain NumPy twin."""

import itertools

import numpy as np
import pytest

from lagrangian.engine.common.kernels.lists import choose_least
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN, choose_sites
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.concave.bound.cut_pool import no_cuts
from lagrangian.engine.concave.kernels.local_search import line_at
from lagrangian.engine.concave.kernels.model import FIRST, LAST, STATUS
from lagrangian.engine.concave.kernels.point import PRUNED, Tuning, work_for
from lagrangian.engine.concave.kernels.pricing import value_node
from lagrangian.engine.concave.kernels.subtree import bound_node
from lagrangian.engine.concave.primal import Guess, Primal
from lagrangian.engine.concave.relaxation.model import Relaxation
from ssd_models import generate
from tests import truth
from validation.testing import random_instance


def relax(instance, gap=1e-3, length=None):
    return Relaxation(instance, EngineRun(instance, gap), length or instance.n_sites)


def dense(model):
    costs = np.full((len(model.slope), len(model.demand)), np.inf)
    for i in range(len(costs)):
        pairs = slice(model.site_start[i], model.site_start[i + 1])
        costs[i, model.site_customer[pairs]] = model.site_cost[pairs]
    return costs


def line_values(model, u):
    offers = dense(model)[:, None, :] + model.slope[:, :, None] * model.demand
    return model.intercept + np.minimum(offers - u, 0).sum(axis=2)


def plain_bound(model, node, u):
    values = line_values(model, u)
    best = np.array(
        [row[a : b + 1].min() for row, a, b in zip(values, node[FIRST], node[LAST], strict=True)]
    )
    choices = [{FREE: (0, 1), OPEN: (1,), CLOSED: (0,)}[status] for status in node[STATUS]]
    totals = [
        best @ x
        for x in itertools.product(*choices)
        if model.min_sites <= sum(x) <= model.max_sites
    ]
    return u.sum() + min(totals, default=np.inf)


@pytest.mark.parametrize("seed", range(24))
def test_the_subproblem_against_every_subset(seed):
    curve = truth.ALL_CURVES[seed % len(truth.ALL_CURVES)]
    instance = random_instance(seed, 2, 5, curve, ["zeros", "forbidden", "service_cv"])
    relaxation = relax(instance, gap=1e-7)
    model, node = relaxation.model, relaxation.root()
    node[STATUS], node[FIRST] = OPEN, 0
    u = np.random.RandomState(seed).uniform(0, 25, 5) * (instance.demand + 1)
    work = work_for(model, no_cuts(2))
    work.point.u[:] = u
    value_node(model, node, no_cuts(2), work, np.inf)
    for i in range(2):
        reduced = dense(model)[i] - u
        subsets = map(np.array, itertools.product((False, True), repeat=5))
        best = instance.fixed_cost[i] + min(
            reduced[y].sum() + truth.phi(instance, i, instance.demand[y].sum()) for y in subsets
        )
        assert best - 0.05 <= work.value[i] <= best + 1e-9


@pytest.mark.parametrize("curve", truth.ALL_CURVES)
def test_chords_are_below_phi_and_line_at_finds_the_least(curve):
    instance = random_instance(0, 3, 9, curve, ["servers", "max_utilization"])
    model = relax(instance).model
    for i, load in itertools.product(range(3), np.linspace(0, instance.demand.sum(), 12)):
        lines = model.intercept[i] + model.slope[i] * load
        assert lines.min() <= instance.fixed_cost[i] + truth.phi(instance, i, load)
        assert lines[line_at(model.reach, i, load)] == pytest.approx(lines.min(), rel=1e-12)


def test_the_least_of_a_row_are_chosen_and_ties_go_to_the_first():
    values = np.random.RandomState(0).choice([0.0, 1.0, 2.5, 4.0, np.inf], (50, 9))
    for count in range(1, 9):
        columns = np.empty((50, count), dtype=np.int64)
        choose_least(values, np.sort(values)[:, count].copy(), columns)
        assert (np.sort(columns) == np.sort(values.argsort(kind="stable")[:, :count])).all()


def test_the_outside_cost_is_below_what_any_unlisted_site_would_pay():
    for instance in (generate("plane", 70, 30_000), generate("holmberg", 9, 40, curve="log")):
        relaxation, total = relax(instance, length=3), instance.demand.sum()
        sites, demand = np.arange(instance.n_sites)[:, None], instance.demand
        added = instance.size(sites, total).cost - instance.size(sites, total - demand[:40]).cost
        true = (demand * (instance.access_matrix() + instance.service_cost[:, None]))[
            :, :40
        ] + added
        unlisted = np.isinf(dense(relaxation.model)[:, :40])
        assert unlisted.sum() == 40 * (instance.n_sites - 3)
        assert np.all(relaxation.model.outside[:40] <= np.where(unlisted, true, np.inf).min(axis=0))


@pytest.mark.parametrize("seed", range(30))
def test_choose_sites_against_every_choice(seed):
    random = np.random.RandomState(seed)
    node = np.zeros((3, 7), dtype=np.int32)
    node[STATUS] = random.choice([FREE, FREE, FREE, OPEN, CLOSED], 7)
    value = np.where(node[STATUS] == CLOSED, np.inf, random.randint(-4, 5, 7))
    least, most = sorted(random.randint(0, 8, 2).tolist())
    totals = [
        value[x].sum()
        for x in map(np.array, itertools.product((False, True), repeat=7))
        if least <= x.sum() <= most and x[node[STATUS] == OPEN].all()
    ]
    found = choose_sites(node[STATUS], value, least, most, np.arange(7), np.zeros(7, dtype=bool))
    assert found == min(totals, default=np.inf)


def test_ascent_and_fixing_against_plain_bounds():
    assert sum(ascends_and_fixes(seed) for seed in range(20)) >= 15


def ascends_and_fixes(seed):
    """Checks every bound on the way, and returns whether anything was fixed."""
    instance = random_instance(seed, 6, 14, "sqrt", ["max_sites"] if seed % 2 else ["min_sites"])
    relaxation = relax(instance)
    model, node, cuts = relaxation.sorted_model(), relaxation.root(), no_cuts(6)
    work, tuning = work_for(model, cuts), Tuning(10.0, 10.0, 1e9, 0.0, 0.0, 1, 9, 0)
    work.point.u[:] = relaxation.customer_bound
    work.point.opening[:] = 0.0
    start = value_node(model, node, cuts, work, np.inf)
    for _ in range(30):
        best = bound_node(model, node, cuts, work, tuning, np.inf)
        assert best == pytest.approx(plain_bound(model, node, work.point.u), rel=1e-10, abs=1e-9)
    assert best > start

    before, cutoff, work.totals[PRUNED] = node.copy(), best * 1.02, np.inf
    bound_node(model, node, cuts, work, tuning._replace(rounds=1, epochs=0), cutoff)
    least = work.totals[PRUNED]
    assert cutoff <= least
    assert (least < np.inf) == (node != before).any()
    for i in range(6):
        ruled_out = [(STATUS, OPEN + CLOSED - node[STATUS, i])] * int(node[STATUS, i] != FREE)
        ruled_out += [(LAST, node[FIRST, i] - 1)] * int(node[FIRST, i] > before[FIRST, i])
        ruled_out += [(FIRST, node[LAST, i] + 1)] * int(node[LAST, i] < before[LAST, i])
        for row, setting in ruled_out:
            other = before.copy()
            other[STATUS, i], other[row, i] = OPEN, setting
            assert plain_bound(model, other, work.point.u) >= least * (1 - 1e-10)
    return least < np.inf


@pytest.mark.parametrize("seed", range(10))
def test_local_search_reports_its_cost_and_leaves_no_better_swap(seed):
    costs = {"capacity_cost": 0, "waiting_cost": 0}
    instance = generate("holmberg", 8, 25, seed, **costs)
    relaxation, run = relax(instance), EngineRun(instance, 0)
    primal = Primal(relaxation, run, Layout(instance))
    primal.search(Guess(np.zeros(8), np.zeros(8, dtype=np.int64)))

    def cost(opened):
        pairs = dense(relaxation.model)[opened].min(axis=0, initial=np.inf)
        return instance.fixed_cost[opened].sum() + pairs.sum()

    assert primal.cost == pytest.approx(cost(primal.opened)) == run.objective
    for a, b in itertools.combinations_with_replacement(range(8), 2):
        if a == b or primal.opened[a] != primal.opened[b]:
            assert cost(primal.opened ^ np.isin(range(8), [a, b])) >= primal.cost * (1 - 1e-9)


@pytest.mark.parametrize(("customers", "run"), [(300, 1), (1001, 3), (9001, 32)])
def test_every_customer_takes_one_turn_in_an_epoch(customers, run):
    model = relax(generate("plane", 3, customers)).model
    turn = work_for(model, no_cuts(3)).cost_lists.order
    assert sorted(turn) == list(range(customers))
    assert np.mean(np.diff(turn) == 1) == pytest.approx(1 - 1 / run, abs=0.02)
