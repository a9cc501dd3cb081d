"""The periods of the day: by their lengths, or as arrivals by time of day in rows or columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io.tables.clock import DAY, HOUR, Time, lengths_of, time_of, times_in_header
from ssd_models.io.tables.header_units import Units, take_units_row
from ssd_models.io.tables.numerals import is_number, read_numbers
from ssd_models.io.tables.sheet import Source, keys_of, titles_of
from ssd_models.io.tables.small_tables import FACTOR_TITLES, named_records
from ssd_models.io.tables.table import KINDS, Column, Table
from ssd_models.io.tables.totals import drop_totals, plainly_total
from ssd_models.problem.errors import InputError, brief, located, some, warn
from ssd_models.problem.site.periods import Periods, as_period, as_periods
from ssd_models.problem.units import TIMES, phrase_in, phrase_of, term_of
from ssd_models.problem.values import LARGEST, Floats

_COLUMNS = {
    "name": ("name", "period", "shift", "id"),
    "hours": ("hours", "duration", "length"),
    "factor": FACTOR_TITLES,
}
# Under such a title, bare numbers are hours of the day.
_HOUR = re.compile(
    r"(start|arrival|local)?(hour|hr|time|stunde|uhrzeit|heure|hora)(s|of(the)?day|\w+ing)?"
)
_CALENDAR = re.compile(r"(year|month|week|day|date|weekday|dayofweek|dow|unnamed0|id|.*index)?")
_DURATION = re.compile(r"(?i)inter.?arr|(?<![a-z])(iat|aht)(?![a-z])|between|wait|duration|time")
# This many numbers in a row, such as 6, 7, 8, 9, are more likely times than lengths.
_RUN = 4
# This many different cells show what a column holds.
_SAMPLE = 2000
# The model has no period without arrivals, so one that is open gets this share of the peak's.
_TRICKLE = 1e-6


class Day(NamedTuple):
    """The `rates` of arrivals, with a column for each period, and each row's mean over time."""

    rates: Floats
    demand: Floats
    periods: Periods


def _kind_in(title: str) -> str:
    """What a header says that its figures are: "counts", "rates", or "" if it does not say."""
    per_time = any(word in TIMES for words in phrase_of(title).under for word in words)
    if per_time or re.search(r"(?i)(?<![a-z])(rates?|factor|multiplier|lambda)(?![a-z])|λ", title):
        return "rates"
    return "counts" if re.search(r"(?i)(?<![a-z])(counts?|number)(?![a-z])", title) else ""


def read_periods(source: Source) -> Periods | None:
    """Read the periods. Only ratios of factors matter, so arrivals give only the day's shape."""

    def bonus(row: Sequence[Any]) -> float:
        """Arrivals may stand under any headers, so a row of words counts for a little."""
        titles = titles_of(row)
        worded = len(titles) > 1 and not any(map(is_number, titles))
        if worded and any(map(_HOUR.fullmatch, keys_of(titles))):
            return 0.5
        return len(titles) / 1e4 if worded or len(times_in_header(row)) > 2 else 0

    table = Table(source, _COLUMNS, _COLUMNS, bonus)
    at = table.find(_COLUMNS)
    # Try three layouts: a column for each time, a row for each time, and rows with lengths.
    if "factor" not in at and (times := hour_columns(table, [])):
        labels = [column for column in table.columns if column not in times][:1]
        take_units_row(table, times, labels)
        if labels and any(labels[0].texts()):
            drop_totals(labels[0], times)
        return read_hour_columns(table, times).periods
    if "hours" in at and "hours" not in source.headers and _holds_times(at["hours"]):
        del at["hours"]
    if "hours" not in at and (times_at := _time_columns(table, at)):
        return _from_intervals(times_at, at.get("factor") or _figures(table, times_at))
    return _from_lengths(table, at)


def _from_lengths(table: Table, at: dict[str, Column]) -> Periods | None:
    if missing := [key for key in ("hours", "factor") if key not in at]:
        raise table.lacks(missing, ", and no column of times such as 09:00")
    at |= table.unnamed(at, "name")
    periods = named_records(table, at, as_period)
    unit = term_of(phrase_in(at["hours"].plain_title, "hours", TIMES).top, TIMES)
    if unit.unit not in ("", "hour"):
        raise at["hours"].error("give these lengths in hours, since queues carry over in that time")
    steps = np.diff([period["hours"] for period in periods])
    named = "name" in at and any(at["name"].texts())
    if not named and len(periods) >= _RUN and (steps == 1).all():
        advice = "for times, name it hour, and for lengths, give the periods a column of names"
        raise at["hours"].error(f"it may hold times of day, or lengths; {advice}")
    title = f"{at['factor'].plain_title} {table.source.headers.get('factor', '')}"
    if steps.any() and table.words.get("factor", _kind_in(title)) != "rates":
        advice = "divide any counts by their hours, and end this header with (rates)"
        raise at["factor"].error(f"lengths differ, so counts are no factors; {advice}")
    with located(table.name):
        return as_periods(periods)


def _holds_times(column: Column) -> bool:
    """Whether most of a column is times of day. Bare numbers count only under a title like hour."""
    texts = list(dict.fromkeys(filter(None, column.texts())))[:_SAMPLE]
    times = [time for time in map(time_of, texts) if time]
    if not _HOUR.fullmatch(column.key) or column.key == "hours":
        times = [time for time in times if not is_number(time.name) or re.match(r"0\d", time.name)]
    varied = len({time.start for time in times}) > 1  # a workbook's dates are all at midnight
    return varied and 2 * len(times) >= len(texts)


def _time_columns(table: Table, at: Mapping[str, Column]) -> list[Column]:
    """The column of the intervals, or the two columns of their starts and ends."""
    if "name" in table.source.headers:
        return [at["name"]]
    found = [c for c in table.columns if c != at.get("factor") and _holds_times(c)]
    ends = len(found) == 2 and re.search(r"end|^to$|until|bis", found[1].key)
    if len(found) > 1 and not ends:
        titles = some(column.title for column in found)
        raise table.error(f"{titles} all hold times; choose one with {table.source.option('name')}")
    return found


def _figures(table: Table, times_at: list[Column]) -> Column:
    """The only column of numbers that may be arrivals."""
    spare = [column for column in table.others(times_at) if not _CALENDAR.fullmatch(column.key)]
    numeric = [column for column in spare if any(map(is_number, column.texts()))]
    if len(numeric) != 1:
        several = f", and {some(column.title for column in numeric)} all hold numbers"
        raise table.lacks(["factor"], " for the arrivals" + (several if numeric else ""))
    if _DURATION.search(numeric[0].plain_title):
        raise table.lacks(["factor"], " for the arrivals, but only one that may hold times")
    return numeric[0]


def _from_intervals(times_at: list[Column], figures_at: Column) -> Periods:
    """Periods from a row for each interval. An interval on several days gets its mean."""
    table = figures_at.table
    if {"minute", "min", "quarter"} & {column.key for column in table.others(times_at)}:
        raise table.error("put the hour and the minute in one column, as in 08:30")
    take_units_row(table, [figures_at], times_at)
    table.note_ignored(table.others([*times_at, figures_at]))
    for names in {times_at[0], table.columns[0]} - {figures_at}:  # a total is no interval
        table.drop_rows({row for row, n in enumerate(names.texts()) if n and plainly_total(n)})
    times, rows = _rows_by_time(times_at)
    figures = read_arrivals([figures_at])[:, 0]
    means = np.array([[figures[same].mean() for same in rows]])
    bracket = table.source.headers.get("factor", "").partition("(")[2]
    kind = table.words.get("factor") or _kind_in(bracket) or _kind_in(figures_at.plain_title)
    choices = [table.source.option("factor", f"{figures_at.title} ({kind})") for kind in KINDS]
    periods = _day(table, means, times, kind, choices).periods
    round_the_dial = sum(period["hours"] for period in periods) >= 12
    if len(times) < len(table) and round_the_dial and not any(time.certain for time in times):
        raise times_at[0].error("these times need am and pm, or the 24-hour clock")
    return periods


def _rows_by_time(times_at: list[Column]) -> tuple[list[Time], list[list[int]]]:
    """The different intervals, and the rows of each."""
    read: dict[tuple[str, ...], Time | None] = {}
    found: dict[tuple[int, int | None], tuple[Time, list[int]]] = {}
    for row, texts in enumerate(zip(*(column.texts() for column in times_at), strict=True)):
        if texts not in read:  # a start and an end may each have a date
            ends = [end.name if (end := time_of(text)) else text for text in texts]
            read[texts] = time_of("-".join(ends))
        if (time := read[texts]) is None:
            raise times_at[0].error(f"{brief('-'.join(texts))} is not a time of day", row)
        found.setdefault((time.start, time.end), (time, []))[1].append(row)
    if not found:
        raise times_at[0].error("it has only totals")
    return [time for time, _ in found.values()], [rows for _, rows in found.values()]


def hour_columns(table: Table, used: Collection[Column | None]) -> dict[Column, Time]:
    """The columns whose headers are times. No column among them may go unread."""
    times = {Column(table, n): time for n, time in times_in_header(table.titles).items()}
    times = {column: time for column, time in times.items() if column not in used}
    if not times:
        return {}
    positions = [column.position for column in times]
    for column in table.others([*used, *times]):
        title = column.plain_title
        total = plainly_total(title) or re.search(r"(?i)total|^24 ?h", title)
        among = positions[0] < column.position < positions[-1]
        beside = column.position in (positions[0] - 1, positions[-1] + 1)
        timelike = re.search(r"(?i)(?<!\d)\d\d?(?!\d)|\d{4}\W+\d{3}|night|noon", title)
        if not total and (among or (beside and timelike)):
            raise InputError(
                f"{column.place()} is among the hours, but is not read as a time of day; "
                f"write it like 08:00-09:00, or add {column.option('ignore')}"
            )
    return times


def read_hour_columns(
    table: Table, times: Mapping[Column, Time], units: Units | None = None
) -> Day:
    """Read columns by the hour: with `units` as customers' demands, else as the day's shape."""
    figures = read_arrivals(times)
    for (column, time), values in zip(times.items(), figures.T, strict=True):
        if time.start == DAY and len(times) > 2 and np.allclose(2 * values, figures.sum(axis=1)):
            raise InputError(f"{column.place()} is the total of the others; remove it")
    brackets = {re.sub(r"^[^(\[]*", "", column.plain_title): column for column in times}
    field = "demand" if units else "factor"
    kinds = {table.words.get(field, ""), *map(_kind_in, brackets)} - {""}
    if len(kinds) > 1 or (units is None and len(brackets.keys() - {""}) > 1):
        raise table.error("give all the hours one unit")
    kind = kinds.pop() if kinds else ""
    choices = [table.source.option(field, word) for word in KINDS]
    day = _day(table, figures, list(times.values()), kind, choices)
    if units is not None:
        for unit, column in brackets.items():
            units.add_title("demand", unit, f"{brief(column.title)} in {table.name}")
        if kind != "rates":
            units.add_title("demand", "per hour", f"the hourly columns of {table.name}")
    return day


def read_arrivals(columns: Collection[Column], by_time: bool = True) -> Floats:
    """Arrivals by row and column. With `by_time`, a column that is all blank counts as 0."""
    figures = read_numbers(columns).T
    if by_time:
        figures[:, np.isnan(figures).all(axis=0)] = 0
    if len(faults := np.argwhere(~((figures >= 0) & (figures <= LARGEST)))):
        row, n = faults[0].tolist()
        cause = f"arrivals must be from 0 to {LARGEST:g}, not {figures[row, n]:g}"
        if np.isnan(figures[row, n]):
            cause = "the arrivals are missing; write 0 if there are none"
        raise list(columns)[n].error(cause, row)
    return figures


def _day(table: Table, figures: Floats, times: list[Time], kind: str, choices: list[str]) -> Day:
    """Build the day from a column of `figures` per time. `choices` are options to set `kind`."""
    with located(table.place()):
        minutes = lengths_of(times)
    names = np.array([times[n].name for n in minutes], dtype=object)
    hours = np.array(list(minutes.values())) / HOUR
    rates = figures[:, list(minutes)]
    busy = rates.any(axis=0)
    if not busy.any():
        raise table.error(f"nobody arrives in any of {some(names)}")
    if table.words.get("empty") == "open":
        rates = np.where(busy, rates, _TRICKLE * rates.max(axis=1, keepdims=True))
    elif not busy.all():
        if table.words.get("empty") != "closed":
            _check_closed(table, names[~busy], busy)
        names, hours, rates = names[busy], hours[busy], rates[:, busy]
    # For the shape of the day alone, periods of any one length will do.
    if not kind and (hours != (1 if table.source.name == "customers" else hours[0])).any():
        raise table.error(
            "not all its periods are an hour long, so say whether the figures are counts for a "
            f"whole period or rates, with {' or '.join(choices)}"
        )
    if kind == "counts":
        rates = rates / hours
    demand = rates @ hours / hours.sum()
    # Figures are rounded to take off the noise of these sums, so that equal factors are equal.
    periods = [
        {"name": name, "hours": float(length), "factor": float(f"{factor:.12g}")}
        for name, length, factor in zip(names, hours, rates.sum(axis=0) / demand.sum(), strict=True)
    ]
    with located(table.name):
        checked = as_periods(periods) or ()
    return Day(rates, np.array([float(f"{mean:.15g}") for mean in demand]), checked)


def _check_closed(table: Table, names: Any, busy: Any) -> None:
    """Refuse hours with no arrivals, unless they only start or end the customers' own day.

    Beside a demand, which is a mean, each empty hour that counts would make the peak higher.
    Customers' own figures give each load as it is, and then an empty start or end is closed.
    """
    if table.source.name != "customers" or not np.trim_zeros(busy).all():
        raise table.error(
            f"nobody arrives at {some(names)}; if sites are closed then, and demand and costs are "
            f"means over the other hours, add {table.source.option('empty', 'closed')}, and if "
            f"they are open, {table.source.option('empty', 'open')}"
        )
    remark = "all rates and costs are for the hours that remain"
    warn(f"{table.name}: nobody arrives at {some(names)}, which counts as closed; {remark}")
