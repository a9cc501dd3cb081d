"""Trying a solve with its kernels as plain Python, for as long as that beats compiling them.

They are then some hundred times slower, but a small instance is solved before Numba could even be
imported. Both forms give the same bits, so a solve that turns out too long just starts again.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import thread_time
from typing import Any

import numpy as np

from lagrangian.engine.common.compiling.folders import is_cached

# About what it takes to import Numba and load kernels from the cache.
LOADING_SECONDS = 0.25
# Compiling takes several times this long, but is paid only once.
COMPILING_SECONDS = 8.0
# Reading the time slows a short kernel, so it is read at one call in this many.
CALLS_PER_READING = 16


class TooSlow(BaseException):
    """Ends an uncompiled attempt. No handler of errors on the way out is to take it for one."""


class Allowance:
    """The processor time that one search may take uncompiled, over all solves of this process.

    An instance with more than `most_pairs` of a site and a customer is not even tried. If that is
    infinite, so is the time.
    """

    def __init__(self, most_pairs: float) -> None:
        self.most_pairs = most_pairs
        self.used_up = False
        self._unlimited = most_pairs == math.inf
        self._spent = 0.0
        self._started = 0.0
        self._calls = 0
        self._is_cached: dict[Callable[..., Any], bool | None] = {}  # None until it is looked up
        self._in_kernel = False

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Kernels that this thread calls in the block are uncompiled. It may raise `TooSlow`."""
        token = ATTEMPT.set(self)
        self._started = thread_time()
        try:
            with np.errstate(all="ignore"):  # compiled code is silent on overflow too
                yield
        except TooSlow:
            self.used_up = True
            raise
        finally:
            self._spent += thread_time() - self._started
            ATTEMPT.reset(token)

    def run(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        self.check()
        if self._in_kernel or self._unlimited:
            return kernel(*arguments)
        self._is_cached.setdefault(kernel)
        self._in_kernel = True
        try:
            return kernel(*arguments)
        except (ArithmeticError, ValueError):
            raise TooSlow from None  # Python refuses some arithmetic that gives inf once compiled
        finally:
            self._in_kernel = False

    def check(self) -> None:
        """Raise `TooSlow` if compiled kernels would have been worth the wait by now."""
        self._calls += 1
        if self._unlimited or self._calls % CALLS_PER_READING:
            return
        spent = self._spent + thread_time() - self._started
        if spent > LOADING_SECONDS and spent > self._wait_for_compiled():
            raise TooSlow

    def give_up(self) -> None:
        if not self._unlimited:
            raise TooSlow

    def _wait_for_compiled(self) -> float:
        """Judged by the kernels that have been called so far."""
        for kernel, cached in self._is_cached.items():
            if cached is None:
                cached = self._is_cached[kernel] = is_cached(kernel)
            if not cached:
                return COMPILING_SECONDS
        return LOADING_SECONDS if self._is_cached else math.inf


ATTEMPT: ContextVar[Allowance | None] = ContextVar("attempt", default=None)


@contextmanager
def compiled_kernels() -> Iterator[None]:
    """Kernels in the block are compiled, even if it is in the callback of an attempt."""
    token = ATTEMPT.set(None)
    try:
        yield
    finally:
        ATTEMPT.reset(token)
