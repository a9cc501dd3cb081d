"""The commands that check and compare: validate, verify and report."""

from pathlib import Path
from typing import Annotated, Any

import typer

import validation
from ssd_models import InputError, Result
from ssd_models.io.atomic import check_writable
from ssd_models.problem.errors import located
from validation.cli import options, terminal
from validation.cli.options import Reader, reads_instance
from validation.cli.sweeping import Asked, Over, Within, checked_within
from validation.harness.comparison import proof_is_quicker
from validation.methods.external import as_result
from validation.planning.sweeps import Resolver

_NODES = "nodes of the certificate"
Designs = Annotated[
    list[Path] | None,
    typer.Argument(metavar="DESIGN...", help="Result files, or tables with customer and site."),
]
More = Annotated[
    list[Path] | None, typer.Option("--result", "--assignment", help="A DESIGN, as an option.")
]
Today = Annotated[
    Path | None,
    typer.Option(
        help="The network now: its sites with their servers or capacity, or each customer's site."
    ),
]
Simulate = Annotated[
    bool, typer.Option("--simulate", help="Also run the best design's queues in Ciw.")
]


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
    more: More = None,
    simulate: Simulate = False,
    epsilon: options.Epsilon = None,
    solver: options.SolverName = None,
    threads: options.Threads = None,
    certify: Annotated[
        bool, typer.Option("--certify", help="Also check the engine's whole proof.")
    ] = False,
    today: Today = None,
) -> int:
    """Solve with several methods, and check them and your own designs against each other."""
    source, files = reader.split(source, [*(designs or []), *(more or [])])
    settings: dict[str, Any] = {
        "gap": gap,
        "time_limit": time_limit,
        "epsilon": epsilon,
        "solver": solver,
    }
    settings |= {"threads": threads, "simulate": simulate, "certify": certify, "today": today}
    return _finish(_compare(reader, source, files, _names(methods), page, settings), as_json, page)


@reads_instance
def verify(
    reader: Reader,
    source: options.InstancePath = None,
    result: Annotated[
        Path | None,
        typer.Argument(metavar="RESULT", help="A result file, or a table with customer and site."),
    ] = None,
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
    instance = reader.read(source)
    stated = reader.design(files[0], instance) if files else None
    if files and not isinstance(stated, Result):
        with located(files[0]):
            stated = as_result(instance, stated, files[0].name)
    with terminal.counting(_NODES) as progress:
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
    more: More = None,
    today: Today = None,
    over: Over = None,
    within: Within = None,
) -> int:
    """Write one HTML page with the decision, its cost, its service and the checks.

    It solves the instance, unless it is given DESIGN arguments and no --methods. Where sites have
    limits or routing is nearest, the engine's whole proof is checked in place of running milp.
    A rule that the network of --today breaks is a finding, and no failure.
    """
    if out.suffix.lower() in (".xlsx", ".csv", ".json", ".pdf"):
        raise InputError(f"cannot write {out}: a report is an .html page; solve --out saves tables")
    source, files = reader.split(source, designs or [])
    names = [] if files and methods is None else _names(methods)
    files += more or []
    settings = {
        "gap": gap,
        "time_limit": time_limit,
        "epsilon": epsilon,
        "simulate": simulate,
        "today": today,
    }
    asked = None if over is None else Asked.of(over)
    if within is not None:  # so that a fault in it shows before the solve
        within = checked_within(reader, reader.read(source), within)
    outcome = _compare(reader, source, files, names, out, settings, quick=True).as_plan()
    solver = Resolver("lagrangian", gap, time_limit, {})
    sweep = asked and asked.run(reader, source, outcome.instance, solver, within)
    status = _finish(outcome, False, out, brief=True, sweep=sweep, within=within, **reader.labels)
    return status or (130 if sweep and sweep.interrupted else 0)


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
    quick: bool = False,
) -> validation.Report:
    """If `quick`, the engine's proof is checked where a second method could take minutes."""
    if page is not None:
        reader.protect(page, source, *files, settings["today"])
        check_writable(page)
    distinct = len({path.name for path in files}) == len(files)
    instance = reader.read(source)
    if quick and methods is None and settings["epsilon"] is None and proof_is_quicker(instance):
        methods, settings["certify"] = ["lagrangian"], True
    read = reader.designs([*files, *filter(None, [settings["today"]])], instance)
    settings["today"] = settings["today"] and read.pop()
    designs = dict(zip((p.name if distinct else str(p) for p in files), read, strict=True))
    with terminal.status_line() as update, terminal.counting(_NODES) as progress:
        live = terminal.LiveBounds(update, settings["gap"])
        return validation.compare(
            instance,
            methods,
            designs=designs,
            on_start=live.start,
            callback=live,
            progress=progress,
            **settings,
        )


def _finish(
    outcome: validation.Report, as_json: bool, page: Path | None, brief: bool = False, **shown: Any
) -> int:
    if as_json:
        terminal.show_json(outcome.to_dict())
    else:
        terminal.show_report(outcome, brief)
    if page is not None:
        outcome.write_html(page, **shown)
        terminal.tell(f"Wrote {page}")
    if outcome.failures:
        return 1
    fresh = (r for label, r in outcome.results.items() if label in validation.METHODS)
    cut_short = any((c.name, c.status) == ("certificate", "undecided") for c in outcome.checks)
    return 130 if cut_short or any(result.status == "interrupted" for result in fresh) else 0
