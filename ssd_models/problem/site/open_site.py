"""What a result says of one open site."""

from dataclasses import dataclass

import numpy as np

from ssd_models.problem.site import building, rules
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.queues import MMs, Queue
from ssd_models.problem.values import Flags, Floats

# A site stands on a limit if it would break it with this much more or less.
_NEAR = 1e-7


@dataclass(frozen=True)
class OpenSite:
    """One open site. Its times are None if it is idle, or if μ = Λ.

    Attributes:
        mean_wait: The mean wait before service starts.
        share_within_target: The share who wait at most `wait_target`, where the site has one.
        level: Which of its `levels` it has, counted from 1.
        servers: How many it has, where it has several or their number is chosen.
        binding: The fields that it stands on, or that rule out a cheaper way to build it.
        forced_idle: Whether it serves nobody, and is open only by its status or for `min_sites`.
    """

    id: str
    load: float
    capacity: float
    utilization: float
    mean_time_in_system: float | None
    mean_wait: float | None = None
    share_within_target: float | None = None
    level: int | None = None
    servers: int | None = None
    binding: tuple[str, ...] = ()
    forced_idle: bool = False


def describe_site(costs: SiteCosts, i: int, name: str, load: float, capacity: float) -> OpenSite:
    uses, queue = costs.uses, costs.queues[i]
    level, servers = None, getattr(queue, "servers", None)
    if uses["levels"][i]:
        level = 1 + int(np.nanargmin(np.abs(costs.level_table[0, i] - capacity)))
    elif uses["server_rate"][i]:
        queue = MMs(max(servers := round(capacity / float(costs.terms.rate[i])), 1))
    time = wait = share = None
    if 0 < load < capacity:
        served, slack = np.float64(load), capacity - load
        time = float(queue.mean_number(served, capacity) / load)  # type: ignore[arg-type]
        wait = float(queue.delay(served / capacity)) / slack  # type: ignore[arg-type]
        if uses["wait_target"][i]:
            share = 1 - wait * slack * float(np.exp(-slack * costs.terms.target[i]))
    ruled = costs.limited[i] or uses["max_utilization"][i]
    binding = _binding(costs, i, queue, load, capacity) if ruled else ()
    utilization = load / capacity if load else 0.0
    return OpenSite(name, load, capacity, utilization, time, wait, share, level, servers, binding)


def _binding(
    costs: SiteCosts, i: int, queue: Queue, load: float, capacity: float
) -> tuple[str, ...]:
    close = _broken(costs, i, queue, load, capacity * np.array([1 - _NEAR, 1 + _NEAR]))
    names = {name for name, broken in close.items() if broken.any()}
    if costs.stepped[i]:
        terms, sizes = costs.terms.at(i), costs.level_table[0, i]
        if costs.uses["levels"][i]:
            sizes, price = sizes[sizes > 0], costs.level_prices[i, sizes > 0]
        else:
            queue = MMs(counts := np.maximum(np.rint(capacity / terms.rate) + np.arange(-1, 2), 1))
            sizes = counts * terms.rate
            price = building.price_of(costs.kinds[0][costs.kinds[1][i]][0], terms, sizes)
        stable = (sizes > load) | ((sizes == load) & ~terms.queued)
        cost = price + building.waiting_of(queue, terms.w, load * stable, sizes)
        cheaper = stable & (cost < cost[np.abs(sizes - capacity).argmin()])
        others = _broken(costs, i, queue, load, sizes)
        names |= {name for name, broken in others.items() if (broken & cheaper).any()}
    if load < costs.columns["min_load"][i] * (1 + _NEAR):
        names.add("min_load")
    return tuple(name for name in costs.uses if name in names and costs.uses[name][i])


def _broken(costs: SiteCosts, i: int, queue: Queue, load: float, sizes: Floats) -> dict[str, Flags]:
    terms = costs.terms.at(i)
    broken = {
        "max_capacity": sizes > terms.high,
        "min_capacity": sizes < costs.columns["min_capacity"][i],
        "existing_capacity": sizes < costs.columns["existing_capacity"][i],
        "max_utilization": sizes * terms.cap < load,
    }
    if load and terms.promised:
        roomy = np.maximum(sizes, load * (1 + rules.TIGHT))
        mean, share = rules.promises_kept(terms, queue.delay(load / roomy), roomy - load)
        broken |= {"max_mean_wait": ~mean, "wait_share": ~share}
    return broken
