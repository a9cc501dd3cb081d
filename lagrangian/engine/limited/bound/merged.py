"""Finding multipliers on a small model, in which like customers are merged.

A tight shared limit leaves few sites open, at a high price. The volume algorithm then creeps, and a
linear program is dense. But a few sites need no fine map, and on a hundred merged customers the
r-algorithm soon finds the prices. It only proposes multipliers, so no bound rests on it.
"""

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED
from lagrangian.engine.limited.bound.dual import VOLUME_STEPS, LimitedDual, Start
from lagrangian.engine.limited.kernels.dual.model import MEAN_SIZE, Model
from lagrangian.engine.settings.limited import Rounds
from ssd_models.problem.values import Floats, Ints

# A *group* is one merged customer. There are this many per open site, within the limits below.
_GROUPS_PER_SITE = 24
_FEWEST_GROUPS = 48
_MOST_GROUPS = 250
# Customers are told apart by their costs at about this many sites.
_LANDMARKS = 16
# The ascent aims at the cutoff and half as far again, within these shares of its bound.
_LEAST_REACH = 0.005
_MOST_REACH = 0.1
_ROUND = Rounds(1, 20, -np.inf)  # one round of the merged ascent
_MOST_ROUNDS = 12
_JUDGED_ROUNDS = 3  # the first steps overshoot, so this many rounds are judged together
_STALL = 0.03  # they have stalled if they gain less than this share of the gap
# For that test, the gap is clipped to these shares of the bound.
_LEAST_GAP = 0.007
_MOST_GAP = 0.05
# The true bound is lower than the merged one, so the merged ascent goes this share past the cutoff.
_MARGIN = 0.02
# A few rounds of ascent on the true model follow.
_POLISHING_ROUND = Rounds(1, 12, -np.inf)
_POLISHING_ROUNDS = 3
_WORTH_POLISHING = 0.2  # they go on while its bound trails the merged one by this share of the gap


def can_merge(model: Model) -> bool:
    """Whether every site that has a pair has one with each customer."""
    pairs = np.diff(model.pair_start[:-1])
    return bool(pairs.any() and np.isin(pairs, (0, len(model.demand))).all())


def groups_of(cost: Floats, weight: Floats, count: int) -> Ints:
    """Each customer's group. The group whose costs vary most is halved, until there are `count`."""
    rate = cost[:: 1 + len(cost) // _LANDMARKS] / weight
    rate -= rate.mean(axis=0)  # what a customer pays at every site decides nothing

    def variation(members: Ints) -> Floats:
        mean = np.average(rate[:, members], axis=1, weights=weight[members])
        return ((rate[:, members] - mean[:, None]) ** 2 * weight[members]).sum(axis=1)

    groups = [np.arange(len(weight))]
    variations = [variation(groups[0])]
    while len(groups) < count:
        g = int(np.sum(variations, axis=1).argmax())
        members = groups[g]
        along = rate[variations[g].argmax(), members]
        above = along > np.average(along, weights=weight[members])
        if above.all() or not above.any():
            break
        groups[g : g + 1] = members[above], members[~above]
        variations[g : g + 1] = variation(members[above]), variation(members[~above])
    group = np.empty(len(weight), dtype=np.int64)
    for g, members in enumerate(groups):
        group[members] = g
    return group


class MergedModel:
    """A copy of a model with its present cells, and with customers merged to suit `open_sites`.

    It knows nothing of routing, nor of the pairs that a node has dropped.
    """

    def __init__(self, model: Model, open_sites: float) -> None:
        has_pairs = np.diff(model.pair_start[:-1]) > 0
        self._sites = np.flatnonzero(has_pairs)
        self._cost = model.pair_cost[: model.pair_start[-2]].reshape(len(self._sites), -1)
        weight = np.maximum(model.demand, 1e-3 * (model.demand.mean() or 1.0))
        count = np.clip(round(_GROUPS_PER_SITE * open_sites), _FEWEST_GROUPS, _MOST_GROUPS)
        self._group = groups_of(self._cost, weight, count)
        self._share = weight / self._summed(weight)[self._group]

        cost = np.array([self._summed(row) for row in self._cost])
        groups = np.arange(cost.shape[1])
        unserved = self._summed(model.unserved)
        optional = groups[unserved < np.inf]
        self.model = model._replace(
            demand=self._summed(model.demand),
            unserved=unserved,
            pair_start=np.cumsum([0, *has_pairs * len(groups), len(optional)]),
            pair_customer=np.append(np.tile(groups, len(cost)), optional).astype(np.uint32),
            pair_cost=np.append(cost, unserved[optional]),
            unit=0.0,
            pair_access=np.zeros(0),
            weight=self._summed(model.weight),
            divisible=True,
        )

    def bound(
        self, merged: LimitedDual, dual: LimitedDual, start: Start, cutoff: float, tolerance: float
    ) -> Start | None:
        """Bound the node that `dual` has entered from `start`, with a dual of the `merged` model.

        Returns where the next merged ascent starts, or None if this one has shown nothing.
        """
        customers = len(self._group)
        # Ascend on the merged model, at the same node.
        before = start.merged or Start(np.append(self._summed(start.u[:customers]), dual.prices))
        node = dual.node._replace(live=np.arange(len(self.model.pair_cost), dtype=np.uint32))
        if not merged.enter(node, before._replace(far=True), 0.0):
            return None
        _ascend(merged, cutoff, tolerance)
        dual.charge(merged.take_iterations(), merged.take_effort() / 2)
        if not np.isfinite(merged.bound):
            return None

        def is_worth_more() -> bool:
            lacking = min(merged.bound, cutoff) - dual.bound
            return lacking > _WORTH_POLISHING * (cutoff - dual.bound) > 0

        def bound_at(u: Floats) -> float:
            u = np.where(dual.undecided, np.minimum(u, dual.work.outside[:customers]), 0.0)
            return dual.bound_at(np.append(u, merged.prices), np.zeros(0), tolerance)

        # Carry the multipliers over to the true customers: afresh, or by moving the old ones, which
        # is better where the sites in use have hardly changed.
        afresh = self._spread(merged)
        moved = start.u[:customers] + self._share * (merged.work.best - before.u)[self._group]
        first = bound_at(afresh)
        if is_worth_more() and bound_at(moved) < first:
            bound_at(afresh)
        dual.aim_at(max(merged.bound, dual.bound) + _LEAST_REACH * abs(merged.bound))
        dual.set_steps(VOLUME_STEPS)
        for _ in range(_POLISHING_ROUNDS):
            if is_worth_more():
                dual.climb(cutoff, tolerance, _POLISHING_ROUND)

        # So few true steps give no averages to split on, so the merged ones are used.
        dual.work.average[:] = merged.work.average
        dual.work.mean_use[:] = merged.work.mean_use
        dual.work.sized[MEAN_SIZE:] = merged.work.sized[MEAN_SIZE:]
        return merged.here()[1]

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self._group, values).astype(float)

    def _spread(self, merged: LimitedDual) -> Floats:
        """Share out each group's multiplier, by its members' costs at the sites that serve it."""
        groups = len(self.model.demand)
        served = merged.work.share[: self.model.pair_start[-2]].reshape(-1, groups)
        served = (served + 1e-9) * (merged.node.status[self._sites, None] != CLOSED)
        served /= np.maximum(served.sum(axis=0), 1e-100)
        usual = (served[:, self._group] * self._cost).sum(axis=0)
        rest = merged.work.best[:groups] - self._summed(usual)
        return usual + self._share * rest[self._group]


def _ascend(merged: LimitedDual, cutoff: float, tolerance: float) -> None:
    merged.evaluate(tolerance)
    size = abs(merged.bound)
    if size == np.inf:
        return
    reach = np.clip(1.5 * (cutoff - merged.bound), _LEAST_REACH * size, _MOST_REACH * size)
    merged.aim_at(merged.bound + reach)
    stop_at = cutoff * (1 + _MARGIN)
    bounds = [-np.inf] * _JUDGED_ROUNDS
    for _ in range(_MOST_ROUNDS):
        merged.climb(stop_at, tolerance, _ROUND)
        gap = np.clip(cutoff - merged.bound, _LEAST_GAP * size, _MOST_GAP * size)
        if merged.bound >= stop_at or merged.converged or merged.is_stopping:
            return
        if merged.bound - bounds[-_JUDGED_ROUNDS] < _STALL * gap:
            return
        bounds.append(merged.bound)
