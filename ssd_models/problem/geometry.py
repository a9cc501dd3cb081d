"""Distances between sites and customers that have coordinates, and the costs of access."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssd_models.problem.values import Floats, Ints

EARTH_RADIUS_KM = 6371.0088
# A distance or a cost is larger than another only if it is by this factor, which is past rounding.
TIE = 1 + 1e-12
METRICS = {"euclidean": ("x", "y"), "haversine": ("lat", "lon")}
# None of these reverses the order of two distances, and none adds as much as 1.
ROUNDINGS: dict[str, Callable[[Floats], Floats]] = {
    "nearest": lambda distance: np.floor(distance + 0.5),
    "down": np.floor,
    "up": np.ceil,
    "none": lambda distance: distance,
}


@dataclass(frozen=True, eq=False)
class Geometry:
    """Sites and customers as points whose straight-line order is their order by distance.

    Places on the globe become unit vectors, so one k-d tree serves both metrics. Points are
    stored with a row per axis.
    """

    metric: str
    sites: Floats
    customers: Floats

    @classmethod
    def of(
        cls, metric: str, sites: Mapping[str, Floats], customers: Mapping[str, Floats]
    ) -> "Geometry":
        return cls(metric, _embed(metric, sites), _embed(metric, customers))

    def distance(self, sites: Ints | int, customers: Ints | int) -> Floats:
        """Distances for indices that broadcast together; kilometres on the globe."""
        squares: Any = 0.0
        for site_axis, customer_axis in zip(self.sites, self.customers, strict=True):
            step = site_axis[sites] - customer_axis[customers]
            step *= step
            step += squares
            squares = step
        straight = np.sqrt(squares)
        if self.metric == "euclidean":
            return straight
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(straight / 2, 1.0))

    def nearest(self, sites: Ints, customers: Ints, count: int, threads: int = 1) -> Ints:
        """For each customer, the `count` nearest of `sites`, nearest first."""
        from scipy.spatial import KDTree

        tree = KDTree(self.sites[:, sites].T)
        _, found = tree.query(self.customers[:, customers].T, k=count, workers=threads)
        return sites[np.reshape(found, (len(customers), count))]


def metric_for(
    access_cost: Any, sites: Mapping[str, Floats], customers: Mapping[str, Floats]
) -> str | None:
    """A metric for which sites and customers have coordinates. Access costs may name which one."""
    shared = sites.keys() & customers.keys()
    if not shared:
        return None
    chosen = [access_cost["metric"]] if isinstance(access_cost, Mapping) else METRICS
    return next((metric for metric in chosen if shared >= set(METRICS[metric])), None)


def metric_distance(
    spec: Mapping[str, Any], geometry: Geometry, sites: Ints | int, customers: Ints | int
) -> Floats:
    """The distances that are paid for, which are whole if the metric has a `rounding`."""
    return ROUNDINGS[spec.get("rounding", "none")](geometry.distance(sites, customers))


def pair_access(
    access_cost: Any,
    geometry: Geometry | None,
    limits: tuple[float | None, float | None],
    sites: Ints | int,
    customers: Ints | int,
) -> Floats:
    """Access costs from a matrix or metric, for positions that broadcast; infinity if forbidden.

    `limits` are the most distance and the most cost. With no coordinates, the cost is the distance.
    """
    most_distance, most_cost = limits
    if isinstance(access_cost, np.ndarray):
        distance = cost = access_cost[sites, customers]
        if most_distance is not None and geometry is not None:
            distance = geometry.distance(sites, customers)
    else:
        assert geometry is not None
        distance = metric_distance(access_cost, geometry, sites, customers)
        cost = access_cost["per_distance"] * distance
    if most_distance is not None:
        cost = np.where(distance <= most_distance * TIE, cost, np.inf)
    if most_cost is not None:
        cost = np.where(cost <= most_cost * TIE, cost, np.inf)
    return cost


def cut_at_antimeridian(points: Sequence[Sequence[float]]) -> list[list[tuple[float, float]]]:
    """One (lon, lat), or the short way between two, in pieces that stay within ±180°.

    Examples:
        >>> cut_at_antimeridian([(179, 0), (-179, 2)])
        [[(179, 0), (180.0, 1.0)], [(-180.0, 1.0), (-179, 2)]]
    """
    line = [(lon if abs(lon) <= 180 else (lon + 180) % 360 - 180, lat) for lon, lat in points]
    (start, low), (end, high) = line[0], line[-1]
    if abs(end - start) <= 180:
        return [line]
    if abs(start) == 180 or abs(end) == 180:  # that end only needs its other name
        return [[(-start, low), (end, high)] if abs(start) == 180 else [(start, low), (-end, high)]]
    edge = math.copysign(180, start)
    middle = low + (high - low) * (edge - start) / (end + 2 * edge - start)
    return [[line[0], (edge, middle)], [(-edge, middle), line[1]]]


def _embed(metric: str, columns: Mapping[str, Floats]) -> Floats:
    if metric == "euclidean":
        return np.array([columns["x"], columns["y"]])
    lat, lon = np.radians(columns["lat"]), np.radians(columns["lon"])
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
