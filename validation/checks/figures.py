"""The figures that a result states for an open site, held against those of its queue."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ssd_models import Instance, OpenSite
from ssd_models.problem.errors import brief
from ssd_models.problem.site.measures import MEASURES
from ssd_models.problem.site.standing import held_capacities
from ssd_models.problem.values import Floats
from validation.checks import limits
from validation.checks.check import differs, figure
from validation.checks.site_cost import Shifts

# An error this small is none: in a lost share, or in a wait as a share of the time in the system.
_NOTHING = 1e-20


def shift_capacities(shifts: Shifts, place: int, site: OpenSite) -> Floats:
    """The capacity in each of a site's shifts: as it is stated, or else as `evaluate` takes it."""
    instance, i = shifts.instance, shifts.sites[place]
    if not (instance.site_costs.by_period[i] and instance.periods):
        return np.array([site.capacity])
    stated = {period.name: period.capacity for period in site.periods}
    if all(period["name"] in stated for period in instance.periods):
        return np.array([stated[period["name"]] for period in instance.periods])
    largest = np.array([site.capacity])
    return held_capacities(shifts.site_costs(i), np.array([i]), shifts.loads[[place]], largest)


def misstated(shifts: Shifts, place: int, site: OpenSite, held: Floats) -> Iterator[str]:
    """Yield a fault for each figure that `site` states wrongly.

    `place` is its position in `shifts.sites`, and `held` is its capacity in each shift.
    """
    instance, i = shifts.instance, shifts.sites[place]
    day = shifts.site_costs(i).day
    name = f"site {brief(site.id)}"
    capacity = np.broadcast_to(held, day.factor.shape)
    whole, by_period = _true_figures(instance, i, shifts.loads[place] * day.factor, capacity)
    sizes = [abs(level["capacity"] - site.capacity) for level in instance.levels[i] or ()]
    whole["level"] = 1 + int(np.argmin(sizes)) if sizes else 0
    yield from _differences(name, site, whole)
    position = {period["name"]: t for t, period in enumerate(instance.periods or ())}
    for period in site.periods:
        if period.name not in position:
            yield f"{name} lists the period {brief(period.name)}, which is not in the instance"
            continue
        t = position[period.name] if day.varies else 0
        true = {key: values[t] for key, values in by_period.items()}
        yield from _differences(f"in the period {brief(period.name)}, {name}", period, true)


def _true_figures(
    instance: Instance, i: int, load: Floats, capacity: Floats
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Site i's figures over the day, and in each period. Any that cannot be checked is left out."""
    day = instance.site_costs.day
    lossy = instance.site_costs.lossy[i]
    staffed = (capacity > 0) | (instance.server_rate[i] == np.inf)
    servers = np.where(staffed, limits.servers_at(instance, i, capacity), 0)
    whole = {"load": day.mean(load), "capacity": capacity.max(), "servers": servers.max()}
    each = {"load": load, "capacity": capacity, "servers": servers}
    busy = load > 0
    if not (busy.any() and (lossy or (load < capacity)[busy].all())):
        return whole, each
    state = limits.steady_state(instance, i, load[busy], capacity[busy])
    share = day.share[busy]

    def add(name: str, values: Floats, weights: Floats) -> None:
        """Record a figure of the busy periods, and its weighted mean over the day."""
        each[name] = np.full(len(load), np.nan)
        each[name][busy] = values
        whole[name] = (share * weights) @ values / (share @ weights)

    add("lost_share", state.lost, load[busy])
    add("utilization", state.served / capacity[busy], capacity[busy])
    whole["utilization"] = share @ state.served / day.mean(capacity)  # idle periods count too
    # Near μ = Λ, the last digit of a load would decide the time.
    if lossy or (load < capacity * (1 - 1e-6))[busy].all():
        add("mean_wait", state.wait, state.entering)
        add("share_within_target", state.in_time, state.entering)
        add("mean_time_in_system", state.crowd / state.entering, state.entering)
    return whole, each


def _differences(subject: str, record: object, true: dict[str, Any]) -> Iterator[str]:
    nothing = {"lost_share": _NOTHING, "mean_wait": _NOTHING * true.get("mean_time_in_system", 0)}
    for name, value in true.items():
        stated = getattr(record, name)
        if stated is None or np.isnan(value) or abs(stated - value) <= nothing.get(name, 0.0):
            continue
        if differs(stated, float(value)):
            title = MEASURES[name].title if name in MEASURES else name
            yield f"{subject} has {title} {figure(value)}, not {figure(stated)}"
