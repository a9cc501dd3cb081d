"""Every site's cost as a table of cells: ranges of load, each with a line that is below φ.

φ(load) is the least that capacity and waiting cost at a site. The table starts coarse, and a method
splits the cells that its solutions use. `docs/bounds.md` derives the lines (statements 8 to 11).
"""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.instance import Instance
from ssd_models.problem.site.lines import NARROW, lines_under, shares_lines
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.values import (
    Check,
    Flags,
    Floats,
    Ints,
    common_unit,
    distinct_rows,
    keyed,
    no_check,
)

MOST_CELLS = 2_000_000
# A cell ends this far past a load limit, so that no rounding takes an allowed load out of it.
PAST = 1 + 10 * TIGHT
# A cell narrower than this share of its load is never split again.
NARROWEST = 1e-8
# A split makes at most this many parts, and one more at a step of φ.
_MOST_PARTS = 6
_POLISHING_ROUNDS = 12  # the most rounds of splitting in `polish`
# Near μ = Λ the cost soars, and few designs go there. So `polish` leaves a cell whose ends have
# less than this ratio, until a design uses it.
_FINEST_POLISH = 1.02
# With a long roster, every cell that is not very narrow holds a step in some periods. So splitting
# gains little for its work, and polishing stops at this ratio.
_FINEST_FOR_ROSTERS = 1.3
# Where demand may be divided, the cell of no load ends at this share of the least demand.
_NEXT_TO_NOTHING = 1e-9
# With fewer cells than this, looking for equal cells takes longer than it saves.
_FEW = 200


class Cells(NamedTuple):
    """A row for each cell, sorted by site and load. It holds the loads above `left`, up to `right`.

    A site's first cell holds its `left` too. `value` is the line's height at `left`, without the
    fixed cost, and `error` estimates how far φ is above the line.
    """

    site: Ints
    left: Floats
    right: Floats
    value: Floats
    slope: Floats
    error: Floats

    def at(self, rows: Ints) -> "Cells":
        return Cells._make(column[rows] for column in self)


class CellTable:
    """The cells of all sites. A site with none cannot open.

    Attributes:
        start: Where each site's `cells` start.
        unit: A number that divides every load, or 0.
        least: Each site's least load, a little low.
        most: Each site's largest load, a little high.
    """

    def __init__(
        self, instance: Instance, most_load: Floats | None = None, check: Check = no_check
    ) -> None:
        """`most_load` takes the place of the sites' own largest loads, and is no larger."""
        self._instance = instance
        self._costs = instance.site_costs
        self._check = check
        self._peak_limits: dict[tuple[int, float], float] = {}
        self.unit = 0.0 if instance.sourcing == "split" else common_unit(instance.demand)
        most_load = self._costs.most_load if most_load is None else most_load
        self.most = self.end(np.minimum(most_load, instance.demand.sum()))
        least = instance.min_load * (1 - TIGHT) * (1 - 1e-12)
        if self.unit:
            least = np.ceil(least / self.unit) * self.unit
        self.least = least / PAST
        cells = self._first_cells()
        self._keep(cells, cells.site)

    def _first_cells(self) -> Cells:
        """A cell for each site, and one for no load, since no load is below the least demand."""
        demand = self._instance.demand
        sites = np.flatnonzero(self._instance.usable & (self.least <= self.most))
        least, most = self.least[sites], self.most[sites]
        smallest = float(demand.min(where=demand > 0, initial=np.inf)) / PAST
        idle_end = np.zeros(len(sites))
        if self._instance.sourcing == "split":
            smallest *= _NEXT_TO_NOTHING
            idle_end = np.minimum(smallest, most)
        idle = (least == 0) & self._priced[sites]
        busy = ~idle | (smallest < most)
        at_zero = self._cells(sites[idle], least[idle], least[idle])._replace(right=idle_end[idle])
        rest = self._cells(sites[busy], np.where(idle, smallest, least)[busy], most[busy])
        return Cells._make(map(np.append, at_zero, rest))

    @property
    def _priced(self) -> Flags:
        """The sites whose φ is not always 0."""
        terms = self._costs.terms
        return (terms.c > 0) | terms.running | self._costs.uses["levels"]

    def end(self, limit: Floats) -> Floats:
        """Where a cell ends that is to hold every possible load up to `limit`."""
        if self.unit:
            limit = np.floor(limit * (1 + 1e-12) / self.unit) * self.unit
        return limit * PAST

    def _cells(self, site: Ints, left: Floats, right: Floats) -> Cells:
        """Make cells with these ends. Twins (sites with one φ) share the work on equal cells."""
        if not (len(site) and self._priced.any()):
            return Cells(site, left, right, *np.zeros((3, len(site))))
        first: Ints = np.arange(len(site))
        place = first
        if len(site) >= _FEW:
            first, place = distinct_rows(self._costs.twins[site], left, right)
        ends = np.array([left[first], right[first]])
        values, error = lines_under(self._costs, site[first], ends, self._check, with_error=True)
        values = values[:, place]
        width = right - left
        slope = np.divide(values[1] - values[0], width, out=np.zeros(len(site)), where=width > 0)
        final = width <= 1e-3 * self.unit + NARROWEST * right
        return Cells(site, left, right, values[0], slope, np.where(final, 0.0, error[place]))

    def _keep(self, cells: Cells, order: Ints) -> None:
        """Store these cells as the table, sorted by `order`. Ties keep their present order."""
        self.cells = cells.at(order.argsort(kind="stable"))
        self.start = self.cells.site.searchsorted(np.arange(self._instance.n_sites + 1))
        self._by_end = keyed(self.cells.site, self.cells.right)

    def _replace(self, parent: Ints, left: Floats, right: Floats) -> None:
        """Put cells with these ends, in rising order, in the place of their parents."""
        new = self._cells(self.cells.site[parent], left, right)
        kept = np.delete(np.arange(len(self.cells.site)), parent)
        self._keep(Cells._make(map(np.append, self.cells.at(kept), new)), np.append(kept, parent))

    def find(self, sites: Ints, loads: Floats) -> Ints:
        """The cell of each site that holds its load."""
        found = self._by_end.searchsorted(keyed(sites, loads))
        return np.maximum(np.minimum(found, self.start[sites + 1] - 1), self.start[sites])

    def polish(self, share: float, most: int) -> None:
        """Split until no cell errs by over this share of its site's cost, or there are `most`."""
        instance = self._instance
        finest = np.where(shares_lines(self._costs), _FINEST_FOR_ROSTERS, _FINEST_POLISH)
        for _ in range(_POLISHING_ROUNDS):
            cells = self.cells
            cost = instance.fixed_cost[cells.site] + np.maximum(cells.value, 0.0)
            cost += instance.service_cost[cells.site] * cells.left
            loose = (cells.error > share * cost) & (cells.right > finest[cells.site] * cells.left)
            expected = len(loose) + _MOST_PARTS // 2 * loose.sum()
            if expected > most or not self.split(loose, share * cost):
                return

    def split(self, chosen: Flags, tolerance: Floats | float) -> bool:
        """Split those of the chosen cells that err by over `tolerance`. Returns whether any did."""
        rows = np.flatnonzero(chosen & (self.cells.error > tolerance))
        if not len(rows) or len(chosen) > MOST_CELLS:
            return False
        site, left, right, _, _, error = self.cells.at(rows)
        allowed = np.broadcast_to(tolerance, len(chosen))[rows]
        # The error falls with the square of the width, except at a step.
        # Cut each cell into parts whose ends have equal ratios.
        parts = np.ceil(np.sqrt(np.minimum(error / (allowed + 1e-100), _MOST_PARTS**2)))
        shares = np.minimum(np.arange(_MOST_PARTS + 1) / np.maximum(parts, 2)[:, None], 1.0)
        points = left[:, None] * (right / np.maximum(left, 1e-9 * right))[:, None] ** shares
        points = np.where(shares < 1, points, right[:, None])
        # Also cut where φ may jump: past the largest load of the size that is best at `left`.
        step = self._next_step(site, left, right)
        stepping = (step > left) & (step < right)
        # Where waiting is free, φ is flat between its levels, and they are the only points needed.
        flat = stepping & ~self._costs.terms.running[site] & self._costs.uses["levels"][site]
        points[flat, 1:] = right[flat, None]
        points = np.sort(np.column_stack([points, np.where(stepping, step, right)]), axis=1)
        owner, column = np.nonzero(np.diff(points) > 0)
        self._replace(rows[owner], points[owner, column], points[owner, column + 1])
        return True

    def cut(self, sites: Ints, loads: Floats) -> bool:
        """Make a cell of each site end at its load. Returns whether any did not before."""
        cells = self.cells
        first, _ = distinct_rows(sites, loads)
        first = first[self.start[sites[first]] < self.start[sites[first] + 1]]
        site, load = sites[first], loads[first]
        row = self.find(site, load)
        holds = (cells.left[row] < load) | ((cells.left[row] == load) & (row == self.start[site]))
        inside = holds & (load < cells.right[row])
        if not inside.any() or len(cells.site) > MOST_CELLS:
            return False
        rows = np.unique(row[inside])
        parent = np.append(row[inside], rows)
        order = parent.argsort(kind="stable")
        parent = parent[order]
        right = np.append(load[inside], cells.right[rows])[order]
        left = np.where(np.diff(parent, prepend=-1) > 0, cells.left[parent], np.roll(right, 1))
        self._replace(parent, left, right)
        return True

    def _next_step(self, site: Ints, left: Floats, right: Floats) -> Floats:
        """Just past the largest load of the level or servers that are best at a cell's start."""
        costs = self._costs
        step = np.zeros(len(site))
        many_steps = shares_lines(costs)[site] & (right > left * (1 + NARROW))
        rows = np.flatnonzero(costs.stepped[site] & ~many_steps)
        if len(rows):
            site = site[rows]
            load = np.maximum(left[rows], self._instance.min_load[site])
            first, place = distinct_rows(costs.twins[site], load)
            limit = costs.next_step(site[first], load[first], self._check, self._peak_limits)
            step[rows] = limit[place] * PAST
        return step
