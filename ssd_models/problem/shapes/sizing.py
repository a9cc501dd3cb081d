"""Sizing open sites, each for the day that its own customers give it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.instance import Instance, shared_limits
from ssd_models.problem.joint_sizing import breaks_shared_limits, sized_together
from ssd_models.problem.shapes.demand import costs_under, period_names
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.site.standing import costs_as_held, held_capacities, overloaded
from ssd_models.problem.values import Floats, Ints


class Sized(NamedTuple):
    """Open sites with the capacity of each of their shifts, and what lost arrivals cost at each."""

    opened: Ints
    sizing: Sizing
    rosters: Floats
    lost: Floats


def size_each(
    instance: Instance,
    opened: Ints,
    loads: Floats,
    by_period: Floats,
    stated: Mapping[int, float],
    idle: Ints | None = None,
) -> Sized:
    """`loads` has the mean of each of the instance's sites, and `by_period` a row for each.

    Under shared limits, a site that is among the `idle` may give way to another of those.
    """
    rosters = [_roster(instance, i, loads[i], by_period[i], stated.get(i)) for i in opened.tolist()]
    sized = _costed(instance, opened, loads, by_period, rosters)
    if not (shared_limits(instance) and breaks_shared_limits(instance, opened, sized.sizing)):
        return sized
    days = [costs_under(instance, by_period[i]) for i in opened.tolist()]
    idle = opened[:0] if idle is None else idle
    opened, _, _, held = sized_together(
        instance, opened, loads[opened], sized.sizing, stated, idle, days
    )
    rosters = np.split(held, instance.site_costs.shifts(opened).first)[1:]
    return _costed(instance, opened, loads, by_period, rosters)


def _costed(
    instance: Instance, opened: Ints, loads: Floats, by_period: Floats, rosters: list[Floats]
) -> Sized:
    parts = np.zeros((4, len(opened)))
    for n, (i, held) in enumerate(zip(opened.tolist(), rosters, strict=True)):
        costs = costs_under(instance, by_period[i])
        parts[0, n] = held.max()
        parts[1:, n] = costs_as_held(costs, opened[n : n + 1], loads[i : i + 1], held)[:, 0]
    capacity, price, waiting, lost = parts
    sizing = Sizing(capacity, price, waiting + lost)
    return Sized(opened, sizing, np.concatenate([[], *rosters]), lost)


def site_cost(instance: Instance, i: int, by_period: Floats) -> float:
    """φ at these loads, with `min_load` ignored. It is infinite if the site cannot carry them."""
    costs = costs_under(instance, by_period)
    site, load = np.array([i]), np.array([instance.site_costs.day.share @ by_period])
    held = costs.shift_capacities(site, load)
    return float(costs_as_held(costs, site, load, held).sum()) if held.max() < np.inf else np.inf


def _roster(
    instance: Instance, i: int, load: float, by_period: Floats, stated: float | None
) -> Floats:
    costs = costs_under(instance, by_period)
    site, mean = np.array([i]), np.array([load])
    name = f"site {brief(instance.site_ids[i])}"
    busiest = brief(period_names(instance)[by_period.argmax()])
    peak = f"a load of {by_period.max():,.10g} in the period {busiest}"
    if stated is not None:
        if overloaded(costs, site, mean, np.array([stated]))[0]:
            raise InputError(
                f"{name} is overloaded: its capacity {stated:,.10g} cannot carry {peak}"
            )
        return held_capacities(costs, site, mean, np.array([stated]))
    if load < instance.min_load[i] * (1 - TIGHT):
        raise InputError(
            f"{name} has load {load:,.10g}, and its min_load is {instance.min_load[i]:,.10g}"
        )
    held = costs.shift_capacities(site, mean)
    if np.isinf(held).any():
        raise InputError(
            f"{name} has {peak}, but can carry at most {costs.most_peak[i]:,.8g} within its limits"
        )
    return held
