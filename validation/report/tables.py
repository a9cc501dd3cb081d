"""Results and reports as tables of text, which the terminal and the pages both show."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ssd_models import Instance, Result
from ssd_models.problem.errors import some
from validation.checks.check import Check
from validation.harness.verdict import Report
from validation.planning.today import TODAY
from validation.report.labels import NO_UNITS, NOTHING, Units, amount, cell, listed, percent, titled

__all__ = ["Table", "amount", "cell", "from_frame", "percent"]


@dataclass(frozen=True)
class Table:
    """Cells as text.

    Attributes:
        words: The columns that align left. The others align right.
        prose: The columns of sentences or lists, which may be wrapped.
        keys: How many of the first columns it takes to say what a row is.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)
    note: str = ""
    prose: Sequence[int] = ()
    keys: int = 1

    def filled(self) -> "Table":
        """Without the rows and the columns that hold nothing."""
        rows = [row for row in self.rows if set(row[self.keys :]) - {NOTHING, ""}]
        kept = [
            n
            for n in range(len(self.header))
            if n < self.keys or any(row[n] not in (NOTHING, "") for row in rows)
        ]
        words, prose = (
            [kept.index(n) for n in own if n in kept] for own in (self.words, self.prose)
        )
        header, *cells = ([row[n] for n in kept] for row in (self.header, *rows))
        return Table(self.title, header, cells, words, self.note, prose, self.keys)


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
    results: Mapping[str, Result], units: Units = NO_UNITS, claimed: Collection[str] = ()
) -> Table:
    """The bounds of those that are `claimed` were neither computed nor checked."""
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
    for label, r in results.items():
        mark = " (claimed)" * (label in claimed)
        idle = f" ({len(r.idle_sites):,} idle)" * bool(r.idle_sites)
        figures = amount(r.objective), amount(r.lower_bound) + mark, percent(r.gap) + mark
        status = "given" if label == TODAY else r.status
        rows.append((label, status, *figures, f"{len(r.open_sites):,}{idle}", f"{r.seconds:.3f}"))
    shown = {amount(r.lower_bound) for label, r in results.items() if label not in claimed} - {"–"}
    notes = {
        "Each method stops once its own lower bound is within its gap, so the bounds differ.": (
            len(shown) > 1
        ),
        "A claimed figure is the result's own claim, which nothing here has shown.": bool(claimed),
        "An idle site is open and counts as one, but serves no demand.": any(
            r.idle_sites for r in results.values()
        ),
    }
    notes[approximation_note(*results.values())] = True
    note = " ".join(text for text, due in notes.items() if due).strip()
    return Table("Results", header, rows, (0, 1), note).filled()


def costs_table(results: Mapping[str, Result], units: Units = NO_UNITS) -> Table:
    names = dict.fromkeys(n for r in results.values() for n, cost in r.costs.items() if cost)
    rows = [(label, *(amount(r.costs.get(n)) for n in names)) for label, r in results.items()]
    served = [f"{label} serves {amount(r.demand_served)}" for label, r in results.items()]
    note = (
        f"Demand: {'; '.join(served)}."
        if any("unserved" in r.costs for r in results.values())
        else ""
    )
    return Table(titled("Costs", units.cost), ("method", *names), rows, note=note).filled()


def has_sizes(instance: Instance) -> bool:
    """Whether a site's capacity can be anything but its load, as it cannot in plain location."""
    priced = instance.capacity_cost.any() or instance.waiting_cost.any()
    return bool(priced or instance.site_costs.limited.any() or instance.max_utilization.min() < 1)


def floor_note(result: Result) -> str:
    held = [site.id for site in result.sites if "existing_capacity" in site.binding]
    return (
        f"No smaller size was considered at {listed(held)}, since existing_capacity is also a "
        "floor. To let a site shrink, leave that out, and give today's sizes with report --today."
    ) * bool(held)


def approximation_note(*results: Result) -> str:
    """What goes with any wait, or cost of waiting, that is not from an exact formula."""
    names = list(dict.fromkeys(s.id for result in results for s in result.sites if s.approximate))
    return (
        f"Waits at {listed(names, 3)} are an approximation for M/G/s, and so is what they cost. "
        "Any bound is on that model."
    ) * bool(names)


def lost_share(result: Result) -> float | None:
    """Of all arrivals at the open sites, where some site can turn people away."""
    lost = [site.load * site.lost_share for site in result.sites if site.lost_share is not None]
    return sum(lost) / result.demand_served if lost else None


def sites_table(instance: Instance, result: Result, most: int, units: Units = NO_UNITS) -> Table:
    queues = dict(zip(instance.site_ids, instance.queues, strict=True))
    sites = sorted(result.sites, key=lambda site: -site.load)[:most]
    columns = {
        "site": [s.id for s in sites],
        titled("load", units.rate): [amount(s.load) for s in sites],
    }
    clock = units.clock(s.mean_time_in_system for s in sites)
    if has_sizes(instance):
        columns |= {
            titled("capacity", units.rate): [amount(s.capacity) for s in sites],
            "servers": [cell(s.servers) for s in sites],
            "level": [cell(s.level) for s in sites],
            "utilization": [percent(s.utilization, 1) for s in sites],
            titled("time in system", clock.unit): [clock(s.mean_time_in_system) for s in sites],
        }
    if instance.site_costs.limited.any():
        clock = units.clock(s.mean_wait for s in sites)
        columns |= {
            titled("mean wait", clock.unit): [clock(s.mean_wait) for s in sites],
            "within target": [percent(s.share_within_target, 1) for s in sites],
            "lost": [percent(s.lost_share, 2) for s in sites],
            "binding": [", ".join(s.binding) or NOTHING for s in sites],
        }
    # Where the servers are shown, they say what the queue is.
    kinds = [
        "M/G/s, approximate"
        if s.approximate
        else NOTHING
        if s.servers or s.mean_wait is None
        else str(queues.get(s.id, NOTHING))
        for s in sites
    ]
    columns["queue"] = kinds
    rows = list(zip(*columns.values(), strict=True))
    words = [n for n, name in enumerate(columns) if name in ("site", "queue", "binding")]
    forced = [site.id for site in result.sites if site.forced_idle]
    others = [name for name in result.idle_sites if name not in forced]
    notes = (
        f"Open only because it is forced, and serving nobody: {some(forced)}." * bool(forced),
        f"Open, but serving no demand: {some(others)}." * bool(others),
        "A binding rule is one that the site stands on, or that rules out a cheaper size."
        * any(s.binding for s in sites),
        "Sizes are the largest of any period, and the rest is over the whole day."
        * any(s.periods for s in sites),
        "Utilization and waits count only those who get in." * (lost_share(result) is not None),
        approximation_note(result),
        floor_note(result),
        more_rows(len(result.sites), len(rows)),
    )
    return Table("Open sites", list(columns), rows, words, " ".join(filter(None, notes))).filled()


def capacities_table(results: Mapping[str, Result], most: int, units: Units = NO_UNITS) -> Table:
    columns = [{site.id: site.capacity for site in r.sites} for r in results.values()]
    names = list(dict.fromkeys(name for column in columns for name in column))
    rows = [(name, *(amount(column.get(name)) for column in columns)) for name in names[:most]]
    return Table(
        titled("Capacities", units.rate),
        ("site", *results),
        rows,
        note=more_rows(len(names), len(rows)),
    )


def assignment_table(
    result: Result, most: int, units: Units = NO_UNITS, before: Result | None = None
) -> Table:
    """With `before`, it also shows the site that each customer leaves."""
    felt = result.service.get("customers", {})
    pairs = list(itertools.islice(result.assignment.items(), most))
    clock, rows = units.clock(felt.get(name, {}).get("wait") for name, _ in pairs), []
    for customer, site in pairs:
        own, old = felt.get(customer, {}), (before or result).assignment.get(customer)
        sites = site or "not served", NOTHING if old == site else old or "not served"
        rows.append((customer, *sites, amount(own.get("travel")), clock(own.get("wait"))))
    figures = titled(units.trip, units.travel), titled("mean wait", clock.unit)
    note = more_rows(len(result.assignment), len(rows))
    header = "customer", "site", "moved from", *figures
    return Table("Who goes where", header, rows, (0, 1, 2), note).filled()


def checks_table(checks: Sequence[Check], fold: bool = False) -> Table:
    """With `fold`, a design check that passed for several results takes one row."""
    rows: dict[object, list[str]] = {}
    for n, check in enumerate(checks):
        routine = check.name in ("assignment", "stability", "limits", "cost", "capacities", "gap")
        key = check.name if fold and routine and check.status == "passed" else n
        if key in rows:
            rows[key][2:4] = [f"{rows[key][2]}, {check.subject}", ""]
        else:
            rows[key] = [
                check.status,
                check.name,
                check.subject,
                check.detail,
                f"{check.tolerance:.1g}",
            ]
    header = ("status", "check", "of", "finding", "tolerance")
    return Table("Checks", header, list(rows.values()), (0, 1, 2, 3), prose=(3,), keys=3)


def differences_table(report: Report, units: Units = NO_UNITS) -> Table:
    header = (
        "first",
        "second",
        "sites in one only",
        "demand moved",
        titled("cost difference", units.cost),
    )
    rows = [
        (d.first, d.second, some((*d.only_first, *d.only_second)) or "none",
         percent(d.demand_moved, 2), "equal" if d.equal_cost else amount(d.cost_difference))
        for d in report.differences()
    ]  # fmt: skip
    return Table("Differences", header, rows, (0, 1, 2), prose=(2,), keys=2)
