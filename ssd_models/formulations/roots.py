"""The square root of a load that is split, which `oa` and `conic` need for their cone.

With whole customers Λ is a sum of squares, so L·σ ≥ Λ is a cone. With shares it is not convex. So
`root` is held above chords of √Λ, of which binaries choose one, and the cone is L·σ ≥ root².
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import capacity, skeleton

_FIRST_CHORDS = 4


def state_roots(model: Any) -> None:
    """Add the first chords under each `root` of the block `sizing`."""
    block = model.sizing
    block.root_chords = pyo.Block(pyo.Any, doc="Chords under the square root of site i's load")
    block.root_loads = {}
    for i, n in skeleton.usable_sites(model.origin.instance).items():
        if i in block.root:
            most = capacity.largest_load(model, n)
            _state_chords(model, i, (most * np.linspace(0, 1, _FIRST_CHORDS + 1) ** 2).tolist())


def refine_roots(model: Any, share: float) -> bool:
    """End chords at the loads where root² is short by this share. Returns whether any is."""
    block, refined = model.sizing, False
    for i, ends in block.root_loads.items():
        load = min(max(pyo.value(model.lam[i]), 0.0), ends[-1])
        # A solver's own tolerance is no reason to refine, so the chord itself is asked.
        if np.interp(load, ends, np.sqrt(ends)) ** 2 < load * (1 - share) - 1e-7 * ends[-1]:
            _state_chords(model, i, sorted([*ends, load]))
            refined = True
    return refined


def _state_chords(model: Any, i: str, ends: list[float]) -> None:
    sizing = model.sizing
    if i in sizing.root_loads:
        sizing.root_chords[i, len(sizing.root_loads[i])].deactivate()
    sizing.root_loads[i] = ends
    block = sizing.root_chords[i, len(ends)]
    chords = range(len(ends) - 1)
    block.chosen = pyo.Var(chords, within=pyo.Binary, doc="1 if the load is on chord k")
    block.part = pyo.Var(chords, bounds=(0, 1), doc="How far along it the load is")
    block.one = pyo.Constraint(expr=sum(block.chosen.values()) == model.x[i], doc="One is chosen")
    block.on_chosen = pyo.Constraint(
        chords, rule=lambda b, k: b.part[k] <= b.chosen[k], doc="The load is on that one"
    )

    def along(values: list[float]) -> Any:
        return sum(
            values[k] * block.chosen[k] + (values[k + 1] - values[k]) * block.part[k]
            for k in chords
        )

    block.demand = pyo.Constraint(expr=model.lam[i] == along(ends), doc="The load")
    block.under_root = pyo.Constraint(
        expr=sizing.root[i] >= along([math.sqrt(end) for end in ends]), doc="The chord"
    )
