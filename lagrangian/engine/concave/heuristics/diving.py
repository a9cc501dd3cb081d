"""Diving: one path down the tree, with no way back."""

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.concave.heuristics.rounding import LEAST_OPENING, rounded
from lagrangian.engine.concave.kernels.branching import NEARLY_WHOLE
from lagrangian.engine.concave.kernels.model import STATUS
from lagrangian.engine.concave.kernels.point import EFFORT, openings
from lagrangian.engine.concave.kernels.subtree import bound_node
from lagrangian.engine.concave.primal import Guess
from lagrangian.engine.concave.search import Context

# A dive takes longer than a round of cuts, so there is one in this many rounds.
ROUNDS_PER_DIVE = 2
# A dive has at most this many steps, and local search does the rest.
MOST_STEPS = 40
EPOCHS_PER_STEP = 12
# A step opens one in this many of the sites that are partly open.
ONE_IN = 16
# Openings are blurred by up to this, so that dives differ.
NOISE = 0.1


class Diving:
    """Opens the likeliest sites a few at a time, and ascends in between. It is for the root."""

    name = "diving"

    def is_due(self, context: Context) -> bool:
        return context.number % ROUNDS_PER_DIVE == 0

    def find(self, context: Context) -> Guess:
        run, model = context.search.run, context.search.relaxation.model
        node, cuts, work = context.node.copy(), context.cuts, context.work
        random = np.random.default_rng([context.seed, context.number])
        status = node[STATUS]
        tuning = context.tuning._replace(epochs=EPOCHS_PER_STEP, recorded=0)
        point_before, totals_before = work.point.flat.copy(), work.totals.copy()
        for _ in range(MOST_STEPS):
            run.check()
            opened, free = openings(work.point, len(status))[0], status == FREE
            partly = np.flatnonzero(free & (opened > NEARLY_WHOLE) & (opened < 1 - NEARLY_WHOLE))
            if not len(partly):
                break
            status[free & (opened < LEAST_OPENING)] = CLOSED  # that makes later steps quicker
            score = opened[partly] + random.uniform(0, NOISE, len(partly))
            status[partly[np.argsort(-score)[: 1 + len(partly) // ONE_IN]]] = OPEN
            if bound_node(model, node, cuts, work, tuning, run.objective) >= run.objective:
                break
        found = rounded(work.point, len(status))
        totals_before[EFFORT] = work.totals[EFFORT]
        work.point.flat[:] = point_before
        work.totals[:] = totals_before
        return found
