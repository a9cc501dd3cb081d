"""Sites' sizes under shared limits, whose multipliers are the *prices* of what the sizes use.

The prices follow the customers' multipliers in the same arrays. One beyond its range counts as on
it. A price above zero is for the most that a node allows, and one below zero for the least.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner
from lagrangian.engine.limited.kernels.dual.knapsack import (
    EFFORT,
    LEFT,
    RIGHT,
    SLOPE,
    VALUE,
    cost_in_cell,
)
from lagrangian.engine.limited.kernels.dual.model import (
    CHARGED,
    FIRST_SIZE,
    LAST_SIZE,
    LOWER,
    MEAN_SIZE,
    MEAN_SQUARE,
    SIZE,
    UNDECIDED,
    UPPER,
    Model,
    Node,
    Work,
)
from ssd_models.problem.values import Floats


@inner
def enter_sizes(model: Model, node: Node, work: Work) -> None:
    """A limit has a price only on a side on which the node restricts it."""
    multipliers = work.multipliers
    for r in range(len(model.limit)):
        n = len(model.demand) + r
        if model.held_price[r]:
            multipliers.low[n] = multipliers.high[n] = model.held_price[r]
        else:
            multipliers.low[n] = -np.inf if node.uses[LOWER, r] > 0 else 0.0
            multipliers.high[n] = np.inf if node.uses[UPPER, r] < np.inf else 0.0
        work.best[n] = multipliers.u[n] = price_in_range(work, multipliers.u, n)
        work.mean_use[r] = 0.0
    for i in range(work.sized.shape[1]):
        work.sized[MEAN_SIZE, i] = work.sized[MEAN_SQUARE, i] = 0.0


@inner
def price_in_range(work: Work, u: Floats, n: int) -> float:
    return min(max(u[n], work.multipliers.low[n]), work.multipliers.high[n])


@inlined
def _cheapest(
    model: Model, node: Node, work: Work, i: int, c: int, load: float
) -> tuple[float, int]:
    """The least priced cost of a load in the model's cell c, and the size that has it."""
    options = model.options
    run = load - model.cells[c, LEFT]
    least = np.inf
    best = index(-1)
    for option in range(model.option_start[c], model.option_start[c + 1]):
        size = max(index(options[option, FIRST_SIZE]), node.sizes[LOWER, i])
        if size <= min(index(options[option, LAST_SIZE]), node.sizes[UPPER, i]):
            cost = options[option, VALUE] + options[option, SLOPE] * run + work.size_price[size]
            if cost < least:
                least, best = cost, size
    return least, best


@inner
def has_size(model: Model, node: Node, i: int, c: int) -> bool:
    """Whether a size that the node leaves site i suits some load in the model's cell c."""
    for option in range(model.option_start[c], model.option_start[c + 1]):
        first, last = model.options[option, FIRST_SIZE], model.options[option, LAST_SIZE]
        if first <= node.sizes[UPPER, i] and last >= node.sizes[LOWER, i]:
            return True
    return False


@inner
def price_cells(model: Model, node: Node, work: Work, u: Floats, i: int) -> None:
    """Give site i its lines at these prices. The least of several lines is above its chord."""
    cells, prices = work.cells, work.cell_prices[i]
    changed = False
    for r in range(len(prices)):
        price = price_in_range(work, u, len(model.demand) + r)
        if price != prices[r]:
            prices[r] = price
            changed = True
    if not changed:
        return
    for size in range(node.sizes[LOWER, i], node.sizes[UPPER, i] + 1):
        work.size_price[size] = 0.0
        for r in range(len(prices)):
            work.size_price[size] += prices[r] * model.use[size, r]
    for at in range(work.cell_start[i] + 1, work.cell_start[i + 1]):
        c = work.origin[at]
        left, right = cells[at, LEFT], cells[at, RIGHT]
        at_left = _cheapest(model, node, work, i, c, left)[0]
        at_right = _cheapest(model, node, work, i, c, right)[0]
        cells[at, VALUE] = at_left
        cells[at, SLOPE] = (at_right - at_left) / (right - left) if right > left else 0.0
        work.knapsack.counters[EFFORT] += 4 * (model.option_start[c + 1] - model.option_start[c])


@inner
def price_of_limits(model: Model, node: Node, work: Work, u: Floats) -> tuple[float, float]:
    """What comes off the bound for the limits, and a size for the rounding of all the prices."""
    total = size = 0.0
    for r in range(len(model.limit)):
        price = price_in_range(work, u, len(model.demand) + r)
        if price != 0:
            total += price * node.uses[UPPER if price > 0 else LOWER, r]
            size += abs(price) * model.limit[r]
    return total, size


@inner
def note_sizes(model: Model, node: Node, work: Work, u: Floats) -> None:
    """Find the size of each chosen site, what they all use, and the subgradient of the prices."""
    cells, used = work.cells, work.used
    for r in range(len(used)):
        used[r] = 0.0
    for i in range(len(node.status)):
        at = work.cell_start[i] + 1
        last = work.cell_start[i + 1] - 1
        if not work.chosen[i] or at > last:
            continue
        while at < last and cells[at, RIGHT] < work.load[i]:
            at += 1
        c = work.origin[at]
        left, right = cells[at, LEFT], cells[at, RIGHT]
        load = min(max(work.load[i], left), right)
        size = _cheapest(model, node, work, i, c, load)[1]
        work.sized[SIZE, i] = size
        work.sized[CHARGED, i] = cost_in_cell(cells, at, load) - work.size_price[size]
        # The cell's line is a chord, so it mixes the sizes that are best at its two ends.
        share = (load - left) / (right - left) if right > left else 0.0
        small = _cheapest(model, node, work, i, c, left)[1]
        large = _cheapest(model, node, work, i, c, right)[1]
        for r in range(len(used)):
            used[r] += (1 - share) * model.use[small, r] + share * model.use[large, r]
    for r in range(len(used)):
        n = len(model.demand) + r
        price = price_in_range(work, u, n)
        if price != 0:
            aim = node.uses[UPPER if price > 0 else LOWER, r]
        else:
            aim = min(max(used[r], node.uses[LOWER, r]), node.uses[UPPER, r])
        work.multipliers.subgradient[n] = used[r] - aim


@inner
def average_sizes(work: Work, share: float) -> None:
    """Take the sizes into the running averages, in which a closed site counts as zero."""
    sized = work.sized
    for i in range(len(work.chosen)):
        size = sized[SIZE, i] if work.chosen[i] else 0.0
        sized[MEAN_SIZE, i] += share * (size - sized[MEAN_SIZE, i])
        sized[MEAN_SQUARE, i] += share * (size * size - sized[MEAN_SQUARE, i])
    for r in range(len(work.used)):
        work.mean_use[r] += share * (work.used[r] - work.mean_use[r])


@inner
def pass_on_prices(model: Model, work: Work) -> None:
    """Customers pay for a step of the prices, each for its share of the limits by demand.

    The bound is a narrow ridge that way, which steps on the prices alone would keep falling off.
    """
    multipliers, trial = work.multipliers, work.multipliers.trial
    customers = len(model.demand)
    rate = 0.0
    for r in range(len(model.limit)):
        rate += (trial[customers + r] - multipliers.u[customers + r]) * model.per_demand[r]
    for j in range(customers):
        moved = trial[j] + rate * model.demand[j]
        trial[j] = min(max(moved, multipliers.low[j]), multipliers.high[j])


@inner
def slope_along_ridge(model: Model, work: Work) -> None:
    """Turn the prices' subgradient into that of the steps which `pass_on_prices` takes."""
    multipliers, subgradient = work.multipliers, work.multipliers.subgradient
    customers = len(model.demand)
    unserved = 0.0
    for j in range(customers):
        goes_outside = subgradient[j] > 0 and multipliers.trial[j] >= multipliers.high[j]
        if work.settled[j] == UNDECIDED and not goes_outside:
            unserved += subgradient[j] * model.demand[j]
    for r in range(len(model.limit)):
        subgradient[customers + r] += unserved * model.per_demand[r]


@inner
def lead_prices_back(model: Model, work: Work) -> None:
    """The r-algorithm knows no ranges, so beyond its range a price gets a slope that leads back."""
    multipliers, subgradient = work.multipliers, work.multipliers.subgradient
    for n in range(len(model.demand), len(subgradient)):
        least_slope = 1 / np.sqrt(multipliers.weight[n])
        if multipliers.trial[n] < multipliers.low[n]:
            subgradient[n] = max(subgradient[n], least_slope)
        elif multipliers.trial[n] > multipliers.high[n]:
            subgradient[n] = min(subgradient[n], -least_slope)
