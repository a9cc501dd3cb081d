"""The least total value of a set of sites that may be the open ones.

A site's *value* is what it adds to the Lagrangian bound if open, and its *room* is its most load.
"""

import numpy as np

from ssd_models.problem.values import Floats
from validation.checks.proof.costs import rounding
from validation.checks.proof.propagation import Propagated

# A list of states is kept this short.
_MOST_STATES = 5000
# Lower bounds on the least total: as it is, with each site open, and with each site closed.
_Found = tuple[float, Floats, Floats]


def choose(node: Propagated, value: Floats, enough: float | None) -> _Found:
    """Lower bounds on the least total: as it is, with each site open, and with each site closed.

    The limits on the number of sites and the need for capacity each give a bound. For capacity,
    sites may open in part, unless `enough` asks for exact figures up to that total.
    """
    part = node.part
    needed = node.part.problem.demand @ node.part.problem.required
    free = np.flatnonzero(part.may_open & ~part.is_open & (value < np.inf))
    free = free[np.argsort(value[free])]
    forced = float(value[part.is_open].sum())
    count = int(part.is_open.sum())
    room = node.room[free]
    found = _by_count(value[free], node.fewest - count, node.most - count)
    lacking = needed / part.problem.leeway**2 - node.room[part.is_open].sum()
    # The sites that are worth opening may have the capacity, even without the largest of them.
    ample = room[value[free] < 0].sum() - room.max(initial=0.0) >= lacking
    if lacking > 0 and not ample and room.min(initial=np.inf) < lacking:
        aim = None if enough is None or room.min() == room.max() else enough - forced
        found = _higher(found, _by_capacity(value[free], room, lacking, aim))
    total = forced + float(found[0])
    if_open = np.where(part.is_open, total, np.inf)
    if_closed = np.where(part.is_open, np.inf, total)
    if_open[free] = forced + found[1]
    if_closed[free] = forced + found[2]
    return total, np.maximum(if_open, total), np.maximum(if_closed, total)


def _by_count(value: Floats, fewest: int, most: int) -> _Found:
    """Bounds if `fewest` to `most` sites open. `value` is sorted, so a best set is a prefix."""
    sums = np.append(0.0, value.cumsum())
    place = np.arange(len(value))
    negative = int((value < 0).sum())

    def without_each(low: int, high: int) -> Floats:
        low = max(low, 0)
        high = min(high, len(value) - 1)
        if low > high:
            return np.full(len(value), np.inf)
        size = np.clip(negative - (value < 0), low, high)
        return np.where(place < size, sums[size + 1] - value, sums[size])

    low = max(fewest, 0)
    high = min(most, len(value))
    total = sums[min(max(negative, low), high)] if low <= high else np.inf
    return total, value + without_each(fewest - 1, most - 1), without_each(fewest, most)


def _higher(first: _Found, second: _Found) -> _Found:
    return max(first[0], second[0]), np.fmax(first[1], second[1]), np.fmax(first[2], second[2])


def _by_capacity(value: Floats, room: Floats, lacking: float, enough: float | None) -> _Found:
    """Bounds if the open sites need `lacking` room in all, by a Lagrangian price on room.

    With margin = value − price·room, no set is below floor = price·lacking + Σ min(margin, 0).
    Opening or closing a site against its margin's sign adds |margin| to that.
    """
    ratio = np.divide(value, room, out=np.full(len(room), np.inf), where=room > 0)
    order = ratio.argsort()
    price = ratio[order[min(room[order].cumsum().searchsorted(lacking), len(room) - 1)]]
    price = price if 0 < price < 1e150 else 0.0
    margin = value - price * room
    floor = price * lacking + np.minimum(margin, 0.0).sum()
    floor = float(floor - rounding(len(room), price * (lacking + room.sum())))
    found = floor, floor + np.maximum(margin, 0.0), floor - np.minimum(margin, 0.0)
    if enough is None:
        return found
    # Any choice below `enough` follows the margins of the sites outside the core.
    core = floor + np.abs(margin) < enough
    taken = ~core & (margin < 0)
    beyond = floor + np.abs(margin[~core]).min(initial=np.inf)
    exact = _by_lists(value[core], room[core], max(lacking - room[taken].sum(), 0.0))
    total, *flipped = (np.minimum(value[taken].sum() + figure, beyond) for figure in exact)
    if_open, if_closed = np.full((2, len(room)), total)
    if_open[core], if_closed[core] = flipped
    return _higher(found, (float(total), if_open, if_closed))


def _by_lists(value: Floats, room: Floats, lacking: float) -> _Found:
    """The same bounds with whole sites, by dynamic programming on undominated (room, value).

    One list covers the sites before each site, and one those after it.
    """

    def lists(order: range) -> list[Floats]:
        found = [np.zeros((2, 1))]
        for n in order:
            states = np.hstack([found[-1], found[-1] + [[room[n]], [value[n]]]])
            states[0] = np.minimum(states[0], lacking)
            states = states[:, np.lexsort((states[1], -states[0]))]
            cheapest_so_far = np.minimum.accumulate(states[1])
            states = states[:, np.append(True, states[1, 1:] < cheapest_so_far[:-1])]
            if states.shape[1] > _MOST_STATES:  # merge neighbours, with the better of each figure
                states = np.array([states[0, ::2], np.append(states[1, 1:], states[1, -1])[::2]])
            found.append(states[:, ::-1])
        return found

    def least(first: Floats, second: Floats, capacity: float) -> float:
        partner = second[0].searchsorted(capacity - first[0])
        return float((first[1] + np.append(second[1], np.inf)[partner]).min())

    before = lists(range(len(value)))
    after = lists(range(len(value) - 1, -1, -1))[::-1]
    pairs = list(zip(before, after[1:], strict=False))
    if_open = value + [least(*pair, lacking - room[n]) for n, pair in enumerate(pairs)]
    return (
        least(before[0], after[0], lacking),
        if_open,
        np.array([least(a, b, lacking) for a, b in pairs]),
    )
