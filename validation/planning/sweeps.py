"""Solving an instance again under each value of one parameter."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ssd_models import InfeasibleError, InputError, Instance, OpenSite, Result
from ssd_models.io.distances import refuse_unclear_limit
from ssd_models.problem.errors import brief, located, unknown, warn
from ssd_models.problem.feasibility import check_feasible, no_design
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.instance import check_instance
from ssd_models.problem.least_limit import without_least_value
from ssd_models.problem.result import describe, relative_gap
from ssd_models.problem.scenarios.futures import refuse_scenarios
from ssd_models.problem.values import number, whole
from validation.methods.by_name import check_options
from validation.planning.coverage import coverage, in_own_units, reach_of
from validation.planning.open_sets import cheapest_by_open_sets
from validation.planning.ranking import Ranking, attempt
from validation.planning.subproblems import Subproblem

PARAMETERS = (
    *("sites", "demand_scale", "fixed_cost_scale", "per_distance"),
    *(name for name, field in FIELDS.items() if field.numeric),
)
# A capacity that changes by less than this share is not listed as resized.
SLIGHT_RESIZE = 0.02
MOST_VALUES = 1000
_FIGURES = (
    *("objective", "lower_bound", "gap", "open_sites", "idle_sites", "opens", "closes"),
    *("resizes", "costs", "servers", "demand_served", "lost_share", "travel", "wait"),
)


@dataclass(frozen=True)
class Sweep:
    """What `sweep` returns.

    Each of the `rows` is a dict with the `value` and a `status`. That is a result's status, or
    `infeasible`. Where there is no design, `reason` says why and the other figures are None.

    Attributes:
        instance: The problem, before the parameter was changed.
        over: The parameter.
        rows: With `objective`, `lower_bound`, `gap`, `costs`, `servers`, `demand_served`,
            `lost_share`, `travel` and `wait`, and the ids of the `open_sites` and `idle_sites`.
            `opens` and `closes` are the sites that start and stop serving, against the last row
            that has a design. `resizes` has the `id`, and the servers or capacity `before` and
            `after`, of each site whose size changes.
        results: Each row's design, or None. Over `sites` they carry no bound, since the row's
            holds only for its count.
        within: The travel that each row's `coverage` refers to, if one was given.
    """

    instance: Instance
    over: str
    rows: tuple[dict[str, Any], ...]
    results: tuple[Result | None, ...]
    within: float | None = None

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C ended it."""
        return bool(self.rows[-1]["status"] == "interrupted")

    def to_dict(self) -> dict[str, Any]:
        """The sweep as strict JSON."""
        head = {"format": "eos-ssd-sweep", "version": 1, "instance": describe(self.instance)}
        return head | {"over": self.over, "within": self.within, "rows": list(self.rows)}

    def to_frame(self) -> Any:
        """A pandas table with a row for each value."""
        import pandas as pd

        return pd.DataFrame(flat_rows(self))

    def __repr__(self) -> str:
        found = sum(result is not None for result in self.results)
        return f"<Sweep over {self.over}: {len(self.rows)} values, {found} with a design>"


def flat_rows(found: Sweep) -> list[dict[str, Any]]:
    """The rows with the same keys, and with one number or text for each."""
    rows = []
    for row in found.rows:
        flat: dict[str, Any] = {}
        for key, value in row.items():
            if value is None:
                continue
            if key == "value":
                flat[found.over] = value
            elif key == "costs":
                flat |= {f"{part}_cost": cost for part, cost in value.items()}
            elif key == "resizes":
                flat[key] = "; ".join(map(resize_in_words, value))
            elif key == "open_sites":
                flat |= {"open": len(value), key: "; ".join(value)}
            elif isinstance(value, Mapping):
                flat |= {f"{key}_{part}": figure for part, figure in value.items()}
            else:
                flat[key] = "; ".join(value) if isinstance(value, list) else value
        rows.append(flat)
    keys = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    return [{key: row.get(key) for key in keys} for row in rows]


def resize_in_words(resize: Mapping[str, Any]) -> str:
    before, after = (f"{float(f'{resize[key]:.4g}'):,.10g}" for key in ("before", "after"))
    return f"{resize['id']} from {before} to {after}"


def sweep(
    instance: Instance,
    over: str,
    values: Iterable[float | str],
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    method: str = "lagrangian",
    within: float | str | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Sweep:
    """Solve for each value of one parameter. Each solve starts from the one before it.

    Ctrl-C ends the sweep, and the last row then has the status `interrupted`.

    Args:
        instance: The problem.
        over: `sites`, `demand_scale`, `fixed_cost_scale`, `per_distance`, or a numeric field, which
            is then set for all sites or customers. `sites` is the number that serve some demand.
            It takes the place of `min_sites` and `max_sites`.
        values: Numbers, or text such as "3 min" if the instance has units.
        gap: For each value. Default: 1e-4.
        time_limit: Seconds for each value.
        method: One of `METHODS`. Over `sites`: `lagrangian`, `milp` or `enumerate`.
        within: Also give each design's `coverage` at this travel.
        progress: Called with the number of values done, and their total.
        **options: The method's own, such as `threads`.

    Examples:
        >>> import ssd_models
        >>> found = sweep(ssd_models.read_instance("example:small"), "sites", range(2, 6))
        >>> [row["status"] for row in found.rows]
        ['solved', 'solved', 'solved', 'infeasible']
    """
    check_instance(instance)

    def changed(value: Any) -> Instance:
        if over.endswith("_scale"):
            column = over.removesuffix("_scale")
            return instance.replace(**{column: getattr(instance, column) * number(over, value)})
        if over == "max_distance" and instance.max_distance is None:
            refuse_unclear_limit(instance)
        if over != "per_distance":
            return instance.replace(**{over: value})
        if not isinstance(instance.access_cost, Mapping):
            raise InputError("this instance has a matrix of access costs, and so no per_distance")
        return instance.replace(access_cost={**instance.access_cost, over: value})

    solver = Resolver(method, gap, time_limit, options)
    return sweep_with(instance, over, values, changed, solver, within, progress)


@dataclass(frozen=True)
class Outcome:
    """One solve. With no `result`, `reason` says why. `start` is for the next one to start from."""

    status: str
    result: Result | None = None
    lower_bound: float | None = None
    start: Result | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Resolver:
    """Solves changed instances, for `sweep` and `explain`. Having no design is not an error."""

    method: str
    gap: float | None
    time_limit: float | None
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        check_options(self.method, self.options)
        number("gap", self.gap or 0.0, 0.0, 1.0)
        if self.time_limit not in (None, math.inf):
            number("time_limit", self.time_limit)
        if self.options.get("certificate") is not None:
            raise InputError("a certificate is of one solve, so a sweep cannot write one")

    def __call__(self, instance: Instance, start: Result | None, sites: int | None) -> Outcome:
        """With `sites`, exactly that many serve, whatever `min_sites` and `max_sites` say."""
        start = start or self.options.get("warm_start")
        try:
            outcome = (
                self._any(instance, start) if sites is None else self._of(instance, start, sites)
            )
        except InfeasibleError as error:
            return Outcome("infeasible", reason=str(error))
        except KeyboardInterrupt:
            outcome = Outcome("interrupted")
        if outcome.result is None:
            reason = "the search ended before it found a design or proved that there is none"
            return Outcome(outcome.status, reason=reason)
        return outcome

    def _any(self, instance: Instance, start: Result | None) -> Outcome:
        if self.method == "lagrangian" and instance.routing == "nearest":
            check_feasible(instance)
            if (
                designs := cheapest_by_open_sets(Subproblem.of(instance), 1, self.time_limit)
            ) == []:
                raise no_design(instance)
            if designs:
                best = Result.of(designs[0], "enumerate", lower_bound=designs[0].objective)
                return Outcome("solved", best, best.objective, start)
        options = {**self.options, "warm_start": start}
        with without_least_value():  # that search can take longer than all the rows
            found = attempt(instance, self.method, self.gap, self.time_limit, options)
        if found is None:
            return Outcome("stalled" if self.time_limit is None else "time_limit")
        return Outcome(found.status, found, found.lower_bound, found)

    def _of(self, instance: Instance, start: Result | None, count: int) -> Outcome:
        if instance.min_sites or instance.max_sites is not None:
            instance = instance.replace(min_sites=0, max_sites=None)
        subproblem = Subproblem.of(instance, count)
        search = Ranking(subproblem, 1, self.method, self.gap, self.time_limit, self.options, start)
        search.search()
        status = search.status
        if not search.designs:
            if status == "solved":
                sites = "1 site that serves" if count == 1 else f"{count} sites that serve"
                raise InfeasibleError(f"no design has exactly {sites} some demand")
            return Outcome(status)
        result = Result.of(search.designs[0], self.method, status=status, seconds=search.seconds)
        return Outcome(status, result, search.bound(0), search.start)


def sweep_with(
    instance: Instance,
    over: str,
    values: Iterable[Any],
    changed: Callable[[Any], Instance],
    solver: Resolver,
    within: float | str | None,
    progress: Callable[[int, int], object] | None,
) -> Sweep:
    """`sweep`, where `changed` gives the instance for a value of any parameter but `sites`."""
    listed = _checked(over, values, changed)
    refuse_scenarios(instance, "a sweep")
    reach = None if within is None else reach_of(instance, within)
    if over == "sites" and (instance.min_sites or instance.max_sites is not None):
        warn("a sweep over sites takes the place of the instance's min_sites and max_sites")
    rows: list[dict[str, Any]] = []
    results: list[Result | None] = []
    start = last = None
    for value in listed:
        outcome = Outcome("interrupted", reason="it was not solved")
        varied = instance
        with contextlib.suppress(KeyboardInterrupt):
            varied = instance if over == "sites" else changed(value)
            outcome = solver(varied, start, value if over == "sites" else None)
        row = {"value": _as_number(varied, over, value), "status": outcome.status}
        row |= figures(varied, outcome.result, outcome.lower_bound, last, reach)
        rows.append(row | {"reason": outcome.reason})
        results.append(outcome.result)
        start, last = outcome.start or start, outcome.result or last
        if outcome.status == "interrupted":
            break
        if progress is not None:
            progress(len(rows), len(listed))
    return Sweep(instance, over, tuple(rows), tuple(results), reach)


def check_parameter(over: str) -> str:
    if over not in PARAMETERS:
        raise unknown("parameter to sweep over", over, PARAMETERS)
    return over


def _checked(over: str, values: Iterable[Any], changed: Callable[[Any], Instance]) -> Sequence[Any]:
    """A value that is not allowed is refused before any is solved."""
    check_parameter(over)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"the values of a sweep must be a list or a range, not {brief(values)}")
    listed = [value for value, _ in zip(values, range(MOST_VALUES + 1), strict=False)]
    if not 0 < len(listed) <= MOST_VALUES:
        raise InputError(f"a sweep takes from 1 to {MOST_VALUES:,} values")
    if over == "sites":
        return [whole(over, value) for value in listed]
    for value in listed:
        if not isinstance(value, Real | str):
            raise InputError(f"each value of {over} must be one number, not {brief(value)}")
        with located(f"with {over} = {value}"):
            changed(value)
    return listed


def _as_number(instance: Instance, over: str, value: Any) -> float:
    """In the instance's units."""
    value = value if over == "sites" else in_own_units(instance, over, value)
    counted = over == "sites" or (over in FIELDS and FIELDS[over].kind == "whole")
    return int(float(value)) if counted else float(value)


def figures(
    instance: Instance,
    result: Result | None,
    bound: float | None,
    other: Result | None,
    reach: float | None,
) -> dict[str, Any]:
    """What a row says of a design. The sites that serve are set against those of `other`."""
    row: dict[str, Any] = dict.fromkeys(_FIGURES if reach is None else (*_FIGURES, "coverage"))
    if result is None:
        return row
    now = {site.id: site for site in result.sites if site.load}
    before = {site.id: site for site in (other or result).sites if site.load}
    servers = [site.servers for site in result.sites if site.servers is not None]
    row |= {
        "objective": result.objective,
        "lower_bound": bound,
        "gap": None if bound is None else relative_gap(result.objective, bound),
        "open_sites": list(result.open_sites),
        "idle_sites": list(result.idle_sites),
        "opens": [name for name in now if name not in before],
        "closes": [name for name in before if name not in now],
        "resizes": list(_resizes(before, now)),
        "costs": dict(result.costs),
        "servers": sum(servers) if len(servers) == len(result.sites) else None,
        "demand_served": result.demand_served,
        "lost_share": result.lost_share,
        "travel": dict(result.service["travel"]),
        "wait": dict(result.service["wait"]),
    }
    return row if reach is None else row | {"coverage": coverage(instance, result, reach)}


def _resizes(
    before: Mapping[str, OpenSite], after: Mapping[str, OpenSite]
) -> Iterator[dict[str, Any]]:
    for name, new in after.items():
        old = before.get(name, new)
        if old.servers and new.servers and old.servers != new.servers:
            yield {"id": name, "before": old.servers, "after": new.servers}
        elif abs(new.capacity - old.capacity) > SLIGHT_RESIZE * old.capacity:
            yield {"id": name, "before": old.capacity, "after": new.capacity}
