"""One thread's ascent on the multipliers of one node at a time.

`LimitedDual` is the Python face of the kernels in `kernels/dual/`, whose `model.py` has the terms.
"""

from typing import Any, NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED
from lagrangian.engine.common.kernels.volume import BOUND, MEMORY, NORM, PATIENCE, STEP, TARGET
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.limited.kernels.dual import node as node_kernels
from lagrangian.engine.limited.kernels.dual.averages import likeliest_sites, savings_by_mixing
from lagrangian.engine.limited.kernels.dual.core import FIRST_STATES, MOST_STATES
from lagrangian.engine.limited.kernels.dual.knapsack import EFFORT
from lagrangian.engine.limited.kernels.dual.model import (
    FAULTS,
    FEWEST,
    ITERATIONS,
    MOST,
    OPENED,
    PROVEN,
    PRUNED,
    REGION_SIZE,
    REGION_TERM,
    SERVED,
    SETTLED_COST,
    STATES,
    UNDECIDED,
    Model,
    Node,
    room_for_cells,
    work_for,
)
from lagrangian.engine.limited.kernels.dual.propagation import propagate
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.settings.limited import LimitedAscent, Rounds
from ssd_models.problem.values import Flags, Floats, Ints


class Steps(NamedTuple):
    """How an ascent starts: its step, the memory of its average, and its patience.

    The r-algorithm takes `patience` as the factor by which its metric shrinks.
    """

    step: float
    memory: float
    patience: float


VOLUME_STEPS = Steps(0.06, 0.15, 4.0)
_VOLUME_ROUNDS = Rounds(14, 12, 0.025)
# A split on the count of sites changes the price of demand everywhere, which is a long way.
_FAR_STEPS = Steps(0.03, 0.1, 6.0)
_FAR_ROUNDS = Rounds(12, 25, 0.004)
# The r-algorithm searches along each line, so it can start with longer steps.
_R_ALGORITHM_STEPS = Steps(0.5, 0.1, 3.0)
# Under shared limits, a split on a count moves prices far, and the next split needs steady means.
_FAR_PRICED_STEPS = Steps(0.5, 0.06, 3.0)
_FAR_PRICED_ROUNDS = Rounds(10, 25, 0.03)
# A split on a pair moves few multipliers, so the r-algorithm's usual steps would overshoot.
_NEAR_STEPS = Steps(0.15, 0.1, 4.0)
# An ascent after a linear program is dear, and children start from programs again. So it ends once
# a round gains less than this share of the gap.
_POLISH_STALL = 0.1
# The r-algorithm soon shortens a step that is too long, but is slow to lengthen one. So it starts
# with the prices of shared limits weighted by this factor.
_BOLDER_PRICES = 300.0
# Python's part in a node is about this much effort.
NODE_EFFORT = 1e5
# Within this relative gap, what a knapsack gains on its fractional bound starts to count.
_EXACT_GAP = 2e-3


class LinearSolution(NamedTuple):
    """What a node hands on of its linear program.

    Attributes:
        opening: How far each site is open.
        count_prices: The multipliers for the fewest and the most sites in all, and then for each of
            the node's regions.
        lift: What an ascent last added to a program's bound, by taking customers whole.
        ascended: Whether the customers' multipliers have moved since, so that the prices of the
            fewest and the most sites no longer go with them.
        price_trust: The share by which the next program may move the price of a shared limit.
    """

    opening: Floats
    count_prices: Floats
    lift: float = 0.0
    ascended: bool = False
    price_trust: float = 0.5

    @property
    def region_prices(self) -> Floats:
        return self.count_prices[2:]


class Start(NamedTuple):
    """Where an ascent starts: the multipliers and, on a small problem, the metric learnt so far.

    It is `far` from its end after a split on the count of sites, and `near` after one on a pair.
    With a `linear` solution, the node's own linear program is solved first. `merged` is the
    start for the model with merged customers.
    """

    u: Floats
    metric: np.ndarray | None = None
    far: bool = False
    near: bool = False
    linear: LinearSolution | None = None
    merged: "Start | None" = None

    @property
    def nbytes(self) -> int:
        arrays = self.u, self.metric, None if self.linear is None else self.linear.opening
        size = sum(array.nbytes for array in arrays if array is not None)
        return size if self.merged is None else size + self.merged.nbytes


class SiteUse(NamedTuple):
    """Some open sites with their loads, and their columns of `Work.sized` under shared limits."""

    sites: Ints
    loads: Floats
    sized: Floats


class LimitedDual:
    """The Lagrangian dual of the node that it has entered.

    Attributes:
        node: Its own copy of that node, which it restricts as it goes.
        has_narrow_loads: Whether the `load_slack` was less than some undecided customer's demand.
    """

    node: Node
    has_narrow_loads: bool

    def __init__(
        self,
        model: Model,
        settings: LimitedAscent = DEFAULT.limited_ascent,
        run: EngineRun | None = None,
    ) -> None:
        self.model = model
        self.uses_r_algorithm = model.divisible or settings.uses_r_algorithm(
            len(model.demand), len(model.limit) > 0
        )
        self.work = work_for(model, self.uses_r_algorithm)
        if self.uses_r_algorithm:
            self.work.multipliers.weight[len(model.demand) :][: model.first_tally] *= _BOLDER_PRICES
        self.state = self.work.multipliers.state
        self.region_prices = np.zeros(0)
        self._settings = settings
        self._run = run
        self._live_count = -1

    def use_cells(self, model: Model) -> None:
        """Go on with a model that differs only in its cells."""
        self.model = model
        self.work = self.work._replace(**room_for_cells(model, self.work.knapsack.table))
        if self._live_count >= 0:
            self._live_count = propagate(model, self.node, self._live_count, self.work)

    def enter(self, node: Node, start: Start, target: float) -> bool:
        """Begin afresh at a node, aiming at `target`. Returns False if it plainly has no design."""
        self.node = Node._make(part.copy() for part in node)
        if self.uses_r_algorithm:
            self.set_steps(_NEAR_STEPS if start.near else _R_ALGORITHM_STEPS)
            self._rounds = self._settings.r_algorithm_rounds
            if start.far and len(self.model.limit):
                self.set_steps(_FAR_PRICED_STEPS)
                self._rounds = _FAR_PRICED_ROUNDS
            self._metric[:] = 0.0 if start.metric is None else start.metric
        else:
            self.set_steps(_FAR_STEPS if start.far else VOLUME_STEPS)
            self._rounds = _FAR_ROUNDS if start.far else _VOLUME_ROUNDS
        self.state[TARGET] = target
        self.work.totals[STATES] = FIRST_STATES
        self._price_regions(np.zeros(0) if start.linear is None else start.linear.region_prices)
        self._live_count = node_kernels.enter(self.model, self.node, self.work, start.u)
        slack = self.load_slack
        self.has_narrow_loads = slack < np.inf and bool(
            (self.model.demand[self.undecided] > slack).any()
        )
        return self._live_count >= 0

    def set_steps(self, steps: Steps) -> None:
        self.state[STEP], self.state[MEMORY], self.state[PATIENCE] = steps

    def aim_at(self, target: float) -> None:
        """Set the bound that steps are scaled to reach. This restarts the r-algorithm."""
        self.state[TARGET] = target
        if self.uses_r_algorithm:
            self.restart()

    def restart(self) -> None:
        """Let the next ascent forget its direction and its averages."""
        self.state[BOUND] = -np.inf

    def aim_within(self, gap: float) -> None:
        """Raise the knapsacks' budget of states: the smaller the relative `gap`, the higher."""
        states = FIRST_STATES * (_EXACT_GAP / max(gap, 1e-9)) ** 2
        self.work.totals[STATES] = min(max(states, self.work.totals[STATES]), MOST_STATES)

    def climb(self, cutoff: float, tolerance: float, rounds: Rounds | None = None) -> None:
        """Ascend until that stalls, in calls that are short enough for a stop to be noticed."""
        settings, rounds = self._settings, rounds or self._rounds
        trials_per_call = settings.pairs_per_call // (self.free_pairs + 1)
        trials = min(rounds.trials, max(trials_per_call, settings.least_trials))
        count = rounds.most * rounds.trials // trials
        per_call = max(1, trials_per_call // trials)
        # The r-algorithm moves the prices of shared limits further than a core holds good.
        moves_prices = self.uses_r_algorithm and len(self.model.limit) > 0
        on_core = self.free_pairs > settings.core_pairs and not moves_prices
        # With narrow loads a knapsack is a subset-sum problem, which no budget of states settles.
        may_deepen = trials > 1 and not self.has_narrow_loads
        for done in range(0, count, per_call):
            part = Rounds(min(per_call, count - done), trials, rounds.stall)
            ended = node_kernels.climb(
                self.model, self.node, self.work, part, cutoff, tolerance, on_core, may_deepen
            )
            if ended or self.is_stopping:
                return

    def evaluate(self, tolerance: float) -> None:
        """Find the bound of the multipliers with which the node was entered."""
        self.climb(np.inf, tolerance, Rounds(1, 1, 0.0))

    def bound_at(self, u: Floats, region_prices: Floats, tolerance: float) -> float:
        """Move to these multipliers and return their bound. They replace the best even if worse."""
        self._price_regions(region_prices)
        self.work.multipliers.u[:] = u
        self.state[NORM] = 1
        self.state[BOUND] = self.work.totals[PROVEN] = -np.inf
        self.evaluate(tolerance)
        return self.bound

    def polish(self, cutoff: float, tolerance: float) -> float:
        """Ascend afresh from the best multipliers, but keep the averages. Returns the gain."""
        work, before = self.work, self.bound
        average, share = work.average.copy(), work.share.copy()
        self.restart()
        self.climb(cutoff, tolerance, self._rounds._replace(stall=_POLISH_STALL))
        work.average[:] = average
        work.share[:] = share
        return self.bound - before

    def tighten(self, cutoff: float, tolerance: float) -> bool:
        """Fix what the bound rules out. Returns False if no design below `cutoff` is left."""
        self._live_count = node_kernels.tighten(
            self.model, self.node, self._live_count, self.work, cutoff, tolerance
        )
        return self._live_count >= 0

    def _price_regions(self, prices: Floats) -> None:
        """Set the multipliers of the node's first regions to `prices`, which voids its bound."""
        work, regions = self.work, self.node.regions[: len(prices)]
        if len(prices) or len(self.region_prices):
            work.credit[:] = prices @ regions if len(prices) else 0.0
            work.totals[REGION_TERM] = prices @ self.node.region_counts[: len(prices)]
            work.totals[REGION_SIZE] = 2 * prices @ np.abs(regions).sum(axis=1)
        self.region_prices = prices

    # What it has found.

    def here(self) -> tuple[Node, Start]:
        """The node as it stands now, and a start for its children."""
        metric = self._metric.astype(np.float32) if self.uses_r_algorithm else None
        node = self.node._replace(live=self.node.live[: self._live_count].copy())
        return node, Start(self.work.best.copy(), metric)

    def onward(self) -> Start:
        """A start for the next node that this dual enters, sharing its metric without a copy."""
        return Start(self.work.best.copy(), self._metric)

    def propagated(self) -> Node:
        """A copy of the node as propagation left it, even if that found it to have no design."""
        # With no design, `propagate` returns −1 − the count of pairs.
        live = self.node.live[: max(self._live_count, -1 - self._live_count)]
        return self.node._replace(status=self.node.status.copy(), live=live.copy())

    def site_use(self, likely: float = np.inf) -> SiteUse:
        """The last trial's open sites, and those that are more than `likely` open on average."""
        work = self.work
        sites = np.flatnonzero(work.chosen | ((self.opened > likely) & (work.value < np.inf)))
        sized = work.sized[:, sites] if len(self.model.limit) else work.sized
        return SiteUse(sites, work.load[sites], sized)

    def likeliest_sites(self, opened: Flags) -> Ints:
        """The `opened` site that each customer used most, or else UNDECIDED or OUTSIDE."""
        site_of = np.empty(len(self.model.demand), dtype=np.int64)
        likeliest_sites(self.work, opened, site_of)
        return site_of

    def savings_by_mixing(self) -> Floats:
        """What each open site saves by mixing small and large loads, against having their mean."""
        saved = np.empty(len(self.opened))
        savings_by_mixing(self.node, self.work, saved)
        return saved

    def mean_load(self, site: int | Ints) -> Any:
        return self.work.average[SERVED, site] / self.opened[site]

    @property
    def _metric(self) -> Floats:
        return self.work.metric[:-3]  # the last rows are the r-algorithm's scratch space

    @property
    def bound(self) -> float:
        return float(self.work.totals[PROVEN])

    @property
    def pruned(self) -> float:
        """The least bound of all that has been ruled out since `enter`."""
        return float(self.work.totals[PRUNED])

    @property
    def is_stopping(self) -> bool:
        return self._run is not None and self._run.stopping

    @property
    def converged(self) -> bool:
        return bool(self.state[NORM] == 0)

    @property
    def opened(self) -> Floats:
        """How far each site is open in the averaged solution."""
        return self.work.average[OPENED]

    @property
    def prices(self) -> Floats:
        """The best multipliers of the shared limits, if there are any."""
        return self.work.best[len(self.model.demand) :].copy()

    def constant_term(self, u: Floats) -> float:
        """What settled customers pay, less what the shared limits are worth at `u`."""
        prices, (least, most) = u[len(self.model.demand) :], self.node.uses
        return float(self.work.totals[SETTLED_COST] - prices @ np.where(prices > 0, most, least))

    @property
    def undecided(self) -> Flags:
        return self.work.settled == UNDECIDED

    @property
    def free_pairs(self) -> int:
        """How many pairs of a site and an undecided customer are left."""
        return int(self.work.start[-2])

    @property
    def fewest_sites(self) -> int:
        return int(self.work.totals[FEWEST])

    @property
    def most_sites(self) -> int:
        return int(self.work.totals[MOST])

    @property
    def faults(self) -> float:
        """How many constraints the solution that came closest to a design breaks."""
        return float(self.work.totals[FAULTS])

    @property
    def nearest_routing(self) -> bool:
        return len(self.model.pair_access) > 0

    @property
    def load_slack(self) -> float:
        """About how far the open sites' total load may vary, or infinity with no least loads."""
        node = self.node
        # The outside option of a short list also stands for other sites.
        if self.model.artificial_price < np.inf or not node.low.any():
            return np.inf
        widest = (node.high - node.low)[node.status != CLOSED].max(initial=0.0)
        return float(widest * max(self.fewest_sites, 1))

    # The work that it has done.

    def charge(self, iterations: int, effort: float) -> None:
        """Count work that was done elsewhere for this node."""
        self.work.totals[ITERATIONS] += iterations
        self.work.knapsack.counters[EFFORT] += effort

    def take_iterations(self) -> int:
        """Return the count of iterations since `enter` or the last call, and reset it."""
        count = int(self.work.totals[ITERATIONS])
        self.work.totals[ITERATIONS] = 0
        return count

    def take_effort(self) -> float:
        """Return the effort since the last call, and reset it. Kernels count about half theirs."""
        counted = float(self.work.knapsack.counters[EFFORT])
        self.work.knapsack.counters[EFFORT] = 0.0
        return 2 * counted + 10 * len(self.node.live) + NODE_EFFORT
