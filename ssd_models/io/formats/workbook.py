"""Tables as the sheets of an .xlsx workbook."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ssd_models.io.atomic import replacing
from ssd_models.io.tables.sheet import NEVER_CALCULATED, Percent, Rows, Sheet, column_key, guard
from ssd_models.io.text import MAX_BYTES, read_bytes
from ssd_models.problem.errors import InputError, brief

MAX_ROWS, MAX_COLUMNS, MAX_TEXT = 1_048_576, 16_384, 32_767  # the format's own limits
MAX_CELLS = 50_000_000
# A program that cannot calculate saves 0 for each formula, and asks for them to be worked out.
_STALE = re.compile(rb"""(fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false))["']""")
# A percent sign that is quoted or escaped in a number's format is only printed after it.
_PERCENT = re.compile(r'^[^"\\]*%')
# A column is as wide as its first rows need, up to this many letters.
_MEASURED_ROWS, _WIDEST = 1000, 50


class Styled(NamedTuple):
    """A cell's value, with Excel's code for the format of a number."""

    value: Any
    form: str = "General"
    bold: bool = False


class Book(NamedTuple):
    """The sheets that were read, by title, and the titles of the others."""

    sheets: dict[str, Sheet]
    ignored: list[str]


def read_workbook(path: Path, wanted: Collection[str]) -> Book:
    """Read the sheets whose title has a wanted `column_key`, or the only sheet that there is."""
    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path}: it unpacks to over the limit of {MAX_BYTES >> 30} GiB")
            books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            stale = any(_STALE.search(archive.read(name)) for name in books)
            data = _tidied(archive)
        grids, formulas, ignored = _grids(path, data, wanted, saved_values=False)
        if formulas:
            grids, _, _ = _grids(path, data, wanted, saved_values=True)
            for title, row, column in formulas:
                if (value := grids[title][row][column]) is None or (stale and not value):
                    grids[title][row][column] = NEVER_CALCULATED
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{path}: not a readable .xlsx workbook ({error})") from None
    sheets = {
        title: Sheet.of(f"{path}, sheet {title!r}", rows, range(1, len(rows) + 1))
        for title, rows in grids.items()
    }
    return Book(sheets, ignored)


def _tidied(archive: zipfile.ZipFile) -> bytes:
    """The workbook without its empty cells, and with Excel's escapes in the form that XML has.

    openpyxl fills every row up to its last cell, and a formatted one may be in column XFD.
    """
    empty = re.compile(rb"<(\w+:)?c\s[^<>]*?(/>|></(\w+:)?c>)")
    unplaced = re.compile(rb"<(\w+:)?c(?![^<>]*\sr=)[\s/>]")
    tidy = io.BytesIO()
    with zipfile.ZipFile(tidy, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            if "worksheets/" in name and not unplaced.search(part):
                part = empty.sub(b"", part)
            if "worksheets/" in name or "sharedStrings" in name:
                part = re.sub(rb"_x00(5F|0[9AD])_", rb"&#x\1;", part)
            copy.writestr(name, part)
    return tidy.getvalue()


def _grids(
    path: Path, data: bytes, wanted: Collection[str], saved_values: bool
) -> tuple[dict[str, Rows], list[tuple[str, int, int]], list[str]]:
    """The cells of the wanted sheets, the places of their formulas, and the other titles."""
    from openpyxl import load_workbook

    grids: dict[str, Rows] = {}
    formulas, ignored, cells = [], [], 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they concern styles and extensions, which go unused
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values)
        for page in book.worksheets:
            if len(book.worksheets) > 1 and column_key(page.title) not in wanted:
                ignored.append(page.title)
                continue
            page.reset_dimensions()  # some writers state them wrongly
            rows = grids[page.title] = []
            for r, row in enumerate(page.iter_rows()):
                cells += len(row)
                if r >= MAX_ROWS or cells > MAX_CELLS:
                    raise InputError(f"{path}: past {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
                rows.append([_shown(cell) for cell in row])
                formulas += [(page.title, r, c) for c, x in enumerate(row) if x.data_type == "f"]
    return grids, formulas, ignored


def _shown(cell: Any) -> Any:
    """A cell's value. A number formatted as 007 is an id, and keeps its zeros."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    if type(cell.value) in (int, float) and _PERCENT.search(cell.number_format or ""):
        return Percent(cell.value)
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def write_workbook(path: Path, tables: Mapping[str, Rows]) -> None:
    """Each first row is bold and stays in view, and each column is as wide as what it holds."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    for title, rows in tables.items():
        _check_fits(path, title, rows)
    heavy = Font(name="Calibri", size=11, bold=True)

    def cell(page: Any, given: Any, header: bool, below: Any) -> Any:
        value, form, bold = _styled(given)
        if not isinstance(value, str | float):
            return value
        # openpyxl would take text that starts with = as a formula, and cut a float's last digit.
        is_text = isinstance(value, str)
        text = guard(str(value), formulas=False) if is_text else str(value)
        typed = WriteOnlyCell(page, re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text))
        typed.data_type = "s" if is_text else "n"
        if not is_text and form != "General":
            typed.number_format = form
        if bold or header:
            typed.font = heavy
            if isinstance(_styled(below).value, int | float):
                typed.alignment = Alignment(horizontal="right")
        return typed

    with replacing(path) as scratch:
        book = Workbook(write_only=True)
        for title, rows in tables.items():
            page = book.create_sheet(title)
            page.freeze_panes = "A2"
            for n, column in enumerate(itertools.zip_longest(*rows[:_MEASURED_ROWS]), 1):
                width = min(max(map(_width, column)) + 3, _WIDEST)
                page.column_dimensions[get_column_letter(n)].width = width
            for r, (row, after) in enumerate(itertools.pairwise([*rows, []])):
                pairs = zip(row, itertools.chain(after, itertools.repeat(None)), strict=False)
                page.append([cell(page, value, not r, below) for value, below in pairs])
        book.save(scratch)


def _styled(value: Any) -> Styled:
    return value if isinstance(value, Styled) else Styled(value)


def _width(given: Any) -> int:
    value, form, _ = _styled(given)
    if isinstance(value, float):
        return len(f"{value:.10g}" if form == "General" else f"{value:,.4f}")
    return 0 if value is None else len(str(value))


def _check_fits(path: Path, title: str, rows: Rows) -> None:
    if len(rows) > MAX_ROWS or len(rows[0]) > MAX_COLUMNS:
        raise InputError(f"cannot write {path}: the {title} table is too large for a worksheet")
    values = (value.value if isinstance(value, Styled) else value for row in rows for value in row)
    check_texts(path, (value for value in values if isinstance(value, str)))


def check_texts(path: Path, texts: Iterable[str]) -> None:
    """Refuse text that would not be read back the same."""
    for text in texts:
        long = len(text) + 6 * text.count("_x") > MAX_TEXT - 2
        if long or re.search(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|x005F_", text):
            raise InputError(f"cannot write {path}: a worksheet cannot hold the text {brief(text)}")
