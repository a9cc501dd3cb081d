"""How the open sites of a design are built: at their best sizes, at stated ones, or together."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.instance import Instance
from ssd_models.problem.joint_sizing import breaks_shared_limits, shift_items, sized_together
from ssd_models.problem.shared_limits import shared_limits
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.periods import Day
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.site.standing import costs_as_held, held_capacities, overloaded
from ssd_models.problem.values import Floats, FrozenDict, Ints

# The fields that bound a site's load, in the order in which an error names them.
_BOUNDING = (
    *("levels", "max_capacity", "server_rate"),
    *("max_utilization", "max_mean_wait", "wait_share", "max_lost_share"),
)
_ONE_DAY: Mapping[int, SiteCosts] = FrozenDict()  # no site has a day of its own


class Built(NamedTuple):
    """Open sites in order, with their loads and sizes.

    Attributes:
        held: The capacity of each *shift*: a site's whole day, or a period if it is staffed so.
        lost: The part of each one's `waiting_cost` that is for lost arrivals.
    """

    opened: Ints
    loads: Floats
    sizing: Sizing
    held: Floats
    lost: Floats


def build(
    instance: Instance,
    opened: Ints,
    loads: Floats,
    stated: Mapping[int, float],
    idle: Ints,
    days: Mapping[int, SiteCosts] = _ONE_DAY,
) -> Built:
    """The cheapest way to build these sites for their loads.

    Args:
        instance: The problem.
        opened: The open sites, in order.
        loads: Their mean loads.
        stated: The sites that keep a given capacity. A roster keeps that as its largest.
        idle: Sites that may be open with no load. Under a shared limit, an open one may give way
            to another.
        days: The costs of each open site under a day of its own, if the sites have such days.

    Raises:
        InputError: If a site cannot take its load, or every way breaks a shared limit.
    """
    alone = _built_alone(instance, opened, loads, stated, days)
    if not (shared_limits(instance) and breaks_shared_limits(instance, opened, alone.sizing)):
        return alone
    # Size all sites together, and choose afresh which idle sites are the open ones.
    needed = ~np.isin(opened, idle)
    idle = idle[instance.min_load[idle] == 0]
    sites = np.append(opened[needed], idle)
    loads = np.append(loads[needed], np.zeros(len(idle)))
    largest = np.append(alone.sizing.capacity[needed], instance.size(idle, 0.0).capacity)
    kept = np.isin(sites, list(stated))
    items = []
    for rows, costs in _by_day(instance, sites, days):
        found = shift_items(costs, sites[rows], loads[rows], largest[rows], kept[rows])
        items.append(found._replace(row=found.row + rows.start))
    staying, held = sized_together(instance, sites, items, len(idle), len(sites) - len(opened))
    return _costed(instance, sites[staying], loads[staying], held, days)


def _by_day(
    instance: Instance, sites: Ints, days: Mapping[int, SiteCosts]
) -> Iterator[tuple[slice, SiteCosts]]:
    """Runs of these sites that have the same day, with their costs under it."""
    if days:
        for n, i in enumerate(sites.tolist()):
            yield slice(n, n + 1), days.get(i, instance.site_costs)
    else:
        yield slice(0, len(sites)), instance.site_costs


def _built_alone(
    instance: Instance,
    opened: Ints,
    loads: Floats,
    stated: Mapping[int, float],
    days: Mapping[int, SiteCosts],
) -> Built:
    """Give each site its stated or else its best size, whatever the shared limits are."""
    costs = instance.site_costs
    if not (stated or costs.day.varies or np.count_nonzero(costs.lossy)):  # sizing then says all
        sizing = costs.size_flat(opened, loads)
        if np.isfinite(sizing.capacity).all():
            return Built(opened, loads, sizing, sizing.capacity, np.zeros(len(opened)))
    held = [
        _capacities(instance, costs, opened[rows], loads[rows], stated)
        for rows, costs in _by_day(instance, opened, days)
    ]
    return _costed(instance, opened, loads, np.concatenate(held), days)


def _capacities(
    instance: Instance, costs: SiteCosts, sites: Ints, loads: Floats, stated: Mapping[int, float]
) -> Floats:
    """The stated or else the best capacity of each shift of these sites."""
    shifts = costs.shifts(sites)
    capacity = np.array([stated.get(i, np.nan) for i in sites.tolist()])
    free = np.isnan(capacity)
    held = np.empty(len(shifts.row))
    held[free[shifts.row]] = costs.shift_capacities(sites[free], loads[free])
    if not free.all():
        given = sites[~free], loads[~free], capacity[~free]
        _refuse_overload(instance, costs, *given)
        held[~free[shifts.row]] = held_capacities(costs, *given)
    too_low = loads < instance.min_load[sites] * (1 - TIGHT)
    unfit = free & (too_low | np.isinf(shifts.reduce(np.maximum, held)))
    if unfit.any():
        n = unfit.argmax()
        raise InputError(load_fault(instance, int(sites[n]), float(loads[n]), costs))
    return held


def _costed(
    instance: Instance,
    opened: Ints,
    loads: Floats,
    held: Floats,
    days: Mapping[int, SiteCosts],
) -> Built:
    """Cost the open sites, where `held` is the capacity of each of their shifts."""
    shifts = instance.site_costs.shifts(opened)
    edges = np.append(shifts.first, len(held))
    parts = np.empty((3, len(opened)))
    for rows, costs in _by_day(instance, opened, days):
        of_rows = held[edges[rows.start] : edges[rows.stop]]
        parts[:, rows] = costs_as_held(costs, opened[rows], loads[rows], of_rows)
    price, waiting, lost = parts
    sizing = Sizing(shifts.reduce(np.maximum, held), price, waiting + lost)
    return Built(opened, loads, sizing, held, lost)


def _refuse_overload(
    instance: Instance, costs: SiteCosts, sites: Ints, loads: Floats, capacity: Floats
) -> None:
    over = overloaded(costs, sites, loads, capacity)
    if over.any():
        n = over.argmax()
        raise InputError(
            f"site {brief(instance.site_ids[sites[n]])} is overloaded: its capacity "
            f"{capacity[n]:,.10g} cannot carry a load of {loads[n]:,.10g}"
            f"{peak_note(instance, costs.day)}"
        )


def load_fault(instance: Instance, i: int, load: float, costs: SiteCosts | None = None) -> str:
    """Say why site i cannot be open with this load. Give `costs` if it has a day of its own."""
    costs = costs or instance.site_costs
    start = f"site {brief(instance.site_ids[i])} has load {load:,.10g}"
    if load < instance.min_load[i]:
        return f"{start}, and its min_load is {instance.min_load[i]:,.10g}"
    within = " and ".join(name for name in _BOUNDING if costs.uses[name][i])
    most = float(costs.most_load[i])
    limit = f"less than {load:,.8g}" if load <= most * (1 + 1e-8) else f"at most {most:,.8g}"
    return f"{start}, but can carry {limit} within its {within}{peak_note(instance, costs.day)}"


def peak_note(instance: Instance, day: Day | None = None) -> str:
    """A note on how far the peak is above the mean load, to end a message. It may be empty."""
    day = day or instance.site_costs.day
    if not (day.varies and instance.periods):
        return ""
    name = brief(instance.periods[day.busiest]["name"])
    return f"; loads are means over the day, and {day.peak:.4g} times as high in the period {name}"
