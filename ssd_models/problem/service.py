"""What customers feel in a design: how far they travel, and how long they wait."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ssd_models.problem.day.described import ninth_deciles
from ssd_models.problem.flows import Shares
from ssd_models.problem.geometry import metric_distance
from ssd_models.problem.instance import Instance, stated_access
from ssd_models.problem.site.open_site import OpenSite, SitePeriod
from ssd_models.problem.site.sizing import falling_root
from ssd_models.problem.values import Floats, FrozenDict, Ints


class Deferred(Mapping[str, Any]):
    """A mapping that is made when it is first read, since most runs never read it."""

    def __init__(self, make: Callable[[], Mapping[str, Any]]) -> None:
        self._make = make

    @cached_property
    def _made(self) -> Mapping[str, Any]:
        return self._make()

    def __getitem__(self, key: str) -> Any:
        return self._made[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._made)

    def __len__(self) -> int:
        return len(self._made)

    def __repr__(self) -> str:
        return repr(self._made)

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self._made),)


def spread(values: Floats, demand: Floats) -> dict[str, float | None]:
    """The mean and the 90th percentile, both by demand, and the worst. None if unknown."""
    if not len(values) or np.isnan(values).any():
        return dict.fromkeys(("mean", "p90", "worst"))
    order = values.argsort()
    weight = demand[order] if demand.any() else np.ones(len(order))
    high = values[order[weight.cumsum().searchsorted(0.9 * weight.sum() * (1 - 1e-12))]]
    mean = values[order] @ weight / weight.sum()
    return {"mean": float(mean), "p90": float(high), "worst": float(values.max())}


def travel_of(instance: Instance, sites: Ints, customers: Ints) -> Floats:
    """The distance where access costs come from coordinates, and else the access cost."""
    if isinstance(instance.access_cost, Mapping) and instance.geometry:
        return metric_distance(instance.access_cost, instance.geometry, sites, customers)
    return stated_access(instance, sites, customers)


def service_of(instance: Instance, shares: Shares, sites: Sequence[OpenSite]) -> dict[str, Any]:
    """Travel and waiting overall, by site and by customer, as `Result.service` holds them.

    The figures of a customer who is split are means over the parts of it that are served.
    """
    served, at, share = shares.served
    demand = instance.demand[served] * share
    travel = travel_of(instance, at, served)
    position = {name: i for i, name in enumerate(instance.site_ids)}
    order = at.argsort(kind="stable")
    wait = np.zeros(instance.n_sites)
    by_site = {}
    ends = at[order].searchsorted(np.arange(instance.n_sites + 1))
    by_position = {position[site.id]: site for site in sites}
    carried_over = any(site.carried_over for site in sites)
    deciles = ninth_deciles if carried_over else _steady_ninth_deciles
    ninths, ninth = deciles(instance, by_position)
    for site in sites:
        i = position[site.id]
        customers = order[ends[i] : ends[i + 1]]
        if site.load:
            wait[i] = np.nan if site.mean_wait is None else site.mean_wait
        waits = {"mean": site.mean_wait, "p90": ninths.get(i)}
        by_site[site.id] = {"travel": spread(travel[customers], demand[customers]), "wait": waits}
    listed, place = np.unique(served, return_inverse=True)
    weight = share / np.bincount(place, share)[place]
    means = (np.bincount(place, weight * values).tolist() for values in (travel, wait[at]))
    rows = zip(listed.tolist(), *means, strict=True)
    return {
        "travel": spread(travel, demand),
        "wait": spread(wait[at], demand) | {"arrivals_p90": ninth},
        "sites": by_site,
        "customers": {
            instance.customer_ids[j]: {"travel": trip, "wait": None if math.isnan(delay) else delay}
            for j, trip, delay in rows
        },
    }


def _steady_ninth_deciles(
    instance: Instance, sites: Mapping[int, OpenSite]
) -> tuple[dict[int, float | None], float | None]:
    """The 90th percentile of the wait in steady states, by site and for all sites together.

    There is none where service is not exponential, as the mean then does not settle the tail.
    """
    costs = instance.site_costs
    rows = []
    all_known = True
    for i, site in sites.items():
        if site.mean_wait is None or (instance.service_cv[i] != 1 and instance.waiting_room[i]):
            all_known &= not site.load
            continue
        parts: Sequence[OpenSite | SitePeriod] = site.periods or [site]
        for share, part in zip(costs.day.share.tolist(), parts, strict=True):
            if part.load:
                rows.append((i, share, part.load, part.capacity))
    if not rows:
        return {}, None
    # Each row is one period of one site, and counts by the number of arrivals who get in.
    position, time, load, capacity = np.array(rows, dtype=float).T
    position = position.astype(np.int64)
    queues = [(at, batch.queue(capacity[at])) for at, batch in costs.batches(position)]
    entering, mean_wait = np.empty((2, len(load)))
    for at, queue in queues:
        state = queue.state(load[at], capacity[at])
        entering[at] = time[at] * state.entering
        mean_wait[at] = state.wait

    def deciles(pool: Ints) -> list[float | None]:
        """The 90th percentile of each pool of rows: the t at which P(wait > t) falls to 0.1."""
        weight = entering / np.bincount(pool, entering)[pool]
        # By Markov's inequality, under a tenth wait longer than eleven times the mean.
        longest = 11 * np.bincount(pool, weight * mean_wait)

        def excess(share_of_longest: Floats) -> Floats:
            wait = (share_of_longest * longest)[pool]
            tail = np.empty(len(load))
            for at, queue in queues:
                tail[at] = queue.waits_longer(load[at], capacity[at], wait[at])
            return np.log(10 * np.bincount(pool, weight * tail) + 1e-300)

        share = falling_root(excess, np.zeros(len(longest)), np.ones(len(longest)))
        return list((share * longest).tolist())

    listed, pool = np.unique(position, return_inverse=True)
    by_site = dict(zip(listed.tolist(), deciles(pool), strict=True))
    return by_site, deciles(np.zeros_like(pool))[0] if all_known else None
