"""Input that has a plausible wrong reading, and files that a save must leave alone."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssd_models import (
    InputError,
    Instance,
    generate,
    read_assignment,
    read_result,
    write_instance,
    write_result,
)
from ssd_models.problem.site.levels import as_levels, levels_text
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
    for encoding in ("utf-32", "utf-16-le", "utf-16-be"):
        (folder / "customers.csv").write_bytes(CUSTOMERS.encode(encoding))
        with pytest.raises(InputError, match="--encoding"):
            heard(folder)
        (folder / "sites.csv").write_bytes(SITES.encode(encoding))
        assert heard(folder, encoding=encoding)[0].customer_ids == ("c", "d")
        saved(folder, sites=SITES)
    for name in ("Šťáva", "Šťávy!"):  # an even count of bytes can be read as UTF-16
        (folder / "customers.csv").write_bytes(CUSTOMERS.replace("c,", name + ",").encode("cp1250"))
        with pytest.raises(InputError, match="--encoding"):
            heard(folder)
        saved(folder, sites="\ufeff" + SITES.replace("A,", "€ ½,"))
        mixed, _ = heard(folder, encoding="cp1250")
        assert (mixed.site_ids[0], mixed.customer_ids[0]) == ("€ ½", name)


def with_column(table, *cells):
    return "\n".join(map(",".join, zip(table.split(), cells, strict=True)))


def test_the_hour_1_is_no_column_of_ids(folder):
    hours = ",".join(map(str, range(24)))
    rows = [f"{x},300," + ",".join(str(x + hour) for hour in range(24)) for x in (100, 200)]
    instance, _ = heard(saved(folder, customers="\n".join([f"x,y,{hours}", *rows])))
    assert (instance.customer_ids, len(instance.periods)) == (("#1", "#2"), 24)


@pytest.mark.parametrize("field", ["max_distance", "patience", "per_distance"])
def test_a_field_in_the_wrong_table_is_not_just_ignored(folder, field):
    saved(folder, customers=with_column(CUSTOMERS, field, "3", "4"))
    with pytest.raises(InputError, match=f"{field} cannot be set for each customer"):
        heard(folder)
    assert heard(folder, columns={"customers.ignore": field})[0].demand.tolist() == [1, 2]


def test_one_table_may_hold_both_sites_and_customers(folder):
    both = saved(folder, both=with_column(SITES, "demand", "3", "4")) / "both.csv"
    assert heard(sites=both, customers=both)[0].demand.tolist() == [3, 4]


def test_a_column_that_marks_closed_sites(folder):
    saved(folder, sites=with_column(SITES, "Closed", "yes", "no"))
    with pytest.raises(InputError, match="may mean 'status'"):
        heard(folder)
    assert heard(folder, columns={"sites.status": "Closed"})[0].status == ("closed", None)


def test_a_capacity_in_servers_is_no_rate(folder):
    saved(folder, today="site,capacity (doctors)\nA,8\n")
    instance, _ = heard(sites=folder / "sites.csv", customers=folder / "customers.csv")
    with pytest.raises(InputError, match="may count servers"):
        read_assignment(folder / "today.csv", instance=instance.replace(server_rate=4))
    with pytest.raises(InputError, match="may count servers"):
        heard(saved(folder, levels="capacity (servers),cost\n8,100\n"), server_rate=4)


def test_minutes_are_neither_hours_nor_a_rate(folder):
    with pytest.raises(InputError, match="lengths in hours"):
        heard(saved(folder, periods="name,duration (min),factor\na,30,1\nb,30,2\n"))
    instance, _ = heard(saved(folder, periods="name,duration (h),factor\na,0.5,1\nb,0.5,2\n"))
    assert [period["hours"] for period in instance.periods] == [0.5, 0.5]
    with pytest.raises(InputError, match="must be a rate"):
        heard(saved(folder, sites=with_column(SITES, "server_rate (min)", "15", "20")))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"customers": with_column(CUSTOMERS, "unit", "t", "kg")}, "one unit"),
        ({"access": "site,customer,cost,unit\nA,c,1,km\nA,d,900,m\n"}, "one unit"),
        ({"settings": "setting,value,unit\nmax_distance,5,km\n"}, r"max_distance \(km\)"),
        ({"levels": "site,capacity\nA,8\n,40\nB,9\n,50\n"}, "row 3.*the site is missing"),
    ],
)
def test_a_column_that_changes_what_the_others_mean(folder, table, cause):
    with pytest.raises(InputError, match=cause):
        heard(saved(folder, **table))


def test_a_hospitals_units_are_no_units_of_measure(folder):
    saved(folder, customers=with_column(CUSTOMERS, "unit", "ICU", "Maternity"))
    assert heard(folder)[0].demand.tolist() == [1, 2]


def test_a_title_that_gives_costs_another_period(folder):
    saved(folder, sites="All costs per year\n" + SITES)
    assert heard(folder)[0].units == {"time": "year"}
    with pytest.raises(InputError, match="by the year"):
        heard(saved(folder, customers=CUSTOMERS.replace("demand", "demand (per hour)")))


def test_currencies_that_only_a_workbooks_formats_show(folder):
    def read(*formats):
        book = openpyxl.Workbook()
        for row in (["id", "fixed_cost", "x", "y"], ["A", 10, 100, 200], ["B", 12, 300, 400]):
            book.active.append(row)
        book.active["B2"].number_format, book.active["B3"].number_format = formats
        book.save(folder / "depots.xlsx")
        return heard(sites=folder / "depots.xlsx", customers=folder / "customers.csv")[0]

    assert read("#,##0 [$€-1]", '"€"0').fixed_cost.tolist() == [10, 12]
    with pytest.raises(InputError, match="disagree"):
        read("#,##0 [$€-1]", "[$$-409]0")


@pytest.mark.parametrize(
    ("design", "column"),
    [
        ("customer,site,doctors\nc,A,9\nd,B,9\n", "doctors"),
        ("site,staff,doctors\nA,30,9\nB,30,9\n", "doctors"),
        ("site,servers,status\nA,9,open\nB,9,closed\n", "status"),
    ],
)
def test_a_design_with_an_unread_column_that_may_change_it(folder, design, column):
    instance, _ = heard(folder, server_rate=4)
    path = saved(folder, today=design) / "today.csv"
    with pytest.raises(InputError, match=f"design.ignore={column}"):
        read_assignment(path, instance=instance)
    assert read_assignment(path, instance=instance, columns={"design.ignore": column})["c"] == "A"


def test_python_values_that_only_look_like_columns():
    plain = generate("holmberg", 2, 2)
    masked = np.ma.masked_array([[1, 2], [3, 4]], [[0, 1], [0, 0]])
    assert plain.replace(access_cost=masked).access_cost.tolist() == [[1, np.inf], [3, 4]]
    minutes = pd.Series(pd.to_timedelta([5, 6], "min"))
    for wait in (minutes, minutes[0], {0.1, 0.2}, pd.Series({"s2": 1, "s1": 2})):
        with pytest.raises(InputError, match="max_mean_wait"):
            plain.replace(max_mean_wait=wait)


def test_the_subtotal_of_a_place_whose_name_starts_like_a_mean(folder):
    instance, _ = heard(saved(folder, customers=CUSTOMERS + "Meanwood Total,3,,\n"))
    assert instance.customer_ids == ("c", "d")


@pytest.mark.parametrize("row", ["Total Wine,22,2,500,600", "Station Total,22,5,,"])
def test_a_place_that_is_named_like_a_total_is_not_left_out_by_chance(folder, row):
    with pytest.raises(InputError, match="rename it"):
        heard(saved(folder, sites=f"{SITES}{row}\n"))


def test_growth_is_no_factor(folder):
    for low, high in (("+10%", "+120%"), ("10%", "20%")):
        with pytest.raises(InputError, match="growth"):
            heard(saved(folder, scenarios=f"name,factor\na,{low}\nb,{high}\n"))
    instance, _ = heard(saved(folder, scenarios="name,factor\na,40%\nb,120%\n"))
    assert [scenario["factor"] for scenario in instance.scenarios] == [0.4, 1.2]


@pytest.mark.parametrize(
    "option",
    [{"levels": "40:1,200"}, {"levels": "1,200:900"}, {"scenarios": "1,5;2,3"}],
)
def test_a_comma_in_a_short_list_that_may_be_part_of_a_number(folder, option):
    with pytest.raises(InputError, match="comma"):
        heard(folder, **option)


def test_levels_read_back_from_their_text():
    for text in ("40:900, 120", "40, 120:900", "40:900,120:1500", "40,120"):
        assert levels_text(as_levels(text)) == text


def test_whole_number_ids_are_matched_with_a_pandas_index():
    plain = {"capacity_cost": 1, "service_cost": 0, "waiting_cost": 1, "demand": [1, 1]}
    access = pd.DataFrame([[1, 2], [3, 4]], index=[10, 20], columns=["c", "d"])
    for matrix in (access, access.T):
        instance = Instance.from_arrays(
            site_ids=[20, 10],
            customer_ids=["c", "d"],
            fixed_cost=pd.Series({10: 1, 20: 2}),
            access_cost=matrix,
            **plain,
        )
        assert instance.fixed_cost.tolist() == [2, 1]
        assert instance.access_cost.tolist() == [[3, 4], [1, 2]]
    table = pd.DataFrame({"id": [1, 0], "cost": [5, 7]})
    plain |= {"fixed_cost": table["cost"], "access_cost": access.to_numpy()}
    assert Instance.from_arrays(site_ids=table["id"], **plain).fixed_cost.tolist() == [5, 7]
    with pytest.raises(InputError, match="may be ids, or only number its rows"):
        Instance.from_arrays(site_ids=[1, 0], **plain)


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
