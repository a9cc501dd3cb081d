"""Headers that are times of day, such as 08:00, 8am, hour_8 or 08:00-09:00."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ssd_models.io.tables.sheet import as_title

DAY = 24 * 60
_TIME = r"(\d\d?)(?:[:.h](\d\d)(?:[:.]00)?)?\s*([ap]\.?m\.?|h|hrs?|uhr)?"
# R puts an X before a header that starts with a digit.
_TITLE = re.compile(rf"(?:x|(h|hr|hour)[\s_]*)?{_TIME}(?:\s*(?:[-–—]|to)\s*{_TIME})?")
_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$")


class Span(NamedTuple):
    """The time that a header names, in minutes. `length` is None if it gives only the start."""

    name: str
    start: int
    length: int | None
    unit: str = ""


def spans_of(row: Sequence[Any]) -> dict[int, Span]:
    """By position, the headers that are times. There are none, unless there are several."""
    found = {n: span for n, cell in enumerate(row) if (span := span_of(cell))}
    return found if len(found) > 1 else {}


def span_of(cell: Any) -> Span | None:
    """A bare number is no time, since it may as well count months.

    >>> span_of("11-1pm"), span_of("8")
    (Span(name='11-1pm', start=660, length=120, unit=''), None)
    """
    title = "" if isinstance(cell, int | float) else as_title(cell)[:100]
    name = _UNIT.sub("", title)
    unit = title[len(name) :].strip()
    if (found := _TITLE.fullmatch(name.lower())) is None:
        return None
    word, first, last = found[1], found.group(2, 3, 4), found.group(5, 6, 7)
    plainly = any((word, *first[1:], *last[1:]))
    name = re.sub(r"(\d:\d\d):00", r"\1", name)
    if (start := _minutes(*first)) is None or last[0] is None:
        return Span(name, start % DAY, None, unit) if plainly and start is not None else None
    if (end := _minutes(*last)) is None:
        return None
    length = (end - start) % DAY
    if (last[2] or "h")[0] in "ap" and not first[2]:  # as in 1-2pm
        length %= DAY // 2
    length += length % 60 == 59  # as in 08:00-08:59
    # Bare ranges may be bands of age, and so count only where each is an hour.
    if not (length and (plainly or length == 60)):
        return None
    return Span(name, (start if first[2] or not last[2] else end - length) % DAY, length, unit)


def _minutes(hours: str, minutes: str | None, mark: str | None) -> int | None:
    hour, minute, half = int(hours), int(minutes or 0), (mark or "h")[0]
    if half in "ap":
        hour = hour % 12 + 12 * (half == "p") if 1 <= hour <= 12 else 25
    return 60 * hour + minute if minute < 60 and 60 * hour + minute <= DAY else None
