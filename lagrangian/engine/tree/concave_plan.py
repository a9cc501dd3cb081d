"""The order of work where every site's cost is concave: first ascent, sweeps and cuts, the tree."""

import contextlib
import math

import numpy as np

from lagrangian.engine.bound.relaxation import Relaxation
from lagrangian.engine.designs.coarse import coarse_sites, coarsened
from lagrangian.engine.designs.primal import Primal
from lagrangian.engine.kernels.concave.point import openings
from lagrangian.engine.layout import Layout
from lagrangian.engine.proof.journal import Journal, RootLog
from lagrangian.engine.tree.concave_nodes import ConcaveSearch
from lagrangian.engine.tree.crew import Crew
from lagrangian.engine.tree.exhaust import exhaust
from lagrangian.engine.tree.root import Root
from lagrangian.engine.tree.search import Search, Tightened
from lagrangian.engine.tree.swept_root import SweptRoot
from ssd_models.problem.feasibility import no_design
from ssd_models.problem.run import Run
from ssd_models.problem.values import Floats

# With up to this many sites open, a tree of this many jobs is tried before any cuts.
_FEW_OPEN, _SHORT_TREE = 24, 32
# If each of them also has this many customers, so many cuts are needed that the tree goes on.
_CROWD = 200
# Cuts stay if two rounds gain the first share of the gap, and go on while four gain the second.
_WORTHWHILE, _STALL = 0.04, 0.1


class ConcavePlan:
    """`root` has the best multipliers that are a proof on their own."""

    def __init__(self, run: Run, u: Floats | None, seed: int) -> None:
        self._run, self.root, self.nodes = run, Root(run.instance.n_customers), 0
        self.root.u, self._seed = u, seed
        self._swept: SweptRoot | None = None
        self._cutting, self._coarsened, self._spells = True, False, 0

    def carry_out(
        self, relaxation: Relaxation, layout: Layout, journal: Journal, crew: Crew
    ) -> None:
        run = self._run
        self.root.certify(relaxation.floor, float(relaxation.floor.sum()) * (1 - 1e-13))
        journal.prove(self.root.bound, RootLog(relaxation.floor))
        primal = Primal(relaxation, run, layout)
        while True:
            primal.restart()
            run.record()
            if primal.stranded.any() and relaxation.tighten(primal.stranded):
                continue
            with contextlib.suppress(Tightened):
                search = Search(run, relaxation, primal, journal, crew)
                if self._swept is None:
                    self.root.ascend(search)
                if run.bound < search.cutoff:
                    self._swept = SweptRoot(search, self.root, self._swept)
                    self._close_gap(self._swept)
                break
        if run.design is None and run.bound >= relaxation.ceiling:
            raise no_design(run.instance)

    def _open(self, root: SweptRoot) -> bool:
        return max(self._run.bound, root.bound) < root.search.cutoff

    def _close_gap(self, root: SweptRoot) -> None:
        if not self._coarsened:
            self._coarsened = True
            self._try_coarse_map(root)
        root.settle(4 if len(root.names) else 12)
        if self._open(root) and self._cutting:
            count = openings(root.work.point, len(root.work.value))[0].sum()
            crowded = len(root.work.point.u) > _CROWD * count
            jobs = math.inf if crowded else _SHORT_TREE
            if count <= _FEW_OPEN and not len(root.names) and self._branch(root, jobs, crowded):
                return
            self._cut(root)
        if self._open(root):
            self._branch(root, math.inf)

    def _try_coarse_map(self, root: SweptRoot) -> None:
        search, run = root.search, self._run
        opened = search.primal.opened.astype(float)
        if run.design is None or not opened.any():
            return
        if (coarse := coarsened(search.relaxation.instance, int(opened.sum()))) is not None:
            heat = 1.4 * min(run.objective - run.bound, 0.01 * run.objective) / opened.sum()
            opened, loads = coarse_sites(
                coarse, opened, heat, run, self._seed << 24, search.crew.map
            )
            search.improve(opened, (root.model.reach[:, :-1] < loads[:, None]).sum(axis=1))

    def _cut(self, root: SweptRoot) -> None:
        """Where the gap is a sum of many local ones, cuts close it. Else they slow the tree."""
        marks, afresh = [root.hope], not len(root.names)
        while self._open(root):
            self._run.check()
            self._spells += 1
            random = np.random.default_rng([self._seed, self._spells])
            root.add_cuts(random)
            root.settle(4)
            marks.append(root.hope)
            if self._spells % 2 == 0 and self._open(root):
                root.dive(random)
            if afresh and len(marks) == 3 and marks[-1] - marks[0] < _WORTHWHILE * root.gap:
                self._cutting = False
                root.change_cuts(root.names < 0)
                return root.settle(4)
            if len(marks) > 4 and marks[-1] - marks[-5] < _STALL * root.gap:
                return root.change_cuts(root.work.point.mu > 0)

    def _branch(self, root: SweptRoot, jobs: float, crowded: bool = False) -> bool:
        """Returns whether the tree was finished."""
        tree = ConcaveSearch(root, self._seed << 24, crowded)
        try:
            return (tree.budget > 4 or jobs == math.inf) and exhaust(
                tree, tree.top(), budget=jobs * tree.budget
            )
        finally:
            self.nodes += tree.explored
