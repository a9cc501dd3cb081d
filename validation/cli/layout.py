"""A table as lines of text no wider than the terminal, with no name or number broken.

Rich's tables fold or cut a cell that does not fit, and a number must stay whole.
"""

import re
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from ssd_models.problem.errors import visible
from validation.report.labels import NOTHING
from validation.report.tables import Table

_GAP = "  "
_BLANK = ("", NOTHING)
# A name in quotes, as messages give it, stays in one piece.
_WORD = re.compile(r"""(?:'[^']*'|"[^"]*")\S*|\S+""")
_WORD_OR_UNIT = re.compile(r"\(.*?\)|\S+")
# The ways to wrap headers, the best first: what stays in one piece, and the most lines.
_HEADERS = ((_WORD, 1), (_WORD_OR_UNIT, 2), (_WORD_OR_UNIT, 3), (_WORD, 3))
# A column of sentences that would be narrower than this goes under its row.
_LEAST_PROSE = 32


def wrapped(text: str, width: int, word: re.Pattern[str] = _WORD) -> list[str]:
    lines: list[str] = []
    for piece in word.findall(text):
        if lines and cell_len(lines[-1]) + 1 + cell_len(piece) <= width:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return lines or [""]


def lines_of(table: Table, width: int) -> Iterator[str]:
    """Headers and sentences wrap first. If that is not enough, the table is shown in parts."""
    header = [visible(name) for name in table.header]
    rows = [[visible(cell) for cell in row] for row in table.rows]
    columns = list(range(len(header)))
    longest = [max(cell_len(row[n]) for row in rows) for n in columns]
    needed = [min(longest[n], _LEAST_PROSE) if n in table.prose else longest[n] for n in columns]
    least, word = _fit_headers(header, needed, width)
    under_rows = [] if _span(least, columns) <= width else list(table.prose)
    beside = [n for n in columns if n not in under_rows]
    for number, part in enumerate(_parts(table, beside, least, width)):
        first = number == 0
        below = under_rows if first else []
        widths = list(least)
        for n in (n for n in table.prose if n in part):  # sentences get the room that is left
            widths[n] += max(0, min(longest[n] - widths[n], width - _span(widths, part)))
        if not first:
            yield ""
        titles = [wrapped(header[n], widths[n], word) for n in part]
        yield from _row(table, titles, part, widths, is_header=True)
        yield from (f"  {header[n]}" for n in below)
        yield "─" * _span(widths, part)
        for row in rows:
            if not first and all(row[n] in _BLANK for n in part[table.keys :]):
                continue
            texts = [wrapped(row[n], widths[n]) if n in table.prose else [row[n]] for n in part]
            yield from _row(table, texts, part, widths, is_header=False)
            for text in (row[n] for n in below if row[n] not in _BLANK):
                yield from (f"  {line}" for line in wrapped(text, width - 2))


def _fit_headers(
    header: list[str], cell_widths: list[int], width: int
) -> tuple[list[int], re.Pattern[str]]:
    """The columns' least widths under the first way of wrapping headers that fits, and that way."""
    columns = range(len(header))
    for word, height in _HEADERS:
        least = [_narrowest(header[n], cell_widths[n], height, word) for n in columns]
        if _span(least, columns) <= width:
            break
    return least, word


def _narrowest(title: str, cell_width: int, height: int, word: re.Pattern[str]) -> int:
    """The least width of a column whose header may take this many lines."""
    width = max(cell_width, *map(cell_len, wrapped(title, 0, word)))
    while len(wrapped(title, width, word)) > height:
        width += 1
    return width


def _span(widths: Sequence[int], part: Sequence[int]) -> int:
    return sum(widths[n] for n in part) + len(_GAP) * (len(part) - 1)


def _parts(table: Table, columns: list[int], least: list[int], width: int) -> list[list[int]]:
    """Groups of columns that fit. Each starts with those that say what a row is."""
    keys, parts = columns[: table.keys], [columns[: table.keys]]
    for n in columns[table.keys :]:
        if parts[-1] != keys and _span(least, [*parts[-1], n]) > width:
            parts.append(list(keys))
        parts[-1].append(n)
    return parts


def _row(
    table: Table, cells: list[list[str]], part: list[int], widths: list[int], is_header: bool
) -> Iterator[str]:
    """A row's lines. A header's cells end on the last, and other cells start on the first."""
    height = max(map(len, cells))
    columns = []
    for n, lines in zip(part, cells, strict=True):
        blanks = [""] * (height - len(lines))
        padded = []
        for text in [*blanks, *lines] if is_header else [*lines, *blanks]:
            space = " " * (widths[n] - cell_len(text))
            padded.append(text + space if n in table.words else space + text)
        columns.append(padded)
    for line in zip(*columns, strict=True):
        yield _GAP.join(line).rstrip()
