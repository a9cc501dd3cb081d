"""The audit of a design through its day: first its steady states, then the queue carried over.

A *roster* is a site's capacity in each period. The cost `carry_over` is what the rosters add to
keep the promises when each period inherits the queue of the one before. See docs/day.md.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ssd_models import InputError, Instance, OpenSite, Result, evaluate
from ssd_models.problem.day.described import rosters_of, with_carry_over
from ssd_models.problem.day.figures import MARGIN, PROMISES, Worked, effort, has_promise, work_out
from ssd_models.problem.errors import brief, some
from ssd_models.problem.rostering.plan import in_steady_states
from validation.checks import design, scenarios
from validation.checks.check import TOLERANCE, Check, figure, judged
from validation.checks.day_simulation import MEASURES, SimulatedDay
from validation.checks.design import Audit

# The figures that the day changes.
_WAITS = ("mean_time_in_system", "mean_wait", "share_within_target", "lost_share")
# The day is judged only once the steady states have passed these checks.
_RULES = ("assignment", "stability", "limits")
# A promise may be missed by this share of its limit, for the accuracy of the equations.
FORGIVEN = 5e-3
_ARRIVALS = 4_000  # about this many are simulated at a site
_SIMULATED_SITES = 25  # only this many of the busiest sites are simulated
# The chance, over all simulated sites, of refuting a day that is right.
_FALSE_ALARM = 1e-5
# A day's figures vary a little with the other sites in its batch, so they get these tolerances.
_RELATIVE = 5e-3
_ABSOLUTE = 1e-3  # in mean service times for a time, and as it stands for a share
# A simulated day gets this many times more: it repeats exactly only under one release of NumPy.
_LOOSER = 10


def audit(instance: Instance, result: Result, subject: str) -> Audit:
    """Check a result's design on any instance, with or without periods and scenarios.

    The audit's `cost` is for steady states at their best sizes, and no valid bound is above it.
    """
    if instance.scenarios is not None:
        return scenarios.audit(instance, result, subject, audit)
    if not instance.site_costs.day.varies:
        return design.audit(instance, result, subject)
    steady = replace(result, sites=tuple(map(_without_day, result.sites)))
    if result.sites and result.costs.get("carry_over", 0.0) > 0:
        found = _with_carry_over(instance, steady, subject)
    else:
        found = design.audit(instance, steady, subject)
    if any(check.status != "passed" and check.name in _RULES for check in found.checks):
        return found
    return replace(found, checks=[*found.checks, _check_day(instance, result, subject)])


def _without_day(site: OpenSite) -> OpenSite:
    if not site.carried_over:
        return site
    blank: dict[str, Any] = dict.fromkeys(_WAITS)
    return replace(site, periods=tuple(replace(p, **blank) for p in site.periods), **blank)


def _with_carry_over(instance: Instance, result: Result, subject: str) -> Audit:
    """Audit the steady states of a result that has a `carry_over` cost.

    Its rosters must cost its objective. Its sizes before the day must give its other costs.
    """
    stated = result.options.get("capacities") == "stated"
    rostered = replace(result, costs={}, options={**result.options, "capacities": "stated"})
    found = design.audit(instance, rostered, subject)
    if any(check.status != "passed" for check in found.checks):
        return found
    # The result does not list its sizes before the day, so look for some that give those costs.
    costs = dict(result.costs)
    added = costs.pop("carry_over")
    before = replace(result, objective=result.objective - added, costs=costs)
    # The sizes that the methods would choose are only a trial: the audit judges them.
    for capacities in _stated_sizes(instance, result) if stated else [{}]:
        try:
            sites = _steady_sites(instance, result, capacities)
        except InputError:
            continue
        base = design.audit(instance, replace(before, sites=sites), subject)
        if all(check.status == "passed" for check in base.checks):
            detail = f"the rosters add {figure(added)} for the day; before that, "
            last = replace(base.checks[-1], detail=detail + base.checks[-1].detail)
            return replace(found, checks=[*found.checks[:-1], last])
    detail = f"its carry_over of {figure(added)} and its other costs are not those of its rosters"
    failed = Check("cost", subject, "failed", detail, added, tolerance=TOLERANCE)
    return replace(found, checks=[failed if c.name == "cost" else c for c in found.checks])


def _steady_sites(
    instance: Instance, result: Result, capacities: Mapping[str, float]
) -> tuple[OpenSite, ...]:
    """The result's sites as the methods size them for steady states, except for `capacities`."""
    with in_steady_states():
        assignment = result.flows or result.assignment
        return evaluate(instance, assignment, result.open_sites, capacities).sites


def _stated_sizes(instance: Instance, result: Result) -> Iterable[Mapping[str, float]]:
    """Yield guesses at the sizes that the user stated, since a result does not say which.

    The first guess is all of them. The second leaves out those that the day has raised.
    """
    sizes = {site.id: site.capacity for site in result.sites}
    yield sizes
    for_the_day = evaluate(instance, result.flows or result.assignment, result.open_sites, {}).sites
    pairs = zip(for_the_day, _steady_sites(instance, result, {}), strict=True)
    raised = {new.id for new, old in pairs if new.capacity == sizes[new.id] > old.capacity}
    yield {name: size for name, size in sizes.items() if name not in raised}


def _check_day(instance: Instance, result: Result, subject: str) -> Check:
    """Check the promises and stated waits, by the methods' equations and by our own simulation.

    A site is judged if it states figures of its day, or if its steady states leave room for doubt.
    """
    busy = {i: site for i, site in _with_rosters(instance, result).items() if site.load > 0}
    positions = np.array(list(busy), dtype=np.int64)
    rosters = rosters_of(instance, positions, list(busy.values()))
    states_day = np.array([site.carried_over for site in busy.values()], dtype=bool)
    changing = np.ptp(rosters.capacity, axis=1) > 0
    doubtful = has_promise(instance, positions) & (changing | (rosters.cv != 1))
    too_large = positions[doubtful & changing & np.isinf(effort(rosters))]

    rows = np.flatnonzero(states_day | doubtful)
    positions = positions[rows]
    sites = [busy[i] for i in positions.tolist()]
    worked = work_out(rosters.at(rows))
    # By the methods' figures: the promises that are missed, and the figures that are misstated.
    faults = list(_misses(instance, positions, sites, worked))
    true = with_carry_over(instance, positions, sites, worked.figures)
    for i, site, right in zip(positions.tolist(), sites, true, strict=True):
        if site.carried_over:
            faults += _misstated(instance, i, site, right)
    # The checker's simulation shares no code with the methods.
    busiest = sorted(positions.tolist(), key=lambda i: -busy[i].load)[:_SIMULATED_SITES]
    for i in busiest:
        if (day := SimulatedDay.of(instance, i, busy[i], _ARRIVALS, seed=i)) is not None:
            level = 1 - _FALSE_ALARM / len(busiest)
            faults += [f"at site {brief(busy[i].id)}, {fault}" for fault in day.faults(level)]
    if len(too_large) and not faults:
        names = some([instance.site_ids[i] for i in too_large])
        detail = f"the day of site {names} has too many arrivals to work out"
        return Check("day", subject, "undecided", detail, 0, 0)
    kept = "with the queue carried over, no site misses a promise"
    return judged("day", subject, faults, kept, len(faults), 0)


def _with_rosters(instance: Instance, result: Result) -> dict[int, OpenSite]:
    """By position, each site with its true load and its capacity in every period, in order."""
    position = {name: i for i, name in enumerate(instance.site_ids)}
    day = instance.site_costs.day
    loads = np.zeros((instance.n_sites, len(day.share)))
    if instance.demand_by_period is None:  # the stated loads have been checked
        for site in result.sites:
            loads[position[site.id]] = site.load * day.factor
    else:
        for name, rates in zip(instance.customer_ids, instance.demand_by_period, strict=True):
            if (chosen := result.assignment[name]) is not None:
                loads[position[chosen]] += rates
    names = [period["name"] for period in instance.periods or ()]
    # A roster that lacks some periods is as `evaluate` takes it.
    lacking = {s.id for s in result.sites if not {period.name for period in s.periods} >= {*names}}
    sizes = {site.id: site.capacity for site in result.sites}
    implied = {s.id: s.periods for s in _steady_sites(instance, result, sizes)} if lacking else {}
    sites = {}
    for site in result.sites:
        if site.id in lacking:
            site = replace(site, periods=implied[site.id], carried_over=False)
        i = position[site.id]
        listed = {period.name: period for period in site.periods}
        periods = []
        for name, load in zip(names, loads[i].tolist(), strict=True):
            capacity = listed[name].capacity if instance.site_costs.by_period[i] else site.capacity
            periods.append(replace(listed[name], load=load, capacity=capacity))
        sites[i] = replace(site, load=float(day.mean(loads[i])), periods=tuple(periods))
    return sites


def _misses(
    instance: Instance, positions: np.ndarray, sites: list[OpenSite], worked: Worked
) -> Iterator[str]:
    """Yield a fault for each promise that a site surely misses, naming the worst period."""
    # The methods allow themselves less, so their rosters pass whichever sites share the batch.
    misses = worked.misses(instance, positions, -MARGIN) - FORGIVEN  # [promise, site, period]
    found = worked.figures.in_time, worked.figures.wait, worked.figures.lost
    words = {measure.field: measure.words for measure in MEASURES}
    for n, row in np.argwhere(misses.max(axis=2, initial=0.0) > 0).tolist():
        t, field = int(misses[n, row].argmax()), PROMISES[n]
        yield (
            f"site {brief(sites[row].id)} misses its {field} of "
            f"{getattr(instance, field)[positions[row]]:.4g} once the queue is carried over: "
            f"in the period {brief(sites[row].periods[t].name)} its {words[field]} is "
            f"{found[n][row, t]:.4g}"
        )


def _misstated(instance: Instance, i: int, site: OpenSite, right: OpenSite) -> Iterator[str]:
    """Yield a fault for each figure of the day in which `site` differs from the `right` one."""
    looseness = 1 if instance.service_cv[i] == 1 else _LOOSER
    service_time = (site.servers or 1) / site.capacity
    pairs: list[tuple[str, Any, Any]] = [("over the day", site, right)]
    pairs += [
        (f"in the period {brief(a.name)}", a, b)
        for a, b in zip(site.periods, right.periods, strict=True)
    ]
    for when, stated, true in pairs:
        for name in _WAITS:
            claim, value = getattr(stated, name), getattr(true, name)
            if claim is None or value is None:
                continue
            scale = 1.0 if "share" in name else service_time
            if not abs(claim - value) <= looseness * (_RELATIVE * value + _ABSOLUTE * scale):
                words = name.replace("_", " ")
                yield f"{when}, site {brief(site.id)} has {words} {value:.4g}, not {claim:.4g}"
