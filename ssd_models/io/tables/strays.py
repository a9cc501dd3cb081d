"""Coordinates that are valid, but unlikely to be meant."""

from collections.abc import Callable, Mapping

import numpy as np

from ssd_models.problem.errors import InputError, brief, warn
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
    points = np.hstack([[axes[axis] for axis in METRICS[metric]] for axes in coordinates])
    remoteness = _remoteness(metric, points)
    point, slip = _find_slip(metric, points, instance.n_sites, remoteness > _FAR[metric])
    if not slip and remoteness.max() <= max(_FAR.values()):
        return
    point = point if slip else int(remoteness.argmax())
    row = point - instance.n_sites
    name = f"{where('site', point)}: site {brief(instance.site_ids[point])}" if row < 0 else ""
    name = name or f"{where('customer', row)}: customer {brief(instance.customer_ids[row])}"
    if slip and not vouched_for:
        raise InputError(f"{name} {slip}; correct the coordinates, or add --keep-far-points")
    warn(f"{name} {slip or 'is far from all the others'}")


def _find_slip(metric: str, points: Floats, sites: int, far: np.ndarray) -> tuple[int, str]:
    """A point, and what looks wrong with it. That is empty if nothing does."""
    if slip := _slip(metric, _sample(points[:, :sites]), _sample(points[:, sites:])):
        return sites, f"and the other customers are far from all sites, but not with {slip}"
    at_zero = ~points.any(axis=0)
    if at_zero.any() and (~at_zero).sum() >= (1 if metric == "haversine" else _FEWEST - 2):
        others = points[:, ~at_zero]
        if _distances(metric, np.zeros((2, 1)), others).min() > _least_far(metric, others):
            return int(at_zero.argmax()), "is at (0, 0), which often stands for a missing place"
    near = _sample(points[:, ~far])
    for point in np.flatnonzero(far)[:_SAMPLE].tolist():
        if slip := _slip(metric, near, points[:, [point]]):
            return point, f"is far from all the others, but not with {slip}"
    return 0, ""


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


def _remoteness(metric: str, points: Floats) -> Floats:
    """How many times as far from the middle as most each point is, or 0 if that means little."""
    distance = _distances(metric, np.median(_sample(points), axis=1)[:, None], points)[0]
    reach = np.quantile(
        np.unique(distance[:: 1 + len(distance) // _SAMPLE**2]), _MOST, method="lower"
    )
    if points.shape[1] < _FEWEST or not reach:
        return np.zeros(len(distance))
    return np.where(distance > (_SLIP_KM if metric == "haversine" else 0), distance / reach, 0)
