"""What a report shows, as a page or a workbook: the decision first, and the checks last."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ssd_models import OpenSite, Result
from ssd_models.problem.result import COST_NAMES
from validation.harness.verdict import Report, rounded_up
from validation.planning.coverage import with_coverage
from validation.planning.today import TODAY
from validation.report import decision, pictures, tables, what_if
from validation.report.assumptions import assumptions_table
from validation.report.comparison_tables import checks_table, differences_table, saving_table
from validation.report.labels import (
    NOISE,
    NOTHING,
    Pair,
    amount,
    percent,
    quantity,
    rough,
    rule_name,
    signed,
    titled,
)
from validation.report.parts import Column, Gallery, Part, Table, Text
from validation.report.plan import Plan


def parts_of(report: Report, plan: Plan | None, most: int) -> Iterator[Part]:
    """All the parts of a report, in order.

    `plan` is None if the report holds no design. `most` limits the rows of a long table.
    """
    notices = Table.of("Notices", report.notices, [("about the input and the results", str)])
    if plan is None:
        yield notices
    else:
        if failures := report.as_plan().failures:
            failed = "; ".join(f"{check.subject}: {check.detail}" for check in failures[:2])
            yield Text(f"A check failed. {failed}.", "failed")
        yield from decision.lead(plan)
        yield notices
        yield from _proposal(plan, most)
        yield from _details(plan, most)
        yield from _evidence(plan, most)
    yield checks_table(report.checks)
    yield Text(report.headline, report.verdict)
    yield from (Text(f"Not run: {name}: {why}.") for name, why in report.skipped.items())


def _proposal(plan: Plan, most: int) -> Iterator[Part]:
    """What changes, what that costs, and how well it serves and lasts."""
    report, units = plan.report, plan.units
    yield pictures.maps(plan)
    if report.today_kept is not None:
        note = (
            "Today's sites keep what is built, with the best staff and customers for each scenario."
        )
        kept = {"today's sites": report.today_kept}
        yield what_if.prospects_table("If today's sites are kept", plan.proposal, kept, units, note)
    yield from what_if.scenario_tables(report.instance, plan.proposal, most, units)
    if plan.today is not None:
        yield _changes_table(plan, most)
    yield _costs_table(plan, "Costs", units.cost, 1.0, amount)
    if plan.per_year is not None:
        yield _costs_table(plan, "Costs by the year", units.yearly, plan.per_year, rough)
    if report.saving is not None and report.saving.resizing is not None:
        yield saving_table(report.saving, units)
    designs = {
        # A result with no `service` does not fit the instance, and so has no coverage.
        name: with_coverage(plan.instance, result, plan.within if result.service else None)
        for name, result in plan.designs.items()
    }
    yield tables.service_table(plan.instance, designs, units)
    yield what_if.headroom_table(*plan.headroom, most)
    if plan.sweep is not None:
        note = "The checks of this report do not cover these designs."
        figures, moves = what_if.sweep_tables(plan.sweep, units, note)
        yield from (figures, Gallery([pictures.sweep_picture(plan.sweep, units)]), moves)


def _details(plan: Plan, most: int) -> Iterator[Part]:
    given = plan.instance, plan.proposal, most, plan.units
    yield tables.sites_table(*given, rule_name)
    if any(site.periods for site in plan.proposal.sites):
        yield tables.periods_table(*given, only_worst=True)
        yield pictures.days(plan)
        yield tables.periods_table(*given)
    yield tables.service_by_site_table(*given)
    yield tables.assignment_table(*given, plan.designs.get(TODAY))
    yield assumptions_table(plan.report.instance, plan.units)


def _evidence(plan: Plan, most: int) -> Iterator[Part]:
    report, units = plan.report, plan.units
    yield Text("How sure is this?", "heading")
    if report.gap is None:
        text = "Nothing here shows that no design is cheaper."
    else:
        gap = percent(rounded_up(report.gap), 2)
        text = f"Under these assumptions, no design is more than {gap} cheaper."
    for name in report.claimed:
        bound = amount(report.results[name].lower_bound)
        text += f" The lower bound of {bound} in {name} is its own claim, and was not confirmed."
    yield Text(text)
    yield Text("The rest of this page is for whoever checks the work.", "note")
    yield Text(str(report.instance), "note")
    yield tables.results_table(report.results, units, report.claimed, TODAY)
    yield Gallery(pictures.evidence(report, units))
    if len(report.results) > 1:
        yield tables.costs_table(report.results, units)
        yield differences_table(report.differences(), units)
        capacities = {
            label: {site.id: quantity(site.capacity) for site in result.sites}
            for label, result in report.results.items()
        }
        title = titled("Capacities", units.rate)
        yield tables.sizes_table(title, capacities, most, unit=units.rate, folded=True)


def _changes_table(plan: Plan, most: int) -> Table:
    """Each site of today's network or of the proposal, with those that change first."""
    change = dict.fromkeys(plan.opens, "opens") | dict.fromkeys(plan.closes, "closes")
    for name in plan.resized:
        grows = plan.size(plan.after[name]) > plan.size(plan.before[name])
        change[name] = "grows" if grows else "shrinks"
    change |= {name: "stays" for name in plan.after if name not in change}
    figures = tables.site_columns(plan.instance, plan.units, rough)
    overloaded = plan.today.overloaded if plan.today else ()

    def paired(title: str, show: Callable[[OpenSite], str]) -> Column:
        def pair(name: str) -> str:
            old, new = (show(at[name]) if name in at else None for at in (plan.before, plan.after))
            if name in overloaded and (title, show) == figures.get("mean_wait"):
                old = "no end"
            return Pair.of(old, new)

        return title, pair

    size = "servers" if plan.staff else "capacity"
    shown = tables.picked(figures, size, "load", "mean_wait", "share_within_target", "lost_share")
    columns = [("site", str), ("change", change.__getitem__), *(paired(*c) for c in shown)]
    note = "A pair is today → proposal. A site that closes has today's figures."
    return Table.of("What changes at each site", change, columns, note, most=most)


def _cost_parts(plan: Plan, result: Result) -> dict[str, float]:
    """The costs by their plain names, with the sites' fixed costs apart from their size."""
    instance = plan.instance
    parts = {COST_NAMES.get(name, name.capitalize()): cost for name, cost in result.costs.items()}
    if "opening" not in result.costs:
        return parts
    rent = float(instance.fixed_cost[np.isin(instance.site_ids, result.open_sites)].sum())
    size = parts.pop(COST_NAMES["opening"]) - rent
    size_name = f"Staff ({plan.staff})" if plan.staff else "Capacity"
    opening = {"Rent and other fixed costs": rent, size_name: size if size > NOISE * rent else 0.0}
    return opening | parts


def _costs_table(
    plan: Plan, title: str, unit: str, scale: float, show: Callable[..., str]
) -> Table:
    """Each cost times `scale`, for today and for the proposal, with the change between them."""
    designs = [_cost_parts(plan, result) for result in plan.designs.values()]
    names = dict.fromkeys(name for parts in designs[::-1] for name, cost in parts.items() if cost)
    costs: dict[str, Any] = {name: [parts.get(name) for parts in designs] for name in names}
    costs["Total"] = plan.totals

    def cost(design: int, name: str) -> str:
        return NOTHING if costs[name][design] is None else show(scale * costs[name][design])

    def change(name: str) -> str:
        old, new = costs[name][0], costs[name][-1]
        if plan.today is None or old is None or new is None:
            return NOTHING
        return signed(scale * (new - old) if abs(new - old) > NOISE * abs(new) else 0.0, show)

    by_design = [(label, partial(cost, n)) for n, label in enumerate(plan.designs)]
    columns: list[Column] = [("", str), *by_design, ("change", change)]
    return Table.of(titled(title, unit), costs, columns, *_cost_notes(plan), unit=unit, total=True)


def _cost_notes(plan: Plan) -> Iterator[str]:
    if plan.endless_queue:
        yield "An overloaded site has no steady queue, so today's waiting cannot be costed."
    elif plan.today and plan.instance.site_costs.day.varies:
        yield (
            "Waiting is costed as if each period were a steady state, but as it really is at any "
            "site of today that is smaller than is best."
        )
    if plan.today and plan.instance.site_costs.by_period.any():
        yield (
            "Today's sites are taken to be staffed by period too, up to their stated size. "
            "One that is overloaded has it all day."
        )
