"""An instance as the tables sites, customers, access, levels and settings, whatever holds them."""

import difflib
import math
from collections.abc import Callable, Mapping
from typing import Any

from ssd_models.io import json_format, levels_table
from ssd_models.io.access_table import FORBIDDEN, PAIR_COLUMNS, AccessTable
from ssd_models.io.numerals import NumberReader
from ssd_models.io.sheet import Rows, Score, Sheet, as_text, column_key, is_blank, names_score
from ssd_models.problem.columns import MAX_CUSTOMERS, MAX_SITES
from ssd_models.problem.columns import Rows as Ids
from ssd_models.problem.errors import FieldError, InputError, brief, located, some, unknown, warn
from ssd_models.problem.fields import Owner, column_fields, fields_of
from ssd_models.problem.geometry import METRICS
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.curve_specs import curve_text
from ssd_models.problem.site.levels import LevelsReader

# Gives the table of that name, or None. The score lets a CSV reader choose its delimiter.
Source = Callable[[str, Score], Sheet | None]
TABLE_NAMES = {
    "sites": ("sites", "site", "facilities"),
    "customers": ("customers", "customer", "clients"),
    "access": ("access", "accesscost", "accesscosts"),
    "levels": ("levels", "level", "capacitylevels"),
    "settings": ("settings", "setting"),
}
_SETTING_COLUMNS = {"setting": ("setting", "key", "option"), "value": ("value",)}
_TEXT_SETTINGS = ("name", "curve", "metric")


def column_names(table: Owner) -> dict[str, tuple[str, ...]]:
    """The titles that each column of the sites or the customers may have, the best first."""
    names: dict[str, tuple[str, ...]] = {key: (key,) for key in json_format.keys_of(table)}
    names |= {key: (key, *field.spellings) for key, field in column_fields(table).items()}
    return names | {"id": ("id", *PAIR_COLUMNS[table], "name")}


class _Table:
    """The sites or customers table, with its columns found."""

    def __init__(self, source: Source, table: Owner, numbers: NumberReader) -> None:
        names = column_names(table)
        score = names_score(names)
        sheet = source(f"{table}s", score)
        assert sheet is not None, "a source reports its own missing table"
        self.sheet = sheet.from_header(score, f"the columns of the {table}s")
        self.positions = self.sheet.find(names)
        self._numbers = numbers
        self._numeric = {key for key, field in column_fields(table).items() if field.numeric}
        numbers.include(
            self.sheet, [p for key, p in self.positions.items() if key in self._numeric]
        )
        self._unused = [
            as_text(cell)
            for position, cell in enumerate(self.sheet.rows[0])
            if position not in self.positions.values() and not is_blank(cell)
        ]
        self.require("id", "")
        if "levels" in self.positions:
            raise InputError(
                f"{self.sheet.place(-1, self.positions['levels'])}: levels go in a table of their "
                "own, named levels, with the columns site, capacity and cost"
            )
        if self._unused:
            hints = "".join(self._hint(key) for key in names if key not in self.positions)
            warn(f"{self.sheet.source}: ignored column {some(self._unused)}{hints}")

    def _hint(self, key: str) -> str:
        titles = {column_key(title): title for title in self._unused}
        if key == "capacity_cost" and "capacity" in titles:
            return "; 'capacity' is no input, since each site's is chosen: give its capacity_cost"
        if key == "max_capacity" and "capacity" in titles:
            return (
                "; if 'capacity' is a ceiling, name it max_capacity, "
                "and if it is built, existing_capacity"
            )
        close = difflib.get_close_matches(column_key(key), titles, n=1, cutoff=0.75)
        return f"; did {brief(titles[close[0]])} mean {key!r}?" if close else ""

    def require(self, key: str, advice: str) -> None:
        if key not in self.positions:
            place = f"{self.sheet.source}: row {self.sheet.numbers[0]}"
            raise InputError(f"{place}: there is no column {key!r}{self._hint(key) or advice}")

    def read(self) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {}
        for key, position in self.positions.items():
            if key in self._numeric:
                columns[key] = self._numbers.read(self.sheet, position)
            elif key == "curve":  # a DataFrame may hold curve objects
                cells = self.sheet.column(position)
                columns[key] = [None if is_blank(cell) else cell for cell in cells]
            else:
                columns[key] = [text or None for text in self.sheet.texts(position)]
        if None in columns["id"]:
            place = self.sheet.place(columns["id"].index(None), self.positions["id"])
            raise InputError(f"{place}: the id is missing")
        return {key: cells for key, cells in columns.items() if cells.count(None) < len(cells)}


def instance_from_tables(
    source: Source,
    overrides: Mapping[str, Any],
    decimal: str | None = None,
    name: str = "",
    levels: LevelsReader | None = None,
) -> Instance:
    """`overrides` are arguments of `Instance.from_arrays`, `metric` or `per_distance`."""
    numbers = NumberReader(decimal)
    tables: dict[str, _Table] = {
        table: _Table(source, table, numbers) for table in json_format.TABLES
    }
    settings, settings_source = _settings(source, numbers)
    top = {"name": name} | settings | dict(overrides)
    for table in json_format.TABLES:
        for key, field in fields_of(table).items():
            if field.required and key not in overrides:
                option = f"; add it, or give one value for all with {field.option}"
                tables[table].require(key, option if table == "site" else "")
    sites, customers = tables["site"].read(), tables["customer"].read()
    try:
        # Duplicate ids must be reported before the access table is matched against them.
        Ids("site", sites["id"], len(sites["id"]), MAX_SITES)
        Ids("customer", customers["id"], len(customers["id"]), MAX_CUSTOMERS)
    except FieldError as error:
        raise _in_table(error, tables) from None
    top["access_cost"] = _access(source, sites, customers, top, numbers, tables["site"].sheet)
    if levels is not None:
        sites["levels"] = levels(sites["id"])
    elif "levels" not in overrides and (sheet := source("levels", levels_table.score)) is not None:
        sites["levels"] = levels_table.read_levels(sheet, sites["id"], numbers)
    changes = {k: v for k, v in overrides.items() if k not in ("metric", "per_distance")}
    try:
        arguments = json_format.arguments_from(sites, customers, top)
        for key in changes.keys() - arguments.keys():
            raise unknown("setting", key, [*arguments, "metric", "per_distance"])
        return Instance.from_arrays(**arguments | changes)
    except FieldError as error:
        raise _in_table(error, tables, overrides) from None
    except InputError as error:
        raise InputError(f"{settings_source or tables['site'].sheet.source}: {error}") from None


def _in_table(
    error: FieldError, tables: Mapping[str, _Table], overrides: Mapping[str, Any] | None = None
) -> InputError:
    table = tables.get(error.table)
    if table is None or error.field not in table.positions or error.field in (overrides or {}):
        return InputError(f"{(table or tables['site']).sheet.source}: {error}")
    place = table.sheet.place(error.row, table.positions[error.field])
    return InputError(f"{place}: {error.cause}")


def _access(
    source: Source,
    sites: Mapping[str, Any],
    customers: Mapping[str, Any],
    top: Mapping[str, Any],
    numbers: NumberReader,
    site_sheet: Sheet,
) -> Any:
    reader = AccessTable(sites["id"], customers["id"])
    sheet = source("access", reader.score)
    if sheet is not None and "metric" in top:
        warn(f"{sheet.source}: ignored, since the metric {brief(top['metric'])} is set")
    elif sheet is not None:
        if "per_distance" in top:
            raise InputError(f"{sheet.source}: per_distance goes with coordinates, not this table")
        return reader.read(sheet, numbers)
    shared = sites.keys() & customers.keys()
    possible = [metric for metric, axes in METRICS.items() if shared >= set(axes)]
    if "metric" not in top and len(possible) != 1:
        raise InputError(
            f"{site_sheet.source}: both x, y and lat, lon are given; choose with --metric"
            if possible
            else f"{site_sheet.source}: access costs need an access table, or the columns x and y "
            "(or lat and lon) in both the sites and the customers"
        )
    return {"metric": top.get("metric") or possible[0], "per_distance": top.get("per_distance", 1)}


def _settings(source: Source, numbers: NumberReader) -> tuple[dict[str, Any], str]:
    score = names_score(_SETTING_COLUMNS)
    sheet = source("settings", score)
    if sheet is None:
        return {}, ""
    sheet = sheet.from_header(lambda row: score(row) == 2, "the columns setting and value")
    at = sheet.find(_SETTING_COLUMNS)
    keys = *_TEXT_SETTINGS, "version", "per_distance", *fields_of("instance")
    known = {column_key(key): key for key in keys}
    settings: dict[str, Any] = {}
    for row, title in enumerate(sheet.texts(at["setting"])):
        with located(sheet.place(row, at["setting"])):
            if (key := known.get(column_key(title))) is None:
                raise unknown("setting", title, known.values())
            if key in settings:
                raise InputError(f"{key} is set twice")
        lines = [sheet.rows[0], sheet.rows[row + 1]], [sheet.numbers[0], sheet.numbers[row + 1]]
        one = Sheet(sheet.source, *lines, sheet.delimiter)
        numbers.include(one, [] if key in _TEXT_SETTINGS else [at["value"]])
        values = one.texts(at["value"]) if key in _TEXT_SETTINGS else numbers.read(one, at["value"])
        if key == "name" or not is_blank(values[0]):
            settings[key] = values[0]
    with located(sheet.source):
        json_format.check_header(settings, json_format.FORMAT, json_format.VERSION)
    return settings, sheet.source


def instance_tables(instance: Instance) -> dict[str, Rows]:
    """The instance as tables, each with its header as the first row."""
    curve, sites, customers = json_format.instance_columns(instance)
    if "curve" in sites:
        sites["curve"] = [curve_text(own) for own in sites["curve"]]
    levels = sites.pop("levels", None)
    tables: dict[str, Rows] = {
        name: [list(columns), *map(list, zip(*columns.values(), strict=True))]
        for name, columns in (("sites", sites), ("customers", customers))
    }
    if levels is not None:
        tables["levels"] = levels_table.levels_rows(instance.site_ids, levels)
    settings = {"version": json_format.VERSION, "name": instance.name, "curve": curve_text(curve)}
    settings |= json_format.instance_limits(instance)
    if isinstance(instance.access_cost, Mapping):
        settings |= instance.access_cost
    else:
        # Customers go down the side, since a worksheet has far more rows than columns.
        rows = zip(instance.customer_ids, instance.access_cost.T.tolist(), strict=True)
        tables["access"] = [["customer", *instance.site_ids]] + [
            [name, *(FORBIDDEN[0] if a == math.inf else a for a in costs)] for name, costs in rows
        ]
    return tables | {"settings": [list(_SETTING_COLUMNS), *map(list, settings.items())]}
