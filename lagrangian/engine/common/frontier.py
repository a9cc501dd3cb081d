"""The nodes that wait to be explored, within a fixed amount of memory."""

import heapq
import itertools
import math
from typing import Generic, TypeVar

Item = TypeVar("Item")
# The bytes that Python's own objects take for each node.
_OVERHEAD = 900


class Frontier(Generic[Item]):
    """Gives the least bound first. While memory is full, it goes depth first, which needs little.

    Attributes:
        discarded: The least bound of all that has been ruled out.
        taken: How many nodes have been taken.
    """

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._bytes = 0
        # An entry has a bound, a ticket that puts the newest first among equals, and its bytes.
        self._queue: list[tuple[float, int, int, Item]] = []
        self._tickets = itertools.count(-1, -1)
        # An entry has the least bound from it down the stack, its own bound, and the node.
        self._stack: list[tuple[float, float, Item]] = []
        self.discarded = math.inf
        self.taken = 0

    def __len__(self) -> int:
        return len(self._queue) + len(self._stack)

    @property
    def bound(self) -> float:
        """The least bound of the waiting and the discarded nodes. Taken nodes do not count."""
        queued = self._queue[0][0] if self._queue else math.inf
        return min(self.discarded, queued, self._least_stacked)

    @property
    def _least_stacked(self) -> float:
        return self._stack[-1][0] if self._stack else math.inf

    def discard(self, bound: float) -> None:
        self.discarded = min(self.discarded, bound)

    def push(self, bound: float, item: Item, size: int) -> None:
        if self._bytes + size <= self._most_bytes and not self._stack:
            self._bytes += size + _OVERHEAD
            heapq.heappush(self._queue, (bound, next(self._tickets), size + _OVERHEAD, item))
        else:
            self._stack.append((min(bound, self._least_stacked), bound, item))

    def take(self, count: int, cutoff: float) -> list[Item]:
        """Up to `count` nodes whose bounds are below `cutoff`. Those passed over are discarded."""
        taken: list[Item] = []
        while len(taken) < count and len(self):
            if self._stack:
                _, bound, item = self._stack.pop()
            else:
                bound, _, size, item = heapq.heappop(self._queue)
                self._bytes -= size
            if bound < cutoff:
                taken.append(item)
            else:
                self.discard(bound)
        self.taken += len(taken)
        return taken
