"""Coordinates as people write them: with minutes or a hemisphere, as WKT, or as a pair."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io.tables.numerals import Numbers, read_numbers
from ssd_models.io.tables.sheet import as_text, column_key
from ssd_models.io.tables.table import Table
from ssd_models.problem.errors import InputError, brief, located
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


def read_angles(table: Table, position: int, axis: str) -> Numbers:
    """A column of `lat` or `lon` in degrees north or east, with None where it is blank."""
    side, values = _side_in(table, position, axis), None
    # No angle runs into thousands, so whichever mark it has is decimal.
    marked = (cell for cell in table.columns[position] if re.search("[.,]", str(cell)))
    options = replace(table.options, decimal="," if "," in str(next(marked, "")) else ".")
    if not side:
        with suppress(InputError):  # the quick way, for plain numbers
            (values,) = read_numbers(replace(table, options=options), [position])
    if values is None:
        values = []
        for row, text in enumerate(table.texts(position)):
            with located(table.place(row, position)):
                values.append(_degrees(text, axis, side) if text else None)
    sizes = np.abs(np.asarray(values, dtype=float))
    if axis == "lat" and (swapped := (sizes > 90) & (sizes <= 180)).any():
        place = table.place(int(swapped.argmax()), position)
        raise InputError(f"{place}: lat is at most 90; are latitude and longitude swapped?")
    return values


def _degrees(text: str, axis: str, side: str) -> float:
    """`side` is the hemisphere that the header counts as positive, if it is south or west."""
    if (angle := _angle(text)) is None:
        raise InputError(f"{brief(text)} is not a number, or degrees and minutes")
    degrees, stated = angle
    if stated not in _SIDES[axis]:
        raise InputError(f"{brief(text)} is no {axis}; are latitude and longitude swapped?")
    if side and not stated and degrees < 0:
        raise InputError(f"{brief(text)} is negative, but its header names a hemisphere; keep one")
    return -degrees if side and not stated else degrees


def _side_in(table: Table, position: int, axis: str) -> str:
    """S or W if the header counts that as positive, as "Longitude (°W)" does."""
    title = re.sub("(?<=[a-z])(?=[A-Z])|[º˚]", " ", table.title(position)[:200]).lower()
    words = re.findall("[a-z]+", title)
    sides = {word[0].upper() for word in words if re.fullmatch(_SIDE, word)}
    if {"rad", "radian", "radians", "grad", "gon"} & set(words) or sides - set(_SIDES[axis]):
        raise InputError(f"{table.place(None, position)}: this is not degrees of {axis}")
    if len(sides) == 2 and re.search(r"(\+|positive) ?[sw]|\b[sw]\w* ?(is |= ?)?(\+|pos)", title):
        raise InputError(f"{table.place(None, position)}: name only one hemisphere in this header")
    backwards = _SIDES[axis][1]
    signed = re.search(r"neg|minus|signed|- ?[sw]", title)
    return backwards if sides == {backwards} and not signed else ""


def look_like_degrees(x: Floats, y: Floats) -> bool:
    """Whether points fit the globe, and do not look drawn: near the origin, or in round figures."""
    both = np.append(x, y)
    if not (np.abs(both).max() <= 180 and min(np.abs(x).max(), np.abs(y).max()) <= 90):
        return False
    from_origin = max(x.min(), -x.max(), y.min(), -y.max())
    if from_origin > max(np.ptp(x), np.ptp(y)) / 5:
        return bool((both % 1).any())
    return bool(both.min() < 0 and (both.round(2) != both).any())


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
        first, second = map(_angle, halves)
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
