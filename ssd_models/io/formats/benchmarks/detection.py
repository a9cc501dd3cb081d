"""Which layout a benchmark file has, and the instance that it stands for."""

from typing import Any

import numpy as np

from ssd_models.io.formats.benchmarks import blocks, networks, numbers, points, tsplib
from ssd_models.io.formats.benchmarks.recipe import Location, paper_recipe
from ssd_models.problem.errors import InputError, brief, unknown
from ssd_models.problem.geometry import ROUNDINGS
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.levels import LevelsReader
from ssd_models.problem.values import number

LAYOUTS = (*blocks.LAYOUTS, "ufllib", "pmed", "tsplib", *points.LAYOUTS)


def parse_benchmark(
    text: str,
    layout: str | None = None,
    capacitated: bool = False,
    rounding: str | None = None,
    levels_for: LevelsReader | None = None,
    **options: Any,
) -> Instance:
    """Read a benchmark file's text. `options` go to `paper_recipe`."""
    if rounding is not None and rounding not in ROUNDINGS:
        raise unknown("rounding", rounding, ROUNDINGS)
    fixed_cost, demand, cost, capacity, settings, covers = _read(text.split("\n"), layout, rounding)
    options = (settings or {}) | options
    if levels_for is not None:
        options["levels"] = levels_for([f"S{n + 1}" for n in range(len(fixed_cost))])
    if capacitated and "max_capacity" not in options:
        if capacity is None or np.isnan(capacity).any():
            raise InputError(
                "the file states no capacities; give one for all sites with --max-capacity"
            )
        options["max_capacity"] = capacity
    if covers == "customer":
        options.setdefault("access_per", covers)
    has_distances = isinstance(cost, np.ndarray) or "rounding" in cost
    if settings and has_distances and "site_coordinates" in settings:
        _limit_by_file_distances(options)
    if covers != "whole" or str(options.get("access_per")).strip().lower() == "customer":
        return paper_recipe(fixed_cost, demand, cost, **options)
    unpriced = (demand == 0) & cost.any(axis=0)
    if options.get("classical") and not options.keys() & {"max_capacity", "min_load", "levels"}:
        demand = np.where(unpriced, 1.0, demand)  # demand plays no other part there
    elif unpriced.any():
        raise InputError(
            f"customer {unpriced.argmax() + 1} has access costs but no demand, so they may count "
            "or not; give it a small demand, or costs of 0, or solve the file with --classical"
        )
    access = np.divide(cost, demand, out=np.zeros_like(cost), where=demand > 0)
    return paper_recipe(fixed_cost, demand, access, **options)


def _limit_by_file_distances(options: dict[str, Any]) -> None:
    """A file's distances need not be the straight lines between its points, which are for maps."""
    names = [name for name in ("max_distance", "max_access_cost") if options.get(name) is not None]
    if "max_distance" in names:
        options["max_access_cost"] = min(number(name, options.pop(name)) for name in names)


def _read(lines: list[str], layout: str | None, rounding: str | None) -> Location:
    header = numbers.header_of(lines)
    if layout is None and tsplib.KEYWORD.match(header.text):
        layout = "tsplib"
    elif layout is None and len(header.counts) == 3:
        layout = "pmed" if header.counts[2] else "ufllib"
    elif layout is None and header.text.strip().upper().startswith("FILE:"):
        layout = "ufllib"
    if layout == "tsplib":
        return tsplib.read_tsplib(lines, rounding)
    if layout not in ("pmed", "ufllib") and len(header.counts) != 2:
        raise InputError(
            f"line {header.position + 1}: found {brief(header.text)}, but an instance is JSON, a "
            "folder of tables, a workbook, or a benchmark file that starts with its numbers of "
            "sites and customers"
        )
    layout = layout or points.layout_of(lines, header)
    if layout in points.LAYOUTS:
        return points.read_points(lines, header, layout, rounding)
    if rounding is not None:
        raise InputError(
            "--rounding goes with a TSPLIB, cpmp or coursera file, whose distances are computed"
        )
    if layout in ("pmed", "ufllib"):
        return (networks.read_pmed if layout == "pmed" else networks.read_ufllib)(lines, header)
    return blocks.read_blocks(lines, header, layout)
