"""Kicks: opening, closing or resizing a few sites of a district, to leave a local optimum.

`district.py` defines a district, and `trial.py` the states of its sites.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined, inner
from lagrangian.engine.common.kernels.random_numbers import below, uniform
from lagrangian.engine.limited.kernels.designs.district import (
    CUSTOMERS,
    EFFORT,
    ELSEWHERE,
    MOST_OPEN,
    SITES,
    TOURNAMENT,
    District,
)
from lagrangian.engine.limited.kernels.designs.solution import Network
from lagrangian.engine.limited.kernels.designs.trial import (
    KEPT_OPEN,
    KEPT_SHUT,
    MOVABLE,
    ROOM,
    SHUT,
    STATE,
    Trial,
)
from ssd_models.problem.values import Floats, Ints

# A kick draws one of these: how many sites open, and how many close. Swaps gain most.
_SHAPES = (1, 1), (1, 1), (1, 1), (1, 1), (0, 1), (1, 0), (1, 2), (2, 2), (2, 2), (2, 1)
# A kick has this many turns to get enough room, so a district leaves space for as many more sites.
KICK_TURNS = 4
# Most kicks are ruled out at a glance, so this many are drawn for one trial.
_DRAWS = 10
# This share of the candidates for closing is drawn from all sites, and not by way of a customer.
_ANY_SITE = 0.1
# The customers of a site that grows or opens are found in this many bisections.
_BISECTIONS = 12
# Such a site is filled to at most this share of its aim.
_OVERFILL = 1.02


class Guide(NamedTuple):
    """What a relaxation says of each site: its `value` and usual `load` at the multipliers `u`.

    A design costs at least its customers' multipliers plus its sites' values, which rules most
    kicks out at a glance. `weight` is how often to try opening a site, and `chance` how often a
    district includes it.
    """

    u: Floats
    value: Floats
    load: Floats
    weight: Floats
    chance: Floats


@inner
def kick(
    network: Network,
    guide: Guide,
    district: District,
    sites: Floats,
    least_room: float,
    most_value: float,
    rng: Ints,
) -> bool:
    """Open and close a few `sites` at random. Returns whether it found a kick worth a trial.

    The open sites must then have `least_room`, and their guide values sum to under `most_value`.
    """
    width, elsewhere = district.counts[SITES], district.counts[ELSEWHERE]
    most_sites = min(network.max_sites, elsewhere + MOST_OPEN - 1)
    for _ in range(_DRAWS):
        district.counts[EFFORT] += 10 * width + 200
        for b in range(1, width):
            if sites[b, STATE] != KEPT_OPEN:
                sites[b, STATE] = MOVABLE if district.opened[b] else SHUT
        to_open, to_close = _SHAPES[below(rng, len(_SHAPES))]
        last_opened = index(0)
        # Each turn sums up the open sites, and either ends the draw or opens and closes a site.
        for turn in range(KICK_TURNS):
            room = value = shut_weight = 0.0
            count = elsewhere
            for b in range(1, width):
                if sites[b, STATE] >= MOVABLE:
                    room += sites[b, ROOM]
                    value += guide.value[district.site[b]]
                    count += 1
                elif sites[b, STATE] == SHUT:
                    shut_weight += guide.weight[district.site[b]]
            roomy = room >= least_room
            if turn >= max(to_open, to_close) and (roomy or count >= network.max_sites):
                if roomy and value < most_value and network.min_sites <= count <= most_sites:
                    return True
                break
            draw = shut_weight * uniform(rng)
            if turn < to_open or turn >= to_close:  # more sites open while there is too little room
                chosen = 0
                for b in range(1, width):
                    if sites[b, STATE] == SHUT and draw > 0:
                        draw -= guide.weight[district.site[b]]
                        chosen = b
                if chosen:
                    sites[chosen, STATE] = MOVABLE
                    last_opened = chosen
            if turn < to_close:
                _close_near(district, sites, last_opened, rng)
    return False


@inlined
def _close_near(district: District, sites: Floats, centre: int, rng: Ints) -> None:
    """Close the site of a customer near site `centre`: the nearest of some that are drawn."""
    closing = 0
    least = np.inf
    for _ in range(TOURNAMENT ** below(rng, 3)):
        j = below(rng, district.counts[CUSTOMERS])
        a = district.at[j] if uniform(rng) > _ANY_SITE else below(rng, district.counts[SITES])
        detour = min(district.cost[j, centre] - district.cost[j, district.at[j]], 1e300)
        if sites[a, STATE] == MOVABLE and district.opened[a] and detour < least:
            closing, least = a, detour
    if closing:
        sites[closing, STATE] = KEPT_SHUT


@inner
def fill(district: District, trial: Trial, b: int, aim: float) -> None:
    """Bring site b's load toward `aim`, with the customers who lose least per unit of demand."""
    customers, demand, loss = district.counts[CUSTOMERS], district.demand, trial.by_customer
    load = 0.0
    low, high = np.inf, -np.inf
    for j in range(customers):
        a = trial.at[j]
        loss[j] = (district.cost[j, b] - district.cost[j, a]) / (demand[j] + 1e-100)
        if a == b:
            load += demand[j]
        if a != b and abs(loss[j]) < 1e90:
            low = min(low, loss[j])
            high = max(high, loss[j])
        else:
            loss[j] = np.inf
    if low < high:  # bisect for the largest loss at which the customers who lose no more still fit
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            more = 0.0
            for j in range(customers):
                more += demand[j] * (loss[j] <= middle)
            if load + more <= aim:
                low = middle
            else:
                high = middle
    for j in range(customers):
        if loss[j] <= high and load + demand[j] <= aim * _OVERFILL:
            trial.at[j] = b
            load += demand[j]
    district.counts[EFFORT] += 15 * customers
