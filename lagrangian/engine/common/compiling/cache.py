"""Where compiled kernels are kept, and under what names. None of this needs Numba."""

import hashlib
import importlib.util
import inspect
import numbers
import os
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
import platformdirs

from ssd_models.io.atomic import check_writable
from ssd_models.problem.errors import InputError

IN_PACKAGE = Path(__file__).parents[2] / "__pycache__"
NONE_WRITABLE = "no folder for it can be written; set NUMBA_CACHE_DIR to one that can"


@dataclass
class Use:
    """The folders that hold this process's kernels, and why caching failed, if it did."""

    folders: set[Path] = field(default_factory=set)
    failure: str | None = None


USE = Use()


def searched() -> list[Path]:
    """The folders to look in, in order. A read-only install's own is always among them."""
    usual = [IN_PACKAGE, platformdirs.user_cache_path("eos-ssd", appauthor=False)]
    usual = [folder for folder in usual if folder.is_absolute()]  # a user may have no home
    if not os.environ.get("NUMBA_CACHE_DIR"):
        return usual
    given = Path(os.environ["NUMBA_CACHE_DIR"], "eos-ssd").absolute()
    if not _is_writable(given):
        return [given, *usual]
    # A folder that is named gets all that is needed, so that it can be moved to another machine.
    return [given] if _is_writable(IN_PACKAGE) else [given, IN_PACKAGE]


def writable() -> Path | None:
    """The folder for new kernels, which may not exist yet."""
    return next(filter(_is_writable, searched()), None)


def _is_writable(folder: Path) -> bool:
    try:
        check_writable(folder, folder=True)  # it tries a real file
    except InputError:
        return False
    return True


def is_cached(kernel: Any) -> bool:
    """Whether a kernel seems to have been compiled. It may have been for another processor."""
    pattern = f"{stamped_name(kernel)}-*.nbc"
    return any(os.path.isdir(folder) and any(folder.glob(pattern)) for folder in searched())


@cache
def stamped_name(kernel: Any) -> str:
    """The kernel's name, with a hash of all that is compiled into it, so no stale form loads.

    The hash is of bytecode and not of text, since an install may have no sources.
    """
    names = kernel.__code__.co_names
    used = [kernel.__globals__.get(name) for name in names]
    for module in filter(inspect.ismodule, used.copy()):
        used += [vars(module).get(name) for name in names]
    parts = _numba_form(), kernel.__code__, kernel.__defaults__, repr(kernel.numba_options), *used
    return f"{kernel.__name__}_{digest(_described(parts))}"


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@cache
def _numba_form() -> str:
    """A hash of the code of `numba_form.py`, which is read and not imported."""
    spec: Any = importlib.util.find_spec(f"{__package__}.numba_form")
    return digest(_described(spec.loader.get_code(spec.name)))


def _described(value: Any) -> object:
    """What of a value can shape machine code, in a form that is the same in every process."""
    if inspect.isfunction(value) and hasattr(value, "numba_options"):
        return stamped_name(inspect.unwrap(value))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _described(value.co_consts)
    if isinstance(value, tuple):
        return [_described(item) for item in value]
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.tolist()
    if isinstance(value, numbers.Number | str):
        return value
    return getattr(value, "_fields", None)  # of a named tuple that the kernel makes
