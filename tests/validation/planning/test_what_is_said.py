"""Sweeps and reports count those who are lost, and say nothing of what the instance lacks."""

import json
import re
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import validation
from ssd_models import Instance, evaluate, read_instance, write_instance
from ssd_models.problem import run
from ssd_models.problem.errors import NoDesignError
from validation.planning import ranking


def erlang_b(servers, offered):
    lost = 1.0
    for n in range(1, servers + 1):
        lost = offered * lost / (n + offered * lost)
    return lost


def text_of(page):
    return re.sub(r"<[^>]*>", " ", Path(page).read_text().split("<body>")[1])


def test_a_sweep_shows_who_is_lost_and_what_is_resized(cli, inputs):
    path = inputs / "claims/lost-in-a-sweep/instance.json"
    command = "sweep", path, "--over", "budget=12,17,27", "--within", 5
    instance = read_instance(path)
    total = instance.demand.sum()
    for row, plugs in zip(json.loads(cli(*command, "--json").out)["rows"], (2, 4, 8), strict=True):
        lost = erlang_b(plugs, total / instance.server_rate[0])
        found = row["servers"], row["lost_share"], row["coverage"], row["demand_served"]
        assert found == pytest.approx((plugs, lost, 1 - lost, total * (1 - lost)))
    shown = cli(*command).out
    assert all(words in shown for words in ("from 2 to 4", "from 4 to 8", "lost"))
    assert re.search(r"6[78]\.\d%", shown)
    assert "the same" not in shown


@pytest.mark.parametrize(("lost_cost", "pays"), [(4, True), (40, False)])
def test_a_plan_that_loses_people_because_that_pays_says_so_first(cli, lost_cost, pays):
    hub = Instance.from_arrays(
        fixed_cost=1, capacity_cost=1, service_cost=0, waiting_cost=15, demand=[10], curve="linear",
        access_cost=[[0]], server_rate=2, waiting_room=0, lost_cost=lost_cost,
    )  # fmt: skip
    write_instance(hub, "hub.json")
    said = f"loses {erlang_b(1, 5):.1%} of arrivals"
    assert (said in cli("solve", "hub.json", "--out", "r.xlsx").out.splitlines()[1]) == pays
    assert (said in openpyxl.load_workbook("r.xlsx")["overview"]["A2"].value) == pays
    cli("report", "hub.json", "--methods", "enumerate")
    assert (said in " ".join(text_of("report.html").split()[:25])) == pays


def test_demand_is_scaled_and_not_set(cli, small):
    best = [validation.solve(small.replace(demand=small.demand * k)).objective for k in (1, 1.5, 3)]
    swept = validation.sweep(small, "demand_scale", [1, 1.5, 3])
    assert [row["objective"] for row in swept.rows] == pytest.approx(best, rel=1e-4)
    command = (
        "sweep",
        "example:small",
        "--demand-scale",
        1.5,
        "--over",
        "demand_scale=1,2",
        "--json",
    )
    rows = json.loads(cli(*command).out)["rows"]
    assert [row["objective"] for row in rows] == pytest.approx(best[1:], rel=1e-4)
    assert [row["value"] for row in rows] == [1, 2]


@pytest.mark.parametrize("size", [6, 12])
def test_a_report_on_warehouses_speaks_of_no_queue(cli, size):
    stores = Instance.from_arrays(
        fixed_cost=[10, 10], capacity_cost=5, service_cost=0, waiting_cost=0, demand=[5, 5],
        access_cost=[[1, 9], [9, 1]],
    )  # fmt: skip
    write_instance(stores, "a.json")
    Path("today.csv").write_text(f"site,capacity\nS1,{size}\n")
    ended = cli("report", "a.json", "--today", "today.csv", "--methods", "enumerate")
    today = 10 + 5 * size**0.5 + 50
    saved = 1 - (2 * (10 + 5 * 5**0.5) + 10) / today
    for text in (ended.out, text_of("report.html")):
        assert f"{saved:.1%} less" in " ".join(text.split())
        assert not re.search(r"queue|[wW]ait|arriv|% more", text)


def test_a_report_costs_a_saved_result_on_the_data_given(cli, small):
    cli("solve", "example:small", "--out", "r.json")
    saved = validation.solve(small)
    sizes = {site.id: site.capacity for site in saved.sites}
    cost = evaluate(small.replace(fixed_cost=1), saved.assignment, capacities=sizes).objective
    ended = cli("report", "example:small", "r.json", "--fixed-cost", 1)
    for text in (" ".join(ended.out.split()), text_of("report.html")):
        assert "made for another instance" in text
        assert f"{cost:,.2f}" in text
        assert "3,441" not in text
        assert "3,442" not in text


def test_within_is_refused_where_it_could_be_a_distance(cli, small):
    write_instance(small.replace(access_cost=small.access_matrix()), "a.json")
    assert cli("solve", "a.json", "--within", 10).status == 2
    ended = cli("solve", "a.json", "--per-distance", 2, "--within", 10)
    assert (ended.status, "'10 cost'" in ended.err) == (2, True)
    ended = cli("solve", "a.json", "--per-distance", 2, "--within", "10 cost", "--json")
    result = json.loads(ended.out)
    near = [result["service"]["customers"][name]["travel"] <= 10 for name in small.customer_ids]
    share = small.demand[near].sum() / small.demand.sum()
    assert result["service"]["coverage"]["share"] == pytest.approx(share)


@pytest.mark.parametrize("with_design", [True, False])
def test_the_search_for_next_best_designs_ends_when_its_solves_stall(
    monkeypatch, small, with_design
):
    efforts = []

    def stalling(instance, method, gap, time_limit, **options):
        trial = run.Run(instance, method, gap, time_limit)
        assert trial.may_stall
        efforts.append(trial.effort)
        if not with_design:
            raise NoDesignError("it stalled")
        found = validation.solve(instance)
        return replace(found, status="stalled", lower_bound=0.9 * found.objective)

    monkeypatch.setattr(ranking, "solve", stalling)
    ranked = validation.alternatives(small, 2)
    assert not ranked.order_proven
    assert efforts[0] == 1 > max(efforts[1:])
    assert validation.sweep(small, "sites", [2]).rows[0]["status"] == "stalled"


def test_with_split_demand_a_site_can_serve_less_than_a_customer():
    stores = Instance.from_arrays(
        fixed_cost=[1, 1, 100], demand=[10, 10], access_cost=[[1, 1], [2, 2], [1, 1]],
        max_capacity=[18, 20, 20], sourcing="split", capacity_cost=0, service_cost=0,
        waiting_cost=0,
    )  # fmt: skip
    rows = validation.sweep(stores, "sites", [2, 3]).rows
    assert [row["objective"] for row in rows] == pytest.approx([2 + 18 + 2 * 2, 102 + 20], rel=2e-4)
