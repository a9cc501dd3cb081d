"""A site's limits and its cost under them, straight from their definitions.

Each function is for one *shift*: a time through which a site keeps one capacity. That is the whole
day, or one period if its `staffing` is `by_period`. A load is the mean over the shift. A site
has the instance's `day`, unless its customers give it one of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from ssd_models import Instance
from ssd_models.problem.site.periods import STEADY, Day
from ssd_models.problem.site.queues import MMs
from ssd_models.problem.site.queues.mmnk import MMnK
from ssd_models.problem.values import Flags, Floats
from validation.checks.giving_up import sums_over_states

# The model's own tolerance on a limit, and a little more.
MODEL_TOLERANCE = 1.01e-10


class SteadyState(NamedTuple):
    """A queue at one rate of arrivals. Its waits are those of the customers who get in.

    Attributes:
        crowd: The mean number in the system.
        lost: The share of arrivals who are never served.
        entering: The rate of arrivals who get in.
        served: The rate of arrivals who are served.
        wait: The mean wait before service.
        in_time: The share whose service starts within the site's target.
    """

    crowd: Floats
    lost: Floats
    entering: Floats
    served: Floats
    wait: Floats
    in_time: Floats


def day_at(instance: Instance, i: int, day: Day | None = None) -> Day:
    """The periods within one of the site's shifts."""
    return STEADY if instance.site_costs.by_period[i] else day or instance.site_costs.day


def servers_at(instance: Instance, i: int, capacity: Any) -> Any:
    rate = instance.server_rate[i]
    return instance.servers[i] if rate == np.inf else np.maximum(np.rint(capacity / rate), 1)


def steady_state(instance: Instance, i: int, load: Floats, capacity: Floats) -> SteadyState:
    """Site i's queue at these loads. The crowd and the wait are infinite if it never settles."""
    with np.errstate(all="ignore"):
        if not instance.site_costs.lossy[i]:
            return _with_delays(instance, i, load, capacity)
        staffed = capacity > 0
        capacity = np.where(staffed, capacity, instance.server_rate[i])
        state = _with_losses(instance, i, load, capacity)
        return state._replace(crowd=np.where(staffed, state.crowd, np.inf))


def _with_delays(instance: Instance, i: int, load: Floats, capacity: Floats) -> SteadyState:
    queue = instance.queues[i]
    if instance.server_rate[i] < np.inf:
        queue = MMs(servers_at(instance, i, capacity), instance.service_cv[i])
    slack = capacity - load
    spread = (1 + instance.service_cv[i] ** 2) / 2
    delay = queue.delay(load / capacity)
    # `delay` is the mean wait times μ − Λ, and `late` is the share who wait beyond the target.
    late = delay / spread * np.exp(-slack * instance.wait_target[i] / spread)
    everyone = np.broadcast_to(load, np.shape(slack))
    return SteadyState(
        crowd=np.where(slack > 1e-10 * load, queue.mean_number(load, capacity), np.inf),
        lost=np.zeros(np.shape(slack)),
        entering=everyone,
        served=everyone,
        wait=np.where(slack > 0, delay / slack, np.inf),
        in_time=np.where(slack > 0, 1 - late, 0.0),
    )


def _with_losses(instance: Instance, i: int, load: Floats, capacity: Floats) -> SteadyState:
    target = instance.wait_target[i]
    servers = servers_at(instance, i, capacity)
    room, patience = instance.waiting_room[i], instance.patience[i]
    if patience < np.inf:
        sums = sums_over_states(load, servers, capacity / servers, room, patience, target)
        entering = load * sums.admitted
        return SteadyState(
            crowd=sums.busy + sums.queued,
            lost=sums.turned_away + np.where(load > 0, sums.queued / patience / load, 0.0),
            entering=entering,
            served=sums.busy * capacity / servers,
            wait=np.where(load > 0, sums.queued / entering, 0.0),
            in_time=sums.in_time / sums.admitted,
        )
    queue = MMnK(servers, room)
    state = queue.state(load, capacity, target if target < np.inf else None)
    return SteadyState(
        state.present, state.lost, state.entering, state.served, state.wait, 1 - state.late
    )


def broken(
    instance: Instance,
    i: int,
    load: float,
    capacity: Floats,
    tolerance: float,
    day: Day | None = None,
) -> dict[str, Flags]:
    """For each field, which of these capacities break it by more than the relative tolerance."""
    more = capacity * (1 + tolerance)
    less = capacity * (1 - tolerance)
    faults = {
        "max_capacity": less > instance.max_capacity[i],
        "min_capacity": more < instance.min_capacity[i],
        "existing_capacity": more < instance.existing_capacity[i],
    }
    if levels := instance.levels[i]:
        sizes = np.array([level["capacity"] for level in levels])
        faults["levels"] = ~((less[..., None] <= sizes) & (sizes <= more[..., None])).any(axis=-1)
    if (rate := instance.server_rate[i]) < np.inf:
        faults["server_rate"] = np.floor(more / rate) < less / rate
    if load == 0:
        return faults
    state = steady_state(instance, i, _by_period(day_at(instance, i, day), load, capacity), more)
    rules = {
        "max_utilization": more * instance.max_utilization[i] < state.served * (1 - 1e-13),
        "max_mean_wait": state.wait > instance.max_mean_wait[i],
        "max_lost_share": state.lost > instance.max_lost_share[i] * (1 + 1e-13),
    }
    if 0 < instance.wait_share[i] < np.inf:
        rules["wait_share"] = state.in_time < instance.wait_share[i] - 1e-15
    return faults | {name: fault.any(axis=0) for name, fault in rules.items()}


def allowed(
    instance: Instance, i: int, load: float, capacity: Floats, day: Day | None = None
) -> Flags:
    """Which of these capacities keep every limit, with the model's own tolerance."""
    faults = broken(instance, i, load, capacity, MODEL_TOLERANCE, day)
    return ~np.any(list(faults.values()), axis=0) & ((capacity > 0) | (load == 0))


def _by_period(day: Day, load: float, capacity: Floats) -> Floats:
    """The load in each period of a shift, on an axis that goes before those of the capacities."""
    return load * day.factor.reshape(-1, *[1] * capacity.ndim)


def price_of(instance: Instance, i: int, capacity: Floats) -> Floats:
    """The price of each capacity: its level's stated cost, or else c·(g(μ) − g(existing))."""
    curve = instance.curves[i]
    existing = instance.existing_capacity[i]
    price = instance.capacity_cost[i] * (curve(capacity) - (curve(existing) if existing else 0.0))
    levels = instance.levels[i]
    if not levels:
        return price
    sizes, costs = np.array([(level["capacity"], level.get("cost", np.nan)) for level in levels]).T
    stated = costs[np.abs(capacity[..., None] - sizes).argmin(axis=-1)]
    return np.where(np.isnan(stated), price, stated)


def costs_within(
    instance: Instance, i: int, load: float, capacity: Floats, day: Day | None = None
) -> tuple[Floats, Floats, Floats]:
    """The price, the cost of waiting and the cost of lost arrivals at each of these capacities."""
    w = instance.waiting_cost[i]
    per_lost = np.nan_to_num(instance.lost_cost[i], posinf=0.0)
    waiting = lost = np.zeros(capacity.shape)
    if load and (w or per_lost):
        day = day_at(instance, i, day)
        loads = _by_period(day, load, capacity)
        state = steady_state(instance, i, loads, capacity)
        lost = per_lost * day.mean(loads * state.lost)
        if w:
            waiting = w * day.mean(state.crowd)
    return price_of(instance, i, capacity), waiting, lost
