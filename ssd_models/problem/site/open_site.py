"""What a result says of one open site."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssd_models.problem.site.binding import binding_fields
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.measures import MEASURES
from ssd_models.problem.values import Floats


@dataclass(frozen=True)
class SitePeriod:
    """An open site in one period. The figures are as in `OpenSite`."""

    name: str
    load: float
    capacity: float
    utilization: float
    mean_time_in_system: float | None = None
    mean_wait: float | None = None
    share_within_target: float | None = None
    servers: int | None = None
    lost_share: float | None = None


@dataclass(frozen=True)
class OpenSite:
    """One open site. Its times are None if it is idle, or if μ = Λ.

    Utilization, times and shares within the target count only those who get in. With periods,
    `capacity` and `servers` are the largest of any period, and the rest is over the whole day.

    Attributes:
        mean_wait: The mean wait before service starts.
        share_within_target: The share who wait at most `wait_target`, where the site has one.
        level: Which of its `levels` it has, counted from 1.
        servers: How many it has, where it has several or their number is chosen.
        binding: The fields that it stands on, or that rule out a cheaper way to build it.
        forced_idle: Whether it serves nobody, and is open only by its status or for `min_sites`.
        lost_share: The share of arrivals who are never served, where there can be any.
        approximate: Whether its waits, and their cost, come from the approximation for M/G/s.
        periods: Its figures in each period, in their order, where demand varies.
        carried_over: Whether its waits and shares are those of the real day, in which each period
            inherits the queue of the one before. Otherwise they are those of steady states.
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
    lost_share: float | None = None
    approximate: bool = False
    periods: tuple[SitePeriod, ...] = ()
    carried_over: bool = False

    @property
    def busiest(self) -> SitePeriod | None:
        """The period with the largest load, if it has periods."""
        return max(self.periods, key=lambda period: period.load, default=None)


def servers_at_once(sites: Sequence[OpenSite]) -> int:
    """The most servers that these sites have in any one period, which `max_servers` limits."""
    all_day = sum(site.servers or 0 for site in sites if not site.periods)
    by_period: Counter[str] = Counter()
    for site in sites:
        for period in site.periods:
            by_period[period.name] += period.servers or 0
    return all_day + max(by_period.values(), default=0)


def describe_site(
    costs: SiteCosts,
    i: int,
    name: str,
    load: float,
    periods: Sequence[str],
    held: Floats,
) -> OpenSite:
    """The figures of open site i, over the day and in each period.

    `periods` are the names of the periods. `held` has the site's capacity in each, or one capacity
    for the whole day.
    """
    day = costs.day
    uses = costs.uses
    if not (day.varies or costs.stepped[i] or uses["wait_target"][i]):
        return _plain_site(costs, i, name, load, held)
    capacity = float(held.max())
    loads = load * day.factor
    sizes = np.broadcast_to(held, loads.shape)
    whole_day, by_period = _measured(costs, i, loads, sizes)
    listed = [
        SitePeriod(
            period,
            float(loads[t]),
            float(sizes[t]),
            servers=_servers(costs, i, sizes[t]),
            **{key: values[t] for key, values in by_period.items()},
        )
        for t, period in enumerate(periods if day.varies else ())
    ]
    level = None
    if uses["levels"][i]:
        level = 1 + int(np.nanargmin(np.abs(costs.level_table[0, i] - capacity)))
    servers = _servers(costs, i, capacity)
    needs_exponential = ((servers or 1) > 1 or uses["wait_share"][i]) and not costs.lossy[i]
    return OpenSite(
        name,
        load,
        capacity,
        level=level,
        servers=servers,
        binding=binding_fields(costs, i, load, held),
        approximate=bool(load and needs_exponential and uses["service_cv"][i]),
        periods=tuple(listed),
        **whole_day,
    )


def _measured(
    costs: SiteCosts, i: int, load: Floats, capacity: Floats
) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """Each measure over the day, and in each period. It is None where it has no meaning."""
    site = costs.alone(i)
    busy = load > 0
    steady = busy & ((load < capacity) | site.loses)
    applies = {"share_within_target": costs.uses["wait_target"][i], "lost_share": site.loses}
    target = site.terms.target if applies["share_within_target"] else None
    whole_day = {}
    by_period = {}
    with np.errstate(all="ignore"):  # a period with no load may have no capacity either
        state = site.queue(capacity).state(load, capacity, target)
        for name, measure in MEASURES.items():
            values = measure.of(state)
            weights = costs.day.share * getattr(state, measure.weight)
            if name == "utilization":  # it is known with no steady state, and with no load
                values = np.where(busy, values, 0.0)
                counted = weights > 0
            else:
                values = np.where(steady & applies.get(name, True), values, np.nan)
                counted = busy
            whole_day[name] = mean_over_periods(values[counted], weights[counted])
            by_period[name] = known(values)
    whole_day["utilization"] = whole_day["utilization"] or 0.0
    return whole_day, by_period


def _servers(costs: SiteCosts, i: int, capacity: float) -> int | None:
    if costs.uses["server_rate"][i]:
        return round(capacity / float(costs.columns["server_rate"][i]))
    return costs.queues[i].servers if costs.uses["servers"][i] else None


def _plain_site(costs: SiteCosts, i: int, name: str, load: float, held: Floats) -> OpenSite:
    """`describe_site` for one period and a given queue. Arrays would take ten times as long."""
    queue = costs.queues[i]
    capacity = held.item()
    time = wait = None
    if 0 < load < capacity:
        wait = float(queue.delay(np.asarray(load / capacity))) / (capacity - load)
        time = wait + queue.servers / capacity
    return OpenSite(
        name,
        load,
        capacity,
        utilization=load / capacity if load else 0.0,
        mean_time_in_system=time,
        mean_wait=wait,
        servers=_servers(costs, i, capacity),
        binding=binding_fields(costs, i, load, held),
        approximate=bool(load and queue.servers > 1 and queue.service_cv != 1),
    )


def mean_over_periods(values: Floats, weights: Floats) -> float | None:
    """The weighted mean, or None if a value is NaN. Rounding never lifts it past the largest."""
    if not len(values) or np.isnan(values).any():
        return None
    return float(min(weights @ values / weights.sum(), values.max()))


def known(values: Floats) -> list[float | None]:
    """The values as a list, with None for NaN."""
    return [None if math.isnan(value) else value for value in values.tolist()]
