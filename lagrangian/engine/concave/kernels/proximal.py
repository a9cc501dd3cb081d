"""Proximal coordinate ascent: a proximal method on the openings, moving one multiplier at a time.

Each column has an opening from 0 to 1, which is drawn toward 1 as the column's value falls. A
customer whom the openings cover less than once raises its multiplier, and one who is covered more
lowers it. An *epoch* moves every multiplier once, and then the openings. Both converge to the
solution of the linear relaxation. Nothing here has to be exact: bounds are computed apart, from the
multipliers alone.

A *column* is a site on one of its lines. Its *unclipped* opening is opening − value / stiffness,
and every move keeps that up to date. `point.py` describes the arrays.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import inlined, inner, unsigned
from lagrangian.engine.common.kernels.sites import OPEN
from lagrangian.engine.concave.kernels.cost_lists import sort_entries
from lagrangian.engine.concave.kernels.groups import (
    EVERY_GROUP,
    group_credit,
    move_group_multipliers,
)
from lagrangian.engine.concave.kernels.model import STATUS, Model, Node
from lagrangian.engine.concave.kernels.point import EPOCHS, LEVEL, CostLists, Cuts, Tuning, Work
from ssd_models.problem.values import Floats

# The estimate of the bound wavers, so a stall is judged over this many epochs.
STALL_EPOCHS = 3
# A cut's step grows while its violation keeps its sign, and shrinks when that changes.
CUT_STEP_GROWTH = 1.3
CUT_STEP_SHRINKAGE = 0.5
LEAST_CUT_STEP = 0.002
FIRST_CUT_STEP = 0.05
MOST_CUT_STEP = 0.15
# The search for the multiplier of the count of sites: its first step, and its most steps.
FIRST_COUNT_STEP = 0.25
MOST_COUNT_STEPS = 60
# The only column of an open site is held this far above 1, so that no step can close it.
_HELD_OPEN = 1e3


@inner
def proximal_ascent(
    model: Model, node: Node, cuts: Cuts, work: Work, tuning: Tuning, stall: float, cutoff: float
) -> float:
    """Ascend until a few epochs gain under `stall` of the gap. Returns an estimate of the bound."""
    lists, point, stiffness = work.cost_lists, work.point, tuning.stiffness
    before = estimate = _move_openings(model, node, cuts, work, stiffness)
    for done in range(1, tuning.epochs + 1):
        move_group_multipliers(node, point.header, point.opening, lists.unclipped, stiffness)
        for cut in range(len(point.mu)):
            _move_cut(cuts, work, cut, stiffness, tuning.stride)
        for j in lists.order:
            _move_customer(lists, point.u, j, stiffness, tuning.stride * model.weight[j])
        estimate = _move_openings(model, node, cuts, work, stiffness)
        work.totals[EPOCHS] += 1
        if done > tuning.epochs - tuning.recorded:
            _record_shares(work, tuning.recorded)
        if estimate >= cutoff:
            break
        if done % STALL_EPOCHS == 0:
            if abs(estimate - before) < stall * (cutoff - estimate):
                break
            before = estimate
    return estimate


@inlined
def _record_shares(work: Work, recorded: int) -> None:
    """Fill each customer from its cheapest entry up, and add that to the mean use of its pairs."""
    lists = work.cost_lists
    for j in lists.order:
        left = 1.0
        for p in range(lists.start[j], lists.stop[j]):
            used = min(work.point.opening[lists.column[p]], left)
            pair = lists.pair[p]
            work.share[pair] = np.float64(work.share[pair]) + used / recorded
            left -= used


@inlined
def _clipped(opening: float) -> float:
    return min(max(opening, 0.0), 1.0)


@inlined
def _move_customer(lists: CostLists, u: Floats, j: int, stiffness: float, stride: float) -> None:
    """Move u[j] by a step times 1 less its *cover*, the sum of the openings that cost it less.

    The move stops at an entry where the cover passes one.
    """
    cost, column, unclipped = lists.cost, lists.column, lists.unclipped
    start, stop = unsigned(lists.start[j]), unsigned(lists.stop[j])
    one = unsigned(1)
    old = u[j]
    lack = covering = 1.0
    p = start
    while p < stop and cost[p] < old:
        opening = unclipped[column[p]]
        lack -= _clipped(opening)
        covering += 1.0 if opening > 0 else 0.0
        p += one
    step = stride / covering
    new = old + step * lack
    if lack > 0:  # rise past further entries, each of which adds to the cover
        while p < stop and cost[p] < new:
            lack -= _clipped(unclipped[column[p]])
            new = max(cost[p], old + step * lack)
            p += one
        new = min(new, lists.top[j])
    else:  # fall past entries, each of which takes from the cover
        q = p
        while q > start and cost[q - one] > new:
            q -= one
            lack += _clipped(unclipped[column[q]])
            new = min(cost[q], old + step * lack)
    # Pass the change on to the columns that the multiplier reaches, or did reach.
    if new != old:
        u[j] = new
        per_value = 1 / stiffness
        for r in range(start, p):
            unclipped[column[r]] += (max(new, cost[r]) - max(old, cost[r])) * per_value


@inlined
def _move_cut(cuts: Cuts, work: Work, cut: int, stiffness: float, stride: float) -> None:
    """Step a cut's multiplier by its violation, and then its members' multipliers."""
    lists, weight = work.cost_lists, work.priced.weight
    u, mu, cut_step = work.point.u, work.point.mu, work.point.cut_step
    violation = _violation(cuts, lists, cut)
    if abs(violation) < 1e-12 or (mu[cut] == 0 and violation < 0):
        return
    if violation * lists.last_violation[cut] > 0:
        cut_step[cut] = min(CUT_STEP_GROWTH * cut_step[cut], MOST_CUT_STEP)
    else:
        cut_step[cut] = max(CUT_STEP_SHRINKAGE * cut_step[cut], LEAST_CUT_STEP)
    lists.last_violation[cut] = violation
    first, stop = cuts.member_start[cut], cuts.member_start[cut + 1]
    change = max(cut_step[cut] * stride * weight[cuts.customer[first]] * violation, -mu[cut])
    mu[cut] += change
    for m in range(first, stop):
        j, bit = cuts.customer[m], lists.member_bit[m]
        for p in range(unsigned(lists.start[j]), unsigned(lists.stop[j])):
            if lists.cut_bits[p] & bit:
                gain = max(u[j] - lists.cost[p] - change, 0.0) - max(u[j] - lists.cost[p], 0.0)
                credit = change if lists.cut_bits[p] & (bit << 1) else 0.0
                lists.unclipped[lists.column[p]] += (gain + credit) / stiffness
                lists.cost[p] += change
        sort_entries(lists, j)
        _move_customer(lists, u, j, stiffness, stride * weight[j])


@inlined
def _violation(cuts: Cuts, lists: CostLists, cut: int) -> float:
    """A cut's left side less its right, with each member filled from its cheapest entry up."""
    first, stop = cuts.member_start[cut], cuts.member_start[cut + 1]
    violation = -float((stop - first) // 2)
    for m in range(first, stop):
        j, bit = cuts.customer[m], lists.member_bit[m]
        left = 1.0
        for p in range(unsigned(lists.start[j]), unsigned(lists.stop[j])):
            opening = _clipped(lists.unclipped[lists.column[p]])
            used = min(opening, left)
            left -= used
            # These are products and not branches, which would be mispredicted half the time.
            in_cut = lists.cut_bits[p] & bit != 0
            credited = lists.cut_bits[p] & (bit << 1) != 0
            violation += used * in_cut - opening * credited
    return violation


@inner
def _move_openings(model: Model, node: Node, cuts: Cuts, work: Work, stiffness: float) -> float:
    """Move to the nearest openings that the node allows. Returns the bound on these columns."""
    point, unclipped, offset = work.point, work.cost_lists.unclipped, work.cost_lists.offset
    opening = point.opening
    per_site = len(opening) // len(offset)
    multiplier = 0.0
    if model.min_sites > 0 or model.max_sites < len(offset):
        multiplier = _count_multiplier(model, node, work, -point.header[LEVEL] / stiffness)
    point.header[LEVEL] = -multiplier * stiffness

    # What the sites gain from opening, in units of the stiffness.
    gain = multiplier * (model.max_sites if multiplier > 0 else model.min_sites)
    for i in range(len(offset)):
        first, stop = i * per_site, (i + 1) * per_site
        shift = offset[i] - multiplier
        in_use, total, best_gain = 0, 0.0, -np.inf
        for c in range(first, stop):
            if opening[c] >= 0:
                unclipped[c] += shift
                in_use += 1
                total += max(unclipped[c], 0.0)
                best_gain = max(best_gain, unclipped[c] - opening[c])
        if in_use == 0:
            continue
        forced = node[STATUS, i] == OPEN
        gain += best_gain if forced else max(best_gain, 0.0)
        # Project the site's openings, so that they sum to at most 1, or to 1 if it must open.
        level = 0.0
        if forced or total > 1:
            level = _simplex_level(opening, unclipped, first, stop, in_use)
        # Until the next move of the openings, a site with several columns stays at this level.
        held = 0.0
        if in_use > 1:
            held = level
        elif forced:
            held = level - _HELD_OPEN
        offset[i] = multiplier + held
        for c in range(first, stop):
            if opening[c] >= 0:
                new = max(unclipped[c] - level, 0.0)
                unclipped[c] = unclipped[c] + new - opening[c] - held
                opening[c] = new

    estimate = group_credit(point.header, EVERY_GROUP) - gain * stiffness
    for j in range(len(point.u)):
        estimate += point.u[j]
    for cut in range(len(point.mu)):
        estimate -= point.mu[cut] * ((cuts.member_start[cut + 1] - cuts.member_start[cut]) // 2)
    return estimate


@inlined
def _simplex_level(opening: Floats, unclipped: Floats, first: int, stop: int, in_use: int) -> float:
    """What to take off these columns so that the parts above 0 sum to one (Michelot's method)."""
    level = -np.inf
    for _ in range(in_use):
        excess, above = -1.0, 0
        for c in range(first, stop):
            if opening[c] >= 0 and unclipped[c] > level:
                excess += unclipped[c]
                above += 1
        level = excess / max(above, 1)
    return level


@inner
def _count_multiplier(model: Model, node: Node, work: Work, multiplier: float) -> float:
    """Find what to take off every column so that the number of open sites is within its limits.

    This is Newton's method, within a bracket, from the last such `multiplier`.
    """
    opening, lists = work.point.opening, work.cost_lists
    per_site = len(opening) // node.shape[1]
    low, high, step = -np.inf, np.inf, FIRST_COUNT_STEP
    for _ in range(MOST_COUNT_STEPS):
        count = slope = 0.0
        for i in range(node.shape[1]):
            opened = moving = 0.0
            for c in range(i * per_site, (i + 1) * per_site):
                if opening[c] >= 0 and lists.unclipped[c] + lists.offset[i] > multiplier:
                    opened = opened + lists.unclipped[c] + lists.offset[i] - multiplier
                    moving += 1
            full = opened >= 1 or node[STATUS, i] == OPEN
            count += 1.0 if full else opened
            slope += 0.0 if full else moving
        # A multiplier that is not 0 holds the count at one of its limits.
        least = model.max_sites if multiplier > 0 else model.min_sites
        most = model.min_sites if multiplier < 0 else model.max_sites
        excess = count - min(max(count, least), most)
        if abs(excess) < 1e-9:
            break
        if excess > 0:
            low = multiplier
        else:
            high = multiplier
        new = multiplier + (excess / slope if slope else np.sign(excess) * step)
        step *= 2
        if not low < new < high:
            new = (low + high) / 2
        multiplier = 0.0 if new * multiplier < 0 else new
    return multiplier
