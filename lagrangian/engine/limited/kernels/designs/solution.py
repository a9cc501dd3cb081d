"""Whole designs in the making: completing one, costing it, and recombining two.

The *hard cost* is the model's cost, plus a high charge for broken limits (`penalties.py`).
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, kernel
from lagrangian.engine.common.kernels.sites import FREE, OUTSIDE
from lagrangian.engine.limited.kernels.designs.penalties import Pieces, costs_at
from ssd_models.problem.values import Flags, Floats, Ints

# The rows of an array of charges: each site's load, its hard cost, and what its customers pay.
# The last column is the outside option's. A site is FAULTY if it has a load that is not allowed.
LOAD, HARD, PAID, FAULTY = range(4)


class Network(NamedTuple):
    """The instance as local search sees it.

    Attributes:
        outside: What leaving each customer out costs. Unless it is `optional`, that is a penalty.
        start: Where each customer's list starts in `site` and `cost`. Lists are by rising cost.
        homed: From each site's `home_start`, the customers whose list begins with that site.
        room: Each site's largest load.
    """

    demand: Floats
    optional: Flags
    outside: Floats
    start: Ints
    site: Ints
    cost: Floats
    home_start: Ints
    homed: Ints
    status: Ints
    room: Floats
    min_sites: int
    max_sites: int


class Solution(NamedTuple):
    """A design that may break limits. A site's customers run from `head` through `following`."""

    site: Ints
    opened: Flags
    head: Ints
    following: Ints


def solution_of(opened: Flags, site: Ints) -> Solution:
    """A solution with copies of these arrays. `complete` fills in its lists of customers."""
    head, following = np.empty(len(opened), dtype=np.int64), np.empty(len(site), dtype=np.int64)
    return Solution(site.astype(np.int64), opened.copy(), head, following)


@kernel
def complete(network: Network, pieces: Pieces, solution: Solution, charges: Floats) -> float:
    """Send each customer that has no open site to its cheapest, and return the hard cost.

    Sites that are then idle close, if they may. `charges` comes zeroed.
    """
    site, opened, head, following = solution
    count = 0
    for i in range(len(opened)):
        head[i] = -1
        count += index(opened[i])
    for j in range(len(site)):
        i, cost = _site_for(network, opened, j, site[j])
        site[j] = i
        charges[LOAD, i] += network.demand[j]
        charges[PAID, i] += cost
        if i != OUTSIDE:
            following[j] = head[i]
            head[i] = j
        elif not network.optional[j]:
            charges[FAULTY, i] = True
    total = 0.0
    for i in range(len(opened)):
        if opened[i] and head[i] < 0 and network.status[i] == FREE and count > network.min_sites:
            opened[i] = False
            count -= 1
        if opened[i]:
            _, hard, piece = costs_at(pieces.lines, pieces.first[i], 0.0, charges[LOAD, i])
            charges[HARD, i] = hard
            charges[FAULTY, i] = piece < pieces.first[i] or piece == pieces.start[i + 1] - 1
        total += charges[HARD, i] + charges[PAID, i]
    return total + charges[PAID, OUTSIDE]


@inlined
def _site_for(network: Network, opened: Flags, j: int, wanted: int) -> tuple[int, float]:
    """The `wanted` site if customer j may go there, or else its cheapest choice; and the cost."""
    cheapest = index(OUTSIDE)
    least = network.outside[j]
    if wanted == OUTSIDE and network.optional[j]:
        return cheapest, least
    wanted_is_open = wanted >= 0 and opened[wanted]
    for p in range(network.start[j], network.start[j + 1]):
        i = index(network.site[p])
        if not opened[i]:
            continue
        if i == wanted and network.cost[p] < np.inf:
            return i, network.cost[p]
        if cheapest == OUTSIDE and network.cost[p] < least:
            cheapest, least = i, network.cost[p]
            if not wanted_is_open:
                break
    return cheapest, least


@kernel
def recombine(
    network: Network, child: Solution, other: Solution, saving: Floats, parent: Ints, sums: Floats
) -> None:
    """Partition crossover: take into `child` each independent part of `other` that costs less.

    Sites belong to one part if some customer has one of them in each design. `saving` is by site,
    without the customers who are left out. `parent` is scratch space for the union-find of the
    parts, and `sums`, which comes zeroed, for what each saves and how many more sites it opens.
    """
    part_saves, part_opens = sums[0], sums[1]
    sites = len(child.opened)
    count = 0
    for i in range(sites):
        parent[i] = i
        count += index(child.opened[i])
    for j in range(len(child.site)):
        if child.site[j] != OUTSIDE and other.site[j] != OUTSIDE:
            parent[_root(parent, child.site[j])] = _root(parent, other.site[j])

    # At a limit on the number of sites, the parts that change it stand or fall together.
    for i in range(sites):
        part_opens[_root(parent, i)] += index(other.opened[i]) - index(child.opened[i])
    most = fewest = count
    for i in range(sites):
        most += index(max(part_opens[i], 0.0))
        fewest += index(min(part_opens[i], 0.0))
    if most > network.max_sites or fewest < network.min_sites:
        leader = -1
        for i in range(sites):
            if part_opens[i] != 0:
                if leader < 0:
                    leader = i
                parent[i] = leader

    for i in range(sites):
        part_saves[_root(parent, i)] += saving[i]
    for j in range(len(child.site)):
        if child.site[j] == OUTSIDE and other.site[j] != OUTSIDE:
            part_saves[_root(parent, other.site[j])] += network.outside[j]
        elif child.site[j] != OUTSIDE and other.site[j] == OUTSIDE:
            part_saves[_root(parent, child.site[j])] -= network.outside[j]
    for j in range(len(child.site)):
        i = max(child.site[j], other.site[j])
        if i != OUTSIDE and part_saves[_root(parent, i)] >= 0:
            child.site[j] = other.site[j]
    for i in range(sites):
        if part_saves[_root(parent, i)] >= 0:
            child.opened[i] = other.opened[i]


@inlined
def _root(parent: Ints, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i
