"""The root of the tree: its ascents, and its cuts.

A *round* is a few epochs of the ascent (`kernels/proximal.py`), and then an exact bound. *Fixing*
rules out the sites and lines that would lift that bound to the cutoff.
"""

import numpy as np

from lagrangian.engine.common.heuristics import Moment
from lagrangian.engine.concave.bound import cut_pool
from lagrangian.engine.concave.bound.tuning import CROWDED, tuning_for
from lagrangian.engine.concave.kernels.cost_lists import choose_columns
from lagrangian.engine.concave.kernels.model import Node
from lagrangian.engine.concave.kernels.point import (
    BOUND,
    EFFORT,
    EPOCHS,
    ESTIMATE,
    LEVEL,
    PARENT,
    PRUNED,
    Cuts,
    Point,
    Tuning,
    Work,
    openings,
    point_for,
    work_for,
)
from lagrangian.engine.concave.kernels.pricing import value_node
from lagrangian.engine.concave.kernels.proximal import FIRST_CUT_STEP
from lagrangian.engine.concave.kernels.separation import Fractional
from lagrangian.engine.concave.kernels.subtree import Stack, bound_node
from lagrangian.engine.concave.log import ConcaveLog, Page
from lagrangian.engine.concave.relaxation.model import Fixing
from lagrangian.engine.concave.search import Context, Search
from ssd_models.problem.values import Flags, Floats, Ints

# The most rounds of one ascent.
ROUNDS = 12
ROUNDS_WITH_CUTS = 4  # fewer, since new cuts will soon change the problem again
# Before anything is fixed, the openings are rounded after one round in this many.
ROUNDS_PER_ROUNDING = 3
# A round that gains less than this share of the gap has stalled.
STALL = 0.03
# A load takes no part in cuts if it costs under this share of what a usual one does.
SMALL_LOAD_COST = 0.5
# With fewer cuts than this for each open site, the openings are nearly whole, and the gap is due to
# multipliers that still creep. Rounds then get more epochs.
FEW_CUTS = 0.01
ROUND_GROWTH = 3  # the factor on a round's epochs, each time that happens
MOST_ROUND_GROWTH = 9  # the limit on all those factors together


class Root:
    """The root of one model. It starts at a point, or where the root of a looser model has ended.

    Attributes:
        node: The root as far as it has been fixed.
        pruned: The least bound of all that was ruled out in fixing it.
        cut_ids: A number for each cut in use, which no other cut has had.
        crowded: Whether each open site has very many customers, or very many close neighbours.
        steps: How many times it has been bounded and fixed.
    """

    def __init__(self, search: Search, start: "Point | Root", seed: int) -> None:
        self.search = search
        self.model = model = search.relaxation.model
        self.node = search.relaxation.root()
        self.pruned = np.inf
        self.steps = 0
        self._run = search.run
        self._seed = seed
        self._round_growth = 1
        sites = len(model.slope)
        self.log: ConcaveLog = ConcaveLog(model, self.node.copy(), np.zeros(sites), [])
        self.cuts: Cuts = cut_pool.no_cuts(sites)
        self.cut_ids: Ints = np.zeros(0, dtype=np.int64)
        self._cuts_made: int = 0
        if isinstance(start, Root):
            self._resume(start)
        else:
            self.work: Work = work_for(model, self.cuts)
            self.work.point.flat[:] = start.flat
        self.work.point.header[BOUND] = 0.0
        self.work.point.header[PARENT] = -1
        most_customers = self._run.settings.concave.crowded_customers * max(self.open_count, 1.0)
        self.crowded = len(model.demand) > most_customers
        if search.relaxation.fixing is not None:  # column generation has left this model
            self.crowded = True
            self._log_fixing(search.relaxation.fixing)

    def _resume(self, earlier: "Root") -> None:
        """Take over the earlier root's point, and its cuts whose pairs are all in this model."""
        self._cuts_made = earlier._cuts_made
        self.log = self.log._replace(small_load=earlier.log.small_load)
        threshold = (self.model.reach <= self.log.small_load[:, None]).sum(axis=1)
        self.cuts, complete = cut_pool.locate(
            earlier.cuts._replace(threshold=threshold), self.model
        )
        self.cut_ids = earlier.cut_ids
        self.work = earlier.work
        self.change_cuts(complete)

    def _log_fixing(self, fixing: Fixing) -> None:
        """Start the log with the step that ruled out the sites which the model lacks."""
        point = point_for(self.model, 0)
        point.u[:] = fixing.u
        stack = Stack(self.node[None].copy(), point.flat[None])
        page = Page(0, stack, cut_pool.no_cuts(len(self.model.slope)), self.cut_ids[:0])
        self.log = self.log._replace(root=self.search.relaxation.root(whole=True), pages=[page])
        self.work.point.header[PARENT] = 0
        self.steps = 1
        self.pruned = fixing.pruned

    @property
    def bound(self) -> float:
        return float(self.work.point.header[BOUND])

    @property
    def estimate(self) -> float:
        """What more epochs might bring the bound to."""
        return max(self.bound, float(self.work.totals[ESTIMATE]))

    def gap(self, bound: float) -> float:
        """The distance from this bound to the cutoff, capped in case the cutoff is far too high."""
        return min(self.search.cutoff - bound, abs(bound) + self.search.relaxation.scale)

    @property
    def has_gap(self) -> bool:
        return max(self._run.bound, self.bound) < self.search.cutoff

    @property
    def has_cuts(self) -> bool:
        return len(self.cut_ids) > 0

    @property
    def open_count(self) -> float:
        return float(np.maximum(self.work.point.opening, 0.0).sum())

    def context(self) -> Context:
        """The root as it stands, with a tuning that suits it."""
        search = self.search
        # A tree starts from the root's own bound, whatever an earlier tree has proved.
        bound = max(self.bound, search.multiplier_bound)
        crowding = CROWDED if self.crowded else None
        tuning, heat = tuning_for(self._run, search.relaxation, self.work.point, bound, crowding)
        return Context(
            search, self.node, self.cuts, self.work, tuning, heat, self.crowded, self._seed
        )

    def ascend(self) -> None:
        """Raise the bound with nothing fixed, so that the multipliers alone prove it."""
        search, work, model = self.search, self.work, self.model
        np.minimum(work.point.u, model.outside, out=work.point.u)  # or they would prove nothing
        margin = np.inf if model.min_sites else 0.0  # else only sites that gain are ever chosen
        bound = value_node(model, self.node, self.cuts, work, margin)
        search.prove_by(work.point.u, bound)
        if not self.has_gap:
            return
        chosen = np.count_nonzero(work.chosen)
        if chosen and chosen in (model.min_sites, model.max_sites):
            work.point.header[LEVEL] = work.value[work.chosen].max()
        for number in range(1, ROUNDS + 1):
            context, before = self.context(), bound
            tuning = context.tuning._replace(recorded=0)
            if number == 1:  # later, the round before has chosen the columns
                choose_columns(self.node, self.cuts, work, tuning.margin, tuning.tolerance)
            bound = self._round(self.node.copy(), tuning)
            search.prove_by(work.point.u, bound)
            self._run.record()
            stalled = number > 1 and abs(bound - before) < STALL * self.gap(bound)
            if self.has_gap and (stalled or number % ROUNDS_PER_ROUNDING == 0):
                search.run_heuristics(Moment.ROOT_SETTLED, context)
            if not self.has_gap:
                return
            search.lengthen_lists(work.point.u)
            if stalled:
                return

    def settle(self, rounds: int) -> None:
        """Ascend and fix until the bound stalls, and search for a design from the openings."""
        search, context = self.search, self.context()
        tuning = context.tuning._replace(epochs=context.tuning.epochs * self._round_growth)
        bound = -np.inf
        for _ in range(rounds):
            self.work.share[:] = 0
            before = bound
            bound = self._round(self.node, tuning)
            self._note(bound)
            if self.bound >= search.cutoff:
                return
            search.lengthen_lists(self.work.point.u)
            if abs(bound - before) < STALL * self.gap(self.bound):
                break
        search.run_heuristics(Moment.ROOT_SETTLED, context)
        self._run.record()

    def _round(self, node: Node, tuning: Tuning) -> float:
        """Run one round, which may fix `node` in place, and return its bound."""
        run, work = self._run, self.work
        run.check()
        work.totals[:] = 0
        work.totals[PRUNED] = np.inf
        model = self.search.relaxation.sorted_model()
        bound = bound_node(model, node, self.cuts, work, tuning, self.search.cutoff)
        run.iterations += int(work.totals[EPOCHS])
        run.spend(float(work.totals[EFFORT]))
        return bound

    def _note(self, bound: float) -> None:
        """Take a round's bound and fixings into the proof, as a node whose only child follows."""
        point, journal = self.work.point, self.search.journal
        if self.pruned == np.inf and not self.has_cuts:
            self.search.prove_by(point.u, bound)
        self.pruned = min(self.pruned, float(self.work.totals[PRUNED]))
        point.header[BOUND] = max(point.header[BOUND], bound)
        if journal.wanted:
            stack = Stack(self.node[None].copy(), point.flat[None].copy())
            self.log.pages.append(Page(self.steps, stack, self.cuts, self.cut_ids))
        point.header[PARENT] = self.steps
        self.steps += 1
        journal.prove(min(self.bound, self.pruned), self.log)

    def add_cuts(self, random: "np.random.Generator") -> None:
        """Add cuts that the openings break, in place of those that are idle."""
        model, point = self.model, self.work.point
        sites, last_line = np.arange(len(model.slope)), model.slope.shape[1] - 1
        opened, lines = openings(point, len(sites))
        if self._cuts_made == 0:
            self._set_thresholds(opened, lines)
        slope = model.slope[sites, np.minimum(np.maximum(lines, self.cuts.threshold), last_line)]
        solution = Fractional(point.u, slope, opened, self.work.share)
        new = cut_pool.broken_cuts(model, self.cuts, solution, random, self.search)
        self.change_cuts(point.mu > 0, new)
        if len(self.cut_ids) < FEW_CUTS * opened.sum():
            self._round_growth = min(ROUND_GROWTH * self._round_growth, MOST_ROUND_GROWTH)

    def _set_thresholds(self, opened: Floats, lines: Ints) -> None:
        """Choose the line from which each site takes part in the cuts."""
        model, sites = self.model, np.arange(len(opened))
        total_load = float((opened * model.reach[sites, lines]).sum())
        usual_load = total_load / max(float(opened.sum()), 1e-9)
        usual_cost = model.intercept[sites, self.search.relaxation.lines_at(usual_load)]
        first = (model.intercept < SMALL_LOAD_COST * usual_cost[:, None]).sum(axis=1)
        self.cuts.threshold[:] = first
        self.log.small_load[:] = np.where(first > 0, model.reach[sites, first - 1], 0.0)

    def change_cuts(self, kept: Flags, new: Cuts | None = None) -> None:
        """Go on from the same point with only the `kept` cuts, and any `new` ones."""
        old, kept_count = self.work, int(kept.sum())
        self.cuts = cut_pool.select(self.cuts, kept)
        if new is not None:
            self.cuts = cut_pool.join(self.cuts, new)
        self.work = work_for(self.model, self.cuts)
        self.work.totals[:] = old.totals
        point, sites = self.work.point, len(self.model.slope)
        added = len(point.mu) - kept_count
        self.cut_ids = np.append(self.cut_ids[kept], self._cuts_made + np.arange(added))
        self._cuts_made += added
        point.header[:] = old.point.header
        point.u[:] = old.point.u
        point.mu[:kept_count] = old.point.mu[kept]
        point.cut_step[:] = FIRST_CUT_STEP
        point.cut_step[:kept_count] = old.point.cut_step[kept]
        # A model that has just got its second line has more columns than the one before.
        per_site = len(old.point.line) // sites
        point.opening.reshape(sites, -1)[:, :per_site] = old.point.opening.reshape(sites, -1)
        point.line.reshape(sites, -1)[:, :per_site] = old.point.line.reshape(sites, -1)
