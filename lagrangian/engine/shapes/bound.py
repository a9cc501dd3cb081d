"""The Lagrangian bound of a part, and what it rules out."""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.shapes.model import Model, Part
from ssd_models.problem.values import Floats

# A sum of this size is off by less than this share of it.
_ROUNDING = 1e-12
# A bound that is above this share of its terms is positive beyond all rounding.
_SURELY = 1e-8
# So many reduced costs are held at once.
_BLOCK = 1_000_000


class Multipliers(NamedTuple):
    """Prices on the constraints that tie the sites together.

    Attributes:
        customer: u, on serving each customer once.
        load: By site, option and column.
        use: On the number of sites, the budget and the servers.
        passing: By customer and rank, on passing that site while it is open. None is negative.
    """

    customer: Floats
    load: Floats
    use: Floats
    passing: Floats


class Bound:
    """The bound at some multipliers, on all pairs and options of a part.

    Attributes:
        option: The value of each option, and `site` the least that each site adds.
        serving: The least that each site adds if it serves each customer.
    """

    def __init__(self, model: Model, part: Part, multipliers: Multipliers) -> None:
        self._part = part
        options = model.options
        u, prices, on_use, passing = multipliers
        bound_to = model.bound_to(part)
        reduced = np.where(part.allowed, model.trip - u, 0.0)
        site_tolls, pair_tolls = model.tolls(passing)
        reduced[:-1] += pair_tolls
        self.option = np.full(part.live.shape, np.inf)
        self.serving = np.full(part.allowed.shape, np.inf)
        site, k = np.nonzero(part.live)
        step = max(_BLOCK // len(u), 1)
        for first in range(0, len(site), step):
            rows = site[first : first + step], k[first : first + step]
            at = rows[0]
            price = prices[rows]
            ends = model.conjugate(options.curve[rows], price[:, None]) @ options.weight
            earned = np.abs(price) * options.most[options.curve[rows][:, 1]] @ options.weight
            costs = (price * options.weight) @ options.rates.T + reduced[at]
            taken = part.allowed[at] & ((costs < 0) | bound_to[at])
            value = (options.price[rows] + ends).min(axis=1) + options.use[rows] @ on_use
            value += site_tolls[at]
            value += (costs * taken).sum(axis=1) - _ROUNDING * (earned + np.abs(value))
            self.option[rows] = value
            starts = np.flatnonzero(np.diff(at, prepend=-1))
            least = np.minimum.reduceat(value[:, None] + np.where(taken, 0.0, costs), starts)
            self.serving[at[starts]] = np.minimum(self.serving[at[starts]], least)
        self.site = np.minimum(self.option.min(axis=1), np.where(part.closable, 0.0, np.inf))
        left_out = part.allowed[-1] & ((reduced[-1] < 0) | bound_to[-1])
        self._leaving = np.where(left_out, 0.0, reduced[-1])
        limits = np.where(on_use > 0, part.high, part.low)
        terms = np.concatenate([u, self.site, reduced[-1][left_out], -on_use * limits, -site_tolls])
        self.value = float(terms.sum() - _ROUNDING * np.abs(terms).sum())

    def rule_out(self, cutoff: float) -> float:
        """Take out each choice that costs at least this. Returns the least such cost."""
        part = self._part
        without = self.value - self.site
        pairs = np.vstack([without[:, None] + self.serving[:-1], self.value + self._leaving])
        least = np.inf
        for kept, bounds in (
            (part.live, without[:, None] + self.option),
            (part.closable, without),
            (part.allowed, pairs),
        ):
            dropped = kept & (bounds >= cutoff)
            least = min(least, bounds[dropped].min(initial=np.inf))
            kept[dropped] = False
        return float(least)


def proves_empty(model: Model, part: Part, multipliers: Multipliers) -> bool:
    """Whether the bound is positive with every cost set to 0, as no design's cost would be.

    The multipliers of a part with no design run off in a direction that shows this.
    """
    options = model.options
    u, prices, on_use, passing = multipliers
    bound_to = model.bound_to(part)
    site_tolls, pair_tolls = model.tolls(passing)
    site = np.zeros(len(part.live))
    for i in np.flatnonzero(part.live.any(axis=1)).tolist():
        price = prices[i, part.live[i]] * options.weight
        curve = options.curve[i, part.live[i]]
        earned = (
            np.where(price[:, None] > 0, options.most[curve], options.least[curve]) * price[:, None]
        )
        reduced = (price @ options.rates.T + pair_tolls[i] - u)[:, part.allowed[i]]
        counted = np.where(bound_to[i, part.allowed[i]], reduced, np.minimum(reduced, 0.0))
        value = counted.sum(axis=1) - earned.sum(axis=2).max(axis=1) + site_tolls[i]
        site[i] = (value + options.use[i, part.live[i]] @ on_use).min()
    site[part.closable] = np.minimum(site[part.closable], 0.0)
    left_out = np.where(bound_to[-1], -u, np.minimum(-u, 0.0))[part.allowed[-1]]
    limits = on_use * np.where(on_use > 0, part.high, part.low)
    terms = np.concatenate([u, site, left_out, -limits, -site_tolls])
    return bool(
        terms.sum() > _SURELY * (np.abs(terms).sum() + np.abs(prices).max() * options.rates.sum())
    )
