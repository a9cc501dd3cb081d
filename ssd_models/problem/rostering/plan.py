"""From a design for steady states to one that keeps its promises through the real day.

A *roster* is a site's capacity in each period, and a *promise* is a limit on its waits or losses.
To *hold back* is to size the sites under tighter limits than the true ones, which leaves room for
the capacity that the day adds. docs/day.md describes the steps.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ssd_models.problem.day.deadline import check_time, sparing
from ssd_models.problem.day.figures import has_promise, seconds_for
from ssd_models.problem.day.rosters import Rosters
from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import InputError, SsdError
from ssd_models.problem.flows import UNSERVED, Shares
from ssd_models.problem.instance import Instance
from ssd_models.problem.rostering.staffing import Staffing
from ssd_models.problem.shared_limits import shared_limits
from ssd_models.problem.site.open_site import OpenSite
from ssd_models.problem.site.periods import STEADY
from ssd_models.problem.site.standing import shift_costs
from ssd_models.problem.values import FrozenDict, Ints

# Gives a design for the steady states of another instance, or raises an error of this package.
Search = Callable[[Instance], Design]
# Holding back is tried at most this many times.
_MOST_ATTEMPTS = 8
# If a new search can follow, sizing the same sites again is tried only this many times.
_QUICK_ATTEMPTS = 3
# A site that misses a promise at its largest size is allowed this share of its utilization.
_RELIEF = 0.96
# A guess at a roster: a period's share of the peak capacity is its share of the load to this power.
_ROSTER_EXPONENT = 0.9
# A roster that needs repair is worked out about this many times.
_PASSES = 4
# Under a shared limit, this share of a time limit is kept for searching again with some held back.
_SHARE_AGAIN = 0.2
# The day never gets more than this share of a time limit.
_MOST_SHARE = 0.7
_WANTED = ContextVar("carry_over", default=True)


class NoRoster(InputError):
    """No roster was found that keeps the promises in the day."""


@contextmanager
def in_steady_states() -> Iterator[None]:
    """Within this, designs and results stay as the search made them."""
    token = _WANTED.set(False)
    try:
        yield
    finally:
        _WANTED.reset(token)


def day_is_wanted(instance: Instance) -> bool:
    return instance.site_costs.day.varies and _WANTED.get()


def seconds_for_the_day(instance: Instance, design: Design | None, time_limit: float) -> float:
    """How much of a time limit a search leaves for the day, if this is its best design so far."""
    if time_limit == math.inf or not day_is_wanted(instance):
        return 0.0
    costs = instance.site_costs
    opened = np.flatnonzero(instance.usable) if design is None else design.opened
    by_period = costs.by_period[opened]
    needs_repair = (by_period & has_promise(instance, opened)).any()
    seconds = 0.0
    if design is not None:
        of_peak = (costs.day.factor / costs.day.peak) ** _ROSTER_EXPONENT
        in_use = np.where(by_period[:, None], of_peak, 1.0)
        load = np.outer(design.loads, costs.day.factor)
        capacity = design.sizing.capacity[:, None] * in_use
        days = len(instance.scenarios) if instance.scenarios else 1
        seconds = days * seconds_for(Rosters.of(instance, opened, load, capacity))
    if needs_repair:
        seconds *= _PASSES
    if needs_repair and shared_limits(instance):
        seconds = 2 * seconds + _SHARE_AGAIN * time_limit
    # A long search can spare the time that a far slower machine would need.
    seconds = max(seconds, min(10 * seconds, 0.05 * time_limit))
    return min(seconds, _MOST_SHARE * time_limit)


def through_the_day(
    design: Design,
    stated: Collection[int] = (),
    search: Search | None = None,
    may_close: bool = False,
) -> Design:
    """The design with rosters that keep the promises, what they add, and the day's figures.

    Args:
        design: With its sites sized for steady states.
        stated: Sites whose size is given. They never go above it, even if they then fail.
        search: Is asked for another assignment where this one leaves no room for the day.
        may_close: Whether sites may close to make that room. A user's own never do.

    Raises:
        NoRoster: If a limit leaves no room for what the day takes.
        OutOfTime: If the deadline passes before any rosters are known to do.
    """
    instance = design.instance
    if design.day_sites is not None or not day_is_wanted(instance):
        return design
    if design.stated and not stated:
        stated = design.opened.tolist()
    if instance.scenarios is not None:  # a `ScenarioDesign` calls this for each scenario
        return cast(Any, design).through_the_day(stated, search)
    costs = dict(design.costs)
    if "extra" in costs:  # a user's own cost, which no design made here would have
        extra = costs.pop("extra")
        staffed = through_the_day(replace(design, costs=FrozenDict(costs)), stated)
        return replace(staffed, costs=FrozenDict({**staffed.costs, "extra": extra}))
    staffing = Staffing(instance, design, stated)
    held_back = bool(staffing.fault)
    if held_back:
        staffing = _fitting(staffing, search, may_close)
        other = staffing.design
        same_customers = all(map(np.array_equal, other.shares, design.shares))
        if not (same_customers and other.open_sites == design.open_sites):
            design = cost_design(instance, other.shares, other.opened.tolist())
    sites = staffing.finished_sites()
    added = max(staffing.objective - design.objective, 0.0)
    costs = dict(design.costs)
    if added > 0 or held_back or instance.site_costs.uses["staffing"].any():
        costs["carry_over"] = added
    return replace(design, costs=FrozenDict(costs), day_sites=sites)


def opening_cost(
    instance: Instance, sites: Sequence[OpenSite], costs: Mapping[str, float]
) -> float:
    """What a result takes of a `budget`: its `opening` cost, and the capacity that the day adds."""
    if not costs.get("carry_over"):
        return costs["opening"]
    steady = instance.site_costs.with_day(STEADY)
    share = instance.site_costs.day.share
    total = 0.0
    for site in sites:
        i = instance.site_position(site.id)
        capacity = np.array([period.capacity for period in site.periods])
        price = shift_costs(steady, np.full(len(share), i), np.zeros(len(share)), capacity)[0]
        total += float(instance.fixed_cost[i] + share @ price)
    return total


def _fitting(first: Staffing, search: Search | None, may_close: bool) -> Staffing:
    """Find rosters with no fault in place of `first`, by holding back. Raises `NoRoster` if none.

    Sizing the same sites again is quick, and so secures an answer before another search is tried.
    """
    found = _holding_back(
        first, None, _MOST_ATTEMPTS if search is None else _QUICK_ATTEMPTS, may_close
    )
    if search is not None:
        with sparing(0.0) if found else nullcontext():
            found += _holding_back(first, search, _MOST_ATTEMPTS, may_close)
    if not found:
        raise NoRoster(
            "no roster was found that keeps the promises once the queue is carried over from "
            f"period to period: {first.fault}"
        )
    return min(found, key=lambda staffing: staffing.objective)


def _holding_back(
    staffing: Staffing, search: Search | None, attempts: int, may_close: bool
) -> list[Staffing]:
    """Size the sites, or search again, under tighter limits, until the day fits the true ones.

    Returns the first rosters that do, if any. More is held back while the day does not fit. Once
    so much is held back that there is no design, the rest of the attempts bisect.
    """
    instance = staffing.instance
    limits = np.array([instance.budget or 0.0, instance.max_servers or 0.0])
    utilization = instance.max_utilization.copy()
    # What is held back of (budget, servers), and the bracket within which that is bisected.
    held = np.zeros(2)
    too_little = np.zeros(2)
    too_much = np.full(2, np.inf)
    has_design = True
    for attempt in range(attempts):
        check_time()
        # A site that misses a promise at its largest size gets a lower cap on its utilization.
        for ladder in staffing.stuck:
            site = staffing.design.sites[staffing.design.opened.searchsorted(ladder.site)]
            utilization[ladder.site] = _RELIEF * max(period.utilization for period in site.periods)
        if has_design:
            too_little = held
            # What the steady states leave unused has to go as well, or nothing would change. The
            # day takes back a part of what is saved, so ever more than the excess is held back.
            excess = staffing.excess()
            held = np.where(excess > 0, limits - staffing.steady_use() + 2**attempt * excess, held)
        elif held.any():
            too_much = np.where(held > too_little, held, too_much)
        else:
            break
        held = np.where(held < too_much, held, (too_little + too_much) / 2)
        # Find a design under the tighter limits, and see if its day fits the true ones.
        budget, servers = np.maximum(limits - held, 0.0).tolist()
        tighter = {
            "budget": None if instance.budget is None else budget,
            "max_servers": None if instance.max_servers is None else math.floor(servers),
            "max_utilization": utilization,
        }
        design = _design_under(tighter, staffing, search, may_close)
        has_design = design is not None
        if design is not None:
            staffing = Staffing(instance, design, staffing.stated)
            if not staffing.fault:
                return [staffing]
    return []


def _design_under(
    limits: Mapping[str, Any], earlier: Staffing, search: Search | None, may_close: bool
) -> Design | None:
    """The cheaper of the earlier design, made to fit these limits, and a new one."""
    try:
        tighter = earlier.instance.replace(**limits)
    except InputError:  # they clash with another field, such as a `min_load`
        return None
    found = []
    design = earlier.design
    sizes = zip(design.opened.tolist(), design.sizing.capacity.tolist(), strict=True)
    kept = {i: capacity for i, capacity in sizes if i in earlier.stated}
    fewer_sites = _closing_sites(design, kept) if may_close else []
    for shares, opened in itertools.chain([(design.shares, design.opened)], fewer_sites):
        with suppress(InputError):
            found.append(cost_design(tighter, shares, opened.tolist(), kept))
            break
    if search is not None:
        with suppress(SsdError), in_steady_states():
            found.append(search(tighter))
    return min(found, key=lambda design: design.objective, default=None)


def _closing_sites(design: Design, kept: Collection[int]) -> Iterator[tuple[Shares, Ints]]:
    """A design's assignment and open sites, with one site fewer each time.

    Fewer sites take less of a shared limit. The next to close is the one whose customers lose least
    by going to the nearest of the others.
    """
    instance, opened = design.instance, design.opened
    site_of = design.site_of.copy()
    served = np.flatnonzero(site_of != UNSERVED)
    while shared_limits(instance) and len(opened) > max(instance.min_sites, 1):
        check_time()
        access = instance.access(opened[:, None], served).copy()
        here = opened.searchsorted(site_of[served]), np.arange(len(served))
        now = access[here]
        access[here] = np.inf
        detour = np.minimum(access.min(axis=0) - now, 1e100) * instance.demand[served]
        loss = np.bincount(here[0], detour, len(opened)).astype(float)
        loss[instance.forced_open[opened] | np.isin(opened, list(kept))] = np.inf
        if loss.min() == np.inf:
            return
        moving = here[0] == loss.argmin()
        nearest = access.argmin(axis=0)[moving]
        if (nearest == loss.argmin()).any():  # someone can reach no other site
            return
        site_of[served[moving]] = opened[nearest]
        opened = np.delete(opened, loss.argmin())
        yield Shares.whole(site_of.copy()), opened
