"""A tiny instance whose solve calls every kernel of this search, for compiling ahead of time."""

from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance, generate


def samples() -> list[tuple[Instance, Settings]]:
    instance = generate("identical", 5, 12, capacity_cost=0, waiting_cost=0, sourcing="split")
    ceilings = instance.demand.sum() * 0.1 * (3 + instance.demand[:5] / instance.demand.max())
    return [(instance.replace(max_capacity=ceilings, fixed_cost=ceilings), DEFAULT)]
