"""The matrix that a routing server gave. It has no ids, so it is matched by its waypoints."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssd_models.io.tables.header_units import Units
from ssd_models.io.tables.sheet import Sheet
from ssd_models.problem.errors import InputError, brief, located, some, unknown, warn
from ssd_models.problem.geometry import Geometry
from ssd_models.problem.values import LARGEST, Floats, Ints, number

_ENDS = ("sources", "destinations")
# GraphHopper calls its durations `times`.
_UNITS = {"durations": "seconds", "times": "seconds", "distances": "metres"}
# A server moves each point to the nearest road, but hardly ever further than this.
_SNAP_KM = 5.0
Columns = Mapping[str, Any]


@dataclass(frozen=True)
class Routes(Sheet):
    """The `answer` of OSRM, openrouteservice or GraphHopper, as parsed JSON. It has no rows."""

    answer: Any = None


def read_routes(
    routes: Routes, sites: Columns, customers: Columns, chosen: Mapping[str, str], units: Units
) -> Floats:
    """A matrix with a row for each site."""
    answer = routes.answer
    measure = _measure(answer, chosen)
    unit = _unit(answer, measure)
    units.add_title("access_cost", f"({unit})", f"the {measure} in {routes.source}")
    matrix = _matrix(measure, answer[measure])
    waypoints = {end: _waypoints(end, answer[end]) for end in _ENDS if answer.get(end)}
    for end, count in zip(_ENDS, matrix.shape, strict=True):
        if end in waypoints and (listed := len(waypoints[end]["lat"])) != count:
            raise InputError(f"{measure} is for {count:,} {end}, but {listed:,} are listed")
    ways = {ends: matrix if ends == _ENDS else matrix.T for ends in _directions(chosen)}
    shape = len(sites["id"]), len(customers["id"])
    placed = len(waypoints) == 2 and {"lat", "lon"} <= sites.keys() & customers.keys()
    if placed:
        fitting = _by_place(ways, waypoints, sites, customers)
    elif not (fitting := [way for way in ways.values() if way.shape == shape]):
        raise InputError(
            f"it has {matrix.shape[0]:,} sources and {matrix.shape[1]:,} destinations, but there "
            f"are {shape[0]:,} sites and {shape[1]:,} customers, and no latitudes and longitudes "
            "to match them by"
        )
    if not np.array_equal(fitting[0], fitting[-1]):
        raise InputError(f"either end may be the sites; say which with {_options('site', _ENDS)}")
    if not placed:
        warn(f"{routes.source}: it has no ids, so it was taken in the order of the tables")
    return fitting[0]


def _options(name: str, values: Any) -> str:
    return " or ".join(f"--column access.{name}={value}" for value in values)


def _measure(answer: Any, chosen: Mapping[str, str]) -> str:
    """The name of the matrix to use."""
    if isinstance(answer, dict) and str(answer.get("code", "Ok")).strip().lower() != "ok":
        raise InputError(f"the server answered {brief(answer['code'])}, and gave no table")
    names = [name for name in _UNITS if isinstance(answer, dict) and answer.get(name)]
    if not names:
        raise InputError(f"an access table in JSON needs one of {some(_UNITS)}, from a router")
    if len(names) > 1 and "cost" not in chosen:
        raise InputError(f"it has several matrices; choose with {_options('cost', names)}")
    if chosen.get("cost", names[0]) not in names:
        raise unknown("matrix", chosen["cost"], names)
    return chosen.get("cost", names[0])


def _unit(answer: Mapping[str, Any], measure: str) -> str:
    """openrouteservice repeats the query, which may have asked for another unit of distance."""
    try:
        unit = answer["metadata"]["query"]["units"] if measure == "distances" else None
    except (KeyError, TypeError):
        unit = None
    if unit not in (None, "m", "km", "mi"):
        raise unknown("unit of distance", unit, ["m", "km", "mi"])
    return unit or _UNITS[measure]


def _matrix(name: str, rows: Any) -> Floats:
    """With infinity for null, which stands for no route."""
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


def _directions(chosen: Mapping[str, str]) -> list[tuple[str, str]]:
    """The ends that may be the sites and the customers."""
    both = [_ENDS, _ENDS[::-1]]
    for n, table in enumerate(("site", "customer")):
        if table in chosen:
            if chosen[table] not in _ENDS:
                raise unknown("end", chosen[table], _ENDS)
            both = [ends for ends in both if ends[n] == chosen[table]]
    if not both:
        raise InputError("the sites and the customers cannot be the same end")
    return both


def _by_place(
    ways: Mapping[tuple[str, str], Floats],
    waypoints: Mapping[str, Mapping[str, Floats]],
    sites: Columns,
    customers: Columns,
) -> list[Floats]:
    """The matrix of the direction whose waypoints are nearest to the places, or both in a tie."""
    ids = [*sites["id"], *customers["id"]]
    matches, moved = {}, {}
    for ends in ways:
        rows, to_sites = _nearest(sites, waypoints[ends[0]])
        columns, to_customers = _nearest(customers, waypoints[ends[1]])
        matches[ends] = rows, columns
        moved[ends] = np.append(to_sites, to_customers)
    closest = min(moved.values(), key=np.max)
    if closest.max() > _SNAP_KM:
        name = brief(ids[closest.argmax()])
        raise InputError(f"no waypoint fits {name}: the nearest is {closest.max():,.1f} km away")
    total = {ends: round(km.sum(), 6) for ends, km in moved.items() if km.max() <= _SNAP_KM}
    fitting = []
    for ends in (ends for ends in total if total[ends] == min(total.values())):
        rows, columns = matches[ends]
        _check_unshared(sites, waypoints[ends[0]], rows)
        _check_unshared(customers, waypoints[ends[1]], columns)
        fitting.append(ways[ends][rows][:, columns])
    return fitting


def _nearest(places: Columns, waypoints: Mapping[str, Floats]) -> tuple[Ints, Floats]:
    """Each place's waypoint, and how far away that is."""
    if None in (*places["lat"], *places["lon"]):
        raise InputError("it is matched by place, so every site and customer needs lat and lon")
    axes = {axis: np.array(places[axis], dtype=float) for axis in ("lat", "lon")}
    globe, count = Geometry.of("haversine", waypoints, axes), len(waypoints["lat"])
    everyone = np.arange(len(axes["lat"]))
    found = globe.nearest(np.arange(count), everyone, 1)[:, 0]
    if count == len(everyone) and len(set(found.tolist())) < count:
        from scipy.optimize import linear_sum_assignment

        # Neighbours can snap past each other, and each still has a waypoint of its own.
        found = linear_sum_assignment(globe.distance(everyone, everyone[:, None]) ** 2)[1]
    return found, globe.distance(found, everyone)


def _check_unshared(places: Columns, waypoints: Mapping[str, Floats], found: Ints) -> None:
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
