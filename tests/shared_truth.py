"""Brute force under a budget or a limit on servers: every design, with every mix of sizes."""

import functools
import math

import numpy as np

import validation
from ssd_models import InfeasibleError
from ssd_models.problem.shared_limits import without_shared_limits
from ssd_models.problem.site.open_site import servers_at_once
from tests import truth
from validation.testing import FEATURES, random_instance


def shared_instance(seed, sites=3, customers=5):
    """One or both limits among all the other features. One in four has periods or loss queues."""
    random = np.random.RandomState([seed, 2])
    own = [["budget"], ["max_servers"], ["budget"], ["max_servers"], truth.SHARED][seed % 5]
    apart = (*truth.LATER, *truth.QUEUES, *truth.SHARED)
    features = [name for name in FEATURES if name not in apart and random.rand() < 0.2]
    features += [name for name in truth.QUEUES if seed % 4 == 3 and random.rand() < 0.6]
    size = random.randint(2, sites + 1), random.randint(2, customers + 1)
    return random_instance(seed, *size, truth.ALL_CURVES[seed % 8], [*features, *own])


def roster_instance(seed, sites=3, customers=4):
    """Staffing by period under one or both limits, each somewhat below what it would take."""
    random = np.random.RandomState([seed, 5])
    apart = (*truth.LATER, *truth.SHARED, "levels")
    features = [name for name in FEATURES if name not in apart and random.rand() < 0.15]
    size = random.randint(1, sites + 1), random.randint(2, customers + 1)
    curve = truth.ALL_CURVES[seed % 8]
    instance = random_instance(seed, *size, curve, [*features, "server_rate", "max_servers"])
    instance = instance.replace(
        max_servers=None,
        levels=None,
        periods=["a:3:1,b:1:1.6", "a:1:1.2,b:2:0.5,c:4:1", "a:1:1,b:2:0.4,c:3:1"][seed % 3],
        staffing=[None if random.rand() < 0.2 else "by_period" for _ in range(size[0])],
    )
    if seed % 4 == 3:
        instance = truth.with_patience(instance, seed)
    try:
        free = validation.solve(instance, "enumerate")
    except InfeasibleError:
        return instance.replace(max_servers=10)
    opening = free.costs["opening"] * random.uniform(0.85, 1.01)
    servers = int(servers_at_once(free.sites) * random.uniform(0.7, 1.05))
    limits = [{"budget": opening}, {"max_servers": servers}]
    return instance.replace(**[*limits, *limits, limits[0] | limits[1]][seed % 5])


def sizes(instance, i, load, loads=None):
    """A row for each size that suits the load: its whole cost, its opening cost, its servers.

    `loads` are pairs of a share of the time and a load, if they are not those of the whole day.
    """
    f, c, w = instance.fixed_cost[i], instance.capacity_cost[i], instance.waiting_cost[i]
    g, owned, rate = instance.curves[i], instance.existing_capacity[i], instance.server_rate[i]
    if rate == math.inf and not instance.levels[i]:
        return np.array([[f + truth.phi(instance, i, load), f, 0]])
    loads = loads or [(share, factor * load) for share, factor in truth.day_of(instance)]
    low = max(instance.min_capacity[i], owned)
    needed = max(low, max(own for _, own in loads) / instance.max_utilization[i]) / rate
    levels = instance.levels[i] or [{"capacity": n * rate} for n in range(int(1.5 * needed) + 30)]
    rows = []
    for level in levels:
        capacity = level["capacity"]
        servers = round(capacity / rate) if rate < math.inf else int(instance.servers[i])
        price = level.get("cost", c * (g(capacity) - (g(owned) if owned else 0)))
        if not low <= capacity <= instance.max_capacity[i]:
            continue
        if truth.loses(instance, i):
            running = sum(p * truth.loss_cost(instance, i, own, servers) for p, own in loads)
        elif all(truth.allows(instance, i, own, capacity, servers) for _, own in loads):
            cv, busy = instance.service_cv[i], loads * bool(w and load)
            running = w * sum(p * truth.mean_number(own, capacity, cv, servers) for p, own in busy)
        else:
            continue
        rows.append([f + price + running, f + price, servers])
    rows = np.array(rows).reshape(-1, 3)
    return rows[rows[:, 0] < math.inf]


def rosters(instance, i, load):
    """The same with a column of servers for each period, and every roster if it may have one."""
    day = truth.day_of(instance)
    if instance.staffing[i] != "by_period" or instance.server_rate[i] == math.inf:
        return sizes(instance, i, load)[:, [0, 1, *[2] * len(day)]]
    mixes = np.zeros((1, 2 + len(day)))
    for t, (share, factor) in enumerate(day):
        rows = sizes(instance, i, load, [(1.0, factor * load)])
        rows = rows[: rows[:, 0].argmin() + 2] if len(rows) else rows  # more are of no use
        period = np.column_stack([share * rows[:, :2], np.outer(rows[:, 2], np.eye(len(day))[t])])
        mixes = (mixes[:, None] + period).reshape(-1, mixes.shape[1])
    return mixes


def designs(instance):
    """Each assignment and set of open sites: a row for each mix of sizes, as in `sizes`."""
    plain = without_shared_limits(instance)
    rosters_of = functools.cache(functools.partial(rosters, plain))
    for total, loads, assignment in truth.designs(plain):
        mixes = np.zeros((1, 2 + len(truth.day_of(plain))))
        for i, load in loads.items():
            mixes = (mixes[:, None] + rosters_of(i, load)).reshape(-1, mixes.shape[1])
        mixes = np.column_stack([mixes[:, :2], mixes[:, 2:].max(axis=1)])
        yield assignment, np.add(mixes, [total - mixes[:, 0].min(), 0, 0])


def within(instance, mixes):
    """Two columns: whether each mix keeps within the budget, and within max_servers."""
    limits = [math.inf if x is None else x for x in (instance.budget, instance.max_servers)]
    return mixes[:, 1:] <= np.array(limits) * (1 + 1e-12)


def answers(instance):
    """The optimum, and for each limit the least value that would do beside the other."""
    best, least = math.inf, np.full(2, math.inf)
    for _, mixes in designs(instance):
        kept = within(instance, mixes)
        best = min(best, mixes[kept.all(axis=1), 0].min(initial=math.inf))
        least = np.minimum(least, np.where(kept[:, ::-1], mixes[:, 1:], math.inf).min(axis=0))
    return best, dict(zip(truth.SHARED, least.tolist(), strict=True))
