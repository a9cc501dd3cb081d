"""The tables that answer a planner's questions, for the terminal and the page."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ssd_models import Instance, OpenSite, Result
from ssd_models.problem.errors import some
from ssd_models.problem.fields import FIELDS, Field, is_set
from ssd_models.problem.result import COST_NAMES
from ssd_models.problem.units import dimension_of
from validation.planning.explanation import Explanation
from validation.planning.saving import Saving
from validation.report.decision import Plan
from validation.report.labels import NO_UNITS, NOTHING, Units, amount, cell, percent, rough, titled
from validation.report.tables import Table, approximation_note, has_sizes, lost_share, more_rows

# A change that is less than this share of the cost comes from rounding.
_NOISE = 1e-9
_SPREAD = ("mean", "p90", "worst")
# What the assumptions call a field, where its name would not tell a reader.
_PLAIN = {
    "fixed_cost": "Fixed cost of an open site",
    "capacity_cost": "Price of capacity, before its curve",
    "service_cost": "Cost of serving one customer",
    "waiting_cost": "Cost of one customer's time at a site",
    "service_cv": "Variation of service times (cv)",
    "server_rate": "Capacity of one server",
    "max_capacity": "Largest capacity of a site",
    "min_capacity": "Smallest capacity of a site",
    "existing_capacity": "Existing capacity, free and never reduced",
    "min_sites": "Fewest open sites",
    "max_sites": "Most open sites",
    "max_distance": "Longest trip allowed",
    "wait_share": "Share who must be within the wait target",
    "waiting_room": "Places to wait, beyond which arrivals are lost",
    "lost_cost": "Cost of one lost arrival",
    "max_lost_share": "Largest share of arrivals lost, in any period",
}

# What a site's table calls a rule that binds.
_RULES = {
    "max_capacity": "largest size",
    "min_capacity": "smallest size",
    "existing_capacity": "existing size",
    "max_utilization": "utilization",
    "max_mean_wait": "promise",
    "wait_share": "promise",
    "min_load": "least load",
    "max_lost_share": "lost share",
}


def in_plain_words(sites: Table, staff: str) -> Table:
    """A table of sites for a reader who does not know the fields' names."""

    def plain(title: str, text: str) -> str:
        rules = (_RULES.get(name, name.replace("_", " ")) for name in text.split(", "))
        return ", ".join(dict.fromkeys(rules)) if title == "binding" else text

    names = {"servers": staff or "servers", "binding": "binding rule"}
    rows = [list(map(plain, sites.header, row)) for row in sites.rows]
    return replace(sites, header=[names.get(name, name) for name in sites.header], rows=rows)


def _signed(value: float | None) -> str:
    return "+" * (value is not None and value > 0) + amount(None if value is None else value + 0.0)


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
    measures[titled("mean wait", clock.unit)] = wait
    measures["within target"] = lambda site: percent(site.share_within_target, 1)
    measures["lost"] = lambda site: percent(site.lost_share, 1)

    def pair(name: str, show: Callable[[OpenSite], str]) -> str:
        own = [show(sites[name]) for sites in (plan.before, plan.after) if name in sites]
        return NOTHING if set(own) == {NOTHING} else " → ".join(own)

    names = list(change)[:most]
    rows = [(n, change[n], *(pair(n, show) for show in measures.values())) for n in names]
    note = "A pair is today → proposal. A site that closes has today's figures. "
    note = (note + more_rows(len(change), len(rows))).strip()
    header = "site", "change", *measures
    return Table("What changes at each site", header, rows, (0, 1), note).filled()


def cost_parts_table(plan: Plan) -> Table:
    designs, rows = list(plan.designs.values()), []
    names = dict.fromkeys(name for r in designs[::-1] for name, cost in r.costs.items() if cost)
    parts = {COST_NAMES.get(n, n.capitalize()): [r.costs.get(n) for r in designs] for n in names}
    parts["Total"] = [result.objective for result in designs]
    if stuck := bool(plan.today and plan.today.overloaded):
        parts["Total"][0] = None
    for name, costs in parts.items():
        old, new = costs[0], costs[-1]
        change = None if plan.today is None or old is None or new is None else new - old
        change = change and change * (abs(change) > _NOISE * plan.proposal.objective)
        rows.append((name, *map(amount, costs), _signed(change)))
    notes = {
        "An overloaded site has no steady queue, so today's waiting cannot be costed.": stuck,
        "Today's sites are taken to be staffed by period too, up to their stated size. One that is "
        "overloaded has it all day.": plan.today and plan.instance.site_costs.by_period.any(),
    }
    note = " ".join(text for text, due in notes.items() if due)
    header = "", *plan.designs, "change"
    return Table(titled("Costs", plan.units.cost), header, rows, note=note).filled()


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
        *((name, _signed(v), f"{v / whole:+.1%}") for name, v in changes.items()),
        (
            f"Cost of the proposal ({saving.proposal})",
            amount(saving.cost_proposed),
            percent(saving.cost_proposed / whole, 1),
        ),
    ]
    header = "", titled("amount", units.cost), "share"
    return Table("Where the change in cost comes from", header, rows)


def service_table(results: Mapping[str, Result], units: Units = NO_UNITS) -> Table:
    """A row for each figure, and a column for each design."""

    def figures(name: str, key: str) -> list[float | None]:
        return [result.service.get(name, {}).get(key) for result in results.values()]

    trips = {
        f"Mean {units.trip}": "mean",
        f"{units.trip.capitalize()} that 90% stay within": "p90",
        "Highest access cost" if units.priced else "Longest trip": "worst",
    }
    waits = {
        "Mean wait": "mean",
        "Wait that 90% stay within": "arrivals_p90",
        "Mean wait at the slowest site": "worst",
    }
    clock = units.clock(value for key in waits.values() for value in figures("wait", key))
    rows = [(titled(n, units.travel), *map(amount, figures("travel", k))) for n, k in trips.items()]
    rows += [(titled(n, clock.unit), *map(clock, figures("wait", k))) for n, k in waits.items()]
    rows.append(("Share turned away", *(percent(lost_share(r), 2) for r in results.values())))
    note = "Over all demand served."
    for within in set(figures("coverage", "within")) - {None}:
        shares = (percent(share, 1) for share in figures("coverage", "share"))
        rows.append((f"Share of all demand {units.within(within or 0.0)}", *shares))
        note = "Travel and waits are over the demand that is served."
    if any(wait is not None for wait in figures("wait", "mean")):
        note += " Waits are before service, and a single one has no upper limit."
        if None in figures("wait", "arrivals_p90"):
            note += " Their percentile needs a steady queue with exponential service at every site."
    note = f"{note} {approximation_note(*results.values())}".strip()
    return Table("What customers feel", ("", *results), rows, note=note).filled()


def service_by_site_table(result: Result, most: int, units: Units = NO_UNITS) -> Table:
    felt = result.service.get("sites", {})
    sites = sorted((s for s in result.sites if s.id in felt), key=lambda site: -site.load)[:most]
    clock = units.clock(felt[s.id]["wait"][key] for s in sites for key in _SPREAD[:2])
    rows = [
        (s.id, *(amount(felt[s.id]["travel"][key]) for key in _SPREAD),
         *(clock(felt[s.id]["wait"][key]) for key in _SPREAD[:2]))
        for s in sites
    ]  # fmt: skip
    travel = (titled(f"{name} {units.trip}", units.travel) for name in ("mean", "90%", "worst"))
    header = ("site", *travel, *(titled(f"{name} wait", clock.unit) for name in ("mean", "90%")))
    note = f"Nine in ten travel or wait no more than the 90% figure. {approximation_note(result)}"
    note = note.strip()
    return Table("Service by site", header, rows, note=note).filled()


def assumptions_table(instance: Instance, units: Units = NO_UNITS) -> Table:
    access = instance.access_cost
    each = "customer" if instance.access_per == "customer" else "unit of demand"
    by_metric = (
        "given for each pair" + ", whatever the demand" * (each == "customer")
        if not isinstance(access, Mapping)
        else (
            f"{cell(access['per_distance'])} {units.money} for each {each} and "
            f"{units.distance or 'unit'} of "
            f"{'straight' if access['metric'] == 'euclidean' else 'great-circle'} distance"
            + (", rounded to whole units" if "rounding" in access else "")
        )
    )
    demand = f"{amount(float(instance.demand.sum()))} {units.rate}".strip()
    rows = [
        ("Possible sites", f"{instance.n_sites:,}"),
        ("Customers", f"{instance.n_customers:,}"),
        ("Total demand", f"{demand}, arriving at random"),
        *[("Cost curve of capacity", instance.curve_label)] * bool(instance.capacity_cost.any()),
        ("Cost of travel", " ".join(by_metric.split())),
        (
            "Who picks a customer's site",
            "the customer: the nearest" if instance.routing == "nearest" else "the planner",
        ),
    ]
    if (day := instance.site_costs.day).varies:
        busiest, split = instance.periods[day.busiest]["name"], instance.site_costs.by_period
        shape = f"{len(day.share):,}; at {busiest}, demand peaks at {day.peak:.3g} times its mean"
        sized = "all" if split.all() else f"{split.sum():,}" if split.any() else "none"
        rows += [("Periods", shape), ("Sites whose size changes by period", sized)]
    for name, field in FIELDS.items():
        value = getattr(instance, name)
        told = name in ("demand", "periods") or field.choices
        if not told and is_set(field, value) and _matters(value):
            label = _PLAIN.get(name, name.replace("_", " ").capitalize())
            rows.append((label, _range(field, value, units)))
    return Table("Assumptions", ("input", "value"), rows, (0, 1))


def _matters(value: Any) -> bool:
    """A cost that is 0 everywhere does not."""
    return not isinstance(value, np.ndarray) or bool(value.any())


def _range(field: Field, value: Any, units: Units) -> str:
    """A field's values in words, with their unit."""
    if not field.numeric:
        count = sum(map(bool, value))
        return f"set at {count:,} of the sites" if field.owner == "site" else f"{count:,} given"
    every = np.atleast_1d(value)
    own = every[every != field.default]
    ends, unit = [float(own.min()), float(own.max())], ""
    above, below = dimension_of(field.name)
    if above == "time":
        clock = units.clock(ends)
        ends, unit = [end * (clock.factor or 1) for end in ends], clock.unit
    elif field.ratio and field.high == 1:
        ends, unit = [100 * end for end in ends], "%"
    elif above == "money":
        unit = units.cost if below or field.name == "capacity_cost" else units.money
    elif above:
        unit = {"demand": units.rate, "distance": units.distance}.get(above, "")
    text = f"{' to '.join(dict.fromkeys(map(cell, ends)))} {unit}".strip().replace(" %", "%")
    return text + ", where set" * (len(own) < len(every))


def explanation_tables(explanation: Explanation) -> list[Table]:
    def extra(row: Mapping[str, Any]) -> tuple[str, str]:
        if row["extra_cost"] is None:
            return (
                "no design is possible" if row["status"] == "infeasible" else "none found in time"
            ), "–"
        return amount(row["extra_cost"]), amount(row["extra_cost_low"])

    def changes(row: Mapping[str, Any]) -> str:
        moves = {
            key: [n for n in row[key] or () if n != row.get("id")] for key in ("opens", "closes")
        }
        moves["sends nobody to"] = row["idle"]
        return "; ".join(f"{key} {some(names, 3)}" for key, names in moves.items() if names) or "–"

    def searches(title: str, key: str, rows: list[dict[str, Any]]) -> Table:
        cells = [(str(row[key]), *extra(row), changes(row)) for row in rows]
        return Table(
            title,
            (title.lower(), "extra cost", "at least", "the best design then also"),
            cells,
            (0, 3),
            prose=(3,),
        )

    ranked = sorted(
        explanation.sites, key=lambda r: np.inf if r["extra_cost"] is None else r["extra_cost"]
    )
    room = [
        (r["id"], amount(r["load"]), amount(r["most_load"]), percent(r["growth"], 1), r["rule"])
        for r in sorted(
            explanation.headroom, key=lambda r: np.inf if r["growth"] is None else r["growth"]
        )
    ]
    return [
        searches("Without", "id", [row for row in ranked[::-1] if row["open"]]),
        searches("With", "id", [row for row in ranked if not row["open"]]),
        searches("Open sites", "count", list(explanation.site_counts)),
        Table(
            "Room to grow",
            ("site", "load", "most load", "room to grow", "then it breaks its"),
            room,
            (0, 4),
        ),
    ]
