"""Seeded random instances. A family, a size and a seed always give the same one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ssd_models.benchmarks.instances import paper_recipe
from ssd_models.problem import columns
from ssd_models.problem.access import check_matrix_size
from ssd_models.problem.errors import unknown
from ssd_models.problem.instance import Instance, scaled
from ssd_models.problem.values import whole


def _plane(sites: int, customers: int, seed: int, **settings: Any) -> Instance:
    random = np.random.RandomState(seed)
    side = customers**0.5
    at_site = random.uniform(0, side, (sites, 2))
    at_customer = random.uniform(0, side, (customers, 2))
    arguments: dict[str, Any] = {
        "site_coordinates": {"x": at_site[:, 0], "y": at_site[:, 1]},
        "customer_coordinates": {"x": at_customer[:, 0], "y": at_customer[:, 1]},
        "access_cost": {"metric": "euclidean", "per_distance": 1.0},
        "demand": random.uniform(10, 50, customers),
        "fixed_cost": random.uniform(3000, 6000, sites),
        "service_cost": random.uniform(1, 5, sites),
        "waiting_cost": random.uniform(50, 300, sites),
        "capacity_cost": 10.0,
    }
    return Instance.from_arrays(**arguments | settings)


def _holmberg(sites: int, customers: int, seed: int, **settings: Any) -> Instance:
    check_matrix_size(sites, customers)
    # The recipe draws s and w from `seed` itself, so the map takes a stream of its own.
    random = np.random.RandomState([seed, 1])
    step = random.uniform(0, 25, (sites, 1, 2)) - random.uniform(0, 25, (customers, 2))
    demand = random.randint(10, 51, customers).astype(float)
    fixed_cost = random.randint(300, 701, sites).astype(float)
    return paper_recipe(fixed_cost, demand, np.hypot(step[..., 0], step[..., 1]), seed, settings)


def _towns(sites: int, customers: int, seed: int, **settings: Any) -> Instance:
    """Seven in ten customers live in towns of very uneven size. Sites stand where demand is."""
    random = np.random.RandomState(seed)
    side = 3 * customers**0.5
    towns = max(3, customers // 150)
    centres = random.uniform(0, side, (towns, 2))
    share = random.pareto(1.2, towns) + 1
    share /= share.sum()
    urban = random.rand(customers) < 0.7
    home = random.choice(towns, customers, p=share)
    radius = side * 0.12 * np.sqrt(share[home])
    in_town = centres[home] + random.normal(0, 1, (customers, 2)) * radius[:, None] * 1.5
    places = np.where(urban[:, None], in_town, random.uniform(0, side, (customers, 2)))
    demand = (random.lognormal(-0.7, 0.7, customers) * np.where(urban, 1.3, 0.6)).clip(0.02, 4)
    hosts = random.choice(customers, sites, replace=sites > customers, p=demand / demand.sum())
    arguments: dict[str, Any] = {
        "site_coordinates": {"x": places[hosts, 0], "y": places[hosts, 1]},
        "customer_coordinates": {"x": places[:, 0], "y": places[:, 1]},
        "access_cost": {"metric": "euclidean", "per_distance": 2.5},
        "demand": demand,
        "fixed_cost": 250.0,
        "capacity_cost": 45.0,
        "curve": "power:0.8",
        "service_cost": 5.0,
        "waiting_cost": 20.0,
    }
    return Instance.from_arrays(**arguments | settings)


# The plane with one price list, so that no site is plainly better than its neighbours.
_alike = partial(_plane, service_cost=2.0, waiting_cost=100.0)
FAMILIES: dict[str, Callable[..., Instance]] = {
    "holmberg": _holmberg,
    "plane": _plane,
    "identical": partial(_alike, fixed_cost=4000.0, capacity_cost=10.0),
    "scale": partial(_alike, fixed_cost=0.0, capacity_cost=100.0),
    "power": partial(_alike, fixed_cost=100.0, capacity_cost=30.0, curve="power:0.8"),
    "few": partial(_alike, fixed_cost=4000.0, capacity_cost=10.0, max_sites=20),
    "towns": _towns,
}


def generate(family: str, sites: int, customers: int, seed: int = 0, **settings: Any) -> Instance:
    """A seeded random instance.

    Args:
        family: `holmberg` resembles the paper's files. `plane` has coordinates, for scale.
            `identical`, `scale`, `power` and `few` are planes whose sites all have the same
            costs, which makes them hard. `towns` has clusters of very uneven size.
        sites: How many candidate sites.
        customers: How many customers.
        seed: Seeds every draw.
        **settings: `fixed_cost_scale`, `demand_scale`, or arguments of `Instance.from_arrays`
            that replace the family's own.

    Examples:
        >>> generate("plane", 5, 20, curve="log")
        <plane-5x20-seed0: 5 sites, 20 customers, log curve>
    """
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    sites = whole("the number of sites", sites, 1, columns.MAX_SITES)
    customers = whole("the number of customers", customers, 1, columns.MAX_CUSTOMERS)
    seed = whole("seed", seed)
    settings = {"name": f"{family}-{sites}x{customers}-seed{seed}"} | settings
    scales = {field: settings.pop(f"{field}_scale", 1.0) for field in ("fixed_cost", "demand")}
    return scaled(FAMILIES[family](sites, customers, seed, **settings), scales)
