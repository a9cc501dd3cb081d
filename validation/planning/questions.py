"""What the what-if questions share: a changed instance, its best design, and a row of figures."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ssd_models import InfeasibleError, InputError, Instance, OpenSite, Result
from ssd_models.problem.errors import NoDesignError
from ssd_models.problem.feasibility import check_feasible, no_design
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.instance import scaled
from ssd_models.problem.result import describe, relative_gap
from ssd_models.problem.rostering.plan import NoRoster
from ssd_models.problem.site.open_site import servers_at_once
from ssd_models.problem.travel import refuse_unclear_limit
from ssd_models.problem.values import number
from validation.planning.coverage import coverage
from validation.planning.open_sets import cheapest_by_open_sets
from validation.planning.ranking import Ranking, Solver
from validation.planning.subproblems import Subproblem

# A capacity that changes by less than this share is not listed as resized.
SLIGHT_RESIZE = 0.02
_FIGURES = (
    *("objective", "lower_bound", "gap", "open_sites", "idle_sites", "opens", "closes"),
    *("resizes", "costs", "servers", "demand_served", "lost_share", "travel", "wait"),
)


def vary(instance: Instance, point: Mapping[str, Any]) -> Instance:
    """The instance with a value for each of some fields, `per_distance`, or a `FIELD_scale`."""
    changes = {name: point[name] for name in FIELDS if name in point}
    if "per_distance" in point:
        if not isinstance(instance.access_cost, Mapping):
            raise InputError("per_distance goes with coordinates, but this instance has a matrix")
        changes["access_cost"] = {**instance.access_cost, "per_distance": point["per_distance"]}
    if "max_distance" in point and instance.max_distance is None:
        refuse_unclear_limit(instance)
    factors = [name for name in point if name.endswith("_scale")]
    scales = {name.removesuffix("_scale"): number(name, point[name]) for name in factors}
    return scaled(instance.replace(**changes), scales)


@dataclass(frozen=True)
class Outcome:
    """How the search for one best design ended. `reason` says why, if there is no `result`."""

    status: str
    result: Result | None = None
    lower_bound: float | None = None
    start: Result | None = None  # for the next solve to start from
    reason: str | None = None


def best_design(
    instance: Instance, solver: Solver, start: Result | None = None, sites: int | None = None
) -> Outcome:
    """Solve, where having no design and being interrupted are outcomes, and no errors.

    With `sites`, exactly that many serve, whatever `min_sites` and `max_sites` say. With
    scenarios, that many are open.
    """
    start = start or solver.options.get("warm_start")
    try:
        if sites is None:
            return _of_any_count(instance, solver, start)
        if instance.scenarios is not None:
            found = _of_any_count(instance.replace(min_sites=sites, max_sites=sites), solver, start)
            assert found.result is not None
            # The bound holds only for this count, so the result must not carry it.
            return replace(found, result=replace(found.result, lower_bound=None))
        return _of_count(instance.replace(min_sites=0, max_sites=None), solver, start, sites)
    except InfeasibleError as error:
        return Outcome("infeasible", reason=str(error))
    except NoDesignError:
        return _unfinished("stalled" if solver.time_limit is None else "time_limit")
    except NoRoster as error:  # the best design in steady states has none, but another may
        return Outcome("stalled", reason=str(error))
    except KeyboardInterrupt:
        return _unfinished("interrupted")


def _unfinished(status: str) -> Outcome:
    reason = "the search ended before it found a design or proved that there is none"
    return Outcome(status, reason=reason)


def _of_any_count(instance: Instance, solver: Solver, start: Result | None) -> Outcome:
    """The best design, by trying every set of open sites where that applies, or by a solve."""
    if solver.method == "lagrangian" and instance.routing == "nearest":
        check_feasible(instance)
        designs = cheapest_by_open_sets(Subproblem.of(instance), 1, solver.time_limit)
        if designs == []:
            raise no_design(instance)
        if designs:
            bound = designs[0].objective  # the result also has what the real day adds
            with suppress(NoRoster):  # the engine may then find other sites that have a roster
                best = Result.of(designs[0], "enumerate", lower_bound=bound)
                return Outcome("solved", best, lower_bound=bound, start=start)
    found = solver.solve(instance, solver.time_limit, warm_start=start)
    return Outcome(found.status, found, lower_bound=found.lower_bound, start=found)


def _of_count(instance: Instance, solver: Solver, start: Result | None, count: int) -> Outcome:
    """The best design in which exactly `count` sites serve some demand."""
    search = Ranking(Subproblem.of(instance, count), 1, solver, start)
    search.search()
    status = search.status
    if search.designs:
        result = Result.of(
            search.designs[0], solver.method, status=status, seconds=search.run.seconds
        )
        return Outcome(status, result, lower_bound=search.bound_without(), start=search.start)
    if status != "solved":
        return _unfinished(status)
    sites = "1 site that serves" if count == 1 else f"{count} sites that serve"
    raise InfeasibleError(f"no design has exactly {sites} some demand")


def figures(
    instance: Instance,
    result: Result | None,
    bound: float | None,
    other: Result | None,
    reach: float | None,
) -> dict[str, Any]:
    """A design's figures as a table's row. `opens`, `closes` and `resizes` are against `other`."""
    row: dict[str, Any] = dict.fromkeys(_FIGURES if reach is None else (*_FIGURES, "coverage"))
    if result is None:
        return row
    now = _in_use(result)
    before = _in_use(other or result)
    has_servers = all(site.servers is not None for site in result.sites)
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
        "servers": servers_at_once(result.sites) if has_servers else None,
        "demand_served": result.demand_served,
        "lost_share": result.lost_share,
        "travel": dict(result.service["travel"]),
        "wait": dict(result.service["wait"]),
    }
    return row if reach is None else row | {"coverage": coverage(instance, result, reach)}


def heading(kind: str, instance: Instance) -> dict[str, Any]:
    """The keys that start a JSON document of this kind: its format, version and instance."""
    return {"format": f"eos-ssd-{kind}", "version": 1, "instance": describe(instance)}


def finite(record: Mapping[str, Any]) -> dict[str, Any]:
    """The record with None for each number that strict JSON cannot hold."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in record.items()
    }


def _in_use(result: Result) -> dict[str, OpenSite]:
    idle = set(result.idle_sites)
    return {site.id: site for site in result.sites if site.id not in idle}


def _resizes(
    before: Mapping[str, OpenSite], after: Mapping[str, OpenSite]
) -> Iterator[dict[str, Any]]:
    for name, new in after.items():
        old = before.get(name, new)
        if old.servers and new.servers and old.servers != new.servers:
            yield {"id": name, "before": old.servers, "after": new.servers}
        elif abs(new.capacity - old.capacity) > SLIGHT_RESIZE * old.capacity:
            yield {"id": name, "before": old.capacity, "after": new.capacity}
