"""The engine's clock, which stands still while kernels are compiled or loaded."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.Lock()
_pauses = 0  # those under way, which overlap if several threads wait for the compiler
_paused_at = 0.0
_paused_seconds = 0.0


def now() -> float:
    """Seconds since some fixed moment, less all pauses."""
    with _LOCK:
        return (_paused_at if _pauses else time.perf_counter()) - _paused_seconds


def pause() -> None:
    global _pauses, _paused_at
    with _LOCK:
        if not _pauses:
            _paused_at = time.perf_counter()
        _pauses += 1


def resume() -> None:
    global _pauses, _paused_seconds
    with _LOCK:
        _pauses -= 1
        if not _pauses:
            _paused_seconds += time.perf_counter() - _paused_at


@contextmanager
def paused() -> Iterator[None]:
    pause()
    try:
        yield
    finally:
        resume()
