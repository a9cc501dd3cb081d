"""The checks of access costs, as a matrix or as a metric."""

from typing import Any

import numpy as np

from ssd_models.problem.columns import Rows, is_sequence
from ssd_models.problem.errors import FieldError, InputError, brief, unknown, warn
from ssd_models.problem.fields import UNSET, Field
from ssd_models.problem.geometry import METRICS, ROUNDINGS
from ssd_models.problem.values import Floats, FrozenDict, frozen, number

MAX_MATRIX = 200_000_000
# A benchmark file of points with up to this many pairs is read into a matrix, and a larger one
# into coordinates with a rounding. Looking a cost up is quicker, while the matrix is small.
SMALL_MATRIX = 2_000_000
_ACCESS = Field("access_cost", "customer", "a, from one site", default=UNSET)


def check_matrix_size(sites: int, customers: int) -> None:
    if sites * customers > MAX_MATRIX:
        raise InputError(
            f"{sites:,} sites × {customers:,} customers is past the limit of {MAX_MATRIX:,} "
            "access costs; give coordinates instead"
        )


def access_matrix(values: Any, sites: Rows, customers: Rows) -> Floats:
    """The checked matrix, with infinity for a forbidden pair (None or infinity on input)."""
    if hasattr(values, "iloc") and values.ndim == 2:
        rows = sites.order("access_cost", values.index)
        values = values.to_numpy()[rows][:, customers.order("access_cost", values.columns)]
    shape = len(sites.ids), len(customers.ids)
    check_matrix_size(*shape)
    if not is_sequence(values) or len(values) != shape[0]:
        found = f"{len(values)} rows" if is_sequence(values) else brief(values)
        raise InputError(f"access_cost needs a row for each of {shape[0]} sites, but has {found}")
    matrix, missing = np.empty(shape), 0
    for i, row in enumerate(values):
        if not is_sequence(row) or len(row) != shape[1]:
            found = f"{len(row)} values" if is_sequence(row) else brief(row)
            cause = f"access_cost needs a value for each of {shape[1]} customers, but has {found}"
            raise FieldError(f"site {brief(sites.ids[i])}", cause)
        try:
            row, count = _without_nan(row)
            matrix[i], missing = customers.numbers(_ACCESS, row), missing + count
        except FieldError as error:
            raise FieldError(f"site {brief(sites.ids[i])}, {error.place}", error.cause) from None
    if missing:
        warn(f"{missing:,} access costs are NaN, and so their pairs are forbidden")
    return frozen(matrix)


def _without_nan(row: Any) -> tuple[Any, int]:
    """The row with infinity for each NaN, which JSON gives as text, and how many there were."""
    if isinstance(row, np.ndarray) and row.dtype.kind == "f":
        gaps = np.isnan(row)
        return (np.where(gaps, np.inf, row), int(gaps.sum())) if gaps.any() else (row, 0)
    if not isinstance(row, list | tuple):
        return row, 0
    places = [n for n, a in enumerate(row) if isinstance(a, float | str) and (a != a or a == "NaN")]
    row = list(row) if places else row
    for n in places:
        row[n] = np.inf
    return row, len(places)


def dense(matrix: Any) -> Any:
    """A SciPy sparse matrix as an array, with infinity where it has no entry. Others stay."""
    if not hasattr(matrix, "tocoo"):
        return matrix
    entries = matrix.tocoo()
    if entries.ndim != 2 or entries.dtype.kind not in "fiu":
        raise InputError("a sparse access_cost must be a matrix of real numbers")
    check_matrix_size(*entries.shape)
    array, listed = entries.toarray().astype(float), np.zeros(entries.shape, dtype=bool)
    listed[entries.row, entries.col] = True
    if entries.shape[0] == entries.shape[1] and not listed.diagonal().any():
        raise InputError(
            "the sparse access_cost stores nothing on its diagonal, which may mean 0 or no route; "
            "store those zeros, or give a dense array with infinity for each forbidden pair"
        )
    if absent := int((~listed).sum()):
        warn(
            f"{absent:,} pairs are not in the sparse matrix, and so are forbidden; "
            "a cost of 0 has to be stored explicitly"
        )
    return np.where(listed, array, np.inf)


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
