"""What a report shows, as a page or a workbook: the decision first, and the checks last."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from validation.harness.verdict import Report, rounded_up
from validation.planning.coverage import with_coverage
from validation.planning.today import TODAY
from validation.report import comparison_tables, decision, period_tables, pictures, tables
from validation.report import planning_tables as planning
from validation.report.assumptions import assumptions_table
from validation.report.labels import NOTHING, amount, percent, rough, titled
from validation.report.page import Figure, Folded, Heading, Lead, Part, Verdict
from validation.report.plan import Plan
from validation.report.scenario_tables import kept_table, scenarios_table, staff_table
from validation.report.sweep_tables import sweep_tables


@dataclass(frozen=True)
class Medium:
    """A page cuts long tables, so that it stays small. A workbook has no pictures."""

    most_rows: int
    pictures: bool


def parts_of(report: Report, plan: Plan | None, medium: Medium) -> list[Part]:
    """`plan` is None if the report holds no design."""
    parts: list[Part] = [_notices(report)]
    if plan is not None:
        parts = [part for section in SECTIONS for part in section(plan, medium)]
    parts += [
        comparison_tables.checks_table(report.checks),
        Verdict(report.verdict, report.headline),
    ]
    return parts + [f"Not run: {name}: {why}." for name, why in report.skipped.items()]


def _decision(plan: Plan, medium: Medium) -> Iterator[Part]:
    failures = plan.report.as_plan().failures
    failed = "; ".join(f"{check.subject}: {check.detail}" for check in failures[:2])
    lines = decision.lines(plan)
    yield Lead(lines, list(_figures(plan)), failed and f"A check failed. {failed}.")
    yield _notices(plan.report)


def _figures(plan: Plan) -> Iterator[Figure]:
    units, designs = plan.units, plan.designs.values()
    costs: list[float | None] = [result.objective for result in designs]
    if plan.endless_queue:
        costs[0] = None
    rows = {"Sites": [rough(len(result.open_sites)) for result in designs]}
    if plan.staff:
        rows[plan.staff.capitalize()] = list(map(rough, plan.sizes))
    rows[titled("Total cost", units.cost)] = list(map(rough, costs))
    if plan.per_year is not None:
        yearly = [cost and cost * plan.per_year for cost in costs]
        rows[titled("Total cost", units.yearly)] = list(map(rough, yearly))
    rows[titled(f"Mean {units.trip}", units.travel)] = list(map(rough, plan.felt("travel", "mean")))
    if tables.has_queues(plan.instance):
        clock = units.clock(waits := plan.felt("wait", "mean"))
        rows[titled("Mean wait", clock.unit)] = list(map(clock, waits))
    rows["Arrivals lost"] = [percent(result.lost_share, 1) for result in designs]
    for name, (*today, proposal) in rows.items():
        if proposal != NOTHING:
            yield Figure(name, proposal, *today)


def _notices(report: Report) -> tables.Table:
    rows = [(notice,) for notice in report.notices]
    return tables.Table("Notices", ("about the input and the results",), rows, prose=(0,))


def _maps(plan: Plan, medium: Medium) -> Iterator[Part]:
    if medium.pictures:
        yield from pictures.maps(plan)


def _scenarios(plan: Plan, medium: Medium) -> Iterator[Part]:
    if plan.report.instance.scenarios is not None:
        given = plan.report.instance, plan.proposal, medium.most_rows
        yield scenarios_table(*given, plan.units, plan.staff)
        yield staff_table(*given, plan.staff)
    if plan.report.today_kept is not None:
        yield kept_table(plan.report.today_kept, plan.proposal, plan.units)


def _changes(plan: Plan, medium: Medium) -> Iterator[Part]:
    if plan.today is not None:
        yield planning.changes_table(plan, medium.most_rows)


def _costs(plan: Plan, medium: Medium) -> Iterator[Part]:
    yield planning.cost_parts_table(plan)
    if plan.per_year is not None:
        yield planning.cost_parts_table(plan, yearly=True)
    if (saving := plan.report.saving) is not None and saving.resizing is not None:
        yield planning.saving_table(saving, plan.units)


def _service(plan: Plan, medium: Medium) -> Iterator[Part]:
    designs = plan.designs
    for name, result in designs.items():
        if result.service:  # one that has none does not fit the instance
            designs[name] = with_coverage(plan.instance, result, plan.within)
    yield tables.service_table(plan.instance, designs, plan.units)


def _headroom(plan: Plan, medium: Medium) -> Iterator[Part]:
    yield planning.headroom_table(plan, medium.most_rows)


def _sweep(plan: Plan, medium: Medium) -> Iterator[Part]:
    if plan.sweep is not None:
        figures, moves = sweep_tables(plan.sweep, plan.units)
        note = f"{figures.note} The checks on this page do not cover these designs."
        yield replace(figures, note=note.strip())
        if medium.pictures:
            yield [pictures.sweep_picture(plan.sweep, plan.units)]
        yield moves


def _sites(plan: Plan, medium: Medium) -> Iterator[Part]:
    sites = tables.sites_table(plan.instance, plan.proposal, medium.most_rows, plan.units)
    yield planning.in_plain_words(sites, plan.staff)
    if any(site.periods for site in plan.proposal.sites):
        given = plan.instance, plan.proposal, medium.most_rows, plan.units
        yield planning.in_plain_words(period_tables.busiest_table(*given), plan.staff)
        if medium.pictures:
            yield from pictures.days(plan)
        yield Folded(planning.in_plain_words(period_tables.periods_table(*given), plan.staff))
    yield Folded(
        tables.service_by_site_table(plan.instance, plan.proposal, medium.most_rows, plan.units)
    )


def _customers(plan: Plan, medium: Medium) -> Iterator[Part]:
    before = plan.today.result if plan.today else None
    yield Folded(
        tables.assignment_table(plan.instance, plan.proposal, medium.most_rows, plan.units, before)
    )


def _assumptions(plan: Plan, medium: Medium) -> Iterator[Part]:
    yield assumptions_table(plan.report.instance, plan.units)


def _evidence(plan: Plan, medium: Medium) -> Iterator[Part]:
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
    yield tables.results_table(report.results, units, report.claimed, TODAY)
    if medium.pictures:
        yield pictures.evidence(report, units)
    if len(report.results) > 1:
        yield Folded(tables.costs_table(report.results, units))
        yield Folded(comparison_tables.differences_table(report, units))
        yield Folded(comparison_tables.capacities_table(report.results, medium.most_rows, units))


SECTIONS: tuple[Callable[[Plan, Medium], Iterator[Part]], ...] = (
    _decision,
    _maps,
    _scenarios,
    _changes,
    _costs,
    _service,
    _headroom,
    _sweep,
    _sites,
    _customers,
    _assumptions,
    _evidence,
)
