"""Raising the bound of a part, and what the bound rules out."""

import math

import numpy as np

from lagrangian.engine.common.kernels import volume
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.scenarios import pricing
from lagrangian.engine.scenarios.model import CORE_REACH, Model, Part
from ssd_models.problem.values import Flags, Floats

# So many steps are taken on the likely options, before all are priced again.
ROUND = 25
# An option is likely if it is within this share of a typical site's cost of being chosen.
_MARGIN = 0.15
# Of many likely options of one site, about so many are priced.
_SPREAD = 10
# The volume algorithm's memory and patience.
_MEMORY, _PATIENCE = 0.1, 5
# The step shrinks so after a round that has lowered the bound.
_SETBACK = 0.5
# A sum is off by less than this share of the sizes of its terms.
_ROUNDING = 1e-11
# No multiplier passes this multiple of a customer's usual cost, though a part has no design.
_DEAREST = 1e7
# About the effort of looking at one pair, and of pricing one option in one scenario.
_PAIR_EFFORT, _OPTION_EFFORT = 30.0, 800.0


class Dual:
    """The ascent on one part. After a change to the part, call `restart`.

    Attributes:
        value: The bound at the multipliers `u`, on all the part's options.
        option: The weight of each option in the average solution, and `pair` that of each pair.
    """

    def __init__(self, run: EngineRun, model: Model, part: Part, u: Floats, step: float) -> None:
        self._run, self._model, self.part = run, model, part
        scenarios, sites, customers = model.trip[:, :-1].shape
        size = model.demand + 0.05 * (model.demand.mean() or 1.0)
        self._multipliers = volume.multipliers_for((size / model.weight[:, None]).ravel())
        self._reach = (CORE_REACH * model.unit * size).ravel()
        self.u = self._multipliers.u.reshape(u.shape)
        self.u[:] = u
        self._solution = pricing.new_solution(len(part.live), scenarios, sites, customers)
        self.option = np.zeros(len(part.live))
        self.pair = np.zeros(model.trip.shape)
        self.restart(step)

    def restart(self, step: float) -> None:
        model, multipliers = self._model, self._multipliers
        self._relaxation = model.relaxation(self.part)
        outside = np.where(self.part.allowed[:, -1], model.trip[:, -1], np.inf)
        left_out = self._relaxation.captive == model.instance.n_sites
        dearest = _DEAREST * (model.unit * model.demand.max() + model.largest_trip)
        multipliers.high[:] = self._highest = np.minimum(outside, dearest).ravel()
        multipliers.low[:] = np.where(left_out, outside, -dearest).ravel()
        np.clip(multipliers.u, multipliers.low, multipliers.high, out=multipliers.u)
        multipliers.state[[volume.BOUND, volume.STEP]] = -np.inf, step
        multipliers.state[[volume.MEMORY, volume.PATIENCE]] = _MEMORY, _PATIENCE
        self._price_all()

    @property
    def step(self) -> float:
        return float(self._multipliers.state[volume.STEP])

    def climb(self, rounds: int, goal: float) -> None:
        """Take so many rounds of steps, or fewer if the bound reaches the goal."""
        state = self._multipliers.state
        for _ in range(rounds):
            if self.value >= goal:
                return
            self._run.check()
            likely = self._likely()
            # The cores are right only near the multipliers at which they were chosen.
            np.minimum(self._highest, self._multipliers.u + self._reach, out=self._multipliers.high)
            before = self.value
            start = self.u.copy()
            given = self._model.options, self._relaxation, likely, self._multipliers, self._solution
            scale = pricing.ascend(*given, ROUND, goal, self.option, self.pair)
            self.option *= scale
            self.pair *= scale
            self._spend(likely, ROUND)
            self._run.iterations += ROUND
            self._price_all()
            if self.value < before:
                self.u[:] = start
                self._price_all()
                state[volume.STEP] *= _SETBACK
            state[volume.BOUND] = min(state[volume.BOUND], self.value)

    def _spend(self, priced: Flags, times: int) -> None:
        model = self._model
        pairs = (self._solution.size + self._solution.sure)[model.by_site(priced) > 0].sum()
        effort = _PAIR_EFFORT * pairs + _OPTION_EFFORT * priced.sum() * len(model.weight)
        self._run.spend(times * effort + 5.0 * model.trip.size + 2e5)

    def _price_all(self) -> None:
        model, part, solution = self._model, self.part, self._solution
        value = pricing.relax(
            model.options, self._relaxation, part.live, self._multipliers.u, solution, True
        )
        self._spend(part.live, 1)
        self.value = math.inf
        self.toll = 0.0
        if value == math.inf:
            return
        sizes = model.weight @ np.abs(self.u).sum(axis=1)
        self.value = float(
            value - _ROUNDING * (sizes + np.abs(solution.value[solution.is_open]).sum())
        )
        # A limit on the number of sites acts as a toll on each, which makes the choice free.
        optional = solution.value[solution.is_open & ~part.must_open]
        closed = solution.value[~solution.is_open]
        self.toll = max(-float(closed.min(initial=0.0)), 0.0) - float(optional.max(initial=0.0))
        site = solution.value + self.toll
        self._closing = np.where(part.must_open, np.inf, np.maximum(-site, 0.0))
        chosen = np.where(part.must_open, site, np.minimum(site, 0.0))
        taking = solution.option_value + self.toll - chosen[model.options.site]
        self._taking = np.where(part.live, taking, np.inf)
        self._site_cost = abs(self.value) / max(solution.is_open.sum(), 1)

    def _likely(self) -> Flags:
        model = self._model
        site = model.options.site
        near = self._taking <= _MARGIN * self._site_cost
        stride = np.ceil(np.maximum(model.by_site(near), 1) / _SPREAD).astype(np.int64)
        distance = np.arange(len(site)) - self._solution.option[site]
        spread = (distance % stride[site] == 0) | (np.abs(distance) <= 2)
        return (near & spread) | (self.part.live & (self.option > 0.01))

    def rule_out(self, cutoff: float) -> float:
        """Take out each choice that costs at least this. Returns the least such cost."""
        part = self.part
        taking, closing = self.value + self._taking, self.value + self._closing
        dropped, opened = part.live & (taking >= cutoff), ~part.must_open & (closing >= cutoff)
        part.live &= ~dropped
        part.must_open |= opened
        return float(np.append(taking[dropped], closing[opened]).min(initial=np.inf))

    def mix(self) -> Floats:
        """The average weights of the options that are left."""
        return self.option * self.part.live
