"""The paper's linearized problem, with waiting as a cone (`conic`) or as its cuts (`oa`)."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import capacity, roots, skeleton
from ssd_models.formulations.changes import with_outline
from ssd_models.problem.feasibility import refuse_size, splits_demand
from ssd_models.problem.instance import Instance
from ssd_models.problem.linearized import Linearized, fullest, linearize_instance
from ssd_models.problem.site.linearization import DEFAULT_EPSILON, Tangents

# On a model with more pairs, HiGHS's presolve removes next to nothing, and runs past a time limit.
_PRESOLVED_PAIRS = 50_000
# Below this utilization, a solver rounds the load away in μ = Λ + σ.
_TINY_UTILIZATION = 1e-4


def build_conic(instance: Instance, epsilon: float = DEFAULT_EPSILON) -> Any:
    """The linearized problem as a mixed-integer second-order cone program."""
    model = _frame(instance, "conic", epsilon)
    state_cones(model, skeleton.UNCHANGED, skeleton.no_limit)
    return with_outline(model)


def build_oa(instance: Instance, epsilon: float = DEFAULT_EPSILON) -> Any:
    """The linearized problem as a MILP, with a first set of cuts in place of the cone.

    It is a relaxation until `solve_model` has added the cuts that it needs to `model.cuts`.
    """
    model = _frame(instance, "oa", epsilon)
    state_first_cuts(model, skeleton.UNCHANGED, skeleton.no_limit)
    return with_outline(model)


def admit(instance: Instance, method: str, epsilon: float) -> Linearized:
    """Refuse what the method cannot take, and run Algorithm 1 on the rest."""
    skeleton.admit(instance, method, capacity.FEATURES)
    linearized = linearize_instance(instance, epsilon)
    count = sum(len(lines.slopes) for lines in linearized.tangents)
    refuse_size(method, count, skeleton.MOST_PAIRS, "tangents")
    return linearized


def _frame(instance: Instance, method: str, epsilon: float) -> Any:
    """The model of `oa` or `conic`, but for its block `sizing`."""
    lines = admit(instance, method, epsilon)
    model = capacity.capacity_model(instance, method, skeleton.no_limit)
    model.origin = replace(model.origin, linearized=lines)
    return model


def state_cones(model: Any, scope: skeleton.Scope, tick: skeleton.Tick) -> None:
    block = _state_tangents(model, scope, dwarfed=())
    block.cone = pyo.Constraint(model.queues, doc="The M/M/1 queue, as a rotated cone")
    if splits_demand(model.origin.instance):
        block.root = pyo.Var(model.queues, bounds=(0, None), doc="About the root of the load")
        roots.state_roots(model)
        for i in model.queues:
            block.cone[i] = model.in_system[i] * model.sigma[i] >= block.root[i] ** 2
        return
    for i in model.queues:
        tick()
        block.cone[i] = capacity.waiting_cone(model, i)


def state_first_cuts(model: Any, scope: skeleton.Scope, tick: skeleton.Tick) -> None:
    """The cone is split into in_system·slack ≥ root² and root ≥ √Λ, and each part is cut.

    A site whose best capacity dwarfs its load keeps only the cuts on its cost, which are exact for
    it. Rounding would make the others false.
    """
    instance, unit = model.origin.instance, model.origin.rate_unit
    sites, dwarfed = skeleton.usable_sites(instance), _dwarfed(model, scope)
    block = _state_tangents(model, scope, dwarfed)
    model.skip_presolve |= len(model.pairs) > _PRESOLVED_PAIRS
    block.root = pyo.Var(
        [i for i in model.queues if i not in dwarfed],
        bounds=(0, None),
        doc="At least the square root of the load",
    )
    for i, root in block.root.items():
        tick()
        ratio = instance.capacity_cost[sites[i]] / instance.waiting_cost[sites[i]]
        # With no cap on ρ, the cut for a tangent's slope is exact wherever that tangent is best.
        for slope in model.origin.linearized.tangents[sites[i]].slopes:
            _cut_cone(model, i, math.sqrt(ratio * slope * unit))
        if total := sum(demand for demand, _ in skeleton.demands_at(model, i)):
            skeleton.add_cut(model, root >= model.lam[i] / math.sqrt(total))
            model.typical[root] = math.sqrt(total)
    if splits_demand(instance):
        roots.state_roots(model)
    for i, n in sites.items():
        tick()
        for cut in _concave_cuts(model, i, n):
            skeleton.add_cut(model, cut)


def separate(model: Any, tolerance: float, sized: Collection[str]) -> bool:
    """Add the cuts that the present solution breaks by this share. Returns whether it broke any.

    The first cuts of the cone are enough, unless a limit or the user (`sized`) holds a capacity.
    """
    before, instance = len(model.cuts), model.origin.instance
    for i, n in skeleton.usable_sites(instance).items():
        if (model.x[i].value or 0) < 1e-7:
            continue
        for cut in _concave_cuts(model, i, n):
            if capacity.is_broken(cut, tolerance):
                skeleton.add_cut(model, cut)
        held = i in model.max_utilization or i in sized or instance.site_costs.limited[n]
        if held and i in model.sizing.root:
            load = max(pyo.value(model.lam[i]), 0.0)
            if splits_demand(instance):  # the rest is for the chords under the root to mend
                load = min(load, (model.sizing.root[i].value or 0.0) ** 2)
            crowd = model.in_system[i].value
            slack = max(model.sigma[i].value, 0.0)
            if crowd * slack < load * (1 - tolerance) - 1e-12:
                # With little or no slack, the tangent would be too steep for a solver.
                _cut_cone(model, i, math.sqrt(load) / max(slack, load / (8 * crowd + 8)))
    return len(model.cuts) > before


def _cut_cone(model: Any, i: str, alpha: float) -> None:
    tangent = model.in_system[i] + alpha**2 * model.sigma[i]
    skeleton.add_cut(model, tangent >= 2 * alpha * model.sizing.root[i])


def _concave_cuts(model: Any, i: str, n: int) -> Iterator[Any]:
    """The tightest cuts on site i's cost and on √Λ. The first spares most branching on tangents."""
    chain = capacity.tightest_chain(model, i, n)
    if (cut := capacity.cost_cut(model, chain)) is not None:
        yield cut
    if i in model.sizing.root:
        yield chain.through(np.sqrt(chain.loads)) <= model.sizing.root[i]


def _dwarfed(model: Any, scope: skeleton.Scope) -> list[str]:
    """The sites whose best ρ is tiny, and whose capacity nothing but its cost holds."""
    instance = model.origin.instance
    total = instance.demand.sum()
    allowed = instance.max_utilization * fullest(model.origin.linearized.instance).capacity
    tiny = (total > 0) & (total < _TINY_UTILIZATION * allowed) & ~instance.site_costs.limited
    sites = skeleton.usable_sites(instance)
    if splits_demand(instance):  # the cuts on the cost are then not exact
        return []
    return [i for i in model.queues if tiny[sites[i]] and i not in scope.sized]


def _state_tangents(model: Any, scope: skeleton.Scope, dwarfed: Collection[str]) -> Any:
    """Each open site pays one tangent. At a `dwarfed` one, `in_system` pays for capacity too."""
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
