"""Decimal marks, percent and units, where one part of the input says more than another."""

import warnings

import pytest
from openpyxl import Workbook

from ssd_models import InputError, read_instance

COSTS = {"capacity_cost": 10, "service_cost": 1, "waiting_cost": 5}


def read(folder, tables, **options):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return read_instance(folder, **COSTS | options)


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize(("axes", "first"), [("lat;lon", "lat"), ("x;y", "x")])
def test_coordinates_pasted_into_a_table_with_decimal_commas(tmp_path, decimal, axes, first):
    tables = {
        "sites": f"id;fixed_cost;{axes}\nA;1200,5;50.088;14.421\nB;1.950;49.19;16.6\n",
        "customers": f"id;demand;{axes}\nc;5,5;50.08;14.42\n",
    }
    metric = "haversine" if first == "lat" else "euclidean"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        instance = read(tmp_path, tables, decimal=decimal, metric=metric)
    assert instance.fixed_cost.tolist() == [1200.5, 1950]
    assert instance.site_coordinates[first].tolist() == [50.088, 49.19]


def test_a_column_has_one_decimal_mark(tmp_path):
    tables = {
        "sites": "id;fixed_cost;x;y\nA;1,5;0;0\nB;2.5;1;1",
        "customers": "id;demand;x;y\nc;5;0;0",
    }
    with pytest.raises(InputError, match=r"row 3.*'2\.5' has another decimal mark"):
        read(tmp_path, tables)


def test_coordinates_do_not_settle_the_mark_of_money(tmp_path):
    tables = {
        "sites": "id;fixed_cost;lat;lon\nA;1.200;50.08;14.42\nB;950;49.19;16.6\n",
        "customers": "id;demand;lat;lon\nc;5,5;50.08;14.42\n",
    }
    with pytest.raises(InputError, match=r"row 2, column 'fixed_cost': '1\.200' is ambiguous"):
        read(tmp_path, tables)
    assert read(tmp_path, tables, decimal=",").fixed_cost.tolist() == [1200, 950]
    tables["customers"] = "id;demand;lat;lon\nc;5;50.08;14.42\n"
    with pytest.raises(InputError, match="ambiguous"):
        read(tmp_path, tables)
    tables["sites"] = (
        tables["sites"].replace("50.08;14.42", "50,08;14,42").replace("49.19;16.6", "49;16")
    )
    assert read(tmp_path, tables).fixed_cost.tolist() == [1200, 950]


@pytest.mark.parametrize("field", ["service_cv", "max_utilization"])
@pytest.mark.parametrize("cells", [("80", "50"), ("80%", "50"), ("0.8", "0.5"), ("80", "0.5")])
def test_a_header_in_percent(tmp_path, field, cells):
    tables = {
        "sites": "id,fixed_cost,x,y,{} (%)\nA,1,0,0,{}\nB,1,1,1,{}\n".format(field, *cells),
        "customers": "id,demand,x,y\nc,5,0,0\n",
    }
    if cells == ("80", "0.5"):
        with pytest.raises(InputError, match=r"row 3.*may be a ratio or in percent"):
            read(tmp_path, tables)
    else:
        assert getattr(read(tmp_path, tables), field).tolist() == [0.8, 0.5]


def two_sites(header, first, second):
    return {
        "sites": f"id,fixed_cost,x,y,{header}\nA,1,0,0,{first}\nB,1,1,1,{second}\n",
        "customers": "id,demand,x,y\nc,5,0,0\n",
    }


LOSSES = {"server_rate": 4, "waiting_room": 0}


@pytest.mark.parametrize("cells", [("1", "0.5"), ("1%", "0.5%"), ("1", "0.5%")])
def test_a_small_share_under_a_header_in_percent(tmp_path, cells):
    instance = read(tmp_path, two_sites("max_lost_share (%)", *cells), **LOSSES)
    assert instance.max_lost_share.tolist() == [0.01, 0.005]


def test_small_shares_that_may_be_ratios_are_refused_unless_a_workbook_shows_percent(tmp_path):
    with pytest.raises(InputError, match=r"row 2.*0\.05 may be a ratio or in percent"):
        read(tmp_path, two_sites("max_lost_share (%)", "0.05", "0.5"), **LOSSES)
    book = Workbook()
    for row in ["id", "fixed_cost", "x", "y", "max_lost_share (%)"], ["A", 1, 0, 0, 0.05]:
        book.active.append(row)
    book.active["E2"].number_format = "0.0%"
    book.save(tmp_path / "book.xlsx")
    tables = {"sites": tmp_path / "book.xlsx", "customers": tmp_path / "customers.csv"}
    assert read_instance(**tables, **COSTS, **LOSSES).max_lost_share.tolist() == [0.05]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("unit", "rate"), [("servers", 4), ("Doctors", 4), ("per hour", 1)])
def test_a_ceiling_that_counts_servers(tmp_path, unit, rate):
    instance = read(tmp_path, two_sites(f"max_capacity ({unit})", 10, 12), server_rate=4)
    assert instance.max_capacity.tolist() == [10 * rate, 12 * rate]


@pytest.mark.parametrize("header", ["max_capacity (rooms)", "rooms"])
def test_a_ceiling_that_may_count_servers_is_refused(tmp_path, header):
    def ceilings(chosen):
        options = {"columns": [f"sites.max_capacity={chosen}"], "server_rate": 4}
        return read(tmp_path, two_sites(header, 10, 12), **options).max_capacity.tolist()

    with pytest.raises(InputError, match=r"rooms.* may count servers.*\(servers\)"):
        ceilings(header)
    assert ceilings(f"{header} (servers)") == [40, 48]


@pytest.mark.parametrize(
    ("axes", "access", "setting", "agree"),
    [
        ("x (m),y (m)", None, "max_distance (km)", False),
        ("x (m),y (m)", None, "max_distance (metres)", True),
        ("x (m),y (m)", None, "per_distance (EUR per km)", False),
        ("x (km),y (km)", None, "per_distance (EUR per km)", True),
        ("x (km),y (km)", None, "per_distance (USD per km)", False),
        ("lat,lon", None, "max_distance (miles)", False),
        ("lat,lon", None, "max_distance (km)", True),
        (None, "cost (seconds)", "max_access_cost (min)", False),
        (None, "cost (minutes)", "max_access_cost (min)", True),
        (None, "distance (m)", "max_distance (km)", False),
        ("lat,lon", "cost (minutes)", "max_distance (km)", True),
    ],
)
def test_the_units_of_settings(tmp_path, axes, access, setting, agree):
    header, place = (f",{axes}", ",1,1") if axes else ("", "")
    tables = {
        "sites": f"id,fixed_cost (EUR){header}\nA,1{place}\n",
        "customers": f"id,demand{header}\nc,5{place}\n",
        "settings": f"setting,value\n{setting},8\n",
    }
    tables |= {"access": f"site,customer,{access}\nA,c,3\n"} if access else {}
    if agree:
        assert read(tmp_path, tables).n_sites == 1
    else:
        with pytest.raises(InputError, match=r"units of some columns disagree.*settings\.csv"):
            read(tmp_path, tables)


def full_width(text):
    """As a Chinese or Japanese keyboard types it."""
    return "".join(chr(ord(c) + 0xFEE0) if "!" <= c <= "~" and c != "," else c for c in text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "cells", "field", "expected"),
    [
        ("max_capacity (doctors)", (10, 12), "max_capacity", [40, 48]),
        ("max_lost_share (%)", (1, 0.5), "max_lost_share", [0.01, 0.005]),
    ],
)
def test_a_unit_in_full_width_letters(tmp_path, header, cells, field, expected):
    instance = read(tmp_path, two_sites(full_width(header), *cells), **LOSSES, lost_cost=1)
    assert getattr(instance, field).tolist() == expected


def test_a_row_of_units_in_full_width_letters(tmp_path):
    tables = two_sites(f"max_capacity\n,,,,{full_width('(servers)')}", 10, 12)
    assert read(tmp_path, tables, server_rate=4).max_capacity.tolist() == [40, 48]


@pytest.mark.parametrize("axes", ["lat,lon (west)", "y (deg),x (deg west)"])
def test_a_side_of_the_globe_in_full_width_letters(tmp_path, axes):
    tables = {
        "sites": f"id,fixed_cost,{full_width(axes)}\nA,1,40,74\n",
        "customers": f"id,demand,{full_width(axes)}\nc,5,41,75\n",
    }
    places = read(tmp_path, tables, metric="haversine").site_coordinates
    assert places["lon" if "lon" in places else "x"].tolist() == [-74]


def test_hours_in_full_width_letters(tmp_path):
    tables = {
        "sites": "id,fixed_cost,x,y\nA,1,0,0\n",
        "customers": f"id,x,y,{full_width('08:00 (per hour),09:00 (per hour)')}\nc,0,0,2,6\n",
    }
    assert read(tmp_path, tables).demand.tolist() == [4]


@pytest.mark.filterwarnings("error")
def test_a_full_width_slash_in_a_corner_cell_is_no_per(tmp_path):
    tables = {
        "sites": "id,fixed_cost\nA,1\nB,1\n",
        "customers": "id,demand (per hour)\nc,5\n",
        "access": f"{full_width('from/to')},c\nA,1\nB,2\n",
    }
    assert read(tmp_path, tables).access_cost.tolist() == [[1], [2]]
