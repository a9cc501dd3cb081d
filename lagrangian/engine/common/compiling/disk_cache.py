"""The cache of compiled kernels: a file for each kernel, signature and kind of processor.

Numba's own cache cannot read a folder that it cannot write, needs the source files, and raises an
error on a full disk or a damaged file. It has no public way to plug in another. So this one rests
on private parts, and where any is missing, importing it fails and Numba's own is used.
"""

import hashlib
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from lagrangian.engine.common.compiling.folders import NONE_WRITABLE, USE, searched, writable
from ssd_models.io.atomic import make_folder, replacing

_reduce, _rebuild = CompileResult._reduce, CompileResult._rebuild
_DIGEST_BYTES = hashlib.sha256().digest_size
# Up to this version, Numba's runtime is known to be all that a cached kernel needs.
_LAST_KNOWN = 0, 68


def attach(dispatcher: Any) -> bool:
    """Give a kernel this cache. Returns False if Numba has no place for it."""
    if not isinstance(getattr(dispatcher, "_cache", None), NullCache):
        return False
    assert not dispatcher.py_func.__closure__, "the name of a closure does not tell its values"
    dispatcher._cache = _Cache(dispatcher.py_func)
    return True


def _ready(context: Any) -> None:
    """Readying the whole compiler slows a short run, but a missing symbol ends the process."""
    if numba.version_info.short <= _LAST_KNOWN:
        rtsys.initialize(context)
    else:
        context.refresh()


class _Cache(NullCache):
    """No fault in here ends a solve: a kernel that cannot be loaded is compiled."""

    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    @property
    def cache_path(self) -> str | None:
        folder = writable()
        return None if folder is None else str(folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in searched():
            with suppress(Exception):
                data = self._path(folder, signature, context.codegen()).read_bytes()
                digest, body = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
                if hashlib.sha256(body).digest() == digest:  # damaged machine code may well run
                    _ready(context)
                    saved, parts = pickle.loads(body)
                    if saved == signature:
                        result = _rebuild(context, *parts)
                        USE.folders.add(folder)
                        return result
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if (folder := writable()) is None:
            return USE.fail(NONE_WRITABLE)
        try:
            if result.library.has_dynamic_globals:
                return USE.fail(f"{self._name} holds addresses of this process")
            body = dumps((signature, _reduce(result)))
            make_folder(folder)
            with replacing(self._path(folder, signature, result.codegen)) as scratch:
                scratch.write_bytes(hashlib.sha256(body).digest() + body)
        except Exception as error:
            return USE.fail(str(error))
        USE.folders.add(folder)

    def _path(self, folder: Path, signature: Any, codegen: Any) -> Path:
        """The name holds the kernel's fingerprint, and no path or date, so a cache can be moved."""
        versions = numba.__version__, sys.implementation.cache_tag
        key = repr((self._name, signature, codegen.magic_tuple(), versions))
        digest = hashlib.sha256(key.encode()).hexdigest()[:16]
        return folder / f"{self._name.rpartition('.')[2]}-{digest}.nbc"
