"""The table of the sites, or that of the customers."""

import difflib
import re
import shlex
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ssd_models.io import document
from ssd_models.io.tables import hourly_table
from ssd_models.io.tables.clock import times_in_header
from ssd_models.io.tables.coordinates import find_points, read_angles
from ssd_models.io.tables.header_units import SERVER_NOUNS, Units, with_units_row
from ssd_models.io.tables.long_access import PAIR_COLUMNS
from ssd_models.io.tables.numerals import as_ratios, read_numbers
from ssd_models.io.tables.options import Options
from ssd_models.io.tables.scenarios_table import demand_columns
from ssd_models.io.tables.sheet import SHORT_NAME, Source, column_key, is_blank, names_score
from ssd_models.io.tables.table import Table
from ssd_models.io.tables.totals import check_last_row, without_totals
from ssd_models.problem.errors import InputError, brief, warn
from ssd_models.problem.fields import COORDINATES, FIELDS, Owner, column_fields, fields_of
from ssd_models.problem.geometry import METRICS
from ssd_models.problem.scenario_field import Scenarios
from ssd_models.problem.site.periods import Periods
from ssd_models.problem.unit_words import COUNTED, phrase_in, phrase_of, term_of
from ssd_models.problem.values import Floats

_YES = {"1", "yes", "y", "true"}
_NO = {"", "0", "no", "n", "false"}
_SIZES = ("max_capacity", "min_capacity", "existing_capacity")
# A header this like a field's name, by difflib's ratio, is taken for a slip. "services" is not.
_MISSPELT = 0.83
# Headers that may stand for these fields, though they are no slip.
_VAGUE = {
    **dict.fromkeys(("capacity", "cap"), ("max_capacity", "existing_capacity")),
    **dict.fromkeys(("maxcap", "maxload"), ("max_capacity",)),
    "maxwait": ("max_mean_wait", "wait_target"),
}


def column_names(owner: Owner) -> dict[str, tuple[str, ...]]:
    """The titles that each column of the sites or the customers may have, the best first."""
    names: dict[str, tuple[str, ...]] = {key: (key,) for key in document.keys_of(owner)}
    names |= {key: (key, *field.spellings) for key, field in column_fields(owner).items()}
    names["id"] = ("id", *PAIR_COLUMNS[owner], "name", "osm_id", "Unnamed: 0")
    for axis, sides in (("lat", "n s north south"), ("lon", "e w east west")):
        ends = [f"{deg}{side}" for deg in ("", "deg") for side in ["", *sides.split()]]
        names[axis] += tuple(name + end for name in names[axis] for end in [*ends[1:], "dd", "dms"])
    return {key: (*full, *(name[:SHORT_NAME] for name in full)) for key, full in names.items()}


def day_title(period: int) -> str:
    """The title under which we save the customers' rates in a period."""
    return f"demand_by_period_{period + 1}"


class PlaceTable:
    """The sites or customers table, with its columns found.

    Attributes:
        at: The position of each field's column.
        points_at: That of a column which holds both coordinates.
        hours: The columns of arrivals by the hour, where those stand in for the demand.
        futures: By scenario, the column of the demand in it.
        periods: What those columns say of the day, once the table has been read.
        in_servers: The columns of capacity that count servers, once the table has been read.
    """

    def __init__(
        self,
        source: Source,
        owner: Owner,
        options: Options,
        given: Collection[str],
        scenarios: Scenarios | None = None,
    ) -> None:
        """`given` are the fields that options have set for all rows."""
        self._owner, self._given = owner, given
        table, self._kind = hourly_table.with_kind(self._find_table(source, options), "demand")
        self.table = table
        self.at = table.find(column_names(owner))
        if "id" not in self.at and (unnamed := table.unnamed_ids(self.at.values())) is not None:
            self.at["id"] = unnamed
        placed = any({*axes} <= self.at.keys() for axes in METRICS.values())
        self.points_at = None if placed else find_points(table, self.at.values())
        used = {n for n in (*self.at.values(), self.points_at) if n is not None}
        self._saved_day: list[int] = []
        while owner == "customer" and (title := day_title(len(self._saved_day))) in table.titles:
            self._saved_day.append(table.titles.index(title))
        used.update(self._saved_day)
        self.futures: dict[str, int] = {}
        if owner == "customer" and "demand_by_scenario" not in {*self.at, *given}:
            self.futures = demand_columns(table, used, scenarios, "demand" in self.at)
        used.update(self.futures.values())
        self.hours = {}
        if owner == "customer" and "demand" not in self.at and not self.futures:
            self.hours = hourly_table.hour_columns(table, used)
        self._unused = [n for n in table.others({*used, *self.hours}) if table.titles[n] != "@id"]
        self.periods: Periods | None = None
        self.in_servers: list[str] = []

    def _find_table(self, source: Source, options: Options) -> Table:
        names = column_names(self._owner)
        named = names_score(names, options)

        def score(row: Any) -> float:
            """Times count for less than a field's name, since a row may hold opening hours."""
            timed = self._owner == "customer" and times_in_header(row)
            return named(row) + (0.5 if timed else 0)

        sheet = source(options.table, score)
        assert sheet is not None, "a source reports its own missing table"
        needed = [*self._required(), "lat", "lon"]
        wanted = f"the columns of the {options.table}; to name them, add " + " ".join(
            f"--column {options.table}.{field}=HEADER" for field in needed
        )
        id_titles = set(map(column_key, [options.headers.get("id", "id"), *names["id"]]))
        return Table.of(
            sheet, options, score, wanted, lambda r: id_titles.isdisjoint(map(column_key, r))
        )

    def _required(self) -> list[str]:
        fields = fields_of(self._owner).items()
        return [key for key, field in fields if field.required and key not in self._given]

    def missing(self, needs_coordinates: bool) -> str:
        """The message that names every column that it lacks, if it lacks any."""
        fields = [key for key in self._required() if key not in self.at]
        by_period = self.hours or self._saved_day or "demand_by_period" in self.at
        by_scenario = self.futures or "demand_by_scenario" in {*self.at, *self._given}
        if (by_period or by_scenario) and "demand" in fields:
            fields.remove("demand")
        hints = [
            f"; did {brief(self.table.titles[n])} mean {key!r}?" for n, key in self._slips(fields)
        ]
        if fields and self._owner == "site":
            hints += [
                f"; for one value at all sites, add {' '.join(FIELDS[k].option for k in fields)}"
            ]
        if "demand" in fields and {"9", "10", "11"} <= set(self.table.titles):
            hints += ["; if the numbered columns are hours, write them as 09:00, 10:00 and so on"]
        axes = METRICS["euclidean" if self.at.keys() & {"x", "y"} else "haversine"]
        placed = self.points_at is not None or any({*a} <= self.at.keys() for a in METRICS.values())
        if needs_coordinates and not placed:
            fields += [axis for axis in axes if axis not in self.at]
            hints += ["; with no access table, it needs lat and lon, or x and y"]
        return str(self.table.lacks(fields, "".join(hints))) if fields else ""

    def _slips(self, fields: Collection[str]) -> list[tuple[int, str]]:
        """The unread columns whose header may be meant for one of these fields."""
        keys = {column_key(field): field for field in fields}
        slips = []
        for position in self._unused:
            title = column_key(self.table.titles[position])
            close = difflib.get_close_matches(title, keys, n=1, cutoff=_MISSPELT)
            close += [key for key in keys if "_" in keys[key] and title.startswith(key)]
            if title in _VAGUE:
                close = [column_key(field) for field in _VAGUE[title]]
                close = close if set(close) <= keys.keys() else []
            if close:
                slips.append((position, keys[close[0]]))
        return slips

    def check_unread(self, has_periods: bool) -> None:
        """Refuse a column that may be meant for the model, and give notice of the others."""
        table, name = self.table, self.table.options.table
        if "levels" in self.at:
            raise InputError(
                f"{table.place(None, self.at['levels'])}: levels go in a table of their own, "
                "named levels, with the columns site, capacity and cost"
            )
        taken = {*self.at, *self._given, "levels"}
        if slips := self._slips([key for key in fields_of(self._owner) if key not in taken]):
            position, field = slips[0]
            fields = _VAGUE.get(column_key(table.titles[position]), [field])
            uses = [self._option(key, position) for key in fields]
            raise InputError(
                f"{table.place(None, position)} may mean {' or '.join(map(repr, fields))}; if so, "
                f"add {' or '.join(uses)}, and if not, {self._option('ignore', position)}"
            )
        if "fixed_cost" in self.at and "fixed_cost" not in table.options.headers:
            self._check_not_flags(self.at["fixed_cost"])
        times = times_in_header([table.titles[n] for n in self._unused]).values()
        steady = has_periods or "demand" in table.options.headers or name == "sites"
        if not steady and not all(time.bare for time in times):
            raise InputError(
                f"{table.place()}: it has both a demand and columns by the hour; to plan by the "
                f"hour, add {self._option('ignore', self.at['demand'])}, and for a steady demand, "
                f"{self._option('demand', self.at['demand'])}"
            )
        table.note_ignored(self._unused)

    def _option(self, field: str, position: int) -> str:
        choice = f"{self.table.options.table}.{field}={self.table.titles[position]}"
        return f"--column {shlex.quote(choice)}"

    def _check_not_flags(self, position: int) -> None:
        """A column named `fixed` may say which sites are fixed, and not what they cost."""
        if column_key(self.table.titles[position]) == "fixed":
            cells = set(map(_flag, self.table.texts(position)))
            if cells <= _YES | _NO and cells & _YES:
                raise InputError(
                    f"{self.table.place(None, position)} may be the fixed cost, or mark the sites "
                    f"to be open; for the cost, give {self._option('fixed_cost', position)}, "
                    f"and for the mark, add {self._option('status', position)}"
                )

    def read(self, units: Units) -> dict[str, Any]:
        """The columns that are not empty, by field."""
        fields = column_fields(self._owner)
        at = {key: n for key, n in self.at.items() if key not in self._given}
        numeric = {key: n for key, n in at.items() if key in fields and fields[key].numeric}
        figures = {key: n for key, n in numeric.items() if key not in COORDINATES}
        ids = [at["id"]] if "id" in at else []
        rates = [*self.hours, *self.futures.values()]
        self.table = with_units_row(self.table, [*numeric.values(), *rates], ids)
        for names_at in ids or self._unused[:1]:
            self.table = without_totals(self.table, names_at, [*figures.values(), *rates])
        table = self.table
        self.in_servers = [key for key in _SIZES if key in at and self._counts_servers(key)]
        units.add(table, {key: n for key, n in numeric.items() if key not in self.in_servers})
        columns = self._numbers(figures, {key: at[key] for key in COORDINATES if key in at})
        for key in at.keys() - {*numeric, "id"}:
            columns[key] = self._words(key)
        if self.hours:
            hourly = hourly_table.read_hour_columns(table, self.hours, self._kind, units)
            columns["demand"] = hourly.demand
            columns["demand_by_period"] = hourly.rates
            self.periods = hourly.periods
        elif self._saved_day:
            columns["demand_by_period"] = np.array(read_numbers(table, self._saved_day), float).T
        if self.futures:
            columns["demand_by_scenario"] = self._rates_by_scenario(units)
        columns = {
            key: cells for key, cells in columns.items() if any(c is not None for c in cells)
        }
        check_last_row(table, [columns[key] for key in columns if key in {*numeric, "demand"}])
        columns["id"] = self._ids()
        return columns

    def _rates_by_scenario(self, units: Units) -> Floats:
        table, positions = self.table, list(self.futures.values())
        columns = read_numbers(table, positions)
        check_last_row(table, columns)
        for position, cells in zip(positions, columns, strict=True):
            units.add(table, {"demand": position})
            wrong = [row for row, cell in enumerate(cells) if cell is None or not cell >= 0]
            if wrong:
                raise InputError(
                    f"{table.place(wrong[0], position)}: it needs a demand of 0 or more"
                )
        return np.array(columns, dtype=float).T

    def _numbers(self, figures: Mapping[str, int], axes: Mapping[str, int]) -> dict[str, Any]:
        table, columns = self.table, {}
        plane = {}
        for axis, position in axes.items():
            if axis in METRICS["haversine"]:
                columns[axis] = read_angles(table, position, axis)
            elif re.search("°|deg", table.title(position)):
                columns[axis] = read_angles(table, position, "lon" if axis == "x" else "lat")
            else:
                plane[axis] = position
        # Coordinates with points are often pasted from a map into a table with decimal commas.
        pasted = table.delimiter == ";" and any(
            "." in "".join(table.texts(n)) for n in axes.values()
        )
        for group, others in ((plane, figures), (figures, axes)):
            values = read_numbers(
                table, list(group.values()), [] if pasted else list(others.values())
            )
            columns |= zip(group, values, strict=True)
        for key, position in figures.items():
            if FIELDS[key].ratio:
                columns[key] = as_ratios(table, position, columns[key], FIELDS[key].ratio)
        return columns

    def _words(self, field: str) -> list[Any]:
        position = self.at[field]
        if field in (
            "curve",
            "demand_by_period",
            "demand_by_scenario",
        ):  # a DataFrame may hold objects and lists
            return [None if is_blank(cell) else cell for cell in self.table.columns[position]]
        texts = self.table.texts(position)
        if field == "status" and column_key(self.table.titles[position]) == "fixed":
            return [None if _flag(text) in _NO else text for text in texts]
        return [text or None for text in texts]

    def _ids(self) -> list[str]:
        if "id" not in self.at:
            warn(
                f"{self.table.source}: it has no column of ids, so its rows were numbered; "
                f"to name them, add --column {self.table.options.table}.id=HEADER"
            )
            return [f"#{row}" for row in range(1, len(self.table) + 1)]
        ids = self.table.texts(self.at["id"])
        if not all(ids):
            raise InputError(f"{self.table.place(ids.index(''), self.at['id'])}: the id is missing")
        return ids

    def _counts_servers(self, field: str) -> bool:
        """Whether a capacity is in servers. It is an error if it may be, as one in rooms may."""
        title = self.table.title(self.at[field])
        said = f"{title} {self.table.options.headers.get(field, '')}"
        top, under = phrase_in(said, field, COUNTED)
        if under:  # a rate
            return False
        if SERVER_NOUNS & {*top, *phrase_of(said).top}:
            return True
        renamed = column_key(title) not in map(column_key, column_names("site")[field])
        staffed = "server_rate" in {*self.at, *self._given}
        vague = renamed and staffed and "cap" not in title.lower() and not top
        if vague or term_of(top, COUNTED).unknown:
            raise InputError(
                f"{self.table.place(None, self.at[field])} may count servers, or be a rate in the "
                "unit of demand; end its header with (servers), or with a unit such as (per hour)"
            )
        return False


def _flag(text: str) -> str:
    return re.sub(r"[.,]0*$", "", text.lower())
