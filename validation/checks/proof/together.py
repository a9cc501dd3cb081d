"""Sites whose loads are known, sized together within the shared limits."""

from collections.abc import Sequence

import numpy as np

from ssd_models.problem.values import Floats
from validation.checks.proof.costs import rounding
from validation.checks.proof.problem import Propagated
from validation.checks.proof.sacks import keyed

# The columns of an item, and of a state, which is a sum of items.
_COST, _OPENING, _SERVERS, _COUNT = range(4)
_MOST_STATES = 20_000


def settled_bound(node: Propagated) -> float:
    """No design of a node costs less, if every customer there has one option left."""
    part, problem = node.part, node.part.problem
    sizes, table, everyone = problem.sizes, problem.size_costs, np.arange(len(problem.demand))
    assert sizes is not None
    site = sizes.site
    fits = part.sizes & (part.may_open & (part.low <= node.base * problem.play))[site]
    k = np.flatnonzero(fits & (node.base[site] <= sizes.most_load * problem.play))
    load = node.base[site[k]]
    cost = problem.table.fixed_cost[site[k]] + table.of_set(table.rows_of(k), load, load)
    items = np.column_stack([cost, sizes.use[k], np.ones(len(k))])
    classes = [
        np.vstack([items[site[k] == i], np.zeros((int(not part.is_open[i]), 4))])
        for i in np.flatnonzero(part.may_open).tolist()
    ]
    limits = sizes.limit * (1 + rounding(len(classes), 1.0))
    total = least_total(classes, limits, (node.fewest, node.most), from_below=True)
    total += float(problem.pair_costs(node.settled, everyone).sum())
    return total * (1 - float(rounding(len(everyone) + len(classes), 1.0)))


def least_total(
    classes: Sequence[Floats], limits: Floats, counts: tuple[int, int], from_below: bool
) -> float:
    """The least cost of one item from each class, by a list of undominated states.

    An item is a row: its cost, its opening cost, its servers, and what it adds to a count, which
    has to end between the two `counts`. Where the list grows too long, the result is a bound:
    `from_below`, or else the cost of some choice.
    """
    classes = [items[items[:, _COST] < np.inf] * [1, *(limits < np.inf), 1] for items in classes]
    if not all(map(len, classes)):
        return np.inf
    least = np.array([*(items.min(axis=0) for items in classes), np.zeros(4)])
    # What the classes after each must still take. Rounding makes that a little less.
    rest = least[:0:-1].cumsum(axis=0)[::-1, _OPENING:] * (1 - 1e-12)
    states, most = np.zeros((1, 4)), np.append(limits, counts[1])
    for items, later in zip(classes, rest, strict=True):
        states = (states[:, None] + items).reshape(-1, 4)
        states = states[(states[:, _OPENING:] + later <= most).all(axis=1)]
        if not len(states):
            return np.inf
        states = states[np.lexsort(states.T)]
        opens = np.append(True, np.diff(states[:, _SERVERS:], axis=0).any(axis=1))
        pairs = keyed(-opens.cumsum(), states[:, _COST])
        kept = np.append(True, pairs[1:] < np.minimum.accumulate(pairs)[:-1])
        states, opens = states[kept], opens[kept]
        if (stride := 1 + len(states) // _MOST_STATES) > 1:
            first = np.flatnonzero(opens | (np.arange(len(states)) % stride == 0))
            states = np.minimum.reduceat(states, first) if from_below else states[first]
    return float(states[states[:, _COUNT] >= counts[0], _COST].min(initial=np.inf))
