"""Brute force under a budget or a limit on servers: every design, with every mix of sizes."""

import functools
import math

import numpy as np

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


def sizes(instance, i, load):
    """A row for each size that suits the load: its whole cost, its opening cost, its servers."""
    f, c, w = instance.fixed_cost[i], instance.capacity_cost[i], instance.waiting_cost[i]
    g, owned, rate = instance.curves[i], instance.existing_capacity[i], instance.server_rate[i]
    if rate == math.inf and not instance.levels[i]:
        return np.array([[f + truth.phi(instance, i, load), f, 0]])
    loads = [(share, factor * load) for share, factor in truth.day_of(instance)]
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


def designs(instance):
    """Each assignment and set of open sites: a row for each mix of sizes, as in `sizes`."""
    plain = instance.replace(budget=None, max_servers=None)
    sizes_of = functools.cache(functools.partial(sizes, plain))
    for total, loads, assignment in truth.designs(plain):
        mixes = np.zeros((1, 3))
        for i, load in loads.items():
            mixes = (mixes[:, None] + sizes_of(i, load)).reshape(-1, 3)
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
