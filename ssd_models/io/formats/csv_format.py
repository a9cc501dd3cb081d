"""Tables as CSV files."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

from ssd_models.io.atomic import replacing
from ssd_models.io.formats.layers import LAYERS
from ssd_models.io.tables.sheet import HEADER_WITHIN, Rows, Score, Sheet, column_key, guard
from ssd_models.io.text import read_text
from ssd_models.problem.errors import InputError, brief

SUFFIXES = (".csv", ".tsv", ".txt")
# A file of these kinds is often a copy or a source of the table beside it.
_LAST = (".zip", ".json", ".kml", ".kmz")
_DELIMITERS = ",;\t|"
# The header is within this many characters.
_HEAD = 2_000_000


def read_csv(path: Path, score: Score, encoding: str | None = None) -> Sheet:
    """Read a file with the delimiter under which its header scores best."""
    text = read_text(path, encoding).rstrip("\0")
    filled = (line for line in io.StringIO(text[:_HEAD]) if line.strip(_DELIMITERS + " \n"))
    head = list(islice(filled, HEADER_WITHIN))
    delimiter = max(_DELIMITERS, key=lambda mark: _fit(head, mark, score))
    try:
        rows = _rows(path, text, delimiter)
    except InputError:
        # The csv module refuses a space after a closing quote, which people do type.
        rows = _rows(path, re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', text), delimiter)
    return Sheet(str(path), rows, delimiter=delimiter)


def _fit(lines: list[str], delimiter: str, score: Score) -> tuple[float, int]:
    """The best score of a row, and for a tie, the width of the last."""
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return 0, 0
    return (max(map(score, rows)), len(rows[-1])) if rows else (0, 0)


def _rows(path: Path, text: str, delimiter: str) -> Rows:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # StringIO takes 4 bytes a letter
    # Strictly, since an unclosed quote would otherwise swallow the rows below it unseen.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: Rows = []
    try:
        rows.extend(reader)
    except csv.Error as error:
        raise InputError(f"{path}: row {len(rows) + 1}: a quote is not closed ({error})") from None
    return rows


def table_files(folder: Path, more: tuple[str, ...] = ()) -> list[Path]:
    try:
        files = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~")))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    return [path for path in files if path.suffix.lower() in (*SUFFIXES, *LAYERS, ".xlsx", *more)]


def find_table(folder: Path, names: tuple[str, ...]) -> Path | None:
    """The file of a folder that holds a table, whatever the case of its name."""
    found = [path for path in table_files(folder, _LAST) if column_key(path.stem) in names]
    found = [path for path in found if path.suffix.lower() not in _LAST] or found
    if len(found) > 1:
        raise InputError(f"{folder}: both {found[0].name} and {found[1].name} exist; keep one")
    return found[0] if found else None


def write_csv(tables: Mapping[Path, Rows]) -> None:
    """Write every table before any replaces an earlier file."""
    for path, rows in tables.items():
        check_texts(path, (value for row in rows for value in row if isinstance(value, str)))
    with ExitStack() as stack:
        for path, rows in tables.items():
            scratch = stack.enter_context(replacing(path))
            # Excel reads UTF-8 only behind a byte-order mark. Plain ASCII needs none.
            buffer = io.StringIO()
            csv.writer(buffer).writerows([_cell(value) for value in row] for row in rows)
            text = buffer.getvalue()
            scratch.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def check_texts(path: Path, texts: Iterable[str]) -> None:
    """Refuse text that would not be read back the same."""
    for text in texts:
        if "\r" in text or "\0" in text or len(text) > csv.field_size_limit() - 2:
            raise InputError(
                f"cannot write {path}: CSV cannot hold the text {brief(text)}; use .json"
            )


def _cell(value: Any) -> Any:
    return guard(value) if isinstance(value, str) else value
