"""The order of work where every site's cost is concave: an ascent, cuts, and then the tree.

The search runs on a relaxed *model* (`relaxation/model.py`). Where that proves too loose it is
tightened, `Tightened` is raised, and the search starts again.
"""

from contextlib import suppress

import numpy as np

from lagrangian.engine.common.branch_and_bound import Tightened
from lagrangian.engine.common.heuristics import Listing, Moment
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.bound.first_point import point_of_solution
from lagrangian.engine.concave.bound.generation import Generation, can_generate
from lagrangian.engine.concave.bound.multigrid import CoarseGrid
from lagrangian.engine.concave.bound.root import ROUNDS, ROUNDS_WITH_CUTS, Root
from lagrangian.engine.concave.branching.tree import ConcaveTree
from lagrangian.engine.concave.heuristics.aggregation import DemandAggregation, coarse_design
from lagrangian.engine.concave.heuristics.annealing import Annealing
from lagrangian.engine.concave.heuristics.diving import Diving
from lagrangian.engine.concave.heuristics.rounding import OpeningRounding
from lagrangian.engine.concave.kernels.model import ROUNDING
from lagrangian.engine.concave.kernels.point import Point
from lagrangian.engine.concave.primal import Guess, closest_design
from lagrangian.engine.concave.relaxation.model import OPEN_LISTED, Relaxation, first_length
from lagrangian.engine.concave.relaxation.nearby import Nearby
from lagrangian.engine.concave.search import Context, Search
from ssd_models.problem.feasibility import check_feasible, no_design
from ssd_models.problem.values import Floats

HEURISTICS: Listing[Context, Guess] = {
    Moment.ASCENT_END: [DemandAggregation(at_root=True)],
    Moment.ROOT_SETTLED: [OpeningRounding()],
    Moment.CUT_ROUND: [Diving()],
    Moment.NODE: [OpeningRounding()],
    Moment.LONG_TREE: [Annealing(), DemandAggregation(at_root=False)],
}

# Where few sites open, a tree is tried before any cuts, if a job takes on more nodes than this.
TRIAL_JOB_NODES = 4
# Cuts slow every node, so they are on trial for this many rounds.
TRIAL_CUT_ROUNDS = 2
TRIAL_CUT_GAIN = 0.04  # they stay only if those rounds gain this share of the gap
# Cutting goes on while the last STALL_CUT_ROUNDS rounds gain the share STALL_CUT_GAIN of the gap.
STALL_CUT_ROUNDS = 4
STALL_CUT_GAIN = 0.1
# On a crowded instance they gain little but steadily, so this share of those gains will do.
CROWDED_CUT_GAIN = 0.2
# The effort of making a model again and sorting its lists, for each pair.
TIGHTENING_EFFORT = 50.0


def search_concave(
    run: EngineRun,
    layout: Layout,
    journal: Journal,
    workers: WorkerPool,
    u: Floats | None,
    length: int | None,
    seed: int,
) -> tuple[Floats, float, int]:
    """Search, and return the root's multipliers, the bound that they prove, and the nodes.

    It starts from the multipliers `u` and lists of this `length`, if they are given.
    """
    check_feasible(run.instance)
    search = Search(run, layout, journal, workers, HEURISTICS)
    plan = _Plan(search, u, seed)
    with run:
        plan.carry_out(length or first_length(run.instance, run.settings))
    if run.design is None and (design := closest_design(run.instance)) is not None:
        run.offer(design)
    return search.multipliers, search.multiplier_bound, plan.nodes


class _Plan:
    """The steps of the search, and the state that lasts when a tightened model restarts it."""

    def __init__(self, search: Search, u: Floats | None, seed: int) -> None:
        self._search = search
        self._run = search.run
        self._first_multipliers = u
        self._seed = seed << 24  # each job of the tree adds its number
        self._step = search.run.statistics.step
        self.nodes = 0
        self._start: Point | Root | None = None  # where the next root starts
        self._grid: CoarseGrid | None = None
        self._has_ascended = False
        self._cuts_pay = True
        self._cut_rounds = 0

    def carry_out(self, length: int) -> None:
        """Search until the gap is closed. Long lists give way to column generation, once."""
        run, search = self._run, self._search
        may_generate = can_generate(run.instance, run.settings.concave)
        too_long = run.settings.concave.generation_length
        with self._step("model"):
            listed = 1 if may_generate and length >= too_long else length
            search.work_on(Relaxation(search.layout.instance, run, listed, search.workers.size))
            least = search.relaxation.customer_bound
            search.prove_by(least, float(least.sum()) * (1 - ROUNDING))
        while True:
            pairs = len(search.relaxation.model.customer_site)
            length = max(length, pairs // run.instance.n_customers)
            if may_generate and length >= too_long:
                may_generate = False
                if self._generate(length):
                    return
            with suppress(Tightened):
                self._close_gap()
                break
            run.spend(TIGHTENING_EFFORT * pairs)
        if run.design is None and run.bound >= search.relaxation.ceiling:
            raise no_design(run.instance)

    def _generate(self, length: int) -> bool:
        """Column generation. Returns whether it has closed the gap."""
        run, search, whole = self._run, self._search, self._search.relaxation
        pairs = Nearby(whole.instance, whole.least_slope, run, search.workers)
        with self._step("coarse design"):
            count = OPEN_LISTED * len(pairs.order) // length
            count = max(1, min(count, run.instance.max_sites or count))
            price = coarse_design(run, whole.instance, pairs.order, count)
            run.record()
        if run.design is None or not len(run.design.opened):
            return False
        with self._step("column generation"):
            generation = Generation(search, pairs, price)
            left = generation.ascend()
        if left is not None:
            search.work_on(left)
            self._start = generation.point
            self._grid = generation.grid
            self._has_ascended = False
        return left is None

    def _close_gap(self) -> None:
        """Close the gap on this model, or raise `Tightened`."""
        run, search, primal = self._run, self._search, self._search.primal
        with self._step("first design"):
            primal.restart()
            run.record()
            stranding = np.count_nonzero(primal.stranded) and search.too_loose
            if stranding and search.relaxation.tighten(primal.stranded):
                raise Tightened
        if run.bound >= search.cutoff:
            return
        with self._step("ascent"):
            root = self._start = Root(search, self._start or self._first_point(), self._seed)
            if not self._has_ascended:
                if search.relaxation.fixing is None:
                    root.ascend()
                self._has_ascended = True
                if root.has_gap:
                    search.run_heuristics(Moment.ASCENT_END, root.context())
            if root.has_gap:
                root.settle(ROUNDS_WITH_CUTS if root.has_cuts else ROUNDS)
        if root.has_gap:
            self._cut_and_branch(root)

    def _cut_and_branch(self, root: Root) -> None:
        """Where few sites open, a tree is tried first. If the cuts then fail, that tree goes on."""
        few_open = root.open_count <= self._run.settings.concave.open_sites_for_cuts
        tree_first = few_open and not root.has_cuts
        if not self._cuts_pay or (tree_first and root.crowded):
            self._branch(ConcaveTree(root, self._grid))
            return
        tree = ConcaveTree(root, self._grid) if tree_first else None
        if tree and tree.job_nodes > TRIAL_JOB_NODES and self._branch(tree, on_trial=True):
            return
        with self._step("cuts"):
            self._cut(root)
        if root.has_gap:
            if tree is None or not tree.explored or self._cuts_pay:
                tree = ConcaveTree(root, self._grid)
            self._branch(tree)

    def _branch(self, tree: ConcaveTree, on_trial: bool = False) -> bool:
        """Search the tree, count its nodes, and return whether it was finished."""
        before = tree.explored
        try:
            with self._step("tree"):
                return tree.search(on_trial)
        finally:
            self.nodes += tree.explored - before

    def _first_point(self) -> Point:
        relaxation = self._search.relaxation
        point = point_of_solution(relaxation, self._search.primal.solution)
        if (u := self._first_multipliers) is not None:
            point.u[:] = np.maximum(u, relaxation.customer_bound)
        return point

    def _cut(self, root: Root) -> None:
        """Add rounds of cuts until they stall, and drop them all if the first rounds gain little.

        Where the gap is a sum of many local gaps, cuts close it. Elsewhere they slow the tree.
        """
        on_trial = not root.has_cuts
        estimates = [root.estimate]

        def gains_less(rounds: int, share: float) -> bool:
            share *= CROWDED_CUT_GAIN if root.crowded else 1.0
            return estimates[-1] - estimates[-1 - rounds] < share * root.gap(root.bound)

        while root.has_gap:
            self._run.check()
            self._cut_rounds += 1
            root.add_cuts(np.random.default_rng([self._seed, self._cut_rounds]))
            root.settle(ROUNDS_WITH_CUTS)
            estimates.append(root.estimate)
            if root.has_gap:
                context = root.context()._replace(number=self._cut_rounds)
                self._search.run_heuristics(Moment.CUT_ROUND, context)
            done = len(estimates) - 1
            if on_trial and done == TRIAL_CUT_ROUNDS and gains_less(done, TRIAL_CUT_GAIN):
                self._cuts_pay = False
                root.change_cuts(np.zeros(len(root.cut_ids), dtype=bool))
                root.settle(ROUNDS_WITH_CUTS)
                return
            if done >= STALL_CUT_ROUNDS and gains_less(STALL_CUT_ROUNDS, STALL_CUT_GAIN):
                root.change_cuts(root.work.point.mu > 0)
                return
