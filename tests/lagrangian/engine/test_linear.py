"""The linear programs of nodes with limits, splits on regions, and subset sums."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import lagrangian
import validation
from lagrangian.engine.common.statistics import collected
from lagrangian.engine.limited import tree
from lagrangian.engine.limited.bound import linear
from lagrangian.engine.limited.bound.dual import NODE_EFFORT, LimitedDual
from lagrangian.engine.limited.bound.linear import implied_prices
from lagrangian.engine.limited.kernels.linear.program import (
    FIXED,
    HIGH,
    LEAST,
    LOW,
    TOTAL,
)
from lagrangian.engine.limited.kernels.linear.regions import best_region
from lagrangian.engine.limited.kernels.linear.skyline import factor, skyline_for, substitute
from lagrangian.engine.limited.root import Root
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.settings.limited import Rounds
from lagrangian.engine.solve import solve_with
from ssd_models import InputError, generate, read_instance
from ssd_models.enumeration import solve_enumerate
from ssd_models.io.formats import certificate_format as form
from tests import truth
from tests.lagrangian.engine.test_limited_search import INPUTS, VOLUME, holds
from validation.bench.suites import TOWN_RULES
from validation.checks.proof.walk import certified_bound
from validation.testing import FEATURES

AT_ONCE = {"first_effort": 0.0, "effort_per_customer": 0.0, "first_steps": 0.0}
# Every node has a program, however small it is and however little that gains.
ALWAYS = {
    "linear": AT_ONCE | {"fewest_customers": 0, "useless_lift": np.inf, "routed_region_gain": 0.0},
    "limited_root": {"rounds": 1, "trials": 2},
}
PATHS = {
    "r-algorithm": ALWAYS,
    "volume algorithm": ALWAYS | VOLUME,
    "short lists": ALWAYS | VOLUME | {"limited_model": {"all_pairs": 0, "length": 1}},
    "strips": ALWAYS | VOLUME | {"linear": ALWAYS["linear"] | {"most_active": 2}},
    "no convergence": ALWAYS | VOLUME | {"linear": ALWAYS["linear"] | {"newton_steps": 1}},
}


def two_towns(seed, **fields):
    """Each town needs a site and a half, so the count of all sites is whole and theirs are not."""
    random = np.random.RandomState(seed)
    sites, customers = np.repeat([0.0, 30.0], 2), np.repeat([0.0, 30.0], 4)
    return generate("identical", 4, 8, seed).replace(
        fixed_cost=300,
        capacity_cost=1,
        waiting_cost=1,
        demand=random.uniform(8, 12, 8),
        max_capacity=33,
        site_coordinates={"x": sites + random.rand(4), "y": random.rand(4)},
        customer_coordinates={"x": customers + random.rand(8), "y": random.rand(8)},
        access_cost={"metric": "euclidean", "per_distance": random.uniform(0.2, 1.5)},
        **fields,
    )


@pytest.mark.parametrize("path", PATHS)
def test_programs_against_enumeration(path, tmp_path):
    settings, first = DEFAULT.but(**PATHS[path]), 9000 + 100 * list(PATHS).index(path)
    instances = [truth.mixed_instance(seed, 4, 6, FEATURES) for seed in range(first, first + 14)]
    assert sum(holds(settings, instance, tmp_path / "proof.npz") for instance in instances) > 4


@pytest.mark.parametrize("fields", [{}, {"unserved_cost": 30}], ids=["required", "optional"])
def test_splits_on_regions_fire_and_leave_the_optimum(fields, tmp_path):
    proof, priced = tmp_path / "proof.npz", 0
    for seed in range(6):
        assert holds(DEFAULT.but(**ALWAYS | VOLUME), two_towns(seed, **fields), proof)
        with np.load(proof) as arrays:
            priced += form.BY_REGION in arrays["nodes"][:, 2] and arrays["group_multipliers"].any()
    assert priced >= 2


@pytest.mark.parametrize("nodes_before", [3, 6])
def test_a_program_that_starts_within_a_tree_takes_no_nodes_bound_for_the_roots(
    nodes_before, tmp_path
):
    late = ALWAYS["linear"] | {"first_effort": nodes_before * NODE_EFFORT}
    settings = DEFAULT.but(**ALWAYS | VOLUME | {"linear": late})
    with collected() as found:
        assert all(holds(settings, two_towns(seed), tmp_path / "proof.npz") for seed in range(6))
    assert any(run.steps["tree"].calls > 1 for run in found)


def test_no_change_to_the_regions_proves_more_than_the_optimum(tmp_path):
    path, random, harmed = tmp_path / "proof.npz", np.random.RandomState(0), 0
    for seed in range(6):
        best = solve_enumerate(instance := two_towns(seed)).objective
        solve_with(DEFAULT.but(**ALWAYS | VOLUME), instance, 1e-6, certificate=path)
        proof = form.read_certificate(path, instance)
        count, prices = len(proof.nodes), proof.group_multipliers
        regional = proof.nodes[:, 2] == form.BY_REGION
        everywhere = np.array(list(itertools.product(range(count), range(min(count, 2)))))
        for wrong in (
            proof._replace(group_multipliers=1e3 * prices),
            proof._replace(group_sites=proof.group_sites[::2], group_multipliers=9 * prices),
            proof._replace(split_load=proof.split_load + regional),
            proof._replace(split_load=proof.split_load - 1e9 * regional),
            proof._replace(
                group_uses=everywhere, group_multipliers=random.uniform(0, 900, len(everywhere))
            ),
        ):
            bound = certified_bound(instance, wrong, 2 * best)
            assert bound <= best * (1 + 1e-9)
            harmed += bound < 0.999 * best
        if prices.any():
            with pytest.raises(InputError, match="negative"):
                certified_bound(instance, proof._replace(group_multipliers=-prices), best)
    assert harmed >= 6


def optimum_by_simplex(program):
    """The variables are the items, the columns' openings, and each row's shortfall and excess."""
    items, columns, rows = len(program.row), len(program.site), program.rows.shape[1]
    owner, spare = np.repeat(np.arange(columns), np.diff(program.start)), len(program.member_start)
    equal, link = (
        np.zeros((rows + columns, items + columns)),
        np.eye(items, items + columns + 2 * rows),
    )
    equal[program.row, np.arange(items)] = program.weight > 0
    equal[spare + program.site, items + np.arange(columns)] = 1
    equal[rows - len(program.regions) : rows, items:] = program.regions[:, program.site]
    equal[rows + owner, np.arange(items)] = program.weight
    equal[rows:, items:], link[np.arange(items), items + owner] = (
        -np.diag(program.columns[LEAST]),
        -1,
    )
    slack = np.eye(rows + columns, rows)
    cost = np.concatenate(
        [program.cost, program.columns[FIXED], program.rows[HIGH], -program.rows[LOW]]
    )
    totals = np.append(program.rows[TOTAL], np.zeros(columns))
    return linprog(cost, link, np.zeros(items), np.hstack([equal, slack, -slack]), totals).fun


@pytest.mark.parametrize("rule", ["ceiling", "levels"])
def test_the_interior_point_method_reaches_the_optimum_of_the_simplex_method(rule, monkeypatch):
    instance, settings = generate("towns", 8, 90, 2, **TOWN_RULES[rule]), DEFAULT.but(**ALWAYS)
    iterate, errors = linear.LinearNode._iterate, []

    def noting(node, gap, enough):
        finite = iterate(node, gap, np.inf)
        if len(errors) < 8:
            reached = node.iterate.state[linear.BOUND]
            errors.append((optimum_by_simplex(node.program) - reached) / gap)
        return finite

    monkeypatch.setattr(linear.LinearNode, "_iterate", noting)
    solve_with(settings, instance, 1e-3, threads=1)
    assert len(errors) > 2
    assert min(errors) > -1e-4
    assert np.median(errors) < 1


def test_multipliers_that_are_no_numbers_are_never_used(monkeypatch, tmp_path):
    settings, step = DEFAULT.but(**ALWAYS), linear.interior_point.newton_step
    calls = itertools.count()

    def spoilt(program, *rest):
        done = step(program, *rest)
        if next(calls) % 40 == 39:
            program.rows[-1, 0] = np.inf
        return done

    monkeypatch.setattr(linear.interior_point, "newton_step", spoilt)
    assert all(holds(settings, two_towns(seed), tmp_path / "proof.npz") for seed in range(3))
    assert next(calls) > 40


def test_a_program_that_fails_leaves_a_node_its_parents_multipliers(monkeypatch, ticking):
    explore, lost = tree.LimitedSearch.explore, []

    def noting(search, thread, job):
        outcome, solution = explore(search, thread, job), job.branch.start.linear
        if outcome.children and solution is not None and solution.ascended:
            lost.append(1 - search.dual(thread).bound / job.branch.bound)
        return outcome

    monkeypatch.setattr(tree.LimitedSearch, "explore", noting)
    monkeypatch.setattr(linear, "implied_prices", lambda dual: (0.0, 0.0, 500.0))
    always = ALWAYS | {"limited_root": {}, "linear": ALWAYS["linear"] | {"first_effort": 1e7}}
    root = Root._solve_program

    def sound_root(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(linear, "implied_prices", implied_prices)
            return root(*arguments)

    monkeypatch.setattr(Root, "_solve_program", sound_root)
    instance = generate("towns", 20, 100, 0, **TOWN_RULES["ceiling"])
    solve_with(DEFAULT.but(**always), instance, 1e-7, 120)
    assert max(lost) < 0.005


def test_the_skyline_solves_a_quasi_definite_system():
    random, first = np.random.RandomState(0), np.array([0, 0, 1, 3, 2, 0])
    matrix, size = skyline_for(first), 2 * len(first)
    dense = np.tril(random.normal(size=(size, size))) * (np.arange(size) >= matrix.first[:, None])
    dense += np.diag(20 * (-1.0) ** np.arange(size))
    for r, c in zip(*dense.nonzero(), strict=True):
        matrix.entries[matrix.origin[r] + c] = dense[r, c]
    wanted = random.normal(size=size)
    vector = (dense + np.tril(dense, -1).T) @ wanted
    factor(matrix)
    substitute(matrix, vector)
    assert vector == pytest.approx(wanted)


def test_the_region_is_the_one_whose_sites_stand_in_for_each_other():
    """Sites 0 and 2 trade freely, and their sum hardly moves."""
    covariance = np.array([[1.0, 0.0, -0.95], [0.0, 1.0, 0.0], [-0.95, 0.0, 1.0]])
    scratch, members = np.empty((2, 3), dtype=np.int64)
    gain, size = best_region(covariance, np.array([0.7, 0.5, 0.8]), scratch, members, np.empty(3))
    assert set(members[:size]) == {0, 2}
    assert gain == pytest.approx(0.5 * 0.5 / (2 * 0.1))


def test_programs_suit_towns_and_threads_have_no_say(tmp_path):
    instance, proof = generate("towns", 30, 320, 3, **TOWN_RULES["levels"]), tmp_path / "proof.npz"
    settings = DEFAULT.but(linear=AT_ONCE)
    one, two = (solve_with(settings, instance, 3e-4, threads=n, certificate=proof) for n in (1, 2))
    assert (one.assignment, one.lower_bound) == (two.assignment, two.lower_bound)
    assert form.BY_REGION in np.load(proof)["nodes"][:, 2]
    assert validation.verify(instance, two, proof).passed


def test_an_ascent_on_a_core_leaves_each_pair_its_share_of_the_program(monkeypatch):
    instance, off = generate("towns", 30, 320, 3, **TOWN_RULES["levels"]), []
    polish = LimitedDual.polish

    def noting(dual, *rest):
        gain = polish(dual, *rest)
        served = np.bincount(dual.model.pair_customer, dual.work.share)
        off.append(np.abs(served - 1).mean())
        return gain

    monkeypatch.setattr(LimitedDual, "polish", noting)
    solve_with(DEFAULT.but(linear=AT_ONCE), instance, 3e-3)
    assert off[0] < 0.02


def narrow(seed):
    """Loads must lie close together, so few sets of customers can be served."""
    instance, random = generate("identical", 3, 8, seed), np.random.RandomState(seed)
    least = instance.demand[random.rand(8) < 0.7].sum() / 2 * random.uniform(0.97, 1.0)
    return instance.replace(
        min_load=least,
        max_capacity=least * random.choice([1.02, 1.035, 1.05]),
        unserved_cost=np.where(random.rand(8) < 0.8, random.uniform(20, 90, 8), np.inf),
    )


def test_subset_sums_fire_and_lose_no_design(monkeypatch, tmp_path):
    fits, answers = tree.some_total_fits, []
    monkeypatch.setattr(
        tree, "some_total_fits", lambda dual: answers.append(fits(dual)) or answers[-1]
    )
    weak = {"r_algorithm_rounds": Rounds(1, 2, 0.1), "price_probes": 1}  # so that trees grow
    settings = DEFAULT.but(limited_root=ALWAYS["limited_root"], limited_ascent=weak)
    assert sum(holds(settings, narrow(seed), tmp_path / "proof.npz") for seed in range(14)) > 4
    assert answers.count(False) > 5


def test_narrow_loads_are_proven():
    """Of the sets of optional customers, the best two cost 19,924 and 20,362 before any trip."""
    result = lagrangian.solve(read_instance(INPUTS / "narrow-loads-5x29.json"))
    assert result.status == "solved"
    assert 19_924 < result.lower_bound <= result.objective < 20_361
