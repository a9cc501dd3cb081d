"""An instance's units, and values that come with a unit of their own."""

import json

import openpyxl
import pytest

import lagrangian
from ssd_models import InputError, read_assignment, read_instance, write_instance, write_result
from tests.validation.clinics import clinics

UNITS = {"time": "hour", "money": "GBP", "distance": "km"}


def test_headers_give_the_units():
    assert clinics().units == {"time": "hour", "money": "GBP"}


@pytest.mark.parametrize("name", ["i.json", "i.xlsx", "folder"])
def test_units_are_saved_and_not_hashed(small, tmp_path, name):
    write_instance(small.replace(units=UNITS), tmp_path / name)
    read = read_instance(tmp_path / name)
    assert (read.units, read.digest) == (UNITS, small.digest)


@pytest.mark.parametrize(
    ("field", "text", "value"),
    [
        ("max_mean_wait", "3min", 0.05),
        ("max_mean_wait", "90 s", 0.025),
        ("server_rate", "2/min", 120),
        ("fixed_cost", "£2 per minute", 120),
        ("max_utilization", "80%", 0.8),
    ],
)
def test_a_value_with_a_unit(small, field, text, value):
    instance = small.replace(units=UNITS)
    assert instance.replace(**{field: text}).digest == instance.replace(**{field: value}).digest


@pytest.mark.parametrize(
    ("field", "text", "cause"),
    [
        ("max_mean_wait", "3km", "such as 3min"),
        ("max_mean_wait", "1h30", "such as 3min"),
        ("server_rate", "15min", "such as 3/hour"),
        ("fixed_cost", "5 EUR/h", "cannot be converted"),
        ("fixed_cost", "5 GBP/year", "cannot be converted"),
    ],
)
def test_a_unit_that_does_not_fit(small, field, text, cause):
    with pytest.raises(InputError, match=cause):
        small.replace(units=UNITS).replace(**{field: text})


def test_an_option_with_a_unit_needs_one_on_the_instance(cli):
    arguments = "convert", "example:small", "--max-mean-wait", "3min"
    refused = cli(*arguments)
    assert (refused.status, "--time-unit hour" in refused.err) == (2, True)
    saved = json.loads(cli(*arguments, "--time-unit", "hour").out)
    assert (saved["units"], saved["sites"][0]["max_mean_wait"]) == ({"time": "hour"}, 0.05)


def test_a_workbook_opens_on_an_overview(small, tmp_path):
    instance = small.replace(units=UNITS, site_ids=["=1+1", "A rather long name", "C", "D"])
    result = lagrangian.solve(instance.replace(status="open"))
    write_result(result, tmp_path / "r.xlsx", instance)
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert book.sheetnames == ["overview", "sites", "assignment", "history", "summary"]
    rows = {row[0].value: row for row in book.active.iter_rows()}
    total = rows["Total cost (GBP per hour)"][1]
    assert (total.value, total.number_format) == (result.objective, "#,##0.00")
    wait = rows["Mean wait before service (hour)"][1].value
    assert wait == pytest.approx(result.service["wait"]["mean"])
    assert rows["=1+1"][0].data_type == "s"
    assert book["sites"]["D2"].number_format == "0.0%"
    assert book["sites"].column_dimensions["A"].width > len("A rather long name")
    headers = {page.title: [cell.value for cell in page[1]] for page in book}
    assert {"load (per hour)", "mean_wait (hour)", "utilization"} <= set(headers["sites"])
    assert {"multiplier (GBP per hour)", "travel (km)", "wait (hour)"} <= set(headers["assignment"])
    assert {"objective (GBP per hour)", "seconds"} <= set(headers["history"])
    assert read_assignment(tmp_path / "r.xlsx", instance=instance) == result.assignment
