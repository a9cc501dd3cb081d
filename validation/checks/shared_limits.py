"""`budget` and `max_servers`, straight from their definitions, and the best sizes within them."""

from contextlib import suppress

import numpy as np

from ssd_models import InputError, Instance
from ssd_models.problem.building import build
from ssd_models.problem.errors import brief
from ssd_models.problem.values import Floats
from validation.checks.check import TOLERANCE, figure
from validation.checks.limits import MODEL_TOLERANCE, price_of
from validation.checks.proof.together import ALL_DAY, least_total, shift_choices
from validation.checks.site_cost import Shifts


def _limits(instance: Instance, tolerance: float) -> tuple[float, float]:
    budget = np.inf if instance.budget is None else instance.budget * (1 + tolerance)
    return budget, np.inf if instance.max_servers is None else instance.max_servers


def shared_faults(shifts: Shifts, capacity: Floats) -> list[str]:
    """How the shifts of all open sites, with these capacities, break the shared limits."""
    instance = shifts.instance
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
    by_period = np.bincount(shifts.period[shifts.is_period], servers[shifts.is_period], 1)
    most = servers[~shifts.is_period].sum() + by_period.max()
    if most > most_servers:
        when = ""
        if shifts.is_period.any() and instance.periods:
            when = f" in the period {brief(instance.periods[by_period.argmax()]['name'])}"
        faults.append(f"there are {most:,.0f} servers{when}, and max_servers is {most_servers}")
    return faults


def least_together(shifts: Shifts) -> float:
    """The least cost of capacity and waiting found within the shared limits, or else infinity.

    The capacities that the methods would choose are one more trial. It can only lower the result.
    """
    instance, order = shifts.instance, shifts.sites.argsort()
    opened, loads = shifts.sites[order], shifts.loads[order]
    shifts = Shifts(instance, opened, loads, shifts.days)
    # A trial lists, for each shift, the capacities to choose among.
    alone = zip(shifts.site.tolist(), shifts.chosen_by_methods(), strict=True)
    trials = [[_sizes(instance, i, best) for i, best in alone]]
    with suppress(InputError):
        trials.append(
            list(build(instance, opened, loads, {}, opened[:0], shifts.days).held[:, None])
        )
    periods = np.where(shifts.is_period, shifts.period, ALL_DAY)
    least = np.inf
    for sizes in trials:
        rows = zip(shifts.site, shifts.load, sizes, shifts.share, periods, strict=True)
        classes = [shift_choices(instance, *row, shifts.day(n)) for n, row in enumerate(rows)]
        found = least_total(classes, *_limits(instance, MODEL_TOLERANCE), (0, 0), from_below=False)
        least = min(least, found)
    return least


def _sizes(instance: Instance, i: int, best: float) -> Floats:
    """The capacities to try at site i, whose `best` capacity ignores the shared limits."""
    if levels := instance.levels[i]:
        return np.array([level["capacity"] for level in levels])
    rate = instance.server_rate[i]
    if rate < np.inf and best < np.inf:
        return rate * np.arange(round(best / rate) + 2)
    return np.array([best])
