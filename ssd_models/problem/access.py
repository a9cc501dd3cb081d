"""The checks of access costs, as a matrix or as a metric."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssd_models.problem.columns import Rows, as_id, is_sequence
from ssd_models.problem.errors import FieldError, InputError, brief, unknown, warn
from ssd_models.problem.fields import UNSET, Field
from ssd_models.problem.geometry import METRICS, ROUNDINGS, metric_for
from ssd_models.problem.values import Flags, Floats, FrozenDict, frozen, number

MAX_MATRIX = 200_000_000
# A benchmark file of points with up to this many pairs is read into a matrix, and a larger one
# into coordinates with a rounding. Looking a cost up is quicker, while the matrix is small.
SMALL_MATRIX = 2_000_000
_ACCESS = Field("access_cost", "customer", "The access cost from one site", default=UNSET)


def check_matrix_size(sites: int, customers: int) -> None:
    if sites * customers > MAX_MATRIX:
        raise InputError(
            f"{sites:,} sites × {customers:,} customers is past the limit of {MAX_MATRIX:,} "
            "access costs; give coordinates instead"
        )


def access_matrix(values: Any, sites: Rows, customers: Rows) -> Floats:
    """The checked matrix, with infinity for a forbidden pair (None or infinity on input)."""
    if hasattr(values, "iloc") and values.ndim == 2:
        ids = set(sites.ids)
        if ids == set(map(as_id, values.columns)) and not ids & set(map(as_id, values.index)):
            values = values.T  # its labels say that the sites go across
        rows = sites.order("access_cost", values.index)
        values = values.to_numpy()[rows][:, customers.order("access_cost", values.columns)]
    if hasattr(values, "filled"):  # a masked array
        values = values.astype(float).filled(np.inf)
    shape = len(sites.ids), len(customers.ids)
    check_matrix_size(*shape)
    if not is_sequence(values) or len(values) != shape[0]:
        found = f"{len(values)} rows" if is_sequence(values) else brief(values)
        raise InputError(f"access_cost needs a row for each of {shape[0]} sites, but has {found}")
    matrix = np.empty(shape)
    missing = 0
    for i, row in enumerate(values):
        if not is_sequence(row) or len(row) != shape[1]:
            found = f"{len(row)} values" if is_sequence(row) else brief(row)
            cause = f"access_cost needs a value for each of {shape[1]} customers, but has {found}"
            raise FieldError(f"site {brief(sites.ids[i])}", cause)
        try:
            costs, count = _without_nan(row)
            matrix[i] = customers.numbers(_ACCESS, costs)
            missing += count
        except FieldError as error:
            raise FieldError(f"site {brief(sites.ids[i])}, {error.place}", error.cause) from None
    if missing:
        warn(f"{missing:,} access costs are NaN, and so their pairs are forbidden")
    return frozen(matrix)


def _without_nan(row: Any) -> tuple[Any, int]:
    """The row with infinity for each NaN, which JSON gives as text, and how many there were."""
    if isinstance(row, np.ndarray) and row.dtype.kind == "f":
        return np.where(np.isnan(row), np.inf, row), int(np.isnan(row).sum())
    if not isinstance(row, list | tuple):
        return row, 0
    gaps = [isinstance(a, float | str) and (a != a or a == "NaN") for a in row]
    if any(gaps):
        row = [np.inf if gap else a for a, gap in zip(row, gaps, strict=True)]
    return row, sum(gaps)


def dense(matrix: Any, data: Mapping[str, Any]) -> Any:
    """A SciPy sparse matrix as an array, with infinity where it has no entry.

    `data` has the instance's ids and coordinates.
    """
    entries = matrix.tocoo()
    shape = len(data["site_ids"]), len(data["customer_ids"])
    if entries.shape != shape or entries.dtype.kind not in "fiu":
        raise InputError(f"a sparse access_cost must be {shape[0]} × {shape[1]} real numbers")
    check_matrix_size(*shape)
    absent = np.ones(shape, dtype=bool)
    absent[entries.row, entries.col] = False
    if entries.data.all() and (sign := _sign_of_lost_zeros(absent, data)):
        raise InputError(
            f"the sparse access_cost stores nothing {sign}, which may mean 0 or no route; "
            "store those zeros, or give a dense array with infinity for each forbidden pair"
        )
    if absent.any():
        warn(
            f"{absent.sum():,} pairs are not in the sparse matrix, and so are forbidden; "
            "a cost of 0 has to be stored explicitly"
        )
    return np.where(absent, np.inf, entries.toarray())


def _sign_of_lost_zeros(absent: Flags, data: Mapping[str, Any]) -> str:
    """Where the `absent` pairs look like dropped zeros, in words for a message, or else "".

    A sparse matrix that was made from a dense one has lost the cost from each place to itself.
    """
    if absent.shape[0] == absent.shape[1] and absent.diagonal().all():
        return "on its diagonal"
    if (absent.sum(axis=1) == 1).all():
        return "for one customer of each site"
    labels = [(data["site_ids"], data["customer_ids"])]
    places = data["site_coordinates"], data["customer_coordinates"]
    if metric := metric_for(None, *places):
        # Each place's coordinates, as a tuple.
        sites, customers = (zip(*map(axes.get, METRICS[metric]), strict=True) for axes in places)
        labels.append((sites, customers))
    for sites, customers in labels:
        site_at = {label: i for i, label in enumerate(sites)}
        for j, label in enumerate(customers):
            if label in site_at and absent[site_at[label], j]:
                return f"for customer {brief(data['customer_ids'][j])} at its own site"
    return ""


def access_metric(spec: Any) -> FrozenDict[str, Any]:
    """The checked form of access costs that come from coordinates."""
    known = ["metric", "per_distance", "rounding"]
    if strangers := spec.keys() - set(known):
        raise unknown("access_cost field", min(strangers, key=str), known)
    metric = str(spec.get("metric")).strip().lower()
    if metric not in METRICS:
        raise unknown("metric", spec.get("metric"), METRICS)
    price = number("per_distance", spec.get("per_distance", 1.0))
    rounding = str(spec.get("rounding")).strip().lower()
    if rounding not in ROUNDINGS:
        raise unknown("rounding", spec["rounding"], ROUNDINGS)
    rounded = {} if rounding == "none" else {"rounding": rounding}
    return FrozenDict(metric=metric, per_distance=price, **rounded)
