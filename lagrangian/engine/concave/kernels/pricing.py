"""The Lagrangian subproblem: what each site is worth when customer j pays u_j to be served.

On line k a site takes every customer with cost + slope[k]·λ < u. Slopes fall with k, so these
sets are nested prefixes of one order. A bucket sort by the first line that takes each customer
therefore prices all the lines at once. Site i's *value* on line k is

    intercept[i, k] + Σ_j min(0, cost[i, j] + slope[i, k]·λ_j − u_j).
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inner, kernel, unsigned
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, choose_sites
from lagrangian.engine.concave.kernels.groups import EVERY_GROUP, group_credit
from lagrangian.engine.concave.kernels.model import (
    FIRST,
    GROUPS,
    LAST,
    ROUNDING,
    STATUS,
    Model,
    Node,
)
from lagrangian.engine.concave.kernels.point import LEVEL, Cuts, Scratch, Work
from ssd_models.problem.values import Floats, Ints


@kernel
def value_node(model: Model, node: Node, cuts: Cuts, work: Work, margin: float) -> float:
    """Value every site at the point's multipliers, into `work`, and return the node's bound.

    The bound is Σ u, plus the values of the best allowed set of sites, less `owed` (statement 12 of
    docs/bounds.md). A site that is over `margin` from opening may be valued too low.
    """
    point, costs, credit = work.point, work.priced.site_cost, work.credit
    # `owed` sums the right sides of the cuts and groups, each times its multiplier. `magnitude`
    # sums the sizes of all terms of the bound.
    owed = -group_credit(point.header, EVERY_GROUP)
    magnitude = 0.0
    for i in range(len(credit)):
        credit[i] = 0.0
    for p in cuts.pair:
        costs[p] = model.site_cost[p]
    for c in range(len(point.mu)):
        first, stop, mu = cuts.member_start[c], cuts.member_start[c + 1], point.mu[c]
        owed += mu * ((stop - first) // 2)
        for e in range(cuts.entry_start[first], cuts.entry_start[stop]):
            costs[cuts.pair[e]] += mu
            credit[cuts.site[e]] += mu if cuts.credited[e] else 0.0
            magnitude += mu

    for i in range(len(credit)):
        work.value[i] = np.inf
        from_groups = group_credit(point.header, node[GROUPS, i])
        magnitude += from_groups
        if node[STATUS, i] == CLOSED:
            continue
        first, last = index(node[FIRST, i]), index(node[LAST, i])
        too_high = point.header[LEVEL] + margin if node[STATUS, i] == FREE else np.inf
        # The lines from this one on take part in the cuts.
        threshold = min(max(cuts.threshold[i], first), last + 1) if len(point.mu) else first
        if first < threshold:
            _value_span(model, work, i, first, threshold - 1, from_groups, too_high)
        if threshold <= last:
            _value_span(work.priced, work, i, threshold, last, credit[i] + from_groups, too_high)

    bound = choose_sites(
        node[STATUS], work.value, model.min_sites, model.max_sites, work.order, work.chosen
    )
    if bound == np.inf:
        return bound
    magnitude += abs(bound)
    for j in range(len(point.u)):
        bound += point.u[j]
        magnitude += abs(point.u[j])
    return bound - owed - ROUNDING * magnitude


@inner
def _value_span(
    model: Model, work: Work, i: int, first: int, last: int, credit: float, enough: float
) -> None:
    """Value site i's lines from `first` to `last`, and take them into its value and best line.

    Where a quick lower bound on them all reaches `enough`, that stands in for their values.
    """
    scratch, u, values = work.scratch, work.point.u, work.line_values[i]
    customers = model.site_customer[model.site_start[i] : model.site_start[i + 1]]
    costs = model.site_cost[model.site_start[i] : model.site_start[i + 1]]
    flattest = model.slope[i, last]
    total = -credit
    for p in range(len(customers)):
        reduced = costs[p] + flattest * model.demand[customers[p]] - u[customers[p]]
        total += reduced if reduced < 0 else 0.0
    best = first
    if first < last and model.intercept[i, first] + total < enough:
        count = _gather(customers, costs, model.demand, u, flattest, scratch)
        lines = model.intercept[i, first : last + 1], model.slope[i, first : last + 1]
        best += value_lines(*lines, count, scratch)
        for k in range(first, last + 1):
            values[k] = scratch.line_value[k - first] - credit
    else:  # no line gains more than the flattest
        for k in range(first, last + 1):
            values[k] = model.intercept[i, k] + total
    if values[best] < work.value[i]:
        work.value[i] = values[best]
        work.best_line[i] = best


@inner
def _gather(
    customers: Ints, costs: Floats, demand: Floats, u: Floats, slope: float, scratch: Scratch
) -> int:
    """List cost − u and λ for the customers that a line of this slope takes, and count them."""
    count = unsigned(0)
    for p in range(len(customers)):  # a filter with no branch
        j = customers[p]
        reduced, amount = costs[p] - u[j], demand[j]
        scratch.reduced[count] = reduced
        scratch.load[count] = amount
        count += unsigned(reduced + slope * amount < 0)
    return index(count)


@inner
def value_lines(intercepts: Floats, slopes: Floats, count: int, scratch: Scratch) -> int:
    """Put each line's value for the gathered customers in `line_value`, and return the best."""
    reduced, load, bucket, line_value, line_load = scratch
    lines, steepest, flattest = len(slopes), slopes[0], slopes[len(slopes) - 1]

    # Those whom every line takes, often nearly all, are summed at once. The others are kept.
    total = served = 0.0
    kept = unsigned(0)
    for p in range(count):
        cost, amount = reduced[p], load[p]
        always = cost + steepest * amount < 0
        total += cost if always else 0.0
        served += amount if always else 0.0
        reduced[kept] = cost
        load[kept] = amount
        bucket[kept] = 0
        kept += unsigned(not always)
    count = index(kept)

    # Find the first line that takes each. One binary search serves all, so it has no branches.
    span = lines
    while span > 1:
        half = span // 2
        probe = slopes[half - 1 :]
        for p in range(count):
            bucket[p] += unsigned(half) * unsigned(reduced[p] + probe[bucket[p]] * load[p] >= 0)
        span -= half

    for k in range(lines):
        line_value[k] = line_load[k] = 0.0
    for p in range(count):
        if reduced[p] + flattest * load[p] < 0:
            line_value[bucket[p]] += reduced[p]
            line_load[bucket[p]] += load[p]
    # Line k takes the customers of buckets 0 to k, so running sums give its value.
    best, least = 0, np.inf
    for k in range(lines):
        total += line_value[k]
        served += line_load[k]
        line_value[k] = intercepts[k] + slopes[k] * served + total
        if line_value[k] < least:
            best, least = k, line_value[k]
    return best
