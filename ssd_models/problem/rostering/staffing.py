"""The rosters of all of a design's sites, and what they take of the limits that sites share.

Each open site has a `Ladder` of sizes by period (`ladders.py`), which `repair.py` raises.
"""

import copy
import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ssd_models.problem.day.deadline import OutOfTime, sparing
from ssd_models.problem.day.described import with_carry_over, with_figures
from ssd_models.problem.day.figures import effort, has_promise
from ssd_models.problem.design import Design
from ssd_models.problem.errors import some, warn
from ssd_models.problem.instance import Instance
from ssd_models.problem.rostering import repair
from ssd_models.problem.rostering.ladders import Ladder
from ssd_models.problem.shapes.demand import costs_under
from ssd_models.problem.shared_limits import limits_of, shared_limits
from ssd_models.problem.site.open_site import OpenSite, describe_site
from ssd_models.problem.site.periods import STEADY
from ssd_models.problem.site.size_table import BUDGET, SERVERS
from ssd_models.problem.values import Floats, Ints

# Trimming rosters to fit a shared limit leaves this share of the time, for a search if it fails.
_LEFT_FOR_SEARCH = 0.7


class Staffing:
    """A design's rosters for the day. The design may be for tighter limits than the instance's.

    Building one works out the day, and raises the rosters that miss a promise.

    Attributes:
        stuck: The ladders of the sites that miss a promise at their largest size.
    """

    def __init__(self, instance: Instance, design: Design, stated: Collection[int]) -> None:
        self.instance = instance
        self.design = design
        self.stated = stated
        steady = instance.site_costs.with_day(STEADY)
        share = instance.site_costs.day.share
        self._ladders = []
        for i, site in zip(design.opened.tolist(), design.sites, strict=True):
            load, base = np.array([(period.load, period.capacity) for period in site.periods]).T
            most = site.capacity if i in stated else steady.most_capacity[i]
            self._ladders.append(Ladder(steady, i, share, load, base, most))
        self._notices: list[str] = []
        failing = self._repair([ladder for ladder in self._ladders if self._may_fail(ladder)])
        self.stuck = [ladder for ladder in failing if ladder.site not in stated]
        with sparing(_LEFT_FOR_SEARCH):
            if self.excess()[SERVERS]:
                self._share_out_servers()
            if self.excess()[BUDGET]:
                repair.economize(instance, self._ladders)

    def _peak_size_is_safe(self, ladder: Ladder) -> bool:
        """Whether the size for the peak's steady state, kept all day, keeps the site's promises.

        It does where the steady state has an exact formula, and not the approximation for M/G/s.
        """
        instance = self.instance
        i = ladder.site
        one_server = instance.servers[i] == 1 and instance.server_rate[i] == np.inf
        return bool(instance.service_cv[i] == 1 or one_server)

    def _may_fail(self, ladder: Ladder) -> bool:
        if not (ladder.load.any() and has_promise(self.instance, np.array([ladder.site]))[0]):
            return False
        return bool(np.ptp(ladder.base) > 0 or not self._peak_size_is_safe(ladder))

    def _repair(self, ladders: list[Ladder]) -> list[Ladder]:
        """Raise these until they keep their promises, and return those that never do.

        One whose day is not worked out, for its size or for lack of time, keeps its peak's size.
        """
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
            if not all(map(self._peak_size_is_safe, unfinished)):
                raise
            self._keep_peak_size(unfinished, "could not be worked out in the time")
            return []
        return [ladder for ladder in ladders if ladder.figures is None]

    def _keep_peak_size(self, ladders: list[Ladder], why: str) -> None:
        ladders = [ladder for ladder in ladders if np.ptp(ladder.base) > 0]
        for ladder in ladders:
            ladder.keep_peak_size()
        if ladders:
            self._notices.append(
                f"the day of site {self._names(ladders)} {why}, so it keeps the size of its peak "
                "all day"
            )

    def _names(self, ladders: list[Ladder]) -> str:
        return some(self.instance.site_ids[ladder.site] for ladder in ladders)

    def _share_out_servers(self) -> None:
        """Raise one site after another, within the servers that are left in each period.

        If that fails, the rosters stay as they were.
        """
        limit = int(limits_of(self.instance)[SERVERS])
        ladders = [copy.copy(ladder) for ladder in self._ladders]
        raised = [ladder for ladder in ladders if ladder.is_mended]
        for ladder in raised:
            ladder.rung = np.zeros_like(ladder.rung)
        for ladder in raised:
            spare = np.maximum(limit - self._servers(ladders), 0)
            ladder.top = np.minimum(ladder.top, spare.min() if ladder.together else spare)
            repair.raise_until_kept(self.instance, [ladder])
            if ladder.figures is None:
                return
            repair.economize(self.instance, [ladder], repair.ALLOWANCE / len(raised))
        self._ladders = ladders

    def _servers(self, ladders: list[Ladder]) -> Ints:
        """The number of servers in each period, at all sites together."""
        rate = self.instance.server_rate
        counts = [np.rint(ladder.capacity() / rate[ladder.site]) for ladder in ladders]
        return np.sum(counts, axis=0).astype(np.int64)

    def _added(self) -> Floats:
        return sum((ladder.added() for ladder in self._ladders), np.zeros(3))

    @property
    def objective(self) -> float:
        return self.design.objective + float(self._added().sum())

    def use(self) -> Floats:
        """The opening cost, and the most servers of any period."""
        opening = self.design.costs["opening"] + self._added()[0]
        return np.array([opening, np.max(self._servers(self._ladders))])

    def steady_use(self) -> Floats:
        """The opening cost and the most servers of any period, before any capacity was added."""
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
            return f"site {self._names(self.stuck)} misses a promise even at its largest size"
        excess = self.excess()
        if not excess.any():
            return ""
        opening, servers = self.use()
        if excess[BUDGET]:
            return f"it takes a budget of {opening:,.10g}, and there is {instance.budget:,.10g}"
        return f"it takes {servers:,.0f} servers, and the limit is {instance.max_servers}"

    def finished_sites(self) -> tuple[OpenSite, ...]:
        """Make the rosters as cheap as time allows, and give each site with its day's figures."""
        sites = self._sites_not_yet_worked_out()  # figures matter more than a saving
        before = [copy.copy(ladder) for ladder in self._ladders]
        with sparing(0.0):
            repair.economize(self.instance, self._ladders)
        if self.excess().any():  # moving capacity can pass a shared limit
            self._ladders = before
        for n, ladder in enumerate(self._ladders):
            if ladder.figures is not None:
                steady = self._on_its_roster(n)
                sites[n] = with_figures(self.instance, ladder.site, steady, ladder.figures)
        for notice in self._notices:
            warn(notice)
        return tuple(sites[n] for n in sorted(sites))

    def _sites_not_yet_worked_out(self) -> dict[int, OpenSite]:
        """Work out the sites that lack figures, if time allows. Keys are places in `opened`."""
        rows = [n for n, ladder in enumerate(self._ladders) if ladder.figures is None]
        sites = tuple(map(self._on_its_roster, rows))
        try:
            sites = with_carry_over(self.instance, self.design.opened[rows], sites)
        except OutOfTime:
            names = some(site.id for site in sites)
            self._notices.append(
                f"for lack of time, the waits at site {names} are those of steady states"
            )
        return dict(zip(rows, sites, strict=True))

    def _on_its_roster(self, n: int) -> OpenSite:
        """The n-th open site with the capacities of its roster, and figures of steady states."""
        site = self.design.sites[n]
        ladder = self._ladders[n]
        if not ladder.rung.any() and self.design.instance is self.instance:
            return site
        capacity = ladder.capacity()
        held = capacity[:1] if ladder.together else capacity
        costs = costs_under(self.instance, ladder.load)
        names = [period.name for period in site.periods]
        raised = describe_site(costs, ladder.site, site.id, site.load, names, held)
        return replace(raised, forced_idle=site.forced_idle)
