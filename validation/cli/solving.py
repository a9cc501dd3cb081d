"""The solve command."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import validation
from ssd_models import InputError, Instance, Result, read_result, write_result
from ssd_models.io.writing import check_result_path, result_files
from ssd_models.problem.errors import OutputError
from ssd_models.problem.futures import as_shown
from ssd_models.problem.result import STALLED, losing_pays
from validation.cli import options, terminal
from validation.cli.options import Reader, Within, checked_within, reads_instance
from validation.cli.outputs import INTERRUPTED, deliver
from validation.cli.progress import showing_status, tell
from validation.methods.by_name import option_names
from validation.planning.coverage import with_coverage
from validation.report import tables
from validation.report.labels import Units, amount
from validation.report.parts import Part, Table, Text

if TYPE_CHECKING:
    from lagrangian.engine.common.statistics import Statistics

# The most rows that the terminal shows of sites, and of their periods.
_MOST_SITES = 30
_MOST_PERIOD_ROWS = 48
# With more customers than this, the table of travel and waits takes too long to work out.
_MOST_CUSTOMERS = 100_000


@reads_instance
def solve(
    reader: Reader,
    method: options.Method = "lagrangian",
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    as_json: options.AsJson = False,
    out: Annotated[
        Path | None, Option(help="Save as .json, .xlsx, .csv, .geojson or a folder.")
    ] = None,
    alternatives: Annotated[
        int | None,
        Option(metavar="K", help="Also find the K next best designs that use other sites."),
    ] = None,
    foresight: Annotated[
        bool,
        Option(
            "--foresight", help="With scenarios: cost planning for today, the mean, and each alone."
        ),
    ] = False,
    within: Within = None,
    epsilon: options.Epsilon = None,
    solver: options.SolverName = None,
    threads: options.Threads = None,
    warm_start: Annotated[Path | None, Option(help="An earlier result to start from.")] = None,
    step_rule: Annotated[str | None, Option(help="For paper: paper or polyak.")] = None,
    as_printed: Annotated[
        bool, Option("--as-printed", help="For conic and minlp: add no cuts to the model.")
    ] = False,
    certificate: Annotated[
        Path | None, Option(help="For lagrangian: write the proof to this .npz file.")
    ] = None,
    verbose: Annotated[
        bool, Option("--verbose", help="For lagrangian: show each step's time and gain.")
    ] = False,
) -> int:
    """Find the best design, with a lower bound on any design's cost."""
    # Read the input and check the outputs and options, so that a fault shows before the solve.
    instance = reader.read()
    earlier = None if warm_start is None else read_result(warm_start)
    if out is not None:
        check_result_path(out, instance)
    reader.protect(certificate, *([] if out is None else result_files(out)))
    within = checked_within(reader, instance, within)
    if foresight and instance.scenarios is None:
        raise InputError("--foresight needs scenarios; add --scenarios")
    method_options = options.tuning(
        f"method {method}", option_names(method), epsilon=epsilon, threads=threads
    )
    if verbose and method != "lagrangian":
        tell(f"warning: --verbose has no effect on method {method}")
    method_options |= {"solver": solver, "warm_start": earlier, "step_rule": step_rule}
    method_options |= {"certificate": certificate, "as_printed": as_printed or None}
    with showing_status(gap, time_limit) as status, _steps_of(method, verbose) as steps:
        status.start(method)
        method_options["callback"] = status.bounds
        write_error = None
        try:
            if alternatives is None:
                result = validation.solve(instance, method, gap, time_limit, **method_options)
            else:
                method_options |= {"method": method, "within": within}
                method_options["progress"] = status.counter("searches")
                result = validation.alternatives(
                    instance, alternatives, gap, time_limit, **method_options
                )
        except OutputError as error:  # only the certificate is lost
            result, write_error = error.result, error
        result = with_coverage(instance, result, within)

    units = Units.of(instance, result)

    def show() -> None:
        if as_json:
            terminal.show_json(result.to_dict())
        else:
            terminal.show(*_result_parts(instance, result, units, within))
        if alternatives is not None or foresight:
            from validation.report import what_if  # it is slow to load

        if alternatives is not None and not (as_json and result.order_proven):
            ranked = () if as_json else what_if.alternatives_tables(instance, result, units)
            terminal.show(*ranked, what_if.order_note(result, alternatives), stderr=as_json)
        if foresight and result.status != "interrupted":
            found = validation.foresight(instance, result, gap, time_limit, threads)
            terminal.show(what_if.foresight_table(found, units), stderr=as_json)
        if steps:
            terminal.show(_steps_table(steps[0]), stderr=as_json)
        if result.status == "stalled":
            tell(STALLED)

    saving = [] if out is None else [partial(write_result, result, out, instance)]
    deliver([*saving, show], write_error)
    return INTERRUPTED if result.status == "interrupted" else 0


def _result_parts(
    instance: Instance, result: Result, units: Units, within: float | None
) -> Iterator[Part | str]:
    yield Text(str(instance), "heading")
    if losing := losing_pays(instance, result.sites):
        yield Text(losing, "warning")
    results = {result.method: result}
    yield tables.results_table(results, units)
    if lines := result.linearized:
        yield (
            f"Linearized at epsilon {lines['epsilon']:g}: objective {amount(lines['objective'])}, "
            f"lower bound {amount(lines['lower_bound'])}."
        )
    yield tables.costs_table(results, units)
    if instance.scenarios is not None:
        from validation.report.what_if import scenario_tables, scenarios_note  # it is slow to load

        note = scenarios_note(instance, result)
        yield from scenario_tables(instance, result, _MOST_SITES, units, note)
        instance = as_shown(instance)
    yield tables.sites_table(instance, result, _MOST_SITES, units)
    if sum(len(site.periods) for site in result.sites) > _MOST_PERIOD_ROWS:
        yield tables.periods_table(instance, result, _MOST_SITES, units, only_worst=True)
        yield "--out and report give every period."
    else:
        yield tables.periods_table(instance, result, _MOST_PERIOD_ROWS, units)
    if instance.n_customers <= _MOST_CUSTOMERS or within is not None:
        yield tables.service_table(instance, results, units)


def _steps_of(method: str, wanted: bool) -> AbstractContextManager[list["Statistics"]]:
    """A list that gets the statistics of the solve in this block, if they are wanted and exist."""
    if not wanted or method != "lagrangian":
        return nullcontext([])
    from lagrangian.engine.common.statistics import collected  # other methods need no engine

    return collected()


def _steps_table(statistics: "Statistics") -> Table:
    rows = [
        [
            name,
            kind,
            f"{account.calls:,}",
            f"{account.seconds:.4f}",
            amount(account.raised or None),
            f"{account.improved:,}",
            amount(account.lowered or None),
        ]
        for kind, accounts in (("step", statistics.steps), ("heuristic", statistics.heuristics))
        for name, account in accounts.items()
    ]
    header = "part", "kind", "calls", "seconds", "bound raised", "better designs", "cost lowered"
    note = (
        "A heuristic also counts in the step that ran it, and its seconds add up over threads. "
        "Better designs are the calls that left one."
    )
    return Table("Steps", header, rows, left_aligned=(0, 1), note=note)
