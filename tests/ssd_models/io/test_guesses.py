"""Input with two plausible readings is refused, and reads right once the choice is made."""

import json
import shutil

import numpy as np
import pytest
from scipy import sparse

from ssd_models import InputError, Instance, generate, read_instance, write_instance
from ssd_models.enumeration import solve_enumerate
from ssd_models.io.text import collecting_files
from tests.ssd_models.io.reading import heard, saved

COSTS = {"curve": "linear", "capacity_cost": 27.5, "service_cost": 0, "waiting_cost": 15}
SITES = "id,fixed_cost,x,y\nA,1,0,0\nB,1,9,0\n"
CUSTOMERS = "id,demand,x,y\nA,1,0,0\nB,1,9,0\n"


@pytest.mark.parametrize(
    ("name", "options", "message", "edit", "loads"),
    [
        ("misspelt-column", {}, "may mean 'max_capacity'", ("capci", "capaci"), [10, 10]),
        ("total-that-differs", {}, "'Total'.*not the sum", (",25,", ",20,"), [10, 10]),
        ("thousands-in-title", {}, "title says", (" in thousands", ""), [10, 10]),
        ("status-zero", {}, "row 3.*write closed", ("30,0,0", "30,0,closed"), [20]),
        ("counted-ceiling", {"server_rate": 4}, "may count servers", ("rooms", "servers"), [20]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*row of totals")
def test_each_is_refused_until_it_is_edited(inputs, tmp_path, name, options, message, edit, loads):
    with pytest.raises(InputError, match=message):
        read_instance(inputs / "guesses" / name, **COSTS, **options)
    for file in (inputs / "guesses" / name).iterdir():
        (tmp_path / file.name).write_text(file.read_text().replace(*edit))
    result = solve_enumerate(read_instance(tmp_path, **COSTS, **options))
    assert [site.load for site in result.sites] == loads


def test_degrees_are_not_taken_as_a_plane(inputs, cli):
    folder = inputs / "guesses/degrees-as-plane"
    ended = cli("solve", folder, "--classical")
    assert (ended.status, "--metric haversine" in ended.err) == (2, True)
    assert len(solve_enumerate(read_instance(folder, **COSTS, metric="haversine")).sites) == 2


@pytest.mark.parametrize("header", ["capacity", "Max cap", "max_capacity_2025", "min_lod", "staus"])
def test_a_column_that_may_be_ours_is_refused_until_it_is_ignored(tmp_path, header):
    saved(tmp_path, sites=f"id,fixed_cost,x,y,{header}\nA,1,0,0,5\n", customers=CUSTOMERS)
    with pytest.raises(InputError, match=f"'{header}' may mean .*sites.ignore="):
        heard(tmp_path)
    assert heard(tmp_path, columns=[f"sites.ignore={header}"])[1] == ""


def test_columns_that_have_nothing_to_do_with_us_are_a_notice(tmp_path):
    titles = "services,state,level,staff,patients,address,waiting_time,opening_hours"
    saved(tmp_path, sites=f"id,fixed_cost,x,y,{titles}\nA,1,0,0{',5' * 8}\n", customers=CUSTOMERS)
    assert heard(tmp_path)[0].notices[0].endswith("'patients' and 3 more")


def test_a_table_that_may_be_meant_is_not_left_out(tmp_path):
    saved(tmp_path, sites=SITES, customers=CUSTOMERS, distances="site,A,B\nA,0,5\nB,5,0\n")
    with pytest.raises(InputError, match=r"'distances\.csv' may be meant as the access table"):
        heard(tmp_path)
    (tmp_path / "distances.csv").rename(tmp_path / "access.csv")
    with pytest.raises(InputError, match="'euclidean' takes the place of this table"):
        heard(tmp_path, metric="euclidean")


@pytest.mark.parametrize(
    ("access", "message"),
    [
        ("site,customer,cost\nA,B,5\nB,A,5\n", "no place has a cost to itself"),
        ("site,A,B\nA,,5\nB,5,\n", "row 2, column 'A': no place has a cost to itself"),
        ("site,customer,cost\nA,A,0\nB,B,0\nA,B,5\n", "a cost in one direction"),
        ("site,A,B\nA,0,5\nB,,0\n", "a cost in one direction"),
    ],
)
def test_gaps_in_an_access_table_that_may_not_forbid(tmp_path, access, message):
    with pytest.raises(InputError, match=message):
        heard(saved(tmp_path, sites=SITES, customers=CUSTOMERS, access=access))


def test_a_sparse_matrix_that_has_lost_its_zeros():
    with pytest.raises(InputError, match="stores nothing on its diagonal"):
        generate("plane", 2, 2, access_cost=sparse.csr_array([[0.0, 5], [5, 0]]))


@pytest.mark.parametrize(
    ("costs", "places"),
    [
        ([[0.0, 5, 7], [5, 0, 2]], {}),
        ([[0.0, 5, 7], [5, 3, 2]], {"site_ids": ["P", "B"], "customer_ids": [*"PQR"]}),
        ([[0.0, 5, 7], [5, 3, 2]], {"site_coordinates": {"x": [1, 9], "y": [1, 9]}}),
    ],
)
def test_a_rectangular_sparse_matrix_that_has_lost_its_zeros(costs, places):
    instance = generate("plane", 2, 3, customer_coordinates={"x": [1, 2, 3], "y": 1}, **places)
    with pytest.raises(InputError, match="may mean 0 or no route"):
        instance.replace(access_cost=sparse.csr_array(costs))
    stored = sparse.csr_array((np.ravel(costs), np.indices((2, 3)).reshape(2, -1)))
    assert instance.replace(access_cost=stored).access_cost.tolist() == costs


@pytest.mark.parametrize(
    "header", ["Kapazität", "capacité max.", "Kapacita", "Obergrenze", "limit"]
)
def test_a_limit_under_a_foreign_header_is_not_ignored(tmp_path, header):
    saved(tmp_path, sites=f"id,fixed_cost,x,y,{header}\nA,1,0,0,5\n", customers=CUSTOMERS)
    with pytest.raises(InputError, match="may mean 'max_capacity'"):
        heard(tmp_path)
    assert heard(tmp_path, columns=[f"sites.max_capacity={header}"])[0].max_capacity[0] == 5


def test_a_router_s_matrix_is_held_to_the_places_that_it_is_taken_for(tmp_path):
    sites = "id,fixed_cost,lat,lon\nA,1,50,8\nB,1,50.5,8\n"
    saved(
        tmp_path, sites=sites, customers="id,demand,lat,lon\nP,1,50.01,8\nQ,1,50.49,8\nR,1,50.2,8"
    )
    times = [[200, 3000, 1500], [3100, 210, 2000]]
    (tmp_path / "access.json").write_text(json.dumps({"times": times}))
    assert heard(tmp_path)[0].access_cost.tolist() == times
    (tmp_path / "access.json").write_text(json.dumps({"times": times[::-1]}))
    with pytest.raises(InputError, match=r"from '.' to '.' is too short.*access\.order=tables"):
        heard(tmp_path)
    assert heard(tmp_path, columns=["access.order=tables"])[0].access_cost.tolist() == times[::-1]


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("customers", "Total,7,50,14", "named like a total"),
        ("customers", "Z,1,14,50", "lat and lon swapped"),
        ("access", "site,C1", "takes the place of this table"),
    ],
)
def test_an_edit_of_tables_that_we_saved_is_checked(tmp_path, table, row, message):
    places = {"lat": np.linspace(49, 51, 6), "lon": 14}
    on_globe = {"site_coordinates": places, "customer_coordinates": places}
    write_instance(
        generate("plane", 6, 6, access_cost={"metric": "haversine"}, **on_globe), tmp_path
    )
    with (tmp_path / f"{table}.csv").open("a") as file:
        file.write(row)
    with pytest.raises(InputError, match=message):
        heard(tmp_path)


@pytest.mark.parametrize("form", ["a.xlsx", "folder"])
def test_a_saved_row_that_looks_like_a_total_is_kept(tmp_path, form):
    instance = generate("holmberg", 2, 3, customer_ids=["a", "b", "Total"], demand=[1, 2, 3])
    write_instance(instance, tmp_path / form)
    assert read_instance(tmp_path / form) == instance


def test_a_save_with_a_metric_leaves_no_earlier_access_table(tmp_path):
    write_instance(generate("holmberg", 2, 3), tmp_path)
    write_instance(plane := generate("plane", 2, 3), tmp_path)
    assert read_instance(tmp_path).digest == plane.digest


@pytest.mark.parametrize("name", ["per_distance", "demand_scale"])
def test_an_option_of_reading_is_not_taken_for_a_misspelt_field(small, name):
    with pytest.raises(InputError, match="give it to read_instance"):
        small.replace(**{name: 2})


def test_a_limit_on_distance_beside_a_table_of_times(tmp_path):
    sites, customers = (
        text.replace("x,y", "lat,lon").replace(",0\n", ",9\n") for text in (SITES, CUSTOMERS)
    )
    access = "site,customer,time (s)\nA,A,60\nA,B,900\nB,A,900\nB,B,60\n"
    saved(tmp_path, sites=sites, customers=customers, access=access)
    with pytest.raises(InputError, match="--max-distance '10 second'"):
        heard(tmp_path, per_distance=1, max_distance=10)
    assert heard(tmp_path, per_distance=2, max_distance="10min")[0].max_access_cost == 1200
    assert heard(tmp_path, max_distance="10km")[0].max_distance == 10


@pytest.mark.parametrize("form", ["a.json", "a.xlsx", "folder"])
def test_what_we_saved_is_never_refused_as_a_guess(tmp_path, form):
    instance = Instance.from_arrays(
        **COSTS,
        fixed_cost=1,
        demand=[1, 5],
        customer_ids=["P", "Total"],
        access_cost=[[1, 2]],
        max_distance=9000,
        site_coordinates={"lat": [50], "lon": [14]},
        customer_coordinates={"lat": [0, 14], "lon": [0, 50]},
    )
    write_instance(instance, tmp_path / form)
    assert heard(tmp_path / form, classical=False)[0] == instance


def test_every_missing_column_is_named_at_once(tmp_path):
    saved(tmp_path, sites="id,lat\nA,1\n", customers="id,people,lat,lon\nP,1,1,1\n")
    with pytest.raises(InputError) as error:
        read_instance(tmp_path, service_cost=0)
    assert "'fixed_cost' or 'capacity_cost' or 'waiting_cost' or 'lon'" in str(error.value)
    assert "customers.csv: row 1: there is no column 'demand'" in str(error.value)


def test_demand_is_scaled(small):
    scaled = read_instance("example:small", demand_scale=1.5)
    assert scaled.demand.tolist() == (1.5 * small.demand).tolist()


def test_every_file_that_is_read_is_known(inputs, tmp_path):
    book = shutil.copy(inputs / "files/choose-a-sheet/network.xlsx", tmp_path)
    saved(tmp_path, sizes="capacity\n400\n", day="name,hours,factor\na,1,1\n", other="")
    tables = {"levels": tmp_path / "sizes.csv", "periods": tmp_path / "day.csv"}
    with collecting_files() as files:
        heard(sites=f"{book}:Depots", customers=f"{book}:Stores", **tables)
    assert {file.name for file in files} == {"network.xlsx", "sizes.csv", "day.csv"}


def test_a_router_in_miles_and_the_times_of_graphhopper(tmp_path):
    saved(tmp_path, sites="id,fixed_cost\nA,1\n", customers="id,demand\nP,1\nQ,1\n")
    answer = {"distances": [[1, 2]], "times": [[60, 90]], "metadata": {"query": {"units": "mi"}}}
    (tmp_path / "access.json").write_text(json.dumps(answer))
    for matrix, price, costs in (("times", "6/min", [6, 9]), ("distances", "1/km", [1.609, 3.219])):
        instance, _ = heard(tmp_path, columns=[f"access.cost={matrix}"], per_distance=price)
        assert instance.access_cost.round(3).tolist() == [costs]


def test_a_column_may_be_named_counts(tmp_path):
    saved(tmp_path, sites=SITES, customers=CUSTOMERS.replace("demand", "counts"))
    assert heard(tmp_path, columns=["customers.demand=counts"])[0].demand.tolist() == [1, 1]


def test_a_small_file_cannot_fill_the_memory(tmp_path):
    saved(tmp_path, sites="id,fixed_cost" + "," * 20_000 + "\nA,1" * 1000, customers=CUSTOMERS)
    with pytest.raises(InputError, match="the header has 20,002 cells"):
        heard(tmp_path)
