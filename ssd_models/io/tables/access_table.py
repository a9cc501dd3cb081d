"""The access table: a wide matrix either way round, or long rows. Always matched by id."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ssd_models.io.tables.access_cells import read_cells, settled
from ssd_models.io.tables.long_access import ADVICE, PAIR_COLUMNS, LongAccess
from ssd_models.io.tables.numerals import NumberReader
from ssd_models.io.tables.sheet import Sheet, as_text, as_title, column_key, titles_of
from ssd_models.io.tables.units import Units, warn_of_scaled_title, with_units_row
from ssd_models.problem.access import check_matrix_size
from ssd_models.problem.errors import InputError, brief, some, warn
from ssd_models.problem.ids import Ids
from ssd_models.problem.values import Floats

_OTHER = {"site": "customer", "customer": "site"}


def _share(ids: Ids, cells: Sequence[Any]) -> float:
    """The share of the ids that are among these cells. A loose match counts a little less."""
    names = set(map(as_text, cells))
    found, exact = {ids.get(name) for name in names} - {None}, names & ids.exact.keys()
    return (99 * len(found) + len(exact)) / (100 * len(ids.ids))


class AccessTable:
    """Reads access costs for known sites and customers."""

    def __init__(
        self, site_ids: Sequence[str], customer_ids: Sequence[str], chosen: Mapping[str, str]
    ) -> None:
        self._ids = {"site": Ids(site_ids), "customer": Ids(customer_ids)}
        self._long, self._chosen = LongAccess(self._ids, chosen), chosen

    def score(self, row: Sequence[Any]) -> float:
        share = max(_share(ids, row) for ids in self._ids.values())
        matrix = share > 0.99 and len(row) > 3  # its ids may be words such as "from" and "to"
        if self._long.is_header(row) and (self._chosen or not matrix):
            return 2
        return 0 if self._chosen else share

    def read(self, sheet: Sheet, numbers: NumberReader, units: Units, tariff: bool) -> Floats:
        """With a `tariff`, the table holds distances."""
        check_matrix_size(*(len(ids.ids) for ids in self._ids.values()))
        wanted = "the columns site, customer and cost, or with the ids of the sites or customers"
        headed = sheet.from_header(self.score, wanted, ADVICE, self._starts_with_id)
        warn_of_scaled_title(sheet, headed)
        if self.score(headed.rows[0]) < 2:
            try:
                matrix, corner = self._wide(headed, numbers, units)
            except InputError as error:
                if headed.numbers[0] == sheet.numbers[0] and " has two " not in str(error):
                    raise
                headers = some(titles_of(sheet.rows[0]), 30)  # a long table, under unknown headers?
                raise InputError(
                    f"{error}; row {sheet.numbers[0]} holds {headers}{ADVICE}"
                ) from None
            place = f"the corner cell {brief(corner)} in {sheet.source}"
            # A slash in a corner such as "from/to" is no "per".
            title = as_title(corner)
            title = " ".join(re.findall(r"[(\[].*[)\]]", title)) or title.replace("/", " ")
        else:
            cost, ends = self._long.cost_column(headed, tariff), self._long.layouts(headed)[0]
            headed = with_units_row(headed, [cost], list(ends))
            matrix = self._long.read(headed, cost, read_cells(headed, [cost], numbers)[0])
            units.add_signs(headed, [cost])
            title = as_text(headed.rows[0][cost])
            place = f"{brief(title)} in {sheet.source}"
        units.add_title("access_cost", "distance " * tariff + title, place)
        return matrix

    def _starts_with_id(self, row: Sequence[Any]) -> bool:
        return any(ids.get(as_text(row[0])) is not None for ids in self._ids.values())

    def _wide(self, sheet: Sheet, numbers: NumberReader, units: Units) -> tuple[Floats, str]:
        """The matrix, and the text of its corner cell."""
        titles = [as_text(cell) for cell in sheet.rows[0]]
        # The ids of the rows stand in one of the first columns, or in the last.
        keys = dict.fromkeys([*range(min(3, len(titles))), len(titles) - 1])
        others = {key: [*titles[:key], "", *titles[key + 1 :]] for key in keys}
        fits = {
            (down, key): _share(self._ids[down], sheet.column(key))
            + _share(self._ids[across], others[key])
            for key in keys
            for down, across in _OTHER.items()
        }
        down, key = max(fits, key=lambda layout: fits[layout])
        labels = sheet.texts(key), others[key]
        either_way = all(
            len({ids.get(name) for name in names} - {None}) == len(ids.ids)
            for ids in self._ids.values()
            for names in labels
        )
        corner = column_key(re.split(r"[\\/]", titles[key])[0])
        named = [t for t, names in PAIR_COLUMNS.items() if corner in map(column_key, names)]
        down = named[0] if either_way and named else down
        rows, columns = self._lines(sheet, down, labels)
        cells = read_cells(sheet, columns, numbers)[:, rows]
        units.add_signs(sheet, columns)
        if either_way and not named:
            turned = self._lines(sheet, _OTHER[down], labels)
            other = read_cells(sheet, turned[1], numbers)[:, turned[0]]
            if not np.array_equal(cells, other.T, equal_nan=True):
                raise InputError(
                    f"{sheet.place(-1, key)}: the rows and the columns both have the ids of all "
                    "sites and customers, and the two directions differ, so say what the rows are: "
                    "write site or customer in this corner cell"
                )
        home = np.array([labels[1][n] for n in columns], dtype=object)[:, None]
        home = home == np.array([labels[0][n] for n in rows], dtype=object)
        matrix = settled(sheet, cells, np.array(rows), np.array(columns)[:, None], home)
        return matrix if down == "customer" else matrix.T, titles[key]

    def _lines(
        self, sheet: Sheet, down: str, labels: tuple[list[str], list[str]]
    ) -> tuple[list[int], list[int]]:
        """The rows and the columns to read, if the rows are those of the table `down`."""
        rows = self._match(sheet, down, labels[0], "row")
        columns = self._match(sheet, _OTHER[down], labels[1], "column")
        last = max(columns)
        for row in rows if sheet.delimiter else []:
            if len(sheet.rows[row + 1]) <= last:
                place = sheet.place(row, len(sheet.rows[row + 1]))
                raise InputError(f"{place}: the row ends before this value")
        return rows, columns

    def _match(self, sheet: Sheet, table: str, names: list[str], line: str) -> list[int]:
        """For each id, the row or column that has it."""
        ids, found, extra = self._ids[table], {}, []
        for n, name in enumerate(names):
            if (position := ids.get(name)) is None:
                extra += [name] if name else []
            elif position in found:
                raise InputError(f"{sheet.source}: {table} {brief(name)} has two {line}s")
            else:
                found[position] = n
        if missing := [name for n, name in enumerate(ids.ids) if n not in found]:
            instead = f"; it has the unknown {some(extra)}" if extra else ""
            raise InputError(f"{sheet.source}: no {line} for {table} {some(missing)}{instead}")
        if extra := [name for name in extra if self._ids[_OTHER[table]].get(name) is None]:
            warn(f"{sheet.source}: ignored {line} {some(extra)}: not in the {table}s table")
        return [found[n] for n in range(len(ids.ids))]
