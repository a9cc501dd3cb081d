"""What `oa`, `conic` and `minlp` share: each site's capacity and queue, and cuts on its cost."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.problem.feasibility import LINEAR_FEATURES, splits_demand
from ssd_models.problem.instance import Instance
from ssd_models.problem.linearized import fullest
from ssd_models.problem.values import Floats

# The features that are linear rows in these models.
FEATURES = (*LINEAR_FEATURES, "routing", "budget")


def capacity_model(instance: Instance, method: str, tick: skeleton.Tick) -> Any:
    """The skeleton, with a capacity for each site and a queue where waiting has a cost."""
    model = skeleton.allocation(instance, method, tick)
    _add_capacity(model)
    _add_levels(model)
    _add_waiting(model)
    return model


def _add_capacity(model: Any) -> None:
    instance, unit = model.origin.instance, model.origin.rate_unit
    sites = skeleton.usable_sites(instance)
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


def _add_levels(model: Any) -> None:
    instance, unit = model.origin.instance, model.origin.rate_unit
    sites = skeleton.usable_sites(instance)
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


def _add_waiting(model: Any) -> None:
    instance = model.origin.instance
    sites = skeleton.usable_sites(instance)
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
    """Hold each μ to a range that has an optimal design's. Returns its end, in the model's unit."""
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
    """M/M/1 has L·(μ − Λ) = Λ. Since y = y², that is a rotated second-order cone."""
    if splits_demand(model.origin.instance):  # and with shares it is not convex
        return model.in_system[i] * model.sigma[i] >= model.lam[i]
    load = skeleton.long_sum([demand * y**2 for demand, y in skeleton.demands_at(model, i)])
    return model.in_system[i] * model.sigma[i] >= load


def state_free_costs(model: Any, scope: skeleton.Scope) -> None:
    """State a linear `sizing` in which nothing but its level ties a site's cost to its size."""
    block = skeleton.new_sizing(model, scope)
    instance, unit = model.origin.instance, model.origin.rate_unit
    block.paid = pyo.Var(model.sites, bounds=(0, None), doc="The cost over that at full load")
    block.ceiling = pyo.Constraint(model.sites, doc="No more capacity than is allowed")
    total = np.array([instance.demand.sum()])
    for i, n in skeleton.usable_sites(instance).items():
        if i in model.stepped:
            block.cost[i] = model.level_cost[i]
            continue
        size = float(_least_costs(model, n, total)[0])
        block.cost[i] = (size if 0 < size < np.inf else 1.0) * block.paid[i]
        if (high := float(instance.site_costs.terms.high[n])) < total[0]:
            block.ceiling[i] = model.mu[i] <= high / unit * model.x[i]


def state_oversize(model: Any, scope: skeleton.Scope, reach: dict[int, float]) -> None:
    """State a relaxation of the designs in which some site is larger than its `reach`.

    That site is open, and pays at least the price of that capacity. `reach` is by position.
    """
    state_free_costs(model, scope)
    instance, block = model.origin.instance, model.sizing
    block.oversize = pyo.Var(list(reach), within=pyo.Binary, doc="1 for the site that is larger")
    skeleton.add_cut(model, sum(block.oversize.values()) == 1)
    for i, n in skeleton.usable_sites(instance).items():
        if (cut := cost_cut(model, tightest_chain(model, i, n))) is not None:
            skeleton.add_cut(model, cut)
        if n in reach:
            skeleton.add_cut(model, block.oversize[n] <= model.x[i])
            if price := float(instance.capacity_cost[n] * instance.curves[n](reach[n])):
                paid = block.cost[i] + credit(model, i, n)
                skeleton.add_cut(model, block.oversize[n] <= paid / price)


class Chain(NamedTuple):
    """A site's `x` and its `y` in some order, and the load as each of them turns to 1.

    A concave function of the load is submodular in y. So it is at least the sum of what each
    chosen variable adds along any chain: that is an extended polymatroid inequality.
    """

    site: str
    position: int
    variables: list[Any]
    loads: Floats

    def through(self, values: Floats) -> Any:
        """The linear function that has these values along the chain."""
        gains = zip(np.diff(values, prepend=0.0).tolist(), self.variables, strict=True)
        return skeleton.long_sum([gain * variable for gain, variable in gains])


def largest_load(model: Any, n: int) -> float:
    """That of the site at position n, in the model's unit."""
    instance = model.origin.instance
    most = min(instance.site_costs.most_load[n], instance.demand.sum())
    return float(most) / model.origin.rate_unit


def tightest_chain(model: Any, i: str, n: int) -> Chain:
    """The chain whose inequalities are tightest at the present solution. It goes by falling y.

    Where demand is split, only the chord from no load to the largest is below the function.
    """
    instance = model.origin.instance
    if splits_demand(instance):
        most = largest_load(model, n)
        return Chain(i, n, [model.x[i], model.lam[i] / (most or 1.0)], np.array([0.0, most]))
    access = instance.access(n, np.arange(instance.n_customers)).tolist()
    distance = dict(zip(instance.customer_ids, access, strict=True))
    terms = skeleton.demands_at(model, i)
    # Among equal y, nearer customers go first, so that the cut stays tight for similar designs.
    terms.sort(key=lambda term: (-round(term[1].value or 0, 7), distance[term[1].index()[1]]))
    loads = np.cumsum([0.0, *(demand for demand, _ in terms)])
    return Chain(i, n, [model.x[i], *(y for _, y in terms)], loads)


def cost_cut(model: Any, chain: Chain) -> Any:
    """The chain's inequality on its site's cost, or None if the site has none.

    It uses the cost that the site would have with no limits. Limits only add to that, and so do a
    user's rules, but levels may have prices of their own.
    """
    i, n = chain.site, chain.position
    if i in model.stepped:
        return None
    least = _least_costs(model, n, chain.loads * model.origin.rate_unit)
    if not 0 < (size := float(least[-1])) < np.inf:
        return None
    # Dividing by its size makes the cut the same in any unit of money.
    return chain.through(least / size) <= (model.sizing.cost[i] + credit(model, i, n)) / size


def _least_costs(model: Any, n: int, loads: Floats) -> Floats:
    """The cost of the site at position n with no limits. On tangents, Theorem 1 gives it."""
    instance = model.origin.instance
    if model.origin.linearized is None:
        return instance.site_costs.unlimited(np.full(len(loads), n), loads).cost
    lines, price = model.origin.linearized.tangents[n], instance.capacity_cost[n]
    bought = price * lines.slopes * loads[:, None]
    spare = 2 * np.sqrt(instance.waiting_cost[n] * bought)
    return (price * lines.intercepts + bought + spare).min(axis=1)


def is_broken(cut: Any, tolerance: float) -> bool:
    """Whether the present solution breaks an inequality by this share of its lower side."""
    lower, upper = (pyo.value(side) for side in cut.args)
    return bool(upper < lower * (1 - tolerance) - 1e-7)
