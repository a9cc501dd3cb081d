"""The ways to run each site, with tables below their cost, where customers' days differ in shape.

A site's cost then depends on its load in every period. Once an *option* is chosen for it, the cost
is at least a price plus a sum over the periods, each term a function of that period's load alone.
For a site that keeps one size all day, an option is a size or a range of sizes. For one that is
staffed by period, it is a range of mean loads. docs/bounds-shapes.md has the proofs.

Certificates name options by their positions, so a change here needs a new version of their format.
"""

import math
from typing import NamedTuple

import numpy as np

from ssd_models.problem.instance import Instance
from ssd_models.problem.shapes.demand import rates_of
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.periods import STEADY
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.standing import costs_as_held
from ssd_models.problem.values import Check, Floats, Ints, no_check

# All tables together have about this many steps, and each has a number within these limits.
_ALL_STEPS, _FEWEST_STEPS, _MOST_STEPS = 1_000_000, 256, 8192
# A small instance is soon settled by branching, and gets no more steps than this for each customer.
_STEPS_PER_CUSTOMER = 64
# Up to this many servers, each count is an option. Beyond, there are about as many ranges again.
_SINGLE_COUNTS = 64
# A range of continuous capacities ends at this multiple of its start, if no more than so many
# ranges then do. The same for ranges of mean load.
_CAPACITY_RATIO, _LOAD_RATIO, _MOST_RANGES = 1.05, 1.1, 96
# The ends of a period's range of loads are rounded outward to one in so many steps of its table.
_RANGE_ENDS = 64
# A table ends this far past a load limit, so that no rounding takes an allowed load out of it.
_PAST = 1 + 10 * TIGHT
# Costs are computed to about 1e-13, and a table stays this far below them.
_BELOW = 1 - 1e-11


class Curve(NamedTuple):
    """Steps of a table. Between `loads[n]` and `loads[n + 1]`, the cost is at least `values[n]`."""

    loads: Floats
    values: Floats


class _Sizes(NamedTuple):
    """Ranges of capacity that cover all that a site could want."""

    low: Floats
    high: Floats


class Options:
    """Arrays by site and option. A site with fewer options than others has an infinite `price`.

    A *column* is a period. Where the mean load matters, it is one more column. An option has two
    *ends*. They differ only for a range of continuous capacities, which costs no less than some mix
    of them.

    Attributes:
        rates: By customer and column.
        weight: That of each column's cost.
        price: By end too: the fixed cost, and the price of capacity if that is the same all day.
        curve: By end and column too, a position in `curves`. It also limits the column's load.
        least: The least load of each curve, and `most` the largest.
        use: The least that the option takes of the number of sites, `budget` and `max_servers`.
        use_per_load: By site, the least of that for each unit of load in any one period.
        table: The row of `values` that holds the running cost of its largest size.
        top: For each row of `values`, the load at its end.
        values: Step n starts at the load top·(n/steps)².
    """

    def __init__(self, instance: Instance, check: Check = no_check) -> None:
        self._instance = instance
        self._steady = steady = instance.site_costs.with_day(STEADY)
        self.rates = np.column_stack([rates_of(instance), instance.demand])
        self.weight = np.append(instance.site_costs.day.share, 1.0)
        self._peak = float(rates_of(instance).sum(axis=0).max()) * _PAST
        twins = np.unique(steady.twins[instance.usable]).tolist()
        sizes = {i: self._sizes(i) for i in twins if not steady.uses["staffing"][i]}
        tables = len(twins) - len(sizes) + sum(len(ranges.low) for ranges in sizes.values())
        steps = min(_ALL_STEPS // max(tables, 1), _STEPS_PER_CUSTOMER * instance.n_customers)
        self.steps = int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS))
        self._grid = np.linspace(0.0, 1.0, self.steps + 1) ** 2
        self.curves: list[Curve] = []
        self._tops: list[float] = []
        self._values: list[Floats] = []
        built = {}
        for i in twins:
            check()
            built[i] = self._one_size(i, sizes[i]) if i in sizes else self._by_period(i)
        self.top = np.array(self._tops)
        self.values = np.reshape(self._values, (-1, self.steps))

        shape = instance.n_sites, max((len(parts[0]) for parts in built.values()), default=0) or 1
        self.price = np.full((*shape, 2), np.inf)
        self.curve: np.ndarray = np.zeros((*shape, 2, len(self.weight)), dtype=np.int32)
        self.table = np.zeros(shape, dtype=np.int64)
        self.use = np.zeros((*shape, 3))
        for i in np.flatnonzero(instance.usable).tolist():
            price, curve, table, servers = built[int(steady.twins[i])]
            count = len(price)
            self.price[i, :count] = instance.fixed_cost[i] + price
            self.curve[i, :count] = curve
            self.table[i, :count] = table
            opening = self.price[i, :count].min(axis=1)
            opening[np.isinf(opening)] = 0.0
            self.use[i, :count] = np.column_stack([np.ones(count), opening, servers])
        if not (instance.min_load.any() or steady.uses["staffing"].any()):
            self.rates = self.rates[:, :-1]
            self.weight = self.weight[:-1]
            self.curve = self.curve[..., :-1]
        self.least = np.array([curve.loads[0] for curve in self.curves] or [0.0])
        self.most = np.array([curve.loads[-1] for curve in self.curves] or [0.0])
        self.use_per_load = self._use_per_load()

    def _use_per_load(self) -> Floats:
        """By site and limit, the least that any option uses for each unit of a period's load."""
        steady = self._steady
        peak = self.most[self.curve[:, :, 1, : len(self._instance.site_costs.day.share)]].max(
            axis=2
        )
        carries = (np.isfinite(self.price[..., 0]) & (peak > 0))[..., None]
        ratio = np.divide(
            self.use, peak[..., None], out=np.full(self.use.shape, np.inf), where=carries
        )
        least = ratio.min(axis=1)
        rostered = steady.uses["staffing"] & carries.any(axis=(1, 2))
        least[rostered, 2] = np.where(steady.lossy, 0.0, 1 / steady.terms.rate)[rostered]
        return least / _PAST

    def hull(self, curve: int) -> tuple[Floats, Floats]:
        """The loads and values at the corners of the highest convex function below a curve."""
        from scipy.optimize import isotonic_regression

        loads, values = self.curves[curve]
        values = np.append(values[0], values)  # a step is lowest against a price at its far end
        if loads[-1] == loads[0]:
            return loads[:1], values.min(keepdims=True)
        width = np.diff(loads)
        corners = isotonic_regression(np.diff(values) / width, weights=width).blocks
        return loads[corners], values[corners]

    def least_cost(self, i: int, loads: Floats) -> Floats:
        """At most what site i costs, with its fixed cost, for each row of loads by period."""
        share = self.weight[: loads.shape[1]]
        least = np.full(len(loads), np.inf)
        peak, roots = loads.max(axis=1), np.sqrt(loads) / _PAST
        for k in np.flatnonzero(np.isfinite(self.price[i, :, 0])).tolist():
            top, values = self.top[self.table[i, k]], self.values[self.table[i, k]]
            rows = np.flatnonzero(peak <= top)
            step = (roots[rows] * (self.steps / math.sqrt(top or 1.0))).astype(np.int64)
            least[rows] = np.minimum(least[rows], self.price[i, k].min() + values[step] @ share)
        return least

    def _add_curve(self, loads: Floats, values: Floats) -> int:
        self.curves.append(Curve(loads, values))
        return len(self.curves) - 1

    def _add_range(self, low: float, high: float) -> int:
        """A column that costs nothing, and has its load within these."""
        return self._add_curve(np.array([low, high]), np.zeros(1))

    def _least_load(self, i: int) -> float:
        return float(self._instance.min_load[i]) / _PAST

    def _sizes(self, i: int) -> _Sizes:
        steady = self._steady
        if steady.uses["levels"][i]:
            capacity = np.sort([capacity for capacity, _ in steady.options(i)])
            return _Sizes(capacity, capacity)
        least, most = float(steady.terms.low[i]), float(steady.most_capacity[i])
        # No size is wanted whose price alone passes the cost of the largest load all day.
        largest = _sizing(steady, i, np.array([min(self._peak, steady.most_peak[i])]))
        usual = float(np.clip(1.2 * largest[0, 0], least, most))
        unit = float(steady.terms.rate[i])
        if unit < math.inf:
            first, last = (
                math.ceil(least / unit * (1 - 1e-9)),
                math.floor(usual / unit * (1 + 1e-9)),
            )
            single = min(max(last, first), first + _SINGLE_COUNTS)
            ends = np.rint(np.geomspace(single + 1, max(last, single) + 1, _SINGLE_COUNTS)) - 1
            high = np.union1d(np.arange(first, single + 1), ends) * unit
        else:
            positive = self.rates[:, -1][self.rates[:, -1] > 0]
            high = _geometric(min(max(least, positive.min()), usual), usual, _CAPACITY_RATIO)
            high = np.union1d(high, [least])
        site = np.array([i])
        while high[-1] < most and steady.curve_price(site, high[-1:])[0] < largest[1:].sum():
            if high[-1] > 1e4 * usual:
                high = np.append(high, math.inf)
                break
            high = np.append(high, min(2 * high[-1], most))
        if unit < math.inf:
            return _Sizes(np.append(high[0], high[:-1] + unit), high)
        return _Sizes(np.append(high[0], high[:-1]), high)

    def _one_size(self, i: int, sizes: _Sizes) -> tuple[Floats, Ints, Ints, Floats]:
        steady = self._steady
        low, high = sizes
        sites = np.full(len(low), i)
        bounded = np.where(high < math.inf, high, low)
        stepped = bool(steady.stepped[i])
        top = np.where(high < math.inf, steady.peak_limit(sites, bounded) * _PAST, self._peak)
        if stepped:
            top = np.minimum(top, self._peak)
        values = np.zeros((len(low), self.steps))
        rows = np.flatnonzero((high > 0) & (high < math.inf))
        load = top[rows, None] * self._grid[1:-1]
        site = steady.alone(i)
        if stepped and (low < high).any():
            values[rows, 1:] = (
                site.cost_parts(load, low[rows, None])[0]
                + site.cost_parts(load, high[rows, None])[1]
            )
        else:
            values[rows, 1:] = site.running_cost(load, high[rows, None])
        values *= _BELOW
        prices = [costs_as_held(steady, sites, 0 * low, end)[0] for end in (low, bounded)]
        # With one utilization, the smaller end of a continuous range has the same running cost.
        shrinks = (low < high) & (high < math.inf) & (not stepped)
        price = np.column_stack([prices[0], np.where(shrinks, prices[1], prices[0])]) * _BELOW
        curve = np.empty((len(low), 2, len(self.weight)), dtype=np.int64)
        least = self._least_load(i)
        price[top < least] = np.inf
        for k in range(len(low)):
            curve[k, :, -1] = self._add_range(least, max(top[k], least))
            curve[k, :, :-1] = self._add_curve(top[k] * self._grid, values[k])
            if shrinks[k]:
                curve[k, 0, :-1] = self._add_curve(
                    top[k] * low[k] / high[k] * self._grid, values[k]
                )
        table = len(self._tops) + np.arange(len(low))
        self._tops += top.tolist()
        self._values += list(values)
        return price, curve, table, np.rint(low / steady.terms.rate[i])

    def _by_period(self, i: int) -> tuple[Floats, Ints, Ints, Floats]:
        steady, demand = self._steady, self.rates[:, -1]
        top = min(self._peak, float(steady.most_peak[i]) * _PAST)
        loads = top * self._grid
        values = _sizing(steady, i, loads[:-1])[1:].sum(axis=0) * _BELOW
        self._tops.append(top)
        self._values.append(values)
        least, most = self._least_load(i), min(top, float(demand.sum()) * _PAST)
        smallest = max(least, float(demand[demand > 0].min()) / _PAST)
        ends = _geometric(smallest, most, _LOAD_RATIO) if smallest <= most else np.zeros(0)
        low, high = ends[:-1], ends[1:]
        if len(ends) == 1:
            low = high = ends
        if least == 0:  # it may be idle
            low, high = np.append(0.0, low), np.append(0.0, high)
        # A period's load is least if the customers are those with least of their demand in it.
        lowest = self._period_loads(low, 1) / _PAST
        highest = self._period_loads(high, -1) * _PAST
        stride = max(self.steps // _RANGE_ENDS, 1)
        first = (
            np.minimum(loads.searchsorted(lowest, "right") - 1, self.steps - 1) // stride * stride
        )
        last = np.clip(-(-loads.searchsorted(highest) // stride) * stride, first + 1, self.steps)
        known: dict[tuple[int, int], int] = {}
        curve = np.empty((len(low), 2, len(self.weight)), dtype=np.int64)
        for (k, t), start in np.ndenumerate(first):
            stop = int(last[k, t])
            if (start, stop) not in known:
                known[start, stop] = self._add_curve(loads[start : stop + 1], values[start:stop])
            curve[k, :, t] = known[start, stop]
        for k in range(len(low)):
            curve[k, :, -1] = self._add_range(low[k], high[k])
        count = len(low)
        # `max_servers` holds in each period, and so also for the mean number of servers.
        servers = np.zeros(count) if steady.lossy[i] else low / steady.terms.rate[i] / _PAST
        return np.zeros((count, 2)), curve, np.full(count, len(self._tops) - 1), servers

    def _period_loads(self, mean: Floats, sign: int) -> Floats:
        """The least load of each period at these mean loads, or with a `sign` of −1 the largest."""
        rates = self.rates[self.rates[:, -1] > 0]
        found = []
        for column in rates[:, :-1].T:
            order = np.argsort(sign * column / rates[:, -1])
            taken = np.append(0.0, rates[order, -1].cumsum())
            found.append(np.interp(mean, taken, np.append(0.0, column[order].cumsum())))
        return np.column_stack(found)


def options_of(instance: Instance, check: Check = no_check) -> Options:
    """They are made once for each instance."""
    if "_options" not in vars(instance):
        vars(instance)["_options"] = Options(instance, check)
    options: Options = vars(instance)["_options"]
    return options


def _sizing(steady: SiteCosts, i: int, loads: Floats) -> Floats:
    """The capacity, its price and the running cost that are best for each load all day."""
    return steady.size_shifts(np.full(len(loads), i), loads)


def _geometric(low: float, high: float, ratio: float) -> Floats:
    if not 0 < low < high:
        return np.array([high])
    return np.geomspace(low, high, min(math.ceil(math.log(high / low, ratio)), _MOST_RANGES) + 1)
