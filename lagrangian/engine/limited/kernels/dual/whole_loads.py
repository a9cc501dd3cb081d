"""The knapsack by a table of loads, where every load is a whole multiple of one unit.

A site is *flat* if it costs the same at every load that it may still take, as in the classical
capacitated problems. Its knapsack is the 0-1 one, in which every item is wanted. So it is solved by
shedding the excess at the least loss, and the table is only as wide as that excess. A *core* is
here the few items that such a table holds. `knapsack.py` defines cells and the break item.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, unsigned
from lagrangian.engine.common.kernels.vectors import fill, take_cheaper
from lagrangian.engine.limited.kernels.dual.knapsack import (
    CELL_BOUND,
    COST,
    EFFORT,
    LEFT,
    LOAD,
    RIGHT,
    SLOPE,
    VALUE,
    Knapsack,
    cost_in_cell,
    pack,
)
from ssd_models.problem.values import Floats

MOST_ITEMS = 63  # the table has a row for each item
MOST_LOAD = 511  # and a column for each unit of load
# An item shifts a row to the right, so each starts after a margin that stands for negative loads.
_SHED = MOST_LOAD + 1  # the first column of a row for shedding, whose margin stays at zero
_EXACT = 2 * _SHED  # the first column of a row of exact loads
# The rest of the width keeps neighbouring rows apart in the processor's cache.
_WIDTH = 3 * _SHED + 264
# A flat site's core is first this many items on each side of the break item, which nearly fill it.
_FIRST_CORE = 4


def table_for(unit: float) -> Floats:
    """Allocate the table, with rows aligned to 64 bytes, where vector instructions are quickest."""
    size = (MOST_ITEMS + 1) * _WIDTH if unit else 0
    space = np.zeros(size + 8)
    start = -space.ctypes.data % 64 // 8
    return space[start : start + size].reshape(-1, _WIDTH)


@inlined
def is_flat(cells: Floats, base: float) -> bool:
    return len(cells) == 1 and cells[0, SLOPE] == 0 and cells[0, LEFT] <= base


@inlined
def _in_units(load: float, unit: float) -> int:
    return index(load / unit + 0.5)


@inlined
def pack_site(
    cells: Floats,
    base: float,
    unit: float,
    knapsack: Knapsack,
    count: int,
    by_table: bool,
    rising: bool,
    enough: float,
    tolerance: float,
) -> float:
    """Solve a site's knapsack as `pack` does, by the quickest method. `unit` is 0 if none exists.

    With `by_table`, the items are few enough for the table, and so were not sorted.
    """
    flat = rising and unit > 0 and is_flat(cells, base)  # else some items may be unwanted
    if flat or by_table:
        room = index(np.floor((cells[len(cells) - 1, RIGHT] - base) / unit + 1e-9))
        total = 0.0
        for k in range(count):
            total += knapsack.weight[k]
            knapsack.take[k] = True
        excess = _in_units(total, unit) - room
        knapsack.found[LOAD] = base
        knapsack.found[COST] = np.inf
        if room < 0:
            return np.inf
        if by_table and not (flat and excess <= room):
            return _pack_each_load(cells, base, unit, knapsack, count, room + min(excess, 0))
        if by_table or excess <= 0:
            if excess > 0:
                for k in range(count):
                    knapsack.flips[k] = k
                _shed(knapsack, count, excess, unit)
            value = _note_taken(cells, base, knapsack, count)
            knapsack.by_cell[CELL_BOUND, 0] = value
            knapsack.break_at[0] = count
            return value
        value = _pack_core(cells, base, unit, knapsack, count, room, enough, tolerance)
        if value > -np.inf:
            return value
    return pack(cells, base, knapsack, count, rising, enough, tolerance)


@inlined
def _first_row(table: Floats, start: int, top: int) -> int:
    """Fill in the row with no items, up to the load `top`. Returns a width in whole vectors."""
    width = unsigned((top + 16) // 16 * 16)
    row = table[0, start:]
    fill(row, width, np.inf)
    row[0] = 0.0
    return width


@inlined
def _add_row(table: Floats, start: int, k: int, weight: int, cost: float, width: int) -> None:
    """Fill row k + 1 from row k, with one more item on offer. Its `weight` is at most `width`."""
    shifted = table[k, unsigned(start - weight) :]
    take_cheaper(table[k + 1, start:], width, table[k, start:], shifted, cost)


@inner
def _pack_each_load(
    cells: Floats, base: float, unit: float, knapsack: Knapsack, count: int, top: int
) -> float:
    """The least value of any set. Row k holds the least cost of each load up to `top` units."""
    table = knapsack.table
    width = _first_row(table, _EXACT, top)
    knapsack.counters[EFFORT] += top * (2 + count / 6)
    for k in range(count):
        weight = min(_in_units(knapsack.weight[k], unit), index(width))
        fill(table[k, _EXACT - weight :], unsigned(weight), np.inf)
        _add_row(table, _EXACT, k, weight, knapsack.reduced[k], width)
    # Add the site's cost at each allowed load, pick the best, and trace its items back.
    last_row = table[count, _EXACT:]
    best = -1
    lowest = np.inf
    for c in range(len(cells)):
        at_base = cost_in_cell(cells, c, base)
        per_unit = cells[c, SLOPE] * unit
        first = max(index(np.ceil((cells[c, LEFT] - base) / unit - 1e-9)), 0)
        last = min(index(np.floor((cells[c, RIGHT] - base) / unit + 1e-9)), top)
        for load in range(first, last + 1):
            value = last_row[unsigned(load)] + at_base + per_unit * load
            if value < lowest:
                best, lowest = load, value
    if best >= 0:
        knapsack.found[LOAD] = base + best * unit
        knapsack.found[COST] = lowest
        for k in range(count - 1, -1, -1):
            taken = table[k + 1, _EXACT + best] < table[k, _EXACT + best]
            knapsack.take[k] = taken
            best -= _in_units(knapsack.weight[k], unit) if taken else 0
    return lowest


@inner
def _shed(knapsack: Knapsack, size: int, excess: int, unit: float) -> None:
    """Of the first `size` items in `flips`, take all but the cheapest that weigh `excess` or more.

    Row n holds the least loss of shedding at least each load.
    """
    table = knapsack.table
    per_load = 1 / unit
    width = _first_row(table, _SHED, excess)
    knapsack.counters[EFFORT] += size * (12 + excess / 6)
    for n in range(size):
        k = knapsack.flips[n]
        weight = index(knapsack.weight[k] * per_load + 0.5)
        _add_row(table, _SHED, n, min(weight, index(width)), -knapsack.reduced[k], width)
    for n in range(size - 1, -1, -1):
        k = knapsack.flips[n]
        weight = index(knapsack.weight[k] * per_load + 0.5)
        shed = table[n + 1, unsigned(_SHED + excess)] < table[n, unsigned(_SHED + excess)]
        knapsack.take[k] = not shed
        excess = max(excess - (weight if shed else 0), 0)


@inlined
def _note_taken(cells: Floats, base: float, knapsack: Knapsack, count: int) -> float:
    """Note the load and the value of the items that a flat site takes, and return the value."""
    load = base
    value = cells[0, VALUE]
    for k in range(count):
        load += knapsack.weight[k] * knapsack.take[k]
        value += knapsack.reduced[k] * knapsack.take[k]
    knapsack.found[LOAD] = load
    knapsack.found[COST] = value
    return value


@inner
def _pack_core(
    cells: Floats,
    base: float,
    unit: float,
    knapsack: Knapsack,
    count: int,
    room: int,
    enough: float,
    tolerance: float,
) -> float:
    """Pack a flat site whose sorted items do not all fit. Returns −∞ if no table holds the core.

    The core is first the items around the break item. Flipping an item costs at least its *margin*,
    |reduced cost − break item's rate · weight|. So the second core is the items whose margin leaves
    hope of a better set (Balas and Zemel, 1980).
    """
    weight = knapsack.weight
    break_item = index(0)
    while break_item < count - 1 and _in_units(weight[break_item], unit) <= room:
        room -= _in_units(weight[break_item], unit)
        break_item += 1
    for k in range(break_item, count):
        knapsack.take[k] = False
    rate = knapsack.rate[break_item]
    bound = _note_taken(cells, base, knapsack, count) + rate * room * unit
    knapsack.by_cell[CELL_BOUND, 0] = bound
    knapsack.break_at[0] = break_item

    least_left_out = bound  # of the sets that flip an item outside the core
    for reach in (_FIRST_CORE, count):
        gap = min(knapsack.found[COST] - tolerance, enough) - bound
        if least_left_out - bound >= gap:
            break
        size = index(0)
        added = 0.0
        least_left_out = np.inf
        for k in range(count):
            margin = abs(knapsack.reduced[k] - rate * weight[k])
            flipped = knapsack.take[k] != (k < break_item)
            if flipped or (abs(k - break_item) <= reach and margin < gap):
                knapsack.flips[min(size, MOST_ITEMS)] = k
                knapsack.take[k] = True
                size += 1
                added += weight[k] if k >= break_item else 0.0
            else:
                least_left_out = min(least_left_out, bound + margin)
        excess = _in_units(added, unit) - room
        if size > MOST_ITEMS or excess > MOST_LOAD:
            return -np.inf
        if excess > 0:
            _shed(knapsack, size, excess, unit)
        _note_taken(cells, base, knapsack, count)
    return min(least_left_out, knapsack.found[COST])
