"""The root, once the first ascent has stalled: proximal coordinate ascent, and cuts."""

import numpy as np

from lagrangian.engine.common.heuristics import Moment
from lagrangian.engine.concave.bound import cut_pool
from lagrangian.engine.concave.bound.first_ascent import RootProof, Volume
from lagrangian.engine.concave.bound.tuning import CROWDED, tuning_for
from lagrangian.engine.concave.kernels.point import (
    BOUND,
    EFFORT,
    EPOCHS,
    ESTIMATE,
    LEVEL,
    PARENT,
    PRUNED,
    SITE,
    UNUSED,
    Cuts,
    Point,
    Work,
    openings,
    point_for,
    work_for,
)
from lagrangian.engine.concave.kernels.proximal import FIRST_CUT_STEP
from lagrangian.engine.concave.kernels.separation import Fractional
from lagrangian.engine.concave.kernels.subtree import Stack, bound_node
from lagrangian.engine.concave.log import ConcaveLog, Page
from lagrangian.engine.concave.relaxation.model import Fixing
from lagrangian.engine.concave.search import Bounded, Context, Search
from ssd_models.problem.values import Flags, Floats, Ints

# The most rounds of one ascent. It gets fewer where new cuts will soon change the problem again.
ROUNDS = 12
ROUNDS_WITH_CUTS = 4
# A round that gains less than this share of the gap has stalled.
STALL = 0.03
# A site that the first ascent opened less than this starts with no column.
LEAST_OPENING = 1e-4
# A load takes no part in cuts if it costs under this share of what a usual one does.
SMALL_LOAD_COST = 0.5
# With fewer cuts than this for each open site, the openings are nearly whole, and the gap is that
# of multipliers which still creep. Each time, the epochs of a round are multiplied by the growth,
# up to a total factor.
FEW_CUTS = 0.01
ROUND_GROWTH = 3
MOST_ROUND_GROWTH = 9


class ProximalRoot:
    """The root of one model.

    It starts where the first ascent has ended, at the point of column generation, or at the root
    of the model before the last tightening.

    Attributes:
        node: The root as far as it has been fixed.
        pruned: The least bound of all that was ruled out in fixing it.
        cut_ids: A number for each cut in use, which no other cut has had.
        crowded: Whether each open site has very many customers, or very many close neighbours.
        steps: How many times it has been bounded.
    """

    def __init__(
        self, search: Search, proof: RootProof, start: "Volume | Point | ProximalRoot"
    ) -> None:
        self.search = search
        self.model = model = search.relaxation.sorted_model()
        self.node = search.relaxation.root()
        self.pruned = np.inf
        self.steps = 0
        self._proof = proof
        self._run = search.run
        self._round_growth = 1
        sites = len(model.slope)
        self.log: ConcaveLog = ConcaveLog(model, self.node.copy(), np.zeros(sites), [])
        self.cuts: Cuts = cut_pool.no_cuts(np.zeros(sites, dtype=np.int64))
        self.cut_ids: Ints = np.zeros(0, dtype=np.int64)
        self._cuts_made: int = 0
        self._generated: bool = isinstance(start, Point)
        if isinstance(start, ProximalRoot):
            self._resume(start)
        else:
            self.work: Work = work_for(model, self.cuts)
            if isinstance(start, Point):
                self.work.point.flat[:] = start.flat
            else:
                self._follow_first_ascent(start)
        header = self.work.point.header
        header[BOUND] = 0.0
        header[PARENT] = header[SITE] = -1
        most_customers = self._run.settings.crowd.customers * max(self.open_count, 1.0)
        self.crowded = self._generated or len(model.demand) > most_customers
        if search.relaxation.fixing is not None:
            self._log_fixing(search.relaxation.fixing)

    def _resume(self, earlier: "ProximalRoot") -> None:
        """Take over its point, and those of its cuts whose pairs are all in this model."""
        self._generated = earlier._generated
        self._cuts_made = earlier._cuts_made
        self.log = self.log._replace(small_load=earlier.log.small_load)
        threshold = (self.model.reach <= self.log.small_load[:, None]).sum(axis=1)
        self.cuts, complete = cut_pool.locate(
            earlier.cuts._replace(threshold=threshold), self.model
        )
        self.cut_ids = earlier.cut_ids
        self.work = earlier.work
        self.change_cuts(complete)

    def _follow_first_ascent(self, volume: Volume) -> None:
        point, model, chosen = self.work.point, self.model, volume.ascent.chosen
        if chosen.any() and chosen.sum() in (model.min_sites, model.max_sites):
            point.header[LEVEL] = volume.ascent.value[chosen].max()
        opened, lines = volume.average
        per_site = len(point.line) // len(opened)
        point.u[:] = volume.multipliers.u
        point.opening[:] = UNUSED
        point.opening[::per_site] = np.where(opened > LEAST_OPENING, opened, UNUSED)
        point.line[::per_site] = lines

    def _log_fixing(self, fixing: Fixing) -> None:
        """Start the log with the step that ruled out the sites which the model lacks."""
        point = point_for(self.model, 0)
        point.u[:] = fixing.u
        point.header[PARENT] = point.header[SITE] = -1
        stack = Stack(self.node[None].copy(), point.flat[None])
        page = Page(0, stack, cut_pool.no_cuts(self.cuts.threshold), self.cut_ids[:0])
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

    @property
    def gap(self) -> float:
        return min(self.search.cutoff - self.bound, abs(self.bound) + self.search.relaxation.scale)

    @property
    def has_gap(self) -> bool:
        return max(self._run.bound, self.bound) < self.search.cutoff

    @property
    def has_cuts(self) -> bool:
        return len(self.cut_ids) > 0

    @property
    def open_count(self) -> float:
        return float(openings(self.work.point, len(self.model.slope))[0].sum())

    def bounded(self) -> Bounded:
        """The root as it stands, with a tuning that suits it."""
        # A tree starts from the root's own bound, whatever an earlier tree has proved.
        bound = max(self.bound, self._proof.bound)
        crowding = CROWDED if self.crowded else None
        tuning, temperature = tuning_for(
            self._run, self.search.relaxation, self.work.point, bound, crowding
        )
        return Bounded(self.node, self.cuts, self.work, tuning, temperature)

    def settle(self, rounds: int) -> None:
        """Ascend until the bound stalls, and search for a design from the openings."""
        search, run, work, bounded = self.search, self._run, self.work, self.bounded()
        tuning = bounded.tuning._replace(epochs=bounded.tuning.epochs * self._round_growth)
        bound = -np.inf
        for _ in range(rounds):
            run.check()
            work.totals[:] = 0
            work.totals[PRUNED] = np.inf
            work.share[:] = 0
            before = bound
            bound = bound_node(self.model, self.node, self.cuts, work, tuning, search.cutoff)
            run.iterations += int(work.totals[EPOCHS])
            self._note(bound)
            run.spend(float(work.totals[EFFORT]))
            if self.bound >= search.cutoff:
                return
            search.lengthen_lists(work.point.u)
            if abs(bound - before) < STALL * self.gap:
                break
        search.run_heuristics(Moment.ROOT_SETTLED, Context(search, bounded=bounded))
        run.record()

    def _note(self, bound: float) -> None:
        point, journal = self.work.point, self.search.journal
        if self.pruned == np.inf and not self.has_cuts:
            self._proof.offer(point.u.copy(), bound)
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
        new = cut_pool.broken_cuts(model, self.cuts, solution, random, self.search.workers)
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
        point.opening[:] = UNUSED
        point.opening.reshape(sites, -1)[:, :per_site] = old.point.opening.reshape(sites, -1)
        point.line.reshape(sites, -1)[:, :per_site] = old.point.line.reshape(sites, -1)
