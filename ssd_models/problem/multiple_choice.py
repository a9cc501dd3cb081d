"""The multiple-choice knapsack problem: one item of each class, within limits on what they use.

At any prices on the limits, a choice costs at least a common floor plus the *reduced cost* of each
of its items. So only the choices whose reduced costs are small in all need to be listed, by dynamic
programming over the classes (Dyer, Riha and Walker, 1995; statement 56 in `docs/bounds-shared.md`).

An item's priced cost is cost + use·price, and its reduced cost is that less the least in its class.
The *floor* is the sum of those least priced costs, less price·limit.
"""

import numpy as np

from ssd_models.problem.values import Floats, Ints, keyed

# A list of choices has a *reach*: the largest sum of reduced costs that it admits.
_FIRST_REACH = 1e-3  # the first reach is about this share of the floor
_GROWTH = 4.0  # each later reach is up to this many times the last
_PROBES = 16  # a price is sought on a grid of this many points
_ZOOMS = 5  # the grid narrows this many times
_SWEEPS = 3  # all prices are sought in turn, at most this many times
# The columns of a state, which is a sum of items. Its uses of the limits start at `_USE`.
_COST, _REDUCED, _USE = range(3)


def cheapest_choice(owner: Ints, cost: Floats, use: Floats, limit: Floats) -> Ints | None:
    """The item of each class in a cheapest choice, or None if no choice keeps within the limits.

    `owner` is each item's class. It rises from 0 and skips none. `use` has a column for each limit,
    and all but the first hold whole numbers.

    >>> cheapest_choice(np.array([0, 0, 1, 1]), np.array([5.0, 1, 9, 2]),
    ...                 np.array([[1.0], [2], [1], [2]]), np.array([3.0])).tolist()
    [0, 3]
    """
    first = _starts(owner)
    if not len(first):
        return first if (limit >= 0).all() else None
    # Measure use from the least in each class, and drop the limits that cannot bind.
    least = np.minimum.reduceat(use, first)
    use = use - least[owner]
    limit = limit - least.sum(axis=0)
    if (limit < 0).any():
        return None
    most = np.maximum.reduceat(use, first).sum(axis=0)
    can_bind = most > limit
    use = use * can_bind
    limit = np.where(can_bind, limit, 0.0)
    can_bind[0] = True
    use = use[:, can_bind]
    limit = limit[can_bind]

    # Price the limits, which gives the floor and the reduced costs.
    cost = cost - np.minimum.reduceat(cost, first)[owner]
    price = _prices(owner, cost, use, limit)
    priced = cost + use @ price
    lowest = np.minimum.reduceat(priced, first)
    reduced = priced - lowest[owner]
    floor = float(lowest.sum() - price @ limit)
    noise = 1e-13 * float(lowest.sum() + price @ limit)
    furthest = float(np.maximum.reduceat(reduced, first).sum())
    reach = _FIRST_REACH * min(furthest, max(floor, noise) or furthest) / np.sqrt(len(first))
    # Widen the reach until it covers the best choice found, or all choices.
    while True:
        items = np.flatnonzero(reduced <= reach)
        chosen = _listed(owner[items], cost[items], use[items], reduced[items], limit, reach)
        excess = np.inf if chosen is None else float(cost[items[chosen]].sum()) - floor
        if excess + noise <= reach or reach > furthest * (1 + 1e-9) or not furthest:
            return None if chosen is None else items[chosen]
        reach = min(_GROWTH * reach, excess + 2 * noise) or np.inf


def _starts(owner: Ints) -> Ints:
    return np.flatnonzero(np.diff(owner, prepend=-1))


def _prices(owner: Ints, cost: Floats, use: Floats, limit: Floats) -> Floats:
    """Prices that give a high floor, found one limit at a time. Poor prices only cost time."""
    price = np.zeros(len(limit))
    priced = cost.copy()
    binding = np.flatnonzero(use.any(axis=0)).tolist()
    for _ in range(min(len(binding), _SWEEPS)):
        for r in binding:
            priced -= price[r] * use[:, r]
            concerned = np.bincount(owner, use[:, r])[owner] > 0
            price[r] = _best_price(owner[concerned], priced[concerned], use[concerned, r], limit[r])
            priced += price[r] * use[:, r]
    return price


def _best_price(owner: Ints, cost: Floats, use: Floats, limit: float) -> float:
    """The price of one limit that gives the highest floor, by a grid that narrows."""
    first = _starts(owner)
    probes = np.append(0.0, max(cost.max(), 0.0) / use.max() * np.logspace(-8, 4, _PROBES - 1))
    for _ in range(_ZOOMS):
        floors = np.minimum.reduceat(cost[:, None] + use[:, None] * probes, first).sum(axis=0)
        k = int((floors - probes * limit).argmax())
        best = float(probes[k])
        probes = np.linspace(probes[max(k - 1, 0)], probes[min(k + 1, _PROBES - 1)], _PROBES)
    return best


def _listed(
    owner: Ints, cost: Floats, use: Floats, reduced: Floats, limit: Floats, reach: float
) -> Ints | None:
    """A choice that is no dearer than any whose reduced costs sum to at most `reach`."""
    first = _starts(owner)
    ends = np.append(first[1:], len(owner))
    least = np.minimum.reduceat(use, first)
    spare = limit - least.sum(axis=0)
    if (spare < 0).any():
        return None
    use = use - least[owner]
    items = np.column_stack([cost, reduced, use])
    # After the last class that can use a limit, states need no longer be told apart by it.
    last_user = (owner[:, None] * (use > 0)).max(axis=0)
    # Extend the states class by class, keeping those within the reach and the limits.
    states = np.zeros((1, items.shape[1]))
    steps = []
    for n in np.flatnonzero(ends - first > 1).tolist():
        states = (states[:, None] + items[first[n] : ends[n]]).reshape(-1, items.shape[1])
        within = (states[:, _REDUCED] <= reach) & (states[:, _USE:] <= spare).all(axis=1)
        kept = np.flatnonzero(within)
        if not len(kept):
            return None
        states[:, _USE + np.flatnonzero(last_user == n)] = 0.0
        kept = kept[_undominated(states[kept])]
        states = states[kept]
        steps.append((n, *np.divmod(kept, ends[n] - first[n])))
    # Trace the cheapest state back to its items.
    chosen = first.copy()
    state = int(states[:, _COST].argmin())
    for n, parent, item in reversed(steps):
        chosen[n] += item[state]
        state = parent[state]
    return chosen


def _undominated(states: Floats) -> Ints:
    """The states that are cheaper than all with no more of the first limit and equal other uses."""
    others = states[:, _USE + 1 :]
    others = others[:, others.any(axis=0)]
    order = np.lexsort((states[:, _COST], states[:, _USE], *others.T))
    group = np.append(0, np.diff(others[order], axis=0).any(axis=1).cumsum())
    key = keyed(-group, states[order, _COST])
    return order[np.append(True, key[1:] < np.minimum.accumulate(key)[:-1])]
