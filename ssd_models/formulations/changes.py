"""What a user has changed in a model since it was built."""

import math
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from ssd_models.problem.errors import InputError

# The state of each part of a model, by its component's name and its index.
Outline = dict[str, dict[Any, Any]]
_WATCHED = (pyo.Var, pyo.Expression, pyo.Constraint, pyo.SOSConstraint, pyo.Objective)


@dataclass
class Changes:
    """How a model differs from its *outline*, which is a record of its components as built.

    Attributes:
        names: The components that were added, changed or switched off.
        rows: The user's constraints, wherever they were put.
        narrowed: Our variables that were fixed, or given closer bounds.
        ordered: The variables in the user's special ordered sets.
        loosened: The names of our components that no longer hold all that they did.
        objective: The model's objective, unless that is still ours.
    """

    names: list[str] = field(default_factory=list)
    rows: list[Any] = field(default_factory=list)
    narrowed: list[Any] = field(default_factory=list)
    ordered: list[Any] = field(default_factory=list)
    loosened: list[str] = field(default_factory=list)
    objective: Any = None


def note_outline(model: Any) -> None:
    """Note what the model holds now, so that later changes can be told from it."""
    model.outline = _outline(model)


def note_new_sizing(model: Any) -> None:
    """Bring the outline up to date with a block `sizing` that a search has stated."""

    def goes_with_sizing(name: str) -> bool:
        return name.startswith("sizing.") or name in ("z", "sizing_cost")

    kept = {name: old for name, old in model.outline.items() if not goes_with_sizing(name)}
    renewed = {name: new for name, new in _outline(model).items() if goes_with_sizing(name)}
    model.outline = kept | renewed


def active_objective(model: Any) -> Any:
    found = list(model.component_data_objects(pyo.Objective, active=True))
    if len(found) != 1:
        names = ", ".join(objective.name for objective in found) or "none"
        raise InputError(
            f"a model needs one active objective, and this one has {names}; "
            "add to model.cost.expr, or call model.cost.deactivate() beside your own"
        )
    if not found[0].is_minimizing():
        raise InputError(
            f"the objective {found[0].name} is to be maximized, but results hold a cost and a "
            "lower bound; minimize its negative"
        )
    return found[0]


def changes_of(model: Any) -> Changes:
    """Compare the model with its outline, and sort each difference by the kind of component."""
    objective = active_objective(model)
    changes = Changes()
    before = model.outline | {"cuts": model.our_cuts}
    now = _outline(model)
    for name in now | before:
        old, new = before.get(name, {}), now.get(name, {})
        changed = _differences(old, new)
        component = model.find_component(name)
        kind = None if component is None else component.ctype
        if not changed or (kind is pyo.Expression and not old):
            continue
        changes.names.append(name)
        if name.startswith("sizing."):  # solving would replace it
            changes.loosened.append(name)
        if kind is pyo.Objective or name in ("cost", "linear_cost"):
            changes.objective = objective
        elif kind is pyo.Expression:
            raise InputError(f"the expression {name} was changed; add costs to model.cost.expr")
        elif kind is pyo.SOSConstraint:
            changes.ordered += [var for index in changed for var in component[index].variables]
        elif kind is pyo.Var:
            ours = [index for index in changed if index in old]
            changes.narrowed += [component[index] for index in ours if index in new]
            if not all(index in new and _within(new[index], old[index]) for index in ours):
                changes.loosened.append(name)
        else:
            changes.rows += [component[index] for index in changed if index in new]
            if name != "cuts" and any(index in old for index in changed):
                changes.loosened.append(name)
    changes.loosened = list(dict.fromkeys(changes.loosened))
    return changes


def value_range(variable: Any) -> tuple[float, float]:
    low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def _outline(model: Any) -> Outline:
    return {
        component.name: {index: _state(part) for index, part in component.items() if part.active}
        for component in model.component_objects(_WATCHED, active=True)
    }


def _state(part: Any) -> Any:
    """A variable's range and kind. For the others it is the expression, since edits replace it."""
    if part.ctype is pyo.Var:
        return *value_range(part), part.is_integer()
    return None if part.ctype is pyo.SOSConstraint else part.expr


def _differences(old: dict[Any, Any], new: dict[Any, Any]) -> list[Any]:
    def same(a: Any, b: Any) -> bool:
        # On expressions, == would build a constraint.
        return a is b or (isinstance(a, tuple | int | float) and type(a) is type(b) and a == b)

    return [k for k in new | old if k not in old or k not in new or not same(old[k], new[k])]


def _within(new: tuple[float, float, bool], old: tuple[float, float, bool]) -> bool:
    (low, high, whole), (old_low, old_high, was_whole) = new, old
    return old_low <= low and high <= old_high and (whole or not was_whole)
