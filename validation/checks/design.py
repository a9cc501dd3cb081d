"""Checks of one result's design: its assignment, its queues, its cost and its capacities.

A *shift* is a time in which a site keeps one capacity: all day, or one period (see site_cost.py).
The *shared limits* are `budget` and `max_servers`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ssd_models import Instance, Result
from ssd_models.problem.building import load_fault
from ssd_models.problem.errors import brief
from ssd_models.problem.flows import UNSERVED, Shares
from ssd_models.problem.shared_limits import shared_limits
from ssd_models.problem.site.periods import Day
from ssd_models.problem.values import Floats, Ints
from validation.checks import limits
from validation.checks.assignment import check_assignment
from validation.checks.check import TOLERANCE, Check, differs, exceeds, figure, judged
from validation.checks.figures import misstated, shift_capacities
from validation.checks.shared_limits import least_together, shared_faults
from validation.checks.site_cost import Shifts, costs_at, least_costs


@dataclass(frozen=True)
class Audit:
    """The checks of a design, and its true cost at its best capacities if it is feasible."""

    checks: list[Check]
    cost: float | None = None

    def __post_init__(self) -> None:
        if self.cost == np.inf:  # no sizes keep within the shared limits
            object.__setattr__(self, "cost", None)


def stopped(checks: list[Check], why: str, cost: float | None = None) -> Audit:
    """An audit that ends early: these checks, and the remaining ones as undecided for `why`."""
    made = {check.name for check in checks}
    left = [name for name in ("stability", "cost", "capacities") if name not in made]
    return Audit([*checks, *(Check(n, checks[0].subject, "undecided", why) for n in left)], cost)


def audit(instance: Instance, result: Result, subject: str) -> Audit:
    """Check a design in steady states. The audit stops at a failure that voids the later checks."""
    assignment, shares, opened = check_assignment(instance, result, subject)
    if assignment.status == "failed":
        return stopped([assignment], "the assignment is not valid")
    # Find what the assignment costs at its best sizes, whatever sizes the result states.
    shifts = _shifts(instance, shares, opened)
    least = least_costs(shifts)
    if np.isinf(least).any():
        n = int(np.isinf(least).argmax())
        fault = load_fault(instance, opened[n], shifts.loads[n], shifts.site_costs(opened[n]))
        failed = Check("limits", subject, "failed", fault, float(shifts.loads[n]))
        return stopped([assignment, failed], "a site cannot take its load")
    costs = _costs_but_sizes(instance, shares, opened)
    shared = " and ".join(shared_limits(instance))
    lowest = least_together(shifts) if shared else float(least.sum())
    best = sum(costs.values()) + lowest
    if len(opened) and not result.sites:
        return _without_sizes(result, assignment, shared, best)

    # The stated capacities, one for each shift, must be stable and keep the limits.
    held = [shift_capacities(shifts, n, site) for n, site in enumerate(result.sites)]
    capacity = np.concatenate([[], *held])
    checks = [assignment, _stability(subject, shifts, capacity)]
    if checks[-1].status == "failed":
        return stopped(checks, "a queue is not stable", best)
    if shared or instance.site_costs.limited.any():
        checks.append(_limits(subject, shifts, capacity))
        if checks[-1].status == "failed":
            return stopped(checks, "the design breaks a limit", best)

    # Work out the costs and figures at those capacities, and compare them with the stated ones.
    parts = costs_at(shifts, np.arange(len(capacity)), capacity[:, None])[..., 0]
    price, waiting, lost = map(shifts.mean, parts)
    costs["opening"] += float(price.sum())
    costs |= {"waiting": float(waiting.sum()), "lost": float(lost.sum())}
    wrong: list[str] = []
    for n, site in enumerate(result.sites):
        wrong += misstated(shifts, n, site, held[n])
    checks.append(check_cost(result, subject, sum(costs.values()), costs, wrong))

    # Last, no other sizes may be cheaper.
    paid = price + waiting + lost
    if shared or result.options.get("capacities") == "stated":
        checks.append(check_sizes(result, subject, float(paid.sum()), lowest, f"within {shared}"))
    else:
        checks.append(_capacities(instance, subject, opened, paid, least))
    return Audit(checks, best)


def _shifts(instance: Instance, shares: Shares, opened: Ints) -> Shifts:
    """The open sites' shifts and loads. Customers' own days add up to a day for each site."""
    served, at, share = shares.served
    loads = np.bincount(at, instance.demand[served] * share, instance.n_sites).astype(float)
    days = {}
    if instance.demand_by_period is not None:
        costs = instance.site_costs
        for i in opened.tolist():
            rates = instance.demand_by_period[served[at == i]].sum(axis=0)
            factor = rates / loads[i] if loads[i] else np.ones(len(rates))
            days[i] = costs.with_day(Day(costs.day.share, factor))
    return Shifts(instance, opened, loads[opened], days)


def _costs_but_sizes(instance: Instance, shares: Shares, opened: Ints) -> dict[str, float]:
    """The costs that do not depend on capacity. So far `opening` holds only the fixed costs."""
    served, at, share = shares.served
    left_out, _, share_left_out = shares.at(shares.site == UNSERVED)
    demand = instance.demand[served] * share
    demand_left_out = instance.demand[left_out] * share_left_out
    return {
        "opening": float(instance.fixed_cost[opened].sum()),
        "serving": float(instance.service_cost[at] @ demand),
        "access": float(instance.access(at, served) @ demand),
        "unserved": float(instance.unserved_cost[left_out] @ demand_left_out),
    }


def _without_sizes(result: Result, assignment: Check, shared: str, best: float) -> Audit:
    """Audit a result that states no capacities, as if it had the best ones."""
    subject = assignment.subject
    if best == np.inf:
        failed = Check("limits", subject, "failed", f"no sizes of its sites keep within {shared}")
        return stopped([assignment, failed], "the design breaks a limit")
    why = "the result states no capacities"
    unknown = Check("stability", subject, "undecided", why)
    return stopped([assignment, unknown, check_cost(result, subject, best, {}, [])], why, best)


def _stability(subject: str, shifts: Shifts, capacity: Floats) -> Check:
    instance, sites = shifts.instance, shifts.site
    cap = instance.max_utilization[sites]
    lossy = instance.site_costs.lossy[sites]
    load = shifts.peak.copy()
    for n in np.flatnonzero(lossy & (load > 0) & (capacity > 0)).tolist():
        load[n] = limits.steady_state(instance, sites[n], load[n], capacity[n]).served
    # Where waiting is free, μ = Λ is the model's own optimum.
    stuck = (capacity <= load) & (load > 0) & (instance.waiting_cost[sites] > 0) & ~lossy
    bad = stuck | ~(capacity * cap >= load * (1 - TOLERANCE))
    if bad.any():
        n = int(bad.argmax())
        detail = (
            f"site {brief(instance.site_ids[sites[n]])} has load {figure(load[n])} and capacity "
            f"{figure(capacity[n])}{_when(shifts, n)}, "
            f"with a utilization limit of {cap[n]:g}"
        )
        limit = float(capacity[n] * cap[n])
        return Check("stability", subject, "failed", detail, float(load[n]), limit, TOLERANCE)
    rho = np.divide(load, capacity, out=np.zeros(len(load)), where=capacity > 0)
    highest = float(rho.max(initial=0.0))
    limit = float(cap[rho.argmax()]) if len(rho) else 1.0
    detail = f"the highest utilization is {highest:.4f}"
    return Check("stability", subject, "passed", detail, highest, limit, TOLERANCE)


def _when(shifts: Shifts, n: int) -> str:
    """The words that name a shift's busiest period."""
    periods = shifts.instance.periods
    if not (periods and shifts.instance.site_costs.day.varies):
        return ""
    period = shifts.period[n] if shifts.is_period[n] else shifts.day(n).busiest
    return f" in the period {brief(periods[period]['name'])}"


def _limits(subject: str, shifts: Shifts, capacity: Floats) -> Check:
    """Check the sites' own limits, and then those that they share."""
    instance = shifts.instance
    faults = []
    for n, i in enumerate(shifts.site.tolist()):
        broken = limits.broken(instance, i, shifts.load[n], capacity[[n]], TOLERANCE, shifts.day(n))
        faults += [
            f"site {brief(instance.site_ids[i])} breaks its {name}, with load "
            f"{figure(shifts.peak[n])} and capacity {figure(capacity[n])}" + _when(shifts, n)
            for name in broken
            if broken[name][0]
        ]
    kept = "every open site keeps its limits and its promises on waiting"
    if shared := shared_limits(instance):
        kept = f"the sites keep their own limits, and {' and '.join(shared)}"
        faults = faults or shared_faults(shifts, capacity)
    return judged("limits", subject, faults, kept, len(faults), 0, TOLERANCE)


def check_cost(
    result: Result, subject: str, total: float, costs: Mapping[str, float], wrong: list[str]
) -> Check:
    """Check the objective against `total`, and its parts against `costs` unless that is empty.

    `wrong` holds the faults found so far, and new ones are added to it.
    """
    if differs(result.objective, total):
        wrong.insert(0, f"the design costs {figure(total)}, not {figure(result.objective)}")
    for name, stated in result.costs.items():
        true = costs.get(name, 0.0)
        if costs and not abs(stated - true) <= TOLERANCE * total:
            wrong.append(f"the {name} cost is {figure(true)}, not {figure(stated)}")
    right = f"re-costed at {figure(total)}"
    return judged("cost", subject, wrong, right, result.objective, total, TOLERANCE)


def check_sizes(result: Result, subject: str, cost: float, least: float, scope: str) -> Check:
    """Check `cost` against the `least` found for other sizes. `scope` describes those in words."""
    if result.options.get("capacities") == "stated":  # it does not claim that they are the best
        saving = cost - least
        detail = f"they are costed as stated; the best ones would save {figure(max(saving, 0.0))}"
        return Check("capacities", subject, "passed", detail, saving)
    if exceeds(cost, least):
        detail = f"its sizes give {figure(cost)}, and other sizes {scope} give {figure(least)}"
        return Check("capacities", subject, "failed", detail, cost, least, TOLERANCE)
    detail = f"a search finds no cheaper sizes {scope}"
    return Check("capacities", subject, "passed", detail, cost, min(least, cost), TOLERANCE)


def _capacities(
    instance: Instance, subject: str, opened: Ints, cost: Floats, least: Floats
) -> Check:
    for i, stated, best in zip(opened.tolist(), cost.tolist(), least.tolist(), strict=True):
        if exceeds(stated, best):
            detail = (
                f"site {brief(instance.site_ids[i])} pays {figure(stated)} for capacity and "
                f"waiting, and another capacity gives {figure(best)}"
            )
            return Check("capacities", subject, "failed", detail, stated, best, TOLERANCE)
    detail = "a search finds no cheaper capacity at any site"
    return Check("capacities", subject, "passed", detail, cost.sum(), least.sum(), TOLERANCE)
