"""A run of the engine, which carries what every part of it needs, and ends once it has stalled."""

import math
from typing import Any

from lagrangian.engine.common.compiling.clock import now
from lagrangian.engine.common.statistics import Statistics
from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance
from ssd_models.problem.result import relative_gap
from ssd_models.problem.run import Callback, Run, Stopped

# With no gap and no time limit given, a search has stalled once this much effort has not halved
# its gap. That is about a minute on one core.
PATIENCE = 6e10
# An instance with fewer pairs of a site and a customer than this gets less patience.
FULL_PATIENCE_PAIRS = 100_000
PATIENCE_POWER = 0.2  # its patience is scaled by its share of those pairs, to this power
# A huge instance gets at least this much for each customer, or its first ascent would be cut short.
PATIENCE_PER_CUSTOMER = 5e5


def patience_for(instance: Instance) -> float:
    """The effort within which the gap has to halve."""
    share = min(instance.n_sites * instance.n_customers / FULL_PATIENCE_PAIRS, 1.0)
    return max(PATIENCE * share**PATIENCE_POWER, PATIENCE_PER_CUSTOMER * instance.n_customers)


class EngineRun(Run):
    """A `Run` with the `settings` that steer it, and the `statistics` of its steps.

    Attributes:
        spent: The *effort* so far. Its unit is about a nanosecond of one core, but it is counted
            in steps of the kernels and never timed, so it is the same on any machine.
    """

    clock = staticmethod(now)
    may_close_sites = True

    def __init__(
        self,
        instance: Instance,
        gap: float | None,
        time_limit: float | None = None,
        callback: Callback | None = None,
        settings: Settings = DEFAULT,
        **options: Any,
    ) -> None:
        super().__init__(instance, "lagrangian", gap, time_limit, callback, **options)
        self.settings = settings
        self.statistics = Statistics(self)
        self.spent = 0.0
        self._patience = patience_for(instance) if self.may_stall else math.inf
        # The gap when it last halved, and the effort by then.
        self._halved_gap = math.inf
        self._halved_at = 0.0

    @property
    def stopping(self) -> bool:
        """Whether `check` would raise. Work that has something to hand in asks this instead."""
        return bool(self.stop_reason) or self.remaining <= 0

    def spend(self, effort: float) -> None:
        """Count work that has been done. If the run has now stalled, the next `check` ends it.

        Only the run's own thread may call this, and only while no other is at work. The number of
        threads then cannot change where a run ends.
        """
        self.spent += effort
        gap = math.inf if self.design is None else relative_gap(self.objective, self.bound)
        if gap < self._halved_gap / 2:
            self._halved_gap = gap
            self._halved_at = self.spent
        elif self.spent - self._halved_at > self.effort * self._patience:
            self.stop("stalled")


class InnerRun(EngineRun):
    """A run on a stand-in for the `outer` run's instance. It stops with that run, and stops it.

    It may be on any thread, so it never stalls, and what it has `spent` is its caller's to count.
    """

    def __init__(self, outer: EngineRun, instance: Instance, gap: float) -> None:
        super().__init__(instance, gap, settings=outer.settings)
        self._outer = outer

    @property
    def stopping(self) -> bool:
        return self._outer.stopping

    def check(self) -> None:
        self._outer.check()

    def stop(self, reason: str) -> Stopped:
        return self._outer.stop(reason)
