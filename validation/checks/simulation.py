"""Runs designed queues in Ciw, and holds their mean time in the system against the formula."""

import math
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssd_models import InputError, Instance, OpenSite, Result
from ssd_models.problem.errors import brief
from validation.checks.check import Check, Status

MOST_SITES = 25
REPLICATIONS = 10
# The chance, over all of a design's sites, of failing a formula that is right.
_FALSE_ALARM = 1e-3
_LEAST_ARRIVALS, _MOST_ARRIVALS = 2_000, 30_000


def load_ciw() -> Any:
    try:
        import ciw
    except ImportError:
        raise InputError(
            "simulation needs Ciw: install eos-ssd with its simulation extra"
        ) from None
    return ciw


def simulate(instance: Instance, result: Result, subject: str, seed: int = 0) -> Iterator[Check]:
    """One check for each of the busiest sites."""
    index = {name: i for i, name in enumerate(instance.site_ids)}
    busy = sorted((s for s in result.sites if s.load > 0 and s.id in index), key=lambda s: -s.load)
    if not 0 < len(busy) <= MOST_SITES:
        why = f"only the {MOST_SITES} busiest of {len(busy):,} sites were run"
        yield Check("simulation", subject, "undecided", why if busy else "no site has a queue")
    busy = busy[:MOST_SITES]
    for n, site in enumerate(busy):
        i = index[site.id]
        queue = float(instance.service_cv[i]), int(instance.servers[i])
        yield _check(site, *queue, subject, 1 - _FALSE_ALARM / len(busy), seed * MOST_SITES + n)


def _check(site: OpenSite, cv: float, servers: int, subject: str, level: float, seed: int) -> Check:
    from scipy.stats import t

    name, formula = f"site {brief(site.id)}", site.mean_time_in_system
    if formula is None or site.capacity <= site.load:
        return Check("simulation", subject, "undecided", f"{name} has no steady state to measure")
    # Time is counted in mean gaps between arrivals. The queue forgets its start in about this.
    rho = site.load / site.capacity
    memory = max(1.0, (1 + cv**2) / 2) * rho / (1 - math.sqrt(rho)) ** 2 + servers * rho
    arrivals = max(_LEAST_ARRIVALS, 40 * memory, 300 * cv**4)
    if arrivals * (1 + servers / 50) > _MOST_ARRIVALS:
        detail = f"{name}, at utilization {rho:.3f}, would take too long to settle"
        return Check("simulation", subject, "undecided", detail, None, formula)
    means = [
        _mean_time(rho, cv, servers, arrivals, 4 * memory, seed * REPLICATIONS + run) / site.load
        for run in range(REPLICATIONS)
    ]
    mean = float(np.mean(means))
    error = float(np.std(means, ddof=1)) / math.sqrt(REPLICATIONS)
    margin = float(t.ppf((1 + level) / 2, REPLICATIONS - 1)) * error + 1e-4 * formula
    status: Status = "passed" if margin <= 0.5 * formula else "undecided"
    status = "failed" if abs(mean - formula) > margin else status
    detail = (
        f"{name}: formula {formula:.5g}, simulated {mean:.5g} ± {margin:.2g} ({level:.3%} interval)"
    )
    return Check("simulation", subject, status, detail, mean, formula, margin / formula)


def _mean_time(rho: float, cv: float, servers: int, span: float, edge: float, seed: int) -> float:
    """The mean stay of those who arrive during `span`, with `edge` run before and after it."""
    ciw, mean = load_ciw(), rho * servers
    service = ciw.dists.Deterministic(mean) if cv < 1e-6 else ciw.dists.Gamma(cv**-2, mean * cv**2)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.0)],
        service_distributions=[service],
        number_of_servers=[servers],
    )
    state = random.getstate()  # Ciw draws from the global generator, which is the user's too
    try:
        ciw.seed(seed)
        run = ciw.Simulation(network)
        run.simulate_until_max_time(span + 2 * edge)
    finally:
        random.setstate(state)
    records = (r for r in run.get_all_records() if edge <= r.arrival_date <= edge + span)
    return float(np.mean([record.exit_date - record.arrival_date for record in records]))
