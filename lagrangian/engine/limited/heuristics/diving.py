"""Diving: solve the relaxation of a zone, fix what is likeliest, and repeat until all is decided.

A *zone* is the customers of some neighbouring open sites. Costs in the constants are in units of an
open site's part of the gap.
"""

import math

import numpy as np

from lagrangian.engine.common.kernels.lists import list_by_site
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN, OUTSIDE
from lagrangian.engine.limited.bound.dual import NODE_EFFORT, LimitedDual, Start
from lagrangian.engine.limited.heuristics.context import Context
from lagrangian.engine.limited.heuristics.improving import LAST_START, best_so_far
from lagrangian.engine.limited.heuristics.nearest import NearestPrimal
from lagrangian.engine.limited.heuristics.primal import Costed, Found, LimitedPrimal
from lagrangian.engine.limited.kernels.designs.solution import HARD, PAID, Solution
from lagrangian.engine.limited.kernels.dual.averages import choose_apart
from lagrangian.engine.limited.kernels.dual.model import LOWER, REDUCED, UPPER, Model, Node
from lagrangian.engine.settings.limited import Rounds
from ssd_models import Instance
from ssd_models.problem.values import Flags, Ints

# A zone has no more customers than about this, or one dive would take seconds.
_MOST_CUSTOMERS = 1600
# A zone of a few large sites is slow all the same, so a dive is rounded after this much effort.
_MOST_EFFORT = 6e8
_MOST_STEPS = 60
_MOST_LOAD_STEPS = 8  # of those, the steps that fix loads
# Each step has a short ascent, which never counts as stalled.
_FIRST_ROUNDS = Rounds(most=4, trials=25, stall=-1.0)
_LATER_ROUNDS = Rounds(most=2, trials=25, stall=-1.0)
# Knapsacks may err by this much.
_TOLERANCE = 0.3
# An ascent aims at most this many of the zone's gaps above its bound.
_MOST_REACH = 3.0
# An opening or a count this close to whole is decided.
_NEARLY_WHOLE = 0.05
# A step fixes this share of what is undecided.
_FIXED_SHARE = 0.25
# To speed later steps, it closes each site that is both hardly open and dear.
_LEAST_OPENING = 1e-3
_DEAR = 2.0  # a reduced cost
# A site's load is undecided if mixing loads saves this much.
_MIXED = 0.2
# Random noise of up to these sizes makes dives differ.
_OPENING_NOISE = 0.15
_COUNT_NOISE = 0.6
# The local search that follows gets this share of the dive's effort.
_SEARCH_SHARE = 0.5


class Diving:
    """Under free routing, builds zones of the best design afresh, and searches from there.

    Where a shared limit leaves few sites open, a zone is the whole map, and the tree does better.
    """

    name = "diving"

    def is_due(self, at: Context) -> bool:
        few = at.primal.open_sites <= at.run.settings.shared_limits.few_sites
        return not ((few and len(at.dual.prices) > 0) or isinstance(at.primal, NearestPrimal))

    def find(self, at: Context) -> Found:
        primal, best, random = at.primal, best_so_far(at), at.lane.generator()
        fewest, most = at.run.settings.limited_designs.dive_sites
        most_share = _MOST_CUSTOMERS / len(best.solution.site)
        spent = 0.0
        dives = 0
        while spent < LAST_START * at.effort and not at.run.stopping:
            count = int(fewest * (most / fewest) ** random.random()) if at.number else most
            count = min(count, 2 + int(most_share * best.solution.opened.sum()))
            zone = _draw_zone(primal.relaxation.instance, best.solution, count, random)
            dive = _Dive(primal, best, zone, random)
            rough = dive.carry_out()
            dives += 1
            if rough is not None:
                lane = at.lane.reseeded(dives)
                current = primal.cover(lane, primal.costed(*rough), zone)
                current = primal.search(lane, current, zone, _SEARCH_SHARE * dive.effort)
                best = primal.better(best, current)
                spent += current.effort
            spent += dive.effort
        return best._replace(effort=spent).found()


def _draw_zone(
    instance: Instance, solution: Solution, count: int, random: np.random.Generator
) -> Ints:
    """The customers of about this many open sites around one, and those left out among them."""
    sites = np.flatnonzero(solution.head >= 0)
    if count >= len(sites):
        return np.arange(len(solution.site))
    centre = int(random.choice(sites))
    left_out = np.flatnonzero(solution.site == OUTSIDE)
    samples = np.append(solution.head[sites], left_out)  # one customer stands for each site
    distance = instance.access(centre, samples)
    if instance.access_per == "customer":
        distance = distance * instance.demand[samples]
    nearest = distance[: len(sites)].argsort(kind="stable")[:count]
    members = np.isin(solution.site, sites[nearest])
    members[left_out] = distance[len(sites) :] <= distance[nearest[-1]]
    return np.flatnonzero(members)


def _zone_model(primal: LimitedPrimal, zone: Ints, kept: Flags) -> tuple[Model, Node]:
    """The problem of these customers alone, while the `kept` sites stay open for the others."""
    network, model = primal.network, primal.model
    lengths = network.start[zone + 1] - network.start[zone]
    start = np.append(0, lengths.cumsum())
    places = (network.start[zone] - start[:-1]).repeat(lengths) + np.arange(start[-1])
    site = network.site[places]
    cost = np.where(kept[site], np.inf, network.cost[places])
    site_start = np.zeros(len(kept) + 1, dtype=np.int64)
    pair_customer, pair_cost = np.empty_like(site), np.empty_like(cost)
    list_by_site(start, site, cost, site_start, pair_customer, pair_cost)

    pairs, elsewhere = site_start[-1], int(kept.sum())
    optional = np.flatnonzero(network.optional[zone])
    model = model._replace(
        demand=model.demand[zone],
        unserved=model.unserved[zone],
        pair_start=np.append(site_start, pairs + len(optional)),
        pair_customer=np.append(pair_customer[:pairs], optional.astype(np.uint32)),
        pair_cost=np.append(pair_cost[:pairs], network.outside[zone[optional]]),
        min_sites=max(model.min_sites - elsewhere, 0),
        max_sites=model.max_sites - elsewhere,
        required=float(model.demand[zone][~network.optional[zone]].sum()) * (1 - 1e-12),
        artificial_price=np.inf,
        pair_access=np.zeros(0),
        weight=model.weight[zone],
    )
    usable = ~kept & ((np.diff(site_start) > 0) | (model.min_sites > 0))
    status = np.where(usable, network.status, np.int32(CLOSED))
    live = np.arange(len(model.pair_cost), dtype=np.uint32)
    envelope, count = primal.relaxation.envelope, np.array([model.min_sites, model.max_sites])
    return model, Node(status, envelope.least, envelope.most, live, count)


class _Dive:
    """One dive in a zone. It fixes the count of sites, the sites, and then their loads."""

    def __init__(
        self, primal: LimitedPrimal, start: Costed, zone: Ints, random: np.random.Generator
    ) -> None:
        self._primal = primal
        self._zone = zone
        self._random = random
        self._site_of = start.solution.site
        inside = np.zeros(len(start.solution.opened) + 1, dtype=bool)  # the last is OUTSIDE
        inside[self._site_of[zone]] = True
        self._kept = start.solution.opened & ~inside[:-1]
        self._cost = float(start.charges[[HARD, PAID], :-1][:, inside[:-1]].sum())
        self._cost += float(primal.network.outside[zone[self._site_of[zone] == OUTSIDE]].sum())
        self._gap = primal.site_gap * int(inside.sum())
        model, self._node = _zone_model(primal, zone, self._kept)
        self._dual = LimitedDual(model, primal.run.settings.limited_ascent, primal.run)
        self._load_steps = 0
        self.effort = NODE_EFFORT

    def carry_out(self) -> tuple[Flags, Ints] | None:
        """Open sites and a partial assignment, unless the bound shows that they gain nothing."""
        dual = self._dual
        for step in range(_MOST_STEPS):
            if not self._bound(first=step == 0):
                return None
            self._node = dual.here()[0]
            if self.effort > _MOST_EFFORT:
                break
            if not ((step == 0 and self._fix_count()) or self._fix_sites() or self._fix_loads()):
                break
        chosen = (dual.node.status == OPEN) | (dual.opened > 0.5)
        if chosen.sum() != self._node.site_count[LOWER]:
            chosen = dual.work.chosen.copy()
        site_of = self._site_of.copy()
        site_of[self._zone] = dual.likeliest_sites(chosen)
        return chosen | self._kept, site_of

    def _bound(self, first: bool) -> bool:
        """Returns whether the zone may still get cheaper than it is."""
        dual, primal = self._dual, self._primal
        start = Start(primal.guide.u[self._zone]) if first else dual.onward()
        if primal.run.stopping or not dual.enter(self._node, start, self._cost):
            return False
        tolerance = _TOLERANCE * primal.site_gap
        dual.evaluate(tolerance)
        reach = min(max(self._cost - dual.bound, self._gap), _MOST_REACH * self._gap)
        dual.aim_at(dual.bound + reach)
        dual.climb(self._cost, tolerance, _FIRST_ROUNDS if first else _LATER_ROUNDS)
        self.effort += dual.take_effort() + NODE_EFFORT
        return dual.bound < self._cost and math.isfinite(dual.bound)

    def _fix_count(self) -> bool:
        """Rounding up site by site would end with too many. Returns whether this changes much."""
        dual = self._dual
        count = float(dual.opened.sum())
        whole = int(count + 0.5 + self._random.uniform(-_COUNT_NOISE, _COUNT_NOISE))
        whole = min(max(whole, dual.fewest_sites), dual.most_sites)
        self._node.site_count[:] = whole
        return abs(whole - count) > _NEARLY_WHOLE

    def _fix_sites(self) -> bool:
        """Open the likeliest of those that are fractional. Returns whether any site was free."""
        dual, status, opened = self._dual, self._node.status, self._dual.opened
        free = status == FREE
        fractional = np.flatnonzero(free & (opened > _NEARLY_WHOLE) & (opened < 1 - _NEARLY_WHOLE))
        if not len(fractional):
            status[free] = np.where(opened[free] > 0.5, OPEN, CLOSED)
            return bool(free.any())
        dear = dual.work.core[REDUCED] > _DEAR * self._primal.site_gap
        status[free & dear & (opened < _LEAST_OPENING)] = CLOSED
        status[free & (opened >= 1 - _NEARLY_WHOLE)] = OPEN
        score = opened[fractional] + self._random.uniform(0, _OPENING_NOISE, len(fractional))
        order = fractional[np.argsort(-score)]
        chosen = status == OPEN
        wanted = 1 + int(_FIXED_SHARE * opened[fractional].sum())
        most = int(min(wanted, self._node.site_count[UPPER] - chosen.sum()))
        if not choose_apart(dual.work, dual.model.weight, order, chosen, most):
            chosen[order[0]] = True
        status[chosen] = OPEN
        return True

    def _fix_loads(self) -> bool:
        """Keep some of the sites that mix small and large loads to the side of their last load."""
        dual, node = self._dual, self._node
        mixed = np.flatnonzero(dual.savings_by_mixing() > _MIXED * self._primal.site_gap)
        for i in self._random.permutation(mixed)[: 1 + int(_FIXED_SHARE * len(mixed))].tolist():
            if dual.work.load[i] > dual.mean_load(i):
                node.low[i] = dual.mean_load(i)
            else:
                node.high[i] = dual.mean_load(i)
        self._load_steps += 1
        return len(mixed) > 0 and self._load_steps <= _MOST_LOAD_STEPS
