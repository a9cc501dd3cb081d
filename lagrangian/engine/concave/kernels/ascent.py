"""The first ascent of a solve, by the volume algorithm. On easy instances it is the only one.

Its steps price only the *core*: the few pairs that can matter near the present multipliers.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, kernel, unsigned
from lagrangian.engine.common.kernels.sites import CLOSED, choose_sites
from lagrangian.engine.common.kernels.volume import BOUND, NORM, Multipliers, steer, step
from lagrangian.engine.concave.kernels.model import LAST, ROUNDING, STATUS, Model, Node
from lagrangian.engine.concave.kernels.pricing import Scratch, price_sites
from ssd_models.problem.values import Flags, Floats, Ints

# The rows of `Ascent.average`: how far each site is open, and that times the line that it uses.
OPENED, LINE = range(2)
# The core reaches this share beyond each multiplier, so that most steps add no pairs.
CORE_HEADROOM = 0.1


class Core(NamedTuple):
    """`model` lists, by site, the pairs with cost + slope[i]·λ below the customer's ceiling.

    While no multiplier passes its ceiling, no other pair has a negative reduced cost. Pricing
    the core is then pricing the whole model.
    """

    model: Model
    ceiling: Floats
    slope: Floats


class Ascent(NamedTuple):
    """The multipliers, each site's value and line at the last trial, and running averages."""

    multipliers: Multipliers
    average: Floats
    value: Floats
    line: Ints
    chosen: Flags
    order: Ints
    core: Core


def empty_core(model: Model) -> Core:
    rows = model._replace(
        site_stop=model.site_start[:-1].copy(),
        site_customer=np.empty_like(model.site_customer),
        site_cost=np.empty_like(model.site_cost),
    )
    return Core(rows, np.full(len(model.demand), -np.inf), np.empty(len(model.slope)))


@kernel
def ascend(
    model: Model, node: Node, ascent: Ascent, scratch: Scratch, most: int, cutoff: float
) -> int:
    """Iterate until the bound reaches `cutoff`, `most` times at most. Returns the count."""
    all_sites = index(0), len(ascent.value)
    state, trial = ascent.multipliers.state, ascent.multipliers.trial
    for done in range(most):
        propose(model, node, ascent)
        price_sites(ascent.core.model, node, trial, all_sites, scratch, (ascent.value, ascent.line))
        accept(ascent.core.model, node, ascent)
        if state[BOUND] >= cutoff or state[NORM] == 0:
            return done + 1
    return most


@kernel
def propose(model: Model, node: Node, ascent: Ascent) -> None:
    """Set the trial multipliers, and bring the pairs that they reach into the core."""
    multipliers = ascent.multipliers
    step(multipliers)
    _cover(model, node, multipliers.trial, multipliers.low, multipliers.weight, ascent.core)


@kernel
def accept(model: Model, node: Node, ascent: Ascent) -> None:
    """Take in the priced trial: its bound, its subgradient, and the next step size."""
    multipliers, average, value, line, chosen, order, _ = ascent
    trial, subgradient = multipliers.trial, multipliers.subgradient
    bound = choose_sites(node[STATUS], value, model.min_sites, model.max_sites, order, chosen)
    magnitude = abs(bound)
    for j in range(len(trial)):
        subgradient[j] = 1.0
        bound += trial[j]
        magnitude += abs(trial[j])
    if magnitude == np.inf:
        multipliers.state[BOUND] = np.inf
        return
    for i in range(len(value)):
        if chosen[i]:
            customers = model.site_customer[model.site_start[i] : model.site_stop[i]]
            costs = model.site_cost[model.site_start[i] : model.site_stop[i]]
            slope = model.slope[i, line[i]]
            for p in range(len(customers)):
                j = customers[p]
                subgradient[j] -= 1.0 if costs[p] + slope * model.demand[j] < trial[j] else 0.0
    share = steer(multipliers, bound - ROUNDING * magnitude)
    for i in range(len(value)):
        opened = 1.0 if chosen[i] else 0.0
        average[OPENED, i] += share * (opened - average[OPENED, i])
        average[LINE, i] += share * (opened * line[i] - average[LINE, i])


@inner
def _cover(model: Model, node: Node, u: Floats, low: Floats, weight: Floats, core: Core) -> None:
    """Raise the ceilings that `u` passes, and add the pairs that come in under them."""
    ceiling = core.ceiling
    passed = 0
    for j in range(len(u)):
        passed += index(u[j] > ceiling[j])
    if passed == 0:
        return
    mean_depth = 0.0
    for j in range(len(u)):
        mean_depth += u[j] - low[j]
    mean_depth /= len(u)
    afresh = 2 * passed > len(u)
    for j in range(len(u)):
        if afresh or u[j] > ceiling[j]:
            old = ceiling[j]
            ceiling[j] = u[j] + CORE_HEADROOM * (u[j] - low[j] + mean_depth * weight[j])
            if not afresh:
                _add_pairs(model, core, j, old)
    if afresh:
        _rebuild(model, node, core)


@inlined
def _add_pairs(model: Model, core: Core, j: int, old_ceiling: float) -> None:
    """Add customer j's pairs that lie between its old ceiling and its new one."""
    stop = core.model.site_stop
    for p in range(model.customer_start[j], model.customer_start[j + 1]):
        i, cost = model.customer_site[p], model.customer_cost[p]
        if old_ceiling <= cost + core.slope[i] * model.demand[j] < core.ceiling[j]:
            core.model.site_customer[stop[i]] = j
            core.model.site_cost[stop[i]] = cost
            stop[i] += 1


@inlined
def _rebuild(model: Model, node: Node, core: Core) -> None:
    for i in range(len(core.slope)):
        start = model.site_start[i]
        if node[STATUS, i] == CLOSED:
            core.slope[i] = np.inf
            core.model.site_stop[i] = start
            continue
        core.slope[i] = flattest = model.slope[i, node[LAST, i]]
        customers = model.site_customer[start : model.site_stop[i]]
        costs = model.site_cost[start : model.site_stop[i]]
        kept_customers = core.model.site_customer[start:]
        kept_costs = core.model.site_cost[start:]
        kept = unsigned(0)
        for p in range(len(customers)):  # a filter with no branch
            j, cost = customers[p], costs[p]
            kept_customers[kept] = j
            kept_costs[kept] = cost
            kept += unsigned(cost + flattest * model.demand[j] < core.ceiling[j])
        core.model.site_stop[i] = start + index(kept)
