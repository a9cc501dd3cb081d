"""M/M/s, or Erlang C: several servers with one line. It also approximates M/G/s."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssd_models.problem.site.queues.base import StaffedQueue
from ssd_models.problem.site.queues.delay import DelayQueue, spread_of
from ssd_models.problem.site.rules import Terms
from ssd_models.problem.values import Floats


@dataclass(frozen=True)
class MMs(DelayQueue, StaffedQueue):
    """`servers` servers, each of rate μ/s. L = sρ + Cρ/(1 − ρ), with Erlang's C.

    That is exact for exponential service. With another `service_cv`, the second term is taken
    (1 + cv²)/2 times, which approximates M/G/s and is exact for one server.

    >>> round(float(MMs(2).mean_number(np.array(1.0), np.array(2.0))), 6)
    1.333333
    """

    servers: Any
    service_cv: Any = 1.0

    @classmethod
    def of(cls, terms: Terms, servers: Floats) -> "MMs":
        return cls(servers, terms.cv)

    def in_sequence(self) -> "MMs":
        return _InSequence(self.servers, self.service_cv)

    def _erlang_b(self, offered: Floats) -> Floats:
        """Erlang's B: a Poisson probability over its distribution function, here at least 1/2."""
        from scipy.special import gammaincc

        return _poisson(self.servers, offered) / gammaincc(self.servers + 1, offered)

    def _erlang_c(self, utilization: Floats) -> Floats:
        blocked = self._erlang_b(self.servers * utilization)
        return blocked / (1 - utilization * (1 - blocked))

    def delay(self, utilization: Floats) -> Floats:
        return spread_of(self.service_cv) * self._erlang_c(utilization)

    def steepness(self, utilization: Floats) -> Floats:
        waits = self._erlang_c(utilization)
        idle = self.servers * (1 - utilization) ** 2
        delay = spread_of(self.service_cv) * waits
        return idle * (1 + delay) + delay * (1 + utilization * (1 - waits))

    def steepness_range(self) -> tuple[float, float]:
        spread = spread_of(self.service_cv)
        return 0.5 * min(1.0, spread), (2.0 * self.servers + 2) * max(1.0, spread)

    def __str__(self) -> str:
        if self.service_cv == 1:
            return f"M/M/{self.servers}"
        return f"M/G/{self.servers} (cv {self.service_cv:g}, approximate)"


class _InSequence(MMs):
    """M/M/s for consecutive numbers of servers: each Poisson probability follows from the last."""

    def _erlang_b(self, offered: Floats) -> Floats:
        from scipy.special import gammaincc

        first = self.servers[..., :1]
        offered = offered[..., :1]
        ratios = offered / self.servers
        ratios[..., :1] = _poisson(first, offered)
        chances = ratios.cumprod(axis=-1)
        return chances / (gammaincc(first, offered) + chances.cumsum(axis=-1))


def _poisson(count: Floats, mean: Floats) -> Floats:
    """The Poisson probability of `count`, worked out in logarithms so that nothing overflows."""
    from scipy.special import gammaln, xlogy

    return np.exp(xlogy(count, mean) - mean - gammaln(count + 1))
