"""Opening whatever the user points at."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models.benchmarks.instances import LAYOUTS, parse_benchmark
from ssd_models.io.document import instance_from_dict
from ssd_models.io.formats.json_format import parse_json
from ssd_models.io.formats.layers import LAYERS
from ssd_models.io.formats.result_format import result_from_dict
from ssd_models.io.sources import REQUIRED, WORKBOOKS, Files
from ssd_models.io.tables.coordinates import check_strays
from ssd_models.io.tables.header_units import Units
from ssd_models.io.tables.instance_tables import TableReader, new_sources
from ssd_models.io.tables.periods_table import read_periods
from ssd_models.io.tables.small_tables import read_levels, read_scenarios
from ssd_models.io.text import read_text
from ssd_models.problem import travel
from ssd_models.problem.arguments import keeping_notices
from ssd_models.problem.errors import InputError, located, unknown
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.instance import Instance, scaled
from ssd_models.problem.result import Result
from ssd_models.problem.scenario_field import as_scenarios, is_short_list
from ssd_models.problem.site.curve_specs import as_curve
from ssd_models.problem.site.levels import LevelsReader, as_levels
from ssd_models.problem.site.periods import as_periods, is_short_form
from ssd_models.problem.values import without_collector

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
    keep_far_points: bool = False,
    **overrides: Any,
) -> Instance:
    """Read an instance from tables, a workbook, GIS layers, JSON or a benchmark file.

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
        encoding: The encoding of text that has no byte-order mark, if it is not UTF-8.
        decimal: The decimal mark of tables, "." or ",", where their numbers leave it open.
        capacitated: Take a benchmark file's capacities as `max_capacity`.
        rounding: `nearest`, `down`, `up` or `none`, for the distances of a file of points.
        columns: The headers of columns that have other names, as in `{"sites.id": "NAME"}`.
            Under `sites.ignore` and the like, those of columns to leave out.
        keep_far_points: Accept coordinates that look swapped, or that are (0, 0).
        **overrides: Replace what the file says: `curve`, `capacity_cost`, `max_sites` and the
            other costs and limits of `Instance.from_arrays`, `metric` or `per_distance`.
            `levels`, `periods` and `scenarios` may also be the paths of tables. `units` adds to
            the file's own.

    Examples:
        >>> read_instance("example:small", curve="log")
        <small: 4 sites, 8 customers, log curve>
    """
    if format is not None and format not in FORMATS:
        raise unknown("format", format, FORMATS)
    scales = {"fixed_cost": fixed_cost_scale, "demand": demand_scale}
    sources = new_sources(columns, decimal, encoding)
    changes = _changes(overrides, classical)
    paths = {"sites": sites, "customers": customers, "access": access}
    paths = {name: path for name, path in paths.items() if path is not None}
    if bool(paths) == (source is not None) or (paths and not paths.keys() >= set(REQUIRED)):
        raise InputError("give either an instance, or both --sites and --customers")
    for table in ("levels", "periods", "scenarios"):
        if isinstance(changes.get(table), str | PathLike):
            paths[table] = changes.pop(table)
    # A table keeps the first file that it gets, so those named by options come first.
    files = Files(sources)
    for table, file in paths.items():
        files.add(table, Path(str(file)).expanduser())
    if "periods" in paths:  # they replace any that the instance has
        changes["periods"] = read_periods(sources["periods"])
    if "scenarios" in paths:
        changes["scenarios"] = read_scenarios(sources["scenarios"])
    path = Path() if source is None else _resolve(source)
    name = ""
    if source is not None and path.is_dir():
        name = path.resolve().name
        files.add_folder(path)
    elif source is not None and (format or path.suffix.lower()) in ("xlsx", *WORKBOOKS):
        name = path.stem
        files.add_book(path)
    recipe = {"seed": seed, "capacitated": capacitated, "rounding": rounding}
    if sources["sites"].open is not None:
        _refuse_layout_options(recipe)
        reader = TableReader(sources, changes)
        files.check_others(path, changes)
        with without_collector():
            return scaled(reader.read(name, keep_far_points), scales)
    if any(sources[table].headers for table in (*REQUIRED, "access")):
        raise InputError(f"{path}: --column goes only with tables")
    levels = partial(read_levels, sources["levels"], Units()) if "levels" in paths else None
    return scaled(_from_text(path, format, encoding, changes, recipe, levels), scales)


def _changes(overrides: Mapping[str, Any], classical: bool) -> dict[str, Any]:
    """What replaces the file's values. Short forms are read here, so errors name no file."""
    known = ["name", "units", "curve", "metric", "per_distance", *FIELDS]
    if strangers := overrides.keys() - set(known):
        raise unknown("option", min(strangers), known)
    changes = {key: value for key, value in overrides.items() if value is not None}
    if classical:
        changes = {"capacity_cost": 0.0, "service_cost": 0.0, "waiting_cost": 0.0} | changes
    if isinstance(changes.get("curve"), str):
        changes["curve"] = as_curve(changes["curve"])
    levels = changes.get("levels")
    if isinstance(levels, str) and re.fullmatch(r"[\d\s.,:;eE+-]+", levels):
        changes["levels"] = as_levels(levels)
    if is_short_form(changes.get("periods")):
        changes["periods"] = as_periods(changes["periods"])
    if is_short_list(changes.get("scenarios")):
        changes["scenarios"] = as_scenarios(changes["scenarios"])
    return changes


def _refuse_layout_options(options: Mapping[str, Any]) -> None:
    if options["capacitated"]:
        raise InputError("--capacitated goes only with a benchmark file; set max_capacity instead")
    if options["rounding"]:
        raise InputError("--rounding goes only with a benchmark file")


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
    text = read_text(path, encoding)
    looks_json = path.suffix.lower() == ".json" or text.lstrip().startswith(("{", "["))
    travel.check_cost_limit(changes)
    metric = changes.pop("metric", None)
    price = changes.pop("per_distance", None)
    with located(f"example:{path.stem}" if path.parent == EXAMPLES else path):
        if format == "json" or (format is None and looks_json):
            _refuse_layout_options(recipe)
            limit = changes.pop("max_distance", None)
            instance = instance_from_dict(parse_json(text), changes, levels)
            instance = travel.with_travel(instance, metric, price, limit)
            check_strays(instance, lambda table, row: str(path), vouched_for=True)
            return instance
        format = format or ("plc" if path.suffix.lower() == ".plc" else None)
        instance = parse_benchmark(text, format, levels, {"name": path.stem} | changes, **recipe)
        by_points = isinstance(instance.access_cost, Mapping) and instance.max_distance is not None
        if "max_distance" in changes and not by_points and price is not None and metric is None:
            raise InputError("with --per-distance, limit this file with --max-access-cost")
        return travel.with_travel(instance, metric, price)


def read_result(path: PathName) -> Result:
    """Read a result that was saved as JSON."""
    if Path(path).is_dir() or Path(path).suffix.lower() in (*WORKBOOKS, ".csv"):
        raise InputError(f"{path}: only a result saved as JSON can be read back")
    text = read_text(Path(path))
    with located(path):
        return result_from_dict(parse_json(text))
