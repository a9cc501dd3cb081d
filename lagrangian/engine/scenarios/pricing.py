"""Kernels for the Lagrangian bound, with a multiplier for each scenario and customer.

Once a site's option is fixed, each scenario is a continuous knapsack of its own.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import inlined, inner, kernel, unsigned
from lagrangian.engine.common.kernels.volume import BOUND, TARGET, Multipliers, steer, step
from ssd_models.problem.scenarios.options import Options
from ssd_models.problem.values import Flags, Floats, Ints

# A step aims at a known cost, but at least and at most these shares above the bound.
LEAST_AIM, MOST_AIM = 2e-4, 0.05
# No one trial replaces more than this share of the average solution.
MOST_SHARE = 0.2
# The ascent looks at a *core* of a site's best customers, with so many times its largest load.
CORE_LOAD = 1.4
# The ratio of a customer who has no demand.
WEIGHTLESS = 1e200


class Relaxation(NamedTuple):
    """A part of the designs. Arrays go by scenario, site and customer.

    Attributes:
        trip: The cost of access and serving. The last site stands for being left out.
        captive: The site that has to serve the customer if it is open, or −1.
        fills: The sites with a `min_load`, which may take customers at a loss.
        counts: The fewest and the most sites that may open.
        most_load: That of each site's largest option.
        reach: A customer is outside a core if it would lose this much on each unit of its demand.
    """

    weight: Floats
    demand: Floats
    trip: Floats
    allowed: Flags
    captive: Ints
    fills: Flags
    must_open: Flags
    counts: Ints
    most_load: Floats
    reach: float


class Knapsacks(NamedTuple):
    """Those of one site. In each scenario, its `length` items are sorted by `ratio`.

    Attributes:
        ratio: An item's reduced cost over its demand.
        load: That of the captive customers and of the items before each, and `cost` their cost.
        best_load: The load that is best for the option at hand.
        order: Room for sorting.
    """

    best_load: Floats
    order: Ints
    length: Ints
    ratio: Floats
    load: Floats
    cost: Floats


class Solution(NamedTuple):
    """The relaxation's solution at some multipliers.

    Attributes:
        option_value: The value of each option that was priced, and `value` the least of each site.
        items: By site and scenario, the `sure` captives and then a core of this `size`. The first
            `taken` are served, and that has a fraction for the last.
    """

    option_value: Floats
    value: Floats
    option: Ints
    is_open: Flags
    items: Ints
    sure: Ints
    size: Ints
    taken: Floats
    sacks: Knapsacks


def new_solution(options: int, scenarios: int, sites: int, customers: int) -> Solution:
    sacks = Knapsacks(
        np.zeros(scenarios),
        np.zeros(max(customers, sites), dtype=np.int64),
        np.zeros(scenarios, dtype=np.int64),
        np.zeros((scenarios, max(customers, sites))),
        np.zeros((scenarios, customers + 1)),
        np.zeros((scenarios, customers + 1)),
    )
    return Solution(
        np.zeros(options),
        np.zeros(sites),
        np.zeros(sites, dtype=np.int64),
        np.zeros(sites, dtype=bool),
        np.zeros((sites, scenarios, customers), dtype=np.int64),
        np.zeros((sites, scenarios), dtype=np.int64),
        np.zeros((sites, scenarios), dtype=np.int64),
        np.zeros((sites, scenarios)),
        sacks,
    )


@inlined
def first_above(values: Floats, low: int, high: int, x: float) -> int:
    """The first position from `low` whose value is at least x, or else the one before `high`."""
    high -= 1
    while low < high:
        middle = (low + high) // 2
        if values[middle] >= x:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def _insertion_sort(keys: Floats, items: Ints, count: int, gap: int) -> None:
    """Of the first so many, sorts those that are a `gap` apart by their keys."""
    for n in range(gap, count):
        key = keys[unsigned(n)]
        item = items[unsigned(n)]
        place = n
        while place >= gap and keys[unsigned(place - gap)] > key:
            keys[unsigned(place)] = keys[unsigned(place - gap)]
            items[unsigned(place)] = items[unsigned(place - gap)]
            place -= gap
        keys[unsigned(place)] = key
        items[unsigned(place)] = item


@inner
def _sort(keys: Floats, items: Ints, count: int) -> None:
    """Shell's sort."""
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap > 0:
        _insertion_sort(keys, items, count, gap)
        gap //= 3


@inlined
def _ratio(reduced: float, demand: float) -> float:
    if demand > 0:
        return reduced / demand
    return -WEIGHTLESS if reduced < 0 else WEIGHTLESS


@inner
def _choose_core(part: Relaxation, u: Floats, i: int, s: int, solution: Solution) -> None:
    """Lists the captives, and then all who could be taken at these multipliers and a few more."""
    trip = part.trip[s, i]
    demand = part.demand[s]
    captive = part.captive[s]
    allowed = part.allowed[s, i]
    items = solution.items[i, s]
    ratio = solution.sacks.ratio[s]
    order = solution.sacks.order
    reach = np.inf if part.fills[i] else part.reach
    sure = count = 0
    load = 0.0
    for j in range(len(u)):
        if captive[j] == i:
            items[sure] = j
            sure += 1
            load += demand[j]
        elif (demand[j] == 0 or trip[j] - u[j] < reach * demand[j]) and allowed[j]:
            ratio[count] = _ratio(trip[j] - u[j], demand[j])
            order[count] = j
            count += 1
    _sort(ratio, order, count)
    size = 0
    while size < count and load <= CORE_LOAD * part.most_load[i]:
        items[sure + size] = order[size]
        load += demand[order[size]]
        size += 1
    solution.sure[i, s] = sure
    solution.size[i, s] = size


@inlined
def _fill(part: Relaxation, u: Floats, i: int, s: int, solution: Solution) -> None:
    """The knapsack of the core, which is nearly in order from the last time."""
    trip = part.trip[s, i]
    demand = part.demand[s]
    sacks = solution.sacks
    ratio = sacks.ratio[s]
    size = solution.size[i, s]
    load = cost = 0.0
    for j in solution.items[i, s, : solution.sure[i, s]]:
        load += demand[j]
        cost += trip[j] - u[j]
    items = solution.items[i, s, solution.sure[i, s] :]
    for t in range(size):
        j = unsigned(items[t])
        ratio[t] = _ratio(trip[j] - u[j], demand[j])
    _insertion_sort(ratio, items, size, 1)
    # With no min_load, a customer who costs more than it earns is never worth taking.
    dearest = WEIGHTLESS if part.fills[i] else 0.0
    sacks.load[s, 0] = load
    sacks.cost[s, 0] = cost
    count = 0
    while count < size and ratio[count] < dearest:
        j = unsigned(items[count])
        load += demand[j]
        cost += trip[j] - u[j]
        count += 1
        sacks.load[s, count] = load
        sacks.cost[s, count] = cost
    sacks.length[s] = count


@inlined
def _staffed(options: Options, k: int, sacks: Knapsacks, s: int) -> tuple[float, float]:
    """The least of φ's lines and the knapsack over all cells, and the load that gives it."""
    count = sacks.length[s]
    best = np.inf
    best_load = 0.0
    t = 0
    for c in range(options.first[k], options.last[k]):
        if options.left[c] > sacks.load[s, count]:
            break
        low = max(options.left[c], sacks.load[s, 0])
        high = min(options.right[c], sacks.load[s, count])
        if low > high:
            continue
        slope = options.slope[c]
        while t < count and (
            sacks.load[s, t + 1] <= low
            or (sacks.ratio[s, t] < -slope and sacks.load[s, t + 1] <= high)
        ):
            t += 1
        ratio = sacks.ratio[s, t] if t < count else 0.0
        load = high if ratio < -slope else max(low, sacks.load[s, t])
        value = options.value[c] + slope * (load - options.left[c])
        value += sacks.cost[s, t] + ratio * (load - sacks.load[s, t])
        if value < best:
            best = value
            best_load = load
    return best, best_load


@inlined
def _marginal(options: Options, k: int, load: float) -> float:
    """What more load costs at the option's largest capacity."""
    share = load / options.high[k]
    if share > options.most[k]:
        return np.inf
    if share < options.least[k]:
        return -np.inf
    c = first_above(options.right, options.first[k], options.last[k], share)
    return options.slope[c] / options.high[k]


@inlined
def _conjugate(options: Options, k: int, price: float) -> tuple[float, float]:
    """The least running cost less a price on the load, which is a multiple of the capacity."""
    c = first_above(options.slope, options.first[k], options.last[k], price)
    share = options.left[c] if options.slope[c] >= price else options.right[c]
    if not options.least[k] <= share <= options.most[k]:
        share = min(max(share, options.least[k]), options.most[k])
        c = first_above(options.right, options.first[k], options.last[k], share)
    return options.value[c] + options.slope[c] * (share - options.left[c]) - price * share, share


@inlined
def _built(options: Options, k: int, sacks: Knapsacks, s: int) -> tuple[float, float, float]:
    """The values at the option's two ends, at the price that suits the upper, and its load."""
    count = sacks.length[s]
    t = 0
    end = count
    while t < end:
        middle = (t + end) // 2
        if -sacks.ratio[s, middle] > _marginal(options, k, sacks.load[s, middle + 1]):
            t = middle + 1
        else:
            end = middle
    price = _marginal(options, k, sacks.load[s, t])
    if t < count:
        price = max(price, -sacks.ratio[s, t])
    if abs(price) == np.inf:
        return np.inf, np.inf, 0.0
    earned = sacks.cost[s, t] + price * sacks.load[s, t]
    at_high, share = _conjugate(options, k, price * options.high[k])
    at_low = at_high
    if options.low[k] < options.high[k]:
        at_low, _ = _conjugate(options, k, price * options.low[k])
    load = sacks.load[s, t]
    if t < count and price == -sacks.ratio[s, t]:
        load = min(max(share * options.high[k], load), sacks.load[s, t + 1])
    return earned + at_low, earned + at_high, load


@inner
def _option_value(
    options: Options, k: int, weight: Floats, sacks: Knapsacks, loads: Floats
) -> float:
    low = options.low_price[k]
    high = options.high_price[k]
    for s in range(len(weight)):
        if options.staffed[k]:
            at_low, loads[s] = _staffed(options, k, sacks, s)
            at_high = at_low
        else:
            at_low, at_high, loads[s] = _built(options, k, sacks, s)
        low += weight[s] * at_low
        high += weight[s] * at_high
    return min(low, high)


@kernel
def relax(
    options: Options, part: Relaxation, priced: Flags, u: Floats, solution: Solution, afresh: bool
) -> float:
    """The bound at the multipliers `u`, if only the `priced` options exist.

    It is valid only `afresh`. Otherwise the customers outside the last cores are passed over.
    """
    scenarios, n = part.demand.shape
    sacks = solution.sacks
    loads = sacks.best_load
    for i in range(len(solution.value)):
        solution.value[i] = np.inf
        gathered = False
        for k in range(options.start[i], options.start[i + 1]):
            if not priced[k]:
                continue
            if not gathered:
                for s in range(scenarios):
                    if afresh:
                        _choose_core(part, u[s * n : (s + 1) * n], i, s, solution)
                    _fill(part, u[s * n : (s + 1) * n], i, s, solution)
                gathered = True
            value = _option_value(options, k, part.weight, sacks, loads)
            solution.option_value[k] = value
            if value < solution.value[i]:
                solution.value[i] = value
                solution.option[i] = k
                for s in range(scenarios):
                    solution.taken[i, s] = solution.sure[i, s] + _items_within(sacks, s, loads[s])
    bound = 0.0
    for s in range(scenarios):
        for j in range(n):
            bound += part.weight[s] * u[s * n + j]
    return bound + _open_sites(part, solution)


@inlined
def _items_within(sacks: Knapsacks, s: int, load: float) -> float:
    t = first_above(sacks.load[s], 0, sacks.length[s] + 1, load * (1 + 1e-15) + 1e-300)
    if t == 0 or sacks.load[s, t] <= load:
        return float(t)
    return t - (sacks.load[s, t] - load) / (sacks.load[s, t] - sacks.load[s, t - 1])


@inner
def _open_sites(part: Relaxation, solution: Solution) -> float:
    """Opens the best sites within the limits on their number. Returns their value."""
    total = 0.0
    count = 0
    values = solution.sacks.ratio[0]
    order = solution.sacks.order
    for i in range(len(solution.value)):
        values[i] = solution.value[i]
        order[i] = i
        solution.is_open[i] = part.must_open[i]
        if part.must_open[i]:
            total += solution.value[i]
            count += 1
    _sort(values, order, len(solution.value))
    for i in order[: len(solution.value)]:
        wanted = count < part.counts[0] or (count < part.counts[1] and solution.value[i] < 0)
        if wanted and not part.must_open[i]:
            solution.is_open[i] = True
            total += solution.value[i]
            count += 1
    return total


@kernel
def ascend(
    options: Options,
    part: Relaxation,
    priced: Flags,
    multipliers: Multipliers,
    solution: Solution,
    steps: int,
    goal: float,
    mean_option: Floats,
    mean_pair: Floats,
) -> float:
    """Steps of the volume algorithm. The two means are then to be multiplied by what it returns."""
    scenarios, n = part.demand.shape
    state = multipliers.state
    slack = multipliers.subgradient
    scale = 1.0
    for _ in range(steps):
        if state[BOUND] >= goal:
            break
        if state[BOUND] > -np.inf:
            size = abs(state[BOUND]) if goal == np.inf else goal
            aim = min(max(goal - state[BOUND], LEAST_AIM * size), MOST_AIM * size)
            state[TARGET] = state[BOUND] + aim
        step(multipliers)
        bound = relax(options, part, priced, multipliers.trial, solution, False)
        if bound == np.inf:
            break
        for s in range(scenarios):
            for j in range(n):
                slack[s * n + j] = part.weight[s]
        for i in range(len(solution.value)):
            if solution.is_open[i]:
                for s in range(scenarios):
                    taken = solution.taken[i, s]
                    for t in range(int(np.ceil(taken))):
                        j = solution.items[i, s, t]
                        slack[s * n + j] -= part.weight[s] * min(taken - t, 1.0)
        share = min(steer(multipliers, bound), MOST_SHARE)
        scale *= 1 - share
        for i in range(len(solution.value)):
            if solution.is_open[i]:
                mean_option[solution.option[i]] += share / scale
                for s in range(scenarios):
                    taken = solution.taken[i, s]
                    for t in range(int(np.ceil(taken))):
                        j = solution.items[i, s, t]
                        mean_pair[s, i, j] += share / scale * min(taken - t, 1.0)
    return scale
