"""The order of work where sites have limits: the root, and then passes of the tree."""

import contextlib
import itertools
import math

import numpy as np

from lagrangian.engine.common.branch_and_bound import Tightened, branch_and_bound
from lagrangian.engine.common.heuristics import Listing, Moment
from lagrangian.engine.common.journal import RootLog
from lagrangian.engine.common.kernels.sites import choose_sites
from lagrangian.engine.common.kernels.volume import MEMORY, PATIENCE, STEP, TARGET
from lagrangian.engine.limited.dual import LimitedDual, Start, Vertex
from lagrangian.engine.limited.feasibility import Feasibility
from lagrangian.engine.limited.fixed_sizes import AtFixedSizes, Resizing, SizedRounding
from lagrangian.engine.limited.heuristics import (
    AverageRounding,
    FaultlessSolution,
    Repair,
    RoomiestSites,
)
from lagrangian.engine.limited.improvers import (
    RegionalSearch,
    SiteAnnealing,
    ZoneAnnealing,
    ZoneDiving,
)
from lagrangian.engine.limited.kernels.model import UNDECIDED
from lagrangian.engine.limited.linear import can_program
from lagrangian.engine.limited.linear_root import first_step_effort, program_root
from lagrangian.engine.limited.nodes import LimitedSearch
from lagrangian.engine.limited.primal import Found, Occasion
from lagrangian.engine.limited.subset_sums import largest_optional
from lagrangian.engine.settings.limited import NodeEffort
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.values import Floats

HEURISTICS: Listing[Occasion, Found] = {
    Moment.ASCENT_ROUND: [FaultlessSolution(), Repair(), AverageRounding(), SizedRounding()],
    Moment.NODE: [FaultlessSolution(), Repair()],
    Moment.SPLIT: [AverageRounding(), SizedRounding()],
    Moment.LONG_TREE: [
        AtFixedSizes(RegionalSearch(thorough=False)),
        AtFixedSizes(ZoneDiving()),
        AtFixedSizes(RegionalSearch(thorough=True)),
        Resizing(),
        RegionalSearch(thorough=False),
        ZoneDiving(),
        RegionalSearch(thorough=True),
        ZoneAnnealing(),
        SiteAnnealing(whole=True),
        SiteAnnealing(whole=False),
    ],
    Moment.STOPPED: [AverageRounding(), RoomiestSites()],
}


class LimitedPlan:
    """`multipliers` prove `multiplier_bound` on their own."""

    def __init__(self, search: LimitedSearch, u: Floats | None) -> None:
        self._search, self._run, relaxation = search, search.run, search.relaxation
        most = search.settings.limited_root.most_multiplier * search.scale
        first = relaxation.first_multipliers if u is None else u.clip(-most, most)
        self._start = Start(relaxation.with_prices(first))
        instance, (least, each) = search.run.instance, search.settings.linear.patience
        possible = can_program(instance, search.settings)
        self._due = least + each * instance.n_customers if possible else math.inf
        self._opening, self._guessing = np.zeros(instance.n_sites), False
        self._feasibility: Feasibility | None = None
        self._root_bound, search.journal.thresholds = 0.0, relaxation.thresholds
        self.multipliers = relaxation.customer_bound
        self.multiplier_bound = float(relaxation.customer_bound.sum()) * (1 - 1e-13)
        search.journal.prove(self.multiplier_bound, RootLog(relaxation.customer_bound))
        self._proving = relaxation.with_prices(relaxation.customer_bound)

    @property
    def nodes(self) -> int:
        return self._search.nodes + (self._feasibility.nodes if self._feasibility else 0)

    def carry_out(self) -> None:
        step = self._run.statistics.step
        with step("first ascent"):
            self._ascend()
        self._search.after_batch = self._reconsider
        while True:
            with contextlib.suppress(Tightened), step("tree"):
                return self._branch()

    def last_resort(self) -> None:
        """Try for a design in a run that was stopped before it had one."""
        search = self._search
        dual = LimitedDual(search.model)
        if dual.enter(search.relaxation.root(), self._start, 0.0):
            dual.take_stock(math.inf)
            search.primal.follow(dual, lists=True)
            at = search.occasion(0)._replace(dual=dual)
            search.heuristics.run(Moment.STOPPED, at, search.offer)

    def _ascend(self) -> None:
        """Return when the root's bound reaches the cutoff, or stalls."""
        search, run, relaxation = self._search, self._run, self._search.relaxation
        own, primal = search.settings.limited_root, search.primal
        entered, step, patience = None, own.steps.step, own.patience
        memory = own.steps.memory
        for round_ in range(own.rounds):
            dual = search.workspace(0)
            counted = dual.iterations
            if dual is not entered:
                target, counted = search.target(max(run.bound, search.scale), math.inf), 0
                if not (entered := dual).enter(relaxation.root(), self._start, target):
                    raise no_design(run.instance)
                if not dual.uses_r_algorithm:
                    dual.state[[STEP, MEMORY, PATIENCE]] = step, memory, own.steps.patience
                dual.take_stock(search.tolerance())
                # Every pass would have to solve the same subset-sum problem again.
                self._guessing = dual.uses_r_algorithm and largest_optional(dual) < 0
            before = dual.bound
            dual.state[TARGET] = target = min(search.target(before, math.inf), run.objective)
            run.check()
            dual.aim_within(1 - before / run.objective if run.objective else 0.0)
            dual.climb(search.cutoff, search.tolerance(), NodeEffort(1, own.trials, -math.inf))
            run.iterations += dual.iterations - counted
            if dual.bound == math.inf:
                raise no_design(run.instance)
            self._note(dual)
            gain = (dual.bound - before) / max(min(target, search.cutoff) - before, 1e-100)
            wide = search.cutoff - dual.bound > own.wide * abs(dual.bound)
            close = dual.uses_r_algorithm and not wide
            stalled = dual.converged or gain < (own.close_stall if close else own.stall)
            at = search.occasion(0, round_)._replace(at_root=True, stalled=stalled)
            if any(
                part.is_due(at) for part in search.heuristics.listing.get(Moment.ASCENT_ROUND, ())
            ):
                primal.follow(dual)
            search.heuristics.run(Moment.ASCENT_ROUND, at, search.improvement.take)
            run.record()
            run.spend(effort := dual.take_effort())
            search.improvement.bounded(effort)
            if dual.bound >= search.cutoff or (
                run.design is None and dual.bound > own.hopeless * search.scale
            ):
                break
            changed = search.refine(*dual.solution())
            changed |= search.widen(self._start.u[: run.instance.n_customers])
            if not dual.uses_r_algorithm:
                step = dual.state[STEP] = max(dual.state[STEP], own.least_step * changed)
                decay = own.stalled_decay if stalled else own.memory_decay
                memory = dual.state[MEMORY] = max(dual.state[MEMORY] * decay, own.least_memory)
            entered = None if dual.converged else entered
            if self._program_is_due():
                if not primal.ready:  # a program that fails may leave no solution to follow
                    primal.follow(dual)
                if self._program():
                    dual = search.workspace(0)
                    break
                entered, step = None, search.settings.limited_ascent.volume_steps.step
                continue
            learning = dual.uses_r_algorithm and wide and not dual.converged
            patience -= stalled * (own.learning if learning else own.excused if changed else 1.0)
            if patience <= 0:
                break
        if run.bound < search.cutoff and dual.bound > -math.inf:
            primal.follow(dual, lists=True)
            search.improvement.work()

    def _reconsider(self) -> None:
        """A search that has grown long starts again, if linear programs turn out to suit it."""
        pairs = self._search.model.pair_cost
        if self._program_is_due() and (
            self._program() or self._search.model.pair_cost is not pairs
        ):
            raise Tightened

    def _program_is_due(self) -> bool:
        search, own = self._search, self._search.settings.linear
        if (effort := search.improvement.effort) < self._due or self._run.bound >= search.cutoff:
            return False
        self._due = own.look_again * effort
        return own.first_steps * first_step_effort(search, self._guess()) <= effort

    def _guess(self) -> Start:
        return Start(self._start.u, vertex=Vertex(self._opening, np.zeros(2), ascended=True))

    def _program(self) -> bool:
        """Solve the root's linear program. Returns whether the nodes are to solve theirs too."""
        self._due = math.inf
        vertex = program_root(self._search, self._guess(), self._root_bound, self._note_if_best)
        self._start = self._start._replace(vertex=vertex)
        return vertex is not None

    def _note_if_best(self, dual: LimitedDual) -> float:
        if dual.bound > self._root_bound:
            self._note(dual)
        return self._root_bound

    def _note(self, dual: LimitedDual) -> None:
        """Take the bound of a dual that holds the root."""
        search, model = self._search, self._search.model
        self._start = dual.here()[1]
        self._root_bound, self._opening = dual.bound, dual.opened.copy()
        self._proving = search.proving(self._start.u, dual.work.settled)
        search.journal.prove(dual.bound, RootLog(self._proving))
        work, u = dual.work, dual.work.priced
        routed = len(model.pair_access) and dual.free_pairs < model.pair_start[-2]
        # A result has no place for the prices of shared limits, without which these prove less.
        if (work.settled == UNDECIDED).all() and not routed and not len(model.limit):
            # With no reasoning on how many sites the demand needs, the last trial proves this.
            sites = choose_sites(
                dual.node.status,
                work.value,
                model.min_sites,
                model.max_sites,
                work.order,
                work.other,
            )
            paid = np.minimum(u, work.multipliers.high)
            bound = float(paid.sum() + sites - 1e-12 * (np.abs(u).sum() + abs(sites)))
            if bound > self.multiplier_bound:
                self.multipliers, self.multiplier_bound = paid, bound

    def _branch(self) -> None:
        """Search below a guess at the optimum, and raise the guess until there is a design.

        A low guess lets far more be fixed. That finds tight designs that local search misses,
        and each pass that finds none proves its guess.
        """
        search, run = self._search, self._run
        base, last, own = run.bound, 0, search.settings.limited_tree
        hopeless = base > search.settings.limited_root.hopeless * search.scale
        gap = min(run.objective - base, own.most_gap * max(base, search.scale))
        reach = max(search.goal.unit, own.first_guess * gap)
        for passes in itertools.count():
            if run.bound == math.inf:
                raise no_design(run.instance)
            if run.bound >= search.cutoff:
                return
            if run.design is None and len(search.model.limit):
                self._seek_any_design(math.inf)
            if run.design is None and (passes >= own.blind_passes or hopeless):
                self._seek_any_design(own.feasibility_nodes * 2**passes)
            guess = search.goal.rounded(base + reach) * (1 + 1e-10)
            guessing = self._guessing or run.design is None
            if not guessing or guess - base > own.last_guess * (search.cutoff - base):
                guess = math.inf
            before = search.nodes
            root = search.top(self._root_bound, self._start, self._proving)
            branch_and_bound(
                search, root, guess, math.inf if run.design else own.blind_nodes * 2**passes
            )
            if guess == math.inf:
                return
            used = search.nodes - before
            quick = used < max(own.quick_nodes, own.quick_ratio * last)
            reach = max(reach, run.bound - base) * (own.quick_growth if quick else own.slow_growth)
            last = used

    def _seek_any_design(self, budget: float) -> None:
        search = self._feasibility = self._feasibility or Feasibility(self._search)
        if (
            branch_and_bound(search, search.root(), budget=budget)
            and search.bound >= search.cutoff > 0
        ):
            search.journal.log, search.journal.at_no_cost = search.log, True
            raise no_design(self._run.instance)
