"""Like sites, p-medians and large gaps: cuts, rounding, and the tree on several threads."""

import itertools

import numpy as np
import pytest

import lagrangian
import validation
from lagrangian.engine.common.goal import cost_unit
from lagrangian.engine.concave import plan
from lagrangian.engine.concave.bound import root
from lagrangian.engine.concave.branching import tree
from lagrangian.engine.concave.relaxation.merging import aggregate_demand, cells
from lagrangian.engine.settings import DEFAULT
from ssd_models import Instance, evaluate, generate, read_instance
from ssd_models.enumeration import solve_enumerate
from tests import truth


def odd_cycles(seed, curve="sqrt", **changes):
    """Five sites, and customers who are each near two of them, so that halves would be cheapest."""
    random = np.random.RandomState(seed)
    ends = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 2), (4, 0), random.choice(5, 2, False)]
    access = np.full((5, len(ends)), 99.0)
    for j, pair in enumerate(ends):
        access[list(pair), j] = random.randint(0, 2, 2)
    costs = {"fixed_cost": random.randint(50, 60, 5), "capacity_cost": 3, "waiting_cost": 2}
    costs["demand"] = random.randint(2, 4, len(ends))
    return Instance.from_arrays(**costs | changes, service_cost=0, access_cost=access, curve=curve)


def twinned(seed, curve="sqrt", **changes):
    """An odd cycle of three sites, each with a twin that can stand in for it."""
    random = np.random.RandomState(seed)
    access = np.tile(np.where(np.eye(3), 30.0, 1.0), (2, 2)) + random.uniform(0, 0.5, (6, 6))
    costs = {"fixed_cost": 50, "capacity_cost": 3, "waiting_cost": 2, "service_cost": 0}
    demand = random.uniform(2, 4, 6)
    return Instance.from_arrays(**costs | changes, demand=demand, access_cost=access, curve=curve)


@pytest.fixture
def cuts_at_once(monkeypatch):
    """Small instances go straight to cuts. The list gets each set of cuts that was in use."""
    used, change = [], root.Root.change_cuts

    def noting(self, *arguments):
        change(self, *arguments)
        used.append(self.cuts)

    monkeypatch.setattr(
        "lagrangian.engine.solve.DEFAULT", DEFAULT.but(concave={"open_sites_for_cuts": 0})
    )
    monkeypatch.setattr(root.Root, "change_cuts", noting)
    return used


@pytest.mark.parametrize(
    "changes", [{}, {"fixed_cost": 0, "capacity_cost": 30}, {"max_sites": 3}], ids=str
)
def test_cuts_fire_cut_off_no_design_and_leave_the_optimum(cuts_at_once, changes, tmp_path):
    fired = 0
    for seed in range(16):
        instance = odd_cycles(seed, truth.ALL_CURVES[seed % 4], **changes)
        cuts_at_once.clear()
        result = lagrangian.solve(instance, 1e-8, certificate=tmp_path / "p.npz")
        truth.assert_brackets(result, solve_enumerate(instance).objective, 1e-8, 1e-10)
        assert validation.verify(instance, result, tmp_path / "p.npz").passed
        fired += len(np.load(tmp_path / "p.npz")["cut_uses"]) > 0
        for cuts in cuts_at_once[:1]:
            for first, last in itertools.pairwise(cuts.member_start):
                assert_holds_for_every_assignment(cuts, first, last)
    assert fired >= 4


@pytest.fixture
def groups_at_once(monkeypatch):
    """Small instances are searched as if each site had a crowd of customers."""
    monkeypatch.setattr(
        "lagrangian.engine.solve.DEFAULT", DEFAULT.but(concave={"crowded_customers": 0})
    )


@pytest.mark.usefixtures("groups_at_once")
@pytest.mark.parametrize(
    "changes",
    [{}, {"fixed_cost": 0, "capacity_cost": 30}, {"max_sites": 3}, {"unserved_cost": 12}],
    ids=str,
)
def test_splits_of_groups_fire_and_leave_the_optimum(changes, tmp_path):
    fired, path = 0, tmp_path / "p.npz"
    for seed in range(16):
        instance = twinned(seed, truth.ALL_CURVES[seed % 4], **changes)
        result = lagrangian.solve(instance, 1e-7, certificate=path)
        truth.assert_brackets(result, solve_enumerate(instance).objective, 1e-7, 1e-10)
        assert validation.verify(instance, result, path).passed
        fired += len(np.load(path)["group_uses"]) > 0
    assert fired >= 4


def test_a_trial_tree_goes_on_after_cuts_that_fail_and_its_proof_holds(monkeypatch, tmp_path):
    monkeypatch.setattr(tree, "TRIAL_JOBS", 1e-9)
    monkeypatch.setattr(tree, "TRIAL_GAP_LEFT", 0.0)
    monkeypatch.setattr(plan, "TRIAL_CUT_GAIN", np.inf)
    searched, search = [], tree.ConcaveTree.search

    def noting(self, on_trial):
        searched.append(self)
        return search(self, on_trial)

    monkeypatch.setattr(tree.ConcaveTree, "search", noting)
    for seed in range(3):
        random = np.random.RandomState(seed)
        access = np.where(random.rand(14, 40) < 0.25, random.rand(14, 40), 500.0)
        costs = {"fixed_cost": 100, "capacity_cost": 0, "service_cost": 0, "waiting_cost": 0}
        instance = Instance.from_arrays(**costs, demand=np.ones(40), access_cost=access)
        result = lagrangian.solve(instance, 1e-8, certificate=tmp_path / "p.npz")
        assert result.status == "solved"
        assert validation.verify(instance, result, tmp_path / "p.npz").passed
    assert len(set(searched)) < len(searched)


def assert_holds_for_every_assignment(cuts, first, last):
    entries = [slice(*cuts.entry_start[m : m + 2]) for m in range(first, last)]
    credit = sum(np.bincount(cuts.site[own], cuts.credited[own], 5) for own in entries)
    for sites in itertools.product(range(5), repeat=last - first):
        used = sum(i in cuts.site[own] for i, own in zip(sites, entries, strict=True))
        assert used - credit[list(set(sites))].sum() <= (last - first) // 2


def test_a_whole_cost_rounds_the_bound_up_and_no_further():
    rounded = 0
    for seed in range(40):
        random = np.random.RandomState(seed)
        unit = [1, 0.25, 10][seed % 3]
        instance = odd_cycles(
            seed, capacity_cost=0, waiting_cost=0, fixed_cost=random.randint(1, 4, 5)
        )
        instance = truth.in_other_money(instance.replace(demand=1), unit)
        assert cost_unit(instance) == unit
        result = lagrangian.solve(instance, 1e-9)
        assert result.lower_bound == result.objective == solve_enumerate(instance).objective
        rounded += result.multiplier_bound < result.lower_bound - 0.1 * unit
        assert not cost_unit(instance.replace(fixed_cost=np.pi))
        assert not cost_unit(instance.replace(capacity_cost=1))
    assert rounded > 10


@pytest.mark.parametrize("seed", range(12))
def test_an_idle_site_is_ruled_out_only_where_none_is_needed(seed):
    for changes in ({}, {"min_sites": 5}, {"demand": [0, 0, 0, 2, 2, 2, 2, 2]}, {"status": "open"}):
        instance = odd_cycles(seed, **{"fixed_cost": 1, "capacity_cost": 40} | changes)
        truth.assert_brackets(
            lagrangian.solve(instance, 1e-8), solve_enumerate(instance).objective, 1e-8
        )


@pytest.mark.parametrize(("family", "seed"), [("identical", 1), ("scale", 2), ("power", 1)])
def test_like_sites_are_proven_whatever_the_threads(family, seed):
    instance = generate(family, 150, 2000, seed, fixed_cost_scale=0.3)
    one, two = (lagrangian.solve(instance, 5e-6, threads=threads) for threads in (1, 3))
    assert one.status == "solved"
    assert one.multiplier_bound < one.lower_bound
    assert (one.assignment, one.lower_bound, one.nodes) == (
        two.assignment,
        two.lower_bound,
        two.nodes,
    )


def test_like_sites_against_the_solver():
    instance = generate("scale", 30, 200, seed=2, capacity_cost=40)
    truth.assert_brackets(
        lagrangian.solve(instance, 1e-7),
        validation.solve(instance, "milp", 1e-7).objective,
        1e-7,
        1e-6,
    )


def test_demand_aggregation_keeps_the_demand_and_nearly_the_cost():
    instance = generate("few", 6, 6000, max_sites=3)
    aggregated = aggregate_demand(instance, cells(instance, 240))
    assert aggregated.n_customers < 300
    assert aggregated.demand.sum() == pytest.approx(instance.demand.sum())
    costs = [
        evaluate(own, own.access_matrix()[:3].argmin(axis=0)).objective
        for own in (instance, aggregated)
    ]
    assert costs[1] == pytest.approx(costs[0], rel=2e-3)


@pytest.mark.parametrize(
    "row",
    [
        r
        for r in truth.reference("more_optima.csv")
        if "pmed/" in r["file"] or "FPP" in r["file"] or "00 and" in r["problem"]
    ],
    ids=lambda row: f"{row['file']}-{row['optimum']}",
)
def test_published_optima(data, row):
    count = [int(word) for word in row["problem"].split() if word.isdigit()]
    options = {"max_sites": count[0], "rounding": "down"} if count else {}
    result = lagrangian.solve(read_instance(data / row["file"], classical=True, **options), 1e-7)
    assert result.lower_bound == pytest.approx(float(row["optimum"]), rel=1e-7)
    assert result.objective == float(row["optimum"])
