"""Input that has a plausible wrong reading, and files that a save must leave alone."""

import json

import openpyxl
import pandas as pd
import pytest

from ssd_models import InputError, generate, read_result, write_instance, write_result
from ssd_models.problem.units import in_units
from tests.ssd_models.io.reading import heard, saved

SITES = "id,fixed_cost,service_cv,x,y\nA,10,1,100,200\nB,12,1,300,400\n"
CUSTOMERS = "id,demand,x,y\nc,1,100,300\nd,2,200,500\n"
HOURS_AND_EUROS = {"time": "hour", "money": "EUR"}


@pytest.fixture
def folder(tmp_path):
    return saved(tmp_path, sites=SITES, customers=CUSTOMERS)


def test_the_hours_of_a_working_year_are_no_date():
    assert in_units("fixed_cost", "4160 EUR/2080h", HOURS_AND_EUROS) == 2
    assert in_units("fixed_cost", "4000 EUR/2,000 hours", HOURS_AND_EUROS) == 2
    assert in_units("wait_target", "20h", {"time": "2000h"}) == 0.01


@pytest.mark.parametrize("value", ["4160 EUR per 2,080 h", "100 EUR/w"])
def test_an_unclear_period_is_refused(value):
    with pytest.raises(InputError, match="takes a plain number"):
        in_units("fixed_cost", value, HOURS_AND_EUROS)


def test_minutes_do_not_limit_a_cost(folder):
    saved(folder, access="site (min),c,d\nA,4,8\nB,9,20\n")
    write_instance(heard(folder)[0], folder / "a.json")
    for source in (folder, folder / "a.json"):
        with pytest.raises(InputError, match="use --max-distance"):
            heard(source, per_distance=2, max_access_cost="10min")


@pytest.mark.parametrize("name", ["Leeds Total", "All", ""])
def test_one_shared_price_makes_no_total(folder, name):
    saved(folder, sites=SITES.replace("B,", f"{name},"))
    with pytest.raises(InputError, match="row 3"):
        heard(folder)


def test_a_dash_for_arrivals_does_not_close_its_hour(folder):
    saved(folder, periods="arrivals,time\n5,08:00-09:00\n-,09:00-10:00\n7,10:00-11:00\n")
    with pytest.raises(InputError, match=r"row 3.*not a number"):
        heard(folder)
    with pytest.raises(InputError, match="did you mean 'open'"):
        heard(folder, columns={"periods.empty": "opne"})


def test_encodings(folder):
    (folder / "customers.csv").write_bytes(CUSTOMERS.encode("utf-32"))
    assert heard(folder)[0].customer_ids == ("c", "d")
    for name in ("Šťáva", "Šťávy!"):  # an even count of bytes can be read as UTF-16
        (folder / "customers.csv").write_bytes(CUSTOMERS.replace("c,", name + ",").encode("cp1250"))
        with pytest.raises(InputError, match="--encoding"):
            heard(folder)


def test_only_spaces_outside_quotes_are_dropped(folder):
    text = CUSTOMERS.replace("\nc,", '\n"say ""hi""" ,').replace("\nd,", '\n"a,"" ,b",')
    assert heard(saved(folder, customers=text))[0].customer_ids == ('say "hi"', 'a," ,b')


@pytest.mark.parametrize("name", ["access.csv", "level.csv", "periods.tsv"])
def test_a_save_neither_removes_nor_adopts_a_users_table(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        write_instance(generate("plane", 2, 2), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_rates_with_a_mistyped_label_are_not_taken_by_position():
    periods = [{"name": "a", "hours": 1}, {"name": "b", "hours": 1}]
    plain = generate("plane", 2, 2)
    rates = pd.DataFrame([[1, 2], [5, 3]], index=["C2", "C1"], columns=["b", "a"])
    matched = plain.replace(periods=periods, demand_by_period=rates)
    assert matched.demand_by_period.tolist() == [[3, 5], [2, 1]]
    for typo in (rates.rename(index={"C1": "c1"}), rates.rename(columns={"b": "B"})):
        with pytest.raises(InputError, match="the labels of demand_by_period"):
            plain.replace(periods=periods, demand_by_period=typo)


def test_a_workbook_holds_an_option_that_is_a_list(tmp_path):
    result = {"assignment": {"c": "A"}, "objective": 1, "options": {"seeds": [1, 2]}}
    (tmp_path / "r.json").write_text(json.dumps(result))
    write_result(read_result(tmp_path / "r.json"), tmp_path / "r.xlsx")
    assert "[1, 2]" in list(openpyxl.load_workbook(tmp_path / "r.xlsx")["summary"].values)[1]
