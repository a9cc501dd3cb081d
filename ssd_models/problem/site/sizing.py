"""The best capacity for a load: φ(Λ) = min over μ of c·g(μ) + w·L(Λ/μ).

Λ is the load, μ the capacity, g its curve, and L the mean number present. The *slack* is μ − Λ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssd_models.problem.site.curves import Curve, Linear
from ssd_models.problem.site.queues import DelayQueue
from ssd_models.problem.values import Floats

# The least μ/Λ that floating point can tell from 1.
STABLE = 1 + 1e-15
# Past this multiple of the load, a cost that is still falling counts as falling forever.
_ENDLESS = 1e18


class Sizing(NamedTuple):
    """Best capacities and their costs. Both are infinite where none is best, or none will do.

    `waiting_cost` includes what lost arrivals cost, at a site that turns people away.
    """

    capacity: Floats
    capacity_cost: Floats
    waiting_cost: Floats

    @property
    def cost(self) -> Floats:
        """φ."""
        return self.capacity_cost + self.waiting_cost


def size(
    curve: Curve, queue: DelayQueue, load: Floats, c: Floats, w: Floats, cap: Floats
) -> Sizing:
    """Size flat arrays of loads under capacity costs `c`, waiting costs `w` and caps on ρ."""
    least = load / cap
    queued = (w > 0) & (load > 0)
    queues = np.count_nonzero(queued)
    if not queues and np.isfinite(least).all():
        return Sizing(least, c * curve.value(least), np.zeros(load.shape))
    # Usually every row pays for both waiting and capacity. Otherwise such rows are sized apart.
    if queues == np.count_nonzero(c) == len(load):
        most = np.full(load.shape, np.inf)
        best = best_capacity(curve, queue, load, c, w, np.maximum(least, load * STABLE), most)
        if np.isfinite(best).all():
            return Sizing(best, c * curve.value(best), w * queue.mean_number(load, best))
        sized = np.isfinite(best)
    else:
        # With no waiting cost the least capacity is best. With free capacity none is.
        best = np.where(queued, np.inf, least)
        sized = queued & (c > 0)
        if sized.any():
            best[sized] = size(curve, queue, load[sized], c[sized], w[sized], cap[sized]).capacity
            sized &= np.isfinite(best)
    finite = np.isfinite(best)
    bought = np.full(load.shape, np.inf)
    waiting = np.zeros(load.shape)
    bought[finite] = c[finite] * curve.value(best[finite])
    waiting[sized] = w[sized] * queue.mean_number(load[sized], best[sized])
    return Sizing(best, bought, waiting)


def best_capacity(
    curve: Curve, queue: DelayQueue, load: Floats, c: Floats, w: Floats, least: Floats, most: Floats
) -> Floats:
    """The best capacity from `least` to `most`, for positive Λ, c and w, and `least` above Λ."""
    slack = _stationary_slack(curve, queue, load, w * load / c)
    if slack is not None:
        return np.minimum(np.maximum(load + slack, least), most)
    lines = curve.lines()
    if lines is None:
        return _search(curve, queue, load, c, w, least, most)
    # g is a minimum of lines, so the best of each line's own optimum is the global one.
    best = least
    lowest = np.full(load.shape, np.inf)
    for intercept, slope in zip(*lines, strict=True):
        capacity = most
        cost = c * intercept
        if slope > 0:
            capacity = best_capacity(Linear(), queue, load, c * slope, w, least, most)
            cost = cost + c * slope * capacity
        cost = cost + w * queue.mean_number(load, capacity)
        best = np.where(cost < lowest, capacity, best)
        lowest = np.minimum(cost, lowest)
    return best


def _stationary_slack(
    curve: Curve, queue: DelayQueue, load: Floats, ratio: Floats
) -> Floats | None:
    """The σ = μ − Λ at which the cost is level: σ²·g′(μ) = (wΛ/c)·steepness(ρ)."""
    low, high = queue.steepness_range()
    slack = curve.slack(load, ratio * low)
    if slack is None or low == high:
        return slack

    def excess(log_steepness: Floats) -> Floats:
        trial = curve.slack(load, ratio * np.exp(log_steepness))
        assert trial is not None
        return log_steepness - np.log(queue.steepness(load / (load + trial)))

    ends = np.full(load.shape, np.log(low) - 0.1), np.full(load.shape, np.log(high) + 0.1)
    return curve.slack(load, ratio * np.exp(_bracketed_root(excess, *ends)))


def falling_root(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Where a falling function reaches 0. That is `low` if it is not positive there."""
    crosses = function(low) > 0
    root = _bracketed_root(lambda x: np.where(crosses, function(x), 0.0), low, high)
    return np.where(crosses, root, low)


def _bracketed_root(function: Callable[[Floats], Floats], a: Floats, b: Floats) -> Floats:
    """Bracketed roots by the Illinois method. SciPy's costs milliseconds a call in set-up."""
    fa = function(a)
    fb = function(b)
    for _ in range(200):
        live = (np.abs(fb) > 1e-11) & (np.abs(b - a) > 1e-11)
        if not live.any():
            break
        x = b - np.divide(fb * (b - a), fb - fa, out=np.zeros_like(b), where=live)
        fx = function(x)
        crossed = fx * fb < 0
        a = np.where(crossed, b, a)
        fa = np.where(crossed, fb, fa / 2)
        b = x
        fb = fx
    return b


def _search(
    curve: Curve, queue: DelayQueue, load: Floats, c: Floats, w: Floats, least: Floats, most: Floats
) -> Floats:
    """Branch and bound over the slack, for a curve known only by its values.

    On a *cell*, a range of slacks, g lies above its chord and the convex waiting cost above its
    tangent at the right end. Their sum is a line, so its two ends bound the cell from below.
    """
    best = least.copy()
    lowest = np.full(load.shape, np.inf)

    def visit(owner: np.ndarray, capacity: Floats) -> tuple[Floats, Floats]:
        """Price and waiting cost of a row of capacities per `owner`. Updates `best`, `lowest`."""
        bought = c[owner, None] * curve.value(capacity)
        waiting = w[owner, None] * queue.mean_number(load[owner, None], capacity)
        rows = np.arange(len(owner))
        columns = (bought + waiting).argmin(axis=1)
        cost = (bought + waiting)[rows, columns]
        np.minimum.at(lowest, owner, cost)
        wins = cost == lowest[owner]
        best[owner[wins]] = capacity[rows, columns][wins]
        return bought, waiting

    # Raise `top` until its price alone exceeds the best cost seen: no larger capacity can be best.
    top = least.copy()
    rising = np.arange(len(load))
    endless = np.zeros(load.shape, dtype=bool)
    while len(rising):
        top[rising] = np.minimum(8 * top[rising], most[rising])
        bought, _ = visit(rising, top[rising, None])
        rising = rising[bought[:, 0] <= lowest[rising] * (1 + 1e-9)]
        rising = rising[top[rising] < most[rising]]
        far = top[rising] > _ENDLESS * np.maximum(load[rising], 1.0)
        endless[rising] = far & (most[rising] == np.inf)
        rising = rising[~endless[rising]]

    # Cut each cell in four, and keep the parts whose bound is below the best cost.
    owner = np.arange(len(load))
    left = least - load
    right = top - load
    while len(owner):
        slack = left[:, None] * (right / left)[:, None] ** np.linspace(0, 1, 5)
        served = load[owner, None]
        capacity = np.clip(served + slack, least[owner, None], most[owner, None])
        bought, waiting = visit(owner, capacity)
        fall = w[owner, None] * served * queue.steepness(served / capacity) / slack**2
        lower_bound = bought[:, :-1] + waiting[:, 1:] + fall[:, 1:] * np.diff(slack)
        possible_gain = 1 - lower_bound / lowest[owner, None]
        # Only a cost that is flat over a long range keeps this many cells, and any will do there.
        most_cells = 64 * len(load) + 4096
        least_gain = 1e-13
        if possible_gain.size > most_cells:
            least_gain = max(least_gain, np.sort(possible_gain, axis=None)[-most_cells])
        wide = np.diff(slack) > 1e-9 * slack[:, 1:]
        rows, cells = np.nonzero((possible_gain > least_gain) & wide)
        owner = owner[rows]
        left = slack[rows, cells]
        right = slack[rows, cells + 1]
    bounded = (c * curve.value(top) > lowest * (1 + 1e-9)) | (top == most)
    return np.where(bounded, best, np.inf)
