"""An instance's inputs in plain words, for the reader of a report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssd_models import Instance
from ssd_models.problem.fields import FIELDS, Field, is_set
from validation.report.labels import Units, amount, cell, sentences
from validation.report.parts import Table
from validation.report.tables import has_queues

_IN_OTHER_ROWS = ("demand", "periods", "demand_by_period", "demand_by_scenario")
# What the assumptions call a field, where its name would not tell a reader.
_PLAIN = {
    "fixed_cost": "Fixed cost of an open site",
    "capacity_cost": "Price of capacity, before its curve",
    "service_cost": "Cost of serving one unit of demand",
    "waiting_cost": "Cost of time at a site, for each unit of demand",
    "unserved_cost": "Cost of leaving out one unit of demand",
    "service_cv": "Variation of service times (cv)",
    "server_rate": "Capacity of one server",
    "max_capacity": "Largest capacity of a site",
    "min_capacity": "Smallest capacity of a site",
    "existing_capacity": "Existing capacity, free and never reduced",
    "min_sites": "Fewest open sites",
    "max_sites": "Most open sites",
    "max_distance": "Longest trip allowed",
    "wait_share": "Share who must be within the wait target",
    "waiting_room": "Places to wait, beyond which arrivals are lost",
    "patience": "Mean wait before someone gives up, and is lost",
    "lost_cost": "Cost of one lost arrival",
    "max_lost_share": "Largest share of arrivals lost, in any period",
}


def assumptions_table(instance: Instance, units: Units) -> Table:
    rows = [
        ("Possible sites", f"{instance.n_sites:,}"),
        ("Customers", f"{instance.n_customers:,}"),
        ("Total demand", _total_demand(instance, units)),
    ]
    if instance.capacity_cost.any():
        rows.append(("Cost curve of capacity", instance.curve_label))
    rows.append(("Cost of travel", _travel_cost(instance, units)))
    picker = "the customer: the nearest" if instance.routing == "nearest" else "the planner"
    rows.append(("Who picks a customer's site", picker))
    if instance.sourcing == "split":
        rows.append(("A customer's demand", "may be split among several sites"))
    if instance.periods and (day := instance.site_costs.day).varies:
        busiest = instance.periods[day.busiest]["name"]
        shape = f"{len(day.share):,}; at {busiest}, demand peaks at {day.peak:.3g} times its mean"
        if instance.demand_by_period is not None:
            shape += ", and each customer has a day of its own"
        by_period = instance.site_costs.by_period
        count = f"{by_period.sum():,}" if by_period.any() else "none"
        rows.append(("Periods", shape))
        rows.append(("Sites whose size changes by period", "all" if by_period.all() else count))
    for name, field in FIELDS.items():
        value = getattr(instance, name)
        # A required cost is zero where it does not apply. In any other field, zero is a rule.
        applies = value.any() if field.required else is_set(field, value)
        if applies and name not in _IN_OTHER_ROWS and not field.choices:
            label = _PLAIN.get(name, name.replace("_", " ").capitalize())
            rows.append((label, _range(field, value, units)))
    return Table("Assumptions", ("input", "value"), rows, left_aligned=(0, 1))


def _total_demand(instance: Instance, units: Units) -> str:
    if instance.demand_by_scenario is not None:
        return "given for each customer in each scenario"
    demand = sentences(amount(float(instance.demand.sum())), units.rate)
    return f"{demand}, arriving at random" if has_queues(instance) else demand


def _travel_cost(instance: Instance, units: Units) -> str:
    access = instance.access_cost
    per_customer = instance.access_per == "customer"
    if not isinstance(access, Mapping):
        return "given for each pair, whatever the demand" if per_customer else "given for each pair"
    price = sentences(cell(access["per_distance"]), units.money)
    each = "customer" if per_customer else "unit of demand"
    line = "straight" if access["metric"] == "euclidean" else "great-circle"
    text = f"{price} for each {each} and {units.distance or 'unit'} of {line} distance"
    return f"{text}, rounded to whole units" if "rounding" in access else text


def _range(field: Field, value: Any, units: Units) -> str:
    """A field's values in words: their range with its unit, or else how many are given."""
    if not field.numeric:
        count = sum(map(bool, value))
        return f"set at {count:,} of the sites" if field.owner == "site" else f"{count:,} given"
    every = np.atleast_1d(value)
    given = every[every != field.default]
    factor, unit = units.of_field(field.name)
    ends = [factor * float(given.min()), factor * float(given.max())]
    text = f"{' to '.join(dict.fromkeys(map(cell, ends)))} {unit}".strip().replace(" %", "%")
    return f"{text}, where set" if len(given) < len(every) else text
