"""The model that the kernels solve where sites have limits, and its tightening.

*Cells* are ranges of load with a line below the site's cost φ. A customer's *list* holds its
cheapest sites, and its *outside option* stands for the rest (statement 25 of
docs/bounds-engine.md). Tightening splits cells and lengthens lists. `kernels/dual/model.py` has the
other terms.
"""

import contextlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from lagrangian.engine.common.candidates import Candidates, times
from lagrangian.engine.common.kernels.lists import list_by_site
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.limited.kernels.dual.model import (
    CHARGED,
    SIZE,
    UNSHARED,
    UPPER,
    Model,
    Node,
)
from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance
from ssd_models.problem.envelope import Envelope
from ssd_models.problem.run import Stopped
from ssd_models.problem.shared_limits import shared_limits, size_table_of
from ssd_models.problem.values import Flags, Floats, Ints

# The first cells may err by this many times the gap asked for, since those in use get split.
_FIRST_GAPS = 10.0
# However small that gap, their error may be this times the number of sites. With few sites, a
# finer table costs less than the splits that it spares.
_FIRST_ERROR_PER_SITE = 3e-5
_FIRST_ERROR = 1e-3  # the cap on that product
_FIRST_CELLS = 100_000  # the most cells at first
# A refinement makes all tables afresh, at this effort for each line.
_LINE_EFFORT = 200.0
# Where servers are counted, tallies count the sites that could carry these shares of all demand.
_TALLIED_SHARES = np.array([1 / 32, 1 / 12, 1 / 6, 1 / 4, 3 / 8, 1 / 2, 3 / 4])
# Under a `min_load` short lists weaken the bound, so the limit for listing all pairs grows by this.
_MORE_PAIRS_WITH_MIN_LOAD = 12.5
# No multiplier's step is scaled down below this share of the mean, or it could never catch up.
_LEAST_WEIGHT = 0.1
# A limit's multiplier moves as far as this many customers' would, for a like share of excess.
_PRICE_WEIGHT = 300.0
# The multiplier of a tally of servers weighs this share of all the customers' together.
_TALLY_WEIGHT = 0.3
# A list is nearly too short once its multiplier has only this share of its range left to rise.
_NEARLY_SHORT = 0.2
# Before a tree of linear programs it is this share, since longer lists would restart that.
_NEARLY_SHORT_EARLY = 0.5


def _thresholds(instance: Instance, check: Callable[[], None], settings: Settings) -> Floats:
    """The capacities above which tallies count the open sites."""
    sizes = size_table_of(instance, check)
    if instance.site_costs.uses["levels"][instance.usable].all():
        capacities = np.unique(sizes.capacity)
        few = len(capacities) <= settings.shared_limits.tallied_levels
        return capacities[:-1] if few else np.zeros(0)
    if not (len(sizes.site) and sizes.counted[instance.usable].all()):
        return np.zeros(0)
    _, roomiest = sizes.of(np.array([sizes.site_loads.argmax()]))
    within = sizes.most_load[roomiest].searchsorted(_TALLIED_SHARES * instance.demand.sum())
    return np.unique(sizes.capacity[roomiest[within[within < len(roomiest) - 1]]])


def _first_envelope(
    instance: Instance, gap: float, check: Callable[[], None], thresholds: Floats
) -> Envelope:
    """Build the first cells. A stopped run gets the roughest, which suffice to find a design."""
    error = max(_FIRST_GAPS * gap, min(_FIRST_ERROR_PER_SITE * instance.n_sites, _FIRST_ERROR))
    try:
        return Envelope(instance, error, _FIRST_CELLS, check, thresholds)
    except Stopped:
        return Envelope(instance, error, 0, thresholds=thresholds)


def with_pairs(model: Model, node: Node, pairs: Ints) -> Node:
    """The node in which the customers of these pairs have no others."""
    has_choice = np.ones(len(model.demand), dtype=bool)
    has_choice[model.pair_customer[pairs]] = False
    stays = has_choice[model.pair_customer[node.live]]
    stays[node.live.searchsorted(pairs)] = True
    return node._replace(live=node.live[stays])


class LimitedRelaxation:
    """Cells in place of φ, and short lists in place of all pairs.

    Attributes:
        customer_bound: The least that each customer adds to any design. As multipliers, they prove
            their sum.
        first_multipliers: What each customer would pay if every site ran at its best load,
            and as few were open as `max_sites` allows.
        scale: A rough size of the optimum.
        unserved: What leaving each customer out costs.
        cut_short: The customers who have sites that are not listed.
        outside: The cost of each customer's outside option.
        thresholds: The capacities above which the model's tallies count sites.
        tallies_levels: Whether those are levels, and not numbers of servers.
    """

    model: Model
    cut_short: Flags
    outside: Floats

    def __init__(
        self,
        instance: Instance,
        gap: float,
        length: int | None,
        threads: int,
        check: Callable[[], None],
        settings: Settings = DEFAULT,
    ) -> None:
        """`length` is the first length of the lists, if the user has given one."""
        self.instance = instance
        self.settings = settings
        self.unserved = times(instance.demand, instance.unserved_cost)
        self.thresholds = np.zeros(0)
        self._effort = 0.0
        self.tallies_levels = False
        if shared_limits(instance):
            with contextlib.suppress(Stopped):
                self.thresholds = _thresholds(instance, check, settings)
            has_levels = bool(instance.site_costs.uses["levels"][instance.usable].any())
            self.tallies_levels = has_levels and len(self.thresholds) > 0
        self.envelope = _first_envelope(instance, gap, check, self.thresholds)

        # Under `max_sites`, a customer looks past about this many sites for each open one.
        sites_per_open = instance.n_sites // (instance.max_sites or instance.n_sites)
        all_pairs: float = settings.limited_model.all_pairs
        if instance.min_load.any():
            all_pairs *= _MORE_PAIRS_WITH_MIN_LOAD
        usual_length = max(settings.limited_model.length, 2 * sites_per_open)
        if instance.n_sites * instance.n_customers <= all_pairs:
            usual_length = instance.n_sites
        self._lists = Candidates(
            instance, np.zeros(instance.n_sites), threads, check, settings.lists
        )
        self._lists.widen(np.ones(instance.n_customers, dtype=bool), length or usual_length)
        self._guess_multipliers(sites_per_open)
        while length is None:
            short = self._lists.unlisted_bound < self.first_multipliers
            if not (short.any() and self._lists.lengthen(short)):
                break
        self._build()

    def _guess_multipliers(self, sites_per_open: int) -> None:
        """Set the first multipliers, their weights, the scale and the price of artificial load."""
        instance = self.instance
        rate = np.full(instance.n_sites, np.inf)  # each site's least cost for a unit of load
        left, right, value, slope = self._cells().T
        busy = right > 0
        cost = np.maximum(value + slope * (right - left), 0.0)  # a line may dip below zero
        np.minimum.at(rate, self.envelope.cells.site[busy], cost[busy] / right[busy])
        known = rate < 1e50
        usual_rate = float(np.median(rate[known])) if known.any() else 0.0
        self._artificial_price = usual_rate if instance.min_load.any() else 0.0

        nearest = self._cheapest(np.zeros(instance.n_sites))
        self.customer_bound = np.minimum(nearest, self._lists.unlisted_bound)
        u = self._cheapest(np.where(known, rate, usual_rate))
        u += self._detour(nearest, sites_per_open)
        self.first_multipliers = np.where(
            u < np.inf, np.minimum(u, self.unserved), self.customer_bound
        )
        self.scale = float(np.abs(self.first_multipliers).sum()) or 1.0
        rise = np.nan_to_num(self.first_multipliers - self.customer_bound)
        self._weight = instance.demand.copy()
        if rise.any():
            self._weight = np.maximum(rise, _LEAST_WEIGHT * rise.mean())

    def _cheapest(self, rate: Floats) -> Floats:
        return np.minimum(self._lists.cheapest(np.zeros_like(rate), rate), self.unserved)

    def _detour(self, nearest: Floats, rank: int) -> Floats:
        """Each customer's extra cost at its `rank`-th cheapest site. Lists must be equally long."""
        listed = self._lists.cost.reshape(len(nearest), -1)
        place = min(rank, listed.shape[1]) - 1
        if place < 1:
            return np.zeros(len(nearest))
        further = np.partition(listed, place, axis=1)[:, place]
        return np.subtract(further, nearest, out=np.zeros(len(nearest)), where=further < np.inf)

    def _cells(self) -> Floats:
        cells = self.envelope.cells
        value = cells.value + self.instance.fixed_cost[cells.site]
        return np.column_stack([cells.left, cells.right, value, cells.slope])

    def _shared_fields(self) -> dict[str, Any]:
        """The fields of the model that are for shared limits."""
        if self.envelope.sizes is None:
            return UNSHARED
        instance, sizes, options = self.instance, self.envelope.sizes, self.envelope.options
        # A little more budget than the checker allows, whose bounds are then the higher.
        limit = sizes.most_use * [1 + 1e-10, 1]
        demand = instance.demand.sum() or 1.0
        per_demand = np.append(limit / demand, np.zeros(len(self.thresholds)))
        weight = np.full(len(per_demand), _TALLY_WEIGHT)
        if self.tallies_levels:  # a tally grows by one for each step between two levels
            steps = np.diff(self.thresholds, append=sizes.capacity.max().clip(0, 1e300))
            per_demand[len(limit) :] = 1 / steps
        follows = per_demand > 0
        weight[follows] = _PRICE_WEIGHT / (per_demand[follows] * demand) ** 2
        value = options.value + instance.fixed_cost[sizes.site[options.first]]
        rank = self.thresholds.searchsorted(sizes.capacity[options.first])
        lines = options.first, options.last, value, options.slope
        return {
            "limit": np.append(limit, np.full(len(self.thresholds), instance.n_sites)),
            "first_tally": len(limit),
            "held_price": np.zeros_like(per_demand),
            "per_demand": per_demand,
            "price_weight": weight,
            "use": np.hstack([sizes.use, sizes.capacity[:, None] > self.thresholds]),
            "option_start": self.envelope.option_start,
            "options": np.column_stack(
                [*lines, options.steps, rank, options.use, options.use_slope]
            ),
        }

    def _build(self) -> None:
        """Build `model` from the present lists and cells."""
        instance, lists = self.instance, self._lists
        start = np.zeros(instance.n_sites + 1, dtype=np.int64)
        customer, cost = np.empty_like(lists.site), np.empty_like(lists.cost)
        list_by_site(lists.start, lists.site, lists.cost, start, customer, cost)
        customer, cost = customer[: start[-1]], cost[: start[-1]]
        # An unlisted customer may be what brings a site to its least load. Part of what it costs
        # there is charged to the site, as artificial load, so that such load is not free. That
        # part must not be negative, since a site that needs no load never pays it back.
        self.cut_short = lists.unlisted_bound < np.inf
        unlisted = lists.unlisted_bound - self._artificial_price * instance.demand
        self.outside = np.minimum(self.unserved, unlisted)
        may_leave = np.flatnonzero(self.outside < np.inf)
        access = np.zeros(0)
        if instance.routing == "nearest":
            site = np.arange(instance.n_sites).repeat(np.diff(start))
            access = np.append(instance.access(site, customer), np.zeros(len(may_leave)))
        self.model = Model(
            demand=instance.demand.copy(),
            unserved=self.unserved,
            pair_start=np.append(start, start[-1] + len(may_leave)),
            pair_customer=np.append(customer, may_leave.astype(np.uint32)),
            pair_cost=np.append(cost, self.outside[may_leave]),
            customer_start=lists.start,
            customer_site=lists.site,
            cell_start=self.envelope.start,
            cells=self._cells(),
            min_sites=instance.min_sites,
            max_sites=instance.n_sites if instance.max_sites is None else instance.max_sites,
            required=float(instance.demand[self.unserved == np.inf].sum()) * (1 - 1e-12),
            total=float(instance.demand.sum()) * (1 + 1e-12),
            artificial_price=self._artificial_price if self.cut_short.any() else np.inf,
            unit=self.envelope.unit,
            pair_access=access,
            weight=self._weight,
            **self._shared_fields(),
        )

    @cached_property
    def usual_step(self) -> Floats:
        """How much more of each shared limit a size takes than the one before, as a median."""
        table = size_table_of(self.instance)
        steps = np.diff(table.use, axis=0)[np.diff(table.site) == 0]
        return np.median(np.abs(steps), axis=0) if len(steps) else np.zeros(2)

    def room_of(self, sizes: Ints) -> Floats:
        """The largest load of each site, if it has this range of sizes."""
        table = size_table_of(self.instance)
        largest = np.append(self.envelope.size_end, 0.0)[sizes[UPPER]]
        return np.where(table.counted, largest, self.envelope.most)

    def with_prices(self, u: Floats) -> Floats:
        """Append a price of zero for each shared limit to the customers' multipliers."""
        return np.append(u, np.zeros(len(self.model.limit)))

    def root(self) -> Node:
        model, envelope = self.model, self.envelope
        status = np.where(np.diff(envelope.start) > 0, FREE, CLOSED).astype(np.int32)
        status[self.instance.forced_open] = OPEN
        live = np.arange(len(model.pair_cost), dtype=np.uint32)
        count = np.array([model.min_sites, model.max_sites])
        node = Node(status, envelope.least.copy(), envelope.most.copy(), live, count)
        if self.envelope.sizes is None:
            return node
        start, limit = self.envelope.sizes.start, model.limit[: model.first_tally]
        uses = np.array([[0.0], [np.inf]]).repeat(len(model.limit), axis=1)
        uses[UPPER, : model.first_tally] = np.where(limit > 0, limit, np.inf)
        return node._replace(sizes=np.array([start[:-1], start[1:] - 1]), uses=uses)

    def short_lists(self, u: Floats, early: bool = False) -> Flags:
        """Mark the customers whose outside cost caps their multiplier in `u`, or nearly does.

        None is marked unless some multiplier is at its cap, or it is `early`, when no tree is lost.
        An infinite multiplier asks for a longer list whatever that cost is.
        """
        u = u[: len(self.outside)]
        short = self.cut_short & ((self.outside < self.unserved) | (u == np.inf))
        way_left = self.outside[short] - u[short]
        if not (early or (way_left <= 0).any()):
            return np.zeros_like(short)
        whole_way = np.abs(self.outside[short] - self.customer_bound[short])
        short[short] = way_left <= (_NEARLY_SHORT_EARLY if early else _NEARLY_SHORT) * whole_way
        return short

    def widen(self, customers: Flags) -> bool:
        """Lengthen these customers' lists. Returns whether any grew, which renumbers the pairs."""
        short = customers & self.cut_short
        grown = bool(short.any()) and self._lists.lengthen(short)
        if grown:
            self._build()
        return grown

    def refine(
        self, sites: Ints, loads: Floats, tolerance: float, sized: Floats | None = None
    ) -> bool:
        """Split the cells of these loads, if they err by over `tolerance`. Returns if any did.

        Under shared limits, `sized` has each site's size and what it was charged beside prices.
        """
        if self.envelope.sizes is None or sized is None:
            return self._with_new_cells(self.envelope.refine(sites, loads, tolerance))
        paid = sized[CHARGED] - self.instance.fixed_cost[sites]
        return self.refine_sizes(sized[SIZE].astype(np.int64), loads, tolerance, paid)

    def refine_sizes(
        self, sizes: Ints, loads: Floats, tolerance: float, paid: Floats | None = None
    ) -> bool:
        """Split cells as `refine` does, where the lines of these sizes err at these loads."""
        return self._with_new_cells(self.envelope.refine_sizes(sizes, loads, tolerance, paid))

    def _with_new_cells(self, changed: bool) -> bool:
        if changed:
            self.model = self.model._replace(
                cell_start=self.envelope.start, cells=self._cells(), **self._shared_fields()
            )
            self._effort += _LINE_EFFORT * (len(self.model.cells) + len(self.model.options))
        return changed

    def take_effort(self) -> float:
        """Return the effort of the refinements since the last call, and reset it."""
        effort, self._effort = self._effort, 0.0
        return effort
