"""Compiling a kernel, or loading it from the cache. An uncompiled solve never gets here.

Numba's cache cannot read a folder that it cannot write, needs the source files, and raises an error
on a full disk or a damaged file. So it is replaced, through private names. A version of Numba that
lacks those keeps its own cache.
"""

import hashlib
import inspect
import pickle
import sys
import threading
import time
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from filelock import FileLock
from numba.core import event

from lagrangian.engine.common.compiling import clock
from lagrangian.engine.common.compiling.cache import (
    NONE_WRITABLE,
    USE,
    digest,
    is_cached,
    searched,
    stamped_name,
    writable,
)
from lagrangian.engine.common.compiling.numba_form import REPLACEMENTS, jit
from ssd_models.io.atomic import make_folder, replacing
from ssd_models.problem.values import without_collector

try:
    from numba.core.caching import NullCache
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    _reduce, _rebuild = CompileResult._reduce, CompileResult._rebuild
except (ImportError, AttributeError):
    NullCache = None

# A process that was suspended while it compiled holds up the others for at most this long.
_PATIENCE_SECONDS = 300
# A line of progress is written no more often than this.
_PROGRESS_SECONDS = 5.0
# Up to this version, Numba's runtime is known to be all that a cached kernel needs.
_LAST_KNOWN = 0, 68
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LOADING = threading.Lock()


def load(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """The compiled form of a kernel, ready for arguments of these types."""
    with _LOADING, without_collector(), ExitStack() as stack:
        # Processes that share a folder wait for the first. Without locks, each compiles for itself.
        if not is_cached(kernel) and (folder := writable()) is not None:
            with suppress(OSError, NotImplementedError):
                lock = FileLock(folder / f"{kernel.__name__}.lock", _PATIENCE_SECONDS)
                stack.enter_context(lock)
        dispatcher = dispatcher_of(kernel)
        dispatcher.compile(tuple(map(numba.typeof, arguments)))
    return dispatcher


@cache
def dispatcher_of(kernel: Any) -> Any:
    """Numba's form of a kernel: the same code, among the compiled forms of all that it calls."""
    names = dict(kernel.__globals__)
    for name in names.keys() & kernel.__code__.co_names:
        if hasattr(names[name], "numba_options"):
            names[name] = dispatcher_of(inspect.unwrap(names[name]))
        elif name in REPLACEMENTS:
            names[name] = REPLACEMENTS[name]
    # The twin has the kernel's code, but its global names now stand for compiled forms.
    twin = FunctionType(kernel.__code__, names, kernel.__name__, kernel.__defaults__)
    twin.__qualname__ = stamped_name(kernel)  # both caches go by this name
    vars(twin).update(vars(kernel))
    dispatcher = jit(twin, **kernel.numba_options)
    if kernel.numba_options:  # an inner function is cached as a part of its callers
        return dispatcher
    if type(getattr(dispatcher, "_cache", None)) is NullCache:
        dispatcher._cache = _Cache(twin)
        return dispatcher
    try:
        return jit(twin, cache=True)
    except RuntimeError:
        _fail(f"Numba {numba.__version__} needs the sources, and a folder that it can write")
        return dispatcher


class _Cache:
    """A file for each signature of a kernel and kind of processor. No fault here ends a solve."""

    cache_path = None

    def __init__(self, function: Any) -> None:
        assert not function.__closure__, "the name of a closure does not tell its values"
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in searched():
            with suppress(Exception):
                data = self._path(folder, signature, context.codegen()).read_bytes()
                checksum, body = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
                if hashlib.sha256(body).digest() != checksum:  # damaged machine code may well run
                    continue
                # Readying the whole compiler is slow, but a missing symbol ends the process.
                if numba.version_info.short <= _LAST_KNOWN:
                    rtsys.initialize(context)
                else:
                    context.refresh()
                result = _rebuild(context, *pickle.loads(body))
                USE.folders.add(folder)
                return result
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if (folder := writable()) is None:
            return _fail(NONE_WRITABLE)
        try:
            if result.library.has_dynamic_globals:
                return _fail(f"{self._function.__name__} holds addresses of this process")
            body = dumps(_reduce(result))
            make_folder(folder)
            with replacing(self._path(folder, signature, result.codegen)) as scratch:
                scratch.write_bytes(hashlib.sha256(body).digest() + body)
        except Exception as error:
            return _fail(str(error))
        USE.folders.add(folder)

    def _path(self, folder: Path, signature: Any, codegen: Any) -> Path:
        """The name holds no path or date, so a cache can be moved."""
        machine = codegen.magic_tuple(), numba.__version__, sys.implementation.cache_tag
        key = self._function.__module__, list(map(_with_fields, signature)), machine
        return folder / f"{self._function.__qualname__}-{digest(key)}.nbc"


def _with_fields(kind: Any) -> object:
    """A type, with the names in its named tuples, since a kernel finds a field by its place."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    names = getattr(kind, "instance_class", None), getattr(kind, "fields", None)
    return names, list(map(_with_fields, kind))


def _fail(reason: str) -> None:
    if USE.failure is None:
        USE.failure = reason
        _say(f"The engine could not be cached, and will be compiled again: {reason}.")


def _say(text: str) -> None:
    with suppress(OSError):  # the disk that is too full for the cache may hold the log
        print(text, file=sys.stderr)


class _Progress(event.Listener):
    """Tells the user of the wait. Loading a kernel from the cache raises no such event."""

    def __init__(self) -> None:
        self._functions = 0
        self._next_line = 0.0

    def on_start(self, started: event.Event) -> None:
        if not hasattr(started.data["dispatcher"].py_func, "numba_options"):
            return
        if time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _PROGRESS_SECONDS
            _say(self._line())
        self._functions += 1

    def on_end(self, _: event.Event) -> None:
        pass

    def _line(self) -> str:
        if self._functions:
            return f"Still compiling: {self._functions} functions so far."
        line = "Compiling the parts of the engine that are needed."
        if (folder := writable()) is None or USE.failure:
            return line
        return f"{line} That happens only once, as they are cached in {folder}."


class _OffTheClock(event.Listener):
    """Pauses the clock for any compiling, since that for new types does not go through `load`."""

    def on_start(self, _: event.Event) -> None:
        clock.pause()

    def on_end(self, _: event.Event) -> None:
        clock.resume()


_PROGRESS = _Progress()
event.register("numba:compile", _PROGRESS)
event.register("numba:compiler_lock", _OffTheClock())
