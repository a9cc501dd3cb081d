"""A site's cost within a node: its pieces, and their lines.

`kernels/model.py` defines piece, step, room, outside and core.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import inlined, inner
from lagrangian.engine.common.kernels.sites import CLOSED
from lagrangian.engine.split.kernels.model import (
    ERROR,
    LEFT,
    RIGHT,
    SLOPE,
    VALUE,
    Model,
    Node,
    Work,
)
from ssd_models.problem.values import Floats


@inner
def cut_pieces(model: Model, node: Node, work: Work) -> None:
    """Copy into `work` the pieces that the node allows, cut to its ranges, and set each `room`.

    A load below the node's `low` is not ruled out, but pays for `low`. That is a relaxation, in
    which no site needs customers who do not gain, unless it has a `min_load`.
    """
    source = model.pieces
    count = 0
    for i in range(len(node.status)):
        work.piece_start[i] = count
        work.room[i] = -1.0
        if node.status[i] == CLOSED:
            continue
        low = node.low[i]
        high = node.high[i]
        first = count
        for k in range(model.piece_start[i], model.piece_start[i + 1]):
            left = max(source[k, LEFT], low)
            right = min(source[k, RIGHT], high)
            step = max(model.steps[k, 0], node.steps[0, i])
            is_point = source[k, LEFT] == source[k, RIGHT] or low == high
            if left > right or (left == right and not is_point):
                continue
            if step > min(model.steps[k, 1], node.steps[1, i]):
                continue
            value = source[k, VALUE] + source[k, SLOPE] * (left - source[k, LEFT])
            _write(work, count, left, right, value, source[k, SLOPE], source[k, ERROR], step)
            work.room[i] = max(work.room[i], right)
            count += 1
        if low > model.least_load[i]:
            count += _add_level_pieces(work, first, count, model.least_load[i])
    work.piece_start[len(node.status)] = count


@inlined
def _add_level_pieces(work: Work, first: int, end: int, least: float) -> int:
    """Put a flat piece from `least` before each piece that starts lowest. Returns how many."""
    pieces = work.pieces
    added = 0
    while first + added < end and pieces[first + added, LEFT] == pieces[first, LEFT]:
        added += 1
    for k in range(end - 1, first - 1, -1):
        for column in range(ERROR + 1):
            pieces[k + added, column] = pieces[k, column]
        work.step[k + added] = work.step[k]
    for k in range(first, first + added):
        pieces[k, RIGHT] = pieces[k, LEFT]
        pieces[k, LEFT] = least
        pieces[k, SLOPE] = 0.0
    return added


@inlined
def _write(
    work: Work,
    k: int,
    left: float,
    right: float,
    value: float,
    slope: float,
    error: float,
    step: int,
) -> None:
    work.pieces[k, LEFT] = left
    work.pieces[k, RIGHT] = right
    work.pieces[k, VALUE] = value
    work.pieces[k, SLOPE] = slope
    work.pieces[k, ERROR] = error
    work.step[k] = step


@inlined
def line_at(model: Model, work: Work, multipliers: Floats, k: int, load: float) -> float:
    """The line of piece k at this load, with the price of what it takes of the shared limits."""
    cost = work.pieces[k, VALUE] + work.pieces[k, SLOPE] * (load - work.pieces[k, LEFT])
    if len(model.use) > 0:
        first = len(model.demand)
        cost += multipliers[first] * model.use[work.step[k], 0]
        cost += multipliers[first + 1] * model.use[work.step[k], 1]
    return cost


@inner
def cheapest_piece(model: Model, work: Work, multipliers: Floats, i: int, load: float) -> int:
    """The piece of site i that costs least at this load. A sum of flows may be a little off."""
    best = work.piece_start[i]
    least = np.inf
    for k in range(work.piece_start[i], work.piece_start[i + 1]):
        if work.pieces[k, LEFT] * (1 - 1e-12) <= load <= work.pieces[k, RIGHT] * (1 + 1e-12):
            cost = line_at(model, work, multipliers, k, load)
            if cost < least:
                best = k
                least = cost
    return best
