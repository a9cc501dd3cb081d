"""Runs designed queues in Ciw, and holds their waiting against the formulas and promises."""

import math
import random
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ssd_models import InputError, Instance, OpenSite, Result
from ssd_models.problem.errors import brief
from ssd_models.problem.values import Flags, Floats
from validation.checks.check import Check, Status
from validation.checks.day_simulation import check_day
from validation.checks.intervals import REPLICATIONS, Interval
from validation.checks.limits import servers_at

MOST_SITES = 25
# The chance, over all of a design's sites, of failing a formula that is right.
_FALSE_ALARM = 1e-3
# A run has at least so many arrivals. One that needs more work than the second is not made.
_LEAST_ARRIVALS = 2_000
_MOST_ARRIVALS = 30_000
# An interval decides nothing if its margin is above this share of a time, or this much of a share.
_ROUGH = 0.5
_ROUGH_SHARE = 0.15
# Ciw stops before this time once it has no event left.
_FOR_EVER = 1e300


def load_ciw() -> Any:
    try:
        import ciw
    except ImportError:
        raise InputError(
            "simulation needs Ciw: install eos-ssd with its simulation extra"
        ) from None
    return ciw


def simulate(instance: Instance, result: Result, subject: str, seed: int = 0) -> Iterator[Check]:
    """The checks for each of the busiest sites."""
    index = {name: i for i, name in enumerate(instance.site_ids)}
    busy = [site for site in result.sites if site.load > 0 and site.id in index]
    if not busy:
        yield Check("simulation", subject, "undecided", "no site has a queue")
    if len(busy) > MOST_SITES:
        why = f"only the {MOST_SITES} busiest of {len(busy):,} sites were run"
        yield Check("simulation", subject, "undecided", why)
    busy = sorted(busy, key=lambda site: -site.load)[:MOST_SITES]
    periods = {period["name"] for period in instance.periods or ()}
    for n, site in enumerate(busy):
        level = 1 - _FALSE_ALARM / len(busy)
        arguments = instance, index[site.id], site, subject, level, seed * MOST_SITES + n
        yield from _steady_checks(*arguments)
        if site.periods and {period.name for period in site.periods} == periods:
            yield check_day(*arguments)


def _steady_checks(
    instance: Instance, i: int, whole: OpenSite, subject: str, level: float, seed: int
) -> Iterator[Check]:
    """The steady state of the busiest period: its formulas, and each of the site's promises."""
    site = whole.busiest or whole
    name = f"site {brief(whole.id)}" + (f" at {brief(whole.busiest.name)}" if whole.busiest else "")
    lossy = bool(instance.site_costs.lossy[i])
    formula = site.mean_time_in_system
    if instance.site_costs.day.varies and not whole.periods:
        yield Check("simulation", subject, "undecided", f"{name} has no figures by period")
        return
    if formula is None or site.capacity <= (0.0 if lossy else site.load):
        yield Check("simulation", subject, "undecided", f"{name} has no steady state to measure")
        return
    queue = _Queue(
        rho=site.load / site.capacity,
        cv=float(instance.service_cv[i]),
        servers=int(servers_at(instance, i, site.capacity)),
        room=float(instance.waiting_room[i]),
        patience=float(instance.patience[i]) * site.load,
    )
    arrivals = max(_LEAST_ARRIVALS, 40 * queue.memory, 300 * queue.cv**4)
    if arrivals * (1 + queue.servers / 50) > _MOST_ARRIVALS:
        detail = f"{name}, at utilization {site.utilization:.3f}, would take too long to settle"
        yield Check("simulation", subject, "undecided", detail, None, formula)
        return
    runs = [_run(queue, arrivals, seed * REPLICATIONS + n) for n in range(REPLICATIONS)]
    limit = float(instance.max_mean_wait[i])
    share = float(instance.wait_share[i])
    intervals = 1 + sum([lossy, limit < math.inf, share < math.inf])
    level = 1 - (1 - level) / intervals

    found = Interval.of([run.stay.mean() / site.load for run in runs], level, 1e-4 * formula)
    agrees = abs(found.mean - formula) <= found.margin
    status = _status(queue.exact and not agrees, agrees and found.margin <= _ROUGH * formula)
    detail = f"{name}: {'formula' if queue.exact else 'approximation'} {formula:.5g}, {found}"
    yield Check("simulation", subject, status, detail, found.mean, formula, found.margin / formula)
    if lossy and (lost := site.lost_share) is not None:
        # Losses come in bursts, and a few bursts are too few for an interval.
        rare = (10 + queue.memory) / (arrivals * REPLICATIONS)
        found = Interval.of([run.lost for run in runs], level, rare)
        status = _status(abs(found.mean - lost) > found.margin, found.margin <= _ROUGH_SHARE)
        detail = f"{name}: lost share {lost:.5g}, {found}"
        yield Check("simulated_loss", subject, status, detail, found.mean, lost, found.margin)
    if limit < math.inf:
        found = Interval.of([run.wait.mean() / site.load for run in runs], level, 1e-4 * limit)
        status = _status(found.mean - found.margin > limit, found.margin <= _ROUGH * limit)
        detail = f"{name}: max_mean_wait {limit:.5g}, {found}"
        relative = found.margin / limit
        yield Check("simulated_wait", subject, status, detail, found.mean, limit, relative)
    if share < math.inf:
        target = instance.wait_target[i] * site.load
        found = Interval.of([run.in_time(target) for run in runs], level, 1e-4)
        status = _status(found.mean + found.margin < share, found.margin <= _ROUGH_SHARE)
        detail = f"{name}: wait_share {share:.5g}, {found}"
        relative = found.margin / (share or 1.0)
        yield Check("simulated_wait", subject, status, detail, found.mean, share, relative)


def _status(refuted: bool, settled: bool) -> Status:
    if refuted:
        return "failed"
    return "passed" if settled else "undecided"


class _Queue(NamedTuple):
    """Time is counted in mean gaps between arrivals."""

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
    def mean_service(self) -> float:
        return self.servers * self.rho

    @property
    def warm_up(self) -> float:
        """An empty queue also has to gather its longest stays, whose scale is cv² services."""
        return 4 * (self.memory + self.mean_service * max(self.cv**2 - 1, 0.0))


class _Run(NamedTuple):
    """Of those who got in: their stays, their waits, and who was served. `lost` is of all."""

    stay: Floats
    wait: Floats
    served: Flags
    lost: float

    def in_time(self, target: float) -> float:
        return float((self.served & (self.wait <= target)).mean())


def _run(queue: _Queue, span: float, seed: int) -> _Run:
    """For all who arrive during `span`, after a warm-up. It goes on until the last has left."""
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
