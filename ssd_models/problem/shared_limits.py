"""The limits that all sites share: `budget` and `max_servers`."""

import numpy as np

from ssd_models.problem.instance import Instance, unchecked_copy
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.size_table import SHARED, SizeTable
from ssd_models.problem.values import Check, Floats, no_check


def shared_limits(instance: Instance) -> list[str]:
    """The names of the shared limits that the instance sets."""
    return [name for name in SHARED if getattr(instance, name) is not None]


def limits_of(instance: Instance) -> Floats:
    """The budget with the model's tolerance, and `max_servers`. Either may be infinite."""
    budget = np.inf if instance.budget is None else instance.budget * (1 + TIGHT)
    return np.array([budget, np.inf if instance.max_servers is None else instance.max_servers])


def without_shared_limits(instance: Instance) -> Instance:
    """A copy with neither limit. Servers that cost nothing grow until more save almost nothing."""
    free = unchecked_copy(instance, budget=None, max_servers=None)
    vars(free)["site_costs"] = instance.site_costs
    return free


def size_table_of(instance: Instance, check: Check = no_check) -> SizeTable:
    """The sizes among which sites choose together. It is made once for each instance."""
    if "_size_table" not in vars(instance):
        may_idle = instance.forced_open | (instance.min_sites > 0) | (not instance.demand.all())
        demand = float(instance.demand.sum())
        vars(instance)["_size_table"] = SizeTable(
            instance.site_costs, instance.usable, demand, may_idle, limits_of(instance), check
        )
    table: SizeTable = vars(instance)["_size_table"]
    return table
