"""What a branching rule is told, and what it answers."""

from collections.abc import Callable
from typing import NamedTuple

from lagrangian.engine.common.pseudocosts import Origin, Pseudocosts
from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.bound.relaxation import LimitedRelaxation
from lagrangian.engine.limited.kernels.dual.model import Node
from lagrangian.engine.limited.log import Disjunction
from ssd_models.problem.values import Flags

# A site that is this far from open or closed on average counts as fractional.
FRACTIONAL = 0.01


class Region(NamedTuple):
    """One child has at `most` this many of these sites open, and the other has more."""

    sites: Flags
    most: int


class Bounded(NamedTuple):
    """A node that has been bounded, and still has designs that might be needed.

    Attributes:
        dual: The dual that bounded the node, and holds its averaged solution.
        gap: How far the node's bound is from the cutoff.
        exact: Whether that solution is a linear program's.
        region: The best region to split on, if that program has shown one.
    """

    node: Node
    dual: LimitedDual
    relaxation: LimitedRelaxation
    pseudocosts: Pseudocosts
    gap: float
    exact: bool
    region: Region | None


class Split(NamedTuple):
    """Two children that cover their parent. The pseudocosts learn from those with `origins`."""

    disjunction: Disjunction
    first: Node
    second: Node
    origins: tuple[Origin | None, Origin | None] = (None, None)


# A rule answers None to leave the node to the next.
Rule = Callable[[Bounded], Split | None]
