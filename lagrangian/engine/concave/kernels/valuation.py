"""The bound that a point's multipliers prove, on all pairs and lines of a node."""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inner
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
from lagrangian.engine.concave.kernels.point import LEVEL, Cuts, Work
from lagrangian.engine.concave.kernels.pricing import gather, value_lines


@inner
def value_node(model: Model, node: Node, cuts: Cuts, work: Work, margin: float) -> float:
    """Value and choose the sites. One that is over `margin` from opening may be valued too low."""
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
        enough = point.header[LEVEL] + margin if node[STATUS, i] == FREE else np.inf
        # The lines from this one on take part in the cuts.
        threshold = min(max(cuts.threshold[i], first), last + 1) if len(point.mu) else first
        if first < threshold:
            _value_lines(model, work, i, (first, threshold - 1), from_groups, enough)
        if threshold <= last:
            _value_lines(work.priced, work, i, (threshold, last), credit[i] + from_groups, enough)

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
def _value_lines(
    model: Model, work: Work, i: int, span: tuple[int, int], credit: float, enough: float
) -> None:
    """Value this span of site i's lines, and take them into the site's value and best line.

    Where a quick lower bound on them all reaches `enough`, that stands in for their values.
    """
    first, last = span
    scratch, u, values = work.scratch, work.point.u, work.line_values[i]
    customers = model.site_customer[model.site_start[i] : model.site_stop[i]]
    costs = model.site_cost[model.site_start[i] : model.site_stop[i]]
    flattest = model.slope[i, last]
    total = -credit
    for p in range(len(customers)):
        reduced = costs[p] + flattest * model.demand[customers[p]] - u[customers[p]]
        total += reduced if reduced < 0 else 0.0
    best = first
    if first < last and model.intercept[i, first] + total < enough:
        count = gather(customers, costs, model.demand, u, flattest, scratch)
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
