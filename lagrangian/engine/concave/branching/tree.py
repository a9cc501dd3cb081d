"""The tree where every site's cost is concave.

It is searched in *jobs*: one thread takes a waiting node, and goes depth first below it for a few
milliseconds. Jobs are handed out in *batches*. A job's size is counted in *entries* of the cost
lists, each of which is a site that a customer might use.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.branch_and_bound import Branch, Job, Outcome, work_off
from lagrangian.engine.common.frontier import Frontier
from lagrangian.engine.common.heuristics import Moment, Proposal
from lagrangian.engine.common.pseudocosts import LEAST_MOVE, Pseudocosts
from lagrangian.engine.concave.bound.multigrid import CoarseGrid, smoothing
from lagrangian.engine.concave.bound.root import Root
from lagrangian.engine.concave.kernels.point import (
    BOUND,
    EFFORT,
    ENTRIES,
    EPOCHS,
    FOUND,
    MOST_GROUPS,
    NODES,
    PRUNED,
    Work,
    work_for,
)
from lagrangian.engine.concave.kernels.subtree import Stack, Task, explore
from lagrangian.engine.concave.log import Page
from lagrangian.engine.concave.search import Context
from ssd_models.problem.values import Floats

# The fixed work of a node, however small it is, counted in entries.
ENTRIES_PER_NODE = 500
# The nodes of the first job, and how many more each later job gets. Early jobs are short so that
# other threads soon have nodes to take.
FIRST_JOB_NODES = 2
JOB_GROWTH = 4
# The work of a batch, in full jobs. A stop is noticed between batches.
BATCH_WORK = 10
LEAST_BATCH = 2  # in jobs
MOST_BATCH = 16  # in jobs
# A job's stack holds this many nodes, which bounds each thread's memory.
STACK_NODES = 64
# A job leaves a node waiting once its bound has gone this share of the way to the cutoff.
HORIZON = 0.4
# One job in this many has no horizon, and so gets deep enough to find designs.
JOBS_PER_PLUNGE = 4
# A node is split once a few epochs gain less than this share of its gap.
STALL = 0.05
EPOCHS_PER_ROUND = 12
# Columns are chosen this many times at a node. With one line for each site, they seldom change.
ROUNDS = 6
ROUNDS_WITH_ONE_LINE = 2
# On a crowded instance, laying out the columns costs as much as ten epochs, so it is done once.
CROWDED_STALL = 0.01
CROWDED_EPOCHS = 24
# If a job there is one node, a search for designs takes as long, and is this many times rarer.
CROWDED_RARITY = 4
# The schedule of annealing, which gains less the longer a search goes on. Its k-th later run comes
# ANNEALING_STEP·k + k² / ANNEALING_SLOWING jobs' worth of nodes after the first.
ANNEALING_STEP = 2
ANNEALING_SLOWING = 50
# A tree that is on trial gets turns of this many full jobs.
TRIAL_JOBS = 32
# It goes on only if at most this share of the root's gap, divided by the turns so far, is left.
TRIAL_GAP_LEFT = 0.25


class _Workspace(NamedTuple):
    work: Work
    stack: Stack
    log: Stack


class _Report(NamedTuple):
    """What a job hands back beside its children."""

    nodes: int
    gains: Floats
    page: Page


class ConcaveTree:
    """Branch and bound below a root. `common/branch_and_bound.py` hands out its jobs.

    With a coarse `grid`, a node that is a whole job is first ascended on that grid.

    Attributes:
        nodes: The jobs so far.
        explored: The nodes within them.
        job_nodes: The most nodes in one job.
    """

    def __init__(self, root: Root, grid: CoarseGrid | None) -> None:
        self._root = copy.copy(root)  # the root itself may get cuts while this tree waits
        self._search = search = root.search
        self.run = search.run
        self.goal = search.journal.goal
        self.workers = search.workers
        self.pseudocosts = Pseudocosts(self.run.instance.n_sites)
        self.nodes = self.explored = 0

        entries = int(root.work.totals[ENTRIES])
        job_entries = self.run.settings.concave.pairs_per_job
        self.job_nodes = 1 + job_entries // (entries + ENTRIES_PER_NODE)
        batch = BATCH_WORK * job_entries // (entries + 1)
        self.most_batch = min(max(LEAST_BATCH, batch), MOST_BATCH)
        self._context = _for_nodes(root)
        self._grid = grid
        self._coarse_model = None
        if grid is not None and self.job_nodes == 1 and not root.has_cuts:
            self._coarse_model = grid.model_of(search.relaxation)
        self._rarity = CROWDED_RARITY if root.crowded and self.job_nodes == 1 else 1
        self._log = root.log._replace(pages=[*root.log.pages])
        self._annealings = 0
        self._annealing_job = -1
        self._workspaces: dict[int, _Workspace] = {}
        self._frontier = Frontier[Branch](self.run.settings.tree.queue_bytes)
        top = Branch(root.bound, root.node.copy(), root.work.point.flat.copy())
        self._frontier.push(top.bound, top, 0)

    @property
    def cutoff(self) -> float:
        return self._search.cutoff

    def search(self, on_trial: bool) -> bool:
        """Search, and return whether the tree was finished. On trial, stop unless that is near."""
        turn = TRIAL_JOBS * self.job_nodes if on_trial else np.inf
        while not work_off(self, self._frontier, budget=turn):
            left, at_root = self.cutoff - self._frontier.bound, self.cutoff - self._root.bound
            if left > 0 and left * self.explored / turn > TRIAL_GAP_LEFT * at_root:
                return False
        return True

    def prove(self, bound: float) -> None:
        self._search.journal.prove(min(bound, self._root.pruned), self._log)

    def explore(self, thread: int, job: Job) -> Outcome:
        workspace = work, stack, log = self._workspace(thread)
        on_grid = self._coarse_model is not None and job.number > 0
        waiting = self._search_below(workspace, job, on_grid)
        # Close to a node's best multipliers, the grid's error can be more than is left to gain.
        if on_grid and waiting and work.point.header[BOUND] <= job.branch.bound:
            wasted = work.totals[EFFORT]
            waiting = self._search_below(workspace, job, on_grid=False)
            work.totals[EFFORT] += wasted

        outcome = Outcome(np.inf, float(work.totals[PRUNED]), int(work.totals[EPOCHS]))
        size = stack.nodes[0].nbytes + stack.points[0].nbytes
        outcome.children = [
            Branch(float(point[BOUND]), node.copy(), point.copy(), size)
            for node, point in zip(stack.nodes[:waiting], stack.points[:waiting], strict=True)
        ]
        outcome.finds = self._propose(job, work, unfinished=waiting > 0)
        outcome.effort = float(work.totals[EFFORT])
        nodes = int(work.totals[NODES])
        logged = Stack(log.nodes[:nodes].copy(), log.points[:nodes].copy())
        page = Page(self._first_number(job), logged, self._root.cuts, self._root.cut_ids)
        outcome.remark = _Report(nodes, work.gains.copy(), page)
        return outcome

    def _first_number(self, job: Job) -> int:
        return self._root.steps + job.number * self.job_nodes

    def _workspace(self, thread: int) -> _Workspace:
        if thread not in self._workspaces:
            work = work_for(self._root.model, self._root.cuts)

            def stack_of(size: int) -> Stack:
                nodes = np.empty((size, *self._root.node.shape), np.int32)
                return Stack(nodes, np.empty((size, len(work.point.flat))))

            stack = stack_of(min(self.job_nodes + 2, STACK_NODES))
            log = stack_of(self.job_nodes if self._search.journal.wanted else 0)
            self._workspaces[thread] = _Workspace(work, stack, log)
        return self._workspaces[thread]

    def _search_below(self, workspace: _Workspace, job: Job, on_grid: bool) -> int:
        """Search below the job's node, and return how many nodes are left on the stack."""
        work, stack, log = workspace
        branch, number, cutoff = job
        tuning = self._context.tuning
        stack.nodes[0] = branch.node
        stack.points[0] = branch.start
        # Nothing may be left of the thread's last job, or the number of threads would matter.
        for figures in (work.totals, work.gains, work.cost_lists.last_violation):
            figures[:] = 0
        work.totals[PRUNED] = np.inf
        work.order[:] = np.arange(len(work.order))
        if on_grid and self._grid is not None and self._coarse_model is not None:
            work.point.flat[:] = branch.start
            work.totals[EFFORT] = self._grid.correct(
                self._coarse_model, branch.node, work.point, tuning, cutoff
            )
            stack.points[0] = work.point.flat
            tuning = smoothing(tuning)
        plunging = number % JOBS_PER_PLUNGE == 0
        task = Task(
            stack=stack,
            log=log,
            pseudocost=self.pseudocosts.worth,
            least_move=LEAST_MOVE,
            cutoff=cutoff,
            horizon=np.inf if plunging else branch.bound + HORIZON * (cutoff - branch.bound),
            budget=min(self.job_nodes, FIRST_JOB_NODES + JOB_GROWTH * number),
            first_number=self._first_number(job),
        )
        return explore(self._root.model, self._root.cuts, work, tuning, task)

    def _propose(self, job: Job, work: Work, unfinished: bool) -> list[Proposal]:
        """Run the heuristics on the point at which a job has ended."""
        heuristics, proposals = self._search.heuristics, []
        seed = self._context.seed + job.number
        context = self._context._replace(node=job.branch.node, work=work, seed=seed)
        if work.totals[FOUND] or (unfinished and job.number % self._rarity == 0):
            context = context._replace(number=job.number // self._rarity)
            proposals += heuristics.propose(Moment.NODE, context)
        if job.number == self._annealing_job:
            context = context._replace(number=self._annealings)
            proposals += heuristics.propose(Moment.LONG_TREE, context)
        return proposals

    def absorb(self, outcomes: Sequence[Outcome]) -> None:
        """Take in a batch's counts, logs and designs, and schedule the next annealing."""
        reports: list[_Report] = [outcome.remark for outcome in outcomes]
        if reports:
            self.explored += sum(report.nodes for report in reports)
            self.pseudocosts.add(np.sum([report.gains for report in reports], axis=0))
        if self._search.journal.wanted:
            self._log.pages.extend(report.page for report in reports)
        first = self.run.settings.concave.jobs_before_annealing
        later = ANNEALING_STEP * self._annealings + self._annealings**2 / ANNEALING_SLOWING
        if self.explored > (first + later * self._rarity) * self.job_nodes:
            self._annealing_job = self.nodes
            self._annealings += 1
        for outcome in outcomes:
            self._search.heuristics.take(outcome.finds, self._search.improve)
        # Steps that were scaled to the gap of a poor first design are too long, and oscillate.
        self._context = _for_nodes(self._root)


def _for_nodes(root: Root) -> Context:
    """The root's context, with a tuning for the nodes below it."""
    context = root.context()
    if root.crowded:
        tuning = context.tuning._replace(
            stall=CROWDED_STALL, rounds=1, epochs=CROWDED_EPOCHS, groups=MOST_GROUPS
        )
    else:
        rounds = ROUNDS_WITH_ONE_LINE if root.model.slope.shape[1] == 1 else ROUNDS
        tuning = context.tuning._replace(stall=STALL, rounds=rounds, epochs=EPOCHS_PER_ROUND)
    return context._replace(tuning=tuning._replace(recorded=0))
