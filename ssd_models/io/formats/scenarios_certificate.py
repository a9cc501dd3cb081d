"""Certificates for instances with `scenarios`. docs/bounds-scenarios.md defines the format."""

from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io import atomic
from ssd_models.io.formats.certificate_format import opened_archive, read_arrays
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Floats

FORMAT = "eos-ssd-scenarios-certificate"
VERSION = 1
NO_SPLIT, BY_OPTION, BY_PAIR, BY_COUNT = range(4)


class Split(NamedTuple):
    """Two sides, a lower and an upper, that hold all the designs of a part between them.

    `BY_OPTION`: the `site` is closed or has an option up to `at`; or it has a later one.
    `BY_PAIR`: in the `scenario`, the customer `at` does not go to the `site`; or it does.
    `BY_COUNT`: at most `at` sites are open; or more are.
    With `NO_SPLIT`, the lower side is the whole part.
    """

    kind: int
    scenario: int = 0
    site: int = 0
    at: int = 0


class Step(NamedTuple):
    """One side of its parent's split, with multipliers that bound it, and its own split.

    Attributes:
        u: By scenario and customer.
        toll: The multiplier on the number of open sites.
        apart: Where all that is chosen once is settled, certificates of the first few scenarios.
    """

    parent: int
    upper: bool
    split: Split
    u: Floats
    toll: float
    apart: tuple[bytes, ...] = ()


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
    "steps": ("i", ("steps", 7)),
    "multipliers": ("f", ("steps", "scenarios", "customers")),
    "tolls": ("f", ("steps",)),
}


def write_proof(proof: Proof, instance: Instance, path: Path) -> None:
    steps = proof.steps
    feasible = proof.bound < np.inf
    table = [(step.parent, step.upper, *step.split, len(step.apart)) for step in steps]
    shape = -1, len(instance.scenarios or ()), instance.n_customers
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "instance": proof.instance,
        "feasible": int(feasible),
        "bound": proof.bound if feasible else 0.0,
        "steps": np.array(table, dtype=np.int64).reshape(-1, 7),
        "multipliers": np.reshape([step.u for step in steps], shape),
        "tolls": np.array([step.toll for step in steps], dtype=float),
    }
    for n, step in enumerate(steps):
        for s, inner in enumerate(step.apart):
            arrays[f"apart_{n}_{s}"] = np.frombuffer(inner, dtype=np.uint8)
    with atomic.replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read_proof(path: str | PathLike[str], instance: Instance) -> Proof:
    """Check only that the file is whole, well formed and for this instance. It runs no code."""
    lengths = {"customers": instance.n_customers, "scenarios": len(instance.scenarios or ())}
    with opened_archive(path) as archive:
        arrays = read_arrays(archive, _ARRAYS, lengths, instance, (FORMAT, VERSION))
        steps = []
        for n, (parent, upper, *split, count) in enumerate(arrays["steps"].tolist()):
            inner = []
            for s in range(count):
                name = f"apart_{n}_{s}"
                found = read_arrays(
                    archive, {name: ("u", (name,))}, {}, instance, (FORMAT, VERSION)
                )
                inner.append(found[name].astype(np.uint8).tobytes())
            given = arrays["multipliers"][n], float(arrays["tolls"][n]), tuple(inner)
            steps.append(Step(parent, bool(upper), Split(*split), *given))
    bound = float(arrays["bound"]) if arrays["feasible"] else np.inf
    return Proof(str(arrays["instance"]), bound, steps)
