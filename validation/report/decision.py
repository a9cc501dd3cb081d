"""A report's conclusion in plain words, for the top of the page and the end of the terminal.

`lead` gathers a few sentences on each subject, from a function for each. A list of figures such as
`plan.sizes` has today's first, if there is a network today, and the proposal's last.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ssd_models import Result
from ssd_models.problem.result import losing_pays
from validation.checks.check import differs
from validation.planning.headroom import Headroom, least
from validation.report.findings import findings
from validation.report.labels import counted, listed, percent, rough, rule_name, sentences, titled
from validation.report.parts import Column, Lead, Part, Table, Text
from validation.report.plan import Plan
from validation.report.tables import (
    approximation_note,
    felt,
    floor_note,
    has_queues,
    has_sizes,
    how_lost,
)
from validation.report.what_if import effect, scenarios_note

# A title names this many sites at most, and counts them if there are more.
_IN_TITLE = 3
# A smaller change of cost would be shown as 0.0%.
_LEAST_SHOWN = 5e-4
# A mean wait or trip counts as a gain once it is below this share of today's.
_GAIN = 0.99


def _running_cost(result: Result) -> float:
    return sum(result.costs.get(name, 0.0) for name in ("opening", "serving", "carry_over"))


def title(plan: Plan) -> str:
    if plan.sites_today is None:
        count = len(plan.proposal.open_sites)
        text = f"Run {count:,} of {counted(plan.instance.n_sites, 'possible site')}"
        if plan.staff and plan.sizes[0] > 1:
            text += f" with {plan.sizes[0]:,.0f} {plan.staff}"
        return text
    few = len(plan.opens) + len(plan.closes) <= _IN_TITLE
    steps = [
        f"{verb} {listed(names) if few else counted(len(names), 'site')}"
        for verb, names in (("open", plan.opens), ("close", plan.closes))
        if names
    ] or ["keep the same sites"]
    old, new = plan.sizes[0], plan.sizes[-1]
    if plan.staff and old != new:
        steps.append(f"go from {old:,.0f} to {new:,.0f} {plan.staff}")
    elif plan.resized:
        steps.append(f"resize {counted(len(plan.resized), 'site')}")
    text = ", and ".join(filter(None, (", ".join(steps[:-1]), steps[-1])))
    return text[0].upper() + text[1:]


def _made_for_another(plan: Plan) -> str:
    if not (labels := plan.report.made_for_another):
        return ""
    return (
        f"The result in {listed(labels)} was made for another instance. Its figures here are those "
        "of its design on the data given now, and its saved costs and bound were not used."
    )


def _sites(plan: Plan) -> str:
    names = list(plan.after)
    if plan.sites_today is None:
        text = f"Run {listed(names, 15)}." if names else "Open no site."
    else:
        moves = (("Open", plan.opens), ("Close", plan.closes))
        text = "".join(f"{verb} {listed(moved)}. " for verb, moved in moves if moved)
        text += (
            f"That makes {counted(len(names), 'site')}, against {len(plan.sites_today):,} today."
            if text
            else "No site opens or closes."
        )
    if idle := plan.proposal.idle_sites:
        text += f" Of those, {len(idle):,} would serve nobody: {listed(idle)}."
    if plan.proposal.status == "stalled":
        text += " The search stopped once more work no longer paid, so a better design may exist."
    elif plan.proposal.status != "solved":
        text += " The search was stopped early, so a better design may exist."
    return text


def _sizes(plan: Plan) -> str:
    if not has_sizes(plan.instance) or not plan.after:
        return ""
    unit = "" if plan.staff else plan.units.rate
    what = f"The number of {plan.staff}" if plan.staff else "The capacity in all"
    steps = [
        f"{name} from {rough(plan.size(plan.before[name]))} to {rough(plan.size(plan.after[name]))}"
        for name in plan.resized
    ]
    text = f"{what} {_change(plan.sizes, unit)}."
    counts = [outcome.servers for outcome in plan.proposal.scenarios]
    if plan.staff and len(set(counts)) > 1:
        text = f"{what} runs from {min(counts):,} to {max(counts):,}, by scenario."
    if steps:
        text += f" Change {listed(steps, 5)}."
    new = [f"{name} with {rough(plan.size(plan.after[name]))}" for name in plan.opens]
    if new and plan.today:
        text += f" Start {listed(new, 5)}."
    return sentences(text, floor_note(plan.proposal))


def _cost(plan: Plan) -> str:
    designs = list(plan.designs.values())
    unit = plan.units.cost
    today = plan.today
    totals = [result.objective for result in designs]
    running = _change(list(map(_running_cost, designs)), unit)
    if plan.endless_queue:
        return (
            f"The cost of running the sites {running}. The total cost, with travel and waiting, is "
            f"{_with_unit(totals[-1], unit)}. Today's has no figure, as a queue grows without end."
        )
    text = f"The total cost {_change(totals, unit)}"
    share = totals[-1] / totals[0] - 1 if totals[0] else 0.0
    if abs(share) >= _LEAST_SHOWN:
        text += f", which is {percent(abs(share), 1)} {'more' if share > 0 else 'less'}"
    text += "."
    if plan.per_year is not None:
        yearly = _change([plan.per_year * total for total in totals], plan.units.money)
        text += f" Over a year, it {yearly}."
    if all(result.costs for result in designs) and _running_cost(plan.proposal):
        text += f" The part for running the sites {running}."
    if today is not None and today.broken and totals[-1] > totals[0] and plan.sound:
        text += (
            f" The extra {_with_unit(totals[-1] - totals[0], unit)} buys {listed(_gains(plan))}."
        )
    return text


def _gains(plan: Plan) -> list[str]:
    """What a dearer proposal does better than today's network, which breaks some rule."""
    broken = dict(plan.today.broken if plan.today else {})
    missed = [name for name in ("wait_share", "max_mean_wait") if broken.pop(name, None)]
    measures = {"wait": "a shorter mean wait"} if has_queues(plan.instance) else {}
    measures["travel"] = f"less {plan.units.trip}"
    gains = []
    for measure, gain in measures.items():
        old, new = plan.felt(measure, "mean")
        if old is not None and new is not None and new < _GAIN * old:
            gains.append(gain)
    if broken.pop("max_lost_share", None):
        gains.append("fewer lost arrivals")
    if missed:
        gains.append("a promise on waiting that every site keeps")
    if broken:
        gains.append(f"a network that keeps {_rules([*broken])}")
    return gains


def _travel(plan: Plan) -> str:
    means = plan.felt("travel", "mean")
    worst = plan.felt("travel", "worst")
    units = plan.units
    text = ""
    if None not in means:
        what, most = ("access cost", "highest") if units.priced else ("trip", "longest")
        text = f"The mean {what} {_change(means, units.travel)}, "
        text += f"and the {most} {_change(worst, units.travel)}."
    served = plan.proposal.demand_served
    total = float(plan.instance.demand.sum())
    leaves_out = any(flow.site is None for flow in plan.proposal.all_flows)
    if served < total and (plan.proposal.lost_share or leaves_out):
        text += f" A demand of {rough(served)} is served, out of {_with_unit(total, units.rate)}."
    return text.strip()


def _waiting(plan: Plan) -> str:
    waits = plan.felt("wait", "mean")
    if waits[-1] is None or not has_queues(plan.instance):
        return ""
    known = [wait for wait in waits if wait is not None]
    over = " over the whole day" if plan.instance.site_costs.day.varies else ""
    text = f"The mean wait before service{over} {_change(known, show=plan.units.duration)}."
    promised = [s.id for s in plan.proposal.sites if s.share_within_target is not None]
    if promised and plan.sound:
        every = "Every site" if len(promised) == len(plan.after) else "Every site that makes it"
        always = " in every period" if plan.instance.site_costs.day.varies else ""
        text += f" {every} keeps {plan.promise(promised)}{always}."
    return f"{text} {approximation_note(*plan.designs.values())}".strip()


def _busiest(plan: Plan) -> str:
    sites = [site for site in plan.proposal.sites if site.periods]
    if not (sites and plan.instance.periods):
        return ""
    busiest = {site.id: max(site.periods, key=lambda period: period.load) for site in sites}
    fullest = max(sites, key=lambda site: busiest[site.id].utilization)
    period, day = busiest[fullest.id], plan.instance.site_costs.day
    peak = plan.instance.periods[day.busiest]["name"]
    when = "then" if period.name == peak else f"in the period {period.name}:"
    text = (
        f"In the period {peak}, demand is {day.peak:.3g} times its mean. The fullest site is "
        f"{when} {fullest.id}, at {percent(period.utilization, 0)} of its capacity."
    )
    if plan.staff and plan.instance.site_costs.by_period.any():
        by_period = zip(*(site.periods for site in sites), strict=False)
        totals = [sum(period.servers or 0 for period in at_once) for at_once in by_period]
        span = f"from {min(totals):,} to {max(totals):,}"
        text += f" Over the day, the number of {plan.staff} runs {span}."
    return text


def _lost(plan: Plan) -> str:
    if plan.proposal.lost_share is None:
        return ""
    shares = [r.lost_share for r in plan.designs.values() if r.lost_share is not None]
    sites = plan.proposal.sites
    places = [
        (p.lost_share or 0.0, f"{s.id} in the period {p.name}") for s in sites for p in s.periods
    ]
    worst, place = max(places or [(site.lost_share or 0.0, site.id) for site in sites])
    change = _change(shares, show=lambda share: percent(share, 1))
    return (
        f"The share of arrivals who {how_lost(plan.instance)} {change}. "
        f"It is highest at {place}, with {percent(worst, 1)}."
    )


def _headroom(plan: Plan) -> str:
    if not has_sizes(plan.instance):
        return "No site has a size or a promise that more demand could break."
    planned, restaffed = plan.headroom
    if not planned:
        return ""
    text = f"At the planned sizes, {_room(least(planned))}."
    if not restaffed:
        return text
    first, later = least(planned), least(restaffed)
    same_site = later.site == first.site and later.rule == "max_capacity"
    if same_site and first.growth < np.inf and later.rounded_down == first.rounded_down:
        return f"{text} That site has no room for more staff."
    return f"{text} After staffing again, {_room(later)}."


def _room(room: Headroom) -> str:
    """A clause on how far demand can grow, and which rule then stops it."""
    if room.growth == np.inf:
        return "nothing limits the growth of demand"
    rule = rule_name(room.rule)
    verb = "breaks" if rule == "promise" else "reaches"
    event = f"{room.site or 'the network'} {verb} its {rule}"
    if room.rounded_down <= 0:
        return f"demand can hardly grow before {event}"
    return f"demand can grow by {percent(room.rounded_down, 1)} before {event}"


def _keeping_todays_sites(plan: Plan) -> str:
    if (kept := plan.report.today_kept) is None:
        return ""
    if kept.fails_in:
        return f"If they are kept, no staffing keeps the rules in {listed(kept.fails_in)}."
    if np.isnan(kept.cost):
        return "For some scenarios, no way was found to run them."
    but = f", but breaks {_rules(kept.broken)}" if kept.broken else ""
    return f"Keeping them {effect(kept, plan.proposal, plan.units)}{but}."


def _rules(fields: Sequence[str]) -> str:
    return f"the {'rules' if len(fields) > 1 else 'rule'} on {listed(fields).replace('_', ' ')}"


def _with_unit(value: float, unit: str) -> str:
    return f"{rough(value)} {unit}".strip()


def _change(
    values: Sequence[float | None], unit: str = "", show: Callable[[float], str] = rough
) -> str:
    """A phrase such as "is 5" for one value, or "rises from 4 to 5" for before and after."""
    old, new = values[0] or 0.0, values[-1] or 0.0
    end = f"{show(new)} {unit}".strip()
    if len(values) == 1:
        return f"is {end}"
    if show(old) == show(new):
        return f"stays at about {end}" if differs(old, new) else f"stays at {end}"
    return f"{'rises' if new > old else 'falls'} from {show(old)} to {end}"


def lead(plan: Plan) -> Iterator[Part]:
    """The opening of a report: sentences on each subject that has any, and the main figures."""
    if losing := losing_pays(plan.instance, plan.proposal.sites):
        yield Text(losing, "warning")
    lines = {
        "Other data": _made_for_another(plan),
        "Sites": _sites(plan),
        "Today's network": " ".join(findings(plan)),
        "Today's sites": _keeping_todays_sites(plan),
        "Scenarios": scenarios_note(plan.report.instance, plan.proposal),
        "Staffing" if plan.staff else "Size": _sizes(plan),
        "Cost": _cost(plan),
        "Travel": _travel(plan),
        "Waiting": _waiting(plan),
        "Busiest period": _busiest(plan),
        "Lost": _lost(plan),
        "Headroom": _headroom(plan),
    }
    yield Lead({name: text for name, text in lines.items() if text}, _figures(plan))


def _figures(plan: Plan) -> Table:
    units = plan.units

    def cost(result: Result, scale: float = 1.0) -> str:
        unknown = plan.endless_queue and result is not plan.proposal
        return rough(None if unknown else scale * result.objective)

    rows: list[Column] = [("Sites", lambda result: rough(len(result.open_sites)))]
    if plan.staff:
        rows.append((plan.staff.capitalize(), lambda r: rough(sum(map(plan.size, r.sites)))))
    rows.append((titled("Total cost", units.cost), cost))
    if per_year := plan.per_year:
        rows.append((titled("Total cost", units.yearly), lambda result: cost(result, per_year)))
    rows.append((titled(f"Mean {units.trip}", units.travel), lambda r: rough(felt(r, "travel"))))
    if has_queues(plan.instance):
        rows.append((titled("Mean wait", units.clock.unit), lambda r: units.clock(felt(r, "wait"))))
    rows.append(("Arrivals lost", lambda result: percent(result.lost_share, 1)))
    return Table.side_by_side("Main figures", plan.designs, rows)
