"""Numbers as people type them: decimal commas, grouped thousands, currency and percent signs.

A number such as 1,234 has two readings. Its decimal mark is the first that is shown by: the other
numbers of its column, the option, or the other numbers of its table. Where none shows one, a
point in a comma-separated file is decimal, and any other such number is an error.
"""

import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import filterfalse
from numbers import Real
from typing import Any

import numpy as np

from ssd_models.io.tables.sheet import Percent
from ssd_models.io.tables.table import Table
from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.ids import PLAIN_WIDTH

# A list with None for each blank, or an array, which has none.
Numbers = Any
_CURRENCY = "$€£¥￥₹ \t\xa0\u202f"
_LONGEST = 400
# Under a header in percent, a number up to this is a large ratio that was only formatted as one.
_MOST_RATIO = 5


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{other} '’\xa0\u202f\u2009])(\d{{2,3}}(?P=g))*\d{{3}}"
    digits = rf"(\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?({digits})([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# By decimal mark, the characters of numbers that need no more than `float`.
_PLAIN = {mark: re.compile(rf"[-+0-9eE {mark}]+") for mark in (".", ",", "")}
_SHOWS_NO_MARK = re.compile(r"[^.,]*|-?[1-9]\d{0,2}[.,]\d{3}")


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it."""
    text = cell.translate(PLAIN_WIDTH).strip().replace("\u2212", "-").strip(_CURRENCY)
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    readings = {}
    for mark, pattern in _PATTERNS.items():
        if len(text) < _LONGEST and (match := pattern.fullmatch(text)):
            digits = text.replace(match["g"], "") if match["g"] else text
            readings[mark] = float(digits.replace(",", ".")) / scale
    return readings


def is_number(cell: Any) -> bool:
    return isinstance(cell, Real) or bool(_readings(str(cell)))


def _mark_shown(cells: Sequence[Any]) -> str:
    """The decimal mark of the first cell that has only one reading, if any has."""
    texts = (cell for cell in cells if isinstance(cell, str))
    for readings in map(_readings, filterfalse(_SHOWS_NO_MARK.fullmatch, texts)):
        if len(readings) == 1:
            return next(iter(readings))
    return ""


def read_numbers(
    table: Table, positions: Sequence[int], beside: Sequence[int] = (), words: Collection[str] = ()
) -> list[Numbers]:
    """These columns as numbers, with None for a blank and infinity for any of the `words`.

    The columns `beside` them may show the decimal mark, where they themselves do not.
    """
    marks = [_mark_shown(table.columns[n]) for n in positions]
    usual = table.options.decimal or ""
    if not usual and not all(marks):
        shown = set(marks) - {""} or {_mark_shown(table.columns[n]) for n in beside} - {""}
        usual = shown.pop() if len(shown) == 1 else ""
    return [
        _read_column(table, position, mark or usual, words)
        for position, mark in zip(positions, marks, strict=True)
    ]


def _read_column(table: Table, position: int, mark: str, words: Collection[str]) -> Numbers:
    cells = table.columns[position]
    if not table.delimiter and set(map(type, cells)) <= {int, float, type(None)}:
        return list(cells)
    if not mark and table.delimiter == "," and "," not in "".join(filter(None, cells)):
        mark = "."
    with suppress(TypeError, ValueError):  # the quick way, for a column of plain numbers
        if _PLAIN[mark].fullmatch(text := "".join(cells)):
            pointed = "\n".join(cells).replace(",", ".").split("\n") if "," in text else cells
            return np.fromiter(map(float, pointed), float, len(cells))
    values = []
    try:
        for cell in cells:
            values.append(_read_cell(cell, mark, words))
    except InputError as error:
        table.texts(position)  # names a formula that has no value
        raise InputError(f"{table.place(len(values), position)}: {error}") from None
    return values


def _read_cell(cell: Any, mark: str, words: Collection[str]) -> Any:
    if not isinstance(cell, str | bool) and (cell is None or isinstance(cell, Real)):
        return cell
    text = str(cell).strip()
    if mark and text.replace(mark, "", 1).isdecimal():
        return float(text.replace(",", "."))
    if not text or text.lower() in words:
        return math.inf if text else None
    readings = _readings(text)
    if not readings:
        raise InputError(f"{brief(cell)} is not a number")
    if mark in readings:
        return readings[mark]
    if mark:
        raise InputError(f"{brief(cell)} has another decimal mark than the numbers above it")
    if len(set(readings.values())) > 1:
        raise InputError(
            f"{brief(cell)} is ambiguous: it could be {readings['.']:g} or {readings[',']:g}; "
            "give the decimal mark with --decimal"
        )
    return next(iter(readings.values()))


def as_ratios(table: Table, position: int, values: Numbers, usual: str) -> Numbers:
    """The values of a column of ratios, whose header may say that they are in percent.

    Where the `usual` ratio is small, 0.05 is as likely to mean 0.05% as 5%.
    """
    if not re.search(r"%|per ?cent|pct", table.title(position), re.IGNORECASE):
        return values
    bare = {
        row: value
        for row, (value, cell) in enumerate(zip(values, table.columns[position], strict=True))
        if value and not isinstance(cell, Percent) and "%" not in str(cell).translate(PLAIN_WIDTH)
    }
    if not bare or (usual == "large" and max(bare.values()) <= _MOST_RATIO):
        return values
    row = min(bare, key=lambda row: bare[row])
    if max(bare.values()) < 1 or (usual == "large" and bare[row] <= _MOST_RATIO):
        raise InputError(
            f"{table.place(row, position)}: {bare[row]:g} may be a ratio or in percent; "
            "write it with a percent sign, or take the percent out of the header"
        )
    return [value / 100 if row in bare else value for row, value in enumerate(values)]
