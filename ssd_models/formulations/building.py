"""Which instances each method takes, and the parts that its model is put together from."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssd_models.formulations import capacity, skeleton
from ssd_models.formulations.cell_model import InCells
from ssd_models.formulations.changes import note_outline
from ssd_models.formulations.chord_model import OnChords
from ssd_models.formulations.linearized import Cones, OuterCuts
from ssd_models.formulations.nonlinear import EXPRESSIONS, Curves
from ssd_models.formulations.shape_model import OnOptions
from ssd_models.problem.errors import UnsupportedError
from ssd_models.problem.feasibility import (
    ALL_FEATURES,
    LINEAR_FEATURES,
    check_feasible,
    has_limits,
    refuse_features,
    refuse_size,
)
from ssd_models.problem.futures import refuse_scenarios
from ssd_models.problem.instance import Instance
from ssd_models.problem.linearized import Linearized, linearize_instance
from ssd_models.problem.site.linearization import DEFAULT_EPSILON
from ssd_models.problem.values import no_check, whole

_LINEAR_ROWS = (*LINEAR_FEATURES, "routing", "budget", "sourcing")
_FEATURES = {
    "milp": (*ALL_FEATURES, "sourcing"),
    "oa": _LINEAR_ROWS,
    "conic": _LINEAR_ROWS,
    "minlp": (*_LINEAR_ROWS, "service_cv", "max_mean_wait", "wait_target", "wait_share"),
}


def build_milp(instance: Instance, chords: int = 8) -> Any:
    """The chord model, with so many chords a site. It is a relaxation.

    Where sites have limits it is the cell model, and `chords` sets how fine the cells are.
    `solve_model` adds chords or cells where they matter, until the bounds meet.
    """
    return build(instance, "milp", admit(instance, "milp"), whole("chords", chords, 1, 10_000))


def build_oa(instance: Instance, epsilon: float = DEFAULT_EPSILON) -> Any:
    """The linearized problem as a MILP, with a first set of cuts in place of the cone.

    It is a relaxation until `solve_model` has added the cuts that it needs to `model.cuts`.
    """
    return build(instance, "oa", admit(instance, "oa", epsilon))


def build_conic(instance: Instance, epsilon: float = DEFAULT_EPSILON) -> Any:
    """The linearized problem as a mixed-integer second-order cone program."""
    return build(instance, "conic", admit(instance, "conic", epsilon))


def build_minlp(instance: Instance) -> Any:
    """The true problem as a mixed-integer nonlinear program, for any built-in curve."""
    return build(instance, "minlp", admit(instance, "minlp"))


def admit(instance: Instance, method: str, epsilon: float = DEFAULT_EPSILON) -> Linearized | None:
    """Refuse what the method cannot take. Returns the tangents, if it uses any."""
    if method == "milp":  # `solve_milp` takes scenarios, but not through this function
        refuse_scenarios(instance, "a model that is built or exported")
    kinds = {instance.curves[n].kind for n in np.flatnonzero(instance.usable)}
    if method == "minlp" and not kinds <= EXPRESSIONS.keys():
        raise UnsupportedError("method minlp does not support a custom curve; use milp")
    refuse_features(instance, method, _FEATURES[method])
    is_sparse = method == "milp" and not has_limits(instance)
    most = skeleton.MOST_PAIRS if is_sparse else skeleton.MOST_PAIRS_IN_FULL
    refuse_size(method, instance.n_sites * instance.n_customers, most, "pairs")
    check_feasible(instance)
    if method in ("milp", "minlp"):
        return None
    lines = linearize_instance(instance, epsilon)
    count = sum(len(tangents.slopes) for tangents in lines.tangents)
    refuse_size(method, count, skeleton.MOST_PAIRS, "tangents")
    return lines


def build(instance: Instance, method: str, lines: Linearized | None, chords: int = 8) -> Any:
    """A whole model, for a user to hold."""
    model = frame(instance, method, lines, chords, no_check)
    formulation_of(model).update()
    note_outline(model)
    return model


def frame(
    instance: Instance, method: str, lines: Linearized | None, chords: int, tick: skeleton.Tick
) -> Any:
    """Build all of a model except its block `sizing`, which a `Formulation` states."""
    model = skeleton.allocation(instance, method, tick)
    model.origin = replace(model.origin, linearized=lines, chords=chords)
    if method != "milp":
        capacity.add_sizes(model)
    return model


def formulation_of(
    model: Any, scope: skeleton.Scope = skeleton.UNCHANGED, tick: skeleton.Tick = no_check
) -> skeleton.Formulation:
    method, instance = model.origin.method, model.origin.instance
    if method != "milp":
        return {"oa": OuterCuts, "conic": Cones, "minlp": Curves}[method](model, scope)
    if scope.frozen:  # lines can only be refined by stating them anew
        return skeleton.Formulation(model, scope)
    if instance.demand_by_period is not None:
        return OnOptions(model, scope, tick)
    return InCells(model, scope, tick) if has_limits(instance) else OnChords(model, scope, tick)
