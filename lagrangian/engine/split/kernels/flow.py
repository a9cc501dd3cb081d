"""The cheapest flows to the open sites, each costed by the convex hull of its pieces.

This is a transportation problem. Customers are added in turn, along shortest paths over the sites.
A path may move other customers on from a full site, and ends where a site takes more load.
`model.py` defines piece, room and outside.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, kernel, unsigned
from lagrangian.engine.split.kernels.model import EFFORT, LEFT, RIGHT, Model, Node, Work
from lagrangian.engine.split.kernels.pieces import cheapest_piece, cut_pieces, line_at
from ssd_models.problem.values import Flags, Floats, Ints

# The rows of `Network.hull`. A site's load is on a segment with a MARGINAL cost, which has SPARE
# load left before the corner at CORNER_LOAD and CORNER_COST.
MARGINAL, SPARE, CORNER_LOAD, CORNER_COST = range(4)
_NONE = -1
_UNLISTED = -2
# Moving a customer costs this share more. Where paths tie, rounding could otherwise pick those
# that move a sliver of demand back and forth without end.
_TOLL = 1e-13


class Network(NamedTuple):
    """Arcs from customers to sites, listed by customer. One more site stands for the outside.

    Attributes:
        following: The next arc in a linked list, from `head`, of a site's arcs that have had flow.
        potential: The marginal cost of load at each site.
        entering: The arc by which the shortest path gives a site load, and `leaving` the same
            customer's arc that it takes the load from.
        reached: The sites that have a `distance`, those whose distance is final first.
        excess: By how much each site's piece is above its hull, at its load.
    """

    start: Ints
    customer: Ints
    site: Ints
    price: Floats
    amount: Floats
    following: Ints
    head: Ints
    hull: Floats
    potential: Floats
    distance: Floats
    entering: Ints
    leaving: Ints
    reached: Ints
    is_final: Flags
    excess: Floats


def network_for(model: Model) -> Network:
    sites = len(model.least_load) + 1
    arcs = len(model.pair_price) + len(model.demand)
    return Network(
        start=np.zeros(len(model.demand) + 2, dtype=np.int64),
        customer=np.zeros(arcs, dtype=np.uint32),
        site=np.zeros(arcs, dtype=np.uint32),
        price=np.zeros(arcs),
        amount=np.zeros(arcs),
        following=np.zeros(arcs, dtype=np.int64),
        head=np.zeros(sites, dtype=np.int64),
        hull=np.zeros((4, sites)),
        potential=np.zeros(sites),
        distance=np.full(sites, np.inf),
        entering=np.zeros(sites, dtype=np.int64),
        leaving=np.zeros(sites, dtype=np.int64),
        reached=np.zeros(sites, dtype=np.int64),
        is_final=np.zeros(sites, dtype=bool),
        excess=np.zeros(sites - 1),
    )


@kernel
def transport(model: Model, node: Node, work: Work, net: Network, penalty: float) -> None:
    """Serve everyone from the sites that the node does not close, at the shared limits' prices.

    Each unit of demand that finds no room, or that a site lacks of its least load, pays the
    `penalty`. The customers' multipliers become the optimal duals, and `work` gets each site's
    load and piece.
    """
    u = work.multipliers.u
    sites = len(node.status)
    cut_pieces(model, node, work)
    _list_arcs(model, work, net, penalty)
    for i in range(sites):
        if work.room[i] >= 0:
            _start_hull(model, work, net, i, penalty)
    net.hull[MARGINAL, sites] = 0.0
    net.hull[SPARE, sites] = np.inf
    for i in range(sites + 1):
        net.head[i] = _NONE
        net.potential[i] = net.hull[MARGINAL, i]
    for j in range(len(model.demand)):
        # Send customer j's demand. A site that fills a segment of its hull goes on to the next.
        rest = model.demand[j]
        while rest > 0:
            end = _shortest_path(work, net, j)
            rest -= _push(net, end, rest)
            if net.hull[SPARE, end] <= 0:
                _next_segment(model, work, net, end)
    for j in range(len(model.demand)):
        # A customer's dual is its cheapest arc, at the sites' final marginal costs.
        least = np.inf
        for arc in range(net.start[j], net.start[j + 1]):
            least = min(least, net.price[arc] + net.potential[net.site[arc]])
        u[j] = least * model.demand[j]
    for i in range(sites):
        work.load[i] = 0.0
        net.excess[i] = 0.0
        if work.room[i] >= 0:
            _note_load(model, work, net, i)


@inlined
def _list_arcs(model: Model, work: Work, net: Network, penalty: float) -> None:
    """List each customer's arcs: to its sites that may open, and last to the outside."""
    customers = len(model.demand)
    sites = len(work.room)
    start = net.start
    start[0] = 0
    start[1] = 0
    for j in range(customers):
        start[j + 2] = 1
    for i in range(sites):
        if work.room[i] >= 0:
            for p in range(model.pair_start[i], model.pair_start[i + 1]):
                start[index(model.pair_customer[p]) + 2] += 1
    for j in range(customers):  # for now, start[j + 1] is where customer j's arcs are filled
        start[j + 2] += start[j + 1]
    for i in range(sites):
        if work.room[i] >= 0:
            for p in range(model.pair_start[i], model.pair_start[i + 1]):
                _add_arc(net, index(model.pair_customer[p]), i, model.pair_price[p])
    for j in range(customers):
        outside = model.outside[j] / model.demand[j]
        _add_arc(net, j, sites, outside if outside < np.inf else penalty)
    work.totals[EFFORT] += 10 * start[customers]


@inlined
def _add_arc(net: Network, j: int, i: int, price: float) -> None:
    arc = net.start[j + 1]
    net.start[j + 1] = arc + 1
    net.customer[arc] = j
    net.site[arc] = i
    net.price[arc] = price
    net.amount[arc] = 0.0
    net.following[arc] = _UNLISTED


@inlined
def _start_hull(model: Model, work: Work, net: Network, i: int, penalty: float) -> None:
    """Start site i's hull with a segment that earns the `penalty` until it has its least load."""
    least = work.pieces[work.piece_start[i], LEFT]
    k = cheapest_piece(model, work, work.multipliers.u, i, least)
    net.hull[MARGINAL, i] = -penalty
    net.hull[SPARE, i] = least
    net.hull[CORNER_LOAD, i] = least
    net.hull[CORNER_COST, i] = line_at(model, work, work.multipliers.u, k, least)
    if least == 0:
        _next_segment(model, work, net, i)


@inner
def _next_segment(model: Model, work: Work, net: Network, i: int) -> None:
    """Move site i to its hull's next segment, which goes to the piece's end with least slope."""
    hull = net.hull
    load = hull[CORNER_LOAD, i]
    cost = hull[CORNER_COST, i]
    hull[MARGINAL, i] = np.inf
    hull[SPARE, i] = 0.0
    for k in range(work.piece_start[i], work.piece_start[i + 1]):
        for side in range(LEFT, RIGHT + 1):
            end = work.pieces[k, side]
            if end > load:
                reached = line_at(model, work, work.multipliers.u, k, end)
                slope = (reached - cost) / (end - load)
                if slope <= hull[MARGINAL, i]:
                    hull[MARGINAL, i] = slope
                    hull[SPARE, i] = end - load
                    hull[CORNER_LOAD, i] = end
                    hull[CORNER_COST, i] = reached
    work.totals[EFFORT] += 8 * (work.piece_start[i + 1] - work.piece_start[i])


@inlined
def _shortest_path(work: Work, net: Network, j: int) -> int:
    """Dijkstra's method on reduced costs, from customer j. Returns the site that takes the load.

    It leaves the path in `entering` and `leaving`, and updates the potentials.
    """
    distance = net.distance
    reached = net.reached
    count = _relax(net, j, index(_NONE), 0.0, index(0))
    shortest = np.inf
    end = reached[0]
    final = 0
    scanned = 0
    while final < count:
        nearest = final
        for place in range(final + 1, count):
            if distance[reached[place]] < distance[reached[nearest]]:
                nearest = place
        scanned += count - final
        i = reached[nearest]
        if distance[i] >= shortest:
            break
        reached[nearest] = reached[final]
        reached[final] = i
        net.is_final[i] = True
        final += 1
        # The path may end at this site if it has room, or go on by moving one of its customers.
        through = distance[i] + max(net.hull[MARGINAL, i] - net.potential[i], 0.0)
        if net.hull[SPARE, i] > 0 and through < shortest:
            shortest = through
            end = i
        if shortest <= distance[i]:
            break
        arc = net.head[i]
        while arc != _NONE:
            if net.amount[arc] > 0:
                other = index(net.customer[arc])
                offset = distance[i] - net.price[arc] - net.potential[i]
                offset += _TOLL * (net.price[arc] + abs(net.potential[i]))
                count = _relax(net, other, arc, offset, count)
                scanned += net.start[other + 1] - net.start[other]
            scanned += 2
            arc = net.following[arc]
    for place in range(count):
        i = reached[place]
        if place < final:
            net.potential[i] += shortest - distance[i]
        distance[i] = np.inf
        net.is_final[i] = False
    work.totals[EFFORT] += 50 + 4 * count + 2 * scanned
    return end


@inlined
def _relax(net: Network, j: int, leaving: int, offset: float, count: int) -> int:
    """Let customer j move on to each of its sites. Returns how many sites are now reached."""
    for arc in range(net.start[j], net.start[j + 1]):
        i = net.site[unsigned(arc)]
        distance = offset + net.price[unsigned(arc)] + net.potential[i]
        if distance < net.distance[i] and not net.is_final[i]:
            if net.distance[i] == np.inf:
                net.reached[count] = i
                count += 1
            net.distance[i] = distance
            net.entering[i] = arc
            net.leaving[i] = leaving
    return count


@inlined
def _push(net: Network, end: int, most: float) -> float:
    """Send as much along the path as it takes, up to `most`. Returns how much."""
    amount = min(most, net.hull[SPARE, end])
    i = end
    while net.leaving[i] != _NONE:
        amount = min(amount, net.amount[net.leaving[i]])
        i = index(net.site[net.leaving[i]])
    net.hull[SPARE, end] -= amount
    i = end
    while True:
        arc = net.entering[i]
        net.amount[arc] += amount
        if net.following[arc] == _UNLISTED:
            net.following[arc] = net.head[i]
            net.head[i] = arc
        if net.leaving[i] == _NONE:
            return amount
        net.amount[net.leaving[i]] -= amount
        i = index(net.site[net.leaving[i]])


@inlined
def _note_load(model: Model, work: Work, net: Network, i: int) -> None:
    """Record site i's load, its cheapest piece there, and how far that is above the hull."""
    hull = net.hull
    load = hull[CORNER_LOAD, i] - hull[SPARE, i]
    k = cheapest_piece(model, work, work.multipliers.u, i, load)
    work.load[i] = load
    work.piece[i] = k
    if hull[SPARE, i] > 0:
        on_hull = hull[CORNER_COST, i] - hull[MARGINAL, i] * hull[SPARE, i]
        net.excess[i] = line_at(model, work, work.multipliers.u, k, load) - on_hull
