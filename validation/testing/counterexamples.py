"""The search for a small instance on which a heuristic fails."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ssd_models import InfeasibleError, InputError, Instance, Result, SolverError
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.site.curve_specs import CurveLike
from validation.harness.comparison import compare
from validation.methods.by_name import solve
from validation.methods.external import with_options
from validation.methods.variant import Variant
from validation.testing.assertions import Heuristic, fault_in
from validation.testing.random_instances import CURVES, random_instance

# Fields that need each other, so that a site can only lose them together.
_TOGETHER = (
    ["wait_target", "wait_share"],
    ["waiting_room", "patience", "lost_cost", "max_lost_share"],
)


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
    variant: Variant | None = None,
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
        variant: Rules or costs of your own. The sites are named S1, S2 and so on.
    """
    heuristic = with_options(heuristic, {"seed": seed, "time_limit": time_limit})
    features = features if isinstance(features, str) else tuple(features)
    any_tried = False

    def attempt(instance: Instance) -> Counterexample | None:
        nonlocal any_tried
        try:
            optimum = solve(instance, "enumerate", variant=variant)
        except (InfeasibleError, SolverError):
            return None
        any_tried = True
        try:
            answer = heuristic(instance)
        except Exception as error:
            return Counterexample(instance, f"it raised {error!r}", optimum)
        both = {"exact": optimum, "heuristic": lambda _: answer}
        fault = fault_in(compare(instance, both, variant=variant), within)
        return Counterexample(instance, fault, optimum) if fault else None

    sizes = itertools.product(range(1, sites + 1), range(1, customers + 1))
    for size, n in itertools.product(sorted(sizes, key=sum), range(tries)):
        instance = random_instance(seed * tries + n, *size, curves[n % len(curves)], features)
        if found := attempt(instance):
            while smaller := next(filter(None, map(attempt, _smaller(found.instance))), None):
                found = smaller
            return found
    if not any_tried:
        raise InputError("none of the instances has a design, so the heuristic was never tried")
    return None


def _smaller(instance: Instance) -> Iterator[Instance]:
    """The instance without one of its customers, sites, limits or levels, if that is valid."""
    for data in _reduced(instance):
        with contextlib.suppress(InputError):
            smaller = Instance.from_dict(data)
            yield smaller


def _reduced(instance: Instance) -> Iterator[dict[str, Any]]:
    """Yield the instance's data with one thing removed, in every way. Some may be invalid."""
    for table in ("customers", "sites"):
        for n in range(len(instance.to_dict()[table])):
            data = instance.to_dict()
            del data[table][n]
            if table == "sites":
                del data["access_cost"][n]
            else:
                for row in data["access_cost"]:
                    del row[n]
            yield data
    for n, site in enumerate(instance.to_dict()["sites"]):
        limits = [[name] for name in site if name in FIELDS and not FIELDS[name].concave]
        limits += [names for names in _TOGETHER if site.keys() & names]
        for names in limits:
            data = instance.to_dict()
            data["sites"][n] = {key: value for key, value in site.items() if key not in names}
            yield data
        for k in range(len(site.get("levels", ()))):
            data = instance.to_dict()
            del data["sites"][n]["levels"][k]
            yield data
