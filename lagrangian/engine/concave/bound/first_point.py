"""Where an ascent starts: a design's open sites, and multipliers that share out its cost."""

import numpy as np

from lagrangian.engine.concave.kernels.local_search import Solution
from lagrangian.engine.concave.kernels.point import LEVEL, Point, give_columns, point_for
from lagrangian.engine.concave.primal import MOST_REGRET, site_price
from lagrangian.engine.concave.relaxation.model import Relaxation
from ssd_models import Design
from ssd_models.problem.values import Floats, Ints


def point_of_solution(relaxation: Relaxation, solution: Solution) -> Point:
    """Make a point from a design of the model. No multiplier passes the second choice's cost."""
    model = relaxation.model
    site = solution.site + 1  # so that the outside option is 0
    opened = solution.opened.nonzero()[0]
    regret = solution.second_cost - solution.cost
    paid = model.intercept[opened, solution.line[opened]]
    subsidy = 0.0
    if len(opened) == model.min_sites > 0:
        # The limit pays what the least useful of the open sites fails to save.
        subsidy = (paid - solution.loss[opened]).max(initial=0.0)
    # Each open site's intercept is shared among its customers, on top of what they pay now.
    shared = np.zeros(len(solution.opened) + 1)
    shared[opened + 1] = np.maximum(paid - subsidy, site_price(model, solution))
    loss, share = _shares(site, shared, regret, relaxation.trips)

    point = point_for(model, 0)
    point.u[:] = solution.cost + np.minimum(share, loss)
    give_columns(point, len(solution.opened), opened, solution.line[opened], 1.0)
    return point


def point_of_design(relaxation: Relaxation, design: Design, price: float) -> Point:
    """Make a point from coordinates, with no lists. `price` guesses the price of `max_sites`."""
    instance, model = relaxation.instance, relaxation.model
    assert instance.geometry is not None
    opened, everyone = np.asarray(design.opened), np.arange(instance.n_customers)
    rate, paid, loads = np.zeros((3, instance.n_sites))
    loads[opened] = design.loads
    lines = relaxation.lines_at(loads)[opened]
    rate[opened] = instance.service_cost[opened] + model.slope[opened, lines]
    paid[opened] = model.intercept[opened, lines]
    surcharge = max(price - float(paid[opened].mean()), 0.0)
    # Compare each customer's two nearest open sites, for its cost and its regret.
    if len(opened) > 2:
        near = instance.geometry.nearest(opened, everyone, 2)
    else:  # so the samples do not import SciPy's k-d tree, which takes as long as loading all else
        near = np.tile(opened, (len(everyone), 1))
    costs = (instance.access(near, everyone[:, None]) + rate[near]) * model.demand[:, None]
    site = near[everyone, costs.argmin(axis=1)]
    _, share = _shares(site, paid + surcharge, np.ptp(costs, axis=1), relaxation.trips)

    point = point_for(model, 0)
    point.u[:] = np.minimum(costs.min(axis=1) + share, relaxation.unserved)
    point.header[LEVEL] = -surcharge
    give_columns(point, instance.n_sites, opened, lines, 1.0)
    return point


def _shares(site: Ints, cost: Floats, regret: Floats, trips: Floats) -> tuple[Floats, Floats]:
    """Each customer's loss if its site closed, and a share of that site's `cost` in proportion."""
    even_share = cost[site] * (trips / np.maximum(np.bincount(site, trips)[site], 1e-100))
    loss = np.minimum(regret, MOST_REGRET * even_share) + 1e-9 * even_share
    return loss, cost[site] * (loss / np.maximum(np.bincount(site, loss)[site], 1e-200))
