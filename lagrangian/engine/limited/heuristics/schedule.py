"""Sharing the work between the bound and the best design, by what each has gained of late.

Work on the bound earns *credit*, which *rounds* of a few parallel heuristic *jobs* then spend.
Work is counted and never timed, so neither the machine nor the number of threads changes a result.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lagrangian.engine.common.heuristics import Heuristic, Heuristics, Moment, Proposal, timed
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.limited.heuristics.context import Context
from lagrangian.engine.limited.heuristics.fixed_sizes import FixesSizes
from lagrangian.engine.limited.heuristics.primal import Found, Lane, LimitedPrimal
from lagrangian.engine.limited.heuristics.shared import SharedPrimal

# "Of late" means within this share of all work so far.
_MEMORY = 0.25
# This much of the designs' work is divided evenly between the heuristics, and the rest by gains.
_EVEN_SHARE = 0.5
# A round has this many jobs, however many threads there are.
_JOBS = 2
# A job is this share of all work so far.
_JOB_SHARE = 0.05
# A job has at most this effort, so that a stop is still noticed.
_MOST_JOB = 1.2e8
# Repairs and roundings pause once those that gained nothing have cost this share of all work.
_MOST_IN_VAIN = 0.1
# Under shared limits designs come mostly from the tree's nodes, so rounds get at most this share.
_MOST_SHARED_SHARE = 0.3


@dataclass
class _Account:
    """What some work has cost and gained of late, and the effort that it is still owed.

    Gains are shares of the gap.
    """

    effort: float = 0.0
    gain: float = 0.0
    credit: float = 0.0
    calls: int = 0

    def add(self, effort: float, gain: float, memory: float) -> None:
        kept = math.exp(-effort / memory)
        self.effort = self.effort * kept + effort
        self.gain = self.gain * kept + gain
        self.calls += 1

    @property
    def rate(self) -> float:
        return self.gain / (self.effort or 1.0)


class Schedule:
    """Runs the heuristics that improve the best design, in rounds of a few jobs at once.

    Attributes:
        effort: All the work so far, on the bound and in those rounds.
    """

    def __init__(
        self,
        run: EngineRun,
        primal: LimitedPrimal,
        heuristics: Heuristics[Context, Found],
        workers: WorkerPool,
        seed: int,
    ) -> None:
        self.effort = 0.0
        self._run = run
        self._primal = primal
        self._heuristics = heuristics
        self._workers = workers
        self._seed = seed
        self._settings = run.settings.improvement
        self._bounding, self._designing = _Account(), _Account()
        self._accounts: dict[str, _Account] = defaultdict(_Account)
        self._last_bound = 0.0
        self._in_vain = 0.0

    @property
    def may_round(self) -> bool:
        """False while designs from the relaxation have taken more than their share in vain."""
        return self._in_vain <= _MOST_IN_VAIN * self.effort

    def note_rounding(self, effort: float, in_vain: bool) -> None:
        self._run.spend(effort)
        if in_vain:
            self._in_vain += effort

    def note_bounding(self, effort: float) -> None:
        """Record this effort on the bound, and credit the heuristics with their share of it."""
        settings = self._settings
        self.effort += effort
        gain = self._share_of_gap(self._run.bound - self._last_bound)
        self._last_bound = self._run.bound
        self._bounding.add(effort, gain, _MEMORY * self.effort + 1)
        rate = self._designing.rate + self._bounding.rate
        share = settings.most_share
        if self._designing.calls and rate:
            share = min(max(self._designing.rate / rate, settings.least_share), share)
        share *= self.effort / (self.effort + settings.warm_up)
        if isinstance(self._primal, SharedPrimal):
            share = min(share, _MOST_SHARED_SHARE)
        self._designing.credit += effort * share / (1 - share)

    def is_due(self) -> bool:
        """Whether the designs have earned a round."""
        return self._primal.best is not None and self._designing.credit >= _JOBS * self._job_effort

    def run_round(self, context: Context, offer: Callable[[Found], object]) -> bool:
        """Run a round of the heuristic that is owed most. Returns False if none is due."""
        self._run.check()
        self._primal.prepare_round()
        context = context._replace(effort=self._job_effort)
        due = self._heuristics.due(Moment.LONG_TREE, context)
        if not due:
            return False
        heuristic = max(due, key=lambda heuristic: self._accounts[heuristic.name].credit)
        account = self._accounts[heuristic.name]
        if not isinstance(heuristic, FixesSizes):
            self._primal.move_prices()
        first_seed = (self._seed << 32) + _JOBS * self._designing.calls

        def job(thread: int, number: int) -> Proposal:
            lane = Lane(thread, first_seed + number)
            return timed(heuristic, context._replace(lane=lane, number=account.calls))

        # Run the jobs, and book their effort and gain to all designs and to this heuristic.
        before = self._best_cost()
        proposals = self._workers.map(job, range(_JOBS))
        self._heuristics.take(proposals, offer)
        gain = self._share_of_gap(
            max(before - self._best_cost(), 0.0) if before < math.inf else 0.0
        )
        spent = sum(proposal.found.effort for proposal in proposals) + self._settings.least_job
        spent += self._primal.round_effort
        self.effort += spent
        self._designing.add(spent, gain, _MEMORY * self.effort)
        self._designing.credit -= spent
        account.add(spent, gain, _MEMORY * self.effort / len(due))
        account.credit -= spent
        self._share_out(spent, due)
        self._run.spend(spent)
        self._run.record()
        return True

    def _share_out(self, effort: float, due: Sequence[Heuristic[Context, Found]]) -> None:
        """Credit the due heuristics with this effort: partly evenly, partly by their gain rates."""
        accounts = [self._accounts[heuristic.name] for heuristic in due]
        rate = sum(account.rate for account in accounts)
        even = 1 / len(accounts)
        for account in accounts:
            earned = account.rate / rate if rate else even
            account.credit += effort * (earned + (even - earned) * _EVEN_SHARE)

    @property
    def _job_effort(self) -> float:
        return min(max(_JOB_SHARE * self.effort, self._settings.least_job), _MOST_JOB)

    def _best_cost(self) -> float:
        """The cost of the best design, or while there is none, of the best attempt at one."""
        best = self._primal.best
        return best.cost if self._run.design is None and best is not None else self._run.objective

    def _share_of_gap(self, gain: float) -> float:
        """A gain as a share of the gap that there was before it."""
        return gain / (gain + max(self._best_cost() - self._run.bound, 0.0) + 1e-100)
