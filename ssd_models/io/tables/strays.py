"""Coordinates that are valid, but unlikely to be meant."""

from collections.abc import Callable, Mapping

import numpy as np

from ssd_models.io.tables.table import refuse_or_warn
from ssd_models.problem.errors import brief, warn
from ssd_models.problem.geometry import METRICS, Geometry, metric_for
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Floats

# A point is far if it is this many times as far from the middle as most are. The globe has no
# room for more than the smaller factor, and a slip there moves a point by at least so many km.
_FAR = {"euclidean": 10, "haversine": 3}
_SLIP_KM = 500
# "Most" is this share of the points. Fewer points than this have no shape to stray from.
_MOST = 0.9
_FEWEST = 5
# So many points show the shape of any number.
_SAMPLE = 300
_SLIPS = {
    "{0} and {1} swapped": lambda a, b: (b, a),
    "the sign of {0} changed": lambda a, b: (-a, b),
    "the sign of {1} changed": lambda a, b: (a, -b),
    "both signs changed": lambda a, b: (-a, -b),
}


def check_strays(instance: Instance, where: Callable[[str, int], str], vouched_for: bool) -> None:
    """Refuse far points that a slip would explain, if the coordinates enter the problem.

    `where` names the place of a site or a customer in its file.
    """
    used = isinstance(instance.access_cost, Mapping) or instance.max_distance is not None
    coordinates = instance.site_coordinates, instance.customer_coordinates
    if not used or (metric := metric_for(instance.access_cost, *coordinates)) is None:
        return
    sites, customers = (np.array([axes[axis] for axis in METRICS[metric]]) for axes in coordinates)
    points = np.hstack([sites, customers])

    def name(point: int) -> str:
        if point < instance.n_sites:
            return f"{where('site', point)}: site {brief(instance.site_ids[point])}"
        row = point - instance.n_sites
        return f"{where('customer', row)}: customer {brief(instance.customer_ids[row])}"

    remoteness = _remoteness(metric, points)
    far = np.flatnonzero(remoteness > _FAR[metric])
    near = _sample(np.delete(points, far, axis=1))
    at_zero = np.flatnonzero(~points.any(axis=0))
    faults = []
    if slip := _slip(metric, _sample(sites), _sample(customers)):
        cause = "and the other customers are far from all sites, but would be among them with"
        faults.append(f"{name(instance.n_sites)} {cause} {slip}")
    if len(at_zero) and _is_nowhere(metric, np.delete(points, at_zero, axis=1)):
        faults.append(f"{name(at_zero[0])} is at (0, 0), which often stands for a missing place")
    for point in far[:_SAMPLE].tolist():
        if not faults and (slip := _slip(metric, near, points[:, [point]])):
            faults.append(f"{name(point)} is far from all the others, but not with {slip}")
    if faults:
        advice = "" if vouched_for else "; correct the coordinates, or add --keep-far-points"
        refuse_or_warn(faults[0] + advice, vouched_for)
    elif remoteness.max() > max(_FAR.values()):
        warn(f"{name(int(remoteness.argmax()))} is far from all the others")


def _distances(metric: str, first: Floats, second: Floats) -> Floats:
    ends = (dict(zip(METRICS[metric], points, strict=True)) for points in (first, second))
    geometry = Geometry.of(metric, *ends)
    return geometry.distance(np.arange(first.shape[1])[:, None], np.arange(second.shape[1]))


def _sample(points: Floats) -> Floats:
    return points[:, :: 1 + points.shape[1] // _SAMPLE]


def _least_far(metric: str, *groups: Floats) -> float:
    """A drawn example may well be symmetric, but has no empty space this wide."""
    width = max(float(np.ptp(points, axis=1).max()) for points in groups)
    return _SLIP_KM if metric == "haversine" else _FAR[metric] * width or np.inf


def _slip(metric: str, fixed: Floats, moved: Floats) -> str:
    """The slip whose undoing would bring the `moved` points from far away to the `fixed` ones."""

    def apart(points: Floats) -> float:
        return float(np.median(_distances(metric, fixed, points).min(axis=0)))

    tried = {name: apart(np.array(undo(*moved))) for name, undo in _SLIPS.items()}
    best = min(tried, key=lambda name: tried[name])
    least = max(_least_far(metric, fixed, moved), _FAR["haversine"] * tried[best])
    return best.format(*METRICS[metric]) if apart(moved) > least else ""


def _is_nowhere(metric: str, others: Floats) -> bool:
    """Whether the origin is nowhere near the other points."""
    if others.shape[1] < (1 if metric == "haversine" else _FEWEST - 2):
        return False
    return bool(_distances(metric, np.zeros((2, 1)), others).min() > _least_far(metric, others))


def _remoteness(metric: str, points: Floats) -> Floats:
    """How many times as far from the middle as most each point is, or 0 if that means little."""
    distance = _distances(metric, np.median(_sample(points), axis=1)[:, None], points)[0]
    reach = np.quantile(np.unique(distance), _MOST, method="lower")
    if points.shape[1] < _FEWEST or not reach:
        return np.zeros(len(distance))
    return np.where(distance > (_SLIP_KM if metric == "haversine" else 0), distance / reach, 0)
