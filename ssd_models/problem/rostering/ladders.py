"""The sizes to which an open site may go up in each period, and what they cost.

A period's sizes are numbered as *rungs*. Rung 0 is the size for its steady state, and each further
rung adds a server, a level, or a small step of continuous capacity.
"""

import numpy as np

from ssd_models.problem.day.rosters import Figures
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.standing import shift_costs
from ssd_models.problem.values import Floats, Ints

# A continuous capacity goes up in steps of this share of itself.
_STEP = 0.0025
# For its step, a quiet period counts as having at least this share of the day's largest capacity.
_QUIET = 0.1
# A period's top is this many times the largest size of the steady states, plus the spare rungs.
_MOST_GROWTH = 3
_SPARE_RUNGS = 5


class Ladder:
    """The sizes that one site may take in each period, and the rungs on which it stands.

    Attributes:
        base: The sizes that the steady states need, which are rung 0.
        top: The highest rung of each period.
        together: Whether the site keeps one size all day.
        can_be_full: Whether its room is limited. More servers in one period then leave more people
            in the way of the next one's arrivals.
        stride: About how many rungs make a period's waits or losses fall by a factor of e.
        rung: The present rung of each period.
        figures: The day's figures on the present rungs, once they are known to keep the promises.
    """

    def __init__(
        self, steady: SiteCosts, site: int, share: Floats, load: Floats, base: Floats, most: float
    ) -> None:
        """`steady` has the costs of a single period, and `share` each one's share of the time."""
        self._steady = steady
        self._share = share
        self._most = most
        self.site = site
        self.load = load
        self.base = base
        self.together = not steady.uses["staffing"][site]
        self.can_be_full = bool(steady.terms.room[site] < np.inf)
        self.rung: Ints = np.zeros(len(load), dtype=np.int64)
        self.figures: Figures | None = None

        self._rate = float(steady.terms.rate[site])
        self._levels: Floats | None = None
        # The rungs are steps of continuous capacity, unless whole servers or levels replace them.
        self._step = _STEP * np.maximum(base, _QUIET * base.max()) + 1e-300
        self.stride = np.maximum(base - load, 0.0) / self._step
        if self._rate < np.inf:
            self._step = np.full(len(base), self._rate)
            self.stride = np.sqrt(base / self._rate)
        highest = np.minimum(most, _MOST_GROWTH * base.max() + _SPARE_RUNGS * self._step)
        rungs = np.maximum(highest - base, 0.0) / self._step
        rungs = np.floor(rungs + 1e-6) if self._rate < np.inf else np.ceil(rungs - 1e-6)
        self.top: Ints = rungs.astype(np.int64)
        if steady.uses["levels"][site]:
            sizes = np.sort([capacity for capacity, _ in steady.options(site)])
            larger = sizes[(sizes > base[0] * (1 + 1e-9)) & (sizes <= most * (1 + TIGHT))]
            self._levels = np.append(base[0], larger)
            self.top = np.full(len(base), len(larger))
            self.stride = np.zeros(len(base))

    @property
    def is_mended(self) -> bool:
        """Whether it was raised, and now keeps its promises."""
        return self.figures is not None and bool(self.rung.any())

    def capacity(self, rung: Ints | None = None) -> Floats:
        """The capacities at rungs whose last axis is the period. Default: the present rungs."""
        rung = np.minimum(self.rung if rung is None else rung, self.top)
        if self._levels is not None:
            return self._levels[rung]
        capacity = self.base + rung * self._step
        if self._rate < np.inf:
            return np.rint(capacity / self._rate) * self._rate
        return np.minimum(capacity, np.maximum(self._most, self.base))

    def keep_peak_size(self) -> None:
        """Raise every period to the largest size of the steady states."""
        self.rung = np.ceil((self.base.max() - self.base) / self._step - 1e-6).astype(np.int64)

    def costs(self, rung: Ints) -> Floats:
        """The costs of capacity, waiting and lost arrivals, shaped (3, *rung.shape).

        Each period's costs are weighted by its share of the day.
        """
        capacity = self.capacity(rung)
        load = np.broadcast_to(self.load, capacity.shape).ravel()
        parts = shift_costs(self._steady, np.full(len(load), self.site), load, capacity.ravel())
        return parts.reshape(3, *capacity.shape) * self._share

    def added(self) -> Floats:
        """What the present rungs add to the costs of capacity, waiting and lost arrivals."""
        if not self.rung.any():
            return np.zeros(3)
        parts = self.costs(np.array([self.rung, np.zeros_like(self.rung)])).sum(axis=2)
        return parts[:, 0] - parts[:, 1]
