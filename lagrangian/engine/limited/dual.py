"""One thread's ascent on the multipliers of one node at a time, where sites have limits."""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED
from lagrangian.engine.common.kernels.volume import BOUND, MEMORY, NORM, PATIENCE, STEP, TARGET
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.limited.kernels import node as steps
from lagrangian.engine.limited.kernels.knapsack import EFFORT
from lagrangian.engine.limited.kernels.model import (
    EARNED,
    FEWEST,
    ITERATIONS,
    OPENED,
    PROVEN,
    PRUNED,
    STATES,
    TURNOVER,
    UNDECIDED,
    Model,
    Node,
    room_for_cells,
    work_for,
)
from lagrangian.engine.limited.kernels.propagation import propagate
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.settings.compiled import CORE
from lagrangian.engine.settings.limited import LimitedAscent, NodeEffort
from ssd_models.problem.values import Floats, Ints


class Vertex(NamedTuple):
    """Of a linear program's solution: each site's opening, and the multipliers of the counts.

    Those are for the fewest and the most sites in all, and then for each of the node's regions.
    `lift` is what an ascent last added to a program's bound, by taking customers whole. If the
    customers' multipliers have `ascended` since, the first two prices no longer go with them.
    """

    opening: Floats
    prices: Floats
    lift: float = 0.0
    ascended: bool = False


class Start(NamedTuple):
    """Where an ascent starts: the multipliers and, on a small problem, the metric learnt so far.

    It is `far` from its end after a split on the count of sites, and `near` after one on a pair.
    With a `vertex`, the node's linear program is solved first.
    """

    u: Floats
    metric: np.ndarray | None = None
    far: bool = False
    vertex: Vertex | None = None
    near: bool = False

    @property
    def nbytes(self) -> int:
        size = self.u.nbytes + (0 if self.metric is None else self.metric.nbytes)
        return size + (0 if self.vertex is None else self.vertex.opening.nbytes)


class LimitedDual:
    """`node` is its own copy of the node that it has entered, which it restricts as it goes.

    That has `little_play` if its loads had less than the demand of some unsettled customer.
    """

    node: Node
    little_play: bool

    def __init__(
        self,
        model: Model,
        own: LimitedAscent = DEFAULT.limited_ascent,
        run: EngineRun | None = None,
    ) -> None:
        small = self.uses_r_algorithm = len(model.demand) <= own.r_algorithm_customers
        self.model, self.work, self._count = model, work_for(model, small), -1
        self._own, self._run, self.region_prices = own, run, np.zeros(0)
        self.state = self.work.multipliers.state

    def use_cells(self, model: Model) -> None:
        """Go on with a model that differs only in its cells."""
        self.model, self.work = model, self.work._replace(**room_for_cells(model))
        if self._count >= 0:
            self.propagate()

    def enter(self, node: Node, start: Start, target: float) -> bool:
        """Begin afresh at a node. Returns False if it plainly has no design."""
        self.node, state = Node._make(part.copy() for part in node), self.state
        own = self._own
        if self.uses_r_algorithm:
            first = own.pair_steps if start.near else own.r_algorithm_steps
            self._effort = own.r_algorithm_effort
        else:
            first = own.count_steps if start.far else own.volume_steps
            self._effort = own.count_effort if start.far else own.volume_effort
        state[STEP], state[MEMORY], state[PATIENCE] = first
        state[TARGET], self.work.totals[STATES] = target, CORE.states
        if self.uses_r_algorithm:
            self.work.metric[:-3] = 0.0 if start.metric is None else start.metric
        self.price_regions(np.zeros(0) if start.vertex is None else start.vertex.prices[2:])
        self._count = steps.enter(self.model, self.node, self.work, start.u)
        self.little_play = (play := self.play) < np.inf and bool(
            (self.model.demand[self.work.settled == UNDECIDED] > play).any()
        )
        return self._count >= 0

    def price_regions(self, prices: Floats) -> None:
        """Hold the multipliers of the node's first regions at these, which voids its bound."""
        work, regions = self.work, self.node.regions[: len(prices)]
        if len(prices) or len(self.region_prices):
            work.credit[:] = prices @ regions if len(prices) else 0.0
            work.totals[EARNED] = prices @ self.node.counts[: len(prices)]
            work.totals[TURNOVER] = 2 * prices @ np.abs(regions).sum(axis=1)
        self.region_prices = prices

    def bound_at(self, u: Floats, region_prices: Floats, tolerance: float) -> float:
        """The bound of these multipliers, which replace the best so far even if it is lower."""
        self.price_regions(region_prices)
        self.work.multipliers.u[:], self.state[NORM] = u, 1
        self.state[BOUND] = self.work.totals[PROVEN] = -np.inf
        self.take_stock(tolerance)
        return self.bound

    def polish(self, cutoff: float, tolerance: float) -> float:
        """Ascend afresh from the best multipliers, but keep the averages. Returns the gain."""
        work, before, self.state[BOUND] = self.work, self.bound, -np.inf
        average, share = work.average.copy(), work.share.copy()
        self.climb(cutoff, tolerance)
        work.average[:], work.share[:] = average, share
        return self.bound - before

    def onward(self) -> Start:
        """A start at its own multipliers and metric."""
        return Start(self.work.best.copy(), self.work.metric[:-3])

    def propagate(self) -> bool:
        """Draw the consequences of a change to `node`. Returns False if it has no design left."""
        self._count = propagate(self.model, self.node, self._count, self.work)
        return self._count >= 0

    def climb(self, cutoff: float, tolerance: float, effort: NodeEffort | None = None) -> None:
        """Ascend until that stalls, in calls that are short enough for a stop to be noticed."""
        effort, most = effort or self._effort, self._own.pairs_per_call // (self.free_pairs + 1)
        trials = min(effort.trials, max(most, self._own.least_trials))
        rounds, step = effort.rounds * effort.trials // trials, max(1, most // trials)
        # With little play a knapsack is a subset-sum problem, which no budget of states settles.
        manner = self._own.core_pairs, trials > 1 and not self.little_play
        for done in range(0, rounds, step):
            part = NodeEffort(min(step, rounds - done), trials, effort.stall, *manner)
            ended = steps.climb(self.model, self.node, self.work, (cutoff, tolerance), part)
            if ended or (self._run is not None and self._run.stopping):
                return

    def take_stock(self, tolerance: float) -> None:
        """Find the bound of the multipliers with which the node was entered."""
        self.climb(np.inf, tolerance, NodeEffort(1, 1, 0.0))

    def aim_at(self, target: float) -> None:
        """Steps are in proportion to the way there. The r-algorithm takes note only at a start."""
        self.state[TARGET] = target
        if self.uses_r_algorithm:
            self.state[BOUND] = -np.inf

    def aim_within(self, gap: float) -> None:
        """Knapsacks are searched the further, the smaller this relative gap is."""
        states = CORE.states * (self._own.exact_gap / max(gap, 1e-9)) ** 2
        self.work.totals[STATES] = min(max(states, self.work.totals[STATES]), CORE.most_states)

    def tighten(self, cutoff: float, tolerance: float) -> bool:
        """Fix what the bound rules out. Returns False if no design below `cutoff` is left."""
        self._count = steps.tighten(
            self.model, self.node, self._count, self.work, cutoff, tolerance
        )
        return self._count >= 0

    def here(self) -> tuple[Node, Start]:
        """The node as it stands now, and a start for its children."""
        node, work = self.node, self.work
        metric = work.metric[:-3].astype(np.float32) if self.uses_r_algorithm else None
        return node._replace(live=node.live[: self._count].copy()), Start(work.best.copy(), metric)

    def solution(self, likely: float = np.inf) -> tuple[Ints, Floats, Floats]:
        """The last trial's open sites, their loads, and their sizes if there are shared limits.

        Those that are more than `likely` open on average count as open too.
        """
        work = self.work
        used = np.flatnonzero(work.chosen | (self.opened > likely) & (work.value < np.inf))
        return used, work.load[used], work.sized[:, used if len(self.model.limit) else []]

    def propagated(self) -> Node:
        live = self.node.live[: max(self._count, -1 - self._count)]
        return self.node._replace(status=self.node.status.copy(), live=live.copy())

    @property
    def bound(self) -> float:
        return float(self.work.totals[PROVEN])

    @property
    def prices(self) -> Floats:
        """The best multipliers of the shared limits, if there are any."""
        return self.work.best[len(self.model.demand) :].copy()

    @property
    def play(self) -> float:
        """About how far the open sites' loads together may vary. With no least loads, no end."""
        node = self.node
        # The outside option of a short list also stands for other sites.
        if self.model.phantom < np.inf or not node.low.any():
            return np.inf
        widest = (node.high - node.low)[node.status != CLOSED].max(initial=0.0)
        return float(widest * max(self.work.totals[FEWEST], 1))

    @property
    def converged(self) -> bool:
        return bool(self.state[NORM] == 0)

    @property
    def pruned(self) -> float:
        """The least bound of all that has been ruled out since `enter`."""
        return float(self.work.totals[PRUNED])

    @property
    def iterations(self) -> int:
        return int(self.work.totals[ITERATIONS])

    def charge(self, iterations: int, effort: float) -> None:
        """Count work that was done for it elsewhere."""
        self.work.totals[ITERATIONS] += iterations
        self.work.sack.found[EFFORT] += effort

    def take_iterations(self) -> int:
        """How many there were since `enter` or the last call."""
        count, self.work.totals[ITERATIONS] = self.iterations, 0
        return count

    def take_effort(self) -> float:
        """About how many nanoseconds of work it has done since the last call."""
        found = self.work.sack.found
        effort, found[EFFORT] = float(found[EFFORT]), 0.0
        return 2 * effort + 10 * len(self.node.live) + self._own.node_effort

    @property
    def free_pairs(self) -> int:
        """How many pairs of a site and an unsettled customer are left."""
        return int(self.work.start[-2])

    @property
    def opened(self) -> Floats:
        """How far each site is open in the averaged solution."""
        return self.work.average[OPENED]
