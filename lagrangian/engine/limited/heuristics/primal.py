"""The best design where sites have limits, and the local search that proposals go through.

Local search works on *districts*: a few neighbouring open sites with their customers. A *kick*
opens or closes a few sites. A solution's *hard cost* is the model's cost plus a high charge for
each *fault*, or broken limit. `kernels/designs/` has the details.
"""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.random_numbers import random_state
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.bound.relaxation import LimitedRelaxation
from lagrangian.engine.limited.heuristics.networks import guide_from, network_for
from lagrangian.engine.limited.kernels.designs.district import EFFORT, MOST_OPEN, SEARCHED
from lagrangian.engine.limited.kernels.designs.district_search import (
    DistrictPlan,
    Workspace,
    search_districts,
    workspace_for,
)
from lagrangian.engine.limited.kernels.designs.kicks import Guide
from lagrangian.engine.limited.kernels.designs.penalties import Pieces, pieces_for
from lagrangian.engine.limited.kernels.designs.solution import (
    FAULTY,
    HARD,
    LOAD,
    PAID,
    Network,
    Solution,
    complete,
    recombine,
    solution_of,
)
from lagrangian.engine.limited.kernels.dual.model import Model
from ssd_models import Design, InputError
from ssd_models.problem.design import cost_design
from ssd_models.problem.values import Flags, Floats, Ints

# A unit of load that is not allowed costs this many times the mean cost of a unit.
_VIOLATION = 30.0
# Moves are scaled to the gap, taken as within these shares of the bound.
_LEAST_GAP = 1e-4
_MOST_GAP = 0.01
# No district takes less effort than this.
_LEAST_DISTRICT_EFFORT = 2e4
# Python's part in a search is this much effort.
CALL_EFFORT = 1e5
# The kernel returns to Python, where a stop is noticed, after this much effort.
_EFFORT_PER_CALL = 5e7
# A rough design is assigned in large districts, since its overloads may have far to go.
_COVERING = DistrictPlan(fewest_customers=600.0, most_customers=1200.0, sites=6, sweeps=6)
# The districts cover a rough design about this many times over.
_OVERLAP = 1.5
# The kicks for each district, pass by pass. Each later pass is only where limits still break.
_REPAIR_KICKS = (0, 0, 3, 3, 3)
# Until there is a design, these passes follow for as long as each gains.
_FIRST_DESIGN_KICKS = (11,) * 8


class Lane(NamedTuple):
    """The thread on which a heuristic runs, and the seed of all its random numbers."""

    thread: int
    seed: int

    def reseeded(self, number: int) -> "Lane":
        return Lane(self.thread, (self.seed * 1_000_003 + number + 1) % 2**63)

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


class Found(NamedTuple):
    """Each customer's site and the open sites, and the effort that finding them took.

    With no open sites given, the assignment is costed as it stands.
    """

    site_of: Ints
    opened: Flags | None = None
    effort: float = 0.0


class Costed(NamedTuple):
    """A solution with its hard cost, in all and by site, and the effort that has gone into it.

    `charges` has the rows LOAD, HARD, PAID and FAULTY, and a column for each site and the outside
    option. A *record* keeps within the shared limits, and seems to beat the run's best design.
    """

    solution: Solution
    cost: float
    charges: Floats
    effort: float = 0.0
    is_record: bool = False

    @property
    def faults(self) -> int:
        """How many sites have a load that is not allowed, and one more if anyone lacks a site."""
        return int(self.charges[FAULTY].sum())

    def at_fault(self) -> Ints:
        """The customers who lack a site, or whose site has a load that is not allowed."""
        return np.flatnonzero(self.charges[FAULTY, self.solution.site])

    def loads(self) -> tuple[Ints, Floats]:
        """The open sites, and their loads."""
        sites = np.flatnonzero(self.solution.opened)
        return sites, self.charges[LOAD, sites]

    def found(self) -> Found:
        return Found(self.solution.site, self.solution.opened, self.effort)


class LimitedPrimal:
    """Keeps the best solution, and runs local search. It is `ready` after the first `follow`.

    Only `follow`, `offer` and the methods that prepare a round change what threads share.

    Attributes:
        best: The least costly solution so far, which may break limits until there is a design.
        site_gap: Each open site's part of the gap, which is the scale of the moves that matter.
        open_sites: How many sites are open in the root's solution.
        unit_cost: The mean cost of a unit of demand.
        model: The relaxation as local search sees it, with one line in each cell.
    """

    network: Network
    guide: Guide
    model: Model
    pieces: Pieces
    unit_cost: float
    open_sites: float

    def __init__(self, run: EngineRun, relaxation: LimitedRelaxation, layout: Layout) -> None:
        self.run = run
        self.relaxation = relaxation
        self.best: Costed | None = None
        self.ready = False
        self.site_gap = 0.0
        self._layout = layout
        self._cells: Floats | None = None  # the cells from which the pieces were made
        self._last_costed: Ints = np.zeros(0, dtype=np.int64)
        self._workspaces: dict[int, Workspace] = {}

    def follow(self, dual: LimitedDual, refit_lists: bool = False) -> None:
        """Take the root's solution as the guide."""
        run = self.run
        self._scale = max(dual.bound, self.relaxation.scale) if dual.bound < math.inf else 1.0
        self.open_sites = max(float(dual.opened.sum()), 1.0)
        self._note_gap(dual.bound)
        self.guide = guide_from(dual, self.site_gap)
        pairs = run.instance.n_sites * run.instance.n_customers
        if not self.ready or (refit_lists and len(self.network.site) < pairs):
            self._fit_lists(dual.opened)
        if not self.ready and run.design is not None:
            self.best = self.costed(*self.incumbent())
        self.ready = True

    def _note_gap(self, bound: float) -> None:
        gap = min(self.run.objective - bound, _MOST_GAP * self._scale)
        self.site_gap = max(gap, _LEAST_GAP * self._scale) / self.open_sites

    def _fit_lists(self, opening: Floats) -> None:
        self.unit_cost = self._scale / (float(self.run.instance.demand.sum()) or 1.0)
        violation = _VIOLATION * self.unit_cost
        self.network = network_for(self.relaxation, opening, violation, self.run.settings)
        self._cells = None
        self.use_cells()

    def use_cells(self) -> None:
        """Catch up with the relaxation, whose cells may have been split."""
        if self.relaxation.model.cells is self._cells:
            return
        self._cells = self.relaxation.model.cells
        model = self.model = self._plain_model()
        usual_demand = float(model.demand.mean()) or 1.0
        violation = _VIOLATION * self.unit_cost
        self.pieces = pieces_for(model.cell_start, model.cells, violation, usual_demand)
        if self.best is not None:
            self.best = self.costed(self.best.solution.opened, self.best.solution.site)

    def _plain_model(self) -> Model:
        return self.relaxation.model

    def prepare_round(self) -> None:
        """Catch up with the relaxation and the bound, before a round of work on `best`."""
        self.use_cells()
        self._note_gap(self.run.bound)

    def move_prices(self) -> None:
        """Move the prices of shared limits, if any, before a round that depends on them."""

    @property
    def round_effort(self) -> float:
        """The effort of a round, beside that of its jobs."""
        return 0.0

    def at_node(self, dual: LimitedDual, has_costs: bool) -> "LimitedPrimal":
        """The search that suits the solutions of the node which `dual` holds."""
        return self

    def incumbent(self) -> tuple[Flags, Ints]:
        """The open sites of the run's best design, and each customer's site."""
        assert self.run.design is not None
        opened = np.zeros(self.run.instance.n_sites, dtype=bool)
        opened[self.run.design.opened] = True
        return opened, self._layout.inward(self.run.design.site_of)

    def costed(self, opened: Flags, site: Ints, network: Network | None = None) -> Costed:
        """Cost a copy of this solution. Customers with no open site go to their cheapest."""
        solution = solution_of(opened, site)
        charges = np.zeros((4, len(opened) + 1))
        cost = complete(network or self.network, self.pieces, solution, charges)
        return Costed(solution, cost, charges)

    def better(self, first: Costed | None, second: Costed) -> Costed:
        """Combine two solutions, taking the cheaper in each part in which they differ."""
        if first is None:
            return second
        child = solution_of(first.solution.opened, first.solution.site)
        saving = (first.charges - second.charges)[[HARD, PAID]].sum(axis=0)
        parent, sums = np.empty(len(child.opened), np.int64), np.zeros((2, len(child.opened)))
        recombine(self.network, child, second.solution, saving, parent, sums)
        return self.costed(child.opened, child.site)

    def is_late(self) -> bool:
        """Whether to end at once: the run is stopping, and already has a design."""
        return self.run.stopping and self.run.design is not None

    def _search(
        self,
        lane: Lane,
        start: Costed,
        seeds: Ints,
        plan: DistrictPlan,
        effort: float = math.inf,
        network: Network | None = None,
    ) -> Costed:
        """Search the districts around these customers, in turn, within this effort."""
        if lane.thread not in self._workspaces:
            self._workspaces[lane.thread] = workspace_for(len(self.guide.load), len(self.guide.u))
        work = self._workspaces[lane.thread]
        work = work._replace(
            trial=work.trial._replace(lines=self.pieces.lines), first_piece=self.pieces.first
        )
        network, rng = network or self.network, random_state(lane.seed)
        solution = Solution._make(part.copy() for part in start.solution)
        spent = 0.0
        while len(seeds) and spent <= effort:
            part = min(effort - spent, _EFFORT_PER_CALL)
            search_districts(network, solution, self.guide, work, seeds, plan, part, rng)
            seeds = seeds[work.district.counts[SEARCHED] :]
            spent += float(work.district.counts[EFFORT])
            if self.is_late():
                break
        done = self.costed(solution.opened, solution.site)
        return done._replace(effort=start.effort + spent + CALL_EFFORT)

    def search(self, lane: Lane, start: Costed, customers: Ints, effort: float) -> Costed:
        """Kick the districts around random ones of these customers, until this effort is spent."""
        count = 2 + int(effort / _LEAST_DISTRICT_EFFORT)
        seeds = customers[lane.generator().integers(len(customers), size=count)]
        return self._search(lane, start, seeds, DistrictPlan(), effort)

    def cover(
        self,
        lane: Lane,
        start: Costed,
        customers: Ints | None = None,
        network: Network | None = None,
    ) -> Costed:
        """Assign these customers afresh in districts that overlap, and again where limits break."""
        if customers is None:
            customers = np.arange(len(start.solution.site))
        plan = _COVERING
        sites = np.count_nonzero(np.bincount(start.solution.site[customers] + 1))
        count = 1 + int(_OVERLAP * min(len(customers) / plan.fewest_customers, sites / plan.sites))
        count = max(count, int(_OVERLAP * sites / MOST_OPEN))
        current, random = start, lane.generator()
        passes = _REPAIR_KICKS + (_FIRST_DESIGN_KICKS if self.run.design is None else ())
        for number, kicks in enumerate(passes):
            before = current.cost
            seeds = customers[random.integers(len(customers), size=count)]
            kicked = plan._replace(kicks=kicks)
            current = self._search(lane.reseeded(number), current, seeds, kicked, network=network)
            customers = current.at_fault()
            stuck = number >= len(_REPAIR_KICKS) and current.cost >= before
            if not len(customers) or stuck or self.is_late():
                break
            count = min(count, current.faults)
        return current

    def polish(self, lane: Lane, opened: Flags, site: Ints) -> Costed:
        """A design, if one is found, from these sites and a rough assignment to them."""
        return self.cover(lane, self.costed(opened, site))

    def offer(self, found: Found, tolerance: float) -> None:
        """Merge a proposal into `best`. If that may gain, cost it truly and refine its cells."""
        if found.opened is None:
            design = self._cost_truly(found.site_of, tolerance)
            if self.ready and design is not None and design is self.run.design:
                self.use_cells()
                self.best = self.better(self.best, self.costed(*self.incumbent()))
            return
        self.use_cells()
        proposed = self.costed(found.opened, found.site_of)
        self.best = self.better(self.best, proposed)
        best = proposed if self.best.faults else self.best  # a slight fault may cost the least
        if best.faults or best.cost >= self.run.objective * (1 - 1e-10):
            return
        if np.array_equal(best.solution.site, self._last_costed):
            return
        self._last_costed = best.solution.site
        if self._cost_truly(best.solution.site, tolerance) is None:
            self._refine(*best.loads(), tolerance)
            self.best = None if self.run.design is None else self.costed(*self.incumbent())
        self.use_cells()

    def _cost_truly(self, site_of: Ints, tolerance: float) -> Design | None:
        try:
            design = cost_design(self.run.instance, self._layout.outward(site_of))
        except InputError:  # the model's limits are a little wider, and a node is not yet routed
            return None
        self.run.offer(design)
        self._refine(design.opened, design.loads, tolerance)
        return design

    def _refine(self, sites: Ints, loads: Floats, tolerance: float) -> None:
        self.relaxation.refine(sites, loads, tolerance)
