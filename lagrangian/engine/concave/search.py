"""What the root, the tree and the heuristics share: the model, the best design, and the cutoff."""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.branch_and_bound import Tightened
from lagrangian.engine.common.heuristics import Heuristics, Listing, Moment
from lagrangian.engine.common.journal import Journal, RootLog
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.kernels.model import Node
from lagrangian.engine.concave.kernels.point import EFFORT, Cuts, Tuning, Work
from lagrangian.engine.concave.primal import Guess, Primal
from lagrangian.engine.concave.relaxation.model import Relaxation
from ssd_models.problem.values import Floats

# When one list is too short, others grow too if their multiplier's room to rise is at most this
# share of how far it has risen.
NEARLY_SHORT = 0.25
# The model may price its best design too low by this share of the gap that was asked for.
MODEL_SLACK = 0.4


class Search:
    """The shared state of a search on one relaxation. Tightening that raises `Tightened`.

    Attributes:
        multipliers: The best that prove a bound, `multiplier_bound`, with no tree and no cuts.
    """

    relaxation: Relaxation
    primal: Primal

    def __init__(
        self,
        run: EngineRun,
        layout: Layout,
        journal: Journal,
        workers: WorkerPool,
        heuristics: "Listing[Context, Guess]",
    ) -> None:
        self.run = run
        self.layout = layout
        self.journal = journal
        self.workers = workers
        self.heuristics = Heuristics(heuristics, run.statistics)
        self.multipliers = np.zeros(run.instance.n_customers)
        self.multiplier_bound = 0.0

    def work_on(self, relaxation: Relaxation) -> None:
        self.relaxation = relaxation
        self.primal = Primal(relaxation, self.run, self.layout)

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this holds no design that is needed."""
        return min(self.journal.goal.cutoff, self.relaxation.ceiling)

    def prove_by(self, u: Floats, bound: float) -> None:
        """Take a bound that these multipliers prove by themselves."""
        if self.multiplier_bound < bound < np.inf:
            self.multipliers = u.copy()
            self.multiplier_bound = bound
            self.journal.prove(bound, RootLog(self.multipliers))

    def run_heuristics(self, moment: Moment, context: "Context") -> None:
        context.work.totals[EFFORT] = 0.0
        self.heuristics.run(moment, context, self.improve)
        self.run.spend(float(context.work.totals[EFFORT]))

    def improve(self, guess: Guess) -> None:
        """Search from a guess. Tighten the model if it is too far below the true cost."""
        primal = self.primal
        primal.search(guess)
        if self.too_loose and self.relaxation.tighten(primal.stranded, primal.design):
            raise Tightened

    @property
    def too_loose(self) -> bool:
        """Whether the model prices its best design so low that the gap could hardly close."""
        run = self.run
        slack = 0.0 if run.design is None else MODEL_SLACK * run.gap * run.objective
        return self.primal.cost < self.cutoff + slack and run.bound < self.cutoff

    def lengthen_lists(self, u: Floats) -> None:
        """Lengthen the lists that hold a multiplier down, or nearly do, and raise `Tightened`."""
        short = self.relaxation.cut_short
        room = self.relaxation.model.outside - u
        if np.count_nonzero(short & (room <= 0)):
            depth = u - self.relaxation.customer_bound
            if self.relaxation.tighten(short & (room <= NEARLY_SHORT * depth)):
                raise Tightened


class Context(NamedTuple):
    """What a heuristic is told: a node, as its ascent has left it.

    Attributes:
        work: It holds the node's openings. A heuristic adds its effort to the totals there.
        temperature: One that suits annealing from this node.
        crowded: Whether each open site has very many customers, or very many close neighbours.
        seed: For random numbers.
        number: Counts the moments of this kind.
    """

    search: Search
    node: Node
    cuts: Cuts
    work: Work
    tuning: Tuning
    temperature: float
    crowded: bool
    seed: int
    number: int = 0
