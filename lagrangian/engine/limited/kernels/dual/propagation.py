"""What a node's restrictions imply with no regard to cost, and its layout in the working space.

A customer with one pair left is *settled*, and adds to its site's *base* load. The rules are
statements 26 and 27 of docs/bounds-engine.md.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inner, kernel, merged
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN, OUTSIDE
from lagrangian.engine.limited.kernels.dual.knapsack import (
    LEFT,
    RIGHT,
    SLOPE,
    VALUE,
    cost_in_cell,
    sort_items,
)
from lagrangian.engine.limited.kernels.dual.model import (
    FEWEST,
    LOWER,
    MOST,
    ON_CORE,
    SETTLED_COST,
    SKIPPED,
    UNDECIDED,
    UPPER,
    Model,
    Node,
    Work,
)
from lagrangian.engine.limited.kernels.dual.sizes import has_size
from ssd_models.problem.geometry import TIE


@kernel
def propagate(model: Model, node: Node, count: int, work: Work) -> int:
    """Drop the pairs that are marked `dropped` or cannot be used, and lay out the rest.

    The first `count` of `node.live` are in use. Returns the number n left, or −1 − n if no design.
    """
    nearest_routing = len(model.pair_access) > 0
    for j in range(len(model.demand)):
        work.settled[j] = UNDECIDED
    for i in range(len(node.status)):
        work.base[i] = 0.0
    work.totals[SETTLED_COST] = 0.0
    feasible = changed = True
    while changed:
        if nearest_routing:
            _route(model, node, count, work)
        before = count
        count = _drop_pairs(model, node, count, work)
        changed = _settle_customers(model, node, count, work)
        if nearest_routing and count < before:
            changed = True
        # Each customer needs a pair, and each site that is not closed needs an allowed load.
        for j in range(len(model.demand)):
            if work.pairs_left[j] == 0:
                feasible = False
        for i in range(len(node.status)):
            if model.artificial_price < np.inf:  # unlisted customers may come too
                work.room[i] = node.high[i]
            else:
                work.room[i] = min(work.room[i], node.high[i])
            if work.room[i] < max(node.low[i], work.base[i]):
                if node.status[i] == FREE:
                    node.status[i] = CLOSED
                    changed = True
                elif node.status[i] == OPEN:
                    feasible = False
        if not feasible:
            return -1 - count
    _lay_out_pairs(model, node, count, work)
    _lay_out_cells(model, node, work)
    return count if _count_sites(model, node, work) else -1 - count


@merged
def _drop_pairs(model: Model, node: Node, count: int, work: Work) -> int:
    """Drop the pairs that are marked, or whose site is closed or full. Returns how many remain."""
    for j in range(len(model.demand)):
        work.pairs_left[j] = 0
    kept = index(0)
    i = 0
    for n in range(count):
        p = node.live[n]
        while p >= model.pair_start[i + 1]:
            i += 1
        customer = model.pair_customer[p]
        gone = work.dropped[p]
        work.dropped[p] = False
        if i < len(node.status):
            too_full = work.base[i] + model.demand[customer] > node.high[i]
            gone |= node.status[i] == CLOSED or (work.settled[customer] == UNDECIDED and too_full)
        if not gone:
            node.live[kept] = p
            kept += 1
            work.pairs_left[customer] += 1
    return kept


@merged
def _settle_customers(model: Model, node: Node, count: int, work: Work) -> bool:
    """Settle those with one pair left, and sum each site's `room`. Returns if any was settled."""
    sites = len(node.status)
    for site in range(sites):
        work.room[site] = work.base[site]
    changed = False
    i = 0
    for p in node.live[:count]:
        while p >= model.pair_start[i + 1]:
            i += 1
        j = model.pair_customer[p]
        if work.settled[j] != UNDECIDED:
            continue
        if i < sites:
            work.room[i] += model.demand[j]
        if work.pairs_left[j] == 1:
            changed = True
            work.totals[SETTLED_COST] += model.pair_cost[p]
            work.settled[j] = i if i < sites else OUTSIDE
            if i < sites:
                node.status[i] = OPEN
                work.base[i] += model.demand[j]
    return changed


@inner
def _route(model: Model, node: Node, count: int, work: Work) -> None:
    """Close sites and mark pairs as dropped, by the rule that no customer passes an open site."""
    nearest = work.by_customer
    access, customer = model.pair_access, model.pair_customer
    # A site that is nearer to some customer than all of its options must close.
    for j in range(len(nearest)):
        nearest[j] = np.inf
    for p in node.live[:count]:  # the outside options have an access cost of zero
        if not work.dropped[p]:
            nearest[customer[p]] = min(nearest[customer[p]], access[p])
    for i in range(len(node.status)):
        if node.status[i] == FREE:
            for pair in range(model.pair_start[i], model.pair_start[i + 1]):
                if access[pair] * TIE < nearest[customer[pair]]:
                    node.status[i] = CLOSED
    # A pair that passes an open site is dropped.
    for j in range(len(nearest)):
        nearest[j] = np.inf
    for i in range(len(node.status)):
        if node.status[i] == OPEN:
            for pair in range(model.pair_start[i], model.pair_start[i + 1]):
                nearest[customer[pair]] = min(nearest[customer[pair]], access[pair])
    for p in node.live[:count]:
        work.dropped[p] |= nearest[customer[p]] * TIE < access[p]


@inner
def _lay_out_pairs(model: Model, node: Node, count: int, work: Work) -> None:
    """Copy the undecided pairs into `work` by site, and set the range of each multiplier."""
    multipliers, low, high = work.multipliers, work.multipliers.low, work.multipliers.high
    sites = len(node.status)
    needs_load = False  # a site that does may take a customer at any multiplier
    for i in range(sites):
        if node.status[i] != CLOSED and node.low[i] > work.base[i]:
            needs_load = True
    for j in range(len(model.demand)):
        if work.settled[j] == UNDECIDED:
            low[j] = high[j] = np.inf
        else:  # a settled customer's multiplier is held at zero
            low[j] = high[j] = multipliers.u[j] = multipliers.trial[j] = work.best[j] = 0.0

    n = at = 0
    for i in range(sites + 1):
        work.start[i] = at
        while n < count and node.live[n] < model.pair_start[i + 1]:
            p = node.live[n]
            n += 1
            customer, cost = model.pair_customer[p], model.pair_cost[p]
            if work.settled[customer] == UNDECIDED:
                work.pair[at], work.customer[at], work.cost[at] = p, customer, cost
                at += 1
                low[customer] = -np.inf if needs_load else min(low[customer], cost)
                high[customer] = cost if i == sites else np.inf
    work.start[sites + 1] = at
    for j in range(len(high)):
        work.outside[j] = high[j]

    work.totals[ON_CORE] = False
    for i in range(sites):
        work.stop[i] = work.start[i + 1]
        work.core[SKIPPED, i] = False


@inner
def _lay_out_cells(model: Model, node: Node, work: Work) -> None:
    """Copy each site's cells into `work`, cut down to the loads and sizes that the node allows."""
    cells = work.cells
    at = 0
    for i in range(len(node.status)):
        work.cell_start[i] = at
        at += 1
        for r in range(len(model.limit)):
            work.cell_prices[i, r] = np.nan  # which no price equals, so they are drawn afresh
        if node.status[i] == CLOSED:
            continue
        for c in range(model.cell_start[i], model.cell_start[i + 1]):
            left = max(model.cells[c, LEFT], node.low[i], work.base[i])
            right = min(model.cells[c, RIGHT], node.high[i])
            if left > right:
                continue
            if len(model.limit):
                if not has_size(model, node, i, c):
                    continue
                work.origin[at] = c
            cells[at, LEFT] = left
            cells[at, RIGHT] = right
            cells[at, VALUE] = cost_in_cell(model.cells, c, left)
            cells[at, SLOPE] = model.cells[c, SLOPE]
            at += 1
    work.cell_start[len(node.status)] = at


@inner
def _count_sites(model: Model, node: Node, work: Work) -> bool:
    """Find the fewest sites that can carry the demand, and the most that it can keep busy.

    Returns whether any number does both.
    """
    key = work.knapsack.rate
    forced = 0
    free = index(0)
    lacking = model.required
    spare = model.total
    for i in range(len(node.status)):
        if node.status[i] == OPEN:
            forced += 1
            lacking -= work.room[i]
            spare -= node.low[i]
        elif node.status[i] == FREE:
            key[free] = -work.room[i]
            free += 1
    sort_items(work.knapsack, free)
    fewest = forced
    for n in range(free):  # the roomiest first
        if lacking > 0:
            fewest += 1
            lacking += key[n]

    free = index(0)
    for i in range(len(node.status)):
        if node.status[i] == FREE:
            key[free] = node.low[i]
            free += 1
    sort_items(work.knapsack, free)
    most = forced
    for n in range(free):  # those that need least first
        most += index(spare >= key[n])
        spare -= key[n]

    work.totals[FEWEST] = max(fewest, node.site_count[LOWER])
    work.totals[MOST] = min(most, node.site_count[UPPER])
    return lacking <= 0 and work.totals[FEWEST] <= work.totals[MOST]
