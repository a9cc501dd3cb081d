"""What a report comes to, in plain words: for the top of the page and the end of the terminal."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssd_models import Instance, OpenSite, Result
from ssd_models.problem.result import losing_pays
from validation.checks.check import differs
from validation.harness.verdict import Report
from validation.planning.headroom import Headroom, after_staffing_again, at_planned_sizes, least
from validation.planning.sweeps import SLIGHT_RESIZE, Sweep
from validation.planning.today import Today
from validation.report.labels import Units, cell, counted, listed, percent, rough, sentences
from validation.report.tables import approximation_note, floor_note, has_queues, has_sizes, how_lost

# A title names this many sites at most, and counts them if there are more.
_IN_TITLE = 3
# What a reader who does not know the fields would call a rule.
RULE_NAMES = {
    "max_capacity": "largest size",
    "min_capacity": "smallest size",
    "existing_capacity": "existing size",
    "max_utilization": "limit on utilization",
    "max_mean_wait": "promise",
    "wait_share": "promise",
    "min_load": "least load",
    "max_lost_share": "limit on losses",
    "max_servers": "limit on servers",
}


@dataclass(frozen=True)
class Plan:
    """A report's best design, beside today's network if there is one.

    Attributes:
        per_year: What turns a cost per unit of time into one per year, if that is known.
    """

    report: Report
    proposal: Result
    today: Today | None
    units: Units
    sweep: Sweep | None = None
    within: float | None = None
    per_year: float | None = None

    @classmethod
    def of(cls, report: Report, units: Units) -> "Plan | None":
        """None if the report holds no design."""
        if report.best is None:
            return None
        today = report.today
        if today is None and (saving := report.saving) is not None:
            today = Today(report.results[saving.baseline], (), {})
        return cls(report, report.results[report.best], today, units)

    @property
    def instance(self) -> Instance:
        return self.report.instance

    @property
    def designs(self) -> dict[str, Result]:
        return ({"today": self.today.result} if self.today else {}) | {"proposal": self.proposal}

    @cached_property
    def before(self) -> dict[str, OpenSite]:
        return _largest_first(self.today.result) if self.today else {}

    @cached_property
    def after(self) -> dict[str, OpenSite]:
        return _largest_first(self.proposal)

    @property
    def endless_queue(self) -> bool:
        """Whether today's network has a queue that grows without end, and so no total cost."""
        return bool(self.today and self.today.overloaded) and has_queues(self.instance)

    @property
    def opens(self) -> list[str]:
        return [name for name in self.after if name not in self.before]

    @property
    def closes(self) -> list[str]:
        return [name for name in self.before if name not in self.after]

    @property
    def staff(self) -> str:
        """What servers are called, or nothing if some site is not sized in whole ones."""
        sites = [*self.before.values(), *self.after.values()]
        if not sites or any(site.servers is None for site in sites):
            return ""
        return self.today.staff if self.today else Today.staff

    def size(self, site: OpenSite) -> float:
        return float(site.servers or 0) if self.staff else site.capacity

    @property
    def sizes(self) -> list[float]:
        """The size in all of each of the `designs`."""
        return [sum(map(self.size, result.sites)) for result in self.designs.values()]

    @property
    def resized(self) -> list[str]:
        """The sites that stay, and whose size changes enough to matter or to mend a fault."""
        faulty: set[str] = set()
        if self.today is not None:
            faulty = faulty.union(self.today.overloaded, *self.today.broken.values())
        resized = []
        for name in (name for name in self.after if name in self.before):
            old, new = self.size(self.before[name]), self.size(self.after[name])
            matters = self.staff or name in faulty or abs(new - old) > SLIGHT_RESIZE * old
            if matters and differs(old, new):
                resized.append(name)
        return resized

    @cached_property
    def headroom(self) -> tuple[list[Headroom], list[Headroom]]:
        """The proposal's, at the planned sizes and after staffing again. A faulty one has none."""
        if not (has_sizes(self.instance) and self.proposal.service and _sound(self)):
            return [], []
        given = self.instance, self.proposal
        return at_planned_sizes(*given), after_staffing_again(*given)

    def felt(self, measure: str, key: str) -> list[float | None]:
        """A figure of the service, for each of the `designs`."""
        return [result.service.get(measure, {}).get(key) for result in self.designs.values()]


def _largest_first(result: Result) -> dict[str, OpenSite]:
    return {site.id: site for site in sorted(result.sites, key=lambda site: -site.load)}


def running_cost(result: Result) -> float:
    return sum(result.costs.get(name, 0.0) for name in ("opening", "serving", "carry_over"))


def title(plan: Plan) -> str:
    if plan.today is None:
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
    old, new = plan.sizes
    if plan.staff and old != new:
        steps.append(f"go from {old:,.0f} to {new:,.0f} {plan.staff}")
    elif plan.resized and has_sizes(plan.instance):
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
    if plan.today is None:
        text = f"Run {listed(names, 15)}." if names else "Open no site."
    else:
        moves = (("Open", plan.opens), ("Close", plan.closes))
        text = "".join(f"{verb} {listed(moved)}. " for verb, moved in moves if moved)
        text += (
            f"That makes {counted(len(names), 'site')}, against {len(plan.before):,} today."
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
    if steps:
        text += f" Change {listed(steps, 5)}."
    new = [f"{name} with {rough(plan.size(plan.after[name]))}" for name in plan.opens]
    if new and plan.today:
        text += f" Start {listed(new, 5)}."
    return sentences(text, floor_note(plan.proposal))


def _cost(plan: Plan) -> str:
    designs, unit, today = list(plan.designs.values()), plan.units.cost, plan.today
    totals = [result.objective for result in designs]
    running = _change(list(map(running_cost, designs)), unit)
    if plan.endless_queue:
        return (
            f"The cost of running the sites {running}. The total cost, with travel and waiting, "
            f"is {_with(totals[-1], unit)}. Today's has no figure, as a queue grows without end."
        )
    text = f"The total cost {_change(totals, unit)}"
    share = totals[-1] / totals[0] - 1 if totals[0] else 0.0
    if abs(share) >= 5e-4:
        text += f", which is {percent(abs(share), 1)} {'more' if share > 0 else 'less'}"
    text += "."
    if plan.per_year is not None:
        yearly = _change([plan.per_year * total for total in totals], plan.units.money)
        text += f" Over a year, it {yearly}."
    if all(result.costs for result in designs) and running_cost(plan.proposal):
        text += f" The part for running the sites {running}."
    if today is not None and today.broken and totals[-1] > totals[0] and _sound(plan):
        text += f" The extra {_with(totals[-1] - totals[0], unit)} buys {listed(_gains(plan))}."
    return text


def _sound(plan: Plan) -> bool:
    return all(check.subject != plan.report.best for check in plan.report.failures)


def _gains(plan: Plan) -> list[str]:
    broken = dict(plan.today.broken if plan.today else {})
    missed = [name for name in ("wait_share", "max_mean_wait") if broken.pop(name, None)]
    measures = {"wait": "a shorter mean wait"} if has_queues(plan.instance) else {}
    measures["travel"] = f"less {plan.units.trip}"
    gains = []
    for measure, gain in measures.items():
        old, new = plan.felt(measure, "mean")
        if old is not None and new is not None and new < 0.99 * old:
            gains.append(gain)
    if broken.pop("max_lost_share", None):
        gains.append("fewer lost arrivals")
    if missed:
        gains.append("a promise on waiting that every site keeps")
    if broken:
        rules = listed([name.replace("_", " ") for name in broken])
        gains.append(
            f"a network that keeps the {'rules' if len(broken) > 1 else 'rule'} on {rules}"
        )
    return gains


def _travel(plan: Plan) -> str:
    means, worst, units = plan.felt("travel", "mean"), plan.felt("travel", "worst"), plan.units
    text = ""
    if None not in means:
        what, most = ("access cost", "highest") if units.priced else ("trip", "longest")
        text = f"The mean {what} {_change(means, units.travel)}, "
        text += f"and the {most} {_change(worst, units.travel)}."
    served, total = plan.proposal.demand_served, float(plan.instance.demand.sum())
    leaves_out = any(flow.site is None for flow in plan.proposal.all_flows)
    if served < total and (plan.proposal.lost_share or leaves_out):
        text += f" A demand of {rough(served)} is served, out of {_with(total, units.rate)}."
    return text.strip()


def _waiting(plan: Plan) -> str:
    waits = plan.felt("wait", "mean")
    if waits[-1] is None or not has_queues(plan.instance):
        return ""
    known = [wait for wait in waits if wait is not None]
    over = " over the whole day" if plan.instance.site_costs.day.varies else ""
    text = f"The mean wait before service{over} {_change(known, show=plan.units.duration)}."
    promised = [s.id for s in plan.proposal.sites if s.share_within_target is not None]
    if promised and _sound(plan) and (promise := _promise(plan, promised)):
        every = "Every site" if len(promised) == len(plan.after) else "Every site that makes it"
        always = " in every period" if plan.instance.site_costs.day.varies else ""
        text += f" {every} keeps {promise}{always}."
    return f"{text} {approximation_note(*plan.designs.values())}".strip()


def _busiest(plan: Plan) -> str:
    sites = [site for site in plan.proposal.sites if site.periods]
    if not sites:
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
        totals = [
            sum(period.servers or 0 for period in at)
            for at in zip(*(s.periods for s in sites), strict=False)
        ]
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
    return f"{text} After staffing again, {_room(least(restaffed))}." if restaffed else text


def _room(room: Headroom) -> str:
    if room.growth == np.inf:
        return "nothing limits the growth of demand"
    rule = RULE_NAMES.get(room.rule, room.rule.replace("_", " "))
    event = f"the network reaches its {rule}"
    if room.site is not None:
        event = f"{room.site} {'breaks' if rule == 'promise' else 'reaches'} its {rule}"
    growth = np.floor(1000 * room.growth + 1e-6) / 1000  # never more than is so
    if growth <= 0:
        return f"demand can hardly grow before {event}"
    return f"demand can grow by {percent(growth, 1)} before {event}"


def _shared(plan: Plan, field: str, names: Sequence[str]) -> float | None:
    """A field's value, if these sites all have the same."""
    values = getattr(plan.instance, field)[np.isin(plan.instance.site_ids, names)]
    return float(values[0]) if values.min() == values.max() < np.inf else None


def _promise(plan: Plan, names: Sequence[str]) -> str:
    share, target = (_shared(plan, field, names) for field in ("wait_share", "wait_target"))
    if share is None or target is None:
        return "the promise on waiting"
    return f"the promise that {100 * share:g}% wait at most {plan.units.duration(target, cell)}"


def _with(value: float, unit: str) -> str:
    return f"{rough(value)} {unit}".strip()


def _change(
    values: Sequence[float | None], unit: str = "", show: Callable[[float], str] = rough
) -> str:
    """The verb and the figures, for one value or for one before and one after."""
    old, new = values[0] or 0.0, values[-1] or 0.0
    end = f"{show(new)} {unit}".strip()
    if len(values) == 1:
        return f"is {end}"
    if show(old) == show(new):
        return f"stays at about {end}" if differs(old, new) else f"stays at {end}"
    return f"{'rises' if new > old else 'falls'} from {show(old)} to {end}"


# The first lines of the page, in order. One that has nothing to say gives no text.
LINES: Mapping[str, Callable[[Plan], str]] = {
    "Warning": lambda plan: losing_pays(plan.instance, plan.proposal.sites),
    "Other data": _made_for_another,
    "Sites": _sites,
    "Size": _sizes,
    "Cost": _cost,
    "Travel": _travel,
    "Waiting": _waiting,
    "Busiest period": _busiest,
    "Lost": _lost,
    "Headroom": _headroom,
}


def lines(plan: Plan) -> dict[str, str]:
    found = {name: say(plan) for name, say in LINES.items()}
    names = {"Size": "Staffing"} if plan.staff else {}
    return {names.get(name, name): text for name, text in found.items() if text}


# An overloaded site breaks these as a matter of course.
_QUEUED = ("wait_share", "max_mean_wait", "max_utilization")
# What it means to break a field. Any other is named as it is.
_BREACHES = {
    "max_mean_wait": "The mean wait is above its limit at {names}.",
    "max_utilization": "The utilization is above its limit at {names}.",
    "max_capacity": "The capacity is above its ceiling at {names}.",
    "min_load": "The load is below its minimum at {names}.",
    "status": "What is decided for {names}, to be open or closed, is not yet so.",
    "routing": "Some customers pass {names} on their way to a site that is further off.",
    "max_distance": "The trip from {names} is longer than the limit of {limit}.",
    "max_access_cost": "The trip from {names} costs more than the limit of {limit}.",
    "min_sites": "It has fewer sites than the minimum of {limit}.",
    "budget": "Its sites and their capacity cost more than the budget of {limit}.",
    "max_servers": "It has more servers than the limit of {limit}.",
    "max_sites": "It has more sites than the limit of {limit}.",
}


def _at_worst(site: OpenSite, figure: str, worst: Callable[..., float | None]) -> float | None:
    """A site's figure in its worst period, since a rule holds in each."""
    values = [getattr(period, figure) for period in site.periods or [site]]
    return worst((value for value in values if value is not None), default=None)


def findings(plan: Plan) -> Iterator[str]:
    """A sentence for each thing that is wrong with today's network."""
    if plan.today is None:
        return
    overloaded = plan.today.overloaded
    if overloaded:
        yield _overloads(plan, overloaded)
    for field, culprits in plan.today.broken.items():
        names = [name for name in culprits if field not in _QUEUED or name not in overloaded]
        if names or not culprits:
            yield _breach(plan, field, names)
    faulty = {name for names in plan.today.broken.values() for name in names}
    if strained := [name for name in plan.today.strained if name not in faulty]:
        places = [f"{name} ({_peak_load(plan, name)})" for name in strained]
        yield f"It gets through the day at {listed(places, 5)}, but only because the peak is short."


def _overloads(plan: Plan, names: Sequence[str]) -> str:
    loads = [f"{name} ({_peak_load(plan, name)})" for name in names]
    text = f"It is overloaded at {listed(loads, 5)}."
    return f"{text} A queue there grows without end." if plan.endless_queue else text


def _peak_load(plan: Plan, name: str) -> str:
    site = plan.before[name]
    peak = site.busiest or site
    capacity = sentences(cell(peak.capacity), plan.units.rate)
    text = f"a load of {cell(peak.load)} on a capacity of {capacity}"
    return f"{text} in the period {site.busiest.name}" if site.busiest else text


def _breach(plan: Plan, field: str, names: Sequence[str]) -> str:
    when = ", going by the worst period" if plan.instance.site_costs.day.varies else ""
    if field == "wait_share":
        places = []
        for name in names:
            share = _at_worst(plan.before[name], "share_within_target", min)
            places.append(name if share is None else f"{name} ({np.floor(100 * share):.0f}%)")
        return f"It misses {_promise(plan, names)} at {listed(places)}{when}."
    if field == "max_lost_share":
        shares = {name: _at_worst(plan.before[name], "lost_share", max) for name in names}
        places = [f"{name} ({percent(share, 1)})" for name, share in shares.items()]
        return f"It loses more than the limit allows at {listed(places)}{when}."
    usual = f"It does not keep its {field}" + (" at {names}." if names else ".")
    unit = {"max_distance": plan.units.distance, "budget": plan.units.cost}.get(field, "")
    limit = getattr(plan.instance, field, None)
    shown = sentences(cell(limit), unit) if isinstance(limit, int | float) else ""
    return _BREACHES.get(field, usual).format(names=listed(names), limit=shown)
