"""Queues with exponential service as Markov chains, several of them side by side in one array.

Time passes by uniformization: events come as a Poisson process of one rate, and each event is a
step of a chain that may also stay where it is.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from ssd_models.problem.day.deadline import check_time
from ssd_models.problem.values import Floats, Ints

# This many iterates are weighted in one matrix product. More would not stay in the cache.
_BLOCK = 16
# Iterates that differ by less than this share over a block have reached their limit.
_SETTLED = 1e-8


class States:
    """The states of some queues, one queue after another.

    A queue has first its states with a free server. Then comes a layer of `width` states, in which
    all its servers are busy and 0, 1, ... customers wait. A further layer follows for each server
    who may be working `overtime`, to finish a customer after its shift.

    Attributes:
        servers: For each queue, those on duty.
        overtime: For each queue, the most who may be working past their shift.
        width: One more than the most who may wait, in every queue.
        first: For each queue, the position of its first state.
        row: The queue of each state.
        busy: For each state, the customers in service. `queued` has those who wait.
        free: Whether an arrival would be served at once.
    """

    def __init__(self, servers: Ints, overtime: Ints, width: int) -> None:
        self.servers = servers
        self.overtime = overtime
        self.width = width
        counts = servers + (overtime + 1) * width
        self.first = counts.cumsum() - counts
        self.row = np.arange(len(servers)).repeat(counts)
        place = np.arange(len(self.row)) - (self.first + servers)[self.row]
        layer, self.queued = np.divmod(np.maximum(place, 0), width)
        self.busy = servers[self.row] + np.minimum(place, 0) + layer
        self.free = place < 0

    def __len__(self) -> int:
        return len(self.row)

    def index(self, row: Ints, busy: Ints, queued: Ints) -> Ints:
        """The positions of states, once any servers who are free have taken those who wait."""
        servers = self.servers[row]
        present = busy + queued
        busy = np.maximum(busy, np.minimum(present, servers))
        layer = np.minimum(busy - servers, self.overtime[row])
        waiting = servers + layer * self.width + np.minimum(present - busy, self.width - 1)
        return self.first[row] + np.where(busy < servers, busy, waiting)

    def landing(self, earlier: "States") -> Ints:
        """For each of the `earlier` states of the same queues, the position that it has here."""
        return self.index(earlier.row, earlier.busy, earlier.queued)

    def total(self, values: Floats) -> Floats:
        """The sum over each queue's states."""
        return np.add.reduceat(values, self.first)


class Chain:
    """One step of the uniformized chain. Every rate is given for each state.

    Attributes:
        rate: The rate of events. It is rounded up so that `duration` has a whole number of them.
        events: The mean number of events in `duration`.
    """

    def __init__(
        self,
        states: States,
        duration: float,
        service: Floats,
        giving_up: Floats,
        arrival: Floats | None = None,
        vanishing: Floats | float = 0.0,
    ) -> None:
        """The arrays are rates by state. `vanishing` is a rate of leaving the chain for good."""
        in_overtime = states.busy > states.servers[states.row]
        leaving = service + giving_up + vanishing + (0.0 if arrival is None else arrival)
        self.events = max(1, math.ceil(leaving.max() * duration))
        self.rate = self.events / duration
        self._stay = 1 - leaving / self.rate
        # The moves of a step: by how many positions each goes, and its chance from each state.
        self._moves = {-1: (np.where(in_overtime, 0.0, service) + giving_up) / self.rate}
        if arrival is not None:
            self._moves[1] = arrival / self.rate
        if states.overtime.any():
            off_duty = np.where(in_overtime, service, 0.0) / self.rate
            self._moves[-states.width] = self._moves.get(-states.width, 0.0) + off_duty

    def forward(self, chances: Floats, weights: Floats) -> Floats:
        """For each row of weights, the sum of its k-th entry times the chances after k events."""
        diagonals = [
            (chance[_sources(by)], _sources(by), _sources(-by))
            for by, chance in self._moves.items()
        ]
        return _weighted_iterates(self._stay, diagonals, chances, weights)

    def backward(self, values: Floats, weights: Floats, gain: Floats | None = None) -> Floats:
        """For each row of weights, Σ over k of its k-th entry times the mean value k events on.

        The sum is by starting state, and each event adds the `gain` of the state that it leaves.
        `values` is one vector, or has one for each row of weights.
        """
        diagonals = [
            (chance[_sources(by)], _sources(-by), _sources(by))
            for by, chance in self._moves.items()
        ]
        return _weighted_iterates(self._stay, diagonals, values, weights, gain)


def _sources(by: int) -> slice:
    """The positions from which a move of `by` places stays within the array."""
    return slice(None, -by) if by > 0 else slice(-by, None)


def _weighted_iterates(
    stay: Floats,
    diagonals: list[tuple[Floats, slice, slice]],
    start: Floats,
    weights: Floats,
    gain: Floats | None = None,
) -> Floats:
    """Σ over k of weights[:, k]·v(k), where v(0) = start and v(k + 1) = M·v(k) + gain.

    M is banded, with `stay` on its main diagonal. Each of the other `diagonals` has its entries,
    the slice that it reads, and the slice that it adds to.

    Nearly all of a day's time goes here, much of it on calling NumPy. So every array and every
    slice is made once, for a block of steps that is then used over and over.
    """
    check_time()
    block = np.empty((_BLOCK + 1, *start.shape))
    scratch = np.empty(start.shape)
    steps = []
    for before, after in itertools.pairwise(block):
        moves = [(p, before[..., a], scratch[..., a], after[..., b]) for p, a, b in diagonals]
        steps.append((before, after, moves))
    total = np.zeros((len(weights), start.shape[-1]))
    block[0] = start
    for first in range(0, weights.shape[1], _BLOCK):
        columns = weights[:, first : first + _BLOCK]
        count = columns.shape[1]
        for before, after, moves in steps[:count]:
            np.multiply(stay, before, after)
            for chance, source, moved, target in moves:
                np.multiply(chance, source, moved)
                target += moved
            if gain is not None:
                after += gain
        if start.ndim == 1:
            total += columns @ block[:count]
        else:
            total += np.einsum("rk,krs->rs", columns, block[:count])
        # Once the iterates have settled, the last one stands for all that follow.
        if np.abs(block[count] - block[0]).max() <= _SETTLED * block[count].max():
            return total + weights[:, first + _BLOCK :].sum(axis=1, keepdims=True) * block[count]
        block[0] = block[count]
    return total


def poisson(means: Floats) -> Floats:
    """A row for each mean: the chances of 0, 1, ... events, but for a tail of about 1e-6."""
    most = float(means.max())
    counts = np.arange(math.ceil(most + 4.7 * math.sqrt(most) + 5))
    log_factorial = np.log(np.maximum(counts, 1)).cumsum()
    means = np.maximum(means, 1e-300)[:, None]
    chances = np.exp(counts * np.log(means) - means - log_factorial)
    return chances / chances.sum(axis=1, keepdims=True)


@lru_cache(maxsize=64)
def gauss(count: int) -> tuple[Floats, Floats]:
    """The nodes and weights of Gauss's rule from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=256)
def step_weights(events: int, nodes: int) -> Floats:
    """Weights for `Chain.forward`, shaped (nodes + 1, steps), for a time of `events` events.

    The last row gives the chances at its end. Each other row gives their mean over the stretch,
    weighted by the polynomial that is 1 at one of Gauss's nodes and 0 at the rest. So a smooth
    value is needed only at the nodes, however fast the chances change.
    """
    at, share = gauss(8 * math.ceil(2 + math.sqrt(events) / 3))
    points = gauss(nodes)[0]
    vander = np.polynomial.legendre.legvander
    basis = vander(2 * at - 1, nodes - 1) @ np.linalg.inv(vander(2 * points - 1, nodes - 1))
    chances = poisson(events * np.append(at, 1.0))
    return np.vstack([(basis.T * share) @ chances[:-1], chances[-1]])
