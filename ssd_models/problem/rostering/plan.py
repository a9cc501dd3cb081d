"""From a design for steady states to one that keeps its promises through the real day."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ssd_models.problem.day.described import with_carry_over
from ssd_models.problem.day.figures import effort, has_promise
from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import InputError, SsdError, some, warn
from ssd_models.problem.instance import Instance
from ssd_models.problem.rostering import repair
from ssd_models.problem.rostering.ladders import Ladder
from ssd_models.problem.shapes.demand import costs_under
from ssd_models.problem.site.open_site import OpenSite, describe_site
from ssd_models.problem.site.periods import STEADY
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.standing import costs_as_held
from ssd_models.problem.values import Floats, FrozenDict

# Gives a design for the steady states of another instance, or raises an error of this package.
Search = Callable[[Instance], Design]
# So often is more held back, before the day is given up.
_MOST_ATTEMPTS = 8
# A site that misses a promise at its largest size is allowed this share of its utilization.
_RELIEF = 0.96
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


def day_is_wanted() -> bool:
    return _WANTED.get()


def through_the_day(
    design: Design, stated: Collection[int] = (), search: Search | None = None, hurry: bool = False
) -> Design:
    """The design with rosters that keep the promises, what they add, and the day's figures.

    Args:
        design: With its sites sized for steady states.
        stated: Sites whose size is given. They never go above it, even if they then fail.
        search: Is asked for another assignment where this one leaves no room for the day.
        hurry: Whether to take the first rosters that will do.

    Raises:
        NoRoster: If a limit leaves no room for what the day takes.
    """
    instance = design.instance
    if design.day_sites is not None or not (instance.site_costs.day.varies and _WANTED.get()):
        return design
    if design.stated and not stated:
        stated = design.opened.tolist()
    if instance.scenarios is not None:  # such a design takes each of its own through this
        return cast(Any, design).through_the_day(stated, hurry)
    if "extra" in design.costs:  # a user's own cost, which no design made here would have
        costs = dict(design.costs)
        extra = costs.pop("extra")
        staffed = through_the_day(replace(design, costs=FrozenDict(costs)), stated, None, hurry)
        return replace(staffed, costs=FrozenDict({**staffed.costs, "extra": extra}))
    first = staffing = _Staffing(instance, design, stated, hurry)
    if first.fault:
        staffing = _holding_back(first, stated, search, hurry)
        held = staffing.design
        same_customers = all(map(np.array_equal, held.shares, design.shares))
        if not (same_customers and held.open_sites == design.open_sites):
            design = cost_design(instance, held.shares, held.opened.tolist())
    added = max(staffing.objective - design.objective, 0.0)
    costs = dict(design.costs)
    if added > 0 or staffing is not first or instance.site_costs.uses["staffing"].any():
        costs["carry_over"] = added
    sites = with_carry_over(instance, design.opened, staffing.sites())
    return replace(design, costs=FrozenDict(costs), day_sites=sites)


def opening_cost(
    instance: Instance, sites: Sequence[OpenSite], costs: Mapping[str, float]
) -> float:
    """What a result takes of a `budget`: its `opening` cost, and the capacity that the day adds."""
    if not costs.get("carry_over"):
        return costs["opening"]
    steady, share = instance.site_costs.with_day(STEADY), instance.site_costs.day.share
    total = 0.0
    for site in sites:
        i = instance.site_position(site.id)
        capacity = np.array([period.capacity for period in site.periods])
        price = costs_as_held(steady, np.full(len(share), i), 0 * share, capacity)[0]
        total += float(instance.fixed_cost[i] + share @ price)
    return total


class _Staffing:
    """A design's rosters for the day. Its sites may have been sized with some limits held back.

    Attributes:
        stuck: The sites that miss a promise at their largest size.
    """

    def __init__(
        self, instance: Instance, design: Design, stated: Collection[int], hurry: bool
    ) -> None:
        self.instance = instance
        self.design = design
        steady = instance.site_costs.with_day(STEADY)
        share = instance.site_costs.day.share
        self.ladders = []
        for i, site in zip(design.opened.tolist(), design.sites, strict=True):
            load, base = np.array([(period.load, period.capacity) for period in site.periods]).T
            ceiling = np.full(len(load), site.capacity if i in stated else steady.most_capacity[i])
            self.ladders.append(Ladder(steady, i, share, load, base, ceiling))
        open_to_doubt = self._within_reach([one for one in self.ladders if self._may_fail(one)])
        stuck = repair.raise_until_kept(instance, open_to_doubt)
        kept = [ladder for ladder in open_to_doubt if ladder not in stuck]
        if not hurry or self.excess()[0] > 0:
            repair.economize(instance, kept)
        if self.excess()[1] > 0:
            self._share_out_servers(kept)
        self.stuck = [ladder for ladder in stuck if ladder.site not in stated]

    def _may_fail(self, ladder: Ladder) -> bool:
        """With one size all day, an exact queue is never worse than its peak's steady state."""
        instance, i = self.instance, ladder.site
        if not (ladder.load.any() and has_promise(instance, np.array([i]))[0]):
            return False
        one_server = instance.servers[i] == 1 and not instance.site_costs.uses["server_rate"][i]
        exact = instance.service_cv[i] == 1 or one_server
        return bool(np.ptp(ladder.base) > 0 or not exact)

    def _within_reach(self, ladders: list[Ladder]) -> list[Ladder]:
        """Those whose day can be worked out. The others keep their peak's size all day."""
        if not ladders:
            return []
        work = effort(repair.rosters_of(self.instance, ladders, [one.base for one in ladders]))
        levelled = []
        for ladder in (one for one, cost in zip(ladders, work, strict=True) if cost == math.inf):
            if np.ptp(ladder.base) > 0:
                ladder.go_up_to(ladder.base.max())
                levelled.append(self.instance.site_ids[ladder.site])
        if levelled:
            warn(
                f"the day of site {some(levelled)} has too many arrivals to work out, so it keeps "
                "the size of its peak all day, which is sure to keep its promises"
            )
        return [ladder for ladder, cost in zip(ladders, work, strict=True) if cost < math.inf]

    def _share_out_servers(self, ladders: list[Ladder]) -> None:
        """Raise one site after another, within the servers that are left in each period.

        If that fails, the rosters stay as they were.
        """
        raised = [ladder for ladder in ladders if ladder.rung.any()]
        first_rungs = [ladder.rung.copy() for ladder in raised]
        for ladder in raised:
            ladder.rung[:] = 0
        for ladder in raised:
            spare = np.maximum(self.instance.max_servers - self._servers(), 0)
            ladder.top = np.minimum(ladder.top, spare.min() if ladder.together else spare)
            if repair.raise_until_kept(self.instance, [ladder]):
                for one, rung in zip(raised, first_rungs, strict=True):
                    one.top = np.maximum(one.top, rung)
                    one.rung = rung
                break
            repair.economize(self.instance, [ladder], repair.ALLOWANCE / len(raised))

    def _servers(self) -> np.ndarray:
        """In each period, at all sites together."""
        rate = self.instance.server_rate
        counts = [np.rint(ladder.capacity() / rate[ladder.site]) for ladder in self.ladders]
        return np.sum(counts, axis=0).astype(np.int64)

    def _added(self) -> Floats:
        return sum((ladder.added() for ladder in self.ladders), np.zeros(3))

    @property
    def objective(self) -> float:
        return self.design.objective + float(self._added().sum())

    @property
    def use(self) -> tuple[float, float]:
        """The opening cost, and the most servers of any period."""
        servers = np.max(self._servers()) if self.instance.max_servers is not None else 0
        return self.design.costs["opening"] + float(self._added()[0]), float(servers)

    @property
    def steady_use(self) -> tuple[float, float]:
        """The same before any capacity was added."""
        rate = self.instance.server_rate
        servers = sum(np.rint(ladder.base / rate[ladder.site]) for ladder in self.ladders)
        return self.design.costs["opening"], float(np.max(servers))

    def excess(self) -> Floats:
        """By how much the rosters pass the `budget` and `max_servers`."""
        limits = [self.instance.budget, self.instance.max_servers]
        if limits == [None, None] or not any(ladder.rung.any() for ladder in self.ladders):
            return np.zeros(2)
        allowed = np.array([np.inf if limit is None else limit for limit in limits])
        return np.maximum(self.use - allowed * [1 + TIGHT, 1], 0.0)

    @property
    def fault(self) -> str:
        """Why these rosters will not do, if they will not."""
        if self.stuck:
            names = some([self.instance.site_ids[ladder.site] for ladder in self.stuck])
            return f"site {names} misses a promise even at its largest size"
        over_budget, over_servers = self.excess()
        opening, servers = self.use
        if over_budget:
            return (
                f"it takes a budget of {opening:,.10g}, and there is {self.instance.budget:,.10g}"
            )
        if over_servers:
            return f"it takes {servers:,.0f} servers, and the limit is {self.instance.max_servers}"
        return ""

    def sites(self) -> list[OpenSite]:
        """In steady states, with the capacities of the rosters."""
        sites = list(self.design.sites)
        names = [period["name"] for period in self.instance.periods or ()]
        for n, (site, ladder) in enumerate(zip(sites, self.ladders, strict=True)):
            if ladder.rung.any() or self.design.instance is not self.instance:
                capacity = ladder.capacity()
                held = capacity[:1] if ladder.together else capacity
                costs = costs_under(self.instance, ladder.load)
                given = ladder.site, site.id, site.load, float(capacity.max()), names, held
                sites[n] = replace(describe_site(costs, *given), forced_idle=site.forced_idle)
        return sites


def _holding_back(
    staffing: _Staffing, stated: Collection[int], search: Search | None, hurry: bool
) -> _Staffing:
    """Size the sites, or search again, under tighter limits, until the day fits the true ones."""
    instance, first_fault = staffing.instance, staffing.fault
    limits = np.array([instance.budget or 0.0, instance.max_servers or 0.0])
    held = too_little = np.zeros(2)
    utilization = instance.max_utilization.copy()
    for _ in range(_MOST_ATTEMPTS):
        if staffing.stuck:
            for ladder in staffing.stuck:
                site = staffing.design.sites[staffing.design.opened.searchsorted(ladder.site)]
                utilization[ladder.site] = _RELIEF * max(p.utilization for p in site.periods)
        if held is too_little:
            # What the steady states leave unused has to go as well, or nothing would change.
            unused = limits - held - staffing.steady_use
            held = held + np.where(staffing.excess() > 0, unused + staffing.excess(), 0.0)
        tighter = instance.replace(
            budget=instance.budget and max(limits[0] - held[0], 0.0),
            max_servers=instance.max_servers and max(math.floor(limits[1] - held[1]), 0),
            max_utilization=utilization,
        )
        design = _design_of(tighter, staffing.design, stated, search)
        if design is None:
            if not held.any():
                break
            held = (held + too_little) / 2
            continue
        staffing = _Staffing(instance, design, stated, hurry)
        if not staffing.fault:
            return staffing
        too_little = held
    raise NoRoster(
        "no roster was found that keeps the promises once the queue is carried over from period "
        f"to period: {first_fault}"
    )


def _design_of(
    tighter: Instance, earlier: Design, stated: Collection[int], search: Search | None
) -> Design | None:
    """The cheaper of the earlier assignment and a new one, of those that fit."""
    found = []
    sizes = zip(earlier.opened.tolist(), earlier.sizing.capacity.tolist(), strict=True)
    kept = {i: capacity for i, capacity in sizes if i in stated}
    with suppress(InputError):
        found.append(cost_design(tighter, earlier.shares, earlier.opened.tolist(), kept))
    if search is not None and not stated:
        with suppress(SsdError), in_steady_states():
            found.append(search(tighter))
    return min(found, key=lambda design: design.objective, default=None)
