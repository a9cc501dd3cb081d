"""Opening whatever the user points at."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models.io import csv_format, levels_table
from ssd_models.io.access_table import PAIR_COLUMNS
from ssd_models.io.benchmarks.detection import LAYOUTS, parse_benchmark
from ssd_models.io.json_format import instance_from_dict, parse_json
from ssd_models.io.numerals import NumberReader
from ssd_models.io.result_format import result_from_dict
from ssd_models.io.sheet import Score, Sheet, column_key, names_score
from ssd_models.io.tables import TABLE_NAMES, Source, instance_from_tables
from ssd_models.io.text import read_text
from ssd_models.io.workbook import read_workbook
from ssd_models.problem.errors import InputError, brief, located, some, unknown, warn
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.instance import Instance
from ssd_models.problem.result import Result
from ssd_models.problem.site.curve_specs import as_curve
from ssd_models.problem.site.levels import LevelsReader, as_levels
from ssd_models.problem.values import number

PathName = str | PathLike[str]
EXAMPLES = Path(__file__).parent / "examples"
FORMATS = ("json", "xlsx", *LAYOUTS)
_WORKBOOKS = (".xlsx", ".xlsm")
_REQUIRED = ("sites", "customers")


def read_instance(
    source: PathName | None = None,
    *,
    sites: PathName | None = None,
    customers: PathName | None = None,
    access: PathName | None = None,
    format: str | None = None,
    seed: int = 0,
    fixed_cost_scale: float = 1.0,
    classical: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    capacitated: bool = False,
    rounding: str | None = None,
    **overrides: Any,
) -> Instance:
    """Read an instance.

    Args:
        source: A JSON file, a benchmark file, a workbook, a folder of tables, or `example:NAME`.
        sites: The sites table, in place of `source`.
        customers: The customers table that goes with `sites`.
        access: The access table that goes with `sites`, unless there are coordinates.
        format: `json`, `xlsx`, `holmberg`, `orlib`, `delmaire`, `rows`, `ufllib`, `pmed` or
            `tsplib`. By default the file shows which.
        seed: Seeds the s and w that a benchmark file lacks.
        fixed_cost_scale: Multiplies every fixed cost.
        classical: Set c = s = w = 0, which leaves the uncapacitated location problem.
        encoding: The encoding of text that has no byte-order mark and is not UTF-8.
        decimal: The decimal mark of tables, "." or ",", where their numbers leave it open.
        capacitated: Take a benchmark file's capacities as `max_capacity`.
        rounding: `nearest`, `down`, `up` or `none`, for the distances of a TSPLIB file.
        **overrides: Replace what the file says: `curve`, `capacity_cost`, `max_sites` and the
            other costs and limits of `Instance.from_arrays`, `metric` or `per_distance`.
            `levels` may also be the path of a table.

    Examples:
        >>> read_instance("example:small", curve="log")
        <small: 4 sites, 8 customers, log curve>
    """
    known = ["name", "curve", "metric", "per_distance", *FIELDS]
    for key in overrides.keys() - set(known):
        raise unknown("option", key, known)
    if format is not None and format not in FORMATS:
        raise unknown("format", format, FORMATS)
    scale = number("fixed_cost_scale", fixed_cost_scale)
    zeroed = ("capacity_cost", "service_cost", "waiting_cost") * classical
    changes: dict[str, Any] = dict.fromkeys(zeroed, 0.0)
    changes |= {key: value for key, value in overrides.items() if value is not None}
    if isinstance(changes.get("curve"), str):  # so that a fault in it is not laid on the file
        changes["curve"] = as_curve(changes["curve"])
    files = {"sites": sites, "customers": customers, "access": access}
    paths = {name: Path(file) for name, file in files.items() if file is not None}
    if bool(paths) == (source is not None) or (paths and not paths.keys() >= set(_REQUIRED)):
        raise InputError("give either an instance, or both --sites and --customers")
    levels = _levels_reader(changes, encoding, decimal)
    layout = {"capacitated": capacitated, "rounding": rounding}
    path = Path() if source is None else _resolve(source)
    if source is None:
        tables, name = _files(paths, encoding), ""
    elif path.is_dir():
        tables, name = _folder(path, encoding), path.resolve().name
    elif format == "xlsx" or (format is None and path.suffix.lower() in _WORKBOOKS):
        tables, name = _book(path), path.stem
    else:
        tables, name = None, path.stem
    if tables is None:
        recipe = {"seed": seed, "classical": classical, **layout}
        instance = _from_text(path, format, encoding, changes, recipe, levels)
    else:
        _refuse_layout_options(layout)
        instance = instance_from_tables(tables, changes, decimal, name, levels)
    return instance if scale == 1 else instance.replace(fixed_cost=instance.fixed_cost * scale)


def _levels_reader(
    changes: dict[str, Any], encoding: str | None, decimal: str | None
) -> LevelsReader | None:
    """If `levels` is a path, take it out of the changes, and return what reads it."""
    given = changes.get("levels")
    if isinstance(given, str) and re.fullmatch(r"[\d\s.,:;eE+-]+", given):
        changes["levels"] = as_levels(given)
    elif isinstance(given, str | PathLike):
        path = Path(changes.pop("levels")).expanduser()
        sheet = _table(path, TABLE_NAMES["levels"], levels_table.score, encoding)
        return lambda site_ids: levels_table.read_levels(sheet, site_ids, NumberReader(decimal))
    return None


def _refuse_layout_options(options: Mapping[str, Any]) -> None:
    for name, instead in (("capacitated", "; set max_capacity instead"), ("rounding", "")):
        if options[name]:
            raise InputError(f"--{name} goes only with a benchmark file{instead}")


def _resolve(source: PathName) -> Path:
    if not str(source).startswith("example:"):
        return Path(source).expanduser()
    examples = {path.stem: path for path in sorted(EXAMPLES.iterdir())}
    name = str(source).removeprefix("example:")
    if name not in examples:
        raise unknown("example", name, examples)
    return examples[name]


def _from_text(
    path: Path,
    format: str | None,
    encoding: str | None,
    changes: dict[str, Any],
    recipe: Mapping[str, Any],
    levels: LevelsReader | None,
) -> Instance:
    if format is None and path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(f"{path}: this is one table; give its folder, or --sites and --customers")
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: save this workbook as .xlsx")
    text = read_text(path, encoding)
    metric = {key: changes.pop(key) for key in ("metric", "per_distance") if key in changes}
    looks_json = path.suffix.lower() == ".json" or text.lstrip().startswith(("{", "["))
    with located(f"example:{path.stem}" if path.parent == EXAMPLES else path):
        if format == "json" or (format is None and looks_json):
            _refuse_layout_options(recipe)
            instance = instance_from_dict(parse_json(text), changes, levels)
        else:
            settings: dict[str, Any] = {"name": path.stem} | changes
            instance = parse_benchmark(text, format, levels_for=levels, **recipe, **settings)
        if not metric:
            return instance
        known = instance.access_cost if isinstance(instance.access_cost, Mapping) else {}
        if not known and "metric" not in metric:
            raise InputError("per_distance goes with a metric, but this file has a cost matrix")
        return instance.replace(access_cost={**known, **metric})


def _files(paths: Mapping[str, Path], encoding: str | None) -> Source:
    def source(name: str, score: Score) -> Sheet | None:
        return _table(paths[name], TABLE_NAMES[name], score, encoding) if name in paths else None

    return source


def _table(path: Path, titles: tuple[str, ...], score: Score, encoding: str | None) -> Sheet:
    if path.suffix.lower() not in _WORKBOOKS:
        return csv_format.read_csv(path, score, encoding)
    sheets = list(read_workbook(path, titles).sheets.values())
    if len(sheets) != 1:
        raise InputError(f"{path}: exactly one sheet must be named {titles[0]}")
    return sheets[0]


def _folder(folder: Path, encoding: str | None) -> Source:
    found = {name: csv_format.find_table(folder, names) for name, names in TABLE_NAMES.items()}
    for name in _REQUIRED:
        if found[name] is None:
            raise InputError(f"{folder}: the folder has no {name}.csv")
    others = (path for path in csv_format.table_files(folder) if path not in found.values())
    _warn_ignored(folder, [path.name for path in others if path.suffix.lower() != ".txt"])
    return _files({name: path for name, path in found.items() if path}, encoding)


def _book(path: Path) -> Source:
    table_of = {title: name for name, titles in TABLE_NAMES.items() for title in titles}
    sheets: dict[str | None, Sheet] = {}
    book = read_workbook(path, table_of)
    for title, sheet in book.sheets.items():
        if sheets.setdefault(table_of.get(column_key(title)), sheet) is not sheet:
            raise InputError(f"{sheet.source}: another sheet holds the same table; keep one")
    for name in _REQUIRED:
        if name not in sheets:
            raise InputError(f"{path}: the workbook has no sheet named {name}")
    _warn_ignored(path, book.ignored)
    return lambda name, score: sheets.get(name)


def _warn_ignored(place: Path, names: list[str]) -> None:
    if names:
        warn(f"{place}: ignored {some(names)}; the tables are named {', '.join(TABLE_NAMES)}")


def read_result(path: PathName) -> Result:
    """Read a result that was saved as JSON."""
    if Path(path).is_dir() or Path(path).suffix.lower() in (*_WORKBOOKS, ".csv"):
        raise InputError(f"{path}: only a result saved as JSON can be read back")
    text = read_text(Path(path))
    with located(path):
        return result_from_dict(parse_json(text))


def read_assignment(path: PathName, encoding: str | None = None) -> dict[str, str | None]:
    """Read a table with the columns customer and site. An empty site means unserved."""
    file: Path | None = Path(path)
    if Path(path).is_dir():
        file = csv_format.find_table(Path(path), ("assignment",))
    if file is None:
        raise InputError(f"{path}: the folder has no assignment.csv")
    names = {**PAIR_COLUMNS, "customer": (*PAIR_COLUMNS["customer"], "id", "name")}
    named = names_score(names)
    sheet = _table(file, ("assignment",), named, encoding)
    sheet = sheet.from_header(lambda row: named(row) == 2, "the columns customer and site")
    at = sheet.find(names)
    assignment: dict[str, str | None] = {}
    pairs = zip(sheet.texts(at["customer"]), sheet.texts(at["site"]), strict=True)
    for row, (customer, site) in enumerate(pairs):
        if not customer or customer in assignment:
            cause = f"{brief(customer)} is listed twice" if customer else "the id is missing"
            raise InputError(f"{sheet.place(row, at['customer'])}: {cause}")
        assignment[customer] = site or None
    return assignment
