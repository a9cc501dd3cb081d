"""Puts results through the checks, as results of the instance or of a user's variant of it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ssd_models import InputError, Instance, Result
from ssd_models.problem.futures import refuse_scenarios
from ssd_models.problem.values import real
from validation.checks import bounds, multipliers
from validation.checks.check import TOLERANCE, Check, differs, figure
from validation.checks.day import audit
from validation.methods.external import design_of
from validation.methods.variant import Variant

# A solver's tolerance lets a model's figure for the extra cost be off by this share of the total.
_SOLVER_NOISE = 2e-6


@dataclass
class Judgement:
    """All but `checks` are by label.

    Attributes:
        results: Under a variant, each result with the variant's extra cost.
        costs: The true cost of each feasible design.
        proved: The bound that each result's multipliers prove.
        ruled_out: The designs that the variant does not allow.
        lowers_cost: Whether the variant was seen to lower a cost.
    """

    results: dict[str, Result] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    costs: dict[str, float] = field(default_factory=dict)
    proved: dict[str, float] = field(default_factory=dict)
    ruled_out: list[str] = field(default_factory=list)
    lowers_cost: bool = False


def judge(
    instance: Instance,
    results: Mapping[str, Result],
    variant: Variant | None = None,
    relaxed: Collection[str] = (),
) -> Judgement:
    """Those that are `relaxed` were solved without the variant, and serve for their bound."""
    if variant is not None:
        refuse_scenarios(instance, "a variant")
    found = Judgement()
    for label, result in results.items():
        if variant is None:
            _judge_plain(found, instance, result, label)
        else:
            _judge_variant(found, instance, result, label, variant, label in relaxed)
    found.lowers_cost = lowers_cost(found.results.values())
    if found.lowers_cost:
        found.proved.clear()
        found.results |= {name: without_bound(found.results[name]) for name in relaxed}
    found.checks += check_across(found.results, found.costs, variant is not None)
    return found


def check_across(
    results: Mapping[str, Result], costs: Mapping[str, float], of_variant: bool
) -> list[Check]:
    if of_variant:
        results = {label: as_comparable(result) for label, result in results.items()}
    return bounds.check_across(results, costs)


def as_comparable(result: Result) -> Result:
    """Among results of one variant, no bound is set aside for being under a user's constraints."""
    extra = result.costs.get("extra", 0.0)
    if result.linearized and extra < 0 and result.objective:
        # ε is a share of the cost before the subsidy, which is larger than the objective.
        epsilon = result.linearized["epsilon"] * (result.objective - extra) / abs(result.objective)
        result = replace(result, linearized={**result.linearized, "epsilon": epsilon})
    return replace(result, options=_without(result.options, "own_constraints"))


def lowers_cost(results: Iterable[Result]) -> bool:
    """Whether some extra cost is negative, so that no bound on the instance holds for a variant."""
    return any(result.costs.get("extra", 0.0) < 0 for result in results)


def without_bound(result: Result) -> Result:
    return replace(result, lower_bound=None, linearized=None, multiplier_bound=None, history=())


def _judge_plain(found: Judgement, instance: Instance, result: Result, label: str) -> None:
    claims = (
        bounds.check_gap(as_comparable(result), label),
        bounds.check_own_constraints(result, label),
    )
    if bounds.own_constraints(result) and result.costs.get("extra"):
        # Nothing here can confirm what the user's own objective added.
        result = without_bound(_less_extra(result, result.costs["extra"]))
    found.results[label] = result
    _audit(found, instance, result, label)
    found.checks += filter(None, claims)


def _audit(found: Judgement, instance: Instance, result: Result, label: str) -> list[Check]:
    audited = audit(instance, result, label)
    found.checks += audited.checks
    if audited.cost is not None:
        found.costs[label] = audited.cost
    if result.multipliers and instance.scenarios is None:
        check, found.proved[label] = multipliers.check_multipliers(instance, result, label)
        found.checks.append(check)
    return audited.checks


def _judge_variant(
    found: Judgement,
    instance: Instance,
    result: Result,
    label: str,
    variant: Variant,
    is_relaxed: bool,
) -> None:
    found.results[label] = result
    try:
        design = design_of(instance, result)
    except InputError as error:
        _audit(found, instance, _less_extra(result, result.costs.get("extra", 0.0)), label)
        found.costs.pop(label, None)
        found.checks.append(Check("variant", label, "undecided", str(error)))
        return
    allowed = variant.allows is None or bool(variant.allows(design))
    extra = 0.0
    if variant.extra_cost is not None:
        extra = real("the variant's extra_cost", variant.extra_cost(design))
    stated = _stated_extra(result, design.objective, extra)
    plain = _less_extra(result, stated or 0.0)
    cost_status = next(c.status for c in _audit(found, instance, plain, label) if c.name == "cost")

    # The audit's cost is at the best capacities, which the variant may not allow.
    found.costs.pop(label, None)
    if allowed and cost_status != "undecided":  # it is undecided if the design breaks a limit
        found.costs[label] = extra + (plain if cost_status == "passed" else design).objective
    if not allowed:
        found.ruled_out.append(label)
    unaware = is_relaxed or stated is None
    found.results[label] = whole = _plus_extra(plain, extra, unaware)
    if is_relaxed:
        fate = "keeps the variant's rules" if allowed else "breaks the variant's rules"
        detail = f"it solved the instance without the variant, for its bound; its design {fate}"
        found.checks.append(Check("variant", label, "passed", detail))
    else:
        found.checks.append(_check_variant(result, label, allowed, stated, extra))
    if gap := bounds.check_gap(result if unaware else as_comparable(whole), label):
        found.checks.append(gap)


def _stated_extra(result: Result, plain_cost: float, extra: float) -> float | None:
    """The extra cost that a result counts in its objective. None if it knows of no variant."""
    if "extra" in result.costs or bounds.own_constraints(result):
        return result.costs.get("extra", 0.0)
    # A heuristic may state its objective with no parts.
    return None if differs(result.objective, plain_cost + extra) else extra


def _check_variant(
    result: Result, label: str, allowed: bool, stated: float | None, extra: float
) -> Check:
    if not allowed:
        return Check("variant", label, "failed", "the variant does not allow its design")
    if stated is not None:
        noise = _SOLVER_NOISE * abs(result.objective)
        # A solver that stops at a gap may leave a variable such as the largest load too high.
        slack = 0.0 if result.lower_bound is None else result.objective - result.lower_bound
        if not -noise <= stated - extra <= noise + max(slack, 0.0):
            detail = f"it counts an extra cost of {figure(stated)}, not {figure(extra)}"
            return Check("variant", label, "failed", detail, stated, extra, _SOLVER_NOISE)
    detail = f"the variant allows its design, at an extra cost of {figure(extra)}"
    return Check("variant", label, "passed", detail, stated, extra, TOLERANCE)


def _less_extra(result: Result, extra: float) -> Result:
    return replace(
        result, objective=result.objective - extra, costs=_without(result.costs, "extra")
    )


def _plus_extra(plain: Result, extra: float, unaware: bool) -> Result:
    """It is marked as a variant's, so that nobody later takes its bound for the instance's."""
    options = {"own_constraints": "variant", **plain.options}
    if unaware:  # its gap and its linearized figures are those of another problem
        options = _without(options, "gap")
        plain = replace(plain, linearized=None, history=())
    costs = {**plain.costs, "extra": extra}
    return replace(plain, objective=plain.objective + extra, costs=costs, options=options)


def _without(record: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in record.items() if name != key}
