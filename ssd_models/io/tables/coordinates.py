"""Coordinates as people write them: with minutes or a hemisphere, as WKT, or as a pair.

Valid points are refused if they look like a *slip*: a wrong sign or swapped axes.
"""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io.tables.numerals import read_column
from ssd_models.io.tables.table import Column, Table
from ssd_models.problem.errors import InputError, brief, warn
from ssd_models.problem.geometry import METRICS, Geometry, metric_for
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Floats

_SIDES = {"lat": "NS", "lon": "EW"}
_SIDE = "(?:north|south|east|west|[nsew])"
_PART = r"\d{1,3}(?:[.,]\d+)?"
# A small s after minutes in letters, as in 40d15m30s, is for seconds and not for south.
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})?\s*(?P<sign>[-+−]?)(?P<degrees>{_PART})(?![\d.,])"
    r"\s*(?:deg(?:rees)?|[°º˚d]|[:-](?=\d))?"
    rf"(?:\s*(?P<minutes>{_PART})(?![\d.,])\s*(?:(?P<m>m)|['′’´]|[:-](?=\d))?"
    rf"(?:\s*(?P<seconds>{_PART})\s*(?:[\"″”]|['′’´]{{2}}|(?(m)s|))?)?)?"
    rf"\s*(?P<after>{_SIDE})?",
    re.IGNORECASE,
)
_LONGEST = 60
_TITLES = re.compile(r"coord|geo|gps|location|position|point|lat.*(lon|lng)|(lon|lng).*lat|^xy$")
_WKT = re.compile(r"(?i)(?:SRID=(\d+);\s*)?(?=(MULTI)?(POINT|POLYGON|LINESTRING)\s*Z?M?\s*\()")
_NUMBER = re.compile(r"(?i)[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")
# Where a pair may be cut in two, the surest first.
_CUTS = (r"\s*[;/|]\s*", r",\s+", ",", r"(?<=[NSEW])\s*(?=\d)", r"\s+(?=[NSEW]\s*\d)", r"\s+")
WGS84 = 4326
# A point is far if it is this many times as far from the middle as most are. A globe has less room.
_FAR = {"euclidean": 10, "haversine": 3}
# On the globe, a slip moves a point by at least this.
_SLIP_KM = 500
_MOST = 0.9  # the share of the points that counts as "most"
_FEWEST = 5  # fewer points have no shape to stray from
_SAMPLE = 300  # this many points show the shape of a larger set
_SLIPS = {
    "{0} and {1} swapped": lambda a, b: (b, a),
    "the sign of {0} changed": lambda a, b: (-a, b),
    "the sign of {1} changed": lambda a, b: (a, -b),
    "both signs changed": lambda a, b: (-a, -b),
}
# By site or customer, the columns that have been read, by field.
Places = Mapping[str, dict[str, Any]]


class _Points(NamedTuple):
    """Two columns of `values`.

    Attributes:
        on_globe: Their axes, if they are degrees.
        degrees: Whether they are, or None if the table leaves that open.
    """

    values: Floats
    on_globe: tuple[str, str]
    degrees: bool | None


def _angle(text: str) -> tuple[float, str] | None:
    """The signed degrees, and the letter of the hemisphere if the text has one."""
    found = _ANGLE.fullmatch(text.strip()) if len(text) < _LONGEST else None
    if found is None or (found["before"] and found["after"]):
        return None
    side = (found["before"] or found["after"] or "")[:1].upper()
    given = [found[name] for name in ("degrees", "minutes", "seconds") if found[name]]
    parts = [float(part.replace(",", ".")) for part in given]
    if not all(part.isdigit() for part in given[:-1]) or max(parts[1:], default=0) > 60:
        return None
    if side and found["sign"] not in ("", "+"):
        raise InputError(f"{brief(text)} has both a minus sign and a hemisphere; keep one")
    degrees = sum(part / 60**n for n, part in enumerate(parts))
    return -degrees if side in ("S", "W") or found["sign"] in ("-", "−") else degrees, side


def read_angles(column: Column, axis: str) -> Floats:
    """A column of `lat` or `lon` in degrees north or east, with NaN where it is blank."""
    side = _side_in(column, axis)
    values = None
    if not side:
        # No angle runs into thousands, so whichever mark it has is decimal.
        marked = re.search("[.,]", column.text)
        with suppress(InputError):  # the quick way, for plain numbers
            values = read_column(column, marked[0] if marked else ".")
    if values is None:
        values = np.full(len(column.cells), np.nan)
        for row, text in enumerate(column.texts()):
            try:
                values[row] = _degrees(text, axis, side) if text else np.nan
            except InputError as error:
                raise column.error(error, row) from None
    if axis == "lat" and (swapped := (abs(values) > 90) & (abs(values) <= 180)).any():
        row = int(swapped.argmax())
        raise column.error("lat is at most 90; are latitude and longitude swapped?", row)
    return values


def _degrees(text: str, axis: str, side: str) -> float:
    """Read one angle. `side` is "S" or "W" if the header counts that as positive."""
    if (angle := _angle(text)) is None:
        raise InputError(f"{brief(text)} is not a number, or degrees and minutes")
    degrees, stated = angle
    if stated not in _SIDES[axis]:
        raise InputError(f"{brief(text)} is no {axis}; are latitude and longitude swapped?")
    if side and not stated and degrees < 0:
        raise InputError(f"{brief(text)} is negative, but its header names a hemisphere; keep one")
    return -degrees if side and not stated else degrees


def _side_in(column: Column, axis: str) -> str:
    """S or W if the header counts that as positive, as "Longitude (°W)" does."""
    title = re.sub("(?<=[a-z])(?=[A-Z])|[º˚]", " ", column.plain_title[:200]).lower()
    words = re.findall("[a-z]+", title)
    sides = {word[0].upper() for word in words if re.fullmatch(_SIDE, word)}
    if {"rad", "radian", "radians", "grad", "gon"} & set(words) or sides - set(_SIDES[axis]):
        raise column.error(f"this is not degrees of {axis}")
    if len(sides) == 2 and re.search(r"(\+|positive) ?[sw]|\b[sw]\w* ?(is |= ?)?(\+|pos)", title):
        raise column.error("name only one hemisphere in this header")
    backwards = _SIDES[axis][1]
    signed = re.search(r"neg|minus|signed|- ?[sw]", title)
    return backwards if sides == {backwards} and not signed else ""


def find_points(table: Table, used: Collection[Column]) -> Column | None:
    """The first spare column with a point at its top, or under a row of units."""
    for column in table.others(used):
        texts = column.top()
        if any(_WKT.match(text) or (_TITLES.search(column.key) and _pair(text)) for text in texts):
            return column
    return None


def _read_points(column: Column) -> _Points:
    title = column.plain_title.lower()
    texts = column.texts()
    lon_first = bool(re.search("(lon|lng).*lat", title))
    degrees = False if re.search(r"\bx\W*y\b", title) else None
    if lon_first or re.search("lat.*(lon|lng)", title):
        degrees = True
    if _WKT.match(texts[0]):
        values, has_system = _from_shapes(column)
        return _Points(values, ("lon", "lat"), has_system or degrees)
    pairs = []
    for row, text in enumerate(texts):
        try:
            if (pair := _pair(text)) is None:
                raise InputError(f"{brief(text)} is not a point")
        except InputError as error:
            raise column.error(error, row) from None
        first, second, sided = pair
        pairs.append((second, first) if lon_first and not sided else (first, second))
        degrees = sided or degrees
    return _Points(np.array(pairs), ("lat", "lon"), degrees)


def _from_shapes(column: Column) -> tuple[Floats, bool]:
    """A point inside each shape, and whether an SRID has made them longitudes and latitudes."""
    import shapely

    texts = column.texts()
    starts = list(map(_WKT.match, texts))
    bodies = [text[at.end() :] if at else None for text, at in zip(texts, starts, strict=True)]
    with np.errstate(invalid="ignore"):
        inside = shapely.point_on_surface(shapely.from_wkt(bodies, on_invalid="ignore"))
    if (bad := shapely.is_missing(inside) | shapely.is_empty(inside)).any():
        raise column.error(f"{brief(texts[bad.argmax()])} is not a point", int(bad.argmax()))
    values = shapely.get_coordinates(inside)
    system, *others = {int(start[1] or 0) for start in starts if start}  # 0 stands for none
    if others:
        raise column.error("give all its shapes the same SRID")
    if system in (0, WGS84):
        return values, system == WGS84
    try:
        import pyproj

        transformer = pyproj.Transformer.from_crs(system, WGS84, always_xy=True)
    except ImportError:
        raise column.error(f"SRID {system} needs the gis extra of eos-ssd") from None
    except pyproj.exceptions.ProjError:
        raise column.error(f"SRID {system} is no known coordinate system") from None
    return np.column_stack(transformer.transform(*values.T.tolist())), True


def _pair(text: str) -> tuple[float, float, bool] | None:
    """Two numbers, and whether hemispheres have put them in the order latitude, longitude."""
    for cut in _CUTS:
        halves = re.split(cut, text[:200].strip("()[] "))
        if len(halves) != 2:
            continue
        if all(map(_NUMBER.fullmatch, halves)):
            return float(halves[0]), float(halves[1]), False
        first, second = map(_angle, halves)
        if first and second and first[1] + second[1] in ("EN", "ES", "WN", "WS"):
            return second[0], first[0], True
        if first and second and first[1] + second[1] in ("", "NE", "SE", "NW", "SW"):
            return first[0], second[0], bool(first[1])
    return None


def add_points(places: Places, points_at: Mapping[str, Column], metric: str) -> None:
    """Give each table the coordinates that its column of points stands for.

    Where those are left open, they are of the kind that the metric or the other table has.
    """
    points = {owner: _read_points(column) for owner, column in points_at.items()}
    kinds = {found.degrees for found in points.values()} - {None}
    kinds |= {"lat" in fields for fields in places.values() if fields.keys() & {"lat", "x"}}
    values = np.concatenate([found.values for found in points.values()])
    if not metric and not kinds and np.abs(values).max() <= 180 and (values % 1).any():
        owner = next(iter(points))
        first, second = points[owner].on_globe
        other = "; for the other order, name it lon_lat" if first == "lat" else ""
        raise points_at[owner].error(
            f"these points may be degrees, or on a plane; for {first} and then {second}, add "
            f"--metric haversine, and for a plane, --metric euclidean{other}"
        )
    usual = metric == "haversine" if metric else True in kinds
    for owner, found in points.items():
        degrees = usual if found.degrees is None else found.degrees
        places[owner].update(zip(found.on_globe if degrees else "xy", found.values.T, strict=True))


def shared_metrics(places: Places) -> list[str]:
    shared = places["site"].keys() & places["customer"].keys()
    return [name for name, axes in METRICS.items() if shared >= set(axes)]


def choose_metric(places: Places, metric: str, lengths: Collection[str]) -> str:
    """Choose the metric. `lengths` are the units of x and y; degrees are renamed lon and lat."""
    if metric == "haversine" or ("degree" in lengths and not metric):
        for fields in places.values():
            if fields.keys() >= {"x", "y"} and not fields.keys() & {"lat", "lon"}:
                fields.update(lon=fields.pop("x"), lat=fields.pop("y"))
    if metric:
        return metric
    possible = shared_metrics(places)
    if not possible:
        raise InputError("the sites and the customers both need lat and lon, or both x and y")
    if len(possible) > 1:
        raise InputError("both x, y and lat, lon are given; choose with --metric")
    if possible == ["euclidean"] and not lengths and _look_like_degrees(places):
        raise InputError(
            "x and y look like degrees; if they are longitude and latitude, add "
            "--metric haversine, and if they are on a plane, --metric euclidean"
        )
    return possible[0]


def _look_like_degrees(places: Places) -> bool:
    """Whether x and y fit the globe, and do not look drawn: near the origin, or round figures."""
    x, y = (np.hstack([fields[axis] for fields in places.values()]).astype(float) for axis in "xy")
    both = np.append(x, y)
    if not (np.abs(both).max() <= 180 and min(np.abs(x).max(), np.abs(y).max()) <= 90):
        return False
    from_origin = max(x.min(), -x.max(), y.min(), -y.max())
    if from_origin > max(np.ptp(x), np.ptp(y)) / 5:
        return bool((both % 1).any())
    return bool(both.min() < 0 and (both.round(2) != both).any())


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
    if row < 0:
        name = f"{where('site', point)}: site {brief(instance.site_ids[point])}"
    else:
        name = f"{where('customer', row)}: customer {brief(instance.customer_ids[row])}"
    if slip and not vouched_for:
        raise InputError(f"{name} {slip}; correct the coordinates, or add --keep-far-points")
    warn(f"{name} {slip or 'is far from all the others'}")


def _find_slip(metric: str, points: Floats, sites: int, far: np.ndarray) -> tuple[int, str]:
    """A suspect column of `points` (sites come first), and its fault in words, or "" if none."""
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
    """The least distance that suggests a slip. An invented map has no empty space this wide."""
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
    """Each point's distance from the middle over that of most, or 0 if that means little."""
    distance = _distances(metric, np.median(_sample(points), axis=1)[:, None], points)[0]
    different = np.unique(distance[:: 1 + len(distance) // _SAMPLE**2])
    reach = np.quantile(different, _MOST, method="lower")
    if points.shape[1] < _FEWEST or not reach:
        return np.zeros(len(distance))
    return np.where(distance > (_SLIP_KM if metric == "haversine" else 0), distance / reach, 0)
