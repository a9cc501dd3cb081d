"""A solver's shares as a design.

A solver keeps limits only to its tolerance, and a design must keep them 1,000 times as closely.
A load that is just past a limit, or past a step of the site's cost, is therefore moved back.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ssd_models.formulations import skeleton
from ssd_models.problem.flows import UNSERVED, Shares
from ssd_models.problem.instance import Instance
from ssd_models.problem.shared_limits import shared_limits, size_table_of
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.values import Floats, Ints

# A load may be off by this share of the total demand.
_NOISE = 1e-6
# A share below this counts as zero.
_SLIVER = 1e-7


def read_shares(model: Any, opened: list[int]) -> Shares:
    """The present solution's shares at these sites."""
    instance = model.origin.instance
    sites = np.array(opened, dtype=np.int64)
    rows = {instance.site_ids[n]: row for row, n in enumerate(opened)}
    columns = {j: column for column, j in enumerate(instance.customer_ids)}
    table = np.zeros((len(sites) + 1, instance.n_customers))  # the last row is unserved
    for (i, j), y in model.y.items():
        if i in rows:
            table[rows[i], columns[j]] = y.value or 0.0
    for j, left_out in model.unserved.items():
        table[-1, columns[j]] = left_out.value or 0.0
    table[table < _SLIVER] = 0.0
    table = _within_limits(instance, sites, table / table.sum(axis=0))
    row, customer = table.nonzero()
    return Shares.of_amounts(customer, np.append(sites, UNSERVED)[row], table[row, customer])


def _largest_loads(instance: Instance, sites: Ints, loads: Floats) -> Floats:
    """Each site's next limit or step in cost, looking up from a little below its load."""
    costs = instance.site_costs
    most = costs.most_load[sites]
    noise = _NOISE * instance.demand.sum()
    below = np.clip(loads - noise, instance.min_load[sites], most)
    if shared_limits(instance):
        owner, size = size_table_of(instance).of(sites)
        steps = size_table_of(instance).most_load[size]
        np.minimum.at(most, owner, np.where(steps >= below[owner], steps, np.inf))
    else:
        rows = np.flatnonzero(costs.stepped[sites])
        steps = costs.next_step(sites[rows], below[rows])
        most[rows] = np.where(steps >= below[rows], np.minimum(steps, most[rows]), most[rows])
    return np.maximum(most / (1 + TIGHT), instance.min_load[sites])


def _within_limits(instance: Instance, sites: Ints, table: Floats) -> Floats:
    """Make the least change to the shares that keeps the loads within limits, if there is one.

    `table` is by site and customer, with a last row for the unserved. The change is a linear
    program in units of the largest violation, `fault`, in which a solver's tolerance is harmless.
    """
    demand = instance.demand
    loads = table[:-1] @ demand
    room = _largest_loads(instance, sites, loads) - loads
    spare = loads - instance.min_load[sites]
    fault = -np.minimum(room, spare).min(initial=0.0)
    play = 0.01 * TIGHT * loads
    if (np.minimum(room, spare) >= -play).all():
        return table
    costs = np.vstack([skeleton.pair_costs(instance)[sites], skeleton.unserved_costs(instance)])
    row, customer = np.nonzero((costs < np.inf) & (demand > 0))
    held = table[row, customer] * demand[customer]

    def net_gain(owner: Ints, count: int) -> Any:
        """The matrix that sums each owner's net gain, from the pairs' gains and then losses."""
        gain = sparse.identity(count, format="csc")[:, owner]
        return sparse.hstack([gain, -gain], format="csr")

    by_site = net_gain(row, len(table))[:-1]
    far = 1 / _NOISE  # a bound beyond this many faults says nothing, and would upset the solver
    found = linprog(
        np.append(np.where(held > 0, 1.0, len(table)), np.ones(len(row))),  # new pairs come last
        A_ub=sparse.vstack([by_site, -by_site]),
        b_ub=np.minimum(np.append(room + play, spare + play) / fault, far),
        A_eq=net_gain(customer, len(demand)),
        b_eq=np.zeros(len(demand)),
        bounds=[(0, far)] * len(row) + [(0, most) for most in np.minimum(held / fault, far)],
    )
    if found.status == 0:
        gained, lost = found.x.reshape(2, -1)
        table[row, customer] += (gained - lost) * fault / demand[customer]
    return np.maximum(table, 0.0)
