"""Puts results through the checks, as results of the instance or of a user's variant of it.

A *variant* adds the user's own rules and an *extra* cost to the instance (`methods/variant.py`). A
result is *plain* without that extra cost. docs/checks.md describes each check.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ssd_models import InputError, Instance, Result
from ssd_models.problem.values import real
from validation.checks import bounds, multipliers
from validation.checks.check import TOLERANCE, Check, differs, figure
from validation.checks.day import audit
from validation.harness.verdict import Report
from validation.methods.external import design_of
from validation.methods.variant import Variant

# A solver's tolerance lets its bound, or its figure for a cost, be off by this share of the total.
SOLVER_NOISE = 2e-6


class Judgement:
    """Runs the checks on some results. `relaxed` labels the ones solved without the variant.

    Attributes:
        results: By label. Under a variant, each has the variant's extra cost.
        costs: By label, the true cost of each feasible design.
        proved: By label, the bound that its multipliers or its certificate prove.
    """

    def __init__(
        self,
        instance: Instance,
        results: Mapping[str, Result],
        variant: Variant | None = None,
        relaxed: Collection[str] = (),
    ) -> None:
        self._instance = instance
        self._variant = variant
        self._relaxed = tuple(relaxed)
        self._ruled_out: list[str] = []
        self.results = dict(results)
        self.checks: list[Check] = []
        self.costs: dict[str, float] = {}
        self.proved: dict[str, float] = {}
        for label, result in results.items():
            if variant is None:
                self._judge_plain(result, label)
            else:
                self._judge_under(variant, result, label)
        self._lowers_cost = lowers_cost(self.results.values())
        if self._lowers_cost:
            self.proved.clear()
            self.results |= {name: without_bound(self.results[name]) for name in relaxed}
        self.checks += check_across(self.results, self.costs, variant is not None)

    def add_certificate(self, label: str, check: Check, bound: float) -> None:
        self.checks.append(check)
        if label in self.results and not self._lowers_cost:
            self.proved[label] = max(bound, self.proved.get(label, 0.0))

    def hold_bounds_to_multipliers(self) -> None:
        """Add a check that each claimed bound is certified, as no other method cross-checks it."""
        for label, result in self.results.items():
            claim = result if self._variant is None else as_comparable(result)
            if bounds.bound_on_instance(claim) is not None:
                proved = self.proved.get(label, 0.0)
                self.checks.append(multipliers.check_certified(claim, label, proved))

    def report(self, notices: list[str], **more: Any) -> Report:
        """Build the report. A result that misstates its cost is shown with the true figures."""
        results = dict(self.results)
        for check in self.checks:
            if (check.name, check.status) == ("cost", "failed") and check.subject in results:
                with suppress(InputError):
                    results[check.subject] = self._with_true_costs(results[check.subject])
        all_notices = [
            *self._instance.notices,
            *(n for r in results.values() for n in r.notices),
            *notices,
        ]
        if self._lowers_cost and self._variant is not None:
            all_notices.append(
                "the variant lowers a cost, so no bound on the instance alone is used"
            )
        return Report(
            self._instance,
            results,
            tuple(self.checks),
            certified=self.proved,
            notices=tuple(dict.fromkeys(all_notices)),
            variant=self._variant,
            relaxed=self._relaxed,
            ruled_out=tuple(self._ruled_out),
            **more,
        )

    def _with_true_costs(self, result: Result) -> Result:
        design = design_of(self._instance, result)
        costs = dict(design.costs)
        if bounds.own_constraints(result) and "extra" in result.costs:
            costs["extra"] = result.costs["extra"]
        true: dict[str, Any] = {"sites": design.sites, "scenarios": design.scenarios}
        return replace(result, objective=sum(costs.values()), costs=costs, **true)

    def _audit(self, result: Result, label: str) -> tuple[float | None, list[Check]]:
        """Record a result's checks, and the bound that its multipliers prove.

        Returns the design's true cost at its best capacities, if it is feasible, and its checks.
        """
        audited = audit(self._instance, result, label)
        self.checks += audited.checks
        if result.multipliers and self._instance.scenarios is None:
            check, self.proved[label] = multipliers.check_multipliers(self._instance, result, label)
            self.checks.append(check)
        return audited.cost, audited.checks

    def _judge_plain(self, result: Result, label: str) -> None:
        gap = bounds.check_gap(as_comparable(result), label)
        constrained = bounds.check_own_constraints(result, label)
        if bounds.own_constraints(result) and result.costs.get("extra"):
            # Nothing here can confirm what the user's own objective added.
            result = self.results[label] = without_bound(_less_extra(result, result.costs["extra"]))
        cost, _ = self._audit(result, label)
        if cost is not None:
            self.costs[label] = cost
        self.checks += filter(None, (gap, constrained))

    def _judge_under(self, variant: Variant, result: Result, label: str) -> None:
        """Check a result less its extra cost on the instance, and then against the variant."""
        try:
            design = design_of(self._instance, result)
        except InputError as error:
            self._audit(_less_extra(result, result.costs.get("extra", 0.0)), label)
            self.checks.append(Check("variant", label, "undecided", str(error)))
            return
        # Ask the variant about the design. `stated` is the extra cost that the result itself
        # counts.
        allowed = variant.allows is None or bool(variant.allows(design))
        extra = 0.0
        if variant.extra_cost is not None:
            extra = real("the variant's extra_cost", variant.extra_cost(design))
        stated = _stated_extra(result, design.objective, extra)
        plain = _less_extra(result, stated or 0.0)
        # The audit's cost is at the best capacities, which the variant may not allow.
        _, checks = self._audit(plain, label)
        cost_status = next(check.status for check in checks if check.name == "cost")
        if not allowed:
            self._ruled_out.append(label)
        elif cost_status != "undecided":  # it is undecided if the design breaks a limit
            self.costs[label] = extra + (plain if cost_status == "passed" else design).objective

        if label in self._relaxed:
            fate = "keeps the variant's rules" if allowed else "breaks the variant's rules"
            detail = f"it solved the instance without the variant, for its bound; its design {fate}"
            self.checks.append(Check("variant", label, "passed", detail))
        else:
            self.checks.append(_check_variant(result, label, allowed, stated, extra))
        # Keep the result with the true extra cost. An `unaware` result did not count that cost, so
        # its gap is checked as it was given.
        unaware = label in self._relaxed or stated is None
        self.results[label] = whole = _plus_extra(plain, extra, unaware)
        if gap := bounds.check_gap(result if unaware else as_comparable(whole), label):
            self.checks.append(gap)


def check_across(
    results: Mapping[str, Result], costs: Mapping[str, float], of_variant: bool
) -> list[Check]:
    if of_variant:
        results = {label: as_comparable(result) for label, result in results.items()}
    return bounds.check_across(results, costs)


def as_comparable(result: Result) -> Result:
    """The result without its mark of a user's constraints, so that the checks use its bound."""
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
        noise = SOLVER_NOISE * abs(result.objective)
        # A solver that stops at a gap may leave a variable such as the largest load too high.
        slack = 0.0 if result.lower_bound is None else result.objective - result.lower_bound
        if not -noise <= stated - extra <= noise + max(slack, 0.0):
            detail = f"it counts an extra cost of {figure(stated)}, not {figure(extra)}"
            return Check("variant", label, "failed", detail, stated, extra, SOLVER_NOISE)
    detail = f"the variant allows its design, at an extra cost of {figure(extra)}"
    return Check("variant", label, "passed", detail, stated, extra, TOLERANCE)


def _less_extra(result: Result, extra: float) -> Result:
    return replace(
        result, objective=result.objective - extra, costs=_without(result.costs, "extra")
    )


def _plus_extra(plain: Result, extra: float, unaware: bool) -> Result:
    """The result plus the extra cost, marked so that its bound is not taken for the instance's."""
    options = {"own_constraints": "variant", **plain.options}
    if unaware:  # its gap and its linearized figures are those of another problem
        options = _without(options, "gap")
        plain = replace(plain, linearized=None, history=())
    costs = {**plain.costs, "extra": extra}
    return replace(plain, objective=plain.objective + extra, costs=costs, options=options)


def _without(record: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in record.items() if name != key}
