"""Sites and customers from a GIS, through GeoPandas."""

import shlex
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ssd_models.io.formats import layer_files
from ssd_models.io.formats.json_format import parse_json
from ssd_models.io.tables.place_table import column_names
from ssd_models.io.tables.sheet import Rows, Sheet, column_key
from ssd_models.io.text import note_read, read_bytes
from ssd_models.problem.errors import InputError, InputWarning, located, some, warn
from ssd_models.problem.fields import COORDINATES

LAYERS = (".geojson", ".gpkg", ".shp", ".kml", ".kmz")
_AXES = {column_key(name): axis for axis in COORDINATES for name in column_names("site")[axis]}
_IDS = {column_key(name) for table in ("site", "customer") for name in column_names(table)["id"]}
# QGIS keeps these in a GeoPackage, beside the data.
_NO_DATA = ("layer_styles", "qgis_projects")
# GDAL gives every placemark of KML these, which are about drawing it.
_DRAWING = (
    *("timestamp", "begin", "end", "altitudeMode", "tessellate", "extrude", "visibility"),
    *("drawOrder", "icon", "snippet", "description", "Description"),
)
# A column repeats the geometry if it is as near as rounding leaves it: in degrees, or on a plane.
_SAME_ANGLE, _SAME_LENGTH = 1e-3, 0.5


def read_layer(
    path: Path, titles: Sequence[str], named: str, encoding: str | None, chosen: Mapping[str, str]
) -> Sheet:
    """The layer that is `named`, or else the only one or that with one of the table's titles.

    Its rows count its features.
    """
    try:
        import geopandas
    except ImportError:
        raise InputError(
            f"{path}: this needs GeoPandas: install eos-ssd with its gis extra"
        ) from None
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    note_read(path)
    if path.suffix.lower() == ".shp":
        for file in path.parent.iterdir():
            if file.stem == path.stem and file.suffix.lower() in (".shx", ".dbf", ".prj", ".cpg"):
                note_read(file)
    try:
        with layer_files.in_utf8(path, encoding) as file:
            member, layer = _choose(path, file, [named] if named else titles, bool(named))
            ending, options = PurePosixPath(member or path.name).suffix.lower(), {}
            files = layer_files.beside(file, member)
            if ending == ".shp":
                options["encoding"] = layer_files.encoding_of(path, files, encoding)
            address = _address(file, member)
            with warnings.catch_warnings(action="ignore"):
                frame = geopandas.read_file(address, layer=layer, fid_as_index=True, **options)
            if ending in (".kml", ".kmz"):
                frame = _placemarks(frame, chosen)
            elif ending == ".gpkg":
                frame = _with_own_ids(frame, _key(address, layer), list(frame.index), chosen)
            elif ending != ".shp":
                with located(path):
                    ids = _feature_ids(files(ending) if member else read_bytes(file), len(frame))
                if ids and list(frame.get("id", ())) == list(map(str, ids)):
                    frame["id"] = ids  # so that 7.0 is the id 7
                frame = _with_own_ids(frame, "id" if ids else "", ids, chosen)
        frame = with_coordinates(frame.reset_index(drop=True), str(path), titles[0], chosen)
    except (InputError, InputWarning, MemoryError):
        raise
    except Exception as error:  # GDAL, PROJ and Shapely each have errors of their own
        raise InputError(f"{path}: not a readable layer ({error})") from None
    rows = cells_of(frame)
    return Sheet.of(str(path), [list(frame.columns), *rows], range(len(rows) + 1))


def cells_of(frame: Any) -> Rows:
    """A DataFrame's rows, with None for each kind of missing value."""
    cells = frame.astype(object).to_numpy(dtype=object, copy=True)
    cells[frame.isna().to_numpy(dtype=bool)] = None
    return cells.tolist()


def _address(path: Path, member: str) -> str:
    return f"/vsizip/{path.resolve().as_posix()}/{member}" if member else str(path.resolve())


def _choose(path: Path, file: Path, titles: Sequence[str], named: bool) -> tuple[str, str]:
    """The file within an archive, if it is one, and the name of the layer."""
    import geopandas

    inside = layer_files.members(path, (*LAYERS, ".json")) if path.suffix.lower() == ".zip" else []
    inside = [name for name in inside if not name.lower().endswith(".json")] or inside
    with warnings.catch_warnings(action="ignore"):
        layers = [
            (member, name)
            for member in inside or [""]
            for name in geopandas.list_layers(_address(file, member))["name"]
            if name not in _NO_DATA
        ]
    fitting = [own for own in layers if own[1] in titles]
    fitting = fitting or [own for own in layers if column_key(own[1]) in map(column_key, titles)]
    fitting = layers if len(layers) == 1 and not named else fitting
    if len(fitting) != 1:
        raise no_such_part(path, "layer", titles[0], [name for _, name in layers])
    return fitting[0]


def no_such_part(path: Path, part: str, title: str, names: Sequence[str]) -> InputError:
    """The error for a workbook or a GIS file in which the table cannot be picked out."""
    hint = "".join(f"; to choose one, write {shlex.quote(f'{path}:{name}')}" for name in names[:1])
    found = some(names, 30) or "none"
    return InputError(f"{path}: exactly one {part} must be named {title}, but it has {found}{hint}")


def _key(address: str, layer: str) -> str:
    """What a GeoPackage calls its features' own ids."""
    import pyogrio

    return pyogrio.read_info(address, layer=layer).get("fid_column", "fid")


def _feature_ids(data: bytes, count: int) -> list[Any]:
    """The ids of GeoJSON's features, if all have one.

    GDAL would number them afresh if they repeat or are not whole, and skips a malformed feature.
    """
    collection = parse_json(data.decode("utf-8-sig"))
    features = collection.get("features") if isinstance(collection, dict) else None
    if not isinstance(features, list):
        return []
    if len(features) != count:
        kinds = (isinstance(own, dict) and own.get("type") == "Feature" for own in features)
        wrong = next((n for n, right in enumerate(kinds, 1) if not right), count + 1)
        raise InputError(f'feature {wrong} cannot be read; each needs "type": "Feature"')
    ids = [feature.get("id") for feature in features]
    return [] if None in ids else ids


def _with_own_ids(frame: Any, key: str, ids: list[Any], chosen: Mapping[str, str]) -> Any:
    """The features' ids as a column, if it is asked for or the properties have no ids."""
    titles = set(map(column_key, frame.columns))
    if not key or column_key(key) in titles:
        return frame
    if column_key(key) in map(column_key, chosen.values()):
        return frame.assign(**{key: ids})
    return frame.assign(id=ids) if "id" not in chosen and not titles & _IDS else frame


def _placemarks(frame: Any, chosen: Mapping[str, str]) -> Any:
    """Without the columns that the user never filled. A placemark's id is for links in the file."""
    asked = set(map(column_key, chosen.values()))
    unused = [name for name in frame.columns if name in _DRAWING or frame[name].isna().all()]
    if (
        "id" in frame
        and "Name" in frame
        and frame["Name"].notna().all()
        and frame["Name"].is_unique
    ):
        unused.append("id")
    return frame.drop(columns=[name for name in unused if column_key(name) not in asked])


def with_coordinates(frame: Any, source: str, table: str, chosen: Mapping[str, str]) -> Any:
    """A GeoDataFrame as a plain one, with a point inside each shape in place of the shape.

    With a coordinate system they become lat and lon, so that distances are true whatever the
    projection. With none they are x and y. If columns were `chosen` as the coordinates, or there
    are no shapes, the shapes are dropped. Any other frame stays as it is.
    """
    if getattr(type(frame), "to_crs", None) is None or frame.active_geometry_name is None:
        return frame
    plain = frame[[name for name in frame.columns if name != frame.geometry.name]]
    if chosen.keys() & COORDINATES.keys() or frame.geometry.isna().all():
        return plain
    corners = frame.geometry.reset_index(drop=True).get_coordinates()
    for n in corners.index[~np.isfinite(corners).all(axis=1)][:1]:
        raise InputError(f"{source}: feature {n + 1} has a coordinate that is not a finite number")
    native = frame.geometry.representative_point()
    native = native.where(~native.is_empty)
    known = frame.crs is not None and (frame.crs.is_geographic or frame.crs.is_projected)
    if known and frame.crs.is_geographic and (native.y.abs() > 90).any():
        raise InputError(
            f"{source}: its coordinates cannot be degrees, as its coordinate system says; "
            "set the right system in your GIS"
        )
    points = native.to_crs(4326) if known else native
    own = {name: _AXES[column_key(name)] for name in plain.columns if column_key(name) in _AXES}
    if not all(_repeats(plain[name], axis, (native, points)) for name, axis in own.items()):
        options = (f"--column {shlex.quote(f'{table}.{own[name]}={name}')}" for name in own)
        warn(
            f"{source}: its own columns {some(own)} differ from its geometry, and were not used; "
            f"to use them, add {' '.join(options)}"
        )
    return plain.drop(columns=list(own)).assign(
        **dict(zip(("lon", "lat") if known else "xy", (points.x, points.y), strict=True))
    )


def _repeats(column: Any, axis: str, geometries: tuple[Any, ...]) -> bool:
    import pandas as pd

    values = pd.to_numeric(column, errors="coerce").astype(float)
    for points in geometries:
        shown = points.x if axis in ("x", "lon") else points.y
        flat = points.crs is not None and points.crs.is_projected
        near = (values - shown).abs() <= (_SAME_LENGTH if flat else _SAME_ANGLE)
        if (near | column.isna()).all():
            return True
    return False
