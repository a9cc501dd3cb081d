"""A coarse grid for the proximal ascent, where each open site has thousands of customers.

Neighbouring customers' multipliers move nearly alike, and such a move takes many epochs. So it is
found on a model in which they are merged, and a few epochs on the true one smooth what is left.
This only moves the point from which those start, so no bound rests on it.
"""

import numpy as np

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave import cut_pool
from lagrangian.engine.concave.kernels.model import Model, Node
from lagrangian.engine.concave.kernels.point import Effort, Point, work_for
from lagrangian.engine.concave.kernels.subtree import bound_node
from lagrangian.engine.concave.merging import aggregate_demand, cells
from lagrangian.engine.concave.nearby import Nearby, NearbyLists
from lagrangian.engine.concave.relaxation import Relaxation
from ssd_models.problem.values import Floats


class CoarseGrid:
    """`whole` is the merged model, with no pairs listed, and `pairs` finds them."""

    def __init__(self, run: EngineRun, fine: Relaxation, workers: WorkerPool, size: int) -> None:
        self._run, self._cell, self._least = run, cells(fine.instance, size), fine.customer_bound
        merged = aggregate_demand(fine.instance, self._cell)
        self.pairs = Nearby(merged, fine.least_slope, workers, run.check, run.settings.generation)
        trips = fine.trips
        self._share = trips / np.maximum(self._summed(trips), 1e-100)[self._cell]
        self._cuts = cut_pool.no_cuts(np.zeros(merged.n_sites, dtype=np.int64))
        lists = NearbyLists(self.pairs, merged.usable, run.settings)
        lists.fill(np.full(merged.n_customers, -1.0), 0)
        self.whole = fine.merged(merged, self._cell).on(lists, np.ones(merged.n_customers), None)

    def model_of(self, fine: Relaxation) -> Model | None:
        """The merged form of a model, with its sites and its lines, if its lists fit."""
        settings = self._run.settings
        lists = NearbyLists(self.pairs, fine.listed, settings)
        if not lists.fill(self._summed(fine.model.outside), settings.generation.most_pairs):
            return None
        coarse = fine.merged(self.whole.instance, self._cell)
        return coarse.on(lists, self._summed(fine.model.weight), None).sorted_model()

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self._cell, values).astype(float)

    def prolong(self, coarse: Point, before: Floats, fine: Point) -> None:
        """Move the fine point as the coarse one has moved, whose multipliers were `before`."""
        fine.u[:] += (coarse.u - before)[self._cell] * self._share
        # A customer unlike the rest of its cell would be left where no site takes it.
        np.maximum(fine.u, self._least, out=fine.u)
        fine.head[:], fine.opening[:], fine.line[:] = coarse.head, coarse.opening, coarse.line

    def correct(self, model: Model, node: Node, point: Point, effort: Effort, best: float) -> None:
        """Ascend on the merged model from a point of the true one, and move that point."""
        own, before = self._run.settings.multigrid, self._summed(point.u)
        work = work_for(model, self._cuts)
        work.point.head[:], work.point.u[:] = point.head, before
        work.point.opening[:], work.point.line[:] = point.opening, point.line
        for margin in (effort.margin, effort.margin * own.margin):
            turn = effort._replace(margin=margin, stall=0.0)
            bound_node(model, node.copy(), self._cuts, work, turn, best * (1 + own.error))
        self.prolong(work.point, before, point)

    def smoothing(self, effort: Effort) -> Effort:
        """The effort on the true model, after a correction."""
        own = self._run.settings.multigrid
        stiffness, margin = effort.stiffness * own.stiffness, effort.margin * own.margin
        return effort._replace(
            stiffness=stiffness, margin=margin, epochs=own.epochs, stall=0.0, headroom=own.headroom
        )
