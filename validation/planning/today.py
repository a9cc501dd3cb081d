"""The network of today, costed as it stands, with the rules that it does not keep."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssd_models import Design, InputError, Instance, Result
from ssd_models.problem.evaluation import cost_design, positions
from ssd_models.problem.result import describe
from ssd_models.problem.routing import first_drawn
from ssd_models.problem.service import service_of
from ssd_models.problem.site import standing
from ssd_models.problem.site.open_site import OpenSite
from ssd_models.problem.stated import stated_capacities
from validation.checks import limits
from validation.checks.check import TOLERANCE
from validation.methods.external import as_result

TODAY = "today"


@dataclass(frozen=True)
class Today:
    """Today's network. That it breaks a rule is a finding, and often the reason for the study.

    Attributes:
        result: Its sites, service and costs. If a site is overloaded, that site has no waits, and
            the costs and the objective leave out all waiting.
        overloaded: The sites whose capacity cannot carry their load.
        broken: By the name of each field that it breaks, the sites or customers that do.
        staff: What its table calls the servers.
    """

    result: Result
    overloaded: tuple[str, ...]
    broken: Mapping[str, tuple[str, ...]]
    staff: str = "servers"

    @property
    def keeps_the_rules(self) -> bool:
        """Whether it is a design of the instance."""
        return not (self.overloaded or self.broken)


def before_the_rules(instance: Instance) -> Instance:
    """Without the rules on sites, pairs and their totals, which today's network may break."""
    rules = ("status", "routing", "min_sites", "max_sites", "max_distance", "max_access_cost")
    return instance.replace(**dict.fromkeys((*rules, "budget", "max_servers")))


def as_today(instance: Instance, answer: Any, label: str, seconds: float) -> Result:
    """Today's network has a cost even if it breaks such a rule. The checks then say which."""
    result = as_result(before_the_rules(instance), answer, label, seconds)
    return result if isinstance(answer, Result) else replace(result, instance=describe(instance))


def survey(instance: Instance, answer: Any) -> Today | None:
    """None if it is no network of these sites and customers, which a check then reports."""
    free = before_the_rules(instance).replace(min_load=None)
    try:
        design, overloaded = _as_it_stands(free, answer)
    except InputError:
        return None
    result = replace(Result.of(design, TODAY), instance=describe(instance))
    if overloaded:
        result = _with_overloads(design, result, overloaded)
    broken = _broken_by_sites(instance, result) | _broken_by_network(instance, design)
    totals = {
        "budget": result.costs["opening"],
        "max_servers": sum(site.servers or 0 for site in result.sites),
    }
    for name, total in totals.items():
        if (limit := getattr(instance, name)) is not None and total > limit * (1 + TOLERANCE):
            broken[name] = ()
    names = tuple(instance.site_ids[i] for i in sorted(overloaded))
    return Today(result, names, broken, getattr(answer, "staff", Today.staff))


def _as_it_stands(free: Instance, answer: Any) -> tuple[Design, dict[int, float]]:
    """The design with each overloaded site enlarged until it has a cost, and their true sizes."""
    if callable(answer):
        raise InputError("today's network is a design, and not a method")
    capacities = None
    if isinstance(answer, Result | Design):
        capacities, answer = {s.id: s.capacity for s in answer.sites}, answer.assignment
    elif isinstance(answer, Mapping) and isinstance(answer.get("assignment"), Mapping | list):
        capacities, answer = answer.get("capacities"), answer["assignment"]
    site_of, stated = positions(free, answer), stated_capacities(free, answer, capacities)
    loads = np.bincount(site_of[site_of >= 0], free.demand[site_of >= 0], free.n_sites)
    costs, overloaded = free.site_costs, dict[int, float]()
    # A site of no stated size, which is too small at any, is taken at its largest.
    for i in np.flatnonzero(loads > costs.most_load).tolist():
        stated.setdefault(i, float(costs.most_capacity[i]))
    for i in stated:
        while standing.overloaded(costs, np.array([i]), *np.array([[loads[i]], [stated[i]]]))[0]:
            overloaded.setdefault(i, stated[i])
            stated[i] = 2 * max(stated[i], float(loads[i]))
    return cost_design(free, site_of, [i for i in stated if stated[i]], stated), overloaded


def _with_overloads(design: Design, result: Result, sizes: Mapping[int, float]) -> Result:
    free, sites = design.instance, list(design.sites)
    costs = {name: cost for name, cost in design.costs.items() if name not in ("waiting", "lost")}
    for n, i in enumerate(design.opened.tolist()):
        if i in sizes:
            site, rate = sites[n], float(free.server_rate[i])
            servers = round(sizes[i] / rate) if rate < np.inf else site.servers
            busy = site.load / sizes[i] if sizes[i] else np.inf
            sites[n] = OpenSite(site.id, site.load, sizes[i], busy, None, servers=servers)
            # One that is staffed by period is taken to have all of its capacity all day.
            price = limits.costs_within(free, i, 0.0, np.array([sizes[i]]))[0][0]
            costs["opening"] += float(price - design.sizing.capacity_cost[n])
    service = service_of(free, design.site_of, sites)
    return replace(
        result, sites=tuple(sites), costs=costs, objective=sum(costs.values()), service=service
    )


def _broken_by_sites(instance: Instance, result: Result) -> dict[str, tuple[str, ...]]:
    found: dict[str, tuple[str, ...]] = {}
    position = {name: i for i, name in enumerate(instance.site_ids)}
    for site in result.sites:
        i, capacity = position[site.id], np.array([site.capacity])
        faults = limits.broken_at_peak(instance, i, site.load, capacity, TOLERANCE)
        faults["min_load"] = np.array([site.load < instance.min_load[i] * (1 - TOLERANCE)])
        for name, fault in faults.items():
            if fault[0] and instance.site_costs.uses[name][i]:
                found[name] = (*found.get(name, ()), site.id)
    return found


def _broken_by_network(instance: Instance, design: Design) -> dict[str, tuple[str, ...]]:
    opened, served = design.opened, np.flatnonzero(design.site_of >= 0)
    at, is_open = design.site_of[served], np.isin(np.arange(instance.n_sites), opened)
    access = design.instance.access(at, served)
    sites = {
        "status": np.flatnonzero(np.where(is_open, ~instance.usable, instance.forced_open)),
        "routing": opened[first_drawn(instance, opened, served, access) >= 0],
    }
    found = {name: tuple(instance.site_ids[i] for i in own) for name, own in sites.items()}
    for name, other in (("max_distance", "max_access_cost"), ("max_access_cost", "max_distance")):
        if getattr(instance, name) is not None:
            far = served[np.isinf(instance.replace(**{other: None}).access(at, served))]
            found[name] = tuple(instance.customer_ids[j] for j in far)
    found = {name: own for name, own in found.items() if own}
    if len(opened) < instance.min_sites:
        found["min_sites"] = ()
    if instance.max_sites is not None and len(opened) > instance.max_sites:
        found["max_sites"] = ()
    return found
