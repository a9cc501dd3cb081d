"""Raising the Lagrangian bound of a part by the volume algorithm (docs/bounds-options.md).

`options/model.py` defines part, option and mix. A site's *core* is the customers whom it could take
near the present multipliers. A *round* is a run of steps on the cores and the likely options.
"""

import math

import numpy as np

from lagrangian.engine.common.kernels import volume
from lagrangian.engine.common.kernels.sites import FREE, OPEN
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.options.model import Bound, Mix, Model, Part
from lagrangian.engine.scenarios import pricing
from lagrangian.engine.scenarios.knapsacks import Customers
from ssd_models.io.formats.options_certificate import Multipliers
from ssd_models.problem.values import Flags

# So many steps are taken on the likely options, before all are priced again.
ROUND = 25
# Progress is judged over so many rounds.
_TREND = 3
# In a round, a customer's price on a unit of demand moves by at most the *reach*, which is a share
# of a unit's cost. This is the first reach.
_FIRST_REACH = 0.1
_REACH_GROWTH = 1.5  # each later reach is this multiple of the last round's move
_REACHES = (0.04, 0.25)  # the least and the largest reach
# A round's move is this quantile of the customers' moves.
_MOST_CUSTOMERS = 0.99
_MARGIN = 1.0  # an option is likely if it would be chosen at a rise of this many reaches
_LIKELY = 0.01  # it is also likely if it has this weight in the mix
_SPREAD = 5  # about this many of a site's likely options are priced, evenly spaced
_NEAR = 1  # so are those within this many places of the site's best option
# The volume algorithm's memory and patience.
_MEMORY = 0.1
_PATIENCE = 5
# The step and the reach shrink by this factor after a round that has lowered the bound.
_SETBACK = 0.5
# A customer's steps go by its demand and this share of the mean, so that none stands still.
_LEAST_SIZE = 0.05
# A shared limit takes steps as if it were so many times all the customers together.
_LIMIT_STEP = 1.0
# A sum is off by less than this share of the sizes of its terms.
_ROUNDING = 1e-11
# No multiplier passes this multiple of its usual size, even in a part that has no design.
_DEAREST = 1e7
_CORE_EFFORT = 30.0  # the effort of looking at a pair of a core
_PAIR_EFFORT = 5.0  # the effort of looking at any pair
_OPTION_EFFORT = 800.0  # the effort of pricing an option in one scenario
_CALL_EFFORT = 2e5


class Dual:
    """The ascent on one part. After a change to the part, call `restart`.

    Attributes:
        bound: The bound at the best multipliers so far, on all the part's options.
        mix: The average solution.
    """

    def __init__(
        self, run: EngineRun, model: Model, part: Part, start: Multipliers, step: float
    ) -> None:
        self._run = run
        self.model = model
        self.part = part
        scenarios, customers = model.demand.shape
        self._size = model.demand + _LEAST_SIZE * (model.demand.mean() or 1.0)
        self._limits = np.where(np.isfinite(model.limits), model.limits, 0.0)
        # The multipliers are the customers' by scenario, then the two shared limits' by scenario.
        scale = (self._size / model.weight[:, None]).ravel()
        self._state = state = volume.multipliers_for(scale, more=2 * scenarios)
        limit_scale = _LIMIT_STEP * customers / np.maximum(self._limits, 1e-50) ** 2
        state.weight[len(scale) :] = np.outer(1 / (scenarios * model.weight), limit_scale).ravel()
        state.u[:] = np.append(start.customer, start.use)
        sites = model.instance.n_sites
        self._solution = pricing.new_solution(len(part.live), scenarios, sites, customers)
        self.mix = Mix(np.zeros(len(part.live)), np.zeros(model.trip.shape))
        self._reach = _FIRST_REACH
        self.restart(step)

    def restart(self, step: float) -> None:
        """Take in the part as it now is, and go on from the best multipliers with this step."""
        model, part, state = self.model, self.part, self._state
        captor = model.captors(part)
        most_load = model.most_by_site(model.most_load[:, 0], part.live)
        fills = model.instance.min_load > 0
        self._customers = Customers(
            model.demand, model.trip, part.allowed, captor, fills, most_load, 0.0
        )
        # No customer pays more than for being left out, and one who must be pays just that.
        outside = np.where(part.allowed[:, -1], model.trip[:, -1], np.inf)
        dearest = _DEAREST * model.typical_total
        lowest = np.where(captor == model.instance.n_sites, outside, -dearest)
        on_limits = np.where(self._limits > 0, dearest / np.maximum(self._limits, 1e-50), 0.0)
        self._highest = np.append(np.minimum(outside, dearest), np.tile(on_limits, len(outside)))
        self._lowest = np.append(lowest, np.zeros(2 * len(outside)))
        np.clip(state.u, self._lowest, self._highest, out=state.u)
        state.state[[volume.BOUND, volume.STEP]] = -np.inf, step
        state.state[[volume.MEMORY, volume.PATIENCE]] = _MEMORY, _PATIENCE
        self._price_all()

    @property
    def step(self) -> float:
        return float(self._state.state[volume.STEP])

    def climb(self, rounds: int, goal: float, least_gain: float = 0.0) -> None:
        """Take up to so many rounds of steps towards the goal.

        It ends once the last few rounds have gone less than the share `least_gain` of the way.
        """
        values = [self.bound.value]
        while len(values) <= rounds and values[-1] < goal and not self._run.stopping:
            self._take_round(goal)
            values.append(self.bound.value)
            way = min(goal - values[-1], pricing.MOST_AIM * abs(values[-1]))
            if len(values) > _TREND and values[-1] - values[-1 - _TREND] < least_gain * way:
                return

    def _take_round(self, goal: float) -> None:
        """Step on the likely options, then price all. Go back if the true bound has fallen."""
        state, customers = self._state, self._size.size
        before = self.bound.value
        # The cores are right only near the multipliers at which they were chosen.
        near = np.full(len(state.u), np.inf)
        near[:customers] = self._customers.reach * self._size.ravel()
        np.maximum(self._lowest, state.u - near, out=state.low)
        np.minimum(self._highest, state.u + near, out=state.high)
        start = state.u.copy()
        likely = self._likely()
        given = self._relaxation(likely), state, self._solution, ROUND, goal
        scale = pricing.ascend(*given, *self.mix)
        for weights in self.mix:
            weights *= scale
        self._spend(likely, ROUND)
        self._run.iterations += ROUND
        # Fit the next reach to how far the multipliers have moved.
        reach = self._reach
        moved = np.abs(state.u - start)[:customers] / near[:customers]
        wanted = _REACH_GROWTH * reach * float(np.quantile(moved, _MOST_CUSTOMERS))
        self._reach = float(np.clip(wanted, *_REACHES))
        self._price_all()
        if self.bound.value < before:
            state.u[:] = start
            self._reach = max(_SETBACK * reach, _REACHES[0])
            self._price_all()
            state.state[volume.STEP] *= _SETBACK
        state.state[volume.BOUND] = min(state.state[volume.BOUND], self.bound.value)

    def _relaxation(self, priced: Flags) -> pricing.Relaxation:
        model, part = self.model, self.part
        status = np.where(part.must_open, OPEN, FREE).astype(np.int8)
        given = model.options, model.weight, self._customers, priced
        return pricing.Relaxation(*given, status, part.counts, self._limits)

    def _spend(self, priced: Flags, times: int) -> None:
        model, cores = self.model, self._solution.cores
        pairs = (cores.size + cores.sure)[model.by_site(priced) > 0].sum()
        effort = _CORE_EFFORT * pairs + _OPTION_EFFORT * priced.sum() * len(model.weight)
        self._run.spend(times * effort + _PAIR_EFFORT * model.trip.size + _CALL_EFFORT)

    def _price_all(self) -> None:
        """Choose the cores afresh, and set the `bound`. No other bound of this ascent is valid."""
        model, part, solution = self.model, self.part, self._solution
        u, use = np.split(self._state.u.copy(), [self._size.size])
        u, use = u.reshape(self._size.shape), use.reshape(-1, 2)
        charged = float(model.weight @ use @ self._limits)
        unit = model.unit_at(model.weight @ use)
        self._customers = self._customers._replace(reach=self._reach * unit)
        value = pricing.relax(self._relaxation(part.live), self._state.u, solution, True)
        self._spend(part.live, 1)
        multipliers = Multipliers(u, 0.0, use, np.zeros((len(u[0]), 0)))
        if value == math.inf:
            hopeless = np.full(len(part.live), np.inf), np.full(len(part.must_open), np.inf)
            self.bound = Bound(multipliers, math.inf, *hopeless)
            return
        sizes = model.weight @ np.abs(u).sum(axis=1)
        sizes += np.abs(solution.value[solution.is_open]).sum()
        value = float(value - _ROUNDING * (sizes + charged))
        # A limit on the number of sites acts as a toll on each, which makes the choice free.
        optional = solution.value[solution.is_open & ~part.must_open]
        closed = solution.value[~solution.is_open]
        toll = -float(closed.min(initial=0.0)) - float(optional.max(initial=0.0))
        # `others` is the bound without each site, and `taking` the bound if it takes each option.
        site = solution.value + toll
        others = value - np.where(part.must_open, site, np.minimum(site, 0.0))
        taking = np.where(
            part.live, others[model.options.site] + solution.option_value + toll, np.inf
        )
        self.bound = Bound(multipliers._replace(sites=toll), value, taking, others)

    def _likely(self) -> Flags:
        """The options that the next round prices."""
        model, solution, bound = self.model, self._solution, self.bound
        site = model.options.site
        site_cost = abs(bound.value) / max(solution.is_open.sum(), 1)
        near = bound.taking <= bound.value + _MARGIN * self._reach * site_cost
        stride = np.ceil(np.maximum(model.by_site(near), 1) / _SPREAD).astype(np.int64)
        distance = np.arange(len(site)) - solution.option[site]
        spread = (distance % stride[site] == 0) | (np.abs(distance) <= _NEAR)
        return (near & spread) | (self.part.live & (self.mix.option > _LIKELY))
