"""The time that is left for working out a day, which only a run of a method limits."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

# Work without which there is no answer may go on for so many seconds past the deadline.
_GRACE = 0.6
_TIME_LEFT: ContextVar[Callable[[], float]] = ContextVar("time_left", default=lambda: math.inf)


class OutOfTime(Exception):
    """The deadline and its grace have passed."""


@contextmanager
def within(seconds_left: Callable[[], float]) -> Iterator[None]:
    """Within this, the work on a day asks this function for its time."""
    token = _TIME_LEFT.set(seconds_left)
    try:
        yield
    finally:
        _TIME_LEFT.reset(token)


def has_time_for(seconds: float) -> bool:
    return _TIME_LEFT.get()() + _GRACE >= seconds


def check_time() -> None:
    if not has_time_for(0.0):
        raise OutOfTime


@contextmanager
def sparing(share: float) -> Iterator[None]:
    """For work that can be done without. It is cut short so as to leave this share of the time."""
    time_left = _TIME_LEFT.get()
    spared = share * max(time_left(), 0.0) if time_left() < math.inf else 0.0
    with suppress(OutOfTime), within(lambda: time_left() - spared - _GRACE):
        yield
