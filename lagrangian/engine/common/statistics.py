"""The time that each step and each heuristic of a solve took, and what it gained."""

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from lagrangian.engine.common.compiling.clock import now
from ssd_models.problem.run import Run


@dataclass(slots=True)
class Account:
    """One step's totals. As a context manager, it is charged with all that happens in the block.

    Attributes:
        raised: By how much it raised the bound.
        improved: How many of its calls left a better design.
        lowered: By how much they lowered the cost. A first design lowers nothing.
    """

    run: Run
    calls: int = 0
    seconds: float = 0.0
    raised: float = 0.0
    improved: int = 0
    lowered: float = 0.0
    _before: tuple[float, float, float] = 0.0, 0.0, 0.0

    def __enter__(self) -> None:
        self._before = now(), self.run.bound, self.run.objective

    def __exit__(self, *details: object) -> None:
        run = self.run
        started, bound, objective = self._before
        self.calls += 1
        self.seconds += now() - started
        if bound < run.bound < math.inf:
            self.raised += run.bound - bound
        if run.objective < objective:
            self.improved += 1
            if objective < math.inf:
                self.lowered += objective - run.objective


class Statistics:
    """Accounts by name, in order of first use. Only the run's own thread may use them.

    No step lies within another. A heuristic lies within the step that ran it, and counts in both.
    """

    def __init__(self, run: Run) -> None:
        self._run = weakref.proxy(run)  # a cycle would keep the instance alive after the solve
        self.steps: dict[str, Account] = {}
        self.heuristics: dict[str, Account] = {}

    def publish(self) -> None:
        """Hand these statistics to the enclosing `collected` block, if there is one."""
        if (wanted := _WANTED.get()) is not None:
            wanted.append(self)

    def step(self, name: str) -> Account:
        return self.steps.get(name) or self.steps.setdefault(name, Account(self._run))

    def heuristic(self, name: str) -> Account:
        return self.heuristics.get(name) or self.heuristics.setdefault(name, Account(self._run))


_WANTED: ContextVar[list[Statistics] | None] = ContextVar("statistics", default=None)


@contextmanager
def collected() -> Iterator[list[Statistics]]:
    """A list that gets the statistics of each solve that the engine starts in this block."""
    found: list[Statistics] = []
    token = _WANTED.set(found)
    try:
        yield found
    finally:
        _WANTED.reset(token)
