"""Kernels for designs. They cost a site by its option's lines, and its limits by a penalty."""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import inlined, inner, kernel
from lagrangian.engine.common.kernels.random_numbers import below, uniform
from lagrangian.engine.scenarios.pricing import first_above
from ssd_models.problem.scenarios.options import Options
from ssd_models.problem.values import Floats, Ints


class Soft(NamedTuple):
    """Past each option's `knee`, and short of its least load, a unit of load costs `penalty`."""

    knee: Floats
    penalty: float


class Neighbours(NamedTuple):
    """Each customer's few `choices` of site, and others who have the same two best ones.

    Those are `partners[start[j] : end[j]]`.
    """

    choices: Ints
    partners: Ints
    start: Ints
    end: Ints


@inlined
def _running_cost(options: Options, soft: Soft, k: int, load: float) -> float:
    """The option −1 stands for being left out."""
    if k < 0:
        return 0.0
    wanted = load / options.high[k]
    share = max(min(wanted, soft.knee[k]), options.least[k])
    c = first_above(options.right, options.first[k], options.last[k], share)
    cost = options.value[c] + options.slope[c] * (share - options.left[c])
    return cost + soft.penalty * abs(wanted - share) * options.high[k]


@inner
def _best_option(
    options: Options, soft: Soft, i: int, weight: Floats, loads: Floats
) -> tuple[int, float]:
    best = np.inf
    choice = options.start[i]
    last = options.start[i + 1] - 1
    peak = 0.0
    for load in loads:
        peak = max(peak, load)
    for k in range(options.start[i], last + 1):
        too_small = k < last and options.most[k] * options.high[k] < peak
        if too_small or options.high_price[k] >= best:
            continue
        cost = options.high_price[k]
        for s in range(len(weight)):
            cost += weight[s] * _running_cost(options, soft, k, loads[s])
        if cost < best:
            best = cost
            choice = k
    return choice, best


@kernel
def size_sites(
    options: Options,
    soft: Soft,
    weight: Floats,
    demand: Floats,
    trip: Floats,
    site_of: Ints,
    option: Ints,
    loads: Floats,
) -> float:
    """Gives each site that has an `option` its best for this assignment. Returns the whole cost.

    `loads` comes as zeros, by site and scenario.
    """
    total = 0.0
    for s in range(len(weight)):
        for j in range(demand.shape[1]):
            loads[site_of[s, j], s] += demand[s, j]
            total += weight[s] * trip[s, site_of[s, j], j]
    for i in range(len(option)):
        if option[i] >= 0:
            option[i], cost = _best_option(options, soft, i, weight, loads[i])
            total += cost
    return total


@kernel
def anneal(
    options: Options,
    soft: Soft,
    option: Ints,
    demand: Floats,
    trip: Floats,
    near: Neighbours,
    site_of: Ints,
    heats: Floats,
    sweeps: int,
    random: Ints,
    zeros: Floats,
) -> None:
    """Moves and swaps the customers of one scenario, among sites whose options are fixed."""
    load = zeros[0]
    cost = zeros[1]
    for j in range(len(demand)):
        load[site_of[j]] += demand[j]
    for i in range(len(option)):
        cost[i] = _running_cost(options, soft, option[i], load[i])
    for heat in heats:
        for move in range(sweeps * len(demand)):
            j = move % len(demand)
            source = site_of[j]
            target = near.choices[j, below(random, near.choices.shape[1])]
            if target == source:
                continue
            change = trip[target, j] - trip[source, j]
            moved = demand[j]
            other = near.partners[near.start[j] + below(random, near.end[j] - near.start[j])]
            swaps = site_of[other] == target and trip[source, other] < np.inf
            if swaps:
                change += trip[source, other] - trip[target, other]
                moved -= demand[other]
            at_source = _running_cost(options, soft, option[source], max(load[source] - moved, 0.0))
            at_target = _running_cost(options, soft, option[target], max(load[target] + moved, 0.0))
            change += at_source - cost[source] + at_target - cost[target]
            if change < 0 or (change < 20 * heat and change < -heat * math.log(uniform(random))):
                site_of[j] = target
                if swaps:
                    site_of[other] = source
                load[source] -= moved
                load[target] += moved
                cost[source] = at_source
                cost[target] = at_target
