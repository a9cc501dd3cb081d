"""The order of work where every site's cost is concave: two ascents, cuts, and then the tree."""

import math

import numpy as np

from lagrangian.engine.common.branch_and_bound import Tightened, branch_and_bound
from lagrangian.engine.common.heuristics import Heuristics, Listing, Moment
from lagrangian.engine.common.journal import Journal, RootLog
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.bound.first_ascent import FirstAscent, RootProof, Volume
from lagrangian.engine.concave.bound.generation import Generation, can_generate
from lagrangian.engine.concave.bound.multigrid import CoarseGrid
from lagrangian.engine.concave.bound.proximal_root import ROUNDS, ROUNDS_WITH_CUTS, ProximalRoot
from lagrangian.engine.concave.branching.tree import ConcaveTree
from lagrangian.engine.concave.heuristics.aggregation import DemandAggregation, coarse_design
from lagrangian.engine.concave.heuristics.annealing import Annealing
from lagrangian.engine.concave.heuristics.diving import Diving
from lagrangian.engine.concave.heuristics.rounding import AverageRounding, OpeningRounding
from lagrangian.engine.concave.kernels.model import ROUNDING
from lagrangian.engine.concave.kernels.point import Point
from lagrangian.engine.concave.primal import Guess, Primal, closest_design
from lagrangian.engine.concave.relaxation.model import Relaxation, first_length
from lagrangian.engine.concave.search import Context, Search
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.values import Floats

HEURISTICS: Listing[Context, Guess] = {
    Moment.ASCENT_ROUND: [AverageRounding()],
    Moment.ASCENT_END: [DemandAggregation(at_root=True)],
    Moment.ROOT_SETTLED: [OpeningRounding()],
    Moment.CUT_ROUND: [Diving()],
    Moment.NODE: [OpeningRounding()],
    Moment.LONG_TREE: [Annealing(), DemandAggregation(at_root=False)],
}

# Where few sites open, a tree of this many jobs is tried before any cuts.
SHORT_TREE_JOBS = 32
# That tree is of no use unless a job takes on more nodes than this.
SHORT_TREE_JOB_NODES = 4
# Cuts slow every node, so they stay only if the first rounds gain this share of the gap.
TRIAL_CUT_ROUNDS = 2
TRIAL_CUT_GAIN = 0.04
# They go on while this many rounds gain this share.
STALL_CUT_ROUNDS = 4
STALL_CUT_GAIN = 0.1
# On a crowded instance they gain little but steadily, so this share of those gains will do.
CROWDED_CUT_GAIN = 0.2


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
    plan = _Plan(run, layout, journal, workers, u, seed)
    with run:
        plan.carry_out(length or first_length(run.instance, run.settings))
    if run.design is None and (design := closest_design(run.instance)) is not None:
        run.offer(design)
    return plan.proof.multipliers, plan.proof.bound, plan.nodes


class _Plan:
    """What lasts while the model is tightened, and the search on it starts again."""

    def __init__(
        self,
        run: EngineRun,
        layout: Layout,
        journal: Journal,
        workers: WorkerPool,
        u: Floats | None,
        seed: int,
    ) -> None:
        self._run = run
        self._layout = layout
        self._journal = journal
        self._workers = workers
        self._seed = seed
        self._step = run.statistics.step
        self._heuristics = Heuristics(HEURISTICS, run.statistics)
        self.proof = RootProof(run.instance.n_customers)
        self.nodes = 0
        self._first_ascent = FirstAscent(self.proof, u)
        # Where the next proximal ascent starts, if it needs no first ascent.
        self._start: Point | ProximalRoot | None = None
        self._grid: CoarseGrid | None = None
        self._cuts_pay = True
        self._cut_rounds = 0

    def carry_out(self, length: int) -> None:
        """Search until the gap is closed."""
        run = self._run
        may_generate = can_generate(run.instance, run.settings.generation)
        too_long = run.settings.generation.length
        with self._step("model"):
            relaxation = self._first_model(1 if may_generate and length >= too_long else length)
        primal = Primal(relaxation, run, self._layout)
        while True:
            length = max(length, len(relaxation.model.customer_site) // run.instance.n_customers)
            if may_generate and length >= too_long:
                may_generate = False
                if (left := self._generate(relaxation, length)) is None:
                    return
                relaxation = left
                primal = Primal(relaxation, run, self._layout)
            try:
                self._search(relaxation, primal)
                break
            except Tightened:
                continue
        if run.design is None and run.bound >= relaxation.ceiling:
            raise no_design(run.instance)

    def _first_model(self, length: int) -> Relaxation:
        run, instance = self._run, self._layout.instance
        threads = self._workers.size
        relaxation = Relaxation(instance, run.gap, length, threads, run.check, run.settings)
        least = relaxation.customer_bound
        self.proof.offer(least, float(least.sum()) * (1 - ROUNDING))
        self._journal.prove(self.proof.bound, RootLog(least))
        return relaxation

    def _generate(self, whole: Relaxation, length: int) -> Relaxation | None:
        """Column generation. Returns the model to go on with, or None if the gap is closed."""
        run = self._run
        generation = Generation(run, whole, self._layout, self._journal, self._workers, self.proof)
        with self._step("coarse design"):
            order = generation.pairs.order
            count = run.settings.concave_model.open_listed * len(order) // length
            count = max(1, min(count, run.instance.max_sites or count))
            price = coarse_design(run, whole.instance, order, count)
            run.record()
        if run.design is None or not len(run.design.opened):
            return whole
        with self._step("column generation"):
            self._grid = generation.start(price)
            left = generation.ascend()
        self._start = generation.point
        return left

    def _search(self, relaxation: Relaxation, primal: Primal) -> None:
        """Close the gap on this model, or raise `Tightened`."""
        run = self._run
        with self._step("first design"):
            primal.restart()
            run.record()
            if primal.stranded.any() and relaxation.tighten(primal.stranded):
                raise Tightened
        search = Search(run, relaxation, primal, self._journal, self._workers, self._heuristics)
        start: Volume | Point | ProximalRoot | None = self._start
        if start is None:
            with self._step("first ascent"):
                start = self._first_ascent.ascend(search)
        if run.bound >= search.cutoff:
            return

        with self._step("proximal ascent"):
            root = self._start = ProximalRoot(search, self.proof, start)
            if not isinstance(start, ProximalRoot):
                context = Context(
                    search, bounded=root.bounded(), seed=self._seed << 24, crowded=root.crowded
                )
                search.run_heuristics(Moment.ASCENT_END, context)
            del start  # its arrays are as large as the model
            root.settle(ROUNDS_WITH_CUTS if root.has_cuts else ROUNDS)
        if root.has_gap and self._cuts_pay:
            tree_first = root.open_count <= run.settings.cutting.few_open and not root.has_cuts
            if tree_first and self._branch(root, math.inf if root.crowded else SHORT_TREE_JOBS):
                return
            with self._step("cuts"):
                self._cut(root)
        if root.has_gap:
            self._branch(root, math.inf)

    def _cut(self, root: ProximalRoot) -> None:
        """Where the gap is a sum of many local ones, cuts close it. Else they slow the tree."""
        on_trial = not root.has_cuts
        estimates = [root.estimate]

        def gains_less(rounds: int, share: float) -> bool:
            share *= CROWDED_CUT_GAIN if root.crowded else 1.0
            return estimates[-1] - estimates[-1 - rounds] < share * root.gap

        while root.has_gap:
            self._run.check()
            self._cut_rounds += 1
            random = np.random.default_rng([self._seed, self._cut_rounds])
            root.add_cuts(random)
            root.settle(ROUNDS_WITH_CUTS)
            estimates.append(root.estimate)
            if root.has_gap:
                context = Context(
                    root.search, self._cut_rounds, bounded=root.bounded(), random=random
                )
                root.search.run_heuristics(Moment.CUT_ROUND, context)
            done = len(estimates) - 1
            if on_trial and done == TRIAL_CUT_ROUNDS and gains_less(done, TRIAL_CUT_GAIN):
                self._cuts_pay = False
                root.change_cuts(np.zeros(len(root.cut_ids), dtype=bool))
                root.settle(ROUNDS_WITH_CUTS)
                return
            if done >= STALL_CUT_ROUNDS and gains_less(STALL_CUT_ROUNDS, STALL_CUT_GAIN):
                root.change_cuts(root.work.point.mu > 0)
                return

    def _branch(self, root: ProximalRoot, jobs: float) -> bool:
        """Returns whether the tree was finished within so many jobs' worth of nodes."""
        tree = ConcaveTree(root, self._seed << 24, self._grid)
        if jobs < math.inf and tree.job_nodes <= SHORT_TREE_JOB_NODES:
            return False
        try:
            with self._step("tree"):
                return branch_and_bound(tree, tree.top(), budget=jobs * tree.job_nodes)
        finally:
            self.nodes += tree.explored
