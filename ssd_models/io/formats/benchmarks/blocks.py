"""The five layouts that hold the same blocks in different orders, and how to tell them apart.

Each starts with two counts, and holds capacities, fixed costs, demands and a cost for each pair.
So the count of numbers cannot tell them apart, and only the line breaks can.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssd_models.io.formats.benchmarks import numbers
from ssd_models.io.formats.benchmarks.numbers import Header
from ssd_models.io.formats.benchmarks.recipe import Location
from ssd_models.problem.errors import InputError
from ssd_models.problem.values import Floats, Ints


class Blocks(NamedTuple):
    """The blocks of a file, and the length of each of its records in turn."""

    fixed_cost: Floats
    demand: Floats
    cost: Floats
    capacity: Floats
    records: list[int]


def _cut(values: Floats, *lengths: int) -> list[Floats]:
    """Parts of these lengths, and the rest."""
    return np.split(values, np.cumsum(lengths))


def _holmberg(values: Floats, sites: int, customers: int) -> Blocks:
    pairs, demand, cost = _cut(values, 2 * sites, customers)
    records = [2] * sites + [customers] * (sites + 1)
    return Blocks(pairs[1::2], demand, cost.reshape(sites, customers), pairs[::2], records)


def _orlib(values: Floats, sites: int, customers: int) -> Blocks:
    pairs, rest = _cut(values, 2 * sites)
    rows = rest.reshape(customers, sites + 1)
    records = [2] * sites + [sites + 1] * customers
    return Blocks(pairs[1::2], rows[:, 0], rows[:, 1:].T, pairs[::2], records)


def _delmaire(values: Floats, sites: int, customers: int) -> Blocks:
    cost, demand, fixed_cost, capacity = _cut(values, sites * customers, customers, sites)
    records = [sites] * customers + [customers, sites, sites]
    return Blocks(fixed_cost, demand, cost.reshape(customers, sites).T, capacity, records)


def _rows(values: Floats, sites: int, customers: int) -> Blocks:
    capacity, fixed_cost, demand, cost = _cut(values, sites, sites, customers)
    records = [sites, sites, customers] + [sites] * customers
    return Blocks(fixed_cost, demand, cost.reshape(customers, sites).T, capacity, records)


def _plc(values: Floats, sites: int, customers: int) -> Blocks:
    demand, capacity, fixed_cost, cost = _cut(values, customers, sites, sites)
    records = [customers, sites, sites] + [customers] * sites
    return Blocks(fixed_cost, demand, cost.reshape(sites, customers), capacity, records)


LAYOUTS: dict[str, Callable[[Floats, int, int], Blocks]] = {
    "holmberg": _holmberg,
    "orlib": _orlib,
    "delmaire": _delmaire,
    "rows": _rows,
    "plc": _plc,
}


def _count(sites: int, customers: int) -> int:
    return 2 * sites + customers * (sites + 1)


def read_blocks(lines: list[str], header: Header, layout: str | None) -> Location:
    first, second = header.counts
    names = [layout] if layout else list(LAYOUTS)
    sizes = {name: (second, first) if name == "delmaire" else (first, second) for name in names}
    numbers.check_size(header, *sizes[names[0]])
    values, line_of, fault = numbers.read_numbers(lines, header.position + 1)
    if layout == "plc" and len(values) == _count(second, first):
        sizes[layout] = second, first  # only one order of its two sizes can fit the count
    readings = {
        name: LAYOUTS[name](values, *size)
        for name, size in sizes.items()
        if _count(*size) == len(values)
    }
    if not readings:
        sites, customers = sizes[names[0]]
        what = f"{sites:,} sites and {customers:,} customers"
        raise numbers.count_error(line_of, fault, _count(sites, customers), what)
    layout = layout or _detect(readings, line_of)
    fixed_cost, demand, cost, capacity, _ = readings[layout]
    if any(np.isnan(block).any() for block in (fixed_cost, demand, cost)):
        numbers.refuse_words(values[::-1], line_of[::-1])  # the first may be true capacities
    return Location(
        fixed_cost, demand, cost, capacity, covers="demand" if layout == "plc" else "whole"
    )


def _detect(readings: dict[str, Blocks], line_of: Ints) -> str:
    """The layout that every line fits, if all others that fit would read the same."""
    widths = np.diff(np.flatnonzero(np.diff(line_of, prepend=-1, append=-1)))
    fitting = [name for name, blocks in readings.items() if _fits(blocks.records, widths)]
    if "orlib" in readings:  # it may set each demand on a line of its own
        sites, customers = readings["orlib"].cost.shape
        if _fits([2] * sites + [1, sites] * customers, widths) and "orlib" not in fitting:
            fitting.append("orlib")
    if fitting and (widths[:-1] == widths[0]).all():
        fitting = list(readings)  # one stream at a fixed width meets any record's start by chance
    if fitting and all(_same(readings[fitting[0]], readings[name]) for name in fitting):
        return fitting[0]
    names = " or ".join(f"--format {name}" for name in fitting or readings)
    cause = "more than one layout" if fitting else "none of the layouts that have this many numbers"
    raise InputError(
        f"the line breaks fit {cause}; if the file has one of them, say which with {names}"
    )


def _fits(records: list[int], widths: Ints) -> bool:
    """Whether each record starts a line, and runs on only past lines that are full.

    A line is full if it is as wide as any line of a record that runs on. No line is wider than a
    full one, except that a record of two numbers may always stand on one line.
    """
    ends, line_ends = np.cumsum(records), widths.cumsum()
    if not np.isin(ends, line_ends).all():
        return False
    closes = np.isin(line_ends, ends)
    full = widths[~closes]
    pair = closes & np.r_[True, closes[:-1]] & (widths == 2)
    return not len(full) or bool((full == full[0]).all() and widths[~pair].max() <= full[0])


def _same(first: Blocks, second: Blocks) -> bool:
    return all(
        np.array_equal(getattr(first, name), getattr(second, name), equal_nan=True)
        for name in ("fixed_cost", "demand", "cost", "capacity")
    )
