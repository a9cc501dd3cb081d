"""Runs any method, checks the answers, and compares them.

`validation.testing` has helpers for pytest, `validation.plots` the plots, and
`validation.study` grids of runs.
"""

from typing import TYPE_CHECKING

from validation.lazy import on_first_use

if TYPE_CHECKING:
    from validation.checks.check import Check
    from validation.harness.comparison import compare, verify
    from validation.harness.strength import formulation_strength
    from validation.harness.verdict import Difference, Report
    from validation.methods.by_name import METHODS, solve
    from validation.methods.variant import Variant
    from validation.planning.coverage import coverage
    from validation.planning.explanation import Explanation, explain
    from validation.planning.foresight import Foresight, foresight
    from validation.planning.next_best import alternatives
    from validation.planning.sweeps import Sweep, sweep
    from validation.planning.today import Saving

__all__ = [
    "METHODS",
    "Check",
    "Difference",
    "Explanation",
    "Foresight",
    "Report",
    "Saving",
    "Sweep",
    "Variant",
    "alternatives",
    "compare",
    "coverage",
    "explain",
    "foresight",
    "formulation_strength",
    "solve",
    "sweep",
    "verify",
]

# These load on first use, so that the command is in charge of Ctrl-C before anything slow starts.
_HOMES = (
    "checks.check",
    "methods.by_name",
    "methods.variant",
    "harness.verdict",
    "planning.coverage",
    "planning.today",
    "harness.comparison",
    "planning.foresight",
    "planning.sweeps",
    "planning.next_best",
    "planning.explanation",
    "harness.strength",
)
__getattr__, __dir__ = on_first_use(globals(), _HOMES)
