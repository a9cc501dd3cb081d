"""The day of sites with any service times, by a seeded simulation of many days side by side.

A roster's arrivals and services depend on its loads alone. So its figures are the same in any
company, and two rosters of one site are compared on the same days.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssd_models.problem.day.rosters import Figures, Rosters
from ssd_models.problem.values import Floats, Ints

# A roster is run on days enough for so many arrivals, which gives a share to within a point.
ARRIVALS = 100_000
_FEWEST_RUNS, _MOST_RUNS = 40, 2_000
# A day with more arrivals than this is not simulated.
MOST_ARRIVALS = 50_000
# The arrays of one batch hold about this many arrivals.
_BATCH = 1_500_000
# A run of a day that never closes lasts so many days, of which the first only fills the queue.
_DAYS = 3
# The figures of up to so many rosters are kept. A design's are asked for when it is repaired, when
# it is described, and when it is checked.
_MOST_RECENT = 1000
_RECENT: dict[bytes, Floats] = {}


class Visits(NamedTuple):
    """The arrivals at one roster. `wait` and `stay` are NaN for those who found it full."""

    run: Ints
    period: Ints
    wait: Floats
    stay: Floats
    served: Floats


def by_simulation(rosters: Rosters) -> tuple[Figures, Figures]:
    """The figures, and their standard errors."""
    keys = [rosters.fingerprint(row) for row in range(len(rosters))]
    found = {key: known for key in keys if (known := _RECENT.get(key)) is not None}
    new = {key: row for row, key in enumerate(keys) if key not in found}
    runs = simulate(rosters.at(np.array(list(new.values()), dtype=np.int64)), ARRIVALS)
    for (key, row), visits in zip(new.items(), runs, strict=True):
        found[key] = _measured(visits, float(rosters.target[row]), rosters.load.shape[1])
    if len(_RECENT) > _MOST_RECENT:
        _RECENT.clear()
    _RECENT.update(found)
    means, errors = np.stack([found[key] for key in keys], axis=2)
    figures = Figures(*means)
    figures.in_time[np.isinf(rosters.target)] = np.nan
    return figures, Figures(*errors)


def _measured(visits: Visits, target: float, periods: int) -> Floats:
    """The means and then their errors, each by figure and period."""
    got_in = np.isfinite(visits.wait)
    everyone = np.ones(len(got_in))
    ratios: tuple[tuple[np.ndarray, np.ndarray], ...] = (
        (got_in, everyone),
        (np.where(got_in, visits.wait, 0.0), got_in),
        (np.where(got_in, visits.stay, 0.0), got_in),
        (visits.served * (visits.wait <= target), got_in),
        (1 - visits.served, everyone),
    )
    return np.stack([_ratio(visits, above, below, periods) for above, below in ratios], axis=1)


def _ratio(visits: Visits, amount: Floats, weight: Floats, periods: int) -> Floats:
    """A ratio of sums for each period, and its standard error from the spread between runs."""
    runs = int(visits.run.max(initial=0)) + 1
    cell = visits.run * periods + visits.period
    above = np.bincount(cell, amount, runs * periods).reshape(runs, periods)
    below = np.bincount(cell, weight, runs * periods).reshape(runs, periods)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = above.sum(axis=0) / below.sum(axis=0)
        error = np.sqrt(((above - ratio * below) ** 2).sum(axis=0)) / below.sum(axis=0)
    return np.array([ratio, error])


def simulate(rosters: Rosters, arrivals: int) -> Iterator[Visits]:
    """Each roster's visits, on days enough for about so many arrivals."""
    batch: list[_Runs] = []
    for row in range(len(rosters)):
        batch.append(_Runs(rosters.at(np.array([row])), arrivals))
        longest = max(runs.arrival.shape[1] for runs in batch)
        if longest * sum(len(runs.arrival) for runs in batch) > _BATCH or row == len(rosters) - 1:
            yield from _run_together(batch)
            batch = []


class _Runs:
    """The runs of one roster, a row each, on a clock of work: a service takes 1 on average.

    Attributes:
        time: When each shift starts, and `work` the same on the clock of work.
        arrival: In order. Infinity fills the rows.
        shift: That of each arrival.
    """

    def __init__(self, roster: Rosters, arrivals: int) -> None:
        self.roster = roster
        periods = len(roster.clock.length)
        days = _DAYS if roster.clock.endless else 1
        shifts = list(itertools.islice(roster.shifts_from(0), (days + 1) * periods))
        length = np.array([shift.length for shift in shifts[:-1]])
        self.servers = np.array([shift.servers[0] for shift in shifts])
        speed = np.array([shift.speed[0] for shift in shifts])
        # The clock has to run on, however slowly, while there is no capacity.
        self.speed = np.maximum(speed, 1e-7 * speed.max())
        if self.servers[-1] == 0:
            self.servers[-1], self.speed[-1] = self.servers.max(), speed.max()
        self.time = np.append(0.0, length.cumsum())
        self.work = np.append(0.0, (length * self.speed[:-1]).cumsum())

        expected = np.append(0.0, np.tile(roster.load[0] * roster.clock.length, days).cumsum())
        total = float(expected[-1])
        runs = int(np.clip(arrivals / max(total, 1.0), _FEWEST_RUNS, _MOST_RUNS))
        shape = runs, math.ceil(total + 5 * math.sqrt(total) + 5)
        random = np.random.default_rng(0)
        position = random.standard_exponential(shape).cumsum(axis=1)
        self.shift = np.minimum(expected.searchsorted(position, "right"), len(expected) - 1) - 1
        self.arrival = np.interp(position, expected, self.work[: len(expected)], right=np.inf)
        cv = float(roster.cv[0])
        self.service = np.ones(shape) if cv < 1e-6 else random.gamma(cv**-2, cv**2, shape)
        self.deadline = np.full(shape, np.inf)
        if impatience := roster.impatience[0]:  # its servers have one speed all day
            self.deadline = self.arrival + random.exponential(speed.max() / impatience, shape)

    def visits(self, start: Floats) -> Visits:
        """From the time at which each service could start, which is NaN where the site was full."""
        periods = len(self.roster.clock.length)
        counted = np.isfinite(self.arrival)
        if self.roster.clock.endless:
            counted &= self.shift >= periods
        start, deadline = start[counted], self.deadline[counted]
        served = start <= deadline
        called = np.minimum(start, deadline)
        gone = np.where(served, start + self.service[counted], called)
        arrival = self._real(self.arrival[counted])
        return Visits(
            np.nonzero(counted)[0],
            self.shift[counted] % periods,
            self._real(called) - arrival,
            self._real(gone) - arrival,
            served.astype(float),
        )

    def _real(self, work: Floats) -> Floats:
        beyond = np.maximum(work - self.work[-1], 0.0) / self.speed[-1]
        return np.interp(work, self.work, self.time) + beyond


def _run_together(batch: list[_Runs]) -> Iterator[Visits]:
    counts = [len(runs.arrival) for runs in batch]
    longest = max(runs.arrival.shape[1] for runs in batch)

    def stacked(name: str, filler: float) -> Floats:
        """With a row for each place in the order of arrival."""
        tables = [getattr(runs, name) for runs in batch]
        padded = (
            np.pad(table, ((0, 0), (0, longest - table.shape[1])), constant_values=filler)
            for table in tables
        )
        return np.ascontiguousarray(np.vstack(list(padded)).T)

    roster = np.arange(len(batch)).repeat(counts)
    starts = _starts(
        stacked("arrival", np.inf),
        stacked("shift", 0).astype(np.int64),
        stacked("service", 0.0),
        stacked("deadline", np.inf),
        np.array([runs.servers for runs in batch])[roster],
        np.array([np.append(runs.work[1:], np.inf) for runs in batch])[roster],
        np.array([runs.roster.room[0] for runs in batch])[roster],
    )
    for runs, start in zip(batch, np.split(starts.T, np.cumsum(counts)[:-1]), strict=True):
        yield runs.visits(start[:, : runs.arrival.shape[1]])


def _starts(
    arrival: Floats,
    shift: Ints,
    service: Floats,
    deadline: Floats,
    servers: Ints,
    ends: Floats,
    room: Floats,
) -> Floats:
    """When each arrival's turn comes, on the clock of work, or NaN if it finds the site full.

    The first four arrays have a row for the first arrival of every run, then one for the second,
    and so on. `servers` and `ends` have a row for each run, with its shifts' servers and end times.
    With s servers on duty, a turn comes once the s-th latest of the earlier services has ended.
    """
    runs = np.arange(len(room))
    # When the latest services of each run end, in rising order. The last column is infinite: with
    # no servers one looks there, and so waits for the next shift.
    finish = np.zeros((len(runs), int(servers.max()) + 1))
    finish[:, -1] = np.inf
    limited = np.isfinite(room)
    places = min(int(servers.max() + room[limited].max()), len(arrival)) if limited.any() else 0
    # When those who got in leave. It is needed only to tell whether a site is full.
    leaving = np.zeros((len(runs), places))
    previous = np.zeros(len(runs))
    previous_shift = np.zeros(len(runs), dtype=np.int64)
    starts = np.empty(arrival.shape)
    for n, now in enumerate(arrival):
        start = np.maximum(now, previous)
        at = np.maximum(shift[n], previous_shift)
        while True:
            turn = np.maximum(start, finish[runs, -1 - servers[runs, at]])
            end = ends[runs, at]
            too_late = (turn >= end) & (end < np.inf) & (now < np.inf)
            if not too_late.any():
                break
            start = np.where(too_late, np.maximum(start, end), start)
            at += too_late
        if places:
            full = (leaving > now[:, None]).sum(axis=1) >= servers[runs, shift[n]] + room
            turn[full] = np.nan
        served = turn <= deadline[n]
        if places:
            gone = np.where(served, turn + service[n], deadline[n])
            leaving[runs[~full], leaving.argmin(axis=1)[~full]] = gone[~full]
        np.copyto(finish[:, 0], turn + service[n], where=served)
        finish.sort(axis=1)
        np.copyto(previous, turn, where=served)
        np.copyto(previous_shift, at, where=served)
        starts[n] = turn
    return starts
