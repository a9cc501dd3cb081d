"""Sites and customers from a GIS, through GeoPandas."""

import io
import shlex
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ssd_models.io.formats.json_format import parse_json
from ssd_models.io.tables.coordinates import WGS84
from ssd_models.io.tables.place_table import column_names
from ssd_models.io.tables.sheet import Rows, Sheet, Source, key_of, keys_of
from ssd_models.io.text import check_unpacked_size, note_read, read_bytes, read_text
from ssd_models.problem.errors import InputError, InputWarning, located, some, warn
from ssd_models.problem.fields import COORDINATES

LAYERS = (".geojson", ".gpkg", ".shp", ".kml", ".kmz")
_BESIDE_SHAPES = (".shx", ".dbf", ".prj", ".cpg")
_AXES = {key_of(name): axis for axis in COORDINATES for name in column_names("site")[axis]}
ID_KEYS = keys_of(column_names("site")["id"] + column_names("customer")["id"])
# QGIS keeps these in a GeoPackage, beside the data.
_NO_DATA = ("layer_styles", "qgis_projects")
# GDAL gives every placemark of KML these, which are about drawing it.
_DRAWING = (
    *("timestamp", "begin", "end", "altitudeMode", "tessellate", "extrude", "visibility"),
    *("drawOrder", "icon", "snippet", "description"),
)
# A column repeats the geometry if it is this near, as rounding may leave it.
_SAME_ANGLE = 1e-3  # in degrees
_SAME_LENGTH = 0.5  # on a plane


class Part(NamedTuple):
    """A sheet or a layer, and what reads it. A `minor` one has only notes, or other folders."""

    name: str
    read: Callable[[], Any]
    minor: bool = False


def choose_part(path: Path, parts: list[Part], named: str, titles: Sequence[str]) -> Part:
    """The part that is `named`, or else one with a title of the table, or else the only one."""
    keys = keys_of([named] if named else titles)
    major = [part for part in parts if not part.minor] or parts
    fitting = [part for part in parts if named and part.name.casefold() == named.casefold()]
    fitting = fitting or [part for part in parts if key_of(part.name) in keys]
    fitting = [part for part in fitting if not part.minor] or fitting
    fitting = fitting or ([] if named else major)
    if len(fitting) != 1:
        names = [part.name for part in major]
        hint = f"; to choose one, write {shlex.quote(f'{path}:{names[0]}')}" if names else ""
        cause = f"exactly one sheet or layer must be named {named or titles[0]}"
        raise InputError(f"{path}: {cause}, but it has {some(names, 30) or 'none'}{hint}")
    return fitting[0]


def read_layer(path: Path, titles: Sequence[str], named: str, source: Source) -> Sheet:
    """Read a GIS layer as a sheet with a row for each feature."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    if path.suffix.lower() == ".shp":
        for file in path.parent.iterdir():
            if file.stem == path.stem and file.suffix.lower() in _BESIDE_SHAPES:
                note_read(file)
    note_read(path)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            layers = _layers(path, Path(scratch), source)
            frame = choose_part(path, layers, named, titles).read()
        frame = with_coordinates(frame.reset_index(drop=True), str(path), source)
    except ImportError:
        raise InputError(f"{path}: this needs GeoPandas: install eos-ssd's gis extra") from None
    except (InputError, InputWarning, MemoryError):
        raise
    except Exception as error:  # GDAL, PROJ and Shapely each have errors of their own
        raise InputError(f"{path}: not a readable layer ({error})") from None
    return Sheet(str(path), [list(frame.columns), *cells_of(frame)], first_row=0)


def cells_of(frame: Any) -> Rows:
    """A DataFrame's rows, with None for each kind of missing value."""
    cells = frame.astype(object).to_numpy(dtype=object, copy=True)
    cells[frame.isna().to_numpy(dtype=bool)] = None
    return cells.tolist()


def _layers(path: Path, scratch: Path, source: Source) -> list[Part]:
    import pyogrio

    ending = path.suffix.lower()
    if ending in (".zip", ".kmz"):
        folder = Path(tempfile.mkdtemp(dir=scratch))
        with zipfile.ZipFile(path) as archive:
            check_unpacked_size(path, archive)
            archive.extractall(folder)
        files = sorted(folder.rglob("[!.]*"))  # macOS adds hidden copies
        endings = LAYERS if ending == ".zip" else [".kml"]
        found = [file for file in files if file.suffix.lower() in endings]
        found = found or [file for file in files if file.suffix.lower() == ".json"]
        return [layer for file in found for layer in _layers(file, scratch, source)]
    if ending in (".geojson", ".json"):
        return [Part(path.stem, partial(_from_geojson, path, source))]
    if ending == ".kml":
        return _kml_folders(path, source)
    names = [name for name, _ in pyogrio.list_layers(path) if name not in _NO_DATA]
    return [Part(name, partial(_from_gdal, path, name, source)) for name in names]


def _from_gdal(path: Path, layer: str, source: Source) -> Any:
    import pyogrio

    with warnings.catch_warnings(action="ignore"):
        info = pyogrio.read_info(path, layer=layer)
        stated = info["encoding"] == "UTF-8"  # GDAL turns any encoding that it knows into that
        encoding = None if stated else source.encoding
        frame = pyogrio.read_dataframe(path, layer=layer, fid_as_index=True, encoding=encoding)
    if not (stated or encoding or repr(cells_of(frame)).isascii()):
        warn(f"{path.name}: it was read as {info['encoding']}; if not, give its --encoding")
    key = info["fid_column"]
    return _with_feature_ids(frame, key, list(frame.index), source.headers) if key else frame


def _from_geojson(path: Path, source: Source) -> Any:
    """Not through GDAL, which retypes ids that look like dates, and skips a malformed feature."""
    import geopandas

    text = read_text(path, source.encoding)
    with located(path):
        data = parse_json(text)
    features = data.get("features", [data])
    system = (data.get("crs") or {}).get("properties", {}).get("name", WGS84)
    frame = geopandas.GeoDataFrame.from_features(features, crs=system)
    ids = [feature.get("id") for feature in features]
    return frame if None in ids else _with_feature_ids(frame, "id", ids, source.headers)


def _with_feature_ids(frame: Any, key: str, ids: list[Any], chosen: Mapping[str, str]) -> Any:
    """The features' own ids as a column, if it is asked for or the properties have no ids."""
    if key_of(key) in keys_of(chosen.values()) - keys_of(frame.columns):
        return frame.assign(**{key: ids})
    return frame if "id" in chosen or keys_of(frame.columns) & ID_KEYS else frame.assign(id=ids)


def _kml_folders(path: Path, source: Source) -> list[Part]:
    """A part for each folder, with its subfolders' placemarks, which GDAL would keep apart."""
    root = ElementTree.fromstring(read_bytes(path).lstrip())
    space = root.tag.removesuffix("kml")
    layers = []
    for folder in root.iter():
        placemarks = list(folder.iter(f"{space}Placemark"))
        if folder.tag in (root.tag, f"{space}Document", f"{space}Folder") and placemarks:
            flat = ElementTree.Element(root.tag)
            document = ElementTree.SubElement(flat, f"{space}Document")
            document.extend([*root.iter(f"{space}Schema"), *placemarks])
            name = (folder.findtext(f"{space}name") or "").strip()
            minor = folder.find(f"{space}Placemark") is None
            layers.append(Part(name or path.stem, partial(_placemarks, flat, source), minor))
    return layers


def _placemarks(root: ElementTree.Element, source: Source) -> Any:
    """Read placemarks without unused columns. A placemark's id is for links in the file."""
    import pyogrio

    for element in root.iter():  # GDAL knows no prefixes
        element.tag = element.tag.rpartition("}")[2]
    with warnings.catch_warnings(action="ignore"):
        frame = pyogrio.read_dataframe(io.BytesIO(ElementTree.tostring(root)))
    unused = [name for name in frame.columns if name in _DRAWING or frame[name].isna().all()]
    if "id" in frame and frame["Name"].notna().all() and frame["Name"].is_unique:
        unused.append("id")
    asked = keys_of(source.headers.values())
    return frame.drop(columns=[name for name in unused if key_of(name) not in asked])


def with_coordinates(frame: Any, name: str, source: Source) -> Any:
    """A GeoDataFrame as a plain one, with a point inside each shape in place of the shape.

    With a coordinate system they become lat and lon, so that distances are true whatever the
    projection. With none they are x and y. If columns were chosen as the coordinates, or there
    are no shapes, the shapes are dropped. Any other frame stays as it is.
    """
    if getattr(type(frame), "to_crs", None) is None or frame.active_geometry_name is None:
        return frame
    plain = frame.drop(columns=frame.geometry.name)
    if source.headers.keys() & COORDINATES.keys() or frame.geometry.isna().all():
        return plain
    corners = frame.geometry.reset_index(drop=True).get_coordinates()
    if len(faulty := corners.index[~np.isfinite(corners).all(axis=1)]):
        raise InputError(f"{name}: feature {faulty[0] + 1} has a coordinate that is not finite")
    native = frame.geometry.representative_point()
    native = native.where(~native.is_empty)
    known = frame.crs is not None and (frame.crs.is_geographic or frame.crs.is_projected)
    if known and frame.crs.is_geographic and (native.y.abs() > 90).any():
        cause = "its coordinates cannot be degrees, as its coordinate system says"
        raise InputError(f"{name}: {cause}; set the right system in your GIS")
    points = native.to_crs(WGS84) if known else native
    axes = {title: _AXES[key_of(title)] for title in plain.columns if key_of(title) in _AXES}
    axes = {title: axis for title, axis in axes.items() if title not in source.ignored}
    if not all(_repeats(plain[title], axis, (native, points)) for title, axis in axes.items()):
        use = " ".join(source.option(axis, title) for title, axis in axes.items())
        ignore = " ".join(source.option("ignore", title) for title in axes)
        raise InputError(
            f"{name}: its own columns {some(axes)} differ from its geometry; "
            f"to use the geometry, give {ignore}; to use them, add {use}"
        )
    east, north = ("lon", "lat") if known else ("x", "y")
    # With their remark, these cannot replace a column of the same name that is to be ignored.
    placed = {f"{east} (position)": points.x, f"{north} (position)": points.y}
    return plain.drop(columns=list(axes)).assign(**placed)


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
