"""Latitudes and longitudes as people write them: with minutes, or with a hemisphere."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ssd_models.io.tables.numerals import Numbers, read_numbers
from ssd_models.io.tables.table import Table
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
_LONGEST = 60


def angle_of(text: str) -> tuple[float, str] | None:
    """The signed degrees, and the letter of the hemisphere if the text has one."""
    found = _ANGLE.fullmatch(text.strip()) if len(text) < _LONGEST else None
    if found is None or (found["before"] and found["after"]):
        return None
    side = (found["before"] or found["after"] or "")[:1].upper()
    given = [found[name] for name in ("degrees", "minutes", "seconds") if found[name]]
    parts = [float(part.replace(",", ".")) for part in given]
    if not all(part.isdigit() for part in given[:-1]) or max(parts[1:], default=0) > 60:
        return None
    if side and found["sign"] not in ("", "+"):
        raise InputError(f"{brief(text)} has both a minus sign and a hemisphere; keep one")
    degrees = sum(part / 60**n for n, part in enumerate(parts))
    return -degrees if side in ("S", "W") or found["sign"] in ("-", "−") else degrees, side


def read_angles(table: Table, position: int, axis: str) -> Numbers:
    """A column of `lat` or `lon` in degrees north or east, with None where it is blank."""
    # No angle runs into thousands, so whichever mark it has is decimal.
    marked = (cell for cell in table.columns[position] if re.search("[.,]", str(cell)))
    mark = "," if "," in str(next(marked, "")) else "."
    sided: set[int] = set()
    try:
        options = replace(table.options, decimal=mark)
        (values,) = read_numbers(replace(table, options=options), [position])
    except InputError:
        values, sided = _from_text(table, position, axis)
    if _counts_backwards(table, position, axis):
        bare = [value for row, value in enumerate(values) if value and row not in sided]
        if bare and max(bare) < 0:
            raise InputError(
                f"{table.place(None, position)}: the header counts {_SIDES[axis][1]} as positive, "
                "but every value is negative; take the hemisphere out of the header, or the signs "
                "out of the values"
            )
        values = [-v if v and row not in sided else v for row, v in enumerate(values)]
    sizes = np.abs(np.asarray(values, dtype=float))
    if axis == "lat" and (swapped := (sizes > 90) & (sizes <= 180)).any():
        row = int(swapped.argmax())
        raise InputError(
            f"{table.place(row, position)}: lat must be at most 90 and at least -90, "
            f"not {values[row]:g}; are latitude and longitude swapped?"
        )
    return values


def _from_text(table: Table, position: int, axis: str) -> tuple[list[Any], set[int]]:
    """The angles, and the rows that state their own hemisphere."""
    values: list[float | None] = []
    sided = set()
    for row, text in enumerate(table.texts(position)):
        with located(table.place(row, position)):
            angle = angle_of(text) if text else (None, "")
            if angle is None:
                raise InputError(f"{brief(text)} is not a number, or degrees and minutes")
            if angle[1] not in _SIDES[axis]:
                raise InputError(f"{brief(text)} is no {axis}; are latitude and longitude swapped?")
        values.append(angle[0])
        if angle[1]:
            sided.add(row)
    return values, sided


def _counts_backwards(table: Table, position: int, axis: str) -> bool:
    """Whether the header counts south or west as positive, as "Longitude (°W)" does."""
    title = re.sub("(?<=[a-z])(?=[A-Z])|[º˚]", " ", table.title(position)[:200]).lower()
    words, place = re.findall("[a-z]+", title), table.place(None, position)
    if {"rad", "radian", "radians", "grad", "gon"} & set(words):
        raise InputError(f"{place}: this unit is not degrees; convert it")
    sides = {word[0].upper() for word in words if re.fullmatch(_SIDE, word)}
    forwards, backwards = _SIDES[axis][0], _SIDES[axis][1]
    if sides and not sides & {forwards, backwards}:
        raise InputError(f"{place}: this is no {axis}; are the two swapped?")
    side = rf"{backwards.lower()}(est|outh)?\b"
    if re.search(rf"(\+|positive) ?{side}|\b{side} ?(is |= ?)?(\+|pos)", title):
        return True
    signed = forwards in sides or re.search(rf"neg|minus|signed|- ?{side}", title)
    return backwards in sides and not signed
