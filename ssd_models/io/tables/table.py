"""A sheet whose header has been found: its columns, and the place of each cell for errors."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress, count, islice
from operator import itemgetter
from typing import Any

from ssd_models.io.tables.sheet import (
    NEVER_CALCULATED,
    Rows,
    Score,
    Sheet,
    Signed,
    Source,
    as_text,
    key_of,
    keys_of,
    titles_of,
)
from ssd_models.problem.errors import InputError, brief, some, warn
from ssd_models.problem.ids import PLAIN_WIDTH

# The titles that each field's column may have, the best first.
Synonyms = Mapping[str, Sequence[str]]
ID_TITLES = {
    "site": ("site", "site_id", "site_name", "sites", "facility", "facility_id"),
    "customer": ("customer", "customer_id", "customer_name", "customers", "client", "client_id"),
}
# The header is among this many first rows.
HEADER_WITHIN = 50
# A shapefile cuts each name to this many characters.
SHORT_NAME = 10
# Stands for each cell that a row lacks because it ends early. It is blank, as white space is.
_PAST_THE_END = "\x1f"
# What arrivals by the hour may be: a count for the whole period, or a rate per unit of time.
KINDS = ("counts", "rates")
# Rows are turned into columns this many at a time, while they are in the processor's cache.
_BLOCK = 1000
# Short rows are padded to the header's width, to at most ten times their cells and this many more.
_MOST_PADDING = 10_000_000


class NoSuchHeaderError(InputError):
    """A header that the user chose is not in the table."""


class _Cells:
    """A column's `values`, and its texts as one `text`. Either is made from the other when needed.

    A million cells of CSV are far quicker to keep and to search as one text, and none has a \\r.
    """

    def __init__(self, **known: Any) -> None:
        vars(self).update(known)

    @cached_property
    def values(self) -> list[Any]:
        return self.text.split("\r")

    @cached_property
    def text(self) -> str:
        return "\r".join(value for value in self.values if isinstance(value, str))


@dataclass(frozen=True)
class Column:
    """A column of a table. Its rows count from 0 below the header, and None is the header."""

    table: "Table"
    position: int

    @property
    def title(self) -> str:
        return self.table.titles[self.position]

    @property
    def plain_title(self) -> str:
        """The title with full-width characters made plain, to search for units and hints."""
        return self.title.translate(PLAIN_WIDTH)

    @property
    def key(self) -> str:
        return key_of(self.title)

    @property
    def cells(self) -> list[Any]:
        return self.table.stored[self.position].values

    @property
    def text(self) -> str:
        """The cells that are text, with \\r between them."""
        return self.table.stored[self.position].text

    @property
    def signs(self) -> str:
        """Its text, and the signs with which a workbook shows its numbers."""
        numbers = () if self.table.delimiter else self.cells
        return self.text + "".join(cell.sign for cell in numbers if isinstance(cell, Signed))

    def top(self) -> list[str]:
        """The texts of its first two cells."""
        cells = self.text.split("\r", 2) if self.table.delimiter else self.cells
        return list(map(as_text, cells[:2]))

    def texts(self) -> list[str]:
        if self.table.delimiter and "'" not in self.text:
            return list(map(str.strip, self.cells))  # all that `as_text` would do, and far quicker
        self.check_calculated()
        return list(map(as_text, self.cells))

    def check_calculated(self) -> None:
        if not self.table.delimiter and NEVER_CALCULATED in self.text:
            cause = "this formula was never calculated; open the workbook, recalculate and save it"
            raise self.error(cause, self.cells.index(NEVER_CALCULATED))

    def check_complete(self) -> None:
        if _PAST_THE_END in self.text and _PAST_THE_END in self.cells:
            raise self.error("the row ends before this value", self.cells.index(_PAST_THE_END))

    def place(self, row: int | None = None) -> str:
        name = brief(self.title) if self.title else self.position + 1
        return f"{self.table.place(row)}, column {name}"

    def error(self, cause: object, row: int | None = None) -> InputError:
        return InputError(f"{self.place(row)}: {cause}")

    def option(self, field: str) -> str:
        """The option that takes this column for a field."""
        return self.table.source.option(field, self.title)


class Table:
    """A sheet's columns, under the row that scores best as the header.

    Args:
        synonyms: A row scores 1 for each of these fields that it names.
        wanted: The fields that an error tells the user how to name.
        bonus: Adds to a row's score.
        lacks_ids: Whether a header that is one cell short, as R writes it, lacks that of the ids.

    Attributes:
        words: By field, what the user gave in place of a header to say what the figures mean.
        header_row: The header's number, as the user sees it. `row_numbers` are those below it.
        captions: The text of the rows above the header.
    """

    def __init__(
        self,
        source: Source,
        synonyms: Synonyms,
        wanted: Iterable[str],
        bonus: Score = lambda row: 0,
        lacks_ids: Callable[[Sequence[Any]], bool] = lambda header: False,
    ) -> None:
        score = _header_score(synonyms, source.headers, bonus)
        assert source.open is not None
        sheet = source.open(score)
        self.source = source
        self.name = sheet.name
        self.delimiter = sheet.delimiter
        blocks = _filled_rows(sheet)
        rows, numbers = next(blocks, ([], []))
        if not rows:
            raise InputError(f"{self.name}: the table is empty")
        # The best of the first rows is the header. Those above it are captions.
        scores = list(map(score, rows[:HEADER_WITHIN]))
        if not max(scores):
            widest = max(range(len(scores)), key=lambda n: len(titles_of(rows[n])))
            raise InputError(
                f"{self.name}: row {numbers[widest]} holds {some(titles_of(rows[widest]), 30)}, "
                f"and none of the first {HEADER_WITHIN} rows is a header of the {source.name}; "
                f"to name its columns, add {' '.join(map(source.option, wanted))}"
            )
        start = scores.index(max(scores))
        self.captions = [" ".join(titles_of(row)) for row in rows[:start]]
        self.header_row = numbers[start]
        header, *body = rows[start:]
        one_short = set(map(len, body)) == {len(header) + 1} and any(row[-1] for row in body)
        self.titles = list(map(as_text, header))
        if one_short and lacks_ids(header):
            self.titles.insert(0, "")
        self.row_numbers: list[int] = []
        self.stored = self._stored(header, chain([(body, numbers[start + 1 :])], blocks))
        ignored = {self.chosen(title, "ignore").position for title in source.ignored}
        for position in sorted(ignored, reverse=True):
            del self.titles[position], self.stored[position]
        self.words = {"empty": source.headers.get("empty", "")}
        for key in source.headers.keys() & {"demand", "factor"}:
            if source.headers[key] in set(KINDS) - keys_of(self.titles):
                self.words[key] = source.headers[key]

    def _stored(self, header: list[Any], blocks: Iterable[tuple[Rows, list[int]]]) -> list[_Cells]:
        """Turn blocks of rows into columns, padding short rows, and fill `row_numbers`."""
        width = len(self.titles)
        parts: Rows = [[] for _ in range(width)]
        padding = 0
        for rows, numbers in blocks:
            if set(map(len, rows)) != {width} or header in rows:  # a report repeats it by page
                numbers = [n for n, row in zip(numbers, rows, strict=True) if row != header]
                rows = [row for row in rows if row != header]
                padding += sum(width - 10 * len(row) for row in rows)
                if padding > _MOST_PADDING:
                    raise self.error(f"the header has {width:,} cells, and most rows far fewer")
                if long := [n for n, x in zip(numbers, rows, strict=True) if titles_of(x[width:])]:
                    raise InputError(
                        f"{self.name}: row {long[0]} has more cells than the header; "
                        f"put quotes around a value that holds {self.delimiter!r}"
                    )
                rows = [row[:width] + [_PAST_THE_END] * (width - len(row)) for row in rows]
            self.row_numbers += numbers
            for part, cells in zip(parts, zip(*rows, strict=True), strict=False):
                part += ["\r".join(cells)] if self.delimiter else cells
        if not self.row_numbers:
            raise InputError(f"{self.name}: the table has a header but no rows")
        return [_Cells(text="\r".join(p)) if self.delimiter else _Cells(values=p) for p in parts]

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def columns(self) -> list[Column]:
        return [Column(self, position) for position in range(len(self.titles))]

    def drop_rows(self, rows: Collection[int]) -> None:
        if rows:
            kept = [row not in rows for row in range(len(self))]
            self.stored = [_Cells(values=list(compress(x.values, kept))) for x in self.stored]
            self.row_numbers = list(compress(self.row_numbers, kept))

    def place(self, row: int | None = None) -> str:
        return f"{self.name}: row {self.header_row if row is None else self.row_numbers[row]}"

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.place()}: {cause}")

    def lacks(self, fields: Sequence[str], hint: str = "") -> InputError:
        """The error for missing columns, with the options that name them."""
        return self.error(
            f"there is no column {' or '.join(map(repr, fields))}{hint}; the headers are "
            f"{some(filter(None, self.titles), 30)}; "
            f"to use one, add {' '.join(map(self.source.option, fields))}"
        )

    def find(self, synonyms: Synonyms) -> dict[str, Column]:
        """Each field's column. A header that the user has chosen for one is its only name."""
        headers = self.source.headers
        found = {key: self.chosen(headers[key], key) for key in headers if key not in self.words}
        by_key: dict[str, list[Column]] = {}
        for column in self.others(found.values()):
            by_key.setdefault(column.key, []).append(column)
        for key, titles in synonyms.items():
            fitting = next((by_key[name] for name in map(key_of, titles) if name in by_key), [])
            if fitting and key not in found:
                # OpenStreetMap has both id and @id, which have one key.
                first, *rest = [c for c in fitting if not c.title.startswith("@")] or fitting
                if any(c.title != first.title or c.texts() != first.texts() for c in rest):
                    twice = some(column.title for column in fitting)
                    raise self.error(f"two columns are named {key!r}: {twice}; remove one")
                found[key] = first
        return found

    def chosen(self, header: str, field: str) -> Column:
        """The column that the user has chosen for a field."""
        *whole, short = _spellings(header)
        found = [column for column in self.columns if column.title in whole]
        found = found or [column for column in self.columns if column.key == key_of(header)]
        found = found or [column for column in self.columns if column.title == short]
        if len(found) == 1:
            return found[0]
        cause = f"named {brief(header)}, which was given for {field}"
        cause += f"; the headers are {some(filter(None, self.titles), 30)}"
        if found:
            raise self.error(f"several columns are {cause}")
        raise NoSuchHeaderError(f"{self.place()}: no column is {cause}")

    def others(self, used: Iterable[Column | None]) -> list[Column]:
        """The other columns that have a title."""
        taken = set(used)
        return [column for column in self.columns if column.title and column not in taken]

    def unnamed(self, at: Mapping[str, Column], field: str) -> dict[str, Column]:
        """If `at` lacks the field, give it a column with no header, as pandas and R save ids."""
        if field in at:
            return {}
        for column in self.columns:
            if column not in at.values() and (
                column.key in ("", "unnamed0") or column.title == "...1"
            ):
                texts = column.texts()
                if all(texts) or (column.position == 0 and any(texts)):
                    return {field: column}
        return {}

    def note_ignored(self, columns: Collection[Column], hint: str = "") -> None:
        if columns:
            warn(f"{self.name}: ignored column {some(column.title for column in columns)}{hint}")


def _header_score(synonyms: Synonyms, chosen: Mapping[str, str], bonus: Score) -> Score:
    field_of = {key_of(title): key for key, titles in synonyms.items() for title in titles}
    for key, title in chosen.items():
        field_of |= dict.fromkeys(keys_of(_spellings(title)), key)

    def score(row: Sequence[Any]) -> float:
        named = keys_of(row) & field_of.keys() if field_of else ()
        return len({field_of[key] for key in named}) + bonus(row)

    return score


def _spellings(header: str) -> tuple[str, str, str]:
    """A header as typed, with the line breaks that our messages show as \\n, and cut short."""
    return header.strip(), header.strip().replace("\\n", "\n"), header[:SHORT_NAME]


def _filled_rows(sheet: Sheet) -> Iterator[tuple[Rows, list[int]]]:
    """Blocks of the rows that are not empty, each with their numbers."""
    rest = iter(sheet.rows)
    numbers = count(sheet.first_row)
    while rows := list(islice(rest, _BLOCK)):
        block = list(islice(numbers, len(rows)))
        # Only CSV is all text, and so has this quick sign that no row is empty.
        if not (sheet.delimiter and all(rows) and all(map(str.strip, map(itemgetter(0), rows)))):
            filled = list(map(titles_of, rows))
            rows = list(compress(rows, filled))
            block = list(compress(block, filled))
        if rows:
            yield rows, block
