"""The search with split demand: the root, first designs, and then the tree.

An *ascent* raises the bound by the volume algorithm. The model has lines below the sites' costs and
lists of near sites, and is *tightened* as it is used. At a *leaf*, all sites are fixed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.branch_and_bound import Branch, Job, Outcome, branch_and_bound
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.kernels.volume import STEP
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.pseudocosts import Pseudocosts
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.inner import search_roughly
from lagrangian.engine.split import branching
from lagrangian.engine.split.designs import Designs
from lagrangian.engine.split.dual import Dual, Pace, Solution, Used, with_prices
from lagrangian.engine.split.kernels.model import MIXED_STEP, OPENING, cost_scale, has_shared_limits
from lagrangian.engine.split.log import Entry, SplitLog
from lagrangian.engine.split.nodes import Aim, Stage, Visit, lines_of_ascent, visit_node
from lagrangian.engine.split.relaxation import SplitRelaxation
from lagrangian.engine.split.rounding import dive, flows_to, is_nearly_whole, rounded
from ssd_models.problem.design import cost_design
from ssd_models.problem.feasibility import check_feasible, no_design
from ssd_models.problem.values import Floats

# Lines reach a billionth past each step of a site's cost, so a smaller gap may not be provable.
LEAST_GAP = 1e-7
# The root's first ascent has this pace.
ROOT_PACE = Pace(iterations=100, reach=0.5, step=0.3, memory=0.05, patience=10)
STEP_RECOVERY = 2.0  # each later one starts with this multiple of the last one's final step
ROOT_FAILURES = 2  # the root's ascents end after this many failures in a row
ROOT_GAIN = 0.003  # an ascent fails if it gains less than this share of the gap
# A poor design is no reason to stop early, so that gap counts as at most this share of the bound.
ROOT_GAP = 0.005
MOST_ROOT_ASCENTS = 200
# The first dive starts once an ascent gains less than this share of the bound.
GAIN_BEFORE_DIVE = 0.005
FIRST_GAP = 0.05  # the gap counts as at most this share of the bound, even with no design
ERROR_OF_AIM = 0.3  # the open sites' lines together may err by this share of the gap asked for
ERROR_OF_GAP = 0.03  # except at a leaf, they may also err by this share of the gap that is left
MOST_ERROR = 3e-4  # that second allowance is at most this share of the bound
# The tree starts once a batch of neighbourhoods gains less than this share of the gap.
FIRST_GAIN = 0.02
IMPROVING_SHARE = 1.5  # neighbourhoods may then take up to this multiple of the tree's effort
FRUITLESS_SHARE = 0.15  # and up to this share of the tree's effort since their last gain
# A batch of nodes takes about this much effort at most, so that a stop is soon noticed.
BATCH_EFFORT = 1e8
MOST_BATCH = 64
# The name in the log of the root's ascents, whose child is the tree's first node.
_ROOT = -2


class Start(NamedTuple):
    """A node's first multipliers. A leaf that is revisited has the model `version` it last saw."""

    u: Floats
    version: int = -1


class Remark(NamedTuple):
    """What a node's visit hands back to the search, for finding designs and tightening the model.

    Attributes:
        used: The loads at which it used the sites' lines.
        u: Its multipliers. A customer whose multiplier reaches `Model.outside` needs a longer list.
        flows: A possible design. If it comes from rounding, `pattern` names its open sites.
    """

    used: list[Used]
    u: Floats
    flows: Solution | None = None
    pattern: bytes = b""
    is_leaf: bool = False


def search_split(
    run: EngineRun,
    layout: Layout,
    journal: Journal,
    workers: WorkerPool,
    u: Floats | None,
    length: int | None,
    seed: int,
) -> tuple[Floats, float, int]:
    """Search, and return the root's multipliers, the bound that they prove, and the nodes."""
    check_feasible(run.instance)
    search = None
    run.gap = max(run.gap, LEAST_GAP)
    with run:
        with run.statistics.step("model"):
            relaxation = SplitRelaxation(layout.instance, run, length, workers.size)
        designs = Designs(run, relaxation, layout, workers, seed)
        search = SplitSearch(run, relaxation, designs, journal, workers, u)
        search.carry_out()
    if search is None:
        return np.zeros(run.instance.n_customers), 0.0, 0
    return *search.plain_multipliers(), search.nodes


class SplitSearch:
    """The `Explorer` that `branch_and_bound` drives.

    The model may be tightened between batches, as a node holds only ranges and no lines.
    """

    def __init__(
        self,
        run: EngineRun,
        relaxation: SplitRelaxation,
        designs: Designs,
        journal: Journal,
        workers: WorkerPool,
        u: Floats | None,
    ) -> None:
        self.run = run
        self.goal = journal.goal
        self.workers = workers
        self.pseudocosts = Pseudocosts(2 * run.instance.n_sites)
        self.nodes = 0
        self._relaxation = relaxation
        self._designs = designs
        self._journal = journal
        self._root = relaxation.root()
        self._u = relaxation.start(u)
        self._log = self._root_log(self._u)
        self._duals: dict[tuple[int, bool], Dual] = {}
        self._patterns: set[bytes] = set()
        self._bound = 0.0
        self._step_length = 0.0
        self._open_count = 1.0
        self._tree_effort = 0.0

    @property
    def explored(self) -> int:
        return self.nodes

    @property
    def cutoff(self) -> float:
        return min(self.goal.cutoff, self._relaxation.ceiling)

    @property
    def most_batch(self) -> int:
        return int(np.clip(BATCH_EFFORT * self.nodes / (self._tree_effort + 1), 2, MOST_BATCH))

    @property
    def _gap(self) -> float:
        """What is left between the bound and the best design, or a guess at it."""
        guess = FIRST_GAP * cost_scale(self._relaxation.model, self._bound)
        return min(self.run.objective - self._bound, guess)

    def _tolerance(self, at_leaf: bool = False) -> float:
        """The error that each open site's line may have."""
        error = ERROR_OF_AIM * self.run.gap * self._bound
        if not at_leaf:
            error = max(error, min(ERROR_OF_GAP * self._gap, MOST_ERROR * self._bound))
        return error / self._open_count

    def _dual(self, thread: int, for_designs: bool = False) -> Dual:
        model = self._relaxation.for_designs if for_designs else self._relaxation.model
        dual = self._duals.get((thread, for_designs))
        if dual is None or dual.model is not model:
            dual = self._duals[thread, for_designs] = Dual(model)
        return dual

    def _root_log(self, u: Floats) -> SplitLog:
        return SplitLog(self._relaxation, [Entry(_ROOT, -1, 0, [Stage(u.copy())], None)])

    def carry_out(self) -> None:
        run, step = self.run, self.run.statistics.step
        with step("root"):
            self._ascend_root(until_gain=GAIN_BEFORE_DIVE)
        with step("first design"):
            self._dive()
            if run.design is None and self._bound < self.cutoff:
                self._try_whole_customers()
        with step("root"):
            self._ascend_root()
        with step("first design"):
            self._dive()
        with step("neighbourhoods"):
            while self._may_improve() and self._improve() > FIRST_GAIN * self._gap:
                pass
        if self._bound < self.cutoff:
            with step("tree"):
                root = Branch(self._bound, self._root, Start(self._u), parent=_ROOT)
                branch_and_bound(self, root)
        if run.design is None and self._bound >= self._relaxation.ceiling:
            raise no_design(run.instance)
        if not run.solved:  # no leaf can be split any further, and their lines are still too low
            run.stop("stalled")

    def _ascend_root(self, until_gain: float = -np.inf) -> None:
        """Ascend and tighten the model in turn, for as long as the bound gains."""
        failures = 0
        gain = 0.0
        for _ in range(MOST_ROOT_ASCENTS):
            before = self._bound
            if before >= self.cutoff or failures == ROOT_FAILURES:
                return
            gap = max(self._gap, STEP_RECOVERY * gain)  # the guess may be far too low
            bound = self._ascend_once(gap)
            least_gain = ROOT_GAIN * min(gap, ROOT_GAP * bound)
            failures = 0 if bound > before + least_gain else failures + 1
            if before > 0:  # what the very first ascent gains says nothing of the next
                gain = bound - before
                if gain < until_gain * bound:
                    return

    def _ascend_once(self, gap: float) -> float:
        """One ascent of the root, whose steps aim this far above its bound."""
        dual = self._dual(0)
        pace = ROOT_PACE._replace(step=self._step_length / gap or ROOT_PACE.step)
        target = dual.bound_at(self._root, self._u) + gap
        bound = dual.ascend(self._root, self._u, pace, target, self.cutoff)
        if bound > self._bound:
            self._log = self._root_log(dual.u)
            self.prove(bound)
        if bound < np.inf:
            self._u = dual.with_capacity_price()
            self._step_length = STEP_RECOVERY * dual.work.multipliers.state[STEP] * gap
            self._open_count = max(float(dual.work.mean[OPENING].sum()), 1.0)
            self._take_from_root(Remark([lines_of_ascent(dual, self._root)], self._u))
        return bound

    def _dive(self) -> None:
        if self._bound < self.cutoff:
            whole = dive(self._dual(0), self._root, self._u, self.run)
            flows = flows_to(self._dual(0, for_designs=True), whole, self._u)
            self._take_from_root(Remark([], self._u, flows))

    def _try_whole_customers(self) -> None:
        """Search with whole customers. That suits a tight budget, and its designs hold here too."""
        instance = self.run.instance
        design = search_roughly(self.run, instance.replace(sourcing="single")).run.design
        if design is not None:
            self.run.offer(cost_design(instance, design.site_of))

    def _take_from_root(self, remark: Remark) -> None:
        iterations, effort = self._work_done(0)
        self.run.iterations += iterations
        self.run.spend(effort)
        self._take([remark])
        self.run.record()
        self.run.check()

    def _work_done(self, thread: int) -> tuple[int, float]:
        """Return a thread's counts of iterations and effort, and reset them."""
        duals = [self._duals.get((thread, for_designs)) for for_designs in (False, True)]
        iterations, effort = zip(*(dual.work_done() for dual in duals if dual), strict=True)
        return sum(iterations), sum(effort)

    def _may_improve(self) -> bool:
        return self.run.design is not None and not self.run.solved

    def _improve(self) -> float:
        """Search a batch of neighbourhoods, and return what it has gained."""
        before = self.run.objective
        self.run.check()
        with self.run.statistics.heuristic("neighbourhoods"):
            self._designs.improve(self._u, self._tolerance())
        self.run.record()
        return before - self.run.objective

    def explore(self, thread: int, job: Job) -> Outcome:
        branch, dual = job.branch, self._dual(thread)
        aim = Aim(job.cutoff, self._tolerance(at_leaf=True), self._open_count)
        visit = visit_node(dual, branch.node, branch.start.u, branch.bound, aim, self.pseudocosts)
        outcome = Outcome(visit.bound, visit.pruned, 0)
        if visit.bound < job.cutoff:
            outcome.remark = self._remark(thread, visit)
            # A leaf that has no split is visited again, for as long as that follows a tightening.
            version = self._relaxation.version
            if visit.split is None and branch.start.version == version:
                visit.split = branching.by_size(dual, visit.node, dual.mixing()[MIXED_STEP])
            outcome.children = _children(job, visit, version)
        if not outcome.children:
            outcome.pruned = min(visit.pruned, visit.bound)
        if self._journal.wanted:
            split = visit.split if outcome.children else None
            outcome.entry = Entry(job.number, branch.parent, branch.side, visit.stages, split)
        outcome.iterations, outcome.effort = self._work_done(thread)
        return outcome

    def _remark(self, thread: int, visit: Visit) -> Remark:
        """Report a visit, with flows for a design at a leaf, or if a rounding gives new sites."""
        dual = self._dual(thread)
        if visit.flows is not None:
            u = visit.u.copy()
            u[visit.flows.customer[visit.flows.site < 0]] = np.inf
            for_designs = self._dual(thread, for_designs=True)
            flows = flows_to(for_designs, visit.node, visit.u, visit.penalty)
            return Remark(visit.used, u, flows, is_leaf=visit.split is None)
        if is_nearly_whole(dual):
            whole = rounded(dual, visit.node)
            if (pattern := whole.status.tobytes()) not in self._patterns:
                flows = flows_to(self._dual(thread, for_designs=True), whole, visit.u)
                return Remark(visit.used, visit.u, flows, pattern)
        return Remark(visit.used, visit.u)

    def absorb(self, outcomes: Sequence[Outcome]) -> None:
        if self._journal.wanted:
            self._log.entries.extend(outcome.entry for outcome in outcomes)
        self._tree_effort += sum(outcome.effort for outcome in outcomes)
        self._take([outcome.remark for outcome in outcomes if outcome.remark is not None])
        designs = self._designs
        while (
            self._may_improve()
            and designs.effort < IMPROVING_SHARE * self._tree_effort
            and designs.fruitless < FRUITLESS_SHARE * self._tree_effort
        ):
            self._improve()

    def _take(self, remarks: list[Remark]) -> None:
        """Offer the remarks' flows as designs, and tighten the model where the nodes used it."""
        relaxation = self._relaxation
        outside = relaxation.model.outside
        pressed = np.zeros(len(outside), dtype=bool)  # the customers who need longer lists
        for _, u, flows, pattern, _ in remarks:
            self._patterns.add(pattern)
            pressed |= u[: len(outside)] >= outside
            # Flows whose sizes break a shared limit may fit it with other sizes.
            if flows is not None and (flows.cost < self.run.objective or self.run.design is None):
                self._designs.offer(flows)
            if flows is not None and flows.cost == np.inf:
                pressed[flows.customer[flows.site < 0]] = True
        relaxation.lengthen(pressed)
        for at_leaf in (False, True):
            used = [part for one in remarks if one.is_leaf == at_leaf for part in one.used]
            if used:
                joined = Used._make(map(np.concatenate, zip(*used, strict=True)))
                relaxation.refine(*joined, self._tolerance(at_leaf))

    def prove(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
        self._journal.prove(min(bound, self._relaxation.ceiling), self._log)

    def plain_multipliers(self) -> tuple[Floats, float]:
        """The root's multipliers, and what they prove with no regard to the need for capacity."""
        model, u = self._relaxation.model, self._u[: self.run.instance.n_customers]
        if has_shared_limits(model):  # the model has only the sizes that fit the shared limits
            return u, 0.0
        dual = Dual(model._replace(required=0.0))
        count = np.array([self.run.instance.min_sites, self._root.site_count[1]])
        bound = dual.bound_at(self._root._replace(site_count=count), with_prices(u))
        return dual.u[: len(u)].copy(), float(np.clip(bound, 0.0, self.run.bound))


def _children(job: Job, visit: Visit, version: int) -> list[Branch]:
    """The sides of the visit's split, or else the leaf again if it is new to this model."""
    node, split = visit.node, visit.split
    size = visit.u.nbytes + node.low.nbytes
    child = Branch(visit.bound, node, Start(visit.u), size, parent=job.number)
    if split is not None:
        return [
            child._replace(node=part, origin=split.origin(side, len(node.status)), side=side)
            for side, part in enumerate(split.children(node))
        ]
    if job.branch.start.version == version:
        return []
    return [child._replace(start=Start(visit.u, version))]
