"""The Lagrangian subproblem: what each site is worth when customer j pays u_j to be served.

On line k a site takes every customer with cost + slope[k]·λ < u. Slopes fall with k, so these
sets are nested prefixes of one order. A bucket sort by the first line that takes each customer
therefore prices all the lines at once.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inner, kernel, unsigned
from lagrangian.engine.common.kernels.sites import CLOSED, FREE
from lagrangian.engine.concave.kernels.model import FIRST, LAST, STATUS, Model, Node
from ssd_models.problem.values import Floats, Ints


class Scratch(NamedTuple):
    """Working space for one thread: three arrays by customer, and two by line."""

    reduced: Floats
    load: Floats
    bucket: Ints
    line_value: Floats
    line_load: Floats


def scratch_for(model: Model) -> Scratch:
    size, lines = len(model.demand) + 1, model.slope.shape[1]
    return Scratch(
        np.empty(size), np.empty(size), np.empty(size, np.uint32), np.empty(lines), np.empty(lines)
    )


@kernel
def price_sites(
    model: Model,
    node: Node,
    u: Floats,
    sites: tuple[int, int],
    scratch: Scratch,
    prices: tuple[Floats, Ints],
) -> None:
    """Put the value and best line of this range of sites into `prices`.

    A site that is plainly not worth opening gets only a lower bound on its value, at least 0.
    """
    demand, intercept, slope = model.demand, model.intercept, model.slope
    value, line = prices
    for i in range(sites[0], sites[1]):
        if node[STATUS, i] == CLOSED:
            value[i] = np.inf
            continue
        first, last = index(node[FIRST, i]), index(node[LAST, i])
        customers = model.site_customer[model.site_start[i] : model.site_stop[i]]
        costs = model.site_cost[model.site_start[i] : model.site_stop[i]]

        # A first lower bound: the least intercept, with the flattest slope.
        flattest = slope[i, last]
        total = most_load = 0.0
        for p in range(len(customers)):
            amount = demand[customers[p]]
            reduced = costs[p] + flattest * amount - u[customers[p]]
            total += reduced if reduced < 0 else 0.0
            most_load += amount if reduced < 0 else 0.0
        value[i] = intercept[i, first] + total
        line[i] = first
        optional = node[STATUS, i] == FREE and model.min_sites == 0
        if first == last or total == 0 or (optional and value[i] >= 0):
            continue

        # The load cannot pass `most_load`, so neither can the best line pass the line there.
        last = min(last, max(first, line_at(model.reach, i, most_load)))
        count = gather(customers, costs, demand, u, slope[i, last], scratch)
        if optional and most_load > 0:  # a second lower bound: one chord under all those lines
            chord = slope[i, last] + (intercept[i, last] - intercept[i, first]) / most_load
            total = intercept[i, first]
            for p in range(count):
                reduced = scratch.reduced[p] + chord * scratch.load[p]
                total += reduced if reduced < 0 else 0.0
            if total >= 0:
                value[i] = total
                continue

        lines = intercept[i, first : last + 1], slope[i, first : last + 1]
        best = value_lines(*lines, count, scratch)
        value[i] = scratch.line_value[best]
        line[i] = first + best


@inner
def line_at(reach: Floats, i: int, load: float) -> int:
    """The least line of site i at this load, by binary search."""
    line = 0
    span = reach.shape[1]
    while span > 1:
        half = span // 2
        line += half if reach[i, line + half - 1] < load else 0
        span -= half
    return line


@inner
def gather(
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
    best, least = 0, np.inf
    for k in range(lines):
        total += line_value[k]
        served += line_load[k]
        line_value[k] = intercepts[k] + slopes[k] * served + total
        if line_value[k] < least:
            best, least = k, line_value[k]
    return best
