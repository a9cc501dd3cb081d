"""Ids and coordinates as people and programs write them."""

import json
import math
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ssd_models import (
    InputError,
    Instance,
    Result,
    evaluate,
    generate,
    read_assignment,
    write_instance,
    write_result,
)
from ssd_models.io.sources import split_part
from tests.ssd_models.io.reading import heard, saved
from validation.plots import plot_map

SITES = "id,fixed_cost,lat,lon\nA,1,-33.5,-70.5\n"
CLASSICAL = dict.fromkeys(("fixed_cost", "capacity_cost", "service_cost", "waiting_cost"), 0)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("lat;lon", "33°15′00″S;70°45′00″W"),
        ("lat;lon", "S 33° 15.0';W 70° 45,0'"),
        ("lat;lon", "33 15 00 S;70 45 00 w"),
        ("lat;lon", "-33:15:00;-70:45"),
        ("lat;lon", "33d15m00s South;-70d45m00s"),
        ("lat;lon", "33,25S;70.75º West"),
        ("lat;lon", "33-15-00.0S;070-45-00W"),
        ("lat (°S);lon (deg W)", "33.25;70.75"),
        ("Latitude °S;Longitude_W", "33°15';70°45'W"),
        ("lat [degrees_south];lon (west positive)", "33.25;70.75"),
        ("lat (N/S);lon (west is negative)", "-33.25;-70.75"),
        ("WKT", "Point Z(-70.75 -33.25 500)"),
        ("the_geom", '"SRID=4326;POINT(-70.75 -33.25)"'),
        ("shape", "POLYGON ((-71 -33, -70.5 -33, -70.5 -33.5, -71 -33.5, -71 -33))"),
        ("Location", "-33.25, -70.75"),
        ("GPS", "70°45'W 33°15'S"),
        ("coordinates (lon, lat)", "[-70.75,-33.25]"),
    ],
)
def test_one_place_in_many_spellings(tmp_path, header, cells):
    instance, said = heard(
        saved(tmp_path, sites=SITES, customers=f"id;demand;{header}\nP;1;{cells}")
    )
    assert {k: v[0] for k, v in instance.customer_coordinates.items()} == {
        "lat": -33.25,
        "lon": -70.75,
    }
    assert not said


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("lat;lon", "70°45'W;33°15'S", "row 2.*swapped"),
        ("lat;lon", "-120.5;33.2", "row 2.*swapped"),
        ("lat;lon", "33°75'S;70°45'W", "row 2.*not a number"),
        ("lat;lon", "33.25-;70", "not a number"),
        ("lat;lon", "-33.25 S;70", "minus sign and a hemisphere"),
        ("lat;lon (°W)", "-33.25;-70.75", "is negative, but its header"),
        ("lat (rad);lon (rad)", "-0.58;-1.23", "not degrees"),
        ("wkt", "POINT (1 2)\nQ;1;POINT EMPTY", "row 3.*not a point"),
    ],
)
def test_places_that_are_unclear(tmp_path, header, cells, message):
    with pytest.raises(InputError, match=message):
        heard(saved(tmp_path, sites=SITES, customers=f"id;demand;{header}\nP;1;{cells}"))


def test_points_with_nothing_to_compare_them_with(tmp_path):
    saved(
        tmp_path,
        sites="id,fixed_cost,wkt\nA,1,POINT (0.5 1)",
        customers="id,demand,wkt\nP,1,POINT (3.5 5)",
    )
    with pytest.raises(InputError, match="for lon and then lat, add --metric haversine"):
        heard(tmp_path)
    assert heard(tmp_path, metric="haversine")[0].site_coordinates["lon"].tolist() == [0.5]
    instance, said = heard(tmp_path, metric="euclidean")
    assert (instance.access(0, 0), said) == (5, "")


@pytest.mark.parametrize(
    ("metric", "place", "message"),
    [
        ("haversine", (14.4, 50.1), "far from all the others.*lat and lon swapped"),
        ("haversine", (50.1, -114.4), "far from all the others"),
        ("haversine", (0, 0), r"\(0, 0\)"),
        ("euclidean", (0, 0), r"\(0, 0\)"),
        ("euclidean", (501, 14), "far from all the others"),
        ("haversine", (55, 19), None),
    ],
)
@pytest.mark.parametrize("form", ["tables", "a.json"])
def test_one_stray_point(tmp_path, metric, place, message, form):
    axes, random = ("lat", "lon") if metric == "haversine" else "xy", np.random.RandomState(0)
    points = random.uniform([49, 13], [51, 16], (30, 2))
    points[7] = place
    instance = generate("plane", 5, 25).replace(
        access_cost={"metric": metric},
        site_coordinates=dict(zip(axes, points[:5].T, strict=True)),
        customer_coordinates=dict(zip(axes, points[5:].T, strict=True)),
    )
    write_instance(instance, tmp_path / form)
    said = heard(tmp_path / form)[1]
    assert re.search(f"customer 'C3' is .*{message}", said) if message else not said


@pytest.mark.parametrize("family", ["plane", "towns"])
def test_generated_places_are_not_stray(tmp_path, family):
    for seed in range(30):
        write_instance(generate(family, 2 + seed, 10 + 9 * seed, seed), tmp_path / "a.json")
        assert heard(tmp_path / "a.json")[1] == ""


@pytest.mark.parametrize(
    "header", [",fixed_cost", '"","fixed_cost"', "Unnamed: 0,fixed_cost", '"fixed_cost"']
)
def test_ids_with_no_header(tmp_path, header):
    saved(
        tmp_path,
        sites=f"{header}\nA,1\nB,2\n",
        customers="id,demand\nP,1\nQ,1\n",
        access='"P","Q"\n"B",3,4\n"A",1,2\n',
    )
    instance, said = heard(tmp_path)
    assert (instance.site_ids, instance.access_cost.tolist(), said) == (
        ("A", "B"),
        [[1, 2], [3, 4]],
        "",
    )
    assert read_assignment(saved(tmp_path, plan=",site\nP,A\n") / "plan.csv") == {"P": "A"}


@pytest.mark.parametrize("dtype", [object, "str", "string", "category"])
@pytest.mark.parametrize("indexed", [False, True])
def test_a_missing_id_in_a_frame(dtype, indexed):
    sites = pd.DataFrame({"id": ["A", "B"], "x": [1, 2], "y": 0})
    sites["id"] = sites["id"].astype(dtype).where([True, False])
    customers = pd.DataFrame({"id": ["P"], "demand": 1, "x": 0, "y": 0})
    with pytest.raises(InputError, match=r"row 2.*the id is missing"):
        Instance.from_frames(sites.set_index("id") if indexed else sites, customers, **CLASSICAL)


@pytest.mark.parametrize(
    ("text", "file", "part"),
    [
        (r"C:\plans\net.xlsx", r"C:\plans\net.xlsx", ""),
        (r"C:\plans\net.XLSX:Our depots", r"C:\plans\net.XLSX", "Our depots"),
        ("C:sites.csv", "C:sites.csv", ""),
    ],
)
def test_a_drive_is_not_a_sheet(text, file, part):
    assert split_part(Path(text)) == (Path(file), part)


def layer(**columns):
    import geopandas

    return geopandas.GeoDataFrame(
        columns, geometry=geopandas.points_from_xy([15, 16], [50, 49]), crs=4326
    )


def sites_of(path, **options):
    customers = saved(path.parent, c="id,demand,lat,lon\nP,1,49.5,15.5\n") / "c.csv"
    return heard(sites=path, customers=customers, **{"fixed_cost": 0} | options)


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized")
@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(
    ("encoding", "stated", "given"),
    [("cp1250", "1250", None), ("cp1250", "1250", "cp1252"), ("iso8859-2", "88592", None),
     ("utf-8", "UTF-8", None), ("utf-8", None, "utf-8"), ("cp1250", None, "cp1250")],
)  # fmt: skip
def test_shapefiles(tmp_path, zipped, encoding, stated, given):
    path = tmp_path / "Depots.shp"
    frame = layer(name=["Přerov", "Šumperk"], max_capacity=[5, 6], yearly_rental=[7, 8])
    frame.to_file(path, encoding=encoding)
    path.with_suffix(".cpg").unlink(missing_ok=True)
    if stated:
        path.with_suffix(".cpg").write_text(stated)
    if zipped:
        with zipfile.ZipFile(path := tmp_path / "download.zip", "w") as archive:
            for file in tmp_path.glob("Depots.*"):
                archive.write(file, f"export/data/{file.name}")
                archive.writestr(f"__MACOSX/export/data/._{file.name}", "junk")
    options = {"fixed_cost": None, "columns": ["sites.fixed_cost=yearly_rental"]}
    instance, said = sites_of(path, encoding=given, **options)
    assert (instance.site_ids, said) == (("Přerov", "Šumperk"), "")
    assert (instance.max_capacity.tolist(), instance.fixed_cost.tolist()) == ([5, 6], [7, 8])


def test_a_shapefile_that_states_no_encoding(tmp_path):
    layer(name=["Přerov", "Brno"]).to_file(path := tmp_path / "a.shp")
    path.with_suffix(".cpg").unlink()
    assert "give its --encoding" in sites_of(path)[1]


def test_ids_outside_the_properties_and_layers_that_are_no_data(tmp_path):
    import pyogrio

    data = json.loads(layer(min_load=[1, 1]).to_json())
    for feature, name in zip(data["features"], (17, 4), strict=True):
        feature["id"] = name
    (tmp_path / "a.geojson").write_text(json.dumps(data))
    layer(fid=[4, 17]).to_file(book := tmp_path / "a.gpkg", layer="Depots")
    pyogrio.write_dataframe(pd.DataFrame({"styleName": ["red"]}), book, layer="layer_styles")
    assert sites_of(tmp_path / "a.geojson")[0].site_ids == ("17", "4")
    assert sites_of(book)[0].site_ids == ("4", "17")
    layer(name=["A", "B"], lat=[50, 49], lon=[15, 16]).to_file(book, layer="Other")
    with pytest.raises(InputError, match=r"'Depots', 'Other'; to choose one, write .*gpkg:Depots"):
        sites_of(book)
    instance, said = sites_of(Path(f"{book}:Other"))
    assert (instance.site_ids, said) == (("A", "B"), "")
    assert sites_of(Path(f"{book}:Other"), columns=["sites.id=fid"])[0].site_ids == ("1", "2")


@pytest.mark.parametrize(("site", "customer"), [(-179, 179), (181, 179), (178, -178), (-179, 180)])
def test_a_line_over_the_180th_meridian(tmp_path, site, customer):
    instance = Instance.from_arrays(
        **CLASSICAL,
        demand=[1],
        access_cost={"metric": "haversine"},
        site_coordinates={"lat": [-16], "lon": [site]},
        customer_coordinates={"lat": [-18], "lon": [customer]},
    )
    result = Result.of(evaluate(instance, [0]))
    write_result(result, tmp_path / "r.geojson", instance)
    shape = json.loads((tmp_path / "r.geojson").read_text())["features"][1]["geometry"]
    pieces = np.reshape(shape["coordinates"], (-1, 2, 2))
    short = math.hypot(abs((site - customer + 180) % 360 - 180), 2)
    assert np.abs(pieces[..., 0]).max() <= 180
    for lines in (pieces, plot_map(instance, result).collections[0].get_segments()):
        assert sum(math.dist(*line) for line in lines) == pytest.approx(short)


def test_layers_as_other_programs_write_them(tmp_path, inputs):
    data = json.loads(layer(min_load=[1, 1]).to_json())
    data["features"][0]["id"], data["features"][1]["id"] = 7.0, 3.0
    (path := tmp_path / "a.geojson").write_text(json.dumps(data), encoding="utf-16")
    assert sites_of(path)[0].site_ids == ("7", "3")
    data["features"][1]["type"] = "feature"
    path.write_text(json.dumps(data))
    assert sites_of(path)[0].n_sites == 2
    text = (inputs / "files/other-formats/sites.kml").read_text().replace("North", "Přerov")
    text = text.replace("<Placemark>", '<Placemark id="0A1">')
    (path := tmp_path / "a.kml").write_text(
        text.replace("UTF-8", "windows-1250"), encoding="cp1250"
    )
    assert sites_of(path)[0].site_ids == ("Přerov", "South")
