"""The paper's linearized problem, with waiting as a cone (`conic`) or as its cuts (`oa`)."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.formulations.extensions import as_built
from ssd_models.problem.feasibility import LINEAR_FEATURES, refuse_features, refuse_size
from ssd_models.problem.instance import Instance
from ssd_models.problem.linearized import Linearized, fullest, linearize_instance
from ssd_models.problem.site.linearization import DEFAULT_EPSILON, Tangents
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import Floats


def build_conic(instance: Instance, epsilon: float = DEFAULT_EPSILON) -> Any:
    """The linearized problem as a mixed-integer second-order cone program."""
    return as_built(conic_model(instance, admit(instance, "conic", epsilon), skeleton.no_limit))


def build_oa(instance: Instance, epsilon: float = DEFAULT_EPSILON) -> Any:
    """The linearized problem as a MILP, with a first set of cuts in place of the cone.

    It is a relaxation until `solve_model` has added the cuts that it needs to `model.cuts`.
    """
    return as_built(oa_model(instance, admit(instance, "oa", epsilon), skeleton.no_limit))


def admit(instance: Instance, method: str, epsilon: float) -> Linearized:
    """Refuse what the method cannot take, and run Algorithm 1 on the rest."""
    refuse_features(instance, method, LINEAR_FEATURES)
    skeleton.admit(instance, method)
    return linearize_instance(instance, epsilon)


def conic_model(instance: Instance, linearized: Linearized, tick: skeleton.Tick) -> Any:
    model = _linearized(instance, "conic", linearized, tick)
    model.cone = pyo.Constraint(model.queues)
    for i in model.queues:
        tick()
        model.cone[i] = skeleton.waiting_cone(model, i)
    return model


def oa_model(
    instance: Instance, linearized: Linearized, tick: skeleton.Tick, lean: bool = False
) -> Any:
    """The cone is split into in_system·slack ≥ root² and root ≥ √Λ, and each part is cut.

    With `lean`, a site whose best capacity dwarfs its load keeps only the cuts of Theorem 1, which
    are exact for it. A solver would round its load away in μ = Λ + σ, and make the others false.
    """
    model = _linearized(instance, "oa", linearized, tick)
    # On a large one, HiGHS's presolve removes next to nothing, and runs past its time limit.
    model.skip_presolve = len(model.pairs) > 50_000
    model.root = pyo.Var(model.queues, within=pyo.NonNegativeReals)
    model.cuts = pyo.ConstraintList()
    sites = skeleton.usable_sites(instance)
    for i in model.queues:
        tick()
        if lean and _dwarfed(model, i, sites[i]):
            continue
        ratio = instance.capacity_cost[sites[i]] / instance.waiting_cost[sites[i]]
        # With no cap on ρ, the cut for a tangent's slope is exact wherever that tangent is best.
        for slope in linearized.tangents[sites[i]].slopes:
            _cut_cone(model, i, math.sqrt(ratio * slope * model.origin.rate_unit))
        if total := sum(demand for demand, _ in skeleton.demands_at(model, i)):
            model.cuts.add(model.root[i] >= model.lam[i] / math.sqrt(total))
            model.typical[model.root[i]] = math.sqrt(total)
    for i, n in sites.items():
        tick()
        for term, cut in _concave_cuts(model, i, n):
            model.cuts.add(term >= cut)
    return model


def _dwarfed(model: Any, i: str, n: int) -> bool:
    """If site i's best ρ is tiny, take its capacity out of the model. Its waiting then pays all."""
    instance, mu = model.origin.instance, model.mu[i]
    total = float(instance.demand.sum())
    tiny = total < 1e-4 * instance.max_utilization[n] * mu.ub * model.origin.rate_unit
    if not (total and tiny) or instance.site_costs.limited[n]:
        return False
    rules = model.stable, model.split_capacity, model.max_utilization
    for rule in (rule[i] for rule in rules if i in rule):
        rule.deactivate()
    for k in range(len(model.origin.linearized.tangents[n].slopes)):
        model.capacity_on[i, k].fix(0)
        model.only_on_tangent[i, k].deactivate()
    model.typical[model.in_system[i]] = float(
        instance.size(n, total).cost / instance.waiting_cost[n]
    )
    model.root[i].fix(total**0.5)
    return True


def _cut_cone(model: Any, i: str, alpha: float) -> None:
    model.cuts.add(model.in_system[i] + alpha**2 * model.sigma[i] >= 2 * alpha * model.root[i])


def separate(model: Any, tolerance: float, sized: Collection[str] = ()) -> int:
    """Add the cuts that the current solution breaks by this relative amount, and count them.

    The first cuts of the cone are enough, unless a limit or the user (`sized`) holds a capacity.
    """
    before, instance = len(model.cuts), model.origin.instance
    for i, n in skeleton.usable_sites(instance).items():
        if (model.x[i].value or 0) < 1e-7:
            continue
        for term, cut in _concave_cuts(model, i, n):
            level = pyo.value(cut)
            if pyo.value(term) < level * (1 - tolerance) - 1e-7:
                model.cuts.add(term >= cut)
        held = i in model.max_utilization or i in sized or instance.site_costs.limited[n]
        if i in model.queues and held and not model.root[i].fixed:
            root = math.sqrt(max(pyo.value(model.lam[i]), 0.0))
            crowd, slack = model.in_system[i].value, max(model.sigma[i].value, 0.0)
            if crowd * slack < root**2 * (1 - tolerance) - 1e-12:
                # With little or no slack, the tangent would be too steep for a solver.
                _cut_cone(model, i, root / max(slack, root**2 / (8 * crowd + 8)))
    return len(model.cuts) - before


def _concave_cuts(model: Any, i: str, n: int) -> Iterator[tuple[Any, Any]]:
    """Terms of site i, at position n, each with its tightest lower estimate at the current y.

    A concave function of the load is submodular in y, so its tightest cut takes the customers
    by falling y, each at what it adds. √Λ is one. So is a site's least cost by Theorem 1: its
    cuts follow from the cone at whole y, and spare most of the branching on tangents.
    """
    instance, unit = model.origin.instance, model.origin.rate_unit
    # Among equal y, nearer customers go first, so that the cut stays tight for similar designs.
    access = instance.access(n, np.arange(instance.n_customers)).tolist()
    near, terms = (
        dict(zip(instance.customer_ids, access, strict=True)),
        skeleton.demands_at(model, i),
    )
    terms.sort(key=lambda term: (-round(term[1].value or 0, 7), near[term[1].index()[1]]))
    loads = np.cumsum([0.0, *(demand for demand, _ in terms)])
    variables = [model.x[i], *(y for _, y in terms)]

    def through(values: Floats) -> Any:
        gains = np.diff(values, prepend=0.0).tolist()
        return skeleton.long_sum([gain * var for gain, var in zip(gains, variables, strict=True)])

    lines, c = model.origin.linearized.tangents[n], instance.capacity_cost[n]
    bought = c * lines.slopes * unit * loads[:, None]
    least = (c * lines.intercepts + bought + 2 * np.sqrt(instance.waiting_cost[n] * bought)).min(1)
    # Dividing by its size makes the cut the same in any unit of money. Limits only add cost.
    if i not in model.stepped and (size := float(least[-1])):
        credit = float(instance.site_costs.terms.credit[n]) * model.x[i]
        yield (model.sizing_cost[i] + credit) / size, through(least / size)
    if i in model.queues and not model.root[i].fixed:
        yield model.root[i], through(np.sqrt(loads))


def _linearized(
    instance: Instance, method: str, linearized: Linearized, tick: skeleton.Tick
) -> Any:
    count = sum(len(lines.slopes) for lines in linearized.tangents)
    refuse_size(method, count, skeleton.MOST_PAIRS, "tangents")
    model = skeleton.location(instance, method, linearized)
    skeleton.allocation(model, tick)
    most = fullest(linearized.instance)
    skeleton.add_capacity(model, most.capacity)
    skeleton.add_levels(model)

    sites, unit = skeleton.usable_sites(instance), model.origin.rate_unit
    lines = {i: linearized.tangents[n] for i, n in sites.items()}
    each = {i: range(0 if i in model.stepped else len(lines[i].slopes)) for i in sites}
    smooth = [i for i in sites if each[i]]
    ends = {i: np.minimum(_ends(lines[i]) / unit, model.mu[i].ub).tolist() for i in sites}
    model.tangents = pyo.Set(dimen=2, initialize=[(i, k) for i in sites for k in each[i]])
    model.z = pyo.Var(model.tangents, within=pyo.Binary)
    model.capacity_on = pyo.Var(model.tangents, within=pyo.NonNegativeReals)
    model.one_tangent = pyo.Constraint(
        smooth, rule=lambda m, i: sum(m.z[i, k] for k in each[i]) == m.x[i]
    )
    model.split_capacity = pyo.Constraint(
        smooth,
        rule=lambda m, i: sum(m.capacity_on[i, k] for k in each[i]) == m.mu[i],
    )
    model.only_on_tangent = pyo.Constraint(
        model.tangents, rule=lambda m, i, k: m.capacity_on[i, k] <= ends[i][k] * m.z[i, k]
    )
    price = {i: float(instance.capacity_cost[n]) for i, n in sites.items()}
    credit = {i: float(instance.site_costs.terms.credit[n]) for i, n in sites.items()}
    skeleton.add_waiting(model)
    model.sizing_cost = pyo.Expression(
        model.sites,
        rule=lambda m, i: (
            m.waiting_cost[i]
            + (m.level_cost[i] if i in m.stepped else -credit[i] * m.x[i])
            + pyo.quicksum(
                price[i] * float(lines[i].intercepts[k]) * m.z[i, k]
                + price[i] * float(lines[i].slopes[k]) * unit * m.capacity_on[i, k]
                for k in each[i]
            )
        ),
    )
    model.cost = pyo.Objective(expr=model.linear_cost + sum(model.sizing_cost.values()))
    _note_sizes(model, most)
    return model


def _note_sizes(model: Any, most: Sizing) -> None:
    """Give each variable its `typical` size, which is its value at the total demand."""
    instance, unit = model.origin.instance, model.origin.rate_unit
    model.typical = typical = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    for i, n in skeleton.usable_sites(instance).items():
        typical[model.mu[i]] = typical[model.sigma[i]] = most.capacity[n] / unit
        if i in model.queues:
            crowd = most.waiting_cost[n] / instance.waiting_cost[n]
            typical[model.in_system[i]] = 1.0 if instance.site_costs.limited[n] else crowd
    for (i, _), part in model.capacity_on.items():
        typical[part] = typical[model.mu[i]]


def _ends(lines: Tangents) -> Floats:
    """For each line, a capacity past which the next is lower."""
    rise, fall = np.diff(lines.intercepts), -np.diff(lines.slopes)
    clear = fall > 1e-6 * lines.slopes[1:]
    crossings = np.divide(rise, fall, out=np.full(len(rise), np.inf), where=clear)
    return np.append(np.maximum(crossings, 0.0) * (1 + 1e-6), np.inf)
