"""TSPLIB files as p-median problems: each point is a site, and a customer of demand 1."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ssd_models.io.formats.benchmarks.numbers import as_number
from ssd_models.io.formats.benchmarks.recipe import Location
from ssd_models.problem.access import SMALL_MATRIX, check_matrix_size
from ssd_models.problem.errors import InputError, brief, located, unknown
from ssd_models.problem.geometry import ROUNDINGS
from ssd_models.problem.values import Floats

KEYWORD = re.compile(r"\s*(NAME|TYPE|COMMENT|DIMENSION|EDGE_WEIGHT_TYPE)\s*:", re.I)


def euclidean(sites: Floats, customers: Floats, scale: float = 1.0) -> Floats:
    """All distances between two lists of points. The root of a whole square is exact."""
    from scipy.spatial.distance import cdist

    return np.sqrt(cdist(sites, customers, "sqeuclidean") / scale)


def plane_costs(sites: Floats, customers: Floats, rounding: str) -> Any:
    """Access costs that are rounded straight distances: a matrix if it is small, or a metric."""
    if len(sites) * len(customers) <= SMALL_MATRIX:
        return ROUNDINGS[rounding](euclidean(sites, customers))
    return {"metric": "euclidean", "per_distance": 1.0, "rounding": rounding}


def _norm(order: float, scale: float = 1.0) -> Callable[[Floats], Floats]:
    def distances(points: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        if order == 2:
            return euclidean(points, points, scale)
        return cdist(points, points, "cityblock" if order == 1 else "chebyshev")

    return distances


def _geographic(points: Floats) -> Floats:
    """Coordinates are degrees.minutes. The constants are TSPLIB's own."""
    degrees = np.trunc(points)
    lat, lon = (3.141592 * (degrees + 5 * (points - degrees) / 3) / 180).T
    east, north = np.cos(lon[:, None] - lon), np.cos(lat[:, None] - lat)
    cosine = 0.5 * ((1 + east) * north - (1 - east) * np.cos(lat[:, None] + lat))
    return 6378.388 * np.arccos(cosine.clip(-1, 1)) * (1 - np.eye(len(points)))


# Each EDGE_WEIGHT_TYPE's distances, number of coordinates and rounding.
_TYPES = {
    **{f"{name}_{n}D": (_norm(order), n, "nearest") for n in (2, 3)
       for name, order in (("EUC", 2), ("MAN", 1), ("MAX", np.inf))},
    "CEIL_2D": (_norm(2), 2, "up"),
    "ATT": (_norm(2, 10.0), 2, "up"),
    "GEO": (_geographic, 2, "down"),
}  # fmt: skip
# Which triangle each EDGE_WEIGHT_FORMAT lists row by row, and how far from the diagonal it starts.
_TRIANGLES = {
    **dict.fromkeys(("UPPER_ROW", "LOWER_COL"), (np.triu_indices, 1)),
    **dict.fromkeys(("LOWER_ROW", "UPPER_COL"), (np.tril_indices, -1)),
    **dict.fromkeys(("UPPER_DIAG_ROW", "LOWER_DIAG_COL"), (np.triu_indices, 0)),
    **dict.fromkeys(("LOWER_DIAG_ROW", "UPPER_DIAG_COL"), (np.tril_indices, 0)),
}
Section = list[tuple[int, list[str]]]


def read_tsplib(lines: list[str], rounding: str | None) -> Location:
    settings, sections = _parts(lines)
    if missing := [key for key in ("DIMENSION", "EDGE_WEIGHT_TYPE") if key not in settings]:
        raise InputError(f"a TSPLIB file needs a line with its {' and its '.join(missing)}")
    if not re.fullmatch("[1-9][0-9]{0,8}", settings["DIMENSION"]):
        raise InputError(
            f"DIMENSION must be the number of points, not {brief(settings['DIMENSION'])}"
        )
    count, kind = int(settings["DIMENSION"]), settings["EDGE_WEIGHT_TYPE"]
    plane = kind in ("EUC_2D", "CEIL_2D")
    if not plane:
        check_matrix_size(count, count)
    places: dict[str, Any] = {}
    if kind == "EXPLICIT":
        form = settings.get("EDGE_WEIGHT_FORMAT", "")
        cost = _matrix(sections.get("EDGE_WEIGHT_SECTION", []), form, count)
        cost = ROUNDINGS[rounding or "none"](cost)
    elif kind in _TYPES:
        distances, axes, usual = _TYPES[kind]
        points = _points(sections.get("NODE_COORD_SECTION", []), count, axes)
        rule = rounding or usual
        cost = plane_costs(points, points, rule) if plane else ROUNDINGS[rule](distances(points))
        if kind == "GEO" and rounding is None:
            cost += 1 - np.eye(count)  # TSPLIB's distance is ⌊d + 1⌋
        if kind != "GEO":
            at = {"x": points[:, 0], "y": points[:, 1]}
            places = {"site_coordinates": at, "customer_coordinates": at}
    else:
        raise unknown("EDGE_WEIGHT_TYPE", kind, [*_TYPES, "EXPLICIT"])
    return Location(np.zeros(count), np.ones(count), cost, settings=places, covers="demand")


def _parts(lines: list[str]) -> tuple[dict[str, str], dict[str, Section]]:
    settings: dict[str, str] = {}
    sections: dict[str, Section] = {}
    section = None
    for n, line in enumerate(lines, 1):
        key, colon, value = (part.strip().upper() for part in line.partition(":"))
        if key == "EOF":
            break
        if key.endswith("_SECTION"):
            section = sections.setdefault(key, [])
        elif colon:
            settings[key], section = value, None
        elif key and section is None:
            raise InputError(f"line {n}: expected a TSPLIB keyword, found {brief(line)}")
        elif key and section is not None:
            section.append((n, line.split()))
    return settings, sections


def _points(section: Section, count: int, axes: int) -> Floats:
    if len(section) != count:
        place = f"line {section[-1][0]}: " if section else ""
        raise InputError(
            f"{place}DIMENSION is {count:,}, but NODE_COORD_SECTION has {len(section):,} points"
        )
    if faulty := [n for n, words in section if len(words) != axes + 1]:
        raise InputError(f"line {faulty[0]}: a point needs its number and {axes} coordinates")
    return np.array(
        [[as_number(word, n, signed=True) for word in words[1:]] for n, words in section]
    )


def _matrix(section: Section, form: str, count: int) -> Floats:
    values = [as_number(word, n) for n, words in section for word in words]
    if form not in ("FULL_MATRIX", *_TRIANGLES):
        raise unknown("EDGE_WEIGHT_FORMAT", form, ["FULL_MATRIX", *_TRIANGLES])
    triangle, offset = _TRIANGLES.get(form, (None, 0))
    needed = count**2 if triangle is None else count * (count + 1) // 2 - count * abs(offset)
    with located("EDGE_WEIGHT_SECTION"):
        if len(values) != needed:
            raise InputError(f"{form} needs {needed:,} numbers, and it has {len(values):,}")
    if triangle is None:
        cost = np.reshape(values, (count, count))
    else:
        cost, (rows, columns) = np.zeros((count, count)), triangle(count, offset)
        cost[rows, columns] = cost[columns, rows] = values
    np.fill_diagonal(cost, 0.0)  # some files forbid staying put, which only a tour needs
    return cost
