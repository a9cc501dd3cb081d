"""The table of searches, and which one an instance gets. Each is imported only when it is used."""

import importlib
import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

from lagrangian.engine.common.compiling.uncompiled import Allowance
from ssd_models import InputError, Instance
from ssd_models.problem.feasibility import has_limits, splits_demand
from ssd_models.problem.futures import only_scenario

# It takes the run, the layout, the journal, the workers, any first multipliers, any first length of
# the lists, and the seed. It returns the root's multipliers or None, their bound, and the nodes.
Entry = Callable[..., Any]


class Search(NamedTuple):
    """Its `entry` is a module of its package and a function there. `samples.py` is beside that."""

    entry: str
    allowance: Allowance

    def function(self) -> Entry:
        module, name = self.entry.split(":")
        function: Entry = getattr(imported(module), name)
        return function


# Instances with more pairs than these would seldom be solved uncompiled in the time allowed.
SEARCHES = {
    "concave": Search("concave.plan:search_concave", Allowance(most_pairs=200_000)),
    "limited": Search("limited.solve:search_limited", Allowance(most_pairs=10_000)),
    "split": Search("split.search:search_split", Allowance(most_pairs=10_000)),
    "shapes": Search("shapes.search:search_shapes", Allowance(most_pairs=200)),
    "scenarios": Search("scenarios.search:search_scenarios", Allowance(most_pairs=200)),
}


def imported(module: str) -> Any:
    return importlib.import_module(f"lagrangian.engine.{module}")


def search_for(instance: Instance) -> str:
    if instance.scenarios is not None:
        return search_for(plain) if (plain := only_scenario(instance)) else "scenarios"
    if instance.demand_by_period is not None:
        return "shapes"
    if splits_demand(instance):
        return "split"
    return "limited" if has_limits(instance) else "concave"


def when_to_compile() -> str:
    """What the environment asks for: auto, always or never."""
    if os.environ.get("NUMBA_DISABLE_JIT", "") not in ("", "0"):
        return "never"
    when = os.environ.get("EOS_SSD_COMPILE") or "auto"
    if when not in ("auto", "always", "never"):
        raise InputError(f"EOS_SSD_COMPILE must be auto, always or never, not {when!r}")
    return when


def allowance_for(search: Search, instance: Instance) -> Allowance | None:
    """The allowance under which to try this instance, or None if it needs compiled kernels."""
    when, allowance = when_to_compile(), search.allowance
    if when == "never":
        return Allowance(most_pairs=math.inf)
    small = instance.n_sites * instance.n_customers <= allowance.most_pairs
    return allowance if when == "auto" and small and not allowance.used_up else None
