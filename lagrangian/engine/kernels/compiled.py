"""How kernels are compiled and cached."""

import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets them vectorize. Infinities keep their meaning, which full fastmath drops.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}


@cache
def _sources(folder: Path) -> int:
    """A hash of the files whose kernels those in `folder` may call: its own, and the shared."""
    paths = {*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")}
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(paths)))


def kernel(function: F) -> F:
    # Numba checks only a kernel's own file for edits, yet compiles in the kernels that it calls.
    # Its cache goes by name, so a hash of their files in the name keeps stale code out.
    function.__qualname__ += f"_{_sources(Path(function.__code__.co_filename).parent):08x}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder for the cache is writable
        return cast(F, numba.njit(**_OPTIONS)(function))


class _Notice(event.Listener):
    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            print("Compiling the engine. This happens once, and is cached.", file=sys.stderr)

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so if a kernel is compiled. Loading one from the cache raises no such event."""
    with event.install_listener("numba:compile", _Notice()):
        yield


# Numba compiles a kernel again for each integer type or literal that it is called with.
index = cast(Callable[[Any], int], np.int64)
