"""The one place where a user's file becomes text."""

import codecs
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from ssd_models.problem.errors import InputError, warn

MAX_BYTES = 2**30
# Of those that can read a file, the first is taken. The detector's own ranking goes by how likely
# the text looks, and misreads a short table with a few signs such as € even in UTF-8.
_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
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
    """The text of a file, with Unix line ends. A byte-order mark overrules the `encoding`."""
    from charset_normalizer import from_bytes, utils

    if path.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError(f"{path}: save this workbook as .xlsx")
    try:
        named = encoding and utils.iana_name(codecs.lookup(encoding).name.removesuffix("-sig"))
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}") from None
    names = [named, "utf_8", "utf_16"] if named else _ENCODINGS

    def rank(reading: Any) -> tuple[bool, bool, int]:
        """UTF-16 that is read as another, or the reverse, starts with a NUL or has no lines."""
        garbled = "\0" in str(reading)[:2] or "\n" not in str(reading)
        return not reading.bom, garbled, min(map(names.index, reading.could_be_from_charset))

    data = read_bytes(path)
    readings = from_bytes(data, cp_isolation=names, threshold=math.inf, preemptive_behaviour=False)
    best = min(readings, key=rank, default=None)
    advice = "save it as UTF-8, or name its encoding with --encoding"
    # Almost any bytes can be read as UTF-16, but those of another encoding lose their lines.
    if best is None or "\0" in str(best)[:2] or (b"\n" in data and "\n" not in str(best)):
        raise InputError(f"{path}: this is not {encoding or 'UTF-8'} text; {advice}")
    if not encoding and best.encoding == "cp1252":
        warn(f"{path}: it is not UTF-8, so it was read as Windows-1252; if not, {advice}")
    text = str(best).lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
