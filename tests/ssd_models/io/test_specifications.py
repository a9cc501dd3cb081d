"""Workbooks, layers and routers' answers, each read as its own specification has it."""

import datetime
import gc
import resource
import sys
import zipfile

import openpyxl
import pytest

from ssd_models import InputError, generate, read_instance, write_instance
from ssd_models.enumeration import solve_enumerate
from tests.ssd_models.io.reading import heard, least, saved

FREE = {"fixed_cost": 0}
POINTS = {
    "sites": "points.csv",
    "customers": "points.csv",
    "max_sites": 1,
    "columns": {
        "sites": {"lat": "Breite", "lon": "Länge"},
        "customers": {"lat": "Breite", "lon": "Länge", "demand": "Punkte"},
    },
}


def read(folder, **options):
    names = {"sites": next(folder.glob("sites.*"), ""), "customers": "customers.csv"} | options
    files = {key: folder / names[key] for key in ("sites", "customers", "access") if key in names}
    return heard(**FREE | options | files)


@pytest.mark.parametrize(("name", "cost"), [("levels", 976.557), ("ceiling", 917.514)])
def test_a_merged_cell_holds_its_value_in_every_row(inputs, name, cost):
    instance = read_instance(inputs / f"files/merged-cells/{name}.xlsx")
    assert round(solve_enumerate(instance).objective, 3) == cost


@pytest.mark.parametrize(
    ("name", "options", "cost"),
    [
        ("folder-in-kml", {"max_sites": 1}, 43.67),
        ("router-units", {"access": "kilometres.json", "per_distance": "0.4/km"}, 26.08),
        ("router-units", {"access": "negative.json", "columns": ["access.cost=durations"]}, 3800),
        ("wkt-with-srid", {}, 11.15),
        ("no-id-column", POINTS, 21.35),
    ],
)
def test_each_gives_its_result(inputs, name, options, cost):
    assert least(read(inputs / "files" / name, **options)[0]) == cost


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("shared-waypoint", {"access": "table.json"}, "'north', 'south' .* the same waypoint"),
        ("count-in-header", {"server_rate": "5/h"}, r"\(windows\)' may count servers"),
        ("router-units", {"access": "negative.json", "columns": ["access.cost=distances"]}, "-8.7"),
    ],
)
def test_each_is_refused_by_its_true_cause(inputs, name, options, message):
    with pytest.raises(InputError, match=message):
        read(inputs / "files" / name, **options)


def test_ids_stay_as_they_were_written_or_rows_are_numbered(inputs):
    assert read(inputs / "files/ids-like-dates")[0].site_ids == ("12-03-04", "12-03-05")
    instance, said = read(inputs / "files/no-id-column", **POINTS)
    assert instance.site_ids == ("#1", "#2", "#3", "#4")
    assert "its rows were numbered" in said


def test_kmz_with_fields_and_folders(inputs, tmp_path):
    folder = inputs / "files/folder-in-kml"
    field = '<ExtendedData><Data name="min_load"><value>2</value></Data></ExtendedData><Point>'
    with zipfile.ZipFile(path := tmp_path / "map.kmz", "w") as archive:
        archive.writestr("doc.kml", (folder / "sites.kml").read_text().replace("<Point>", field))
    instance, said = read(folder, sites=path)
    assert (instance.site_ids, instance.min_load.tolist(), said) == (tuple("ABCD"), [2] * 4, "")
    assert read(folder, sites=f"{path}:proposed")[0].site_ids == ("C", "D")


def test_hidden_rows_are_read_and_a_header_may_be_merged_over_its_units(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "demand", "x", "y"], [None, "per hour"], ["P", 1, 0, 0], ["Q", 2, 1, 1]):
        book.active.append(row)
    for column in "ACD":
        book.active.merge_cells(f"{column}1:{column}2")
    book.active.row_dimensions[4].hidden = True
    book.save(tmp_path / "book.xlsx")
    instance, said = read(saved(tmp_path, sites="id,x,y\nA,0,0\n"), customers="book.xlsx")
    assert (instance.demand.tolist(), instance.units["time"]) == ([1, 2], "hour")
    assert "hidden rows are read like the others, as row 4 was" in said


def test_geo_distances_are_rounded_as_tsplib_has_it(tmp_path):
    points = "1 10.0 10.0\n2 10.0 10.0\n3 11.0 10.0\n"
    (path := tmp_path / "a.tsp").write_text(
        f"DIMENSION: 3\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n{points}"
    )
    assert heard(path)[0].access_cost[0].tolist() == [0, 1, 112]


@pytest.mark.parametrize("room", [0, 3000, 20_000])
def test_a_full_disk_gives_one_error_and_no_traceback(tmp_path, monkeypatch, room):
    instance, ignored = generate("plane", 300, 300), []
    monkeypatch.setattr(sys, "unraisablehook", ignored.append)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot write"):
            write_instance(instance, tmp_path / "a.xlsx")
        gc.collect()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (ignored, list(tmp_path.iterdir())) == ([], [])


def test_a_sheet_of_notes_beside_the_only_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported on Monday"])
    page = book.create_sheet("Data")
    for row in (["date", "hour", "calls"], *([datetime.date(2026, 1, 5), n, n] for n in (1, 2, 3))):
        page.append(row)
    book.save(tmp_path / "book.xlsx")
    periods = heard("example:small", periods=tmp_path / "book.xlsx")[0].periods
    assert [period["factor"] for period in periods] == [0.5, 1, 1.5]
