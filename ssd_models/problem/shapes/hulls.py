"""Convex hulls below the tables of options. `options.py` defines *option*, *end* and *column*."""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.options import Options
from ssd_models.problem.tables import hull_between
from ssd_models.problem.values import Check, Floats, Ints, distinct_rows


class Hulls(NamedTuple):
    """The distinct hulls, each as the loads and costs of its `corners`.

    `of[option, end, column]` is the position of that load's hull in `corners`.
    """

    of: Ints
    corners: list[tuple[Floats, Floats]]


def hulls_of(options: Options, periods: int, check: Check) -> Hulls:
    """For each option, end and column, find the highest convex function below the load's cost.

    A column after the periods costs nothing, and only limits its load.
    """
    shape = len(options.site), 2, options.least.shape[1]
    k, end, column = np.indices(shape).reshape(3, -1)
    table = np.where(column < periods, options.first[k], -1)
    keys = table, options.scale[k, end], options.least[k, column], options.most[k, column]
    examples, of = distinct_rows(*keys)
    corners = []
    for n in examples.tolist():
        check()
        first, scale, least, most = (key[n] for key in keys)
        loads = np.unique([least, most])
        costs = np.zeros(len(loads))
        if first >= 0:
            loads, costs = hull_between(options.table(k[n]), least, most)
        if scale == 0:
            loads, costs = loads[:1], costs.min(keepdims=True)
        corners.append((loads * scale, costs))
    return Hulls(of.reshape(shape), corners)
