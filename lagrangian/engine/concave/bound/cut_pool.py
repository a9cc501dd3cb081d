"""The packed list of odd-set cuts: finding those that a solution breaks, selecting and joining.

A cut comes from an odd cycle of customers who are split between half-open sites. `Cuts` describes
the arrays, and statement 22 of docs/bounds-engine.md gives the inequality.
"""

import numpy as np

from lagrangian.engine.concave.kernels.model import Model
from lagrangian.engine.concave.kernels.point import MOST_CUTS, Cuts
from lagrangian.engine.concave.kernels.separation import (
    HASH_SLOTS,
    LONGEST_CYCLE,
    Fractional,
    Support,
    cycles_for,
    find_cycles,
    pair_up,
)
from lagrangian.engine.concave.search import Search
from ssd_models.problem.values import Flags, Ints

LEAST_SHARE = 0.02  # a pair that is used less is not fractional
MOST_OPENING = 0.98  # nor is a site that is open more
# A customer is in no violated cycle unless this much of it is split.
LEAST_SPLIT = 0.6
# The search for cycles holds a customer's sites as the bits of one integer.
MOST_SITES = 60
# Cycles are sought in this many parts, however many threads there are.
PARTS = 2
# The most customers from which a cycle is sought. It is fewer if customers are split over more than
# the usual number of sites, since each search then takes longer.
MOST_STARTS = 6000
USUAL_SITES = 4
# With no more starts than this, threads take longer than they save.
STARTS_FOR_THREADS = 100
# The effort of a search from one start, where customers are split over the usual number of sites.
START_EFFORT = 4e4


def no_cuts(sites: int) -> Cuts:
    threshold = np.zeros(sites, dtype=np.int64)
    start, none = np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.int64)
    return Cuts(start, none, start, none, np.zeros(0, dtype=bool), none, threshold)


def _starts(counts: Ints) -> Ints:
    return np.append(0, np.cumsum(counts, dtype=np.int64))


def select(cuts: Cuts, kept: Flags) -> Cuts:
    sizes, entry_counts = np.diff(cuts.member_start), np.diff(cuts.entry_start)
    members = kept.repeat(sizes)
    entries = members.repeat(entry_counts)
    return Cuts(
        member_start=_starts(sizes[kept]),
        customer=cuts.customer[members],
        entry_start=_starts(entry_counts[members]),
        site=cuts.site[entries],
        credited=cuts.credited[entries],
        pair=cuts.pair[entries],
        threshold=cuts.threshold,
    )


def join(first: Cuts, second: Cuts) -> Cuts:
    def following(before: Ints, after: Ints) -> Ints:
        return np.append(before, before[-1] + after[1:])

    return Cuts(
        member_start=following(first.member_start, second.member_start),
        customer=np.append(first.customer, second.customer),
        entry_start=following(first.entry_start, second.entry_start),
        site=np.append(first.site, second.site),
        credited=np.append(first.credited, second.credited),
        pair=np.append(first.pair, second.pair),
        threshold=first.threshold,
    )


def locate(cuts: Cuts, model: Model) -> tuple[Cuts, Flags]:
    """Find each entry's pair in this model, and tell which cuts have all theirs in it.

    The pairs of the other cuts mean nothing, so the caller must drop those cuts.
    """
    customer = cuts.customer.repeat(np.diff(cuts.entry_start))
    last = model.site_start[-1] - 1
    low, high = model.site_start[cuts.site], model.site_start[cuts.site + 1]
    while (wide := low < high).any():  # binary searches: each site's list is in order of customer
        middle = (low + high) // 2
        past = wide & (model.site_customer[np.minimum(middle, last)] < customer)
        low, high = np.where(past, middle + 1, low), np.where(past, high, middle)
    missing = low == model.site_start[cuts.site + 1]
    missing |= model.site_customer[np.minimum(low, last)] != customer
    # A running count of missing entries, read at each cut's first entry.
    missing_by_cut = np.diff(_starts(missing)[cuts.entry_start[cuts.member_start]])
    return cuts._replace(pair=low), missing_by_cut == 0


def broken_cuts(
    model: Model,
    cuts: Cuts,
    solution: Fractional,
    random: "np.random.Generator",
    search: Search,
) -> Cuts:
    """New cuts that a solution breaks."""
    support = _support(model, solution, random)
    sizes, members = _odd_cycles(support, cuts, random, search)
    room = int(np.diff(model.customer_start)[members].sum())
    new = Cuts(
        member_start=_starts(sizes),
        customer=members,
        entry_start=np.zeros(len(members) + 1, dtype=np.int64),
        site=np.empty(room, dtype=np.int64),
        credited=np.empty(room, dtype=bool),
        pair=np.zeros(0, dtype=np.int64),
        threshold=cuts.threshold,
    )
    # This fills the entries of `new`. Its last argument is working space.
    pair_up(model, solution, new, np.zeros((len(solution.opened), LONGEST_CYCLE)))
    end = new.entry_start[-1]
    return locate(new._replace(site=new.site[:end], credited=new.credited[:end]), model)[0]


def _support(model: Model, solution: Fractional, random: "np.random.Generator") -> Support:
    """The fractional pairs of a solution, by customer and by site."""
    u, _, opened, share = solution
    used = np.flatnonzero(share > LEAST_SHARE)
    used = used[opened[model.customer_site[used]] < MOST_OPENING]
    site = model.customer_site[used].astype(np.int64)
    customer = model.customer_start.searchsorted(used, "right") - 1
    return Support(
        start=_starts(np.bincount(customer, minlength=len(u))),
        site=site,
        share=np.minimum(share[used], opened[site]),
        site_start=_starts(np.bincount(site, minlength=len(opened))),
        site_customer=customer[np.lexsort((random.random(len(site)), site))],
        opened=opened,
        site_hash=2 * random.integers(HASH_SLOTS // 2, size=len(opened)),
    )


def _odd_cycles(
    support: Support, cuts: Cuts, random: "np.random.Generator", search: Search
) -> tuple[Ints, Ints]:
    """Search for odd cycles from a sample of customers. Returns their lengths and members."""
    site_counts = np.diff(support.start)
    customers = len(site_counts)
    split_share = np.bincount(np.arange(customers).repeat(site_counts), support.share, customers)
    barred = (split_share < LEAST_SPLIT) | (site_counts > MOST_SITES)
    # Leave room for the new cuts that the parts may each give a customer.
    barred |= np.bincount(cuts.customer, minlength=customers) > MOST_CUTS - PARTS
    # A search takes the longer, the more sites each customer is split between.
    mean_sites = len(support.site) / max(int(np.count_nonzero(site_counts)), 1)
    slowness = max(1.0, mean_sites / USUAL_SITES) ** 2
    starts = random.permutation(np.flatnonzero(~barred))[: int(MOST_STARTS / slowness)]
    search.run.spend(START_EFFORT * slowness * len(starts))
    randoms = random.integers(2**60, size=len(starts))

    def find(_: int, part: int) -> tuple[Ints, Ints]:
        cycles = cycles_for(support, barred)
        count = find_cycles(
            support, cycles, starts[part::PARTS].copy(), randoms[part::PARTS].copy()
        )
        return np.diff(cycles.start[: count + 1]), cycles.members[: cycles.start[count]]

    if len(starts) > STARTS_FOR_THREADS:
        found = search.workers.map(find, range(PARTS))
    else:
        found = [find(0, part) for part in range(PARTS)]
    sizes, members = zip(*found, strict=True)
    return np.concatenate(sizes), np.concatenate(members)
