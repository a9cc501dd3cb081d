"""`enumerate` where there are scenarios."""

import heapq
import itertools
import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ssd_models.problem.errors import InfeasibleError, InputError
from ssd_models.problem.evaluation import shares_of
from ssd_models.problem.feasibility import no_design, refuse_size
from ssd_models.problem.flows import UNSERVED
from ssd_models.problem.futures import as_built, futures_of, trip_costs
from ssd_models.problem.geometry import TIE
from ssd_models.problem.instance import Instance
from ssd_models.problem.least_limit import without_least_value
from ssd_models.problem.result import Result
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.run import Run
from ssd_models.problem.scenario_design import cost_scenarios
from ssd_models.problem.shared_limits import shared_limits
from ssd_models.problem.values import Floats, Ints

# `MOST_CHOICES` limits the ways to choose sites and levels.
# `MOST_ASSIGNMENTS` limits the assignments to all the sites, summed over the scenarios.
MOST_CHOICES, MOST_ASSIGNMENTS = 2_000, 200_000
# Two sums of the same costs may differ by this share.
_ROUNDING = 1e-12


def enumerate_scenarios(run: Run, solve_plain: Callable[[Instance], Result]) -> None:
    """For each choice of sites and levels, try the scenarios' assignments from the cheapest up.

    Under shared limits no capacity is continuous, so `solve_plain` gives each scenario's best.
    """
    instance = run.instance
    futures, trips = futures_of(instance), trip_costs(instance)
    choices = [_choices(instance, i) for i in range(instance.n_sites)]
    refuse_size("enumerate", math.prod(map(len, choices)), MOST_CHOICES, "choices of sites")
    count = math.prod(np.isfinite(trips[0]).sum(axis=0).tolist())
    refuse_size("enumerate", len(futures) * count, MOST_ASSIGNMENTS, "assignments")
    most = instance.n_sites if instance.max_sites is None else instance.max_sites
    for choice in itertools.product(*choices):
        run.check()
        sizes = {i: size for part in choice for i, size in part.items()}
        if not instance.min_sites <= len(sizes) <= most:
            continue
        alone = [as_built(future.instance, sizes) for future in futures]
        if not shared_limits(instance):
            _combine(run, list(sizes), *zip(*map(_ranked, alone, trips), strict=True))
            continue
        with suppress(InfeasibleError), in_steady_states(), without_least_value():
            rows = [shares_of(plain, solve_plain(plain).assignment).largest for plain in alone]
            run.offer(cost_scenarios(instance, np.array(rows), sizes))
            run.record()
    if run.design is None:
        raise no_design(instance)
    run.prove(run.objective)
    run.record()


def _choices(instance: Instance, i: int) -> list[dict[int, float | None]]:
    """Site i's choices: `{}` if closed, and `{i: capacity}` for each level, or `{i: None}`."""
    closed: list[dict[int, float | None]] = [] if instance.forced_open[i] else [{}]
    if not instance.usable[i]:
        return closed
    sizes: list[float | None] = [capacity for capacity, _ in instance.site_costs.options(i)]
    return closed + [{i: size} for size in sizes or [None]]


def _ranked(plain: Instance, trip: Floats) -> tuple[Ints, Floats]:
    """One scenario's assignments, cheapest first, and their costs if it chose capacities alone."""
    opened = np.flatnonzero(plain.forced_open)
    allowed = np.isfinite(trip) & np.append(plain.forced_open, True)[:, None]
    if plain.routing == "nearest":
        access = plain.access_matrix()
        allowed[:-1] &= access <= access[opened].min(axis=0, initial=np.inf) * TIE
    rows = list(itertools.product(*(np.flatnonzero(column).tolist() for column in allowed.T)))
    site_of = np.array(rows, dtype=np.int64).reshape(-1, plain.n_customers)
    cost = trip[site_of, np.arange(plain.n_customers)].sum(axis=1)
    for i in opened.tolist():
        loads, place = np.unique((site_of == i) @ plain.demand, return_inverse=True)
        cost += plain.fixed_cost[i] + plain.size(i, loads).cost[place]
    order = cost.argsort(kind="stable")[: np.isfinite(cost).sum()]
    return np.where(site_of == plain.n_sites, UNSERVED, site_of)[order], cost[order]


def _combine(
    run: Run, opened: list[int], site_of: tuple[Ints, ...], costs: tuple[Floats, ...]
) -> None:
    """Offer combinations of one assignment per scenario, in order of a bound on their cost.

    `site_of` and `costs` hold each scenario's `_ranked` lists, and `ranks` a position in each. One
    capacity for all costs no less than each scenario's own, so the weighted costs are a bound.
    """
    if not all(map(len, costs)):
        return
    weights = [future.weight for future in futures_of(run.instance)]

    def entry(ranks: tuple[int, ...], raised: int) -> tuple[float, tuple[int, ...], int]:
        return (
            sum(p * cost[n] for p, cost, n in zip(weights, costs, ranks, strict=True)),
            ranks,
            raised,
        )

    heap = [entry((0,) * len(costs), 0)]
    while heap and heap[0][0] < run.objective * (1 - _ROUNDING):
        run.check()
        _, ranks, raised = heapq.heappop(heap)
        with suppress(InputError):
            rows = np.array([rows[n] for rows, n in zip(site_of, ranks, strict=True)])
            run.offer(cost_scenarios(run.instance, rows, opened))
            run.record()
        # Each combination is reached once, by raising its ranks from the first to the last.
        for s in range(raised, len(ranks)):
            if ranks[s] + 1 < len(costs[s]):
                heapq.heappush(heap, entry((*ranks[:s], ranks[s] + 1, *ranks[s + 1 :]), s))
