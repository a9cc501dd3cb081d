"""Pairs that are found from coordinates when they are needed, and never stored.

A pair matters only if it costs less than its customer's *ceiling*, which is the multiplier or the
depth of a list. That holds only within some radius (statement 61 of docs/bounds-points.md).
Customers lie in blocks along a Hilbert curve, so most are ruled out a block at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, kernel, unsigned
from lagrangian.engine.common.kernels.lists import Rows
from lagrangian.engine.common.kernels.sites import FREE
from lagrangian.engine.concave.kernels.model import FIRST, STATUS, Model, Node
from lagrangian.engine.concave.kernels.point import Scratch
from lagrangian.engine.concave.kernels.pricing import value_lines
from ssd_models.problem.values import Floats, Ints

# The first three rows of every table here are coordinates.
X, Y, Z = range(3)
# The further rows of `Map.customers`: what a unit of distance costs the customer, its demand, its
# ceiling, and a straight distance beyond which no site is under that.
TRIP, DEMAND, CEILING, RADIUS = range(3, 7)
# `Gathered.table` has the same rows, but the cost at the site in hand in place of the radius.
_COST = RADIUS
# The further rows of `Map.sites`: the service cost s, and the least slope of the site's cost φ.
SERVICE, LEAST_SLOPE = range(3, 5)
# `Map.blocks` has a box around each block: its least corner, its greatest, and the longest radius.
HIGH_X, HIGH_Y, HIGH_Z, MOST_RADIUS = range(3, 7)
# The values of `Map.rounding`.
EXACT, NEAREST, DOWN, UP = range(4)
# The curve is laid on a square of two to this power cells a side.
CURVE_BITS = 24
# Customers are ruled out in blocks of this many, which is few beside the customers of a site.
BLOCK_CUSTOMERS = 32
# This many neighbouring sites share one search for their customers.
GROUP_SITES = 16


class Map(NamedTuple):
    """Tables with a column for each customer in the curve's order, each block, and each site.

    Attributes:
        numbers: The model's number for the customer of each column.
        globe: The globe's radius, or 0 in a plane.
    """

    customers: Floats
    numbers: Ints
    blocks: Floats
    sites: Floats
    globe: float
    rounding: int


class Gathered(NamedTuple):
    """One thread's copy of the customers who may reach the sites in hand, and its scratch space."""

    table: Floats
    numbers: Ints
    scratch: Scratch


@kernel
def curve_places(east: Ints, north: Ints, place: Ints) -> None:
    """How far along the Hilbert curve each cell lies."""
    for n in range(len(place)):
        x, y = east[n], north[n]
        along = 0
        for bit in range(CURVE_BITS - 1, -1, -1):
            right, top = x >> bit & 1, y >> bit & 1
            along = 4 * along + (3 * right ^ top)
            if not top:  # the two lower quarters hold the curve reflected in a diagonal
                x, y = (~y, ~x) if right else (y, x)
        place[n] = along


@kernel
def list_nearby(map_: Map, sites: Ints, gathered: Gathered, rows: Rows) -> int:
    """Fill a row of customers for each site, while there is room. Returns how many were filled."""
    start, customers, costs = rows
    table = gathered.table
    cost, demand, ceiling = table[_COST], table[DEMAND], table[CEILING]
    for n in range(len(sites)):
        count = _gather(map_, sites[n : n + 1], gathered)
        if start[n] + count > len(costs):
            return n
        _note_costs(map_, sites[n], table, count)
        least_slope = map_.sites[LEAST_SLOPE, sites[n]]
        at = unsigned(start[n])
        for p in range(count):  # a filter with no branch
            customers[at] = gathered.numbers[p]
            costs[at] = cost[p]
            at += unsigned(cost[p] + least_slope * demand[p] < ceiling[p])
        start[n + 1] = at
    return len(sites)


@kernel
def price_nearby(
    map_: Map, model: Model, node: Node, sites: Ints, gathered: Gathered, out: tuple[Floats, Ints]
) -> int:
    """Write these sites' values and best lines into `out`, with the ceilings as the multipliers.

    A site that is plainly not worth opening gets only a lower bound on its value, at least 0.
    Returns how many pairs were tried.
    """
    value, line = out
    tried = 0
    for at in range(0, len(sites), GROUP_SITES):
        group = sites[at : at + GROUP_SITES]
        count = _gather(map_, group, gathered)
        tried += count * len(group)
        for i in group:
            _note_costs(map_, i, gathered.table, count)
            line[i] = first = index(node[FIRST, i])
            intercepts, slopes = model.intercept[i, first:], model.slope[i, first:]
            gaining, gain = _gaining(gathered, count, slopes[len(slopes) - 1])
            value[i] = intercepts[0] - gain  # the least intercept, with the flattest slope
            stays_closed = node[STATUS, i] == FREE and model.min_sites == 0 and value[i] >= 0
            if len(slopes) > 1 and not stays_closed:
                best = value_lines(intercepts, slopes, gaining, gathered.scratch)
                value[i] = gathered.scratch.line_value[best]
                line[i] = first + best
    return tried


@inlined
def _gaining(gathered: Gathered, count: int, slope: float) -> tuple[int, float]:
    """List cost − u and λ of the customers who gain on this slope. Returns their count and gain."""
    table, scratch = gathered.table, gathered.scratch
    cost, demand, u = table[_COST], table[DEMAND], table[CEILING]
    kept = unsigned(0)
    gain = 0.0
    for p in range(count):  # a filter with no branch
        reduced, amount = cost[p] - u[p], demand[p]
        scratch.reduced[kept] = reduced
        scratch.load[kept] = amount
        kept += unsigned(reduced + slope * amount < 0)
        gain -= min(reduced + slope * amount, 0.0)
    return index(kept), gain


@inlined
def _squared(x: float, y: float, z: float) -> float:
    return x * x + y * y + z * z


@inner
def _gather(map_: Map, sites: Ints, gathered: Gathered) -> int:
    """Copy the customers whose radius reaches the box around these sites, and count them."""
    places, customers, blocks = map_.sites, map_.customers, map_.blocks
    low_x = low_y = low_z = np.inf
    high_x = high_y = high_z = -np.inf
    for i in sites:
        low_x, high_x = min(low_x, places[X, i]), max(high_x, places[X, i])
        low_y, high_y = min(low_y, places[Y, i]), max(high_y, places[Y, i])
        low_z, high_z = min(low_z, places[Z, i]), max(high_z, places[Z, i])
    count = 0
    for b in range(blocks.shape[1]):
        x = max(blocks[X, b] - high_x, low_x - blocks[HIGH_X, b], 0.0)
        y = max(blocks[Y, b] - high_y, low_y - blocks[HIGH_Y, b], 0.0)
        z = max(blocks[Z, b] - high_z, low_z - blocks[HIGH_Z, b], 0.0)
        if _squared(x, y, z) > blocks[MOST_RADIUS, b] * blocks[MOST_RADIUS, b]:
            continue
        for c in range(b * BLOCK_CUSTOMERS, min((b + 1) * BLOCK_CUSTOMERS, len(map_.numbers))):
            x = max(customers[X, c] - high_x, low_x - customers[X, c], 0.0)
            y = max(customers[Y, c] - high_y, low_y - customers[Y, c], 0.0)
            z = max(customers[Z, c] - high_z, low_z - customers[Z, c], 0.0)
            if _squared(x, y, z) <= customers[RADIUS, c] * customers[RADIUS, c]:
                for row in range(RADIUS):
                    gathered.table[row, count] = customers[row, c]
                gathered.numbers[count] = map_.numbers[c]
                count += 1
    return count


@inner
def _note_costs(map_: Map, i: int, table: Floats, count: int) -> None:
    """Write λ(a + s) at site i for each of the gathered customers.

    No cost is above the instance's own. In a plane, a distance is worked out as the instance does
    it, to the last bit, so that it is rounded the same way. On the globe it is a little short.
    """
    east, north, up, distance = table[X], table[Y], table[Z], table[_COST]
    x, y, z = map_.sites[X, i], map_.sites[Y, i], map_.sites[Z, i]
    for p in range(count):
        distance[p] = np.sqrt(_squared(x - east[p], y - north[p], z - up[p]))
    if map_.globe:
        for p in range(count):
            distance[p] = 2 * map_.globe * math.asin(min(distance[p] * (0.5 - 1e-14), 1.0))
    if map_.rounding == UP:
        for p in range(count):
            distance[p] = np.ceil(distance[p])
    elif map_.rounding != EXACT:
        half = 0.5 if map_.rounding == NEAREST else 0.0
        for p in range(count):
            distance[p] = np.floor(distance[p] + half)
    trip, demand, service = table[TRIP], table[DEMAND], map_.sites[SERVICE, i]
    for p in range(count):
        distance[p] = (trip[p] * distance[p] + service * demand[p]) * (1 - 1e-15)
