"""Designs under nearest routing, where the open sites all but decide the assignment."""

import numpy as np

from lagrangian.engine.common.kernels.random_numbers import random_state
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN, OUTSIDE
from lagrangian.engine.limited.heuristics.networks import starts_of
from lagrangian.engine.limited.heuristics.primal import CALL_EFFORT, Costed, Lane, LimitedPrimal
from lagrangian.engine.limited.kernels.designs.nearest import (
    EFFORT,
    RECORDS,
    Ranking,
    Schedule,
    SharedLimit,
    anneal_sites,
    routes_for,
)
from lagrangian.engine.limited.kernels.designs.solution import Network
from ssd_models import Instance
from ssd_models.problem.geometry import TIE
from ssd_models.problem.values import Flags, Floats, Ints, keyed

# Annealing starts at a temperature of about the gap per open site, and cools to this share.
_COOLING = 0.02
# No one temperature suits all instances, so the first is drawn from between these multiples.
LEAST_HEAT = 0.5
_MOST_HEAT = 2.0
# The penalty on a load past a limit starts at this share of the mean cost of a unit of demand.
_FIRST_PENALTY = 0.1
_PENALTY_GROWTH = 30.0  # the factor by which it has grown at the end
# A rough design gets this many steps for each site.
_FIRST_STEPS = 10
# An optional customer weighs the slope of φ between these shares of a site's usual load.
_SLOPE_FROM = 0.5
_SLOPE_TO = 0.9
# The effort of a step of annealing is a fixed part, and a part for each pair of a usual site.
_STEP_EFFORT = 1500
_PAIR_EFFORT = 4


class Routing:
    """A network's pairs in order of access cost.

    An optional customer would rather be left out where that costs less than a site does, at the
    site's `price` for a unit of load.

    Attributes:
        has_ties: Whether some customer has two nearest sites.
    """

    def __init__(self, instance: Instance, network: Network, price: Floats) -> None:
        sites, customers = instance.n_sites, instance.n_customers
        self._network = network
        self._customer = np.arange(customers).repeat(np.diff(network.start))
        self._access = instance.access(network.site.astype(np.int64), self._customer)
        # The lists are in order of cost, which breaks ties and leaves little to sort.
        order = keyed(self._customer, self._access).argsort(kind="stable")
        order = order[self._access[order] < np.inf]
        customer, access = self._customer[order], self._access[order]
        site, cost = network.site[order], network.cost[order]
        start = starts_of(customer, customers)
        rank = np.arange(len(site)) - start[customer]
        second = np.flatnonzero(rank == 1)
        self.has_ties = bool((access[second] <= TIE * access[second - 1]).any())

        outside = network.outside[customer]
        with_load = cost + price[site] * network.demand[customer]
        leaves = network.optional[customer] & (outside < with_load)
        narrow = np.min_scalar_type(sites)  # NumPy sorts up to 16 bits in linear time
        by_site = np.lexsort((rank.astype(narrow), site.astype(narrow)))
        self.ranking = Ranking(
            start=start + np.arange(len(start)),
            site=np.insert(site, start[1:], sites),
            bearer=np.insert(np.where(leaves, np.uint32(sites), site), start[1:], sites),
            cost=np.insert(np.where(leaves, outside, cost), start[1:], network.outside),
            site_start=starts_of(site, sites),
            customer=customer[by_site].astype(np.uint32),
            pair=(by_site + customer[by_site]).astype(np.uint32),
        )

    def restricted(self, opened: Flags) -> Network:
        """The network in which just these are open, and each customer has only its nearest."""
        network = self._network
        access = np.where(opened[network.site], self._access, np.inf)
        nearest = np.minimum.reduceat(np.append(access, np.inf), network.start[:-1])
        allowed = access <= TIE * nearest[self._customer]
        status = np.where(opened, OPEN, CLOSED).astype(np.int32)
        return network._replace(cost=np.where(allowed, network.cost, np.inf), status=status)


class NearestPrimal(LimitedPrimal):
    """Local search under nearest routing, which every solution that it keeps obeys.

    `step_effort` is the effort of one step of annealing.
    """

    routing: Routing
    step_effort: float

    def _fit_lists(self, opening: Floats) -> None:
        super()._fit_lists(opening)
        instance = self.relaxation.instance
        price = np.zeros(instance.n_sites)
        if self.network.optional.any():  # the slope of φ a little below each site's usual load
            costs, sites = instance.site_costs, np.arange(instance.n_sites)
            load = np.minimum(self.guide.load, costs.most_load).clip(0.0)
            low, high = _SLOPE_FROM * load, _SLOPE_TO * load
            at_low, at_high = (costs.cost_within_reach(sites, end) for end in (low, high))
            known = np.isfinite(at_low) & np.isfinite(at_high) & (load > 0)
            price[known] = (at_high[known] - at_low[known]) / (high - low)[known]
        self.routing = Routing(instance, self.network, price)
        self.step_effort = _STEP_EFFORT + _PAIR_EFFORT * len(self.network.site) / instance.n_sites

    @property
    def most_heat(self) -> float:
        """The highest starting temperature for annealing the best design, in gaps per site."""
        return _MOST_HEAT

    @property
    def first_penalty(self) -> float:
        return _FIRST_PENALTY * self.unit_cost

    def shared_limit(self) -> SharedLimit:
        return SharedLimit(np.zeros((0, 2)), 0.0, -np.inf)

    def anneal(self, opened: Flags, movable: Ints, seed: int, effort: float, heat: float) -> Costed:
        """Anneal the sites around the `movable`, from `heat` times the usual temperature."""
        ranking = self.routing.ranking
        routes = routes_for(opened, len(self.network.demand))
        steps = int(effort / self.step_effort) if len(movable) else 0
        plan = Schedule(steps, heat * self.site_gap, _COOLING, self.first_penalty, _PENALTY_GROWTH)
        anneal_sites(
            self.network,
            self.pieces,
            ranking,
            routes,
            movable,
            plan,
            self.shared_limit(),
            random_state(seed),
        )
        site = ranking.bearer[routes.at].astype(np.int64)
        site[site == len(opened)] = OUTSIDE
        spent = float(routes.counts[EFFORT]) + CALL_EFFORT
        return self.costed(routes.opened[:-1], site)._replace(
            effort=spent, is_record=bool(routes.counts[RECORDS])
        )

    def _reassigned(self, lane: Lane, opened: Flags, site: Ints) -> Costed:
        """With these sites open, choose among each customer's tied sites, and whom to leave out."""
        network = self.routing.restricted(opened)
        return self.cover(lane, self.costed(opened, site, network), network=network)

    def finished(self, lane: Lane, routed: Costed) -> Costed:
        """Reassign if the open sites leave any choice, and then close sites that lack load."""
        if not (self.routing.has_ties or self.network.optional.any()):
            return routed
        done = self._reassigned(lane, routed.solution.opened, routed.solution.site)
        effort = routed.effort + done.effort
        while len(short := self._short_of_load(done)) and not self.is_late():
            closing = short[: 1 + len(short) // 2]
            opened, site = done.solution.opened.copy(), done.solution.site
            opened[closing] = False
            done = self._reassigned(lane, opened, np.where(np.isin(site, closing), OUTSIDE, site))
            effort += done.effort
        return done._replace(effort=effort)

    def _short_of_load(self, routed: Costed) -> Ints:
        """The sites below their least load that may close, the emptiest first."""
        sites, loads = routed.loads()
        short = (self.network.status[sites] == FREE) & (
            loads < self.relaxation.envelope.least[sites]
        )
        may_close = max(len(sites) - self.network.min_sites, 0)
        return sites[short][loads[short].argsort(kind="stable")][:may_close]

    def polish(self, lane: Lane, opened: Flags, site: Ints) -> Costed:
        effort = _FIRST_STEPS * len(opened) * self.step_effort
        annealed = self.anneal(opened, np.arange(len(opened)), lane.seed, effort, 1.0)
        routed = self.finished(lane, annealed)
        if self.routing.has_ties:  # annealing sends everyone to the first of the sites that tie
            return self.better(routed, self._reassigned(lane, opened, site))
        return routed

    def better(self, first: Costed | None, second: Costed) -> Costed:
        """The better of the two as a whole, since a mix of their parts would break the routing.

        A solution that keeps all limits comes first, as a slight fault costs less than mending it.
        """
        if first is None:
            return second
        return min(second, first, key=lambda routed: (routed.faults > 0, routed.cost))
