import datetime

import openpyxl
import pandas as pd
import pytest

from ssd_models import InputError, Instance, read_instance, write_instance
from ssd_models.io.tables.clock import times_in_header
from tests.ssd_models.io.reading import heard, saved

SITES = "id,x,y,fixed_cost\nA,0,0,5\n"
DAY = ({"name": "early", "hours": 3, "factor": 0.5}, {"name": "12:00", "hours": 1.5, "factor": 2})


def hourly(folder, titles="08:00,09:00,10:00", rows=("1,2,3", "2,4,6"), sites=SITES, **options):
    body = "".join(f"P{n},{n},0,{row}\n" for n, row in enumerate(rows))
    return heard(saved(folder, sites=sites, customers=f"name,x,y,{titles}\n{body}"), **options)


def column(instance, key):
    return [period[key] for period in instance.periods]


def test_periods_as_text_a_file_a_frame_or_a_table_of_the_instance(small, tmp_path):
    wanted = small.replace(periods=DAY)
    saved(tmp_path, day="Period;Hours;Factor\nearly;3;0,5\n12:00;1,5;2\nTotal;4,5;\n")
    assert heard("example:small", periods=tmp_path / "day.csv")[0].periods == DAY
    assert read_instance("example:small", periods="early:3:0.5, 12:00:1.5:2") == wanted
    places = pd.DataFrame({"id": ["A"], "x": 0, "y": 0})
    costs = {"fixed_cost": 1, "capacity_cost": 1, "service_cost": 1, "waiting_cost": 1, "demand": 1}
    frame = pd.DataFrame(DAY).set_index("name")
    assert Instance.from_frames(places, places, periods=frame, **costs).periods == DAY
    write_instance(wanted, tmp_path / "plan")
    assert read_instance(tmp_path / "plan") == wanted != small
    write_instance(small, tmp_path / "plan")
    assert read_instance(tmp_path / "plan") == small


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,hours,factor\na,1,1\na,2,2\n", "row 3: the name 'a' is used twice"),
        ("name,hours,factor\na,1,1\nb,2,0\n", "row 3: factor must be positive; leave out"),
        ("name,hours,factor\na,-1,1\n", "row 2: hours must be"),
        ("name,hours,factor\na,,1\n", "row 2: hours is missing"),
        ("name,hours\na,1\n", "row 1: there is no column 'factor'"),
    ],
)
def test_a_bad_period_is_named(tmp_path, table, message):
    with pytest.raises(InputError, match=f"day.csv: {message}"):
        read_instance("example:small", periods=saved(tmp_path, day=table) / "day.csv")


@pytest.mark.parametrize(
    "titles",
    [
        "08:00,09:00,10:00",
        "11am,12 PM,1pm",
        "23:00,0:00,1:00",
        "8-9,9-10,10-11",
        "11-12pm,12-1pm,1-2pm",
        "08:00-08:59,09:00-09:59,10:00–10:59",
        "X08.00,X09.00,X10.00",
        "hour_8,hour_9,hour_10",
        "8h,9h,10h",
        "11:00,12:00,1:00",
        "11-12,12-1,1-2",
        "10pm-11pm,11pm-midnight,midnight-1am",
        "11a,12p,1p",
        "2300-0000,0000-0100,0100-0200",
        "23:00,24:00,25:00",
    ],
)
def test_a_row_gives_its_mean_and_the_columns_give_the_factors(tmp_path, titles):
    instance, warnings = hourly(tmp_path, titles)
    assert instance.demand.tolist() == [2, 4]
    assert column(instance, "factor") == [0.5, 1, 1.5]
    assert column(instance, "hours") == [1, 1, 1]
    assert column(instance, "name") == titles.split(",")
    assert (instance.units["time"], warnings) == ("hour", "")


@pytest.mark.parametrize("title", ["8", 8, "2024", "0-4", "15-19", "49:00", "13pm", "8:75", "h"])
def test_other_headers_are_no_times(title):
    assert not times_in_header([title, title])


def test_the_day_is_in_order_whatever_the_order_of_the_columns(tmp_path):
    instance, _ = hourly(tmp_path, "10am,11am,12pm,8am,9am", ["3,4,5,1,2"])
    assert column(instance, "name") == ["8am", "9am", "10am", "11am", "12pm"]
    assert column(instance, "factor") == pytest.approx([1 / 3, 2 / 3, 1, 4 / 3, 5 / 3])


def test_times_in_a_workbook_and_a_row_of_totals(tmp_path):
    book = openpyxl.Workbook()
    for row in (["name", "x", "y", datetime.time(8), datetime.time(9)], ["P", 0, 0, 1, 3]):
        book.active.append(row)
    book.active.append(["Q", 1, 0, 2, 6])
    book.active.append(["Total", None, None, 3, 9])
    book.save(tmp_path / "hours.xlsx")
    sites = saved(tmp_path, sites=SITES) / "sites.csv"
    instance, _ = heard(sites=sites, customers=tmp_path / "hours.xlsx")
    assert (instance.demand.tolist(), column(instance, "name")) == ([2, 4], ["08:00", "09:00"])
    assert heard("example:small", periods=tmp_path / "hours.xlsx")[0].periods == instance.periods


def test_each_row_keeps_a_day_of_its_own(tmp_path):
    rows = ("10,20,30", "3,2,1")
    instance, warnings = hourly(tmp_path, rows=rows)
    assert (instance.demand_by_period.tolist(), warnings) == ([[10, 20, 30], [3, 2, 1]], "")
    for form in ("a.json", "a.xlsx", "folder"):
        write_instance(instance, path := tmp_path / form)
        assert read_instance(path).to_dict() == instance.to_dict()
    for path in (tmp_path / "a.json", tmp_path / "folder", tmp_path):
        assert heard(path, demand_scale=2)[0].demand_by_period[1].tolist() == [6, 4, 2]
        assert heard(path, demand=4)[0].demand_by_period[1].tolist() == [6, 4, 2]
        pooled = heard(path, periods="a:1:1,b:1:2")[0]
        assert (pooled.demand.tolist(), pooled.demand_by_period) == ([20, 2], None)


def test_json_and_frames_need_no_demand_beside_its_rates(small):
    rates, day = [[1, 3], [3, 1]], [{"hours": 1}, {"hours": 1}]
    customers = [{"id": n, "demand_by_period": row, "x": 0, "y": 0} for n, row in enumerate(rates)]
    data = small.to_dict() | {"customers": customers, "periods": day}
    frames = pd.DataFrame(data["sites"]), pd.DataFrame(customers)
    for instance in (Instance.from_dict(data), Instance.from_frames(*frames, periods=day)):
        assert (instance.demand.tolist(), instance.demand_by_period.tolist()) == ([2, 2], rates)


def test_hours_in_which_nobody_arrives_are_closed(tmp_path):
    instance, warnings = hourly(tmp_path, rows=("0,2,4", "0,1,2"))
    assert (instance.demand.tolist(), column(instance, "name")) == ([3, 1.5], ["09:00", "10:00"])
    assert "customers.csv: nobody arrives at '08:00'" in warnings
    with pytest.raises(InputError, match=r"nobody arrives at '09:00'.*customers\.empty=open"):
        hourly(tmp_path, rows=("2,0,4", "1,0,5"))
    instance, _ = hourly(tmp_path, rows=("2,0,4", "1,0,5"), columns=["customers.empty=open"])
    assert instance.demand == pytest.approx([2, 2], abs=1e-5)


@pytest.mark.parametrize(
    ("titles", "counts", "rates"),
    [("8:00{0},8:30{0}", 6, 3), ("8:00-11:00{0},11:00-12:00{0}", 1.5, 2)],
)
def test_counts_and_rates_differ_where_periods_are_not_an_hour(tmp_path, titles, counts, rates):
    def demand(unit="", **options):
        return hourly(tmp_path, titles.format(unit), ["1,5"], **options)[0].demand[0]

    with pytest.raises(InputError, match=r"--column customers\.demand=counts or"):
        demand()
    assert demand(" (count)") == demand(columns=["customers.demand=counts"]) == counts
    assert demand(" (per hour)") == demand(columns=["customers.demand=rates"]) == rates


def test_a_demand_beside_hours_needs_a_choice(tmp_path):
    def read(*columns):
        return hourly(tmp_path, "demand,08:00,09:00", columns=columns)[0]

    with pytest.raises(InputError, match="both a demand and columns by the hour"):
        read()
    steady = read("customers.demand=demand")
    assert (steady.demand.tolist(), steady.periods) == ([1, 2], None)
    assert read("customers.ignore=demand").demand.tolist() == [2.5, 5]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rows": ["1,,3", "1,2,3"]}, "row 2, column '09:00': the arrivals are missing"),
        ({"rows": ["1,2,3", "1,-2,3"]}, "row 3, column '09:00': arrivals must be from 0"),
        ({"rows": ["1,2,3", "1,n/a,3"]}, "row 3, column '09:00': 'n/a' is not a number"),
        ({"rows": ["0,0,0"]}, "nobody arrives in any"),
        ({"titles": "08:00,09:00,9am"}, "row 1: the times '09:00', '9am' overlap"),
        ({"titles": "08:00,12:00,14:00"}, "row 1: it is not clear how long"),
        ({"titles": "08:00,09:00,lunch,10:00", "rows": ["1,2,3,4"]}, "'lunch' is among the hours"),
        ({"titles": "08:00,09:00,after 10"}, "'after 10' is among the hours"),
        ({"titles": "21h,22h,23h,24h", "rows": ["1,2,3,6"]}, "'24h' is the total"),
        ({"titles": "8:00-12:00,12:00-8:00", "rows": ["1,2"]}, "needs am and pm"),
        ({"titles": "9,10,11"}, "write them as 09:00"),
        ({"sites": SITES.replace("fixed_cost", "fixed_cost (EUR per day)")}, "units .* disagree"),
    ],
)
def test_a_bad_table_by_the_hour_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        hourly(tmp_path, **changes)


def test_periods_in_two_tables_are_refused(tmp_path):
    with pytest.raises(
        InputError, match=r"customers\.csv: the periods table gives the periods too"
    ):
        hourly(saved(tmp_path, periods="name,hours,factor\na,1,1\n"))


def test_levels_may_count_their_servers(tmp_path):
    sizes = saved(tmp_path, sizes="capacity,cost,servers\n40,6,2\n") / "sizes.csv"
    instance, _ = heard("example:small", levels=sizes, server_rate=20)
    assert instance.levels[0] == ({"capacity": 40, "cost": 6},)


def test_periods_must_be_a_list_or_a_tuple(small):
    with pytest.raises(InputError, match="periods must be a list"):
        small.replace(periods={"noon": {"hours": 2, "factor": 1}}.values())
