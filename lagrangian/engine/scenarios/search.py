"""The search with scenarios: its ascents and dives. `options/search.py` has the tree."""

from collections.abc import Iterator

import numpy as np

from lagrangian.engine.inner import search_roughly
from lagrangian.engine.options.model import Bound, Mix, Part
from lagrangian.engine.options.search import OptionSearch
from lagrangian.engine.scenarios.diving import Dives
from lagrangian.engine.scenarios.dual import ROUND, Dual
from ssd_models.io.formats.options_certificate import Multipliers
from ssd_models.problem.futures import busiest, futures_of, in_scenario
from ssd_models.problem.scenario_design import built_instances

_ROOT_STAGES = (16, 18, 18)  # the rounds of ascent in each stage at the root
# These short stages come first where sites have very many options, as they rule out most of those,
# and where there are few pairs, as they may be enough.
_FIRST_STAGES = (2, 2, 4)
_MANY_OPTIONS = 100  # for each site, on average
_FEW_PAIRS = 500
_ROOT_STEP = 0.3  # the root's first step
_LEAST_STEP = 0.02  # the least step with which a later stage starts
# A stage ends early once its last rounds close less than this share of what is left to the cutoff.
_ROOT_GAIN = 0.01
_NODE_GAIN = 0.3  # the same share for a node's ascent
_NODE_ROUNDS = 14  # the most rounds at a node
_NODE_STEP = 0.2  # a node's first step
# How much chance perturbs the sites' weights in a dive near the best design.
_NOISE = 0.3
# One dive in so many starts from the part at hand. The others are near the best design, and cheap.
_DIVES_IN_TURN = 2


class ScenarioSearch(OptionSearch):
    most_triples = 20_000_000  # of scenario, site and customer; each takes about 50 bytes
    _dives = 0
    _at_root: tuple[Part, Bound]  # where the dives near the best design start

    def climb_root(self, part: Part) -> Iterator[tuple[Bound, Mix]]:
        model = self.model
        u = model.trip.min(axis=1, where=part.allowed, initial=np.inf) + model.unit * model.demand
        start = Multipliers(u, 0.0, np.zeros((len(u), 2)), np.zeros((u.shape[1], 0)))
        dual = Dual(self.run, model, part, start, _ROOT_STEP)
        stages: tuple[int, ...] = _ROOT_STAGES
        if len(part.live) > _MANY_OPTIONS * len(part.must_open) or model.access.size <= _FEW_PAIRS:
            stages = _FIRST_STAGES + stages
        for stage, rounds in enumerate(stages):
            if stage:
                dual.restart(max(dual.step, _LEAST_STEP))
            dual.climb(rounds, self.cutoff, _ROOT_GAIN)
            self._at_root = part, dual.bound
            yield dual.bound, dual.mix

    def climb(self, part: Part, start: Multipliers) -> tuple[Bound, Mix]:
        dual = Dual(self.run, self.model, part, start, _NODE_STEP)
        dual.climb(_NODE_ROUNDS, self.cutoff, _NODE_GAIN)
        return dual.bound, dual.mix

    def bound_at_no_cost(self, part: Part, multipliers: Multipliers) -> Bound:
        return Dual(self.run, self.free_model, part, multipliers, 0.0).bound

    def improve(self, part: Part, found: Bound, mix: Mix) -> None:
        """Seek a better design by diving. Under nearest routing, annealing replaces most dives."""
        run, model = self.run, self.model
        if run.iterations <= sum(_FIRST_STAGES) * ROUND:  # too soon for a dive to pay
            super().improve(part, found, mix)
            return
        self._dives += 1
        root, at_root = self._at_root
        dives = Dives(run, model, self.designs)
        if self._dives % _DIVES_IN_TURN == 1:
            with run.statistics.heuristic("diving"):
                dives.dive(part.copy(), found, noise=0.0, on_sample=self._dives == 1)
        elif model.nearest or run.design is None:
            super().improve(part, found, mix)
        else:
            with run.statistics.heuristic("diving"):
                dives.dive(dives.near_design(root, run.design), at_root, _NOISE, on_sample=False)
        if run.design is None and self._dives == 1:
            with run.statistics.heuristic("single scenarios"):
                self._build_for_busiest()

    def _build_for_busiest(self) -> None:
        """Solve the busiest scenario alone, and try its sites and capacities in all scenarios.

        Near the least budget that would do, the search with limits packs sites far better.
        """
        run = self.run
        name, _, plain = futures_of(run.instance)[busiest(run.instance)]
        alone = search_roughly(run, plain)
        if alone.infeasible is not None and not self.task.certified:  # only the tree writes a proof
            with in_scenario(name):
                raise alone.infeasible
        if (design := alone.run.design) is not None:
            plains = built_instances(run.instance, design.opened, design.sizing.capacity)
            self.designs.offer_each([search_roughly(run, plain).run.design for plain in plains])
