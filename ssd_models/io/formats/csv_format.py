"""Tables as CSV files."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from ssd_models.io.atomic import replacing
from ssd_models.io.tables.table import HEADER_WITHIN, Rows, Score, Sheet, guard
from ssd_models.io.text import read_text
from ssd_models.problem.errors import InputError, brief

_DELIMITERS = ",;\t|"
# The header is within this many characters.
_HEAD = 2_000_000


def read_csv(path: Path, encoding: str | None, score: Score) -> Sheet:
    """Read a file with the delimiter under which its header scores best."""
    text = read_text(path, encoding)
    filled = (line for line in io.StringIO(text[:_HEAD]) if line.strip(_DELIMITERS + " \n"))
    head = list(islice(filled, HEADER_WITHIN))

    def fit(delimiter: str) -> tuple[float, int]:
        """The best score of a row, and for a tie, the width of the last."""
        rows = list(csv.reader(head, delimiter=delimiter, skipinitialspace=True))
        return (max(map(score, rows)), len(rows[-1])) if rows else (0, 0)

    rows: Rows = []
    try:
        mark = max(_DELIMITERS, key=fit)
        # People type a space after a closing quote. A doubled quote inside a cell closes nothing.
        text = re.sub(rf'" (?<![^{mark}\n]"" ) *(?=[{mark}\n]|$)', '"', text)
        lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # a quarter of StringIO's size
        # Strictly, since an unclosed quote would otherwise swallow the rows below it unseen.
        rows.extend(csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(f"{path}: row {len(rows) + 1}: a quote is not closed ({error})") from None
    return Sheet(str(path), rows, delimiter=mark)


def write_csv(tables: Mapping[Path, Rows]) -> None:
    """Write every table before any replaces an earlier file."""
    for path, rows in tables.items():
        check_texts(path, (value for row in rows for value in row if isinstance(value, str)))
    with ExitStack() as stack:
        for path, rows in tables.items():
            scratch = stack.enter_context(replacing(path))
            # Excel reads UTF-8 only behind a byte-order mark. Plain ASCII needs none.
            buffer = io.StringIO()
            guarded = ([guard(x) if isinstance(x, str) else x for x in row] for row in rows)
            csv.writer(buffer).writerows(guarded)
            text = buffer.getvalue()
            scratch.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def check_texts(path: Path, texts: Iterable[str]) -> None:
    """Refuse text that would not be read back the same."""
    for text in texts:
        if "\r" in text or "\0" in text or len(text) > csv.field_size_limit() - 2:
            raise InputError(f"cannot write {path}: CSV cannot hold {brief(text)}; use .json")
