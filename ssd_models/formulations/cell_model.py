"""The cell model, for sites with limits: each open site pays the line of a range of loads."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.problem.envelope import Envelope
from ssd_models.problem.feasibility import refuse_size
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.size_table import SHARED


def first_cells(instance: Instance, chords: int, tick: skeleton.Tick) -> Envelope:
    """Cells that are about as close to the site cost as so many chords would be."""
    return Envelope(instance, 0.1 / chords**2, max(8 * chords, 30) * instance.n_sites, tick)


def state_cells(
    model: Any,
    envelope: Envelope,
    scope: skeleton.Scope,
    tick: skeleton.Tick,
    dearest: float = np.inf,
) -> None:
    """`z[i, k]` picks piece k of the envelope, and `part[i, k]` is how far into it the load lies.

    Pieces that cost more than `dearest` throughout are left out. With one flat piece a site, this
    is the textbook model of single-source capacitated location.
    """
    pieces, unit = envelope.pieces, model.origin.rate_unit
    refuse_size("milp", len(pieces.site), skeleton.MOST_PAIRS, "cells")
    start, end = pieces.left, pieces.right
    if envelope.unit:  # no load lies between two multiples
        start = np.ceil(start / envelope.unit - 1e-10) * envelope.unit
        end = np.floor(end / envelope.unit + 1e-10) * envelope.unit
    value = pieces.value + pieces.slope * (start - pieces.left)
    rise = pieces.slope * (end - start)
    kept = np.flatnonzero((start <= end) & (value + np.minimum(rise, 0.0) <= dearest))
    first = pieces.site[kept].searchsorted(np.arange(model.origin.instance.n_sites + 1))

    block = skeleton.new_sizing(model, scope)
    block.part = pyo.Var(pyo.Any, bounds=(0, 1), dense=False, doc="How far into cell k the load is")
    block.in_cell = pyo.ConstraintList(doc="An open site has its load in one cell")
    for i, n in skeleton.usable_sites(model.origin.instance).items():
        tick()
        x, rows = model.x[i], kept[first[n] : first[n + 1]].tolist()
        if len(rows) == 1 and rise[rows[0]] == 0 and envelope.sizes is None:
            block.in_cell.add(model.lam[i] <= float(end[rows[0]]) / unit * x)
            if start[rows[0]]:
                block.in_cell.add(model.lam[i] >= float(start[rows[0]]) / unit * x)
            block.cost[i] = float(value[rows[0]]) * x
            continue
        load, cost = [], []
        for k in rows:
            z, part = model.z[i, k], block.part[i, k]
            block.in_cell.add(part <= z)
            load += [float(start[k]) / unit * z, float(end[k] - start[k]) / unit * part]
            cost += [float(value[k]) * z, float(rise[k]) * part]
        block.in_cell.add(pyo.quicksum(model.z[i, k] for k in rows) == x)
        if load:
            block.in_cell.add(model.lam[i] == skeleton.long_sum(load))
        block.cost[i] = skeleton.long_sum(cost)
    if envelope.sizes is not None:
        for name, use, most in zip(SHARED, pieces.use.T, envelope.sizes.most_use, strict=True):
            if shares := [float(use[k] / most) * z for (_, k), z in model.z.items() if use[k]]:
                limit = skeleton.long_sum(shares) <= 1
                block.add_component(name, pyo.Constraint(expr=limit, doc=f"The share of {name}"))
    # HiGHS 1.16 can presolve the optimum of these rows away, and is no slower without presolve.
    model.skip_presolve |= len(model.z) > 0
