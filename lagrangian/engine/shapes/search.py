"""The search where customers have days of their own shape."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lagrangian.engine.options.model import Bound, Mix, Part
from lagrangian.engine.options.search import OptionSearch
from lagrangian.engine.shapes.ascent import Ascent, SmoothHulls
from lagrangian.engine.shapes.bound import Relaxation
from ssd_models.io.formats.options_certificate import Multipliers

# A *heat* says how much `ascent.py` smooths the bound. The root cools through these heats.
_ROOT_HEATS = (0.03, 0.015, 0.008, 0.004, 0.002, 0.001, 0.0006)
_ROOT_STEPS = 40  # the steps of an ascent; each heat gets two ascents, each with a fresh core
# Nodes stay at one heat.
_NODE_HEAT = 0.002
_NODE_STEPS = 15
# The first price on each period's load, as a share of a unit's cost. The rest is for fixed costs.
_FIRST_PRICE = 0.8
# About the effort of the bound for each option and customer.
_BOUND_EFFORT = 10.0


class ShapesSearch(OptionSearch):
    most_triples = 5_000_000  # sites times customers; each pair takes several numbers

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self.model, self.run.check)

    @cached_property
    def _free_relaxation(self) -> Relaxation:
        return Relaxation(self.free_model, self.run.check)

    @cached_property
    def _hulls(self) -> SmoothHulls:
        return SmoothHulls(self._relaxation)

    def climb_root(self, part: Part) -> Iterator[tuple[Bound, Mix]]:
        model = self.model
        load = np.zeros(model.most_load.shape)
        load[:, : len(model.share)] = _FIRST_PRICE * model.unit
        multipliers = Multipliers(
            customer=model.trip.min(axis=1) + model.unit * model.demand,
            sites=0.0,
            use=np.zeros((1, 2)),
            passing=np.zeros(self._relaxation.ranked.shape),
            priced=np.arange(len(load)),
            load=load,
        )
        for heat in _ROOT_HEATS:
            multipliers, _ = self._ascend(part, multipliers, heat, _ROOT_STEPS)
            multipliers, mix = self._ascend(part, multipliers, heat, _ROOT_STEPS)
            yield self._relaxation.bound(part, multipliers), mix

    def climb(self, part: Part, start: Multipliers) -> tuple[Bound, Mix]:
        multipliers, mix = self._ascend(part, start, _NODE_HEAT, _NODE_STEPS)
        return self._relaxation.bound(part, multipliers), mix

    def bound_at_no_cost(self, part: Part, multipliers: Multipliers) -> Bound:
        return self._free_relaxation.bound(part, multipliers)

    def _ascend(
        self, part: Part, start: Multipliers, heat: float, steps: int
    ) -> tuple[Multipliers, Mix]:
        self.run.spend(_BOUND_EFFORT * part.live.sum() * self.run.instance.n_customers)
        ascent = Ascent(self.run, self._relaxation, self._hulls, part, start, heat)
        return ascent.climb(steps, self.cutoff)
