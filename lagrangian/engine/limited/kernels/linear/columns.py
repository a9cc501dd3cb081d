"""Drawing up a node's `Program` from the columns and pairs that matter near some multipliers.

`program.py` defines columns and items, and `dual/model.py` cells and pairs. Costs in the constants
are in units of `site_gap`, which is the node's gap divided by the number of open sites.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, kernel, merged, unsigned
from lagrangian.engine.common.kernels.sites import CLOSED
from lagrangian.engine.limited.kernels.dual.items import gather
from lagrangian.engine.limited.kernels.dual.knapsack import (
    CELL_BOUND,
    Knapsack,
    best_load,
    fill_cells,
)
from lagrangian.engine.limited.kernels.dual.model import OPENED, PAID, SERVED, Model, Node, Work
from lagrangian.engine.limited.kernels.linear.convex_cost import RISE, WIDTH, draw_convex_cost
from lagrangian.engine.limited.kernels.linear.program import (
    DRAWN_VALUE,
    FIXED,
    LEAST,
    OPENING,
    PRICE,
    Program,
)
from ssd_models.problem.values import Flags, Floats, Ints

# A site gets columns if it is this near to opening.
_MARGIN = 10.0
# A site whose last opening was above this gets columns too.
LIKELY_OPENING = 0.02
_MOST_COLUMNS = 6  # for each site
# A site's other columns are within this share of `_MARGIN` of its best.
_OTHER_COLUMNS = 0.5
# A cell needs a column if those so far overstate it by this.
_EXCESS = 0.2
_EXCESS_BY_DISTANCE = 0.5  # plus this share of its distance from the site's best
# A customer lists sites until their openings sum to this.
_COVER = 1.8
_OPENING_BONUS = 0.08  # added to each opening in that sum
_DEPTH = 16  # the most sites that it looks at
# It also lists those that a rise of its multiplier by this share would bring in.
_HEADROOM = 0.1
# The entries of `Draft.counts`.
COLUMNS, ITEMS = range(2)


class Draft(NamedTuple):
    """The columns and pairs chosen so far for a node's program.

    The choice only grows within a node, so that no multipliers can come round again.
    """

    order: Ints  # of the sites, which keeps neighbours close
    opening: Floats  # how likely each site is to open
    credit: Floats  # what the multipliers of the counts of sites pay it
    best: Floats  # its best value, less its credit
    rate: Floats  # the least price of load among its columns
    kept: Flags  # the cells around which a column has been drawn
    listed: Flags  # the model's pairs that are in the program
    site: Ints  # each column's site
    columns: Floats
    segment_start: Ints
    segments: Floats
    counts: Ints

    # Scratch space, for one site's cells and for each customer's cheapest sites.
    loads: Floats
    excess: Floats
    near_cost: Floats
    near_opening: Floats
    near_count: Ints
    reach: Floats


def draft_for(model: Model, work: Work, order: Ints) -> Draft:
    sites, customers, cells = len(order), len(model.demand), len(work.knapsack.break_at)
    most = _MOST_COLUMNS * sites
    return Draft(
        order=order,
        opening=np.empty(sites),
        credit=np.empty(sites),
        best=np.empty(sites),
        rate=np.empty(sites),
        kept=np.zeros(len(work.cells), dtype=bool),
        listed=np.zeros(len(model.pair_cost), dtype=bool),
        site=np.empty(most, dtype=np.int64),
        columns=np.zeros((5, most)),
        segment_start=np.zeros(most + 1, dtype=np.int64),
        segments=np.empty((_MOST_COLUMNS * (len(work.cells) + 2 * sites), 2)),
        counts=np.zeros(2, dtype=np.int64),
        loads=np.empty(cells),
        excess=np.empty(cells),
        near_cost=np.empty((customers, _DEPTH)),
        near_opening=np.empty((customers, _DEPTH)),
        near_count=np.empty(customers, dtype=np.int64),
        reach=np.empty(customers),
    )


@kernel
def choose_columns(
    model: Model, node: Node, work: Work, u: Floats, draft: Draft, site_gap: float
) -> None:
    """Give each site that might open a column around each of its best loads."""
    knapsack, value = work.knapsack, work.knapsack.by_cell[CELL_BOUND]
    margin = _MARGIN * site_gap
    k = index(0)
    for i in draft.order:
        draft.best[i] = draft.rate[i] = np.inf
        if node.status[i] == CLOSED or work.cell_start[i + 1] == work.cell_start[i] + 1:
            continue
        # Bound each of the site's cells, and set the highest value that still earns a column.
        count, first_cell, _ = gather(model, node, work, u, i, may_tabulate=False)
        if model.artificial_price == np.inf:
            first_cell = work.cell_start[i] + 1
        cells = work.cells[first_cell : work.cell_start[i + 1]]
        kept = draft.kept[first_cell:]
        fill_cells(cells, work.base[i], knapsack, count)
        best = _note_best_loads(cells, knapsack, count, draft)
        draft.best[i] = best - draft.credit[i]
        needed = best if draft.opening[i] > LIKELY_OPENING else min(best, draft.credit[i])
        most_value = min(needed + margin, best + _OTHER_COLUMNS * margin)

        for _ in range(_MOST_COLUMNS):
            # The best cell that the columns so far overstate.
            c = index(-1)
            lowest = np.inf
            for other in range(len(cells)):
                if value[other] < lowest and (kept[other] or value[other] <= most_value):
                    distance = 0.0 if kept[other] else value[other] - best
                    if draft.excess[other] > _EXCESS * site_gap + _EXCESS_BY_DISTANCE * distance:
                        c, lowest = other, value[other]
            if c < 0:
                break
            segments = draft.segments[draft.segment_start[k] :]
            used, least_load, cost, slope_below, slope_above = draw_convex_cost(
                cells, c, draft.loads, draft.excess, segments, site_gap
            )
            price = -knapsack.rate[knapsack.break_at[c]] if knapsack.break_at[c] < count else 0.0
            price = min(max(price, slope_below), slope_above)
            draft.columns[FIXED, k] = cost
            draft.columns[LEAST, k] = least_load - work.base[i]
            draft.columns[PRICE, k] = price
            draft.columns[DRAWN_VALUE, k] = lowest - draft.credit[i]
            draft.site[k] = i
            draft.segment_start[k + 1] = draft.segment_start[k] + used
            draft.rate[i] = min(draft.rate[i], price)
            kept[c] = True
            k += 1
    draft.counts[COLUMNS] = k


@merged
def _note_best_loads(cells: Floats, knapsack: Knapsack, count: int, draft: Draft) -> float:
    """Note the load of each cell's best fractional filling. Returns the least value of any cell."""
    best = np.inf
    for c in range(len(cells)):
        best = min(best, knapsack.by_cell[CELL_BOUND, c])
        draft.loads[c] = best_load(cells, c, knapsack, count)
        draft.excess[c] = np.inf
    return best


@kernel
def choose_pairs(model: Model, work: Work, u: Floats, draft: Draft) -> None:
    """Each customer lists its cheapest sites with columns, until enough of them are likely open."""
    reach = draft.reach  # the most that a pair may cost, at its site's rate, to be listed
    for j in range(len(reach)):
        reach[j] = np.inf
        draft.near_count[j] = 0
    for i in range(len(draft.order)):
        if not draft.rate[i] < np.inf:
            continue
        for p in range(unsigned(work.start[i]), unsigned(work.start[i + 1])):
            customer = work.customer[p]
            cost = work.cost[p] + draft.rate[i] * model.demand[customer]
            if cost < reach[customer]:
                _insert_near(draft, customer, cost, draft.opening[i], u[customer])

    # List the pairs within each customer's reach, and count the program's items.
    items = draft.segment_start[draft.counts[COLUMNS]]
    for i in draft.site[: draft.counts[COLUMNS]]:
        for p in range(unsigned(work.start[i]), unsigned(work.start[i + 1])):
            customer = work.customer[p]
            cost = work.cost[p] + draft.rate[i] * model.demand[customer]
            most = max(reach[customer], u[customer] + _HEADROOM * model.weight[customer])
            draft.listed[work.pair[p]] |= cost <= most
            items += index(draft.listed[work.pair[p]])
    draft.counts[ITEMS] = items


@inlined
def _insert_near(draft: Draft, j: int, cost: float, opening: float, multiplier: float) -> None:
    """Put a site among customer j's cheapest, and drop those that it then needs no more."""
    costs, openings = draft.near_cost[j], draft.near_opening[j]
    count = min(draft.near_count[j] + 1, _DEPTH)
    one = unsigned(1)
    at = unsigned(count - 1)
    while at and costs[at - one] > cost:
        costs[at], openings[at] = costs[at - one], openings[at - one]
        at -= one
    costs[at], openings[at] = cost, opening + _OPENING_BONUS
    covered = 0.0
    for n in range(count):
        covered += openings[n]
        if n == _DEPTH - 1 or (covered >= _COVER and costs[n] > multiplier):
            draft.reach[j] = costs[n]
            count = n + 1
            break
    draft.near_count[j] = count


@kernel
def list_items(model: Model, work: Work, draft: Draft, program: Program, first: Ints) -> None:
    """Fill in the items, and in `first` the earliest column that shares a row with each column."""
    customers, member_start = len(model.demand), program.member_start
    at = index(0)
    for k in range(len(program.site)):
        i = program.site[k]
        program.start[k] = at
        for s in range(draft.segment_start[k], draft.segment_start[k + 1]):
            program.row[at] = customers
            program.cost[at] = draft.segments[s, RISE] * draft.segments[s, WIDTH]
            program.weight[at] = -draft.segments[s, WIDTH]
            at += 1
        for p in range(unsigned(work.start[i]), unsigned(work.start[i + 1])):
            if draft.listed[work.pair[p]]:
                program.row[at] = work.customer[p]
                program.cost[at] = work.cost[p]
                program.weight[at] = model.demand[work.customer[p]]
                member_start[work.customer[p]] += 1
                at += 1
    program.start[len(program.site)] = at

    # A counting sort by customer. Each start is first its row's end, and the row fills backward.
    for j in range(customers):
        member_start[j + 1] += member_start[j]
    for k in range(len(program.site) - 1, -1, -1):
        for item in range(program.start[k], program.start[k + 1]):
            row = program.row[item]
            if row < customers:
                member_start[row] -= 1
                program.member[member_start[row]] = item
                program.member_column[member_start[row]] = k

    for k in range(len(program.site)):
        same_site = k > 0 and program.site[k - 1] == program.site[k]
        first[k] = first[k - 1] if same_site else k
        for row in program.row[program.start[k] : program.start[k + 1]]:
            if row < customers:
                first[k] = min(first[k], index(program.member_column[member_start[row]]))


@kernel
def take_solution(work: Work, draft: Draft, program: Program, taken: Floats) -> None:
    """Put the program's solution in place of the running averages."""
    average, columns = work.average, program.columns
    for i in range(len(draft.order)):
        average[OPENED, i] = average[SERVED, i] = average[PAID, i] = 0.0
    for pair in work.pair[: work.start[len(draft.order)]]:
        work.share[pair] = 0.0
    for k in range(len(program.site)):
        i = program.site[k]
        opening = columns[OPENING, k]
        average[OPENED, i] += opening
        average[SERVED, i] += opening * (columns[LEAST, k] + work.base[i])
        average[PAID, i] += opening * columns[FIXED, k]
        at = program.start[k]
        for _ in range(draft.segment_start[k], draft.segment_start[k + 1]):
            average[SERVED, i] -= taken[at] * program.weight[at]
            average[PAID, i] += taken[at] * program.cost[at]
            at += 1
        for pair in work.pair[work.start[i] : work.start[i + 1]]:
            if draft.listed[pair]:
                work.share[pair] += taken[at]
                at += 1
