"""The commands that write files: generate, convert and export."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ssd_models
from ssd_models import InputError, Instance
from ssd_models.benchmarks.generators import FAMILIES
from ssd_models.io.atomic import check_writable
from ssd_models.io.writing import check_instance_path, instance_files
from ssd_models.problem.errors import unknown
from validation.cli import options, terminal
from validation.cli.options import Reader, reads_instance
from validation.cli.progress import tell

Target = Annotated[Path | None, Argument(metavar="OUT", help="The same as --out.")]
InstanceOut = Annotated[
    Path | None, Option(help="A .json or .xlsx file, or a folder. Default: print JSON.")
]


def generate(
    family: Annotated[str, Argument(help=", ".join(FAMILIES) + ".")] = "plane",
    sites: Annotated[int, Option(help="How many candidate sites.")] = 20,
    customers: Annotated[int, Option(help="How many customers.")] = 100,
    seed: Annotated[int, Option(help="Seeds every draw.")] = 0,
    curve: Annotated[
        str | None, Option(help="The curve of every site. Default: the family's.")
    ] = None,
    capacity_cost: Annotated[float | None, Option(help="c, for all sites.")] = None,
    fixed_cost_scale: Annotated[float, Option(help="Multiply the fixed costs.")] = 1.0,
    out: InstanceOut = None,
) -> None:
    """Make a seeded random instance."""
    if out is not None:
        check_instance_path(out)
    given = {"curve": curve, "capacity_cost": capacity_cost, "fixed_cost_scale": fixed_cost_scale}
    settings = {name: value for name, value in given.items() if value is not None}
    _save(ssd_models.generate(family, sites, customers, seed, **settings), out)


@reads_instance
def convert(reader: Reader, target: Target = None, out: InstanceOut = None) -> None:
    """Save any readable instance as JSON, as a workbook or as CSV tables."""
    reader, out = _destination(reader, target, out)
    if out is not None:
        check_instance_path(out)
    instance = reader.read()
    if out is not None:
        reader.protect(*instance_files(out))
    _save(instance, out)


@reads_instance
def export(
    reader: Reader,
    target: Target = None,
    out: Annotated[Path | None, Option(help="An .lp, .mps or .nl file.")] = None,
    method: Annotated[str, Option(help="milp, oa, conic or minlp.")] = "milp",
    epsilon: options.Epsilon = None,
    chords: Annotated[int | None, Option(help="Chords a site, for milp. Default: 8.")] = None,
) -> None:
    """Write a Pyomo model for any other solver."""
    from ssd_models.formulations.export import BUILDERS, check_format, export_model

    reader, out = _destination(reader, target, out)
    if out is None:
        raise InputError("name the file to write with --out")
    if method not in BUILDERS:
        raise unknown("model", method, BUILDERS)
    check_format(method, out)
    check_writable(out)
    takes = {"milp": "chords", "oa": "epsilon", "conic": "epsilon"}.get(method)
    given = options.tuning(f"the {method} model", [takes], chords=chords, epsilon=epsilon)
    instance = reader.read()
    reader.protect(out)
    export_model(BUILDERS[method](instance, **given), out)
    meaning = {
        "milp": "a lower bound on the true optimum; more --chords raise it",
        "oa": "a lower bound on the linearized optimum, since it holds only the first cuts",
        "conic": "the linearized optimum",
        "minlp": "the true optimum",
    }
    tell(f"Wrote {out}. Its optimum is {meaning[method]}.")


def _destination(reader: Reader, *given: Path | None) -> tuple[Reader, Path | None]:
    reader, paths = reader.beside(*given)
    if len(paths) > 1:
        raise InputError("name one file to write")
    return reader, next(iter(paths), None)


def _save(instance: Instance, out: Path | None) -> None:
    if out is None:
        terminal.show_json(instance.to_dict())
    else:
        ssd_models.write_instance(instance, out)
        tell(f"Wrote {out} ({instance})")
