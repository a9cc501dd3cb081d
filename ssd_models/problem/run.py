"""The bookkeeping that all methods share: clock, Ctrl-C, best design, best bound, history."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ssd_models.problem.day import deadline
from ssd_models.problem.design import Design
from ssd_models.problem.errors import NoDesignError, collecting_notices, warn
from ssd_models.problem.evaluation import evaluate
from ssd_models.problem.instance import Instance, check_instance
from ssd_models.problem.provenance import versions
from ssd_models.problem.result import Progress, Result, relative_gap
from ssd_models.problem.rostering.plan import (
    NoRoster,
    day_is_wanted,
    seconds_for_the_day,
    through_the_day,
)
from ssd_models.problem.values import Floats, FrozenDict, number

DEFAULT_GAP = 1e-4
# Floating point cannot prove less, so a smaller request means this.
LEAST_GAP = 1e-9
# If no roster fits, the search is run again in this share of the time that is left. The rest is for
# the new design's day, and for further attempts.
_SHARE_AGAIN = 0.4
_LEAST_SECONDS_AGAIN = 0.2
# After Ctrl-C the day has this many seconds, before it makes do with safe but dear rosters.
_SECONDS_AFTER_SIGNAL = 2.0
# A longer history loses every other entry, unless it records steps.
_LONGEST_HISTORY = 20_000
Callback = Callable[[Progress], object]
# Ctrl-C, a request to end, and the loss of the terminal, which Windows has no signal for.
STOP_SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_EFFORT = ContextVar("effort", default=1.0)
_DEADLINE = ContextVar("deadline", default=math.inf)
# The run that is searching again. It gets the signals, and passes them on to the runs within it.
_OUTER_RUN: ContextVar["Run | None"] = ContextVar("outer_run", default=None)


@contextmanager
def with_effort(share: float) -> Iterator[None]:
    """Runs within this stall after this share of the usual work. It is for one solve of many."""
    token = _EFFORT.set(share)
    try:
        yield
    finally:
        _EFFORT.reset(token)


@contextmanager
def ending_within(seconds: float) -> Iterator[None]:
    """Runs within this end by then as at a time limit, though they may still stall sooner."""
    token = _DEADLINE.set(time.perf_counter() + seconds)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


@contextmanager
def handling_stops(handler: Callable[[int, Any], object]) -> Iterator[None]:
    """Within this, `handler` gets the signals that would otherwise raise KeyboardInterrupt."""
    taken = []
    if threading.current_thread() is threading.main_thread():
        taken = [s for s in STOP_SIGNALS if signal.getsignal(s) is signal.default_int_handler]
    for stop in taken:
        signal.signal(stop, handler)
    try:
        yield
    finally:
        for stop in taken:
            signal.signal(stop, signal.default_int_handler)


class Stopped(Exception):
    """Raised by `Run.check` to leave a search at a safe point."""


class Run:
    """One run of a method.

    As a context manager it turns Ctrl-C into a request to stop, and absorbs `Stopped`, so that
    the best design so far can still be reported. A second Ctrl-C stops at once. SIGTERM and SIGHUP
    count as Ctrl-C in a program that gives them `signal.default_int_handler`, as the command does.
    """

    clock = staticmethod(time.perf_counter)
    # Whether the instance has all the rules, so that a site may close to make room for the day.
    may_close_sites = False

    def __init__(
        self,
        instance: Instance,
        method: str,
        gap: float | None,
        time_limit: float | None,
        callback: Callback | None = None,
        **options: Any,
    ) -> None:
        check_instance(instance)
        # Whoever sets neither leaves it to the method to stop once more work no longer pays.
        self.may_stall = gap is None and time_limit is None
        self.effort = _EFFORT.get()
        gap = DEFAULT_GAP if gap is None else number("gap", gap, 0.0, 1.0)
        limit = None if time_limit in (None, math.inf) else number("time_limit", time_limit)
        self.instance = instance
        self.method = method
        self.callback = callback
        self.options = {"gap": gap, "time_limit": limit, **options}
        self.gap = max(gap, LEAST_GAP)
        self.design: Design | None = None
        self.objective = math.inf
        self.bound = 0.0  # no cost is negative
        self.iterations = 0
        self.history: list[Progress] = []
        self.stop_reason: str | None = None
        self.notices: list[str] = []
        # Solves another instance in the given seconds, if a design leaves no room for its real day.
        self.solve_again: Callable[[Instance, float], Result] | None = None
        self._started = self.clock()
        self._limit = math.inf if limit is None else limit
        self._deadline = _DEADLINE.get()
        self._allowed = min(self._limit, max(self._deadline - time.perf_counter(), 0.0))
        # The part of the allowed seconds that is left for working out the best design's day.
        self._reserved = seconds_for_the_day(instance, None, self._allowed)
        self._interrupted_at = math.inf
        self._inner_runs: list[Run] = []
        if (outer := _OUTER_RUN.get()) is not None:
            outer._inner_runs.append(self)

    def __enter__(self) -> "Run":
        self._signals = handling_stops(self._interrupt)
        self._signals.__enter__()
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> bool:
        self._signals.__exit__(None, None, None)
        if kind is KeyboardInterrupt:
            self.stop_reason = "interrupted"
        return kind in (Stopped, KeyboardInterrupt)

    def _interrupt(self, received: int, frame: object) -> None:
        # The other signals often come twice: to the process, and then to its group.
        if self.stop_reason == "interrupted" and received == signal.SIGINT:
            raise KeyboardInterrupt
        self.stop_reason = "interrupted"
        self._interrupted_at = min(self._interrupted_at, self.seconds)
        for inner in self._inner_runs:
            inner.stop("time_limit")  # as "interrupted", one with no design would end the program

    @property
    def seconds(self) -> float:
        return self.clock() - self._started

    @property
    def remaining(self) -> float:
        left = min(self._limit - self.seconds, self._deadline - time.perf_counter())
        return left - self._reserved

    @property
    def solved(self) -> bool:
        return self.design is not None and relative_gap(self.objective, self.bound) <= self.gap

    def stop(self, reason: str) -> Stopped:
        """Note the reason to stop, unless one is noted already. Returns the exception to raise."""
        self.stop_reason = self.stop_reason or reason
        return Stopped()

    def check(self) -> None:
        """Raise `Stopped` if time is up or the user has asked to stop."""
        if self.stop_reason or self.remaining <= 0:
            raise self.stop("time_limit")

    def notice(self, message: str) -> None:
        """Issue a notice, and keep it for the result."""
        self.notices.append(message)
        warn(message)

    def offer(self, design: Design) -> None:
        if design.objective < self.objective:
            self.design = design
            self.objective = design.objective
            self._reserved = seconds_for_the_day(self.instance, design, self._allowed)

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, float(bound))

    def record(self, step: float | None = None) -> None:
        """Add to the history if a bound moved or a step was taken, and tell the callback."""
        objective = None if self.design is None else self.objective
        now = Progress(self.iterations, self.seconds, self._reported_bound(), objective, step)
        last = self.history[-1] if self.history else None
        unmoved = last and (last.lower_bound, last.objective) == (now.lower_bound, objective)
        if step is not None or not unmoved:
            self.history.append(now)
        if step is None and len(self.history) > _LONGEST_HISTORY:
            del self.history[1:-1:2]
        if self.callback is not None:
            self.callback(now)

    def _reported_bound(self) -> float:
        # Only a solver's tolerance is forgiven. A larger excess is a fault, and must show.
        rounding = 0 < self.bound - self.objective <= 1e-6 * abs(self.objective) + 1e-12
        return self.objective if rounding else self.bound

    def _through_the_day(self, design: Design) -> Design:
        """Give the design its rosters. A first Ctrl-C lets this finish, as an answer needs them."""
        if not day_is_wanted(self.instance):
            return design
        self._reserved = 0.0
        search = None if self.solve_again is None else self._search_again
        try:
            with collecting_notices() as notices, handling_stops(self._interrupt):
                try:
                    with deadline.within(self._time_for_the_day):
                        design = through_the_day(design, (), search, self.may_close_sites)
                except deadline.OutOfTime:
                    if self.stop_reason != "interrupted":
                        raise
                    # The peak sizes are not safe, or pass a shared limit. So start again on a clock
                    # that stands at the deadline: long days are hurried, but none is cut short.
                    notices.clear()
                    with deadline.within(lambda: 0.0):
                        design = through_the_day(design)
        except NoRoster as error:
            raise NoDesignError(str(error)) from None
        except deadline.OutOfTime:
            raise NoDesignError(
                f"method {self.method} reached its limit before it had rosters that keep their "
                "promises through the day; give it more time"
            ) from None
        self.notices += notices
        return design

    def _time_for_the_day(self) -> float:
        """The seconds left for the rosters, as `deadline.within` takes them."""
        if self.stop_reason == "interrupted":
            return min(0.0, self._interrupted_at + _SECONDS_AFTER_SIGNAL - self.seconds)
        return self.remaining

    def _search_again(self, other: Instance) -> Design:
        assert self.solve_again is not None
        if self.stop_reason == "interrupted":
            raise NoDesignError("the run was interrupted")
        seconds = max(_SHARE_AGAIN * self.remaining, _LEAST_SECONDS_AGAIN)
        token = _OUTER_RUN.set(self)
        try:
            found = self.solve_again(other, seconds)
        finally:
            _OUTER_RUN.reset(token)
            self._inner_runs.clear()
        return evaluate(other, found.assignments, found.open_sites)

    def result(
        self,
        solved: bool,
        libraries: tuple[str, ...] = (),
        multipliers: Floats | None = None,
        **extras: Any,
    ) -> Result:
        """The best design and bound so far. `solved` says if the stopping rule was met."""
        design = self.design
        instance = self.instance
        if design is None:
            if self.stop_reason == "interrupted":
                raise KeyboardInterrupt
            stalled = self.stop_reason == "stalled"
            raise NoDesignError(
                f"method {self.method} {'stalled' if stalled else 'reached its limit'} before it "
                "found a feasible design or proved that there is none"
                + ("; to go on, give a time limit" if stalled else "")
            )
        if day_is_wanted(instance):
            design = self._through_the_day(design)
        interrupted = self.stop_reason == "interrupted"
        status = "solved" if solved and not interrupted else self.stop_reason or "iteration_limit"
        by_customer: Mapping[str, float] = FrozenDict()
        if multipliers is not None:
            by_customer = FrozenDict(zip(instance.customer_ids, multipliers.tolist(), strict=True))
        return Result.of(
            design,
            self.method,
            status=status,
            lower_bound=self._reported_bound(),
            multipliers=by_customer,
            iterations=self.iterations,
            history=tuple(self.history),
            options=self.options,
            versions=versions(*libraries),
            seconds=self.seconds,
            notices=tuple(self.notices),
            **extras,
        )
