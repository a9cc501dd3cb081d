"""Walk-in offices where each neighbourhood has a day of its own."""

from typing import Any

import numpy as np

from ssd_models import Instance

_OPENS = 8  # o'clock
_HOURS = 9


def offices(sites: int, customers: int, seed: int, periods: int = 9, **fields: Any) -> Instance:
    """Towns in open country, where neighbours mix three shapes of the day in similar shares."""
    rng = np.random.RandomState(seed)
    # Place the customers, most of them around towns, and draw the candidate sites among them.
    side, towns = 3 * customers**0.5, max(3, customers // 150)
    centres = rng.uniform(0, side, (towns, 2))
    weight = rng.pareto(1.2, towns) + 1
    weight /= weight.sum()
    urban = rng.rand(customers) < 0.7
    home = rng.choice(towns, customers, p=weight)
    spread = rng.normal(0, 0.18 * side, (customers, 2)) * np.sqrt(weight[home])[:, None]
    places = np.where(urban[:, None], centres[home] + spread, rng.uniform(0, side, (customers, 2)))
    demand = np.clip(rng.lognormal(0.5, 0.7, customers) * np.where(urban, 1.3, 0.6), 0.05, 12)
    candidates = places[rng.choice(customers, sites, replace=False, p=demand / demand.sum())]
    # Each district leans to one shape of the day. `mix` holds the weights, as customers × shapes.
    hubs = places[rng.choice(customers, max(6, sites // 3), replace=False)]
    district = np.linalg.norm(places[:, None] - hubs, axis=2).argmin(axis=1)
    mix = np.array([rng.dirichlet(0.5 + 6 * np.eye(3)[k % 3]) for k in district])
    starts = np.rint(60 * (_OPENS + _HOURS * np.arange(periods) / periods)).astype(int).tolist()
    arguments: dict[str, Any] = {
        "name": f"offices-{sites}x{customers}-seed{seed}",
        "fixed_cost": np.full(sites, 250.0),
        "capacity_cost": 11,
        "curve": "linear",
        "service_cost": 0,
        "waiting_cost": 20,
        "server_rate": 5,
        "wait_target": 0.25,
        "wait_share": 0.9,
        "max_capacity": 150,
        "periods": [
            {"name": f"{m // 60:02}:{m % 60:02}", "hours": _HOURS / periods} for m in starts
        ],
        "demand_by_period": demand[:, None] * (mix @ _shapes(periods)),
        "access_cost": {"metric": "euclidean", "per_distance": 2.5},
        "site_coordinates": dict(zip("xy", candidates.T, strict=True)),
        "customer_coordinates": dict(zip("xy", places.T, strict=True)),
    }
    return Instance.from_arrays(**arguments | fields)


def _shapes(periods: int) -> np.ndarray:
    """Factors on demand, as shapes × periods, with a mean of 1 for each shape.

    Commuters come early and late, office workers at noon, and pensioners in mid-morning.
    """
    hour = _OPENS - 0.5 + _HOURS * (np.arange(periods) + 0.5) / periods
    shapes = np.array(
        [
            1 + 1.6 * np.exp(-((hour - 8) ** 2) / 1.5) + 1.4 * np.exp(-((hour - 16) ** 2) / 1.5),
            1 + 2.2 * np.exp(-((hour - 12.3) ** 2) / 1.8),
            1 + 1.5 * np.exp(-((hour - 10) ** 2) / 2.5),
        ]
    )
    return shapes / shapes.mean(axis=1, keepdims=True)
