"""A result as a workbook: an overview to read, and then its tables."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ssd_models.io.formats.result_format import result_tables, site_row
from ssd_models.io.formats.workbook import Styled
from ssd_models.io.tables.sheet import Rows
from ssd_models.problem.instance import Instance
from ssd_models.problem.result import COST_NAMES, STALLED, Result, losing_pays

# The measure of a column, by its title. The run's options stay as the user gave them.
_MEASURES = {
    "cost": r"(?!options).*(objective|bound|_cost)|multiplier",
    "rate": r"(busiest_)?(load|capacity)|demand_served",
    "time": r"(busiest_)?mean_(wait|time_in_system)|wait(_\w+)?",
    "travel": r"travel(_\w+)?|coverage_within",
}
_OVERVIEW = (
    *("site", "servers", "load", "capacity", "utilization", "mean_wait"),
    *("busiest_utilization", "lost_share"),
)


def result_sheets(result: Result, instance: Instance | None) -> dict[str, Rows]:
    """The `instance` gives the units, which are the same on every sheet. Nothing is rounded."""
    units = _units(instance)
    tables = result_tables(result)
    summary = tables["summary"] = tables.pop("summary")  # the record for programs goes last
    overview = list(_overview(result, dict(zip(*summary, strict=True)), instance, units))
    records = [site_row(result, site) | {"site": site.id} for site in result.sites]
    keys = [key for key in _OVERVIEW if any(record.get(key) is not None for record in records)]
    header, *rows = _styled([keys, *(list(map(record.get, keys)) for record in records)], units)
    overview += [[], [Styled(title.replace("_", " "), bold=True) for title in header], *rows]
    return {"overview": overview} | {name: _styled(rows, units) for name, rows in tables.items()}


def _units(instance: Instance | None) -> dict[str, str]:
    """The unit of each measure, or "" if it is not known."""
    named: Mapping[str, str] = instance.units if instance else {}
    rate = f"per {named['time']}" if "time" in named else ""
    travel = named.get("access", "")
    if instance and isinstance(instance.access_cost, Mapping):
        on_globe = instance.access_cost["metric"] == "haversine"
        travel = "km" if on_globe else named.get("distance", "")
    cost = f"{named.get('money', '')} {rate}".strip()
    return {"time": named.get("time", ""), "rate": rate, "cost": cost, "travel": travel}


def _styled(table: Rows, units: Mapping[str, str]) -> Rows:
    """The table with units in its headers, and a format for each column of figures."""
    columns = []
    for title, *values in zip(*table, strict=True):
        measure = next((m for m, titles in _MEASURES.items() if re.fullmatch(titles, title)), "")
        form = _form(title, values)
        cells = (Styled(value, form) if isinstance(value, float) else value for value in values)
        columns.append([_titled(title, units.get(measure, "")), *cells])
    return list(map(list, zip(*columns, strict=True))) or [[]]


def _titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _form(title: str, values: list[Any]) -> str:
    if title in ("gap", "Gap to that bound"):
        return "0.0000%"
    if re.search("utilization|share", title):
        return "0.0%"
    largest = max((abs(value) for value in values if isinstance(value, float)), default=None)
    if largest is None:
        return "General"
    if largest >= 1e12 or 0 < largest < 0.01:
        return "0.00E+00"
    return "#,##0.00" if largest >= 1 or not largest else "0.0000"


def _overview(
    result: Result, summary: Mapping[str, Any], instance: Instance | None, units: Mapping[str, str]
) -> Iterator[list[Any]]:
    priced = instance and not isinstance(instance.access_cost, Mapping) and not units["travel"]
    trip = "access cost" if priced else "travel"
    servers = [site.servers for site in result.sites]
    parts = {COST_NAMES.get(key, key).lower(): cost for key, cost in result.costs.items() if cost}
    figures: list[tuple[str, Any, str]] = [
        ("Open sites", len(result.open_sites), ""),
        ("Servers", sum(filter(None, servers)) if servers and None not in servers else None, ""),
        ("Demand served", result.demand_served, "rate"),
        ("Lost share of arrivals", result.lost_share, ""),
        ("Total cost", result.objective, "cost"),
        *((f"Of that: {name}", cost, "cost") for name, cost in parts.items()),
        (f"Mean {trip}", summary.get("travel_mean"), "travel"),
        (f"Worst {trip}", summary.get("travel_worst"), "travel"),
        ("Mean wait before service", summary.get("wait_mean"), "time"),
        ("Lower bound on any design's cost", result.lower_bound, "cost"),
        ("Gap to that bound", result.gap, ""),
    ]
    yield [result.instance.get("name") or "The design"]
    if instance is not None and (losing := losing_pays(instance, result.sites)):
        yield [losing]
    if result.scenarios:
        yield ["Costs are means over the scenarios. The other figures here are of the busiest."]
    for name, value, measure in figures:
        if value is not None:
            yield [_titled(name, units.get(measure, "")), Styled(value, _form(name, [value]))]
    if result.status == "stalled":
        yield [STALLED]
    if result.notices:
        yield ["The sheet of notices has remarks on the input and on this design."]
    if any(site.approximate for site in result.sites):
        yield ["Waits and their cost are an approximation for M/G/s. The bound is on that model."]
