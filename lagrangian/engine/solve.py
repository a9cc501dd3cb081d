"""The engine's entry point."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from pathlib import Path

import numpy as np

from lagrangian.engine.common.heuristics import Heuristics
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.plan import ConcavePlan
from lagrangian.engine.concave.primal import closest_design
from lagrangian.engine.limited.nearest import NearestPrimal
from lagrangian.engine.limited.nodes import LimitedSearch
from lagrangian.engine.limited.plan import HEURISTICS, LimitedPlan
from lagrangian.engine.limited.primal import LimitedPrimal
from lagrangian.engine.limited.relaxation import LimitedRelaxation
from lagrangian.engine.limited.shared import SharedNearestPrimal, SharedPrimal
from lagrangian.engine.loading import load_for
from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Design, InfeasibleError, InputError, Instance, Result, SolverError, evaluate
from ssd_models.io.atomic import check_writable
from ssd_models.io.formats import certificate_format
from ssd_models.problem.cores import cores
from ssd_models.problem.errors import warn
from ssd_models.problem.feasibility import (
    ALL_FEATURES,
    check_feasible,
    has_limits,
    refuse_features,
)
from ssd_models.problem.instance import check_instance
from ssd_models.problem.least_limit import naming_least_value
from ssd_models.problem.run import Callback
from ssd_models.problem.values import Floats, whole

# By the routing, and by whether there are shared limits.
_PRIMALS: dict[tuple[str, bool], type[LimitedPrimal]] = {
    ("free", False): LimitedPrimal,
    ("nearest", False): NearestPrimal,
    ("free", True): SharedPrimal,
    ("nearest", True): SharedNearestPrimal,
}


def solve(
    instance: Instance,
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    threads: int | None = None,
    seed: int = 0,
    warm_start: Result | Design | None = None,
    callback: Callback | None = None,
    candidates: int | None = None,
    certificate: str | PathLike[str] | None = None,
) -> Result:
    """Solve the true problem to a proven gap, with no solver.

    A time limit or Ctrl-C gives the best design so far, with a valid bound.

    Args:
        instance: The problem.
        gap: Stop when (objective − bound) / objective is at most this. Below 1e-9 means 1e-9.
        time_limit: Seconds, not counting compilation.
        threads: How many to use on large instances. Default: all cores. The result is the same.
        seed: Seeds the restarts of the local search.
        warm_start: An earlier result or a design, of this instance or one with the same ids.
        callback: Called with a `Progress` as the search goes.
        candidates: The first length of each customer's list of sites. Lists grow as needed, so
            this affects only speed.
        certificate: A file to write the proof of the bound to, for `validation.verify`. If the
            instance is infeasible, it gets the proof of that.

    Raises:
        InfeasibleError: If no design meets the constraints. If only a `budget` or `max_servers`
            is to blame, it names the least that would do.

    Examples:
        >>> import ssd_models
        >>> result = solve(ssd_models.read_instance("example:small"))
        >>> result.status, round(result.objective, 2)
        ('solved', 3441.99)
    """
    return solve_with(
        DEFAULT,
        instance,
        gap,
        time_limit,
        threads=threads,
        seed=seed,
        warm_start=warm_start,
        callback=callback,
        candidates=candidates,
        certificate=certificate,
    )


def solve_with(
    settings: Settings,
    instance: Instance,
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    threads: int | None = None,
    seed: int = 0,
    warm_start: Result | Design | None = None,
    callback: Callback | None = None,
    candidates: int | None = None,
    certificate: str | PathLike[str] | None = None,
) -> Result:
    """`solve` under other settings, for tests and tuning. It is not part of the public API."""
    threads = cores() if threads is None else whole("threads", threads, 1, 1024)
    length = None if candidates is None else whole("candidates", candidates, 1)
    seed = whole("seed", seed)
    check_instance(instance)
    refuse_features(instance, "lagrangian", ALL_FEATURES)
    if certificate is not None:
        check_writable(Path(certificate))
    limited = has_limits(instance)
    load_for(instance, settings)
    options = {"threads": threads, "seed": seed, "candidates": length}
    run = EngineRun(instance, gap, time_limit, callback, settings, **options)
    run.statistics.publish()
    layout = Layout(instance, settings.ordering)
    journal = Journal(run, layout, certificate is not None)

    def any_design(other: Instance, seconds: float) -> Result:
        return solve_with(settings, other, 1.0, seconds, threads=threads, seed=seed)

    try:
        check_feasible(instance)
        design, multipliers = _earlier(instance, warm_start)
        if design is not None:
            run.offer(design)
        u = None if multipliers is None else layout.inward(multipliers)
        with ThreadPoolExecutor(max(1, threads - 1)) as pool:
            search = _limited if limited else _concave
            u, proved, nodes = search(
                run, layout, journal, WorkerPool(pool, threads), u, length, seed
            )
    except InfeasibleError:
        _certify(journal, certificate, feasible=False)
        with naming_least_value(run, any_design):
            raise
    if run.bound > run.objective * (1 + 1e-6) + 1e-12:
        raise SolverError(
            f"the engine's bound, {run.bound:.9g}, is above the cost of its design, "
            f"{run.objective:.9g}; that is a fault of the engine, so please report this instance"
        )
    _certify(journal, certificate, feasible=True)
    run.record()
    return run.result(
        run.solved,
        ("numba",),
        layout.outward(u),
        multiplier_bound=min(proved, run.objective),
        nodes=max(nodes, int(run.bound > proved)),
    )


def _certify(journal: Journal, path: str | PathLike[str] | None, feasible: bool) -> None:
    if path is not None:
        certificate_format.write_certificate(journal.certificate(feasible), Path(path))


def _concave(
    run: EngineRun,
    layout: Layout,
    journal: Journal,
    workers: WorkerPool,
    u: Floats | None,
    length: int | None,
    seed: int,
) -> tuple[Floats, float, int]:
    """Search, and return the root's multipliers, the bound that they prove, and the nodes."""
    plan = ConcavePlan(run, u, seed)
    with run:
        plan.carry_out(length, layout, journal, workers)
    if run.design is None and (design := closest_design(run.instance)) is not None:
        run.offer(design)
    return plan.root.multipliers, plan.root.bound, plan.nodes


def _limited(
    run: EngineRun,
    layout: Layout,
    journal: Journal,
    workers: WorkerPool,
    u: Floats | None,
    length: int | None,
    seed: int,
) -> tuple[Floats, float, int]:
    """The same, where some site has limits."""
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


def _earlier(
    instance: Instance, result: Result | Design | None
) -> tuple[Design | None, Floats | None]:
    """What of an earlier result still fits. Its cost and bound are never trusted."""
    if result is None:
        return None, None
    if not isinstance(result, Result | Design):
        raise InputError(f"warm_start must be a Result or a Design, not {type(result).__name__}")
    result = Result.of(result)
    design = multipliers = None
    with contextlib.suppress(InputError):
        design = evaluate(instance, result.assignment)
    if result.multipliers.keys() >= set(instance.customer_ids):
        multipliers = np.array([result.multipliers[j] for j in instance.customer_ids], dtype=float)
        multipliers = np.nan_to_num(multipliers)
    if design is None and multipliers is None:
        warn("the warm start does not fit this instance, and was not used")
    return design, multipliers
