"""The real day: its figures, and the rosters that keep their promises in it."""

import itertools
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ssd_models
import validation
from ssd_models import InputError, Instance, Result, evaluate, generate
from ssd_models.problem.day import deadline, figures, simulation
from ssd_models.problem.day.equations import by_equations
from ssd_models.problem.day.rosters import Clock, Rosters
from ssd_models.problem.day.simulation import by_simulation
from ssd_models.problem.design import cost_design
from ssd_models.problem.errors import NoDesignError
from ssd_models.problem.rostering import repair
from ssd_models.problem.rostering.plan import (
    in_steady_states,
    opening_cost,
    seconds_for_the_day,
    through_the_day,
)
from ssd_models.problem.run import Run, ending_within
from ssd_models.problem.site.open_site import servers_at_once
from tests import day_truth, truth

INPUTS = Path(__file__).parents[2] / "inputs" / "day"
NAMES = {"mean_wait": "wait", "share_within_target": "in_time", "lost_share": "lost"}


@pytest.fixture(scope="module")
def after_the_peak():
    return ssd_models.read_instance(INPUTS / "after-the-peak" / "instance.json")


def roster(hours, load, servers, rate, cv=1.0, room=np.inf, patience=np.inf, target=0.25):
    clock = Clock(np.array(hours, dtype=float), sum(hours) >= 24)
    speed = np.ones((1, len(hours))) * rate
    rest = (np.array([value], dtype=float) for value in (room, 1 / patience, target, cv))
    return Rosters(clock, np.array([load], dtype=float), np.array([servers]), speed, *rest)


def desk(periods, demand=12, **fields):
    costs = {"fixed_cost": 10, "capacity_cost": 11, "service_cost": 0, "waiting_cost": 5}
    usual = {"curve": "linear", "server_rate": 2, "staffing": "by_period", "access_cost": [[0]]}
    return Instance.from_arrays(**costs | usual | fields, demand=[demand], periods=periods)


DAYS = {
    "a drop after a peak": ([1, 1, 1], [16, 6, 4], [9, 3, 3], 2, {}),
    "a target over several shifts": ([0.25] * 4, [20, 30, 4, 9], [4, 6, 1, 3], 4, {"target": 0.6}),
    "nobody on duty": ([1, 0.5, 1, 1], [8, 3, 8, 0], [3, 0, 4, 0], 3, {}),
    "a room and patience": ([1, 1], [18, 6], [6, 2], 2, {"room": 3, "patience": 0.4}),
    "no room": ([1, 0.5], [12, 6], [7, 3], 2, {"room": 0, "target": 0.0}),
    "round the clock": ([2, 20, 2], [1.5, 1, 3], [2, 2, 2], 1, {"target": 1.0}),
}


@pytest.mark.parametrize("name", DAYS)
def test_the_equations_and_the_simulation_agree_with_another_simulation(name):
    *day, queue = DAYS[name]
    true = day_truth.day_figures(day_truth.simulate_day(*day, 800, **{"target": 0.25} | queue))
    exact = by_equations(roster(*day, **queue))
    simulated, error = by_simulation(roster(*day, **queue))
    busy = np.array(day[1]) > 0
    for measure, key in NAMES.items():
        mean, spread = true[measure]
        assert (np.abs(getattr(exact, key)[0] - mean) <= 4 * spread + 1e-3)[busy].all(), measure
    for key in exact._fields:
        apart = np.abs(getattr(exact, key) - getattr(simulated, key))[0]
        assert (apart <= 4 * getattr(error, key)[0] + 1e-3)[busy].all(), key


def test_other_service_times_agree_with_another_simulation():
    day = [1, 1, 1], [16, 6, 4], [9, 4, 3], 2
    true = day_truth.day_figures(day_truth.simulate_day(*day, 800, cv=0.4, target=0.25))
    simulated, _ = by_simulation(roster(*day, cv=0.4))
    for measure, key in NAMES.items():
        mean, spread = true[measure]
        assert (np.abs(getattr(simulated, key)[0] - mean) <= 5 * spread + 1e-3).all(), measure


def test_a_capacity_that_changes_its_speed_agrees_with_the_simulation():
    day = roster([1, 1, 1], [9, 3, 0], [1, 1, 0], np.array([10.0, 4.0, 0.0]))
    exact, (simulated, error) = by_equations(day), by_simulation(day)
    assert (np.abs(np.array(exact) - simulated) <= 4 * np.array(error) + 1e-4)[..., :2].all()


def test_a_long_period_settles_into_its_steady_state():
    found = by_equations(roster([2000, 2000], [6, 18], [2, 5], 4, room=3))
    for t, (load, servers) in enumerate([(6, 2), (18, 5)]):
        _, lost, _, wait, late = truth.loss_figures(load, 4, servers, 3, 0.25)
        got = found.lost[0, t], found.wait[0, t], 1 - found.in_time[0, t]
        assert got == pytest.approx((lost, wait, late), rel=2e-3)


def test_after_the_peak_gets_a_roster_that_keeps_its_promise(after_the_peak):
    with in_steady_states():
        steady = evaluate(after_the_peak, ["Desk"])
    assert [period.servers for period in steady.sites[0].periods] == [13, 35, 35, 13, 7, 7]
    result = validation.solve(after_the_peak)
    [site] = result.sites
    assert [period.name for period in site.periods] == [f"{h:02}:00" for h in range(9, 15)]
    assert min(period.share_within_target for period in site.periods) >= 0.8
    mean, error = day_truth.simulate_site(after_the_peak, site, 300)["share_within_target"]
    assert (mean + 3 * error >= 0.8).all()
    assert result.objective == pytest.approx(steady.objective + result.costs["carry_over"])
    assert result.lower_bound == pytest.approx(steady.objective, rel=1e-4)
    assert result.status == "solved"
    assert Result.from_dict(result.to_dict()).sites == result.sites


def test_the_roster_is_the_cheapest_that_will_do():
    instance = desk("a:1:3,b:1:1,c:1:1", wait_target=0.25, wait_share=0.8)
    with in_steady_states():
        base = [period.servers for period in evaluate(instance, [0]).sites[0].periods]
    loads = [period.load for period in evaluate(instance, [0]).sites[0].periods]

    def cost(servers):
        waiting = (truth.mean_number(a, 2 * s, 1.0, s) for a, s in zip(loads, servers, strict=True))
        return 10 + (22 * sum(servers) + 5 * sum(waiting)) / 3

    rosters = sorted(itertools.product(*(range(s, s + 5) for s in base)), key=cost)
    least = next(
        s for s in rosters if by_equations(roster([1] * 3, loads, s, 2)).in_time.min() >= 0.8
    )
    assert list(least) != base
    assert evaluate(instance, [0]).objective == pytest.approx(cost(least))


@pytest.mark.parametrize(
    "fields",
    [
        {"max_mean_wait": 0.1},
        {"waiting_room": 1, "max_lost_share": 0.1},
        {"patience": 0.5, "max_lost_share": 0.1},
        {"wait_target": 0.25, "wait_share": 0.8, "service_cv": 0.5},
        {"wait_target": 0.25, "wait_share": 0.8, "max_capacity": 28},
    ],
    ids=str,
)
def test_each_kind_of_promise_holds_in_another_simulation(fields):
    instance = desk("a:1:3,b:1:1,c:1:1", **fields)
    design = evaluate(instance, [0])
    assert design.costs["carry_over"] > 0
    assert design.sites[0].capacity <= fields.get("max_capacity", np.inf)
    found = day_truth.simulate_site(instance, design.sites[0], 500)
    for measure, field, sign in (
        ("mean_wait", "max_mean_wait", 1),
        ("lost_share", "max_lost_share", 1),
        ("share_within_target", "wait_share", -1),
    ):
        if field in fields:
            mean, error = found[measure]
            assert (sign * (mean - fields[field]) <= 3 * error).all()


def test_a_continuous_capacity_is_raised_too():
    instance = desk("a:1:3,b:1:1", server_rate=None, max_mean_wait=0.3, waiting_cost=1)
    design = evaluate(instance, [0])
    assert design.costs["carry_over"] > 0
    assert 0.29 < design.sites[0].periods[1].mean_wait <= 0.3 * 1.0001


def test_one_size_all_day_needs_nothing_more_and_waits_less_than_its_peak():
    instance = desk("a:1:1,b:1:3,c:1:1", staffing=None, wait_target=0.25, wait_share=0.8)
    design = evaluate(instance, [0])
    with in_steady_states():
        steady = evaluate(instance, [0])
    assert design.costs == steady.costs
    real, taken = design.sites[0].periods, steady.sites[0].periods
    assert real[1].mean_wait < taken[1].mean_wait
    assert real[2].mean_wait > taken[2].mean_wait


def test_hours_are_turned_into_the_unit_of_time():
    hourly = desk("a:1:3,b:1:1", wait_target=0.25, wait_share=0.8)
    costs = {"capacity_cost": 11, "waiting_cost": 5 / 60, "fixed_cost": 10 / 60}
    rates = {"demand": 0.2, "server_rate": 2 / 60, "wait_target": 15}
    by_minute = hourly.replace(**costs, **rates, units={"time": "minute"})
    first, second = (evaluate(instance, [0]).sites[0] for instance in (hourly, by_minute))
    assert second.mean_wait == pytest.approx(60 * first.mean_wait, rel=1e-3)


def test_a_day_too_busy_to_work_out_keeps_its_peak_size(monkeypatch):
    monkeypatch.setattr(figures, "MOST_WORK", 10)
    instance = desk("a:1:3,b:1:1", wait_target=0.25, wait_share=0.8)
    with pytest.warns(UserWarning, match="keeps the size of its peak all day"):
        result = validation.solve(instance, "enumerate")
    [site] = result.sites
    assert len({period.servers for period in site.periods}) == 1
    assert not site.carried_over
    assert result.notices
    assert not validation.verify(instance, replace(result, lower_bound=None)).failures


def test_the_ninth_decile_of_the_waits_is_that_of_the_day():
    instance = desk("a:1:3,b:1:1", staffing=None)
    design = evaluate(instance, [0])
    ninth = design.service["wait"]["arrivals_p90"]
    at_that = instance.replace(wait_target=ninth, wait_share=0.0)
    assert evaluate(at_that, [0]).sites[0].share_within_target == pytest.approx(0.9, abs=0.02)


def two_desks(**fields):
    costs = {"fixed_cost": 10, "capacity_cost": 11, "service_cost": 0, "waiting_cost": 5}
    rules = {"server_rate": 2, "staffing": "by_period", "wait_target": 0.25, "wait_share": 0.8}
    towns = {"demand": [8, 8], "access_cost": [[0, 9], [9, 0]], "periods": "a:1:3,b:1:1,c:1:1"}
    return Instance.from_arrays(curve="linear", **costs | rules | towns | fields)


def test_a_budget_that_leaves_no_room_for_the_day_is_partly_held_back():
    free = validation.solve(two_desks(), "enumerate")
    needed = opening_cost(two_desks(), free.sites, free.costs)
    assert needed > free.costs["opening"] + 1
    instance = two_desks(budget=needed - 1)
    result = validation.solve(instance, "enumerate")
    assert len(result.sites) == 1  # one pooled site needs fewer servers
    assert opening_cost(instance, result.sites, result.costs) <= instance.budget
    assert result.lower_bound == pytest.approx(free.lower_bound)
    assert not validation.verify(instance, result).failures
    with pytest.raises(InputError, match="no roster was found"):
        evaluate(instance, [0, 1])


def test_no_roster_is_given_where_the_budget_allows_none():
    with in_steady_states():
        least = evaluate(two_desks(), [0, 0]).costs["opening"]
    with pytest.raises(NoDesignError, match=r"no roster was found.* it takes a budget of"):
        validation.solve(two_desks(budget=least + 1), "enumerate")


def test_max_servers_holds_in_each_period_of_the_day():
    instance = two_desks(periods="a:1:3,b:0.25:2.9,c:1:0.5")
    with in_steady_states():
        most = servers_at_once(evaluate(instance, [0, 1]).sites)
    instance = instance.replace(max_servers=most)
    result = Result.of(evaluate(instance, [0, 1]))
    assert result.costs["carry_over"] > 0
    assert servers_at_once(result.sites) == most
    assert not validation.verify(instance, result).failures


def test_a_long_day_gets_a_part_of_the_time_limit():
    periods = ",".join(f"p{t}:1:{1 + t % 3}" for t in range(120))
    with in_steady_states():
        long = evaluate(desk(periods, max_mean_wait=0.1), [0])
        short = evaluate(desk("a:1:3,b:1:1", max_mean_wait=0.1), [0])
    assert seconds_for_the_day(short.instance, short, 10) < 0.1
    assert 0.5 < seconds_for_the_day(long.instance, long, 10) < 7
    assert seconds_for_the_day(long.instance, long, 0.5) == pytest.approx(0.35)


def late_run(instance, interrupted=False):
    """A run with one design, whose clock has then gone a minute past its limit of a second."""
    run = Run(instance, "mine", None, 1.0)
    with in_steady_states():
        run.offer(evaluate(instance, [0] * instance.n_customers))
    if interrupted:
        run._interrupt(signal.SIGINT, None)
    late = run.clock() + 61
    run.clock = lambda: late
    return run


def test_out_of_time_a_roster_keeps_its_peak_size_and_its_promise():
    instance = desk("a:1:3,b:1:1,c:1:1", wait_target=0.25, wait_share=0.8)
    with pytest.warns(UserWarning, match="peak all day|those of steady states"):
        result = late_run(instance).result(False)
    assert len({period.servers for period in result.sites[0].periods}) == 1
    assert result.costs["carry_over"] > evaluate(instance, [0]).costs["carry_over"]
    assert len(result.notices) == 2
    assert not validation.verify(instance, result).failures


@pytest.mark.parametrize("fields", [{"service_cv": 0.5}, {"budget": 280}], ids=str)
def test_where_the_peak_size_is_not_sure_to_do_the_limit_gives_none_and_ctrl_c_waits(fields):
    instance = desk("a:1:3,b:1:1,c:1:1", wait_target=0.25, wait_share=0.8, **fields)
    simulation._RECENT.clear()
    with pytest.raises(NoDesignError, match="reached its limit before it had rosters"):
        late_run(instance).result(False)
    result = late_run(instance, interrupted=True).result(False)
    assert result.status == "interrupted"
    assert result.sites[0].carried_over
    assert not validation.verify(instance, result).failures


def test_with_no_time_to_spare_the_first_rosters_that_will_do_are_kept(monkeypatch):
    monkeypatch.setattr(repair, "_FIRST_BOLDNESS", 3.0)  # so that there is something to take back
    instance = desk("a:1:3,b:1:1,c:1:1", server_rate=None, max_mean_wait=0.3, waiting_cost=1)
    with deadline.within(lambda: -0.1):
        hurried = evaluate(instance, [0])
    assert hurried.objective > evaluate(instance, [0]).objective
    assert max(period.mean_wait for period in hurried.sites[0].periods) <= 0.3 * 1.0001


def test_a_deadline_from_outside_leaves_time_for_the_day_as_a_limit_does():
    instance = two_desks(budget=1e6)
    with ending_within(1000):
        assert Run(instance, "mine", None, None).remaining <= 800


def test_a_site_that_no_size_suits_is_named_and_its_min_load_is_not_blamed():
    # With fixed service times, the approximation for M/G/s gives too short a wait: 0.01007.
    sizes = {"server_rate": 1, "max_capacity": 9, "staffing": None, "min_load": 5}
    instance = desk("a:200:1,b:1:0.99", 5, service_cv=0, max_mean_wait=0.0102, **sizes)
    with pytest.raises(InputError, match="misses a promise even at its largest size"):
        evaluate(instance, [0])


def test_ctrl_c_ends_a_search_that_is_run_again():
    with in_steady_states():
        needed = evaluate(two_desks(), [0, 1]).costs["opening"]
        instance = two_desks(budget=needed + 1)
        run = Run(instance, "mine", None, None)
        run.offer(evaluate(instance, [0, 1]))
    stopped = []

    def solve_again(other, seconds):
        with Run(other, "mine", None, seconds) as again:
            signal.raise_signal(signal.SIGINT)
            again.offer(evaluate(other, [0, 0]))
        stopped.append(again.stop_reason is not None)
        return again.result(False)

    run.solve_again = solve_again
    assert run.result(False).status == "interrupted"
    assert stopped == [True]


def test_a_site_is_closed_where_a_budget_leaves_no_room_for_the_day():
    """With no search to ask, so that this alone finds the design."""
    free = generate(
        "towns", 4, 12, 1, server_rate=1, waiting_cost=0, wait_target=0.2, wait_share=0.8,
        periods="a:1:2,b:1:0.3,c:1:1", staffing="by_period",
    )  # fmt: skip
    nearest = free.access(np.arange(3)[:, None], np.arange(12)).argmin(axis=0)
    steady = cost_design(free, nearest)
    assert len(steady.opened) == 3
    assert through_the_day(steady).costs["carry_over"] > 0
    tight = free.replace(budget=steady.costs["opening"] * 1.0001)
    with pytest.raises(InputError, match="no roster was found"):
        through_the_day(cost_design(tight, nearest))
    fitted = through_the_day(cost_design(tight, nearest), may_close=True)
    assert len(fitted.opened) == 2
    assert not validation.verify(tight, Result.of(fitted)).failures
