"""The root's bound: a first ascent, and a linear program once the search has grown long.

The *dual* holds a node and raises its Lagrangian bound; `search.dual(0)` is that of the first
thread. Each customer has a short *list* of its likely sites, which is widened on demand and then
needs a new dual. *Prices* are the multipliers of the `budget` and of `max_servers`.
"""

import math
from collections.abc import Callable

import numpy as np

from lagrangian.engine.common.heuristics import Moment
from lagrangian.engine.common.journal import RootLog
from lagrangian.engine.common.kernels.sites import choose_sites
from lagrangian.engine.common.kernels.volume import MEMORY, STEP, TARGET
from lagrangian.engine.limited.bound.dual import (
    VOLUME_STEPS,
    LimitedDual,
    LinearSolution,
    Start,
    Steps,
)
from lagrangian.engine.limited.bound.linear import LinearNode, can_program
from lagrangian.engine.limited.bound.merged import MergedModel, can_merge
from lagrangian.engine.limited.bound.subset_sums import critical_options
from lagrangian.engine.limited.kernels.linear.columns import LIKELY_OPENING
from lagrangian.engine.limited.tree import LimitedSearch
from lagrangian.engine.settings.limited import Rounds
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.values import Floats

# A warm start's multipliers beyond this many times the optimum's size would drown the costs.
_MOST_MULTIPLIER = 10.0
# A bound of this many times that size, with no design, suggests that there is none.
_HOPELESS = 1e3
# The volume algorithm starts far from the optimum here, so with a long step and a short memory.
_FIRST_STEPS = Steps(0.15, 0.3, 4.0)
# The weight of each new solution in its average falls, so that the average grows steadier.
_MEMORY_DECAY = 0.9  # after each round
_STALLED_MEMORY_DECAY = 0.5  # after a round that stalled
_LEAST_MEMORY = 0.03
# After a change of the model it needs at least this step to get anywhere.
_LEAST_STEP = 0.002
# A round has stalled if it gains less than this share of the gap.
_STALL = 0.02
# The r-algorithm's nodes are quick, so it may stall at this share, unless the gap is wide.
_R_ALGORITHM_STALL = 0.1
_WIDE_GAP = 0.02  # as a share of the bound
# The ascent ends after this many stalls. One counts for less if the model has changed since, or
# while the r-algorithm is far off, where it can gain nothing for rounds as it learns its metric.
_MOST_STALLS = 2.0
_STALL_AFTER_CHANGE = 0.5
_STALL_WHILE_LEARNING = 0.25
# A linear program that is not yet due is looked at again once the work has grown by this factor.
_LOOK_AGAIN = 1.4
# The root's linear program is solved at most this many times.
_PROGRAM_ROUNDS = 6
# It is solved again if lists have grown, or if it gained this share of the gap.
_PROGRAM_GAIN = 0.3
# In judging what whole customers add to its bound, the gap counts as at most this share of that.
_WIDEST_GAP = 0.03
# Prices raise all multipliers, and soon past the outside cost of any short list. So under shared
# limits all pairs are listed, if they are no more than this.
_ALL_PAIRS_WITH_PRICES = 1_000_000
# The first merged model is for this many open sites.
_FIRST_OPEN_SITES = 4.0


class Root:
    """The best that is known of the root.

    Attributes:
        start: Where the tree's first node starts.
        bound: The root's bound, which the multipliers `proving` prove.
        multipliers: The best that prove a bound with no other argument, which a result reports.
        multiplier_bound: That bound.
        suits_guesses: Whether nodes are so quick that several passes of the tree can pay.
        may_end_in_program: Whether a linear program may cut the first ascent short.
    """

    def __init__(self, search: LimitedSearch, u: Floats | None) -> None:
        relaxation, instance, settings = search.relaxation, search.run.instance, search.run.settings
        self._search = search
        self._run = search.run
        most = _MOST_MULTIPLIER * search.scale
        if u is None:
            u = relaxation.first_multipliers
        else:
            u = u.clip(-most, most)
            while relaxation.widen(relaxation.short_lists(u)):
                pass
        self.start = Start(relaxation.with_prices(u))
        self.bound = 0.0
        self.proving = relaxation.with_prices(relaxation.customer_bound)
        self.multipliers = relaxation.customer_bound
        self.multiplier_bound = float(relaxation.customer_bound.sum()) * (1 - 1e-13)
        self.suits_guesses = False
        self.may_end_in_program: Callable[[LimitedDual], bool] = lambda dual: True
        self._opening = np.zeros(instance.n_sites)
        self._program_due = math.inf  # the effort at which a linear program is next considered
        if can_program(relaxation, settings):
            by_size = settings.linear.effort_per_customer * instance.n_customers
            self._program_due = settings.linear.first_effort + by_size
        search.journal.prove(self.multiplier_bound, RootLog(relaxation.customer_bound))

    def looks_infeasible(self, bound: float) -> bool:
        return self._run.design is None and bound > _HOPELESS * self._search.scale

    def ascend(self) -> None:
        """Raise the bound until it reaches the cutoff or stalls, and look for a first design."""
        search = self._search
        has_prices = len(search.model.limit) > 0 and self._find_prices()
        if search.merged is None:
            dual = self._ascend_in_rounds(VOLUME_STEPS if has_prices else _FIRST_STEPS)
        else:
            dual = search.dual(0)
            self._program_due = math.inf
            self._seek_designs(dual, 0, stalled=True)
        if self._run.bound < search.cutoff and dual.bound > -math.inf:
            search.primal.follow(dual, refit_lists=True)
            # If lists have just grown, the search's own dual is a new one, with no node as yet.
            context = search.context(0)._replace(dual=dual)
            search.parts.heuristics.run(Moment.ASCENT_END, context, search.offer)
            search.improve()

    def _find_prices(self) -> bool:
        """Estimate the prices on a small model in which neighbouring customers are merged.

        Returns False if that does not suit the instance. The search keeps the merged model if few
        sites open.
        """
        search, relaxation, instance = self._search, self._search.relaxation, self._run.instance
        if instance.n_sites * instance.n_customers > _ALL_PAIRS_WITH_PRICES:
            return False
        while relaxation.widen(relaxation.cut_short):
            pass
        dual = search.dual(0)
        if dual.uses_r_algorithm or not can_merge(search.model):
            return False
        open_sites = _FIRST_OPEN_SITES
        for _ in range(2):  # the first shows how many groups the second needs
            self._run.check()
            search.merged = MergedModel(search.model, open_sites)
            cutoff = min(search.cutoff, _HOPELESS * search.scale)
            start, merged = self.start._replace(merged=None), None
            if dual.enter(relaxation.root(), start, search.scale):
                merged = search.bound_merged(dual, start, cutoff, search.tolerance())
            if merged is None or dual.bound == math.inf:
                search.merged = None
                return False
            self._note(dual)
            self._account(dual)
            self.start = self.start._replace(merged=merged)
            open_sites = float(dual.opened.sum())
            if open_sites > self._run.settings.shared_limits.few_sites:
                search.merged = None
                break
        return True

    def _ascend_in_rounds(self, steps: Steps) -> LimitedDual:
        """Climb a round at a time, until the cutoff, too many stalls, or a useful program."""
        search, run, relaxation = self._search, self._run, self._search.relaxation
        entered = None  # the dual that holds the root
        stalls = 0.0
        for number in range(run.settings.limited_root.rounds):
            dual = search.dual(0)
            if dual is not entered:  # wider lists make a new dual
                self._enter(dual, steps)
                entered = dual
            stalled, wide = self._climb(dual)
            self._seek_designs(dual, number, stalled)
            self._account(dual)
            if dual.bound >= search.cutoff or self.looks_infeasible(dual.bound):
                break

            # Tighten the lines and widen the lists where this round's solution needs it.
            changed = search.refine(dual.site_use())
            changed |= relaxation.widen(relaxation.short_lists(self.start.u))
            if not dual.uses_r_algorithm:
                decay = _STALLED_MEMORY_DECAY if stalled else _MEMORY_DECAY
                steps = steps._replace(
                    step=max(dual.state[STEP], _LEAST_STEP) if changed else dual.state[STEP],
                    memory=max(dual.state[MEMORY] * decay, _LEAST_MEMORY),
                )
                dual.set_steps(steps)
            if dual.converged:
                entered = None  # so that the next round starts its steps afresh

            if self.may_end_in_program(dual) and self.program_is_due():
                if not search.primal.ready:  # a program that fails may leave no solution to follow
                    search.primal.follow(dual)
                if self.program():
                    return search.dual(0)
                entered = None
                steps = steps._replace(step=VOLUME_STEPS.step)
            elif stalled:
                if dual.uses_r_algorithm and wide and not dual.converged:
                    stalls += _STALL_WHILE_LEARNING
                else:
                    stalls += _STALL_AFTER_CHANGE if changed else 1.0
                if stalls >= _MOST_STALLS:
                    break
        return dual

    def _enter(self, dual: LimitedDual, steps: Steps) -> None:
        """Put the root into the dual, at the best multipliers so far."""
        search = self._search
        target = search.target(max(self._run.bound, search.scale), math.inf)
        if not dual.enter(search.relaxation.root(), self.start, target):
            raise no_design(self._run.instance)
        if not dual.uses_r_algorithm:
            dual.set_steps(steps)
        dual.evaluate(search.tolerance())
        # Where the bound rests on a subset-sum problem, every pass would have to solve it again.
        self.suits_guesses = dual.uses_r_algorithm and not len(critical_options(dual))
        # It would also have to find the prices of shared limits again. That pays only under nearest
        # routing, where the bound gains little from anything but fixing sites.
        self.suits_guesses &= dual.nearest_routing or not len(dual.prices)

    def _climb(self, dual: LimitedDual) -> tuple[bool, bool]:
        """One round. Returns whether it stalled, and whether the gap is still wide."""
        search, run = self._search, self._run
        before = dual.bound
        target = dual.state[TARGET] = min(search.target(before, math.inf), run.objective)
        run.check()
        dual.aim_within(1 - before / run.objective if run.objective else 0.0)
        one_round = Rounds(1, run.settings.limited_root.trials, -math.inf)
        dual.climb(search.cutoff, search.tolerance(), one_round)
        run.iterations += dual.take_iterations()
        if dual.bound == math.inf:
            raise no_design(run.instance)
        self._note(dual)
        gain = (dual.bound - before) / max(min(target, search.cutoff) - before, 1e-100)
        wide = search.cutoff - dual.bound > _WIDE_GAP * abs(dual.bound)
        stall = _R_ALGORITHM_STALL if dual.uses_r_algorithm and not wide else _STALL
        return dual.converged or gain < stall, wide

    def _seek_designs(self, dual: LimitedDual, number: int, stalled: bool) -> None:
        search, heuristics = self._search, self._search.parts.heuristics
        context = search.context(0, number)._replace(at_root=True, stalled=stalled)
        if heuristics.due(Moment.ASCENT_ROUND, context):
            search.primal.follow(dual)
        heuristics.run(Moment.ASCENT_ROUND, context, search.offer_rounded)
        self._run.record()

    def _account(self, dual: LimitedDual) -> None:
        """No effort may be left in a dual, or it would count for whichever node came next."""
        effort = dual.take_effort()
        self._run.iterations += dual.take_iterations()
        self._run.spend(effort)
        self._search.schedule.note_bounding(effort)

    def _note(self, dual: LimitedDual) -> None:
        """Keep the bound and the multipliers of a dual that holds the root."""
        search, model, work = self._search, self._search.model, dual.work
        _, self.start = dual.here()
        self.bound = dual.bound
        self.proving = search.proving(self.start.u, work.settled)
        self._opening = dual.opened.copy()
        search.journal.prove(dual.bound, RootLog(self.proving))
        # Nearest routing may have ruled out some of the pairs with a site.
        routed = dual.nearest_routing and dual.free_pairs < model.pair_start[-2]
        # A result reports multipliers that prove a bound alone: with nothing fixed, and no prices.
        if dual.undecided.all() and not routed and not len(model.limit):
            # The dual also uses how many sites the demand needs. So choose the sites again, at
            # their values in the last trial, under only the instance's own limits on their number.
            fewest, most = model.min_sites, model.max_sites
            sites = choose_sites(
                dual.node.status, work.value, fewest, most, work.order, work.site_flags
            )
            paid = np.minimum(work.priced, work.multipliers.high)
            bound = float(paid.sum() + sites - 1e-12 * (np.abs(work.priced).sum() + abs(sites)))
            if bound > self.multiplier_bound:
                self.multipliers, self.multiplier_bound = paid, bound

    def program_is_due(self) -> bool:
        """Whether the work so far would pay for enough steps of the root's linear program.

        Finding out is dear, so each look puts off the next.
        """
        search, settings = self._search, self._run.settings
        effort = search.schedule.effort
        if effort < self._program_due or self._run.bound >= search.cutoff:
            return False
        self._program_due = _LOOK_AGAIN * effort
        # The search's own duals are left alone.
        dual = LimitedDual(search.model, settings.limited_ascent._replace(r_algorithm_customers=0))
        start = self._linear_start()
        if not (dual.enter(search.relaxation.root(), start, 0.0) and dual.free_pairs):
            return False
        linear = search.linear(dual, self._run.bound, search.cutoff)
        assert start.linear is not None
        step_effort = linear.step_effort(start.linear, search.tolerance())
        return settings.linear.first_steps * step_effort <= effort

    def _linear_start(self) -> Start:
        count_prices = np.zeros(2)  # on the fewest and the most sites
        linear = LinearSolution(self._opening, count_prices, ascended=True)
        return Start(self.start.u, linear=linear)

    def program(self) -> bool:
        """Solve the root's linear program. Returns whether the nodes are to solve theirs too.

        They are not if knapsacks of whole customers lift the bound far above the program's, which
        is then a poor guide.
        """
        search, run = self._search, self._run
        self._program_due = math.inf
        solved = self._solve_program()
        if solved is None:
            return False
        linear, solution = solved
        dual, bound = linear.dual, linear.reached
        search.primal.follow(dual)
        context = search.context(0)._replace(may_round=True, at_root=True, stalled=True)
        search.parts.heuristics.run(Moment.ASCENT_ROUND, context, search.offer)
        run.record()
        if dual.bound < search.cutoff:
            dual.aim_at(search.target(dual.bound, min(search.cutoff, dual.bound + linear.gap)))
            dual.polish(search.cutoff, search.tolerance())
            self._account(dual)
        if dual.bound > self.bound:
            self._note(dual)
        search.refine(dual.site_use(LIKELY_OPENING))
        lift = self.bound - bound
        gap = min(search.cutoff - bound, _WIDEST_GAP * abs(bound))
        if not lift <= run.settings.linear.useless_lift * gap:
            return False
        self.start = self.start._replace(linear=solution._replace(lift=lift, ascended=True))
        return True

    def _solve_program(self) -> tuple[LinearNode, LinearSolution] | None:
        """Solve the program again while that gains much or makes lists grow. None if it fails."""
        search, relaxation = self._search, self._search.relaxation
        start = self._linear_start()
        for number in range(_PROGRAM_ROUNDS):
            self._run.check()
            relaxation.widen(relaxation.short_lists(start.u, early=number == 0))
            dual, before = search.dual(0), self.bound
            target = search.target(before, search.cutoff)
            if not (dual.enter(relaxation.root(), start, target) and dual.free_pairs):
                return None
            linear = search.linear(dual, before, search.cutoff)
            assert start.linear is not None
            solution = linear.solve(start.linear, search.cutoff, search.tolerance())
            if dual.bound > self.bound:
                self._note(dual)
            self._account(dual)
            if solution is None:
                return None
            solved = linear, solution
            start = Start(dual.work.best.copy(), linear=solution)
            gained = dual.bound > before + _PROGRAM_GAIN * linear.gap
            if dual.bound >= search.cutoff:
                break
            if not (gained or relaxation.short_lists(start.u).any()):
                break
        return solved
