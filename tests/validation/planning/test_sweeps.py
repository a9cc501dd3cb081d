"""Sweeps, next best designs and coverage, against brute force."""

import json
import math

import numpy as np
import pytest

import lagrangian
import validation
from ssd_models import (
    InfeasibleError,
    InputError,
    InputWarning,
    Instance,
    Result,
    evaluate,
    generate,
    read_instance,
)
from tests import shared_truth, truth
from tests.clock import AMPLE
from validation.planning import ranking
from validation.testing import FEATURES, random_instance

GAP = 1e-7
pytestmark = pytest.mark.filterwarnings("ignore:a sweep over sites takes the place")


def best_by_sites(instance):
    """The least cost for each set of sites that carry some load."""
    best, designs = {}, ((cost, assignment) for cost, _, assignment in truth.designs(instance))
    if instance.budget is not None or instance.max_servers is not None:
        designs = (
            (
                mixes[shared_truth.within(instance, mixes).all(axis=1), 0].min(initial=math.inf),
                assigned,
            )
            for assigned, mixes in shared_truth.designs(instance)
        )
    for cost, assignment in designs:
        used = {i for i, load in zip(assignment, instance.demand, strict=True) if load} - {None}
        sites = frozenset(instance.site_ids[i] for i in used)
        best[sites] = min(cost, best.get(sites, math.inf))
    return {sites: cost for sites, cost in best.items() if cost < math.inf}


def sites_of(row):
    return frozenset(row["open_sites"]) - set(row["idle_sites"])


def near(value):
    return pytest.approx(value, rel=1e-6, abs=1e-9)


def tiny(seed, kind):
    """`idle` has every reason for a site to be idle, and `drawn` customers with no ties."""
    if kind in ("concave", "limits"):
        return truth.mixed_instance(seed, 4, 5, truth.CONCAVE if kind == "concave" else FEATURES)
    random = np.random.RandomState(seed)
    if kind == "shared":
        instance = shared_truth.shared_instance(seed, 3, 4)
        return without_ties(instance, random) if seed % 3 == 2 else instance
    likely = ("status", "zeros", "forbidden", "min_sites", "routing", "levels", "min_capacity")
    features = [name for name in likely if random.rand() < 0.6]
    instance = random_instance(seed, 4, 2 + seed % 3, features=features)
    return instance if kind == "idle" else without_ties(instance, random)


def without_ties(instance, random):
    noise = random.rand(*instance.access_cost.shape)
    return instance.replace(routing="nearest", access_cost=instance.access_cost + noise)


def check_sweep(instance, method="lagrangian", time_limit=None):
    best = best_by_sites(instance.replace(min_sites=0, max_sites=None))
    counts = range(instance.n_sites + 2)
    found = validation.sweep(instance, "sites", counts, GAP, time_limit, method=method)
    for count, row in zip(counts, found.rows, strict=True):
        least = min((cost for sites, cost in best.items() if len(sites) == count), default=None)
        if row["objective"] is None:
            assert least is None if row["status"] == "infeasible" else time_limit is not None
            continue
        assert len(sites_of(row)) == row["value"] == count
        assert row["lower_bound"] <= least * (1 + 1e-7) <= row["objective"] * (1 + 2e-7)
        assert row["status"] == "solved" or time_limit is not None
        assert row["status"] != "solved" or (row["objective"], row["lower_bound"]) == near(
            [least] * 2
        )


def check_field(instance):
    (row,) = validation.sweep(instance, "service_cost", [2], GAP).rows
    least = min(best_by_sites(instance.replace(service_cost=2)).values(), default=math.inf)
    assert (row["status"] == "infeasible") == (least == math.inf)
    assert least == math.inf or (row["objective"], row["lower_bound"]) == near((least, least))


def check_alternatives(instance, count=5, method="lagrangian", time_limit=None):
    """Returns whether the order was proven."""
    best = best_by_sites(instance)
    if not best:
        with pytest.raises(InfeasibleError):
            validation.alternatives(instance, count, GAP, method=method)
        return True
    result = validation.alternatives(instance, count, GAP, time_limit, method=method)
    first = {key: getattr(result, key) for key in ("open_sites", "idle_sites", "assignment")}
    rows = [first | {"objective": result.objective, "lower_bound": result.lower_bound}]
    rows += result.alternatives
    costs, left = [row["objective"] for row in rows], dict(best)
    assert costs == sorted(costs)
    for row in rows:
        assert evaluate(instance, row["assignment"], row["open_sites"]).objective == near(
            row["objective"]
        )
        assert row["lower_bound"] <= min(left.values()) * (1 + 1e-7)
        assert row.get("extra_cost", 0) == near(row["objective"] - result.objective)
        assert row["objective"] >= left.pop(sites_of(row)) * (1 - 1e-7)
    assert result.order_proven or time_limit is not None
    assert not result.order_proven or costs == near(sorted(best.values())[: count + 1])
    return result.order_proven


@pytest.mark.parametrize("kind", ["concave", "limits", "idle", "drawn", "shared"])
def test_sweeps_and_alternatives_agree_with_brute_force(kind):
    for seed in range(4):
        check_sweep(tiny(seed, kind))
        check_field(tiny(seed, kind))
        check_alternatives(tiny(seed, kind), 3 if seed % 2 else 16)


@pytest.mark.parametrize("method", ["milp", "enumerate"])
def test_other_methods_can_do_the_solves(method):
    check_sweep(far_site(status=[None, "open"]), method)
    check_alternatives(far_site(status=[None, "open"]), 2, method)


def far_site(**more):
    """The second site is cheap to open, and dear to use."""
    columns = {"fixed_cost": [10, 1], "demand": [2, 3], "access_cost": [[0, 0], [50, 40]]}
    return Instance.from_arrays(capacity_cost=0, service_cost=0, waiting_cost=0, **columns | more)


def test_an_idle_site_does_not_count():
    def costs(instance):
        return [row["objective"] for row in validation.sweep(instance, "sites", [1, 2, 3]).rows]

    assert lagrangian.solve(far_site(min_sites=2)).objective == 11
    assert costs(far_site()) == [10, 111, None]
    assert costs(far_site(status=[None, "open"])) == [11, 111, None]
    assert costs(far_site(demand=[0, 3], access_cost=[[None, 0], [1, 40]])) == [11, None, None]
    assert (
        validation.sweep(far_site(demand=[0, 0], max_capacity=9), "sites", [0]).rows[0]["objective"]
        == 1
    )
    with pytest.warns(InputWarning, match="takes the place of"):
        assert costs(far_site(max_sites=1)) == [10, 111, None]
    counts = validation.explain(far_site(), lagrangian.solve(far_site())).site_counts
    assert [row["cost"] for row in counts] == [10, 111]


def test_a_forced_site_takes_its_share_of_the_budget():
    instance = far_site(status=[None, "open"])
    for budget, costs in ((11, [11, 111]), (10.5, [221, None]), (0.5, [None, None])):
        rows = validation.sweep(instance.replace(budget=budget), "sites", [1, 2]).rows
        assert [row["objective"] for row in rows] == costs


def test_an_idle_site_makes_no_alternative():
    for more, costs in (({}, [10, 111, 221]), ({"status": "open"}, [11, 111, 231])):
        result = validation.alternatives(far_site(**more), 9)
        assert [result.objective, *(row["objective"] for row in result.alternatives)] == costs
        assert result.order_proven
    assert [(row["opens"], row["closes"]) for row in result.alternatives] == [
        (["S2"], []),
        (["S2"], ["S1"]),
    ]


def test_trying_every_set_agrees_with_the_tree(monkeypatch):
    instance = generate(
        "plane", 7, 25, routing="nearest", max_utilization=0.9, status={"S2": "open"}
    )

    def costs():
        rows = validation.alternatives(instance, 3, GAP).alternatives
        rows += validation.sweep(instance, "sites", [2, 6], GAP).rows
        return [row["objective"] for row in rows]

    assert ranking.cheapest_by_open_sets(ranking.Subproblem.of(instance), 1, None)
    listed = costs()
    monkeypatch.setattr(ranking, "cheapest_by_open_sets", lambda *_: None)
    assert costs() == near(listed)


def test_bounds_hold_wherever_time_runs_out(ticking):
    instance = random_instance(5, 4, 5, features=["max_capacity", "server_rate"])
    proven = [check_alternatives(instance, 4, time_limit=limit) for limit in (0, 20, AMPLE)]
    assert (proven[0], proven[-1]) == (False, True)
    for limit in (0, 9):
        check_sweep(instance, time_limit=limit)


def test_a_sweep_over_a_field():
    instance = random_instance(2, 3, 5)
    values = [1, 25, 40, 1000]
    found = validation.sweep(instance, "max_capacity", values, GAP, within=5)
    optima = [truth.optimum(instance.replace(max_capacity=value)) for value in values]
    assert [row["objective"] or math.inf for row in found.rows] == near(optima)
    first, *_, before, last = found.rows
    assert (first["status"], first["coverage"]) == ("infeasible", None)
    assert "too large for every site" in first["reason"]
    assert sites_of(last) == sites_of(before) - set(last["closes"]) | set(last["opens"])
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["rows"] == list(found.rows)
    assert found.to_frame()["max_capacity"].tolist() == values


def test_a_figure_does_not_replace_the_values_of_a_field_of_its_name(small):
    found = validation.sweep(small, "waiting_cost", [10, 20], method="enumerate")
    table = found.to_frame()
    assert table["waiting_cost"].tolist() == [10, 20]
    assert table["waiting_cost_in_all"].tolist() == [r.costs["waiting"] for r in found.results]


def test_each_solve_starts_from_its_neighbour(monkeypatch, small):
    starts, solve = [], ranking.solve

    def watched(*arguments, **options):
        starts.append(options.get("warm_start"))
        return solve(*arguments, **options)

    monkeypatch.setattr(ranking, "solve", watched)
    found = validation.sweep(small, "waiting_cost", [1, 2, 3])
    assert starts == [None, *found.results[:2]]


def test_ctrl_c_keeps_what_is_done(monkeypatch, small):
    calls, solve = [], ranking.solve

    def impatient(*arguments, **options):
        calls.append(1)
        if len(calls) % 3 == 0:
            raise KeyboardInterrupt
        return solve(*arguments, **options)

    monkeypatch.setattr(ranking, "solve", impatient)
    rows = validation.sweep(small, "waiting_cost", range(1, 9)).rows
    assert [row["status"] for row in rows] == ["solved", "solved", "interrupted"]
    result = validation.alternatives(small, 5)
    assert (result.status, result.order_proven) == ("interrupted", False)


@pytest.mark.parametrize(
    ("over", "values", "message"),
    [
        ("site", [1], "did you mean 'sites'"),
        ("routing", [1], "unknown parameter"),
        ("sites", [1.5], "whole number"),
        ("sites", [], "from 1 to"),
        ("sites", range(10**9), "from 1 to"),
        ("sites", "12", "a list or a range"),
        ("demand", [[1, 2]], "one number"),
        ("fixed_cost", [1, -1], "with fixed_cost = -1: .*at least 0"),
        ("wait_share", [0.5], "needs a wait_target"),
    ],
)
def test_a_bad_sweep_is_refused(small, over, values, message):
    with pytest.raises(InputError, match=message):
        validation.sweep(small, over, values)


def test_coverage():
    instance = Instance.from_arrays(
        fixed_cost=0, capacity_cost=0, service_cost=0, waiting_cost=0, demand=[1, 3, 4],
        unserved_cost=[None, None, 1], units={"distance": "km"},
        site_coordinates={"x": [0], "y": [0]},
        customer_coordinates={"x": [3, 6, 1], "y": [4, 8, 0]},
        access_cost={"metric": "euclidean", "per_distance": 7},
    )  # fmt: skip
    result = validation.alternatives(instance, 0, within="5000 m")
    assert result.service["coverage"] == {"within": 5, "share": 1 / 8}
    assert [validation.coverage(instance, result, far) for far in (4.9, 10, 99)] == [0, 0.5, 0.5]
    assert Result.from_dict(json.loads(json.dumps(result.to_dict()))) == result
    with pytest.raises(InputError, match="within is '3 min', which cannot"):
        validation.coverage(instance, result, "3 min")


def test_what_the_real_day_adds_is_no_part_of_a_bound(inputs):
    instance = read_instance(inputs / "day/after-the-peak/instance.json", routing="nearest")
    found = validation.sweep(instance, "demand_scale", [1])
    added = found.results[0].costs["carry_over"]
    assert added > 0
    assert found.rows[0]["lower_bound"] == near(found.rows[0]["objective"] - added)


@pytest.mark.parametrize(
    ("seed", "budget", "count", "cheaper"), [(15, None, 1, [2, 0, 2]), (14, 80.4, 3, [1, 1, 2])]
)
def test_alternatives_claim_no_more_than_holds_in_the_real_day(seed, budget, count, cheaper):
    """In the first case the day changes the order. In the second it leaves a design no roster."""
    day = [{"hours": 0.5, "factor": 2}, {"hours": 0.3, "factor": 0.3}, {"hours": 0.5, "factor": 1}]
    instance = random_instance(seed, 3, 3).replace(
        server_rate=[4, 5, 6], staffing="by_period", max_mean_wait=0.05, waiting_cost=0.1,
        periods=day, budget=budget,
    )  # fmt: skip
    best = validation.alternatives(instance, count, method="enumerate")
    last = best.alternatives[-1]
    missed = evaluate(instance, cheaper)
    assert list(missed.open_sites) not in [row["open_sites"] for row in best.alternatives]
    assert last["lower_bound"] <= missed.objective < last["objective"]
    assert not best.order_proven


def test_a_sweep_may_lift_a_limit():
    instance = random_instance(0, 1, 2).replace(server_rate=9, lost_cost=5, patience=1)
    found = validation.sweep(instance, "waiting_room", [0, math.inf], method="enumerate")
    assert found.rows[1]["objective"] == near(validation.solve(instance, "enumerate").objective)
    saved = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert [row["value"] for row in saved["rows"]] == [0, None]


def test_a_row_counts_servers_as_their_limit_does():
    instance = Instance.from_arrays(
        fixed_cost=[1, 1], capacity_cost=1, service_cost=0, waiting_cost=0.01, server_rate=1,
        access_cost=[[0, None], [None, 0]], staffing="by_period", curve="linear",
        periods=[{"hours": 9}, {"hours": 9}], demand_by_period=[[2.5, 0.5], [0.5, 2.5]],
    )  # fmt: skip
    [row] = validation.sweep(instance, "demand_scale", [1], method="enumerate").rows
    assert row["servers"] == 3 + 1
