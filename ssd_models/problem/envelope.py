"""The envelope: lines below every site's cost, which a method refines where its solutions go.

Each site's loads are divided into *cells* (`cells.py`). With no shared limit a cell has one line,
which is a chord where the site has no limits either. Under a `budget` or `max_servers`, a cell also
has *options*: a line for each size, or run of sizes, that suits some load in it. A size is a row of
the `SizeTable`. `cell_options.py` lists the options, and defines *use*, *step* and *wide* cell.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ssd_models.problem.cell_options import OptionLister, Options
from ssd_models.problem.cells import NARROWEST, Cells, CellTable
from ssd_models.problem.instance import Instance
from ssd_models.problem.shared_limits import shared_limits, size_table_of
from ssd_models.problem.site.size_table import SizeTable
from ssd_models.problem.values import Check, Flags, Floats, Ints, keyed, no_check, spans

# The first cells end at every size's largest load, unless there are more sizes than this.
_ALL_STEPS = 20_000
# Where use may slope, a site with more numbers of servers than this gets wide cells.
_FEW_SIZES = 64
_SINGLE_STEPS = 6  # such a site's first steps, this many, still get a cell each
# Its later cells end wherever the load has grown by this factor. A line across such a cell misses
# the curve of square-root staffing by a few hundredths of a server.
_STEP_GROWTH = 1.25
# That line can miss the cost by this share, so the other cells need be no closer at first.
_BESIDE_WIDE = 0.02
# Shared limits press levels towards their largest loads, where waiting soars. So the first cells
# also end at these shares below each level's largest load.
_SHORT_OF = np.geomspace(0.3, 0.01, 10)
# Where a size's line is too low at a load, that load gets a narrow cell, and its neighbours wider
# ones. These are their ends, measured from the load in widths of the old cell.
_AROUND = np.array([[-1 / 4], [-1 / 16], [1 / 16], [1 / 4]])
# In a wide cell, the cuts are instead at the ends of these steps, counted from the load's step.
_STEPS_AROUND = np.array([[-2], [-1], [0], [1]])


class Pieces(NamedTuple):
    """All that an open site can choose from, sorted by site: each cell, or each option.

    Under shared limits a piece stands for the sizes from `size` to `last`, and takes at least its
    row of `use`. With no shared limit, `size` and `last` are −1, and `use` is 0.
    """

    site: Ints
    left: Floats
    right: Floats
    value: Floats
    slope: Floats
    size: Ints
    last: Ints
    use: Floats


class Envelope(CellTable):
    """A table of cells that can be refined, with the cells' options under shared limits.

    `check` is called between blocks of work. If it raises, a refinement changes nothing.

    Attributes:
        sizes: The sizes under shared limits, or None. Only with them are the next three set.
        options: In order of cell and size.
        option_start: Where each cell's options start.
        size_end: Where the last cell of each size ends.
    """

    def __init__(
        self,
        instance: Instance,
        share: float,
        most: int,
        check: Check = no_check,
        thresholds: Floats | None = None,
    ) -> None:
        """Build cells that err by about this `share` of their site's cost, if `most` cells will do.

        `thresholds` are for a method that prices the sizes above each of those capacities, and in
        which an option's use may slope. Without them, an option takes what its first size does.
        """
        self.sizes = size_table_of(instance, check) if shared_limits(instance) else None
        if self.sizes is None:
            super().__init__(instance, None, check)
            self.polish(share, most)
            return
        super().__init__(instance, self.sizes.site_loads, check)
        self.size_end = self.end(np.minimum(self.sizes.most_load, instance.demand.sum()))
        sloping = thresholds is not None
        thresholds = np.zeros(0) if thresholds is None else thresholds
        self._lister = OptionLister(self.sizes, self.size_end, thresholds, sloping, check)
        # Choose the sizes that share wide cells. Each other size ends a cell at its largest load.
        counted = self.sizes.counted[self.sizes.site]
        many = np.diff(self.sizes.start)[self.sizes.site] > _FEW_SIZES
        wide = counted & (self._costs.by_period[self.sizes.site] | (many & sloping))
        if counted.sum() > _ALL_STEPS:
            wide = counted
        self._cut_at_sizes(self.sizes, ~wide)
        if sloping and wide.any():
            self._cut_wide_cells(np.flatnonzero(wide), thresholds)
            share = max(share, _BESIDE_WIDE)
        self.polish(share, most)
        self._keep_options(self._options_of(np.arange(len(self.cells.site))))

    def _cut_wide_cells(self, sizes: Ints, thresholds: Floats) -> None:
        """Cut the loads of these sizes into wide cells, which end where a step does.

        A part of a step would spoil a cell's lines. So wide cells that are listed in full get an
        error of 0, which keeps `polish` from splitting them.
        """
        assert self.sizes is not None
        site, capacity = self.sizes.site[sizes], self.sizes.capacity[sizes]
        grade = np.floor(np.log(np.maximum(self.size_end[sizes], 1e-100)) / np.log(_STEP_GROWTH))
        ends_cell = np.diff(grade, append=0) != 0
        ends_cell |= np.diff(thresholds.searchsorted(capacity), append=0) != 0
        ends_cell |= sizes < self.sizes.start[site] + _SINGLE_STEPS
        # Waiting may soar just below a ceiling.
        near_ceiling = sizes >= self.sizes.start[site + 1] - _SINGLE_STEPS
        ends_cell |= near_ceiling & (self.most[site] < self._instance.demand.sum())
        self.cut(site[ends_cell], self.size_end[sizes[ends_cell]])

        cells, step_of = self.cells, self._lister.step_of
        first_step = step_of(cells.site, np.nextafter(cells.left, np.inf))
        wide = self.sizes.counted[cells.site] & (first_step < step_of(cells.site, cells.right))
        self.cells = cells._replace(error=np.where(wide & self._lister.in_full, 0.0, cells.error))

    def _cut_at_sizes(self, sizes: SizeTable, stepping: Flags) -> None:
        """End a cell at the largest load of each size marked `stepping`, unless too many are."""
        if stepping.sum() > _ALL_STEPS:
            return
        sites, loads = sizes.site[stepping], self.size_end[stepping]
        if len(sites) * len(_SHORT_OF) <= _ALL_STEPS:
            steep = (self._costs.uses["levels"] & self._costs.terms.running)[sites]
            near = np.outer(sizes.most_load[stepping][steep].clip(0, 1e300), 1 - _SHORT_OF)
            sites = np.append(sites, sites[steep].repeat(len(_SHORT_OF)))
            loads = np.append(loads, near)
        self.cut(sites, loads)

    @property
    def pieces(self) -> Pieces:
        cells = self.cells
        if self.sizes is None:
            none = np.full(len(cells.site), -1)
            return Pieces(*cells[:5], none, none, np.zeros((len(none), 2)))
        cell, first, last, steps, value, slope, *_ = self.options
        assert not steps.any()  # the options of a wide cell are a bound only together
        cells = cells.at(cell)
        right = np.minimum(cells.right, self.size_end[last])
        use = self.sizes.use[first]
        return Pieces(cells.site, cells.left, right, value, slope, first, last, use)

    def paid(self, sizes: Ints, loads: Floats) -> Floats:
        """What the lines charge these sizes at loads that they suit. It is −∞ in a wide cell."""
        assert self.sizes is not None
        options = self.options
        cell = self.find(self.sizes.site[sizes], loads)
        owner, rows = spans(self.option_start[cell], self.option_start[cell + 1])
        holds = (options.first[rows] <= sizes[owner]) & (sizes[owner] <= options.last[rows])
        owner, rows = owner[holds], rows[holds]
        run = (loads - self.cells.left[cell])[owner]
        paid = np.full(len(sizes), np.inf)
        paid[owner] = options.value[rows] + options.slope[rows] * run
        paid[self._is_wide(cell)] = -np.inf
        return paid

    def refine(self, sites: Ints, loads: Floats, tolerance: float) -> bool:
        """Split the cells of these loads, if they err by over `tolerance`. Returns if any did."""
        if not len(sites):
            return False
        used = np.zeros(len(self.cells.site), dtype=bool)
        used[self.find(sites, loads)] = True
        with self._changing_cells():
            return self.split(used, tolerance)

    def refine_sizes(
        self, sizes: Ints, loads: Floats, tolerance: float, paid: Floats | None = None
    ) -> bool:
        """Cut the cells whose lines are over `tolerance` too low for these sizes at these loads.

        `paid` is what the lines charge, if the caller knows it. Returns whether any cell was cut.
        """
        assert self.sizes is not None
        paid = self.paid(sizes, loads) if paid is None else paid
        site = self.sizes.site[sizes]
        allowed = np.maximum(loads * (1 - NARROWEST), self._instance.min_load[site])
        short = self.sizes.size(sizes, allowed).cost - paid > tolerance
        site, sizes, loads = site[short], sizes[short], loads[short]
        # Cut around each such load, and at the largest load of its size.
        cell = self.find(site, loads)
        _, left, right, *_ = self.cells.at(cell)
        step = self._lister.step_of(site, loads) + _STEPS_AROUND
        step = step.clip(self.sizes.start[site], self.sizes.start[site + 1] - 1)
        around = np.where(
            self._is_wide(cell), self.size_end[step], loads + (right - left) * _AROUND
        )
        points = np.vstack([around, self.size_end[sizes]])
        inside = (points >= left) & (points < right)
        inside[:-1] &= right - left > NARROWEST * right
        with self._changing_cells():
            return self.cut(np.broadcast_to(site, points.shape)[inside], points[inside])

    def _is_wide(self, cells: Ints) -> Flags:
        return self.options.steps[self.option_start[cells]] > 0

    def refine_pieces(self, rows: Ints, loads: Floats, tolerance: float) -> bool:
        """Tighten those of these pieces that are over `tolerance` too low at their loads."""
        pieces = self.pieces
        site = pieces.site[rows]
        paid = pieces.value[rows] + pieces.slope[rows] * (loads - pieces.left[rows])
        if self.sizes is not None:
            return self.refine_sizes(pieces.size[rows], loads, tolerance, paid)
        short = self._costs.size(site, loads).cost > paid + tolerance
        concave = short & ~self._costs.limited[site]  # there a chord is exact at its ends
        changed = self.refine(site[short & ~concave], loads[short & ~concave], tolerance)
        return self.cut(site[concave], loads[concave]) or changed

    @contextmanager
    def _changing_cells(self) -> Iterator[None]:
        """After the block, update the options to the new cells. On an error, undo all changes."""
        before = dict(vars(self))
        try:
            yield
            if self.sizes is not None and self.cells is not before["cells"]:
                self._update_options(before["cells"])
        except BaseException:
            vars(self).update(before)
            raise

    def _update_options(self, old: Cells) -> None:
        """Keep the options of the cells that are as in `old`, and list options for the rest."""
        cells = self.cells
        place = keyed(old.site, old.right).searchsorted(keyed(cells.site, cells.right))
        same = (old.left[place] == cells.left) & (old.right[place] == cells.right)
        kept = np.flatnonzero(same)
        owner, rows = spans(self.option_start[place[kept]], self.option_start[place[kept] + 1])
        was = self.options.at(rows)._replace(cell=kept[owner])
        new = self._options_of(np.flatnonzero(~same))
        both = Options._make(map(np.concatenate, zip(was, new, strict=True)))
        self._keep_options(both.at(both.cell.argsort(kind="stable")))

    def _options_of(self, rows: Ints) -> Options:
        cells = self.cells.at(rows)
        options = self._lister.options_of(
            cells, cells.left == self.cells.left[self.start[cells.site]]
        )
        return options._replace(cell=rows[options.cell])

    def _keep_options(self, options: Options) -> None:
        self.options = options
        self.option_start = options.cell.searchsorted(np.arange(len(self.cells.site) + 1))
