"""Writes that either finish or leave the earlier file whole."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ssd_models.problem.errors import InputError


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def check_writable(path: Path, folder: bool = False) -> None:
    """Fail now, and not after a long solve, if `path` could not be written."""
    with _writing(path):
        if path.exists() and path.is_dir() != folder:
            raise InputError(f"cannot write {path}: it is {'not ' if folder else ''}a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        if path.exists() and not folder and not path.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        home = path if folder else path.resolve().parent
        while folder and not home.exists():
            home = home.parent
        # Not with tempfile, which on Windows tries name after name in a folder that refuses them.
        probe = home / f".{uuid.uuid4().hex}.part"
        probe.touch(exist_ok=False)
        probe.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path to write, and move it onto `path` only if all goes well."""
    check_writable(path)
    target = path.resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.part{path.suffix}")
    with _writing(path):
        try:
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def make_folder(path: Path) -> None:
    check_writable(path, folder=True)
    with _writing(path):
        path.mkdir(parents=True, exist_ok=True)


def remove(path: Path) -> None:
    with _writing(path):
        path.unlink(missing_ok=True)
