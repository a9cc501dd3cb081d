"""The way into the search with limits."""

import numpy as np

from lagrangian.engine.common.heuristics import Heuristics
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.limited.nearest import NearestPrimal
from lagrangian.engine.limited.nodes import LimitedSearch
from lagrangian.engine.limited.plan import HEURISTICS, LimitedPlan
from lagrangian.engine.limited.primal import LimitedPrimal
from lagrangian.engine.limited.relaxation import LimitedRelaxation
from lagrangian.engine.limited.shared import SharedNearestPrimal, SharedPrimal
from ssd_models.problem.values import Floats

# By the routing, and by whether there are shared limits.
_PRIMALS: dict[tuple[str, bool], type[LimitedPrimal]] = {
    ("free", False): LimitedPrimal,
    ("nearest", False): NearestPrimal,
    ("free", True): SharedPrimal,
    ("nearest", True): SharedNearestPrimal,
}


def search_limited(
    run: EngineRun,
    layout: Layout,
    journal: Journal,
    workers: WorkerPool,
    u: Floats | None,
    length: int | None,
    seed: int,
) -> tuple[Floats, float, int]:
    """Search, and return the root's multipliers, the bound that they prove, and the nodes."""
    plan = None
    with run:
        with run.statistics.step("model"):
            relaxation = LimitedRelaxation(
                layout.instance, run.gap, length, workers.size, run.check, run.settings
            )
            heuristics = Heuristics(HEURISTICS, run.statistics)
            kind = _PRIMALS[run.instance.routing, relaxation.lines is not None]
            search = LimitedSearch(
                run, kind(run, relaxation, layout), journal, workers, seed, heuristics
            )
            plan = LimitedPlan(search, u)
        plan.carry_out()
    if plan is None:
        return np.zeros(run.instance.n_customers), 0.0, 0
    if run.design is None:
        plan.last_resort()
    return plan.multipliers, plan.multiplier_bound, plan.nodes
