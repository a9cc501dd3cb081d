"""The best design, and its improvement by solving one neighbourhood at a time again."""

import contextlib
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.sites import OPEN
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.split.dual import Dual, Pace, Solution, with_prices
from lagrangian.engine.split.kernels.model import LIMITS, NO_DEMAND
from lagrangian.engine.split.nodes import Aim
from lagrangian.engine.split.relaxation import SplitRelaxation
from lagrangian.engine.split.rounding import short_search
from ssd_models import Design, InputError
from ssd_models.problem.design import cost_design
from ssd_models.problem.flows import Shares
from ssd_models.problem.values import Flags, Floats, Ints, spans

# A neighbourhood first has this many open sites. That grows by this factor whenever neighbourhoods
# that cover the map so many times have all failed.
FIRST_SIZE = 6
GROWTH = 1.4
COVERINGS = 1.5
# It starts again from the first size beyond this share of the open sites, where the tree is better.
LARGEST_SHARE = 0.4
# With its ring, it has this many times as many.
RING = 3.0
# Its search gets this many nodes for each of its open sites, after a dive.
NODES_PER_SITE = 0.5
# This many are searched side by side, whatever the number of threads.
BATCH = 4
# Its first ascent starts from the root's multipliers, which are near.
FIRST_PACE = Pace(iterations=150, reach=0.5, step=0.3, memory=0.1, patience=10)
# The effort of costing a design, and what each customer and pair adds to that or to a copy.
DESIGN_EFFORT = 3e5
CUSTOMER_EFFORT = 300.0


class Neighbourhood(NamedTuple):
    """Some `sites`, and the `rows` of the best design's flows that they may take anew.

    Those in its `ring` stay open, and only take load from the others or give it to them.
    """

    sites: Ints
    ring: Flags
    rows: Flags


class Designs:
    """Takes flows to the run as designs, and improves the run's best one.

    Attributes:
        effort: All that the neighbourhoods have taken, and `fruitless` the part since a gain.
    """

    def __init__(
        self,
        run: EngineRun,
        relaxation: SplitRelaxation,
        layout: Layout,
        workers: WorkerPool,
        seed: int,
    ) -> None:
        self._run = run
        self._relaxation = relaxation
        self._workers = workers
        self._random = np.random.default_rng(seed)
        self._user_position = layout.inward(np.arange(run.instance.n_customers))
        self._position = layout.outward(np.arange(run.instance.n_customers))
        self._size = float(FIRST_SIZE)
        self._failures = 0
        self.effort = 0.0
        self.fruitless = 0.0

    def offer(self, customer: Ints, site: Ints, amount: Floats) -> None:
        shares = Shares.of_amounts(self._user_position[customer], site, amount)
        with contextlib.suppress(InputError):  # the flows break a limit
            self._run.offer(cost_design(self._run.instance, shares))
        self._run.spend(DESIGN_EFFORT + CUSTOMER_EFFORT * len(customer))

    def improve(self, u: Floats, tolerance: float) -> None:
        """Search a batch of neighbourhoods, and keep what gains."""
        run, design = self._run, self._run.design
        assert design is not None
        self._size = min(self._size, max(LARGEST_SHARE * len(design.opened), 2))
        customer = self._position[design.shares.customer]
        site = design.shares.site
        amount = design.shares.share * self._relaxation.model.demand[customer]
        flows = Solution(customer, site, amount, design.opened, design.loads, site[:0], 0.0)
        places = [self._draw(flows) for _ in range(BATCH)]

        def search(thread: int, place: Neighbourhood) -> tuple[Solution | None, float]:
            return self._search(design, flows, place, u, tolerance)

        changed = np.zeros(run.instance.n_sites, dtype=bool)
        replaced = np.zeros(len(site), dtype=bool)
        kept: list[Solution] = []
        for place, (found, effort) in zip(places, self._workers.map(search, places), strict=True):
            self._failures += 1
            self.effort += effort
            self.fruitless += effort
            run.spend(effort)
            if found is None or changed[place.sites].any() or replaced[place.rows].any():
                continue
            before = run.objective
            staying = ~(replaced | place.rows)
            parts = [(customer[staying], site[staying], amount[staying]), found[:3]]
            self.offer(*map(np.concatenate, zip(*parts, *(k[:3] for k in kept), strict=True)))
            if run.objective < before:
                changed[place.sites] = True
                replaced |= place.rows
                kept.append(found)
            if run.objective < before - tolerance:
                self._failures = 0
                self.fruitless = 0.0
        if self._failures * self._size >= COVERINGS * len(design.opened):
            self._failures = 0
            self._size *= GROWTH
            if self._size > LARGEST_SHARE * len(design.opened):
                self._size = float(FIRST_SIZE)

    def _draw(self, flows: Solution) -> Neighbourhood:
        """The sites nearest to a random customer, up to so many open ones."""
        instance, model = self._relaxation.instance, self._relaxation.model
        centre = self._random.choice(len(model.demand), p=model.demand / model.demand.sum())
        is_open = np.zeros(instance.n_sites, dtype=bool)
        is_open[flows.opened] = True
        sites = self._random.permutation(np.flatnonzero(instance.usable))
        sites = sites[instance.access(sites, centre).argsort(kind="stable")]
        passed = is_open[sites].cumsum()
        ring = sites[is_open[sites] & (passed > self._size) & (passed <= RING * self._size)]
        sites = np.union1d(sites[passed <= self._size], ring)
        pairs = spans(model.pair_start[sites], model.pair_start[sites + 1])[1]
        listed = np.zeros(len(model.demand), dtype=bool)
        listed[model.pair_customer[pairs]] = True
        left_out = (flows.site < 0) & listed[flows.customer]
        return Neighbourhood(sites, np.isin(sites, ring), np.isin(flows.site, sites) | left_out)

    def _search(
        self,
        design: Design,
        flows: Solution,
        place: Neighbourhood,
        u: Floats,
        tolerance: float,
    ) -> tuple[Solution | None, float]:
        """Cheaper flows for a neighbourhood, if a short search finds any, and its effort."""
        if not place.rows.any():
            return None, DESIGN_EFFORT
        model, sites = self._relaxation.for_designs, place.sites
        customers, local = np.unique(flows.customer[place.rows], return_inverse=True)
        demand = np.maximum(np.bincount(local, flows.amount[place.rows]), NO_DEMAND)
        share = demand / model.demand[customers]
        position = np.full(len(model.demand), -1)
        position[customers] = np.arange(len(customers))
        pair_site, pairs = spans(model.pair_start[sites], model.pair_start[sites + 1])
        inside = position[model.pair_customer[pairs]] >= 0
        pair_site, pairs = pair_site[inside], pairs[inside]
        piece_site, pieces = spans(model.piece_start[sites], model.piece_start[sites + 1])
        edges = np.arange(len(sites) + 1)
        outside = model.outside[customers] * share
        others = ~np.isin(design.opened, sites)
        limit = model.limit
        if (sizes := self._relaxation.envelope.sizes) is not None:
            limit = limit - model.use[sizes.of_design(design)[others]].sum(axis=0)
        dual = Dual(
            model._replace(
                demand=demand,
                outside=outside,
                weight=model.weight[customers] * share,
                required=float(demand[outside == np.inf].sum()) * (1 - 1e-12),
                pair_start=pair_site.searchsorted(edges),
                pair_customer=position[model.pair_customer[pairs]].astype(np.uint32),
                pair_price=model.pair_price[pairs],
                least_load=model.least_load[sites],
                piece_start=piece_site.searchsorted(edges),
                pieces=model.pieces[pieces],
                steps=model.steps[pieces],
                limit=limit,
            )
        )
        first = self._relaxation.root()
        node = first._replace(
            status=np.where(place.ring, np.int8(OPEN), first.status[sites]),
            low=first.low[sites],
            high=first.high[sites],
            steps=np.ascontiguousarray(first.steps[:, sites]),
            site_count=first.site_count - others.sum(),
            regions=np.zeros((0, len(sites)), dtype=np.int8),
        )
        start = with_prices(u[customers] * share)
        start[len(customers) :][:LIMITS] = u[len(model.demand) :][:LIMITS]
        cost = self._cost(design, flows, place, ~others)
        aim = Aim(cost - tolerance, tolerance, self._size)
        found = None
        if dual.ascend(node, start, FIRST_PACE, cost, aim.cutoff) < aim.cutoff:
            nodes = int(NODES_PER_SITE * self._size)
            found = short_search(dual, node, dual.u.copy(), aim, nodes, lambda: self._run.stopping)
        effort = dual.taken()[1] + DESIGN_EFFORT + 20 * len(inside)
        if found is None:
            return None, effort
        site = np.append(sites, -1)[found.site]
        return found._replace(customer=customers[found.customer], site=site), effort

    def _cost(self, design: Design, flows: Solution, place: Neighbourhood, opened: Flags) -> float:
        """What a neighbourhood costs in the design."""
        instance = self._relaxation.instance
        customer, site = flows.customer[place.rows], flows.site[place.rows]
        price = instance.access(np.maximum(site, 0), customer) + instance.service_cost[site]
        price = np.where(site < 0, instance.unserved_cost[customer], price)
        built = instance.fixed_cost[design.opened] + design.sizing.cost
        return float(built[opened].sum() + (price * flows.amount[place.rows]).sum())
