"""The checker's own arithmetic for a queue whose customers give up: a sum over its states.

The number present rises with each arrival that finds a place, and falls with each service that
ends and each customer who leaves. The flows between neighbouring states balance.
"""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.values import Floats

# States are summed for blocks of queues, with about this many in all.
_BLOCK = 500_000


class Sums(NamedTuple):
    """The mean numbers `busy` and `queued`, and three shares of all arrivals."""

    busy: Floats
    queued: Floats
    admitted: Floats
    turned_away: Floats
    in_time: Floats


def sums_over_states(
    load: Floats, servers: Floats, rate: Floats, room: float, patience: float, target: float
) -> Sums:
    """Sum over the states of many queues, whose arrays broadcast.

    `rate` is one server's, and `patience` is a mean time. `room` and `target` may be infinite.
    """
    shape = np.broadcast(load, servers, rate).shape
    rows = np.column_stack([part.ravel() for part in np.broadcast_arrays(load, servers, rate)])
    # Each further customer raises the rate of leaving by at least the smaller of the two rates. So
    # the states beyond this distance from the likeliest have a chance below 1e-40.
    variance = (rows[:, 0] * np.maximum(1 / rows[:, 2], patience)).max(initial=0.0)
    reach = int(14 * np.sqrt(variance)) + 70
    step = 1 + _BLOCK // (2 * reach)
    found = np.empty((len(Sums._fields), len(rows)))
    for start in range(0, len(rows), step):
        load, servers, rate = rows[start : start + step].T[..., None]
        found[:, start : start + step] = _sums(load, servers, rate, room, patience, target, reach)
    return Sums(*found.reshape(len(found), *shape))


def _sums(
    load: Floats,
    servers: Floats,
    rate: Floats,
    room: float,
    patience: float,
    target: float,
    reach: int,
) -> Sums:
    from scipy.special import betainc

    capacity = servers * rate
    # A row is a queue, and a column is a number present within `reach` of the likeliest.
    likeliest = np.where(load < capacity, load / rate, servers + (load - capacity) * patience)
    first = np.maximum(np.floor(np.minimum(likeliest, servers + room)) - reach, 0.0)
    present = first + np.arange(2 * reach + 1)
    busy = np.minimum(present, servers)
    queued = present - busy
    # Balance gives P(n) / P(n − 1) = load / (rate of leaving at n). Multiply these as logarithms.
    steps = np.log(load / (busy * rate + queued / patience))
    steps[:, 0] = 0.0
    logs = np.where(queued <= room, steps, -np.inf).cumsum(axis=1)
    chance = np.exp(logs - logs.max(axis=1, keepdims=True))
    chance /= chance.sum(axis=1, keepdims=True)
    full = (present >= servers) & (queued == room)

    # One who finds j others waiting outlasts them all with the chance x/(x + j + 1), where x is the
    # capacity times the patience. That takes j + 1 steps, whose rates are x + 1 to x + j + 1.
    in_time = np.ones(chance.shape)
    waits = (present >= servers) & (chance > 1e-40)
    if target < np.inf:
        x = np.broadcast_to(capacity * patience, chance.shape)[waits]
        ahead = queued[waits]
        soon = betainc(ahead + 1, x + 1, -np.expm1(-target / patience))
        in_time[waits] = x / (x + ahead + 1) * soon
    means = (busy, queued, ~full, full, ~full * in_time)
    return Sums._make((chance * values).sum(axis=1) for values in means)
