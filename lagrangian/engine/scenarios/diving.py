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
_UNLIKELY = 0.1
# It closes the sites whose weight is below this, which makes its steps cheaper.
_HOPELESS = 0.003
# The rounds of ascent after each fixing, and their first step.
_ROUNDS = 2
_STEP = 0.05
# A dive near the best design frees the sites around so many of its own.
_NEIGHBOURHOOD = 6


def dive(
    run: EngineRun, model: Model, designs: Designs, part: Part, start: Multipliers, noise: float
) -> None:
    """It changes the part. `noise` is the deviation of the logarithm of each site's luck."""
    if not (model.propagate(part) and part.live.any()):
        return
    site = model.options.site
    dual = Dual(run, model, part, start, _STEP)
    while True:
        dual.climb(_ROUNDS, run.objective)
        run.check()
        if dual.bound.value >= run.objective:
            return
        luck = np.exp(noise * designs.random.normal(size=len(part.must_open)))[site]
        if not _fix_likeliest(model, part, dual.mix.option * part.live, luck):
            break
        if not model.propagate(part):
            return
        dual.restart(_STEP)
    chosen = _likeliest_options(model, part, dual.mix.option)
    part.live &= part.must_open[site]
    if not model.propagate(part):  # the sites are too small, and will have to grow
        designs.from_options(chosen, dual.bound.multipliers.use)
        return
    dual.restart(_STEP)
    dual.climb(2 * _ROUNDS, run.objective)
    if dual.bound.value < run.objective:
        chosen = _likeliest_options(model, part, dual.mix.option)
        designs.from_options(chosen, dual.bound.multipliers.use, dual.mix.pair)


def _fix_likeliest(model: Model, part: Part, mix: Floats, luck: Floats) -> bool:
    """Fix all that is nearly sure, and one more choice. Returns False if none was left."""
    site = model.options.site
    stepped = separable(model.instance)
    opened = model.by_site(mix)
    # A range of capacities is never fixed, and counts with the whole weight of its site.
    weight = np.where(stepped[site], mix, opened[site] * part.live)
    settled = part.must_open & ((model.by_site(part.live) == 1) | ~stepped)
    weight[settled[site] | (weight < _UNLIKELY)] = 0.0
    if not weight.any():
        return False
    chosen = weight > _SURE
    doubtful = np.where(chosen, 0.0, weight * luck)
    if doubtful.any():
        chosen[doubtful.argmax()] = True
    fixed = model.by_site(chosen) > 0
    part.must_open |= fixed
    part.live &= (part.must_open | (opened > _HOPELESS))[site]
    part.live &= chosen | ~(fixed & stepped)[site]
    return True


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
