"""Demand aggregation: an instance in which neighbouring customers are merged."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lagrangian.engine.concave.relaxation.nearby import curve_order
from ssd_models import Instance
from ssd_models.problem.values import Floats, Ints


def cells(instance: Instance, count: int) -> Ints:
    """Number each customer's cell: one of at most `count` even runs along a Hilbert curve."""
    everyone = instance.n_customers
    cell = np.empty(everyone, dtype=np.int64)
    order = curve_order(instance, instance.customer_coordinates)
    cell[order] = np.arange(everyone) * min(count, everyone) // everyone
    return cell


def aggregate_demand(instance: Instance, cell: Ints) -> Instance:
    """Make an instance with one customer for each cell, at the cell's centre of demand."""
    assert isinstance(instance.access_cost, Mapping)
    places = instance.customer_coordinates
    merged = int(cell.max()) + 1
    weight = instance.demand + 1e-9 * (instance.demand.mean() or 1.0)
    access = {key: instance.access_cost[key] for key in ("metric", "per_distance")}
    if instance.access_per == "customer":  # each cell holds as many, and each of them travels
        weight = np.ones(len(cell))
        access["per_distance"] *= len(cell) / merged

    def mean(values: Floats) -> Floats:
        return np.bincount(cell, weight * values) / np.bincount(cell, weight)

    return replace(
        instance,
        customer_ids=instance.customer_ids[:merged],
        access_cost=access,
        demand=np.bincount(cell, instance.demand).astype(float),
        unserved_cost=mean(instance.unserved_cost),
        customer_coordinates={axis: mean(values) for axis, values in places.items()},
    )
