"""The day of a site with any service times, by a seeded simulation of many days.

A roster's arrivals and services depend on its loads alone, so two rosters of one site are compared
on the same days. The simulation runs on a *clock of work*, on which a service takes 1 on average
however fast the servers are at the time.
"""

import heapq
import itertools
import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from ssd_models.problem.day.deadline import check_time
from ssd_models.problem.day.rosters import Figures, Rosters
from ssd_models.problem.values import Flags, Floats, Ints

# A roster is run on enough days for this many arrivals. That gives a share to within a point.
ARRIVALS = 100_000
_FEWEST_RUNS = 40
_MOST_RUNS = 2_000
# A day with more arrivals than this is not simulated.
MOST_ARRIVALS = 50_000
# A run of a day that never closes lasts this many days. The first only fills the queue.
_DAYS = 3
# The figures of up to this many rosters are kept, as a check or a second search meets them again.
_MOST_RECENT = 1000
_RECENT: dict[bytes, Floats] = {}


class Visits(NamedTuple):
    """The arrivals at one roster. `wait` and `stay` are NaN for those who found it full."""

    run: Ints
    period: Ints
    wait: Floats
    stay: Floats
    served: Flags


def by_simulation(rosters: Rosters) -> tuple[Figures, Figures]:
    """The figures, and their standard errors."""
    if len(_RECENT) > _MOST_RECENT:
        _RECENT.clear()
    found = []
    for row in range(len(rosters)):
        roster = rosters.at(np.array([row]))
        key = roster.fingerprint()
        measured = _RECENT.get(key)
        if measured is None:
            measured = _RECENT[key] = _measured(roster, simulate(roster, ARRIVALS))
        found.append(measured)
    means, errors = np.stack(found, axis=2)
    figures = Figures(*means)
    figures.in_time[np.isinf(rosters.target)] = np.nan
    return figures, Figures(*errors)


def _measured(roster: Rosters, visits: Visits) -> Floats:
    """The means and then their errors, each by figure and period."""
    shape = int(visits.run.max(initial=0)) + 1, len(roster.clock.length)
    cell = visits.run * shape[1] + visits.period
    got_in = np.isfinite(visits.wait)

    def total(values: np.ndarray | None) -> Floats:
        return np.bincount(cell, values, math.prod(shape)).reshape(shape).astype(float)

    everyone = total(None)
    admitted = total(got_in)
    ratios = (
        _ratio(admitted, everyone),
        _ratio(total(np.where(got_in, visits.wait, 0.0)), admitted),
        _ratio(total(np.where(got_in, visits.stay, 0.0)), admitted),
        _ratio(total(visits.served & (visits.wait <= roster.target[0])), admitted),
        _ratio(total(~visits.served), everyone),
    )
    return np.stack(ratios, axis=1)


def _ratio(above: Floats, below: Floats) -> Floats:
    """A ratio of sums over the runs, which are the rows, and its standard error."""
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = above.sum(axis=0) / below.sum(axis=0)
        error = np.sqrt(((above - ratio * below) ** 2).sum(axis=0)) / below.sum(axis=0)
    return np.array([ratio, error])


def simulate(roster: Rosters, arrivals: int) -> Visits:
    """Simulate one roster, in enough independent runs for about `arrivals` arrivals."""
    periods = len(roster.clock.length)
    days = _DAYS if roster.clock.endless else 1
    shifts = _Shifts(roster, (days + 1) * periods)

    # A Poisson process of rate 1, stretched so that each period has its expected arrivals.
    expected = np.append(0.0, np.tile(roster.load[0] * roster.clock.length, days).cumsum())
    total = float(expected[-1])
    runs = int(np.clip(arrivals / max(total, 1.0), _FEWEST_RUNS, _MOST_RUNS))
    random = np.random.default_rng(0)
    counts = random.poisson(total, runs)
    run = np.arange(runs).repeat(counts)
    firsts = counts.cumsum()[:-1]
    position = total * random.random(len(run))
    for one_run in np.split(position, firsts):
        one_run.sort()
    shift = expected[1:-1].searchsorted(position, "right")
    arrival = np.interp(position, expected, shifts.work[: len(expected)])

    # Draw each customer's length of service, and when it would give up, on the clock of work.
    cv = float(roster.cv[0])
    service = np.ones(len(run)) if cv < 1e-6 else random.gamma(cv**-2, cv**2, len(run))
    deadline = np.full(len(run), np.inf)
    if roster.impatience[0]:  # its servers have one speed all day
        deadline = arrival + random.exponential(shifts.speed.max() / roster.impatience[0], len(run))
    # Play each run through, and turn its times back into real ones.
    places = shifts.servers[shift] + roster.room[0]

    customers = np.split(np.array([arrival, service, deadline, places]), firsts, axis=1)
    turn = np.concatenate([shifts.turns(*one_run.tolist()) for one_run in customers])
    served = turn <= deadline
    called = np.minimum(turn, deadline)
    gone = np.where(served, turn + service, called)
    came = shifts.real_time(arrival)
    wait = shifts.real_time(called) - came
    stay = shifts.real_time(gone) - came
    counted = shift >= periods if roster.clock.endless else slice(None)
    return Visits._make(column[counted] for column in (run, shift % periods, wait, stay, served))


class _Shifts:
    """The first shifts of one roster. The last of them never ends.

    Attributes:
        time: When each shift starts.
        work: When each starts on the clock of work.
    """

    def __init__(self, roster: Rosters, count: int) -> None:
        shifts = list(itertools.islice(roster.shifts_from(0), count))
        length = np.array([shift.length for shift in shifts[:-1]])
        self.servers = np.array([shift.servers[0] for shift in shifts])
        speed = np.array([shift.speed[0] for shift in shifts])
        # The clock has to run on, however slowly, while there is no capacity.
        self.speed = np.maximum(speed, 1e-7 * speed.max())
        if self.servers[-1] == 0:
            self.servers[-1] = self.servers.max()
            self.speed[-1] = speed.max()
        self.time = np.append(0.0, length.cumsum())
        self.work = np.append(0.0, (length * self.speed[:-1]).cumsum())
        changes = np.flatnonzero(np.diff(self.servers, prepend=-1))
        self._changes: list[float] = [*self.work[changes].tolist(), math.inf]
        self._on_duty: list[int] = self.servers[changes].tolist()

    def real_time(self, work: Floats) -> Floats:
        if np.ptp(self.speed) == 0:
            return work / self.speed[0]
        beyond = np.maximum(work - self.work[-1], 0.0) / self.speed[-1]
        return np.interp(work, self.work, self.time) + beyond

    def turns(self, *customers: list[float]) -> list[float]:
        """One run: when each customer's turn comes, or NaN if it finds the site full.

        A customer has an arrival, a length of service, a time at which it gives up, and the number
        of places that the site has as it arrives. With s servers on duty, its turn comes once the
        s-th latest of the earlier services has ended.
        """
        check_time()
        # The ends of the latest services: a heap with one for each server on duty, and the rest.
        on_duty = [math.inf]
        off_duty = [0.0] * max(self._on_duty)
        change = -1
        next_change = 0.0
        leaving: list[float] = []  # a heap, kept only where the site can be full
        turns = []
        for arrival, service, deadline, places in zip(*customers, strict=True):
            turn = on_duty[0] if on_duty[0] > arrival else arrival
            # If the servers change before this turn, hand over and find the turn again.
            while turn >= next_change:
                change = max(change + 1, bisect_right(self._changes, arrival) - 1)
                start, next_change = self._changes[change : change + 2]
                on_duty, off_duty = _hand_over(on_duty + off_duty, self._on_duty[change], start)
                turn = max(on_duty[0], arrival)
            if places < math.inf:
                while leaving and leaving[0] <= arrival:
                    heapq.heappop(leaving)
                if len(leaving) >= places:
                    turns.append(math.nan)
                    continue
                heapq.heappush(leaving, turn + service if turn <= deadline else deadline)
            if turn <= deadline:
                heapq.heapreplace(on_duty, turn + service)
            turns.append(turn)
        return turns


def _hand_over(ends: list[float], servers: int, start: float) -> tuple[list[float], list[float]]:
    """Split the services' end times into on duty and off duty, as a shift of `servers` starts.

    Those on duty have the latest ends. One more is infinite, so that with no servers no turn comes.
    """
    ends.sort()
    idle = bisect_right(ends, start)
    ends[:idle] = [start] * idle
    return ends[-servers - 1 :], ends[: -servers - 1]
