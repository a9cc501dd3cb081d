"""The order of work where every site's cost is concave: two ascents, cuts, and then the tree."""

import contextlib
import math

import numpy as np

from lagrangian.engine.common.branch_and_bound import Tightened, branch_and_bound
from lagrangian.engine.common.heuristics import Heuristics, Listing, Moment
from lagrangian.engine.common.journal import Journal, RootLog
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.generation import Generation, can_generate
from lagrangian.engine.concave.heuristics.aggregation import DemandAggregation, coarse_design
from lagrangian.engine.concave.heuristics.annealing import Annealing
from lagrangian.engine.concave.heuristics.diving import Diving
from lagrangian.engine.concave.heuristics.rounding import AverageRounding, OpeningRounding
from lagrangian.engine.concave.kernels.point import openings
from lagrangian.engine.concave.multigrid import CoarseGrid
from lagrangian.engine.concave.nodes import ConcaveSearch
from lagrangian.engine.concave.primal import Guess, Primal, closest_design
from lagrangian.engine.concave.proximal_root import ProximalRoot
from lagrangian.engine.concave.relaxation import Relaxation, first_length
from lagrangian.engine.concave.root import Root
from lagrangian.engine.concave.search import Occasion, Search
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.values import Floats

HEURISTICS: Listing[Occasion, Guess] = {
    Moment.ASCENT_ROUND: [AverageRounding()],
    Moment.ASCENT_END: [DemandAggregation(at_root=True)],
    Moment.ROOT_SETTLED: [OpeningRounding()],
    Moment.CUT_ROUND: [Diving()],
    Moment.NODE: [OpeningRounding()],
    Moment.LONG_TREE: [Annealing(), DemandAggregation(at_root=False)],
}


def search_concave(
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


class ConcavePlan:
    """`root` has the best multipliers that are a proof on their own."""

    def __init__(self, run: EngineRun, u: Floats | None, seed: int) -> None:
        self._run, self._step, self._seed, self.nodes = run, run.statistics.step, seed, 0
        self.root = Root(run.instance.n_customers, run.settings.first_ascent)
        self.root.u, self._heuristics = u, Heuristics(HEURISTICS, run.statistics)
        self._proximal: ProximalRoot | None = None
        self._grid: CoarseGrid | None = None
        self._cutting, self._cut_rounds = True, 0

    def carry_out(
        self, length: int | None, layout: Layout, journal: Journal, workers: WorkerPool
    ) -> None:
        """Search until the gap is closed. `length` is the first length of the lists, if given."""
        run, step = self._run, self._step
        own, length = run.settings.generation, length or first_length(run.instance, run.settings)
        may_generate = can_generate(run.instance, own)
        with step("model"):
            first = 1 if may_generate and length >= own.length else length
            relaxation = Relaxation(
                layout.instance, run.gap, first, workers.size, run.check, run.settings
            )
            least = relaxation.customer_bound
            self.root.certify(least, float(least.sum()) * (1 - 1e-13))
            journal.prove(self.root.bound, RootLog(least))
        primal = Primal(relaxation, run, layout)
        while True:
            length = max(length, len(relaxation.model.customer_site) // run.instance.n_customers)
            if may_generate and length >= own.length:
                may_generate = False
                columns = Generation(run, relaxation, layout, journal, workers, self.root)
                if (left := self._generate(columns, relaxation, length)) is None:
                    return
                relaxation, primal = left, Primal(left, run, layout)
            with step("first design"):
                primal.restart()
                run.record()
                if primal.stranded.any() and relaxation.tighten(primal.stranded):
                    continue
            with contextlib.suppress(Tightened):
                search = Search(run, relaxation, primal, journal, workers, self._heuristics)
                if self._proximal is None and self.root.point is None:
                    with step("first ascent"):
                        self.root.ascend(search)
                if run.bound < search.cutoff:
                    self._close_gap(search)
                break
        if run.design is None and run.bound >= relaxation.ceiling:
            raise no_design(run.instance)

    def _generate(self, columns: Generation, whole: Relaxation, length: int) -> Relaxation | None:
        """The model to go on with, or None if the gap is closed."""
        run, order = self._run, columns.pairs.order
        with self._step("coarse design"):
            count = run.settings.concave_model.open_listed * len(order) // length
            count = max(1, min(count, run.instance.max_sites or count))
            price = coarse_design(run, whole.instance, order, count)
            run.record()
        if run.design is None or not len(run.design.opened):
            return whole
        with self._step("column generation"):
            self._grid = columns.start(price)
            left = columns.ascend()
        self.root.point, self._proximal = columns.point, None
        return left

    def _open(self, root: ProximalRoot) -> bool:
        return max(self._run.bound, root.bound) < root.search.cutoff

    def _close_gap(self, search: Search) -> None:
        earlier, own, proximal = (
            self._proximal,
            self._run.settings.cutting,
            self._run.settings.proximal,
        )
        with self._step("proximal ascent"):
            root = self._proximal = ProximalRoot(search, self.root, earlier)
            if earlier is None:
                at = Occasion(search, seed=self._seed << 24, crowded=root.crowded)
                search.look(Moment.ASCENT_END, at._replace(bounded=root.bounded()))
            root.settle(proximal.turns_with_cuts if len(root.names) else proximal.turns)
        if self._open(root) and self._cutting:
            count = openings(root.work.point, len(root.work.value))[0].sum()
            jobs = math.inf if root.crowded else own.short_tree
            if count <= own.few_open and not len(root.names) and self._branch(root, jobs):
                return
            with self._step("cuts"):
                self._cut(root)
        if self._open(root):
            self._branch(root, math.inf)

    def _cut(self, root: ProximalRoot) -> None:
        """Where the gap is a sum of many local ones, cuts close it. Else they slow the tree."""
        own, turns = self._run.settings.cutting, self._run.settings.proximal.turns_with_cuts
        search, marks, afresh = root.search, [root.hope], not len(root.names)
        share = self._run.settings.crowd.cut_gain if root.crowded else 1.0
        while self._open(root):
            self._run.check()
            self._cut_rounds += 1
            random = np.random.default_rng([self._seed, self._cut_rounds])
            root.add_cuts(random)
            root.settle(turns)
            marks.append(root.hope)
            if self._open(root):
                at = Occasion(search, self._cut_rounds, bounded=root.bounded(), random=random)
                search.look(Moment.CUT_ROUND, at)
            on_trial = afresh and len(marks) == own.trial_rounds + 1
            if on_trial and marks[-1] - marks[0] < share * own.worthwhile * root.gap:
                self._cutting = False
                root.change_cuts(root.names < 0)
                return root.settle(turns)
            back = own.stall_rounds
            if len(marks) > back and marks[-1] - marks[-1 - back] < share * own.stall * root.gap:
                return root.change_cuts(root.work.point.mu > 0)

    def _branch(self, root: ProximalRoot, jobs: float) -> bool:
        """Returns whether the tree was finished."""
        tree = ConcaveSearch(root, self._seed << 24, self._grid)
        if jobs < math.inf and tree.budget <= self._run.settings.cutting.least_budget:
            return False
        try:
            with self._step("tree"):
                return branch_and_bound(tree, tree.top(), budget=jobs * tree.budget)
        finally:
            self.nodes += tree.explored
