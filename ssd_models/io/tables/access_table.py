"""The access table: a wide matrix either way round, or long rows. Always matched by id."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ssd_models.io.tables import long_access
from ssd_models.io.tables.access_cells import read_cells, with_gaps_settled
from ssd_models.io.tables.header_units import Units, is_travel, with_units_row
from ssd_models.io.tables.options import Options
from ssd_models.io.tables.sheet import Sheet, as_text, column_key
from ssd_models.io.tables.table import Table
from ssd_models.problem.access import check_matrix_size
from ssd_models.problem.errors import InputError, brief, some, warn
from ssd_models.problem.ids import Ids
from ssd_models.problem.values import Floats

_OTHER = {"site": "customer", "customer": "site"}
# The score of a header of long rows, which is above any share of the ids.
_LONG = 2
_ADVICE = (
    "a table with a row for each pair needs the columns site, customer and cost, or "
    "--column access.site=HEADER --column access.customer=HEADER --column access.cost=HEADER"
)


def access_score(ids: Mapping[str, Ids], options: Options, row: Sequence[Any]) -> float:
    share = max(_share(known, row) for known in ids.values())
    matrix = share > 0.99 and len(row) > 3  # its ids may be words such as "from" and "to"
    if long_access.is_long_header(row, options) and (options.headers or not matrix):
        return _LONG
    return 0 if options.headers else share


def _share(ids: Ids, cells: Sequence[Any]) -> float:
    """The share of the ids that are among these cells. A loose match counts a little less."""
    names = set(map(as_text, cells))
    found, exact = {ids.get(name) for name in names} - {None}, names & ids.exact.keys()
    return (99 * len(found) + len(exact)) / (100 * len(ids.ids))


def read_access(
    sheet: Sheet, options: Options, ids: Mapping[str, Ids], units: Units, tariff: bool
) -> Floats:
    """A matrix with a row for each site. With a `tariff`, the table holds distances."""
    check_matrix_size(len(ids["site"].ids), len(ids["customer"].ids))
    score = partial(access_score, ids, options)

    def starts_with_id(row: Sequence[Any]) -> bool:
        return any(known.get(as_text(row[0])) is not None for known in ids.values())

    wanted = f"the ids of the sites or customers; {_ADVICE}"
    table = Table.of(sheet, options, score, wanted, starts_with_id)
    if score(table.titles) == _LONG:
        layout, cost_at = long_access.layouts_of(table)[0], long_access.cost_column(table, tariff)
        table = with_units_row(table, [cost_at], layout)
        matrix = long_access.read_long(table, ids, cost_at)
        units.add_cells(table, [cost_at])
        title = table.title(cost_at)
        place = f"{brief(title)} in {table.source}"
    else:
        matrix, corner = _read_wide(table, ids, units)
        place = f"the corner cell {brief(corner)} in {table.source}"
        # A slash in a corner such as "from/to" is no "per".
        title = " ".join(re.findall(r"[(\[].*[)\]]", corner)) or corner.replace("/", " ")
    units.add_title("access_cost", f"distance {title}" if tariff else title, place)
    if is_travel(title) and not tariff:
        units.add_bare("access_cost", place)
    return matrix


def _read_wide(table: Table, ids: Mapping[str, Ids], units: Units) -> tuple[Floats, str]:
    """The matrix, and the text of its corner cell."""

    def titles_beside(corner: int) -> list[str]:
        return ["" if n == corner else title for n, title in enumerate(table.titles)]

    # The ids of the rows stand in one of the first columns, or in the last.
    width = len(table.titles)
    fits = {
        (down, corner): _share(ids[down], table.columns[corner])
        + _share(ids[across], titles_beside(corner))
        for corner in dict.fromkeys([*range(min(3, width)), width - 1])
        for down, across in _OTHER.items()
    }
    down, corner = max(fits, key=lambda layout: fits[layout])
    row_names, column_names = table.texts(corner), titles_beside(corner)
    either_way = all(
        len({known.get(name) for name in names} - {None}) == len(known.ids)
        for known in ids.values()
        for names in (row_names, column_names)
    )
    word = column_key(re.split(r"[\\/]", table.titles[corner])[0])
    said = [
        end for end, names in long_access.PAIR_COLUMNS.items() if word in map(column_key, names)
    ]

    def read(down: str) -> tuple[Floats, tuple[Any, Any]]:
        """The costs and their cells, if the rows are those of the table `down`."""
        rows = _match(table, ids, down, row_names, "row")
        columns = _match(table, ids, _OTHER[down], column_names, "column")
        if table.delimiter and None in (last := table.columns[max(columns)]):
            place = table.place(last.index(None), max(columns))
            raise InputError(f"{place}: the row ends before this value")
        units.add_cells(table, columns)
        costs = read_cells(table, columns)[:, rows]
        if down == "site":
            return costs.T, (np.array(rows)[:, None], np.array(columns))
        return costs, (np.array(rows), np.array(columns)[:, None])

    costs, cells = read(said[0] if either_way and said else down)
    if either_way and not said and not np.array_equal(costs, read(_OTHER[down])[0], equal_nan=True):
        raise InputError(
            f"{table.place(None, corner)}: the rows and the columns both have the ids of all "
            "sites and customers, and the two directions differ, so say what the rows are: "
            "write site or customer in this corner cell"
        )
    return with_gaps_settled(table, costs, ids, cells), table.title(corner)


def _match(
    table: Table, ids: Mapping[str, Ids], end: str, names: list[str], line: str
) -> list[int]:
    """For each id of the sites or the customers, the row or column that has it."""
    # A header below the first row may be a row of data, of a long table with unknown headers.
    advice = (
        f"; the table starts with {brief(table.captions[0])}; {_ADVICE}" if table.captions else ""
    )
    found: dict[int, int] = {}
    others = []
    for n, name in enumerate(names):
        if (position := ids[end].get(name)) is None:
            others.append(name)
        elif found.setdefault(position, n) != n:
            raise InputError(f"{table.source}: {end} {brief(name)} has two {line}s; {_ADVICE}")
    others = list(filter(None, others))
    if missing := [name for n, name in enumerate(ids[end].ids) if n not in found]:
        instead = f"; it has the unknown {some(others)}" if others else ""
        raise InputError(f"{table.source}: no {line} for {end} {some(missing)}{instead}{advice}")
    if others := [name for name in others if ids[_OTHER[end]].get(name) is None]:
        warn(f"{table.source}: ignored {line} {some(others)}: not in the {end}s table")
    return [found[n] for n in range(len(found))]
