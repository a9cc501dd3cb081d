"""φ as a table of chords. φ is concave, so they lie below it for any curve and queue."""

import math
from collections.abc import Callable

import numpy as np

from lagrangian.engine.concave.kernels.chords import count_chords, fill_lines
from lagrangian.engine.settings.concave import ChordGrid
from ssd_models import Design, Instance
from ssd_models.problem.values import Floats, Ints

# Sizing finds φ from above, to about 1e-13. This margin keeps the table below it.
_MARGIN = 1 - 1e-11


class Chords:
    """Each site's φ at rising loads, from 0 to the total demand.

    `least_slope` is that of a chord beyond the total demand, so φ is nowhere flatter before it.
    """

    def __init__(
        self, instance: Instance, gap: float, check: Callable[[], None], own: ChordGrid
    ) -> None:
        self._instance = instance
        usable = (instance.usable & (instance.capacity_cost > 0)).nonzero()[0]  # elsewhere φ is 0
        grid = _grid(instance, usable, gap, own)
        self.loads = grid[None].repeat(instance.n_sites, axis=0)
        self.values = np.zeros(self.loads.shape)
        kinds, kind_of = instance.site_costs.kinds
        at_zero = np.array([float(curve(0.0)) for curve, _ in kinds])[kind_of]
        self.values[usable, 0] = (instance.capacity_cost * at_zero)[usable]
        self.least_slope = np.zeros(instance.n_sites)
        step, loads = max(1, own.block // len(grid)), np.concatenate([grid[1:], 2 * grid[-1:]])
        for start in range(0, len(usable), step):
            if start:
                check()
            sites = usable[start : start + step]
            phi = instance.size(sites[:, None], loads).cost
            self.values[sites, 1:] = phi[:, :-1]
            rise = np.where(phi[:, -1] < np.inf, phi[:, -1] * _MARGIN**2 - phi[:, -2], 0.0)
            self.least_slope[sites] = np.maximum(rise, 0.0) / grid[-1]

    def lines(self) -> tuple[Floats, Floats, Floats]:
        """Intercepts (with the fixed cost), slopes, and the load that each line reaches to."""
        reach, fixed = self.loads[:, 1:].copy(), self._instance.fixed_cost.copy()
        intercept, slope = np.empty((2, *reach.shape))
        fill_lines(self.loads, self.values * _MARGIN, fixed, intercept, slope)
        return intercept, slope, reach

    def refine(self, design: Design) -> bool:
        """Make the table exact at a design's loads. Returns whether it was not already."""
        widest = np.diff(self.loads).argmax(axis=1)
        rows = np.arange(len(widest))
        added = (self.loads[rows, widest] + self.loads[rows, widest + 1]) / 2  # keeps rows equal
        changed = False
        for i, load, value in zip(design.opened, design.loads, design.sizing.cost, strict=True):
            short = np.interp(load, self.loads[i], self.values[i]) < value * _MARGIN
            if short and np.abs(self.loads[i] - load).min() > 1e-10 * load:
                added[i], changed = load, True
        if changed:
            usable = np.flatnonzero(self._instance.usable)
            values = np.zeros(len(rows))
            values[usable] = self._instance.size(usable, added[usable]).cost
            loads = np.column_stack([self.loads, added])
            order = loads.argsort(axis=1)
            self.loads = np.take_along_axis(loads, order, axis=1)
            self.values = np.take_along_axis(np.column_stack([self.values, values]), order, axis=1)
        return changed


def _grid(instance: Instance, sites: Ints, gap: float, own: ChordGrid) -> Floats:
    """Loads close enough that the chords err by about a quarter of the gap.

    That is an estimate from a rough look at these sites' φ. `refine` puts its errors right.
    """
    demand = instance.demand
    total = float(demand.sum())
    if not (total and len(sites)):  # then φ is constant
        return np.array([0.0, total or 1.0])
    least = min(
        max(float(demand[demand > 0].min()), own.least_load * total / len(demand)), total / 2
    )
    logs = np.arange(-7.0, 2.0) * (math.log(total / least) / 7)
    loads = total * np.exp(logs)
    sites, needed = sites[:: 1 + len(sites) // own.sample], np.empty(len(loads) - 1)
    phi = instance.size(sites[:, None], loads).cost
    count_chords(loads, phi, instance.fixed_cost[sites], instance.service_cost[sites], gap, needed)
    room = max(own.least_points, own.most_entries // instance.n_sites)
    count = int(min(needed[-1], own.most_points, room))
    grid = total * np.exp(
        np.interp(np.arange(-1, count + 1) * (needed[-1] / count), needed, logs[:-1])
    )
    grid[0], grid[1], grid[-1] = 0.0, least, total
    return grid
