"""Column generation over the sites, where each open one has many neighbours that could replace it.

Lists of all pairs would be too long there. So the proximal ascent runs on a few working sites, and
after each round every site is priced from coordinates. That gives a bound, and the next sites to
work on. In the end most sites are ruled out, and the search goes on with the others.
Statements 61 to 63 of docs/bounds-points.md prove this. The *curve* is a Hilbert curve through the
sites, and the *coarse grid* is a model with merged customers (`multigrid.py`).
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.kernels.sites import FREE, choose_sites
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import InnerRun
from lagrangian.engine.concave.bound import cut_pool
from lagrangian.engine.concave.bound.first_point import point_of_design
from lagrangian.engine.concave.bound.multigrid import CoarseGrid
from lagrangian.engine.concave.bound.tuning import GENERATING, tuning_for
from lagrangian.engine.concave.heuristics.rounding import rounded
from lagrangian.engine.concave.kernels.model import ROUNDING, STATUS
from lagrangian.engine.concave.kernels.point import (
    EFFORT,
    EPOCHS,
    LEVEL,
    give_columns,
    openings,
    work_for,
)
from lagrangian.engine.concave.kernels.subtree import bound_node
from lagrangian.engine.concave.primal import Primal, offer_sites
from lagrangian.engine.concave.relaxation.model import Fixing, Relaxation
from lagrangian.engine.concave.relaxation.nearby import ROOMY_PAIRS, Nearby, NearbyLists
from lagrangian.engine.concave.search import Search
from lagrangian.engine.settings.concave import Concave
from ssd_models import Design, Instance
from ssd_models.problem.values import Flags, Floats, Ints

# The curve is cut into this many stretches for each open site. A round may add one site from each.
STRETCHES_PER_SITE = 6
# A site is dropped after this many rounds with no opening.
IDLE_ROUNDS = 2
# A round bounds the working sites this many times, which takes about as long as pricing all sites.
ASCENTS_PER_ROUND = 2
# Lists go this share deeper than the multipliers in a round.
HEADROOM = 0.3
LAST_HEADROOM = 0.5  # the same, for the model that is left after the last round
# Local search follows each of this many first rounds.
FIRST_SEARCHES = 2
ROUNDS_PER_SEARCH = 3  # later it follows one round in this many
# The ascent has stalled once STALL_ROUNDS rounds gain less than the share STALL of the gap. After
# the coarse grid one round is enough, since what is left to gain then comes at once.
STALL_ROUNDS = 4
STALL = 0.1
# After this many stalls, the sites that are left get lists even if those are very long.
MOST_STALLS = 50
# No customer's step is scaled down below this share of the mean, or it could never catch up.
LEAST_WEIGHT = 0.01
# The coarse grid gets this many rounds, which is enough for it to stall.
GRID_ROUNDS = 14
# After this many of them, the true customers are priced once, for an early bound.
EARLY_GRID_ROUNDS = 3


def can_generate(instance: Instance, settings: Concave) -> bool:
    """Whether the pairs are many, and all of them follow from coordinates alone."""
    access = instance.access_cost
    return (
        instance.n_sites * instance.n_customers > settings.generation_pairs
        and int(np.count_nonzero(instance.usable)) >= settings.generation_length
        and instance.max_sites != 0
        and isinstance(access, Mapping)
        and access["per_distance"] > 0
        and instance.max_distance is None
        and instance.max_access_cost is None
    )


class _Priced(NamedTuple):
    """The `bound` that `u` proves on all sites, and what opening each would add to it."""

    bound: float
    u: Floats
    penalty: Floats


class Generation:
    """Column generation on the search's relaxation. It never reads that relaxation's lists.

    Attributes:
        point: Where the ascent stands.
        grid: The coarse grid, if the customers are numerous enough for one.
    """

    def __init__(self, search: Search, pairs: Nearby, price: float) -> None:
        """`price` is a guess at the multiplier of `max_sites`."""
        self._search = search
        self._run = search.run
        self._whole = whole = search.relaxation
        self._pairs = pairs
        self._site_price = price
        self.point = point_of_design(whole, self._design, price)
        self.grid: CoarseGrid | None = None
        sites = whole.instance.n_sites
        self._node = whole.root()
        self._cuts = cut_pool.no_cuts(sites)
        self._idle_rounds = np.full(sites, IDLE_ROUNDS)
        self._best = _Priced(-np.inf, self.point.u, np.zeros(sites))

    @property
    def _design(self) -> Design:
        assert self._run.design is not None
        return self._run.design

    def ascend(self) -> Relaxation | None:
        """Ascend until a stall. Returns the model of the sites left, or None if the gap closes.

        While that model would be too large, the ascent goes on here.
        """
        run, settings = self._run, self._run.settings.concave
        size = settings.grid_customers * len(self._design.opened)
        if run.instance.n_customers >= settings.grid_shrinkage * size:
            self.grid = CoarseGrid(run, self._whole, self._search.workers, size)
            self._ascend_on(self.grid)
        else:
            self._price()
        window = STALL_ROUNDS if self.grid is None else 1
        bounds: list[float] = []
        stalls = 0
        for number in itertools.count(1):
            if run.bound >= self._search.journal.goal.cutoff:
                break
            self._round(number)
            bounds.append(self._best.bound)
            gap = run.objective - self._best.bound
            if len(bounds) <= window or bounds[-1] - bounds[-1 - window] > STALL * gap:
                continue
            stalls += 1
            bounds = bounds[-1:]
            most_pairs = ROOMY_PAIRS if stalls < MOST_STALLS else run.settings.lists.most_pairs
            if (left := self._what_is_left(most_pairs)) is not None:
                return left
            if stalls >= MOST_STALLS:
                raise run.stop("iteration_limit")
        return None

    def _ascend_on(self, grid: CoarseGrid) -> None:
        """Run column generation on the grid, and take over its point. Its bounds are not kept."""
        run, merged = self._run, grid.whole.instance
        inner = InnerRun(run, merged, run.gap)
        offer_sites(inner, self._design.opened)
        if inner.design is None or not len(inner.design.opened):
            return
        layout = Layout(merged, ordering=None)
        search = Search(inner, layout, Journal(inner, layout, False), self._search.workers, {})
        search.work_on(grid.whole)
        coarse = Generation(search, grid.pairs, self._site_price)
        coarse._price()
        for number in range(1, GRID_ROUNDS + 1):
            before = inner.objective
            coarse._round(number)
            if inner.objective < before:
                offer_sites(run, inner.design.opened)
                run.record()
            if inner.bound >= search.journal.goal.cutoff:
                break
            if number == EARLY_GRID_ROUNDS:
                self._take_point(grid, coarse)
                self._price()
                run.record()
        run.spend(inner.spent)
        self._take_point(grid, coarse)

    def _take_point(self, grid: CoarseGrid, coarse: "Generation") -> None:
        self._idle_rounds = coarse._idle_rounds.copy()
        self.point.u[:] = self._pairs.base
        grid.prolong(coarse.point, grid.pairs.base, self.point)

    def _round(self, number: int) -> None:
        """Ascend on the working sites, price all sites, and now and then look for a design."""
        run = self._run
        sites = (self._idle_rounds < IDLE_ROUNDS) | self._whole.instance.forced_open
        sites[self._design.opened] = True
        working = self._restricted(sites, HEADROOM, run.settings.lists.most_pairs)
        if working is None:
            raise run.stop("iteration_limit")
        model, node = working.sorted_model(), working.root()
        work = work_for(model, self._cuts)
        work.point.flat[:] = self.point.flat
        tuning, _ = tuning_for(run, working, work.point, max(self._best.bound, 0.0), GENERATING)
        tuning = tuning._replace(recorded=0)
        for _ in range(ASCENTS_PER_ROUND):  # what these return holds for the working sites alone
            run.check()
            bound_node(model, node, self._cuts, work, tuning, run.objective * 2)
        self.point = work.point
        run.iterations += int(work.totals[EPOCHS])
        self._price()
        run.spend(float(work.totals[EFFORT]))
        if number <= FIRST_SEARCHES or number % ROUNDS_PER_SEARCH == 0:
            with run.statistics.heuristic("rounding the working sites"):
                primal = Primal(working, run, self._search.layout)
                primal.search(rounded(work.point, len(sites)))
                primal.restart()
        run.record()

    def _restricted(
        self, sites: Flags, headroom: float, most_pairs: int, fixing: Fixing | None = None
    ) -> Relaxation | None:
        """A model of these sites, whose lists go this share deeper than the multipliers."""
        trips, u = self._whole.trips, self.point.u
        group = self._search.layout.inward(np.asarray(self._design.site_of)) + 1  # 0 is for no site
        depth = u - self._pairs.base
        # A customer's step is in proportion to its share of the trips to its site.
        share = trips / np.maximum(np.bincount(group, trips)[group], 1e-100)
        usual_depth = np.bincount(group, np.maximum(depth, 0.0))[group] * share
        lists = NearbyLists(self._pairs, sites)
        if not lists.fill(u + headroom * np.maximum(depth, usual_depth), most_pairs):
            return None
        weight = np.maximum(share / (share.mean() or 1.0), LEAST_WEIGHT)
        return self._whole.on(lists, weight, fixing)

    def _price(self) -> None:
        """Price all sites, prove the multipliers' bound, and choose the next working sites."""
        model, status = self._whole.model, self._node[STATUS]
        # No multiplier may pass the cost of leaving its customer out.
        u = np.minimum(self.point.u, self._whole.unserved)
        value, line = self._pairs.price(model, self._node, u)
        order, chosen = np.arange(len(value)), np.zeros(len(value), dtype=bool)
        total = choose_sites(status, value, model.min_sites, model.max_sites, order, chosen)
        bound = total + float(u.sum()) - ROUNDING * (abs(total) + float(np.abs(u).sum()))
        if bound > self._best.bound:
            # Opening another site may drop the worst of those chosen, and must if no more may open.
            worst = value.max(where=chosen & (status == FREE), initial=-np.inf)
            dropping = -worst if np.count_nonzero(chosen) == model.max_sites else min(0.0, -worst)
            self._best = _Priced(bound, u, np.where(chosen, 0.0, value + dropping))
        self._search.prove_by(u, bound)
        self._add_working_sites(value, line)

    def _add_working_sites(self, value: Floats, line: Ints) -> None:
        """Take on the best closed site of each stretch of the curve, if it is worth opening."""
        opened, order = openings(self.point, len(value))[0], self._pairs.order
        self._idle_rounds = np.where(opened > 0, 0, self._idle_rounds + 1)
        length = max(1, int(len(order) / (STRETCHES_PER_SITE * max(float(opened.sum()), 1.0))))
        stretches = np.resize(order, (math.ceil(len(order) / length), length))
        values = np.where(opened > 0, np.inf, value)[stretches]
        best = stretches[np.arange(len(stretches)), values.argmin(axis=1)]
        new = best[values.min(axis=1) < self.point.header[LEVEL]]
        self._idle_rounds[new] = 0
        give_columns(self.point, len(value), new, line[new], 0.0)

    def _what_is_left(self, most_pairs: int) -> Relaxation | None:
        """The model of the sites that the best bound does not rule out, if its lists fit."""
        usable = self._whole.instance.usable
        if_open = self._best.bound + self._best.penalty
        closed = (if_open >= self._search.journal.goal.cutoff) & usable
        closed[self._design.opened] = False
        fixing = Fixing(self._best.u, closed, float(if_open.min(where=closed, initial=np.inf)))
        return self._restricted(usable & ~closed, LAST_HEADROOM, most_pairs, fixing)
