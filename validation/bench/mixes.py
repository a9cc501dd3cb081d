"""Ordinary instances with limits, in which one seed draws the size, the map and the rules."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ssd_models import Instance, generate
from ssd_models.problem.values import Floats, Ints

# Demand is scaled so that a site carries this load if the intended number of sites open.
_LOAD = 25.0
_RULES = ("tight", "loose", "levels", "staff", "min_load", "nearest")


def _towns(random: np.random.RandomState, count: int) -> Floats:
    places = generate("towns", 1, count, random.randint(2**31)).customer_coordinates
    return np.column_stack([places["x"], places["y"]])


def _coast(random: np.random.RandomState, count: int) -> Floats:
    """A winding shore, with fewer people the further inland."""
    length = 12 * count**0.5
    along = random.uniform(0, length, count)
    shore = 0.06 * length * np.sin(along * random.uniform(6, 14) / length)
    return np.column_stack([along, shore + random.exponential(0.02 * length, count)])


def _plane(random: np.random.RandomState, count: int) -> Floats:
    return random.uniform(0, 3 * count**0.5, (count, 2))


_GEOGRAPHIES: dict[str, Callable[[np.random.RandomState, int], Floats]] = {
    "towns": _towns,
    "coast": _coast,
    "plane": _plane,
}


def _districts(places: Floats, demand: Floats, members: Ints, count: int) -> list[Ints]:
    """Districts of about equal demand, by recursive bisection."""
    if count == 1 or len(members) == 1:
        return [members]
    members = members[places[members, places[members].std(axis=0).argmax()].argsort()]
    shares = demand[members].cumsum() / demand[members].sum()
    cut = min(max(int(shares.searchsorted(count // 2 / count)), 1), len(members) - 1)
    parts = (members[:cut], count // 2), (members[cut:], count - count // 2)
    return [district for part in parts for district in _districts(places, demand, *part)]


def central_sites(places: Floats, distance: Floats, demand: Floats, count: int) -> Ints:
    """Cut the customers at `places` into `count` districts, and give each one's median site."""
    districts = _districts(places, demand, np.arange(len(demand)), count)
    return np.unique([(distance[:, members] @ demand[members]).argmin() for members in districts])


def _rule(name: str, random: np.random.RandomState, needed: float) -> dict[str, Any]:
    """The fields of one rule. Its largest capacity leaves room for a load of `needed`."""
    if name in ("tight", "loose"):
        room = random.uniform(1.2, 1.35) if name == "tight" else random.uniform(1.6, 2.4)
        return {"max_capacity": 4.0 * np.ceil(max(room * _LOAD, 1.2 * needed) / 4)}
    if name == "levels":
        top = max(random.uniform(1.5, 2.2) * _LOAD, 1.2 * needed)
        sizes = np.ceil(top / random.uniform(1.6, 2.2) ** np.arange(random.randint(2, 5)))[::-1]
        return {"levels": [{"capacity": size, "cost": round(45 * size**0.8)} for size in sizes]}
    if name == "staff":
        rate, share = random.choice([1.0, 2.0, 4.0]), random.choice([0.8, 0.9])
        return {"server_rate": rate, "wait_target": 1 / 3, "wait_share": share}
    if name == "min_load":
        least, price = random.uniform(0.7, 1.1) * _LOAD, random.uniform(55, 90)
        return {"min_load": round(least, 1), "unserved_cost": round(price, 1)}
    return {"routing": "nearest"}


def _draw_rules(random: np.random.RandomState) -> list[str]:
    """One rule, or two that go together."""
    rules = [*random.choice(_RULES, random.randint(1, 3), replace=False)]
    if "levels" in rules and not {"min_load", "nearest"} & {*rules}:
        return ["levels"]  # levels are ceilings already, and do not go with whole servers
    return ["tight"] if {*rules} == {"tight", "loose"} else rules


def mix(seed: int) -> Instance:
    """The instance of this seed. Its name says what was drawn.

    Examples:
        >>> mix(0).name == mix(0).name != mix(1).name
        True
    """
    random = np.random.RandomState([seed, 22])
    # Draw the map, and demand for `count` open sites. Candidate sites stand at customers' places.
    sites = round(60 * (400 / 60) ** random.rand())
    customers = sites if random.rand() < 0.25 else 10 * sites
    geography = random.choice(list(_GEOGRAPHIES))
    places = _GEOGRAPHIES[geography](random, customers)
    count = round(sites * random.uniform(0.08, 0.2 if customers == sites else 0.3))
    demand = random.lognormal(0, random.uniform(0.2, 1.2), customers)
    demand = np.minimum(demand * _LOAD * count / demand.sum(), 0.4 * _LOAD)
    demand *= _LOAD * count / demand.sum()
    at = places[random.choice(customers, sites, replace=False, p=demand / demand.sum())]

    distance = np.linalg.norm(at[:, None] - places, axis=2)
    # A rough design gives the scale of a site's load and of a trip.
    central = central_sites(places, distance, demand, count)
    peak = np.bincount(distance[central].argmin(axis=0), demand).max()
    usual_trip = distance[central].min(axis=0) @ demand / demand.sum()
    # Either a limit on their number or a fixed cost keeps the open sites few.
    fields: dict[str, Any] = {"fixed_cost": np.zeros(sites), "max_sites": count}
    if random.rand() < 0.65:
        spread = random.choice([0.0, 0.0, 0.3])
        fields = {"fixed_cost": 250 * random.uniform(1 - spread, 1 + spread, sites)}

    rules = _draw_rules(random)
    # A site must hold the largest customer, and under nearest routing the loads of one design.
    needed = max(1.5 * demand.max(), peak if "nearest" in rules else 0.0)
    for rule in rules:
        fields |= _rule(rule, random, needed)
    name = f"mix {seed}: {geography} {sites}x{customers}, {'+'.join(rules)}"
    return Instance.from_arrays(
        name=f"{name}, site count" if "max_sites" in fields else name,
        capacity_cost=45,
        curve="power:0.8",
        service_cost=5,
        waiting_cost=20,
        demand=demand,
        access_cost={"metric": "euclidean", "per_distance": random.uniform(8, 24) / usual_trip},
        site_coordinates={"x": at[:, 0], "y": at[:, 1]},
        customer_coordinates={"x": places[:, 0], "y": places[:, 1]},
        **fields,
    )
