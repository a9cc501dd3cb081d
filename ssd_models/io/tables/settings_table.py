"""The settings table: a row for each value that holds for the whole instance."""

from typing import Any, NamedTuple

from ssd_models.io import document
from ssd_models.io.tables.numerals import read_numbers
from ssd_models.io.tables.options import Options
from ssd_models.io.tables.sheet import Source, column_key, names_score
from ssd_models.io.tables.table import Table
from ssd_models.problem.errors import InputError, located, unknown
from ssd_models.problem.fields import FIELDS, fields_of
from ssd_models.problem.units import MEASURES, as_units

COLUMNS = {"setting": ("setting", "key", "option"), "value": ("value",)}
_UNITS = {f"{measure}_unit": measure for measure in MEASURES}
_TEXTS = ("name", "curve", "metric", "rounding", *_UNITS)


class Settings(NamedTuple):
    """`titles` are those of the numbers, which may state a unit."""

    source: str
    values: dict[str, Any]
    titles: dict[str, str]
    units: dict[str, str]


def read_settings(source: Source, options: Options) -> Settings:
    score = names_score(COLUMNS, options)
    if (sheet := source("settings", score)) is None:
        return Settings("", {}, {}, {})
    table = Table.of(sheet, options, lambda row: score(row) == 2, "the columns setting and value")
    at = table.find(COLUMNS)
    keys = [*_TEXTS, "version", "per_distance", *fields_of("instance")]
    known = {column_key(key): key for key in keys}
    texts = table.texts(at["value"])
    values: dict[str, Any] = {}
    numeric: dict[int, str] = {}
    titles = {}
    for row, title in enumerate(table.texts(at["setting"])):
        with located(table.place(row, at["setting"])):
            if (key := known.get(column_key(title))) is None:
                raise unknown("setting", title, keys)
            if key in values:
                raise InputError(f"{key} is set twice")
        if texts[row] or key == "name":
            values[key] = texts[row]
            if key not in _TEXTS and (key not in FIELDS or FIELDS[key].numeric):
                numeric[row] = key
                titles[key] = title
    numbers = table.without_rows(set(range(len(table))) - numeric.keys())
    values |= zip(numeric.values(), read_numbers(numbers, [at["value"]])[0], strict=True)
    with located(table.source):
        document.check_header(values, document.FORMAT, document.VERSION)
        units = as_units({measure: values.get(key) for key, measure in _UNITS.items()})
    return Settings(table.source, values, titles, dict(units))
