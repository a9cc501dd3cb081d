"""A run of the engine, which carries what every part of it needs."""

from typing import Any

from lagrangian.engine.common.statistics import Statistics
from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance
from ssd_models.problem.run import Callback, Run, Stopped


class EngineRun(Run):
    """A `Run` with the `settings` that steer it, and the `statistics` of its steps."""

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
        self.settings, self.statistics = settings, Statistics(self)

    @property
    def stopping(self) -> bool:
        """Whether `check` would raise. Work that has something to hand in asks this instead."""
        return bool(self.stop_reason) or self.remaining <= 0


class InnerRun(EngineRun):
    """A run on a stand-in for the `outer` run's instance. It stops with that run, and stops it."""

    def __init__(self, outer: EngineRun, instance: Instance, gap: float) -> None:
        super().__init__(instance, gap, settings=outer.settings)
        self._outer = outer

    def check(self) -> None:
        self._outer.check()

    def stop(self, reason: str) -> Stopped:
        return self._outer.stop(reason)
