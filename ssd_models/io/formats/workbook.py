"""Tables as the sheets of an .xlsx workbook."""

import datetime
import io
import itertools
import re
import textwrap
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ssd_models.io.atomic import replacing
from ssd_models.io.tables.sheet import NEVER_CALCULATED, Percent, Rows, Sheet, guard
from ssd_models.io.text import check_unpacked_size, read_bytes
from ssd_models.problem.errors import InputError, brief, warn

# The format's own limits.
MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_TEXT = 32_767
MAX_CELLS = 50_000_000
# A program that cannot calculate saves 0 for each formula, and asks for them to be worked out.
_STALE = re.compile(rb"""(fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false))["']""")
# A percent sign that is quoted or escaped in a number's format is only printed after it.
_PERCENT = re.compile(r'^[^"\\]*%')
# A column is as wide as this many of its rows need, up to so many letters. Longer text wraps.
_MEASURED_ROWS = 1000
_WIDEST = 50
_WIDEST_HEADER = 22
# The height of a line of text, in points.
_LINE = 15


class Styled(NamedTuple):
    """A cell's value, with Excel's code for the format of a number."""

    value: Any
    form: str = "General"
    bold: bool = False


class Book:
    """A workbook that is being read, and the `titles` of its sheets."""

    def __init__(self, path: Path) -> None:
        self._path, self._data = path, read_bytes(path)
        with self._reading(), zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            check_unpacked_size(path, archive)
            parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            self._stale = any(_STALE.search(archive.read(name)) for name in parts)
        self._book = self._load(saved_values=False)
        self.titles: list[str] = [page.title for page in self._book.worksheets]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions, unused here
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
            raise InputError(f"{self._path}: not a readable .xlsx workbook ({error})") from None

    def _load(self, saved_values: bool) -> Any:
        from openpyxl import load_workbook

        with self._reading():
            return load_workbook(io.BytesIO(self._data), data_only=saved_values, keep_links=False)

    @cached_property
    def _calculated(self) -> Any:
        return self._load(saved_values=True)

    def holds_a_table(self, title: str) -> bool:
        """A sheet of notes has one column."""
        return len({column for _, column in self._filled(title)}) > 1

    def _filled(self, title: str) -> dict[tuple[int, int], Any]:
        """By row and column. `iter_rows` would make every cell up to the last formatted one."""
        cells = self._book[title]._cells
        return {place: cell for place, cell in cells.items() if cell.value is not None}

    def sheet(self, title: str) -> Sheet:
        page, source = self._book[title], f"{self._path}, sheet {title!r}"
        cells = self._filled(title)
        height = max((row for row, _ in cells), default=0)
        width = max((column for _, column in cells), default=0)
        if height * width > MAX_CELLS:
            raise InputError(f"{source}: it is past the limit of {MAX_CELLS:,} cells")
        rows: Rows = [[None] * width for _ in range(height)]
        with self._reading():
            for (row, column), cell in cells.items():
                rows[row - 1][column - 1] = self._value(cell)
        for merged in page.merged_cells.ranges:
            _fill(rows, *merged.bounds)
        hidden = {n for n, row in page.row_dimensions.items() if row.hidden} & {n for n, _ in cells}
        if hidden:
            warn(f"{source}: hidden rows are read like the others, as row {min(hidden)} was")
        return Sheet(source, rows)

    def _value(self, cell: Any) -> Any:
        """As the sheet shows it. A number formatted as 007 is an id, and keeps its zeros."""
        if cell.data_type == "f":
            cell = self._calculated[cell.parent.title][cell.coordinate]
            if not cell.value and (self._stale or (cell.value is None and cell.data_type != "str")):
                return NEVER_CALCULATED
        value = cell.value
        if isinstance(value, str):
            return re.sub("_x(005F|000[9AD])_", lambda code: chr(int(code[1], 16)), value)
        if isinstance(value, datetime.time | datetime.timedelta | datetime.datetime):
            return _clock(value)
        if type(value) is int and re.fullmatch("00+", cell.number_format):
            return str(value).zfill(len(cell.number_format))
        if type(value) in (int, float) and _PERCENT.search(cell.number_format):
            return Percent(value)
        return value


def _fill(rows: Rows, left: int, top: int, right: int, bottom: int) -> None:
    """A merged cell holds its value in each row that it covers, and a number in each column too."""
    if top <= len(rows) and left <= len(rows[0]):
        value = rows[top - 1][left - 1]
        right = left if isinstance(value, str) else min(right, len(rows[0]))
        for row in rows[top - 1 : bottom]:
            row[left - 1 : right] = [value] * (right - left + 1)


def _clock(value: datetime.time | datetime.timedelta | datetime.datetime) -> str:
    """A time as text, to the nearest second. One past midnight is stored as a date in 1900."""
    if isinstance(value, datetime.timedelta):
        seconds = round(value.total_seconds())
    else:
        seconds = (
            3600 * value.hour + 60 * value.minute + value.second + round(value.microsecond / 1e6)
        )
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    dated = isinstance(value, datetime.datetime) and value.year > 1904
    return f"{value:%Y-%m-%d} {text}" if dated else text


def write_workbook(path: Path, tables: Mapping[str, Rows]) -> None:
    """Each first row is bold and stays in view, and each column is as wide as what it holds."""
    from openpyxl import Workbook

    for title, rows in tables.items():
        _check_fits(path, title, rows)
    with replacing(path) as scratch:
        book, packed = Workbook(write_only=True), io.BytesIO()
        try:
            for title, rows in tables.items():
                _write_sheet(book.create_sheet(title), rows)
            for page in book.worksheets:
                page.close()
        except OSError:
            # Each sheet has a temporary file open, and would fail again when it is collected.
            for page in book.worksheets:
                for _ in ("its rows", "its file"):
                    with suppress(Exception):
                        page.close()
            raise
        book.save(packed)
        scratch.write_bytes(packed.getvalue())


def _write_sheet(page: Any, rows: Rows) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    heavy = Font(name="Calibri", size=11, bold=True)

    def cell(given: Any, header: bool, below: Any) -> Any:
        value, form, bold = _styled(given)
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            return value
        # openpyxl would take text that starts with = as a formula, and cut a float's last digit.
        if isinstance(value, str):
            text = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", guard(value, formulas=False))
            typed = WriteOnlyCell(page, text)
            typed.data_type = "s"
        else:
            typed = WriteOnlyCell(page, str(value))
            typed.data_type = "n"
            if form != "General":
                typed.number_format = form
        if bold or header:
            typed.font = heavy
        right = (bold or header) and isinstance(_styled(below).value, int | float)
        wrap = isinstance(value, str) and len(value) > (_WIDEST_HEADER if header else _WIDEST)
        if right or wrap or (bold and not header):
            side = "right" if right else None
            typed.alignment = Alignment(horizontal=side, vertical="top", wrap_text=wrap)
        return typed

    page.freeze_panes = "A2"
    widths = []
    for n, (title, *column) in enumerate(itertools.zip_longest(*rows[:_MEASURED_ROWS]), 1):
        width = max([min(_width(title), _WIDEST_HEADER), *map(_width, column)])
        widths.append(max(min(width, _WIDEST), 1))
        page.column_dimensions[get_column_letter(n)].width = widths[-1] + 3
    for n, row in enumerate(rows[:_MEASURED_ROWS], 1):  # not every program fits a row to its text
        texts = (_styled(given).value for given in row)
        pairs = zip(texts, widths, strict=False)
        lines = [len(textwrap.wrap(text, width)) for text, width in pairs if isinstance(text, str)]
        if max(lines, default=1) > 1:
            page.row_dimensions[n].height = _LINE * max(lines)
    for n, (row, after) in enumerate(itertools.pairwise([*rows, []])):
        stacked = zip(row, itertools.chain(after, itertools.repeat(None)), strict=False)
        page.append([cell(value, n == 0, below) for value, below in stacked])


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
