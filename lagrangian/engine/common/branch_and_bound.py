"""Branch and bound, in batches of nodes that threads share.

All nodes of a batch see the same model and the same best design, and their outcomes are taken in
order. So the number of threads cannot change a result.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from lagrangian.engine.common.frontier import Frontier
from lagrangian.engine.common.goal import Goal
from lagrangian.engine.common.heuristics import Proposal
from lagrangian.engine.common.pseudocosts import Origin, Pseudocosts
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool

# The effort of handing out a job and taking in its outcome.
JOB_EFFORT = 2e5
# The nodes of a batch cannot use each other's designs, so batches start at this size.
BATCH_STEP = 2
# Batches grow by BATCH_STEP each time this many jobs are done, as better designs become rare.
JOBS_PER_STEP = 32


class Tightened(Exception):
    """The model has changed, so the search on it starts again."""


class Branch(NamedTuple):
    """A node that waits, with its parent's `bound`, its `size` in bytes, and its `parent` job.

    `start` is where its ascent starts, and `origin` the split that made it, for the pseudocosts.
    """

    bound: float
    node: Any
    start: Any
    size: int = 0
    origin: Origin | None = None
    parent: int = -1
    side: int = 0


class Job(NamedTuple):
    branch: Branch
    number: int
    cutoff: float


@dataclass
class Outcome:
    """Every design of the node is in a child or among the `finds`, or costs at least `pruned`.

    `remark` is whatever else the search wants to absorb, and `entry` the node's part of the proof.
    """

    bound: float
    pruned: float
    iterations: int
    children: list[Branch] = field(default_factory=list)
    finds: list[Proposal] = field(default_factory=list)
    remark: Any = None
    entry: Any = None
    effort: float = 0.0


class Explorer(Protocol):
    """What a search must provide for branch and bound to drive it."""

    run: EngineRun
    goal: Goal
    workers: WorkerPool
    pseudocosts: Pseudocosts
    nodes: int

    @property
    def explored(self) -> int:
        """How many nodes the jobs have explored. `nodes` counts only the first of each job."""

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this is not needed."""

    @property
    def most_batch(self) -> int:
        """The most nodes that may be explored before a stop is noticed."""

    def explore(self, thread: int, job: Job) -> Outcome:
        """Bound and split a node, with no change to anything that another thread reads."""

    def absorb(self, outcomes: Sequence[Outcome]) -> None:
        """Take the designs that were found, and tighten the model."""

    def prove(self, bound: float) -> None:
        """Note that no design costs less."""


def branch_and_bound(
    search: Explorer, root: Branch, guess: float = math.inf, budget: float = math.inf
) -> bool:
    """Search for designs that cost less than `guess`. Returns False if the budget of nodes ends."""
    frontier = Frontier[Branch](search.run.settings.tree.queue_bytes)
    frontier.push(root.bound, root, 0)
    return work_off(search, frontier, guess, budget)


def work_off(
    search: Explorer, frontier: Frontier[Branch], guess: float = math.inf, budget: float = math.inf
) -> bool:
    """Explore the frontier's nodes in batches. Returns False if the budget of nodes ends first.

    A search that ends between batches can go on later.
    """
    run = search.run
    explored_before = search.explored
    while len(frontier):
        run.check()
        if search.explored - explored_before >= budget:
            return False
        cutoff = min(guess, search.cutoff)
        count = BATCH_STEP * (1 + frontier.taken // JOBS_PER_STEP)
        branches = frontier.take(min(count, search.most_batch), cutoff)
        jobs = [Job(branch, search.nodes + n, cutoff) for n, branch in enumerate(branches)]
        search.nodes += len(jobs)
        outcomes = search.workers.map(search.explore, jobs)

        gains = []
        for branch, outcome in zip(branches, outcomes, strict=True):
            run.iterations += outcome.iterations
            frontier.discard(outcome.pruned)
            reached = min(outcome.bound, cutoff)
            if branch.origin is not None and reached < math.inf:
                gains.append((branch.origin, reached - branch.bound))
            for child in outcome.children:
                frontier.push(search.goal.rounded(child.bound), child, child.size)
        search.pseudocosts.learn(gains)
        search.absorb(outcomes)
        search.prove(frontier.bound)
        run.spend(JOB_EFFORT * len(jobs) + sum(outcome.effort for outcome in outcomes))
        run.record()
    return True
