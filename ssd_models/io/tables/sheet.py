"""Rows of cells, as every format gives them, and the text of a cell."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ssd_models.io.tables.options import Options

Rows = list[list[Any]]
# The titles that each field's column may have, the best first.
Synonyms = Mapping[str, Sequence[str]]
# How well a row would do as the header. Zero means not at all.
Score = Callable[[Sequence[Any]], float]
HEADER_WITHIN = 50
# A shapefile cuts each name to this many characters.
SHORT_NAME = 10
# Stands in a workbook's cell for a formula that has no value.
NEVER_CALCULATED = "\0a formula that was never calculated"


@dataclass(frozen=True)
class Sheet:
    """The rows of a CSV file, worksheet, layer or DataFrame, with any titles above the header.

    Attributes:
        first_row: The number by which the user knows the first row.
        delimiter: That of a CSV file, all of whose cells are text. It is empty for the others.
    """

    source: str
    rows: Rows
    first_row: int = 1
    delimiter: str = ""


# Gives the table of that name, or None. The score lets a CSV reader choose its delimiter.
Source = Callable[[str, Score], Sheet | None]


class Percent(float):
    """A cell that a workbook shows in percent, as it shows 0.05 as 5%."""


def names_score(synonyms: Synonyms, options: Options) -> Score:
    """A score that counts the fields which a row names."""
    field_of = {column_key(name): field for field, names in synonyms.items() for name in names}
    for field, header in options.headers.items():
        forms = header[:SHORT_NAME], header.replace("\\n", "\n"), header
        field_of |= dict.fromkeys(map(column_key, forms), field)
    return lambda row: len({field_of.get(column_key(cell)) for cell in row} - {None})


def titles_of(row: Sequence[Any]) -> list[str]:
    return [as_text(cell) for cell in row if not is_blank(cell)]


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def column_key(cell: Any) -> str:
    """A title without its case, spacing, punctuation or bracketed unit."""
    title = unicodedata.normalize("NFKC", str(cell)[:200]).lower()
    return re.sub(r"(?s)[(\[].*?[)\]]|[\W_]", "", title)


# An apostrophe keeps a spreadsheet from running a cell, and keeps outer spaces from being
# trimmed. Text that already looks guarded gets one more, so that `as_text` undoes it exactly.
_RISKY_START = re.compile(r"'*[=+\-@\s]")


def _spaced_end(text: str) -> bool:
    return text.rstrip("'")[-1:].isspace()


def guard(text: str, formulas: bool = True) -> str:
    """Text as it is safe to write. A workbook marks text as such, and passes `formulas=False`."""
    if _RISKY_START.match(text) and (formulas or text[0] not in "=+-@"):
        text = "'" + text
    return text + "'" if _spaced_end(text) else text


def as_text(cell: Any) -> str:
    """A cell as an id or a name."""
    if cell is None:
        return ""
    if not isinstance(cell, str):
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    text = cell.strip()
    if text.endswith("'") and _spaced_end(text):
        text = text[:-1]
    return text[1:] if text.startswith("'") and _RISKY_START.match(text) else text
