"""Runs the volume algorithm in short rounds, on several threads where the instance is large."""

import itertools
from concurrent.futures import Executor

import numpy as np

from lagrangian.engine.common.kernels.volume import BOUND, NORM, TARGET, multipliers_for
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.concave.kernels.ascent import Ascent, accept, ascend, propose
from lagrangian.engine.concave.kernels.core import empty_core
from lagrangian.engine.concave.kernels.fixing import limit_multipliers
from lagrangian.engine.concave.kernels.model import Model, Node
from lagrangian.engine.concave.kernels.pricing import price_sites, scratch_for
from ssd_models.problem.values import Floats


class Dual:
    """The multipliers of one model, and their ascent."""

    def __init__(
        self, model: Model, trips: Floats, run: EngineRun, pool: Executor, threads: int
    ) -> None:
        self.model, self._run, self._pool = model, run, pool
        sites, customers = len(model.slope), len(model.demand)
        self._pairs = int(model.site_start[-1]) + sites + customers
        parts = max(1, min(threads, self._pairs // run.settings.first_ascent.pairs_per_thread))
        self._scratch = [scratch_for(model) for _ in range(parts)]
        shares = (model.site_start[-1] * n // parts for n in range(1, parts))
        self._cuts = [0, *(int(model.site_start.searchsorted(share)) for share in shares), sites]
        self._core = empty_core(model)
        self.multipliers = multipliers_for(trips)
        self.ascent = Ascent(
            multipliers=self.multipliers,
            average=np.zeros((2, sites)),
            value=np.zeros(sites),
            line=np.zeros(sites, dtype=np.int64),
            chosen=np.zeros(sites, dtype=bool),
            order=np.arange(sites),
            core=self._core,
        )

    @property
    def bound(self) -> float:
        return float(self.multipliers.state[BOUND])

    @property
    def converged(self) -> bool:
        return bool(self.multipliers.state[NORM] == 0)

    def start(self, node: Node, u: Floats, step: float, memory: float, patience: int) -> None:
        """Begin afresh at this node, with the bound at `u`."""
        self.multipliers.u[:] = u
        self.multipliers.state[:] = -np.inf, step, memory, 0, 1, 0, patience
        limit_multipliers(self.model, node, self.multipliers.low, self.multipliers.high)
        self.renew_core()
        self.climb(node, 1, 0.0, np.inf)

    def renew_core(self) -> None:
        """Have the core rebuilt, which sheds the pairs that earlier steps drew into it."""
        self._core.ceiling[:] = -np.inf

    def climb(self, node: Node, iterations: int, target: float, cutoff: float) -> None:
        """Step toward `target`, and stop early at `cutoff`."""
        self.multipliers.state[TARGET] = target
        while iterations > 0:
            self._run.check()
            if len(self._scratch) == 1:
                most = min(
                    iterations, 1 + self._run.settings.first_ascent.pairs_per_call // self._pairs
                )
                done = ascend(self.model, node, self.ascent, self._scratch[0], most, cutoff)
            else:
                done = self._iterate_in_parallel(node)
            iterations -= done
            self._run.iterations += done
            if self.bound >= cutoff or self.converged:
                break

    def _iterate_in_parallel(self, node: Node) -> int:
        # Each site is priced whole by one thread, so the thread count cannot change a result.
        ascent, rows = self.ascent, self._core.model
        propose(self.model, node, ascent)
        parts = [
            (rows, node, self.multipliers.trial, sites, own, (ascent.value, ascent.line))
            for sites, own in zip(itertools.pairwise(self._cuts), self._scratch, strict=True)
        ]
        others = [self._pool.submit(price_sites, *part) for part in parts[1:]]
        price_sites(*parts[0])
        for future in others:
            future.result()
        accept(rows, node, ascent)
        return 1
