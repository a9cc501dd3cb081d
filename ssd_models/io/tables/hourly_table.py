"""Arrivals by time of day: with a column for each interval, or with a row for each."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssd_models.io.tables.clock import (
    DAY,
    HALF_DAY,
    HOUR,
    Time,
    intervals_of,
    time_of,
    times_in_header,
)
from ssd_models.io.tables.header_units import Units
from ssd_models.io.tables.numerals import read_numbers
from ssd_models.io.tables.sheet import column_key
from ssd_models.io.tables.table import Table
from ssd_models.io.tables.totals import plainly_total
from ssd_models.problem.errors import InputError, brief, located, some, warn
from ssd_models.problem.site.periods import Periods, as_periods
from ssd_models.problem.unit_words import TIMES, phrase_of
from ssd_models.problem.values import LARGEST, Floats

# What a user may give in place of a header, to say what the figures under the times are.
KINDS = ("counts", "rates")


class Hourly(NamedTuple):
    """The `rates` of arrivals, with a column for each period, and each row's mean over time."""

    rates: Floats
    demand: Floats
    periods: Periods


def kind_in(title: str) -> str:
    """Whether a header says that its figures are counts or rates. It is empty if it does not."""
    per_time = any(word in TIMES for words in phrase_of(title).under for word in words)
    if per_time or re.search(r"(?i)(?<![a-z])(rates?|factor|multiplier|lambda)(?![a-z])|λ", title):
        return "rates"
    return "counts" if re.search(r"(?i)(?<![a-z])(counts?|number)(?![a-z])", title) else ""


def with_kind(table: Table, field: str) -> tuple[Table, str]:
    """The kind of its figures, if that was given in place of the field's header."""
    headers = dict(table.options.headers)
    if headers.get(field) not in KINDS or headers[field] in map(column_key, table.titles):
        return table, ""
    kind = headers.pop(field)
    return replace(table, options=replace(table.options, headers=headers)), kind


def hour_columns(table: Table, used: Collection[int]) -> dict[int, Time]:
    """By position, the headers that are times. No column among them may go unread."""
    times = {n: time for n, time in times_in_header(table.titles).items() if n not in used}
    if not times:
        return {}
    for n in table.others({*used, *times}):
        title = table.title(n)
        if plainly_total(title) or re.search(r"(?i)total|^24 ?h", title):
            continue
        near = n in (min(times) - 1, max(times) + 1)
        timelike = re.search(r"(?i)(?<!\d)\d\d?(?!\d)|\d{4}\W+\d{3}|night|noon", title)
        if min(times) < n < max(times) or (near and timelike):
            raise InputError(
                f"{table.place(None, n)} is among the hours, but is not read as a time of day; "
                f"write it like 08:00-09:00, or add --column {table.options.table}.ignore=HEADER"
            )
    return times


def read_hour_columns(
    table: Table, times: Mapping[int, Time], kind: str, units: Units | None = None
) -> Hourly:
    """With `units`, the rows are the customers' demands. Else only the shape of the day counts."""
    figures = _arrivals(table, list(times))
    for column, (position, time) in enumerate(times.items()):
        rest = figures.sum(axis=1) - figures[:, column]
        if time.start == DAY and len(times) > 2 and np.allclose(figures[:, column], rest):
            raise InputError(f"{table.place(None, position)} is the total of the others; remove it")
    titles = {re.sub(r"^[^(\[]*", "", table.title(n)): n for n in times}  # their brackets
    kinds = ({kind} | set(map(kind_in, titles))) - {""}
    if len(kinds) > 1 or (units is None and len(titles.keys() - {""}) > 1):
        raise InputError(f"{table.place()}: give all the hours one unit")
    kind = kinds.pop() if kinds else ""
    field = "periods.factor" if units is None else "customers.demand"
    advice = f"--column {field}=counts or --column {field}=rates"
    with located(table.place()):
        hourly = _hourly(table.source, figures, list(times.values()), kind, advice)
        hour_long = all(period["hours"] == 1 for period in hourly.periods)
        if units is not None and not kind and not hour_long:
            raise _counts_or_rates(advice)
    if units is not None:
        for unit, position in titles.items():
            units.add_title("demand", unit, f"{brief(table.titles[position])} in {table.source}")
        if kind == "counts" or (hour_long and not kind):
            units.add_title("demand", "per hour", f"the hourly columns of {table.source}")
    return hourly


def read_interval_rows(
    table: Table, labels: Sequence[str], times_at: int, figures_at: int, kind: str
) -> Periods:
    """The shape of the day, from a `label` for each row. An interval that repeats has its mean."""
    times = {label: time_of(label) for label in dict.fromkeys(labels)}
    rows_of: dict[tuple[int, int | None], list[int]] = {}
    distinct = []
    for row, label in enumerate(labels):
        if (time := times[label]) is None:
            raise InputError(f"{table.place(row, times_at)}: {brief(label)} is not a time of day")
        if (time.start, time.end) not in rows_of:
            distinct.append(time)
        rows_of.setdefault((time.start, time.end), []).append(row)
    figures = _arrivals(table, [figures_at])[:, 0]
    means = np.array([[figures[rows].mean() for rows in rows_of.values()]])
    title = table.titles[figures_at]
    advice = " or ".join(f"--column 'periods.factor={title} ({kind})'" for kind in KINDS)
    with located(table.place(None, times_at)):
        periods = _hourly(table.source, means, distinct, kind, advice).periods
        round_the_dial = sum(period["hours"] for period in periods) * HOUR >= HALF_DAY
        if len(distinct) < len(labels) and round_the_dial and not any(t.certain for t in distinct):
            raise InputError("these times need am and pm, or the 24-hour clock")
    return periods


def _arrivals(table: Table, positions: list[int]) -> Floats:
    """The figures of these columns. A column with none at all is one in which nobody arrives."""
    figures = np.array(read_numbers(table, positions), dtype=float).T
    figures[:, np.isnan(figures).all(axis=0)] = 0
    if len(faults := np.argwhere(~((figures >= 0) & (figures <= LARGEST)))):
        row, column = faults[0].tolist()
        cause = f"arrivals must be from 0 to {LARGEST:g}, not {figures[row, column]:g}"
        if np.isnan(figures[row, column]):
            cause = "the arrivals are missing; write 0 if there are none"
        raise InputError(f"{table.place(row, positions[column])}: {cause}")
    return figures


def _hourly(source: str, figures: Floats, times: Sequence[Time], kind: str, advice: str) -> Hourly:
    """`figures` has a column for each time, and `advice` says how to give their `kind`."""
    intervals = intervals_of(times)
    closed = [intervals.pop(n).name for n in list(intervals) if not figures[:, n].any()]
    if not intervals:
        raise InputError(f"nobody arrives in any of {some(closed)}")
    hours = np.array([interval.length / HOUR for interval in intervals.values()])
    if not kind and np.ptp(hours):
        raise _counts_or_rates(advice)
    if closed:
        warn(
            f"{source}: nobody arrives at {some(closed)}, which was left out as closed; "
            "all rates and costs are for the hours that remain"
        )
    rates = figures[:, list(intervals)]
    if kind == "counts":
        rates = rates / hours
    demand = rates @ hours / hours.sum()
    factors = rates.sum(axis=0) / demand.sum()
    # Figures are rounded to take off the noise of these sums, so that equal factors are equal.
    periods = [
        {"name": interval.name, "hours": length, "factor": float(f"{factor:.12g}")}
        for interval, length, factor in zip(
            intervals.values(), hours.tolist(), factors, strict=True
        )
    ]
    demand = np.array([float(f"{mean:.15g}") for mean in demand])
    return Hourly(rates, demand, as_periods(periods) or ())


def _counts_or_rates(advice: str) -> InputError:
    return InputError(
        "not all its periods are an hour long, so say whether the figures are counts for a whole "
        f"period or rates, with {advice}"
    )
