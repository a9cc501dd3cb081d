"""Matrices of all places, tariffs, dashes, and the tables of OSRM."""

import json

import numpy as np
import pytest

from ssd_models import InputError
from tests.ssd_models.io.reading import heard, saved

PLACES = "ABCDE"
LATITUDE = dict(zip(PLACES, (50, 50.2, 50.4, 50.6, 50.8), strict=True))


def places(folder, sites, customers, placed=False):
    def table(column, names):
        rows = (f"{name},1" + f",{LATITUDE.get(name)},14" * placed for name in names)
        return "\n".join([f"id,{column}" + ",lat,lon" * placed, *rows])

    return saved(folder, sites=table("fixed_cost", sites), customers=table("demand", customers))


@pytest.mark.parametrize("form", ["wide", "long", "osrm"])
def test_any_sites_and_customers_out_of_a_matrix_of_all_places(tmp_path, form):
    random, asked = np.random.RandomState(0), 0
    for n in range(40):
        matrix = random.randint(1, 999, (5, 5)) * (1 - np.eye(5, dtype=int))
        matrix = matrix + matrix.T if n % 2 else matrix
        i, j = (random.permutation(5)[: random.randint(1, 6)] for _ in range(2))
        places(tmp_path, [PLACES[k] for k in i], [PLACES[k] for k in j], placed=True)
        rows = [f"{a},{','.join(map(str, row))}" for a, row in zip(PLACES, matrix, strict=True)]
        pairs = [f"{PLACES[a]},{PLACES[b]},{value}" for (a, b), value in np.ndenumerate(matrix)]
        ends = [{"location": [14.001, LATITUDE[name]]} for name in PLACES]
        text = {
            "wide": "\n".join([",A,B,C,D,E", *rows]),
            "long": "\n".join(["from,to,time", *pairs]),
            "osrm": json.dumps(
                {"durations": matrix.tolist(), "sources": ends, "destinations": ends}
            ),
        }[form]
        (file := tmp_path / f"access.{'json' if form == 'osrm' else 'csv'}").write_text(text)
        options = {}
        if not np.array_equal(matrix[i][:, j], matrix.T[i][:, j]):
            with pytest.raises(InputError, match=r"corner cell|--column access\.site="):
                heard(tmp_path)
            asked += 1
            file.write_text("customer" * (form == "wide") + text)
            end = {"long": "to", "osrm": "destinations"}.get(form)
            options = {"columns": [f"access.site={end}"]} if end else {}
        assert np.array_equal(heard(tmp_path, **options)[0].access_cost, matrix.T[i][:, j])
    assert 10 < asked <= 20


def test_a_dash_on_the_diagonal_is_no_distance(tmp_path):
    places(tmp_path, "AB", "ABC")
    instance, said = heard(saved(tmp_path, access="site,A,B,C\nA,-,4,—\nB,4, - ,+∞\nC,1,1,-"))
    assert instance.access_cost.tolist() == [[0, 4, np.inf], [4, 0, np.inf]]
    assert "to itself was read as 0 (2 in all)" in said
    assert "row 2, column 'C': a dash forbids its pair" in said


def test_a_misspelled_id_is_not_another_place(tmp_path):
    places(tmp_path, ["North", "South"], "PQ")
    access = "site,customer,cost\nNorth,P,1\nNroth,Q,2\nSouth,P,3\nSouth,Q,4\n"
    with pytest.raises(InputError, match=r"row 3.*'Nroth'.*did you mean 'North'"):
        heard(saved(tmp_path, access=access))
    with pytest.raises(InputError, match=r"row 3.*'Nord'.*did you mean 'North'"):
        heard(saved(tmp_path, access=access.replace("Nroth", "Nord")))


@pytest.mark.parametrize("price", [0, 0.1, 3])
@pytest.mark.parametrize("form", ["", "a.json"])
def test_max_distance_is_on_the_distances_under_a_tariff(tmp_path, price, form):
    saved(places(tmp_path, "A", "BCD"), access="site,B,C,D\nA,3,4,forbidden\n")
    (tmp_path / "a.json").write_text(json.dumps(heard(tmp_path)[0].to_dict()))
    instance, _ = heard(tmp_path / form, per_distance=price, max_distance=3)
    assert instance.access_matrix().tolist() == [[3 * price, np.inf, np.inf]]


def test_an_osrm_table_that_leaves_something_open(tmp_path):
    file, table = places(tmp_path, "AB", "CDE") / "access.json", [[1, 2], [3, None], [5, 6]]
    file.write_text(json.dumps({"durations": table, "distances": np.ones((3, 2)).tolist()}))
    with pytest.raises(InputError, match=r"--column access\.cost=durations or"):
        heard(tmp_path)
    instance, said = heard(tmp_path, columns=["access.cost=durations"])
    assert instance.access_cost.tolist() == [[1, 3, 5], [2, np.inf, 6]]
    assert "in the order of the tables" in said
    ends = [{"location": [14, 50]}] * 3
    places(tmp_path, "AB", "CDE", placed=True)
    for data, message in (
        ({"durations": table, "sources": ends, "destinations": ends[:2]}, "no waypoint fits 'E'"),
        ({"durations": table, "sources": ends[:1]}, "for 3 sources, but 1 are listed"),
        ({"durations": [[1, "x"]]}, "row 1 of durations must be a number"),
        ({"code": "TooBig"}, "answered 'TooBig'"),
    ):
        file.write_text(json.dumps(data))
        with pytest.raises(InputError, match=rf"access\.json: .*{message}"):
            heard(tmp_path)
