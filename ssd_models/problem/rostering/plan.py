"""From a design for steady states to one that keeps its promises through the real day."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ssd_models.problem.day.deadline import OutOfTime, check_time, sparing, time_left
from ssd_models.problem.day.described import with_carry_over, with_figures
from ssd_models.problem.day.figures import effort, has_promise, seconds_for
from ssd_models.problem.day.rosters import Rosters
from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import InputError, SsdError, some, warn
from ssd_models.problem.instance import Instance
from ssd_models.problem.rostering import repair
from ssd_models.problem.rostering.ladders import Ladder
from ssd_models.problem.shapes.demand import costs_under
from ssd_models.problem.shared_limits import limits_of, shared_limits
from ssd_models.problem.site.open_site import OpenSite, describe_site
from ssd_models.problem.site.periods import STEADY
from ssd_models.problem.site.standing import shift_costs
from ssd_models.problem.values import Floats, FrozenDict

# Gives a design for the steady states of another instance, or raises an error of this package.
Search = Callable[[Instance], Design]
# So often is more held back, before the day is given up.
_MOST_ATTEMPTS = 8
# A site that misses a promise at its largest size is allowed this share of its utilization.
_RELIEF = 0.96
# A roster that needs repair is worked out about so many times.
_PASSES = 4
# Under a shared limit, this share of a time limit is kept for searching again with some held back.
_SHARE_AGAIN = 0.35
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


def needs_its_day(design: Design) -> bool:
    return design.day_sites is None and design.instance.site_costs.day.varies and _WANTED.get()


def seconds_for_the_day(design: Design, time_limit: float) -> float:
    """How much of a time limit a search leaves for working out this design's day."""
    instance = design.instance
    costs = instance.site_costs
    opened = design.opened
    by_period = costs.by_period[opened]
    load = np.outer(design.loads, costs.day.factor)
    # A rough roster will do: the capacity follows the load, less fast where there is little.
    in_use = np.where(by_period[:, None], (costs.day.factor / costs.day.peak) ** 0.9, 1.0)
    rosters = Rosters.of(instance, opened, load, design.sizing.capacity[:, None] * in_use)
    seconds = seconds_for(rosters)
    promised = has_promise(instance, opened)
    if (by_period & promised).any():
        seconds *= _PASSES
        if shared_limits(instance):
            seconds = 2 * seconds + _SHARE_AGAIN * time_limit
    # A long search can spare the time that a far slower machine would need.
    seconds = max(seconds, min(10 * seconds, 0.05 * time_limit))
    return min(seconds, _MOST_SHARE * time_limit)


def through_the_day(
    design: Design, stated: Collection[int] = (), search: Search | None = None, hurry: bool = False
) -> Design:
    """The design with rosters that keep the promises, what they add, and the day's figures.

    Args:
        design: With its sites sized for steady states.
        stated: Sites whose size is given. They never go above it, even if they then fail.
        search: Is asked for another assignment where this one leaves no room for the day.

    Raises:
        NoRoster: If a limit leaves no room for what the day takes.
        OutOfTime: If the deadline passes before any rosters are known to do.
    """
    instance = design.instance
    if not needs_its_day(design):
        return design
    if design.stated and not stated:
        stated = design.opened.tolist()
    if instance.scenarios is not None:  # such a design takes each of its own through this
        return cast(Any, design).through_the_day(stated)
    costs = dict(design.costs)
    if "extra" in costs:  # a user's own cost, which no design made here would have
        extra = costs.pop("extra")
        staffed = through_the_day(replace(design, costs=FrozenDict(costs)), stated)
        return replace(staffed, costs=FrozenDict({**staffed.costs, "extra": extra}))
    staffing = _Staffing(instance, design, stated)
    held_back = bool(staffing.fault)
    if held_back:
        staffing = _holding_back(staffing, stated, search)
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


class _Staffing:
    """A design's rosters for the day. Its sites may have been sized with some limits held back.

    Attributes:
        stuck: The sites that miss a promise at their largest size.
    """

    def __init__(self, instance: Instance, design: Design, stated: Collection[int]) -> None:
        self.instance = instance
        self.design = design
        steady = instance.site_costs.with_day(STEADY)
        share = instance.site_costs.day.share
        self._ladders = []
        for i, site in zip(design.opened.tolist(), design.sites, strict=True):
            load, base = np.array([(period.load, period.capacity) for period in site.periods]).T
            most = site.capacity if i in stated else steady.most_capacity[i]
            self._ladders.append(Ladder(steady, i, share, load, base, most))
        self._economized = False
        self._levelled: dict[str, list[Ladder]] = {}
        failing = self._repair([ladder for ladder in self._ladders if self._may_fail(ladder)])
        self.stuck = [ladder.site for ladder in failing if ladder.site not in stated]
        if self.excess().any():
            with sparing(0.75 * min(time_left(), 1e9)):  # most of the time is for another search
                self._fit_within_limits()

    def _is_exact(self, ladder: Ladder) -> bool:
        """With one size all day, an exact queue is never worse than its peak's steady state."""
        instance = self.instance
        i = ladder.site
        one_server = instance.servers[i] == 1 and instance.server_rate[i] == np.inf
        return bool(instance.service_cv[i] == 1 or one_server)

    def _may_fail(self, ladder: Ladder) -> bool:
        if not (ladder.load.any() and has_promise(self.instance, np.array([ladder.site]))[0]):
            return False
        return bool(np.ptp(ladder.base) > 0 or not self._is_exact(ladder))

    def _repair(self, ladders: list[Ladder]) -> list[Ladder]:
        """Returns those that fail even so. One that is not worked out keeps its peak's size."""
        if not ladders:
            return []
        work = effort(repair.rosters_on(self.instance, ladders, [one.rung for one in ladders]))
        too_busy = [ladders[n] for n in np.flatnonzero(work == math.inf)]
        self._keep_peak_size(too_busy, "has too many arrivals to work out")
        ladders = [ladders[n] for n in np.flatnonzero(work < math.inf)]
        try:
            repair.raise_until_kept(self.instance, ladders)
        except OutOfTime:
            unfinished = [ladder for ladder in ladders if ladder.figures is None]
            if not all(map(self._is_exact, unfinished)):
                raise
            self._keep_peak_size(unfinished, "could not be worked out in the time")
            return []
        return [ladder for ladder in ladders if ladder.figures is None]

    def _keep_peak_size(self, ladders: list[Ladder], why: str) -> None:
        for ladder in ladders:
            if np.ptp(ladder.base) > 0:
                ladder.keep_peak_size()
                self._levelled.setdefault(why, []).append(ladder)

    @property
    def _repaired(self) -> list[Ladder]:
        return [one for one in self._ladders if one.figures is not None and one.rung.any()]

    def _fit_within_limits(self) -> None:
        _, over_servers = self.excess()
        if over_servers:
            self._share_out_servers(self._repaired)
        over_budget, _ = self.excess()
        if over_budget:
            repair.economize(self.instance, self._repaired)
            self._economized = True

    def _share_out_servers(self, ladders: list[Ladder]) -> None:
        """Raise one site after another, within the servers that are left in each period.

        If that fails, the rosters stay as they were.
        """
        before = [dict(vars(ladder)) for ladder in ladders]
        done = False
        try:
            for ladder in ladders:
                ladder.rung = np.zeros_like(ladder.rung)
            for ladder in ladders:
                spare = np.maximum(self.instance.max_servers - self._servers(), 0)
                ladder.top = np.minimum(ladder.top, spare.min() if ladder.together else spare)
                repair.raise_until_kept(self.instance, [ladder])
                if ladder.figures is None:
                    return
                repair.economize(self.instance, [ladder], repair.ALLOWANCE / len(ladders))
            done = self._economized = True
        finally:
            if not done:
                for ladder, state in zip(ladders, before, strict=True):
                    vars(ladder).update(state)

    def _servers(self) -> np.ndarray:
        """In each period, at all sites together."""
        rate = self.instance.server_rate
        counts = [np.rint(ladder.capacity() / rate[ladder.site]) for ladder in self._ladders]
        return np.sum(counts, axis=0).astype(np.int64)

    def _added(self) -> Floats:
        return sum((ladder.added() for ladder in self._ladders), np.zeros(3))

    @property
    def objective(self) -> float:
        return self.design.objective + float(self._added().sum())

    def use(self) -> Floats:
        """The opening cost, and the most servers of any period."""
        return np.array([self.design.costs["opening"] + self._added()[0], np.max(self._servers())])

    def steady_use(self) -> Floats:
        """The same before any capacity was added."""
        rate = self.instance.server_rate
        servers = sum(np.rint(ladder.base / rate[ladder.site]) for ladder in self._ladders)
        return np.array([self.design.costs["opening"], np.max(servers)])

    def excess(self) -> Floats:
        """By how much the rosters pass the `budget` and `max_servers`."""
        if not (shared_limits(self.instance) and any(one.rung.any() for one in self._ladders)):
            return np.zeros(2)
        return np.maximum(self.use() - limits_of(self.instance), 0.0)

    @property
    def fault(self) -> str:
        """Why these rosters will not do, if they will not."""
        instance = self.instance
        if self.stuck:
            names = some([instance.site_ids[i] for i in self.stuck])
            return f"site {names} misses a promise even at its largest size"
        over_budget, over_servers = self.excess()
        if over_budget:
            return (
                f"it takes a budget of {self.use()[0]:,.10g}, and there is {instance.budget:,.10g}"
            )
        if over_servers:
            return f"it takes {self.use()[1]:,.0f} servers, and the limit is {instance.max_servers}"
        return ""

    def finished_sites(self) -> tuple[OpenSite, ...]:
        """Make the rosters as cheap as time allows, and give each site with its day's figures."""
        instance = self.instance
        for why, ladders in self._levelled.items():
            names = some([instance.site_ids[ladder.site] for ladder in ladders])
            warn(f"the day of site {names} {why}, so it keeps the size of its peak all day")
        sites = [self._in_steady_states(n) for n in range(len(self._ladders))]
        # Figures that are still missing matter more than a saving, so they come first.
        unknown = [n for n, ladder in enumerate(self._ladders) if ladder.figures is None]
        try:
            known = with_carry_over(
                instance, self.design.opened[unknown], [sites[n] for n in unknown]
            )
            for n, site in zip(unknown, known, strict=True):
                sites[n] = site
        except OutOfTime:
            names = some([sites[n].id for n in unknown])
            warn(f"for lack of time, the waits at site {names} are those of steady states")
        if not self._economized:
            self._economize()
        for n, ladder in enumerate(self._ladders):
            if ladder.figures is not None:
                sites[n] = with_figures(
                    instance, ladder.site, self._in_steady_states(n), ladder.figures
                )
        return tuple(sites)

    def _economize(self) -> None:
        """Moving capacity can pass a shared limit. The rosters then stay as they were."""
        ladders = self._repaired
        before = [(ladder.rung, ladder.figures) for ladder in ladders]
        with sparing(0.0):
            repair.economize(self.instance, ladders)
        if self.excess().any():
            for ladder, (rung, figures) in zip(ladders, before, strict=True):
                ladder.rung = rung
                ladder.figures = figures

    def _in_steady_states(self, n: int) -> OpenSite:
        """The n-th open site, with the capacities of its roster."""
        site = self.design.sites[n]
        ladder = self._ladders[n]
        if not ladder.rung.any() and self.design.instance is self.instance:
            return site
        capacity = ladder.capacity()
        held = capacity[:1] if ladder.together else capacity
        costs = costs_under(self.instance, ladder.load)
        names = [period.name for period in site.periods]
        raised = describe_site(
            costs, ladder.site, site.id, site.load, float(held.max()), names, held
        )
        return replace(raised, forced_idle=site.forced_idle)


def _holding_back(staffing: _Staffing, stated: Collection[int], search: Search | None) -> _Staffing:
    """Size the sites, or search again, under tighter limits, until the day fits the true ones.

    What is held back grows while the day does not fit. Where so much is held back that there is no
    design at all, it is halved towards the last amount that was too little.
    """
    instance = staffing.instance
    first_fault = staffing.fault
    limits = np.array([instance.budget or 0.0, instance.max_servers or 0.0])
    utilization = instance.max_utilization.copy()
    too_little = np.zeros(2)
    held = np.zeros(2)
    has_design = True
    for _ in range(_MOST_ATTEMPTS):
        check_time()
        for i in staffing.stuck:
            site = staffing.design.sites[staffing.design.opened.searchsorted(i)]
            utilization[i] = _RELIEF * max(period.utilization for period in site.periods)
        if has_design:
            too_little = held
            # What the steady states leave unused has to go as well, or nothing would change.
            excess = staffing.excess()
            held = np.where(excess > 0, limits - staffing.steady_use() + excess, held)
        elif held.any():
            held = (held + too_little) / 2
        else:
            break
        budget, servers = np.maximum(limits - held, 0.0).tolist()
        tighter = instance.replace(
            budget=instance.budget and budget,
            max_servers=instance.max_servers and math.floor(servers),
            max_utilization=utilization,
        )
        design = _design_of(tighter, staffing.design, stated, search)
        has_design = design is not None
        if design is not None:
            staffing = _Staffing(instance, design, stated)
            if not staffing.fault:
                return staffing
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
