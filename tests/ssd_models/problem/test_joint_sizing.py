"""Sizing sites together: the knapsack, `evaluate`, and the lines under each size."""

import itertools
import math

import numpy as np
import pytest

import lagrangian
import validation
from ssd_models import InfeasibleError, InputError, Instance, Result, evaluate
from ssd_models.problem.envelope import Envelope
from ssd_models.problem.least_limit import without_least_value
from ssd_models.problem.multiple_choice import cheapest_choice
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.shared_limits import size_table_of
from tests import shared_truth, truth
from validation.checks.design import audit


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


@pytest.mark.parametrize("seed", range(6))
def test_rosters_under_shared_limits_against_brute_force(seed, tmp_path):
    instance = shared_truth.roster_instance(seed)
    best, _ = shared_truth.answers(instance)
    proof = tmp_path / "proof.npz"
    with in_steady_states(), without_least_value():
        if best == math.inf:
            with pytest.raises(InfeasibleError):
                lagrangian.solve(instance, threads=1)
            return
        result = lagrangian.solve(instance, gap=1e-6, threads=1, certificate=proof)
        for found in (result, validation.solve(instance, "milp", 1e-6)):
            truth.assert_brackets(found, best, 1.01e-6, 1e-6)
        assert validation.verify(instance, result, certificate=proof).verdict == "passed"


def test_no_roster_costs_or_takes_less_than_its_size():
    tried = 0
    for seed in range(10):
        instance = shared_truth.roster_instance(seed)
        table, load = size_table_of(instance), float(instance.demand[:2].sum())
        lines = Envelope(instance, 0.1, 60)
        busiest = 2 + instance.site_costs.day.busiest
        for i in np.flatnonzero(instance.site_costs.by_period & (np.diff(table.start) > 0)):
            rosters = shared_truth.rosters(instance, i, load)
            within = shared_truth.within(instance, rosters[:, [0, 1, busiest]]).all(axis=1)
            if load < instance.min_load[i]:
                continue
            cost, opening, servers = rosters[within][:, [0, 1, busiest]].T
            fixed = instance.fixed_cost[i]
            key = opening - fixed if table.banded[i] else servers * instance.server_rate[i]
            sizes = table.find(np.full(len(key), i), key * (1 + 2e-9 * table.banded[i]))
            loads = np.full(len(sizes), load)
            least = table.size(sizes, loads).cost
            assert (lines.paid(sizes, loads) <= least * (1 + 1e-12)).all()
            assert (fixed + least <= cost * (1 + 1e-12)).all()
            assert (table.use[sizes] <= np.column_stack([opening, servers]) * (1 + 1e-8)).all()
            tried += len(sizes)
    assert tried > 100


def two_offices(**limits):
    """Each sees 2 and 6 arrivals, and would have 4 and 9 servers."""
    return Instance.from_arrays(
        fixed_cost=0, capacity_cost=1, service_cost=0, waiting_cost=4, demand=[4, 4],
        access_cost=[[0, None], [None, 0]], curve="linear", server_rate=1,
        periods="quiet:1:1,busy:1:3", staffing="by_period", **limits,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("limits", "rosters"),
    [
        ({}, [4, 4, 9, 9]),
        ({"max_servers": 15}, [4, 4, 7, 8]),  # the quiet period keeps its servers
        ({"budget": 10.5}, [3, 3, 7, 8]),  # 21 servers for half of the day
    ],
)
def test_a_limit_on_servers_holds_in_each_period_and_a_budget_over_the_day(limits, rosters):
    with in_steady_states():
        design = evaluate(two_offices(**limits), ["S1", "S2"])
    assert sorted(period.servers for site in design.sites for period in site.periods) == rosters


def test_a_roster_over_a_shared_limit_fails_its_check():
    with in_steady_states():
        result = Result.of(evaluate(two_offices(), ["S1", "S2"]))
    for limits, fault in (
        ({"max_servers": 17}, "18 servers in the period 'busy'"),
        ({"budget": 12.9}, "the opening cost is 13,"),
    ):
        assert any(
            fault in check.detail for check in audit(two_offices(**limits), result, "").checks
        )


@pytest.mark.parametrize("queue", [{}, {"waiting_room": 1, "lost_cost": 30}], ids=["delay", "loss"])
def test_servers_that_cost_nothing_are_shared_out_under_max_servers(queue):
    instance = two_offices(max_servers=17, **queue).replace(
        capacity_cost=0, periods=None, demand=[3, 9]
    )
    result = lagrangian.solve(instance, gap=1e-6, threads=1)
    truth.assert_brackets(result, shared_truth.answers(instance)[0], 1.01e-6, 1e-6)
    assert sum(site.servers for site in result.sites) == 17
    assert validation.verify(instance, result).verdict != "failed"
    with pytest.raises(InputError, match="forever"):
        instance.replace(max_servers=None)


def test_a_check_that_raises_leaves_the_envelope_as_it_was():
    stop = []

    def check():
        if stop and stop.pop() == "now":
            raise TimeoutError

    lines = Envelope(two_offices(max_servers=30), 0.1, 60, check)
    cells, options, size = lines.cells, lines.options, lines.sizes.start[1:2] - 3
    for calls in range(50):
        stop[:] = ["now", *["later"] * calls]
        try:
            assert lines.refine_sizes(size, np.array([4.0]), 0.0, paid=np.zeros(1))
            break
        except TimeoutError:
            assert lines.cells is cells
            assert lines.options is options
    assert 3 < calls < 49
