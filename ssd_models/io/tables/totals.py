"""The rows of totals that spreadsheets have, which are neither sites nor customers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssd_models.io.tables.numerals import is_number, read_numbers
from ssd_models.io.tables.sheet import as_text
from ssd_models.io.tables.table import Table, refuse_or_warn
from ssd_models.problem.errors import brief, warn
from ssd_models.problem.values import Flags, Floats

_WORDS = (
    *("total", "totals", "subtotal", "sum", "summe", "gesamt", "ergebnis", "totale", "totaal"),
    *("celkem", "razem", "suma", "итого", "合計", "合计", "σ", "∑"),
)
_ANY_WORD = "|".join(_WORDS)
_HAS_WORD = re.compile(rf"\b({_ANY_WORD})\b")
_PLAINLY = re.compile(rf"((grand )?({_ANY_WORD})|all|average|mean)?\W*")
# A total may be the sum of figures before they were rounded.
_ROUNDING = 5e-3


def plainly_total(name: str) -> bool:
    return bool(_PLAINLY.fullmatch(name.lower()))


def without_totals(table: Table, names_at: int, numeric: Sequence[int]) -> Table:
    """Leave out each row that is named like a total and is one. Refuse one that is not."""
    names = table.texts(names_at)
    named = _named_like_totals(names)
    if len(names) < 2 or not numeric or not named:
        return table
    # A total's other cells may hold words, or dashes.
    cells = [table.columns[position][row] for position in numeric for row in named]
    words = {as_text(cell).lower() for cell in cells if not is_number(cell)}
    values = _as_array(read_numbers(table, numeric, words=words))
    others = np.delete(values, named, axis=0)
    totals, start = set(), 0
    for row in named:
        sums = [values[start:row].sum(axis=0), values[:row].sum(axis=0), others.sum(axis=0)]
        if names[row].lower().startswith(("average", "mean")):
            sums = [others.sum(axis=0) / max(len(others), 1)]
        equal = np.any([_equal(values[row], figures, _ROUNDING) for figures in sums], axis=0)
        plainly = plainly_total(names[row]) or names[row].lower().endswith(" total")
        # Another name may be a place's own, so all of its figures have to add up.
        wholly = (equal | (values[row] == 0)).all() and row - start > 1
        place = f"{table.place(row)} ({brief(names[row])})"
        if equal.any() and (plainly or wholly):
            totals.add(row)
            warn(f"{place} was left out, as a row of totals")
        elif plainly and re.search(r"\w", names[row]):
            refuse_or_warn(
                f"{place} is named like a total, but is not the sum of the others; "
                "if it is a total, remove it, and if not, rename it",
                table.options.saved,
            )
        start = row + 1
    return table.without_rows(totals) if totals else table


def _named_like_totals(names: list[str]) -> list[int]:
    text = "\n".join(names).lower()
    present = [word for word in (*_WORDS, "all", "average", "mean") if word in text]
    if all(names) and not present:  # far quicker than a search of each name
        return []
    suspect = re.compile("|".join([*present, "^$"]))
    return [
        row
        for row, name in enumerate(map(str.lower, names))
        if suspect.search(name) and (_PLAINLY.fullmatch(name) or _HAS_WORD.search(name))
    ]


def check_last_row(table: Table, columns: Sequence[Sequence[Any]]) -> None:
    """A last row that is the sum of the rest may be a total, under a name that we do not know."""
    if not columns or any(column[-1] and _exceeded(column) for column in columns):
        return
    values = _as_array(columns)
    equal = _equal(values[-1], values[:-1].sum(axis=0), 1e-9)
    # With fewer figures than this, one is often the sum of the others by chance.
    enough = len(table) > 4 or (len(table) > 2 and equal.sum() > 2)
    if enough and equal.any() and (equal | (values[-1] == 0)).all():
        refuse_or_warn(
            f"{table.place(len(table) - 1)} is the sum of those above it; "
            "if it is a total, remove it, and if not, move it up",
            table.options.saved,
        )


def _exceeded(column: Sequence[Any]) -> bool:
    """A quick sign that the last figure is no total."""
    return any(figure and abs(figure) > abs(column[-1]) for figure in column)


def _as_array(columns: Sequence[Sequence[Any]]) -> Floats:
    values = np.array(columns, dtype=float).T
    return np.where(np.isfinite(values), values, 0.0)


def _equal(row: Floats, sums: Floats, tolerance: float) -> Flags:
    return (row != 0) & (np.abs(row - sums) <= tolerance * np.abs(sums))
