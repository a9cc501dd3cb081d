"""The paper's model (3), with the true curve: a non-convex MINLP."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.problem.errors import UnsupportedError
from ssd_models.problem.feasibility import LINEAR_FEATURES, refuse_features
from ssd_models.problem.instance import Instance


def _fractional(block: Any, curve: Any, capacity: Any, most: float) -> Any:
    bend = curve.linear_beyond
    if most <= bend:
        return 1 - 1 / (1 + capacity)
    block.beyond = pyo.Var(within=pyo.Binary)
    block.curved = pyo.Var(bounds=(0, bend))
    block.straight = pyo.Var(bounds=(0, most - bend))
    block.split = pyo.Constraint(expr=block.curved + block.straight == capacity)
    block.curve_first = pyo.Constraint(expr=block.curved >= bend * block.beyond)
    block.line_after = pyo.Constraint(expr=block.straight <= (most - bend) * block.beyond)
    return 1 - 1 / (1 + block.curved) + block.straight / (1 + bend) ** 2


def _piecewise(block: Any, curve: Any, capacity: Any, most: float) -> Any:
    intercepts, slopes = (part.tolist() for part in curve.lines())
    pieces = range(len(slopes))
    block.z = pyo.Var(pieces, within=pyo.Binary)
    block.share = pyo.Var(pieces, bounds=(0, 1))
    block.one_piece = pyo.Constraint(expr=sum(block.z.values()) == 1)
    block.split = pyo.Constraint(expr=most * sum(block.share.values()) == capacity)
    block.only_on_piece = pyo.Constraint(pieces, rule=lambda b, k: b.share[k] <= b.z[k])
    return sum(intercepts[k] * block.z[k] + slopes[k] * most * block.share[k] for k in pieces)


# g as an expression, from a block for its own variables, the curve, μ and an upper bound on μ.
EXPRESSIONS: dict[str, Callable[[Any, Any, Any, float], Any]] = {
    "linear": lambda block, curve, capacity, most: capacity,
    "sqrt": lambda block, curve, capacity, most: pyo.sqrt(capacity),
    "log": lambda block, curve, capacity, most: pyo.log(1 + capacity),
    "power": lambda block, curve, capacity, most: capacity**curve.exponent,
    "fractional": _fractional,
    "piecewise": _piecewise,
}


def build_minlp(instance: Instance) -> Any:
    """The true problem as a mixed-integer nonlinear program, for any built-in curve."""
    return minlp_model(instance, skeleton.no_limit)


def minlp_model(instance: Instance, tick: skeleton.Tick) -> Any:
    refuse_features(instance, "minlp", (*LINEAR_FEATURES, "service_cv"))
    sites = skeleton.usable_sites(instance)
    if any(instance.curves[n].kind not in EXPRESSIONS for n in sites.values()):
        raise UnsupportedError("method minlp does not support a custom curve; use milp")
    skeleton.admit(instance, "minlp")
    model = skeleton.location(instance, "minlp")
    skeleton.allocation(model, tick)
    # No site needs more than its best capacity for the total demand, or costs more than it.
    fullest = instance.size(np.arange(instance.n_sites), instance.demand.sum())
    skeleton.add_capacity(model, fullest.capacity)
    model.only_open_capacity = pyo.Constraint(
        model.sites, rule=lambda m, i: m.mu[i] <= m.mu[i].ub * m.x[i]
    )
    skeleton.add_waiting(model)

    model.site = pyo.Block(model.sites)
    unit, capacity_cost = model.origin.rate_unit, 0
    for i, n in sites.items():
        tick()
        curve, block, most = instance.curves[n], model.site[i], model.mu[i].ub * unit
        g = EXPRESSIONS[curve.kind](block, curve, model.capacity[i], most)
        # g is measured against its largest value, and a closed site does not pay g(0).
        top = float(curve(most)) or 1.0
        block.g = pyo.Var(bounds=(0, None))
        block.curve = pyo.Constraint(expr=block.g >= (g - float(curve(0)) * (1 - model.x[i])) / top)
        capacity_cost += float(instance.capacity_cost[n]) * top * block.g
        if i in model.queues:
            crowd = float(fullest.cost[n] / instance.waiting_cost[n]) * (1 + 1e-6)
            model.in_system[i].setub(crowd)
            _add_queue(model, i, float(instance.service_cv[n]))
    waiting_cost = sum(model.waiting_cost.values())
    model.cost = pyo.Objective(expr=model.linear_cost + capacity_cost + waiting_cost)
    return model


def _add_queue(model: Any, i: str, cv: float) -> None:
    block = model.site[i]
    if cv == 1:
        block.waiting = pyo.Constraint(expr=skeleton.waiting_cone(model, i))
        return
    # Pollaczek and Khinchine: L = ρ + (1 + cv²)/2 · ρ²/(1 − ρ).
    block.rho = pyo.Var(bounds=(0, 1))
    block.queued = pyo.Var(bounds=(0, 2 * model.in_system[i].ub))
    block.utilization = pyo.Constraint(expr=block.rho * model.mu[i] >= model.lam[i])
    block.queueing = pyo.Constraint(expr=block.queued * (1 - block.rho) >= block.rho**2)
    block.waiting = pyo.Constraint(
        expr=model.in_system[i] >= block.rho + (1 + cv**2) / 2 * block.queued
    )
