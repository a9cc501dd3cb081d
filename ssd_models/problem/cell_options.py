"""Under shared limits: the sizes that a site may have in a cell, with lines for cost and use.

A *cell* is a range of one site's loads (`cells.py`). A *size* is a level or a number of servers,
given by its row in the `SizeTable`, and its *use* is what it takes of `budget` and `max_servers`.
An *option* stands for some sizes in one cell, with a line below their cost and one below their use.

Where servers are counted, the least use is a staircase in the load. A *step* holds the loads that
need the same least size. A cell within one step has an option for each size. A *wide* cell has
several steps, and each of its options stands for a given number of *spare* sizes above the least,
whatever the step. Its use then rises with the load. See statement 58 in `docs/bounds-shared.md`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssd_models.problem.cells import Cells
from ssd_models.problem.site.size_table import SizeTable
from ssd_models.problem.values import Check, Flags, Floats, Ints, distinct_rows, keyed, spans

# The numbers of spare sizes at which the options of a wide cell start. An option pays the price of
# its first size, so only large, unusual numbers share an option.
_SPARE_SIZES = np.array([*range(16), 16, 20, 24, 32, 48, 64, 128])
# Each step needs its own lines, so all are listed only up to this many distinct sizes.
_MOST_SIZES_IN_FULL = 6_000
# Beyond that, a cell with more steps than this pays just its own line, until it is cut.
_FEW_STEPS = 6
# A size's line is replaced if it starts this share below the cell's own.
_TOO_LOW = 0.01


class Options(NamedTuple):
    """A row for each option, which has the sizes from `first` to `last` in one `cell`.

    `value` is its cost at the cell's left end, without the fixed cost. `use` and `use_slope` have a
    column for each shared limit, of which a larger size takes more. The least size that suits a
    load grows by `steps` across the cell.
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
    """A *run* is the sizes from `first` to `last`, on the loads of one step of a `cell`.

    `ends` has two rows, for the step's least and largest load. `spare` is how far `first` is above
    the step's least size, capped at the cell's `closing`: more spare sizes than that gain nothing.
    """

    cell: Ints
    first: Ints
    last: Ints
    spare: Ints
    closing: Ints
    ends: Floats


class _Points(NamedTuple):
    """The two ends of each run, with their `load` beyond the left end of the cell.

    Each point belongs to one `option`. The options of a `family` differ only in which thresholds
    their sizes are above, and have the same slope.
    """

    cell: Ints
    first: Ints
    last: Ints
    load: Floats
    cost: Floats
    option: Ints
    family: Ints


class OptionLister:
    """Lists the options of cells. None has sizes on both sides of a capacity in `thresholds`.

    `size_end` is the largest load of each size. Unless use is `sloping`, every option takes what
    its first size does. Unless `in_full` is set, a cell of many steps has just one option.
    """

    def __init__(
        self, sizes: SizeTable, size_end: Floats, thresholds: Floats, sloping: bool, check: Check
    ) -> None:
        self._sizes = sizes
        self._size_end = size_end
        self._sloping = sloping
        self._check = check
        self.in_full = sloping and len(sizes.example) <= _MOST_SIZES_IN_FULL
        # A size's reach is the largest load that it or any smaller size of its site carries.
        self._by_reach = np.maximum.accumulate(keyed(sizes.site, size_end))
        self._reach = self._by_reach.imag
        self._rank = thresholds.searchsorted(sizes.capacity)  # how many thresholds a size is above
        self._rank_starts = np.flatnonzero(np.diff(self._rank, prepend=0) > 0)

    def step_of(self, sites: Ints, loads: Floats) -> Ints:
        """The least size of each site that carries its load, or else the largest."""
        found = self._by_reach.searchsorted(keyed(sites, loads))
        return np.minimum(found, self._sizes.start[sites + 1] - 1)

    def options_of(self, cells: Cells, holds_left: Flags) -> Options:
        """The options of these cells, in order of cell and size.

        `holds_left` marks the cells that include their left end. Sites with the same cost often
        have equal cells, so one example of each is worked out.
        """
        sizes, site = self._sizes, cells.site
        least_load = np.where(holds_left, cells.left, np.nextafter(cells.left, np.inf))
        bottom = self.step_of(site, least_load)
        kind = np.where(sizes.counted[site], sizes.row[sizes.start[site + 1] - 1], -1 - site)
        example, place = distinct_rows(kind, sizes.row[bottom], cells.left, cells.right)
        found = self._of_examples(cells.at(example), bottom[example], least_load[example])

        # Copy each example's options to its equals, shifted to their own sizes and use.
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
        """Work out the options of distinct cells. `bottom` is each cell's least size that suits."""
        sizes = self._sizes
        # Count each cell's steps, and the spare sizes that are worth telling apart.
        steps = np.maximum(self.step_of(cells.site, cells.right) - bottom, 0)
        steps[~sizes.counted[cells.site]] = 0
        rough = (steps > _FEW_STEPS) & (not self.in_full)
        if not self._sloping:
            steps[:] = 0
        best = sizes.best_alone(cells.site, cells.right, self._check)
        closing = np.maximum(best - bottom - steps, 0) + 1
        # A wide cell gets half as many again, so that price alone rules out the larger sizes.
        closing = np.where(steps > 0, closing + closing // 2, closing)
        closing[rough] = 0

        runs = self._runs(cells, bottom, steps, closing)
        # A level may carry less than a smaller one, and so not reach into the cell.
        reaches = self._size_end[runs.first] >= least_load[runs.cell]
        suits = reaches | sizes.counted[cells.site[runs.cell]]
        runs = _Runs._make(column[..., suits] for column in runs)
        # Gather the ends of the runs into options, and draw each option's lines below its points.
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

        # A run starts at each chosen number of spare sizes, and wherever a threshold is passed.
        step, first = spans(least, np.minimum(least + closing[cell] + 1, stop))
        spare = first - least[step]
        starts = (steps[cell[step]] == 0) | np.isin(spare, _SPARE_SIZES)
        starts |= spare == closing[cell[step]]
        ranks = self._rank_starts
        other_step, rank = spans(ranks.searchsorted(least, "right"), ranks.searchsorted(stop))
        step, first = np.append(step[starts], other_step), np.append(first[starts], ranks[rank])
        rows, _ = distinct_rows(step, first)
        step, first = step[rows], first[rows]

        # It ends before the next run of its step, or else at the site's largest size.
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

        # Where waiting soars, a line starts far too low. Use the higher of the cell's own line
        # and the level line at the run's cost for its least load.
        rows = np.flatnonzero(values[0] < of_cell[0] - _TOO_LOW * np.abs(of_cell[0]))
        level = self._lines(runs, rows, runs.ends[[0, 0]], within)
        values[:, rows] = np.where(
            level[0] > of_cell[:, rows].mean(axis=0), level, of_cell[:, rows]
        )
        return values

    def _lines(self, runs: _Runs, rows: Ints, ends: Floats, within: Floats) -> Floats:
        """`SizeTable.lines` for these rows of `runs`. Equal runs are worked out once."""
        sizes = self._sizes
        first, last = runs.first[rows], runs.last[rows]
        example, place = distinct_rows(sizes.row[first], sizes.row[last], *ends[:, rows])
        rows = rows[example]
        lines = sizes.lines(
            first[example], last[example], ends[:, rows], within[:, rows], self._check
        )
        return lines[:, place]

    def _points(self, cells: Cells, steps: Ints, runs: _Runs) -> _Points:
        """Turn both ends of each run into points, and give each its option and family.

        The left end of a step is the right end of the step before, where the same size has one more
        to spare. So in a wide cell, a left end goes with the next option.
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
        """A line below each option's use of each limit: its value at the left end, and its slope.

        The line rises like the least size's use, unless a level line is higher in mid-cell.
        """
        use, cell = self._sizes.use, _least(points.option, points.cell)
        later_loads = np.where(steps > 0, cells.right - self._reach[bottom], np.inf)
        slope = ((use[bottom + steps] - use[bottom]) / later_loads[:, None])[cell]
        rise = slope[points.option] * points.load[:, None]
        at_left = _least(points.option, use[points.first] - rise)
        at_middle = at_left + slope * (cells.right - cells.left)[cell, None] / 2
        level = _least(points.option, use[points.first])
        return np.where(level < at_middle, at_left, level), np.where(level < at_middle, slope, 0.0)


def _cost_lines(points: _Points, cells: Cells) -> tuple[Floats, Floats]:
    """A line below the costs of each option's points: its value at the left end, and its slope.

    The slope is the least-squares trend of the option's family, or the cell's own slope if that
    gives a higher line. It does where some point's waiting soars, and tilts the trend.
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
