"""A planner's questions: today's network, the saving, the service, and why each site is open."""

import json
import math
import re
import shutil

import pandas as pd
import pytest

import lagrangian
import validation
from ssd_models import (
    InputError,
    InputWarning,
    Instance,
    evaluate,
    generate,
    read_assignment,
    read_instance,
    read_result,
    write_instance,
    write_result,
)
from validation import plots
from validation.plots.style import render


def test_an_overloaded_network_fails(inputs, cli):
    ended = cli(
        "validate", inputs / "today", inputs / "today/design.csv", "--methods", "lagrangian"
    )
    assert ended.status == 1
    assert "capacity 50 cannot carry a load of 65" in ended.out


def test_the_saving_in_two_parts(inputs, tmp_path):
    instance = read_instance(inputs / "today", curve="linear")
    (tmp_path / "d.csv").write_text("customer,site,capacity\nx,A,70\ny,A,\n")
    # Today: 100 + 700 + 65 + 240 + 50·65/5. A site's best capacity costs 10Λ + 2√(500Λ).
    resized = 100 + 65 + 240 + 650 + 2 * math.sqrt(500 * 65)
    best = 200 + 65 + 65 + 650 + 2 * math.sqrt(500 * 40) + 2 * math.sqrt(500 * 25)
    for today in (read_assignment(tmp_path / "d.csv"), pd.read_csv(tmp_path / "d.csv")):
        report = validation.compare(instance, ["lagrangian"], today=today)
        assert report.passed
        assert report.saving.cost_today == pytest.approx(1755)
        assert report.saving.resizing == pytest.approx(1755 - resized)
        assert report.saving.moving == pytest.approx(max(resized - best, 0), abs=1e-9)
    (tmp_path / "d.csv").write_text("customer,site,capacity\nx,A,70\ny,A,80\n")
    with pytest.raises(InputError, match="row 3, column 'capacity': site 'A' has the capacity 70"):
        read_assignment(tmp_path / "d.csv")


def test_a_capacity_under_another_header(inputs, tmp_path, cli):
    (tmp_path / "d.csv").write_text("Obec,site,Kapacita\nx,A,50\ny,A,\n")
    named = {"design.customer": "Obec"}
    with pytest.warns(InputWarning, match="ignored column 'Kapacita'.*design.capacity=HEADER"):
        assert read_assignment(tmp_path / "d.csv", columns=named) == {"x": "A", "y": "A"}
    write_instance(read_instance(inputs / "today"), "i.json")
    columns = "--column", "design.customer=Obec", "--column", "design.capacity=Kapacita"
    ended = cli("validate", "i.json", "--today", "d.csv", "--methods", "lagrangian", *columns)
    assert "capacity 50 cannot carry a load of 65" in ended.out


def test_today_in_whole_servers(inputs, tmp_path):
    instance, path = read_instance(inputs / "today"), tmp_path / "d.csv"
    path.write_text("customer,site,servers\nx,A,7\ny,A,\n")
    for today in (read_assignment(path), pd.read_csv(path)):
        assert evaluate(instance.replace(server_rate=10), today).sites[0].capacity == 70
        with pytest.raises(InputError, match="capacity 63 cannot carry a load of 65"):
            evaluate(instance.replace(server_rate=9), today)
        with pytest.raises(InputError, match="given 7 servers, but the instance gives it 1"):
            evaluate(instance, today)
    path.write_text("customer,site,servers,capacity\nx,A,7,80\ny,A,,\n")
    with pytest.raises(InputError, match="capacity 80, but 7 servers of rate 10"):
        evaluate(instance.replace(server_rate=10), read_assignment(path))


@pytest.mark.parametrize(("unit", "status"), [("day", 2), ("hour", 0)])
def test_today_is_on_the_instance_s_time_base(inputs, tmp_path, cli, unit, status):
    customers = shutil.copytree(inputs / "today", tmp_path / "in") / "customers.csv"
    customers.write_text(customers.read_text().replace("demand", "demand (per hour)"))
    (tmp_path / "d.csv").write_text(f"customer,site,capacity (per {unit})\nx,A,70\ny,A,\n")
    ended = cli("validate", "in", "--today", "d.csv", "--methods", "lagrangian")
    assert (ended.status, "units of some columns disagree" in ended.err) == (status, status == 2)


@pytest.mark.parametrize(
    "rule",
    [
        {"max_sites": 1},
        {"status": [None, "closed"]},
        {"routing": "nearest"},
        {"max_access_cost": 5},
    ],
    ids=str,
)
def test_today_is_costed_though_it_breaks_a_new_rule(inputs, tmp_path, rule):
    instance, path = read_instance(inputs / "today"), tmp_path / "d.csv"
    path.write_text("customer,site,capacity\nx,B,70\ny,A,70\n")
    report = validation.compare(instance.replace(**rule), ["lagrangian"], today=path)
    assert [(check.name, check.subject) for check in report.failures] == [("assignment", "today")]
    assert report.saving.cost_today == evaluate(instance, read_assignment(path)).objective
    resized = evaluate(instance, {"x": "B", "y": "A"}).objective
    assert report.saving.resizing == pytest.approx(report.saving.cost_today - resized)


def test_what_customers_feel():
    instance = Instance.from_arrays(
        fixed_cost=0, capacity_cost=1, service_cost=0, waiting_cost=4, curve="linear",
        demand=[4, 4.5, 0.5], access_cost=[[1, 2, 10], [99, 99, 99]], status="open",
    )  # fmt: skip
    result = lagrangian.solve(instance)
    assert result.service["travel"] == {"mean": 2, "p90": 2, "worst": 10}
    # Λ = 9 and μ = 15, so a share 0.6·exp(−6t) waits longer than t.
    assert result.service["sites"]["S1"]["wait"] == pytest.approx(
        {"mean": 0.1, "p90": math.log(6) / 6}
    )
    assert result.service["customers"]["C3"] == pytest.approx({"travel": 10, "wait": 0.1})
    assert [site.forced_idle for site in result.sites] == [False, True]
    assert result.to_frames()["sites"]["travel_worst"][0] == 10


def test_explain_equals_solving_again(cli):
    instance = generate("identical", 7, 60, fixed_cost=300, max_utilization=0.8)
    result = lagrangian.solve(instance, 1e-8)
    found = validation.explain(instance, result, 1e-8)
    assert [row["id"] for row in found.sites if row["open"]] == list(result.open_sites)
    for row in found.sites:
        changed = instance.replace(status={row["id"]: "closed" if row["open"] else "open"})
        extra = validation.solve(changed, "milp", 1e-8).objective - result.objective
        assert (row["extra_cost"], row["extra_cost_low"]) == pytest.approx((extra, extra), abs=0.01)
    counts = {row["count"]: row["extra_cost"] for row in found.site_counts}
    assert min(counts, key=counts.get) == len(result.sites)
    for row, site in zip(found.headroom, result.sites, strict=True):
        assert (row["growth"], row["rule"]) == (
            pytest.approx(0.8 / site.utilization - 1),
            "max_utilization",
        )
    write_result(validation.solve(read_instance("example:small", max_capacity=80)), "r.json")
    rows = json.loads(
        cli("explain", "example:small", "r.json", "--max-capacity", 80, "--json").out
    )["sites"]
    assert {"id", "extra_cost"} <= rows[0].keys()
    assert "room to grow" in cli("explain", "example:small", "r.json", "--max-capacity", 80).out
    assert cli("explain", "example:small", "r.json").status == 2


def test_a_site_that_cannot_be_spared(small):
    tight = small.replace(max_capacity=70)
    rows = validation.explain(tight, lagrangian.solve(tight)).sites
    assert {(row["status"], row["extra_cost"]) for row in rows} == {("infeasible", None)}


def test_things_that_just_work(small, tmp_path):
    assert small.size("South", 50).cost == small.size(small.site_ids.index("South"), 50).cost
    with pytest.raises(InputError, match="did you mean 'South'"):
        small.size("Suoth", 50)
    design = evaluate(small, [0] * 8)
    write_result(design, tmp_path / "d.json")
    assert read_result(tmp_path / "d.json").service == design.service
    assert validation.verify(small, design).passed
    assert lagrangian.solve(small, warm_start=design, time_limit=0).objective <= design.objective
    with pytest.raises(InputError, match="another instance"):
        plots.plot_map(generate("plane", 3, 9, seed=1), lagrangian.solve(generate("plane", 3, 9)))


def test_the_report_leads_with_the_decision(cli, tmp_path):
    instance = read_instance("example:clinics")
    rows = "".join(f"{name},Prague,400\n" for name in instance.customer_ids)
    (tmp_path / "now.csv").write_text("customer,site,capacity\n" + rows, encoding="utf-8")
    units = "--time-unit", "hour", "--money-unit", "CZK", "--distance-unit", "km"
    ended = cli(
        "report",
        "example:clinics",
        "now.csv",
        "--methods",
        "lagrangian",
        *units,
    )
    assert "Open 9 sites, and resize 1 site" in ended.out
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    titles = re.findall(r"<(?:h1|h2|figcaption)[^>]*>(.*?)<", page)
    assert titles[:3] == ["Open 9 sites, and resize 1 site", "Today", "Proposal"]
    order = ["What customers feel", "Assumptions", "How sure is this?", "Results", "Checks"]
    assert [title for title in titles if title in order] == order
    assert titles[-1] == "Checks"
    assert all(text in page for text in ("Costs (CZK per hour)", "travel (km)", "load (per hour)"))


@pytest.mark.filterwarnings("error")
def test_no_name_is_a_box_or_a_raw_control_character(tmp_path):
    instance = generate("plane", 2, 9, site_ids=["東京", "a\x1b[2J"], status="open")
    report = validation.compare(instance, ["lagrangian"])
    ax = plots.plot_map(instance, report.results["lagrangian"])
    ax.figure.canvas.draw()  # Matplotlib warns of each letter that it would draw as a box
    images = render(lambda ax: plots.plot_map(instance, report.results["lagrangian"], ax), "svg")
    assert "東京" in images["svg"].decode()
    report.write_html(tmp_path / "r.html")
    assert "\x1b" not in (tmp_path / "r.html").read_text(encoding="utf-8") + report._repr_html_()
