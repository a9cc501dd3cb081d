"""Writes that either finish or leave the earlier file whole."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ssd_models.problem.errors import InputError


def _cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}")


def check_writable(path: Path, folder: bool = False) -> None:
    """Fail now, and not after a long solve, if `path` could not be written."""
    try:
        if path.exists() and path.is_dir() != folder:
            raise InputError(f"cannot write {path}: it is {'not ' * folder}a folder")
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
    except OSError as error:
        raise _cannot_write(path, error) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path to write, and move it onto `path` only if all goes well."""
    check_writable(path)
    target = path.resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.part{path.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def make_folder(path: Path) -> None:
    check_writable(path, folder=True)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _cannot_write(path, error) from None


def remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise _cannot_write(path, error) from None
