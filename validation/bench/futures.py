"""Towns whose demand grows, or moves between regions."""

from typing import Any

import numpy as np

from ssd_models import Instance, generate

# The ways in which sites are sized.
_SIZES: dict[str, dict[str, Any]] = {
    "staff": {"server_rate": 4.0, "max_capacity": 48.0, "wait_target": 1 / 3, "wait_share": 0.8},
    "levels": {"levels": "16,32,48"},
    "continuous": {},
}
_REGIONS = 6
_DEVIATION = 0.2  # of the logarithm of a region's demand, between scenarios


def growing(sizes: str, sites: int, customers: int, seed: int = 0, years: int = 5) -> Instance:
    """Towns whose demand grows each year. `sizes` is a key of `_SIZES`."""
    name = f"towns {sites}x{customers}, {sizes}, {years} years"
    scenarios = f"{years} years at {15 / years:g}%"
    return generate(
        "towns", sites, customers, seed, name=name, scenarios=scenarios, **_SIZES[sizes]
    )


def regional(sizes: str, sites: int, customers: int, seed: int = 0, count: int = 10) -> Instance:
    """Towns with `count` scenarios, in each of which every region's demand has a random factor.

    A region is the customers who are nearest to one of a few randomly drawn customers.
    """
    name = f"towns {sites}x{customers}, {sizes}, {count} scenarios"
    plain = generate("towns", sites, customers, seed, name=name, **_SIZES[sizes])
    random = np.random.RandomState([seed, count])
    places = np.column_stack(list(plain.customer_coordinates.values()))
    centres = places[random.choice(customers, _REGIONS)]
    region = np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)
    factors = random.lognormal(0, _DEVIATION, (_REGIONS, count))
    return plain.replace(
        scenarios=[{"name": s + 1} for s in range(count)],
        demand_by_scenario=plain.demand[:, None] * factors[region],
    )
