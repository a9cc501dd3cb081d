"""The envelope: lines below every site's cost, which a method refines where its solutions go.

Each site's loads are divided into cells. With no shared limit a cell has one line, which is a chord
where the site has no limits either. Under a `budget` or `max_servers`, a cell also has *options*:
a line for each size, or run of sizes, that suits some load in it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ssd_models.problem.cells import NARROWEST, Cells, CellTable
from ssd_models.problem.instance import Instance
from ssd_models.problem.shared_limits import shared_limits, size_table_of
from ssd_models.problem.site.size_table import SizeTable
from ssd_models.problem.values import Check, Floats, Ints, distinct_rows, keyed, no_check, spans

# The first cells end at every size's largest load, unless there are more sizes than this.
_ALL_STEPS = 20_000
# Shared limits press levels towards their largest loads, where waiting soars. So the first cells
# also end these shares below those.
_SHORT_OF = np.geomspace(0.3, 0.01, 10)
# A load whose size paid too little gets a narrow cell, and its neighbours wider ones. These are
# their ends, in widths of the old cell.
_AROUND = np.array([[-1 / 4], [-1 / 16], [1 / 16], [1 / 4]])


class Options(NamedTuple):
    """Each stands for the sizes from `first` to `last` in a cell, none of which is below its line.

    Of those sizes, a larger one takes more of each shared limit. `value` is the line's at the
    cell's `left`, without the fixed cost.
    """

    first: Ints
    last: Ints
    value: Floats
    slope: Floats


class Pieces(NamedTuple):
    """All that an open site can choose from, sorted by site: each cell, or each option.

    Under shared limits a piece stands for the sizes from `size` to `last`, and takes at least its
    row of `use`. With none, those are −1 and 0.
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
    """`check` is called between blocks of work. If it raises, a refinement changes nothing.

    Attributes:
        sizes: The sizes under shared limits, or None. Only with them are the next three set.
        options: In order of cell and size.
        option_start: Where each cell's options start.
        size_end: Where the last cell of each size ends.
    """

    def __init__(
        self, instance: Instance, share: float, most: int, check: Check = no_check
    ) -> None:
        """The first cells err by about this `share` of their site's cost, if `most` will do."""
        self.sizes = size_table_of(instance, check) if shared_limits(instance) else None
        if self.sizes is None:
            super().__init__(instance, None, check)
            self.polish(share, most)
            return
        super().__init__(instance, self.sizes.site_loads, check)
        self.size_end = self.end(np.minimum(self.sizes.most_load, instance.demand.sum()))
        self._cut_at_sizes(self.sizes)
        self.polish(share, most)
        cell, self.options = self._options_of(np.arange(len(self.cells.site)))
        self.option_start = cell.searchsorted(np.arange(len(self.cells.site) + 1))

    def _cut_at_sizes(self, sizes: SizeTable) -> None:
        # The steps of a roster are small, as each is in one period.
        stepping = ~(self._costs.by_period & sizes.counted)[sizes.site]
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
        first, last, value, slope = self.options
        cells = cells.at(np.arange(len(cells.site)).repeat(np.diff(self.option_start)))
        right = np.minimum(cells.right, self.size_end[last])
        use = self.sizes.use[first]
        return Pieces(cells.site, cells.left, right, value, slope, first, last, use)

    def paid(self, sizes: Ints, loads: Floats) -> Floats:
        """The lines of these sizes at these loads, which they suit."""
        assert self.sizes is not None
        options = self.options
        cell = self.find(self.sizes.site[sizes], loads)
        owner, rows = spans(self.option_start[cell], self.option_start[cell + 1])
        holds = (options.first[rows] <= sizes[owner]) & (sizes[owner] <= options.last[rows])
        owner, rows = owner[holds], rows[holds]
        run = (loads - self.cells.left[cell])[owner]
        paid = np.full(len(sizes), np.inf)
        paid[owner] = options.value[rows] + options.slope[rows] * run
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
        """Cut the cells where these sizes `paid` too little for these loads. Returns if any was."""
        assert self.sizes is not None
        paid = self.paid(sizes, loads) if paid is None else paid
        site = self.sizes.site[sizes]
        allowed = np.maximum(loads * (1 - NARROWEST), self._instance.min_load[site])
        short = self.sizes.size(sizes, allowed).cost > paid + tolerance
        site, sizes, loads = site[short], sizes[short], loads[short]
        _, left, right, *_ = self.cells.at(self.find(site, loads))
        points = np.vstack([loads + (right - left) * _AROUND, self.size_end[sizes]])
        inside = (points >= left) & (points < right)
        inside[:-1] &= right - left > NARROWEST * right
        with self._changing_cells():
            return self.cut(np.broadcast_to(site, points.shape)[inside], points[inside])

    def end_cells_at(self, sizes: Ints) -> bool:
        """Make a cell end at the largest load of each of these sizes. Returns if any did not."""
        assert self.sizes is not None
        with self._changing_cells():
            return self.cut(self.sizes.site[sizes], self.size_end[sizes])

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
        """Brings the options up to date with the cells, or else puts the cells back."""
        before = dict(vars(self))
        try:
            yield
            if self.sizes is not None and self.cells is not before["cells"]:
                self._update_options(before["cells"])
        except BaseException:
            vars(self).update(before)
            raise

    def _update_options(self, old: Cells) -> None:
        cells = self.cells
        place = keyed(old.site, old.right).searchsorted(keyed(cells.site, cells.right))
        same = (old.left[place] == cells.left) & (old.right[place] == cells.right)
        kept = np.flatnonzero(same)
        owner, rows = spans(self.option_start[place[kept]], self.option_start[place[kept] + 1])
        new_cell, new = self._options_of(np.flatnonzero(~same))
        cell = np.append(kept[owner], new_cell)
        order = cell.argsort(kind="stable")
        columns = zip(self.options, new, strict=True)
        self.options = Options._make(np.append(was[rows], added)[order] for was, added in columns)
        self.option_start = cell[order].searchsorted(np.arange(len(same) + 1))

    def _options_of(self, rows: Ints) -> tuple[Ints, Options]:
        """The options of these cells, and the cell of each."""
        assert self.sizes is not None
        sizes = self.sizes
        owner, first, last = self._runs(self.cells.at(rows))
        cell = rows[owner]
        site, left, right, value, slope, _ = self.cells.at(cell)
        example, place = distinct_rows(sizes.row[first], sizes.row[last], left, right)
        ends = np.array([left[example], right[example]])
        values = sizes.lines(first[example], last[example], ends, self._check)[:, place]
        width = right - left
        rise = np.divide(values[1] - values[0], width, out=np.zeros(len(cell)), where=width > 0)

        # A cell's last option also stands for all larger sizes. With more servers and nobody lost,
        # those cost no less than it does. In any case they cost no less than φ.
        largest = sizes.start[site + 1] - 1
        closing = (np.diff(cell, append=-1) != 0) & sizes.counted[site] & (last < largest)
        by_phi = closing & (self._costs.lossy | sizes.banded)[site]
        options = Options(
            first,
            np.where(closing, largest, last),
            np.where(by_phi, value, values[0]),
            np.where(by_phi, slope, rise),
        )
        return cell, options

    def _runs(self, cells: Cells) -> tuple[Ints, Ints, Ints]:
        """Runs of the sizes that suit some load in each cell: the cell, and their first and last.

        Where servers are counted, they end with the size that is best at the cell's largest load.
        """
        assert self.sizes is not None
        sizes = self.sizes
        example, place = distinct_rows(cells.site, cells.right)
        top = sizes.best_alone(cells.site[example], cells.right[example], self._check)[place]
        # No size before this one reaches into the cell, as the running greatest end shows.
        reach = np.maximum.accumulate(keyed(sizes.site, self.size_end))
        bottom = np.minimum(reach.searchsorted(keyed(cells.site, cells.left)), top)
        stride = sizes.run_length(cells.site, cells.left, cells.right)
        count = 1 + (top - bottom + stride - 1) // stride
        owner, run = spans(np.zeros_like(count), count)
        top = top[owner]
        first = np.minimum(bottom[owner] + run * stride[owner], top)
        last = np.where(first < top, np.minimum(first + stride[owner], top) - 1, top)
        left = cells.left[owner]
        holds_left = left == self.cells.left[self.start[cells.site[owner]]]
        suits = (self.size_end[last] > left) | (holds_left & (self.size_end[last] == left))
        kept = suits | ((first == top) & sizes.counted[cells.site[owner]])
        return owner[kept], first[kept], last[kept]
