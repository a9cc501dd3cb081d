"""Assertions on methods and heuristics, which fail with the reason."""

from collections.abc import Callable
from typing import Any

from ssd_models import Instance
from validation.checks.check import TOLERANCE, exceeds, figure
from validation.harness.comparison import SOLVER_SECONDS, compare
from validation.harness.verdict import Report
from validation.methods.external import with_options
from validation.methods.variant import Variant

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
    exact: str | None = None,
    *,
    variant: Variant | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
) -> Report:
    """Fail unless the heuristic's design is feasible, and its bound, if it gives one, is valid.

    It also fails if the exact method's bound is too low to decide, as it may be under `carry_over`.

    Args:
        instance: The problem.
        heuristic: Returns an assignment, or `(assignment, lower_bound)`.
        within: Also fail if it costs more than 1 + `within` times the optimum.
        exact: The method that finds the optimum. Default: `lagrangian`. For a variant it is
            `milp`, or `enumerate` if the variant has no `extend`.
        variant: Rules or costs of your own, which the design must keep and count.
        seed: For a heuristic with a `seed` parameter. Default: its own, or else 0.
        time_limit: For a heuristic with a `time_limit` parameter.
    """
    __tracebackhide__ = True
    heuristic = with_options(heuristic, {"seed": seed, "time_limit": time_limit})
    if exact is None and variant is not None:
        exact = "enumerate" if variant.extend is None else "milp"
    methods = {"exact": exact or "lagrangian", "heuristic": heuristic}
    report = compare(instance, methods, variant=variant)
    solved = "exact" in report.results and report.results["exact"].status == "solved"
    if solved and not fault_in(report, within) and not _is_cleared(report, within):
        # The answer lies within the default gap, so close that.
        methods["heuristic"] = report.results["heuristic"]
        report = compare(instance, methods, TOLERANCE, SOLVER_SECONDS, variant=variant)
    if fault := fault_in(report, within):
        raise AssertionError(f"{instance}\n{fault}")
    if not _is_cleared(report, within):
        raise AssertionError(f"{instance}\nthe exact method left a gap, so nothing is decided")
    return report


def fault_in(report: Report, within: float | None) -> str:
    """The fault that a report on "exact" and "heuristic" proves, or "" if it proves none."""
    if report.failures:
        return "; ".join(map(str, report.failures))
    if within is None or "exact" not in report.results.keys() - set(report.ruled_out):
        return ""
    cost, exact = report.results["heuristic"].objective, report.results["exact"]
    if exceeds(cost, exact.objective + within * abs(exact.objective)):
        is_optimum = exact.status == "solved" and not exact.costs.get("carry_over")
        what = "the optimum is" if is_optimum else "another costs"
        return f"it costs {figure(cost)}, and {what} {figure(exact.objective)}"
    return ""


def _is_cleared(report: Report, within: float | None) -> bool:
    """Whether the exact method's bound proves all that is asked of the heuristic."""
    found = report.results["heuristic"]
    if within is None and found.lower_bound is None:
        return True
    exact = report.results.get("exact")
    if exact is None or exact.lower_bound is None:
        return False
    floor = exact.lower_bound
    if exact.status == "solved" and exact.options.get("gap") == TOLERANCE:
        # Nothing closer can be had, even if the method is linearized. But another design may
        # need less for the real day.
        floor = exact.objective - exact.costs.get("carry_over", 0.0)
    if found.lower_bound is not None and exceeds(found.lower_bound, floor):
        return False
    return within is None or not exceeds(found.objective, floor + within * abs(floor))
