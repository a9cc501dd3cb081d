"""Sweeps, alternatives and coverage on the command line."""

import json
from pathlib import Path

import pandas as pd
import pytest

from ssd_models import read_instance, read_result
from validation.cli.sweeping import SweepRequest


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("sites=5..8", [5, 6, 7, 8]),
        ("sites=3..1, 9", [3, 2, 1, 9]),
        ("wait-share=0.8..0.95:0.05", [0.8, 0.85, 0.9, 0.95]),
        ("fixed_cost=0..1e3:400", [0, 400, 800]),
        ("wait_target=3min,0.5", ["3min", 0.5]),
    ],
)
def test_values(text, values):
    assert SweepRequest.of(text).values == values


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "needs --over"),
        (("--over", "sites"), "has no values"),
        (("--over", "sites="), "is not a number"),
        (("--over", "site=2"), "did you mean 'sites'"),
        (("--over", "sites=2.5"), "whole number"),
        (("--over", "sites=nan"), "finite"),
        (("--over", "fixed_cost=0.5..2"), "needs a step"),
        (("--over", "demand=1,1.2"), "use demand_scale"),
        (("--over", "fixed_cost=1..2:0"), "over 1,000 values"),
        (("--over", "fixed_cost=1,000"), "commas part the values"),
        (("--over", "max_mean_wait=3min"), "no unit of time"),
        (("--over", "sites=2", "--within", -1), "within must be at least 0"),
        (("--over", "sites=2", "--method", "paper"), "takes no"),
        (("--over", "sites=2", "--out", "a.doc"), "end the name in .csv"),
    ],
)
def test_bad_input(cli, arguments, message):
    ended = cli("sweep", "example:small", *arguments)
    assert (ended.status, ended.out) == (2, "")
    assert message in ended.err


def test_a_value_is_read_as_its_option_is(cli):
    """The instance has a target with no share, and distances with a price."""
    given = "example:small", "--time-unit", "hour", "--per-distance", 2, "--json"
    for name, value, more in (
        ("wait_target", "3min", ("--wait-share", 0.9)),
        ("max_distance", 9, ()),
    ):
        (row,) = json.loads(cli("sweep", *given, *more, "--over", f"{name}={value}").out)["rows"]
        alone = json.loads(cli("solve", *given, *more, f"--{name.replace('_', '-')}", value).out)
        assert row["objective"] == alone["objective"]
        assert row["value"] == (0.05 if more else 9)


def test_values_are_shown_in_the_unit_of_the_waits(cli):
    given = "example:small", "--time-unit", "hour", "--wait-share", 0.5, "--method", "enumerate"
    shown = cli("sweep", *given, "--over", "wait_target=5min,10min").out
    assert "wait_target (s)" in shown
    assert "mean wait (s)" in shown
    assert [line.split()[0] for line in shown.splitlines()[-2:]] == ["300", "600"]


def test_a_sweep_over_servers_keeps_its_values(cli):
    shown = cli("sweep", "example:small", "--over", "servers=2,3", "--method", "enumerate").out
    assert [line.split()[0] for line in shown.splitlines() if "0.00%" in line] == ["2", "3"]


def test_places_on_the_globe_are_in_kilometres(cli):
    asked = "example:clinics", "--over", "max_distance=70000m", "--within", "70km", "--json"
    (row,) = json.loads(cli("sweep", *asked).out)["rows"]
    assert (row["value"], row["coverage"]) == (70, 1)


def test_a_sweep_is_shown_and_saved(cli):
    asked = "sweep", "example:small", "--over", "sites=4..5", "--within", 3
    shown = cli(*asked, "--out", "s.csv")
    assert shown.status == 0
    assert "infeasible: no design has exactly 5 sites" in shown.out
    rows = json.loads(cli(*asked, "--json", "--out", "s.xlsx").out)["rows"]
    for table in (pd.read_csv("s.csv"), pd.read_excel("s.xlsx")):
        assert table["status"].tolist() == ["solved", "infeasible"]
        assert table["coverage"][0] == pytest.approx(rows[0]["coverage"])
    assert f"{rows[0]['coverage']:.1%}" in shown.out
    cli(*asked, "--out", "s.svg")
    assert "no design is possible" in Path("s.svg").read_text(encoding="utf-8")


def test_alternatives_are_shown_saved_and_read_back(cli):
    asked = "solve", "example:small", "--alternatives", 2, "--within", 3
    shown = cli(*asked, "--out", "r.json", "--certificate", "p.npz")
    result = read_result("r.json")
    assert "The order is proven" in shown.out
    assert f"{result.alternatives[1]['objective']:,.2f}" in shown.out
    assert f"{result.service['coverage']['share']:.1%}" in shown.out
    assert result.to_frames()["alternatives"]["rank"].tolist() == [1, 2]
    assert cli("verify", "example:small", "r.json", "--certificate", "p.npz").status == 0
    assert cli(*asked, "--out", "r.xlsx").status == 0
    assert "alternatives" not in json.loads(cli("solve", "example:small", "--json").out)


def test_an_order_that_is_not_proven_says_so(cli, ticking):
    asked = "solve", "example:small", "--alternatives", 3, "--time-limit", 0
    assert "The order is not proven" in cli(*asked).out
    ended = cli(*asked, "--json")
    assert "The order is not proven" in ended.err
    assert json.loads(ended.out)["order_proven"] is False


def test_the_report_has_a_sweep_and_coverage(cli):
    rows = "".join(f"{name},South\n" for name in read_instance("example:small").customer_ids)
    Path("now.csv").write_text(f"customer,site\n{rows}")
    more = "--today", "now.csv", "--methods", "lagrangian", "--within", 3, "--over", "sites=1,2"
    assert cli("report", "example:small", *more).status == 0
    page = Path("report.html").read_text(encoding="utf-8")
    assert "What if the number of sites changes?" in page
    assert "Share of all demand within 3" in page


def test_a_report_refuses_a_bad_value_before_it_solves(cli, monkeypatch):
    monkeypatch.setattr("validation.compare", None)
    ended = cli("report", "example:small", "--over", "max_utilization=0.9,7")
    assert (ended.status, "max_utilization = 7" in ended.err) == (2, True)
