"""Results as JSON and as tables."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, replace
from functools import cache
from inspect import Parameter, signature
from types import UnionType
from typing import Any, get_args, get_origin

from ssd_models.io.document import check_header
from ssd_models.io.tables.sheet import Rows
from ssd_models.problem.columns import as_id
from ssd_models.problem.errors import InputError, brief, located, unknown
from ssd_models.problem.flows import Flow
from ssd_models.problem.result import STATUSES, Progress, Result
from ssd_models.problem.site.open_site import OpenSite, SitePeriod
from ssd_models.problem.site.records import refuse_unknown_keys
from ssd_models.problem.values import real, whole

FORMAT = "eos-ssd-result"
VERSION = 1
# The last four are only there if they have rows.
RESULT_TABLES = (
    *("summary", "sites", "assignment", "history"),
    *("site_periods", "alternatives", "notices", "by_scenario"),
)
_DERIVED = ("format", "version", "gap", "demand_served")
_HEAD = ("method", "status", "objective", "lower_bound", "gap", "seconds", "iterations")
# These are written only where they apply, as is each figure of a site that has a default.
_RANKING = ("alternatives", "order_proven")
_OPTIONAL = ("linearized", "service", "notices", "flows", "scenarios", *_RANKING)
_SITE_KEYS = [field.name for field in fields(OpenSite) if field.default is MISSING]


def result_to_dict(result: Result) -> dict[str, Any]:
    defaults: Any = {field.name: field.default for field in fields(Result)}
    defaults["service"] = {}
    keys = [*_HEAD, "demand_served", *defaults]
    keys = [key for key in keys if key not in _OPTIONAL or getattr(result, key) != defaults[key]]
    return {"format": FORMAT, "version": VERSION} | {k: _plain(getattr(result, k)) for k in keys}


def _plain(value: Any) -> Any:
    """A part of a result as lists and dicts."""
    if isinstance(value, OpenSite | SitePeriod):
        defaults = {field.name: field.default for field in fields(value)}
        return {key: _plain(part) for key, part in vars(value).items() if part != defaults[key]}
    if hasattr(value, "__dataclass_fields__"):
        return {key: _plain(part) for key, part in vars(value).items()}
    if isinstance(value, tuple):
        return value._asdict() if hasattr(value, "_asdict") else list(map(_plain, value))
    return dict(value) if isinstance(value, Mapping) else value


def result_from_dict(data: Any) -> Result:
    """Check only that each field has its type. Whether it is true is for `verify` to say."""
    check_header(data, FORMAT, VERSION)
    stated = {key: data[key] for key in data if key not in _DERIVED and data[key] is not None}
    usual = {"method": "external", "status": "solved", "costs": {}, "sites": []}
    result: Result = _record(Result, usual | stated)
    if result.status not in STATUSES:
        raise unknown("status", result.status, STATUSES)
    if result.linearized and result.linearized.keys() != {"epsilon", "objective", "lower_bound"}:
        raise InputError("linearized must hold epsilon, objective and lower_bound")
    return result


@cache
def _parameters(kind: Any) -> Mapping[str, Parameter]:
    return signature(kind, eval_str=True).parameters


def _record(kind: Any, given: Mapping[str, Any]) -> Any:
    """A dataclass or a named tuple, each of whose fields is checked by its annotation."""
    refuse_unknown_keys(given, _parameters(kind))
    values = {}
    for name, parameter in _parameters(kind).items():
        if given.get(name) is not None:
            values[name] = _typed(name, parameter.annotation, given[name])
        elif name == "utilization":
            values[name] = values["load"] / values["capacity"] if values["capacity"] else 0.0
        elif isinstance(parameter.annotation, UnionType):
            values[name] = None
        elif parameter.default is Parameter.empty:
            raise InputError(f"the field {name!r} is missing")
    return kind(**values)


def _typed(name: str, kind: Any, value: Any) -> Any:
    parts = get_args(kind)
    if isinstance(kind, UnionType):  # with None
        return None if value is None else _typed(name, parts[0], value)
    if kind is float:
        return real(name, value)
    if kind is int:
        return whole(name, value, high=2**53)
    if kind is bool:
        return value is True
    if kind is str:
        if as_id(value) is None:
            raise InputError(f"{name} must be text, not {brief(value)}")
        return as_id(value)
    if get_origin(kind) is tuple:
        if not isinstance(value, list):
            raise InputError(f"{name} must be a list, not {brief(value)}")
        return tuple(_typed(f"{name}, entry {n}", parts[0], x) for n, x in enumerate(value, 1))
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be an object, not {brief(value)}")
    if not parts:
        with located(name):
            return _record(kind, value)
    if parts[1] in (Any, str):  # remarks, such as options and versions
        return dict(value)
    return {key: _typed(f"{name}: {brief(key)}", parts[1], x) for key, x in value.items()}


def _part(record: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return record[key] if isinstance(record.get(key), Mapping) else {}


def _flat(record: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    """These parts of a record, with names such as travel_mean."""
    return {f"{key}_{name}": value for key in keys for name, value in _part(record, key).items()}


def site_row(result: Result, site: OpenSite) -> dict[str, Any]:
    """All that a result says of a site, as one flat record with None for what does not apply."""
    row = {key: None if value is False else value for key, value in vars(site).items()}
    row |= {"binding": " ".join(site.binding) or None, "periods": None}
    if site.busiest is not None:
        busiest = _plain(site.busiest)
        row["busiest_period"] = busiest.pop("name")
        row |= {f"busiest_{k}": v for k, v in busiest.items() if k not in ("capacity", "servers")}
    service = _part(_part(result.service, "sites"), site.id)
    return row | _flat(service, "travel") | {"wait_p90": _part(service, "wait").get("p90")}


def result_tables(result: Result) -> dict[str, Rows]:
    """The result as tables, each with its header as the first row."""
    summary = result.summary() | {
        "nodes": result.nodes,
        "multiplier_bound": result.multiplier_bound,
    }
    summary |= _flat(vars(result), "linearized", "instance", "options", "versions")
    summary |= _flat(result.service, "travel", "wait", "coverage")
    summary |= {} if result.order_proven is None else {"order_proven": result.order_proven}
    records: dict[str, list[dict[str, Any]]] = {name: [] for name in RESULT_TABLES}
    records["summary"] = [summary]
    records["history"] = _plain(result.history)
    records["notices"] = [{"notice": notice} for notice in result.notices]
    for rank, other in enumerate(result.alternatives or (), 1):  # their assignments are in JSON
        row = {key: other.get(key) for key in ("objective", "extra_cost", "lower_bound")}
        for key in ("open_sites", "opens", "closes"):
            row[key] = "; ".join(map(str, other.get(key) or ()))
        records["alternatives"].append({"rank": rank, **row})
    if not result.scenarios:
        records |= _design_records(result)
    for outcome in result.scenarios:
        named = {"scenario": outcome.name}
        row = named | {"weight": outcome.weight, "objective": outcome.objective}
        row |= {f"{name}_cost": cost for name, cost in outcome.costs.items()}
        row |= {"servers": outcome.servers or None} | _flat(outcome.service, "travel", "wait")
        records["by_scenario"].append(row)
        for name, rows in _design_records(replace(result, **outcome.parts)).items():
            records[name] += [named | row for row in rows]
    always = {"summary": summary, "sites": _SITE_KEYS, "history": Progress._fields}
    always["assignment"] = ["customer", "site", "multiplier"]
    tables = {name: _table(rows, always.get(name, ())) for name, rows in records.items()}
    return {name: rows for name, rows in tables.items() if rows[0]}


def _design_records(result: Result) -> dict[str, list[dict[str, Any]]]:
    service = _part(result.service, "customers")
    ends = Flow._fields if result.flows else ("customer", "site")
    assignment = [
        dict(zip(ends, flow, strict=False), multiplier=result.multipliers.get(flow.customer))
        | {key: _part(service, flow.customer).get(key) for key in ("travel", "wait")}
        for flow in result.all_flows
    ]
    periods = [
        {"site": site.id, "period": period.name} | vars(period) | {"name": None}
        for site in result.sites
        for period in site.periods
    ]
    sites = [site_row(result, site) for site in result.sites]
    return {"sites": sites, "assignment": assignment, "site_periods": periods}


def _table(records: list[dict[str, Any]], always: Any) -> Rows:
    """Records as rows. An empty column is left out, unless it is in `always`."""
    keys = dict.fromkeys([*(key for record in records for key in record), *always])
    used = [key for key in keys if key in always or any(x.get(key) is not None for x in records)]
    return [used, *(list(map(record.get, used)) for record in records)]


def result_frames(result: Result) -> dict[str, Any]:
    import pandas as pd

    tables = result_tables(result).items()
    return {name: pd.DataFrame(rows[1:], columns=rows[0]) for name, rows in tables}
