"""What one search rules out of a model, or charges for. It is taken back when the search ends."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from ssd_models.formulations import skeleton
from ssd_models.formulations.solving.outcome import SOLVER_NOISE, Outcome
from ssd_models.problem.design import cost_design
from ssd_models.problem.errors import InputError
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.flows import UNSERVED, Shares
from ssd_models.problem.instance import Instance
from ssd_models.problem.shapes.demand import period_loads, site_cost
from ssd_models.problem.shared_limits import shared_limits
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.values import Floats, Ints


class Exclusions:
    """A context manager that holds the fixed variables and the added rows of one search.

    To *charge* a site is to make it pay its true cost φ whenever it serves a given set of
    customers. In a model that a user has changed, no choice is ruled out for being dear.
    """

    def __init__(self, model: Any, scope: skeleton.Scope) -> None:
        self._model = model
        self._instance = model.origin.instance
        self._extended = scope.extended
        self._fixed: list[Any] = []
        self._rows = pyo.ConstraintList()
        self._ruled_out_above = math.inf
        # The true cost of a site, by its position, with a set of customers.
        self._charges: dict[tuple[int, tuple[str, ...]], float] = {}

    def __enter__(self) -> "Exclusions":
        self._model.add_component(unique_component_name(self._model, "refuted"), self._rows)
        return self

    def __exit__(self, *details: object) -> None:
        self._model.del_component(self._rows)
        for variable in self._fixed:
            variable.unfix()

    def _fix_at_zero(self, variable: Any) -> None:
        if not variable.fixed:
            variable.fix(0)
            self._fixed.append(variable)

    def rule_out_dearer(self, cost: float) -> None:
        """Fix at zero each choice that alone costs more than a known design.

        Chiefly these are the huge costs that people write for "never", which upset solvers. Where
        demand is split, a small share of a dear pair may be cheap.
        """
        model, instance = self._model, self._instance
        if self._extended or cost >= self._ruled_out_above or splits_demand(instance):
            return
        self._ruled_out_above = cost
        cost *= skeleton.LEEWAY
        customers, least = instance.customer_ids, instance.min_load
        costs = skeleton.pair_costs(instance) + instance.fixed_cost[:, None]
        loads = np.maximum([[0.0], [instance.demand.sum()]], least)
        idle, full = _least_costs(instance, np.arange(instance.n_sites), loads)
        for i, n in skeleton.usable_sites(instance).items():
            dear = np.flatnonzero((costs[n] + full[n] > cost) & (costs[n] < math.inf))
            alone = _least_costs(instance, n, np.maximum(instance.demand[dear], least[n]))
            for j in dear[costs[n, dear] + alone > cost]:
                self._fix_at_zero(model.y[i, customers[j]])
            if instance.fixed_cost[n] + idle[n] > cost:
                self._fix_at_zero(model.x[i])
        for j, price in zip(customers, skeleton.unserved_costs(instance).tolist(), strict=True):
            if cost < price < math.inf:
                self._fix_at_zero(model.unserved[j])

    def rule_out_by_duals(self, outcome: Outcome, cost: float) -> None:
        """Fix at zero each choice whose reduced cost lifts a linear bound above a known design."""
        if self._extended:
            return
        room = cost * (1 + 10 * SOLVER_NOISE) - outcome.bound
        for variable in (*self._model.x.values(), *self._model.y.values()):
            is_free = variable.is_binary() and variable.lb == 0
            if is_free and outcome.duals.get(id(variable), 0.0) > room:
                self._fix_at_zero(variable)

    def cut_off_faults(self, site_of: Ints, opened: list[int]) -> bool:
        """Forbid each site's set of customers if its load is not allowed. Returns whether any was.

        A solver's tolerance lets through loads that are just past a limit, or equal to a capacity.
        An assignment that no sizes serve within the shared limits is forbidden as a whole.
        """
        model, instance = self._model, self._instance
        faulty = [n for n, cost in _true_costs(instance, site_of, opened).items() if cost == np.inf]
        for n in faulty:
            i = instance.site_ids[n]
            inside = [model.y[i, j] for j in self._customers(site_of == n)]
            if instance.demand[site_of == n].sum() < instance.min_load[n]:
                outside = [j for j in self._customers(site_of != n) if (i, j) in model.pairs]
                self._rows.add(model.x[i] <= pyo.quicksum(model.y[i, j] for j in outside))
            else:
                self._rows.add(pyo.quicksum(inside) <= (len(inside) - 1) * model.x[i])
        if shared_limits(instance) and not faulty:
            try:
                cost_design(instance, site_of, opened)
            except InputError:
                self._exclude(site_of, [model.x[instance.site_ids[n]] for n in opened])
                return True
        return bool(faulty)

    def exclude_costed(self, site_of: Ints, opened: list[int]) -> None:
        """Forbid an assignment that has been costed, and so has had its best idle sites.

        A user's rules may bear on idle sites, so a changed model loses only this set of open sites.
        """
        x, sites = self._model.x, skeleton.usable_sites(self._instance)
        as_they_are = [x[i] if n in opened else 1 - x[i] for i, n in sites.items()]
        self._exclude(site_of, as_they_are if self._extended else [])

    def _exclude(self, site_of: Ints, conditions: list[Any]) -> None:
        """Forbid an assignment, wherever all of the conditions are 1."""
        model, ids = self._model, self._instance.site_ids
        chosen = list(conditions)
        for j, n in zip(self._instance.customer_ids, site_of.tolist(), strict=True):
            chosen.append(model.unserved[j] if n == UNSERVED else model.y[ids[n], j])
        self._rows.add(skeleton.long_sum(chosen) <= len(chosen) - 1)

    def charge(self, site_of: Ints, opened: list[int], tolerance: float) -> bool:
        """Note the true cost of each site that pays too little. Returns whether any is new."""
        before = len(self._charges)
        for n, cost in _true_costs(self._instance, site_of, opened).items():
            paid = pyo.value(self._model.sizing.cost[self._instance.site_ids[n]])
            if max(paid + tolerance, 0.0) < cost < math.inf:
                self._charges[n, self._customers(site_of == n)] = cost
        return len(self._charges) > before

    def state_charges(self, dearest: float) -> None:
        """Add a row for each charge. φ never falls, so the row holds for any larger set too."""
        model = self._model
        for k, ((n, customers), true) in enumerate(self._charges.items()):
            i, cost = self._instance.site_ids[n], min(true, 2 * dearest)
            paid = model.sizing.cost[i]
            paid.expr = paid.expr + cost * model.sizing.surplus[i, k]
            served = pyo.quicksum(model.y[i, j] for j in customers)
            skeleton.add_cut(model, paid / cost >= served - (len(customers) - 1) * model.x[i])

    def _customers(self, chosen: np.ndarray) -> tuple[str, ...]:
        """The ids of the chosen customers who have demand."""
        instance = self._instance
        return tuple(
            instance.customer_ids[j] for j in np.flatnonzero(chosen & (instance.demand > 0))
        )


def _true_costs(instance: Instance, site_of: Ints, sites: list[int]) -> dict[int, float]:
    """φ of each of these sites with its customers, or infinity if it cannot have them."""
    loads = np.array([instance.demand[site_of == n].sum() for n in sites])
    if instance.demand_by_period is None:
        costs = instance.size(np.array(sites, dtype=int), loads).cost
    else:
        by_period = period_loads(instance, Shares.whole(site_of))
        costs = np.array([site_cost(instance, n, by_period[n]) for n in sites], dtype=float)
        costs[loads < instance.min_load[sites] * (1 - TIGHT)] = np.inf
    return dict(zip(sites, costs.tolist(), strict=True))


def _least_costs(instance: Instance, sites: Ints | int, loads: Floats) -> Floats:
    """A lower bound on the sites' costs at these mean loads, whichever customers bring them."""
    if instance.demand_by_period is None:
        return instance.size(sites, loads).cost
    return np.zeros(np.broadcast(sites, loads).shape)
