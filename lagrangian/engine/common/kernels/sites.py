"""Which sites to open, given what each is worth."""

import numpy as np

from lagrangian.engine.common.kernels.compiled import inlined, kernel
from ssd_models.problem.values import Flags, Floats, Ints

# The status of a site at a node of the search.
FREE, OPEN, CLOSED = 0, 1, 2
# In place of a site, for a customer who goes to none that is listed.
OUTSIDE = -1


@kernel
def choose_sites(
    status: Ints, value: Floats, least: int, most: int, order: Ints, chosen: Flags
) -> float:
    """Mark in `chosen` the `least` to `most` sites of least total value, and return that total.

    The total is infinite if the statuses allow no such choice.
    `order` is any permutation of the sites. It is kept between calls, and so has the best first.
    """
    forced = free = wanted = 0
    for i in range(len(value)):
        chosen[i] = False
        if status[i] == OPEN:
            forced += 1
            chosen[i] = True
        elif status[i] == FREE:
            free += 1
            chosen[i] = value[i] < 0
        wanted += 1 if chosen[i] else 0
    if forced > most or forced + free < least or least > most:
        return np.inf
    if wanted < least or wanted > most:
        room = min(max(wanted, least), most) - forced
        listed = 0
        for place in range(len(order)):  # the free sites go to the front
            if status[order[place]] == FREE:
                order[place], order[listed] = order[listed], order[place]
                listed += 1
        if room < free:
            _select(value, order, free, room)
        for place in range(free):
            chosen[order[place]] = place < room
    total = 0.0
    for i in range(len(value)):
        total += value[i] if chosen[i] else 0.0
    return total


@inlined
def _select(value: Floats, order: Ints, count: int, wanted: int) -> None:
    """Of the first `count` in `order`, put the `wanted` least first.

    This is Hoare's quickselect. NumPy's takes seconds to compile.
    """
    low, high = 0, count - 1
    while low < high:
        pivot = value[order[wanted]]
        left, right = low, high
        while left <= right:
            while value[order[left]] < pivot:
                left += 1
            while pivot < value[order[right]]:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                left += 1
                right -= 1
        if right < wanted:
            low = left
        if wanted < left:
            high = right
