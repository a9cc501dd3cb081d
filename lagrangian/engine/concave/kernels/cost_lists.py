"""Choosing the proximal ascent's columns, and laying them out as sorted cost lists by customer."""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner
from lagrangian.engine.common.kernels.sites import CLOSED, OPEN
from lagrangian.engine.concave.kernels.groups import multipliers_of
from lagrangian.engine.concave.kernels.model import FIRST, GROUPS, LAST, STATUS, Model, Node
from lagrangian.engine.concave.kernels.point import (
    ENTRIES,
    LEVEL,
    UNUSED,
    CostLists,
    Cuts,
    Effort,
    Work,
)
from lagrangian.engine.settings.compiled import PROXIMAL
from ssd_models.problem.values import Floats


@inner
def choose_columns(node: Node, cuts: Cuts, work: Work, margin: float, tolerance: float) -> None:
    """Drop the idle columns, and use each line that is best of its kind and close to opening.

    Where little is fixed, a site's value can dip in three places: at its usual load, at the least
    load that takes part in the cuts, and at a tiny one.
    """
    opening, line = work.point.opening, work.point.line
    copies, limit = len(line) // node.shape[1], work.point.head[LEVEL] + margin
    for i in range(node.shape[1]):
        table, first, last = work.table[i], index(node[FIRST, i]), index(node[LAST, i])
        best = work.best_line[i]
        for c in range(i * copies, (i + 1) * copies):
            line[c] = min(max(line[c], first), last)
            if opening[c] <= 0:
                opening[c], line[c] = UNUSED, best
        if node[STATUS, i] == CLOSED or not (work.chosen[i] or table[best] < limit):
            continue
        dip, tiny, edge = last, first, min(max(cuts.threshold[i], first), last)
        while dip > best and table[dip - 1] <= table[dip]:
            dip -= 1
        while tiny < best and table[tiny + 1] <= table[tiny]:
            tiny += 1
        for turn in range(min(copies, 4)):
            k = dip if turn == 1 else edge if turn == 2 and edge > first else best
            k = tiny if turn == 3 else k
            spare, needed = i * copies, turn == 0 or table[k] < min(limit, table[best] + margin)
            for c in range(i * copies, (i + 1) * copies):
                alike = abs(line[c] - k) <= len(table) / PROXIMAL.kinds and (line[c] < edge) == (
                    k < edge
                )
                needed &= not (
                    opening[c] >= 0 and alike and table[index(line[c])] <= table[k] + tolerance
                )
                spare = c if opening[c] < opening[spare] else spare
            if needed and (turn == 0 or opening[spare] < 0):
                opening[spare], line[spare] = max(opening[spare], 0.0), k


@inlined
def sort_entries(cost_lists: CostLists, j: int) -> None:
    cost, column, marks, pair, start = (
        cost_lists.cost, cost_lists.column, cost_lists.marks, cost_lists.pair, cost_lists.start[j],
    )  # fmt: skip
    for p in range(start + 1, cost_lists.stop[j]):
        if cost[p - 1] > cost[p]:
            entry, q = (cost[p], column[p], marks[p], pair[p]), p
            while q > start and cost[q - 1] > entry[0]:
                cost[q], column[q] = cost[q - 1], column[q - 1]
                marks[q], pair[q] = marks[q - 1], pair[q - 1]
                q -= 1
            cost[q], column[q], marks[q], pair[q] = entry


@inner
def lay_out(model: Model, node: Node, cuts: Cuts, work: Work, effort: Effort) -> None:
    """Build the cost lists, and set each column's lean. The lists by customer must be sorted."""
    cost_lists, point = work.cost_lists, work.point
    u, opening, lean, tag = point.u, point.opening, cost_lists.lean, cost_lists.tag
    copies, flattest = len(opening) // len(tag), np.inf
    for i in range(len(tag)):  # for now `lean` holds slopes, and `tag` a bit for each column in use
        tag[i], cost_lists.offset[i] = 0, 0.0
        for c in range(i * copies + copies - 1, i * copies - 1, -1):
            if node[STATUS, i] == CLOSED:
                opening[c] = UNUSED
            elif opening[c] >= 0 or (node[STATUS, i] == OPEN and c == i * copies and not tag[i]):
                k = min(max(index(point.line[c]), node[FIRST, i]), node[LAST, i])
                opening[c], point.line[c], lean[c] = max(opening[c], 0.0), k, model.slope[i, k]
                tag[i], flattest = tag[i] | 1 << (c - i * copies), min(flattest, lean[c])
    flattest = flattest if flattest < np.inf else 0.0
    work.totals[ENTRIES] = _list_entries(model, cost_lists, u, copies, flattest, effort)
    for i in range(len(tag)):
        multiplier, tag[i] = multipliers_of(point.head, node[GROUPS, i]), 0
        for c in range(i * copies, (i + 1) * copies):
            lean[c] = multiplier - model.intercept[i, index(point.line[c])]
    _add_cuts(cuts, work, copies)
    for j in cost_lists.turn:
        sort_entries(cost_lists, j)
        for p in range(np.uint64(cost_lists.start[j]), np.uint64(cost_lists.stop[j])):
            if cost_lists.cost[p] >= u[j]:
                break
            lean[cost_lists.column[p]] += u[j] - cost_lists.cost[p]
    for c in range(len(lean)):
        lean[c] = opening[c] + lean[c] / effort.stiffness


@inlined
def _list_entries(
    model: Model, cost_lists: CostLists, u: Floats, copies: int, flattest: float, effort: Effort
) -> int:
    """List each customer's columns as far as its multiplier may go, and count the entries."""
    cost, column, pair, marks, slope = (
        cost_lists.cost, cost_lists.column, cost_lists.pair, cost_lists.marks, cost_lists.lean,
    )  # fmt: skip
    at, one = np.uint64(0), np.uint64(1)
    for j in cost_lists.turn:
        cost_lists.start[j] = start = at
        first, last = np.uint64(model.customer_start[j]), np.uint64(model.customer_start[j + 1])
        top, amount, base = model.outside[j], model.demand[j], flattest * model.demand[j]
        reach = u[j] + effort.stride * model.weight[j] / PROXIMAL.stride_parts
        if first < last:
            reach += effort.headroom * max(u[j] - (model.customer_cost[first] + base), 0.0)
        for q in range(first, last):
            trip, i = model.customer_cost[q], model.customer_site[q]
            if trip + base >= top or (trip + base > reach and at > start + one):
                top = min(top, trip + base)
                break
            used, c = np.uint64(cost_lists.tag[i]), np.uint64(i * copies)
            while True:  # to write an entry that is not kept is quicker than an erratic branch
                cost[at], column[at], pair[at], marks[at] = trip + slope[c] * amount, c, q, 0
                at, used, c = at + (used & one), used >> one, c + one
                if not used:
                    break
        cost_lists.stop[j], cost_lists.top[j], cost_lists.slots[j] = at, top, 0
        u[j] = min(u[j], top)
    return index(at)


@inlined
def _add_cuts(cuts: Cuts, work: Work, copies: int) -> None:
    cost_lists, mu, line, tag = work.cost_lists, work.point.mu, work.point.line, work.cost_lists.tag
    for c in range(len(mu)):
        for m in range(cuts.member_start[c], cuts.member_start[c + 1]):
            j = cuts.customer[m]
            cost_lists.bit[m] = bit = 1 << cost_lists.slots[j]
            cost_lists.slots[j] += 2
            for e in range(cuts.entry_start[m], cuts.entry_start[m + 1]):
                i = index(cuts.site[e])
                tag[i] = bit | (bit << 1) * cuts.credited[e]
                for column in range(i * copies, (i + cuts.credited[e]) * copies):
                    cost_lists.lean[column] += mu[c] * (line[column] >= cuts.threshold[i])
            for p in range(cost_lists.start[j], cost_lists.stop[j]):
                i = index(cost_lists.column[p] // np.uint32(copies))
                if tag[i] and line[cost_lists.column[p]] >= cuts.threshold[i]:
                    cost_lists.marks[p] |= tag[i]
                    cost_lists.cost[p] += mu[c]
            for e in range(cuts.entry_start[m], cuts.entry_start[m + 1]):
                tag[cuts.site[e]] = 0
