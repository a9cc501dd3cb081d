"""A tiny instance whose solve calls every kernel of this search, for compiling ahead of time."""

from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance


def samples() -> list[tuple[Instance, Settings]]:
    """Two towns far apart."""
    instance = Instance.from_arrays(
        periods=[{"name": "early", "hours": 4}, {"name": "late", "hours": 4}],
        demand_by_period=[[0.8, 0.2]] * 2 + [[0.2, 0.8]] * 2,
        access_cost=[[0] * 2 + [50] * 2, [50] * 2 + [0] * 2],
        fixed_cost=10,
        service_cost=0,
        capacity_cost=1,
        waiting_cost=1,
        server_rate=4,
    )
    return [(instance, DEFAULT)]
