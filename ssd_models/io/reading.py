"""Opening whatever the user points at."""

import gc
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models.io.distances import warn_of_straight_lines, with_tariff
from ssd_models.io.document import instance_from_dict
from ssd_models.io.formats.benchmarks.detection import LAYOUTS, parse_benchmark
from ssd_models.io.formats.json_format import parse_json
from ssd_models.io.formats.layers import LAYERS
from ssd_models.io.formats.result_format import result_from_dict
from ssd_models.io.sources import (
    OTHER_WORKBOOKS,
    REQUIRED,
    WORKBOOKS,
    from_book,
    from_files,
    from_folder,
    read_table,
)
from ssd_models.io.tables import levels_table, periods_table
from ssd_models.io.tables.headers import Headers, as_headers
from ssd_models.io.tables.instance_tables import TABLE_NAMES, instance_from_tables
from ssd_models.io.tables.numerals import NumberReader
from ssd_models.io.tables.sheet import Score, Sheet
from ssd_models.io.tables.strays import warn_of_strays
from ssd_models.io.tables.units import Units
from ssd_models.io.text import decode, read_text
from ssd_models.problem.errors import InputError, located, unknown
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.instance import Instance, keeping_notices
from ssd_models.problem.result import Result
from ssd_models.problem.site.curve_specs import as_curve
from ssd_models.problem.site.levels import LevelsReader, as_levels
from ssd_models.problem.site.periods import as_periods, is_short_form
from ssd_models.problem.values import number

PathName = str | PathLike[str]
EXAMPLES = Path(__file__).parent / "examples"
FORMATS = ("json", "xlsx", *LAYOUTS)


@keeping_notices
def read_instance(
    source: PathName | None = None,
    *,
    sites: PathName | None = None,
    customers: PathName | None = None,
    access: PathName | None = None,
    format: str | None = None,
    seed: int = 0,
    fixed_cost_scale: float = 1.0,
    demand_scale: float = 1.0,
    classical: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    capacitated: bool = False,
    rounding: str | None = None,
    columns: Mapping[str, Any] | Sequence[str] | None = None,
    **overrides: Any,
) -> Instance:
    """Read an instance.

    Args:
        source: A JSON file, a benchmark file, a workbook, a folder of tables, or `example:NAME`.
        sites: The sites table or GIS layer, in place of `source`. `network.xlsx:Depots`
            chooses a sheet or a layer, here and for the other tables.
        customers: The customers table that goes with `sites`.
        access: The access table that goes with `sites`, unless there are coordinates.
        format: `json`, `xlsx`, `holmberg`, `orlib`, `delmaire`, `rows`, `plc`, `ufllib`,
            `pmed`, `tsplib`, `cpmp` or `coursera`. By default the file shows which.
        seed: Seeds the s and w that a benchmark file lacks.
        fixed_cost_scale: Multiplies every fixed cost.
        demand_scale: Multiplies every customer's demand.
        classical: Set c = s = w = 0, which leaves the uncapacitated location problem.
        encoding: The encoding of text that has no byte-order mark and is not UTF-8.
        decimal: The decimal mark of tables, "." or ",", where their numbers leave it open.
        capacitated: Take a benchmark file's capacities as `max_capacity`.
        rounding: `nearest`, `down`, `up` or `none`, for the distances of a file of points.
        columns: The headers of columns that have other names, as in `{"sites.id": "NAME"}`.
        **overrides: Replace what the file says: `curve`, `capacity_cost`, `max_sites` and the
            other costs and limits of `Instance.from_arrays`, `metric` or `per_distance`.
            `levels` and `periods` may also be the paths of tables. `units` adds to the file's own.

    Examples:
        >>> read_instance("example:small", curve="log")
        <small: 4 sites, 8 customers, log curve>
    """
    known = ["name", "units", "curve", "metric", "per_distance", *FIELDS]
    for key in overrides.keys() - set(known):
        raise unknown("option", key, known)
    if format is not None and format not in FORMATS:
        raise unknown("format", format, FORMATS)
    scales = {"fixed_cost": fixed_cost_scale, "demand": demand_scale}
    scales = {field: number(f"{field}_scale", scale) for field, scale in scales.items()}
    zeroed = ("capacity_cost", "service_cost", "waiting_cost") * classical
    changes: dict[str, Any] = dict.fromkeys(zeroed, 0.0)
    changes |= {key: value for key, value in overrides.items() if value is not None}
    if isinstance(changes.get("curve"), str):  # so that a fault in it is not laid on the file
        changes["curve"] = as_curve(changes["curve"])
    files = {"sites": sites, "customers": customers, "access": access}
    paths = {name: Path(file).expanduser() for name, file in files.items() if file is not None}
    if bool(paths) == (source is not None) or (paths and not paths.keys() >= set(REQUIRED)):
        raise InputError("give either an instance, or both --sites and --customers")
    headers = as_headers(columns)
    levels = _levels_sheet(changes, headers, encoding)
    if "periods" in changes:
        changes["periods"] = _periods(changes["periods"], headers, encoding, decimal)
    layout = {"capacitated": capacitated, "rounding": rounding}
    path = Path() if source is None else _resolve(source)
    if source is None:
        tables, name = from_files(paths, encoding, headers), ""
    elif path.is_dir():
        tables, name = from_folder(path, encoding, headers), path.resolve().name
    elif format == "xlsx" or (format is None and path.suffix.lower() in WORKBOOKS):
        tables, name = from_book(path), path.stem
    else:
        tables, name = None, path.stem
    if tables is None:
        if any(
            own for table, own in headers.items() if table not in ("levels", "periods", "design")
        ):
            raise InputError(f"{path}: --column goes only with tables")
        recipe = {"seed": seed, "classical": classical, **layout}
        reader = (
            None
            if levels is None
            else partial(
                levels_table.read_levels,
                levels,
                numbers=NumberReader(decimal),
                units=Units(),
                chosen=headers["levels"],
            )
        )
        instance = _from_text(path, format, encoding, changes, recipe, reader)
    else:
        _refuse_layout_options(layout)

        def table(name: str, score: Score) -> Sheet | None:
            return levels if levels and name == "levels" else tables(name, score)

        with _no_collection():
            instance = instance_from_tables(table, changes, headers, decimal, name)
    return scaled(instance, scales)


def scaled(instance: Instance, scales: Mapping[str, float]) -> Instance:
    """The instance with each of these columns multiplied by its factor."""
    changed = {field: scale for field, scale in scales.items() if scale != 1}
    return instance.replace(
        **{field: getattr(instance, field) * scale for field, scale in changed.items()}
    )


def _levels_sheet(changes: dict[str, Any], headers: Headers, encoding: str | None) -> Sheet | None:
    """If `levels` is a path, take it out of the changes, and return its table."""
    given = changes.get("levels")
    if isinstance(given, str) and re.fullmatch(r"[\d\s.,:;eE+-]+", given):
        changes["levels"] = as_levels(given)
    elif isinstance(given, str | PathLike):
        path, score = (
            Path(changes.pop("levels")).expanduser(),
            levels_table.scoring(headers["levels"]),
        )
        return read_table(path, TABLE_NAMES["levels"], score, encoding)
    return None


def _periods(given: Any, headers: Headers, encoding: str | None, decimal: str | None) -> Any:
    """From a list, from their short form, or from the path of a table."""
    if not isinstance(given, str | PathLike) or is_short_form(given):
        return as_periods(given)
    score = periods_table.scoring(headers["periods"])
    sheet = read_table(Path(given).expanduser(), TABLE_NAMES["periods"], score, encoding)
    return periods_table.read_periods(sheet, NumberReader(decimal), headers["periods"])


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
    if format is None and path.suffix.lower() in (".csv", ".tsv", *LAYERS):
        raise InputError(f"{path}: this is one table; give its folder, or --sites and --customers")
    if path.suffix.lower() in OTHER_WORKBOOKS:
        raise InputError(f"{path}: save this workbook as .xlsx")
    text, guessed = decode(path, encoding)
    metric = {key: changes.pop(key) for key in ("metric", "per_distance") if key in changes}
    looks_json = path.suffix.lower() == ".json" or text.lstrip().startswith(("{", "["))
    with located(f"example:{path.stem}" if path.parent == EXAMPLES else path):
        if is_json := format == "json" or (format is None and looks_json):
            _refuse_layout_options(recipe)
            instance = instance_from_dict(_json(text, guessed), changes, levels)
        else:
            settings: dict[str, Any] = {"name": path.stem} | changes
            format = format or ("plc" if path.suffix.lower() == ".plc" else None)
            instance = parse_benchmark(text, format, levels_for=levels, **recipe, **settings)
        known = instance.access_cost if isinstance(instance.access_cost, Mapping) else {}
        on_costs = "max_distance" in changes and (not known or instance.max_distance is None)
        if on_costs and metric.keys() == {"per_distance"} and not is_json:
            raise InputError("with --per-distance, limit this file with --max-access-cost")
        if "metric" in metric:  # the plain metric, which has no rounding
            price = {"per_distance": known.get("per_distance", 1.0)}
            instance = instance.replace(access_cost=price | metric)
        elif metric and known:
            instance = instance.replace(access_cost={**known, **metric})
        elif metric:
            instance = with_tariff(instance, metric["per_distance"])
    if is_json:
        warn_of_straight_lines(instance)
        warn_of_strays(instance, lambda table, row: str(path))
    return instance


def _json(text: str, guessed: bool) -> Any:
    try:
        return parse_json(text)
    except InputError as error:
        hint = "; it is not UTF-8, so name its encoding with --encoding" * guessed
        raise InputError(f"{error}{hint}") from None


@contextmanager
def _no_collection() -> Iterator[None]:
    """Collecting garbage among a million rows takes longer than reading them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def read_result(path: PathName) -> Result:
    """Read a result that was saved as JSON."""
    if Path(path).is_dir() or Path(path).suffix.lower() in (*WORKBOOKS, ".csv"):
        raise InputError(f"{path}: only a result saved as JSON can be read back")
    text = read_text(Path(path))
    with located(path):
        return result_from_dict(parse_json(text))
