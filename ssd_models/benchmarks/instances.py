"""Which layout a benchmark file has, and the recipe that adds the costs it lacks."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssd_models.benchmarks import matrices, points
from ssd_models.benchmarks.matrices import Line, Location
from ssd_models.problem.errors import InputError, brief, unknown
from ssd_models.problem.geometry import ROUNDINGS
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.curve_specs import as_curve
from ssd_models.problem.site.levels import LevelsReader
from ssd_models.problem.values import Floats, number, whole

LAYOUTS = (*matrices.BLOCKS, "ufllib", "pmed", "tsplib", "cpmp", "coursera")
_CAPACITY_COST = {"linear": 1.0, "fractional": 100.0}
_TSPLIB = re.compile(r"(?i)(NAME|TYPE|COMMENT|DIMENSION|EDGE_WEIGHT_TYPE) ?:")


def parse_benchmark(
    text: str,
    layout: str | None,
    levels_for: LevelsReader | None,
    changes: Mapping[str, Any],
    seed: int,
    capacitated: bool,
    rounding: str | None,
) -> Instance:
    """Build an instance from a benchmark file's text, with `paper_recipe` for what it lacks.

    `changes` are arguments of `from_arrays`, which replace the file's own.
    """
    if rounding is not None and rounding not in ROUNDINGS:
        raise unknown("rounding", rounding, ROUNDINGS)
    fixed_cost, demand, cost, capacity, covers, settings = _read(text, layout, rounding)
    settings = {**(settings or {}), **changes}
    if levels_for is not None:
        settings["levels"] = levels_for([f"S{n + 1}" for n in range(len(fixed_cost))])
    if capacitated and "max_capacity" not in settings:
        if capacity is None or np.isnan(capacity).any():
            raise InputError("the file states no capacities; give one for all with --max-capacity")
        settings["max_capacity"] = capacity
    if covers == "customer":
        settings.setdefault("access_per", covers)
    # A file's distances need not be the straight lines between its points, which are for maps.
    has_distances = isinstance(cost, np.ndarray) or "rounding" in cost
    if has_distances and settings.keys() >= {"site_coordinates", "max_distance"}:
        limits = settings.keys() & {"max_distance", "max_access_cost"}
        settings["max_access_cost"] = min(number(name, settings.pop(name)) for name in limits)
    if covers == "whole" and str(settings.get("access_per")).strip().lower() != "customer":
        demand, cost = _per_unit(demand, cost, settings)
    return paper_recipe(fixed_cost, demand, cost, seed, settings)


def _per_unit(demand: Floats, cost: Floats, settings: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """The demands and the costs per unit, from costs that are for a customer's whole demand."""
    unpriced = (demand == 0) & cost.any(axis=0)
    free = all(settings.get(f"{part}_cost") == 0 for part in ("capacity", "service", "waiting"))
    limited = settings.keys() & {"max_capacity", "min_load", "levels"}
    if unpriced.any() and (limited or not free):
        raise InputError(
            f"customer {unpriced.argmax() + 1} has access costs but no demand, so they may "
            "count or not; give it a small demand, or costs of 0, or add --classical"
        )
    demand = np.where(unpriced, 1.0, demand)  # demand plays no other part there
    return demand, np.divide(cost, demand, out=np.zeros_like(cost), where=demand > 0)


def _read(text: str, layout: str | None, rounding: str | None) -> Location:
    # What follows a NUL or an end-of-file mark is left over from a disk block, even if it is data.
    texts = re.split("[\0\x1a]", text, maxsplit=1)[0].split("\n")
    lines = [Line(n, words) for n, x in enumerate(texts, 1) if (words := x.split("#")[0].split())]
    if lines and layout in (None, "ufllib") and lines[0].words[0].upper().startswith("FILE:"):
        layout = "ufllib"
        del lines[0]
    if not lines:
        raise InputError("the file is empty")
    header = " ".join(lines[0].words)
    counts = lines[0].counts()
    if layout == "tsplib" or (layout is None and _TSPLIB.match(header)):
        return points.read_tsplib(lines, rounding)
    if layout is None and len(counts) == 3:
        layout = "pmed" if counts[2] else "ufllib"
    if layout not in ("pmed", "ufllib") and len(counts) != 2:
        raise lines[0].error(
            f"found {brief(header)}, but an instance is JSON, a folder of tables, a workbook, or a "
            "benchmark file that starts with its numbers of sites and customers"
        )
    layout = layout or points.layout_of(lines)
    if layout in ("cpmp", "coursera"):
        return points.read_points(lines, layout, rounding)
    if rounding is not None:
        raise InputError("--rounding goes with a file of points, whose distances are computed")
    if layout in ("pmed", "ufllib"):
        return matrices.read_pmed(lines) if layout == "pmed" else matrices.read_ufllib(lines)
    return matrices.read_blocks(lines, layout)


def paper_recipe(
    fixed_cost: Floats, demand: Floats, access_cost: Any, seed: int, settings: Mapping[str, Any]
) -> Instance:
    """Add the paper's capacity cost, and its random costs of service and waiting."""
    random = np.random.RandomState(whole("seed", seed))
    arguments = {
        "fixed_cost": fixed_cost,
        "demand": demand,
        "access_cost": access_cost,
        "service_cost": random.uniform(1, 5, len(fixed_cost)),
        "waiting_cost": random.uniform(50, 300, len(fixed_cost)),
        "capacity_cost": _CAPACITY_COST.get(as_curve(settings.get("curve", "sqrt")).kind, 10.0),
    }
    return Instance.from_arrays(**{**arguments, **settings})
