"""A district of a design: some neighbouring open sites, their customers, and closed sites nearby.

It is copied into small dense arrays, searched on its own, and copied back. Within it, a and b are
sites and j and k are customers, by their local numbers.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner
from lagrangian.engine.common.kernels.random_numbers import below, uniform
from lagrangian.engine.common.kernels.sites import CLOSED, OUTSIDE
from lagrangian.engine.limited.kernels.designs.solution import Network, Solution
from ssd_models.problem.values import Flags, Floats, Ints

# A district has room for this many sites. The outside option counts as an open one.
MOST_SITES = 64
MOST_OPEN = 36
# The entries of `District.counts`. ELSEWHERE counts the open sites that are not in the district,
# and SEARCHED the districts so far.
CUSTOMERS, SITES, ELSEWHERE, EFFORT, SEARCHED = range(5)
# A neighbour is the nearest of this many draws.
TOURNAMENT = 4
# A district takes closed sites from a customer's list until more than this many open ones are met.
_OPEN_PASSED = 2


class District(NamedTuple):
    """Local site 0 is the outside option.

    Attributes:
        customer: The instance's number for each local customer, and `site` for each local site.
        cost: The cost of each local pair, with shape (customers, sites).
        at: Each customer's local site. With `opened`, it is the district's part of the design.
        local: The local number of each of the instance's sites. It is 0 for one that has not been
            met, and −1 for one that was `met` and left out.
    """

    counts: Ints
    customer: Ints
    demand: Floats
    site: Ints
    cost: Floats
    at: Ints
    opened: Flags
    local: Ints
    met: Ints


def district_for(sites: int, customers: int) -> District:
    return District(
        counts=np.zeros(5, np.int64),
        customer=np.empty(customers, np.int64),
        demand=np.empty(customers),
        site=np.full(MOST_SITES, sites),
        cost=np.empty((customers, min(MOST_SITES, sites + 1))),
        at=np.empty(customers, np.int64),
        opened=np.zeros(MOST_SITES, bool),
        local=np.zeros(sites + 1, np.int64),
        met=np.zeros(sites + 1, np.int64),
    )


@inner
def add_open_sites(
    network: Network, solution: Solution, district: District, seed: int, sites: int, rng: Ints
) -> None:
    """Add up to `sites` open sites with their customers, outward from the customer `seed`."""
    counts, local = district.counts, district.local
    first = counts[CUSTOMERS]
    wanted = counts[SITES] + sites
    for attempt in range(3 * sites):
        chosen = solution.site[seed]
        if chosen == OUTSIDE or local[chosen]:
            # Draw a few customers, mostly early ones, and take the nearest new site of any.
            chosen = OUTSIDE
            least = np.inf
            added = counts[CUSTOMERS] - first
            for _ in range(TOURNAMENT):
                j = seed
                if added:
                    draw = uniform(rng)
                    j = district.customer[first + index(draw * draw * added)]
                i, detour = _next_open_site(network, solution.opened, local, j)
                if detour < least:
                    chosen, least = i, detour
        if chosen == OUTSIDE and attempt > sites:  # the lists lead nowhere new, so try any site
            chosen = below(rng, len(solution.opened))
        if chosen == OUTSIDE or local[chosen] or not solution.opened[chosen]:
            continue
        _add_site(district, chosen, solution.opened[chosen])
        j = solution.head[chosen]
        while j >= 0:
            _add_customer(district, j, local[chosen], network.demand[j])
            j = solution.following[j]
        if counts[SITES] == wanted:
            return


@inlined
def _next_open_site(network: Network, opened: Flags, local: Ints, j: int) -> tuple[int, float]:
    """Customer j's first open site outside the district, and its extra cost per unit of demand."""
    for p in range(network.start[j], network.start[j + 1]):
        i = index(network.site[p])
        if opened[i] and not local[i]:
            detour = network.cost[p] - network.cost[network.start[j]]
            return i, detour / (network.demand[j] + 1e-100)
    return index(OUTSIDE), np.inf


@inlined
def _add_site(district: District, i: int, opened: bool) -> None:
    b = district.counts[SITES]
    district.site[b] = i
    district.opened[b] = opened
    district.local[i] = b
    district.counts[SITES] += 1


@inlined
def _add_customer(district: District, j: int, at: int, demand: float) -> None:
    k = district.counts[CUSTOMERS]
    district.customer[k] = j
    district.at[k] = at
    district.demand[k] = demand
    district.counts[CUSTOMERS] += 1


@inner
def add_the_rest(
    network: Network, solution: Solution, district: District, seed: int, chance: Floats, rng: Ints
) -> None:
    """Add closed sites nearby, each with its `chance`, unserved customers, and all the costs."""
    counts, local, met, start = district.counts, district.local, district.met, network.start
    count = counts[SITES] - 1
    for n in range(count):
        met[n] = district.site[n + 1]
    for k in range(-1, counts[CUSTOMERS]):
        j = district.customer[k] if k >= 0 else seed
        passed = 0
        for p in range(start[j], start[j + 1]):
            i = index(network.site[p])
            passed += index(solution.opened[i])
            if passed > _OPEN_PASSED:
                break
            if not local[i] and network.status[i] != CLOSED:
                local[i] = -1
                met[count] = i
                count += 1
                fits = counts[SITES] < district.cost.shape[1]
                if fits and not solution.opened[i] and uniform(rng) < chance[i]:
                    _add_site(district, i, solution.opened[i])

    # Add the unserved customers whose cheapest site was met.
    for i in met[:count]:
        for j in network.homed[network.home_start[i] : network.home_start[i + 1]]:
            if solution.site[j] == OUTSIDE:
                _add_customer(district, j, index(0), network.demand[j])

    for k in range(counts[CUSTOMERS]):
        j = district.customer[k]
        costs = district.cost[k]
        for b in range(len(costs)):
            costs[b] = np.inf
        for p in range(start[j], start[j + 1]):  # other sites write to entry 0, which is set next
            costs[max(local[network.site[p]], 0)] = network.cost[p]
        costs[0] = network.outside[j]
        counts[EFFORT] += 3 * (start[j + 1] - start[j]) + 50
    for i in met[:count]:
        local[i] = 0


@inner
def write_back(district: District, solution: Solution) -> None:
    for b in range(1, district.counts[SITES]):
        solution.opened[district.site[b]] = district.opened[b]
        solution.head[district.site[b]] = -1
    for k in range(district.counts[CUSTOMERS]):
        j = district.customer[k]
        if district.at[k] == 0:
            solution.site[j] = OUTSIDE
        else:
            i = district.site[district.at[k]]
            solution.site[j] = i
            solution.following[j] = solution.head[i]
            solution.head[i] = j
