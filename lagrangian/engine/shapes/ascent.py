"""Raising the bound of a part, by limited-memory BFGS on a smoothed form of it.

The bound is that of docs/bounds-options.md. Each minimum in it becomes a soft minimum,
−T·ln Σ exp(−x/T), whose temperature T is a share of a typical cost. That share is the *heat*.
The weights of those minima are a fractional design, which guides the branching and the heuristics.
No result rests on this file: `Relaxation.bound` computes what the multipliers prove.

`options/model.py` defines part, option, column and captive, `bound.py` hull, conjugate, end and
passing, and `core.py` the core, whose arrays this file works on.
"""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.options.model import Mix, Part
from lagrangian.engine.shapes.bfgs import Problem, maximize
from lagrangian.engine.shapes.bound import Relaxation
from lagrangian.engine.shapes.core import Core
from ssd_models.io.formats.options_certificate import Multipliers
from ssd_models.problem.values import Floats, Ints

# A customer's temperature is this multiple of the heat times what a typical customer costs.
_CUSTOMER_HEAT = 3.0
# A pair that only pads the core has a reduced cost of so many temperatures.
_PADDING = 1e3
# The curvature of an option counts as if it had at least this weight.
_LEAST_WEIGHT = 0.003
# About so many multipliers on passing a site move together.
_SHARING = 10.0
_DEAREST = 1e3  # smooth conjugates are tabulated at prices up to this multiple of a unit's cost
_ENTRIES = 1_500_000  # their tables have about this many entries in all
_FINEST = 0.008  # the least spacing of those prices, on a logarithmic scale
_CALL_EFFORT = 3e5  # the fixed effort of an evaluation
_LOAD_EFFORT = 60.0  # what each load of an option adds
_CHOICE_EFFORT = 12.0  # what each customer whom an option may choose adds
_COLUMN_EFFORT = 0.3  # what each column of such a customer adds


class SmoothHulls:
    """Each hull's conjugate as a quadratic spline, on a grid of prices that all share.

    The conjugate's slope is minus the best load, which jumps at each corner of the hull. Here that
    load is its mean around each price of the grid, and linear between those.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        self._scale = relaxation.model.unit / 10
        reach = math.asinh(10 * _DEAREST)
        hulls = np.arange(relaxation.hulls)
        self._half = math.ceil(min(reach / _FINEST, max(_ENTRIES / len(hulls) / 2, 50)))
        self._step = reach / self._half
        places = np.arange(2 * self._half + 2) - self._half - 0.5
        ends = self._scale * np.sinh(self._step * places)
        self._price = (ends[1:] + ends[:-1]) / 2
        # Take the mean load around each price, and integrate it from price 0 to get the values.
        load = -np.diff(relaxation.conjugate(hulls[:, None], ends)) / np.diff(ends)
        width = np.diff(self._price)
        fall = np.zeros(load.shape)
        fall[:, 1:] = ((load[:, 1:] + load[:, :-1]) / 2 * width).cumsum(axis=1)
        at_zero = relaxation.conjugate(hulls, np.zeros(len(hulls)))
        self._value = (at_zero[:, None] + fall[:, [self._half]] - fall).ravel()
        self._load = load.ravel()
        self._slope = np.pad(np.diff(load) / width, ((0, 0), (0, 1))).ravel()

    def at(self, hull: Ints, price: Floats) -> tuple[Floats, Floats, Floats]:
        """The conjugate, the load that gives it, and the slope of that load against the price."""
        place = np.arcsinh(price / self._scale) / self._step + self._half
        node = np.clip(place, 0, 2 * self._half).astype(np.int64)
        past = price - self._price[node]
        entry = hull * len(self._price) + node
        start, slope = self._load[entry], self._slope[entry]
        load = start + slope * past
        return self._value[entry] - past * (start + load) / 2, load, slope


class _Weights(NamedTuple):
    """The weights that the soft minima give to each choice, laid out as in the `Core`.

    Attributes:
        options: By site and option, the weight of opening with that option.
        taken: By site, option and likely customer, the weight of serving it, given the option.
        pairs: By site and likely customer, the mean of `taken` weighted by `options`.
        load: By site, option and column, the load that the option's hulls take, times its weight.
        slope: How fast those loads rise with their prices.
        left_out: The weight of leaving out each optional customer.
        upper: For each limit, the weight of the upper end of its range.
    """

    options: Floats
    taken: Floats
    pairs: Floats
    load: Floats
    slope: Floats
    left_out: Floats
    upper: Floats


class Ascent:
    """The smoothed bound on a core.

    A *point* is one vector of the multipliers on passing, the customers, the limits and the loads.
    """

    def __init__(
        self,
        run: EngineRun,
        relaxation: Relaxation,
        hulls: SmoothHulls,
        part: Part,
        start: Multipliers,
        heat: float,
    ) -> None:
        model, demand = relaxation.model, relaxation.model.demand[0]
        self._run = run
        self._relaxation = relaxation
        self._hulls = hulls
        self._part = part
        # Set the temperatures: one for all sites, and one for each customer.
        site_cost = model.unit * demand.sum() / math.sqrt(run.instance.n_sites)
        if run.design is not None and len(run.design.opened):
            site_cost = min(site_cost, run.objective / len(run.design.opened)) or site_cost
        self._site_heat = heat * site_cost
        size = np.sqrt((demand + 0.01 * demand.mean()) * demand.mean())
        self._heat = _CUSTOMER_HEAT * heat * model.unit * size
        # A site that is closed need not be avoided.
        alive = model.by_site(part.live) > 0
        self._start = start._replace(passing=start.passing * alive[relaxation.ranked])
        self._core = core = Core(relaxation, part, self._start, self._heat)
        self._core_heat = self._heat[core.customers]
        scaled = core.rates * relaxation.weight / self._core_heat[..., None]
        self._scaled_rates = np.ascontiguousarray(scaled.transpose(0, 2, 1), dtype=np.float32)

    def climb(self, steps: int, goal: float) -> tuple[Multipliers, Mix]:
        """Take up to so many steps, or fewer if the smoothed bound reaches the goal."""
        start, core, model = self._start, self._core, self._relaxation.model
        on_limits = np.append(start.sites, start.use)[core.limited]
        prices = self._relaxation.load_prices(start)[core.options]
        point = np.concatenate([start.passing, start.customer, on_limits, prices], axis=None)
        problem = Problem(self._evaluate, self._curvature, start.passing.size)
        point = maximize(problem, point, steps, goal, self._run.check)
        self._run.iterations += steps
        passing, u, on_limits, prices = self._unpack(point)
        use = np.zeros(3)  # on the number of sites, the budget and the servers
        use[core.limited] = on_limits
        dearest = _DEAREST * model.unit
        multipliers = Multipliers(
            customer=u[None].copy(),
            sites=float(use[0]),
            use=np.maximum(use[None, 1:], 0.0),
            passing=passing.copy(),
            priced=core.options[core.live],
            load=np.clip(prices[core.live], -dearest, dearest),
        )
        return multipliers, self._mix()

    def _unpack(self, point: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        ends = np.cumsum([self._start.passing.size, len(self._heat), len(self._core.limited)])
        passing, u, on_limits, prices = np.split(point, ends)
        return passing.reshape(len(u), -1), u, on_limits, prices.reshape(*self._core.live.shape, -1)

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        """The smoothed bound and its gradient. It keeps the `_weights`."""
        core, weight, site_heat = self._core, self._relaxation.weight, self._site_heat
        passing, u, on_limits, prices = self._unpack(point)
        site_tolls, pair_tolls = self._tolls(passing)

        # Each option takes its customers, and then each site one end of one option, or none.
        trip = (core.trip + pair_tolls - u[core.customers]) / self._core_heat
        trip = np.where(core.used, trip, _PADDING).astype(np.float32)
        gain, taken = _soft_gain(prices.astype(np.float32) @ self._scaled_rates + trip[:, None])
        value = (gain @ self._core_heat[..., None].astype(np.float32))[..., 0].astype(float)
        value += (prices * core.captive_load) @ weight + (site_tolls - core.captive @ u)[:, None]
        conjugate, load, slope = self._hulls.at(core.hull, prices[:, :, None])
        # `ends` and `chance` are by site, option and end.
        ends = core.price + conjugate @ weight + (value + core.use @ on_limits)[..., None]
        lowest = np.minimum(ends.min(axis=(1, 2)), core.closing)
        chance = np.exp((lowest[:, None, None] - ends) / site_heat)
        total = chance.sum(axis=(1, 2)) + np.exp((lowest - core.closing) / site_heat)
        chance /= total[:, None, None]
        bound = (lowest - site_heat * np.log(total)).sum()
        bound += u[~core.left_out].sum() + core.left_out_cost - passing.sum()

        # Each optional customer is left out, or not.
        heat = self._heat[core.optional]
        gain, left_out = _soft_gain((self._relaxation.trip[-1] - u)[core.optional] / heat)
        bound += gain @ heat
        # A limit's term has a corner at 0, where the range's one end gives way to the other.
        gain, upper = _soft_gain(-on_limits * (core.high - core.low) / site_heat)
        bound += site_heat * gain.sum() - on_limits @ core.low

        # Keep the weights, from which the gradient, the curvature and the mix follow.
        options = chance.sum(axis=2)
        pairs = (options[:, None].astype(np.float32) @ taken)[:, 0]
        carried = (chance[..., None] * load).sum(axis=2)
        self._weights = _Weights(
            options, taken, pairs, carried, slope.mean(axis=2), left_out, upper
        )
        on_choices = (_CHOICE_EFFORT + _COLUMN_EFFORT * len(weight)) * taken.size
        self._run.spend(on_choices + _LOAD_EFFORT * load.size + _CALL_EFFORT)
        return float(bound), self._gradient()

    def _tolls(self, passing: Floats) -> tuple[Floats, Floats | float]:
        """What the multipliers on passing add to each site with its captives, and to each pair."""
        core, ranked = self._core, self._relaxation.ranked
        if not passing.size:
            return np.zeros(len(core.sites)), 0.0
        passed = np.pad(passing.cumsum(axis=1), ((0, 0), (1, 0))).ravel()
        on_sites = np.bincount(ranked.ravel(), passing.ravel(), len(self._part.must_open))
        on_captives = np.bincount(core.captive_row, passed[core.captive_toll], len(core.sites))
        return on_sites[core.sites].astype(float) + on_captives, passed[core.toll]

    def _gradient(self) -> Floats:
        """By how much the fractional design breaks each constraint that has a multiplier."""
        core, weights = self._core, self._weights
        opened = weights.options.sum(axis=1)
        served = opened @ core.captive + core.left_out
        served += np.bincount(core.customers.ravel(), weights.pairs.ravel(), len(served))
        served[core.optional] += weights.left_out
        available = core.low + weights.upper * (core.high - core.low)
        on_limits = np.einsum("sk,skr->r", weights.options, core.use) - available
        brought = weights.options[..., None] * (weights.taken @ core.rates + core.captive_load)
        on_loads = (brought - weights.load) * self._relaxation.weight
        return np.concatenate([self._passed(opened), 1 - served, on_limits, on_loads], axis=None)

    def _passed(self, opened: Floats) -> Floats:
        """The gradient in `passing`, by customer and rank: site's weight + weight beyond it − 1."""
        core, ranked = self._core, self._relaxation.ranked
        if not ranked.size:
            return np.zeros(0)
        size = ranked.size + len(ranked)
        going = np.bincount(core.toll.ravel(), self._weights.pairs.ravel(), size)
        going += np.bincount(core.captive_toll, opened[core.captive_row], size)
        further = going.reshape(len(ranked), -1)[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return self._for_all_sites(opened)[ranked] + further - 1

    def _for_all_sites(self, values: Floats) -> Floats:
        return np.bincount(self._core.sites, values, len(self._part.must_open)).astype(float)

    def _curvature(self) -> Floats:
        """About the diagonal of the Hessian at the last point, by which the steps are scaled.

        A soft minimum adds the variance of its choice over its temperature. The small terms keep
        each entry positive where all choices are sure.
        """
        core, weights, site_heat = self._core, self._weights, self._site_heat
        model, weight = self._relaxation.model, self._relaxation.weight
        spread = _variance(weights.taken) / self._core_heat[:, None]
        by_pair = (weights.options[:, None] @ spread)[:, 0] + _variance(weights.pairs) / site_heat
        doubt = _variance(weights.options.sum(axis=1))
        on_customers = doubt @ core.captive / site_heat + 0.02 / self._heat
        on_customers += np.bincount(core.customers.ravel(), by_pair.ravel(), len(self._heat))
        on_customers[core.optional] += _variance(weights.left_out) / self._heat[core.optional]

        mean_use = np.einsum("sk,skr->sr", weights.options, core.use)
        on_limits = np.einsum("sk,skr->r", weights.options, core.use**2) - (mean_use**2).sum(axis=0)
        on_limits += _variance(weights.upper) * (core.high - core.low) ** 2
        on_limits += 0.002 * core.use.max(axis=(0, 1), initial=0.0) ** 2

        spread += 0.01 * weights.taken / self._core_heat[:, None]
        on_loads = 0.5 * (spread * (core.rates @ weight)[:, None]) @ core.rates + weights.slope
        on_loads += 0.01 * model.demand.mean() / model.unit
        on_loads *= weight * (weights.options[..., None] + _LEAST_WEIGHT)
        shared = _SHARING * self._for_all_sites(doubt + 0.01)[self._relaxation.ranked] / site_heat
        parts = (
            on_customers[:, None] + shared,
            on_customers,
            on_limits / site_heat + 1e-12,
            on_loads,
        )
        return np.concatenate(parts, axis=None)

    def _mix(self) -> Mix:
        core, weights = self._core, self._weights
        option = np.zeros(len(self._part.live))
        option[core.options[core.live]] = weights.options[core.live]
        pair = np.zeros(self._relaxation.trip.shape)
        pair[core.sites[:, None], core.customers] = weights.pairs
        pair[core.sites] += weights.options.sum(axis=1, keepdims=True) * core.captive
        pair[-1] = core.left_out
        pair[-1, core.optional] = weights.left_out
        return Mix(option, pair[None])


def _variance(chance: Floats) -> Floats:
    return chance * (1 - chance)


def _soft_gain(reduced: Floats) -> tuple[Floats, Floats]:
    """The soft minimum of 0 and `reduced`, in temperatures, and the weight that `reduced` gets."""
    small = np.exp(-np.minimum(np.abs(reduced), 30))
    return np.minimum(reduced, 0) - np.log1p(small), np.where(reduced < 0, 1, small) / (1 + small)
