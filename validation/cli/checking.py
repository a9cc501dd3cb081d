"""The commands that check and compare: validate, verify and report."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import validation
from ssd_models import InputError, Instance, Result
from ssd_models.io.atomic import check_writable
from ssd_models.problem.errors import located
from ssd_models.problem.result import STALLED
from validation.cli import options, terminal
from validation.cli.options import Reader, Within, checked_within, reads_instance
from validation.cli.outputs import INTERRUPTED, deliver
from validation.cli.progress import showing_status, tell
from validation.cli.sweeping import Over, SweepRequest
from validation.harness.comparison import proof_is_quicker
from validation.harness.verdict import Report
from validation.methods.external import as_result
from validation.planning.ranking import Solver
from validation.planning.sweeps import checked_values
from validation.planning.today import TODAY
from validation.report import comparison_tables, decision, tables
from validation.report.labels import Units
from validation.report.parts import Part, Text
from validation.report.plan import Plan

_NODES = "nodes of the certificate"
Designs = Annotated[
    list[Path] | None,
    Argument(metavar="DESIGN...", help="Result files, or tables with customer and site."),
]
Today = Annotated[
    Path | None,
    Option(
        help="The network now: its sites with their servers or capacity, or each customer's site."
    ),
]
Simulate = Annotated[bool, Option("--simulate", help="Also run the best design's queues in Ciw.")]


@reads_instance
def validate(
    reader: Reader,
    designs: Designs = None,
    methods: options.Methods = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    as_json: options.AsJson = False,
    page: Annotated[
        Path | None, Option("--report", help="Also write a page or a workbook.")
    ] = None,
    simulate: Simulate = False,
    epsilon: options.Epsilon = None,
    solver: options.SolverName = None,
    threads: options.Threads = None,
    certify: Annotated[
        bool, Option("--certify", help="Also check the engine's whole proof.")
    ] = False,
    today: Today = None,
) -> int:
    """Solve with several methods, and check them and your own designs against each other."""
    reader, files = reader.beside(*designs or ())
    instance = reader.read()
    given = _read_designs(reader, instance, files, today)
    _check_page(reader, page)
    given |= {"epsilon": epsilon, "solver": solver, "threads": threads}
    given |= {"simulate": simulate, "certify": certify}
    outcome = _compare(instance, _names(methods), gap, time_limit, given)
    return _finish(outcome, as_json, page)


@reads_instance
def verify(
    reader: Reader,
    result: Annotated[
        Path | None,
        Argument(metavar="RESULT", help="A result file, or a table with customer and site."),
    ] = None,
    as_json: options.AsJson = False,
    certificate: Annotated[
        Path | None,
        Option(help="The proof that solve wrote. With no result, it must prove infeasibility."),
    ] = None,
) -> int:
    """Re-cost a saved result, and check its bound by its multipliers or its certificate."""
    reader, files = reader.beside(result)
    if len(files) > 1 or not (files or certificate):
        raise InputError("verify needs an instance and one result file")
    instance = reader.read()
    stated = reader.design(files[0], instance) if files else None
    if files and not isinstance(stated, Result):
        with located(files[0]):
            stated = as_result(instance, stated, files[0].name)
    with showing_status() as status:
        outcome = validation.verify(instance, stated, certificate, progress=status.counter(_NODES))
    return _finish(outcome, as_json, None)


@reads_instance
def report(
    reader: Reader,
    designs: Designs = None,
    out: Annotated[Path, Option(help="An .html page or an .xlsx workbook.")] = Path("report.html"),
    methods: options.Methods = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    simulate: Simulate = False,
    epsilon: options.Epsilon = None,
    today: Today = None,
    over: Over = None,
    within: Within = None,
    hours_per_year: Annotated[
        float | None, Option(help="A year's opening hours, to give money by the year too.")
    ] = None,
) -> int:
    """Write one page or workbook with the decision, its cost, its service and the checks.

    It solves the instance, unless it is given DESIGN arguments and no --methods. Where sites have
    limits or routing is nearest, the engine's whole proof is checked in place of running milp.
    A rule that the network of --today breaks is a finding, and no failure.
    """
    reader, files = reader.beside(*designs or ())
    asked = None if over is None else SweepRequest.of(over)
    instance = reader.read()
    given = _read_designs(reader, instance, files, today)
    _check_page(reader, out)
    within = checked_within(reader, instance, within)
    # Check these options now, so that a fault in them shows before the solve.
    if hours_per_year is not None:
        Units.of(instance).periods_per_year(hours_per_year)
    if asked is not None:
        checked_values(asked.name, asked.values, partial(asked.read, reader))
    # None stands for the default methods. With designs to report on, nothing is solved by default.
    names = [] if files and methods is None else _names(methods)
    certify = names is None and epsilon is None and proof_is_quicker(instance)
    if certify:
        names = ["lagrangian"]
    given |= {"epsilon": epsilon, "simulate": simulate, "certify": certify}
    outcome = _compare(instance, names, gap, time_limit, given).as_plan()
    sweep = asked and asked.run(reader, instance, Solver("lagrangian", gap, time_limit), within)
    shown = {"sweep": sweep, "within": within, "hours_per_year": hours_per_year}
    status = _finish(outcome, as_json=False, page=out, brief=True, **shown)
    return status or (INTERRUPTED if sweep and sweep.interrupted else 0)


def _names(methods: str | None) -> list[str] | str | None:
    if methods in (None, "all"):
        return methods
    return [name.strip() for name in str(methods).split(",") if name.strip()]


def _read_designs(
    reader: Reader, instance: Instance, files: list[Path], today: Path | None
) -> dict[str, Any]:
    """The arguments `designs` and `today` of `compare`."""
    designs = reader.designs(files if today is None else [*files, today], instance)
    network = None if today is None else designs.pop()
    labels = [path.name for path in files]
    if len(set(labels)) < len(labels):
        labels = [str(path) for path in files]
    return {"designs": dict(zip(labels, designs, strict=True)), "today": network}


def _check_page(reader: Reader, page: Path | None) -> None:
    if page is None:
        return
    reader.protect(page)
    check_writable(page)
    if page.suffix.lower() in (".csv", ".json", ".pdf", ".xls", ".ods"):
        raise InputError(f"cannot write {page}: a report is an .html page or an .xlsx workbook")


def _compare(
    instance: Instance, methods: Any, gap: float | None, time_limit: float | None, settings: Any
) -> Report:
    with showing_status(gap, time_limit) as status:
        told: dict[str, Any] = {"on_start": status.start, "callback": status.bounds}
        told["progress"] = status.counter(_NODES)
        return validation.compare(instance, methods, gap, time_limit, **settings, **told)


def _finish(
    outcome: Report, as_json: bool, page: Path | None, brief: bool = False, **shown: Any
) -> int:
    """Write the page, print the outcome and give the exit status. `shown` is for the page."""

    def save(page: Path) -> None:
        write = outcome.write_workbook if page.suffix.lower() == ".xlsx" else outcome.write_html
        write(page, **shown)

    def show() -> None:
        if as_json:
            terminal.show_json(outcome.to_dict())
        else:
            terminal.show(*_report_parts(outcome, brief))
        if any(result.status == "stalled" for result in outcome.results.values()):
            tell(STALLED)

    deliver([show] if page is None else [partial(save, page), show])
    if page is not None:
        tell(f"Wrote {page}")
    if outcome.failures:
        return 1
    cut_short = any((c.name, c.status) == ("certificate", "undecided") for c in outcome.checks)
    cut_short |= any(outcome.results[label].status == "interrupted" for label in outcome.computed)
    return INTERRUPTED if cut_short else 0


def _report_parts(report: Report, brief: bool) -> Iterator[Part | str]:
    """What the terminal shows of a report.

    If `brief`, it shows the decision and what did not pass, and leaves the rest to a page.
    """
    units = Units.of(report.instance)
    yield Text(str(report.instance), "heading")
    yield tables.results_table(report.results, units, report.claimed, TODAY)
    checks = [
        replace(check, detail="see below") if check.status == "failed" else check
        for check in report.checks
        if not brief or check.status != "passed"
    ]
    yield comparison_tables.checks_table(checks, fold=True)
    if not brief:
        yield comparison_tables.differences_table(report.differences(), units)
        if (saving := report.saving) is not None:
            yield comparison_tables.saving_table(saving, units)
    decides = brief or report.today is not None or report.today_kept is not None
    if decides and (plan := Plan.of(report)) is not None:
        yield from ("", Text(decision.title(plan), "heading"), *decision.lead(plan))
    yield ""
    for name, why in report.skipped.items():
        yield Text(f"Not run: {name}: {why}.", "note")
    for check in report.failures:  # on one line each, so that a log can be searched
        yield f"Failed: {check.name} of {check.subject}: {check.detail}"
    yield Text(report.headline, report.verdict)
