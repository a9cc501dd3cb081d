"""The access table: a wide matrix either way round, or long rows. Always matched by id."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssd_models.io.numerals import NumberReader
from ssd_models.io.sheet import Sheet, as_text, column_key, names_score
from ssd_models.problem.columns import check_matrix_size
from ssd_models.problem.errors import InputError, brief, located, some, warn
from ssd_models.problem.values import LARGEST, Floats, number

FORBIDDEN = ("forbidden", "null", "inf", "infinity")
PAIR_COLUMNS = {
    "site": ("site", "site_id", "site_name", "sites", "facility", "facility_id"),
    "customer": ("customer", "customer_id", "customer_name", "customers", "client", "client_id"),
}
_LONG = {**PAIR_COLUMNS, "cost": ("access_cost", "cost", "access", "unit_cost")}
_IF_LONG = "; a table with a row for each pair needs the columns site, customer and cost"
_long_score = names_score(_LONG)


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


class Ids:
    """Finds an id as spelled, or else the only one that differs just in case or accent codes."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self._exact = {name: n for n, name in enumerate(ids)}
        self._loose: dict[str, int | None] = {}
        for n, name in enumerate(map(_loosely, ids)):
            self._loose[name] = None if name in self._loose else n

    def get(self, name: str) -> int | None:
        found = self._exact.get(name)
        return self._loose.get(_loosely(name)) if found is None else found

    def share(self, cells: Sequence[Any]) -> float:
        """The share of the ids that are among these cells. A loose match counts a little less."""
        names = set(map(as_text, cells))
        found, exact = {self.get(name) for name in names} - {None}, names & self._exact.keys()
        return (0.99 * len(found) + 0.01 * len(exact)) / len(self.ids)


class AccessTable:
    """Reads access costs for known sites and customers."""

    def __init__(self, site_ids: Sequence[str], customer_ids: Sequence[str]) -> None:
        check_matrix_size(len(site_ids), len(customer_ids))
        self._ids = {"site": Ids(site_ids), "customer": Ids(customer_ids)}

    def score(self, row: Sequence[Any]) -> float:
        if _long_score(row) == len(_LONG):
            return 2
        return max(ids.share(row) for ids in self._ids.values())

    def read(self, sheet: Sheet, numbers: NumberReader) -> Floats:
        wanted = "the columns site, customer and cost, or with the ids of the sites or customers"
        sheet = sheet.from_header(self.score, wanted)
        columns = sheet.find(_LONG) if self.score(sheet.rows[0]) == 2 else None
        return self._long(sheet, columns, numbers) if columns else self._wide(sheet, numbers)

    def _long(self, sheet: Sheet, columns: dict[str, int], numbers: NumberReader) -> Floats:
        where = []
        for table, ids in self._ids.items():
            names = sheet.texts(columns[table])
            where.append([ids.get(name) for name in names])
            if None in where[-1]:
                row = where[-1].index(None)
                place = sheet.place(row, columns[table])
                raise InputError(f"{place}: {brief(names[row])} is not in the {table}s table")
        costs = _costs(sheet, [columns["cost"]], numbers)[0]
        matrix = np.full([len(ids.ids) for ids in self._ids.values()], np.nan)
        pairs = np.array(where[0]), np.array(where[1])
        matrix[pairs] = costs
        if (clash := matrix[pairs] != costs).any():
            place = sheet.place(int(clash.argmax()), columns["cost"])
            raise InputError(f"{place}: this pair is listed twice, with different costs")
        if absent := int(np.isnan(matrix).sum()):
            warn(f"{sheet.source}: {absent:,} pairs are not listed, and so are forbidden")
        return np.where(np.isnan(matrix), np.inf, matrix)

    def _wide(self, sheet: Sheet, numbers: NumberReader) -> Floats:
        titles = [as_text(cell) for cell in sheet.rows[0]]
        # The ids of the rows stand in one of the first columns, or in the last.
        keys = dict.fromkeys([*range(min(3, len(titles))), len(titles) - 1])
        others = {key: [*titles[:key], "", *titles[key + 1 :]] for key in keys}
        fits = {
            (down, across, key): self._ids[down].share(sheet.column(key))
            + self._ids[across].share(others[key])
            for key in keys
            for down, across in (("site", "customer"), ("customer", "site"))
        }
        down, across, key = max(fits, key=lambda layout: fits[layout])
        either_way = fits[down, across, key] == fits[across, down, key]
        corner = column_key(titles[key])
        named = [t for t, names in PAIR_COLUMNS.items() if corner in map(column_key, names)]
        if either_way and named and named != [down]:
            down, across = across, down
        rows = self._match(sheet, down, sheet.texts(key), "row")
        columns = self._match(sheet, across, others[key], "column")
        for row in rows if sheet.delimiter else []:
            if len(sheet.rows[row + 1]) <= max(columns):
                place = sheet.place(row, len(sheet.rows[row + 1]))
                raise InputError(f"{place}: the row ends before this value")
        matrix = _costs(sheet, columns, numbers)[:, rows]
        if either_way and not named:
            same = [self._ids[down].get(name) for name in self._ids[across].ids]
            square = matrix[:, np.array(same)]
            if not np.array_equal(square, square.T):
                raise InputError(
                    f"{sheet.place(-1, key)}: sites and customers have the same ids, so say what "
                    "the rows are: write site or customer in this corner cell"
                )
        return matrix if across == "site" else matrix.T

    def _match(self, sheet: Sheet, table: str, names: list[str], line: str) -> list[int]:
        """For each id, the row or column that has it."""
        ids, found, extra = self._ids[table], {}, []
        for n, name in enumerate(names):
            if (position := ids.get(name)) is None:
                extra += [name] if name else []
            elif position in found:
                raise InputError(f"{sheet.source}: {table} {brief(name)} has two {line}s{_IF_LONG}")
            else:
                found[position] = n
        if missing := [name for n, name in enumerate(ids.ids) if n not in found]:
            instead = f"; it has the unknown {some(extra)}" if extra else ""
            raise InputError(f"{sheet.source}: no {line} for {table} {some(missing)}{instead}")
        if extra:
            warn(f"{sheet.source}: ignored {line} {some(extra)}: not in the {table}s table")
        return [found[n] for n in range(len(ids.ids))]


def _costs(sheet: Sheet, positions: list[int], numbers: NumberReader) -> Floats:
    """The columns as rows of an array, with infinity for a forbidden pair."""
    numbers.include(sheet, positions)
    costs = np.array([numbers.read(sheet, p, FORBIDDEN) for p in positions], dtype=float)
    for column, row in np.argwhere((costs < 0) | ((costs > LARGEST) & (costs < math.inf)))[:1]:
        with located(sheet.place(row, positions[column])):
            number("an access cost", costs[column, row])
    if len(empty := np.argwhere(np.isnan(costs))):
        place = sheet.place(empty[0, 1], positions[empty[0, 0]])
        warn(f"{place}: an empty cost forbids its pair ({len(empty):,} in all)")
    return np.where(np.isnan(costs), np.inf, costs)
