"""A model under shared limits as it is at fixed prices, for local search and linear programs.

Each cell's options become one line: the chord of their least cost + price · use (statement 58 of
docs/bounds-shared.md). `kernels/dual/model.py` defines cells, sizes and options.
"""

import numpy as np

from lagrangian.engine.limited.kernels.dual.knapsack import LEFT, RIGHT, SLOPE, VALUE
from lagrangian.engine.limited.kernels.dual.model import (
    FIRST_SIZE,
    LAST_SIZE,
    STEPS,
    UNSHARED,
    USE,
    USE_SLOPE,
    Model,
)
from lagrangian.engine.limited.kernels.dual.sizes import price_all_cells
from ssd_models.problem.values import Floats, Ints, keyed


class Priced:
    """The model in which each site has its range of `sizes`, and pays `prices` for their use.

    Attributes:
        model: It has one line for each cell, and no shared limits. No site takes more load than
            its entry of `room`.
    """

    def __init__(self, model: Model, sizes: Ints, prices: Floats, room: Floats) -> None:
        costs = np.empty((len(model.cells), 2))
        best = np.empty((len(model.cells), 2), dtype=np.int64)
        rank_price = np.append(0.0, prices[model.first_tally :].cumsum())
        price_all_cells(model, sizes, prices, rank_price, costs, best)

        site = np.arange(len(room)).repeat(np.diff(model.cell_start))
        kept = np.flatnonzero((costs[:, LEFT] < np.inf) & (model.cells[:, LEFT] <= room[site]))
        site, cells, costs = site[kept], model.cells[kept], costs[kept]
        self._width = np.where(
            cells[:, RIGHT] > cells[:, LEFT], cells[:, RIGHT] - cells[:, LEFT], np.inf
        )
        cells[:, VALUE] = costs[:, LEFT]
        cells[:, SLOPE] = (costs[:, RIGHT] - costs[:, LEFT]) / self._width
        cells[:, RIGHT] = np.minimum(cells[:, RIGHT], room[site])
        cell_start = site.searchsorted(np.arange(len(room) + 1))

        self.model = model._replace(cell_start=cell_start, cells=cells, **UNSHARED)
        self.prices = prices
        self._sizes = sizes
        self._options = model.options
        self._best = best[kept]
        self._by_end = keyed(site, cells[:, RIGHT])

    def cost(self, sites: Ints, loads: Floats) -> Floats:
        cells = self.model.cells[self._cells_of(sites, loads)]
        return cells[:, VALUE] + cells[:, SLOPE] * (loads - cells[:, LEFT])

    def size(self, sites: Ints, loads: Floats) -> Ints:
        """About the cheapest size for each load. It may be slightly too small to carry the load."""
        option, share = self._option(sites, loads)
        size = np.rint(option[:, FIRST_SIZE] + share * option[:, STEPS]).clip(
            max=option[:, LAST_SIZE]
        )
        return size.astype(np.int64).clip(*self._sizes[:, sites])

    def use(self, sites: Ints, loads: Floats) -> Floats:
        """What each load takes of each shared limit, as (loads, 2), without rounding its size."""
        option, _ = self._option(sites, loads)
        run = loads - self.model.cells[self._cells_of(sites, loads), LEFT]
        return option[:, USE:USE_SLOPE] + option[:, USE_SLOPE:] * run[:, None]

    def charges(self) -> Floats:
        """What the shared limits add to each cell's line: its value at no load, and its slope.

        A wide cell's line is below a staircase, so there it is raised by the height of a step.
        """
        option = self._options[self._best[:, RIGHT]]
        slope = (option[:, USE_SLOPE:] * self.prices[:2]).sum(axis=1)
        at_left = (option[:, USE:USE_SLOPE] * self.prices[:2]).sum(axis=1)
        left, right = self.model.cells[:, LEFT], self.model.cells[:, RIGHT]
        step = slope * (right - left) / (option[:, STEPS] + 1)
        return np.column_stack([at_left + step - slope * left, slope])

    def _option(self, sites: Ints, loads: Floats) -> tuple[Floats, Floats]:
        """The best option at the nearer end of each load's cell, and the load's share across it."""
        cell = self._cells_of(sites, loads)
        share = (loads - self.model.cells[cell, LEFT]) / self._width[cell]
        return self._options[self._best[cell, np.where(share > 0.5, RIGHT, LEFT)]], share

    def _cells_of(self, sites: Ints, loads: Floats) -> Ints:
        """The cell that holds each load, or else the nearest."""
        found = self._by_end.searchsorted(keyed(sites, loads))
        return np.minimum(found, self.model.cell_start[sites + 1] - 1)
