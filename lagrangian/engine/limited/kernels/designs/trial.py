"""A trial design of a district, with its soft and hard costs kept up to date.

`district.py` defines a district, and `penalties.py` those costs, their pieces and knees.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner, unsigned
from lagrangian.engine.limited.kernels.designs.district import (
    CUSTOMERS,
    EFFORT,
    MOST_OPEN,
    MOST_SITES,
    SITES,
    District,
)
from lagrangian.engine.limited.kernels.designs.penalties import costs_at
from ssd_models.problem.values import Floats, Ints

# The columns of `Trial.sites`.
LOAD = 0
SOFT = 1  # the site's soft cost at that load
HARD = 2
PENALTY = 3  # for each unit of load past a knee
PIECE = 4  # the piece of its cost that holds its load
STATE = 5
ROOM = 6  # its largest load; for the outside option, the number of optional customers
SLOT = 7  # its place among the open sites
LAST_PENALTY = 8  # the penalty at which the last descent ended
FIRST_PENALTY = 9  # the penalty from which trials start
# A site's STATE. It is open if that is at least MOVABLE.
SHUT, KEPT_SHUT, MOVABLE, KEPT_OPEN = range(4)
# The entries of `Trial.totals`. TO_BEAT is a hard cost, and BEATEN says if a trial was below it.
# REGRET is what a usual customer would lose at its second site, which sets the scale of moves.
SOFT_TOTAL, HARD_TOTAL, TO_BEAT, BEATEN, OPEN_COUNT, REGRET = range(6)
# A customer looks at this many open sites.
_NEAR_SITES = 4


class Trial(NamedTuple):
    lines: Floats  # `Pieces.lines`
    at: Ints  # each customer's site
    sites: Floats
    totals: Floats
    open_sites: Ints  # they start with the outside option
    near: Ints  # for each customer a count, and then that many of its cheapest open sites
    best_at: Ints  # with `best_state`, the trial at its least hard cost
    best_state: Floats
    by_customer: Floats  # scratch space


def trial_for(lines: Floats, customers: int) -> Trial:
    return Trial(
        lines=lines,
        at=np.empty(customers, np.uint32),
        sites=np.zeros((MOST_SITES, 10)),
        totals=np.zeros(6),
        open_sites=np.zeros(MOST_OPEN + 1, np.int64),
        near=np.empty((customers, _NEAR_SITES + 2), np.uint8),
        best_at=np.empty(customers, np.int64),
        best_state=np.zeros(MOST_SITES),
        by_customer=np.empty(customers),
    )


@inlined
def change_at(lines: Floats, sites: Floats, b: int, more: float) -> float:
    """What more load would add to site b's soft cost."""
    row = unsigned(b)
    load = sites[row, LOAD] + more
    soft = costs_at(lines, index(sites[row, PIECE]), sites[row, PENALTY], load)[0]
    return soft - sites[row, SOFT]


@inlined
def add_load(trial: Trial, b: int, more: float) -> None:
    site = trial.sites[b]
    load = site[LOAD] + more
    if load < -1e-9 * more:  # what rounding leaves at an empty site
        load = 0.0
    soft, hard, piece = costs_at(trial.lines, index(site[PIECE]), site[PENALTY], load)
    trial.totals[SOFT_TOTAL] += soft - site[SOFT]
    trial.totals[HARD_TOTAL] += hard - site[HARD]
    site[LOAD], site[SOFT], site[HARD], site[PIECE] = load, soft, hard, piece


@inlined
def shift(district: District, trial: Trial, j: int, b: int) -> None:
    """Move customer j to site b."""
    a = trial.at[j]
    trial.at[j] = b
    change = district.cost[j, b] - district.cost[j, a]
    trial.totals[SOFT_TOTAL] += change
    trial.totals[HARD_TOTAL] += change
    add_load(trial, a, -district.demand[j])
    add_load(trial, b, district.demand[j])


@inner
def recount(district: District, trial: Trial) -> None:
    """Work out the loads and costs afresh, and keep the trial if it is the best so far."""
    sites, totals = trial.sites, trial.totals
    open_sites = trial.open_sites[: index(totals[OPEN_COUNT])]
    for b in open_sites:
        sites[b, LOAD] = sites[b, SOFT] = sites[b, HARD] = 0.0
    paid = 0.0
    for j in range(district.counts[CUSTOMERS]):
        sites[trial.at[j], LOAD] += district.demand[j]
        paid += district.cost[j, trial.at[j]]
    totals[SOFT_TOTAL] = totals[HARD_TOTAL] = paid
    for b in open_sites:
        add_load(trial, b, 0.0)
    district.counts[EFFORT] += 3 * district.counts[CUSTOMERS] + 100
    if totals[HARD_TOTAL] < totals[TO_BEAT]:
        totals[TO_BEAT] = totals[HARD_TOTAL]
        totals[BEATEN] = True
        for j in range(district.counts[CUSTOMERS]):
            trial.best_at[j] = trial.at[j]
        for b in range(district.counts[SITES]):
            trial.best_state[b] = sites[b, STATE]


@inner
def list_open(district: District, trial: Trial, rotation: int) -> None:
    """List the open sites, and each customer's cheapest. `rotation` decides between those that tie.

    A customer whose site is shut goes to the first of them.
    """
    sites = trial.sites
    real_sites = district.counts[SITES] - 1
    count = 1
    for n in range(real_sites):
        b = 1 + (n + rotation) % real_sites
        if sites[b, STATE] >= MOVABLE:
            trial.open_sites[count] = b
            sites[b, SLOT] = count
            count += 1
    trial.totals[OPEN_COUNT] = count
    may_leave = sites[0, ROOM] > 0
    for j in range(district.counts[CUSTOMERS]):
        near, costs = trial.near[j], district.cost[j]
        size = 0
        worst = costs[0]
        for b in trial.open_sites[1:count]:
            if costs[b] < worst:
                size = at = min(size + 1, _NEAR_SITES)
                while at > 1 and costs[near[at - 1]] > costs[b]:
                    near[at] = near[at - 1]
                    at -= 1
                near[at] = b
                if size == _NEAR_SITES:
                    worst = costs[near[size]]
        near[size + 1] = 0  # the outside option
        near[0] = size + 1 if may_leave else size
        if sites[trial.at[j], STATE] < MOVABLE:
            trial.at[j] = near[1]
    district.counts[EFFORT] += district.counts[CUSTOMERS] * (count + 4) * 4
