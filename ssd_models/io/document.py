"""An instance as nested lists and dicts, under the names that JSON and the tables share."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from ssd_models.problem.columns import as_id
from ssd_models.problem.errors import InputError, brief, located, some, unknown
from ssd_models.problem.fields import COORDINATES, Field, Owner, column_fields, fields_of, is_set
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.curve_specs import as_curve
from ssd_models.problem.site.curves import CURVES, Curve
from ssd_models.problem.site.levels import LevelsReader
from ssd_models.problem.units import as_units

FORMAT = "eos-ssd-instance"
VERSION = 1
TABLES: tuple[Owner, Owner] = ("site", "customer")
_TOP = ("format", "version", "name", "units", "curve", "sites", "customers", "access_cost")


def check_header(data: Any, name: str, version: int) -> None:
    if not isinstance(data, Mapping):
        raise InputError(f"expected a JSON object of format {name!r}, found {brief(data)}")
    if data.get("format", name) != name:
        raise InputError(f"the format is {brief(data['format'])}, but {name!r} is needed here")
    if str(data.get("version", version)).strip() not in (str(version), f"{version}.0"):
        raise InputError(
            f"format version {brief(data['version'])} is unknown; this release reads {version}"
        )


def check_keys(record: Mapping[str, Any], known: Collection[str]) -> None:
    if strangers := [key for key in record if key not in known]:
        raise unknown("field", strangers[0], known)


def instance_from_dict(
    data: Any, overrides: Mapping[str, Any] | None = None, levels: LevelsReader | None = None
) -> Instance:
    """`overrides` and `levels` replace the file's values before those are checked."""
    check_header(data, FORMAT, VERSION)
    check_keys(data, [*_TOP, *fields_of("instance")])
    if missing := [key for key in ("sites", "customers", "access_cost") if data.get(key) is None]:
        raise InputError(f"the field {some(missing)} is missing")
    sites = _columns(data["sites"], "site")
    customers = _columns(data["customers"], "customer")
    if levels is not None:
        sites["levels"] = levels([as_id(name) or "" for name in sites["id"]])
    arguments = arguments_from(sites, customers, data)
    changes = dict(overrides or {})
    changes["units"] = {**as_units(data.get("units")), **as_units(changes.get("units"))}
    return changed_instance(arguments, changes)


def changed_instance(arguments: Mapping[str, Any], changes: Mapping[str, Any]) -> Instance:
    """These changes act on customers' own rates once those are known, as in `replace`."""
    later = {}
    if arguments["demand_by_period"] is not None and "demand_by_period" not in changes:
        later = {key: changes[key] for key in ("demand", "periods") if key in changes}
    if arguments["demand_by_scenario"] is not None and "demand_by_scenario" not in changes:
        later = {key: changes[key] for key in ("demand", "scenarios") if key in changes}
    now = {key: value for key, value in changes.items() if key not in later}
    return Instance.from_arrays(**{**arguments, **now}).replace(**later)


def arguments_from(
    sites: Mapping[str, Any], customers: Mapping[str, Any], top: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of `Instance.from_arrays`, from columns named as the JSON fields."""
    with located("curve"):
        shared = as_curve("sqrt" if top.get("curve") is None else top["curve"])
    curves: Any = shared
    if sites.get("curve") is not None:
        curves = [shared if spec is None else spec for spec in sites["curve"]]
    arguments = {
        "name": "" if top.get("name") is None else top["name"],
        "units": top.get("units"),
        "curve": curves,
        "access_cost": top["access_cost"],
    }
    arguments |= {key: top.get(key) for key in fields_of("instance")}
    for table, columns in zip(TABLES, (sites, customers), strict=True):
        arguments |= {key: columns.get(key) for key in fields_of(table)}
        arguments[f"{table}_ids"] = columns["id"]
        arguments[f"{table}_coordinates"] = {
            key: columns[key] for key in COORDINATES if key in columns
        }
    return arguments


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
                check_keys(record, keys_of(table))
            seen.update(record)
    columns = {key: [record.get(key) for record in records] for key in seen}
    return {
        key: values
        for key, values in columns.items()
        if key == "id" or any(value is not None for value in values)
    }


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
    access, limits = instance.access_cost, instance_limits(instance)
    for key in limits.keys() & {"periods", "scenarios"}:
        limits[key] = list(map(dict, limits[key]))
    return {
        "format": FORMAT,
        "version": VERSION,
        "name": instance.name,
        **({"units": dict(instance.units)} if instance.units else {}),
        "curve": shared.to_dict(),
        **limits,
        "sites": _records(sites),
        "customers": _records(customers),
        "access_cost": (
            dict(access)
            if isinstance(access, Mapping)
            else [[None if a == math.inf else a for a in row] for row in access.tolist()]
        ),
    }


def _records(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [
        {key: value for key, value in zip(columns, row, strict=True) if value is not None}
        for row in zip(*columns.values(), strict=True)
    ]
