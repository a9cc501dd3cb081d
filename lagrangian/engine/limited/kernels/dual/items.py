"""Listing the customers that a site might take, as the items of its knapsack.

An item's *rate* is its reduced cost per unit of demand. A site *needs load* if its settled
customers fall short of its least load. See statement 28 of docs/bounds-engine.md.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, unsigned
from lagrangian.engine.limited.kernels.dual.knapsack import (
    BUDGET,
    LEFT,
    RIGHT,
    SLOPE,
    VALUE,
    sort_items,
)
from lagrangian.engine.limited.kernels.dual.model import Model, Node, Work
from lagrangian.engine.limited.kernels.dual.sizes import price_cells
from lagrangian.engine.limited.kernels.dual.whole_loads import MOST_ITEMS, MOST_LOAD, is_flat
from ssd_models.problem.values import Floats

# Up to this many entries, a table by whole loads is quicker than sorting and searching.
_TABLE_ENTRIES = 8000
# The same limit at a flat site (see `whole_loads.py`), whose sorted items need only a small table.
_FLAT_TABLE_ENTRIES = 2000
# A site that needs load lists all its customers if they number at most this and its state budget.
# Artificial load, which would stand for the rest, gives a weak bound where demands are alike.
_FEW_CUSTOMERS = 400
# Otherwise it lists this many times the load that it lacks.
_SURPLUS_LOAD = 1.25
_SPARE_CUSTOMERS = 4  # at least this many of those have a positive reduced cost
# A geometric search finds the rate that lists that much load.
_RATE_DECAY = 0.9  # the first try, as a share of the last rate
_RATE_GROWTH = 1.3
_RATE_STEPS = 100


@inlined
def gather(
    model: Model, node: Node, work: Work, u: Floats, i: int, may_tabulate: bool = True
) -> tuple[int, int, bool]:
    """Put the customers that site i might take into the knapsack.

    Returns their count, the site's first cell, and whether to pack by a table of whole loads. If
    not, they are sorted. Only a site that needs load can gain from a positive reduced cost. It
    lists those up to some rate, and artificial load at that rate stands for the rest.
    """
    knapsack, demand = work.knapsack, model.demand
    start, stop = work.start[i], work.stop[i]
    if len(model.limit):
        price_cells(model, node, work, u, i)

    # A site that needs load gets an extra first cell, in which it buys what it lacks.
    first_cell = work.cell_start[i] + 1
    lacking = node.low[i] - work.base[i]
    most_rate = 0.0
    if lacking > 0:
        few = stop - start <= min(knapsack.counters[BUDGET], _FEW_CUSTOMERS)
        most_rate = np.inf if few else _rate_to_fill(demand, work, u, i, lacking)
        price = min(most_rate, model.artificial_price)
        if price < np.inf:
            first_cell -= 1
            work.cells[first_cell, LEFT] = work.base[i]
            work.cells[first_cell, RIGHT] = node.low[i]
            work.cells[first_cell, VALUE] = work.cells[first_cell + 1, VALUE] + price * lacking
            work.cells[first_cell, SLOPE] = -price

    # List the wanted pairs. Each is written down, but only a wanted one advances the count.
    listed = unsigned(0)
    for p in range(unsigned(start), unsigned(stop)):
        knapsack.name[listed] = p
        listed += unsigned(_is_wanted(work.cost[p], u, demand, work.customer[p], most_rate))
    count = index(listed)

    # Use a table by whole loads only if it would be small.
    span = node.high[i] - work.base[i]
    by_table = may_tabulate and span < MOST_LOAD * model.unit and count <= MOST_ITEMS
    if by_table and is_flat(work.cells[first_cell : work.cell_start[i + 1]], work.base[i]):
        excess = -span
        for k in range(count):
            excess += demand[work.customer[knapsack.name[k]]]
        by_table = count * min(span, excess) < _FLAT_TABLE_ENTRIES * model.unit
    elif by_table:
        by_table = count * span < _TABLE_ENTRIES * model.unit

    if not by_table:
        for k in range(count):
            j = work.customer[knapsack.name[k]]
            knapsack.rate[k] = (work.cost[knapsack.name[k]] - u[j]) / (demand[j] + 1e-100)
        sort_items(knapsack, count)
    for k in range(count):
        j = work.customer[knapsack.name[k]]
        knapsack.weight[k] = demand[j]
        knapsack.reduced[k] = work.cost[knapsack.name[k]] - u[j]
    return count, first_cell, by_table


@inlined
def _is_wanted(cost: float, u: Floats, demand: Floats, j: int, most_rate: float) -> bool:
    return cost < u[j] or (most_rate > 0 and cost - u[j] < most_rate * demand[j])


@inner
def _rate_to_fill(demand: Floats, work: Work, u: Floats, i: int, lacking: float) -> float:
    """A positive rate below which site i has more than enough load to choose from."""
    rate = work.fill_rate[i] * _RATE_DECAY
    for _ in range(_RATE_STEPS):
        load = 0.0
        dear = 0
        next_rate = np.inf
        for p in range(work.start[i], work.stop[i]):
            amount = demand[work.customer[p]]
            reduced = work.cost[p] - u[work.customer[p]]
            if reduced < rate * amount:
                load += amount
                dear += index(reduced >= 0)
            elif amount > 0:
                next_rate = min(next_rate, reduced / amount)
        if (load > _SURPLUS_LOAD * lacking and dear >= _SPARE_CUSTOMERS) or next_rate == np.inf:
            work.fill_rate[i] = rate
            return next_rate
        rate = _RATE_GROWTH * max(rate, next_rate) + 1e-100
    return np.inf
