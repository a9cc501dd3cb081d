"""A site's limits and its cost under them, straight from their definitions."""

from typing import Any

import numpy as np

from ssd_models import Instance
from ssd_models.problem.site.queues import MMs, Queue
from ssd_models.problem.values import Flags, Floats


def queue_at(instance: Instance, i: int, capacity: Any) -> Queue:
    rate = instance.server_rate[i]
    return instance.queues[i] if rate == np.inf else MMs(np.maximum(np.rint(capacity / rate), 1))


def waits(instance: Instance, i: int, load: float, capacity: Floats) -> tuple[Floats, Floats]:
    """The mean wait before service, and the share who wait at most the site's target."""
    if load == 0:
        return np.zeros(capacity.shape), np.ones(capacity.shape)
    slack = capacity - load
    with np.errstate(all="ignore"):
        delay = queue_at(instance, i, capacity).delay(load / capacity)
        share = 1 - delay * np.exp(-slack * instance.wait_target[i])
        return np.where(slack > 0, delay / slack, np.inf), np.where(slack > 0, share, 0.0)


def broken(
    instance: Instance, i: int, load: float, capacity: Floats, tolerance: float
) -> dict[str, Flags]:
    """For each field, which of these capacities break it by more than the relative tolerance."""
    more, less = capacity * (1 + tolerance), capacity * (1 - tolerance)
    faults = {
        "max_capacity": less > instance.max_capacity[i],
        "min_capacity": more < instance.min_capacity[i],
        "existing_capacity": more < instance.existing_capacity[i],
        "min_load": np.full(capacity.shape, load < instance.min_load[i] * (1 - tolerance)),
        "max_utilization": more * instance.max_utilization[i] < load,
    }
    if levels := instance.levels[i]:
        faults["levels"] = ~np.any(
            [(less <= own["capacity"]) & (own["capacity"] <= more) for own in levels], axis=0
        )
    if (rate := instance.server_rate[i]) < np.inf:
        faults["server_rate"] = np.floor(more / rate) < less / rate
    mean, share = waits(instance, i, load, more)
    faults["max_mean_wait"] = mean > instance.max_mean_wait[i]
    if 0 < instance.wait_share[i] < np.inf:
        faults["wait_share"] = share < instance.wait_share[i] - 1e-15
    return faults


def costs_within(
    instance: Instance, i: int, load: float, capacity: Floats
) -> tuple[Floats, Floats]:
    """What these capacities cost to have, and what waiting costs at them."""
    curve, owned, w = instance.curves[i], instance.existing_capacity[i], instance.waiting_cost[i]
    bought = instance.capacity_cost[i] * (curve(capacity) - (curve(owned) if owned else 0.0))
    if levels := instance.levels[i]:
        sizes, stated = np.array([(own["capacity"], own.get("cost", np.nan)) for own in levels]).T
        price = stated[np.abs(capacity[..., None] - sizes).argmin(axis=-1)]
        bought = np.where(np.isnan(price), bought, price)
    if not (load and w):
        return bought, np.zeros(capacity.shape)
    with np.errstate(all="ignore"):
        crowd = queue_at(instance, i, capacity).mean_number(np.asarray(load), capacity)
    return bought, np.where(capacity > load * (1 + 1e-10), w * crowd, np.inf)


def least_within(instance: Instance, i: int, load: float) -> float:
    """The least cost found over the capacities that keep every limit; infinity if none does."""

    def cost(capacity: Floats) -> Floats:
        faults = np.any(list(broken(instance, i, load, capacity, 1.01e-10).values()), axis=0)
        return np.where(faults, np.inf, np.add(*costs_within(instance, i, load, capacity)))

    if levels := instance.levels[i]:
        return float(cost(np.array([own["capacity"] for own in levels])).min())
    low = max(
        load / instance.max_utilization[i], instance.min_capacity[i], instance.existing_capacity[i]
    )
    # The capacity that the methods would choose is one more trial. It can only lower the result.
    trials = np.array([low, instance.max_capacity[i], instance.size(i, load).capacity])
    trials = np.append(trials[trials < np.inf], low * (1 + np.geomspace(1e-12, 1e12, 97)))
    rate, best = instance.server_rate[i], np.inf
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
