"""Results as JSON and as tables."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, replace
from typing import Any

from ssd_models.io.document import check_header, check_keys
from ssd_models.io.tables.sheet import Rows
from ssd_models.problem.columns import as_id
from ssd_models.problem.errors import InputError, brief, located, unknown
from ssd_models.problem.flows import Flow
from ssd_models.problem.outcome import Outcome
from ssd_models.problem.result import STATUSES, Progress, Result
from ssd_models.problem.site.open_site import OpenSite, SitePeriod
from ssd_models.problem.values import real, whole

FORMAT = "eos-ssd-result"
VERSION = 1
# The last four are only there if they have rows.
RESULT_TABLES = (
    *("summary", "sites", "assignment", "history"),
    *("site_periods", "alternatives", "notices", "by_scenario"),
)
_SITE_KEYS = [field.name for field in fields(OpenSite)]
_EXTRAS = [field.name for field in fields(OpenSite) if field.default is not MISSING]
_FLAGS = [field.name for field in fields(OpenSite) if field.default is False]
_PERIOD_KEYS = [field.name for field in fields(SitePeriod)]
_WAITS = ("mean_time_in_system", "mean_wait", "share_within_target")
_DERIVED = ("format", "version", "gap", "demand_served")


def result_to_dict(result: Result) -> dict[str, Any]:
    head = ("method", "status", "objective", "lower_bound", "gap", "seconds", "iterations")
    data = {"format": FORMAT, "version": VERSION}
    for key in (*head, "demand_served", *(field.name for field in fields(Result))):
        value = getattr(result, key)
        data[key] = dict(value) if isinstance(value, Mapping) else value
    data["sites"] = [_site_record(site) for site in result.sites]
    data["history"] = [point._asdict() for point in result.history]
    data["notices"] = list(result.notices)
    data["flows"] = [flow._asdict() for flow in result.flows]
    data["scenarios"] = list(map(_outcome_record, result.scenarios))
    for key in ("notices", "flows", "scenarios"):
        if not data[key]:
            del data[key]
    if result.linearized is None:
        del data["linearized"]
    if not result.service:
        del data["service"]
    if result.alternatives is None:
        del data["alternatives"], data["order_proven"]
    else:
        data["alternatives"] = list(result.alternatives)
    return data


def _outcome_record(outcome: Outcome) -> dict[str, Any]:
    record = {k: dict(v) if isinstance(v, Mapping) else v for k, v in vars(outcome).items()}
    return record | {"sites": list(map(_site_record, outcome.sites))}


def _site_record(site: OpenSite) -> dict[str, Any]:
    """The figures that do not apply to a site are left out."""
    record = {
        key: value
        for key, value in vars(site).items()
        if key not in _EXTRAS or not (value is None or value is False or value == ())
    }
    record |= {"binding": list(site.binding)} if site.binding else {}
    return record | ({"periods": list(map(_period_record, site.periods))} if site.periods else {})


def _period_record(period: SitePeriod) -> dict[str, Any]:
    return {key: value for key, value in vars(period).items() if value is not None}


def result_from_dict(data: Any) -> Result:
    """Check only that each field has its type. Whether it is true is for `verify` to say."""
    check_header(data, FORMAT, VERSION)
    check_keys(data, [*_DERIVED, *(field.name for field in fields(Result))])
    for key in ("objective", "assignment"):
        if data.get(key) is None:
            raise InputError(f"the field {key!r} is missing")
    if (status := data.get("status", "solved")) not in STATUSES:
        raise unknown("status", status, STATUSES)
    linearized = _numbers(data, "linearized")
    if linearized and linearized.keys() != {"epsilon", "objective", "lower_bound"}:
        raise InputError("linearized must hold epsilon, objective and lower_bound")
    ranked = data.get("alternatives") is not None
    return Result(
        method=str(data.get("method", "external")),
        status=status,
        objective=real("objective", data["objective"]),
        lower_bound=_optional(data, "lower_bound"),
        multiplier_bound=_optional(data, "multiplier_bound"),
        seconds=_optional(data, "seconds") or 0.0,
        iterations=whole("iterations", data.get("iterations", 0), high=2**53),
        nodes=whole("nodes", data.get("nodes", 0), high=2**53),
        costs=_numbers(data, "costs"),
        multipliers=_numbers(data, "multipliers"),
        linearized=linearized or None,
        assignment={key: _site(key, site) for key, site in _object(data, "assignment").items()},
        sites=tuple(_open_site(record) for record in _objects(data, "sites")),
        history=tuple(_progress(record) for record in _objects(data, "history")),
        options=_object(data, "options"),
        versions=_object(data, "versions"),
        instance=_object(data, "instance"),
        service=_object(data, "service"),
        alternatives=tuple(_objects(data, "alternatives")) if ranked else None,
        order_proven=data.get("order_proven") is True if ranked else None,
        notices=_texts(data, "notices"),
        flows=tuple(map(_flow, _objects(data, "flows"))),
        scenarios=tuple(map(_outcome, _objects(data, "scenarios"))),
    )


def _outcome(record: Mapping[str, Any]) -> Outcome:
    with located(f"scenario {brief(record.get('name'))}"):
        check_keys(record, [field.name for field in fields(Outcome)])
        if (name := as_id(record.get("name"))) is None:
            raise InputError("its name is missing")
        alone = result_from_dict({k: v for k, v in record.items() if k not in ("name", "weight")})
        parts = alone.objective, alone.costs, alone.sites, alone.assignment, alone.service
        return Outcome(name, real("weight", record.get("weight")), *parts)


def _optional(record: Mapping[str, Any], key: str) -> float | None:
    return None if record.get(key) is None else real(key, record[key])


def _object(data: Mapping[str, Any], key: str) -> dict[str, Any]:
    value = {} if data.get(key) is None else data[key]
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be an object, not {brief(value)}")
    return dict(value)


def _objects(data: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
    value = [] if data.get(key) is None else data[key]
    if not isinstance(value, list) or not all(isinstance(item, Mapping) for item in value):
        raise InputError(f"{key} must be a list of objects")
    return value


def _texts(data: Mapping[str, Any], key: str) -> tuple[str, ...]:
    value = [] if data.get(key) is None else data[key]
    if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
        raise InputError(f"{key} must be a list of texts, not {brief(value)}")
    return tuple(value)


def _numbers(data: Mapping[str, Any], key: str) -> dict[str, float]:
    return {name: real(f"{key}: {name}", value) for name, value in _object(data, key).items()}


def _site(customer: str, site: Any) -> str | None:
    if site is not None and as_id(site) is None:
        raise InputError(f"assignment: {brief(customer)} needs a site id, not {brief(site)}")
    return as_id(site)


def _flow(record: Mapping[str, Any]) -> Flow:
    with located("flows"):
        check_keys(record, Flow._fields)
        if (customer := as_id(record.get("customer"))) is None:
            raise InputError("a row has no customer")
        share = real(f"the share of {brief(customer)}", record.get("share"))
        return Flow(customer, _site(customer, record.get("site")), share)


def _open_site(record: Mapping[str, Any]) -> OpenSite:
    with located(f"site {brief(record.get('id'))}"):
        check_keys(record, _SITE_KEYS)
        if (name := as_id(record.get("id"))) is None:
            raise InputError("its id is missing")
        return OpenSite(
            id=name,
            level=_count(record, "level"),
            binding=_texts(record, "binding"),
            **{key: record.get(key) is True for key in _FLAGS},
            periods=tuple(map(_site_period, _objects(record, "periods"))),
            **_figures(record),
        )


def _site_period(record: Mapping[str, Any]) -> SitePeriod:
    with located(f"period {brief(record.get('name'))}"):
        check_keys(record, _PERIOD_KEYS)
        if (name := as_id(record.get("name"))) is None:
            raise InputError("its name is missing")
        return SitePeriod(name, **_figures(record))


def _figures(record: Mapping[str, Any]) -> dict[str, Any]:
    """What a site has both over the day and in each period."""
    load, capacity = (real(key, record.get(key)) for key in ("load", "capacity"))
    figures = {key: _optional(record, key) for key in ("utilization", *_WAITS, "lost_share")}
    if figures["utilization"] is None:
        figures["utilization"] = load / capacity if capacity else 0.0
    return figures | {"load": load, "capacity": capacity, "servers": _count(record, "servers")}


def _count(record: Mapping[str, Any], key: str) -> int | None:
    return None if record.get(key) is None else whole(key, record[key])


def _progress(record: Mapping[str, Any]) -> Progress:
    with located("history"):
        return Progress(
            whole("iteration", record.get("iteration"), high=2**53),
            real("seconds", record.get("seconds")),
            real("lower_bound", record.get("lower_bound")),
            _optional(record, "objective"),
            _optional(record, "step"),
        )


def _part(record: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return record[key] if isinstance(record.get(key), Mapping) else {}


def site_row(result: Result, site: OpenSite) -> dict[str, Any]:
    """All that a result says of a site, as one flat record."""
    felt = _part(_part(result.service, "sites"), site.id)
    row = _site_record(site) | {"binding": " ".join(site.binding) or None}
    if row.pop("periods", None):
        busiest = _period_record(max(site.periods, key=lambda period: period.load))
        row["busiest_period"] = busiest.pop("name")
        row |= {f"busiest_{k}": v for k, v in busiest.items() if k not in ("capacity", "servers")}
    row |= {f"travel_{key}": value for key, value in _part(felt, "travel").items()}
    return row | {"wait_p90": _part(felt, "wait").get("p90")}


def result_tables(result: Result) -> dict[str, Rows]:
    """The result as tables, each with its header as the first row."""
    summary = result.summary() | {"nodes": result.nodes}
    summary |= {"multiplier_bound": result.multiplier_bound}
    for group in ("linearized", "instance", "options", "versions"):
        summary |= {f"{group}_{k}": v for k, v in (getattr(result, group) or {}).items()}
    felt = result.service
    for name in ("travel", "wait", "coverage"):
        summary |= {f"{name}_{key}": value for key, value in _part(felt, name).items()}
    summary |= {} if result.order_proven is None else {"order_proven": result.order_proven}
    customers = _part(felt, "customers")
    extras = ["travel", "wait"] if customers else []
    ends = Flow._fields if result.flows else ("customer", "site")
    assignment = [
        [
            *flow[: len(ends)],
            result.multipliers.get(flow.customer),
            *map(_part(customers, flow.customer).get, extras),
        ]
        for flow in result.all_flows
    ]
    sites = [site_row(result, site) for site in result.sites]
    used = dict.fromkeys(key for site in sites for key, value in site.items() if value is not None)
    keys = [key for key in _SITE_KEYS if key in used or key not in _EXTRAS]
    keys += [key for key in used if key not in _SITE_KEYS]
    tables: dict[str, Rows] = {
        "summary": [list(summary), list(summary.values())],
        "sites": [keys, *([site.get(key) for key in keys] for site in sites)],
        "assignment": [[*ends, "multiplier", *extras], *assignment],
        "history": [list(Progress._fields), *map(list, result.history)],
    }
    if result.notices:
        tables["notices"] = [["notice"], *([notice] for notice in result.notices)]
    return tables | _periods_table(result) | _alternatives_table(result) | _scenario_tables(result)


def _scenario_tables(result: Result) -> dict[str, Rows]:
    """A row for each scenario, and the rows of all of them in the tables of sites and customers."""
    records: dict[str, list[dict[str, Any]]] = {}
    for outcome in result.scenarios:
        row = {"scenario": outcome.name, "weight": outcome.weight, "objective": outcome.objective}
        row |= {f"{name}_cost": cost for name, cost in outcome.costs.items()}
        row["servers"] = outcome.servers or None
        for name in ("travel", "wait"):
            row |= {f"{name}_{key}": value for key, value in _part(outcome.service, name).items()}
        records.setdefault("by_scenario", []).append(row)
        alone = result_tables(replace(result, scenarios=(), **outcome.parts))
        for name in alone.keys() & {"sites", "assignment", "site_periods"}:
            header, *rows = alone[name]
            named = ({"scenario": outcome.name, **dict(zip(header, r, strict=True))} for r in rows)
            records.setdefault(name, []).extend(named)
    tables: dict[str, Rows] = {}
    for name, found in sorted(records.items()):
        if keys := list(dict.fromkeys(key for record in found for key in record)):
            tables[name] = [keys, *([record.get(key) for key in keys] for record in found)]
    return tables


def _alternatives_table(result: Result) -> dict[str, Rows]:
    """Their assignments are only in JSON."""
    numbers, lists = ("objective", "extra_cost", "lower_bound"), ("open_sites", "opens", "closes")
    rows = [
        [rank, *map(other.get, numbers), *("; ".join(map(str, other.get(k) or ())) for k in lists)]
        for rank, other in enumerate(result.alternatives or (), 1)
    ]
    return {"alternatives": [["rank", *numbers, *lists], *rows]} if rows else {}


def _periods_table(result: Result) -> dict[str, Rows]:
    records = [
        (site.id, _period_record(period)) for site in result.sites for period in site.periods
    ]
    keys = [key for key in _PERIOD_KEYS if any(key in record for _, record in records)]
    rows = [[name, *map(record.get, keys)] for name, record in records]
    return {"site_periods": [["site", "period", *keys[1:]], *rows]} if rows else {}


def result_frames(result: Result) -> dict[str, Any]:
    import pandas as pd

    tables = result_tables(result).items()
    return {name: pd.DataFrame(rows[1:], columns=rows[0]) for name, rows in tables}
