"""Sorting the items of a continuous knapsack, in place."""

from lagrangian.engine.common.kernels.compiled import index, inlined, unsigned
from ssd_models.problem.values import Floats, Ints

# Shell sort's first stride is this share of the items, and each next that share of the last.
_STRIDE_SHARE = 3 / 16
# Lists up to this long are nearly in order from the last trial, and get plain insertion.
_SHORT = 40


@inlined
def sort_by(key: Floats, label: Ints, more: Floats, first: int, end: int) -> None:
    """Sort a stretch of three arrays by the first. Shell sort is quick on one nearly in order."""
    stride = end - first
    while stride > 1:
        stride = index(stride * _STRIDE_SHARE) | 1 if stride > _SHORT else 1
        for place in range(first + stride, end):
            moved = key[unsigned(place)]
            if key[unsigned(place - stride)] <= moved:
                continue
            its_label = label[unsigned(place)]
            its_more = more[unsigned(place)]
            hole = place
            while hole >= first + stride and key[unsigned(hole - stride)] > moved:
                key[unsigned(hole)] = key[unsigned(hole - stride)]
                label[unsigned(hole)] = label[unsigned(hole - stride)]
                more[unsigned(hole)] = more[unsigned(hole - stride)]
                hole -= stride
            key[unsigned(hole)] = moved
            label[unsigned(hole)] = its_label
            more[unsigned(hole)] = its_more
