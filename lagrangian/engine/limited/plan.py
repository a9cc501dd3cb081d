"""The order of work where sites have limits: the root, and then passes of the tree.

A *pass* is one branch and bound from the root, which may use a guess at the optimum as its cutoff
(statement 35 of docs/bounds-engine.md). `kernels/dual/model.py` defines the search's terms.
"""

import contextlib
import itertools
import math
from functools import partial

from lagrangian.engine.common.branch_and_bound import Tightened, branch_and_bound
from lagrangian.engine.common.heuristics import Heuristics, Listing, Moment
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.bound.relaxation import LimitedRelaxation
from lagrangian.engine.limited.branching import counts, customers, loads, regions, sites
from lagrangian.engine.limited.branching.split import Rule
from lagrangian.engine.limited.feasibility import Feasibility
from lagrangian.engine.limited.heuristics.context import Context
from lagrangian.engine.limited.heuristics.diving import Diving, Packing
from lagrangian.engine.limited.heuristics.fixed_sizes import (
    DistrictSearchAtFixedSizes,
    SizedRounding,
    TrimmedRounding,
)
from lagrangian.engine.limited.heuristics.improving import DistrictSearch, SiteAnnealing
from lagrangian.engine.limited.heuristics.nearest import NearestPrimal
from lagrangian.engine.limited.heuristics.primal import Found, LimitedPrimal
from lagrangian.engine.limited.heuristics.rounding import (
    AverageRounding,
    FaultlessSolution,
    FewestSites,
    Repair,
    RoomiestSites,
)
from lagrangian.engine.limited.heuristics.shared import SharedNearestPrimal, SharedPrimal
from lagrangian.engine.limited.root import Root
from lagrangian.engine.limited.tree import MOST_GAP, LimitedSearch, Parts
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.values import Floats

HEURISTICS: Listing[Context, Found] = {
    Moment.ASCENT_ROUND: [
        FaultlessSolution(),
        Repair(),
        AverageRounding(),
        TrimmedRounding(),
        SizedRounding(),
    ],
    Moment.ASCENT_END: [FewestSites()],
    Moment.NODE: [FaultlessSolution(), Repair()],
    Moment.SPLIT: [AverageRounding(), Packing(), TrimmedRounding(), SizedRounding()],
    Moment.LONG_TREE: [
        DistrictSearchAtFixedSizes(),
        DistrictSearch(),
        Diving(),
        SiteAnnealing(whole_map=True),
        SiteAnnealing(whole_map=False),
    ],
    Moment.STOPPED: [AverageRounding(), RoomiestSites(), FewestSites()],
}

# A node is split by the first of these that has a split for it. They go from coarse to fine.
RULES: list[Rule] = [
    counts.by_count,
    counts.by_count_with_narrow_loads,
    customers.by_largest_optional,
    regions.by_region,
    counts.by_tally_of_levels,
    counts.by_tally_of_servers,
    sites.by_fractional_site,
    sites.by_site_in_use,
    customers.by_fractional_service,
    loads.by_size,
    loads.by_load,
    customers.by_pair,
]

# The class that keeps the best design, by the routing and by whether there are shared limits.
_PRIMALS: dict[tuple[str, bool], type[LimitedPrimal]] = {
    ("free", False): LimitedPrimal,
    ("nearest", False): NearestPrimal,
    ("free", True): SharedPrimal,
    ("nearest", True): SharedNearestPrimal,
}

# The first guess at the optimum lies this share of the gap above the bound.
_FIRST_GUESS = 0.25
# A guess beyond this share of the gap saves too little over the last pass.
_LAST_GUESS = 0.4
# A guess's distance from the root's bound grows by a factor after each pass.
_QUICK_GROWTH = 2.0  # after a quick pass
_SLOW_GROWTH = 1.4  # after any other
# A pass is quick with fewer nodes than this, or than twice those of the one before.
_QUICK_NODES = 20
# With no design, the first pass has this many nodes, and each later one twice as many.
_NODES_WITH_NO_DESIGN = 64
# After this many such passes, the search for any design at all takes turns with them.
_PASSES_WITH_NO_DESIGN = 2
# That search gets this many nodes, doubled for each pass so far.
_FEASIBILITY_NODES = 4


class LimitedPlan:
    """One search. If given, `u` is its first multipliers, and `length` its first list length."""

    def __init__(
        self,
        run: EngineRun,
        layout: Layout,
        journal: Journal,
        workers: WorkerPool,
        u: Floats | None,
        length: int | None,
        seed: int,
    ) -> None:
        self._run = run
        self._feasibility: Feasibility | None = None
        with run.statistics.step("model"):
            relaxation = LimitedRelaxation(
                layout.instance, run.gap, length, workers.size, run.check, run.settings
            )
            journal.thresholds = relaxation.thresholds
            kind = _PRIMALS[run.instance.routing, relaxation.envelope.sizes is not None]
            parts = Parts(Heuristics(HEURISTICS, run.statistics), RULES)
            self.search = LimitedSearch(
                kind(run, relaxation, layout), parts, journal, workers, seed
            )
            self.root = Root(self.search, u)

    @property
    def nodes(self) -> int:
        return self.search.nodes + (self._feasibility.nodes if self._feasibility else 0)

    def carry_out(self) -> None:
        step = self._run.statistics.step
        with step("first ascent"):
            self.root.ascend()
        self.search.after_batch = self._reconsider
        while True:  # the tree starts again whenever the model is tightened under it
            with contextlib.suppress(Tightened), step("tree"):
                return self._branch()

    def last_resort(self) -> None:
        """Try for a design in a run that was stopped before it had one."""
        search = self.search
        dual = LimitedDual(search.model)
        if dual.enter(search.relaxation.root(), self.root.start, 0.0):
            dual.evaluate(math.inf)
            search.primal.follow(dual, refit_lists=True)
            context = search.context(0)._replace(dual=dual)
            # With any error allowed, no cell is refined, which would notice the stop and end this.
            offer = partial(search.primal.offer, tolerance=math.inf)
            search.parts.heuristics.run(Moment.STOPPED, context, offer)

    def _reconsider(self) -> None:
        """Try linear programs in a long search. Restart the tree if they suit, or lists grew."""
        pairs = self.search.model.pair_cost
        if self.root.program_is_due():
            suits = self.root.program()
            if suits or self.search.model.pair_cost is not pairs:
                raise Tightened

    def _branch(self) -> None:
        """Search below a guess at the optimum, and raise the guess until there is a design.

        A low guess lets far more be fixed. That finds tight designs that local search misses,
        and each pass that finds none proves its guess.
        """
        search, run, root = self.search, self._run, self.root
        base = run.bound
        gap = min(run.objective - base, MOST_GAP * max(base, search.scale))
        reach = max(search.goal.unit, _FIRST_GUESS * gap)
        last_nodes = 0
        for passes in itertools.count():
            if run.bound == math.inf:
                raise no_design(run.instance)
            if run.bound >= search.cutoff:
                return
            if run.design is None and len(search.model.limit):
                self._seek_any_design(math.inf)
            if run.design is None and (
                passes >= _PASSES_WITH_NO_DESIGN or root.looks_infeasible(base)
            ):
                self._seek_any_design(_FEASIBILITY_NODES * 2**passes)

            # Run a pass below the guess, or below the true cutoff if a guess would save little.
            guess = search.goal.rounded(base + reach) * (1 + 1e-10)
            guessing = root.suits_guesses or run.design is None
            if not guessing or guess - base > _LAST_GUESS * (search.cutoff - base):
                guess = math.inf
            budget = _NODES_WITH_NO_DESIGN * 2**passes if run.design is None else math.inf
            before = search.nodes
            branch_and_bound(
                search, search.top(root.bound, root.start, root.proving), guess, budget
            )
            if guess == math.inf:
                return
            nodes = search.nodes - before
            quick = nodes < max(_QUICK_NODES, 2 * last_nodes)
            reach = max(reach, run.bound - base) * (_QUICK_GROWTH if quick else _SLOW_GROWTH)
            last_nodes = nodes

    def _seek_any_design(self, budget: float) -> None:
        """Search without costs for up to `budget` nodes. Raises if there proves to be no design."""
        search = self._feasibility = self._feasibility or Feasibility(self.search)
        finished = branch_and_bound(search, search.root(), budget=budget)
        if finished and search.bound >= search.cutoff > 0:
            search.journal.log = search.log
            search.journal.at_no_cost = True
            raise no_design(self._run.instance)
