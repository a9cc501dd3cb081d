"""The chance that an arrival starts in time, where shifts may change while it waits.

Its *window* runs from its arrival to its target. It starts once those ahead of it have left a
server free, so the chance follows from the backward equations of the chain with no arrivals. The
load plays no part, and so windows that are staffed alike are worked out once.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ssd_models.problem.day.chain import Chain, States, gauss, poisson, weighted_iterates
from ssd_models.problem.day.rosters import Shift
from ssd_models.problem.values import Floats, Ints

_MOST_NODES = 16


class Windows:
    """The windows of one target."""

    def __init__(self, target: float) -> None:
        self._target = target
        # By the times and the width, and then by the staffing: the chance in each state.
        self._known: dict[tuple[bytes, int], dict[bytes, Floats]] = defaultdict(dict)

    def in_time(
        self, states: States, shifts: Sequence[Shift], duration: float, impatience: Floats
    ) -> Floats:
        """By the state that an arrival finds, with a row for each of Gauss's nodes in a stretch.

        The stretch starts with the first of the `shifts`, and all its windows end in the last.
        """
        servers = np.array([shift.servers for shift in shifts])
        speed = np.array([shift.speed for shift in shifts])
        spans = self._spans(shifts, servers * speed, duration)
        # Sizes are rounded up, so that more windows are alike.
        width = 2 ** math.ceil(math.log2(states.width))
        if not impatience.any():  # nobody further back has a chance
            services = (servers * speed).max() * self._target
            joining = np.maximum(np.diff(servers, axis=0), 0).sum(axis=0).max()
            reach = services + 5 * math.sqrt(services) + joining + 6
            width = min(width, 16 * math.ceil(reach / 16))
        overtime = 2 * ((states.overtime + 1) // 2)
        staffing = np.column_stack([servers.T, speed.T, overtime, impatience])
        keys = [row.tobytes() for row in staffing]
        known = self._known[spans.astype(np.float32).tobytes() + bytes(len(shifts)), width]
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            rows = np.array(list(new.values()))
            given = servers[:, rows], speed[:, rows], overtime[rows], impatience[rows]
            known.update(zip(new, _chances(*given, spans, width), strict=True))
        chances = np.hstack([known[key] for key in keys])
        return chances.take(States(servers[0], overtime, width).landing(states), axis=1)

    def _spans(self, shifts: Sequence[Shift], capacity: Floats, duration: float) -> Floats:
        """How much of each shift lies in the window of each node."""
        if len(shifts) == 1:
            return np.array([[self._target]])
        # The more the services in a window change over the stretch, the more nodes it takes.
        spread = np.sqrt(1 + capacity.min(axis=0) * self._target)
        change = (np.ptp(capacity, axis=0) * duration / spread).max()
        nodes = min(3 + math.floor(1.5 * change), _MOST_NODES)
        spans = np.array([[shift.length] * nodes for shift in shifts])
        spans[0] -= duration * gauss(nodes)[0]
        spans[-1] = np.maximum(self._target - spans[:-1].sum(axis=0), 1e-12 * self._target)
        return spans


def _chances(
    servers: Ints, speed: Floats, overtime: Ints, impatience: Floats, spans: Floats, width: int
) -> list[Floats]:
    """For each queue, by node and state. `servers` and `speed` have a row for each shift."""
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
        value = weighted_iterates(chain.backward, value, poisson(chain.rate * spans[n]))
        later = states
    return np.split(value, later.first[1:], axis=1)
