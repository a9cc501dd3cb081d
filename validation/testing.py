"""Helpers for putting a heuristic's cross-checks in pytest."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssd_models import InfeasibleError, InputError, Instance, Result
from ssd_models.enumeration import solve_enumerate
from ssd_models.problem.curves import CurveLike
from ssd_models.problem.errors import unknown
from ssd_models.problem.feasibility import FEATURES as _FEATURES
from validation.checks.check import figure
from validation.comparison import compare
from validation.outcome import Report

__all__ = [
    "CURVES",
    "FEATURES",
    "Counterexample",
    "assert_agree",
    "assert_heuristic",
    "find_counterexample",
    "random_instance",
]

Heuristic = Callable[[Instance], Any]
CURVES = (
    "linear",
    "sqrt",
    "log",
    "power:0.7",
    "fractional:20",
    "piecewise:[[15,30],[40,45],[90,50]]",
)
"""One curve of each built-in kind."""
FEATURES = ("forbidden", "zeros", *_FEATURES)
"""What `random_instance` can add: forbidden pairs, zero costs and demands, and optional fields."""


def assert_agree(instance: Instance, methods: Any = None, **options: Any) -> Report:
    """Run `compare`, and fail unless every check passes. An undecided check fails too."""
    __tracebackhide__ = True
    report = compare(instance, methods, **options)
    if not report.passed:
        raise AssertionError(f"{instance}\n{report!r}")
    return report


def assert_heuristic(
    instance: Instance, heuristic: Heuristic, within: float | None = None, exact: str = "lagrangian"
) -> Report:
    """Fail unless the heuristic's design is feasible, and its bound, if it gives one, is valid.

    Args:
        instance: The problem.
        heuristic: Returns an assignment, or `(assignment, lower_bound)`.
        within: Also fail if it costs more than 1 + `within` times the optimum.
        exact: The method that finds the optimum.
    """
    __tracebackhide__ = True
    report = compare(instance, {"exact": exact, "heuristic": heuristic}, gap=1e-7)
    if fault := _fault(report, within):
        raise AssertionError(f"{instance}\n{fault}")
    return report


def _fault(report: Report, within: float | None) -> str:
    if report.failures:
        return "; ".join(map(str, report.failures))
    if "exact" not in report.results or report.results["exact"].status != "solved":
        return "the exact method did not finish, so nothing is decided"
    cost, best = (report.results[label].objective for label in ("heuristic", "exact"))
    if within is not None and cost > best * (1 + within + 1e-7):
        return f"it costs {figure(cost)}, and the optimum is {figure(best)}"
    return ""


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
) -> Counterexample | None:
    """The smallest random instance found on which a heuristic fails, or None.

    It fails if it raises, breaks a constraint, gives a bound above the optimum, or costs more
    than 1 + `within` times the optimum. Sizes are tried from the smallest up, and a failing
    instance then loses every site and customer that it can lose and still fail.

    Args:
        heuristic: Returns an assignment, or `(assignment, lower_bound)`.
        within: The excess cost that is allowed. None allows any.
        sites: The most sites to try.
        customers: The most customers to try.
        tries: Instances of each size.
        seed: Seeds the search.
        curves: The curves to take in turn.
        features: Passed to `random_instance`.
    """
    features = tuple(features)
    sizes = [(i, j) for i in range(1, sites + 1) for j in range(1, customers + 1)]
    for size in sorted(sizes, key=lambda size: (sum(size), size)):
        for n in range(tries):
            instance = random_instance(seed * tries + n, *size, curves[n % len(curves)], features)
            if found := _attempt(instance, heuristic, within):
                while smaller := next(
                    filter(
                        None, (_attempt(s, heuristic, within) for s in _smaller(found.instance))
                    ),
                    None,
                ):
                    found = smaller
                return found
    return None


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
    fault = _fault(compare(instance, {"exact": optimum, "heuristic": lambda _: answer}), within)
    return Counterexample(instance, fault, optimum) if fault else None


def _smaller(instance: Instance) -> Iterator[Instance]:
    """The instance without one of its customers or sites, for each that it can lose."""
    for table, axis in (("customers", 1), ("sites", 0)):
        for n in range(len(instance.to_dict()[table])):
            data = instance.to_dict()
            del data[table][n]
            for costs in data["access_cost"] if axis else [data["access_cost"]]:
                del costs[n]
            try:
                yield Instance.from_dict(data)
            except InputError:
                continue


def random_instance(
    seed: int,
    sites: int = 3,
    customers: int = 5,
    curve: CurveLike = "sqrt",
    features: Iterable[str] = (),
) -> Instance:
    """A small instance in which every kind of cost matters. Some seeds need branching.

    Args:
        seed: Seeds every draw.
        sites: How many sites.
        customers: How many customers.
        curve: The curve of every site.
        features: Any of `FEATURES`, each set at random. The instance may then be infeasible.
    """
    wanted = set(features)
    for name in wanted - set(FEATURES):
        raise unknown("feature", name, FEATURES)
    random = np.random.RandomState([seed, sites, customers])

    def draw(low: int, high: int, count: Any = sites) -> Any:
        return random.randint(low, high + 1, count).astype(float)

    def sometimes(values: Any, otherwise: Any, share: float = 0.5) -> Any:
        return np.where(random.random_sample(np.shape(values)) < share, values, otherwise)

    columns: dict[str, Any] = {
        "fixed_cost": draw(0, 80),
        "capacity_cost": draw(1, 12),
        "service_cost": draw(0, 2),
        "waiting_cost": draw(1, 40),
        "demand": draw(1, 20, customers),
    }
    access = draw(0, 12, (sites, customers))
    if seed % 2:
        # Equal sites, with each customer near two of them, give ties and a loose relaxation.
        columns = {name: np.full(len(values), values[0]) for name, values in columns.items()}
        near = random.random_sample((sites, customers)).argsort(axis=0) < 2
        access = np.where(near, 0.0, access + 10)
    if "zeros" in wanted:
        columns = {name: sometimes(values, 0.0, 0.7) for name, values in columns.items()}
        columns["capacity_cost"] += (columns["waiting_cost"] > 0) & (columns["capacity_cost"] == 0)
    servers = sometimes(draw(2, 6), 1.0)
    several = servers > 1 if "servers" in wanted else False
    extras = {
        "servers": servers,
        "service_cv": np.where(several, 1.0, draw(0, 6) / 2),
        "max_utilization": sometimes(draw(2, 9) / 10, 1.0),
        "unserved_cost": sometimes(draw(0, 16, customers), np.inf),
        "status": [[None, None, None, "open", "closed"][n] for n in random.randint(0, 5, sites)],
        "min_sites": random.randint(0, sites + 1),
        "max_sites": random.randint(1, sites + 1),
        "max_distance": random.randint(5, 12),
    }
    columns |= {name: value for name, value in extras.items() if name in wanted}
    if "max_distance" in wanted:
        columns["site_coordinates"] = {axis: draw(0, 10) for axis in "xy"}
        columns["customer_coordinates"] = {axis: draw(0, 10, customers) for axis in "xy"}
    if "forbidden" in wanted:
        spared = np.arange(sites)[:, None] == random.randint(0, sites, customers)
        access = np.where(spared, access, sometimes(access, np.inf))
    name = f"random-{sites}x{customers}-seed{seed}"
    return Instance.from_arrays(access_cost=access, curve=curve, name=name, **columns)
