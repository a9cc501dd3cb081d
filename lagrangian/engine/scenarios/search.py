"""The search with scenarios."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.scenarios import diving
from lagrangian.engine.scenarios.dual import ROUND, Dual
from lagrangian.engine.tree.model import Bound, Mix, Part
from lagrangian.engine.tree.search import Search
from ssd_models import InfeasibleError, Instance, UnsupportedError
from ssd_models.io.formats.options_certificate import Multipliers
from ssd_models.problem.errors import NoDesignError
from ssd_models.problem.evaluation import shares_of
from ssd_models.problem.futures import futures_of
from ssd_models.problem.least_limit import without_least_value
from ssd_models.problem.options import built_instances
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.run import ending_within, with_effort
from ssd_models.problem.values import Ints

# It holds about 50 bytes for each scenario, site and customer.
MOST_TRIPLES = 20_000_000
# The root takes stages of so many rounds. Short ones come first where sites have very many
# options, as they rule out most of those, and where there are few pairs, as they may be enough.
_ROOT_STAGES = (16, 18, 18)
_FIRST_STAGES = (2, 2, 4)
_MANY_OPTIONS = 100
_FEW_PAIRS = 500
# Its first step, and the least with which a later stage starts.
_ROOT_STEP = 0.3
_LEAST_STEP = 0.02
# A stage ends early once its last rounds close less than this share of what is left to the cutoff.
_ROOT_GAIN = 0.01
# The same for a node, with its most rounds and its first step.
_NODE_GAIN = 0.3
_NODE_ROUNDS = 14
_NODE_STEP = 0.2
# The chance in a dive near the best design.
_NOISE = 0.3
# One dive in so many starts from the part at hand. The others are near the best design, and cheap.
_DIVES_IN_TURN = 2
# A single scenario is solved to this share of the gap.
_INNER_GAP = 0.9
# About the effort of starting such a solve, and of each of its iterations for each pair.
_INNER_EFFORT = 3e7
_INNER_PAIR_EFFORT = 5.0


def search_scenarios(
    run: EngineRun, _: Any, journal: Journal, *unused: Any
) -> tuple[None, float, int]:
    instance = run.instance
    triples = len(futures_of(instance)) * instance.n_sites * instance.n_customers
    if triples > MOST_TRIPLES:
        raise UnsupportedError(
            f"scenarios times sites times customers may be {MOST_TRIPLES:,}, and is {triples:,}; "
            "join customers who are close together, or scenarios that are alike"
        )
    search = _ScenarioSearch(run, journal)
    search.carry_out()
    return None, 0.0, search.nodes


class _ScenarioSearch(Search):
    _dives = 0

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
        """Under nearest routing, annealing the sites takes the place of most dives."""
        run, model = self.run, self.model
        if run.iterations <= sum(_FIRST_STAGES) * ROUND:  # too soon for a dive to pay
            super().improve(part, found, mix)
            return
        self._dives += 1
        root, at_root = self._at_root
        dives = diving.Dives(run, model, self.designs)
        if self._dives % _DIVES_IN_TURN == 1:
            with run.statistics.heuristic("diving"):
                dives.dive(part.copy(), found, noise=0.0, on_sample=self._dives == 1)
        elif model.nearest or run.design is None:
            super().improve(part, found, mix)
        else:
            with run.statistics.heuristic("diving"):
                dives.dive(dives.near_design(root, run.design), at_root, _NOISE, on_sample=False)

    def solve_apart(self, part: Part) -> tuple[float, tuple[bytes, ...]]:
        """With all that is chosen once settled, each scenario is a plain instance."""
        model = self.model
        found = []
        with self.run.statistics.heuristic("single scenarios"):
            for plain in built_instances(model.instance, np.flatnonzero(part.live)):
                found.append(self._solve_plain(plain))
                if found[-1][0] == math.inf:
                    break
            bounds, assignments, certificates = zip(*found, strict=True)
            if all(site_of is not None for site_of in assignments):
                self.designs.offer(np.array(assignments))
        return float(model.weight[: len(bounds)] @ bounds), certificates

    def _solve_plain(self, plain: Instance) -> tuple[float, Ints | None, bytes]:
        """Its bound, its assignment and its certificate. It stops when the run does."""
        run = self.run
        run.check()
        gap = None if run.may_stall else _INNER_GAP * run.gap
        with (
            tempfile.TemporaryDirectory() if self.certified else nullcontext() as folder,
            in_steady_states(),
            without_least_value(),
            with_effort(run.effort / len(self.model.weight)),
            ending_within(run.remaining),
        ):
            path = None if folder is None else Path(folder) / "proof.npz"
            try:
                result = run.solve_other(
                    plain, gap, callback=lambda _: run.check(), certificate=path
                )
            except InfeasibleError:
                return math.inf, None, path.read_bytes() if path else b""
            except NoDesignError:
                run.check()
                return 0.0, None, b""
            certificate = path.read_bytes() if path else b""
        pairs = len(result.sites) * plain.n_customers
        run.spend(_INNER_EFFORT + _INNER_PAIR_EFFORT * pairs * result.iterations)
        site_of = shares_of(plain, result.assignment).largest
        return result.lower_bound or 0.0, np.where(site_of < 0, plain.n_sites, site_of), certificate
