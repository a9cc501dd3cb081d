"""What `oa`, `conic` and `minlp` add to the skeleton: each site's capacity, level and queue."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.linearized import fullest


def add_sizes(model: Any) -> None:
    sites = skeleton.usable_sites(model.origin.instance)
    _add_capacity(model, sites)
    _add_levels(model, sites)
    _add_waiting(model, sites)


def _add_capacity(model: Any, sites: dict[str, int]) -> None:
    instance, unit = model.origin.instance, model.origin.rate_unit
    cap = {i: float(instance.max_utilization[n]) for i, n in sites.items()}
    model.mu = pyo.Var(
        model.sites, bounds=(0, None), doc="The capacity, in multiples of origin.rate_unit"
    )
    model.sigma = pyo.Var(model.sites, bounds=(0, None), doc="The spare capacity, in the same unit")
    model.capacity = pyo.Expression(
        model.sites, rule=lambda m, i: unit * m.mu[i], doc="The service rate of site i"
    )
    model.stable = pyo.Constraint(
        model.sites,
        rule=lambda m, i: m.mu[i] == m.lam[i] + m.sigma[i],
        doc="Capacity is the load and what is spare",
    )
    model.max_utilization = pyo.Constraint(
        [i for i in sites if cap[i] < 1],
        rule=lambda m, i: m.lam[i] <= cap[i] * m.mu[i],
        doc="The cap on load over capacity",
    )
    model.limits = pyo.ConstraintList(doc="The least capacity and load of an open site")
    for i, n in sites.items():
        if (low := float(instance.site_costs.terms.low[n])) > 0:
            model.limits.add(model.mu[i] >= low / unit * model.x[i])
        if instance.min_load[n] > 0:
            model.limits.add(model.lam[i] >= float(instance.min_load[n]) / unit * model.x[i])


def _add_levels(model: Any, sites: dict[str, int]) -> None:
    instance, unit = model.origin.instance, model.origin.rate_unit
    menus = {i: instance.site_costs.options(n) for i, n in sites.items()}
    model.stepped = pyo.Set(initialize=[i for i in menus if menus[i]], doc="The sites with levels")
    model.level = pyo.Var(
        [(i, k) for i in menus for k in range(len(menus[i]))],
        within=pyo.Binary,
        doc="1 if site i is built at its level k",
    )
    model.one_level = pyo.Constraint(model.stepped, doc="An open site has one level")
    model.level_capacity = pyo.Constraint(model.stepped, doc="The level sets the capacity")
    model.level_cost = pyo.Expression(model.stepped, doc="The price of site i's level")
    for i in model.stepped:
        levels = [(model.level[i, k], *option) for k, option in enumerate(menus[i])]
        model.one_level[i] = sum(level for level, _, _ in levels) == model.x[i]
        model.level_capacity[i] = sum(mu / unit * level for level, mu, _ in levels) == model.mu[i]
        model.level_cost[i] = sum(price * level for level, _, price in levels)
    if instance.budget is not None and sites:
        # Under a budget, a site with no levels has its capacity for free.
        fixed = sum(float(instance.fixed_cost[n]) * model.x[i] for i, n in sites.items())
        size = instance.budget or 1.0
        model.budget = pyo.Constraint(
            expr=(fixed + sum(model.level_cost.values())) / size <= instance.budget / size,
            doc="The share of the budget that is spent",
        )


def _add_waiting(model: Any, sites: dict[str, int]) -> None:
    instance = model.origin.instance
    price = {i: float(instance.waiting_cost[n]) for i, n in sites.items()}
    model.queues = pyo.Set(
        initialize=[i for i in price if price[i] > 0], doc="The sites where waiting has a cost"
    )
    model.in_system = pyo.Var(
        model.queues, bounds=(0, None), doc="At least the mean number of customers at site i"
    )
    model.waiting_cost = pyo.Expression(
        model.sites,
        rule=lambda m, i: price[i] * m.in_system[i] if price[i] else 0,
        doc="What the customers' time costs at site i",
    )


def limit_capacities(model: Any, scope: skeleton.Scope) -> dict[str, float]:
    """Cap each μ, without losing every optimal design. Returns the caps, in the model's unit."""
    origin = model.origin
    needed = fullest(origin.linearized.instance if origin.linearized else origin.instance).capacity
    if scope.most is not None:
        needed = np.maximum(needed, scope.most)
    ends = np.minimum(needed * skeleton.LEEWAY, origin.instance.site_costs.terms.high)
    sites = skeleton.usable_sites(origin.instance)
    most = {i: float(ends[n]) / origin.rate_unit for i, n in sites.items()}
    model.sizing.capacity_range = pyo.Constraint(
        model.sites,
        rule=lambda _, i: model.mu[i] <= most[i] * model.x[i],
        doc="No more capacity than is allowed, or can be needed. solve_model widens it.",
    )
    return most


def credit(model: Any, i: str, n: int) -> Any:
    """What site i, at position n, does not pay for the capacity that it has already."""
    worth = float(model.origin.instance.site_costs.terms.credit[n])
    return worth * model.x[i] if worth else 0


def waiting_cone(model: Any, i: str) -> Any:
    """The M/M/1 queue, as L·(μ − Λ) ≥ Λ. Since y = y², that is a rotated second-order cone."""
    if splits_demand(model.origin.instance):  # and with shares it is not convex
        return model.in_system[i] * model.sigma[i] >= model.lam[i]
    load = skeleton.long_sum([demand * y**2 for demand, y in skeleton.demands_at(model, i)])
    return model.in_system[i] * model.sigma[i] >= load


def largest_load(model: Any, n: int) -> float:
    """The largest load that the site at position n can have, in the model's unit."""
    instance = model.origin.instance
    most = min(instance.site_costs.most_load[n], instance.demand.sum())
    return float(most) / model.origin.rate_unit
