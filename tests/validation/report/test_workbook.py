"""A report as a workbook."""

import re
from pathlib import Path

import openpyxl
import pytest

import validation
from ssd_models import Instance, write_instance
from validation.report.plan import Plan

NAMES = ["=1+1", "0012"]


@pytest.fixture
def offices():
    return Instance.from_arrays(
        site_ids=NAMES, fixed_cost=[10, 30], capacity_cost=5, service_cost=0, waiting_cost=20,
        curve="linear", server_rate=4, demand=[9, 5], access_cost=[[1, 30], [30, 1]],
        units={"time": "hour", "money": "GBP"},
    )  # fmt: skip


def test_the_workbook_has_the_page_s_figures_as_numbers(cli, offices):
    write_instance(offices, "a.json")
    Path("today.csv").write_text("site,servers\n0012,5\n")
    command = "report", "a.json", "--today", "today.csv", "--hours-per-year", 2000
    assert cli(*command, "--methods", "enumerate", "--out", "r.xlsx").status == 0
    book = openpyxl.load_workbook("r.xlsx")
    sheets = {page.title: list(page.values) for page in book}
    best = validation.solve(offices, "enumerate")
    servers = sum(site.servers for site in best.sites)

    header, *rows = sheets["Costs by the year"]
    assert header[1:3] == ("today (GBP per year)", "proposal (GBP per year)")
    yearly = {row[0]: row[1:3] for row in rows}
    assert yearly["Rent and other fixed costs"] == (30 * 2000, 40 * 2000)
    assert yearly["Staff (servers)"] == pytest.approx((5 * 20 * 2000, servers * 20 * 2000))
    assert yearly["Total"][1] == pytest.approx(best.objective * 2000)

    header, *rows = sheets["What changes at each site"]
    changes = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    assert [changes[name]["today: servers"] for name in NAMES] == [None, 5]
    waits = [changes[site.id]["proposal: mean wait (min)"] for site in best.sites]
    assert waits == pytest.approx([60 * site.mean_wait for site in best.sites])

    cells = [cell for page in book for row in page.rows for cell in row]
    assert all(cell.data_type != "f" for cell in cells)
    titles = [cell.value for cell in cells if cell.data_type == "s" and cell.value.endswith(")")]
    durations = [title for title in titles if re.search(r"[Ww]ait\b|time in", title)]
    assert len(durations) > 5
    assert all(title.endswith("(min)") for title in durations)


def test_with_scenarios_the_report_still_starts_from_today(cli, offices):
    write_instance(offices.replace(scenarios="low:1,=high:2"), "a.json")
    Path("today.csv").write_text("site,clerks\n0012,5\n")
    cli("report", "a.json", "--today", "today.csv", "--methods", "enumerate", "--out", "r.xlsx")
    sheets = {page.title: list(page.values) for page in openpyxl.load_workbook("r.xlsx")}
    assert sheets["Summary"][0][1] == "Open =1+1"
    best = validation.solve(offices.replace(scenarios="1,2"), "enumerate")
    low, high = (outcome.servers for outcome in best.scenarios)
    assert f"clerks runs from {low} to {high}," in dict(sheets["Summary"])["Staffing"]
    header, *rows = sheets["Staff by scenario"]
    assert (header, sum(row[2] for row in rows)) == (("site", "low", "=high"), high)


def test_a_year_needs_a_unit_of_time(cli):
    ended = cli("report", "example:small", "--hours-per-year", 2000)
    assert (ended.status, ended.out, "--time-unit" in ended.err) == (2, "", True)


@pytest.mark.parametrize(("factor", "listed"), [(1.005, False), (1.1, True)])
def test_a_slight_change_of_size_is_no_change(small, factor, listed):
    best = validation.solve(small, "enumerate")
    sizes = {site.id: site.capacity * factor for site in best.sites}
    today = {"assignment": dict(best.assignment), "capacities": sizes}
    plan = Plan.of(validation.compare(small, ["enumerate"], today=today))
    assert bool(plan.resized) == listed
