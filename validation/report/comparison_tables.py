"""The tables of a comparison: its checks, how its designs differ, and what one saves."""

from collections.abc import Sequence

from ssd_models.problem.errors import some
from validation.checks.check import Check
from validation.harness.verdict import Difference
from validation.planning.today import Saving
from validation.report.labels import NOISE, Number, Units, amount, percent, signed, titled
from validation.report.parts import Column, Table


def checks_table(checks: Sequence[Check], fold: bool = False) -> Table:
    """With `fold`, a design check that passed for several results takes one row."""
    rows: dict[object, list[str]] = {}
    for n, check in enumerate(checks):
        routine = check.name in ("assignment", "stability", "limits", "cost", "capacities", "gap")
        key = check.name if fold and routine and check.status == "passed" else n
        if key in rows:
            rows[key][2:4] = [f"{rows[key][2]}, {check.subject}", ""]
        else:
            tolerance = f"{check.tolerance:.1g}"
            rows[key] = [check.status, check.name, check.subject, check.detail, tolerance]
    header = "status", "check", "of", "finding", "tolerance"
    return Table("Checks", header, list(rows.values()), (0, 1, 2, 3), keys=3)


def differences_table(differences: Sequence[Difference], units: Units) -> Table:
    columns: list[Column] = [
        ("first", lambda pair: pair.first),
        ("second", lambda pair: pair.second),
        ("sites in one only", lambda pair: some((*pair.only_first, *pair.only_second)) or "none"),
        ("demand moved", lambda pair: percent(pair.demand_moved, 2)),
        (
            titled("cost difference", units.cost),
            lambda pair: "equal" if pair.equal_cost else amount(pair.cost_difference),
        ),
    ]
    return Table.of("Differences", differences, columns, keys=2, folded=True)


def saving_table(saving: Saving, units: Units) -> Table:
    """The steps from today's cost to the proposal's. A step that costs more has a plus sign."""
    steps = {"All changes": saving.total}
    if saving.resizing is not None and saving.moving is not None:
        steps = {
            "Resizing those sites, with nobody moved": saving.resizing,
            "Then moving sites and customers": saving.moving,
        }
    whole = saving.cost_today or 1.0
    rows = [(f"Cost of {saving.baseline}", amount(saving.cost_today), percent(1, 1))]
    for name, saved in steps.items():
        change = -saved if abs(saved) > NOISE * whole else 0.0
        rows.append((name, signed(change), Number.of(change / whole, f"{change / whole:+.1%}")))
    last = f"Cost of the proposal ({saving.proposal})"
    rows.append((last, amount(saving.cost_proposed), percent(saving.cost_proposed / whole, 1)))
    header = "", titled("amount", units.cost), "share"
    return Table("Where the change in cost comes from", header, rows)
