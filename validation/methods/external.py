"""Turns what someone else's heuristic returns into a `Result`."""

import inspect
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ssd_models import Design, InputError, Instance, OpenSite, Result, evaluate, read_assignment
from ssd_models.io.formats.json_format import parse_json
from ssd_models.io.text import read_text
from ssd_models.problem.columns import is_sequence
from ssd_models.problem.errors import located
from ssd_models.problem.instance import has_hash
from ssd_models.problem.rostering.plan import NoRoster, in_steady_states
from ssd_models.problem.values import real

# The options that a heuristic may take, with the value it gets if it requires one that is not set.
_DEFAULTS = {"seed": 0, "time_limit": None}


def read_design(path: Path, **how: Any) -> Any:
    """Read a saved result, JSON with an assignment, or a table. `how` holds a table's options."""
    if path.suffix.lower() != ".json":
        return read_assignment(path, **how)
    text = read_text(path)
    with located(path):
        data = parse_json(text)
        bare = isinstance(data, dict) and "assignment" in data and "objective" not in data
        return data if bare else Result.from_dict(data)


def as_result(instance: Instance, answer: Any, name: str, seconds: float = 0.0) -> Result:
    """Make a `Result` of a result, a design, an assignment, `(assignment, bound)` or a dict.

    Raises:
        InputError: If the assignment is not a feasible one.
    """
    if isinstance(answer, Result):
        return completed(instance, answer)
    bound = objective = capacities = None
    if isinstance(answer, Mapping) and _is_assignment(answer.get("assignment")):
        if "format" in answer and "objective" in answer:
            return completed(instance, Result.from_dict({"seconds": seconds, **answer}))
        capacities = answer.get("capacities")
        bound = answer.get("lower_bound")
        objective = answer.get("objective")
        answer = answer.get("flows") or answer["assignment"]
    elif isinstance(answer, tuple) and len(answer) == 2 and _is_assignment(answer[0]):
        answer, bound = answer
    if isinstance(answer, Design):
        stated = _capacities(instance, answer) if answer.stated else None
        design = evaluate(instance, _assignments(instance, answer), answer.open_sites, stated)
    else:
        design = evaluate(instance, answer, capacities=capacities)
    bound = None if bound in (None, -math.inf) else real("the bound", bound)
    result = Result.of(design, name, lower_bound=bound, seconds=seconds)
    return result if objective is None else replace(result, objective=real("objective", objective))


def check_made_for(instance: Instance, result: Result) -> Result:
    if not has_hash(instance, result.instance.get("hash")):
        raise InputError("the result was made for another instance, or with other options")
    return result


def completed(instance: Instance, result: Result) -> Result:
    """Work out a result's `service` figures afresh, as no check covers them. Its claims stay.

    If it lists no sites, it gets those that its assignment needs.
    """
    try:
        design = design_of(instance, result)
    except InputError:  # the checks will say what is wrong with it
        return replace(result, service={})
    service = {outcome.name: outcome.service for outcome in design.scenarios}
    outcomes = tuple(replace(one, service=service.get(one.name, {})) for one in result.scenarios)
    # With scenarios, a result that has none has one assignment for all.
    if result.sites and (outcomes or instance.scenarios is None):
        return replace(result, service=design.service, scenarios=outcomes)
    parts: dict[str, Any] = {"sites": design.sites, "scenarios": outcomes or design.scenarios}
    return replace(result, service=design.service, costs=result.costs or design.costs, **parts)


def _assignments(instance: Instance, plan: Result | Design) -> Any:
    """The plan's assignment for `evaluate`: its busiest scenario's, if the instance has none."""
    by_scenario = {one.name: one.assignment for one in plan.scenarios if instance.scenarios}
    return by_scenario or plan.flows or plan.assignment


def _capacities(instance: Instance, plan: Result | Design, but: Collection[str] = ()) -> Any:
    """The plan's capacities for `evaluate`, leaving out the sites in `but`."""

    def sizes(sites: Iterable[OpenSite]) -> dict[str, float]:
        return {site.id: site.capacity for site in sites if site.id not in but}

    by_scenario = {one.name: sizes(one.sites) for one in plan.scenarios if instance.scenarios}
    return by_scenario or sizes(plan.sites)


def design_of(instance: Instance, result: Result) -> Design:
    """A result's sites, capacities and assignment, costed on this instance."""
    opened = [site.id for site in result.sites]
    given = instance, _assignments(instance, result), opened, _capacities(instance, result)
    try:
        return evaluate(*given)
    except NoRoster:
        # A search may find rosters that fit where `evaluate` finds none. The checks judge them.
        with in_steady_states():
            return replace(evaluate(*given), day_sites=result.sites)


def costed_afresh(instance: Instance, result: Result) -> Result:
    """A result's design with this instance's figures, and nothing else of what it states.

    Raises:
        InputError: If it is no design of this instance.
    """
    # Where capacity is free and has no steps, it only follows the load, and was never a choice.
    chosen = (instance.capacity_cost > 0) | (instance.server_rate < math.inf)
    follows = {
        name
        for name, is_chosen, levels in zip(instance.site_ids, chosen, instance.levels, strict=True)
        if not (is_chosen or levels)
    }
    capacities = _capacities(instance, result, but=follows)
    opened = [site.id for site in result.sites]
    design = evaluate(instance, _assignments(instance, result), opened, capacities)
    return Result.of(design, result.method)


def wanted_by(function: Callable[..., Any]) -> dict[str, bool]:
    """Which of `seed` and `time_limit` a heuristic takes, and whether it has to be given each."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return {}
    fixed = getattr(function, "keywords", {})  # what a partial has fixed stays fixed
    named = (p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return {p.name: p.default is p.empty for p in named if p.name in _DEFAULTS.keys() - fixed}


def heuristic_options(wanted: Mapping[str, bool], given: Mapping[str, Any]) -> dict[str, Any]:
    """What to call a heuristic with. Where nothing is given, its own default stands."""
    options = {}
    for name, required in wanted.items():
        if given.get(name) is not None:
            options[name] = given[name]
        elif required:
            options[name] = _DEFAULTS[name]
    return options


def with_options(heuristic: Callable[..., Any], given: Mapping[str, Any]) -> Callable[..., Any]:
    """A heuristic as a function of the instance alone."""
    return partial(heuristic, **heuristic_options(wanted_by(heuristic), given))


def label_of(entry: Any) -> str:
    """The name under which a method, a heuristic or a result is shown."""
    if isinstance(entry, Result):
        return entry.method
    return entry if isinstance(entry, str) else getattr(entry, "__name__", "heuristic")


def by_label(entries: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(entries, Mapping):
        return dict(entries)
    labelled: dict[str, Any] = {}
    for entry in entries:
        labelled[free_label(label_of(entry), labelled)] = entry
    return labelled


def free_label(name: str, taken: Collection[str]) -> str:
    """The name, with a number after it if it is taken."""
    numbered = (f"{name} ({n})" for n in itertools.count(2))
    return next(label for label in itertools.chain([name], numbered) if label not in taken)


def _is_assignment(value: object) -> bool:
    return isinstance(value, Mapping | Design) or is_sequence(value)
