"""What sizing asks of a queue.

Every queue has two properties, on which the bounds rest. With less load or more capacity it breaks
no more rules. And at one capacity, its running cost never falls as the load grows.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

from ssd_models.problem.site.measures import State
from ssd_models.problem.site.rules import Terms
from ssd_models.problem.values import Floats

# Two loads, or the values of a line at those.
Ends = tuple[Floats, Floats]


class Queue(ABC):
    """A queue's parameters are numbers, or arrays that broadcast with loads and capacities.

    Attributes:
        loses: Whether some arrivals are never served. If none are lost, L is convex in the load,
            and the best capacity never falls as the load grows. If some are, neither need hold.
    """

    loses: ClassVar[bool]

    @abstractmethod
    def state(self, load: Floats, capacity: Floats, target: Floats | None = None) -> State:
        """The steady state at a positive capacity. With no `target`, nobody counts as late."""

    @abstractmethod
    def waits_longer(self, load: Floats, capacity: Floats, time: Floats | float) -> Floats:
        """The share of those who get in who are still waiting after this time."""

    @abstractmethod
    def ceiling(self, terms: Terms, capacity: Floats) -> Floats:
        """A load above which this capacity will not do, whatever the promises are."""

    @abstractmethod
    def running_costs(self, terms: Terms, load: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        """The cost of waiting and the cost of lost arrivals, for a load within the ceiling."""

    @abstractmethod
    def cost_parts(self, terms: Terms, load: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        """The running cost as a part that rises with the number of servers, and one that falls."""

    @abstractmethod
    def line(self, terms: Terms, loads: Ends, least: Floats, most: Floats) -> Ends:
        """A line below the running cost between two loads, at any capacity from `least` to `most`.

        `self` is the queue at `most`. `least` and `most` differ only where servers are counted.
        """


class StaffedQueue(Queue):
    """A queue whose number of servers can be chosen."""

    @classmethod
    @abstractmethod
    def of(cls, terms: Terms, servers: Floats) -> "StaffedQueue":
        """The queue of these sites, with these numbers of servers."""

    def in_sequence(self) -> "StaffedQueue":
        """This queue, perhaps faster, if servers rise by one along the last axis at one load."""
        return self
