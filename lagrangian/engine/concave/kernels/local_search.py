"""Local search over designs: reassign, then open, close and swap sites, greedily or at random.

Each open site is priced by one of its lines. A line is never below the site's cost, so a move
that gains under those prices gains at least as much in the model.
"""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, kernel, unsigned
from lagrangian.engine.common.kernels.random_numbers import below, uniform
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OUTSIDE
from lagrangian.engine.concave.kernels.model import Model
from ssd_models.problem.values import Flags, Floats, Ints

# Customers and lines are chosen in turn at most this many times. A few turns nearly always do.
MOST_REASSIGNMENTS = 20
_STALE = -2  # in `Solution.cheapest_to_close`: the site has to be found again


class Solution(NamedTuple):
    """A design of the model, with each customer's best and second-best choice.

    The last entry of `load`, `loss` and `regain` belongs to the outside option, whose index is −1.

    Attributes:
        line: The line that each open site pays by.
        site: Each customer's best choice, at its `cost`. The next is its `second_site`.
        price: The slope of each open site's line.
        loss: What each site's customers would pay extra if it closed.
        regain: How much of that `loss` they would avoid if the site being tried opened.
        near: The places, in the tried site's list, of customers who may rank it first or second.
        cheapest_to_close: One entry: the free open site whose closing loses least, or _STALE.
    """

    opened: Flags
    line: Ints
    price: Floats
    site: Ints
    cost: Floats
    second_site: Ints
    second_cost: Floats
    load: Floats
    loss: Floats
    regain: Floats
    near: Ints
    cheapest_to_close: Ints


def blank_solution(sites: int, customers: int) -> Solution:
    return Solution(
        opened=np.zeros(sites, dtype=bool),
        line=np.zeros(sites, dtype=np.int64),
        price=np.zeros(sites),
        site=np.empty(customers, dtype=np.int64),
        cost=np.empty(customers),
        second_site=np.empty(customers, dtype=np.int64),
        second_cost=np.empty(customers),
        load=np.zeros(sites + 1),
        loss=np.zeros(sites + 1),
        regain=np.zeros(sites + 1),
        near=np.empty(customers + 1, dtype=np.uint32),
        cheapest_to_close=np.full(1, _STALE),
    )


@kernel
def reassign(model: Model, solution: Solution, tolerance: float) -> float:
    """Send customers to their cheapest sites, and sites to their least lines, until stable.

    Returns the cost of the design.
    """
    opened, line, price, site, cost, second_site, second_cost, load, loss, _, _, _ = solution
    solution.cheapest_to_close[0] = _STALE
    total = 0.0
    for _ in range(MOST_REASSIGNMENTS):
        for j in range(len(site)):
            site[j] = second_site[j] = OUTSIDE
            cost[j] = second_cost[j] = model.outside[j]
        for i in range(len(opened)):
            if opened[i]:
                price[i] = model.slope[i, line[i]]
                _open(model, solution, i)
        for i in range(len(load)):
            load[i] = loss[i] = 0.0
        total = saved = 0.0
        for j in range(len(site)):
            load[site[j]] += model.demand[j]
            loss[site[j]] += second_cost[j] - cost[j]
            total += cost[j]
        for i in range(len(opened)):
            if opened[i]:
                best = line_at(model.reach, i, load[i])
                change = model.intercept[i, best] - model.intercept[i, line[i]]
                change += (model.slope[i, best] - price[i]) * load[i]
                total += model.intercept[i, line[i]] + min(change, 0.0)
                if change < 0:
                    line[i] = best
                    saved -= change
        if saved <= tolerance * total:
            break
    return total


@inner
def line_at(reach: Floats, i: int, load: float) -> int:
    """The least line of site i at this load, by binary search."""
    line = 0
    span = reach.shape[1]
    while span > 1:
        half = span // 2
        line += half if reach[i, line + half - 1] < load else 0
        span -= half
    return line


@kernel
def move_sites(model: Model, status: Ints, solution: Solution, least_gain: float) -> int:
    """Try once to close, open or swap in each free site. Returns the number of moves made."""
    count = _count_open(solution)
    moves = 0
    for i in range(len(status)):
        gain, count = _try_site(model, status, solution, i, count, least_gain)
        if gain > least_gain:
            moves += 1
    return moves


@kernel
def anneal(
    model: Model,
    status: Ints,
    solution: Solution,
    temperature: float,
    tries: int,
    random: Ints,
    best: Flags,
) -> float:
    """Simulated annealing: take a move that loses x with probability exp(−x / temperature).

    The cheapest open set on the way goes into `best`. Returns what it gains on the start.
    """
    count = _count_open(solution)
    gained = most_gained = 0.0
    for i in range(len(status)):
        best[i] = solution.opened[i]
    for _ in range(tries):
        site = below(random, len(status))
        least_gain = temperature * math.log(uniform(random))
        gain, count = _try_site(model, status, solution, site, count, least_gain)
        if gain > least_gain:
            gained += gain
        if gained > most_gained + 1e-9 * temperature:
            most_gained = gained
            for i in range(len(status)):
                best[i] = solution.opened[i]
    return most_gained


@inlined
def _count_open(solution: Solution) -> int:
    count = 0
    for opened in solution.opened:
        count += index(opened)
    return count


@inner
def _try_site(
    model: Model, status: Ints, solution: Solution, i: int, count: int, least_gain: float
) -> tuple[float, int]:
    """Make site i's best move if it gains over `least_gain`. Returns the gain and the new count."""
    if status[i] == CLOSED or solution.opened[i]:
        if status[i] != FREE or count <= model.min_sites:
            return -np.inf, count
        gain = model.intercept[i, solution.line[i]] - solution.loss[i]
        if gain > least_gain:
            _close(model, solution, i)
            count -= 1
        return gain, count

    gain, near_count = _gain_of_opening(model, solution, i)
    alone = gain if count < model.max_sites else -np.inf
    gain, leaving = _best_swap(model, status, solution, i, near_count, gain, alone)
    if gain > least_gain:
        _open(model, solution, i)
        if leaving == OUTSIDE:
            count += 1
        else:
            _close(model, solution, index(leaving))
    return gain, count


@inlined
def _gain_of_opening(model: Model, solution: Solution, i: int) -> tuple[float, int]:
    """Estimate the gain of opening site i, and return it with the number of customers in `near`.

    It gives the site a line, and fills in `near` and `regain`.
    """
    _, line, price, site, cost, _, second_cost, load, _, regain, near, _ = solution
    customers = model.site_customer[model.site_start[i] : model.site_start[i + 1]]
    costs = model.site_cost[model.site_start[i] : model.site_start[i + 1]]
    lines = model.slope.shape[1]
    flattest = model.slope[i, lines - 1]
    count = unsigned(0)
    for p in range(len(customers)):  # a filter with no branch
        j = customers[p]
        near[count] = p
        count += unsigned(costs[p] + flattest * model.demand[j] < second_cost[j])

    # Price the site at the load that it draws at its lowest price, or its main rival's if more.
    drawn, rival, most_saving = 0.0, OUTSIDE, -np.inf
    if lines > 1:
        for p in near[:count]:
            j = customers[p]
            saving = cost[j] - costs[p] - flattest * model.demand[j]
            drawn += model.demand[j] * (saving > 0)  # a branch would often be mispredicted
            if saving > most_saving:
                rival, most_saving = site[j], saving
    load[i] = drawn if rival == OUTSIDE else max(drawn, load[rival])
    line[i] = line_at(model.reach, i, load[i])
    price[i] = model.slope[i, line[i]]

    gain = -model.intercept[i, line[i]]
    for p in near[:count]:
        j = customers[p]
        offer = costs[p] + price[i] * model.demand[j]
        gain += max(cost[j] - offer, 0.0)
        regain[site[j]] += max(second_cost[j] - max(offer, cost[j]), 0.0)
    return gain, index(count)


@inlined
def _best_swap(
    model: Model,
    status: Ints,
    solution: Solution,
    i: int,
    near_count: int,
    opening_gain: float,
    best: float,
) -> tuple[float, int]:
    """The gain of opening site i, and the site that is best closed for it, or OUTSIDE for none.

    A swap has to beat the gain `best`. It clears `regain`.
    """
    opened, regain = solution.opened, solution.regain
    customers = model.site_customer[model.site_start[i] : model.site_start[i + 1]]
    # Among many sites, only those that lose customers to it, or the cheapest to close, can be best.
    try_all = near_count >= len(opened)
    if not try_all and solution.cheapest_to_close[0] == _STALE:
        solution.cheapest_to_close[0] = _cheapest_to_close(model, status, solution)
    leaving = OUTSIDE
    for n in range(len(opened) if try_all else near_count + 1):
        if try_all:
            other = n
        elif n < near_count:
            other = solution.site[customers[solution.near[n]]]
        else:
            other = solution.cheapest_to_close[0]
        if other != OUTSIDE and opened[other] and status[other] == FREE:
            saved = model.intercept[other, solution.line[other]]
            gain = opening_gain + saved - solution.loss[other] + regain[other]
            if gain > best:
                best, leaving = gain, other
        regain[other] = 0.0
    return best, leaving


@inner
def _cheapest_to_close(model: Model, status: Ints, solution: Solution) -> int:
    """The free open site whose closing loses least, or OUTSIDE."""
    site, most_gain = OUTSIDE, -np.inf
    for i in range(len(status)):
        if solution.opened[i] and status[i] == FREE:
            gain = model.intercept[i, solution.line[i]] - solution.loss[i]
            if gain > most_gain:
                site, most_gain = i, gain
    return site


@inner
def _open(model: Model, solution: Solution, i: int) -> None:
    """Open site i, and update the best and second-best choices of its customers."""
    opened, _, price, site, cost, second_site, second_cost, _, loss, _, _, _ = solution
    opened[i] = True
    solution.cheapest_to_close[0] = _STALE
    for p in range(model.site_start[i], model.site_start[i + 1]):
        j = model.site_customer[p]
        offer = model.site_cost[p] + price[i] * model.demand[j]
        if offer < second_cost[j] or offer <= cost[j]:
            loss[site[j]] -= second_cost[j] - cost[j]
            if offer < cost[j] or (offer == cost[j] and site[j] == OUTSIDE):
                second_site[j], second_cost[j] = site[j], cost[j]
                site[j], cost[j] = i, offer
            else:
                second_site[j], second_cost[j] = i, offer
            loss[site[j]] += second_cost[j] - cost[j]


@inner
def _close(model: Model, solution: Solution, i: int) -> None:
    """Close site i, and let the customers who had it as a choice choose again."""
    opened, _, price, site, cost, second_site, second_cost, _, loss, _, _, _ = solution
    opened[i] = False
    solution.cheapest_to_close[0] = _STALE
    for p in range(model.site_start[i], model.site_start[i + 1]):
        j = model.site_customer[p]
        if site[j] != i and second_site[j] != i:
            continue
        loss[site[j]] -= second_cost[j] - cost[j]
        if site[j] == i:
            site[j], cost[j] = second_site[j], second_cost[j]
        second_site[j], second_cost[j] = OUTSIDE, model.outside[j]
        for q in range(model.customer_start[j], model.customer_start[j + 1]):
            other = model.customer_site[q]
            if opened[other] and other != site[j]:
                offer = model.customer_cost[q] + price[other] * model.demand[j]
                if offer < second_cost[j]:
                    second_site[j], second_cost[j] = other, offer
        loss[site[j]] += second_cost[j] - cost[j]
