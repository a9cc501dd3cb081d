"""How to divide a part: by the number of sites, then a site, then its size, and last a customer.

`model.py` defines part, mix and option. A weight's *doubt* is its distance from 0 or 1.
"""

import math

import numpy as np

from lagrangian.engine.options import listing
from lagrangian.engine.options.model import Mix, Model, Part
from ssd_models.io.formats.options_certificate import (
    APART,
    BY_COUNT,
    BY_OPTION,
    BY_PAIR,
    LISTED,
    Split,
)
from ssd_models.problem.futures import separable
from ssd_models.problem.values import Floats

# A weight within this of a whole number counts as whole. For the number of sites it is twice that.
_WHOLE = 0.07
# Ranges of capacity that differ by less than this share are not worth a split.
_SAME_SIZE = 0.04
# A part with up to this many assignments is settled sooner by its customers than by its sizes.
_FEW_ASSIGNMENTS = 1e3
_FEW_WITH_NO_DESIGN = 1e6  # the same with no design to cut off at, when little else ends a branch
# Under nearest routing a site is split on soonest at half this weight, which is above 1/2 since
# opening it takes customers from all the sites that lie behind.
_NEAREST_LEAN = 1.2


def choose_split(model: Model, part: Part, mix: Mix, has_design: bool) -> Split:
    """The split of a part. `BY_OPTION` with `at=-1` closes or opens the site."""
    if listing.can_list(model, part, listing.counts_of(model, part)):
        return Split(LISTED)
    opened = model.by_site(mix.option)
    if by_count := _by_count(model, part, float(opened.sum())):
        return by_count

    live = model.by_site(part.live)
    undecided = (live > 0) & ~part.must_open
    doubt = opened * (_NEAREST_LEAN - opened) if model.nearest else _doubt(opened)
    site = int(np.where(undecided, doubt, -1.0).argmax())
    if undecided.any() and (model.nearest or doubt[site] > _WHOLE):
        return Split(BY_OPTION, site=site, at=-1)

    size_doubt = _size_doubt(model, part, mix)
    few = _FEW_ASSIGNMENTS if has_design else _FEW_WITH_NO_DESIGN
    sizes_matter = np.log(part.choices()).sum() > math.log(few)
    if sizes_matter and (by_size := _by_size(model, size_doubt)):
        return by_size
    if model.instance.scenarios is None or not separable(model.instance)[live > 0].all():
        return _by_pair(model, part, mix)
    # The scenarios fall apart once every site is closed or has one option.
    if undecided.any():
        return Split(BY_OPTION, site=site, at=-1)
    if live.max() > 1:
        option = int(size_doubt.argmax())
        return Split(BY_OPTION, site=int(model.options.site[option]), at=option)
    return Split(APART)


def _doubt(weight: Floats) -> Floats:
    """Each weight's distance from 0 or 1. A small term ranks weights of 1 above weights of 0."""
    return np.minimum(weight, 1 - weight).clip(0.0) + 1e-3 * weight


def _by_count(model: Model, part: Part, mean: float) -> Split | None:
    """A split on the number of open sites, which is `mean` in the mix, if one is worthwhile."""
    decided = int(part.must_open.sum())
    counts = listing.counts_of(model, part)
    below = math.floor(mean)
    if below - decided in counts[:-1] and 2 * _WHOLE < mean - below < 1 - 2 * _WHOLE:
        return Split(BY_COUNT, at=below)
    # If the sets of the likeliest size can be listed, that size is split off from the others.
    likeliest = round(mean) - decided
    if likeliest in counts and listing.can_list(model, part, range(likeliest, likeliest + 1)):
        return Split(BY_COUNT, at=decided + max(likeliest - 1, counts[0]))
    return None


def _size_doubt(model: Model, part: Part, mix: Mix) -> Floats:
    """For each option, the doubt that its site takes a later one. It is −1 if none is left."""
    options = model.options
    last = options.start[options.site + 1] - 1
    weight, live = mix.option.cumsum(), part.live.cumsum()
    return np.where(part.live & (live[last] > live), _doubt(weight[last] - weight), -1.0)


def _by_size(model: Model, doubt: Floats) -> Split | None:
    """Split the most doubtful site at its middle doubtful option, unless its sizes are alike."""
    options = model.options
    low, high = options.scale.T
    doubtful = doubt > _WHOLE
    span = model.by_site(np.where(low < high, 1 - low / high, 1.0) * doubtful)
    if span.max() <= _SAME_SIZE:
        return None
    site = int(model.by_site(doubt * doubtful * (span > _SAME_SIZE)[options.site]).argmax())
    places = np.flatnonzero(doubtful & (options.site == site))
    return Split(BY_OPTION, site=site, at=int(places[len(places) // 2]))


def _by_pair(model: Model, part: Part, mix: Mix) -> Split:
    """The most doubtful pair, by demand. The small terms leave no undecided pair at 0."""
    undecided = part.allowed & (part.choices() > 1)[:, None]
    size = model.weight[:, None] * (model.demand + 1e-6 * (model.demand.mean() or 1.0))
    score = undecided * (_doubt(mix.pair) + 1e-9) * size[:, None]
    return Split(BY_PAIR, *map(int, np.unravel_index(score.argmax(), score.shape)))
