"""How far demand can grow in a design before a promise or a ceiling breaks.

All customers grow by the same share, and nobody changes site.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ssd_models import InputError, Instance, OpenSite, Result, evaluate
from ssd_models.problem.day.described import rosters_of
from ssd_models.problem.day.figures import PROMISES, has_promise, work_out
from ssd_models.problem.shared_limits import shared_limits
from ssd_models.problem.site.binding import broken_fields
from ssd_models.problem.values import Floats, Ints

# Where growth is found by bisection, it is right to within this share of demand.
_PRECISION = 1e-3
# A limit on all sites together that allows this much growth is as good as none.
_MOST_FACTOR = 16.0


@dataclass(frozen=True)
class Headroom:
    """The share by which demand can grow, which may be infinite, and the field that then breaks.

    The `rule` is `capacity` if the load only reaches the site's size. `site` is None for a limit on
    all sites together.
    """

    growth: float
    rule: str
    site: str | None

    @property
    def rounded_down(self) -> float:
        """The growth to a tenth of a percent, and never more than is so."""
        return float(np.floor(1000 * self.growth + 1e-6)) / 1000


def least(headrooms: list[Headroom]) -> Headroom:
    return min(headrooms, key=lambda room: room.growth, default=Headroom(math.inf, "", None))


def at_planned_sizes(instance: Instance, result: Result) -> list[Headroom]:
    """The headroom of each open site, with its capacity or its roster as it is."""
    positions = _positions(instance, result)
    found = {
        i: _in_steady_state(instance, i, site)
        for i, site in zip(positions, result.sites, strict=True)
    }
    # A site with one size all day is judged by the steady state of its peak alone.
    rostered = instance.site_costs.by_period[positions] & has_promise(instance, positions)
    sites = {
        i: site
        for i, site, has_roster in zip(positions, result.sites, rostered, strict=True)
        if has_roster and site.carried_over
    }
    if sites:
        found |= _in_the_day(instance, sites, found)
    return list(found.values())


def after_staffing_again(instance: Instance, result: Result) -> list[Headroom]:
    """The headroom of each open site, and then of any limit on them all, if staff may be added.

    Whole servers, and capacity that is staffed by period, may grow up to the site's ceiling. Any
    other size stays as built. The list is empty if no site can be staffed again.
    """
    costs = instance.site_costs
    positions = _positions(instance, result)
    staffed = (costs.uses["server_rate"] & ~costs.uses["levels"]) | costs.by_period
    if not staffed[positions].any():
        return []
    found, built = [], {}
    for i, site in zip(positions, result.sites, strict=True):
        if staffed[i]:
            peak = _loads(site).max()
            growth = costs.most_peak[i] / peak - 1 if peak else math.inf
            found.append(Headroom(float(growth), "max_capacity", site.id))
        else:
            found.append(_in_steady_state(instance, i, site))
            built[site.id] = site.capacity
    if not (limits := shared_limits(instance)):
        return found

    # By bisection, find whether a budget or a limit on servers breaks before any site does.
    def fits(factor: float) -> bool:
        grown = instance.replace(demand=instance.demand * factor)
        try:
            evaluate(grown, result.flows or result.assignment, result.open_sites, built)
        except InputError:
            return False
        return True

    most = min(1 + least(found).growth - _PRECISION, _MOST_FACTOR)
    if most > 1 and not fits(most):
        found.append(Headroom(_largest(fits, most) - 1, " or ".join(limits), None))
    return found


def _positions(instance: Instance, result: Result) -> Ints:
    position = {name: i for i, name in enumerate(instance.site_ids)}
    return np.array([position[site.id] for site in result.sites], dtype=np.int64)


def _loads(site: OpenSite) -> Floats:
    return np.array([period.load for period in site.periods] or [site.load])


def _in_steady_state(instance: Instance, i: int, site: OpenSite) -> Headroom:
    """The headroom of site `i` at its present sizes, with each period as a steady state."""
    if not site.load:
        return Headroom(math.inf, "", site.id)
    costs = instance.site_costs
    loads = _loads(site)
    sizes = np.array([period.capacity for period in site.periods] or [site.capacity])
    most = costs.peak_limit(np.full(len(sizes), i), sizes)
    factors = np.divide(most, loads, out=np.full(len(loads), np.inf), where=loads > 0)
    tightest = [int(factors.argmin())]
    if np.isinf(factors[tightest]):
        return Headroom(math.inf, "", site.id)
    # Name the rule that breaks just past the limit of the tightest period.
    just_too_much = most[tightest] * (1 + 1e-6)
    broken = broken_fields(costs, i, just_too_much, sizes[tightest])
    rules = [name for name in (*PROMISES, "max_utilization") if costs.uses[name][i]]
    rule = next((name for name in rules if name in broken and broken[name].any()), "capacity")
    return Headroom(round(factors.min() - 1, 9) + 0.0, rule, site.id)


def _in_the_day(
    instance: Instance, sites: Mapping[int, OpenSite], steady: Mapping[int, Headroom]
) -> dict[int, Headroom]:
    """The sites where the queue that carries over breaks a promise sooner than a steady one.

    All are bisected at once, from the factor on demand that their steady state allows.
    """
    positions = np.array(list(sites))
    rosters = rosters_of(instance, positions, list(sites.values()))
    low = np.ones(len(sites))
    high = np.clip([1 + steady[i].growth for i in sites], 1, _MOST_FACTOR)
    rules: dict[int, str] = {}
    trial = high.copy()
    while len(rows := np.flatnonzero(high - low > _PRECISION)):
        grown = replace(rosters, load=rosters.load * trial[:, None]).at(rows)
        # `missed` has the shape promises × sites.
        missed = work_out(grown).misses(instance, positions[rows], 0.0).max(axis=2) > 0
        for n, promises in zip(rows.tolist(), missed.T, strict=True):
            if promises.any():
                high[n] = trial[n]
                rules[n] = PROMISES[promises.argmax()]
            else:
                low[n] = trial[n]
        trial = (low + high) / 2
    return {
        i: Headroom(float(low[n] - 1), rules[n], sites[i].id)
        for n, i in enumerate(sites)
        if n in rules
    }


def _largest(fits: Callable[[float], bool], too_large: float) -> float:
    """By bisection, the largest factor from 1 up to `too_large` that `fits`."""
    low, high = 1.0, too_large
    while high - low > _PRECISION:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
