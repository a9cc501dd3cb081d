"""Diving: fix the likeliest sites and levels, solve the relaxation again, and so on.

`options/model.py` defines part, option and mix. A choice's *weight* is its share in the mix.
"""

import math
from dataclasses import replace

import numpy as np

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.options.designs import Designs
from lagrangian.engine.options.model import Bound, Model, Part
from lagrangian.engine.scenarios.dual import Dual
from ssd_models import Design
from ssd_models.io.formats.options_certificate import Multipliers
from ssd_models.problem.futures import separable
from ssd_models.problem.values import Flags, Floats, Ints

_SURE = 0.85  # a dive fixes each choice whose weight is above this
_UNLIKELY = 0.04  # it ignores the choices whose weight is below this
# It closes the sites whose weight is below this, which makes its steps cheaper.
_HOPELESS = 0.003
# If a doubtful choice raises the bound by this share, its opposite is tried too.
_JUMP = 1e-3
_ROUNDS = 2  # the rounds of ascent after each fixing
_STEP = 0.02  # the first step of each ascent
_LAST_ROUNDS = 4  # the rounds once all is fixed
_SAMPLE_ROUNDS = 6  # the rounds on going over to a sample of the scenarios, or back from it
# A dive near the best design frees the sites around about this many of that design's open sites.
_NEIGHBOURHOOD = 6
# A dive on a sample chooses its sites for about so many of the scenarios.
_SAMPLE = 10


class Dives:
    """Runs dives. Each gives up once its bound reaches `_goal`, the cost of the best design."""

    def __init__(self, run: EngineRun, model: Model, designs: Designs) -> None:
        self._run = run
        self._model = model
        self._designs = designs
        self._goal = math.inf
        self._site = model.options.site
        # A range of capacities is never fixed, and counts with the whole weight of its site.
        self._stepped = separable(model.instance)

    def near_design(self, part: Part, design: Design) -> Part:
        """Those of a part's designs that differ from this one only around some customer."""
        model, designs = self._model, self._designs
        is_open = np.isin(np.arange(model.instance.n_sites), design.opened)
        distance = designs.distance[:, designs.random.integers(model.instance.n_customers)]
        free = distance <= np.sort(distance[is_open])[: _NEIGHBOURHOOD + 1].max(initial=0.0)
        part = part.copy()
        part.must_open |= is_open & ~free & (model.by_site(part.live) > 0)
        part.live &= (is_open | free | part.must_open)[self._site]
        return part

    def dive(self, part: Part, start: Bound, noise: float, on_sample: bool) -> None:
        """Fix choices in `part`, in place, until no likely one is left, and then try for a design.

        Each site's weight is multiplied by a random *luck*, whose logarithm has the standard
        deviation `noise`. With `on_sample`, the sites are chosen on a sample of the scenarios.
        """
        model, multipliers = self._model, start.multipliers
        if not (model.propagate(part) and part.live.any()):
            return
        self._goal = self._run.objective
        if on_sample and len(model.weight) > _SAMPLE:
            dual = self._on_sample(part, start)
        else:
            dual = Dual(self._run, model, part, multipliers, _STEP)
        dual.climb(_ROUNDS, self._goal)
        while (weight := self._open_choices(dual)).any():
            luck = np.exp(noise * self._designs.random.normal(size=len(part.must_open)))
            deeper = self._fix_next(dual, weight, luck[self._site])
            if deeper is None:
                return
            dual = deeper

        # Close all other sites, ascend once more on all scenarios, and assign the customers.
        part.must_open = dual.part.must_open
        part.live = dual.part.live & part.must_open[self._site]
        rounds = _SAMPLE_ROUNDS
        if dual.model is model:
            multipliers = dual.bound.multipliers
            rounds = _LAST_ROUNDS
        self._goal = self._run.objective
        if (last := self._climbed(model, part, multipliers, dual.mix.option, rounds)) is not None:
            chosen = self._likeliest_options(last)
            self._designs.from_options(chosen, last.bound.multipliers.use, last.mix.pair)

    def _on_sample(self, part: Part, start: Bound) -> Dual:
        """Ascend on a sample of the scenarios, and shift `_goal` by how far its bound differs.

        Scenarios are grouped by what their demand costs. The dearest stands for itself alone.
        """
        model, multipliers = self._model, start.multipliers
        order = multipliers.customer.sum(axis=1).argsort(kind="stable")
        groups = [*np.array_split(order[:-1], _SAMPLE - 1), order[-1:]]
        chosen = np.array([group[len(group) // 2] for group in groups])
        weight = np.array([model.weight[group].sum() for group in groups])
        dual = Dual(
            self._run,
            model.with_scenarios(chosen, weight),
            replace(part.copy(), allowed=part.allowed[chosen]),
            multipliers._replace(
                customer=multipliers.customer[chosen], use=multipliers.use[chosen]
            ),
            _STEP,
        )
        dual.climb(_SAMPLE_ROUNDS, math.inf)
        self._goal += dual.bound.value - start.value
        return dual

    def _climbed(
        self, model: Model, part: Part, start: Multipliers, mix: Floats, rounds: int
    ) -> Dual | None:
        """The ascent on a part, or None if that holds no better design."""
        self._run.check()
        if not model.propagate(part):
            return None
        dual = Dual(self._run, model, part, start, _STEP)
        dual.mix.option[:] = mix
        dual.climb(rounds, self._goal)
        return dual if dual.bound.value < self._goal else None

    def _open_choices(self, dual: Dual) -> Floats:
        """The weight of each option that is likely, and not yet fixed."""
        by_site, site, part = self._model.by_site, self._site, dual.part
        mix = dual.mix.option * part.live
        weight = np.where(self._stepped[site], mix, by_site(mix)[site] * part.live)
        settled = part.must_open & ((by_site(part.live) == 1) | ~self._stepped)
        return np.where(settled[site] | (weight < _UNLIKELY), 0.0, weight)

    def _fix_next(self, dual: Dual, weight: Floats, luck: Floats) -> Dual | None:
        """Fix all that is nearly sure, and settle the likeliest choice beside those."""
        site = self._site

        def climbed(part: Part) -> Dual | None:
            return self._climbed(dual.model, part, dual.bound.multipliers, dual.mix.option, _ROUNDS)

        sure = self._fixed(dual.part, weight > _SURE)
        sure.live &= (sure.must_open | (self._model.by_site(dual.mix.option) > _HOPELESS))[site]
        doubtful = np.where(sure.live & (weight <= _SURE), weight * luck, 0.0)
        if not doubtful.any():
            return climbed(sure)
        # Take the likeliest choice. If the bound jumps, try barring it too, and keep the lower.
        k = doubtful.argmax()
        choice = np.arange(len(site)) == k if self._stepped[site[k]] else site == site[k]
        taken = climbed(self._fixed(sure, choice))
        if taken is not None and taken.bound.value <= dual.bound.value * (1 + _JUMP):
            return taken
        sure.live &= ~choice
        found = [one for one in (taken, climbed(sure)) if one is not None]
        return min(found, key=lambda one: one.bound.value, default=None)

    def _fixed(self, part: Part, chosen: Flags) -> Part:
        """A copy in which the `chosen` options' sites are open, and stepped ones keep no other."""
        part = part.copy()
        sites = self._model.by_site(chosen) > 0
        part.must_open |= sites
        part.live &= chosen | ~(sites & self._stepped)[self._site]
        return part

    def _likeliest_options(self, dual: Dual) -> Ints:
        """The live option with the most weight at each site that has any."""
        live = np.flatnonzero(dual.part.live)
        live = live[np.lexsort((-dual.mix.option[live], self._site[live]))]
        return live[np.diff(self._site[live], prepend=-1) > 0]
