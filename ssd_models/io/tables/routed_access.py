"""The matrix that a routing server gave. It has no ids, so it is matched by its waypoints."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ssd_models.io.tables.coordinates import Places, shared_metrics
from ssd_models.io.tables.header_units import Units
from ssd_models.problem.errors import InputError, brief, located, some, unknown, warn
from ssd_models.problem.geometry import Geometry
from ssd_models.problem.values import LARGEST, Floats, Ints, number

_ENDS = ("sources", "destinations")
# GraphHopper calls its durations `times`.
_UNITS = {"durations": "seconds", "times": "seconds", "distances": "m"}
# The furthest that one unit of a trip can go in a straight line, in km. A second is at 150 km/h.
_REACH = {"m": 0.001, "km": 1.0, "mi": 1.61, "seconds": 150 / 3600}
# A server moves each point to the nearest road, and hardly ever further than this.
_SNAP_KM = 5.0
# It mostly moves the two ends of a trip by less than this together.
_USUAL_SNAP_KM = 1.0
Axes = Mapping[str, Any]


def read_routes(
    name: str, answer: Any, places: Places, chosen: Mapping[str, str], units: Units
) -> Floats:
    """Costs by site and customer, from the `answer` of OSRM, openrouteservice or GraphHopper."""
    measure, unit = _measure(answer, chosen)
    units.add_title("access_cost", f"({unit})", f"the {measure} in {name}")
    matrix = _matrix(measure, answer[measure])
    waypoints = {end: _waypoints(end, answer[end]) for end in _ENDS if answer.get(end)}
    for end, count in zip(_ENDS, matrix.shape, strict=True):
        if end in waypoints and (listed := len(waypoints[end]["lat"])) != count:
            raise InputError(f"{measure} is for {count:,} {end}, but {listed:,} are listed")
    # The sites may be the sources or the destinations. Each way has a row for each site.
    ways = {_ENDS: matrix, (_ENDS[1], _ENDS[0]): matrix.T}
    for n, owner in enumerate(places):
        ways = {ends: way for ends, way in ways.items() if chosen.get(owner, ends[n]) == ends[n]}
    if not ways:
        raise InputError("the sites are the sources and the customers destinations, or the reverse")
    shape = len(places["site"]["id"]), len(places["customer"]["id"])
    on_globe = "haversine" in shared_metrics(places)
    placed = on_globe and len(waypoints) == 2
    if placed:
        fitting = _by_place(ways, waypoints, places)
    elif not (fitting := [way for way in ways.values() if way.shape == shape]):
        raise InputError(
            f"it has {matrix.shape[0]:,} sources and {matrix.shape[1]:,} destinations, but there "
            f"are {shape[0]:,} sites and {shape[1]:,} customers, and no latitudes and longitudes "
            "to match them by"
        )
    if not np.array_equal(fitting[0], fitting[-1]):
        raise InputError(f"either end may be the sites; say which with {_options('site', _ENDS)}")
    if not placed:
        if on_globe and chosen.get("order") != "tables":
            _check_order(fitting[0] * _REACH[unit], places)
        warn(f"{name}: it has no ids, so it was taken in the order of the tables")
    return fitting[0]


def _options(name: str, values: Iterable[str]) -> str:
    return " or ".join(f"--column access.{name}={value}" for value in values)


def _measure(answer: Any, chosen: Mapping[str, str]) -> tuple[str, str]:
    """The name of the matrix to use, and its unit."""
    answer = answer if isinstance(answer, dict) else {}
    if str(answer.get("code", "Ok")).strip().lower() != "ok":
        raise InputError(f"the server answered {brief(answer['code'])}, and gave no table")
    if not (names := [name for name in _UNITS if answer.get(name)]):
        raise InputError(f"an access table in JSON needs one of {some(_UNITS)}, from a router")
    if len(names) > 1 and "cost" not in chosen:
        raise InputError(f"it has several matrices; choose with {_options('cost', names)}")
    if (measure := chosen.get("cost", names[0])) not in names:
        raise unknown("matrix", measure, names)
    try:  # openrouteservice repeats the query, which may have asked for another unit of distance
        unit = answer["metadata"]["query"]["units"] if measure == "distances" else None
    except (KeyError, TypeError):
        unit = None
    if unit not in (None, "m", "km", "mi"):
        raise unknown("unit of distance", unit, ["m", "km", "mi"])
    return measure, unit or _UNITS[measure]


def _matrix(name: str, rows: Any) -> Floats:
    """The rows as an array, with infinity for null, which means no route."""
    lists = isinstance(rows, list) and all(isinstance(row, list) and row for row in rows)
    if not lists or len(set(map(len, rows))) != 1:
        raise InputError(f"{name} must be rows of one length")
    for n, row in enumerate(rows, 1):
        for value in row:
            if value is not None and not (type(value) in (int, float) and 0 <= value <= LARGEST):
                number(f"each value in row {n} of {name}", value)
    return np.nan_to_num(np.array(rows, dtype=float), nan=np.inf)


def _waypoints(end: str, records: Any) -> dict[str, Floats]:
    points = []
    for n, record in enumerate(records if isinstance(records, list) else [None], 1):
        place = record.get("location") if isinstance(record, dict) else None
        with located(f"{end}, waypoint {n}"):
            if not isinstance(place, list) or len(place) != 2:
                raise InputError("it needs a location, as [longitude, latitude]")
            points.append((number("lon", place[0], -360, 360), number("lat", place[1], -90, 90)))
    return dict(zip(("lon", "lat"), np.array(points).T, strict=True))


def _axes(fields: Axes) -> dict[str, Floats]:
    axes = {axis: np.array(fields[axis], dtype=float) for axis in ("lat", "lon")}
    if np.isnan(list(axes.values())).any():
        raise InputError("it is matched by place, so every site and customer needs lat and lon")
    return axes


def _check_order(reach: Floats, places: Places) -> None:
    """Refuse a trip too short for its ends, which suggests another order than the tables'."""
    sites, customers = places.values()
    globe = Geometry.of("haversine", _axes(sites), _axes(customers))
    straight = globe.distance(*np.indices(reach.shape))
    i, j = np.unravel_index((straight - reach).argmax(), reach.shape)
    if straight[i, j] > 1.01 * reach[i, j] + _USUAL_SNAP_KM:  # the earth is not quite a sphere
        raise InputError(
            f"in the order of the tables, its trip from {brief(sites['id'][i])} to "
            f"{brief(customers['id'][j])} is too short for places {straight[i, j]:,.1f} km apart; "
            "put the tables in the order of the request, or add --column access.order=tables"
        )


def _by_place(
    ways: Mapping[tuple[str, str], Floats], waypoints: Mapping[str, Axes], places: Places
) -> list[Floats]:
    """The matrix of the direction whose waypoints are nearest to the places, or both in a tie."""
    sites, customers = places.values()
    matches = {}
    moved = {}
    for ends in ways:
        rows, to_sites = _nearest(_axes(sites), waypoints[ends[0]])
        columns, to_customers = _nearest(_axes(customers), waypoints[ends[1]])
        matches[ends] = rows, columns
        moved[ends] = np.append(to_sites, to_customers)
    closest = min(moved.values(), key=np.max)
    if closest.max() > _SNAP_KM:
        name = brief([*sites["id"], *customers["id"]][closest.argmax()])
        raise InputError(f"no waypoint fits {name}: the nearest is {closest.max():,.1f} km away")
    total = {ends: round(km.sum(), 6) for ends, km in moved.items() if km.max() <= _SNAP_KM}
    best = [ends for ends in total if total[ends] == min(total.values())]
    for ends in best:
        for fields, end, found in zip(places.values(), ends, matches[ends], strict=True):
            _check_unshared(fields, waypoints[end], found)
    return [ways[ends][np.ix_(*matches[ends])] for ends in best]


def _nearest(axes: Axes, waypoints: Axes) -> tuple[Ints, Floats]:
    """Each place's waypoint, and how far away that is."""
    globe = Geometry.of("haversine", waypoints, axes)
    count = len(waypoints["lat"])
    everyone = np.arange(len(axes["lat"]))
    found = globe.nearest(np.arange(count), everyone, 1)[:, 0]
    if count == len(everyone) and len(set(found.tolist())) < count:
        from scipy.optimize import linear_sum_assignment

        # Neighbours can snap past each other, and each still has a waypoint of its own.
        found = linear_sum_assignment(globe.distance(everyone, everyone[:, None]) ** 2)[1]
    return found, globe.distance(found, everyone)


def _check_unshared(places: Axes, waypoints: Axes, found: Ints) -> None:
    """Different places may have one point on a road only if the answer lists it for each."""
    points = list(zip(waypoints["lat"].tolist(), waypoints["lon"].tolist(), strict=True))
    listed = Counter(points)
    users: dict[tuple[float, float], dict[tuple[float, float], str]] = {}
    for name, lat, lon, n in zip(places["id"], places["lat"], places["lon"], found, strict=True):
        here = users.setdefault(points[n], {})
        here[lat, lon] = name
        if len(here) > listed[points[n]]:
            raise InputError(
                f"{some(here.values())} are nearest to the same waypoint; ask the server for a "
                "table with just the sites as its sources and the customers as its destinations"
            )
