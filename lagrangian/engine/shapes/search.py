"""Best-first branch and bound over the sites' options and the customers' sites."""

import heapq
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.shapes import listing
from lagrangian.engine.shapes.ascent import Ascent, Mix, SmoothCurves
from lagrangian.engine.shapes.bound import Bound, Multipliers, proves_empty
from lagrangian.engine.shapes.model import Model, Part
from lagrangian.engine.shapes.primal import Primal
from ssd_models.io.formats.shapes_certificate import (
    BY_OPTION,
    BY_PAIR,
    BY_USE,
    LISTED,
    NO_SPLIT,
    Proof,
    Split,
    Step,
)
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.values import Floats

# The root cools through these heats, with so many steps at each. Nodes stay at one heat.
ROOT_HEATS = (0.03, 0.015, 0.008, 0.004, 0.002, 0.001, 0.0006)
ROOT_STEPS = 40
NODE_HEAT, NODE_STEPS = 0.002, 15
# A part with no more assignments than this is split without an ascent.
_FEW_ASSIGNMENTS = 4
# An instance with no more than this gets no annealing, and so needs no compiled code.
_SMALL_INSTANCE = 1e6
# The heuristics get this share of the effort, and less for each time that they have not gained.
_HEURISTIC_SHARE, _PATIENT_CALLS = 0.4, 4
# A weight within this of a whole number counts as whole.
_WHOLE = 0.05
# A node is dropped a little inside the gap, so that rounding cannot leave the gap open.
_INSIDE = 0.999


@dataclass(order=True)
class _Node:
    """A side of a split that is still to be bounded. It starts from its parent's multipliers."""

    bound: float
    number: int
    part: Part = field(compare=False)
    split: Split = field(compare=False)
    upper: bool = field(compare=False)
    multipliers: Multipliers = field(compare=False)
    parent: int = field(compare=False)


class ShapesSearch:
    """One run.

    Attributes:
        steps: The proof so far, if one is wanted.
    """

    def __init__(self, run: EngineRun, seed: int, certified: bool) -> None:
        self.run = run
        self.nodes = 0
        self.steps: list[Step] = []
        self._seed, self._certified = seed, certified
        self._open: list[_Node] = []
        self._numbers = itertools.count()
        self._dropped = math.inf
        self._heuristic_effort = 0.0
        self._fruitless = 0

    def carry_out(self) -> None:
        """Raises `InfeasibleError` if there is no design."""
        run = self.run
        with run:
            with run.statistics.step("model"):
                self._model = model = Model(run.instance, run.check)
                self._primal = Primal(run, model, self._seed)
                whole = model.whole()
                self._anneals = np.log(whole.allowed.sum(axis=0)).sum() > math.log(_SMALL_INSTANCE)
            with run.statistics.step("root"):
                self._root(whole)
            with run.statistics.step("tree"):
                while self._open and not self._prove():
                    run.check()
                    self._visit(heapq.heappop(self._open))
                self._prove()
            if run.design is None:
                raise no_design(run.instance)

    def proof(self, feasible: bool) -> Proof:
        claimed = min(self.run.bound, self.run.objective) if feasible else math.inf
        return Proof(self.run.instance.digest, claimed, self.steps)

    @property
    def _cutoff(self) -> float:
        return self.run.objective * (1 - _INSIDE * self.run.gap)

    def _prove(self) -> bool:
        """Report the bound of the whole tree. Returns whether that closes the gap."""
        run = self.run
        bound = min(self._dropped, run.objective, self._open[0].bound if self._open else math.inf)
        if bound < math.inf:
            run.prove(bound)
        run.record()
        return run.solved

    def _root(self, part: Part) -> None:
        run, model = self.run, self._model
        instance, options = run.instance, model.options
        periods = np.arange(len(options.weight)) < len(instance.site_costs.day.share)
        multipliers = Multipliers(
            model.trip.min(axis=0) + model.unit * instance.demand,
            np.zeros((*part.live.shape, len(periods))) + 0.8 * model.unit * periods,
            np.zeros(len(part.low)),
            np.zeros(model.ranked.shape),
        )
        self.nodes = 1
        if not model.propagate(part):
            return
        self._curves = SmoothCurves(model) if part.live.any() else None
        if self._anneals:
            first = self._primal.round(np.full(instance.n_sites, 0.25), at_random=True)
            self._improve(first, multipliers.use, move_sites=True)
        bound, parent, mix = 0.0, -1, None
        # Each heat is a step of the proof, which may take options out before the next.
        for heat in ROOT_HEATS:
            if part.settled or _few(part):
                break
            multipliers, mix = self._climb(part, multipliers, heat, ROOT_STEPS)
            multipliers, mix = self._climb(part, multipliers, heat, ROOT_STEPS)
            parent = self._note(parent, False, part, multipliers)
            bound = self._tighten(part, multipliers, bound)
            if bound == math.inf:
                return
            run.prove(min(bound, self._dropped, run.objective))
            run.record()
            self._propose(mix, multipliers)
            if run.solved:
                self._dropped = min(self._dropped, bound)
                return
        parent = self._note(parent, False, part, multipliers)
        self._finish(part, multipliers, mix, bound, parent)

    def _visit(self, node: _Node) -> None:
        self.nodes += 1
        part = node.part.side(node.split, node.upper)
        multipliers, mix = node.multipliers, None
        bound = node.bound
        try:
            if not self._model.propagate(part):
                return
            if not _few(part):
                multipliers, mix = self._climb(part, multipliers, NODE_HEAT, NODE_STEPS)
            step = self._note(node.parent, node.upper, part, multipliers)
            self._finish(part, multipliers, mix, bound, step)
        finally:
            self.run.spend(1e6)
        if mix is not None:
            self._propose(mix, multipliers)

    def _finish(
        self, part: Part, multipliers: Multipliers, mix: Mix | None, bound: float, step: int
    ) -> None:
        """Bound a part, and then settle it or split it."""
        bound = self._tighten(part, multipliers, bound)
        if bound == math.inf:
            return
        if part.settled:
            self._dropped = min(self._dropped, self._primal.offer(part.allowed.argmax(axis=0)))
            return
        listed = listing.can_list(self._model, part, listing.counts_of(part))
        if listed:
            self._list(part)
        if self.run.design is None and not self._anneals:
            mix = None  # with no cost to cut off at, only settling customers ends a branch
        split = Split(LISTED, 0, 0) if listed else _choose_split(self._model, part, mix)
        if self._certified:
            self.steps[step] = self.steps[step]._replace(split=split)
        if listed:
            return
        for upper in (True, False):
            # Among equal bounds the newest goes first, which dives to a design.
            node = _Node(bound, -next(self._numbers), part, split, upper, multipliers, step)
            heapq.heappush(self._open, node)

    def _list(self, part: Part) -> None:
        for site_of, bounds in listing.assignments(self._model, part):
            self.run.check()
            self.run.spend(100.0 * site_of.size + 2e7)
            for row in bounds.argsort(kind="stable").tolist():
                if bounds[row] >= self._cutoff:
                    self._dropped = min(self._dropped, float(bounds[row]))
                    break
                self.run.check()
                self._dropped = min(self._dropped, self._primal.offer(site_of[row]))

    def _climb(
        self, part: Part, start: Multipliers, heat: float, steps: int
    ) -> tuple[Multipliers, Mix]:
        run, model = self.run, self._model
        assert self._curves is not None
        site_cost = model.unit * run.instance.demand.sum() / math.sqrt(run.instance.n_sites)
        if run.design is not None and len(run.design.opened):
            site_cost = min(site_cost, run.objective / len(run.design.opened)) or site_cost
        ascent = Ascent(model, self._curves, part, start, heat, site_cost)
        found = ascent.climb(steps, self._cutoff, run.check)
        run.iterations += steps
        run.spend(ascent.work)
        return found

    def _tighten(self, part: Part, multipliers: Multipliers, bound: float) -> float:
        """The part's bound, once what costs too much is out. It is infinite if nothing is left."""
        if self.run.design is None and proves_empty(self._model, part, multipliers):
            return math.inf
        found = Bound(self._model, part, multipliers)
        self.run.spend(10.0 * part.live.sum() * part.allowed.shape[1])
        bound = max(bound, found.value)
        if bound >= self._cutoff:
            self._dropped = min(self._dropped, bound)
            return math.inf
        if self._cutoff < math.inf:
            self._dropped = min(self._dropped, found.rule_out(self._cutoff))
        return bound if self._model.propagate(part) else math.inf

    def _note(self, parent: int, upper: bool, part: Part, multipliers: Multipliers) -> int:
        if self._certified:
            rows = np.argwhere(part.live)
            prices = multipliers.load[part.live]
            given = multipliers.customer, multipliers.use, rows, prices, multipliers.passing
            self.steps.append(Step(parent, upper, Split(NO_SPLIT, 0, 0), *given))
        return len(self.steps) - 1

    def _propose(self, mix: Mix, multipliers: Multipliers) -> None:
        run = self.run
        if not self._anneals:
            self._primal.offer(mix.pair.argmax(axis=0))
            return
        share = _HEURISTIC_SHARE / (1 + self._fruitless / _PATIENT_CALLS)
        if self._heuristic_effort <= share * run.spent:
            sites = self._primal.round(mix.option.sum(axis=1), at_random=self._fruitless % 3 == 2)
            self._improve(sites, multipliers.use, self._model.nearest or self._fruitless % 2 == 1)

    def _improve(self, sites: np.ndarray, on_use: Floats, move_sites: bool) -> None:
        run = self.run
        spent, objective = run.spent, run.objective
        with run.statistics.heuristic("annealing"):
            self._primal.improve(sites, on_use, move_sites)
        self._heuristic_effort += run.spent - spent
        self._fruitless = 0 if run.objective < objective else self._fruitless + 1
        run.record()


def _few(part: Part) -> bool:
    few = np.log(part.allowed.sum(axis=0)).sum() <= math.log(_FEW_ASSIGNMENTS)
    return bool(few or not part.live.any())


def _choose_split(model: Model, part: Part, mix: Mix | None) -> Split:
    """The number of sites comes first, then a site, then its size, and last a customer."""
    demand = model.instance.demand + 1e-6 * model.instance.demand.mean()
    undecided = part.allowed & (part.allowed.sum(axis=0) > 1)
    if mix is None:
        return Split(BY_PAIR, *_position(undecided * demand))
    opened = mix.option.sum(axis=1)
    count = math.floor(opened.sum())
    least, most = model.use_range(part)
    within = max(part.low[0], least[0]) <= count < min(part.high[0], most[0])
    if within and 2 * _WHOLE < opened.sum() - count < 1 - 2 * _WHOLE:
        return Split(BY_USE, 0, count)

    # If the sets of the likeliest size can be listed, that size is split off from the others.
    counts, decided = listing.counts_of(part), int((~part.closable).sum())
    likeliest = round(opened.sum()) - decided
    if likeliest in counts and listing.can_list(model, part, range(likeliest, likeliest + 1)):
        return Split(BY_USE, 0, decided + (likeliest if likeliest == counts[0] else likeliest - 1))

    free = part.closable & part.live.any(axis=1)
    doubt = np.minimum(opened, 1 - opened)
    if free.any() and (model.nearest or doubt[free].max() > _WHOLE):
        # Under nearest routing, an open site takes customers from all that lie behind it.
        score = opened * (1.2 - opened) if model.nearest else doubt
        return Split(BY_OPTION, int(np.where(free, score, -1.0).argmax()), -1)

    below = (1 - opened)[:, None] + mix.option.cumsum(axis=1)
    splits = part.live & (part.live[:, ::-1].cumsum(axis=1)[:, ::-1] > 1)
    doubt = np.where(splits, np.minimum(below, 1 - below), 0.0)
    if doubt.max() > _WHOLE:
        # Of the places between two options that are far apart, the middle one is best.
        site = int(doubt.sum(axis=1).argmax())
        places = np.flatnonzero(doubt[site] >= 0.9 * doubt[site].max())
        return Split(BY_OPTION, site, int(places[len(places) // 2]))
    doubt = np.minimum(mix.pair, 1 - mix.pair).clip(0.0) + 1e-3 * mix.pair + 1e-9
    return Split(BY_PAIR, *_position(undecided * doubt * demand))


def _position(scores: Floats) -> tuple[int, int]:
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    return int(row), int(column)
