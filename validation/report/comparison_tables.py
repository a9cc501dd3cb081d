"""The tables of a comparison: its checks, how its designs differ, and what one saves."""

from collections.abc import Sequence

from ssd_models.problem.errors import some
from validation.checks.check import Check
from validation.harness.verdict import Difference
from validation.planning.today import Saving
from validation.report.labels import NOISE, NOTHING, Number, Units, amount, percent, signed, titled
from validation.report.parts import Column, Table

# The checks that every result's design gets.
_ROUTINE = ("assignment", "stability", "limits", "cost", "capacities", "gap")


def checks_table(checks: Sequence[Check], fold: bool = False) -> Table:
    """A row for each check. With `fold`, the passes of one routine check share a row."""
    groups: dict[str | int, list[Check]] = {}
    for n, check in enumerate(checks):
        folds = fold and check.name in _ROUTINE and check.status == "passed"
        groups.setdefault(check.name if folds else n, []).append(check)
    rows = []
    for first, *others in groups.values():
        subjects = ", ".join(check.subject for check in (first, *others))
        finding = "" if others else first.detail
        rows.append((first.status, first.name, subjects, finding, f"{first.tolerance:.1g}"))
    header = "status", "check", "of", "finding", "tolerance"
    return Table("Checks", header, rows, left_aligned=(0, 1, 2, 3), keys=3)


def differences_table(differences: Sequence[Difference], units: Units) -> Table:
    def cost(pair: Difference) -> str:
        return "equal" if pair.equal_cost else amount(pair.cost_difference)

    columns: list[Column] = [
        ("first", lambda pair: pair.first),
        ("second", lambda pair: pair.second),
        ("sites in one only", lambda pair: some((*pair.only_first, *pair.only_second)) or "none"),
        ("demand moved", lambda pair: percent(pair.demand_moved, 2)),
        (titled("cost difference", units.cost), cost),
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
    today = saving.cost_today

    def share(cost: float, form: str = ".1%") -> str:
        return Number.of(cost / today, format(cost / today, form)) if today else NOTHING

    rows = [(f"Cost of {saving.baseline}", amount(today), share(today))]
    for name, saved in steps.items():
        change = -saved if abs(saved) > NOISE * today else 0.0
        rows.append((name, signed(change), share(change, "+.1%")))
    last = f"Cost of the proposal ({saving.proposal})"
    rows.append((last, amount(saving.cost_proposed), share(saving.cost_proposed)))
    header = "", titled("amount", units.cost), "share"
    return Table("Where the change in cost comes from", header, rows)
