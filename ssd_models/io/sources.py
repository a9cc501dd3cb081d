"""Where tables come from: separate files, a folder or a workbook."""

import difflib
import os
import re
import shlex
from collections.abc import Collection, Mapping
from functools import cache, partial
from pathlib import Path

from ssd_models.io.formats.csv_format import read_csv
from ssd_models.io.formats.json_format import parse_json
from ssd_models.io.formats.layers import LAYERS, Part, choose_part, read_layer
from ssd_models.io.formats.workbook import Book
from ssd_models.io.tables.sheet import Score, Sheet, Source, key_of
from ssd_models.io.text import read_text
from ssd_models.problem.errors import InputError, brief, located, some, warn

TABLE_NAMES = {
    "sites": ("sites", "site", "facilities"),
    "customers": ("customers", "customer", "clients"),
    "access": ("access", "accesscost", "accesscosts"),
    "levels": ("levels", "level", "capacitylevels"),
    "periods": ("periods", "period"),
    "scenarios": ("scenarios", "scenario"),
    "settings": ("settings", "setting"),
}
# Names that we do not read, but that may well be meant for one of those.
_LIKELY_NAMES = {
    "access": ("distances", "traveltimes", "trips", "matrix", "distancematrix", "odmatrix"),
    "levels": ("sizes",),
    "periods": ("hourly", "shifts"),
}
REQUIRED = ("sites", "customers")
WORKBOOKS = (".xlsx", ".xlsm")
_TABLES = (".csv", ".tsv", ".xlsx", *LAYERS)
# A file of these kinds is often a copy or a source of the table beside it.
LAST_RESORTS = (".zip", ".json", ".kml", ".kmz")
_PART = re.compile(r"(.*\.(?:xls[xm]|gpkg|km[lz]|zip)):(.+)", re.IGNORECASE)


def split_part(path: Path) -> tuple[Path, str]:
    """The file and the sheet or layer of `network.xlsx:Depots`. A drive's colon is no such mark."""
    found = _PART.fullmatch(str(path))
    return (Path(found[1]), found[2]) if found and not os.path.isfile(path) else (path, "")


def _files_in(folder: Path, endings: Collection[str]) -> list[Path]:
    try:
        files = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~")))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    return [path for path in files if path.suffix.lower() in endings]


def find_table(folder: Path, names: tuple[str, ...]) -> Path | None:
    """The file of a folder that holds a table, whatever the case of its name."""
    files = _files_in(folder, (*_TABLES, ".txt", *LAST_RESORTS))
    found = [path for path in files if key_of(path.stem) in names]
    found = [path for path in found if path.suffix.lower() not in LAST_RESORTS] or found
    if len(found) > 1:
        raise InputError(f"{folder}: both {found[0].name} and {found[1].name} exist; keep one")
    return found[0] if found else None


class Files:
    """Gives each table's `Source` its file. A source keeps the first file that it is given."""

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._sources = sources
        self._book = cache(Book)
        self._used: list[Path] = []
        self._others: list[str] = []  # the other files of a folder, or sheets of a workbook

    def add(self, name: str, path: Path) -> None:
        source = self._sources[name]
        file, part = split_part(path)
        ending = file.suffix.lower()
        self._used.append(file)
        if source.open is not None:
            return
        if ending == ".json" and name == "access":
            text = read_text(file, source.encoding)
            with located(file):
                answer = parse_json(text)
            if not (isinstance(answer, dict) and "features" in answer):
                source.routes = str(file), answer
        titles = TABLE_NAMES.get(name, ("assignment",))
        if ending in WORKBOOKS:
            source.open = partial(_worksheet, self._book(file), part, titles)
        elif ending in (*LAYERS, ".json", ".zip"):
            source.open = lambda score: read_layer(file, titles, part, source)
        else:
            source.open = partial(read_csv, file, source.encoding)

    def add_folder(self, folder: Path) -> None:
        found = {name: find_table(folder, names) for name, names in TABLE_NAMES.items()}
        if missing := [f"{name}.csv" for name in REQUIRED if found[name] is None]:
            raise InputError(f"{folder}: the folder has no {' and no '.join(missing)}")
        for name, path in found.items():
            if path is not None:
                self.add(name, path)
        self._others = [path.name for path in _files_in(folder, _TABLES) if path not in self._used]

    def add_book(self, path: Path) -> None:
        book = self._book(path)
        self._others = list(book.titles)
        for name, keys in TABLE_NAMES.items():
            titles = [title for title in book.titles if key_of(title) in keys]
            if len(titles) > 1:
                raise InputError(f"{path}: two sheets hold the {name}, one {titles[1]!r}; keep one")
            if titles:
                self._others.remove(titles[0])
                source = self._sources[name]
                source.open = source.open or partial(_worksheet, book, titles[0], keys)
        if missing := [name for name in REQUIRED if self._sources[name].open is None]:
            options = " ".join(f"--{name} {shlex.quote(f'{path}:SHEET')}" for name in REQUIRED)
            raise InputError(
                f"{path}: the workbook has no sheet named {' or '.join(missing)}; it has "
                f"{some(book.titles, 30)}; to choose, give {options} in its place"
            )

    def check_others(self, place: Path, given: Collection[str]) -> None:
        """Refuse a file or a sheet that may be meant as a table that is neither there nor given."""
        for name, keys in TABLE_NAMES.items():
            source = self._sources[name]
            if source.open is not None or name in given:
                continue
            likely = [*keys, *_LIKELY_NAMES.get(name, ())]
            for other in self._others:
                if difflib.get_close_matches(key_of(other.split(".")[0]), likely, 1, 0.8):
                    cause = f"{brief(other)} may be meant as the {name} table"
                    source.doubt(f"{place}: {cause}; name it {name}, or else move or rename it")
        if self._others:
            names = ", ".join(TABLE_NAMES)
            warn(f"{place}: ignored {some(self._others)}; the tables are named {names}")


def _worksheet(book: Book, named: str, titles: tuple[str, ...], score: Score) -> Sheet:
    parts = [Part(name, partial(book.sheet, name), book.holds_notes(name)) for name in book.titles]
    return choose_part(book.path, parts, named, titles).read()
