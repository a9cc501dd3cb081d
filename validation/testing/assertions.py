"""Assertions on methods and heuristics, which fail with the reason."""

from collections.abc import Callable
from typing import Any

from ssd_models import Instance
from validation.checks.check import figure
from validation.harness.comparison import compare
from validation.harness.verdict import Report
from validation.methods.external import with_options

Heuristic = Callable[..., Any]


def assert_agree(instance: Instance, methods: Any = None, **options: Any) -> Report:
    """Run `compare`, and fail unless every check passes. An undecided check fails too."""
    __tracebackhide__ = True
    report = compare(instance, methods, **options)
    if not report.passed:
        raise AssertionError(f"{instance}\n{report!r}")
    return report


def assert_heuristic(
    instance: Instance,
    heuristic: Heuristic,
    within: float | None = None,
    exact: str = "lagrangian",
    *,
    seed: int | None = None,
    time_limit: float | None = None,
) -> Report:
    """Fail unless the heuristic's design is feasible, and its bound, if it gives one, is valid.

    Args:
        instance: The problem.
        heuristic: Returns an assignment, or `(assignment, lower_bound)`.
        within: Also fail if it costs more than 1 + `within` times the optimum.
        exact: The method that finds the optimum.
        seed: For a heuristic with a `seed` parameter. Default: its own, or else 0.
        time_limit: For a heuristic with a `time_limit` parameter. The exact method has none.
    """
    __tracebackhide__ = True
    heuristic = with_options(heuristic, seed=seed, time_limit=time_limit)
    report = compare(instance, {"exact": exact, "heuristic": heuristic}, gap=1e-7)
    if fault := fault_in(report, within):
        raise AssertionError(f"{instance}\n{fault}")
    return report


def fault_in(report: Report, within: float | None) -> str:
    if report.failures:
        return "; ".join(map(str, report.failures))
    if "exact" not in report.results or report.results["exact"].status != "solved":
        return "the exact method did not finish, so nothing is decided"
    cost, best = (report.results[label].objective for label in ("heuristic", "exact"))
    if within is not None and cost > best * (1 + within + 1e-7):
        return f"it costs {figure(cost)}, and the optimum is {figure(best)}"
    return ""
