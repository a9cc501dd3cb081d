"""Under shared limits: the sizes that a site may have in a cell, with lines for cost and use.

Where servers are counted, the least that a site takes of a limit is a staircase in its load. A
*step* holds the loads that need the same least size. A cell within one step has an option for each
size. A *wide* cell has several steps, and each of its options stands for so many sizes above the
least, whatever the step. Its use then rises with the load. `docs/bounds-shared.md` has the proof.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssd_models.problem.cells import Cells
from ssd_models.problem.site.size_table import SizeTable
from ssd_models.problem.values import Check, Flags, Floats, Ints, distinct_rows, keyed, spans

# In a wide cell, the options start so many sizes above the least. An option pays the price of
# its first, so only unusual numbers share one.
_SPARE_SIZES = np.array([*range(16), 16, 20, 24, 32, 48, 64, 128])
# Each step needs its own lines. So where the sites have more distinct sizes than the first, a cell
# with more steps than the second pays just its own line, until it is cut.
_MOST_SIZES_IN_FULL = 6_000
_FEW_STEPS = 6
# A size's line is replaced if it starts this share below the cell's own.
_TOO_LOW = 0.01


class Options(NamedTuple):
    """Each has sizes from `first` to `last`, in one `cell`. A larger one takes more of each limit.

    `value` is its cost at the cell's left end, without the fixed cost, and `use` has a column for
    each shared limit. The least size that suits a load grows by `steps` across the cell.
    """

    cell: Ints
    first: Ints
    last: Ints
    steps: Ints
    value: Floats
    slope: Floats
    use: Floats
    use_slope: Floats

    def at(self, rows: Ints) -> "Options":
        return Options._make(column[rows] for column in self)


class _Runs(NamedTuple):
    """The sizes from `first` to `last` on the loads between two `ends`, all in one `cell`.

    `spare` counts from the least size of the step, up to the cell's `closing` number, from which
    on more sizes gain nothing.
    """

    cell: Ints
    first: Ints
    last: Ints
    spare: Ints
    closing: Ints
    ends: Floats


class _Points(NamedTuple):
    """The two ends of each run, with their `load` beyond the left end of the cell.

    Each goes to one `option`. The options of a `family` differ only in which thresholds their sizes
    are above, and have the same slope.
    """

    cell: Ints
    first: Ints
    last: Ints
    load: Floats
    cost: Floats
    option: Ints
    family: Ints


class OptionLister:
    """Lists options, of which none has sizes on both sides of one of the capacities `thresholds`.

    With no `sloping` use, every option takes what its first size does. Unless it lists them
    `in_full`, a cell of many steps has just one.
    """

    def __init__(
        self, sizes: SizeTable, size_end: Floats, thresholds: Floats, sloping: bool, check: Check
    ) -> None:
        self._sizes = sizes
        self._size_end = size_end
        self._sloping = sloping
        self._check = check
        self.in_full = sloping and len(sizes.example) <= _MOST_SIZES_IN_FULL
        # No size up to each of these carries more than its reach.
        self._by_reach = np.maximum.accumulate(keyed(sizes.site, size_end))
        self._reach = self._by_reach.imag
        self._rank = thresholds.searchsorted(sizes.capacity)
        self._rank_starts = np.flatnonzero(np.diff(self._rank, prepend=0) > 0)

    def step_of(self, sites: Ints, loads: Floats) -> Ints:
        """The least size of each site that carries its load, or else the largest."""
        found = self._by_reach.searchsorted(keyed(sites, loads))
        return np.minimum(found, self._sizes.start[sites + 1] - 1)

    def options_of(self, cells: Cells, holds_left: Flags) -> Options:
        """In order of cell and size. Twins often have the same cells, which are worked out once."""
        sizes, site = self._sizes, cells.site
        least_load = np.where(holds_left, cells.left, np.nextafter(cells.left, np.inf))
        bottom = self.step_of(site, least_load)
        kind = np.where(sizes.counted[site], sizes.row[sizes.start[site + 1] - 1], -1 - site)
        example, place = distinct_rows(kind, sizes.row[bottom], cells.left, cells.right)
        found = self._of_examples(cells.at(example), bottom[example], least_load[example])

        start = found.cell.searchsorted(np.arange(len(example) + 1))
        cell, rows = spans(start[place], start[place + 1])
        found = found.at(rows)
        here, there = bottom[cell], bottom[example][place][cell]
        return found._replace(
            cell=cell,
            first=found.first + here - there,
            last=found.last + here - there,
            use=found.use + (sizes.use[here] - sizes.use[there]),
        )

    def _of_examples(self, cells: Cells, bottom: Ints, least_load: Floats) -> Options:
        """`bottom` is the least size that suits some load in each cell."""
        sizes = self._sizes
        steps = np.maximum(self.step_of(cells.site, cells.right) - bottom, 0)
        steps[~sizes.counted[cells.site]] = 0
        rough = (steps > _FEW_STEPS) & (not self.in_full)
        if not self._sloping:
            steps[:] = 0
        best = sizes.best_alone(cells.site, cells.right, self._check)
        closing = np.maximum(best - bottom - steps, 0) + 1
        # In a wide cell it is half as many again, so that their price alone rules out the rest.
        closing = np.where(steps > 0, closing + closing // 2, closing)
        closing[rough] = 0

        runs = self._runs(cells, bottom, steps, closing)
        # A level may carry less than a smaller one, and so not reach into the cell.
        reaches = self._size_end[runs.first] >= least_load[runs.cell]
        suits = reaches | sizes.counted[cells.site[runs.cell]]
        runs = _Runs._make(column[..., suits] for column in runs)
        points = self._points(cells, steps, runs)
        value, slope = _cost_lines(points, cells)
        use, use_slope = self._use_lines(points, cells, bottom, steps)
        cell, first = _least(points.option, points.cell), _least(points.option, points.first)
        last = -_least(points.option, -points.last)
        return Options(cell, first, last, steps[cell], value, slope, use, use_slope)

    def _runs(self, cells: Cells, bottom: Ints, steps: Ints, closing: Ints) -> _Runs:
        """Divide each cell into its steps, and the sizes that suit each step into runs."""
        cell, least = spans(bottom, bottom + steps + 1)
        left = np.where(least > bottom[cell], self._reach[least - 1], cells.left[cell])
        right = np.where(least < (bottom + steps)[cell], self._reach[least], cells.right[cell])
        stop = self._sizes.start[cells.site + 1][cell]

        step, first = spans(least, np.minimum(least + closing[cell] + 1, stop))
        spare = first - least[step]
        starts = (steps[cell[step]] == 0) | np.isin(spare, _SPARE_SIZES)
        starts |= spare == closing[cell[step]]
        ranks = self._rank_starts
        other_step, rank = spans(ranks.searchsorted(least, "right"), ranks.searchsorted(stop))
        step, first = np.append(step[starts], other_step), np.append(first[starts], ranks[rank])
        rows, _ = distinct_rows(step, first)
        step, first = step[rows], first[rows]

        is_last = np.diff(step, append=-1) != 0
        last = np.where(is_last, stop[step], np.roll(first, -1)) - 1
        cell = cell[step]
        spare = np.minimum(first - least[step], closing[cell])
        return _Runs(cell, first, last, spare, closing[cell], np.array([left, right])[:, step])

    def _costs_of(self, cells: Cells, runs: _Runs) -> Floats:
        """A line below the costs of each run, as its values at the two ends."""
        cells = cells.at(runs.cell)
        within = np.array([cells.left, cells.right])
        of_cell = cells.value + cells.slope * (runs.ends - cells.left)
        values = of_cell.copy()
        rows = np.flatnonzero(runs.closing > 0)
        lines = self._lines(runs, rows, runs.ends, within)
        # The last sizes are many, so the cell's own line may be the higher.
        is_open_ended = runs.spare[rows] == runs.closing[rows]
        lower = is_open_ended & (lines.sum(axis=0) < of_cell[:, rows].sum(axis=0))
        values[:, rows[~lower]] = lines[:, ~lower]

        # Where waiting soars, a line starts far too low. The cost at the least load is one too.
        rows = np.flatnonzero(values[0] < of_cell[0] - _TOO_LOW * np.abs(of_cell[0]))
        level = self._lines(runs, rows, runs.ends[[0, 0]], within)
        values[:, rows] = np.where(
            level[0] > of_cell[:, rows].mean(axis=0), level, of_cell[:, rows]
        )
        return values

    def _lines(self, runs: _Runs, rows: Ints, ends: Floats, within: Floats) -> Floats:
        sizes = self._sizes
        first, last = runs.first[rows], runs.last[rows]
        example, place = distinct_rows(sizes.row[first], sizes.row[last], *ends[:, rows])
        rows = rows[example]
        lines = sizes.lines(
            first[example], last[example], ends[:, rows], within[:, rows], self._check
        )
        return lines[:, place]

    def _points(self, cells: Cells, steps: Ints, runs: _Runs) -> _Points:
        """The left end of a step is the right end of the one before, where the same size has one
        more to spare. So in a wide cell it goes with the next option.
        """
        cell, first, last, closing = np.tile([runs.cell, runs.first, runs.last, runs.closing], 2)
        spare_at_left = np.where(steps[runs.cell] > 0, runs.spare + 1, runs.spare)
        spare = np.minimum(np.append(spare_at_left, runs.spare), closing)
        climbs = (steps[cell] > 0) & (spare < closing)
        spare[climbs] = _SPARE_SIZES[_SPARE_SIZES.searchsorted(spare[climbs], "right") - 1]
        _, option = distinct_rows(cell, spare, self._rank[first])
        _, family = distinct_rows(cell, spare, np.where(climbs, 0, self._rank[first]))
        load = runs.ends.ravel() - cells.left[cell]
        return _Points(cell, first, last, load, self._costs_of(cells, runs).ravel(), option, family)

    def _use_lines(
        self, points: _Points, cells: Cells, bottom: Ints, steps: Ints
    ) -> tuple[Floats, Floats]:
        """They rise like the least size's use, unless a level line is higher in mid-cell."""
        use, cell = self._sizes.use, _least(points.option, points.cell)
        later_loads = np.where(steps > 0, cells.right - self._reach[bottom], np.inf)
        slope = ((use[bottom + steps] - use[bottom]) / later_loads[:, None])[cell]
        rise = slope[points.option] * points.load[:, None]
        at_left = _least(points.option, use[points.first] - rise)
        at_middle = at_left + slope * (cells.right - cells.left)[cell, None] / 2
        level = _least(points.option, use[points.first])
        return np.where(level < at_middle, at_left, level), np.where(level < at_middle, slope, 0.0)


def _cost_lines(points: _Points, cells: Cells) -> tuple[Floats, Floats]:
    """Each option's value and slope. That is its family's trend, or else the cell's own slope.

    The second gives the higher line where some point's waiting soars, and tilts the trend.
    """
    family, option = points.family, points.option
    from_middle = points.load - (cells.right - cells.left)[points.cell] / 2

    def height(slope: Floats) -> Floats:
        return _least(family, points.cost - slope[family] * from_middle)

    trend = _trend(family, points.load, points.cost)
    of_cell = cells.slope[_least(family, points.cell)]
    slope = np.where(height(trend) >= height(of_cell), trend, of_cell)[_least(option, family)]
    return _least(option, points.cost - slope[option] * points.load), slope


def _least(group: Ints, values: NDArray[Any]) -> NDArray[Any]:
    """The least of the values in each group."""
    order = group.argsort(kind="stable")
    return np.minimum.reduceat(values[order], np.flatnonzero(np.diff(group[order], prepend=-1)))


def _trend(group: Ints, x: Floats, y: Floats) -> Floats:
    """The slope of each group's line of least squares."""
    count = np.bincount(group)
    x = x - (np.bincount(group, x) / count)[group]
    y = y - (np.bincount(group, y) / count)[group]
    spread = np.bincount(group, x * x)
    return np.bincount(group, x * y) / np.where(spread > 0, spread, np.inf)
