"""An instance as nested lists and dicts, under the names that JSON and the tables share."""

import math
from collections.abc import Mapping
from typing import Any

from ssd_models.problem.columns import as_id
from ssd_models.problem.errors import InputError, brief, located, some
from ssd_models.problem.fields import COORDINATES, Field, Owner, column_fields, fields_of, is_set
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.curve_specs import as_curve
from ssd_models.problem.site.curves import CURVES, Curve
from ssd_models.problem.site.records import refuse_unknown_keys
from ssd_models.problem.units import as_units

FORMAT = "eos-ssd-instance"
VERSION = 1
TABLES: tuple[Owner, Owner] = ("site", "customer")
Fields = Mapping[str, Any]
_TOP = ("format", "version", "name", "units", "curve", "sites", "customers", "access_cost")


def check_header(data: Any, name: str, version: int) -> None:
    if not isinstance(data, Mapping):
        raise InputError(f"expected a JSON object of format {name!r}, found {brief(data)}")
    if data.get("format", name) != name:
        raise InputError(f"the format is {brief(data['format'])}, but {name!r} is needed here")
    if str(data.get("version", version)).strip() not in (str(version), f"{version}.0"):
        raise InputError(f"version {brief(data['version'])} is unknown; we read {version}")


def instance_from_dict(data: Any, overrides: Fields | None = None, levels: Any = None) -> Instance:
    """Build an instance. `overrides`, and `levels(site_ids)`, replace the file's own values."""
    check_header(data, FORMAT, VERSION)
    refuse_unknown_keys(data, [*_TOP, *fields_of("instance")])
    if missing := [key for key in ("sites", "customers", "access_cost") if data.get(key) is None]:
        raise InputError(f"the field {some(missing)} is missing")
    sites = _columns(data["sites"], "site")
    customers = _columns(data["customers"], "customer")
    if levels is not None:
        sites["levels"] = levels([as_id(name) or "" for name in sites["id"]])
    changes = dict(overrides or {})
    changes["units"] = {**as_units(data.get("units")), **as_units(changes.get("units"))}
    return instance_from_columns(sites, customers, data, changes)


def instance_from_columns(
    sites: Fields, customers: Fields, top: Fields, changes: Fields
) -> Instance:
    """Build an instance from values by JSON name. `changes` are arguments of `from_arrays`."""
    with located("curve"):
        curve: Any = as_curve("sqrt" if top.get("curve") is None else top["curve"])
    if "curve" in sites:
        curve = [curve if spec is None else spec for spec in sites["curve"]]
    arguments: Any = {key: top.get(key) for key in ("units", "access_cost", *fields_of("instance"))}
    arguments |= {"name": "" if top.get("name") is None else top["name"], "curve": curve}
    for table, columns in zip(TABLES, (sites, customers), strict=True):
        arguments |= {key: columns.get(key) for key in fields_of(table)}
        arguments[f"{table}_ids"] = columns["id"]
        arguments[f"{table}_coordinates"] = {k: columns[k] for k in COORDINATES if k in columns}
    # Some changes act on customers' own rates once those are known, as in `replace`.
    later = {}
    for rates, parts in (("demand_by_period", "periods"), ("demand_by_scenario", "scenarios")):
        if rates in customers and rates not in changes:
            later = {key: changes[key] for key in ("demand", parts) if key in changes}
    arguments |= {key: value for key, value in changes.items() if key not in later}
    return Instance.from_arrays(**arguments).replace(**later)


def keys_of(table: Owner) -> list[str]:
    """What a site or a customer may hold."""
    return ["id", *column_fields(table), *(["curve"] if table == "site" else [])]


def _columns(records: Any, table: Owner) -> dict[str, list[Any]]:
    if not isinstance(records, list | tuple):
        raise InputError(f"{table}s must be a list, not {brief(records)}")
    seen = {"id"}
    for n, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"{table} {n} must be an object, not {brief(record)}")
        if not seen.issuperset(record):
            with located(f"{table} {brief(record.get('id', n))}"):
                refuse_unknown_keys(record, keys_of(table))
            seen.update(record)
    columns = {key: [record.get(key) for record in records] for key in seen}
    return {k: v for k, v in columns.items() if k == "id" or any(x is not None for x in v)}


def instance_columns(instance: Instance) -> tuple[Curve, dict[str, Any], dict[str, Any]]:
    """The shared curve, and the site and customer columns, with None for each default."""
    if any(curve.kind not in CURVES for curve in instance.curves):
        raise InputError("a curve given as a Python function cannot be saved; use piecewise")
    shared = instance.curves[0] if len(set(instance.curves)) == 1 else as_curve("sqrt")
    sites: dict[str, Any] = {"id": instance.site_ids}
    customers: dict[str, Any] = {"id": instance.customer_ids}
    for table, columns in zip(TABLES, (sites, customers), strict=True):
        for key, field in fields_of(table).items():
            if is_set(field, values := getattr(instance, key)):
                columns[key] = _cells(field, values)
        places = getattr(instance, f"{table}_coordinates")
        columns |= {key: values.tolist() for key, values in places.items()}
    if len(set(instance.curves)) > 1:
        sites["curve"] = instance.curves
    return shared, sites, customers


def _cells(field: Field, values: Any) -> Any:
    if not field.numeric:
        return values.tolist() if field.kind == "rates" else values
    kind = int if field.kind == "whole" else float
    return [None if value == field.default else kind(value) for value in values.tolist()]


def instance_limits(instance: Instance) -> dict[str, Any]:
    values = {field: getattr(instance, key) for key, field in fields_of("instance").items()}
    return {field.name: value for field, value in values.items() if is_set(field, value)}


def instance_to_dict(instance: Instance) -> dict[str, Any]:
    shared, sites, customers = instance_columns(instance)
    if "curve" in sites:
        sites["curve"] = [curve.to_dict() for curve in sites["curve"]]
    if "levels" in sites:
        sites["levels"] = [sizes and list(map(dict, sizes)) for sizes in sites["levels"]]
    limits = instance_limits(instance)
    for key in limits.keys() & {"periods", "scenarios"}:
        limits[key] = list(map(dict, limits[key]))
    access: Any = instance.access_cost
    if isinstance(access, Mapping):
        access = dict(access)
    else:
        access = [[None if a == math.inf else a for a in row] for row in access.tolist()]
    data: dict[str, Any] = {"format": FORMAT, "version": VERSION, "name": instance.name}
    data |= {"units": dict(instance.units)} if instance.units else {}
    data |= {"curve": shared.to_dict(), **limits}
    return data | {
        "sites": _records(sites),
        "customers": _records(customers),
        "access_cost": access,
    }


def _records(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [
        {key: value for key, value in zip(columns, row, strict=True) if value is not None}
        for row in zip(*columns.values(), strict=True)
    ]
