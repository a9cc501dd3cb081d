"""Proximal coordinate ascent: a proximal method on the openings, moving one multiplier at a time.

Each column has an opening from 0 to 1, which leans toward 1 as the column's value falls. A customer
whom the openings cover less than once raises its multiplier, and one who is covered more lowers it.
An epoch moves every multiplier once, and then the openings move to where they lean. Both converge
to the solution of the linear relaxation. Nothing here has to be exact: bounds are computed apart,
from the multipliers alone.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import inlined, inner
from lagrangian.engine.common.kernels.sites import OPEN
from lagrangian.engine.concave.kernels.cost_lists import sort_entries
from lagrangian.engine.concave.kernels.groups import (
    EVERY_GROUP,
    move_group_multipliers,
    multipliers_of,
)
from lagrangian.engine.concave.kernels.model import STATUS, Model, Node
from lagrangian.engine.concave.kernels.point import EPOCHS, LEVEL, CostLists, Cuts, Effort, Work
from lagrangian.engine.settings.compiled import PROXIMAL
from ssd_models.problem.values import Floats


@inner
def proximal_ascent(
    model: Model, node: Node, cuts: Cuts, work: Work, effort: Effort, cutoff: float
) -> float:
    """Ascend until a few epochs gain under `stall` of the gap. Returns an estimate of the bound.

    The use of pairs in the last `record` epochs is added to `work.share`.
    """
    stiffness, stride, _, _, stall, _, most, record, _, _ = effort
    cost_lists, u = work.cost_lists, work.point.u
    before = estimate = _move_openings(model, node, cuts, work, stiffness)
    for done in range(1, most + 1):
        move_group_multipliers(
            node, work.point.head, work.point.opening, cost_lists.lean, stiffness
        )
        for c in range(len(work.point.mu)):
            _move_cut(cuts, work, c, stiffness, stride)
        for j in cost_lists.turn:
            _move_customer(cost_lists, u, j, stiffness, stride * model.weight[j])
        estimate = _move_openings(model, node, cuts, work, stiffness)
        work.totals[EPOCHS] += 1
        for j in cost_lists.turn[: len(u) if done > most - record else 0]:
            left = 1.0
            for p in range(cost_lists.start[j], cost_lists.stop[j]):
                used = min(work.point.opening[cost_lists.column[p]], left)
                work.share[cost_lists.pair[p]] += used / record
                left -= used
        if estimate >= cutoff:
            break
        if done % PROXIMAL.look_back == 0:
            if abs(estimate - before) < stall * (cutoff - estimate):
                break
            before = estimate
    return estimate


@inlined
def _move_customer(
    cost_lists: CostLists, u: Floats, j: int, stiffness: float, stride: float
) -> None:
    """Step u by what its cover lacks, and stop at an entry where the cover passes one."""
    cost, column, lean = cost_lists.cost, cost_lists.column, cost_lists.lean
    start, stop = np.uint64(cost_lists.start[j]), np.uint64(cost_lists.stop[j])
    old, one, p, lack, count = u[j], np.uint64(1), start, 1.0, 1.0
    while p < stop and cost[p] < old:
        leaning = lean[column[p]]
        lack, count, p = lack - min(max(leaning, 0.0), 1.0), count + (leaning > 0), p + one
    step = stride / count
    new = old + step * lack
    if lack > 0:
        while p < stop and cost[p] < new:
            lack -= min(max(lean[column[p]], 0.0), 1.0)
            new, p = max(cost[p], old + step * lack), p + one
        new = min(new, cost_lists.top[j])
    else:
        q = p
        while q > start and cost[q - one] > new:
            q -= one
            lack += min(max(lean[column[q]], 0.0), 1.0)
            new = min(cost[q], old + step * lack)
    if new != old:
        u[j], give = new, 1 / stiffness
        for r in range(start, p):
            lean[column[r]] += (max(new, cost[r]) - max(old, cost[r])) * give


@inlined
def _move_cut(cuts: Cuts, work: Work, c: int, stiffness: float, stride: float) -> None:
    """Step a cut's multiplier by its violation, with each member filled from its cheapest entry."""
    cost_lists, u, mu, pace = work.cost_lists, work.point.u, work.point.mu, work.point.pace
    cost, column, marks, lean = (
        cost_lists.cost,
        cost_lists.column,
        cost_lists.marks,
        cost_lists.lean,
    )
    first, last = cuts.member_start[c], cuts.member_start[c + 1]
    excess = -1.0 * ((last - first) >> 1)
    for m in range(first, last):
        j, bit, left = cuts.customer[m], cost_lists.bit[m], 1.0
        for p in range(np.uint64(cost_lists.start[j]), np.uint64(cost_lists.stop[j])):
            opening = min(max(lean[column[p]], 0.0), 1.0)
            used = min(opening, left)
            left -= used
            excess += used * (marks[p] & bit != 0) - opening * (marks[p] & (bit << 1) != 0)
    if abs(excess) < 1e-12 or (mu[c] == 0 and excess < 0):
        return
    steady = excess * cost_lists.trend[c] > 0
    if steady:
        pace[c] = min(PROXIMAL.cut_growth * pace[c], PROXIMAL.fastest)
    else:
        pace[c] = max(PROXIMAL.cut_shrinkage * pace[c], PROXIMAL.slowest)
    weight = work.priced.weight[cuts.customer[first]]
    change = max(pace[c] * stride * weight * excess, -mu[c])
    cost_lists.trend[c], mu[c] = excess, mu[c] + change
    for m in range(first, last):
        j, bit = cuts.customer[m], cost_lists.bit[m]
        for p in range(np.uint64(cost_lists.start[j]), np.uint64(cost_lists.stop[j])):
            if marks[p] & bit:
                gain = max(u[j] - cost[p] - change, 0.0) - max(u[j] - cost[p], 0.0)
                lean[column[p]] += (gain + change * (marks[p] & (bit << 1) != 0)) / stiffness
                cost[p] += change
        sort_entries(cost_lists, j)
        _move_customer(cost_lists, u, j, stiffness, stride * work.priced.weight[j])


@inner
def _move_openings(model: Model, node: Node, cuts: Cuts, work: Work, stiffness: float) -> float:
    """Move to the nearest openings that the node allows. Returns the bound on these columns."""
    point, lean, offset = work.point, work.cost_lists.lean, work.cost_lists.offset
    opening, copies = point.opening, len(lean) // len(offset)
    multiplier = 0.0
    if model.min_sites > 0 or model.max_sites < len(offset):
        multiplier = _count_multiplier(model, node, work, -point.head[LEVEL] / stiffness)
    point.head[LEVEL] = -multiplier * stiffness
    worth = multiplier * (model.max_sites if multiplier > 0 else model.min_sites)
    for i in range(len(offset)):
        first, last, shift = i * copies, (i + 1) * copies, offset[i] - multiplier
        count, total, best = 0, 0.0, -np.inf
        for c in range(first, last):
            if opening[c] >= 0:
                lean[c] += shift
                count, total = count + 1, total + max(lean[c], 0.0)
                best = max(best, lean[c] - opening[c])
        if count == 0:
            continue
        forced, level = node[STATUS, i] == OPEN, 0.0
        worth += best if forced else max(best, 0.0)
        for turn in range(count if forced or total > 1 else 0):  # make the openings sum to one
            total, above = -1.0, 0
            for c in range(first, last):
                if opening[c] >= 0 and (turn == 0 or lean[c] > level):
                    total, above = total + lean[c], above + 1
            level = total / max(above, 1)
        held = level if count > 1 else level - 1e3 if forced else 0.0
        offset[i] = multiplier + held
        for c in range(first, last):
            if opening[c] >= 0:
                new = max(lean[c] - level, 0.0)
                lean[c], opening[c] = lean[c] + new - opening[c] - held, new
    estimate = multipliers_of(point.head, EVERY_GROUP) - worth * stiffness
    for j in range(len(point.u)):
        estimate += point.u[j]
    for c in range(len(point.mu)):
        estimate -= point.mu[c] * ((cuts.member_start[c + 1] - cuts.member_start[c]) >> 1)
    return estimate


@inner
def _count_multiplier(model: Model, node: Node, work: Work, multiplier: float) -> float:
    """What to take off every lean so that the number of open sites is within its limits."""
    opening, lean, offset = work.point.opening, work.cost_lists.lean, work.cost_lists.offset
    copies, low, high, stride = len(lean) // len(offset), -np.inf, np.inf, PROXIMAL.count_stride
    for _ in range(PROXIMAL.count_steps):
        count = slope = 0.0
        for i in range(len(offset)):
            total = moving = 0.0
            for c in range(i * copies, (i + 1) * copies):
                if opening[c] >= 0 and lean[c] + offset[i] > multiplier:
                    total, moving = total + lean[c] + offset[i] - multiplier, moving + 1
            full = total >= 1 or node[STATUS, i] == OPEN
            count, slope = count + (1.0 if full else total), slope + (0.0 if full else moving)
        least = model.max_sites if multiplier > 0 else model.min_sites
        most = model.min_sites if multiplier < 0 else model.max_sites
        excess = count - min(max(count, least), most)
        if abs(excess) < 1e-9:
            break
        low, high = (multiplier, high) if excess > 0 else (low, multiplier)
        new, stride = (
            multiplier + (excess / slope if slope else np.sign(excess) * stride),
            2 * stride,
        )
        new = new if low < new < high else (low + high) / 2
        multiplier = 0.0 if new * multiplier < 0 else new
    return multiplier
