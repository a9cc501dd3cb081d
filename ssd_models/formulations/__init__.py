"""The exact Pyomo models and their drivers.

Each `build_*` returns an ordinary `ConcreteModel` to inspect or extend, which `solve_model`
solves. Each `solve_*` does both steps for an instance.
"""

from ssd_models.formulations.building import build_conic, build_milp, build_minlp, build_oa
from ssd_models.formulations.export import export_model
from ssd_models.formulations.solving.methods import (
    relaxation_bound,
    solve_conic,
    solve_milp,
    solve_minlp,
    solve_model,
    solve_oa,
)

__all__ = [
    "build_conic",
    "build_milp",
    "build_minlp",
    "build_oa",
    "export_model",
    "relaxation_bound",
    "solve_conic",
    "solve_milp",
    "solve_minlp",
    "solve_model",
    "solve_oa",
]
