"""Scenarios as text, as tables and in saved files."""

import pandas as pd
import pytest

import lagrangian
from ssd_models import (
    InputError,
    Instance,
    evaluate,
    read_assignment,
    read_instance,
    write_instance,
    write_result,
)

COSTS = {"capacity_cost": 1, "service_cost": 0, "waiting_cost": 1, "metric": "euclidean"}


@pytest.fixture
def read(tmp_path):
    def read(customers, scenarios=None, **options):
        tables = {"sites": "id,x,y,fixed_cost\nA,0,0,5\n", "customers": customers}
        if scenarios is not None:
            tables["scenarios"] = scenarios
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return read_instance(tmp_path, **COSTS, **options)

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("two years at 10%", [("year 1", 1, 1.1), ("year 2", 1, 1.21)]),
        ("2y@-2,5%", [("year 1", 1, 0.975), ("year 2", 1, 0.950625)]),
        ("0.9, 1.2", [("0.9", 1, 0.9), ("1.2", 1, 1.2)]),
        ("2030:1.1;high:3:2", [("2030", 1, 1.1), ("high", 3, 2)]),
    ],
)
def test_short_forms(text, expected):
    found = read_instance("example:small", scenarios=text).scenarios
    assert [(s["name"], s["weight"], round(s["factor"], 9)) for s in found] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": "2030,2035"}, "'2030' needs a factor"),
        ({"scenarios": "3%,5%"}, "5 years at 3%"),
        ({"scenarios": "a:1,a:2"}, "used twice"),
        ({"scenarios": "a:0:1"}, "weight"),
        ({"scenarios": "9999 years at 1%"}, "1,000 years"),
        ({"scenarios": "1,2", "sourcing": "split"}, "cannot go with sourcing split"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_instance("example:small", **options)


def test_years_are_not_guessed_to_be_scenarios(read, tmp_path):
    table = "id,x,y,Demand 2030,demand_2035\na,1,1,2,4\n"
    with pytest.raises(InputError, match=r"--scenarios 2030,2035;.*customers\.demand=HEADER"):
        read(table)
    both = read_instance(tmp_path, scenarios="2030,2035", **COSTS)
    assert both.demand_by_scenario.tolist() == [[2, 4]]
    with pytest.warns(UserWarning, match="ignored column"):
        one = read(table, columns=["customers.demand=demand_2035"])
    assert (one.demand.tolist(), one.scenarios) == ([4], None)


@pytest.mark.parametrize(
    ("header", "scenarios", "weights"),
    [
        ("Demand 2030,demand_2035", "name\n2030\n2035\n", [1, 1]),
        ("2030,2035 demand", "Year,Probability\n2030,25%\n2035,75%\n", [0.25, 0.75]),
    ],
)
def test_a_column_for_each_year(read, header, scenarios, weights):
    instance = read(f"id,x,y,{header}\na,1,1,2,4\nb,2,2,0,8\n", scenarios)
    assert [(s["name"], s["weight"]) for s in instance.scenarios] == [
        *zip(("2030", "2035"), weights, strict=True)
    ]
    assert instance.demand_by_scenario.tolist() == [[2, 4], [0, 8]]
    assert instance.demand == pytest.approx(instance.demand_by_scenario @ weights / sum(weights))


@pytest.mark.filterwarnings("ignore:.*ignored")
def test_years_beside_a_demand_are_scenarios_only_if_named(read):
    table = "id,x,y,demand,demand 2030,demand 2035\na,1,1,1,2,4\n"
    assert read(table).scenarios is None
    named = read(table, demand_scale=2)
    named = named.replace(scenarios="2030,2035", demand_by_scenario=[[2, 4]])
    assert named.replace(demand=6).demand_by_scenario.tolist() == [[6, 12]]
    assert named.replace(scenarios=None).demand_by_scenario is None
    assert read(table, "name\n2035\n", demand_scale=2).demand_by_scenario.tolist() == [[8]]


@pytest.mark.parametrize(
    ("customers", "scenarios", "message"),
    [
        ("id,x,y,low\na,1,1,2\n", "name\nlow\nhigh\n", "customers.csv.*'demand high'"),
        ("id,x,y,low,high\na,1,1,2,\n", "name\nlow\nhigh\n", "customers.csv.*arrivals are missing"),
        ("id,x,y,demand\na,1,1,2\n", "name,weight,factor\na,,1\nb,2,1\n", "weight is missing"),
    ],
)
def test_a_gap_in_a_table_is_named(read, customers, scenarios, message):
    with pytest.raises(InputError, match=message):
        read(customers, scenarios)


def test_a_scenario_may_be_named_average(read):
    instance = read("id,x,y,demand\na,1,1,2\n", "name,factor\nlow,0.5\naverage,1\nhigh,1.5\n")
    assert [scenario["factor"] for scenario in instance.scenarios] == [0.5, 1, 1.5]


def test_weights_under_another_header_are_not_ignored(read):
    with pytest.raises(InputError, match=r"--column scenarios\.weight=chance"):
        read("id,x,y,demand\na,1,1,2\n", "name,chance,factor\nlow,0.9,1\nhigh,0.1,2\n")


@pytest.mark.parametrize("name", ["saved.json", "saved.xlsx", "saved"])
def test_instances_are_saved_whole(small, tmp_path, name):
    rates = small.demand[:, None] * [0.5, 2]
    for instance in (
        small.replace(scenarios="3 years at 3%"),
        small.replace(scenarios="id:1:,x:2:", demand_by_scenario=rates),
    ):
        write_instance(instance, tmp_path / name)
        assert read_instance(tmp_path / name).digest == instance.digest != small.digest


def test_frames_may_hold_the_scenarios():
    instance = Instance.from_frames(
        pd.DataFrame({"id": ["A"], "x": [0], "y": [0], "fixed_cost": [5]}),
        pd.DataFrame({"id": ["a"], "x": [1], "y": [1], "demand": [2]}),
        scenarios=pd.DataFrame({"factor": [1, 1.5]}, index=["now", "later"]),
        **COSTS,
    )
    assert instance.scenarios[1] == {"name": "later", "weight": 1, "factor": 1.5}


def test_a_saved_assignment_gives_the_design_again(small, tmp_path):
    instance = small.replace(scenarios="1,3", levels="150:100,400:200")
    result = lagrangian.solve(instance, 1e-2)
    write_result(result, tmp_path / "plan.csv")
    saved = read_assignment(tmp_path / "plan.csv", instance=instance)
    assert saved == result.assignments
    assert evaluate(instance, saved).objective == pytest.approx(result.objective)
    frames = result.to_frames()
    assert evaluate(instance, frames["assignment"]).objective == pytest.approx(result.objective)
    assert frames["by_scenario"]["objective"].mean() == pytest.approx(result.objective)
