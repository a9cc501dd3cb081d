"""Answers that owe nothing to the packages' own sizing or search."""

import csv
import functools
import itertools
import math
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

from validation.testing import CURVES, FEATURES, random_instance


def kinked(capacity):
    return min(2 * capacity, 10 + math.sqrt(capacity))


ALL_CURVES = [*CURVES, "piecewise:[[0,5],[10,25],[30,30]]", kinked]
MONEY = ("fixed_cost", "capacity_cost", "service_cost", "waiting_cost", "access_cost")


def reference(name):
    with (Path(__file__).parent / "reference" / name).open() as file:
        return list(csv.DictReader(file))


def mean_number(load, capacity, cv=1.0, servers=1):
    """The textbook formulas, with Erlang's B by its recurrence."""
    rho = load / capacity
    if servers == 1:
        return rho + rho**2 * (1 + cv**2) / (2 * (1 - rho))
    blocked = 1.0
    for n in range(1, servers + 1):
        blocked = servers * rho * blocked / (n + servers * rho * blocked)
    return servers * rho + blocked / (1 - rho * (1 - blocked)) * rho / (1 - rho)


def phi(instance, i, load):
    """A fine grid over capacity, with each of its local minima polished."""
    g, c, w = instance.curves[i], instance.capacity_cost[i], instance.waiting_cost[i]
    least = load / instance.max_utilization[i]
    if load == 0 or w == 0:
        return c * float(g(least))

    def cost(capacity):
        queue = instance.service_cv[i], int(instance.servers[i])
        return c * g(capacity) + w * mean_number(load, capacity, *queue)

    grid = least * (1 + np.geomspace(1e-13, 1e7, 900))
    values = cost(grid)
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])) + 1
    polished = [
        minimize_scalar(cost, bounds=(grid[n - 1], grid[n + 1]), options={"xatol": 1e-12}).fun
        for n in dips
    ]
    return float(min([values.min(), *polished]))


def optimum(instance):
    """Every set of open sites with every assignment to it. Infinity if there is none."""
    site_cost = functools.cache(functools.partial(phi, instance))
    access, demand = instance.access_matrix(), instance.demand
    best = math.inf
    for is_open in itertools.product((False, True), repeat=instance.n_sites):
        opened = [i for i, flag in enumerate(is_open) if flag]
        most = math.inf if instance.max_sites is None else instance.max_sites
        wrong = zip(instance.status, is_open, strict=True)
        if not instance.min_sites <= len(opened) <= most or any(
            status == ("closed" if flag else "open") for status, flag in wrong
        ):
            continue
        choices = [
            [i for i in opened if access[i, j] < math.inf] + [None] * bool(price < math.inf)
            for j, price in enumerate(instance.unserved_cost)
        ]
        for assignment in itertools.product(*choices):
            loads, total = dict.fromkeys(opened, 0.0), 0.0
            for j, i in enumerate(assignment):
                if i is None:
                    total += demand[j] * instance.unserved_cost[j]
                else:
                    loads[i] += demand[j]
                    total += demand[j] * (access[i, j] + instance.service_cost[i])
            total += sum(instance.fixed_cost[i] + site_cost(i, loads[i]) for i in opened)
            best = min(best, total)
    return best


def mixed_instance(seed, sites=4, customers=6, among=FEATURES):
    """A random size, curve and mix of features."""
    random = np.random.RandomState(seed)
    features = [name for name in among if random.rand() < 0.3]
    size = random.randint(1, sites + 1), random.randint(1, customers + 1)
    return random_instance(seed, *size, ALL_CURVES[seed % len(ALL_CURVES)], features)


def in_other_money(instance, factor):
    return instance.replace(
        **{name: getattr(instance, name) * factor for name in (*MONEY, "unserved_cost")}
    )


def assert_brackets(result, best, gap=None, tolerance=1e-7):
    """The bound is at most the optimum, and the design costs at least it, within `gap`."""
    assert result.lower_bound <= best * (1 + tolerance)
    assert result.objective >= best * (1 - tolerance)
    if gap is not None:
        assert result.status == "solved"
        assert result.gap <= gap
