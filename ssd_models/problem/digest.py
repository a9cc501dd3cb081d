"""An instance's hash. Saved results and study runs hold it, so it never changes for an instance."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ssd_models.problem.access import MAX_MATRIX, SMALL_MATRIX
from ssd_models.problem.fields import FIELDS, is_set
from ssd_models.problem.geometry import pair_access
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.curves import SAMPLES

# These always enter, in this order. Any other field enters only where it is used.
_COLUMNS = (
    *("fixed_cost", "capacity_cost", "service_cost", "waiting_cost", "service_cv", "servers"),
    *("max_utilization", "demand", "unserved_cost"),
)
_LIMITS = ("min_sites", "max_sites", "max_distance")
_OPTIONAL = sorted(FIELDS.keys() - {*_COLUMNS, *_LIMITS, "status"})


def digest_of(data: Mapping[str, Any], costs: SiteCosts) -> str:
    """A SHA-256 of all the data but the name and units. A Python curve enters by samples.

    A matrix of access costs may come as an iterator over its rows.
    """
    kinds, kind_of = costs.kinds
    curves = [c(SAMPLES).tolist() if c.kind == "custom" else c.to_dict() for c, _ in kinds]
    places = data["site_coordinates"], data["customer_coordinates"]
    arrays = [kind_of, *(data[name] for name in _COLUMNS)]
    arrays += [column for place in places for column in place.values()]
    text = [data["site_ids"], data["customer_ids"], data["status"], curves]
    text += [*map(list, places), *(data[name] for name in _LIMITS)]
    (text if isinstance(data["access_cost"], Mapping) else arrays).append(data["access_cost"])
    for name in _OPTIONAL:
        value = data[name]
        used = name in costs.used if name in costs.uses else is_set(FIELDS[name], value)
        if used:
            text.append(name)
            (arrays if isinstance(value, np.ndarray) else text).append(value)
    digest = hashlib.sha256(json.dumps(text).encode())
    for array in arrays:
        parts: Iterable[Any] = [array] if isinstance(array, np.ndarray) else array
        for part in parts:
            digest.update(np.ascontiguousarray(part, dtype="<f8").data)
    return digest.hexdigest()


def digest_as_matrix(instance: Any) -> str | None:
    """The hash that a large instance with a metric would have as a matrix. This takes seconds.

    Stored results may hold it, since releases read all benchmark files with rounding as matrices.
    """
    spec = instance.access_cost
    large = SMALL_MATRIX < instance.n_sites * instance.n_customers <= MAX_MATRIX
    if not (large and isinstance(spec, Mapping) and instance.max_distance is None):
        return None
    everyone = np.arange(instance.n_customers)
    sites = range(instance.n_sites)
    rows = (pair_access(spec, instance.geometry, (None, None), i, everyone) for i in sites)
    return digest_of({**vars(instance), "access_cost": rows}, instance.site_costs)
