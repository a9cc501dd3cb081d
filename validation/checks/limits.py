"""A site's limits and its cost under them, straight from their definitions.

Each function is for one *shift*: a time through which a site keeps one capacity. That is the whole
day, or one period if its `staffing` is `by_period`. A load is the mean over the shift.
"""

from typing import Any, NamedTuple

import numpy as np

from ssd_models import Instance
from ssd_models.problem.site.periods import STEADY, Day
from ssd_models.problem.site.queues import DelayQueue, MMs
from ssd_models.problem.site.queues.mmnk import MMnK
from ssd_models.problem.values import Flags, Floats

# A loss queue's cost can dip at several counts of servers, so all up to this one are tried.
_EVERY_COUNT = 256


class SteadyState(NamedTuple):
    """A queue at one rate of arrivals. Its waits are those of the customers who get in.

    Attributes:
        crowd: The mean number in the system.
        lost: The share of arrivals who are turned away.
        carried: The rate of the others.
        wait: The mean wait before service.
        in_time: The share who wait at most the site's target.
    """

    crowd: Floats
    lost: Floats
    carried: Floats
    wait: Floats
    in_time: Floats


def day_at(instance: Instance, i: int) -> Day:
    """The periods within one of the site's shifts."""
    return STEADY if instance.site_costs.by_period[i] else instance.site_costs.day


def servers_at(instance: Instance, i: int, capacity: Any) -> Any:
    rate = instance.server_rate[i]
    return instance.servers[i] if rate == np.inf else np.maximum(np.rint(capacity / rate), 1)


def queue_at(instance: Instance, i: int, capacity: Any) -> DelayQueue:
    """The queue of a site that turns nobody away."""
    if instance.server_rate[i] == np.inf:
        return instance.queues[i]
    return MMs(servers_at(instance, i, capacity), instance.service_cv[i])


def steady_state(instance: Instance, i: int, load: Floats, capacity: Floats) -> SteadyState:
    """For positive loads. The crowd and the wait are infinite where the queue never settles."""
    target, room = instance.wait_target[i], instance.waiting_room[i]
    with np.errstate(all="ignore"):
        if room < np.inf:
            staffed = capacity > 0
            queue = MMnK(servers_at(instance, i, capacity), room)
            stated = target if target < np.inf else None
            state = queue.state(load, np.where(staffed, capacity, load), stated)
            crowd = np.where(staffed, state.present, np.inf)
            return SteadyState(crowd, state.lost, state.served, state.wait, 1 - state.late)
        slack, spread = capacity - load, (1 + instance.service_cv[i] ** 2) / 2
        own, zero = queue_at(instance, i, capacity), np.zeros(np.shape(slack))
        delay = own.delay(load / capacity)
        return SteadyState(
            np.where(slack > 1e-10 * load, own.mean_number(load, capacity), np.inf),
            zero,
            load + zero,
            np.where(slack > 0, delay / slack, np.inf),
            np.where(slack > 0, 1 - delay / spread * np.exp(-slack * target / spread), 0.0),
        )


def broken(
    instance: Instance, i: int, load: float, capacity: Floats, tolerance: float
) -> dict[str, Flags]:
    """For each field, which of these capacities break it by more than the relative tolerance."""
    more, less = capacity * (1 + tolerance), capacity * (1 - tolerance)
    faults = {
        "max_capacity": less > instance.max_capacity[i],
        "min_capacity": more < instance.min_capacity[i],
        "existing_capacity": more < instance.existing_capacity[i],
    }
    if levels := instance.levels[i]:
        faults["levels"] = ~np.any(
            [(less <= own["capacity"]) & (own["capacity"] <= more) for own in levels], axis=0
        )
    if (rate := instance.server_rate[i]) < np.inf:
        faults["server_rate"] = np.floor(more / rate) < less / rate
    if load == 0:
        return faults
    state = steady_state(instance, i, _by_period(instance, i, load, capacity), more)
    rules = {
        "max_utilization": more * instance.max_utilization[i] < state.carried * (1 - 1e-13),
        "max_mean_wait": state.wait > instance.max_mean_wait[i],
        "max_lost_share": state.lost > instance.max_lost_share[i] * (1 + 1e-13),
    }
    if 0 < instance.wait_share[i] < np.inf:
        rules["wait_share"] = state.in_time < instance.wait_share[i] - 1e-15
    return faults | {name: fault.any(axis=0) for name, fault in rules.items()}


def broken_at_peak(
    instance: Instance, i: int, load: float, capacity: Floats, tolerance: float
) -> dict[str, Flags]:
    """The same in the site's busiest shift, where `load` is its mean over the day."""
    costs = instance.site_costs
    factor = costs.day.peak if costs.by_period[i] else 1.0
    return broken(instance, i, load * factor, capacity, tolerance)


def _by_period(instance: Instance, i: int, load: float, capacity: Floats) -> Floats:
    """The load in each period of a shift, on an axis that goes before those of the capacities."""
    return load * day_at(instance, i).factor.reshape(-1, *[1] * capacity.ndim)


def costs_within(
    instance: Instance, i: int, load: float, capacity: Floats
) -> tuple[Floats, Floats, Floats]:
    """What these capacities cost to have, and what waiting and lost arrivals cost at them."""
    curve, owned, w = instance.curves[i], instance.existing_capacity[i], instance.waiting_cost[i]
    bought = instance.capacity_cost[i] * (curve(capacity) - (curve(owned) if owned else 0.0))
    if levels := instance.levels[i]:
        sizes, stated = np.array([(own["capacity"], own.get("cost", np.nan)) for own in levels]).T
        price = stated[np.abs(capacity[..., None] - sizes).argmin(axis=-1)]
        bought = np.where(np.isnan(price), bought, price)
    nothing, fee = np.zeros(capacity.shape), np.nan_to_num(instance.lost_cost[i], posinf=0.0)
    if not (load and (w or fee)):
        return bought, nothing, nothing
    day, loads = day_at(instance, i), _by_period(instance, i, load, capacity)
    state = steady_state(instance, i, loads, capacity)
    return bought, w * day.mean(state.crowd) if w else nothing, fee * day.mean(loads * state.lost)


def least_within(instance: Instance, i: int, load: float, theirs: float) -> float:
    """The least cost found over the capacities that keep every limit; infinity if none does.

    The capacity that the methods would choose, `theirs`, is one more trial. It can only lower the
    result.
    """

    def cost(capacity: Floats) -> Floats:
        faults = np.any(list(broken(instance, i, load, capacity, 1.01e-10).values()), axis=0)
        return np.where(faults, np.inf, np.sum(costs_within(instance, i, load, capacity), axis=0))

    if levels := instance.levels[i]:
        return float(cost(np.array([own["capacity"] for own in levels])).min())
    peak, rate, best = load * day_at(instance, i).peak, instance.server_rate[i], np.inf
    low = max(
        peak / instance.max_utilization[i], instance.min_capacity[i], instance.existing_capacity[i]
    )
    trials = np.array([low, instance.max_capacity[i], theirs])
    trials = np.append(trials[trials < np.inf], low * (1 + np.geomspace(1e-12, 1e12, 97)))
    if instance.waiting_room[i] < np.inf:  # the load may pass the capacity
        counts = np.arange(_EVERY_COUNT)
        trials = np.concatenate([trials, rate * counts, low * counts / _EVERY_COUNT])
    for _ in range(10):
        if rate < np.inf:
            trials = rate * np.minimum(
                np.append(np.floor(trials / rate), np.ceil(trials / rate)), 2e7
            )
        trials = np.unique(trials)
        costs = cost(trials)
        n, best = int(costs.argmin()), min(best, float(costs.min()))
        trials = np.append(
            np.linspace(trials[max(n - 1, 0)], trials[min(n + 1, len(trials) - 1)], 17), trials[n]
        )
    return best
