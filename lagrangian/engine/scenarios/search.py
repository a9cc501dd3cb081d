"""Best-first branch and bound over what is chosen once, and then over the customers' sites."""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.scenarios.dual import Dual
from lagrangian.engine.scenarios.model import Model, Part
from lagrangian.engine.scenarios.primal import Primal
from ssd_models import Instance
from ssd_models.io.formats.scenarios_certificate import (
    BY_COUNT,
    BY_OPTION,
    BY_PAIR,
    NO_SPLIT,
    Proof,
    Split,
    Step,
)
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.scenarios.options import built_instances
from ssd_models.problem.values import Floats, Ints

# Solves a plain instance. It gives a bound, an assignment if it found one, and a certificate.
PlainSolver = Callable[[Instance], tuple[float, Ints | None, bytes]]

# The root takes stages of so many rounds, each with a dive, and then ends. Its first step is this.
ROOT_STAGES, ROOT_ROUNDS, ROOT_STEP = 3, 18, 0.3
# A node takes rounds, up to so many, while each closes this share of what is left to the cutoff.
NODE_ROUNDS, NODE_GAIN, NODE_STEP = 12, 0.1, 0.2
# The heuristics get this share of the effort, and less for each time that they have not gained.
_HEURISTIC_SHARE, _PATIENT_CALLS = 0.5, 6
# A dive near the best design frees the sites around so many of its own, with this much chance.
_NEIGHBOURHOOD, _NOISE = 6, 0.3
# A weight within this of a whole number counts as whole.
_WHOLE = 0.1
# Ranges of capacity that differ by less than this share are not worth a split.
_SAME_SIZE = 0.04
# A node is dropped a little inside the gap, so that rounding cannot leave the gap open.
_INSIDE = 0.999


@dataclass(order=True)
class _Node:
    """A side of a split that is still to be bounded. It starts from its parent's multipliers.

    Attributes:
        part: Its parent's, with no pairs. The `sides` that lead to it restore those.
    """

    bound: float
    number: int
    part: Part = field(compare=False)
    sides: tuple[tuple[Split, bool], ...] = field(compare=False)
    u: Floats = field(compare=False)
    parent: int = field(compare=False)


class ScenarioSearch:
    """One run."""

    def __init__(self, run: EngineRun, solve_plain: PlainSolver, certified: bool) -> None:
        self.run = run
        self.nodes = 0
        self._solve_plain = solve_plain
        self._certified = certified
        self._steps: list[Step] = []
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
                self._model = Model(run.instance, run.check)
                self._primal = Primal(run, self._model, run.options["seed"])
            with run.statistics.step("root"):
                self._root()
            with run.statistics.step("tree"):
                while not self._prove() and self._open:
                    run.check()
                    self._visit(heapq.heappop(self._open))
            if run.design is None and self._dropped == math.inf:
                raise no_design(run.instance)
            if not run.solved:  # the search of some single scenario has stalled
                run.stop("stalled")

    def proof(self, feasible: bool) -> Proof:
        claimed = min(self.run.bound, self.run.objective) if feasible else math.inf
        return Proof(self.run.instance.digest, claimed, self._steps)

    @property
    def _cutoff(self) -> float:
        return self.run.objective * (1 - _INSIDE * self.run.gap)

    def _prove(self, *bounds: float) -> bool:
        """Report the least bound of the tree and of these. Returns whether that closes the gap."""
        run = self.run
        bound = min(self._dropped, run.objective, *bounds, *(node.bound for node in self._open[:1]))
        if bound < math.inf:
            run.prove(bound)
        run.record()
        return run.solved

    def _root(self) -> None:
        run, model = self.run, self._model
        self.nodes = 1
        self._whole = part = model.whole()
        if not model.propagate(part):
            return
        self._u = np.where(part.allowed, model.trip, np.inf).min(axis=1) + model.unit * model.demand
        self._opened = np.full(run.instance.n_sites, 0.25)
        with run.statistics.heuristic("site search"):
            self._primal.search_sites(self._opened, _NOISE)
        dual = Dual(run, model, part, self._u, ROOT_STEP)
        bound, parent = 0.0, -1
        for _ in range(ROOT_STAGES):
            try:
                dual.climb(ROOT_ROUNDS, self._cutoff)
            finally:  # a run that is stopped keeps the bound that it has reached
                parent = self._note(parent, False, dual)
                self._prove(dual.value)
            bound = self._tighten(dual, bound)
            if bound == math.inf:
                return
            self._u, self._opened = dual.u.copy(), model.by_site(dual.mix())
            if not self._prove(bound):
                self._propose()
            if self._prove(bound):
                self._dropped = min(self._dropped, bound)
                return
            dual.restart(max(dual.step, NODE_STEP / 10))
        self._finish(dual, bound, self._note(parent, False, dual), ())

    def _visit(self, node: _Node) -> None:
        run, model = self.run, self._model
        self.nodes += 1
        part = node.part.copy()
        part.allowed = self._whole.allowed.copy()
        for split, upper in node.sides:
            model.take_side(part, split, upper)
        run.spend(1e6 + 10.0 * model.trip.size)
        if not model.propagate(part):
            return
        dual = Dual(run, model, part, node.u, NODE_STEP)
        dual.climb(2, self._cutoff)
        for _ in range(NODE_ROUNDS):
            before = dual.value
            dual.climb(1, self._cutoff)
            if not dual.value - before > NODE_GAIN * (self._cutoff - before) > 0:
                break
        step = self._note(node.parent, node.sides[-1][1], dual)
        self._finish(dual, node.bound, step, node.sides)
        share = _HEURISTIC_SHARE / (1 + self._fruitless / _PATIENT_CALLS)
        if self._heuristic_effort <= share * run.spent and not self._prove():
            self._propose(dual if self.nodes % 2 else None)

    def _tighten(self, dual: Dual, bound: float) -> float:
        """The part's bound, once what costs too much is out. It is infinite if nothing is left."""
        bound = max(bound, dual.value)
        if bound >= self._cutoff:
            self._dropped = min(self._dropped, bound)
            return math.inf
        self._dropped = min(self._dropped, dual.rule_out(self._cutoff))
        return bound if self._model.propagate(dual.part) else math.inf

    def _finish(
        self, dual: Dual, bound: float, step: int, sides: tuple[tuple[Split, bool], ...]
    ) -> None:
        """Bound a part, and then settle it or split it."""
        model, part = self._model, dual.part
        bound = self._tighten(dual, bound)
        if bound == math.inf:
            return
        if part.allowed.sum() == model.demand.size:
            self._dropped = min(self._dropped, self._primal.offer(part.allowed.argmax(axis=1)))
        elif model.is_built(part):
            self._dropped = min(self._dropped, max(bound, self._solve_apart(part, step)))
        else:
            split = _choose_split(model, dual)
            if self._certified:
                self._steps[step] = self._steps[step]._replace(split=split)
            kept = Part(part.live.copy(), part.must_open.copy(), np.zeros(0, bool), part.counts)
            for upper in (True, False):
                # Among equal bounds the newest goes first, which dives to a design.
                way = (*sides, (split, upper))
                heapq.heappush(
                    self._open, _Node(bound, -next(self._numbers), kept, way, dual.u.copy(), step)
                )

    def _solve_apart(self, part: Part, step: int) -> float:
        """With all that is chosen once settled, each scenario is a plain instance."""
        model = self._model
        found = []
        with self.run.statistics.heuristic("single scenarios"):
            for plain in built_instances(model.instance, np.flatnonzero(part.live)):
                found.append(self._solve_plain(plain))
                if found[-1][0] == math.inf:
                    break
            bounds, assignments, proofs = zip(*found, strict=True)
            if all(site_of is not None for site_of in assignments):
                self._primal.offer(np.array(assignments))
        if self._certified:
            self._steps[step] = self._steps[step]._replace(apart=proofs)
        return float(model.weight[: len(bounds)] @ bounds)

    def _note(self, parent: int, upper: bool, dual: Dual) -> int:
        if self._certified:
            self._steps.append(Step(parent, upper, Split(NO_SPLIT), dual.u.copy(), dual.toll))
        return len(self._steps) - 1

    def _propose(self, node: Dual | None = None) -> None:
        """Dive from a node, from the root, or near the best design."""
        run, primal = self.run, self._primal
        spent, objective = run.spent, run.objective
        first = self._heuristic_effort == 0
        if self._model.nearest and node is None:
            with run.statistics.heuristic("site search"):
                primal.search_sites(self._opened, 0.0 if first else 2 * _NOISE)
        else:
            with run.statistics.heuristic("diving"):
                if node is not None:
                    primal.dive(node.part.copy(), node.u, 0.0)
                elif first or run.design is None:
                    primal.dive(self._whole.copy(), self._u, 0.0 if first else _NOISE)
                else:
                    primal.dive(primal.neighbourhood(self._whole, _NEIGHBOURHOOD), self._u, _NOISE)
        self._heuristic_effort += run.spent - spent + 1
        self._fruitless = 0 if run.objective < objective else self._fruitless + 1


def _choose_split(model: Model, dual: Dual) -> Split:
    """The number of sites comes first, then a site, then its size, and last a customer."""
    part, options, mix = dual.part, model.options, dual.mix()
    opened = model.by_site(mix)
    live = model.by_site(part.live)
    count = math.floor(opened.sum())
    within = (
        max(part.counts[0], part.must_open.sum()) <= count < min(part.counts[1], (live > 0).sum())
    )
    if within and 2 * _WHOLE < opened.sum() - count < 1 - 2 * _WHOLE:
        return Split(BY_COUNT, at=count)

    free = (live > 0) & ~part.must_open
    doubt = np.where(free, np.minimum(opened, 1 - opened) + 1e-3 * opened, -1.0)
    by_site = Split(BY_OPTION, site=int(doubt.argmax()), at=-1)
    if doubt.max() > _WHOLE or (model.nearest and free.any()):
        return by_site

    # The weight above each option, and whether any that is left lies there.
    end = options.start[options.site + 1] - 1
    above = mix.cumsum()[end] - mix.cumsum()
    divides = part.live & (part.live.cumsum()[end] > part.live.cumsum())
    doubt = np.where(divides, np.minimum(above, 1 - above), -1.0)
    spread = np.where(model.separable[options.site], 1.0, 1 - options.low / options.high)
    width = model.by_site(spread * (doubt > _WHOLE))
    if width.max(initial=0.0) > _SAME_SIZE:
        site = int(width.argmax())
        places = np.flatnonzero((options.site == site) & (doubt > _WHOLE))
        return Split(BY_OPTION, site=site, at=int(places[len(places) // 2]))
    if free.any():
        return by_site
    if model.separable[live > 0].all():
        option = int(doubt.argmax())
        return Split(BY_OPTION, site=int(options.site[option]), at=option)

    undecided = part.allowed & (part.allowed.sum(axis=1, keepdims=True) > 1)
    doubt = np.minimum(dual.pair, 1 - dual.pair).clip(0.0) + 1e-3 * dual.pair + 1e-9
    size = model.weight[:, None] * (model.demand + 1e-6 * (model.demand.mean() or 1.0))
    place = np.unravel_index((undecided * doubt * size[:, None]).argmax(), doubt.shape)
    return Split(BY_PAIR, *map(int, place))
