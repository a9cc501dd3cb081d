"""What one search rules out of a model. All of it is taken back when the search ends."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from ssd_models.formulations import skeleton
from ssd_models.formulations.solving.outcome import SOLVER_NOISE, Outcome
from ssd_models.problem.design import UNSERVED, cost_design
from ssd_models.problem.errors import InputError
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.flows import Shares
from ssd_models.problem.instance import Instance, shared_limits
from ssd_models.problem.shapes.demand import period_loads
from ssd_models.problem.shapes.sizing import site_cost
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.values import Floats, Ints


class Exclusions:
    """A context for the search."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._instance = model.origin.instance
        self._fixed: list[Any] = []
        self._rows = pyo.ConstraintList()

    def __enter__(self) -> None:
        self._model.add_component(unique_component_name(self._model, "refuted"), self._rows)

    def __exit__(self, *details: object) -> None:
        self._model.del_component(self._rows)
        for variable in self._fixed:
            variable.unfix()

    def fix_at_zero(self, variable: Any) -> None:
        if not variable.fixed:
            variable.fix(0)
            self._fixed.append(variable)

    def rule_out_dearer(self, cost: float) -> None:
        """Fix at zero each choice that alone costs more than a known design.

        Chiefly these are the huge costs that people write for "never", which upset solvers.
        """
        model, instance = self._model, self._instance
        if splits_demand(instance):  # a small share of a dear pair may be cheap
            return
        cost *= skeleton.LEEWAY
        customers, least = instance.customer_ids, instance.min_load
        costs = skeleton.pair_costs(instance) + instance.fixed_cost[:, None]
        loads = np.maximum([[0.0], [instance.demand.sum()]], least)
        idle, full = _least_costs(instance, np.arange(instance.n_sites), loads)
        for i, n in skeleton.usable_sites(instance).items():
            dear = np.flatnonzero((costs[n] + full[n] > cost) & (costs[n] < math.inf))
            alone = _least_costs(instance, n, np.maximum(instance.demand[dear], least[n]))
            for j in dear[costs[n, dear] + alone > cost]:
                self.fix_at_zero(model.y[i, customers[j]])
            if instance.fixed_cost[n] + idle[n] > cost:
                self.fix_at_zero(model.x[i])
        for j, price in zip(customers, skeleton.unserved_costs(instance).tolist(), strict=True):
            if cost < price < math.inf:
                self.fix_at_zero(model.unserved[j])

    def rule_out_by_duals(self, outcome: Outcome, cost: float) -> None:
        """Fix at zero each choice whose reduced cost lifts a linear bound above a known design."""
        room = cost * (1 + 10 * SOLVER_NOISE) - outcome.bound
        for variable in (*self._model.x.values(), *self._model.y.values()):
            is_free = variable.is_binary() and variable.lb == 0
            if is_free and outcome.duals.get(id(variable), 0.0) > room:
                self.fix_at_zero(variable)

    def cut_off_faults(self, site_of: Ints, opened: list[int]) -> bool:
        """Forbid each site's set of customers if its load is not allowed. Returns whether any was.

        A solver's tolerance lets through loads that are just past a limit, or equal to a capacity.
        An assignment that no sizes serve within the shared limits is forbidden as a whole.
        """
        model, instance = self._model, self._instance
        sites, loads = np.array(opened, dtype=int), loads_of(instance, site_of, opened)
        faulty = np.isinf(true_costs(instance, site_of, opened))
        for n, load in zip(sites[faulty].tolist(), loads[faulty].tolist(), strict=True):
            x = model.x[instance.site_ids[n]]
            inside, outside = members(model, site_of, n)
            if load < instance.min_load[n]:
                self._rows.add(x <= pyo.quicksum(outside))
            else:
                self._rows.add(pyo.quicksum(inside) <= (len(inside) - 1) * x)
        if shared_limits(instance) and not faulty.any():
            try:
                cost_design(instance, site_of, opened)
            except InputError:
                self.exclude(site_of, opened, [])
                return True
        return bool(faulty.any())

    def exclude(self, site_of: Ints, opened: list[int], closed: list[int]) -> None:
        """Forbid this assignment wherever these sites are open, and those closed."""
        model, ids = self._model, self._instance.site_ids
        chosen = [model.x[ids[n]] for n in opened] + [1 - model.x[ids[n]] for n in closed]
        for j, n in zip(self._instance.customer_ids, site_of.tolist(), strict=True):
            chosen.append(model.unserved[j] if n == UNSERVED else model.y[ids[n], j])
        self._rows.add(skeleton.long_sum(chosen) <= len(chosen) - 1)


def loads_of(instance: Instance, site_of: Ints, sites: list[int]) -> Floats:
    return np.array([instance.demand[site_of == n].sum() for n in sites])


def true_costs(instance: Instance, site_of: Ints, sites: list[int]) -> Floats:
    """φ of each of these sites with its customers, or infinity if it cannot have them."""
    loads = loads_of(instance, site_of, sites)
    if instance.demand_by_period is None:
        return instance.size(np.array(sites, dtype=int), loads).cost
    by_period = period_loads(instance, Shares.whole(site_of))
    costs = [site_cost(instance, n, by_period[n]) for n in sites]
    return np.where(loads < instance.min_load[sites] * (1 - TIGHT), np.inf, costs)


def _least_costs(instance: Instance, sites: Ints | int, loads: Floats) -> Floats:
    """At most what the sites cost at these mean loads, whichever customers bring them."""
    if instance.demand_by_period is None:
        return instance.size(sites, loads).cost
    return np.zeros(np.broadcast(sites, loads).shape)


def members(model: Any, site_of: Ints, n: int) -> tuple[list[Any], list[Any]]:
    """The `y` of the customers with demand that site n serves, and of the others that it could."""
    instance = model.origin.instance
    i = instance.site_ids[n]
    inside, outside = [], []
    for j, demand, site in zip(instance.customer_ids, instance.demand, site_of, strict=True):
        if site == n and demand:
            inside.append(model.y[i, j])
        elif demand and (i, j) in model.pairs:
            outside.append(model.y[i, j])
    return inside, outside
