"""The value of a site's options at given multipliers. docs/bounds-options.md has the proofs.

`reduced` is site i's cost of each customer less its multiplier, and `captive` marks those whom it
must serve if open. Both are by scenario and customer. An option has a table g of lines below its
cost, and two *ends*: its least and largest capacity.
"""

from typing import NamedTuple

import numpy as np

from ssd_models.io.formats.options_certificate import Multipliers
from ssd_models.problem.options import Options
from ssd_models.problem.tables import Cells
from ssd_models.problem.values import Flags, Floats, Ints, distinct_rows
from validation.checks.options_proof.part import Part
from validation.checks.proof.costs import rounding


class Values(NamedTuple):
    """Each live option's value, and by customer the least value if the site has to serve it."""

    option: Floats
    serving: Floats | None = None


def by_period(part: Part, i: int, reduced: Floats, captive: Flags, given: Multipliers) -> Values:
    """Value site i's options at the given prices π on their loads, which are 0 where not given.

    A value is price + Σ_t w_t·min(g − π_t·load) + Σ_j min(0, reduced_j + Σ_t w_t·π_t·rate_jt),
    where w_t is the `weight` of column t.
    """
    problem, live = part.problem, part.options_at(i)
    weight = np.append(problem.share, 1.0)[: problem.rates.shape[2]]
    price = np.zeros((len(live), len(weight)))
    _, rows, places = np.intersect1d(live, given.priced, return_indices=True)
    price[rows] = given.load[places] if len(places) else 0.0
    allowed = part.pairs[0, i]
    rates = problem.rates[0, allowed].T
    costs = (price * weight) @ rates + reduced[0, allowed]
    counted = np.where(captive[0, allowed], costs, np.minimum(costs, 0.0))
    running = _least_running(problem.options, live, price, len(problem.share))
    at_site = (problem.options.price[live] + running @ weight).min(axis=1)
    sizes = np.abs(at_site) + (counted != 0) @ np.abs(reduced[0, allowed])
    sizes += np.abs(price) * problem.most_load[live] @ weight
    value = at_site + counted.sum(axis=1) - rounding(sum(rates.shape), sizes)
    value += problem.options.use[live] @ given.use[0]
    serving = np.full(reduced.shape, np.inf)
    serving[0, allowed] = (value[:, None] + costs - counted).min(axis=0)
    return Values(value, serving)


def _least_running(options: Options, live: Ints, price: Floats, periods: int) -> Floats:
    """By option, end and column: the least of a table less what its load earns, over every cell."""
    on_share = price[:, None] * options.scale[live, :, None]
    least, most = options.least[live], options.most[live]
    found = -on_share * np.where(on_share > 0, most[:, None], least[:, None])
    row, period = np.indices((len(live), periods)).reshape(2, -1)
    examples, group = distinct_rows(options.first[live[row]], least[row, period], most[row, period])
    for n, example in enumerate(examples.tolist()):
        low, high = (limit[row[example], period[example]] for limit in (least, most))
        table = options.table(live[row[example]])
        table = table.at((table.right >= low) & (table.left <= high))
        ends = np.clip([table.left, table.right], low, high)
        costs = (table.value + table.slope * (ends - table.left)).ravel()
        at = row[group == n], slice(None), period[group == n]
        found[at] = (costs - on_share[at][..., None] * ends.ravel()).min(axis=2)
    return found


class _Curve(NamedTuple):
    """The least cost of a continuous knapsack at each load: its corners, and its slopes."""

    load: Floats
    cost: Floats
    ratio: Floats


def by_scenario(part: Part, i: int, reduced: Floats, captive: Flags, given: Multipliers) -> Values:
    """Value site i's options as price + Σ_s weight_s·min(g + scenario s's `_Curve`) over loads."""
    problem, live = part.problem, part.options_at(i)
    options = problem.options
    ends = options.price[live].T + options.use[live] @ (problem.weight @ given.use)
    for s, weight in enumerate(problem.weight.tolist()):
        # With no min_load, a customer who costs more than it earns is never worth taking.
        wanted = (reduced[s] < 0) | (problem.instance.min_load[i] > 0)
        free = part.pairs[s, i] & wanted & ~captive[s]
        curve = _knapsack(reduced[s], problem.rates[s, :, 0], captive[s], free)
        taken = reduced[s, free | captive[s]]
        ends -= weight * rounding(len(taken), np.abs(taken).sum())
        if options.staffed[live[0]]:
            ends += weight * _staffed(options.table(live[0]), given.use[s], curve)
            continue
        for first in np.unique(options.first[live]).tolist():
            rows = np.flatnonzero(options.first[live] == first)
            ends[:, rows] += weight * _built(options, live[rows], curve)
    return Values(ends.min(axis=0))


def _knapsack(reduced: Floats, demand: Floats, captive: Flags, free: Flags) -> _Curve:
    start = reduced[captive].sum() + np.minimum(reduced[free & (demand == 0)], 0.0).sum()
    items = np.flatnonzero(free & (demand > 0))
    items = items[np.argsort(reduced[items] / demand[items], kind="stable")]
    load = np.cumsum(np.append(demand[captive].sum(), demand[items]))
    return _Curve(load, np.cumsum(np.append(start, reduced[items])), reduced[items] / demand[items])


def _staffed(table: Cells, on_use: Floats, curve: _Curve) -> float:
    """The least of table + curve. In each cell, that is where their slopes cancel."""
    load, cost, ratio = curve
    low, high = np.maximum(table.left, load[0]), np.minimum(table.right, load[-1])
    best = np.clip(load[ratio.searchsorted(-table.slope)], low, high)
    lines = table.value + table.slope * (best - table.left) + table.use @ on_use
    return float((lines + np.interp(best, load, cost))[low <= high].min(initial=np.inf))


def _built(options: Options, k: Ints, curve: _Curve) -> Floats:
    """Bound the least of table + curve, by end and option, for options `k` that share a table.

    Any price on load gives a valid bound: min(curve + price·load) + min(table − price·load).
    """
    load, cost, ratio = curve
    left, right, value, slope, _ = options.table(k[0])
    corner = np.append(left, right[-1])
    height = np.append(value, value[-1] + slope[-1] * (right[-1] - left[-1]))
    # Choose the price at which the slopes of the curve and the table cancel at the upper end.
    share = load[:, None] / options.scale[k, 1]
    marginal = slope[corner[1:-1].searchsorted(share)] / options.scale[k, 1]
    marginal[share < options.least[k, 0]] = -np.inf
    marginal[share > options.most[k, 0]] = np.inf
    price = np.minimum(np.append(np.inf, -ratio)[:, None], marginal).max(axis=0)
    fits = np.isfinite(price)  # else the captives are too many, or all are too few
    k, price = k[fits], price[fits]
    earned = (cost[:, None] + load[:, None] * price).min(axis=0)
    on_share = price * options.scale[k].T
    best = np.clip(corner[slope.searchsorted(on_share)], options.least[k, 0], options.most[k, 0])
    found = np.full((2, len(fits)), np.inf)
    found[:, fits] = earned + np.interp(best, corner, height) - on_share * best
    return found
