"""A sheet whose header has been found: columns with titles, and the place of each cell."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any

from ssd_models.io.tables.options import Options
from ssd_models.io.tables.sheet import (
    HEADER_WITHIN,
    NEVER_CALCULATED,
    SHORT_NAME,
    Rows,
    Score,
    Sheet,
    Synonyms,
    as_text,
    column_key,
    is_blank,
    titles_of,
)
from ssd_models.problem.errors import InputError, brief, some, warn
from ssd_models.problem.ids import PLAIN_WIDTH

# Short rows are filled up to the header, but not so far that a small file would fill the memory.
_MOST_PADDING = 10_000_000


class NoSuchHeaderError(InputError):
    """A header that the user chose is not in the table."""


def refuse_or_warn(message: str, vouched_for: bool) -> None:
    """Refuse what has another plausible reading, unless we saved it or the user confirms it."""
    if not vouched_for:
        raise InputError(message)
    warn(message)


@dataclass(frozen=True)
class Table:
    """Columns are known by their position, and rows count from 0 below the header.

    Attributes:
        columns: A row that ends early has None in the columns that it lacks.
        header_row: The header's number, as the user sees it.
        row_numbers: The same for each row below it.
        captions: The text of the rows above the header.
    """

    source: str
    titles: list[str]
    columns: list[list[Any]]
    header_row: int
    row_numbers: Sequence[int]
    captions: list[str]
    delimiter: str
    options: Options

    @classmethod
    def of(
        cls,
        sheet: Sheet,
        options: Options,
        score: Score,
        wanted: str,
        lacks_ids: Callable[[Sequence[Any]], bool] = lambda header: False,
    ) -> "Table":
        """The table under the row that scores best. `wanted` describes that row, for an error.

        If the header `lacks_ids` and is one cell short, as R writes it, it gets an empty first one.
        """
        rows, numbers = _filled_rows(sheet)
        scores = [score(row) for row in rows[:HEADER_WITHIN]]
        if not max(scores):
            widest = max(range(len(scores)), key=lambda n: len(titles_of(rows[n])))
            raise InputError(
                f"{sheet.source}: row {numbers[widest]} holds {some(titles_of(rows[widest]), 30)}, "
                f"and none of the first {HEADER_WITHIN} rows is a header with {wanted}"
            )
        start = scores.index(max(scores))
        header = rows[start]
        if rows.count(header) > 1:  # as on each page of a report
            kept = [n <= start or row != header for n, row in enumerate(rows)]
            rows, numbers = list(compress(rows, kept)), list(compress(numbers, kept))
        body = rows[start + 1 :]
        if not body:
            raise InputError(f"{sheet.source}: the table has a header but no rows")
        widths = set(map(len, body))
        if widths == {len(header) + 1} and lacks_ids(header) and any(row[-1] for row in body):
            header = ["", *header]
        if widths != {len(header)}:
            body = _at_width(sheet, body, numbers[start + 1 :], len(header))
        cells = list(chain.from_iterable(body))
        captions = [" ".join(titles_of(row)) for row in rows[:start]]
        table = cls(
            sheet.source,
            list(map(as_text, header)),
            [cells[n :: len(header)] for n in range(len(header))],
            numbers[start],
            numbers[start + 1 :],
            captions,
            sheet.delimiter,
            options,
        )
        return table.without_columns({table.position(title, "ignore") for title in options.ignored})

    def __len__(self) -> int:
        return len(self.row_numbers)

    def without_rows(self, rows: Collection[int]) -> "Table":
        kept = [row not in rows for row in range(len(self))]
        columns = [list(compress(column, kept)) for column in self.columns]
        return replace(self, columns=columns, row_numbers=list(compress(self.row_numbers, kept)))

    def without_columns(self, positions: Collection[int]) -> "Table":
        kept = [position not in positions for position in range(len(self.titles))]
        titles = list(compress(self.titles, kept))
        return replace(self, titles=titles, columns=list(compress(self.columns, kept)))

    def title(self, position: int) -> str:
        """A header as it is searched for units and other hints, with its full-width forms plain."""
        return self.titles[position].translate(PLAIN_WIDTH)

    def texts(self, position: int) -> list[str]:
        cells = self.columns[position]
        if self.delimiter and all(cells) and "'" not in "".join(cells):
            return list(map(str.strip, cells))  # all that `as_text` would do, and far quicker
        texts = list(map(as_text, cells))
        if NEVER_CALCULATED in texts:
            raise InputError(
                f"{self.place(texts.index(NEVER_CALCULATED), position)}: this formula was never "
                "calculated, and has no saved value; open the workbook, recalculate it and save it"
            )
        return texts

    def place(self, row: int | None = None, position: int | None = None) -> str:
        """Where a cell or a row is. With no row, it is the header."""
        place = f"{self.source}: row {self.header_row if row is None else self.row_numbers[row]}"
        if position is None:
            return place
        title = self.titles[position]
        return f"{place}, column {brief(title) if title else position + 1}"

    def find(self, synonyms: Synonyms) -> dict[str, int]:
        """The position of each field that has a column.

        A header that the user has chosen for a field is its only name, and no other field's.
        """
        chosen = self.options.headers
        found = {field: self.position(header, field) for field, header in chosen.items()}
        keys = {n: column_key(self.titles[n]) for n in self.others(found.values())}
        for field, names in synonyms.items():
            name = next((name for name in map(column_key, names) if name in keys.values()), None)
            if name is not None and field not in found:
                found[field] = self._only(field, [n for n in keys if keys[n] == name])
        return found

    def _only(self, field: str, positions: list[int]) -> int:
        """Of columns with one name, the one that is meant. OpenStreetMap has both id and @id."""
        first, *others = [n for n in positions if not self.titles[n].startswith("@")] or positions
        if any(
            self.titles[n] != self.titles[first] or self.texts(n) != self.texts(first)
            for n in others
        ):
            raise InputError(
                f"{self.place()}: two columns are named {field!r}: "
                f"{some(self.titles[n] for n in positions)}; rename or remove one"
            )
        return first

    def position(self, header: str, field: str) -> int:
        """That of the column which the user has chosen for a field."""
        # A message shows a line break in a header as \n, and that may be pasted.
        spellings = header.strip(), header.strip().replace("\\n", "\n")
        titles = list(enumerate(self.titles))
        found = [n for n, title in titles if title in spellings]
        found = found or [n for n, title in titles if column_key(title) == column_key(header)]
        found = found or [n for n, title in titles if title == header[:SHORT_NAME]]
        if len(found) == 1:
            return found[0]
        cause = (
            f"named {brief(header)}, which was given for {field}; "
            f"the headers are {some(filter(None, self.titles), 30)}"
        )
        if found:
            raise InputError(f"{self.place()}: several columns are {cause}")
        raise NoSuchHeaderError(f"{self.place()}: no column is {cause}")

    def others(self, used: Collection[int]) -> list[int]:
        """The positions of the other columns that have a title."""
        taken = set(used)
        return [n for n, title in enumerate(self.titles) if title and n not in taken]

    def note_ignored(self, positions: Collection[int], hint: str = "") -> None:
        if positions:
            warn(f"{self.source}: ignored column {some(self.titles[n] for n in positions)}{hint}")

    def unnamed_ids(self, used: Collection[int]) -> int | None:
        """A column with no header, as pandas and R save ids: the first, or else a full one."""
        for n, title in enumerate(self.titles):
            if n not in used and column_key(title) in ("", "unnamed0", "1"):
                texts = self.texts(n)
                if all(texts) or (n == 0 and any(texts)):
                    return n
        return None

    def lacks(self, fields: Sequence[str], hint: str = "") -> InputError:
        """The error for missing columns, with the options that name them."""
        options = " ".join(f"--column {self.options.table}.{field}=HEADER" for field in fields)
        return InputError(
            f"{self.place()}: there is no column {' or '.join(map(repr, fields))}{hint}; "
            f"the headers are {some(filter(None, self.titles), 30)}; to use one, add {options}"
        )


def _filled_rows(sheet: Sheet) -> tuple[Rows, Sequence[int]]:
    """The rows that are not empty, and their numbers."""
    filled: list[Any]
    if sheet.delimiter:
        filled = list(map(str.strip, map("".join, sheet.rows)))
    else:
        filled = [not all(map(is_blank, row)) for row in sheet.rows]
    if not any(filled):
        raise InputError(f"{sheet.source}: the table is empty")
    numbers = range(sheet.first_row, sheet.first_row + len(filled))
    if all(filled):
        return sheet.rows, numbers
    return list(compress(sheet.rows, filled)), list(compress(numbers, filled))


def _at_width(sheet: Sheet, rows: Rows, numbers: Sequence[int], width: int) -> Rows:
    if len(rows) * width > _MOST_PADDING + 10 * sum(map(len, rows)):
        raise InputError(f"{sheet.source}: the header has {width:,} cells, and most rows far fewer")
    for row, number in zip(rows, numbers, strict=True):
        if not all(map(is_blank, row[width:])):
            raise InputError(
                f"{sheet.source}: row {number} has more cells than the header; "
                f"put quotes around a value that holds {sheet.delimiter!r}"
            )
    return [row[:width] + [None] * (width - len(row)) for row in rows]
