"""φ, a site's cost by load, as a table of chords. φ is concave, so they lie below it."""

import math
from collections.abc import Callable

import numpy as np

from lagrangian.engine.concave.kernels.chords import count_chords, fill_lines
from ssd_models import Design, Instance
from ssd_models.problem.values import Floats, Ints

# Sizing finds φ from above, to about 1e-13. This margin keeps the table below it.
_MARGIN = 1 - 1e-11
# Each chord slows pricing, and `Chords.refine` adds those that turn out to be needed.
MOST_POINTS = 1024
# The table stays within this many entries,
MOST_ENTRIES = 2_000_000
# unless that leaves a site fewer points than this.
LEAST_POINTS = 16
# The grid starts no lower than this share of a mean demand. Smaller loads hardly cost.
LEAST_LOAD = 1e-3
# About this many sites, over this many steps of load, show how much φ bends.
SAMPLE_SITES = 32
SAMPLE_STEPS = 7
# Loads are sized in blocks of this many, so that a stop is noticed.
BLOCK = 20_000


class Chords:
    """Each site's φ at rising loads, from 0 to the total demand.

    `least_slope` is the slope of a chord beyond the total demand. φ is no flatter before that.
    """

    def __init__(self, instance: Instance, gap: float, check: Callable[[], None]) -> None:
        self._instance = instance
        usable = (instance.usable & (instance.capacity_cost > 0)).nonzero()[0]  # elsewhere φ is 0
        grid = _grid(instance, usable, gap)
        self.loads = grid[None].repeat(instance.n_sites, axis=0)
        self.values = np.zeros(self.loads.shape)
        self.least_slope = np.zeros(instance.n_sites)
        if len(usable):
            self._fill(usable, grid, check)

    def _fill(self, usable: Ints, grid: Floats, check: Callable[[], None]) -> None:
        """Work out the `values` and the `least_slope` of these sites."""
        instance = self._instance
        kinds, kind_of = instance.site_costs.kinds
        at_zero = np.array([float(curve(0.0)) for curve, _ in kinds])[kind_of]
        self.values[usable, 0] = (instance.capacity_cost * at_zero)[usable]
        loads = np.concatenate([grid[1:], 2 * grid[-1:]])
        step = max(1, BLOCK // len(grid))
        for start in range(0, len(usable), step):
            if start:
                check()
            sites = usable[start : start + step]
            phi = _phi(instance, sites, loads)
            self.values[sites, 1:] = phi[:, :-1]
            rise = np.where(phi[:, -1] < np.inf, phi[:, -1] * _MARGIN**2 - phi[:, -2], 0.0)
            self.least_slope[sites] = np.maximum(rise, 0.0) / grid[-1]

    def lines(self) -> tuple[Floats, Floats, Floats]:
        """Intercepts (with the fixed cost), slopes, and the load that each line reaches to."""
        reach = self.loads[:, 1:].copy()
        fixed = self._instance.fixed_cost.copy()
        intercept, slope = np.empty((2, *reach.shape))
        fill_lines(self.loads, self.values * _MARGIN, fixed, intercept, slope)
        return intercept, slope, reach

    def refine(self, design: Design) -> bool:
        """Make the table exact at a design's loads. Returns whether it was not already."""
        # Every row gains one load, to keep the rows equally long: by default, in its widest step.
        widest = np.diff(self.loads).argmax(axis=1)
        rows = np.arange(len(widest))
        added = (self.loads[rows, widest] + self.loads[rows, widest + 1]) / 2
        changed = False
        for i, load, value in zip(design.opened, design.loads, design.sizing.cost, strict=True):
            short = np.interp(load, self.loads[i], self.values[i]) < value * _MARGIN
            if short and np.abs(self.loads[i] - load).min() > 1e-10 * load:
                added[i] = load
                changed = True
        if changed:
            usable = np.flatnonzero(self._instance.usable)
            values = np.zeros(len(rows))
            values[usable] = self._instance.size(usable, added[usable]).cost
            loads = np.column_stack([self.loads, added])
            order = loads.argsort(axis=1)
            self.loads = np.take_along_axis(loads, order, axis=1)
            self.values = np.take_along_axis(np.column_stack([self.values, values]), order, axis=1)
        return changed


def _phi(instance: Instance, sites: Ints, loads: Floats) -> Floats:
    """Compute φ, with a row for each site and a column for each load."""
    each_load = loads[None].repeat(len(sites), axis=0)
    sizing = instance.site_costs.unlimited(sites.repeat(len(loads)), each_load.ravel())
    return sizing.cost.reshape(each_load.shape)


def _grid(instance: Instance, sites: Ints, gap: float) -> Floats:
    """Loads close enough that the chords err by about a quarter of the gap.

    That is an estimate from a rough look at these sites' φ. `refine` puts its errors right.
    """
    demand = instance.demand
    total = float(demand.sum())
    if not (total and len(sites)):  # then φ is constant
        return np.array([0.0, total or 1.0])
    least = max(float(demand[demand > 0].min()), LEAST_LOAD * total / len(demand))
    least = min(least, total / 2)
    # From the least load to one step past the total, in equal ratios.
    logs = np.arange(-SAMPLE_STEPS, 2) * (math.log(total / least) / SAMPLE_STEPS)
    loads = total * np.exp(logs)
    sites = sites[:: 1 + len(sites) // SAMPLE_SITES]
    needed = np.empty(len(loads) - 1)
    phi = _phi(instance, sites, loads)
    count_chords(loads, phi, instance.fixed_cost[sites], instance.service_cost[sites], gap, needed)
    room = max(LEAST_POINTS, MOST_ENTRIES // instance.n_sites)
    count = int(min(needed[-1], MOST_POINTS, room))
    places = np.arange(-1, count + 1) * (needed[-1] / count)
    grid = total * np.exp(np.interp(places, needed, logs[:-1]))
    grid[0], grid[1], grid[-1] = 0.0, least, total
    return grid
