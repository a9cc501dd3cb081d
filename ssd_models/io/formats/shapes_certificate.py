"""Certificates for instances with `demand_by_period`. docs/bounds-shapes.md defines the format."""

from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io import atomic
from ssd_models.io.formats.certificate_format import opened_archive, read_arrays
from ssd_models.problem.errors import InputError
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Floats, Ints

FORMAT = "eos-ssd-shapes-certificate"
VERSION = 1
NO_SPLIT, BY_OPTION, BY_PAIR, BY_USE, LISTED = range(5)


class Split(NamedTuple):
    """Two sides, a lower and an upper, that hold all the designs of a part between them.

    `BY_OPTION`: the site `row` is closed or has an option up to `at`; or it has a later one.
    `BY_PAIR`: the customer `at` does not go to the site `row`; or it does.
    `BY_USE`: at most `at` sites are open; or more are. `row` is 0.
    With `NO_SPLIT`, the lower side is the whole part. `LISTED` has no sides: it says to try every
    set of open sites.
    """

    kind: int
    row: int
    at: int


class Step(NamedTuple):
    """One side of its parent's split, with multipliers that bound it, and its own split.

    Attributes:
        rows: Pairs of a site and an option, and `prices` the prices on load of each.
        passing: By customer, on passing each of its nearest sites.
    """

    parent: int
    upper: bool
    split: Split
    customer: Floats
    use: Floats
    rows: Ints
    prices: Floats
    passing: Floats


class Proof(NamedTuple):
    """`bound` is what the writer expects the steps to prove. It is infinite if no design exists."""

    instance: str
    bound: float
    steps: list[Step]


# Each array's kind of value and its shape. Equal names stand for equal lengths.
_ARRAYS: dict[str, tuple[str, tuple[str | int, ...]]] = {
    "format": ("U", ()),
    "version": ("i", ()),
    "instance": ("U", ()),
    "feasible": ("i", ()),
    "bound": ("f", ()),
    "steps": ("i", ("steps", 5)),
    "multipliers": ("f", ("steps", "customers")),
    "use_multipliers": ("f", ("steps", 3)),
    "passing": ("f", ("steps", "customers", "ranks")),
    "priced": ("i", ("priced", 3)),
    "prices": ("f", ("priced", "columns")),
}


def write_proof(proof: Proof, instance: Instance, path: Path) -> None:
    steps = proof.steps
    priced = [np.insert(step.rows, 0, n, axis=1) for n, step in enumerate(steps)]
    feasible = proof.bound < np.inf
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "instance": proof.instance,
        "feasible": int(feasible),
        "bound": proof.bound if feasible else 0.0,
        "steps": np.array([(s.parent, s.upper, *s.split) for s in steps], int).reshape(-1, 5),
        "multipliers": np.reshape([step.customer for step in steps], (-1, instance.n_customers)),
        "use_multipliers": np.reshape([step.use for step in steps], (-1, 3)),
        "passing": np.array(
            [step.passing for step in steps] or np.zeros((0, instance.n_customers, 0))
        ),
        "priced": np.vstack(priced or [np.zeros((0, 3), dtype=np.int64)]),
        "prices": np.vstack([step.prices for step in steps] or [np.zeros((0, 0))]),
    }
    with atomic.replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read_proof(path: str | PathLike[str], instance: Instance) -> Proof:
    """Check only that the file is whole, well formed and for this instance. It runs no code."""
    with opened_archive(path) as archive:
        lengths = {"customers": instance.n_customers}
        arrays = read_arrays(archive, _ARRAYS, lengths, instance, (FORMAT, VERSION))
    table, priced = arrays["steps"], arrays["priced"]
    if (np.diff(priced[:, 0]) < 0).any():
        raise InputError(f"{path}: its prices are not in the order of its steps")
    ends = priced[:, 0].searchsorted(np.arange(len(table) + 1))
    steps = []
    for n, (parent, upper, *split) in enumerate(table.tolist()):
        rows = slice(ends[n], ends[n + 1])
        multipliers = arrays["multipliers"][n], arrays["use_multipliers"][n]
        prices = priced[rows, 1:], arrays["prices"][rows]
        steps.append(
            Step(parent, bool(upper), Split(*split), *multipliers, *prices, arrays["passing"][n])
        )
    bound = float(arrays["bound"]) if arrays["feasible"] else np.inf
    return Proof(str(arrays["instance"]), bound, steps)
