"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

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
    typer.Option(
        help="Relative gap to stop at. Default: 1e-4, or 0.01 for paper. With neither this nor "
        "--time-limit, the engine also stops once more work no longer pays."
    ),
]
TimeLimit = Annotated[float | None, typer.Option(help="Seconds for each method.")]
Epsilon = Annotated[
    float | None, typer.Option(help="Error of the tangents in paper, oa and conic. Default: 0.01.")
]
SolverName = Annotated[str | None, typer.Option("--solver", help="Another installed Pyomo solver.")]
Threads = Annotated[
    int | None, typer.Option(help="Threads for the engine or the solver. Default: all cores.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Method = Annotated[str, typer.Option(help=", ".join(METHODS) + ".")]
Methods = Annotated[
    str | None,
    typer.Option(
        help="Names with commas between, or all. "
        "Default: lagrangian, milp, oa and enumerate, where they can run."
    ),
]
InstancePath = Annotated[
    str | None,
    typer.Argument(metavar="INSTANCE", help="A file, a folder of tables, or example:NAME."),
]


def tuning(subject: str, takes: Collection[str | None], **given: Any) -> dict[str, Any]:
    """The `given` options that `subject` takes. The others only tune, so they get a warning."""
    given = {name: value for name, value in given.items() if value is not None}
    for name in sorted(given.keys() - takes):
        tell(f"warning: --{name} has no effect on {subject}")
    return {name: value for name, value in given.items() if name in takes}


class _Quantity:
    """The type of an option that is a number, with or without a unit."""


def quantity(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        if has_unit(text):
            return text
    raise typer.BadParameter(f"{text!r} is not a number such as 2.5, or one with a unit")


def _option(field: Field) -> tuple[type, str]:
    scope = "" if field.owner == "instance" else f", for all {field.owner}s"
    return int if field.kind == "whole" else _Quantity, f"{field.help}{scope}."


# The keyword arguments of `read_instance`, with their types and their help.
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
    "per_distance": (_Quantity, "The price of distance, from coordinates or a matrix. Default: 1."),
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
    """The `options` that say how to read the instance, and the `files` that have been read."""

    options: dict[str, Any]
    files: set[Path]

    def read(self, source: str | None) -> Instance:
        options = dict(self.options)
        units = {
            measure: options.pop(f"{measure}_unit")
            for measure in ("time", "money", "distance")
            if f"{measure}_unit" in options
        }
        return read_instance(source, **options, units=units or None)

    def but(self, **changes: Any) -> "Reader":
        return Reader(self.options | changes, self.files)

    def design(self, path: Path, instance: Instance) -> Any:
        how = {key: self.options.get(key) for key in ("encoding", "decimal", "columns")}
        return read_design(path, instance=instance, **how)

    def designs(self, paths: list[Path], instance: Instance) -> list[Any]:
        """A table without a header that `--column` names is read without it, unless all lack it."""
        n_tables = sum(path.suffix.lower() != ".json" for path in paths)
        found, faults = [], []
        for path in paths:
            try:
                found.append(self.design(path, instance))
            except NoSuchHeaderError as error:
                faults.append(error)
                if len(faults) == n_tables:
                    raise faults[0] from None
                found.append(self.but(columns=None).design(path, instance))
        return found

    def arguments(self, source: str | None, files: list[Path]) -> tuple[str | None, list[Path]]:
        """With --sites there is no INSTANCE, so the first argument is one of the other files."""
        if source is not None and "sites" in self.options:
            return None, [Path(source), *files]
        return source, files

    def protect(self, *outputs: Path | None) -> None:
        """Refuse outputs that would replace a file that the command has read, or each other."""
        refuse_overwriting(filter(None, outputs), self.files)


def _flag(name: str) -> str:
    return "--column" if name == "columns" else f"--{name.replace('_', '-')}"


def _annotation(name: str, kind: Any, text: str) -> Any:
    if kind is _Quantity:
        option = typer.Option(_flag(name), help=text, parser=quantity, metavar="NUMBER")
        return Annotated[Any, option]
    return Annotated[kind | None, typer.Option(_flag(name), help=text)]


def reads_instance(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command every reading option, gathered into its `reader` argument."""

    @functools.wraps(command)
    def run(**arguments: Any) -> Any:
        given = {name: arguments.pop(name) for name in _READING}
        chosen = {name: value for name, value in given.items() if value is not None}
        with collecting_files() as files:
            return command(reader=Reader(chosen, files), **arguments)

    particular = [p for p in inspect.signature(command).parameters.values() if p.name != "reader"]
    shared = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if kind is bool else None,
            annotation=_annotation(name, kind, text),
        )
        for name, (kind, text) in _READING.items()
    ]
    vars(run)["__signature__"] = inspect.Signature([*particular, *shared])
    run.__annotations__ = {p.name: p.annotation for p in (*particular, *shared)}
    return run


Within = Annotated[
    Any,
    typer.Option(
        parser=quantity,
        metavar="NUMBER",
        help="Also give the share of demand whose travel is at most this.",
    ),
]


def checked_within(reader: Reader, instance: Instance, within: Any) -> float | None:
    """`--within` as a number. Beside an access table, a bare one may be meant as a distance."""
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
