"""Checking `scenarios` and `demand_by_scenario`."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssd_models.problem.columns import MAX_CUSTOMERS, Rows
from ssd_models.problem.demand_by_period import rates_table
from ssd_models.problem.errors import InputError, brief, located
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.site.records import Records, name_of
from ssd_models.problem.units import in_units
from ssd_models.problem.values import Floats, FrozenDict, frozen, number

# A scenario has a `name`, a `weight`, and a `factor` unless the customers have rates of their own.
Scenarios = tuple[Mapping[str, Any], ...]
RATES = "demand_by_scenario"
KEYS = ("name", "weight", "factor")
MOST_SCENARIOS = 1000
# With weights and factors within these, no load or share overflows or vanishes.
_LEAST = 1e-9
_MOST = 1e9
_EXAMPLE = '[{"name": "2030", "weight": 1, "factor": 1.15}]'
_GROWTH = re.compile(r"\s*(\w+?)\s*y(?:ears?)?\s*(?:at|@)\s*([-+]?\d+(?:[.,]\d+)?)\s*%\s*", re.I)
# A year or a word that stands alone is a name, and no factor.
_NAME = re.compile(r"(19|20|21)\d\d|[^\W\d][^:%]*")
_COUNTS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def as_scenarios(given: Any) -> Scenarios | None:
    """Checked scenarios, from a list or from text.

    Text lists factors, each alone or as `name:factor` or `name:weight:factor`. Or it gives a
    growth. Where customers have rates of their own, it lists names, alone or as `name:weight:`.

    >>> as_scenarios("high:2:1.5")
    ({'name': 'high', 'weight': 2.0, 'factor': 1.5},)
    >>> [(year["name"], year["factor"]) for year in as_scenarios("2 years at 50%")]
    [('year 1', 1.5), ('year 2', 2.25)]
    """
    if isinstance(given, str) and (growth := _GROWTH.fullmatch(given)):
        given = _years(*growth.groups())
    return Records(
        noun="scenario",
        example=_EXAMPLE,
        most=MOST_SCENARIOS,
        key="name",
        from_text=_from_text,
        checked=as_scenario,
        twice=lambda name: f"the name {brief(name)} is used twice",
        is_list=lambda given: isinstance(given, list | tuple),
    ).read(given)


def as_scenario(record: Any, position: int) -> Mapping[str, Any]:
    """Check one scenario. Its name defaults to its position, and its weight to 1."""
    scenario = {"name": name_of(record, position, KEYS, _EXAMPLE[1:-1]), "weight": 1.0}
    for key in KEYS[1:]:
        if record.get(key) is not None:
            scenario[key] = number(key, record[key], _LEAST, _MOST)
    return FrozenDict(scenario)


def is_short_list(given: object) -> bool:
    """Whether this is text that is meant for `as_scenarios`, and not as a path."""
    if not isinstance(given, str) or re.search(r"\.[A-Za-z]{3,}(:|$)", given):
        return False
    return bool(re.search(r"[%,;]|(^|:)\s*[-+.\d][-+.\deE]*\s*$", given))


def _years(count: str, percent: str) -> list[dict[str, Any]]:
    years = _COUNTS.index(count.lower()) + 1 if count.lower() in _COUNTS else 0
    if count.isdecimal():
        years = int(count)
    if not 1 <= years <= MOST_SCENARIOS:
        raise InputError(f"scenarios: give from 1 to {MOST_SCENARIOS:,} years, not {brief(count)}")
    growth = 1 + float(percent.replace(",", ".")) / 100
    if growth <= 0 or years * abs(math.log(growth)) > math.log(_MOST):
        raise InputError(f"scenarios: demand cannot change by {percent}% for {years} years")
    return [{"name": f"year {n}", "factor": growth**n} for n in range(1, years + 1)]


def _from_text(text: str) -> dict[str, Any]:
    if _NAME.fullmatch(text.strip()):
        return {"name": text}
    *head, last = text.rsplit(":", 2)
    try:
        weight = float(head[1]) if len(head) == 2 else None
        factor = float(last) if last.strip() else None
        return {"name": head[0] if head else text, "weight": weight, "factor": factor}
    except ValueError:
        raise InputError(
            "a scenario is a factor, name:factor or name:weight:factor, and growth is like "
            f"'5 years at 3%'; found {brief(text)}"
        ) from None


def weights_of(scenarios: Scenarios) -> Floats:
    """The scenarios' weights, scaled to sum to 1."""
    weights = np.array([scenario["weight"] for scenario in scenarios])
    return weights / math.fsum(weights)


def demands_of(data: Mapping[str, Any]) -> Floats:
    """The demand by scenario and customer, from an instance's checked data."""
    if data[RATES] is not None:
        return np.ascontiguousarray(data[RATES].T)
    return np.outer([scenario["factor"] for scenario in data["scenarios"]], data["demand"])


def with_scenarios(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `from_arrays` with both fields checked. `demand` defaults to the mean."""
    scenarios = as_scenarios(given.get("scenarios"))
    factored = ["factor" in scenario for scenario in scenarios or ()]
    if given.get(RATES) is None:
        if scenarios and not all(factored):
            name = brief(scenarios[factored.index(False)]["name"])
            raise InputError(f"scenario {name} needs a factor, unless customers have a {RATES}")
        return {**given, "scenarios": scenarios}
    if scenarios is None:
        raise InputError(f"{RATES} needs scenarios, each with its name")
    if any(factored):
        raise InputError(f"scenarios have factors, and customers have a {RATES}; keep one")
    if given.get("demand_by_period") is not None:
        raise InputError(f"{RATES} cannot go with demand_by_period")
    names = [scenario["name"] for scenario in scenarios]
    rates = rates_table(RATES, "scenario", given[RATES], given["customer_ids"], names)
    demand = rates @ weights_of(scenarios) if given["demand"] is None else given["demand"]
    return {**given, "scenarios": scenarios, RATES: frozen(rates), "demand": demand}


def check_scenarios(data: Mapping[str, Any], customers: Rows) -> None:
    """Refuse the mixes that no method takes, and demands that a plain instance could not have."""
    if data[RATES] is not None and len(data[RATES]) != len(data["demand"]):
        raise InputError(f"{RATES} needs a row for each of the {len(data['demand']):,} customers")
    uses = data["site_costs"].uses
    mixes = {
        "sourcing split": data["sourcing"] == "split",
        "a demand_by_period of several shapes": data["demand_by_period"] is not None,
        "staffing by_period at a site with no server_rate, whose capacity is built once": (
            (uses["staffing"] & ~uses["server_rate"]).any()
        ),
    }
    found = [words for words, used in mixes.items() if used]
    if found:
        raise InputError(f"scenarios cannot go with {found[0]}")
    for scenario, demand in zip(data["scenarios"], demands_of(data), strict=True):
        with located(f"scenario {brief(scenario['name'])}"):
            customers.numbers(FIELDS["demand"], demand)
            if data["access_per"] == "customer" and not demand.all():
                raise InputError("with access_per set to customer, every demand must be positive")


def changed_rates(arguments: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Some changes to an instance's arguments, with what follows for the customers' own rates.

    Scenarios with factors, or none, drop the rates. A new demand scales them.
    """
    rates = arguments[RATES]
    if rates is None or RATES in changes:
        return dict(changes)
    if "scenarios" in changes:
        scenarios = as_scenarios(changes["scenarios"])
        if scenarios is None or "factor" in scenarios[0]:
            return {**changes, RATES: None}
    if changes.get("demand") is None:
        return dict(changes)
    old = arguments["demand"]
    customers = Rows("customer", arguments["customer_ids"], len(old), MAX_CUSTOMERS)
    new = in_units("demand", changes["demand"], arguments["units"])
    new = customers.numbers(FIELDS["demand"], new)
    # A customer who has no demand yet is scaled as all together are.
    scale = np.full(len(old), new.sum() / old.sum() if old.any() else 1.0)
    np.divide(new, old, out=scale, where=old > 0)
    return {**changes, RATES: rates * scale[:, None]}
