"""The parts of a report, laid out as a page or as a workbook."""

import base64
import re
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
from rich.cells import cell_len

from ssd_models import __version__
from ssd_models.io.atomic import write_text
from ssd_models.io.formats.workbook import MAX_ROWS, Styled, write_workbook
from ssd_models.problem.errors import visible
from validation.harness.verdict import Report
from validation.report import decision
from validation.report.labels import NOTHING, Number, Pair, titled
from validation.report.parts import Lead, Part, Picture, Table, Text
from validation.report.plan import Plan
from validation.report.sections import parts_of

# A page cuts longer tables, so that it stays small.
_PAGE_ROWS = 1000
# The letters that fit across a screen, by the class that `page.html` gives a table of that width.
# On a narrower screen, it shows each row of the table as a card. Any table with no class fits.
_BREADTHS = {"": 42, "wide": 58, "wider": 82}
# These are widths in letters.
_PADDING = 1.5  # around a column
_WRAPPED = 12  # the least to which words wrap
_LONG = 24  # a longer cell takes a whole line of its card
# Longer text than this is a sentence, which needs more room to wrap in.
_PROSE = 32
# On a screen, a table with more rows than this scrolls within the page.
_TALL = 40
# Excel's limit on the name of a sheet.
_LONGEST_NAME = 31


def write_report(report: Report, path: str | PathLike[str], as_book: bool, **shown: Any) -> None:
    """Write a report as a page, or `as_book` as a workbook. `shown` goes to `Plan.of`."""
    plan = Plan.of(report, **shown)
    title = str(report.instance) if plan is None else decision.title(plan)
    if as_book:
        write_book(Path(path), title, parts_of(report, plan, MAX_ROWS - 1))
    else:
        write_page(Path(path), title, parts_of(report, plan, _PAGE_ROWS), report.instance.name)


def write_page(path: Path, title: str, parts: Iterable[Part], above: str = "") -> None:
    # Escaping is what keeps a user's names as text.
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("validation.report", ""),
        autoescape=True,
        finalize=lambda value: value if hasattr(value, "__html__") else visible(str(value)),
    )
    pages.filters["kind"] = lambda part: type(part).__name__
    pages.globals.update(breadth=_breadth, classes=_classes, address=_address, nothing=NOTHING)
    template = pages.get_template("page.html")
    write_text(path, template.render(title=title, above=above, parts=parts, version=__version__))


def _address(picture: Picture) -> str:
    kind = "svg+xml" if picture.form == "svg" else picture.form
    return f"data:image/{kind};base64," + base64.b64encode(picture.image).decode()


def _breadth(table: Table) -> str:
    """A table's CSS classes, by its length and by its width with all of its words wrapped."""
    need = 0.0
    for n, (title, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
        width = max(map(cell_len, cells))
        words = title.split()
        if n in table.left_aligned:
            words += [word for text in cells for word in text.split()]
            width = min(width, _LONG if width > _PROSE and n >= table.keys else _WRAPPED)
        need += _PADDING + max(min(max(map(cell_len, words), default=0), _LONG), width)
    breadth = next((name for name, most in _BREADTHS.items() if need <= most), "widest")
    return f"{breadth} tall" if len(table.rows) > _TALL else breadth


def _classes(table: Table, column: int, text: str) -> str:
    """The CSS classes of one cell."""
    judged = table.header[column] in ("status", "checks")
    due = {
        "words": column in table.left_aligned,
        "long": len(text) > _LONG,
        "unbroken": any(len(word) > _LONG for word in text.split()),
        "none": text in ("", NOTHING) and column > 0,
        **{status: judged and text == status for status in ("passed", "failed", "undecided")},
    }
    return " ".join(name for name in due if due[name])


def write_book(path: Path, title: str, parts: Iterable[Part]) -> None:
    """The sentences go on the first sheet, and each table on one of its own."""
    summary: list[list[Any]] = [["The proposal", visible(title)]]
    sheets = {"Summary": summary}
    notes = [["sheet", "note"]]
    subject = ""
    for part in parts:
        if isinstance(part, Lead):
            summary += [[Styled(name, bold=True), visible(s)] for name, s in part.lines.items()]
            part = part.figures
        if isinstance(part, Text) and part.style == "heading":
            subject = part.text
        elif isinstance(part, Text) and part.style != "note":  # a note is about the page
            label = {"": subject, "warning": "Warning"}.get(part.style, "Checks")
            summary.append([Styled(label, bold=True), visible(part.text)])
        elif isinstance(part, Table) and part.rows:
            name = _sheet_name(part, list(sheets))
            sheets[name] = _sheet(part)
            if part.note:
                notes.append([name, visible(part.note)])
    if len(notes) > 1:
        sheets["Notes"] = notes
    write_workbook(path, sheets)


def _sheet_name(table: Table, taken: Sequence[str]) -> str:
    words = re.sub(r" \(.*|[?:]", "", table.title).split()
    while len(" ".join(words)) > _LONGEST_NAME:
        words.pop()
    name = " ".join(words).rstrip(",")
    return f"{name} by {table.header[0]}" if name in taken else name


def _sheet(table: Table) -> list[list[Any]]:
    """A table as a sheet's rows. A column of pairs becomes two: today and the proposal."""
    columns = []
    for n, (title, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
        title = title if n < table.keys else titled(title, table.unit)
        if pairs := [text.parts for text in cells if isinstance(text, Pair)]:
            today, proposal = zip(*pairs, strict=True)
            columns += [(f"today: {title}", *today), (f"proposal: {title}", *proposal)]
        else:
            columns.append((title, *cells))
    *rows, last = zip(*columns, strict=True)
    return [*([_cell(text) for text in row] for row in rows), [_cell(t, table.total) for t in last]]


def _cell(text: str, bold: bool = False) -> Any:
    if isinstance(text, Number):
        return Styled(text.value, text.form, bold)
    return None if text == NOTHING else Styled(visible(text), bold=bold)
