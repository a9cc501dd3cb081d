"""What happens at a node of the tree, where sites have limits."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from lagrangian.engine.common.branch_and_bound import Branch, Job, Outcome, Tightened
from lagrangian.engine.common.heuristics import Heuristics, Moment, Proposal
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.kernels.sites import OUTSIDE
from lagrangian.engine.common.pseudocosts import Pseudocosts
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.limited.dual import LimitedDual, Start
from lagrangian.engine.limited.improvement import Improvement
from lagrangian.engine.limited.kernels.model import Model
from lagrangian.engine.limited.linear import LinearNode, sweep_order
from lagrangian.engine.limited.linear_bound import Bounded, bound_by_program
from lagrangian.engine.limited.log import NO_SPLIT, LimitedLog, Step, Visit
from lagrangian.engine.limited.primal import Found, LimitedPrimal, Occasion
from lagrangian.engine.limited.splits import prices_lag, split_node
from lagrangian.engine.limited.subset_sums import seek_common_price, some_total_fits
from ssd_models.io.formats.certificate_format import BY_COUNT, BY_PAIR, BY_TALLY
from ssd_models.problem.values import Flags, Floats, Ints


class LimitedSearch:
    """Explores nodes, and keeps the model and the run up to date with what they find."""

    def __init__(
        self,
        run: EngineRun,
        primal: LimitedPrimal,
        journal: Journal,
        workers: WorkerPool,
        seed: int,
        heuristics: Heuristics[Occasion, Found],
    ) -> None:
        self.heuristics, self.settings = heuristics, run.settings
        self.run, self.workers = run, workers
        self.relaxation = relaxation = primal.relaxation
        self.journal, self.goal, self.seed, self.nodes = journal, journal.goal, seed, 0
        self.pseudocosts = Pseudocosts(run.instance.n_sites)
        self.scale, self.primal = relaxation.scale, primal
        self._workspaces: dict[int, LimitedDual] = {}
        self.log = LimitedLog(relaxation.model, relaxation.cut_short, [])
        self.improvement = Improvement(self)
        # Of the present tree: its first node, those that lists held down, and their multipliers.
        self._first_node, self._held, self._highest = 0, 0, np.zeros(0)
        self.after_batch: Callable[[], None] = lambda: None

    def top(self, bound: float, start: Start, u: Floats) -> Branch:
        """The root of a new search, for which `u` proves this bound."""
        node, relaxation = self.relaxation.root(), self.relaxation
        self._first_node, self._held = self.nodes, 0
        self._highest = np.full(len(self.outside), -np.inf)
        first = Visit(-2, -1, 0, [Step(u, node, None)], NO_SPLIT)
        self.log = LimitedLog(relaxation.model, relaxation.cut_short, [first])
        # The first splits need steady averages, since one that is missed recurs in every subtree.
        start = start._replace(far=len(relaxation.thresholds) > 0)
        return Branch(bound, node, start, parent=-2)

    def proving(self, u: Floats, settled: Ints) -> Floats:
        """Multipliers for all pairs. One who has only the outside option left pays its cost."""
        own, prices = u[: len(settled)], u[len(settled) :]
        own = np.where((settled == OUTSIDE) & (self.outside < np.inf), self.outside, own)
        return np.append(own, prices)

    @cached_property
    def _order(self) -> Ints:
        return sweep_order(self.relaxation.instance)

    def linear(self, dual: LimitedDual, bound: float, cutoff: float) -> LinearNode:
        """The program of the node that `dual` has entered with this bound."""
        size = max(abs(bound), self.settings.linear.most_gap * self.scale)
        gap = min(max(cutoff - bound, self.run.gap * size), self.settings.linear.most_gap * size)
        return LinearNode(dual, self.run, self._order, bound, gap)

    @property
    def outside(self) -> Floats:
        return self.relaxation.outside

    @property
    def explored(self) -> int:
        return self.nodes

    @property
    def model(self) -> Model:
        return self.relaxation.model

    @property
    def cutoff(self) -> float:
        return self.goal.cutoff

    @property
    def most_batch(self) -> int:
        own, pairs = self.settings.limited_tree, len(self.model.pair_cost) + 1
        return min(max(own.least_batch, own.batch_pairs // pairs), own.most_batch)

    def tolerance(self, gap: float | None = None) -> float:
        """By how much one site's value may be too low, where this gap is left."""
        run, own = self.run, self.settings.limited_model
        sites = run.instance.n_sites if run.design is None else len(run.design.opened)
        size = min(run.objective, max(self.scale, run.bound))
        gap = min(run.objective - run.bound if gap is None else gap, own.most_gap * size)
        return own.tolerance * max(run.gap * size, own.loose * gap) / (sites or 1)

    def refine(self, sites: Ints, loads: Floats, sized: Floats) -> bool:
        """Make the model exact enough at these loads. Returns whether it changed."""
        factor = self.settings.limited_model.cell_tolerance
        return self.relaxation.refine(sites, loads, factor * self.tolerance(), sized)

    def target(self, bound: float, cutoff: float) -> float:
        """What steps aim at: a little past the cutoff, unless that is out of all proportion."""
        own = self.settings.limited_ascent
        far = bound + own.most_reach * max(abs(bound), self.scale)
        return min(
            far,
            cutoff + own.overshoot * (cutoff - bound) + self.goal.unit + self.run.gap * abs(bound),
        )

    def workspace(self, thread: int) -> LimitedDual:
        """A thread's own ascent, on the model as it stands."""
        model, known = self.model, self._workspaces.get(thread)
        if known is None or known.model.pair_cost is not model.pair_cost:
            known = self._workspaces[thread] = LimitedDual(
                model, self.settings.limited_ascent, self.run
            )
        elif known.model is not model:
            known.use_cells(model)
        return known

    def occasion(self, thread: int, number: int = 0) -> Occasion:
        dual, seed = self.workspace(thread), (self.seed << 32) + number
        thrifty = self.improvement.thrifty
        return Occasion(self.run, self.goal, self.primal, dual, thread, number, seed, thrifty)

    def offer(self, found: Found) -> None:
        self.primal.offer(found, self.settings.limited_model.cell_tolerance * self.tolerance())

    def prove(self, bound: float) -> None:
        self.journal.prove(bound, self.log)
        self.after_batch()

    def explore(self, thread: int, job: Job) -> Outcome:
        branch, number, cutoff = job
        dual = self.workspace(thread)
        alive, linear = self._enter(dual, branch, cutoff), None
        tolerance = self.tolerance(cutoff - branch.bound)
        if alive and dual.free_pairs and branch.start.vertex is not None:
            program = self.linear(dual, branch.bound, cutoff)
            linear = bound_by_program(program, branch.start, cutoff, tolerance, self.settings)
        alive, steps = self._tighten(dual, branch, cutoff, alive, linear)
        region, earlier = None if linear is None else linear.region, branch.start.vertex
        bound = max(branch.bound, dual.bound) if alive else math.inf
        outcome = Outcome(bound, dual.pruned, dual.iterations)
        outcome.effort = dual.take_effort()
        outcome.entry = Visit(number, branch.parent, branch.side, steps, NO_SPLIT)
        at = self.occasion(thread, number)._replace(effort=outcome.effort, exact=linear is not None)
        outcome.finds = self.heuristics.propose(Moment.NODE, at)
        if not alive:
            return outcome
        node, start = dual.here()
        likely = math.inf if linear is None else self.settings.columns.likely
        outcome.remark = *dual.solution(likely), start.u[: len(self.outside)]
        if not dual.free_pairs:  # one assignment is left, and `absorb` costs it truly
            outcome.finds.append(Proposal("leaves", Found(dual.work.settled.copy())))
            if self._unlisted(dual.work.settled == OUTSIDE).any():
                outcome.pruned = min(outcome.pruned, outcome.bound)
                outcome.remark = (
                    *outcome.remark[:-1],
                    np.where(dual.work.settled == OUTSIDE, np.inf, -np.inf),
                )
            return outcome
        size = node.live.nbytes + node.regions.nbytes + start.nbytes + 20 * len(node.status)
        split, children = split_node(
            dual,
            node,
            self.pseudocosts,
            min(cutoff - bound, self.scale),
            self.settings.limited_tree,
            self.relaxation,
            linear,
        )
        outcome.entry = outcome.entry._replace(split=split, region=region and region.sites)
        start = start._replace(
            vertex=linear.vertex if linear else earlier and earlier._replace(ascended=True),
            far=split[0] in (BY_COUNT, BY_TALLY) or prices_lag(dual, self.settings.limited_tree),
            near=split[0] == BY_PAIR,
        )
        outcome.children = [
            Branch(bound, child, start, size, origin, number, side)
            for side, (child, origin) in enumerate(children)
        ]
        outcome.finds += self.heuristics.propose(Moment.SPLIT, at)
        return outcome

    def _enter(self, dual: LimitedDual, branch: Branch, cutoff: float) -> bool:
        """Returns False if the node plainly has no design."""
        alive = dual.enter(branch.node, branch.start, self.target(branch.bound, cutoff))
        if not (alive and some_total_fits(dual)):
            return False
        dual.aim_within(1 - branch.bound / cutoff if cutoff > 0 else 0.0)
        if dual.little_play and dual.free_pairs and not len(self.model.limit):
            tolerance = self.tolerance(cutoff - branch.bound)
            seek_common_price(dual, cutoff, tolerance, self.settings.limited_ascent)
        return True

    def _tighten(
        self, dual: LimitedDual, branch: Branch, cutoff: float, alive: bool, linear: Bounded | None
    ) -> tuple[bool, list[Step]]:
        """Bound and propagate while that removes many pairs. Returns whether any design is left.

        A `linear` program has done the first of that, and is enough unless it needed an ascent too.
        """
        steps, node, pairs = [], branch.node, math.inf
        tolerance, again = self.tolerance(cutoff - branch.bound), linear is None or linear.polished
        while alive and dual.free_pairs < self.settings.limited_tree.pairs_left * pairs:
            if linear is None or pairs < math.inf:
                dual.climb(cutoff, tolerance)
            pairs, settled = again * dual.free_pairs or -1, dual.work.settled.copy()
            alive = dual.tighten(cutoff, tolerance)
            if self.journal.wanted:
                after = dual.propagated() if dual.bound < cutoff else None
                u = self.proving(dual.work.priced.copy(), settled)
                steps.append(Step(u, node, after, dual.region_prices))
                node = after
        # What the last fixings imply is a step of its own, unless the node is to be split.
        if not (alive and dual.free_pairs) and node is not None:
            steps.append(Step(self.proving(0 * branch.start.u, dual.work.settled), node, None))
        return alive, steps

    def _unlisted(self, customers: np.ndarray) -> np.ndarray:
        return customers & self.relaxation.cut_short

    def _take(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            self.log.visits.extend([outcome.entry] * self.journal.wanted)
            self.heuristics.take(outcome.finds, self.improvement.take)

    def absorb(self, outcomes: Sequence[Outcome]) -> None:
        self._take(outcomes)
        if remarks := [outcome.remark for outcome in outcomes if outcome.remark is not None]:
            sites, loads, sized, multipliers = zip(*remarks, strict=True)
            if self.model.phantom < np.inf and self._is_held_down(multipliers):
                raise Tightened
            self.refine(np.concatenate(sites), np.concatenate(loads), np.hstack(sized))
        self.primal.use_cells()
        self.improvement.bounded(sum(outcome.effort for outcome in outcomes))
        self.improvement.work()

    def _is_held_down(self, multipliers: Sequence[Floats]) -> bool:
        """Whether lists were lengthened for these nodes, which starts the tree again.

        That waits until they have held down a good share of its nodes, or have left a leaf open.
        """
        if not (held := [u for u in multipliers if self.short_lists(u).any()]):
            return False
        self._held += len(held)
        self._highest = np.max([self._highest, *held], axis=0)
        due = self._held >= self.settings.limited_model.held_share * (self.nodes - self._first_node)
        return (due or self._highest.max() == np.inf) and self.widen(self._highest)

    def short_lists(self, u: np.ndarray, early: bool = False) -> Flags:
        """The lists whose outside cost holds a multiplier down, or nearly does.

        There are none unless some is of the first kind, or it is so `early` that no tree is lost.
        """
        relaxation, own = self.relaxation, self.settings.limited_model
        short = self._unlisted((relaxation.outside < relaxation.unserved) | (u == np.inf))
        room = relaxation.outside[short] - u[short]
        way = np.abs(relaxation.outside[short] - relaxation.customer_bound[short])
        short[short] = room <= (own.early_short if early else own.nearly_short) * way
        return short & (early or bool((room <= 0).any()))

    def widen(self, u: np.ndarray, early: bool = False) -> bool:
        """Lengthen those. Returns whether any grew."""
        return self.relaxation.widen(self.short_lists(u, early))
