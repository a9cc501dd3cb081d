"""Branch and bound over subproblems, for the cheapest designs that differ in which sites serve.

A site *serves* if it has some load. A subproblem (`subproblems.py`) restricts which sites serve,
and is bounded by solving an ordinary instance, its *relaxation*. A design is *listed* while it is
among the cheapest found. Statement 47 of docs/bounds-models.md proves the bounds.
"""

import math
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from lagrangian.engine.common.compiling import clock
from ssd_models import Design, InfeasibleError, InputError, Instance, Progress, Result
from ssd_models.problem.errors import InputWarning, NoDesignError, UnsupportedError
from ssd_models.problem.least_limit import without_least_value
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.run import Run, with_effort
from ssd_models.problem.values import number
from validation.methods.by_name import check_options, load, own_options, solve
from validation.methods.variant import PARTS
from validation.planning.open_sets import cheapest_by_open_sets
from validation.planning.subproblems import Subproblem, serving

# The methods that take every field, and so every relaxation of a subproblem.
GENERAL = ("lagrangian", "milp", "enumerate")
# Two sums of the same costs may differ by this share.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Solver:
    """How each of the many solves of a what-if question is done."""

    method: str
    gap: float | None
    time_limit: float | None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_options(self.method, self.options)
        number("gap", self.gap or 0.0, 0.0, 1.0)
        if self.time_limit not in (None, math.inf):
            number("time_limit", self.time_limit)
        if self.options.get("certificate") is not None:
            raise InputError("a certificate is of one solve, so a sweep cannot write one")

    def solve(self, instance: Instance, seconds: float | None, **hints: Any) -> Result:
        """Solve once. Of the `hints`, such as a warm start, the method gets only what it takes."""
        options = own_options(self.method, {**self.options, **hints})
        # The search for the least limit that would do can take longer than all of the solves. And
        # the user needs no warning that a warm start which we chose no longer fits.
        with without_least_value(), warnings.catch_warnings(action="ignore", category=InputWarning):
            return solve(instance, self.method, self.gap, seconds, **options)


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

    Its nodes always cover the subproblem, so a bound is valid whenever the search stops.

    Attributes:
        designs: The best so far, cheapest first.
        run: Has the seconds that are spent, and those that remain.
        start: The engine's result behind the best design, for a later search to start from.
    """

    def __init__(
        self, subproblem: Subproblem, wanted: int, solver: Solver, start: Result | None = None
    ) -> None:
        if solver.method not in GENERAL:
            raise UnsupportedError(
                f"method {solver.method} takes no conditions on which sites serve; "
                f"use {' or '.join(GENERAL)}"
            )
        if given := own_options(solver.method, solver.options).keys() & set(PARTS):
            raise UnsupportedError(f"{min(given)} cannot go with conditions on which sites serve")
        load(solver.method)  # before the clock starts
        self.run = _Timing(subproblem.instance, solver.method, solver.gap, solver.time_limit)
        self.start = start
        self.interrupted = False
        self._root = subproblem
        self.wanted = wanted
        self._solver = solver
        self._nodes = [] if subproblem.empty else [_Node(subproblem, 0.0, start)]
        self._solves = 0
        self._stalled = False
        self._first_seconds = 0.0
        self.designs: list[Design] = []

    def bound_without(self, sets: Collection[frozenset[int]] = ()) -> float:
        """A lower bound on every design whose set of serving sites is not among `sets`."""
        excluded = set(sets)
        bounds = [node.bound for node in self._nodes if node.subproblem.only not in excluded]
        bounds += [design.objective for design in self.designs if serving(design) not in excluded]
        return min([*bounds, self._cutoff])

    def proves(self, sets: Sequence[frozenset[int]], costs: Sequence[float]) -> bool:
        """Whether designs with these sites and costs are the cheapest in order, within the gap."""
        if len(costs) < self.wanted:
            costs = [*costs, math.inf]  # it must also be proven that there is no other
        return all(self.closes(self.bound_without(sets[:n]), cost) for n, cost in enumerate(costs))

    @property
    def status(self) -> str:
        if self.interrupted:
            return "interrupted"
        costs = [design.objective for design in self.designs]
        if self.proves([serving(design) for design in self.designs], costs):
            return "solved"
        if self._due():
            return "time_limit"
        return "stalled" if self._stalled else "iteration_limit"

    def closes(self, bound: float, cost: float) -> bool:
        """Whether a bound is within the gap of a cost."""
        return bound >= cost * (1 - self.run.gap - _ROUNDING) if cost < math.inf else bound == cost

    @property
    def _cutoff(self) -> float:
        """What a design must cost less than, to be listed."""
        return self.designs[-1].objective if len(self.designs) == self.wanted else math.inf

    def begin_with(self, result: Result) -> None:
        """Use a finished solve of the whole instance as the root's solve."""
        self._solves = 1
        self._first_seconds = result.seconds
        self._nodes = self._after(self._nodes[0], result, 0.0)

    def search(self, progress: Callable[[int, int], object] | None = None) -> None:
        """Go on until the order is proven, time is up, or the user interrupts."""
        try:
            self._try_every_set()
            while not self.interrupted and (due := self._due()):
                if self.run.remaining <= 0 and self._solves:
                    return
                node = min(due, key=lambda node: (node.timeouts, node.bound))
                must_split = self._hides_next_best(node)
                parts = self._split(node) if must_split else self._solve(node, len(due))
                self._nodes = [other for other in (*self._nodes, *parts) if other is not node]
                if progress is not None:
                    progress(self._solves, self._solves + len(self._due()))
        except KeyboardInterrupt:
            self.interrupted = True

    def _try_every_set(self) -> None:
        """Replace the tree by costing every set of open sites, where `open_sets.py` can."""
        if self.interrupted or self._solver.method != "lagrangian" or not self._nodes:
            return
        designs = cheapest_by_open_sets(self._root, self.wanted, self.run.remaining)
        if designs is not None:
            for design in designs:
                self._offer(design, self.start)
            self._nodes = []  # what is not listed costs at least as much as all that is

    def _due(self) -> list[_Node]:
        """The nodes that may hold a design to list, and that a solve or a split can advance."""
        return [
            node
            for node in self._nodes
            if not self.closes(node.bound, self._cutoff)
            and (not node.finished or self._hides_next_best(node))
        ]

    def _hides_next_best(self, node: _Node) -> bool:
        """Whether the node's design is listed, and so hides the next best in its subproblem."""
        is_listed = node.design is not None and node.design.objective < self._cutoff
        return is_listed and node.subproblem.only is None

    @staticmethod
    def _split(node: _Node) -> list[_Node]:
        """Partition a node around its design. The part with the same sites keeps that design."""
        assert node.design is not None
        *others, same_sites = node.subproblem.around(node.design)
        parts = [_Node(part, node.bound, node.start) for part in others if not part.empty]
        return [*parts, replace(node, subproblem=same_sites)]

    def _solve(self, node: _Node, due: int) -> list[_Node]:
        """Solve the relaxation of one of `due` waiting nodes. Return the nodes that replace it."""
        relaxed, constant = node.subproblem.relaxation()
        self._solves += 1
        bound = node.bound

        def watch(now: Progress) -> None:
            nonlocal bound
            bound = max(bound, now.lower_bound + constant)
            if self.closes(bound, self._cutoff):
                raise _Beaten

        is_engine = self._solver.method == "lagrangian"
        hints = {"warm_start": node.start, "callback": watch} if is_engine else {}
        seconds = self._seconds_for_one_of(due)
        try:
            with with_effort(self._effort), in_steady_states():
                found = self._solver.solve(relaxed, seconds, **hints)
        except InfeasibleError:
            return []
        except _Beaten:
            return [replace(node, bound=bound)]
        except NoDesignError:
            if seconds is not None:
                return [replace(node, bound=bound, timeouts=node.timeouts + 1)]
            self._stalled = True
            return [replace(node, bound=bound, finished=True)]
        return self._after(node, found, constant)

    @property
    def _effort(self) -> float:
        """Once a solve has stalled, the rest share about as much work again between them."""
        if not self._stalled:
            return 1.0
        sites = len(self.designs[0].opened) if self.designs else self._root.count
        return 1 / max(self.wanted * sites, 1)

    def _seconds_for_one_of(self, due: int) -> float | None:
        """An equal share of the time. If that is too little for a solve, fewer nodes get more."""
        remaining = self.run.remaining
        if remaining == math.inf:
            return None
        return max(remaining / due, min(self._first_seconds, remaining / self.wanted), 0.0)

    def _after(self, node: _Node, found: Result, constant: float) -> list[_Node]:
        """Record a relaxation's result `found`, and return the nodes that replace `node`."""
        subproblem = node.subproblem
        self.interrupted = found.status == "interrupted"
        self._stalled |= found.status == "stalled"
        bound = max(node.bound, (found.lower_bound or 0.0) + constant)
        design = subproblem.design(found)
        if design is not None and self._root.holds(design):
            self._offer(design, found)
        if design is not None and not subproblem.holds(design):
            design = None
        # Branch if the relaxation's design is not in the subproblem, or costs more there.
        relaxed_cost = (found.objective + constant) * (1 + _ROUNDING)
        too_loose = design is None or design.objective > relaxed_cost
        if too_loose and (parts := subproblem.branches(found)):
            return [_Node(part, bound, found) for part in parts if not part.empty]
        if found.status in ("time_limit", "interrupted"):
            return [_Node(subproblem, bound, found, design, timeouts=node.timeouts + 1)]
        return [_Node(subproblem, bound, found, design, timeouts=node.timeouts, finished=True)]

    def _offer(self, design: Design, found: Result | None) -> None:
        """Add a design to the list, which keeps the cheapest one for each set of serving sites."""
        cheapest: dict[frozenset[int], Design] = {}
        for one in sorted([*self.designs, design], key=lambda one: one.objective):
            cheapest.setdefault(serving(one), one)
        self.designs = list(cheapest.values())[: self.wanted]
        if design is self.designs[0]:
            self.start = found
