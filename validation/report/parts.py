"""The parts of a report: tables, text and pictures, for a terminal, page or workbook."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from validation.report.labels import NOTHING, Number, Pair, sentences

# A header, and what gives an item's cell under it.
Column = tuple[str, Callable[[Any], str]]


@dataclass(frozen=True)
class Table:
    """A table whose cells are already text.

    Attributes:
        left_aligned: The positions of the columns that hold text. Numbers align right.
        keys: How many of the first columns it takes to say what a row is.
        unit: The unit of the columns after the keys, if only the title gives it.
        folded: Whether a page shows it, and prints it, only once it is opened.
        total: Whether the last row sums up the others.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left_aligned: Sequence[int] = (0,)
    note: str = ""
    keys: int = 1
    unit: str = ""
    folded: bool = False
    total: bool = False

    @classmethod
    def of(
        cls,
        title: str,
        items: Iterable[Any],
        columns: Sequence[Column],
        *notes: str,
        most: int | None = None,
        keys: int = 1,
        **how: Any,
    ) -> "Table":
        """A row for each of the first `most` items, without the rows and columns that are empty."""
        items = list(items)
        rows = [[show(item) for _, show in columns] for item in items[:most]]
        note = sentences(*notes, more_rows(len(items), len(rows)))
        rows = [row for row in rows if len(row) == keys or _has_any(row[keys:])]
        by_column = zip((name for name, _ in columns), *rows, strict=True)
        kept = [column for n, column in enumerate(by_column) if n < keys or _has_any(column[1:])]
        left_aligned = [
            n
            for n, column in enumerate(kept)
            if not any(isinstance(text, Number | Pair) for text in column)
        ]
        header, *cells = zip(*kept, strict=True)
        return cls(title, header, cells, left_aligned, note, keys, **how)

    @classmethod
    def side_by_side(
        cls, title: str, items: Mapping[str, Any], rows: Sequence[Column], *notes: str, **how: Any
    ) -> "Table":
        """A column for each of the items, by its name."""
        cells = [(name, *map(show, items.values())) for name, show in rows]
        cells = [row for row in cells if _has_any(row[1:])]
        return cls(title, ("", *items), cells, note=sentences(*notes), **how)


def more_rows(total: int, shown: int) -> str:
    return f"{total - shown:,} more rows are not shown." if total > shown else ""


def _has_any(cells: Iterable[str]) -> bool:
    return any(text not in ("", NOTHING) for text in cells)


@dataclass(frozen=True)
class Text:
    """A paragraph. Its `style` is `heading`, `note`, `warning`, or the status of a check."""

    text: str
    style: str = ""


@dataclass(frozen=True)
class Lead:
    """A report's opening: a few sentences on each subject, and the main figures."""

    lines: Mapping[str, str]
    figures: Table


@dataclass(frozen=True)
class Picture:
    title: str
    image: bytes
    form: str = "png"


@dataclass(frozen=True)
class Gallery:
    """Pictures side by side. Give a generator, so that none is drawn for a workbook."""

    pictures: Iterable[Picture]
    note: str = ""


Part = Table | Text | Lead | Gallery
