"""Checks of one result's design: its assignment, its queues, its cost and its capacities."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ssd_models import Instance, Result
from ssd_models.problem.errors import some
from ssd_models.problem.evaluation import load_fault
from ssd_models.problem.instance import shared_limits
from ssd_models.problem.values import Floats, Ints
from validation.checks import limits
from validation.checks.check import TOLERANCE, Check, Status, differs, exceeds, figure
from validation.checks.figures import misstated, shift_capacities
from validation.checks.shared_limits import least_together, shared_faults
from validation.checks.site_cost import Shifts, costs_at, least_costs

_UNSERVED, _MISSING, _UNKNOWN = -1, -2, -3


@dataclass(frozen=True)
class Audit:
    """The checks of a design, and its true cost at its best capacities if it is feasible."""

    checks: list[Check]
    cost: float | None = None

    def __post_init__(self) -> None:
        if self.cost == np.inf:  # no sizes keep within the shared limits
            object.__setattr__(self, "cost", None)


def audit(instance: Instance, result: Result, subject: str) -> Audit:
    index: dict[str | None, int] = {name: i for i, name in enumerate(instance.site_ids)}
    listed = [site.id for site in result.sites]
    site_of = _positions(instance, result.assignment, index)
    if listed:
        opened = np.array([index[name] for name in listed if name in index], dtype=int)
    else:
        opened = np.union1d(site_of[site_of >= 0], np.flatnonzero(instance.forced_open))
    faults = _faults(instance, result, site_of, opened, index)
    count = instance.n_customers
    if faults:
        check = Check("assignment", subject, "failed", "; ".join(faults), len(faults), 0)
        return Audit([check, *_undecided(subject, "the assignment is not valid")])
    left_out = int((site_of == _UNSERVED).sum())
    detail = f"{count - left_out:,} of {count:,} customers go to allowed open sites"
    detail += "; the rest may be left out" * bool(left_out)
    checks = [Check("assignment", subject, "passed", detail, 0, 0)]

    served = np.flatnonzero(site_of >= 0)
    at, demand = site_of[served], instance.demand[served]
    load = np.bincount(at, demand, instance.n_sites)[opened].astype(float)
    out = site_of == _UNSERVED
    costs = {
        "opening": float(instance.fixed_cost[opened].sum()),
        "serving": float(instance.service_cost[at] @ demand),
        "access": float(instance.access(at, served) @ demand),
        "unserved": float(instance.unserved_cost[out] @ instance.demand[out]),
    }
    least = least_costs(instance, opened, load)
    best = sum(costs.values()) + float(least.sum())
    for n in np.flatnonzero(np.isinf(least)).tolist():
        check = Check(
            "limits", subject, "failed", load_fault(instance, opened[n], load[n]), float(load[n])
        )
        return Audit([*checks, check, *_undecided(subject, "a site cannot take its load")])
    shared, lowest = shared_limits(instance), float(least.sum())
    if shared:
        lowest = least_together(instance, site_of, opened, load)
        best = sum(costs.values()) + lowest
        if lowest == np.inf and not listed:
            detail = f"no sizes of its sites keep within {' and '.join(shared)}"
            check = Check("limits", subject, "failed", detail)
            return Audit([*checks, check, *_undecided(subject, "the design breaks a limit")])
    if not listed and len(opened):
        absent = _undecided(subject, "the result states no capacities")
        return Audit([*checks, absent[0], _cost(result, subject, best, {}, []), absent[2]], best)

    rows = list(zip(opened.tolist(), result.sites, load.tolist(), strict=True))
    held = [shift_capacities(instance, *row) for row in rows]
    shifts, capacity = Shifts(instance, opened, load), np.concatenate([[], *held])
    checks.append(_stability(instance, subject, shifts, capacity))
    if checks[-1].status == "failed":
        return Audit([*checks, *_undecided(subject, "a queue is not stable")[1:]], best)
    if instance.site_costs.limited.any():
        checks.append(_limits(instance, subject, shifts, capacity))
        if checks[-1].status == "failed":
            return Audit([*checks, *_undecided(subject, "a site breaks a limit")[1:]], best)
    parts = costs_at(instance, shifts.site, shifts.load, capacity[:, None])[..., 0]
    bought, waiting, lost = map(shifts.mean, parts)
    if shared:
        checks = _with_shared(
            checks, subject, shared, shared_faults(instance, opened, bought, capacity)
        )
        if checks[-1].status == "failed":
            return Audit([*checks, *_undecided(subject, "the design breaks a limit")[1:]], best)
    costs["opening"] += float(bought.sum())
    costs |= {"waiting": float(waiting.sum()), "lost": float(lost.sum())}
    paid = bought + waiting + lost
    wrong = [
        fault
        for row, own in zip(rows, held, strict=True)
        for fault in misstated(instance, *row, own)
    ]
    checks.append(_cost(result, subject, sum(costs.values()), costs, wrong))
    if result.options.get("capacities") == "stated":  # it does not claim that they are the best
        saving = float(paid.sum()) - lowest
        detail = f"they are costed as stated; the best ones would save {figure(max(saving, 0.0))}"
        return Audit([*checks, Check("capacities", subject, "passed", detail, saving)], best)
    if shared:
        return Audit([*checks, _sized_together(subject, shared, float(paid.sum()), lowest)], best)
    checks.append(_capacities(instance, subject, opened, paid, least))
    return Audit(checks, best)


def _undecided(subject: str, why: str) -> list[Check]:
    return [Check(name, subject, "undecided", why) for name in ("stability", "cost", "capacities")]


def _positions(
    instance: Instance, assignment: Mapping[str, str | None], index: Mapping[str | None, int]
) -> Ints:
    known = {**index, None: _UNSERVED}
    return np.array(
        [
            known.get(assignment[name], _UNKNOWN) if name in assignment else _MISSING
            for name in instance.customer_ids
        ]
    )


def _said_of(table: str, ids: list[str], fault: str) -> str:
    return f"{'each of the ' * (several := len(ids) > 1)}{table}{'s' * several} {some(ids)} {fault}"


def _faults(
    instance: Instance, result: Result, site_of: Ints, opened: Ints, index: Mapping[str | None, int]
) -> list[str]:
    served = site_of >= 0
    forbidden = served & np.isinf(instance.access(site_of * served, np.arange(len(site_of))))
    times_open = np.bincount(opened, minlength=instance.n_sites)
    customers = {
        "is missing": site_of == _MISSING,
        "goes to an unknown site": site_of == _UNKNOWN,
        "must be served, but is not": (site_of == _UNSERVED) & np.isinf(instance.unserved_cost),
        "goes to a site that is forbidden to it": forbidden,
        "passes a nearer open site": _passing(instance, site_of, opened),
        "goes to a site that is not open": served & (times_open[site_of * served] == 0),
    }
    sites = {
        "is listed twice": times_open > 1,
        "must be closed": (times_open > 0) & ~instance.usable,
        "must be open": (times_open == 0) & instance.forced_open,
    }
    faults = [
        _said_of(table, [ids[n] for n in np.flatnonzero(culprits)], fault)
        for table, ids, tests in (
            ("customer", instance.customer_ids, customers),
            ("site", instance.site_ids, sites),
        )
        for fault, culprits in tests.items()
        if culprits.any()
    ]
    if len(result.assignment) > (site_of != _MISSING).sum():
        strangers = sorted(result.assignment.keys() - set(instance.customer_ids))
        faults.append(_said_of("customer", strangers, "is not in the instance"))
    if strangers := [site.id for site in result.sites if site.id not in index]:
        faults.append(_said_of("site", strangers, "is not in the instance"))
    if len(opened) < instance.min_sites:
        faults.append(f"{len(opened)} sites are open, and min_sites is {instance.min_sites}")
    if instance.max_sites is not None and len(opened) > instance.max_sites:
        faults.append(f"{len(opened)} sites are open, and max_sites is {instance.max_sites}")
    return faults


def _passing(instance: Instance, site_of: Ints, opened: Ints) -> np.ndarray:
    everyone, nearest = np.arange(len(site_of)), np.full(len(site_of), np.inf)
    for i in opened.tolist() if instance.routing == "nearest" else ():
        nearest = np.minimum(nearest, instance.access(i, everyone))
    return (site_of >= 0) & (
        nearest * (1 + 1e-12) < instance.access(site_of * (site_of >= 0), everyone)
    )


def _stability(instance: Instance, subject: str, shifts: Shifts, capacity: Floats) -> Check:
    sites, load, cap = shifts.site, shifts.peak.copy(), instance.max_utilization[shifts.site]
    lossy = instance.site_costs.lossy[sites]
    for n in np.flatnonzero(lossy & (load > 0) & (capacity > 0)).tolist():
        load[n] = limits.steady_state(instance, sites[n], load[n], capacity[n]).carried
    # Where waiting is free, μ = Λ is the model's own optimum.
    stuck = (capacity <= load) & (load > 0) & (instance.waiting_cost[sites] > 0) & ~lossy
    bad = stuck | ~(capacity * cap >= load * (1 - TOLERANCE))
    rho = np.divide(load, capacity, out=np.zeros(len(load)), where=capacity > 0)
    if bad.any():
        n = int(bad.argmax())
        detail = (
            f"site {some([instance.site_ids[sites[n]]])} has load {figure(load[n])} and capacity "
            f"{figure(capacity[n])}{_when(instance, shifts, n)}, "
            f"with a utilization limit of {cap[n]:g}"
        )
        limit = float(capacity[n] * cap[n])
        return Check("stability", subject, "failed", detail, float(load[n]), limit, TOLERANCE)
    highest = float(rho.max(initial=0.0))
    limit = float(cap[rho.argmax()]) if len(rho) else 1.0
    detail = f"the highest utilization is {highest:.4f}"
    return Check("stability", subject, "passed", detail, highest, limit, TOLERANCE)


def _when(instance: Instance, shifts: Shifts, n: int) -> str:
    """The words that name a shift's busiest period."""
    costs = instance.site_costs
    t = shifts.period[n] if costs.by_period[shifts.site[n]] else costs.day.busiest
    return f" in the period {some([instance.periods[t]['name']])}" if costs.day.varies else ""


def _limits(instance: Instance, subject: str, shifts: Shifts, capacity: Floats) -> Check:
    faults = [
        f"site {some([instance.site_ids[i]])} breaks its {name}, with load "
        f"{figure(shifts.peak[n])} and capacity {figure(capacity[n])}{_when(instance, shifts, n)}"
        for n, i in enumerate(shifts.site.tolist())
        for name, fault in limits.broken(
            instance, i, shifts.load[n], capacity[n : n + 1], TOLERANCE
        ).items()
        if fault[0]
    ]
    detail = "; ".join(faults[:3]) or "every open site keeps its limits and its promises on waiting"
    return Check(
        "limits", subject, "failed" if faults else "passed", detail, len(faults), 0, TOLERANCE
    )


def _cost(
    result: Result, subject: str, total: float, costs: Mapping[str, float], wrong: list[str]
) -> Check:
    if differs(result.objective, total):
        wrong.insert(0, f"the design costs {figure(total)}, not {figure(result.objective)}")
    for name, stated in result.costs.items() if costs else ():
        if not abs(stated - costs.get(name, 0.0)) <= TOLERANCE * total:
            wrong.append(f"the {name} cost is {figure(costs.get(name, 0.0))}, not {figure(stated)}")
    detail = "; ".join(wrong[:3]) or f"re-costed at {figure(total)}"
    status: Status = "failed" if wrong else "passed"
    return Check("cost", subject, status, detail, result.objective, total, TOLERANCE)


def _with_shared(
    checks: list[Check], subject: str, shared: list[str], faults: list[str]
) -> list[Check]:
    """The check of the sites' own limits, if there is one, gives way to one of all limits."""
    detail = "; ".join(faults) or f"the sites keep their own limits, and {' and '.join(shared)}"
    status: Status = "failed" if faults else "passed"
    others = [check for check in checks if check.name != "limits"]
    return [*others, Check("limits", subject, status, detail, len(faults), 0, TOLERANCE)]


def _sized_together(subject: str, shared: list[str], cost: float, least: float) -> Check:
    within = " and ".join(shared)
    if exceeds(cost, least):
        detail = (
            f"the sites pay {figure(cost)} for capacity and waiting, "
            f"and other sizes within {within} give {figure(least)}"
        )
        return Check("capacities", subject, "failed", detail, cost, least, TOLERANCE)
    detail = f"a search finds no cheaper sizes within {within}"
    return Check("capacities", subject, "passed", detail, cost, min(least, cost), TOLERANCE)


def _capacities(
    instance: Instance, subject: str, opened: Ints, cost: Floats, least: Floats
) -> Check:
    for i, stated, best in zip(opened.tolist(), cost.tolist(), least.tolist(), strict=True):
        if exceeds(stated, best):
            detail = (
                f"site {some([instance.site_ids[i]])} pays {figure(stated)} for capacity and "
                f"waiting, and another capacity gives {figure(best)}"
            )
            return Check("capacities", subject, "failed", detail, stated, best, TOLERANCE)
    detail = "a search finds no cheaper capacity at any site"
    return Check("capacities", subject, "passed", detail, cost.sum(), least.sum(), TOLERANCE)
