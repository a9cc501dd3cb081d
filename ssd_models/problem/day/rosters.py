"""Sites through their day, and what the arrivals of each period meet there.

The rules are the same wherever a day is worked out. Service is first come, first served. A server
whose shift ends finishes the customer in hand. A day of 24 hours or more runs into the next. Any
other starts empty, and its last servers stay until all who got in are served.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ssd_models.problem.instance import Instance
from ssd_models.problem.units import Term, ratio_of, term_for
from ssd_models.problem.values import Flags, Floats, Ints


class Clock(NamedTuple):
    """The length of each period in the instance's unit of time, and whether the day never ends."""

    length: Floats
    endless: bool

    @classmethod
    def of(cls, instance: Instance) -> "Clock":
        """With no unit of time that can be converted, `hours` are in the instance's unit."""
        hours = np.array([period["hours"] for period in instance.periods or ()])
        unit = instance.units.get("time")
        per_hour = ratio_of(Term(unit="hour"), term_for("time", unit)) if unit else None
        return cls(hours * (per_hour or 1.0), math.fsum(hours) > 24 - 1e-9)


class Shift(NamedTuple):
    """A time through which each roster keeps its servers and their speed."""

    length: float
    servers: Ints
    speed: Floats


@dataclass(frozen=True)
class Rosters:
    """Several rosters: each is a site with its arrivals and its servers in every period.

    Every array has a row for each roster, and the first three have a column for each period.

    Attributes:
        speed: The rate of one server.
        room: The places to wait, or infinity.
        impatience: The rate at which one who waits gives up.
        target: The wait that counts as in time, or infinity if there is none.
        cv: The coefficient of variation of the service time.
    """

    clock: Clock
    load: Floats
    servers: Ints
    speed: Floats
    room: Floats
    impatience: Floats
    target: Floats
    cv: Floats

    @classmethod
    def of(cls, instance: Instance, sites: Ints, load: Floats, capacity: Floats) -> "Rosters":
        """These sites of an instance, with a load and a capacity for each period."""
        rate = instance.server_rate[sites, None]
        given = instance.servers[sites, None]
        chosen = np.isfinite(rate)
        servers = np.where(chosen, np.rint(capacity / rate), np.where(capacity > 0, given, 0))
        return cls(
            Clock.of(instance),
            load,
            servers.astype(np.int64),
            np.where(chosen, rate, capacity / given),
            instance.waiting_room[sites],
            1 / instance.patience[sites],
            instance.wait_target[sites],
            instance.service_cv[sites],
        )

    def __len__(self) -> int:
        return len(self.load)

    def at(self, rows: Ints) -> "Rosters":
        names = [field.name for field in fields(self) if field.name != "clock"]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def fingerprint(self) -> bytes:
        """Equal for two sets of rosters only if they have the same days."""
        parts = [getattr(self, field.name).ravel() for field in fields(self)[1:]]
        return np.hstack([self.clock.endless, self.clock.length, *parts]).tobytes()

    @property
    def capacity(self) -> Floats:
        return self.servers * self.speed

    @property
    def arrivals(self) -> Floats:
        """How many come in a day, on average."""
        return self.load @ self.clock.length

    @property
    def unbounded(self) -> Flags:
        """Where the queue grows without end, or nobody is ever there to serve it."""
        services = self.capacity @ self.clock.length
        keeps_everyone = np.isinf(self.room) & (self.impatience == 0)
        overloaded = self.clock.endless & keeps_everyone & (self.arrivals >= services)
        return (self.arrivals > 0) & (overloaded | (services == 0))

    def shifts_from(self, period: int) -> Iterator[Shift]:
        """This period, and all the time that follows it."""
        count = len(self.clock.length)
        while period < count or self.clock.endless:
            t = period % count
            yield Shift(float(self.clock.length[t]), self.servers[:, t], self.speed[:, t])
            period += 1
        last_staffed = count - 1 - (self.servers[:, ::-1] > 0).argmax(axis=1)
        closing = np.arange(len(self)), last_staffed
        yield Shift(math.inf, self.servers[closing], self.speed[closing])


class Figures(NamedTuple):
    """For the arrivals of each roster and period. NaN stands for a figure that is not known.

    Attributes:
        admitted: The share who get in. The next three figures are over those.
        wait: The mean time until they are served or give up.
        stay: Their mean time at the site.
        in_time: The share whose service starts within the target.
        lost: The share of all arrivals who find the site full or give up.
    """

    admitted: Floats
    wait: Floats
    stay: Floats
    in_time: Floats
    lost: Floats

    def of(self, row: int) -> "Figures":
        return Figures._make(table[row] for table in self)
