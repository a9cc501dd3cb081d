"""The network of today: its cost, the rules that it breaks, and what a proposal saves on it.

Today's network may break any rule, so it is costed on `free`: the instance without the rules that
`before_the_rules` lifts. The *real day* lets a queue carry over from one period to the next, where
a *steady state* takes each period as if it lasted for ever (docs/day.md).
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssd_models import Design, InputError, Instance, Result, evaluate
from ssd_models.problem.day.described import with_carry_over
from ssd_models.problem.design import cost_design
from ssd_models.problem.evaluation import shares_of
from ssd_models.problem.result import describe
from ssd_models.problem.rostering.plan import opening_cost, through_the_day
from ssd_models.problem.routing import first_drawn
from ssd_models.problem.service import Deferred, service_of
from ssd_models.problem.shapes.demand import costs_under, period_loads
from ssd_models.problem.shared_limits import without_shared_limits
from ssd_models.problem.site import standing
from ssd_models.problem.site.open_site import OpenSite, SitePeriod, servers_at_once
from ssd_models.problem.site.periods import STEADY
from ssd_models.problem.stated import stated_capacities
from validation.checks import limits
from validation.checks.check import TOLERANCE
from validation.checks.day import FORGIVEN
from validation.checks.day_simulation import MEASURES
from validation.methods.external import as_result

TODAY = "today"


@dataclass(frozen=True)
class Today:
    """Today's network. That it breaks a rule is a finding, and often the reason for the study.

    Attributes:
        result: Its sites, service and costs. If a site is overloaded, that site has no waits, and
            the costs and the objective leave out all waiting.
        overloaded: The sites whose queue grows without end, or whose load is past a plain limit.
        broken: By the name of each field that it breaks, the sites or customers that do.
        staff: What its table calls the servers.
        strained: The sites that get through the day, though their busiest period would overload
            them or break a promise if it lasted. A design has to bear that too.
    """

    result: Result
    overloaded: tuple[str, ...]
    broken: Mapping[str, tuple[str, ...]]
    staff: str = "servers"
    strained: tuple[str, ...] = ()

    @property
    def keeps_the_rules(self) -> bool:
        """Whether it is a design of the instance."""
        return not (self.overloaded or self.broken or self.strained)

    def faults(self) -> dict[str, Any]:
        broken = {name: list(ids) for name, ids in self.broken.items()}
        return {"overloaded": [*self.overloaded], "strained": [*self.strained], "broken": broken}


@dataclass(frozen=True)
class Saving:
    """The costs of today's design and of the proposal, and the saving in two parts.

    Attributes:
        resizing: From giving today's sites their best capacities, with nobody moved.
        moving: From then moving sites and customers. Both are None if today's sites cannot keep
            their limits at any capacity.
    """

    baseline: str
    proposal: str
    cost_today: float
    cost_proposed: float
    total: float
    resizing: float | None
    moving: float | None


def saving_between(
    instance: Instance, labels: tuple[str, str], today: Result, proposal: Result
) -> Saving:
    before, after = today.objective, proposal.objective
    resizing = moving = None
    with suppress(InputError):
        free = before_the_rules(instance)
        resized = evaluate(free, today.assignments, today.open_sites, {}).objective
        resizing = before - resized
        moving = resized - after
    return Saving(*labels, before, after, total=before - after, resizing=resizing, moving=moving)


def before_the_rules(instance: Instance) -> Instance:
    """The instance less the rules on sites, pairs and totals that today's network may break."""
    rules = ("status", "routing", "min_sites", "max_sites", "max_distance", "max_access_cost")
    return without_shared_limits(instance.replace(**dict.fromkeys(rules)))


def as_today(instance: Instance, answer: Any, label: str, seconds: float) -> Result:
    """Today's network as a result. It has a cost even if it breaks a rule on sites or pairs."""
    result = as_result(before_the_rules(instance), answer, label, seconds)
    return result if isinstance(answer, Result) else replace(result, instance=describe(instance))


def survey(instance: Instance, answer: Any) -> Today | None:
    """What today's network costs and breaks. None if it is no network of this instance."""
    free = before_the_rules(instance.replace(min_load=None))
    try:
        design, too_small = _as_it_stands(free, answer)
    except InputError:
        return None
    # Put the enlarged sites back to their true sizes. Such a site is overloaded, unless its queue
    # drains later in the real day.
    sites = dict(zip(design.opened.tolist(), design.sites, strict=True))
    sites |= {i: _at_size(free, i, sites[i], size) for i, size in too_small.items()}
    if too_small and free.site_costs.day.varies:
        sites |= _through_the_day(free, sites, too_small)
    overloaded = [i for i in sorted(too_small) if not sites[i].carried_over]
    costs = _true_costs(design, sites, too_small, bool(overloaded))
    listed = tuple(sites.values())
    result = replace(
        Result.of(design, TODAY),
        instance=describe(instance),
        sites=listed,
        costs=costs,
        objective=sum(costs.values()),
        service=Deferred(lambda: service_of(free, design.shares, listed)),
    )
    broken, strained = _broken_by_sites(instance, sites)
    strained += [sites[i].id for i in too_small if i not in overloaded]
    return Today(
        result,
        overloaded=tuple(instance.site_ids[i] for i in overloaded),
        broken=broken | _broken_by_network(instance, design, result),
        staff=getattr(answer, "staff", Today.staff),
        strained=tuple(dict.fromkeys(strained)),
    )


def _as_it_stands(free: Instance, answer: Any) -> tuple[Design, dict[int, float]]:
    """The design, and the true size of each site that is too small to have a steady state.

    Those sites are enlarged in the design, so that it can be costed at all.
    """
    if callable(answer):
        raise InputError("today's network is a design, and not a method")
    # Take the assignment and any stated capacities from whichever form `answer` has.
    capacities = None
    listed = []
    if isinstance(answer, Result | Design):
        listed = [free.site_position(site.id) for site in answer.sites]  # even if of no capacity
        capacities = {site.id: site.capacity for site in answer.sites}
        answer = answer.flows or answer.assignment
    elif isinstance(answer, Mapping) and isinstance(answer.get("assignment"), Mapping | list):
        capacities, answer = answer.get("capacities"), answer.get("flows") or answer["assignment"]
    shares = shares_of(free, answer)
    stated = stated_capacities(free, answer, capacities)
    peaks = period_loads(free, shares).max(axis=1)
    costs = free.site_costs.with_day(STEADY)
    # A site of no stated size, which is too small at any, is taken at its largest.
    for i in np.flatnonzero(peaks > costs.most_peak).tolist():
        stated.setdefault(i, float(costs.most_capacity[i]))
    # Enlarge each site that is overloaded at its peak, until it has a steady state.
    too_small: dict[int, float] = {}
    for i in stated:
        while standing.overloaded(costs, np.array([i]), peaks[[i]], np.array([stated[i]]))[0]:
            too_small.setdefault(i, stated[i])
            stated[i] = 2 * max(stated[i], float(peaks[i]))
    design = cost_design(free, shares, [*listed, *(i for i in stated if stated[i])], stated)
    if too_small and free.site_costs.by_period[list(too_small)].any():
        # What the day would add to an enlarged site means nothing.
        return replace(design, day_sites=design.sites), too_small
    return through_the_day(design, stated.keys()), too_small


def _at_size(free: Instance, i: int, site: OpenSite, capacity: float) -> OpenSite:
    """The site at a `capacity` too small for a steady state: no waits, and one size all day."""
    rate = float(free.server_rate[i])
    servers = round(capacity / rate) if rate < np.inf else site.servers

    def utilization(load: float) -> float:
        return load / capacity if capacity else np.inf

    periods = tuple(
        SitePeriod(period.name, period.load, capacity, utilization(period.load), servers=servers)
        for period in site.periods
    )
    used = utilization(site.load)
    return OpenSite(site.id, site.load, capacity, used, None, servers=servers, periods=periods)


def _through_the_day(
    free: Instance, sites: Mapping[int, OpenSite], too_small: Collection[int]
) -> dict[int, OpenSite]:
    """The sites with their real day, where a queue that builds up in one period may drain later.

    Where waiting has neither a cost nor a promise, capacity is a plain limit on the load.
    """
    queued = free.site_costs.terms.queued
    due = [i for i in sites if not sites[i].carried_over and (queued[i] or i not in too_small)]
    worked = with_carry_over(free, np.array(due, dtype=np.int64), [sites[i] for i in due])
    return dict(zip(due, worked, strict=True))


def _true_costs(
    design: Design, sites: Mapping[int, OpenSite], too_small: Mapping[int, float], overloaded: bool
) -> dict[str, float]:
    """The design's costs, put right for the sites that were enlarged, and for the real day.

    At a site below its best size, a steady state would overstate the waiting in a short peak, and
    so the saving from resizing. Such a site is charged for its waiting in the real day instead.
    """
    free = design.instance
    costs = dict(design.costs)
    loads = period_loads(free, design.shares)
    for n, (i, site) in enumerate(sites.items()):
        if i in too_small:
            price = limits.costs_within(free, i, 0.0, np.array([too_small[i]]))[0][0]
            costs["opening"] += float(price - design.sizing.capacity_cost[n])
        if site.mean_time_in_system is None or not site.carried_over or free.site_costs.lossy[i]:
            continue
        best = costs_under(free, loads[i]).shift_capacities(np.array([i]), design.loads[[n]]).max()
        if i in too_small or site.capacity < best * (1 - TOLERANCE):
            real = free.waiting_cost[i] * site.load * site.mean_time_in_system
            costs["waiting"] += float(real - design.sizing.waiting_cost[n])
    if overloaded:
        return {name: cost for name, cost in costs.items() if name not in ("waiting", "lost")}
    return costs


def _broken_by_sites(
    instance: Instance, sites: Mapping[int, OpenSite]
) -> tuple[dict[str, tuple[str, ...]], list[str]]:
    """The sites that break each field, and those that break a promise only in a steady state."""
    found: dict[str, tuple[str, ...]] = {}
    strained = []
    steady = instance.replace(periods=None) if instance.periods else instance
    for i, site in sites.items():
        peak = site.busiest.load if site.busiest else site.load
        broken = limits.broken(steady, i, peak, np.array([site.capacity]), TOLERANCE)
        faults = {name: bool(fault[0]) for name, fault in broken.items()}
        faults["min_load"] = bool(site.load < instance.min_load[i] * (1 - TOLERANCE))
        if site.carried_over:
            missed = _missed_in_the_day(instance, i, site)
            if any(faults.get(name) and not missed[name] for name in missed):
                strained.append(site.id)
            faults |= missed
        for name, fault in faults.items():
            if fault and instance.site_costs.uses[name][i]:
                found[name] = (*found.get(name, ()), site.id)
    return found, strained


def _missed_in_the_day(instance: Instance, i: int, site: OpenSite) -> dict[str, bool]:
    """By the field of each promise, whether site `i` misses it in some period of the real day."""
    missed = {}
    for figure, field, sign, _ in MEASURES:
        limit = float(getattr(instance, field)[i])
        values = [getattr(period, figure) for period in site.periods]
        # `sign` is 1 where the limit is a ceiling on the figure, and -1 where it is a floor.
        allowance = FORGIVEN * (limit if sign > 0 else 1 - limit)
        missed[field] = limit < np.inf and any(
            sign * (value - limit) > allowance for value in values if value is not None
        )
    return missed


def _broken_by_network(
    instance: Instance, design: Design, result: Result
) -> dict[str, tuple[str, ...]]:
    """By each broken rule on the network, the sites or customers at fault. A total names none."""
    opened = design.opened
    served, at, _ = design.shares.served
    is_open = np.isin(np.arange(instance.n_sites), opened)
    access = design.instance.access(at, served)
    sites = {
        "status": np.flatnonzero(np.where(is_open, ~instance.usable, instance.forced_open)),
        "routing": opened[first_drawn(instance, opened, served, access) >= 0],
    }
    found = {name: tuple(instance.site_ids[i] for i in sites[name]) for name in sites}
    for name, other in (("max_distance", "max_access_cost"), ("max_access_cost", "max_distance")):
        if getattr(instance, name) is not None:
            far = served[np.isinf(instance.replace(**{other: None}).access(at, served))]
            found[name] = tuple(instance.customer_ids[j] for j in np.unique(far))
    found = {name: culprits for name, culprits in found.items() if culprits}
    if len(opened) < instance.min_sites:
        found["min_sites"] = ()
    totals = {
        "max_sites": len(opened),
        "budget": opening_cost(instance, result.sites, result.costs),
        "max_servers": servers_at_once(result.sites),
    }
    for name, total in totals.items():
        if (limit := getattr(instance, name)) is not None and total > limit * (1 + TOLERANCE):
            found[name] = ()
    return found
