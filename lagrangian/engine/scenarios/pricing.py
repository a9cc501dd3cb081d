"""Kernels for the Lagrangian bound, with a multiplier for each scenario and customer.

Once a site's option is fixed, each scenario is a continuous knapsack of its own. The multipliers
are one vector: those of each scenario's customers, and then those of each one's two shared limits.

A site's value with option k is F_k + Σ_s weight_s·min over loads of [g_k(load) + K_s(load)].
F_k is the option's price, and g_k its table of *cells*, each a range of loads with a line. K_s is
the least reduced cost of customers who make up the load. docs/bounds-options.md has the proof,
`options/model.py` defines part and option, and `knapsacks.py` the cores and the knapsacks.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import inlined, inner, kernel
from lagrangian.engine.common.kernels.sites import choose_sites
from lagrangian.engine.common.kernels.volume import BOUND, TARGET, Multipliers, steer, step
from lagrangian.engine.scenarios.knapsacks import (
    Cores,
    Customers,
    Knapsacks,
    choose_core,
    fill,
    first_above,
    items_within,
    new_cores,
    new_knapsacks,
)
from ssd_models.problem.options import Options
from ssd_models.problem.values import Flags, Floats, Ints

LEAST_AIM = 2e-4  # a step aims at a known cost, but at least this share above the bound
MOST_AIM = 0.05  # and at most this share above the bound
# No one trial replaces more than this share of the average solution.
MOST_SHARE = 0.2


class Relaxation(NamedTuple):
    """A part of the designs, with the `weight` of each scenario.

    Attributes:
        priced: The options that are looked at.
        status: Whether each site is `OPEN`, or still `FREE`.
        counts: The fewest and the most sites that may open.
        limits: The `budget` and `max_servers`. One that is not set is 0, as is its multiplier.
    """

    options: Options
    weight: Floats
    customers: Customers
    priced: Flags
    status: Ints
    counts: Ints
    limits: Floats


class Solution(NamedTuple):
    """The relaxation's solution at some multipliers.

    Attributes:
        option_value: The value of each option that was priced, and `value` the least of each site.
        option: Each site's best option.
        order: The sites, as `choose_sites` last left them.
        taken: By site and scenario, how many items are served. `cell` is the cell of that load.
        load: By scenario, the best load of the option at hand, and `load_cell` its cell.
    """

    option_value: Floats
    value: Floats
    option: Ints
    is_open: Flags
    order: Ints
    taken: Floats
    cell: Ints
    load: Floats
    load_cell: Ints
    cores: Cores
    sacks: Knapsacks


def new_solution(options: int, scenarios: int, sites: int, customers: int) -> Solution:
    return Solution(
        option_value=np.zeros(options),
        value=np.zeros(sites),
        option=np.zeros(sites, dtype=np.int64),
        is_open=np.zeros(sites, dtype=bool),
        order=np.arange(sites),
        taken=np.zeros((sites, scenarios)),
        cell=np.zeros((sites, scenarios), dtype=np.int64),
        load=np.zeros(scenarios),
        load_cell=np.zeros(scenarios, dtype=np.int64),
        cores=new_cores(scenarios, sites, customers),
        sacks=new_knapsacks(scenarios, customers),
    )


@inlined
def _staffed(
    options: Options, k: int, sacks: Knapsacks, s: int, on_budget: float, on_servers: float
) -> tuple[float, float, int]:
    """A staffed option's least g + K in scenario s, with the load and the cell that give it."""
    cells = options.cells
    count = sacks.length[s]
    best = np.inf
    best_load = 0.0
    best_cell = options.first[k]
    start = 0
    for c in range(options.first[k], options.last[k]):
        if cells.left[c] > sacks.load[s, count]:
            break
        low = max(cells.left[c], sacks.load[s, 0])
        high = min(cells.right[c], sacks.load[s, count])
        if low > high:
            continue
        while start < count and sacks.load[s, start + 1] <= low:
            start += 1
        # From the item at the cell's least load, take items while they gain more than the slope.
        slope = cells.slope[c]
        t = start
        while t < count and sacks.ratio[s, t] < -slope and sacks.load[s, t + 1] <= high:
            t += 1
        ratio = sacks.ratio[s, t] if t < count else 0.0
        load = high if ratio < -slope else max(low, sacks.load[s, t])
        value = cells.value[c] + slope * (load - cells.left[c])
        value += on_budget * cells.use[c, 0] + on_servers * cells.use[c, 1]
        value += sacks.cost[s, t] + ratio * (load - sacks.load[s, t])
        if value < best:
            best = value
            best_load = load
            best_cell = c
    return best, best_load, best_cell


@inlined
def _marginal(options: Options, k: int, load: float) -> float:
    """What more load costs at the option's largest capacity."""
    share = load / options.scale[k, 1]
    if share > options.most[k, 0]:
        return np.inf
    if share < options.least[k, 0]:
        return -np.inf
    c = first_above(options.cells.right, options.first[k], options.last[k], share)
    return options.cells.slope[c] / options.scale[k, 1]


@inlined
def _conjugate(options: Options, k: int, price: float) -> tuple[float, float]:
    """The least of g(share) − price·share, and that share. A share is a load over the capacity."""
    cells = options.cells
    c = first_above(cells.slope, options.first[k], options.last[k], price)
    share = cells.left[c] if cells.slope[c] >= price else cells.right[c]
    if not options.least[k, 0] <= share <= options.most[k, 0]:
        share = min(max(share, options.least[k, 0]), options.most[k, 0])
        c = first_above(cells.right, options.first[k], options.last[k], share)
    return cells.value[c] + cells.slope[c] * (share - cells.left[c]) - price * share, share


@inlined
def _built(options: Options, k: int, sacks: Knapsacks, s: int) -> tuple[float, float, float]:
    """Bounds on g + K in scenario s at the option's lower and upper capacity, and the best load.

    K gives way to its tangent at the load that is best for the upper capacity.
    """
    count = sacks.length[s]
    t = 0
    end = count
    # Bisect for the first item that is not worth taking whole. The price of load is set there.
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
    low = options.scale[k, 0]
    high = options.scale[k, 1]
    earned = sacks.cost[s, t] + price * sacks.load[s, t]
    at_high, share = _conjugate(options, k, price * high)
    at_low = at_high
    if low < high:
        at_low, _ = _conjugate(options, k, price * low)
    load = sacks.load[s, t]
    if t < count and price == -sacks.ratio[s, t]:
        load = min(max(share * high, load), sacks.load[s, t + 1])
    return earned + at_low, earned + at_high, load


@inlined
def _option_value(part: Relaxation, k: int, on_limits: Floats, solution: Solution) -> float:
    """Option k's value, from its site's filled knapsacks. Sets `solution.load` and `load_cell`."""
    options = part.options
    low = options.price[k, 0]
    high = options.price[k, 1]
    for s in range(len(part.weight)):
        on_budget = on_limits[2 * s]
        on_servers = on_limits[2 * s + 1]
        if options.staffed[k]:
            at_low, load, cell = _staffed(options, k, solution.sacks, s, on_budget, on_servers)
            at_high = at_low
        else:
            at_low, at_high, load = _built(options, k, solution.sacks, s)
            cell = options.first[k]
        solution.load[s] = load
        solution.load_cell[s] = cell
        charge = on_budget * options.use[k, 0] + on_servers * options.use[k, 1]
        low += part.weight[s] * (at_low + charge)
        high += part.weight[s] * (at_high + charge)
    return min(low, high)


@inner
def _price_site(part: Relaxation, i: int, u: Floats, solution: Solution, afresh: bool) -> None:
    """Write site i's best priced option, its value and what it serves into `solution`."""
    scenarios, n = part.customers.demand.shape
    on_limits = u[scenarios * n :]
    cores = solution.cores
    sacks = solution.sacks
    solution.value[i] = np.inf
    filled = False
    for k in range(part.options.start[i], part.options.start[i + 1]):
        if not part.priced[k]:
            continue
        if not filled:
            for s in range(scenarios):
                if afresh:
                    choose_core(part.customers, u[s * n : (s + 1) * n], i, s, cores, sacks)
                fill(part.customers, u[s * n : (s + 1) * n], i, s, cores, sacks)
            filled = True
        value = _option_value(part, k, on_limits, solution)
        solution.option_value[k] = value
        if value < solution.value[i]:
            solution.value[i] = value
            solution.option[i] = k
            for s in range(scenarios):
                solution.taken[i, s] = cores.sure[i, s] + items_within(sacks, s, solution.load[s])
                solution.cell[i, s] = solution.load_cell[s]


@kernel
def relax(part: Relaxation, u: Floats, solution: Solution, afresh: bool) -> float:
    """The bound at the multipliers `u`, if only the priced options exist.

    It fills in `solution`. The bound is valid only with `afresh`, which chooses the cores anew.
    Otherwise the customers outside the last cores are passed over.
    """
    scenarios, n = part.customers.demand.shape
    for i in range(len(solution.value)):
        _price_site(part, i, u, solution, afresh)
    bound = 0.0
    for s in range(scenarios):
        for j in range(n):
            bound += part.weight[s] * u[s * n + j]
        for r in range(2):
            bound -= part.weight[s] * u[scenarios * n + 2 * s + r] * part.limits[r]
    fewest = part.counts[0]
    most = part.counts[1]
    return bound + choose_sites(
        part.status, solution.value, fewest, most, solution.order, solution.is_open
    )


@inner
def _subgradient(part: Relaxation, solution: Solution, slack: Floats) -> None:
    """By how much the solution serves each customer too little, and uses each limit too much."""
    scenarios, n = part.customers.demand.shape
    for s in range(scenarios):
        weight = part.weight[s]
        limit = scenarios * n + 2 * s
        for j in range(n):
            slack[s * n + j] = weight
        for r in range(2):
            slack[limit + r] = -weight * part.limits[r]
        for i in range(len(solution.value)):
            if not solution.is_open[i]:
                continue
            taken = solution.taken[i, s]
            for t in range(int(np.ceil(taken))):
                slack[s * n + solution.cores.items[i, s, t]] -= weight * min(taken - t, 1.0)
            for r in range(2):
                use = part.options.use[solution.option[i], r]
                slack[limit + r] += weight * (use + part.options.cells.use[solution.cell[i, s], r])


@inner
def _add_to_means(
    solution: Solution, weight: float, mean_option: Floats, mean_pair: Floats
) -> None:
    for i in range(len(solution.value)):
        if solution.is_open[i]:
            mean_option[solution.option[i]] += weight
            for s in range(len(mean_pair)):
                taken = solution.taken[i, s]
                for t in range(int(np.ceil(taken))):
                    mean_pair[s, i, solution.cores.items[i, s, t]] += weight * min(taken - t, 1.0)


@kernel
def ascend(
    part: Relaxation,
    multipliers: Multipliers,
    solution: Solution,
    steps: int,
    goal: float,
    mean_option: Floats,
    mean_pair: Floats,
) -> float:
    """Take steps of the volume algorithm, and average their solutions into the two means.

    The means are left unscaled: the caller must multiply them by the factor that is returned.
    """
    state = multipliers.state
    scale = 1.0
    for _ in range(steps):
        if state[BOUND] >= goal:
            break
        if state[BOUND] > -np.inf:
            size = abs(state[BOUND]) if goal == np.inf else goal
            aim = min(max(goal - state[BOUND], LEAST_AIM * size), MOST_AIM * size)
            state[TARGET] = state[BOUND] + aim
        step(multipliers)
        bound = relax(part, multipliers.trial, solution, False)
        if bound == np.inf:
            break
        _subgradient(part, solution, multipliers.subgradient)
        share = min(steer(multipliers, bound), MOST_SHARE)
        scale *= 1 - share
        _add_to_means(solution, share / scale, mean_option, mean_pair)
    return scale
