"""The volume algorithm (Barahona and Anbil): subgradient ascent along a running average.

Steps are weighted by demand, which makes it an ascent on π = u/λ. The same averaging, applied
to the subproblems' solutions, estimates the solution of the linear relaxation.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.kernels.compiled import index, kernel
from lagrangian.engine.kernels.concave.core import Core, cover
from lagrangian.engine.kernels.concave.model import STATUS, Model, Node
from lagrangian.engine.kernels.concave.pricing import Scratch, price_sites
from lagrangian.engine.kernels.sites import choose_sites
from ssd_models.problem.values import Floats, Ints

# The entries of `Ascent.state`, and the rows of `Ascent.average`.
BOUND, STEP, MEMORY, FAILURES, NORM, TARGET, PATIENCE = range(7)
OPENED, LINE, LOAD, COST = range(4)


class Ascent(NamedTuple):
    """The algorithm's state. `u` has the best bound so far, and stays within [low, high]."""

    state: Floats
    u: Floats
    low: Floats
    high: Floats
    weight: Floats
    trial: Floats
    direction: Floats
    subgradient: Floats
    average: Floats
    value: Floats
    line: Ints
    chosen: np.ndarray
    order: Ints


@kernel
def propose(model: Model, node: Node, ascent: Ascent, core: Core) -> None:
    """Set the trial multipliers: `u` itself at the start, and then a step from it."""
    state, u, low, high, weight, trial, direction = ascent[:7]
    length = 0.0
    if state[BOUND] > -np.inf and state[NORM] > 0:
        length = state[STEP] * (state[TARGET] - state[BOUND]) / state[NORM]
    for j in range(len(u)):
        trial[j] = min(max(u[j] + length * weight[j] * direction[j], low[j]), high[j])
    cover(model, node, trial, low, weight, core)


@kernel
def accept(model: Model, node: Node, ascent: Ascent) -> None:
    """Take in the priced trial: its bound, its subgradient, and the next step size."""
    state, u, low, high, weight, trial, direction, subgradient, average = ascent[:9]
    value, line, chosen, demand = ascent.value, ascent.line, ascent.chosen, model.demand
    bound = choose_sites(
        node[STATUS], value, model.min_sites, model.max_sites, ascent.order, chosen
    )
    size = abs(bound)
    for j in range(len(u)):
        subgradient[j] = 1.0
        bound += trial[j]
        size += abs(trial[j])
    if size == np.inf:
        state[BOUND] = np.inf
        return
    bound -= 1e-13 * size  # more than rounding can have added

    first = state[BOUND] == -np.inf
    for i in range(len(value)):
        if chosen[i]:
            customers = model.site_customer[model.site_start[i] : model.site_stop[i]]
            costs = model.site_cost[model.site_start[i] : model.site_stop[i]]
            slope, load = model.slope[i, line[i]], 0.0
            for p in range(len(customers)):
                j = customers[p]
                taken = 1.0 if costs[p] + slope * demand[j] < trial[j] else 0.0
                subgradient[j] -= taken
                load += taken * demand[j]
            value[i] = load  # the value has been used, so its place holds the load
    along = fresh = old = 0.0
    for j in range(len(u)):
        # At a limit, the outside option or a tie supplies what would push past it.
        g = subgradient[j]
        g = 0.0 if (g > 0 and trial[j] >= high[j]) or (g < 0 and trial[j] <= low[j]) else g
        subgradient[j] = g
        along += weight[j] * g * direction[j]
        fresh += weight[j] * g * g
        old += weight[j] * direction[j] * direction[j]
    share = 1.0
    if not first:  # the mix with the least norm, within limits
        spread = fresh - 2 * along + old
        share = (old - along) / spread if spread > 0 else 1.0
        share = min(max(share, state[MEMORY] / 10), state[MEMORY])

    better = bound > state[BOUND]
    norm = 0.0
    for j in range(len(u)):
        u[j] = trial[j] if better else u[j]
        direction[j] += share * (subgradient[j] - direction[j])
        norm += weight[j] * direction[j] * direction[j]
    for i in range(len(value)):
        opened, load = (1.0, value[i]) if chosen[i] else (0.0, 0.0)
        cost = opened * model.intercept[i, line[i]] + model.slope[i, line[i]] * load
        average[OPENED, i] += share * (opened - average[OPENED, i])
        average[LINE, i] += share * (opened * line[i] - average[LINE, i])
        average[LOAD, i] += share * (load - average[LOAD, i])
        average[COST, i] += share * (cost - average[COST, i])

    state[NORM] = norm
    if better:
        state[BOUND], state[FAILURES] = bound, 0
        if along >= 0 and not first:
            state[STEP] = min(2.0, state[STEP] * 1.2)
    else:
        state[FAILURES] += 1
        if state[FAILURES] >= state[PATIENCE]:
            state[STEP], state[FAILURES] = state[STEP] * 0.66, 0


@kernel
def ascend(
    model: Model,
    core: Core,
    node: Node,
    ascent: Ascent,
    scratch: Scratch,
    most: int,
    cutoff: float,
) -> int:
    """Iterate until the bound reaches `cutoff`, `most` times at most. Returns the count."""
    first, last = index(0), len(ascent.value)
    for done in range(most):
        propose(model, node, ascent, core)
        price_sites(core.model, node, ascent.trial, first, last, scratch, ascent.value, ascent.line)
        accept(core.model, node, ascent)
        if ascent.state[BOUND] >= cutoff or ascent.state[NORM] == 0:
            return done + 1
    return most
