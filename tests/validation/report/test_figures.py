"""Tables and plots say what the instance and the result hold, whatever the mix of fields."""

from dataclasses import replace

import pandas as pd
import pytest
from matplotlib.figure import Figure

import validation
from ssd_models import Instance, Result, evaluate
from validation import plots
from validation.bench.suites import SUITES
from validation.cli import solving
from validation.planning.today import Saving
from validation.report.assumptions import assumptions_table
from validation.report.comparison_tables import saving_table
from validation.report.labels import NOTHING, Units
from validation.report.tables import assignment_table
from validation.report.what_if import order_note, sweep_tables


def two_sites(**more):
    return Instance.from_arrays(
        site_ids=["A", "B"], fixed_cost=1, capacity_cost=1, service_cost=0, waiting_cost=1,
        demand=[4], access_cost=[[2], [9]], **more,
    )  # fmt: skip


def assumptions(instance):
    return dict(assumptions_table(instance, Units.of(instance)).rows)


@pytest.mark.parametrize(
    ("fields", "label"),
    [
        (
            {"waiting_room": 0, "lost_cost": 9, "server_rate": 1},
            "Places to wait, beyond which arrivals are lost",
        ),
        ({"wait_target": 0, "wait_share": 0.5}, "Wait target"),
        ({"unserved_cost": 0}, "Cost of leaving out one unit of demand"),
        ({"service_cv": 0}, "Variation of service times (cv)"),
    ],
)
def test_a_zero_that_is_a_rule_is_among_the_assumptions(fields, label):
    shown = assumptions(two_sites(**fields))
    assert shown[label] == "0"
    assert not any("serving" in name for name in shown)


def test_split_demand_is_among_the_assumptions():
    assert "split" in assumptions(two_sites(sourcing="split"))["A customer's demand"]
    assert "A customer's demand" not in assumptions(two_sites())


def test_the_longest_trip_has_the_unit_in_which_it_is_measured():
    by_matrix = two_sites(max_distance=50, units={"access": "min"})
    on_globe = two_sites(
        max_distance=50,
        units={"distance": "mile"},
        site_coordinates={"lat": [50, 50.1], "lon": [14, 14]},
        customer_coordinates={"lat": [50], "lon": [14.1]},
    )
    assert assumptions(by_matrix)["Longest trip allowed"] == "50 min"
    assert assumptions(on_globe)["Longest trip allowed"] == "50 km"


def test_each_part_of_a_split_customer_has_its_own_trip_and_wait():
    instance = two_sites(sourcing="split")
    [name] = instance.customer_ids
    result = Result.of(evaluate(instance, [(name, "A", 0.75), (name, "B", 0.25)]))
    table = assignment_table(instance, result, 9, Units(), before=result)
    columns = dict(zip(table.header, zip(*table.rows, strict=True), strict=True))
    assert [text.value for text in columns["travel"]] == [2, 9]
    assert [text.value for text in columns["mean wait"]] == [s.mean_wait for s in result.sites]
    assert "moved from" not in columns


def test_a_sweep_over_the_cost_of_leaving_out_shows_what_is_served():
    found = validation.sweep(two_sites(), "unserved_cost", [0, 100], method="enumerate")
    table, _ = sweep_tables(found, Units())
    assert [row[table.header.index("demand served")].value for row in table.rows] == [0, 4]


def test_an_order_that_is_not_proven_gets_no_cause_that_is_not_known():
    result = replace(Result.of(evaluate(two_sites(), [0])), order_proven=False)
    assert (
        order_note(replace(result, alternatives=({"costs": {}},)), 1) == "The order is not proven."
    )
    carrying = replace(result, alternatives=({"costs": {"carry_over": 1.0}},))
    assert "carry over" in order_note(carrying, 1)


def test_a_cost_of_nothing_has_no_shares():
    saving = Saving(
        "today", "best", cost_today=0.0, cost_proposed=5.0, total=-5.0, resizing=None, moving=None
    )
    assert {row[-1] for row in saving_table(saving, Units()).rows} == {NOTHING}


def test_within_is_answered_however_many_customers_there_are(cli, monkeypatch):
    monkeypatch.setattr(solving, "_MOST_CUSTOMERS", 1)
    assert "Share of all demand" in cli("solve", "example:small", "--within", 5).out


def test_the_help_names_every_suite(cli):
    assert set(SUITES) <= set(cli("bench", "--help").out.replace(",", " ").split())


def test_a_legend_keeps_a_name_that_starts_with_an_underscore():
    table = pd.DataFrame({"method": ["_mine", "b"], "case": 1, "seconds": 1.0, "excess": 0.0})
    legend = plots.plot_performance_profile(table, Figure().subplots()).get_legend()
    assert [text.get_text().strip() for text in legend.get_texts()] == ["_mine", "b"]
