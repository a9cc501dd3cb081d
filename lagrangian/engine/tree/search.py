"""Best-first branch and bound over the sites' options and the customers' sites."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.frontier import Frontier
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.tree import listing
from lagrangian.engine.tree.designs import Designs
from lagrangian.engine.tree.model import Bound, Mix, Model, Part
from lagrangian.engine.tree.splitting import choose_split
from ssd_models import InfeasibleError
from ssd_models.io.formats.options_certificate import (
    APART,
    EMPTY,
    LISTED,
    Multipliers,
    Proof,
    Split,
    Step,
    write_proof,
)
from ssd_models.problem.feasibility import check_feasible, no_design

# Once the waiting nodes take this much memory, the search goes depth first.
_QUEUE_BYTES = 300_000_000
# In the tree, the heuristics get this share of the effort, and less after each failure.
_HEURISTIC_SHARE = 0.6
_PATIENT_CALLS = 5
# About the effort of starting on a node, and of that for each of its pairs.
_NODE_EFFORT = 1e6
_PAIR_EFFORT = 10.0
# A node is dropped a little inside the gap, so that rounding cannot leave the gap open.
_INSIDE = 0.999
# A bound that is above this share of the multipliers' sum is positive beyond all rounding.
_SURELY = 1e-8


class _Node(NamedTuple):
    """A side of a split that is still to be bounded. It starts from its parent's multipliers.

    Attributes:
        part: Its parent's, but for the `pairs`, which are packed into bits.
        parent: The parent's place among the steps of the proof.
    """

    bound: float
    part: Part
    pairs: np.ndarray
    split: Split
    upper: bool
    multipliers: Multipliers
    parent: int


class Search(ABC):
    """One run. A subclass says how to raise the bound of a part.

    Attributes:
        fruitless: How many calls of the heuristics in a row have found no better design.
    """

    def __init__(self, run: EngineRun, journal: Journal) -> None:
        self.run = run
        self.certified = journal.wanted
        self.nodes = 0
        self.fruitless = 0
        self._steps: list[Step] = []
        self._frontier = Frontier[_Node](_QUEUE_BYTES)
        self._heuristic_effort = 0.0
        journal.writer = self._write_proof

    @abstractmethod
    def climb_root(self, part: Part) -> Iterator[tuple[Bound, Mix]]:
        """Raise the bound in stages. The part shrinks between them."""

    @abstractmethod
    def climb(self, part: Part, start: Multipliers) -> tuple[Bound, Mix]:
        """Raise the bound of a node."""

    @abstractmethod
    def bound_at_no_cost(self, part: Part, multipliers: Multipliers) -> Bound:
        """The bound on the `free_model`."""

    def improve(self, part: Part, found: Bound, mix: Mix) -> None:
        """Look for a better design, from a part's fractional one."""
        opened = self.designs.round(self.model.by_site(mix.option), self.fruitless % 3 == 2)
        move_sites = self.model.nearest or self.run.design is None or self.fruitless % 2 == 1
        with self.run.statistics.heuristic("annealing"):
            self.designs.from_sites(opened, found.multipliers.use, move_sites)

    def solve_apart(self, part: Part) -> tuple[float, tuple[bytes, ...]]:
        """The bound of a part whose scenarios are independent, and their certificates."""
        raise NotImplementedError

    @cached_property
    def free_model(self) -> Model:
        return self.model.at_no_cost()

    @property
    def cutoff(self) -> float:
        """A part whose bound reaches this holds no design that is needed."""
        return self.run.objective * (1 - _INSIDE * self.run.gap)

    def carry_out(self) -> None:
        """Raises `InfeasibleError` if there is no design."""
        try:
            check_feasible(self.run.instance)
        except InfeasibleError:
            if self.certified:  # the search finds the proof, and this error has the better words
                with suppress(InfeasibleError):
                    self._search()
            raise
        self._search()

    def _search(self) -> None:
        run = self.run
        with run:
            with run.statistics.step("model"):
                self.model = Model(run.instance, run.check)
                self.designs = Designs(run, self.model)
            with run.statistics.step("root"):
                self._root()
            with run.statistics.step("tree"):
                while not self._prove() and len(self._frontier):
                    run.check()
                    for node in self._frontier.take(1, self.cutoff):
                        self._visit(node)
            if run.design is None and self._frontier.bound == math.inf:
                raise no_design(run.instance)
            if not run.solved:  # the search of some single scenario has stalled
                run.stop("stalled")

    def _write_proof(self, path: Path, feasible: bool) -> None:
        claimed = min(self.run.bound, self.run.objective) if feasible else math.inf
        write_proof(Proof(claimed, self._steps), self.run.instance, path)

    def _prove(self, at_hand: float = math.inf) -> bool:
        """Report the bound of the tree with the part at hand. Returns if the gap is closed."""
        run = self.run
        bound = min(self._frontier.bound, at_hand, run.objective)
        if bound < math.inf:
            run.prove(bound)
        run.record()
        return run.solved

    def _root(self) -> None:
        run = self.run
        self.nodes = 1
        part = self.model.whole()
        if not self._narrow(part):
            return
        with run.statistics.heuristic("annealing"):
            self.designs.from_scratch()
        bound = 0.0
        for found, mix in self.climb_root(part):
            bound = self._tighten(
                part, Step(len(self._steps) - 1, False, found.multipliers), found, bound
            )
            if bound == math.inf:
                return
            if not self._prove(bound):
                run.check()
                self._propose(part, found, mix)
            if self._prove(bound):
                self._frontier.discard(bound)
                return
        self._divide(part, found, mix, bound)

    def _visit(self, node: _Node) -> None:
        model = self.model
        self.nodes += 1
        self.run.spend(_NODE_EFFORT + _PAIR_EFFORT * model.trip.size)
        part = node.part.copy()
        part.allowed = np.unpackbits(node.pairs, axis=2, count=model.trip.shape[2]).astype(bool)
        model.take_side(part, node.split, node.upper)
        if not self._narrow(part):
            return
        found, mix = self.climb(part, node.multipliers)
        step = Step(node.parent, node.upper, found.multipliers)
        bound = self._tighten(part, step, found, node.bound)
        if bound < math.inf:
            self._divide(part, found, mix, bound)
            share = _HEURISTIC_SHARE / (1 + self.fruitless / _PATIENT_CALLS)
            if not self._prove() and self._heuristic_effort <= share * self.run.spent:
                self._propose(part, found, mix)

    def _narrow(self, part: Part) -> bool:
        """Apply logic, and cost the one assignment if no more is left. Returns whether more is."""
        if not self.model.propagate(part):
            return False
        if (part.choices() > 1).any():
            return True
        self._frontier.discard(self.designs.offer(part.allowed.argmax(axis=1)))
        return False

    def _tighten(self, part: Part, step: Step, found: Bound, known: float) -> float:
        """Take out what costs too much. Returns the part's bound, or infinity if it is done."""
        if self.run.design is None:
            free = self.bound_at_no_cost(part, found.multipliers)
            if free.value > _SURELY * np.abs(found.multipliers.customer).sum():
                self._note(step._replace(multipliers=free.multipliers, split=Split(EMPTY)))
                return math.inf
        self._note(step)
        bound = max(known, found.value)
        if bound >= self.cutoff:
            self._frontier.discard(bound)
            return math.inf
        self._frontier.discard(found.rule_out(part, self.cutoff))
        return bound if self._narrow(part) else math.inf

    def _note(self, step: Step) -> None:
        if self.certified:
            self._steps.append(step)

    def _divide(self, part: Part, found: Bound, mix: Mix, bound: float) -> None:
        """Settle the part of the last step, or else put its two sides in the frontier."""
        mix = mix._replace(option=mix.option * part.live)
        split = choose_split(self.model, part, mix, self.run.design is not None)
        certificates: tuple[bytes, ...] = ()
        if split.kind == LISTED:
            self._list(part)
        elif split.kind == APART:
            apart, certificates = self.solve_apart(part)
            self._frontier.discard(max(bound, apart))
        else:
            kept = replace(part, allowed=np.zeros(0, dtype=bool)).copy()
            pairs = np.packbits(part.allowed, axis=2)
            size = sum(np.asarray(x).nbytes for x in (kept.live, pairs, *found.multipliers))
            step = len(self._steps) - 1
            for upper in (True, False):
                node = _Node(bound, kept, pairs, split, upper, found.multipliers, step)
                self._frontier.push(bound, node, size // 2)
        if self.certified:
            self._steps[-1] = self._steps[-1]._replace(split=split, certificates=certificates)

    def _list(self, part: Part) -> None:
        for site_of, bounds in listing.assignments(self.run, self.model, part):
            for row in bounds.argsort(kind="stable").tolist():
                if bounds[row] >= self.cutoff:
                    self._frontier.discard(float(bounds[row]))
                    break
                self.run.check()
                everywhere = np.tile(site_of[row], (len(self.model.weight), 1))
                self._frontier.discard(self.designs.offer(everywhere))

    def _propose(self, part: Part, found: Bound, mix: Mix) -> None:
        run = self.run
        spent, objective = run.spent, run.objective
        if mix.pair.max(axis=1).min() > 0.5:  # every customer has most of its weight at one site
            self.designs.offer(mix.pair.argmax(axis=1))
        if not run.solved:
            self.improve(part, found, mix)
        self._heuristic_effort += run.spent - spent
        self.fruitless = 0 if run.objective < objective else self.fruitless + 1
