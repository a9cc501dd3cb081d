"""A tiny instance whose solve calls every kernel of this search, for compiling ahead of time."""

from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance


def samples() -> list[tuple[Instance, Settings]]:
    """Two rings of three sites, in each of which halves would be cheapest, need a tree."""
    access = [[1 if j // 3 == i // 3 and j != i else 9 for j in range(6)] for i in range(6)]
    instance = Instance.from_arrays(
        fixed_cost=20,
        capacity_cost=0,
        service_cost=0,
        waiting_cost=0,
        max_capacity=25,
        demand=[10] * 6,
        access_cost=access,
        sourcing="split",
    )
    return [(instance, DEFAULT)]
