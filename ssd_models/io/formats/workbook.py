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
from ssd_models.io.tables.sheet import NEVER_CALCULATED, Rows, Sheet, Signed, guard
from ssd_models.io.text import check_unpacked_size, read_bytes
from ssd_models.problem.errors import InputError, brief, warn

# The format's own limits.
MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_TEXT = 32_767
MAX_CELLS = 50_000_000
# A program that cannot calculate saves 0 for each formula, and asks for them to be worked out.
_STALE = re.compile(rb"""(fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false))["']""")
# The sign in a number's format. A % that is quoted or escaped is only printed, and [$ opens a code.
_SIGN = re.compile(r'^[^"\\]*%|(?<!\[)[$€£¥₹]')
_MEASURED_ROWS = 1000  # a column is as wide as this many of its rows need
_WIDEST = 50  # in letters; longer text wraps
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
        self.path = path
        self._data = read_bytes(path)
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
            raise InputError(f"{self.path}: not a readable .xlsx workbook ({error})") from None

    def _load(self, saved_values: bool) -> Any:
        from openpyxl import load_workbook

        with self._reading():
            return load_workbook(io.BytesIO(self._data), data_only=saved_values, keep_links=False)

    @cached_property
    def _calculated(self) -> Any:
        return self._load(saved_values=True)

    def holds_notes(self, title: str) -> bool:
        """A sheet of notes has one column."""
        return len({column for _, column in self._filled(title)}) <= 1

    def _filled(self, title: str) -> dict[tuple[int, int], Any]:
        """The cells by (row, column). `iter_rows` would make all up to the last formatted one."""
        cells = self._book[title]._cells
        return {place: cell for place, cell in cells.items() if cell.value is not None}

    def sheet(self, title: str) -> Sheet:
        page = self._book[title]
        source = f"{self.path}, sheet {title!r}"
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
        """A cell as it is shown. A number formatted as 007 is an id, and keeps its zeros."""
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
        if type(value) in (int, float) and (sign := _SIGN.search(cell.number_format)):
            value = Signed(value)
            value.sign = sign[0][-1]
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
        seconds = 3600 * value.hour + 60 * value.minute + value.second
        seconds += round(value.microsecond / 1e6)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    dated = isinstance(value, datetime.datetime) and value.year > 1904
    return f"{value:%Y-%m-%d} {text}" if dated else text


def write_workbook(path: Path, tables: Mapping[str, Rows]) -> None:
    """Each first row is bold and stays in view, and each column is as wide as what it holds."""
    from openpyxl import Workbook

    for title, rows in tables.items():
        if len(rows) > MAX_ROWS or len(rows[0]) > MAX_COLUMNS:
            raise InputError(f"cannot write {path}: the {title} table is too large for a worksheet")
        values = (x.value if isinstance(x, Styled) else x for row in rows for x in row)
        check_texts(path, (value for value in values if isinstance(value, str)))
    with replacing(path) as scratch:
        book = Workbook(write_only=True)
        try:
            for title, rows in tables.items():
                _write_sheet(book.create_sheet(title), rows)
        except OSError:
            # Each sheet has a temporary file open, and would fail again when it is collected.
            for page in book.worksheets:
                for _ in range(2):  # the first call ends its rows, and the second its file
                    with suppress(Exception):
                        page.close()
            raise
        book.save(packed := io.BytesIO())
        scratch.write_bytes(packed.getvalue())


def _write_sheet(page: Any, rows: Rows) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font

    figures, tall = _lay_out(page, [list(map(_styled, row)) for row in rows[:_MEASURED_ROWS]])

    def cell(number: int, n: int, given: Any) -> Any:
        value, form, bold = _styled(given)
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            return value
        # openpyxl would take text that starts with = as a formula, and cut a float's last digit.
        is_text = isinstance(value, str)
        text = guard(value, formulas=False) if isinstance(value, str) else str(value)
        typed = WriteOnlyCell(page, re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text))
        typed.data_type = "s" if is_text else "n"
        if form != "General":
            typed.number_format = form
        if heading := bold or number == 1:
            typed.font = Font(name="Calibri", size=11, bold=True)
        after_figures = is_text and n - 1 in figures and n not in figures
        if heading or number in tall or after_figures or (is_text and n in figures):
            side = "right" if n in figures else "left" if is_text else None
            indent = 1 if after_figures else 0
            typed.alignment = Alignment(side, "top", wrap_text=number in tall, indent=indent)
        return typed

    for number, row in enumerate(rows, 1):
        page.append([cell(number, n, given) for n, given in enumerate(row)])
    page.close()


def _lay_out(page: Any, measured: list[list[Styled]]) -> tuple[set[int], set[int]]:
    """Set the sizes. Gives the positions of columns of figures, and the numbers of tall rows."""
    from openpyxl.utils import get_column_letter

    widths = []
    figures = set()
    for n, (title, *cells) in enumerate(itertools.zip_longest(*measured, fillvalue=Styled(""))):
        widths.append(min(max(1, min(_width(title), _WIDEST_HEADER), *map(_width, cells)), _WIDEST))
        page.column_dimensions[get_column_letter(n + 1)].width = widths[n] + 3
        if any(isinstance(cell.value, int | float) for cell in cells):
            figures.add(n)
    tall = set()
    for number, row in enumerate(measured, 1):  # not every program fits a row to its text
        texts = (pair for pair in zip(row, widths, strict=False) if isinstance(pair[0].value, str))
        if (lines := max((len(textwrap.wrap(x.value, w)) for x, w in texts), default=1)) > 1:
            page.row_dimensions[number].height = _LINE * lines
            tall.add(number)
    page.freeze_panes = "A2"
    return figures, tall


def _styled(value: Any) -> Styled:
    if isinstance(value, Styled):
        return value
    return Styled(str(value) if isinstance(value, list | tuple | dict) else value)


def _width(cell: Styled) -> int:
    if isinstance(cell.value, float):
        return len(f"{cell.value:.10g}" if cell.form == "General" else f"{cell.value:,.4f}")
    return 0 if cell.value is None else len(str(cell.value))


def check_texts(path: Path, texts: Iterable[str]) -> None:
    """Refuse text that would not be read back the same."""
    for text in texts:
        long = len(text) + 6 * text.count("_x") > MAX_TEXT - 2
        if long or re.search(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|x005F_", text):
            raise InputError(f"cannot write {path}: a worksheet cannot hold the text {brief(text)}")
