"""Compiling ahead of time, for `eos-ssd compile` and for whoever times the engine.

Each search has a few tiny samples that between them call all its kernels.
"""

from functools import cache

from lagrangian.engine.common.compiling.cache import USE, Use
from lagrangian.engine.searches import SEARCHES, imported, search_for, when_to_compile
from lagrangian.engine.solve import solve_with
from ssd_models import Instance


@cache
def load(search: str) -> None:
    """Compile a search, or load it. From now on this process runs it compiled."""
    SEARCHES[search].allowance.used_up = True
    for instance, settings in imported(f"{search}.samples").samples():
        solve_with(settings, instance, 1e-9, threads=2)


def load_for(instance: Instance | None) -> None:
    """Compile or load the search for this instance, or the concave search if there is none."""
    load("concave" if instance is None else search_for(instance))


def load_all() -> Use:
    """Compile or load every search. Returns where they are cached, or why they are not."""
    if when_to_compile() == "never":
        return Use(failure="EOS_SSD_COMPILE or NUMBA_DISABLE_JIT forbids compiling")
    for search in SEARCHES:
        load(search)
    return USE
