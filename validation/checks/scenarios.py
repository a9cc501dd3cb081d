"""The audit of a design for several scenarios: each as a plain instance, and then all together."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ssd_models import Design, InputError, Instance, Result, evaluate
from ssd_models.problem.errors import brief, some
from ssd_models.problem.futures import built_once, busiest, futures_of
from ssd_models.problem.rostering.plan import in_steady_states
from validation.checks import design
from validation.checks.check import (
    Check,
    differs,
    figure,
    judged,
    verdict,
)
from validation.checks.design import Audit, stopped


def audit(
    instance: Instance,
    result: Result,
    subject: str,
    audit_plain: Callable[[Instance, Result, str], Audit],
) -> Audit:
    """Audit each scenario with `audit_plain`, and then check what ties the scenarios together."""
    futures = futures_of(instance)
    names = [future.name for future in futures]
    if [outcome.name for outcome in result.scenarios] != names:
        detail = f"it needs a design for each of the scenarios {some(names)}, in that order"
        return stopped([Check("assignment", subject, "failed", detail)], "it lacks scenarios")
    by_name: dict[str, list[tuple[str, Check]]] = {}
    # A size is the best for all scenarios together, and need not be for any one.
    alone = replace(result, scenarios=(), options={**result.options, "capacities": "stated"})
    steady = _in_steady_states(instance, result)
    for s, (name, _, plain) in enumerate(futures):
        one = replace(alone, **result.scenarios[s].parts)
        if steady and one.costs.get("carry_over") and result.options.get("capacities") != "stated":
            # The rosters cost the objective. The sizes before the day cost the other parts.
            before = _before_the_day(plain, replace(one, sites=steady.scenarios[s].sites), subject)
            found = [*audit_plain(plain, replace(one, costs={}), subject).checks, before]
        else:
            found = audit_plain(plain, one, subject).checks
        for check in found:
            by_name.setdefault(check.name, []).append((name, check))
    # Merge the scenarios' checks by name. Then add the common sites, the mean cost and the sizes.
    checks = {name: _worst(found) for name, found in by_name.items()}
    faults = list(_not_chosen_once(instance, result))
    same = "the sites and what is built are the same in every scenario"
    checks["scenarios"] = judged("scenarios", subject, faults, same, len(faults), 0)
    if checks["cost"].status == "passed":
        checks["cost"] = _mean_cost(instance, result, subject)
    best = steady.objective if steady and checks["assignment"].status == "passed" else None
    if best is not None and checks["cost"].status == "passed":
        cost = result.objective - result.costs.get("carry_over", 0.0)
        scope = "for all scenarios together"
        checks["capacities"] = design.check_sizes(result, subject, cost, best, scope)
    return Audit(list(checks.values()), best)


def _worst(found: list[tuple[str, Check]]) -> Check:
    """Merge one check's outcomes in all scenarios into the worst of them."""
    status = verdict(check.status for _, check in found)
    alike = [pair for pair in found if pair[1].status == status]
    name, check = max(alike, key=lambda pair: pair[1].value or 0.0)
    where = f"in the scenario {brief(name)}"
    if status == "passed":
        where = f"it holds in all {len(dict(found)):,} scenarios; in {brief(name)}"
    return replace(check, detail=f"{where}, {check.detail}")


def _not_chosen_once(instance: Instance, result: Result) -> Iterator[str]:
    """Yield a fault wherever the sites, or a size that is built once, differ between scenarios."""
    shown = result.scenarios[busiest(instance)]
    if result.sites != shown.sites or result.assignment != shown.assignment:
        yield f"its sites and assignment are not those of the busiest scenario, {brief(shown.name)}"
    built = dict(zip(instance.site_ids, built_once(instance).tolist(), strict=True))
    sizes = {site.id: site.capacity for site in shown.sites}
    for outcome in result.scenarios:
        both = f"the scenarios {brief(shown.name)} and {brief(outcome.name)}"
        if not outcome.sites and any(outcome.assignment.values()):
            yield f"the scenario {brief(outcome.name)} lists no sites"
        elif {site.id for site in outcome.sites} != sizes.keys():
            yield f"{both} open different sites"
        else:
            for site in outcome.sites:
                if built.get(site.id) and differs(site.capacity, sizes[site.id]):
                    yield f"site {brief(site.id)} is built once, but its capacity differs in {both}"


def _mean_cost(instance: Instance, result: Result, subject: str) -> Check:
    """Check that the costs are the weighted means of the scenarios' costs, which have passed."""
    pairs = list(zip(futures_of(instance), result.scenarios, strict=True))
    total = sum(future.weight * outcome.objective for future, outcome in pairs)
    wrong = [
        f"the scenario {brief(future.name)} has the weight {figure(future.weight)}"
        for future, outcome in pairs
        if differs(future.weight, outcome.weight)
    ]
    costs = {
        name: sum(future.weight * outcome.costs.get(name, 0.0) for future, outcome in pairs)
        for name in result.costs
    }
    return design.check_cost(result, subject, total, costs, wrong)


def _in_steady_states(instance: Instance, result: Result) -> Design | None:
    """The design as the methods size it for steady states, or None. Its sizes are only a trial."""
    try:
        with in_steady_states():
            return evaluate(instance, result.assignments, result.open_sites, {})
    except InputError:
        return None


def _before_the_day(plain: Instance, result: Result, subject: str) -> Check:
    """Check a scenario's costs other than `carry_over`."""
    costs = dict(result.costs)
    steady = replace(result, objective=result.objective - costs.pop("carry_over"), costs=costs)
    checks = design.audit(plain, steady, subject).checks
    return next(check for check in checks if check.name == "cost")
