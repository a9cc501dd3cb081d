"""The problem without its shared limits, which is solved first.

Its bound holds with the limits too. So if its best design keeps within them, the limits cost
nothing, and the search needs no list of sizes at all.
"""

import contextlib
import copy
import math

import numpy as np

from lagrangian.engine.common.journal import Journal, Log
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun, InnerRun
from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.heuristics.networks import LEAST_OPENING
from ssd_models import Design, InputError
from ssd_models.problem.design import cost_design
from ssd_models.problem.shared_limits import limits_of, without_shared_limits

# Rough designs may break a limit that good ones keep, so none counts until the gap is this small.
_TELLING_GAP = 0.05


class LimitsBind(Exception):
    """The limits cost more than is left to gain without them."""


class UnlimitedRun(InnerRun):
    """A run without the shared limits, which hands its designs and its work to the outer run.

    It raises `LimitsBind` once the limits cost more than its own gap.
    """

    def __init__(self, outer: EngineRun) -> None:
        super().__init__(outer, without_shared_limits(outer.instance), outer.gap)
        self.statistics = outer.statistics
        if outer.design is not None:
            super().offer(cost_design(self.instance, outer.design.site_of))

    def offer(self, design: Design) -> None:
        if design.objective < self._outer.objective:
            with contextlib.suppress(InputError):  # no sizes of its sites keep within the limits
                self._outer.offer(cost_design(self._outer.instance, design.site_of))
        super().offer(design)

    def seems_to_fit(self, dual: LimitedDual) -> bool:
        """Whether the dual's averaged solution keeps within the limits."""
        instance = self.instance
        sites = np.flatnonzero(dual.opened > LEAST_OPENING)
        most = instance.site_costs.most_load[sites]
        loads = np.clip(dual.mean_load(sites), instance.min_load[sites], most)
        sizing = instance.size(sites, loads)
        budget = instance.fixed_cost[sites] + sizing.capacity_cost
        servers = sizing.capacity / instance.server_rate[sites]
        use = np.array([budget, servers]) @ dual.opened[sites]
        return bool((use <= limits_of(self._outer.instance)).all())

    def spend(self, effort: float) -> None:
        self._outer.spend(effort)

    def record(self, step: float | None = None) -> None:
        self._outer.iterations += self.iterations
        self.iterations = 0
        self._outer.record(step)
        gap = self.objective - self.bound
        if gap < _TELLING_GAP * self.objective and self._outer.objective - self.objective > gap:
            raise LimitsBind


class UnlimitedJournal(Journal):
    """A journal that hands its bounds to the outer one, where they hold at prices of zero."""

    def __init__(self, run: UnlimitedRun, layout: Layout, outer: Journal) -> None:
        super().__init__(run, layout, outer.wanted)
        self._outer = outer

    def prove(self, bound: float, log: Log) -> None:
        super().prove(bound, log)
        if self._run.bound < math.inf:
            self._outer.prove(self._run.bound, self.log)


def unlimited_layout(layout: Layout) -> Layout:
    unlimited = copy.copy(layout)
    unlimited.instance = without_shared_limits(layout.instance)
    return unlimited
