"""The tables with a row for each level, each period, each scenario or each setting."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io import document
from ssd_models.io.tables import numerals, totals
from ssd_models.io.tables.header_units import Units, take_units_row
from ssd_models.io.tables.sheet import Source, key_of, keys_of
from ssd_models.io.tables.table import ID_TITLES, Column, Table
from ssd_models.problem.errors import InputError, brief, located, unknown
from ssd_models.problem.fields import fields_of
from ssd_models.problem.ids import Ids
from ssd_models.problem.scenario_field import Scenarios, as_scenario, as_scenarios
from ssd_models.problem.site.levels import as_level
from ssd_models.problem.units import MEASURES, as_units
from ssd_models.problem.values import Floats

Record = Mapping[str, Any]
FACTOR_TITLES = ("factor", "demand_factor", "multiplier")
_LEVELS = {
    "site": ID_TITLES["site"],
    "capacity": ("capacity", "size", "service_rate", "mu"),
    "cost": ("cost", "level_cost", "capacity_cost", "price"),
    "level": ("level",),
}
_SCENARIOS = {
    "name": ("name", "scenario", "year", "id"),
    "weight": ("weight", "probability", "prob", "likelihood"),
    "factor": FACTOR_TITLES,
}
_SETTINGS = {"setting": ("setting", "key", "option"), "value": ("value",)}
_UNITS = {f"{measure}_unit": measure for measure in MEASURES}


def read_levels(source: Source, units: Units, site_ids: Sequence[str]) -> list[Any]:
    """Each site's levels. Rows with no site are for all sites that have no rows of their own."""
    table = Table(source, _LEVELS, ["capacity", "cost"])
    at = table.find(_LEVELS)
    ids = Ids(site_ids)
    if "capacity" not in at:
        raise table.lacks(["capacity"])
    _refuse_unread(table, at, "site", lambda text: ids.get(text) is not None)
    _refuse_unread(table, at, "cost", numerals.is_number, but=["servers"])
    table.note_ignored(table.others(at.values()))
    numeric: dict[str, Column] = {key: at[key] for key in ("capacity", "cost") if key in at}
    take_units_row(table, numeric.values(), [])
    units.add(table, numeric)
    names = at["site"].texts() if "site" in at else [""] * len(table)
    by_site: dict[int | None, dict[float, Record]] = {}
    for row, figures in enumerate(numerals.with_blanks(numerals.read_numbers(numeric.values()).T)):
        site = ids.get(names[row]) if names[row] else None
        if names[row] and site is None:
            raise at["site"].error(f"{brief(names[row])} is not in the sites table", row)
        with located(table.place(row)):
            level = as_level(dict(zip(numeric, figures, strict=True)))
            if by_site.setdefault(site, {}).setdefault(level["capacity"], level) is not level:
                raise InputError(f"the capacity {level['capacity']:g} is listed twice")
    runs = list(groupby(names, bool))  # of rows with a site, and of rows with none
    if names[0] and None in by_site and (len(runs) > 2 or len(by_site) > len(site_ids)):
        advice = "if it is the site above, repeat that, and put rows for all other sites first"
        raise at["site"].error(f"the site is missing; {advice}", names.index(""))
    lists = {site: list(levels.values()) for site, levels in by_site.items()}
    return [lists.get(site, lists.get(None)) for site in range(len(site_ids))]


def _refuse_unread(
    table: Table, at: Record, field: str, fits: Callable[[str], bool], but: Sequence[str] = ()
) -> None:
    """Refuse an unread column whose cells would fit a field that has none."""
    if field in at:
        return
    for column in table.others(at.values()):
        if column.key not in keys_of(but) and any(map(fits, column.texts())):
            advice = f"add {column.option(field)}, or {column.option('ignore')}"
            raise table.error(f"unknown column {brief(column.title)} may be the {field}; {advice}")


def read_scenarios(source: Source) -> Scenarios | None:
    table = Table(source, _SCENARIOS, _SCENARIOS)
    at = table.find(_SCENARIOS)
    at |= table.unnamed(at, "name")
    _refuse_unread(table, at, "weight", numerals.is_number, but=_SCENARIOS["name"])
    records = named_records(table, at, as_scenario)
    with located(table.name):
        return as_scenarios(records)


def named_records(
    table: Table, at: Mapping[str, Column], check: Callable[[Record, int], Record]
) -> list[Record]:
    """Periods or scenarios, from columns of figures and maybe one of names."""
    table.note_ignored(table.others(at.values()))
    numeric = {key: column for key, column in at.items() if key != "name"}
    take_units_row(table, numeric.values(), [at["name"]] if "name" in at else [])
    if "name" in at and all(at["name"].texts()[:-1]):
        totals.drop_totals(at["name"], numeric.values(), summaries=False)
    columns = {"name": [name or None for name in at["name"].texts()]} if "name" in at else {}
    for key, values in zip(numeric, numerals.read_numbers(numeric.values()), strict=True):
        if np.isnan(values).any() and not np.isnan(values).all():
            raise at[key].error(f"the {key} is missing", int(np.isnan(values).argmax()))
        if key == "factor" and table.source.name == "scenarios":  # elsewhere only ratios count
            values = _as_factors(at[key], values)
        columns[key] = numerals.with_blanks(values)
    records: dict[str, Record] = {}
    for row in range(len(table)):
        with located(table.place(row)):
            record = check({key: cells[row] for key, cells in columns.items()}, row + 1)
            if records.setdefault(record["name"], record) is not record:
                raise InputError(f"the name {brief(record['name'])} is used twice")
    return list(records.values())


def _as_factors(column: Column, values: Floats) -> Floats:
    """Percentages that have a plus sign, or are all below a half, are more likely growth."""
    factors = numerals.as_ratios(column, values)
    if "%" in column.title + column.signs and ("+" in column.text or factors.max() < 0.5):
        raise column.error("it may hold growth; write a growth of 10% as the factor 1.1")
    return factors


class Settings(NamedTuple):
    """The values that hold for the whole instance. The `titles` of numbers may state a unit."""

    name: str
    values: dict[str, Any]
    titles: dict[str, str]
    units: Mapping[str, str]


def read_settings(source: Source) -> Settings:
    if source.open is None:
        return Settings("", {}, {}, {})
    table = Table(source, _SETTINGS, [])
    at = table.find(_SETTINGS)
    if at.keys() != _SETTINGS.keys():
        raise table.error("it needs the columns setting and value")
    if unit_at := table.find({"unit": ("unit", "units")}).get("unit"):
        raise unit_at.error("put each unit after its setting's name, as in max_distance (km)")
    fields = fields_of("instance")
    numeric = ["version", "per_distance", *(key for key in fields if fields[key].numeric)]
    keys = ["name", "curve", "metric", "rounding", "checksums", *_UNITS, *numeric, *fields]
    known = {key_of(key): key for key in keys}
    values: dict[str, Any] = {}
    titles = {}
    rows_of_text = set()
    pairs = zip(at["setting"].texts(), at["value"].texts(), strict=True)
    for row, (title, text) in enumerate(pairs):
        if (key := known.get(key_of(title))) is None:
            raise at["setting"].error(unknown("setting", title, known.values()), row)
        if key in values:
            raise at["setting"].error(f"{key} is set twice", row)
        if text or key == "name":
            values[key] = text
        if text and key in numeric:
            titles[key] = title
        else:
            rows_of_text.add(row)
    table.drop_rows(rows_of_text)
    values |= zip(titles, numerals.read_numbers([at["value"]])[0].tolist(), strict=True)
    with located(table.name):
        document.check_header(values, document.FORMAT, document.VERSION)
        units = as_units({measure: values.get(key) for key, measure in _UNITS.items()})
    return Settings(table.name, values, titles, units)
