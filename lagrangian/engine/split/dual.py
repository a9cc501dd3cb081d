"""One thread's work on the multipliers and the flows of a model.

`kernels/model.py` defines piece, step, room, outside and core.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED
from lagrangian.engine.common.kernels.volume import MEMORY, PATIENCE, STEP, TARGET
from lagrangian.engine.split.kernels.ascent import ascend, note_mixing
from lagrangian.engine.split.kernels.flow import network_for, transport
from lagrangian.engine.split.kernels.model import (
    CAPACITY_PRICE,
    COUNT_PRICE,
    EFFORT,
    ITERATIONS,
    LEFT,
    LIMITS,
    MOST_REGIONS,
    RIGHT,
    SLOPE,
    VALUE,
    Model,
    Node,
    has_shared_limits,
    work_for,
)
from ssd_models.problem.values import Floats, Ints

LIMIT_WEIGHT = 1.0  # the step weight of a shared limit's multiplier, for each customer
REGION_WEIGHT = 15.0  # the step weight of a region's, as a multiple of customers per site
# The effort of calling a kernel from Python, with what goes before and after.
CALL_EFFORT = 4e4
# Flow below this share of all demand is an error of rounding.
SLIVER = 1e-13
# A load may be off by this share of all demand.
LOAD_NOISE = 1e-14


class Pace(NamedTuple):
    """How one ascent goes. `common/kernels/volume.py` explains `step`, `memory` and `patience`.

    Attributes:
        reach: How far a multiplier may rise, in units of its weight.
    """

    iterations: int
    reach: float
    step: float
    memory: float
    patience: int


class Solution(NamedTuple):
    """Flows to the `opened` sites, which then have these `loads` and `steps`.

    Attributes:
        site: The site of each flow, or −1 for the outside.
        cost: The total cost by the model's lines, or infinity if the flows break a limit.
    """

    customer: Ints
    site: Ints
    amount: Floats
    opened: Ints
    loads: Floats
    steps: Ints
    cost: float


class Used(NamedTuple):
    """Some sites, each with a load and a step."""

    sites: Ints
    loads: Floats
    steps: Ints


class Dual:
    """Runs ascents and transportation problems. What each finds stays in `work` until the next."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.work = work_for(model)
        self.network = network_for(model)
        customers = len(model.demand)
        weight = self.work.multipliers.weight
        weight[customers : customers + LIMITS] = LIMIT_WEIGHT * customers
        weight[customers + LIMITS :] = REGION_WEIGHT * customers / len(model.least_load)
        self._required = np.where(model.outside == np.inf, model.demand, 0.0)

    @property
    def u(self) -> Floats:
        return self.work.multipliers.u

    def work_done(self) -> tuple[int, float]:
        """Return the counts of iterations and effort, and reset them."""
        totals = self.work.totals
        iterations, effort = int(totals[ITERATIONS]), float(totals[EFFORT])
        totals[[ITERATIONS, EFFORT]] = 0.0
        return iterations, effort

    def ascend(self, node: Node, u: Floats, pace: Pace, target: float, cutoff: float) -> float:
        """The bound after an ascent from `u`, whose steps aim at the `target`."""
        state = self.work.multipliers.state
        state[STEP] = pace.step
        state[MEMORY] = pace.memory
        state[PATIENCE] = pace.patience
        state[TARGET] = target
        self.u[:] = u
        self.work.totals[EFFORT] += CALL_EFFORT
        return ascend(self.model, node, self.work, pace.reach, pace.iterations, cutoff)

    def bound_at(self, node: Node, u: Floats) -> float:
        return self.ascend(node, u, Pace(0, 0.0, 0.0, 0.0, 0), 0.0, np.inf)

    def margins(self) -> Floats:
        """What opening each site adds to the bound. If negative, closing it adds as much."""
        work = self.work
        return work.value - work.totals[CAPACITY_PRICE] * work.room - work.totals[COUNT_PRICE]

    def with_capacity_price(self) -> Floats:
        """The multipliers, with the price of capacity added to those of the required demand."""
        u = self.u.copy()
        u[: len(self._required)] += self.work.totals[CAPACITY_PRICE] * self._required
        return u

    def lines_used(self, node: Node, sites: Ints) -> Used:
        """The loads and steps at which these sites were last valued, moved inside their pieces."""
        work = self.work
        pieces = work.pieces[work.piece[sites]]
        loads = work.load[sites]
        loads += 1e-6 * ((pieces[:, LEFT] + pieces[:, RIGHT]) / 2 - loads)
        loads = np.maximum(loads, node.low[sites] * (1 + 1e-12))
        return Used(sites, loads, work.step[work.piece[sites]])

    def mixing(self) -> Floats:
        """By kind of mixing and site, what the averaged solution gains by being no design."""
        mixing = np.zeros((3, len(self.work.room)))
        note_mixing(self.model, self.work, mixing)
        return mixing

    def transport(self, node: Node, u: Floats, penalty: float) -> Solution:
        """The flows to all sites that are not closed. Of `u`, only the limits' prices are used."""
        model, work, network = self.model, self.work, self.network
        customers, sites = len(model.demand), len(node.status)
        self.u[:] = u
        self.u[customers + LIMITS :] = 0.0
        work.totals[EFFORT] += 3 * CALL_EFFORT
        transport(model, node, work, network, penalty)
        # Read off the flows without the slivers that rounding leaves, and cost them by the lines.
        arcs = np.flatnonzero(network.amount[: network.start[customers]])
        amount = network.amount[arcs]
        customer = network.customer[arcs].astype(np.int64)
        real = (amount > SLIVER * model.demand.sum()) | (amount > 1e-6 * model.demand[customer])
        arcs, amount, customer = arcs[real], amount[real], customer[real]
        site = network.site[arcs].astype(np.int64)
        site[site == sites] = -1
        opened = np.flatnonzero((node.status != CLOSED) & (work.room >= 0))
        loads = work.load[opened]
        pieces = work.pieces[work.piece[opened]]
        steps = work.step[work.piece[opened]]
        cost = (network.price[arcs] * amount).sum()
        cost += (pieces[:, VALUE] + pieces[:, SLOPE] * (loads - pieces[:, LEFT])).sum()
        flows = Solution(customer, site, amount, opened, loads, steps, float(cost))
        overspent = has_shared_limits(model) and (model.use[steps].sum(axis=0) > model.limit).any()
        return flows if self.is_carried(flows) and not overspent else flows._replace(cost=np.inf)

    def is_carried(self, flows: Solution) -> bool:
        """Whether all demand has found room, and every site its least load."""
        model = self.model
        unplaced = model.outside[flows.customer[flows.site < 0]] == np.inf
        least = model.least_load[flows.opened] * (1 - 1e-11) - LOAD_NOISE * model.demand.sum()
        underloaded = flows.loads < least
        return not (unplaced.any() or underloaded.any())


def with_prices(u: Floats) -> Floats:
    """Extend the customers' multipliers with zeros for the shared limits and the regions."""
    return np.append(u, np.zeros(LIMITS + MOST_REGIONS))
