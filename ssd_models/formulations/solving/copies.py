"""`milp` on an instance with no limits, where no user holds the model.

Building a Pyomo model takes longer than solving it, so the model is kept small in three ways.
Chords are added only at loads that a solution uses. The linear relaxation leaves out costly
pairs, and offers an escape at the cost of the cheapest of them. Its duals then rule out
the copies and pairs that no better design can use. A *copy* is a site on one of its chords
(`chord_model.py`). Statement 41 of docs/bounds-models.md has the proof.
"""

from typing import Any

import numpy as np

from ssd_models.formulations import skeleton
from ssd_models.formulations.chord_model import Chords, Copies, copy_model
from ssd_models.formulations.solving.greedy import cheapest_assignment
from ssd_models.formulations.solving.outcome import Outcome
from ssd_models.formulations.solving.refinement import Relaxation, Search, building
from ssd_models.problem.design import Design
from ssd_models.problem.values import Floats, Ints

# A copy that is open by less than this is taken to be closed.
_USED = 1e-6


def solve_copies(search: Search) -> None:
    """Refine the linear relaxation first, if it gives duals, and then the integer model."""
    copies = _PrunedCopies(search)
    if copies.fractional and not search.solved:
        search.refine(copies)
    copies.fractional = False
    if not search.solved:
        search.refine(copies)


class _PrunedCopies(Relaxation):
    def __init__(self, search: Search) -> None:
        self._search = search
        self._run = search.run
        self._instance = instance = search.run.instance
        self._pairs = skeleton.pair_costs(instance)
        self._unserved = skeleton.unserved_costs(instance)
        self._chords = Chords(instance, 1)
        self._duals: Floats | None = None
        self._refined = False
        if (start := search.run.design) is not None:
            self._refine(start.opened, start.loads)
            self.fractional = search.solver.name == "highs"  # only HiGHS gives us duals
            self._cheapest = np.minimum(self._pairs.min(axis=0), self._unserved)
            self._limit = self._first_limits(start)

    def _refine(self, sites: Ints, loads: Floats) -> bool:
        return self._chords.refine(sites.tolist(), loads.tolist(), self._search.enough(len(sites)))

    def _first_limits(self, design: Design) -> Floats:
        """Guess the most that each customer will pay. The relaxation omits dearer pairs."""
        demand, cheapest = self._instance.demand, self._cheapest
        paid = np.minimum(self._pairs[design.opened].min(axis=0, initial=np.inf), self._unserved)
        overhead = (design.costs["opening"] + design.costs["waiting"]) / (demand.sum() or 1.0)
        return np.maximum(paid, cheapest + (paid - cheapest).mean()) + overhead * demand

    def next_model(self) -> Any:
        self._copies = kept = self._promising_copies()
        self._escape = self._unserved
        if self.fractional:
            omitted = kept.cost > self._limit
            cheapest_omitted = kept.cost.min(axis=0, where=omitted, initial=np.inf)
            self._escape = np.minimum(self._unserved, cheapest_omitted)
            kept = kept._replace(cost=np.where(omitted, np.inf, kept.cost))
        self._model = copy_model(self._instance, kept, self._escape, building(self._run))
        return self._model

    def _promising_copies(self) -> Copies:
        """The copies and pairs that a design could use and cost no more than the best known."""
        copies = self._chords.copies(self._instance.fixed_cost, self._pairs)
        if self._duals is None:
            return copies
        # For any u, a design costs at least Σu plus the values of the copies that it opens,
        # plus the positive reduced cost of any pair that it uses.
        u = np.minimum(self._duals, self._unserved)
        reduced = copies.cost - u
        value = copies.fixed + np.minimum(reduced, 0.0).sum(axis=1)
        best = np.where(self._instance.forced_open, np.inf, 0.0)
        np.minimum.at(best, copies.site, value)
        bound = u.sum() + best.sum() + value - best[copies.site]
        room = self._run.objective * (1 + 1e-9) - bound
        cost = np.where(reduced <= room[:, None], copies.cost, np.inf)
        return Copies(*(part[room >= 0] for part in copies._replace(cost=cost)))

    def offer_designs(self) -> None:
        """Round the solution in two ways. Chords are added at its loads, and at the designs'."""
        instance, model, copies = self._instance, self._model, self._copies
        z = np.array([var.value or 0.0 for var in model.z.values()])
        demand = dict(zip(instance.customer_ids, instance.demand.tolist(), strict=True))
        load = np.zeros(len(z))
        for (_, k, j), share in model.share.items():
            load[k] += demand[j] * (share.value or 0.0)
        used = z > _USED
        self._refined = self._refine(copies.site[used], load[used] / z[used])
        half_open = np.bincount(copies.site, z, instance.n_sites)[copies.site] > 0.499
        for rows in (used & half_open, used):
            sites, costs = copies.site[rows], copies.cost[rows]
            design = cheapest_assignment(instance, sites, costs, self._unserved)
            if design is not None and design.objective < self._run.objective:
                self._search.offer(design)
                self._refined |= self._refine(design.opened, design.loads)

    def tighten(self, outcome: Outcome) -> bool:
        """Keep the duals, and admit dearer pairs for each customer whose dual is at its escape."""
        if not self.fractional:
            return self._refined
        self._duals = np.array([outcome.duals[id(row)] for row in self._model.assigned.values()])
        escape = self._escape
        tempted = (escape < self._unserved) & (self._duals >= escape * (1 - 1e-9))
        self._limit = np.where(tempted, escape + 0.5 * (escape - self._cheapest), self._limit)
        return bool(self._refined or tempted.any())
