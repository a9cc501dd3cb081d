"""`milp` on an instance with no limits, where nobody holds the model.

Building a Pyomo model takes longer than solving it, so the model is kept small in three ways.
Chords are added only at loads that a solution uses. The linear relaxation leaves out costly
pairs, and offers an escape at the cost of the cheapest of them. Its duals then rule out
the copies and pairs that no better design can use.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssd_models.formulations import skeleton
from ssd_models.formulations.chord_model import Copies, copies_of, copy_model, first_loads
from ssd_models.formulations.solving.greedy import cheapest_assignment
from ssd_models.formulations.solving.outcome import Outcome
from ssd_models.formulations.solving.refinement import Approximation, Search, building
from ssd_models.problem.design import Design
from ssd_models.problem.values import Floats


class PrunedCopies(Approximation):
    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._run = search.run
        self._instance = instance = search.run.instance
        self._pairs = skeleton.pair_costs(instance)
        self._unserved = skeleton.unserved_costs(instance)
        self._loads = first_loads(instance, chords=1)
        self._duals: Floats | None = None
        if (start := search.run.design) is not None:
            add_breakpoints(search, self._loads, start.opened.tolist(), start.loads)
            self.relaxing = search.solver.name == "highs"  # only HiGHS gives us duals
            self._cheapest = np.minimum(self._pairs.min(axis=0), self._unserved)
            self._limit = self._first_limits(start)

    def _first_limits(self, design: Design) -> Floats:
        """A guess at the most that each customer will pay."""
        demand, cheapest = self._instance.demand, self._cheapest
        paid = np.minimum(self._pairs[design.opened].min(axis=0, initial=np.inf), self._unserved)
        overhead = (design.costs["opening"] + design.costs["waiting"]) / (demand.sum() or 1.0)
        return np.maximum(paid, cheapest + (paid - cheapest).mean()) + overhead * demand

    def next_model(self) -> Any:
        self._copies = kept = self._promising_copies()
        self._escape = self._unserved
        if self.relaxing:
            omitted = kept.cost > self._limit
            cheapest_omitted = kept.cost.min(axis=0, where=omitted, initial=np.inf)
            self._escape = np.minimum(self._unserved, cheapest_omitted)
            kept = kept._replace(cost=np.where(omitted, np.inf, kept.cost))
        self._model = copy_model(self._instance, kept, self._escape, building(self._run))
        return self._model

    def _promising_copies(self) -> Copies:
        """The copies and pairs that a design could use and cost no more than the best known."""
        copies = copies_of(self._instance, self._pairs, self._loads)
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

    def learn(self, outcome: Outcome) -> bool:
        refined = self._round()
        if not self.relaxing:
            return refined
        self._duals = np.array([outcome.duals[id(row)] for row in self._model.assigned.values()])
        escape = self._escape
        tempted = (escape < self._unserved) & (self._duals >= escape * (1 - 1e-9))
        self._limit = np.where(tempted, escape + 0.5 * (escape - self._cheapest), self._limit)
        self.relaxing = bool(refined or tempted.any())
        return True

    def _round(self) -> bool:
        """Round the solution, and add chords at its loads. Returns whether any was new."""
        instance, model, copies = self._instance, self._model, self._copies
        z = np.array([var.value or 0.0 for var in model.z.values()])
        demand = dict(zip(instance.customer_ids, instance.demand.tolist(), strict=True))
        load = np.zeros(len(z))
        for (_, k, j), share in model.share.items():
            load[k] += demand[j] * (share.value or 0.0)
        used = z > 1e-6
        sites = copies.site[used].tolist()
        refined = add_breakpoints(self.search, self._loads, sites, load[used] / z[used])
        opened = np.bincount(copies.site, z, instance.n_sites)[copies.site]
        for rows in (used & (opened > 0.499), used):
            design = cheapest_assignment(
                instance, copies.site[rows], copies.cost[rows], self._unserved
            )
            if design is not None and design.objective < self._run.objective:
                self.search.offer(design)
                sites = design.opened.tolist()
                refined |= add_breakpoints(self.search, self._loads, sites, design.loads)
        return refined


def add_breakpoints(
    search: Search, breakpoints: list[Floats], sites: Sequence[int], loads: Floats
) -> bool:
    """Add each load at which its site's chords are too far below φ. Returns whether any was."""
    enough, added = search.enough(len(sites)), False
    for n, load in zip(sites, loads.tolist(), strict=True):
        known = breakpoints[n]
        at = int(known.searchsorted(load))
        if 0 < at < len(known) and np.abs(known - load).min() > 1e-9 * load:
            three = np.array([known[at - 1], load, known[at]])
            phi = search.run.instance.size(n, three).cost
            if phi[1] - np.interp(load, three[::2], phi[::2]) > enough:
                breakpoints[n] = np.insert(known, at, load)
                added = True
    return added
