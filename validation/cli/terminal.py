"""A report's parts as lines no wider than the terminal, with no name or number broken.

Rich's tables fold or cut a cell that does not fit, and a number must stay whole. Its console also
takes as long to load as a small solve does.
"""

import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import typer
from rich.cells import cell_len

from ssd_models.io.formats.json_format import dump_json
from ssd_models.problem.errors import visible
from validation.report.labels import NOTHING
from validation.report.parts import Lead, Part, Table, Text

_STYLES: dict[str, dict[str, Any]] = {
    "passed": {"fg": "green"},
    "failed": {"fg": "red", "bold": True},
    "undecided": {"fg": "yellow"},
    "warning": {"fg": "red", "bold": True},
    "heading": {"bold": True},
    "note": {"dim": True},
}
_STATUS_CELL = re.compile(r"(?:^|(?<=  ))(passed|failed|undecided)(?=  |$)")
_PIPE_WIDTH = 80
_GAP = "  "
_BLANK = ("", NOTHING)
# A name in quotes, as messages give it, stays in one piece.
_WORD = re.compile(r"""(?:'[^']*'|"[^"]*")\S*|\S+""")
_WORD_OR_UNIT = re.compile(r"\(.*?\)|\S+")
# The ways to wrap headers, the best first: what stays in one piece, and the most lines.
_HEADERS = ((_WORD, 1), (_WORD_OR_UNIT, 2), (_WORD_OR_UNIT, 3), (_WORD, 3))
# A column with longer text than this is prose. It wraps, or goes under its row if room is short.
_PROSE = 32


def show(*parts: Part | str, stderr: bool = False) -> None:
    """Print the parts.

    A file or a pipe gets 80 columns, unless COLUMNS says otherwise, and whole paragraphs.
    """
    on_screen = (sys.stderr if stderr else sys.stdout).isatty()
    has_width = on_screen or "COLUMNS" in os.environ
    width = shutil.get_terminal_size().columns if has_width else _PIPE_WIDTH
    lines: list[str] = []
    for part in parts:
        part = Text(part) if isinstance(part, str) else part
        if isinstance(part, Text):
            text = visible(part.text)
            text = "\n".join(_wrapped(text, width)) if on_screen else text
            lines.append(_styled(text, part.style))
        elif isinstance(part, Lead):
            for subject, text in part.lines.items():
                lines.append("\n  ".join(_wrapped(visible(f"{subject}: {text}"), width - 2)))
        elif isinstance(part, Table) and part.rows:
            lines.append("")
            for line in lines_of(part, width):
                lines.append(_STATUS_CELL.sub(lambda word: _styled(word[0], word[0]), line))
            if part.note:
                lines += (_styled(line, "note") for line in _wrapped(visible(part.note), width))
    if lines:
        typer.echo("\n".join(lines), err=stderr, color=on_screen and not os.getenv("NO_COLOR"))


def show_json(data: Mapping[str, Any]) -> None:
    sys.stdout.write(dump_json(data))


def _styled(text: str, style: str) -> str:
    return typer.style(text, **_STYLES[style]) if style else text


def _wrapped(text: str, width: int, word: re.Pattern[str] = _WORD) -> list[str]:
    lines: list[str] = []
    for piece in word.findall(text):
        if lines and cell_len(lines[-1]) + 1 + cell_len(piece) <= width:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return lines or [""]


def lines_of(table: Table, width: int) -> Iterator[str]:
    """A table as lines of text that fit `width`.

    Headers and prose wrap first. If that is not enough, the columns are shown in groups.
    """
    header, *rows = ([visible(cell) for cell in row] for row in (table.header, *table.rows))
    columns = range(len(header))
    longest = [max(cell_len(row[n]) for row in rows) for n in columns]
    prose = [n for n in table.left_aligned if n >= table.keys and longest[n] > _PROSE]
    widths, word = _widths(header, longest, prose, width)
    under = prose if _span(widths, columns) > width else []  # these go under their rows
    beside = [n for n in columns if n not in under]

    for number, group in enumerate(_groups(beside, table.keys, widths, width)):
        if number > 0:
            yield ""
            under = []
        titles = {n: _wrapped(header[n], widths[n], word) for n in group}
        yield from _row(titles, widths, table.left_aligned, is_header=True)
        yield from (f"  {header[n]}" for n in under)
        yield "─" * _span(widths, group)
        for row in rows:
            if number > 0 and all(row[n] in _BLANK for n in group[table.keys :]):
                continue
            texts = {n: _wrapped(row[n], widths[n]) if n in prose else [row[n]] for n in group}
            yield from _row(texts, widths, table.left_aligned, is_header=False)
            for text in (row[n] for n in under if row[n] not in _BLANK):
                yield from (f"  {line}" for line in _wrapped(text, width - 2))


def _widths(
    header: list[str], longest: list[int], prose: list[int], width: int
) -> tuple[list[int], re.Pattern[str]]:
    """The columns' widths under the first of `_HEADERS` that fits, and its pattern for a word."""
    columns = range(len(header))
    needed = [_PROSE if n in prose else longest[n] for n in columns]
    for word, height in _HEADERS:
        widths = [_narrowest(header[n], needed[n], height, word) for n in columns]
        if _span(widths, columns) <= width:
            break
    for n in prose:  # it gets any room that is left
        widths[n] += max(0, min(longest[n] - widths[n], width - _span(widths, columns)))
    return widths, word


def _row(
    cells: Mapping[int, list[str]], widths: list[int], left: Sequence[int], is_header: bool
) -> Iterator[str]:
    """A row's lines. A header's cells are aligned at the bottom, and other cells at the top."""
    height = max(map(len, cells.values()))
    for at in range(-height, 0) if is_header else range(height):
        padded = []
        for n, lines in cells.items():
            text = lines[at] if -len(lines) <= at < len(lines) else ""
            space = " " * (widths[n] - cell_len(text))
            padded.append(text + space if n in left else space + text)
        yield _GAP.join(padded).rstrip()


def _narrowest(title: str, cell_width: int, height: int, word: re.Pattern[str]) -> int:
    """The least width of a column whose header may take this many lines."""
    width = max(cell_width, *map(cell_len, _wrapped(title, 0, word)))
    while len(_wrapped(title, width, word)) > height:
        width += 1
    return width


def _span(widths: Sequence[int], group: Sequence[int]) -> int:
    return sum(widths[n] for n in group) + len(_GAP) * (len(group) - 1)


def _groups(columns: list[int], keys: int, widths: list[int], width: int) -> list[list[int]]:
    """Split the columns into groups that fit. Each repeats the first `keys`, which name a row."""
    groups = [columns[:keys]]
    for n in columns[keys:]:
        if len(groups[-1]) > keys and _span(widths, [*groups[-1], n]) > width:
            groups.append(columns[:keys])
        groups[-1].append(n)
    return groups
