"""Certificates for instances with `scenarios` or `demand_by_period`.

docs/bounds-options.md defines the format, and a site's *options*.
"""

from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ssd_models.io.formats.certificate_format import (
    Forms,
    Target,
    opened_archive,
    read_arrays,
    write_arrays,
)
from ssd_models.problem.errors import InputError
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Floats, Ints

FORMAT = "eos-ssd-options-certificate"
VERSION = 1
NO_SPLIT, BY_OPTION, BY_PAIR, BY_COUNT, LISTED, APART, EMPTY = range(7)


class Split(NamedTuple):
    """Two sides, a lower and an upper, that hold all the designs of a part between them.

    `BY_OPTION`: the `site` is closed or has an option up to `at`; or it has a later one.
    `BY_PAIR`: in the `scenario`, the customer `at` does not go to the `site`; or it does.
    `BY_COUNT`: at most `at` sites are open; or more are.
    With `NO_SPLIT`, the lower side is the whole part.

    The other kinds end a branch. `LISTED` says to try every set of open sites, `APART` to bound
    each scenario alone, and `EMPTY` that the bound is positive with every cost set to 0.
    """

    kind: int
    scenario: int = 0
    site: int = 0
    at: int = 0


class Multipliers(NamedTuple):
    """Prices on the constraints that tie the sites together.

    Attributes:
        customer: u, by scenario and customer, on being served once.
        sites: On the number of open sites. It may have either sign.
        use: By scenario, on the `budget` and on `max_servers`.
        passing: By customer and rank, on passing one of its nearest sites while that is open.
        priced: The options that have prices on their loads, and `load` has those prices.
    """

    customer: Floats
    sites: float
    use: Floats
    passing: Floats
    priced: Ints = np.zeros(0, dtype=np.int64)
    load: Floats = np.zeros((0, 0))


class Step(NamedTuple):
    """One side of its parent's split, with multipliers that bound it, and its own split.

    With `APART`, it has the `certificates` of the first few scenarios.
    """

    parent: int
    upper: bool
    multipliers: Multipliers
    split: Split = Split(NO_SPLIT)
    certificates: tuple[bytes, ...] = ()


class Proof(NamedTuple):
    """`bound` is what the writer expects the steps to prove. It is infinite if no design exists."""

    bound: float
    steps: list[Step]


_ARRAYS: Forms = {
    "feasible": ("i", ()),
    "bound": ("f", ()),
    "steps": ("i", ("steps", 8)),
    "multipliers": ("f", ("steps", "scenarios", "customers")),
    "count_multipliers": ("f", ("steps",)),
    "limit_multipliers": ("f", ("steps", "scenarios", 2)),
    "passing": ("f", ("steps", "customers", "ranks")),
    "priced": ("i", ("priced",)),
    "prices": ("f", ("priced", "columns")),
    "inner_sizes": ("i", ("inner",)),
    "inner": ("u", ("bytes",)),
}


def write_proof(proof: Proof, instance: Instance, target: Target) -> None:
    steps = proof.steps
    feasible = proof.bound < np.inf
    found = [step.multipliers for step in steps]
    table = [
        (step.parent, step.upper, *step.split, len(step.multipliers.priced), len(step.certificates))
        for step in steps
    ]
    inner = [content for step in steps for content in step.certificates]
    scenarios, customers = _lengths(instance).values()
    arrays: dict[str, Any] = {
        "feasible": int(feasible),
        "bound": proof.bound if feasible else 0.0,
        "steps": np.array(table, dtype=np.int64).reshape(-1, 8),
        "multipliers": np.reshape([one.customer for one in found], (-1, scenarios, customers)),
        "count_multipliers": np.array([one.sites for one in found], dtype=float),
        "limit_multipliers": np.reshape([one.use for one in found], (-1, scenarios, 2)),
        "passing": np.array([one.passing for one in found] or np.zeros((0, customers, 0))),
        "priced": np.concatenate([one.priced for one in found] or [np.zeros(0, dtype=np.int64)]),
        "prices": np.concatenate([one.load for one in found] or [np.zeros((0, 0))]),
        "inner_sizes": np.array([len(content) for content in inner], dtype=np.int64),
        "inner": np.frombuffer(b"".join(inner), dtype=np.uint8),
    }
    write_arrays(target, FORMAT, VERSION, {"instance": instance.digest} | arrays)


def read_proof(path: str | PathLike[str], instance: Instance) -> Proof:
    """Check only that the file is whole, well formed and for this instance. It runs no code."""
    with opened_archive(path) as archive:
        arrays = read_arrays(archive, instance, FORMAT, VERSION, _ARRAYS, _lengths(instance))
        # Columns: parent, upper, the four of a split, and the counts of `priced` and certificates.
        table = arrays["steps"]
        priced = _divided(arrays["priced"], table[:, 6], "priced")
        prices = _divided(arrays["prices"], table[:, 6], "prices")
        inner = _divided(arrays["inner"], arrays["inner_sizes"], "inner")
        by_step = _divided(np.arange(len(inner)), table[:, 7], "inner_sizes")
    steps = []
    for n, (parent, upper, *split) in enumerate(table[:, :6].tolist()):
        multipliers = Multipliers(
            arrays["multipliers"][n],
            float(arrays["count_multipliers"][n]),
            arrays["limit_multipliers"][n],
            arrays["passing"][n],
            priced[n],
            prices[n],
        )
        certificates = tuple(inner[place].tobytes() for place in by_step[n])
        steps.append(Step(parent, bool(upper), multipliers, Split(*split), certificates))
    return Proof(arrays["bound"] if arrays["feasible"] else np.inf, steps)


def _lengths(instance: Instance) -> dict[str, int]:
    return {"scenarios": len(instance.scenarios or [None]), "customers": instance.n_customers}


def _divided(rows: np.ndarray, sizes: Ints, name: str) -> list[np.ndarray]:
    if (sizes < 0).any() or sum(sizes.tolist()) != len(rows):
        raise InputError(f"{name} is not as long as its steps say")
    return np.split(rows, sizes.cumsum())[:-1]
