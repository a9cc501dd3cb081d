"""Today's network as a list of sites, and what the report says of it."""

import html
import math
import re
import shlex
import shutil
from pathlib import Path

import pytest

import validation
from ssd_models import InputError, InputWarning, Instance, read_assignment, write_instance
from tests.validation.clinics import TABLES, clinics

TUTORIAL = Path(__file__).parents[3] / "docs/tutorials/planning.md"


def pair(**changes):
    """Two sites, each with a town at its door. One server of rate 4 costs 40."""
    instance = Instance.from_arrays(
        site_ids=["A", "B"], customer_ids=["x", "y"], fixed_cost=10, capacity_cost=10,
        service_cost=0, waiting_cost=1, curve="linear", server_rate=4, demand=[3, 2],
        access_cost=[[0, 50], [50, 0]], units={"time": "hour", "money": "GBP"},
    )  # fmt: skip
    return instance.replace(**changes)


@pytest.fixture
def run(cli, tmp_path):
    """Runs a command on an instance and a table of today, and gives its status and its words."""

    def command(name, instance, today):
        write_instance(instance, "i.json")
        Path("today.csv").write_text(today)
        ended = cli(name, "i.json", "--today", "today.csv", "--methods", "lagrangian")
        text = Path("report.html").read_text(encoding="utf-8") if name == "report" else ended.out
        return ended.status, " ".join(html.unescape(text).split())

    return command


def test_each_customer_goes_to_its_nearest_site():
    stated = read_assignment(TABLES / "today.csv")
    listed = read_assignment(TABLES / "today_sites.csv", instance=clinics())
    assert (listed, listed.servers, listed.staff) == (stated, stated.servers, "doctors")
    with pytest.warns(InputWarning, match="ignored column|has no size"):
        assert read_assignment(TABLES / "sites.csv", instance=clinics()) == stated


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("site,servers\nA,1\nC,1\n", "unknown site 'C'"),
        ("site,servers\nA,1\nA,2\n", "row 3, column 'site': 'A' is listed twice"),
        ("site,servers\nA,1.5\n", "servers of site 'A' must be a whole number"),
        ("site,servers\nA,0\n", "none is open"),
        ("site,people\nA,1\n", "design.servers"),
        ("site,capacity (per day)\nA,90\n", "units of some columns disagree"),
    ],
)
def test_a_faulty_list_of_sites(tmp_path, table, cause):
    (tmp_path / "t.csv").write_text(table)
    with pytest.raises(InputError, match=cause):
        read_assignment(tmp_path / "t.csv", instance=pair())


def test_a_missed_promise_is_a_finding_and_the_extra_cost_buys_it(run):
    instance, today = pair(wait_target="15min", wait_share=0.8), "site,doctors\nA,1\nB,1\n"
    status, page = run("report", instance, today)
    assert status == 0
    assert "check failed" not in page
    # In M/M/1, a share ρ·exp(−(μ − Λ)t) waits longer than t.
    shares = [math.floor(100 - 25 * load * math.exp((load - 4) / 4)) for load in (3, 2)]
    assert "80% wait at most 15 min at A ({}%) and B ({}%)".format(*shares) in page
    assert "<h1>Keep the same sites, and go from 2 to 4 doctors</h1>" in page
    # Today costs 20 + 80 + 3 + 1. M/M/2 holds 2ρ/(1 − ρ²), so the proposal costs 180 + 1.406.
    assert "from 104 to 181 GBP per hour, which is 74.4% more" in page
    assert "The extra 77.4 GBP per hour buys a shorter mean wait and a promise" in page
    assert run("validate", instance, today)[0] == 1


@pytest.mark.parametrize("today", ["site,servers\nA,1\n", "site,capacity\nA,4\n"])
def test_an_overload_is_a_finding(run, today):
    status, page = run("report", pair(), today)
    assert status == 0
    assert "overloaded at A (a load of 5 on a capacity of 4 per hour)" in page
    assert "The cost of running the sites rises from 50 to 100 GBP per hour" in page
    assert run("validate", pair(), today)[0] == 1


def test_an_overload_in_the_busy_hour_names_it(run):
    periods = [{"name": "noon", "hours": 1, "factor": 3}, {"name": "late", "hours": 1, "factor": 1}]
    status, page = run("report", pair(periods=periods), "site,servers\nA,1\nB,1\n")
    assert status == 0
    assert "It gets through the day at A (a load of 4.5 on a" in page
    assert "in the period noon)" in page


def test_turning_too_many_away_is_a_finding(run):
    status, page = run("report", pair(waiting_room=0, max_lost_share=0.4), "site,plugs\nA,1\nB,1\n")
    assert status == 0
    assert f"It turns away more than the limit allows at A ({3 / 7:.1%})." in page  # Erlang's B


@pytest.mark.parametrize(
    ("limit", "finding"),
    [({"max_servers": 3}, "than the limit of 3."), ({"budget": 150}, "of 150 GBP per hour")],
)
def test_passing_a_shared_limit_is_a_finding(run, limit, finding):
    status, page = run("report", pair(**limit), "site,servers\nA,2\nB,2\n")
    assert (status, finding in page) == (0, True)


def test_a_design_that_breaks_a_promise_is_not_explained(cli):
    write_instance(pair(wait_target="15min", wait_share=0.8), "i.json")
    Path("today.csv").write_text("site,doctors\nA,1\nB,1\n")
    ended = cli("explain", "i.json", "today.csv")
    assert (ended.status, "only a design that keeps the rules" in ended.err) == (2, True)


def test_a_floor_that_binds_is_named(cli):
    for owned, said in ((12, True), (4, False)):
        write_instance(pair(existing_capacity=[owned, 0], max_mean_wait=0.2), "i.json")
        words = " ".join(cli("solve", "i.json").out.split())
        assert ("No smaller size was considered at A" in words) == said


def test_a_fault_in_the_proposal_still_fails_the_report():
    instance = pair(wait_target=0.25, wait_share=0.8)
    small = {"assignment": {"x": "A", "y": "B"}, "capacities": {"A": 4, "B": 4}}
    report = validation.compare(instance, [], designs={"mine": small}, today=small).as_plan()
    assert [(check.name, check.subject) for check in report.failures] == [("limits", "mine")]


def test_the_tutorial_s_commands_take_a_planner_s_tables_as_they_are(cli, tmp_path):
    shutil.copytree(TABLES, tmp_path, dirs_exist_ok=True)
    text = TUTORIAL.read_text(encoding="utf-8").replace("\\\n", "")
    convert, report = map(shlex.split, re.findall(r"^\$ eos-ssd (.*)", text, re.M)[:2])
    assert [cli(*convert).status, cli(*report, "--gap", 0.02).status] == [0, 0]
    page = Path("report.html").read_text(encoding="utf-8")
    assert re.search(r"<h1>.*go from 34 to \d+ doctors</h1>", page)
    assert re.findall("<figcaption>(.*?)<", page)[:2] == ["Today", "Proposal"]


def test_an_open_site_of_no_capacity_is_part_of_today():
    instance = pair(server_rate=None, status=["open", "open"], access_cost=[[0, 0], [50, 50]])
    today = validation.solve(instance, "enumerate")
    assert [site.capacity > 0 for site in today.sites] == [True, False]
    report = validation.compare(instance, ["enumerate"], today=today)
    assert report.today.keeps_the_rules
    assert report.saving.total == pytest.approx(0)
