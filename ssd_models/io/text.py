"""The one place where a user's file becomes text."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ssd_models.problem.errors import InputError, warn

MAX_BYTES = 2**30
# UTF-32's marks come first, because one of them starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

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


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, with Unix line ends and no byte-order mark."""
    return decode(path, encoding)[0]


def decode(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The same, and whether its encoding had to be guessed."""
    data, guessed = read_bytes(path), False
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if known:
            raise InputError(f"{path}: line {line}: the text is not valid {known}") from None
        text, guessed = _windows_text(path, data, line), True
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guessed


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:200]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _windows_text(path: Path, data: bytes, line: int) -> str:
    advice = "save it as UTF-8, or name its encoding with --encoding"
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{path}: line {line}: this is not UTF-8 text; {advice}") from None
    warn(f"{path}: line {line} is not UTF-8, so it was read as Windows-1252; if not, {advice}")
    return text
