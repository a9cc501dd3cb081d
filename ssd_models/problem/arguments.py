"""From the arguments of `Instance.from_arrays` to an instance's checked data."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ssd_models.problem import columns
from ssd_models.problem.access import access_matrix, access_metric, dense
from ssd_models.problem.columns import Rows
from ssd_models.problem.conflicts import check_sites
from ssd_models.problem.demand_by_period import with_shapes
from ssd_models.problem.errors import InputError, brief, collecting_notices, unknown
from ssd_models.problem.fields import FIELDS, Field, fields_of
from ssd_models.problem.geometry import METRICS, metric_for
from ssd_models.problem.scenario_field import check_scenarios, demands_of, with_scenarios
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.periods import as_periods
from ssd_models.problem.units import as_units, in_units, with_distance
from ssd_models.problem.values import number, whole

Arguments = ParamSpec("Arguments")
Built = TypeVar("Built")
# The arguments that are no field of the table.
_STRUCTURE = (
    *("name", "units", "curve", "access_cost"),
    *("site_ids", "customer_ids", "site_coordinates", "customer_coordinates"),
)
# What `read_instance` takes but an instance does not hold, and what to write in its place.
_READING_ONLY = {
    "metric": 'access_cost={"metric": ...}',
    "per_distance": 'access_cost={"metric": ..., "per_distance": ...}',
    "demand_scale": "demand=scale * instance.demand",
    "fixed_cost_scale": "fixed_cost=scale * instance.fixed_cost",
    "classical": "capacity_cost=0, service_cost=0, waiting_cost=0",
}


def knowing_its_names(build: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
    """Answers a misspelt argument with the nearest field, where Python would only refuse it."""

    @wraps(build)
    def knowing(*arguments: Arguments.args, **options: Arguments.kwargs) -> Built:
        name = next((name for name in options if name not in (*FIELDS, *_STRUCTURE)), None)
        if name in _READING_ONLY:
            instead = _READING_ONLY[name]
            raise InputError(f"{name} is no field; give it to read_instance, or write {instead}")
        if name is not None:
            raise unknown("field", name, [*FIELDS, *_STRUCTURE])
        return build(*arguments, **options)

    return knowing


def keeping_notices(build: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
    """Makes a function that builds an instance put the notices that it issues into it."""

    @wraps(build)
    def keeping(*arguments: Arguments.args, **options: Arguments.kwargs) -> Built:
        with collecting_notices() as notices:
            instance = build(*arguments, **options)
        return with_notices(instance, notices)

    return keeping


def with_notices(instance: Built, notices: Sequence[str]) -> Built:
    """The same instance with more notices. It keeps whatever has been worked out for it."""
    if not notices:
        return instance
    noted = copy.copy(instance)
    every = dict.fromkeys([*vars(instance)["notices"], *notices])
    vars(noted).update(vars(instance), notices=tuple(every))
    return noted


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """The instance's data by name, with its `site_costs`. A field not given has its default."""
    given = with_shapes(with_scenarios(given))
    access = given["access_cost"]
    sites, customers = _shape(access)
    rows = {
        "site": _rows("site", given, sites, columns.MAX_SITES),
        "customer": _rows("customer", given, customers, columns.MAX_CUSTOMERS),
    }
    if not isinstance(given["name"], str):
        raise InputError(f"name must be text, not {brief(given['name'])}")
    data: dict[str, Any] = {"name": given["name"].encode(errors="replace").decode()}
    for table in rows:
        data[f"{table}_ids"] = rows[table].ids
        data[f"{table}_coordinates"] = rows[table].coordinates(given[f"{table}_coordinates"])
    if hasattr(access, "tocoo"):
        access = dense(access, data)
    data["units"] = as_units(given["units"])
    units = _known_units(data, access)
    for name, field in FIELDS.items():
        read = _single if field.owner == "instance" else rows[field.owner].column
        value = given.get(name)
        if field.kind in ("rates", "scenarios"):  # checked above
            data[name] = value
        else:
            data[name] = read(field, in_units(name, value, units) if field.numeric else value)
    data["curves"] = rows["site"].curves(given["curve"])
    if isinstance(access, Mapping):
        price = in_units("per_distance", access.get("per_distance", 1.0), units)
        data["access_cost"] = access_metric({**access, "per_distance": price})
    else:
        data["access_cost"] = access_matrix(access, *rows.values())
    of_sites = {name: data[name] for name in fields_of("site")}
    data["site_costs"] = SiteCosts(data["curves"], of_sites, data["periods"])
    _check_geometry(data)
    _check_access_per(data, rows["customer"])
    _check_sourcing(data)
    if data["scenarios"] is None:
        check_sites(data, rows["site"])
    else:
        check_scenarios(data, rows["customer"])
        busiest = max(demands_of(data), key=lambda row: row.sum())
        check_sites(data | {"demand": busiest}, rows["site"])
    return data


def _known_units(data: Mapping[str, Any], access: Any) -> dict[str, str]:
    """The units into which a value such as "3 km" is converted."""
    if isinstance(access, Mapping):
        return with_distance(data["units"], str(access.get("metric")), matrix=False)
    metric = metric_for(access, data["site_coordinates"], data["customer_coordinates"])
    return with_distance(data["units"], metric, matrix=True)


def _rows(table: Any, given: Mapping[str, Any], in_matrix: int | None, most: int) -> Rows:
    """The sites or customers, counted by the first column that is a list, or else the matrix."""
    ids = given[f"{table}_ids"]
    places = given[f"{table}_coordinates"]
    numbers: Any = [given.get(name) for name, field in fields_of(table).items() if field.numeric]
    axes = [places[name] for name in places] if hasattr(places, "keys") else []
    lengths = (len(c) for c in (ids, *numbers, *axes) if columns.is_sequence(c))
    return Rows(table, ids, next(lengths, 1 if in_matrix is None else in_matrix), most)


def _shape(matrix: Any) -> tuple[int | None, int | None]:
    """The counts of sites and of customers, as far as the access costs show them."""
    if len(getattr(matrix, "shape", ())) == 2:
        return matrix.shape
    if not columns.is_sequence(matrix):
        return None, None
    first: Any = next(iter(matrix), None)
    return len(matrix), len(first) if columns.is_sequence(first) else None


def _single(field: Field, value: Any) -> Any:
    """Check the value of a field that belongs to the whole instance."""
    if value is None:
        return field.default
    if field.kind == "periods":
        return as_periods(value)
    if field.choices:
        if str(value).strip().lower() not in field.choices:
            raise unknown(field.name, value, field.choices)
        return str(value).strip().lower()
    if field.kind == "whole":
        return whole(field.name, value, int(field.low), int(field.high))
    return number(field.name, value, field.low, field.high)


def _check_geometry(data: Mapping[str, Any]) -> None:
    access = data["access_cost"]
    places = data["site_coordinates"], data["customer_coordinates"]
    if isinstance(access, Mapping) and not metric_for(access, *places):
        needs = " and ".join(METRICS[access["metric"]])
        raise InputError(f"the {access['metric']} metric needs {needs} on every site and customer")


def _check_sourcing(data: Mapping[str, Any]) -> None:
    if data["sourcing"] != "split":
        return
    if data["demand_by_period"] is not None:
        raise InputError("sourcing split cannot go with a demand_by_period of several shapes")
    if data["routing"] == "nearest":
        raise InputError(
            "sourcing split cannot go with routing nearest, "
            "under which a customer goes whole to its nearest site"
        )
    if data["access_per"] == "customer":
        raise InputError(
            "sourcing split cannot go with access_per customer, "
            "since the cost of a trip cannot be divided"
        )


def _check_access_per(data: Mapping[str, Any], customers: Rows) -> None:
    """Refuse a cost per customer with no demand: every method prices a pair per unit of demand."""
    if data["access_per"] == "customer" and not data["demand"].all():
        raise customers.error(
            int(data["demand"].argmin()),
            "demand",
            "with access_per set to customer, demand must be positive; leave this customer out, "
            "or give it a tiny demand if its trip is to count",
        )
