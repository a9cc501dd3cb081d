"""The audit of a design whose customers have days of their own shape.

Given its customers, a site is an instance of its own with one shape, and is audited as that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ssd_models import InputError, Instance, OpenSite, Result
from ssd_models.problem.design import cost_design
from ssd_models.problem.fields import fields_of
from ssd_models.problem.instance import unchecked_copy
from ssd_models.problem.shapes.demand import rates_of
from ssd_models.problem.shared_limits import shared_limits
from ssd_models.problem.site.periods import Day
from ssd_models.problem.site.standing import costs_as_held
from ssd_models.problem.values import Floats, Ints
from validation.checks import design
from validation.checks.assignment import check_assignment
from validation.checks.check import TOLERANCE, Check, exceeds, figure, status_of, verdict
from validation.checks.design import Audit
from validation.checks.figures import shift_capacities


def alone(instance: Instance, i: int, loads: Floats) -> Instance:
    """Site i, open, with one customer who brings these loads by period and costs nothing more."""
    columns = {name: getattr(instance, name)[i : i + 1] for name in fields_of("site")}
    hours = np.array([period["hours"] for period in instance.periods or ()])
    share = hours / hours.sum()
    mean = float(share @ loads)
    one = unchecked_copy(
        instance,
        **columns | {"fixed_cost": np.zeros(1), "service_cost": np.zeros(1), "status": ("open",)},
        site_ids=instance.site_ids[i : i + 1],
        curves=instance.curves[i : i + 1],
        customer_ids=("all",),
        demand=np.array([mean]),
        demand_by_period=None,
        unserved_cost=np.array([np.inf]),
        access_cost=np.zeros((1, 1)),
        access_per="demand",
        site_coordinates={},
        customer_coordinates={},
        min_sites=0,
        **dict.fromkeys(("max_sites", "max_distance", "max_access_cost", "budget", "max_servers")),
    )
    one.site_costs.day = Day(share, loads / mean if mean else np.ones(len(loads)))
    return one


def audit(instance: Instance, result: Result, subject: str) -> Audit:
    assignment, shares, opened = check_assignment(instance, result, subject)
    if assignment.status == "failed":
        return design.stopped([assignment], "the assignment is not valid")
    site_of = shares.site[shares.customer.argsort()]
    served = site_of >= 0
    at, demand = site_of[served], instance.demand[served]
    costs = {
        "opening": float(instance.fixed_cost[opened].sum()),
        "serving": float(instance.service_cost[at] @ demand),
        "access": float(instance.access(at, np.flatnonzero(served)) @ demand),
        "unserved": float(instance.unserved_cost[~served] @ instance.demand[~served]),
        "waiting": 0.0,
        "lost": 0.0,
    }
    loads = np.zeros((instance.n_sites, len(instance.site_costs.day.share)))
    np.add.at(loads, at, rates_of(instance)[served])
    shared = shared_limits(instance)
    # Under shared limits a site's size need not be the best for it alone.
    options = {**result.options, "capacities": "stated"} if shared else result.options
    listed = {site.id: site for site in result.sites}
    best = sum(costs.values())
    by_name: dict[str, list[Check]] = {}
    for i in opened.tolist():
        one = alone(instance, i, loads[i])
        claim = _claim(one, listed.get(one.site_ids[0]), replace(result, options=options))
        found = design.audit(one, claim, subject)
        best += np.inf if found.cost is None else found.cost
        for name, cost in claim.costs.items():
            costs[name] += cost
        for check in found.checks[1:]:
            if listed or check.name != "cost" or found.cost is None:
                by_name.setdefault(check.name, []).append(check)
    checks = {"assignment": assignment}
    for name in ("stability", "limits", "cost", "capacities"):
        if name in by_name:
            checks[name] = _worst(by_name[name])
    if shared:
        best = _least_together(instance, site_of, opened)
        _check_shared(checks, instance, result, costs, best)
    if "cost" not in checks or checks["cost"].status == "passed":
        # A result that states no sizes is taken to have the best.
        total = sum(costs.values()) if listed else best
        checks["cost"] = design.check_cost(result, subject, total, costs if listed else {}, [])
    return Audit(list(checks.values()), best)


def _claim(one: Instance, site: OpenSite | None, result: Result) -> Result:
    """The site alone as a result, with the costs that the methods give its sizes."""
    costs: dict[str, float] = {}
    if site is not None:
        held = shift_capacities(one, 0, site, float(one.demand[0]))
        with np.errstate(all="ignore"):
            parts = costs_as_held(one.site_costs, np.zeros(1, dtype=np.int64), one.demand, held)
        costs = dict(zip(("opening", "waiting", "lost"), parts[:, 0].tolist(), strict=True))
    sites = () if site is None else (site,)
    assignment = {"all": one.site_ids[0]}
    return replace(
        result, objective=sum(costs.values()), costs=costs, sites=sites, assignment=assignment
    )


def _worst(checks: Sequence[Check]) -> Check:
    """One check for all sites, from the same check of each."""
    status = verdict(check.status for check in checks)
    alike = [check for check in checks if check.status == status]
    if status == "failed":
        return replace(alike[0], detail="; ".join(check.detail for check in alike[:3]))
    if alike[0].name == "capacities" and alike[0].limit is None:
        return design.as_stated(alike[0].subject, sum(check.value or 0.0 for check in alike))
    return max(alike, key=lambda check: check.value or 0.0)


def _least_together(instance: Instance, site_of: Ints, opened: Ints) -> float:
    try:
        return cost_design(instance, site_of, opened.tolist()).objective
    except InputError:
        return np.inf


def _check_shared(
    checks: dict[str, Check],
    instance: Instance,
    result: Result,
    costs: Mapping[str, float],
    best: float,
) -> None:
    """Add `budget` and `max_servers` to the checks of limits and of capacities."""
    subject = checks["assignment"].subject
    servers = np.zeros(len(instance.site_costs.day.share))
    for site in result.sites:
        rate = instance.server_rate[instance.site_position(site.id)]
        held = {period.name: period.capacity for period in site.periods}
        servers += [
            round(held.get(p["name"], site.capacity) / rate) for p in instance.periods or ()
        ]
    faults = []
    if instance.budget is not None and exceeds(costs["opening"], instance.budget):
        faults.append(
            f"the opening cost is {figure(costs['opening'])}, "
            f"and the budget is {figure(instance.budget)}"
        )
    if instance.max_servers is not None and servers.max() > instance.max_servers:
        faults.append(
            f"there are {servers.max():,.0f} servers, and max_servers is {instance.max_servers}"
        )
    if best == np.inf and not result.sites:
        faults.append("no sizes of its sites keep within the limits that they share")
    if faults and ("limits" not in checks or checks["limits"].status != "failed"):
        checks["limits"] = Check("limits", subject, "failed", "; ".join(faults), len(faults), 0)
    sized = "capacities" in checks and checks["capacities"].status == "passed"
    if sized and result.options.get("capacities") != "stated":
        total = sum(costs.values())
        status = status_of(exceeds(total, best))
        detail = f"the cheapest sizes found within the shared limits give {figure(best)}"
        checks["capacities"] = Check("capacities", subject, status, detail, total, best, TOLERANCE)
