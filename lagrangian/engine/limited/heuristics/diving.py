"""Diving: solve a relaxation, fix what is likeliest, and repeat until all is decided.

A *zone* is the customers of some neighbouring open sites. To *pack* is to assign customers to sites
that are already chosen. Costs in the constants are in units of the gap per open site.
"""

import math

import numpy as np

from lagrangian.engine.common.kernels.lists import list_by_site
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN, OUTSIDE
from lagrangian.engine.limited.bound.dual import NODE_EFFORT, LimitedDual, Start
from lagrangian.engine.limited.bound.relaxation import with_pairs
from lagrangian.engine.limited.heuristics.context import Context
from lagrangian.engine.limited.heuristics.improving import LAST_START, best_so_far
from lagrangian.engine.limited.heuristics.nearest import NearestPrimal
from lagrangian.engine.limited.heuristics.primal import Costed, Found, Lane, LimitedPrimal
from lagrangian.engine.limited.heuristics.rounding import rounded_sites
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
_FIRST_PACKING_ROUNDS = Rounds(most=4, trials=12, stall=-1.0)
_LATER_PACKING_ROUNDS = Rounds(most=1, trials=12, stall=-1.0)
_TOLERANCE = 0.3  # the error allowed in a knapsack while sites are being fixed
_PACKING_TOLERANCE = 0.1  # the error allowed while customers are being fixed
# An ascent aims at most this many of the zone's gaps above its bound.
_MOST_REACH = 3.0
# An opening or a count this close to whole is decided.
_NEARLY_WHOLE = 0.05
# A step fixes this share of what is undecided.
_FIXED_SHARE = 0.25
# Among customers who are about as sure, the large go first. A mean demand adds this to a share.
_LARGE_FIRST = 1e-3
# To speed later steps, a dive closes each site that is both hardly open and dear.
_LEAST_OPENING = 1e-3
_DEAR = 2.0  # a reduced cost
# A site's load is undecided if mixing loads saves this much.
_MIXED = 0.2
# Random noise of up to these sizes makes dives differ.
_OPENING_NOISE = 0.15
_COUNT_NOISE = 0.6
# The local search that follows gets this share of the dive's effort.
_SEARCH_SHARE = 0.5
_EVERY_NODES = 4  # one node in this many may be packed
_NEARLY_CHOSEN = 0.3  # each of its sites must be this close to open or closed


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
            dives += 1
            rebuilt = _rebuilt(primal, best, zone, at.lane.reseeded(dives), random)
            best = primal.better(best, rebuilt)
            spent += rebuilt.effort
        return best._replace(effort=spent).found()


class Packing:
    """Under free routing, dives for the customers of a node whose sites are all but chosen.

    Where sites are nearly full, the knapsacks find far better assignments than local search does.
    """

    name = "packing"

    def is_due(self, at: Context) -> bool:
        its_turn = at.may_round and at.number % _EVERY_NODES == 0
        if not (its_turn and at.has_costs) or isinstance(at.primal, NearestPrimal):
            return False
        chosen = np.abs(at.dual.opened - np.rint(at.dual.opened)).max() <= _NEARLY_CHOSEN
        return bool(chosen) and at.effort > at.run.settings.limited_designs.long_node

    def find(self, at: Context) -> Found:
        primal, opened = at.primal.at_node(at.dual, at.has_costs), rounded_sites(at.dual)
        # With no design to beat, a dive is given up at twice what the optimum may be.
        to_beat = min(at.run.objective, 2 * max(at.dual.bound, primal.relaxation.scale))
        dive = _Dive(primal, at.dual.model, to_beat, int(opened.sum()), at.lane.generator())
        packed = primal.polish(at.lane, opened, dive.pack(at.dual, opened))
        return packed._replace(effort=packed.effort + dive.effort).found()


def _rebuilt(
    primal: LimitedPrimal, start: Costed, zone: Ints, lane: Lane, random: np.random.Generator
) -> Costed:
    """Rebuild the zone of `start` by a dive and local search, unless the bound shows no gain."""
    site_of = start.solution.site.copy()
    inside = np.zeros(len(start.solution.opened) + 1, dtype=bool)  # the last is OUTSIDE
    inside[site_of[zone]] = True
    kept = start.solution.opened & ~inside[:-1]
    cost = float(start.charges[[HARD, PAID], :-1][:, inside[:-1]].sum())
    cost += float(primal.network.outside[zone[site_of[zone] == OUTSIDE]].sum())

    model, node = _zone_model(primal, zone, kept)
    dive = _Dive(primal, model, cost, int(inside.sum()), random)
    opened = dive.choose_sites(node, Start(primal.guide.u[zone]))
    if opened is None:
        return start._replace(effort=dive.effort)
    site_of[zone] = dive.pack(dive.dual, opened)
    covered = primal.cover(lane, primal.costed(opened | kept, site_of), zone)
    searched = primal.search(lane, covered, zone, _SEARCH_SHARE * dive.effort)
    return searched._replace(effort=searched.effort + dive.effort)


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
    """One dive for a design that costs less than `to_beat`, with about `sites` open sites."""

    def __init__(
        self,
        primal: LimitedPrimal,
        model: Model,
        to_beat: float,
        sites: int,
        random: np.random.Generator,
    ) -> None:
        self.dual = LimitedDual(model, primal.run.settings.limited_ascent, primal.run)
        self.effort = NODE_EFFORT
        self._site_gap = primal.site_gap
        self._gap = primal.site_gap * sites
        self._to_beat = to_beat
        self._random = random
        self._load_steps = 0

    def choose_sites(self, node: Node, start: Start) -> Flags | None:
        """Fix the count of sites, the sites, and then their loads. None if that cannot gain."""
        dual = self.dual
        for step in range(_MOST_STEPS):
            if not self._bound(node, start, _LATER_ROUNDS if step else _FIRST_ROUNDS, _TOLERANCE):
                return None
            node, start = dual.here()[0], dual.onward()
            if self.effort > _MOST_EFFORT:
                break
            recounted = step == 0 and self._fix_count(node)
            if not (recounted or self._fix_sites(node) or self._fix_loads(node)):
                break
        chosen = (dual.node.status == OPEN) | (dual.opened > 0.5)
        return chosen if chosen.sum() == node.site_count[LOWER] else dual.work.chosen.copy()

    def pack(self, bounded: LimitedDual, opened: Flags) -> Ints:
        """Assign the customers to these sites, from where `bounded` is. Some may stay UNDECIDED."""
        dual, site_of = self.dual, bounded.likeliest_sites(opened)
        node, start = bounded.here()
        node = node._replace(status=np.where(opened, OPEN, CLOSED).astype(node.status.dtype))
        for step in range(_MOST_STEPS):
            rounds = _LATER_PACKING_ROUNDS if step else _FIRST_PACKING_ROUNDS
            if self.effort > _MOST_EFFORT:
                break
            if not self._bound(node, start._replace(near=True), rounds, _PACKING_TOLERANCE):
                break
            if dual.faults == 0:
                return dual.work.closest
            site_of = dual.likeliest_sites(opened)
            pairs = self._surest_pairs()
            if not len(pairs):
                break
            node, start = with_pairs(dual.model, dual.here()[0], pairs), dual.onward()
        return site_of

    def _bound(self, node: Node, start: Start, rounds: Rounds, error: float) -> bool:
        """Enter the node and ascend. Returns whether it may still hold a design that gains."""
        dual, tolerance = self.dual, error * self._site_gap
        if dual.is_stopping or not dual.enter(node, start, self._to_beat):
            return False
        dual.evaluate(tolerance)
        reach = min(max(self._to_beat - dual.bound, self._gap), _MOST_REACH * self._gap)
        dual.aim_at(dual.bound + reach)
        dual.climb(self._to_beat, tolerance, rounds)
        self.effort += dual.take_effort() + NODE_EFFORT
        return -math.inf < dual.bound < self._to_beat

    def _surest_pairs(self) -> Ints:
        """The pairs to fix next: those that the averaged solution uses most, and more than half."""
        dual, model = self.dual, self.dual.model
        pairs = dual.work.pair[: dual.free_pairs]
        pairs = pairs[dual.work.share[pairs] > 0.5]
        size = model.demand[model.pair_customer[pairs]] / (model.demand.mean() or 1.0)
        order = np.argsort(-dual.work.share[pairs] - _LARGE_FIRST * size, kind="stable")
        return pairs[order[: 1 + int(_FIXED_SHARE * dual.undecided.sum())]]

    def _fix_count(self, node: Node) -> bool:
        """Fix the number of open sites near its average. Returns whether that changes it much."""
        dual = self.dual
        # Rounding up site by site would end with too many.
        count = float(dual.opened.sum())
        whole = int(count + 0.5 + self._random.uniform(-_COUNT_NOISE, _COUNT_NOISE))
        whole = min(max(whole, dual.fewest_sites), dual.most_sites)
        node.site_count[:] = whole
        return abs(whole - count) > _NEARLY_WHOLE

    def _fix_sites(self, node: Node) -> bool:
        """Open the likeliest fractional sites in `node`. Returns whether any site was free."""
        dual, status, opened = self.dual, node.status, self.dual.opened
        free = status == FREE
        fractional = np.flatnonzero(free & (opened > _NEARLY_WHOLE) & (opened < 1 - _NEARLY_WHOLE))
        if not len(fractional):
            status[free] = np.where(opened[free] > 0.5, OPEN, CLOSED)
            return bool(free.any())
        dear = dual.work.core[REDUCED] > _DEAR * self._site_gap
        status[free & dear & (opened < _LEAST_OPENING)] = CLOSED
        status[free & (opened >= 1 - _NEARLY_WHOLE)] = OPEN
        score = opened[fractional] + self._random.uniform(0, _OPENING_NOISE, len(fractional))
        order = fractional[np.argsort(-score)]
        chosen = status == OPEN
        wanted = 1 + int(_FIXED_SHARE * opened[fractional].sum())
        most = int(min(wanted, node.site_count[UPPER] - chosen.sum()))
        if not choose_apart(dual.work, dual.model.weight, order, chosen, most):
            chosen[order[0]] = True
        status[chosen] = OPEN
        return True

    def _fix_loads(self, node: Node) -> bool:
        """Confine some sites that mix loads to one side of their mean. Returns whether to go on."""
        dual = self.dual
        mixed = np.flatnonzero(dual.savings_by_mixing() > _MIXED * self._site_gap)
        for i in self._random.permutation(mixed)[: 1 + int(_FIXED_SHARE * len(mixed))].tolist():
            if dual.work.load[i] > dual.mean_load(i):
                node.low[i] = dual.mean_load(i)
            else:
                node.high[i] = dual.mean_load(i)
        self._load_steps += 1
        return len(mixed) > 0 and self._load_steps <= _MOST_LOAD_STEPS
