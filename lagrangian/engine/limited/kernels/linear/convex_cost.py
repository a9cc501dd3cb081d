"""A convex cost of load for one column of the linear program, drawn from a site's cells.

The cost is a chain of *segments*, each with a width and a slope. It only has to be near the cells'
lines, since the program proves nothing itself.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inner
from lagrangian.engine.limited.kernels.dual.knapsack import LEFT, RIGHT, cost_in_cell
from ssd_models.problem.values import Floats

# The columns of an array of segments. RISE is the slope.
WIDTH, RISE = range(2)
# Corners within this share of a load are joined by a line, as mixing them costs little.
_WINDOW = 0.15
# A bend that adds less than this share of a site's part of the gap is taken for a cell's error.
_NOISE = 0.03


@inner
def _lowest_chord(cells: Floats, load: float, cost: float, window: float) -> tuple[float, float]:
    """The slope and length of the lowest chord from (load, cost) to the cells within `window`.

    The sign of `window` is the direction in which both are measured.
    """
    direction = 1 if window > 0 else -1
    reach = abs(window)
    c, high = 0, len(cells) - 1
    while c < high:  # bisect for the cell of this load
        middle = (c + high) // 2
        if cells[middle, RIGHT] < load:
            c = middle + 1
        else:
            high = middle
    slope = np.inf
    length = 0.0
    while reach > 0 and 0 <= c < len(cells):
        to_left = direction * (cells[c, LEFT] - load)
        to_right = direction * (cells[c, RIGHT] - load)
        near = min(to_left, to_right)
        if near > reach and length:
            break
        far = max(min(max(to_left, to_right), reach), near)
        for run in (near, far):
            rise = cost_in_cell(cells, c, load + direction * run) - cost
            if run > 1e-3 * reach and rise < slope * run:
                slope, length = rise / run, run
        c += direction
    return slope, length


@inner
def draw_convex_cost(
    cells: Floats, c: int, loads: Floats, excess: Floats, segments: Floats, site_gap: float
) -> tuple[int, float, float, float, float]:
    """Draw a cost that touches cell c at its best load, and runs through other cells' corners.

    Where those are concave it keeps to its tangent. `loads` has each cell's best load, and `excess`
    by how much the columns so far overstate the cost there, which this one lowers. Returns the
    count of `segments`, the least load and its cost, and the slopes on both sides of the touch.
    """
    touch = loads[c]
    touch_cost = cost_in_cell(cells, c, touch)
    top = cells[len(cells) - 1, RIGHT]
    window = _WINDOW * max(touch, _WINDOW * top)
    upward = _lowest_chord(cells, touch, touch_cost, window)[0]
    downward = _lowest_chord(cells, touch, touch_cost, -window)[0]
    concavity = min(upward + downward, 0.0) / 2  # both slopes rise by this, to meet in a line

    count = index(0)
    load, cost = touch, touch_cost
    # Walk from the touch to higher loads and then to lower, with a new segment at each bend.
    for direction in (1, -1):
        load, cost = touch, touch_cost
        first = count
        slope = -np.inf
        for _ in range(len(cells) + 1):
            chord, length = _lowest_chord(cells, load, cost, direction * window)
            if not length:
                break
            bends = (chord - slope) * length > _NOISE * site_gap and count <= len(cells)
            if count == first or bends:
                slope = chord - concavity if count == first else chord
                segments[count, WIDTH] = 0.0
                segments[count, RISE] = direction * slope
                count += 1
            if chord < slope:  # on a tangent, go in long strides
                rest = top - load if direction > 0 else load - cells[0, LEFT]
                length = max(length, min(rest, max(window, abs(load - touch)) / 2))
            segments[count - 1, WIDTH] += length
            load += direction * length
            cost += slope * length

        # Note how far these segments lie above each cell on this side, at the cell's best load.
        for other in range(c, len(cells) if direction > 0 else -1, direction):
            run = direction * (loads[other] - touch)
            above = touch_cost - cost_in_cell(cells, other, loads[other])
            for s in range(first, count):
                part = min(run, segments[s, WIDTH])
                above += direction * segments[s, RISE] * part
                run -= part
            if run <= 1e-2 * window:  # the segments reach that far
                excess[other] = min(excess[other], above)
    if not count:  # a column needs an item, or its price would be undefined
        segments[0, WIDTH] = 1e-6 * window + 1e-12
        segments[0, RISE] = 0.0
        count += 1
    return count, load, cost, concavity - downward, upward - concavity
