"""The limits that an open site stands on, or that rule out a cheaper way to build it."""

import numpy as np

from ssd_models.problem.site import building, loss_sizing, rules
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.values import Flags, Floats

# A site stands on a limit if it would break it with this much more or less.
_NEAR = 1e-7


def binding_fields(costs: SiteCosts, i: int, load: float, held: Floats) -> tuple[str, ...]:
    """`held` is the capacity of each of the site's shifts. A limit may bind in any of them."""
    if not (costs.limited[i] or costs.uses["max_utilization"][i]):
        return ()
    peaks = load * (costs.day.factor if costs.by_period[i] else np.array([costs.day.peak]))
    names = set().union(*(_in_shift(costs, i, *shift) for shift in zip(peaks, held, strict=True)))
    if load < costs.columns["min_load"][i] * (1 + _NEAR):
        names.add("min_load")
    return tuple(name for name in costs.uses if name in names and costs.uses[name][i])


def _in_shift(costs: SiteCosts, i: int, load: float, capacity: float) -> set[str]:
    close = _broken(costs, i, load, capacity * np.array([1 - _NEAR, 1 + _NEAR]))
    names = {name for name, broken in close.items() if broken.any()}
    if costs.stepped[i]:
        site, sizes = costs.alone(i), costs.level_table[0, i]
        if costs.uses["levels"][i]:
            sizes, price = sizes[sizes > 0], costs.level_prices[i, sizes > 0]
        else:
            rate = site.terms.rate
            sizes = np.maximum(np.rint(capacity / rate) + np.arange(-1, 2), 1) * rate
            price = building.price_of(site.group.curve, site.terms, sizes)
        stable = (sizes > load) | ((sizes == load) & ~site.terms.queued) | costs.lossy[i]
        cost = price + np.add(*site.running_costs(load * stable, sizes))
        cheaper = stable & (cost < cost[np.abs(sizes - capacity).argmin()])
        others = _broken(costs, i, load, sizes)
        names |= {name for name, broken in others.items() if (broken & cheaper).any()}
    return names


def _broken(costs: SiteCosts, i: int, load: float, sizes: Floats) -> dict[str, Flags]:
    terms = costs.terms.at(i)
    broken = {
        "max_capacity": sizes > terms.high,
        "min_capacity": sizes < costs.columns["min_capacity"][i],
        "existing_capacity": sizes < costs.columns["existing_capacity"][i],
    }
    if costs.lossy[i]:
        return broken | (loss_sizing.broken_rules(terms, np.array(load), sizes) if load else {})
    broken["max_utilization"] = sizes * terms.cap < load
    if load and terms.promised:
        roomy = np.maximum(sizes, load * (1 + rules.TIGHT))
        delay = costs.alone(i).queue(sizes).delay(load / roomy)
        mean, share = rules.promises_kept(terms, delay, roomy - load)
        broken |= {"max_mean_wait": ~mean, "wait_share": ~share}
    return broken
