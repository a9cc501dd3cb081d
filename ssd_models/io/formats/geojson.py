"""A design as GeoJSON: a point for each open site, and a line for each customer or share."""

from pathlib import Path
from typing import Any

from ssd_models.io.formats.result_format import site_row
from ssd_models.problem.errors import InputError, brief, warn
from ssd_models.problem.futures import as_shown, busiest
from ssd_models.problem.geometry import cut_at_antimeridian, metric_for
from ssd_models.problem.instance import Instance, has_hash
from ssd_models.problem.result import Result


def axes_of(instance: Instance | None, path: Path) -> tuple[str, str]:
    if instance is None:
        raise InputError(f"cannot write {path}: GeoJSON needs the instance, for its coordinates")
    places = instance.site_coordinates, instance.customer_coordinates
    if metric_for({"metric": "haversine"}, *places):
        return "lon", "lat"
    if not metric_for({"metric": "euclidean"}, *places):
        raise InputError(f"cannot write {path}: the sites and customers have no coordinates")
    return "x", "y"


def features(instance: Instance | None, result: Result, path: Path) -> dict[str, Any]:
    """The FeatureCollection, with a `kind` on each feature. An unserved customer is a point."""
    axes = axes_of(instance, path)
    assert instance is not None
    if not has_hash(instance, result.instance.get("hash")):
        raise InputError(f"cannot write {path}: the result is that of another instance")
    if result.scenarios:
        name = result.scenarios[busiest(instance)].name
        warn(f"{path} shows the busiest scenario, {brief(name)}")
        instance = as_shown(instance)
    if axes[0] == "x":
        warn(f"{path} holds x and y as they stand, so tell your GIS their coordinate system")
    sites = _points(instance.site_ids, instance.site_coordinates, axes)
    customers = _points(instance.customer_ids, instance.customer_coordinates, axes)
    globe = axes[0] == "lon"
    found = []
    for site in result.sites:  # a GIS would take a property named id for the feature's own key
        record = {"site" if k == "id" else k: v for k, v in site_row(result, site).items()}
        applying = {key: value for key, value in record.items() if value is not None}
        found.append(_feature("site", [sites[site.id]], applying, globe))
    service = result.service.get("customers", {})
    demands = dict(zip(instance.customer_ids, instance.demand.tolist(), strict=True))
    for name, serving, share in result.all_flows:
        points = [customers[name]] if serving is None else [customers[name], sites[serving]]
        record = {"customer": name, "site": serving, "demand": demands[name] * share}
        if result.flows:
            record["share"] = share
        if serving is not None:
            record |= service.get(name, {})
        found.append(_feature("assignment" if serving else "unserved", points, record, globe))
    return {"type": "FeatureCollection", "features": found}


def _points(ids: tuple[str, ...], places: Any, axes: tuple[str, str]) -> dict[str, Any]:
    return dict(zip(ids, zip(*(places[axis].tolist() for axis in axes), strict=True), strict=True))


def _feature(kind: str, points: list[Any], record: dict[str, Any], globe: bool) -> dict[str, Any]:
    lines = cut_at_antimeridian(points) if globe else [points]
    geometry: dict[str, Any] = {"type": "MultiLineString", "coordinates": lines}
    if len(points) == 1:
        geometry = {"type": "Point", "coordinates": lines[0][0]}
    elif len(lines) == 1:
        geometry = {"type": "LineString", "coordinates": lines[0]}
    return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **record}}
