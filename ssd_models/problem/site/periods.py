"""Periods: the parts of a day, each with its own rate of arrivals."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.site.queues import DelayQueue
from ssd_models.problem.site.records import Records, name_of
from ssd_models.problem.values import Floats, FrozenDict, number

# Each period has a `name`, its `hours` and its `factor`.
Periods = tuple[Mapping[str, Any], ...]
# A week by the quarter of an hour has 672.
MOST_PERIODS = 1000
KEYS = ("name", "hours", "factor")
# With hours and factors within these, no period's load or share of time overflows or vanishes.
_LEAST = 1e-9
_MOST = 1e9
_EXAMPLE = '[{"name": "noon", "hours": 2, "factor": 1.5}]'


def as_periods(given: Any) -> Periods | None:
    """Checked periods, from a list or from text such as `early:3:0.7,noon:2:1.5`.

    >>> as_periods("noon:2:1.5")
    ({'name': 'noon', 'hours': 2.0, 'factor': 1.5},)
    """
    return Records(
        noun="period",
        example=_EXAMPLE,
        most=MOST_PERIODS,
        key="name",
        from_text=_from_text,
        checked=as_period,
        twice=lambda name: f"the name {brief(name)} is used twice",
        is_list=lambda given: isinstance(given, list | tuple),
    ).read(given)


def as_period(record: Any, position: int) -> Mapping[str, Any]:
    """Check one period. If it has no name, it is called by its position."""
    period: dict[str, Any] = {"name": name_of(record, position, KEYS, _EXAMPLE[1:-1])}
    for key in KEYS[1:]:
        if record.get(key) is None:
            raise InputError(f"{key} is missing")
        if number(key, record[key]) == 0:
            raise InputError(f"{key} must be positive; leave out the hours when sites are closed")
        period[key] = number(key, record[key], _LEAST, _MOST)
    return FrozenDict(period)


def is_short_form(given: object) -> bool:
    """Whether this is text that is meant for `as_periods`, and not as a path."""
    return isinstance(given, str) and bool(re.search(r":\s*[-+.\d][-+.\deE]*\s*([,;]|$)", given))


def periods_text(periods: Periods) -> str:
    """The text that `as_periods` reads back, but for commas and semicolons in a name."""
    names = (re.sub("[,;]", " ", period["name"]) for period in periods)
    figures = ([repr(period[key]).removesuffix(".0") for key in KEYS[1:]] for period in periods)
    return ",".join(":".join([name, *pair]) for name, pair in zip(names, figures, strict=True))


def _from_text(text: str) -> dict[str, Any]:
    try:
        *name, hours, factor = text.rsplit(":", 2)
        return {"name": "".join(name) or None, "hours": float(hours), "factor": float(factor)}
    except ValueError:
        raise InputError(f"a period is name:hours:factor, not {brief(text)}") from None


@dataclass(frozen=True, eq=False)
class Day:
    """The periods as numbers.

    Attributes:
        share: p, each period's share of the time.
        factor: θ, its rate of arrivals over the mean rate. It may be 0.
    """

    share: Floats
    factor: Floats

    @classmethod
    def of(cls, periods: Periods | None) -> "Day":
        """The day of these periods. It is `STEADY` if there are none, or all have one factor."""
        if periods is None or len({period["factor"] for period in periods}) == 1:
            return STEADY
        hours, factor = (np.array([period[key] for period in periods]) for key in KEYS[1:])
        share = hours / math.fsum(hours)
        return cls(share, factor / math.fsum(share * factor))

    @property
    def varies(self) -> bool:
        return len(self.share) > 1

    @property
    def busiest(self) -> int:
        return int(self.factor.argmax())

    @cached_property
    def peak(self) -> float:
        """The largest θ."""
        return float(self.factor.max())

    def from_peak(self, ndim: int) -> Floats:
        """Each period's load over the peak load, on an axis that goes before `ndim` others."""
        return (self.factor / self.peak).reshape(-1, *[1] * ndim)

    def mean(self, values: Floats) -> Floats:
        """The mean over time of values whose first axis is the period."""
        if not self.varies:
            return values[0]
        return (self.share.reshape(-1, *[1] * (values.ndim - 1)) * values).sum(axis=0)

    def over(self, queue: DelayQueue) -> DelayQueue:
        """The queue as sizing over a continuous capacity sees it."""
        return AllDay(queue, self) if self.varies else queue


STEADY = Day(np.ones(1), np.ones(1))


@dataclass(frozen=True)
class AllDay(DelayQueue):
    """A queue that keeps one capacity all day, as a function of its *peak* load.

    L is the mean over the periods. The delay is the busiest period's, where promises are hardest.
    """

    queue: DelayQueue
    day: Day

    def mean_number(self, load: Floats, capacity: Floats) -> Floats:
        scale = self.day.from_peak(max(np.ndim(load), np.ndim(capacity)))
        return self.day.mean(self.queue.mean_number(scale * load, capacity))

    def delay(self, utilization: Floats) -> Floats:
        return self.queue.delay(utilization)

    def steepness(self, utilization: Floats) -> Floats:
        scale = self.day.from_peak(np.ndim(utilization))
        rho = scale * utilization
        # In the busiest period the ratio is 1, even where rounding makes it 0/0.
        ratio = np.divide(1 - utilization, 1 - rho, out=np.ones(rho.shape), where=rho < 1)
        return self.day.mean(scale * ratio**2 * self.queue.steepness(rho))

    def steepness_range(self) -> tuple[float, float]:
        low, high = self.queue.steepness_range()
        return low * float(self.day.share[self.day.busiest]), high
