"""Writing a model to a file for any other solver."""

import re
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import guess_format

from ssd_models.formulations.building import build_conic, build_milp, build_minlp, build_oa
from ssd_models.io.atomic import replacing
from ssd_models.problem.errors import InputError

BUILDERS: dict[str, Callable[..., Any]] = {
    "oa": build_oa,
    "conic": build_conic,
    "minlp": build_minlp,
    "milp": build_milp,
}


def check_format(method: str, path: Path) -> None:
    allowed = [".nl"] if method == "minlp" else [".lp", ".mps", ".nl"]
    if path.suffix.lower() not in allowed:
        raise InputError(f"cannot write {path}: the {method} model needs {' or '.join(allowed)}")


def export_model(model: Any, path: str | PathLike[str]) -> None:
    """Write a model as `.lp`, `.mps` or `.nl`. Only NL can hold the MINLP."""
    path, instance = Path(path), model.origin.instance
    check_format(model.origin.method, path)
    form = path.suffix.lower()[1:]
    # Other ids could turn into the same label, so those models get numbered names.
    names = (*instance.site_ids, *instance.customer_ids)
    readable = form != "nl" and all(re.fullmatch("[A-Za-z0-9]{1,60}", name) for name in names)
    options = {"symbolic_solver_labels": readable}
    if form == "mps":  # every solver minimizes by default, and GLPK refuses the section
        objectives = model.component_data_objects(pyo.Objective, active=True)
        options["skip_objective_sense"] = all(goal.is_minimizing() for goal in objectives)
    with replacing(path) as scratch:
        model.write(str(scratch), format=guess_format(f"model.{form}"), io_options=options)
        if form == "lp":  # SCIP reads a square only without Pyomo's second space
            scratch.write_bytes(scratch.read_bytes().replace(b" ^ 2\n", b" ^2\n"))
