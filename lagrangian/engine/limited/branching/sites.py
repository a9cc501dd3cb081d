"""Splitting a node on whether a site is open."""

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.common.pseudocosts import Origin
from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.branching.split import FRACTIONAL, Bounded, Split
from lagrangian.engine.limited.kernels.dual.model import RATE, Model, Node
from lagrangian.engine.limited.log import Disjunction
from ssd_models.io.formats.certificate_format import BY_SITE
from ssd_models.problem.values import Floats

# Under nearest routing a site draws its customers only once it is declared open. Until then it
# counts as at most this open, so that it is branched on.
_MOST_ROUTED_OPENING = 0.9
# This share of the mean is added to each `_cost_of_passers`, as customers may pass a site later.
_LEAST_PASSED = 0.1


def by_fractional_site(bounded: Bounded) -> Split | None:
    """Split on the site that the pseudocosts choose, or under nearest routing that draws most."""
    dual, free = bounded.dual, bounded.node.status == FREE
    opened = np.minimum(dual.opened, _MOST_ROUTED_OPENING) if dual.nearest_routing else dual.opened
    fractional = free & (opened > FRACTIONAL) & (opened < 1 - FRACTIONAL)
    if not fractional.any():
        return None
    site = bounded.pseudocosts.choose(opened, fractional)
    if dual.nearest_routing:
        scores = np.where(free, _routed_scores(bounded, opened), 0.0)
        if scores.any():
            site = int(scores.argmax())
    origins = Origin(0, site, opened[site]), Origin(1, site, abs(1 - opened[site]))
    return _at_site(bounded.node, site)._replace(origins=origins)


def by_site_in_use(bounded: Bounded) -> Split | None:
    """Split on a free site that is mostly open, or it would turn fractional below later splits."""
    in_use = (bounded.node.status == FREE) & (bounded.dual.opened > 0.5)
    if not in_use.any():
        return None
    return _at_site(bounded.node, int(np.where(in_use, bounded.dual.work.value, -np.inf).argmax()))


def _at_site(node: Node, site: int) -> Split:
    closed, opened = node.status.copy(), node.status.copy()
    closed[site] = CLOSED
    opened[site] = OPEN
    return Split(
        Disjunction(BY_SITE, site), node._replace(status=closed), node._replace(status=opened)
    )


def _routed_scores(bounded: Bounded, opened: Floats) -> Floats:
    """Score the sites for a split under nearest routing, mainly by the demand that each draws.

    A site's steps and limits show only once its load is settled. A linear program's solution also
    shows which sites are passed by customers who would cost more there.
    """
    scores = _demand_drawn(bounded.dual.model, bounded.node) * np.sqrt(opened + FRACTIONAL)
    if bounded.exact:
        passed = _cost_of_passers(bounded.dual)
        if passed.any():
            scores *= np.sqrt(passed + _LEAST_PASSED * passed.mean())
            scores *= bounded.dual.opened + FRACTIONAL
    return scores


def _demand_drawn(model: Model, node: Node) -> Floats:
    """The demand for which each site is the nearest that is left."""
    sites = len(node.status)
    site = model.pair_start.searchsorted(node.live, "right") - 1
    customer, access = model.pair_customer[node.live], model.pair_access[node.live]
    nearest = np.full(len(model.demand), np.inf)
    np.minimum.at(nearest, customer, access)
    drawn = np.where(access == nearest[customer], model.demand[customer], 0.0)
    return np.bincount(site, drawn, sites + 1)[:sites].astype(float)


def _cost_of_passers(dual: LimitedDual) -> Floats:
    """For each site, sum the positive reduced costs of the customers who now travel past it.

    Each includes the customer's demand at the site's price of load.
    """
    work, model, sites = dual.work, dual.model, len(dual.opened)
    site = np.arange(sites).repeat(np.diff(work.start[:-1]))
    end = dual.free_pairs
    pair, customer, cost = work.pair[:end], work.customer[:end], work.cost[:end]
    access = model.pair_access[pair]
    mean_trip = np.bincount(customer, work.share[pair] * access, len(model.demand))
    reduced = cost - work.priced[customer] - work.core[RATE, site] * model.demand[customer]
    passes = access < mean_trip[customer]
    return np.bincount(site, np.where(passes, reduced.clip(0), 0.0), sites).astype(float)
