"""Latitudes and longitudes as people write them: with minutes, or with a hemisphere."""

import re
from typing import Any

from ssd_models.io.tables.numerals import NumberReader, is_number
from ssd_models.io.tables.sheet import Sheet, as_text, as_title, is_blank
from ssd_models.problem.errors import InputError, brief, located

_SIDES = {"lat": "NS", "lon": "EW"}
_SIDE = "(?:north|south|east|west|[nsew])"
_PART = r"\d{1,3}(?:[.,]\d+)?"
# A small s after minutes in letters, as in 40d15m30s, is for seconds and not for south.
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})?\s*(?P<sign>[-+−]?)(?P<degrees>{_PART})(?![\d.,])"
    r"\s*(?:deg(?:rees)?|[°º˚d]|[:-](?=\d))?"
    rf"(?:\s*(?P<minutes>{_PART})(?![\d.,])\s*(?:(?P<m>m)|['′’´]|[:-](?=\d))?"
    rf"(?:\s*(?P<seconds>{_PART})\s*(?:[\"″”]|['′’´]{{2}}|(?(m)s|))?)?)?"
    rf"\s*(?P<after>{_SIDE})?",
    re.IGNORECASE,
)


def angle_of(text: str) -> tuple[float, str] | None:
    """The signed degrees, and the letter of the hemisphere if the text has one."""
    found = _ANGLE.fullmatch(text.strip()) if len(text) < 60 else None
    if found is None or (found["before"] and found["after"]):
        return None
    side = (found["before"] or found["after"] or "")[:1].upper()
    given = [found[name] for name in ("degrees", "minutes", "seconds") if found[name]]
    parts = [float(part.replace(",", ".")) for part in given]
    if not all(part.isdigit() for part in given[:-1]) or max(parts[1:], default=0) > 60:
        return None
    if side and found["sign"] not in ("", "+"):
        raise InputError(f"{brief(text)} has both a minus sign and a hemisphere; keep one")
    negative = side in ("S", "W") or found["sign"] in ("-", "−")
    return sum(part / 60**n for n, part in enumerate(parts)) * (-1 if negative else 1), side


def read_angles(sheet: Sheet, position: int, axis: str, numbers: NumberReader) -> list[Any]:
    """A column of `lat` or `lon` in degrees north or east, with None where it is blank."""
    sided: set[int] = set()
    try:
        values = numbers.read(sheet, position)
    except InputError:
        sheet.check_calculated(position)
        values, sided = _from_text(sheet, position, axis)
    values = facing(sheet, position, axis, values, sided)
    beyond = (n for n, value in enumerate(values) if value and 90 < abs(value) <= 180)
    if axis == "lat" and (row := next(beyond, None)) is not None:
        raise InputError(
            f"{sheet.place(row, position)}: lat must be at most 90 and at least -90, "
            f"not {values[row]:g}; are latitude and longitude swapped?"
        )
    return values


def _from_text(sheet: Sheet, position: int, axis: str) -> tuple[list[Any], set[int]]:
    values: list[Any] = []
    sided = set()
    for row, cell in enumerate(sheet.column(position)):
        if is_blank(cell) or (is_number(cell) and not isinstance(cell, str | bool)):
            values.append(None if is_blank(cell) else cell)
            continue
        with located(sheet.place(row, position)):
            if (angle := angle_of(as_text(cell))) is None:
                raise InputError(f"{brief(cell)} is not a number, or degrees and minutes")
            if angle[1] not in _SIDES[axis]:
                raise InputError(f"{brief(cell)} is no {axis}; are latitude and longitude swapped?")
        values.append(angle[0])
        sided |= {row} if angle[1] else set()
    return values, sided


def facing(sheet: Sheet, position: int, axis: str, values: list[Any], sided: set[int]) -> list[Any]:
    """The values, negated if the header counts south or west, but for the `sided` rows."""
    title = as_title(sheet.rows[0][position])[:200]
    words = re.findall(
        r"[a-z]+|[+-](?= ?[nsew])", re.sub("(?<=[a-z])(?=[A-Z])|[º˚]", " ", title).lower()
    )
    if {"rad", "radian", "radians", "grad", "gon"} & set(words):
        raise InputError(f"{sheet.place(-1, position)}: this unit is not degrees; convert it")
    sides = {word[0].upper() for word in words if re.fullmatch(_SIDE, word)}
    plus, minus = _SIDES[axis][0], _SIDES[axis][1]
    if sides and not sides & {plus, minus}:
        raise InputError(f"{sheet.place(-1, position)}: this is no {axis}; are the two swapped?")
    side = rf"{minus}(est|outh)?\b"
    positive = re.search(rf"(\+|positive) ?{side}|\b{side} ?(is |= ?)?(\+|pos)", title, re.I)
    signed = plus in sides or any(re.match("neg|minus|signed|-$", word) for word in words)
    if minus not in sides or (signed and not positive):
        return values
    bare = [value for n, value in enumerate(values) if value and n not in sided]
    if bare and max(bare) < 0:
        raise InputError(
            f"{sheet.place(-1, position)}: the header counts {minus} as positive, but every value "
            "is negative; take the hemisphere out of the header, or the signs out of the values"
        )
    return [-value if value and n not in sided else value for n, value in enumerate(values)]
