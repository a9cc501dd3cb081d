"""The table of the sites, or that of the customers."""

import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ssd_models.io import document
from ssd_models.io.tables import numerals, periods_table, totals
from ssd_models.io.tables.clock import times_in_header
from ssd_models.io.tables.coordinates import find_points, read_angles
from ssd_models.io.tables.header_units import SERVER_NOUNS, Units, take_units_row
from ssd_models.io.tables.sheet import Source, key_of, keys_of
from ssd_models.io.tables.table import ID_TITLES, SHORT_NAME, Column, Table
from ssd_models.problem.errors import InputError, brief, some, warn
from ssd_models.problem.fields import COORDINATES, FIELDS, Owner, column_fields, fields_of
from ssd_models.problem.geometry import METRICS
from ssd_models.problem.ids import Ids
from ssd_models.problem.scenario_field import Scenarios
from ssd_models.problem.site.periods import Periods
from ssd_models.problem.units import COUNTED, phrase_in, phrase_of, term_of
from ssd_models.problem.values import Floats

_YES = re.compile(r"(?i)1([.,]0*)?|y|yes|true")
_NO = re.compile(r"(?i)0([.,]0*)?|n|no|false|")
_SIZES = ("max_capacity", "min_capacity", "existing_capacity")
# A header this like a field's name, by difflib's ratio, is taken for a slip. "services" is not.
_MISSPELT = 0.83
_LIMITS = sorted(key for key in fields_of("site") if key.startswith("max_"))
# Headers that may stand for these fields, though they are no slip, also in other languages.
_VAGUE = {
    r"max.*wa(it|rt)": ["max_mean_wait", "wait_target"],
    r"^max|max$|limi[te]|h[oö]e?chst|grenz|plafond|ceiling|上限": _LIMITS,
    r"^cap$|[ck]apa[cksz]|pojemno|[её]мкост|容量": ["max_capacity", "existing_capacity"],
    r"^(n|num|numberof)servers$": ["servers"],
    r"^(is|must|force|forced|keep)?(open|closed)$": ["status"],
}
# The fields that a column may name, whichever table they belong to.
_NUMBERS = {key_of(key): key for key in FIELDS if FIELDS[key].numeric and key != "demand"}
_NUMBERS["perdistance"] = "per_distance"
# With no scenarios given, several titles like these name them.
_DEMAND_OF_YEAR = re.compile(r"demand((?:19|20|21)\d\d)|((?:19|20|21)\d\d)demand")


def column_names(owner: Owner) -> dict[str, tuple[str, ...]]:
    """The titles that each column of the sites or the customers may have, the best first."""
    names: dict[str, tuple[str, ...]] = {key: (key,) for key in document.keys_of(owner)}
    names |= {key: (key, *field.spellings) for key, field in column_fields(owner).items()}
    names["id"] = ("id", *ID_TITLES[owner], "name", "osm_id", "Unnamed: 0")
    for axis, sides in (("lat", "n s north south"), ("lon", "e w east west")):
        ends = [f"{deg}{side}" for deg in ("", "deg") for side in ["", *sides.split()]]
        names[axis] += tuple(name + end for name in names[axis] for end in [*ends[1:], "dd", "dms"])
    return {key: (*full, *(name[:SHORT_NAME] for name in full)) for key, full in names.items()}


class PlaceTable(Table):
    """The sites or customers table, with its columns found.

    Args:
        given: The fields that options have set for all rows.
        scenarios: The instance's, for each of which customers may have a column.

    Attributes:
        at: The column of each field.
        points_at: A column that holds both coordinates.
        periods: What columns by the hour say of the day, once the table has been read.
        in_servers: The columns of capacity that count servers, once the table has been read.
    """

    def __init__(
        self, source: Source, owner: Owner, given: Collection[str], scenarios: Scenarios | None
    ) -> None:
        self._owner = owner
        self._given = given
        self._required = [k for k, f in fields_of(owner).items() if f.required and k not in given]
        names = column_names(owner)
        id_keys = keys_of([source.headers.get("id", "id"), *names["id"]])
        super().__init__(
            source,
            names,
            [*self._required, "lat", "lon"],
            # Times count for less than a field's name, since a row may hold opening hours.
            bonus=lambda row: 0.5 if owner == "customer" and times_in_header(row) else 0,
            lacks_ids=lambda header: not id_keys & keys_of(header),
        )
        self.at = self.find(names)
        self.at |= self.unnamed(self.at, "id")
        self._has_axes = any({*axes} <= self.at.keys() for axes in METRICS.values())
        self.points_at = None if self._has_axes else find_points(self, self.at.values())
        used = [*self.at.values(), self.points_at]
        self._saved_day: list[Column] = []
        self._by_scenario: list[Column] = []
        self._hours = {}
        # A customer's demand may also come in a column for each period, scenario or hour.
        if owner == "customer":
            by_title = {column.title: column for column in self.others(used)}
            while saved := by_title.get(f"demand_by_period_{len(self._saved_day) + 1}"):
                self._saved_day.append(saved)
            if "demand_by_scenario" not in {*self.at, *given}:
                self._by_scenario = self._scenario_columns(self.others(used), scenarios)
            if "demand" not in self.at and not self._by_scenario:
                self._hours = periods_table.hour_columns(self, used)
        self._rates = [*self._saved_day, *self._by_scenario, *self._hours]
        self._unused = [c for c in self.others([*used, *self._rates]) if c.title != "@id"]
        self.periods: Periods | None = None
        self.in_servers: list[str] = []

    def _scenario_columns(self, spare: list[Column], scenarios: Scenarios | None) -> list[Column]:
        """The column of the demand in each scenario, unless they have factors."""
        years = [x[1] or x[2] for c in spare if (x := _DEMAND_OF_YEAR.fullmatch(c.key))]
        if scenarios is None and "demand" not in self.at and len(years) > 1:
            raise self.error(
                f"it has a demand for each of {some(years)}. To plan for them all, add "
                f"--scenarios {','.join(years)}; for one, --column customers.demand=HEADER"
            )
        found: list[Column] = []
        for n, name in enumerate((s["name"] for s in scenarios or () if "factor" not in s), 1):
            keys = keys_of([f"demand {name}", f"{name} demand", name])
            fitting = [column for column in spare if column.title == f"demand_by_scenario_{n}"]
            fitting = fitting or [column for column in spare if column.key in keys]
            if len(fitting) != 1 or fitting[0] in found:
                raise self.error(
                    f"the scenario {brief(name)} has no factor, so it needs one column of its own, "
                    f"such as {brief(f'demand {name}')}; it has {len(fitting) or 'none'}"
                )
            found += fitting
        return found

    def missing(self, needs_coordinates: bool) -> str:
        """The message that names every column that it lacks, if it lacks any."""
        fields = [key for key in self._required if key not in self.at]
        if self._rates or {"demand_by_period", "demand_by_scenario"} & {*self.at, *self._given}:
            fields = [key for key in fields if key != "demand"]
        hints = "".join(
            f"; did {brief(column.title)} mean {meant[0]!r}?"
            for column in self._unused
            if (meant := _may_mean(column, fields))
        )
        if fields and self._owner == "site":
            hints += "; for one value at all sites, add "
            hints += " ".join(FIELDS[key].option for key in fields)
        if "demand" in fields and {"9", "10", "11"} <= set(self.titles):
            hints += "; if the numbered columns are hours, write them as 09:00, 10:00 and so on"
        if needs_coordinates and not self._has_axes and self.points_at is None:
            axes = METRICS["euclidean" if self.at.keys() & {"x", "y"} else "haversine"]
            fields += [axis for axis in axes if axis not in self.at]
            hints += "; with no access table, it needs lat and lon, or x and y"
        return str(self.lacks(fields, hints)) if fields else ""

    def check_unread(self, stated: Collection[str]) -> None:
        """Refuse a column that may be meant for the model, and give notice of the others.

        `stated` are the fields that some table or option sets.
        """
        if "levels" in self.at:
            advice = "named levels, with the columns site, capacity and cost"
            raise self.at["levels"].error(f"levels go in a table of their own, {advice}")
        absent = fields_of(self._owner).keys() - {*self.at, *self._given, "levels"}
        for column in self._unused:
            if meant := _may_mean(column, absent):
                raise InputError(
                    f"{column.place()} may mean {' or '.join(map(repr, meant))}; if so, add "
                    f"{' or '.join(map(column.option, meant))}, and if not, "
                    f"{column.option('ignore')}"
                )
            if (field := _NUMBERS.get(column.key)) and field not in stated:
                raise column.error(
                    f"{field} cannot be set for each {self._owner}; give it as an option or in "
                    f"its own table, and add {column.option('ignore')}"
                )
        self._check_two_meanings("periods" in stated)
        self.note_ignored(self._unused)

    def _check_two_meanings(self, has_periods: bool) -> None:
        """Refuse a column `fixed` that may mark sites, and a demand beside columns by the hour."""
        chosen = self.source.headers.keys() - self.words.keys()
        fixed = self.at.get("fixed_cost")
        if fixed and fixed.key == "fixed" and "fixed_cost" not in chosen:
            marks = [text for text in fixed.texts() if not _NO.fullmatch(text)]
            if marks and all(map(_YES.fullmatch, marks)):
                raise InputError(
                    f"{fixed.place()} may be the fixed cost, or mark the sites to be open; for the "
                    f"cost, give {fixed.option('fixed_cost')}, and for the mark, add "
                    f"{fixed.option('status')}"
                )
        times = times_in_header([column.title for column in self._unused]).values()
        steady = has_periods or "demand" in chosen or "demand" not in self.at
        if not steady and not all(time.bare for time in times):
            raise self.error(
                "it has both a demand and columns by the hour; to plan by the hour, add "
                f"{self.at['demand'].option('ignore')}, and for a steady demand, "
                f"{self.at['demand'].option('demand')}"
            )

    def read(self, units: Units) -> dict[str, Any]:
        """Return the filled columns by field. This drops totals, and adds to `units`."""
        fields = column_fields(self._owner)
        at = {key: column for key, column in self.at.items() if key not in self._given}
        numeric = {key: at[key] for key in at if key in fields and fields[key].numeric}
        figures = {key: at[key] for key in numeric if key not in COORDINATES}
        axes = {key: at[key] for key in COORDINATES if key in at}
        ids = [at["id"]] if "id" in at else []
        take_units_row(self, [*numeric.values(), *self._rates], ids)
        if names := ids or self._unused:
            totals.drop_totals(
                names[0], [*figures.values(), *self._rates], coordinates=axes.values()
            )
        self.in_servers = [key for key in _SIZES if key in at and self._counts_servers(key)]
        units.add(self, {key: at[key] for key in numeric if key not in self.in_servers})
        numbers = self._numbers(figures, axes)
        found = {key: self._words(key) for key in at.keys() - {*numeric, "id"}}
        found = {key: cells for key, cells in found.items() if any(c is not None for c in cells)}
        found["id"] = self._ids()
        found |= self._own_rates(found["id"], units)
        if "demand" in found:
            numbers["demand"] = found["demand"]
        totals.check_last_row(self, found["id"], numbers.values())
        for key, values in numbers.items():
            if not (blank := np.isnan(values)).all():
                found[key] = numerals.with_blanks(values) if blank.any() else values
        return found

    def _own_rates(self, ids: list[str], units: Units) -> dict[str, Floats]:
        """The customers' rates by period or by scenario. Columns by the hour give a demand too."""
        found = {}
        if self._hours:
            day = periods_table.read_hour_columns(self, self._hours, units)
            found["demand_by_period"], found["demand"], self.periods = day
        elif self._saved_day:
            found["demand_by_period"] = periods_table.read_arrivals(self._saved_day)
        if self._by_scenario:
            rates = periods_table.read_arrivals(self._by_scenario, by_time=False)
            found["demand_by_scenario"] = rates
            totals.check_last_row(self, ids, rates.T)
            for column in self._by_scenario:
                units.add(self, {"demand": column})
        return found

    def _numbers(self, figures: Mapping[str, Column], axes: Mapping[str, Column]) -> Any:
        values: dict[str, Floats] = {}
        for axis, column in axes.items():
            if axis in METRICS["haversine"] or re.search("°|deg", column.plain_title):
                values[axis] = read_angles(column, "lon" if axis in ("x", "lon") else "lat")
        plane = {axis: column for axis, column in axes.items() if axis not in values}
        # Coordinates with points are often pasted from a map into a table with decimal commas.
        pasted = self.delimiter == ";" and any("." in column.text for column in axes.values())
        for group, others in ((plane, figures), (figures, axes)):
            beside = others.values() if group and not pasted else ()
            values |= zip(group, numerals.read_numbers(group.values(), beside), strict=True)
        for key, column in figures.items():
            if FIELDS[key].ratio:
                values[key] = numerals.as_ratios(column, values[key], FIELDS[key].ratio)
        return values

    def _words(self, field: str) -> Any:
        column = self.at[field]
        texts = column.texts()
        if field == "curve" or FIELDS[field].kind == "rates":  # a DataFrame may hold objects
            return [cell if text else None for cell, text in zip(column.cells, texts, strict=True)]
        if field == "status" and column.key.endswith(("fixed", "closed")):  # marks some sites
            marked = "closed" if column.key.endswith("closed") else "open"
            texts = [marked if _YES.fullmatch(text) else text for text in texts]
            return [None if _NO.fullmatch(text) else text for text in texts]
        return [text or None for text in texts]

    def _ids(self) -> list[str]:
        if "id" not in self.at:
            advice = f"to name them, add {self.source.option('id')}"
            warn(f"{self.name}: it has no column of ids, so its rows were numbered; {advice}")
            return [f"#{row}" for row in range(1, len(self) + 1)]
        ids = self.at["id"].texts()
        if not all(ids):
            raise self.at["id"].error("the id is missing", ids.index(""))
        return ids

    def matched_ids(self) -> Ids:
        """The ids that an access table is matched with."""
        if "id" not in self.at:
            raise self.lacks(["id"], ", which the access table needs")
        if self.points_at is not None:
            self.note_ignored([self.points_at], ", as there is an access table")
        ids = Ids(self._ids())
        if twice := [name for row, name in enumerate(ids.ids) if ids.exact[name] != row]:
            raise self.at["id"].error(f"duplicate id {brief(twice[0])}", ids.exact[twice[0]])
        return ids

    def _counts_servers(self, field: str) -> bool:
        """Whether a capacity is in servers. It is an error if it may be, as one in rooms may."""
        column = self.at[field]
        said = f"{column.plain_title} {self.source.headers.get(field, '')}"
        top, under = phrase_in(said, field, COUNTED)
        if under:  # a rate
            return False
        if SERVER_NOUNS & {*top, *phrase_of(said).top}:
            return True
        renamed = column.key not in keys_of(column_names("site")[field])
        staffed = "server_rate" in {*self.at, *self._given}
        vague = renamed and staffed and "cap" not in column.plain_title.lower() and not top
        if vague or term_of(top, COUNTED).unknown:
            raise InputError(
                f"{column.place()} may count servers, or be a rate in the unit of demand; "
                "end its header with (servers), or with a unit such as (per hour)"
            )
        return False


def _may_mean(column: Column, fields: Collection[str]) -> list[str]:
    """Those of these fields that the header of an unread column may be meant for."""
    keys = {key_of(field): field for field in sorted(fields)}
    close = difflib.get_close_matches(column.key, keys, n=1, cutoff=_MISSPELT)
    close += [key for key in keys if "_" in keys[key] and column.key.startswith(key)]
    if close and column.key != "capacity":  # which is as close to several
        return [keys[close[0]]]
    vague = next((meant for words, meant in _VAGUE.items() if re.search(words, column.key)), ())
    fits = vague and any(numerals.is_number(x) or _YES.fullmatch(x) for x in column.texts())
    return [field for field in vague if field in fields] if fits else []
