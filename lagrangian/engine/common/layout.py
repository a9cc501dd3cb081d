"""The engine's own order of customers, which keeps neighbours together in memory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.settings.common import Ordering
from ssd_models import Instance
from ssd_models.problem.geometry import METRICS

# This many customers are enough to find the extent of the map.
SAMPLE = 4096


class Layout:
    """The instance with its customers in the engine's order. Its ids are not reordered, or used.

    That order goes by the squares of a grid. With no `ordering` it is the user's.
    """

    def __init__(self, instance: Instance, ordering: Ordering | None = DEFAULT.ordering) -> None:
        self.instance = instance
        self._order = None
        access, customers = instance.access_cost, instance.n_customers
        if ordering is None or customers < ordering.least_customers:
            return
        if not isinstance(access, Mapping):
            return
        # A byte for each axis makes a key that NumPy sorts in linear time.
        squares = min(255, int((customers / ordering.per_square) ** 0.5))
        key = np.zeros(customers, dtype=np.uint16)
        for axis in METRICS[access["metric"]]:
            values = instance.customer_coordinates[axis]
            low, high = np.quantile(values[:: 1 + customers // SAMPLE], [0.01, 0.99])
            square = (values - low) * (squares / (high - low or 1.0))
            key = key * 256 + square.clip(0, squares).astype(np.uint16)
        self._order = order = key.argsort(kind="stable")
        self.instance = replace(
            instance,
            demand=instance.demand[order],
            unserved_cost=instance.unserved_cost[order],
            customer_coordinates={k: v[order] for k, v in instance.customer_coordinates.items()},
        )

    def inward(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values by customer, from the user's order into the engine's."""
        return values if self._order is None else values[self._order]

    def outward(self, values: NDArray[Any]) -> NDArray[Any]:
        """A copy of values by customer, from the engine's order into the user's."""
        result = values.copy()
        if self._order is not None:
            result[self._order] = values
        return result
