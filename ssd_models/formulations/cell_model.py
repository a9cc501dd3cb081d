"""The cell model, for sites with limits: each open site pays the line of a range of loads.

A *cell* is a range of loads with a line below the site's cost φ. A *piece* is a cell, which under a
shared limit also has a range of sizes (`problem/envelope.py`). The model is a relaxation, by
statement 42 of docs/bounds-models.md.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.problem.cells import PAST
from ssd_models.problem.envelope import Envelope
from ssd_models.problem.feasibility import refuse_size
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.size_table import SHARED


def first_cells(instance: Instance, chords: int, tick: skeleton.Tick) -> Envelope:
    """Cells that are about as close to the site cost as `chords` chords would be."""
    return Envelope(instance, 0.1 / chords**2, max(8 * chords, 30) * instance.n_sites, tick)


class InCells(skeleton.Formulation):
    """`z[i, k]` picks piece k of the envelope, and `part[i, k]` is how far into it the load lies.

    With one flat piece a site, this is the textbook model of single-source capacitated location.
    """

    def __init__(self, model: Any, scope: skeleton.Scope, tick: skeleton.Tick) -> None:
        super().__init__(model, scope)
        self._envelope = first_cells(self.instance, model.origin.chords, tick)

    def state(self, tick: skeleton.Tick) -> None:
        model, envelope = self.model, self._envelope
        pieces = envelope.pieces
        refuse_size("milp", len(pieces.site), skeleton.MOST_PAIRS, "cells")
        start, end = pieces.left, pieces.right
        if envelope.unit:  # no load lies between two multiples
            start = np.ceil(start / envelope.unit - 1e-10) * envelope.unit
            end = np.floor(end / envelope.unit + 1e-10) * envelope.unit
        value = pieces.value + pieces.slope * (start - pieces.left)
        rise = pieces.slope * (end - start)
        kept = (start <= end) & (value + np.minimum(rise, 0.0) <= self.dearest)
        table = np.column_stack([start / self.unit, end / self.unit, value, rise])

        block = skeleton.new_sizing(model, self.scope)
        block.part = pyo.Var(pyo.Any, bounds=(0, 1), dense=False, doc="How far into cell k Λ is")
        block.in_cell = pyo.ConstraintList(doc="An open site has its load in one cell")
        for i, n in self.sites.items():
            tick()
            rows = np.flatnonzero(kept & (pieces.site == n)).tolist()
            block.cost[i] = self._state_site(i, {k: table[k].tolist() for k in rows})
        # The chosen pieces together keep within the `budget` and `max_servers`.
        if envelope.sizes is not None:
            for name, use, most in zip(SHARED, pieces.use.T, envelope.sizes.most_use, strict=True):
                if shares := [float(use[k] / most) * z for (_, k), z in model.z.items() if use[k]]:
                    limit = skeleton.long_sum(shares) <= 1
                    block.add_component(name, pyo.Constraint(expr=limit, doc=f"Within {name}"))
        # HiGHS 1.16 can presolve the optimum of these rows away, and is no slower without presolve.
        model.skip_presolve |= len(model.z) > 0

    def _state_site(self, i: str, pieces: dict[int, list[float]]) -> Any:
        """Put site i's load in one of its pieces. Returns what that costs.

        A piece is its first and last load, the cost at the first, and the rise in cost to the last.
        """
        model, rows = self.model, self.model.sizing.in_cell
        if len(pieces) == 1 and self._envelope.sizes is None:
            [(start, end, value, rise)] = pieces.values()
            if rise == 0:
                rows.add(model.lam[i] <= end * model.x[i])
                if start:
                    rows.add(model.lam[i] >= start * model.x[i])
                return value * model.x[i]
        load, cost = [], []
        for k, (start, end, value, rise) in pieces.items():
            z, part = model.z[i, k], model.sizing.part[i, k]
            rows.add(part <= z)
            load += [start * z, (end - start) * part]
            cost += [value * z, rise * part]
        rows.add(pyo.quicksum(model.z[i, k] for k in pieces) == model.x[i])
        if pieces:
            rows.add(model.lam[i] == skeleton.long_sum(load))
        return skeleton.long_sum(cost)

    def tighten(self, tolerance: float) -> bool:
        """Refine each chosen piece at its load, which is taken to be inside its ends."""
        model, pieces = self.model, self._envelope.pieces
        chosen = [index for index, z in model.z.items() if (z.value or 0) > 0.5]
        rows = np.array([k for _, k in chosen], dtype=np.int64)
        loads = np.array([pyo.value(model.load_of[i]) for i, _ in chosen])
        loads = np.minimum(loads, pieces.right[rows] / PAST**2)
        loads = np.maximum(loads, pieces.left[rows] * PAST**2)
        self.stale = self._envelope.refine_pieces(rows, loads, tolerance)
        return self.stale
