"""Kernels that improve a design by simulated annealing, on sampled tables of the sites' costs.

`model.py` defines option, column and trip. A *size* is an option that annealing may choose, and the
*heat* is the temperature.
"""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, kernel
from lagrangian.engine.common.kernels.random_numbers import below, uniform
from ssd_models.problem.values import Flags, Floats, Ints

_SITE_SWAPS = 0.6  # the share of site moves that close one site and open another
_NEAR_SITES = 6  # such a swap opens one of this many sites nearest to a random customer
# A customer who has no site costs this multiple of the penalty on its load.
_STRANDED = 10.0
# A move that costs more than so many temperatures is never made, and needs no random number.
_HOPELESS = 20.0


class Sizes(NamedTuple):
    """Some options of each site. One more site has none, and stands for being left out.

    Attributes:
        start: Where each site's sizes start.
        top: A size's largest load.
        row: A size's row of `values`, where step n ends at the load top·((n + 1)/steps)².
        penalty: The cost of a unit of load above the top, or below a site's `min_load`.
    """

    start: Ints
    price: Floats
    top: Floats
    row: Ints
    values: Floats
    min_load: Floats
    penalty: float


class Demand(NamedTuple):
    """`rates` is by customer and column, and `trip` by site and customer.

    Each column has a weight in `share`, except the last, which counts towards `min_load`.
    """

    share: Floats
    rates: Floats
    trip: Floats


class Plan(NamedTuple):
    """Each customer's site, and by site its loads, its size and its cost if it is open."""

    site_of: Ints
    load: Floats
    size: Ints
    cost: Floats


class Neighbours(NamedTuple):
    """A row of a few `choices` of site for each customer, and the customers it may swap with.

    Customer j's partners, `partners[start[j] : end[j]]`, have the same two best sites as j.
    """

    choices: Ints
    partners: Ints
    start: Ints
    end: Ints


class Network(NamedTuple):
    """How sites may open, where each customer goes to its nearest.

    Attributes:
        order: Each customer's sites from the nearest.
        counts: The fewest and the most sites that may be open.
        unit: A customer is left out if that costs no more than trip + unit·demand.
    """

    order: Ints
    undecided: Flags
    counts: Ints
    unit: float


def new_plan(sizes: Sizes, demand: Demand, site_of: Ints) -> Plan:
    sites = len(demand.trip)
    load = np.zeros((sites, demand.rates.shape[1]))
    np.add.at(load, site_of, demand.rates)
    return Plan(site_of.copy(), load, sizes.start[:-1].copy(), np.zeros(sites))


@inlined
def _cost_at(sizes: Sizes, share: Floats, k: int, load: Floats, i: int) -> float:
    """What site i costs with size k, at its row of `load`."""
    row = sizes.row[k]
    steps = sizes.values.shape[1]
    scale = steps * steps / max(sizes.top[k], 1e-100)
    cost = sizes.price[k]
    for t in range(len(share)):
        step = index(min(math.sqrt(max(load[i, t], 0.0) * scale), steps - 1.0))
        cost += share[t] * sizes.values[row, step]
    return cost


@inlined
def _site_cost(sizes: Sizes, share: Floats, plan: Plan, i: int) -> tuple[float, int]:
    """Site i's cost, with penalties, and its best size, found by descent from its present size."""
    k = plan.size[i]
    first = sizes.start[i]
    last = sizes.start[i + 1] - 1
    if last < first:
        return 0.0, k
    peak = 0.0
    for t in range(len(share)):
        peak = max(peak, plan.load[i, t])
    while k < last and sizes.top[k] < peak:
        k += 1
    cost = _cost_at(sizes, share, k, plan.load, i)
    start = k
    for way in (1, -1):
        while first <= k + way <= last and sizes.top[k + way] >= peak:
            other = _cost_at(sizes, share, k + way, plan.load, i)
            if other >= cost:
                break
            cost = other
            k += way
        if k != start:
            break
    excess = max(peak - sizes.top[k], 0.0) + max(sizes.min_load[i] - plan.load[i, len(share)], 0.0)
    return cost + sizes.penalty * excess, k


@kernel
def size_sites(sizes: Sizes, share: Floats, plan: Plan, is_open: Flags) -> float:
    """Give each open site its best size. Returns what they cost."""
    total = 0.0
    for i in range(len(is_open)):
        if is_open[i]:
            plan.cost[i], plan.size[i] = _site_cost(sizes, share, plan, i)
            total += plan.cost[i]
    return total


@inlined
def _shift(demand: Demand, plan: Plan, j: int, site: int) -> None:
    old = plan.site_of[j]
    for t in range(demand.rates.shape[1]):
        plan.load[old, t] -= demand.rates[j, t]
        plan.load[site, t] += demand.rates[j, t]
    plan.site_of[j] = site


@inlined
def _accepts(change: float, heat: float, random: Ints) -> bool:
    return change < 0 or (change < _HOPELESS * heat and change < -heat * math.log(uniform(random)))


@kernel
def anneal_customers(
    sizes: Sizes,
    demand: Demand,
    near: Neighbours,
    plan: Plan,
    heat: float,
    sweeps: int,
    random: Ints,
) -> None:
    """Move and swap customers among open sites, in place. `plan.cost` must be up to date."""
    trip = demand.trip
    for _ in range(sweeps):
        for j in range(len(plan.site_of)):
            source = plan.site_of[j]
            target = near.choices[j, below(random, near.choices.shape[1])]
            if target == source:
                continue
            other = near.partners[near.start[j] + below(random, near.end[j] - near.start[j])]
            swaps = plan.site_of[other] == target and trip[source, other] < np.inf
            change = trip[target, j] - trip[source, j]
            _shift(demand, plan, j, target)
            if swaps:
                change += trip[source, other] - trip[target, other]
                _shift(demand, plan, other, source)
            at_source, source_size = _site_cost(sizes, demand.share, plan, source)
            at_target, target_size = _site_cost(sizes, demand.share, plan, target)
            change += at_source - plan.cost[source] + at_target - plan.cost[target]
            if _accepts(change, heat, random):
                plan.cost[source] = at_source
                plan.size[source] = source_size
                plan.cost[target] = at_target
                plan.size[target] = target_size
            else:
                _shift(demand, plan, j, source)
                if swaps:
                    _shift(demand, plan, other, target)


@inner
def _route(sizes: Sizes, demand: Demand, network: Network, plan: Plan, is_open: Flags) -> float:
    """Send each customer to its nearest open site, and return the total cost."""
    nowhere = len(is_open)
    total = 0.0
    for j in range(len(plan.site_of)):
        site = nowhere
        for rank in range(nowhere):
            if is_open[network.order[j, rank]]:
                site = network.order[j, rank]
                break
        rate = demand.rates[j, len(demand.share)]
        if demand.trip[nowhere, j] <= demand.trip[site, j] + network.unit * rate:
            site = nowhere
        if site != plan.site_of[j]:
            _shift(demand, plan, j, site)
        total += min(demand.trip[site, j], _STRANDED * sizes.penalty * (rate + 1.0))
    return total + size_sites(sizes, demand.share, plan, is_open)


@kernel
def anneal_sites(
    sizes: Sizes,
    demand: Demand,
    network: Network,
    plan: Plan,
    is_open: Flags,
    best: Flags,
    heat: float,
    moves: int,
    random: Ints,
) -> None:
    """Open, close and swap sites at random, and keep the cheapest set of open sites in `best`.

    `best` must start as a copy of `is_open`. At the end, `plan` is routed to the sites of `best`.
    """
    cost = _route(sizes, demand, network, plan, is_open)
    least = cost
    count = 0
    for i in range(len(is_open)):
        count += index(is_open[i])
    for _ in range(moves):
        # Flip a random site, or swap a customer's nearest open site for a closed one nearby.
        first = below(random, len(is_open))
        second = first
        new_count = count - 1 if is_open[first] else count + 1
        if uniform(random) < _SITE_SWAPS:
            nearest = network.order[below(random, len(network.order))]
            second = nearest[below(random, min(len(nearest), _NEAR_SITES))]
            first = _first_open(nearest, is_open)
            new_count = count
            if is_open[second] or not is_open[first]:
                continue
        allowed = network.undecided[first] and network.undecided[second]
        if not (allowed and network.counts[0] <= new_count <= network.counts[1]):
            continue
        _flip(is_open, first, second)
        new_cost = _route(sizes, demand, network, plan, is_open)
        if not _accepts(new_cost - cost, heat, random):
            _flip(is_open, first, second)
            continue
        cost = new_cost
        count = new_count
        if cost < least:
            least = cost
            for i in range(len(is_open)):
                best[i] = is_open[i]
    _route(sizes, demand, network, plan, best)


@inlined
def _first_open(sites: Ints, is_open: Flags) -> int:
    """The first open one of these sites, or the first of all if none is open."""
    for i in sites:
        if is_open[i]:
            return index(i)
    return index(sites[0])


@inlined
def _flip(is_open: Flags, first: int, second: int) -> None:
    is_open[first] = not is_open[first]
    if second != first:
        is_open[second] = not is_open[second]
