"""Sites' sizes under shared limits, whose multipliers are the *prices* of what the sizes use.

The prices follow the customers' multipliers in the same arrays, and are clipped to their range when
read. A positive price is for the most use that a node allows, and a negative one for the least.
`Model` defines options and tallies. The proofs are statements 57 to 59 of docs/bounds-shared.md.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, kernel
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
    RANK,
    SIZE,
    STEPS,
    UNDECIDED,
    UPPER,
    USE,
    USE_SLOPE,
    Model,
    Node,
    Work,
)
from ssd_models.problem.values import Floats, Ints


@inner
def enter_sizes(model: Model, node: Node, work: Work) -> None:
    """Reset the averages, and give each price only the signs for which the node limits the use."""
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
def _use_at_ends(
    model: Model, option: int, r: int, least: int, width: float
) -> tuple[float, float]:
    """What an option takes of limit r at both ends of its cell, with no size below the `least`."""
    at_left = model.options[option, USE + r]
    at_right = at_left + model.options[option, USE_SLOPE + r] * width
    if least > model.options[option, FIRST_SIZE] and 2 * model.use[least, r] > at_left + at_right:
        return model.use[least, r], model.use[least, r]
    return at_left, at_right


@inlined
def _cheapest(
    model: Model, c: int, least: int, most: int, prices: Floats, rank_price: Floats
) -> tuple[float, float, int, int]:
    """The least priced costs at both ends of cell c, and the options that have them.

    Only the sizes from `least` to `most` are allowed.
    """
    options = model.options
    width = model.cells[c, RIGHT] - model.cells[c, LEFT]
    least_left = least_right = np.inf
    best_left = best_right = index(-1)
    for option in range(model.option_start[c], model.option_start[c + 1]):
        if options[option, FIRST_SIZE] > most or options[option, LAST_SIZE] < least:
            continue
        at_left = options[option, VALUE] + rank_price[index(options[option, RANK])]
        at_right = at_left + options[option, SLOPE] * width
        for r in range(model.first_tally):
            if prices[r]:
                use_left, use_right = _use_at_ends(model, option, r, least, width)
                at_left += prices[r] * use_left
                at_right += prices[r] * use_right
        if at_left < least_left:
            least_left, best_left = at_left, option
        if at_right < least_right:
            least_right, best_right = at_right, option
    return least_left, least_right, best_left, best_right


@kernel
def price_all_cells(
    model: Model, sizes: Ints, prices: Floats, rank_price: Floats, costs: Floats, best: Ints
) -> None:
    """Fill in the least `costs` at both ends of each cell, and the `best` options there."""
    for i in range(len(model.cell_start) - 1):
        for c in range(model.cell_start[i], model.cell_start[i + 1]):
            found = _cheapest(model, c, sizes[LOWER, i], sizes[UPPER, i], prices, rank_price)
            costs[c, LEFT], costs[c, RIGHT], best[c, LEFT], best[c, RIGHT] = found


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
    """Redraw site i's cells at the prices in `u`, each as the chord of its cheapest options."""
    cells, prices = work.cells, work.cell_prices[i]
    changed = False
    for r in range(len(prices)):
        price = price_in_range(work, u, len(model.demand) + r)
        if price != prices[r]:
            prices[r] = price
            changed = True
    for rank in range(1, len(work.rank_price)):
        work.rank_price[rank] = work.rank_price[rank - 1] + prices[model.first_tally + rank - 1]
    if not changed:
        return
    # The least of several lines is concave, so its chord is below it.
    least, most = node.sizes[LOWER, i], node.sizes[UPPER, i]
    for at in range(work.cell_start[i] + 1, work.cell_start[i + 1]):
        c = work.origin[at]
        left, right = model.cells[c, LEFT], model.cells[c, RIGHT]
        at_left, at_right, _, _ = _cheapest(model, c, least, most, prices, work.rank_price)
        cells[at, SLOPE] = (at_right - at_left) / (right - left) if right > left else 0.0
        cells[at, VALUE] = at_left + cells[at, SLOPE] * (cells[at, LEFT] - left)
        work.knapsack.counters[EFFORT] += 2 * (model.option_start[c + 1] - model.option_start[c])


@inner
def price_of_limits(model: Model, node: Node, work: Work, u: Floats) -> tuple[float, float]:
    """Σ price · limit, which comes off the bound, and its magnitude for the rounding allowance."""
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
    cells, options, used = work.cells, model.options, work.used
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
        left, width = model.cells[c, LEFT], model.cells[c, RIGHT] - model.cells[c, LEFT]
        load = min(max(work.load[i], cells[at, LEFT]), cells[at, RIGHT])
        least, most = node.sizes[LOWER, i], node.sizes[UPPER, i]

        # The cell's line is a chord, so it mixes the options that are best at its two ends.
        share = (load - left) / width if width > 0 else 0.0
        _, _, small, large = _cheapest(model, c, least, most, work.cell_prices[i], work.rank_price)
        for r in range(model.first_tally):
            used[r] += (1 - share) * _use_at_ends(model, small, r, least, width)[0]
            used[r] += share * _use_at_ends(model, large, r, least, width)[1]
        for rank in range(index(options[small, RANK])):
            used[model.first_tally + rank] += 1 - share
        for rank in range(index(options[large, RANK])):
            used[model.first_tally + rank] += share

        # Round that mix to one size, and note its cost without the prices.
        option = large if share > 0.5 else small
        size = index(options[option, FIRST_SIZE] + share * options[option, STEPS] + 0.5)
        size = max(min(size, index(options[option, LAST_SIZE]), most), least)
        work.sized[SIZE, i] = size
        work.sized[CHARGED, i] = cost_in_cell(cells, at, load)
        for r in range(len(used)):
            work.sized[CHARGED, i] -= work.cell_prices[i, r] * model.use[size, r]
    # A price's subgradient is the use, less the end of the allowed range that the price is for.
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
def pass_on_prices(model: Model, work: Work, before: Floats) -> None:
    """Add the prices' step from `before` to the customers' trial multipliers, by their demand.

    The bound is a narrow ridge that way, which steps on the prices alone would keep falling off.
    """
    multipliers, trial = work.multipliers, work.multipliers.trial
    customers = len(model.demand)
    rate = 0.0
    for r in range(len(model.limit)):
        n = customers + r
        step = price_in_range(work, trial, n) - price_in_range(work, before, n)
        rate += step * model.per_demand[r]
    for j in range(customers):
        if work.settled[j] == UNDECIDED:
            # The core's limits on the multipliers and on the rates move along too.
            moved = rate * model.demand[j]
            multipliers.high[j] = min(multipliers.high[j] + max(moved, 0.0), work.outside[j])
            trial[j] = min(trial[j] + moved, max(trial[j], multipliers.high[j]))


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
