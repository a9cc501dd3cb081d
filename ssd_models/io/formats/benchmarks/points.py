"""The layouts that list points in a plane. A customer costs its distance, whatever its demand."""

from typing import Any

import numpy as np

from ssd_models.io.formats.benchmarks.numbers import Header, as_number
from ssd_models.io.formats.benchmarks.recipe import Location
from ssd_models.io.formats.benchmarks.tsplib import plane_costs
from ssd_models.problem import columns
from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.values import Floats, whole

LAYOUTS = ("cpmp", "coursera")
_POINT = ("x", "y", "capacity", "demand")
_SITE = ("fixed cost", "capacity", "x", "y")
_CUSTOMER = ("demand", "x", "y")
# A line's number, and its words.
Records = list[tuple[int, list[str]]]


def layout_of(lines: list[str], header: Header) -> str | None:
    """The layout that has this file's count of lines, and of numbers on each.

    None if a layout of blocks has as many numbers, since they could be its own in one stream.
    """
    first, second = header.counts
    widths = [len(words) for _, words in _records(lines, header)]
    if sum(widths) - first * second in (2 * first + second, 2 * second + first):
        return None
    if len(widths) == first >= second and set(widths) == {len(_POINT)}:
        return "cpmp"
    fits = set(widths[:first]) == {len(_SITE)} and set(widths[first:]) == {len(_CUSTOMER)}
    return "coursera" if fits and len(widths) == first + second else None


def read_points(lines: list[str], header: Header, layout: str, rounding: str | None) -> Location:
    first, second = header.counts
    records = _records(lines, header)
    line = f"line {header.position + 1}"
    whole(f"{line}: the number of sites", first, 1, columns.MAX_SITES)
    settings: dict[str, Any] = {}
    if layout == "cpmp":
        # With f = 0 an idle site is free, so at most p sites cost what exactly p do.
        settings["max_sites"] = whole(f"{line}: the number of medians", second, 1, first)
        _check_count(records, header, first, f"{first:,} points")
        sites = customers = _table(records, _POINT) | {"fixed cost": np.zeros(first)}
    else:
        whole(f"{line}: the number of customers", second, 1, columns.MAX_CUSTOMERS)
        _check_count(records, header, first + second, f"{first:,} sites and {second:,} customers")
        sites, customers = _table(records[:first], _SITE), _table(records[first:], _CUSTOMER)
    for owner, table in (("site", sites), ("customer", customers)):
        settings[f"{owner}_coordinates"] = {axis: table[axis] for axis in "xy"}
    cost: Any = {"metric": "euclidean", "per_distance": 1.0}
    if rounding is not None and rounding != "none":
        start, end = (np.column_stack([table["x"], table["y"]]) for table in (sites, customers))
        cost = plane_costs(start, end, rounding)
    return Location(
        sites["fixed cost"], customers["demand"], cost, sites["capacity"], settings, "customer"
    )


def _records(lines: list[str], header: Header) -> Records:
    """Without comments, and without what follows a NUL byte or an end-of-file mark."""
    start, records = header.position + 1, []
    for n, line in enumerate(lines[start:], start + 1):
        content, ended, _ = line.replace("\x1a", "\0").partition("\0")
        if words := content.split("#")[0].split():
            records.append((n, words))
        if ended:
            break
    while records and records[-1][1][0][0].isalpha():  # text after the data
        records.pop()
    return records


def _check_count(records: Records, header: Header, needed: int, what: str) -> None:
    if len(records) > needed:
        raise InputError(f"line {records[needed][0]}: more lines than {what} need")
    if len(records) < needed:
        raise InputError(
            f"line {records[-1][0] if records else header.position + 1}: the file is truncated: "
            f"{what} need {needed:,} lines, and it has {len(records):,}"
        )


def _table(records: Records, names: tuple[str, ...]) -> dict[str, Floats]:
    rows = []
    for n, words in records:
        if len(words) != len(names):
            raise InputError(
                f"line {n}: expected {', '.join(names)}, found {brief(' '.join(words))}"
            )
        pairs = zip(words, names, strict=True)
        rows.append([as_number(word, n, signed=name in ("x", "y")) for word, name in pairs])
    return dict(zip(names, np.array(rows).T, strict=True))
