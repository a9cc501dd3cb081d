"""Results as tables of text, which the terminal and the pages both show."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ssd_models import Instance, OpenSite, Result
from ssd_models.problem.errors import some
from validation.report.labels import (
    NO_UNITS,
    NOTHING,
    Number,
    Units,
    amount,
    cell,
    listed,
    percent,
    rough,
    sentences,
    titled,
)


@dataclass(frozen=True)
class Table:
    """Cells as text.

    Attributes:
        words: The columns that align left. The others align right.
        prose: The columns of sentences or lists, which may be wrapped.
        keys: How many of the first columns it takes to say what a row is.
        unit: That of all the other columns, where the title gives it and their headers do not.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)
    note: str = ""
    prose: Sequence[int] = ()
    keys: int = 1
    unit: str = ""

    def filled(self) -> "Table":
        """Without the rows and the columns that hold nothing."""
        rows = [row for row in self.rows if set(row[self.keys :]) - {NOTHING, ""}]
        kept = [
            n
            for n in range(len(self.header))
            if n < self.keys or any(row[n] not in (NOTHING, "") for row in rows)
        ]
        words = [kept.index(n) for n in self.words if n in kept]
        prose = [kept.index(n) for n in self.prose if n in kept]
        header, *cells = ([row[n] for n in kept] for row in (self.header, *rows))
        return replace(self, header=header, rows=cells, words=words, prose=prose)


def from_frame(title: str, frame: Any, most: int | None = None) -> Table:
    shown = frame if most is None else frame.head(most)
    rows = [[cell(value) for value in row] for row in shown.itertuples(index=False)]
    words = [n for n, kind in enumerate(frame.dtypes) if kind.kind not in "iuf"]
    return Table(
        title, list(map(str, frame.columns)), rows, words, more_rows(len(frame), len(rows))
    )


def more_rows(total: int, shown: int) -> str:
    return f"{total - shown:,} more rows are not shown." if total > shown else ""


def results_table(
    results: Mapping[str, Result],
    units: Units = NO_UNITS,
    claimed: Collection[str] = (),
    today: str | None = None,
) -> Table:
    """The bounds of those that are `claimed` were neither computed nor checked.

    The one labelled `today` was given, and so has no status.
    """
    header = (
        "method",
        "status",
        titled("objective", units.cost),
        titled("lower bound", units.cost),
        "gap",
        "open",
        "seconds",
    )
    rows = []
    for label, result in results.items():
        status = "given" if label == today else result.status
        bounds = [amount(result.lower_bound), percent(result.gap)]
        if label in claimed:
            bounds = [f"{text} (claimed)" for text in bounds]
        opened = rough(len(result.open_sites))
        if result.idle_sites:
            opened += f" ({len(result.idle_sites):,} idle)"
        seconds = Number.of(result.seconds, f"{result.seconds:.3f}")
        rows.append((label, status, amount(result.objective), *bounds, opened, seconds))
    shown = {amount(r.lower_bound) for label, r in results.items() if label not in claimed}
    notes = []
    if len(shown - {NOTHING}) > 1:
        notes.append(
            "Each method stops once its own lower bound is within its gap, so the bounds differ."
        )
    if claimed:
        notes.append("A claimed figure is the result's own claim, which nothing here has shown.")
    if any(result.idle_sites for result in results.values()):
        notes.append("An idle site is open and counts as one, but serves no demand.")
    note = sentences(*notes, approximation_note(*results.values()))
    return Table("Results", header, rows, (0, 1), note).filled()


def costs_table(results: Mapping[str, Result], units: Units = NO_UNITS) -> Table:
    names = dict.fromkeys(n for r in results.values() for n, cost in r.costs.items() if cost)
    rows = [(label, *(amount(r.costs.get(n)) for n in names)) for label, r in results.items()]
    note = ""
    if any("unserved" in r.costs or r.lost_share for r in results.values()):
        served = (f"{label} serves {amount(r.demand_served)}" for label, r in results.items())
        note = f"Demand: {'; '.join(served)}."
    header = "method", *names
    return Table(titled("Costs", units.cost), header, rows, note=note, unit=units.cost).filled()


def has_sizes(instance: Instance) -> bool:
    """Whether a site's capacity can be anything but its load, as it cannot in plain location."""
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


def floor_note(result: Result) -> str:
    held = [site.id for site in result.sites if "existing_capacity" in site.binding]
    if not held:
        return ""
    return (
        f"No smaller size was considered at {listed(held)}, since existing_capacity is also a "
        "floor. To let a site shrink, leave that out, and give today's sizes with report --today."
    )


def approximation_note(*results: Result) -> str:
    """What goes with any wait, or cost of waiting, that is not from an exact formula."""
    names = list(dict.fromkeys(s.id for result in results for s in result.sites if s.approximate))
    if not names:
        return ""
    return (
        f"Waits at {listed(names, 3)} are an approximation for M/G/s, and so is what they cost. "
        "Any bound is on that model."
    )


def sites_table(instance: Instance, result: Result, most: int, units: Units = NO_UNITS) -> Table:
    sites = sorted(result.sites, key=lambda site: -site.load)[:most]
    columns = {
        "site": [s.id for s in sites],
        titled("load", units.rate): [amount(s.load) for s in sites],
    }
    if has_sizes(instance):
        columns |= {
            titled("capacity", units.rate): [amount(s.capacity) for s in sites],
            "servers": [cell(s.servers) for s in sites],
            "level": [cell(s.level) for s in sites],
            "utilization": [percent(s.utilization, 1) for s in sites],
        }
    if has_queues(instance):
        clock = units.clock(s.mean_time_in_system for s in sites)
        title = titled("time in system", clock.unit)
        columns[title] = [clock(s.mean_time_in_system) for s in sites]
    if has_queues(instance) and instance.site_costs.limited.any():
        clock = units.clock(s.mean_wait for s in sites)
        columns |= {
            titled("mean wait", clock.unit): [clock(s.mean_wait) for s in sites],
            "within target": [percent(s.share_within_target, 1) for s in sites],
            "lost": [percent(s.lost_share, 2) for s in sites],
        }
    if instance.site_costs.limited.any():
        columns["binding"] = [", ".join(s.binding) or NOTHING for s in sites]
    if has_queues(instance):
        queues = dict(zip(instance.site_ids, instance.queues, strict=True))
        columns["queue"] = [_queue_name(site, queues) for site in sites]
    rows = list(zip(*columns.values(), strict=True))
    words = [n for n, name in enumerate(columns) if name in ("site", "queue", "binding")]
    note = sentences(*_site_notes(result, sites), more_rows(len(result.sites), len(rows)))
    return Table("Open sites", list(columns), rows, words, note).filled()


def _queue_name(site: OpenSite, queues: Mapping[str, object]) -> str:
    if site.approximate:
        return "M/G/s, approximate"
    if site.servers or site.mean_wait is None:  # the servers say what the queue is
        return NOTHING
    return str(queues.get(site.id, NOTHING))


def _site_notes(result: Result, shown: Sequence[OpenSite]) -> Iterator[str]:
    forced = [site.id for site in result.sites if site.forced_idle]
    if forced:
        yield f"Open only because it is forced, and serving nobody: {some(forced)}."
    if others := [name for name in result.idle_sites if name not in forced]:
        yield f"Open, but serving no demand: {some(others)}."
    if any(site.binding for site in shown):
        yield "A binding rule is one that the site stands on, or that rules out a cheaper size."
    if any(site.periods for site in shown):
        yield "Sizes are the largest of any period, and the rest is over the whole day."
    if result.lost_share is not None:
        yield "Utilization and waits leave out those who are turned away."
    yield approximation_note(result)
    yield floor_note(result)


def assignment_table(
    instance: Instance, result: Result, most: int, units: Units, before: Result | None = None
) -> Table:
    """With `before`, it also shows the site that each customer leaves."""
    felt = result.service.get("customers", {})
    flows = result.all_flows
    clock = units.clock(felt.get(name, {}).get("wait") for name, _, _ in flows[:most])
    queues = has_queues(instance)
    rows = []
    for customer, site, share in flows[:most]:
        trip = felt.get(customer, {}) if site else {}
        old = (before or result).assignment.get(customer)
        sites = site or "not served", NOTHING if old == site else old or "not served"
        wait = clock(trip.get("wait")) if queues else NOTHING
        part = f"{share:.1%}" if result.flows else NOTHING
        rows.append((customer, *sites, part, amount(trip.get("travel")), wait))
    figures = titled(units.trip, units.travel), titled("mean wait", clock.unit)
    note = more_rows(len(flows), len(rows))
    header = "customer", "site", "moved from", "share", *figures
    return Table("Who goes where", header, rows, (0, 1, 2), note).filled()


def service_table(instance: Instance, results: Mapping[str, Result], units: Units) -> Table:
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
    if not has_queues(instance):
        waits = {}
    clock = units.clock(value for key in waits.values() for value in figures("wait", key))
    rows = [(titled(n, units.travel), *map(amount, figures("travel", k))) for n, k in trips.items()]
    rows += [(titled(n, clock.unit), *map(clock, figures("wait", k))) for n, k in waits.items()]
    lost = (percent(result.lost_share, 2) for result in results.values())
    rows.append((f"Share who {how_lost(instance)}", *lost))
    note = "Over all demand served."
    for within in set(figures("coverage", "within")) - {None}:
        shares = (percent(share, 1) for share in figures("coverage", "share"))
        rows.append((f"Share of all demand {units.within(within or 0.0)}", *shares))
        note = "Travel and waits are over the demand that is served."
    if waits and any(wait is not None for wait in figures("wait", "mean")):
        note += " Waits are before service, and a single one has no upper limit."
        if None in figures("wait", "arrivals_p90"):
            note += " Their percentile needs a steady queue with exponential service at every site."
    note = f"{note} {approximation_note(*results.values())}".strip()
    return Table("What customers feel", ("", *results), rows, note=note).filled()


def service_by_site_table(instance: Instance, result: Result, most: int, units: Units) -> Table:
    felt = result.service.get("sites", {})
    sites = sorted((s for s in result.sites if s.id in felt), key=lambda site: -site.load)[:most]
    columns = {"site": [site.id for site in sites]}
    for key, name in {"mean": "mean", "p90": "90%", "worst": "worst"}.items():
        travel = [felt[site.id]["travel"][key] for site in sites]
        columns[titled(f"{name} {units.trip}", units.travel)] = list(map(amount, travel))
    note = "Nine in ten travel no more than the 90% figure."
    if has_queues(instance):
        clock = units.clock(wait for site in sites for wait in felt[site.id]["wait"].values())
        for key, name in {"mean": "mean", "p90": "90%"}.items():
            waits = [felt[site.id]["wait"][key] for site in sites]
            columns[titled(f"{name} wait", clock.unit)] = list(map(clock, waits))
        note = "Nine in ten travel or wait no more than the 90% figure."
    rows = list(zip(*columns.values(), strict=True))
    note = sentences(note, approximation_note(result))
    return Table("Service by site", list(columns), rows, note=note).filled()
