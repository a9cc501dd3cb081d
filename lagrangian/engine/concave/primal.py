"""Finding designs in the model, and turning the good ones into true designs.

`relaxation/model.py` has the model. A customer's *regret* is the extra cost of its second choice.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.random_numbers import random_state
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN, OUTSIDE
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.concave.kernels.local_search import (
    Solution,
    anneal,
    blank_solution,
    move_sites,
    reassign,
)
from lagrangian.engine.concave.kernels.model import STATUS, Model
from lagrangian.engine.concave.relaxation.model import Relaxation
from ssd_models import Design, Instance
from ssd_models.problem.design import cost_design
from ssd_models.problem.feasibility import closest_site
from ssd_models.problem.flows import UNSERVED
from ssd_models.problem.values import Flags, Floats, Ints

# Local search nearly always ends well before this many passes over the sites.
MOST_PASSES = 100
# A pass that gains less than this share of the gap that was asked for is the last.
PASS_TOLERANCE = 0.02
# After the likely sites, all are tried only if the design is within this many gaps of the best.
PROMISING_GAPS = 0.5
# The start of an annealing is reassigned until that gains less than this share of its cost.
REASSIGNING_TOLERANCE = 1e-6
# In a guess at the multipliers, no customer's regret counts for more than this many usual ones.
MOST_REGRET = 3.0
# The multiplier of `max_sites` is guessed as this share of what closing a site would lose.
SITE_PRICE_SHARE = 0.5
# The effort of a pass, in about nanoseconds for each pair.
PASS_EFFORT = 4.0
# The effort of annealing, for each pair or site that it looks at.
ANNEALING_EFFORT = 2.0


class Guess(NamedTuple):
    """A start for local search: the sites whose preference is above 1/2, on these lines.

    The sites `within` are tried first, and the others only if those give a promising design.
    """

    preference: Floats
    lines: Ints
    within: Flags | None = None


class Annealed(NamedTuple):
    """The best sites on the way, with their cost, and those at which annealing has ended."""

    best: Guess
    cost: float
    last: Guess


class Primal:
    """Keeps the model's best design, and offers its true form to the run.

    Attributes:
        cost: The best design's cost in the model.
        stranded: Its customers who use an outside option that does not truly exist.
        design: Its true form, if it has one.
    """

    def __init__(self, relaxation: Relaxation, run: EngineRun, layout: Layout) -> None:
        self._relaxation = relaxation
        self._run = run
        self._layout = layout
        self._status = relaxation.root()[STATUS]
        self._fixed_preference = np.where(self._status == OPEN, np.inf, -1.0)  # -1 is for closed
        self._tried: set[int] = set()
        sites, customers = relaxation.instance.n_sites, relaxation.instance.n_customers
        self.solution = blank_solution(sites, customers)
        self.cost = np.inf
        self.opened = np.zeros(sites, dtype=bool)
        self.loads = np.zeros(sites)
        self.stranded = np.zeros(customers, dtype=bool)
        self.design: Design | None = None
        if run.design is not None:
            self.opened[run.design.opened] = True
            self.loads[run.design.opened] = run.design.loads

    def restart(self) -> None:
        """Search again from the best design, whose cost a tightened model has changed."""
        self.cost = np.inf
        self._tried.clear()
        lines = self._relaxation.lines_at(self.loads)
        self.search(Guess(self.opened.astype(float), lines))

    def search(self, guess: Guess) -> None:
        """Open, close and swap sites while that gains, and keep the design if it is the best."""
        run, model, solution = self._run, self._relaxation.model, self.solution
        solution.opened[:] = self._round(guess.preference)
        solution.line[:] = np.where(solution.opened, guess.lines, 0)
        key = solution.opened.tobytes(), solution.line.tobytes(), guess.within is None
        if hash(key) in self._tried:
            return
        self._tried.add(hash(key))
        statuses = [self._status]
        if guess.within is not None:
            likely = guess.within | solution.opened
            statuses.insert(0, np.where(likely, self._status, np.int32(CLOSED)))
        tolerance = PASS_TOLERANCE * run.gap
        cost = reassign(model, solution, tolerance)
        try:
            for status in statuses:
                tried_share = np.count_nonzero(status != CLOSED) / len(status)
                for _ in range(MOST_PASSES):
                    run.check()
                    run.spend(PASS_EFFORT * tried_share * len(model.site_cost))
                    if not move_sites(model, status, solution, 1e-10 * cost):
                        break
                    before = cost
                    cost = reassign(model, solution, tolerance)
                    if cost > before * (1 - tolerance):
                        break
                if cost - self.cost > PROMISING_GAPS * (self.cost - run.bound):
                    break
        finally:  # a run that is stopped keeps what it has got to
            if cost < self.cost * (1 - 1e-13):
                self._keep(cost)

    def cost_of(self, guess: Guess) -> float:
        """What these sites cost in the model, worked out on any thread."""
        return self._assigned(guess)[1]

    def _assigned(self, start: Guess) -> tuple[Solution, float]:
        model = self._relaxation.model
        solution = blank_solution(len(start.lines), len(model.demand))
        solution.opened[:] = self._round(start.preference)
        solution.line[:] = start.lines
        return solution, reassign(model, solution, REASSIGNING_TOLERANCE)

    def anneal(self, start: Guess, temperature: float, seed: int, looks: float) -> Annealed:
        """Anneal from these sites, on any thread. It `looks` at about so many pairs and sites."""
        model, sites = self._relaxation.model, len(start.lines)
        solution, cost = self._assigned(start)
        tries = int(looks * sites / (model.site_start[-1] + sites**2))
        best = np.empty(sites, dtype=bool)
        cost -= anneal(model, self._status, solution, temperature, tries, random_state(seed), best)
        last = Guess(solution.opened.astype(float), solution.line)
        return Annealed(last._replace(preference=best.astype(float)), cost, last)

    def _round(self, preference: Floats) -> Flags:
        """The sites above 1/2, or else as many of the most preferred as the limits ask for."""
        model, status = self._relaxation.model, self._status
        preference = np.where(status == FREE, preference, self._fixed_preference)
        opened = preference > 0.5
        count = int(np.count_nonzero(opened))
        if not model.min_sites <= count <= model.max_sites:
            count = min(max(count, model.min_sites), model.max_sites)
            opened[:] = False
            opened[np.argsort(-preference, kind="stable")[:count]] = True
        return opened

    def _keep(self, cost: float) -> None:
        """Keep the present solution as the model's best, and offer its true form to the run."""
        relaxation, solution = self._relaxation, self.solution
        self.cost = cost
        self.opened = solution.opened.copy()
        self.loads = solution.load[:-1].copy()
        has_false_option = relaxation.model.outside < relaxation.unserved
        self.stranded = (solution.site == OUTSIDE) & has_false_option
        outward = self._layout.outward
        self.design = _complete(self._run.instance, outward(solution.site), outward(self.stranded))
        if self.design is not None:
            self._run.offer(self.design)


def site_price(model: Model, solution: Solution) -> float:
    """A guess at what an open site must save, where `max_sites` binds. Elsewhere it is 0."""
    if np.count_nonzero(solution.opened) != model.max_sites:
        return 0.0
    regret = solution.second_cost - solution.cost
    lost = np.minimum(regret, MOST_REGRET * solution.cost.mean()).sum()
    return float(SITE_PRICE_SHARE * lost / max(model.max_sites, 1))


def _complete(
    instance: Instance, site_of: Ints, stranded: Flags, opened: Flags | bool = False
) -> Design | None:
    """Give each stranded customer its closest site in use or `opened`, or else its closest of all.

    Returns None if that opens too many sites.
    """
    waiting = stranded.nonzero()[0]
    if len(waiting):
        in_use = instance.forced_open | opened
        in_use[site_of[site_of != UNSERVED]] = True
        for sites in (in_use, instance.usable):
            site, cost = closest_site(instance, np.flatnonzero(sites), waiting)
            served = cost + instance.service_cost[site] < instance.unserved_cost[waiting]
            site_of[waiting] = np.where(served, site, UNSERVED)
            waiting = waiting[~served & np.isinf(instance.unserved_cost[waiting])]
        in_use[site_of[site_of != UNSERVED]] = True
        if instance.max_sites is not None and in_use.sum() > instance.max_sites:
            return None
    return cost_design(instance, site_of)


def _design_at(instance: Instance, opened: Flags | bool) -> Design | None:
    """Everyone goes to the closest of these sites, or else to their closest of all."""
    everyone = np.ones(instance.n_customers, dtype=bool)
    return _complete(instance, np.full(instance.n_customers, UNSERVED), everyone, opened)


def offer_sites(run: EngineRun, sites: Ints) -> None:
    """Offer the design in which everyone goes to the closest of these sites."""
    opened = np.zeros(run.instance.n_sites, dtype=bool)
    opened[sites] = True
    if (design := _design_at(run.instance, opened)) is not None:
        run.offer(design)


def closest_design(instance: Instance) -> Design | None:
    """Everyone at their closest site: the design of a run that is stopped before it has one.

    If that opens too many, it is their closest of as many as may open, taken evenly down the list.
    """
    design = _design_at(instance, False)
    if design is not None or instance.max_sites is None:
        return design
    opened = instance.forced_open.copy()
    free = np.flatnonzero(instance.usable & ~opened)
    room = min(instance.max_sites - int(opened.sum()), len(free))
    opened[free[np.arange(room) * len(free) // max(room, 1)]] = True
    return _design_at(instance, opened)
