"""The Lagrangian subproblem: a knapsack for each site, and then the choice of sites.

A site's *value* is the least, over sets of customers, of its cost at their load plus their reduced
costs. The bound is Σ u over customers + Σ value over the chosen sites, plus constants for settled
customers, regions and shared limits (statements 28 and 30 of docs/bounds-engine.md). `model.py`
defines the arrays.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, unsigned
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, choose_sites
from lagrangian.engine.limited.kernels.dual.items import gather
from lagrangian.engine.limited.kernels.dual.knapsack import (
    BUDGET,
    CELL_BOUND,
    COST,
    EFFORT,
    LOAD,
    RIGHT,
    fill_in_part,
    pack,
    sort_items,
)
from lagrangian.engine.limited.kernels.dual.model import (
    DEPTH,
    DRIFT,
    EDGE,
    FEWEST,
    MOST,
    ON_CORE,
    RATE,
    REGION_SIZE,
    REGION_TERM,
    SETTLED_COST,
    SHORTFALL,
    SKIPPED,
    Model,
    Node,
    Work,
)
from lagrangian.engine.limited.kernels.dual.sizes import price_of_limits
from lagrangian.engine.limited.kernels.dual.whole_loads import pack_site
from ssd_models.problem.values import Flags, Floats


@inner
def bound_at(model: Model, node: Node, work: Work, u: Floats, tolerance: float) -> float:
    """The Lagrangian bound. A site's knapsack is solved exactly only once the site is chosen."""
    # Numba would compile the pricing once for each literal True or False.
    price_sites(model, node, work, u, work.chosen, np.bool_(False), tolerance)
    total = choose_with_room(model, node, work, work.chosen)
    while price_sites(model, node, work, u, work.chosen, np.bool_(True), tolerance):
        total = choose_with_room(model, node, work, work.chosen)
    return with_multipliers(model, node, work, u, total)


@inner
def with_multipliers(model: Model, node: Node, work: Work, u: Floats, total: float) -> float:
    """The bound, given the total value of the sites, less more than rounding can have added."""
    if total == np.inf:
        return total
    size = abs(total) + work.totals[SETTLED_COST] + work.totals[REGION_SIZE]
    for j in range(len(model.demand)):
        total += min(u[j], work.multipliers.high[j])
        size += abs(u[j])
    owed, owed_size = price_of_limits(model, node, work, u)
    total += work.totals[SETTLED_COST] + work.totals[REGION_TERM]
    return total - owed - 1e-12 * (size + owed_size)


@inner
def price_sites(
    model: Model,
    node: Node,
    work: Work,
    u: Floats,
    exact: Flags,
    again: np.bool_,
    tolerance: float,
) -> bool:
    """Set each site's value and what it takes. Where not `exact`, the value is a fractional bound.

    With `again`, only the sites that are now to be exact are priced. Returns if any value rose.
    """
    knapsack = work.knapsack
    rose = False
    for i in range(len(exact)):
        if again and (work.exact[i] or not exact[i]):
            continue
        work.picks[i] = 0
        if work.core[SKIPPED, i] and not exact[i]:
            work.exact[i] = False
            continue
        if node.status[i] == CLOSED or work.cell_start[i + 1] == work.cell_start[i] + 1:
            work.exact[i] = True
            work.value[i] = np.inf
            continue
        while True:  # a site that has outgrown its core is gathered again, from all its pairs
            count, first_cell, by_table = gather(model, node, work, u, i)
            if work.stop[i] == work.start[i + 1] or not _has_outgrown_core(work, i, count):
                break
            work.stop[i] = work.start[i + 1]
        # Solve the knapsack. With nothing to search below, only its fractional bound is found.
        cells = work.cells[first_cell : work.cell_start[i + 1]]
        rising = node.low[i] <= work.base[i]
        search_below = np.inf if exact[i] else -np.inf
        if model.divisible:
            work.untaken[i] = fill_in_part(cells, work.base[i], knapsack, count)
            value = knapsack.found[COST]
        else:
            value = pack_site(
                cells,
                work.base[i],
                model.unit,
                knapsack,
                count,
                by_table,
                rising,
                search_below,
                tolerance,
            )
        work.core[SHORTFALL, i] = knapsack.found[COST] - value
        work.exact[i] = exact[i] or work.core[SHORTFALL, i] <= tolerance
        value -= work.credit[i]
        if value > work.value[i]:
            rose = True
        work.value[i] = value
        work.load[i] = knapsack.found[LOAD]

        picked = work.picked[work.start[i] :]
        picks = unsigned(0)
        for k in range(count):
            picked[picks] = knapsack.name[k]
            picks += unsigned(knapsack.take[k])
        work.picks[i] = picks
        pairs = work.stop[i] - work.start[i]
        knapsack.counters[EFFORT] += pairs + 16 * count + 5 * len(cells) + 200
        if not work.totals[ON_CORE]:
            _note_depth(work, i, count, 0 if by_table else len(cells))
    return rose


@inlined
def _has_outgrown_core(work: Work, i: int, count: int) -> bool:
    """Whether site i has too few items that are cheaper than the customers outside its core."""
    edge = work.core[EDGE, i]
    cheaper = 0
    for k in range(count):
        cheaper += index(work.knapsack.reduced[k] < edge * work.knapsack.weight[k])
    return edge < 0 and cheaper < work.core[DEPTH, i]


@inlined
def _note_depth(work: Work, i: int, count: int, filled_cells: int) -> None:
    """Record the DEPTH and RATE of the customers that site i needs for its nearly best cells."""
    knapsack = work.knapsack
    nearly_best = min(work.value[i] + work.credit[i] + 2 * work.totals[DRIFT], 1e300)
    depth = work.picks[i]
    for c in range(filled_cells):
        if knapsack.by_cell[CELL_BOUND, c] <= nearly_best:
            depth = max(depth, knapsack.break_at[c])
    rate = -np.inf
    for k in range(count):
        needed = knapsack.take[k] or (filled_cells > 0 and k < depth)
        if needed and knapsack.weight[k] > 0:
            rate = max(rate, knapsack.reduced[k] / knapsack.weight[k])
    work.core[DEPTH, i] = depth
    work.core[RATE, i] = rate if rate > -np.inf else 0.0


@inner
def choose_with_room(model: Model, node: Node, work: Work, chosen: Flags) -> float:
    """Mark as `chosen` the best sites that may open and carry the demand. Returns their value.

    The limits on their number and the need for room are imposed separately, and the higher counts.
    """
    status, value, knapsack = node.status, work.value, work.knapsack
    fewest, most = index(work.totals[FEWEST]), index(work.totals[MOST])
    by_count = choose_sites(status, value, fewest, most, work.order, chosen)
    carried = 0.0
    for i in range(len(value)):
        carried += work.room[i] if chosen[i] else 0.0
    if carried >= model.required or by_count == np.inf:
        return by_count

    # Open every site. A knapsack then closes those that save most within the capacity to spare.
    by_room = size = 0.0
    spare = -model.required
    count = index(0)
    for i in range(len(value)):
        if status[i] != CLOSED and value[i] < np.inf:
            by_room += value[i]
            size += abs(value[i])
            spare += work.room[i]
            if status[i] == FREE and value[i] > 0:
                knapsack.rate[count] = -value[i] / work.room[i]
                knapsack.name[count] = i
                count += 1
    if spare < 0:
        return np.inf
    sort_items(knapsack, count)
    for k in range(count):
        knapsack.weight[k] = work.room[knapsack.name[k]]
        knapsack.reduced[k] = -value[knapsack.name[k]]
    free_cell = work.cells[len(work.cells) - 1 :]
    free_cell[0, RIGHT] = spare * (1 + 1e-12)
    budget = knapsack.counters[BUDGET]
    knapsack.counters[BUDGET] = np.inf  # all sites hang on this one search
    by_room += pack(free_cell, 0.0, knapsack, count, np.bool_(True), np.inf, 0.0) - 1e-14 * size
    knapsack.counters[BUDGET] = budget
    if by_room <= by_count:
        return by_count
    for i in range(len(value)):
        chosen[i] = status[i] != CLOSED and value[i] < np.inf
    for k in range(count):
        chosen[knapsack.name[k]] = not knapsack.take[k]
    return by_room
