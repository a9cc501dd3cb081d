"""Primal heuristics as parts: a plan lists them, and the search calls them at set moments."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum, auto
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from lagrangian.engine.common.compiling.clock import now
from lagrangian.engine.common.statistics import Statistics

# Each search has its own type for what a heuristic is told, and for what it proposes.
Context = TypeVar("Context")
Found = TypeVar("Found")
Told = TypeVar("Told", contravariant=True)
Proposed = TypeVar("Proposed", covariant=True)


class Moment(IntEnum):
    """When a heuristic may run. From `NODE` to `LONG_TREE`, that may be on any thread."""

    ASCENT_ROUND = auto()  # after each round of the root's first ascent
    ASCENT_END = auto()  # once, if that ascent leaves a gap
    ROOT_SETTLED = auto()  # whenever the proximal ascent stalls
    CUT_ROUND = auto()  # after each round of cuts
    NODE = auto()  # after a node is bounded
    SPLIT = auto()  # after a node is split
    LONG_TREE = auto()  # now and then in a long search, for costly heuristics
    STOPPED = auto()  # when a run is stopped before it has a design


class Heuristic(Protocol[Told, Proposed]):
    """A source of designs. The search costs each one truly, so none can make a result wrong."""

    name: str

    def is_due(self, at: Told) -> bool:
        """Whether it is worth its time now."""

    def find(self, at: Told) -> Proposed | None:
        """A proposal, if it has one. It must not change the node, its multipliers or the run."""


Listing = Mapping[Moment, Sequence[Heuristic[Context, Found]]]


class Proposal(NamedTuple):
    """What a heuristic found, perhaps on another thread, and how long that took."""

    name: str
    found: Any
    seconds: float = 0.0


def timed(heuristic: Heuristic[Context, Found], at: Context) -> Proposal:
    started = now()
    found = heuristic.find(at)
    return Proposal(heuristic.name, found, now() - started)


class Heuristics(Generic[Context, Found]):
    """Runs the heuristics that are listed for a moment, in order, and keeps their statistics."""

    def __init__(self, listing: Listing[Context, Found], statistics: Statistics) -> None:
        self.listing = listing
        self._statistics = statistics

    def due(self, moment: Moment, at: Context) -> list[Heuristic[Context, Found]]:
        return [heuristic for heuristic in self.listing.get(moment, ()) if heuristic.is_due(at)]

    def run(self, moment: Moment, at: Context, accept: Callable[[Found], object]) -> None:
        """Run the due heuristics on the run's own thread. Each sees what the earlier ones found."""
        for heuristic in self.listing.get(moment, ()):
            if heuristic.is_due(at):
                with self._statistics.heuristic(heuristic.name):
                    if (found := heuristic.find(at)) is not None:
                        accept(found)

    def propose(self, moment: Moment, at: Context) -> list[Proposal]:
        """Run the due heuristics on any thread. Nothing changes until `take` gets the proposals."""
        return [timed(heuristic, at) for heuristic in self.due(moment, at)]

    def take(self, proposals: Iterable[Proposal], accept: Callable[[Found], object]) -> None:
        for name, found, seconds in proposals:
            account = self._statistics.heuristic(name)
            account.seconds += seconds
            with account:
                if found is not None:
                    accept(found)
