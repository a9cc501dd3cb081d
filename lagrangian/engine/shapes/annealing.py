"""Kernels that improve a design by simulated annealing, on the tables of the sites' costs."""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, kernel
from lagrangian.engine.common.kernels.random_numbers import below, uniform
from ssd_models.problem.values import Flags, Floats, Ints

# The share of moves that exchange two customers, and of those that exchange two sites.
_CUSTOMER_SWAPS, _SITE_SWAPS = 0.3, 0.6
# A partner for an exchange is drawn up to this many times.
_DRAWS = 12
# A site is exchanged for one of the nearest so many of some customer.
_NEAR_SITES = 6


class Tables(NamedTuple):
    """Arrays by site and size. The last site of `trip` stands for being left out.

    Attributes:
        rates: By customer and period, with the demand as a last column.
        sizes: How many each site has.
        penalty: The cost of a unit of load above a site's largest, or below its `min_load`.
    """

    rates: Floats
    share: Floats
    trip: Floats
    sizes: Ints
    price: Floats
    table: Ints
    top: Floats
    values: Floats
    min_load: Floats
    penalty: float


class Design(NamedTuple):
    """Each customer's site, and by site its loads, its size and its cost if it is open."""

    site_of: Ints
    load: Floats
    size: Ints
    cost: Floats


@inlined
def _cost_at(tables: Tables, i: int, k: int, load: Floats) -> float:
    row = tables.table[i, k]
    steps = tables.values.shape[1]
    scale = steps * steps / max(tables.top[row], 1e-100)
    cost = tables.price[i, k]
    for t in range(len(tables.share)):
        step = index(min(math.sqrt(max(load[t], 0.0) * scale), steps - 1.0))
        cost += tables.share[t] * tables.values[row, step]
    return cost


@inner
def site_cost(tables: Tables, i: int, k: int, load: Floats) -> tuple[float, int]:
    """The cost of site i and its size, by descent from the size k."""
    if i == len(tables.sizes):
        return 0.0, 0
    peak = 0.0
    for t in range(len(tables.share)):
        peak = max(peak, load[t])
    last = tables.sizes[i] - 1
    while k < last and tables.top[tables.table[i, k]] < peak:
        k += 1
    cost = _cost_at(tables, i, k, load)
    first = k
    while k < last:
        larger = _cost_at(tables, i, k + 1, load)
        if larger >= cost:
            break
        cost = larger
        k += 1
    if k == first:
        while k > 0 and tables.top[tables.table[i, k - 1]] >= peak:
            smaller = _cost_at(tables, i, k - 1, load)
            if smaller > cost:
                break
            cost = smaller
            k -= 1
    excess = max(peak - tables.top[tables.table[i, k]], 0.0)
    excess += max(tables.min_load[i] - load[len(tables.share)], 0.0)
    return cost + tables.penalty * excess, k


@inlined
def _shift(tables: Tables, design: Design, j: int, site: int) -> float:
    """Move a customer, and return what that adds to the cost of trips."""
    old = design.site_of[j]
    for t in range(tables.rates.shape[1]):
        design.load[old, t] -= tables.rates[j, t]
        design.load[site, t] += tables.rates[j, t]
    design.site_of[j] = site
    return tables.trip[site, j] - tables.trip[old, j]


@kernel
def anneal_customers(
    tables: Tables,
    design: Design,
    choices: Ints,
    starts: Ints,
    takers: Ints,
    temperatures: Floats,
    moves: int,
    state: Ints,
) -> None:
    """Make so many moves at each temperature, among sites that stay open.

    `choices` has a row of sites for each customer. From `starts[i]` on, `takers` lists the
    customers that have site i among theirs.
    """
    site_of = design.site_of
    for i in range(len(design.cost)):
        if starts[i] < starts[i + 1]:
            design.cost[i], design.size[i] = site_cost(tables, i, design.size[i], design.load[i])
    for temperature in temperatures:
        for _ in range(moves):
            j = below(state, len(site_of))
            source = site_of[j]
            target = choices[j, index(uniform(state) ** 2 * choices.shape[1])]
            if target == source:
                continue
            partner = -1
            if uniform(state) < _CUSTOMER_SWAPS:
                for _draw in range(_DRAWS):
                    other = takers[
                        starts[target] + below(state, starts[target + 1] - starts[target])
                    ]
                    if site_of[other] == target:
                        for site in choices[other]:
                            if site == source:
                                partner = other
                    if partner >= 0:
                        break
            change = _shift(tables, design, j, target)
            if partner >= 0:
                change += _shift(tables, design, partner, source)
            left, left_size = site_cost(tables, source, design.size[source], design.load[source])
            joined, joined_size = site_cost(
                tables, target, design.size[target], design.load[target]
            )
            change += left + joined - design.cost[source] - design.cost[target]
            if change < -temperature * math.log(uniform(state)):
                design.cost[source] = left
                design.size[source] = left_size
                design.cost[target] = joined
                design.size[target] = joined_size
            else:
                _shift(tables, design, j, source)
                if partner >= 0:
                    _shift(tables, design, partner, target)


@inner
def _route(tables: Tables, design: Design, order: Ints, is_open: Flags, unit: float) -> float:
    """Send each customer to its nearest open site, and return the total cost.

    It is left out if that costs less than its trip and a `unit` for each of its demand.
    """
    nowhere = len(is_open)
    total = 0.0
    for j in range(len(design.site_of)):
        site = nowhere
        for i in order[j]:
            if is_open[i]:
                site = i
                break
        demand = tables.rates[j, len(tables.share)]
        if tables.trip[nowhere, j] <= tables.trip[site, j] + unit * demand:
            site = nowhere
        if site != design.site_of[j]:
            _shift(tables, design, j, site)
        total += min(tables.trip[site, j], 10 * tables.penalty * (demand + 1.0))
    for i in range(nowhere):
        if is_open[i]:
            cost, design.size[i] = site_cost(tables, i, design.size[i], design.load[i])
            total += cost
    return total


@kernel
def anneal_sites(
    tables: Tables,
    design: Design,
    order: Ints,
    is_open: Flags,
    best: Flags,
    undecided: Flags,
    count_range: Ints,
    unit: float,
    temperatures: Floats,
    moves: int,
    state: Ints,
) -> None:
    """Open, close and exchange `undecided` sites, with each customer at its nearest.

    `order` lists each customer's sites from the nearest. The best open sites end up in `best`, and
    the design is routed to those.
    """
    cost = _route(tables, design, order, is_open, unit)
    least = cost
    count = 0
    for i in range(len(is_open)):
        best[i] = is_open[i]
        count += index(is_open[i])
    for temperature in temperatures:
        for _ in range(moves):
            first = below(state, len(is_open))
            second = -1
            new_count = count - 1 if is_open[first] else count + 1
            if uniform(state) < _SITE_SWAPS:
                j = below(state, len(order))
                first = design.site_of[j]
                second = order[j, below(state, min(order.shape[1], _NEAR_SITES))]
                new_count = count
                if first == len(is_open) or is_open[second] or not undecided[second]:
                    continue
            if not undecided[first] or not count_range[0] <= new_count <= count_range[1]:
                continue
            _flip(is_open, first, second)
            new_cost = _route(tables, design, order, is_open, unit)
            if new_cost - cost >= -temperature * math.log(uniform(state)):
                _flip(is_open, first, second)
                _route(tables, design, order, is_open, unit)
                continue
            cost = new_cost
            count = new_count
            if cost < least:
                least = cost
                for i in range(len(is_open)):
                    best[i] = is_open[i]
    _route(tables, design, order, best, unit)


@inlined
def _flip(is_open: Flags, first: int, second: int) -> None:
    is_open[first] = not is_open[first]
    if second >= 0:
        is_open[second] = not is_open[second]


def new_design(tables: Tables, site_of: Ints) -> Design:
    sites = len(tables.trip)
    load = np.zeros((sites, tables.rates.shape[1]))
    np.add.at(load, site_of, tables.rates)
    return Design(site_of.copy(), load, np.zeros(sites, dtype=np.int64), np.zeros(sites))
