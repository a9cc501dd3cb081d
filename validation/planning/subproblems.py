"""Sets of designs that are told apart by which sites serve demand, and instances that bound them.

A site *serves* if it has some load, and is *idle* if it is open with none. An instance can close a
site, open it, and count open sites, but it cannot ask that a site serve. So `relaxation` states as
much of a subproblem as an instance can, and `branches` divides the subproblem where that was too
little. Statements 46 and 47 of docs/bounds-models.md prove the bounds. `ranking.py` has the search.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssd_models import Design, InputError, Instance, Result, evaluate
from ssd_models.problem.access import check_matrix_size
from ssd_models.problem.design import cost_design
from ssd_models.problem.evaluation import shares_of
from ssd_models.problem.feasibility import closest_site, has_limits
from ssd_models.problem.flows import UNSERVED, Shares
from ssd_models.problem.geometry import TIE
from ssd_models.problem.instance import stated_access
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.values import Flags, Floats, Ints

# What a site may be, as bits: closed, open with no load, or open with some.
CLOSED = 1
IDLE = 2
SERVING = 4
# A split load can be as small as one likes. This share of all demand counts as serving.
_LEAST_SHARE = 1e-5


def serving(design: Design) -> frozenset[int]:
    """The sites that carry demand. With scenarios it is all open ones, as they are chosen once."""
    sites = design.opened if design.instance.scenarios else design.opened[design.loads > 0]
    return frozenset(sites.tolist())


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The designs in which each site is in one of its `states`, and at least `count` serve.

    Attributes:
        states: For each site, the bits of the states that it may be in.
        exact: Whether exactly `count` serve.
        with_min_load: Whether the relaxation has a `min_load` at the sites that may not be idle.
            That needs the slower search with limits, so it is off at first if there is no limit.
    """

    instance: Instance
    states: Ints
    count: int = 0
    exact: bool = False
    with_min_load: bool = False

    @classmethod
    def of(cls, instance: Instance, count: int | None = None) -> "Subproblem":
        """All designs, or those in which `count` sites serve. None has a needless idle site."""
        states = np.where(instance.forced_open, 0, CLOSED)
        if instance.scenarios is not None:
            states[instance.usable] |= SERVING
            return _UnderScenarios(instance, states)
        may_idle = (instance.forced_open | _of_use_when_idle(instance)) & (instance.min_load == 0)
        costs = instance.site_costs
        most = costs.most_load if instance.demand_by_period is None else costs.most_peak
        can_serve = (most >= _least_demand(instance)) & instance.demand.any()
        states[may_idle & instance.usable] |= IDLE
        states[can_serve & instance.usable] |= SERVING
        limited = has_limits(instance)
        return cls(instance, states, count or 0, exact=count is not None, with_min_load=limited)

    def may(self, state: int | Ints) -> Flags:
        return (self.states & state) > 0

    @property
    def empty(self) -> bool:
        """Whether counting alone shows that it holds no design."""
        most = self.may(SERVING).sum()
        if self.instance.sourcing != "split":
            most = min(most, np.count_nonzero(self.instance.demand))
        too_many = self.exact and (self.states == SERVING).sum() > self.count
        return bool(most < self.count or too_many or not self.states.all())

    @property
    def only(self) -> frozenset[int] | None:
        """The sites that serve, if they are the same in all its designs."""
        settled = (self.may(SERVING) == (self.states == SERVING)).all()
        return frozenset(np.flatnonzero(self.states == SERVING).tolist()) if settled else None

    def allows_count(self, n_serving: Any) -> Any:
        return n_serving == self.count if self.exact else n_serving >= self.count

    def holds(self, design: Design) -> bool:
        busy = self._flags(serving(design))
        count_fits = self.allows_count(busy.sum())
        return bool(count_fits and self.may(np.where(busy, SERVING, CLOSED | IDLE)).all())

    def _flags(self, sites: frozenset[int]) -> Flags:
        return np.isin(np.arange(len(self.states)), list(sites))

    def _keeping(self, sites: int | Flags, states: int) -> "Subproblem":
        """A copy in which these sites keep only those of their states that are in `states`."""
        kept = self.states.copy()
        kept[sites] &= states
        return replace(self, states=kept)

    @property
    def _closed_if_idle(self) -> Flags:
        """Under an exact count, the sites that the relaxation closes where they would be idle."""
        return self.may(IDLE) & (self.states != IDLE) & self.exact

    def relaxation(self) -> tuple[Instance, float]:
        """An instance, and a constant to add to its optimum for a lower bound on the subproblem."""
        instance = self.instance
        closed_if_idle = self._closed_if_idle
        states = np.where(closed_if_idle, self.states & SERVING | CLOSED, self.states)
        # The states become statuses, and the count becomes limits on the number of open sites.
        status = [_status(state) for state in states.tolist()]
        least_open = self.count + int((states == IDLE).sum())
        changes: dict[str, Any] = {
            "status": status,
            "min_sites": max(instance.min_sites, least_open),
        }
        if self.exact:
            changes["max_sites"] = least_open
        # A site that may serve but not idle gets a least load. One that may idle but not serve
        # loses its pairs with customers who have demand.
        if self.with_min_load and (busy := states & (IDLE | SERVING) == SERVING).any():
            floor = np.maximum(instance.min_load, _least_demand(instance))
            changes["min_load"] = np.where(busy, floor, instance.min_load)
        if (barred := states & (IDLE | SERVING) == IDLE).any():
            changes |= _without_pairs(instance, barred, states == IDLE)
        # The relaxation may close sites that are really open, so their fixed cost is the constant.
        paid = closed_if_idle & ~self.may(CLOSED)
        constant = float(instance.fixed_cost[paid].sum())
        if constant and instance.budget is not None:
            changes["budget"] = max(instance.budget * (1 + 10 * TIGHT) - constant, 0.0)
        if closed_if_idle.any():
            changes["fixed_cost"] = np.where(paid, 0.0, instance.fixed_cost)
            # A customer with no demand may have been at a site that is now closed.
            no_demand = _no_demand(instance)
            _, trip = closest_site(instance, np.flatnonzero(closed_if_idle), no_demand)
            changes["unserved_cost"] = instance.unserved_cost.copy()
            changes["unserved_cost"][no_demand[trip < np.inf]] = 0.0
        return instance.replace(**changes), constant

    def design(self, found: Result) -> Design | None:
        """The relaxation's design `found`, costed on the instance. None if it is not feasible."""
        shares, _, cost = self._completed(found)
        try:
            return None if np.isinf(cost).any() else cost_design(self.instance, shares)
        except InputError:
            return None

    def _completed(self, found: Result) -> tuple[Shares, Ints, Floats]:
        """The shares, once those left out who have no demand are sent to their nearest open site.

        Also gives those customers, and the access cost of each, which is infinite if it has none.
        """
        shares = shares_of(self.instance, found.flows or found.assignment)
        rows = np.isin(shares.customer, _no_demand(self.instance)) & (shares.site == UNSERVED)
        left = shares.customer[rows]
        opened = np.flatnonzero(self._named(found.open_sites) | ~self.may(CLOSED))
        shares.site[rows], cost = closest_site(self.instance, opened, left)
        return shares, left, cost

    def _named(self, site_ids: tuple[str, ...]) -> Flags:
        names = set(site_ids)
        return np.array([name in names for name in self.instance.site_ids])

    def branches(self, found: Result) -> list["Subproblem"]:
        """Subproblems that cover this one, with tighter relaxations than the one behind `found`.

        The list is empty if there is nothing left to tighten.
        """
        opened = self._named(found.open_sites)
        idle = self._named(found.idle_sites)
        # If a site is idle that should serve or close, first turn on `min_load`, with no split.
        if not self.with_min_load and (idle & (~self.may(IDLE) | self._closed_if_idle)).any():
            return [replace(self, with_min_load=True)]
        busy = opened & ~idle
        undecided = self.may(SERVING) & (self.states != SERVING)
        # A customer with no demand is stranded if it can reach no open site.
        _, left, cost = self._completed(found)
        can_take_stranded = np.zeros_like(busy)
        if len(stranded := left[np.isinf(cost)]):
            can_take_stranded = np.isfinite(self.instance.access(np.arange(len(busy)), stranded[0]))
        too_few = busy.sum() < self.count
        # The first row that flags a site decides the split: the site is in that state, or is not.
        for sites, state in (
            (undecided & idle & too_few, SERVING),
            (undecided & ~opened & too_few, SERVING),
            (self._closed_if_idle & can_take_stranded, IDLE),
            (self._closed_if_idle & ~opened & ~self.may(CLOSED), IDLE),
            (self._closed_if_idle, IDLE),
            ((self.states == CLOSED | IDLE) & opened, IDLE),
        ):
            if sites.any():
                site = int(sites.argmax())
                return [self._keeping(site, state), self._keeping(site, ~state)]
        return []

    def around(self, design: Design) -> Iterator["Subproblem"]:
        """Lawler's partition of the subproblem around the sites that serve in `design`.

        In part k, the k-th of those sites is the first that does not serve. In the last two parts
        they all serve: first with some other site, and then alone. The least loaded sites come
        first, since they are the likeliest to be spared cheaply.
        """
        rest = replace(self, with_min_load=has_limits(self.instance))
        sites = serving(design)
        by_load = design.opened[design.loads.argsort(kind="stable")].tolist()
        for site in (i for i in by_load if i in sites):
            yield rest._keeping(site, ~SERVING)
            rest = rest._keeping(site, SERVING)
        yield replace(rest, count=len(sites) + 1)
        yield rest._keeping(~self._flags(sites), ~SERVING)


class _UnderScenarios(Subproblem):
    """An open site counts as serving. An instance can say that, so the relaxation is exact."""

    @property
    def empty(self) -> bool:
        return bool(self.may(SERVING).sum() < self.count or not self.states.all())

    def relaxation(self) -> tuple[Instance, float]:
        return Subproblem.relaxation(replace(self, with_min_load=False))

    def design(self, found: Result) -> Design:
        with in_steady_states():
            return evaluate(self.instance, found.assignments, found.open_sites)

    def branches(self, found: Result) -> list[Subproblem]:
        return []


def _status(states: int) -> str | None:
    if states == CLOSED:
        return "closed"
    return None if states & CLOSED else "open"


def _least_demand(instance: Instance) -> float:
    """The smallest load at which a site counts as serving."""
    least = float(instance.demand.min(where=instance.demand > 0, initial=np.inf))
    if instance.sourcing == "split" and least < np.inf:
        return min(least, _LEAST_SHARE * float(instance.demand.sum()))
    return least


def _no_demand(instance: Instance) -> Ints:
    """The customers who need an open site, and bring it no load."""
    return np.flatnonzero((instance.demand == 0) & np.isinf(instance.unserved_cost))


def _of_use_when_idle(instance: Instance) -> Flags:
    """The sites that may be needed for `min_sites`, or by a customer with no demand."""
    some_serve = bool(np.isinf(instance.unserved_cost[instance.demand > 0]).any())
    surely_serving = 1 if some_serve else 0
    useful = np.full(instance.n_sites, instance.min_sites > surely_serving)
    for j in _no_demand(instance).tolist():
        allowed = np.isfinite(instance.access(np.arange(instance.n_sites), j))
        if not (some_serve and allowed[instance.usable].all()):
            useful |= allowed
    return useful


def _without_pairs(instance: Instance, barred: Flags, idle: Flags) -> Mapping[str, Any]:
    """Access costs that keep demand from the `barred` sites.

    Under nearest routing, no demand can pass one of the `idle` sites either.
    """
    check_matrix_size(instance.n_sites, instance.n_customers)
    sites = np.arange(instance.n_sites)
    customers = np.arange(instance.n_customers)
    cost = np.array(stated_access(instance, sites[:, None], customers))
    forbidden = np.broadcast_to(barred[:, None], cost.shape)
    if instance.routing == "nearest":
        forbidden = forbidden | (cost > cost[idle].min(axis=0, initial=np.inf) * TIE)
    cost[forbidden & (instance.demand > 0)] = np.inf
    return {"access_cost": cost, "max_distance": None, "max_access_cost": None}
