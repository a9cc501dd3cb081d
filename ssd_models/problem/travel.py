"""Options on travel: a *tariff*, which prices a matrix of distances, and `max_distance`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssd_models.problem.errors import InputError
from ssd_models.problem.geometry import TIE
from ssd_models.problem.instance import Instance
from ssd_models.problem.units import LENGTHS, TIMES, has_unit, in_units, phrase_in, term_for
from ssd_models.problem.values import number

_STRAIGHT = re.compile(r"\s*\bstraight( line)?\b", re.IGNORECASE)


def with_travel(
    instance: Instance, metric: Any, price: Any, limit: Any = None, title: str = ""
) -> Instance:
    """The instance under another metric, `per_distance` or `max_distance`. None keeps its own.

    `title` is the name of the limit in a table, which may state its unit.
    """
    spec = instance.access_cost if isinstance(instance.access_cost, Mapping) else {}
    if metric is not None:  # the plain metric, which has no rounding
        spec = {"metric": metric, "per_distance": spec.get("per_distance", 1.0)}
    if spec and (metric is not None or price is not None):
        priced = {} if price is None else {"per_distance": price}
        instance = instance.replace(access_cost={**spec, **priced})
    tariff = price is not None and not spec
    if limit is not None:
        _check_limit(instance, str(limit), tariff, title)
    if tariff:
        return _with_tariff(instance, price, limit)
    return instance if limit is None else instance.replace(max_distance=_plain_limit(limit))


def check_cost_limit(options: Mapping[str, Any]) -> None:
    """With a price on travel, `max_access_cost` is money, and not a length or a time."""
    if "per_distance" in options and has_unit(str(options.get("max_access_cost"))):
        raise InputError(
            "with per_distance, max_access_cost is a cost and takes a plain number; "
            "to limit the distance or the time, use --max-distance"
        )


def _with_tariff(instance: Instance, per_distance: object, limit: object) -> Instance:
    """Turn a matrix of distances into costs. `limit`, or else `max_distance`, is a distance."""
    units = dict(instance.units)
    matrix_units = units | {"distance": units.pop("access")} if "access" in units else units
    price = number("per_distance", in_units("per_distance", per_distance, matrix_units))
    distance = np.asarray(instance.access_cost)
    reach = instance.max_distance
    dearest = instance.max_access_cost
    if limit is not None:
        reach = number("max_distance", in_units("max_distance", limit, matrix_units))
    allowed = np.isfinite(distance)
    if reach is not None and price:
        dearest = min(reach * price, np.inf if dearest is None else dearest)
    elif reach is not None:  # no limit on the cost can stand for it
        allowed &= distance <= reach * TIE
    cost = np.multiply(distance, price, out=np.full(distance.shape, np.inf), where=allowed)
    return instance.replace(
        access_cost=cost, max_distance=None, max_access_cost=dearest, units=units
    )


def _plain_limit(limit: Any) -> Any:
    """A `max_distance` without the word "straight", which says that it is between coordinates."""
    if not isinstance(limit, str) or not _STRAIGHT.search(limit):
        return limit
    plain = _STRAIGHT.sub("", limit)
    return float(plain) if re.fullmatch(r"\s*\d+(\.\d*)?\s*", plain) else plain


def _check_limit(instance: Instance, limit: str, tariff: bool, title: str) -> None:
    """Refuse a `max_distance` that could be on either of two measures of travel."""
    straight = _STRAIGHT.search(f"{limit} {title}")
    if straight and (tariff or instance.geometry is None):
        raise InputError("a straight max_distance needs coordinates, and no tariff on a table")
    if straight or instance.geometry is None:
        return
    unit = instance.units.get("access", "")
    between = "km" if instance.geometry.metric == "haversine" else instance.units.get("distance")
    stated = has_unit(limit) or phrase_in(title, "max_distance", LENGTHS).top
    if not tariff and not (stated and term_for("access", unit).unit in TIMES):
        refuse_unclear_limit(instance)  # but a length beside a table of times is clear
    mixed = unit and between and term_for("access", unit) != term_for("access", between)
    if tariff and mixed and not stated:
        raise InputError(
            "max_distance limits the access table, which is in another unit than the "
            f"coordinates; give it a unit, as in --max-distance '{limit} {unit}'"
        )


def refuse_unclear_limit(instance: Instance) -> None:
    """Raise if a `max_distance` that is put on this instance could be on either of two measures."""
    if not isinstance(instance.access_cost, Mapping) and instance.geometry is not None:
        raise InputError(
            "max_distance may limit the values of the access table, or the straight line between "
            "the coordinates; for the table use --max-access-cost, and for the line write "
            "--max-distance '10 straight'"
        )
