"""Listing the sets of customers that could beat a knapsack's cutoff, for many knapsacks at once.

The cells (ranges of load) that could hold such a set fall into *runs* of neighbours. To *flip* an
item is to take it if it was left, or the reverse. At any price θ for load, a set in a run is
worth at least a floor that is the same for all, plus the *margin* |reduced − θ·demand| of each item
that it treats against the sign of that difference. So the search starts from the set that follows
every sign, and flips items while the floor and the margins stay under the cutoff. This is dynamic
programming on a core of items, as is usual for the plain knapsack problem.
"""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.values import Flags, Floats, Ints, keyed
from validation.checks.proof.batch import Batch, Filling
from validation.checks.proof.costs import CostTable, rounding


class Cells(NamedTuple):
    """Cells of the knapsacks in `row`, by their places, their loads and their lines.

    No set in a cell is worth less than its `bound`, which filling in order reaches near `corner`.
    """

    row: Ints
    start: Floats
    end: Floats
    left: Floats
    right: Floats
    intercept: Floats
    slope: Floats
    error: Floats
    bound: Floats
    corner: Ints

    def at(self, n: Ints) -> "Cells":
        return Cells._make(column[n] for column in self)


class _Runs(NamedTuple):
    """Runs of neighbouring cells. Flipping the k-th item adds `load[k]` and `cost[k]` to a set.

    The items from the k-th on have margins of at least `cheapest[k]`, and of at least `adding[k]`
    and `shedding[k]` for each unit of load. A set's sums are off by at most `error` in cost,
    and in load by the table's `rounding_share` of `volume`.
    """

    row: Ints
    left: Floats
    right: Floats
    bound: Floats
    floor: Floats
    corner: Ints
    margin: Floats
    load: Floats
    cost: Floats
    cheapest: Floats
    adding: Floats
    shedding: Floats
    volume: Floats
    error: Floats


class _Sets(NamedTuple):
    """Sets of customers, each in a run. `paid` is the sum of the margins of its flipped items."""

    run: Ints
    load: Floats
    cost: Floats
    paid: Floats

    def at(self, n: Ints) -> "_Sets":
        return _Sets._make(column[n] for column in self)


def search(
    table: CostTable, batch: Batch, filling: Filling, cells: Cells, noise: Floats, most: int
) -> tuple[Floats, Floats]:
    """A lower bound on each least value, and a guess from above. No run lists over `most` sets."""
    listing = _Listing(table, batch, filling, cells, noise)
    corner = listing.runs.corner
    runs = np.arange(len(corner))
    sets = _Sets(runs, filling.loads[corner], filling.sums[corner], np.zeros(len(corner)))
    listing.offer(sets)
    for k in range(len(listing.runs.margin)):
        sets = listing.hopeful(sets, k, most)
        if not len(sets.run):
            break
        sets = listing.with_item_flipped(sets, k)
    return listing.values()


class _Listing:
    """The sets that have been seen so far, and the cutoff that a better one has to beat."""

    def __init__(
        self, table: CostTable, batch: Batch, filling: Filling, cells: Cells, noise: Floats
    ) -> None:
        self._table = table
        self._batch = batch
        self._noise = noise
        self._cells = cells = cells.at(keyed(cells.row, cells.start).argsort(kind="stable"))
        apart = cells.left[1:] > cells.right[:-1] + 1.5 * table.unit
        starts_run = np.append(True, apart | (cells.row[1:] != cells.row[:-1]))
        first = np.flatnonzero(starts_run)
        run_of = starts_run.cumsum() - 1
        self._last_cell = np.append(first[1:], len(run_of)) - 1
        self._by_end = keyed(run_of, cells.right)
        self._upper = batch.upper.copy()
        self._cutoff = np.minimum(batch.upper, batch.enough) - noise
        self.runs = runs = _runs(batch, filling, cells, first, run_of, self._cutoff)
        self._slack = table.rounding_share * runs.volume
        self._least_load = runs.left - self._slack
        self._most_load = runs.right + self._slack
        # Less load is no loss to a set, unless it could then end below its least.
        self._spare = runs.left - batch.low[runs.row] - 4 * self._slack
        self._spare[batch.low[runs.row] <= batch.base[runs.row]] = np.inf
        # A bound on the sets of each run that were dropped for being too many.
        self._given_up = np.full(len(first), np.inf)
        # Sets that may beat the cutoff: their runs, loads, costs, and values by the lines.
        self._close: list[tuple[Ints, Floats, Floats, Floats]] = []

    def offer(self, sets: _Sets) -> None:
        """Lower the cutoff by these sets, and keep those that may beat it for costing on φ."""
        cells = self._cells
        inside = (sets.load >= self._least_load[sets.run]) & (
            sets.load <= self._most_load[sets.run]
        )
        run, load, cost, _ = sets.at(np.flatnonzero(inside))
        row = self.runs.row[run]
        lowest = load - self._slack[run]
        cell = np.minimum(self._by_end.searchsorted(keyed(run, lowest)), self._last_cell[run])
        line = cells.intercept[cell] + cells.slope[cell] * np.maximum(lowest, cells.left[cell])
        value = cost + line
        allowed = load + self._slack[run] >= self._batch.low[row]
        np.fmin.at(self._upper, row, np.where(allowed, value + cells.error[cell], np.inf))
        self._cutoff = np.minimum(self._cutoff, self._upper - self._noise)
        close = ~(value - self.runs.error[run] >= self._cutoff[row])
        self._close.append((run[close], load[close], cost[close], value[close]))

    def hopeful(self, sets: _Sets, k: int, most: int) -> _Sets:
        """The sets that flipping items from the k-th on could take below the cutoff.

        A run with more than `most` of them is given up, and only a bound on its sets is kept.
        """
        runs = self.runs
        run, load, _, paid = sets
        # Each set must pay for another item, and for the load that it lacks or has too much of.
        adding = (self._least_load[run] - load) * runs.adding[k][run]
        shedding = (load - self._most_load[run]) * runs.shedding[k][run]
        least = paid + np.fmax(np.fmax(adding, shedding), runs.cheapest[k][run])
        alive = least < (self._cutoff[runs.row] - runs.floor)[run]
        if len(run) > most:
            crowded = (np.bincount(run, alive, len(runs.row)) > most)[run]
            np.minimum.at(self._given_up, run[crowded], (runs.floor[run] + least)[crowded])
            alive &= ~crowded
        return sets.at(np.flatnonzero(alive))

    def with_item_flipped(self, sets: _Sets, k: int) -> _Sets:
        """These sets, and those that can afford it with the k-th item flipped too."""
        runs = self.runs
        affordable = self._cutoff[runs.row] - runs.floor - runs.margin[k]
        run, load, cost, paid = sets.at(np.flatnonzero(sets.paid < affordable[sets.run]))
        load = load + runs.load[k][run]
        if self._table.unit:  # so that equal loads are seen to be equal
            load = np.rint(load / self._table.unit) * self._table.unit
        flipped = _Sets(run, load, cost + runs.cost[k][run], paid + runs.margin[k][run])
        self.offer(flipped)
        sets = _Sets._make(map(np.append, sets, flipped))
        sets = sets.at(keyed(sets.run, sets.load).argsort(kind="stable"))
        return sets.at(np.flatnonzero(_undominated(sets.run, sets.load, sets.cost, self._spare)))

    def values(self) -> tuple[Floats, Floats]:
        """Cost the sets that are still close on φ itself. Returns what `search` does."""
        runs = self.runs
        run, load, cost, value = map(np.concatenate, zip(*self._close, strict=True))
        close = ~(value - runs.error[run] >= self._cutoff[runs.row[run]])
        run, load, cost = run[close], load[close], cost[close]
        row = runs.row[run]
        value = cost + self._table.of_set(self._batch.site[row], load, runs.volume[run])
        # What rounding takes off the best set's value, no more effort would give back.
        value -= runs.error[run]
        np.fmin.at(self._upper, row, value)
        np.minimum.at(self._given_up, run, value)
        np.minimum.at(self._cutoff, runs.row, np.maximum(self._given_up, runs.bound))
        return self._cutoff, self._upper


def _runs(
    batch: Batch, filling: Filling, cells: Cells, first: Ints, run_of: Ints, cutoff: Floats
) -> _Runs:
    """Price each run, and order its items. `first` is by run, and `run_of` by cell."""
    row = cells.row[first]
    right = np.maximum.reduceat(cells.right, first)
    bound = np.nan_to_num(np.minimum.reduceat(cells.bound, first), nan=-np.inf, neginf=-np.inf)
    price, corner, floor = _best_prices(filling, cells, first, run_of, right, bound)

    demand, reduced = batch.demand[row], batch.reduced[row]
    margin = np.where(demand > 0, np.abs(reduced - price[:, None] * demand), np.inf)
    margin[~(margin < (cutoff[row] - floor)[:, None])] = np.inf
    # Small margins first would end the search soonest, and small margins per unit of load would
    # drop the most sets on the way. This order lies between the two.
    order = (margin / np.sqrt(demand)).argsort(axis=1)[:, : (margin < np.inf).sum(axis=1).max()]
    margin, demand, reduced = (
        np.take_along_axis(table, order, axis=1) for table in (margin, demand, reduced)
    )
    # Flipping an item that the starting set holds takes it out, so its sign is −1.
    sign = np.where(order < (corner - filling.first[row])[:, None], -1.0, 1.0)
    used = margin < np.inf
    per_load = margin / demand
    size = np.maximum(filling.sums[corner] - batch.fixed[row], 0.0)
    size += (np.maximum(reduced, 0.0) * used).sum(axis=1)

    def by_item(table: Floats) -> Floats:
        return np.ascontiguousarray(table.T)

    def least_from_here_on(table: Floats) -> Floats:
        return by_item(np.minimum.accumulate(table[:, ::-1], axis=1)[:, ::-1])

    return _Runs(
        row=row,
        left=cells.left[first],
        right=right,
        bound=bound,
        floor=floor,
        corner=corner,
        margin=by_item(margin),
        load=by_item(sign * demand),
        cost=by_item(sign * reduced),
        cheapest=least_from_here_on(margin),
        adding=least_from_here_on(np.where(sign > 0, per_load, np.inf)),
        shedding=least_from_here_on(np.where(sign < 0, per_load, np.inf)),
        volume=filling.loads[corner] + (demand * used).sum(axis=1),
        error=rounding(filling.count[row], size),
    )


def _best_prices(
    filling: Filling, cells: Cells, first: Ints, run_of: Ints, right: Floats, bound: Floats
) -> tuple[Floats, Ints, Floats]:
    """For each run a price for load, the set that follows every sign at it, and its floor.

    Any price is valid. The best is near the ratios at the run's best cell, or the slope of φ there.
    """
    row = cells.row[first]
    last = np.append(first[1:], len(run_of)) - 1
    best = first.copy()
    lowest = np.flatnonzero(cells.bound == bound[run_of])
    best[run_of[lowest]] = lowest
    start = cells.intercept[first] + cells.slope[first] * cells.left[first]
    end = cells.intercept[last] + cells.slope[last] * right
    across_run = (end - start) / (cells.left[last] - cells.left[first])
    across_cell = cells.error[best] / (cells.right - cells.left)[best]
    slope = np.where(cells.slope[best] > 0, cells.slope[best], across_cell)
    corner = cells.corner[best]
    prices = np.array([filling.ratio[corner], filling.ratio[corner - 1], -across_run, -slope])
    prices[~(np.abs(prices) < 1e150)] = 0.0

    # Work out the floor at each of these four prices, and keep the highest for each run.
    corners = filling.best_at(np.tile(row, len(prices)), prices.ravel()).reshape(prices.shape)
    tilt = prices[:, run_of] + cells.slope
    lines = cells.intercept + np.minimum(tilt * cells.left, tilt * cells.right)
    loads = filling.loads[corners]
    floors = np.minimum.reduceat(lines, first, axis=1) + filling.sums[corners] - prices * loads
    floors -= rounding(filling.count[row], 2 * np.abs(prices) * (loads + right))
    floors = np.nan_to_num(floors, nan=-np.inf)
    chosen = floors.argmax(axis=0), np.arange(len(row))
    return prices[chosen], corners[chosen], floors[chosen]


def _undominated(run: Ints, load: Floats, cost: Floats, spare: Floats) -> Flags:
    """Of sets in order of run and load, those that no set beats with at most `spare` less load.

    Whatever is flipped next, that other set ends with no more cost, and φ never falls.
    """
    same = run[1:] == run[:-1]
    twin = same & (load[1:] == load[:-1])
    if (spare < np.inf).any():
        width = spare[run]
        band = np.where(width > 0, np.floor(load / width), load)
        run = np.append(0, (~same | (band[1:] != band[:-1])).cumsum())
    pairs = keyed(-run, cost)
    kept = np.append(True, pairs[1:] < np.minimum.accumulate(pairs)[:-1])
    kept[:-1] &= ~(twin & (cost[1:] < cost[:-1]))
    return kept
