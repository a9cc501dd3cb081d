"""The root: ascent on the whole problem with nothing fixed, so its multipliers are a proof."""

import itertools

import numpy as np

from lagrangian.engine.kernels.concave.local_search import Solution
from lagrangian.engine.kernels.concave.model import Model
from lagrangian.engine.kernels.concave.volume import MEMORY, OPENED, STEP
from lagrangian.engine.kernels.sites import OUTSIDE
from lagrangian.engine.tree.search import Search, Tightened
from lagrangian.engine.tree.splitting import mean_lines
from ssd_models.problem.values import Floats

_ROUND = 20
# A round that gains less than this share of the gap has stalled.
_STALL = 0.03
_RESTARTS = 4


class Root:
    """The ascent's place, kept across models. `multipliers` prove `bound` on their own."""

    def __init__(self, customers: int, seed: int) -> None:
        self.multipliers, self.bound = np.zeros(customers), 0.0
        self.u: Floats | None = None
        self._step, self._seed = 0.15, seed

    def certify(self, u: Floats, bound: float) -> None:
        if self.bound < bound < np.inf:
            self.multipliers, self.bound = u, bound

    def ascend(self, search: Search) -> None:
        """Return when the bound reaches the cutoff, or stalls."""
        dual, node = search.dual, search.relaxation.root()
        u = shared_costs(dual.model, search.primal.solution) if self.u is None else self.u
        dual.start(node, u, self._step, memory=0.3, patience=4)
        self._note(search)
        # A larger problem gains more from a good bound, and less from each node of a tree.
        patience = 2 + len(dual.model.slope) // 250
        for round_ in itertools.count():
            if dual.bound >= search.cutoff:
                return
            if round_ % 2:
                dual.renew_core()
            try:
                stalled = search.climb(node, _ROUND) < _STALL
            finally:
                self._note(search)
            search.run.record()
            if dual.bound < search.cutoff:
                search.round_average(everywhere=stalled)
            if dual.bound < search.cutoff and (stalled or round_ % 2):
                _widen(search)
            if stalled and dual.bound < search.cutoff:
                patience -= 1
                dual.ascent.state[MEMORY] = max(dual.ascent.state[MEMORY] / 2, 0.02)
                if patience <= 0 or dual.converged:
                    return self._restart_locally(search)

    def _note(self, search: Search) -> None:
        dual = search.dual
        self.u, self._step = dual.ascent.u.copy(), max(dual.ascent.state[STEP], 0.02)
        self.certify(self.u, dual.bound)
        search.run.prove(dual.bound)

    def _restart_locally(self, search: Search) -> None:
        """Search from random roundings, since a better design makes a smaller tree."""
        random, average = np.random.default_rng(self._seed), search.dual.ascent.average
        for _ in range(_RESTARTS):
            if search.dual.bound < search.cutoff:
                noise = random.uniform(-0.5, 0.5, average.shape[1])
                search.improve(average[OPENED] + noise, mean_lines(average), average[OPENED] > 1e-3)


def shared_costs(model: Model, solution: Solution) -> Floats:
    """First multipliers: each site's fixed cost is shared by what its customers would lose."""
    site, sites = solution.site, np.arange(len(solution.line))
    fixed = np.append(model.intercept[sites, solution.line], 0.0)[site]
    even = fixed * (model.demand / np.maximum(solution.load[site], 1e-100))
    loss = np.minimum(solution.second_cost - solution.cost, 3 * even)
    total = np.bincount(site - OUTSIDE, loss)[site - OUTSIDE]
    return solution.cost + loss * np.minimum(fixed / np.maximum(total, 1e-200), 1.0)


def _widen(search: Search) -> None:
    """Lengthen the lists whose floor holds a multiplier down, and those where it nearly does."""
    ascent, short = search.dual.ascent, search.relaxation.cut_short
    room = search.dual.model.outside - ascent.u
    if (short & (room <= 0)).any():
        near = room <= 0.25 * (ascent.u - ascent.low)
        if search.relaxation.tighten(short & near):
            raise Tightened
