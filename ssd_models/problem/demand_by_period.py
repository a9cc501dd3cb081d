"""Checking `demand_by_period`, from which `demand` and the periods' factors follow.

A *row* is one customer's rates by period, and its *shape* is the row over its mean.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ssd_models.problem.columns import MAX_CUSTOMERS, Rows, order_of
from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.site.periods import as_periods
from ssd_models.problem.units import in_units
from ssd_models.problem.values import LARGEST, Floats, frozen

NAME = "demand_by_period"
# Rows that differ by less than this share have one shape.
_SAME_SHAPE = 1e-9
# A `demand` or a factor that is given as well may be off by this share.
_AGREEMENT = 1e-6


def with_shapes(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `from_arrays`, with the `demand` and `periods` that the rows give.

    Rows that all have one shape say no more than those, and are dropped.
    """
    if given.get(NAME) is None:
        if given["demand"] is None:
            raise InputError(f"demand is missing; give it, or {NAME}")
        return dict(given)
    periods, factors = _periods(given.get("periods"))
    names = [period["name"] for period in periods]
    rates = rates_table(NAME, "period", given[NAME], given["customer_ids"], names)
    hours = np.array([period["hours"] for period in periods])
    mean = rates @ hours / hours.sum()
    total = rates.sum(axis=0)
    if not total.all():
        raise InputError(
            f"{NAME}: nobody comes in the period {brief(periods[total.argmin()]['name'])}; "
            "leave out the hours when sites are closed"
        )
    shape = total / mean.sum()
    if factors is None:
        periods = [
            period | {"factor": x} for period, x in zip(periods, shape.tolist(), strict=True)
        ]
    elif not np.allclose(factors * hours.sum() / (factors @ hours), shape, _AGREEMENT, 0.0):
        raise InputError(f"the factors of the periods are not those of {NAME}; leave them out")
    one_shape = np.allclose(rates, mean[:, None] * shape, _SAME_SHAPE, 0.0)
    if not one_shape and len({period["factor"] for period in periods}) == 1:
        # Shapes may cancel in the total, but periods of one factor would count as no day at all.
        periods[0]["factor"] = math.nextafter(periods[0]["factor"], math.inf)
    derived = {"periods": periods, NAME: None if one_shape else frozen(rates)}
    return {**given, **derived, "demand": _demand(given["demand"], mean)}


def changed_arguments(arguments: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """An instance's arguments with some changed, and without those that would then clash.

    New rows take the place of the demand and the factors. New periods leave only the means of the
    old rows, and a new demand scales them.
    """
    changed = {**arguments, **changes}
    rates, old = arguments[NAME], arguments["demand"]
    if changes.get(NAME) is None and (rates is None or NAME in changes or "periods" in changes):
        return changed | {NAME: None}
    if NAME not in changes:
        if "demand" not in changes:
            return changed
        customers = Rows("customer", arguments["customer_ids"], len(old), MAX_CUSTOMERS)
        demand = in_units("demand", changes["demand"], arguments["units"])
        # A customer who had no demand takes the shape of all together.
        shape = np.tile(rates.sum(axis=0) / old.sum(), (len(old), 1))
        np.divide(rates, old[:, None], out=shape, where=old[:, None] > 0)
        changed["demand"] = customers.numbers(FIELDS["demand"], demand)
        changed[NAME] = shape * changed["demand"][:, None]
    elif "demand" not in changes:
        changed["demand"] = None
    if "periods" not in changes:
        changed["periods"] = [{**period, "factor": None} for period in arguments["periods"] or ()]
    return changed


def _periods(given: Any) -> tuple[list[dict[str, Any]], Floats | None]:
    """The periods, and their factors if all of them have one."""
    complete = True
    if isinstance(given, list | tuple) and all(isinstance(period, Mapping) for period in given):
        complete = all(period.get("factor") is not None for period in given)
        if not complete:
            given = [{**period, "factor": 1.0} for period in given]
    periods = [dict(period) for period in as_periods(given) or ()]
    if not periods:
        raise InputError(f"{NAME} needs periods, each with its hours")
    return periods, np.array([period["factor"] for period in periods]) if complete else None


def rates_table(
    field: str, noun: str, given: Any, ids: Sequence[Any] | None, names: Sequence[str]
) -> Floats:
    """Checked rates by customer and period or scenario. A dict or DataFrame is matched by label."""
    if hasattr(given, "columns"):
        given = given.iloc[:, order_of(field, given.columns, names)]
        if ids is not None:
            customers = Rows("customer", ids, len(ids), MAX_CUSTOMERS)
            given = given.iloc[customers.order(field, given.index)]
    elif isinstance(given, Mapping):
        by_id = {str(name): row for name, row in given.items()}
        if ids is None or by_id.keys() != set(map(str, ids)):
            raise InputError(
                f"{field} by id needs a row for each of the customer_ids, and no other"
            )
        given = [by_id[str(name)] for name in ids]
    try:
        rates = np.array(given, dtype=float)
    except (TypeError, ValueError):
        rates = np.zeros(0)
    if rates.ndim != 2 or rates.shape[1] != len(names) or not len(rates):
        raise InputError(
            f"{field} needs a row for each customer, with a number for each of the "
            f"{len(names)} {noun}s; found {brief(given)}"
        )
    if ids is not None and len(ids) != len(rates):
        raise InputError(f"{field} has {len(rates):,} rows, and there are {len(ids):,} customers")
    wrong = np.argwhere(~((rates >= 0) & (rates <= LARGEST)))
    if len(wrong):
        j, t = wrong[0].tolist()
        customer = f"C{j + 1}" if ids is None else list(ids)[j]
        raise InputError(
            f"customer {brief(customer)}: {field} must be from 0 to {LARGEST:g}, "
            f"and is {rates[j, t]:g} in the {noun} {brief(names[t])}"
        )
    return rates + 0.0  # −0 would give another hash


def _demand(given: Any, mean: Floats) -> Any:
    """The mean demand, checked against a `given` one, whose last digits stay to keep the hash."""
    if given is None:
        return mean
    try:
        stated = np.broadcast_to(np.array(given, dtype=float), mean.shape)
    except (TypeError, ValueError):
        raise InputError(f"demand follows from {NAME}; leave it out") from None
    wrong = np.flatnonzero(~np.isclose(stated, mean, _AGREEMENT, 0.0) & ~np.isnan(stated))
    if len(wrong):
        j = int(wrong[0])
        raise InputError(
            f"customer {j + 1} has a demand of {stated[j]:.10g}, but the mean of its {NAME} is "
            f"{mean[j]:.10g}; leave demand out"
        )
    return np.where(np.isclose(stated, mean, rtol=1e-13, atol=0), stated, mean)
