"""Keeping the log of the search that proves a solve's bound, and making it a certificate."""

from typing import NamedTuple, Protocol

import numpy as np

from lagrangian.engine.common.goal import Goal
from lagrangian.engine.common.layout import Layout
from ssd_models.io.formats.certificate_format import (
    BOUND,
    FORBID,
    INFEASIBLE,
    INFEASIBLE_AT_NO_COST,
    Certificate,
)
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.run import Run
from ssd_models.problem.values import Floats, Ints, common_unit


class Tree(NamedTuple):
    """The arrays of a `Certificate`, with customers in the engine's order.

    A node's `multipliers` end with those of the shared limits, if it has any.
    """

    nodes: Ints
    split_load: Floats
    multipliers: Floats
    fixings: Ints = np.zeros((0, 4), dtype=np.int32)
    fixing_load: Floats = np.zeros(0)
    cut_entries: Ints = np.zeros((0, 3), dtype=np.int32)
    cut_limit: Ints = np.zeros(0, dtype=np.int32)
    cut_from: Floats = np.zeros(0)
    cut_uses: Ints = np.zeros((0, 2), dtype=np.int32)
    cut_multipliers: Floats = np.zeros(0)
    group_sites: Ints = np.zeros((0, 2), dtype=np.int32)
    group_uses: Ints = np.zeros((0, 2), dtype=np.int32)
    group_multipliers: Floats = np.zeros(0)


class Log(Protocol):
    def tree(self) -> Tree:
        """All that has been written down so far."""


class RootLog(NamedTuple):
    """A proof by multipliers alone."""

    u: Floats

    def tree(self) -> Tree:
        return Tree(np.array([[-1, 0, 0, 0, 0]], dtype=np.int32), np.zeros(1), self.u[None])


class Journal:
    """Every bound reaches the run through here. Searches keep logs only if they are `wanted`.

    A solve may start several searches. Each is a proof by itself, so only the best is kept.
    """

    def __init__(self, run: Run, layout: Layout, wanted: bool) -> None:
        self.goal = Goal(run)
        self.wanted = wanted
        self.at_no_cost = False  # whether the log is that of a search with no costs
        self.log: Log = RootLog(np.zeros(run.instance.n_customers))
        self._run = run
        self._layout = layout
        self.thresholds = np.zeros(0)  # the certificate's `tally_above`, one for each tally

    def prove(self, bound: float, log: Log) -> None:
        bound = min(self.goal.rounded(bound), self._run.objective)
        if bound > self._run.bound:
            self._run.prove(bound)
            self.log = log

    def certificate(self, feasible: bool) -> Certificate:
        claim = BOUND
        if not feasible:
            claim = INFEASIBLE_AT_NO_COST if self.at_no_cost else INFEASIBLE
        instance, tree = self._run.instance, self.log.tree()
        # Customers go back into the user's order. Each column that is changed here holds them.
        user = self._layout.inward(np.arange(instance.n_customers))
        tree.nodes[:, 4] = user[tree.nodes[:, 4]]
        tree.cut_entries[:, 2] = user[tree.cut_entries[:, 2]]
        pairs = tree.fixings[:, 1] == FORBID
        tree.fixings[pairs, 3] = user[tree.fixings[pairs, 3]]
        u, prices = np.hsplit(tree.multipliers, [instance.n_customers])
        tree = tree._replace(
            multipliers=self._layout.outward(u.T).T,
            cut_from=tree.cut_from if len(tree.cut_from) else np.zeros(instance.n_sites),
        )
        unit = 0.0 if splits_demand(instance) else common_unit(instance.demand)
        bound = self._run.bound if feasible else 0.0
        proof = Certificate(instance.digest, claim, unit, self.goal.unit, *tree, bound)
        if not prices.size:
            return proof
        # The first two prices are for the budget and the servers, and the rest for the tallies.
        return proof._replace(
            limit_multipliers=prices[:, :2],
            tally_above=self.thresholds,
            tally_multipliers=prices[:, 2:],
        )
