"""Branch and bound, best bound first, with each node starting from its parent's multipliers."""

import heapq
import itertools

import numpy as np

from lagrangian.engine.kernels.concave.model import FIRST, STATUS, Node
from lagrangian.engine.kernels.sites import OPEN
from lagrangian.engine.tree.search import Search
from lagrangian.engine.tree.splitting import split
from ssd_models.problem.values import Floats

_ROUND = 10
_MOST_ROUNDS = 50
# Branch once a round gains less than this share of the gap.
_STALL = 0.1
_QUEUE_BYTES = 500_000_000


class Tree:
    """Counts its `nodes` over all the searches of a solve."""

    def __init__(self) -> None:
        self.nodes = 0
        self._discarded = np.inf

    def exhaust(self, search: Search, u: Floats) -> None:
        """The bound is always the least of the waiting nodes and of all that was discarded."""
        run, root, ticket = search.run, search.relaxation.root(), itertools.count(-1, -1)
        queue = [(run.bound, 0, root, u)]
        dive: list[tuple[float, int, Node, Floats]] = []
        room = _QUEUE_BYTES // (root.nbytes + u.nbytes + 400)
        self._discarded = np.inf
        while queue or dive:
            bound, _, node, u = dive.pop() if dive else heapq.heappop(queue)
            children: list[Node] = []
            if bound < search.cutoff:
                bound, children = self._explore(search, node, u, bound)
                u = search.dual.ascent.u.copy()
            if not children:
                self._discarded = min(self._discarded, bound)
            for child in children:
                if len(queue) < room and not dive:
                    heapq.heappush(queue, (bound, next(ticket), child, u))
                else:  # depth first needs next to no memory, and its first entry is its least
                    dive.append((bound, 0, child, u))
            waiting = [entry[0] for entry in (*queue[:1], *dive[:1])]
            run.prove(min([self._discarded, run.objective, *waiting]))
            if self.nodes % 16 == 0:
                run.record()

    def _explore(
        self, search: Search, node: Node, u: Floats, bound: float
    ) -> tuple[float, list[Node]]:
        """Bound and narrow a node. Returns its bound and its children."""
        dual = search.dual
        self.nodes += 1
        dual.start(node, u, step=0.2, memory=0.3, patience=3)
        for _ in range(_MOST_ROUNDS):
            gain = 0.0 if dual.bound >= search.cutoff else search.climb(node, _ROUND)
            if dual.bound >= search.cutoff:
                return dual.bound, []
            self._discarded = min(self._discarded, dual.fix(node, search.cutoff))
            if gain < _STALL:
                break
        bound = max(bound, dual.bound)
        children = split(dual.model, node, dual.ascent.average, bound)
        if not children:
            # Every site and line is fixed: this is one design, and its bound is its cost.
            search.improve((node[STATUS] == OPEN).astype(float), node[FIRST])
            dual.start(node, u, step=0.0, memory=1.0, patience=1)
            return max(bound, dual.bound), []
        if self.nodes < 20 or self.nodes % 10 == 0 or search.run.design is None:
            search.round_average()
        return bound, children
