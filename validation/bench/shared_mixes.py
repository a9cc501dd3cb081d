"""Instances under a budget or a limit on servers, in which one seed draws all the rest."""

from typing import Any

import numpy as np

from ssd_models import Instance, generate
from validation.bench.mixes import central_sites

# Where the limit lies. At 0 it is the least that any design needs. At 1 it is what a design uses
# that opens one site in eight and has no limit.
_TIGHTNESS = (0.05, 0.2, 0.4, 0.6, 0.8, 1.0, 1.5)
_SITES_PER_OPEN = 8
_QUEUES: dict[str, dict[str, Any]] = {
    "M/M/s": {"wait_target": 1 / 3, "wait_share": 0.8},
    "M/G/s": {"service_cv": 1.5, "wait_target": 0.2, "wait_share": 0.8},
    "loss": {"waiting_room": 0, "lost_cost": 30, "max_lost_share": 0.05},
    "room": {"waiting_room": 3, "lost_cost": 60, "max_lost_share": 0.05},
    "patience": {"patience": 0.25, "lost_cost": 60, "max_lost_share": 0.05},
}


def shared_mix(seed: int) -> Instance:
    """The instance of this seed, which has a design. Its name says what was drawn.

    Examples:
        >>> shared_mix(0).name == shared_mix(0).name != shared_mix(1).name
        True
    """
    random = np.random.RandomState([seed, 41])
    sites = round(30 * (200 / 30) ** random.rand())
    queue = random.choice(list(_QUEUES))
    fields = _QUEUES[queue] | {"server_rate": random.choice([2.0, 4.0])}
    periods = random.choice([1, 6, 12])
    factors = random.uniform(0.5, 1.5, periods)
    by_period = random.rand() < 0.3 and periods > 1
    if periods > 1:
        fields["periods"] = ",".join(f"p{t}:1:{factor:.2f}" for t, factor in enumerate(factors))
        fields["staffing"] = "by_period" if by_period else "fixed"
    fields["routing"] = "nearest" if random.rand() < 0.35 else "free"
    instance = generate("towns", sites, 10 * sites, seed, **fields)

    # One site with the fewest servers that keep its promises takes least of either limit.
    bare = instance.replace(waiting_cost=0, **({"lost_cost": 0} if "lost_cost" in fields else {}))
    limit, tightness = random.choice(["budget", "max_servers"]), random.choice(_TIGHTNESS)
    least = _use(bare, limit, 1)
    value = np.ceil(least + tightness * (_use(instance, limit, sites // _SITES_PER_OPEN) - least))
    name = f"shared {seed}: {sites}x{10 * sites}, {queue}, {periods} periods"
    name += f"{' with rosters' if by_period else ''}, {fields['routing']}, {limit} at {tightness}"
    return instance.replace(name=name, **{limit: int(value)})


def _use(instance: Instance, limit: str, count: int) -> float:
    """The budget or the servers used if customers go to the nearest of `count` central sites."""
    sites, customers = np.arange(instance.n_sites), np.arange(instance.n_customers)
    distance = instance.access(sites[:, None], customers)
    places = np.column_stack([instance.customer_coordinates[axis] for axis in "xy"])
    opened = central_sites(places, distance, instance.demand, count)
    loads = np.bincount(distance[opened].argmin(axis=0), instance.demand, len(opened))
    sizing = instance.size(opened, loads)
    if limit == "budget":
        return float((instance.fixed_cost[opened] + sizing.capacity_cost).sum())
    return float((sizing.capacity / instance.server_rate[opened]).sum())
