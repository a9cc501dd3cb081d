"""Local search on the best design, within the effort that it is given.

`kernels/designs/` defines districts and kicks, and holds the searches themselves.
"""

import numpy as np

from lagrangian.engine.common.kernels.sites import FREE
from lagrangian.engine.limited.heuristics.context import Context
from lagrangian.engine.limited.heuristics.nearest import LEAST_HEAT, NearestPrimal
from lagrangian.engine.limited.heuristics.primal import Costed, Found

# A job of several long tries begins no new one after this share of its effort.
LAST_START = 0.6
# Annealing nearby sites draws their number from this range.
_FEWEST_SITES = 16
_MOST_SITES = 64
# That annealing takes this many steps for each site.
_STEPS_PER_SITE = 150


def best_so_far(at: Context) -> Costed:
    assert at.primal.best is not None
    return at.primal.best._replace(effort=0.0)


class DistrictSearch:
    """Under free routing, kicks one district after another, and keeps what gains."""

    name = "district search"

    def is_due(self, at: Context) -> bool:
        return not isinstance(at.primal, NearestPrimal)

    def find(self, at: Context) -> Found:
        best = best_so_far(at)
        customers = best.at_fault()
        if not (len(customers) and at.lane.generator().random() < 0.5):
            customers = np.arange(len(best.solution.site))
        return at.primal.search(at.lane, best, customers, at.effort).found()


class SiteAnnealing:
    """Under nearest routing, anneals the open sites: all at once, or those near some customers."""

    def __init__(self, whole_map: bool) -> None:
        self.name = "annealing all sites" if whole_map else "annealing nearby sites"
        self._whole_map = whole_map

    def is_due(self, at: Context) -> bool:
        return isinstance(at.primal, NearestPrimal)

    def find(self, at: Context) -> Found:
        primal, best, random = at.primal, best_so_far(at), at.lane.generator()
        assert isinstance(primal, NearestPrimal)
        ranking = primal.routing.ranking
        spent = 0.0
        while spent < LAST_START * at.effort and not at.run.stopping:
            if self._whole_map:
                sites = np.flatnonzero(primal.network.status == FREE)
                effort = at.effort
            else:
                j = random.integers(len(best.solution.site))
                count = int(_FEWEST_SITES * (_MOST_SITES / _FEWEST_SITES) ** random.random())
                listed = ranking.site[ranking.start[j] : ranking.start[j + 1] - 1]
                sites = listed[:count].astype(np.int64)
                effort = min(at.effort, _STEPS_PER_SITE * len(sites) * primal.step_effort)
            heat = LEAST_HEAT * (primal.most_heat / LEAST_HEAT) ** random.random()
            seed = int(random.integers(2**32))
            annealed = primal.anneal(best.solution.opened, sites, seed, effort, heat)
            spent += annealed.effort
            if annealed.is_record:
                return annealed._replace(effort=spent).found()
            best = primal.better(best, annealed)
        return primal.finished(at.lane, best._replace(effort=spent)).found()
