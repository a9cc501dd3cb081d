"""The square root of a load that is split, which `oa` and `conic` need for their cone.

With whole customers Λ is a sum of squares, so L·σ ≥ Λ is a cone. With shares it is not convex. So
`root` is held above chords of √Λ, of which binaries choose one, and the cone is L·σ ≥ root².
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import capacity, skeleton
from ssd_models.problem.values import Floats

# The first chords end at these shares of the largest load.
_FIRST_ENDS = np.linspace(0, 1, 5) ** 2


def state_roots(model: Any) -> None:
    """Add the first chords under each `root` of the block `sizing`."""
    block = model.sizing
    block.root_chords = pyo.Block(pyo.Any, doc="Chords under the square root of site i's load")
    for i, n in skeleton.usable_sites(model.origin.instance).items():
        if i in block.root:
            _state_chords(model, i, capacity.largest_load(model, n) * _FIRST_ENDS)


def refine_roots(model: Any, tolerance: float) -> bool:
    """Split each chord that hides over `tolerance` of waiting cost. Returns if any was split."""
    refined = False
    for i in model.sizing.root:
        ends = model.sizing.root_chords[i].ends
        load = min(max(pyo.value(model.lam[i]), 0.0), ends[-1])
        # A solver's own tolerance is no reason to refine, so the chord itself is asked.
        square = np.interp(load, ends, np.sqrt(ends)) ** 2
        short = load - square - 1e-7 * ends[-1]
        if short > 0 and pyo.value(model.waiting_cost[i]) * short >= tolerance * square:
            del model.sizing.root_chords[i]
            _state_chords(model, i, np.union1d(ends, load))
            refined = True
    return refined


def _state_chords(model: Any, i: str, ends: Floats) -> None:
    """Hold site i's `root` above the chords of √Λ between these loads."""
    block = model.sizing.root_chords[i]
    block.ends = ends
    chords = range(len(ends) - 1)
    block.chosen = pyo.Var(chords, within=pyo.Binary, doc="1 if the load is on chord k")
    block.part = pyo.Var(chords, bounds=(0, 1), doc="How far along it the load is")

    def along(values: Floats) -> Any:
        start, rise = values.tolist(), np.diff(values).tolist()
        return sum(start[k] * block.chosen[k] + rise[k] * block.part[k] for k in chords)

    block.one = pyo.Constraint(expr=sum(block.chosen.values()) == model.x[i], doc="One is chosen")
    block.on_chosen = pyo.Constraint(
        chords, rule=lambda b, k: b.part[k] <= b.chosen[k], doc="The load is on that one"
    )
    block.demand = pyo.Constraint(expr=model.lam[i] == along(ends), doc="The load")
    block.under = pyo.Constraint(expr=model.sizing.root[i] >= along(np.sqrt(ends)), doc="The chord")
