"""A lower bound recomputed from a result's multipliers, on the true cost and all pairs.

L(u) = Σ_j min(u_j, cost of leaving j out) + the least Σ z_i over the allowed sets of open sites.
A site's *value* z_i is its fixed cost plus the least, over sets of customers, of φ(load) + Σ
reduced costs. Here φ is the cost of capacity and waiting, and a customer's *reduced cost* is its
cost of access and serving less u_j. See docs/bounds.md, statements 12 and 13.
"""

from collections.abc import Iterator

import numpy as np

from ssd_models import Instance, Result
from ssd_models.problem.errors import some
from ssd_models.problem.values import Floats, Ints
from validation.checks.bounds import bound_on_instance
from validation.checks.check import TOLERANCE, Check, exceeds, figure, status_of
from validation.checks.proof.batch import Batch, in_order
from validation.checks.proof.costs import rounding
from validation.checks.proof.knapsack import EFFORTS, Knapsacks
from validation.checks.proof.problem import Problem
from validation.checks.site_cost import Shifts, least_costs

# Sets of customers are costed about this many at a time.
_BATCH = 200_000


def lagrangian_bound(instance: Instance, u: Floats, aim: float = np.inf) -> tuple[float, float]:
    """Return L(u) from below and from above. Hard knapsacks are worked on only to reach `aim`."""
    values = np.full(instance.n_sites, np.inf)
    # A site with no limits gets its value from the prefixes of its customers.
    for batch in _batches(instance, u):
        sites, loads, gains = (np.concatenate(part) for part in zip(*batch, strict=True))
        cost = instance.fixed_cost[sites] + least_costs(Shifts(instance, sites, loads)) + gains
        np.minimum.at(values, sites, cost)
    upper = values.copy()
    # A site with limits is a knapsack, whose value is narrowed with more effort in each round.
    limited = instance.usable & instance.site_costs.limited
    if limited.any():
        problem = Problem(instance)
        values[limited] = -np.inf
        # With no least number of sites, one that is not worth opening needs no exact value.
        enough = np.where(instance.forced_open | bool(instance.min_sites), np.inf, 0.0)
        for effort in range(1, len(EFFORTS)):
            unsettled = np.flatnonzero(limited & (values < np.minimum(upper, enough)))
            for n in problem.batches(unsettled):
                lower, upper[n] = site_values(problem, n, u, effort, enough[n], upper[n])
                values[n] = np.maximum(values[n], lower)
            if _total(instance, u, values) >= aim:
                break
    return _total(instance, u, values), _total(instance, u, upper)


def site_values(
    problem: Problem, sites: Ints, u: Floats, effort: int, enough: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Bound the value of each site from below and guess it from above, by `Knapsacks.solve`.

    A value above `enough` need not be exact. `upper` holds the guesses so far.
    """
    table, demand = problem.table, problem.demand
    reduced = problem.costs(sites) - u
    least, most = table.least[sites], table.most[sites]
    # A customer who gains nothing can only help a site to reach its least load.
    chosen = reduced < np.where(least > 0, np.inf, 0.0)[:, None]
    fixed = table.fixed_cost[sites] + np.minimum(reduced[:, demand == 0], 0.0).sum(axis=1)
    with np.errstate(all="ignore"):
        _, costs, demands = in_order(reduced, demand, chosen & (demand > 0))
        base = np.zeros(len(sites))
        batch = Batch(sites, costs, demands, fixed, base, least, most, enough, upper)
        return Knapsacks(table, 0.0).solve(batch, effort)


def _total(instance: Instance, u: Floats, values: Floats) -> float:
    """L(u) from the sites' values: open the forced sites, and the best allowed number of others."""
    forced = values[instance.forced_open]
    free = np.sort(values[~instance.forced_open])
    count = max(int((free < 0).sum()), instance.min_sites - len(forced))
    if instance.max_sites is not None:
        count = max(0, min(count, instance.max_sites - len(forced)))
    optional = np.isfinite(instance.unserved_cost)
    paid = u.copy()
    paid[optional] = np.minimum(
        u[optional], (instance.unserved_cost[optional] * instance.demand[optional])
    )
    terms = np.concatenate([paid, forced, free[:count]])
    # Huge multipliers cancel badly, so rounding is charged against the bound.
    return float(terms.sum() - rounding(len(terms), np.abs(terms).sum()))


def _batches(instance: Instance, u: Floats) -> Iterator[list[tuple[np.ndarray, Floats, Floats]]]:
    """Yield batches of (site, load, reduced cost) for the sets that could be best at each site.

    Only sites with no limits count. Their φ is concave, so the sets are the prefixes of the
    customers in order of reduced cost per unit of demand.
    """
    everyone = np.arange(instance.n_customers)
    demand = instance.demand
    batch = []
    size = 0
    for i in np.flatnonzero(instance.usable & ~instance.site_costs.limited).tolist():
        with np.errstate(invalid="ignore", divide="ignore"):  # a forbidden pair gives no gain
            reduced = demand * (instance.access(i, everyone) + instance.service_cost[i]) - u
            gainers = np.flatnonzero(reduced < 0)
            order = gainers[np.argsort(reduced[gainers] / demand[gainers])]
        loads = np.append(0.0, demand[order].cumsum())
        gains = np.append(0.0, reduced[order].cumsum())
        batch.append((np.full(len(loads), i), loads, gains))
        size += len(loads)
        if size > _BATCH:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def check_multipliers(instance: Instance, result: Result, subject: str) -> tuple[Check, float]:
    """Do the multipliers prove what the result says they do? Also returns what they prove."""
    if instance.demand_by_period is not None:  # a site's cost then depends on more than its load
        detail = "with demand_by_period, only a certificate proves a bound"
        return Check("multipliers", subject, "undecided", detail), 0.0
    if missing := [name for name in instance.customer_ids if name not in result.multipliers]:
        return Check("multipliers", subject, "failed", f"none for customer {some(missing)}"), 0.0
    u = np.array([result.multipliers[name] for name in instance.customer_ids], dtype=float)
    # With no branching, nothing but the multipliers can stand behind the bound.
    bound = bound_on_instance(result)
    branched = result.nodes > 0 and result.multiplier_bound is not None
    claimed = max(result.multiplier_bound or 0.0, 0.0 if branched else bound or 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        proved, at_most = lagrangian_bound(instance, u, claimed * (1 - TOLERANCE / 2))
    proved = max(proved, 0.0) if np.isfinite(proved) else 0.0  # no cost is negative
    detail = f"they prove {figure(proved)}"
    if bound is None:
        return Check("multipliers", subject, "passed", detail, None, proved, TOLERANCE), proved
    short = exceeds(claimed, proved)
    if short:
        detail += f", not the {figure(claimed)} claimed"
    elif exceeds(bound, proved):
        detail += f"; the rest came from {result.nodes:,} nodes"
    else:
        detail += ", the whole bound"
    # A result that does not say what its multipliers prove may have branched without saying so.
    refuted = short and result.multiplier_bound is not None and exceeds(claimed, max(at_most, 0.0))
    status = status_of(refuted, settled=not short)
    return Check("multipliers", subject, status, detail, claimed, proved, TOLERANCE), proved


def check_certified(result: Result, subject: str, proved: float) -> Check:
    """Check that `proved` covers the whole bound. A part that rests on a search is undecided."""
    bound = result.lower_bound
    assert bound is not None
    if not exceeds(bound, proved):
        detail = f"all of the bound {figure(bound)} is certified"
        return Check("certified_bound", subject, "passed", detail, bound, proved, TOLERANCE)
    detail = f"certified {figure(proved)} of the bound {figure(bound)} ({proved / bound:.4%}); " + (
        "the multipliers do not prove the rest" if result.multipliers else "it has no multipliers"
    )
    return Check("certified_bound", subject, "undecided", detail, bound, proved, TOLERANCE)
