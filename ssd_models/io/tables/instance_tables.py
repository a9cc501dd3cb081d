"""An instance as the tables sites, customers, access, levels, periods, scenarios and settings."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ssd_models.io import distances, document
from ssd_models.io.tables import levels_table, periods_table, scenarios_table, settings_table
from ssd_models.io.tables.access_cells import FORBIDDEN
from ssd_models.io.tables.access_table import access_score, read_access
from ssd_models.io.tables.coordinates import add_points, look_like_degrees, read_points
from ssd_models.io.tables.header_units import Units
from ssd_models.io.tables.options import Options
from ssd_models.io.tables.place_table import PlaceTable, day_title
from ssd_models.io.tables.routed_access import Routes, read_routes
from ssd_models.io.tables.sheet import Rows, Source, column_key
from ssd_models.io.tables.strays import check_strays
from ssd_models.io.tables.table import refuse_or_warn
from ssd_models.problem import columns
from ssd_models.problem.errors import FieldError, InputError, brief, located, some, unknown, warn
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.geometry import METRICS
from ssd_models.problem.ids import Ids
from ssd_models.problem.instance import Instance
from ssd_models.problem.scenario_field import Scenarios, as_scenarios
from ssd_models.problem.site.curve_specs import curve_text
from ssd_models.problem.units import as_units, dimension_of, has_unit, in_units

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


class TableReader:
    """Reads one instance from tables.

    Args:
        source: Gives the tables.
        names: Those that it has.
        options: How to read each.
        overrides: Arguments of `Instance.from_arrays`, `metric` or `per_distance`.
    """

    def __init__(
        self,
        source: Source,
        names: Sequence[str],
        options: Mapping[str, Options],
        overrides: Mapping[str, Any],
    ) -> None:
        self._source, self._names, self._overrides = source, names, dict(overrides)
        self._settings = settings_table.read_settings(source, options["settings"])
        # Only tables that we wrote have a version.
        self._saved = "version" in self._settings.values
        self._options = {name: replace(options[name], saved=self._saved) for name in options}
        self._top = self._settings.values | self._overrides
        self._metric = str(self._top.get("metric", "")).strip().lower()
        self._units = Units()
        scenarios = self._top["scenarios"] = self._scenarios()
        self._places: dict[str, PlaceTable] = {
            owner: PlaceTable(source, owner, self._options[f"{owner}s"], overrides, scenarios)
            for owner in document.TABLES
        }
        self._columns: dict[str, dict[str, Any]] = {}

    def _scenarios(self) -> Scenarios | None:
        """Those that are given, or else those of the one table that has them."""
        if "scenarios" in self._overrides:
            return as_scenarios(self._overrides["scenarios"])
        listed = scenarios_table.read_scenarios(self._source, self._options["scenarios"])
        with located(self._settings.source):
            stated = as_scenarios(self._settings.values.get("scenarios"))
            if listed and stated:
                raise InputError("the scenarios table gives the scenarios too; keep one")
        return listed or stated

    def check_other_tables(self, place: object, others: Sequence[str]) -> None:
        """Refuse a file or a sheet that may be meant as a table that is missing."""
        for name in TABLE_NAMES.keys() - {*self._names, *self._overrides}:
            likely = [*TABLE_NAMES[name], *_LIKELY_NAMES.get(name, ())]
            for other in others:
                close = difflib.get_close_matches(column_key(other.split(".")[0]), likely, 1, 0.8)
                if close and not self._saved:
                    raise InputError(
                        f"{place}: {brief(other)} may be meant as the {name} table; "
                        f"if so, name it {name}, and if not, move or rename it"
                    )
        if others:
            warn(f"{place}: ignored {some(others)}; the tables are named {', '.join(TABLE_NAMES)}")

    def read(self, name: str = "", keep_far_points: bool = False) -> Instance:
        self._read_places()
        top = {"name": name} | self._top
        if "access_cost" not in top:
            top["access_cost"] = self._access()
        matrix = not isinstance(top["access_cost"], Mapping)
        if matrix and "rounding" in top:
            raise InputError(f"{self._settings.source}: rounding goes with coordinates only")
        sites = self._columns["site"]
        if "levels" in self._names and "levels" not in self._overrides:
            options = self._options["levels"]
            sites["levels"] = levels_table.read_levels(
                self._source, options, self._units, sites["id"]
            )
        if "periods" not in self._overrides:
            top["periods"] = self._periods()
        elif "demand" in self._columns["customer"]:  # another day leaves only the means
            self._columns["customer"].pop("demand_by_period", None)
        if top["scenarios"] is None and (years := self._places["customer"].futures):
            source = self._places["customer"].table.source
            raise InputError(
                f"{source}: it has a demand for each of {some(years)}. To plan for them all, add "
                f"--scenarios {','.join(years)}; for one, --column customers.demand=HEADER"
            )
        tariff = matrix and "per_distance" in top
        self._check_units(top["access_cost"], tariff)
        try:
            instance = self._instance(top, tariff)
        except FieldError as error:
            raise self._placed(error) from None
        except InputError as error:
            source = self._settings.source or self._places["site"].table.source
            raise InputError(f"{source}: {error}") from None
        vouched_for = self._saved or keep_far_points
        check_strays(instance, lambda owner, row: self._places[owner].table.place(row), vouched_for)
        return instance

    def _read_places(self) -> None:
        has_table = "access" in self._names
        by_coordinates = not has_table and "access_cost" not in self._overrides
        faults = [places.missing(by_coordinates) for places in self._places.values()]
        if any(faults):
            raise InputError(". Also, ".join(filter(None, faults)))
        limits = {"site": columns.MAX_SITES, "customer": columns.MAX_CUSTOMERS}
        for owner, places in self._places.items():
            places.check_unread("periods" in {*self._names, *self._top})
            self._columns[owner] = places.read(self._units)
            ids = self._columns[owner]["id"]
            try:
                if has_table:  # a duplicate must be named before that table is matched with it
                    columns.Rows(owner, ids, len(ids), limits[owner])
            except FieldError as error:
                raise self._placed(error) from None

    def _access(self) -> Any:
        """The matrix, or else the metric."""
        options, sheet = self._options["access"], None
        ids = {}
        if "access" in self._names:
            ids = {owner: Ids(table["id"]) for owner, table in self._columns.items()}
            sheet = self._source("access", partial(access_score, ids, options))
        if sheet is not None and self._metric:
            refuse_or_warn(
                f"{sheet.source}: the metric {brief(self._metric)} takes the place of this table; "
                "keep only one of the two",
                self._saved,
            )
            sheet = None
        if sheet is None:
            self._add_points()
            with located(self._places["site"].table.source):
                return self._metric_spec()
        if isinstance(sheet, Routes):
            self._add_points()
            with located(sheet.source):
                sites, customers = self._columns.values()
                return read_routes(sheet, sites, customers, options.headers, self._units)
        for places in self._places.values():
            if "id" not in places.at:
                raise places.table.lacks(["id"], ", which the access table needs")
            if places.points_at is not None:
                places.table.note_ignored([places.points_at], ", as there is an access table")
        return read_access(sheet, options, ids, self._units, "per_distance" in self._top)

    def _add_points(self) -> None:
        points = {
            owner: read_points(places.table, places.points_at)
            for owner, places in self._places.items()
            if places.points_at is not None
        }
        if points:
            add_points(self._columns, points, self._metric)

    def _possible_metrics(self) -> list[str]:
        shared = self._columns["site"].keys() & self._columns["customer"].keys()
        return [name for name, axes in METRICS.items() if shared >= set(axes)]

    def _metric_spec(self) -> dict[str, Any]:
        """Access costs by coordinates. In degrees, x and y may stand for lon and lat."""
        lengths = {term.unit for term in self._units.stated("length")}
        if self._metric == "haversine" or ("degree" in lengths and not self._metric):
            for table in self._columns.values():
                if table.keys() >= {"x", "y"} and not table.keys() & {"lat", "lon"}:
                    table["lon"], table["lat"] = table.pop("x"), table.pop("y")
        possible = self._possible_metrics()
        if not self._metric:
            if not possible:
                raise InputError(
                    "the sites and the customers both need lat and lon, or both x and y"
                )
            if len(possible) > 1:
                raise InputError("both x, y and lat, lon are given; choose with --metric")
            sites, customers = self._columns.values()
            if possible == ["euclidean"] and not lengths:
                x, y = (np.append(sites[axis], customers[axis]).astype(float) for axis in "xy")
                if look_like_degrees(x, y):
                    raise InputError(
                        "x and y look like degrees; if they are longitude and latitude, add "
                        "--metric haversine, and if they are on a plane, --metric euclidean"
                    )
        price, rounding = self._top.get("per_distance", 1), self._top.get("rounding")
        return {"metric": self._metric or possible[0], "per_distance": price, "rounding": rounding}

    def _periods(self) -> Any:
        """From the one table that gives them."""
        customers = self._places["customer"]
        given = {
            "the settings": self._settings.values.get("periods"),
            customers.table.source: customers.periods,
            "the periods table": periods_table.read_periods(self._source, self._options["periods"]),
        }
        places = [place for place, periods in given.items() if periods]
        if len(places) > 1:
            raise InputError(f"{places[0]}: {places[1]} gives the periods too; keep one")
        return given[places[0]] if places else None

    def _check_units(self, access: Any, tariff: bool) -> None:
        units, settings = self._units, self._settings
        for key, title in settings.titles.items():
            if key not in self._overrides:
                units.add_title(key, title, f"{brief(title)} in {settings.source}")
        bare = {"per_distance": 1} if isinstance(access, Mapping) else {}
        if "per_distance" in settings.values:
            bare = {}
        for key, value in (bare | self._overrides).items():
            is_figure = key == "per_distance" or (key in FIELDS and FIELDS[key].numeric)
            if is_figure and not (np.isscalar(value) and value == 0):  # 0 is so in any unit
                stated = isinstance(value, str) and has_unit(value)
                units.add_bare(key, key, but=dimension_of(key)[0] if stated else "")
        given = as_units(self._overrides.get("units"))
        named = {measure: unit for measure, unit in settings.units.items() if measure not in given}
        units.name(named, f"in {settings.source}")
        units.name(given, "that was given")
        metric = next(iter(self._possible_metrics()), None)
        if isinstance(access, Mapping):
            metric = access.get("metric")
        units.measure_distance(None if tariff else metric)
        units.check()

    def _instance(self, top: Mapping[str, Any], tariff: bool) -> Instance:
        arguments = document.arguments_from(self._columns["site"], self._columns["customer"], top)
        changes = {k: v for k, v in self._overrides.items() if k not in ("metric", "per_distance")}
        if strangers := changes.keys() - arguments.keys():
            raise unknown("setting", min(strangers), [*arguments, "metric", "per_distance"])
        demand = {"demand": changes.pop("demand")} if "demand" in changes else {}
        arguments |= changes | {"units": self._units.found()}
        for field in self._places["site"].in_servers:
            arguments[field] = _in_capacity(arguments, field)
        limit = arguments["max_distance"]
        arguments["max_distance"] = None if tariff else distances.plain_limit(limit)
        instance = document.changed_instance(arguments, demand)
        if "max_distance" in self._overrides:
            distances.check_limit(instance, limit, tariff)
        elif not self._saved:
            title = self._settings.titles.get("max_distance", "")
            distances.check_limit(instance, limit, tariff, title)
        return distances.with_tariff(instance, top["per_distance"], limit) if tariff else instance

    def _placed(self, error: FieldError) -> InputError:
        """The error of one value, with its cell in place of its site or customer."""
        places = self._places.get(error.table)
        if places is None or error.field not in places.at or error.field in self._overrides:
            return InputError(f"{(places or self._places['site']).table.source}: {error}")
        return InputError(f"{places.table.place(error.row, places.at[error.field])}: {error.cause}")


def _in_capacity(arguments: Mapping[str, Any], field: str) -> list[float | None] | None:
    """A column that counts servers, times each site's `server_rate`."""
    ids, counts = arguments["site_ids"], arguments[field]
    if counts is None:
        return None
    rates = in_units("server_rate", arguments["server_rate"], arguments["units"])
    rates = columns.Rows("site", ids, len(ids), columns.MAX_SITES).numbers(
        FIELDS["server_rate"], rates
    )
    sizes = [
        None if n is None else n * rate for n, rate in zip(counts, rates.tolist(), strict=True)
    ]
    unrated = [name for name, size in zip(ids, sizes, strict=True) if size and not size < math.inf]
    if unrated:
        raise InputError(f"{field} counts servers, so site {some(unrated)} needs a server_rate")
    return sizes


def instance_tables(instance: Instance) -> dict[str, Rows]:
    """The instance as tables, each with its header as the first row."""
    curve, sites, customers = document.instance_columns(instance)
    if "curve" in sites:
        sites["curve"] = [curve_text(site_curve) for site_curve in sites["curve"]]
    levels = sites.pop("levels", None)
    by_period = zip(*customers.pop("demand_by_period", []), strict=True)
    customers |= {day_title(period): rates for period, rates in enumerate(by_period)}
    by_scenario = zip(*customers.pop("demand_by_scenario", []), strict=True)
    customers |= {scenarios_table.saved_title(s): rates for s, rates in enumerate(by_scenario)}
    tables: dict[str, Rows] = {
        name: [list(columns), *map(list, zip(*columns.values(), strict=True))]
        for name, columns in (("sites", sites), ("customers", customers))
    }
    if levels is not None:
        tables["levels"] = levels_table.levels_rows(instance.site_ids, levels)
    settings: dict[str, Any] = {
        "version": document.VERSION,
        "name": instance.name,
        "curve": curve_text(curve),
    }
    settings |= {f"{measure}_unit": unit for measure, unit in instance.units.items()}
    settings |= document.instance_limits(instance)
    if periods := settings.pop("periods", None):
        tables["periods"] = periods_table.periods_rows(periods)
    if scenarios := settings.pop("scenarios", None):
        tables["scenarios"] = scenarios_table.scenarios_rows(scenarios)
    if isinstance(instance.access_cost, Mapping):
        settings |= instance.access_cost
    else:
        # Customers go down the side, since a worksheet has far more rows than columns.
        rows = zip(instance.customer_ids, instance.access_cost.T.tolist(), strict=True)
        tables["access"] = [["customer", *instance.site_ids]] + [
            [name, *(FORBIDDEN[0] if a == math.inf else a for a in costs)] for name, costs in rows
        ]
    return tables | {"settings": [list(settings_table.COLUMNS), *map(list, settings.items())]}
