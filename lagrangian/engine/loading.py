"""Compiling ahead of time, for `eos-ssd compile` and for whoever times the engine.

Each search has a few tiny samples that between them call all its kernels.
"""

from collections.abc import Callable
from functools import cache

from lagrangian.engine.common.compiling.folders import USE, Use
from lagrangian.engine.common.compiling.uncompiled import ALLOWANCES, when_to_compile
from lagrangian.engine.concave.samples import samples as concave_samples
from lagrangian.engine.limited.samples import samples as limited_samples
from lagrangian.engine.settings import Settings
from lagrangian.engine.shapes.samples import samples as shapes_samples
from lagrangian.engine.solve import solve_with
from ssd_models import Instance
from ssd_models.problem.feasibility import has_limits


def load_all() -> Use:
    """Every search. Returns where they are cached, or why they are not."""
    if when_to_compile() == "never":
        return Use(failure="EOS_SSD_COMPILE or NUMBA_DISABLE_JIT forbids compiling")
    load_kernels()
    load_limited_kernels()
    load_shapes_kernels()
    return USE


def load_for(instance: Instance | None) -> None:
    """Ready the search for this instance. From now on this process runs it compiled."""
    for load in parts_for(instance):
        load()


def parts_for(instance: Instance | None) -> list[Callable[[], None]]:
    """What loads the search for this instance. With no instance, that for concave sites."""
    if instance is not None and instance.demand_by_period is not None:
        return [load_shapes_kernels]
    return [load_limited_kernels if instance is not None and has_limits(instance) else load_kernels]


@cache
def load_kernels() -> None:
    ALLOWANCES["concave"].used_up = True
    _solve(concave_samples())


@cache
def load_limited_kernels() -> None:
    ALLOWANCES["limited"].used_up = True
    _solve(limited_samples())


@cache
def load_shapes_kernels() -> None:
    _solve(shapes_samples())


def _solve(samples: list[tuple[Instance, Settings]]) -> None:
    for instance, settings in samples:
        solve_with(settings, instance, 1e-9, threads=2)
