"""Solving an instance again under each value of one parameter."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ssd_models import InputError, Instance, Result
from ssd_models.problem.errors import brief, located, unknown, warn
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.instance import check_instance
from ssd_models.problem.values import whole
from validation.planning.coverage import in_own_units, reach_of
from validation.planning.questions import Outcome, best_design, figures, finite, heading, vary
from validation.planning.ranking import Solver

PARAMETERS = (
    *("sites", "demand_scale", "fixed_cost_scale", "per_distance"),
    *(name for name, field in FIELDS.items() if field.numeric),
)
MOST_VALUES = 1000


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
        """The sweep as strict JSON. An infinite value, which lifts a limit, becomes None."""
        swept = {"over": self.over, "within": self.within, "rows": list(map(finite, self.rows))}
        return heading("sweep", self.instance) | swept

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
        flat = dict(_flattened(row))
        if found.over in flat:  # as a field, waiting_cost is a price, and as a figure, a total
            flat[f"{found.over}_in_all"] = flat.pop(found.over)
        rows.append({found.over: flat.pop("value")} | flat)
    keys = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    return [{key: row.get(key) for key in keys} for row in rows]


def _flattened(row: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in row.items():
        if isinstance(value, Mapping):
            for part, figure in value.items():
                yield f"{part}_cost" if key == "costs" else f"{key}_{part}", figure
        elif isinstance(value, list):
            if key == "open_sites":
                yield "open", len(value)
            yield key, "; ".join(map(resize_in_words, value) if key == "resizes" else value)
        elif value is not None:
            yield key, value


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
            is then set for all sites or customers. `sites` is the number that serve some demand,
            or with scenarios that are open. It takes the place of `min_sites` and `max_sites`.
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
    solver = Solver(method, gap, time_limit, options)
    return sweep_with(
        instance, over, values, lambda v: vary(instance, {over: v}), solver, within, progress
    )


def sweep_with(
    instance: Instance,
    over: str,
    values: Iterable[Any],
    changed: Callable[[Any], Instance],
    solver: Solver,
    within: float | str | None,
    progress: Callable[[int, int], object] | None,
) -> Sweep:
    """`sweep`, where `changed` gives the instance for a value of any parameter but `sites`."""
    listed = checked_values(over, values, changed)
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
            outcome = best_design(varied, solver, start, value if over == "sites" else None)
        row = {"value": _as_number(varied, over, value), "status": outcome.status}
        row |= figures(varied, outcome.result, outcome.lower_bound, last, reach)
        rows.append(row | {"reason": outcome.reason})
        results.append(outcome.result)
        start = outcome.start or start
        last = outcome.result or last
        if outcome.status == "interrupted":
            break
        if progress is not None:
            progress(len(rows), len(listed))
    return Sweep(instance, over, tuple(rows), tuple(results), reach)


def check_parameter(over: str) -> str:
    if over not in PARAMETERS:
        raise unknown("parameter to sweep over", over, PARAMETERS)
    return over


def checked_values(
    over: str, values: Iterable[Any], changed: Callable[[Any], Instance]
) -> list[Any]:
    """The values as a list. One that is not allowed is refused before any is solved."""
    check_parameter(over)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"the values of a sweep must be a list or a range, not {brief(values)}")
    listed = list(itertools.islice(values, MOST_VALUES + 1))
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
    if over == "sites":
        return int(value)
    value = float(in_own_units(instance, over, value))
    is_whole = over in FIELDS and FIELDS[over].kind == "whole"
    return int(value) if is_whole and value < math.inf else value
