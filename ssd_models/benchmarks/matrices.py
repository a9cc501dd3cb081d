"""The layouts that are one stream of numbers, and give a cost for each pair or for each edge.

Five of them start with two counts, and hold capacities, fixed costs, demands and costs in different
orders. So the count of numbers cannot tell them apart, and only the line breaks can.
"""

import math
import re
from typing import Any, Literal, NamedTuple

import numpy as np

from ssd_models.problem import columns
from ssd_models.problem.access import check_matrix_size
from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.values import Floats, Ints, whole

BLOCKS = ("holmberg", "orlib", "delmaire", "rows", "plc")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.I | re.ASCII)


class Line(NamedTuple):
    """A line that is not blank, without its comment."""

    number: int
    words: list[str]

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause}")

    def counts(self) -> list[int]:
        """The line's words as whole numbers, or an empty list if any is not one."""
        counted = all(re.fullmatch(r"[0-9]{1,18}(\.0*)?", word) for word in self.words)
        return [int(word.partition(".")[0]) for word in self.words] if counted else []

    def value(self, word: str, signed: bool = False) -> float:
        if not _NUMBER.fullmatch(word):
            raise self.error(f"expected a number, found {brief(word)}")
        if not math.isfinite(value := float(word)):
            raise self.error(f"{brief(word)} is not finite")
        if value < 0 and not signed:
            raise self.error(f"{brief(word)} is negative")
        return value

    def check_size(self, sites: int, customers: int, matrix: bool) -> None:
        whole(f"line {self.number}: the number of sites", sites, 1, columns.MAX_SITES)
        whole(f"line {self.number}: the number of customers", customers, 1, columns.MAX_CUSTOMERS)
        if matrix:
            check_matrix_size(sites, customers)


class Location(NamedTuple):
    """A location problem. `cost` has a row for each site, or is a metric.

    `covers` says what one cost pays for: a customer's `whole` demand, so that it is divided by
    that; one unit of `demand`; or the `customer`, whatever its demand.
    """

    fixed_cost: Floats
    demand: Floats
    cost: Any
    capacity: Floats | None = None
    covers: Literal["whole", "demand", "customer"] = "whole"
    settings: Any = None


def _numbers(lines: list[Line], needed: list[int], what: str) -> tuple[Floats, Ints]:
    """The numbers after the header, and their lines. Text after them is ignored.

    Their count must be one of those `needed`. OR-Library's word `capacity` is NaN.
    """
    values = []
    line_of = []
    fault = None
    for line, word in ((each, word) for each in lines[1:] for word in each.words):
        if not _NUMBER.fullmatch(word) and word.lower() != "capacity":
            fault = line.error(f"expected a number, found {brief(word)}")
            break
        values.append(math.nan if word.lower() == "capacity" else line.value(word))
        line_of.append(line.number)
    if len(values) in needed:
        return np.array(values), np.array(line_of)
    if len(values) > needed[0]:
        raise InputError(f"line {line_of[needed[0]]}: more numbers than {what} need")
    cause = f"{what} need {needed[0]:,} numbers, and it has {len(values):,}"
    raise fault or lines[-1].error(f"the file is truncated: {cause}")


def _refuse_words(line_of: Ints, values: Floats, *blocks: Floats) -> None:
    """Refuse the word `capacity` in these blocks. Name its last use, as capacities come first."""
    if any(np.isnan(block).any() for block in blocks):
        raise InputError(f"line {line_of[np.isnan(values)][-1]}: expected a number, not 'capacity'")


def read_ufllib(lines: list[Line]) -> Location:
    """Read the header `sites customers 0`, then each site's number, fixed cost and costs."""
    counts = lines[0].counts()
    if len(counts) != 3 or counts[2]:
        raise lines[0].error("UflLib has the numbers of sites and customers here, and then 0")
    sites, customers, _ = counts
    lines[0].check_size(sites, customers, matrix=True)
    what = f"{sites:,} sites and {customers:,} customers"
    values, line_of = _numbers(lines, [sites * (customers + 2)], what)
    _refuse_words(line_of, values, values)
    rows = values.reshape(sites, customers + 2)
    if (misnumbered := rows[:, 0] != np.arange(1, sites + 1)).any():
        n = int(misnumbered.argmax())
        line = line_of[n * (customers + 2)]
        raise InputError(f"line {line}: expected site number {n + 1}, found {rows[n, 0]:g}")
    return Location(rows[:, 1], np.ones(customers), rows[:, 2:])


def read_pmed(lines: list[Line]) -> Location:
    """`nodes edges p`, and then each edge as `a b cost`. An edge listed twice has its last cost."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra

    if len(lines[0].counts()) != 3:
        raise lines[0].error("a p-median file starts with its numbers of nodes, edges and medians")
    nodes, count, medians = lines[0].counts()
    lines[0].check_size(nodes, nodes, matrix=True)
    values, line_of = _numbers(lines, [3 * count], f"{count:,} edges")
    _refuse_words(line_of, values, values)
    edges = values.reshape(count, 3)
    ends = edges[:, :2]
    if (faulty := ((ends < 1) | (ends > nodes) | (ends % 1 != 0)).any(axis=1)).any():
        line = line_of[3 * faulty.argmax()]
        raise InputError(f"line {line}: an edge must join two of the nodes 1 to {nodes:,}")
    # The edges are reversed, since `unique` finds the first of each pair.
    pairs = np.sort(ends.astype(np.int64) - 1, axis=1)[::-1]
    _, last = np.unique(pairs @ [nodes, 1], return_index=True)
    graph = csr_matrix((edges[::-1, 2][last], tuple(pairs[last].T)), shape=(nodes, nodes))
    cost = dijkstra(graph, directed=False)
    return Location(np.zeros(nodes), np.ones(nodes), cost, settings={"max_sites": medians})


def count_of_blocks(sites: int, customers: int) -> int:
    return 2 * sites + customers * (sites + 1)


def read_blocks(lines: list[Line], layout: str | None) -> Location:
    """Read a file in one of the `BLOCKS` layouts. With none given, its line breaks decide."""
    first, second = lines[0].counts()
    names = [layout] if layout else BLOCKS
    sizes = [(name, (second, first) if name == "delmaire" else (first, second)) for name in names]
    if layout == "plc":  # only one order of its two sizes can fit the count
        sizes.append((layout, (second, first)))
    sites, customers = sizes[0][1]
    lines[0].check_size(sites, customers, matrix=True)
    counts = [count_of_blocks(*size) for _, size in sizes]
    values, line_of = _numbers(lines, counts, f"{sites:,} sites and {customers:,} customers")
    sizes = [(name, size) for name, size in sizes if count_of_blocks(*size) == len(values)]
    readings = {name: _blocks(name, values, *size) for name, size in sizes}
    location, _ = readings[layout or _detect(readings, line_of)]
    _refuse_words(line_of, values, location.fixed_cost, location.demand, location.cost)
    return location


def _blocks(layout: str, values: Floats, sites: int, customers: int) -> tuple[Location, list[int]]:
    """What the numbers mean in a layout, and the length of each of its records in turn."""

    def cut(*lengths: int) -> list[Floats]:
        return np.split(values, np.cumsum(lengths))

    if layout == "holmberg":
        pairs, demand, cost = cut(2 * sites, customers)
        location = Location(pairs[1::2], demand, cost.reshape(sites, customers), pairs[::2])
        return location, [2] * sites + [customers] * (sites + 1)
    if layout == "orlib":
        pairs, rest = cut(2 * sites)
        rows = rest.reshape(customers, sites + 1)
        location = Location(pairs[1::2], rows[:, 0], rows[:, 1:].T, pairs[::2])
        return location, [2] * sites + [sites + 1] * customers
    if layout == "delmaire":
        cost, demand, fixed_cost, capacity = cut(sites * customers, customers, sites)
        location = Location(fixed_cost, demand, cost.reshape(customers, sites).T, capacity)
        return location, [sites] * customers + [customers, sites, sites]
    if layout == "rows":
        capacity, fixed_cost, demand, cost = cut(sites, sites, customers)
        location = Location(fixed_cost, demand, cost.reshape(customers, sites).T, capacity)
        return location, [sites, sites, customers] + [sites] * customers
    demand, capacity, fixed_cost, cost = cut(customers, sites, sites)
    location = Location(fixed_cost, demand, cost.reshape(sites, customers), capacity, "demand")
    return location, [customers, sites, sites] + [customers] * sites


def _detect(readings: dict[str, tuple[Location, list[int]]], line_of: Ints) -> str:
    """The layout that every line fits, if all others that fit would read the same."""
    _, widths = np.unique(line_of, return_counts=True)
    fitting = [name for name, (_, records) in readings.items() if _fits(records, widths)]
    if "orlib" in readings and "orlib" not in fitting:  # it may set each demand on its own line
        sites, customers = readings["orlib"][0].cost.shape
        fitting += ["orlib"] if _fits([2] * sites + [1, sites] * customers, widths) else []
    if fitting and (widths[:-1] == widths[0]).all():
        fitting = list(readings)  # one stream at a fixed width meets any record's start by chance
    figures: list[Any] = [readings[name][0][:4] for name in fitting]  # all but the settings
    if len({np.concatenate(blocks, axis=None).tobytes() for blocks in figures}) == 1:
        return fitting[0]
    names = " or ".join(f"--format {name}" for name in fitting or readings)
    cause = "more than one layout" if fitting else "none of the layouts that have this many numbers"
    raise InputError(f"the line breaks fit {cause}; if it has one of them, say which with {names}")


def _fits(records: list[int], widths: Ints) -> bool:
    """Whether records of these lengths each start a line, and run on only past full lines.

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
