"""The access table: a *wide* matrix either way round, or *long*, with a row for each pair.

Both go by ids. An *end* of a trip is "site" or "customer".
"""

import difflib
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io.tables.header_units import Units, is_travel, take_units_row
from ssd_models.io.tables.numerals import read_numbers
from ssd_models.io.tables.sheet import Source, as_text, key_of, keys_of
from ssd_models.io.tables.table import ID_TITLES, Column, Table
from ssd_models.problem.access import check_matrix_size
from ssd_models.problem.errors import InputError, brief, located, some, warn
from ssd_models.problem.ids import Ids
from ssd_models.problem.values import LARGEST, Flags, Floats, Ints, number

_FORBIDDEN = (
    *("forbidden", "null", "inf", "infinity", "na", "n/a", "#n/a", "nan", "<null>", "<na>"),
    *("∞", "+∞", "+inf", "infinite", "none", "no route", "unreachable"),
)
# Until the gaps are settled, a dash is held as this, and an empty cell as NaN.
_DASH = -np.inf
_WORDS = dict.fromkeys(_FORBIDDEN, np.inf) | dict.fromkeys(("--", "---", *"-–—−‒―‐－"), _DASH)
_COSTS = ("access_cost", "cost", "access", "unit_cost", "total_cost")
# The two ends of a trip in ArcGIS, QGIS and r5py. Either may be the site.
_ENDS = (
    *(("OriginName", "DestinationName"), ("OriginID", "DestinationID"), ("origin", "destination")),
    *(("OriginOID", "DestinationOID"), ("IN_FID", "NEAR_FID"), ("InputID", "TargetID")),
    *(("from_id", "to_id"), ("from", "to")),
)
_MEASURE = re.compile(
    r"(access|unit|total)?cost|access|distance|time|duration|minutes|traveltime(p50)?|neardist"
    r"|durationh|distkm|total((travel|walk)?time|minutes|length|distance|(kilo)?meters|miles)"
)
# These count only with a tariff, or if no title fits `_MEASURE`.
_UNIT_MEASURE = re.compile(r"km|miles|distance(km|m|mi|miles)|duration(s|min)|(travel)?timemin")
_OTHER = {"site": "customer", "customer": "site"}
# The score of a header of long rows, which is above any share of the ids.
_LONG = 2
# A table of long rows has no more columns than this, and a matrix is slow to search further.
_MOST_COLUMNS = 200
# Comparing spellings is slow, so only this many unknown ids are looked into.
_MOST_SPELLED = 50
Ends = Mapping[str, Ids]


class _Costs(NamedTuple):
    """Costs by site and customer, which pairs are listed, and each pair's place for errors."""

    matrix: Floats
    listed: Flags
    place: Callable[[int, int], str]


def is_long_header(row: Sequence[Any], source: Source) -> bool:
    keys = keys_of(row[:_MOST_COLUMNS])
    if source.headers:
        return bool(keys & keys_of(source.headers.values()))
    if all(keys & keys_of(titles) for titles in ID_TITLES.values()):  # a matrix's ids might be too
        return len(keys) == 3 or any(map(_MEASURE.fullmatch, keys))
    return any(keys_of(ends) <= keys for ends in _ENDS)


def read_access(source: Source, ids: Ends, units: Units, tariff: bool) -> Floats:
    """Read a matrix with a row for each site. With a `tariff` per distance, it holds distances."""
    check_matrix_size(len(ids["site"].ids), len(ids["customer"].ids))

    def score(row: Sequence[Any]) -> float:
        share = 0 if source.headers else max(_share(known, row) for known in ids.values())
        matrix = share > 0.99 and len(row) > 3  # its ids may be words such as "from" and "to"
        return _LONG if is_long_header(row, source) and not matrix else share

    def starts_with_id(row: Sequence[Any]) -> bool:
        return any(_share(known, row[:1]) for known in ids.values())

    table = Table(source, {}, [*ID_TITLES, "cost"], score, starts_with_id)
    if score(table.titles) == _LONG:
        cost_at = _cost_column(table, tariff)
        costs = _read_long(cost_at, ids)
        units.add_cells(table, [cost_at])
        title = cost_at.plain_title
        place = f"{brief(title)} in {table.name}"
    else:
        costs, corner = _read_wide(table, ids, units)
        place = f"the corner cell {brief(corner)} in {table.name}"
        # A slash in a corner such as "from/to" is no "per".
        title = " ".join(re.findall(r"[(\[].*[)\]]", corner)) or corner.replace("/", " ")
    units.add_title("access_cost", f"distance {title}" if tariff else title, place)
    if is_travel(title) and not tariff:
        units.add_bare("access_cost", place)
    return _with_gaps_settled(table, costs, ids)


def _share(ids: Ids, cells: Sequence[Any]) -> float:
    """The share of the ids that are among these cells. A loose match counts as 0.99."""
    names = set(map(as_text, cells))
    found = set(map(ids.get, names)) - {None}
    return (99 * len(found) + len(names & ids.exact.keys())) / (100 * len(ids.ids))


def _read_cells(columns: list[Column]) -> Floats:
    costs = read_numbers(columns, words=_WORDS)
    if len(faults := np.argwhere(((costs < 0) | (costs > LARGEST)) & np.isfinite(costs))):
        n, row = faults[0].tolist()
        with located(columns[n].place(row)):
            number("an access cost", costs[n, row])
    return costs


def _with_gaps_settled(table: Table, costs: _Costs, ids: Ends) -> Floats:
    """The matrix, with a meaning for each dash and each missing cost."""
    matrix, listed, _ = costs

    def place(pairs: Flags) -> str:
        site, customer = np.argwhere(pairs)[0].tolist()
        return costs.place(site, customer) if listed[site, customer] else table.name

    # `home` marks the pairs whose site and customer have one id, and so are one place.
    shared = [name for name in ids["site"].ids if name in ids["customer"].exact]
    sites, customers = ([ids[end].exact[name] for name in shared] for end in ids)
    home = np.zeros(matrix.shape, dtype=bool)
    home[sites, customers] = True
    dash = matrix == _DASH
    missing = np.isnan(matrix)
    if shared and missing[home].all():
        cause = "no place has a cost to itself, which may mean 0 or no route"
        raise InputError(f"{place(home)}: {cause}; write 0 or forbidden for each")
    among = missing[np.ix_(sites, customers)]
    if len(shared) > 1 and ((among != among.T) | np.eye(len(shared), dtype=bool)).all():
        cause = "each pair has a cost in one direction, which may stand for both"
        raise InputError(f"{table.name}: {cause}; fill in the other, or write forbidden there")
    if shared and dash[home].all():  # as printed tables of distances have
        matrix = np.where(home, 0.0, matrix)
        dash &= ~home
        warn(f"{place(home)}: a dash from a place to itself was read as 0 ({len(shared):,} in all)")
    elif dash.any() and not (matrix == 0).any():
        cause = "a dash may mean no route, or 0 as in a spreadsheet's accounting format"
        raise InputError(f"{place(dash)}: {cause}; write forbidden or 0 in its place")
    for pairs, cell in ((dash, "a dash"), (missing & listed, "an empty cost")):
        if pairs.any():
            warn(f"{place(pairs)}: {cell} forbids its pair ({pairs.sum():,} in all)")
    if not listed.all():
        warn(f"{table.name}: {(~listed).sum():,} pairs are not listed, and so are forbidden")
    return np.where(dash | missing, np.inf, matrix)


def _read_wide(table: Table, ids: Ends, units: Units) -> tuple[_Costs, str]:
    """The costs, and the text of the corner cell."""
    columns = table.columns

    def titles_beside(corner: Column) -> list[str]:
        return ["" if column == corner else column.title for column in columns]

    def fit(corner: Column, down: str) -> float:
        return _share(ids[down], corner.cells) + _share(ids[_OTHER[down]], titles_beside(corner))

    # The ids of the rows stand in one of the first columns, or in the last.
    layouts = itertools.product([*columns[:3], columns[-1]], ids)
    corner, down = max(layouts, key=lambda layout: fit(*layout))

    def read(down: str) -> _Costs:
        """The costs, if the rows are those of the table `down`."""
        rows = _match(table, ids, down, corner.texts(), "row")
        positions = _match(table, ids, _OTHER[down], titles_beside(corner), "column")
        columns[max(positions)].check_complete()
        across = [columns[position] for position in positions]
        units.add_cells(table, across)
        matrix = _read_cells(across)[:, rows]
        listed = np.ones(matrix.shape, dtype=bool)
        if down == "site":
            return _Costs(matrix.T, listed.T, lambda i, j: across[j].place(rows[i]))
        return _Costs(matrix, listed, lambda i, j: across[i].place(rows[j]))

    # If the ids fit both ways round, the corner cell must say which, or both must agree.
    sides = corner.cells, titles_beside(corner)
    either_way = all(
        len({known.get(as_text(name)) for name in names} - {None}) == len(known.ids)
        for known, names in itertools.product(ids.values(), sides)
    )
    word = key_of(re.split(r"[\\/]", corner.title)[0])
    said = [end for end, titles in ID_TITLES.items() if word in keys_of(titles)]
    costs = read(said[0] if either_way and said else down)
    if either_way and not said and _differ(costs, read(_OTHER[down])):
        raise corner.error(
            "the rows and the columns both have the ids of all sites and customers, and the two "
            "directions differ, so write site or customer in this corner cell, for the rows"
        )
    return costs, corner.plain_title


def _differ(first: _Costs, second: _Costs) -> bool:
    return not np.array_equal(first.matrix, second.matrix, equal_nan=True)


def _match(table: Table, ids: Ends, end: str, names: list[str], line: str) -> list[int]:
    """For each id of the sites or the customers, the row or column that has it."""
    # What was taken for the header may be a row of data, of a long table with unknown headers.
    options = " ".join(map(table.source.option, [*ID_TITLES, "cost"]))
    advice = f"; if the table has a row for each pair, add {options}"
    found: dict[int, int] = {}
    others = []
    for n, name in enumerate(names):
        if (position := ids[end].get(name)) is None:
            others += [name] if name else []
        elif found.setdefault(position, n) != n:
            raise InputError(f"{table.name}: {end} {brief(name)} has two {line}s{advice}")
    if missing := [name for n, name in enumerate(ids[end].ids) if n not in found]:
        hints = f"; it has the unknown {some(others)}" if others else ""
        hints += f"; it starts with {brief(table.captions[0])}{advice}" if table.captions else ""
        raise InputError(f"{table.name}: no {line} for {end} {some(missing)}{hints}")
    if others := [name for name in others if ids[_OTHER[end]].get(name) is None]:
        warn(f"{table.name}: ignored {line} {some(others)}: not in the {end}s table")
    return [found[n] for n in range(len(found))]


class _End(NamedTuple):
    """A column of long rows, taken as the sites or the customers. `found` is −1 for other ids."""

    owner: str
    column: Column
    found: Ints


def _cost_column(table: Table, tariff: bool) -> Column:
    """The column of costs. With a `tariff` per distance, a title like "cost" has no priority."""
    found = table.find({} if tariff else {"cost": _COSTS})
    if "cost" in found:
        return found["cost"]
    fitting = [column for column in table.columns if _MEASURE.fullmatch(column.key)]
    if tariff or not fitting:
        fitting += [column for column in table.columns if _UNIT_MEASURE.fullmatch(column.key)]
    if len(fitting) != 1:
        raise table.lacks(["cost"], ", but several that could be" if fitting else "")
    return fitting[0]


def _layouts(table: Table) -> list[tuple[Column, Column]]:
    """The columns that may hold the sites and the customers, the likeliest first."""
    at = table.find(ID_TITLES)
    if "site" in at and "customer" in at:
        return [(at["site"], at["customer"])]
    layouts = []
    for keys in map(keys_of, _ENDS):
        for i, j in itertools.permutations([x for x in table.columns if x.key in keys], 2):
            if (at.get("site", i), at.get("customer", j)) == (i, j):
                layouts.append((i, j))
    if not layouts:
        raise table.lacks([end for end in ID_TITLES if end not in at])
    return layouts


def _end(owner: str, column: Column, ids: Ends) -> _End:
    column.check_calculated()
    cells = set(column.cells)
    known = {cell: -1 if (n := ids[owner].get(as_text(cell))) is None else n for cell in cells}
    return _End(owner, column, np.fromiter(map(known.__getitem__, column.cells), np.int64))


def _read_long(cost_at: Column, ids: Ends) -> _Costs:
    """Read a row per pair. Unknown ids are left out if every known id has rows of its own."""
    layouts = _layouts(cost_at.table)
    take_units_row(cost_at.table, [cost_at], layouts[0])
    values = _read_cells([cost_at])[0]
    # Choose the columns of sites and customers by how well their ids fit.
    tried = [(_end("site", i, ids), _end("customer", j, ids)) for i, j in layouts]

    def unknown(ends: Sequence[_End]) -> int:
        return sum(int((end.found < 0).sum()) for end in ends)

    def covers(end: _End) -> bool:
        return end.found.min() >= 0 or len(np.unique(end.found)) > len(ids[end.owner].ids)

    fitting = [ends for ends in tried if not unknown(ends)]
    fitting = fitting or [ends for ends in tried if all(map(covers, ends))]
    if not fitting:
        faulty = [end for end in min(tried, key=unknown) if end.found.min() < 0]
        owner, column, found = min(faulty, key=lambda end: end.found.max() >= 0)
        raise column.error(
            f"{brief(column.texts()[found.argmin()])} is not in the {owner}s table, whose ids are "
            f"{some(ids[owner].ids, 3)}; to take them from another column, add "
            f"--column {owner}s.id=HEADER",
            int(found.argmin()),
        )

    def read(sites: _End, customers: _End) -> _Costs:
        listed = np.flatnonzero((sites.found >= 0) & (customers.found >= 0))
        pairs = sites.found[listed], customers.found[listed]
        rows = np.full([len(end.ids) for end in ids.values()], -1)
        rows[pairs] = listed
        meant = np.where(np.isnan(values), np.inf, values)
        if (clash := meant[rows[pairs]] != meant[listed]).any():
            row = int(listed[clash.argmax()])
            raise cost_at.error("this pair is listed twice, with different costs", row)
        matrix = np.where(rows < 0, np.nan, values[rows])
        return _Costs(matrix, rows >= 0, lambda i, j: cost_at.place(int(rows[i, j])))

    sites, customers = fitting[0]
    costs = read(sites, customers)
    turned = [e for e in fitting if (e[1].column, e[0].column) == (sites.column, customers.column)]
    if turned and _differ(costs, read(*turned[0])):
        advice = "so say which column holds the sites, with --column access.site=HEADER"
        raise sites.column.error(f"both ends have the ids of sites and of customers, {advice}")
    _note_other_places(sites, customers, ~costs.listed, ids)
    _note_other_places(customers, sites, ~costs.listed.T, ids)
    return costs


def _note_other_places(end: _End, other_end: _End, unlisted: Flags, ids: Ends) -> None:
    """Warn of unknown ids. Refuse one that may be a misspelling and leaves a pair `unlisted`."""
    known = ids[end.owner].ids
    rows_of: dict[str, list[int]] = {}
    for row in np.flatnonzero(end.found < 0).tolist():
        rows_of.setdefault(as_text(end.column.cells[row]), []).append(row)
    others = [name for name in rows_of if ids[other_end.owner].get(name) is None]
    suspects = others[:_MOST_SPELLED] if unlisted.any() else []
    for name in suspects:
        near = difflib.get_close_matches(name, known[: _MOST_SPELLED**2], 3, 0.75)
        # S11 beside S1 is another place, and no slip.
        near = [close for close in near if re.sub(r"\d", "", close) != re.sub(r"\d", "", name)]
        # Nor is it chance if its rows are just those that a known place lacks.
        supplied = np.isin(np.arange(unlisted.shape[1]), other_end.found[rows_of[name]])
        near += itertools.compress(known, (unlisted == supplied).all(axis=1) & supplied.any())
        if near or not name:
            hint = f"; did you mean {brief(near[0])}?" if near else ""
            cause = f"{brief(name)} is not in the {end.owner}s table{hint}"
            raise end.column.error(cause, rows_of[name][0])
    if others:
        cause = f"ignored the rows of {some(others)}: not in the {end.owner}s table"
        warn(f"{end.column.table.name}: {cause}")
