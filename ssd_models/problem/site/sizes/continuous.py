"""Sizes that are any capacity at all, or any in a range.

φ is a site's least cost at the load Λ, g its curve, L the mean number present, and μ − Λ the
*slack*. A line is two rows: its values at both ends. Statement 9 in `docs/bounds.md` derives them.
"""

from collections.abc import Callable

import numpy as np

from ssd_models.problem.site.queues.delay import DelayQueue, spread_of, touching_point
from ssd_models.problem.site.rules import TIGHT, Terms
from ssd_models.problem.site.sites import Sites
from ssd_models.problem.site.sizes.lines import highest
from ssd_models.problem.site.sizing import Sizing, best_capacity, falling_root, size
from ssd_models.problem.values import Floats

# A promise is met at a slack between e^−25 and e^140 times the load.
_LOG_SLACKS = (-25.0, 140.0)
_HALVINGS = 9  # bisections of that range before the root finder starts, to spare it extreme values


def best_unlimited(sites: Sites, load: Floats) -> Sizing:
    terms = sites.terms
    return size(sites.curve, sites.day.over(sites.given), load, terms.c, terms.w, terms.cap)


def chord(sites: Sites, ends: Floats, sizing: Sizing) -> Floats:
    """With no limits φ is concave, and so above its chord."""
    return sizing.cost


def best_in_range(sites: Sites, load: Floats) -> Sizing:
    """The cheapest capacity for each load, from the least that the rules allow to the ceiling."""
    terms = sites.terms
    least = np.maximum(least_capacities(sites.given, terms, load).max(axis=0), terms.low)
    stable = np.where(terms.queued, load * (1 + 2 * TIGHT), 0.0)
    least = np.minimum(np.maximum(least, stable), terms.high)
    paying = (terms.w > 0) & (load > 0)
    best = np.where(paying, terms.high, least)
    rows = np.flatnonzero(paying & (terms.c > 0) & (least < terms.high))
    if len(rows):
        queue = sites.day.over(sites.given)
        c, w, most = terms.c[rows], terms.w[rows], terms.high[rows]
        best[rows] = best_capacity(sites.curve, queue, load[rows], c, w, least[rows], most)
    exists = best < np.inf
    finite = np.where(exists, best, 2 * load)
    price = np.where(exists, sites.price(finite), np.inf)
    return Sizing(best, price, sites.running_cost(load, finite))


def least_capacities(queue: DelayQueue, terms: Terms, load: Floats) -> Floats:
    """The least capacity that each rule allows, which is concave in the load.

    The three rows are for the cap on ρ, the mean wait, and the share served in time.
    """

    def over_mean_wait(terms: Terms, delay: Floats, slack: Floats) -> Floats:
        return np.log(delay / (terms.mean_wait * slack))

    def over_late_share(terms: Terms, delay: Floats, slack: Floats) -> Floats:
        spread = spread_of(terms.cv)
        return np.log(delay / (spread * terms.late)) - slack * terms.target / spread

    least = np.zeros((3, len(load)))
    least[0] = load / terms.cap
    promises = (over_mean_wait, terms.mean_wait < np.inf), (over_late_share, terms.late < 1)
    for row, (excess, made) in enumerate(promises, 1):
        rows = np.flatnonzero(made & (load > 0))
        if len(rows):
            least[row, rows] = _just_keeping(queue, terms.at(rows), load[rows], excess)
    return least


def _just_keeping(
    queue: DelayQueue,
    terms: Terms,
    load: Floats,
    excess_of: Callable[[Terms, Floats, Floats], Floats],
) -> Floats:
    """The capacity at which a promise's excess, which falls as the slack grows, is zero."""

    def excess(log_slack: Floats) -> Floats:
        slack = np.exp(log_slack)
        return excess_of(terms, np.maximum(queue.delay(1 / (1 + slack)), 1e-200), slack * load)

    low, high = (np.full(len(load), end) for end in _LOG_SLACKS)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        short = excess(middle) > 0
        low = np.where(short, middle, low)
        high = np.where(short, high, middle)
    log_slack = falling_root(excess, low, high)
    return load * (1 + np.where(log_slack > _LOG_SLACKS[0], np.exp(log_slack), 0.0))


def line_in_range(sites: Sites, ends: Floats, sizing: Sizing) -> Floats:
    """The best of three lines, each of which is close where a different limit holds."""
    terms = sites.terms
    # First line: the capacity lies between the best capacities for the two ends.
    top = sizing.capacity[1]
    bottom = np.minimum(sizing.capacity[0], top)
    middle = ends.sum(axis=0) / np.maximum(bottom + top, 1e-100)
    rho = np.where(terms.w > 0, touching_point(middle, ends[0] / np.maximum(bottom, 1e-100)), 0.0)
    above_bottom = _line_between(sites, ends, rho, np.array([bottom, bottom]), top)

    # Second line: the capacity is at least what the hardest rule needs.
    by_rule = np.array([least_capacities(sites.given, terms, load) for load in ends])
    hardest = by_rule[:, by_rule.sum(axis=0).argmax(axis=0), np.arange(len(top))]
    above_rule = _line_between(sites, ends, rho, np.minimum(hardest * (1 - 1.5 * TIGHT), top), top)

    # Third line: the chord of the cost with no limits, less the existing capacity's worth.
    unlimited = np.full(ends.shape, -np.inf)
    rows = np.flatnonzero((terms.c > 0) & (terms.w > 0) & (bottom < top))
    if len(rows):
        some = sites.at(rows)
        cost = np.array([best_unlimited(some, load[rows]).cost for load in ends])
        # At the ceiling, a load may pass the cap on ρ by the tolerance.
        lowered = cost * (1 - TIGHT) - some.terms.credit
        unlimited[:, rows] = np.where(cost < np.inf, lowered, -np.inf)
    return highest(above_bottom, above_rule, unlimited)


def _line_between(sites: Sites, ends: Floats, rho: Floats, least: Floats, top: Floats) -> Floats:
    """A line below the cost of all capacities from the line `least` up to `top`.

    With g replaced by its chord and L by its tangent at `rho`, the cost is a constant plus
    unit_price·μ + slope·Λ/μ. That is least at μ = √(slope·Λ / unit_price), clipped to the range.
    """
    terms = sites.terms
    queue = sites.day.over(sites.given)
    start = sites.curve.value(least[0])
    rise = np.maximum(sites.curve.value(top) - start, 0.0)
    span = top - least[0]
    unit_price = terms.c * np.divide(rise, span, out=np.zeros(len(top)), where=span > 0)
    slope = terms.w * queue.steepness(rho) / (1 - rho) ** 2
    square = np.divide(
        slope * ends, unit_price, out=np.full(ends.shape, np.inf), where=unit_price > 0
    )
    capacity = np.minimum(np.maximum(np.sqrt(square), least), top)
    utilization = np.divide(ends, capacity, out=np.zeros(ends.shape), where=capacity > 0)
    price = terms.c * start + unit_price * (capacity - least[0]) - terms.credit
    waiting = terms.w * queue.mean_number(rho, np.ones(len(rho))) + slope * (utilization - rho)
    return price + waiting - 1e-15 * slope
