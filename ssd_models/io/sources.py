"""Where tables come from: separate files, a folder or a workbook."""

import os
import re
import shlex
from collections.abc import Mapping
from pathlib import Path

from ssd_models.io.formats import csv_format
from ssd_models.io.formats.json_format import parse_json
from ssd_models.io.formats.layers import LAYERS, no_such_part, read_layer
from ssd_models.io.formats.workbook import Book
from ssd_models.io.tables.instance_tables import TABLE_NAMES
from ssd_models.io.tables.options import Options
from ssd_models.io.tables.routed_access import Routes
from ssd_models.io.tables.sheet import Score, Sheet, column_key
from ssd_models.io.text import read_text
from ssd_models.problem.errors import InputError, located, some

WORKBOOKS = (".xlsx", ".xlsm")
OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
_PART = re.compile(r"(.*\.(?:xls[xm]|gpkg|km[lz]|zip)):(.+)", re.IGNORECASE)
REQUIRED = ("sites", "customers")


def split_part(path: Path) -> tuple[Path, str]:
    """The file and the sheet or layer of `network.xlsx:Depots`. A drive's colon is no such mark."""
    found = _PART.fullmatch(str(path))
    return (Path(found[1]), found[2]) if found and not os.path.isfile(path) else (path, "")


class Files:
    """The file of each table, with its sheet or layer. It is a `Source`.

    Attributes:
        others: The other files of a folder, or sheets of a workbook.
    """

    def __init__(self, options: Mapping[str, Options]) -> None:
        self._options = options
        self._books: dict[Path, Book] = {}
        self.places: dict[str, tuple[Path, str]] = {}
        self.others: list[str] = []

    def add(self, name: str, path: Path) -> None:
        self.places[name] = split_part(path)

    def add_folder(self, folder: Path) -> None:
        """The tables of a folder, but for those that were added before."""
        found = {name: csv_format.find_table(folder, names) for name, names in TABLE_NAMES.items()}
        if missing := [f"{name}.csv" for name in REQUIRED if found[name] is None]:
            raise InputError(f"{folder}: the folder has no {' and no '.join(missing)}")
        used = [*found.values(), *(path for path, _ in self.places.values())]
        others = (path for path in csv_format.table_files(folder) if path not in used)
        self.others = [path.name for path in others if path.suffix.lower() != ".txt"]
        self.places = {name: (path, "") for name, path in found.items() if path} | self.places

    def add_book(self, path: Path) -> None:
        """The same for the sheets of a workbook."""
        book = self._books[path] = Book(path)
        table_of = {title: name for name, titles in TABLE_NAMES.items() for title in titles}
        found: dict[str, tuple[Path, str]] = {}
        for title in book.titles:
            if (name := table_of.get(column_key(title))) is None:
                self.others.append(title)
            elif found.setdefault(name, (path, title))[1] != title:
                raise InputError(f"{path}: two sheets hold the {name}, one {title!r}; keep one")
        if missing := [name for name in REQUIRED if name not in found]:
            options = " ".join(f"--{name} {shlex.quote(f'{path}:SHEET')}" for name in REQUIRED)
            raise InputError(
                f"{path}: the workbook has no sheet named {' or '.join(missing)}; it has "
                f"{some(book.titles, 30)}; to choose, give {options} in its place"
            )
        self.places = found | self.places

    def __call__(self, name: str, score: Score) -> Sheet | None:
        if name not in self.places:
            return None
        path, part = self.places[name]
        options, titles = self._options[name], TABLE_NAMES.get(name, ("assignment",))
        ending = path.suffix.lower()
        if ending in WORKBOOKS or path in self._books:
            return self._worksheet(path, part, titles)
        if ending in OTHER_WORKBOOKS:
            raise InputError(f"{path}: save this workbook as .xlsx")
        if ending == ".json" and name == "access":
            text = read_text(path, options.encoding)
            with located(path):
                answer = parse_json(text)
            if not (isinstance(answer, dict) and "features" in answer):
                return Routes(str(path), [], answer=answer)
        if ending in (*LAYERS, ".json", ".zip"):
            return read_layer(path, titles, part, options)
        return csv_format.read_csv(path, score, options.encoding)

    def _worksheet(self, path: Path, part: str, titles: tuple[str, ...]) -> Sheet:
        """That which is named, or has one of the table's titles, or holds the only table."""
        if path not in self._books:
            self._books[path] = Book(path)
        book, keys = self._books[path], [column_key(part)] if part else titles
        fitting = [title for title in book.titles if title.casefold() == part.casefold()]
        fitting = fitting or [title for title in book.titles if column_key(title) in keys]
        if not (fitting or part):
            fitting = list(filter(book.holds_a_table, book.titles)) or book.titles
        if len(fitting) != 1:
            raise no_such_part(path, "sheet", part or titles[0], book.titles)
        return book.sheet(fitting[0])
