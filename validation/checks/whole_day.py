"""The checker's simulation of a site's day, one arrival after another.

Ciw's schedules replace every server at each change of shift, and let the old ones finish beside
the new. That adds capacity, so this queue is run here.
"""

import math
from bisect import bisect_right
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from ssd_models.problem.values import Flags, Floats, Ints


class Schedule(NamedTuple):
    """A site through its periods, in their order. Each array has an entry for each period.

    Attributes:
        speed: The rate of one server. With `patience` it is the same all day.
    """

    length: Floats
    load: Floats
    speed: Floats
    servers: Ints
    cv: float
    room: float
    patience: float = math.inf


class Visits(NamedTuple):
    """Each arrival's day and period, its wait, and whether it was served.

    The wait is NaN if it found the site full.
    """

    day: Ints
    period: Ints
    wait: Floats
    served: Flags


def run_days(schedule: Schedule, days: int, endless: bool, random: np.random.Generator) -> Visits:
    """Simulate `days` days. An `endless` day runs into the next.

    Any other day starts empty, and serves all who got in.
    """
    if endless:
        visits = _run(schedule, days + 2, random)
        # The first day only fills the queue, and the last only empties it.
        counted = (visits.day > 0) & (visits.day <= days)
        return Visits._make(column[counted] for column in visits._replace(day=visits.day - 1))
    runs = [_run(schedule, 1, random) for _ in range(days)]
    runs = [run._replace(day=run.day + day) for day, run in enumerate(runs)]
    return Visits._make(map(np.concatenate, zip(*runs, strict=True)))


def _run(schedule: Schedule, days: int, random: np.random.Generator) -> Visits:
    """Simulate days in a row, on a clock of work: a service takes 1 on average in any period."""
    length, load, speed, servers = (np.tile(column, days) for column in schedule[:4])
    closing = np.flatnonzero(servers)[-1]
    speed = np.maximum(speed, 1e-7 * speed.max())  # the clock runs on with no capacity, too
    time = np.append(0.0, length.cumsum())
    work = np.append(0.0, (length * speed).cumsum())
    # Draw each arrival's period, its time, its service and when it would give up.
    shift = np.arange(len(length)).repeat(random.poisson(np.asarray(load * length, dtype=float)))
    count = len(shift)
    arrival = np.sort(work[shift] + random.random(count) * (length * speed)[shift])
    cv = schedule.cv
    service = np.ones(count) if cv < 1e-6 else random.gamma(cv**-2, cv**2, count)
    deadline = arrival + schedule.patience * speed[closing] * random.standard_exponential(count)
    staff = [*servers.tolist(), int(servers[closing])]
    called = _calls(arrival, service, deadline, work[1:].tolist(), staff, schedule.room)

    def real(at: Floats) -> Floats:
        """Convert the clock of work back to time."""
        return np.interp(at, work, time) + np.maximum(at - work[-1], 0.0) / speed[closing]

    day, period = np.divmod(shift, len(schedule.length))
    return Visits(day, period, real(called) - real(arrival), called < deadline)


def _calls(
    arrival: Floats,
    service: Floats,
    deadline: Floats,
    changes: list[float],
    servers: list[int],
    room: float,
) -> Floats:
    """When each arrival stops waiting, or NaN if it finds the site full.

    `servers[k]` work until `changes[k]`. A server whose shift ends finishes the customer in hand.
    """
    calls = []
    start = 0.0
    ends = [*changes, math.inf]
    serving: list[float] = []  # a heap of the times at which services end
    present: list[float] = []  # a heap of the times at which customers leave
    rows = zip(arrival.tolist(), service.tolist(), deadline.tolist(), strict=True)
    for now, needed, latest in rows:
        while present and present[0] <= now:
            heappop(present)
        if len(present) >= servers[bisect_right(changes, now)] + room:
            calls.append(math.nan)
            continue
        # Move on to the first time at which a server is free.
        start = max(start, now)
        while True:
            while serving and serving[0] <= start:
                heappop(serving)
            shift = bisect_right(changes, start)
            if len(serving) < servers[shift]:
                break
            start = min(serving[0], ends[shift]) if serving else ends[shift]
        calls.append(min(start, latest))
        if start < latest:
            heappush(serving, start + needed)
        heappush(present, start + needed if start < latest else latest)
    return np.array(calls)
