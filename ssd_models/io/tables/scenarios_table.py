"""The scenarios table, and the customers' columns of demand for each scenario."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from ssd_models.io.tables.numerals import as_ratios, read_numbers
from ssd_models.io.tables.options import Options
from ssd_models.io.tables.sheet import Rows, Source, column_key, names_score
from ssd_models.io.tables.table import Table
from ssd_models.io.tables.totals import without_totals
from ssd_models.problem.errors import InputError, brief, located, some
from ssd_models.problem.scenario_field import KEYS, Scenarios, as_scenario, as_scenarios

_COLUMNS = {
    "name": ("name", "scenario", "year", "id"),
    "weight": ("weight", "probability", "prob", "likelihood"),
    "factor": ("factor", "demand_factor", "multiplier"),
}
# With no scenarios given, several titles like these name them.
_DEMAND_OF_YEAR = re.compile(r"(?:demand)?((?:19|20|21)\d\d)(?:demand)?")


def read_scenarios(source: Source, options: Options) -> Scenarios | None:
    score = names_score(_COLUMNS, options)
    if (sheet := source("scenarios", score)) is None:
        return None
    table = Table.of(sheet, options, score, "the columns name, weight and factor")
    at = table.find(_COLUMNS)
    if "name" not in at and (unnamed := table.unnamed_ids(at.values())) is not None:
        at["name"] = unnamed
    table.note_ignored(table.others(at.values()))
    numeric = {key: at[key] for key in KEYS[1:] if key in at}
    if "name" in at and numeric:
        table = without_totals(table, at["name"], list(numeric.values()))
    columns = dict(zip(numeric, read_numbers(table, list(numeric.values())), strict=True))
    if "factor" in at and "%" in table.title(at["factor"]):
        columns["factor"] = as_ratios(table, at["factor"], columns["factor"], "large")
    for key, cells in columns.items():
        if None in cells and any(cell is not None for cell in cells):
            raise InputError(f"{table.place(cells.index(None), at[key])}: the {key} is missing")
    names = table.texts(at["name"]) if "name" in at else [""] * len(table)
    scenarios: dict[str, Mapping[str, Any]] = {}
    for row, name in enumerate(names):
        with located(table.place(row)):
            record = {"name": name or None} | {key: cells[row] for key, cells in columns.items()}
            scenario = as_scenario(record, row + 1)
            if scenarios.setdefault(scenario["name"], scenario) is not scenario:
                raise InputError(f"the name {brief(scenario['name'])} is used twice")
    with located(table.source):
        return as_scenarios(list(scenarios.values()))


def scenarios_rows(scenarios: Scenarios) -> Rows:
    keys = [key for key in KEYS if key in scenarios[0]]
    return [keys, *([scenario[key] for key in keys] for scenario in scenarios)]


def saved_title(position: int) -> str:
    """The title under which we save the customers' rates in a scenario."""
    return f"demand_by_scenario_{position + 1}"


def demand_columns(
    table: Table, used: Collection[int], scenarios: Scenarios | None, has_demand: bool
) -> dict[str, int]:
    """By scenario, the column of the customers' demand in it. There may be none."""
    keys = {n: column_key(table.titles[n]) for n in table.others(used)}
    if scenarios is None:
        years = {n: _DEMAND_OF_YEAR.fullmatch(key) for n, key in keys.items() if "demand" in key}
        names = [year[1] for year in years.values() if year]
        if has_demand or len(names) < 2:
            return {}
    elif "factor" in scenarios[0]:
        return {}
    else:
        names = [scenario["name"] for scenario in scenarios]
    found: dict[str, int] = {}
    for position, name in enumerate(names):
        titles = saved_title(position), f"demand {name}", f"{name} demand", name
        spellings = {column_key(title) for title in titles}
        saved = [n for n in keys if table.titles[n] == titles[0]]
        matches = saved or [n for n, key in keys.items() if key in spellings]
        if len(matches) > 1:
            raise InputError(
                f"{table.place()}: {some(table.titles[n] for n in matches)} may all be the demand "
                f"in the scenario {brief(name)}; keep one"
            )
        if not matches or matches[0] in found.values():
            raise InputError(
                f"{table.place()}: the scenario {brief(name)} has no factor, so it needs a column "
                f"of its own, such as {brief(titles[1])}"
            )
        found[name] = matches[0]
    return found
