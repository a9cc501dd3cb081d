"""An access table with a row for each pair, under our headers or those of a routing tool."""

import difflib
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssd_models.io.tables.access_cells import read_cells, with_gaps_settled
from ssd_models.io.tables.options import Options
from ssd_models.io.tables.sheet import column_key
from ssd_models.io.tables.table import Table
from ssd_models.problem.errors import InputError, brief, some, warn
from ssd_models.problem.ids import Ids
from ssd_models.problem.values import Flags, Floats, Ints

PAIR_COLUMNS = {
    "site": ("site", "site_id", "site_name", "sites", "facility", "facility_id"),
    "customer": ("customer", "customer_id", "customer_name", "customers", "client", "client_id"),
}
_COSTS = ("access_cost", "cost", "access", "unit_cost", "total_cost")
# The two ends of a trip in ArcGIS, QGIS and r5py. Either may be the site.
_ENDS = (
    *(("OriginName", "DestinationName"), ("OriginID", "DestinationID"), ("origin", "destination")),
    *(("OriginOID", "DestinationOID"), ("IN_FID", "NEAR_FID"), ("InputID", "TargetID")),
    *(("from_id", "to_id"), ("from", "to")),
)
_MEASURES = (
    *("distance", "travel_time", "travel_time_p50", "time", "duration", "minutes", "NEAR_DIST"),
    *("DURATION_H", "DIST_KM", "Total_Time", "Total_TravelTime", "Total_Minutes", "Total_Length"),
    *("Total_Distance", "Total_Kilometers", "Total_Miles", "Total_WalkTime", "Total_Meters"),
)
# These count only where none of those is there.
_MORE_MEASURES = (
    *("km", "miles", "distance_km", "distance_m", "distance_mi", "distance_miles"),
    *("duration_s", "duration_min", "time_min", "travel_time_min"),
)
# Comparing spellings is slow, so only this many unknown ids are looked into.
_MOST_SPELLED = 50
_DIGITS = re.compile(r"\d")
# The columns of the sites and of the customers.
Layout = tuple[int, int]


def is_long_header(row: Sequence[Any], options: Options) -> bool:
    titles = set(map(column_key, row))

    def has(names: Sequence[str]) -> bool:
        return not titles.isdisjoint(map(column_key, names))

    if options.headers:
        return has(list(options.headers.values()))
    if all(map(has, PAIR_COLUMNS.values())):  # in a matrix, these could be the ids of its columns
        return has((*_COSTS, *_MEASURES)) or len(titles) == 3
    return any(has([start]) and has([end]) for start, end in _ENDS)


def cost_column(table: Table, tariff: bool) -> int:
    """A tariff is on a distance, so with one a column of costs does not come first."""
    found = table.find({} if tariff else {"cost": _COSTS})
    if "cost" in found:
        return found["cost"]
    usual, more = (
        [n for n, title in enumerate(table.titles) if column_key(title) in map(column_key, names)]
        for names in ((*_COSTS, *_MEASURES), _MORE_MEASURES)
    )
    fitting = usual + more if tariff or not usual else usual
    if len(fitting) != 1:
        raise table.lacks(["cost"], ", but several that could be" if fitting else "")
    return fitting[0]


def layouts_of(table: Table) -> list[Layout]:
    """The columns that may hold the sites and the customers, the likeliest first."""
    at = table.find(PAIR_COLUMNS)
    if "site" in at and "customer" in at:
        return [(at["site"], at["customer"])]
    plain = replace(table, options=Options("access"))
    layouts = []
    for start, end in _ENDS:
        for i, j in itertools.permutations(plain.find({start: [start], end: [end]}).values(), 2):
            if (at.get("site", i), at.get("customer", j)) == (i, j):
                layouts.append((i, j))
    if not layouts:
        raise table.lacks([end for end in PAIR_COLUMNS if end not in at])
    return layouts


def read_long(table: Table, ids: Mapping[str, Ids], cost_at: int) -> Floats:
    """Rows of other places are left out, if no site or customer lacks rows of its own."""
    costs = read_cells(table, [cost_at])[0]
    tried = {
        layout: [_positions(table, n, ids[end]) for end, n in zip(ids, layout, strict=True)]
        for layout in layouts_of(table)
    }
    unknown = {layout: sum(int((end < 0).sum()) for end in tried[layout]) for layout in tried}
    fitting = [layout for layout in tried if not unknown[layout]]
    fitting = fitting or [layout for layout in tried if _covers(ids, tried[layout])]
    if not fitting:
        layout = min(tried, key=lambda layout: unknown[layout])
        raise _unknown_id(table, ids, layout, tried[layout])

    def matrix_of(layout: Layout) -> tuple[Floats, Ints]:
        """The cost of each pair, and the row that lists it or −1."""
        sites, customers = tried[layout]
        listed = np.flatnonzero((sites >= 0) & (customers >= 0))
        rows = np.full([len(end.ids) for end in ids.values()], -1)
        rows[sites[listed], customers[listed]] = listed
        values = np.where(np.isnan(costs), np.inf, costs)
        if (clash := values[rows[sites[listed], customers[listed]]] != values[listed]).any():
            place = table.place(int(listed[clash.argmax()]), cost_at)
            raise InputError(f"{place}: this pair is listed twice, with different costs")
        return np.where(rows < 0, np.nan, costs[rows]), rows

    layout = fitting[0]
    matrix, rows = matrix_of(layout)
    turned = layout[::-1]
    if turned in fitting and not np.array_equal(matrix, matrix_of(turned)[0], equal_nan=True):
        raise InputError(
            f"{table.place(None, layout[0])}: both ends have the ids of sites and of customers, "
            "so say which column holds the sites, with --column access.site=HEADER"
        )
    sites, customers = tried[layout]
    _note_other_places(table, ids, "site", layout[0], (sites, customers), rows < 0)
    _note_other_places(table, ids, "customer", layout[1], (customers, sites), rows.T < 0)
    return with_gaps_settled(table, matrix, ids, (rows, np.array(cost_at)))


def _positions(table: Table, position: int, ids: Ids) -> Ints:
    """Each row's site or customer, or −1."""
    names = table.texts(position)
    known = {name: -1 if (n := ids.get(name)) is None else n for name in set(names)}
    return np.fromiter(map(known.__getitem__, names), np.int64, len(names))


def _covers(ids: Mapping[str, Ids], ends: list[Ints]) -> bool:
    """Whether each end either has only known ids, or has all of them."""
    return all(
        found.min() >= 0 or len(np.unique(found)) > len(known.ids)
        for found, known in zip(ends, ids.values(), strict=True)
    )


def _unknown_id(
    table: Table, ids: Mapping[str, Ids], layout: Layout, ends: list[Ints]
) -> InputError:
    """The error for the first unknown id, of an end that has no known one if there is such."""
    faulty = [end for end in zip(ids, layout, ends, strict=True) if end[2].min() < 0]
    end, position, found = min(faulty, key=lambda end: end[2].max() >= 0)
    row = int(found.argmin())
    return InputError(
        f"{table.place(row, position)}: {brief(table.texts(position)[row])} "
        f"is not in the {end}s table, whose ids are {some(ids[end].ids, 3)}; "
        f"to take them from another column, add --column {end}s.id=HEADER"
    )


def _note_other_places(
    table: Table,
    ids: Mapping[str, Ids],
    end: str,
    position: int,
    found: tuple[Ints, Ints],
    unlisted: Flags,
) -> None:
    """It is an error if one may be a misspelling that leaves a pair unlisted.

    `found` is each row's place at this end and at the other. `unlisted` has a row for each at this.
    """
    texts = table.texts(position) if found[0].min() < 0 else []
    partners: dict[str, set[int]] = {}
    for row in np.flatnonzero(found[0] < 0).tolist():
        partners.setdefault(texts[row], set()).add(int(found[1][row]))
    others = [name for name in partners if all(known.get(name) is None for known in ids.values())]
    for name in others[:_MOST_SPELLED] if unlisted.any() else []:
        near = difflib.get_close_matches(name, ids[end].ids[: _MOST_SPELLED**2], 3, 0.75)
        # S11 beside S1 is another place, and no slip.
        near = [known for known in near if _DIGITS.sub("", known) != _DIGITS.sub("", name)]
        # Nor is it chance if its rows are just those that a known place lacks.
        supplied = np.isin(np.arange(unlisted.shape[1]), list(partners[name]))
        completed = (unlisted == supplied).all(axis=1) & supplied.any()
        near += [ids[end].ids[n] for n in np.flatnonzero(completed).tolist()]
        if near or not name:
            hint = f"; did you mean {brief(near[0])}?" if near else ""
            place = table.place(texts.index(name), position)
            raise InputError(f"{place}: {brief(name)} is not in the {end}s table{hint}")
    if others:
        warn(f"{table.source}: ignored the rows of {some(others)}: not in the {end}s table")
