"""What `solve --verbose` shows: the time and gain of each of the engine's steps."""

from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

from validation.report.tables import Table, amount

if TYPE_CHECKING:
    from lagrangian.engine.common.statistics import Statistics


def steps_of(method: str, wanted: bool) -> AbstractContextManager[list["Statistics"]]:
    """A list that gets the statistics of the solve in this block, if they are wanted and exist."""
    if not wanted or method != "lagrangian":
        return nullcontext([])
    from lagrangian.engine.common.statistics import collected  # other methods need no Numba

    return collected()


def steps_table(statistics: "Statistics") -> Table:
    rows = [
        [
            name,
            kind,
            f"{own.calls:,}",
            f"{own.seconds:.4f}",
            amount(own.raised or None),
            f"{own.improved:,}",
            amount(own.lowered or None),
        ]
        for kind, accounts in (("step", statistics.steps), ("heuristic", statistics.heuristics))
        for name, own in accounts.items()
    ]
    header = "part", "kind", "calls", "seconds", "bound raised", "better designs", "cost lowered"
    note = (
        "A heuristic also counts in the step that ran it, and its seconds add up over threads. "
        "Better designs are the calls that left one."
    )
    return Table("Steps", header, rows, words=(0, 1), note=note)
