"""Branch and bound over subproblems, for the cheapest designs that differ in which sites serve."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from lagrangian.engine.common.compiling import clock
from ssd_models import Design, InfeasibleError, Instance, Progress, Result
from ssd_models.problem.errors import NoDesignError, UnsupportedError
from ssd_models.problem.least_limit import without_least_value
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.run import Run, with_effort
from validation.methods.by_name import load, own_options, solve
from validation.planning.open_sets import cheapest_by_open_sets
from validation.planning.subproblems import Subproblem, serving

# The methods that take every field, and so every relaxation of a subproblem.
GENERAL = ("lagrangian", "milp", "enumerate")
# Two sums of the same costs may differ by this share.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class _Node:
    """A subproblem, and a lower bound on the costs in it.

    Attributes:
        start: The result that its solve starts from.
        design: The best design of its last solve, if that was in the subproblem.
        timeouts: How many of its solves ran out of time.
        finished: Whether another solve would add nothing.
    """

    subproblem: Subproblem
    bound: float
    start: Result | None
    design: Design | None = None
    timeouts: int = 0
    finished: bool = False


class _Timing(Run):
    """The clock and the gap of all the solves together. Compiling the engine is not timed."""

    clock = staticmethod(clock.now)


class _Beaten(Exception):
    """Ends a solve whose bound shows that its design will not be listed."""


class Ranking:
    """The search for the `wanted` cheapest sets of serving sites in a subproblem.

    Its nodes always cover the subproblem, so `bound` is valid whenever the search stops.

    Attributes:
        start: The engine's result behind the best design, for a later search to start from.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        wanted: int,
        method: str,
        gap: float | None,
        time_limit: float | None,
        options: Mapping[str, Any],
        start: Result | None = None,
    ) -> None:
        if method not in GENERAL:
            raise UnsupportedError(
                f"method {method} takes no conditions on which sites serve; "
                f"use {' or '.join(GENERAL)}"
            )
        self._root, self._wanted, self._method, self._options = subproblem, wanted, method, options
        load(method)  # before the clock starts
        self._run = _Timing(subproblem.instance, method, gap, time_limit)
        self._gap_asked = gap
        self._stalled = False
        self._nodes = [] if subproblem.empty else [_Node(subproblem, 0.0, start)]
        self._designs: dict[frozenset[int], Design] = {}
        self.time_limit = self._run.options["time_limit"]
        self._first_seconds = 0.0
        self.start, self.solves, self.interrupted = start, 0, False

    @property
    def designs(self) -> list[Design]:
        """The best so far, cheapest first."""
        return sorted(self._designs.values(), key=lambda design: design.objective)[: self._wanted]

    @property
    def seconds(self) -> float:
        return self._run.seconds

    @property
    def remaining(self) -> float:
        return self._run.remaining

    def bound(self, rank: int) -> float:
        """At most the cost of any design whose sites are not those of the first `rank` designs."""
        earlier = {serving(design) for design in self.designs[:rank]}
        bounds = [node.bound for node in self._nodes if node.subproblem.only not in earlier]
        bounds += [design.objective for design in self.designs[rank:]]
        return min([*bounds, self._cutoff])

    @property
    def proven(self) -> bool:
        """Whether each design is within the gap of its bound, and none is missing."""
        costs = [*(design.objective for design in self.designs), math.inf][: self._wanted]
        return all(self._closes(self.bound(rank), cost) for rank, cost in enumerate(costs))

    @property
    def proves_best(self) -> bool:
        return self._closes(self.bound(0), self.designs[0].objective)

    @property
    def status(self) -> str:
        if self.interrupted:
            return "interrupted"
        if self.proven:
            return "solved"
        if self._due():
            return "time_limit"
        return "stalled" if self._stalled else "iteration_limit"

    def _closes(self, bound: float, cost: float) -> bool:
        return bound >= cost * (1 - self._run.gap - _ROUNDING) if cost < math.inf else bound == cost

    @property
    def _cutoff(self) -> float:
        designs = self.designs
        return designs[-1].objective if len(designs) == self._wanted else math.inf

    def begin_with(self, result: Result) -> None:
        """Take a solve of the whole instance as that of the first node."""
        self._nodes = self._after(self._nodes[0], result, 0.0)
        self.solves, self._first_seconds = 1, result.seconds
        self.interrupted = result.status == "interrupted"

    def search(self, progress: Callable[[int, int], object] | None = None) -> None:
        """Go on until the order is proven, time is up, or the user interrupts."""
        try:
            self._try_every_set()
            while not self.interrupted and (due := self._due()):
                if (remaining := self.remaining) <= 0 and self.solves:
                    return
                node = min(due, key=lambda node: (node.timeouts, node.bound))
                parts = self._split(node) or self._solve(node, self._share(remaining, len(due)))
                self._nodes = [other for other in (*self._nodes, *parts) if other is not node]
                if progress is not None:
                    progress(self.solves, self.solves + len(self._due()))
        except KeyboardInterrupt:
            self.interrupted = True

    def _try_every_set(self) -> None:
        if self.interrupted or self._method != "lagrangian" or not self._nodes:
            return
        if (designs := cheapest_by_open_sets(self._root, self._wanted, self.remaining)) is not None:
            for design in designs:
                self._offer(design, self.start)
            self._nodes = []  # what is not listed costs at least as much as all that is

    @property
    def _effort(self) -> float:
        """Once a solve has stalled, the rest share about as much work again between them."""
        if not self._stalled:
            return 1.0
        sites = len(self.designs[0].opened) if self.designs else self._root.count
        return 1 / max(self._wanted * sites, 1)

    def _share(self, remaining: float, due: int) -> float | None:
        """An equal share of the time. If that is too little for a solve, fewer nodes get more."""
        if self.time_limit is None:
            return None
        enough = min(self._first_seconds, remaining / self._wanted)
        return max(remaining / due, enough, 0.0)

    def _due(self) -> list[_Node]:
        cutoff = self._cutoff
        return [
            node
            for node in self._nodes
            if not self._closes(node.bound, cutoff)
            and (not node.finished or self._in_the_way(node, cutoff))
        ]

    @staticmethod
    def _in_the_way(node: _Node, cutoff: float) -> bool:
        """Whether the node's own design is listed, and so hides the next best in its subproblem."""
        design = node.design
        return design is not None and design.objective < cutoff and node.subproblem.only is None

    def _split(self, node: _Node) -> list[_Node]:
        if node.design is None or not self._in_the_way(node, self._cutoff):
            return []
        *others, same_sites = node.subproblem.around(node.design)
        parts = [
            _Node(subproblem, node.bound, node.start)
            for subproblem in others
            if not subproblem.empty
        ]
        return [*parts, replace(node, subproblem=same_sites)]

    def _solve(self, node: _Node, seconds: float | None) -> list[_Node]:
        relaxed, constant = node.subproblem.relaxation()
        self.solves += 1
        bound, cutoff = node.bound, self._cutoff

        def watch(now: Progress) -> None:
            nonlocal bound
            bound = max(bound, now.lower_bound + constant)
            if self._closes(bound, cutoff):
                raise _Beaten

        options = dict(self._options)
        if self._method == "lagrangian":
            options |= {"warm_start": node.start, "callback": watch}
        try:
            with without_least_value(), with_effort(self._effort), in_steady_states():
                found = attempt(relaxed, self._method, self._gap_asked, seconds, options)
        except InfeasibleError:
            return []
        except _Beaten:
            return [replace(node, bound=bound)]
        if found is None and seconds is None:
            self._stalled = True
            return [replace(node, bound=bound, finished=True)]
        if found is None:
            return [replace(node, bound=bound, timeouts=node.timeouts + 1)]
        self.interrupted = found.status == "interrupted"
        return self._after(node, found, constant)

    def _after(self, node: _Node, found: Result, constant: float) -> list[_Node]:
        subproblem = node.subproblem
        late = found.status in ("time_limit", "interrupted")
        self._stalled |= found.status == "stalled"
        bound = max(node.bound, (found.lower_bound or 0.0) + constant)
        design = subproblem.design(found)
        if design is not None and self._root.holds(design):
            self._offer(design, found)
        if design is not None and not subproblem.holds(design):
            design = None
        relaxed = (found.objective + constant) * (1 + _ROUNDING)
        if (design is None or design.objective > relaxed) and (parts := subproblem.branches(found)):
            return [_Node(part, bound, found) for part in parts if not part.empty]
        return [_Node(subproblem, bound, found, design, node.timeouts + late, not late)]

    def _offer(self, design: Design, found: Result | None) -> None:
        known = self._designs.get(sites := serving(design))
        if known is None or design.objective < known.objective:
            self._designs[sites] = design
            self._designs = {serving(kept): kept for kept in self.designs}
            self.start = found if design is self.designs[0] else self.start


def attempt(
    instance: Instance,
    method: str,
    gap: float | None,
    time_limit: float | None,
    options: Mapping[str, Any],
) -> Result | None:
    """`solve` with those of the options that the method takes. None if it found no design."""
    try:
        return solve(instance, method, gap, time_limit, **own_options(method, options))
    except NoDesignError:
        return None
