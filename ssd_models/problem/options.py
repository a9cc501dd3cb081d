"""The *options* of each site, where its cost depends on several loads.

With scenarios a site has a load in each of them, and with `demand_by_period` in each period. An
option is what is settled for all those loads at once. The site then costs at least a price, plus
the mean over its loads of a *table*: lines below a cost, as in `tables.py`. φ is the least cost of
capacity and waiting at one load. docs/bounds-options.md has the proofs.

| Site                        | An option is                  | Its table is below |
| Keeps one size              | A size, or a range of sizes   | The running cost   |
| Is staffed in each scenario | To be open                    | φ                  |
| Is staffed in each period   | A range of mean loads         | φ                  |

Certificates name options by their positions, so a change here needs a new version of their format.
"""

import math
from typing import NamedTuple

import numpy as np

from ssd_models.problem.cells import PAST
from ssd_models.problem.envelope import Envelope
from ssd_models.problem.futures import built_once, futures_of
from ssd_models.problem.instance import Instance, unchecked_copy
from ssd_models.problem.shared_limits import shared_limits
from ssd_models.problem.site.periods import STEADY
from ssd_models.problem.site.size_table import useful_counts
from ssd_models.problem.site.standing import shift_costs
from ssd_models.problem.tables import Cells, convex_cells, costs_at, zero_cells
from ssd_models.problem.values import Check, Flags, Floats, Ints, no_check

_STAFFED_ERROR = 2e-5  # the lines of a staffed site err by about this share of its cost
_STAFFED_CELLS = 600  # unless that takes more than this many cells a site
_ALL_CELLS = 500_000  # the tables of kept sizes have at most about this many cells in all
_CELLS_PER_CUSTOMER = 2000  # and this many a customer, as branching soon settles a small instance
_CELLS_PER_TABLE = (100, 1200)  # the fewest and the most cells of one such table
_LEAST_SLACK = 1e-5  # waiting soars at the largest load, so cells narrow to this share short of it
_SINGLE_COUNTS = 64  # this many counts of servers are an option each; about as many ranges follow
# A range of continuous capacities ends at a multiple of its start, if a site may have enough
# ranges. Periods get wider ones than scenarios, since each range has multipliers of its own.
_PERIOD_RATIO = 1.05  # that multiple, with periods
_SCENARIO_RATIO = 1.004  # that multiple, with scenarios
_PERIOD_RANGES = 96  # the most ranges of a site, with periods
_SCENARIO_RANGES = (300, 1500)  # with scenarios, a site's cap on ranges lies between these
_ALL_SCENARIO_RANGES = 400_000  # that cap is otherwise this number over sites × scenarios
_FIRST_RANGE = 1e-3  # the first range ends at no less than this share of the largest capacity
_LOAD_RATIO = 1.1  # a range of mean loads ends at this multiple of its start
_LOAD_ENDS = 65  # a period's range is widened to a grid of this many loads, which options share
_BELOW = 1 - 1e-11  # costs are computed to about 1e-13, and prices stay this far below them
_AMPLE_BUDGET = 1e300  # under this budget every size is listed with its price, and none is too dear


class Columns(NamedTuple):
    """The demand by *column*. In a scenario a site has one column of load, or one for each period.

    Attributes:
        weight: The weight of each scenario. An instance with none counts as one.
        share: The weight of each column's cost. Where periods are columns and the mean load is
            limited too, that is one more column, which has no share.
        rates: The rates of arrival, by scenario, customer and column.
    """

    weight: Floats
    share: Floats
    rates: Floats


class Options(NamedTuple):
    """The options of all sites, a row each, sorted by site and size.

    An option has two *ends*: 0 is the lower and 1 the upper. They differ only for a range of
    continuous capacities, which costs no less than some weighted mean of its ends.

    Attributes:
        start: Where each site's options start.
        staffed: Whether its table is below φ. Otherwise the table is convex, and has no gaps.
        scale: By end: its capacity, or else 1. Loads in its table, in `least` and in `most` are
            multiples of this.
        price: By end: the fixed cost, and the price of a size that is kept.
        use: The least that it takes of the `budget` and of `max_servers`.
        least: By column, the least load, and `most` the largest.
        first: Its table's first cell, and `last` the one after its last.
    """

    start: Ints
    site: Ints
    staffed: Flags
    scale: Floats
    price: Floats
    use: Floats
    least: Floats
    most: Floats
    first: Ints
    last: Ints
    cells: Cells

    def table(self, k: int) -> Cells:
        return self.cells.at(slice(self.first[k], self.last[k]))

    def most_load(self) -> Floats:
        """The largest load in the instance's units, by option and column."""
        return self.most * self.scale[:, 1:]

    def at_no_cost(self) -> "Options":
        """A copy with no costs. With free trips too, any design costs 0."""
        # A bound above 0 on this copy shows that there is no design.
        zeros = np.zeros(len(self.cells.left))
        cells = self.cells._replace(value=zeros, slope=zeros)
        return self._replace(price=np.zeros(self.price.shape), cells=cells)


def columns_of(instance: Instance) -> Columns:
    if instance.demand_by_period is None:
        futures = futures_of(instance)
        demands = np.array([future.instance.demand for future in futures])
        return Columns(np.array([one.weight for one in futures]), np.ones(1), demands[..., None])
    rates = np.ascontiguousarray(instance.demand_by_period)
    if instance.min_load.any() or instance.site_costs.uses["staffing"].any():
        rates = np.column_stack([rates, instance.demand])
    return Columns(np.ones(1), instance.site_costs.day.share, rates[None])


def options_of(instance: Instance, check: Check = no_check) -> Options:
    """The options of all sites. They are built once, and cached on the instance."""
    if "_options" not in vars(instance):
        vars(instance)["_options"] = _Builder(instance, check).options()
    options: Options = vars(instance)["_options"]
    return options


def least_cost(instance: Instance, i: int, loads: Floats, live: Flags | None = None) -> Floats:
    """A lower bound on what site i costs, with its fixed cost, if it has one of the `live` options.

    The axes of `loads` are row, scenario and column, and the result has a bound for each row.
    """
    options = options_of(instance)
    weight, share, _ = columns_of(instance)
    lowest, highest = loads.min(axis=1), loads.max(axis=1)
    peak = highest.max(axis=1)
    least = np.full(len(loads), np.inf)
    for k in range(options.start[i], options.start[i + 1]):
        if live is not None and not live[k]:
            continue
        scale, price = options.scale[k, 1], options.price[k].min()
        rows = np.flatnonzero((price < least) & (peak <= scale * options.most[k].max()))
        fits = (lowest[rows] >= scale * options.least[k]) & (
            highest[rows] <= scale * options.most[k]
        )
        rows = rows[fits.all(axis=1)]
        if len(rows):
            running = costs_at(options.table(k), loads[rows, :, : len(share)] / scale)
            least[rows] = np.minimum(least[rows], price + running @ share @ weight)
    return least


class _Block(NamedTuple):
    """The `Options` of all sites with one φ, less the fixed cost. `table` is `first` and `last`."""

    scale: Floats
    price: Floats
    servers: Floats
    least: Floats
    most: Floats
    table: Ints


class _Builder:
    def __init__(self, instance: Instance, check: Check) -> None:
        self._instance = instance
        self._check = check
        self._by_period = instance.demand_by_period is not None
        self._costs = instance.site_costs
        if self._by_period:
            self._costs = self._costs.with_day(STEADY)
        _, self._share, self._rates = columns_of(instance)
        self._largest = float(self._rates.sum(axis=1).max()) * PAST
        self._smallest = float(self._rates.min(where=self._rates > 0, initial=self._largest))
        self._tables = [zero_cells(0)]
        self._cells = 0

    def options(self) -> Options:
        instance, twins = self._instance, self._costs.twins
        staffed = self._costs.uses["staffing"] if self._by_period else ~built_once(instance)
        # Twins are sites with the same φ, so one block of options serves them all.
        originals = np.unique(twins[instance.usable])
        blocks = self._kept(originals[~staffed[originals]])
        blocks |= self._staffed(originals[staffed[originals]])
        sites = [i for i in np.flatnonzero(instance.usable).tolist() if twins[i] in blocks]
        ends, loads = np.zeros((0, 2)), np.zeros((0, self._rates.shape[2]))
        empty = _Block(ends, ends, np.zeros(0), loads, loads, ends.astype(np.int64))
        by_site = [blocks[twins[i]] for i in sites]
        site = np.repeat(np.array(sites, int), [len(block.scale) for block in by_site])
        joined = _Block._make(map(np.concatenate, zip(empty, *by_site, strict=True)))
        # Drop the options that allow no load, and add each site's fixed cost.
        possible = (joined.least <= joined.most).all(axis=1)
        site = site[possible]
        scale, price, servers, least, most, table = _Block._make(x[possible] for x in joined)
        price = instance.fixed_cost[site, None] + price * _BELOW
        return Options(
            start=site.searchsorted(np.arange(instance.n_sites + 1)),
            site=site,
            staffed=staffed[site],
            scale=scale,
            price=price,
            use=np.column_stack([price.min(axis=1), servers]),
            least=least,
            most=most,
            first=table[:, 0].copy(),
            last=table[:, 1].copy(),
            cells=Cells._make(map(np.concatenate, zip(*self._tables, strict=True))),
        )

    def _add_table(self, cells: Cells) -> tuple[int, int]:
        self._tables.append(cells)
        self._cells += len(cells.left)
        return self._cells - len(cells.left), self._cells

    def _kept(self, sites: Ints) -> dict[int, _Block]:
        """The block of options of each of these sites, which keep one size under all loads."""
        costs = self._costs
        stepped = {i: self._steps(i) for i in sites[costs.stepped[sites]].tolist()}
        tables = len(sites) - len(stepped) + sum(len(sizes) for sizes in stepped.values())
        cells = min(_ALL_CELLS, _CELLS_PER_CUSTOMER * self._instance.n_customers)
        cells = int(np.clip(cells // max(tables, 1), *_CELLS_PER_TABLE))
        blocks = {}
        for i in sites.tolist():
            self._check()
            sizes = stepped[i] if i in stepped else self._ranges(i)
            blocks[i] = self._kept_block(i, sizes, cells)
        return blocks

    def _steps(self, i: int) -> Floats:
        """Rows of a least and a largest capacity: levels, or the numbers of servers that pay."""
        costs = self._costs
        if costs.uses["levels"][i]:
            return np.array(sorted([capacity, capacity] for capacity, _ in costs.options(i)))
        (fewest,), (most,) = useful_counts(costs, np.array([i]), self._largest)
        most = max(most, fewest)
        single = min(most, fewest + _SINGLE_COUNTS)
        ends = np.rint(np.geomspace(single + 1, most + 1, _SINGLE_COUNTS)) - 1
        high = np.union1d(np.arange(fewest, single + 1), ends)
        return np.column_stack([np.append(fewest, high[:-1] + 1), high]) * costs.terms.rate[i]

    def _ranges(self, i: int) -> Floats:
        """Rows of a least and a largest capacity. None beyond the largest load's best is needed."""
        costs = self._costs
        ratio, most_ranges = _PERIOD_RATIO, _PERIOD_RANGES
        if not self._by_period:
            ratio = _SCENARIO_RATIO
            most_ranges = _ALL_SCENARIO_RANGES // (self._instance.n_sites * len(self._rates))
            most_ranges = int(np.clip(most_ranges, *_SCENARIO_RANGES))
        best = float(costs.size_within_reach(np.array([i]), np.array([self._largest])).capacity[0])
        floor = float(costs.terms.low[i])
        top = max(min(best * ratio, float(costs.terms.high[i])), floor, 1e-100)
        if costs.terms.c[i] == 0:  # the largest capacity is then as cheap as any
            return np.array([[top, top]])
        start = min(max(floor, self._smallest, _FIRST_RANGE * top), top)
        high = _geometric(start, top, ratio, most_ranges)
        return np.column_stack([np.append(floor, high[:-1]), high])

    def _kept_block(self, i: int, sizes: Floats, cells: int) -> _Block:
        """Site i's options: one for each row of `sizes`, with a table of about `cells` cells."""
        costs = self._costs
        low, high = sizes.T
        site = np.full(len(sizes), i)
        price = shift_costs(costs, site.repeat(2), np.zeros(sizes.size), sizes.ravel())[0]
        price = price.reshape(sizes.shape)
        most_load = costs.load_limit(site, high) * PAST
        if costs.stepped[i]:
            scale = np.where(high > 0, high, 1.0)[:, None].repeat(2, axis=1)
            price[:, 1] = price[:, 0]
            most = np.minimum(most_load, self._largest) / scale[:, 1]
            tables = [self._convex(i, *row, cells) for row in zip(low, high, most, strict=True)]
        else:  # the running cost depends on the utilization alone, so one table serves for all
            scale = sizes
            most = most_load / high
            tables = [self._convex(i, 1.0, 1.0, most.max(), cells)] * len(sizes)
        least = np.zeros((len(sizes), self._rates.shape[2]))
        least[:, -1] = self._instance.min_load[i] / PAST / scale[:, 1]
        most = most[:, None].repeat(least.shape[1], axis=1)
        return _Block(
            scale, price, np.rint(low / costs.terms.rate[i]), least, most, np.array(tables)
        )

    def _convex(self, i: int, low: float, high: float, most: float, cells: int) -> tuple[int, int]:
        """Add a table for the capacities from `low` to `high`, up to the load `most` × `high`."""
        if most == 0:
            return self._add_table(zero_cells(1))
        ends = np.append(1 - np.geomspace(1, _LEAST_SLACK, cells), 1.0)
        if self._costs.lossy[i]:  # its largest load may be far above its usual ones
            ends = np.union1d(ends[::2], np.linspace(0, 1, cells // 2) ** 2)
        ends *= most
        loads = ends * high * self._costs.day.peak
        sizes = np.full(len(ends) - 1, low), np.full(len(ends) - 1, high)
        at_left, at_right = self._costs.alone(i).line(loads[:-1], loads[1:], *sizes)
        values = np.minimum(np.append(at_left, np.inf), np.append(np.inf, at_right))
        return self._add_table(convex_cells(ends, values))

    def _staffed(self, sites: Ints) -> dict[int, _Block]:
        """The block of options of each of these sites, which take the best size for each load."""
        if not len(sites):
            return {}
        instance = self._instance
        most_cells = _STAFFED_CELLS * len(sites)
        pieces = Envelope(self._stand_in(sites), _STAFFED_ERROR, most_cells, self._check).pieces
        use = pieces.use.copy()
        if instance.budget is not None:
            use[:, 0] = (use[:, 0] - instance.fixed_cost[pieces.site]) * _BELOW
        cells = Cells(pieces.left, pieces.right, pieces.value, pieces.slope, use)
        blocks = {}
        for i in np.unique(pieces.site).tolist():
            table = cells.at((pieces.site == i) & (pieces.left <= pieces.right))
            if not len(table.left):
                continue
            least, most = table.left[None, :1], table.right.max(keepdims=True)[None]
            servers = np.zeros(1)
            if self._by_period:
                least, most = self._load_ranges(i, float(most.max()))
                # `max_servers` holds in each period, and so also for the mean number of servers.
                servers = least[:, -1] / self._costs.terms.rate[i] / PAST
                if self._costs.lossy[i]:
                    servers[:] = 0.0
            shape = len(least), 2
            rows = np.tile(self._add_table(table), (len(least), 1))
            blocks[i] = _Block(np.ones(shape), np.zeros(shape), servers, least, most, rows)
        return blocks

    def _stand_in(self, sites: Ints) -> Instance:
        """A plain instance of these sites, where a load may be anything from 0 to the largest."""
        instance = self._instance
        plain = unchecked_copy(
            instance,
            demand=np.array([self._smallest, self._largest - self._smallest, 0.0]),
            sourcing="split",
            status=tuple(None if i in sites else "closed" for i in range(instance.n_sites)),
            budget=None if instance.budget is None else _AMPLE_BUDGET,
            scenarios=None,
            demand_by_scenario=None,
            demand_by_period=None,
        )
        if self._by_period:  # `min_load` holds only for the mean
            return unchecked_copy(plain, periods=None, min_load=np.zeros(instance.n_sites))
        return plain

    def _load_ranges(self, i: int, top: float) -> tuple[Floats, Floats]:
        """Ranges of mean load that cover all, with each column's least and largest load."""
        demand = self._instance.demand
        least = float(self._instance.min_load[i]) / PAST
        most = min(top, float(demand.sum()) * PAST)
        smallest = max(least, float(demand[demand > 0].min()) / PAST)
        ends = _geometric(smallest, max(most, smallest * PAST), _LOAD_RATIO, _PERIOD_RANGES)
        low, high = ends[:-1], ends[1:]
        if least == 0:  # it may be idle
            low, high = np.append(0.0, low), np.append(0.0, high)
        lowest = self._period_loads(low, fewest_first=True) / PAST
        highest = self._period_loads(high, fewest_first=False) * PAST
        grid = top * np.linspace(0, 1, _LOAD_ENDS) ** 2
        lowest = np.where(lowest > top, np.inf, grid[grid.searchsorted(lowest, "right") - 1])
        highest = grid[grid.searchsorted(np.minimum(highest, top))]
        return np.column_stack([lowest, low]), np.column_stack([highest, high])

    def _period_loads(self, mean: Floats, fewest_first: bool) -> Floats:
        """Each period's least (`fewest_first`) or largest load, in a row for each mean load.

        It is least if the customers are those who bring least of their demand in that period.
        """
        rates = self._rates[0, self._instance.demand > 0]
        demand = rates[:, -1]
        found = []
        for column in rates[:, :-1].T:
            order = np.argsort(column / demand)[:: 1 if fewest_first else -1]
            taken = np.append(0.0, demand[order].cumsum())
            found.append(np.interp(mean, taken, np.append(0.0, column[order].cumsum())))
        return np.column_stack(found)


def use_per_load(instance: Instance) -> Floats:
    """The least that any site takes of each shared limit, for each unit of its largest load."""
    if not shared_limits(instance):
        return np.zeros(2)
    options = options_of(instance)
    rates = columns_of(instance).rates
    peak = options.most_load().max(axis=1)
    carrying = np.flatnonzero(peak > 0)
    ratios = options.use[carrying] / peak[carrying, None]
    for n in np.flatnonzero(options.staffed[carrying]).tolist():  # there, use goes by the cell
        table = options.table(carrying[n])
        table = table.at(table.right * PAST >= rates.min(where=rates > 0, initial=np.inf))
        use = table.use + np.array([options.use[carrying[n], 0], 0.0])
        least = (use / table.right[:, None]).min(axis=0, initial=1e100)
        ratios[n, 1] = least[1]
        if instance.demand_by_period is None:  # a budget does not hold in each period
            ratios[n, 0] = least[0]
    return ratios.min(axis=0, initial=1e100) / PAST


def _geometric(low: float, high: float, ratio: float, most: int) -> Floats:
    """The ends of up to `most` ranges from `low` to `high`, with this ratio if that will do."""
    count = min(math.ceil(math.log(high / low, ratio)), most)
    return np.append(np.geomspace(low, high, count + 1)[:-1], high)
