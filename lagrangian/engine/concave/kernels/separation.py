"""Finding odd cycles of customers whose cut a fractional solution breaks.

A customer who is split between sites shares some of them, its *front*, with the next customer of
the cycle, and the others, its *back*, with the one before. The cut is broken if the cycle is odd,
and the sites that are shared are used so fully that less than one unit is lost on the way. Paths
are extended best first, with a *label* for each. The search is cut short everywhere, since any
broken cut will do. Statement 22 of docs/bounds-engine.md gives the cut.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, kernel
from lagrangian.engine.concave.kernels.model import Model
from lagrangian.engine.concave.kernels.point import Cuts
from ssd_models.problem.values import Flags, Floats, Ints

# A cycle has at most this many customers. Longer ones make weak and costly cuts.
LONGEST_CYCLE = 9
# The limits of one search, which starts from one customer.
MOST_LABELS = 512
MOST_EXTENSIONS = 20  # labels that are extended
MOST_SCANNED = 16  # customers that an extension tries at each site
# A cycle may lose this much, which leaves a violation of 0.05.
MOST_LOSS = 0.9
# The first customer's front is drawn at random from this many of its sites.
DRAWN_SITES = 12
DRAWS = 4  # the most attempts at that
# Cycles need about half of each customer in its front. These limit the total share in the first
# customer's back, and in any other's front.
LEAST_FIRST_BACK, MOST_FIRST_BACK = 0.25, 0.75
LEAST_FRONT, MOST_FRONT = 0.15, 0.85
# Each customer counts as this much loss in a cycle, and in a path, so that short ones win.
CYCLE_LENGTH_LOSS = 0.02
PATH_LENGTH_LOSS = 0.05
# A site that is open no more than this counts as closed.
NEARLY_CLOSED = 0.02
# Two members are paired at an open site only if their shares are this close to filling it.
MOST_SHORTFALL = 0.01
# Labels are found by a hash of their front, in a table of this size.
HASH_SLOTS = 4096
# A prime, which makes each label start its scan of a site's customers at another place.
_SCAN_STRIDE = 7919


class Fractional(NamedTuple):
    """A solution of the relaxation: u, each site's slope and opening, and each pair's share."""

    u: Floats
    slope: Floats
    opened: Floats
    share: Floats


class Support(NamedTuple):
    """The pairs in use at partly open sites, by customer and again by site.

    `site_hash` is a random even number for each site, below `HASH_SLOTS`.
    """

    start: Ints
    site: Ints
    share: Floats
    site_start: Ints
    site_customer: Ints
    opened: Floats
    site_hash: Ints


class Labels(NamedTuple):
    """Paths from one customer. Each ends at a `customer`, and extends the `previous` label.

    Attributes:
        front: A bit for each of the last customer's sites that is in its front.
        rank: The loss, with a charge for the length. It is infinite once the label is extended.
        slot_search: For each slot of the hash table, the last search that used it.
        slot_label: The label that this search has put there.
    """

    customer: Ints
    previous: Ints
    length: Ints
    front: Ints
    loss: Floats
    rank: Floats
    slot_search: Ints
    slot_label: Ints


class Cycles(NamedTuple):
    """The cycles found, with their `members` in compressed rows, and working space.

    Attributes:
        taken: The customers who may join no further cycle.
        last_seen: For each customer, the last extension that has it on its path or has tried it.
        front: By site, the share of the customer whose path is being extended.
        back: By site, the share of the path's first customer.
    """

    start: Ints
    members: Ints
    taken: Flags
    last_seen: Ints
    front: Floats
    back: Floats
    labels: Labels


class _Extension(NamedTuple):
    """One extension of a label. Its `number` counts all extensions, and `search` all starts."""

    label: int
    number: int
    search: int
    random: int
    first_back: float


def cycles_for(support: Support, taken: Flags) -> Cycles:
    customers, sites = len(taken), len(support.opened)
    labels = Labels(
        *np.zeros((4, MOST_LABELS), dtype=np.int64),
        *np.zeros((2, MOST_LABELS)),
        *np.zeros((2, HASH_SLOTS), dtype=np.int64),
    )
    start, members, last_seen = np.zeros((3, customers + 1), dtype=np.int64)
    return Cycles(start, members, taken.copy(), last_seen, np.zeros(sites), np.zeros(sites), labels)


@kernel
def find_cycles(support: Support, cycles: Cycles, starts: Ints, randoms: Ints) -> int:
    """Find at most one cycle from each start, and through each customer. Returns their count.

    `randoms` has 60 random bits for each start.
    """
    labels = cycles.labels
    count = extensions = 0
    for n in range(len(starts)):
        first = starts[n]
        if cycles.taken[first] or support.start[first + 1] - support.start[first] < 2:
            continue
        front, first_back = _draw_front(support, cycles.back, first, randoms[n])
        labels.customer[0] = first
        labels.previous[0] = -1
        labels.length[0] = 1
        labels.front[0] = front
        labels.loss[0] = labels.rank[0] = 0.0
        label_count = index(1)

        # The best cycle so far is the path of `best_label`, closed by one more customer.
        least_loss, best_label, closing = MOST_LOSS, -1, -1
        for _ in range(MOST_EXTENSIONS):
            # Extend the label of least rank, while that could still beat the best cycle.
            label = index(0)
            for other in range(label_count):
                if labels.rank[other] < labels.rank[label]:
                    label = other
            if labels.rank[label] >= least_loss:
                break
            extensions += 1
            extension = _Extension(label, extensions, n + 1, randoms[n], first_back)
            label_count, loss, customer = _extend(
                support, cycles, extension, label_count, least_loss
            )
            if loss < least_loss:
                least_loss, best_label, closing = loss, label, customer
        for p in range(support.start[first], support.start[first + 1]):
            cycles.back[support.site[p]] = 0.0
        if best_label >= 0:
            _add_cycle(cycles, count, best_label, closing)
            count += 1
    return count


@inlined
def _draw_front(support: Support, back: Floats, j: int, random: int) -> tuple[int, float]:
    """Draw customer j's front, and put its other shares in `back`. Also returns their sum."""
    start, stop = support.start[j], support.start[j + 1]
    proper_subsets = (1 << min(stop - start, DRAWN_SITES)) - 2
    front, total = 0, 0.0
    for draw in range(DRAWS):
        front = 1 + (random >> DRAWN_SITES * draw) % proper_subsets
        total = 0.0
        for p in range(start, stop):
            in_front = front >> (p - start) & 1
            back[support.site[p]] = 0.0 if in_front else support.share[p]
            total += back[support.site[p]]
        if LEAST_FIRST_BACK < total < MOST_FIRST_BACK:
            break
    return front, total


@inlined
def _add_cycle(cycles: Cycles, count: int, label: int, closing: int) -> None:
    at = cycles.start[count]
    cycles.members[at] = closing
    cycles.taken[closing] = True
    while label >= 0:
        at += 1
        cycles.members[at] = cycles.labels.customer[label]
        cycles.taken[cycles.members[at]] = True
        label = cycles.labels.previous[label]
    cycles.start[count + 1] = at + 1


@inlined
def _extend(
    support: Support, cycles: Cycles, extension: _Extension, label_count: int, least_loss: float
) -> tuple[int, float, int]:
    """Try the customers of the sites in a label's front as the next of its path.

    Returns the new count of labels, the least loss of a cycle, and the customer who closes that.
    """
    labels, label, front = cycles.labels, extension.label, cycles.front
    last, length = labels.customer[label], labels.length[label]
    start, stop = support.start[last], support.start[last + 1]
    labels.rank[label] = np.inf
    # Mark the path's customers as seen, and lay out the last one's front by site.
    on_path = label
    while on_path >= 0:
        cycles.last_seen[labels.customer[on_path]] = extension.number
        on_path = labels.previous[on_path]
    front_total = 0.0
    for p in range(start, stop):
        in_front = labels.front[label] >> (p - start) & 1
        front[support.site[p]] = support.share[p] if in_front else 0.0
        front_total += front[support.site[p]]

    closing = -1
    for i in support.site[start:stop]:
        if not front[i] > 0:
            continue
        users = support.site_customer[support.site_start[i] : support.site_start[i + 1]]
        at = (extension.random + _SCAN_STRIDE * label) % len(users)
        for _ in range(min(len(users), MOST_SCANNED)):
            at = at + 1 if at + 1 < len(users) else 0
            j = users[at]
            if cycles.last_seen[j] == extension.number or cycles.taken[j]:
                continue
            cycles.last_seen[j] = extension.number
            loss, bits, front_hash, ahead, overlap = _link(
                support, cycles, j, labels.loss[label] + front_total
            )
            # Customer j may close the cycle, if that makes its length odd.
            cycle_loss = loss + ahead + extension.first_back - 2 * overlap
            cycle_loss += CYCLE_LENGTH_LOSS * (length - 2)
            if length % 2 == 0 and cycle_loss < least_loss:
                least_loss, closing = cycle_loss, j

            # Customer j may also carry the path on, as a new label.
            rank = loss + PATH_LENGTH_LOSS * length
            has_room = length + 1 < LONGEST_CYCLE and label_count < MOST_LABELS
            if not (rank < least_loss and LEAST_FRONT < ahead < MOST_FRONT and has_room):
                continue
            # There is one label for each front and parity of length.
            slot = (front_hash + (length & 1)) & (HASH_SLOTS - 1)
            if labels.slot_search[slot] != extension.search:
                labels.slot_search[slot] = extension.search
                labels.slot_label[slot] = label_count
                label_count += 1
            elif not rank < labels.rank[labels.slot_label[slot]] < np.inf:
                continue
            new = labels.slot_label[slot]
            labels.customer[new] = j
            labels.previous[new] = label
            labels.length[new] = length + 1
            labels.front[new] = bits
            labels.loss[new] = loss
            labels.rank[new] = rank
    for i in support.site[start:stop]:
        front[i] = 0.0
    return label_count, least_loss, closing


@inlined
def _link(
    support: Support, cycles: Cycles, j: int, loss: float
) -> tuple[float, int, int, float, float]:
    """Link customer j to the path, at each site that j and the path's front together overfill.

    Its other sites are its own front. Returns the path's loss with j, that front's bits, hash and
    total share, and by how much that front and the first customer's back overfill their sites.
    """
    bits = front_hash = 0
    total = overlap = 0.0
    for q in range(support.start[j], support.start[j + 1]):
        i, share = support.site[q], support.share[q]
        before, opened = cycles.front[i], support.opened[i]
        if before > 0 and before + share > opened:
            loss += 2 * (opened - before) - share
        else:
            bits |= 1 << (q - support.start[j])
            front_hash += support.site_hash[i]
            total += share
            overlap += max(cycles.back[i] + share - opened, 0.0)
    return loss, bits, front_hash, total, overlap


@kernel
def pair_up(model: Model, solution: Fractional, cuts: Cuts, merit: Floats) -> None:
    """Fill in the cuts' entries. At each site, the members who want it most are paired.

    A site that is not open is included too, if two members gain from it. That keeps the cut from
    making the site attractive. `merit` is zeroed working space, by site and member.
    """
    u, slope, opened, share = solution
    start, listed = model.customer_start, model.customer_site
    at = 0
    for cut in range(len(cuts.member_start) - 1):
        first = cuts.member_start[cut]
        members = cuts.customer[first : cuts.member_start[cut + 1]]
        # A member's merit at a site is its share there, or its gain if the site is closed.
        for m in range(len(members)):
            j = members[m]
            for q in range(start[j], start[j + 1]):
                i = listed[q]
                gain = u[j] - model.customer_cost[q] - slope[i] * model.demand[j]
                if share[q] > 0 or gain >= 0:
                    wish = max(gain, 0.0) if opened[i] <= NEARLY_CLOSED else np.float64(share[q])
                    merit[i, m] = 1e-30 + wish
        # Each member with a partner at a site gets an entry. The first of the two is credited.
        for m in range(len(members)):
            for i in listed[start[members[m]] : start[members[m] + 1]]:
                if merit[i, m] > 0:
                    rank, partner = _rank(merit[i, : len(members)], m)
                    filled = merit[i, m] + partner > opened[i] - MOST_SHORTFALL
                    if partner > 0 and (filled or opened[i] <= NEARLY_CLOSED):
                        cuts.site[at] = i
                        cuts.credited[at] = rank % 2 == 0
                        at += 1
            cuts.entry_start[first + m + 1] = at
        for m in range(len(members)):
            for i in listed[start[members[m]] : start[members[m] + 1]]:
                merit[i, m] = 0.0


@inlined
def _rank(merit: Floats, m: int) -> tuple[int, float]:
    """Member m's place by falling merit, and the merit of its partner: 0 with 1, 2 with 3."""
    rank, above, below = 0, np.inf, 0.0
    for other in range(len(merit)):
        if merit[other] > merit[m] or (merit[other] == merit[m] and other < m):
            rank += 1
            above = min(above, merit[other])
        elif other != m:
            below = max(below, merit[other])
    return rank, above if rank % 2 else below
