"""M/G/1: one server, with any distribution of service times."""

from dataclasses import dataclass

from ssd_models.problem.site.queues.delay import DelayQueue, spread_of
from ssd_models.problem.values import Floats


@dataclass(frozen=True)
class MG1(DelayQueue):
    """The service time has the coefficient of variation `service_cv`. M/M/1 is cv = 1.

    By Pollaczek and Khinchine, L = ρ + ρ²(1 + cv²) / (2(1 − ρ)).

    >>> MG1(0.0).mean_number(1.0, 2.0)
    0.75
    """

    service_cv: float = 1.0
    servers = 1

    def mean_number(self, load: Floats, capacity: Floats) -> Floats:
        return load / capacity * (1 + spread_of(self.service_cv) * load / (capacity - load))

    def delay(self, utilization: Floats) -> Floats:
        return spread_of(self.service_cv) * utilization

    def steepness(self, utilization: Floats) -> Floats:
        spread = spread_of(self.service_cv)
        return spread + (1 - spread) * (1 - utilization) ** 2

    def steepness_range(self) -> tuple[float, float]:
        spread = spread_of(self.service_cv)
        return min(1.0, spread), max(1.0, spread)

    def __str__(self) -> str:
        return {1.0: "M/M/1", 0.0: "M/D/1"}.get(self.service_cv, f"M/G/1 (cv {self.service_cv:g})")
