"""The limits that an open site stands on, or that rule out a cheaper way to build it."""

import numpy as np

from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.rules import broken_rules
from ssd_models.problem.values import Flags, Floats

# A site stands on a limit if it would break it with this much more or less.
_NEAR = 1e-7


def binding_fields(costs: SiteCosts, i: int, load: float, held: Floats) -> tuple[str, ...]:
    """The limits that bind at site i. `held` is its capacity all day, or in each period."""
    if not (costs.limited[i] or costs.uses["max_utilization"][i]):
        return ()
    peaks = load * costs.shifts(np.array([i])).factor[:, None]
    held = held[:, None]
    close = broken_fields(costs, i, peaks, held * np.array([1 - _NEAR, 1 + _NEAR]))
    names = {name for name, broken in close.items() if broken.any()}
    if costs.stepped[i]:
        names |= _against_cheaper_sizes(costs, i, peaks, held)
    if load < costs.columns["min_load"][i] * (1 + _NEAR):
        names.add("min_load")
    return tuple(name for name in costs.uses if name in names and costs.uses[name][i])


def _against_cheaper_sizes(costs: SiteCosts, i: int, peaks: Floats, held: Floats) -> set[str]:
    """The limits that a cheaper level breaks, or one server more or fewer. Rows are shifts."""
    site = costs.alone(i)
    if costs.uses["levels"][i]:
        listed = costs.level_table[0, i] > 0
        sizes = costs.level_table[0, i, listed][None]
        price = costs.level_prices[i, listed]
    else:
        rate = site.terms.rate
        sizes = np.maximum(np.rint(held / rate) + np.arange(-1, 2), 1) * rate
        price = site.price(sizes)
    stable = (sizes > peaks) | ((sizes == peaks) & ~site.terms.queued) | site.loses
    cost = price + site.running_cost(np.where(stable, peaks, 0.0), sizes)
    present = np.take_along_axis(cost, np.abs(sizes - held).argmin(axis=1)[:, None], axis=1)
    cheaper = stable & (cost < present)
    broken = broken_fields(costs, i, peaks, sizes)
    return {name for name in broken if (broken[name] & cheaper).any()}


def broken_fields(costs: SiteCosts, i: int, peaks: Floats, sizes: Floats) -> dict[str, Flags]:
    """For each of site i's limits, where these capacities break it at these peak loads."""
    site = costs.alone(i)
    broken = {
        "max_capacity": sizes > site.terms.high,
        "min_capacity": sizes < costs.columns["min_capacity"][i],
        "existing_capacity": sizes < costs.columns["existing_capacity"][i],
    }
    if site.terms.ruled:
        state = site.tolerant_state(peaks, np.where(sizes > 0, sizes, 1.0))
        for name, breaks in broken_rules(site.terms, state).items():
            broken[name] = breaks & (peaks > 0)
    return broken
