"""Designs under shared limits, which local search sees only through prices on what sizes use.

A *shared limit* is a budget or a limit on servers, and a *size* is a level or a number of servers.
`bound/priced.py` adds the prices to the sites' costs.
"""

import copy

import numpy as np

from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.bound.priced import Priced
from lagrangian.engine.limited.heuristics.nearest import NearestPrimal
from lagrangian.engine.limited.heuristics.primal import Costed, Found, LimitedPrimal
from lagrangian.engine.limited.kernels.designs.nearest import SharedLimit
from lagrangian.engine.limited.kernels.dual.model import LOWER, UPPER, Model
from ssd_models.problem.shared_limits import size_table_of
from ssd_models.problem.values import Floats, Ints, spans

# Each round, a price moves by a share of itself.
_FIRST_STEP = 0.05
_LEAST_STEP = 0.02
_MOST_STEP = 1.0
# That share grows while the limit stays broken or kept, and shrinks when that changes.
_STEP_GROWTH = 1.5
_STEP_SHRINKAGE = 0.5
# These prices are multiples of the one at which a limit is worth the whole cost.
_LEAST_PRICE = 0.01  # a step counts a price as at least this, so that it can leave zero
_MOST_PRICE = 100.0  # beyond this, the costs hardly matter any more
_COST_FREE_PRICE = 3.0  # for repairing the solutions of the search that has no costs
# This many assignments are remembered, so that they are not sized again.
_REMEMBERED = 200
# Drawing the lines at new prices takes this much effort for each option, over a round.
_OPTION_EFFORT = 50.0
# Annealing the sites may start at up to this share of the price of one step of a size.
_HOT_SHARE = 0.3
# One usual customer too many for a size then costs this share of that price at first.
_PENALTY_SHARE = 0.05


class SharedPrimal(LimitedPrimal):
    """Local search under shared limits. `best` is cheapest at the prices, and may break a limit.

    A price rises while `best` takes too much of its limit, and falls while it leaves some. So the
    search keeps crossing the limit, and each solution on the way is sized and costed truly.
    """

    prices: Floats
    _priced: Priced

    def follow(self, dual: LimitedDual, refit_lists: bool = False) -> None:
        limit = self.relaxation.model.limit
        self.prices = self._guide_prices = dual.prices
        self._steps = np.full(len(limit), _FIRST_STEP)
        self._was_over = np.zeros(len(limit), dtype=bool)
        self._sizes = self.relaxation.root().sizes
        self._tried: set[bytes] = set()
        self._cells = None
        super().follow(dual, refit_lists)
        self._whole_cost_price = self._scale / np.where(limit > 0, limit, np.inf)
        self._guide_value = self.guide.value
        self.use_cells()

    @property
    def round_effort(self) -> float:
        return _OPTION_EFFORT * len(self.relaxation.model.options)

    def _plain_model(self) -> Model:
        room = self.relaxation.room_of(self._sizes)
        self._priced = Priced(self.relaxation.model, self._sizes, self.prices, room)
        return self._priced.model

    def _set_prices(self, prices: Floats) -> None:
        """Set the prices, and shift the guide's site values so that they remain lower bounds."""
        self.prices = prices
        self._cells = None
        self.use_cells()
        site, size = spans(self._sizes[LOWER], self._sizes[UPPER] + 1)
        change = np.full(len(self._guide_value), np.inf)
        np.minimum.at(change, site, self.relaxation.model.use[size] @ (prices - self._guide_prices))
        value = self._guide_value + np.where(change < np.inf, change, 0.0)
        self.guide = self.guide._replace(value=value)

    def best_sizes(self, found: Costed) -> Ints:
        """The best sizes of `found`'s open sites, at the present prices."""
        sites, loads = found.loads()
        table, ends = size_table_of(self.relaxation.instance), self.relaxation.envelope.size_end
        sizes = self._priced.size(sites, loads)
        while (short := (ends[sizes] < loads) & (sizes + 1 < table.start[sites + 1])).any():
            sizes[short] += 1
        return sizes

    def move_prices(self) -> None:
        assert self.best is not None
        model = self.relaxation.model
        over = model.use[self.best_sizes(self.best)].sum(axis=0) > model.limit
        self._steps *= np.where(over == self._was_over, _STEP_GROWTH, _STEP_SHRINKAGE)
        self._steps = self._steps.clip(_LEAST_STEP, _MOST_STEP)
        self._was_over = over
        step = self._steps * np.maximum(self.prices, _LEAST_PRICE * self._whole_cost_price)
        moved = self.prices + np.where(over, step, -step / (1 + self._steps))
        self._set_prices(moved.clip(0.0, _MOST_PRICE * self._whole_cost_price))

    def _copy_with(self, sizes: Ints, prices: Floats) -> "SharedPrimal":
        other = copy.copy(self)
        other.best = None
        other._sizes = sizes
        other._set_prices(prices)
        return other

    def node_prices(self, dual: LimitedDual, has_costs: bool) -> Floats:
        prices, first_tally = dual.prices, dual.model.first_tally
        worth = prices[:first_tally] @ dual.model.limit[:first_tally]
        if worth and not has_costs:
            prices *= _COST_FREE_PRICE * self._scale / worth
        return prices

    def at_node(self, dual: LimitedDual, has_costs: bool) -> "SharedPrimal":
        """A copy at the node's prices, and within its sizes."""
        return self._copy_with(dual.node.sizes, self.node_prices(dual, has_costs))

    def at_sizes(self, size: Ints, status: Ints, most: int) -> "SharedPrimal":
        """A copy in which each site has this size and status, and at most `most` are open.

        A site with a size of −1 has none.
        """
        room = np.append(self.relaxation.envelope.size_end, 0.0)[size]
        other = self._copy_with(np.array([size.clip(0), size]), np.zeros_like(self.prices))
        other.network = self.network._replace(status=status, room=room, max_sites=most)
        other.model = other.model._replace(max_sites=most)
        other.guide = other.guide._replace(load=np.minimum(other.guide.load, room))
        return other

    def incumbent_sizes(self) -> Ints:
        design = self.run.design
        assert design is not None
        return size_table_of(self.relaxation.instance).of_design(design)

    def offer(self, found: Found, tolerance: float) -> None:
        if found.opened is None:
            super().offer(found, tolerance)
            return
        self.use_cells()
        proposed = self.costed(found.opened, found.site_of)
        self.best = self.better(self.best, proposed)
        candidates = [proposed, self.best]
        if self.run.design is not None:
            candidates.append(self.better(self.costed(*self.incumbent()), proposed))
        for candidate in candidates:
            self._size_truly(candidate, tolerance)
        self.use_cells()

    def _size_truly(self, found: Costed, tolerance: float) -> None:
        """Size `found` within the limits and offer it, unless its priced cost rules it out."""
        bound = found.cost - self._priced.prices @ self.relaxation.model.limit
        key = found.solution.site.tobytes()
        if bound >= self.run.objective or found.faults or key in self._tried:
            return
        if len(self._tried) >= _REMEMBERED:
            self._tried.clear()
        self._tried.add(key)
        design = self._cost_truly(found.solution.site, np.inf)
        self._refine(*found.loads(), tolerance)
        if design is not None and design is self.run.design:
            sizes = size_table_of(self.relaxation.instance).of_design(design)
            self.relaxation.refine_sizes(sizes, design.loads, tolerance)

    def _refine(self, sites: Ints, loads: Floats, tolerance: float) -> None:
        if not self.ready or tolerance == np.inf:
            return
        priced = self._priced
        size, paid = priced.size(sites, loads), priced.cost(sites, loads)
        sized = np.array([size, paid - self.relaxation.model.use[size] @ priced.prices])
        self.relaxation.refine(sites, loads, tolerance, sized)


class SharedNearestPrimal(SharedPrimal, NearestPrimal):
    """Local search under both shared limits and nearest routing."""

    def shared_limit(self) -> SharedLimit:
        """Sum the limits at their prices into one, whose use is a line in each piece of cost."""
        model, limit = self.model, self.relaxation.model.limit
        first_tally = self.relaxation.model.first_tally
        prices = self.prices[:first_tally]
        site = np.arange(len(model.cell_start) - 1).repeat(np.diff(model.cell_start))
        piece = np.arange(len(site)) + (self.pieces.first[:-1] - model.cell_start[:-1])[site]
        use = np.zeros((len(self.pieces.lines), 2))
        use[piece] = self._priced.charges()
        return SharedLimit(
            use, float(prices @ limit[:first_tally]) * (1 + 1e-9), self.run.objective * (1 - 1e-6)
        )

    @property
    def most_heat(self) -> float:
        """Hot enough for annealing to get over a step of size, which any move may cost."""
        return max(super().most_heat, _HOT_SHARE * self._step_price / self.site_gap)

    @property
    def first_penalty(self) -> float:
        usual_demand = float(self.model.demand.mean()) or 1.0
        return max(super().first_penalty, _PENALTY_SHARE * self._step_price / usual_demand)

    @property
    def _step_price(self) -> float:
        """The price of a usual step from one size of a site to the next."""
        return float(self.relaxation.usual_step @ self.prices[: self.relaxation.model.first_tally])
