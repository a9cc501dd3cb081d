"""The engine's entry point."""

import contextlib
import os
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cache

import numpy as np

from lagrangian.engine.bound.dual import Dual
from lagrangian.engine.bound.limited_dual import Start
from lagrangian.engine.bound.limited_relaxation import LimitedRelaxation
from lagrangian.engine.bound.relaxation import Relaxation
from lagrangian.engine.designs.primal import Primal, closest_design
from lagrangian.engine.kernels.compiled import announcing_compilation
from lagrangian.engine.kernels.limited.branching import most_doubtful_pair, most_mixed_site
from lagrangian.engine.kernels.sites import choose_sites
from lagrangian.engine.layout import Layout
from lagrangian.engine.tree.best_first import Tree
from lagrangian.engine.tree.crew import Crew
from lagrangian.engine.tree.limited_nodes import LimitedSearch
from lagrangian.engine.tree.limited_plan import LimitedPlan
from lagrangian.engine.tree.root import Root
from lagrangian.engine.tree.search import Search, Tightened
from lagrangian.engine.tree.splitting import split
from ssd_models import Design, InputError, Instance, Result, evaluate, generate
from ssd_models.problem.errors import warn
from ssd_models.problem.feasibility import check_feasible, has_limits, no_design
from ssd_models.problem.instance import check_instance
from ssd_models.problem.provenance import versions
from ssd_models.problem.run import DEFAULT_GAP, Callback, Run
from ssd_models.problem.values import Floats, whole


def solve(
    instance: Instance,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    *,
    threads: int | None = None,
    seed: int = 0,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    candidates: int | None = None,
) -> Result:
    """Solve the true problem to a proven gap, with no solver.

    A time limit or Ctrl-C gives the best design so far, with a valid bound.

    Args:
        instance: The problem.
        gap: Stop when (objective − bound) / objective is at most this. Below 1e-9 means 1e-9.
        time_limit: Seconds, not counting compilation.
        threads: How many to use on large instances. Default: all cores. The result is the same.
        seed: Seeds the restarts of the local search.
        warm_start: An earlier result, of this instance or one with the same ids.
        callback: Called with a `Progress` as the search goes.
        candidates: The first length of each customer's list of sites. Lists grow as needed, so
            this affects only speed.

    Raises:
        InfeasibleError: If no design meets the constraints.

    Examples:
        >>> import ssd_models
        >>> result = solve(ssd_models.read_instance("example:small"))
        >>> result.status, round(result.objective, 2)
        ('solved', 3441.99)
    """
    threads = _cores() if threads is None else whole("threads", threads, 1, 1024)
    length = None if candidates is None else whole("candidates", candidates, 1)
    seed = whole("seed", seed)
    check_instance(instance)
    limited = has_limits(instance)
    load_limited_kernels() if limited else load_kernels()
    run = Run(
        instance,
        "lagrangian",
        gap,
        time_limit,
        callback,
        threads=threads,
        seed=seed,
        candidates=length,
    )
    check_feasible(instance)
    layout = Layout(instance)
    design, multipliers = _earlier(instance, warm_start)
    if design is not None:
        run.offer(design)
    u = None if multipliers is None else layout.inward(multipliers)
    with ThreadPoolExecutor(max(1, threads - 1)) as pool:
        search = _limited if limited else _concave
        u, proved, nodes = search(run, layout, Crew(pool, threads), u, length, seed)
    run.record()
    return run.result(
        run.solved,
        ("numba",),
        layout.outward(u),
        multiplier_bound=min(proved, run.objective),
        nodes=nodes,
    )


def _concave(
    run: Run, layout: Layout, crew: Crew, u: Floats | None, length: int | None, seed: int
) -> tuple[Floats, float, int]:
    """Search, and return the root's multipliers, the bound that they prove, and the nodes."""
    instance = run.instance
    root, tree = Root(instance.n_customers, seed), Tree()
    root.u = u
    with run:
        relaxation = Relaxation(layout.instance, run.gap, length, crew.size, run.check)
        root.certify(relaxation.floor, float(relaxation.floor.sum()) * (1 - 1e-13))
        run.prove(root.bound)
        primal = Primal(relaxation, run, layout)
        while True:
            primal.restart()
            run.record()
            if primal.stranded.any() and relaxation.tighten(primal.stranded):
                continue
            with contextlib.suppress(Tightened):
                search = Search(run, relaxation, primal, crew.pool, crew.size)
                root.ascend(search)
                if run.bound < search.cutoff and root.u is not None:
                    tree.exhaust(search, root.u)
                break
        if run.design is None and run.bound >= relaxation.ceiling:
            raise no_design(instance)
    if run.design is None and (design := closest_design(instance)) is not None:
        run.offer(design)
    return root.multipliers, root.bound, tree.nodes


def _limited(
    run: Run, layout: Layout, crew: Crew, u: Floats | None, length: int | None, seed: int
) -> tuple[Floats, float, int]:
    """The same, where some site has limits."""
    plan = None
    with run:
        relaxation = LimitedRelaxation(layout.instance, run.gap, length, crew.size, run.check)
        plan = LimitedPlan(LimitedSearch(run, relaxation, layout, crew, seed), u)
        plan.carry_out()
    if plan is None:
        return np.zeros(run.instance.n_customers), 0.0, 0
    if run.design is None:
        plan.last_resort()
    return plan.multipliers, plan.multiplier_bound, plan.nodes


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _earlier(instance: Instance, result: Result | None) -> tuple[Design | None, Floats | None]:
    """What of an earlier result still fits. Its cost and bound are never trusted."""
    if result is None:
        return None, None
    if not isinstance(result, Result):
        raise InputError(f"warm_start must be a Result, not {type(result).__name__}")
    design = multipliers = None
    with contextlib.suppress(InputError):
        design = evaluate(instance, result.assignment)
    if result.multipliers.keys() >= set(instance.customer_ids):
        multipliers = np.array([result.multipliers[j] for j in instance.customer_ids], dtype=float)
        multipliers = np.nan_to_num(multipliers)
    if design is None and multipliers is None:
        warn("the warm start does not fit this instance, and was not used")
    return design, multipliers


@cache
def load_kernels() -> None:
    """Compile every kernel, or load it from the cache, so that no solve's clock pays for it."""
    versions("numba")
    run = Run(generate("plane", 2, 3), "lagrangian", DEFAULT_GAP, None)
    with announcing_compilation():
        relaxation = Relaxation(run.instance, run.gap, None, 1, run.check)
        Primal(relaxation, run, Layout(run.instance)).restart()
        dual, node = Dual(relaxation.model, run, Executor(), 1), relaxation.root()
        dual.start(node, np.zeros(3), 1.0, 1.0, 1)
        dual.fix(node, np.inf)
        split(dual.model, node, dual.ascent.average, 0.0)


@cache
def load_limited_kernels() -> None:
    """The same for sites with limits. A solve that has none never compiles these."""
    versions("numba")
    run = Run(generate("plane", 2, 3, max_capacity=1000), "lagrangian", DEFAULT_GAP, None)
    with announcing_compilation():
        relaxation = LimitedRelaxation(run.instance, run.gap, None, 1, run.check)
        search = LimitedSearch(run, relaxation, Layout(run.instance), Crew(Executor(), 1), 0)
        dual, primal = search.desk(0)
        dual.enter(relaxation.root(), Start(relaxation.floor), 1.0)
        dual.climb(1, np.inf, 0.0)
        dual.tighten(np.inf, 0.0)
        dual.narrow()
        primal.round(0)
        most_doubtful_pair(dual.node, dual.work)
        most_mixed_site(dual.node, dual.work, 0.0)
        choose_sites(dual.node.status, dual.work.value, 0, 2, dual.work.order, dual.work.other)
