"""The first ascent: on the whole problem with nothing fixed, so its multipliers are a proof."""

import itertools

import numpy as np

from lagrangian.engine.common.heuristics import Moment
from lagrangian.engine.common.journal import RootLog
from lagrangian.engine.common.kernels.sites import OUTSIDE
from lagrangian.engine.common.kernels.volume import STEP
from lagrangian.engine.concave.kernels.local_search import Solution
from lagrangian.engine.concave.kernels.model import Model
from lagrangian.engine.concave.kernels.point import Point
from lagrangian.engine.concave.relaxation import Relaxation
from lagrangian.engine.concave.search import Occasion, Search
from lagrangian.engine.settings.concave import FirstAscent
from ssd_models.problem.values import Floats


class Root:
    """The ascent's place, kept across models. `multipliers` prove `bound` on their own.

    `point` is where column generation has ended, if that took this ascent's place.
    """

    def __init__(self, customers: int, settings: FirstAscent) -> None:
        self.multipliers, self.bound = np.zeros(customers), 0.0
        self.u: Floats | None = None
        self.point: Point | None = None
        self._settings, self._step = settings, settings.step

    def certify(self, u: Floats, bound: float) -> None:
        if self.bound < bound < np.inf:
            self.multipliers, self.bound = u, bound

    def ascend(self, search: Search) -> None:
        """Return when the bound reaches the cutoff, or stalls."""
        dual, node, own = search.dual, search.relaxation.root(), self._settings
        u = (
            shared_costs(search.relaxation, search.primal.solution, own)
            if self.u is None
            else self.u
        )
        dual.start(node, u, self._step, own.memory, own.patience)
        self._note(search)
        # Under a limit on the sites the lists are long, and the proximal ascent soon pays.
        counted = dual.model.max_sites < len(dual.model.slope)
        slow = counted and dual.model.site_start[-1] > own.long_lists
        for round_ in itertools.count():
            if dual.bound >= search.cutoff or (slow and round_):
                return
            if renewing := (round_ + 1) % own.renewal == 0:
                dual.renew_core()
            try:
                stalled = search.climb(node, own.trials) < own.stall
            finally:
                self._note(search)
            search.run.record()
            if dual.bound < search.cutoff:
                search.look(Moment.ASCENT_ROUND, Occasion(search, round_, stalled))
            if dual.bound < search.cutoff and (stalled or renewing):
                search.widen(dual.multipliers.u)
            if stalled:
                return

    def _note(self, search: Search) -> None:
        dual = search.dual
        self.u = dual.multipliers.u.copy()
        self._step = max(dual.multipliers.state[STEP], self._settings.least_step)
        self.certify(self.u, dual.bound)
        search.journal.prove(dual.bound, RootLog(self.u))


def site_price(model: Model, solution: Solution, own: FirstAscent) -> float:
    """A guess at what an open site must save, where `max_sites` binds. Elsewhere it is 0."""
    if np.count_nonzero(solution.opened) != model.max_sites:
        return 0.0
    regret = solution.second_cost - solution.cost
    lost = np.minimum(regret, own.most_loss * solution.cost.mean()).sum()
    return float(own.site_price * lost / max(model.max_sites, 1))


def shared_costs(relaxation: Relaxation, solution: Solution, own: FirstAscent) -> Floats:
    """First multipliers: each site's fixed cost is shared by what its customers would lose."""
    model, trips = relaxation.model, relaxation.trips
    site, sites = solution.site, np.arange(len(solution.line))
    regret, fixed = solution.second_cost - solution.cost, model.intercept[sites, solution.line]
    if np.count_nonzero(solution.opened) == model.min_sites > 0:
        # The limit pays what the least useful of the open sites fails to save.
        saved = np.bincount(site - OUTSIDE, regret, len(sites) + 1)[1:]
        fixed = fixed - (fixed - saved)[solution.opened].max(initial=0.0)
    fixed = np.maximum(fixed, site_price(model, solution, own))[site] * (site != OUTSIDE)
    even = fixed * (trips / np.maximum(np.bincount(site - OUTSIDE, trips)[site - OUTSIDE], 1e-100))
    loss = np.minimum(regret, own.most_loss * even)
    total = np.bincount(site - OUTSIDE, loss)[site - OUTSIDE]
    return solution.cost + loss * np.minimum(fixed / np.maximum(total, 1e-200), 1.0)
