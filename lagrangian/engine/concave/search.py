"""What the root, the tree and the heuristics share: the model, the best design, and the cutoff."""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.branch_and_bound import Tightened
from lagrangian.engine.common.heuristics import Heuristics, Moment
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.kernels.model import Node
from lagrangian.engine.concave.kernels.point import Cuts, Tuning, Work
from lagrangian.engine.concave.primal import Guess, Primal
from lagrangian.engine.concave.relaxation.model import Relaxation
from ssd_models.problem.values import Floats, Ints

# With a list that is too short, those grow whose multiplier has only this share of its way left.
NEARLY_SHORT = 0.25
# The model may price its best design too low by this share of the gap that was asked for.
MODEL_SLACK = 0.4


class Search:
    """One search on the relaxation as it stands. Tightening that raises `Tightened`."""

    def __init__(
        self,
        run: EngineRun,
        relaxation: Relaxation,
        primal: Primal,
        journal: Journal,
        workers: WorkerPool,
        heuristics: "Heuristics[Context, Guess]",
    ) -> None:
        self.run = run
        self.relaxation = relaxation
        self.primal = primal
        self.journal = journal
        self.workers = workers
        self.heuristics = heuristics

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this holds no design that is needed."""
        return min(self.journal.goal.cutoff, self.relaxation.ceiling)

    def run_heuristics(self, moment: Moment, context: "Context") -> None:
        self.heuristics.run(moment, context, self.improve)

    def improve(self, guess: Guess) -> None:
        """Search from a guess. Tighten the model if it is too far below the true cost."""
        primal, run = self.primal, self.run
        primal.search(guess)
        slack = 0.0 if run.design is None else MODEL_SLACK * run.gap * run.objective
        too_loose = primal.cost < self.cutoff + slack and run.bound < self.cutoff
        if too_loose and self.relaxation.tighten(primal.stranded, primal.design):
            raise Tightened

    def lengthen_lists(self, u: Floats) -> None:
        """Lengthen those whose outside cost holds a multiplier down, or nearly does."""
        short = self.relaxation.cut_short
        room = self.relaxation.model.outside - u
        if (short & (room <= 0)).any():
            depth = u - self.relaxation.customer_bound
            if self.relaxation.tighten(short & (room <= NEARLY_SHORT * depth)):
                raise Tightened


class Bounded(NamedTuple):
    """A node as the proximal ascent has left it, and a `temperature` for annealing from it."""

    node: Node
    cuts: Cuts
    work: Work
    tuning: Tuning
    temperature: float


class Context(NamedTuple):
    """What a heuristic is told.

    Attributes:
        number: Counts the moments of this kind.
        average: During the first ascent, how far it has opened each site, and on which line.
        stalled: Whether the first ascent is about to end.
        bounded: The node in hand, from `ASCENT_END` on.
        seed: For kernels that draw random numbers.
        random: The stream of a round of cuts.
        crowded: As in `ProximalRoot`, at `ASCENT_END` and `LONG_TREE`.
    """

    search: Search
    number: int = 0
    average: tuple[Floats, Ints] | None = None
    stalled: bool = False
    bounded: Bounded | None = None
    seed: int = 0
    random: "np.random.Generator | None" = None
    crowded: bool = False
