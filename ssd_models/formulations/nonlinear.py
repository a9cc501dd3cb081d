"""The paper's model (3), with the true curve: a non-convex MINLP."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.formulations.extensions import as_built
from ssd_models.problem.errors import UnsupportedError
from ssd_models.problem.feasibility import LINEAR_FEATURES, refuse_features
from ssd_models.problem.instance import Instance
from ssd_models.problem.linearized import fullest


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


_CLOSED_FORMS = ("service_cv", "max_mean_wait", "wait_target", "wait_share")


def build_minlp(instance: Instance) -> Any:
    """The true problem as a mixed-integer nonlinear program, for any built-in curve."""
    return as_built(minlp_model(instance, skeleton.no_limit))


def minlp_model(instance: Instance, tick: skeleton.Tick) -> Any:
    refuse_features(instance, "minlp", (*LINEAR_FEATURES, *_CLOSED_FORMS))
    sites = skeleton.usable_sites(instance)
    if any(instance.curves[n].kind not in EXPRESSIONS for n in sites.values()):
        raise UnsupportedError("method minlp does not support a custom curve; use milp")
    skeleton.admit(instance, "minlp")
    model = skeleton.location(instance, "minlp")
    skeleton.allocation(model, tick)
    largest = fullest(instance)
    skeleton.add_capacity(model, largest.capacity)
    skeleton.add_levels(model)
    model.only_open_capacity = pyo.Constraint(
        model.sites, rule=lambda m, i: m.mu[i] <= m.mu[i].ub * m.x[i]
    )
    skeleton.add_waiting(model)

    model.site = pyo.Block(model.sites)
    capacity_cost = 0
    for i, n in sites.items():
        tick()
        capacity_cost += model.level_cost[i] if i in model.stepped else _add_curve(model, i, n)
        if i in model.queues:
            if not instance.site_costs.limited[n]:  # it costs no more than at the total demand
                crowd = float(largest.cost[n] / instance.waiting_cost[n]) * (1 + 1e-6)
                model.in_system[i].setub(crowd)
            _add_queue(model, i, float(instance.service_cv[n]))
        _add_promises(model, i, n)
    waiting_cost = sum(model.waiting_cost.values())
    model.cost = pyo.Objective(expr=model.linear_cost + capacity_cost + waiting_cost)
    return model


def _add_curve(model: Any, i: str, n: int) -> Any:
    """Returns the cost of site i's capacity."""
    instance, block = model.origin.instance, model.site[i]
    curve, most = instance.curves[n], model.mu[i].ub * model.origin.rate_unit
    g = EXPRESSIONS[curve.kind](block, curve, model.capacity[i], most)
    # g is measured against its largest value, and a closed site does not pay g(0).
    top = float(curve(most)) or 1.0
    block.g = pyo.Var(bounds=(0, None))
    block.curve = pyo.Constraint(expr=block.g >= (g - float(curve(0)) * (1 - model.x[i])) / top)
    credit = float(instance.site_costs.terms.credit[n]) * model.x[i]
    return float(instance.capacity_cost[n]) * top * block.g - credit


def _add_promises(model: Any, i: str, n: int) -> None:
    """One server's mean wait is ρ(1 + cv²)/2σ, and a share ρ·exp(−σt) waits longer than t."""
    instance, unit, block = model.origin.instance, model.origin.rate_unit, model.site[i]
    terms, load, mu, slack = instance.site_costs.terms, model.lam[i], model.mu[i], model.sigma[i]
    if terms.mean_wait[n] < np.inf:
        limit = float(2 * terms.mean_wait[n] * unit / (1 + instance.service_cv[n] ** 2))
        block.mean_wait = pyo.Constraint(expr=load <= limit * mu * slack)
    if terms.late[n] < 1:
        late = load * pyo.exp(-float(terms.target[n]) * unit * slack)
        block.wait_share = pyo.Constraint(expr=late <= float(terms.late[n]) * mu)


def _add_queue(model: Any, i: str, cv: float) -> None:
    block = model.site[i]
    if cv == 1:
        block.waiting = pyo.Constraint(expr=skeleton.waiting_cone(model, i))
        return
    # Pollaczek and Khinchine: L = ρ + (1 + cv²)/2 · ρ²/(1 − ρ).
    block.rho = pyo.Var(bounds=(0, 1))
    most = model.in_system[i].ub
    block.queued = pyo.Var(bounds=(0, None if most is None else 2 * most))
    block.utilization = pyo.Constraint(expr=block.rho * model.mu[i] >= model.lam[i])
    block.queueing = pyo.Constraint(expr=block.queued * (1 - block.rho) >= block.rho**2)
    block.waiting = pyo.Constraint(
        expr=model.in_system[i] >= block.rho + (1 + cv**2) / 2 * block.queued
    )
