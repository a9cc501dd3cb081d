"""The entry point of the search with limits.

Under a budget or a limit on servers, a first search ignores those shared limits. A second search,
with them, follows unless the first has closed the gap.
"""

import contextlib

import numpy as np

from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.limited.plan import LimitedPlan
from lagrangian.engine.limited.without_limits import (
    LimitsBind,
    UnlimitedJournal,
    UnlimitedRun,
    unlimited_layout,
)
from ssd_models import InfeasibleError
from ssd_models.problem.feasibility import check_feasible
from ssd_models.problem.run import Stopped
from ssd_models.problem.shared_limits import shared_limits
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
    """Search, and return the root's multipliers, the bound that they prove, and the node count."""
    check_feasible(run.instance)
    unlimited = plan = None
    with run:
        if shared_limits(run.instance):
            inner, inner_layout = UnlimitedRun(run), unlimited_layout(layout)
            inner_journal = UnlimitedJournal(inner, inner_layout, journal)
            unlimited = LimitedPlan(inner, inner_layout, inner_journal, workers, u, length, seed)
            unlimited.root.may_end_in_program = inner.seems_to_fit  # else it would be wasted
            # If there is no design even so, the search with the limits writes the proof of that.
            with contextlib.suppress(LimitsBind, InfeasibleError):
                unlimited.carry_out()
            u = unlimited.root.start.u
        if unlimited is None or not run.solved:
            plan = LimitedPlan(run, layout, journal, workers, u, length, seed)
            plan.carry_out()
    if run.design is None:
        with contextlib.suppress(Stopped):
            plan = plan or LimitedPlan(run, layout, journal, workers, u, length, seed)
            plan.last_resort()

    plans = [plan for plan in (unlimited, plan) if plan is not None]
    if not plans:
        return np.zeros(run.instance.n_customers), 0.0, 0
    best = max((plan.root for plan in plans), key=lambda root: root.multiplier_bound)
    return best.multipliers, best.multiplier_bound, sum(plan.nodes for plan in plans)
