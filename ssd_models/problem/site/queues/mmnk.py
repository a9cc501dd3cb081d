"""M/M/n/K, which turns an arrival away when its n servers and K − n places are taken."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssd_models.problem.site.queues.losing import BusyWeights, Chain, LosingQueue, places_in_blocks
from ssd_models.problem.site.rules import Terms
from ssd_models.problem.values import Floats


@dataclass(frozen=True)
class MMnK(LosingQueue):
    """The queue with `room` places to wait. The state with j waiting has the weight ρʲ.

    With no room, any service time gives the same figures. With some, service is exponential.

    >>> round(float(MMnK(2, 0).state(np.array(1.0), np.array(2.0)).lost), 12)
    0.2
    """

    servers: Any
    room: Any

    @classmethod
    def of(cls, terms: Terms, servers: Floats) -> "MMnK":
        return cls(servers, terms.room)

    def busy_weights(self, rho: Floats, capacity: Floats) -> BusyWeights:
        room = np.asarray(self.room, dtype=float)
        if not room.any():
            none = np.zeros(np.shape(rho))
            return BusyWeights(none, none, none + 1, none, none, none)
        # Under overload the series is summed from its far end, and divided by ρ to the `room`.
        over = rho > 1
        ratio = np.minimum(rho, 1 / rho)
        plain, first, second, last = _power_sums(ratio, room)
        return BusyWeights(
            scale=room * np.log(np.maximum(rho, 1.0)),
            not_full=np.where(over, ratio * plain, plain),
            full=np.where(over, 1.0, last),
            waiting=np.where(over, plain, ratio * plain),
            queued=np.where(over, room * plain - first, first + room * last),
            squared=second + room * np.where(over, room * plain - 2 * first, room * last),
        )

    def still_waiting(self, chain: Chain, capacity: Floats, time: Floats | float) -> Floats:
        """Sum over the j whom an arrival finds waiting: it starts after j + 1 services end."""
        from scipy.special import gammaincc

        services = capacity * time
        share = np.zeros(np.broadcast(chain.log_total, services).shape)
        for ahead in places_in_blocks(self.room, share):
            log_chance = ahead * np.log(chain.rho) - chain.log_total
            chance = np.exp(np.where(ahead < self.room, log_chance, -np.inf))
            share += (chance * gammaincc(ahead + 1, services)).sum(axis=0)
        return share


def _power_sums(x: Floats, count: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The sums of xʲ, j·xʲ and j²·xʲ for j below `count`, and x to the `count`.

    Each binary digit of the count doubles the number of terms, and adds one more if it is 1.
    """
    counts: Any = count.astype(np.int64)
    if counts.size and counts.min() == counts.max():  # the usual case needs no arrays of counts
        counts = counts.flat[0]
    plain = first = second = np.zeros(np.shape(x))
    last = np.ones(np.shape(x))
    digits = int(np.max(counts, initial=0)).bit_length()
    for digit in reversed(range(digits)):
        done = counts >> (digit + 1)
        if np.any(done):
            second = second + last * (second + done * (2 * first + done * plain))
            first = first + last * (first + done * plain)
            plain = plain * (1 + last)
            last = last * last
        odd = (counts >> digit) & 1
        if np.any(odd):
            term = last * odd
            plain = plain + term
            first = first + 2 * done * term
            second = second + 4 * done**2 * term
            last = np.where(odd, last * x, last)
    return plain, first, second, last
