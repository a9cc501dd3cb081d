"""Where compiled kernels are kept."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import platformdirs

from lagrangian.engine.common.compiling.fingerprint import stamped_name
from ssd_models.io.atomic import check_writable
from ssd_models.problem.errors import InputError

IN_PACKAGE = Path(__file__).parents[2] / "__pycache__"
NONE_WRITABLE = "no folder for it can be written; set NUMBA_CACHE_DIR to one that can"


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


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether a kernel seems to have been compiled. It may have been for another processor."""
    pattern = f"{stamped_name(function)}-*.nbc"
    return any(os.path.isdir(folder) and any(folder.glob(pattern)) for folder in searched())


@dataclass
class Use:
    """The folders that hold this process's kernels, and the first reason why one is in none."""

    folders: set[Path] = field(default_factory=set)
    failure: str | None = None

    def fail(self, reason: str) -> None:
        self.failure = self.failure or reason


USE = Use()
