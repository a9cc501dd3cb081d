"""Both coordinates in one column: as WKT, or as a pair such as "(40.25, -75.25)"."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io.tables.angles import angle_of
from ssd_models.io.tables.sheet import as_text, column_key
from ssd_models.io.tables.table import Table
from ssd_models.problem.errors import InputError, brief, located
from ssd_models.problem.values import Floats

_TITLES = re.compile(r"coord|geo|gps|location|position|point|lat.*(lon|lng)|(lon|lng).*lat|^xy$")
_WKT = re.compile(r"(?i)(?:SRID=(\d+);\s*)?(?=(MULTI)?(POINT|POLYGON|LINESTRING)\s*Z?M?\s*\()")
_NUMBER = re.compile(r"(?i)[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")
# Where a pair may be cut in two, the surest first.
_CUTS = (r"\s*[;/|]\s*", r",\s+", ",", r"(?<=[NSEW])\s*(?=\d)", r"\s+(?=[NSEW]\s*\d)", r"\s+")
_LAT_FIRST, _LON_FIRST = ("lat", "lon"), ("lon", "lat")
WGS84 = 4326


class Points(NamedTuple):
    """Two columns of `values`.

    Attributes:
        on_globe: Their axes, if they are degrees.
        degrees: Whether they are, or None if the table leaves that open.
    """

    place: str
    values: Floats
    on_globe: tuple[str, str]
    degrees: bool | None


def find_points(table: Table, used: Collection[int]) -> int | None:
    """The first spare column with a point at its top, or under a row of units."""
    for n in table.others(used):
        texts = list(map(as_text, table.columns[n][:2]))
        titled = _TITLES.search(column_key(table.titles[n]))
        if any(_WKT.match(text) or (titled and _pair(text)) for text in texts):
            return n
    return None


def read_points(table: Table, position: int) -> Points:
    title, texts = table.title(position).lower(), table.texts(position)
    place = table.place(None, position)
    degrees = None
    if re.search("lat.*(lon|lng)|(lon|lng).*lat", title):
        degrees = True
    elif re.search(r"\bx\W*y\b", title):
        degrees = False
    if _WKT.match(texts[0]):
        values, has_system = _from_shapes(table, position)
        return Points(place, values, _LON_FIRST, has_system or degrees)
    pairs = []
    for row, text in enumerate(texts):
        with located(table.place(row, position)):
            if (pair := _pair(text)) is None:
                raise InputError(f"{brief(text)} is not a point")
        pairs.append(pair)
    values, sided = np.array(pairs)[:, :2], np.array(pairs, dtype=bool)[:, 2]
    if re.search("(lon|lng).*lat", title):
        values[sided] = values[sided, ::-1]
        return Points(place, values, _LON_FIRST, True)
    return Points(place, values, _LAT_FIRST, True if sided.any() else degrees)


def _from_shapes(table: Table, position: int) -> tuple[Floats, bool]:
    """A point inside each shape, and whether an SRID has made them longitudes and latitudes."""
    import shapely

    texts = table.texts(position)
    starts = list(map(_WKT.match, texts))
    bodies = [text[at.end() :] if at else None for text, at in zip(texts, starts, strict=True)]
    with np.errstate(invalid="ignore"):
        inside = shapely.point_on_surface(shapely.from_wkt(bodies, on_invalid="ignore"))
    if (bad := shapely.is_missing(inside) | shapely.is_empty(inside)).any():
        row = int(bad.argmax())
        raise InputError(f"{table.place(row, position)}: {brief(texts[row])} is not a point")
    values = shapely.get_coordinates(inside)
    systems = {int(start[1] or 0) for start in starts if start}  # 0 stands for none
    with located(table.place(None, position)):
        if len(systems) > 1:
            raise InputError("give all its shapes the same SRID")
        system = systems.pop()
        return values if system in (0, WGS84) else _in_degrees(values, system), system != 0


def _in_degrees(points: Floats, system: int) -> Floats:
    try:
        import pyproj
    except ImportError:
        raise InputError(f"SRID {system} needs pyproj: install the gis extra of eos-ssd") from None
    try:
        transformer = pyproj.Transformer.from_crs(system, WGS84, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"SRID {system} is no known coordinate system") from None
    return np.column_stack(transformer.transform(*points.T.tolist()))


def _pair(text: str) -> tuple[float, float, bool] | None:
    """Two numbers, and whether hemispheres show that they are latitude and longitude."""
    for cut in _CUTS:
        halves = re.split(cut, text[:200].strip("()[] "))
        if len(halves) != 2:
            continue
        if all(map(_NUMBER.fullmatch, halves)):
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
    kinds = {found.degrees for found in points.values()} - {None}
    kinds |= {"lat" in table for table in columns.values() if table.keys() & {"lat", "x"}}
    values = np.concatenate([found.values for found in points.values()])
    if not metric and not kinds and np.abs(values).max() <= 180 and (values % 1).any():
        first = next(iter(points.values()))
        order = " and then ".join(first.on_globe)
        raise InputError(
            f"{first.place}: these points may be degrees, or on a plane; for {order}, add "
            "--metric haversine, and for a plane, --metric euclidean"
            + ("; for the other order, name it lon_lat" if first.on_globe == _LAT_FIRST else "")
        )
    usual = metric == "haversine" if metric else True in kinds
    for table, found in points.items():
        degrees = usual if found.degrees is None else found.degrees
        axes = found.on_globe if degrees else ("x", "y")
        columns[table] |= dict(zip(axes, found.values.T.tolist(), strict=True))
