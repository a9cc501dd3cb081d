"""Tables as CSV files."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

from ssd_models.io.atomic import replacing
from ssd_models.io.tables.sheet import Rows, Score, Sheet, guard
from ssd_models.io.tables.table import HEADER_WITHIN
from ssd_models.io.text import read_text
from ssd_models.problem.errors import InputError, brief

_DELIMITERS = ",;\t|"


def read_csv(path: Path, encoding: str | None, score: Score) -> Sheet:
    """Read a file with the delimiter under which its header scores best."""
    text = read_text(path, encoding)
    # No cell of so short a start is too long for the csv module, whatever the delimiter.
    lines = text[: csv.field_size_limit()].split("\n")
    head = [line for line in lines if line.strip(_DELIMITERS + " ")][:HEADER_WITHIN]

    def fit(delimiter: str) -> tuple[float, int]:
        """The best score of a row, and for a tie, the width of the last."""
        rows = list(csv.reader(head, delimiter=delimiter, skipinitialspace=True))
        return (max(map(score, rows)), len(rows[-1])) if rows else (0, 0)

    delimiter = max(_DELIMITERS, key=fit)
    return Sheet(str(path), _rows(path, text, delimiter), delimiter=delimiter)


def _rows(path: Path, text: str, delimiter: str) -> Iterator[list[str]]:
    if '" ' in text:  # people type a space after a quoted cell, which the csv module refuses
        text = re.sub(rf'(?<![^{delimiter}\n]) *+("(?:[^"]++|"")*+") *', r"\1", text)
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # StringIO takes 4 bytes a letter
    number = 1
    try:  # strictly, since an unclosed quote would otherwise swallow the rows below it unseen
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            yield row
            number += 1
    except csv.Error as error:
        raise InputError(f"{path}: row {number}: a quote is not closed ({error})") from None


def write_csv(tables: Mapping[Path, Rows]) -> None:
    """Write every table before any replaces an earlier file."""
    for path, rows in tables.items():
        check_texts(path, (value for row in rows for value in row if isinstance(value, str)))
    with ExitStack() as stack:
        for path, rows in tables.items():
            scratch = stack.enter_context(replacing(path))
            buffer = io.StringIO()
            guarded = ([guard(x) if isinstance(x, str) else x for x in row] for row in rows)
            csv.writer(buffer).writerows(guarded)
            text = buffer.getvalue()
            # Excel reads UTF-8 only behind a byte-order mark. Plain ASCII needs none.
            scratch.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def check_texts(path: Path, texts: Iterable[str]) -> None:
    """Refuse text that would not be read back the same."""
    for text in texts:
        if "\r" in text or "\0" in text or len(text) > csv.field_size_limit() - 2:
            raise InputError(f"cannot write {path}: CSV cannot hold {brief(text)}; use .json")
