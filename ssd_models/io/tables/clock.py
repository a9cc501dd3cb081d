"""Times of day, such as 08:00, 8am, hour_8 or 0800-0900, and the periods that they make."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io.tables.sheet import as_text
from ssd_models.problem.errors import InputError, brief, some
from ssd_models.problem.ids import PLAIN_WIDTH

HOUR = 60
HALF_DAY = 12 * HOUR
DAY = 24 * HOUR
# With no am or pm, a period that passes 12 and is longer than this may as well be 12 hours longer.
_LONGEST_PAST_TWELVE = 6 * HOUR
_TIME = r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.](?:00|59)(?:\.[09]+)?)?)?\s*([ap]\.?m?\.?|h|hrs?|uhr)?"
# R puts an X before a header that starts with a digit.
_LABEL = re.compile(rf"(?:x|(h|hr|hour)[\s_]*)?{_TIME}(?:\s*(?:[-–—~〜]|to|bis)\s*{_TIME})?")
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_STAMP = re.compile(rf"(?:{_DATE}),?[ T]+(.*?)(?:Z|(?<=:\d\d:\d\d)[-+][\d:]+)?")
_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$")


class Time(NamedTuple):
    """What a label says, in minutes from midnight. `end` is None if it gives only the start.

    Attributes:
        certain: Whether it shows which half of the day it is in, as 1:00 does not.
        bare: Whether it is only numbers, as 8 and 8-10 are, which may as well be ages.
    """

    name: str
    start: int
    end: int | None
    certain: bool
    bare: bool


def time_of(cell: Any) -> Time | None:
    """Read a label as a time, or give None. A date before it and a bracket after it are ignored.

    >>> time_of("11-1pm")
    Time(name='11-1pm', start=660, end=780, certain=True, bare=False)
    """
    name = _UNIT.sub("", as_text(cell).translate(PLAIN_WIDTH)[:100])
    if stamp := _STAMP.fullmatch(name):
        name = stamp[1]
    text = re.sub(r"(12(:00)? ?)?(noon|midday)", "12pm", name.lower())
    found = _LABEL.fullmatch(re.sub(r"(12(:00)? ?)?midnight", "12am", text))
    if found is None or (start := _minutes(*found.group(2, 3, 4))) is None:
        return None
    name = re.sub(r"(\d:\d\d):00(\.0+)?", r"\1", name)
    has_am_pm = [(mark or "h")[0] in "ap" for mark in found.group(4, 7)]
    bare = bool(re.fullmatch(r"x?\d+(\W+\d\d?)?", text)) and not re.search("[:.]", text)
    if found[5] is None:
        return Time(name, start, None, has_am_pm[0] or not HOUR <= start < 13 * HOUR, bare)
    if (end := _minutes(*found.group(5, 6, 7))) is None:
        return None
    if (end - start) % 5 == 4:  # as in 08:00-08:59
        end += 1
    if has_am_pm == [False, True] and start < 13 * HOUR:  # as in 11-1pm
        start = (end - (end - start) % HALF_DAY) % DAY
    elif has_am_pm == [True, False] and end < 13 * HOUR:  # as in 11am-1
        end = start + (end - start) % HALF_DAY
    certain = any(has_am_pm) or not all(HOUR <= minute < 13 * HOUR for minute in (start, end))
    return Time(name, start, end, certain, bare)


def _minutes(hours: str, minutes: str | None, mark: str | None) -> int | None:
    """Hours may run on past 24, into the next day."""
    hour, minute, half = int(hours), int(minutes or 0), (mark or "h")[0]
    if minute >= HOUR or hour >= 48 or (half in "ap" and hour > 12):
        return None
    if half in "ap":
        hour = hour % 12 + (12 if half == "p" else 0)
    return hour * HOUR + minute


def times_in_header(row: Sequence[Any]) -> dict[int, Time]:
    """The headers that are times, by position. A lone one does not count."""
    times = {n: time for n, cell in enumerate(row) if (time := time_of(cell))}
    if [time.name for time in times.values()] != list(map(str, range(24))):
        times = {n: time for n, time in times.items() if not time.bare or time.end is not None}
        if not any(not t.bare or t.end == t.start + HOUR for t in times.values()):
            return {}
    if not all(time.name.lower().endswith("h") for time in times.values()):
        times = {n: time for n, time in times.items() if time.name.lower() != "24h"}  # a total
    return times if len(times) > 1 else {}


def lengths_of(times: Sequence[Time]) -> dict[int, int]:
    """By position among the `times`, the minutes that each lasts, in the order of the day.

    The day starts after its longest break, or with the first time if it has none.
    """
    if not any(time.certain for time in times):
        times = _on_24_hours(times)
    order = sorted(range(len(times)), key=lambda n: (times[n].start - times[0].start) % DAY)
    ordered = [times[n] for n in order]
    # Starts are minutes after the first time. A length of 0 means that no end is given.
    starts = [(time.start - times[0].start) % DAY for time in ordered]
    steps = np.diff([*starts, DAY])
    lengths = [0 if time.end is None else (time.end - time.start) % DAY or DAY for time in ordered]
    if (overlaps := steps < np.maximum(lengths, 1)).any():
        first = int(overlaps.argmax())
        names = ordered[first].name, ordered[(first + 1) % len(ordered)].name
        raise InputError(f"the times {some(names)} overlap")
    longest_break = int(np.argmax((steps - lengths)[::-1]))  # from the end: the last of equals
    if not all(lengths):
        by_day = np.delete(steps[::-1], longest_break)
        if any(lengths) or len(set(by_day.tolist())) != 1:
            raise InputError(
                f"it is not clear how long each of {some(time.name for time in times)} lasts, as "
                "they are not evenly spaced; give each a start and an end, as in 08:00-10:00"
            )
        lengths = [int(by_day[0])] * len(times)
    return {order[n]: lengths[n] for n in np.roll(range(len(times)), longest_break).tolist()}


def _on_24_hours(times: Sequence[Time]) -> list[Time]:
    """Times from 1 to 12 with no am or pm. Each is the first such time after the one before."""
    starts = [times[0].start]
    for before, time in pairwise(times):
        starts.append(starts[-1] + ((time.start - before.start) % HALF_DAY or HALF_DAY))
    written = {time.start for time in times if time.end is None or time.end > time.start}
    if len(written) == len(times) and max(written) - min(written) < starts[-1] - starts[0]:
        return list(times)  # as they stand they make a shorter day, and are only out of order
    if starts[-1] - starts[0] >= DAY:
        raise InputError(f"the times {some(time.name for time in times)} are not in order")
    placed = []
    for time, start in zip(times, starts, strict=True):
        length = None if time.end is None else (time.end - time.start) % HALF_DAY
        passes_twelve = time.end is not None and time.end <= time.start
        if passes_twelve and (not length or length > _LONGEST_PAST_TWELVE):
            raise InputError(f"{brief(time.name)} needs am and pm, or the 24-hour clock")
        placed.append(time._replace(start=start, end=None if length is None else start + length))
    return placed
