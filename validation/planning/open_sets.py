"""Trying every set of open sites, where that set settles who goes where.

Under nearest routing the engine's bound is weak once more sites must open than would pay. With a
score of sites or fewer, costing all sets at once is then some fifty times quicker than its tree.

A set is an integer whose bit n stands for `sites[n]`, where `sites` are those that may open.
"""

from contextlib import suppress
from operator import attrgetter

import numpy as np

from ssd_models import Design, InputError
from ssd_models.problem.design import cost_design
from ssd_models.problem.feasibility import closest_site
from ssd_models.problem.geometry import TIE
from ssd_models.problem.shared_limits import shared_limits, size_table_of
from ssd_models.problem.site.size_table import SHARED
from ssd_models.problem.values import Flags, Floats, Ints
from validation.planning.subproblems import CLOSED, IDLE, SERVING, Subproblem, serving

# The sets × sites × customers that take about a second.
_MOST_WORK = 400_000_000
# Sizing a site is as much work as this many customers.
_SIZING = 20
# Comparing the sites is as much work as this many sets.
_COMPARING = 1000
# Every subset of the sites is held in memory, so there may be at most this many sites.
_MOST_SITES = 22
# Pairs of a set and a customer in one array, which then stays in the processor's cache.
_BLOCK = 200_000
# Where a shared limit rules out this many of the likeliest sets, the engine takes over.
_MOST_TRIED = 500
# The enumeration never looks at the clock, so it starts only if this many seconds are left.
_LEAST_SECONDS = 3.0
_COST = attrgetter("objective")


def cheapest_by_open_sets(
    subproblem: Subproblem, wanted: int, seconds: float | None
) -> list[Design] | None:
    """The best designs of a whole instance's subproblem, each with other sites that serve.

    None if the sets are too many for the `seconds`, or if a set leaves a choice: a tie, or a
    customer who may be left out. Sets are costed truly in the order of their bounds.
    """
    if seconds is not None and seconds < _LEAST_SECONDS:
        return None
    instance = subproblem.instance
    if instance.routing != "nearest" or np.isfinite(instance.unserved_cost).any():
        return None
    if instance.demand_by_period is not None or instance.scenarios is not None:
        return None  # one load then says too little of a cost
    sites = np.flatnonzero(subproblem.states != CLOSED)
    if not 0 < len(sites) <= _MOST_SITES:
        return None
    sets = _sets(subproblem, sites)
    everyone = np.arange(instance.n_customers)
    if (len(sets) + _COMPARING) * len(sites) * (len(everyone) + _SIZING) > _MOST_WORK:
        return None
    access = instance.access(sites[:, None], everyone)  # sites × customers
    ranked = np.sort(access, axis=0)
    # If two sites tie for a customer, the set does not settle the assignment.
    if ((ranked[1:] <= ranked[:-1] * TIE) & (ranked[1:] < np.inf)).any():
        return None
    # Cost the sets in the order of their bounds, until no other can be among the `wanted` best.
    bounds = _costs(subproblem, sites, sets, access)
    cutoff = np.inf
    best: dict[frozenset[int], Design] = {}
    order = bounds.argsort(kind="stable")[: np.isfinite(bounds).sum()]
    for tried, n in enumerate(order.tolist()):
        if bounds[n] >= cutoff:
            break
        if tried > wanted + _MOST_TRIED:
            return None
        opened = sites[_holds(sets[n], np.arange(len(sites)))]
        with suppress(InputError):
            design = cost_design(instance, closest_site(instance, opened, everyone)[0], opened)
            best[serving(design)] = min(best.get(serving(design), design), design, key=_COST)
        if len(best) >= wanted:
            cutoff = sorted(map(_COST, best.values()))[wanted - 1]
    return sorted(best.values(), key=_COST)[:wanted]


def _bits(chosen: np.ndarray) -> Ints:
    """Flags by site, along the first axis, as the bits of a number."""
    return (1 << np.arange(len(chosen), dtype=np.int32)) @ chosen.astype(np.int32)


def _holds(sets: Ints, site: int | Ints) -> Flags:
    return (sets >> site) & 1 == 1


def _sets(subproblem: Subproblem, sites: Ints) -> Ints:
    """The sets, as bits, that hold every site which must be open and have an allowed size."""
    instance = subproblem.instance
    sets = np.zeros(1, dtype=np.int32)
    for n, may_close in enumerate(subproblem.may(CLOSED)[sites].tolist()):
        with_it = sets | (1 << n)
        sets = np.append(sets, with_it) if may_close else with_it
    most = len(sites) if instance.max_sites is None else instance.max_sites
    if subproblem.exact:
        most = min(most, subproblem.count + subproblem.may(IDLE).sum())
    sizes = np.bitwise_count(sets)
    return sets[(sizes >= max(instance.min_sites, subproblem.count)) & (sizes <= most)]


def _costs(subproblem: Subproblem, sites: Ints, sets: Ints, access: Floats) -> Floats:
    """A lower bound on each set's cost, from sizing each site alone. Infinite if ruled out."""
    instance = subproblem.instance
    allowed = np.isfinite(access)
    cost = np.zeros(len(sets))
    n_serving = np.zeros_like(sets)
    shared = shared_limits(instance)
    use = np.zeros((len(sets), len(SHARED)))  # the least use of the budget and of servers
    for reach in np.unique(_bits(allowed)).tolist():
        cost[(sets & reach) == 0] = np.inf  # some customer can go nowhere
    # Add each site's costs to the sets that hold it. `rows` are their positions in `sets`.
    for n, i in enumerate(sites.tolist()):
        rows = np.flatnonzero(_holds(sets, n) & (cost < np.inf))
        reached = allowed[n]
        demand = instance.demand[reached]
        price = access[n, reached] + instance.service_cost[i]
        amounts = np.column_stack([demand, demand * price])  # by customer: load and cost
        # A customer comes here in the sets that hold no other site which is as near.
        as_near = _bits(access <= access[n])[reached]
        blocks = np.array_split(sets[rows], 1 + len(rows) * len(demand) // _BLOCK)
        comes = ((block[:, None] & as_near) == (1 << n) for block in blocks)
        load, paid = np.concatenate([customers @ amounts for customers in comes]).T
        loads, which = np.unique(load, return_inverse=True)
        cost[rows] += instance.fixed_cost[i] + paid + instance.size(i, loads).cost[which]
        # Rule out the sets in which the subproblem forbids the site to serve, or to be idle.
        state = np.where(load > 0, SERVING, IDLE)
        cost[rows[(subproblem.states[i] & state) == 0]] = np.inf
        n_serving[rows] += load > 0
        if shared:
            least_use = size_table_of(instance).least_use(i, loads)
            use[rows] += np.where(loads[:, None] > 0, least_use, 0.0)[which]
    if shared:
        cost[(use > size_table_of(instance).limit * TIE).any(axis=1)] = np.inf
    cost[~subproblem.allows_count(n_serving)] = np.inf
    return cost
