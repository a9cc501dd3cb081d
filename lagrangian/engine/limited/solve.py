"""The way into the search with limits."""

import contextlib

import numpy as np

from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.limited.plan import LimitedPlan
from ssd_models.problem.run import Stopped
from ssd_models.problem.values import Floats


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
        plan = LimitedPlan(run, layout, journal, workers, u, length, seed)
        plan.carry_out()
    if plan is None:
        return np.zeros(run.instance.n_customers), 0.0, 0
    if run.design is None:
        with contextlib.suppress(Stopped):
            plan.last_resort()
    return plan.root.multipliers, plan.root.multiplier_bound, plan.nodes
