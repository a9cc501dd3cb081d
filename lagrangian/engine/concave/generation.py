"""Column generation over the sites, where each open one has very many close rivals.

Lists of all pairs would be too long there. So the proximal ascent runs on a few working sites, and
after each round every site is priced from coordinates. That gives a bound, and the next sites to
work on. In the end most sites are ruled out, and the search goes on with the others.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from lagrangian.engine.common.journal import Journal, RootLog
from lagrangian.engine.common.kernels.sites import FREE, choose_sites
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun, InnerRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave import cut_pool
from lagrangian.engine.concave.effort import effort_for
from lagrangian.engine.concave.heuristics.rounding import rounded
from lagrangian.engine.concave.kernels.model import STATUS
from lagrangian.engine.concave.kernels.point import (
    EPOCHS,
    LEVEL,
    SITE,
    UNUSED,
    openings,
    point_for,
    work_for,
)
from lagrangian.engine.concave.kernels.subtree import bound_node
from lagrangian.engine.concave.multigrid import CoarseGrid
from lagrangian.engine.concave.nearby import Nearby, NearbyLists
from lagrangian.engine.concave.primal import Primal, offer_sites
from lagrangian.engine.concave.relaxation import Fixing, Relaxation
from lagrangian.engine.concave.root import Root
from lagrangian.engine.settings.concave import SiteGeneration
from ssd_models import Instance
from ssd_models.problem.values import Flags, Floats


def can_generate(instance: Instance, own: SiteGeneration) -> bool:
    """Whether the pairs are many, and all of them follow from coordinates alone."""
    spec, large = instance.access_cost, instance.n_sites * instance.n_customers > own.least_pairs
    limited = instance.max_distance is not None or instance.max_access_cost is not None
    many = int(np.count_nonzero(instance.usable)) >= own.length and instance.max_sites != 0
    return large and many and isinstance(spec, Mapping) and spec["per_distance"] > 0 and not limited


class Generation:
    """`point` is where the ascent stands. `first` gets each bound that multipliers prove."""

    def __init__(
        self,
        run: EngineRun,
        whole: Relaxation,
        layout: Layout,
        journal: Journal,
        workers: WorkerPool,
        first: Root,
    ) -> None:
        self._run, self._whole, self._layout, self._journal = run, whole, layout, journal
        self._first, self._workers, self._settings = first, workers, run.settings.generation
        self.pairs = Nearby(whole.instance, whole.least_slope, workers, run.check, self._settings)
        self.point, self._node = point_for(whole.model, 0), whole.root()
        self._cuts = cut_pool.no_cuts(np.zeros(whole.instance.n_sites, dtype=np.int64))
        self._idle = np.full(whole.instance.n_sites, self._settings.patience)
        self._stall_rounds = self._settings.stall_rounds
        self._best: tuple[float, Floats, Floats] = -np.inf, self.point.u, np.zeros(len(self._idle))

    def start(self, price: float) -> CoarseGrid | None:
        """From the best design, or from the end of the same search on a coarse grid if one pays."""
        run, own = self._run, self._run.settings.multigrid
        assert run.design is not None
        size = own.per_site * len(run.design.opened)
        self._share_costs(price)
        if run.instance.n_customers < own.least_shrinkage * size:
            self._price()
            return None
        self._follow(grid := CoarseGrid(run, self._whole, self._workers, size), price)
        return grid

    def _follow(self, grid: CoarseGrid, price: float) -> None:
        """Take the point at which this search ends on the grid. Its bounds there are not kept."""
        run, merged = self._run, grid.whole.instance
        inner = InnerRun(run, merged, run.gap)
        layout = Layout(
            merged, run.settings.ordering._replace(least_customers=len(merged.demand) + 1)
        )
        assert run.design is not None
        offer_sites(inner, run.design.opened)
        if inner.design is None or not len(inner.design.opened):
            return
        first = Root(merged.n_customers, run.settings.first_ascent)
        journal = Journal(inner, layout, False)
        coarse = Generation(inner, grid.whole, layout, journal, self._workers, first)
        coarse._share_costs(price)
        coarse._price()
        for number in range(1, run.settings.multigrid.rounds + 1):
            before = inner.objective
            coarse.round(number)
            if inner.objective < before:
                offer_sites(run, inner.design.opened)
                run.record()
            if inner.bound >= journal.goal.cutoff:
                break
            if number == run.settings.multigrid.early_rounds:
                self._take(grid, coarse)
                self._price()
                run.record()
        self._take(grid, coarse)
        self._stall_rounds = 1  # what is left to gain here comes at once

    def _take(self, grid: CoarseGrid, coarse: "Generation") -> None:
        u, self._idle = self.point.u, coarse._idle.copy()
        u[:] = self.pairs.base
        grid.prolong(coarse.point, coarse.pairs.base, self.point)

    def _share_costs(self, price: float) -> None:
        """First multipliers: the best design's customers share each site's cost, or `price`."""
        instance, model, design = self._whole.instance, self._whole.model, self._run.design
        assert design is not None
        assert instance.geometry is not None
        opened, everyone = np.asarray(design.opened), np.arange(instance.n_customers)
        rate, paid, loads = np.zeros((3, instance.n_sites))
        loads[opened] = design.loads
        lines = self._whole.lines_at(loads)[opened]
        rate[opened] = instance.service_cost[opened] + model.slope[opened, lines]
        paid[opened] = model.intercept[opened, lines]
        price = max(price - float(paid[opened].mean()), 0.0)
        paid[opened] += price
        near = instance.geometry.nearest(opened, everyone, min(2, len(opened)))
        costs = (instance.access(near, everyone[:, None]) + rate[near]) * model.demand[:, None]
        site, cost = near[everyone, costs.argmin(axis=1)], costs.min(axis=1)
        trips = self._whole.trips
        even = paid[site] * trips / np.maximum(np.bincount(site, trips)[site], 1e-100)
        most = self._run.settings.first_ascent.most_loss * even
        loss = np.minimum(np.ptp(costs, axis=1), most) + 1e-9 * even
        share = loss / np.maximum(np.bincount(site, loss)[site], 1e-200)
        point, copies = self.point, len(self.point.line) // instance.n_sites
        point.u[:] = np.minimum(cost + share * paid[site], self._whole.unserved)
        point.opening[:], point.head[LEVEL], point.head[SITE] = UNUSED, -price, -1
        point.opening[opened * copies], point.line[opened * copies] = 1.0, lines

    def ascend(self) -> Relaxation | None:
        """The model of the sites that are left once the bound stalls, or None if the gap closes.

        While that model would be too large, the ascent goes on here.
        """
        run, own, marks, stalls = self._run, self._settings, [], 0
        for number in itertools.count(1):
            if run.bound >= self._journal.goal.cutoff:
                break
            self.round(number)
            marks.append(self._best[0])
            back, gap = self._stall_rounds, run.objective - self._best[0]
            if len(marks) > back and marks[-1] - marks[-1 - back] <= own.stall * gap:
                stalls, marks = stalls + 1, marks[-1:]
                most = own.most_pairs if stalls < own.most_stalls else run.settings.lists.most_pairs
                if (left := self._what_is_left(most)) is not None:
                    return left
                if stalls >= own.most_stalls:
                    raise run.stop("iteration_limit")
        return None

    def round(self, number: int) -> None:
        run, own = self._run, self._settings
        sites = self._idle < own.patience
        assert run.design is not None
        sites[run.design.opened] = True
        working = self._restricted(
            sites | self._whole.instance.forced_open, own.headroom, run.settings.lists.most_pairs
        )
        if working is None:
            raise run.stop("iteration_limit")
        model, node = working.sorted_model(), working.root()
        work = work_for(model, self._cuts)
        work.point.flat[:] = self.point.flat
        effort = effort_for(run, working, work.point, max(self._best[0], 0.0), own.ascent)[0]
        effort = effort._replace(record=0)
        for _ in range(own.turns):  # what these return holds for the working sites alone
            run.check()
            bound_node(model, node, self._cuts, work, effort, run.objective * 2)
        self.point, run.iterations = work.point, run.iterations + int(work.totals[EPOCHS])
        self._price()
        if number <= own.first_searches or number % own.searched == 0:
            with run.statistics.heuristic("rounding the working sites"):
                primal = Primal(working, run, self._layout)
                primal.search(rounded(work.point, len(sites), run.settings))
                primal.restart()
        run.record()

    def _restricted(
        self, sites: Flags, headroom: float, most: int, fixing: Fixing | None = None
    ) -> Relaxation | None:
        """A model of these sites, whose lists go this share deeper than the multipliers."""
        run, trips, u = self._run, self._whole.trips, self.point.u
        assert run.design is not None
        site, depth = self._layout.inward(np.asarray(run.design.site_of)), u - self.pairs.base
        # A customer's step is in proportion to its share of the trips to its site.
        share = trips / np.maximum(np.bincount(site + 1, trips)[site + 1], 1e-100)
        usual = np.bincount(site + 1, np.maximum(depth, 0.0))[site + 1] * share
        ceiling = u + headroom * np.maximum(depth, usual)
        share = np.maximum(share / (share.mean() or 1.0), self._settings.least_weight)
        lists = NearbyLists(self.pairs, sites, run.settings)
        return self._whole.on(lists, share, fixing) if lists.fill(ceiling, most) else None

    def _price(self) -> None:
        """Prove what the multipliers do on all sites, and take on the best site of each stretch."""
        model, node, point, own = self._whole.model, self._node, self.point, self._settings
        # No multiplier may pass the cost of leaving its customer out.
        u, sites = np.minimum(point.u, self._whole.unserved), len(model.slope)
        value, line = self.pairs.price(model, node, u)
        chosen, limits = np.zeros(sites, dtype=bool), (model.min_sites, model.max_sites)
        total = choose_sites(node[STATUS], value, *limits, np.arange(sites), chosen)
        bound = total + float(u.sum()) - 1e-13 * (abs(total) + float(np.abs(u).sum()))
        # Opening another site may drop the worst of those chosen, and must if no more may open.
        worst = value.max(where=chosen & (node[STATUS] == FREE), initial=-np.inf)
        dropped = -worst if np.count_nonzero(chosen) == model.max_sites else min(0.0, -worst)
        if bound > self._best[0]:
            self._best = bound, u, np.where(chosen, 0.0, value + dropped)
        self._first.certify(u, bound)
        self._journal.prove(bound, RootLog(u))

        opened, order = openings(point, sites)[0], self.pairs.order
        self._idle = np.where(opened > 0, 0, self._idle + 1)
        stretch = max(1, int(len(order) / (own.stretches * max(float(opened.sum()), 1.0))))
        padded = np.resize(order, (-(-len(order) // stretch), stretch))
        merit = np.where(opened > 0, np.inf, value)[padded]
        best = padded[np.arange(len(padded)), merit.argmin(axis=1)]
        new, copies = best[merit.min(axis=1) < point.head[LEVEL]], len(point.line) // sites
        self._idle[new], point.opening[new * copies], point.line[new * copies] = 0, 0.0, line[new]

    def _what_is_left(self, most: int) -> Relaxation | None:
        """The model of the sites that the best bound does not rule out, if its lists fit."""
        (bound, u, slack), design = self._best, self._run.design
        assert design is not None
        closed = (bound + slack >= self._journal.goal.cutoff) & self._whole.instance.usable
        closed[design.opened] = False
        fixing = Fixing(u, closed, float((bound + slack).min(where=closed, initial=np.inf)))
        return self._restricted(
            self._whole.instance.usable & ~closed, self._settings.last_headroom, most, fixing
        )
