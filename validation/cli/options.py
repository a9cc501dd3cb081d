"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from inspect import Parameter
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from ssd_models import InputError, Instance, read_instance
from ssd_models.io.reading import FORMATS
from ssd_models.io.tables.table import NoSuchHeaderError
from ssd_models.io.text import collecting_files
from ssd_models.problem.fields import FIELDS, Field
from ssd_models.problem.units import has_unit
from validation.cli.outputs import refuse_overwriting
from validation.cli.progress import tell
from validation.methods.by_name import METHODS
from validation.methods.external import read_design
from validation.planning.coverage import reach_of

Gap = Annotated[
    float | None,
    Option(
        help="Relative gap to stop at. Default: 1e-4, or 0.01 for paper. With neither this nor "
        "--time-limit, the engine also stops once more work no longer pays."
    ),
]
TimeLimit = Annotated[float | None, Option(help="Seconds for each method.")]
Epsilon = Annotated[
    float | None, Option(help="Error of the tangents in paper, oa and conic. Default: 0.01.")
]
SolverName = Annotated[str | None, Option("--solver", help="Another installed Pyomo solver.")]
Threads = Annotated[
    int | None, Option(help="Threads for the engine or the solver. Default: all cores.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON, and nothing else.")]
Method = Annotated[str, Option(help=", ".join(METHODS) + ".")]
Methods = Annotated[
    str | None,
    Option(
        help="Names with commas between, or all. "
        "Default: lagrangian, milp, oa and enumerate, where they can run."
    ),
]
_Source = Annotated[
    str | None, Argument(metavar="INSTANCE", help="A file, a folder of tables, or example:NAME.")
]


def tuning(subject: str, takes: Collection[str | None], **given: Any) -> dict[str, Any]:
    """The `given` options that `subject` takes. The others only tune, so it just warns of them."""
    given = {name: value for name, value in given.items() if value is not None}
    for name in sorted(given.keys() - takes):
        tell(f"warning: --{name} has no effect on {subject}")
    return {name: value for name, value in given.items() if name in takes}


def quantity(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        if has_unit(text):
            return text
    raise BadParameter(f"{text!r} is not a number such as 2.5, or one with a unit")


_WITH_UNIT: dict[str, Any] = {"parser": quantity, "metavar": "NUMBER"}
Within = Annotated[
    Any, Option(help="Also give the share of demand whose travel is at most this.", **_WITH_UNIT)
]


def _option(field: Field) -> tuple[type, str]:
    scope = "" if field.owner == "instance" else f", for all {field.owner}s"
    return int if field.kind == "whole" else Real, f"{field.help}{scope}."


# The keywords of `read_instance`, with their types and their help. A `Real` may have a unit.
_READING: dict[str, tuple[Any, str]] = {
    "sites": (Path, "The sites table or GIS layer, in place of INSTANCE. FILE:NAME picks a sheet."),
    "customers": (Path, "The customers table or GIS layer, in place of INSTANCE."),
    "access": (Path, "The access table that goes with --sites."),
    "curve": (
        str,
        "linear, sqrt (the default), log, power:P, fractional[:B] or piecewise:[[mu,g],...].",
    ),
    **{name: _option(field) for name, field in FIELDS.items() if field.numeric},
    **{name: (str, f"{field.help}.") for name, field in FIELDS.items() if field.choices},
    "levels": (str, "Sizes that can be built: a table, or capacity:cost,... for all sites."),
    "periods": (str, "name:hours:factor,... for the day, a table of those, or one by the hour."),
    "scenarios": (
        str,
        "Futures to plan for: '5 years at 3%', factors such as 0.9,1,1.2, "
        "name:weight:factor,... or a table.",
    ),
    "metric": (str, "euclidean or haversine, for access costs from coordinates."),
    "per_distance": (Real, "The price of distance, from coordinates or a matrix. Default: 1."),
    "time_unit": (str, "Such as hour, if no header says. Options may then be like 3min or 4/h."),
    "money_unit": (str, "Such as EUR, if no header says."),
    "distance_unit": (str, "Such as km, if no header says."),
    "fixed_cost_scale": (float, "Multiply the fixed costs."),
    "demand_scale": (float, "Multiply every customer's demand."),
    "classical": (bool, "Plain facility location: no capacity, service or waiting cost."),
    "capacitated": (bool, "Take a benchmark file's capacities as max_capacity."),
    "rounding": (str, "nearest, down, up or none, for the distances of a file of points."),
    "seed": (int, "Seed for the s and w of a benchmark file. Default: 0."),
    "format": (str, f"{', '.join(FORMATS)}; where the file leaves it unclear."),
    "columns": (
        list[str],
        "TABLE.FIELD=HEADER, such as sites.id=NAME, or TABLE.ignore=HEADER. For a table by the "
        "hour, periods.factor=counts or =rates says what its figures are. It may be repeated.",
    ),
    "keep_far_points": (bool, "Accept coordinates that look swapped, or that are (0, 0)."),
    "encoding": (str, "Encoding of text that is not UTF-8, such as cp1250."),
    "decimal": (str, "Decimal mark of the tables, where their numbers leave it unclear."),
}


@dataclass(frozen=True)
class Reader:
    """An instance's `source`, the `options` for reading it, and the `files` read so far."""

    source: str | None
    options: dict[str, Any]
    files: set[Path]

    def read(self, **changes: Any) -> Instance:
        options = self.options | changes
        measures = [name for name in ("time", "money", "distance") if f"{name}_unit" in options]
        units = {name: options.pop(f"{name}_unit") for name in measures}
        return read_instance(self.source, **options, units=units or None)

    def beside(self, *arguments: Path | None) -> tuple["Reader", list[Path]]:
        """The reader and the paths of the command's other files.

        With --sites there is no INSTANCE, so the first argument is one of the other files.
        """
        paths = [path for path in arguments if path is not None]
        if self.source is not None and "sites" in self.options:
            return replace(self, source=None), [Path(self.source), *paths]
        return self, paths

    def design(self, path: Path, instance: Instance, **changes: Any) -> Any:
        how = {key: self.options.get(key) for key in ("encoding", "decimal", "columns")}
        return read_design(path, instance=instance, **how | changes)

    def designs(self, paths: list[Path], instance: Instance) -> list[Any]:
        """Read each design file.

        If a table lacks a header that `--column` names, it is read without that option. It is an
        error only if every table lacks one.
        """
        n_tables = sum(path.suffix.lower() != ".json" for path in paths)
        found, faults = [], []
        for path in paths:
            try:
                found.append(self.design(path, instance))
            except NoSuchHeaderError as error:
                faults.append(error)
                if len(faults) == n_tables:
                    raise faults[0] from None
                found.append(self.design(path, instance, columns=None))
        return found

    def protect(self, *outputs: Path | None) -> None:
        """Refuse outputs that would replace a file that the command has read, or each other."""
        refuse_overwriting([path for path in outputs if path is not None], self.files)


def _keyword(name: str, kind: Any, text: str) -> Parameter:
    flag = "--column" if name == "columns" else f"--{name.replace('_', '-')}"
    annotation: Any = Annotated[kind | None, Option(flag, help=text)]
    if kind is Real:
        annotation = Annotated[Any, Option(flag, help=text, **_WITH_UNIT)]
    default = False if kind is bool else None
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def reads_instance(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command INSTANCE and every reading option, gathered into its first argument."""

    @functools.wraps(command)
    def run(source: str | None, **arguments: Any) -> Any:
        given = {name: arguments.pop(name) for name in _READING}
        chosen = {name: value for name, value in given.items() if value is not None}
        with collecting_files() as files:
            return command(Reader(source, chosen, files), **arguments)

    reader, *parameters = inspect.signature(command).parameters.values()
    parameters.insert(0, reader.replace(name="source", annotation=_Source, default=None))
    parameters += [_keyword(name, kind, text) for name, (kind, text) in _READING.items()]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def checked_within(reader: Reader, instance: Instance, within: Any) -> float | None:
    """`--within` as a number. It is refused if it could mean a distance or an access cost."""
    if within is None:
        return None
    if isinstance(instance.access_cost, Mapping):
        return reach_of(instance, within)
    if isinstance(within, str) and within.endswith("cost"):
        return reach_of(instance, quantity(within.removesuffix("cost").strip()))
    priced = "per_distance" in reader.options
    if priced or (instance.geometry is not None and not isinstance(within, str)):
        example = instance.units.get("access", "cost")
        raise InputError(
            f"--within {within} may be meant as a distance, but travel is measured here by the "
            f"access table{' times --per-distance' if priced else ''}; give it on that scale, "
            f"and say so, as in --within '10 {example}'"
        )
    return reach_of(instance, within)
