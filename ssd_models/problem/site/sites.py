"""Some sites that are built alike, at given capacities: a queue through a day.

The *running cost* is that of waiting and of lost arrivals. A capacity *suits* a load if it carries
it within the rules of `rules.py`.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ssd_models.problem.site.curves import Curve
from ssd_models.problem.site.measures import State
from ssd_models.problem.site.periods import Day
from ssd_models.problem.site.queues import DelayQueue, Queue, StaffedQueue
from ssd_models.problem.site.rules import TIGHT, Terms, broken_rules
from ssd_models.problem.values import Flags, Floats

# Every load that the fields can state has a ρ between 1 / _EXTREME_RHO and _EXTREME_RHO.
_EXTREME_RHO = 1e100
# This many halvings of that range, in logarithms, find a load to its last digit.
_ALL_BITS = 60
# A call costs as much as the arithmetic for about this many loads, so few rows take many probes.
_PROBES_IN_A_CALL = 1024


class Menu(NamedTuple):
    """A row of levels for each site, with each one's price and largest peak load.

    A level that the site's limits rule out, or that only fills the row, has an infinite price.
    """

    capacity: Floats
    price: Floats
    limit: Floats

    def at(self, rows: Any) -> "Menu":
        return Menu._make(table[rows] for table in self)


class Sites(NamedTuple):
    """Sites that each keep one capacity through `day`. Loads are for its busiest period.

    Loads and capacities broadcast with the `terms`.

    Attributes:
        given: Their queue, unless they have a `server_rate`.
        staffed: Their kind of queue if they have a `server_rate`.
        menu: Their levels, where they have some and a size is to be chosen.
    """

    curve: Curve
    given: DelayQueue
    staffed: type[StaffedQueue] | None
    day: Day
    terms: Terms
    menu: Menu | None = None

    def at(self, rows: Any) -> "Sites":
        """Some of the sites, for work at given capacities."""
        return Sites(self.curve, self.given, self.staffed, self.day, self.terms.at(rows))

    @property
    def loses(self) -> bool:
        return self.staffed is not None and self.staffed.loses

    def queue(self, capacity: Floats) -> Queue:
        """The sites' queue at this capacity, with at least one server."""
        if self.staffed is None:
            return self.given
        return self.staffed.of(self.terms, np.maximum(np.rint(capacity / self.terms.rate), 1.0))

    def price(self, capacity: Floats) -> Floats:
        """What this capacity costs by the curve, less what the existing capacity is worth."""
        return np.maximum(self.terms.c * self.curve.value(capacity) - self.terms.credit, 0.0)

    def by_period(self, load: Floats, capacity: Floats) -> Floats:
        """The load of each period, on a new first axis."""
        if not self.day.varies and np.ndim(load) >= np.ndim(capacity):
            return np.asarray(load)[None]
        return self.day.from_peak(max(np.ndim(load), np.ndim(capacity))) * load

    def running_costs(self, load: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        """The cost of waiting and the cost of lost arrivals, each as a mean over the day."""
        loads = self.by_period(load, capacity)
        waiting, lost = self.queue(capacity).running_costs(self.terms, loads, capacity)
        return self.day.mean(waiting), self.day.mean(lost)

    def running_cost(self, load: Floats, capacity: Floats) -> Floats:
        waiting, lost = self.running_costs(load, capacity)
        return waiting + lost

    def cost_parts(self, load: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        """The running cost as a part that rises with the number of servers, and one that falls."""
        loads = self.by_period(load, capacity)
        rising, falling = self.queue(capacity).cost_parts(self.terms, loads, capacity)
        return self.day.mean(rising), self.day.mean(falling)

    def line(self, left: Floats, right: Floats, least: Floats, most: Floats) -> Floats:
        """A line below the running cost of all capacities from `least` to `most`.

        It holds between the two loads, and is given by its values at those.
        """
        loads = self.by_period(left, most), self.by_period(right, most)
        first, last = self.queue(most).line(self.terms, loads, least, most)
        return np.array([self.day.mean(first), self.day.mean(last)])

    def tolerant_state(self, load: Floats, capacity: Floats, queue: Queue | None = None) -> State:
        """The busiest period as the rules see it, with the tolerance added to the capacity."""
        target = self.terms.target if (self.terms.late < 1).any() else None
        return (queue or self.queue(capacity)).state(load, capacity * (1 + TIGHT), target)

    def suits(self, load: Floats, capacity: Floats, queue: Queue | None = None) -> Flags:
        """Whether a positive capacity keeps all rules, at a load within its ceiling."""
        if not (self.terms.ruled if self.loses else self.terms.promised).any():
            return np.ones(np.broadcast(load, capacity).shape, dtype=bool)
        broken = broken_rules(self.terms, self.tolerant_state(load, capacity, queue))
        return ~reduce(np.logical_or, broken.values())

    def load_limit(self, capacity: Floats) -> Floats:
        """The largest load that each positive, finite capacity may take. It may be infinite."""
        limit = self.queue(capacity).ceiling(self.terms, capacity)
        high = np.minimum(limit, capacity * _EXTREME_RHO)
        rows = np.flatnonzero(~self.suits(high, capacity))
        if len(rows):
            low = capacity[rows] / _EXTREME_RHO
            limit[rows], _ = self.at(rows)._bracket(capacity[rows], low, high[rows], _ALL_BITS)
        return limit

    def reach(self, capacity: Floats, left: Floats, right: Floats, bits: int) -> Floats:
        """An upper bound, from `left` to `right`, on the loads in that range that suit."""
        ceiling = self.queue(capacity).ceiling(self.terms, capacity)
        reach = np.maximum(np.minimum(right, ceiling), left)
        rows = np.flatnonzero(~self.suits(reach, capacity) & (reach > 0))
        if len(rows):
            low = np.maximum(left[rows], reach[rows] / 2**bits)
            _, reach[rows] = self.at(rows)._bracket(capacity[rows], low, reach[rows], bits)
        return reach

    def _bracket(
        self, capacity: Floats, low: Floats, high: Floats, bits: int
    ) -> tuple[Floats, Floats]:
        """Close in on the largest load that suits, by halving ln(high/low) `bits` times."""
        bits_a_step = int(np.clip(np.log2(_PROBES_IN_A_CALL / (len(low) + 1)), 1, 5))
        shares = np.arange(1, 2**bits_a_step)[:, None] / 2**bits_a_step
        columns = np.arange(len(low))
        for _ in range(0, bits, bits_a_step):
            probes = low * (high / low) ** shares
            suited = np.logical_and.accumulate(self.suits(probes, capacity)).sum(axis=0)
            loads = np.vstack([low, probes, high])
            low = loads[suited, columns]
            high = loads[suited + 1, columns]
        return low, high
