"""Designs: sites from a dive or a local search, and then each scenario's customers by annealing."""

from contextlib import suppress

import numpy as np

from lagrangian.engine.common.kernels.random_numbers import random_state
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.scenarios import annealing
from lagrangian.engine.scenarios.dual import Dual
from lagrangian.engine.scenarios.model import Model, Part
from ssd_models import InputError
from ssd_models.problem.flows import UNSERVED
from ssd_models.problem.geometry import TIE
from ssd_models.problem.scenario_design import cost_scenarios
from ssd_models.problem.values import Flags, Floats, Ints

# Annealing cools through these shares of what a typical customer costs at a site, with so many
# moves of each customer at each.
_HEATS = np.append(np.geomspace(0.15, 0.003, 10), 0.0)
_SWEEPS = 30
# A customer moves among so many of the open sites.
_CHOICES = 4
# A weight in the average solution outweighs any trip by this factor.
_FIRST = 100.0
# Load past a limit costs these multiples of a unit's cost, in turn until a design keeps the limits.
_PENALTIES = (2.0, 20.0, 500.0)
# A dive fixes each choice whose weight is above the first. It ignores those below the second.
_SURE, _UNLIKELY = 0.85, 0.1
# It closes the sites whose weight is below this, which makes its steps cheaper.
_HOPELESS = 0.003
# The rounds of ascent after each fixing in a dive, and their first step.
_DIVE_ROUNDS, _DIVE_STEP = 2, 0.05
# A site is swapped for one of so many that are most like it.
_SWAPS = 8
# About the effort of one move of a customer, and of costing one open site truly.
_MOVE_EFFORT, _SIZING_EFFORT = 80.0, 1e6


class Primal:
    """Sites are positions, and the number of sites stands for being left out."""

    def __init__(self, run: EngineRun, model: Model, seed: int) -> None:
        self._run, self._model = run, model
        self._random = np.random.default_rng(seed)
        self._state = random_state(seed)
        self._soft = [self._softened(penalty * model.unit) for penalty in _PENALTIES]
        self._possible = np.diff(model.options.start) > 0
        # What decides where a customer goes if sites have room. None is left out by choice.
        self._distance = (
            model.access if model.nearest else np.tensordot(model.weight, model.trip[:, :-1], 1)
        )
        self._distance = np.where(self._possible[:, None], self._distance, np.inf)

    def _softened(self, penalty: float) -> annealing.Soft:
        options = self._model.options
        knee = options.most.copy()
        for first in np.unique(options.first).tolist():
            rows = np.flatnonzero(options.first == first)
            cells = slice(first, options.last[rows[0]])
            # From the knee on, every cell is steeper than the penalty.
            least_ahead = np.minimum.accumulate(options.slope[cells][::-1])[::-1]
            steep = least_ahead.searchsorted(penalty * options.high[rows])
            knee[rows] = np.minimum(knee[rows], np.append(options.left[cells], np.inf)[steep])
        return annealing.Soft(knee, penalty)

    def offer(self, site_of: Ints) -> float:
        """Cost an assignment truly. Returns infinity if it is no design."""
        instance = self._model.instance
        cost = np.inf
        with suppress(InputError):
            design = cost_scenarios(
                instance, np.where(site_of == instance.n_sites, UNSERVED, site_of)
            )
            cost = design.objective
            self._run.offer(design)
        self._run.spend(_SIZING_EFFORT * (len(np.unique(site_of)) + len(site_of)))
        return cost

    def neighbourhood(self, part: Part, size: int) -> Part:
        """The designs that differ from the best only around so many of its open sites."""
        model, design = self._model, self._run.design
        assert design is not None
        is_open = np.isin(np.arange(model.instance.n_sites), design.opened)
        centre = self._random.integers(model.instance.n_customers)
        distance = self._distance[:, centre]
        free = distance <= np.sort(distance[is_open])[: size + 1].max(initial=0.0)
        part = part.copy()
        part.must_open |= is_open & ~free & (model.by_site(part.live) > 0)
        part.live &= (is_open | free | part.must_open)[model.options.site]
        return part

    def dive(self, part: Part, u: Floats, noise: float) -> None:
        """Fix the likeliest sites and levels, solve the relaxation again, and so on."""
        run, model = self._run, self._model
        site = model.options.site
        if not (model.propagate(part) and part.live.any()):
            return
        dual = Dual(run, model, part, u, _DIVE_STEP)
        stepped = model.separable[site]
        while True:
            dual.climb(_DIVE_ROUNDS, run.objective)
            if dual.value >= run.objective:
                return
            mix = dual.mix()
            # A range of capacities is never fixed, and counts with the whole weight of its site.
            weight = np.where(stepped, mix, model.by_site(mix)[site] * part.live)
            settled = part.must_open & ((model.by_site(part.live) == 1) | ~model.separable)
            weight[settled[site] | (weight < _UNLIKELY)] = 0.0
            if not weight.any():
                break
            luck = np.exp(noise * self._random.normal(size=len(settled)))[site]
            chosen = weight > _SURE
            doubtful = np.where(chosen, 0.0, weight * luck)
            chosen[doubtful.argmax()] |= doubtful.any()
            fixed = model.by_site(chosen) > 0
            part.must_open |= fixed
            part.live &= (part.must_open | (model.by_site(mix) > _HOPELESS))[site]
            part.live &= chosen | ~(fixed[site] & stepped)
            if not model.propagate(part):
                return
            dual.restart(_DIVE_STEP)
        part.live &= part.must_open[site]
        if not model.propagate(part):
            self.assign(part.must_open)
            return
        dual.restart(_DIVE_STEP)
        dual.climb(2 * _DIVE_ROUNDS, run.objective)
        if dual.value < run.objective:
            self.assign(part.must_open, dual)

    def assign(self, is_open: Flags, dual: Dual | None = None) -> None:
        """Find each scenario's assignment to these sites, starting from the average solution."""
        run, model = self._run, self._model
        trip = self._open_trips(is_open)
        if np.isinf(trip[0].min(axis=0)).any():
            return
        pair = np.zeros(trip.shape) if dual is None else dual.pair
        near = list(map(self._neighbours, trip, pair, model.demand))
        site_of = np.array([one.choices[:, 0] for one in near])
        option = np.append(np.where(is_open, model.options.start[:-1], -1), -1)
        self._size(self._soft[0], site_of, option)
        if dual is not None:
            mix = dual.mix()
            likeliest = (mix > 0) & (mix == -model.least_by_site(-mix)[model.options.site])
            rows = np.flatnonzero(likeliest & is_open[model.options.site])
            option[model.options.site[rows]] = rows
        heats = _HEATS * model.unit * model.demand.mean()
        # The average solution nearly keeps the limits already.
        for soft in self._soft if dual is None else self._soft[1:]:
            for s, demand in enumerate(model.demand):
                run.check()
                given = option, demand, trip[s], near[s], site_of[s], heats, _SWEEPS, self._state
                annealing.anneal(model.options, soft, *given, np.zeros((2, len(option))))
                run.spend(_MOVE_EFFORT * _SWEEPS * len(heats) * len(demand))
            heats = heats[len(heats) // 3 :]
            resized = option.copy()
            if self._size(soft, site_of, resized) >= run.objective and soft is not self._soft[0]:
                return
            if (
                soft is not self._soft[0]
                and self.offer(site_of) < np.inf
                and self._fits(site_of, option)
            ):
                return
            if dual is None:
                option = resized

    def _fits(self, site_of: Ints, option: Ints) -> bool:
        """Whether no site needs more than its option."""
        pairs = zip(site_of, self._model.demand, strict=True)
        peak = np.max([np.bincount(*pair, len(option)) for pair in pairs], axis=0)
        return bool((peak[option >= 0] <= self._model.most_load[option[option >= 0]]).all())

    def _open_trips(self, is_open: Flags) -> Floats:
        model = self._model
        usable = np.repeat(np.append(is_open, True)[:, None], model.instance.n_customers, axis=1)
        if model.nearest:
            usable[:-1] &= model.access <= model.access[is_open].min(axis=0, initial=np.inf) * TIE
        return np.where(usable, model.trip, np.inf)

    def _neighbours(self, trip: Floats, pair: Floats, demand: Floats) -> annealing.Neighbours:
        """A customer's choices are the sites that it has in the average, and then the cheapest."""
        model = self._model
        sites = np.flatnonzero(np.isfinite(trip).any(axis=1))
        cost = trip[sites] - np.outer(sites == model.instance.n_sites, model.unit * demand)
        cost -= (
            np.where(pair[sites] > _UNLIKELY / 2, pair[sites], 0.0) * _FIRST * model.largest_trip
        )
        ranks = cost.argsort(axis=0, kind="stable")[:_CHOICES]
        # A customer with fewer choices has its first more often.
        ranks = np.where(np.isfinite(np.take_along_axis(cost, ranks, axis=0)), ranks, ranks[0])
        ranks = sites[ranks]
        border = ranks[:2].min(axis=0) * len(trip) + ranks[:2].max(axis=0)
        partners = border.argsort(kind="stable")
        ends = (border[partners].searchsorted(border, side) for side in ("left", "right"))
        return annealing.Neighbours(np.ascontiguousarray(ranks.T), partners, *ends)

    def search_sites(self, opened: Floats, noise: float) -> None:
        """Round these weights, and then open, close and swap sites. All go to their nearest."""
        instance = self._model.instance
        score = opened + noise * self._random.random(len(opened))
        score = np.where(instance.forced_open, np.inf, np.where(self._possible, score, -1.0))
        most = instance.n_sites if instance.max_sites is None else instance.max_sites
        count = min(max(round(opened.sum()), instance.min_sites, instance.forced_open.sum()), most)
        is_open = np.isin(np.arange(len(score)), np.argsort(-score, kind="stable")[:count])
        is_open &= self._possible
        free = self._possible & ~instance.forced_open
        home = self._distance.argmin(axis=1)
        for soft in self._soft[:2]:
            best = self._nearest_cost(is_open, soft)
            improved = True
            while improved:
                improved = False
                for i in self._random.permutation(np.flatnonzero(free)).tolist():
                    self._run.check()
                    others = np.flatnonzero(free & ~is_open) if is_open[i] else home[:0]
                    others = others[self._distance[others, home[i]].argsort(kind="stable")]
                    for move in ([i], *([i, other] for other in others[:_SWAPS].tolist())):
                        trial = is_open.copy()
                        trial[move] ^= True
                        fits = instance.min_sites <= trial.sum() <= most
                        if fits and (cost := self._nearest_cost(trial, soft)) < best:
                            is_open, best, improved = trial, cost, True
                            break
        self.assign(is_open)

    def _nearest_cost(self, is_open: Flags, soft: annealing.Soft) -> tuple[int, float]:
        """The customers who have no site, and else the cost."""
        model = self._model
        sites = np.append(np.flatnonzero(is_open), model.instance.n_sites)
        everyone = np.arange(model.instance.n_customers)
        site_of = sites[
            np.vstack([self._distance[is_open], np.full(len(everyone), 1e300)]).argmin(0)
        ]
        cost = model.trip[0, site_of, everyone]
        site_of[model.trip[0, -1] < cost + model.unit * model.demand[0] / 2] = sites[-1]
        stranded = int(np.isinf(model.trip[0, site_of, everyone]).sum())
        option = np.append(np.where(is_open, 0, -1), -1)
        rows = np.tile(site_of, (len(model.weight), 1))
        self._run.spend(5e4 + 3.0 * len(everyone) * (len(sites) + len(rows)) + len(model.most_load))
        return stranded, self._size(soft, rows, option)

    def _size(self, soft: annealing.Soft, site_of: Ints, option: Ints) -> float:
        model = self._model
        given = model.weight, model.demand, model.trip, site_of, option
        return annealing.size_sites(
            model.options, soft, *given, np.zeros((len(option), len(site_of)))
        )
