"""Numbers as people type them.

A number such as 1,234 has two readings. Its decimal mark is the first that is shown by: the other
numbers of its column, the option, or the other numbers of its table. Where none shows one, a
point in a comma-separated file is decimal, and any other such number is an error.
"""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from ssd_models.io.tables.sheet import Signed
from ssd_models.io.tables.table import Column
from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.ids import PLAIN_WIDTH
from ssd_models.problem.values import Floats


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    """Numbers with this decimal mark, such as -1,234.5, 1 234, .5 or 1e3 for a point."""
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{other} '’\xa0\u202f\u2009])(\d{{2,3}}(?P=g))*\d{{3}}"
    digits = rf"(\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?({digits})([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# In a column's cells, joined by \r: one that has a mark, and is not just like 1,234.
_MAY_SHOW_MARK = re.compile(r"\r(?!-?[1-9]\d{0,2}[.,]\d{3}\r)([^\r.,]*[.,][^\r]*)")
_CURRENCY = "$€£¥￥₹ \t\xa0\u202f"
_LONGEST = 400
# Under a header in percent, a number up to this, such as 0.8, is taken for the ratio itself.
_MOST_RATIO = 5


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


def _mark_shown(column: Column) -> str:
    """The decimal mark of the first cell that has only one reading, if any has."""
    for cell in _MAY_SHOW_MARK.finditer(f"\r{column.text}\r"):
        if len(readings := _readings(cell[1])) == 1:
            return next(iter(readings))
    return ""


def read_numbers(
    columns: Collection[Column], beside: Collection[Column] = (), words: Mapping[str, float] = {}
) -> Floats:
    """A row for each of these columns, with NaN for a blank. Cells may also hold the `words`.

    The columns `beside` them may show the decimal mark, where they themselves do not.
    """
    marks = {column: _mark_shown(column) for column in columns}
    shown = set(marks.values()) - {""} or set(map(_mark_shown, beside)) - {""}
    of_table = shown.pop() if len(shown) == 1 else ""
    of_option = next((column.table.source.decimal for column in columns), None)
    usual = of_option or of_table
    return np.array([read_column(column, marks[column] or usual, words) for column in columns])


def read_column(column: Column, mark: str, words: Mapping[str, float] = {}) -> Floats:
    """Read numbers with this decimal `mark`. With none, a number with two readings is an error."""
    delimiter = column.table.delimiter
    if not mark and delimiter == "," and "," not in column.text:
        mark = "."
    with suppress(ValueError, OverflowError):  # the quick ways, for plain numbers
        if not delimiter and set(map(type, column.cells)) <= {int, float, Signed, type(None)}:
            return np.array(column.cells, dtype=float)
        others = column.text.encode().translate(None, f"0123456789+-eE \r{mark}".encode())
        if delimiter and column.text.strip() and not others:
            line = column.text.replace(",", ".").replace("\r", ",")
            return np.loadtxt([line], delimiter=",", ndmin=1)
    values = []
    try:
        for cell in column.cells:
            values.append(_read_cell(cell, mark, words))
    except InputError as error:
        column.check_calculated()
        raise column.error(error, len(values)) from None
    return np.array(values)


def _read_cell(cell: Any, mark: str, words: Mapping[str, float]) -> float:
    text = "" if cell is None else str(cell).strip()
    if mark and text.replace(mark, "", 1).isdecimal():
        return float(text.replace(",", "."))
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return float(text if isinstance(cell, int) else cell)  # a huge int would overflow
    if not text or text.lower() in words:
        return words.get(text.lower(), math.nan)
    readings = _readings(text)
    if not readings:
        raise InputError(f"{brief(cell)} is not a number")
    if mark in readings:
        return readings[mark]
    if mark:
        raise InputError(f"{brief(cell)} has another decimal mark than the other numbers")
    if len(set(readings.values())) > 1:
        raise InputError(
            f"{brief(cell)} is ambiguous: it could be {readings['.']:g} or {readings[',']:g}; "
            "give the decimal mark with --decimal"
        )
    return next(iter(readings.values()))


def with_blanks(values: Floats) -> list[Any]:
    return np.where(np.isnan(values), np.array(None), values).tolist()


def as_ratios(column: Column, values: Floats, usual: str = "large") -> Floats:
    """The values of a column of ratios, whose header may say that they are in percent.

    Where the `usual` ratio is small, 0.05 is as likely to mean 0.05% as 5%.
    """
    if not re.search(r"(?i)%|per ?cent|pct", column.plain_title):
        return values
    has_sign = [isinstance(x, Signed) or bool({*"%％"} & {*str(x)}) for x in column.cells]
    bare = (values > 0) & ~np.array(has_sign)  # with no percent sign of their own
    if not bare.any() or (usual == "large" and values[bare].max() <= _MOST_RATIO):
        return values
    row = int(np.where(bare, values, np.inf).argmin())
    if values[bare].max() < 1 or (usual == "large" and values[row] <= _MOST_RATIO):
        advice = "write it with a percent sign, or take the percent out of the header"
        raise column.error(f"{values[row]:g} may be a ratio or in percent; {advice}", row)
    return np.where(bare, values / 100, values)
