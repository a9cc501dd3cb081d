"""What is wrong with today's network, in sentences."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ssd_models import OpenSite
from validation.report.labels import cell, listed, percent, sentences
from validation.report.plan import Plan

# An overloaded site breaks these as a matter of course, so it is not named for them.
_BROKEN_BY_OVERLOAD = ("wait_share", "max_mean_wait", "max_utilization")
# The sentence for each broken rule. A rule that is not here is named by its field.
_BREACHES = {
    "max_mean_wait": "The mean wait is above its limit at {names}.",
    "max_utilization": "The utilization is above its limit at {names}.",
    "max_capacity": "The capacity is above its ceiling at {names}.",
    "min_load": "The load is below its minimum at {names}.",
    "status": "What is decided for {names}, to be open or closed, is not yet so.",
    "routing": "Some customers pass {names} on their way to a site that is further off.",
    "max_distance": "The trip from {names} is longer than the limit of {limit}.",
    "max_access_cost": "The trip from {names} costs more than the limit of {limit}.",
    "min_sites": "It has fewer sites than the minimum of {limit}.",
    "budget": "Its sites and their capacity cost more than the budget of {limit}.",
    "max_servers": "It has more servers than the limit of {limit}.",
    "max_sites": "It has more sites than the limit of {limit}.",
}


def _at_worst(site: OpenSite, figure: str, worst: Callable[..., float | None]) -> float | None:
    """A site's figure in its worst period, since a rule holds in each."""
    values = [getattr(period, figure) for period in site.periods or [site]]
    return worst((value for value in values if value is not None), default=None)


def findings(plan: Plan) -> Iterator[str]:
    """A sentence for each thing that is wrong with today's network."""
    if plan.today is None:
        return
    overloaded = plan.today.overloaded
    if overloaded:
        yield f"It is overloaded at {listed([_peak_load(plan, name) for name in overloaded], 5)}."
    if plan.endless_queue:
        yield "A queue there grows without end."
    for field, culprits in plan.today.broken.items():
        already_named = overloaded if field in _BROKEN_BY_OVERLOAD else ()
        names = [name for name in culprits if name not in already_named]
        if names or not culprits:  # a rule for the whole network has no culprits
            yield _breach(plan, field, names)
    faulty = {name for names in plan.today.broken.values() for name in names}
    if strained := [_peak_load(plan, name) for name in plan.today.strained if name not in faulty]:
        places = listed(strained, 5)
        yield f"It gets through the day at {places}, but only because the peak is short."


def _peak_load(plan: Plan, name: str) -> str:
    site = plan.before[name]
    peak = site.busiest or site
    capacity = sentences(cell(peak.capacity), plan.units.rate)
    when = f" in the period {site.busiest.name}" if site.busiest else ""
    return f"{name} (a load of {cell(peak.load)} on a capacity of {capacity}{when})"


def _breach(plan: Plan, field: str, names: Sequence[str]) -> str:
    """The sentence that says how the sites or customers in `names` break the rule `field`."""
    when = ", going by the worst period" if plan.instance.site_costs.day.varies else ""
    if field == "wait_share":
        places = []
        for name in names:
            share = _at_worst(plan.before[name], "share_within_target", min)
            places.append(name if share is None else f"{name} ({np.floor(100 * share):.0f}%)")
        return f"It misses {plan.promise(names)} at {listed(places)}{when}."
    if field == "max_lost_share":
        shares = {name: _at_worst(plan.before[name], "lost_share", max) for name in names}
        places = [f"{name} ({percent(share, 1)})" for name, share in shares.items()]
        verb = "loses" if plan.instance.site_costs.uses["patience"].any() else "turns away"
        return f"It {verb} more than the limit allows at {listed(places)}{when}."
    usual = f"It does not keep its {field}" + (" at {names}." if names else ".")
    unit = plan.units.of_field(field)[1]
    limit = getattr(plan.instance, field, None)
    shown = sentences(cell(limit), unit) if isinstance(limit, int | float) else ""
    return _BREACHES.get(field, usual).format(names=listed(names), limit=shown)
