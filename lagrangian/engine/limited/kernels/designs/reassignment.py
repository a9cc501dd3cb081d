"""Reassigning a district's customers: a descent with soft limits, then simulated annealing.

The penalty of each site rises while its soft cost is below its hard one, so the search starts near
the optimum of a transportation problem, and ends at designs that keep every limit. Costs in the
constants are in *regrets*: what a usual customer would lose at its second site. `penalties.py`
defines soft and hard costs and knees. A *shift* moves one customer, and the *border* of two sites
is the customers who would lose least by a shift from one to the other.
"""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inner, unsigned
from lagrangian.engine.common.kernels.random_numbers import below, uniform
from lagrangian.engine.limited.kernels.designs.district import (
    CUSTOMERS,
    EFFORT,
    MOST_OPEN,
    MOST_SITES,
    SITES,
    District,
)
from lagrangian.engine.limited.kernels.designs.penalties import KNEE, costs_at
from lagrangian.engine.limited.kernels.designs.trial import (
    HARD,
    HARD_TOTAL,
    LAST_PENALTY,
    LOAD,
    MOVABLE,
    OPEN_COUNT,
    PENALTY,
    PIECE,
    REGRET,
    ROOM,
    SHUT,
    SLOT,
    SOFT,
    SOFT_TOTAL,
    STATE,
    TO_BEAT,
    Trial,
    add_load,
    change_at,
    list_open,
    recount,
    shift,
)
from ssd_models.problem.values import Floats, Ints

# Penalties get this many descents to settle.
_DESCENTS = 8
# Whole sites are relocated once in this many descents.
_RELOCATE_EVERY = 3
# A descent's pass is not repeated after this few moves.
_FEW_MOVES = 2
# A descent may end this far above the cost to beat.
_MARGIN = 2.5
_EARLY_MARGIN = 4.0  # the first gets this many margins more, and later ones ever fewer
# After a descent, the penalty of a broken limit is multiplied, and then added to.
_DESCENT_PENALTY_GROWTH = 1.1
_DESCENT_PENALTY_STEP = 0.03  # for a usual demand
# Annealing starts once the sites are over by this share of a customer each.
_SMALL_EXCESS = 0.4

# No one temperature suits all instances. The first is drawn from between these, and divided by the
# mean number of customers at a site.
_LEAST_TEMPERATURE = 0.4
_MOST_TEMPERATURE = 2.4
_COOLING = 0.05  # the last temperature as a share of the first
# Penalties change after each sweep, so that the search keeps crossing the limits.
_PENALTY_STEP = 0.3  # added at a broken limit, in temperatures for a usual demand
_PENALTY_GROWTH = 1.25  # the factor at a broken limit
_PENALTY_DECAY = 0.93  # the factor at one that is kept
# This many customers at each border may move.
_BORDER = 6
# A sweep has this many steps for each listed move.
_STEPS_PER_MOVE = 1.5
# Borders shift, so they are listed afresh after this many sweeps.
_SWEEPS_PER_LISTING = 8
# Steps cycle through `_KINDS` turns. Each kind below has the turns up to its number.
_ANYWHERE = 2  # a shift or a swap of any customers
_SHIFTS = 5  # a shift at a border
_SWAPS = 12  # a swap at a border
_KINDS = 16  # a shift that ejects a customer to a third site
# After this many sweeps, annealing gives up if it is more than a regret above the cost to beat.
_FIRST_SWEEPS = 3
_THERMAL_SLACK = 0.3  # it may be this many temperatures higher for each move at a border
# If limits are still broken at the end, there are up to this many more sweeps.
_LAST_SWEEPS = 12
_LAST_PENALTY_GROWTH = 2.0  # the factor on the penalties in each
# Quantiles of the exponential distribution, which spare each step a logarithm.
_QUANTILES = 1024
_EXPONENTIAL = np.array([-math.log((n + 0.5) / _QUANTILES) for n in range(_QUANTILES)])
# The columns of `Borders.moves`.
_CUSTOMER, _FROM, _TO = range(3)


class Borders(NamedTuple):
    """For each ordered pair of open sites, the customers who would lose least by going over."""

    bucket: Ints  # those customers, by rising `loss` per unit of demand
    loss: Floats
    start: Ints  # where each pair's `moves` start
    moves: Ints
    sums: Floats  # scratch space: what each open site's customers would cost at each site
    exponential: Floats


def new_borders() -> Borders:
    pairs = (MOST_OPEN + 1) ** 2
    return Borders(
        bucket=np.zeros((pairs, _BORDER), np.int64),
        loss=np.zeros((pairs, _BORDER)),
        start=np.zeros(pairs + 1, np.int64),
        moves=np.zeros((pairs * _BORDER + 1, 3), np.uint32),
        sums=np.zeros((MOST_OPEN + 1, MOST_SITES)),
        exponential=_EXPONENTIAL,
    )


@inner
def reassign(district: District, trial: Trial, borders: Borders, sweeps: int, rng: Ints) -> bool:
    """Search from the trial as it stands, while it may yet gain. Returns whether it annealed.

    A soft cost is seldom above that of any design nearby, so a high one ends the search.
    """
    totals, customers = trial.totals, district.counts[CUSTOMERS]
    demand = 1e-100
    for j in range(customers):
        demand += district.demand[j]
    usual = demand / customers
    count = max(totals[OPEN_COUNT] - 1, 1.0)
    regret = totals[REGRET]
    price = regret / usual
    noise = 1e-9 * regret

    # Descend, and raise the penalties between descents until little load is past the knees.
    for descent in range(_DESCENTS):
        _descend(district, trial, noise)
        if descent % _RELOCATE_EVERY == 0 and _relocate(district, trial, borders.sums, noise):
            _descend(district, trial, noise)
        recount(district, trial)
        margin = _MARGIN * regret * (1 + _EARLY_MARGIN / (1 + descent * descent))
        if totals[SOFT_TOTAL] > totals[TO_BEAT] + margin:
            return False
        step = _DESCENT_PENALTY_STEP * price
        excess = _adapt(trial, step, price * count / demand, _DESCENT_PENALTY_GROWTH, 1.0)
        if excess < _SMALL_EXCESS * count * usual and descent > 1:
            break
    for b in range(district.counts[SITES]):
        trial.sites[b, LAST_PENALTY] = trial.sites[b, PENALTY]

    # Anneal. In the extra sweeps at the end, penalties only rise, to restore the limits.
    temperature = regret * count / customers * _LEAST_TEMPERATURE
    temperature *= math.exp(uniform(rng) * math.log(_MOST_TEMPERATURE / _LEAST_TEMPERATURE))
    cooling = math.exp(math.log(_COOLING) / sweeps)
    moves = 0
    for sweep in range(sweeps + _LAST_SWEEPS):
        if sweep % _SWEEPS_PER_LISTING == 0:
            _relocate(district, trial, borders.sums, noise)
            moves = _list_borders(district, trial, borders)
        _sweep(district, trial, borders, index(_STEPS_PER_MOVE * moves) + _BORDER, temperature, rng)
        recount(district, trial)
        if sweep < sweeps:
            slack = _THERMAL_SLACK * temperature * moves + regret
            growth, decay = _PENALTY_GROWTH, _PENALTY_DECAY
        else:
            slack = -noise
            growth, decay = _LAST_PENALTY_GROWTH, 1.0
        if sweep > _FIRST_SWEEPS and totals[SOFT_TOTAL] > totals[TO_BEAT] + slack:
            break
        _adapt(trial, _PENALTY_STEP * temperature / usual, 0.0, growth, decay)
        temperature *= cooling
    return True


@inner
def _descend(district: District, trial: Trial, noise: float) -> None:
    """Give each customer its best shift, twice over."""
    lines, sites, near, cost = trial.lines, trial.sites, trial.near, district.cost
    for _ in range(2):
        moves = 0
        for j in range(district.counts[CUSTOMERS]):
            a, demand = trial.at[j], district.demand[j]
            best = cost[j, a] - change_at(lines, sites, a, -demand) - noise
            target = index(-1)
            for n in range(1, index(near[j, 0]) + 1):
                b = index(near[j, n])
                if b != a and (cost[j, b] < best or sites[b, SOFT] < sites[b, HARD]):
                    offer = cost[j, b] + change_at(lines, sites, b, demand)
                    if offer < best:
                        best, target = offer, b
            if target >= 0:
                shift(district, trial, j, target)
                moves += 1
        district.counts[EFFORT] += 30 * district.counts[CUSTOMERS] + 40 * moves
        if moves <= _FEW_MOVES:
            return


@inner
def _relocate(district: District, trial: Trial, sums: Floats, noise: float) -> bool:
    """Move all of a site's customers to a shut site, wherever that gains (Maranzana's step)."""
    sites = trial.sites
    count = index(trial.totals[OPEN_COUNT])
    width, customers = district.counts[SITES], district.counts[CUSTOMERS]
    for slot in range(count):
        for b in range(width):
            sums[slot, b] = 0.0
    for j in range(customers):
        total, costs = sums[index(sites[trial.at[j], SLOT])], district.cost[j]
        for b in range(width):
            total[b] += costs[b]

    moved = False
    for slot in range(1, count):
        a = target = trial.open_sites[slot]
        if sites[a, STATE] != MOVABLE:
            continue
        load, penalty = sites[a, LOAD], sites[a, PENALTY]
        best = sums[slot, a] + sites[a, SOFT] - noise
        for b in range(1, width):
            roomy = sites[b, ROOM] >= min(load, sites[a, ROOM])
            if sites[b, STATE] == SHUT and roomy and sums[slot, b] < best:
                soft, _, piece = costs_at(trial.lines, index(sites[b, PIECE]), penalty, load)
                sites[b, PIECE] = piece
                if sums[slot, b] + soft < best:
                    best, target = sums[slot, b] + soft, b
        if target != a:
            moved = True
            sites[a, STATE] = SHUT
            sites[target, STATE] = MOVABLE
            sites[target, PENALTY] = penalty
            for j in range(customers):
                trial.at[j] = target if trial.at[j] == a else trial.at[j]
    district.counts[EFFORT] += 20 * customers + 8 * count * width
    if moved:
        list_open(district, trial, width)
        recount(district, trial)
    return moved


@inner
def _adapt(trial: Trial, step: float, slope: float, growth: float, decay: float) -> float:
    """Raise the penalties of sites past a knee, and scale the rest. Returns the load past knees."""
    excess = 0.0
    for b in trial.open_sites[1 : index(trial.totals[OPEN_COUNT])]:
        site = trial.sites[b]
        if site[SOFT] < site[HARD]:
            past = abs(site[LOAD] - trial.lines[index(site[PIECE]), KNEE])
            site[PENALTY] = site[PENALTY] * growth + step + slope * past
            excess += past
        else:
            site[PENALTY] *= decay
        add_load(trial, b, 0.0)
    return excess


@inner
def _list_borders(district: District, trial: Trial, borders: Borders) -> int:
    """List the moves at the border of each pair of open sites, and return their number."""
    bucket, losses, start = borders.bucket, borders.loss, borders.start
    count = index(trial.totals[OPEN_COUNT])
    for pair in range(count * count):  # for now, `start` counts those in each bucket
        start[pair] = 0
    for j in range(district.counts[CUSTOMERS]):
        a = trial.at[j]
        per_demand = 1 / (district.demand[j] + 1e-100)
        for b in trial.near[j, 1 : index(trial.near[j, 0]) + 1]:
            pair = index(trial.sites[a, SLOT] * count + trial.sites[b, SLOT])
            loss = (district.cost[j, b] - district.cost[j, a]) * per_demand
            if b != a and (start[pair] < _BORDER or loss < losses[pair, _BORDER - 1]):
                at = min(start[pair], _BORDER - 1)
                start[pair] = at + 1
                while at and losses[pair, at - 1] > loss:
                    losses[pair, at], bucket[pair, at] = losses[pair, at - 1], bucket[pair, at - 1]
                    at -= 1
                losses[pair, at], bucket[pair, at] = loss, j
    moves = 0
    for pair in range(count * count):
        listed = start[pair]
        start[pair] = moves
        for j in bucket[pair, :listed]:
            borders.moves[moves, _CUSTOMER] = j
            borders.moves[moves, _FROM] = trial.at[j]
            borders.moves[moves, _TO] = trial.open_sites[pair % count]
            moves += 1
    start[count * count] = moves
    borders.moves[moves, _CUSTOMER] = 0  # a step may look at this one, and must find a customer
    district.counts[EFFORT] += 50 * district.counts[CUSTOMERS] + 8 * count * count
    return moves


@inner
def _sweep(
    district: District, trial: Trial, borders: Borders, steps: int, temperature: float, rng: Ints
) -> None:
    """Try shifts, swaps and ejections at the borders, and now and then anywhere.

    In each, customer j goes from site a to b. If it `ejects`, customer k goes from b to c.
    """
    lines, sites, at = trial.lines, trial.sites, trial.at
    cost, demand, customers = district.cost, district.demand, district.counts[CUSTOMERS]
    start, moves = borders.start, borders.moves
    count = index(trial.totals[OPEN_COUNT])
    listed = start[count * count]
    first_turn = below(rng, _KINDS)
    for turn in range(first_turn, first_turn + steps):
        kind = turn % _KINDS
        allowed = temperature * borders.exponential[unsigned(below(rng, _QUANTILES))]
        if kind < _ANYWHERE or listed == 0:
            j = unsigned(below(rng, customers))
            k = unsigned(below(rng, customers))
            a = c = at[j]
            b = at[k]
            ejects = kind % 2 == 1
        else:
            move = moves[unsigned(below(rng, listed))]
            j = k = unsigned(move[_CUSTOMER])
            a = c = at[j]
            there, back = move[_TO], move[_FROM]
            b = there if there != a else back
            ejects = False
            if kind >= _SHIFTS:
                # The second move is one from b to a for a swap, and from b to any site otherwise.
                first = index(sites[b, SLOT]) * count
                stop = first + count
                if kind < _SWAPS:
                    first += index(sites[a, SLOT])
                    stop = first + 1
                choices = start[unsigned(stop)] - start[unsigned(first)]
                move = moves[unsigned(start[unsigned(first)] + below(rng, choices))]
                k, c = unsigned(move[_CUSTOMER]), move[_TO]
                ejects = (choices > 0) & (at[k] == b)
        if a == b:
            continue

        # Make the move if the soft cost rises by less than the random amount `allowed`.
        change = cost[j, b] - cost[j, a]
        ejected = 0.0
        if ejects:
            change = change + cost[k, c] - cost[k, b]
            ejected = demand[k]
        change += change_at(lines, sites, b, demand[j] - ejected)
        change += change_at(lines, sites, a, (ejected if c == a else 0.0) - demand[j])
        if ejects and c != a:
            change += change_at(lines, sites, c, ejected)
        if change < allowed:
            shift(district, trial, j, b)
            if ejects:
                shift(district, trial, k, c)
            district.counts[EFFORT] += 80
            if trial.totals[HARD_TOTAL] < trial.totals[TO_BEAT] - 1e-10 * trial.totals[TO_BEAT]:
                recount(district, trial)
    district.counts[EFFORT] += 60 * steps
