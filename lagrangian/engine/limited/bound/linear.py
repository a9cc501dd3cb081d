"""Finding a node's multipliers by linear programming, with columns generated as they are needed.

The program (`kernels/linear/program.py`) only proposes multipliers and splits. Every bound comes
from the knapsacks (docs/bounds-regions.md). Tolerances in constants are shares of the node's gap.
"""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.sites import FREE, OPEN
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.limited.bound.dual import LimitedDual, LinearSolution
from lagrangian.engine.limited.bound.limit_rows import LimitRows, limit_rows, limits_in_force
from lagrangian.engine.limited.bound.relaxation import LimitedRelaxation
from lagrangian.engine.limited.kernels.linear import columns, interior_point
from lagrangian.engine.limited.kernels.linear.interior_point import BOUND, STEPS, Iterate
from lagrangian.engine.limited.kernels.linear.program import (
    DRAWN_VALUE,
    HIGH,
    LOW,
    MULTIPLIER,
    OPENING,
    TOTAL,
    Program,
    program_for,
)
from lagrangian.engine.limited.kernels.linear.skyline import skyline_for
from lagrangian.engine.settings import Settings
from ssd_models import Instance
from ssd_models.problem.values import Floats, Ints

_MOST_CUSTOMERS = 200_000  # with more customers, the program is huge
_ITEM_EFFORT = 50.0  # the effort of one item in a Newton step
_MOST_ITEMS = 3_000_000  # this limit and the next keep a Newton step under a second
_MOST_STEP_EFFORT = 4e8
_FIRST_GAP = 2.0  # the complementary products sum to this at the start
# They sum to this at the end. The unit is the *fine gap*: the gap over the root of the number of
# open sites, which is about what a split can gain.
_LAST_GAP = 0.5
# Columns are missing while the true bound is this many fine gaps below the program's.
_MISSING_COLUMNS = 0.25
_MOST_ROUNDS = 3  # the program is solved at most this many times, as columns are added
# No opening or slack starts below about this, or the first steps would be very short.
_FIRST_OPENING = 0.1
# A multiplier stays within this share of its usual size of where it starts, or it would run to
# where columns are missing.
_TRUST = 0.7
_SETBACK = 0.5  # if the bound falls by this much all the same, the step is taken back
_TRUST_SHRINKAGE = 0.4  # the factor on `_TRUST` after that
# The trust region of the prices grows after a step to its edge that gains at least half of what
# the program promised, and shrinks after one that loses. Each growth earns one more round.
_PRICE_TRUST_GROWTH = 2.5
_PRICE_TRUST_SHRINKAGE = 0.25
_LEAST_PRICE_TRUST = 0.01
_MOST_PRICE_TRUST = 1.5
_MOST_EXTRA_ROUNDS = 5
_EDGE = 0.8  # a step beyond this share of the trust region's width is at its edge
# A program whose bound ends this many whole gaps below the parent's is no guide for a split.
_FAILED = 2.0
_LEFT_OUT = 0.1  # if this much of a customer is left out, its multiplier goes to its upper limit
# Whole customers lift the bound above the program's. From this much on, an ascent follows it.
_WORTHWHILE_LIFT = 0.3
_NEARLY_WHOLE = 0.1  # sites that are all this close to open or closed count as chosen


def can_program(relaxation: LimitedRelaxation, settings: Settings) -> bool:
    """Whether nodes may use linear programs, which have no rows for tallies of levels."""
    customers = relaxation.instance.n_customers
    if len(relaxation.model.limit) and settings.limited_ascent.uses_r_algorithm(customers, True):
        return False  # the r-algorithm finds the prices sooner
    suits = settings.linear.fewest_customers <= customers <= _MOST_CUSTOMERS
    return suits and not relaxation.tallies_levels


def sweep_order(instance: Instance) -> Ints:
    """The sites by their distance from one edge of the map, which keeps the skyline low."""
    sites, customers = np.arange(instance.n_sites), np.arange(instance.n_customers)
    site = 0
    for _ in range(2):
        far_customer = int(np.nan_to_num(instance.access(site, customers), posinf=0.0).argmax())
        distance = instance.access(sites, far_customer)
        site = int(np.nan_to_num(distance, posinf=0.0).argmax())
    return distance.argsort(kind="stable")


def implied_prices(dual: LimitedDual) -> tuple[float, float, float]:
    """The prices of the fewest sites, of the most, and of a unit of demand, at the last trial.

    An ascent has no such prices, as its subproblem enforces the count of sites and the need for
    capacity directly. A program has multipliers for them, and would start far off without these.
    """
    work, forced = dual.work, dual.node.status == OPEN
    free = np.flatnonzero((dual.node.status == FREE) & (work.value < np.inf) & (work.room > 0))
    if not len(free):
        return 0.0, 0.0, 0.0
    free = free[work.value[free].argsort(kind="stable")]
    value, room = work.value[free], work.room[free]
    wanted = int((value < 0).sum())
    count = int(np.clip(wanted, dual.fewest_sites - forced.sum(), dual.most_sites - forced.sum()))
    lacking = dual.model.required - work.room[forced].sum()
    if room[:count].sum() < lacking:
        order = (value / room).argsort(kind="stable")
        last = order[min(room[order].cumsum().searchsorted(lacking), len(order) - 1)]
        return 0.0, 0.0, max(float(value[last] / room[last]), 0.0)
    if count > wanted:
        return max(float(value[min(count, len(value)) - 1]), 0.0), 0.0, 0.0
    if count < wanted:
        return 0.0, max(-float(value[max(count, 0)]), 0.0), 0.0
    return 0.0, 0.0, 0.0


class _Point(NamedTuple):
    """The dual's multipliers, those of the counts of sites, and their bound."""

    u: Floats
    count_prices: Floats
    bound: float = -math.inf


class LinearNode:
    """The program of the node that `dual` has entered.

    Attributes:
        known: The node's bound from its parent.
        gap: The scale of all tolerances.
        reached: The best bound that the program's own multipliers have given.
        polished: Whether an ascent has followed the program.
        chose_sites: Whether its solution has every site nearly open or nearly closed.
    """

    program: Program
    iterate: Iterate
    _price_trust: float

    def __init__(
        self, dual: LimitedDual, run: EngineRun, order: Ints, known: float, gap: float
    ) -> None:
        self.dual = dual
        self.known = known
        self.gap = gap
        self.reached = -math.inf
        self.polished = self.chose_sites = False
        self._run = run
        self._trust = _TRUST
        self._draft = columns.draft_for(dual.model, dual.work, order)
        # The rows of `_regions` are: the fewest sites, the most sites, the node's regions, and the
        # shared limits. The matrix needs an even number, so a row that always holds may follow.
        count = self._region_count = 2 + len(dual.node.region_counts)
        self._limit_places = slice(count, count + len(limits_in_force(dual)))
        self._limit_rows: LimitRows | None = None
        rows = self._limit_places.stop
        self._regions = np.zeros((rows + rows % 2, len(order)))
        self._counts = np.full(len(self._regions), -1.0)
        self._regions[:2] = [[1], [-1]]
        self._counts[:2] = dual.fewest_sites, -dual.most_sites
        if count > 2:
            self._regions[2:count] = dual.node.regions
            self._counts[2:count] = dual.node.region_counts

    @property
    def excess(self) -> float:
        """By how many sites the last solution breaks the count of some region."""
        return float((self._counts - self._regions @ self.dual.opened)[: self._region_count].max())

    def bound(
        self, start: LinearSolution, cutoff: float, tolerance: float
    ) -> LinearSolution | None:
        """`solve`, and then ascend where that adds enough. None leaves the node to the ascent."""
        dual = self.dual
        # Once the sites are chosen, a program would only undo what the ascents above have gained.
        packing = dual.uses_r_algorithm or start.lift > _WORTHWHILE_LIFT * self.gap
        if dual.bound >= cutoff or (packing and FREE not in dual.node.status):
            return None
        solution = self.solve(start, cutoff, tolerance)
        if solution is None or dual.bound >= cutoff:
            return solution
        if self.known - self.reached > solution.lift + _FAILED * (cutoff - self.known):
            return None
        self.chose_sites = np.abs(dual.opened - np.rint(dual.opened)).max() < _NEARLY_WHOLE
        # Under nearest routing, declaring a site open gains more than taking customers whole.
        only_customers_left = self.chose_sites and not dual.nearest_routing
        if only_customers_left or solution.lift > _WORTHWHILE_LIFT * (cutoff - dual.bound):
            self.polished = True
            return solution._replace(lift=dual.polish(cutoff, tolerance), ascended=True)
        return solution

    def solve(
        self, start: LinearSolution, cutoff: float, tolerance: float
    ) -> LinearSolution | None:
        """Solve programs in rounds. The dual gets the best multipliers, and the last solution.

        That solution replaces its averages. If no round came near the `known` bound, it keeps the
        parent's multipliers. Returns None if the program is too large, or gave no multipliers.
        """
        dual, opening = self.dual, start.opening
        parents_u = dual.work.best.copy()
        first = self._first_point(start, tolerance)._replace(bound=self.known - _SETBACK * self.gap)
        best = last = first
        fine_gap = self.gap / math.sqrt(max(opening.sum(), 1.0))
        rounds, most_rounds = 0, _MOST_ROUNDS
        while rounds < most_rounds:
            rounds += 1
            if last is not best:  # the last round lost: keep its columns, but not its multipliers
                self._choose(last, opening)
                self._trust *= _TRUST_SHRINKAGE
            outcome = self._round(best, opening, _LAST_GAP * fine_gap, cutoff, tolerance)
            if outcome is None:
                return None
            last, opening, promised = outcome
            prices_go_on = self._adapt_price_trust(
                max(best.bound, self.known), promised, last.bound
            )
            if last.bound > best.bound:
                best = last
            if last.bound >= cutoff or self._run.stopping:
                break
            if prices_go_on:
                most_rounds = min(most_rounds + 1, _MOST_ROUNDS + _MOST_EXTRA_ROUNDS)
            elif last.bound >= promised - _MISSING_COLUMNS * fine_gap:  # nothing was missing
                break
        if best is first:
            dual.bound_at(parents_u, start.region_prices, tolerance)
            solution = start._replace(opening=opening, price_trust=self._price_trust)
        else:
            if last is not best:
                self._evaluated(best, tolerance)
            count_prices = best.count_prices[: self._region_count]
            solution = LinearSolution(
                opening, count_prices, start.lift, price_trust=self._price_trust
            )
        columns.take_solution(dual.work, self._draft, self.program, self.iterate.y)
        return solution

    def _round(
        self, start: _Point, opening: Floats, gap: float, cutoff: float, tolerance: float
    ) -> tuple[_Point, Floats, float] | None:
        """Draw up and solve one program. Returns its multipliers, openings and promised bound."""
        if not self._draw(start, opening):
            return None
        constant = self.dual.constant_term(start.u)
        if not self._iterate(gap, cutoff - constant + tolerance):
            return None
        opened = np.zeros(len(opening))
        np.add.at(opened, self.program.site, self.program.columns[OPENING])
        point = self._evaluated(self._last_point(start), tolerance)
        self.reached = max(self.reached, point.bound)
        return point, opened, self.iterate.state[BOUND] + constant

    def step_effort(self, start: LinearSolution, tolerance: float) -> float:
        """What one Newton step would take, or infinity if the program is too large."""
        drawn = self._draw(self._first_point(start, tolerance), start.opening)
        return self._step_effort if drawn else math.inf

    def _adapt_price_trust(self, before: float, promised: float, reached: float) -> bool:
        """Resize the prices' trust region after a round. Returns whether they should move on."""
        rows = self._limit_rows
        if rows is None:
            return False
        step = self.program.rows[MULTIPLIER, -len(self._regions) :][self._limit_places]
        at_edge = bool((np.abs(step) > _EDGE * rows.high).any())
        go_on = at_edge and reached - before > max(promised - before, self.gap / 2) / 2
        if go_on:
            self._price_trust = min(self._price_trust * _PRICE_TRUST_GROWTH, _MOST_PRICE_TRUST)
        elif reached < before:
            self._price_trust = max(self._price_trust * _PRICE_TRUST_SHRINKAGE, _LEAST_PRICE_TRUST)
        return go_on

    def _evaluated(self, point: _Point, tolerance: float) -> _Point:
        region_prices = point.count_prices[2 : self._region_count]
        return point._replace(bound=self.dual.bound_at(point.u, region_prices, tolerance))

    def _first_point(self, start: LinearSolution, tolerance: float) -> _Point:
        dual = self.dual
        u = dual.work.best.copy()
        prices = np.zeros(len(self._regions))
        prices[: len(start.count_prices)] = start.count_prices
        self._price_trust = start.price_trust
        if start.ascended or len(dual.prices):  # the rows of shared limits need the sites' loads
            self._evaluated(_Point(u, prices), tolerance)
        if start.ascended:
            prices[0], prices[1], rate = implied_prices(dual)
            demand = np.where(dual.undecided, dual.model.demand, 0.0)
            n = len(demand)
            u[:n] = np.minimum(u[:n] + rate * demand, dual.work.outside[:n])
        return _Point(u, prices)

    def _last_point(self, start: _Point) -> _Point:
        """The program's multipliers. A customer who is left out pays exactly for that."""
        rows, customers = self.program.rows, len(self.dual.model.demand)
        left_out = self.iterate.y[len(self.program.row) :][:customers] > _LEFT_OUT
        u = np.where(left_out, rows[HIGH, :customers], rows[MULTIPLIER, :customers])
        u = np.append(np.where(self.dual.undecided, u, 0.0), start.u[customers:])
        prices = rows[MULTIPLIER, -len(self._regions) :].copy()
        if self._limit_rows is not None:
            u = self._limit_rows.moved(self.dual, u, prices[self._limit_places])
            prices[self._limit_places] = 0.0
        return _Point(u, np.maximum(prices, 0.0))

    def _iterate(self, gap: float, enough: float) -> bool:
        """Step until within `gap`, or the bound reaches `enough`. False if the numbers fail."""
        program, iterate, state = self.program, self.iterate, self.iterate.state
        for _ in range(self._run.settings.linear.newton_steps):
            interior_point.assemble(program, iterate)
            done = interior_point.newton_step(program, iterate, gap)
            if done or state[BOUND] >= enough or self._run.stopping:
                break
        self.dual.charge(int(state[STEPS]), (state[STEPS] + 2) * self._step_effort)
        return bool(np.isfinite(state).all() and np.isfinite(program.rows).all())

    def _choose(self, point: _Point, opening: Floats) -> None:
        """Add the columns and pairs that matter at this point to the draft."""
        dual, draft = self.dual, self._draft
        draft.opening[:] = np.maximum(opening, dual.node.status == OPEN)
        draft.credit[:] = point.count_prices @ self._regions
        site_gap = self.gap / max(float(opening.sum()), 1.0)
        columns.choose_columns(dual.model, dual.node, dual.work, point.u, draft, site_gap)
        columns.choose_pairs(dual.model, dual.work, point.u, draft)

    def _draw(self, point: _Point, opening: Floats) -> bool:
        """Draw up the program and a first iterate. Returns False if it is empty or too large."""
        dual, draft = self.dual, self._draft
        if len(limits_in_force(dual)):
            self._limit_rows = limit_rows(
                dual, point.u, opening, self._price_trust, abs(self.known)
            )
            self._regions[self._limit_places] = self._limit_rows.coefficient
            self._counts[self._limit_places] = self._limit_rows.total
        self._choose(point, opening)
        count, items = draft.counts.tolist()
        if not 0 < items <= _MOST_ITEMS:
            return False
        site = draft.site[:count]
        barrier = _FIRST_GAP * self.gap / (2 * items)
        rows = self._rows(point, opening, barrier)
        program = program_for(site, draft.columns[:, :count].copy(), items, rows, self._regions)
        first = np.zeros(count + len(self._regions) // 2, dtype=np.int64)
        columns.list_items(dual.model, dual.work, draft, program, first)
        width = np.arange(len(first)) - first
        members = np.diff(program.member_start)
        self._step_effort = float(_ITEM_EFFORT * items + width @ width + members @ members)
        if self._step_effort > _MOST_STEP_EFFORT:
            return False
        program.columns[OPENING] = self._first_openings(program, barrier)
        self.program = program
        self.iterate = interior_point.iterate_for(program, skyline_for(first))
        interior_point.centre(program, self.iterate, barrier)
        return True

    def _first_openings(self, program: Program, barrier: float) -> Floats:
        """The columns' starting openings. A site's likely opening goes to its best columns.

        The barrier then lifts each column off zero, by about barrier · items / reduced cost.
        """
        draft, site = self._draft, program.site
        pull = barrier * np.diff(program.start)
        value = program.columns[DRAWN_VALUE]
        likely = (pull / (pull + value - draft.best[site])) ** 2
        likely *= draft.opening[site] / np.bincount(site, likely)[site]
        site_price = program.rows[MULTIPLIER, len(self.dual.model.demand) + 1 + site]
        reduced = np.maximum(value - site_price, 0.0)
        return likely + pull / (reduced + pull / _FIRST_OPENING)

    def _rows(self, point: _Point, opening: Floats, barrier: float) -> Floats:
        """Build `Program.rows`. Each multiplier gets a box, so the program is always feasible."""
        dual, n = self.dual, len(self.dual.model.demand)
        rows = np.zeros((4, n + 1 + len(opening) + len(self._regions)))
        customers, spare, sites, regions = np.split(rows, [n, n + 1, -len(self._regions)], axis=1)
        trust = self._trust * dual.model.weight
        large = float(trust.sum()) + self.gap

        u = point.u[:n]
        highest = np.minimum(u + trust, dual.work.outside[:n])
        customers[TOTAL] = dual.undecided
        customers[HIGH] = np.where(dual.undecided, highest, trust)
        customers[MULTIPLIER] = np.minimum(u, customers[HIGH] - barrier / _FIRST_OPENING)
        customers[LOW] = customers[MULTIPLIER] - trust
        spare[LOW], spare[HIGH] = -1.0, 1.0

        best = np.where(self._draft.best < np.inf, self._draft.best, 0.0)
        forced = dual.node.status == OPEN
        slack = np.maximum(1 - opening, _FIRST_OPENING)
        sites[TOTAL] = 1.0
        sites[HIGH] = np.where(forced, best + large, 0.0)
        sites[MULTIPLIER] = np.where(forced, best, np.minimum(best, 0.0) - barrier / slack)
        sites[LOW] = sites[MULTIPLIER] - large

        slack = np.maximum(self._regions @ opening - self._counts, _FIRST_OPENING)
        regions[TOTAL] = self._counts
        regions[MULTIPLIER] = point.count_prices + barrier / slack
        regions[HIGH] = regions[MULTIPLIER] + large
        if self._limit_rows is not None:
            low, high = self._limit_rows.low, self._limit_rows.high
            limits = regions[:, self._limit_places]
            limits[LOW], limits[HIGH] = low, high
            limits[MULTIPLIER] = np.maximum(low + np.minimum(limits[MULTIPLIER], high / 2), 0.0)
        return rows
