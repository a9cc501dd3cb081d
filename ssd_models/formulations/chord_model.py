"""The chord model: uncapacitated location over copies of each site, one per chord of φ."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from ssd_models.formulations import skeleton
from ssd_models.formulations.cell_model import first_cells, state_cells
from ssd_models.formulations.changes import with_outline
from ssd_models.formulations.shape_model import PeriodLines, state_options
from ssd_models.problem.feasibility import has_limits, refuse_size
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Floats, Ints, whole


class Copies(NamedTuple):
    """A row per copy: its site, its fixed cost, and its cost for each customer (or infinity)."""

    site: Ints
    fixed: Floats
    cost: Floats


def first_loads(instance: Instance, chords: int) -> list[Floats]:
    """Where each site's chords end: at the total demand, and at a geometric series below."""
    total = float(instance.demand.sum()) or 1.0
    least = float(instance.demand.min(where=instance.demand > 0, initial=total / 2))
    ratio = min(total / least, 10.0 * instance.n_customers) ** (1 / chords)
    curved = np.append(0.0, total * ratio ** np.arange(1.0 - chords, 1))
    return [curved if c else np.array([0.0, total]) for c in instance.capacity_cost]


def chords_of(instance: Instance, loads: Sequence[Floats]) -> tuple[Ints, Floats, Floats]:
    """The site, intercept and slope of each chord between neighbouring `loads`.

    φ is concave, so the least of a site's chords is below it, and meets it at those loads.
    """
    usable = np.flatnonzero(instance.usable).tolist()
    site = np.repeat(np.array(usable, dtype=int), [len(loads[i]) for i in usable])
    load = np.concatenate([[], *(loads[i] for i in usable)])
    refuse_size("milp", len(site) * instance.n_customers, 50 * skeleton.MOST_PAIRS, "chord costs")
    phi = instance.size(site, load).cost
    left = np.flatnonzero(site[:-1] == site[1:])
    slope = (phi[left + 1] - phi[left]) / (load[left + 1] - load[left])
    return site[left], phi[left] - slope * load[left], slope


def copies_of(instance: Instance, pair_costs: Floats, loads: Sequence[Floats]) -> Copies:
    site, intercept, slope = chords_of(instance, loads)
    cost = pair_costs[site] + slope[:, None] * instance.demand
    return Copies(site, instance.fixed_cost[site] + intercept, cost)


def build_milp(instance: Instance, chords: int = 8) -> Any:
    """The chord model, with so many chords a site. It is a relaxation.

    Where sites have limits it is the cell model, and `chords` sets how fine the cells are.
    `solve_model` adds chords or cells where they matter, until the bounds meet.
    """
    skeleton.admit(instance, "milp")
    chords = whole("chords", chords, 1, 10_000)
    model = skeleton.allocation(instance, "milp", skeleton.no_limit)
    model.origin = replace(model.origin, chords=chords)
    state_first_lines(model, skeleton.UNCHANGED, skeleton.no_limit)
    return with_outline(model)


def state_first_lines(model: Any, scope: skeleton.Scope, tick: skeleton.Tick) -> None:
    instance, chords = model.origin.instance, model.origin.chords
    if instance.demand_by_period is not None:
        state_options(model, PeriodLines(instance, tick), scope, tick)
    elif has_limits(instance):
        state_cells(model, first_cells(instance, chords, tick), scope, tick)
    else:
        state_chords(model, first_loads(instance, chords), scope, tick)


def state_chords(
    model: Any, loads: Sequence[Floats], scope: skeleton.Scope, tick: skeleton.Tick
) -> None:
    """`z[i, k]` picks chord k, of site i, and `share[i, k, j]` puts customer j's demand on it."""
    instance, unit = model.origin.instance, model.origin.rate_unit
    site, intercept, slope = chords_of(instance, loads)
    count = len(site) * len(model.pairs) // max(len(model.sites), 1)
    refuse_size("milp", count, skeleton.MOST_PAIRS, "assignment variables")
    block = skeleton.new_sizing(model, scope)
    block.share = pyo.Var(pyo.Any, bounds=(0, None), dense=False, doc="1 if i serves j on chord k")
    block.one_chord = pyo.Constraint(model.sites, doc="An open site is on one chord")
    block.on_chord = pyo.Constraint(pyo.Any, doc="Only that chord has customers")
    block.split = pyo.Constraint(pyo.Any, doc="A site's customers are on its chords")
    for i, n in skeleton.usable_sites(instance).items():
        tick()
        chords = np.flatnonzero(site == n).tolist()
        block.one_chord[i] = sum(model.z[i, k] for k in chords) == model.x[i]
        cost = [float(intercept[k]) * model.z[i, k] for k in chords]
        for demand, y in skeleton.demands_at(model, i):
            _, j = y.index()
            block.split[i, j] = sum(block.share[i, k, j] for k in chords) == y
            for k in chords:
                block.on_chord[i, k, j] = block.share[i, k, j] <= model.z[i, k]
                cost.append(float(slope[k]) * unit * demand * block.share[i, k, j])
        block.cost[i] = skeleton.long_sum(cost)


def copy_model(instance: Instance, copies: Copies, outside: Floats, tick: skeleton.Tick) -> Any:
    """The same with no `y`, and with only the pairs of finite cost, for `solve_milp` alone.

    `z[i, k]` opens copy k, of site i, and `share[i, k, j]` assigns customer j to it.
    """
    allowed = np.isfinite(copies.cost)
    refuse_size("milp", allowed.sum(), skeleton.MOST_PAIRS, "assignment variables")
    model = skeleton.location(instance, "milp")
    names = [(instance.site_ids[i], k) for k, i in enumerate(copies.site.tolist())]
    model.z = pyo.Var(names, within=pyo.Binary)
    model.share = pyo.Var(pyo.Any, within=pyo.NonNegativeReals, dense=False)
    model.only_if_open = pyo.Constraint(pyo.Any)
    customers = instance.customer_ids
    shares: dict[str, list[Any]] = {j: [] for j in customers}
    of_site, terms = defaultdict(list), []
    for i, k in names:
        tick()
        z = model.z[i, k]
        of_site[i].append(z)
        terms.append(float(copies.fixed[k]) * z)
        closed = -1 * z
        for n, cost in zip(
            np.flatnonzero(allowed[k]), copies.cost[k, allowed[k]].tolist(), strict=True
        ):
            share = model.share[i, k, customers[n]]
            model.only_if_open[i, k, customers[n]] = (None, LinearExpression([share, closed]), 0)
            shares[customers[n]].append(share)
            terms.append(cost * share)
    model.one_chord = pyo.Constraint(model.sites, rule=lambda m, i: sum(of_site[i]) == m.x[i])
    left_out = skeleton.serve_everyone(model, shares, outside)
    model.cost = pyo.Objective(expr=skeleton.long_sum(terms) + left_out)
    return model
