"""How high a bound has to get, and how far one may be rounded up."""

import math

import numpy as np

from lagrangian.engine.common.candidates import times, trips_of
from ssd_models import Instance
from ssd_models.problem.access import SMALL_MATRIX
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.run import Run
from ssd_models.problem.values import Floats, Ints, common_unit


class Goal:
    """The bound that a run must reach. If a `unit` divides every cost, bounds are rounded up.

    Statement 14 of docs/bounds.md proves that rounding.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self.unit = cost_unit(run.instance)

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this holds no design that is needed."""
        run = self._run
        target = run.objective * (1 - run.gap * (1 - 1e-6))
        if not self.unit or target == math.inf:
            return target
        return min(target, (math.ceil(target / self.unit) - 1) * self.unit + 1e-10 * target)

    def rounded(self, bound: float) -> float:
        if not self.unit or not math.isfinite(bound):
            return bound
        return max(bound, math.ceil(bound * (1 - 1e-11) / self.unit) * self.unit)


def cost_unit(instance: Instance) -> float:
    """A number that divides the cost of every design, or 0 if none is plain to see."""
    access, usable, costs = instance.access_cost, instance.usable, instance.site_costs
    plain = isinstance(access, np.ndarray) or "rounding" in access
    if not plain or splits_demand(instance) or np.count_nonzero(instance.waiting_cost[usable]):
        return 0.0
    if "lost_cost" in costs.used and costs.terms.running[usable].any():
        return 0.0
    stepped = costs.uses["levels"] & usable
    if np.count_nonzero(instance.capacity_cost[usable & ~stepped]):
        return 0.0
    parts = [instance.fixed_cost[usable]]
    if "levels" in costs.used:
        parts += [costs.menu.price[stepped]]
    parts += [times(instance.demand, instance.unserved_cost)]
    if isinstance(access, np.ndarray):
        sites = usable.nonzero()[0]
        first = _pair_costs(instance, sites[:1])
        unit = _unit_of(first)
        if not unit and first.any():  # for most instances, one site shows that there is none
            return 0.0
        others = _pair_costs(instance, sites[1:])
        if unit == 1:  # then only the costs that are not whole can change it
            others = others[(np.rint(others) != others) | (others >= 1e12)]
        parts += [first, others]
    else:  # a pair pays for a whole number of units of distance
        prices, amounts = np.unique(instance.service_cost[usable]), np.unique(instance.demand)
        if len(prices) * len(amounts) > SMALL_MATRIX:
            return 0.0
        parts += [access["per_distance"] * trips_of(instance), np.outer(prices, amounts)]
    return _unit_of(np.concatenate(parts, axis=None))


def _unit_of(costs: Floats) -> float:
    return common_unit(costs[np.isfinite(costs)])


def _pair_costs(instance: Instance, sites: Ints) -> Floats:
    """λ(a + s) from these rows of the matrix. It is not finite where a pair is forbidden."""
    costs = np.asarray(instance.access_cost)[sites]
    with np.errstate(invalid="ignore"):
        costs *= trips_of(instance)
    costs += instance.service_cost[sites, None] * instance.demand
    return costs
