"""A coarse grid for the proximal ascent, where each open site has thousands of customers.

Neighbouring customers' multipliers move nearly alike, and such a move takes many epochs. So it is
found on a model in which they are merged, and a few epochs on the true one smooth what is left.
This only moves the point from which those epochs start, so no bound rests on it.
"""

import numpy as np

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.bound import cut_pool
from lagrangian.engine.concave.kernels.model import Model, Node
from lagrangian.engine.concave.kernels.point import EFFORT, Point, Tuning, work_for
from lagrangian.engine.concave.kernels.subtree import bound_node
from lagrangian.engine.concave.relaxation.merging import aggregate_demand, cells
from lagrangian.engine.concave.relaxation.model import Relaxation
from lagrangian.engine.concave.relaxation.nearby import ROOMY_PAIRS, Nearby, NearbyLists
from ssd_models.problem.values import Floats

# Merging changes a cost by less than this share.
MERGING_ERROR = 0.01
# Smoothing is the ascent on the true model after a move on the grid. It takes this many epochs.
SMOOTHING_EPOCHS = 6
SMOOTHING_STIFFNESS = 0.2  # as a share of the usual `Tuning.stiffness`
SMOOTHING_MARGIN = 0.1  # as a share of the usual `Tuning.margin`
# It moves the multipliers little, so its cost lists need go only this share further.
SMOOTHING_HEADROOM = 0.15


class CoarseGrid:
    """A model whose customers are merged into `size` cells, and the moves to and from it.

    `whole` is the merged model, with no pairs listed, and `pairs` finds them.
    """

    def __init__(self, run: EngineRun, fine: Relaxation, workers: WorkerPool, size: int) -> None:
        self._cell = cells(fine.instance, size)
        self._least_multipliers = fine.customer_bound
        self._share = fine.trips / np.maximum(self._summed(fine.trips), 1e-100)[self._cell]
        merged = aggregate_demand(fine.instance, self._cell)
        self._cuts = cut_pool.no_cuts(merged.n_sites)
        self.pairs = Nearby(merged, fine.least_slope, run, workers)
        empty = NearbyLists(self.pairs, merged.usable)
        empty.fill(np.full(merged.n_customers, -1.0), 0)
        self.whole = fine.merged(merged, self._cell).on(empty, np.ones(merged.n_customers), None)

    def model_of(self, fine: Relaxation) -> Model | None:
        """The merged form of a model, with its sites and its lines, if its lists fit."""
        lists = NearbyLists(self.pairs, fine.listed)
        if not lists.fill(self._summed(fine.model.outside), ROOMY_PAIRS):
            return None
        coarse = fine.merged(self.whole.instance, self._cell)
        return coarse.on(lists, self._summed(fine.model.weight), None).sorted_model()

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self._cell, values).astype(float)

    def prolong(self, coarse: Point, before: Floats, fine: Point) -> None:
        """Move the fine point as the coarse point has moved from the multipliers `before`."""
        fine.u[:] += (coarse.u - before)[self._cell] * self._share
        # A customer unlike the rest of its cell would be left where no site takes it.
        np.maximum(fine.u, self._least_multipliers, out=fine.u)
        _copy_columns(coarse, fine)

    def correct(
        self, model: Model, node: Node, point: Point, tuning: Tuning, cutoff: float
    ) -> float:
        """Ascend on the merged model from a point of the true one, and move that point.

        Returns the effort.
        """
        work, before = work_for(model, self._cuts), self._summed(point.u)
        work.point.u[:] = before
        _copy_columns(point, work.point)
        for margin in (tuning.margin, tuning.margin * SMOOTHING_MARGIN):
            steps = tuning._replace(margin=margin, stall=0.0)
            bound_node(model, node.copy(), self._cuts, work, steps, cutoff * (1 + MERGING_ERROR))
        self.prolong(work.point, before, point)
        return float(work.totals[EFFORT])


def smoothing(tuning: Tuning) -> Tuning:
    """The tuning on the true model, after a correction."""
    return tuning._replace(
        stiffness=tuning.stiffness * SMOOTHING_STIFFNESS,
        margin=tuning.margin * SMOOTHING_MARGIN,
        epochs=SMOOTHING_EPOCHS,
        stall=0.0,
        headroom=SMOOTHING_HEADROOM,
    )


def _copy_columns(source: Point, target: Point) -> None:
    target.header[:] = source.header
    target.opening[:] = source.opening
    target.line[:] = source.line
