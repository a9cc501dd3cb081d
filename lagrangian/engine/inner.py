"""Searches of other instances, which one search starts on its way."""

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.search import Search, Task
from lagrangian.engine.searches import carry_out
from ssd_models import Instance
from ssd_models.problem.result import Progress, relative_gap
from ssd_models.problem.run import Callback, Stopped, ending_within, with_effort

# A rough search ends at this gap, and stalls after this share of the usual effort.
_ROUGH_GAP = 0.02
_ROUGH_EFFORT = 0.03
# About the effort of starting a search, which it does not count.
_START_EFFORT = 3e7


def search_closely(
    outer: EngineRun, instance: Instance, gap: float | None, share: float, certified: bool
) -> Search:
    """Search another instance to this gap. With none, stall after `share` of the usual effort."""
    return _search(outer, instance, gap, share, certified, lambda _: outer.check())


def search_roughly(outer: EngineRun, instance: Instance) -> Search:
    """Search another instance briefly, for a first design. It has no gap, so that it may stall."""

    def watch(progress: Progress) -> None:
        outer.check()
        cost = progress.objective
        if cost is not None and relative_gap(cost, progress.lower_bound) <= _ROUGH_GAP:
            raise Stopped

    return _search(outer, instance, None, _ROUGH_EFFORT, False, watch)


def _search(
    outer: EngineRun,
    instance: Instance,
    gap: float | None,
    share: float,
    certified: bool,
    callback: Callback,
) -> Search:
    """Run an inner search. It stops when the outer run does, and its effort counts there."""
    outer.check()
    options = {name: outer.options[name] for name in ("threads", "seed", "candidates")}
    with with_effort(outer.effort * share), ending_within(outer.remaining):
        search = carry_out(Task(instance, gap, None, outer.settings, options, certified), callback)
    outer.spend(_START_EFFORT + search.run.spent)
    return search
