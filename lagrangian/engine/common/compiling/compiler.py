"""Compiling a kernel, or loading it from the cache. An uncompiled solve never gets here."""

import inspect
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from types import FunctionType
from typing import Any

import numba
from filelock import FileLock
from numba.core import event

from lagrangian.engine.common.compiling import clock, folders
from lagrangian.engine.common.compiling.fingerprint import stamped_name
from lagrangian.engine.common.compiling.folders import NONE_WRITABLE, USE
from lagrangian.engine.common.compiling.numba_form import REPLACEMENTS, jit
from ssd_models.problem.values import without_collector

# A process that was suspended while it compiled holds up the others for at most this long.
_PATIENCE_SECONDS = 300
# A line of progress is written no more often than this.
_PROGRESS_SECONDS = 5.0
_LOADING = threading.Lock()


def load(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """The compiled form of a kernel, ready for arguments of these types."""
    with _LOADING:
        dispatcher = dispatcher_of(function)
        with _turn_at(function), without_collector():
            dispatcher.compile(tuple(map(numba.typeof, arguments)))
        _PROGRESS.report_failure()
    return dispatcher


@cache
def dispatcher_of(function: Any) -> Any:
    """Numba's form of a kernel: the same code, among the compiled forms of all that it calls."""
    names = dict(function.__globals__)
    for name in names.keys() & function.__code__.co_names:
        if hasattr(names[name], "numba_options"):
            names[name] = dispatcher_of(inspect.unwrap(names[name]))
        elif name in REPLACEMENTS:
            names[name] = REPLACEMENTS[name]
    twin = FunctionType(function.__code__, names, function.__name__, function.__defaults__)
    # A kernel has those that it calls compiled into it. Both caches go by its name, so a hash of
    # them all in that name keeps stale code out.
    twin.__qualname__ = stamped_name(function)
    vars(twin).update(vars(function))
    dispatcher = jit(twin, **function.numba_options)
    if function.numba_options or _given_our_cache(dispatcher):
        return dispatcher
    try:
        return jit(twin, cache=True)
    except RuntimeError:
        USE.fail(f"Numba {numba.__version__} needs the sources, and a folder that it can write")
        return dispatcher


def _given_our_cache(dispatcher: Any) -> bool:
    try:
        from lagrangian.engine.common.compiling.disk_cache import attach
    except (ImportError, AttributeError):
        return False
    return attach(dispatcher)


@contextmanager
def _turn_at(function: Callable[..., Any]) -> Iterator[None]:
    """Lets one process compile a kernel, while others that share its folder wait for the result.

    It only saves work: where files cannot be locked, each process compiles for itself.
    """
    with ExitStack() as stack:
        if not folders.is_cached(function) and (folder := folders.writable()) is not None:
            with suppress(OSError, NotImplementedError):
                lock = FileLock(folder / f"{function.__name__}.lock", _PATIENCE_SECONDS)
                stack.enter_context(lock)
        yield


class _OffTheClock(event.Listener):
    """A kernel is compiled again if it meets new types, and that does not go through `load`."""

    def on_start(self, _: event.Event) -> None:
        clock.pause()

    def on_end(self, _: event.Event) -> None:
        clock.resume()


class _Progress(event.Listener):
    """Tells the user of the wait. Loading a kernel from the cache raises no event."""

    def __init__(self) -> None:
        self._functions = 0
        self._last_line = 0.0
        self._failure_told = False

    def on_start(self, started: event.Event) -> None:
        if not hasattr(started.data["dispatcher"].py_func, "numba_options"):
            return
        if self._functions == 0:
            self._announce()
        elif time.monotonic() > self._last_line + _PROGRESS_SECONDS:
            self._say(f"Still compiling: {self._functions} functions so far.")
        self._functions += 1

    def on_end(self, _: event.Event) -> None:
        pass

    def _announce(self) -> None:
        start, folder = "Compiling the parts of the engine that are needed", folders.writable()
        if folder is None or USE.failure:
            self._failure_told = True
            self._say(f"{start}, which cannot be cached: {USE.failure or NONE_WRITABLE}.")
        else:
            self._say(f"{start}. That happens only once, as they are cached in {folder}.")

    def report_failure(self) -> None:
        if USE.failure and self._functions and not self._failure_told:
            self._failure_told = True
            self._say(f"The engine could not be cached, and will be compiled again: {USE.failure}.")

    def _say(self, text: str) -> None:
        self._last_line = time.monotonic()
        with suppress(OSError):  # the disk that is too full for the cache may hold the log
            print(text, file=sys.stderr)


_PROGRESS = _Progress()
event.register("numba:compile", _PROGRESS)
event.register("numba:compiler_lock", _OffTheClock())
