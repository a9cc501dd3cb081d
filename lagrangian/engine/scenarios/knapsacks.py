"""Kernels that set up a site's continuous knapsack in one scenario.

The ascent looks only at a *core* of the site's customers: those who could be taken at the present
multipliers, and a few more.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, unsigned
from lagrangian.engine.common.kernels.sorting import sort_by
from ssd_models.problem.values import Flags, Floats, Ints

# A core ends once it has so many times the site's largest load.
CORE_LOAD = 1.4
# The ratio of a customer who has no demand.
WEIGHTLESS = 1e200


class Customers(NamedTuple):
    """The customers at one node of the tree. In the kernels, s is a scenario and i a site.

    Attributes:
        demand: By scenario and customer.
        trip: By scenario, site and customer, the cost of access and serving. The last site stands
            for being left out. `allowed` has the same axes.
        captor: By scenario and customer, the site that has to serve it if open, or −1. The customer
            is then that site's *captive*.
        fills: The sites with a `min_load`, which may take customers at a loss.
        most_load: That of each site's largest option.
        reach: A customer is outside a core if it would lose this much on each unit of its demand.
    """

    demand: Floats
    trip: Floats
    allowed: Flags
    captor: Ints
    fills: Flags
    most_load: Floats
    reach: float


class Cores(NamedTuple):
    """`items[i, s]` holds `sure[i, s]` captives, and then a core of `size[i, s]` customers."""

    items: Ints
    sure: Ints
    size: Ints


class Knapsacks(NamedTuple):
    """The knapsacks of one site. In each scenario, its `length` items are sorted by `ratio`.

    Attributes:
        ratio: An item's reduced cost over its demand.
        load: That of the captives and of the items before each, and `cost` their reduced cost.
        order: Room for sorting the items.
        amount: Room for their demands in `choose_core`, and for their reduced costs in `fill`.
    """

    length: Ints
    ratio: Floats
    load: Floats
    cost: Floats
    order: Ints
    amount: Floats


def new_cores(scenarios: int, sites: int, customers: int) -> Cores:
    items = np.zeros((sites, scenarios, customers), dtype=np.int64)
    return Cores(items, *np.zeros((2, sites, scenarios), dtype=np.int64))


def new_knapsacks(scenarios: int, customers: int) -> Knapsacks:
    length = np.zeros(scenarios, dtype=np.int64)
    order = np.zeros(customers, dtype=np.int64)
    ratio, load, cost = np.zeros((3, scenarios, customers + 1))
    return Knapsacks(length, ratio, load, cost, order, np.zeros(customers))


@inlined
def first_above(values: Floats, low: int, high: int, x: float) -> int:
    """The first position from `low` whose value is at least x, or else the one before `high`."""
    high -= 1
    while low < high:
        middle = (low + high) // 2
        if values[middle] >= x:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def _ratio(reduced: float, demand: float) -> float:
    if demand > 0:
        return reduced / demand
    return -WEIGHTLESS if reduced < 0 else WEIGHTLESS


@inner
def choose_core(who: Customers, u: Floats, i: int, s: int, cores: Cores, sacks: Knapsacks) -> None:
    """Write site i's captives and core in scenario s into `cores`, at its multipliers `u`.

    The core takes customers in order of reduced cost for each unit of demand, until it has more
    load than the site can use.
    """
    trip = who.trip[s, i]
    demand = who.demand[s]
    captor = who.captor[s]
    allowed = who.allowed[s, i]
    items = cores.items[i, s]
    ratio = sacks.ratio[s]
    reach = np.inf if who.fills[i] else who.reach
    sure = 0
    count = 0
    load = 0.0
    for j in range(len(u)):
        if captor[j] == i:
            items[sure] = j
            sure += 1
            load += demand[j]
        elif (demand[j] == 0 or trip[j] - u[j] < reach * demand[j]) and allowed[j]:
            ratio[count] = _ratio(trip[j] - u[j], demand[j])
            sacks.order[count] = j
            sacks.amount[count] = demand[j]
            count += 1
    sort_by(ratio, sacks.order, sacks.amount, index(0), count)
    size = 0
    while size < count and load <= CORE_LOAD * who.most_load[i]:
        items[sure + size] = sacks.order[size]
        load += sacks.amount[size]
        size += 1
    cores.sure[i, s] = sure
    cores.size[i, s] = size


@inlined
def fill(who: Customers, u: Floats, i: int, s: int, cores: Cores, sacks: Knapsacks) -> None:
    """Sort the core again at these multipliers, and write its running totals into `sacks`."""
    trip = who.trip[s, i]
    demand = who.demand[s]
    ratio = sacks.ratio[s]
    reduced = sacks.amount
    size = cores.size[i, s]
    load = 0.0
    cost = 0.0
    for j in cores.items[i, s, : cores.sure[i, s]]:
        load += demand[j]
        cost += trip[j] - u[j]
    items = cores.items[i, s, cores.sure[i, s] :]
    for t in range(size):
        j = unsigned(items[t])
        reduced[t] = trip[j] - u[j]
        ratio[t] = _ratio(reduced[t], demand[j])
    sort_by(ratio, items, reduced, index(0), size)
    # With no min_load, a customer who costs more than it earns is never worth taking.
    dearest = WEIGHTLESS if who.fills[i] else 0.0
    sacks.load[s, 0] = load
    sacks.cost[s, 0] = cost
    count = 0
    while count < size and ratio[count] < dearest:
        load += demand[unsigned(items[count])]
        cost += reduced[count]
        count += 1
        sacks.load[s, count] = load
        sacks.cost[s, count] = cost
    sacks.length[s] = count


@inlined
def items_within(sacks: Knapsacks, s: int, load: float) -> float:
    """How many items make up this load, with a fraction for the last."""
    # The load is nudged up, so that the search passes any total that equals it.
    t = first_above(sacks.load[s], 0, sacks.length[s] + 1, load * (1 + 1e-15) + 1e-300)
    if t == 0 or sacks.load[s, t] <= load:
        return float(t)
    return t - (sacks.load[s, t] - load) / (sacks.load[s, t] - sacks.load[s, t - 1])
