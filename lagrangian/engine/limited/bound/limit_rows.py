"""The rows of a linear program for the shared limits, through which it proposes their prices.

What a site takes of a limit is a staircase in its load. A row follows that by a line: a slope that
all sites share, and for each site an intercept, fitted at its present load. The slope then applies
to all the demand that is served, so only the openings x are left in the row:

    Σ intercept_i · x_i ≤ limit − slope · served demand

The program's columns already pay the present prices. A row's multiplier is thus a change of price,
which is kept within a trust region, as the row does not know how sizes answer to it.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.sites import OUTSIDE
from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.bound.priced import Priced
from ssd_models.problem.values import Floats, Ints

# The slope is measured from this share below each site's load to as much above.
_SECANT = 0.3
# A price counts as at least this share of cost / limit, so that its trust region lets it leave 0.
_LEAST_PRICE = 0.2
# This share of the limit is added to a row's unit, which could otherwise be 0.
_LEAST_UNIT = 1e-3


class LimitRows(NamedTuple):
    """Row r says that `coefficient[r]` times the openings is at least `total[r]`.

    Attributes:
        limits: Which of the model's limits these are.
        unit: What each row was divided by, so that an open site counts about −1.
        per_demand: The slope.
        low: The least that each row's multiplier may be, and `high` the most.
    """

    limits: Ints
    coefficient: Floats
    total: Floats
    unit: Floats
    per_demand: Floats
    low: Floats
    high: Floats

    def moved(self, dual: LimitedDual, u: Floats, multipliers: Floats) -> Floats:
        """The dual's multipliers `u`, moved by the change of prices in the rows' `multipliers`.

        `u` has one for each customer, and then the prices. The rows left out what a customer's
        demand takes of a limit, so each customer's multiplier moves by the change in that cost.
        """
        customers = len(dual.model.demand)
        change = multipliers / self.unit
        per_demand = change @ self.per_demand
        u = u.copy()
        u[customers + self.limits] = np.maximum(u[customers + self.limits] + change, 0.0)
        u[:customers] += np.where(dual.undecided, per_demand * dual.model.demand, 0.0)
        return np.minimum(u, dual.work.outside)


def limits_in_force(dual: LimitedDual) -> Ints:
    """Which of the budget and the limit on servers are set. Later limits count large sites."""
    return np.flatnonzero(dual.model.limit[: dual.model.first_tally])


def limit_rows(
    dual: LimitedDual, u: Floats, opening: Floats, trust: float, cost: float
) -> LimitRows:
    """Build a row for each shared limit, fitted at the loads of the dual's last solution.

    A price may move by the share `trust` of itself. `cost` is about that of a whole design.
    """
    model, work, limits = dual.model, dual.work, limits_in_force(dual)
    customers = len(model.demand)
    sites = np.flatnonzero(work.value < np.inf)
    weight, load = opening[sites], work.load[sites]
    # The slope is the sites' mean secant, weighted by their openings. It is 0 if no load can vary.
    lower = np.maximum((1 - _SECANT) * load, dual.node.low[sites])
    upper = np.minimum((1 + _SECANT) * load, dual.node.high[sites])
    priced = Priced(model, dual.node.sizes, u[customers:], dual.node.high)
    use, use_below, use_above = (priced.use(sites, at)[:, limits] for at in (load, lower, upper))
    per_demand = weight @ (use_above - use_below) / (weight @ (upper - lower) or np.inf)

    intercept = np.zeros((len(opening), len(limits)))
    intercept[sites] = use - np.outer(load, per_demand)
    left_out = np.where(dual.undecided, u[:customers] >= model.unserved, work.settled == OUTSIDE)
    spare = model.limit[limits] - per_demand * model.demand[~left_out].sum()
    unit = opening @ np.abs(intercept) + _LEAST_UNIT * model.limit[limits]
    unit /= max(opening.sum(), 1.0)

    # The trust region keeps each price at 0 or more. Rows are negated, to read "at least".
    price = u[customers + limits]
    reach = trust * np.maximum(price, _LEAST_PRICE * cost / model.limit[limits])
    low, high = -np.minimum(price, reach) * unit, reach * unit
    return LimitRows(limits, -(intercept / unit).T, -spare / unit, unit, per_demand, low, high)
