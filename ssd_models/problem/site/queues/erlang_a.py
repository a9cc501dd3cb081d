"""Erlang A, or M/M/n+M: those who wait give up after an exponential time, their patience.

With a `waiting_room` it is M/M/n/K+M. Count time in units of the mean patience, and let x be the
capacity and y the load. The state with j waiting then has the weight yʲ / ((x + 1)⋯(x + j)).
A *weight* is a state's chance relative to that with j = 0; `losing.py` has the rest of the chain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssd_models.problem.site.queues.losing import (
    BusyWeights,
    Chain,
    LosingQueue,
    log_poisson,
    places_in_blocks,
)
from ssd_models.problem.site.rules import Terms
from ssd_models.problem.values import Flags, Floats

# Where y is this many standard deviations or more below x, the closed form would lose digits.
_FAR = 4.0
_FRACTION_TERMS = 40  # there, this many terms of a continued fraction give full precision


@dataclass(frozen=True)
class ErlangA(LosingQueue):
    """The queue with `servers` servers, a mean `patience`, and a `room` that may be infinite.

    >>> state = ErlangA(9, np.inf, 2 / 60).state(np.array(100.0), np.array(108.0))
    >>> round(float(state.lost), 5), round(float(state.present), 5)
    (0.12952, 7.68573)
    """

    servers: Any
    room: Any
    patience: Any

    @classmethod
    def of(cls, terms: Terms, servers: Floats) -> "ErlangA":
        return cls(servers, terms.room, terms.patience)

    def leaving_rate(self) -> Floats:
        return 1 / self.patience

    def busy_weights(self, rho: Floats, capacity: Floats) -> BusyWeights:
        x = capacity * self.patience
        x, y, room = np.broadcast_arrays(x, rho * x, self.room)
        may_fill = _may_fill(x, y, room)
        sums = np.empty((len(BusyWeights._fields), *x.shape))
        sums[:, ~may_fill] = _with_no_end(x[~may_fill], y[~may_fill])
        sums[:, may_fill] = _place_by_place(x[may_fill], y[may_fill], room[may_fill])
        return BusyWeights(*sums)

    def still_waiting(self, chain: Chain, capacity: Floats, time: Floats | float) -> Floats:
        """The share of arrivals who get in, and by `time` have neither had a turn nor given up."""
        patient = np.exp(-time / self.patience)
        return patient * self._turn_comes_later(chain, capacity, time, and_served=False)

    def not_in_time(self, chain: Chain, capacity: Floats, time: Floats) -> Floats:
        return chain.gave_up + self._turn_comes_later(chain, capacity, time, and_served=True)

    def _turn_comes_later(
        self, chain: Chain, capacity: Floats, time: Floats | float, and_served: bool
    ) -> Floats:
        """The share of arrivals who get in, and whose turn would come after this time.

        With `and_served`, only those count who are still there when it comes. Their own patience
        then enters like one more server's worth of x, and scales the chance by x/(x + j + 1).
        """
        from scipy.special import betainc

        x = capacity * self.patience
        x, y, room, time, log_total = np.broadcast_arrays(
            x, chain.rho * x, self.room, time / self.patience, chain.log_total
        )
        rate = x + 1 if and_served else x
        may_fill = _may_fill(x, y, room)
        share = np.zeros(x.shape)

        # A room that never fills has a closed form.
        rows = ~may_fill
        log_sum = _with_no_end(rate[rows], y[rows] * np.exp(-time[rows])).scale
        log_sum += -y[rows] * np.expm1(-time[rows]) - rate[rows] * time[rows]
        share[rows] = (x / rate)[rows] * np.exp(np.minimum(log_sum - log_total[rows], 0.0))

        # Otherwise sum over the number of people whom an arrival finds waiting.
        x, y, room, time, rate = (part[may_fill] for part in (x, y, room, time, rate))
        log_chance = -log_total[may_fill]
        for ahead in places_in_blocks(room, x):
            steps = np.where(ahead > 0, np.log(y / (x + ahead)), 0.0)
            logs = log_chance + steps.cumsum(axis=0)
            log_chance = logs[-1]
            later = 1 - betainc(ahead + 1, rate, -np.expm1(-time))
            if and_served:
                later *= x / (x + ahead + 1)
            share[may_fill] += (np.exp(np.where(ahead < room, logs, -np.inf)) * later).sum(axis=0)
        return share

    def queued_line(self, middle: Chain, ends: Floats, capacity: Floats) -> Floats:
        """A line below the mean number who wait. With endless room that is lost load × patience."""
        lost = self.lost_line(middle, ends / capacity) / self.servers
        line = lost * capacity * self.patience
        if np.all(self.room == np.inf):
            return line
        return np.where(self.room == np.inf, line, super().queued_line(middle, ends, capacity))


def _may_fill(x: Floats, y: Floats, room: Floats) -> Flags:
    """Where the room is small enough to matter. Any other is full under 1e-30 of the time."""
    return room < np.maximum(y - x, 0.0) + 12 * np.sqrt(y) + 60


def _with_no_end(x: Floats, y: Floats) -> BusyWeights:
    """The sums of weights for an infinite room.

    The weights from j = 1 on are y/(x + 1) times the weights from j = 0 on at x + 1.
    """
    y = np.maximum(y, 1e-200)
    log_rest, first, second = _series(x + 1, y)
    log_waiting = np.log(y / (x + 1)) + log_rest
    scale = np.logaddexp(0.0, log_waiting)
    waiting = np.exp(log_waiting - scale)
    queued = waiting * (1 + first)
    squared = waiting * (1 + first * (3 + second))
    return BusyWeights(scale, np.ones(len(x)), np.zeros(len(x)), waiting, queued, squared)


def _series(x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """The logarithm of the sum of all weights, the mean of j, and the mean of j(j − 1) over that.

    The sum is an incomplete gamma function over a Poisson probability. If tₖ is the k-th factorial
    moment over the one before, then tₖ = ky / (x + k − y + tₖ₊₁), and the sum is x / (x − y + t₁).
    """
    from scipy.special import gammainc

    found = np.empty((3, len(x)))
    far = x - y >= _FAR * np.sqrt(y)
    if far.any():
        load, slack = y[far], (x - y)[far]
        first = second = np.zeros(len(load))
        for k in range(_FRACTION_TERMS, 0, -1):
            second = first
            first = k * load / (slack + k + second)
        found[:, far] = np.log(x[far] / (slack + first)), first, second
    x, y = x[~far], y[~far]
    log_sum = np.log(gammainc(x, y)) - log_poisson(x, y / x)
    first = y - x + x * np.exp(-log_sum)
    found[:, ~far] = log_sum, first, y / first - (x + 1 - y)
    return found[0], found[1], found[2]


def _place_by_place(x: Floats, y: Floats, room: Floats) -> BusyWeights:
    """The sums of weights for a finite room, term by term, scaled by the largest so far."""
    scale, log_weight, waiting, queued, squared = np.zeros((5, len(x)))
    not_full = np.where(room > 0, 1.0, 0.0)
    for block in places_in_blocks(room, x):
        j = block + 1
        logs = log_weight + np.where(j <= room, np.log(y / (x + j)), 0.0).cumsum(axis=0)
        log_weight = logs[-1]
        shrink = np.exp(np.minimum(scale - logs.max(axis=0), 0.0))
        scale = np.maximum(scale, logs.max(axis=0))
        weights = np.where(j <= room, np.exp(logs - scale), 0.0)
        not_full = shrink * not_full + (weights * (j < room)).sum(axis=0)
        waiting = shrink * waiting + weights.sum(axis=0)
        queued = shrink * queued + (j * weights).sum(axis=0)
        squared = shrink * squared + (j * j * weights).sum(axis=0)
    return BusyWeights(scale, not_full, np.exp(log_weight - scale), waiting, queued, squared)
