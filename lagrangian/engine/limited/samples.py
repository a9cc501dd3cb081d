"""Tiny instances whose solves call every kernel of this search, for compiling ahead of time."""

from lagrangian.engine.settings import DEFAULT, Settings
from lagrangian.engine.settings.limited import Rounds
from ssd_models import Instance, generate


def samples() -> list[tuple[Instance, Settings]]:
    """The instances, each with settings that send it down paths meant for large instances."""
    # Each of two towns needs a site and a half, so the tree has to split on a region.
    towns = generate("identical", 4, 8, fixed_cost=300, capacity_cost=1, waiting_cost=1).replace(
        demand=[9.0, 10.0, 11.5, 12.0] * 2,
        max_capacity=33,
        site_coordinates={"x": [0, 1, 30, 31], "y": [0] * 4},
        customer_coordinates={"x": [0, 0, 1, 1, 30, 30, 31, 31], "y": [0, 1] * 4},
        access_cost={"metric": "euclidean", "per_distance": 1},
    )
    programs = DEFAULT.but(
        limited_root={"rounds": 1, "trials": 2},
        linear={
            "fewest_customers": 0,
            "first_effort": 0.0,
            "effort_per_customer": 0.0,
            "first_steps": 0.0,
            "useless_lift": float("inf"),
        },
    )
    # With a weak ascent and all sites open, the tree has to split on customers.
    weak = DEFAULT.but(
        limited_root={"rounds": 1, "trials": 2},
        limited_ascent={"r_algorithm_rounds": Rounds(1, 2, 0.1)},
    )
    packing = generate("identical", 2, 5, status="open")
    packing = packing.replace(max_capacity=0.6 * packing.demand.sum())
    staffed = generate("identical", 3, 5, fixed_cost=0, server_rate=10)
    few_servers = staffed.replace(max_servers=int(staffed.demand.sum() / 10) + 1)
    nearest = generate("identical", 5, 12, fixed_cost=60, routing="nearest")
    nearest = nearest.replace(max_capacity=0.4 * nearest.demand.sum())
    return [(towns, programs), (nearest, DEFAULT), (packing, weak), (few_servers, DEFAULT)]
