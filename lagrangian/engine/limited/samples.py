"""Tiny instances whose solves call every kernel of this search, for compiling ahead of time."""

from lagrangian.engine.settings import DEFAULT, Settings
from lagrangian.engine.settings.limited import Rounds
from ssd_models import Instance, generate


def samples() -> list[tuple[Instance, Settings]]:
    """Each has the settings that send it down paths which are meant for large instances."""
    instance = generate("identical", 5, 12, fixed_cost=60)
    tight = instance.replace(max_capacity=0.4 * instance.demand.sum())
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
    nearest = tight.replace(routing="nearest")
    return [(tight, programs), (nearest, DEFAULT), (packing, weak), (few_servers, DEFAULT)]
