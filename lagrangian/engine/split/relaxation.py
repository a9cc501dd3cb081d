"""The model that the kernels solve where demand is split, and its tightening.

`kernels/model.py` defines piece, step, room, outside and core.
"""

import numpy as np

from lagrangian.engine.common.candidates import Candidates, times
from lagrangian.engine.common.kernels.lists import list_by_site
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.split.dual import LOAD_NOISE, with_prices
from lagrangian.engine.split.kernels.model import (
    LEFT,
    LIMITS,
    NO_DEMAND,
    RIGHT,
    SLOPE,
    VALUE,
    Model,
    Node,
)
from ssd_models import Instance
from ssd_models.problem.cells import PAST
from ssd_models.problem.envelope import Envelope, Pieces
from ssd_models.problem.feasibility import refuse_size
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.values import Flags, Floats, Ints

FIRST_GAPS = 5.0  # the first lines err by this many times the gap that was asked for
FIRST_ERROR = 1e-3  # or by this share of a site's cost, if that is more
FIRST_CELLS = 40_000
ALL_PAIRS = 300_000  # up to this many pairs are all listed
FIRST_LENGTH = 32  # with more pairs, each customer starts with this many of its nearest sites
# A site with a `min_load` may want any customer, so all pairs are listed, and this many fit.
MOST_PAIRS = 20_000_000
# No customer's multiplier moves in steps below this share of the mean, for a unit of demand.
LEAST_WEIGHT = 0.3
# The envelope has one cell for next to no load, which ends at this share of the least demand.
IDLE = 1e-9
# Every piece reaches at least this load, so that it holds any number of customers with no demand.
NEXT_TO_NO_LOAD = NO_DEMAND**0.5
# Demand that needs this share more than a shared limit is too much beyond all rounding.
LEAST_EXCESS = 1e-6
# A sum of demands or of prices is off by less than this share.
SUM_ERROR = 1e-12


class SplitRelaxation:
    """Pieces in place of the true site cost φ, and lists of near sites in place of all pairs.

    Attributes:
        model: The model for bounds. Its pieces reach just past every limit, so no design is lost.
        for_designs: For flows that are true designs. Its pieces end exactly on the limits, and its
            outside is only that of leaving demand unserved.
        version: Counts the changes of the model.
        ceiling: No design costs as much.
    """

    model: Model
    for_designs: Model

    def __init__(
        self, instance: Instance, run: EngineRun, length: int | None, threads: int
    ) -> None:
        self.instance = instance
        self.version = 0
        pairs = instance.n_sites * instance.n_customers
        if instance.min_load.any():
            refuse_size("lagrangian with split demand and a min_load", pairs, MOST_PAIRS, "pairs")
            length = instance.n_sites
        elif length is None:
            length = instance.n_sites if pairs <= ALL_PAIRS else FIRST_LENGTH
        error = max(FIRST_GAPS * run.gap, FIRST_ERROR)
        self.envelope = Envelope(instance, error, FIRST_CELLS, run.check)
        self._unserved = times(instance.demand, instance.unserved_cost)
        self._demand = np.maximum(instance.demand, NO_DEMAND)
        least_demand = instance.demand.min(where=instance.demand > 0, initial=instance.demand.sum())
        self._idle_load = IDLE * float(least_demand)
        self._lists = Candidates(
            instance, np.zeros(instance.n_sites), threads, run.check, run.settings.lists
        )
        self._lists.widen(np.ones(instance.n_customers, dtype=bool), length)
        self._first_multipliers, self._weight = self._first_prices()
        self.ceiling = self._ceiling()
        self._list_pairs()
        self._build()

    def _first_prices(self) -> tuple[Floats, Floats]:
        """What each customer would pay if every site ran at its best load, and its weight.

        The weight, which scales a customer's steps, is what the sites add to its cost of travel.
        """
        instance, cells = self.instance, self.envelope.cells
        nothing = np.zeros(instance.n_sites)
        full = cells.value + cells.slope * (cells.right - cells.left)
        cost = instance.fixed_cost[cells.site] + np.maximum(full, 0.0)
        # Each site's least cost for a unit of load. One that can carry none gets a usual rate.
        rate = np.full(instance.n_sites, np.inf)
        np.minimum.at(rate, cells.site, cost / np.maximum(cells.right, NO_DEMAND))
        carrying = rate < 1 / NEXT_TO_NO_LOAD
        rate[~carrying] = np.median(rate[carrying]) if carrying.any() else 0.0
        nearest = np.minimum(self._lists.cheapest(nothing, nothing), self._unserved)
        u = np.minimum(self._lists.cheapest(nothing, rate), self._unserved)
        has_no_site = u == np.inf
        nearest[has_no_site] = 0.0
        u[has_no_site] = 0.0
        rise = u - nearest
        usual = rise.sum() or u.sum() or 1.0
        size = np.where(instance.demand > 0, instance.demand, instance.demand.mean() or 1.0)
        return u, np.maximum(rise, LEAST_WEIGHT * usual * size / size.sum())

    def _ceiling(self) -> float:
        """Twice the cost of all sites at their fullest, and of each customer's dearest choice."""
        instance, envelope = self.instance, self.envelope
        if (sizes := envelope.sizes) is None:
            sites = np.unique(envelope.cells.site)
            most = np.minimum(instance.site_costs.most_load, envelope.most)[sites]
            built = instance.size(sites, np.maximum(most, instance.min_load[sites])).cost
        else:
            most = np.minimum(sizes.most_load, envelope.most[sizes.site])
            most = np.maximum(most, instance.min_load[sizes.site])
            built = sizes.size(np.arange(len(most)), most).cost
        everyone = np.arange(instance.n_customers)
        dearest = np.nan_to_num(instance.unserved_cost, posinf=0.0)
        for i in np.flatnonzero(instance.usable).tolist():
            price = instance.access(i, everyone) + instance.service_cost[i]
            dearest = np.maximum(dearest, np.where(price < np.inf, price, 0.0))
        total = instance.fixed_cost.sum() + built[built < np.inf].sum() + dearest @ instance.demand
        return 2 * float(total) or 1.0

    def _list_pairs(self) -> None:
        lists = self._lists
        start = np.zeros(self.instance.n_sites + 1, dtype=np.int64)
        customer = np.empty_like(lists.site)
        cost = np.empty_like(lists.cost)
        list_by_site(lists.start, lists.site, lists.cost, start, customer, cost)
        customer = customer[: start[-1]]
        self._pairs = start, customer, cost[: start[-1]] / self._demand[customer]
        self._cut_short = lists.unlisted_bound < self._unserved  # an unlisted site may be of use

    def _build(self) -> None:
        """Make `model` and `for_designs` anew from the present lines and lists."""
        instance, envelope = self.instance, self.envelope
        pieces = envelope.pieces
        error = envelope.cells.error[envelope.find(pieces.site, pieces.right)]
        value = pieces.value + instance.fixed_cost[pieces.site]
        table = np.column_stack([pieces.left, pieces.right, value, pieces.slope, error])
        table[:, RIGHT] = np.maximum(table[:, RIGHT], NEXT_TO_NO_LOAD)
        use, limit = np.zeros((0, LIMITS)), np.zeros(LIMITS)
        if (sizes := envelope.sizes) is None:
            steps = self._steps(pieces)[:, None].repeat(2, axis=1)
        else:  # in shares of each limit, with a little more room than the checker gives
            steps = np.column_stack([pieces.size, pieces.last])
            use = sizes.use / self.limit_units
            limit = sizes.most_use / self.limit_units * (1 + SUM_ERROR)
        required = float(instance.demand[self._unserved == np.inf].sum())
        pair_start, pair_customer, pair_price = self._pairs
        self.model = Model(
            demand=self._demand,
            outside=np.minimum(self._unserved, self._lists.unlisted_bound),
            weight=self._weight,
            required=required * (1 - SUM_ERROR),
            pair_start=pair_start,
            pair_customer=pair_customer,
            pair_price=pair_price,
            least_load=np.maximum(envelope.least, 0.0),
            piece_start=pieces.site.searchsorted(np.arange(instance.n_sites + 1)),
            pieces=self._short_of_full(pieces, table),
            steps=steps,
            use=use,
            limit=limit,
        )
        self.for_designs = self.model._replace(
            outside=self._unserved,
            least_load=self._least_loads,
            pieces=self._within_limits(pieces.site, table),
        )
        self.version += 1

    @property
    def limit_units(self) -> Floats:
        """What the model counts as 1 of each shared limit."""
        sizes = self.envelope.sizes
        if sizes is None:
            return np.ones(LIMITS)
        return np.where(sizes.most_use > 0, sizes.most_use, 1.0)

    def _steps(self, pieces: Pieces) -> Ints:
        """Number the pieces, anew wherever the best level or number of servers changes."""
        instance = self.instance
        capacity = np.zeros(len(pieces.site))
        rows = np.flatnonzero(instance.site_costs.stepped[pieces.site])
        site = pieces.site[rows]
        middle = np.maximum((pieces.left + pieces.right)[rows] / 2, instance.min_load[site])
        middle = np.minimum(middle, instance.site_costs.most_load[site])
        capacity[rows] = instance.size(site, middle).capacity
        return np.append(0, (capacity[1:] != capacity[:-1]).cumsum())[: len(capacity)]

    def _short_of_full(self, pieces: Pieces, table: Floats) -> Floats:
        """The pieces, none of which holds a load equal to its capacity if waiting has a cost.

        Cells reach further past a limit than such a queue has to stay short of being full. So they
        could not show that there is no design where the capacity just equals the demand.
        """
        most = self.instance.site_costs.most_load[pieces.site]
        if (sizes := self.envelope.sizes) is not None:
            most = np.where(pieces.size == pieces.last, sizes.most_load[pieces.size], most)
        most = np.maximum(most * (1 + SUM_ERROR), NEXT_TO_NO_LOAD)
        rows = (self.instance.waiting_cost[pieces.site] > 0) & (table[:, RIGHT] > most)
        short = table.copy()
        short[rows, RIGHT] = most[rows]
        return short

    @property
    def _least_loads(self) -> Floats:
        """Least loads for designs, raised where rounding of flows could pass the tolerance."""
        least = self.instance.min_load
        noise = 2 * LOAD_NOISE * self.instance.demand.sum()
        return np.where((least > 0) & (TIGHT * least < 10 * noise), least + noise, least)

    def _within_limits(self, site: Ints, table: Floats) -> Floats:
        """The pieces, with their ends moved back to the limits as they were stated."""
        instance = self.instance
        total = instance.demand.sum()
        ends = table[:, [LEFT, RIGHT]]
        # A limit is kept within the tolerance TIGHT, and a cell ends the factor PAST beyond that.
        within = ends / PAST / (1 + TIGHT)
        # An end that holds all demand stands on no limit, and must go on holding it.
        holds_all = (ends >= total) & (instance.site_costs.most_load[site, None] >= total)
        within[holds_all] = np.maximum(ends[holds_all], NEXT_TO_NO_LOAD)
        # The cell for an idle site is to take no true load, and no piece less than `min_load`.
        within[ends <= self._idle_load] = 0.0
        within = np.maximum(within, self._least_loads[site, None])
        within[:, RIGHT] = np.maximum(within[:, RIGHT], NEXT_TO_NO_LOAD)
        moved = table.copy()
        moved[:, VALUE] += table[:, SLOPE] * (within[:, LEFT] - table[:, LEFT])
        moved[:, [LEFT, RIGHT]] = within
        return moved

    def start(self, given: Floats | None) -> Floats:
        """The first multipliers. If a shared limit is too small for the demand, they prove that.

        Each customer then pays for the least of the limit that any size takes for its load.
        """
        model = self.model
        u = with_prices(self._first_multipliers if given is None else given)
        if (sizes := self.envelope.sizes) is not None:
            per_load = model.use / np.maximum(sizes.most_load, NEXT_TO_NO_LOAD)[:, None]
            per_load = per_load.min(axis=0, initial=1 / NO_DEMAND)
            excess = per_load * model.required - model.limit
            if excess[r := excess.argmax()] > LEAST_EXCESS:
                price = 2 * self.ceiling / excess[r]
                required = np.where(self._unserved == np.inf, model.demand, 0.0)
                u = with_prices(price * per_load[r] * required)
                u[len(required) + r] = price
        return u

    def root(self) -> Node:
        instance, sites = self.instance, self.instance.n_sites
        status = np.where(np.diff(self.model.piece_start) > 0, FREE, CLOSED)
        status[instance.forced_open] = OPEN
        steps = np.array([0, np.iinfo(np.int64).max])[:, None].repeat(sites, axis=1)
        if (sizes := self.envelope.sizes) is not None:
            steps = np.array([sizes.start[:-1], sizes.start[1:] - 1])
        most = sites if instance.max_sites is None else min(instance.max_sites, sites)
        room = np.sort(self.envelope.most[status != CLOSED])[::-1]
        fewest = np.append(0.0, room.cumsum()).searchsorted(self.model.required)
        return Node(
            status=status.astype(np.int8),
            low=np.zeros(sites),
            high=np.full(sites, np.inf),
            steps=steps,
            site_count=np.array([max(instance.min_sites, fewest), most]),
            regions=np.zeros((0, sites), dtype=np.int8),
            quota=np.zeros(0),
        )

    def lengthen(self, customers: Flags) -> None:
        """List more sites for these customers, if any are left."""
        short = customers & self._cut_short
        if short.any() and self._lists.lengthen(short):
            self._list_pairs()
            self._build()

    def refine(self, sites: Ints, loads: Floats, steps: Ints, tolerance: float) -> None:
        """Tighten the lines that err by over `tolerance` at these loads."""
        busy = loads > self._idle_load
        sites, loads, steps = sites[busy], loads[busy], steps[busy]
        if self.envelope.sizes is None:
            changed = self.envelope.refine(sites, loads, tolerance)
        else:
            changed = self.envelope.refine_sizes(steps, loads, tolerance)
        if changed:
            self._build()
