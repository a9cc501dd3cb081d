"""One site's part of a Lagrangian bound: the least of φ(load) + Σ reduced costs over sets.

Many such knapsacks are solved at once. Cells of load are split until few could hold the best set,
and `states` then lists the sets that could lie in those. Where demand is split, a site takes the
last customer in part, so filling in order is exact and nothing needs listing. *Filling in order*
takes customers by reduced cost per unit of demand, and `batch.py` calls its cost F(load).
"""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.values import Floats, Ints
from validation.checks.proof.batch import Batch, Filling
from validation.checks.proof.costs import CostTable, rounding
from validation.checks.proof.states import Cells, search


class Effort(NamedTuple):
    """How hard a knapsack is tried.

    Attributes:
        rounds: How often its cells may be split, while it has at most `cells` that could be best.
        sharpness: The best cell is split until its line errs by 1/sharpness of what is in doubt.
        states: The most sets that are listed at a time for one run of cells.
    """

    rounds: int
    cells: int
    sharpness: float
    states: int


# Nearly every knapsack ends at the second of these. Each later one is tried only where it could
# decide something, and the last lists all the sets of twenty customers who are priced alike.
EFFORTS = (
    Effort(5, 8, 16, 0),
    Effort(6, 40, 64, 200),
    Effort(7, 300, 64, 8_000),
    Effort(9, 3_000, 256, 200_000),
    Effort(11, 30_000, 1024, 2_000_000),
)
_FIRST_CELLS = 16  # a knapsack starts with this many cells
_PARTS = 8  # a cell is split into this many parts
# Prefixes are screened on this many cells, so that φ itself is needed for only a few. On a deep
# tree with a costly curve, that makes a check several times quicker.
_SCREEN = 2048
# Knapsacks are taken in batches of about this many items or states, to bound the memory.
_BATCH = 4_000_000


class Knapsacks(NamedTuple):
    """Solves batches of knapsacks to within `tolerance`.

    Without `whole`, a concave site may take part of a customer to reach the end of a range.
    """

    table: CostTable
    tolerance: float
    whole: bool = True

    def solve(self, batch: Batch, effort: int) -> tuple[Floats, Floats]:
        """A lower bound on each least value, and a guess from above, which no proof may rest on.

        They are equal where more effort would gain nothing.
        """
        table = self.table
        tried = EFFORTS[effort]
        low = np.maximum(batch.low, batch.base)
        high = batch.base + batch.demand.sum(axis=1)
        low = low * (1 - table.rounding_share)
        high = np.minimum(high, batch.high) * (1 + table.rounding_share)
        gains = np.minimum(batch.reduced, 0.0).sum(axis=1)
        count = (batch.demand > 0).sum(axis=1)
        error = rounding(count, np.abs(batch.fixed) - 2 * gains)
        noise = self.tolerance + 4 * error
        batch = batch._replace(low=low, high=high, enough=batch.enough + 2 * noise)
        lower, upper = np.full((2, len(low)), np.inf)
        rows = np.flatnonzero(low <= high)
        rows = rows[count[rows].argsort(kind="stable")]
        size = max(1, _BATCH // (batch.demand.shape[1] + 4 * _FIRST_CELLS + tried.states))
        for start in range(0, len(rows), size):
            some = rows[start : start + size]
            lower[some], upper[some] = self._solve_together(batch.at(some), tried, noise[some])
        lower = np.where(np.isnan(lower), -np.inf, lower)
        return lower - error, np.where(upper - lower <= 2 * noise, lower - error, upper)

    def _solve_together(self, batch: Batch, effort: Effort, noise: Floats) -> tuple[Floats, Floats]:
        """Bound concave sites by their prefixes, and then whatever is still in doubt by cells."""
        lower = np.full(len(noise), -np.inf)
        upper = batch.upper.copy()
        left = np.ones(len(noise), dtype=bool)
        if len(n := np.flatnonzero(self.table.concave[batch.site])):
            lower[n], best = self._by_prefixes(batch.at(n))
            is_exact = self.table.split or not self.whole
            upper[n] = lower[n] if is_exact else np.minimum(upper[n], best)
            left[n] = (lower[n] < np.minimum(upper, batch.enough)[n]) & (effort.states > 0)
        if len(n := np.flatnonzero(left)):
            some = batch._replace(upper=upper).at(n)
            found, upper[n] = self._by_cells(some, effort, noise[n])
            lower[n] = np.maximum(lower[n], found)
        return lower, upper

    def _by_prefixes(self, batch: Batch) -> tuple[Floats, Floats]:
        """Lower and upper values at sites whose φ is concave, from the prefixes of their items.

        Between two prefixes φ + F is concave, so those and the ends of the range decide.
        """
        table = self.table
        filling = Filling(batch)
        rows = np.arange(len(batch.site))
        loads = filling.loads.reshape(len(rows), -1)
        # Past the customers who gain, more load only costs more.
        last = np.clip(filling.loads[filling.best_at(rows, np.zeros(1))], batch.low, batch.high)
        inside = (loads >= batch.low[:, None]) & (loads <= last[:, None])
        corner = np.flatnonzero(inside & (np.arange(filling.width) <= filling.count[:, None]))
        row = corner // filling.width
        load = filling.loads[corner]
        total = filling.sums[corner]
        # The table brackets φ, which is then needed only where a prefix may be the best.
        below, above = table.around(batch.site[row], load, _SCREEN)
        reached = np.full(len(rows), np.inf)
        np.minimum.at(reached, row, total + above)
        close = ~(total + below > reached[row])
        # An end of the range counts only where it cuts the filling short. It may be no set.
        at_low = np.flatnonzero(batch.low > batch.base)
        at_high = np.flatnonzero(last == batch.high)
        end_row = np.append(at_low, at_high)
        end = np.append(batch.low[at_low], batch.high[at_high])
        count = int(close.sum())
        row = np.append(row[close], end_row)
        load = np.append(load[close], end) * (1 - table.rounding_share)
        value = table.true(batch.site[row], load)
        value += np.append(total[close], filling.value(end_row, end)[0])
        lower, upper = np.full((2, len(rows)), np.inf)
        np.minimum.at(lower, row, value)
        np.minimum.at(upper, row[:count], value[:count])
        return lower, upper

    def _by_cells(self, batch: Batch, effort: Effort, noise: Floats) -> tuple[Floats, Floats]:
        """Lower and upper values, by splitting the cells that could hold the best set.

        On a cell φ is above its line, and no set beats F, so the least of line + F bounds the cell.
        """
        filling = Filling(batch)
        upper = batch.upper.copy()
        rows = len(noise)
        row = np.arange(rows).repeat(_FIRST_CELLS)
        start = np.tile(np.arange(_FIRST_CELLS) / _FIRST_CELLS, rows)
        cells = self._cells(batch, filling, row, start, start + 1 / _FIRST_CELLS, upper)
        for rounds_left in range(effort.rounds, -1, -1):
            cutoff = np.minimum(upper, batch.enough) - noise
            hopeful = ~(cells.bound >= cutoff[cells.row])
            least = cutoff.copy()
            np.minimum.at(least, cells.row, cells.bound)
            # A line need be close only in proportion to how far its cell is from being the best.
            allowed = (noise + (cutoff - least) / effort.sharpness)[cells.row]
            split = hopeful & (cells.error > allowed + (cells.bound - least[cells.row]) / 4)
            split &= (np.bincount(cells.row, split, rows) <= effort.cells)[cells.row]
            if not (rounds_left and split.any()):
                break
            width = (cells.end - cells.start)[split, None] / _PARTS
            edges = cells.start[split, None] + width * np.arange(_PARTS + 1)
            ends = edges[:, :-1].ravel(), edges[:, 1:].ravel()
            parts = self._cells(batch, filling, cells.row[split].repeat(_PARTS), *ends, upper)
            cells = Cells._make(map(np.append, cells.at(np.flatnonzero(hopeful & ~split)), parts))
        # List the sets in the cells that remain, or else settle for those cells' bounds.
        cells = cells.at(np.flatnonzero(hopeful))
        if effort.states and len(cells.row) and not self.table.split:
            return search(
                self.table, batch._replace(upper=upper), filling, cells, noise, effort.states
            )
        np.minimum.at(cutoff, cells.row, cells.bound)
        return cutoff, upper

    def _cells(
        self, batch: Batch, filling: Filling, row: Ints, start: Floats, end: Floats, upper: Floats
    ) -> Cells:
        """Bound the cells that hold an allowed load. Their prefixes lower `upper` in place."""
        table = self.table
        site = batch.site[row]
        left = np.where(start > 0, table.load_at(site, start), 0.0)
        left = np.maximum(left * (1 - table.rounding_share), batch.low[row])
        right = np.minimum(
            table.load_at(site, end) * (1 + 2 * table.rounding_share), batch.high[row]
        )
        if table.unit:  # no load lies between two multiples
            left = np.ceil(left / table.unit) * table.unit * (1 - table.rounding_share)
            right = np.floor(right / table.unit) * table.unit * (1 + table.rounding_share)
        n = np.flatnonzero(left <= right)
        row, start, end, left, right = row[n], start[n], end[n], left[n], right[n]
        intercept, slope, error = table.lines(site[n], start, end)
        bound, corner = filling.least(row, left, right, slope)
        load = filling.loads[corner]
        reached = filling.sums[corner] + intercept + slope * np.maximum(load, left) + error
        reached[load < batch.low[row]] = np.inf
        np.fmin.at(upper, row, bound + intercept + error if table.split else reached)
        return Cells(
            row, start, end, left, right, intercept, slope, error, bound + intercept, corner
        )
