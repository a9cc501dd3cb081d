"""The time that is left for working out a day. It is unlimited except in a method's `Run`.

The equations and the simulation call `check_time` as they go, so either may raise `OutOfTime`.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

# Work without which there is no answer may go on for this many seconds past the deadline.
_GRACE = 0.6
_TIME_LEFT: ContextVar[Callable[[], float]] = ContextVar("time_left", default=lambda: math.inf)


class OutOfTime(Exception):
    """The deadline and its grace have passed."""


@contextmanager
def within(seconds_left: Callable[[], float]) -> Iterator[None]:
    """Within this, `seconds_left()` gives the time to the deadline, which is negative past it."""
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
    """Leave the block silently once only this share of the time is left. It gets no grace."""
    time_left = _TIME_LEFT.get()
    spared = share * max(time_left(), 0.0) if time_left() < math.inf else 0.0
    with suppress(OutOfTime), within(lambda: time_left() - spared - _GRACE):
        yield
