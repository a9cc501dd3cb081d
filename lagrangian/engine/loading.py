"""Compiling the kernels, or loading them from the cache, so that no solve's clock pays for it."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache

import numpy as np

from lagrangian.engine.common.branch_and_bound import Job
from lagrangian.engine.common.first_use import compiling
from lagrangian.engine.common.heuristics import Heuristics
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.kernels.folders import TURNS, USE, Use
from lagrangian.engine.common.kernels.sites import choose_sites
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.generation import can_generate
from lagrangian.engine.concave.kernels.subtree import bound_node
from lagrangian.engine.concave.nearby import Nearby, curve_order
from lagrangian.engine.concave.nodes import ConcaveSearch
from lagrangian.engine.concave.primal import Guess, Primal
from lagrangian.engine.concave.proximal_root import ProximalRoot
from lagrangian.engine.concave.relaxation import Relaxation
from lagrangian.engine.concave.root import Root
from lagrangian.engine.concave.search import Search
from lagrangian.engine.limited.dual import LimitedDual, Start, Vertex
from lagrangian.engine.limited.heuristics import AverageRounding
from lagrangian.engine.limited.kernels import interior_point
from lagrangian.engine.limited.kernels.branching import (
    choose_apart,
    most_doubtful_outside,
    most_doubtful_pair,
    savings_by_mixing,
)
from lagrangian.engine.limited.kernels.node import climb
from lagrangian.engine.limited.kernels.program import program_for
from lagrangian.engine.limited.kernels.skyline import skyline_for
from lagrangian.engine.limited.linear import LinearNode, can_program
from lagrangian.engine.limited.nearest import NearestPrimal
from lagrangian.engine.limited.nodes import LimitedSearch
from lagrangian.engine.limited.primal import LimitedPrimal
from lagrangian.engine.limited.regions import stiffest_region
from lagrangian.engine.limited.relaxation import LimitedRelaxation
from lagrangian.engine.settings import DEFAULT, Settings
from lagrangian.engine.settings.limited import NodeEffort
from ssd_models import Instance, generate
from ssd_models.problem.feasibility import has_limits
from ssd_models.problem.provenance import versions
from ssd_models.problem.run import DEFAULT_GAP


def load_all() -> Use:
    """Every part. Returns where they are cached, or why they are not."""
    load_kernels()
    load_nearby_kernels()
    load_limited_kernels()
    load_linear_kernels()
    return USE


def load_for(instance: Instance | None, settings: Settings = DEFAULT) -> None:
    for load in parts_for(instance, settings):
        load()


def parts_for(instance: Instance | None, settings: Settings = DEFAULT) -> list[Callable[[], None]]:
    """What loads each part that a solve may need. With no instance, that for concave sites."""
    if instance is None:
        return [load_kernels]
    if has_limits(instance):
        return [load_limited_kernels, *[load_linear_kernels] * can_program(instance, settings)]
    return [load_kernels, *[load_nearby_kernels] * can_generate(instance, settings.generation)]


@cache
@TURNS.at("concave")
def load_kernels() -> None:
    """Call every kernel for concave sites once."""
    versions("numba")
    # Once glibc has freed a block this large, it keeps smaller ones instead of mapping each anew.
    np.empty(2_000_000)
    with compiling(helped_by=_call_root_kernels):
        root = _concave_root()
        bound_node(root.model, root.node, root.cuts, root.work, root.bounded().effort, 0.0)
        tree = ConcaveSearch(root, 0)
        tree.explore(0, Job(tree.top(), 0, 0.0))
    _call_root_kernels()


def _concave_root() -> ProximalRoot:
    run = EngineRun(generate("plane", 2, 3), DEFAULT_GAP)
    layout = Layout(run.instance)
    relaxation = Relaxation(run.instance, run.gap, None, 1, run.check)
    primal = Primal(relaxation, run, layout)
    journal, workers = Journal(run, layout, False), WorkerPool(Executor(), 1)
    search = Search(run, relaxation, primal, journal, workers, Heuristics({}, run.statistics))
    return ProximalRoot(search, Root(3, run.settings.first_ascent), None)


def _call_root_kernels() -> None:
    with compiling():
        root = _concave_root()
        search = root.search
        search.primal.restart()
        search.primal.anneal(Guess(np.ones(2), np.zeros(2, dtype=np.int64)), 1.0, 0, 0.0)
        search.dual.start(search.relaxation.root(), np.zeros(3), 1.0, 1.0, 1)
        root.add_cuts(np.random.default_rng(0))
        curve_order(search.run.instance, search.run.instance.site_coordinates)


@cache
@TURNS.at("nearby")
def load_nearby_kernels() -> None:
    """Those of column generation, which only a large instance with coordinates needs."""
    with compiling():
        search = _concave_root().search
        whole, own = search.relaxation, search.run.settings.generation
        pairs = Nearby(whole.instance, whole.least_slope, search.workers, search.run.check, own)
        value = pairs.price(whole.model, whole.root(), whole.customer_bound)[0]
        choose_sites(whole.root()[0], value, 0, 2, np.arange(2), np.zeros(2, dtype=bool))
        pairs.lists(whole.instance.usable, whole.customer_bound, own.most_pairs)


@cache
@TURNS.at("limited")
def load_limited_kernels() -> None:
    """The same for sites with limits. A solve that has none never compiles these."""
    versions("numba")
    with compiling(helped_by=_call_limited_design_kernels):
        # With no rounds, the ascent needs no node entered. That leaves entering to the helper.
        search = _limited_search()
        node, work = search.relaxation.root(), search.workspace(0).work
        climb(search.model, node, work, (np.inf, 0.0), NodeEffort(0, 0, 0.0))
        choose_sites(node.status, work.value, 0, 2, work.order, work.other)
        _at_root(search).tighten(np.inf, 0.0)
    _call_limited_design_kernels()


@cache
@TURNS.at("linear")
def load_linear_kernels() -> None:
    """Those of the linear programs, which an instance with few customers does without."""
    with compiling(helped_by=_call_newton_kernels):
        _solve_program(DEFAULT.but(newton={"steps": 0}))
    with compiling():
        everywhere = DEFAULT.regional_splits._replace(active=-1.0, doubt=np.inf)
        stiffest_region(_solve_program(DEFAULT), everywhere)


def _solve_program(settings: Settings) -> LinearNode:
    linear = (search := _limited_search(settings)).linear(_at_root(search), 0.0, 1.0)
    linear.solve(Start(np.zeros(3), vertex=Vertex(np.ones(2), np.zeros(2))), np.inf, 0.0)
    return linear


def _call_newton_kernels() -> None:
    """On a program of one column with one segment, which needs no other kernel."""
    rows = np.array([[0.0], [-1.0], [1.0], [0.0]]).repeat(4, axis=1)
    program = program_for(np.zeros(1, np.int64), np.ones((5, 1)), 1, rows, np.ones((2, 1), np.int8))
    program.start[:], program.row[:], program.cost[:], program.weight[:] = (0, 1), 0, 1.0, -1.0
    at = interior_point.iterate_for(program, skyline_for(np.zeros(2, dtype=np.int64)))
    with compiling():
        interior_point.centre(program, at, 1.0)
        interior_point.assemble(program, at)
        interior_point.newton_step(program, at, 1.0, DEFAULT.newton)


def _limited_search(settings: Settings = DEFAULT) -> LimitedSearch:
    run = EngineRun(generate("plane", 2, 3, max_capacity=1000), DEFAULT_GAP, settings=settings)
    relaxation = LimitedRelaxation(run.instance, run.gap, None, 1, run.check)
    layout = Layout(run.instance)
    journal, workers = Journal(run, layout, False), WorkerPool(Executor(), 1)
    primal = NearestPrimal(run, relaxation, layout)
    return LimitedSearch(run, primal, journal, workers, 0, Heuristics({}, run.statistics))


def _at_root(search: LimitedSearch) -> LimitedDual:
    dual, relaxation = search.workspace(0), search.relaxation
    dual.enter(relaxation.root(), Start(relaxation.customer_bound), 1.0)
    return dual


def _call_limited_design_kernels() -> None:
    with compiling():
        dual = _at_root(search := _limited_search())
        dual.propagate()
        at, primal = search.occasion(0), search.primal
        primal.follow(dual)
        start = primal.costed(np.ones(2, dtype=bool), np.zeros(3, dtype=np.int64))
        primal.cover(at, start)
        LimitedPrimal.better(primal, start, start)
        AverageRounding().find(at)
        node, work = dual.node, dual.work
        choose_apart(work, dual.model.weight, work.order, work.other, 0)
        most_doubtful_outside(work, dual.model.unserved, 0.0)
        most_doubtful_pair(node, work)
        savings_by_mixing(node, work, np.empty(2))
