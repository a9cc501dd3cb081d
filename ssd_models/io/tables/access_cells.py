"""The cells of an access table, some of which say that a pair has no route."""

from collections.abc import Mapping

import numpy as np

from ssd_models.io.tables.numerals import read_numbers
from ssd_models.io.tables.sheet import as_text
from ssd_models.io.tables.table import Table
from ssd_models.problem.errors import InputError, located, warn
from ssd_models.problem.ids import Ids
from ssd_models.problem.values import LARGEST, Floats, Ints, number

FORBIDDEN = (
    *("forbidden", "null", "inf", "infinity", "na", "n/a", "#n/a", "nan", "<null>", "<na>"),
    *("∞", "+∞", "+inf", "infinite", "none", "no route", "unreachable"),
)
_DASHES = {"-", "--", "---", "–", "—", "−", "‒", "―", "‐", "－"}
# Until `with_gaps_settled`, a dash is held as this, and an empty cell as NaN.
_DASH = -1.0


def read_cells(table: Table, positions: list[int]) -> Floats:
    """The columns as rows of an array, with infinity for a forbidden pair."""
    costs = np.array(read_numbers(table, positions, words={*FORBIDDEN, *_DASHES}), dtype=float)
    if len(faults := np.argwhere((costs < 0) | ((costs > LARGEST) & (costs < np.inf)))):
        column, row = faults[0].tolist()
        with located(table.place(row, positions[column])):
            number("an access cost", costs[column, row])
    for column, position in enumerate(positions):
        cells = table.columns[position]
        rows = np.flatnonzero(np.isinf(costs[column])).tolist()
        if dashes := {cell for cell in {cells[row] for row in rows} if as_text(cell) in _DASHES}:
            costs[column, [row for row in rows if cells[row] in dashes]] = _DASH
    return costs


def with_gaps_settled(
    table: Table, costs: Floats, ids: Mapping[str, Ids], cells: tuple[Ints, Ints]
) -> Floats:
    """The matrix of sites by customers, with a meaning for each dash and each missing cost.

    `cells` are the row and the column of each cost in the table. A row of −1 is not listed.
    """
    rows, columns = (np.broadcast_to(index, costs.shape) for index in cells)

    def place(pairs: np.ndarray) -> str:
        row, column = int(rows[pairs][0]), int(columns[pairs][0])
        return table.source if row < 0 else table.place(row, column)

    shared = [name for name in ids["site"].ids if name in ids["customer"].exact]
    sites, customers = ([ids[end].exact[name] for name in shared] for end in ids)
    home = np.zeros(costs.shape, dtype=bool)
    home[sites, customers] = True
    dash, missing = costs == _DASH, np.isnan(costs)
    among_shared = missing[np.ix_(sites, customers)]
    if shared and among_shared.diagonal().all():
        raise InputError(
            f"{place(home)}: no place has a cost to itself, which may mean 0 or no route; "
            "write 0 or forbidden for each"
        )
    if (
        len(shared) > 1
        and ((among_shared != among_shared.T) | np.eye(len(shared), dtype=bool)).all()
    ):
        raise InputError(
            f"{table.source}: each pair has a cost in one direction, which may stand for both; "
            "fill in the other, with its cost or with forbidden"
        )
    if shared and dash[home].all():  # as printed tables of distances have
        costs = np.where(home, 0.0, costs)
        dash &= ~home
        warn(f"{place(home)}: a dash from a place to itself was read as 0 ({len(shared):,} in all)")
    elif dash.any() and not (costs == 0).any():
        raise InputError(
            f"{place(dash)}: a dash may mean no route, or 0 as in a spreadsheet's accounting "
            "format; write forbidden or 0 in its place"
        )
    for pairs, meaning in (
        (dash, "a dash forbids its pair"),
        (missing & (rows >= 0), "an empty cost forbids its pair"),
    ):
        if pairs.any():
            warn(f"{place(pairs)}: {meaning} ({pairs.sum():,} in all)")
    if unlisted := int((rows < 0).sum()):
        warn(f"{table.source}: {unlisted:,} pairs are not listed, and so are forbidden")
    return np.where(dash | missing, np.inf, costs)
