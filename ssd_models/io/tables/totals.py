"""The rows of totals that spreadsheets have among their places.

`Source.doubt` refuses a row, unless a release saved the table. Our saved names are never totals.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from ssd_models.io.tables.numerals import is_number, read_numbers
from ssd_models.io.tables.sheet import as_text
from ssd_models.io.tables.table import Column, Table
from ssd_models.problem.errors import brief, warn
from ssd_models.problem.values import Flags, Floats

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


def plainly_total(name: str) -> bool:
    return bool(_PLAINLY.fullmatch(name.lower()))


def drop_totals(
    names_at: Column,
    numeric: Collection[Column],
    summaries: bool = True,
    coordinates: Collection[Column] = (),
) -> None:
    """Leave out each row that is named like a total and is one. Refuse one that is not.

    With `summaries`, names such as "average" count as those of totals too. A row whose name only
    holds such a word may be a place, and is refused if it adds up but has `coordinates`.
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
        if re.match(r"(average|mean)\b", name):
            equal = _equal(values[row], others.sum(axis=0) / max(len(others), 1), _ROUNDING)
        named_plainly = plainly_total(name)
        like_subtotal = name.endswith(" total")
        # Any but a plain name may be a place's own, so all of its figures have to add up.
        all_add_up = (equal | (values[row] == 0)).all() and (like_subtotal or row - start > 1)
        is_placed = not named_plainly and any(as_text(axis.cells[row]) for axis in coordinates)
        advice = "if it is a total, remove it, and if not, rename it"
        place = f"{table.place(row)} ({brief(names[row])})"
        if equal.any() and all_add_up and is_placed:
            table.source.doubt(f"{place} is the sum of others, but has coordinates; {advice}")
        elif equal.any() and (named_plainly or all_add_up):
            totals.add(row)
            warn(f"{place} was left out, as a row of totals")
        elif (named_plainly or like_subtotal) and re.search(r"\w", name):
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
