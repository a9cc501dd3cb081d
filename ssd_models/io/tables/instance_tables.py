"""An instance as the tables sites, customers, access, levels, periods, scenarios and settings."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ssd_models.io import document
from ssd_models.io.tables import coordinates
from ssd_models.io.tables.access_table import read_access
from ssd_models.io.tables.header_units import Units
from ssd_models.io.tables.periods_table import read_periods
from ssd_models.io.tables.place_table import PlaceTable
from ssd_models.io.tables.routed_access import read_routes
from ssd_models.io.tables.sheet import Rows, Source, checksum
from ssd_models.io.tables.small_tables import read_levels, read_scenarios, read_settings
from ssd_models.problem import columns, travel
from ssd_models.problem.errors import FieldError, InputError, brief, located, unknown
from ssd_models.problem.fields import FIELDS, fields_of
from ssd_models.problem.instance import Instance
from ssd_models.problem.scenario_field import as_scenarios
from ssd_models.problem.site.curve_specs import curve_text
from ssd_models.problem.units import as_units, dimension_of, has_unit, in_units

# What `--column` may give a header for, or in its place a word.
_FIELDS = {
    "sites": [*document.keys_of("site"), "ignore"],
    "customers": [*document.keys_of("customer"), "empty", "ignore"],
    "access": ["site", "customer", "cost", "order"],
    "levels": ["site", "capacity", "cost", "ignore"],
    "periods": ["name", "hours", "factor", "empty", "ignore"],
    "scenarios": ["name", "weight", "factor", "ignore"],
    "design": ["customer", "site", "capacity", "servers", "share", "ignore"],
    "settings": [],
}
# These options are applied with the values of the whole instance, or after it is built.
_IN_TOP = ("metric", "per_distance", "units", *fields_of("instance"))


def new_sources(columns: Any, decimal: str | None, encoding: str | None) -> dict[str, Source]:
    """A `Source` for each table, with no file yet.

    `columns` is like `{"sites.id": "A"}`, `{"sites": {"id": "A"}}` or `["sites.id=A"]`.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is '.' or ',', not {brief(decimal)}")
    sources = {table: Source(table, decimal, encoding) for table in _FIELDS}
    for name, header in _pairs(columns or (), ""):
        table, _, key = name.strip().partition(".")
        if key not in _FIELDS.get(table, ()):
            raise unknown("column", name, [f"{t}.{key}" for t in _FIELDS for key in _FIELDS[t]])
        if not isinstance(header, str) or not header.strip():
            raise InputError(f"{name} needs the text of a header, not {brief(header)}")
        if key == "empty" and header not in ("open", "closed"):
            raise unknown(f"choice for {name}", header, ["open", "closed"])
        if key == "ignore":
            sources[table].ignored.append(header)
        elif sources[table].headers.setdefault(key, header) != header:
            raise InputError(f"{name} is given two headers")
    return sources


def _pairs(given: Any, name: str) -> list[tuple[str, Any]]:
    """The names and headers in what is given under this name."""
    if isinstance(given, Mapping):
        return [pair for key in given for pair in _pairs(given[key], f"{name}.{key}".lstrip("."))]
    if isinstance(given, list | tuple):
        return [pair for part in given for pair in _pairs(part, name)]
    if name:
        return [(name, given)]
    if not isinstance(given, str) or "=" not in given:
        raise InputError(f"a column is given as TABLE.FIELD=HEADER, not {brief(given)}")
    name, _, header = given.partition("=")
    return [(name, header)]


class TableReader:
    """Reads tables. `overrides` are arguments of `from_arrays`, `metric` or `per_distance`."""

    def __init__(self, sources: Mapping[str, Source], overrides: Mapping[str, Any]) -> None:
        self._sources = sources
        self._overrides = overrides
        self._settings = settings = read_settings(sources["settings"])
        for source in sources.values():
            source.checksums = settings.values.get("checksums", "").split()
            source.trusted = "version" in settings.values and not source.checksums
        self._top = {**settings.values, **overrides}  # the values for the whole instance
        self._units = Units()
        self._tables: dict[str, PlaceTable] = {}
        self._places: dict[str, dict[str, Any]] = {}  # by site or customer, the columns read

    def read(self, name: str = "", keep_far_points: bool = False) -> Instance:
        top = self._top
        top.setdefault("name", name)
        travel.check_cost_limit(top)
        self._take("scenarios", read_scenarios)
        self._read_places()
        if "access_cost" not in top:
            top["access_cost"] = self._access()
        if "rounding" in top and not isinstance(top["access_cost"], Mapping):
            raise InputError(f"{self._settings.name}: rounding goes with coordinates only")
        sites, customers = self._places.values()
        if self._sources["levels"].open and "levels" not in self._overrides:
            sites["levels"] = read_levels(self._sources["levels"], self._units, sites["id"])
        self._take("periods", read_periods)
        customer_table = self._tables["customer"]
        if "periods" in self._overrides and "demand" in customers:  # they leave only the means
            customers.pop("demand_by_period", None)
        elif (
            customer_table.periods
            and top.setdefault("periods", customer_table.periods) is not customer_table.periods
        ):
            other = "settings" if "periods" in self._settings.values else "periods"
            raise InputError(
                f"{customer_table.name}: the {other} table gives the periods too; keep one"
            )
        self._check_units()
        try:
            instance = self._instance()
        except InputError as error:
            raise self._placed(error) from None
        source = self._sources["sites"]
        vouched_for = keep_far_points or source.trusted or source.as_saved(_points(instance))
        coordinates.check_strays(instance, lambda t, row: self._tables[t].place(row), vouched_for)
        return instance

    def _take(self, field: str, read: Callable[[Source], Any]) -> None:
        """Read the table of periods or of scenarios, if there is one and no option replaces it."""
        if self._sources[field].open and field not in self._overrides:
            if field in self._top:
                raise InputError(f"{self._settings.name}: the {field} have a table too; keep one")
            self._top[field] = read(self._sources[field])

    def _read_places(self) -> None:
        with located(self._settings.name or "scenarios"):
            scenarios = as_scenarios(self._top.get("scenarios"))
        for owner in document.TABLES:
            source = self._sources[f"{owner}s"]
            self._tables[owner] = PlaceTable(source, owner, self._overrides, scenarios)
        by_coordinates = not self._sources["access"].open and "access_cost" not in self._top
        if any(faults := [table.missing(by_coordinates) for table in self._tables.values()]):
            raise InputError(". Also, ".join(filter(None, faults)))
        stated = {*self._top, *self._tables["site"].at, *self._tables["customer"].at}
        if self._sources["periods"].open:
            stated.add("periods")
        for name, table in self._tables.items():
            table.check_unread(stated)
            self._places[name] = table.read(self._units)

    def _access(self) -> Any:
        """Read the access costs: a matrix, or else a metric."""
        source = self._sources["access"]
        metric = str(self._top.get("metric", "")).strip().lower()
        if source.open and metric:
            cause = f"the metric {brief(metric)} takes the place of this table; keep only one"
            source.doubt(f"the access table: {cause}")
        elif source.open and not source.routes:
            ids = {owner: table.matched_ids() for owner, table in self._tables.items()}
            return read_access(source, ids, self._units, "per_distance" in self._top)
        if points := {owner: t.points_at for owner, t in self._tables.items() if t.points_at}:
            coordinates.add_points(self._places, points, metric)
        if source.routes and not metric:
            with located(source.routes[0]):
                return read_routes(*source.routes, self._places, source.headers, self._units)
        with located(self._tables["site"].name):
            lengths = {claim.term.unit for claim in self._units.of("length")}
            metric = coordinates.choose_metric(self._places, metric, lengths)
        price = self._top.get("per_distance", 1)
        return {"metric": metric, "per_distance": price, "rounding": self._top.get("rounding")}

    def _check_units(self) -> None:
        units = self._units
        settings = self._settings
        for key in settings.titles.keys() - self._overrides.keys():
            title = settings.titles[key]
            units.add_title(key, title, f"{brief(title)} in {settings.name}")
        access = self._top["access_cost"]
        if isinstance(access, Mapping) and "per_distance" not in self._top:
            units.add_bare("per_distance", "per_distance")
        for key, value in self._overrides.items():
            above, _ = dimension_of(key)
            if above and not (np.isscalar(value) and value == 0):  # 0 is so in any unit
                stated = isinstance(value, str) and has_unit(value)
                units.add_bare(key, key, but=above if stated else "")
        given = as_units(self._overrides.get("units"))
        named = {measure: unit for measure, unit in settings.units.items() if measure not in given}
        units.name(named, f"in {settings.name}")
        units.name(given, "that was given")
        if isinstance(access, Mapping):
            units.measure_distance(access.get("metric"))
        elif "per_distance" in self._top:  # the limit is then on the table's own values
            units.measure_distance(None)
        else:
            units.measure_distance(next(iter(coordinates.shared_metrics(self._places)), None))
        units.check()

    def _instance(self) -> Instance:
        sites, customers = self._places.values()
        top = self._top | {"units": self._units.found()}
        for field in self._tables["site"].in_servers:
            rates = in_units("server_rate", (sites | top).get("server_rate"), top["units"])
            sites[field] = _in_capacity(sites, field, rates)
        # `with_travel` asks what a max_distance limits. In a release's own tables that is settled.
        given = "max_distance" in self._overrides
        settled = self._sources["sites"].trusted and not given
        limit = None if settled else top.pop("max_distance", None)
        title = "" if given else self._settings.titles.get("max_distance", "")
        changes = {key: value for key, value in self._overrides.items() if key not in _IN_TOP}
        instance = document.instance_from_columns(sites, customers, top, changes)
        tariff = None if isinstance(top["access_cost"], Mapping) else top.get("per_distance")
        return travel.with_travel(instance, None, tariff, limit, title)

    def _placed(self, error: InputError) -> InputError:
        """The error with its file, and for one value, with its cell in place of its id."""
        if not isinstance(error, FieldError):
            return InputError(f"{self._settings.name or self._tables['site'].name}: {error}")
        table = self._tables.get(error.table, self._tables["site"])
        if error.field not in table.at or error.field in self._overrides:
            return InputError(f"{table.name}: {error}")
        return table.at[error.field].error(error.cause, error.row)


def _in_capacity(sites: Mapping[str, Any], field: str, rates: Any) -> Any:
    """A column that counts servers, times each site's `server_rate`."""
    rows = columns.Rows("site", sites["id"], len(sites["id"]), columns.MAX_SITES)
    rates = rows.numbers(FIELDS["server_rate"], rates)
    counts = rows.numbers(FIELDS[field], sites.get(field))
    stated = np.isfinite(counts) & (counts > 0)
    if (unrated := stated & np.isinf(rates)).any():
        name = brief(rows.ids[unrated.argmax()])
        raise InputError(f"{field} counts servers, so site {name} needs a server_rate")
    return counts * np.where(stated, rates, 1)


def _points(instance: Instance) -> list[Any]:
    axes = *instance.site_coordinates.values(), *instance.customer_coordinates.values()
    return [values.astype("<f8", copy=False).data for values in axes]


def instance_tables(instance: Instance) -> dict[str, Rows]:
    """The instance as tables, each with its header as the first row."""
    curve, sites, customers = document.instance_columns(instance)
    if "curve" in sites:
        sites["curve"] = [curve_text(site_curve) for site_curve in sites["curve"]]
    for field in ("demand_by_period", "demand_by_scenario"):
        for n, rates in enumerate(zip(*customers.pop(field, []), strict=True), 1):
            customers[f"{field}_{n}"] = rates
    levels = sites.pop("levels", None)
    tables: dict[str, Rows] = {
        name: [list(fields), *map(list, zip(*fields.values(), strict=True))]
        for name, fields in (("sites", sites), ("customers", customers))
    }
    if levels is not None:
        tables["levels"] = _levels_rows(instance.site_ids, levels)
    settings = {"version": document.VERSION, "name": instance.name, "curve": curve_text(curve)}
    settings |= {f"{measure}_unit": unit for measure, unit in instance.units.items()}
    limits = document.instance_limits(instance)
    names: list[Sequence[str]] = [instance.site_ids, instance.customer_ids]
    for field in ("periods", "scenarios"):
        if records := limits.pop(field, None):
            tables[field] = [list(records[0]), *(list(record.values()) for record in records)]
            names.append([record["name"] for record in records])
    if isinstance(instance.access_cost, Mapping):
        limits |= instance.access_cost
    else:
        # Customers go down the side, since a worksheet has far more rows than columns.
        rows = zip(instance.customer_ids, instance.access_cost.T.tolist(), strict=True)
        tables["access"] = [["customer", *instance.site_ids]] + [
            [name, *("forbidden" if a == math.inf else a for a in costs)] for name, costs in rows
        ]
        if "max_distance" in limits and instance.geometry is not None:
            limits["max_distance (straight)"] = limits.pop("max_distance")
    settings |= limits | {"checksums": " ".join(map(checksum, [*names, _points(instance)]))}
    return tables | {"settings": [["setting", "value"], *map(list, settings.items())]}


def _levels_rows(site_ids: Sequence[str], levels: Sequence[Any]) -> Rows:
    if all(sizes == levels[0] for sizes in levels):
        return [["capacity", "cost"], *([x["capacity"], x.get("cost")] for x in levels[0])]
    return [["site", "capacity", "cost"]] + [
        [name, level["capacity"], level.get("cost")]
        for name, sizes in zip(site_ids, levels, strict=True)
        for level in sizes or ()
    ]
