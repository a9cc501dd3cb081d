"""Listing the sets of customers that could beat a knapsack's cutoff, for many knapsacks at once.

The cells that could hold such a set fall into runs. At any price θ for load, a set in a run is
worth at least a floor that is the same for all, plus the *margin* |reduced − θ·demand| of each item
that it treats against the sign of that difference. So the search starts from the set that follows
every sign, and flips items while the floor and the margins stay under the cutoff. This is dynamic
programming on a core of items, as is usual for the plain knapsack problem.
"""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.values import Flags, Floats, Ints
from validation.checks.proof.costs import CostTable, rounding
from validation.checks.proof.sacks import Filling, Sacks, keyed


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
    and in load by the table's play on `volume`.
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


def search(
    table: CostTable, sacks: Sacks, filling: Filling, cells: Cells, noise: Floats, most: int
) -> tuple[Floats, Floats]:
    """A lower bound on each least value, and a guess from above."""
    cells = cells.at(keyed(cells.row, cells.start).argsort(kind="stable"))
    apart = cells.left[1:] > cells.right[:-1] + 1.5 * table.unit
    opens = np.append(True, apart | (cells.row[1:] != cells.row[:-1]))
    upper, run_of = sacks.upper.copy(), opens.cumsum() - 1
    cutoff = np.minimum(upper, sacks.enough) - noise
    runs = _runs(sacks, filling, cells, np.flatnonzero(opens), run_of, cutoff)
    slack = table.play * runs.volume
    short, over = runs.left - slack, runs.right + slack
    by_end = keyed(run_of, cells.right)
    last = np.append(np.flatnonzero(opens)[1:], len(opens)) - 1
    # Less load is no loss to a set, unless it could then end below its least.
    spare = runs.left - sacks.low[runs.row] - 4 * slack
    spare[sacks.low[runs.row] <= sacks.base[runs.row]] = np.inf
    found = []

    def complete(run: Ints, load: Floats, cost: Floats) -> None:
        """Take these sets as they are. Those that may beat the cutoff are kept for φ itself."""
        n = np.flatnonzero((load >= short[run]) & (load <= over[run]))
        run, summed = run[n], load[n]
        load = summed - slack[run]
        cell, row = np.minimum(by_end.searchsorted(keyed(run, load)), last[run]), runs.row[run]
        value = (
            cost[n] + cells.intercept[cell] + cells.slope[cell] * np.maximum(load, cells.left[cell])
        )
        guess = np.where(load + 2 * slack[run] >= sacks.low[row], value + cells.error[cell], np.inf)
        np.fmin.at(upper, row, guess)
        np.minimum(cutoff, upper - noise, out=cutoff)
        close = np.flatnonzero(~(value - runs.error[run] >= cutoff[row]))
        found.append((run[close], summed[close], cost[n[close]], value[close]))

    run, paid = np.arange(len(last)), np.zeros(len(last))
    load, cost = filling.loads[runs.corner], filling.sums[runs.corner]
    complete(run, load, cost)
    given_up = np.full(len(last), np.inf)
    for k, margin in enumerate(runs.margin):
        # Each set must pay for another item, and for the load that it lacks or has too much of.
        moving = np.fmax(
            (short[run] - load) * runs.adding[k][run], (load - over[run]) * runs.shedding[k][run]
        )
        least = paid + np.fmax(moving, runs.cheapest[k][run])
        room = cutoff[runs.row] - runs.floor
        alive = least < room[run]
        if len(run) > most and (crowded := np.bincount(run, alive, len(room)) > most).any():
            n = np.flatnonzero(crowded[run])
            np.minimum.at(given_up, run[n], runs.floor[run[n]] + least[n])
            alive[n] = False
        if not len(n := np.flatnonzero(alive)):
            break
        run, load, cost, paid = run[n], load[n], cost[n], paid[n]
        n = np.flatnonzero(paid < (room - margin)[run])
        own = run[n]
        flipped = load[n] + runs.load[k][own], cost[n] + runs.cost[k][own]
        if table.unit:  # so that equal loads are seen to be equal
            flipped = np.rint(flipped[0] / table.unit) * table.unit, flipped[1]
        complete(own, *flipped)
        paid, run = np.append(paid, paid[n] + margin[own]), np.append(run, own)
        load, cost = np.append(load, flipped[0]), np.append(cost, flipped[1])
        order = keyed(run, load).argsort(kind="stable")
        run, load, cost = run[order], load[order], cost[order]
        n = np.flatnonzero(_undominated(run, load, cost, spare))
        run, load, cost, paid = run[n], load[n], cost[n], paid[order[n]]

    run, load, cost, value = map(np.concatenate, zip(*found, strict=True))
    n = np.flatnonzero(~(value - runs.error[run] >= cutoff[runs.row[run]]))
    run, row = run[n], runs.row[run[n]]
    value = cost[n] + table.of_set(sacks.site[row], load[n], runs.volume[run])
    np.fmin.at(upper, row, value)
    np.minimum.at(given_up, run, value - runs.error[run])
    np.minimum.at(cutoff, runs.row, np.maximum(given_up, runs.bound))
    # What rounding took off the best set's value, no more effort would give back.
    exact = np.full(len(upper), np.inf)
    np.fmin.at(exact, row, value - runs.error[run])
    return cutoff, np.minimum(upper, exact)


def _runs(
    sacks: Sacks, filling: Filling, cells: Cells, first: Ints, run_of: Ints, cutoff: Floats
) -> _Runs:
    row, last = cells.row[first], np.append(first[1:], len(run_of)) - 1
    left, right = cells.left[first], np.maximum.reduceat(cells.right, first)
    bound = np.nan_to_num(np.minimum.reduceat(cells.bound, first), nan=-np.inf, neginf=-np.inf)
    best = first.copy()
    lowest = np.flatnonzero(cells.bound == bound[run_of])
    best[run_of[lowest]] = lowest
    # Any price is valid. The best is near the ratios at the best cell, or the slope of φ there.
    rise = cells.intercept[last] + cells.slope[last] * right - cells.intercept[first]
    across = (rise - cells.slope[first] * left) / (cells.left[last] - left)
    corner, own = cells.corner[best], cells.slope[best]
    steep = np.where(own > 0, own, cells.error[best] / (cells.right - cells.left)[best])
    prices = np.array([filling.ratio[corner], filling.ratio[corner - 1], -across, -steep])
    prices[~(np.abs(prices) < 1e150)] = 0.0
    corners = filling.best_at(np.tile(row, len(prices)), prices.ravel()).reshape(prices.shape)
    tilt = prices[:, run_of] + cells.slope
    lines = cells.intercept + np.minimum(tilt * cells.left, tilt * cells.right)
    loads, sums = filling.loads[corners], filling.sums[corners]
    floors = np.minimum.reduceat(lines, first, axis=1) + sums - prices * loads
    floors -= rounding(filling.count[row], 2 * np.abs(prices) * (loads + right))
    pick = np.nan_to_num(floors, nan=-np.inf).argmax(axis=0), np.arange(len(row))
    price, corner, floor = prices[pick], corners[pick], np.nan_to_num(floors[pick], nan=-np.inf)

    demand, reduced = sacks.demand[row], sacks.reduced[row]
    margin = np.where(demand > 0, np.abs(reduced - price[:, None] * demand), np.inf)
    margin[~(margin < (cutoff[row] - floor)[:, None])] = np.inf
    # Small margins first would end the search soonest, and small margins per unit of load would
    # drop the most sets on the way. This order lies between the two.
    order = (margin / np.sqrt(demand)).argsort(axis=1)[:, : (margin < np.inf).sum(axis=1).max()]
    margin, demand, reduced = (
        np.take_along_axis(a, order, axis=1) for a in (margin, demand, reduced)
    )
    sign = np.where(order < (corner - filling.first[row])[:, None], -1.0, 1.0)
    used, rate = margin < np.inf, margin / demand
    rest = margin, np.where(sign > 0, rate, np.inf), np.where(sign < 0, rate, np.inf)
    later = [np.minimum.accumulate(own[:, ::-1], axis=1)[:, ::-1] for own in rest]
    volume = filling.loads[corner] + (demand * used).sum(axis=1)
    size = np.maximum(filling.sums[corner] - sacks.fixed[row], 0.0)
    error = rounding(filling.count[row], size + (np.maximum(reduced, 0.0) * used).sum(axis=1))
    flips = (np.ascontiguousarray(a.T) for a in (margin, sign * demand, sign * reduced, *later))
    return _Runs._make((row, left, right, bound, floor, corner, *flips, volume, error))


def _undominated(run: Ints, load: Floats, cost: Floats, spare: Floats) -> Flags:
    """Of sets in order of run and load, those that no set beats with at most `spare` less load.

    Whatever is flipped next, that other set ends with no more cost, and φ never falls.
    """
    same = run[1:] == run[:-1]
    twin = same & (load[1:] == load[:-1])
    if (spare < np.inf).any():
        own = spare[run]
        band = np.where(own > 0, np.floor(load / own), load)
        run = np.append(0, (~same | (band[1:] != band[:-1])).cumsum())
    pairs = keyed(-run, cost)
    kept = np.append(True, pairs[1:] < np.minimum.accumulate(pairs)[:-1])
    kept[:-1] &= ~(twin & (cost[1:] < cost[:-1]))
    return kept
