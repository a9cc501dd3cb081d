"""A grid of cells from any source, and the header that is found in it."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

from ssd_models.io.tables.grid import Grid
from ssd_models.problem.errors import InputError, brief, some
from ssd_models.problem.ids import PLAIN_WIDTH

Rows = list[list[Any]]
# How well a row would do as the header. Zero means not at all.
Score = Callable[[Sequence[Any]], float]
HEADER_WITHIN = 50
# A shapefile cuts each name to this many characters.
SHORT_NAME = 10
# Stands in a workbook's cell for a formula that has no value.
NEVER_CALCULATED = "\0a formula that was never calculated"


@dataclass(frozen=True)
class Sheet:
    """The non-empty rows of a CSV file, worksheet or DataFrame.

    `numbers` holds each row's number as the user sees it, and `delimiter` is set for CSV only.
    """

    source: str
    rows: Sequence[list[Any]]
    numbers: Sequence[int]
    delimiter: str = ""

    @classmethod
    def of(cls, source: str, rows: Rows, numbers: Sequence[int], delimiter: str = "") -> "Sheet":
        if delimiter:  # every cell is text
            kept = [n for n, row in enumerate(rows) if "".join(row).strip()]
        else:
            kept = [n for n, row in enumerate(rows) if not all(map(is_blank, row))]
        if len(kept) == len(rows):
            return cls(source, rows, list(numbers[: len(rows)]), delimiter)
        return cls(source, [rows[n] for n in kept], [numbers[n] for n in kept], delimiter)

    def from_header(
        self,
        score: Score,
        wanted: str,
        advice: str = "",
        lacks_ids: Callable[[Sequence[Any]], bool] | None = None,
    ) -> "Sheet":
        """The sheet without the titles above its header, which becomes row 0.

        If the header `lacks_ids` and is one cell short, as R writes it, it gets an empty first one.
        """
        if not self.rows:
            raise InputError(f"{self.source}: the table is empty")
        scores = [score(row) for row in self.rows[:HEADER_WITHIN]]
        if not max(scores):
            first = f" in its first {HEADER_WITHIN} rows, the most that are searched"
            widest = max(range(len(scores)), key=lambda n: len(titles_of(self.rows[n])))
            raise InputError(
                f"{self.source}: found no header with {wanted}"
                f"{first * (len(self.rows) > HEADER_WITHIN)}; "
                f"row {self.numbers[widest]} holds {some(titles_of(self.rows[widest]), 30)}{advice}"
            )
        start = scores.index(max(scores))
        sheet = (
            replace(self, rows=self.rows[start:], numbers=self.numbers[start:]) if start else self
        )
        width = len(sheet.rows[0])
        short = self.delimiter and len(sheet.rows) > 1 and len(sheet.rows[1]) == width + 1
        if short and lacks_ids and lacks_ids(sheet.rows[0]):
            body = sheet.rows[1:]
            if set(map(len, body)) == {width + 1} and not all(is_blank(row[-1]) for row in body):
                sheet, width = replace(sheet, rows=[["", *sheet.rows[0]], *body]), width + 1
        ragged = (
            self.delimiter
            and not isinstance(sheet.rows, Grid)
            and max(map(len, sheet.rows)) > width
        )
        for n, row in enumerate(sheet.rows if ragged else []):
            if len(row) > width and not all(map(is_blank, row[width:])):
                raise InputError(
                    f"{self.source}: row {sheet.numbers[n]} has more cells than the header; "
                    f"put quotes around a value that holds {self.delimiter!r}"
                )
        if len(sheet.rows) == 1:
            raise InputError(f"{self.source}: the table has a header but no rows")
        return sheet

    def column(self, position: int) -> list[Any]:
        """The cells below the header."""
        if isinstance(self.rows, Grid) and position < self.rows.width:
            return self.rows.column(position)
        try:
            return list(map(itemgetter(position), self.rows))[1:]
        except IndexError:
            return [row[position] if position < len(row) else None for row in self.rows[1:]]

    def without(self, rows: Collection[int]) -> "Sheet":
        """The sheet less these rows, which count from 0 below the header."""
        kept = [n for n in range(len(self.rows)) if n - 1 not in rows]
        return replace(
            self, rows=[self.rows[n] for n in kept], numbers=[self.numbers[n] for n in kept]
        )

    def lacks(self, table: str, field: str, hint: str = "") -> InputError:
        """The error for a missing column, with the option that names it."""
        return InputError(
            f"{self.source}: row {self.numbers[0]}: there is no column {field!r}{hint}; "
            "the headers "
            f"are {some(titles_of(self.rows[0]), 30)}; "
            f"to use one, add --column {table}.{field}=HEADER"
        )

    def place(self, row: int, position: int) -> str:
        """Where a cell is. `row` counts from 0 below the header."""
        title = self.rows[0][position] if position < len(self.rows[0]) else None
        name = position + 1 if is_blank(title) else brief(as_text(title))
        return f"{self.source}: row {self.numbers[row + 1]}, column {name}"

    def other_titles(self, used: Mapping[str, int]) -> list[str]:
        """The headers of the columns that no field has."""
        return titles_of([cell for n, cell in enumerate(self.rows[0]) if n not in used.values()])

    def texts(self, position: int) -> list[str]:
        self.check_calculated(position)
        return [as_text(cell) for cell in self.column(position)]

    def check_calculated(self, position: int) -> None:
        if not self.delimiter and NEVER_CALCULATED in (cells := self._words(position)):
            raise InputError(
                f"{self.place(cells.index(NEVER_CALCULATED), position)}: this formula was never "
                "calculated, and has no saved value; open the workbook, recalculate it and save it"
            )

    def _words(self, position: int) -> list[str]:
        return [cell if isinstance(cell, str) else "" for cell in self.column(position)]

    def unnamed_ids(self, used: Mapping[str, int]) -> int | None:
        """A column with no header, as pandas and R save ids: the first, or else a full one."""
        for n, title in enumerate(self.rows[0]):
            if n not in used.values() and column_key(as_text(title)) in ("", "unnamed0", "1"):
                blanks = list(map(is_blank, self.column(n)))
                if not (all(blanks) if n == 0 else any(blanks)):
                    return n
        return None

    def find(
        self, synonyms: Mapping[str, Sequence[str]], chosen: Mapping[str, str] | None = None
    ) -> dict[str, int]:
        """The position of each field. Of two names for one field, the earlier listed wins.

        A header that the user has `chosen` for a field is its only name, and no other field's.
        """
        found = {field: self._chosen(field, header) for field, header in (chosen or {}).items()}
        titles = [
            None if n in found.values() else column_key(c) for n, c in enumerate(self.rows[0])
        ]
        for field, names in synonyms.items():
            name = next((name for name in map(column_key, names) if name in titles), None)
            if name is not None and field not in found:
                found[field] = self._only(field, [n for n, own in enumerate(titles) if own == name])
        return found

    def _only(self, field: str, positions: list[int]) -> int:
        """Of columns with one name, the one that is meant. OpenStreetMap has both id and @id."""
        plain = [n for n in positions if not as_text(self.rows[0][n]).startswith("@")]
        first, *others = plain or positions
        same_title = all(self.rows[0][n] == self.rows[0][first] for n in others)
        if others and not (same_title and all(self.texts(n) == self.texts(first) for n in others)):
            raise InputError(
                f"{self.source}: row {self.numbers[0]}: two columns are named {field!r}: "
                f"{some(as_text(self.rows[0][n]) for n in positions)}; rename or remove one"
            )
        return first

    def _chosen(self, field: str, header: str) -> int:
        # A message shows a line break in a header as \n, and that may be pasted.
        texts = header.strip(), header.strip().replace("\\n", "\n")
        exact = [n for n, cell in enumerate(self.rows[0]) if as_text(cell) in texts]
        loose = [n for n, cell in enumerate(self.rows[0]) if column_key(cell) == column_key(header)]
        loose = loose or [n for n, cell in enumerate(self.rows[0]) if cell == header[:SHORT_NAME]]
        if len(exact or loose) != 1:
            raise InputError(
                f"{self.source}: row {self.numbers[0]}: "
                f"{'several columns are' if loose else 'no column is'} "
                f"named {brief(header)}, which was given for {field}; "
                f"the headers are {some(titles_of(self.rows[0]), 30)}"
            )
        return (exact or loose)[0]


# Gives the table of that name, or None. The score lets a CSV reader choose its delimiter.
Source = Callable[[str, Score], Sheet | None]


def names_score(
    synonyms: Mapping[str, Sequence[str]], chosen: Mapping[str, str] | None = None
) -> Score:
    """A score that counts the fields which a row names."""
    field_of = {column_key(name): field for field, names in synonyms.items() for name in names}
    for field, header in (chosen or {}).items():
        forms = header[:SHORT_NAME], header.replace("\\n", "\n"), header
        field_of |= dict.fromkeys(map(column_key, forms), field)
    return lambda row: len({field_of.get(column_key(cell)) for cell in row} - {None})


def titles_of(row: Sequence[Any]) -> list[str]:
    return [as_text(cell) for cell in row if not is_blank(cell)]


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def column_key(cell: Any) -> str:
    """A title without its case, spacing, punctuation or bracketed unit."""
    title = unicodedata.normalize("NFKC", str(cell)[:200]).lower()
    return re.sub(r"(?s)[(\[].*?[)\]]|[\W_]", "", title)


# An apostrophe keeps a spreadsheet from running a cell, and keeps outer spaces from being
# trimmed. Text that already looks guarded gets one more, so that `as_text` undoes it exactly.
_RISKY_START = re.compile(r"'*[=+\-@\s]")


def _spaced_end(text: str) -> bool:
    return text.rstrip("'")[-1:].isspace()


def guard(text: str, formulas: bool = True) -> str:
    """Text as it is safe to write. A workbook marks text as such, and passes `formulas=False`."""
    if _RISKY_START.match(text) and (formulas or text[0] not in "=+-@"):
        text = "'" + text
    return text + "'" if _spaced_end(text) else text


class Percent(float):
    """A cell that a workbook shows in percent, as it shows 0.05 as 5%."""


def as_text(cell: Any) -> str:
    """A cell as an id or a name."""
    if not isinstance(cell, str):
        whole = isinstance(cell, float) and cell.is_integer()
        return "" if cell is None else str(int(cell) if whole else cell)
    text = cell.strip()
    if text.endswith("'") and _spaced_end(text):
        text = text[:-1]
    return text[1:] if text.startswith("'") and _RISKY_START.match(text) else text


def as_title(cell: Any) -> str:
    """A header as it is searched for units and other hints, with its full-width forms plain."""
    return as_text(cell).translate(PLAIN_WIDTH)
