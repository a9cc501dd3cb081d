"""Measures the approximation for M/G/s against simulation, and prints the table of the manual."""

import math

import numpy as np

from ssd_models.problem.site.queues import MMs, spread_of
from validation.checks.simulation import REPLICATIONS, Interval
from validation.checks.whole_day import Schedule, run_days

ARRIVALS = 200_000
CASES = ((2, 0.6), (2, 0.85), (5, 0.6), (5, 0.85), (20, 0.85))
CVS = (0.0, 0.5, 1.0, 1.5, 2.0)
LATE = 0.1


def cell(servers: int, rho: float, cv: float) -> str:
    """The error of the mean wait, and the true share past the time that `LATE` should pass."""
    load, slack = rho * servers, (1 - rho) * servers
    wait = float(MMs(servers, cv).delay(np.array(rho))) / slack
    target = math.log(MMs(servers).delay(np.array(rho)) / LATE) * spread_of(cv) / slack
    length, loads, capacity = np.array([[ARRIVALS / load], [load], [servers]])
    schedule = Schedule(length, loads, capacity, np.array([servers]), cv, math.inf)
    random = np.random.default_rng([servers, round(100 * rho), round(10 * cv)])
    runs = [run_days(schedule, 1, False, random).wait for _ in range(REPLICATIONS)]
    true = Interval.of([run.mean() for run in runs], 0.95)
    late = np.mean([(run > target).mean() for run in runs])
    return f"{wait / true.mean - 1:+.0%} ± {100 * true.margin / true.mean:.0f}; {late:.1%}"


if __name__ == "__main__":
    print("| Servers | ρ |", " | ".join(f"v = {cv:g}" for cv in CVS), "|")
    print("| ---: " * (2 + len(CVS)) + "|")
    for servers, rho in CASES:
        print(f"| {servers} | {rho} |", " | ".join(cell(servers, rho, cv) for cv in CVS), "|")
