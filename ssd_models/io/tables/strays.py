"""Coordinates that are valid, but unlikely to be meant."""

from collections.abc import Callable, Mapping

import numpy as np

from ssd_models.io.tables.table import refuse_or_warn
from ssd_models.problem.errors import brief, warn
from ssd_models.problem.geometry import METRICS, Geometry, metric_for
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Flags, Floats

# Names the place of a site or a customer in its file, from its table and its position.
Where = Callable[[str, int | None], str]
# A point is stray if it is this many times as far from the middle as the next one.
_GAP = 10
# The globe has no room for that beside a continent, so past an ocean a smaller gap will do.
_GLOBE_GAP = 3
_OCEAN_KM = 6000
# Fewer points than this have no shape to stray from.
_FEWEST = 5
# The share of the points that may stray together.
_MOST_STRAYS = 0.1
# No land is this near to latitude 0, longitude 0. Nor does a slip move a point by less.
_SEA_KM = 500
# A point this near to the middle is no stray, however close together the others are.
_NEAR_KM = 100
_SAMPLE = 300
_SLIPS = {
    "{0} and {1} swapped": lambda a, b: (b, a),
    "the sign of {0} changed": lambda a, b: (-a, b),
    "the sign of {1} changed": lambda a, b: (a, -b),
    "both signs changed": lambda a, b: (-a, -b),
}


def check_strays(instance: Instance, where: Where, vouched_for: bool) -> None:
    """Refuse points that a slip would explain, if the coordinates enter the problem."""
    used = isinstance(instance.access_cost, Mapping) or instance.max_distance is not None
    coordinates = instance.site_coordinates, instance.customer_coordinates
    if not used or (metric := metric_for(instance.access_cost, *coordinates)) is None:
        return
    sites, customers = (
        np.array([places[axis] for axis in METRICS[metric]]) for places in coordinates
    )
    advice = "" if vouched_for else "; correct the coordinates, or add --keep-far-points"
    if slip := _slip(metric, sites, customers):
        cause = f"the customers are far from all sites, but would be among them with {slip}"
        refuse_or_warn(f"{where('customer', None)}: {cause}{advice}", vouched_for)
        return

    def name(point: int) -> str:
        table, row = "site", point
        if point >= instance.n_sites:
            table, row = "customer", point - instance.n_sites
        return f"{where(table, row)}: {table} {brief(getattr(instance, f'{table}_ids')[row])}"

    points = np.hstack([sites, customers])
    at_zero = _at_zero(metric, points)
    if at_zero.any():
        cause = "is at (0, 0), which often stands for a missing place"
        refuse_or_warn(f"{name(int(at_zero.argmax()))} {cause}{advice}", vouched_for)
    rest = np.flatnonzero(~at_zero)
    far = rest[_far(metric, points[:, rest])]
    if not len(far):
        return
    near = _sample(np.delete(points, far, axis=1))
    for point in far[:_SAMPLE].tolist():
        if slip := _slip(metric, near, points[:, [point]]):
            cause = f"is far from all the others, and would be among them with {slip}"
            refuse_or_warn(f"{name(point)} {cause}{advice}", vouched_for)
            return
    more = f"; so are {len(far) - 1:,} more" if len(far) > 1 else ""
    warn(f"{name(int(far[0]))} is far from all the others{more}")


def look_like_degrees(x: Floats, y: Floats) -> bool:
    """Whether points fit the globe, and do not look drawn: near the origin, or in round figures."""
    both = np.append(x, y)
    if not (np.abs(both).max() <= 180 and min(np.abs(x).max(), np.abs(y).max()) <= 90):
        return False
    from_origin = max(x.min(), -x.max(), y.min(), -y.max())
    if from_origin > max(np.ptp(x), np.ptp(y)) / 5:
        return bool((both % 1).any())
    return bool(both.min() < 0 and (both.round(2) != both).any())


def _distances(metric: str, first: Floats, second: Floats) -> Floats:
    ends = (dict(zip(METRICS[metric], points, strict=True)) for points in (first, second))
    geometry = Geometry.of(metric, *ends)
    return geometry.distance(np.arange(first.shape[1])[:, None], np.arange(second.shape[1]))


def _sample(points: Floats) -> Floats:
    return points[:, :: 1 + points.shape[1] // _SAMPLE]


def _slip(metric: str, fixed: Floats, moved: Floats) -> str:
    """The slip whose undoing would bring the `moved` points from far away to the `fixed` ones."""
    fixed, moved = _sample(fixed), _sample(moved)

    def apart(points: Floats) -> float:
        return float(np.median(_distances(metric, fixed, points).min(axis=0)))

    now = apart(moved)
    if metric == "euclidean":  # a drawn example may well be symmetric, but has no such empty space
        width = max(np.ptp(fixed, axis=1).max(), np.ptp(moved, axis=1).max())
        if not 0 < _GAP * width < now:
            return ""
    elif now < _SEA_KM:
        return ""
    tried = {name: apart(np.array(undo(*moved))) for name, undo in _SLIPS.items()}
    best = min(tried, key=lambda name: tried[name])
    return best.format(*METRICS[metric]) if _GLOBE_GAP * tried[best] < now else ""


def _at_zero(metric: str, points: Floats) -> Flags:
    """Which points are at the origin, if the others are nowhere near it."""
    zero = (points[0] == 0) & (points[1] == 0)
    if zero.all() or not zero.any():
        return np.zeros_like(zero)
    others = points[:, ~zero]
    nearest = _distances(metric, np.zeros((2, 1)), others).min()
    reach = _SEA_KM if metric == "haversine" else _GAP * np.ptp(others, axis=1).max()
    plain = metric == "haversine" or len(np.unique(_sample(others), axis=1).T) >= _FEWEST - 2
    return zero & bool(plain and nearest > reach)


def _far(metric: str, points: Floats) -> Flags:
    """The points beyond a wide gap in the distances from the most central one."""
    some = _sample(points)
    middle = some[:, [np.median(_distances(metric, some, some), axis=1).argmin()]]
    distance = _distances(metric, middle, points)[0]
    radii = np.unique(distance)
    if len(radii) < _FEWEST - 1 or points.shape[1] < _FEWEST:
        return np.zeros(len(distance), dtype=bool)
    outer = radii[-1 - max(1, int(_MOST_STRAYS * len(radii))) :]
    gaps = outer[1:] > _GAP * outer[:-1]
    if metric == "haversine":
        gaps &= outer[1:] > _NEAR_KM
        gaps |= (outer[1:] > _GLOBE_GAP * outer[:-1]) & (outer[1:] > _OCEAN_KM)
    return distance >= outer[1:][gaps].min(initial=np.inf)
