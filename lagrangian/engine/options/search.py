"""Best-first branch and bound over the sites' options and the customers' sites.

An *option* is what a site settles once, such as its level. A *part* is the set of designs at a
node, and a *mix* is a fractional solution in it. docs/bounds-options.md describes the search.
"""

import io
import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.frontier import Frontier
from lagrangian.engine.common.search import Search, Task
from lagrangian.engine.inner import search_closely
from lagrangian.engine.options import listing
from lagrangian.engine.options.designs import Designs
from lagrangian.engine.options.model import Bound, Mix, Model, Part
from lagrangian.engine.options.splitting import choose_split
from ssd_models import InfeasibleError, Result, UnsupportedError
from ssd_models.io.formats.certificate_format import Target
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
from ssd_models.problem.run import Callback
from ssd_models.problem.scenario_design import built_instances

# In the tree, the heuristics get this share of the effort, and less after each failure.
_HEURISTIC_SHARE = 0.6
_PATIENT_CALLS = 5
_RANDOM_TURN = 3  # while they fail, one call in this many rounds at random
_MOVING_TURN = 2  # and one in this many also moves sites
# About the effort of starting on a node, and of that for each of its pairs.
_NODE_EFFORT = 1e6
_PAIR_EFFORT = 10.0
# A node is dropped a little inside the gap, so that rounding cannot leave the gap open.
_INSIDE = 0.999
# A single scenario is solved to this share of the gap.
_INNER_GAP = 0.9
# A bound that is above this share of the multipliers' sum is positive beyond all rounding.
_SURELY = 1e-8


class _Node(NamedTuple):
    """A side of a split that is still to be bounded. It starts from its parent's multipliers.

    Attributes:
        part: The parent's part, before the split is applied, with the pairs packed into bits.
        parent: The parent's place among the steps of the proof.
    """

    bound: float
    part: Part
    split: Split
    upper: bool
    multipliers: Multipliers
    parent: int


class OptionSearch(Search):
    """A subclass says how to raise the bound of a part, and how large a model it takes.

    Attributes:
        most_triples: The limit on scenarios (or 1) times sites times customers.
    """

    most_triples: int

    def __init__(self, task: Task, callback: Callback | None) -> None:
        super().__init__(task, callback)
        self._nodes = 0
        self._steps: list[Step] = []
        self._frontier = Frontier[_Node](task.settings.tree.queue_bytes)
        self._heuristic_effort = 0.0
        self._fruitless = 0  # how many calls of the heuristics in a row have found no better design

    @cached_property
    def model(self) -> Model:
        return Model(self.run.instance, self.run.check)

    @cached_property
    def free_model(self) -> Model:
        """With every cost set to 0, so that a positive bound shows that there is no design."""
        return self.model.at_no_cost()

    @cached_property
    def designs(self) -> Designs:
        return Designs(self.run, self.model)

    @property
    def cutoff(self) -> float:
        """A part whose bound reaches this holds no design that is needed."""
        return self.run.objective * (1 - _INSIDE * self.run.gap)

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
        at_random = (self._fruitless + 1) % _RANDOM_TURN == 0
        opened = self.designs.round(self.model.by_site(mix.option), at_random)
        is_turn = (self._fruitless + 1) % _MOVING_TURN == 0
        move_sites = is_turn or self.model.nearest or self.run.design is None
        with self.run.statistics.heuristic("annealing"):
            self.designs.from_sites(opened, found.multipliers.use, move_sites)

    def write_certificate(self, target: Target) -> None:
        claimed = math.inf if self.infeasible else min(self.run.bound, self.run.objective)
        write_proof(Proof(claimed, self._steps), self.run.instance, target)

    def result(self) -> Result:
        return self.run.result(self.run.solved, ("numba",), nodes=self._nodes)

    def _search(self) -> None:
        self._check_size()
        try:
            check_feasible(self.run.instance)
        except InfeasibleError:
            if self.task.certified:  # the tree finds the proof, and this error has the better words
                with suppress(InfeasibleError):
                    self._branch_and_bound()
            raise
        self._branch_and_bound()

    def _check_size(self) -> None:
        instance = self.run.instance
        size = len(instance.scenarios or [None]) * instance.n_sites * instance.n_customers
        if size > self.most_triples:
            what = "scenarios times" if instance.scenarios else "with a demand_by_period,"
            raise UnsupportedError(
                f"{what} sites times customers may be {self.most_triples:,} at most, and is "
                f"{size:,}; "
                "join customers who are close together"
                + (", or scenarios that are alike" if instance.scenarios else "")
            )

    def _branch_and_bound(self) -> None:
        run = self.run
        with run:
            with run.statistics.step("model"):
                whole = self.model.whole()
            with run.statistics.step("root"):
                self._root(whole)
            with run.statistics.step("tree"):
                while not self._prove() and len(self._frontier):
                    run.check()
                    for node in self._frontier.take(1, self.cutoff):
                        self._visit(node)
            if run.design is None and self._frontier.bound == math.inf:
                raise no_design(run.instance)
            if not run.solved:  # the search of some single scenario has stalled
                run.stop("stalled")

    def _prove(self, at_hand: float = math.inf) -> bool:
        """Report the bound of the tree with the part at hand. Returns if the gap is closed."""
        run = self.run
        bound = min(self._frontier.bound, at_hand, run.objective)
        if bound < math.inf:
            run.prove(bound)
        run.record()
        return run.solved

    def _root(self, part: Part) -> None:
        """Each stage of its ascent is a step of the proof, and the child of the stage before."""
        run = self.run
        self._nodes = 1
        if not self._narrow(part):
            return
        with run.statistics.heuristic("annealing"):
            self.designs.from_scratch()
        bound = 0.0
        for found, mix in self.climb_root(part):
            step = Step(len(self._steps) - 1, False, found.multipliers)
            bound = self._tighten(part, step, found, bound)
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
        self._nodes += 1
        self.run.spend(_NODE_EFFORT + _PAIR_EFFORT * model.trip.size)
        part = node.part.unpacked(model.instance.n_customers)
        model.take_side(part, node.split, node.upper)
        if not self._narrow(part):
            return
        found, mix = self.climb(part, node.multipliers)
        step = Step(node.parent, node.upper, found.multipliers)
        bound = self._tighten(part, step, found, node.bound)
        if bound < math.inf:
            self._divide(part, found, mix, bound)
            share = _HEURISTIC_SHARE / (1 + self._fruitless / _PATIENT_CALLS)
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
        if self.task.certified:
            self._steps.append(step)

    def _divide(self, part: Part, found: Bound, mix: Mix, bound: float) -> None:
        """Settle the part of the last step, or else put its two sides in the frontier."""
        mix = mix._replace(option=mix.option * part.live)
        split = choose_split(self.model, part, mix, self.run.design is not None)
        certificates: tuple[bytes, ...] = ()
        if split.kind == LISTED:
            self._list(part)
        elif split.kind == APART:
            with self.run.statistics.heuristic("single scenarios"):
                apart, certificates = self._solve_apart(part)
            self._frontier.discard(max(bound, apart))
        else:
            packed = part.packed()
            shared = packed.live, packed.allowed, *found.multipliers
            size = sum(np.asarray(array).nbytes for array in shared)
            for upper in (True, False):
                node = _Node(bound, packed, split, upper, found.multipliers, len(self._steps) - 1)
                self._frontier.push(bound, node, size // 2)
        if self.task.certified:
            self._steps[-1] = self._steps[-1]._replace(split=split, certificates=certificates)

    def _list(self, part: Part) -> None:
        """Cost truly those of its assignments whose bounds are below the cutoff."""
        for site_of, bounds in listing.assignments(self.run, self.model, part):
            for row in bounds.argsort(kind="stable").tolist():
                if bounds[row] >= self.cutoff:
                    self._frontier.discard(float(bounds[row]))
                    break
                self.run.check()
                everywhere = np.tile(site_of[row], (len(self.model.weight), 1))
                self._frontier.discard(self.designs.offer(everywhere))

    def _solve_apart(self, part: Part) -> tuple[float, tuple[bytes, ...]]:
        """Once the sites and their options are fixed, solve each scenario as a plain instance.

        Returns the part's bound, and the certificates up to a scenario that has no design.
        """
        run, options, weights = self.run, self.model.options, self.model.weight
        plains = built_instances(run.instance, options.site[part.live], options.scale[part.live, 1])
        gap = None if run.may_stall else _INNER_GAP * run.gap
        bound = 0.0
        designs = []
        certificates = []
        for weight, plain in zip(weights.tolist(), plains, strict=True):
            search = search_closely(run, plain, gap, 1 / len(plains), self.task.certified)
            if self.task.certified:
                file = io.BytesIO()
                search.write_certificate(file)
                certificates.append(file.getvalue())
            if search.infeasible is not None:
                return math.inf, tuple(certificates)
            bound += weight * min(search.run.bound, search.run.objective)
            designs.append(search.run.design)
        self.designs.offer_each(designs)
        return bound, tuple(certificates)

    def _propose(self, part: Part, found: Bound, mix: Mix) -> None:
        run = self.run
        spent, objective = run.spent, run.objective
        if mix.pair.max(axis=1).min() > 0.5:  # every customer has most of its weight at one site
            self.designs.offer(mix.pair.argmax(axis=1))
        if not run.solved:
            self.improve(part, found, mix)
        self._heuristic_effort += run.spent - spent
        self._fruitless = 0 if run.objective < objective else self._fruitless + 1
