"""The tables of what-if questions: sweeps, next best designs, explanations, scenarios, headroom."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssd_models import Instance, Result
from ssd_models.problem.futures import built_once, busiest, futures_of
from validation.checks.check import differs
from validation.planning.explanation import Explanation
from validation.planning.foresight import Foresight, Prospect
from validation.planning.headroom import Headroom
from validation.planning.questions import figures
from validation.planning.sweeps import Sweep, resize_in_words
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
    rule_name,
    sentences,
    titled,
)
from validation.report.parts import Column, Table
from validation.report.tables import approximation_note, has_queues, has_sizes, sizes_table

Row = Mapping[str, Any]
_MOST_NAMES = 4
# A table of staff has a column for each of at most this many scenarios.
_MOST_SCENARIOS = 12


def _service(
    instance: Instance, units: Units, within: float | None = None, swept: str = ""
) -> list[Column]:
    """The columns on service, for rows that `planning.questions.figures` made.

    `swept` is the field that a sweep changes, which `instance` itself may leave unset.
    """

    def wait(row: Row) -> float | None:
        return _mean(row, "wait") if has_queues(instance) or row["servers"] else None

    columns: list[Column] = [
        (units.staff, lambda row: cell(row["servers"])),
        (titled(f"mean {units.trip}", units.travel), lambda row: quantity(_mean(row, "travel"))),
        (titled("mean wait", units.clock.unit), lambda row: units.clock(wait(row))),
        ("lost", lambda row: percent(row.get("lost_share"), 1)),
    ]
    if swept == "unserved_cost" or np.isfinite(instance.unserved_cost).any():
        columns.append((titled("demand served", units.rate), lambda r: amount(r["demand_served"])))
    if within is not None:
        columns.append((units.within(within), lambda row: percent(row["coverage"], 1)))
    return columns


def _mean(row: Row, measure: str) -> float | None:
    return row[measure] and row[measure]["mean"]


def _in_words(moves: Mapping[str, Sequence[str]]) -> str:
    return "; ".join(f"{verb} {listed(ids, _MOST_NAMES)}" for verb, ids in moves.items() if ids)


def _moves(instance: Instance, row: Row, first: bool = False) -> str:
    """A row's changes of sites in words, or why it has no design. The `first` lists its sites."""
    if row["objective"] is None:
        return f"{row['status'].replace('_', ' ')}: {row['reason']}"
    idle = row["idle_sites"]
    moves = {
        "uses": [name for name in row["open_sites"] if name not in idle] if first else [],
        "adds": row["opens"],
        "drops": row["closes"],
        "keeps open for nobody": idle,
    }
    if has_sizes(instance):
        moves["resizes"] = [resize_in_words(resize) for resize in row.get("resizes", ())]
    return _in_words(moves) or "the same sites"


def _busiest_note(instance: Instance) -> str:
    if len(instance.scenarios or ()) < 2:
        return ""
    return "Costs are means over the scenarios, and the other figures are those of the busiest."


def sweep_tables(found: Sweep, units: Units, note: str = "") -> tuple[Table, Table]:
    """The figures at each value, and the sites that change from one value to the next."""
    factor, unit = units.of_field(found.over)

    def swept_value(row: Row) -> str:
        return Number.of(factor * row["value"], f"{factor * row['value']:,.10g}")

    def cost(row: Row) -> str:
        return amount(row["objective"]) if row["costs"] else "no design"

    value: Column = titled(found.over, unit), swept_value
    columns = [value, (titled("cost", units.cost), cost), ("gap", lambda r: percent(r["gap"], 2))]
    if found.over != "sites":
        columns.append(("open", lambda r: rough(len(r["open_sites"]) if r["costs"] else None)))
    columns += _service(found.instance, units, found.within, found.over)
    notes = [_busiest_note(found.instance)]
    if any(row["lost_share"] for row in found.rows):
        notes.append("Waits leave out those who are turned away.")
    if any(row["status"] != "solved" and row["costs"] for row in found.rows):
        notes.append(
            "Some searches stopped early: the best design may cost less, by up to the gap."
        )
        notes.append("To go on, give a longer --time-limit.")
    notes += [approximation_note(*filter(None, found.results)), note]

    name = "the number of sites" if found.over == "sites" else found.over.replace("_", " ")
    first = next((row for row in found.rows if row["costs"]), None)
    moves = "against the design above it", lambda row: _moves(found.instance, row, row is first)
    return (
        Table.of(f"What if {name} changes?", found.rows, columns, *notes),
        Table.of("The sites that change", found.rows, [value, moves]),
    )


def alternatives_tables(instance: Instance, result: Result, units: Units) -> tuple[Table, Table]:
    rows = [{"rank": rank, **row} for rank, row in enumerate(result.alternatives or (), 1)]
    rank: Column = "next best", lambda row: cell(row["rank"])
    columns = [
        rank,
        (titled("cost", units.cost), lambda row: amount(row["objective"])),
        (titled("extra cost", units.cost), lambda row: amount(row["extra_cost"])),
        ("gap", lambda row: percent(row["gap"], 2)),
        *_service(instance, units, result.service.get("coverage", {}).get("within")),
    ]
    moves = "against the best design", lambda row: _moves(instance, row)
    notes = _busiest_note(instance), approximation_note(result)
    return (
        Table.of("Next best designs", rows, columns, *notes),
        Table.of("Their sites", rows, [rank, moves]),
    )


def order_note(result: Result, asked: int) -> str:
    found = len(result.alternatives or ())
    if not result.order_proven:
        missing = f"It found {found:,} of the {asked:,} alternatives." if found < asked else ""
        costs = [result.costs, *(row["costs"] for row in result.alternatives or ())]
        carried = any(parts.get("carry_over") for parts in costs)
        why = ": the bounds do not count the capacity for queues that carry over" if carried else ""
        return sentences(f"The order is not proven{why}.", missing)
    return sentences(
        "The order is proven, to within each design's gap." if found else "",
        "No other set of sites can serve the demand." if found < asked else "",
    )


def explanation_tables(found: Explanation) -> Iterator[Table]:
    """The extra cost without each open site, with closed ones and by count; then headroom."""

    def extra_cost(row: Row) -> str:
        if row["extra_cost"] is not None:
            return amount(row["extra_cost"])
        return "no design is possible" if row["status"] == "infeasible" else "none was found"

    def changes(row: Row) -> str:
        moves = {
            verb: [name for name in row[verb] or () if name != row.get("id")]
            for verb in ("opens", "closes")
        }
        return _in_words(moves | {"sends nobody to": row["idle"]}) or NOTHING

    def searches(title: str, key: str, rows: Sequence[Row]) -> Table:
        columns: list[Column] = [
            (title.lower(), lambda row: str(row[key])),
            ("extra cost", extra_cost),
            ("at least", lambda row: amount(row["extra_cost_low"])),
            ("the best design then also", changes),
        ]
        return Table.of(title, rows, columns)

    ranked = sorted(found.sites, key=lambda r: np.inf if r["cost"] is None else r["cost"])
    yield searches("Without", "id", [row for row in ranked[::-1] if row["open"]])
    yield searches("With", "id", [row for row in ranked if not row["open"]])
    yield searches("Open sites", "count", found.site_counts)
    yield headroom_table(
        [
            Headroom(np.inf if row["growth"] is None else row["growth"], row["rule"], row["id"])
            for row in found.headroom
        ]
    )


def headroom_table(
    planned: Sequence[Headroom], restaffed: Sequence[Headroom] = (), most: int | None = None
) -> Table:
    def growth(room: Headroom | None) -> str:
        if room is None:
            return NOTHING
        return "no limit" if room.growth == np.inf else percent(room.rounded_down, 1)

    def rule(room: Headroom | None) -> str:
        return NOTHING if room is None or room.growth == np.inf else rule_name(room.rule)

    later = {room.site: room for room in restaffed}
    columns: list[Column] = [
        ("site", lambda room: room.site),
        ("room to grow", growth),
        ("limited by", rule),
        ("after staffing again", lambda room: growth(later.get(room.site))),
        ("then limited by", lambda room: rule(later.get(room.site))),
    ]
    note = "The share by which all demand can grow, with nobody changing site."
    ranked = sorted(planned, key=lambda room: room.growth)
    return Table.of("Room to grow", ranked, columns, note, most=most)


def scenarios_note(instance: Instance, result: Result) -> str:
    """What the other tables show, where there are scenarios."""
    if len(result.scenarios) < 2 or len(instance.scenarios or ()) != len(result.scenarios):
        return ""
    return (
        f"The sites and what is built are chosen once for {len(result.scenarios):,} scenarios. "
        "Costs are their weighted mean. Sizes, loads, waits and room to grow are those of the "
        f"busiest, {result.scenarios[busiest(instance)].name}, unless a table names another."
    )


def scenario_tables(
    instance: Instance, result: Result, most: int, units: Units, note: str = ""
) -> Iterator[Table]:
    """The figures of each scenario, and its servers at the sites where they may differ."""
    if instance.scenarios is None:
        return
    demands = {one.name: float(one.instance.demand.sum()) for one in futures_of(instance)}
    rows = [
        figures(instance, replace(result, **one.parts), None, None, None) | {"outcome": one}
        for one in result.scenarios
        if one.service  # it has none if it does not fit the instance
    ]

    def fullest(row: Row) -> str:
        return percent(max((site.utilization for site in row["outcome"].sites), default=None), 1)

    columns: list[Column] = [
        ("scenario", lambda row: row["outcome"].name),
        ("weight", lambda row: percent(row["outcome"].weight, 1)),
        (titled("demand", units.rate), lambda row: rough(demands.get(row["outcome"].name))),
        (titled("cost", units.cost), lambda row: amount(row["objective"])),
        ("fullest site", fullest),
        *_service(instance, units),
    ]
    yield Table.of("Scenarios", rows, columns, note, most=most)

    staffed = {instance.site_ids[i] for i in np.flatnonzero(~built_once(instance))}
    servers = {
        one.name: {site.id: rough(site.servers) for site in one.sites if site.id in staffed}
        for one in result.scenarios[:_MOST_SCENARIOS]
    }
    staff_note = f"Each figure is a number of {units.staff}."
    if len(servers) < len(result.scenarios):
        staff_note += " The saved result has the other scenarios."
    yield sizes_table("Staff by scenario", servers, most, staff_note)


def prospects_table(
    title: str, result: Result, prospects: Mapping[str, Prospect | None], units: Units, *notes: str
) -> Table:
    """What a result costs in each scenario, beside other ways to plan."""

    def shown(cost: float) -> str:
        if math.isnan(cost):
            return "none found"
        return "fails" if cost == math.inf else amount(cost)

    given = {name: prospect for name, prospect in prospects.items() if prospect is not None}
    rows = [
        (one.name, amount(one.objective), *(shown(p.costs[one.name]) for p in given.values()))
        for one in result.scenarios
    ]
    means = (shown(prospect.cost) for prospect in given.values())
    rows.append(("weighted mean", amount(result.objective), *means))
    header = "scenario", "proposal", *given
    note = sentences(*notes)
    return Table(titled(title, units.cost), header, rows, note=note, unit=units.cost, total=True)


def foresight_table(found: Foresight, units: Units) -> Table:
    notes = []
    if found.cost_of_the_mean == math.inf:
        notes.append("Planning for the mean demand fails.")
    elif found.mean is not None and not math.isnan(found.mean.cost):
        notes.append(f"Planning for the mean demand {effect(found.mean, found.result, units)}.")
    if math.isfinite(found.value_of_knowing):
        notes.append(f"Knowing the future {effect(found.knowing, found.result, units)}.")
    notes.append("Each figure is right to within the gap of its search.")
    prospects = {
        "plan for today": found.today,
        "plan for the mean": found.mean,
        "knowing the future": found.knowing,
    }
    return prospects_table("Other ways to plan", found.result, prospects, units, *notes)


def effect(prospect: Prospect, result: Result, units: Units) -> str:
    """What another way to plan does to the cost, as the end of a sentence."""
    if not differs(prospect.cost, result.objective):
        return "makes no difference to the cost"
    money = sentences(amount(abs(prospect.cost - result.objective)), units.cost)
    return f"costs {money} more" if prospect.cost > result.objective else f"saves {money}"
