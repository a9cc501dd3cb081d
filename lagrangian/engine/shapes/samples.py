"""A tiny instance whose solve calls every kernel of this search, for compiling ahead of time."""

from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance


def samples() -> list[tuple[Instance, Settings]]:
    """Two towns far apart, with just enough customers for the annealing to run."""
    instance = Instance.from_arrays(
        periods=[{"name": "early", "hours": 4}, {"name": "late", "hours": 4}],
        demand_by_period=[[0.8, 0.2]] * 11 + [[0.2, 0.8]] * 11,
        access_cost=[[0] * 11 + [50] * 11, [50] * 11 + [0] * 11],
        fixed_cost=10,
        service_cost=0,
        capacity_cost=1,
        waiting_cost=1,
        server_rate=4,
    )
    return [(instance, DEFAULT)]
