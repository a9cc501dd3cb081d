"""A site's stated figures and its promises, held against the checker's simulation of its day."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssd_models import Instance, OpenSite
from ssd_models.problem.day.rosters import Clock
from ssd_models.problem.errors import brief
from ssd_models.problem.values import Floats
from validation.checks.check import Check, judged
from validation.checks.whole_day import Schedule, Visits, run_days

# `--simulate` runs days enough for this many arrivals.
ARRIVALS = 150_000
_FEWEST_DAYS = 20
# A day is charged this many more arrivals, for the work of setting it up.
_DAY_AS_ARRIVALS = 60
# A day with more arrivals than this share of those allowed is not run.
_LARGEST_DAY = 0.2
# A period is judged if it has had this many arrivals.
_ENOUGH = 200


class Estimate(NamedTuple):
    """A measure in each period, its standard error, and its value over the whole day."""

    mean: Floats
    error: Floats
    whole: float


class Measure(NamedTuple):
    """A figure of a site, and the field that limits it. `sign` is 1 where more is worse."""

    figure: str
    field: str
    sign: int
    words: str


MEASURES = (
    Measure("share_within_target", "wait_share", -1, "share within its target"),
    Measure("mean_wait", "max_mean_wait", 1, "mean wait"),
    Measure("lost_share", "max_lost_share", 1, "lost share"),
)


def check_day(
    instance: Instance, i: int, site: OpenSite, subject: str, level: float, seed: int
) -> Check:
    """Simulate site i's day at length, for `--simulate`, and report the figures found."""
    name = f"site {brief(site.id)}"
    day = SimulatedDay.of(instance, i, site, ARRIVALS, seed)
    if day is None:
        detail = f"{name} has too many or too few arrivals in its day to run"
        return Check("simulated_day", subject, "undecided", detail)
    agreed = [
        f"{words} {day.estimates[figure].whole:.3g} against the {stated:.3g} stated"
        for figure, _, _, words in MEASURES
        if (stated := getattr(site, figure)) is not None
    ]
    waits = day.estimates["mean_wait"].whole, site.mean_wait
    check = judged("simulated_day", subject, list(day.faults(level)), "; ".join(agreed), *waits)
    return replace(check, detail=f"{name}, over {day.days:,} simulated days: {check.detail}")


class SimulatedDay(NamedTuple):
    """Estimates of site i's `MEASURES`. `site` lists every period, in the instance's order."""

    instance: Instance
    i: int
    site: OpenSite
    days: int
    estimates: dict[str, Estimate]

    @classmethod
    def of(
        cls, instance: Instance, i: int, site: OpenSite, arrivals: int, seed: int
    ) -> "SimulatedDay | None":
        """Simulate about `arrivals` arrivals. Return None if the day is too busy or too quiet."""
        clock = Clock.of(instance)
        stated = {period.name: period for period in site.periods}
        periods = [stated[period["name"]] for period in instance.periods or ()]
        load = np.array([period.load for period in periods])
        capacity = np.array([period.capacity for period in periods])
        if (rate := instance.server_rate[i]) < math.inf:
            servers, speed = np.rint(capacity / rate), np.full(len(load), rate)
        else:
            servers, speed = instance.servers[i] * (capacity > 0), capacity / instance.servers[i]
        daily = float(clock.length @ load)
        days = max(_FEWEST_DAYS, int(arrivals / (daily + _DAY_AS_ARRIVALS)))
        if daily > _LARGEST_DAY * arrivals or daily * days < _ENOUGH or not servers.any():
            return None
        queue = instance.service_cv[i], instance.waiting_room[i], instance.patience[i]
        schedule = Schedule(clock.length, load, speed, servers.astype(np.int64), *map(float, queue))
        visits = run_days(schedule, days, clock.endless, np.random.default_rng(seed))
        got_in = np.isfinite(visits.wait)
        # Each measure is a ratio of two sums over the arrivals: (numerator, denominator).
        ratios = {
            "share_within_target": (
                visits.served & (visits.wait <= instance.wait_target[i]),
                got_in,
            ),
            "mean_wait": (np.nan_to_num(visits.wait), got_in),
            "lost_share": (~visits.served, np.ones(len(got_in))),
        }
        shape = days, len(load)
        estimates = {name: _estimate(visits, shape, *parts) for name, parts in ratios.items()}
        in_order = replace(site, periods=tuple(periods))
        return cls(instance, i, in_order, days, estimates)

    def faults(self, level: float) -> Iterator[str]:
        """Yield where the day is worse than promised or stated, at the confidence `level`.

        A day that is better harms nobody, and rare long queues make that side hard to judge.
        """
        from scipy.special import stdtrit

        # Student's quantile, with the chance of a false alarm divided among all comparisons.
        tests = 2 * len(MEASURES) * len(self.site.periods)
        quantile = float(stdtrit(self.days - 1, 1 - (1 - level) / tests))
        for figure, field, sign, words in MEASURES:
            mean, error, _ = self.estimates[figure]
            for t, period in enumerate(self.site.periods):
                claims = {f"its {field}": getattr(self.instance, field)[self.i]}
                if self.site.carried_over:
                    claims["the stated"] = getattr(period, figure)
                for name, claim in claims.items():
                    if claim is None or claim == math.inf:
                        continue
                    # Days that all go alike show no spread, though the next one may differ.
                    margin = quantile * (error[t] + abs(mean[t] - (sign < 0)) / self.days)
                    if sign * (mean[t] - claim) > margin + 1e-9:
                        yield (
                            f"in the period {brief(period.name)} its simulated {words} is "
                            f"{mean[t]:.3g} ± {margin:.2g}, against {name} {claim:.3g}"
                        )
                        break


def _estimate(visits: Visits, shape: tuple[int, int], amount: Floats, weight: Floats) -> Estimate:
    """Σ amount / Σ weight, with its error from the spread over days. `shape` is (days, periods)."""
    above, below = np.zeros(shape), np.zeros(shape)
    np.add.at(above, (visits.day, visits.period), amount.astype(float))
    np.add.at(below, (visits.day, visits.period), weight.astype(float))
    count = below.sum(axis=0)
    count[count < _ENOUGH] = np.nan
    mean = above.sum(axis=0) / count
    error = np.sqrt(((above - mean * below) ** 2).sum(axis=0)) / count
    return Estimate(mean, error, float(above.sum() / max(below.sum(), 1.0)))
