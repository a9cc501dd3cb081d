"""Headroom, against growing the demand and checking the design again."""

import math

import pytest

import validation
from ssd_models import Instance, write_instance
from validation.planning.headroom import after_staffing_again, at_planned_sizes, least

PERIODS = [{"name": str(t), "hours": 1, "factor": f} for t, f in enumerate((1, 3, 3, 1, 0.5))]


def offices(**changes):
    return Instance.from_arrays(
        fixed_cost=[10, 30], capacity_cost=5, service_cost=0, waiting_cost=2, curve="linear",
        demand=[9, 5], access_cost=[[1, 30], [30, 1]], server_rate=4, wait_target=0.2,
        wait_share=0.8, units={"time": "hour"}, **changes,
    )  # fmt: skip


def in_time(load, servers, rate=4, target=0.2):
    offered = load / rate
    top = offered**servers / math.factorial(servers) / (1 - offered / servers)
    delayed = top / (top + sum(offered**n / math.factorial(n) for n in range(servers)))
    return 1 - delayed * math.exp(-(servers * rate - load) * target)


def test_growth_ends_where_erlang_s_formula_meets_the_promise():
    instance = offices(max_capacity=[20, 16])
    result = validation.solve(instance, "enumerate")
    rooms = at_planned_sizes(instance, result), after_staffing_again(instance, result)
    for site, planned, restaffed, most in zip(result.sites, *rooms, (5, 4), strict=True):
        assert (planned.rule, restaffed.rule) == ("wait_share", "max_capacity")
        assert in_time(site.load * (1 + planned.growth), site.servers) == pytest.approx(0.8)
        assert in_time(site.load * (1 + restaffed.growth), most) == pytest.approx(0.8)


def test_a_limit_on_all_servers_ends_the_growth():
    instance = offices(max_servers=9)
    result = validation.solve(instance, "enumerate")
    room = least(after_staffing_again(instance, result))

    def servers(factor):
        needs = (
            next(
                n for n in range(int(load * factor / 4) + 1, 99) if in_time(load * factor, n) >= 0.8
            )
            for load in (9, 5)
        )
        return sum(needs)

    assert (room.rule, room.site) == ("max_servers", None)
    assert (servers(1 + room.growth), servers(1.002 + room.growth)) == (9, 10)


def test_the_report_says_which_site_goes_first(cli):
    instance = offices(max_capacity=[16, 40])
    write_instance(instance, "a.json")
    said = " ".join(cli("report", "a.json", "--methods", "enumerate").out.split())
    first = least(at_planned_sizes(instance, validation.solve(instance, "enumerate")))
    assert f"{math.floor(1000 * first.growth) / 10}% before {first.site} breaks its promise" in said
    assert "That site has no room for more staff" in said
    said = " ".join(
        cli("report", "a.json", "--max-capacity", 20, "--methods", "enumerate").out.split()
    )
    assert "After staffing again" in said
    assert "before S1 reaches its largest size" in said
