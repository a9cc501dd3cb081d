"""What the queues have in common that lose some arrivals. `docs/bounds-queues.md` has the proofs.

The number present is a birth and death chain. Each state has a *weight*: its chance, relative to
that of the state in which all n servers are busy and nobody waits. The states with a free server
are the same in all these queues, so each gives only the sums over its other states. The load may
pass the capacity. Sums are in logarithms or of positive terms, so they stay accurate at any size.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssd_models.problem.site.measures import State
from ssd_models.problem.site.queues.base import Ends, StaffedQueue
from ssd_models.problem.site.rules import Terms
from ssd_models.problem.values import Floats

# A load of 0 is taken as this ρ, so that it has a logarithm.
_LEAST_RHO = 1e-150
# Under overload, a continued fraction replaces the incomplete gamma function where the logarithm of
# the Poisson probability is below this.
_FAR_LOG_CHANCE = -40.0
_FRACTION_TERMS = 24  # this many of its terms give full precision there
# The formulas are good to about 1e-12, and a slope multiplies that. This covers both.
_ROUNDING = 1e-10


class BusyWeights(NamedTuple):
    """Sums over the states in which all servers are busy, each divided by e to the `scale`.

    Attributes:
        not_full: The weight of the states with a place left, and `full` of the state with none.
        waiting: The weight of the states in which someone waits.
        queued: The sum of each weight times the number who wait, and `squared` times its square.
    """

    scale: Floats
    not_full: Floats
    full: Floats
    waiting: Floats
    queued: Floats
    squared: Floats


class Chain(NamedTuple):
    """The steady state of the chain.

    Attributes:
        turned_away: The share of arrivals who find no place, and `admitted` the rest.
        gave_up: The share of arrivals who get in, and leave before they are served.
        busy: The mean number of busy servers, and `queued` the mean number who wait.
        log_total: ln Z, where Z is the sum of all weights.
        log_queued: ln H, where H is Z times `queued`.
        growth: The slope of ln H against ln ρ.
    """

    rho: Floats
    turned_away: Floats
    admitted: Floats
    gave_up: Floats
    busy: Floats
    queued: Floats
    log_total: Floats
    log_queued: Floats
    growth: Floats

    @property
    def lost(self) -> Floats:
        return self.turned_away + self.gave_up


class LosingQueue(StaffedQueue):
    """A queue that loses arrivals. Each is a frozen dataclass, with `room` places to wait."""

    loses = True
    servers: Any
    room: Any

    @abstractmethod
    def busy_weights(self, rho: Floats, capacity: Floats) -> BusyWeights:
        """The sums over the states with all servers busy, for a positive ρ = Λ/μ."""

    @abstractmethod
    def still_waiting(self, chain: Chain, capacity: Floats, time: Floats | float) -> Floats:
        """The share of all arrivals who get in, and are still waiting after this time."""

    def not_in_time(self, chain: Chain, capacity: Floats, time: Floats) -> Floats:
        """The share of all arrivals who get in, and whose service does not start by this time."""
        return self.still_waiting(chain, capacity, time)

    def leaving_rate(self) -> Floats | float:
        """The rate at which each of those who wait gives up."""
        return 0.0

    def chain(self, load: Floats, capacity: Floats) -> Chain:
        rho = np.maximum(load / capacity, _LEAST_RHO)
        weights = self.busy_weights(rho, capacity)
        log_free = _log_free_weight(self.servers, rho) - weights.scale
        log_total = np.logaddexp(log_free, np.log(weights.full + weights.not_full))
        per_weight = np.exp(-log_total)
        free = np.exp(log_free - log_total)
        queued = weights.queued * per_weight
        positive = np.maximum(weights.queued, 1e-300)
        return Chain(
            rho=rho,
            turned_away=weights.full * per_weight,
            admitted=free + weights.not_full * per_weight,
            gave_up=queued / rho * (self.leaving_rate() / capacity),
            busy=self.servers * (rho * free + weights.waiting * per_weight),
            queued=queued,
            log_total=log_total + weights.scale,
            log_queued=np.log(positive) + weights.scale,
            growth=weights.squared / positive,
        )

    def state(self, load: Floats, capacity: Floats, target: Floats | None = None) -> State:
        chain = self.chain(load, capacity)
        late = np.zeros(chain.busy.shape)
        if target is not None:
            late = self.not_in_time(chain, capacity, target) / chain.admitted
        return State(
            load=load,
            capacity=capacity,
            entering=load * chain.admitted,
            served=chain.busy / self.servers * capacity,
            lost=chain.lost,
            present=chain.busy + chain.queued,
            wait=chain.queued / (chain.rho * chain.admitted) / capacity,
            late=late,
        )

    def waits_longer(self, load: Floats, capacity: Floats, time: Floats | float) -> Floats:
        chain = self.chain(load, capacity)
        return self.still_waiting(chain, capacity, time) / chain.admitted

    def ceiling(self, terms: Terms, capacity: Floats) -> Floats:
        return np.full(np.shape(capacity), np.inf)

    def running_costs(self, terms: Terms, load: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        chain = self.chain(load, np.where(load > 0, capacity, terms.rate))
        present = np.where(load > 0, chain.busy + chain.queued, 0.0)
        return terms.w * present, terms.lost_cost * load * chain.lost

    def cost_parts(self, terms: Terms, load: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        """The running cost as a part that rises with the number of servers, and one that falls.

        The first rises as more people are served, who count as present for their whole service.
        """
        chain = self.chain(load, capacity)
        per_offered, per_busy, per_lost = _prices(terms)
        offered = load / terms.rate
        falling = terms.w * chain.queued + offered * (per_offered + per_lost * chain.lost)
        return per_busy * chain.busy, falling

    def line(self, terms: Terms, loads: Ends, least: Floats, most: Floats) -> Ends:
        """A line below the running cost, as a sum of lines for its terms (statement 54).

        The served load is concave in the load offered, and gets a chord. So the lost load is
        convex, and gets a tangent.
        """
        ends = np.array(np.broadcast_arrays(*loads))
        middle = self.chain(ends.mean(axis=0), most)
        per_offered, per_busy, per_lost = _prices(terms)
        parts = [per_offered * ends / terms.rate]
        if per_lost.any():
            parts.append(per_lost * self.lost_line(middle, ends / most))
        if per_busy.any():
            fewest = replace(self, servers=np.rint(least / terms.rate))  # type: ignore[type-var]
            parts.append(per_busy * fewest.chain(ends, least).busy)
        if terms.w.any() and np.any(self.room):
            parts.append(terms.w * self.queued_line(middle, ends, most))
        first, last = sum(part - _ROUNDING * np.abs(part) for part in parts)  # type: ignore[misc]
        return first, last

    def lost_line(self, middle: Chain, rho: Floats) -> Floats:
        """At each ρ, the tangent at `middle` of the lost load, in units of one server's rate.

        The slope of a mean against ln ρ is its covariance with the number present.
        """
        excess = middle.busy + middle.queued - self.servers
        room = np.where(self.room < np.inf, self.room, 0.0)
        slope = middle.turned_away * (1 + room - excess)
        slope = slope + middle.gave_up * (middle.growth - excess)
        rounding = _ROUNDING / 100 * middle.lost * (self.servers + room + middle.queued)
        run = rho - middle.rho
        return self.servers * (middle.rho * middle.lost + slope * run - rounding * np.abs(run))

    def queued_line(self, middle: Chain, ends: Floats, capacity: Floats) -> Floats:
        """A line below the mean number who wait, H/Z, between the two loads of `ends`.

        Both ln H and ln Z are convex in ln ρ. So a tangent of one, less the chord of the other, is
        below the logarithm of their ratio.
        """
        at_ends = self.chain(ends, capacity)
        tangent = middle.log_queued + middle.growth * np.log(at_ends.rho / middle.rho)
        logs = tangent - at_ends.log_total
        logs -= 1e-15 * (np.abs(tangent) + np.abs(at_ends.log_total))
        centre = logs.mean(axis=0)
        height = np.where(middle.queued > 0, np.exp(centre), 0.0)
        level = at_ends.queued[0]
        better = (logs[1] >= logs[0]) & (height > level)
        return np.where(better, height * (1 + logs - centre), level)


def _prices(terms: Terms) -> tuple[Floats, Floats, Floats]:
    """What one server's worth of load costs as it is offered, as it is served, and as it is lost.

    The first load is the sum of the other two, so the prices can be chosen with none negative.
    """
    per_lost = terms.lost_cost * terms.rate
    both = np.minimum(terms.w, per_lost)
    return both, terms.w - both, per_lost - both


def log_poisson(count: Floats, ratio: Floats) -> Floats:
    """The logarithm of the Poisson probability of `count`, at the mean `ratio` times that.

    This is its saddle-point form, in which no large terms cancel. The count need not be whole.
    """
    from scipy.special import gammaln

    large = np.maximum(count, 16.0)
    z = 1 / large**2
    series = (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z / 1188)))) / large
    stirling = np.array(series + np.log(2 * np.pi * large) / 2)
    small = count[count < 16]
    stirling[count < 16] = gammaln(small + 1) - small * np.log(small) + small
    return -stirling - count * (ratio - 1 - np.log(ratio))


def _log_free_weight(servers: Any, rho: Floats) -> Floats:
    """ln(1/B − 1), with Erlang's B: the weight of the states in which a server is free."""
    from scipy.special import gammaincc

    servers = np.asarray(servers, dtype=float)
    log_chance = log_poisson(servers, rho)
    free = np.array(np.log(np.maximum(gammaincc(servers, servers * rho), 1e-300)) - log_chance)
    far = (log_chance < _FAR_LOG_CHANCE) & (rho > 1)
    if far.any():
        count = np.broadcast_to(servers, far.shape)[far]
        excess = count * (np.broadcast_to(rho, far.shape)[far] - 1)
        tail = np.zeros(len(count))
        for k in range(min(_FRACTION_TERMS, int(count.max())), 0, -1):
            tail = k * np.maximum(count - k, 0.0) / (excess + 2 * k + 1 + tail)
        free[far] = np.log(count / (excess + 1 + tail))
    return free


def places_in_blocks(room: Any, like: Floats) -> list[Floats]:
    """The places 0, 1, … of the largest room, in blocks, each on an axis before those of `like`."""
    most = int(np.max(room, initial=0))
    step = 1 + 1_000_000 // (like.size + 1)
    blocks = (np.arange(start, min(start + step, most), 1.0) for start in range(0, most, step))
    return [block.reshape(-1, *[1] * like.ndim) for block in blocks]
