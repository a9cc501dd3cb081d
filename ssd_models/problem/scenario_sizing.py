"""Sizing the sites that are built once, for their loads in all scenarios.

Such a site has one size in all scenarios. Any other is *staffed*: it chooses its servers in each.
`joint_sizing.py` defines *shift* and *item*.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ssd_models.problem.building import load_fault
from ssd_models.problem.design import Design
from ssd_models.problem.errors import InputError
from ssd_models.problem.futures import built_once, futures_of, in_scenario
from ssd_models.problem.instance import Instance
from ssd_models.problem.joint_sizing import ALL_DAY, Items, shift_items
from ssd_models.problem.multiple_choice import cheapest_choice
from ssd_models.problem.shared_limits import limits_of, shared_limits
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.periods import Day
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.values import Floats, Ints, distinct_rows

_ALL_SCENARIOS = -1


def best_size(instance: Instance, i: int, loads: Floats) -> float:
    """The one capacity that is best for site i with these loads, shared limits aside."""
    for s in (loads.argmax(), loads.argmin()):
        if not instance.min_load[i] * (1 - TIGHT) <= loads[s] <= instance.site_costs.most_load[i]:
            with in_scenario(futures_of(instance)[s].name):
                raise InputError(load_fault(instance, i, float(loads[s])))
    costs = _long_day(instance, loads)
    return float(costs.shift_capacities(np.array([i]), loads.max(keepdims=True))[0])


def _long_day(instance: Instance, loads: Floats) -> SiteCosts:
    """The site costs under one long day, made of every period of every scenario.

    `loads` has a site's load in each scenario. The day is to be sized for the largest of them.
    """
    costs = instance.site_costs
    if not loads.any():
        return costs
    share = np.outer([future.weight for future in futures_of(instance)], costs.day.share)
    factor = np.outer(loads / loads.max(), costs.day.factor)
    return costs.with_day(Day(share.ravel(), factor.ravel()))


def chosen_together(
    instance: Instance, free: Sequence[Design], stated: Sequence[Mapping[int, float]], idle: Ints
) -> tuple[Ints, dict[int, float]]:
    """The open sites and built sizes that cost least, with every scenario within the shared limits.

    That is a multiple-choice knapsack problem. A built site is one class. So is an `idle` one,
    which may give way to another. A staffed site is a class in each scenario and shift.

    Args:
        instance: The problem.
        free: The design of each scenario, sized as if there were no shared limits.
        stated: The sizes that are given in each.
        idle: Sites that may be open with no load.
    """
    # List the items of all classes, sorted by class.
    parts = list(_items(instance, free, stated, idle))
    items = Items._make(map(np.concatenate, zip(*(one for _, one in parts), strict=True)))
    scenario = np.concatenate([np.full(len(one.row), s) for s, one in parts])
    _, owner = distinct_rows(scenario, items.period, items.row)
    order = owner.argsort(kind="stable")
    items, scenario, owner = items.at(order), scenario[order], owner[order]

    # The limits: each scenario's budget, the idle sites closed, and each period's servers.
    opening = items.share * instance.fixed_cost[items.row] + items.price
    servers = np.rint(items.capacity / instance.server_rate[items.row])
    budget, most_servers = limits_of(instance)
    uses = [(_holds(scenario, s) * opening, budget) for s in range(scenario.max(initial=0) + 1)]
    uses.append((items.share == 0, len(idle) - np.isin(idle, free[0].opened).sum()))
    for s, t in np.ndindex(scenario.max(initial=0) + 1, items.period.max(initial=0) + 1):
        uses.append((_holds(scenario, s) * _holds(items.period, t) * servers, most_servers))
    use, limit = map(np.array, zip(*(pair for pair in uses if pair[1] < np.inf), strict=True))
    # Minimize the mean cost over the scenarios. An item for all scenarios counts in full.
    weights = np.array([future.weight for future in futures_of(instance)])
    weight = np.where(scenario == _ALL_SCENARIOS, 1.0, weights[scenario])
    chosen = cheapest_choice(owner, weight * (opening + items.running), use.T.astype(float), limit)
    if chosen is None:
        names = " and ".join(shared_limits(instance))
        raise InputError(f"no sizes of the design's sites keep within {names} in every scenario")
    items = items.at(chosen[items.share[chosen] > 0])
    sizes = zip(items.row.tolist(), items.capacity.tolist(), strict=True)
    return np.unique(items.row), {i: size for i, size in sizes if built_once(instance)[i]}


def _holds(places: Ints, place: int) -> np.ndarray:
    """Whether each item is in this scenario or period, or in all of them."""
    return (places == place) | (places < 0)


def _items(
    instance: Instance, free: Sequence[Design], stated: Sequence[Mapping[int, float]], idle: Ints
) -> Iterator[tuple[int, Items]]:
    """Yield the items to choose from, as (scenario, items). An item's `row` is its site."""
    costs = instance.site_costs

    def items_of(
        day: SiteCosts, sites: Ints, loads: Floats, sizes: Floats, kept: list[int]
    ) -> Items:
        found = shift_items(day, sites, loads, sizes, np.isin(sites, kept))
        return found._replace(row=sites[found.row])

    opened = free[0].opened
    needed = ~np.isin(opened, idle)
    built = built_once(instance)[opened]
    loads = np.array([design.loads for design in free])
    for n in np.flatnonzero(needed & built).tolist():
        given = opened[[n]], loads[:, [n]].max(axis=0), free[0].sizing.capacity[[n]]
        kept = [i for sizes in stated for i in sizes]
        yield _ALL_SCENARIOS, items_of(_long_day(instance, loads[:, n]), *given, kept)
    staffed = np.flatnonzero(needed & ~built)
    for s, design in enumerate(free if len(staffed) else ()):
        given = opened[staffed], design.loads[staffed], design.sizing.capacity[staffed]
        yield s, items_of(costs, *given, list(stated[s]))
    nothing = np.zeros(len(idle))
    yield _ALL_SCENARIOS, items_of(costs, idle, nothing, instance.size(idle, 0.0).capacity, [])
    # An idle site has one more item, which is to stay closed. It has no share of the time.
    yield _ALL_SCENARIOS, Items(idle, np.full(len(idle), ALL_DAY), *np.zeros((4, len(idle))))
