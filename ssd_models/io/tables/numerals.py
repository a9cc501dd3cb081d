"""Numbers as people type them, and the rows of totals that spreadsheets have among them.

A number such as 1,234 has two readings. Its decimal mark is the first that is shown by: the other
numbers of its column, the option, or the other numbers of its table. Where none shows one, a
point in a comma-separated file is decimal, and any other such number is an error.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from ssd_models.io.tables.sheet import Signed, as_text
from ssd_models.io.tables.table import Column, Table
from ssd_models.problem.errors import InputError, brief, warn
from ssd_models.problem.ids import PLAIN_WIDTH
from ssd_models.problem.values import Flags, Floats


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{other} '’\xa0\u202f\u2009])(\d{{2,3}}(?P=g))*\d{{3}}"
    digits = rf"(\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?({digits})([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# A cell that has a mark, and is not just like 1,234.
_MAY_SHOW_MARK = re.compile(r"\r(?!-?[1-9]\d{0,2}[.,]\d{3}\r)([^\r.,]*[.,][^\r]*)")
_CURRENCY = "$€£¥￥₹ \t\xa0\u202f"
_LONGEST = 400
# Under a header in percent, a number up to this is a large ratio that was only formatted as one.
_MOST_RATIO = 5
_SUMS = (
    *("total", "totals", "subtotal", "sum", "summe", "gesamt", "ergebnis", "totale", "totaal"),
    *("celkem", "razem", "suma", "итого", "合計", "合计", "σ", "∑"),
)
# These may head a summary too, but are ordinary names for a period or a scenario.
_SUMMARIES = ("all", "average", "mean")
_HAS_SUM = re.compile(rf"\b({'|'.join(_SUMS)})\b")
_PLAINLY = re.compile(rf"((grand )?({'|'.join(_SUMS)})|{'|'.join(_SUMMARIES)})?\W*")
# A total may be the sum of figures before they were rounded.
_ROUNDING = 5e-3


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
    usual = shown.pop() if len(shown) == 1 else ""
    usual = next((column.table.source.decimal for column in columns), None) or usual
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
        raise InputError(f"{brief(cell)} has another decimal mark than the numbers above it")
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
    signed = [isinstance(cell, Signed) or bool({*"%％"} & {*str(cell)}) for cell in column.cells]
    bare = (values > 0) & ~np.array(signed)
    if not bare.any() or (usual == "large" and values[bare].max() <= _MOST_RATIO):
        return values
    row = int(np.where(bare, values, np.inf).argmin())
    if values[bare].max() < 1 or (usual == "large" and values[row] <= _MOST_RATIO):
        advice = "write it with a percent sign, or take the percent out of the header"
        raise column.error(f"{values[row]:g} may be a ratio or in percent; {advice}", row)
    return np.where(bare, values / 100, values)


def plainly_total(name: str) -> bool:
    return bool(_PLAINLY.fullmatch(name.lower()))


def drop_totals(names_at: Column, numeric: Collection[Column], summaries: bool = True) -> None:
    """Leave out each row that is named like a total and is one. Refuse one that is not.

    With `summaries`, names such as "average" count as those of totals too.
    """
    table = names_at.table
    names = names_at.texts()
    named = _named_like_totals(names, (*_SUMS, *_SUMMARIES) if summaries else _SUMS)
    if len(names) < 2 or not numeric or not named or table.source.as_saved(names):
        return
    # A total's other cells may hold words, or dashes.
    cells = [column.cells[row] for column in numeric for row in named]
    words = {as_text(cell).lower(): 0.0 for cell in cells if not is_number(cell)}
    values = np.nan_to_num(read_numbers(numeric, words=words).T, posinf=0, neginf=0)
    others = np.delete(values, named, axis=0)
    totals = set()
    for start, row in zip([0, *(row + 1 for row in named)], named, strict=False):
        name = names[row].lower()
        # A total may sum the rows since the last total, all rows above, or all ordinary rows.
        groups = [values[start:row], values[:row], others]
        equal = np.any([_sums_up(values[row], group) for group in groups], axis=0)
        if name.startswith(("average", "mean")):
            equal = _equal(values[row], others.sum(axis=0) / max(len(others), 1), _ROUNDING)
        plainly = plainly_total(name) or name.endswith(" total")
        # Another name may be a place's own, so all of its figures have to add up.
        wholly = (equal | (values[row] == 0)).all() and row - start > 1
        place = f"{table.place(row)} ({brief(names[row])})"
        if equal.any() and (plainly or wholly):
            totals.add(row)
            warn(f"{place} was left out, as a row of totals")
        elif plainly and re.search(r"\w", name):
            advice = "if it is a total, remove it, and if not, rename it"
            table.source.doubt(f"{place} is named like a total, but is not the sum; {advice}")
    table.drop_rows(totals)


def _sums_up(row: Floats, group: Floats) -> Flags:
    """Which figures are the group's sums. Two places often share a price, which shows nothing."""
    equal = _equal(row, group.sum(axis=0), _ROUNDING)
    return equal if len(group) > 1 or (equal | (row == 0)).all() else np.zeros_like(equal)


def _named_like_totals(names: list[str], words: Sequence[str]) -> list[int]:
    """The rows whose names suggest a total, or are empty."""
    text = "\n".join(names).lower()
    present = [word for word in words if word in text]  # far quicker than a search of each name
    if all(names) and not present:
        return []
    suspect = re.compile("|".join([*present, "^$"]))
    return [
        row
        for row, name in enumerate(map(str.lower, names))
        if suspect.search(name) and (_PLAINLY.fullmatch(name) or _HAS_SUM.search(name))
    ]


def check_last_row(table: Table, ids: list[str], columns: Collection[Floats]) -> None:
    """A last row that is the sum of the rest may be a total, under a name that we do not know."""
    last = np.nan_to_num([values[-1] for values in columns], posinf=0, neginf=0)
    equal = _equal(last, np.array([np.nansum(values[:-1]) for values in columns]), 1e-9)
    # With fewer figures than this, one is often the sum of the others by chance.
    enough = len(table) > 4 or (len(table) > 2 and equal.sum() > 2)
    if enough and equal.any() and (equal | (last == 0)).all() and not table.source.as_saved(ids):
        advice = "if it is a total, remove it, and if not, move it up"
        table.source.doubt(f"{table.place(len(table) - 1)} is the sum of those above it; {advice}")


def _equal(row: Floats, sums: Floats, tolerance: float) -> Flags:
    return (row != 0) & np.isclose(row, sums, tolerance, 0)
