import warnings

import openpyxl
import pandas as pd
import pytest

from ssd_models import InputError, InputWarning, Instance, read_instance, write_instance
from tests.ssd_models.io.reading import as_a_release_saved_it

FILES = {
    "sites": "id,fixed_cost,capacity_cost,service_cost,waiting_cost\n"
    "007,3660,10,3.2,120\nZürich,1250.5,10,1.5,80\n",
    "customers": "id,demand\nNA,49\nb,1200\nc,0.5\n",
    "access": "site,NA,b,c\n007,5.3,1,2\nZürich,4,6.25,forbidden\n",
}
CLEAN = Instance.from_arrays(
    site_ids=["007", "Zürich"],
    customer_ids=["NA", "b", "c"],
    fixed_cost=[3660, 1250.5],
    capacity_cost=10,
    service_cost=[3.2, 1.5],
    waiting_cost=[120, 80],
    demand=[49, 1200, 0.5],
    access_cost=[[5.3, 1, 2], [4, 6.25, None]],
)


def save(folder, change=lambda text: text, **replaced):
    for name, text in (FILES | replaced).items():
        content = change(text)
        (folder / f"{name}.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
    return folder


def german(text):
    return text.replace(",", ";").replace(".", ",")


def each_line(change):
    return lambda text: "".join(change(n, line) + "\n" for n, line in enumerate(text.splitlines()))


FORMS = {
    "clean": lambda t: t,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "windows-1252": lambda t: t.encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "semicolons": lambda t: t.replace(",", ";"),
    "decimal commas": german,
    "sep line": lambda t: "sep=;\n" + german(t),
    "thousands, german": lambda t: german(t).replace("3660", "3.660").replace("1200", "1.200"),
    "thousands, quoted": lambda t: (
        t.replace("3660", '"3,660"').replace("1250", '"1,250').replace("50.5", '50.5"')
    ),
    "thousands, spaces": lambda t: t.replace("1200", "1\u00a0200"),
    "currency": lambda t: t.replace("3660", "$3660"),
    "headers": lambda t: t.replace("id,", " Name ,").replace("fixed_cost", "Fixed Cost (EUR)"),
    "title": lambda t: "Network plan, 2026\nsites\n\n" + t,
    "empty rows": lambda t: t.replace("\n", "\n\n,,\n"),
    "spaces": lambda t: t.replace(",", " , "),
    "quoted": each_line(lambda n, line: ",".join(f'"{cell}" ' for cell in line.split(","))),
    "extra column": each_line(lambda n, line: line + (",see me" if n else ",notes")),
    "trailing commas": each_line(lambda n, line: line + ",,"),
}


@pytest.mark.filterwarnings("ignore::ssd_models.InputWarning")
@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(tmp_path, form):
    assert read_instance(save(tmp_path, FORMS[form])).digest == CLEAN.digest


@pytest.mark.filterwarnings("ignore::ssd_models.InputWarning")
@pytest.mark.parametrize(
    "access",
    [
        ",Zürich,007\nc,,2\nNA,4,5.3\nb,6.25,1\n",
        "SITE,C,B,NA\nZürich,inf,6.25,4\n007,2,1,5.3\n",
        "c,b,NA,site\ninf,6.25,4,Zürich\n2,1,5.3,007\n",
        "site,c,b,NA\nZu\u0308rich,inf,6.25,4\n007,2,1,5.3\n",
        "Customer,Site,Cost\nb,Zürich,6.25\nNA,007,5.3\nb,007,1\nc,007,2\nNA,Zürich,4\n",
    ],
)
def test_access_is_matched_by_id(tmp_path, access):
    assert read_instance(save(tmp_path, access=access)).digest == CLEAN.digest


def test_ids_that_differ_only_in_case_stay_apart(tmp_path):
    customers = "id,demand\nab,1\nAB,2\n"
    folder = save(tmp_path, customers=customers, access=",AB,ab\nZürich,1,2\n007,3,4\n")
    assert read_instance(folder).access_cost.tolist() == [[4, 3], [2, 1]]
    with pytest.raises(InputError, match="no column for customer 'ab'"):
        read_instance(save(tmp_path, customers=customers, access=",AB,Ab\nZürich,1,2\n007,3,4\n"))


def test_shared_ids_need_the_corner_to_say_which_way(tmp_path):
    customers = "id,demand\nZürich,1\n007,2\n"
    access = ",007,Zürich\n007,0,1\nZürich,2,0\n"
    with pytest.raises(InputError, match="corner"):
        read_instance(save(tmp_path, customers=customers, access=access))
    for corner, expected in (("site", [[1, 0], [0, 2]]), ("customer", [[2, 0], [0, 1]])):
        folder = save(tmp_path, customers=customers, access=corner + access)
        assert read_instance(folder).access_cost.tolist() == expected


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("customers", "1200", "", r"customers.csv: row 3, column 'demand': demand is missing"),
        ("customers", "1200", "-5", r"customers.csv: row 3, column 'demand': .*at least 0"),
        ("customers", "1200", "lots", r"row 3, column 'demand': 'lots' is not a number"),
        ("customers", "1200", "nan", r"row 3, column 'demand'"),
        ("customers", "b,", "NA,", r"row 3, column 'id': duplicate id 'NA'"),
        ("customers", "b,", ",", r"row 3, column 'id': the id is missing"),
        ("customers", "0.5", "0,5", r"row 4 has more cells than the header"),
        ("customers", "b,", '"b,', r"row 3: a quote is not closed"),
        ("customers", "demand", "demnd", r"no column 'demand'; did 'demnd' mean"),
        ("sites", "waiting_cost", "other", r"--waiting-cost"),
        ("sites", "service_cost", "fixed cost", r"two columns"),
        ("access", "6.25", "-1", r"access.csv: row 3, column 'b'"),
        ("access", ",forbidden", "", r"row 3, column 'c': the row ends"),
        ("access", "007", "7", r"no row for site '007'; it has the unknown '7'"),
    ],
)
@pytest.mark.filterwarnings("ignore::ssd_models.InputWarning")
def test_errors_name_file_row_and_column(tmp_path, table, old, new, message):
    with pytest.raises(InputError, match=message):
        read_instance(save(tmp_path, **{table: FILES[table].replace(old, new)}))


def test_an_ambiguous_number_is_never_guessed(tmp_path):
    folder = save(tmp_path, customers="id;demand\nNA;49\nb;1.200\nc;3\n")
    with pytest.raises(InputError, match=r"row 3, column 'demand': '1.200' is ambiguous"):
        read_instance(folder)
    assert read_instance(folder, decimal=".").demand[1] == 1.2


@pytest.mark.parametrize(
    ("replaced", "message"),
    [
        ({"access": FILES["access"].replace("forbidden", "")}, "row 3, column 'c'.*forbids"),
        ({"access": "site,customer,cost\n007,NA,1\n007,b,1\n007,c,1\n"}, "3 pairs are not listed"),
        ({"customers": "id,demand,note\nNA,1,1\nb,1,1\nc,1,1\n"}, "ignored column 'note'"),
    ],
)
def test_assumptions_are_said(tmp_path, replaced, message):
    with pytest.warns(InputWarning, match=message):
        read_instance(save(tmp_path, **replaced))


def test_a_code_page_can_be_named(tmp_path):
    folder = save(tmp_path, lambda text: text.replace("Zürich", "Přerov").encode("cp1250"))
    with pytest.warns(InputWarning, match="--encoding"):
        read_instance(folder)
    assert read_instance(folder, encoding="cp1250").site_ids[1] == "Přerov"


def test_coordinates_synonyms_and_shared_costs(tmp_path):
    (tmp_path / "s.csv").write_text("Name,Latitude,lng\nA,0,0\n")
    (tmp_path / "c.csv").write_text("name,LAT,Longitude,Demand\nx,1,0,5\n")
    costs = {"fixed_cost": 1, "capacity_cost": 2, "service_cost": 3, "waiting_cost": 4}
    files = {"sites": tmp_path / "s.csv", "customers": tmp_path / "c.csv"}
    instance = read_instance(**files, **costs, per_distance=2)
    assert instance.access_matrix()[0, 0] == pytest.approx(2 * 111.195, rel=1e-5)
    assert instance.waiting_cost.tolist() == [4]


def workbook(path, demand=1200):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, text in FILES.items():
        page = book.create_sheet(name.title())
        page.append(["A title"])
        for line in text.splitlines():
            page.append(line.split(","))
    book["Sites"]["A3"] = 7
    book["Sites"]["A3"].number_format = "000"
    book["Customers"]["B4"] = demand
    book.save(path)
    return path


@pytest.mark.filterwarnings("ignore:.*ignored .Sheet")
def test_a_typed_workbook(tmp_path):
    assert read_instance(workbook(tmp_path / "a.xlsx")).digest == CLEAN.digest
    with pytest.raises(InputError, match=r"sheet 'Customers': row 4, column 'demand'.*formula"):
        read_instance(workbook(tmp_path / "b.xlsx", "=600*2"))


def test_frames_with_ids_in_columns_or_in_the_index(tmp_path):
    options = {"dtype": {"id": str, "site": str}, "keep_default_na": False}
    frames = [pd.read_csv(save(tmp_path) / f"{name}.csv", **options) for name in FILES]
    indexed = [frame.set_index(frame.columns[0]) for frame in frames]
    long = indexed[2].rename_axis(columns="customer").stack().rename("cost")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for tables in (
            frames,
            indexed,
            [frame.rename_axis(None) for frame in indexed],
            [*indexed[:2], indexed[2].T],
            [*frames[:2], long.reset_index()],
            [*frames[:2], long.to_frame()],
        ):
            assert Instance.from_frames(*tables) == CLEAN


def test_a_table_under_an_unknown_name_is_not_dropped_in_silence(tmp_path, small):
    write_instance(small, tmp_path / "tables")
    (tmp_path / "tables" / "distances.csv").write_text("site,A\nNorth,1\n")
    with pytest.raises(InputError, match=r"'distances\.csv' may be meant as the access table"):
        read_instance(tmp_path / "tables")
    as_a_release_saved_it(tmp_path / "tables")
    with pytest.warns(InputWarning, match="'distances.csv'"):
        read_instance(tmp_path / "tables")
    write_instance(small, tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    book.create_sheet("Notes")
    book.save(tmp_path / "book.xlsx")
    with pytest.warns(InputWarning, match="ignored 'Notes'; the tables are named"):
        read_instance(tmp_path / "book.xlsx")


def test_long_rows_under_other_headers_are_told_the_right_ones(tmp_path):
    access = "from,to,weight\n007,NA,1\n007,b,2\nZürich,NA,3\nZürich,b,4\n"
    with pytest.raises(InputError, match=r"--column access\.cost=HEADER"):
        read_instance(save(tmp_path, access=access))
