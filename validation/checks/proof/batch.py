"""Knapsack problems in bulk, and their bounds when items may be taken in part."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssd_models.problem.values import Flags, Floats, Ints, keyed


class Batch(NamedTuple):
    """Each row asks for the least of `fixed` + φ(load) + Σ reduced, over the sets of its items.

    A set's load is `base` plus its demands, and must be from `low` to `high`. The items of a row
    are in order of reduced cost per unit of demand, and then zeros fill it. Nothing needs to be
    known of a value above `enough`. `upper` is a value that some set is thought to reach.
    """

    site: Ints
    reduced: Floats
    demand: Floats
    fixed: Floats
    base: Floats
    low: Floats
    high: Floats
    enough: Floats
    upper: Floats

    def at(self, rows: Ints) -> "Batch":
        some = Batch._make(column[rows] for column in self)
        width = 1 + int(some.demand.any(axis=0).sum())
        return some._replace(reduced=some.reduced[:, :width], demand=some.demand[:, :width])


def joined(parts: Sequence[Batch]) -> Batch:
    def join(columns: Sequence[np.ndarray]) -> np.ndarray:
        if columns[0].ndim == 1:
            return np.concatenate(columns)
        width = max(column.shape[1] for column in columns)
        whole = np.zeros((sum(map(len, columns)), width))
        row = 0
        for column in columns:
            whole[row : row + len(column), : column.shape[1]] = column
            row += len(column)
        return whole

    return parts[0] if len(parts) == 1 else Batch._make(map(join, zip(*parts, strict=True)))


def in_order(reduced: Floats, demand: Floats, chosen: Flags) -> tuple[Ints, Floats, Floats]:
    """Sort each row's chosen customers by reduced / demand. Returns them, their costs and demands.

    Rows are padded with the customer −1, and the last column is always padding.
    """
    pair = np.flatnonzero(chosen)
    row, customer = np.divmod(pair, chosen.shape[1])
    count = np.bincount(row, minlength=len(chosen))
    place = np.arange(len(row)) - (count.cumsum() - count)[row]
    shape = len(chosen), int(count.max(initial=0)) + 1
    ratio = np.full(shape, np.inf)
    customers = np.full(shape, -1)
    place += row * shape[1]
    ratio.put(place, np.minimum(reduced.take(pair) / demand[customer], np.finfo(float).max))
    customers.put(place, customer)
    rows = np.arange(len(chosen))[:, None]
    customers = customers.take(ratio.argsort(axis=1) + rows * shape[1])
    costs = np.where(customers >= 0, reduced.take(customers + rows * chosen.shape[1]), 0.0)
    return customers, costs, np.append(demand, 0.0)[customers]


class Filling:
    """F(load): the least sum of reduced costs if items may be taken in part. It is convex.

    Its corners are the prefixes of a row. `loads` and `sums` hold them, row after row, and a
    *corner* is a position in those.
    """

    def __init__(self, batch: Batch) -> None:
        rows, self.width = batch.demand.shape
        real = batch.demand > 0
        self.count = real.sum(axis=1)
        self.first = self.width * np.arange(rows)
        self.loads = self._running(batch.demand, batch.base)
        self.sums = self._running(batch.reduced, batch.fixed)
        ratio = np.divide(batch.reduced, batch.demand, out=np.full(real.shape, np.inf), where=real)
        self.ratio = ratio.ravel()
        self._gainers = self.first + (batch.reduced < 0).sum(axis=1)
        self._reduced = batch.reduced.ravel()
        self._demand = np.where(real, batch.demand, 1).ravel()
        owner = np.arange(rows).repeat(self.width)
        self._by_load = keyed(owner, self.loads)
        self._by_ratio = keyed(owner, self.ratio)

    @staticmethod
    def _running(items: Floats, start: Floats) -> Floats:
        return np.column_stack([start, items[:, :-1]]).cumsum(axis=1).ravel()

    def best_at(self, row: Ints, price: Floats) -> Ints:
        """The corner that has all the items whose ratio is below a price."""
        if not price.any():
            return self._gainers[row]
        return self._by_ratio.searchsorted(keyed(row, price))

    def value(self, row: Ints, load: Floats) -> tuple[Floats, Ints]:
        """F at each load, and the last corner up to that load."""
        corner = np.maximum(
            self._by_load.searchsorted(keyed(row, load), "right") - 1, self.first[row]
        )
        share = np.clip((load - self.loads[corner]) / self._demand[corner], 0.0, 1.0)
        return self.sums[corner] + share * self._reduced[corner], corner

    def least(self, row: Ints, left: Floats, right: Floats, slope: Floats) -> tuple[Floats, Ints]:
        """The least of F + slope·load on each range, and the last corner up to where that is."""
        best = self.best_at(row, -slope)
        unlimited = self.loads[best]
        load = np.clip(unlimited, left, right)
        value, corner = self.value(row, load)
        # An item may be too small to change a load, so a corner is not looked up by its load.
        inside = load == unlimited
        value = np.where(inside, self.sums[best], value)
        return value + slope * load, np.where(inside, best, corner)
