"""Checks across results: bounds against costs, and linearized optima against true ones."""

from collections.abc import Iterator, Mapping

from ssd_models import Result
from ssd_models.problem.result import relative_gap
from validation.checks.check import TOLERANCE, Check, Status, exceeds, figure

# A solver's feasibility tolerance lets the gap that it closed seem this much wider.
_GAP_NOISE = 2e-6


def check_across(results: Mapping[str, Result], costs: Mapping[str, float]) -> list[Check]:
    """The checks between results of one instance. `costs` are those of the feasible designs."""
    plain = {label: r for label, r in results.items() if not own_constraints(r)}
    claimed = {label: r.lower_bound for label, r in plain.items() if r.lower_bound is not None}
    return [check_bounds(claimed, costs), *check_linearized(plain, costs)]


def own_constraints(result: Result) -> str:
    """The names of the user's constraints that a result was solved under, if there were any."""
    return str(result.options.get("own_constraints") or "")


def bound_on_instance(result: Result) -> float | None:
    """What a result claims of every design. Under the user's own constraints it claims nothing."""
    return None if own_constraints(result) else result.lower_bound


def check_own_constraints(result: Result, subject: str) -> Check | None:
    """The instance does not hold them, so a bound under them is held only against its design."""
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


def check_bounds(bounds: Mapping[str, float], costs: Mapping[str, float]) -> Check:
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
    status: Status = "failed" if wrong else "passed"
    return Check("bounds", "all", status, detail, bounds[high], costs[low], TOLERANCE)


def called_infeasible(label: str, costs: Mapping[str, float]) -> Check:
    """The failure of a method that found no design where another did."""
    detail = f"it calls the instance infeasible, but {next(iter(costs))} has a design"
    return Check("feasibility", label, "failed", detail)


def check_gap(result: Result, subject: str) -> Check | None:
    """A result that says it is solved is within its gap and ε. With `bounds`, that is agreement."""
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
    return Check("gap", subject, "failed" if wrong else "passed", detail, gap, limit, _GAP_NOISE)


def check_linearized(results: Mapping[str, Result], costs: Mapping[str, float]) -> Iterator[Check]:
    """Each linearized optimum is within [1, 1 + ε] times the true one, and `oa` equals `conic`."""
    true = {
        name: r for name, r in results.items() if not r.linearized and r.lower_bound is not None
    }
    lines = {name: r for name, r in results.items() if r.linearized}
    if true and costs:
        yield from _against_true(lines, true, costs)
    yield from _oa_against_conic(lines)


def _against_true(
    lines: Mapping[str, Result], true: Mapping[str, Result], costs: Mapping[str, float]
) -> Iterator[Check]:
    for name, result in lines.items():
        assert result.linearized is not None
        low = max(r.lower_bound or 0.0 for r in true.values())
        least = min(costs.values())  # a variant with a subsidy can make it negative
        high = least + result.linearized["epsilon"] * abs(least)
        decided = result.status == "solved" and any(r.status == "solved" for r in true.values())
        yield _overlap(
            "linearization", name, result, (low, high), "the true one to 1 + ε times it", decided
        )


def _oa_against_conic(lines: Mapping[str, Result]) -> Iterator[Check]:
    for name, oa in lines.items():
        for other, conic in lines.items():
            assert oa.linearized is not None
            assert conic.linearized is not None
            alike = oa.linearized["epsilon"] == conic.linearized["epsilon"]
            if (oa.method, conic.method) == ("oa", "conic") and alike:
                span = conic.linearized["lower_bound"], conic.linearized["objective"]
                decided = oa.status == conic.status == "solved"
                yield _overlap("oa_equals_conic", f"{name}, {other}", oa, span, "conic's", decided)


def _overlap(
    name: str, subject: str, result: Result, span: tuple[float, float], label: str, decided: bool
) -> Check:
    """The range that holds a linearized optimum must meet `span`."""
    assert result.linearized is not None
    low = result.linearized["lower_bound"]
    high = result.linearized["objective"]
    detail = (
        f"the linearized optimum is in [{figure(low)}, {figure(high)}], "
        f"and {label} is [{figure(span[0])}, {figure(span[1])}]"
    )
    if exceeds(span[0], high, _GAP_NOISE):
        return Check(name, subject, "failed", detail, high, span[0], _GAP_NOISE)
    status: Status = "passed" if decided else "undecided"
    status = "failed" if exceeds(low, span[1], _GAP_NOISE) else status
    return Check(name, subject, status, detail, low, span[1], _GAP_NOISE)
