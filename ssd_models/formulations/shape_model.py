"""`milp` where customers have days of their own shape.

Each open site takes an *option*: a size, or a range of sizes or of mean loads. In each period it
pays lines below the option's *table* of costs by load. A range of capacities is a mix of its two
*ends*. A *column* is a period, or the mean load if that is limited. See `problem/options.py`.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.problem.feasibility import refuse_size
from ssd_models.problem.options import columns_of, options_of
from ssd_models.problem.shapes.hulls import hulls_of
from ssd_models.problem.shared_limits import limits_of

# Each table starts with the lines at these shares of its range of loads.
_FIRST_LINES = (0.0, 0.6, 0.85)
# A steeper line than this multiple of the slope in mid-range would upset a solver.
_STEEPEST = 1e4
# An end with less weight than this is not in a solution.
_UNUSED = 1e-6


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


class OnOptions(skeleton.Formulation):
    """`z[i, k]` picks option k, and `mix[i, k, end]` is the weight of each of its ends."""

    def __init__(self, model: Any, scope: skeleton.Scope, tick: skeleton.Tick) -> None:
        super().__init__(model, scope)
        self._options = options_of(self.instance, tick)
        _, share, (self._rates,) = columns_of(self.instance)
        self._weight = np.append(share, 0.0)[: self._rates.shape[1]].tolist()
        count = self._options.price.size * len(self._weight)
        refuse_size("milp", count, skeleton.MOST_PAIRS, "pairs of a size and a period")
        self._hull_of, corners = hulls_of(self._options, len(share), tick)
        self._hulls = [Hull(*pair) for pair in corners]

    def tighten(self, tolerance: float) -> bool:
        """Add the edges at the loads of the model's solution."""
        block = self.model.sizing
        for (i, k, end, column), load in block.period_load.items():
            if (weight := block.mix[i, k, end].value or 0.0) > _UNUSED:
                hull = self._hulls[self._hull_of[k, end, column]]
                self.stale |= hull.add_edge((load.value or 0.0) * self.unit / weight)
        return self.stale

    def state(self, tick: skeleton.Tick) -> None:
        model, options = self.model, self._options
        block = skeleton.new_sizing(model, self.scope)
        block.mix = pyo.Var(pyo.Any, bounds=(0, 1), dense=False, doc="The weight of an end")
        block.period_load = pyo.Var(pyo.Any, bounds=(0, None), dense=False, doc="An end's load")
        block.running = pyo.Var(pyo.Any, bounds=(0, None), dense=False, doc="What that load costs")
        block.on_option = pyo.ConstraintList(doc="An open site carries its loads on one option")
        wanted = options.price.min(axis=1) <= self.dearest
        for i, n in self.sites.items():
            tick()
            self._state_site(i, np.flatnonzero((options.site == n) & wanted).tolist())
        for column, limit in enumerate(limits_of(self.instance).tolist()):
            if limit < np.inf and len(model.z):
                size = limit or 1.0
                uses = [float(options.use[k, column] / size) * z for (_, k), z in model.z.items()]
                block.on_option.add(sum(uses) <= limit / size)
        model.skip_presolve = True  # as in the cell model

    def _state_site(self, i: str, allowed: list[int]) -> None:
        """State site i's choice among the `allowed` options, its cost, and its load by column."""
        model, block = self.model, self.model.sizing
        cost: list[Any] = []
        carried: list[list[Any]] = [[] for _ in self._weight]
        for k in allowed:
            ends = [0] if np.array_equal(*self._hull_of[k]) else [0, 1]
            block.on_option.add(sum(block.mix[i, k, end] for end in ends) == model.z[i, k])
            for end in ends:
                price = self._options.price[k, end] - self.instance.fixed_cost[self.sites[i]]
                cost.append(float(price) * block.mix[i, k, end])
                for column, weight in enumerate(self._weight):
                    cost.append(weight * self._state_period((i, k, end, column)))
                    carried[column].append(block.period_load[i, k, end, column])
        block.on_option.add(sum(model.z[i, k] for k in allowed) == model.x[i])
        block.cost[i] = skeleton.long_sum(cost)
        rates = zip(self.instance.customer_ids, self._rates / self.unit, strict=True)
        served = [(model.y[i, j], rate.tolist()) for j, rate in rates if (i, j) in model.pairs]
        for column, loads in enumerate(carried):
            if loads:
                brought = skeleton.long_sum([rate[column] * y for y, rate in served])
                block.on_option.add(skeleton.long_sum(loads) == brought)

    def _state_period(self, index: tuple[str, int, int, int]) -> Any:
        """Keep the load of a (site, option, end, column) within its hull. Returns its cost."""
        block, hull = self.model.sizing, self._hulls[self._hull_of[index[1:]]]
        mix, load = block.mix[index[:3]], block.period_load[index]
        block.on_option.add(load <= float(hull.loads[-1]) / self.unit * mix)
        if hull.loads[0] > 0:
            block.on_option.add(load >= float(hull.loads[0]) / self.unit * mix)
        if not hull.edges:
            return float(hull.values[0]) * mix
        for edge in sorted(hull.edges):
            slope = float(hull.slopes[edge])
            start = float(hull.values[edge] - slope * hull.loads[edge])
            line = start / hull.size * mix + slope * self.unit / hull.size * load
            block.on_option.add(block.running[index] >= line)
        return hull.size * block.running[index]
