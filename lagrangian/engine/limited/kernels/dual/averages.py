"""What the averaged solution of a node says: where to split it, and where to look for designs.

That solution is the running average of the subproblem's solutions. `Work.share` has its use of each
pair, and `Work.average` its figures for each site.
"""

from lagrangian.engine.common.kernels.compiled import index, inlined, kernel
from lagrangian.engine.common.kernels.sites import OPEN, OUTSIDE
from lagrangian.engine.limited.kernels.dual.knapsack import LEFT, RIGHT, cost_in_cell
from lagrangian.engine.limited.kernels.dual.model import OPENED, PAID, SERVED, Node, Work
from ssd_models.problem.values import Flags, Floats, Ints


@kernel
def likeliest_sites(work: Work, opened: Flags, site_of: Ints) -> None:
    """Fill `site_of` with the `opened` site that each customer used most, if there is one."""
    largest_share = work.by_customer
    sites = len(opened)
    for j in range(len(site_of)):
        site_of[j] = work.settled[j]
        largest_share[j] = 0.0
    for i in range(sites):
        if opened[i]:
            for p in range(work.start[i], work.start[i + 1]):
                j = index(work.customer[p])
                if work.share[work.pair[p]] > largest_share[j]:
                    site_of[j] = i
                    largest_share[j] = work.share[work.pair[p]]
    for p in range(work.start[sites], work.start[sites + 1]):
        j = index(work.customer[p])
        if work.multipliers.u[j] >= work.cost[p] and largest_share[j] < 0.5:
            site_of[j] = OUTSIDE


@kernel
def choose_apart(work: Work, demand: Floats, order: Ints, chosen: Flags, most: int) -> int:
    """Choose up to `most` more sites in this order, but none whose customers are mostly taken.

    Returns how many were chosen.
    """
    taken = work.by_customer
    for j in range(len(taken)):
        taken[j] = 0.0
    for i in range(len(chosen)):
        if chosen[i]:
            _take_customers(work, i, taken)
    count = 0
    for i in order:
        if chosen[i] or count >= most:
            continue
        load = taken_load = 0.0
        for p in range(work.start[i], work.start[i + 1]):
            used = work.share[work.pair[p]] * demand[work.customer[p]]
            load += used
            taken_load += used * min(taken[work.customer[p]], 1.0)
        if 2 * taken_load <= load:
            chosen[i] = True
            count += 1
            _take_customers(work, i, taken)
    return count


@inlined
def _take_customers(work: Work, i: int, taken: Floats) -> None:
    """Add to `taken` the share of each customer that site i serves on average while it is open."""
    for p in range(work.start[i], work.start[i + 1]):
        taken[work.customer[p]] += work.share[work.pair[p]] / (work.average[OPENED, i] + 1e-9)


@kernel
def most_fractional_outside(work: Work, unserved: Floats, least: float) -> int:
    """The outside option of an optional customer whose use is furthest from whole, or −1.

    It must be further than `least`.
    """
    served = work.by_customer
    sites = len(work.value)
    for j in range(len(served)):
        served[j] = 0.0
    for p in range(work.start[sites]):
        served[work.customer[p]] += work.share[work.pair[p]]
    best = -1
    best_score = 0.0
    for p in range(work.start[sites], work.start[sites + 1]):
        j = index(work.customer[p])
        fraction = min(served[j], 1 - served[j])
        score = fraction * work.multipliers.weight[j]
        if fraction > least and work.cost[p] == unserved[j] and score > best_score:
            best, best_score = index(work.pair[p]), score
    return best


@kernel
def most_fractional_pair(work: Work) -> int:
    """The pair whose averaged use is furthest from whole, weighted by demand; −1 at a leaf."""
    best = -1
    best_score = -1.0
    for p in range(work.start[len(work.value)]):
        share = min(work.share[work.pair[p]], 1.0)
        score = (min(share, 1 - share) + 1e-6 * share) * work.multipliers.weight[work.customer[p]]
        if score > best_score:
            best, best_score = index(work.pair[p]), score
    return best


@kernel
def savings_by_mixing(node: Node, work: Work, saved: Floats) -> None:
    """Fill `saved` with each open site's cost at its mean load, less its mean cost, if positive."""
    cells = work.cells
    for i in range(len(node.status)):
        saved[i] = 0.0
        opened = work.average[OPENED, i]
        if node.status[i] == OPEN and opened > 0.5:
            load = work.average[SERVED, i] / opened
            paid = work.average[PAID, i] / opened
            for c in range(work.cell_start[i] + 1, work.cell_start[i + 1]):
                if cells[c, LEFT] <= load <= cells[c, RIGHT]:
                    saved[i] = max(saved[i], cost_in_cell(cells, c, load) - paid)
