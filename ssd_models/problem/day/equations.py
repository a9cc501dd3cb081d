"""The day of sites with exponential service, by the forward equations.

The chances of the states are carried through the day in *stretches*, which are parts of a period
with one set of states. An arrival sees those chances, and how long it then waits depends only on
those ahead of it and on the roster. So waits follow from the backward equations of the same chain
with no arrivals. `chain.py` has the states and the chain, and `rosters.py` the rules of a day.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssd_models.problem.day.chain import Chain, States, poisson, step_weights
from ssd_models.problem.day.rosters import Figures, Rosters, Shift
from ssd_models.problem.day.windows import Windows
from ssd_models.problem.values import Flags, Floats, Ints

# Longer queues and more overtime are left out once their chance is below this.
_NEGLIGIBLE = 2e-6
# A waiting room of up to this size is kept whole, so that even a tiny lost share is accurate.
_SMALL_ROOM = 40
# The events in a period's first stretch. It is short, since overtime is soon over.
_FIRST_STRETCH = 200
# Each later stretch is twice as long, up to this many events. Each has its states chosen afresh.
_LONGEST_STRETCH = 1600
# A day that never closes is repeated until it ends as it began, to this distance between the two
# distributions.
_PERIODIC = 5e-4
# A day that still drifts after this many repeats has no figures.
_MOST_DAYS = 200
# Rosters are worked out together up to this many rows times periods, which bounds the memory.
_MOST_CELLS = 10_000


class _Moment(NamedTuple):
    """The chance of each state at some time."""

    states: States
    chances: Floats

    def within(self, states: States) -> Floats:
        """These chances, carried over to other states, which may belong to another shift."""
        return np.bincount(states.landing(self.states), self.chances, len(states)).astype(float)


def by_equations(rosters: Rosters) -> Figures:
    """The figures of each roster and period."""
    figures = np.full((len(Figures._fields), *rosters.load.shape), np.nan)
    for rows in _groups(rosters):
        figures[:, rows] = _DayOfGroup(rosters.at(rows)).figures()
    return Figures(*figures)


def work_of(rosters: Rosters) -> Floats:
    """Roughly how many states times events each roster's day takes.

    Its queue is no longer than that of a steady state, than a random walk gets in a day, than its
    room, or than its patience allows.
    """
    length = rosters.clock.length
    load = rosters.load
    capacity = rosters.capacity
    backlog = np.maximum(load - capacity, 0.0) @ length
    spread = 5 * np.sqrt(2 * rosters.arrivals)
    with np.errstate(divide="ignore", invalid="ignore"):
        steady = np.where(load < capacity, 16 * load / (capacity - load), np.inf)
        patient = np.where(load > 0, load / rosters.impatience[:, None], 0.0).max(axis=1)
    queue = np.minimum(np.where(load > 0, steady, 0.0).max(axis=1), backlog + spread)
    queue = np.minimum(queue, np.minimum(rosters.room, patient + 6 * np.sqrt(patient)))
    events = (load + capacity) @ length + queue * rosters.impatience * length.sum()
    days = 2 if rosters.clock.endless else 1
    return days * events * (rosters.servers.max(axis=1) + 2 * queue + 10)


def _groups(rosters: Rosters) -> Iterator[Ints]:
    """Group the rosters by target and by work, since a group shares its steps and longest queue."""
    size = np.floor(np.log(np.maximum(work_of(rosters), 1e6)) / math.log(30))
    kinds = np.column_stack([size, rosters.target])
    most = max(1, _MOST_CELLS // len(rosters.clock.length))
    for kind in np.unique(kinds, axis=0):
        rows = np.flatnonzero((kinds == kind).all(axis=1))
        yield from np.array_split(rows, math.ceil(len(rows) / most))


class _DayOfGroup:
    """Works out the day of some rosters that have the same `target` wait.

    Attributes:
        starts: The moment at which each period starts, and that at which the day ends.
        spent: Five expected times, shaped (5, rosters, periods). In the first three an arrival
            would find room, find none, and start within the target. The last two are the total
            time that customers spend waiting, and at the site.
    """

    def __init__(self, rosters: Rosters) -> None:
        self.rosters = rosters
        self.length = rosters.clock.length
        self.target = float(rosters.target[0])
        self.starts: dict[int, _Moment] = {}
        self._windows = Windows(self.target)
        self.spent = np.zeros((5, *rosters.load.shape))

    def figures(self) -> Floats:
        """Run the day, and return the fields of `Figures`, shaped (5, rosters, periods)."""
        rosters = self.rosters
        settled = self._run_days()
        open_time, full_time, prompt_time, waiting, present = self.spent
        with np.errstate(divide="ignore", invalid="ignore"):
            admitted = open_time / self.length
            in_time = np.clip(prompt_time / open_time, 0.0, 1.0)
            got_in = rosters.load * open_time
            waiting = waiting + np.diff(self._still_to_come(with_service=False))
            wait = np.maximum(waiting, 0.0) / got_in
            gave_up = np.nan_to_num(wait * rosters.impatience[:, None], posinf=0.0)
            lost = full_time / self.length + admitted * gave_up
            stay = wait + (1 - gave_up) / rosters.speed
            if np.ptp(rosters.speed, axis=1).any():  # a service may then span two speeds
                stay = (present + np.diff(self._still_to_come(with_service=True))) / got_in
        if self.target == math.inf:
            in_time = np.full(lost.shape, np.nan)
        figures = np.array([admitted, wait, stay, in_time, lost])
        return np.where((rosters.load > 0) & settled[:, None] & (figures < np.inf), figures, np.nan)

    def _run_days(self) -> Flags:
        """Fill in `starts` and `spent`. Returns which rosters have a day that repeats."""
        count = len(self.length)
        zeros = np.zeros(len(self.rosters), dtype=np.int64)
        moment = _Moment(States(zeros, zeros, 1), np.ones(len(zeros)))
        for t in range(count):
            moment = self._run_period(t, moment)
        self.starts[count] = moment
        settled = np.ones(len(zeros), dtype=bool)
        if not self.rosters.clock.endless:
            return settled
        # Once a day has fallen in with the one before, the rest of it is known.
        for period in range(_MOST_DAYS * count):
            states, before = self.starts[period % count]
            now = moment.within(states)
            settled = states.total(np.abs(now - before)) <= _PERIODIC
            if settled.all():
                break
            moment = self._run_period(period % count, moment)
        self.starts[count] = self.starts[0]
        return settled

    def _run_period(self, t: int, moment: _Moment) -> _Moment:
        """Go from the start of period t to its end, and fill in its column of `spent`."""
        rosters = self.rosters
        self.spent[:, :, t] = 0.0
        for begin, duration in self._stretches(t):
            states = self._states(t, moment, duration)
            chances = moment.within(states)
            if begin == 0:
                self.starts[t] = _Moment(states, chances)
            row = states.row
            present = states.busy + states.queued
            has_room = present < (states.servers + rosters.room)[row]
            joins = has_room & (states.free | (states.queued < states.width - 1))
            chain = Chain(
                states,
                duration,
                service=states.busy * rosters.speed[row, t],
                giving_up=states.queued * rosters.impatience[row],
                arrival=np.where(joins, rosters.load[row, t], 0.0),
            )
            prompt = self._in_time(t, states, begin, duration)
            weights = step_weights(chain.events, len(prompt))
            # A row of weighted chances for each of Gauss's nodes, and a last for the stretch's end.
            found = chain.forward(chances, weights)
            mean = found[:-1].sum(axis=0)
            parts = (
                mean * has_room,
                mean * ~has_room,
                (found[:-1] * prompt).sum(axis=0) * has_room,
                mean * states.queued,
                mean * present,
            )
            self.spent[:, :, t] += duration * np.array([states.total(part) for part in parts])
            moment = _Moment(states, found[-1])
        return moment

    def _stretches(self, t: int) -> Iterator[tuple[float, float]]:
        """The start and duration of each stretch of period t.

        Within one, all arrivals reach their target under the same shift.
        """
        length = float(self.length[t])
        rosters = self.rosters
        cuts = [0.0]
        if self.target < math.inf:
            shifts = self._shifts(t, 0.0, length + self.target)
            ends = itertools.accumulate(duration for duration, _, _ in shifts[:-1])
            cuts += [e - self.target for e in ends if 1e-9 < (e - self.target) / length < 1 - 1e-9]
        rate = float((rosters.load[:, t] + rosters.servers[:, t] * rosters.speed[:, t]).max())
        events = _FIRST_STRETCH
        for begin, end in itertools.pairwise([*cuts, length]):
            while (end - begin) * rate > 1.5 * events:
                yield begin, events / rate
                begin += events / rate
                events = min(2 * events, _LONGEST_STRETCH)
            yield begin, end - begin

    def _shifts(self, t: int, begin: float, span: float) -> list[Shift]:
        """The shifts from a time in period t until `span` later. The last is not cut short."""
        shifts: list[Shift] = []
        covered = -begin
        for length, servers, speed in self.rosters.shifts_from(t):
            covered += length
            if not shifts:
                shifts.append(Shift(covered, servers, speed))
            elif (servers == shifts[-1].servers).all() and (speed == shifts[-1].speed).all():
                shifts[-1] = Shift(shifts[-1].length + length, servers, speed)
            else:
                shifts.append(Shift(length, servers, speed))
            if covered >= span:
                break
        return shifts

    def _states(self, t: int, moment: _Moment, duration: float) -> States:
        """The states for a stretch of period t: all that the queues may well reach in it."""
        rosters = self.rosters
        servers = rosters.servers[:, t]
        load = rosters.load[:, t]
        capacity = servers * rosters.speed[:, t]
        old, chances = moment
        likely = chances > _NEGLIGIBLE / 10
        busy = np.maximum.reduceat(np.where(likely, old.busy, 0), old.first)
        present = np.maximum.reduceat(np.where(likely, old.busy + old.queued, 0), old.first)
        queue = np.maximum(present - servers, 0)
        # Three limits on the queue: a random walk's drift and spread; if it drifts down, a
        # geometric tail of this `scale`; and with patience, a Poisson `crowd`.
        drift = np.maximum(load - capacity, 0.0)
        longest = queue + drift * duration + 2.5 * np.sqrt((load + capacity) * duration) + 5
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = np.where(load < capacity, 1 / np.log(capacity / load), np.inf)
            crowd = (drift + 6 * np.sqrt(load * rosters.impatience)) / rosters.impatience
        longest = np.minimum(longest, np.maximum(queue + scale, -math.log(_NEGLIGIBLE) * scale) + 2)
        longest = np.fmin(longest, np.maximum(queue, crowd) + 8)
        longest = np.where(
            rosters.room <= _SMALL_ROOM, rosters.room, np.minimum(longest, rosters.room)
        )
        return States(servers, np.maximum(busy - servers, 0), math.ceil(longest.max()) + 1)

    def _in_time(self, t: int, states: States, begin: float, duration: float) -> Floats:
        """The chance of a start in time, by the state that an arrival finds.

        It has a row for each of Gauss's nodes in the stretch.
        """
        if not 0 < self.target < math.inf:
            return states.free[None].astype(float)
        shifts = self._shifts(t, begin, duration / 2 + self.target)
        return self._windows.in_time(states, shifts, duration, self.rosters.impatience)

    def _still_to_come(self, with_service: bool) -> Floats:
        """At each of the `starts`, the time that those then present will yet spend waiting.

        It is shaped (rosters, periods + 1), and `with_service` counts their service too. The total
        wait of a period's arrivals is all waiting during the period, less what is to come at its
        start, plus what is to come at its end.
        """
        rosters = self.rosters
        count = len(self.length)
        after = self._after_the_day(with_service)
        during = [
            (self.starts[t].states, self.length[t], rosters.speed[:, t]) for t in range(count)
        ]
        to_come = np.zeros((len(rosters), count + 1))
        later = after[-1][0]
        value = np.zeros(len(later))
        for t, (states, length, speed) in reversed(list(enumerate(during + after))):
            value = self._accrued(states, length, speed, value[later.landing(states)], with_service)
            later = states
            if t <= count:
                start, chances = self.starts[t]
                found = value if start is states else value[states.landing(start)]
                to_come[:, t] = start.total(chances * found)
        return to_come

    def _after_the_day(self, with_service: bool) -> list[tuple[States, float, Floats]]:
        """The states, length and speed of the shifts that follow, until those left have gone.

        All have gone, but for a negligible chance, once there has been time for `needed` services.
        """
        count = len(self.length)
        last, chances = self.starts[count]
        busy = last.servers + last.overtime
        queue = np.maximum.reduceat(np.where(chances > _NEGLIGIBLE, last.queued, 0), last.first)
        ahead = queue + last.overtime + 1.0
        needed = ahead + 3 * np.sqrt(ahead) + 8
        if with_service:
            needed += 15 * busy
        shifts = []
        for length, servers, speed in self.rosters.shifts_from(count):
            if length == math.inf:
                length = float((needed / (servers * speed)).max())
            busy = np.maximum(busy, servers)
            shifts.append((States(servers, busy - servers, last.width), length, speed))
            needed = needed - length * servers * speed
            if needed.max() <= 1e-6:
                break
        return shifts

    def _accrued(
        self, states: States, length: float, speed: Floats, value: Floats, with_service: bool
    ) -> Floats:
        """By state, the customers' time to come at a shift's start, from its `value` at the end."""
        service = states.busy * speed[states.row]
        giving_up = states.queued * self.rosters.impatience[states.row]
        parts = max(1, math.ceil((service + giving_up).max() * length / _LONGEST_STRETCH))
        chain = Chain(states, length / parts, service, giving_up)
        gain = (states.queued + states.busy if with_service else states.queued) / chain.rate
        weights = poisson(np.array([float(chain.events)]))
        for _ in range(parts):
            before = chain.backward(value, weights, gain)[0]
            if np.allclose(before, value, rtol=1e-10, atol=0.0):
                break
            value = before
        return value
