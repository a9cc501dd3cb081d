"""Independent truth for the day: a simulation by events, and brute force over own shapes."""

import contextlib
import functools
import heapq
import itertools
import math
import random
from collections import deque

import numpy as np

from ssd_models import InputError, Instance
from tests import shared_truth, truth


def simulate_day(
    hours,
    loads,
    servers,
    rate,
    days,
    *,
    cv=1.0,
    room=math.inf,
    patience=math.inf,
    target=0.0,
    seed=0,
):
    """Sums by day and period: arrivals, those who got in, their wait, those in time, those lost.

    A day of 24 hours runs into the next. After any other, the last servers stay to the end.
    """
    rng, count = random.Random(seed), len(hours)
    endless = sum(hours) >= 24
    sums = np.zeros((5, days + 2, count)).tolist()
    closing = [s for s in servers if s][-1]

    def run(first, last):
        events, waiting, now = [], deque(), 0.0
        for day, t in itertools.product(range(first, last), range(count)):
            events.append((now, "shift", servers[t]))
            arrival = now
            now += hours[t]
            while loads[t] and (arrival := arrival + rng.expovariate(loads[t])) < now:
                events.append((arrival, "arrive", (day, t)))
        events.append((now, "shift", closing))
        heapq.heapify(events)
        busy = on_duty = 0
        while events:
            now, kind, what = heapq.heappop(events)
            if kind == "shift":
                on_duty = what
            elif kind == "done":
                busy -= 1
            elif kind == "give up":
                if what in waiting:
                    waiting.remove(what)
                    came, day, t = what
                    sums[2][day][t] += now - came
                    sums[4][day][t] += 1
            else:
                day, t = what
                sums[0][day][t] += 1
                if busy + len(waiting) >= on_duty + room:
                    sums[4][day][t] += 1
                    continue
                sums[1][day][t] += 1
                waiting.append((now, day, t))
                if patience < math.inf and busy >= on_duty:
                    leaves = now + rng.expovariate(1 / patience)
                    heapq.heappush(events, (leaves, "give up", waiting[-1]))
            while waiting and busy < on_duty:
                came, day, t = waiting.popleft()
                sums[2][day][t] += now - came
                sums[3][day][t] += now - came <= target
                busy += 1
                service = rng.gammavariate(cv**-2, cv**2) if cv else 1.0
                heapq.heappush(events, (now + service / rate, "done", 0))

    for first, last in [(0, days + 2)] if endless else [(d, d + 1) for d in range(1, days + 1)]:
        run(first, last)
    return np.array(sums)[:, 1:-1]


def day_figures(sums):
    """By name, each period's figure and its standard error."""
    arrivals, got_in, wait, in_time, lost = sums
    found = {}
    for name, above, below in (
        ("mean_wait", wait, got_in),
        ("share_within_target", in_time, got_in),
        ("lost_share", lost, arrivals),
    ):
        total = np.maximum(below.sum(axis=0), 1)
        mean = above.sum(axis=0) / total
        found[name] = mean, np.sqrt(((above - mean * below) ** 2).sum(axis=0)) / total
    return found


def simulate_site(instance, site, days, seed=0):
    """The figures of an open site that has whole servers."""
    i = instance.site_ids.index(site.id)
    sums = simulate_day(
        [period["hours"] for period in instance.periods],
        [period.load for period in site.periods],
        [period.servers for period in site.periods],
        float(instance.server_rate[i]),
        days,
        cv=float(instance.service_cv[i]),
        room=float(instance.waiting_room[i]),
        patience=float(instance.patience[i]),
        target=float(instance.wait_target[i]),
        seed=seed,
    )
    return day_figures(sums)


def shaped_instance(seed, sites=3, customers=5):
    """A random mix of features, in which each customer has a day of its own, with some gaps.

    One in five has a shared limit, and one in seven has patience.
    """
    for attempt in itertools.count():
        with contextlib.suppress(InputError):
            instance = _shaped(seed + 10_000 * attempt, sites, customers)
            if instance.demand_by_period is not None:
                return instance


def _shaped(seed, sites, customers):
    if seed % 5 == 4:
        make = shared_truth.roster_instance if seed % 10 == 9 else shared_truth.shared_instance
        base = make(seed // 5, sites, min(customers, 4))
    else:
        base = truth.queue_instance(seed, sites, customers)
        base = truth.with_patience(base, seed) if seed % 7 == 3 else base
    rng = np.random.RandomState([seed, 7])
    hours = rng.choice([0.5, 1, 2], rng.randint(2, 4 if seed % 5 == 4 else 5))
    shapes = rng.uniform(0.3, 1.5, (base.n_customers, len(hours)))
    gaps = rng.rand(*shapes.shape) < 0.2
    gaps[:, 0] = gaps[base.demand.argmax()] = False
    shapes[gaps] = 0
    shapes /= (shapes @ hours / hours.sum())[:, None]
    periods = [{"name": f"p{t}", "hours": length} for t, length in enumerate(hours.tolist())]
    kept = zip(base.staffing, base.levels, strict=True)
    return base.replace(
        periods=periods,
        demand_by_period=base.demand[:, None] * shapes,
        staffing=[None if levels else staffing for staffing, levels in kept],
    )


def shaped_optimum(instance):
    """The least cost in steady states, or infinity."""
    hours = np.array([period["hours"] for period in instance.periods])
    share = (hours / hours.sum()).tolist()
    limits = [math.inf if x is None else x for x in (instance.budget, instance.max_servers)]
    width = 2 + len(share)

    def ways(i, loads):
        """Rows of one capacity's cost, its price and its servers, for shares and loads."""
        stepped = instance.server_rate[i] < math.inf or instance.levels[i]
        if min(limits) == math.inf or not stepped:
            return np.array([[truth.one_capacity(instance, i, loads), 0, 0]])
        fixed = instance.fixed_cost[i]
        return shared_truth.sizes(instance, i, max(x for _, x in loads), loads) - [fixed, fixed, 0]

    @functools.cache
    def site_ways(i, customers):
        """Rows of its cost, its opening cost, and its servers in each period."""
        loads = instance.demand_by_period[list(customers)].sum(axis=0)
        if share @ loads < instance.min_load[i] * (1 - 1e-12):
            return np.zeros((0, width))
        mixes = instance.fixed_cost[i] * np.eye(width)[[1]]
        pairs = list(zip(share, loads.tolist(), strict=True))
        if instance.staffing[i] != "by_period":
            return mixes + ways(i, pairs)[:, [0, 1, *[2] * len(share)]]
        for t, (p, load) in enumerate(pairs):
            rows = ways(i, [(1.0, load)])
            rows = rows[: rows[:, 0].argmin() + 1] if len(rows) else rows
            period = np.column_stack([p * rows[:, :2], np.outer(rows[:, 2], np.eye(len(share))[t])])
            mixes = (mixes[:, None] + period).reshape(-1, width)
        return mixes

    kept = ("fixed_cost", "service_cost", "demand", "unserved_cost", "status", "routing")
    kept += ("min_sites", "max_sites", "access_per")
    free_sites = Instance.from_arrays(
        capacity_cost=0,
        waiting_cost=0,
        access_cost=instance.replace(access_per="demand").access_matrix(),
        **{name: getattr(instance, name) for name in kept},
    )
    best = math.inf
    for cost, opened, assignment in truth.designs(free_sites):
        mixes = cost * np.eye(width)[[0]]
        for i in opened:
            customers = tuple(j for j, site in enumerate(assignment) if site == i)
            mixes = (mixes[:, None] + site_ways(i, customers)).reshape(-1, width)
            within = (mixes[:, 1] <= limits[0] * (1 + 1e-12)) & (mixes[:, 2:].max(1) <= limits[1])
            mixes = mixes[within & (mixes[:, 0] < best)]
        best = min(best, mixes[:, 0].min(initial=math.inf))
    return best
