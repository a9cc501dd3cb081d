"""What a heuristic is told."""

from typing import NamedTuple

from lagrangian.engine.common.goal import Goal
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.heuristics.primal import Lane, LimitedPrimal


class Context(NamedTuple):
    """The state of the search at the moment at which a heuristic is called.

    Attributes:
        dual: The dual that holds the present node.
        number: The number of the root's round, of the node, or of this heuristic's call.
        effort: What the node took, or what may be spent on the best design.
        has_costs: False in the search for any design at all.
        may_round: False while making designs from the relaxation has stopped paying.
        stalled: Whether the root's ascent has stalled.
        exact: Whether the node's averaged solution is that of a linear program.
    """

    run: EngineRun
    goal: Goal
    primal: LimitedPrimal
    dual: LimitedDual
    lane: Lane
    number: int = 0
    effort: float = 0.0
    has_costs: bool = True
    may_round: bool = True
    at_root: bool = False
    stalled: bool = False
    exact: bool = False

    @property
    def gap_is_open(self) -> bool:
        """Whether the node may still hold a design that is needed."""
        return self.dual.bound < self.goal.cutoff
