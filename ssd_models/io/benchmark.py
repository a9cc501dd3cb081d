"""Holmberg and OR-Library files, and the recipe that adds the costs they lack.

Both start with `I J` and I lines of `capacity fixed_cost`. Holmberg goes on with J demands and
I rows of J costs, OR-Library with J blocks of a demand and I costs. The counts are the same, so
only the line breaks tell them apart.
"""

import math
import re
from typing import Any

import numpy as np

from ssd_models.problem import columns
from ssd_models.problem.errors import InputError, brief, warn
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.curve_specs import CurveLike, as_curve
from ssd_models.problem.values import Floats, Ints, number, whole

LAYOUTS = ("holmberg", "orlib")
_CAPACITY_COST = {"linear": 1.0, "fractional": 100.0}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.I | re.ASCII)


def paper_recipe(
    fixed_cost: Floats,
    demand: Floats,
    access_cost: Floats,
    *,
    curve: CurveLike = "sqrt",
    seed: int = 0,
    fixed_cost_scale: float = 1.0,
    classical: bool = False,
    **settings: Any,
) -> Instance:
    """Complete a location problem with the paper's c, and its random s and w."""
    g = as_curve(curve)
    random = np.random.RandomState(whole("seed", seed))
    costs = {
        "service_cost": random.uniform(1, 5, len(fixed_cost)),
        "waiting_cost": random.uniform(50, 300, len(fixed_cost)),
        "capacity_cost": _CAPACITY_COST.get(g.kind, 10.0),
    }
    arguments: dict[str, Any] = dict.fromkeys(costs, 0.0) if classical else costs
    arguments["fixed_cost"] = fixed_cost * number("fixed_cost_scale", fixed_cost_scale)
    arguments |= {"demand": demand, "access_cost": access_cost, "curve": g}
    return Instance.from_arrays(**arguments | settings)


def parse_benchmark(text: str, layout: str | None = None, **options: Any) -> Instance:
    """Read a benchmark file's text. `options` go to `paper_recipe`."""
    lines = text.split("\n")
    first, sites, customers = _header(lines)
    values, line_of = _numbers(lines, first + 1, sites, customers)
    body = values[2 * sites :]
    layout = layout or _detect(line_of[2 * sites - 1 :], sites, customers)
    if layout == "holmberg":
        demand, cost = body[:customers], body[customers:].reshape(sites, customers)
    else:
        blocks = body.reshape(customers, sites + 1)
        demand, cost = blocks[:, 0], blocks[:, 1:].T
    # A file's cost covers the customer's whole demand.
    unpriced = (demand == 0) & cost.any(axis=0)
    if options.get("classical"):
        demand = np.where(unpriced, 1.0, demand)  # demand plays no other part there
    elif unpriced.any():
        warn(f"customer {unpriced.argmax() + 1} has no demand, so its access costs count as 0")
    access = np.divide(cost, demand, out=np.zeros_like(cost), where=demand > 0)
    return paper_recipe(values[1 : 2 * sites : 2], demand, access, **options)


def _header(lines: list[str]) -> tuple[int, int, int]:
    first = next((n for n, line in enumerate(lines) if line.split("#")[0].strip()), None)
    if first is None:
        raise InputError("the file is empty")
    words = lines[first].split("#")[0].split()
    if len(words) != 2 or not all(re.fullmatch(r"[0-9]{1,18}(\.0*)?", word) for word in words):
        raise InputError(
            f"line {first + 1}: found {brief(lines[first])}, but an instance is JSON, a folder "
            "of tables, a workbook, or a benchmark file that starts with its numbers of sites "
            "and customers"
        )
    sites, customers = (int(word.partition(".")[0]) for word in words)
    whole(f"line {first + 1}: the number of sites", sites, 1, columns.MAX_SITES)
    whole(f"line {first + 1}: the number of customers", customers, 1, columns.MAX_CUSTOMERS)
    columns.check_matrix_size(sites, customers)
    return first, sites, customers


def _numbers(lines: list[str], start: int, sites: int, customers: int) -> tuple[Floats, Ints]:
    """The numbers that the header promises, and the line of each."""
    needed = 2 * sites + customers * (sites + 1)
    values: list[float] = []
    line_of: list[int] = []
    for n, line in enumerate(lines[start:], start + 1):
        # What follows a NUL byte is left over from a disk block, even where it looks like data.
        content, padded, _ = line.partition("\0")
        for word in content.split("#")[0].split():
            if len(values) == needed:
                if _NUMBER.fullmatch(word):
                    raise InputError(
                        f"line {n}: more numbers than {sites} sites and {customers} customers need"
                    )
                return np.array(values), np.array(line_of)
            unused = len(values) < 2 * sites and len(values) % 2 == 0
            values.append(0.0 if unused and word.lower() == "capacity" else _number(word, n))
            line_of.append(n)
        if padded:
            break
    if len(values) < needed:
        raise InputError(
            f"line {line_of[-1] if line_of else start}: the file is truncated: {sites:,} sites "
            f"and {customers:,} customers need {needed:,} numbers, and it has {len(values):,}"
        )
    return np.array(values), np.array(line_of)


def _number(word: str, line: int) -> float:
    if not _NUMBER.fullmatch(word):
        raise InputError(f"line {line}: expected a number, found {brief(word)}")
    value = float(word)
    if not 0 <= value < math.inf:
        raise InputError(
            f"line {line}: {brief(word)} is {'negative' if value < 0 else 'not finite'}"
        )
    return value


def _detect(line_of: Ints, sites: int, customers: int) -> str:
    """The layout whose records all start a line. `line_of` begins one number before them."""
    if customers == 1:
        return "holmberg"  # both layouts then read alike
    starts = np.diff(line_of) > 0
    holmberg = bool(starts[::customers].all())
    orlib = bool(starts[:: sites + 1].all())
    # With as many customers as a block has numbers, blocks meet Holmberg's rows too. But only
    # OR-Library sets each demand on a line of its own.
    if holmberg and orlib and starts[1 :: sites + 1].all() and not starts.all():
        return "orlib"
    # Numbers that run on at one width may meet the start of every record by chance.
    widths = set(np.diff(np.flatnonzero(starts)).tolist())
    chance = orlib and len(widths) == 1 and widths != {sites + 1}
    if holmberg != orlib and not chance:
        return "holmberg" if holmberg else "orlib"
    raise InputError(
        "the line breaks do not show whether this is a Holmberg or an OR-Library file; "
        "say which with --format holmberg or --format orlib"
    )
