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
    """The figures of a customer who is split are means over the parts of it that are served."""
    served, at, share = shares.served
    demand = instance.demand[served] * share
    travel = travel_of(instance, at, served)
    position = {name: i for i, name in enumerate(instance.site_ids)}
    order = at.argsort(kind="stable")
    wait = np.zeros(instance.n_sites)
    by_site = {}
    ends = at[order].searchsorted(np.arange(instance.n_sites + 1))
    by_position = {position[site.id]: site for site in sites}
    if any(site.carried_over for site in sites):
        ninths, ninth = ninth_deciles(instance, by_position)
    else:
        ninths = {i: _ninth_decile(instance, {i: site}) for i, site in by_position.items()}
        ninth = _ninth_decile(instance, by_position)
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
            instance.customer_ids[j]: {"travel": far, "wait": None if math.isnan(long) else long}
            for j, far, long in rows
        },
    }


def _ninth_decile(instance: Instance, sites: Mapping[int, OpenSite]) -> float | None:
    """The wait that nine in ten of those who get in at these sites stay within.

    It is None where service times are not exponential, as the mean then does not settle the tail.
    """
    costs = instance.site_costs
    rows = []
    for i, site in sites.items():
        if not site.load:
            continue
        if site.mean_wait is None or (instance.service_cv[i] != 1 and instance.waiting_room[i]):
            return None
        parts: Sequence[OpenSite | SitePeriod] = site.periods or [site]
        for share, part in zip(costs.day.share.tolist(), parts, strict=True):
            if part.load:
                rows.append((i, share, part.load, part.capacity, part.mean_wait))
    if not rows:
        return None
    position, time, load, capacity, mean = np.array(rows, dtype=float).T
    position = position.astype(np.int64)
    lossy = costs.lossy[position]
    if (load >= capacity)[~lossy].any():
        return None
    if not lossy.any():
        return _without_losses(time * load / (time @ load), mean, capacity - load)

    queues = [(at, batch.queue(capacity[at])) for at, batch in costs.batches(position)]
    weight, steady_mean = np.empty((2, len(load)))
    for at, queue in queues:
        state = queue.state(load[at], capacity[at])
        weight[at] = time[at] * state.entering
        steady_mean[at] = state.wait
    weight /= weight.sum()

    def excess(wait: float) -> float:
        tail = 0.0
        for at, queue in queues:
            tail += float(weight[at] @ queue.waits_longer(load[at], capacity[at], wait))
        return tail - 0.1

    from scipy.optimize import brentq

    # By Markov's inequality, under a tenth wait longer than eleven times the mean.
    longest = 11 * float(weight @ steady_mean)
    return float(brentq(excess, 0.0, longest, xtol=1e-13 * longest)) if excess(0.0) > 0 else 0.0


def _without_losses(weight: Floats, mean: Floats, slack: Floats) -> float:
    """A share C·exp(−σt) waits longer than t, where σ is the slack μ − Λ and the mean is C/σ.

    The logarithm of their sum is convex, so Newton's steps from 0 rise to the root.
    """
    wait = 0.0
    while True:
        tails = weight * mean * slack * np.exp(-slack * wait)
        if not tails.sum() > 0.1 * (1 + 1e-12):
            return wait
        wait += float(math.log(10 * tails.sum()) * tails.sum() / (tails @ slack))
