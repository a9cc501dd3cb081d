"""The best design, and its improvement by diving in one neighbourhood at a time.

A *neighbourhood* is the sites around a random customer. `rounding.py` has the dive.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.sites import OPEN
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.split.dual import Dual, Pace, Solution
from lagrangian.engine.split.kernels.model import NO_DEMAND, Model
from lagrangian.engine.split.relaxation import SUM_ERROR, SplitRelaxation
from lagrangian.engine.split.rounding import dive, flows_to
from ssd_models import Design, InputError
from ssd_models.problem.design import cost_design
from ssd_models.problem.flows import Shares
from ssd_models.problem.values import Flags, Floats, Ints, spans

FIRST_SIZE = 6  # a neighbourhood first has this many open sites
GROWTH = 1.4  # the factor by which that size grows after a run of failures
COVERINGS = 1.5  # such a run has enough neighbourhoods to cover the map this many times
# Past this share of the open sites the tree is better, so the size goes back to the first.
LARGEST_SHARE = 0.4
# Its ring makes a neighbourhood this many times as large. Tight ceilings need it to pass load on.
RING = 3.0
# This many neighbourhoods are searched side by side, whatever the number of threads.
BATCH = 4
# A neighbourhood's first ascent starts from the root's multipliers, which are near.
FIRST_PACE = Pace(iterations=150, reach=0.5, step=0.3, memory=0.1, patience=10)
DESIGN_EFFORT = 3e5  # the fixed effort of costing a design, or of searching a neighbourhood
CUSTOMER_EFFORT = 300.0  # what each flow adds to costing a design
PAIR_EFFORT = 20.0  # what each pair adds to copying out a neighbourhood's model


class Flows(NamedTuple):
    """Amounts of demand, with customers in the engine's order. Site −1 means no listed site."""

    customer: Ints
    site: Ints
    amount: Floats

    def at(self, rows: Flags) -> "Flows":
        return Flows(self.customer[rows], self.site[rows], self.amount[rows])


class Neighbourhood(NamedTuple):
    """Some `sites`, and the `rows` of the best design's flows that they may take anew.

    The sites marked in `ring` stay open, and only take load from the others or give it to them.
    """

    sites: Ints
    ring: Flags
    rows: Flags


class Designs:
    """Takes flows to the run as designs, and improves the run's best one.

    Attributes:
        effort: The effort of all neighbourhoods so far. `fruitless` counts it since the last gain.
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

    def offer(self, flows: Flows | Solution) -> None:
        shares = Shares.of_amounts(self._user_position[flows.customer], flows.site, flows.amount)
        with contextlib.suppress(InputError):  # the flows break a limit
            self._run.offer(cost_design(self._run.instance, shares))
        self._run.spend(DESIGN_EFFORT + CUSTOMER_EFFORT * len(flows.customer))

    def improve(self, u: Floats, tolerance: float) -> None:
        """Search a batch of neighbourhoods, and keep each gain that overlaps no earlier one."""
        run, design = self._run, self._run.design
        assert design is not None
        self._size = min(self._size, max(LARGEST_SHARE * len(design.opened), 2))
        customer = self._position[design.shares.customer]
        amount = design.shares.share * self._relaxation.model.demand[customer]
        flows = Flows(customer, design.shares.site, amount)
        places = [self._draw(design, flows) for _ in range(BATCH)]

        def search(thread: int, place: Neighbourhood) -> tuple[Flows | None, float]:
            return self._search(design, place, flows.at(place.rows), u, tolerance)

        changed = np.zeros(run.instance.n_sites, dtype=bool)
        replaced = np.zeros(len(customer), dtype=bool)
        kept: list[Flows] = []
        for place, (found, effort) in zip(places, self._workers.map(search, places), strict=True):
            self._failures += 1
            self.effort += effort
            self.fruitless += effort
            run.spend(effort)
            if found is None or changed[place.sites].any() or replaced[place.rows].any():
                continue
            before = run.objective
            parts = flows.at(~(replaced | place.rows)), found, *kept
            self.offer(Flows._make(map(np.concatenate, zip(*parts, strict=True))))
            if run.objective < before:
                changed[place.sites] = True
                replaced |= place.rows
                kept.append(found)
            if run.objective < before - tolerance:
                self._failures = 0
                self.fruitless = 0.0
        # After a run of failures, try larger neighbourhoods.
        if self._failures * self._size >= COVERINGS * len(design.opened):
            self._failures = 0
            self._size *= GROWTH
            if self._size > LARGEST_SHARE * len(design.opened):
                self._size = float(FIRST_SIZE)

    def _draw(self, design: Design, flows: Flows) -> Neighbourhood:
        """Draw the sites nearest to a random customer, up to `_size` open ones, and their ring."""
        instance, model = self._relaxation.instance, self._relaxation.model
        centre = self._random.choice(len(model.demand), p=model.demand / model.demand.sum())
        sites = self._random.permutation(np.flatnonzero(instance.usable))
        sites = sites[instance.access(sites, centre).argsort(kind="stable")]
        is_open = np.isin(sites, design.opened)
        passed = is_open.cumsum()
        ring = sites[is_open & (passed > self._size) & (passed <= RING * self._size)]
        sites = np.union1d(sites[passed <= self._size], ring)
        pairs = spans(model.pair_start[sites], model.pair_start[sites + 1])[1]
        listed = np.zeros(len(model.demand), dtype=bool)
        listed[model.pair_customer[pairs]] = True
        left_out = (flows.site < 0) & listed[flows.customer]
        return Neighbourhood(sites, np.isin(sites, ring), np.isin(flows.site, sites) | left_out)

    def _search(
        self, design: Design, place: Neighbourhood, flows: Flows, u: Floats, tolerance: float
    ) -> tuple[Flows | None, float]:
        """Cheaper flows in place of these, if a dive in this place finds any, and its effort."""
        if not len(flows.site):
            return None, DESIGN_EFFORT
        # Cut out the neighbourhood's model and node. The other open sites keep what they use.
        whole, sites = self._relaxation.for_designs, place.sites
        is_inside = np.isin(design.opened, sites)
        customers, local = np.unique(flows.customer, return_inverse=True)
        demand = np.maximum(np.bincount(local, flows.amount), NO_DEMAND)
        model = _part_of(whole, sites, customers, demand)
        if (sizes := self._relaxation.envelope.sizes) is not None:
            used = model.use[sizes.of_design(design)[~is_inside]].sum(axis=0)
            model = model._replace(limit=model.limit - used)
        root = self._relaxation.root()
        node = root._replace(
            status=np.where(place.ring, np.int8(OPEN), root.status[sites]),
            low=root.low[sites],
            high=root.high[sites],
            steps=np.ascontiguousarray(root.steps[:, sites]),
            site_count=root.site_count - (~is_inside).sum(),
            regions=np.zeros((0, len(sites)), dtype=np.int8),
        )
        start = np.append(u[customers] * demand / whole.demand[customers], u[len(whole.demand) :])

        dual = Dual(model)
        cost = self._cost(design, is_inside, flows)
        better = None
        if dual.ascend(node, start, FIRST_PACE, cost, cost - tolerance) < cost - tolerance:
            start = dual.u.copy()
            found = flows_to(dual, dive(dual, node, start, self._run), start)
            if found.cost < cost - tolerance:
                site = np.append(sites, -1)[found.site]
                better = Flows(customers[found.customer], site, found.amount)
        return better, dual.work_done()[1] + DESIGN_EFFORT + PAIR_EFFORT * len(model.pair_price)

    def _cost(self, design: Design, opened: Flags, flows: Flows) -> float:
        """What these flows cost, with those of the design's open sites that `opened` marks."""
        instance = self._relaxation.instance
        customer, site, amount = flows
        price = instance.access(np.maximum(site, 0), customer) + instance.service_cost[site]
        price = np.where(site < 0, instance.unserved_cost[customer], price)
        built = instance.fixed_cost[design.opened] + design.sizing.cost
        return float(built[opened].sum() + (price * amount).sum())


def _part_of(model: Model, sites: Ints, customers: Ints, demand: Floats) -> Model:
    """The model of these sites alone, and of this much `demand` of these customers."""
    share = demand / model.demand[customers]
    outside = model.outside[customers] * share
    position = np.full(len(model.demand), -1)
    position[customers] = np.arange(len(customers))
    pair_site, pairs = spans(model.pair_start[sites], model.pair_start[sites + 1])
    customer = position[model.pair_customer[pairs]]
    kept = customer >= 0
    piece_site, pieces = spans(model.piece_start[sites], model.piece_start[sites + 1])
    edges = np.arange(len(sites) + 1)
    return model._replace(
        demand=demand,
        outside=outside,
        weight=model.weight[customers] * share,
        required=float(demand[outside == np.inf].sum()) * (1 - SUM_ERROR),
        pair_start=pair_site[kept].searchsorted(edges),
        pair_customer=customer[kept].astype(np.uint32),
        pair_price=model.pair_price[pairs[kept]],
        least_load=model.least_load[sites],
        piece_start=piece_site.searchsorted(edges),
        pieces=model.pieces[pieces],
        steps=model.steps[pieces],
    )
