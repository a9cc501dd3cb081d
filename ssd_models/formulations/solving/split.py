"""The approximations where demand is split. They only tighten, and rule out no assignment."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import roots, skeleton
from ssd_models.formulations.solving.approximations import Cells, InPlace, OuterCuts, Polymatroid
from ssd_models.formulations.solving.outcome import Outcome
from ssd_models.formulations.solving.refinement import Search
from ssd_models.formulations.solving.shares import read_shares
from ssd_models.problem.cells import PAST
from ssd_models.problem.design import cost_design
from ssd_models.problem.errors import InputError
from ssd_models.problem.values import Ints

# The chords under the root of a load may understate waiting by this share of the gap.
_ROOT_ERROR = 0.1


class _Split(InPlace):
    def learn(self, outcome: Outcome) -> bool:
        if self.relaxing:
            return super().learn(outcome)
        self.may_stop = True
        site_of, opened = skeleton.read_assignment(self.model)
        shares = read_shares(self.model, opened)
        with suppress(InputError):  # a loose line has let it past a limit
            self.search.offer(cost_design(self.instance, shares))
        self.search.prove(outcome.bound)
        return self.search.solved or self.tighten(site_of, opened)


class SplitCells(_Split, Cells):
    def tighten(self, site_of: Ints, opened: list[int]) -> bool:
        """Refine each chosen piece at its load, which is taken to be inside its ends."""
        model, pieces = self.model, self._envelope.pieces
        chosen = [index for index, z in model.z.items() if (z.value or 0) > 0.5]
        rows = np.array([k for _, k in chosen], dtype=np.int64)
        loads = np.array([pyo.value(model.load_of[i]) for i, _ in chosen])
        loads = np.minimum(loads, pieces.right[rows] / PAST**2)
        loads = np.maximum(loads, pieces.left[rows] * PAST**2)
        self.stale = self._envelope.refine_pieces(rows, loads, self.search.enough(len(rows)))
        return self.stale


class SplitCuts(_Split, OuterCuts):
    def tighten(self, site_of: Ints, opened: list[int]) -> bool:
        has_cut = super().tighten(site_of, opened)
        return roots.refine_roots(self.model, _ROOT_ERROR * self.search.run.gap) or has_cut


class SplitCones(_Split, Polymatroid):
    """`conic`, and `minlp`, which has nothing to tighten."""

    def tighten(self, site_of: Ints, opened: list[int]) -> bool:
        is_conic = self.model.origin.method == "conic"
        return is_conic and roots.refine_roots(self.model, _ROOT_ERROR * self.search.run.gap)


def split_approximation(search: Search, model: Any, scope: skeleton.Scope) -> InPlace:
    if model.origin.method == "milp":
        return SplitCells(search, model, scope)
    if model.origin.method == "oa":
        return SplitCuts(search, model, scope)
    return SplitCones(search, model, scope, as_printed=True)
