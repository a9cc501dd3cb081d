"""What the queues have in common in which everyone waits until they are served.

Λ is the load, μ the capacity of all servers together, and L the mean number present.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from ssd_models.problem.site.measures import State
from ssd_models.problem.site.queues.base import Ends, Queue
from ssd_models.problem.site.rules import TIGHT, Terms
from ssd_models.problem.values import Floats

# A tangent near ρ = 1 is far below L elsewhere. So it touches at most this share of the way from
# the least ρ of its range to 1.
_FURTHEST_TOUCH = 0.15


def spread_of(service_cv: Any) -> Any:
    """(1 + cv²)/2: the mean wait, as a multiple of that with exponential service."""
    return (1 + service_cv**2) / 2


def touching_point(middle: Floats, least: Floats) -> Floats:
    """The ρ at which to take a tangent of L, for a range with this middle and this least ρ."""
    return np.minimum(middle, least + _FURTHEST_TOUCH * (1 - least))


class DelayQueue(Queue):
    """A queue whose L is a convex, increasing function of the utilization ρ = Λ/μ alone.

    That keeps a site's least cost concave in its load, unless the site has limits.
    """

    loses = False
    servers: Any
    service_cv: Any

    @abstractmethod
    def delay(self, utilization: Floats) -> Floats:
        """The mean wait before service, times μ − Λ. With exponential service it is Erlang's C."""

    @abstractmethod
    def steepness(self, utilization: Floats) -> Floats:
        """L′(ρ)·(1 − ρ)²: the slope of L as a multiple of its slope in M/M/1."""

    @abstractmethod
    def steepness_range(self) -> tuple[float, float]:
        """Positive limits that `steepness` stays within."""

    def mean_number(self, load: Floats, capacity: Floats) -> Floats:
        """L, for Λ < μ."""
        rho = load / capacity
        return self.servers * rho + self.delay(rho) * load / (capacity - load)

    def state(self, load: Floats, capacity: Floats, target: Floats | None = None) -> State:
        stable = load < capacity
        slack = np.where(stable, capacity - load, 1.0)
        delay = self.delay(np.where(stable, load / capacity, 0.0))
        wait = np.where(stable, delay / slack, np.inf)
        present = load * (wait + self.servers / capacity)
        late = nobody = np.zeros(wait.shape)
        if target is not None:
            late = np.where(stable, self._tail(delay, slack, target), 1.0)
        return State(load, capacity, load, load, nobody, present, wait, late)

    def waits_longer(self, load: Floats, capacity: Floats, time: Floats | float) -> Floats:
        return self._tail(self.delay(load / capacity), capacity - load, time)

    def _tail(self, delay: Floats, slack: Floats, time: Floats | float) -> Floats:
        """The share who wait longer than `time`. It is exact for exponential service."""
        spread = spread_of(self.service_cv)
        return delay / spread * np.exp(-slack * (time / spread))

    def ceiling(self, terms: Terms, capacity: Floats) -> Floats:
        capped = terms.cap * (capacity * (1 + TIGHT))
        stable = capacity / (1 + 1.001 * TIGHT)
        return np.where(terms.queued, np.minimum(capped, stable), capped)

    def running_costs(self, terms: Terms, load: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        # With no load or no cost of waiting it is 0, even where the load equals the capacity.
        paying = (terms.w > 0) & (load > 0)
        present = self.mean_number(np.where(paying, load, 0.0), np.where(paying, capacity, 1.0))
        return terms.w * present, np.zeros(present.shape)

    def cost_parts(self, terms: Terms, load: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        waiting, nothing = self.running_costs(terms, load, capacity)
        return nothing, waiting

    def line(self, terms: Terms, loads: Ends, least: Floats, most: Floats) -> Ends:
        """A tangent, since L is convex in the load, and lowest at the most capacity."""
        left, right = loads
        rho = touching_point((left + right) / (2 * most), left / most)
        rho = np.where(terms.w > 0, rho, 0.0)
        slope = terms.w * self.steepness(rho) / (1 - rho) ** 2
        value = terms.w * self.mean_number(rho, np.ones(rho.shape)) - 1e-15 * slope
        return value + slope * (left / most - rho), value + slope * (right / most - rho)
