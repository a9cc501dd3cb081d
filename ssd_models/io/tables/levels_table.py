"""The levels table: a row for each capacity that can be built, at one site or at all."""

from collections.abc import Mapping, Sequence
from typing import Any

from ssd_models.io.tables.header_units import Units, with_units_row
from ssd_models.io.tables.long_access import PAIR_COLUMNS
from ssd_models.io.tables.numerals import is_number, read_numbers
from ssd_models.io.tables.options import Options
from ssd_models.io.tables.sheet import Rows, Source, column_key, names_score
from ssd_models.io.tables.table import Table
from ssd_models.problem.errors import InputError, brief, located
from ssd_models.problem.ids import Ids
from ssd_models.problem.site.levels import Levels, as_level

_COLUMNS = {
    "site": PAIR_COLUMNS["site"],
    "capacity": ("capacity", "size", "service_rate", "mu"),
    "cost": ("cost", "level_cost", "capacity_cost", "price"),
    "level": ("level",),
}


def read_levels(
    source: Source, options: Options, units: Units, site_ids: Sequence[str]
) -> list[Any]:
    """Each site's levels. Rows with no site are for all sites that have no rows of their own."""
    score = names_score(_COLUMNS, options)
    sheet = source("levels", score)
    assert sheet is not None
    table = Table.of(sheet, options, score, "the columns capacity and cost")
    at = table.find(_COLUMNS)
    ids = Ids(site_ids)
    _check_columns(table, at, ids)
    numeric: dict[str, int] = {key: at[key] for key in ("capacity", "cost") if key in at}
    table = with_units_row(table, list(numeric.values()), [])
    units.add(table, numeric)
    columns = read_numbers(table, list(numeric.values()))
    names = table.texts(at["site"]) if "site" in at else [""] * len(table)
    by_site: dict[int | None, dict[float, Mapping[str, float]]] = {}
    for row, (name, *values) in enumerate(zip(names, *columns, strict=True)):
        site = ids.get(name) if name else None
        if name and site is None:
            raise InputError(
                f"{table.place(row, at['site'])}: {brief(name)} is not in the sites table"
            )
        with located(table.place(row)):
            level = as_level(dict(zip(numeric, values, strict=True)))
            if by_site.setdefault(site, {}).setdefault(level["capacity"], level) is not level:
                raise InputError(f"the capacity {level['capacity']:g} is listed twice")
    lists = {site: list(levels.values()) for site, levels in by_site.items()}
    return [lists.get(site, lists.get(None)) for site in range(len(site_ids))]


def _check_columns(table: Table, at: Mapping[str, int], ids: Ids) -> None:
    if "capacity" not in at:
        raise table.lacks(["capacity"])
    others = table.others(at.values())
    # An unread column might be the sites or the costs, and the levels would be wrong without it.
    for n in others:
        texts, title = table.texts(n), table.titles[n]
        sites = "site" not in at and any(ids.get(text) is not None for text in texts)
        costs = "cost" not in at and any(map(is_number, texts)) and column_key(title) != "servers"
        if sites or costs:
            raise InputError(
                f"{table.place()}: unknown column {brief(title)}; name it "
                f"{'site' if sites else 'cost'}, or add --column levels.ignore=HEADER"
            )
    table.note_ignored(others)


def levels_rows(site_ids: Sequence[str], levels: Sequence[Levels | None]) -> Rows:
    def rows_of(sizes: Levels | None) -> Rows:
        return [[level["capacity"], level.get("cost")] for level in sizes or ()]

    if all(sizes == levels[0] for sizes in levels):
        return [["capacity", "cost"], *rows_of(levels[0])]
    sites = zip(site_ids, levels, strict=True)
    return [["site", "capacity", "cost"]] + [
        [name, *row] for name, sizes in sites for row in rows_of(sizes)
    ]
