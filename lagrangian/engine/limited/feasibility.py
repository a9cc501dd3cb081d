"""The search for any design at all: the same tree, with the same limits and no costs.

Every design then costs zero, so a positive bound proves that there is none (statement 36 of
docs/bounds-engine.md).
"""

import math
from collections.abc import Sequence

import numpy as np

from lagrangian.engine.common.branch_and_bound import Branch, Outcome, Tightened
from lagrangian.engine.common.goal import Goal
from lagrangian.engine.limited.bound.dual import Start
from lagrangian.engine.limited.kernels.dual.knapsack import LEFT, RIGHT, SLOPE, VALUE
from lagrangian.engine.limited.kernels.dual.model import Model
from lagrangian.engine.limited.tree import LimitedSearch
from ssd_models.problem.run import Run
from ssd_models.problem.values import Floats

# Every design costs zero, so a bound that is this clear of rounding rules a node out.
_CLEARLY_POSITIVE = 1e-3
# A multiplier starts at about 1. Under a shared limit it starts at this, so a slight excess counts.
_SHARED_MULTIPLIER = 1e3


class _AnyDesign(Goal):
    def __init__(self, run: Run) -> None:
        self._run = run
        self.unit = 0.0

    @property
    def cutoff(self) -> float:
        return _CLEARLY_POSITIVE if self._run.design is None else -math.inf


class Feasibility(LimitedSearch):
    """A search without costs, which ends at the first design or proves that there is none."""

    has_costs = False

    def __init__(self, search: LimitedSearch) -> None:
        super().__init__(search.primal, search.parts, search.journal, search.workers, search.seed)
        self.goal = _AnyDesign(search.run)
        self.bound = 0.0
        self.scale = len(search.model.demand)
        if len(search.model.limit):
            self.scale *= _SHARED_MULTIPLIER
        self._with_costs = search
        self._pair_cost: Floats | None = None

    @property
    def model(self) -> Model:
        """The relaxation's model without its costs, made afresh only when the pairs change."""
        if self.relaxation.model.pair_cost is not self._pair_cost:
            self._pair_cost = self.relaxation.model.pair_cost
            self._model = _without_costs(self.relaxation.model, self.scale)
        return self._model

    @property
    def outside(self) -> Floats:
        return np.zeros(len(self.relaxation.outside))

    def tolerance(self, gap: float | None = None) -> float:
        return 0.0

    def target(self, bound: float, cutoff: float) -> float:
        return self.scale / self.run.instance.n_customers

    def prove(self, bound: float) -> None:
        self.bound = bound

    def absorb(self, outcomes: Sequence[Outcome]) -> None:
        self.take_finds(outcomes)
        if len(self.model.limit):  # local search at ever higher prices is the likelier to succeed
            self._with_costs.schedule.note_bounding(sum(outcome.effort for outcome in outcomes))
            self._with_costs.improve()
        # With no costs, any customer with a short list could go to an unlisted site for free.
        # So only whole lists can prove anything.
        if self.run.design is None and self.relaxation.widen(self.relaxation.cut_short):
            raise Tightened

    def root(self) -> Branch:
        customers = self.run.instance.n_customers
        weight = self.dual(0).work.multipliers.weight[:customers]
        u = np.append(weight * (self.scale / customers), self.model.held_price)
        return self.top(-self.scale, Start(u), np.zeros_like(u))


def _without_costs(model: Model, scale: float) -> Model:
    """The same limits at no cost. The multipliers will sum to about `scale`."""
    cells, options, prices = model.cells.copy(), model.options.copy(), model.held_price.copy()
    cells[:, [VALUE, SLOPE]] = options[:, [VALUE, SLOPE]] = 0.0
    cell_start = model.cell_start
    if len(model.limit):
        # One price is held, or all multipliers would shrink to zero, where they say nothing. The
        # search is then one for the design that takes least of that limit.
        held = np.flatnonzero(model.limit[: model.first_tally])[-1:]
        prices[held] = scale / model.limit[held]
    else:  # one cell for each site will do
        has_cells = np.diff(cell_start) > 0
        cells = np.zeros((int(has_cells.sum()), 4))
        cells[:, LEFT] = model.cells[cell_start[:-1][has_cells], LEFT]
        cells[:, RIGHT] = model.cells[cell_start[1:][has_cells] - 1, RIGHT]
        cell_start = np.append(0, has_cells.cumsum())
    return model._replace(
        unserved=np.where(model.unserved < np.inf, 0.0, np.inf),
        pair_cost=np.zeros_like(model.pair_cost),
        weight=np.where(model.demand > 0, model.demand, model.demand.mean() or 1.0),
        cell_start=cell_start,
        cells=cells,
        held_price=prices,
        options=options,
        artificial_price=0.0 if model.artificial_price < np.inf else np.inf,
    )
