"""The paper's model (3), with the true curve: a non-convex MINLP."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import capacity, skeleton
from ssd_models.problem.linearized import fullest


def _fractional(block: Any, curve: Any, mu: Any, most: float) -> Any:
    """g(μ) = μ/(1 + μ) up to the curve's bend, and its tangent from there on."""
    bend = curve.linear_beyond
    if most <= bend:
        return 1 - 1 / (1 + mu)
    block.beyond = pyo.Var(within=pyo.Binary, doc="1 if the capacity is past the bend")
    block.curved = pyo.Var(bounds=(0, bend), doc="The capacity up to the bend")
    block.straight = pyo.Var(bounds=(0, most - bend), doc="The capacity past the bend")
    block.split = pyo.Constraint(expr=block.curved + block.straight == mu, doc="The two make μ")
    block.curve_first = pyo.Constraint(
        expr=block.curved >= bend * block.beyond, doc="Past the bend, the curve is used up"
    )
    block.line_after = pyo.Constraint(
        expr=block.straight <= (most - bend) * block.beyond, doc="Before it, the line is not used"
    )
    return 1 - 1 / (1 + block.curved) + block.straight / (1 + bend) ** 2


def _piecewise(block: Any, curve: Any, mu: Any, most: float) -> Any:
    intercepts, slopes = (part.tolist() for part in curve.lines())
    pieces = range(len(slopes))
    block.z = pyo.Var(pieces, within=pyo.Binary, doc="1 if the capacity is on piece k")
    block.share = pyo.Var(pieces, bounds=(0, 1), doc="The capacity on it, over the largest")
    block.one_piece = pyo.Constraint(expr=sum(block.z.values()) == 1, doc="One piece is chosen")
    block.split = pyo.Constraint(expr=most * sum(block.share.values()) == mu, doc="They make μ")
    block.only_on_piece = pyo.Constraint(
        pieces, rule=lambda b, k: b.share[k] <= b.z[k], doc="Only the chosen piece has capacity"
    )
    return sum(intercepts[k] * block.z[k] + slopes[k] * most * block.share[k] for k in pieces)


# g as an expression, from a block for its variables, the curve, μ and an upper bound on μ.
EXPRESSIONS: dict[str, Callable[[Any, Any, Any, float], Any]] = {
    "linear": lambda block, curve, mu, most: mu,
    "sqrt": lambda block, curve, mu, most: pyo.sqrt(mu),
    "log": lambda block, curve, mu, most: pyo.log(1 + mu),
    "power": lambda block, curve, mu, most: mu**curve.exponent,
    "fractional": _fractional,
    "piecewise": _piecewise,
}


class Curves(skeleton.Formulation):
    """The sizing of `minlp`: each site's curve, queue and promises, with no approximation."""

    def state(self, tick: skeleton.Tick) -> None:
        model, instance = self.model, self.instance
        block = skeleton.new_sizing(model, self.scope)
        most = capacity.limit_capacities(model, self.scope)
        dearest = fullest(instance).cost
        block.site = pyo.Block(model.sites, doc="Each site's curve, queue and promises")
        for i, n in self.sites.items():
            tick()
            price = model.level_cost[i] if i in model.stepped else _add_curve(model, i, n, most[i])
            block.cost[i] = price + model.waiting_cost[i]
            if i in model.queues:
                crowd = None
                if not instance.site_costs.limited[n] and i not in self.scope.sized:
                    # At its best capacity, a site costs no more than it does at the total demand.
                    crowd = float(dearest[n] / instance.waiting_cost[n]) * (1 + 1e-6)
                _add_queue(model, i, float(instance.service_cv[n]), crowd)
            _add_promises(model, i, n)


def _add_curve(model: Any, i: str, n: int, most_mu: float) -> Any:
    """State site i's capacity curve. Returns the cost of its capacity."""
    instance, block = model.origin.instance, model.sizing.site[i]
    curve, most = instance.curves[n], most_mu * model.origin.rate_unit
    g = EXPRESSIONS[curve.kind](block, curve, model.capacity[i], most)
    top = float(curve(most)) or 1.0
    block.g = pyo.Var(bounds=(0, None), doc="The curve's value, over its largest")
    block.curve = pyo.Constraint(
        expr=block.g >= (g - float(curve(0)) * (1 - model.x[i])) / top,
        doc="The curve. A closed site does not pay g(0).",
    )
    return float(instance.capacity_cost[n]) * top * block.g - capacity.credit(model, i, n)


def _add_promises(model: Any, i: str, n: int) -> None:
    """State site i's limits on waiting.

    One server's mean wait is ρ(1 + cv²)/2σ, and a share ρ·exp(−σt) waits longer than t.
    """
    instance, unit = model.origin.instance, model.origin.rate_unit
    terms, block = instance.site_costs.terms, model.sizing.site[i]
    load, mu, slack = model.lam[i], model.mu[i], model.sigma[i]
    if terms.mean_wait[n] < np.inf:
        limit = float(2 * terms.mean_wait[n] * unit / (1 + instance.service_cv[n] ** 2))
        block.mean_wait = pyo.Constraint(expr=load <= limit * mu * slack, doc="max_mean_wait")
    if terms.late[n] < 1:
        late = load * pyo.exp(-float(terms.target[n]) * unit * slack)
        block.wait_share = pyo.Constraint(
            expr=late <= float(terms.late[n]) * mu, doc="Few enough wait past wait_target"
        )


def _add_queue(model: Any, i: str, cv: float, crowd: float | None) -> None:
    """Tie `in_system` to site i's load and capacity. `crowd` is an upper bound on it, if known."""
    block = model.sizing.site[i]
    if crowd is not None:
        block.crowd = pyo.Constraint(expr=model.in_system[i] <= crowd, doc="More would not pay")
    if cv == 1:
        block.waiting = pyo.Constraint(expr=capacity.waiting_cone(model, i), doc="The M/M/1 queue")
        return
    block.rho = pyo.Var(bounds=(0, 1), doc="At least the utilization ρ")
    block.queued = pyo.Var(bounds=(0, None if crowd is None else 2 * crowd), doc="ρ²/(1 − ρ)")
    block.utilization = pyo.Constraint(expr=block.rho * model.mu[i] >= model.lam[i], doc="ρ")
    block.queueing = pyo.Constraint(
        expr=block.queued * (1 - block.rho) >= block.rho**2, doc="The queue's length at cv = 1"
    )
    block.waiting = pyo.Constraint(
        expr=model.in_system[i] >= block.rho + (1 + cv**2) / 2 * block.queued,
        doc="The M/G/1 queue, by Pollaczek and Khinchine",
    )
