"""The first ascent, by the volume algorithm. Nothing is fixed, so its multipliers are a proof."""

import itertools

import numpy as np

from lagrangian.engine.common.heuristics import Moment
from lagrangian.engine.common.journal import RootLog
from lagrangian.engine.common.kernels.sites import OUTSIDE
from lagrangian.engine.common.kernels.volume import BOUND, NORM, STEP, TARGET, multipliers_for
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.kernels.ascent import (
    LINE,
    OPENED,
    Ascent,
    accept,
    ascend,
    empty_core,
    propose,
)
from lagrangian.engine.concave.kernels.fixing import limit_multipliers
from lagrangian.engine.concave.kernels.local_search import Solution
from lagrangian.engine.concave.kernels.model import Model, Node
from lagrangian.engine.concave.kernels.pricing import price_sites, scratch_for
from lagrangian.engine.concave.primal import MOST_REGRET, site_price
from lagrangian.engine.concave.relaxation.model import Relaxation
from lagrangian.engine.concave.search import Context, Search
from ssd_models.problem.values import Floats, Ints

# The first step is short, since the first multipliers come from a good design.
FIRST_STEP = 0.15
# A tightened model starts with at least this step, or it would stall at once.
LEAST_STEP = 0.02
# The most that one trial adds to the running average.
MEMORY = 0.3
# The step shrinks after this many trials with no better bound.
PATIENCE = 4
# The core is rebuilt and the lists are checked once in this many rounds, as that is costly.
ROUNDS_PER_RENEWAL = 2
# Under `max_sites`, lists of more pairs than this get one round: the proximal ascent soon pays.
LONG_LISTS = 2_000_000
# The kernel returns to Python, where a stop is noticed, after about this many pairs.
PAIRS_PER_CALL = 20_000_000


class RootProof:
    """The best `multipliers` so far that prove their `bound` on their own, with no tree."""

    def __init__(self, customers: int) -> None:
        self.multipliers = np.zeros(customers)
        self.bound = 0.0

    def offer(self, u: Floats, bound: float) -> None:
        if self.bound < bound < np.inf:
            self.multipliers = u
            self.bound = bound


class FirstAscent:
    """It keeps its multipliers and its step when the model is tightened."""

    def __init__(self, proof: RootProof, u: Floats | None) -> None:
        self._proof = proof
        self._u = u
        self._step = FIRST_STEP

    def ascend(self, search: Search) -> "Volume":
        """Go on until the bound reaches the cutoff, or stalls."""
        relaxation, settings = search.relaxation, search.run.settings.first_ascent
        model = relaxation.model
        volume = Volume(model, relaxation.root(), relaxation.trips, search.run, search.workers)
        if self._u is None:
            volume.start(_shared_costs(relaxation, search.primal.solution), self._step)
        else:
            volume.start(self._u, self._step)
        self._note(search, volume)
        one_round = model.max_sites < len(model.slope) and model.site_start[-1] > LONG_LISTS
        for number in itertools.count():
            if volume.bound >= search.cutoff:
                break
            renewing = (number + 1) % ROUNDS_PER_RENEWAL == 0
            if renewing:
                volume.renew_core()
            try:
                stalled = _round(search, volume, settings.trials) < settings.stall
            finally:
                self._note(search, volume)
            search.run.record()
            if volume.bound < search.cutoff:
                context = Context(search, number, volume.average, stalled)
                search.run_heuristics(Moment.ASCENT_ROUND, context)
            if volume.bound < search.cutoff and (stalled or renewing):
                search.lengthen_lists(volume.multipliers.u)
            if stalled or one_round:
                break
        return volume

    def _note(self, search: Search, volume: "Volume") -> None:
        self._u = volume.multipliers.u.copy()
        self._step = max(volume.multipliers.state[STEP], LEAST_STEP)
        self._proof.offer(self._u, volume.bound)
        search.journal.prove(volume.bound, RootLog(self._u))


def _round(search: Search, volume: "Volume", trials: int) -> float:
    """Returns its gain, as a share of the way that was left to go."""
    before, cutoff = volume.bound, search.cutoff
    # Steps aim at the best cost known, unless that is out of all proportion to the bound.
    best = min(search.run.objective, 2 * search.relaxation.ceiling)
    target = min(best, before + max(abs(before), search.relaxation.scale))
    volume.climb(trials, target, cutoff)
    left = min(cutoff, target) - before
    return 0.0 if volume.converged or left <= 0 else (volume.bound - before) / left


def _shared_costs(relaxation: Relaxation, solution: Solution) -> Floats:
    """First multipliers: each site's fixed cost is shared by what its customers would lose."""
    model, trips, site = relaxation.model, relaxation.trips, solution.site
    sites = len(solution.line)

    def by_site(values: Floats) -> Floats:
        """Sums for the outside option first, and then for each site."""
        return np.bincount(site - OUTSIDE, values, sites + 1).astype(float)

    regret = solution.second_cost - solution.cost
    fixed = model.intercept[np.arange(sites), solution.line]
    if np.count_nonzero(solution.opened) == model.min_sites > 0:
        # The limit pays what the least useful of the open sites fails to save.
        fixed = fixed - (fixed - by_site(regret)[1:])[solution.opened].max(initial=0.0)
    fixed = np.where(site == OUTSIDE, 0.0, np.maximum(fixed, site_price(model, solution))[site])
    even_share = fixed * (trips / np.maximum(by_site(trips)[site - OUTSIDE], 1e-100))
    loss = np.minimum(regret, MOST_REGRET * even_share)
    site_loss = by_site(loss)[site - OUTSIDE]
    return solution.cost + loss * np.minimum(fixed / np.maximum(site_loss, 1e-200), 1.0)


class Volume:
    """Runs the volume algorithm on one node, on several threads where the model is large."""

    def __init__(
        self, model: Model, node: Node, trips: Floats, run: EngineRun, workers: WorkerPool
    ) -> None:
        self._model = model
        self._node = node
        self._run = run
        self._workers = workers
        sites, pairs = len(model.slope), int(model.site_start[-1])
        self._size = pairs + sites + len(model.demand)
        parts = max(1, min(workers.size, self._size // run.settings.first_ascent.pairs_per_thread))
        ends = [int(model.site_start.searchsorted(pairs * n // parts)) for n in range(1, parts)]
        self._site_ranges = list(itertools.pairwise([0, *ends, sites]))
        self._scratch = [scratch_for(model) for _ in range(parts)]
        self.multipliers = multipliers_for(trips)
        self.ascent = Ascent(
            multipliers=self.multipliers,
            average=np.zeros((2, sites)),
            value=np.zeros(sites),
            line=np.zeros(sites, dtype=np.int64),
            chosen=np.zeros(sites, dtype=bool),
            order=np.arange(sites),
            core=empty_core(model),
        )

    @property
    def bound(self) -> float:
        return float(self.multipliers.state[BOUND])

    @property
    def converged(self) -> bool:
        return bool(self.multipliers.state[NORM] == 0)

    @property
    def average(self) -> tuple[Floats, Ints]:
        """How far each site has been open, and the line that it used on average while it was."""
        opened, line = self.ascent.average[OPENED], self.ascent.average[LINE]
        return opened, (line / np.maximum(opened, 1e-9) + 0.5).astype(np.int64)

    def start(self, u: Floats, step: float) -> None:
        """Begin afresh, with the bound at `u`."""
        self.multipliers.u[:] = u
        self.multipliers.state[:] = -np.inf, step, MEMORY, 0, 1, 0, PATIENCE
        limit_multipliers(self._model, self._node, self.multipliers.low, self.multipliers.high)
        self.renew_core()
        self.climb(1, 0.0, np.inf)

    def renew_core(self) -> None:
        """Have the core rebuilt, which sheds the pairs that earlier steps drew into it."""
        self.ascent.core.ceiling[:] = -np.inf

    def climb(self, trials: int, target: float, cutoff: float) -> None:
        """Step toward `target`, and stop early at `cutoff`."""
        self.multipliers.state[TARGET] = target
        while trials > 0:
            self._run.check()
            if len(self._site_ranges) == 1:
                most = min(trials, 1 + PAIRS_PER_CALL // self._size)
                done = ascend(self._model, self._node, self.ascent, self._scratch[0], most, cutoff)
            else:
                self._try_in_parallel()
                done = 1
            trials -= done
            self._run.iterations += done
            if self.bound >= cutoff or self.converged:
                break

    def _try_in_parallel(self) -> None:
        """Each site is priced whole by one thread, so their number cannot change a result."""
        ascent, node, core = self.ascent, self._node, self.ascent.core.model
        trial, prices = self.multipliers.trial, (ascent.value, ascent.line)

        def price(thread: int, sites: tuple[int, int]) -> None:
            price_sites(core, node, trial, sites, self._scratch[thread], prices)

        propose(self._model, node, ascent)
        self._workers.map(price, self._site_ranges)
        accept(core, node, ascent)
