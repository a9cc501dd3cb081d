"""Which search an instance gets, and whether its kernels are compiled for that."""

import importlib
import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from lagrangian.engine.common.compiling.uncompiled import Allowance, TooSlow, compiled_kernels
from lagrangian.engine.common.search import PlainSearch, Search, Task
from ssd_models import InputError, Instance
from ssd_models.problem.feasibility import has_limits, splits_demand
from ssd_models.problem.futures import only_scenario
from ssd_models.problem.result import Progress
from ssd_models.problem.run import Callback


class Entry(NamedTuple):
    """A search, named as `module:name`. The name is a `Search` class, or a `PlainSearch`'s plan.

    The module is imported only when it is used. Its package also has a `samples.py`.
    """

    name: str
    allowance: Allowance

    def load(self) -> Callable[[Task, Callback | None], Search]:
        module, name = self.name.split(":")
        found = getattr(imported(module), name)
        return found if isinstance(found, type) else partial(PlainSearch, plan=found)


# Instances with more pairs than these would seldom be solved uncompiled in the time allowed.
SEARCHES = {
    "concave": Entry("concave.plan:search_concave", Allowance(most_pairs=200_000)),
    "limited": Entry("limited.solve:search_limited", Allowance(most_pairs=10_000)),
    "split": Entry("split.search:search_split", Allowance(most_pairs=10_000)),
    "shapes": Entry("shapes.search:ShapesSearch", Allowance(most_pairs=200)),
    "scenarios": Entry("scenarios.search:ScenarioSearch", Allowance(most_pairs=200)),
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


def _allowance_for(entry: Entry, instance: Instance) -> Allowance | None:
    """The allowance under which to try this instance, or None if it needs compiled kernels."""
    when, allowance = when_to_compile(), entry.allowance
    if when == "never":
        return Allowance(most_pairs=math.inf)
    small = instance.n_sites * instance.n_customers <= allowance.most_pairs
    return allowance if when == "auto" and small and not allowance.used_up else None


def carry_out(task: Task, callback: Callback | None) -> Search:
    """Search with the kernels as plain Python if that ends soon, and else with compiled ones."""
    entry = SEARCHES[search_for(task.instance)]
    new_search = entry.load()
    allowance = _allowance_for(entry, task.instance)
    if allowance is None:
        return _compiled(new_search(task, callback))
    reports = _Reports(callback)
    first = new_search(task, reports)
    with suppress(TooSlow), allowance.attempt():
        first.carry_out()
        # The time limit is one for compiled code, which would have got further.
        if first.run.stop_reason != "interrupted" and first.run.remaining <= 0:
            allowance.give_up()
        return first

    # The uncompiled attempt was too slow, so start again with compiled kernels.
    reports.start_again()
    second = new_search(task, reports)
    if first.run.stop_reason == "interrupted":
        second.run.stop("interrupted")
    _compiled(second)
    if second.run.stop_reason == "interrupted" and first.run.design is not None:
        second.run.offer(first.run.design)
    return second


def _compiled(search: Search) -> Search:
    with compiled_kernels():
        search.carry_out()
    return search


class _Reports:
    """A search that starts again makes the same reports. This gives the callback each one once."""

    def __init__(self, callback: Callback | None) -> None:
        self._callback = callback
        self._made = 0
        self._given = 0

    def start_again(self) -> None:
        self._made = 0

    def __call__(self, progress: Progress) -> None:
        self._made += 1
        if self._callback is not None and self._made > self._given:
            self._given = self._made
            self._callback(progress)
