"""`budget` and `max_servers`, straight from their definitions, and the best sizes within them."""

from contextlib import suppress

import numpy as np

from ssd_models import InputError, Instance
from ssd_models.problem.building import build
from ssd_models.problem.errors import brief
from ssd_models.problem.values import Floats, Ints
from validation.checks.check import TOLERANCE, figure
from validation.checks.limits import MODEL_TOLERANCE, price_of
from validation.checks.proof.together import ALL_DAY, least_total, shift_choices
from validation.checks.site_cost import Shifts


def _limits(instance: Instance, tolerance: float) -> tuple[float, float]:
    budget = np.inf if instance.budget is None else instance.budget * (1 + tolerance)
    return budget, np.inf if instance.max_servers is None else instance.max_servers


def shared_faults(instance: Instance, shifts: Shifts, capacity: Floats) -> list[str]:
    """How the shifts of all open sites, with these capacities, break the shared limits."""
    budget, most_servers = _limits(instance, TOLERANCE)
    price = [
        price_of(instance, i, np.array(mu)) for i, mu in zip(shifts.site, capacity, strict=True)
    ]
    opening = float(shifts.share @ (instance.fixed_cost[shifts.site] + price))
    faults = []
    if opening > budget:
        stated = figure(instance.budget or 0)
        faults.append(f"the opening cost is {figure(opening)}, and the budget is {stated}")
    servers = np.rint(capacity / instance.server_rate[shifts.site])
    by_period = np.bincount(shifts.period[shifts.split], servers[shifts.split], 1)
    most = servers[~shifts.split].sum() + by_period.max()
    if most > most_servers:
        when = ""
        if shifts.split.any() and instance.periods:
            when = f" in the period {brief(instance.periods[by_period.argmax()]['name'])}"
        faults.append(f"there are {most:,.0f} servers{when}, and max_servers is {most_servers}")
    return faults


def least_together(instance: Instance, opened: Ints, load: Floats) -> float:
    """The least cost of capacity and waiting found within the limits; infinity if none is.

    The capacities that the methods would choose are one more trial. It can only lower the result.
    """
    order = opened.argsort()
    opened, load = opened[order], load[order]
    shifts = Shifts(instance, opened, load)
    best = instance.site_costs.shift_capacities(opened, load)
    trials = [[_sizes(instance, i, mu) for i, mu in zip(shifts.site.tolist(), best, strict=True)]]
    with suppress(InputError):
        trials.append(list(build(instance, opened, load, {}, opened[:0]).held[:, None]))
    periods = np.where(shifts.split, shifts.period, ALL_DAY)
    least = np.inf
    for sizes in trials:
        rows = zip(shifts.site, shifts.load, sizes, shifts.share, periods, strict=True)
        classes = [shift_choices(instance, *row) for row in rows]
        found = least_total(classes, *_limits(instance, MODEL_TOLERANCE), (0, 0), from_below=False)
        least = min(least, found)
    return least


def _sizes(instance: Instance, i: int, best: float) -> Floats:
    """The capacities to try at a site whose best alone is this one."""
    if levels := instance.levels[i]:
        return np.array([level["capacity"] for level in levels])
    rate = instance.server_rate[i]
    if rate < np.inf and best < np.inf:
        return rate * np.arange(round(best / rate) + 2)
    return np.array([best])
