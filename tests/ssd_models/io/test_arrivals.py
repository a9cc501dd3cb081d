"""Arrivals by time of day, as people export them. The peak is 60 an hour, and needs 17 servers."""

import openpyxl
import pytest

from ssd_models import InputError
from ssd_models.enumeration import solve_enumerate
from tests.ssd_models.io.reading import heard, saved

DESK = {"curve": "linear", "capacity_cost": 1, "server_rate": 4, "wait_target": 0.25}


def servers(inputs, customers="customers.csv", **options):
    files = {"sites": inputs / "hours/sites.csv", "customers": inputs / "hours" / customers}
    instance, _ = heard(**files, **DESK, wait_share=0.8, **options)
    return solve_enumerate(instance).sites[0].servers


def day(folder, text, *columns):
    periods = heard("example:small", periods=saved(folder, day=text) / "day.csv", columns=columns)
    return [(period["hours"], round(period["factor"], 9)) for period in periods[0].periods]


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *((name, None) for name in ("clean", "twelve-to-one", "bare-spans", "noon")),
        *((name, None) for name in ("past-midnight", "four-digits", "tildes")),
        *(("spans-down-the-rows", column) for column in (None, "walk_ins")),
        *(("hours-down-the-rows", column) for column in (None, "Calls")),
        ("uneven-bands", "counts"),
    ],
)
def test_each_spelling_needs_the_same_staff(inputs, name, column):
    columns = [f"periods.factor={column}"] if column else []
    assert servers(inputs, periods=inputs / f"hours/{name}.csv", columns=columns) == 17


def test_uneven_bands_are_refused_until_it_is_said_what_they_hold(inputs):
    with pytest.raises(
        InputError, match=r"periods\.factor=counts or --column periods\.factor=rates"
    ):
        servers(inputs, periods=inputs / "hours/uneven-bands.csv")


def test_a_total_is_never_an_hour(inputs):
    assert servers(inputs, "customers-with-total.csv") == 17


@pytest.mark.parametrize(
    "text",
    [
        "Date,Slot,Calls\n1/2/26,8:00 AM,1\n1/2/26,8:30 AM,4\n1/3/26,8:00 AM,3\n1/3/26,8:30 AM,8",
        "when,n\n2026-01-02 08:00:00,1\n2026-01-02T08:30:00Z,6\n2026-01-03 08:00:00+01:00,3",
        "Start;End;Offered\n08:30;09:00;1,5\n08:00;08:30;0,5\nTotal;;2",
        "Calls by the half hour\n\nweek,time,calls\n1,800,1\n1,830,3",
        "# Source: a survey, final report, figure two\ntime,n\n08:00,1\n08:30,3",
        "t,n\nMon 08:00,1\nMon 08:30,3",
        "t,n\n2026-01-01T08:00:00.000Z,1\n2026-01-01T08:30:00.000Z,3",
        ",slot,cars\n0,23:30-24:00,1\n1,00:00-00:30,3",
    ],
)
def test_a_row_for_each_interval(tmp_path, text):
    assert day(tmp_path, text) == [(0.5, 0.5), (0.5, 1.5)]


def test_a_column_for_each_of_24_bare_hours(tmp_path):
    text = f"day,{','.join(map(str, range(24)))}\nMon,{'1,' * 12}{','.join('3' * 12)}"
    assert day(tmp_path, text) == [(1, 0.5)] * 12 + [(1, 1.5)] * 12


def test_an_hour_with_no_arrivals_may_be_closed_or_open(tmp_path):
    text = "hour,calls\n7,0\n8,2\n9,6\n10,0"
    with pytest.raises(InputError, match=r"'7', '10'.*periods\.empty=closed.*periods\.empty=open"):
        day(tmp_path, text)
    assert day(tmp_path, text, "periods.empty=closed") == [(1, 0.5), (1, 1.5)]
    factors = [factor for _, factor in day(tmp_path, text, "periods.empty=open")]
    assert factors == pytest.approx([0, 1, 3, 0], abs=1e-5)


def test_bands_down_the_rows_as_counts_and_as_rates(tmp_path):
    text = "band,Calls\n08:00-11:00,3\n11:00-12:00,5\n"
    with pytest.raises(InputError, match=r"--column 'periods\.factor=Calls \(counts\)'"):
        day(tmp_path, text)
    counts, rates = [(3, 0.5), (1, 2.5)], [(3, round(3 / 3.5, 9)), (1, round(5 / 3.5, 9))]
    assert day(tmp_path, text, "periods.factor=Calls (counts)") == counts
    assert day(tmp_path, text, "periods.factor=counts") == counts
    assert day(tmp_path, text.replace("Calls", "Calls per hour")) == rates


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("time,offered,answered\n8:00,1,1\n9:00,2,2", [], "'offered', 'answered' all hold numbers"),
        ("time,n\n8:00,1\n9:00,2\nlate,3", [], "row 4, column 'time': 'late' is not a time"),
        ("time,n\n8:00,1\n9:00,\n", [], "row 3, column 'n': the arrivals are missing"),
        ("time,n\n13:00-15:00,1\n14:00-16:00,2", [], "overlap"),
        ("time,n\n13:00,1\n14:00,2\n17:00,2", [], "not evenly spaced"),
        ("hour,n\n" + "".join(f"{n % 12 + 1},1\n" for n in range(6, 21)), [], "need am and pm"),
        ("hour,minute,n\n8,0,1\n8,30,9\n9,0,1", ["periods.factor=n"], "in one column"),
        ("hour,mean_iat\n8,1\n9,2", [], "only one that may hold times"),
        ("Hours,n\n6,1\n7,2\n8,3\n9,4", ["periods.factor=n"], "times of day, or lengths"),
        ("shift,hours,n\na,6,1\nb,2,2", ["periods.factor=n"], "counts are no factors"),
    ],
)
def test_a_table_that_is_unclear(tmp_path, text, columns, message):
    with pytest.raises(InputError, match=message):
        day(tmp_path, text, *columns)


@pytest.mark.parametrize("form", ["h:mm", "[h]:mm"])
@pytest.mark.parametrize("across", [False, True])
def test_the_times_of_a_workbook_past_midnight(tmp_path, form, across):
    rows = [["time", "calls"], *([hour / 24, n] for n, hour in enumerate((23, 24, 25), 1))]
    book = openpyxl.Workbook()
    for row in zip(*rows, strict=True) if across else rows:
        book.active.append(row)
    for cell in (book.active[1] if across else book.active["A"])[1:]:
        cell.number_format = form
    book.save(tmp_path / "day.xlsx")
    periods = heard("example:small", periods=tmp_path / "day.xlsx")[0].periods
    assert [(period["hours"], period["factor"]) for period in periods] == [
        (1, 0.5),
        (1, 1),
        (1, 1.5),
    ]
    assert periods[0]["name"] == "23:00"
