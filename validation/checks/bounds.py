"""Checks across results: bounds against costs, and linearized optima against true ones.

A *linearized* result replaced the capacity curve by tangents with a relative error of at most ε.
"""

import itertools
from collections.abc import Iterator, Mapping

from ssd_models import Result
from ssd_models.problem.result import relative_gap
from validation.checks.check import TOLERANCE, Check, exceeds, figure, status_of

# A solver's feasibility tolerance lets the gap that it closed seem this much wider.
_GAP_NOISE = 2e-6
_Span = tuple[float, float]


def check_across(results: Mapping[str, Result], costs: Mapping[str, float]) -> list[Check]:
    """The checks between results of one instance. `costs` are those of the feasible designs."""
    plain = {label: r for label, r in results.items() if not own_constraints(r)}
    claimed = {label: r.lower_bound for label, r in plain.items() if r.lower_bound is not None}
    return [_check_bounds(claimed, costs), *_against_true(plain, costs), *_oa_against_conic(plain)]


def own_constraints(result: Result) -> str:
    """The names of the user's constraints that a result was solved under, if there were any."""
    return str(result.options.get("own_constraints") or "")


def bound_on_instance(result: Result) -> float | None:
    """A result's bound on every design, or None if it holds only under the user's constraints."""
    return None if own_constraints(result) else result.lower_bound


def check_own_constraints(result: Result, subject: str) -> Check | None:
    """Hold a bound under the user's constraints against its own design; the instance lacks them."""
    if not (names := own_constraints(result)):
        return None
    bound = result.lower_bound
    cost = result.objective
    if bound is not None and exceeds(bound, cost, _GAP_NOISE):
        detail = f"its bound, {figure(bound)}, is above its own design's cost, {figure(cost)}"
        return Check("own_constraints", subject, "failed", detail, bound, cost, _GAP_NOISE)
    detail = (
        f"it was solved under constraints that the instance does not hold ({names}), so neither "
        "its bound nor that its design keeps them can be checked"
    )
    return Check("own_constraints", subject, "undecided", detail)


def _check_bounds(bounds: Mapping[str, float], costs: Mapping[str, float]) -> Check:
    """Every bound is at most the re-costed objective of every feasible design."""
    if not bounds or not costs:
        why = "no feasible design to hold a bound against" if bounds else "no bound was given"
        return Check("bounds", "all", "undecided", why)
    high = max(bounds, key=lambda name: bounds[name])
    low = min(costs, key=lambda name: costs[name])
    wrong = exceeds(bounds[high], costs[low])
    detail = (
        f"the highest bound, {figure(bounds[high])} ({high}), is {'above' if wrong else 'at most'} "
        f"the lowest cost, {figure(costs[low])} ({low})"
    )
    return Check("bounds", "all", status_of(wrong), detail, bounds[high], costs[low], TOLERANCE)


def called_infeasible(label: str, costs: Mapping[str, float]) -> Check:
    """The failure of a method that found no design where another did."""
    detail = f"it calls the instance infeasible, but {next(iter(costs))} has a design"
    return Check("feasibility", label, "failed", detail)


def check_gap(result: Result, subject: str) -> Check | None:
    """Check that a solved result is within its gap, plus ε. With `bounds`, methods then agree."""
    asked = result.options.get("gap")
    if result.status != "solved":
        reached = "" if result.gap is None else f" at a gap of {result.gap:.3g}"
        detail = f"it ended with {result.status}{reached}, so it may not agree with the others"
        return Check("gap", subject, "undecided", detail, result.gap)
    if result.gap is None or not isinstance(asked, int | float):
        return None
    limit = asked + (result.linearized["epsilon"] if result.linearized else 0.0)
    gap = result.gap
    before = ""
    if "carry_over" in result.costs:
        # The gap that was asked for is that of the search, which may have ended on another design.
        searched = [result.objective - result.costs["carry_over"]]
        searched += [point.objective for point in result.history[-1:] if point.objective]
        gap = relative_gap(min(searched), result.lower_bound or 0.0)
        before = ", before what the day adds," if result.costs["carry_over"] else ""
    wrong = gap > limit + _GAP_NOISE
    within = "above" if wrong else "within"
    detail = f"its gap of {gap:.3g}{before} is {within} the {limit:.3g} allowed"
    return Check("gap", subject, status_of(wrong), detail, gap, limit, _GAP_NOISE)


def _against_true(results: Mapping[str, Result], costs: Mapping[str, float]) -> Iterator[Check]:
    """Each linearized optimum is within [1, 1 + ε] times the true one."""
    true = [r for r in results.values() if not r.linearized and r.lower_bound is not None]
    if not true or not costs:
        return
    low = max(r.lower_bound or 0.0 for r in true)
    least = min(costs.values())  # a variant with a subsidy can make it negative
    for name, result in results.items():
        if lines := result.linearized:
            span = low, least + lines["epsilon"] * abs(least)
            decided = result.status == "solved" and any(r.status == "solved" for r in true)
            label = "the true one to 1 + ε times it"
            yield _overlap("linearization", name, lines, span, label, decided)


def _oa_against_conic(results: Mapping[str, Result]) -> Iterator[Check]:
    for (name, oa), (other, conic) in itertools.permutations(results.items(), 2):
        first, second = oa.linearized, conic.linearized
        is_pair = (oa.method, conic.method) == ("oa", "conic")
        if is_pair and first and second and first["epsilon"] == second["epsilon"]:
            span = second["lower_bound"], second["objective"]
            decided = oa.status == conic.status == "solved"
            yield _overlap("oa_equals_conic", f"{name}, {other}", first, span, "conic's", decided)


def _overlap(
    name: str, subject: str, lines: Mapping[str, float], span: _Span, label: str, decided: bool
) -> Check:
    """Check that `span` meets the range from the bound to the objective of a linearized result."""
    low, high = lines["lower_bound"], lines["objective"]
    detail = (
        f"the linearized optimum is in [{figure(low)}, {figure(high)}], "
        f"and {label} is [{figure(span[0])}, {figure(span[1])}]"
    )
    if exceeds(span[0], high, _GAP_NOISE):
        return Check(name, subject, "failed", detail, high, span[0], _GAP_NOISE)
    status = status_of(exceeds(low, span[1], _GAP_NOISE), decided)
    return Check(name, subject, status, detail, low, span[1], _GAP_NOISE)
