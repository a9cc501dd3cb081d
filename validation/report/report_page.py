"""The page for whoever decides: the decision first, and the checks last.

It is the parts of each of `SECTIONS`, in order. Long tables are cut and plots are images, so that
it stays small.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from validation.harness.verdict import Report, rounded_up
from validation.planning.coverage import reach_of, with_coverage
from validation.planning.sweeps import Sweep
from validation.report import decision, period_tables, pictures, tables
from validation.report import planning_tables as planning
from validation.report.assumptions import assumptions_table
from validation.report.decision import Plan
from validation.report.labels import Units, amount, percent, rough, titled
from validation.report.page import Figure, Folded, Heading, Lead, Part, Verdict, write
from validation.report.sweep_tables import sweep_tables

_MOST_ROWS = 1000


def write_page(
    report: Report,
    path: str | PathLike[str],
    labels: Sequence[str],
    sweep: Sweep | None,
    within: float | str | None,
) -> None:
    plan = Plan.of(report, Units.of(report.instance))
    reach = None if within is None else reach_of(report.instance, within)
    plan = plan and replace(plan, sweep=sweep, within=reach)
    parts: list[Part] = [_notices(report)]
    if plan is not None:
        parts = [part for section in SECTIONS for part in section(plan)]
    parts += [tables.checks_table(report.checks), Verdict(report.verdict, report.headline)]
    parts += [f"Not run: {name}: {why}." for name, why in report.skipped.items()]
    title = str(report.instance) if plan is None else decision.title(plan)
    write(Path(path), title, parts, above=report.instance.name)


def _decision(plan: Plan) -> Iterator[Part]:
    failures = plan.report.as_plan().failures
    failed = "; ".join(f"{check.subject}: {check.detail}" for check in failures[:2])
    lines = decision.lines(plan)
    if found := " ".join(decision.findings(plan)):
        lines["Today's network"] = found
    yield Lead(lines, list(_figures(plan)), failed and f"A check failed. {failed}.")
    yield _notices(plan.report)


def _figures(plan: Plan) -> Iterator[Figure]:
    units, designs = plan.units, plan.designs.values()
    costs: list[float | None] = [result.objective for result in designs]
    if plan.endless_queue:
        costs[0] = None
    rows: dict[str, list[float | None]] = {
        "Sites": [len(result.open_sites) for result in designs],
        plan.staff.capitalize(): list(plan.sizes),
        titled("Total cost", units.cost): costs,
        titled(f"Mean {units.trip}", units.travel): plan.felt("travel", "mean"),
    }
    if tables.has_queues(plan.instance):
        rows["Mean wait"] = plan.felt("wait", "mean")
    for name, (*before, after) in rows.items():
        show = units.duration if name == "Mean wait" else rough
        if name and after is not None:
            notes = (
                "no figure for today" if old is None else f"today {show(old)}" for old in before
            )
            yield Figure(name, show(after), "".join(notes))


def _notices(report: Report) -> tables.Table:
    rows = [(notice,) for notice in getattr(report, "notices", report.instance.notices)]
    return tables.Table("Notices", ("about the input and the results",), rows, prose=(0,))


def _maps(plan: Plan) -> Iterator[Part]:
    yield from pictures.maps(plan)


def _changes(plan: Plan) -> Iterator[Part]:
    if plan.today is not None:
        yield planning.changes_table(plan, _MOST_ROWS)


def _costs(plan: Plan) -> Iterator[Part]:
    yield planning.cost_parts_table(plan)
    if (saving := plan.report.saving) is not None and saving.resizing is not None:
        yield planning.saving_table(saving, plan.units)


def _service(plan: Plan) -> Iterator[Part]:
    designs = plan.designs
    for name, result in designs.items():
        if result.service:  # one that has none does not fit the instance
            designs[name] = with_coverage(plan.instance, result, plan.within)
    yield planning.service_table(plan.instance, designs, plan.units)


def _sweep(plan: Plan) -> Iterator[Part]:
    if plan.sweep is not None:
        figures, moves = sweep_tables(plan.sweep, plan.units)
        note = f"{figures.note} The checks on this page do not cover these designs."
        yield replace(figures, note=note.strip())
        yield [pictures.sweep_picture(plan.sweep, plan.units)]
        yield moves


def _sites(plan: Plan) -> Iterator[Part]:
    sites = tables.sites_table(plan.instance, plan.proposal, _MOST_ROWS, plan.units)
    yield planning.in_plain_words(sites, plan.staff)
    if any(site.periods for site in plan.proposal.sites):
        given = plan.instance, plan.proposal, _MOST_ROWS, plan.units
        yield planning.in_plain_words(period_tables.busiest_table(*given), plan.staff)
        yield Folded(planning.in_plain_words(period_tables.periods_table(*given), plan.staff))
    yield Folded(
        planning.service_by_site_table(plan.instance, plan.proposal, _MOST_ROWS, plan.units)
    )


def _customers(plan: Plan) -> Iterator[Part]:
    before = plan.today.result if plan.today else None
    yield Folded(
        tables.assignment_table(plan.instance, plan.proposal, _MOST_ROWS, plan.units, before)
    )


def _assumptions(plan: Plan) -> Iterator[Part]:
    yield assumptions_table(plan.instance, plan.units)


def _evidence(plan: Plan) -> Iterator[Part]:
    report, units = plan.report, plan.units
    yield Heading("How sure is this?")
    if report.gap is None:
        text = "Nothing here shows that no design is cheaper."
    else:
        gap = percent(rounded_up(report.gap), 2)
        text = f"Under these assumptions, no design is more than {gap} cheaper."
    for name in report.claimed:
        bound = amount(report.results[name].lower_bound)
        text += f" The lower bound of {bound} in {name} is its own claim, and was not confirmed."
    yield f"{text} The rest of this page is for whoever checks the work."
    yield str(report.instance)
    yield tables.results_table(report.results, units, report.claimed)
    yield pictures.evidence(report, units)
    if len(report.results) > 1:
        yield Folded(tables.costs_table(report.results, units))
        yield Folded(tables.differences_table(report, units))
        yield Folded(tables.capacities_table(report.results, _MOST_ROWS, units))


SECTIONS: tuple[Callable[[Plan], Iterator[Part]], ...] = (
    _decision,
    _maps,
    _changes,
    _costs,
    _service,
    _sweep,
    _sites,
    _customers,
    _assumptions,
    _evidence,
)
