"""For an instance with no design: the least `budget` or `max_servers` that would give it one.

The method that found none is asked for any design at other values, by bisection.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from ssd_models.problem.errors import InfeasibleError, SsdError
from ssd_models.problem.instance import Instance
from ssd_models.problem.result import Result
from ssd_models.problem.rostering.plan import opening_cost
from ssd_models.problem.run import Run
from ssd_models.problem.shared_limits import shared_limits
from ssd_models.problem.site.open_site import servers_at_once

# Gives any design of an instance within the given seconds, as a method does at a gap of 1.
AnyDesign = Callable[[Instance, float], Result]
# The search takes at most this many seconds, and no more than are left of the time limit.
SECONDS = 10.0
# A budget counts as the least if none that is smaller by this share would do.
_CLOSE = 1e-6
_COUNTLESS = 2**32 - 1  # a `max_servers` that stands for no limit
_WANTED = ContextVar("least_limit", default=True)


@contextmanager
def without_least_value() -> Iterator[None]:
    """Within this, an instance with no design is refused at once."""
    token = _WANTED.set(False)
    try:
        yield
    finally:
        _WANTED.reset(token)


@contextmanager
def naming_least_value(run: Run, solve: AnyDesign) -> Iterator[None]:
    """Where a shared limit is all that rules out a design, the error says what would do."""
    try:
        yield
    except InfeasibleError as error:
        names = shared_limits(run.instance)
        if not (names and _WANTED.get()):
            raise
        end = run.clock() + min(run.remaining, SECONDS)
        searches = [_Bisection(run, name, solve) for name in names]
        with without_least_value(), suppress(KeyboardInterrupt):
            for n, search in enumerate(searches):
                search.carry_out((end - run.clock()) / (len(searches) - n))
        texts = [str(search) for search in searches if search.enough < math.inf]
        raise InfeasibleError("; ".join(texts) or str(error)) from None


class _Bisection:
    """Brackets one limit's least value: `short` allows no design, and `enough` allows one."""

    def __init__(self, run: Run, name: str, solve: AnyDesign) -> None:
        self._instance = run.instance
        self._clock = run.clock
        self._name = name
        self._solve = solve
        self.short = float(getattr(run.instance, name))
        self.enough = math.inf

    def carry_out(self, seconds: float) -> None:
        """Narrow the bracket for at most `seconds`, starting from a design with no limit."""
        end = self._clock() + seconds
        self._try(None, seconds)
        passed = self.short  # values up to this are too small, or took too long to settle
        halving = True
        while passed < self._below() < math.inf and (left := end - self._clock()) > 0:
            value = self._below()
            if halving:
                middle = (passed + value) / 2
                value = math.ceil(middle) if self._name == "max_servers" else middle
            if self._try(value, left if value == self._below() else left / 2):
                halving = True
            else:  # halving never ends for a budget, so after a failure try just below `enough`
                passed = value
                halving = not halving

    def _below(self) -> float:
        """The largest value that is plainly less than `enough`."""
        return self.enough - 1 if self._name == "max_servers" else self.enough * (1 - _CLOSE)

    def _try(self, value: float | None, seconds: float) -> bool:
        """Solve with this limit, or None, and update the bracket. Returns if it found a design."""
        # Servers that cost nothing are allowed only under some limit on them.
        no_limit = _COUNTLESS if self._name == "max_servers" else None
        instance = self._instance.replace(**{self._name: no_limit if value is None else value})
        try:
            result = self._solve(instance, max(seconds, 0.0))
        except InfeasibleError:
            self.short = math.inf if value is None else value
            return False
        except SsdError:  # time ran out, or this value leaves the method too many sizes
            return False
        plans: Sequence[Any] = result.scenarios or [result]
        if self._name == "max_servers":
            used = max(float(servers_at_once(plan.sites)) for plan in plans)
        else:
            used = max(opening_cost(instance, plan.sites, plan.costs) for plan in plans)
        self.enough = min(self.enough, used)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return True

    def __str__(self) -> str:
        start = f"no design keeps within {self._name} = {getattr(self._instance, self._name):.10g}"
        enough = _rounded(self.enough * (1 - 1e-12), math.ceil)
        if self.short >= self._below():
            return f"{start}, and the least that would do is {enough}"
        if self._name == "max_servers":
            return f"{start}, and the least that would do is from {self.short + 1:.0f} to {enough}"
        short = _rounded(self.short * (1 + 1e-12), math.floor)
        return f"{start}, and the least that would do is above {short} and at most {enough}"


def _rounded(value: float, way: Callable[[float], int]) -> str:
    """The value as text for an option, rounded to eight digits by `way`."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 7) if value else 1.0
    return np.format_float_positional(way(value / unit) * unit, 8, fractional=False, trim="-")
