"""The heuristics that make a design from a node's relaxation.

A *fault* is a constraint that a solution of the Lagrangian subproblem breaks. The *average* is the
running average of those solutions.
"""

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.heuristics.context import Context
from lagrangian.engine.limited.heuristics.networks import LEAST_OPENING
from lagrangian.engine.limited.heuristics.primal import Found
from lagrangian.engine.limited.kernels.dual.averages import choose_apart
from lagrangian.engine.limited.kernels.dual.model import FAULTS, SERVED, UNDECIDED
from ssd_models.problem.values import Flags, Ints

# Repair seldom succeeds with faults at more than this share of the customers.
_MOST_ROOT_FAULTS = 0.1
# Nodes are many, so one is repaired only with at most this many faults.
_MOST_NODE_FAULTS = 3
# One node in so many is rounded.
_EVERY_NODES = 16
_EVERY_EXACT_NODES = 4  # if it has the exact openings of a linear program
# Until there is a design, one round of the root in so many is rounded too.
_EVERY_ROUNDS = 2


class FaultlessSolution:
    """Proposes, unchanged, a Lagrangian solution that serves everyone once."""

    name = "Lagrangian solution"

    def is_due(self, at: Context) -> bool:
        return at.dual.faults == 0

    def find(self, at: Context) -> Found:
        return Found(at.dual.work.closest.copy())


class Repair:
    """Searches from the Lagrangian solution that came closest to being a design."""

    name = "repair"

    def is_due(self, at: Context) -> bool:
        most = _MOST_ROOT_FAULTS * at.run.instance.n_customers if at.at_root else _MOST_NODE_FAULTS
        return 0 < at.dual.faults <= most and at.gap_is_open and at.may_round

    def find(self, at: Context) -> Found:
        work = at.dual.work
        work.totals[FAULTS] = np.inf  # so that it is not repaired twice
        return _polished(at, work.closest_sites, work.closest)


class AverageRounding:
    """Searches from the sites that are most open on average, as many as the demand needs."""

    name = "rounding the average"

    def is_due(self, at: Context) -> bool:
        if not at.may_round:
            return False
        if at.at_root:
            needed = at.run.design is None and (at.number + 1) % _EVERY_ROUNDS == 0
            return at.gap_is_open and (at.stalled or needed)
        return at.number % (_EVERY_EXACT_NODES if at.exact else _EVERY_NODES) == 0

    def find(self, at: Context) -> Found:
        opened = rounded_sites(at.dual)
        return _polished(at, opened, at.dual.likeliest_sites(opened))


class RoomiestSites:
    """Searches from as many sites as may open, the largest first. Its designs are poor but easy."""

    name = "roomiest sites"

    def is_due(self, at: Context) -> bool:
        return at.run.design is None

    def find(self, at: Context) -> Found:
        status = at.dual.node.status
        opened = status == OPEN
        order = np.argsort(-at.dual.work.room, kind="stable")
        opened[order[status[order] == FREE][: at.dual.most_sites - opened.sum()]] = True
        return _polished(at, opened, np.full(at.run.instance.n_customers, UNDECIDED))


class FewestSites:
    """Sends everyone to the nearest of as few sites as may open, which spares shared limits."""

    name = "fewest sites"

    def is_due(self, at: Context) -> bool:
        return at.run.design is None and len(at.dual.prices) > 0

    def find(self, at: Context) -> Found:
        dual, instance = at.dual, at.primal.relaxation.instance
        appeal = np.where(dual.node.status == OPEN, np.inf, dual.work.average[SERVED])
        appeal[dual.node.status == CLOSED] = -np.inf
        sites = np.argsort(-appeal, kind="stable")[: max(dual.fewest_sites, 1)]
        access = instance.access(sites[:, None], np.arange(instance.n_customers))
        return Found(sites[access.argmin(axis=0)])


def _polished(at: Context, opened: Flags, site: Ints) -> Found:
    return at.primal.at_node(at.dual, at.has_costs).polish(at.lane, opened, site).found()


def rounded_sites(dual: LimitedDual) -> Flags:
    """The sites most open on average. One that shares its customers with another comes last."""
    room, opened = dual.work.room, dual.node.status == OPEN
    order = np.argsort(-dual.opened, kind="stable")
    order = order[dual.node.status[order] == FREE]
    count = min(max(round(dual.opened.sum()), dual.fewest_sites), dual.most_sites)
    likely = order[dual.opened[order] > LEAST_OPENING]
    choose_apart(dual.work, dual.model.weight, likely, opened, count - int(opened.sum()))

    # Add more sites until both the count and the room for the demand are reached.
    rest = order[~opened[order]]
    lacking = dual.model.required - room[opened].sum()
    for_room = int(room[rest].cumsum().searchsorted(lacking)) + 1 if lacking > 0 else 0
    more = min(max(count - opened.sum(), for_room), dual.most_sites - opened.sum())
    opened[rest[: max(more, 0)]] = True
    return opened
