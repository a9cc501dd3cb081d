"""The best design, and the next best that use other sites."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from ssd_models import Instance, Result
from ssd_models.problem.errors import NoDesignError, OutputError
from ssd_models.problem.instance import check_instance
from ssd_models.problem.rostering.plan import NoRoster
from ssd_models.problem.values import whole
from validation.methods.by_name import check_options, solve
from validation.planning.coverage import reach_of, with_coverage
from validation.planning.questions import figures
from validation.planning.ranking import Ranking, Solver
from validation.planning.subproblems import Subproblem

MOST_ALTERNATIVES = 1000
# The share of a time limit that the best design may take. The rest is for the others.
_FIRST_SHARE = 0.5
# These options go only to the first solve, which is of the whole instance.
_FIRST_ONLY = ("callback", "certificate", "warm_start")


def alternatives(
    instance: Instance,
    count: int,
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    method: str = "lagrangian",
    within: float | str | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Result:
    """Solve, and add the next best designs, each with another set of sites that serve demand.

    The result's `alternatives` are in order of cost, and are fewer than `count` if no more exist.
    Each is a dict like a row of a `Sweep`, with its `extra_cost`, `assignment` and `capacities`.
    `opens` and `closes` are against the best design. Its `lower_bound` holds for every design
    whose sites are not those of one before it. `order_proven` says whether every design is within
    the gap of its bound, and none is missing. No bound counts `carry_over`, so that cost can leave
    the order unproven. With scenarios, each has another set of open sites, and an `assignment` for
    each scenario.

    Args:
        instance: The problem.
        count: How many to find after the best.
        gap: For each design. Default: 1e-4.
        time_limit: Seconds in all, of which the best design gets half at first.
        method: `lagrangian`, `milp` or `enumerate`.
        within: Also give each design's `coverage` at this travel.
        progress: Called with the number of solves done, and the number known to be needed.
        **options: The method's own. A `callback` and a `certificate` are of the first solve.

    Examples:
        >>> import ssd_models
        >>> best = alternatives(ssd_models.read_instance("example:small"), 2)
        >>> best.order_proven, [row["extra_cost"] > 0 for row in best.alternatives]
        (True, [True, True])
    """
    check_instance(instance)
    check_options(method, options)
    wanted = 1 + whole("alternatives", count, 0, MOST_ALTERNATIVES)
    reach = None if within is None else reach_of(instance, within)
    later = {name: value for name, value in options.items() if name not in _FIRST_ONLY}
    search = Ranking(Subproblem.of(instance), wanted, Solver(method, gap, time_limit, later))
    # First solve the whole instance. If only its certificate cannot be written, raise that last.
    share = time_limit * _FIRST_SHARE if time_limit and count else time_limit
    write_error = None
    try:
        try:
            best = solve(instance, method, gap, share, **options)
        except NoDesignError:
            if time_limit is None:
                raise
            # With no design at all there is nothing to rank, so it gets the rest of the time.
            best = solve(instance, method, gap, max(search.run.remaining, 0.0), **options)
    except OutputError as error:
        best, write_error = error.result, error
    # Then search for the next best designs, with that solve as the root.
    search.begin_with(best)
    search.search(progress)

    if best.status in ("time_limit", "stalled") and options.get("certificate") is None:
        # The later solves may have raised the bound. They count as one more node of its proof.
        bound = search.bound_without()
        status = "solved" if search.closes(bound, search.designs[0].objective) else best.status
        best = replace(best, status=status, lower_bound=bound, nodes=best.nodes + 1)
    ranked = with_coverage(instance, _with_ranking(instance, best, search, reach), reach)
    if write_error is not None:
        raise OutputError(str(write_error), ranked)
    return ranked


def _with_ranking(instance: Instance, best: Result, search: Ranking, reach: float | None) -> Result:
    """The first solve's result, with the search's designs. The best of them may be a new one."""
    listed = _by_true_cost(instance, best, search)
    sets, (first, *others) = list(listed), listed.values()
    parts = ("objective", "costs", "sites", "assignment", "service", "flows", "scenarios")
    best = replace(best, **{name: getattr(first, name) for name in parts})
    bounds = [search.bound_without(sets[:place]) for place in range(len(sets))]

    rows = []
    for other, bound in zip(others, bounds[1:], strict=True):
        row = figures(instance, other, bound, best, reach)
        row["extra_cost"] = other.objective - best.objective
        row["capacities"] = {site.id: site.capacity for site in other.sites}
        by_scenario = {one.name: dict(one.assignment) for one in other.scenarios}
        row["assignment"] = by_scenario or dict(other.assignment)
        if other.flows:
            row["flows"] = [flow._asdict() for flow in other.flows]
        rows.append(row)
    costs = [result.objective for result in listed.values()]
    return replace(
        best,
        status="interrupted" if search.interrupted else best.status,
        lower_bound=min(best.lower_bound or 0.0, best.objective),
        seconds=search.run.seconds,
        options={**best.options, "time_limit": search.run.options["time_limit"]},
        alternatives=tuple(rows),
        order_proven=search.proves(sets, costs),
    )


def _by_true_cost(
    instance: Instance, best: Result, search: Ranking
) -> dict[frozenset[int], Result]:
    """The designs to list, cheapest first, by the sites that serve in each.

    The search ranks them with each period as a steady state. Queues that carry over between periods
    may add more to one design than to the next, or leave a design with no roster. The first solve's
    result is a candidate too, since it may have a roster where the search's design has none.
    """
    results = [best]
    for design in search.designs:
        with suppress(NoRoster):
            results.append(Result.of(design))
    cheapest: dict[frozenset[int], Result] = {}
    for result in sorted(results, key=lambda result: result.objective):
        idle = () if instance.scenarios else result.idle_sites
        names = set(result.open_sites).difference(idle)
        cheapest.setdefault(frozenset(map(instance.site_position, names)), result)
    return dict(islice(cheapest.items(), search.wanted))
