"""Each site's cost as the search for designs sees it: finite at every load, and with soft steps.

A *knee* is a load past which the cost rises steeply: a ceiling, or the most that some level or
number of servers carries well. A site's least load is a knee too. Beyond a knee the *soft cost*
follows a line, plus a penalty for each unit of load. With no penalty the steps are gone, and with a
high one the soft cost is the *hard cost*, which is the model's wherever the load is allowed.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, kernel, unsigned
from lagrangian.engine.limited.kernels.dual.knapsack import LEFT, RIGHT, SLOPE, VALUE
from ssd_models.problem.values import Floats, Ints

# The columns of `Pieces.lines`. Up to the load END, the hard cost is HARD_BASE + HARD_SLOPE·load,
# and the soft one is SOFT_BASE + SOFT_SLOPE·load + penalty·|load − KNEE| if that is less.
END, HARD_BASE, HARD_SLOPE, KNEE, SOFT_BASE, SOFT_SLOPE = range(6)
# Any broken limit costs at least as much as an overload of this share of a usual demand.
_LEAST_FAULT = 0.1


class Pieces(NamedTuple):
    """Each site's cost in linear *pieces*, from its `start`. The outside option's come last.

    In order, a site has a sentinel piece, one for loads that are too small, one for each of its
    cells from `first` on, and one for loads that are too large.
    """

    start: Ints
    first: Ints
    lines: Floats


def pieces_for(cell_start: Ints, cells: Floats, violation: float, usual: float) -> Pieces:
    """`violation` is the hard cost of a unit of forbidden load, and `usual` the mean demand."""
    start = np.append(cell_start, cell_start[-1]) + 3 * np.arange(len(cell_start) + 1)
    pieces = Pieces(start, start[:-1] + 2, np.zeros((start[-1], 6)))
    pieces.lines[:, END] = pieces.lines[:, SOFT_BASE] = np.inf
    pieces.lines[start[:-1], END] = -np.inf
    _fill_pieces(cell_start, cells, violation, usual, pieces)
    return pieces


@inlined
def costs_at(lines: Floats, piece: int, penalty: float, load: float) -> tuple[float, float, int]:
    """The soft cost, hard cost and piece of a load, found by walking from the site's `piece`."""
    at = unsigned(piece)
    one = unsigned(1)
    # The first step is the one that a processor cannot foresee, so it is taken with no branch.
    at = at + unsigned(lines[at, END] < load) - unsigned(lines[at - one, END] >= load)
    while lines[at, END] < load:
        at += one
    while lines[at - one, END] >= load:
        at -= one
    hard = lines[at, HARD_BASE] + lines[at, HARD_SLOPE] * load
    soft = lines[at, SOFT_BASE] + lines[at, SOFT_SLOPE] * load
    return min(hard, soft + penalty * abs(load - lines[at, KNEE])), hard, index(at)


@kernel
def _fill_pieces(
    cell_start: Ints, all_cells: Floats, violation: float, usual: float, pieces: Pieces
) -> None:
    lines = pieces.lines
    for i in range(len(cell_start) - 1):
        cells = all_cells[cell_start[i] : cell_start[i + 1]]
        if not len(cells):
            continue
        first = pieces.first[i]
        too_large = first + len(cells)
        rate = np.inf  # the least cost per unit of load
        for c in range(len(cells)):
            lines[first + c, END] = cells[c, RIGHT]
            lines[first + c, HARD_SLOPE] = cells[c, SLOPE]
            lines[first + c, HARD_BASE] = cells[c, VALUE] - cells[c, SLOPE] * cells[c, LEFT]
            if cells[c, RIGHT] > 0:
                rate = min(rate, _at_end(lines, first + c) / cells[c, RIGHT])
        if rate == np.inf:
            rate = 0.0

        # Beyond the last knee, the soft cost goes on with the slope of the upper half of its loads.
        least_load, most_load = cells[0, LEFT], lines[too_large - 1, END]
        knee = _bridge_knees(lines, first, too_large, rate, usual)
        half = lines[knee, END] / 2
        at_half = costs_at(lines, knee, 0.0, max(half, least_load))[1]
        chord = (_at_end(lines, knee) - at_half) / max(half, 1e-9 * usual)
        _soften(lines, knee, too_large, max(chord, min(lines[knee, HARD_SLOPE], rate)))

        # Outside the allowed loads, the hard cost jumps and then climbs at the rate `violation`.
        fault = _LEAST_FAULT * usual
        lines[too_large, HARD_BASE] = _at_end(lines, too_large - 1) + violation * (
            fault - most_load
        )
        lines[too_large, HARD_SLOPE] = violation
        too_small = lines[first - 1]
        too_small[END] = least_load - 1e-9 * usual
        too_small[KNEE] = least_load
        too_small[HARD_BASE] = cells[0, VALUE] + violation * (fault + least_load)
        too_small[HARD_SLOPE] = -violation
        too_small[SOFT_SLOPE] = min(cells[0, SLOPE], rate)
        too_small[SOFT_BASE] = cells[0, VALUE] - too_small[SOFT_SLOPE] * least_load


@inner
def _bridge_knees(lines: Floats, first: int, stop: int, rate: float, usual: float) -> int:
    """Make the soft cost the chord from each knee to the next. Returns the last knee's piece.

    A knee is where cost − rate·load is lower than at all smaller loads, and about to rise.
    """
    knee = index(-1)
    lowest = np.inf
    for c in range(first, stop):
        height = _at_end(lines, c) - rate * lines[c, END]
        if height <= lowest and lines[c, END] > 0:
            lowest = height
            if c + 1 == stop or _rises(lines, c, rate, usual):
                if knee >= 0:
                    rise = _at_end(lines, c) - _at_end(lines, knee)
                    _soften(lines, knee, c, rise / (lines[c, END] - lines[knee, END]))
                knee = c
    return max(knee, first)


@inlined
def _at_end(lines: Floats, c: int) -> float:
    return lines[c, HARD_BASE] + lines[c, HARD_SLOPE] * lines[c, END]


@inlined
def _rises(lines: Floats, c: int, rate: float, usual: float) -> bool:
    """Whether the cost climbs faster than `rate` after piece c, over the next or a usual demand."""
    step = min(lines[c + 1, END] - lines[c, END], usual)
    after = lines[c + 1, HARD_BASE] + lines[c + 1, HARD_SLOPE] * (lines[c, END] + step)
    return after - _at_end(lines, c) > rate * step


@inlined
def _soften(lines: Floats, knee: int, last: int, slope: float) -> None:
    for c in range(knee + 1, last + 1):
        lines[c, KNEE] = lines[knee, END]
        lines[c, SOFT_SLOPE] = slope
        lines[c, SOFT_BASE] = _at_end(lines, knee) - slope * lines[knee, END]
