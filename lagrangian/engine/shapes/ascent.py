"""Raising the bound of a part, by limited-memory BFGS on a smoothed form of it.

The bound is that of docs/bounds-shapes.md. Each minimum in it becomes a soft minimum,
−T·ln Σ exp(−x/T), whose temperature T is a share of a typical cost. That share is the *heat*.
The weights of those minima are a fractional design, which guides the branching and the heuristics.
No result rests on this file: `Bound` computes what the multipliers prove.
"""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.shapes.bfgs import Problem, maximize
from lagrangian.engine.shapes.bound import Multipliers
from lagrangian.engine.shapes.model import Model, Part
from ssd_models.problem.values import Check, Floats, Ints

# A customer's temperature is this multiple of the heat times what a typical customer costs.
_CUSTOMER_HEAT = 3.0
# A pair is in the core if its reduced cost is below so many of its temperatures.
_CORE_REACH = 10.0
# The curvature of an option counts as if it had at least this weight.
_LEAST_WEIGHT = 0.003
# About so many multipliers on passing a site move together.
_SHARING = 10.0
# The smooth conjugates are tabulated at prices of up to this multiple of a unit's cost, in about
# so many entries in all, and at most this close on a logarithmic scale.
_DEAREST, _ENTRIES, _FINEST = 1e3, 1_500_000, 0.008


class SmoothCurves:
    """Each curve's conjugate as a quadratic spline, on a grid of prices that all share."""

    def __init__(self, model: Model) -> None:
        self._scale = model.unit / 10
        reach = math.asinh(10 * _DEAREST)
        count = len(model.hulls)
        self._half = math.ceil(min(reach / _FINEST, max(_ENTRIES / count / 2, 50)))
        self._step = reach / self._half
        ends = self._scale * np.sinh(
            self._step * (np.arange(2 * self._half + 2) - self._half - 0.5)
        )
        exact = model.conjugate(np.arange(count)[:, None], ends)
        self._price = (ends[1:] + ends[:-1]) / 2
        load = -np.diff(exact) / np.diff(ends)
        width = np.diff(self._price)
        fall = np.zeros(load.shape)
        fall[:, 1:] = ((load[:, 1:] + load[:, :-1]) / 2 * width).cumsum(axis=1)
        at_zero = model.conjugate(np.arange(count), np.zeros(count))
        self._value = (at_zero[:, None] + fall[:, [self._half]] - fall).ravel()
        self._load = load.ravel()
        self._slope = np.pad(np.diff(load) / width, ((0, 0), (0, 1))).ravel()

    def at(self, curve: Ints, price: Floats) -> tuple[Floats, Floats, Floats]:
        """The conjugate, the load that gives it, and the slope of that load against the price."""
        place = np.arcsinh(price / self._scale) / self._step + self._half
        node = np.clip(place, 0, 2 * self._half).astype(np.int64)
        past = price - self._price[node]
        entry = curve * len(self._price) + node
        start, slope = self._load[entry], self._slope[entry]
        load = start + slope * past
        return self._value[entry] - past * (start + load) / 2, load, slope


class Mix(NamedTuple):
    """A fractional design: the weight of each site's options, and of each site's customers."""

    option: Floats
    pair: Floats


class Ascent:
    """The smoothed bound on a *core*: a part's live options, and each site's likely customers.

    Arrays have a row for each site that may open, padded to the most options and customers of any.
    """

    def __init__(
        self,
        model: Model,
        curves: SmoothCurves,
        part: Part,
        start: Multipliers,
        heat: float,
        site_cost: float,
    ) -> None:
        options, demand = model.options, model.instance.demand
        self._model, self._curves, self._part, self._start = model, curves, part, start
        self._site_heat = heat * site_cost
        size = np.sqrt((demand + 0.01 * demand.mean()) * demand.mean())
        self._heat = _CUSTOMER_HEAT * heat * model.unit * size

        self._sites = sites = np.flatnonzero(part.live.any(axis=1))
        order = np.argsort(~part.live[sites], axis=1, kind="stable")
        self._rows = sites[:, None], order[:, : part.live.sum(axis=1).max()]
        self._live = part.live[self._rows]
        ends = 1 if (options.curve[:, :, 0] == options.curve[:, :, 1]).all() else 2
        self._curve = options.curve[self._rows][:, :, :ends]
        self._closing = np.where(part.closable[sites], 0.0, np.inf)

        bound_to = model.bound_to(part)
        self._bound_to = bound_to[sites].astype(float)
        self._fixed_load = (self._bound_to @ options.rates)[:, None]
        fixed_cost = np.where(bound_to, model.trip, 0.0).sum(axis=1)
        price = options.price[self._rows][:, :, :ends] + fixed_cost[sites, None, None]
        self._price = np.where(self._live[..., None], price, np.inf)
        # A site that is closed need not be avoided.
        self._passing = start.passing * np.isin(model.ranked, sites)
        self._placed_out = bound_to[-1]
        self._left_out_cost = fixed_cost[-1]
        self._optional = np.flatnonzero(part.allowed[-1] & ~bound_to[-1])

        free = (part.allowed & ~bound_to)[sites]
        self._choose_core(free, np.where(self._live[..., None], start.load[self._rows], np.inf))

        least, most = model.use_range(part)
        self._low, self._high = np.maximum(part.low, least), np.minimum(part.high, most)
        self._limited = np.flatnonzero((part.low > least) | (part.high < most))
        self._use = options.use[self._rows][..., self._limited]
        self._low, self._high = self._low[self._limited], self._high[self._limited]
        self.work = 0.0

    def _choose_core(self, free: np.ndarray, prices: Floats) -> None:
        model, options = self._model, self._model.options
        trip = model.trip[self._sites]
        tolls = model.tolls(self._passing)[1][self._sites]
        # At each site, the least price of any option that is near its cheapest in the mean.
        mean = prices @ options.weight
        cheapest = prices[np.arange(len(mean)), mean.argmin(axis=1)]
        reduced = (
            trip + tolls - self._start.customer + (cheapest * options.weight) @ options.rates.T
        )
        reach = np.where(free, reduced / self._heat, np.inf)
        margin = 0.25 * model.unit * model.instance.demand / self._heat
        # Every customer keeps its best two sites, so that its multiplier cannot run away.
        second = np.partition(reach, min(1, len(reach) - 1), axis=0)[min(1, len(reach) - 1)]
        likely = free & (reach <= np.maximum(_CORE_REACH + margin, second))
        order = np.argsort(~likely, axis=1, kind="stable")
        self._core = core = order[:, : max(likely.sum(axis=1).max(), 1)]
        used = np.take_along_axis(likely, core, axis=1)
        self._core_heat = self._heat[core]
        padding = 1e3 * (self._core_heat + np.abs(self._start.customer[core]))
        self._trip = np.where(used, np.take_along_axis(trip, core, axis=1), padding)
        self._rates = (options.rates[core] * used[..., None]).astype(np.float32)
        scaled = self._rates * options.weight / self._core_heat[..., None]
        self._scaled_rates = np.ascontiguousarray(scaled.transpose(0, 2, 1), dtype=np.float32)
        self._used = used
        # For the core's pairs and those that are bound: where the tolls of each stand in a table
        # by customer and number of sites passed.
        width = model.ranked.shape[1] + 1
        self._core_toll = core * width + model.nearer[self._sites[:, None], core]
        self._bound_row, customer = np.nonzero(self._bound_to)
        self._bound_toll = customer * width + model.nearer[self._sites[self._bound_row], customer]

    def _unpack(self, point: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        ends = np.cumsum([self._passing.size, len(self._heat), len(self._limited)])
        passing, u, on_use, prices = np.split(point, ends)
        return u, prices.reshape(*self._live.shape, -1), on_use, passing.reshape(len(u), -1)

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        """The smoothed bound and its gradient. What `curvature` and `mix` need is kept."""
        weight = self._model.options.weight
        u, prices, on_use, passing = self._unpack(point)
        trip = self._trip - u[self._core]
        site_tolls = np.zeros(len(self._sites))
        if passing.size:
            ranked = self._model.ranked.ravel()
            passed = np.pad(passing.cumsum(axis=1), ((0, 0), (1, 0))).ravel()
            trip += passed[self._core_toll]
            site_tolls += np.bincount(ranked, passing.ravel(), len(self._part.live))[self._sites]
            site_tolls += np.bincount(self._bound_row, passed[self._bound_toll], len(site_tolls))
        offset = np.where(self._used, trip / self._core_heat, 1e3)
        reduced = prices.astype(np.float32) @ self._scaled_rates + offset[:, None].astype(
            np.float32
        )
        gain, self._taken = _soft_gain(reduced)
        conjugate, load, slope = self._curves.at(self._curve, prices[:, :, None])
        value = (gain @ self._core_heat[..., None].astype(np.float32))[..., 0].astype(float)
        value += (prices * self._fixed_load) @ weight + (site_tolls - self._bound_to @ u)[:, None]
        ends = self._price + conjugate @ weight + (value + self._use @ on_use)[..., None]

        lowest = np.minimum(ends.min(axis=(1, 2)), self._closing)
        chance = np.exp((lowest[:, None, None] - ends) / self._site_heat)
        total = chance.sum(axis=(1, 2)) + np.exp((lowest - self._closing) / self._site_heat)
        chance /= total[:, None, None]
        self._weights = weights = chance.sum(axis=2)
        self._pairs = (weights[:, None].astype(np.float32) @ self._taken)[:, 0]
        self._slope = slope.mean(axis=2)
        bound = u.sum() + (lowest - self._site_heat * np.log(total)).sum()
        bound += self._left_out_cost - u[self._placed_out].sum() - passing.sum()

        served = np.bincount(self._core.ravel(), self._pairs.ravel(), len(u)).astype(float)
        served += weights.sum(axis=1) @ self._bound_to + self._placed_out
        heat = self._heat[self._optional]
        gain, self._left = _soft_gain((self._model.trip[-1] - u)[self._optional] / heat)
        served[self._optional] += self._left
        bound += gain @ heat

        # A limit's term has a corner at 0, where the range's one end gives way to the other.
        gain, upper = _soft_gain(-on_use * (self._high - self._low) / self._site_heat)
        bound += self._site_heat * gain.sum() - on_use @ self._low
        unused = self._low + upper * (self._high - self._low)
        on_limits = np.einsum("sk,skr->r", weights, self._use) - unused
        self._corner = upper * (1 - upper) * (self._high - self._low) ** 2 / self._site_heat

        brought = self._taken @ self._rates + self._fixed_load
        on_loads = (weights[..., None] * brought - (chance[..., None] * load).sum(axis=2)) * weight
        self.work += 12 * reduced.size + 0.3 * reduced.size * len(weight) + 60 * load.size + 3e5
        gradient = self._violations(), 1 - served, on_limits, on_loads.ravel()
        return float(bound), np.concatenate(gradient)

    def _violations(self) -> Floats:
        """By customer and rank: the weight of that site and of going further, less 1."""
        ranked = self._model.ranked
        if not ranked.size:
            return np.zeros(0)
        opened = np.zeros(len(self._part.live))
        opened[self._sites] = self._weights.sum(axis=1)
        size = ranked.size + len(ranked)
        going = np.bincount(self._core_toll.ravel(), self._pairs.ravel(), size)
        going += np.bincount(self._bound_toll, opened[self._sites[self._bound_row]], size)
        further = going.reshape(len(ranked), -1)[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return (opened[ranked] + further - 1).ravel()

    def _curvature(self) -> Floats:
        """About the diagonal of the Hessian at the last point, by which the steps are scaled."""
        options, weights, taken = self._model.options, self._weights, self._taken
        n = len(self._heat)
        spread = taken * (1 - taken) / self._core_heat[:, None]
        by_pair = (weights[:, None] @ spread)[:, 0] + self._pairs * (
            1 - self._pairs
        ) / self._site_heat
        opened = weights.sum(axis=1)
        on_customers = np.bincount(self._core.ravel(), by_pair.ravel(), n) + 0.02 / self._heat
        on_customers += (opened * (1 - opened)) @ self._bound_to / self._site_heat
        on_customers[self._optional] += self._left * (1 - self._left) / self._heat[self._optional]

        mean_use = np.einsum("sk,skr->sr", weights, self._use)
        variance = np.einsum("sk,skr->r", weights, self._use**2) - (mean_use**2).sum(axis=0)
        least = 0.05 * (self._use.max(axis=(0, 1), initial=0.0) * 0.2) ** 2
        on_limits = (variance + least) / self._site_heat + self._corner + 1e-12

        size = (self._rates @ options.weight)[:, None]
        spread += 0.01 * taken / self._core_heat[:, None]
        on_loads = (0.5 * (spread * size) @ self._rates + self._slope) * options.weight
        on_loads += 0.01 * options.weight * self._model.instance.demand.mean() / self._model.unit
        on_loads *= weights[..., None] + _LEAST_WEIGHT
        doubt = np.zeros(len(self._part.live))
        doubt[self._sites] = opened * (1 - opened) + 0.01
        on_passing = on_customers[:, None] + _SHARING * doubt[self._model.ranked] / self._site_heat
        return np.concatenate([on_passing.ravel(), on_customers, on_limits, on_loads.ravel()])

    def climb(self, steps: int, goal: float, check: Check) -> tuple[Multipliers, Mix]:
        """Take up to so many steps, or fewer if the smoothed bound reaches the goal."""
        start = self._start
        parts = self._passing, start.customer, start.use[self._limited], start.load[self._rows]
        point = np.concatenate([part.ravel() for part in parts])
        first = self._evaluate(point)
        problem = Problem(self._evaluate, self._curvature(), self._passing.size)
        point = maximize(problem, point, first, steps, goal, check)
        u, prices, on_use, passing = self._unpack(point)
        load = start.load.copy()
        dearest = _DEAREST * self._model.unit
        load[self._rows] = np.clip(prices, -dearest, dearest)
        use = np.zeros(len(start.use))
        use[self._limited] = on_use
        use[np.isinf(self._part.high) & (use > 0)] = 0.0
        return Multipliers(u.copy(), load, use, passing.copy()), self._mix()

    def _mix(self) -> Mix:
        option = np.zeros(self._part.live.shape)
        option[self._rows] = self._weights
        pair = np.zeros(self._part.allowed.shape)
        pair[self._sites[:, None], self._core] = self._pairs
        pair[self._sites] += self._weights.sum(axis=1, keepdims=True) * self._bound_to
        pair[-1] = self._placed_out
        pair[-1, self._optional] = self._left
        return Mix(option, pair)


def _soft_gain(reduced: Floats) -> tuple[Floats, Floats]:
    """The soft minimum of 0 and a reduced cost in temperatures, and the weight of the latter."""
    small = np.exp(-np.minimum(np.abs(reduced), 30))
    return np.minimum(reduced, 0) - np.log1p(small), np.where(reduced < 0, 1, small) / (1 + small)
