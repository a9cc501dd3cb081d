"""Opening whatever the user points at."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models.io import csv_format
from ssd_models.io.access_table import PAIR_COLUMNS
from ssd_models.io.benchmark import LAYOUTS, parse_benchmark
from ssd_models.io.json_format import instance_from_dict, parse_json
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
    **overrides: Any,
) -> Instance:
    """Read an instance.

    Args:
        source: A JSON file, a benchmark file, a workbook, a folder of tables, or `example:NAME`.
        sites: The sites table, in place of `source`.
        customers: The customers table that goes with `sites`.
        access: The access table that goes with `sites`, unless there are coordinates.
        format: `json`, `xlsx`, `holmberg` or `orlib`. By default the file shows which.
        seed: Seeds the s and w that a benchmark file lacks.
        fixed_cost_scale: Multiplies every fixed cost.
        classical: Set c = s = w = 0, which leaves the uncapacitated location problem.
        encoding: The encoding of text that has no byte-order mark and is not UTF-8.
        decimal: The decimal mark of tables, "." or ",", where their numbers leave it open.
        **overrides: Replace what the file says: `curve`, `capacity_cost`, `max_sites` and the
            other costs and limits of `Instance.from_arrays`, `metric` or `per_distance`.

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
    if source is None:
        instance = instance_from_tables(_files(paths, encoding), changes, decimal)
    elif (path := _resolve(source)).is_dir():
        instance = instance_from_tables(
            _folder(path, encoding), changes, decimal, path.resolve().name
        )
    elif format == "xlsx" or (format is None and path.suffix.lower() in _WORKBOOKS):
        instance = instance_from_tables(_book(path), changes, decimal, path.stem)
    else:
        instance = _from_text(path, format, encoding, changes, seed, classical)
    return instance if scale == 1 else instance.replace(fixed_cost=instance.fixed_cost * scale)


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
    seed: int,
    classical: bool,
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
            instance = instance_from_dict(parse_json(text), changes)
        else:
            settings = {"name": path.stem} | changes
            instance = parse_benchmark(text, format, seed=seed, classical=classical, **settings)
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
