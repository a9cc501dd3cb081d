"""The tables that set a proposal beside today's network."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssd_models import OpenSite, Result
from ssd_models.problem.result import COST_NAMES
from validation.planning.headroom import Headroom
from validation.planning.today import Saving
from validation.report.labels import (
    NO_UNITS,
    NOTHING,
    RULE_NAMES,
    Number,
    Pair,
    Units,
    amount,
    percent,
    rough,
    sentences,
    titled,
)
from validation.report.plan import Plan
from validation.report.tables import (
    Table,
    has_queues,
    has_sizes,
    more_rows,
)

# A change that is less than this share of the cost comes from rounding.
_NOISE = 1e-9


def in_plain_words(sites: Table, staff: str) -> Table:
    """A table of sites for a reader who does not know the fields' names."""

    def plain(title: str, text: str) -> str:
        if title != "binding":
            return text
        rules = (RULE_NAMES.get(name, name.replace("_", " ")) for name in text.split(", "))
        return ", ".join(dict.fromkeys(rules))

    names = {"servers": staff or "servers", "binding": "binding rule"}
    rows = [list(map(plain, sites.header, row)) for row in sites.rows]
    return replace(sites, header=[names.get(name, name) for name in sites.header], rows=rows)


def _signed(value: float | None) -> str:
    if value is None or value <= 0:
        return amount(value)
    return Number.of(value, f"+{amount(value)}")


def changes_table(plan: Plan, most: int) -> Table:
    """Each site of today's network or of the proposal, with those that change first."""
    change = dict.fromkeys(plan.opens, "opens") | dict.fromkeys(plan.closes, "closes")
    for name in plan.resized if has_sizes(plan.instance) else ():
        grows = plan.size(plan.after[name]) > plan.size(plan.before[name])
        change[name] = "grows" if grows else "shrinks"
    change |= {name: "stays" for name in plan.after if name not in change}
    sites = [*plan.before.values(), *plan.after.values()]
    clock = plan.units.clock(site.mean_wait for site in sites)
    overloaded = plan.today.overloaded if plan.today else ()

    def wait(site: OpenSite) -> str:
        stuck = site.id in overloaded and site is plan.before[site.id]
        return "no end" if stuck else clock(site.mean_wait)

    measures: dict[str, Callable[[OpenSite], str]] = {}
    if has_sizes(plan.instance):
        measures[plan.staff or titled("capacity", plan.units.rate)] = lambda s: rough(plan.size(s))
    measures[titled("load", plan.units.rate)] = lambda site: rough(site.load)
    if has_queues(plan.instance):
        measures[titled("mean wait", clock.unit)] = wait
    measures["within target"] = lambda site: percent(site.share_within_target, 1)
    measures["lost"] = lambda site: percent(site.lost_share, 1)

    def pair(name: str, show: Callable[[OpenSite], str]) -> str:
        old, new = plan.before.get(name), plan.after.get(name)
        return Pair.of(show(old) if old else None, show(new) if new else None)

    names = list(change)[:most]
    rows = [(n, change[n], *(pair(n, show) for show in measures.values())) for n in names]
    note = "A pair is today → proposal. A site that closes has today's figures. "
    note = (note + more_rows(len(change), len(rows))).strip()
    header = "site", "change", *measures
    return Table("What changes at each site", header, rows, (0, 1), note).filled()


def headroom_table(plan: Plan, most: int) -> Table:
    planned, restaffed = plan.headroom
    later = {room.site: room for room in restaffed}

    def cells(room: Headroom | None) -> tuple[str, str]:
        if room is None:
            return NOTHING, NOTHING
        if room.growth == np.inf:
            return "no limit", NOTHING
        return percent(room.rounded_down, 1), RULE_NAMES.get(room.rule, room.rule)

    ranked = sorted(planned, key=lambda room: room.growth)[:most]
    rows = [(room.site or "", *cells(room), *cells(later.get(room.site))) for room in ranked]
    header = "site", "at its size", "up to its", "after staffing again", "then up to its"
    note = "The share by which all demand can grow, with nobody changing site."
    note = sentences(note, more_rows(len(planned), len(rows)))
    return Table("Room to grow", header, rows, (0, 2, 4), note).filled()


def _cost_parts(plan: Plan, result: Result) -> dict[str, float]:
    """The costs by their plain names, with the sites' fixed costs apart from their size."""
    instance = plan.instance
    parts = {COST_NAMES.get(name, name.capitalize()): cost for name, cost in result.costs.items()}
    if "opening" not in result.costs:
        return parts
    rent = float(instance.fixed_cost[np.isin(instance.site_ids, result.open_sites)].sum())
    size = parts.pop(COST_NAMES["opening"]) - rent
    size_name = f"Staff ({plan.staff})" if plan.staff else "Capacity"
    opening = {"Rent and other fixed costs": rent, size_name: size if size > _NOISE * rent else 0.0}
    return opening | parts


def cost_parts_table(plan: Plan, yearly: bool = False) -> Table:
    scale, unit = 1.0, plan.units.cost
    if yearly and plan.per_year is not None:
        scale, unit = plan.per_year, plan.units.yearly
    designs = [_cost_parts(plan, result) for result in plan.designs.values()]
    names = dict.fromkeys(name for parts in designs[::-1] for name, cost in parts.items() if cost)
    lines = {name: [parts.get(name) for parts in designs] for name in names}
    lines["Total"] = [result.objective for result in plan.designs.values()]
    if plan.endless_queue:
        lines["Total"][0] = None
    rows = []
    for name, costs in lines.items():
        old, new = costs[0], costs[-1]
        change = None
        if plan.today is not None and old is not None and new is not None:
            change = scale * (new - old) if abs(new - old) > _NOISE * abs(new) else 0.0
        rows.append((name, *(amount(cost and scale * cost) for cost in costs), _signed(change)))
    notes = []
    if plan.endless_queue:
        notes.append("An overloaded site has no steady queue, so today's waiting cannot be costed.")
    if plan.today and plan.instance.site_costs.day.varies and not plan.endless_queue:
        notes.append(
            "Waiting is costed as if each period were a steady state, but as it really is at any "
            "site of today that is smaller than is best."
        )
    if plan.today and plan.instance.site_costs.by_period.any():
        notes.append(
            "Today's sites are taken to be staffed by period too, up to their stated size. "
            "One that is overloaded has it all day."
        )
    note = sentences(*notes)
    header = "", *plan.designs, "change"
    title = "Costs by the year" if yearly else "Costs"
    return Table(titled(title, unit), header, rows, note=note, unit=unit).filled()


def saving_table(saving: Saving, units: Units = NO_UNITS) -> Table:
    """The steps from today's cost to the proposal's. A step that costs more has a plus sign."""
    steps = {
        "Resizing those sites, with nobody moved": saving.resizing,
        "Then moving sites and customers": saving.moving,
    }
    whole = saving.cost_today or 1.0
    changes = {
        name: -v if abs(v) > _NOISE * whole else 0.0 for name, v in steps.items() if v is not None
    }
    changes = changes or {"All changes": -saving.total}
    rows = [
        (f"Cost of {saving.baseline}", amount(saving.cost_today), percent(1, 1)),
        *(
            (name, _signed(v), Number.of(v / whole, f"{v / whole:+.1%}"))
            for name, v in changes.items()
        ),
        (
            f"Cost of the proposal ({saving.proposal})",
            amount(saving.cost_proposed),
            percent(saving.cost_proposed / whole, 1),
        ),
    ]
    header = "", titled("amount", units.cost), "share"
    return Table("Where the change in cost comes from", header, rows)
