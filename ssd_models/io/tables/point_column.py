"""Both coordinates in one column: as WKT, or as a pair such as "(40.25, -75.25)"."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io.tables.angles import angle_of
from ssd_models.io.tables.sheet import Sheet, as_text, as_title, column_key
from ssd_models.problem.errors import InputError, brief, located, warn
from ssd_models.problem.values import Floats

_TITLES = re.compile(r"coord|geo|gps|location|position|point|lat.*(lon|lng)|(lon|lng).*lat|^xy$")
_WKT = re.compile(
    r"(?:SRID=(\d+);\s*)?((?:MULTI)?(?:POINT|POLYGON|LINESTRING)\s*Z?M?\s*\(.*)", re.I | re.S
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_POINT = re.compile(rf"POINT\s*Z?M?\s*\(\s*({_NUMBER})\s+({_NUMBER})(?:\s+{_NUMBER})*\s*\)", re.I)
# Where a pair may be cut in two, the surest first.
_CUTS = (r"\s*[;/|]\s*", r",\s+", ",", r"(?<=[NSEW])\s*(?=\d)", r"\s+(?=[NSEW]\s*\d)", r"\s+")
_WGS84 = "4326"


class Points(NamedTuple):
    """`axes` names the two columns of `values`, or is empty if the table leaves that open."""

    place: str
    values: Floats
    axes: tuple[str, ...]
    wkt: bool


def find_points(sheet: Sheet, used: Mapping[str, int]) -> int | None:
    """The first spare column with a point at its top, or under a row of units."""
    for n, title in enumerate(sheet.rows[0]):
        texts = [as_text(row[n]) for row in sheet.rows[1:3] if n < len(row)]
        titled = _TITLES.search(column_key(title))
        if n not in used.values() and any(_WKT.match(t) or (titled and _pair(t)) for t in texts):
            return n
    return None


def read_points(sheet: Sheet, position: int) -> Points:
    title, texts = as_title(sheet.rows[0][position]).lower(), sheet.texts(position)
    wkt, rows, sure = any(map(_WKT.match, texts[:2])), [], set()
    for row, text in enumerate(texts):
        with located(sheet.place(row, position)):
            if (point := _shape(text) if wkt else _pair(text)) is None:
                raise InputError(f"{brief(text)} is not a point")
        rows.append(point[:2])
        sure.add(point[2])
    axes: tuple[str, ...] = ()
    if len(sure) > 1 and not wkt and re.search("(lon|lng).*lat", title):
        raise InputError(f"{sheet.place(-1, position)}: give all points a hemisphere, or none")
    if True in sure:
        axes = ("lon", "lat") if wkt else ("lat", "lon")
    elif "lat" in title and (lon := re.search("lon|lng", title)):
        axes = ("lon", "lat") if wkt or lon.start() < title.index("lat") else ("lat", "lon")
    elif re.search(r"\bx\W*y\b", title):
        axes = ("x", "y")
    return Points(sheet.place(-1, position), np.array(rows), axes, wkt)


def _shape(text: str) -> tuple[float, float, bool] | None:
    """A point inside the shape, and whether it is known to be in degrees."""
    if (found := _WKT.match(text)) is None:
        return None
    if point := _POINT.fullmatch(found[2]):
        return float(point[1]), float(point[2]), found[1] == _WGS84
    try:
        import shapely
    except ImportError:
        raise InputError("a shape needs Shapely: install eos-ssd with its gis extra") from None
    shape = shapely.from_wkt(found[2], on_invalid="ignore")
    if shape is None or shape.is_empty:
        return None
    inside = shape.representative_point()
    return inside.x, inside.y, found[1] == _WGS84


def _pair(text: str) -> tuple[float, float, bool] | None:
    """Two numbers, and whether hemispheres show that they are latitude and longitude."""
    for cut in _CUTS:
        halves = re.split(cut, text[:200].strip("()[] "))
        if len(halves) != 2:
            continue
        if all(re.fullmatch(_NUMBER, half, re.I) for half in halves):
            return float(halves[0]), float(halves[1]), False
        first, second = map(angle_of, halves)
        if first and second and first[1] + second[1] in ("EN", "ES", "WN", "WS"):
            return second[0], first[0], True
        if first and second and first[1] + second[1] in ("", "NE", "SE", "NW", "SW"):
            return first[0], second[0], bool(first[1])
    return None


def add_points(
    columns: Mapping[str, dict[str, Any]], points: Mapping[str, Points], metric: str
) -> None:
    """Give each table the columns that its points stand for.

    Where those are left open, they are of the kind that the metric or the other table has.
    """
    known = {axis for table in columns.values() for axis in table}
    known |= {axis for own in points.values() for axis in own.axes}
    globe = metric == "haversine" or (not metric and "lat" in known)
    values = np.concatenate([own.values for own in points.values()])
    guessed = not metric and not known & {"lat", "x"}
    if guessed:
        globe = bool(np.abs(values).max() <= 180 and (values % 1).any())
    for table, own in points.items():
        on_globe = ("lon", "lat") if own.wkt else ("lat", "lon")
        axes = own.axes or (on_globe if globe else ("x", "y"))
        if globe and not own.axes and (guessed or not (own.wkt or "lat" in known)):
            other = "for a plane, add --metric euclidean"
            order = "" if own.wkt else "; for the other order, name the column lon_lat"
            warn(f"{own.place}: read as {axes[0]} and then {axes[1]}, in degrees; {other}{order}")
        columns[table] |= dict(zip(axes, own.values.T.tolist(), strict=True))
