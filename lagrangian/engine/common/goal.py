"""How high a bound has to get, and how far one may be rounded up."""

import math

import numpy as np

from lagrangian.engine.common.candidates import trips_of
from ssd_models import Instance
from ssd_models.problem.access import SMALL_MATRIX
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.run import Run
from ssd_models.problem.values import Floats, common_unit


class Goal:
    """Where every design costs a whole number of some `unit`, a bound rises to the next one."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.unit = cost_unit(run.instance)

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this holds no design that is needed."""
        run = self._run
        enough = run.objective * (1 - run.gap * (1 - 1e-6))
        if not self.unit or enough == math.inf:
            return enough
        return min(enough, (math.ceil(enough / self.unit) - 1) * self.unit + 1e-10 * enough)

    def rounded(self, bound: float) -> float:
        if not self.unit or not math.isfinite(bound):
            return bound
        return max(bound, math.ceil(bound * (1 - 1e-11) / self.unit) * self.unit)


def cost_unit(instance: Instance) -> float:
    """A number that divides the cost of every design, or 0 if none is plain to see."""
    access, usable, costs = instance.access_cost, instance.usable, instance.site_costs
    plain = isinstance(access, np.ndarray) or "rounding" in access
    if not plain or splits_demand(instance) or instance.waiting_cost[usable].any():
        return 0.0
    if costs.uses["lost_cost"].any() and costs.terms.running[usable].any():
        return 0.0
    stepped = costs.uses["levels"] & usable
    if instance.capacity_cost[usable & ~stepped].any():
        return 0.0
    trips = trips_of(instance)
    serving = instance.service_cost[:, None]
    parts = [instance.fixed_cost[usable]]
    if stepped.any():
        parts += [costs.menu.price[stepped]]
    with np.errstate(invalid="ignore"):
        parts += [instance.unserved_cost * instance.demand]
        if not isinstance(access, np.ndarray):  # a pair pays for a whole number of units
            prices, amounts = np.unique(serving[usable]), np.unique(instance.demand)
            if len(prices) * len(amounts) > SMALL_MATRIX:
                return 0.0
            parts += [access["per_distance"] * trips, prices[:, None] * amounts]
        elif usable[0] and _ragged(access[0, :16] * trips[:16] + serving[0] * instance.demand[:16]):
            return 0.0
        else:
            parts += [_deciding(access[usable] * trips + serving[usable] * instance.demand)]
    values = np.concatenate([np.ravel(part) for part in parts])
    return common_unit(values[np.isfinite(values)])


def _ragged(sample: Floats) -> bool:
    """Whether a few costs show already that there is no unit."""
    thousandths = 1000 * sample[sample < 1e9]
    return bool(np.abs(thousandths - np.rint(thousandths)).max(initial=0) > 1e-3)


def _deciding(costs: Floats) -> Floats:
    """Some of a matrix's costs that have the same unit as all. That saves most of the work."""
    first = costs[:1].ravel()
    if common_unit(first[np.isfinite(first)]) != 1:
        return costs
    return np.append(first, costs[(np.rint(costs) != costs) | (costs >= 1e12)])
