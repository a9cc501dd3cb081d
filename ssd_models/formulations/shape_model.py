"""`milp` where customers have days of their own shape.

Each open site takes one of its options, and in each period pays lines below that option's table.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.problem.feasibility import refuse_size
from ssd_models.problem.instance import Instance, limits_of
from ssd_models.problem.shapes.options import options_of

# Each table starts with the lines at these shares of its range of loads.
_FIRST_LINES = (0.0, 0.6, 0.85)
# A steeper line than this multiple of the slope in mid-range would upset a solver.
_STEEPEST = 1e4


class Hull:
    """The highest convex function below a table, and the `edges` of it that the model has.

    Attributes:
        size: A usual value, in which the model measures the cost. It is 0 if all values are.
    """

    def __init__(self, loads: np.ndarray, values: np.ndarray) -> None:
        self.loads = loads
        self.values = values
        self.slopes = np.diff(values) / np.diff(loads)
        self.edges: set[int] = set()
        first = loads[0] + np.array(_FIRST_LINES) * (loads[-1] - loads[0])
        self.size = float(np.interp(first[-1], loads, values) or values[-1])
        for load in first:
            self.add_edge(load)

    def add_edge(self, load: float) -> bool:
        """Take the edge at this load, or the last that is not too steep. Returns if it is new."""
        if not self.slopes.any():
            return False
        middle = self.slopes[self._edge_at((self.loads[0] + self.loads[-1]) / 2)]
        edge = self._edge_at(load)
        if middle > 0:
            edge = min(edge, int((self.slopes <= _STEEPEST * middle).sum()) - 1)
        is_new = edge not in self.edges
        self.edges.add(edge)
        return is_new

    def _edge_at(self, load: float) -> int:
        return int(np.clip(self.loads.searchsorted(load, "right") - 1, 0, len(self.slopes) - 1))


class PeriodLines:
    """The sites' options, with a `Hull` for each of their tables."""

    def __init__(self, instance: Instance, tick: skeleton.Tick) -> None:
        self.options = options = options_of(instance, tick)
        count = np.isfinite(options.price).sum() * len(options.weight)
        refuse_size("milp", count, skeleton.MOST_PAIRS, "pairs of a size and a period")
        self.hulls = [Hull(*options.hull(curve)) for curve in range(len(options.curves))]

    def refine(self, model: Any) -> bool:
        """Add the edges at the loads of the model's solution. Returns whether any was new."""
        sites, block = skeleton.usable_sites(model.origin.instance), model.sizing
        added = False
        for (i, k, end, column), load in block.period_load.items():
            if (weight := block.mix[i, k, end].value or 0.0) > 1e-6:
                hull = self.hulls[self.options.curve[sites[i], k, end, column]]
                added |= hull.add_edge((load.value or 0.0) * model.origin.rate_unit / weight)
        return added


def state_options(
    model: Any,
    lines: PeriodLines,
    scope: skeleton.Scope,
    tick: skeleton.Tick,
    dearest: float = np.inf,
) -> None:
    """`z[i, k]` picks option k of site i. Those whose price is above `dearest` are left out."""
    instance, options = model.origin.instance, lines.options
    block = skeleton.new_sizing(model, scope)
    block.mix = pyo.Var(pyo.Any, bounds=(0, 1), dense=False, doc="The weight of an option's end")
    block.period_load = pyo.Var(
        pyo.Any, bounds=(0, None), dense=False, doc="The load that it carries in a period"
    )
    block.running = pyo.Var(pyo.Any, bounds=(0, None), dense=False, doc="What that load costs")
    block.on_option = pyo.ConstraintList(doc="An open site carries its loads on one option")
    sites = skeleton.usable_sites(instance)
    for i, n in sites.items():
        tick()
        price = options.price[n].min(axis=1)
        _state_site(model, lines, i, n, np.flatnonzero((price < np.inf) & (price <= dearest)))
    for column, limit in enumerate(limits_of(instance).tolist(), 1):
        uses = [(float(options.use[sites[i], k, column]), z) for (i, k), z in model.z.items()]
        if limit < np.inf and uses:
            size = limit or 1.0
            block.on_option.add(sum(use / size * z for use, z in uses) <= limit / size)
    model.skip_presolve = True  # as in the cell model


def _state_site(model: Any, lines: PeriodLines, i: str, n: int, allowed: np.ndarray) -> None:
    instance, options, block = model.origin.instance, lines.options, model.sizing
    cost: list[Any] = []
    carried: list[list[Any]] = [[] for _ in options.weight]
    for k in allowed.tolist():
        curves = options.curve[n, k]
        ends = [0] if np.array_equal(*curves) else [0, 1]
        block.on_option.add(sum(block.mix[i, k, end] for end in ends) == model.z[i, k])
        for end in ends:
            price = float(options.price[n, k, end] - instance.fixed_cost[n])
            cost.append(price * block.mix[i, k, end])
            for column, weight in enumerate(options.weight.tolist()):
                index = i, k, end, column
                cost.append(weight * _state_period(model, lines.hulls[curves[end, column]], index))
                carried[column].append(block.period_load[index])
    block.on_option.add(sum(model.z[i, k] for k in allowed.tolist()) == model.x[i])
    block.cost[i] = skeleton.long_sum(cost)
    rates = zip(instance.customer_ids, options.rates / model.origin.rate_unit, strict=True)
    served = [(model.y[i, j], rate.tolist()) for j, rate in rates if (i, j) in model.pairs]
    for column, loads in enumerate(carried):
        if loads:
            brought = skeleton.long_sum([rate[column] * y for y, rate in served])
            block.on_option.add(skeleton.long_sum(loads) == brought)


def _state_period(model: Any, hull: Hull, index: tuple[str, int, int, int]) -> Any:
    """Keep one period's load within its table. Returns what it costs."""
    block, unit = model.sizing, model.origin.rate_unit
    mix, load = block.mix[index[:3]], block.period_load[index]
    block.on_option.add(load <= float(hull.loads[-1]) / unit * mix)
    if hull.loads[0] > 0:
        block.on_option.add(load >= float(hull.loads[0]) / unit * mix)
    if not hull.edges:
        return float(hull.values[0]) * mix
    for edge in sorted(hull.edges):
        slope = float(hull.slopes[edge])
        start = float(hull.values[edge] - slope * hull.loads[edge])
        line = start / hull.size * mix + slope * unit / hull.size * load
        block.on_option.add(block.running[index] >= line)
    return hull.size * block.running[index]
