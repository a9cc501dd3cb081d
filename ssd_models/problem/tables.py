"""Tables of lines below a cost, for `options.py`. A *cell* is a range of load with one line."""

from typing import Any, NamedTuple

import numpy as np

from ssd_models.problem.values import Floats, spans


class Cells(NamedTuple):
    """A table: ranges of load sorted by `left`, each with a line of height `value` at `left`.

    Under shared limits a staffed site has a cell for each size, so that cells overlap. `use` is
    then what the size takes of the `budget`, beyond the fixed cost, and of `max_servers`.
    """

    left: Floats
    right: Floats
    value: Floats
    slope: Floats
    use: Floats

    def at(self, rows: Any) -> "Cells":
        return Cells._make(column[rows] for column in self)


def zero_cells(count: int) -> Cells:
    """A table of `count` cells that hold only the load 0, at no cost."""
    left, right, value, slope = np.zeros((4, count))
    return Cells(left, right, value, slope, np.zeros((count, 2)))


def costs_at(table: Cells, loads: Floats) -> Floats:
    """The lowest line at each of these loads. It is infinite where no cell holds the load."""
    # Cells that join end to end allow a binary search. Others may overlap or leave gaps.
    if (table.left[1:] == table.right[:-1]).all():
        row = table.right[:-1].searchsorted(loads)
        costs = table.value[row] + table.slope[row] * (loads - table.left[row])
        return np.where(loads <= table.right[-1] * (1 + 1e-12), costs, np.inf)
    distinct, place = np.unique(loads, return_inverse=True)
    ends = distinct.searchsorted(table.left), distinct.searchsorted(table.right, "right")
    cell, held = spans(*ends)
    lines = table.value[cell] + table.slope[cell] * (distinct[held] - table.left[cell])
    least = np.full(len(distinct), np.inf)
    np.minimum.at(least, held, lines)
    return least[place].reshape(loads.shape)


def lower_hull(loads: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The corners of the highest convex function below some points.

    >>> [x.tolist() for x in lower_hull(np.array([2.0, 0, 1, 2]), np.array([4.0, 0, 3, 5]))]
    [[0.0, 2.0], [0.0, 4.0]]
    """
    from scipy.optimize import isotonic_regression

    order = np.lexsort((values, loads))
    order = order[np.diff(loads[order], prepend=-np.inf) > 0]
    loads, values = loads[order], values[order]
    if len(loads) == 1:
        return loads, values
    width = np.diff(loads)
    corners = isotonic_regression(np.diff(values) / width, weights=width).blocks
    return loads[corners], values[corners]


def convex_cells(loads: Floats, values: Floats) -> Cells:
    """The highest convex function below some points, as a table."""
    loads, values = lower_hull(loads, values)
    slope = np.diff(values) / np.diff(loads)
    return Cells(loads[:-1], loads[1:], values[:-1], slope, np.zeros((len(slope), 2)))


def hull_between(table: Cells, least: float, most: float) -> tuple[Floats, Floats]:
    """The corners of the highest convex function below a table, between two loads."""
    table = table.at((table.right >= least) & (table.left <= most))
    loads = np.clip([table.left, table.right], least, most)
    values = table.value + table.slope * (loads - table.left)
    return lower_hull(loads.ravel(), values.ravel())
