"""The periods table: a row for each part of the day, or arrivals by time of day."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ssd_models.io.tables import hourly_table
from ssd_models.io.tables.clock import time_of, times_in_header
from ssd_models.io.tables.header_units import with_units_row
from ssd_models.io.tables.numerals import is_number, read_numbers
from ssd_models.io.tables.options import Options
from ssd_models.io.tables.sheet import Rows, Source, column_key, names_score, titles_of
from ssd_models.io.tables.table import Table
from ssd_models.io.tables.totals import plainly_total, without_totals
from ssd_models.problem.errors import InputError, brief, located, some
from ssd_models.problem.site.periods import KEYS, Periods, as_period, as_periods

_COLUMNS = {
    "name": ("name", "period", "shift", "id"),
    "hours": ("hours", "duration", "length"),
    "factor": ("factor", "demand_factor", "multiplier"),
}
# Under such a title, bare numbers are hours of the day.
_HOUR = re.compile(
    r"(start|arrival|local)?(hour|hr|time|stunde|uhrzeit|heure|hora)(s|of(the)?day|\w+ing)?"
)
_CALENDAR = re.compile(r"(year|month|week|day|date|weekday|dayofweek|dow|unnamed0|id|.*index)?")
_DURATION = re.compile(r"(?i)inter.?arr|(?<![a-z])(iat|aht)(?![a-z])|between|wait|duration|time")
# This many numbers in a row, such as 6, 7, 8, 9, are more likely times than lengths.
_RUN = 4
# So many different cells show what a column holds.
_SAMPLE = 2000
_WANTED = "the columns name, hours and factor, or with times of day such as 09:00"


def read_periods(source: Source, options: Options) -> Periods | None:
    """Only ratios of hours and of factors matter, so arrivals give only the shape of the day."""
    named = names_score(_COLUMNS, options)

    def score(row: Sequence[Any]) -> float:
        """Arrivals may stand under any headers, so a row of words counts for a little."""
        titles = titles_of(row)
        worded = len(titles) > 1 and not any(map(is_number, titles))
        return named(row) + (len(titles) / 1e4 if worded or len(times_in_header(row)) > 2 else 0)

    if (sheet := source("periods", score)) is None:
        return None
    table, kind = hourly_table.with_kind(Table.of(sheet, options, score, _WANTED), "factor")
    at = table.find(_COLUMNS)
    if "factor" not in at and (times := hourly_table.hour_columns(table, [])):
        labels = [n for n in range(len(table.titles)) if n not in times][:1]
        table = with_units_row(table, list(times), labels)
        if labels and any(table.texts(labels[0])):
            table = without_totals(table, labels[0], list(times))
        return hourly_table.read_hour_columns(table, times, kind).periods
    if "hours" not in options.headers and "hours" in at and _holds_times(table, at["hours"]):
        del at["hours"]
    if "hours" not in at and (columns := _time_columns(table, at)):
        return _from_intervals(table, columns, at, kind)
    return _from_lengths(table, at)


def _holds_times(table: Table, position: int) -> bool:
    """Whether most of a column is times of day. Bare numbers count only under a title like hour."""
    texts = list(dict.fromkeys(filter(None, table.texts(position))))[:_SAMPLE]
    times = [time for time in map(time_of, texts) if time]
    key = column_key(table.titles[position])
    if not _HOUR.fullmatch(key) or key == "hours":
        times = [time for time in times if not is_number(time.name) or re.match(r"0\d", time.name)]
    varied = len({time.start for time in times}) > 1  # a workbook's dates are all at midnight
    return varied and 2 * len(times) >= len(texts)


def _time_columns(table: Table, at: Mapping[str, int]) -> list[int]:
    """That of the intervals, or those of their starts and ends."""
    if "name" in table.options.headers:
        return [at["name"]]
    spare = [n for n in range(len(table.titles)) if n != at.get("factor")]
    found = [n for n in spare if _holds_times(table, n)]
    if len(found) == 2 and re.search(r"end|^to$|until|bis", column_key(table.titles[found[1]])):
        return found
    if len(found) > 1:
        raise InputError(
            f"{table.place()}: {some(table.titles[n] for n in found)} all hold times; "
            "choose one with --column periods.name=HEADER"
        )
    return found


def _from_intervals(table: Table, times_at: list[int], at: Mapping[str, int], kind: str) -> Periods:
    figures_at = at.get("factor")
    if figures_at is None:
        numeric = [
            n
            for n, title in enumerate(table.titles)
            if n not in times_at
            and not _CALENDAR.fullmatch(column_key(title))
            and any(map(is_number, table.texts(n)))
        ]
        if len(numeric) != 1:
            several = f", and {some(table.titles[n] for n in numeric)} all hold numbers"
            raise table.lacks(["factor"], " for the arrivals" + (several if numeric else ""))
        figures_at = numeric[0]
        if _DURATION.search(table.title(figures_at)):
            raise table.lacks(["factor"], " for the arrivals, but only one that may hold times")
    if {"minute", "min", "quarter"} & {column_key(table.titles[n]) for n in table.others(times_at)}:
        raise InputError(f"{table.place()}: put the hour and the minute in one column, as in 08:30")
    table = with_units_row(table, [figures_at], times_at)
    table.note_ignored(table.others([*times_at, figures_at]))
    names = zip(table.texts(times_at[0]), table.texts(0), strict=True)
    totals = {row for row, pair in enumerate(names) if any(map(plainly_total, filter(None, pair)))}
    table = table.without_rows(totals)  # which are no intervals, whatever their figures
    ends = [map(_clock_only, table.texts(n)) for n in times_at]
    labels = ["-".join(times) for times in zip(*ends, strict=True)]
    said = table.options.headers.get("factor", "")
    kind = kind or hourly_table.kind_in(said[len(said.split("(")[0]) :])
    kind = kind or hourly_table.kind_in(table.title(figures_at))
    return hourly_table.read_interval_rows(table, labels, times_at[0], figures_at, kind)


def _clock_only(text: str) -> str:
    time = time_of(text)
    return time.name if time else text


def _from_lengths(table: Table, at: dict[str, int]) -> Periods | None:
    if missing := [key for key in KEYS[1:] if key not in at]:
        raise table.lacks(missing, ", and no column of times such as 09:00")
    if "name" not in at and (unnamed := table.unnamed_ids(at.values())) is not None:
        at["name"] = unnamed
    table.note_ignored(table.others(at.values()))
    numeric = [at["hours"], at["factor"]]
    table = with_units_row(table, numeric, [at["name"]] if "name" in at else [])
    if "name" in at and any(names := table.texts(at["name"])) and all(names[:-1]):
        table = without_totals(table, at["name"], numeric)
    hours, factors = read_numbers(table, numeric)
    names = table.texts(at["name"]) if "name" in at else [""] * len(table)
    if not any(names) and len(hours) >= _RUN and (np.diff(np.array(hours, float)) == 1).all():
        raise InputError(
            f"{table.place(None, at['hours'])} may hold times of day, or lengths; for times, name "
            "it hour, and for lengths, give the periods a column of names"
        )
    periods: dict[str, Mapping[str, Any]] = {}
    for row, name in enumerate(names):
        with located(table.place(row)):
            record = {"name": name or None, "hours": hours[row], "factor": factors[row]}
            period = as_period(record, row + 1)
            if periods.setdefault(period["name"], period) is not period:
                raise InputError(f"the name {brief(period['name'])} is used twice")
    said = table.title(at["factor"]) + " " + table.options.headers.get("factor", "")
    if len(set(hours)) > 1 and hourly_table.kind_in(said) != "rates":
        raise InputError(
            f"{table.place(None, at['factor'])}: the periods differ in length, so counts are no "
            "factors; divide any counts by their hours, and end this header with (rates)"
        )
    with located(table.source):
        return as_periods(list(periods.values()))


def periods_rows(periods: Periods) -> Rows:
    return [list(KEYS), *([period[key] for key in KEYS] for period in periods)]
