"""The Lagrangian subproblem: a continuous knapsack for each site, and the choice of sites.

`kernels/model.py` defines piece, room and core. An *item* is a pair in a site's knapsack, and its
*ratio* is its reduced cost for a unit of demand. docs/bounds-split.md proves the bound.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, unsigned
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN, choose_sites
from lagrangian.engine.common.kernels.sorting import sort_by
from lagrangian.engine.split.kernels.model import (
    CAPACITY_PRICE,
    COUNT_PRICE,
    EFFORT,
    LEFT,
    LIMITS,
    RIGHT,
    SLOPE,
    Model,
    Node,
    Work,
)
from lagrangian.engine.split.kernels.pieces import line_at
from ssd_models.problem.values import Floats

_SPARE = 1.2  # a site's next threshold lets in this multiple of the load that it needs
_LOOSENING = 0.95  # while a threshold lets in less, it is loosened by this factor
# A sum is off by less than this share of the sizes of its terms, which is taken off the bound.
_ROUNDING = 2e-13


@inner
def bound_at(model: Model, node: Node, work: Work, multipliers: Floats) -> float:
    """The Lagrangian bound. No multiplier may pass the limit for which the core was listed.

    It is Σ u − Σ price·limit + Σ credit·quota + the values of the best sites, which it writes into
    `work`. `multipliers` has the customers' u, the shared limits' prices, and the regions' credits.
    """
    customers = len(model.demand)
    total = 0.0
    size = 0.0
    for j in range(customers):
        work.unit_price[j] = multipliers[j] / model.demand[j]
        total += multipliers[j]
        size += abs(multipliers[j])
    for r in range(LIMITS):
        total -= multipliers[customers + r] * model.limit[r]
        size += multipliers[customers + r] * model.limit[r]
    for i in range(len(node.status)):
        work.value[i] = np.inf
        if work.room[i] >= 0:
            _price_site(model, work, multipliers, i)
    for r in range(len(node.quota)):
        credit = multipliers[customers + LIMITS + r]
        if credit > 0:
            total += credit * node.quota[r]
            for i in range(len(node.status)):
                work.value[i] -= credit * index(node.regions[r, i])
    of_sites = _choose_by_capacity(model, node, work)
    work.totals[COUNT_PRICE] = 0.0
    if of_sites < np.inf and (node.site_count[0] > 0 or node.site_count[1] < len(node.status)):
        of_sites = _choose_by_count(node, work, of_sites)
    work.totals[EFFORT] += 5 * customers + 30 * len(node.status) + 2 * work.start[len(node.status)]
    return total + of_sites - _ROUNDING * size


@inlined
def _price_site(model: Model, work: Work, multipliers: Floats, i: int) -> None:
    """Set site i's value: the least of a piece's line plus reduced costs, in order of ratio.

    The true cost never falls with the load, so no load beyond those who gain can be better.
    """
    first = work.start[i]
    end = _list_items(model, work, i)
    demand = model.demand
    customer = work.customer
    ratio = work.ratio
    best = np.inf
    # The items before `reached` have the load `base` and the reduced cost `gained`.
    reached = first
    base = 0.0
    gained = 0.0
    for k in range(work.piece_start[i], work.piece_start[i + 1]):
        left = work.pieces[k, LEFT]
        while reached < end and base + demand[customer[reached]] <= left:
            base += demand[customer[reached]]
            gained += demand[customer[reached]] * ratio[reached]
            reached += 1
        if reached == end and base < left:
            break
        right = work.pieces[k, RIGHT]
        slope = work.pieces[k, SLOPE]
        p = reached
        load = base
        cost = gained
        while p < end:
            item = unsigned(p)
            amount = demand[customer[item]]
            # An item that pays for its load fills the piece. Any other only helps to reach it.
            stop = right if ratio[item] + slope < 0 else left
            if load + amount > stop:
                if stop > load:
                    cost += (stop - load) * ratio[item]
                    load = stop
                break
            load += amount
            cost += amount * ratio[item]
            p += 1
        cost += line_at(model, work, multipliers, k, load)
        work.totals[EFFORT] += 8
        if cost < best:
            best = cost
            work.load[i] = load
            work.piece[i] = k
    work.value[i] = best


@inlined
def _list_items(model: Model, work: Work, i: int) -> int:
    """Put first, in order, the pairs that site i may want. Returns their end.

    Those are the ones that gain, as far as they fit, and others until it has its least load. The
    threshold of the last trial mostly finds them with few to spare.
    """
    first = work.start[i]
    room = work.room[i]
    least = model.least_load[i]
    threshold = work.threshold[i]
    end = _gather(work, i, first, threshold)
    load = _demand_of(model, work, first, end)
    if threshold < 0 and load < room:
        end = _gather(work, i, end, 0.0)
        load = _demand_of(model, work, first, end)
    if load < least:
        end = _gather(work, i, end, np.inf)
    sort_by(work.ratio, work.customer, work.price, first, end)
    work.totals[EFFORT] += 12 * (end - first)
    work.threshold[i] = _next_threshold(model, work, i, end)
    return end


@inlined
def _next_threshold(model: Model, work: Work, i: int, end: int) -> float:
    """The ratio at which site i's sorted items have a little more load than it needs."""
    load = 0.0
    for p in range(work.start[i] + 1, end):
        load += model.demand[work.customer[unsigned(p - 1)]]
        ratio = work.ratio[unsigned(p)]
        needed = work.room[i] if ratio < 0 else model.least_load[i]
        if load > _SPARE * needed:
            return ratio
    threshold = work.threshold[i]
    return threshold * _LOOSENING if threshold < 0 else threshold / _LOOSENING


@inlined
def _gather(work: Work, i: int, end: int, threshold: float) -> int:
    """Move site i's later pairs with a ratio below `threshold` to `end`. Returns the new end."""
    customer = work.customer
    price = work.price
    for place in range(end, work.start[i + 1]):
        p = unsigned(place)
        j = customer[p]
        cost = price[p]
        ratio = cost - work.unit_price[j]
        if ratio < threshold:
            front = unsigned(end)
            customer[p] = customer[front]
            price[p] = price[front]
            customer[front] = j
            price[front] = cost
            work.ratio[front] = ratio
            end += 1
    return end


@inlined
def _demand_of(model: Model, work: Work, first: int, end: int) -> float:
    total = 0.0
    for p in range(first, end):
        total += model.demand[work.customer[p]]
    return total


@inlined
def _choose_by_capacity(model: Model, node: Node, work: Work) -> float:
    """The least value of sites that can carry the required demand, the last opening in part."""
    total = 0.0
    lacking = model.required
    count = 0
    for i in range(len(node.status)):
        value = work.value[i]
        work.opening[i] = 0.0
        if node.status[i] == OPEN or value < 0:
            work.opening[i] = 1.0
            total += value
            lacking -= work.room[i]
        elif value < np.inf and work.room[i] > 0:
            work.candidate[count] = i
            work.candidate_ratio[count] = value / work.room[i]
            work.candidate_room[count] = work.room[i]
            count += 1
    work.totals[CAPACITY_PRICE] = 0.0
    if lacking <= 0:
        return total
    sort_by(work.candidate_ratio, work.candidate, work.candidate_room, index(0), count)
    for place in range(count):
        taken = min(work.candidate_room[place], lacking)
        work.opening[work.candidate[place]] = taken / work.candidate_room[place]
        work.totals[CAPACITY_PRICE] = work.candidate_ratio[place]
        total += taken * work.candidate_ratio[place]
        lacking -= taken
        if lacking <= 0:
            return total
    return np.inf


@inlined
def _choose_by_count(node: Node, work: Work, by_capacity: float) -> float:
    """Take the best sites within the limits on their number instead, if that proves more."""
    total = choose_sites(
        node.status, work.value, node.site_count[0], node.site_count[1], work.order, work.chosen
    )
    if total <= by_capacity:
        return by_capacity
    dearest_taken = 0.0
    cheapest_left = 0.0
    for i in range(len(node.status)):
        work.opening[i] = 1.0 if work.chosen[i] else 0.0
        if node.status[i] == FREE and work.chosen[i]:
            dearest_taken = max(dearest_taken, work.value[i])
        elif node.status[i] != CLOSED and not work.chosen[i]:
            cheapest_left = min(cheapest_left, work.value[i])
    work.totals[CAPACITY_PRICE] = 0.0
    work.totals[COUNT_PRICE] = dearest_taken + cheapest_left  # one of them is zero
    return total
