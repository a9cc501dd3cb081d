"""The true cost of an assignment, with each open site at its best or its stated capacity."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ssd_models.problem.columns import as_id, is_sequence
from ssd_models.problem.errors import InputError, brief, some
from ssd_models.problem.ids import Ids
from ssd_models.problem.instance import Instance, peak_note, shared_limits
from ssd_models.problem.joint_sizing import breaks_shared_limits, sized_together
from ssd_models.problem.routing import first_drawn
from ssd_models.problem.service import Deferred, service_of
from ssd_models.problem.site.open_site import OpenSite, describe_site
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.site.standing import costs_as_built, overloaded
from ssd_models.problem.stated import stated_capacities
from ssd_models.problem.values import Floats, FrozenDict, Ints, frozen

UNSERVED = -1


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """An assignment with its open sites sized and costed.

    Attributes:
        costs: `opening`, `serving`, `access` and `waiting`, with `unserved` if any demand is
            optional, and `lost` if any site has a `lost_cost`. They sum to `objective`.
        site_of: Each customer's site by position, or −1 if unserved.
        opened: The positions of the open sites.
        stated: Whether some capacities were given, and not chosen as the best.
    """

    instance: Instance
    site_of: Ints
    opened: Ints
    loads: Floats
    sizing: Sizing
    costs: Mapping[str, float]
    stated: bool = False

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

    @cached_property
    def sites(self) -> tuple[OpenSite, ...]:
        """The open sites."""
        rows = zip(
            self.opened.tolist(), self.loads.tolist(), self.sizing.capacity.tolist(), strict=True
        )
        costs, ids = self.instance.site_costs, self.instance.site_ids
        periods = [period["name"] for period in self.instance.periods or ()]
        sites = [describe_site(costs, i, ids[i], load, mu, periods) for i, load, mu in rows]
        for n in (self.loads == 0).nonzero()[0].tolist():
            i = self.opened[n]
            forced = self.instance.forced_open[i] or len(sites) <= self.instance.min_sites
            sites[n] = replace(sites[n], forced_idle=bool(forced and i not in self.site_of))
        return tuple(sites)

    @cached_property
    def service(self) -> Mapping[str, Any]:
        """Travel and waiting, as in `Result`."""
        return Deferred(lambda: service_of(self.instance, self.site_of, self.sites))

    def __repr__(self) -> str:
        idle = f" ({count} idle)" if (count := int((self.loads == 0).sum())) else ""
        return f"<Design: cost {self.objective:,.2f}, {len(self.opened)} open{idle}>"


def evaluate(
    instance: Instance,
    assignment: Any,
    open_sites: Iterable[str] = (),
    capacities: Mapping[str, float] | None = None,
) -> Design:
    """Size and cost anyone's design.

    Under a `budget` or `max_servers` the sites are sized together, at the least cost that keeps
    within both.

    Args:
        instance: The problem.
        assignment: Customer id to site id, a DataFrame of `customer` and `site`, or a list in
            customer order. In a list, a number is a position from 0, and never an id. None (or
            position −1) leaves a customer unserved.
        open_sites: Sites to keep open even with no customers. Those with the status "open"
            always are, and the cheapest idle sites make up any shortfall from `min_sites`.
        capacities: By site id, for sites that are to be costed as they stand and not sized. They
            count as open. Default: what the `capacity` and `servers` columns of the assignment's
            table say.

    Raises:
        InputError: If the design breaks a constraint.

    Examples:
        >>> one = Instance.from_arrays(fixed_cost=100, capacity_cost=1, service_cost=2,
        ...     waiting_cost=4, demand=[9], access_cost=[[1]], curve="linear")
        >>> evaluate(one, {"C1": "S1"}).costs
        {'opening': 115.0, 'serving': 18.0, 'access': 9.0, 'waiting': 6.0}
    """
    index = {name: i for i, name in enumerate(instance.site_ids)}
    names = list(open_sites)
    if strangers := [name for name in names if name not in index]:
        raise InputError(f"unknown open site {some(strangers)}")
    stated = stated_capacities(instance, assignment, capacities)
    kept = [*(index[name] for name in names), *(i for i in stated if stated[i])]
    return cost_design(instance, positions(instance, assignment), kept, stated)


def positions(instance: Instance, assignment: Any) -> Ints:
    """Any form of assignment as each customer's site position."""
    if {"customer", "site"} <= set(getattr(assignment, "columns", ())):
        assignment = assignment.set_index("customer")["site"]
    by_id = hasattr(assignment, "items")
    if by_id:
        chosen = {as_id(customer) or customer: site for customer, site in assignment.items()}
        customers = Ids(instance.customer_ids)
        for name in [name for name in chosen if name not in customers.exact]:
            if (j := customers.get(str(name))) is not None and customers.ids[j] not in chosen:
                chosen[customers.ids[j]] = chosen.pop(name)
        if missing := [name for name in instance.customer_ids if name not in chosen]:
            raise InputError(f"the assignment leaves out customer {some(missing)}")
        if len(chosen) > instance.n_customers:
            strangers = chosen.keys() - set(instance.customer_ids)
            raise InputError(f"unknown customer {some(sorted(strangers, key=str))}")
        assignment = [chosen[name] for name in instance.customer_ids]
    if not is_sequence(assignment) or len(assignment) != instance.n_customers:
        raise InputError(
            "an assignment maps customer ids to site ids, or lists a site "
            f"for each of the {instance.n_customers} customers; found {brief(assignment)}"
        )
    sites = Ids(instance.site_ids)
    index = sites.exact
    site_of = np.empty(instance.n_customers, dtype=np.int64)
    for j, site in enumerate(assignment):
        if isinstance(site, str) and site in index:
            site_of[j] = index[site]
        elif site is None or (isinstance(site, float) and np.isnan(site)):
            site_of[j] = UNSERVED
        elif by_id and (i := sites.get(as_id(site) or "")) is not None:
            site_of[j] = i
        elif not by_id and isinstance(site, Integral) and -1 <= int(site) < instance.n_sites:
            site_of[j] = site
        else:
            raise InputError(
                f"customer {brief(instance.customer_ids[j])} goes to unknown site {brief(site)}"
            )
    return site_of


def cost_design(
    instance: Instance,
    site_of: Ints,
    keep_open: Iterable[int] = (),
    stated: Mapping[int, float] | None = None,
) -> Design:
    """`evaluate` for an assignment that is already given by position."""
    served = (site_of != UNSERVED).nonzero()[0]
    at, demand = site_of[served], instance.demand[served]
    access = instance.access(at, served)
    left_out = (site_of == UNSERVED).nonzero()[0]
    penalty = instance.unserved_cost[left_out]
    for culprits, fault in (
        (left_out[np.isinf(penalty)], "must be served, but has no site"),
        (served[np.isinf(access)], "goes to a site that is forbidden to it"),
    ):
        if len(culprits):
            raise InputError(f"customer {some(instance.customer_ids[j] for j in culprits)} {fault}")

    opened, idle = _open_sites(instance, at, list(keep_open), served, access)
    if instance.routing == "nearest":
        drawn = first_drawn(instance, opened, served, access)
        for n in np.flatnonzero(drawn >= 0).tolist():
            customer, site = instance.customer_ids[drawn[n]], instance.site_ids[opened[n]]
            raise InputError(
                f"customer {brief(customer)} passes the nearer open site {brief(site)}"
            )
    loads = np.bincount(at, demand, instance.n_sites)[opened].astype(float)
    sizing = instance.size(opened, loads)
    if stated:
        _resize(instance, opened, loads, sizing, stated)
    for n in np.isinf(sizing.capacity).nonzero()[0].tolist():
        raise InputError(load_fault(instance, int(opened[n]), float(loads[n])))
    if shared_limits(instance) and breaks_shared_limits(instance, opened, sizing):
        opened, loads, sizing = sized_together(instance, opened, loads, sizing, stated or {}, idle)
    costs = {
        "opening": float((instance.fixed_cost[opened] + sizing.capacity_cost).sum()),
        "serving": float((instance.service_cost[opened] * loads).sum()),
        "access": float((access * demand).sum()),
        "waiting": float(sizing.waiting_cost.sum()),
    }
    if np.isfinite(instance.unserved_cost).any():
        costs["unserved"] = float((penalty * instance.demand[left_out]).sum())
    if instance.site_costs.uses["lost_cost"].any():
        _, waiting, lost = costs_as_built(instance.site_costs, opened, loads, sizing.capacity)
        costs |= {"waiting": float(waiting.sum()), "lost": float(lost.sum())}
    return Design(
        instance, frozen(site_of.copy()), opened, loads, sizing, FrozenDict(costs), bool(stated)
    )


def _resize(
    instance: Instance, opened: Ints, loads: Floats, sizing: Sizing, stated: Mapping[int, float]
) -> None:
    """Put the stated capacities, and what they cost, in place of the best."""
    rows = np.flatnonzero(np.isin(opened, list(stated)))
    sites, load = opened[rows], loads[rows]
    capacity = np.array([stated[i] for i in sites.tolist()], dtype=float)
    for n in np.flatnonzero(overloaded(instance.site_costs, sites, load, capacity)).tolist():
        raise InputError(
            f"site {brief(instance.site_ids[sites[n]])} is overloaded: its capacity "
            f"{capacity[n]:,.10g} cannot carry a load of {load[n]:,.10g}{peak_note(instance)}"
        )
    price, waiting, lost = costs_as_built(instance.site_costs, sites, load, capacity)
    sizing.capacity[rows], sizing.capacity_cost[rows] = capacity, price
    sizing.waiting_cost[rows] = waiting + lost


def load_fault(instance: Instance, i: int, load: float) -> str:
    """Why site i cannot be open with this load."""
    start, costs = f"site {brief(instance.site_ids[i])} has load {load:,.10g}", instance.site_costs
    if load < instance.min_load[i]:
        return f"{start}, and its min_load is {instance.min_load[i]:,.10g}"
    names = (
        "levels",
        "max_capacity",
        "server_rate",
        "max_utilization",
        "max_mean_wait",
        "wait_share",
        "max_lost_share",
    )
    within = " and ".join(name for name in names if costs.uses[name][i])
    most = float(costs.most_load[i])
    limit = f"less than {load:,.8g}" if load <= most * (1 + 1e-8) else f"at most {most:,.8g}"
    return f"{start}, but can carry {limit} within its {within}{peak_note(instance)}"


def _open_sites(
    instance: Instance, used: Ints, keep_open: list[int], served: Ints, access: Floats
) -> tuple[Ints, Ints]:
    """The open sites, and all the idle ones from which some were chosen for `min_sites`."""
    is_open, idle = instance.forced_open.copy(), np.zeros(0, dtype=np.int64)
    is_open[used] = True
    is_open[keep_open] = True
    if (closed := is_open & ~instance.usable).any():
        names = (instance.site_ids[i] for i in np.flatnonzero(closed))
        raise InputError(f"site {some(names)} has the status closed, but is in use")
    shortfall = instance.min_sites - int(is_open.sum())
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
