"""Choosing the proximal ascent's columns, and laying them out as sorted cost lists by customer.

A *column* is a site on one of its lines. A customer's *cost list* has an *entry* for each column in
use that its multiplier may reach. `point.py` describes the arrays.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, kernel, unsigned
from lagrangian.engine.common.kernels.sites import CLOSED, OPEN
from lagrangian.engine.concave.kernels.groups import group_credit
from lagrangian.engine.concave.kernels.model import FIRST, GROUPS, LAST, STATUS, Model, Node
from lagrangian.engine.concave.kernels.point import (
    ENTRIES,
    LEVEL,
    UNUSED,
    CostLists,
    Cuts,
    Tuning,
    Work,
)
from ssd_models.problem.values import Floats

# Two lines of a site are alike if they are within this share of all its lines.
ALIKE_SHARE = 1 / 8
# A cost list goes this share of a stride past its multiplier, beside the tuning's headroom.
STRIDE_SHARE = 1 / 16


@kernel
def choose_columns(node: Node, cuts: Cuts, work: Work, margin: float, tolerance: float) -> None:
    """Drop the idle columns, and give columns to each site's best lines that are close to opening.

    Where little is fixed, a site's value can dip in three places: at its usual load, at the least
    load that takes part in the cuts, and at a tiny one.
    """
    opening, line = work.point.opening, work.point.line
    per_site = len(line) // node.shape[1]
    close_to_opening = work.point.header[LEVEL] + margin
    for i in range(node.shape[1]):
        values, best = work.line_values[i], work.best_line[i]
        first, last = index(node[FIRST, i]), index(node[LAST, i])
        columns = i * per_site, (i + 1) * per_site
        for c in range(*columns):
            line[c] = min(max(line[c], first), last)
            if opening[c] <= 0:
                opening[c] = UNUSED
                line[c] = best
        if node[STATUS, i] == CLOSED or not (work.chosen[i] or values[best] < close_to_opening):
            continue

        # Walk inward from both ends of the range, as far as the value keeps falling.
        threshold = min(max(cuts.threshold[i], first), last)
        highest_dip, lowest_dip = last, first
        while highest_dip > best and values[highest_dip - 1] <= values[highest_dip]:
            highest_dip -= 1
        while lowest_dip < best and values[lowest_dip + 1] <= values[lowest_dip]:
            lowest_dip += 1
        # Each of these lines gets the least open column, unless a similar line in use is as good.
        candidates = best, highest_dip, threshold if threshold > first else best, lowest_dip
        for n in range(min(per_site, len(candidates))):
            k = candidates[n]
            if n > 0 and not values[k] < min(close_to_opening, values[best] + margin):
                continue
            least_open, has_alike = columns[0], False
            for c in range(*columns):
                other = index(line[c])
                near = abs(other - k) <= ALIKE_SHARE * len(values)
                if opening[c] >= 0 and near and (other < threshold) == (k < threshold):
                    has_alike = has_alike or values[other] <= values[k] + tolerance
                if opening[c] < opening[least_open]:
                    least_open = c
            # Only the best line may take over a column that is in use.
            if not has_alike and (n == 0 or opening[least_open] == UNUSED):
                opening[least_open] = max(opening[least_open], 0.0)
                line[least_open] = k


@inner
def lay_out(model: Model, node: Node, cuts: Cuts, work: Work, tuning: Tuning) -> None:
    """Build the cost lists and the unclipped openings. The model's lists must be sorted."""
    lists, point = work.cost_lists, work.point
    u, unclipped = point.u, lists.unclipped
    sites = node.shape[1]
    per_site = len(unclipped) // sites
    flattest = _note_columns_in_use(model, node, work)
    work.totals[ENTRIES] = _list_entries(model, lists, u, flattest, tuning)

    # First each column's gain from opening, which is minus its value.
    for i in range(sites):
        lists.offset[i] = 0.0
        lists.site_bits[i] = 0
        credit = group_credit(point.header, node[GROUPS, i])
        for c in range(i * per_site, (i + 1) * per_site):
            unclipped[c] = credit - model.intercept[i, index(point.line[c])]
    _add_cuts(cuts, work, per_site)
    for j in lists.order:
        sort_entries(lists, j)
        for p in range(unsigned(lists.start[j]), unsigned(lists.stop[j])):
            if lists.cost[p] >= u[j]:
                break
            unclipped[lists.column[p]] += u[j] - lists.cost[p]
    for c in range(len(unclipped)):
        unclipped[c] = point.opening[c] + unclipped[c] / tuning.stiffness


@inlined
def _note_columns_in_use(model: Model, node: Node, work: Work) -> float:
    """Fit the columns to the node. Those in use get their slope, and a bit in `site_bits`.

    An open site uses at least one. Returns the flattest of the slopes.
    """
    lists, opening, line = work.cost_lists, work.point.opening, work.point.line
    per_site = len(opening) // node.shape[1]
    flattest = np.inf
    for i in range(node.shape[1]):
        bits = 0
        for place in range(per_site - 1, -1, -1):
            c = i * per_site + place
            if node[STATUS, i] == CLOSED:
                opening[c] = UNUSED
            elif opening[c] >= 0 or (node[STATUS, i] == OPEN and place == 0 and bits == 0):
                k = min(max(index(line[c]), index(node[FIRST, i])), index(node[LAST, i]))
                opening[c] = max(opening[c], 0.0)
                line[c] = k
                lists.slope[c] = model.slope[i, k]
                flattest = min(flattest, lists.slope[c])
                bits |= 1 << place
        lists.site_bits[i] = bits
    return flattest if flattest < np.inf else 0.0


@inlined
def _list_entries(
    model: Model, lists: CostLists, u: Floats, flattest: float, tuning: Tuning
) -> int:
    """List each customer's columns as far as its multiplier may go, and count the entries.

    A list's `top` is at most the cost of any column left off it. `u` is lowered to that in place.
    """
    per_site = len(lists.slope) // len(lists.site_bits)
    at, one = unsigned(0), unsigned(1)
    for j in lists.order:
        lists.start[j] = start = at
        first, stop = unsigned(model.customer_start[j]), unsigned(model.customer_start[j + 1])
        top, amount = model.outside[j], model.demand[j]
        least_at_site = flattest * amount
        reach = u[j] + STRIDE_SHARE * (tuning.stride * model.weight[j])
        if first < stop:
            reach += tuning.headroom * max(u[j] - (model.customer_cost[first] + least_at_site), 0.0)
        for q in range(first, stop):
            trip, i = model.customer_cost[q], index(model.customer_site[q])
            least = trip + least_at_site
            if least >= top or (least > reach and at > start + one):
                top = min(top, least)
                break
            in_use, c = unsigned(lists.site_bits[i]), unsigned(i * per_site)
            while True:  # a filter with no branch, over the site's columns
                lists.cost[at] = trip + lists.slope[c] * amount
                lists.column[at] = c
                lists.pair[at] = q
                lists.cut_bits[at] = 0
                at += in_use & one
                in_use >>= one
                c += one
                if not in_use:
                    break
        # Steep lines give many entries that the multiplier cannot reach, which are slow to sort.
        if per_site > 1:
            at = _keep_below(lists, start, at, top)
        lists.stop[j] = at
        lists.top[j] = top
        lists.bits_taken[j] = 0
        u[j] = min(u[j], top)
    return index(at)


@inlined
def _keep_below(lists: CostLists, start: int, stop: int, top: float) -> int:
    """Drop the entries that cost more than `top`, and return where the others end."""
    at = start
    for p in range(start, stop):  # a filter with no branch
        cost = lists.cost[p]
        lists.cost[at] = cost
        lists.column[at] = lists.column[p]
        lists.pair[at] = lists.pair[p]
        at += unsigned(cost <= top)
    return at


@inlined
def _add_cuts(cuts: Cuts, work: Work, per_site: int) -> None:
    """Charge each cut's multiplier to its entries, mark them, and credit it to its sites."""
    lists, mu, line = work.cost_lists, work.point.mu, work.point.line
    for cut in range(len(mu)):
        for m in range(cuts.member_start[cut], cuts.member_start[cut + 1]):
            j = cuts.customer[m]
            lists.member_bit[m] = bit = 1 << lists.bits_taken[j]
            lists.bits_taken[j] += 2
            for e in range(cuts.entry_start[m], cuts.entry_start[m + 1]):
                i = cuts.site[e]
                lists.site_bits[i] = bit
                if cuts.credited[e]:
                    lists.site_bits[i] |= bit << 1
                    for c in range(i * per_site, (i + 1) * per_site):
                        lists.unclipped[c] += mu[cut] if line[c] >= cuts.threshold[i] else 0.0
            for p in range(lists.start[j], lists.stop[j]):
                i = index(unsigned(lists.column[p]) // unsigned(per_site))
                if lists.site_bits[i] and line[lists.column[p]] >= cuts.threshold[i]:
                    lists.cut_bits[p] |= lists.site_bits[i]
                    lists.cost[p] += mu[cut]
            for e in range(cuts.entry_start[m], cuts.entry_start[m + 1]):
                lists.site_bits[cuts.site[e]] = 0


@inlined
def sort_entries(lists: CostLists, j: int) -> None:
    """Insertion sort of customer j's list, which is nearly in order already."""
    cost, column, cut_bits, pair = lists.cost, lists.column, lists.cut_bits, lists.pair
    start = lists.start[j]
    for p in range(start + 1, lists.stop[j]):
        if cost[p - 1] > cost[p]:
            moved = cost[p], column[p], cut_bits[p], pair[p]
            q = p
            while q > start and cost[q - 1] > moved[0]:
                cost[q] = cost[q - 1]
                column[q] = column[q - 1]
                cut_bits[q] = cut_bits[q - 1]
                pair[q] = pair[q - 1]
                q -= 1
            cost[q], column[q], cut_bits[q], pair[q] = moved
