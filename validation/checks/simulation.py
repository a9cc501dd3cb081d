"""Runs designed queues in Ciw, and holds their waiting against the formulas and promises."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssd_models import InputError, Instance, OpenSite, Result
from ssd_models.problem.errors import brief
from ssd_models.problem.values import Flags, Floats
from validation.checks.check import Check, status_of
from validation.checks.day_simulation import check_day
from validation.checks.limits import servers_at

MOST_SITES = 25
REPLICATIONS = 10
# The chance, over all of a design's sites, of failing a formula that is right.
_FALSE_ALARM = 1e-3
_LEAST_ARRIVALS = 2_000  # in one run
_MOST_ARRIVALS = 30_000  # a run that needs more work than this many arrivals is not made
# An interval with a wider margin than these is too rough for a pass.
_ROUGH = 0.5  # for a time, relative to that time
_ROUGH_SHARE = 0.15  # for a share, absolute
# Ciw stops before this time once it has no event left.
_FOR_EVER = 1e300


class Interval(NamedTuple):
    """A confidence interval from independent runs."""

    mean: float
    margin: float
    level: float

    @classmethod
    def of(cls, samples: Sequence[float], level: float, least: float = 0.0) -> "Interval":
        """Student's interval, widened by `least`."""
        from scipy.stats import t

        error = float(np.std(samples, ddof=1)) / math.sqrt(len(samples))
        margin = float(t.ppf((1 + level) / 2, len(samples) - 1)) * error + least
        return cls(float(np.mean(samples)), margin, level)

    def __str__(self) -> str:
        return f"simulated {self.mean:.5g} ± {self.margin:.2g} ({self.level:.3%} interval)"


def load_ciw() -> Any:
    try:
        import ciw
    except ImportError:
        raise InputError(
            "simulation needs Ciw: install eos-ssd with its simulation extra"
        ) from None
    return ciw


def simulate(instance: Instance, result: Result, subject: str, seed: int = 0) -> Iterator[Check]:
    """Simulate each of the busiest sites, and yield its checks."""
    index = {name: i for i, name in enumerate(instance.site_ids)}
    busy = [site for site in result.sites if site.load > 0 and site.id in index]
    if not busy:
        yield Check("simulation", subject, "undecided", "no site has a queue")
        return
    if len(busy) > MOST_SITES:
        why = f"only the {MOST_SITES} busiest of {len(busy):,} sites were run"
        yield Check("simulation", subject, "undecided", why)
    busy = sorted(busy, key=lambda site: -site.load)[:MOST_SITES]
    periods = {period["name"] for period in instance.periods or ()}
    level = 1 - _FALSE_ALARM / len(busy)
    for n, site in enumerate(busy):
        i, site_seed = index[site.id], seed * MOST_SITES + n
        when = f" at {brief(site.busiest.name)}" if site.busiest else ""
        for check in _steady_checks(instance, i, site, subject, level, site_seed):
            yield replace(check, detail=f"site {brief(site.id)}{when}{check.detail}")
        if site.periods and {period.name for period in site.periods} == periods:
            yield check_day(instance, i, site, subject, level, site_seed)


def _steady_checks(
    instance: Instance, i: int, whole: OpenSite, subject: str, level: float, seed: int
) -> Iterator[Check]:
    """Check the formulas and promises of a site against runs of its busiest period.

    The caller puts the site's name before each detail.
    """
    site = whole.busiest or whole
    lossy = bool(instance.site_costs.lossy[i])
    formula = site.mean_time_in_system
    if instance.site_costs.day.varies and not whole.periods:
        yield Check("simulation", subject, "undecided", " has no figures by period")
        return
    if formula is None or site.capacity <= (0.0 if lossy else site.load):
        yield Check("simulation", subject, "undecided", " has no steady state to measure")
        return
    queue = _Queue(
        rho=site.load / site.capacity,
        cv=float(instance.service_cv[i]),
        servers=int(servers_at(instance, i, site.capacity)),
        room=float(instance.waiting_room[i]),
        patience=float(instance.patience[i]) * site.load,
    )
    if queue.arrivals * (1 + queue.servers / 50) > _MOST_ARRIVALS:
        detail = f", at utilization {site.utilization:.3f}, would take too long to settle"
        yield Check("simulation", subject, "undecided", detail, None, formula)
        return
    runs = [_run(queue, queue.arrivals, seed * REPLICATIONS + n) for n in range(REPLICATIONS)]
    # The chance of a false alarm is divided among the site's checks.
    promises = int(np.isfinite([instance.max_mean_wait[i], instance.wait_share[i]]).sum())
    level = 1 - (1 - level) / (promises + (2 if lossy else 1))

    found = Interval.of([run.stay.mean() / site.load for run in runs], level, 1e-4 * formula)
    agrees = abs(found.mean - formula) <= found.margin
    status = status_of(queue.exact and not agrees, agrees and found.margin <= _ROUGH * formula)
    detail = f": {'formula' if queue.exact else 'approximation'} {formula:.5g}, {found}"
    yield Check("simulation", subject, status, detail, found.mean, formula, found.margin / formula)
    if lossy and (lost := site.lost_share) is not None:
        # Losses come in bursts, and a few bursts are too few for an interval.
        rare = (10 + queue.memory) / (queue.arrivals * REPLICATIONS)
        found = Interval.of([run.lost for run in runs], level, rare)
        status = status_of(abs(found.mean - lost) > found.margin, found.margin <= _ROUGH_SHARE)
        detail = f": lost share {lost:.5g}, {found}"
        yield Check("simulated_loss", subject, status, detail, found.mean, lost, found.margin)
    yield from _promises(instance, i, site.load, runs, subject, level)


def _promises(
    instance: Instance, i: int, load: float, runs: list["_Run"], subject: str, level: float
) -> Iterator[Check]:
    if (limit := float(instance.max_mean_wait[i])) < math.inf:
        found = Interval.of([run.wait.mean() / load for run in runs], level, 1e-4 * limit)
        status = status_of(found.mean - found.margin > limit, found.margin <= _ROUGH * limit)
        detail = f": max_mean_wait {limit:.5g}, {found}"
        relative = found.margin / limit
        yield Check("simulated_wait", subject, status, detail, found.mean, limit, relative)
    if (share := float(instance.wait_share[i])) < math.inf:
        target = instance.wait_target[i] * load
        found = Interval.of([run.in_time(target) for run in runs], level, 1e-4)
        status = status_of(found.mean + found.margin < share, found.margin <= _ROUGH_SHARE)
        detail = f": wait_share {share:.5g}, {found}"
        relative = found.margin / (share or 1.0)
        yield Check("simulated_wait", subject, status, detail, found.mean, share, relative)


class _Queue(NamedTuple):
    """A queue to simulate. Its unit of time is the mean gap between arrivals."""

    rho: float
    cv: float
    servers: int
    room: float
    patience: float = math.inf

    @property
    def exact(self) -> bool:
        return self.servers == 1 or self.cv == 1 or self.room == 0

    @property
    def memory(self) -> float:
        """The number present forgets its past in about this time."""
        spread = max(1.0, (1 + self.cv**2) / 2)
        decay = (1 - math.sqrt(self.rho)) ** 2
        unlimited = self.rho / decay if decay else math.inf
        if self.patience < math.inf:  # nobody waits much longer, however long the line is
            unlimited = min(unlimited, self.patience) if self.rho < 1 else self.patience
        line = min(unlimited, (self.room + 1) ** 2 * max(self.rho, 1.0))
        return spread * line + self.mean_service

    @property
    def arrivals(self) -> float:
        """How many arrivals a run needs."""
        return max(_LEAST_ARRIVALS, 40 * self.memory, 300 * self.cv**4)

    @property
    def mean_service(self) -> float:
        return self.servers * self.rho

    @property
    def warm_up(self) -> float:
        """The time to discard. It also lets the longest stays, of about cv² services, build up."""
        return 4 * (self.memory + self.mean_service * max(self.cv**2 - 1, 0.0))


class _Run(NamedTuple):
    """The stay, wait and outcome of each arrival who got in. `lost` is a share of all arrivals."""

    stay: Floats
    wait: Floats
    served: Flags
    lost: float

    def in_time(self, target: float) -> float:
        return float((self.served & (self.wait <= target)).mean())


def _run(queue: _Queue, span: float, seed: int) -> _Run:
    """Simulate those who arrive during `span`, after a warm-up, until the last has left."""
    ciw = load_ciw()
    closing = queue.warm_up + span

    class UntilClosing(ciw.dists.Distribution):  # type: ignore[name-defined]
        def sample(self, t: float = 0.0, ind: object = None) -> float:
            gap = random.expovariate(1.0)
            return gap if (t or 0.0) + gap <= closing else math.inf

    if queue.cv < 1e-6:
        service = ciw.dists.Deterministic(queue.mean_service)
    else:
        service = ciw.dists.Gamma(queue.cv**-2, queue.mean_service * queue.cv**2)
    giving_up = ciw.dists.Exponential(1 / queue.patience) if queue.patience < math.inf else None
    network = ciw.create_network(
        arrival_distributions=[UntilClosing()],
        service_distributions=[service],
        number_of_servers=[queue.servers],
        queue_capacities=[int(queue.room) if queue.room < math.inf else math.inf],
        reneging_time_distributions=[giving_up],
    )
    state = random.getstate()  # Ciw draws from the global generator, which is the user's too
    try:
        ciw.seed(seed)
        run = ciw.Simulation(network)
        run.simulate_until_max_time(_FOR_EVER)
    finally:
        random.setstate(state)
    records = [r for r in run.get_all_records() if r.arrival_date >= queue.warm_up]
    got_in = [r for r in records if r.record_type in ("service", "renege")]
    stay, wait = np.array([(r.exit_date - r.arrival_date, r.waiting_time) for r in got_in]).T
    served = np.array([r.record_type == "service" for r in got_in])
    return _Run(stay, wait, served, 1 - served.sum() / len(records))
