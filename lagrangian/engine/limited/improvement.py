"""Sharing the work between the bound and the best design, by what each has gained of late.

Work is counted and never timed, so neither the machine nor the number of threads changes a result.
"""

import math
from dataclasses import dataclass
from time import perf_counter
from typing import TYPE_CHECKING

from lagrangian.engine.common.heuristics import Moment, Proposal
from lagrangian.engine.limited.primal import Found

if TYPE_CHECKING:
    from lagrangian.engine.limited.nodes import LimitedSearch


@dataclass
class Record:
    """What some work has cost and gained. The past fades, and gains are shares of the gap."""

    effort: float = 0.0
    gain: float = 0.0
    credit: float = 0.0

    def add(self, effort: float, gain: float, memory: float) -> None:
        kept = math.exp(-effort / memory)
        self.effort, self.gain = self.effort * kept + effort, self.gain * kept + gain

    @property
    def rate(self) -> float:
        return self.gain / (self.effort or 1.0)


class Improvement:
    """Runs the heuristics that improve the best design, in rounds of a few jobs at once."""

    def __init__(self, search: "LimitedSearch") -> None:
        self._search, self._own = search, search.settings.improvement
        self._parts = search.heuristics.listing.get(Moment.LONG_TREE, ())
        self._records = {part.name: Record() for part in self._parts}
        self._calls = dict.fromkeys(self._records, 0)
        self._bounding, self._designing = Record(), Record()
        self._total, self._bound, self._rounds, self._in_vain = 0.0, 0.0, 0, 0.0

    @property
    def effort(self) -> float:
        """All the work so far."""
        return self._total

    @property
    def thrifty(self) -> bool:
        """Whether designs from the relaxation have taken more than their share in vain."""
        return self._in_vain > self._own.vain_share * self._total

    def take(self, found: Found) -> None:
        """Offer a design that was made from the relaxation."""
        before = self._search.run.objective
        self._search.offer(found)
        self._search.run.spend(found.effort)
        self._in_vain += found.effort * (self._search.run.objective == before < math.inf)

    def _cost(self) -> float:
        """The best design's, or while there is none, that of the best attempt at one."""
        run, best = self._search.run, self._search.primal.best
        return best.cost if run.design is None and best is not None else run.objective

    def _share(self, gain: float) -> float:
        """A gain as a share of the gap that there was before it."""
        return gain / (gain + max(self._cost() - self._search.run.bound, 0.0) + 1e-100)

    def bounded(self, effort: float) -> None:
        """The bound has had this much more work, which earns the designs their share."""
        own, run = self._own, self._search.run
        self._total += effort
        gain, self._bound = run.bound - self._bound, run.bound
        self._bounding.add(effort, self._share(gain), own.memory * self._total + 1)
        rate = self._designing.rate + self._bounding.rate
        share = self._designing.rate / rate if self._rounds and rate else own.most_share
        share = min(max(share, own.least_share), own.most_share)
        share *= self._total / (self._total + own.warm_up)
        self._designing.credit += effort * share / (1 - share)

    def work(self) -> None:
        """Spend what has been earned."""
        search, own = self._search, self._own
        while search.run.bound < search.cutoff and search.primal.best is not None:
            effort = min(max(own.job_share * self._total, own.least_job), own.most_job)
            if self._designing.credit < own.jobs * effort or not self._round(effort):
                return

    def _round(self, effort: float) -> bool:
        search, own, primal = self._search, self._own, self._search.primal
        search.run.check()
        primal.prepare_round()
        at = search.occasion(0)._replace(effort=effort)
        if not (due := [part for part in self._parts if part.is_due(at)]):
            return False
        part = max(due, key=lambda part: self._records[part.name].credit)
        record, number = self._records[part.name], self._calls[part.name]

        def job(thread: int, lane: int) -> Proposal:
            seed, started = (search.seed << 32) + own.jobs * self._rounds + lane, perf_counter()
            found = part.find(at._replace(thread=thread, seed=seed, number=number))
            return Proposal(part.name, found, perf_counter() - started)

        before = self._cost()
        proposals = search.workers.map(job, range(own.jobs))
        search.heuristics.take(proposals, search.offer)
        spent = sum(proposal.found.effort for proposal in proposals) + own.least_job
        self._rounds, self._calls[part.name], self._total = (
            self._rounds + 1,
            number + 1,
            self._total + spent,
        )
        gain, memory = (
            self._share(max(before - self._cost(), 0.0) if before < math.inf else 0.0),
            own.memory * self._total,
        )
        self._designing.add(spent, gain, memory)
        self._designing.credit -= spent
        record.add(spent, gain, memory / len(due))
        record.credit -= spent
        rates = [self._records[other.name].rate for other in due]
        for other, rate in zip(due, rates, strict=True):
            earned = rate / sum(rates) if sum(rates) else 1 / len(due)
            self._records[other.name].credit += spent * (
                earned + (1 / len(due) - earned) * own.even
            )
        search.run.spend(spent)
        search.run.record()
        return True
