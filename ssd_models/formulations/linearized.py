"""The paper's linearized problem, with waiting as a cone (`conic`) or as its cuts (`oa`).

Tangents take the place of the capacity curve. L is the mean number at a site, Λ its load, and σ = μ
− Λ its spare capacity. Statements 37 to 40 of docs/bounds-models.md have the proofs.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import capacity, polymatroid, roots, skeleton
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.linearized import fullest
from ssd_models.problem.site.linearization import Tangents

# On a model with more pairs, HiGHS's presolve removes next to nothing, and runs past a time limit.
_PRESOLVED_PAIRS = 50_000
# Below this utilization, a solver rounds the load away in μ = Λ + σ.
_TINY_UTILIZATION = 1e-4
# The share by which a whole solution must break a cut, for that to be added.
_BROKEN_WHEN_WHOLE = 1e-7


class Cones(skeleton.Formulation):
    """The sizing of `conic`: the tangents, and the cone L·σ ≥ Λ for each queue."""

    def state(self, tick: skeleton.Tick) -> None:
        model = self.model
        block = _state_tangents(model, self.scope, dwarfed=())
        block.cone = pyo.Constraint(model.queues, doc="The M/M/1 queue, as a rotated cone")
        if splits_demand(self.instance):
            block.root = pyo.Var(model.queues, bounds=(0, None), doc="About the root of the load")
            roots.state_roots(model)
            for i in model.queues:
                block.cone[i] = model.in_system[i] * model.sigma[i] >= block.root[i] ** 2
            return
        for i in model.queues:
            tick()
            block.cone[i] = capacity.waiting_cone(model, i)

    def tighten(self, tolerance: float) -> bool:
        return splits_demand(self.instance) and roots.refine_roots(self.model, tolerance)


class OuterCuts(skeleton.Formulation):
    """The sizing of `oa`. Cuts replace the cone's two halves, L·σ ≥ root² and root ≥ √Λ.

    A site whose best capacity dwarfs its load keeps only the cuts on its cost, which are exact for
    it. Rounding would make the others false.
    """

    def state(self, tick: skeleton.Tick) -> None:
        model, instance = self.model, self.instance
        dwarfed = self._dwarfed()
        block = _state_tangents(model, self.scope, dwarfed)
        model.skip_presolve |= len(model.pairs) > _PRESOLVED_PAIRS
        block.root = pyo.Var(
            [i for i in model.queues if i not in dwarfed],
            bounds=(0, None),
            doc="At least the square root of the load",
        )
        for i, root in block.root.items():
            tick()
            n = self.sites[i]
            ratio = instance.capacity_cost[n] / instance.waiting_cost[n]
            # With no cap on ρ, the cut for a tangent's slope is exact where that tangent is best.
            for slope in model.origin.linearized.tangents[n].slopes:
                self._cut_cone(i, math.sqrt(ratio * slope * self.unit))
            if total := sum(demand for demand, _ in skeleton.demands_at(model, i)):
                skeleton.add_cut(model, root >= model.lam[i] / math.sqrt(total))
                model.typical[root] = math.sqrt(total)
        if splits_demand(instance):
            roots.state_roots(model)
        for i in self.sites:
            tick()
            self._cut_along_chain(i)

    def separate(self, share: float = polymatroid.BROKEN) -> bool:
        model, instance = self.model, self.instance
        before = len(model.cuts)
        for i, n in self.sites.items():
            if (model.x[i].value or 0) < 1e-7:
                continue
            self._cut_along_chain(i, share)
            # The first cuts of the cone are enough, unless a limit or the user holds a capacity.
            limited = i in model.max_utilization or instance.site_costs.limited[n]
            if i in model.sizing.root and (limited or i in self.scope.sized):
                self._separate_cone(i, share)
        return len(model.cuts) > before

    def tighten(self, tolerance: float) -> bool:
        refined = splits_demand(self.instance) and roots.refine_roots(self.model, tolerance)
        return self.separate(_BROKEN_WHEN_WHOLE) or refined

    def _cut_along_chain(self, i: str, broken_by: float | None = None) -> None:
        """Add polymatroid cuts on √Λ and on site i's cost, which spares branching on tangents."""
        model = self.model
        chain = polymatroid.tightest_chain(model, i, self.sites[i])
        polymatroid.add_cost_cut(model, chain, broken_by)
        if i in model.sizing.root:
            lower = chain.through(np.sqrt(chain.loads))
            polymatroid.add_if_broken(model, lower, model.sizing.root[i], broken_by)

    def _separate_cone(self, i: str, share: float) -> None:
        """Cut off the solution if it breaks L·σ ≥ Λ at site i by more than this share."""
        model = self.model
        load = max(pyo.value(model.lam[i]), 0.0)
        if splits_demand(self.instance):  # the rest is for the chords under the root to mend
            load = min(load, (model.sizing.root[i].value or 0.0) ** 2)
        in_system = model.in_system[i].value
        slack = max(model.sigma[i].value, 0.0)
        if in_system * slack < load * (1 - share) - 1e-12:
            # With little or no slack, the tangent would be too steep for a solver.
            self._cut_cone(i, math.sqrt(load) / max(slack, load / (8 * in_system + 8)))

    def _cut_cone(self, i: str, alpha: float) -> None:
        """Add L + α²σ ≥ 2α·root, which follows from L·σ ≥ root² for any α."""
        model = self.model
        tangent = model.in_system[i] + alpha**2 * model.sigma[i]
        skeleton.add_cut(model, tangent >= 2 * alpha * model.sizing.root[i])

    def _dwarfed(self) -> list[str]:
        """The sites whose best ρ is tiny, and whose capacity nothing but its cost holds."""
        model, instance = self.model, self.instance
        if splits_demand(instance):  # the cuts on the cost are then not exact
            return []
        total = instance.demand.sum()
        allowed = instance.max_utilization * fullest(model.origin.linearized.instance).capacity
        tiny = (total > 0) & (total < _TINY_UTILIZATION * allowed) & ~instance.site_costs.limited
        return [i for i in model.queues if tiny[self.sites[i]] and i not in self.scope.sized]


def _state_tangents(model: Any, scope: skeleton.Scope, dwarfed: Collection[str]) -> Any:
    """State a new `sizing`, in which each open site pays one tangent, and return that block.

    At a `dwarfed` site, whose best capacity dwarfs its load, `in_system` pays for capacity too.
    """
    instance, unit = model.origin.instance, model.origin.rate_unit
    block = skeleton.new_sizing(model, scope)
    most = capacity.limit_capacities(model, scope)
    block.capacity_on = pyo.Var(
        pyo.Any, bounds=(0, None), dense=False, doc="Site i's capacity, if it is on tangent k"
    )
    block.one_tangent = pyo.Constraint(model.sites, doc="An open site is on one tangent")
    block.split_capacity = pyo.Constraint(model.sites, doc="Its capacity is that on the tangent")
    block.only_on_tangent = pyo.Constraint(pyo.Any, doc="Capacity within the tangent's range")
    for i, n in skeleton.usable_sites(instance).items():
        if i in model.stepped:
            block.cost[i] = model.waiting_cost[i] + model.level_cost[i]
            continue
        lines, price = model.origin.linearized.tangents[n], float(instance.capacity_cost[n])
        tangents = range(len(lines.slopes))
        block.one_tangent[i] = sum(model.z[i, k] for k in tangents) == model.x[i]
        cost = [price * float(lines.intercepts[k]) * model.z[i, k] for k in tangents]
        if i in dwarfed:
            del block.capacity_range[i]
        else:
            ends = np.minimum(_ends(lines) / unit, most[i]).tolist()
            parts = [block.capacity_on[i, k] for k in tangents]
            block.split_capacity[i] = sum(parts) == model.mu[i]
            for k, part in enumerate(parts):
                block.only_on_tangent[i, k] = part <= ends[k] * model.z[i, k]
                cost.append(price * float(lines.slopes[k]) * unit * part)
        block.cost[i] = model.waiting_cost[i] + pyo.quicksum(cost) - capacity.credit(model, i, n)
    _note_sizes(model, dwarfed)
    return block


def _note_sizes(model: Any, dwarfed: Collection[str]) -> None:
    """Give each variable its `typical` size, which is its value at the total demand."""
    instance, typical = model.origin.instance, model.typical
    most = fullest(model.origin.linearized.instance)
    for i, n in skeleton.usable_sites(instance).items():
        if i in dwarfed:
            typical[model.in_system[i]] = most.cost[n] / instance.waiting_cost[n]
            continue
        typical[model.mu[i]] = most.capacity[n] / model.origin.rate_unit
        typical[model.sigma[i]] = typical[model.mu[i]]
        if i in model.queues and not instance.site_costs.limited[n]:
            typical[model.in_system[i]] = most.waiting_cost[n] / instance.waiting_cost[n]
    for (i, _), part in model.sizing.capacity_on.items():
        typical[part] = typical[model.mu[i]]


def _ends(lines: Tangents) -> np.ndarray:
    """For each line, a capacity past which the next is lower."""
    rise, fall = np.diff(lines.intercepts), -np.diff(lines.slopes)
    clear = fall > 1e-6 * lines.slopes[1:]
    crossings = np.divide(rise, fall, out=np.full(len(rise), np.inf), where=clear)
    return np.append(np.maximum(crossings, 0.0) * (1 + 1e-6), np.inf)
