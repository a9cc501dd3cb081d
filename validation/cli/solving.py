"""The commands that solve: solve and explain."""

from pathlib import Path
from typing import Annotated

import typer

import validation
from ssd_models import InputError, Instance, Result, read_result, write_result
from ssd_models.io.writing import check_result_path
from ssd_models.problem.errors import located
from validation.cli import options, terminal
from validation.cli.options import Reader, reads_instance
from validation.cli.steps import steps_of, steps_table
from validation.cli.sweeping import Within, checked_within
from validation.methods.by_name import own_options, prepare
from validation.methods.external import as_result
from validation.planning.coverage import with_coverage
from validation.report.labels import Units
from validation.report.planning_tables import explanation_tables
from validation.report.sweep_tables import alternatives_tables, order_note
from validation.report.tables import amount


@reads_instance
def solve(
    reader: Reader,
    source: options.InstancePath = None,
    method: options.Method = "lagrangian",
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    as_json: options.AsJson = False,
    out: Annotated[
        Path | None, typer.Option(help="Save as .json, .xlsx, .csv, .geojson or a folder.")
    ] = None,
    alternatives: Annotated[
        int | None,
        typer.Option(metavar="K", help="Also find the K next best designs that use other sites."),
    ] = None,
    within: Within = None,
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
    verbose: Annotated[
        bool, typer.Option("--verbose", help="For lagrangian: show each step's time and gain.")
    ] = False,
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
    if out is not None:
        check_result_path(out, instance)
    within = checked_within(reader, instance, within)
    earlier = None if warm_start is None else read_result(warm_start)
    # These two only tune a method, so one command line can serve for several.
    tuning = {"epsilon": epsilon, "threads": threads}
    taken = own_options(method, tuning)
    for name in (name for name in tuning if tuning[name] is not None and name not in taken):
        terminal.tell(f"warning: --{name} has no effect on method {method}")
    if verbose and method != "lagrangian":
        terminal.tell(f"warning: --verbose has no effect on method {method}")
    prepare(method, instance)
    with terminal.status_line() as update, steps_of(method, verbose) as steps:
        live = terminal.LiveBounds(update, gap)
        live.start(method)
        taken |= {"solver": solver, "warm_start": earlier, "step_rule": step_rule}
        taken |= {"certificate": certificate}
        if alternatives is None:
            result = validation.solve(instance, method, gap, time_limit, callback=live, **taken)
            result = with_coverage(instance, result, within)
        else:
            taken |= {"method": method, "within": within, "callback": live}
            with terminal.counting("searches") as taken["progress"]:
                result = validation.alternatives(instance, alternatives, gap, time_limit, **taken)
    try:
        if out is not None:
            write_result(result, out, instance)
    finally:  # a result that could not be saved is still shown
        if as_json:
            terminal.show_json(result.to_dict())
        else:
            terminal.show_result(instance, result)
        if alternatives is not None:
            _show_alternatives(instance, result, alternatives, as_json)
        for statistics in steps[:1]:
            terminal.show(steps_table(statistics), stderr=as_json)
    return 130 if result.status == "interrupted" else 0


def _show_alternatives(instance: Instance, result: Result, asked: int, as_json: bool) -> None:
    if not as_json:
        for table in alternatives_tables(result, Units.of(instance)):
            terminal.show(table)
        terminal.say(order_note(result, asked))
    elif not result.order_proven:
        terminal.tell(order_note(result, asked))


@reads_instance
def explain(
    reader: Reader,
    source: options.InstancePath = None,
    result: Annotated[
        Path | None, typer.Argument(metavar="RESULT", help="A result or a design.")
    ] = None,
    gap: Annotated[
        float | None, typer.Option(help="Relative gap to stop at. Default: 1e-4.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for each search.")] = None,
    closed: Annotated[int, typer.Option(help="How many closed sites to try.")] = 5,
    as_json: options.AsJson = False,
) -> None:
    """Say what each open site is worth, what others would cost, and how far demand can grow."""
    source, files = reader.split(source, [] if result is None else [result])
    if len(files) != 1:
        raise InputError("explain needs an instance and one result file")
    instance = reader.read(source)
    answer = reader.design(files[0], instance)
    prepare("lagrangian", instance)
    with terminal.counting("searches") as progress, located(files[0]):
        design = as_result(instance, answer, "design")
        found = validation.explain(
            instance, design, gap, time_limit, closed=closed, progress=progress
        )
    if as_json:
        return terminal.show_json(found.to_dict())
    terminal.say(f"{instance}. The design costs {amount(found.objective)}.", "bold")
    for table in explanation_tables(found):
        terminal.show(table)
