"""The kinds of file that people have. `tests/inputs` holds a small one of each."""

import json
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

from ssd_models import (
    InputError,
    InputWarning,
    Instance,
    generate,
    read_assignment,
    read_instance,
    write_instance,
)
from ssd_models.enumeration import solve_enumerate
from tests.ssd_models.io.reading import as_a_release_saved_it
from tests.ssd_models.io.test_tables import CLEAN, FILES, save

COSTS = {"fixed_cost": 100, "capacity_cost": 10, "service_cost": 1, "waiting_cost": 50}
GIS = {"sites.id": "NAME", "customers.id": "NAME", "customers.demand": "POP"}
quiet = pytest.mark.filterwarnings("ignore::ssd_models.InputWarning")


def optimum(*arguments, **options):
    return round(solve_enumerate(read_instance(*arguments, **options)).objective, 4)


@pytest.mark.parametrize("name", ["missing-route", "distance-header"])
def test_missing_routes_distances_and_statuses(inputs, name):
    assert optimum(inputs / name) == 574.6655


def test_a_total_row_is_left_out(inputs):
    with pytest.warns(InputWarning, match=r"row 4 \('Total'\) was left out"):
        assert optimum(inputs / "total-row") == 574.6655


@pytest.mark.parametrize(
    "rows",
    [
        "NA,49\nb,1200\nc,0.5\nGrand Total:,1250\n",
        "NA,49\nb,1200\nc,0.5\n,1249.5\n",
        "TOTAL,1249.5\nNA,49\nb,1200\nc,0.5\n",
        "NA,49\nb,1200\nNorth total,1249\nc,0.5\nSouth total,0.5\nCelkem,1249.5\n",
    ],
)
def test_totals_in_other_places(tmp_path, rows):
    with pytest.warns(InputWarning, match="row of totals"):
        assert read_instance(save(tmp_path, customers="id,demand\n" + rows)).digest == CLEAN.digest


def test_a_site_may_have_total_in_its_name(tmp_path):
    sites = FILES["sites"].replace("Zürich", "Total Care")
    save(tmp_path, sites=sites, access=FILES["access"].replace("Zürich", "Total Care"))
    assert read_instance(tmp_path).site_ids == ("007", "Total Care")


@pytest.mark.parametrize(
    ("last", "message"),
    [("Total,7", "not the sum"), ("North total,7", "not the sum"), ("Yhteensä,10", "is the sum")],
)
def test_a_doubtful_total_is_refused_unless_we_saved_it(tmp_path, last, message):
    name, demand = last.split(",")
    instance = generate(
        "holmberg", 2, 5, customer_ids=[*"abcd", name], demand=[1, 2, 3, 4, int(demand)]
    )
    write_instance(instance, tmp_path)
    assert read_instance(tmp_path) == instance
    as_a_release_saved_it(tmp_path)
    with pytest.warns(InputWarning, match=message):
        assert read_instance(tmp_path) == instance
    (tmp_path / "settings.csv").unlink()
    with pytest.raises(InputError, match=f"row 6.*{message}"):
        read_instance(tmp_path)


@pytest.mark.filterwarnings("error")
def test_degrees(inputs):
    instance = read_instance(inputs / "degrees", metric="haversine")
    assert instance.access_matrix()[:, 0].round().tolist() == [83, 111]
    assert read_instance(inputs / "degrees", metric="euclidean").access_matrix().max() < 3


def test_mixed_units(inputs):
    with pytest.raises(InputError, match="units of some columns disagree") as error:
        read_instance(inputs / "mixed-units")
    for title in ("x (m)", "x (km)", "demand (per day)", "fixed_cost (EUR/year)", "(EUR/hour)"):
        assert title in str(error.value)


@pytest.mark.parametrize(
    ("fixed", "demand", "agree"),
    [
        ("fixed_cost (€/yr)", "demand [visits per annum]", True),
        ("fixed_cost (EUR p.a.)", "Demand (daily)", False),
        ("fixed_cost (k€)", "demand", False),
        ("fixed_cost (USD)", "demand", False),
    ],
)
def test_units_in_other_words(tmp_path, fixed, demand, agree):
    sites = (
        FILES["sites"].replace("fixed_cost", fixed).replace("service_cost", "service_cost (Euro)")
    )
    save(tmp_path, sites=sites, customers=FILES["customers"].replace("demand", demand))
    if agree:
        assert read_instance(tmp_path).digest == CLEAN.digest
    else:
        with pytest.raises(InputError, match="disagree"):
            read_instance(tmp_path)


@pytest.mark.parametrize(
    ("table", "old", "new"),
    [
        ("customers", "demand\n", "demand\n,visits/day\n"),
        ("sites", "waiting_cost\n", "waiting_cost\nname,EUR,[EUR],EUR,EUR\n"),
        ("customers", "1200", "１２００"),
        ("access", "007", "００７"),
        ("access", "Zürich", "Zürich\u200b\u00a0"),
        *(("access", "forbidden", word) for word in ("NA", "NaN", "#N/A", "n/a")),
    ],
)
def test_cells_as_people_type_them(tmp_path, table, old, new):
    assert (
        read_instance(save(tmp_path, **{table: FILES[table].replace(old, new)})).digest
        == CLEAN.digest
    )


def test_a_row_of_units_counts_as_the_headers_do(tmp_path):
    sites = FILES["sites"].replace("waiting_cost\n", "waiting_cost\n,EUR/year,,,EUR/hour\n")
    with pytest.raises(InputError, match="disagree"):
        read_instance(save(tmp_path, sites=sites))


def test_a_no_break_space_matches_a_plain_one(tmp_path):
    save(
        tmp_path,
        sites=FILES["sites"].replace("007", "New\u00a0York"),
        access=FILES["access"].replace("007", "New York"),
    )
    assert read_instance(tmp_path).access_cost.tolist() == CLEAN.access_cost.tolist()


@quiet
@pytest.mark.parametrize("depots", ["depots.csv", "depots.geojson"])
def test_a_gis_export(inputs, cli, depots):
    files = {"sites": depots, "customers": "zones.csv", "access": "trips.csv"}
    files = {name: inputs / "gis" / file for name, file in files.items()}
    assert optimum(**files, **COSTS, columns=GIS | {"access.cost": "minutes"}) == 2236.5716
    options = [f"--{name.replace('_', '-')}={value}" for name, value in (files | COSTS).items()]
    ended = cli("solve", *options)
    assert ended.status == 2
    assert "'POP'" in ended.err
    assert "--column customers.demand=HEADER" in ended.err
    options += [f"--column={name}={header}" for name, header in GIS.items()]
    assert "2,236.57" in cli("solve", *options, "--out", "design.geojson").out
    assert cli("solve", *options[:3], *options[-3:], "--classical", "--fixed-cost", 0).status == 0
    import geopandas

    layer = geopandas.read_file("design.geojson")
    assert layer["kind"].tolist() == ["site"] * 2 + ["assignment"] * 3
    assert list(layer.geometry[3].coords) == [(16.5, 49.3), (16.61, 49.19)]


PAIRS = [
    ("007", "NA", 5.3),
    ("007", "b", 1),
    ("007", "c", 2),
    ("Zürich", "NA", 4),
    ("Zürich", "b", 6.25),
    ("Zürich", "c", "NaN"),
]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("InputID,TargetID,Distance", "{1},{0},{2}"),
        ("origin_id,destination_id,entry_cost,total_cost", "{0},{1},9,{2}"),
        ("OriginID,DestinationID,OriginName,DestinationName,Total_TravelTime", "1,2,{0},{1},{2}"),
        ("from_id,to_id,travel_time", "{1},{0},{2}"),
    ],
)
def test_the_matrices_of_routing_tools(tmp_path, header, row):
    save(tmp_path, access="\n".join([header, *(row.format(*pair) for pair in PAIRS)]))
    assert read_instance(tmp_path).digest == CLEAN.digest
    frames = [
        pd.read_csv(tmp_path / f"{name}.csv", dtype=str, keep_default_na=False) for name in FILES
    ]
    assert Instance.from_frames(*frames) == CLEAN


def test_a_choice_of_cost_or_of_direction_is_never_guessed(tmp_path):
    rows = "".join(f"{site},{customer},9,{cost}\n" for site, customer, cost in PAIRS)
    save(tmp_path, access="FROM_ID,TO_ID,DURATION_H,DIST_KM\n" + rows)
    with pytest.raises(InputError, match=r"'DIST_KM'.*--column access.cost=HEADER"):
        read_instance(tmp_path)
    assert read_instance(tmp_path, columns=["access.cost=DIST_KM"]).digest == CLEAN.digest
    access = "from,to,time\n007,007,0\n007,Zürich,1\nZürich,007,2\nZürich,Zürich,0\n"
    save(tmp_path, customers="id,demand\n007,1\nZürich,1\n", access=access)
    with pytest.raises(InputError, match=r"--column access\.site=HEADER"):
        read_instance(tmp_path)
    assert read_instance(tmp_path, columns={"access": {"site": "to"}}).access_cost[0, 1] == 2


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["sites.id"], "TABLE.FIELD=HEADER"),
        (["site.id=x"], "did you mean 'sites.id'"),
        (["sites.id=Code"], "no column is named 'Code'.*the headers are 'id', 'fixed_cost'"),
    ],
)
def test_a_wrong_column_option(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read_instance(save(tmp_path), columns=columns)


@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp"])
@pytest.mark.parametrize("system", [4326, 3857, 5514])
def test_layers_in_any_coordinate_system(tmp_path, ending, system):
    import geopandas

    def layer(lon, lat, **columns):
        points = geopandas.points_from_xy(lon, lat, crs=4326)
        return geopandas.GeoDataFrame(columns, geometry=points).to_crs(system)

    sites, zones = layer([15, 16], [50, 49], name=["A", "B"]), layer([15], [49], id=["z"], POP=[3])
    zones.geometry = zones.geometry.map(lambda p: p.buffer(1e-5 if system == 4326 else 1))
    sites.to_file(tmp_path / f"sites.{ending}")
    zones.to_file(tmp_path / f"customers.{ending}")
    options = COSTS | {"columns": {"customers.demand": "POP"}}
    for instance in (
        read_instance(tmp_path, **options),
        Instance.from_frames(sites, zones, **options),
    ):
        assert instance.access_matrix()[:, 0] == pytest.approx([111.195, 72.95], abs=0.02)


def test_a_broken_layer(tmp_path, inputs):
    shutil.copy(inputs / "today/customers.csv", tmp_path)
    (tmp_path / "sites.geojson").write_text((inputs / "gis/depots.geojson").read_text()[:150])
    with pytest.raises(InputError, match=r"sites\.geojson: .*truncated"):
        read_instance(tmp_path)


def test_sparse_matrices_nan_and_cut_offs():
    matrix = sparse.csr_array(([5.3, 1, 2, 4, 6.25], ([0, 0, 0, 1, 1], [0, 1, 2, 0, 1])))
    for access in (matrix, np.array([[5.3, 1, 2], [4, 6.25, np.nan]])):
        with pytest.warns(InputWarning, match="forbidden"):
            assert CLEAN.replace(access_cost=access) == CLEAN
    for name in ("max_distance", "max_access_cost"):
        allowed = CLEAN.replace(**{name: 4}).access_matrix() < np.inf
        assert allowed.tolist() == [[False, True, True], [True, False, False]]


def test_statuses_as_flags():
    assert CLEAN.replace(status=[True, "1"]).status == ("open", "open")
    with pytest.raises(InputError, match="write closed to rule it out"):
        CLEAN.replace(status=["TRUE", 0])


@quiet
def test_json_as_other_programs_write_it(tmp_path):
    data = CLEAN.replace(site_ids=["表", "b"]).to_dict() | {"version": "1"}
    (tmp_path / "a.json").write_bytes(json.dumps(data, ensure_ascii=False).encode("shift_jis"))
    with pytest.raises(InputError, match="bad JSON"), pytest.warns(match="--encoding"):
        read_instance(tmp_path / "a.json")
    assert read_instance(tmp_path / "a.json", encoding="shift_jis").site_ids[0] == "表"


def test_formatted_empty_cells_are_not_read(tmp_path):
    write_instance(CLEAN, tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    for row in range(1, 4000):  # with every cell up to these, it would be past the limit of cells
        book["customers"].cell(row, 16_384).number_format = "0.0"
    book.save(tmp_path / "a.xlsx")
    assert read_instance(tmp_path / "a.xlsx") == CLEAN


@pytest.mark.parametrize("form", ["a.xlsx", "folder"])
def test_any_id_comes_back_the_same_or_is_refused(tmp_path, form):
    pieces = [
        "\r",
        "\n",
        "\t",
        "\0",
        "\x1a",
        "\x1b",
        "\x85",
        "\u2028",
        "\ufeff",
        "\xa0",
        " ",
        "'",
        '"',
    ]
    pieces += ["_x0041_", "_x000D_", "_x005F_", "=", ",", "a", "é", "1"]
    random, kept = np.random.RandomState(0), 0
    for n in range(150):
        name = "".join(pieces[k] for k in random.randint(len(pieces), size=2)).join(
            ["z" * (n % 2), "q" * (n % 2 == 0)]
        )
        instance = generate("holmberg", 2, 2, site_ids=[name, "b"], customer_ids=["c", name])
        try:
            write_instance(instance, tmp_path / form)
        except InputError:
            continue
        assert read_instance(tmp_path / form) == instance, repr(name)
        kept += 1
    assert kept > 60


@pytest.mark.parametrize("out", ["r.csv", "r.xlsx", "r.geojson"])
def test_what_cannot_be_written_is_refused_before_the_solve(cli, out):
    write_instance(CLEAN.replace(site_ids=["a\rb", "c"]), "a.json")
    ended = cli("solve", "a.json", "--out", out)
    assert (ended.status, ended.out) == (2, "")
    assert "cannot write" in ended.err


@pytest.mark.parametrize("value", [float("nan"), float("inf")])
def test_a_coordinate_that_is_no_number_is_not_the_origin(inputs, tmp_path, value):
    pytest.importorskip("geopandas")
    layer = json.loads((inputs / "gis/depots.geojson").read_text())
    layer["features"][1]["geometry"]["coordinates"][0] = value
    (path := tmp_path / "depots.geojson").write_text(json.dumps(layer))
    with pytest.raises(InputError, match="feature 2 has a coordinate"):
        read_instance(sites=path, customers=path)


def test_a_total_under_a_design(tmp_path):
    (path := tmp_path / "d.csv").write_text("customer,site,capacity\nx,A,50\nAll,,\nTotal,,50\n")
    with pytest.warns(InputWarning, match="row 4 was left out"):
        assert read_assignment(path) == {"x": "A", "All": None}
