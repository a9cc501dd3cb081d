"""P(wait ≤ target) for an arrival, where the servers may change while it waits.

An arrival's *window* is the time from its arrival to its target. Its service starts once those
ahead leave a server free. Nobody who comes later matters, so the chance follows from the backward
equations of the chain with no arrivals, which are solved by uniformization as in `chain.py`.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ssd_models.problem.day.chain import Chain, States, gauss, poisson
from ssd_models.problem.day.rosters import Shift
from ssd_models.problem.values import Floats, Ints

# The fewest and the most of Gauss's nodes that a stretch gets, if its windows differ.
_FEWEST_NODES = 3
_MOST_NODES = 16
# It gets this many more for each standard deviation by which the windows' services differ.
_NODES_PER_DEVIATION = 1.5
# A Poisson count next to never passes its mean + `_DEVIATIONS` standard deviations + `_SPARE`.
_DEVIATIONS = 5
_SPARE = 6


class Windows:
    """Works out the windows of one target, and remembers them.

    The load plays no part in a window, so all that are staffed alike share one result.
    """

    def __init__(self, target: float) -> None:
        self._target = target
        # By the windows' times and the queue's width, and then by one queue's staffing.
        self._known: dict[tuple[int, bytes, int], dict[bytes, Floats]] = defaultdict(dict)

    def in_time(
        self, states: States, shifts: Sequence[Shift], duration: float, impatience: Floats
    ) -> Floats:
        """Return P(wait ≤ target), shaped (times of arrival, states that the arrival may find).

        The times are Gauss's nodes in a *stretch*, which is a part of one period.

        Args:
            states: The states of several separate queues, one after another.
            shifts: From the start of the stretch on. Every window in it ends in the last of them.
            duration: The length of the stretch.
            impatience: For each queue, the rate at which one who waits gives up.
        """
        # A row for each shift, and a column for each queue.
        servers = np.array([shift.servers for shift in shifts])
        speed = np.array([shift.speed for shift in shifts])
        spans = self._spans(shifts, servers * speed, duration)
        # The states may be more than the queues have. Rounding up makes more windows alike.
        width = self._width(states.width, servers, speed, impatience)
        overtime = 2 * ((states.overtime + 1) // 2)

        known = self._known[len(shifts), spans.astype(np.float32).tobytes(), width]
        staffing = np.column_stack([servers.T, speed.T, overtime, impatience])
        keys = [row.tobytes() for row in staffing]
        if new := {key: queue for queue, key in enumerate(keys) if key not in known}:
            queues = np.array(list(new.values()))
            given = servers[:, queues], speed[:, queues], overtime[queues], impatience[queues]
            known.update(zip(new, _chances(*given, spans, width), strict=True))
        chances = np.hstack([known[key] for key in keys])
        # Read them off at the place of each of `states` among the rounded ones.
        return chances.take(States(servers[0], overtime, width).landing(states), axis=1)

    def _width(self, needed: int, servers: Ints, speed: Floats, impatience: Floats) -> int:
        """How many lengths of the queue to tell apart. Longer ones count as the last."""
        width: int = 2 ** math.ceil(math.log2(needed))
        if impatience.any():
            return width
        # The line moves up once for each service that ends, a Poisson number, and once for each
        # server who comes on duty. Whoever is further back than that has no chance.
        services = (servers * speed).max() * self._target
        joining = np.maximum(np.diff(servers, axis=0), 0).sum(axis=0).max()
        reach = services + _DEVIATIONS * math.sqrt(services) + _SPARE + joining
        return min(width, 16 * math.ceil(reach / 16))

    def _spans(self, shifts: Sequence[Shift], capacity: Floats, duration: float) -> Floats:
        """How long each shift lasts within each window, shaped (shifts, times of arrival)."""
        if len(shifts) == 1:  # every window is then the same
            return np.array([[self._target]])
        # The first and the last window differ in their mean number of services by up to `change`
        # standard deviations. The more they do, the more the chance curves in between.
        deviation = np.sqrt(1 + capacity.min(axis=0) * self._target)
        change = (np.ptp(capacity, axis=0) * duration / deviation).max()
        nodes = min(_FEWEST_NODES + math.floor(_NODES_PER_DEVIATION * change), _MOST_NODES)
        spans = np.array([[shift.length] * nodes for shift in shifts])
        spans[0] -= duration * gauss(nodes)[0]
        spans[-1] = np.maximum(self._target - spans[:-1].sum(axis=0), 1e-12 * self._target)
        return spans


def _chances(
    servers: Ints, speed: Floats, overtime: Ints, impatience: Floats, spans: Floats, width: int
) -> list[Floats]:
    """For each queue, P(wait ≤ target) by time of arrival and state.

    At the target, the arrival has started if those ahead of it leave a server free. That value is
    carried back through the shifts, from the last to the first.
    """
    most_busy = np.maximum(np.maximum.accumulate(servers), servers[0] + overtime)
    later = States(servers[-1], most_busy[-1] - servers[-1], width)
    value = later.free.astype(float)
    for n in reversed(range(len(spans))):
        states = States(servers[n], most_busy[n] - servers[n], width)
        # Once a server is free the arrival has started, and nothing more can happen to it.
        chain = Chain(
            states,
            float(spans[n].max()),
            service=np.where(states.free, 0.0, states.busy * speed[n][states.row]),
            giving_up=states.queued * impatience[states.row],
            vanishing=np.where(states.free, 0.0, impatience[states.row]),
        )
        value = np.where(states.free, 1.0, value.take(later.landing(states), axis=-1))
        value = chain.backward(value, poisson(chain.rate * spans[n]))
        later = states
    return np.split(value, later.first[1:], axis=1)
