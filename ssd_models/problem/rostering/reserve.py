"""How much of a time limit a search leaves for working out its design's day."""

from ssd_models.problem.day.figures import has_promise
from ssd_models.problem.day.rosters import Clock
from ssd_models.problem.design import Design
from ssd_models.problem.instance import shared_limits

# Rough seconds on one core: for a period, for each site in it, and for simulating one site.
_PERIOD, _SITE_PERIOD, _SIMULATION = 0.003, 0.0002, 0.13
# Rosters that may need repair are worked out about so many times.
_PASSES = 3
# What it may take to fit them into a `budget` or `max_servers`, which can mean searching again.
_FITTING = 3.0
# A day that takes less than this gets no time of its own, and none gets over this share.
_BRIEF, _MOST_SHARE = 0.3, 0.7


def seconds_for_the_day(design: Design, time_limit: float) -> float:
    instance = design.instance
    if not instance.site_costs.day.varies:
        return 0.0
    opened = design.opened
    clock = Clock.of(instance)
    simulated = int((instance.service_cv[opened] != 1).sum())
    seconds = _SIMULATION * simulated
    if simulated < len(opened):
        periods = len(clock.length) * (2 if clock.endless else 1)
        seconds += periods * (_PERIOD + _SITE_PERIOD * (len(opened) - simulated))
    if (instance.site_costs.by_period[opened] & has_promise(instance, opened)).any():
        seconds *= _PASSES
        if shared_limits(instance):
            seconds += min(_FITTING, time_limit / 2)
    return 0.0 if seconds < _BRIEF else min(seconds, _MOST_SHARE * time_limit)
