"""The files of `tests/inputs/files`, whose right results were worked out outside the project."""

import re
import shlex
import shutil

import pytest

from ssd_models import InputError
from tests.ssd_models.io.reading import heard, least, saved

FREE = {"fixed_cost": 0}
OWN = {"columns": ["customers.lat=LATITUDE", "customers.lon=LONGITUDE"]}
AXES = ["LATITUDE", "LONGITUDE"]
ZERO = {"customers": "customers_zero.csv"}
BOOK = {"sites": "network.xlsx:Depots", "customers": "network.xlsx:Stores"}
TEXTS = ("plain", "dms", "hemisphere", "pair", "west_in_header", "wkt")
DESK = {**FREE, "capacity_cost": 1, "curve": "linear"}


def read(folder, **options):
    if not options.keys() & {"sites", "customers", "access"}:
        return heard(folder, **options)
    options = {"sites": "sites.csv", "customers": "customers.csv"} | options
    files = {
        key: folder / options[key] for key in ("sites", "customers", "access") if key in options
    }
    return heard(**options | files)


@pytest.mark.parametrize(
    ("name", "options", "cost", "warning"),
    [
        ("max-distance-with-matrix", {"max_distance": "10 straight"}, 50, None),
        ("max-distance-with-matrix", {"max_access_cost": 10}, 516, None),
        ("max-distance-with-matrix", {"max_distance": 10, "per_distance": 2}, 522, None),
        ("square-matrix-subset", {}, 28, None),
        ("stray-coordinates", {"customers": "customers_right.csv", "max_sites": 1}, 764.65, None),
        ("stray-coordinates", ZERO | {"keep_far_points": True}, None, r"row 3.*'Q'.*\(0, 0\)"),
        ("polygon-own-coordinates", FREE | {"columns": {"customers.ignore": AXES}}, 0, None),
        ("polygon-own-coordinates", FREE | OWN, 11.12, None),
        ("fixed-flag", FREE | {"max_sites": 2, "columns": ["sites.status=fixed"]}, 440, None),
        *(("coordinates-as-text", {"customers": f"{name}.csv"}, 515.09, None) for name in TEXTS),
        ("access-times-rate", {"per_distance": 0.2}, 170, None),
        ("choose-a-sheet", BOOK, 27, None),
        ("unnamed-id-column", {}, 27, None),
        ("overpass-ids", FREE, 11.12, "ignored column 'amenity'$"),
        ("other-formats", {"access": "table.json"}, 462, None),
        ("other-formats", {"access": "long_extra_site.csv"}, 462, "ignored the rows of 'Dropped'"),
        ("other-formats", {"sites": "sites.kml", "fixed_cost": 100}, 515.09, None),
    ],
)
def test_each_gives_its_result(inputs, name, options, cost, warning):
    instance, said = read(inputs / "files" / name, **options)
    assert re.search(warning, said) if warning else not said
    assert cost is None or least(instance) == cost


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("max-distance-with-matrix", {"max_distance": 10}, "--max-access-cost.*10 straight"),
        ("max-distance-with-matrix", {"max_distance": "10km"}, "--max-access-cost.*10 straight"),
        ("stray-coordinates", ZERO, r"row 3.*'Q'.*\(0, 0\).*--keep-far-points"),
        ("stray-coordinates", {"customers": "customers_swapped.csv"}, "lat and lon swapped"),
        ("polygon-own-coordinates", FREE, "own columns 'LATITUDE', 'LONGITUDE' differ"),
        ("fixed-flag", FREE, "'fixed' may be the fixed cost, or mark"),
        ("other-formats", {"access": "dashes.csv"}, "row 2, column 'Q': a dash may mean"),
        ("per-interval-rate", DESK, r"server_rate \(per min\).*calls per 30 min"),
        ("thousands-in-header", {}, r"Fixed cost \(\$000\).*cost \(\$\)"),
        ("thousands-in-header/quantity", {}, "units/month.*kUnits/month"),
        ("uncalculated/network.xlsx", {}, "row 2, column 'fixed_cost'.*never calculated"),
        ("square-matrix-subset/one-way", {}, "corner cell"),
    ],
)
def test_each_is_refused(inputs, name, options, message):
    with pytest.raises(InputError, match=message):
        read(inputs / "files" / name, **options)


@pytest.mark.parametrize(
    ("name", "file", "changes", "cost"),
    [
        ("thousands-in-header", "sites", {"$000": "$", ",5": ",5000"}, 5400),
        ("thousands-in-header/quantity", "customers", {"kUnits": "units", "1.5": "1500"}, 3100),
        ("square-matrix-subset/one-way", "access", {",Ash,B": "customer,Ash,B"}, 14),
        ("per-interval-rate", "customers", {"30 min": "min", "90": "3"}, 16 * 0.25),
    ],
)
def test_each_once_it_is_mended(inputs, tmp_path, name, file, changes, cost):
    shutil.copytree(inputs / "files" / name, tmp_path, dirs_exist_ok=True)
    text = (tmp_path / f"{file}.csv").read_text()
    for old, new in changes.items():
        text = text.replace(old, new)
    instance, said = heard(saved(tmp_path, **{file: text}), **DESK if cost == 4 else {})
    assert (least(instance), said) == (cost, "")


def test_the_examples_raise_no_warning():
    assert [heard(f"example:{name}")[1] for name in ("small", "clinics")] == ["", ""]


SITES, CUSTOMERS = "id,fixed_cost\nA,1\nB,2\n", "id,demand\nP,1\nQ,2\n"
TRIPS = "site,customer,cost\nA,P,1\nA,Q,2\nB,P,3\nB,Q,4\n"
MEANT = {
    "sites.id": "Depot code",
    "customers.demand": "Pop (est.)",
    "access.site": "Lager",
    "access.customer": "Kunde",
    "access.cost": "Preis",
    "design.customer": "Town",
    "design.site": "Clinic",
    "design.capacity": "Beds",
}


@pytest.mark.parametrize(
    "tables",
    [
        {"sites": SITES.replace("id", "Depot code")},
        {"customers": CUSTOMERS.replace("demand", "Pop (est.)")},
        {"access": TRIPS.replace("site,customer,cost", "Lager,Kunde,Preis")},
        {"access": TRIPS.replace("cost", "Preis")},
        {"access": TRIPS.replace("customer", "Kunde")},
        {"today": "Town,Clinic\nP,A\nQ,A\n"},
        {"today": "Town,site\nP,A\nQ,A\n"},
        {"today": "customer,Clinic\nP,A\nQ,A\n"},
        {"today": "customer,site,Beds\nP,A,9\nQ,A,9\n"},
    ],
)
def test_a_hint_works_when_it_is_pasted(cli, tmp_path, tables):
    plan = "customer,site\nP,A\nQ,B\n"
    usual = {"sites": SITES, "customers": CUSTOMERS, "access": TRIPS, "today": plan, "plan": plan}
    saved(tmp_path, **usual | tables)
    command = ["validate", "plan.csv", "--classical", "--methods", "enumerate"]
    command += [f"--{name}={name}.csv" for name in ("sites", "customers", "access", "today")]
    last = cli(*command).err.splitlines()[-1]
    named = [name for name in re.findall(r"--column (\S+)=HEADER", last) if name in MEANT]
    headers = "".join(text.splitlines()[0] for text in tables.values())
    assert named
    meant = {name: MEANT[name] if MEANT[name] in headers else name.split(".")[1] for name in named}
    ended = cli(*command, *(f"--column={name}={header}" for name, header in meant.items()))
    assert (ended.status, ended.err) == (0, "")


def test_a_header_for_designs_must_be_in_one_of_them(cli, tmp_path):
    plan = "customer,site\n" + "".join(f"{name},North\n" for name in "ABCDEFGH")
    saved(tmp_path, a=plan, b=plan)
    ended = cli("validate", "example:small", "a.csv", "b.csv", "--column", "design.capacity=Bed")
    assert (ended.status, "no column is named 'Bed'" in ended.err) == (2, True)


def test_hints_that_need_no_header_work_as_they_stand(cli, inputs):
    files = inputs / "files"
    for folder, cost in (("polygon-own-coordinates", "11.12"), ("fixed-flag", "440")):
        command = ["solve", files / folder, "--classical", "--fixed-cost=0", "--max-sites=2"]
        command += ["--method", "enumerate"]
        hint = re.search(r"add (--column.*)", cli(*command).err)[1]
        assert cost in cli(*command, *shlex.split(hint)).out
    book = shutil.copy(files / "choose-a-sheet/network.xlsx", "my net.xlsx")
    command = ["convert", "--classical", "--customers", f"{book}:stores", "--sites"]
    (chosen,) = shlex.split(cli(*command, book).err.partition("write ")[2])
    assert cli(*command, chosen).status == 0
    assert "would replace an input" in cli(*command, chosen, "--out", book).err
