"""The tables of results: side by side, and one design by its sites, periods and customers."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from ssd_models import Instance, OpenSite, Result
from ssd_models.problem.errors import some
from ssd_models.problem.evaluation import shares_of
from ssd_models.problem.service import travel_of
from ssd_models.problem.site.open_site import SitePeriod
from validation.report.labels import (
    NOTHING,
    Number,
    Units,
    amount,
    cell,
    listed,
    percent,
    quantity,
    rough,
    sentences,
    titled,
)
from validation.report.parts import Column, Table

_CARRIED_OVER = (
    "Waits and shares are those of the arrivals in each period, with the queue carried over from "
    "the periods before."
)


def has_sizes(instance: Instance) -> bool:
    """Whether a site's capacity matters apart from its load. In plain location it does not."""
    priced = instance.capacity_cost.any() or instance.waiting_cost.any()
    return bool(priced or instance.site_costs.limited.any() or instance.max_utilization.min() < 1)


def has_queues(instance: Instance) -> bool:
    """Whether the instance says anything of waiting or servers. A warehouse's does not."""
    uses = instance.site_costs.uses
    of_queues = ("servers", "server_rate", "max_mean_wait", "wait_target")
    used = any(uses[name].any() for name in of_queues)
    return bool(used or instance.waiting_cost.any() or instance.site_costs.lossy.any())


def how_lost(instance: Instance) -> str:
    """What the arrivals who are lost do, to follow "who"."""
    ways = {"waiting_room": "find their site full", "patience": "give up waiting"}
    return " or ".join(way for name, way in ways.items() if instance.site_costs.uses[name].any())


def felt(result: Result, measure: str, key: str = "mean") -> float | None:
    """What customers feel: a figure of the result's `service`, such as the mean of "travel"."""
    return result.service.get(measure, {}).get(key)


def by_load(result: Result) -> list[OpenSite]:
    return sorted(result.sites, key=lambda site: -site.load)


def floor_note(result: Result) -> str:
    """A note on the sites that `existing_capacity` keeps from shrinking, if there are any."""
    held = [site.id for site in result.sites if "existing_capacity" in site.binding]
    if not held:
        return ""
    return (
        f"No smaller size was considered at {listed(held)}, since existing_capacity is also a "
        "floor. To let a site shrink, leave that out, and give today's sizes with report --today."
    )


def approximation_note(*results: Result) -> str:
    """A note on the sites whose waits are not from an exact formula, if there are any."""
    names = list(dict.fromkeys(s.id for result in results for s in result.sites if s.approximate))
    if not names:
        return ""
    return (
        f"Waits at {listed(names, 3)} are an approximation for M/G/s, and so is what they cost. "
        "Any bound is on that model."
    )


def results_table(
    results: Mapping[str, Result], units: Units, claimed: Collection[str] = (), today: str = ""
) -> Table:
    """A row for each result. `claimed` are the labels of those whose bounds nothing has checked.

    The result labelled `today` was given, and so has no status.
    """
    rows = []
    for label, result in results.items():
        bounds = [amount(result.lower_bound), percent(result.gap)]
        if label in claimed:
            bounds = [f"{text} (claimed)" for text in bounds]
        opened = rough(len(result.open_sites))
        if result.idle_sites:
            opened += f" ({len(result.idle_sites):,} idle)"
        status = "given" if label == today else result.status
        seconds = Number.of(result.seconds, f"{result.seconds:.3f}")
        rows.append((label, status, amount(result.objective), *bounds, opened, seconds))
    money = titled("objective", units.cost), titled("lower bound", units.cost)
    header = "method", "status", *money, "gap", "open", "seconds"

    notes = []
    shown = {amount(r.lower_bound) for label, r in results.items() if label not in claimed}
    if len(shown - {NOTHING}) > 1:
        notes.append(
            "Each method stops once its own lower bound is within its gap, so the bounds differ."
        )
    if any(result.costs.get("carry_over") and result.gap for result in results.values()):
        notes.append("The gap that was asked for applies before carry_over is added to the cost.")
    if claimed:
        notes.append("A claimed figure is the result's own claim, which nothing here has shown.")
    if any(result.idle_sites for result in results.values()):
        notes.append("An idle site is open and counts as one, but serves no demand.")
    notes.append(approximation_note(*results.values()))
    return Table("Results", header, rows, left_aligned=(0, 1), note=sentences(*notes))


def costs_table(results: Mapping[str, Result], units: Units) -> Table:
    names = dict.fromkeys(n for r in results.values() for n, cost in r.costs.items() if cost)
    rows = [(label, *(amount(r.costs.get(n)) for n in names)) for label, r in results.items()]
    note = ""
    if any("unserved" in r.costs or r.lost_share for r in results.values()):
        served = (f"{label} serves {amount(r.demand_served)}" for label, r in results.items())
        note = f"Demand: {'; '.join(served)}."
    title = titled("Costs", units.cost)
    return Table(title, ("method", *names), rows, note=note, unit=units.cost, folded=True)


def site_columns(
    instance: Instance, units: Units, number: Callable[[float], str] = quantity
) -> dict[str, Column]:
    """The columns that apply to the instance, by the attribute of a site or period they show."""
    clock = units.clock
    figures: dict[str, tuple[str, Callable[[Any], str]]] = {
        "load": (titled("load", units.rate), number),
        "lost_share": ("lost", lambda share: percent(share, 2)),
    }
    if has_sizes(instance):
        figures["capacity"] = titled("capacity", units.rate), number
        figures["servers"] = units.staff, cell
        figures["level"] = "level", cell
        figures["utilization"] = "utilization", lambda share: percent(share, 1)
    if has_queues(instance):
        figures["mean_time_in_system"] = titled("time in system", clock.unit), clock
        figures["mean_wait"] = titled("mean wait", clock.unit), clock
        figures["share_within_target"] = "within target", lambda share: percent(share, 1)

    def column(name: str, title: str, show: Callable[[Any], str]) -> Column:
        return title, lambda site: show(getattr(site, name))

    return {name: column(name, *figure) for name, figure in figures.items()}


def picked(columns: Mapping[str, Column], *names: str) -> list[Column]:
    return [columns[name] for name in names if name in columns]


def sites_table(
    instance: Instance, result: Result, most: int, units: Units, rule: Callable[[str], str] = str
) -> Table:
    """A row for each open site, the busiest first. `rule` names a field that binds."""
    queues = dict(zip(instance.site_ids, instance.queues, strict=True))

    def queue(site: OpenSite) -> str:
        if site.approximate:
            return "M/G/s, approximate"
        if site.servers or site.mean_wait is None:  # the servers say what the queue is
            return NOTHING
        return str(queues.get(site.id, NOTHING))

    def binding(site: OpenSite) -> str:
        return ", ".join(dict.fromkeys(map(rule, site.binding))) or NOTHING

    figures = site_columns(instance, units)
    sizes = "load", "capacity", "servers", "level", "utilization", "mean_time_in_system"
    columns = [("site", lambda site: site.id), *picked(figures, *sizes)]
    if instance.site_costs.limited.any():
        columns += picked(figures, "mean_wait", "share_within_target", "lost_share")
        columns.append(("binding", binding))
    if has_queues(instance):
        columns.append(("queue", queue))
    return Table.of("Open sites", by_load(result), columns, *_site_notes(result), most=most)


def _site_notes(result: Result) -> Iterator[str]:
    forced = [site.id for site in result.sites if site.forced_idle]
    if forced:
        yield f"Open only because it is forced, and serving nobody: {some(forced)}."
    if others := [name for name in result.idle_sites if name not in forced]:
        yield f"Open, but serving no demand: {some(others)}."
    if any(site.binding for site in result.sites):
        yield "A rule is binding if the site has reached it, or if it rules out a cheaper size."
    if any(site.periods for site in result.sites):
        yield "Sizes are the largest of any period, and the rest is over the whole day."
    if result.lost_share is not None:
        yield "Utilization and waits leave out those who are turned away."
    yield approximation_note(result)
    yield floor_note(result)


def periods_table(
    instance: Instance, result: Result, most: int, units: Units, only_worst: bool = False
) -> Table:
    """A row for each site and period, or with `only_worst` for each site's worst period.

    The periods go in the instance's order, as a result of an earlier release has another.
    """
    place = {period["name"]: t for t, period in enumerate(instance.periods or ())}
    rows = []
    for site in by_load(result):
        periods = sorted(site.periods, key=lambda period: place.get(period.name, 0))
        if only_worst and periods:
            periods = [max(periods, key=_badness)]
        rows += [(site, period) for period in periods]

    def of_period(title: str, show: Callable[[SitePeriod], str]) -> Column:
        return title, lambda row: show(row[1])

    names = ["load", "servers", "utilization", "mean_wait", "share_within_target", "lost_share"]
    if not instance.site_costs.uses["server_rate"].all():
        names.append("capacity")
    columns = [("site", lambda row: row[0].id), ("period", lambda row: row[1].name)]
    columns += [of_period(*column) for column in picked(site_columns(instance, units), *names)]
    title = "Each site in its worst period" if only_worst else "Each site by period"
    notes = _period_notes(instance, result)
    return Table.of(title, rows, columns, *notes, most=most, keys=2, folded=not only_worst)


def _badness(period: SitePeriod) -> tuple[float, ...]:
    late = 0.0 if period.share_within_target is None else 1 - period.share_within_target
    return late, period.lost_share or 0.0, period.mean_wait or 0.0, period.load


def _period_notes(instance: Instance, result: Result) -> Iterator[str]:
    """Where the waits and shares come from."""
    busy = [site for site in by_load(result) if site.periods and site.load > 0]
    carried = {site.id for site in busy if site.carried_over}
    if carried:
        yield _CARRIED_OVER
    if any(instance.service_cv[i] != 1 for i, n in enumerate(instance.site_ids) if n in carried):
        yield "Where service times are not exponential, they come from a simulation."
    if steady := [site.id for site in busy if site.id not in carried]:
        yield f"At {listed(steady, 5)}, each period is taken as a steady state."
    yield approximation_note(result)


def service_table(instance: Instance, results: Mapping[str, Result], units: Units) -> Table:
    def travel(title: str, key: str) -> Column:
        return titled(title, units.travel), lambda result: quantity(felt(result, "travel", key))

    def wait(title: str, key: str) -> Column:
        return titled(title, units.clock.unit), lambda r: units.clock(felt(r, "wait", key))

    rows = [
        travel(f"Mean {units.trip}", "mean"),
        travel(f"{units.trip.capitalize()} that 90% stay within", "p90"),
        travel("Highest access cost" if units.priced else "Longest trip", "worst"),
    ]
    if has_queues(instance) and any(felt(r, "wait") is not None for r in results.values()):
        notes = ["Travel and waits are over the demand that is served."]
        rows.append(wait("Mean wait", "mean"))
        rows.append(wait("Wait that 90% stay within", "arrivals_p90"))
        rows.append(wait("Mean wait at the slowest site", "worst"))
        notes.append("Waits are before service, and a single one has no upper limit.")
        if any(felt(result, "wait", "arrivals_p90") is None for result in results.values()):
            notes.append("Their percentile needs steady queues with exponential service.")
    else:
        notes = ["Travel is over the demand that is served."]
    rows.append((f"Share who {how_lost(instance)}", lambda result: percent(result.lost_share, 2)))
    for within in {felt(result, "coverage", "within") for result in results.values()} - {None}:
        title = f"Share of all demand {units.within(within or 0.0)}"
        rows.append((title, lambda result: percent(felt(result, "coverage", "share"), 1)))
    notes.append(approximation_note(*results.values()))
    return Table.side_by_side("What customers feel", results, rows, *notes)


def service_by_site_table(instance: Instance, result: Result, most: int, units: Units) -> Table:
    by_site = result.service.get("sites", {})

    def column(title: str, unit: str, measure: str, key: str) -> Column:
        show = units.clock if measure == "wait" else quantity
        return titled(title, unit), lambda name: show(by_site[name][measure][key])

    columns: list[Column] = [("site", str)]
    for key, name in (("mean", "mean"), ("p90", "90%"), ("worst", "worst")):
        columns.append(column(f"{name} {units.trip}", units.travel, "travel", key))
    if has_queues(instance):
        columns.append(column("mean wait", units.clock.unit, "wait", "mean"))
        columns.append(column("90% wait", units.clock.unit, "wait", "p90"))
    names = [site.id for site in by_load(result) if site.id in by_site]
    notes = "Nine in ten stay within a 90% figure.", approximation_note(result)
    return Table.of("Service by site", names, columns, *notes, most=most, folded=True)


def assignment_table(
    instance: Instance, result: Result, most: int, units: Units, before: Result | None
) -> Table:
    """A row for each customer and its site. With `before`, also the sites that it leaves."""
    by_customer = result.service.get("customers", {})
    by_pair = _service_by_pair(instance, result) if result.flows and result.service else {}
    old_sites: dict[str, list[str | None]] = {}
    for flow in before.all_flows if before else ():
        old_sites.setdefault(flow.customer, []).append(flow.site)

    def figure(flow: Any, name: str) -> float | None:
        figures = by_pair.get((flow.customer, flow.site)) or by_customer.get(flow.customer, {})
        return figures.get(name) if flow.site else None

    def moved_from(flow: Any) -> str:
        old = old_sites.get(flow.customer, [None])
        if before is None or flow.site in old:
            return NOTHING
        return listed([site or "not served" for site in old])

    columns: list[Column] = [
        ("customer", lambda flow: flow.customer),
        ("site", lambda flow: flow.site or "not served"),
        ("moved from", moved_from),
        ("share", lambda flow: percent(flow.share if result.flows else None, 1)),
        (titled(units.trip, units.travel), lambda flow: quantity(figure(flow, "travel"))),
    ]
    if has_queues(instance):
        title = titled("mean wait", units.clock.unit)
        columns.append((title, lambda flow: units.clock(figure(flow, "wait"))))
    return Table.of("Who goes where", result.all_flows, columns, most=most, keys=2, folded=True)


def _service_by_pair(instance: Instance, result: Result) -> dict[tuple[str, str], dict[str, Any]]:
    """Travel and wait by customer and site. A result has only a split customer's means."""
    served = shares_of(instance, result.flows).served
    travel = travel_of(instance, served.site, served.customer).tolist()
    waits = {site.id: site.mean_wait for site in result.sites}
    customers = [instance.customer_ids[j] for j in served.customer]
    sites = [instance.site_ids[i] for i in served.site]
    return {
        (customer, site): {"travel": trip, "wait": waits.get(site)}
        for customer, site, trip in zip(customers, sites, travel, strict=True)
    }


def sizes_table(
    title: str, sizes: Mapping[str, Mapping[str, str]], most: int, note: str = "", **how: Any
) -> Table:
    """A row for each site, and a column for each of some designs, from their sizes by site."""

    def column(label: str) -> Column:
        return label, lambda site: sizes[label].get(site, NOTHING)

    sites = dict.fromkeys(site for by_site in sizes.values() for site in by_site)
    return Table.of(title, sites, [("site", str), *map(column, sizes)], note, most=most, **how)
