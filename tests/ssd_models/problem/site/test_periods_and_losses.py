import dataclasses
import json
from fractions import Fraction

import numpy as np
import pytest

import lagrangian
import validation
from ssd_models import InputError, Result, UnsupportedError, evaluate
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.site.queues.mmnk import MMnK
from tests import truth
from tests.ssd_models.problem.site.test_limits import check_underestimators, one_site

# With a mean load of 9, these see 6 and 18.
DAY = "quiet:3:1,busy:1:3"
LOSS = {"server_rate": 9, "waiting_cost": 0, "waiting_room": 0}


@pytest.mark.parametrize(
    ("fields", "capacity", "cost", "binding"),
    [
        ({"periods": DAY, "waiting_cost": 0}, 18, 18, ()),
        ({"periods": DAY, "waiting_cost": 0, "staffing": "by_period"}, 18, 9, ()),
        ({"periods": DAY, "max_capacity": 20}, 20, 20 + 3 * 6 / 14 + 18 / 2, ("max_capacity",)),
        # Each period costs Λ + 2√(4Λ).
        (
            {"periods": DAY, "staffing": "by_period"},
            18 + 72**0.5,
            9 + 1.5 * 24**0.5 + 0.5 * 72**0.5,
            (),
        ),
        # At one server's worth of load, Erlang's B is 1/2, 1/5, 1/16 and 1/65.
        (LOSS | {"max_lost_share": 0.2}, 18, 18, ("max_lost_share",)),
        (LOSS | {"max_lost_share": 0.19, "service_cv": 3}, 27, 27, ("max_lost_share",)),
        (LOSS | {"lost_cost": 10}, 27, 27 + 90 / 16, ()),
        (LOSS | {"lost_cost": 10, "levels": "18:1,36:20"}, 18, 1 + 90 / 5, ()),
        # M/M/1/3 at ρ = 1 is in each state a quarter of the time.
        (LOSS | {"lost_cost": 2, "waiting_room": 2, "waiting_cost": 1}, 9, 9 + 1.5 + 18 / 4, ()),
        (LOSS | {"lost_cost": 0, "server_rate": 2}, 2, 2, ()),
        # M/M/2 at ρ = 1/2 has a third of a customer waiting, and M/D/2 is taken to have half that.
        ({"server_rate": 9, "service_cv": 0}, 18, 18 + 4 * 7 / 6, ()),
        ({"server_rate": 9, "levels": "18:2,36:9"}, 18, 2 + 16 / 3, ()),
    ],
)
def test_values_of_periods_and_losses_derived_on_paper(fields, capacity, cost, binding):
    design = evaluate(one_site(**fields), ["S1"])
    assert design.objective == pytest.approx(cost, rel=1e-9)
    assert design.sites[0].capacity == pytest.approx(capacity, rel=1e-9)
    assert design.sites[0].binding == binding
    assert design.sites[0].approximate == (fields.get("service_cv") == 0)


def test_a_site_lists_its_periods_in_their_order():
    fields = LOSS | {"server_rate": 6, "levels": "6", "lost_cost": 2, "periods": DAY}
    with in_steady_states():
        design = evaluate(one_site(**fields), ["S1"])
    (site,) = design.sites
    found = [(own.name, own.load, own.servers, own.lost_share) for own in site.periods]
    assert found == [("quiet", 6, 1, pytest.approx(0.5)), ("busy", 18, 1, pytest.approx(0.75))]
    assert site.busiest.name == "busy"
    assert (site.lost_share, site.utilization) == pytest.approx((5 / 8, 9 / 16))
    assert design.costs["lost"] == pytest.approx(2 * 9 * 5 / 8)
    result = Result.of(design)
    assert Result.from_dict(json.loads(json.dumps(result.to_dict()))).sites == result.sites
    assert result.to_frames()["site_periods"]["period"].tolist() == ["quiet", "busy"]


def test_a_stated_capacity_must_carry_the_busiest_period():
    with pytest.raises(InputError, match=r"overloaded.* 2 times as high in the period 'busy'"):
        evaluate(one_site(periods=DAY), ["S1"], capacities={"S1": 15})


@pytest.mark.parametrize("fields", [{}, {"server_rate": 5, "max_mean_wait": 0.1}], ids=str)
def test_one_period_is_as_good_as_none(small, fields):
    plain = small.replace(**fields)
    one = plain.replace(periods="all:7:0.3", staffing="by_period")
    blank = {"seconds": 0.0, "history": (), "instance": {}}
    first, second = (dataclasses.replace(lagrangian.solve(own), **blank) for own in (plain, one))
    assert first.to_dict() == second.to_dict()


@pytest.mark.parametrize("method", ["paper", "oa", "conic", "minlp"])
def test_the_other_methods_refuse_them_by_name(small, method):
    with pytest.raises(UnsupportedError, match="periods, staffing, waiting_room, lost_cost"):
        validation.solve(
            small.replace(periods=DAY, staffing="by_period", lost_cost=1, **LOSS), method
        )


@pytest.mark.parametrize("servers", [1, 7, 16, 300, 5000])
def test_a_loss_queue_agrees_with_the_balance_of_its_flows(servers):
    for room in (0, 1, 13, 200):
        for rho in (0.3, 0.9, 1 - 1e-9, 1.0, 1.02, 1.5, 40.0):
            load = rho * servers
            state = MMnK(servers, room).state(*np.array([load, servers, 3.0 / servers]))
            found = state.present, state.lost, state.served, state.wait, state.late
            true = truth.loss_figures(load, 1.0, servers, room, 3.0 / servers)
            assert found == pytest.approx(true, rel=1e-9, abs=1e-250)


def test_erlang_b_for_thousands_of_servers_against_fractions():
    inverse = Fraction(1)
    for n in range(1, 3001):
        inverse = 1 + inverse * n / 2900
    lost = MMnK(3000, 0).state(np.array(2900.0), np.array(3000.0)).lost
    assert lost == pytest.approx(float(1 / inverse), rel=1e-12)


@pytest.mark.parametrize("room", [0, 1, 4, 25])
def test_loss_queues_have_the_shape_that_the_proofs_use(room):
    loads, counts = np.linspace(0.25, 20, 80), range(1, 13)
    table = [[truth.loss_figures(a, 1.0, n, room, 0.3) for a in loads] for n in counts]
    crowd, lost, carried, wait, late = np.moveaxis(table, 2, 0)
    for figure in (lost, wait, late, crowd - carried, carried / np.array(counts)[:, None]):
        assert (np.diff(figure, axis=0) <= 1e-12).all()
        assert (np.diff(figure, axis=1) >= -1e-12).all()
    assert (np.diff(carried, axis=0) >= -1e-12).all()
    assert (np.diff(loads * lost, 2) >= -1e-12).all()
    assert (np.diff(crowd, axis=0) > 0.1).any()


def test_sizing_with_periods_and_losses_equals_brute_force_and_never_falls():
    for seed in range(25):
        instance = truth.queue_instance(seed, 2, 3)
        loads = np.append(0.0, instance.demand.cumsum())
        for i in np.flatnonzero(instance.usable):
            expected = [truth.phi(instance, i, load) for load in loads]
            assert instance.size(i, loads).cost == pytest.approx(expected, rel=1e-7, abs=1e-7)
            cost = instance.size(i, np.linspace(0, 60, 200)).cost
            cost = cost[cost < np.inf]
            assert (np.diff(cost) >= -1e-11 * cost[1:]).all()


def test_periods_keep_the_cost_concave():
    for seed in range(12):
        fields = {"periods": "a:5:1,b:1:4,c:2:0.1", "staffing": ["fixed", "by_period"][seed % 2]}
        cost = truth.mixed_instance(seed).replace(**fields).size(0, np.linspace(0, 60, 61)).cost
        assert (np.diff(cost, 2) <= 1e-9 * cost[2:]).all()


def test_lines_with_periods_and_losses_are_below_the_cost():
    for seed in range(16):
        check_underestimators(truth.queue_instance(seed).replace(min_load=None), seed)


@pytest.mark.parametrize("queue", [{"wait_target": 0.05, "wait_share": 0.8}, LOSS], ids=str)
def test_the_lines_of_a_long_roster_are_below_its_cost(queue):
    periods = ",".join(f"p{t}:{1 + t % 3}:{1 + t * 7 % 20 / 9}" for t in range(20))
    fields = {"max_lost_share": 0.05, "waiting_cost": 3} if queue is LOSS else {}
    site = one_site(**queue | fields, max_capacity=180, periods=periods, staffing="by_period")
    check_underestimators(site.replace(server_rate=9), 0)


def test_three_methods_agree_with_brute_force_on_periods_and_losses():
    assert truth.cross_check_limits(range(10), truth.queue_instance) < 5
