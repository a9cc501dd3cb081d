"""Compiling ahead of time, for `eos-ssd compile` and for whoever times the engine.

Each search has a few tiny samples that between them call all its kernels.
"""

from collections.abc import Callable
from functools import cache

from lagrangian.engine.common.compiling.folders import USE, Use
from lagrangian.engine.common.compiling.uncompiled import ALLOWANCES
from lagrangian.engine.concave.samples import samples as concave_samples
from lagrangian.engine.limited.samples import samples as limited_samples
from lagrangian.engine.settings import Settings
from lagrangian.engine.solve import solve_with
from ssd_models import Instance
from ssd_models.problem.feasibility import has_limits


def load_all() -> Use:
    """Both searches. Returns where they are cached, or why they are not."""
    load_kernels()
    load_limited_kernels()
    return USE


def load_for(instance: Instance | None) -> None:
    """Ready the search for this instance. From now on this process runs it compiled."""
    for load in parts_for(instance):
        load()


def parts_for(instance: Instance | None) -> list[Callable[[], None]]:
    return [load_limited_kernels if instance is not None and has_limits(instance) else load_kernels]


@cache
def load_kernels() -> None:
    _solve_compiled(concave_samples())


@cache
def load_limited_kernels() -> None:
    _solve_compiled(limited_samples())


def _solve_compiled(samples: list[tuple[Instance, Settings]]) -> None:
    for instance, settings in samples:
        ALLOWANCES[has_limits(instance)].used_up = True
        solve_with(settings, instance, 1e-9, threads=2)
