"""The tables of the what-if questions: a sweep, the next best designs and an explanation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ssd_models import Instance, Result
from ssd_models.problem.errors import some
from validation.planning.explanation import Explanation
from validation.planning.sweeps import Sweep, resize_in_words
from validation.report.labels import (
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
from validation.report.tables import (
    Table,
    approximation_note,
    has_queues,
    has_sizes,
)

Row = Mapping[str, Any]
_MOST_NAMES = 4


def _service(
    instance: Instance, rows: Sequence[Row], within: float | None, units: Units
) -> dict[str, list[str]]:
    def means(name: str) -> list[float | None]:
        return [row[name] and row[name]["mean"] for row in rows]

    clock = units.clock(means("wait"))
    columns = {
        "servers": [cell(row["servers"]) for row in rows],
        titled(f"mean {units.trip}", units.travel): list(map(amount, means("travel"))),
    }
    if has_queues(instance) or any(row["servers"] for row in rows):
        columns[titled("mean wait", clock.unit)] = list(map(clock, means("wait")))
    columns["lost"] = [percent(row.get("lost_share"), 1) for row in rows]
    if np.isfinite(instance.unserved_cost).any():
        columns[titled("demand served", units.rate)] = [amount(r["demand_served"]) for r in rows]
    if within is not None:
        columns[units.within(within)] = [percent(row["coverage"], 1) for row in rows]
    return columns


def _moves(instance: Instance, row: Row, first: bool = False) -> str:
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
    said = (f"{verb} {listed(names, _MOST_NAMES)}" for verb, names in moves.items() if names)
    return "; ".join(said) or "the same sites"


def _figures(title: str, columns: Mapping[str, Sequence[str]], note: str = "") -> Table:
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)), (), note).filled()


def sweep_tables(found: Sweep, units: Units) -> list[Table]:
    """The figures at each value, and the sites that change from one value to the next."""
    rows, values = (
        found.rows,
        [Number.of(row["value"], f"{row['value']:,.10g}") for row in found.rows],
    )
    costs = [amount(row["objective"]) if row["costs"] else "no design" for row in rows]
    columns: dict[str, Sequence[str]] = {found.over: values, titled("cost", units.cost): costs}
    columns["gap"] = [percent(row["gap"], 2) for row in rows]
    if found.over != "sites":
        columns["open"] = [
            rough(len(row["open_sites"])) if row["costs"] else NOTHING for row in rows
        ]
    columns |= _service(found.instance, rows, found.within, units)
    note = approximation_note(*filter(None, found.results))
    if any(row["status"] != "solved" and row["costs"] for row in rows):
        note = sentences(
            "Some searches stopped early: the best design may cost less, by up to the gap. "
            "To go on, give a longer --time-limit.",
            note,
        )
    if any(row["lost_share"] for row in rows):
        note = sentences("Waits leave out those who are turned away.", note)
    name = "the number of sites" if found.over == "sites" else found.over.replace("_", " ")
    first = next((row for row in rows if row["costs"]), None)
    moves = [
        (value, _moves(found.instance, row, row is first))
        for value, row in zip(values, rows, strict=True)
    ]
    header = found.over, "against the design above it"
    return [
        _figures(f"What if {name} changes?", columns, note),
        Table("The sites that change", header, moves, (1,), prose=(1,)),
    ]


def alternatives_tables(instance: Instance, result: Result, units: Units) -> list[Table]:
    rows = result.alternatives or ()
    ranks = [str(rank) for rank in range(1, len(rows) + 1)]
    columns = {
        "next best": ranks,
        titled("cost", units.cost): [amount(row["objective"]) for row in rows],
        titled("extra cost", units.cost): [amount(row["extra_cost"]) for row in rows],
        "gap": [percent(row["gap"], 2) for row in rows],
        **_service(instance, rows, result.service.get("coverage", {}).get("within"), units),
    }
    moves = list(zip(ranks, (_moves(instance, row) for row in rows), strict=True))
    return [
        _figures("Next best designs", columns, approximation_note(result)),
        Table("Their sites", ("next best", "against the best design"), moves, (1,), prose=(1,)),
    ]


def order_note(result: Result, asked: int) -> str:
    found = len(result.alternatives or ())
    if not result.order_proven:
        missing = f"It found {found:,} of the {asked:,} alternatives." if found < asked else ""
        return sentences("The search was cut short, so the order is not proven.", missing)
    return sentences(
        "The order is proven, to within each design's gap." if found else "",
        "No other set of sites can serve the demand." if found < asked else "",
    )


def explanation_tables(explanation: Explanation) -> list[Table]:
    def extra(row: Mapping[str, Any]) -> tuple[str, str]:
        if row["extra_cost"] is None:
            infeasible = row["status"] == "infeasible"
            return "no design is possible" if infeasible else "none was found", NOTHING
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
