"""The table of the sites, or that of the customers."""

import difflib
import re
import shlex
from collections.abc import Mapping
from typing import Any

from ssd_models.io import document
from ssd_models.io.tables.angles import facing, read_angles
from ssd_models.io.tables.clock_titles import spans_of
from ssd_models.io.tables.hourly_table import read_hourly, with_hours
from ssd_models.io.tables.long_access import PAIR_COLUMNS
from ssd_models.io.tables.numerals import NumberReader
from ssd_models.io.tables.point_column import Points, find_points, read_points
from ssd_models.io.tables.sheet import (
    SHORT_NAME,
    Source,
    as_text,
    as_title,
    column_key,
    is_blank,
    names_score,
)
from ssd_models.io.tables.totals import without_totals
from ssd_models.io.tables.units import as_ratios, warn_of_scaled_title, with_units_row
from ssd_models.problem.errors import InputError, brief, some, warn
from ssd_models.problem.fields import COORDINATES, FIELDS, Owner, column_fields
from ssd_models.problem.geometry import METRICS
from ssd_models.problem.site.periods import Periods

_FLAGS = {"", "0", "1", "yes", "no", "y", "n", "true", "false"}


def column_names(table: Owner) -> dict[str, tuple[str, ...]]:
    """The titles that each column of the sites or the customers may have, the best first."""
    names: dict[str, tuple[str, ...]] = {key: (key,) for key in document.keys_of(table)}
    names |= {key: (key, *field.spellings) for key, field in column_fields(table).items()}
    names["id"] = ("id", *PAIR_COLUMNS[table], "name", "osm_id", "Unnamed: 0")
    for axis, sides in (("lat", "n s north south"), ("lon", "e w east west")):
        ends = [f"{deg}{side}" for deg in ("", "deg") for side in ["", *sides.split()]]
        names[axis] += tuple(name + end for name in names[axis] for end in [*ends[1:], "dd", "dms"])
    return {key: (*own, *(name[:SHORT_NAME] for name in own)) for key, own in names.items()}


class PlaceTable:
    """The sites or customers table, with its columns found.

    Attributes:
        hours: The columns of arrivals by the hour, where those stand in for the demand.
        periods: What those columns say of the day, once the table has been read.
    """

    periods: Periods | None = None

    def __init__(
        self, source: Source, table: Owner, numbers: NumberReader, chosen: Mapping[str, str]
    ) -> None:
        names, self._table, self._numbers = column_names(table), f"{table}s", numbers
        score = names_score(names, chosen)
        score = with_hours(score) if table == "customer" else score
        sheet = source(self._table, score)
        assert sheet is not None, "a source reports its own missing table"
        advice = f"; to name one, add --column {table}s.id=HEADER"
        has_ids = names_score({"id": names["id"]}, {"id": chosen["id"]} if "id" in chosen else {})
        wanted = f"the columns of the {table}s"
        self.sheet = sheet.from_header(score, wanted, advice, lambda row: not has_ids(row))
        warn_of_scaled_title(sheet, self.sheet)
        self.positions = self.sheet.find(names, chosen)
        if "id" not in self.positions and (n := self.sheet.unnamed_ids(self.positions)) is not None:
            self.positions["id"] = n
        if "fixed_cost" in self.positions and "fixed_cost" not in chosen:
            self._doubt_flags(self.positions["fixed_cost"])
        fields = column_fields(table)
        self.numeric = {
            k: p for k, p in self.positions.items() if k in fields and fields[k].numeric
        }
        placed = any({*axes} <= self.positions.keys() for axes in METRICS.values())
        self._points_at = None if placed else find_points(self.sheet, self.positions)
        used = self.positions | ({} if self._points_at is None else {"point": self._points_at})
        self._times = list(spans_of(self.sheet.rows[0])) if table == "customer" else []
        self.hours = [] if "demand" in used else [n for n in self._times if n not in used.values()]
        used |= {f"hour {n}": n for n in self.hours}
        self._unused = [title for title in self.sheet.other_titles(used) if title != "@id"]
        self.require("id", "")
        numeric, id_at = [*self.numeric.values(), *self.hours], self.positions["id"]
        self.sheet = with_units_row(self.sheet, numeric, [id_at])
        self._axes = {key: at for key, at in self.numeric.items() if key in COORDINATES}
        numbers.include(self.sheet, numeric, self._axes)
        if "levels" in self.positions:
            raise InputError(
                f"{self.sheet.place(-1, self.positions['levels'])}: levels go in a table of their "
                "own, named levels, with the columns site, capacity and cost"
            )
        if self._unused:
            hints = "".join(self._hint(key) for key in names if key not in self.positions)
            if self._times and not self.hours:
                hints += "; to plan by the hour, also give this table as --periods"
            warn(f"{self.sheet.source}: ignored column {some(self._unused)}{hints}")

    def _doubt_flags(self, position: int) -> None:
        """A column named `fixed` may say which sites are fixed, and not what they cost."""
        if column_key(self.sheet.rows[0][position]) != "fixed":
            return
        cells = {re.sub(r"[.,]0*$", "", text.lower()) for text in set(self.sheet.texts(position))}
        if cells <= _FLAGS and cells & {"1", "yes", "y", "true"}:
            numeric = cells <= {"", "0", "1"}
            title = shlex.quote(as_text(self.sheet.rows[0][position]))
            warn(
                f"{self.sheet.place(-1, position)} holds only "
                + ("0 and 1, but was taken as the fixed cost" if numeric else "yes and no")
                + f"; if it marks the sites that must be open, add --column sites.status={title}"
            )
            if not numeric:
                del self.positions["fixed_cost"]

    def points(self, needed: bool) -> Points | None:
        """The column that holds both coordinates, if there is one and it is `needed`."""
        if self._points_at is not None and not needed:
            warn(f"{self.sheet.place(-1, self._points_at)}: ignored, as there is an access table")
        if self._points_at is None or not needed:
            return None
        return read_points(self.sheet, self._points_at)

    def _hint(self, key: str) -> str:
        titles = {column_key(title): title for title in self._unused}
        if key == "capacity_cost" and "capacity" in titles:
            return "; 'capacity' is no input, since each site's is chosen: give its capacity_cost"
        if key == "max_capacity" and "capacity" in titles:
            return (
                "; if 'capacity' is a ceiling, name it max_capacity, "
                "and if it is built, existing_capacity"
            )
        if key == "demand" and {"9", "10", "11"} <= titles.keys():
            return "; if the numbered columns are hours, write them as 09:00, 10:00 and so on"
        close = difflib.get_close_matches(column_key(key), titles, n=1, cutoff=0.75)
        return f"; did {brief(titles[close[0]])} mean {key!r}?" if close else ""

    def require(self, key: str, advice: str) -> None:
        if key not in self.positions and not (key == "demand" and self.hours):
            raise self.sheet.lacks(self._table, key, self._hint(key) or advice)

    def read(self) -> dict[str, list[Any]]:
        numeric = [*self.numeric.values(), *self.hours]
        try:
            self.sheet = without_totals(self.sheet, self.positions["id"], numeric, self._numbers)
        except InputError:  # angles need not be plain numbers
            sums = [p for key, p in self.numeric.items() if key not in METRICS["haversine"]]
            sums += self.hours
            self.sheet = without_totals(self.sheet, self.positions["id"], sums, self._numbers)
        self._numbers.include(self.sheet, numeric, self._axes)
        columns: dict[str, list[Any]] = {}
        for key, position in self.positions.items():
            if key in METRICS["haversine"]:
                columns[key] = read_angles(self.sheet, position, key, self._numbers)
            elif key in self.numeric:
                columns[key] = self._numbers.read(self.sheet, position)
                title = as_title(self.sheet.rows[0][position])
                if key in COORDINATES and re.search("°|deg", title):
                    axis = "lon" if key == "x" else "lat"
                    columns[key] = facing(self.sheet, position, axis, columns[key], set())
                if key in FIELDS and FIELDS[key].ratio:
                    columns[key] = as_ratios(self.sheet, position, columns[key], FIELDS[key].ratio)
            elif key == "curve":  # a DataFrame may hold curve objects
                cells = self.sheet.column(position)
                columns[key] = [None if is_blank(cell) else cell for cell in cells]
            else:
                columns[key] = [text or None for text in self.sheet.texts(position)]
        if None in columns["id"]:
            place = self.sheet.place(columns["id"].index(None), self.positions["id"])
            raise InputError(f"{place}: the id is missing")
        if self.hours:
            columns["demand"], self.periods = read_hourly(self.sheet, columns["id"], self._numbers)
        return {key: cells for key, cells in columns.items() if cells.count(None) < len(cells)}
