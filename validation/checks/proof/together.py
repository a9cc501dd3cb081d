"""Sites whose loads are known, sized together within the shared limits.

This is a multiple-choice knapsack problem, solved by dynamic programming. A *class* is the choices
of one site, for all day or one period. A choice's *opening* cost is what it takes of the budget.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ssd_models import Instance
from ssd_models.problem.site.periods import Day
from ssd_models.problem.values import Floats, keyed
from validation.checks.limits import allowed, costs_within
from validation.checks.proof.costs import rounding
from validation.checks.proof.propagation import Propagated

ALL_DAY = -1
# A state is a sum of choices. Its servers are those of the period in hand, and those of all day.
_COST, _OPENING, _PERIOD_SERVERS, _DAY_SERVERS, _COUNT = range(5)
_MOST_STATES = 20_000  # the list of states is kept about this short
_ALL_STATES = 2_000_000  # it is shorter where the lists of all classes together would pass this
# What a state can come to is bounded at each of these prices of the budget.
_PRICES = np.append(0.0, np.geomspace(0.01, 100, 30))


class Choices(NamedTuple):
    """What a site may choose for one period, or for `ALL_DAY`. `opens` is 1 or 0."""

    cost: Floats
    opening: Floats
    servers: Floats
    opens: Floats
    period: int


def settled_bound(node: Propagated) -> float:
    """A lower bound on the designs of a node in which every customer has one option left."""
    problem = node.part.problem
    assert problem.sizes is not None
    classes = [
        choices
        for i in np.flatnonzero(node.part.may_open).tolist()
        for choices in _choices_of(node, i)
    ]
    budget, servers = problem.sizes.limit * (1 + rounding(len(classes), 1.0))
    counts = node.fewest, node.most
    # The cost of one way to choose rules out most states, so the list seldom has to be thinned.
    some = least_total(classes, budget, servers, counts, from_below=False)
    total = min(some, least_total(classes, budget, servers, counts, from_below=True, most=some))
    everyone = np.arange(len(problem.demand))
    total += float(problem.pair_costs(node.settled, everyone).sum())
    return total * (1 - float(rounding(len(everyone) + len(classes), 1.0)))


def _choices_of(node: Propagated, i: int) -> Iterator[Choices]:
    """Site i's classes: one of its sizes that suit its load, or one for each period of a roster."""
    part = node.part
    problem = part.problem
    sizes = problem.sizes
    table = problem.size_costs
    assert sizes is not None
    assert part.sizes is not None
    if sizes.counted[i] and problem.instance.site_costs.by_period[i] and node.base[i] > 0:
        yield from _rosters_of(node, i)
        return
    k = np.arange(sizes.start[i], sizes.start[i + 1])
    suits = part.sizes[k] & (node.base[i] <= sizes.most_load[k] * problem.leeway)
    k = k[suits & (part.low[i] <= node.base[i] * problem.leeway)]
    load = np.full(len(k), node.base[i])
    cost = table.fixed_cost[i] + table.of_set(table.rows_of(k), load, load)
    columns = [cost, *sizes.use[k].T, np.ones(len(k))]
    if not part.is_open[i]:
        columns = [np.append(column, 0.0) for column in columns]
    yield Choices(columns[0], columns[1], columns[2], columns[3], ALL_DAY)


def _rosters_of(node: Propagated, i: int) -> Iterator[Choices]:
    """A class of server counts for each period, since a site's sizes only bound its rosters."""
    problem = node.part.problem
    instance = problem.instance
    day = instance.site_costs.day
    load = node.base[i] * (1 - problem.table.sum_error)
    best = instance.site_costs.shift_capacities(np.array([i]), np.array([load]))
    rate, fixed = instance.server_rate[i], instance.fixed_cost[i]
    for period, (share, factor) in enumerate(zip(day.share, day.factor, strict=True)):
        # More servers than are best would take more of both limits, and save nothing.
        count = np.arange(round(best[period] / rate) + 2 if best[period] < np.inf else 0)
        choices = shift_choices(instance, i, factor * load, count * rate, share, period)
        cost = np.zeros(len(choices.cost)) if problem.free else choices.cost + share * fixed
        yield choices._replace(cost=cost, opens=np.full(len(cost), float(period == 0)))


def shift_choices(
    instance: Instance,
    i: int,
    load: float,
    capacity: Floats,
    share: float,
    period: int,
    day: Day | None = None,
) -> Choices:
    """The choices among these capacities that keep site i's limits. `cost` omits the fixed cost."""
    capacity = capacity[allowed(instance, i, load, capacity, day)]
    price, waiting, lost = costs_within(instance, i, load, capacity, day)
    return Choices(
        cost=share * (price + waiting + lost),
        opening=share * (instance.fixed_cost[i] + price),
        servers=np.rint(capacity / instance.server_rate[i]),
        opens=np.zeros(len(capacity)),
        period=period,
    )


def least_total(
    classes: Sequence[Choices],
    budget: float,
    servers: float,
    counts: tuple[int, int],
    from_below: bool,
    most: float = np.inf,
) -> float:
    """The least cost of one choice from each class, by a list of undominated states.

    The number of sites that they open has to end between the two `counts`. Where the list grows too
    long, the result is a bound: `from_below`, or else the cost of some way to choose. Ways that
    cost more than `most` may be left out.
    """
    classes = sorted(classes, key=lambda choices: choices.period)
    tables = [_as_states(choices, budget < np.inf, servers < np.inf) for choices in classes]
    if not all(map(len, tables)):
        return np.inf
    periods = np.array([choices.period for choices in classes])
    least = np.array([table.min(axis=0) for table in tables]).reshape(-1, 5)
    most_states = min(_MOST_STATES, 100 + _ALL_STATES // (len(classes) + 1))
    states = np.zeros((1, 5))
    for n, table in enumerate(tables):
        # The later classes must still take this much. Rounding makes that a little less.
        later = least[n + 1 :]
        opening = later[:, _OPENING].sum() * (1 - 1e-12)
        in_period = later[periods[n + 1 :] == periods[n]]
        staff = in_period[:, _PERIOD_SERVERS].sum() + later[:, _DAY_SERVERS].sum()
        states = (states[:, None] + table).reshape(-1, 5)
        fits = states[:, _OPENING] + opening <= budget
        fits &= states[:, _PERIOD_SERVERS] + states[:, _DAY_SERVERS] + staff <= servers
        states = states[fits & (states[:, _COUNT] <= counts[1])]
        if most < np.inf and budget < np.inf:
            states = states[_least_to_come(states, tables[n + 1 :], budget) <= most]
        if not len(states):
            return np.inf
        if not len(in_period):  # the period is done, so the next has all its servers again
            states[:, _PERIOD_SERVERS] = 0.0
        states = _thinned(states, most_states, from_below)
    return float(states[states[:, _COUNT] >= counts[0], _COST].min(initial=np.inf))


def _least_to_come(states: Floats, later: Sequence[Floats], budget: float) -> Floats:
    """A Lagrangian bound on the whole cost of each state, with a choice from each later table."""
    rest = -_PRICES * budget * (1 + 1e-12)
    for table in later:
        rest += (table[:, _COST, None] + _PRICES * table[:, _OPENING, None]).min(axis=0)
    bound = np.full(len(states), -np.inf)
    for price, of_rest in zip(_PRICES, rest, strict=True):
        bound = np.maximum(bound, states[:, _COST] + price * states[:, _OPENING] + of_rest)
    return bound * (1 - 1e-12)


def _as_states(choices: Choices, budgeted: bool, counted: bool) -> Floats:
    """A row for each choice. What no limit asks about stays 0."""
    table = np.zeros((len(choices.cost), 5))
    table[:, _COST] = choices.cost
    table[:, _COUNT] = choices.opens
    if budgeted:
        table[:, _OPENING] = choices.opening
    if counted:
        table[:, _DAY_SERVERS if choices.period == ALL_DAY else _PERIOD_SERVERS] = choices.servers
    return table[choices.cost < np.inf]


def _thinned(states: Floats, most: int, from_below: bool) -> Floats:
    """Drop each state that one with the same servers and count beats in cost and opening cost.

    If about `most` or more remain, neighbours are merged into their least figures (`from_below`),
    or else only some are kept.
    """
    states = states[np.lexsort(states.T)]
    new_kind = np.append(True, np.diff(states[:, _PERIOD_SERVERS:], axis=0).any(axis=1))
    pairs = keyed(-new_kind.cumsum(), states[:, _COST])
    kept = np.append(True, pairs[1:] < np.minimum.accumulate(pairs)[:-1])
    states, new_kind = states[kept], new_kind[kept]
    stride = 1 + len(states) // most
    if stride == 1:
        return states
    first = np.flatnonzero(new_kind | (np.arange(len(states)) % stride == 0))
    return np.minimum.reduceat(states, first) if from_below else states[first]
