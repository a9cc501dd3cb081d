"""Diving: fix the likeliest sites and levels, solve the relaxation again, and so on."""

import numpy as np

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.scenarios.dual import Dual
from lagrangian.engine.tree.designs import Designs
from lagrangian.engine.tree.model import Model, Part
from ssd_models import Design
from ssd_models.io.formats.options_certificate import Multipliers
from ssd_models.problem.futures import separable
from ssd_models.problem.values import Flags, Floats, Ints

# A dive fixes each choice whose weight is above the first. It ignores those below the second.
_SURE = 0.85
_UNLIKELY = 0.04
# It closes the sites whose weight is below this, which makes its steps cheaper.
_HOPELESS = 0.003
# If a doubtful choice raises the bound by this share, its opposite is tried too.
_JUMP = 1e-3
# The rounds of ascent after each fixing, and their first step.
_ROUNDS = 2
_STEP = 0.02
# A dive near the best design frees the sites around so many of its own.
_NEIGHBOURHOOD = 6


def dive(
    run: EngineRun, model: Model, designs: Designs, part: Part, start: Multipliers, noise: float
) -> None:
    """It changes the part. `noise` is the deviation of the logarithm of each site's luck."""
    if not (model.propagate(part) and part.live.any()):
        return
    dual = Dual(run, model, part, start, _STEP)
    dual.climb(_ROUNDS, run.objective)
    while (weight := _open_choices(model, dual)).any():
        luck = np.exp(noise * designs.random.normal(size=len(part.must_open)))
        deeper = _fix_next(run, model, dual, weight, luck[model.options.site])
        if deeper is None:
            return
        dual = deeper
    part = dual.part.copy()
    part.live &= part.must_open[model.options.site]
    if (last := _climbed(run, model, dual, part, 2 * _ROUNDS)) is not None:
        chosen = _likeliest_options(model, part, last.mix.option)
        designs.from_options(chosen, last.bound.multipliers.use, last.mix.pair)


def _climbed(run: EngineRun, model: Model, above: Dual, part: Part, rounds: int) -> Dual | None:
    """The ascent on a smaller part, or None if that holds no better design."""
    run.check()
    if not model.propagate(part):
        return None
    dual = Dual(run, model, part, above.bound.multipliers, _STEP)
    dual.mix.option[:] = above.mix.option
    dual.climb(rounds, run.objective)
    return dual if dual.bound.value < run.objective else None


def _open_choices(model: Model, dual: Dual) -> Floats:
    """The weight of each option that is likely, and not yet fixed."""
    site, part = model.options.site, dual.part
    stepped = separable(model.instance)
    mix = dual.mix.option * part.live
    # A range of capacities is never fixed, and counts with the whole weight of its site.
    weight = np.where(stepped[site], mix, model.by_site(mix)[site] * part.live)
    settled = part.must_open & ((model.by_site(part.live) == 1) | ~stepped)
    return np.where(settled[site] | (weight < _UNLIKELY), 0.0, weight)


def _fix_next(
    run: EngineRun, model: Model, dual: Dual, weight: Floats, luck: Floats
) -> Dual | None:
    """Fix all that is nearly sure, and settle the likeliest choice beside those."""
    site = model.options.site
    stepped = separable(model.instance)

    def fixed(part: Part, chosen: Flags) -> Part:
        part = part.copy()
        sites = model.by_site(chosen) > 0
        part.must_open |= sites
        part.live &= chosen | ~(sites & stepped)[site]
        return part

    sure = fixed(dual.part, weight > _SURE)
    sure.live &= (sure.must_open | (model.by_site(dual.mix.option) > _HOPELESS))[site]
    doubtful = np.where(sure.live & (weight <= _SURE), weight * luck, 0.0)
    if not doubtful.any():
        return _climbed(run, model, dual, sure, _ROUNDS)
    k = doubtful.argmax()
    choice = np.arange(len(site)) == k if stepped[site[k]] else site == site[k]
    taken = _climbed(run, model, dual, fixed(sure, choice), _ROUNDS)
    if taken is not None and taken.bound.value <= dual.bound.value * (1 + _JUMP):
        return taken
    sure.live &= ~choice
    found = [one for one in (taken, _climbed(run, model, dual, sure, _ROUNDS)) if one is not None]
    return min(found, key=lambda one: one.bound.value, default=None)


def _likeliest_options(model: Model, part: Part, mix: Floats) -> Ints:
    """One for each site that must open."""
    site = model.options.site
    live = np.flatnonzero(part.live & part.must_open[site])
    live = live[np.lexsort((-mix[live], site[live]))]
    return live[np.diff(site[live], prepend=-1) > 0]


def near_design(model: Model, designs: Designs, part: Part, design: Design) -> Part:
    """Those of a part's designs that differ from this one only around some customer."""
    is_open: Flags = np.isin(np.arange(model.instance.n_sites), design.opened)
    distance = designs.distance[:, designs.random.integers(model.instance.n_customers)]
    free = distance <= np.sort(distance[is_open])[: _NEIGHBOURHOOD + 1].max(initial=0.0)
    part = part.copy()
    part.must_open |= is_open & ~free & (model.by_site(part.live) > 0)
    part.live &= (is_open | free | part.must_open)[model.options.site]
    return part
