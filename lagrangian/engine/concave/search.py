"""What the root and the tree share: the model, the best design, and when to give up on either."""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.branch_and_bound import Tightened
from lagrangian.engine.common.heuristics import Heuristics, Moment
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.dual import Dual
from lagrangian.engine.concave.kernels.ascent import LINE, OPENED
from lagrangian.engine.concave.kernels.model import Node
from lagrangian.engine.concave.kernels.point import Cuts, Effort, Work
from lagrangian.engine.concave.primal import Guess, Primal
from lagrangian.engine.concave.relaxation import Relaxation
from ssd_models.problem.values import Floats, Ints


class Search:
    """One search on the relaxation as it stands."""

    def __init__(
        self,
        run: EngineRun,
        relaxation: Relaxation,
        primal: Primal,
        journal: Journal,
        workers: WorkerPool,
        heuristics: "Heuristics[Occasion, Guess]",
    ) -> None:
        self.heuristics = heuristics
        self.run, self.relaxation, self.primal = run, relaxation, primal
        self.journal, self.goal, self.workers = journal, journal.goal, workers
        self.dual = Dual(relaxation.model, relaxation.trips, run, workers.pool, workers.size)

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this holds no design that is needed."""
        return min(self.goal.cutoff, self.relaxation.ceiling)

    def climb(self, node: np.ndarray, iterations: int) -> float:
        """Ascend for a round. Returns its gain as a share of the way that was left to go."""
        dual, cutoff = self.dual, self.cutoff
        before = dual.bound
        # Steps aim at the best cost known, unless that is out of all proportion to the bound.
        best = min(self.run.objective, 2 * self.relaxation.ceiling)
        target = min(best, before + max(abs(before), self.relaxation.scale))
        dual.climb(node, iterations, target, cutoff)
        left = min(cutoff, target) - before
        return 0.0 if dual.converged or left <= 0 else (dual.bound - before) / left

    def look(self, moment: Moment, at: "Occasion") -> None:
        """Run the heuristics that the plan lists for this moment."""
        self.heuristics.run(moment, at, self.improve)

    def improve(self, guess: Guess) -> None:
        self.primal.search(guess)
        self.check_model()

    def widen(self, u: Floats) -> None:
        """Lengthen the lists whose outside cost holds a multiplier down, or nearly does."""
        short, room = self.relaxation.cut_short, self.dual.model.outside - u
        if (short & (room <= 0)).any():
            depth = u - self.relaxation.customer_bound
            near = room <= self.run.settings.concave_model.nearly_short * depth
            if self.relaxation.tighten(short & near):
                raise Tightened

    def check_model(self) -> None:
        """Tighten the model if it prices its best design so low that no bound could close."""
        primal, run = self.primal, self.run
        slack = (
            0.0
            if run.design is None
            else run.settings.concave_model.slack * run.gap * run.objective
        )
        loose = primal.cost < self.cutoff + slack and run.bound < self.cutoff
        if loose and self.relaxation.tighten(primal.stranded, primal.design):
            raise Tightened


class Bounded(NamedTuple):
    """A node as the proximal ascent has left it. `temperature` is a setback that suits it."""

    node: Node
    cuts: Cuts
    work: Work
    effort: Effort
    temperature: float


class Occasion(NamedTuple):
    """What a heuristic is told.

    Attributes:
        number: Counts the moments of this kind.
        stalled: Whether the first ascent is about to end.
        bounded: The node in hand, from `ASCENT_END` on.
        seed: For kernels that draw random numbers.
        random: The stream of a round of cuts.
        crowded: As in `ProximalRoot`, at `ASCENT_END` and `LONG_TREE`.
    """

    search: Search
    number: int = 0
    stalled: bool = False
    bounded: Bounded | None = None
    seed: int = 0
    random: np.random.Generator | None = None
    crowded: bool = False


def mean_lines(average: Floats) -> Ints:
    """The line that each site used on average while it was open."""
    return (average[LINE] / np.maximum(average[OPENED], 1e-9) + 0.5).astype(np.int64)
