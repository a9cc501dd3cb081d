"""Steps that raise a node's bound: by the volume algorithm or the r-algorithm, and along a line.

Each step solves the subproblem of `pricing.py` at trial multipliers. The running averages of those
solutions estimate a fractional optimum. `model.py` defines the arrays.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, merged
from lagrangian.engine.common.kernels.r_algorithm import begin_r_algorithm, r_step
from lagrangian.engine.common.kernels.sites import OUTSIDE
from lagrangian.engine.common.kernels.volume import BOUND, NORM, steer, step
from lagrangian.engine.limited.kernels.dual.knapsack import EFFORT
from lagrangian.engine.limited.kernels.dual.model import (
    EDGE,
    FAULTS,
    ITERATIONS,
    OPENED,
    PAID,
    SERVED,
    SHIFT,
    UNDECIDED,
    Model,
    Node,
    Work,
)
from lagrangian.engine.limited.kernels.dual.pricing import bound_at
from lagrangian.engine.limited.kernels.dual.sizes import (
    average_sizes,
    lead_prices_back,
    note_sizes,
    pass_on_prices,
    price_in_range,
    slope_along_ridge,
)

# The line search on the common price has at most this many probes.
_PROBES = 8
# Its step grows by this factor after each gain.
_SHIFT_GROWTH = 2.0


@merged
def ascend(
    model: Model, node: Node, work: Work, trials: int, cutoff: float, tolerance: float
) -> None:
    """Take `trials` steps, or fewer if the bound reaches `cutoff` or can rise no further."""
    multipliers, state = work.multipliers, work.multipliers.state
    sites = len(node.status)
    by_volume = len(work.metric) == 0
    shared = len(model.limit) > 0
    if not by_volume and state[BOUND] == -np.inf:
        begin_r_algorithm(multipliers, work.metric, model.demand)
    scale = 1.0  # the true averages by pair are `work.share` times this, so that few need a change
    for _ in range(trials):
        work.totals[ITERATIONS] += 1
        work.knapsack.counters[EFFORT] += 8 * len(work.priced) + 20 * sites + work.metric.size // 5
        if by_volume:
            step(multipliers)
            if shared:
                pass_on_prices(model, work, multipliers.u)
        bound = bound_at(model, node, work, multipliers.trial, tolerance)
        if bound == np.inf:
            state[BOUND] = bound
            return

        # Steer by the subgradient. `share` is this solution's weight in the running averages.
        _note_subgradient(work)
        if shared:
            note_sizes(model, node, work, work.priced)
        _note_if_closest(work, model.first_tally)
        if shared:
            slope_along_ridge(model, work)
        if by_volume:
            share = steer(multipliers, bound)
        else:
            if shared:
                lead_prices_back(model, work)
            share = r_step(multipliers, bound, work.metric)
            if shared:
                pass_on_prices(model, work, work.priced)

        share = min(share, 1 - 1e-12)
        scale *= 1 - share
        _take_into_averages(work, share, share / scale)
        if shared:
            average_sizes(work, share)
        if state[BOUND] >= cutoff or state[NORM] == 0:
            break
    for p in range(work.start[sites]):
        work.share[work.pair[p]] *= scale


@inlined
def _note_subgradient(work: Work) -> None:
    """Set the subgradient: for an undecided customer, 1 less the chosen sites that took it."""
    subgradient = work.multipliers.subgradient
    for n in range(len(work.priced)):
        work.priced[n] = work.multipliers.trial[n]
    for j in range(len(work.settled)):
        subgradient[j] = 1.0 if work.settled[j] == UNDECIDED else 0.0
    for i in range(len(work.chosen)):
        if work.chosen[i]:
            for p in work.picked[work.start[i] : work.start[i] + work.picks[i]]:
                subgradient[work.customer[p]] -= 1
            if work.untaken[i] and work.picks[i]:
                last = work.picked[work.start[i] + work.picks[i] - 1]
                subgradient[work.customer[last]] += work.untaken[i]


@inlined
def _take_into_averages(work: Work, share: float, pair_share: float) -> None:
    average = work.average
    for i in range(len(work.chosen)):
        opened = load = paid = 0.0
        if work.chosen[i]:
            opened = 1.0
            load = work.load[i]
            paid = work.value[i] + work.credit[i]
            for p in work.picked[work.start[i] : work.start[i] + work.picks[i]]:
                work.share[work.pair[p]] += pair_share
                paid -= work.cost[p] - work.priced[work.customer[p]]
        average[OPENED, i] += share * (opened - average[OPENED, i])
        average[SERVED, i] += share * (load - average[SERVED, i])
        average[PAID, i] += share * (paid - average[PAID, i])


@inlined
def _note_if_closest(work: Work, shared_limits: int) -> None:
    """Keep the subproblem's solution, if none in this node came closer to being a design."""
    trial, subgradient = work.multipliers.trial, work.multipliers.subgradient
    customers = len(work.settled)
    faults = 0
    for r in range(shared_limits):
        faults += index(subgradient[customers + r] > 0)
    for j in range(customers):
        goes_outside = (trial[j] >= work.outside[j]) & (work.settled[j] == UNDECIDED)
        faults += abs(index(subgradient[j]) - index(goes_outside))
    if faults > work.totals[FAULTS]:
        return
    work.totals[FAULTS] = faults
    for j in range(customers):
        goes_outside = (trial[j] >= work.outside[j]) & (work.settled[j] == UNDECIDED)
        work.closest[j] = OUTSIDE if goes_outside else work.settled[j]
    for i in range(len(work.chosen)):
        work.closest_sites[i] = work.chosen[i]
        if work.chosen[i]:
            for p in work.picked[work.start[i] : work.start[i] + work.picks[i]]:
                j = index(work.customer[p])
                work.closest[j] = i if subgradient[j] == 0 else UNDECIDED


@merged
def shift_common_price(model: Model, node: Node, work: Work, tolerance: float) -> None:
    """A line search that moves the price of a unit of demand alike for every customer.

    Where sites are full, the bound is a long ridge that way, which subgradients hardly see.
    """
    multipliers, state = work.multipliers, work.multipliers.state
    u, trial, high = multipliers.u, multipliers.trial, multipliers.high
    earlier_high = work.by_customer
    customers = len(model.demand)
    shift = work.totals[SHIFT]
    for probe in range(_PROBES):
        for r in range(len(model.limit)):
            n = customers + r
            trial[n] = u[n]
            # A tally's price goes along, so that the choice between its levels stays as it is.
            if r >= model.first_tally and u[n] != 0 and model.per_demand[r]:
                trial[n] += shift / model.per_demand[r]
            trial[n] = price_in_range(work, trial, n)
        # The core's limits on the multipliers and on the rates move along too.
        for j in range(customers):
            moved = shift * model.demand[j] if work.settled[j] == UNDECIDED else 0.0
            trial[j] = min(u[j] + moved, work.outside[j])
            earlier_high[j] = high[j]
            high[j] = min(high[j] + max(moved, 0.0), work.outside[j])
        for i in range(len(node.status)):
            work.core[EDGE, i] -= shift

        bound = bound_at(model, node, work, trial, tolerance)
        if bound > state[BOUND]:
            state[BOUND] = bound
            for n in range(len(u)):
                u[n] = trial[n]
            shift *= _SHIFT_GROWTH
            continue
        for j in range(customers):
            high[j] = earlier_high[j]
        for i in range(len(node.status)):
            work.core[EDGE, i] += shift
        if probe > 0:
            break
        shift = -shift
    work.totals[SHIFT] = shift / (_SHIFT_GROWTH * _SHIFT_GROWTH)
