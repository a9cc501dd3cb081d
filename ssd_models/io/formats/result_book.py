"""A result as a workbook: an overview to read, and then its tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ssd_models.io.formats.result_format import result_tables, site_row
from ssd_models.io.formats.workbook import Styled
from ssd_models.io.tables.sheet import Rows
from ssd_models.problem.instance import Instance
from ssd_models.problem.result import COST_NAMES, STALLED, Result, losing_pays

# The words of a header that mark a share.
_SHARES = {"utilization", "share"}


def result_sheets(result: Result, instance: Instance | None) -> dict[str, Rows]:
    """The `instance` gives the units, which are the same on every sheet. Nothing is rounded."""
    tables = result_tables(result)
    overview = list(_overview(result, tables["summary"], instance))
    for rows in tables.values():
        forms = [_form(str(title), values) for title, *values in zip(*rows, strict=True)]
        for row in rows[1:]:
            pairs = zip(row, forms, strict=True)
            row[:] = [Styled(x, form) if isinstance(x, float) else x for x, form in pairs]
    tables["summary"] = tables.pop("summary")  # the record for programs goes last
    return {"overview": overview, **tables}


def _titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _form(title: str, values: list[Any]) -> str:
    if title == "gap":
        return "0.0000%"
    if _SHARES & set(title.replace("_", " ").split()):
        return "0.0%"
    largest = max((abs(value) for value in values if isinstance(value, float)), default=None)
    if largest is None:
        return "General"
    if largest >= 1e12 or 0 < largest < 0.01:
        return "0.00E+00"
    return "#,##0.00" if largest >= 1 or not largest else "0.0000"


def _overview(result: Result, summary: Rows, instance: Instance | None) -> Iterator[list[Any]]:
    units: Mapping[str, str] = instance.units if instance else {}
    time = units.get("time", "")
    rate = time and f"per {time}"
    cost = f"{units.get('money', '')} {rate}".strip()
    access = instance.access_cost if instance else None
    length = units.get("access", "")
    if isinstance(access, Mapping):
        length = "km" if access["metric"] == "haversine" else units.get("distance", "")
    trip = "access cost" if isinstance(access, np.ndarray) and not length else "travel"
    felt = dict(zip(*summary, strict=True))
    servers = [site.servers for site in result.sites]
    figures: list[tuple[str, Any, str]] = [
        ("Open sites", len(result.open_sites), ""),
        ("Servers", sum(filter(None, servers)) if servers and None not in servers else None, ""),
        ("Demand served", result.demand_served, rate),
        ("Lost share of arrivals", result.lost_share, ""),
        ("Total cost", result.objective, cost),
        *(
            (f"Of that: {COST_NAMES.get(n, n).lower()}", part, cost)
            for n, part in result.costs.items()
            if part
        ),
        (f"Mean {trip}", felt.get("travel_mean"), length),
        (f"Worst {trip}", felt.get("travel_worst"), length),
        ("Mean wait before service", felt.get("wait_mean"), time),
        ("Lower bound on any design's cost", result.lower_bound, cost),
    ]
    yield [result.instance.get("name") or "The design"]
    if instance is not None and (losing := losing_pays(instance, result.sites)):
        yield [losing]
    if result.scenarios:
        yield ["Costs are means over the scenarios. The other figures here are of the busiest."]
    for name, value, unit in figures:
        if value is not None:
            yield [_titled(name, unit), Styled(value, _form(name, [value]))]
    if result.gap is not None:
        yield ["Gap to that bound", Styled(result.gap, _form("gap", []))]
    if result.status == "stalled":
        yield [STALLED]
    if result.notices:
        yield ["The sheet of notices has remarks on the input and on this design."]
    if any(site.approximate for site in result.sites):
        yield ["Waits and their cost are an approximation for M/G/s. The bound is on that model."]
    peaks = [site_row(result, site).get("busiest_utilization") for site in result.sites]
    yield []
    yield from _sites(
        {
            ("site", ""): [site.id for site in result.sites],
            ("servers", ""): servers,
            ("load", rate): [site.load for site in result.sites],
            ("capacity", rate): [site.capacity for site in result.sites],
            ("utilization", ""): [site.utilization for site in result.sites],
            ("mean wait", time): [site.mean_wait for site in result.sites],
            ("utilization", "busiest period"): peaks,
            ("lost_share", ""): [site.lost_share for site in result.sites],
        }
    )


def _sites(columns: Mapping[tuple[str, str], list[Any]]) -> Iterator[list[Any]]:
    """A table from its columns, by name and unit. An empty one is left out."""
    filled = [
        [
            Styled(_titled(name.replace("_", " "), unit), bold=True),
            *(Styled(value, form) for value in values),
        ]
        for (name, unit), values in columns.items()
        if any(value is not None for value in values) and (form := _form(name, values))
    ]
    yield from map(list, zip(*filled, strict=True))
