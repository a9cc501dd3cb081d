"""Small random instances for cross-checks, with any mix of curves and features."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from ssd_models import InfeasibleError, Instance, UnsupportedError
from ssd_models.enumeration import solve_enumerate
from ssd_models.problem.errors import unknown
from ssd_models.problem.fields import FIELDS, fields_of
from ssd_models.problem.site.curve_specs import CurveLike
from ssd_models.problem.site.size_table import SHARED

CURVES = (
    "linear",
    "sqrt",
    "log",
    "power:0.7",
    "fractional:20",
    "piecewise:[[15,30],[40,45],[90,50]]",
)
"""One curve of each built-in kind."""
# Split demand is left out, since `enumerate` could not check it. So are scenarios, which
# heuristics and variants do not take.
_OPTIONAL = (
    name
    for name, field in FIELDS.items()
    if not field.required and field.kind != "rates" and name not in ("sourcing", "scenarios")
)
FEATURES = ("forbidden", "zeros", *_OPTIONAL)
"""What `random_instance` can add: forbidden pairs, zero costs and demands, and optional fields."""
_LOSS = {"waiting_room", "lost_cost", "max_lost_share"}
_QUEUES = {"periods", "staffing", *_LOSS}
# The best design is worked out only up to this many assignments.
_MOST_ASSIGNMENTS = 20_000


def random_instance(
    seed: int,
    sites: int = 3,
    customers: int = 5,
    curve: CurveLike = "sqrt",
    features: Iterable[str] = (),
) -> Instance:
    """A small instance in which every kind of cost matters. Some seeds need branching.

    Args:
        seed: Seeds every draw.
        sites: How many sites.
        customers: How many customers.
        curve: The curve of every site.
        features: Any of `FEATURES`, each set at random. The instance may then be infeasible.
    """
    wanted = {features} if isinstance(features, str) else set(features)
    if strangers := wanted - set(FEATURES):
        raise unknown("feature", min(strangers), FEATURES)

    # Each stage has draws of its own, so that a feature leaves the earlier stages as they are.
    def stream(*stage: int) -> np.random.RandomState:
        return np.random.RandomState([seed, sites, customers, *stage])

    early = wanted - _QUEUES - {"patience", "access_per", *SHARED}
    columns = _costs_and_rules(stream(), seed, sites, customers, early)
    columns |= _limits(stream(1), columns, early)
    least = [load or 0 for load in columns.pop("min_load", [0] * sites)]
    name = f"random-{sites}x{customers}-seed{seed}"
    instance = _with_min_load(Instance.from_arrays(curve=curve, name=name, **columns), least)
    if wanted & _QUEUES:
        instance = _with_queues(stream(2), instance, wanted)
    if "patience" in wanted:
        instance = _with_patience(stream(4), instance)
    if "access_per" in wanted:
        demand = np.where(instance.demand == 0, 1.0, instance.demand)
        instance = instance.replace(access_per="customer", demand=demand)
    if wanted & set(SHARED):
        instance = _with_shared_limits(stream(3), instance, wanted)
    return instance


def _with_min_load(instance: Instance, least: Any) -> Instance:
    """Set `min_load` to `least`, but at no site to more than it can carry."""
    if not any(least):
        return instance
    carried = np.floor(instance.site_costs.most_load * (1 + 1e-12))
    return instance.replace(min_load=np.minimum(least, carried))


def _site_records(instance: Instance) -> list[dict[str, Any]]:
    columns = {name: getattr(instance, name) for name in fields_of("site")}
    return [{name: column[i] for name, column in columns.items()} for i in range(instance.n_sites)]


def _with_sites(plain: Instance, sites: list[dict[str, Any]], **more: Any) -> Instance:
    columns: dict[str, Any] = {name: [site[name] for site in sites] for name in sites[0]}
    return _with_min_load(plain.replace(**columns | {"min_load": None}, **more), plain.min_load)


def _costs_and_rules(
    random: np.random.RandomState, seed: int, sites: int, customers: int, wanted: set[str]
) -> dict[str, Any]:
    """The arguments of an instance whose sites have no limits."""

    def draw(low: int, high: int, count: Any = sites) -> Any:
        return random.randint(low, high + 1, count).astype(float)

    def sometimes(values: Any, otherwise: Any, share: float = 0.5) -> Any:
        return np.where(random.random_sample(np.shape(values)) < share, values, otherwise)

    columns: dict[str, Any] = {
        "fixed_cost": draw(0, 80),
        "capacity_cost": draw(1, 12),
        "service_cost": draw(0, 2),
        "waiting_cost": draw(1, 40),
        "demand": draw(1, 20, customers),
    }
    access = draw(0, 12, (sites, customers))
    if seed % 2:
        # Equal sites, with each customer near two of them, give ties and a loose relaxation.
        columns = {name: np.full(len(values), values[0]) for name, values in columns.items()}
        near = random.random_sample((sites, customers)).argsort(axis=0) < 2
        access = np.where(near, 0.0, access + 10)
    if "zeros" in wanted:
        columns = {name: sometimes(values, 0.0, 0.7) for name, values in columns.items()}
        # Where waiting has a price and capacity has none, more capacity would always pay.
        endless = (columns["waiting_cost"] > 0) & (columns["capacity_cost"] == 0)
        columns["capacity_cost"][endless] = 1
    servers = sometimes(draw(2, 6), 1.0)
    several = servers > 1 if "servers" in wanted else False
    extras = {
        "servers": servers,
        "service_cv": np.where(several, 1.0, draw(0, 6) / 2),
        "max_utilization": sometimes(draw(2, 9) / 10, 1.0),
        "unserved_cost": sometimes(draw(0, 16, customers), np.inf),
        "status": [[None, None, None, "open", "closed"][n] for n in random.randint(0, 5, sites)],
        "min_sites": random.randint(0, sites + 1),
        "max_sites": random.randint(1, sites + 1),
        "max_distance": random.randint(5, 12),
        "routing": "nearest",
        "max_access_cost": 8 + seed % 4,
    }
    columns |= {name: value for name, value in extras.items() if name in wanted}
    if "max_distance" in wanted:
        columns["site_coordinates"] = {axis: draw(0, 10) for axis in "xy"}
        columns["customer_coordinates"] = {axis: draw(0, 10, customers) for axis in "xy"}
    if "forbidden" in wanted:
        spared = np.arange(sites)[:, None] == random.randint(0, sites, customers)
        access = np.where(spared, access, sometimes(access, np.inf))
    return columns | {"access_cost": access}


def _limits(
    random: np.random.RandomState, columns: dict[str, Any], wanted: set[str]
) -> dict[str, Any]:
    """The wanted limits, each at about half of the sites, and never two that contradict."""
    count = len(columns["fixed_cost"])
    total = float(columns["demand"].sum())
    if all(FIELDS[name].concave for name in wanted & FIELDS.keys() - {"routing"}):
        return {}
    # Whole numbers give ties, and loads that meet a limit exactly. The others have none.
    grain = [1.0, 1.0, 0.1, 0.0][random.randint(4)]
    demand = columns["demand"]
    if grain != 1:
        demand = demand * random.uniform(0.9, 1.1, len(demand))
    sites = []
    for i in range(count):
        has = {name for name in sorted(wanted) if random.rand() < 0.6}
        if has & {"wait_target", "wait_share"}:
            has |= {"wait_target", "wait_share"}
        if columns.get("service_cv", np.ones(count))[i] != 1:
            has -= {"server_rate", "wait_target", "wait_share"}
        if columns.get("servers", np.ones(count))[i] != 1:
            has -= {"server_rate"}
        if {"levels", "server_rate"} <= has:
            has -= {["levels", "server_rate"][random.randint(2)]}
        sites.append(_site_limits(random, total, has))
    limits: dict[str, Any] = {
        name: [site.get(name) for site in sites] for site in sites for name in site
    }
    return limits | {"demand": np.round(demand / grain) * grain if grain else demand}


def _site_limits(random: np.random.RandomState, total: float, has: set[str]) -> dict[str, Any]:
    """Draw the limits named in `has`, around one feasible size. `total` is all the demand."""
    rate = float(random.randint(2, 15))
    size = rate * random.randint(1, 2 + int(1.3 * total / rate))
    capacities = {size, *map(float, random.randint(1, 3 + int(1.5 * total), random.randint(3)))}
    costs = [float(random.randint(0, 90)) if random.rand() < 0.6 else None for _ in capacities]
    limits = {
        "max_capacity": size + random.randint(0, 6),
        "min_capacity": float(random.randint(0, int(size) + 1)),
        "existing_capacity": float(random.randint(0, int(size) + 1)),
        "levels": [
            {"capacity": mu, "cost": cost}
            for mu, cost in zip(sorted(capacities), costs, strict=True)
        ],
        "server_rate": rate,
        "min_load": random.randint(0, 1 + int(0.7 * total)),
        "max_mean_wait": 10 ** random.uniform(-2.5, 0),
        "wait_target": random.choice([0.0, 0.01, 0.1, 0.5]),
        "wait_share": random.choice([0.5, 0.8, 0.95]),
    }
    return {name: value for name, value in limits.items() if name in has}


def _with_queues(
    random: np.random.RandomState, plain: Instance, wanted: Collection[str]
) -> Instance:
    """The instance with the wanted features, each at most of the sites that can take it."""
    sites = _site_records(plain)
    for site in sites:
        _vary_servers(random, site, wanted)
        if "staffing" in wanted and not site["levels"] and random.rand() < 0.6:
            site["staffing"] = "by_period"
        if any(name in wanted for name in _LOSS) and site["servers"] == 1 and random.rand() < 0.8:
            _turn_away(random, site, wanted)
    periods = None
    if "periods" in wanted or "staffing" in wanted:
        periods = [
            {"hours": int(random.randint(1, 9)), "factor": round(random.uniform(0.2, 2), 2)}
            for _ in range(random.randint(2, 5))
        ]
    return _with_sites(plain, sites, periods=periods)


def _vary_servers(
    random: np.random.RandomState, site: dict[str, Any], wanted: Collection[str]
) -> None:
    """Perhaps give a site with levels whole servers, and several servers any service times."""
    if "server_rate" in wanted and site["levels"] and site["servers"] == 1 and random.rand() < 0.6:
        _count_servers(random, site)
    if "service_cv" in wanted and (site["servers"] > 1 or site["server_rate"] < np.inf):
        site["service_cv"] = random.randint(0, 5) / 2


def _count_servers(random: np.random.RandomState, site: dict[str, Any]) -> None:
    """Give a site a `server_rate`, and round each of its sizes up to whole servers."""
    site["server_rate"] = rate = float(random.randint(2, 15))
    for name in ("max_capacity", "min_capacity", "existing_capacity"):
        site[name] = rate * np.ceil(site[name] / rate)
    costs = {
        rate * np.ceil(level["capacity"] / rate): level.get("cost")
        for level in site["levels"] or ()
    }
    site["levels"] = [{"capacity": size, "cost": cost} for size, cost in costs.items()] or None


def _turn_away(
    random: np.random.RandomState, site: dict[str, Any], wanted: Collection[str]
) -> None:
    """Give a site whole servers, a finite waiting room, and a price or a limit on losses."""
    if site["server_rate"] == np.inf:
        _count_servers(random, site)
    room = random.choice([0, 0, 1, 2, 3, 8, 30])
    site["waiting_room"] = room if site["service_cv"] == 1 else 0
    rules = {
        "lost_cost": float(random.choice([0, 1, 3, 10, 40])),
        "max_lost_share": float(random.choice([0.001, 0.05, 0.2, 0.5, 0.9])),
    }
    names = [name for name in rules if name in wanted] or list(rules)
    kept = [name for name in names if random.rand() < 0.6] or names[:1]
    site |= {name: rules[name] if name in kept else FIELDS[name].default for name in rules}
    site["capacity_cost"] = site["capacity_cost"] or 1.0  # or more servers could always pay


def _with_patience(random: np.random.RandomState, plain: Instance) -> Instance:
    """Most sites get whole servers, and customers who give up sooner or later."""
    sites = _site_records(plain)
    for site in sites:
        if site["servers"] == 1 and random.rand() < 0.8:
            site["service_cv"] = 1.0
            if site["waiting_room"] == np.inf:
                _turn_away(random, site, _LOSS)
                site["waiting_room"] = random.choice([np.inf, np.inf, site["waiting_room"]])
            site["patience"] = random.choice([0.02, 0.3, 1, 3, 20]) / site["server_rate"]
    return _with_sites(plain, sites)


def _with_shared_limits(
    random: np.random.RandomState, plain: Instance, wanted: Collection[str]
) -> Instance:
    """Give sites sizes to choose among, and shared limits mostly below the best design's use."""
    sites = _site_records(plain)
    factor = random.choice([1, 5, 25])  # dear waiting leaves sites room to shrink
    for site in sites:
        site |= {"staffing": None, "waiting_cost": site["waiting_cost"] * factor}
        _give_sizes(random, site, float(plain.demand.sum()), "max_servers" in wanted)
    instance = _with_sites(plain, sites)
    opening, servers = _usual(instance)
    budget = opening * random.uniform(0.75, 1.03)
    limits = {
        "budget": round(budget, random.choice([0, 6])),
        "max_servers": max(servers - random.randint(0, 2 + servers // 3), 0),
    }
    return instance.replace(**{name: limits[name] for name in limits if name in wanted})


def _give_sizes(
    random: np.random.RandomState, site: dict[str, Any], total: float, servers: bool
) -> None:
    """Give a site whole servers, free capacity up to its ceiling, or levels, for a shared limit."""
    if site["server_rate"] < np.inf or (site["levels"] and not servers):
        return
    if servers or random.rand() < 0.4:
        site["servers"] = 1
        _count_servers(random, site)
    elif site["max_capacity"] < np.inf and random.rand() < 0.5:
        site["capacity_cost"] = 0.0
    elif site["capacity_cost"]:
        low = max(site["min_capacity"], site["existing_capacity"], 1.0)
        high = max(min(site["max_capacity"], low + 2 * total), low)
        sizes = {high, *np.clip(np.round(random.uniform(low, high, 3)), low, high)}
        site["levels"] = [{"capacity": size} for size in sorted(sizes)]


def _usual(instance: Instance) -> tuple[float, int]:
    """The opening cost and the servers of the best design, or of one site for all the demand."""
    with suppress(InfeasibleError, UnsupportedError):
        if instance.n_sites**instance.n_customers <= _MOST_ASSIGNMENTS:
            best = solve_enumerate(instance)
            return best.costs["opening"], sum(site.servers or 0 for site in best.sites)
    sizing = instance.size(0, min(instance.demand.sum(), instance.site_costs.most_load[0]))
    opening, capacity = np.nan_to_num([sizing.capacity_cost, sizing.capacity], posinf=0.0)
    return float(instance.fixed_cost[0] + opening), round(capacity / instance.server_rate[0])
