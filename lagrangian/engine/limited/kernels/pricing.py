"""The Lagrangian subproblem: a knapsack for each site, and then the choice of sites."""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, choose_sites
from lagrangian.engine.limited.kernels.knapsack import (
    BUDGET,
    COST,
    EFFORT,
    LEFT,
    LOAD,
    RIGHT,
    SLOPE,
    VALUE,
    pack,
    sort_items,
)
from lagrangian.engine.limited.kernels.model import (
    ASLEEP,
    DEPTH,
    DRIFT,
    EARNED,
    EDGE,
    FEWEST,
    MOST,
    PARTIAL,
    RATE,
    SETTLED_COST,
    SHORTFALL,
    TURNOVER,
    Model,
    Node,
    Work,
)
from lagrangian.engine.limited.kernels.sizes import owed, price_cells
from lagrangian.engine.limited.kernels.whole_loads import MOST_ITEMS, MOST_LOAD, is_flat, pack_site
from lagrangian.engine.settings.compiled import KNAPSACKS
from ssd_models.problem.values import Flags, Floats


@inner
def gather(model: Model, node: Node, work: Work, u: Floats, i: int) -> tuple[int, int, bool]:
    """Put the customers that site i might take into the sack.

    Returns their count, the site's first cell, and whether to pack by whole loads. If not, they
    are sorted. Only a site that needs load can gain from a
    positive reduced cost. It lists those up to some rate, and the rest become phantom load.
    """
    sack, demand, first = work.sack, model.demand, work.cell_start[i] + 1
    start, stop = work.start[i], work.stop[i]
    if len(model.limit):
        price_cells(model, node, work, u, i)
    lacking, limit = node.low[i] - work.base[i], 0.0
    if lacking > 0:
        few = stop - start <= min(sack.found[BUDGET], KNAPSACKS.few)
        limit = np.inf if few else _rate_to_fill(model, work, u, i, lacking)
        price = min(limit, model.phantom)
        if price < np.inf:
            first -= 1
            work.cells[first, LEFT], work.cells[first, RIGHT] = work.base[i], node.low[i]
            work.cells[first, VALUE] = work.cells[first + 1, VALUE] + price * lacking
            work.cells[first, SLOPE] = -price
    count, span = index(0), node.high[i] - work.base[i]
    if (
        work.ranks[i] == stop - start
        and stop < work.start[i + 1]
        and span >= MOST_LOAD * model.unit
    ):
        return _rank_core(demand, work, u, i, limit), first, False
    customers, costs = work.customer[start:stop], work.cost[start:stop]
    for p in range(len(customers)):
        j = customers[p]
        sack.name[count] = start + p
        count += costs[p] < u[j] or (limit > 0 and costs[p] - u[j] < limit * demand[j])
    whole = span < MOST_LOAD * model.unit and count <= MOST_ITEMS
    if whole and is_flat(work.cells[first : work.cell_start[i + 1]], work.base[i]):
        excess = -span
        for k in range(count):
            excess += demand[work.customer[sack.name[k]]]
        whole = count * min(span, excess) < KNAPSACKS.flat_entries * model.unit
    else:
        whole &= count * span < KNAPSACKS.table_entries * model.unit
    if not whole:
        # Those that it ranked last time go first, in that order, which leaves little to sort.
        ranked, marks, kept = work.ranked[start:], work.marks, 0
        for k in range(count):
            marks[work.customer[sack.name[k]]] = True
        for k in range(work.ranks[i]):
            j = work.customer[ranked[k]]
            ranked[kept] = ranked[k]
            kept, marks[j] = kept + marks[j], False
        for k in range(count):
            j = work.customer[sack.name[k]]
            if marks[j]:
                ranked[kept], kept, marks[j] = sack.name[k], kept + 1, False
        for k in range(count):
            j = work.customer[ranked[k]]
            sack.name[k], sack.rate[k] = ranked[k], (work.cost[ranked[k]] - u[j]) / demand[j]
        sort_items(sack.rate, sack.name, count)
        for k in range(count):
            ranked[k] = sack.name[k]
        work.ranks[i] = count
        if stop < work.start[i + 1] and span >= MOST_LOAD * model.unit:
            for p in range(start, stop):  # the rest of a core is ranked too, once and for all
                j = work.customer[p]
                if not (
                    work.cost[p] < u[j] or (limit > 0 and work.cost[p] - u[j] < limit * demand[j])
                ):
                    ranked[work.ranks[i]] = p
                    work.ranks[i] += 1
    for k in range(count):
        j = work.customer[sack.name[k]]
        sack.weight[k], sack.reduced[k] = demand[j], work.cost[sack.name[k]] - u[j]
    return count, first, whole


@inlined
def _rank_core(demand: Floats, work: Work, u: Floats, i: int, limit: float) -> int:
    """The same for a whole core, which is short, and nearly sorted from the last time."""
    ranked, rate, sack = work.ranked[work.start[i] :], work.sack.rate, work.sack
    size, one, count = np.uint64(work.ranks[i]), np.uint64(1), index(0)
    for k in range(size):
        p, at = ranked[k], np.uint64(k)
        key = (work.cost[p] - u[work.customer[p]]) / (demand[work.customer[p]] + 1e-100)
        while at and rate[at - one] > key:
            rate[at], ranked[at] = rate[at - one], ranked[at - one]
            at -= one
        rate[at], ranked[at] = key, p
    for k in range(size):
        p = sack.name[k] = ranked[k]
        j = work.customer[p]
        sack.weight[k], sack.reduced[k] = demand[j], work.cost[p] - u[j]
        count += rate[k] < limit
    return count


@inner
def _rate_to_fill(model: Model, work: Work, u: Floats, i: int, lacking: float) -> float:
    """A positive rate below which site i has more than enough load to choose from."""
    start, stop = work.start[i], work.stop[i]
    limit = work.reach[i] * KNAPSACKS.rate_decay
    for _ in range(KNAPSACKS.rate_steps):
        load, spare, next_rate = 0.0, 0, np.inf
        for p in range(start, stop):
            amount, reduced = model.demand[work.customer[p]], work.cost[p] - u[work.customer[p]]
            if reduced < limit * amount:
                load, spare = load + amount, spare + (reduced >= 0)
            elif amount > 0:
                next_rate = min(next_rate, reduced / amount)
        if (load > KNAPSACKS.surplus * lacking and spare >= KNAPSACKS.spare) or next_rate == np.inf:
            work.reach[i] = limit
            return next_rate
        limit = KNAPSACKS.rate_growth * max(limit, next_rate) + 1e-100
    return np.inf


@inner
def price_sites(
    model: Model, node: Node, work: Work, u: Floats, which: tuple[Flags, bool], tolerance: float
) -> bool:
    """Set each site's value and what it takes. Where not `exact`, the value is a fractional bound.

    With `again`, only the sites that are now to be exact are priced. Returns whether any rose.
    """
    (exact, again), sack, rose = which, work.sack, False
    for i in range(len(exact)):
        if again and (work.exact[i] or not exact[i]):
            continue
        if work.core[ASLEEP, i] and not exact[i]:
            work.picks[i], work.exact[i] = 0, False
            continue
        stop, before = work.cell_start[i + 1], work.value[i]
        work.picks[i], work.exact[i], work.value[i] = 0, True, np.inf
        if node.status[i] == CLOSED or stop == work.cell_start[i] + 1:
            continue
        count, first, whole = gather(model, node, work, u, i)
        if work.stop[i] < work.start[i + 1] and _outgrown(work, i, count):
            work.stop[i] = work.start[i + 1]
            count, first, whole = gather(model, node, work, u, i)
        rising, enough = node.low[i] <= work.base[i], np.inf if exact[i] else -np.inf
        cells, base = work.cells[first:stop], work.base[i]
        value = pack_site(
            cells, (base, model.unit), sack, (count, whole, rising), (enough, tolerance)
        )
        work.core[SHORTFALL, i] = sack.found[COST] - value
        work.exact[i] = exact[i] or work.core[SHORTFALL, i] <= tolerance
        value -= work.credit[i]
        work.value[i], work.load[i], rose = value, sack.found[LOAD], rose or value > before
        picked, picks = work.picked[work.start[i] :], 0
        for k in range(count):
            picked[picks] = sack.name[k]
            picks += sack.take[k]
        work.picks[i] = picks
        sack.found[EFFORT] += work.stop[i] - work.start[i] + 16 * count + 5 * len(cells) + 200
        if not work.totals[PARTIAL]:
            _note_depth(work, i, count, 0 if whole else len(cells))
    return rose


@inlined
def _outgrown(work: Work, i: int, count: int) -> bool:
    """Whether site i has too few customers in the sack who are cheaper than those left out."""
    sack, edge, cheaper = work.sack, work.core[EDGE, i], 0
    for k in range(count):
        cheaper += sack.reduced[k] < edge * sack.weight[k]
    return edge < 0 and cheaper < work.core[DEPTH, i]


@inlined
def _note_depth(work: Work, i: int, count: int, cells: int) -> None:
    """How many of its cheapest customers site i needs for each cell that is nearly its best."""
    sack, depth, rate = work.sack, work.picks[i], -np.inf
    for c in range(cells):
        if sack.by_cell[0, c] <= min(
            work.value[i] + work.credit[i] + 2 * work.totals[DRIFT], 1e300
        ):
            depth = max(depth, sack.break_at[c])
    for k in range(count):
        if (sack.take[k] or k < depth * (cells > 0)) and sack.weight[k] > 0:
            rate = max(rate, sack.reduced[k] / sack.weight[k])
    work.core[DEPTH, i], work.core[RATE, i] = depth, rate if rate > -np.inf else 0.0


@inner
def select(model: Model, node: Node, work: Work, chosen: Flags) -> float:
    """The least total value of sites that may open and can carry the demand, and those sites.

    The limits on their number and the need for capacity are taken apart, and the dearer counts.
    """
    status, value, sack = node.status, work.value, work.sack
    fewest, most = index(work.totals[FEWEST]), index(work.totals[MOST])
    counted = choose_sites(status, value, fewest, most, work.order, chosen)
    carried = 0.0
    for i in range(len(value)):
        carried += work.room[i] if chosen[i] else 0.0
    if carried >= model.required or counted == np.inf:
        return counted

    # Open every site, and then close those that save most within the capacity to spare.
    total, size, spare, count = 0.0, 0.0, -model.required, index(0)
    for i in range(len(value)):
        if status[i] != CLOSED and value[i] < np.inf:
            total, size, spare = total + value[i], size + abs(value[i]), spare + work.room[i]
            if status[i] == FREE and value[i] > 0:
                sack.rate[count], sack.name[count] = -value[i] / work.room[i], i
                count += 1
    if spare < 0:
        return np.inf
    sort_items(sack.rate, sack.name, count)
    for k in range(count):
        sack.weight[k], sack.reduced[k] = work.room[sack.name[k]], -value[sack.name[k]]
    cell = work.cells[len(work.cells) - 1 :]
    cell[0, RIGHT] = spare * (1 + 1e-12)
    budget, sack.found[BUDGET] = sack.found[BUDGET], np.inf  # all sites hang on this one
    total += pack(cell, 0.0, count, sack, spare >= 0, (np.inf, 0.0)) - 1e-14 * size
    sack.found[BUDGET] = budget
    if total <= counted:
        return counted
    for i in range(len(value)):
        chosen[i] = status[i] != CLOSED and value[i] < np.inf
    for k in range(count):
        chosen[sack.name[k]] = not sack.take[k]
    return total


@inner
def bound_at(model: Model, node: Node, work: Work, u: Floats, tolerance: float) -> float:
    """The Lagrangian bound. A site's knapsack is solved exactly only once the site is chosen."""
    again, total = len(u) < 0, 0.0  # a literal False or True would compile the pricing twice
    while price_sites(model, node, work, u, (work.chosen, again), tolerance) or not again:
        total, again = select(model, node, work, work.chosen), len(u) >= 0
    return with_multipliers(model, node, work, u, total)


@inner
def with_multipliers(model: Model, node: Node, work: Work, u: Floats, total: float) -> float:
    """The bound, given the total value of the sites, less more than rounding can have added."""
    if total == np.inf:
        return total
    size = abs(total) + work.totals[SETTLED_COST] + work.totals[TURNOVER]
    for j in range(len(model.demand)):
        total += min(u[j], work.multipliers.high[j])
        size += abs(u[j])
    debt, turnover = owed(model, node, work, u)
    total += work.totals[SETTLED_COST] + work.totals[EARNED]
    return total - debt - 1e-12 * (size + turnover)
