"""The sizes to which an open site may go up in each period, and what they cost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.standing import costs_as_held
from ssd_models.problem.values import Floats, Ints

# A continuous capacity goes up in steps of this share. In a quiet period, a step is at least that
# of a capacity of so much of the day's largest.
_STEP, _QUIET = 0.0025, 0.1
# No period gets more than this many times the largest size of the steady states, and so many rungs.
_MOST_GROWTH, _SPARE_RUNGS = 3, 5


@dataclass(eq=False)
class Ladder:
    """The sizes that one site may take in each period, and the rung on which it stands.

    Attributes:
        steady: The costs of the sites in a single period.
        share: Each period's share of the time.
        base: The sizes that the steady states need, which are rung 0.
        ceiling: The largest size of each period.
    """

    steady: SiteCosts
    site: int
    share: Floats
    load: Floats
    base: Floats
    ceiling: Floats

    def __post_init__(self) -> None:
        self.rung: Ints = np.zeros(len(self.load), dtype=np.int64)

    @property
    def together(self) -> bool:
        """Whether the site keeps one size all day."""
        return not self.steady.uses["staffing"][self.site]

    @cached_property
    def _levels(self) -> Floats:
        sizes = np.sort([capacity for capacity, _ in self.steady.options(self.site)])
        return np.append(self.base[0], sizes[sizes > self.base[0] * (1 + 1e-9)])

    @cached_property
    def _step(self) -> Floats:
        if self.steady.uses["server_rate"][self.site]:
            return np.full(len(self.base), self.steady.terms.rate[self.site])
        return _STEP * np.maximum(self.base, _QUIET * self.base.max())

    @cached_property
    def top(self) -> Ints:
        """The highest rung of each period."""
        if self.steady.uses["levels"][self.site]:
            return np.maximum(self._levels.searchsorted(self.ceiling * (1 + TIGHT), "right") - 1, 0)
        highest = np.minimum(
            self.ceiling, _MOST_GROWTH * self.base.max() + _SPARE_RUNGS * self._step
        )
        rungs = np.maximum(highest - self.base, 0.0) / self._step
        whole = self.steady.uses["server_rate"][self.site]
        return (np.floor(rungs + 1e-6) if whole else np.ceil(rungs - 1e-6)).astype(np.int64)

    def capacity(self, rung: Ints | None = None) -> Floats:
        """At some rungs, whose last axis is the period. Default: those on which it stands."""
        rung = np.minimum(self.rung if rung is None else rung, self.top)
        if self.steady.uses["levels"][self.site]:
            return self._levels[rung]
        capacity = self.base + rung * self._step
        if self.steady.uses["server_rate"][self.site]:
            return np.rint(capacity / self._step) * self._step
        return np.minimum(capacity, np.maximum(self.ceiling, self.base))

    def go_up_to(self, capacity: float) -> None:
        """Have at least this much in every period, at a site that is staffed by period."""
        self.rung = np.ceil((capacity - self.base) / self._step - 1e-6).astype(np.int64)

    def costs(self, rung: Ints) -> Floats:
        """Each period's part in the cost of capacity, of waiting, and of lost arrivals."""
        capacity = self.capacity(rung)
        load = np.broadcast_to(self.load, capacity.shape).ravel()
        parts = costs_as_held(self.steady, np.full(len(load), self.site), load, capacity.ravel())
        return parts.reshape(3, *capacity.shape) * self.share

    def added(self) -> Floats:
        """What the rungs add to those three costs."""
        if not self.rung.any():
            return np.zeros(3)
        parts = self.costs(np.array([self.rung, 0 * self.rung])).sum(axis=2)
        return parts[:, 0] - parts[:, 1]
