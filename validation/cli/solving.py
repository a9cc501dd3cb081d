"""The commands that solve and check: solve, validate, verify and report."""

from pathlib import Path
from typing import Annotated, Any

import typer

import validation
from ssd_models import InputError, read_assignment, read_result, write_result
from ssd_models.io.atomic import check_writable
from ssd_models.io.writing import check_result_path
from validation.cli import options, terminal
from validation.cli.options import Reader, reads_instance
from validation.harness.methods import own_options, prepare

Designs = Annotated[
    list[Path] | None,
    typer.Argument(metavar="DESIGN...", help="Result files, or tables with customer and site."),
]
Simulate = Annotated[
    bool, typer.Option("--simulate", help="Also run the best design's queues in Ciw.")
]


@reads_instance
def solve(
    reader: Reader,
    source: options.InstancePath = None,
    method: Annotated[str, typer.Option(help=", ".join(validation.METHODS) + ".")] = "lagrangian",
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    as_json: options.AsJson = False,
    out: Annotated[
        Path | None, typer.Option(help="Save as .json, .xlsx, .csv or a folder.")
    ] = None,
    epsilon: options.Epsilon = None,
    solver: options.SolverName = None,
    threads: options.Threads = None,
    warm_start: Annotated[
        Path | None, typer.Option(help="An earlier result to start from.")
    ] = None,
    step_rule: Annotated[str | None, typer.Option(help="For paper: paper or polyak.")] = None,
    certificate: Annotated[
        Path | None, typer.Option(help="For lagrangian: write the proof to this .npz file.")
    ] = None,
) -> int:
    """Find the best design, with a lower bound on any design's cost."""
    if out is not None:
        reader.protect(out, source)
        check_result_path(out)
    if certificate is not None:
        reader.protect(certificate, source, warm_start)
        if out is not None and out.resolve() == certificate.resolve():
            raise InputError("--out and --certificate name the same file")
    instance = reader.read(source)
    earlier = None if warm_start is None else read_result(warm_start)
    # These two only tune a method, so one command line can serve for several.
    tuning = {"epsilon": epsilon, "threads": threads}
    taken = own_options(method, tuning)
    for name in (name for name in tuning if tuning[name] is not None and name not in taken):
        terminal.tell(f"warning: --{name} has no effect on method {method}")
    prepare(method, instance)
    with terminal.status_line() as update:
        live = terminal.LiveBounds(update, gap)
        live.start(method)
        taken |= {"solver": solver, "warm_start": earlier, "step_rule": step_rule}
        taken |= {"certificate": certificate}
        result = validation.solve(instance, method, gap, time_limit, callback=live, **taken)
    try:
        if out is not None:
            write_result(result, out)
    finally:  # a result that could not be saved is still shown
        if as_json:
            terminal.show_json(result.to_dict())
        else:
            terminal.show_result(instance, result)
    return 130 if result.status == "interrupted" else 0


@reads_instance
def validate(
    reader: Reader,
    source: options.InstancePath = None,
    designs: Designs = None,
    methods: options.Methods = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    as_json: options.AsJson = False,
    page: Annotated[Path | None, typer.Option("--report", help="Also write an HTML page.")] = None,
    more: Annotated[
        list[Path] | None, typer.Option("--result", "--assignment", help="A DESIGN, as an option.")
    ] = None,
    simulate: Simulate = False,
    epsilon: options.Epsilon = None,
    solver: options.SolverName = None,
    threads: options.Threads = None,
    certify: Annotated[
        bool, typer.Option("--certify", help="Also check the engine's whole proof.")
    ] = False,
) -> int:
    """Solve with several methods, and check them and your own designs against each other."""
    source, files = reader.split(source, [*(designs or []), *(more or [])])
    settings = {"gap": gap, "time_limit": time_limit, "epsilon": epsilon, "solver": solver}
    settings |= {"threads": threads, "simulate": simulate, "certify": certify}
    return _finish(_compare(reader, source, files, _names(methods), page, settings), as_json, page)


@reads_instance
def verify(
    reader: Reader,
    source: options.InstancePath = None,
    result: Annotated[Path | None, typer.Argument(metavar="RESULT.json")] = None,
    as_json: options.AsJson = False,
    certificate: Annotated[
        Path | None,
        typer.Option(
            help="The proof that solve wrote. With no result, it must prove infeasibility."
        ),
    ] = None,
) -> int:
    """Re-cost a saved result, and check its bound by its multipliers or its certificate."""
    source, files = reader.split(source, [] if result is None else [result])
    if len(files) > 1 or not (files or certificate):
        raise InputError("verify needs an instance and one result file")
    instance, stated = reader.read(source), read_result(files[0]) if files else None
    with terminal.counting("nodes of the certificate") as progress:
        outcome = validation.verify(instance, stated, certificate, progress=progress)
    return _finish(outcome, as_json, None)


@reads_instance
def report(
    reader: Reader,
    source: options.InstancePath = None,
    designs: Designs = None,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("report.html"),
    methods: options.Methods = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    simulate: Simulate = False,
    epsilon: options.Epsilon = None,
) -> int:
    """Write one HTML page on saved designs or, with none, on a fresh comparison."""
    source, files = reader.split(source, designs or [])
    names = [] if files and methods is None else _names(methods)
    settings = {"gap": gap, "time_limit": time_limit, "epsilon": epsilon, "simulate": simulate}
    return _finish(_compare(reader, source, files, names, out, settings), False, out)


def _names(methods: str | None) -> list[str] | str | None:
    if methods in (None, "all"):
        return methods
    return [name.strip() for name in str(methods).split(",") if name.strip()]


def _compare(
    reader: Reader,
    source: str | None,
    files: list[Path],
    methods: list[str] | str | None,
    page: Path | None,
    settings: dict[str, Any],
) -> validation.Report:
    if page is not None:
        reader.protect(page, source, *files)
        check_writable(page)
    instance = reader.read(source)
    encoding = reader.options.get("encoding")
    distinct = len({path.name for path in files}) == len(files)
    designs = {
        path.name if distinct else str(path): (
            read_result(path) if path.suffix.lower() == ".json" else read_assignment(path, encoding)
        )
        for path in files
    }
    with terminal.status_line() as update:
        live = terminal.LiveBounds(update, settings["gap"])
        return validation.compare(
            instance, methods, designs=designs, on_start=live.start, callback=live, **settings
        )


def _finish(outcome: validation.Report, as_json: bool, page: Path | None) -> int:
    if as_json:
        terminal.show_json(outcome.to_dict())
    else:
        terminal.show_report(outcome)
    if page is not None:
        outcome.write_html(page)
        terminal.tell(f"Wrote {page}")
    if outcome.failures:
        return 1
    fresh = (r for label, r in outcome.results.items() if label in validation.METHODS)
    return 130 if any(result.status == "interrupted" for result in fresh) else 0
