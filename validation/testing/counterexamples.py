"""The search for a small instance on which a heuristic fails."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ssd_models import InfeasibleError, InputError, Instance, Result
from ssd_models.enumeration import solve_enumerate
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.site.curve_specs import CurveLike
from validation.harness.comparison import compare
from validation.methods.external import with_options
from validation.testing.assertions import Heuristic, fault_in
from validation.testing.random_instances import CURVES, random_instance


@dataclass(frozen=True)
class Counterexample:
    """An instance on which a heuristic fails, how it fails, and the optimum."""

    instance: Instance
    reason: str
    optimum: Result

    def __str__(self) -> str:
        return f"{self.instance}: {self.reason}"


def find_counterexample(
    heuristic: Heuristic,
    within: float | None = 0.0,
    *,
    sites: int = 4,
    customers: int = 6,
    tries: int = 20,
    seed: int = 0,
    curves: Sequence[CurveLike] = CURVES,
    features: Iterable[str] = (),
    time_limit: float | None = None,
) -> Counterexample | None:
    """The smallest random instance found on which a heuristic fails, or None.

    It fails if it raises, breaks a constraint, gives a bound above the optimum, or costs more
    than 1 + `within` times the optimum. Sizes are tried from the smallest up, and a failing
    instance then loses every site, customer and limit that it can lose and still fail.

    Args:
        heuristic: Returns an assignment, or `(assignment, lower_bound)`.
        within: The excess cost that is allowed. None allows any.
        sites: The most sites to try.
        customers: The most customers to try.
        tries: Instances of each size.
        seed: Seeds the search, and a heuristic with a `seed` parameter.
        curves: The curves to take in turn.
        features: Passed to `random_instance`.
        time_limit: For a heuristic with a `time_limit` parameter.
    """
    heuristic = with_options(heuristic, seed=seed, time_limit=time_limit)
    features = tuple(features)
    sizes = [(i, j) for i in range(1, sites + 1) for j in range(1, customers + 1)]
    for size in sorted(sizes, key=lambda size: (sum(size), size)):
        for n in range(tries):
            instance = random_instance(seed * tries + n, *size, curves[n % len(curves)], features)
            if found := _attempt(instance, heuristic, within):
                return _shrunk(found, heuristic, within)
    return None


def _shrunk(found: Counterexample, heuristic: Heuristic, within: float | None) -> Counterexample:
    for instance in _smaller(found.instance):
        if smaller := _attempt(instance, heuristic, within):
            return _shrunk(smaller, heuristic, within)
    return found


def _attempt(
    instance: Instance, heuristic: Heuristic, within: float | None
) -> Counterexample | None:
    try:
        optimum = solve_enumerate(instance)
    except InfeasibleError:
        return None
    try:
        answer = heuristic(instance)
    except Exception as error:
        return Counterexample(instance, f"it raised {error!r}", optimum)
    fault = fault_in(compare(instance, {"exact": optimum, "heuristic": lambda _: answer}), within)
    return Counterexample(instance, fault, optimum) if fault else None


def _smaller(instance: Instance) -> Iterator[Instance]:
    """The instance without one of its customers, sites, limits or levels, if that is valid."""
    for data in _reduced(instance):
        with contextlib.suppress(InputError):
            smaller = Instance.from_dict(data)
            yield smaller


def _reduced(instance: Instance) -> Iterator[dict[str, Any]]:
    for table, axis in (("customers", 1), ("sites", 0)):
        for n in range(len(instance.to_dict()[table])):
            data = instance.to_dict()
            del data[table][n]
            for costs in data["access_cost"] if axis else [data["access_cost"]]:
                del costs[n]
            yield data
    for n, site in enumerate(instance.to_dict()["sites"]):
        limits = [[name] for name in site if name in FIELDS and not FIELDS[name].concave]
        limits += [["wait_target", "wait_share"]] * ("wait_share" in site)
        limits += [["waiting_room", "lost_cost", "max_lost_share"]] * ("waiting_room" in site)
        for names in limits:
            data = instance.to_dict()
            data["sites"][n] = {key: value for key, value in site.items() if key not in names}
            yield data
        for k in range(len(site.get("levels", ()))):
            data = instance.to_dict()
            del data["sites"][n]["levels"][k]
            yield data
