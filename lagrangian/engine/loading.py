"""Compiling the kernels, or loading them from the cache, so that no solve's clock pays for it."""

from concurrent.futures import Executor
from functools import cache

import numpy as np

from lagrangian.engine.bound.limited_dual import LimitedDual, Start
from lagrangian.engine.bound.limited_relaxation import LimitedRelaxation
from lagrangian.engine.bound.relaxation import Relaxation
from lagrangian.engine.designs.limited_primal import LimitedPrimal
from lagrangian.engine.designs.primal import Primal
from lagrangian.engine.kernels.concave.subtree import bound_node
from lagrangian.engine.kernels.first_use import compiling
from lagrangian.engine.kernels.limited.branching import most_doubtful_pair, most_mixed_site
from lagrangian.engine.kernels.sites import choose_sites
from lagrangian.engine.layout import Layout
from lagrangian.engine.proof.journal import Journal
from lagrangian.engine.tree.concave_nodes import ConcaveSearch
from lagrangian.engine.tree.crew import Crew
from lagrangian.engine.tree.exhaust import Job
from lagrangian.engine.tree.limited_nodes import LimitedSearch
from lagrangian.engine.tree.root import Root
from lagrangian.engine.tree.search import Search
from lagrangian.engine.tree.swept_root import SweptRoot
from ssd_models import Instance, generate
from ssd_models.problem.feasibility import has_limits
from ssd_models.problem.provenance import versions
from ssd_models.problem.run import DEFAULT_GAP, Run


def load_for(instance: Instance | None) -> None:
    """With no instance, those for concave sites."""
    load_limited_kernels() if instance is not None and has_limits(instance) else load_kernels()


@cache
def load_kernels() -> None:
    """Call every kernel for concave sites once."""
    versions("numba")
    # Once glibc has freed a block this large, it keeps smaller ones instead of mapping each anew.
    np.empty(2_000_000)
    with compiling(helped_by=_call_root_kernels):
        root = _concave_root()
        bound_node(root.model, root.node, root.cuts, root.work, root.effort(), 0.0)
        tree = ConcaveSearch(root, 0)
        tree.explore(0, Job(tree.top(), 0, 0.0))
    _call_root_kernels()


def _concave_root() -> SweptRoot:
    run = Run(generate("plane", 2, 3), "lagrangian", DEFAULT_GAP, None)
    layout = Layout(run.instance)
    relaxation = Relaxation(run.instance, run.gap, None, 1, run.check)
    primal = Primal(relaxation, run, layout)
    search = Search(run, relaxation, primal, Journal(run, layout, False), Crew(Executor(), 1))
    return SweptRoot(search, Root(3), None)


def _call_root_kernels() -> None:
    with compiling():
        root = _concave_root()
        search = root.search
        search.primal.restart()
        search.primal.wander(np.ones(2), np.zeros(2, dtype=np.int64), 1.0, 0, 0.0)
        search.dual.start(search.relaxation.root(), np.zeros(3), 1.0, 1.0, 1)
        root.add_cuts(np.random.default_rng(0))


@cache
def load_limited_kernels() -> None:
    """The same for sites with limits. A solve that has none never compiles these."""
    versions("numba")
    with compiling(helped_by=_call_limited_design_kernels):
        dual, _ = _limited_desk()
        dual.climb(1, np.inf, 0.0)
        dual.tighten(np.inf, 0.0)
        dual.narrow()
    _call_limited_design_kernels()


def _limited_desk() -> tuple[LimitedDual, LimitedPrimal]:
    run = Run(generate("plane", 2, 3, max_capacity=1000), "lagrangian", DEFAULT_GAP, None)
    relaxation = LimitedRelaxation(run.instance, run.gap, None, 1, run.check)
    layout = Layout(run.instance)
    journal, crew = Journal(run, layout, False), Crew(Executor(), 1)
    dual, primal = LimitedSearch(run, relaxation, layout, journal, crew, 0).desk(0)
    dual.enter(relaxation.root(), Start(relaxation.floor), 1.0)
    return dual, primal


def _call_limited_design_kernels() -> None:
    with compiling():
        dual, primal = _limited_desk()
        primal.round(0)
        most_doubtful_pair(dual.node, dual.work)
        most_mixed_site(dual.node, dual.work, 0.0)
        choose_sites(dual.node.status, dual.work.value, 0, 2, dual.work.order, dual.work.other)
