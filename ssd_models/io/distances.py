"""A matrix that holds distances: a tariff on it, and what `max_distance` then means."""

from collections.abc import Mapping

import numpy as np

from ssd_models.problem.errors import InputError, warn
from ssd_models.problem.geometry import TIE
from ssd_models.problem.instance import Instance
from ssd_models.problem.units import in_units
from ssd_models.problem.values import number


def with_tariff(instance: Instance, per_distance: object) -> Instance:
    """Its matrix of distances as one of costs. `max_distance` is on those distances."""
    units = dict(instance.units)
    matrix_units = units | {"distance": units.pop("access")} if "access" in units else units
    price = number("per_distance", in_units("per_distance", per_distance, matrix_units))
    distance = np.asarray(instance.access_cost)
    reach, dearest = instance.max_distance, instance.max_access_cost
    allowed = np.isfinite(distance)
    if reach is not None and price:
        dearest = min(reach * price, np.inf if dearest is None else dearest)
    elif reach is not None:  # no limit on the cost can stand for it
        allowed &= distance <= reach * TIE
    cost = np.multiply(distance, price, out=np.full(distance.shape, np.inf), where=allowed)
    return instance.replace(
        access_cost=cost, max_distance=None, max_access_cost=dearest, units=units
    )


def warn_of_straight_lines(instance: Instance) -> None:
    matrix = not isinstance(instance.access_cost, Mapping)
    if matrix and instance.max_distance is not None and instance.geometry is not None:
        warn(
            "max_distance limits the straight line between the coordinates, and not the access "
            f"matrix; to limit that, use --max-access-cost {instance.max_distance:g} in its place"
        )


def refuse_unclear_limit(instance: Instance) -> None:
    """Raise if a `max_distance` that is put on this instance could be on either of two measures."""
    if not isinstance(instance.access_cost, Mapping) and instance.geometry is not None:
        raise InputError(
            "max_distance may limit the values of the access table, or the straight line between "
            "the coordinates; for the table use --max-access-cost, and for the line write "
            "--max-distance '10 straight'"
        )
