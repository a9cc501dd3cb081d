"""What a file gives before its header is found: rows of cells, and the text of each cell."""

import re
import shlex
import unicodedata
import zlib
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ssd_models.problem.errors import InputError, warn

Rows = list[list[Any]]
# How well a row would do as the header. Zero means not at all.
Score = Callable[[Sequence[Any]], float]
# Stands in a workbook's cell for a formula that has no value.
NEVER_CALCULATED = "\0a formula that was never calculated"
# An apostrophe keeps a spreadsheet from running a cell, and keeps outer spaces from being
# trimmed. Text that already looks guarded gets one more, so that `as_text` undoes it exactly.
_RISKY_START = re.compile(r"'*[=+\-@\s]")


class Signed(float):
    """A number that a workbook shows with a `sign`, as it shows 0.05 as 5%, or 3 as €3."""

    sign = ""


def guard(text: str, formulas: bool = True) -> str:
    """Text as it is safe to write. A workbook marks text as such, and passes `formulas=False`."""
    if _RISKY_START.match(text) and (formulas or text[0] not in "=+-@"):
        text = "'" + text
    return text + "'" if text.rstrip("'")[-1:].isspace() else text


def as_text(cell: Any) -> str:
    """A cell as an id or a name. A blank one is empty."""
    if cell is None:
        return ""
    if not isinstance(cell, str):
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    text = cell.strip()
    if text.rstrip("'")[-1:].isspace():
        text = text[:-1]
    return text[1:] if text.startswith("'") and _RISKY_START.match(text) else text


def key_of(title: Any) -> str:
    """A title without its case, spacing, punctuation or bracketed unit."""
    plain = unicodedata.normalize("NFKC", str(title)[:200]).lower()
    return re.sub(r"(?s)[(\[].*?[)\]]|[\W_]", "", plain)


def keys_of(titles: Iterable[Any]) -> set[str]:
    return set(map(key_of, titles))


def titles_of(row: Iterable[Any]) -> list[str]:
    return list(filter(None, map(as_text, row)))


def checksum(parts: Sequence[Any]) -> str:
    """The CRC of a list of names, or of buffers of numbers."""
    names = parts and isinstance(parts[0], str)
    data = "\n".join(parts).encode(errors="replace") if names else b"".join(parts)
    return f"{zlib.crc32(data):08x}"


class Sheet(NamedTuple):
    """The rows of a CSV file, worksheet, layer or DataFrame, with any titles above the header.

    Attributes:
        first_row: The number by which the user knows the first row.
        delimiter: A CSV file's delimiter, which means that all cells are text. Otherwise empty.
    """

    name: str
    rows: Iterable[list[Any]]
    first_row: int = 1
    delimiter: str = ""


@dataclass
class Source:
    """Where one table, such as the "sites", comes from, and what the user has said about it.

    Attributes:
        headers: By field, the header that the user has chosen for it.
        ignored: The headers of columns that are to be left out.
        open: Gives its sheet, if there is such a table. The score picks a CSV file's delimiter.
        routes: The name and the JSON of a router's answer, if that stands for the table.
        checksums: Identify the names and points that we saved, which are never doubted.
        trusted: Whether we saved it with no checksums, so that no edit of it can be seen.
    """

    name: str
    decimal: str | None = None
    encoding: str | None = None
    headers: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    open: Callable[[Score], Sheet] | None = None
    routes: tuple[str, Any] | None = None
    checksums: Collection[str] = ()
    trusted: bool = False

    def as_saved(self, parts: Sequence[Any]) -> bool:
        return bool(self.checksums) and checksum(parts) in self.checksums

    def doubt(self, message: str) -> None:
        """Refuse what has another plausible reading, or in a trusted table give a notice."""
        if not self.trusted:
            raise InputError(message)
        warn(message)

    def option(self, field: str, header: str = "HEADER") -> str:
        return "--column " + shlex.quote(f"{self.name}.{field}={header}")
