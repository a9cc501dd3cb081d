"""Reduced-cost fixing: ruling out the sites and pairs that the multipliers show to be too dear.

Statements 17 and 31 of docs/bounds-engine.md prove the tests. `model.py` defines the arrays.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, merged
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.limited.kernels.dual.items import gather
from lagrangian.engine.limited.kernels.dual.knapsack import (
    CELL_BOUND,
    EFFORT,
    LEFT,
    RIGHT,
    SLOPE,
    Knapsack,
    cost_in_cell,
    fill_cells,
)
from lagrangian.engine.limited.kernels.dual.model import PRUNED, Model, Node, Work
from lagrangian.engine.limited.kernels.dual.pricing import (
    choose_with_room,
    price_sites,
    with_multipliers,
)
from lagrangian.engine.limited.kernels.dual.whole_loads import pack_site
from ssd_models.problem.values import Floats

# With more items than this in a site's knapsack, it is not solved again for each pair.
_MOST_EXACT_ITEMS = 40


@merged
def fix(model: Model, node: Node, work: Work, cutoff: float, tolerance: float) -> int:
    """Rule out each choice of a site, and each pair, that alone lifts the bound to `cutoff`.

    Pairs are marked `dropped`. Returns how many were ruled out, and lowers the PRUNED total to
    the least of their bounds.
    """
    u, status = work.multipliers.u, node.status
    sites = len(status)
    for i in range(sites):
        work.site_flags[i] = True
    price_sites(model, node, work, u, work.site_flags, np.bool_(False), tolerance)
    of_sites = choose_with_room(model, node, work, work.chosen)
    bound = with_multipliers(model, node, work, u, of_sites)
    without_sites = with_multipliers(model, node, work, u, 0.0)

    decided = work.exact  # reused to mark sites, fixed last so that each test sees the same node
    ruled_out = 0
    for i in range(sites):
        decided[i] = False
        if_open = bound
        if status[i] == FREE:  # bound the node with the opposite choice for this site
            status[i] = CLOSED if work.chosen[i] else OPEN
            of_sites = choose_with_room(model, node, work, work.site_flags)
            status[i] = FREE
            work.knapsack.counters[EFFORT] += 4 * sites
            if_flipped = max(bound, without_sites + of_sites * (1 - 1e-12 * np.sign(of_sites)))
            if not work.chosen[i]:
                if_open = if_flipped
            if if_flipped >= cutoff:
                decided[i] = True
                work.totals[PRUNED] = min(work.totals[PRUNED], if_flipped)
                ruled_out += 1
        if status[i] != CLOSED and if_open < cutoff:
            others = if_open - work.value[i] - 1e-12 * abs(work.value[i])
            ruled_out += _fix_pairs(model, node, work, i, others, cutoff)
    for i in range(sites):
        if decided[i]:
            status[i] = OPEN if work.chosen[i] else CLOSED
    for p in range(work.start[sites], work.start[sites + 1]):  # the outside options
        if_taken = bound + work.cost[p] - u[work.customer[p]]
        if if_taken >= cutoff:
            _drop(work, p, if_taken)
            ruled_out += 1
    return ruled_out


@inlined
def _drop(work: Work, p: int, bound: float) -> None:
    work.dropped[work.pair[p]] = True
    work.totals[PRUNED] = min(work.totals[PRUNED], bound)


@inner
def _fix_pairs(model: Model, node: Node, work: Work, i: int, others: float, cutoff: float) -> int:
    """Drop site i's pairs that lift the bound to `cutoff`, and return their number.

    `others` is the bound with site i open, less the site's own value.
    """
    u, knapsack = work.multipliers.u, work.knapsack
    start = work.start[i]
    count, first_cell, by_table = gather(model, node, work, u, i)
    cells = work.cells[first_cell : work.cell_start[i + 1]]
    rising = node.low[i] <= work.base[i]
    knapsack.counters[EFFORT] += 4 * (work.start[i + 1] - start)
    price, value_at_price = 0.0, -np.inf
    if not by_table:
        price, value_at_price = _price_load(cells, work.base[i], knapsack, count)
    ruled_out = 0
    for p in range(start, work.start[i + 1]):
        demand = model.demand[work.customer[p]]
        reduced = work.cost[p] - u[work.customer[p]]
        # First try two quick bounds on the designs that use this pair.
        if_taken = others + work.value[i]
        if rising:  # one more customer then never makes the others cheaper to serve
            if_taken += reduced
        at_price = value_at_price + reduced + price * demand - 1e-12 * abs(reduced)
        if_taken = max(if_taken, others - work.credit[i] + at_price)
        if if_taken < cutoff and count <= _MOST_EXACT_ITEMS:
            # Pack the site again, with this customer in its base load and not among its items.
            item = index(-1)
            if reduced < 0 or not rising:
                for k in range(count):
                    item = k if knapsack.name[k] == p else item
            if item >= 0:
                if _is_picked(work, i, p):
                    continue
                knapsack.weight[item] = knapsack.reduced[item] = 0.0
            base = work.base[i] + demand
            value_to_drop = cutoff - others - reduced + work.credit[i]
            if_taken = pack_site(
                cells, base, model.unit, knapsack, count, by_table, rising, value_to_drop, 0.0
            )
            if_taken += others + reduced - work.credit[i]
            if item >= 0:
                knapsack.weight[item] = demand
                knapsack.reduced[item] = reduced
        if if_taken >= cutoff:
            _drop(work, p, if_taken)
            ruled_out += 1
    return ruled_out


@inner
def _price_load(cells: Floats, base: float, knapsack: Knapsack, count: int) -> tuple[float, float]:
    """A price of load, and a bound on the site's value in which it may buy load at that price.

    The bound holds for any price that is not negative. With one more customer it rises by the
    reduced cost and the price of the demand. The price is that of the best fractional filling.
    """
    fill_cells(cells, base, knapsack, count)
    best = 0
    for c in range(len(cells)):
        if knapsack.by_cell[CELL_BOUND, c] < knapsack.by_cell[CELL_BOUND, best]:
            best = c
    price = max(cells[best, SLOPE], 0.0)
    if knapsack.by_cell[CELL_BOUND, best] < np.inf and knapsack.break_at[best] < count:
        price = max(price, -knapsack.rate[knapsack.break_at[best]])

    bound = np.inf
    for c in range(len(cells)):
        for load in (cells[c, LEFT], cells[c, RIGHT]):
            bound = min(bound, cost_in_cell(cells, c, load) - price * (load - base))
    size = abs(bound) + price * cells[len(cells) - 1, RIGHT]  # of the terms, for their rounding
    for k in range(count):
        bound += min(knapsack.reduced[k] + price * knapsack.weight[k], 0.0)
        size += abs(knapsack.reduced[k])
    return price, bound - 1e-12 * size


@inlined
def _is_picked(work: Work, i: int, p: int) -> bool:
    picked = False
    for k in range(work.picks[i]):
        picked |= work.picked[work.start[i] + k] == p
    return picked
