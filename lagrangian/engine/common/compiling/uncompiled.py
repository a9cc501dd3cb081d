"""Trying a solve with its kernels as plain Python, for as long as that beats compiling them.

They are then some hundred times slower, but a small instance is solved before Numba could even be
imported. Both forms give the same bits, so a solve that turns out too long just starts again.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from time import thread_time
from typing import Any

import numpy as np

from lagrangian.engine.common.compiling.cache import is_cached

# About what it takes to import Numba and load kernels from the cache.
LOADING_SECONDS = 0.25
# Compiling takes several times this long, but is paid only once.
COMPILING_SECONDS = 8.0
# Reading the time slows a short kernel, so it is read at one call in this many.
CALLS_PER_READING = 16


class TooSlow(BaseException):
    """Ends an uncompiled attempt. It is no `Exception`, so that handlers of errors let it pass."""


class Allowance:
    """The processor time that one search may take uncompiled, over all solves of this process.

    An instance with more than `most_pairs` of a site and a customer is not even tried. If that
    limit is infinite, so is the time.
    """

    def __init__(self, most_pairs: float) -> None:
        self.most_pairs = most_pairs
        self.used_up = False
        self._spent = 0.0
        self._started = 0.0
        self._calls = 0
        self._kernels: set[Callable[..., Any]] = set()
        self._is_cached = cache(is_cached)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Kernels that this thread calls in the block are uncompiled. It may raise `TooSlow`."""
        token = ATTEMPT.set(self)
        self._started = thread_time()
        try:
            with np.errstate(all="ignore"):  # compiled code is silent on overflow too
                yield
        finally:
            self._spent += thread_time() - self._started
            ATTEMPT.reset(token)

    def run(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        self._kernels.add(kernel)
        self.check()
        try:
            return kernel(*arguments)
        except (ArithmeticError, ValueError):
            self.give_up()  # Python refuses some arithmetic that gives inf once compiled
            raise

    def check(self) -> None:
        """Give up if compiled forms of the kernels so far would have been worth the wait by now."""
        self._calls += 1
        if self._calls % CALLS_PER_READING:
            return
        spent = self._spent + thread_time() - self._started
        if spent > COMPILING_SECONDS or (
            spent > LOADING_SECONDS and all(map(self._is_cached, list(self._kernels)))
        ):
            self.give_up()

    def give_up(self) -> None:
        """Use up the allowance and raise `TooSlow`, unless the allowance is unlimited."""
        if self.most_pairs < math.inf:
            self.used_up = True
            raise TooSlow


ATTEMPT: ContextVar[Allowance | None] = ContextVar("attempt", default=None)


@contextmanager
def compiled_kernels() -> Iterator[None]:
    """Kernels in the block are compiled, even if it is in the callback of an attempt."""
    token = ATTEMPT.set(None)
    try:
        yield
    finally:
        ATTEMPT.reset(token)
