"""A design: an assignment, with each open site at its best or stated capacity, and its cost."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ssd_models.problem.building import build
from ssd_models.problem.errors import InputError, brief, some
from ssd_models.problem.flows import UNSERVED, Flow, Shares, flows_of
from ssd_models.problem.futures import refuse_scenarios
from ssd_models.problem.instance import Instance
from ssd_models.problem.outcome import Outcome
from ssd_models.problem.routing import first_drawn
from ssd_models.problem.service import Deferred, service_of
from ssd_models.problem.shapes.demand import costs_under, period_loads
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.open_site import OpenSite, describe_site
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import Floats, FrozenDict, Ints, frozen


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """An assignment with its open sites sized and costed.

    Attributes:
        costs: `opening`, `serving`, `access` and `waiting`, with `unserved` if any demand is
            optional, and `lost` if any site has a `lost_cost`. They sum to `objective`.
        site_of: Each customer's site by position, or −1 if unserved. A split customer has the
            site of its largest share.
        opened: The positions of the open sites.
        shift_capacities: The capacities of each open site in turn: one, or one for each period if
            it is staffed by period. They are for steady states.
        stated: Whether some capacities were given, and not chosen as the best.
        day_sites: The open sites with their real day worked out, once it has been.
        divided: The `shares`, if some customer is split.
    """

    instance: Instance
    site_of: Ints
    opened: Ints
    loads: Floats
    sizing: Sizing
    shift_capacities: Floats
    costs: Mapping[str, float]
    stated: bool = False
    day_sites: tuple[OpenSite, ...] | None = None
    divided: Shares | None = None

    @property
    def objective(self) -> float:
        """The total cost."""
        return sum(self.costs.values())

    @property
    def open_sites(self) -> tuple[str, ...]:
        """The ids of the open sites."""
        return tuple(self.instance.site_ids[i] for i in self.opened.tolist())

    @cached_property
    def assignment(self) -> Mapping[str, str | None]:
        """Each customer's site by id, or None if unserved."""
        names = np.array([*self.instance.site_ids, None], dtype=object)[self.site_of]
        return FrozenDict(zip(self.instance.customer_ids, names.tolist(), strict=True))

    @property
    def shares(self) -> Shares:
        """Every part of each customer's demand, by position."""
        return Shares.whole(self.site_of) if self.divided is None else self.divided

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """Rows of customer, site and share. There are none unless `sourcing` is `split`."""
        return flows_of(self.instance, self.shares) if self.instance.sourcing == "split" else ()

    @cached_property
    def held(self) -> list[Floats]:
        """The `shift_capacities` of each open site."""
        held = self.shift_capacities
        one_shift_each = len(held) == len(self.opened)
        if one_shift_each:
            return list(held[:, None])
        edges = [*self.instance.site_costs.shifts(self.opened).first.tolist(), len(held)]
        return [held[start:end] for start, end in itertools.pairwise(edges)]

    @cached_property
    def sites(self) -> tuple[OpenSite, ...]:
        """The open sites."""
        if self.day_sites is not None:
            return self.day_sites
        instance = self.instance
        periods = [period["name"] for period in instance.periods or ()]
        days = _days_of(instance, self.shares, self.opened)
        sites = []
        for i, load, held in zip(self.opened.tolist(), self.loads.tolist(), self.held, strict=True):
            costs = days.get(i, instance.site_costs)
            site = describe_site(costs, i, instance.site_ids[i], load, periods, held)
            if not load and i not in self.shares.site:
                forced = instance.forced_open[i] or len(self.opened) <= instance.min_sites
                site = replace(site, forced_idle=bool(forced))
            sites.append(site)
        return tuple(sites)

    @cached_property
    def service(self) -> Mapping[str, Any]:
        """Travel and waiting, as in `Result`."""
        return Deferred(lambda: service_of(self.instance, self.shares, self.sites))

    @cached_property
    def scenarios(self) -> tuple[Outcome, ...]:
        """The design in each scenario, if the instance has any."""
        return ()

    def __repr__(self) -> str:
        idle = int((self.loads == 0).sum())
        note = f" ({idle} idle)" if idle else ""
        return f"<Design: cost {self.objective:,.2f}, {len(self.opened)} open{note}>"


def cost_design(
    instance: Instance,
    assignment: Ints | Shares,
    keep_open: Iterable[int] = (),
    stated: Mapping[int, float] | None = None,
) -> Design:
    """`evaluate` for an assignment that is already given by position."""
    refuse_scenarios(instance, "a design with one assignment")
    shares = assignment if isinstance(assignment, Shares) else Shares.whole(assignment)
    is_divided = len(shares.site) > instance.n_customers
    if is_divided and instance.sourcing != "split":
        _refuse_customers(instance, shares.split_customers, "is split, but sourcing is single")
    served, at, share = shares.served
    unserved = _unserved_cost(instance, shares) if len(served) < len(shares.site) else 0.0
    access = instance.access(at, served)
    _refuse_customers(instance, served[np.isinf(access)], "goes to a site that is forbidden to it")

    # Under a shared limit, `build` may open another idle site in place of one that is proposed.
    proposed, idle = _open_sites(instance, at, list(keep_open), served, access)
    if instance.routing == "nearest":
        _refuse_passing(instance, proposed, served, access)
    # Size the open sites for their loads, and add up the costs.
    demand = instance.demand[served] * share
    load_by_site = np.bincount(at, demand, instance.n_sites).astype(float)
    days = _days_of(instance, shares, proposed)
    built = build(instance, proposed, load_by_site[proposed], stated or {}, idle, days)
    sizing = built.sizing
    costs = {
        "opening": float((instance.fixed_cost[built.opened] + sizing.capacity_cost).sum()),
        "serving": float((instance.service_cost[built.opened] * built.loads).sum()),
        "access": float((access * demand).sum()),
        "waiting": float(sizing.waiting_cost.sum()),
    }
    if np.count_nonzero(np.isfinite(instance.unserved_cost)):
        costs["unserved"] = unserved
    if "lost_cost" in instance.site_costs.used:
        costs["waiting"] = float(np.maximum(sizing.waiting_cost - built.lost, 0.0).sum())
        costs["lost"] = float(built.lost.sum())
    return Design(
        instance,
        site_of=frozen(shares.largest if is_divided else shares.site.copy()),
        opened=built.opened,
        loads=built.loads,
        sizing=sizing,
        shift_capacities=built.held,
        costs=FrozenDict(costs),
        stated=bool(stated),
        divided=shares if is_divided else None,
    )


def _unserved_cost(instance: Instance, shares: Shares) -> float:
    left_out, _, share = shares.at(shares.site == UNSERVED)
    penalty = instance.unserved_cost[left_out]
    _refuse_customers(instance, left_out[np.isinf(penalty)], "must be served, but has no site")
    return float((penalty * instance.demand[left_out] * share).sum())


def _days_of(instance: Instance, shares: Shares, opened: Ints) -> dict[int, SiteCosts]:
    """Where customers have days of their own, each open site's costs under the day they give it."""
    if instance.demand_by_period is None:
        return {}
    by_period = period_loads(instance, shares)
    return {i: costs_under(instance, by_period[i]) for i in opened.tolist()}


def _refuse_customers(instance: Instance, culprits: Ints, fault: str) -> None:
    if len(culprits):
        raise InputError(f"customer {some(instance.customer_ids[j] for j in culprits)} {fault}")


def _refuse_passing(instance: Instance, opened: Ints, served: Ints, access: Floats) -> None:
    drawn = first_drawn(instance, opened, served, access)
    if (drawn >= 0).any():
        n = (drawn >= 0).argmax()
        customer = brief(instance.customer_ids[drawn[n]])
        site = brief(instance.site_ids[opened[n]])
        raise InputError(f"customer {customer} passes the nearer open site {site}")


def _open_sites(
    instance: Instance, used: Ints, keep_open: list[int], served: Ints, access: Floats
) -> tuple[Ints, Ints]:
    """The open sites, and all the idle ones from which some were chosen for `min_sites`."""
    is_open = instance.forced_open.copy()
    is_open[used] = True
    is_open[keep_open] = True
    closed = is_open & ~instance.usable
    if np.count_nonzero(closed):
        names = (instance.site_ids[i] for i in np.flatnonzero(closed))
        raise InputError(f"site {some(names)} has the status closed, but is in use")
    idle = np.zeros(0, dtype=np.int64)
    shortfall = instance.min_sites - int(np.count_nonzero(is_open))
    if shortfall > 0:
        idle = np.flatnonzero(instance.usable & ~is_open)
        idle = idle[first_drawn(instance, idle, served, access) < 0]
        cost = instance.fixed_cost[idle] + instance.size(idle, 0.0).cost
        is_open[idle[np.argsort(cost, kind="stable")[:shortfall]]] = True
    opened = is_open.nonzero()[0]
    if len(opened) < instance.min_sites:
        raise InputError(f"min_sites is {instance.min_sites}, but only {len(opened)} can open")
    if instance.max_sites is not None and len(opened) > instance.max_sites:
        raise InputError(f"{len(opened)} sites are open, but max_sites is {instance.max_sites}")
    return opened, idle
