"""Simulated annealing on the open sites, where every customer goes to the nearest of them.

A move *flips* up to four sites between open and closed. Moves are accepted by the *soft* cost and
designs are ranked by the *hard* cost. `penalties.py` defines both, and their *pieces*.
"""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, kernel, unsigned
from lagrangian.engine.common.kernels.random_numbers import below, uniform
from lagrangian.engine.common.kernels.sites import FREE
from lagrangian.engine.limited.kernels.designs.penalties import Pieces, costs_at
from lagrangian.engine.limited.kernels.designs.solution import Network
from ssd_models.problem.values import Flags, Floats, Ints

# The columns of `Routes.sites`. MORE is the load that the move on trial adds, if TOUCHED.
LOAD, SOFT, HARD, USED, PIECE, MORE, TOUCHED = range(7)
# The entries of `Routes.counts`.
MOVED, TOUCHES, EFFORT, RECORDS = range(4)

# Cumulative probabilities of the kinds of move. The remaining moves are two swaps.
_FLIP = 0.1
_FAR_SWAP = 0.15
_NEAR_SWAP = 0.7
_SWAP_AND_FLIP = 0.8  # a third site is flipped like the second
_SWAP_AND_CLOSE = 0.85
# A site's neighbour is drawn from the list of one of its customers, among this nearest share.
_NEAR_CUSTOMERS = 0.3
# On average this many sites of that list are skipped. Open ones lie further apart than closed.
_OPEN_SKIPPED = 0.6
_CLOSED_SKIPPED = 2.5
# Each change of the penalty costs all sites afresh, so there are only this many.
_STAGES = 32

# The sites that a move opens or closes, or −1.
_Flips = tuple[int, int, int, int]


class Ranking(NamedTuple):
    """A network whose lists are in order of access cost. Each ends with the outside option."""

    start: Ints  # by customer
    site: Ints
    bearer: Ints  # that site, or the outside option if the customer would rather be left out
    cost: Floats  # what the customer then pays
    site_start: Ints  # the same pairs by site, the nearest first
    customer: Ints
    pair: Ints


class Routes(NamedTuple):
    """The present design, and the move on trial."""

    opened: Flags  # it ends with the outside option
    best: Flags  # the open sites of the best design so far
    at: Ints  # each customer's first pair with an open site
    sites: Floats
    moved_customer: Ints  # those whom the move has moved
    moved_from: Ints  # and their earlier pairs
    touched: Ints  # the sites whose loads it has changed
    counts: Ints


class Schedule(NamedTuple):
    """Over the `steps`, the temperature falls and the penalty rises, both geometrically."""

    steps: int
    temperature: float
    cooling: float
    penalty: float
    penalty_growth: float


class SharedLimit(NamedTuple):
    """The part of the costs that is the price of shared limits, and what those are worth.

    A *record* keeps within that, and costs less than `to_beat` without the price.
    """

    use: Floats  # for each piece, the intercept and slope of that part
    worth: float
    to_beat: float


def routes_for(opened: Flags, customers: int) -> Routes:
    return Routes(
        opened=np.append(opened, True),
        best=np.append(opened, True),
        at=np.empty(customers, np.int64),
        sites=np.zeros((len(opened) + 1, 7)),
        moved_customer=np.empty(4 * customers, np.int64),
        moved_from=np.empty(4 * customers, np.int64),
        touched=np.empty(len(opened) + 1, np.int64),
        counts=np.zeros(4, np.int64),
    )


@kernel
def anneal_sites(
    network: Network,
    pieces: Pieces,
    ranking: Ranking,
    routes: Routes,
    movable: Ints,
    plan: Schedule,
    limit: SharedLimit,
    rng: Ints,
) -> None:
    """Open, close and swap sites around the `movable`.

    `routes` ends at the best record among all the moves tried, or else at the least hard cost met.
    """
    opened, lines = routes.opened, pieces.lines
    keep, only_try = np.bool_(True), np.bool_(False)  # literals would compile `_recost` twice
    count = -1
    for i in range(len(opened)):
        routes.sites[i, PIECE] = pieces.first[i]
        count += index(opened[i])
    total = _route(ranking, network.demand, routes)  # the hard cost
    used, least, to_beat = 0.0, np.inf, limit.to_beat
    temperature, penalty = plan.temperature, plan.penalty
    for step in range(plan.steps):
        # At each new stage, cool down, raise the penalty, and cost all sites afresh.
        if step % (1 + plan.steps // _STAGES) == 0:
            temperature = plan.temperature * math.exp(step / plan.steps * math.log(plan.cooling))
            penalty = plan.penalty * math.exp(step / plan.steps * math.log(plan.penalty_growth))
            for i in range(len(opened)):
                _touch(routes, i, 0.0)
            _, hard, more_used = _recost(lines, limit.use, routes, penalty, keep)
            total += hard
            used += more_used
            if step == 0:
                least = total
            _forget_move(routes)

        # Try a move. It may be a record even if it is then rejected.
        flips = _draw_move(ranking, routes, movable, rng)
        routes.counts[EFFORT] += 100
        after = _count_after(network, opened, flips, count)
        if not network.min_sites <= after <= network.max_sites:
            continue
        change = _make_move(ranking, network.demand, routes, flips)
        soft, hard, more_used = _recost(lines, limit.use, routes, penalty, only_try)
        cost = total + change + hard
        if used + more_used <= limit.worth and cost - used - more_used < to_beat:
            to_beat = cost - used - more_used
            routes.counts[RECORDS] += 1
            _copy(opened, routes.best)

        if change + soft < -temperature * math.log(uniform(rng)):
            _recost(lines, limit.use, routes, penalty, keep)
            total = cost
            used += more_used
            count = after
            if (
                total < least - 1e-6 * plan.cooling * plan.temperature
                and not routes.counts[RECORDS]
            ):
                least = total
                _copy(opened, routes.best)
        else:
            _undo_move(routes, flips)
        _forget_move(routes)
    _copy(routes.best, opened)
    _route(ranking, network.demand, routes)


@inlined
def _make_move(ranking: Ranking, demand: Floats, routes: Routes, flips: _Flips) -> float:
    """Flip the sites, and return the change in what customers pay."""
    opened = routes.opened
    was_open = opened[flips[0]], opened[flips[1]], opened[flips[2]], opened[flips[3]]
    change = 0.0
    for closing in range(2):  # sites open first, which keeps the customers' walks short
        for n in range(4):
            if flips[n] >= 0 and index(was_open[n]) == closing:
                change += _flip(ranking, demand, routes, flips[n])
    return change


@inlined
def _undo_move(routes: Routes, flips: _Flips) -> None:
    for k in range(routes.counts[MOVED] - 1, -1, -1):
        routes.at[routes.moved_customer[k]] = routes.moved_from[k]
    for i in flips:
        if i >= 0:
            routes.opened[i] = not routes.opened[i]


@inner
def _copy(source: Flags, target: Flags) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inner
def _route(ranking: Ranking, demand: Floats, routes: Routes) -> float:
    """Send everyone to the nearest open site, afresh. Returns what they pay."""
    paid = 0.0
    for i in range(len(routes.opened)):
        routes.sites[i, LOAD] = routes.sites[i, SOFT] = routes.sites[i, HARD] = 0.0
    for j in range(len(demand)):
        p = ranking.start[j]
        while not routes.opened[ranking.site[p]]:
            p += 1
        routes.at[j] = p
        paid += ranking.cost[p]
        routes.sites[ranking.bearer[p], LOAD] += demand[j]
    routes.counts[EFFORT] += 20 * len(demand)
    return paid


@inlined
def _draw_move(ranking: Ranking, routes: Routes, movable: Ints, rng: Ints) -> _Flips:
    """Up to four sites to flip, or −1: one alone, a swap, a swap and one more, or two swaps."""
    opened = routes.opened
    a = movable[below(rng, len(movable))]
    b = c = d = index(-1)
    kind = uniform(rng)
    if kind >= _FAR_SWAP:
        b = _neighbour(ranking, opened, a, not opened[a], rng)
    elif kind >= _FLIP:
        b = movable[below(rng, len(movable))]
    if kind >= _NEAR_SWAP and b >= 0:
        beside = a if below(rng, 2) else b
        c = _neighbour(ranking, opened, beside, kind >= _SWAP_AND_FLIP or not opened[a], rng)
        if kind >= _SWAP_AND_CLOSE and c >= 0:
            d = _neighbour(ranking, opened, c, not opened[c], rng)
    return a, b, c, d


@inner
def _neighbour(ranking: Ranking, opened: Flags, i: int, wanted_open: bool, rng: Ints) -> int:
    """A site near site i that is open, or one that is closed; −1 if none was met."""
    first = ranking.site_start[i]
    count = ranking.site_start[i + 1] - first
    if count == 0:
        return -1
    draw = uniform(rng)
    j = index(ranking.customer[first + index(_NEAR_CUSTOMERS * count * (draw * draw * draw))])
    skipped = index(-(_OPEN_SKIPPED if wanted_open else _CLOSED_SKIPPED) * math.log(uniform(rng)))
    for p in range(ranking.start[j], ranking.start[j + 1] - 1):
        other = index(ranking.site[p])
        if opened[other] == wanted_open and other != i:
            if skipped == 0:
                return other
            skipped -= 1
    return -1


@inlined
def _count_after(network: Network, opened: Flags, flips: _Flips, count: int) -> int:
    """The number of open sites after these flips, or −1 if one is fixed or comes twice."""
    a, b, c, d = flips
    if a in (b, c, d) or (b >= 0 and b in (c, d)):
        return -1
    for i in flips:
        if i >= 0:
            if network.status[i] != FREE:
                return -1
            count += -1 if opened[i] else 1
    return count


@inner
def _flip(ranking: Ranking, demand: Floats, routes: Routes, i: int) -> float:
    """Open or close site i, and return the change in what customers pay."""
    opened, at = routes.opened, routes.at
    opened[i] = not opened[i]
    _touch(routes, i, 0.0)
    first, stop = ranking.site_start[i], ranking.site_start[i + 1]
    change = 0.0
    for n in range(unsigned(first), unsigned(stop)):
        j = ranking.customer[n]
        new, old = index(ranking.pair[n]), at[j]
        if new <= old:  # the site is no further than the customer's present one
            while not opened[ranking.site[new]]:
                new += 1
            routes.moved_customer[routes.counts[MOVED]] = j
            routes.moved_from[routes.counts[MOVED]] = old
            routes.counts[MOVED] += 1
            _touch(routes, index(ranking.bearer[old]), -demand[j])
            _touch(routes, index(ranking.bearer[new]), demand[j])
            at[j] = new
            change = change + ranking.cost[new] - ranking.cost[old]
    routes.counts[EFFORT] += stop - first + (100 if opened[i] else 0)
    return change


@inlined
def _touch(routes: Routes, i: int, more: float) -> None:
    if not routes.sites[i, TOUCHED]:
        routes.sites[i, TOUCHED] = True
        routes.touched[routes.counts[TOUCHES]] = i
        routes.counts[TOUCHES] += 1
    routes.sites[i, MORE] += more


@inner
def _recost(
    lines: Floats, use: Floats, routes: Routes, penalty: float, keep: np.bool_
) -> tuple[float, float, float]:
    """The changes in the touched sites' soft cost, hard cost and use. `keep` also stores them."""
    soft_change = hard_change = use_change = 0.0
    for i in routes.touched[: routes.counts[TOUCHES]]:
        site = routes.sites[i]
        load = site[LOAD] + site[MORE]
        if load < -1e-9 * site[MORE]:  # what rounding leaves at an empty site
            load = 0.0
        soft = hard = used = 0.0
        piece = index(site[PIECE])
        if routes.opened[i]:
            soft, hard, piece = costs_at(lines, piece, penalty, load)
            if len(use):
                used = use[piece, 0] + use[piece, 1] * load
        soft_change = soft_change + soft - site[SOFT]
        hard_change = hard_change + hard - site[HARD]
        use_change = use_change + used - site[USED]
        if keep:
            site[LOAD], site[PIECE] = load, piece
            site[SOFT], site[HARD], site[USED] = soft, hard, used
    routes.counts[EFFORT] += 40 * routes.counts[TOUCHES] + 15 * routes.counts[MOVED]
    return soft_change, hard_change, use_change


@inlined
def _forget_move(routes: Routes) -> None:
    for i in routes.touched[: routes.counts[TOUCHES]]:
        routes.sites[i, MORE] = routes.sites[i, TOUCHED] = 0.0
    routes.counts[MOVED] = routes.counts[TOUCHES] = 0
