"""The layouts that list points: cpmp, coursera and TSPLIB, whose costs are distances."""

import re
from typing import Any

import numpy as np

from ssd_models.benchmarks.matrices import Line, Location, count_of_blocks
from ssd_models.problem.access import SMALL_MATRIX, check_matrix_size
from ssd_models.problem.errors import InputError, brief, unknown
from ssd_models.problem.geometry import ROUNDINGS
from ssd_models.problem.values import Floats, whole

_POINT = ("x", "y", "capacity", "demand")
_SITE = ("fixed cost", "capacity", "x", "y")
_CUSTOMER = ("demand", "x", "y")
# By TSPLIB's EDGE_WEIGHT_TYPE, the rounding of distances, and SciPy's name for them.
_TYPES = {
    **dict.fromkeys(("EUC_2D", "EUC_3D"), ("nearest", "euclidean")),
    **dict.fromkeys(("MAN_2D", "MAN_3D"), ("nearest", "cityblock")),
    **dict.fromkeys(("MAX_2D", "MAX_3D"), ("nearest", "chebyshev")),
    "CEIL_2D": ("up", "euclidean"),
    "ATT": ("up", "sqeuclidean"),
    "GEO": ("down", ""),
}
# Which triangle each EDGE_WEIGHT_FORMAT lists row by row, and how far from the diagonal it starts.
_TRIANGLES = {
    **dict.fromkeys(("UPPER_ROW", "LOWER_COL"), (np.triu_indices, 1)),
    **dict.fromkeys(("LOWER_ROW", "UPPER_COL"), (np.tril_indices, -1)),
    **dict.fromkeys(("UPPER_DIAG_ROW", "LOWER_DIAG_COL"), (np.triu_indices, 0)),
    **dict.fromkeys(("LOWER_DIAG_ROW", "UPPER_DIAG_COL"), (np.tril_indices, 0)),
}


def layout_of(lines: list[Line]) -> str | None:
    """The layout that has this file's count of lines, and of numbers on each.

    None if a layout of blocks has as many numbers, since they could be its own in one stream.
    """
    first, second = lines[0].counts()
    widths = [len(line.words) for line in _records(lines)]
    if sum(widths) in (count_of_blocks(first, second), count_of_blocks(second, first)):
        return None
    if len(widths) == first >= second and set(widths) == {len(_POINT)}:
        return "cpmp"
    fits = set(widths[:first]) == {len(_SITE)} and set(widths[first:]) == {len(_CUSTOMER)}
    return "coursera" if fits and len(widths) == first + second else None


def _records(lines: list[Line]) -> list[Line]:
    """The lines between the header and any text after the data."""
    records = lines[1:]
    while records and records[-1].words[0][0].isalpha():
        records.pop()
    return records


def read_points(lines: list[Line], layout: str, rounding: str | None) -> Location:
    """Read a cpmp or coursera file. A customer costs its distance, whatever its demand."""
    first, second = lines[0].counts()
    lines[0].check_size(first, second, matrix=False)
    records = _records(lines)
    needed = first if layout == "cpmp" else first + second
    if len(records) > needed:
        raise records[needed].error(f"more lines than the {needed:,} that its header counts")
    if len(records) < needed:
        raise lines[-1].error(f"the file is truncated: it has {len(records):,} of {needed:,} lines")
    settings: dict[str, Any] = {}
    if layout == "cpmp":
        # With f = 0 an idle site is free, so at most p sites cost what exactly p do.
        settings["max_sites"] = whole("the number of medians", second, 1, first)
        sites = customers = _table(records, _POINT) | {"fixed cost": np.zeros(first)}
    else:
        sites = _table(records[:first], _SITE)
        customers = _table(records[first:], _CUSTOMER)
    ends = []
    for owner, table in (("site", sites), ("customer", customers)):
        settings[f"{owner}_coordinates"] = {axis: table[axis] for axis in "xy"}
        ends.append(np.column_stack([table["x"], table["y"]]))
    cost: Any = {"metric": "euclidean", "per_distance": 1.0}
    if rounding is not None and rounding != "none":
        cost = _plane_costs(ends[0], ends[1], rounding)
    fixed_cost = sites["fixed cost"]
    return Location(fixed_cost, customers["demand"], cost, sites["capacity"], "customer", settings)


def _table(records: list[Line], names: tuple[str, ...]) -> dict[str, Floats]:
    rows = []
    for line in records:
        if len(line.words) != len(names):
            raise line.error(f"expected {', '.join(names)}, found {brief(' '.join(line.words))}")
        pairs = zip(line.words, names, strict=True)
        rows.append([line.value(word, signed=name in ("x", "y", "z")) for word, name in pairs])
    return dict(zip(names, np.array(rows).T, strict=True))


def _plane_costs(sites: Floats, customers: Floats, rounding: str) -> Any:
    """Access costs that are rounded straight distances: a matrix if it is small, or a metric."""
    from scipy.spatial.distance import cdist

    if len(sites) * len(customers) <= SMALL_MATRIX:
        return ROUNDINGS[rounding](cdist(sites, customers))
    return {"metric": "euclidean", "per_distance": 1.0, "rounding": rounding}


def read_tsplib(lines: list[Line], rounding: str | None) -> Location:
    """Read TSPLIB as a p-median problem: each point is a site, and a customer of demand 1."""
    keys, sections = _parts(lines)
    if missing := [key for key in ("DIMENSION", "EDGE_WEIGHT_TYPE") if key not in keys]:
        raise InputError(f"a TSPLIB file needs a line with its {' and its '.join(missing)}")
    if not re.fullmatch("[1-9][0-9]{0,8}", keys["DIMENSION"]):
        raise InputError(f"DIMENSION must be the number of points, not {brief(keys['DIMENSION'])}")
    count = int(keys["DIMENSION"])
    kind = keys["EDGE_WEIGHT_TYPE"]
    settings = {}
    if kind == "EXPLICIT":
        weights = sections.get("EDGE_WEIGHT_SECTION", [])
        cost = _matrix(weights, keys.get("EDGE_WEIGHT_FORMAT", ""), count)
        cost = ROUNDINGS[rounding or "none"](cost)
    elif kind in _TYPES:
        listed = sections.get("NODE_COORD_SECTION", [])
        if len(listed) != count:
            cause = f"DIMENSION is {count:,}, but NODE_COORD_SECTION has {len(listed):,} points"
            raise lines[-1].error(cause)
        axes = ("x", "y", "z") if kind.endswith("3D") else ("x", "y")
        table = _table(listed, ("number", *axes))
        cost = _distances(kind, np.column_stack([table[axis] for axis in axes]), rounding)
        if kind != "GEO":
            at = {"x": table["x"], "y": table["y"]}
            settings = {"site_coordinates": at, "customer_coordinates": at}
    else:
        raise unknown("EDGE_WEIGHT_TYPE", kind, [*_TYPES, "EXPLICIT"])
    return Location(np.zeros(count), np.ones(count), cost, None, "demand", settings)


def _parts(lines: list[Line]) -> tuple[dict[str, str], dict[str, list[Line]]]:
    keys: dict[str, str] = {}
    sections: dict[str, list[Line]] = {}
    section = None
    for line in lines:
        key, colon, value = map(str.strip, " ".join(line.words).upper().partition(":"))
        if key == "EOF":
            break
        if key.endswith("_SECTION"):
            section = sections.setdefault(key, [])
        elif colon:
            keys[key] = value
            section = None
        elif section is None:
            raise line.error(f"expected a TSPLIB keyword, found {brief(key)}")
        else:
            section.append(line)
    return keys, sections


def _distances(kind: str, points: Floats, rounding: str | None) -> Any:
    from scipy.spatial.distance import cdist

    usual, metric = _TYPES[kind]
    if kind in ("EUC_2D", "CEIL_2D"):
        return _plane_costs(points, points, rounding or usual)
    check_matrix_size(len(points), len(points))
    if kind != "GEO":
        distances = cdist(points, points, metric)
        return ROUNDINGS[rounding or usual](np.sqrt(distances / 10) if kind == "ATT" else distances)
    # Coordinates are degrees.minutes, and the distance is ⌊d + 1⌋. The constants are TSPLIB's own.
    degrees = np.trunc(points)
    lat, lon = (3.141592 * (degrees + 5 * (points - degrees) / 3) / 180).T
    east = np.cos(lon[:, None] - lon)
    north = np.cos(lat[:, None] - lat)
    cosine = 0.5 * ((1 + east) * north - (1 - east) * np.cos(lat[:, None] + lat))
    distances = 6378.388 * np.arccos(cosine.clip(-1, 1))
    cost = ROUNDINGS[rounding](distances) if rounding else np.floor(distances) + 1
    return cost * (1 - np.eye(len(points)))


def _matrix(section: list[Line], form: str, count: int) -> Floats:
    check_matrix_size(count, count)
    values = [line.value(word) for line in section for word in line.words]
    if form not in ("FULL_MATRIX", *_TRIANGLES):
        raise unknown("EDGE_WEIGHT_FORMAT", form, ["FULL_MATRIX", *_TRIANGLES])
    triangle, offset = _TRIANGLES.get(form, (np.triu_indices, -count))  # or all of the square
    needed = count * (count + 1) // 2 - count * abs(offset) if form in _TRIANGLES else count**2
    if len(values) != needed:
        raise InputError(f"{form} needs {needed:,} numbers, and its section has {len(values):,}")
    rows, columns = triangle(count, offset)
    cost = np.zeros((count, count))
    cost[columns, rows] = values
    cost[rows, columns] = values
    np.fill_diagonal(cost, 0.0)  # some files forbid staying put, which only a tour needs
    return cost
