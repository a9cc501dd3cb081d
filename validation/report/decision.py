"""What a report comes to, in plain words: for the top of the page and the end of the terminal."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssd_models import Instance, OpenSite, Result
from validation.checks.check import differs
from validation.harness.verdict import Report
from validation.planning.sweeps import Sweep
from validation.planning.today import Today
from validation.report.labels import Units, cell, counted, listed, percent, rough
from validation.report.tables import approximation_note, floor_note, has_sizes, lost_share

# A title names this many sites at most, and counts them if there are more.
_IN_TITLE = 3


@dataclass(frozen=True)
class Plan:
    """A report's best design, beside today's network if there is one."""

    report: Report
    proposal: Result
    today: Today | None
    units: Units
    sweep: Sweep | None = None
    within: float | None = None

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
        kept = [name for name in self.after if name in self.before]
        return [n for n in kept if differs(self.size(self.before[n]), self.size(self.after[n]))]

    def felt(self, measure: str, key: str) -> list[float | None]:
        """A figure of the service, for each of the `designs`."""
        return [result.service.get(measure, {}).get(key) for result in self.designs.values()]


def _largest_first(result: Result) -> dict[str, OpenSite]:
    return {site.id: site for site in sorted(result.sites, key=lambda site: -site.load)}


def running_cost(result: Result) -> float:
    return result.costs.get("opening", 0.0) + result.costs.get("serving", 0.0)


def title(plan: Plan) -> str:
    if plan.today is None:
        staffed = f" with {plan.sizes[0]:,.0f} {plan.staff}" * (
            plan.sizes[0] > 1 and plan.staff != ""
        )
        count = len(plan.proposal.open_sites)
        return f"Run {count:,} of {counted(plan.instance.n_sites, 'possible site')}{staffed}"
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


def _sites(plan: Plan) -> str:
    names = list(plan.after)
    if plan.today is None:
        text = f"Run {listed(names, 15)}." if names else "Open no site."
    else:
        moves = (("Open", plan.opens), ("Close", plan.closes))
        text = "".join(f"{verb} {listed(own)}. " for verb, own in moves if own)
        text += (
            f"That makes {counted(len(names), 'site')}, against {len(plan.before):,} today."
            if text
            else "No site opens or closes."
        )
    if idle := plan.proposal.idle_sites:
        text += f" Of those, {len(idle):,} would serve nobody: {listed(idle)}."
    if plan.proposal.status != "solved":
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
    text += f" Change {listed(steps, 5)}." * bool(steps)
    new = [f"{name} with {rough(plan.size(plan.after[name]))}" for name in plan.opens]
    text += f" Start {listed(new, 5)}." * bool(new and plan.today)
    return f"{text} {floor_note(plan.proposal)}".strip()


def _cost(plan: Plan) -> str:
    designs, unit, today = list(plan.designs.values()), plan.units.cost, plan.today
    totals = [result.objective for result in designs]
    running = _change(list(map(running_cost, designs)), unit)
    if today is not None and today.overloaded:
        return (
            f"The cost of running the sites {running}. The total cost, with travel and waiting, "
            f"is {_with(totals[-1], unit)}. Today's has no figure, as a queue grows without end."
        )
    text = f"The total cost {_change(totals, unit)}"
    share = totals[-1] / totals[0] - 1 if totals[0] else 0.0
    if abs(share) >= 5e-4:
        text += f", which is {percent(abs(share), 1)} {'more' if share > 0 else 'less'}"
    text += "."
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
    gains = []
    for measure, gain in (("wait", "a shorter mean wait"), ("travel", f"less {plan.units.trip}")):
        old, new = plan.felt(measure, "mean")
        gains += [gain] * (old is not None and new is not None and new < 0.99 * old)
    gains += ["fewer arrivals turned away"] * bool(broken.pop("max_lost_share", None))
    gains += ["a promise on waiting that every site keeps"] * bool(missed)
    rules = listed([name.replace("_", " ") for name in broken])
    return gains + [f"a network that keeps the rule{'s' * (len(broken) > 1)} on {rules}"] * bool(
        broken
    )


def _travel(plan: Plan) -> str:
    means, worst, units = plan.felt("travel", "mean"), plan.felt("travel", "worst"), plan.units
    text = ""
    if None not in means:
        what, most = ("access cost", "highest") if units.priced else ("trip", "longest")
        text = f"The mean {what} {_change(means, units.travel)}, "
        text += f"and the {most} {_change(worst, units.travel)}."
    served, total = plan.proposal.demand_served, float(plan.instance.demand.sum())
    if None in plan.proposal.assignment.values() and served < total:
        text += f" A demand of {rough(served)} is served, out of {_with(total, units.rate)}."
    return text.strip()


def _waiting(plan: Plan) -> str:
    waits = plan.felt("wait", "mean")
    if waits[-1] is None:
        return ""
    known = [wait for wait in waits if wait is not None]
    text = f"The mean wait before service {_change(known, show=plan.units.duration)}."
    promised = [s.id for s in plan.proposal.sites if s.share_within_target is not None]
    if promised and _sound(plan) and (promise := _promise(plan, promised)):
        every = "Every site" if len(promised) == len(plan.after) else "Every site that makes it"
        always = " in every period" * plan.instance.site_costs.day.varies
        text += f" {every} keeps {promise}{always}."
    return f"{text} {approximation_note(*plan.designs.values())}".strip()


def _busiest(plan: Plan) -> str:
    sites = [site for site in plan.proposal.sites if site.periods]
    if not sites:
        return ""
    fullest = max(sites, key=lambda site: site.periods[0].utilization)
    period, peak = fullest.periods[0], plan.instance.site_costs.day.peak
    text = (
        f"In the period {period.name}, demand is {peak:.3g} times its mean. The fullest site is "
        f"then {fullest.id}, at {percent(period.utilization, 0)} of its capacity."
    )
    if plan.staff and plan.instance.site_costs.by_period.any():
        totals = [
            sum(own.servers or 0 for own in at)
            for at in zip(*(s.periods for s in sites), strict=False)
        ]
        span = f"from {min(totals):,} to {max(totals):,}"
        text += f" Over the day, the number of {plan.staff} runs {span}."
    return text


def _lost(plan: Plan) -> str:
    shares = [share for share in map(lost_share, plan.designs.values()) if share is not None]
    if lost_share(plan.proposal) is None:
        return ""
    sites = plan.proposal.sites
    places = [
        (p.lost_share or 0.0, f"{s.id} in the period {p.name}") for s in sites for p in s.periods
    ]
    worst, place = max(places or [(site.lost_share or 0.0, site.id) for site in sites])
    change = _change(shares, show=lambda share: percent(share, 1))
    return (
        f"The share of arrivals who find their site full {change}. "
        f"It is highest at {place}, with {percent(worst, 1)}."
    )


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
        return f"stays at {'about ' * differs(old, new)}{end}"
    return f"{'rises' if new > old else 'falls'} from {show(old)} to {end}"


# The first lines of the page, in order. One that has nothing to say gives no text.
LINES: Mapping[str, Callable[[Plan], str]] = {
    "Sites": _sites,
    "Size": _sizes,
    "Cost": _cost,
    "Travel": _travel,
    "Waiting": _waiting,
    "Busiest period": _busiest,
    "Turned away": _lost,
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
    values = [getattr(own, figure) for own in site.periods or [site]]
    return worst((value for value in values if value is not None), default=None)


def findings(plan: Plan) -> Iterator[str]:
    """A sentence for each thing that is wrong with today's network."""
    if plan.today is None:
        return
    if names := plan.today.overloaded:
        rate = f" {plan.units.rate}".rstrip()
        day, start = plan.instance.site_costs.day, "It"
        if day.varies:
            start = f"In its busiest period, {plan.instance.periods[day.busiest]['name']}, it"
        loads = [
            f"{s.id} (a load of {cell(s.load * day.peak)} "
            f"on a capacity of {cell(s.capacity)}{rate})"
            for s in map(plan.before.__getitem__, names)
        ]
        yield f"{start} is overloaded at {listed(loads, 5)}. A queue there grows without end."
    when = ", going by the worst period" * plan.instance.site_costs.day.varies
    for field, every in plan.today.broken.items():
        names = tuple(n for n in every if field not in _QUEUED or n not in plan.today.overloaded)
        if every and not names:
            continue
        if field == "wait_share":
            shares = [
                (name, _at_worst(plan.before[name], "share_within_target", min)) for name in names
            ]
            own = [
                name if s is None else f"{name} ({np.floor(100 * s):.0f}%)" for name, s in shares
            ]
            yield f"It misses {_promise(plan, names)} at {listed(own)}{when}."
        elif field == "max_lost_share":
            lost = (percent(_at_worst(plan.before[name], "lost_share", max), 1) for name in names)
            own = [f"{name} ({share})" for name, share in zip(names, lost, strict=True)]
            yield f"It turns away more than the limit allows at {listed(own)}{when}."
        else:
            usual = f"It does not keep its {field}" + " at {names}" * bool(names) + "."
            unit = {"max_distance": plan.units.distance, "budget": plan.units.cost}.get(field, "")
            limit = getattr(plan.instance, field, None)
            shown = f"{cell(limit)} {unit}".strip() if isinstance(limit, int | float) else ""
            yield _BREACHES.get(field, usual).format(names=listed(names), limit=shown)
