"""A nonlinear knapsack: the least of F(load) + Σ reduced costs, over sets of items.

F is a line on each of some *cells*, or ranges of load, and no other load is allowed. Filling
fractionally, by reduced cost per unit, bounds each cell and gives a first set, the best if F is
concave. Cells that could beat it are searched by dynamic programming on (load, cost) *states*,
outward from the *break item*, where the filling ends (Pisinger's expanding core).
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, unsigned
from ssd_models.problem.values import Flags, Floats, Ints

# The columns of an array of cells. A cell's VALUE is that at its LEFT end.
LEFT, RIGHT, VALUE, SLOPE = range(4)
# The columns of an array of states or prefixes, and the entries of `Knapsack.found`.
LOAD, COST = range(2)
# The entries of `Knapsack.counters`: a running count of EFFORT, the BUDGET of states for one
# search, and whether any search was CUT_SHORT by that.
EFFORT, BUDGET, CUT_SHORT = range(3)
# The rows of `Knapsack.by_cell`: each cell's fractional BOUND, and two that `_reach` fills.
CELL_BOUND, _UPWARD, _DOWNWARD = range(3)
_MOST_STATES = 4096  # a longer list of states is given up, and only its bound is kept
_MOST_FLIPS = 63  # a state has a bit for each flipped item, in one word
_FEW_ITEMS = 8  # up to this many items are sorted by insertion alone
_BUCKETS = 2  # more are first dealt into this many buckets per item, so that few share a bucket


class Knapsack(NamedTuple):
    """The items, the answer, and working space.

    Attributes:
        rate: Each item's `reduced` cost per unit of `weight`.
        name: The caller's label for each item.
        take: The best set found, whose load and cost are in `found`.
        prefix: The load and cost of the first k items.
        break_at: For each cell, the item at which its best fractional filling ends.
        states: The last list of states and the next. `masks` says which `flips` each has made.
        table: Scratch space for `whole_loads.py`, as `buckets` is for `sort_items`.
    """

    rate: Floats
    weight: Floats
    reduced: Floats
    name: Ints
    take: Flags
    found: Floats
    counters: Floats
    prefix: Floats
    by_cell: Floats
    break_at: Ints
    states: Floats
    masks: Ints
    flips: Ints
    table: Floats
    buckets: Ints


def knapsack_for(items: int, cells: int, table: Floats) -> Knapsack:
    rate, weight, reduced = np.zeros((3, items + 1))
    return Knapsack(
        rate=rate,
        weight=weight,
        reduced=reduced,
        name=np.zeros(items + 1, dtype=np.uint32),
        take=np.zeros(items + 1, dtype=bool),
        found=np.zeros(2),
        counters=np.array([0.0, np.inf, 0.0]),
        prefix=np.empty((items + 1, 2)),
        by_cell=np.zeros((3, cells + 1)),
        break_at=np.zeros(cells + 1, dtype=np.int64),
        states=np.empty((2, 2 * _MOST_STATES, 2)),
        masks=np.empty((2, 2 * _MOST_STATES), dtype=np.int64),
        flips=np.empty(_MOST_FLIPS + 1, dtype=np.uint32),
        table=table,
        buckets=np.empty((3, _BUCKETS * items), dtype=np.uint32),
    )


@inlined
def cost_in_cell(cells: Floats, c: int, load: float) -> float:
    return cells[c, VALUE] + cells[c, SLOPE] * (load - cells[c, LEFT])


@inner
def sort_items(knapsack: Knapsack, count: int) -> None:
    """Sort the items' `name` and `rate` by rising rate. Their `weight` is overwritten."""
    # Dealing them into buckets first leaves little for the Shell sort to do.
    rate, name = knapsack.rate, knapsack.name
    stride = _deal_into_buckets(knapsack, count) if count > _FEW_ITEMS else count
    while stride > 1:
        stride = stride * 5 // 16 if stride > 16 else 1
        step = unsigned(stride)
        for k in range(step, unsigned(count)):
            key, label = rate[k], name[k]
            at = unsigned(k)
            while at >= step and rate[at - step] > key:
                rate[at], name[at] = rate[at - step], name[at - step]
                at -= step
            rate[at], name[at] = key, label


@inlined
def _deal_into_buckets(knapsack: Knapsack, count: int) -> int:
    """Counting-sort the items into ranges of rate. Returns the size of the fullest bucket."""
    rate, name, old_rate = knapsack.rate, knapsack.name, knapsack.weight
    bucket, start, old_name = knapsack.buckets[0], knapsack.buckets[1], knapsack.buckets[2]
    highest = -np.inf
    total = 0.0
    for k in range(count):
        old_rate[k], old_name[k] = rate[k], name[k]
        highest = max(highest, rate[k])
        total += rate[k]
    usual_depth = highest - total / count
    if not 0 < usual_depth < np.inf:
        return count
    buckets = _BUCKETS * count
    for b in range(buckets):
        start[b] = 0
    for k in range(count):  # ranges widen with depth, so a few far items cannot crowd the rest
        depth = highest - rate[k]
        bucket[k] = index(usual_depth / (usual_depth + depth) * (buckets - 1))
    for k in range(count):
        start[bucket[k]] += 1
    dealt = most = 0
    for b in range(buckets):
        size = index(start[b])
        start[b] = dealt
        dealt += size
        most = max(most, size)
    for k in range(count):
        at = start[bucket[k]]
        start[bucket[k]] += 1
        rate[at], name[at] = old_rate[k], old_name[k]
    return most


@inner
def pack(
    cells: Floats,
    base: float,
    knapsack: Knapsack,
    count: int,
    rising: bool | np.bool_,
    enough: float,
    tolerance: float,
) -> float:
    """A lower bound on the least value, for `count` sorted items on top of the load `base`.

    It is within `tolerance` of the least value, unless it reaches `enough`, or the list of states
    grows too long. `rising` promises that the true cost never falls as the load grows.
    """
    bound = knapsack.by_cell[CELL_BOUND]
    found = knapsack.found
    best_prefix = fill_cells(cells, base, knapsack, count)
    for k in range(count):
        knapsack.take[k] = k < best_prefix
    lower_bound = np.inf
    c = 0
    while c < len(cells):
        # Neighbouring cells that could beat the best set are searched together, from their best.
        first = centre = c
        while c < len(cells) and bound[c] < min(found[COST] - tolerance, enough):
            if bound[c] < bound[centre]:
                centre = c
            c += 1
        if c == first:
            least = bound[c]
            c += 1
        else:
            start = knapsack.break_at[centre]
            least = _expand(cells[first:c], start, knapsack, count, rising, enough, tolerance)
        lower_bound = min(lower_bound, least)
    return min(lower_bound, found[COST])


@inner
def fill_in_part(cells: Floats, base: float, knapsack: Knapsack, count: int) -> float:
    """Find the best fractional filling. Returns the share that it leaves of its last item."""
    fill_cells(cells, base, knapsack, count)
    bound = knapsack.by_cell[CELL_BOUND]
    best = 0
    for c in range(len(cells)):
        if bound[c] < bound[best]:
            best = c
    whole = knapsack.break_at[best] if bound[best] < np.inf else 0
    load = best_load(cells, best, knapsack, count)
    part = load - knapsack.prefix[whole, LOAD] if whole < count else 0.0
    for k in range(count):
        knapsack.take[k] = k < whole or (k == whole and part > 0)
    knapsack.found[LOAD] = load
    knapsack.found[COST] = bound[best]
    return max(1 - part / knapsack.weight[whole], 0.0) if part > 0 else 0.0


@inlined
def best_load(cells: Floats, c: int, knapsack: Knapsack, count: int) -> float:
    """The load of cell c's best fractional filling. `fill_cells` must have run."""
    at = knapsack.break_at[c] if knapsack.by_cell[CELL_BOUND, c] < np.inf else 0
    fills_cell = at < count and cells[c, SLOPE] + knapsack.rate[at] < 0
    load = np.inf if fills_cell else knapsack.prefix[at, LOAD]
    return min(max(load, cells[c, LEFT]), cells[c, RIGHT])


@inlined
def fill_cells(cells: Floats, base: float, knapsack: Knapsack, count: int) -> int:
    """Bound each cell by fractional filling. Returns the length of the best whole prefix."""
    prefix = knapsack.prefix
    one = unsigned(1)
    load = prefix[0, LOAD] = base
    cost = prefix[0, COST] = 0.0
    top = cells[len(cells) - 1, RIGHT]
    end = unsigned(0)
    while end < unsigned(count) and load <= top:
        load += knapsack.weight[end]
        cost += knapsack.reduced[end]
        end += one
        prefix[end, LOAD], prefix[end, COST] = load, cost

    k = unsigned(0)
    best = end
    lowest = np.inf
    for c in range(len(cells)):
        left, right = max(cells[c, LEFT], base), cells[c, RIGHT]
        if left > min(right, load):
            knapsack.by_cell[CELL_BOUND, c] = np.inf
            continue
        # The least is at the cell's left end, at a prefix within it, or at its right end.
        while k < end and prefix[k + one, LOAD] <= left:
            k += one
        break_item, least = k, _filled_to(cells, c, knapsack, k, left)
        if prefix[k, LOAD] == left and least < lowest:
            best, lowest = k, least
        while k < end and prefix[k + one, LOAD] <= right:
            k += one
            value = cost_in_cell(cells, c, prefix[k, LOAD]) + prefix[k, COST]
            if value < lowest:
                best, lowest = k, value
            if value < least:
                break_item, least = k, value
        if k < end:
            value = _filled_to(cells, c, knapsack, k, right)
            if value < least:
                break_item, least = k, value
        knapsack.break_at[c] = break_item
        knapsack.by_cell[CELL_BOUND, c] = least
    knapsack.found[LOAD] = prefix[best, LOAD] if lowest < np.inf else base
    knapsack.found[COST] = lowest
    return index(best)


@inlined
def _filled_to(cells: Floats, c: int, knapsack: Knapsack, k: int, load: float) -> float:
    """The value of the first k items, and of as much of the next as makes up this load."""
    part = load - knapsack.prefix[k, LOAD]
    value = cost_in_cell(cells, c, load) + knapsack.prefix[k, COST]
    return value + knapsack.rate[k] * part if part > 0 else value


@inlined
def _expand(
    cells: Floats,
    start: int,
    knapsack: Knapsack,
    count: int,
    rising: bool | np.bool_,
    enough: float,
    tolerance: float,
) -> float:
    """Search the sets whose load is in these cells. Returns the least bound of those left out.

    A state is the first `start` items, with some *flipped* in or out. Untried items add load only
    at the rate `adding` or more, and shed it only at `shedding` or less, which bounds the state.
    """
    found, counters = knapsack.found, knapsack.counters
    upward, downward = knapsack.by_cell[_UPWARD], knapsack.by_cell[_DOWNWARD]
    knapsack.states[0, 0, LOAD] = knapsack.prefix[start, LOAD]
    knapsack.states[0, 0, COST] = knapsack.prefix[start, COST]
    knapsack.masks[0, 0] = 0
    size = 1
    side = bits = spent = 0
    below = above = start  # the items from `below` up to `above` have been tried
    best_mask = -1
    lower_bound = np.inf
    while size and (below > 0 or above < count):
        if above < count and (below == 0 or above - start <= start - below):  # sides alternate
            item, sign = above, 1.0
            above += 1
        else:
            below -= 1
            item, sign = below, -1.0
        more_load = sign * knapsack.weight[item]
        more_cost = sign * knapsack.reduced[item]
        adding = knapsack.rate[above] if above < count else np.inf
        shedding = knapsack.rate[below - 1] if below > 0 else -np.inf
        _reach(cells, adding, shedding, upward, downward)

        # Merge the states with their flipped copies, by load. `a` walks the states, `b` the copies.
        old, old_masks = knapsack.states[side], knapsack.masks[side]
        new, new_masks = knapsack.states[1 - side], knapsack.masks[1 - side]
        a = b = c = kept = 0
        last_load = -np.inf
        last_cost = least_kept = np.inf
        needs_bit = False
        while a < size or b < size:
            flipped = a == size
            if a < size and b < size:
                ahead = old[a, LOAD] - (old[b, LOAD] + more_load)
                flipped = ahead > 0 or (ahead == 0 and old[b, COST] + more_cost < old[a, COST])
            if flipped:
                load = old[b, LOAD] + more_load
                cost = old[b, COST] + more_cost
                mask = old_masks[b] | (1 << bits)
                b += 1
            else:
                load, cost, mask = old[a, LOAD], old[a, COST], old_masks[a]
                a += 1
            if cost >= last_cost and (rising or load == last_load):  # it is dominated
                continue
            last_load, last_cost = load, cost
            while c < len(cells) and cells[c, RIGHT] < load:
                c += 1
            in_cell = c < len(cells) and cells[c, LEFT] <= load
            if in_cell and cost + cost_in_cell(cells, c, load) < found[COST]:
                found[LOAD] = load
                found[COST] = cost + cost_in_cell(cells, c, load)
                best_mask = mask
                needs_bit |= flipped
            bound = cost + _completion(cells, c, load, adding, shedding, upward, downward)
            if bound < min(found[COST] - tolerance, enough):
                new[kept, LOAD], new[kept, COST], new_masks[kept] = load, cost, mask
                kept += 1
                least_kept = min(least_kept, bound)
                needs_bit |= flipped
            else:
                lower_bound = min(lower_bound, bound)

        knapsack.flips[bits] = item
        bits += index(needs_bit)
        counters[EFFORT] += 16 * size + 4 * len(cells) + 20
        side = 1 - side
        size = kept
        spent += size
        if size and (spent > counters[BUDGET] or size > _MOST_STATES or bits == _MOST_FLIPS):
            counters[CUT_SHORT] = True
            lower_bound = min(lower_bound, least_kept)
            break
    if best_mask >= 0:  # a better set was found, so rebuild it from its flips
        for k in range(count):
            knapsack.take[k] = k < start
        for bit in range(bits):
            knapsack.take[knapsack.flips[bit]] ^= (best_mask >> bit) & 1 == 1
    return lower_bound


@inlined
def _completion(
    cells: Floats,
    c: int,
    load: float,
    adding: float,
    shedding: float,
    upward: Floats,
    downward: Floats,
) -> float:
    """The least of F(L) plus the cost of going from `load` to L. Cell c holds or follows `load`."""
    least = np.inf
    following = c
    if c < len(cells) and cells[c, LEFT] <= load:
        by_adding = min(cells[c, SLOPE] + adding, 0.0) * (cells[c, RIGHT] - load)
        by_shedding = -max(cells[c, SLOPE] + shedding, 0.0) * (load - cells[c, LEFT])
        least = cost_in_cell(cells, c, load) + min(by_adding, by_shedding)
        following = c + 1
    if following < len(cells) and adding < np.inf:
        least = min(least, upward[following] + adding * (cells[following, LEFT] - load))
    if c > 0 and shedding > -np.inf:
        least = min(least, downward[c - 1] - shedding * (load - cells[c - 1, RIGHT]))
    return least


@inlined
def _reach(cells: Floats, adding: float, shedding: float, upward: Floats, downward: Floats) -> None:
    """Fill in `_completion` going `upward` from each cell's left end, `downward` from its right."""
    last = len(cells) - 1
    if adding < np.inf:
        for c in range(last, -1, -1):
            width = cells[c, RIGHT] - cells[c, LEFT]
            upward[c] = cells[c, VALUE] + min(cells[c, SLOPE] + adding, 0.0) * width
            if c < last:
                further = upward[c + 1] + adding * (cells[c + 1, LEFT] - cells[c, LEFT])
                upward[c] = min(upward[c], further)
    if shedding > -np.inf:
        for c in range(last + 1):
            width = cells[c, RIGHT] - cells[c, LEFT]
            downward[c] = cells[c, VALUE] + min(cells[c, SLOPE], -shedding) * width
            if c > 0:
                further = downward[c - 1] - shedding * (cells[c, RIGHT] - cells[c - 1, RIGHT])
                downward[c] = min(downward[c], further)
