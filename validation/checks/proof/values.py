"""Each site's value at given multipliers, with no certificate around it."""

import numpy as np

from ssd_models.problem.values import Floats, Ints
from validation.checks.proof.batch import Batch, in_order
from validation.checks.proof.knapsack import Knapsacks
from validation.checks.proof.problem import Problem


def site_values(
    problem: Problem, solver: Knapsacks, sites: Ints, u: Floats, effort: int, *,
    low: Floats, enough: Floats, upper: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """From below and above, as `Knapsacks.solve` gives them. The other arrays are by site."""
    table = problem.table
    demand = problem.demand
    found = np.zeros((2, len(sites)))
    for n in problem.batches(np.arange(len(sites))):
        site = sites[n]
        reduced = problem.costs(sites[n]) - u
        least = np.maximum(low, table.least)[site]
        chosen = reduced < np.where(least > 0, np.inf, 0.0)[:, None]
        fixed = table.fixed_cost[site] + np.minimum(reduced[:, demand == 0], 0.0).sum(axis=1)
        with np.errstate(all="ignore"):
            items = in_order(reduced, demand, chosen & (demand > 0))[1:]
            loads = np.zeros(len(n)), least, table.most[site]
            batch = Batch(site, *items, fixed, *loads, enough[site], upper[site])
            found[:, n] = solver.solve(batch, effort)
    return found[0], found[1]
