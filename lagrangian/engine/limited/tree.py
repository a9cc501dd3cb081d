"""What happens at a node of the tree, where sites have limits.

`explore` bounds a node on a worker thread, fixes what the bound rules out, and splits the rest.
`absorb` then takes in a batch of outcomes, and tightens the model. `bound/relaxation.py` defines
cells and lists.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.branch_and_bound import Branch, Job, Outcome, Tightened
from lagrangian.engine.common.heuristics import Heuristics, Moment, Proposal
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.kernels.sites import OUTSIDE
from lagrangian.engine.common.pseudocosts import Pseudocosts
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.limited.bound.dual import LimitedDual, LinearSolution, SiteUse, Start
from lagrangian.engine.limited.bound.linear import LinearNode, sweep_order
from lagrangian.engine.limited.bound.merged import MergedModel
from lagrangian.engine.limited.bound.subset_sums import seek_common_price, some_total_fits
from lagrangian.engine.limited.branching.counts import tally_prices_lag
from lagrangian.engine.limited.branching.regions import stiffest_region
from lagrangian.engine.limited.branching.split import Bounded, Region, Rule
from lagrangian.engine.limited.heuristics.context import Context
from lagrangian.engine.limited.heuristics.primal import Found, Lane, LimitedPrimal
from lagrangian.engine.limited.heuristics.schedule import Schedule
from lagrangian.engine.limited.kernels.dual.model import Model
from lagrangian.engine.limited.kernels.linear.columns import LIKELY_OPENING
from lagrangian.engine.limited.log import ROOT_VISIT, LimitedLog, Step, Visit
from ssd_models.io.formats.certificate_format import BY_COUNT, BY_PAIR, BY_TALLY
from ssd_models.problem.values import Floats, Ints

_KNAPSACK_ERROR = 0.1  # the knapsacks together may err by this share of the gap asked for
_CELL_ERROR = 2.0  # cells may err by this many times as much
# Under shared limits, where refining is dear, cells may err by this share of the gap that is left.
_PRICED_CELL_ERROR = 0.1
# While the gap left is wide, knapsacks and cells may err as if this share of it had been asked for.
_LOOSE_SHARE = 0.2
# A first design may be far too dear. So these shares of the bound cap what is scaled to the gap.
MOST_GAP = 0.01  # the gap in tolerances and guesses
_MOST_LINEAR_GAP = 0.004  # the gap in a linear program
_MOST_REACH = 0.2  # how far above the bound steps aim
# Steps aim past the cutoff by this share of the gap, so that they do not die out before it.
_OVERSHOOT = 0.5
# A batch has about this many pairs, within these counts of nodes, so that a stop is noticed.
_BATCH_PAIRS = 1_000_000
_LEAST_BATCH = 2
_MOST_BATCH = 32
# A node is bounded again while fixing leaves less than this share of its pairs.
_PAIRS_LEFT = 0.75


class Parts(NamedTuple):
    """The parts that a plan chooses for its searches."""

    heuristics: Heuristics[Context, Found]
    rules: Sequence[Rule]


class _Programmed(NamedTuple):
    """A node's linear solution, whether an ascent followed, and the region to split on, if any."""

    solution: LinearSolution
    polished: bool
    region: Region | None


class _Remark(NamedTuple):
    """Where a node would gain from a finer model: in its cells, and in its customers' lists."""

    use: SiteUse
    u: Floats


class LimitedSearch:
    """Explores nodes, and keeps the model and the run up to date with what they find."""

    has_costs = True

    def __init__(
        self, primal: LimitedPrimal, parts: Parts, journal: Journal, workers: WorkerPool, seed: int
    ) -> None:
        self.primal = primal
        self.parts = parts
        self.journal = journal
        self.workers = workers
        self.seed = seed
        self.run = primal.run
        self.relaxation = primal.relaxation
        self.goal = journal.goal
        self.scale = self.relaxation.scale
        self.nodes = 0
        self.pseudocosts = Pseudocosts(self.run.instance.n_sites)
        self.log = LimitedLog(self.relaxation.model, self.relaxation.cut_short, [])
        self.schedule = Schedule(self.run, primal, parts.heuristics, workers, seed)
        self.after_batch: Callable[[], None] = lambda: None
        self.merged: MergedModel | None = None  # set where a shared limit leaves few sites open
        self._duals: dict[int, LimitedDual] = {}

    def top(self, bound: float, start: Start, u: Floats) -> Branch:
        """Start a new tree and its log. Returns its root, for which `u` proves this bound."""
        relaxation, node = self.relaxation, self.relaxation.root()
        # The tree's first node, the nodes that lists have held down, and their highest multipliers.
        self._first_node = self.nodes
        self._held_nodes = 0
        self._highest_u = np.full(len(self.outside), -np.inf)
        visit = Visit(ROOT_VISIT, -1, 0, [Step(u, node, None)])
        self.log = LimitedLog(relaxation.model, relaxation.cut_short, [visit])
        # The first splits need steady averages, since one that is missed recurs in every subtree.
        start = start._replace(far=len(relaxation.thresholds) > 0)
        return Branch(bound, node, start, parent=ROOT_VISIT)

    @property
    def model(self) -> Model:
        return self.relaxation.model

    @property
    def outside(self) -> Floats:
        return self.relaxation.outside

    @property
    def explored(self) -> int:
        return self.nodes

    @property
    def cutoff(self) -> float:
        return self.goal.cutoff

    @property
    def most_batch(self) -> int:
        return min(max(_LEAST_BATCH, _BATCH_PAIRS // (len(self.model.pair_cost) + 1)), _MOST_BATCH)

    def tolerance(self, gap: float | None = None) -> float:
        """By how much one site's value may be too low, where this gap is left."""
        run = self.run
        sites = run.instance.n_sites if run.design is None else len(run.design.opened)
        size = min(run.objective, max(self.scale, run.bound))
        gap = min(run.objective - run.bound if gap is None else gap, MOST_GAP * size)
        return _KNAPSACK_ERROR * max(run.gap * size, _LOOSE_SHARE * gap) / (sites or 1)

    def cell_tolerance(self) -> float:
        run, tolerance = self.run, _CELL_ERROR * self.tolerance()
        if len(self.model.limit) and run.design is not None:
            site_gap = (run.objective - run.bound) / max(len(run.design.opened), 1)
            return max(tolerance, _PRICED_CELL_ERROR * site_gap)
        return tolerance

    def target(self, bound: float, cutoff: float) -> float:
        """What steps aim at: a little past the cutoff, unless that is out of all proportion."""
        past = cutoff + _OVERSHOOT * (cutoff - bound) + self.goal.unit + self.run.gap * abs(bound)
        return min(past, bound + _MOST_REACH * max(abs(bound), self.scale))

    def dual(self, thread: int) -> LimitedDual:
        """This thread's own dual, brought up to date with the model."""
        model, dual = self.model, self._duals.get(thread)
        if dual is None or dual.model.pair_cost is not model.pair_cost:
            dual = LimitedDual(model, self.run.settings.limited_ascent, self.run)
            self._duals[thread] = dual
        elif dual.model is not model:
            dual.use_cells(model)
        return dual

    @cached_property
    def _sweep_order(self) -> Ints:
        return sweep_order(self.relaxation.instance)

    def linear(self, dual: LimitedDual, bound: float, cutoff: float) -> LinearNode:
        """The program of the node that `dual` has entered with this bound."""
        size = max(abs(bound), _MOST_LINEAR_GAP * self.scale)
        gap = min(max(cutoff - bound, self.run.gap * size), _MOST_LINEAR_GAP * size)
        return LinearNode(dual, self.run, self._sweep_order, bound, gap)

    def bound_merged(
        self, dual: LimitedDual, start: Start, cutoff: float, tolerance: float
    ) -> Start | None:
        """Bound the node by way of the merged model, if there is one."""
        if self.merged is None or not dual.free_pairs:
            return None
        merged_dual = LimitedDual(self.merged.model, run=self.run)
        return self.merged.bound(merged_dual, dual, start, cutoff, tolerance)

    def context(self, thread: int, number: int = 0) -> Context:
        lane = Lane(thread, (self.seed << 32) + number)
        context = Context(self.run, self.goal, self.primal, self.dual(thread), lane, number)
        return context._replace(has_costs=self.has_costs, may_round=self.schedule.may_round)

    def offer(self, found: Found) -> None:
        self.primal.offer(found, self.cell_tolerance())

    def offer_rounded(self, found: Found) -> None:
        """Offer a design made from the relaxation, and tell the schedule whether it gained."""
        before = self.run.objective
        self.offer(found)
        self.schedule.note_rounding(found.effort, in_vain=self.run.objective == before < math.inf)

    def improve(self) -> None:
        """Give the best design the work that it has earned."""
        self.run.spend(self.relaxation.take_effort())
        while self.run.bound < self.cutoff and self.schedule.is_due():
            if not self.schedule.run_round(self.context(0), self.offer):
                return

    def refine(self, use: SiteUse) -> bool:
        """Make the model exact enough at these loads. Returns whether it changed."""
        return self.relaxation.refine(use.sites, use.loads, self.cell_tolerance(), use.sized)

    def prove(self, bound: float) -> None:
        self.journal.prove(bound, self.log)
        self.after_batch()

    def proving(self, u: Floats, settled: Ints) -> Floats:
        """A copy of `u` for the proof, in which a customer settled outside pays that cost."""
        left_out = np.flatnonzero((settled == OUTSIDE) & (self.outside < np.inf))
        u = u.copy()
        u[left_out] = self.outside[left_out]
        return u

    def explore(self, thread: int, job: Job) -> Outcome:
        branch, number, cutoff = job
        dual = self.dual(thread)
        tolerance = self.tolerance(cutoff - branch.bound)
        # Bound the node by its linear program, the merged model or an ascent, and then fix.
        alive = self._enter(dual, branch, cutoff, tolerance)
        programmed = self._program(dual, branch, cutoff, tolerance) if alive else None
        merged = None
        if alive and branch.start.far:
            merged = self.bound_merged(dual, branch.start, cutoff, tolerance)
        steps: list[Step] = []
        if alive:
            by_ascent = programmed is None and merged is None
            if by_ascent:
                dual.climb(cutoff, tolerance)
            may_repeat = by_ascent or (programmed is not None and programmed.polished)
            alive = self._tighten(dual, branch, cutoff, tolerance, may_repeat, steps)
        # What the last fixings imply is a step of its own, unless the node is to be split.
        rest = steps[-1].after if steps else branch.node
        if rest is not None and not (alive and dual.free_pairs):
            u = self.proving(np.zeros_like(branch.start.u), dual.work.settled)
            steps.append(Step(u, rest, None))

        # Report the bound, look for designs, and split the node if it has choices left.
        bound = max(branch.bound, dual.bound) if alive else math.inf
        outcome = Outcome(bound, dual.pruned, dual.take_iterations(), effort=dual.take_effort())
        outcome.entry = Visit(number, branch.parent, branch.side, steps)
        exact = programmed is not None
        context = self.context(thread, number)._replace(effort=outcome.effort, exact=exact)
        outcome.finds = self.parts.heuristics.propose(Moment.NODE, context)
        if not alive:
            return outcome
        use = dual.site_use(LIKELY_OPENING if exact else math.inf)
        outcome.remark = _Remark(use, dual.work.best[: len(self.outside)].copy())
        if dual.free_pairs:
            self._split(dual, job, programmed, merged, outcome)
            outcome.finds += self.parts.heuristics.propose(Moment.SPLIT, context)
            return outcome

        # One assignment is left, and `absorb` costs it truly.
        outcome.finds.append(Proposal("leaves", Found(dual.work.settled.copy())))
        left_out = dual.work.settled == OUTSIDE
        if (left_out & self.relaxation.cut_short).any():  # they may be at sites that are not listed
            outcome.pruned = min(outcome.pruned, outcome.bound)
            outcome.remark = _Remark(use, np.where(left_out, np.inf, -np.inf))
        return outcome

    def _enter(self, dual: LimitedDual, branch: Branch, cutoff: float, tolerance: float) -> bool:
        """Have `dual` enter the node. Returns False if the node plainly has no design."""
        alive = dual.enter(branch.node, branch.start, self.target(branch.bound, cutoff))
        if not (alive and some_total_fits(dual)):
            return False
        dual.aim_within(1 - branch.bound / cutoff if cutoff > 0 else 0.0)
        if dual.has_narrow_loads and dual.free_pairs and not len(self.model.limit):
            probes = self.run.settings.limited_ascent.price_probes
            seek_common_price(dual, cutoff, tolerance, probes)
        return True

    def _program(
        self, dual: LimitedDual, branch: Branch, cutoff: float, tolerance: float
    ) -> _Programmed | None:
        """Bound the node by its linear program, if it is to have one."""
        if branch.start.linear is None or not dual.free_pairs:
            return None
        linear = self.linear(dual, branch.bound, cutoff)
        solution = linear.bound(branch.start.linear, cutoff, tolerance)
        if solution is None:
            return None
        region = None
        if dual.bound < cutoff and not linear.chose_sites:
            region = stiffest_region(linear, self.run.settings.linear)
        return _Programmed(solution, linear.polished, region)

    def _tighten(
        self,
        dual: LimitedDual,
        branch: Branch,
        cutoff: float,
        tolerance: float,
        may_repeat: bool,
        steps: list[Step],
    ) -> bool:
        """Fix, and bound again while that removes many pairs. Returns if any design is left."""
        while True:
            pairs, settled = dual.free_pairs, dual.work.settled.copy()
            alive = dual.tighten(cutoff, tolerance)
            if self.journal.wanted:
                before = steps[-1].after if steps else branch.node
                assert before is not None
                after = dual.propagated() if dual.bound < cutoff else None
                u = self.proving(dual.work.priced, settled)
                steps.append(Step(u, before, after, dual.region_prices))
            if not (alive and may_repeat and dual.free_pairs < _PAIRS_LEFT * pairs):
                return alive
            dual.climb(cutoff, tolerance)

    def _split(
        self,
        dual: LimitedDual,
        job: Job,
        programmed: _Programmed | None,
        merged: Start | None,
        outcome: Outcome,
    ) -> None:
        """Give the outcome its children, by the first rule that has a split."""
        node, start = dual.here()
        start = start._replace(merged=merged)
        size = node.live.nbytes + node.regions.nbytes + start.nbytes + 20 * len(node.status)
        gap = min(job.cutoff - outcome.bound, self.scale)
        region = None if programmed is None else programmed.region
        exact = programmed is not None
        bounded = Bounded(node, dual, self.relaxation, self.pseudocosts, gap, exact, region)
        split = next(split for rule in self.parts.rules if (split := rule(bounded)) is not None)

        linear = job.branch.start.linear
        if programmed is not None:
            linear = programmed.solution
        elif linear is not None:
            linear = linear._replace(ascended=True)
        kind = split.disjunction.kind
        far = kind in (BY_COUNT, BY_TALLY) or (
            self.relaxation.tallies_levels and tally_prices_lag(dual)
        )
        start = start._replace(linear=linear, far=far, near=kind == BY_PAIR)
        outcome.entry = outcome.entry._replace(split=split.disjunction)
        outcome.children = [
            Branch(outcome.bound, child, start, size, split.origins[side], job.number, side)
            for side, child in enumerate((split.first, split.second))
        ]

    def take_finds(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            if self.journal.wanted:
                self.log.visits.append(outcome.entry)
            self.parts.heuristics.take(outcome.finds, self.offer_rounded)

    def absorb(self, outcomes: Sequence[Outcome]) -> None:
        self.take_finds(outcomes)
        remarks = [outcome.remark for outcome in outcomes if outcome.remark is not None]
        if remarks:
            if self._lengthen_lists([remark.u for remark in remarks]):
                raise Tightened
            uses = zip(*(remark.use for remark in remarks), strict=True)
            self.refine(SiteUse._make(np.hstack(part) for part in uses))
        self.primal.use_cells()
        self.schedule.note_bounding(sum(outcome.effort for outcome in outcomes))
        self.improve()

    def _lengthen_lists(self, multipliers: Sequence[Floats]) -> bool:
        """Lengthen the lists that cap these multipliers. True if any grew, which ends the tree.

        Lists grow only once they have held down a good share of the nodes, or left a leaf open.
        """
        relaxation = self.relaxation
        if self.model.artificial_price == np.inf:  # all lists are whole
            return False
        held = [u for u in multipliers if relaxation.short_lists(u).any()]
        if not held:
            return False
        self._held_nodes += len(held)
        self._highest_u = np.max([self._highest_u, *held], axis=0)
        share = self.run.settings.limited_model.held_share
        many = self._held_nodes >= share * (self.nodes - self._first_node)
        if not (many or self._highest_u.max() == np.inf):
            return False
        return relaxation.widen(relaxation.short_lists(self._highest_u))
