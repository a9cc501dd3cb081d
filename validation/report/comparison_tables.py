"""The tables of a comparison: its checks, and how its designs differ."""

from collections.abc import Mapping, Sequence

from ssd_models import Result
from ssd_models.problem.errors import some
from validation.checks.check import Check
from validation.harness.verdict import Report
from validation.report.labels import (
    NO_UNITS,
    Units,
    amount,
    percent,
    titled,
)
from validation.report.tables import Table, more_rows


def capacities_table(results: Mapping[str, Result], most: int, units: Units = NO_UNITS) -> Table:
    columns = [{site.id: site.capacity for site in r.sites} for r in results.values()]
    names = list(dict.fromkeys(name for column in columns for name in column))
    rows = [(name, *(amount(column.get(name)) for column in columns)) for name in names[:most]]
    return Table(
        titled("Capacities", units.rate),
        ("site", *results),
        rows,
        note=more_rows(len(names), len(rows)),
        unit=units.rate,
    )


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
