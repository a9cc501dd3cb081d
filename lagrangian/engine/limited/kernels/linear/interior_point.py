"""A primal-dual interior-point method for a node's `Program` (Wright, 1997).

Each item has two primal variables: y is how far it is taken, and z how much further it could be.
Each row has two as well: y is its shortfall, and z its excess. Their duals are a and b, so that the
products y·a and z·b go to zero. A step of each is dy, dz, da or db.

`program.py` defines columns, items and rows. Items and customers are eliminated from each Newton
system. That leaves two unknowns for each column, its price and opening, and one for each region.

A textbook step ends where the first variable reaches zero, and here a few of many thousands always
do so early. This one goes on, and holds those few back, which takes a quarter as many steps. It
has no proof of convergence and needs none, since it only proposes multipliers.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import (
    index,
    inlined,
    inner,
    kernel,
    merged,
    unsigned,
)
from lagrangian.engine.common.kernels.vectors import dot
from lagrangian.engine.limited.kernels.linear.program import (
    FIXED,
    HIGH,
    LEAST,
    LOW,
    MULTIPLIER,
    OPENING,
    PRICE,
    TOTAL,
    Program,
)
from lagrangian.engine.limited.kernels.linear.skyline import Skyline, factor, substitute
from ssd_models.problem.values import Floats, Ints

# The entries of `Iterate.state`.
GAP = 0  # the sum of the complementary products
BARRIER = 1  # what a step aims to make each of those
RESIDUAL = 2  # the share by which the rows are off
BOUND = 3  # the program's own Lagrangian bound
LENGTH = 4  # the length of the last step
STEPS = 5

_CROSSING = 0.02  # a step may take this share of the variables past zero
_KEPT = 0.1  # each of those is held back at this share of its value
_SHORTENING = 0.7  # while more would cross zero, the step is shortened by this factor
_SHORTEST = 0.01
# A step aims at a share of the mean product, which is less after a long step.
_LEAST_CENTRING = 0.2
_MOST_CENTRING = 0.7
_LARGE_RESIDUAL = 0.05  # that share is also at least the residual over this
_MOST_RISE = 2.0  # holding back raises the mean, so it is capped at this times the last aim
_LEAST_AIM = 0.3  # aiming below this share of the wanted gap would only lose the centre
_SMALL_RESIDUAL = 0.003  # the method ends only once the residual is below this
_SMALL_MOVE = 0.2  # and the last step has moved the bound by less than this share of the gap


class Iterate(NamedTuple):
    """The variables of the method. Those of the items come first, and then those of the rows."""

    state: Floats
    y: Floats
    z: Floats
    a: Floats
    b: Floats
    dy: Floats
    dz: Floats
    da: Floats
    db: Floats

    # What eliminating an item leaves.
    by_cost: Floats  # how much more of it is taken as its reduced cost falls
    by_opening: Floats  # and as its column opens further
    curvature: Floats  # what it adds to the curvature in its column's opening

    row_inverse: Floats  # 1 over each row's diagonal entry
    row_step: Floats  # the step of each row's multiplier
    column_step: Floats  # the steps of each column's price and opening, then of the regions
    matrix: Skyline


def iterate_for(program: Program, matrix: Skyline) -> Iterate:
    items, rows = len(program.row), program.rows.shape[1]
    y, z, a, b, dy, dz, da, db = np.empty((8, items + rows))
    by_cost, by_opening, curvature = np.empty((3, items))
    return Iterate(
        *(np.zeros(6), y, z, a, b, dy, dz, da, db, by_cost, by_opening, curvature),
        row_inverse=np.empty(rows),
        row_step=np.empty(rows),
        column_step=np.empty(len(matrix.first)),
        matrix=matrix,
    )


@inlined
def _items(start: Ints, k: int) -> range:
    """The indices of column k's items. Being unsigned, they skip the test for a negative index."""
    return range(unsigned(start[k]), unsigned(start[k + 1]))


@kernel
def centre(program: Program, at: Iterate, barrier: float) -> None:
    """Keep the openings and multipliers, and make every complementary product `barrier`."""
    rows, a, b = program.rows, at.a, at.b
    for k in range(len(program.site)):
        least = barrier / program.columns[OPENING, k]
        price = program.columns[PRICE, k]
        for p in _items(program.start, k):
            # a − b is the reduced cost, and y + z is the opening.
            reduced = program.cost[p] + price * program.weight[p] - rows[MULTIPLIER, program.row[p]]
            root = np.sqrt(reduced * reduced / 4 + least * least)
            smaller = least + least * least / (root + abs(reduced) / 2)
            a[p] = smaller + max(reduced, 0.0)
            b[p] = smaller - min(reduced, 0.0)
    items = len(program.row)
    for r in range(rows.shape[1]):
        a[items + r] = rows[HIGH, r] - rows[MULTIPLIER, r]
        b[items + r] = rows[MULTIPLIER, r] - rows[LOW, r]
    for n in range(len(a)):
        at.y[n] = barrier / a[n]
        at.z[n] = barrier / b[n]
    at.state[GAP] = barrier * 2 * len(a)
    at.state[BARRIER] = barrier
    at.state[RESIDUAL] = 1.0
    _residuals(program, at)


@kernel
def assemble(program: Program, at: Iterate) -> None:
    """Form the reduced Newton system, and factor it."""
    y, z, a, b = at.y, at.z, at.a, at.b
    items, spare_row = len(program.row), len(program.member_start) - 1
    for n in range(items):  # eliminate the items, and then invert the rows' diagonal
        scale = 1 / (a[n] * z[n] + b[n] * y[n])
        at.by_cost[n] = y[n] * z[n] * scale
        at.by_opening[n] = b[n] * y[n] * scale
        at.curvature[n] = a[n] * b[n] * scale
    inverse = at.row_inverse
    for r in range(len(inverse)):
        inverse[r] = y[items + r] / a[items + r] + z[items + r] / b[items + r]
    for n in range(items):
        inverse[program.row[n]] += at.by_cost[n]
    for r in range(len(inverse)):
        inverse[r] = 1 / inverse[r] if r != spare_row else 0.0

    # Column k has the rows 2k and 2k + 1 of the matrix, for its price and its opening.
    origin, entries = at.matrix.origin, at.matrix.entries
    for n in range(len(entries)):
        entries[n] = 0.0
    size = 2 * len(program.site)
    for k in range(len(program.site)):
        of_price = of_opening = 0.0
        mixed = program.columns[LEAST, k]
        for p in _items(program.start, k):
            load = at.by_cost[p] * program.weight[p]
            of_row = inverse[program.row[p]]
            of_price += load * (program.weight[p] * (1 + 1e-12) - load * of_row)
            mixed -= at.by_opening[p] * (program.weight[p] - load * of_row)
            of_opening -= at.curvature[p] + at.by_opening[p] * at.by_opening[p] * of_row
        upper, lower = origin[2 * k], origin[2 * k + 1]
        entries[upper + 2 * k] = of_price
        entries[lower + 2 * k] = mixed
        entries[lower + 2 * k + 1] = of_opening
        i = program.site[k]
        other = k
        while other >= 0 and program.site[other] == i:  # the site's row ties its columns together
            entries[lower + 2 * other + 1] -= inverse[spare_row + 1 + i]
            other -= 1
        for g in range(len(program.regions)):
            entries[origin[size + g] + 2 * k + 1] = program.regions[g, i]
    first_region = len(inverse) - len(program.regions)
    for g in range(len(program.regions)):
        entries[origin[size + g] + size + g] = 1 / inverse[first_region + g]
    _eliminate_customers(program, at)
    factor(at.matrix)


@merged
def _eliminate_customers(program: Program, at: Iterate) -> None:
    """Subtract from the matrix each customer's coupling of its columns. Overwrites dy and dz."""
    origin, entries = at.matrix.origin, at.matrix.entries
    by_price, by_opening = at.dy, at.dz
    one = unsigned(1)
    for j in range(len(program.member_start) - 1):
        start = program.member_start[j]
        items = program.member[start : program.member_start[j + 1]]
        column = program.member_column[start:]
        for n in range(unsigned(len(items))):
            by_price[n] = -at.by_cost[items[n]] * program.weight[items[n]]
            by_opening[n] = at.by_opening[items[n]]
            of_upper = by_price[n] * at.row_inverse[j]
            of_lower = by_opening[n] * at.row_inverse[j]
            row = unsigned(column[n]) << one
            upper, lower = unsigned(origin[row]), unsigned(origin[row + one])
            for m in range(n):
                c = unsigned(column[m]) << one
                price, opening = by_price[m], by_opening[m]
                entries[upper + c] -= of_upper * price
                entries[upper + c + one] -= of_upper * opening
                entries[lower + c] -= of_lower * price
                entries[lower + c + one] -= of_lower * opening


@kernel
def newton_step(program: Program, at: Iterate, gap: float) -> bool:
    """Step with the matrix last assembled. Returns True within `gap`, or if the numbers fail."""
    state = at.state
    products = 2 * len(at.y)
    shortfall = 1 - state[LENGTH]
    centring = max(max(_LEAST_CENTRING, shortfall * shortfall), state[RESIDUAL] / _LARGE_RESIDUAL)
    mean = min(state[GAP] / products, _MOST_RISE * state[BARRIER])
    state[BARRIER] = max(min(centring, _MOST_CENTRING) * mean, _LEAST_AIM * gap / products)

    _right_hand_side(program, at)
    substitute(at.matrix, at.column_step)
    _recover_step(program, at)
    primal_length = _step_length(at.y, at.dy, at.z, at.dz)
    dual_length = _step_length(at.a, at.da, at.b, at.db)
    before = state[BOUND]
    state[BOUND] = _move(program, at, primal_length, dual_length)

    state[LENGTH] = min(primal_length, dual_length)
    state[GAP] = dot(at.y, at.a) + dot(at.z, at.b)
    state[RESIDUAL] = _residuals(program, at)
    state[STEPS] += 1
    if not state[GAP] < np.inf:
        return True
    settled = abs(state[BOUND] - before) < _SMALL_MOVE * gap
    return state[GAP] <= gap and state[RESIDUAL] < _SMALL_RESIDUAL and settled


@merged
def _right_hand_side(program: Program, at: Iterate) -> None:
    """Set up the step that removes the residuals in `row_step` and makes products the barrier."""
    y, z, a, b, da, db = at.y, at.z, at.a, at.b, at.da, at.db
    barrier, step = at.state[BARRIER], at.row_step
    items, first_site = len(program.row), len(program.member_start)
    first_region = len(step) - len(program.regions)
    for n in range(items):  # what the barrier asks of an item waits in the arrays of its step
        db[n] = barrier / z[n] - b[n]
        da[n] = barrier / y[n] - a[n] - db[n]
    for n in range(items):
        step[program.row[n]] -= at.by_cost[n] * da[n]
    for r in range(len(step)):
        n = items + r
        step[r] += y[n] - barrier / a[n] - z[n] + barrier / b[n]
        if r < first_region:
            step[r] *= at.row_inverse[r]
        else:
            at.column_step[2 * len(program.site) + r - first_region] = step[r]
    for k in range(len(program.site)):
        site_row = first_site + program.site[k]
        load = -program.columns[LEAST, k] * program.columns[OPENING, k]
        value = _empty_value(program, k) - program.rows[MULTIPLIER, site_row] - step[site_row]
        for p in _items(program.start, k):
            fall = da[p] + step[program.row[p]]
            load += program.weight[p] * (y[p] + at.by_cost[p] * fall)
            value -= b[p] + db[p] + at.by_opening[p] * fall
        at.column_step[2 * k] = load
        at.column_step[2 * k + 1] = value


@merged
def _recover_step(program: Program, at: Iterate) -> None:
    """Back-substitute the step of the columns and regions, to get the step of rows and items."""
    dy, dz, da, db = at.dy, at.dz, at.da, at.db
    step, inverse, row, weight = at.row_step, at.row_inverse, program.row, program.weight
    for k in range(len(program.site)):
        price, opening = at.column_step[2 * k], at.column_step[2 * k + 1]
        site_row = len(program.member_start) + program.site[k]
        step[site_row] -= opening * inverse[site_row]
        for p in _items(program.start, k):
            more = at.by_opening[p] * opening - at.by_cost[p] * weight[p] * price
            step[row[p]] -= more * inverse[row[p]]
    for g in range(len(program.regions)):
        step[len(step) - len(program.regions) + g] = at.column_step[2 * len(program.site) + g]
    for k in range(len(program.site)):
        price, opening = at.column_step[2 * k], at.column_step[2 * k + 1]
        for p in _items(program.start, k):
            gain = step[row[p]] - weight[p] * price
            fall = gain + da[p]
            dy[p] = at.by_cost[p] * fall + at.by_opening[p] * opening
            dz[p] = opening - dy[p]
            db[p] = db[p] + at.by_opening[p] * fall - at.curvature[p] * opening
            da[p] = db[p] - gain
    barrier = at.state[BARRIER]
    for r in range(len(step)):
        n = len(row) + r
        da[n] = -step[r]
        db[n] = step[r]
        dy[n] = (barrier + at.y[n] * step[r]) / at.a[n] - at.y[n]
        dz[n] = (barrier - at.z[n] * step[r]) / at.b[n] - at.z[n]


@inner
def _empty_value(program: Program, k: int) -> float:
    """What a column costs with no item, at its price and the multipliers of the regions."""
    first_region = program.rows.shape[1] - len(program.regions)
    value = program.columns[FIXED, k] - program.columns[PRICE, k] * program.columns[LEAST, k]
    for g in range(len(program.regions)):
        value -= program.regions[g, program.site[k]] * program.rows[MULTIPLIER, first_region + g]
    return value


@inner
def _residuals(program: Program, at: Iterate) -> float:
    """Put what each row lacks into `row_step`. Returns about what share of all openings that is."""
    lacks = at.row_step
    items, first_site = len(program.row), len(program.member_start)
    first_region = len(lacks) - len(program.regions)
    for r in range(len(lacks)):
        lacks[r] = program.rows[TOTAL, r] - at.y[items + r] + at.z[items + r]
    for p in range(items):
        lacks[program.row[p]] -= at.y[p]
    lacks[first_site - 1] = 0.0  # the spare row
    opened = 1.0
    for k in range(len(program.site)):
        i, opening = program.site[k], program.columns[OPENING, k]
        opened += opening
        lacks[first_site + i] -= opening
        for g in range(len(program.regions)):
            lacks[first_region + g] -= program.regions[g, i] * opening
    total = 0.0
    for r in range(len(lacks)):
        total += abs(lacks[r]) / (first_site if r < first_site else opened)
    return total


@inner
def _step_length(first: Floats, first_step: Floats, second: Floats, second_step: Floats) -> float:
    """About the longest step, up to 1, that keeps nearly all of these variables positive."""
    length = 1.0
    while length > _SHORTEST:
        crossing = 0
        for n in range(len(first)):
            crossing += index(first[n] + length * first_step[n] < 0)
            crossing += index(second[n] + length * second_step[n] < 0)
        if crossing <= _CROSSING * 2 * len(first):
            break
        length *= _SHORTENING
    return length


@inlined
def _held_back(value: float, step: float) -> float:
    return max(value + step, _KEPT * value)


@merged
def _move(program: Program, at: Iterate, primal_length: float, dual_length: float) -> float:
    """Step, but leave each variable a share of itself. Returns the Lagrangian bound there."""
    y, z, a, b = at.y, at.z, at.a, at.b
    columns, rows = program.columns, program.rows
    first_site = len(program.member_start)
    first_region = len(at.row_step) - len(program.regions)
    bound = 0.0
    for r in range(len(at.row_step)):
        n = len(program.row) + r
        step = min(max(dual_length * at.row_step[r], (_KEPT - 1) * b[n]), (1 - _KEPT) * a[n])
        rows[MULTIPLIER, r] += step
        a[n] -= step
        b[n] += step
        y[n] = _held_back(y[n], primal_length * at.dy[n])
        z[n] = _held_back(z[n], primal_length * at.dz[n])
        if not first_site <= r < first_region:
            bound += rows[TOTAL, r] * rows[MULTIPLIER, r]

    site_value = np.inf
    for k in range(len(program.site)):
        price = columns[PRICE, k] + dual_length * at.column_step[2 * k]
        opening = _held_back(columns[OPENING, k], primal_length * at.column_step[2 * k + 1])
        columns[PRICE, k] = price
        columns[OPENING, k] = opening
        value = _empty_value(program, k)
        for p in _items(program.start, k):
            # Holding back must keep y + z at the opening, and a − b at the reduced cost.
            taken = _held_back(y[p], primal_length * at.dy[p])
            left = _held_back(z[p], primal_length * at.dz[p])
            scale = opening / (taken + left)
            y[p] = taken * scale
            z[p] = left * scale
            reduced = program.cost[p] + price * program.weight[p] - rows[MULTIPLIER, program.row[p]]
            smaller = min(a[p] + dual_length * at.da[p], b[p] + dual_length * at.db[p])
            b[p] = max(max(smaller - min(reduced, 0.0), _KEPT * b[p]), _KEPT * a[p] - reduced)
            a[p] = max(b[p] + reduced, _KEPT * a[p])
            value += min(reduced, 0.0)
        site_value = min(site_value, value)
        i = program.site[k]
        if k + 1 == len(program.site) or program.site[k + 1] != i:
            bound += min(site_value, rows[HIGH, first_site + i])
            site_value = np.inf
    return bound
