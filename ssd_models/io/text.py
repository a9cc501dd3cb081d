"""The one place where a user's file becomes text."""

import codecs
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ssd_models.problem.errors import InputError, warn

MAX_BYTES = 2**30
_COLLECTORS: ContextVar[tuple[set[Path], ...]] = ContextVar("file_collectors", default=())


@contextmanager
def collecting_files() -> Iterator[set[Path]]:
    """Gives a set that gains the resolved path of every file that is read inside the block."""
    files: set[Path] = set()
    token = _COLLECTORS.set((*_COLLECTORS.get(), files))
    try:
        yield files
    finally:
        _COLLECTORS.reset(token)


def note_read(path: Path) -> None:
    """Record a file that a library reads by its path."""
    for files in _COLLECTORS.get():
        files.add(path.resolve())


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                # A pipe or a device has no size, so the read itself is limited too.
                data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
            if len(data) <= MAX_BYTES:
                note_read(path)
                return data
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES >> 30} GiB")


def check_unpacked_size(path: Path, archive: zipfile.ZipFile) -> None:
    if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
        raise InputError(f"{path}: it unpacks to over the limit of {MAX_BYTES >> 30} GiB")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, with Unix line ends. A code page replaces Windows-1252 as `encoding`."""
    from charset_normalizer import from_bytes

    if path.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError(f"{path}: save this workbook as .xlsx")
    try:
        named = codecs.lookup(encoding or "cp1252").name.removesuffix("-sig")
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}") from None
    names = [named, "utf-16"] if named.startswith("utf") else ["utf-8", "utf-16", named]
    # With no chunk to judge by its looks, it takes the first that decodes. Judging by looks
    # misreads a short table in UTF-8 that has a few signs such as €.
    best = from_bytes(
        read_bytes(path), steps=1, chunk_size=0, cp_isolation=names, preemptive_behaviour=False
    ).best()
    advice = "save it as UTF-8, or name its encoding with --encoding"
    if best is None or "\0" in str(best)[:4]:
        raise InputError(f"{path}: this is not {encoding or 'UTF-8'} text; {advice}")
    if not encoding and best.encoding == "cp1252":
        warn(f"{path}: it is not UTF-8, so it was read as Windows-1252; if not, {advice}")
    text = str(best).lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n")
